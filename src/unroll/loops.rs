//! Loops: finds a bound, then unrolls if that is cheap and summarises if not.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::claims::counted_by;
use super::executed::Executed;
use super::journal::{Record, Remark};
use super::study::Study;
use super::thresholds::{
    EARLY_ITERATIONS, LAST_RESORT_ITERATIONS, LAST_RESORT_SIZE, LAST_RESORT_TERMS, SHORT_LOOP,
    SMALL_LOOP, SMALL_UNROLLING,
};
use super::walk::{Checkpoint, Frame};
use super::{Summary, Unroller};
use crate::base::error::Result;
use crate::formula::{Interval, Term, Terms};
use crate::graph::{Charge, Context, ContextKind, NodeId, NodeKind};
use crate::loops::{Shape, TripFinder, Trips};
use crate::program::{AnnotationId, BlockId, Comparison, Function, FunctionId, LoopId, Premise};
use crate::timing::Span;

/// What was found out about a loop in another context, so that no attempt fails twice.
#[derive(Clone, Copy, Default)]
pub struct Verdict {
    /// The least count with which it was too large to unroll.
    too_large: Option<u64>,
    needs_context: bool,
    unbounded: bool,
    /// Abstract execution has run out of steps on it.
    pub too_long: bool,
}

#[derive(Default)]
pub struct Verdicts {
    pub known: FxHashMap<(FunctionId, LoopId), Verdict>,
    /// The most runs that any context has given each header, or all ones for none.
    pub most_runs: FxHashMap<(FunctionId, LoopId), u64>,
    /// The loops that have been unrolled once to give their inner loops an exact context.
    retried: BTreeSet<(FunctionId, LoopId)>,
    /// Whether a loop around the current one has been executed, so that its summary is only tried
    /// in case it is tighter, and is worth little effort.
    pub has_executed: bool,
}

enum Unrolling {
    /// It is in the graph; its header runs at most this often.
    Done(u64),
    /// Its header is proved to run at most this often, but it was unrolled further.
    Found(u64),
    TooLarge,
}

/// Whether an annotation counts the passes of a loop.
fn has_count(function: &Function, shape: &Shape, id: LoopId) -> bool {
    let mut own = shape.own_blocks(function, id).flat_map(|block| &block.instructions);
    own.any(|instruction| counted_by(&instruction.kind).is_some())
}

impl<'p> Unroller<'p> {
    pub(super) fn run_loop(&mut self, frame: &mut Frame<'p>, id: LoopId) -> Result<()> {
        let shape = Rc::clone(&frame.shape);
        let it = &shape.forest.loops[id];
        let entered: Vec<_> = frame
            .pending
            .keys()
            .flatten()
            .copied()
            .filter(|&block| shape.forest.contains(id, block))
            .collect();
        if entered.is_empty() {
            return Ok(());
        } else if shape.ends_path(frame.function, id, frame.id == self.request.entry) {
            self.journal
                .remark(Remark::Premise(Premise::IdleLoop), shape.position(frame.function, id));
            let mut ends: Vec<_> = entered
                .iter()
                .filter_map(|&to| frame.pending.remove(&Some(to)))
                .flatten()
                .collect();
            ends.sort_by_key(|end| (end.from, end.condition));
            ends.into_iter().for_each(|end| self.halt(end));
            return Ok(());
        }
        let (outer, position) = (frame.context, shape.position(frame.function, id));
        frame.context = self.contexts.push(Context {
            parent: Some(outer),
            function: frame.id,
            kind: ContextKind::Loop,
            position,
        });
        // A jump into the middle runs part of an iteration first.
        let partial = entered != [it.header];
        if partial {
            self.iterate(frame, id, Some(0))?;
        }
        let mut runs = Some(0);
        if frame.pending.contains_key(&Some(it.header)) {
            runs = self
                .bound_loop(frame, id)
                .map_err(|error| self.name_slow_loop(frame, id, error))?;
        }
        frame.context = outer;
        if let Some(runs) = runs {
            self.record_loop(frame.id, &shape, id, runs + u64::from(partial));
        } else if !self.purpose.is_trial() {
            self.verdicts.most_runs.insert((frame.id, id), u64::MAX);
        }
        Ok(())
    }

