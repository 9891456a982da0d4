//! What a branch or an assumption tells of the values behind it.

use super::Machine;
use super::floats::{self, Range};
use super::frame::Frame;
use super::plan::{Edge, used};
use super::value::{FLOATS, NUMBER, Value, WIDE, ones};
use crate::formula::Interval;
use crate::program::{
    BinaryOp, BlockId, Comparison, FloatOp, Kind, Op, Operand, Orders, Terminator, ValueId,
};

/// How many operations back a test is followed.
const DEPTH: usize = 5;

/// The values that were narrowed, as they were before.
pub type Undo = Vec<(ValueId, Value)>;

impl<'p> Machine<'_, '_, 'p> {
    /// Narrows the values for leaving `block` by `edge`. Returns whether it can be taken.
    pub(super) fn assume_edge(
        &mut self,
        frame: &mut Frame<'p>,
        block: BlockId,
        edge: &Edge,
        undo: &mut Undo,
    ) -> bool {
        let own = &frame.plan.function.blocks[block];
        let place = (block, own.instructions.len());
        match own.terminator {
            Terminator::Branch { condition, then, .. } => self.assume(
                frame,
                place,
                condition,
                Value::exactly((edge.to == Some(then)).into()),
                undo,
            ),
            Terminator::Switch { value: operand, ref cases, default } => {
                let (width, value) = (self.width(frame, operand), self.value(frame, operand));
                let value = value.plain(width);
                let is_member = |case: u128| {
                    value.compare(Comparison::Equal, Value::exactly(case as u64), width)
                        != Some(false)
                };
                let possible = cases.iter().filter(|case| is_member(case.0));
                if edge.to == Some(default) {
                    let members = value.spread();
                    return possible.filter(|case| case.1 != default).count() as u64 <= members;
                }
                let own = possible
                    .filter(|case| Some(case.1) == edge.to)
                    .map(|case| Value::exactly(case.0 as u64));
                own.reduce(|a, b| a.join(b, width))
                    .is_some_and(|it| self.assume(frame, place, operand, it, undo))
            }
            _ => true,
        }
    }

    /// Takes `operand` to be within `allowed`, before the instruction at `place`. Returns whether
    /// it can be.
    pub(super) fn assume(
        &mut self,
        frame: &mut Frame<'p>,
        place: (BlockId, usize),
        operand: Operand,
        allowed: Value,
        undo: &mut Undo,
    ) -> bool {
        let (before, function) = (undo.len(), frame.plan.function);
        if self.narrow(frame, place.0, operand, allowed, DEPTH, undo).is_none() {
            return false;
        }
        // What was computed from those values earlier in the block is narrower too.
        for instruction in &function.blocks[place.0].instructions[..place.1] {
            let Kind::Compute { result, op, ref args } = instruction.kind else { continue };
            let is_narrowed =
                |arg: &Operand| undo[before..].iter().any(|it| *arg == Operand::Value(it.0));
            if frame.values[result].extent != 0 && args.iter().any(is_narrowed) {
                let (old, new) =
                    (frame.values[result], self.compute(frame, op, function.widths[result], args));
                // A choice was narrowed by its own condition, which computing it again does not know.
                let is_clamped = op == Op::Select
                    && (old.base, new.base) == (NUMBER, NUMBER)
                    && old.extent < WIDE;
                let both = is_clamped
                    .then(|| new.restrict(old.offsets(function.widths[result])))
                    .flatten();
                let new = both.unwrap_or(new);
                if new.base != old.base || new.extent < old.extent || new.base == FLOATS {
                    undo.push((result, std::mem::replace(&mut frame.values[result], new)));
                }
            }
        }
        true
    }

    /// Either arm of an open choice, each as narrow as its side of the condition makes it. That is how a
    /// size is clamped.
    pub(super) fn select(
        &mut self,
        frame: &mut Frame<'p>,
        place: (BlockId, usize),
        result: ValueId,
        condition: Operand,
        arms: [Operand; 2],
    ) -> Value {
        let (width, mut undo) = (frame.plan.function.widths[result], Vec::new());
        let [otherwise, then] = [0, 1].map(|holds| {
            let (arm, truth) = (arms[holds], Value::exactly(holds as u64));
            if self.value(frame, arm).extent == 0 {
                return self.value(frame, arm);
            } else if frame.plan.steers[result] {
                self.assume(frame, place, condition, truth, &mut undo);
            } else {
                self.narrow(frame, place.0, condition, truth, DEPTH, &mut undo);
            }
            let value = self.value(frame, arm);
            undo.drain(..).rev().for_each(|(id, value)| frame.values[id] = value);
            value
        });
        then.join(otherwise, width)
    }

