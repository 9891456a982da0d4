//! Runs a function once for each size that it may be given: the rows of a triangle, the points of
//! an FFT, an angle to wrap. A range forgets that all its loops have the same one.
//!
//! A size is a value that no loop makes, so it is one number in each call. The cases are its likely
//! numbers and then all others, so they cover every run whichever value was picked.

use std::collections::{BTreeMap, BTreeSet};

use super::floats::{self, Range};
use super::frame::{Frame, State};
use super::instructions::Running;
use super::order::is_few;
use super::plan::{Head, Plan, used};
use super::value::{FLOATS, NUMBER, Value, WIDE, ones};
use super::{End, Executor, GaveUp, Machine, Outside, Path, Paths, Ran, Task, most};
use crate::formula::{Interval, Term};
use crate::program::{BlockId, Call, Function, FunctionId, Kind, Op, Phi, ValueId, Width, signed};
use crate::timing::Cost;

const MOST_CASES: u64 = 1 << 12;
/// A range of floats is cut into this many.
const FLOAT_CASES: u32 = 8;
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

/// One part of all that a size may be.
#[derive(Clone, Copy)]
pub enum Case {
    Numbers(Interval),
    Floats(Range),
    /// Those that have it as their upper word.
    Doubles(Range),
}

impl Case {
    /// Cases that cover everything, and tell the `likely` values apart. A sample has only their ends.
    fn all(likely: Value, width: Width, is_sample: bool) -> Vec<Self> {
        let (mut all, others) = match likely.base {
            FLOATS => (Self::of_floats(likely, width), Vec::new()),
            _ => Self::of_numbers(likely, width),
        };
        match is_sample {
            true => _ = all.drain(1..all.len().max(2) - 1),
            false => all.extend(others),
        }
        all
    }

    /// The likely numbers, and the others.
    fn of_numbers(likely: Value, width: Width) -> (Vec<Self>, Vec<Self>) {
        let Value { start, extent, .. } = likely;
        let arc = |from: u64, to: u64| {
            let [first, last] = [from, to].map(|it| u128::from(start) + u128::from(it));
            Self::Numbers(Interval::new(first, last, width))
        };
        // Each number goes with those up to the next, which another call may bring.
        let step = 1u64.checked_shl(likely.stride.into()).unwrap_or(1);
        let each = (0..=likely.spread())
            .map(|n| arc(n * step, (n * step).saturating_add(step - 1).min(extent)));
        // A range that met one of the others in two pieces would stay whole.
        let tops = [ones(width), ones(width) / 2].map(|it| it.wrapping_sub(start) & ones(width));
        let lasts = tops.into_iter().chain([extent, ones(width)]).filter(|&it| it >= extent);
        let lasts = Vec::from_iter(BTreeSet::from_iter(lasts));
        (each.collect(), lasts.windows(2).map(|it| arc(it[0] + 1, it[1])).collect())
    }

    /// Equal parts on both sides of zero. The first and the last go on to infinity.
    fn of_floats(likely: Value, width: Width) -> Vec<Self> {
        let (Range { least, most, .. }, case): (_, fn(_) -> _) = match floats::is_upper(likely) {
            true => (Range::of_upper(likely), Self::Doubles),
            false => (Range::of(likely, width), Self::Floats),
        };
        let edge = |n: u32| match n {
            0 => f64::NEG_INFINITY,
            FLOAT_CASES => f64::INFINITY,
            _ => f64::from(
                (most.max(-least) * (2.0 * f64::from(n) / f64::from(FLOAT_CASES) - 1.0)) as f32,
            ),
        };
        (0..FLOAT_CASES)
            .map(|n| case(Range { least: edge(n), most: edge(n + 1), has_nan: n == 0 }))
            .collect()
    }

    /// What is left of a value in it, and perhaps more.
    fn within(self, value: Value, width: Width) -> Option<Value> {
        let new = match self {
            Self::Numbers(_) if value.base != NUMBER => value,
            Self::Numbers(part) => value.restrict(part)?,
            Self::Floats(part) => Range::of(value, width).meet(part)?.value(width),
            Self::Doubles(part) => Range::of_upper(value).meet(part)?.upper(),
        };
        let is_kept =
            value.extent == 0 || new.base == NUMBER && value.would_hide_pointer(new, width);
        Some(if is_kept { value } else { new })
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_is_in_one_case() {
        let mut rng = fastrand::Rng::with_seed(19);
        for _ in 0..500 {
            let (start, extent) = (rng.u128(..256), rng.u128(1..256));
            let likely =
                Value::within(Interval::new(start, start + extent, 8), start as u64, rng.u8(..3));
            let cases = Case::all(likely, 8, false);
            for number in (0..256).map(Value::exactly) {
                let own = cases.iter().filter(|it| it.within(number, 8).is_some());
                assert_eq!(own.count(), 1, "{number:?} of {likely:?}");
            }
        }
    }

    #[test]
    fn every_float_is_in_a_case() {
        let cases = Case::all(Range::between(-3.0, 100.0).value(32), 32, false);
        for float in
            [f32::NAN, f32::NEG_INFINITY, -3.1, -0.0, 0.0, 3.4375, 50.0, 1e30, f32::INFINITY]
        {
            let own = Value::exactly(float.to_bits().into());
            assert!(cases.iter().any(|it| it.within(own, 32) == Some(own)), "{float}");
        }
    }
}
