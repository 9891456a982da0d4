//! A loop's counters, read off its code, and how many more passes their tests allow.

use super::Machine;
use super::frame::Frame;
use super::plan::{Head, Plan, used};
use super::value::{FLOATS, NUMBER, Value, WIDE, ones};
use crate::base::limits::BOUND;
use crate::loops::USEFUL_COUNT;
use crate::program::{
    AnnotationId, BinaryOp, Claim, Comparison, Kind, Op, Operand, Terminator, ValueId, Width,
};

/// How many definitions are looked at to find one step.
const FUEL: u32 = 64;

/// A phi of the header that moves by one of these steps in every pass.
#[derive(Clone, Copy)]
pub struct Counter {
    pub phi: ValueId,
    pub step: Value,
}

/// The most times that a loop's back edge can still be taken.
#[derive(Clone, Copy)]
pub struct Remaining {
    pub passes: u64,
    /// Whether it is taken no less often.
    pub is_exact: bool,
    /// Whether running the passes one by one would not show that they end.
    pub is_hidden: bool,
    /// The annotation that says so, if the code does not.
    pub stated: Option<AnnotationId>,
}

impl Remaining {
    fn stated(passes: u64, annotation: AnnotationId) -> Self {
        Self { passes, is_exact: false, is_hidden: false, stated: Some(annotation) }
    }
}

/// A value that is tested in every pass: what it is in this one, and how it then moves.
struct Tested {
    now: Value,
    step: Value,
    width: Width,
}

/// The low bits of an operand, as machine code tests a narrow counter.
struct LowBits {
    of: Operand,
    width: Width,
    shift: Width,
}

impl Plan<'_> {
    fn low_bits(&self, operand: Operand) -> Option<LowBits> {
        let definition = |operand| match self.definitions[used([operand]).next()?]? {
            Kind::Compute { result, op, args } => {
                Some((*op, &args[..], self.function.widths[*result]))
            }
            _ => None,
        };
        let width_of = |operand| used([operand]).next().map(|id| self.function.widths[id]);
        match definition(operand)? {
            (
                Op::Binary(BinaryOp::Shl),
                &[of, Operand::Const { bits: shift @ (16 | 24), .. }],
                32,
            ) => Some(LowBits { of, width: 32 - shift as Width, shift: shift as Width }),
            (Op::Resize { signed: false }, &[narrow], whole)
                if let (Op::Resize { .. }, &[of], width) = definition(narrow)? =>
            {
                (width < whole && width_of(of)? == whole).then_some(LowBits { of, width, shift: 0 })
            }
            _ => None,
        }
    }
}

impl<'p> Machine<'_, '_, 'p> {
    /// The counters of the loop at whose header the frame's path stands.
    pub(super) fn counters(&mut self, frame: &Frame<'p>, head: Head) -> Vec<Counter> {
        let (function, forest) = (frame.plan.function, &frame.plan.shape.forest);
        let phis = function.blocks[forest.loops[head.id].header].phis.iter();
        phis.filter_map(|phi| {
            let (width, mut fuel) = (function.widths[phi.result], FUEL);
            let back = phi.incoming.iter().filter(|arm| forest.contains(head.id, arm.0));
            let steps: Option<Vec<_>> =
                back.map(|arm| self.distance(frame, head, phi.result, arm.1, &mut fuel)).collect();
            let step = steps?.into_iter().reduce(|a, b| a.join(b, width))?;
            // A wide step may lead from one object to another.
            let (base, (down, up)) = (frame.values[phi.result].base, ends(step, width, true));
            (base == NUMBER || base != FLOATS && up.max(-down) < WIDE.into())
                .then_some(Counter { phi: phi.result, step })
        })
        .collect()
    }

