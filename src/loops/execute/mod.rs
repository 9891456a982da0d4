//! Abstract execution: runs a loop or a whole function, and adds up its cost on the way.
//!
//! Values that are known stay concrete, and the others are intervals. Both sides of an open branch
//! are run and joined where they meet, and the dearer counts. Nothing is kept of an iteration once
//! it has run, so memory stays flat however long the run is. This follows Gustafsson, Ermedahl,
//! Sandberg and Lisper (RTSS 2006).
//!
//! Every real run from the given state is covered by one of the abstract paths, at no less cost.
//! Whatever would need a refusal makes the execution give up, and the unroller says why.

mod accelerate;
mod affine;
mod calls;
mod cases;
mod classes;
mod counters;
mod cursors;
mod derived;
mod floats;
mod frame;
mod gaps;
mod heap;
mod instructions;
mod lessons;
mod narrow;
mod nests;
mod order;
mod outcome;
mod outside;
mod pages;
mod path;
mod phases;
mod plan;
mod prices;
mod progress;
mod proved;
mod recall;
mod schedule;
mod shared;
mod sizes;
mod soft_floats;
mod stated;
mod totals;
mod value;

use std::collections::BTreeMap;
use std::rc::Rc;

use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;

use self::accelerate::Pace;
use self::calls::Callee;
use self::classes::Period;
use self::frame::{Frame, State};
use self::heap::Heap;
pub use self::lessons::Lessons;
pub use self::outcome::{EdgeRuns, End, Execution, Exit, GaveUp, Seen};
pub use self::outside::{Given, Outside};
use self::path::Path;
use self::plan::Plan;
pub use self::proved::Question;
use self::sizes::Sizes;
use self::totals::Tolls;
pub use self::totals::{Event, Total};
use self::value::Value;
use super::Shape;
use crate::base::stop::Stop;
use crate::formula::Term;
use crate::program::{BlockId, FunctionId, Kind, LoopId, Program, ValueId};
use crate::timing::{Cost, Costs};

/// How often a task is run again because it has met loops that are better run in order.
const MOST_RERUNS: usize = 4;
/// After this many tries, a loop that has a count is no longer run with its counters apart.
const MOST_CROWDS: u32 = 2;
/// A nest with less than one part in this many of a path's blocks is not worth that.
const NOTABLE_SHARE: u64 = 10;
/// Nor is a rerun worth its steps again, if it gains less than one part in this many.
const LEAST_GAIN: Cost = 100;

type Ran = Result<(Vec<Exit>, Seen), GaveUp>;
/// By lead-in, the outermost loop of each.
type Nests = BTreeMap<(FunctionId, BlockId), LoopId>;

fn most(ran: &Ran) -> Option<Cost> {
    ran.iter().flat_map(|it| &it.0).map(|it| it.execution.cost.most).max()
}

/// How paths are kept apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Paths {
    /// There must be only one. Annotations then have nothing to add, and are only checked.
    Single,
    /// All are joined where they meet.
    Joined,
    /// Those whose phases differ stay apart.
    ByPhases,
    /// They are joined, but a function is run apart for each size that it may be given.
    BySizes,
    /// Those whose loop counters differ stay apart, as a merge or a binary search needs.
    ByCounters,
}

/// Where the paths through some code end, each with its cost from the start of that code.
pub struct Part {
    ends: BTreeMap<End, State>,
    halted: Option<Path>,
}

/// Runs code abstractly. It keeps what it has worked out about each function between runs.
pub struct Executor<'p> {
    program: &'p Program,
    costs: &'p Costs,
    stop: &'p Stop,
    /// Ends a run that would only tighten a bound.
    hurry: Option<&'p Stop>,
    plans: IndexVec<FunctionId, Option<Rc<Plan<'p>>>>,
    pure: IndexVec<FunctionId, Option<bool>>,
    /// Each edge that a plan has numbered.
    edges: Vec<(FunctionId, BlockId, Option<BlockId>)>,
    pub lessons: Lessons,
    /// Set during a run that prices totals.
    tolls: Option<Tolls>,
    /// The loop counts of the run before those by phases. A counter that is split no longer shows them.
    plain_runs: BTreeMap<(FunctionId, LoopId), u64>,
    /// The sizes that a task's plain run has met.
    sizes: Sizes,
    /// The steps of all runs so far, and those of them that went into such nests.
    pub steps: u64,
    pub nest_steps: u64,
}

