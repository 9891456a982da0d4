//! Runs one activation of a function: which path goes next, and where paths are joined.
//!
//! Any order is safe, since every path is run in the end. Taking the one that is furthest behind
//! lets the others wait for it, so that they meet.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHasher;

use super::instructions::{Going, Running};
use super::plan::{Edge, Head, MOST_DEPTH, Plan, Way};
use super::value::{FLOATS, Value};
use super::{End, GaveUp, Machine, Path, Paths, proved};
use crate::program::{
    AnnotationId, BlockId, Function, LoopId, Operand, Terminator, ValueId, Width, signed,
};

/// The most paths that wait in one activation, and the most runs of a header on one entry.
const MOST_WAITING: usize = 1 << 15;
const MOST_RUNS: u32 = 1 << 22;
/// Keeping a path for later is about this much work, beside its values.
const WAITING_STEPS: u64 = 8;
/// The clock is read once in this many steps.
const CHECK_STEPS: u64 = 1 << 16;

/// For each loop around a block, outermost first, the least and most runs of its header so far.
type Runs = [(u32, u32); MOST_DEPTH];

/// A path that waits, with the values that it needs.
#[derive(Clone)]
pub struct State {
    pub path: Path,
    pub values: Vec<Value>,
    runs: Runs,
}

impl State {
    pub fn of(path: Path) -> Self {
        Self { path, values: Vec::new(), runs: Runs::default() }
    }
}

/// When a path goes on: by rank, then by progress. Those with the same counters are joined.
type Turn = (u32, u64, u64);

pub struct Frame<'p> {
    pub plan: Rc<Plan<'p>>,
    /// Those of the path that is running.
    pub values: IndexVec<ValueId, Value>,
    /// Those that it was called with, unless the execution began inside it.
    arguments: Option<Rc<[Value]>>,
    pub runs: Runs,
    within: Option<LoopId>,
    /// Whether the back edges of that loop end a path too.
    is_one_pass: bool,
    waiting: BTreeMap<(Turn, BlockId), State>,
    ends: BTreeMap<End, State>,
    pub loops: IndexVec<LoopId, Progress>,
    /// The forks so far when an annotated loop of the source was last reached.
    pub marked: Option<u64>,
    /// The loops in which an annotation has ended a path.
    cut_in: BTreeMap<LoopId, AnnotationId>,
}

#[derive(Clone, Default)]
pub struct Progress {
    pub most_runs: u64,
    /// The steps so far when it was last entered.
    pub entered: u64,
    was_left: bool,
    /// Whether some path has left it since it was last entered.
    pub is_open: bool,
    /// Whether a test before it may have passed it by, which is a way out too.
    is_guarded: bool,
    /// The header's phis in the first iteration.
    first: Vec<Value>,
    /// An earlier state at the header. If it comes round again, the loop may never end.
    earlier: Option<State>,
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