    /// Notes how often a loop's header runs, unless its annotation counts its passes already.
    pub(super) fn record_loop(
        &mut self,
        function_id: FunctionId,
        shape: &Shape,
        id: LoopId,
        runs: u64,
    ) {
        let most = self.verdicts.most_runs.entry((function_id, id)).or_default();
        *most = runs.max(*most);
        let function = &self.program().functions[function_id];
        if !has_count(function, shape, id) {
            let header = &function.blocks[shape.forest.loops[id].header];
            let bodies = runs.saturating_sub(u64::from(!shape.forest.tests_last(function, id)));
            self.journal.push(match self.claims.stated_runs(header) {
                Some((annotation, _)) => Record::Counted(annotation, bodies),
                None => {
                    Record::Loop(shape.position(function, id), function_id, bodies, header.address)
                }
            });
        }
    }

    pub(super) fn iterate(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        number: Option<u64>,
    ) -> Result<()> {
        let (outer, shape) = (frame.context, Rc::clone(&frame.shape));
        let context = Context {
            parent: Some(outer),
            kind: ContextKind::Iteration(number),
            ..self.contexts[outer]
        };
        frame.context = self.contexts.push(context);
        self.run_steps(frame, &shape.forest.loops[id].order)?;
        frame.context = outer;
        Ok(())
    }

    /// The loop's count, and whether it was found to depend on inputs that leave it open.
    pub(super) fn trips(
        &mut self,
        study: &Study,
        context: Term,
        prove: bool,
    ) -> (Option<Trips>, bool) {
        let (terms, prover) = (&mut self.terms, &mut self.prover);
        let mut finder = TripFinder { terms, prover, recurrence: &study.recurrence, open: None };
        (finder.trips(context, prove), finder.open.is_some())
    }

    /// The condition for arriving at a block; `None` if nothing does.
    fn arrival_guard(&mut self, frame: &Frame, block: BlockId) -> Option<Term> {
        Some(self.draft.meet(&mut self.terms, frame.pending.get(&Some(block))?).reach)
    }

