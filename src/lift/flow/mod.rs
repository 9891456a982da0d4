//! The control flow of machine code, found by following it from a function's entry.
//!
//! Every execution of a function stays on the edges of its [`Flow`], until it comes to a dead end
//! or to an indirect jump or call whose target is not listed. Those are left for the user of the
//! flow to refuse, if they can be reached. That rests on two assumptions: code does not change, and
//! no callee or store through an unknown pointer overwrites a saved register.

mod actions;
mod code;
mod dead_end;
mod idle;
#[cfg(test)]
pub mod listing;
mod reach;
mod state;
mod tables;
#[cfg(test)]
mod tests;
mod transfer;
mod walk;
mod walker;

use std::collections::BTreeMap;
use std::rc::Rc;

pub use self::dead_end::DeadEnd;
pub use self::state::{State, Value};
pub use self::tables::Table;
pub use self::walker::{Hints, Walker};
use crate::elf::Image;
use crate::thumb::{Class, Instruction, Register, Registers};

/// All the code that one function runs itself, wherever it lies.
#[derive(Debug)]
pub struct Flow {
    pub entry: u32,
    /// By address. Each can be reached from the entry, and each successor is here.
    pub nodes: BTreeMap<u32, Node>,
    pub returns: Returns,
    /// The registers that hold their value from entry on every return.
    pub preserved: Registers,
    /// The most bytes of stack that it takes itself, unless that depends on the run.
    pub frame: Option<u32>,
    /// How far above the stack pointer on entry it stores, as it may to its arguments.
    pub written_above: u32,
}

/// Whether a function gets back to its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Returns {
    Never,
    /// Only by way of code that was not followed, which is taken to keep to the ABI.
    Maybe,
    Yes,
}

/// One instruction of a function.
#[derive(Debug)]
pub struct Node {
    /// `None` at a dead end with no instruction.
    pub instruction: Option<Rc<Instruction>>,
    /// What holds before it, whenever it is executed rather than skipped.
    pub state: State,
    /// What holds when its condition fails, if an IT block or its own encoding gives it one.
    pub skipped: Option<State>,
    /// What it does when it is executed.
    pub action: Action,
    /// Whether it is in a loop with no way out and no effect.
    pub is_idle: bool,
}

/// What an instruction does to the flow of control.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Next,
    /// Also a `bl` that stays within the function, and a jump through a known register.
    Jump(u32),
    Table(Table),
    /// To the address that it computes. Unless the list is complete, that may be any other.
    Computed {
        targets: Vec<u32>,
        is_complete: bool,
    },
    /// If it returns, then to the next instruction.
    Call {
        callee: Callee,
        returns: bool,
    },
    /// To a function's entry, with the stack pointer and the return address as they came.
    TailCall(Callee),
    Return,
    Trap,
    DeadEnd(DeadEnd),
}

/// The function that a call enters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Callee {
    Direct(u32),
    /// Whichever of these definitions the user's linker picks.
    OneOf(Vec<u32>),
    /// The address that the instruction computes: one of these, or any other.
    Indirect(Vec<u32>),
}

impl Callee {
    /// The entries that are known.
    pub fn targets(&self) -> &[u32] {
        match self {
            Self::Direct(target) => std::slice::from_ref(target),
            Self::OneOf(targets) | Self::Indirect(targets) => targets,
        }
    }
}

impl Action {
    /// Where control goes on within the function, each place once. `next` follows the instruction.
    pub fn targets(&self, next: u32) -> Vec<u32> {
        let mut targets = match self {
            Self::Next | Self::Call { returns: true, .. } => vec![next],
            Self::Jump(to) => vec![*to],
            Self::Table(table) => table.cases.iter().map(|case| case.1).collect(),
            Self::Computed { targets, .. } => targets.clone(),
            Self::Call { .. } | Self::TailCall(_) | Self::Return => Vec::new(),
            Self::Trap | Self::DeadEnd(_) => Vec::new(),
        };
        targets.sort_unstable();
        targets.dedup();
        targets
    }

    /// Whether control may go from it to a place that the flow does not have.
    pub fn may_leave(&self) -> bool {
        match self {
            Self::DeadEnd(_) => true,
            Self::Table(table) => table.checked && !table.is_guarded,
            Self::Computed { is_complete, .. } => !is_complete,
            _ => matches!(self.callee(), Some(Callee::Indirect(_))),
        }
    }

    /// Whom it calls, by a call or a tail call.
    pub fn callee(&self) -> Option<&Callee> {
        match self {
            Self::Call { callee, .. } | Self::TailCall(callee) => Some(callee),
            _ => None,
        }
    }
}

impl Node {
    /// What holds before it, whether it is then executed or skipped.
    pub fn state_before(&self) -> State {
        let mut state = self.state.clone();
        self.skipped.iter().for_each(|skipped| _ = state.join(skipped));
        state
    }

    /// What `register` holds when control goes on from here to `to`.
    pub fn leaves(&self, register: Register, to: u32, image: &Image) -> Value {
        let Some(this) = &self.instruction else { return Value::Unknown };
        let skipped = self.skipped.as_ref().filter(|_| this.end() == to);
        let executed =
            (skipped.is_none() || self.action.targets(this.end()).contains(&to)).then(|| {
                let mut state = self.state.clone();
                transfer::execute(&mut state, this, image);
                let runs_more = this.class == Class::Unbounded
                    || !matches!(self.action, Action::Next | Action::Jump(_));
                if runs_more { Value::Unknown } else { state.get(register) }
            });
        let values = executed.into_iter().chain(skipped.map(|state| state.get(register)));
        values.reduce(Value::join).unwrap_or(Value::Unknown)
    }

    /// Where control goes on within the function, whether the instruction is executed or skipped.
    pub fn successors(&self) -> Vec<u32> {
        let Some(this) = &self.instruction else { return Vec::new() };
        let mut all = self.action.targets(this.end());
        if this.is_conditional() && !all.contains(&this.end()) {
            all.push(this.end());
        }
        all
    }
}
