//! Runs one activation of a function: which path goes next, and where paths are joined.
//!
//! Any order is safe, since every path is run in the end. Taking the one that is furthest behind
//! lets the others wait for it, so that they meet.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::rc::Rc;

use super::frame::{Frame, State};
use super::instructions::{Going, Running};
use super::plan::{Edge, Head, Plan, Way};
use super::recall::Recall;
use super::{End, Event, GaveUp, Machine, Part, Path, Paths};
use crate::program::{BlockId, Function, LoopId, Operand, Terminator, ValueId, Width};

/// The most paths that wait in one activation, and the most runs of a header on one entry.
const MOST_WAITING: usize = 1 << 16;
const MOST_RUNS: u32 = 1 << 22;
/// Keeping a path for later is about this much work, beside its values.
const WAITING_STEPS: u64 = 8;
/// The clock is read once in this many steps.
const CHECK_STEPS: u64 = 1 << 16;

impl<'p> Machine<'_, '_, 'p> {
    /// Runs from `start` until every path has left the frame's loop or returned.
    pub(super) fn run_frame(
        &mut self,
        frame: &mut Frame<'p>,
        start: BlockId,
        path: Path,
    ) -> Result<BTreeMap<End, State>, GaveUp> {
        let (mut next, own) = (Some((start, path)), (frame.plan.id, Function::ENTRY));
        let has_nests =
            self.executor.lessons.nests.range(own..).next().is_some_and(|it| it.0.0 == own.0);
        if let Some((start, path)) = next.take_if(|_| frame.nest.is_some()) {
            self.wait_in_order(frame, start, path);
        }
        while let Some((block, path)) = next.take().or_else(|| {
            let ((turn, block), state) = frame.waiting.pop_first()?;
            frame.nest.iter_mut().for_each(|nest| nest.resume(turn));
            Some((block, frame.restore(block, state)))
        }) {
            let function = frame.plan.function;
            let tell = |why: &GaveUp| tracing::debug!(?why, function.name, ?block, "gave up");
            self.check(frame).inspect_err(tell)?;
            if let Some(path) = self.enter(frame, block, path).inspect_err(tell)?
                && !(has_nests && self.run_nest(frame, block, &path)?)
            {
                next = self.run_choices(frame, block, path).inspect_err(tell)?;
            }
        }
        for (id, progress) in frame.loops.iter_enumerated().filter(|it| it.1.most_runs > 0) {
            let most = self.seen.loops.entry((frame.plan.id, id)).or_default();
            *most = (*most).max(progress.most_runs);
        }
        // One pass alone need not leave its loop, nor a nest those around it.
        let is_shut = |id: LoopId| {
            let is_around = frame.nest.is_some() && frame.plan.shape.forest.contains(id, start);
            !(is_around
                || frame.loops[id].was_left
                || frame.is_one_pass && frame.within == Some(id))
        };
        match frame.cut_in.iter().find(|it| is_shut(*it.0)) {
            Some((_, &annotation)) => Err(GaveUp::Exceeded(annotation)),
            None => Ok(std::mem::take(&mut frame.ends)),
        }
    }