    pub fn one_pass(&self, id: LoopId, values: IndexVec<ValueId, Value>) -> Self {
        let inner = Self::with(Rc::clone(&self.plan), Some(id), values);
        Self { is_one_pass: true, arguments: self.arguments.clone(), ..inner }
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
            marked: None,
            waiting,
            ends,
            loops,
            cut_in,
        }
    }

    /// Notes that an annotation has ended a path in this loop.
    pub fn cut(&mut self, id: LoopId, annotation: AnnotationId) {
        self.cut_in.extend((!self.loops[id].is_guarded).then_some((id, annotation)));
    }

    fn save(&self, block: BlockId, path: Path) -> State {
        let values = self.plan.blocks[block].live.iter().map(|&id| self.values[id]).collect();
        State { path, values, runs: self.runs }
    }

    pub fn restore(&mut self, block: BlockId, state: State) -> Path {
        for (&id, value) in self.plan.blocks[block].live.iter().zip(state.values) {
            self.values[id] = value;
        }
        self.runs = state.runs;
        state.path
    }

    fn phis(&self, block: BlockId) -> impl Iterator<Item = (ValueId, Value)> {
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

    fn turn(&self, way: Way, to: BlockId, paths: Paths) -> Turn {
        let block = &self.plan.blocks[to];
        let apart = paths == Paths::ByCounters && self.plan.shape.forest.innermost[to].is_some();
        let mut counters = FxHasher::default();
        for &id in block.live.iter().filter(|&&id| apart && self.plan.steers[id]) {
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

impl<'p> Machine<'_, '_, 'p> {
    /// Runs from `start` until every path has left the frame's loop or returned.
    pub(super) fn run_frame(
        &mut self,
        mut frame: Frame<'p>,
        start: BlockId,
        path: Path,
    ) -> Result<BTreeMap<End, State>, GaveUp> {
        let mut next = Some((start, path));
        while let Some((block, path)) = next.take().or_else(|| {
            let ((_, block), state) = frame.waiting.pop_first()?;
            Some((block, frame.restore(block, state)))
        }) {
            let function = frame.plan.function;
            let tell = |why: &GaveUp| tracing::debug!(?why, function.name, ?block, "gave up");
            self.check(&frame).inspect_err(tell)?;
            if let Some(path) = self.enter(&mut frame, block, path).inspect_err(tell)? {
                next = self.run_choices(&mut frame, block, path).inspect_err(tell)?;
            }
        }
        for (id, progress) in frame.loops.iter_enumerated().filter(|it| it.1.most_runs > 0) {
            let most = self.seen.loops.entry((frame.plan.id, id)).or_default();
            *most = (*most).max(progress.most_runs);
        }
        // One pass alone need not leave its loop.
        let is_shut = |id: LoopId| {
            !(frame.loops[id].was_left || frame.is_one_pass && frame.within == Some(id))
        };
        match frame.cut_in.iter().find(|it| is_shut(*it.0)) {
            Some((_, &annotation)) => Err(GaveUp::Exceeded(annotation)),
            None => Ok(frame.ends),
        }
    }

    fn check(&mut self, frame: &Frame) -> Result<(), GaveUp> {
        if self.steps > self.task.most_steps {
            return Err(GaveUp::Steps);
        } else if self.steps >= self.next_check {
            self.next_check = self.steps + CHECK_STEPS;
            if frame.waiting.len() > MOST_WAITING
                || self.executor.stop.is_set()
                || self.task.is_spare && self.executor.hurry.is_some_and(|it| it.is_set())
            {
                return Err(GaveUp::Steps);
            }
        }
        Ok(())
    }

    /// Counts the run of a header. `None` if the path ends there.
    fn enter(
        &mut self,
        frame: &mut Frame<'p>,
        block: BlockId,
        path: Path,
    ) -> Result<Option<Path>, GaveUp> {
        let is_counted = |head: &Head| !frame.is_one_pass || frame.within != Some(head.id);
        let Some(head) = frame.plan.blocks[block].head.filter(is_counted) else {
            return Ok(Some(path));
        };
        let (least, most) = frame.runs[head.depth];
        if self.proved_runs(frame, head).is_some_and(|runs| u64::from(least) >= runs) {
            return Ok(None);
        }
        let stated = frame.plan.function.blocks[block]
            .stated_runs
            .filter(|it| self.outside.given.uses(it.0));
        if head.ends_path {
            self.seen.loops.entry((frame.plan.id, head.id)).or_default();
            self.halt(path, 0);
            return Ok(None);
        } else if let Some((annotation, _)) = stated.filter(|it| u64::from(most) >= it.1) {
            self.seen.exceeded.insert(annotation);
        }
        let limit = stated.filter(|_| self.task.paths != Paths::Single).map_or(u64::MAX, |it| it.1);
        if u64::from(least) >= limit {
            stated.into_iter().for_each(|it| frame.cut(head.id, it.0));
            return Ok(None);
        } else if most >= MOST_RUNS || self.is_hopeless(frame, head, least) {
            return Err(GaveUp::Steps);
        }
        let most = u64::from(most + 1).min(limit) as u32;
        frame.runs[head.depth] = (least + 1, most);
        if least == 0 {
            let first = frame.phis(block).map(|phi| phi.1).collect();
            (frame.loops[head.id].first, frame.loops[head.id].earlier) = (first, None);
            (frame.loops[head.id].entered, frame.loops[head.id].is_open) = (self.steps, false);
            frame.loops[head.id].is_guarded = stated.is_none() && frame.marked != Some(self.forks);
        } else if stated.is_none()
            && most >= 16
            && (most.is_power_of_two() || (most - 1).is_power_of_two())
        {
            let now = frame.save(block, path.clone());
            let same = |it: &State| {
                it.values == now.values
                    && it.runs != now.runs
                    && it.path.heap.is_same(&now.path.heap)
            };
            if frame.loops[head.id].earlier.as_ref().is_some_and(same) {
                return Err(GaveUp::Stuck);
            }
            frame.loops[head.id].earlier = Some(now);
        }
        frame.loops[head.id].most_runs = frame.loops[head.id].most_runs.max(most.into());
        match self.task.paths != Paths::Single && (least == 0 || least.is_power_of_two()) {
            true => self.accelerate(frame, (block, head), path),
            false => Ok(Some(path)),
        }
    }

    /// Whether the task's own loop, at its pace so far, needs far more steps than it may take.
    fn is_hopeless(&self, frame: &Frame, head: Head, done: u32) -> bool {
        let needed =
            |runs: u64| self.steps / u64::from(done) > (4 * self.task.most_steps) / runs.max(1);
        frame.within == Some(head.id)
            && done > 0
            && self.steps > self.task.most_steps / 16
            && self.task.most_runs.is_some_and(needed)
    }

    /// Runs a block once for each way that its open choices can go.
    fn run_choices(
        &mut self,
        frame: &mut Frame<'p>,
        block: BlockId,
        path: Path,
    ) -> Result<Option<(BlockId, Path)>, GaveUp> {
        if !frame.plan.blocks[block].chooses || self.task.paths != Paths::ByCounters {
            return self.run_block(frame, Running::new(block, path, None), true);
        }
        let (start, mut decisions) = (frame.save(block, path), Vec::new());
        loop {
            let path = frame.restore(block, start.clone());
            self.run_block(frame, Running::new(block, path, Some(&mut decisions)), false)?;
            while decisions.pop_if(|taken| *taken).is_some() {}
            let Some(last) = decisions.last_mut() else { return Ok(None) };
            *last = true;
        }
    }

    /// With `may_go_on`, returns the path if it is the next to run.
    fn run_block(
        &mut self,
        frame: &mut Frame<'p>,
        mut at: Running,
        may_go_on: bool,
    ) -> Result<Option<(BlockId, Path)>, GaveUp> {
        let plan = Rc::clone(&frame.plan);
        let (own, block) = (&plan.blocks[at.block], &plan.function.blocks[at.block]);
        own.is_runnable.then_some(()).ok_or(GaveUp::Stuck)?;
        self.steps += 2 + block.instructions.len() as u64;
        if let Some(edge) = own.edges.first() {
            self.visited.resize(self.visited.len().max(edge.number + 1), false);
            self.visited[edge.number] = true;
        }
        for (n, instruction) in block.instructions.iter().enumerate() {
            if Self::execute_quickly(frame, &instruction.kind).is_none()
                && self.execute(frame, &mut at, n)? == Going::Ended
            {
                return Ok(None);
            }
        }
        let find = |to: BlockId| own.edges.iter().find(|edge| edge.to == Some(to));
        let certain = match block.terminator {
            _ if own.edges.len() <= 1 => own.edges.first(),
            Terminator::Branch { condition, then, otherwise } => self
                .value(frame, condition)
                .number()
                .and_then(|it| find(if it == 1 { then } else { otherwise })),
            Terminator::Switch { value, ref cases, default } => {
                self.value(frame, value).number().and_then(|it| {
                    find(
                        cases
                            .iter()
                            .find(|case| case.0 == it.into())
                            .map_or(default, |case| case.1),
                    )
                })
            }
            _ => None,
        };
        if let Some(edge) = certain {
            let path = std::mem::replace(&mut at.path, self.spare.clone());
            return self.leave(frame, &at, edge, path, may_go_on);
        } else if own.edges.len() > 1 {
            self.fork()?;
        }
        for edge in &own.edges {
            let mut undo = Vec::new();
            if self.assume_edge(frame, at.block, edge, &mut undo) {
                undo.extend(edge.phis.iter().map(|phi| (phi.0, frame.values[phi.0])));
                let runs = frame.runs;
                self.leave(frame, &at, edge, at.path.clone(), false)?;
                frame.runs = runs;
            }
            undo.into_iter().rev().for_each(|(id, value)| frame.values[id] = value);
        }
        Ok(None)
    }

    pub(super) fn fork(&mut self) -> Result<(), GaveUp> {
        self.forks += 1;
        if self.task.paths == Paths::Single { Err(GaveUp::Fork) } else { Ok(()) }
    }

    fn leave(
        &mut self,
        frame: &mut Frame<'p>,
        at: &Running,
        edge: &Edge,
        mut path: Path,
        may_go_on: bool,
    ) -> Result<Option<(BlockId, Path)>, GaveUp> {
        let called = at.called + self.added_calls(edge.cost, &at.moves, true)?;
        path.spend(edge.number, edge.cost.cycles, called);
        let plan = Rc::clone(&frame.plan);
        let Some(to) = edge.to else {
            let Terminator::Return(results) = &plan.function.blocks[at.block].terminator else {
                self.halt(path, 0);
                return Ok(None);
            };
            let values = results.iter().map(|&result| self.value(frame, result)).collect();
            let state = State { values, ..State::of(path) };
            self.wait(frame.ends.entry(End::Return), state, plan.results.iter().copied());
            return Ok(None);
        };
        let mut passed = std::mem::take(&mut self.passed);
        passed.extend(edge.phis.iter().map(|phi: &(ValueId, Operand)| self.value(frame, phi.1)));
        edge.phis.iter().zip(passed.drain(..)).for_each(|(phi, value)| frame.values[phi.0] = value);
        self.passed = passed;
        Ok(self.arrive(frame, edge.way, to, path, may_go_on))
    }

    /// Takes a path to a block whose phis are set. With `may_go_on`, returns it if it runs next.
    pub(super) fn arrive(
        &mut self,
        frame: &mut Frame<'p>,
        way: Way,
        to: BlockId,
        path: Path,
        may_go_on: bool,
    ) -> Option<(BlockId, Path)> {
        frame.runs[way.depth..].fill((0, 0));
        let (mut left, mut ends) = (way.from, false);
        for _ in 0..way.leaves {
            let Some(id) = left else { break };
            (frame.loops[id].was_left, frame.loops[id].is_open) = (true, true);
            (left, ends) = (frame.plan.shape.forest.loops[id].parent, ends || frame.within == left);
        }
        ends |= frame.is_one_pass && way.is_back && frame.within == left;
        if may_go_on && !ends && frame.waiting.is_empty() {
            return Some((to, path));
        }
        let plan = Rc::clone(&frame.plan);
        let widths = plan.blocks[to].live.iter().map(|&id| plan.function.widths[id]);
        if ends {
            let state = frame.save(to, path);
            self.wait(frame.ends.entry(End::Block(to)), state, widths);
            return None;
        }
        let turn = frame.turn(way, to, self.task.paths);
        if may_go_on && frame.waiting.first_key_value().is_some_and(|first| turn < first.0.0) {
            return Some((to, path));
        }
        let mut beside =
            frame.waiting.range(((turn.0, 0, 0), to)..((turn.0 + 1, 0, 0), Function::ENTRY));
        self.kept_apart |= beside.any(|other| other.0.0 != turn);
        let state = frame.save(to, path);
        self.wait(frame.waiting.entry((turn, to)), state, widths);
        None
    }

    /// Puts a state where it waits, or joins it with the one that is there.
    fn wait<K: Ord>(
        &mut self,
        place: Entry<K, State>,
        state: State,
        widths: impl Iterator<Item = Width>,
    ) {
        self.steps += WAITING_STEPS + state.values.len() as u64 / 4;
        match place {
            Entry::Vacant(place) => _ = place.insert(state),
            Entry::Occupied(place) => {
                let known = place.into_mut();
                for ((own, other), width) in known.values.iter_mut().zip(state.values).zip(widths) {
                    *own = own.join(other, width);
                }
                for (own, other) in known.runs.iter_mut().zip(state.runs) {
                    *own = (own.0.min(other.0), own.1.max(other.1));
                }
                self.steps += known.path.join(state.path, self.outside);
            }
        }
    }
}
