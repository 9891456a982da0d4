//! Runs a function once for each size that it may be given: the rows of a triangle, the points of
//! an FFT, an angle to wrap. A range forgets that all its loops have the same one.
//!
//! A size is a value that no loop makes, so it is one number in each call. The cases are its likely
//! numbers and then all others, so they cover every run whichever value was picked.

use std::collections::BTreeMap;

use super::cases::Case;
use super::floats::{self, Range};
use super::frame::{Frame, State};
use super::instructions::Running;
use super::order::is_few;
use super::plan::{Head, Plan, used};
use super::value::{FLOATS, NUMBER, Value, WIDE};
use super::{End, Executor, GaveUp, Machine, Outside, Path, Paths, Ran, Seen, Task, most};
use crate::formula::Term;
use crate::program::{BlockId, Call, Function, FunctionId, Kind, Op, Phi, ValueId, signed};
use crate::timing::Cost;

const MOST_CASES: u64 = 1 << 12;
/// Past this it is no angle, and its parts could overflow.
const LARGEST_FLOAT: f64 = 1e9;
/// All cases are run only if the two at the ends cost one part in this many less than the range does.
const LEAST_GAIN: Cost = 16;
/// The steps that may go into runs which gain too little.
const WASTED_STEPS: u64 = 12_000_000;

/// For each function that has one, its size and the likely numbers.
#[derive(Default)]
pub struct Sizes {
    known: Known,
    /// Whether only the first and the last are run, which gives no bound.
    is_sample: bool,
    /// Whether a case is running. Its callees are not split again.
    is_split: bool,
}

pub type Known = BTreeMap<FunctionId, (ValueId, Value)>;