/// What to run, and with how much effort.
#[derive(Clone, Copy)]
pub struct Task {
    pub function: FunctionId,
    /// `None` for the whole function.
    pub within: Option<LoopId>,
    pub paths: Paths,
    pub most_steps: u64,
    /// The steps that one entry of a loop may take, before its passes are taken at once.
    pub patience: u64,
    /// The same for a loop with none inside it.
    pub inner_patience: u64,
    /// Whether there is a bound without it.
    pub is_spare: bool,
    /// The most runs of the loop's header, if that is known: a run that cannot finish ends early.
    pub most_runs: Option<u64>,
    /// The same, if it rests on no annotation.
    pub proved_runs: Option<u64>,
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
    /// How often a branch has been open.
    forks: u64,
    kept_apart: bool,
    /// The nests whose cursors this run is the first to blur.
    blurred: Nests,
    /// Whether it is inside a nest that is run by a method of its own.
    is_in_nest: bool,
    /// The phases in memory, each with its size.
    phase_cells: Vec<(Value, u8)>,
    /// That of the last counter that was split.
    period: Option<Period>,
    /// For each loop that has been left, whether that was always past the limit on tolls.
    traps: FxHashMap<(FunctionId, LoopId), bool>,
    seen: Seen,
    /// By the number of its first edge, whether a block has run.
    visited: Vec<bool>,
    paces: FxHashMap<(FunctionId, LoopId), Pace>,
    /// The count of each innermost loop, or `None` once it has had two.
    counts: FxHashMap<(FunctionId, LoopId), Option<u64>>,
    callees: IndexVec<FunctionId, Callee>,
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
        let pure = index_vec![None; program.functions.len()];
        Self {
            program,
            costs,
            stop,
            hurry,
            plans,
            pure,
            edges: Vec::new(),
            lessons: Lessons::default(),
            tolls: None,
            plain_runs: BTreeMap::new(),
            sizes: Sizes::default(),
            steps: 0,
            nest_steps: 0,
        }
    }

    fn plan(&mut self, id: FunctionId) -> Result<Rc<Plan<'p>>, GaveUp> {
        if self.plans[id].is_none() {
            let shape = Shape::of(&self.program.functions[id]).ok_or(GaveUp::Stuck)?;
            self.plans[id] =
                Plan::new(self.program, self.costs, id, shape, &mut self.edges).map(Rc::new);
        }
        self.plans[id].clone().ok_or(GaveUp::Stuck)
    }

    /// Whether a function seems to depend on its arguments alone. A wrong guess only loosens a bound.
    fn is_pure(&mut self, id: FunctionId) -> bool {
        if self.pure[id].is_none() {
            // A recursion then finds itself impure.
            self.pure[id] = Some(false);
            let is_pure = self.program.functions[id].has_body()
                && self.plan(id).is_ok_and(|plan| plan.keeps_to_itself())
                && self.program.functions[id].callees().all(|callee| self.is_pure(callee));
            self.pure[id] = Some(is_pure);
        }
        self.pure[id] == Some(true)
    }

    /// The values that a task needs at its start.
    pub fn inputs(&mut self, task: &Task) -> Result<Vec<ValueId>, GaveUp> {
        let plan = self.plan(task.function)?;
        Ok(plan.blocks[plan.start(task.within)].live.clone())
    }

    /// Runs a task from these values of its [`Self::inputs`].
    pub fn run(&mut self, outside: &mut Outside<'_, 'p>, task: Task, inputs: &[Term]) -> Ran {
        if let Some(ran) = self.run_by_known_sizes(outside, task, inputs) {
            return ran;
        }
        let (mut best, mut nests) = self.run_once(outside, task, inputs);
        for _ in 0..MOST_RERUNS {
            nests.retain(|&(function, _), root| self.may_gain(&best, function, *root));
            if nests.is_empty() {
                break;
            }
            self.lessons.nests.extend(nests.iter().map(|(&key, &root)| (key, Some(root))));
            let task = Task { is_spare: task.is_spare || best.is_ok(), ..task };
            let (again, more) = self.run_once(outside, task, inputs);
            let is_tighter = most(&again)
                .zip(most(&best))
                .is_some_and(|(new, old)| new < old - old / LEAST_GAIN);
            if best.is_err() || is_tighter || matches!(again, Err(GaveUp::Asks(_))) {
                best = again;
            } else {
                self.lessons.nests.extend(nests.into_keys().map(|key| (key, None)));
            }
            nests = more;
        }
        let (paths, best) =
            if let Some(apart) = self.rerun_by_phases(outside, task, inputs, &mut best) {
                (Paths::ByPhases, apart)
            } else if let Some(apart) = self.rerun_by_sizes(outside, task, inputs, &mut best) {
                (Paths::BySizes, apart)
            } else {
                (task.paths, best)
            };
        self.apply_totals(outside, Task { paths, ..task }, inputs, best?)
    }

    /// Whether a run may end, or cost much less, with a nest's progress followed.
    fn may_gain(&self, ran: &Ran, function: FunctionId, root: LoopId) -> bool {
        let (Ok((exits, _)), Some(plan)) = (ran, &self.plans[function]) else {
            return matches!(ran, Err(GaveUp::Stuck | GaveUp::Steps));
        };
        let holds = |block| plan.shape.forest.contains(root, block);
        let calls = |block: BlockId| {
            plan.function.blocks[block]
                .instructions
                .iter()
                .any(|it| matches!(it.kind, Kind::Call(_)))
        };
        exits.iter().any(|Exit { execution, .. }| {
            let own =
                || execution.edges.iter().filter(|it| it.function == function && holds(it.block));
            let blocks = own().fold(0u64, |sum, it| sum.saturating_add(it.count));
            blocks >= execution.blocks / NOTABLE_SHARE || own().any(|it| calls(it.block))
        })
    }

    /// Also gives the nests that it has blurred.
    fn run_once(
        &mut self,
        outside: &mut Outside<'_, 'p>,
        task: Task,
        inputs: &[Term],
    ) -> (Ran, Nests) {
        let is_crowded = task.paths == Paths::ByCounters
            && task.is_spare
            && self.lessons.crowded.get(&(task.function, task.within)) >= Some(&MOST_CROWDS);
        let task = Task { paths: if is_crowded { Paths::Joined } else { task.paths }, ..task };
        let (halted, seen, visited, paces, spare, passed) = Default::default();
        let ordered = self.nest_steps;
        let callees = self.plans.iter().map(|_| Callee::default()).collect();
        let mut machine = Machine {
            executor: self,
            outside,
            task,
            steps: 0,
            next_check: 0,
            depth: 0,
            waiting: 0,
            halted,
            forks: 0,
            kept_apart: false,
            blurred: BTreeMap::new(),
            is_in_nest: false,
            phase_cells: Vec::new(),
            period: None,
            traps: FxHashMap::default(),
            seen,
            visited,
            paces,
            counts: FxHashMap::default(),
            callees,
            spare,
            passed,
        };
        let exits = machine.start(inputs);
        let Machine { steps, seen, kept_apart, blurred, .. } = machine;
        self.steps += steps;
        match exits {
            Err(GaveUp::Steps) if kept_apart => {
                *self.lessons.crowded.entry((task.function, task.within)).or_default() += 1;
                self.run_once(outside, Task { paths: Paths::Joined, ..task }, inputs)
            }
            _ => {
                let seen = Seen { steps: steps - (self.nest_steps - ordered), ..seen };
                (exits.map(|exits| (exits, seen)), blurred)
            }
        }
    }
}

