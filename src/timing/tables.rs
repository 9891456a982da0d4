//! The cycles of each instruction class on each core, at zero wait states.
//!
//! The figures are those of Arm's Technical Reference Manuals (DDI 0337, 0432, 0439 and 0484).
//! The upper ends hold only together with the pipeline rules in `model`. The lower ends allow for all overlap.

use crate::program::Core;
use crate::thumb::Class::{self, *};

/// One row of a core's table.
#[derive(Clone, Copy)]
pub struct Row {
    pub classes: &'static [Class],
    pub rule: &'static str,
    pub least: u64,
    pub most: u64,
    /// Whether each word moved adds a cycle to both.
    pub per_word: bool,
}

const fn row(classes: &'static [Class], rule: &'static str, least: u64, most: u64) -> Row {
    Row { classes, rule, least, most, per_word: false }
}

const fn transfer(classes: &'static [Class], rule: &'static str) -> Row {
    Row { classes, rule, least: 0, most: 1, per_word: true }
}

const ALL: &[Row] = &[
    row(&[Alu, Compare], "data processing", 1, 1),
    transfer(&[Load, LoadPair, LoadMany], "load"),
    transfer(&[Store, StorePair, StoreMany], "store"),
    row(&[Branch, BranchRegister], "branch", 1, 1),
    row(&[Nop], "hint", 0, 1),
    row(&[Trap], "trap", 0, 1),
];

/// The slower of the two multipliers that a chip may have.
const V6M: &[Row] = &[row(&[Multiply], "multiply", 1, 32)];
const M0: &[Row] = &[row(&[System], "special register", 1, 4)];
const M0_PLUS: &[Row] = &[row(&[System], "special register", 1, 3)];

const V7M: &[Row] = &[
    row(&[Multiply], "multiply", 1, 1),
    row(&[Divide], "divide", 2, 12),
    row(&[CompareBranch], "branch", 1, 1),
    row(&[TableBranch], "table branch", 2, 3),
    row(&[IfThen], "if-then", 0, 1),
    row(&[System], "special register", 1, 2),
];

const M3: &[Row] = &[
    row(&[Accumulate], "multiply-accumulate", 1, 2),
    row(&[MultiplyLong], "long multiply", 2, 5),
    row(&[AccumulateLong], "long multiply-accumulate", 2, 7),
];

const M4: &[Row] = &[
    row(&[Accumulate], "multiply-accumulate", 1, 1),
    row(&[MultiplyLong], "long multiply", 1, 1),
    row(&[AccumulateLong], "long multiply-accumulate", 1, 1),
    row(&[Dsp, DspLong], "DSP", 1, 1),
    row(&[FloatArithmetic], "float arithmetic", 1, 1),
    row(&[FloatAccumulate], "float multiply-accumulate", 1, 3),
    // Integer instructions can run on while the FPU divides.
    row(&[FloatDivide], "float divide or root", 1, 14),
    row(&[FloatSimple], "float move or compare", 1, 1),
    row(&[FloatMovePair], "float move of two registers", 1, 2),
    transfer(&[FloatLoad, FloatLoadMany], "float load"),
    transfer(&[FloatStore, FloatStoreMany], "float store"),
];

impl Row {
    /// `None` if the core lacks the instruction, or its manual gives no maximum.
    pub fn of(class: Class, core: Core) -> Option<Self> {
        let (family, own) = match core {
            Core::M0 => (V6M, M0),
            Core::M0Plus => (V6M, M0_PLUS),
            Core::M3 => (V7M, M3),
            Core::M4 => (V7M, M4),
        };
        ALL.iter().chain(family).chain(own).find(|row| row.classes.contains(&class)).copied()
    }
}
