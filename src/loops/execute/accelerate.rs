//! Runs all the remaining passes of a long loop at once.
//!
//! The state at the header is widened until one pass keeps it. That pass then stands for each of
//! them, so the work no longer grows with the count.

use std::rc::Rc;

use super::counters::{Counter, Remaining};
use super::frame::{Frame, State};
use super::heap::Heap;
use super::plan::Head;
use super::value::{FLOATS, Value, WIDE, ones};
use super::{EdgeRuns, End, Execution, GaveUp, Machine, Part, Path};
use crate::formula::Interval;
use crate::program::{BinaryOp, BlockId, Width};
use crate::timing::Span;

/// So few passes are run one by one, since widening takes as many.
const FEW_PASSES: u64 = 2;
/// A loop is run for this share of the patience first, as another exit may end it early.
const TRIAL_SHARE: u64 = 8;
/// For this many rounds a value that steers is only joined, so that a flag keeps its range.
const GENTLE_ROUNDS: u32 = 1;

/// Widening may take the steps of this many passes, or this many steps if that is more.
const PASSES_OF_WORK: u64 = 16;
const LEAST_STEPS: u64 = 20_000;
const MOST_FAILURES: u32 = 2;
/// More blocks than this cannot be run one by one around a triangle's inner loop.
const AROUND_TRIANGLE: u64 = 100_000;
/// After this many passes a loop without a count is put to the prover, and after this many times
/// the patience it is given up.
const COUNTLESS_PASSES: u32 = 128;
const COUNTLESS_PATIENCE: u64 = 256;

/// What is known of a loop that has been too long.
#[derive(Clone, Copy)]
pub enum Pace {
    /// Those of one pass.
    Steps(u64),
    /// Widening it has failed this often.
    Unfit(u32),
}

impl<'p> Machine<'_, '_, 'p> {
    /// Takes the path at a header through the rest of its loop, if passing one by one would take too
    /// long and there is a count. Otherwise it gives the path back.
    pub(super) fn accelerate(
        &mut self,
        frame: &mut Frame<'p>,
        (header, head): (BlockId, Head),
        path: Path,
    ) -> Result<Option<Path>, GaveUp> {
        let ((done, most), key) = (frame.runs[head.depth], (frame.plan.id, head.id));
        let patience =
            if head.is_innermost { self.task.inner_patience } else { self.task.patience };
        let spent = self.steps - frame.loops[head.id].entered;
        let (known, is_open) = (self.paces.get(&key).copied(), frame.loops[head.id].is_open);
        let pace = match known {
            Some(Pace::Steps(pace)) if done == 1 => pace,
            _ if done > 1 && (is_open || spent >= patience / TRIAL_SHARE) => {
                spent / u64::from(done - 1)
            }
            _ => return Ok(Some(path)),
        };
        let counters = self.counters(frame, head);
        let Some(Remaining { passes, is_exact, is_hidden, stated }) =
            self.remaining(frame, head, &counters, done)
        else {
            return match is_open {
                true => self.check_countless(frame, header, (done, spent)).map(|()| Some(path)),
                false => Ok(Some(path)),
            };
        };
        if head.is_innermost && (head.depth > 0 || self.depth > 0) {
            let count = passes + u64::from(done);
            let known = self.counts.entry(key).or_insert(Some(count));
            *known = known.filter(|&it| it == count);
        }
        // A second exit may end it long before its counter does, as when a fill aligns its pointer.
        let plan = &frame.plan;
        if is_open
            && stated.is_none()
            && passes > COUNTLESS_PASSES.into()
            && !self.executor.lessons.proved.knows(plan.id)
            && plan.shape.exits(plan.function, head.id) > 1
        {
            self.ask(frame)?;
        }
        let is_long =
            passes > FEW_PASSES && passes.saturating_mul(pace) > patience.saturating_sub(spent);
        let is_unfit = matches!(known, Some(Pace::Unfit(MOST_FAILURES..)));
        if !(is_hidden && is_open) && (is_unfit || !is_long) {
            return Ok(Some(path));
        }
        self.fork()?;
        let steps = LEAST_STEPS.max(pace.saturating_mul(passes.min(PASSES_OF_WORK)));
        let (heap, before) = (path.heap.clone(), self.steps);
        let part =
            self.attempt(steps, |it| it.any_pass(frame, (header, head), &counters, passes, heap))?;
        // What was widened may be just what an inner loop's count hangs on.
        let Some(Part { mut ends, halted }) = part else {
            let failures = if let Some(Pace::Unfit(n)) = known { n } else { 0 };
            self.paces.insert(key, Pace::Unfit(failures + 1));
            return Ok(Some(path));
        };
        tracing::trace!(frame.plan.function.name, ?header, passes, pace, "taken at once");
        // One dear entry must not make all later ones seem long.
        self.paces.extend(is_long.then_some((key, Pace::Steps(pace.min(self.steps - before)))));
        self.seen.is_coarse |= is_long && !(is_hidden && is_open);
        let (mut before, mut repeats) = (path, 0);
        if let Some(back) = ends.remove(&End::Block(header)) {
            repeats = passes;
            let least = if is_exact && halted.is_none() { passes } else { 0 };
            self.steps += before.add(&back.path, Span { least, most: passes });
            if let Some(annotation) = stated {
                self.seen.exceeded.insert(annotation);
                frame.cut(head.id, annotation);
            }
        }
        let runs = u64::from(if stated.is_some() { done } else { most }) + repeats;
        frame.loops[head.id].most_runs = frame.loops[head.id].most_runs.max(runs);
        self.leave_part(frame, header, &before, Part { ends, halted });
        Ok(None)
    }

