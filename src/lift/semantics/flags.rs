//! The seven tests of the flags, after each kind of instruction that sets them.

use super::{Cell, Effect, Test};
use crate::program::BinaryOp::{Add, And, Sub, Xor};
use crate::program::{Comparison, Operand as Value, mask};

/// The answer to each of [`Test::ALL`].
pub(super) type Answers = [Value; 7];

impl Effect<'_> {
    pub(super) fn flag(&mut self, test: Test) -> Value {
        self.get(Cell::Flag(test))
    }

    pub(super) fn set_flags(&mut self, cell: fn(Test) -> Cell, answers: Answers) -> Option<()> {
        Test::ALL.into_iter().zip(answers).try_for_each(|(test, answer)| {
            let unchanged =
                |&(read, value): &_| (read, Value::Value(value)) == (cell(test), answer);
            if self.reads.iter().any(unchanged) { Some(()) } else { self.set(cell(test), answer) }
        })
    }

    /// From the four flags themselves.
    pub(super) fn answers(&mut self, [negative, zero, carry, overflow]: [Value; 4]) -> Answers {
        let less = self.binary(Xor, negative, overflow);
        let (at_least, nonzero) = (self.not(less), self.not(zero));
        let [higher, greater] = [carry, at_least].map(|test| self.binary(And, test, nonzero));
        [zero, carry, negative, overflow, higher, at_least, greater]
    }

    /// From the top four bits of a status register.
    pub(super) fn answers_in(&mut self, status: Value) -> Answers {
        let flags = [31, 30, 29, 28].map(|bit| self.bits(status, bit, 1));
        self.answers(flags)
    }

    /// After a move, a shift or a bitwise operation. Without a `carry`, the old one stays.
    pub(super) fn logical_answers(&mut self, result: Value, carry: Option<Value>) -> Answers {
        let carry = carry.unwrap_or_else(|| self.flag(Test::Carry));
        let flags =
            [self.negative(result), self.equals(result, 0), carry, self.flag(Test::Overflow)];
        self.answers(flags)
    }

    /// After `a - b`, where each test is a single comparison.
    pub(super) fn difference_answers(&mut self, a: Value, b: Value, result: Value) -> Answers {
        let (lower, less) = (self.less(false, a, b), self.less(true, a, b));
        let negative = self.negative(result);
        [
            self.compare(Comparison::Equal, a, b),
            self.not(lower),
            negative,
            self.binary(Xor, negative, less),
            self.less(false, b, a),
            self.not(less),
            self.less(true, b, a),
        ]
    }

    /// After `a + b`.
    pub(super) fn sum_answers(&mut self, a: Value, b: Value, result: Value) -> Answers {
        // Adding a constant sets the flags as subtracting its opposite does, unless it is its own.
        if let Value::Const { bits, .. } = b
            && bits & mask(31) != 0
        {
            return self.difference_answers(a, self.like(a, bits.wrapping_neg()), result);
        }
        let [_, overflow] = self.overflowing(Add, true, a, b);
        let flags =
            [self.negative(result), self.equals(result, 0), self.less(false, result, a), overflow];
        self.answers(flags)
    }

    /// `a - b`, less one if the carry is clear, and the answers after it. This is how the upper words
    /// of two long numbers are compared, so the orders are again told as comparisons.
    pub(super) fn borrowing(&mut self, a: Value, b: Value) -> (Value, Answers) {
        let carry = self.flag(Test::Carry);
        let borrow = self.not(carry);
        let (difference, borrow) = (self.binary(Sub, a, b), self.resize(borrow, 32, false));
        let result = self.binary(Sub, difference, borrow);
        let [carry, at_least] = [false, true].map(|signed| {
            let (less, more) = (self.less(signed, a, b), self.less(signed, b, a));
            let not_less = self.not(less);
            self.select(carry, not_less, more)
        });
        let (zero, negative) = (self.equals(result, 0), self.negative(result));
        let (nonzero, less) = (self.not(zero), self.not(at_least));
        let [higher, greater] = [carry, at_least].map(|test| self.binary(And, test, nonzero));
        let overflow = self.binary(Xor, negative, less);
        (result, [zero, carry, negative, overflow, higher, at_least, greater])
    }
}
