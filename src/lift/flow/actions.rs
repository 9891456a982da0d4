//! What one instruction does to the flow of control, in a given state.
//!
//! An instruction's form decides nothing: `bx lr` and `pop {pc}` return only if the address that
//! they jump to is the one that the function was given, and `bl` calls only what acts as a function.

use super::code::Decoded;
use super::state::{State, Value, all_registers, select};
use super::tables;
use super::walk::Walk;
use super::walker::{Context, Need, Summary};
use super::{Action, Callee, DeadEnd, Returns, transfer};
use crate::thumb::{Class, Instruction, LR, SP};

/// A jump to an address from here up ends an exception.
const EXCEPTION_RETURN: u32 = 0xf000_0000;
/// The `bkpt` that asks a debugger for a service, and goes on.
const SEMIHOSTING: u32 = 0xab;

pub struct Outcome {
    pub action: Action,
    /// After the instruction, and after any callee.
    pub state: State,
    /// What it adds to the summary of its function.
    pub summary: Summary,
    /// Whether it calls something that is not known to return.
    pub is_doubtful: bool,
    /// Whether the instructions before it had a say.
    pub looks_back: bool,
}

impl Outcome {
    fn new(action: Action, state: State) -> Self {
        let (returns, preserved) = (Returns::Never, all_registers());
        let summary = Summary { returns, preserved, ..Summary::of_abi() };
        Self { action, state, summary, is_doubtful: false, looks_back: false }
    }

    /// What is not followed may return, so that its callers are still followed past the call.
    fn unfollowed(action: Action, state: State) -> Self {
        Self { summary: Summary::of_abi(), ..Self::new(action, state) }
    }

    pub fn dead_end(cause: DeadEnd, state: State) -> Self {
        Self::unfollowed(Action::DeadEnd(cause), state)
    }

    fn leaving(mut self, returns: Returns) -> Self {
        if returns != Returns::Never {
            (self.summary.returns, self.summary.preserved) = (returns, self.state.preserved());
        }
        self
    }
}

/// Executes an instruction of the function that is being walked.
pub fn decide(
    walk: &Walk,
    decoded: &Decoded,
    before: &State,
    context: &mut Context,
) -> Result<Outcome, Need> {
    let (this, mut state) = (&*decoded.instruction, before.clone());
    let effect = transfer::execute(&mut state, this, context.code.image);
    if context
        .hints
        .reset
        .zip(state.get(SP).constant())
        .is_some_and(|(it, sp)| it == (walk.entry, sp))
    {
        state.set(SP, Value::Stack(0));
    }
    if context.hints.resumes && !state.get(SP).is_of_stack() {
        state.set(SP, Value::Dynamic);
    }
    let decision = Decision { walk, this, state, context };
    let mut outcome = match (decision.obstacle(decoded), effect.target) {
        (Some(cause), _) => Outcome::dead_end(cause, decision.state),
        (None, None) => decision.fall_through(),
        (None, Some(target)) if this.name.starts_with("bl") => decision.link(target)?,
        (None, Some(target)) => {
            let table = target.constant().is_none() && target != Value::Entry(LR);
            match table
                .then(|| tables::resolve(&walk.chain(this.address), &mut decision.context.code))
                .flatten()
            {
                Some(table) => Outcome::new(Action::Table(table), decision.state),
                None => decision.jump(target)?,
            }
        }
    };
    let hinted = context.hints.targets.get(&this.address).into_iter().flatten();
    if !matches!(this.class, Class::Branch | Class::CompareBranch) {
        widen(&mut outcome.action, hinted.map(|target| target & !1), this.end());
    }
    outcome.looks_back = effect.target.is_some()
        && matches!(
            outcome.action,
            Action::Table(_) | Action::Computed { .. } | Action::TailCall(Callee::Indirect(_))
        );
    outcome.summary.written_above = outcome.summary.written_above.max(effect.written_above);
    Ok(outcome)
}

/// Adds the hinted targets that a resolved jump lacks.
fn widen(action: &mut Action, hinted: impl Iterator<Item = u32>, next: u32) {
    if matches!(action, Action::Jump(_) | Action::Table(_)) {
        let mut targets = action.targets(next);
        let missing: Vec<_> = hinted.filter(|to| targets.binary_search(to).is_err()).collect();
        if !missing.is_empty() {
            targets.extend(missing);
            targets.sort_unstable();
            targets.dedup();
            *action = Action::Computed { targets, is_complete: false };
        }
    }
}