    /// Only definitions in `block` are followed: the operands of another may be of a later iteration
    /// or of another path by now.
    fn narrow(
        &mut self,
        frame: &mut Frame<'p>,
        block: BlockId,
        operand: Operand,
        allowed: Value,
        depth: usize,
        undo: &mut Undo,
    ) -> Option<()> {
        let (width, old) = (self.width(frame, operand), self.value(frame, operand));
        let new = match allowed.base {
            FLOATS => allowed,
            NUMBER if old.base == NUMBER && (old.stride + 1..width).contains(&allowed.stride) => {
                Value::within(
                    old.restrict(allowed.offsets(width))?.offsets(width),
                    allowed.start,
                    allowed.stride,
                )
            }
            base if base == old.base => old.restrict(allowed.offsets(width))?,
            _ => old,
        };
        let Operand::Value(id) = operand else { return Some(()) };
        if new == old || old.would_hide_pointer(new, width) {
            return Some(());
        }
        undo.push((id, std::mem::replace(&mut frame.values[id], new)));
        if let Some(Kind::Call(call)) = frame.plan.definitions[id] {
            self.narrow_float_call(frame, block, (call, id), undo);
        }
        let definition =
            frame.plan.definitions[id].filter(|_| depth > 0 && frame.plan.homes[id] == Some(block));
        let Some(Kind::Compute { op, args, .. }) = definition else { return Some(()) };
        let (from, a, b) = (
            self.width(frame, args[0]),
            self.value(frame, args[0]),
            self.value(frame, args[args.len() - 1]),
        );
        let sides = match (*op, new.number()) {
            (Op::Compare(comparison), Some(holds)) => match self.comparable(comparison, a, b, from)
            {
                Some(comparison) => a.assume(comparison, b, holds == 1, from)?,
                None => return Some(()),
            },
            (Op::FloatCompare(orders), Some(holds)) => {
                let allowed = Orders(if holds == 1 { orders.0 } else { !orders.0 });
                let [x, y] = [a, b].map(|it| Range::of(it, from));
                let left = [x.assume(allowed, y, from), y.assume(allowed.swapped(), x, from)];
                // Other data that nothing is known of stays so, which keeps joins cheap.
                let is_kept = |n: usize, old: Value| {
                    old.base == FLOATS
                        || old.extent > 0
                            && [y, x][n].is_finite()
                            && used([args[n]]).any(|id| {
                                frame.plan.steers[id] || frame.plan.is_size_of_steering(id)
                            })
                };
                [(0, a), (1, b)]
                    .map(|(n, old)| if is_kept(n, old) { left[n].value(from) } else { old })
            }
            (Op::Binary(BinaryOp::And), _)
                if new.base == FLOATS
                    && b.number() == Some(ones(width - 1))
                    && !floats::is_upper(a)
                    && !floats::is_upper(new) =>
            {
                [Range::of(a, width).with_size(Range::of(new, width)).value(width), b]
            }
            (Op::Float(FloatOp::Convert), _)
                if new.base == FLOATS && a.base == FLOATS && from < width =>
            {
                let (own, wide) = (Range::of(a, from), Range::of(new, width).loosened(from));
                let within = |it: Range, order| {
                    it.assume(Orders(order | Orders::EQUAL | Orders::UNORDERED), wide, from)
                };
                [within(within(own, Orders::LESS), Orders::GREATER).value(from); 2]
            }
            (Op::Binary(BinaryOp::Xor), Some(bit))
                if let (1, Some(other)) = (width, b.number()) =>
            {
                [Value::exactly(bit ^ other), b]
            }
            (Op::Binary(BinaryOp::And), Some(1)) | (Op::Binary(BinaryOp::Or), Some(0))
                if width == 1 =>
            {
                [new, new]
            }
            (Op::Binary(BinaryOp::Add | BinaryOp::Sub) | Op::Offset, _)
                if b.number().is_some() && a.base == new.base && new.base != FLOATS =>
            {
                let back =
                    if *op == Op::Binary(BinaryOp::Sub) { BinaryOp::Add } else { BinaryOp::Sub };
                [new.binary(back, b, width).on(a.base), b]
            }
            // These tell the low bits.
            (Op::Binary(BinaryOp::And), Some(low))
                if let Some(mask) =
                    b.number().filter(|&it| it > 0 && it == ones(it.count_ones() as u8)) =>
            {
                [Value::within(Interval::full(width), low, mask.count_ones() as u8), b]
            }
            (Op::Binary(BinaryOp::Shl), Some(high))
                if let Some(by) = b.number().filter(|&it| it < width.into()) =>
            {
                [Value::within(Interval::full(width), high >> by, width - by as u8), b]
            }
            // The low bits tell which member it is.
            (Op::Resize { .. }, _)
                if width < from
                    && width > 1
                    && (a.base, new.base) == (NUMBER, NUMBER)
                    && a.extent <= ones(width) =>
            {
                let first = Value::exactly(a.start & ones(width));
                let (all, allowed) = (
                    Interval::new(0, a.extent.into(), width),
                    new.binary(BinaryOp::Sub, first, width),
                );
                let past =
                    Value::of(all).restrict(allowed.offsets(width))?.resize(width, from, false);
                [past.binary(BinaryOp::Add, Value::exactly(a.start), from); 2]
            }
            (Op::Resize { .. }, _) if from < width && new.base == NUMBER => {
                let narrow = new.resize(width, from, false);
                [narrow, narrow]
            }
            _ => return Some(()),
        };
        args.iter()
            .zip(sides)
            .try_for_each(|(&arg, side)| self.narrow(frame, block, arg, side, depth - 1, undo))
    }

    /// How the offsets of two values are compared in their place, if they can be.
    pub(super) fn comparable(
        &self,
        comparison: Comparison,
        a: Value,
        b: Value,
        width: u8,
    ) -> Option<Comparison> {
        // No object wraps round the address space, so near one, pointers are ordered by their offsets.
        let is_near = |it: Value| {
            let (least, most) = it.offsets(width).signed();
            least.unsigned_abs().max(most.unsigned_abs()) < WIDE.into()
        };
        // A word that was in memory on entry has a base too, and may be a number that wraps.
        let region = &self.outside.regions[a.base];
        let is_pointer = region.own_size.is_some() || !region.pages.is_empty();
        match comparison {
            _ if a.base != b.base || a.base == FLOATS => None,
            _ if a.base == NUMBER => Some(comparison),
            Comparison::Equal => Some(comparison),
            Comparison::UnsignedLess => {
                (is_pointer && is_near(a) && is_near(b)).then_some(Comparison::SignedLess)
            }
            Comparison::SignedLess => None,
        }
    }
}
