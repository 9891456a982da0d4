//! What timing needs to know of a value: how large it may be, and its two lowest bits.

use crate::program::{BinaryOp, Width};

/// A value that moves by no more than this in a loop is a counter or a cursor.
const STRIDE: i64 = 1 << 16;
const LEAST: i64 = i32::MIN as i64;
const MOST: i64 = i32::MAX as i64;

/// Some 32-bit values, as signed numbers. Of another width, only the low bits are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub low: i64,
    pub high: i64,
    /// Whether an index or the steps of a loop are added to it. It may then be any number, and
    /// `low..=high` only says where it started.
    pub drifts: bool,
    /// How many of its lowest bits are known, and what they are.
    known: u32,
    bits: u8,
}

impl Extent {
    pub const ANY: Self = Self { low: LEAST, high: MOST, drifts: false, known: 0, bits: 0 };

    pub fn exactly(value: i32) -> Self {
        Self::ANY.between(value.into(), value.into()).ending(2, value as u8)
    }

    /// Keeps the low bits. A range that wraps is any value.
    fn between(self, low: i64, high: i64) -> Self {
        let shift = (low - LEAST).div_euclid(1 << 32) << 32;
        match high - shift <= MOST && high - low < MOST - LEAST {
            true => Self { low: low - shift, high: high - shift, ..self },
            false => self.unbounded(),
        }
    }

    fn unbounded(self) -> Self {
        Self { low: LEAST, high: MOST, drifts: false, ..self }
    }

    fn ending(self, known: u32, bits: u8) -> Self {
        let known = known.min(2);
        Self { known, bits: bits & !(u8::MAX << known), ..self }
    }

    /// With an index added.
    pub fn drifting(self) -> Self {
        Self { drifts: true, ..self }
    }

    /// The numbers that it may be.
    pub fn exact(self) -> Self {
        if self.drifts { self.unbounded() } else { self }
    }

    /// Which of its two lowest bits may be set.
    pub fn low_bits(self) -> u8 {
        (self.bits | u8::MAX << self.known) & 3
    }

    fn zeros(self) -> u32 {
        self.low_bits().trailing_zeros().min(2)
    }

    fn constant(self) -> Option<i64> {
        (self.low == self.high && !self.drifts).then_some(self.low)
    }

    /// A value of `width` bits, widened.
    pub fn extended(self, width: Width, signed: bool) -> Self {
        let (size, low) = (
            1i64 << width.min(32),
            self.ending(self.known.min(width.into()), self.bits).unbounded(),
        );
        if signed { low.between(-size / 2, size / 2 - 1) } else { low.between(0, size - 1) }
    }

    pub fn or(self, other: Self) -> Self {
        let known = self.known.min(other.known).min((self.bits ^ other.bits).trailing_zeros());
        let both = Self { drifts: self.drifts || other.drifts, ..self.ending(known, self.bits) };
        both.between(self.low.min(other.low), self.high.max(other.high))
    }

    /// As [`Self::or`], for a place that has changed `changes` times, so that it comes to rest.
    pub fn widen(self, other: Self, changes: u32) -> Self {
        let both = self.or(other);
        let growth = (self.low - both.low).max(both.high - self.high);
        match changes {
            _ if growth == 0 => both,
            2.. if growth <= STRIDE => both.drifting().between(self.low, self.high),
            ..12 => both,
            _ => both.unbounded(),
        }
    }

