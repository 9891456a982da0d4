//! An arc on the circle of wrapping integers, which every value of a term lies on.

use crate::program::{BinaryOp, Width, mask, signed};

/// The values `start`, `start + 1`, … `start + extent`, modulo 2 to the width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub start: u128,
    pub extent: u128,
    pub width: Width,
}

impl Interval {
    /// Every value of `width` bits.
    #[inline]
    pub fn full(width: Width) -> Self {
        Self { start: 0, extent: mask(width), width }
    }

    /// From `first` upward to `last`, past the top if need be.
    #[inline]
    pub fn new(first: u128, last: u128, width: Width) -> Self {
        Self::arc(first, Some(last.wrapping_sub(first) & mask(width)), width)
    }

    #[inline]
    fn arc(start: u128, extent: Option<u128>, width: Width) -> Self {
        match extent {
            Some(extent) if extent < mask(width) => {
                Self { start: start & mask(width), extent, width }
            }
            _ => Self::full(width),
        }
    }

    /// Whether it rules out no value.
    #[inline]
    pub fn is_full(self) -> bool {
        self.extent == mask(self.width)
    }

    /// Its far end, which is below `start` if it wraps round.
    #[inline]
    pub fn last(self) -> u128 {
        self.start.wrapping_add(self.extent) & mask(self.width)
    }

    /// Whether `value`, taken modulo the width, lies in it.
    #[inline]
    pub fn contains(self, value: u128) -> bool {
        value.wrapping_sub(self.start) & mask(self.width) <= self.extent
    }

    /// Whether the two share a value.
    pub fn meets(self, other: Self) -> bool {
        self.contains(other.start) || other.contains(self.start)
    }

    /// Unsigned limits on its values, both inclusive: the whole range if it wraps round.
    #[inline]
    pub fn unsigned(self) -> (u128, u128) {
        if self.start <= self.last() { (self.start, self.last()) } else { (0, mask(self.width)) }
    }

    /// Signed limits on its values, both inclusive: the whole range if it passes the largest.
    #[inline]
    pub fn signed(self) -> (i128, i128) {
        let ends = (signed(self.start, self.width), signed(self.last(), self.width));
        let most = (mask(self.width) >> 1) as i128;
        if ends.0 <= ends.1 && !self.is_full() { ends } else { (-most - 1, most) }
    }

    /// The shorter of the two arcs that cover both.
    pub fn join(self, other: Self) -> Self {
        let cover = |a: Self, b: Self| {
            let gap = b.start.wrapping_sub(a.start) & mask(a.width);
            Self::arc(a.start, gap.checked_add(b.extent).map(|end| end.max(a.extent)), a.width)
        };
        std::cmp::min_by_key(cover(self, other), cover(other, self), |arc| arc.extent)
    }

    /// Covers its values with every bit flipped.
    pub fn not(self) -> Self {
        Self::arc(!self.last(), Some(self.extent), self.width)
    }

    /// Covers its values, each extended to `width` bits with its sign.
    pub fn sign_extend(self, width: Width) -> Self {
        let (least, most) = self.signed();
        Self::new(least as u128, most as u128, width)
    }

    /// Covers the `width` bits from bit `low` up of each of its values.
    pub fn extract(self, low: Width, width: Width) -> Self {
        let (least, most) = self.unsigned();
        match low {
            0 => Self::arc(self.start, Some(self.extent), width),
            _ => Self::arc(least >> low, Some((most >> low) - (least >> low)), width),
        }
    }

    /// Covers each of its values with a value of `low` as the lower bits.
    pub fn concat(self, low: Self) -> Self {
        let ((high_least, high_most), (least, most)) = (self.unsigned(), low.unsigned());
        Self::new(
            high_least << low.width | least,
            high_most << low.width | most,
            self.width + low.width,
        )
    }

    /// Covers `a op b` for every `a` in it and every `b` in `other`.
    pub fn binary(self, op: BinaryOp, other: Self) -> Self {
        let width = self.width;
        let ((a_min, a_max), (b_min, b_max)) = (self.unsigned(), other.unsigned());
        let both = self.extent.checked_add(other.extent);
        let ones = |most: u128| u128::MAX.checked_shr(most.leading_zeros()).unwrap_or(0);
        let shift = (b_max < width.into()).then_some((b_min as u32, b_max as u32));
        let divisor = other.signed().0;
        match (op, shift) {
            (BinaryOp::Add, _) => Self::arc(self.start.wrapping_add(other.start), both, width),
            (BinaryOp::Sub, _) => Self::arc(self.start.wrapping_sub(other.last()), both, width),
            (BinaryOp::Mul, _) => self.corners(other, i128::checked_mul),
            (BinaryOp::Shl, Some((least, most))) => {
                self.corners(Self::new(1 << least, 1 << most, width), i128::checked_mul)
            }
            (BinaryOp::LShr, Some((least, most))) => {
                Self::new(a_min >> most, a_max >> least, width)
            }
            (BinaryOp::LShr, None) => Self::new(0, a_max, width),
            (BinaryOp::AShr, Some(_)) => self.corners(other, |a, b| Some(a >> b)),
            (BinaryOp::UDiv, _) if b_min > 0 => Self::new(a_min / b_max, a_max / b_min, width),
            (BinaryOp::URem, _) if b_min > 0 => Self::new(0, a_max.min(b_max - 1), width),
            (BinaryOp::SDiv, _) if divisor > 0 => self.corners(other, i128::checked_div),
            (BinaryOp::SRem, _) if divisor > 0 => {
                let least = if self.signed().0 < 0 { (b_max - 1).wrapping_neg() } else { 0 };
                Self::new(least, b_max - 1, width)
            }
            (BinaryOp::And, _) => Self::new(0, a_max.min(b_max), width),
            (BinaryOp::Or, _) => Self::new(a_min.max(b_min), ones(a_max | b_max), width),
            (BinaryOp::Xor, _) => Self::new(0, ones(a_max | b_max), width),
            _ => Self::full(width),
        }
    }

    /// For an operation that is monotone in each signed operand.
    fn corners(self, other: Self, op: impl Fn(i128, i128) -> Option<i128>) -> Self {
        let ((a, b), (c, d)) = (self.signed(), other.signed());
        match [op(a, c), op(a, d), op(b, c), op(b, d)] {
            [Some(p), Some(q), Some(r), Some(s)] => {
                let (least, most) = (p.min(q).min(r).min(s), p.max(q).max(r).max(s));
                Self::arc(least as u128, Some(most.abs_diff(least)), self.width)
            }
            _ => Self::full(self.width),
        }
    }
}
