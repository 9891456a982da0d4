//! The registers that mask interrupts. They are followed only to bound a masked stretch.

use super::{Cell, Meaning, word};
use crate::program::BinaryOp::{And, Or};
use crate::program::{Builder, Kind, Operand};
use crate::thumb::{Instruction, Register};

/// A register that holds off interrupts while it is not zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mask {
    Primask,
    Basepri,
    Faultmask,
}

/// What an instruction does with the masks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MaskUse {
    Read(Mask, Register),
    Write(Mask, Register),
    /// A write to `basepri_max`, which never unmasks.
    Raise(Register),
    /// `cpsid` or `cpsie`, of PRIMASK, FAULTMASK or both.
    Set {
        on: bool,
        primask: bool,
        faultmask: bool,
    },
}

impl Mask {
    /// Each of them.
    pub const ALL: [Self; 3] = [Self::Primask, Self::Basepri, Self::Faultmask];
}

impl MaskUse {
    /// `None` if `this` leaves the masks alone.
    pub fn of(this: &Instruction) -> Option<Self> {
        /// The number of `basepri_max`, between those of the masks.
        const RAISE: u32 = 18;
        let mask = || match this.field(0, 8) {
            16 => Some(Mask::Primask),
            17 | RAISE => Some(Mask::Basepri),
            19 => Some(Mask::Faultmask),
            _ => None,
        };
        let (source, bit) = (this.field(16, 4) as Register, |n| this.field(n, 1) == 1);
        match &*this.name {
            "cpsid" | "cpsie" => Some(Self::Set { on: bit(4), primask: bit(1), faultmask: bit(0) }),
            "mrs" => Some(Self::Read(mask()?, this.field(8, 4) as Register)),
            "msr" if this.field(0, 8) == RAISE => Some(Self::Raise(source)),
            "msr" => Some(Self::Write(mask()?, source)),
            _ => None,
        }
    }

    /// Whether interrupts may be taken after it that could not before.
    pub fn may_unmask(self) -> bool {
        matches!(self, Self::Write(..) | Self::Set { on: false, .. })
    }

    /// Its effect on the masks. Once the stretch has begun, the path ends when all are clear.
    pub fn meaning(self) -> Meaning {
        let mut code = Code::default();
        let mut writes = Vec::new();
        match self {
            Self::Read(mask, to) => {
                let held = code.read(Cell::Mask(mask));
                // A chip drops the low bits of a priority, and we do not know how many.
                let value = if mask == Mask::Basepri {
                    let kept = code.builder.opaque(32, "a special register");
                    code.builder.binary(And, held, kept)
                } else {
                    held
                };
                return code.finish(vec![(Cell::Register(to), value)]);
            }
            Self::Write(mask, from) => {
                let value = code.read(Cell::Register(from));
                let bits = if mask == Mask::Basepri { 0xff } else { 1 };
                writes.push((Cell::Mask(mask), code.builder.with(And, value, bits)));
            }
            Self::Raise(from) => {
                let (held, value) =
                    (code.read(Cell::Mask(Mask::Basepri)), code.read(Cell::Register(from)));
                // Either may be kept, and a read gives no more bits than these.
                let value = code.builder.with(And, value, 0xff);
                writes.push((Cell::Mask(Mask::Basepri), code.builder.binary(Or, held, value)));
            }
            Self::Set { on, primask, faultmask } => {
                let chosen = [(Mask::Primask, primask), (Mask::Faultmask, faultmask)];
                let chosen = chosen.into_iter().filter(|it| it.1);
                writes.extend(chosen.map(|it| (Cell::Mask(it.0), word(on.into()))));
            }
        }
        if self.may_unmask() {
            let has_begun = code.read(Cell::Begun);
            code.halt_if_clear(has_begun, &writes);
        }
        code.finish(writes)
    }

    /// Marks that the stretch has begun, or ends the path if no mask is set after all.
    pub fn beginning() -> Meaning {
        let (mut code, yes) = (Code::default(), crate::program::constant(1, 1));
        code.halt_if_clear(yes, &[]);
        code.finish(vec![(Cell::Begun, yes)])
    }
}

#[derive(Default)]
struct Code {
    builder: Builder,
    reads: Vec<(Cell, crate::program::ValueId)>,
}

impl Code {
    fn read(&mut self, cell: Cell) -> Operand {
        let value = self.builder.widths.push(cell.width());
        self.reads.push((cell, value));
        Operand::Value(value)
    }

    fn halt_if_clear(&mut self, has_begun: Operand, writes: &[(Cell, Operand)]) {
        let mut any = word(0);
        for cell in Mask::ALL.map(Cell::Mask) {
            let written = writes.iter().find(|write| write.0 == cell).map(|write| write.1);
            let value = written.unwrap_or_else(|| self.read(cell));
            any = self.builder.binary(Or, any, value);
        }
        let is_clear = self.builder.equals(any, 0);
        let ends = self.builder.binary(And, has_begun, is_clear);
        let goes_on = self.builder.not(ends);
        self.builder.push(Kind::HoldsOrHalts(goes_on));
    }

    fn finish(self, writes: Vec<(Cell, Operand)>) -> Meaning {
        let steps = self.builder.instructions.into_iter().map(|step| step.kind).collect();
        Meaning { reads: self.reads, steps, widths: self.builder.widths, writes }
    }
}
