//! Runs a function once for each size that it may be given: the rows of a triangle, the points of
//! an FFT. A range forgets that all its loops have the same one.
//!
//! A size is a value that no loop makes, so it is one number in each call. The cases are its likely
//! numbers and then all others, so they cover every run whichever value was picked.

use std::collections::BTreeMap;

use super::frame::{Frame, State};
use super::instructions::Running;
use super::order::is_few;
use super::plan::{Head, Plan, used};
use super::value::{NUMBER, Value, ones};
use super::{End, Executor, GaveUp, Machine, Outside, Path, Paths, Ran, Task, most};
use crate::formula::{Interval, Term};
use crate::program::{BlockId, Call, Function, FunctionId, Kind, ValueId};
use crate::timing::Cost;

const MOST_CASES: u64 = 1 << 12;
/// All cases are run only if the two at the ends cost one part in this many less than the range does.
const LEAST_GAIN: Cost = 16;
/// The steps that may go into runs which gain too little.
const WASTED_STEPS: u64 = 12_000_000;

/// For each function that has one, its size and the likely numbers.
#[derive(Default)]
pub struct Sizes {
    known: BTreeMap<FunctionId, (ValueId, Value)>,
    /// Whether only the first and the last are run, which gives no bound.
    is_sample: bool,
}

impl<'p> Executor<'p> {
    /// Runs a task again for each size, if that is affordable and costs less.
    pub(super) fn rerun_by_sizes(
        &mut self,
        outside: &mut Outside<'_, 'p>,
        task: Task,
        inputs: &[Term],
        ran: &mut Ran,
    ) -> Option<Ran> {
        let most_steps =
            task.most_steps.min(WASTED_STEPS.saturating_sub(self.lessons.wasted_steps));
        let is_worthwhile = match ran {
            Ok((_, seen)) => seen.steps < most_steps / 8,
            Err(why) => *why == GaveUp::Stuck,
        };
        (is_worthwhile && !self.sizes.known.is_empty()).then_some(())?;
        let (cost, before) = (most(ran).unwrap_or(Cost::MAX), self.steps);
        let is_spare = task.is_spare || ran.is_ok();
        let task = Task { paths: Paths::BySizes, most_steps, is_spare, ..task };
        let gains = |again: &Ran| most(again).is_some_and(|it| it < cost - cost / LEAST_GAIN);
        self.sizes.is_sample = true;
        let (sample, _) =
            self.run_once(outside, Task { most_steps: most_steps / 4, ..task }, inputs);
        self.sizes.is_sample = false;
        let again = gains(&sample).then(|| self.run_once(outside, task, inputs).0);
        let apart = again.as_ref().and_then(most);
        tracing::debug!(
            cost,
            sample = most(&sample),
            apart,
            steps = self.steps - before,
            "executed by sizes"
        );
        if let Some(again) = again.filter(|it| most(it).is_some_and(|it| it < cost)) {
            let steps = |seen| ran.as_ref().map_or(seen, |it| it.1.steps);
            // More patience is weighed by what the plain run has taken.
            return Some(
                again
                    .map(|(exits, seen)| (exits, super::Seen { steps: steps(seen.steps), ..seen })),
            );
        }
        self.lessons.wasted_steps += self.steps - before;
        // One size may need more patience than the range does.
        if let (Ok((_, seen)), Ok((_, sample))) = (ran, sample) {
            seen.is_coarse |= sample.is_coarse;
            seen.has_triangle |= sample.has_triangle;
        }
        None
    }
}

impl<'p> Machine<'_, '_, 'p> {
    /// Looks for a size behind a nest that is being entered.
    pub(super) fn note_size(&mut self, frame: &Frame, header: BlockId, head: Head) {
        if head.depth == 0 && !head.is_innermost {
            let steering = &frame.plan.blocks[header].steering;
            self.note_origin(frame, steering.iter().copied());
        }
    }

    /// The same for what a callee's loops hang on.
    pub(super) fn note_passed_size(
        &mut self,
        frame: &Frame,
        block: BlockId,
        call: &Call,
        callee: &Plan,
    ) {
        if frame.plan.shape.forest.innermost[block].is_none() {
            let passed = call.args.iter().zip(callee.parameters()).filter(|it| callee.steers[it.1]);
            self.note_origin(frame, used(passed.map(|it| *it.0)));
        }
    }

