//! What each Thumb instruction does, in the operations of a [`program`](crate::program).
//!
//! A meaning is exact, or its result is `Opaque`; an instruction with neither is refused by name.
//! No operation in a meaning is ever undefined: shifts, divisions and conversions are guarded.

mod flags;
mod float;
mod integer;
mod masks;
mod multiply;
mod parallel;
mod system;
#[cfg(test)]
mod tests;
mod transfer;

use std::ops::{Deref, DerefMut};

use index_vec::IndexVec;

pub use self::masks::{Mask, MaskUse};
use crate::program::{Builder, Kind, Operand as Value, ValueId, Width, constant};
use crate::thumb::{Class, Condition, Instruction, Operand, PC, Register};

/// A part of the core's state.
///
/// The flags are held as the answers to the seven tests that code can make of them, so that a
/// branch reads the very comparison that the source made. The answers that nothing reads are swept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cell {
    Register(Register),
    Flag(Test),
    /// The same for the FPU's own flags.
    FloatFlag(Test),
    /// One of the four bits that parallel arithmetic sets for `sel`.
    Lane(u8),
    Mask(Mask),
    /// Whether the masked stretch that is being bounded has begun.
    Begun,
}

impl Cell {
    /// The bits that it holds.
    pub fn width(self) -> Width {
        if matches!(self, Self::Register(_) | Self::Mask(_)) { 32 } else { 1 }
    }
}

/// The even condition codes, in the order of their encoding. Each odd one is the opposite of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Test {
    Equal,
    Carry,
    Negative,
    Overflow,
    Higher,
    AtLeast,
    Greater,
}

impl Test {
    /// In the order of their encoding.
    pub const ALL: [Self; 7] = {
        use Test::*;
        [Equal, Carry, Negative, Overflow, Higher, AtLeast, Greater]
    };

    /// The test behind a condition, and whether it is negated. `None` if it always holds.
    pub fn of(condition: Condition) -> Option<(Self, bool)> {
        Some((*Self::ALL.get(usize::from(condition >> 1))?, condition & 1 == 1))
    }
}

/// What an instruction does when its condition holds: straight code from old cells to new ones.
#[derive(Debug)]
pub struct Meaning {
    /// The values that stand for cells as they were before.
    pub reads: Vec<(Cell, ValueId)>,
    pub steps: Vec<Kind>,
    pub widths: IndexVec<ValueId, Width>,
    /// All made at once, after the steps. What is written to the PC is the target of a jump.
    pub writes: Vec<(Cell, Value)>,
}

/// Why an instruction has no meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It is no instruction of ARMv7-M, or of the part of ARMv8-M that is modelled.
    Foreign,
    /// The architecture does not say what it does with these operands.
    Unpredictable,
    /// It may put another stack in the place of this one.
    StackSwitch,
}

impl Refusal {
    /// What is refused, as the subject of a sentence.
    pub fn describe(self, this: &Instruction) -> String {
        let text = this.text.split_whitespace().collect::<Vec<_>>().join(" ");
        match self {
            Self::Foreign => format!("the instruction `{text}`"),
            Self::Unpredictable => format!("the unpredictable instruction `{text}`"),
            Self::StackSwitch => format!("the switch of stacks by `{text}`"),
        }
    }
}

/// Which floating-point modes the code may run in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloatMode {
    /// As after reset: rounding to nearest, with subnormal numbers.
    Standard,
    /// Any, so that every result that the mode could change is opaque.
    Unknown,
}

impl FloatMode {
    /// The modes of a program that holds this code. One write to FPSCR anywhere counts for all of it,
    /// since the write outlasts the call that made it.
    pub fn of<'a>(mut code: impl Iterator<Item = &'a Instruction>) -> Self {
        if code.any(|this| this.name == "vmsr") { Self::Unknown } else { Self::Standard }
    }
}

