//! Jumps, hints and special registers.

use super::{Cell, Effect, Test, word};
use crate::program::BinaryOp::{Add, Shl};
use crate::program::Kind;
use crate::thumb::{Class, Instruction, LR, PC};

/// The numbers of special registers, as `msr` encodes them.
const LAST_WITH_FLAGS: u32 = 3;
const MAIN_STACK: u32 = 8;
const PROCESS_STACK: u32 = 9;
const CONTROL: u32 = 20;

/// Whether `this` writes a stack pointer, or the register that chooses between them.
pub(super) fn switches_stacks(this: &Instruction) -> bool {
    this.name == "msr" && matches!(this.field(0, 8), MAIN_STACK | PROCESS_STACK | CONTROL)
}

impl Effect<'_> {
    /// Where a jump goes when it is taken.
    pub(super) fn jump(&mut self) -> Option<()> {
        let this = self.this;
        let target = match this.class {
            Class::TableBranch => {
                let address = self.address()?;
                let entry = self.load(address, 8 << this.index_shift(), 1);
                let halfwords = self.resize(entry, 32, false);
                let bytes = self.with(Shl, halfwords, 1);
                self.binary(Add, bytes, word(this.end()))
            }
            // With a constant, or to the PC, these would leave Thumb state.
            Class::BranchRegister => self.read(this.register(0).filter(|&to| to != PC)?)?,
            _ => word(this.immediate()?),
        };
        if this.writes.has(LR) {
            self.write(LR, word(this.end() | 1))?;
        }
        self.set(Cell::Register(PC), target)
    }

    pub(super) fn system(&mut self) -> Option<()> {
        let this = self.this;
        match &*this.name {
            "mrs" => {
                let value = self.opaque(32, "a special register");
                self.result(value)
            }
            "msr" if this.field(0, 8) <= LAST_WITH_FLAGS => {
                let status = self.read(this.field(16, 4) as u8)?;
                if this.field(11, 1) != 0 {
                    let answers = self.answers_in(status);
                    self.set_flags(Cell::Flag, answers)?;
                }
                (0..4).filter(|_| this.field(10, 1) != 0).try_for_each(|lane| {
                    let bit = self.bits(status, 16 + lane, 1);
                    self.set(Cell::Lane(lane), bit)
                })
            }
            // A handler or a debugger runs. It may write memory, and what the exception has stacked.
            "svc" | "bkpt" => {
                self.push(Kind::Clobber);
                let registers = [0, 1, 2, 3, 12].map(Cell::Register).into_iter();
                let mut stacked =
                    registers.chain(Test::ALL.map(Cell::Flag)).chain((0..4).map(Cell::Lane));
                stacked.try_for_each(|cell| {
                    let value = self.opaque(cell.width(), "what an exception's handler returns");
                    self.set(cell, value)
                })
            }
            // The rest change nothing that a program can compute with.
            _ => Some(()),
        }
    }
}