    /// The value of an operand that is the same in every pass.
    fn fixed(&mut self, frame: &Frame<'p>, head: Head, operand: Operand) -> Option<Value> {
        let Operand::Value(id) = operand else {
            return (!matches!(operand, Operand::Undefined(_))).then(|| self.value(frame, operand));
        };
        let is_inside = |home| frame.plan.shape.forest.contains(head.id, home);
        (!frame.plan.homes[id].is_some_and(is_inside)).then_some(frame.values[id])
    }

    /// By how much `operand` exceeds `phi`, within one pass.
    fn distance(
        &mut self,
        frame: &Frame<'p>,
        head: Head,
        phi: ValueId,
        operand: Operand,
        fuel: &mut u32,
    ) -> Option<Value> {
        let Operand::Value(id) = operand else { return None };
        let (plan, width) = (&frame.plan, frame.plan.function.widths[phi]);
        let home = plan.homes[id]?;
        *fuel = fuel.checked_sub(1)?;
        if id == phi {
            return Some(Value::exactly(0));
        } else if plan.shape.forest.innermost[home] != Some(head.id) {
            return None;
        }
        let arms: Vec<_> = match plan.definitions[id] {
            Some(Kind::Compute { op: Op::Select, args, .. }) => args[1..].to_vec(),
            Some(&Kind::Compute { op, ref args, .. }) => {
                let (&[a, b], mut scale) = (&args[..], 1) else { return None };
                let (moving, by) = match op {
                    Op::Binary(BinaryOp::Add) if self.fixed(frame, head, a).is_some() => (b, a),
                    Op::Binary(BinaryOp::Add) | Op::Offset => (a, b),
                    Op::Binary(BinaryOp::Sub) | Op::Index(_) => {
                        scale = if let Op::Index(size) = op { size } else { u64::MAX };
                        (a, b)
                    }
                    _ => return None,
                };
                let by = self.fixed(frame, head, by).filter(|it| it.base == NUMBER)?;
                let by = by.binary(BinaryOp::Mul, Value::exactly(scale & ones(width)), width);
                let before = self.distance(frame, head, phi, moving, fuel)?;
                return Some(before.binary(BinaryOp::Add, by, width));
            }
            None if plan.blocks[home].head.is_none() => {
                let own = plan.function.blocks[home].phis.iter().find(|it| it.result == id)?;
                own.incoming.iter().map(|arm| arm.1).collect()
            }
            _ => return None,
        };
        let all: Option<Vec<_>> =
            arms.into_iter().map(|arm| self.distance(frame, head, phi, arm, fuel)).collect();
        all?.into_iter().reduce(|a, b| a.join(b, width))
    }

    fn tested(
        &mut self,
        frame: &Frame<'p>,
        head: Head,
        counters: &[Counter],
        operand: Operand,
    ) -> Option<(ValueId, Tested)> {
        counters.iter().find_map(|&Counter { phi, step }| {
            let ahead = self.distance(frame, head, phi, operand, &mut { FUEL })?;
            let (start, width) = (frame.values[phi], frame.plan.function.widths[phi]);
            let now = start.binary(BinaryOp::Add, ahead, width).on(start.base);
            (ahead.extent == 0).then_some((phi, Tested { now, step, width }))
        })
    }

    /// The most runs of a header, if they are proved for this call.
    pub(super) fn proved_runs(&self, frame: &Frame, head: Head) -> Option<u64> {
        let plain =
            self.period.and_then(|_| self.executor.plain_runs.get(&(frame.plan.id, head.id)));
        let proved = Some(&self.executor.lessons.proved).filter(|it| it.knows(frame.plan.id));
        let proved = proved.and_then(|it| it.runs(frame.plan.id, &frame.limits()?, head.id));
        // A compiler may end the loop by the counter that runs free, which no range decides.
        let is_own = (self.depth, frame.plan.id, Some(head.id))
            == (0, self.task.function, self.task.within)
            && !frame.plan.periods.is_empty();
        proved
            .into_iter()
            .chain(plain.copied())
            .chain(self.task.proved_runs.filter(|_| is_own))
            .min()
    }