struct Decision<'a, 'b> {
    walk: &'a Walk,
    this: &'a Instruction,
    state: State,
    context: &'a mut Context<'b>,
}

impl Decision<'_, '_> {
    fn obstacle(&self, decoded: &Decoded) -> Option<DeadEnd> {
        let (this, image) = (self.this, self.context.code.image);
        let register = this.text.split_whitespace().nth(1).unwrap_or_default();
        let names = |special: &str| register.trim_end_matches(',').eq_ignore_ascii_case(special);
        let is_branch = matches!(this.class, Class::Branch | Class::CompareBranch);
        let is_nested = this.class == Class::IfThen && this.in_it_block;
        if this.class == Class::Unknown && this.name.starts_with("0x") {
            Some(DeadEnd::Undecodable)
        } else if is_nested || this.is_jump() && decoded.next.it.is_some() {
            Some(DeadEnd::BrokenItBlock)
        } else if !self.state.get(SP).is_of_stack() {
            Some(DeadEnd::StackReplaced)
        } else if this.name == "msr" && ["msp", "psp", "control"].into_iter().any(names) {
            let value = self.state.get(this.field(16, 4) as u8).constant();
            let restarts = names("msp")
                && self.state.sp() == Some(0)
                && value.is_some_and(|sp| self.context.hints.reset == Some((self.walk.entry, sp)));
            Some(DeadEnd::ContextSwitch).filter(|_| !self.context.hints.resumes && !restarts)
        } else if is_branch && image.is_undecided(this.address, 1) {
            Some(DeadEnd::Unlinked)
        } else {
            (this.name == "blx" && this.register(0).is_none()).then_some(DeadEnd::ArmMode)
        }
    }

    fn fall_through(mut self) -> Outcome {
        let this = self.this;
        let is_breakpoint = this.name == "bkpt";
        let is_service =
            this.name == "svc" || is_breakpoint && this.immediate() == Some(SEMIHOSTING);
        if is_service {
            // A handler's results reach the registers that the core stacks for it.
            self.state.call(select(|register| register > 3 && register != 12), 0);
        } else if (this.class == Class::Trap || is_breakpoint)
            && (!self.context.hints.resumes || self.context.code.ends_at(this.end()))
        {
            return Outcome::new(Action::Trap, self.state);
        }
        Outcome::new(Action::Next, self.state)
    }

    /// The code that a write of `value` to the program counter leads to.
    fn destination(&self, value: u32) -> Result<u32, DeadEnd> {
        let exchanges = self.this.class == Class::BranchRegister
            || self.this.class.is_load() && self.this.class != Class::TableBranch;
        match value {
            EXCEPTION_RETURN.. => Err(DeadEnd::ExceptionReturn),
            _ if exchanges && value & 1 == 0 => Err(DeadEnd::ArmMode),
            _ => Ok(value & !1),
        }
    }

    fn hinted(&self) -> Vec<u32> {
        let given = self.context.hints.targets.get(&self.this.address);
        let mut targets: Vec<_> = given.into_iter().flatten().map(|target| target & !1).collect();
        targets.sort_unstable();
        targets.dedup();
        targets
    }

    fn callee_at(&self, address: u32) -> Callee {
        match self.context.code.image.stub(address) {
            Some(stub) if !self.context.is_opaque(address) => {
                Callee::OneOf(stub.definitions.clone())
            }
            _ => Callee::Direct(address),
        }
    }

    /// Whether something says that a function starts at `address`. GCC's `.cold` parts are not that.
    fn is_function(&self, address: u32) -> bool {
        let image = self.context.code.image;
        let is_part = |name: &str| name.split('.').skip(1).any(|suffix| suffix == "cold");
        self.context.is_opaque(address)
            || image.stub(address).is_some()
            || image.function_at(address).is_some_and(|symbol| !is_part(&symbol.name))
    }

