//! A routine's machine code as a [`Program`], so that the unroller can prove its loops' bounds.
//!
//! Each instruction becomes a block. Calls are followed by tracking where return addresses are,
//! since library code returns from the middle of its own subroutines.

pub mod semantics;

use std::collections::BTreeMap;
use std::rc::Rc;

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use self::semantics::{Machine, Transfer};
use crate::base::error::{Error, Result};
use crate::elf::legacy::image::{Address, Destination, Flow};
use crate::elf::legacy::library::{Library, Location};
use crate::program::{Block, BlockId, Function, Operand, Program, Terminator};
use crate::thumb::{Instruction, LR, PC, SP};
use crate::timing::RoutineCall;
use crate::timing::model::{Model, Outcome};
use crate::timing::{BlockCost, Costs, EdgeCost, Span};

const MOST_BLOCKS: usize = 20_000;

/// Where a return leads; `None` is the routine's caller.
type Return = Option<Location>;

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    at: Location,
    sp: i32,
    lr: Option<Return>,
    /// The return addresses on the stack.
    saved: BTreeMap<i32, Return>,
}

pub struct Lifted {
    pub program: Program,
    pub costs: Costs,
    /// The code that was read, for a fingerprint.
    pub code: Vec<String>,
}

struct Lifter<'a> {
    library: &'a mut Library,
    model: Model,
    machine: Machine,
    blocks: IndexVec<BlockId, Block>,
    costs: IndexVec<BlockId, BlockCost>,
    known: FxHashMap<State, BlockId>,
    work: Vec<(State, BlockId)>,
    code: Vec<String>,
}

pub fn lift(
    library: &mut Library,
    model: &Model,
    call: &RoutineCall,
    starts: &[Location],
) -> Result<Lifted> {
    // A copy between aligned pointers makes aligned accesses, and arithmetic makes none.
    let aligned_data =
        call.extent.map_or(call.name.starts_with("__aeabi_"), |extent| extent.1 >= 4);
    let (machine, parameters) = Machine::new(call);
    let model = Model { aligned_data, ..model.clone() };
    let (blocks, costs, known, work, code) = Default::default();
    let mut lifter = Lifter { library, model, machine, blocks, costs, known, work, code };
    let entry = lifter.block();
    let states =
        starts.iter().map(|&at| Some(State { at, sp: 0, lr: Some(None), saved: BTreeMap::new() }));
    lifter.jump(entry, Span::default(), states.collect());
    while let Some((state, block)) = lifter.work.pop() {
        if lifter.blocks.len() > MOST_BLOCKS {
            return Err(Error::no_bound("it is recursive, or too large to follow"));
        }
        lifter.instruction(state, block)?;
    }
    let (blocks, widths) = (lifter.blocks, lifter.machine.b.widths);
    let function = Function {
        name: call.name.to_string(),
        parameters,
        blocks,
        widths,
        optimised: true,
        ..Function::default()
    };
    let program = Program {
        functions: [function].into_iter().collect(),
        pointer_width: 32,
        ..Program::default()
    };
    Ok(Lifted {
        program,
        costs: Costs { functions: [lifter.costs].into_iter().collect(), ..Costs::default() },
        code: lifter.code,
    })
}