    /// The least limit that a test or an annotation sets. `done` runs of the header are certain.
    pub(super) fn remaining(
        &mut self,
        frame: &Frame<'p>,
        head: Head,
        counters: &[Counter],
        done: u32,
    ) -> Option<Remaining> {
        let (function, forest) = (frame.plan.function, &frame.plan.shape.forest);
        let mut limits = Vec::new();
        for &block in frame.plan.in_every_pass(head.id) {
            if let Terminator::Branch { condition, then, otherwise } =
                function.blocks[block].terminator
                && forest.contains(head.id, then) != forest.contains(head.id, otherwise)
            {
                let stays = forest.contains(head.id, then);
                limits.extend(self.passes_while(frame, head, counters, condition, stays));
            }
            for instruction in &function.blocks[block].instructions {
                if let Kind::LoopCount { annotation, count } = instruction.kind
                    && let Some(&Claim::LoopBound(bound)) =
                        self.executor.program.annotations.get(annotation).map(|it| &it.claim)
                    && self.outside.given.uses(annotation)
                    && let Some((_, tested)) = self.tested(frame, head, counters, count)
                    && tested.now.base == NUMBER
                    && let Some(passes) = tested.passes_up_to(bound.into(), false)
                {
                    limits.push(Remaining::stated(passes, annotation));
                }
            }
        }
        let stated = function.blocks[forest.loops[head.id].header].stated_runs;
        limits.extend(stated.filter(|it| self.outside.given.uses(it.0)).map(
            |(annotation, runs)| Remaining::stated(runs.saturating_sub(done.into()), annotation),
        ));
        limits.extend(self.proved_runs(frame, head).map(|runs| {
            let passes = runs.saturating_sub(done.into());
            Remaining { passes, is_exact: false, is_hidden: false, stated: None }
        }));
        limits.retain(|it| it.passes < BOUND);
        limits.into_iter().min_by_key(|it| (it.passes, it.stated.is_some()))
    }

    /// In how many passes in a row `condition` can come out as `holds`.
    fn passes_while(
        &mut self,
        frame: &Frame<'p>,
        head: Head,
        counters: &[Counter],
        condition: Operand,
        holds: bool,
    ) -> Option<Remaining> {
        let Operand::Value(id) = condition else { return None };
        let Some(&Kind::Compute { op, ref args, .. }) = frame.plan.definitions[id] else {
            return None;
        };
        let mut of = |arg, holds| self.passes_while(frame, head, counters, arg, holds);
        let (comparison, a, b) = match (op, &args[..]) {
            (Op::Binary(BinaryOp::Xor), &[arg, Operand::Const { bits: 1, .. }]) => {
                return of(arg, !holds);
            }
            (Op::Binary(op @ (BinaryOp::And | BinaryOp::Or)), &[a, b])
                if holds == (op == BinaryOp::And) =>
            {
                let least = of(a, holds).into_iter().chain(of(b, holds)).min_by_key(|it| it.passes);
                return least.map(|it| Remaining { is_exact: false, ..it });
            }
            (Op::Compare(Comparison::Equal), &[a, b])
                if !holds
                    && let Some(low) = frame.plan.low_bits(a)
                    && let Some(found) = self.passes_to_low_bits(frame, head, counters, low, b) =>
            {
                return Some(found);
            }
            (Op::Compare(comparison), &[a, b]) => (comparison, a, b),
            _ => return None,
        };
        let ((phi, tested), [own, other], is_left) = match self.tested(frame, head, counters, a) {
            Some(tested) => (tested, [a, b], true),
            None => (self.tested(frame, head, counters, b)?, [b, a], false),
        };
        let limit = self.fixed(frame, head, other)?;
        let is_alone = frame.plan.shape.exits(frame.plan.function, head.id) == 1;
        let by_range =
            self.passes_by_range(&tested, limit, (comparison, is_left, holds)).map(|passes| {
                let is_exact =
                    is_alone && [tested.now, tested.step, limit].iter().all(|it| it.extent == 0);
                Remaining { passes, is_exact, is_hidden: false, stated: None }
            });
        let ends_if_equal = holds != (comparison == Comparison::Equal);
        let gap = frame.plan.gaps[head.id].iter().find(|it| (it.phi, it.limit) == (phi, other));
        let by_gap = gap.filter(|_| ends_if_equal).and_then(|gap| {
            let (width, step) = (tested.width, tested.step);
            let way = gap.sum.iter().fold(Value::exactly(0), |sum, &(operand, factor)| {
                let (value, factor) =
                    (self.value(frame, operand).plain(width), factor & ones(width));
                let part = value.binary(BinaryOp::Mul, Value::exactly(factor), width);
                sum.binary(BinaryOp::Add, part, width)
            });
            // The count from the loop's start, less the passes that are certain to be done.
            let now = self.distance(frame, head, phi, own, &mut { FUEL })?;
            let whole = Tested { now, step, width }.passes_until(way)?;
            let (least, most) = frame.runs[head.depth];
            let passes = whole.saturating_sub(u64::from(least) - 1);
            let is_exact =
                is_alone && comparison == Comparison::Equal && way.extent == 0 && least == most;
            Some(Remaining { passes, is_exact, is_hidden: true, stated: None })
        });
        // A count that only its type limits is no bound.
        let speed = ends(tested.step, tested.width, true).0.unsigned_abs();
        let is_useful =
            |it: &Remaining| it.is_exact || u128::from(it.passes) * speed < USEFUL_COUNT;
        by_range.into_iter().chain(by_gap).filter(is_useful).min_by_key(|it| it.passes)
    }

