//! What the program's operations mean, as terms.

use super::{Form, Term, Terms};
use crate::program::{BinaryOp, Comparison, Op, Orders, Width, mask};

impl Terms {
    /// The result of an operation, and the condition under which it is defined. Where it is not
    /// (a division by zero, a shift past the width), the result is any value.
    pub fn operate(&mut self, op: Op, width: Width, args: &[Term]) -> (Term, Term) {
        let result = match op {
            Op::Binary(op) => self.binary(op, args[0], args[1]),
            Op::Compare(comparison) => self.compare(comparison, args[0], args[1]),
            Op::Select => self.ite(args[0], args[1], args[2]),
            Op::Resize { signed } => self.resize(args[0], width, signed),
            Op::Offset => self.offset(args[0], args[1]),
            Op::Index(size) => {
                let bytes = self.with(BinaryOp::Mul, args[1], size.into());
                self.offset(args[0], bytes)
            }
            Op::Float(op) => self.make(Form::Float(op), width, args),
            Op::FloatCompare(orders) => self.float_compare(orders, args[0], args[1]),
        };
        let defined = match op {
            Op::Binary(BinaryOp::UDiv | BinaryOp::SDiv | BinaryOp::URem | BinaryOp::SRem) => {
                let zero = self.equals(args[1], 0);
                self.not(zero)
            }
            Op::Binary(BinaryOp::Shl | BinaryOp::LShr | BinaryOp::AShr) => {
                self.at_most(args[1], u128::from(width) - 1)
            }
            _ => Self::TRUE,
        };
        if defined == Self::TRUE {
            return (result, defined);
        }
        let any = self.fresh(width);
        (self.ite(defined, result, any), defined)
    }

    /// `first + count × step`, wrapping as the counter does.
    pub fn stepped(&mut self, first: Term, step: u128, count: Term) -> Term {
        let count = self.resize(count, self.width(first), false);
        let moved = self.with(BinaryOp::Mul, count, step);
        self.binary(BinaryOp::Add, first, moved)
    }

    /// Exact, on the bits: apart from NaNs and the two zeros, floats are ordered as
    /// sign-and-magnitude integers are.
    pub fn float_compare(&mut self, orders: Orders, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let fraction = if width == 32 { 23 } else { 52 };
        let infinity = mask(width - 1) >> fraction << fraction;
        let [(a_sign, a_size), (b_sign, b_size)] =
            [a, b].map(|x| (self.extract(x, width - 1, 1), self.extract(x, 0, width - 1)));
        let numbers = [a_size, b_size].map(|size| self.at_most(size, infinity));
        let ordered = self.all(numbers);
        let zeros = [a_size, b_size].map(|size| self.equals(size, 0));
        let both_zero = self.all(zeros);

        let same = self.equal(a, b);
        let equal = self.or(same, both_zero);
        let mut less = |(x_sign, x_size), (y_sign, y_size)| {
            let smaller = self.compare(Comparison::UnsignedLess, x_size, y_size);
            let larger = self.compare(Comparison::UnsignedLess, y_size, x_size);
            let apart = self.not(both_zero);
            let negative = self.ite(y_sign, larger, apart);
            let positive = self.ite(y_sign, Self::FALSE, smaller);
            self.ite(x_sign, negative, positive)
        };
        let (x, y) = ((a_sign, a_size), (b_sign, b_size));
        let outcomes =
            [(Orders::EQUAL, equal), (Orders::LESS, less(x, y)), (Orders::GREATER, less(y, x))];
        // A test and its opposite share one term.
        let negated = orders.has(Orders::UNORDERED);
        let wanted = outcomes.iter().filter(|(order, _)| orders.has(*order) != negated);
        let some = match wanted.map(|outcome| outcome.1).collect::<Vec<_>>() {
            all if all.len() == 3 => Self::TRUE,
            some => self.some(some),
        };
        let holds = self.and(ordered, some);
        self.literal((holds, negated))
    }
}
