//! One activation of a function: the values of the running path, and the paths that wait.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHasher;

use super::cases::Case;
use super::order::Nest;
use super::plan::{Head, MOST_DEPTH, Plan, Way};
use super::recall::Recall;
use super::value::{FLOATS, Value};
use super::{End, Path, Paths, proved};
use crate::program::{AnnotationId, BlockId, LoopId, ValueId, signed};

/// For each loop around a block, outermost first, the least and most runs of its header so far.
type Runs = [(u32, u32); MOST_DEPTH];

/// A path that waits, with the values that it needs.
#[derive(Clone)]
pub struct State {
    pub path: Path,
    pub values: Vec<Value>,
    pub runs: Runs,
    pub recall: Recall,
}

impl State {
    pub fn of(path: Path) -> Self {
        Self { path, values: Vec::new(), runs: Runs::default(), recall: Recall::default() }
    }
}

/// When a path goes on: by rank, then by progress. Those with the same counters are joined.
pub type Turn = (u32, u64, u64);

pub struct Frame<'p> {
    pub plan: Rc<Plan<'p>>,
    /// Those of the path that is running.
    pub values: IndexVec<ValueId, Value>,
    /// Those that it was called with, unless the execution began inside it.
    arguments: Option<Rc<[Value]>>,
    pub runs: Runs,
    pub within: Option<LoopId>,
    /// Whether the back edges of that loop end a path too.
    pub is_one_pass: bool,
    pub waiting: BTreeMap<(Turn, BlockId), State>,
    pub ends: BTreeMap<End, State>,
    pub loops: IndexVec<LoopId, Progress>,
    /// Whether it is called from a loop. Its paths then return apart, by their phases.
    pub is_repeated: bool,
    pub returns: BTreeMap<u64, State>,
    /// The forks so far when it was called.
    pub forks: u64,
    /// The forks so far when an annotated loop of the source was last reached.
    pub marked: Option<u64>,
    /// The loops in which an annotation has ended a path.
    pub cut_in: BTreeMap<LoopId, AnnotationId>,
    /// Set while it runs one nest of loops in the order of its cursors.
    pub nest: Option<Box<Nest>>,
    pub recall: Recall,
    /// The case that it runs: a value that no loop makes, and the part of its range.
    pub size: Option<(ValueId, Case)>,
}

#[derive(Clone, Default)]
pub struct Progress {
    pub most_runs: u64,
    /// The steps so far when it was last entered.
    pub entered: u64,
    pub was_left: bool,
    /// Whether some path has left it since it was last entered.
    pub is_open: bool,
    /// Whether a test before it may have passed it by, which is a way out too.
    pub is_guarded: bool,
    /// The header's phis in the first iteration.
    pub first: Vec<Value>,
    /// An earlier state at the header. If it comes round again, the loop may never end.
    pub earlier: Option<State>,
}

impl<'p> Frame<'p> {
    pub fn new(plan: Rc<Plan<'p>>, within: Option<LoopId>) -> Self {
        let values = index_vec![Value::exactly(0); plan.function.widths.len()];
        Self::with(plan, within, values)
    }

    pub fn called(plan: Rc<Plan<'p>>, arguments: Rc<[Value]>) -> Self {
        let mut frame = Self::new(plan, None);
        frame.plan.parameters().zip(&*arguments).for_each(|(id, &value)| frame.values[id] = value);
        Self { arguments: Some(arguments), ..frame }
    }

    /// The same before it has run, for one part of the range of a size.
    pub fn with_size(&self, id: ValueId, part: Case) -> Self {
        let inner = Self::with(Rc::clone(&self.plan), None, self.values.clone());
        Self {
            size: Some((id, part)),
            arguments: self.arguments.clone(),
            forks: self.forks,
            ..inner
        }
    }

    /// One that runs a loop from the values of this one.
    pub fn inside(&self, id: LoopId) -> Self {
        Self { is_one_pass: false, ..self.one_pass(id, self.values.clone()) }
    }

