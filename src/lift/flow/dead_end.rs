//! Why the code cannot be followed past an instruction.

use std::fmt;

use crate::elf::NoCode;

/// No execution may come here, or there is no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DeadEnd {
    Outside,
    Data,
    ArmMode,
    Undecodable,
    /// A jump into an IT block, or out of it before its end.
    BrokenItBlock,
    /// The stack pointer gets a value that was not made from it, as in `longjmp`.
    StackReplaced,
    /// A write to `msp`, `psp` or `control`.
    ContextSwitch,
    /// The function is left with another stack pointer than it came with.
    Unbalanced,
    ExceptionReturn,
    /// A recursive call to a function that does not restore the registers that the ABI says.
    IrregularRecursion,
    /// A branch that only the user's linker can aim.
    Unlinked,
    TooLarge,
}

impl From<NoCode> for DeadEnd {
    fn from(cause: NoCode) -> Self {
        match cause {
            NoCode::Outside => Self::Outside,
            NoCode::Data => Self::Data,
            NoCode::Arm => Self::ArmMode,
        }
    }
}

impl fmt::Display for DeadEnd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Outside => "the machine code leads to an address that holds no code",
            Self::Data => "the machine code runs into data",
            Self::ArmMode => "the machine code enters Arm mode, which no Cortex-M has",
            Self::Undecodable => "the machine code has bytes that are no known instruction",
            Self::BrokenItBlock => {
                "the machine code jumps into or out of the middle of an IT block"
            }
            Self::StackReplaced => {
                "the machine code replaces the stack pointer, as a context switch or `longjmp` does"
            }
            Self::ContextSwitch => "the machine code switches stacks, as a context switch does",
            Self::Unbalanced => "the machine code leaves without restoring the stack pointer",
            Self::ExceptionReturn => {
                "the machine code makes up an exception return, as a context switch does"
            }
            Self::IrregularRecursion => "a recursive function does not restore r4 to r11",
            Self::Unlinked => "the machine code has a branch whose target only the linker knows",
            Self::TooLarge => "the function is too large to follow",
        })
    }
}
