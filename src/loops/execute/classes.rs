//! Counters that run free and are tested by a remainder, as in `++ticks % 10 == 0`.
//!
//! No range decides that test, but a class of numbers with one remainder does. So such a counter is
//! split into its classes, and a class is cut where it wraps. The pieces always cover what was split.

use super::Machine;
use super::frame::Frame;
use super::instructions::Running;
use super::plan::{Plan, used};
use super::value::{FLOATS, NUMBER, Value, ones};
use super::{GaveUp, Path};
use crate::program::{BinaryOp, BlockId, Comparison, Kind, Op, Operand, ValueId, Width, signed};

/// The longest period that is followed.
const MOST_PERIOD: u64 = 256;
/// A piece spans at least this share of its unit. So its class survives a join, and it is wide
/// enough to be a pointer whose base was lost.
const LEAST_SHARE: u64 = 128;

/// How a counter is split. It is a guess from the code, and a wrong one only gains nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Period {
    length: u64,
    /// That of the counter, which a wider register may hold.
    width: Width,
    /// Whether its remainder also jumps where its sign changes.
    is_signed: bool,
}

impl Period {
    /// The remainder is regular between two multiples of this.
    fn unit(self) -> u64 {
        1 << (self.width - u8::from(self.is_signed))
    }

    fn with(self, other: Self) -> Self {
        let length = (1..=MOST_PERIOD).find(|n| n % self.length == 0 && n % other.length == 0);
        let (width, is_signed) = (self.width.min(other.width), self.is_signed || other.is_signed);
        length.map_or(self, |length| Self { length, width, is_signed })
    }

    /// Sets that cover `all`, each of one class and within one unit. None if it need not be split.
    fn pieces(self, all: Value, width: Width) -> Vec<Value> {
        let (all, unit) = (all.plain(width), self.unit());
        let is_class = all.period().is_multiple_of(self.length);
        if all.extent == 0 || all.extent > ones(self.width) {
            return Vec::new();
        } else if self.width == 8 {
            return (0..=all.spread()).map(|n| all.member(n, width)).collect();
        } else if is_class && all.start % unit + all.extent < unit {
            return Vec::new();
        }
        let (period, classes) =
            if is_class { (all.period(), 1) } else { (self.length, self.length) };
        let least = if all.extent < unit / LEAST_SHARE { 0 } else { unit / LEAST_SHARE };
        let (least, end) = (least.next_multiple_of(period), all.start + all.extent);
        let mut pieces = Vec::new();
        for mut first in all.start..all.start + classes {
            while first <= end {
                let extent = (end.min(first | (unit - 1)) - first) / period * period;
                let added = least.saturating_sub(extent);
                let start = if first % unit < unit / 2 { first } else { first - added };
                pieces.push(Value::class(start & ones(width), extent + added, period));
                first += extent + period;
            }
        }
        pieces
    }

    /// The same for classes that are best joined: with one remainder, and wrapped or not.
    pub fn key(self, class: Value) -> [u64; 3] {
        let unit = self.unit();
        [class.start % class.period(), class.start / unit, (class.extent > unit / 4).into()]
    }
}

