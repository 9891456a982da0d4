//! Where an execution may already have ended, in a call that did not come back.
//!
//! `__builtin_unreachable()` after such a call says that the call does not return there, and not
//! that the call is never made. So the path up to it is real, and must be paid for.

use rustc_hash::FxHashSet;

use super::edit::{ghost_of, is_assumption};
use super::raw::{Block, Opcode, Slot, Value, ValueKind};

#[derive(Default)]
pub struct Halting {
    /// The blocks that can start after such a call.
    after: FxHashSet<Block>,
}

impl Halting {
    pub fn of(function: Value) -> Self {
        let mut work: Vec<_> = function.blocks();
        work.retain(|block| block.instructions().any(may_halt));
        let mut after = FxHashSet::default();
        while let Some(block) = work.pop() {
            work.extend(block.terminator().successors().into_iter().filter(|&to| after.insert(to)));
        }
        Self { after }
    }

    pub fn precedes(&self, instruction: Value) -> bool {
        let block = instruction.block();
        self.after.contains(&block)
            || block.instructions().take_while(|&other| other != instruction).any(may_halt)
    }

    /// The same for an `unreachable`. One that only a `switch` leads to stands for values that
    /// cannot occur, and may have no code to jump to.
    pub fn may_end_before(&self, unreachable: Value) -> bool {
        let from = unreachable.block().as_value().users();
        self.precedes(unreachable) && from.iter().any(|it| it.opcode() != Some(Opcode::LLVMSwitch))
    }
}

fn may_halt(instruction: Value) -> bool {
    // A store to a register may reset the chip.
    if instruction.opcode() == Some(Opcode::LLVMStore) {
        return instruction.is_volatile();
    } else if instruction.opcode() != Some(Opcode::LLVMCall) || ghost_of(instruction).is_some() {
        return false;
    }
    let callee = instruction.callee();
    callee.kind() != ValueKind::LLVMFunctionValueKind
        || !(is_assumption(callee)
            || callee.has_attribute(Slot::Function, "willreturn")
            || callee.is_declaration() && callee.name().contains("nondet_"))
}