    pub fn one_pass(&self, id: LoopId, values: IndexVec<ValueId, Value>) -> Self {
        let inner = Self::with(Rc::clone(&self.plan), Some(id), values);
        Self { is_one_pass: true, arguments: self.arguments.clone(), ..inner }
    }

    /// The nest at whose lead-in its path stands, to be run in order.
    pub fn in_order(&self, nest: Box<Nest>) -> Self {
        let inner = Self::with(Rc::clone(&self.plan), None, self.values.clone());
        let (arguments, marked, mut runs) = (self.arguments.clone(), self.marked, self.runs);
        runs[nest.depth..].fill((0, 0));
        Self { nest: Some(nest), size: self.size, runs, arguments, marked, ..inner }
    }

    /// Whether its path is in a loop, of its own or of a caller.
    pub fn may_repeat(&self) -> bool {
        self.is_repeated || self.runs[0].1 > 0
    }

    /// Round limits on its arguments.
    pub fn limits(&self) -> Option<Vec<Option<u64>>> {
        let all = self.plan.parameters().zip(self.arguments.as_deref()?);
        Some(all.map(|(id, &it)| proved::limit(it, self.plan.function.widths[id])).collect())
    }

    fn with(plan: Rc<Plan<'p>>, within: Option<LoopId>, values: IndexVec<ValueId, Value>) -> Self {
        let (runs, waiting, ends, cut_in) = Default::default();
        let loops = index_vec![Progress::default(); plan.shape.forest.loops.len()];
        Self {
            plan,
            values,
            runs,
            within,
            is_one_pass: false,
            arguments: None,
            is_repeated: false,
            returns: BTreeMap::new(),
            forks: 0,
            marked: None,
            waiting,
            ends,
            loops,
            cut_in,
            nest: None,
            size: None,
            recall: Recall::default(),
        }
    }

    /// Notes that an annotation has ended a path in this loop.
    pub fn cut(&mut self, id: LoopId, annotation: AnnotationId) {
        self.cut_in.extend((!self.loops[id].is_guarded).then_some((id, annotation)));
    }

    pub fn save(&self, block: BlockId, path: Path) -> State {
        let values = self.plan.blocks[block].live.iter().map(|&id| self.values[id]).collect();
        State { path, values, runs: self.runs, recall: self.recall.clone() }
    }

    pub fn restore(&mut self, block: BlockId, state: State) -> Path {
        for (&id, value) in self.plan.blocks[block].live.iter().zip(state.values) {
            self.values[id] = value;
        }
        (self.runs, self.recall) = (state.runs, state.recall);
        state.path
    }

    pub fn phis(&self, block: BlockId) -> impl Iterator<Item = (ValueId, Value)> {
        self.plan.function.blocks[block]
            .phis
            .iter()
            .map(|phi| (phi.result, self.values[phi.result]))
    }

    /// How far the counters of a loop have moved. Cursors that only move one way then reach each
    /// pair of places once.
    fn progress(&self, block: BlockId, head: Head) -> u64 {
        if head.is_counted {
            return self.runs[head.depth].0.into();
        }
        let moved = self.phis(block).zip(&self.loops[head.id].first).map(|((id, now), first)| {
            let distance =
                signed(now.start.wrapping_sub(first.start).into(), self.plan.function.widths[id]);
            let counts = self.plan.steers[id] && now.extent == 0 && now.base == first.base;
            if counts { distance.unsigned_abs() as u64 } else { 0 }
        });
        moved.fold(0, u64::saturating_add)
    }

    pub fn turn(&self, way: Way, to: BlockId, paths: Paths) -> Turn {
        let block = &self.plan.blocks[to];
        let apart = paths == Paths::ByCounters && self.plan.shape.forest.innermost[to].is_some();
        let mut counters = FxHasher::default();
        for &id in block.steering.iter().filter(|_| apart) {
            let value = self.values[id];
            (value.extent == 0 && value.base != FLOATS).then_some(value).hash(&mut counters);
        }
        match block.head.filter(|_| way.is_back) {
            Some(head) => {
                (head.next_rank, if apart { self.progress(to, head) } else { 0 }, counters.finish())
            }
            None => (block.rank, 0, counters.finish()),
        }
    }
}