impl Plan<'_> {
    /// Marks where the counter behind a test gets a new value, if the test is of a remainder.
    pub(super) fn find_period(&mut self, test: BlockId, values: &[ValueId]) {
        let forest = &self.shape.forest;
        let is_inside = |id: ValueId| {
            let own = forest.innermost[test];
            own.is_none_or(|own| self.homes[id].is_some_and(|home| forest.contains(own, home)))
        };
        // In `(start + i) % 10`, what runs free is the same in each pass.
        let inner: Vec<_> = values.iter().copied().filter(|&it| is_inside(it)).collect();
        let read = inner.iter().filter_map(|&it| self.definitions[it]).flat_map(|it| it.operands());
        let starts: Vec<_> =
            used(read).filter(|&it| !is_inside(it) && values.contains(&it)).collect();
        let values = [inner, starts.clone()].concat();
        let Some(period) = self.period(&values) else { return };
        let is_source = |id: ValueId| match self.definitions[id] {
            _ if starts.contains(&id) => true,
            None => self.homes[id].is_some_and(|home| self.blocks[home].head.is_some()),
            Some(kind) => matches!(kind, Kind::Load { .. }),
        };
        // Before the test, a counter is only stepped and resized.
        let mut counters: Vec<_> = values.iter().copied().filter(|&it| is_source(it)).collect();
        loop {
            let is_counter = |it: &Operand| used([*it]).all(|id| counters.contains(&id));
            let follows = |&&id: &&ValueId| {
                matches!(self.definitions[id], Some(Kind::Compute {
                    op: Op::Binary(BinaryOp::Add | BinaryOp::Sub) | Op::Resize { .. }, args, ..
                }) if args.iter().all(is_counter))
                    && (8..=32).contains(&self.function.widths[id])
                    && !counters.contains(&id)
            };
            let Some(&next) = values.iter().find(follows) else { break };
            counters.push(next);
        }
        starts.iter().for_each(|&it| self.phases[it] = true);
        self.starts.extend(starts);
        for id in counters {
            self.periods.entry(id).and_modify(|it| *it = it.with(period)).or_insert(period);
        }
    }

    fn period(&self, values: &[ValueId]) -> Option<Period> {
        let computed = || {
            values.iter().filter_map(|&id| match self.definitions[id]? {
                Kind::Compute { op, args, .. } => Some((*op, &args[..])),
                _ => None,
            })
        };
        let widths = values.iter().map(|&id| self.function.widths[id]);
        let width = widths.filter(|it| matches!(it, 8 | 16 | 32)).min()?;
        let number = |args: &[Operand]| {
            args.iter().find_map(|it| match *it {
                Operand::Const { bits, .. } => u64::try_from(bits).ok(),
                _ => None,
            })
        };
        let find = |wanted: &[Op]| {
            computed().filter(|it| wanted.contains(&it.0)).find_map(|it| number(it.1))
        };
        let remainder = find(&[Op::Binary(BinaryOp::URem), Op::Binary(BinaryOp::SRem)]);
        // A test for a multiple of N is a product with its inverse, of which one in N is small.
        let by_inverse = || {
            find(&[Op::Binary(BinaryOp::Mul), Op::Binary(BinaryOp::Shl)])?;
            let less = Op::Compare(Comparison::UnsignedLess);
            let tested = computed().find(|it| it.0 == less)?.1;
            let shift = used(tested.iter().copied()).find_map(|id| match self.definitions[id]? {
                Kind::Compute { op: Op::Binary(BinaryOp::LShr), args, .. } => number(args),
                _ => None,
            });
            let small = number(tested).filter(|&it| it < ones(width))? + 1;
            let small = small << shift.unwrap_or(0).min(31);
            Some((ones(width) + small / 2) / small)
        };
        let length = remainder.or_else(by_inverse)?;
        let is_signed = computed().any(|(op, args)| match op {
            Op::Binary(BinaryOp::SRem) | Op::Resize { signed: true } => true,
            // For a signed number, the product is moved by half of what is small.
            Op::Binary(BinaryOp::Add) => number(args)
                .is_some_and(|it| signed(it.into(), 32).unsigned_abs() > MOST_PERIOD.into()),
            _ => false,
        });
        ((3..=MOST_PERIOD).contains(&length) && !length.is_power_of_two()).then_some(Period {
            length,
            width,
            is_signed,
        })
    }
}

