//! A cost for each edge of each function: from machine code, a cost file, or a count.

mod added;
mod cache;
pub mod chip;
mod choice;
pub mod code;
pub mod floats;
pub mod model;
pub mod operands;
pub mod pipeline;
pub mod rules;
mod tables;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use index_vec::IndexVec;

pub use self::added::{AddedCall, Moved};
pub use self::choice::{NamedCost, Timing};
use crate::base::error::Error;
use crate::base::note::Place;
use crate::program::{Block, BlockId, Function, FunctionId, Position, Program};

/// Cycles, or whatever else is being counted.
pub type Cost = u64;

/// The least and the most that something costs. Sums saturate, far above any bound that is given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub least: Cost,
    pub most: Cost,
}

impl Span {
    /// No more and no less than `cost`.
    pub fn exactly(cost: Cost) -> Self {
        Self { least: cost, most: cost }
    }

    /// From nothing to `most`.
    pub fn up_to(most: Cost) -> Self {
        Self { least: 0, most }
    }

    /// The least span that covers both.
    pub fn hull(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }
}

impl std::ops::Add for Span {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self {
            least: self.least.saturating_add(other.least),
            most: self.most.saturating_add(other.most),
        }
    }
}

impl std::ops::Mul for Span {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self {
            least: self.least.saturating_mul(other.least),
            most: self.most.saturating_mul(other.most),
        }
    }
}

/// A call to code that has no IR.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RoutineCall {
    pub name: Arc<str>,
    /// For a routine that is given a length: its least and most bytes, and the alignment of its pointers.
    pub extent: Option<(Span, u64)>,
    /// For a routine that is given two floats: how many of them are known not to be subnormal.
    pub normal_operands: u8,
}

impl RoutineCall {
    /// A call of which nothing else is known.
    pub fn to(name: &str) -> Self {
        Self { name: name.into(), extent: None, normal_operands: 0 }
    }

    /// Which argument of the routine `name` limits the bytes that it works on, if one does.
    pub fn length_argument(name: &str) -> Option<usize> {
        let stem = name.trim_start_matches("__aeabi_").trim_end_matches(['4', '8']);
        match stem {
            // The EABI's fills take their length before their byte.
            "memset" | "memclr" if stem != name => Some(1),
            "strnlen" | "bzero" => Some(1),
            "memset" | "memcpy" | "memmove" | "mempcpy" | "memcmp" | "bcmp" | "memchr"
            | "memrchr" | "strncmp" | "strncasecmp" | "strncpy" | "stpncpy" => Some(2),
            _ => None,
        }
    }
}

/// One machine instruction on the dearest path of an edge.
#[derive(Clone, Debug)]
pub struct Line {
    /// From the start of the function's section.
    pub address: u32,
    pub text: String,
    pub cycles: Cost,
    pub rules: Vec<(&'static str, i64)>,
    pub position: Option<Position>,
}

/// Running a block and leaving it for `to`, without the functions that it calls.
#[derive(Clone, Debug, Default)]
pub struct EdgeCost {
    /// `None` leaves the function.
    pub to: Option<BlockId>,
    pub cycles: Span,
    /// Calls that only the machine code has, and how many.
    pub added_calls: Vec<(String, u64)>,
    /// The block's float operations that may be among those, each with its routine and how many of
    /// its operands are not subnormal. The fewest come first.
    pub normal_operands: Vec<(&'static str, u8)>,
    pub code: Vec<Line>,
    /// Whether an exclusive store is taken to succeed at once.
    pub retries: bool,
    /// Whether a barrier is taken to keep to its documented cost.
    pub has_barrier: bool,
}

/// What a block costs, by the way that it is left.
#[derive(Clone, Debug)]
pub struct BlockCost {
    /// One for each of the terminator's exits.
    pub edges: Vec<EdgeCost>,
    /// Why the block has no cost. Its edges mean nothing, and no execution may reach it.
    pub refusal: Option<Error>,
}

impl BlockCost {
    /// The same cost for every way out.
    pub fn uniform(block: &Block, cycles: Span) -> Self {
        let edges = block.terminator.exits().into_iter().map(|to| EdgeCost {
            to,
            cycles,
            ..EdgeCost::default()
        });
        Self { edges: edges.collect(), refusal: None }
    }

    /// No cost, for this reason.
    pub fn refused(block: &Block, error: Error) -> Self {
        Self { refusal: Some(error), ..Self::uniform(block, Span::default()) }
    }

    /// The edge to a block, or with `None` out of the function.
    pub fn edge(&self, to: Option<BlockId>) -> Option<&EdgeCost> {
        self.edges.iter().find(|edge| edge.to == to)
    }
}

/// How machine code can differ from the blocks that it is matched with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MismatchKind {
    DuplicatedBlock,
    MovedInstructions,
    SharedAddress,
    SeveralPaths,
    ConditionalExecution,
    NoMachinePath,
    AddedCall,
    AddedLoop,
    UnmatchedEntry,
    RepeatedEntry,
    BlockCostOffExit,
    RemovedLoop,
    SplitLoop,
    MergedLoops,
    CopiedLine,
    NoLine,
}

impl MismatchKind {
    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::DuplicatedBlock => "duplicated-block",
            Self::MovedInstructions => "moved-instructions",
            Self::SharedAddress => "shared-address",
            Self::SeveralPaths => "several-paths",
            Self::ConditionalExecution => "conditional-execution",
            Self::NoMachinePath => "no-machine-path",
            Self::AddedCall => "added-call",
            Self::AddedLoop => "added-loop",
            Self::UnmatchedEntry => "unmatched-entry",
            Self::RepeatedEntry => "repeated-entry",
            Self::BlockCostOffExit => "block-cost-off-exit",
            Self::RemovedLoop => "removed-loop",
            Self::SplitLoop => "split-loop",
            Self::MergedLoops => "merged-loops",
            Self::CopiedLine => "copied-line",
            Self::NoLine => "no-line",
        }
    }
}

/// A place where the source of costs and the IR do not correspond one to one.
#[derive(Clone, Debug)]
pub struct Mismatch {
    pub kind: MismatchKind,
    pub function: FunctionId,
    /// The block concerned, then the other end of the edge if there is one.
    pub blocks: Vec<BlockId>,
    pub addresses: Vec<u32>,
    pub place: Option<Place>,
    pub message: String,
    /// How far above the truth it may put the cost, each time that the block runs.
    pub cycles: Cost,
    pub callee: Option<String>,
}

/// The cost of every edge of a program.
#[derive(Clone, Debug, Default)]
pub struct Costs {
    pub functions: IndexVec<FunctionId, IndexVec<BlockId, BlockCost>>,
    pub mismatches: Vec<Mismatch>,
}

impl Costs {
    fn per_block(program: &Program, cost: impl Fn(&Function, BlockId) -> Cost) -> Self {
        let of_function = |function: &Function| {
            let blocks = function.blocks.iter_enumerated();
            blocks
                .map(|(id, block)| BlockCost::uniform(block, Span::exactly(cost(function, id))))
                .collect()
        };
        Self { functions: program.functions.iter().map(of_function).collect(), ..Self::default() }
    }

    /// Each block costs its number of LLVM instructions.
    pub fn instructions(program: &Program) -> Self {
        Self::per_block(program, |function, block| function.blocks[block].listing.len() as Cost)
    }

    /// Entering the function `name` costs one, and all else nothing.
    pub fn entries(program: &Program, name: &str) -> Self {
        Self::per_block(program, |function, block| {
            (block == Function::ENTRY && function.name == name).into()
        })
    }
}
