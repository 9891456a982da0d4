//! What a range that the user gives means for a value of some type.

use crate::formula::{Interval, Term, Terms};
use crate::input::facts::{Number, Range};
use crate::program::{Comparison, Orders, Scalar, Width, mask};

/// A range, and the type that it is read in. Without one, either signedness will do.
#[derive(Clone)]
pub struct Typed<'p> {
    pub range: &'p Range,
    pub scalar: Option<Scalar>,
}

impl Typed<'_> {
    pub fn is_float(&self) -> bool {
        self.scalar.as_ref().is_some_and(|scalar| scalar.float)
    }

    /// The integers of this width that the range holds; `None` if there are none.
    pub fn interval(&self, width: Width) -> Option<Interval> {
        let (all, half) = (mask(width.min(126)) as i128, (mask(width.min(126)) >> 1) as i128);
        let (least, most) = match self.scalar.as_ref().map(|scalar| scalar.signed) {
            Some(true) => (-half - 1, half),
            Some(false) => (0, all),
            None => (-half - 1, all),
        };
        let whole = |number: Number, round: fn(f64) -> f64| match number {
            Number::Integer(value) => value,
            Number::Float(value) => round(value) as i128,
        };
        let (low, high) = (
            whole(self.range.low, f64::ceil).max(least),
            whole(self.range.high, f64::floor).min(most),
        );
        (low <= high).then(|| {
            if high - low >= all {
                Interval::full(width)
            } else {
                Interval::new(low as u128, high as u128, width)
            }
        })
    }

    /// For a float, the ends of its range as its type rounds them.
    pub fn float_ends(&self, value: Term) -> Option<(Term, (f64, f64))> {
        let size = self.scalar.as_ref().filter(|scalar| scalar.float)?.size;
        let round =
            |end: Number| if size == 4 { f64::from(end.as_f64() as f32) } else { end.as_f64() };
        Some((value, (round(self.range.low), round(self.range.high))))
    }

    pub fn holds(&self, terms: &mut Terms, value: Term) -> Term {
        let width = terms.width(value);
        if self.is_float() && matches!(width, 32 | 64) {
            let bits = |number: Number| {
                if width == 32 {
                    (number.as_f64() as f32).to_bits().into()
                } else {
                    number.as_f64().to_bits().into()
                }
            };
            let [low, high] =
                [self.range.low, self.range.high].map(|end| terms.constant(bits(end), width));
            let both = [(low, value), (value, high)]
                .map(|(a, b)| terms.float_compare(Orders(Orders::LESS | Orders::EQUAL), a, b));
            return terms.all(both);
        }
        let Some(interval) = self.interval(width) else { return Terms::FALSE };
        let (above, extent) = (
            terms.with(crate::program::BinaryOp::Sub, value, interval.start),
            terms.like(value, interval.extent),
        );
        let outside = terms.compare(Comparison::UnsignedLess, extent, above);
        terms.not(outside)
    }

    /// A new value, and what must be assumed of it beyond its own interval.
    pub fn fresh(&self, terms: &mut Terms, width: Width) -> (Term, Term) {
        let value = terms.within(
            self.interval(width).filter(|_| !self.is_float()).unwrap_or(Interval::full(width)),
        );
        (value, self.holds(terms, value))
    }
}