    /// Runs the loop from its header, and returns how often that can run, if it is bounded.
    fn bound_loop(&mut self, frame: &mut Frame<'p>, id: LoopId) -> Result<Option<u64>> {
        let study = self.study(frame, id)?;
        if self.purpose.is_trial()
            || self.in_unbounded_recursion(frame)
            || !self.needs.targets.is_empty()
        {
            return self.forget_and_leave(frame, id, &study);
        }
        let (key, header) = ((frame.id, id), frame.shape.forest.loops[id].header);
        let (checkpoint, verdict) =
            (self.checkpoint(frame), self.verdicts.known.get(&key).copied().unwrap_or_default());
        let context = self.arrival_guard(frame, header).unwrap_or(Terms::FALSE);
        let allowance = self.allowance();

        let (mut trips, mut open) = self.trips(&study, context, false);
        // Unrolling a short loop decides its tests anyway.
        if trips.as_ref().is_none_or(|trips| {
            (trips.most > SHORT_LOOP || allowance == 0) && !self.prover.is_past_work_limit()
        }) {
            let proved;
            (proved, open) = self.trips(&study, context, true);
            trips = proved.or(trips);
        }
        let given = self
            .claims
            .stated_runs(&frame.function.blocks[header])
            .filter(|given| trips.as_ref().is_none_or(|trips| given.1 <= trips.most));
        let shared = || self.claims.shared_runs(frame.function, &frame.shape, id);
        let given = given.or_else(|| trips.is_none().then(shared).flatten());
        if let Some((_, runs)) = given {
            trips = Some(Trips::of_runs(runs));
        }
        let given = given.map(|given| given.0);
        let is_proved = given.is_none() && !has_count(frame.function, &frame.shape, id);
        let proved_runs = trips.as_ref().filter(|_| is_proved).map(|it| it.most.saturating_add(1));
        if trips.is_none() {
            self.check_far_exceeded(frame, id, context)?;
        }
        // Unrolling can only do better than an open count if there is another way out.
        let open = open && frame.shape.exits(frame.function, id) == 1;
        let mut executed = None;
        if trips.is_none() && !verdict.unbounded && !open && !self.verdicts.has_executed {
            // What is too large to keep is first executed, which is far cheaper than unrolling it.
            let rooms = [allowance.max(SMALL_UNROLLING), LAST_RESORT_SIZE];
            for &room in self.little_room(frame, id, &study).unwrap_or(&rooms) {
                let before = self.size();
                let (unrolled, size) =
                    (self.unroll_loop(frame, id, None, room, None)?, self.size() - before);
                match unrolled {
                    Unrolling::Done(runs) if size <= allowance || verdict.needs_context => {
                        return Ok(Some(runs));
                    }
                    Unrolling::Done(runs) | Unrolling::Found(runs) => {
                        let executed = executed.as_ref().map_or(runs, |it: &Executed| it.runs);
                        trips = Some(Trips::of_runs(runs.min(executed)))
                    }
                    Unrolling::TooLarge => {}
                }
                self.roll_back(frame, &checkpoint);
                if trips.is_none() && room < LAST_RESORT_SIZE {
                    executed = self.execute_loop(frame, id, None, None);
                    trips = executed.as_ref().map(|it| Trips::of_runs(it.runs));
                }
                // Ranges let a lone cursor go twice round a ring, where the prover sees that it cannot.
                let may_be_ring = room < LAST_RESORT_SIZE
                    && self.executor.lessons.is_ordered(frame.id, id)
                    && executed.as_ref().is_some_and(|it| {
                        !it.is_ordered() && it.runs <= 2 * LAST_RESORT_ITERATIONS
                    });
                if trips.is_some() && !may_be_ring || size <= room {
                    break;
                }
            }
            self.verdicts.known.entry(key).or_default().unbounded |=
                trips.is_none() && self.purpose.needs_cost();
        }
        // A second exit may end it long before its counter does, as when a fill aligns its pointer.
        let blocks = frame.shape.forest.loops[id].blocks.len();
        let open_ended = |trips: &Trips| {
            trips.most > SMALL_LOOP as u64
                && trips.limits.iter().any(|&limit| self.terms.value(limit).is_none())
        };
        if (2..=SMALL_LOOP).contains(&blocks) && trips.as_ref().is_some_and(open_ended) {
            if let Unrolling::Done(runs) | Unrolling::Found(runs) =
                self.unroll_loop(frame, id, None, 4 * blocks, None)?
            {
                trips = Some(Trips::of_runs(runs));
            }
            self.roll_back(frame, &checkpoint);
        }
        let Some(trips) = trips else {
            self.needs.range |= open;
            self.refuse_loop(frame, id, &study, context);
            return self.forget_and_leave(frame, id, &study);
        };

        let runs = trips.most.saturating_add(1);
        let may_fit =
            runs <= allowance.max(1) as u64 && verdict.too_large.is_none_or(|least| runs < least);
        if may_fit && !verdict.needs_context {
            if let Unrolling::Done(runs) =
                self.unroll_loop(frame, id, Some(runs), allowance, given)?
            {
                return Ok(Some(runs));
            }
            self.verdicts.known.entry(key).or_default().too_large = Some(runs);
            self.roll_back(frame, &checkpoint);
        }
        // Around a restricted recursion there is no early bound, and so no limit on spare work.
        let is_eager = frame.shares_rounds(id) || self.claims.decisions.restricted.is_empty();
        if executed.is_none() && is_eager && self.call_graph.may_vary(frame.id, &frame.shape, id) {
            executed = self.execute_loop(frame, id, Some(runs), proved_runs);
        }
        if !verdict.needs_context && !executed.as_ref().is_some_and(Executed::is_ordered) {
            let outer = self.verdicts.has_executed;
            self.verdicts.has_executed |= executed.is_some();
            let summarised = self.summarise_loop(frame, id, &study, &trips, &checkpoint, given)?;
            self.verdicts.has_executed = outer;
            if outer
                || !self.refused_since(&checkpoint)
                    && executed.as_ref().is_none_or(|it| !self.is_tighter(it, summarised))
            {
                return Ok(Some(summarised));
            }
            self.roll_back(frame, &checkpoint);
        }
        if executed.is_none() && !is_eager {
            executed = self.execute_loop(frame, id, Some(runs), proved_runs);
        }
        if let Some(executed) = executed {
            return Ok(Some(self.apply_execution(frame, id, executed)));
        }
        // Something in the body has no bound in an arbitrary iteration; it may have one in each.
        let hopeless = verdict.unbounded || runs > LAST_RESORT_SIZE as u64;
        if !hopeless
            && let Unrolling::Done(runs) = self.unroll_in_context(frame, id, runs, given)?
            && !self.refused_since(&checkpoint)
        {
            self.verdicts.known.entry(key).or_default().needs_context = true;
            return Ok(Some(runs));
        }
        self.verdicts.known.entry(key).or_default().unbounded = true;
        self.roll_back(frame, &checkpoint);
        self.summarise_loop(frame, id, &study, &trips, &checkpoint, given).map(Some)
    }

