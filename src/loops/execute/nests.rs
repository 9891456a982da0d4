//! Finds the nests whose loops share their progress, and runs each by the method that suits it.
//!
//! The order of its cursors is exact and minds the data, but takes a step for each place that they
//! can be in. Linear relations take the same few steps for any size. Both are safe.

use std::rc::Rc;

use super::cursors::Extent;
use super::frame::Frame;
use super::order::{MOST_PLACES, is_few};
use super::plan::Head;
use super::progress::Related;
use super::{GaveUp, Machine, Part, Path, Paths};
use crate::program::{BlockId, LoopId};
use crate::timing::Cost;

/// The steps of one probe for an order, of one search for relations, and of all nests of an executor.
const PROBE_STEPS: u64 = 8_000_000;
const RELATING_STEPS: u64 = 6_000_000;
const NEST_STEPS: u64 = 20_000_000;
/// A loop with a stated bound has one either way, so it gets this share.
const STATED_SHARE: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Order,
    Relations,
}

fn most(part: &Part) -> Cost {
    let paths = part.ends.values().map(|it| &it.path).chain(&part.halted);
    paths.map(|it| it.cost.most).max().unwrap_or(0)
}

impl<'p> Machine<'_, '_, 'p> {
    /// Notes a nest for the next run, once an uneven cursor in it has become one of several.
    pub(super) fn watch_cursors(&mut self, frame: &Frame, head: Head) {
        if frame.plan.uneven_cursors(head.id).any(|id| is_few(frame.values[id], MOST_PLACES)) {
            self.note_nest(frame, head.id);
        }
    }

    /// The same for a loop that does not end, if it or the loop around it has such a cursor.
    pub(super) fn suspect_cursors(&mut self, frame: &Frame, head: Head) {
        if !frame.plan.cursors(head.id).is_empty() {
            let outer = frame.plan.shape.forest.loops[head.id].parent;
            [head.id].into_iter().chain(outer).for_each(|it| self.note_nest(frame, it));
        }
    }

    fn note_nest(&mut self, frame: &Frame, inner: LoopId) {
        let (plan, known) = (&frame.plan, &self.executor.lessons.nests);
        // A loop that has a count is only executed to tighten it.
        if self.is_in_nest
            || self.task.most_runs.is_some()
            || self.executor.nest_steps >= NEST_STEPS
        {
            return;
        }
        // The outermost that has not failed yet.
        let around = std::iter::successors(Some(inner), |&id| plan.shape.forest.loops[id].parent);
        let roots = around.take_while(|&id| plan.uneven_cursors(id).next().is_some());
        let nests = roots.filter_map(|id| Some(((plan.id, plan.lead_in(id)?), id)));
        let nest = nests.filter(|it| known.get(&it.0) != Some(&None)).last();
        self.blurred.extend(nest.filter(|it| !known.contains_key(&it.0)));
    }

    /// The nest that starts at this block.
    fn nest_at(&self, frame: &Frame, start: BlockId) -> Option<(BlockId, LoopId, Extent)> {
        let (lessons, key) = (&self.executor.lessons, (frame.plan.id, start));
        // A run of one loop has no lead-in, and ends where that loop does.
        let own = frame.plan.blocks[start].head.filter(|head| {
            frame.within == Some(head.id) && frame.runs[head.depth] == (1, 1) && !frame.is_one_pass
        });
        match (own, lessons.nests.get(&key)) {
            (Some(head), known) => (known != Some(&None) && lessons.is_ordered(key.0, head.id))
                .then_some((start, head.id, Extent::Loop)),
            (None, known) => Some((start, (*known?)?, Extent::Tails)),
        }
    }

