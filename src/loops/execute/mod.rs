//! Abstract execution: runs a loop or a whole function, and adds up its cost on the way.
//!
//! Values that are known stay concrete, and the others are intervals. Both sides of an open branch
//! are run and joined where they meet, and the dearer counts. Nothing is kept of an iteration once
//! it has run, so memory stays flat however long the run is. This follows Gustafsson, Ermedahl,
//! Sandberg and Lisper (RTSS 2006).
//!
//! Every real run from the given state is covered by one of the abstract paths, at no less cost.
//! Whatever would need a refusal makes the execution give up, and the unroller says why.

mod floats;
mod heap;
mod instructions;
mod narrow;
mod outside;
mod pages;
mod plan;
mod schedule;
mod shared;
mod value;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;

use self::heap::Heap;
pub use self::outside::{Given, Outside};
use self::plan::Plan;
use self::schedule::{Frame, State};
use self::shared::Shared;
use self::value::Value;
use super::Shape;
use crate::base::stop::Stop;
use crate::formula::Term;
use crate::memory::Layer;
use crate::program::{AnnotationId, BlockId, FunctionId, LoopId, Program, ValueId};
use crate::timing::{Cost, Costs, RoutineCall, Span};

/// What the paths to one end of an execution cost.
#[derive(Clone, Debug)]
pub struct Execution {
    pub cost: Span,
    /// The blocks on the dearest path.
    pub blocks: u64,
    /// Whether no branch was open, so that every input takes this one path.
    pub is_single: bool,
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
    /// Whether a store went through a pointer that is not known.
    pub strays: bool,
}

/// Why an execution gave up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GaveUp {
    /// It needs more steps than it may take.
    Steps,
    /// A branch was open, and only one path was to be followed.
    Fork,
    /// A loop may never end, or something has no meaning or no cost.
    Stuck,
    /// The instruction at this site goes to this address, which the program lacks.
    Target(u32, u32),
}

/// How paths are kept apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Paths {
    /// There must be only one. Annotations then have nothing to add, and are only checked.
    Single,
    /// All are joined where they meet.
    Joined,
    /// Those whose loop counters differ stay apart, as a merge or a binary search needs.
    ByCounters,
}

/// One run through a function, or one part of it.
#[derive(Clone, Default)]
struct Path {
    heap: Heap,
    cost: Span,
    blocks: u64,
    /// Two numbers for each edge: its runs, and the cost of its library calls.
    tally: Shared<[u64; TALLY_CHUNK]>,
}

const TALLY_CHUNK: usize = 16;

/// Runs code abstractly. It keeps what it has worked out about each function between runs.
pub struct Executor<'p> {
    program: &'p Program,
    costs: &'p Costs,
    stop: &'p Stop,
    /// Ends a run that has a count without it, and so would only tighten a bound.
    hurry: Option<&'p Stop>,
    plans: IndexVec<FunctionId, Option<Rc<Plan<'p>>>>,
    /// Each edge that a plan has numbered.
    edges: Vec<(FunctionId, BlockId, Option<BlockId>)>,
    /// The steps of all runs so far.
    pub steps: u64,
}

/// What to run, and with how much effort.
#[derive(Clone, Copy)]
pub struct Task {
    pub function: FunctionId,
    /// `None` for the whole function.
    pub within: Option<LoopId>,
    pub paths: Paths,
    pub most_steps: u64,
    /// The most runs of the loop's header, if that is known: a run that cannot finish ends early.
    pub most_runs: Option<u64>,
}

/// The state of one run.
struct Machine<'a, 'm, 'p> {
    executor: &'a mut Executor<'p>,
    outside: &'a mut Outside<'m, 'p>,
    task: Task,
    steps: u64,
    /// When the clock is next read.
    next_check: u64,
    depth: usize,
    /// The most that the blocks which wait for a call can have cost.
    waiting: Cost,
    halted: Option<Path>,
    forked: bool,
    kept_apart: bool,
    seen: Seen,
    /// By the number of its first edge, whether a block has run.
    visited: Vec<bool>,
    /// Stand-ins that spare an allocation for each edge.
    spare: Path,
    passed: Vec<Value>,
}

impl<'p> Executor<'p> {
    /// An executor that has run nothing yet.
    pub fn new(
        program: &'p Program,
        costs: &'p Costs,
        stop: &'p Stop,
        hurry: Option<&'p Stop>,
    ) -> Self {
        let plans = index_vec![None; program.functions.len()];
        Self { program, costs, stop, hurry, plans, edges: Vec::new(), steps: 0 }
    }