    /// In how many passes the low bits of a counter, moved up by `shift`, can differ from `limit`.
    fn passes_to_low_bits(
        &mut self,
        frame: &Frame<'p>,
        head: Head,
        counters: &[Counter],
        LowBits { of, width, shift }: LowBits,
        limit: Operand,
    ) -> Option<Remaining> {
        let (_, whole) =
            self.tested(frame, head, counters, of).filter(|it| it.1.now.base == NUMBER)?;
        let limit = self.fixed(frame, head, limit).filter(|it| it.base == NUMBER)?;
        let by = Value::exactly(shift.into());
        let low = limit.binary(BinaryOp::LShr, by, whole.width);
        // It must be a number that those bits can make.
        let is_reached = (shift == 0 || limit.number().is_some_and(|it| it & ones(shift) == 0))
            && low.offsets(whole.width).unsigned().1 <= ones(width).into();
        let [now, step, low] =
            [whole.now, whole.step, low].map(|it| it.resize(whole.width, width, false));
        let passes = Tested { now, step, width }.passes_until(low).filter(|_| is_reached)?;
        let is_hidden = now.extent > 0 || low.extent > 0;
        let is_alone = frame.plan.shape.exits(frame.plan.function, head.id) == 1;
        let is_exact = is_alone && !is_hidden;
        (u128::from(passes) < USEFUL_COUNT).then_some(Remaining {
            passes,
            is_exact,
            is_hidden,
            stated: None,
        })
    }

    fn passes_by_range(
        &self,
        tested: &Tested,
        limit: Value,
        (comparison, is_left, holds): (Comparison, bool, bool),
    ) -> Option<u64> {
        let comparison = self.comparable(comparison, tested.now, limit, tested.width)?;
        let signed = comparison == Comparison::SignedLess;
        let (least, most) = ends(limit, tested.width, signed);
        match (comparison, is_left, holds) {
            (Comparison::Equal, _, true) => None,
            (Comparison::Equal, ..) => tested.passes_until(limit),
            (_, true, true) => tested.passes_up_to(most - 1, signed),
            (_, false, false) => tested.passes_up_to(most, signed),
            (_, false, true) => tested.passes_down_to(least + 1, signed),
            (_, true, false) => tested.passes_down_to(least, signed),
        }
    }
}

