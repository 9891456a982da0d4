//! A decoded instruction, with what timing, control flow and its meaning need to know of it.

use super::class::Class;

/// r0 to r15, and then s0 to s31.
pub type Register = u8;
/// The stack pointer.
pub const SP: Register = 13;
/// The link register.
pub const LR: Register = 14;
/// The program counter.
pub const PC: Register = 15;
/// The FPU's single registers follow the core's.
pub const S0: Register = 16;

/// A condition code, numbered as in the encoding.
pub type Condition = u8;

/// A set of registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Registers(u64);

impl Registers {
    /// The set of these.
    pub fn of(registers: impl IntoIterator<Item = Register>) -> Self {
        Self(registers.into_iter().fold(0, |set, register| set | 1 << register))
    }

    /// Whether `register` is in the set.
    pub fn has(self, register: Register) -> bool {
        self.0 >> register & 1 != 0
    }

    /// Those in either set.
    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether the two sets share a register.
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// How a register operand is shifted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    None,
    Left(u8),
    Right(u8),
    Arithmetic(u8),
    Rotate(u8),
    /// Through the carry, or by a register.
    Other,
}

/// An operand, in the order of the assembly text. A double register is its two singles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Register(Register, Shift),
    Immediate(u32),
    Memory { base: Register, index: Option<Register>, displacement: i32 },
    Other,
}

/// One decoded instruction. Bytes that are none have the class `Unknown`.
#[derive(Clone, Debug)]
pub struct Instruction {
    pub address: u32,
    pub size: u8,
    /// Its bits as the architecture manual draws them, with the first halfword on top.
    pub encoding: u32,
    /// The mnemonic without condition, width or `s`.
    pub name: String,
    pub text: String,
    pub class: Class,
    /// From an IT block, or a conditional branch's own.
    pub condition: Option<Condition>,
    pub in_it_block: bool,
    pub operands: Vec<Operand>,
    pub writeback: bool,
    pub sets_flags: bool,
    /// May hold too many, never too few.
    pub writes: Registers,
    pub mentions: Registers,
    /// The registers that make up a memory address.
    pub addresses: Registers,
    /// The registers that a load or store moves; a double register counts as two.
    pub moved: Vec<Register>,
}

impl Instruction {
    /// The address after it.
    pub fn end(&self) -> u32 {
        self.address.wrapping_add(self.size.into())
    }

    /// Whether it may do nothing but fall through.
    pub fn is_conditional(&self) -> bool {
        self.condition.is_some() || self.class == Class::CompareBranch
    }

    /// Whether it writes the PC when it runs.
    pub fn is_jump(&self) -> bool {
        self.writes.has(PC)
    }

    /// Operand `n`, if that is a register.
    pub fn register(&self, n: usize) -> Option<Register> {
        match self.operands.get(n) {
            Some(&Operand::Register(register, _)) => Some(register),
            _ => None,
        }
    }

    /// The last operand, if it is a constant: for a branch, the target.
    pub fn immediate(&self) -> Option<u32> {
        match self.operands.last() {
            Some(&Operand::Immediate(value)) => Some(value),
            _ => None,
        }
    }

    /// `width` bits of the encoding, from bit `low` up.
    pub fn field(&self, low: u8, width: u8) -> u32 {
        self.encoding >> low & !(u32::MAX << width)
    }

    /// Whether the base register is moved after the access, rather than before it.
    pub fn is_post_indexed(&self) -> bool {
        self.text.contains("],")
    }

    /// How far left an access shifts its index register.
    pub fn index_shift(&self) -> u8 {
        match self.class {
            Class::TableBranch => self.field(4, 1) as u8,
            _ if self.size == 4 && self.is_indexed() => self.field(4, 2) as u8,
            _ => 0,
        }
    }

    /// Whether it is a store that reports, in its first register, whether it took place.
    pub fn is_exclusive_store(&self) -> bool {
        self.class == Class::Store && self.name.contains("ex")
    }

    /// How many transfers an aligned access makes.
    pub fn words(&self) -> u64 {
        if self.is_exclusive_store() { 1 } else { self.moved.len().max(1) as u64 }
    }

    /// Whether its address adds a second register.
    pub fn is_indexed(&self) -> bool {
        self.operands
            .iter()
            .any(|operand| matches!(operand, Operand::Memory { index: Some(_), .. }))
    }
}