impl<'p> Machine<'_, '_, 'p> {
    /// Gives `work` at most `steps`. If it gives up, the run can go on as if it had not been tried.
    fn attempt<T>(
        &mut self,
        steps: u64,
        work: impl FnOnce(&mut Self) -> Result<T, GaveUp>,
    ) -> Result<Option<T>, GaveUp> {
        let outer = (self.waiting, self.depth, self.task.most_steps);
        self.task.most_steps = outer.2.min(self.steps.saturating_add(steps));
        let done = work(self);
        (self.waiting, self.depth, self.task.most_steps) = outer;
        match done {
            Err(asks @ GaveUp::Asks(_)) => Err(asks),
            done => Ok(done.ok()),
        }
    }

    /// Runs some code apart from the path that leads to it.
    fn run_part(
        &mut self,
        frame: &mut Frame<'p>,
        start: BlockId,
        heap: Heap,
    ) -> Result<Part, GaveUp> {
        let outer = (self.halted.take(), std::mem::take(&mut self.waiting));
        let ends = self.run_frame(frame, start, Path::on(heap));
        let halted = std::mem::replace(&mut self.halted, outer.0);
        self.waiting = outer.1;
        Ok(Part { ends: ends?, halted })
    }

    fn start(&mut self, inputs: &[Term]) -> Result<Vec<Exit>, GaveUp> {
        let plan = self.executor.plan(self.task.function)?;
        let start = plan.start(self.task.within);
        let mut frame = Frame::new(Rc::clone(&plan), self.task.within);
        for (&id, &term) in plan.blocks[start].live.iter().zip(inputs) {
            frame.values[id] = self.outside.value_of(term, plan.steers[id]);
        }
        let mut ends = match self.task.within {
            Some(_) => self.run_frame(&mut frame, start, Path::default())?,
            None => self.run_function(&mut frame, Path::default())?,
        };
        ends.extend(self.halted.take().map(|path| (End::Halt, State::of(path))));
        for (&(function, block, _), _) in
            self.executor.edges.iter().zip(&self.visited).filter(|it| *it.1)
        {
            self.seen.blocks.insert((function, block));
        }
        self.seen.inputs = self.outside.took_inputs;
        self.seen.has_classes = self.period.is_some();
        self.seen.is_trapped = self.traps.values().any(|&it| it);
        (!ends.is_empty()).then_some(()).ok_or(GaveUp::Stuck)?;
        let exits: Vec<_> =
            ends.into_iter().map(|(end, state)| self.exit(&plan, end, &state)).collect();
        self.seen.has_triangle = exits.iter().any(|it| self.is_triangle(&it.execution));
        Ok(exits)
    }

    fn exit(&mut self, plan: &Plan, end: End, State { path, values, .. }: &State) -> Exit {
        let runs = |(n, count, called): (usize, u64, Cost)| {
            let (function, block, to) = self.executor.edges[n];
            EdgeRuns { function, block, to, count, called }
        };
        let edges = path.edges().map(runs).collect();
        let execution = Execution {
            cost: path.cost,
            blocks: path.blocks,
            is_single: self.forks == 0,
            is_coarse: self.seen.is_coarse,
            is_ordered: self.seen.ordered > path.cost.most / 10 * 9,
            is_related: self.seen.is_related,
            is_totalled: false,
            edges,
        };
        let net = path.net();
        let End::Block(block) = end else {
            return Exit { end, execution, values: Vec::new(), memory: self.outside.layer, net };
        };
        let term = |(&id, &value): (&ValueId, &Value)| {
            (id, self.outside.term_of(value, plan.function.widths[id]))
        };
        let values = plan.blocks[block].live.iter().zip(values).map(term).collect();
        Exit { end, execution, values, memory: path.heap.write_back(self.outside), net }
    }
}