    /// Unrolls a loop whose inner loops get another chance, since their context is now exact.
    fn unroll_in_context(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        runs: u64,
        given: Option<AnnotationId>,
    ) -> Result<Unrolling> {
        let retry = self.verdicts.retried.insert((frame.id, id));
        self.verdicts
            .known
            .values_mut()
            .filter(|_| retry)
            .for_each(|verdict| verdict.unbounded = false);
        self.unroll_loop(frame, id, Some(runs), LAST_RESORT_SIZE, given)
    }

    /// Unrolls `runs` iterations, or with `None` until the back edge is proved infeasible.
    fn unroll_loop(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        runs: Option<u64>,
        room: usize,
        given: Option<AnnotationId>,
    ) -> Result<Unrolling> {
        let (header, start) = (frame.shape.forest.loops[id].header, self.size());
        let (mut guards, mut uncertain, first_term) = (Vec::new(), 0u64, self.terms.len());
        while let Some(guard) = self.arrival_guard(frame, header) {
            let done = guards.len() as u64;
            let changed = guards.last().is_some_and(|&last| last != guard);
            uncertain += u64::from(changed);
            guards.push(guard);
            let used = self.size() - start;
            // This drops paths, which code that is run for its effect cannot afford.
            if self.purpose.needs_cost() && self.in_unbounded_recursion(frame) {
                frame.pending.remove(&Some(header));
                return Ok(Unrolling::Done(done));
            } else if Some(done) == runs {
                frame.pending.remove(&Some(header));
                given
                    .into_iter()
                    .for_each(|annotation| self.journal.cut(annotation, guards[0], guard));
                return Ok(Unrolling::Done(done));
            } else if let Some(runs) = runs {
                // The first iterations often fold away, so the rest are guessed at their pace.
                if done > 0 && (used as u64).saturating_mul(runs) / done > room as u64 {
                    return Ok(Unrolling::TooLarge);
                }
            } else {
                let is_tangled = uncertain > EARLY_ITERATIONS
                    && self.terms.len() - first_term > LAST_RESORT_TERMS;
                let last = uncertain > LAST_RESORT_ITERATIONS || used > room || is_tangled;
                let mut dead = |guard| self.prover.impossible(&mut self.terms, guard, guards[0]);
                if (last
                    || changed && (uncertain < EARLY_ITERATIONS || uncertain.is_power_of_two()))
                    && dead(guard)
                {
                    return Ok(Unrolling::Found(
                        guards[..guards.len() - 1].partition_point(|&guard| !dead(guard)) as u64,
                    ));
                } else if last {
                    return Ok(Unrolling::TooLarge);
                }
            }
            self.iterate(frame, id, Some(done + 1))?;
        }
        Ok(Unrolling::Done(guards.len() as u64))
    }