impl Lifter<'_> {
    fn block(&mut self) -> BlockId {
        self.costs.push(BlockCost { edges: Vec::new(), refusal: None });
        self.blocks.push(Block::new(String::new()))
    }

    fn block_for(&mut self, state: State) -> BlockId {
        self.known.get(&state).copied().unwrap_or_else(|| {
            let block = self.block();
            self.known.insert(state.clone(), block);
            self.work.push((state, block));
            block
        })
    }

    fn finish(
        &mut self,
        block: BlockId,
        terminator: Terminator,
        edges: impl IntoIterator<Item = (Option<BlockId>, Span)>,
    ) {
        self.blocks[block].instructions = std::mem::take(&mut self.machine.b.instructions);
        self.blocks[block].terminator = terminator;
        self.costs[block].edges = edges
            .into_iter()
            .map(|(to, cycles)| EdgeCost { to, cycles, ..EdgeCost::default() })
            .collect();
    }

    /// Ends `block` with a jump to any one of `targets`, or a return.
    fn jump(&mut self, block: BlockId, cost: Span, targets: Vec<Option<State>>) {
        let mut edges = Vec::new();
        for state in targets.into_iter().flatten() {
            let image = &self.library.members[state.at.member].image;
            let model = Model { placed: image.is_placed(state.at.address), ..self.model.clone() };
            let landing = model.landing(image.instruction(state.at.address)).span();
            edges.push((self.block_for(state), cost + landing));
        }
        let Some(&(default, _)) = edges.first() else {
            return self.finish(block, Terminator::Return(Vec::new()), [(None, cost)]);
        };
        let cases = (0..).zip(edges[1..].iter().map(|edge| edge.0)).collect();
        let terminator = Terminator::Switch { value: Operand::Undefined(32), cases, default };
        self.finish(block, terminator, edges.into_iter().map(|(to, cost)| (Some(to), cost)));
    }

    fn instruction(&mut self, mut state: State, mut block: BlockId) -> Result<()> {
        let member = Rc::clone(&self.library.members[state.at.member]);
        let (image, at) = (&member.image, state.at.address);
        let this = image
            .instruction(at)
            .ok_or_else(|| Error::no_bound("its code runs into data, or is not Thumb"))?;
        self.code.push(format!("{:x} {}", at.offset, this.text));
        let after = Location { address: Address { offset: this.end(), ..at }, ..state.at };
        let model = Model { placed: image.is_placed(at), ..self.model.clone() };
        let cost =
            |outcome| Ok(model.cost(this, outcome, image.instruction(after.address))?.span());
        let mut condition = self.machine.condition(this);
        let steers =
            this.is_jump() || this.writes.has(SP) || this.addresses.has(SP) || this.writes.has(LR);
        if let Some(condition) = condition.take_if(|_| steers) {
            let (then, otherwise) =
                (self.block(), self.block_for(State { at: after, ..state.clone() }));
            let edges = [(Some(then), Span::default()), (Some(otherwise), cost(Outcome::Skipped)?)];
            self.finish(block, Terminator::Branch { condition, then, otherwise }, edges);
            block = then;
        }
        self.machine.execute(this, condition, image.is_patched(at));
        let link = state.lr;
        let loaded = state.track(this)?;
        let unknown = || Error::no_bound(format!("`{}` leaves for an unknown place", this.text));
        let flow = image.flow(at, this);
        let targets: Vec<Return> = match &flow {
            Flow::Next => {
                let skipped =
                    condition.map_or(cost(Outcome::Executed), |_| cost(Outcome::Skipped))?;
                let next = self.block_for(State { at: after, ..state });
                self.finish(
                    block,
                    Terminator::Jump(next),
                    [(Some(next), cost(Outcome::Executed)?.hull(skipped))],
                );
                return Ok(());
            }
            Flow::Jump(Destination::Here(address)) | Flow::Call(Destination::Here(address)) => {
                vec![Some(Location { address: *address, ..after })]
            }
            Flow::Jump(Destination::Symbol(name)) | Flow::Call(Destination::Symbol(name)) => {
                let mut found = self.library.find(name)?;
                if let Some(own) =
                    image.function(name).filter(|own| !own.is_weak || found.is_empty())
                {
                    found = vec![Location { address: own.address, ..after }];
                }
                if found.is_empty() {
                    return Err(Error::no_bound(format!(
                        "it calls `{name}`, which is in no library"
                    )));
                }
                found.into_iter().map(Some).collect()
            }
            Flow::Table(targets) if !targets.is_empty() => {
                targets.iter().map(|&address| Some(Location { address, ..after })).collect()
            }
            Flow::Return => {
                vec![if this.class.is_load() { loaded } else { link }.ok_or_else(unknown)?]
            }
            Flow::Trap => vec![None],
            Flow::Table(_) | Flow::IndirectCall | Flow::IndirectJump => return Err(unknown()),
        };
        match flow {
            Flow::Call(_) => state.lr = Some(Some(after)),
            Flow::Return => state.lr = None,
            _ => {}
        }
        self.jump(
            block,
            cost(Outcome::Taken)?,
            targets.into_iter().map(|to| Some(State { at: to?, ..state.clone() })).collect(),
        );
        Ok(())
    }
}

impl State {
    /// Follows the stack pointer and the return addresses, and returns the one loaded into the PC.
    fn track(&mut self, this: &Instruction) -> Result<Option<Return>> {
        let (mut target, link) = (None, self.lr);
        if this.writes.has(LR) {
            self.lr = None;
        }
        let lost = || Error::no_bound(format!("the stack cannot be followed past `{}`", this.text));
        if this.addresses.has(SP) && !this.is_indexed() {
            let Transfer { start, change } = Transfer::of(this);
            for (slot, &register) in (self.sp.wrapping_add(start)..).step_by(4).zip(&this.moved) {
                match (this.class.is_load(), register) {
                    (true, PC) => target = self.saved.get(&slot).copied(),
                    (true, LR) => self.lr = self.saved.get(&slot).copied(),
                    (true, _) => {}
                    (false, LR) if let Some(link) = link => _ = self.saved.insert(slot, link),
                    (false, _) => _ = self.saved.remove(&slot),
                }
            }
            self.sp = self.sp.wrapping_add(change);
        } else if this.writes.has(SP) {
            let amount = this
                .immediate()
                .filter(|_| this.register(1).is_none_or(|from| from == SP))
                .ok_or_else(lost)? as i32;
            self.sp = match &*this.name {
                "add" | "addw" => self.sp.wrapping_add(amount),
                "sub" | "subw" => self.sp.wrapping_sub(amount),
                _ => return Err(lost()),
            };
        }
        self.saved = self.saved.split_off(&self.sp);
        Ok(target)
    }
}