impl<'p> Executor<'p> {
    /// Runs a whole function by its sizes at once, if that has paid before.
    pub(super) fn run_by_known_sizes(
        &mut self,
        outside: &mut Outside<'_, 'p>,
        task: Task,
        inputs: &[Term],
    ) -> Option<Ran> {
        self.sizes = Sizes::default();
        let is_same = |it: &&(FunctionId, Known)| {
            (it.0, None, Paths::Joined) == (task.function, task.within, task.paths)
        };
        self.sizes.known = self.lessons.sizes.as_ref().filter(is_same)?.1.clone();
        let task = Task { paths: Paths::BySizes, ..task };
        let (ran, _) = self.run_once(outside, task, inputs);
        Some(ran.and_then(|ran| self.apply_totals(outside, task, inputs, ran)))
    }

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
            Err(why) => !task.is_spare && matches!(why, GaveUp::Stuck | GaveUp::Steps),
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
        tracing::debug!(sizes = ?self.sizes.known, cost,
            sample = most(&sample),
            apart,
            steps = self.steps - before,
            "executed by sizes"
        );
        if let Some(again) = again.filter(|it| most(it).is_some_and(|it| it < cost)) {
            self.lessons.sizes =
                task.within.is_none().then(|| (task.function, self.sizes.known.clone()));
            let steps = |seen| ran.as_ref().map_or(seen, |it| it.1.steps);
            // More patience is weighed by what the plain run has taken.
            return Some(
                again.map(|(exits, seen)| (exits, Seen { steps: steps(seen.steps), ..seen })),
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
        if head.depth == 0 && self.may_note(frame) {
            self.note_angle(frame, header);
        }
    }

    fn may_note(&self, frame: &Frame) -> bool {
        self.task.paths == Paths::Joined
            && frame.within.is_none()
            && frame.nest.is_none()
            && !self.executor.sizes.known.contains_key(&frame.plan.id)
    }

    /// A float that a loop without a counter starts from.
    fn note_angle(&mut self, frame: &Frame, header: BlockId) {
        let (plan, forest) = (&frame.plan, &frame.plan.shape.forest);
        let is_angle = |phi: &&Phi| {
            let (value, width) = (frame.values[phi.result], plan.function.widths[phi.result]);
            let Range { least, most, .. } = if floats::is_upper(value) {
                Range::of_upper(value)
            } else {
                Range::of(value, width)
            };
            value.base == FLOATS && least < most && most.max(-least) < LARGEST_FLOAT
        };
        let phis = plan.function.blocks[header].phis.iter();
        let mut angles = phis
            .filter(|_| plan.blocks[header].head.is_some_and(|it| !it.is_counted))
            .filter(is_angle);
        let first = angles.find_map(|phi| {
            let mut arms = used(phi.incoming.iter().map(|arm| arm.1));
            let id = arms
                .find(|&id| plan.homes[id].is_none_or(|home| forest.innermost[home].is_none()))?;
            Some((plan.id, (id, frame.values[phi.result])))
        });
        self.executor.sizes.known.extend(first);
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
        let mut open = values.filter(|&it| frame.values[it].extent > 0).peekable();
        if !self.may_note(frame) || open.peek().is_none() {
            return;
        }
        let is_outside = |home: BlockId| plan.shape.forest.innermost[home].is_none();
        let sources = plan
            .sources(|it| is_outside(it) || plan.blocks[it].head.is_some(), &Vec::from_iter(open));
        let sizes = sources.into_iter().filter(is_small).filter(|&id| {
            frame.values[id].base == NUMBER
                && signed(frame.values[id].start.into(), plan.function.widths[id]).abs()
                    < WIDE.into()
                && plan.function.widths[id] > 1
                && plan.homes[id].is_none_or(is_outside)
        });
        // Of a narrow argument and its extension, only the second is narrowed by a test.
        let order = |&id: &ValueId| {
            (plan.function.widths[id] < 32, plan.homes[id].map(|it| plan.blocks[it].rank), id)
        };
        // Code may go on testing what it has clamped.
        let unclamped = |id: ValueId| match plan.definitions[id] {
            Some(Kind::Compute { op: Op::Select, args, .. })
                if let [only] = Vec::from_iter(used(args[1..].iter().copied()))[..] =>
            {
                only
            }
            _ => id,
        };
        let first = sizes.min_by_key(order).map(|id| (plan.id, (unclamped(id), frame.values[id])));
        self.executor.sizes.known.extend(first);
    }

    /// Runs a function from its start, until every path has returned.
    pub(super) fn run_function(
        &mut self,
        frame: &mut Frame<'p>,
        path: Path,
    ) -> Result<BTreeMap<End, State>, GaveUp> {
        let sizes = &self.executor.sizes;
        let size = (self.task.paths == Paths::BySizes && !sizes.is_split)
            .then(|| sizes.known.get(&frame.plan.id))
            .flatten();
        let is_given = |id: ValueId| frame.plan.homes[id].is_none() && frame.values[id].extent == 0;
        let Some(&(id, all)) = size.filter(|it| !is_given(it.0)) else {
            return self.run_frame(frame, Function::ENTRY, path);
        };
        let cases = Case::all(all, frame.plan.function.widths[id], sizes.is_sample);
        let mut ends = BTreeMap::new();
        self.fork()?;
        for case in cases {
            self.steps += frame.values.len() as u64 / 8;
            self.executor.sizes.is_split = true;
            let own = self.run_frame(&mut frame.with_size(id, case), Function::ENTRY, path.clone());
            self.executor.sizes.is_split = false;
            for (end, state) in own? {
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
        let (Some((id, case)), plan) = (frame.size, &frame.plan) else { return true };
        let is_made = match kind {
            Some(kind) => kind.results().contains(&id),
            None => {
                plan.definitions[id].is_none()
                    && plan.homes[id].unwrap_or(Function::ENTRY) == at.block
            }
        };
        let old = frame.values[id];
        let Some(new) =
            (if is_made { case.within(old, plan.function.widths[id]) } else { Some(old) })
        else {
            return false;
        };
        frame.values[id] = new;
        if let Some(&Kind::Load { access, .. }) = kind.filter(|_| new != old) {
            self.put_back(frame, &mut at.path, id, access);
        }
        true
    }
}