impl Frame<'_> {
    /// Takes a piece of `start + i` back to `start`, so that a path that has wrapped stays so.
    pub(super) fn narrow_start(&mut self, kind: &Kind) {
        let Kind::Compute { result, op: Op::Binary(op), ref args } = *kind else { return };
        let (start, offset, back) = match (op, args[0], args[1]) {
            (BinaryOp::Add, Operand::Value(a), Operand::Value(b))
                if self.plan.starts.contains(&b) =>
            {
                (b, a, BinaryOp::Sub)
            }
            (BinaryOp::Add, Operand::Value(a), Operand::Value(b)) => (a, b, BinaryOp::Sub),
            (BinaryOp::Sub, Operand::Value(a), Operand::Value(b)) => (a, b, BinaryOp::Add),
            _ => return,
        };
        let (sum, offset) = (self.values[result], self.values[offset]);
        if self.plan.starts.contains(&start) && sum.base == NUMBER && offset.number().is_some() {
            self.values[start] = sum.binary(back, offset, self.plan.function.widths[result]);
        }
    }
}

impl<'p> Machine<'_, '_, 'p> {
    fn pieces(&mut self, frame: &Frame, block: BlockId, id: ValueId) -> Vec<Value> {
        let (all, width) = (frame.values[id], frame.plan.function.widths[id]);
        let period = frame.plan.periods.get(&id);
        let Some(&period) =
            period.filter(|_| all.base != FLOATS && self.parts_phases(frame, Some(block)))
        else {
            return Vec::new();
        };
        let pieces = period.pieces(all, width);
        if !pieces.is_empty() {
            (self.period, self.forks) = (Some(period), self.forks + 1);
        }
        pieces
    }

    /// Splits the counter that an instruction has just given, and the cell that it was loaded from.
    pub(super) fn split_counter(&mut self, frame: &mut Frame, at: &mut Running, kind: &Kind) {
        let (id, cell) = match *kind {
            _ if at.is_choosing() || !at.others.is_empty() => return,
            Kind::Compute { result, .. } => (result, None),
            Kind::Load { result, access } if !access.volatile => {
                (result, Some(self.pointer(frame, access.pointer)))
            }
            _ => return,
        };
        let size = frame.plan.function.widths[id] / 8;
        if cell.is_some_and(|it| it.extent > 0 || !self.outside.is_stable(it, size)) {
            return;
        }
        let pieces = self.pieces(frame, at.block, id);
        if !pieces.is_empty() {
            self.split(frame, at, id, cell, pieces);
            frame.narrow_start(kind);
        }
    }

    /// Splits a counter that a header is given. All pieces but one are run through the block here.
    pub(super) fn split_at_header(
        &mut self,
        frame: &mut Frame<'p>,
        block: BlockId,
        path: &Path,
    ) -> Result<(), GaveUp> {
        let found = frame.plan.blocks[block].live.iter().find_map(|&id| {
            // A start is cut where its sum wraps, and not where it does itself.
            (frame.values[id].odd == 1 || !frame.plan.starts.contains(&id)).then_some(())?;
            let mut pieces = self.pieces(frame, block, id);
            Some((id, pieces.pop()?, pieces))
        });
        let Some((id, last, others)) = found else { return Ok(()) };
        let state = frame.save(block, path.clone());
        for piece in others {
            let path = frame.restore(block, state.clone());
            frame.values[id] = piece;
            self.run_block(frame, &mut Running::new(block, path, None), false)?;
        }
        frame.restore(block, state);
        frame.values[id] = last;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::Interval;

    #[test]
    fn the_pieces_cover_all_and_do_not_wrap() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..300 {
            let period = Period { length: rng.u64(3..40), width: 16, is_signed: rng.bool() };
            let (width, start) = (rng.choice([16, 32]).unwrap(), rng.u64(..1 << 16));
            let extent = rng.choice([1, 50, 600, 40_000, 65_535]).unwrap();
            let all = match rng.bool() {
                true => Value::class(start, extent / period.length * period.length, period.length),
                false => Value::of(Interval::new(start.into(), (start + extent).into(), width)),
            };
            let pieces = period.pieces(all, width);
            assert!(pieces.iter().all(|&it| period.pieces(it, width).is_empty()), "{all:?}");
            let covered: rustc_hash::FxHashSet<_> =
                pieces.iter().flat_map(|it| it.members(width)).collect();
            assert!(pieces.is_empty() || all.members(width).all(|it| covered.contains(&it)));
        }
    }
}