    pub(super) fn check(&mut self, frame: &Frame) -> Result<(), GaveUp> {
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
        let is_counted = |head: &Head| match &frame.nest {
            Some(nest) => nest.holds(&frame.plan.blocks[block]),
            None => !frame.is_one_pass || frame.within != Some(head.id),
        };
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
        frame.loops[head.id].most_runs = frame.loops[head.id].most_runs.max(most.into());
        if frame.nest.is_some() {
            return Ok(Some(path));
        } else if least == 0 {
            self.note_size(frame, block, head);
            let first = frame.phis(block).map(|phi| phi.1).collect();
            (frame.loops[head.id].first, frame.loops[head.id].earlier) = (first, None);
            (frame.loops[head.id].entered, frame.loops[head.id].is_open) = (self.steps, false);
            frame.loops[head.id].is_guarded = stated.is_none() && frame.marked != Some(self.forks);
        } else if stated.is_none()
            && (frame.plan.periods.is_empty() || self.proved_runs(frame, head).is_none())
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
                self.suspect_cursors(frame, head);
                self.ask(frame)?;
                return Err(GaveUp::Stuck);
            }
            frame.loops[head.id].earlier = Some(now);
        }
        if least == 1 || least.is_power_of_two() && self.forks > 0 {
            self.watch_cursors(frame, head);
        }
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
        let has_choices = match &frame.nest {
            Some(nest) => frame.plan.blocks[block].chooses || nest.splits_in(block),
            None if self.task.paths == Paths::ByPhases => {
                frame.plan.blocks[block].selects_phase && self.parts_phases(frame, Some(block))
            }
            None => frame.plan.blocks[block].chooses && self.task.paths == Paths::ByCounters,
        };
        if !has_choices {
            if self.task.paths == Paths::ByPhases && frame.plan.blocks[block].head.is_some() {
                self.split_at_header(frame, block, &path)?;
            }
            return self.run_block(frame, &mut Running::new(block, path, None), true);
        }
        let (start, mut decisions) = (frame.save(block, path), Vec::new());
        loop {
            let path = frame.restore(block, start.clone());
            self.run_block(frame, &mut Running::new(block, path, Some(&mut decisions)), false)?;
            while decisions.pop_if(|it| it.member == 0).is_some() {}
            let Some(last) = decisions.last_mut() else { return Ok(None) };
            last.member -= 1;
            self.check(frame)?;
        }
    }

    /// With `may_go_on`, returns the path if it is the next to run.
    pub(super) fn run_block(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Running,
        may_go_on: bool,
    ) -> Result<Option<(BlockId, Path)>, GaveUp> {
        self.start_block(&frame.plan, at)?;
        if frame.size.is_some() && !self.keeps_size(frame, at, None) {
            return Ok(None);
        }
        self.run_rest(frame, at, 0, may_go_on)
    }

    #[inline]
    pub(super) fn start_block(&mut self, plan: &Plan, at: &mut Running) -> Result<(), GaveUp> {
        let (own, block) = (&plan.blocks[at.block], &plan.function.blocks[at.block]);
        own.is_runnable.then_some(()).ok_or(GaveUp::Stuck)?;
        self.steps += 2 + block.instructions.len() as u64;
        self.pay_toll(&mut at.path, Event::Block(plan.id, at.block));
        if let Some(edge) = own.edges.first() {
            self.visited.resize(self.visited.len().max(edge.number + 1), false);
            self.visited[edge.number] = true;
        }
        Ok(())
    }

    /// Runs the rest of a block for each of the other paths that one of its instructions has left.
    fn run_others(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Running,
        n: usize,
    ) -> Result<(), GaveUp> {
        let instructions = &frame.plan.function.blocks[at.block].instructions;
        let (values, runs) = (frame.values.clone(), frame.runs);
        for (path, results) in std::mem::take(&mut at.others) {
            self.steps += (instructions.len() + values.len() / 8) as u64;
            instructions[n]
                .kind
                .results()
                .iter()
                .zip(results)
                .for_each(|(&id, it)| frame.values[id] = it);
            frame.narrow_start(&instructions[n].kind);
            self.run_rest(frame, &mut at.beside(path), n + 1, false)?;
            frame.values.clone_from(&values);
            frame.runs = runs;
        }
        Ok(())
    }

    /// Runs a block from its `first` instruction on.
    fn run_rest(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Running,
        first: usize,
        may_go_on: bool,
    ) -> Result<Option<(BlockId, Path)>, GaveUp> {
        let plan = Rc::clone(&frame.plan);
        let (own, block) = (&plan.blocks[at.block], &plan.function.blocks[at.block]);
        for (n, instruction) in block.instructions.iter().enumerate().skip(first) {
            if Self::execute_quickly(frame, &instruction.kind).is_none()
                && (self.execute(frame, at, n)? == Going::Ended
                    || frame.size.is_some() && !self.keeps_size(frame, at, Some(&instruction.kind)))
            {
                return Ok(None);
            } else if frame.nest.is_some() {
                self.remember(frame, &instruction.kind);
                self.split_step(frame, at, n)?;
            } else if self.task.paths == Paths::ByPhases && !plan.periods.is_empty() {
                self.split_counter(frame, at, &instruction.kind);
            }
            if !at.others.is_empty() {
                self.run_others(frame, at, n)?;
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
            return self.leave(frame, at, edge, path, may_go_on);
        } else if own.edges.len() > 1 {
            self.fork()?;
            self.seen.has_phases |= own.tests_phase && frame.may_repeat();
        }
        for edge in &own.edges {
            let mut undo = Vec::new();
            if self.assume_edge(frame, at.block, edge, &mut undo) {
                let (runs, recall) = (frame.runs, frame.recall.clone());
                frame.recall.learn(undo.iter().map(|it| (it.0, frame.values[it.0])));
                undo.extend(edge.phis.iter().map(|phi| (phi.0, frame.values[phi.0])));
                let mut path = at.path.clone();
                let tells_memory = match self.task.paths {
                    Paths::ByPhases => own.tests_phase && frame.nest.is_none(),
                    _ => frame.size.is_some() && plan.shape.forest.innermost[at.block].is_none(),
                };
                if tells_memory {
                    self.store_again(frame, at.block, &mut path);
                }
                self.leave(frame, at, edge, path, false)?;
                (frame.runs, frame.recall) = (runs, recall);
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
        self.pay_edge(frame.plan.id, at, edge, &mut path)?;
        let plan = Rc::clone(&frame.plan);
        let Some(to) = edge.to else {
            let Terminator::Return(results) = &plan.function.blocks[at.block].terminator else {
                self.halt(path, 0);
                return Ok(None);
            };
            let values = results.iter().map(|&result| self.value(frame, result)).collect();
            let phase = self.parts_phases(frame, None).then(|| self.phase(frame, &[], &path));
            let (state, widths) =
                (State { values, ..State::of(path) }, plan.results.iter().copied());
            match phase {
                Some(phase) => self.wait(frame.returns.entry(phase), state, widths),
                None => self.wait(frame.ends.entry(End::Return), state, widths),
            }
            return Ok(None);
        };
        let mut passed = std::mem::take(&mut self.passed);
        passed.extend(edge.phis.iter().map(|phi: &(ValueId, Operand)| self.value(frame, phi.1)));
        edge.phis.iter().zip(passed.drain(..)).for_each(|(phi, value)| frame.values[phi.0] = value);
        self.passed = passed;
        frame.recall.pass(&edge.phis, &plan.blocks[to].live);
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
            self.watch_trap(frame, id, &path);
            (frame.loops[id].was_left, frame.loops[id].is_open) = (true, true);
            (left, ends) = (frame.plan.shape.forest.loops[id].parent, ends || frame.within == left);
        }
        ends |= frame.is_one_pass && way.is_back && frame.within == left;
        ends |= frame.nest.as_ref().is_some_and(|nest| !nest.holds(&frame.plan.blocks[to]));
        if frame.nest.is_some() && !ends {
            return self.go_on_in_order(frame, to, path, may_go_on);
        } else if may_go_on && !ends && frame.waiting.is_empty() {
            return Some((to, path));
        }
        let plan = Rc::clone(&frame.plan);
        let widths = plan.blocks[to].live.iter().map(|&id| plan.function.widths[id]);
        if ends {
            let state = frame.save(to, path);
            self.wait(frame.ends.entry(End::Block(to)), state, widths);
            return None;
        }
        let mut turn = frame.turn(way, to, self.task.paths);
        if self.parts_phases(frame, Some(to)) {
            turn.2 ^= self.phase(frame, &plan.blocks[to].live, &path);
            // All phases make one pass before any makes the next.
            if let Some(head) = plan.blocks[to].head.filter(|_| way.is_back && turn.1 == 0) {
                turn.1 = frame.runs[head.depth].0.into();
            }
        }
        if may_go_on && frame.waiting.first_key_value().is_some_and(|first| turn < first.0.0) {
            return Some((to, path));
        }
        if self.task.paths == Paths::ByCounters && !self.kept_apart {
            let beside = ((turn.0, 0, 0), to)..((turn.0 + 1, 0, 0), Function::ENTRY);
            self.kept_apart = frame.waiting.range(beside).any(|other| other.0.0 != turn);
        }
        let state = frame.save(to, path);
        self.wait(frame.waiting.entry((turn, to)), state, widths);
        None
    }

    /// Takes a path on to each end of a part that was run apart from `start`.
    pub(super) fn leave_part(
        &mut self,
        frame: &mut Frame<'p>,
        start: BlockId,
        before: &Path,
        Part { ends, halted }: Part,
    ) {
        if let Some(halted) = halted {
            self.halt(before.then(halted), 0);
        }
        let outer = frame.runs;
        for (end, state) in ends {
            let End::Block(to) = end else {
                let state = State { path: before.then(state.path), ..state };
                self.wait(frame.ends.entry(end), state, frame.plan.results.iter().copied());
                continue;
            };
            let after = frame.restore(to, state);
            (frame.runs, frame.recall) = (outer, Recall::default());
            self.arrive(frame, frame.plan.way(start, to), to, before.then(after), false);
        }
    }

    /// Puts a state where it waits, or joins it with the one that is there.
    pub(super) fn wait<K: Ord>(
        &mut self,
        place: Entry<K, State>,
        state: State,
        widths: impl Iterator<Item = Width>,
    ) {
        self.steps += WAITING_STEPS + state.values.len() as u64 / 4;
        match place {
            Entry::Vacant(place) => _ = place.insert(state),
            Entry::Occupied(place) => self.join(place.into_mut(), state, widths),
        }
    }

    pub(super) fn join(
        &mut self,
        known: &mut State,
        state: State,
        widths: impl Iterator<Item = Width>,
    ) {
        for ((own, other), width) in known.values.iter_mut().zip(state.values).zip(widths) {
            *own = own.join(other, width);
        }
        for (own, other) in known.runs.iter_mut().zip(state.runs) {
            *own = (own.0.min(other.0), own.1.max(other.1));
        }
        if known.recall != state.recall {
            known.recall = Recall::default();
        }
        self.steps += known.path.join(state.path, self.outside);
    }
}