    /// Whether a path is mostly inner loops whose counts differ, with little enough around them.
    pub(super) fn is_triangle(&self, path: &Execution) -> bool {
        let is_inner = |it: &&EdgeRuns| {
            let own = self.executor.plans[it.function]
                .as_ref()
                .and_then(|plan| plan.shape.forest.innermost[it.block]);
            own.is_some_and(|id| self.counts.get(&(it.function, id)) == Some(&None))
        };
        let inner =
            path.edges.iter().filter(is_inner).fold(0, |all, it| it.count.saturating_add(all));
        path.blocks.saturating_sub(inner) < inner.min(AROUND_TRIANGLE)
    }

    /// Gives up on a loop that may end in every pass, and yet does not.
    fn check_countless(
        &mut self,
        frame: &Frame,
        header: BlockId,
        (done, spent): (u32, u64),
    ) -> Result<(), GaveUp> {
        if done < COUNTLESS_PASSES {
            return Ok(());
        }
        frame.plan.blocks[header]
            .head
            .into_iter()
            .for_each(|head| self.suspect_cursors(frame, head));
        if self.blurred.keys().any(|it| it.0 == frame.plan.id) {
            // The next run takes it in order.
            return Err(GaveUp::Stuck);
        }
        self.ask(frame)?;
        // What is still so wide is a length that nothing limits, and no run gets to its end.
        let (plan, own) = (&frame.plan, &frame.plan.blocks[header]);
        let is_endless = own.head.is_some_and(|head| {
            let is_alone = plan.shape.exits(plan.function, head.id) == 1;
            let mut deciding =
                own.steering.iter().filter(|id| is_alone || plan.cursors(head.id).contains(id));
            deciding.any(|&id| frame.values[id].base != FLOATS && frame.values[id].extent >= WIDE)
        });
        match is_endless || spent / COUNTLESS_PATIENCE > self.task.patience {
            true => Err(GaveUp::Stuck),
            false => Ok(()),
        }
    }

    /// Puts the function to the prover, unless that has been done.
    pub(super) fn ask(&self, frame: &Frame) -> Result<(), GaveUp> {
        let question =
            frame.limits().and_then(|it| self.executor.lessons.proved.question(frame.plan.id, &it));
        question.map_or(Ok(()), |it| Err(GaveUp::Asks(Box::new(it))))
    }

    /// One pass from a state that covers the frame's, and the next `passes` at the header.
    fn any_pass(
        &mut self,
        frame: &Frame<'p>,
        (header, head): (BlockId, Head),
        counters: &[Counter],
        passes: u64,
        mut heap: Heap,
    ) -> Result<Part, GaveUp> {
        let (plan, mut values) = (Rc::clone(&frame.plan), frame.values.clone());
        let widths = &plan.function.widths;
        for &Counter { phi, step } in counters {
            values[phi] = swept(values[phi], step, passes, widths[phi]);
        }
        let phis = plan.function.blocks[header].phis.iter().map(|phi| phi.result);
        let others: Vec<_> = phis.filter(|&id| counters.iter().all(|it| it.phi != id)).collect();
        // Data would be widened in the end, at the price of one more round.
        for &id in others.iter().filter(|&&id| !plan.steers[id]) {
            values[id] = widened(values[id], widths[id]);
        }
        let live = &plan.blocks[header].live;
        let mut round = 0;
        loop {
            let inner = &mut frame.one_pass(head.id, values.clone());
            self.steps += 16 + values.len() as u64 / 4;
            let part = self.run_part(inner, header, heap.clone())?;
            let Some(State { path, values: next, .. }) = part.ends.get(&End::Block(header)) else {
                return Ok(part);
            };
            let (mut changed, work) = heap.widen(&path.heap, self.outside);
            for (&id, &next) in live.iter().zip(next).filter(|it| others.contains(it.0)) {
                let joined = values[id].join(next, widths[id]);
                if joined != values[id] && values[id] != widened(joined, widths[id]) {
                    let is_gentle = round < GENTLE_ROUNDS;
                    values[id] = if is_gentle { joined } else { widened(joined, widths[id]) };
                    changed = true;
                }
            }
            (self.steps, round) = (self.steps + work, round + 1);
            if !changed {
                return Ok(part);
            }
        }
    }
}

/// All that a counter holds in this pass and the next `passes`.
fn swept(now: Value, step: Value, passes: u64, width: Width) -> Value {
    let (down, up) = step.offsets(width).signed();
    let [down, up] = [down.min(0), up.max(0)].map(|it| it.saturating_mul(passes.into()));
    let moved = match up.saturating_sub(down) < ones(width).into() {
        true => Interval::new(down as u128, up as u128, width),
        false => Interval::full(width),
    };
    let stride = step.stride.min(step.start.trailing_zeros() as u8).min(width - 1);
    now.binary(BinaryOp::Add, Value::within(moved, 0, stride), width).on(now.base)
}

/// Any number, or any place in a pointer's own region.
pub fn widened(value: Value, width: Width) -> Value {
    if value.base == FLOATS { Value::any(width) } else { Value::any(width).on(value.base) }
}
