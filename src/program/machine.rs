//! The machine code that was generated for a program, and what ties it to the program's blocks.

use super::{BlockId, FunctionId, Position};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Core {
    M3,
    M4,
}

impl Core {
    pub fn cpu(self) -> &'static str {
        match self {
            Self::M3 => "cortex-m3",
            Self::M4 => "cortex-m4",
        }
    }

    pub fn triple(self) -> &'static str {
        match self {
            Self::M3 => "thumbv7m-none-eabi",
            Self::M4 => "thumbv7em-none-eabi",
        }
    }
}

#[derive(Clone, Debug)]
pub struct MachineCode {
    pub core: Core,
    /// Whether floats are passed in the FPU's registers.
    pub hard_float: bool,
    /// A relocatable ELF file.
    pub object: Vec<u8>,
    /// In address order. Marker `n` stands at the symbol `MARKER_LABEL` + `n`.
    pub markers: Vec<Marker>,
    /// The code from the symbol `LINE_LABEL` + `n` on comes from position `n`.
    pub lines: Vec<Option<Position>>,
}

impl MachineCode {
    pub const MARKER_LABEL: &str = ".Llongpole_block";
    pub const LINE_LABEL: &str = ".Llongpole_line";
}

/// The top of an IR block in machine code. It has no size, so a jump to its address may land
/// before or after it; the labels around it tell which.
#[derive(Clone, Copy, Debug)]
pub struct Marker {
    pub function: FunctionId,
    pub block: BlockId,
    pub label_before: bool,
    pub label_after: bool,
}