    fn plan(&mut self, id: FunctionId) -> Result<Rc<Plan<'p>>, GaveUp> {
        if self.plans[id].is_none() {
            let shape = Shape::of(&self.program.functions[id]).ok_or(GaveUp::Stuck)?;
            self.plans[id] =
                Plan::new(self.program, self.costs, id, shape, &mut self.edges).map(Rc::new);
        }
        self.plans[id].clone().ok_or(GaveUp::Stuck)
    }

    /// The values that a task needs at its start.
    pub fn inputs(&mut self, task: &Task) -> Result<Vec<ValueId>, GaveUp> {
        let plan = self.plan(task.function)?;
        Ok(plan.blocks[plan.start(task.within)].live.clone())
    }

    /// Runs a task from these values of its [`Self::inputs`].
    pub fn run(
        &mut self,
        outside: &mut Outside<'_, 'p>,
        task: Task,
        inputs: &[Term],
    ) -> Result<(Vec<Exit>, Seen), GaveUp> {
        let (halted, seen, visited, spare, passed) = Default::default();
        let mut machine = Machine {
            executor: self,
            outside,
            task,
            steps: 0,
            next_check: 0,
            depth: 0,
            waiting: 0,
            halted,
            forked: false,
            kept_apart: false,
            seen,
            visited,
            spare,
            passed,
        };
        let exits = machine.start(inputs);
        let Machine { steps, seen, kept_apart, .. } = machine;
        self.steps += steps;
        match exits {
            Err(GaveUp::Steps) if kept_apart => {
                self.run(outside, Task { paths: Paths::Joined, ..task }, inputs)
            }
            _ => Ok((exits?, seen)),
        }
    }
}

impl Machine<'_, '_, '_> {
    fn start(&mut self, inputs: &[Term]) -> Result<Vec<Exit>, GaveUp> {
        let plan = self.executor.plan(self.task.function)?;
        let start = plan.start(self.task.within);
        let mut frame = Frame::new(Rc::clone(&plan), self.task.within);
        for (&id, &term) in plan.blocks[start].live.iter().zip(inputs) {
            frame.values[id] = self.outside.value_of(term, plan.steers[id]);
        }
        let mut ends = self.run_frame(frame, start, Path::default())?;
        ends.extend(self.halted.take().map(|path| (End::Halt, State::of(path))));
        for (&(function, block, _), _) in
            self.executor.edges.iter().zip(&self.visited).filter(|it| *it.1)
        {
            self.seen.blocks.insert((function, block));
        }
        self.seen.inputs = self.outside.took_inputs;
        (!ends.is_empty()).then_some(()).ok_or(GaveUp::Stuck)?;
        Ok(ends.into_iter().map(|(end, state)| self.exit(&plan, end, &state)).collect())
    }

    fn exit(&mut self, plan: &Plan, end: End, State { path, values, .. }: &State) -> Exit {
        let runs =
            |(n, &(function, block, to)): (usize, &(FunctionId, BlockId, Option<BlockId>))| {
                let chunk = path.tally.get(2 * n / TALLY_CHUNK)?;
                let (count, called) = (chunk[2 * n % TALLY_CHUNK], chunk[2 * n % TALLY_CHUNK + 1]);
                (count > 0).then_some(EdgeRuns { function, block, to, count, called })
            };
        let edges = self.executor.edges.iter().enumerate().filter_map(runs).collect();
        let execution =
            Execution { cost: path.cost, blocks: path.blocks, is_single: !self.forked, edges };
        let End::Block(block) = end else {
            return Exit { end, execution, values: Vec::new(), memory: self.outside.layer };
        };
        let term = |(&id, &value): (&ValueId, &Value)| {
            (id, self.outside.term_of(value, plan.function.widths[id]))
        };
        let values = plan.blocks[block].live.iter().zip(values).map(term).collect();
        Exit { end, execution, values, memory: path.heap.write_back(self.outside) }
    }
}

impl Path {
    fn spend(&mut self, edge: usize, own: Span, called: Span) {
        (self.cost, self.blocks) = (self.cost + own + called, self.blocks + 1);
        let (chunk, at) = (self.tally.get_mut(2 * edge / TALLY_CHUNK), 2 * edge % TALLY_CHUNK);
        chunk[at] += 1;
        chunk[at + 1] = chunk[at + 1].saturating_add(called.most);
    }

    /// Covers the runs of both. Returns the work that it took.
    fn join(&mut self, other: Self, outside: &mut Outside) -> u64 {
        let work = self.heap.join(&other.heap, outside);
        if other.cost.most > self.cost.most {
            (self.blocks, self.tally) = (other.blocks, other.tally);
        }
        self.cost = self.cost.hull(other.cost);
        work
    }
}
