//! The machine code that was generated for a program, and what ties it to the program's blocks.

use super::{BlockId, FunctionId, Position};

/// A core that has a timing model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Core {
    M0,
    M0Plus,
    M3,
    M4,
}

impl Core {
    /// From the smallest up.
    pub const ALL: [Self; 4] = [Self::M0, Self::M0Plus, Self::M3, Self::M4];

    /// Whether it has only ARMv6-M's instructions.
    pub fn is_v6m(self) -> bool {
        matches!(self, Self::M0 | Self::M0Plus)
    }

    /// Its name in `-mcpu=`.
    pub fn cpu(self) -> &'static str {
        match self {
            Self::M0 => "cortex-m0",
            Self::M0Plus => "cortex-m0plus",
            Self::M3 => "cortex-m3",
            Self::M4 => "cortex-m4",
        }
    }

    /// Its LLVM target, without `hf`.
    pub fn triple(self) -> &'static str {
        match self {
            Self::M0 | Self::M0Plus => "thumbv6m-none-eabi",
            Self::M3 => "thumbv7m-none-eabi",
            Self::M4 => "thumbv7em-none-eabi",
        }
    }
}

/// The object that was generated for a program, with its block labels.
#[derive(Clone, Debug)]
pub struct MachineCode {
    pub core: Core,
    /// Whether floats are passed in the FPU's registers.
    pub hard_float: bool,
    /// Whether it is linked with newlib-nano, whose routines are smaller and slower.
    pub nano_libc: bool,
    /// A relocatable ELF file.
    pub object: Vec<u8>,
    /// In address order. Block label `n` stands at the symbol `BLOCK_LABEL` + `n`.
    pub block_labels: Vec<BlockLabel>,
    /// The code from the symbol `LINE_LABEL` + `n` on comes from position `n`.
    pub lines: Vec<Option<Position>>,
    /// Where the compiler's branch or table jump at the symbol `JUMP_LABEL` + `n` may land.
    pub jumps: Vec<Vec<Landing>>,
}

impl MachineCode {
    /// Starts the name of each block label's symbol.
    pub const BLOCK_LABEL: &str = ".Llongpole_block";
    /// Starts the name of each symbol at which the source line changes.
    pub const LINE_LABEL: &str = ".Llongpole_line";
    /// Starts the name of the symbol at each of the compiler's jumps.
    pub const JUMP_LABEL: &str = ".Llongpole_jump";
    /// Statement `n` of inline assembly runs from this symbol + `n` to `ASSEMBLY_END_LABEL` + `n`.
    pub const ASSEMBLY_LABEL: &str = ".Llongpole_assembly";
    /// Starts the name of the symbol after each statement of inline assembly.
    pub const ASSEMBLY_END_LABEL: &str = ".Llongpole_end";
}

/// The top of an IR block in machine code.
#[derive(Clone, Copy, Debug)]
pub struct BlockLabel {
    pub function: FunctionId,
    pub block: BlockId,
}

/// A label that the compiler jumps to. Block labels have no size, so its address alone does not
/// tell which of those at that address it stands before.
#[derive(Clone, Debug)]
pub struct Landing {
    pub label: String,
    /// The number of the first block label after it.
    pub next_block_label: usize,
}