    /// Takes a path through all of the nest that this block leads into, if there is one. Returns
    /// whether it has.
    pub(super) fn run_nest(
        &mut self,
        frame: &mut Frame<'p>,
        start: BlockId,
        path: &Path,
    ) -> Result<bool, GaveUp> {
        let left = NEST_STEPS.saturating_sub(self.executor.nest_steps) / 2;
        let may_run =
            !self.is_in_nest && self.task.paths != Paths::Single && left >= PROBE_STEPS / 8;
        let Some(nest) = may_run.then(|| self.nest_at(frame, start)).flatten() else {
            return Ok(false);
        };
        // It has an allowance of its own.
        let (before, allowed) =
            (self.steps, std::mem::replace(&mut self.task.most_steps, u64::MAX));
        self.is_in_nest = true;
        let part = self.try_methods(frame, nest, path, left);
        let (steps, key) = (self.steps - before, (frame.plan.id, start));
        (self.is_in_nest, self.task.most_steps) = (false, allowed.saturating_add(steps));
        self.executor.nest_steps += steps;
        let Some((method, part)) = part? else {
            tracing::debug!(frame.plan.function.name, ?start, steps, "not run as a nest");
            self.executor.lessons.nests.insert(key, None);
            return Ok(false);
        };
        self.executor.lessons.methods.insert(key, method);
        self.seen.is_related |= method == Method::Relations;
        // The unrolling may count a lone cursor better, as when it goes round a ring.
        if method == Method::Relations || frame.plan.all_cursors(nest.1).len() > 1 {
            self.seen.ordered = self.seen.ordered.max(most(&part));
        }
        self.leave_part(frame, start, path, part);
        Ok(true)
    }

    /// Both on a nest's first entry, and from then on the other only if the better one fails.
    fn try_methods(
        &mut self,
        frame: &mut Frame<'p>,
        nest @ (start, root, _): (BlockId, LoopId, Extent),
        path: &Path,
        left: u64,
    ) -> Result<Option<(Method, Part)>, GaveUp> {
        let known = self.executor.lessons.methods.get(&(frame.plan.id, start)).copied();
        let share = if frame.plan.is_stated(root) { STATED_SHARE } else { 1 };
        let [probing, relating] = [PROBE_STEPS, RELATING_STEPS].map(|it| it.min(left) / share);
        let before = self.steps;
        let mut related = match known {
            Some(Method::Order) => None,
            _ => self.try_relations(frame, nest, path, relating)?,
        };
        let between = self.steps;
        if related.is_none() || known.is_none() {
            let ordered =
                self.attempt(3 * probing, |it| it.run_in_order(frame, nest, &path.heap, probing))?;
            let cost = ordered.as_ref().map(|it| most(&it.0));
            tracing::debug!(frame.plan.function.name, ?start, cost, "run in order");
            // Of two that cost the same, the one that took fewer steps.
            let other = related.as_ref().map(|it| (most(&it.part), between - before));
            match ordered {
                Some((part, cuts))
                    if other.is_none_or(|it| (most(&part), self.steps - between) <= it) =>
                {
                    let plan = Rc::clone(&frame.plan);
                    let around =
                        cuts.into_iter().filter(|it| plan.shape.forest.contains(it.0, start));
                    around.for_each(|(id, annotation)| frame.cut(id, annotation));
                    return Ok(Some((Method::Order, part)));
                }
                None if known == Some(Method::Order) => {
                    related = self.try_relations(frame, nest, path, relating)?
                }
                _ => {}
            }
        }
        Ok(related.map(|Related { part, runs }| {
            for (id, runs) in runs {
                let known = self.seen.loops.entry((frame.plan.id, id)).or_default();
                *known = runs.max(*known);
            }
            (Method::Relations, part)
        }))
    }

    /// Relations know nothing of totals, nor of the bounds that are stated for machine loops. So they
    /// are left out where those may say more.
    fn try_relations(
        &mut self,
        frame: &Frame<'p>,
        nest: (BlockId, LoopId, Extent),
        path: &Path,
        steps: u64,
    ) -> Result<Option<Related>, GaveUp> {
        if self.executor.tolls.is_some() {
            return Ok(None);
        }
        let (plan, before) = (&frame.plan, self.steps);
        let related = self.attempt(steps, |it| it.run_by_relations(frame, nest, &path.heap))?;
        let (cost, steps) = (related.as_ref().map(|it| most(&it.part)), self.steps - before);
        tracing::debug!(plan.function.name, start = ?nest.0, cost, steps, "run by relations");
        Ok(related.filter(|it| {
            it.runs.iter().all(|(&id, &runs)| {
                let stated = plan.function.blocks[plan.start(Some(id))].stated_runs;
                stated.is_none_or(|it| runs <= it.1 || !self.outside.given.uses(it.0))
            })
        }))
    }
}