fn ends(value: Value, width: Width, signed: bool) -> (i128, i128) {
    let offsets = value.offsets(width);
    let (least, most) = offsets.unsigned();
    if signed { offsets.signed() } else { (least as i128, most as i128) }
}

impl Tested {
    /// In how many passes it can be at most `top`, if it rises and cannot wrap round from there.
    fn passes_up_to(&self, top: i128, signed: bool) -> Option<u64> {
        let (slow, fast) = ends(self.step, self.width, true);
        let room = ends(Value::any(self.width), self.width, signed).1;
        let way = top + 1 - ends(self.now, self.width, signed).0;
        (slow > 0 && top + fast <= room).then(|| count(way, slow))
    }

    fn passes_down_to(&self, bottom: i128, signed: bool) -> Option<u64> {
        let (fast, slow) = ends(self.step, self.width, true);
        let room = ends(Value::any(self.width), self.width, signed).0;
        let way = ends(self.now, self.width, signed).1 + 1 - bottom;
        (slow < 0 && bottom + fast >= room).then(|| count(way, -slow))
    }

    /// In how many passes it can differ from `limit`, if it is sure to land on it.
    fn passes_until(&self, limit: Value) -> Option<u64> {
        let (step, other) = ends(self.step, self.width, true);
        let (from, to) = if step > 0 { (self.now, limit) } else { (limit, self.now) };
        let (way, size) = (to.binary(BinaryOp::Sub, from, self.width), step.unsigned_abs() as u64);
        let lands = way.start.is_multiple_of(size)
            && (way.extent == 0
                || size.is_power_of_two() && size.trailing_zeros() <= way.stride.into());
        (step == other && step != 0 && lands)
            .then(|| (way.offsets(self.width).unsigned().1 / u128::from(size)) as u64)
    }
}

fn count(way: i128, step: i128) -> u64 {
    u64::try_from((way.max(0) + step - 1) / step).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::Interval;
    use crate::program::signed;

    const WIDTH: Width = 6;
    type Stays = fn(&i128, &i128) -> bool;

    #[test]
    fn no_run_of_a_counter_outlasts_its_count() {
        let (mut rng, mut counted) = (fastrand::Rng::with_seed(5), 0);
        for _ in 0..20_000 {
            let mut some = |extents: &[u128]| {
                let (start, extent) = (rng.u128(..64), *rng.choice(extents).unwrap());
                Value::within(
                    Interval::new(start, start + extent, WIDTH),
                    start as u64,
                    rng.u8(..3),
                )
            };
            let (now, limit, step) = (some(&[0, 3, 20]), some(&[0, 3, 20]), some(&[0, 0, 2]));
            let (tested, sign) = (Tested { now, step, width: WIDTH }, rng.bool());
            let member = |it: Value, rng: &mut fastrand::Rng| {
                it.start + (rng.u64(..=it.extent) >> it.stride.min(WIDTH) << it.stride.min(WIDTH))
            };
            let read =
                |it: u64| if sign { signed((it & 63).into(), WIDTH) } else { (it & 63).into() };
            let (end, (least, most)) = (read(member(limit, &mut rng)), ends(limit, WIDTH, sign));
            let tests: [(_, Stays); 3] = [
                (tested.passes_up_to(most, sign), i128::le),
                (tested.passes_down_to(least, sign), i128::ge),
                (tested.passes_until(limit), i128::ne),
            ];
            for (passes, stays) in tests.into_iter().filter_map(|it| Some((it.0?, it.1))) {
                let (mut at, mut done) = (member(now, &mut rng), 0);
                while stays(&read(at), &end) {
                    (at, done) = (at + member(step, &mut rng), done + 1);
                    assert!(done <= passes, "{now:?} by {step:?} to {limit:?}");
                }
                counted += 1;
            }
        }
        assert!(counted > 10_000);
    }
}