    /// A `bl` or a `blx`.
    fn link(self, target: Value) -> Result<Outcome, Need> {
        // A null pointer may be tested before the call, which we do not follow.
        let Some(value) = target.constant().filter(|&it| it != 0 || self.this.name == "bl") else {
            let callee = Callee::Indirect(self.hinted());
            return self.call(callee, false);
        };
        let address = match self.destination(value) {
            Ok(address) => address,
            Err(cause) => return Ok(Outcome::dead_end(cause, self.state)),
        };
        let chain = || self.walk.chain(self.this.address);
        if let Some((table, state)) = tables::through_helper(address, chain, &mut self.context.code)
        {
            return Ok(Outcome::new(Action::Table(table), state));
        }
        // Running a callee's code as part of this function is always right, and only slower.
        if !self.is_function(address) && address != self.walk.entry {
            let around = |at| self.context.code.image.function_around(at).map(|it| it.address);
            let is_own = around(address) == around(self.this.address);
            let is_far_jump = match around(address) {
                Some(_) => is_own && !self.walk.returns_from(address),
                None => self.context.code.is_mid_function(address),
            };
            if is_far_jump || self.context.summary(address)?.unwinds {
                return Ok(Outcome::new(Action::Jump(address), self.state));
            }
        }
        let callee = self.callee_at(address);
        self.call(callee, false)
    }

    fn call(mut self, callee: Callee, is_tail: bool) -> Result<Outcome, Need> {
        let mut all: Option<Summary> = None;
        for &target in callee.targets() {
            let summary = self.context.summary(target)?;
            all = Some(all.map_or(summary, |all| all.or(summary)));
        }
        let Summary { returns, preserved, written_above, is_irregular, .. } =
            all.unwrap_or_else(Summary::of_abi);
        if is_irregular {
            return Ok(Outcome::dead_end(DeadEnd::IrregularRecursion, self.state));
        }
        let reach = self.state.sp().map_or(0, |sp| written_above.saturating_add_signed(sp));
        self.state.call(preserved, written_above);
        // A target that is not listed yet may return, though none that is listed does.
        let is_open = matches!(callee, Callee::Indirect(_));
        let returns = if is_open { returns.max(Returns::Maybe) } else { returns };
        let mut outcome = if is_tail {
            Outcome::new(Action::TailCall(callee), self.state).leaving(returns)
        } else {
            let action = Action::Call { callee, returns: returns != Returns::Never };
            Outcome { is_doubtful: returns == Returns::Maybe, ..Outcome::new(action, self.state) }
        };
        outcome.summary.written_above = reach;
        Ok(outcome)
    }

    /// Any other write to the program counter, but for a table's.
    fn jump(self, target: Value) -> Result<Outcome, Need> {
        let is_balanced = self.state.sp() == Some(0);
        match (target, target.constant()) {
            (Value::Entry(LR), _) if is_balanced => {
                Ok(Outcome::new(Action::Return, self.state).leaving(Returns::Yes))
            }
            (Value::Entry(LR), _) => Ok(Outcome::dead_end(DeadEnd::Unbalanced, self.state)),
            (_, Some(value)) if value != 0 || self.this.class == Class::Branch => {
                match self.destination(value) {
                    Ok(address) => self.jump_to(address),
                    Err(cause) => Ok(Outcome::dead_end(cause, self.state)),
                }
            }
            (Value::Link(links), _) => {
                let mut targets = links.map(|link| link & !1).to_vec();
                targets.dedup();
                Ok(Outcome::new(Action::Computed { targets, is_complete: true }, self.state))
            }
            _ if self.state.sp().is_some_and(|sp| sp > 0) => {
                Ok(Outcome::dead_end(DeadEnd::Unbalanced, self.state))
            }
            _ => self.jump_anywhere(),
        }
    }

    fn jump_to(self, address: u32) -> Result<Outcome, Need> {
        if address != self.walk.entry && self.state.is_as_called() && self.is_function(address) {
            let callee = self.callee_at(address);
            self.call(callee, true)
        } else if self.context.hints.halting.contains(&address) {
            let action = Action::Call { callee: Callee::Direct(address), returns: false };
            Ok(Outcome::new(action, self.state))
        } else if self.context.code.image.stub(address).is_some() {
            Ok(Outcome::dead_end(DeadEnd::Unbalanced, self.state))
        } else {
            Ok(Outcome::new(Action::Jump(address), self.state))
        }
    }

    fn jump_anywhere(self) -> Result<Outcome, Need> {
        let mut targets = self.hinted();
        targets.extend(tables::guess(self.this, &mut self.context.code));
        targets.sort_unstable();
        targets.dedup();
        let is_relative = self.this.class == Class::TableBranch || self.this.name == "add";
        let are_functions = targets.iter().all(|&target| self.is_function(target));
        if self.state.is_as_called() && !is_relative && are_functions {
            return self.call(Callee::Indirect(targets), true);
        }
        let is_blind = targets.is_empty();
        let action = Action::Computed { targets, is_complete: false };
        Ok((if is_blind { Outcome::unfollowed } else { Outcome::new })(action, self.state))
    }
}