    /// The earliest value that some are made from, and that has a few numbers.
    fn note_origin(&mut self, frame: &Frame, values: impl Iterator<Item = ValueId>) {
        let (plan, is_small) = (&frame.plan, |id: &ValueId| is_few(frame.values[*id], MOST_CASES));
        if !matches!(self.task.paths, Paths::Joined)
            || frame.within.is_some()
            || frame.nest.is_some()
        {
            return;
        }
        let mut open = values.filter(|&it| frame.values[it].extent > 0).peekable();
        if open.peek().is_none() || self.executor.sizes.known.contains_key(&plan.id) {
            return;
        }
        let is_outside = |home: BlockId| plan.shape.forest.innermost[home].is_none();
        let sources = plan
            .sources(|it| is_outside(it) || plan.blocks[it].head.is_some(), &Vec::from_iter(open));
        let sizes = sources.into_iter().filter(is_small).filter(|&id| {
            frame.values[id].base == NUMBER
                && plan.function.widths[id] > 1
                && plan.homes[id].is_none_or(is_outside)
        });
        // Of a narrow argument and its extension, only the second is narrowed by a test.
        let order = |&id: &ValueId| {
            (plan.function.widths[id] < 32, plan.homes[id].map(|it| plan.blocks[it].rank), id)
        };
        let first = sizes.min_by_key(order).map(|id| (plan.id, (id, frame.values[id])));
        self.executor.sizes.known.extend(first);
    }

    /// Runs a function from its start, until every path has returned.
    pub(super) fn run_function(
        &mut self,
        frame: &mut Frame<'p>,
        path: Path,
    ) -> Result<BTreeMap<End, State>, GaveUp> {
        let sizes = &self.executor.sizes;
        let size =
            (self.task.paths == Paths::BySizes).then(|| sizes.known.get(&frame.plan.id)).flatten();
        let is_given = |id: ValueId| frame.plan.homes[id].is_none() && frame.values[id].extent == 0;
        let Some(&(id, all)) = size.filter(|it| !is_given(it.0)) else {
            return self.run_frame(frame, Function::ENTRY, path);
        };
        let (width, is_sample) = (frame.plan.function.widths[id], sizes.is_sample);
        let arc = |from: u64, to: u64| {
            Interval::new(
                u128::from(all.start) + u128::from(from),
                u128::from(all.start) + u128::from(to),
                width,
            )
        };
        // Each number goes with those up to the next, which another call may bring.
        let likely = (0..=all.spread()).filter(|&n| !is_sample || n == 0 || n == all.spread());
        let likely =
            likely.map(|n| arc(n << all.stride, (((n + 1) << all.stride) - 1).min(all.extent)));
        let others =
            (all.extent < ones(width) && !is_sample).then(|| arc(all.extent + 1, ones(width)));
        let mut ends = BTreeMap::new();
        self.fork()?;
        for part in likely.chain(others) {
            self.steps += frame.values.len() as u64 / 8;
            for (end, state) in
                self.run_frame(&mut frame.with_size(id, part), Function::ENTRY, path.clone())?
            {
                self.wait(ends.entry(end), state, frame.plan.results.iter().copied());
            }
        }
        Ok(ends)
    }

    /// Narrows the size to the frame's case, if this instruction has just made it, or with `None` the
    /// start of the block. Returns whether the path is in that case.
    pub(super) fn keeps_size(
        &mut self,
        frame: &mut Frame,
        at: &mut Running,
        kind: Option<&Kind>,
    ) -> bool {
        let (Some((id, part)), plan) = (frame.size, &frame.plan) else { return true };
        let is_made = match kind {
            Some(kind) => kind.results().contains(&id),
            None => {
                plan.definitions[id].is_none()
                    && plan.homes[id].unwrap_or(Function::ENTRY) == at.block
            }
        };
        let old = frame.values[id];
        if !is_made || old.base != NUMBER {
            return true;
        }
        let Some(new) = old.restrict(part) else { return false };
        if !old.would_hide_pointer(new, part.width) {
            frame.values[id] = new;
            if let Some(&Kind::Load { access, .. }) = kind {
                self.put_back(frame, &mut at.path, id, access);
            }
        }
        true
    }
}
