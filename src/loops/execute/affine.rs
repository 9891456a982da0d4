//! Follows all the members of a class at once through a block's arithmetic.
//!
//! Compilers test for a multiple by a product and a rotation, often made of shifts and sums. Sets
//! lose that such terms come from one number. Here each is a function of which member that is.

use super::Machine;
use super::frame::Frame;
use super::value::{NUMBER, Value, ones};
use crate::formula::Interval;
use crate::program::{BinaryOp, BlockId, Kind, Op, Operand, ValueId, Width, signed};

/// The most operations that are followed for one operand.
const MOST_WORK: u32 = 400;

/// For the class's `n`th member, the low bits of `first + n * step`.
#[derive(Clone, Copy)]
struct Line {
    first: u64,
    step: u64,
}

struct Follower<'a, 'p> {
    frame: &'a Frame<'p>,
    /// Only what this block makes or reads is sure to be up to date.
    block: BlockId,
    /// The class, and the number of its last member.
    class: Option<(ValueId, u64)>,
    work: u32,
}

impl<'p> Follower<'_, 'p> {
    fn definition(&self, id: ValueId) -> Option<(Op, &'p [Operand])> {
        let plan = &self.frame.plan;
        match plan.definitions[id].filter(|_| plan.homes[id] == Some(self.block))? {
            Kind::Compute { op, args, .. } => Some((*op, args)),
            _ => None,
        }
    }

    /// The least and the most of an operand's low `bits`.
    fn range(&mut self, operand: Operand, bits: Width) -> Option<(u64, u64)> {
        if let Some(line) = self.line(operand, bits).and_then(|it| self.unwrapped(it, bits)) {
            return Some((line.0, line.1));
        }
        let (Operand::Value(id), widths) = (operand, &self.frame.plan.function.widths) else {
            return None;
        };
        match self.definition(id)? {
            (Op::Resize { signed: false }, &[inner @ Operand::Value(from)]) => {
                self.range(inner, bits.min(widths[from]))
            }
            // A compiler may drop the low bits that a comparison does not need.
            (Op::Binary(BinaryOp::LShr), &[inner, Operand::Const { bits: by @ 0..32, .. }])
                if bits == widths[id] =>
            {
                self.range(inner, bits).map(|(least, most)| (least >> by, most >> by))
            }
            (Op::Binary(BinaryOp::Or), both) => {
                let least = both.iter().filter_map(|&it| self.range(it, bits)).map(|it| it.0).max();
                Some((least?, ones(bits)))
            }
            _ => None,
        }
    }

    /// The least and the most of a line, and that line in all 64 bits, unless it wraps in `bits`.
    fn unwrapped(&self, line: Line, bits: Width) -> Option<(u64, u64, Line)> {
        let first = line.first & ones(bits);
        let step = signed((line.step & ones(bits)).into(), bits);
        let last = i128::from(first) + step * i128::from(self.class.map_or(0, |it| it.1));
        let last = u64::try_from(last).ok().filter(|&it| it <= ones(bits))?;
        Some((first.min(last), first.max(last), Line { first, step: step as u64 }))
    }

    /// The low `bits` of an operand of this width, with zeros above that width.
    fn extended(&mut self, operand: Operand, width: Width, bits: Width) -> Option<Line> {
        let line = self.line(operand, bits.min(width))?;
        if bits <= width { Some(line) } else { Some(self.unwrapped(line, width)?.2) }
    }

    /// The low `bits` of an operand, which has at least that many.
    fn line(&mut self, operand: Operand, bits: Width) -> Option<Line> {
        self.work = self.work.checked_sub(1)?;
        let id = match operand {
            Operand::Const { bits, .. } => return Some(Line { first: bits as u64, step: 0 }),
            Operand::Value(id) => id,
            _ => return None,
        };
        let (plan, value) = (&*self.frame.plan, self.frame.values[id]);
        if let Some(first) = value.number() {
            return Some(Line { first, step: 0 });
        } else if value.base == NUMBER && value.odd > 1 {
            let class = *self.class.get_or_insert((id, value.extent / value.period()));
            return (class.0 == id).then_some(Line { first: value.start, step: value.period() });
        }
        let (op, args) = self.definition(id)?;
        let Op::Binary(op) = op else {
            let (Op::Resize { signed }, Operand::Value(from)) = (op, args[0]) else { return None };
            let width = plan.function.widths[from];
            return self.extended(args[0], width, bits).filter(|_| !signed || bits <= width);
        };
        let width = plan.function.widths[id];
        if let (BinaryOp::LShr | BinaryOp::Shl, Operand::Const { bits: by, .. }) = (op, args[1]) {
            return self.shifted(op, args[0], u8::try_from(by).ok()?, (width, bits));
        }
        let (a, b) = (self.line(args[0], bits)?, self.line(args[1], bits)?);
        let both = |join: fn(u64, u64) -> u64| Line {
            first: join(a.first, b.first),
            step: join(a.step, b.step),
        };
        let (fixed, other) = if a.step & ones(bits) == 0 { (a, b) } else { (b, a) };
        let fixed = Some(fixed.first & ones(bits)).filter(|_| fixed.step & ones(bits) == 0);
        match op {
            BinaryOp::Add => Some(both(u64::wrapping_add)),
            BinaryOp::Sub => Some(both(u64::wrapping_sub)),
            BinaryOp::Mul => fixed.map(|by| other.times(by)),
            // Where no bit is in both, it is a sum.
            BinaryOp::Or => {
                let most = self.unwrapped(other, bits)?.1;
                (most.checked_shr(fixed?.trailing_zeros()).unwrap_or(0) == 0)
                    .then(|| both(u64::wrapping_add))
            }
            _ => None,
        }
    }

    fn shifted(
        &mut self,
        op: BinaryOp,
        operand: Operand,
        by: u8,
        (width, bits): (Width, Width),
    ) -> Option<Line> {
        (by < width && width <= 32).then_some(())?;
        if op == BinaryOp::Shl {
            return Some(self.line(operand, bits)?.times(1 << by));
        }
        let Line { first, step } = self.extended(operand, width, bits + by)?;
        (step.trailing_zeros() >= by.into())
            .then_some(Line { first: first >> by, step: step >> by })
    }
}

impl Line {
    fn times(self, factor: u64) -> Self {
        Self { first: self.first.wrapping_mul(factor), step: self.step.wrapping_mul(factor) }
    }
}

impl Machine<'_, '_, '_> {
    /// The range of an operand of one of the block's instructions, if a class settles it.
    pub(super) fn follow_class(
        &mut self,
        frame: &Frame,
        block: BlockId,
        operand: Operand,
    ) -> Option<Value> {
        let width = Some(self.width(frame, operand)).filter(|&it| it <= 32)?;
        let mut follower = Follower { frame, block, class: None, work: MOST_WORK };
        let range = follower.range(operand, width);
        self.steps += u64::from(MOST_WORK - follower.work) / 4;
        range.map(|(least, most)| Value::of(Interval::new(least.into(), most.into(), width)))
    }
}