    /// A product that is any number is an index, and starts from nothing.
    fn times(self, other: Self) -> Self {
        let low = match self.known.min(other.known) {
            2 => Self::ANY.ending(2, self.bits * other.bits),
            _ => Self::ANY.ending(self.zeros() + other.zeros(), 0),
        };
        let scale = other.constant().or(self.constant());
        let (a, b) = if scale.is_some() { (self, other) } else { (self.exact(), other.exact()) };
        let corners = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high];
        let (least, most) =
            corners.iter().fold((i64::MAX, i64::MIN), |(a, b), &it| (a.min(it), b.max(it)));
        match scale {
            _ if most.abs_diff(least) < 1 << 31 => {
                Self { drifts: a.drifts || b.drifts, ..low }.between(least, most)
            }
            Some(scale) if scale.abs() > 1 => low.drifting().between(0, 0),
            _ => low,
        }
    }

    /// An operation on 32 bits.
    pub fn apply(self, op: BinaryOp, other: Self) -> Self {
        let (a, b, known) = (self.exact(), other.exact(), self.known.min(other.known));
        let sum =
            |bits| Self { drifts: self.drifts || other.drifts, ..Self::ANY.ending(known, bits) };
        let shift = other.constant().filter(|by| (0..32).contains(by));
        match (op, shift) {
            (BinaryOp::Add, _) => {
                sum(self.bits + other.bits).between(self.low + other.low, self.high + other.high)
            }
            (BinaryOp::Sub, _) => {
                let low = sum(self.bits.wrapping_sub(other.bits));
                low.between(self.low - other.high, self.high - other.low)
            }
            (BinaryOp::Mul, _) => self.times(other),
            (BinaryOp::Shl, Some(by)) => self.times(Self::exactly(1 << by)),
            (BinaryOp::LShr, Some(by)) if a.low < 0 => {
                Self::ANY.between(0, i64::from(u32::MAX) >> by)
            }
            (BinaryOp::LShr | BinaryOp::AShr, Some(by)) => {
                Self::ANY.between(a.low >> by, a.high >> by)
            }
            (BinaryOp::And, _) => {
                let low = Self::ANY.ending(self.zeros().max(other.zeros()), 0);
                let tops = [a, b].into_iter().filter(|it| it.low >= 0).map(|it| it.high);
                match other.constant() {
                    // It is aligned downwards.
                    Some(mask @ -256..0) => {
                        Self { drifts: self.drifts, ..low }.between(self.low + mask + 1, self.high)
                    }
                    _ => tops.min().map_or(low, |top| low.between(0, top)),
                }
            }
            (BinaryOp::Or | BinaryOp::Xor, _) => {
                let low = Self::ANY.ending(self.zeros().min(other.zeros()), 0);
                let least = if op == BinaryOp::Or { a.low.max(b.low) } else { 0 };
                if a.low.min(b.low) < 0 {
                    low
                } else {
                    low.between(least, MOST.min(a.high + b.high))
                }
            }
            _ => Self::ANY,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lift::fold::fold;
    use crate::program::BinaryOp::*;
    use crate::program::Op;

    fn holds(extent: Extent, value: i32) -> bool {
        let Extent { low, high, known, bits, .. } = extent.exact();
        (low..=high).contains(&value.into()) && value as u8 & !(u8::MAX << known) == bits
    }

    /// An extent, and a value in it.
    fn sample(rng: &mut fastrand::Rng) -> (Extent, i32) {
        let mut draw = || match rng.u8(..4) {
            0 => rng.i32(-40..40),
            1 => rng.i32(..) >> rng.u8(..32) << rng.u8(..3),
            2 => i32::MAX.wrapping_add(rng.i32(-3..4)),
            _ => rng.i32(..),
        };
        let (a, b) = (draw(), draw());
        let both = Extent::exactly(a).or(Extent::exactly(b));
        match rng.u8(..4) {
            0 => (both, b),
            1 => (both.drifting(), a.wrapping_add(rng.i32(..) << 2)),
            _ => (Extent::exactly(a), a),
        }
    }

    #[test]
    fn an_operation_holds_every_result_of_its_operands() {
        let (mut rng, mut bounded) = (fastrand::Rng::with_seed(15), 0);
        for _ in 0..50_000 {
            let ((a, x), (b, y)) = (sample(&mut rng), sample(&mut rng));
            let op = [Add, Sub, Mul, Shl, LShr, AShr, And, Or, Xor][rng.usize(..9)];
            let operands = [x, y, 0].map(|it| u128::from(it as u32));
            let Some(result) = fold(Op::Binary(op), 32, 32, &operands) else { continue };
            let extent = a.apply(op, b);
            assert!(holds(extent, result as i32), "{op:?} {x} in {a:?}, {y} in {b:?}: {extent:?}");
            assert!(
                holds(a.widen(b, rng.u32(..20)), y) && holds(a.extended(8, true), (x as i8).into())
            );
            bounded += usize::from(extent.exact().low > LEAST);
        }
        assert!(bounded > 10_000, "{bounded}");
    }
}