    /// One node for all iterations but the last, at the cost of the worst, and then the last one
    /// in full. Returns how often the header can run.
    fn summarise_loop(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        study: &Study,
        trips: &Trips,
        checkpoint: &Checkpoint,
        given: Option<AnnotationId>,
    ) -> Result<u64> {
        let header = frame.shape.forest.loops[id].header;
        self.terms.tick();
        let before = self.terms.within(Interval::new(0, trips.most.into(), 64));
        self.memory.regions.provenance.iter_mut().for_each(|it| it.mark_plain(before));
        let at = self.skip_ahead(frame, id, study, Some(before));
        let mut within = Terms::TRUE;
        for &limit in &trips.limits {
            let width = self.terms.width(limit).max(64);
            let (limit, before) =
                (self.terms.resize(limit, width, false), self.terms.resize(before, width, false));
            let past = self.terms.compare(Comparison::UnsignedLess, limit, before);
            within = self.terms.ite(past, Terms::FALSE, within);
        }
        if within != Terms::TRUE {
            self.draft.restrict(at.node);
            frame
                .pending
                .entry(Some(header))
                .or_default()
                .iter_mut()
                .for_each(|arrival| arrival.condition = within);
        }
        let first = NodeId::new(self.draft.len());
        self.iterate(frame, id, None)?;
        let back = frame.pending.remove(&Some(header)).unwrap_or_default();

        let (entered, exits) = (self.draft.reach(at.node), self.exits_since(frame, checkpoint));
        let leaves = if exits.is_empty() {
            Terms::FALSE
        } else {
            self.draft.meet(&mut self.terms, &exits).reach
        };
        let most = match self.prover.is_past_work_limit() && leaves != Terms::FALSE {
            true => Some(trips.most.into()),
            false => self.prover.maximum(&mut self.terms, before, leaves, entered, u128::MAX),
        };
        if most.is_none() && !self.prover.impossible(&mut self.terms, entered, Terms::TRUE) {
            // It can be entered but has no way out, so the annotations in it are wrong.
            let own = frame.shape.own_blocks(frame.function, id).flat_map(|it| &it.instructions);
            for annotation in own.flat_map(|it| self.claims.limiting(&it.kind)).chain(given) {
                self.journal.cut(annotation, Terms::TRUE, Terms::TRUE);
            }
        }
        if let Some(annotation) = given {
            let last = self.terms.equals(before, trips.most.into());
            let goes_on = if back.is_empty() {
                Terms::FALSE
            } else {
                self.draft.meet(&mut self.terms, &back).reach
            };
            self.journal.cut(annotation, entered, self.terms.and(last, goes_on));
        }
        let most = most.unwrap_or(0) as u64;
        let early = if most > 0 && self.request.settings.best_case {
            self.terms.at_most(before, (most - 1).into())
        } else {
            Terms::TRUE
        };
        let early = self.terms.and(early, leaves);
        let exact = self.request.settings.best_case
            && self.prover.impossible(&mut self.terms, early, entered);

        let position = self.contexts[frame.context].position;
        let body = self.draft.extract(&mut self.terms, first, &back);
        let summary = self.summaries.push(Summary {
            body,
            function: frame.id,
            loop_position: Some(position),
            execution: None,
        });
        self.draft.node(at.node).kind = NodeKind::Summary(summary);
        self.draft.charge(
            first,
            Charge::Summary {
                id: summary,
                times: Span { least: if exact { most } else { 0 }, most },
            },
        );
        let tests_first = !frame.shape.forest.tests_last(frame.function, id);
        self.journal.remark(Remark::LoopSummary(most + 1 - u64::from(tests_first)), position);
        Ok(most + 1)
    }

    /// Runs the last iteration alone, which gives the loop's effect but not its cost.
    fn forget_and_leave(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        study: &Study,
    ) -> Result<Option<u64>> {
        let header = self.skip_ahead(frame, id, study, None).block;
        self.iterate(frame, id, None)?;
        frame.pending.remove(&Some(header));
        Ok(None)
    }
}