/// The meaning of `this`, leaving its condition aside.
pub fn meaning(this: &Instruction, mode: FloatMode) -> Result<Meaning, Refusal> {
    use Class::*;
    let builder = Builder { pointer_width: 32, ..Builder::default() };
    let mut effect = Effect { this, mode, builder, reads: Vec::new(), writes: Vec::new() };
    let done = match this.class {
        Unknown => return Err(Refusal::Foreign),
        System if system::switches_stacks(this) => return Err(Refusal::StackSwitch),
        Alu | Compare => effect.integer(),
        Multiply | Accumulate | MultiplyLong | AccumulateLong | Divide => effect.multiply(),
        Dsp | DspLong => effect.dsp(),
        Load | Store | LoadPair | StorePair | FloatLoad | FloatStore => effect.transfer(),
        LoadMany | StoreMany | FloatLoadMany | FloatStoreMany => effect.transfer_many(),
        Branch | CompareBranch | BranchRegister | TableBranch => effect.jump(),
        IfThen | Nop | Trap | Barrier | System | Unbounded => effect.system(),
        FloatArithmetic | FloatAccumulate | FloatDivide | FloatSimple | FloatMovePair
        | FloatLater => effect.float(),
    };
    done.ok_or(Refusal::Unpredictable)?;
    let Effect { builder, reads, writes, .. } = effect;
    let steps = builder.instructions.into_iter().map(|step| step.kind).collect();
    Ok(Meaning { reads, steps, widths: builder.widths, writes })
}

/// A meaning under construction. Its methods give `None` for operands that are unpredictable.
struct Effect<'a> {
    this: &'a Instruction,
    mode: FloatMode,
    builder: Builder,
    reads: Vec<(Cell, ValueId)>,
    writes: Vec<(Cell, Value)>,
}

impl Deref for Effect<'_> {
    type Target = Builder;
    fn deref(&self) -> &Builder {
        &self.builder
    }
}

impl DerefMut for Effect<'_> {
    fn deref_mut(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

/// A constant of 32 bits.
pub fn word(bits: u32) -> Value {
    constant(bits.into(), 32)
}

impl Effect<'_> {
    fn get(&mut self, cell: Cell) -> Value {
        let known = self.reads.iter().find(|read| read.0 == cell).map(|read| read.1);
        Value::Value(known.unwrap_or_else(|| {
            let value = self.builder.widths.push(cell.width());
            self.reads.push((cell, value));
            value
        }))
    }

    fn set(&mut self, cell: Cell, value: Value) -> Option<()> {
        let once = self.writes.iter().all(|write| write.0 != cell);
        once.then(|| self.writes.push((cell, value)))
    }

    /// Only the short instructions may compute with the PC.
    fn read(&mut self, register: Register) -> Option<Value> {
        match register {
            PC => (self.this.size == 2).then(|| word(self.this.address.wrapping_add(4))),
            _ => Some(self.get(Cell::Register(register))),
        }
    }

    fn write(&mut self, register: Register, value: Value) -> Option<()> {
        (register != PC || self.this.size == 2).then_some(())?;
        self.set(Cell::Register(register), value)
    }

    /// The PC as literals are addressed from it.
    fn literal_base(&self) -> Value {
        word(self.this.address.wrapping_add(4) & !3)
    }

    /// The value of the register that is operand `n`, without its shift.
    fn source(&mut self, n: usize) -> Option<Value> {
        self.read(self.this.register(n)?)
    }

    fn number(&self, n: usize) -> Option<u32> {
        match self.this.operands.get(n)? {
            &Operand::Immediate(value) => Some(value),
            _ => None,
        }
    }

    /// Writes the register that is the first operand.
    fn result(&mut self, value: Value) -> Option<()> {
        self.write(self.this.register(0)?, value)
    }

    /// `width` bits of `value` from bit `low` up, extended to `to` bits.
    fn part(&mut self, value: Value, low: Width, width: Width, signed: bool, to: Width) -> Value {
        let bits = self.bits(value, low, width);
        self.resize(bits, to, signed)
    }
}
