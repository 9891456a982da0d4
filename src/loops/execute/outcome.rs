//! What an execution gives: its exits and their costs, what it met, or why it gave up.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::Question;
use crate::formula::Term;
use crate::memory::Layer;
use crate::program::{AnnotationId, BlockId, FunctionId, LoopId, ValueId};
use crate::timing::{Cost, RoutineCall, Span};

/// What the paths to one end of an execution cost.
#[derive(Clone, Debug)]
pub struct Execution {
    pub cost: Span,
    /// The blocks on the dearest path.
    pub blocks: u64,
    /// Whether no branch was open, so that every input takes this one path.
    pub is_single: bool,
    /// Whether a loop or a call was taken at once, though more steps might have given less.
    pub is_coarse: bool,
    /// Whether nearly all of it is one nest whose progress was followed, which a search seldom matches.
    pub is_ordered: bool,
    /// Whether relations have bounded a nest, from ranges that the prover may see more of.
    pub is_related: bool,
    /// Whether a total has lowered the cost. The edges are then a blend of several paths.
    pub is_totalled: bool,
    /// The edges of the dearest path.
    pub edges: Vec<EdgeRuns>,
}

/// How often a path takes one edge.
#[derive(Clone, Copy, Debug)]
pub struct EdgeRuns {
    pub function: FunctionId,
    pub block: BlockId,
    pub to: Option<BlockId>,
    pub count: u64,
    /// All that its calls to library code cost.
    pub called: Cost,
}

/// Where the paths of an execution end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    /// At this block, outside the loop.
    Block(BlockId),
    Return,
    Halt,
}

/// One end of an execution, and the state there.
pub struct Exit {
    pub end: End,
    pub execution: Execution,
    /// The values that are live at the block, its phis among them.
    pub values: Vec<(ValueId, Term)>,
    pub memory: Layer,
    /// The cost less the tolls.
    pub(super) net: i128,
}

/// What an execution met, on any of its paths.
#[derive(Default)]
pub struct Seen {
    pub blocks: BTreeSet<(FunctionId, BlockId)>,
    /// The most runs of each loop's header, on one entry.
    pub loops: BTreeMap<(FunctionId, LoopId), u64>,
    /// The most passes of each annotated loop's body.
    pub counts: BTreeMap<AnnotationId, u64>,
    /// The annotations that some path went past.
    pub exceeded: BTreeSet<AnnotationId>,
    pub routines: FxHashMap<RoutineCall, Span>,
    pub callees: BTreeSet<FunctionId>,
    /// Whether a load was taken for an input.
    pub inputs: bool,
    /// Whether a routine for floats was taken to do what its name says.
    pub trusts_soft_floats: bool,
    /// Whether a store went through a pointer that is not known.
    pub strays: bool,
    /// Whether a loop or a call was taken at once, so that more patience may give less.
    pub is_coarse: bool,
    /// Whether most of a path is in inner loops whose counts differ between their entries.
    pub has_triangle: bool,
    /// Whether relations have bounded a nest.
    pub(super) is_related: bool,
    /// Whether some loop is only ever left past the limit on tolls.
    pub(super) is_trapped: bool,
    /// Whether a phase has left a branch open.
    pub(super) has_phases: bool,
    /// Whether a counter has been split into classes.
    pub(super) has_classes: bool,
    /// The cost of the dearest nest that was run in the order of its cursors.
    pub(super) ordered: Cost,
    /// Those that it took, but for such nests.
    pub steps: u64,
}

/// Why an execution gave up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GaveUp {
    /// It needs more steps than it may take.
    Steps,
    /// A branch was open, and only one path was to be followed.
    Fork,
    /// A loop may never end, or something has no meaning or no cost.
    Stuck,
    /// A tree of calls is too deep to finish.
    Recursion,
    /// A loop shows no sign of ending. Put the answer in [`super::Lessons::proved`], and run again.
    Asks(Box<Question>),
    /// This annotation leaves its loop no way out.
    Exceeded(AnnotationId),
    /// The instruction at this site goes to this address, which the program lacks.
    Target(u32, u32),
}
