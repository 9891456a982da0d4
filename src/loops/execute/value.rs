//! A set of numbers, or of pointers into one region, and arithmetic on such sets.

use index_vec::define_index_type;

use crate::formula::{self, Interval};
use crate::program::{BinaryOp, Comparison, Width, signed};

define_index_type! { pub struct Base = u32; }

/// The base of a plain number.
pub const NUMBER: Base = Base::from_raw_unchecked(0);
/// Marks a range of floats, which `floats` reads.
pub const FLOATS: Base = Base::from_raw_unchecked(1);
/// A set this wide may hold a pointer whose base was lost. A narrower one is an index or an offset.
pub const WIDE: u64 = 1 << 24;

/// `base` plus one of `start`, `start + 2^stride`, … `start + extent`, modulo 2 to the width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value {
    pub base: Base,
    pub start: u64,
    pub extent: u64,
    pub stride: u8,
    /// Above 1 it is a class, with only every so many of those members. Ignoring that is safe.
    pub odd: u8,
}

#[inline]
pub fn ones(width: Width) -> u64 {
    u64::MAX >> (64 - u32::from(width.min(64)))
}

/// The commonest operations on two single offsets, quickly.
#[inline]
pub fn exact(op: BinaryOp, a: Value, b: Value, width: Width) -> Option<u64> {
    let (x, y) = (a.extent | b.extent == 0).then_some((a.start, b.start))?;
    let result = match op {
        BinaryOp::Add => x.wrapping_add(y),
        BinaryOp::Sub => x.wrapping_sub(y),
        BinaryOp::Mul => x.wrapping_mul(y),
        BinaryOp::And => x & y,
        BinaryOp::Or => x | y,
        BinaryOp::Xor => x ^ y,
        BinaryOp::Shl if y < width.into() => x << y,
        BinaryOp::LShr if y < width.into() => x >> y,
        _ => return None,
    };
    Some(result & ones(width))
}

impl Value {
    #[inline]
    pub fn exactly(start: u64) -> Self {
        Self { base: NUMBER, start, extent: 0, stride: 64, odd: 1 }
    }

    #[inline]
    pub fn any(width: Width) -> Self {
        Self { base: NUMBER, start: 0, extent: ones(width), stride: 0, odd: 1 }
    }

    /// The numbers of an interval whose distance from `member` is a multiple of `2^stride`.
    pub fn within(interval: Interval, member: u64, stride: u8) -> Self {
        let (start, extent) = (interval.start as u64, interval.extent as u64);
        let low = if stride == 0 { 0 } else { ones(stride.min(interval.width)) };
        let skipped = (member.wrapping_sub(start) & low).min(extent);
        let (start, extent) =
            (start.wrapping_add(skipped) & ones(interval.width), (extent - skipped) & !low);
        Self { base: NUMBER, start, extent, stride: if extent == 0 { 64 } else { stride }, odd: 1 }
    }

    /// Every `period`th number. That must divide `extent`.
    pub fn class(start: u64, extent: u64, period: u64) -> Self {
        let stride = period.trailing_zeros() as u8;
        let odd = u8::try_from(period >> stride).unwrap_or(1);
        if extent == 0 {
            Self::exactly(start)
        } else {
            Self { base: NUMBER, start, extent, stride, odd }
        }
    }

    /// The distance between its members, or 0 if it has only one.
    pub fn period(self) -> u64 {
        u64::from(self.odd).checked_shl(self.stride.into()).unwrap_or(0)
    }

    /// All the numbers that have no more bits than its members.
    pub fn with_all_below(self, width: Width) -> Self {
        Self::any((128 - (self.offsets(width).unsigned().1 | 1).leading_zeros()) as Width)
    }

    /// Whether the next multiple of `2^bits` is past its end.
    fn stays_within(self, bits: Width) -> bool {
        self.extent <= ones(bits) - (self.start & ones(bits))
    }

    #[cfg(test)]
    pub fn members(self, width: Width) -> impl Iterator<Item = u64> {
        let all = (0..=self.extent).step_by(self.period().max(1) as usize);
        all.map(move |n| (self.start + n) & ones(width))
    }

    pub fn of(interval: Interval) -> Self {
        Self::within(interval, 0, 0)
    }

    #[inline]
    pub fn truth(known: Option<bool>) -> Self {
        known.map_or(Self::any(1), |holds| Self::exactly(holds.into()))
    }

    #[inline]
    pub fn number(self) -> Option<u64> {
        (self.base == NUMBER && self.extent == 0).then_some(self.start)
    }

    /// How many members it has beside its first.
    #[inline]
    pub fn spread(self) -> u64 {
        self.extent.checked_shr(self.stride.into()).unwrap_or(0)
    }

    /// Its `n`th member alone.
    pub fn member(self, n: u64, width: Width) -> Self {
        let offset = n.checked_shl(self.stride.into()).unwrap_or(0);
        Self::exactly(self.start.wrapping_add(offset) & ones(width)).on(self.base)
    }

    #[inline]
    pub fn on(self, base: Base) -> Self {
        Self { base, ..self }
    }

    /// The numbers that it adds to its base.
    #[inline]
    pub fn offsets(self, width: Width) -> Interval {
        Interval::new(self.start.into(), u128::from(self.start) + u128::from(self.extent), width)
    }

    /// The plain numbers that it may be.
    #[inline]
    pub fn plain(self, width: Width) -> Self {
        match self.base {
            NUMBER => self,
            FLOATS => super::floats::as_number(self, width),
            _ => Self::any(width),
        }
    }

    /// Whether it may be a pointer whose base was lost, which `narrower` would pass off as a fixed
    /// address.
    pub fn would_hide_pointer(self, narrower: Self, width: Width) -> bool {
        let is_large = signed(narrower.start.into(), width).unsigned_abs() > WIDE.into();
        self.base == NUMBER && self.extent >= WIDE && narrower.extent < WIDE && is_large
    }

    pub fn join(self, other: Self, width: Width) -> Self {
        if self == other {
            return self;
        } else if self.base == FLOATS || other.base == FLOATS {
            return super::floats::join(self, other, width);
        } else if self.base != other.base {
            return Self::any(width);
        }
        if self.odd > 1 && self.period() == other.period() {
            let start = self.start.min(other.start);
            let extent = (self.start + self.extent).max(other.start + other.extent) - start;
            if self.start.abs_diff(other.start).is_multiple_of(self.period())
                && extent <= ones(width)
            {
                return Self { start, extent, ..self };
            }
        }
        let apart = (self.start ^ other.start).trailing_zeros() as u8;
        let stride = self.stride.min(other.stride).min(apart);
        Self::within(self.offsets(width).join(other.offsets(width)), self.start, stride)
            .on(self.base)
    }

    /// An operation on two plain numbers, or on the offsets of pointers.
    pub fn binary(self, op: BinaryOp, other: Self, width: Width) -> Self {
        use BinaryOp::*;
        if let Some(number) = exact(op, self, other, width) {
            return Self::exactly(number);
        }
        if self.odd > 1 && other.extent == 0 {
            let first = || exact(op, Self::exactly(self.start), other, width);
            let divides = other.start > 0 && self.period().is_multiple_of(other.start);
            match op {
                Add | Sub if let Some(start) = first() => {
                    return Self { base: NUMBER, start, ..self };
                }
                Mul if let Some(start) = first().filter(|_| width <= 32)
                    && let step @ 1.. = self.period().wrapping_mul(other.start) & ones(width)
                    && let Some(extent) = step.checked_mul(self.extent / self.period())
                    && extent <= ones(width) =>
                {
                    return Self::class(start, extent, step);
                }
                URem | SRem
                    if divides
                        && self.stays_within(width - u8::from(op == SRem))
                        && other.start <= ones(width) / 2 =>
                {
                    return Self::exactly(self.start).binary(op, other, width);
                }
                _ => {}
            }
        }
        let (a, b) = (self.offsets(width), other.offsets(width));
        let undefined = match op {
            UDiv | SDiv | URem | SRem => b.contains(0),
            Shl | LShr | AShr => b.unsigned().1 >= width.into(),
            _ => false,
        };
        if undefined {
            return Self::any(width);
        }
        let member =
            formula::binary(op, self.start.into(), other.start.into(), width) as u64 & ones(width);
        if self.extent == 0 && other.extent == 0 {
            return Self::exactly(member);
        }
        let zeros = |it: Self| it.stride.min(it.start.trailing_zeros() as u8);
        let (both, fixed) =
            (self.stride.min(other.stride), (other.extent == 0).then_some(other.start));
        let stride = match (op, fixed) {
            (Add | Sub | Or | Xor, _) => both,
            (And, _) => both.max(zeros(self)).max(zeros(other)),
            (Mul, _) => (self.stride + zeros(other)).min(other.stride + zeros(self)),
            (Shl, Some(by)) => self.stride + by as u8,
            (LShr | AShr, Some(by)) => self.stride.saturating_sub(by as u8),
            _ => 0,
        };
        let interval = match (op, fixed) {
            // A mask of the high bits rounds down, and one of the low bits may change nothing.
            (And, Some(mask)) if mask | mask.wrapping_sub(1) & ones(width) == ones(width) => {
                Interval::new(
                    a.unsigned().0 & u128::from(mask),
                    a.unsigned().1 & u128::from(mask),
                    width,
                )
            }
            (And, Some(mask))
                if mask & mask.wrapping_add(1) == 0 && a.unsigned().1 <= mask.into() =>
            {
                a
            }
            _ => a.binary(op, b),
        };
        Self::within(interval, member, stride.min(width))
    }

    pub fn resize(self, from: Width, to: Width, extends_sign: bool) -> Self {
        if let Some(number) = self.number() {
            let extended = if extends_sign { signed(number.into(), from) as u64 } else { number };
            return Self::exactly(extended & ones(to));
        }
        let is_kept = || match to < from {
            true => self.extent <= ones(to),
            false => self.stays_within(from - u8::from(extends_sign)),
        };
        if self.odd > 1 && self.base == NUMBER && to <= 32 && is_kept() {
            return Self {
                start: Self::exactly(self.start).resize(from, to, extends_sign).start,
                ..self
            };
        }
        if self.base == NUMBER && to <= self.stride.min(from) {
            return Self::exactly(self.start & ones(to));
        }
        let plain = self.plain(from);
        let interval = plain.offsets(from);
        let interval = match to.cmp(&from) {
            std::cmp::Ordering::Equal => return self,
            std::cmp::Ordering::Less => interval.extract(0, to),
            _ if extends_sign => interval.sign_extend(to),
            _ => Interval::new(interval.unsigned().0, interval.unsigned().1, to),
        };
        Self::within(interval, plain.start, plain.stride.min(from.min(to) - 1))
    }

    /// The outcome for two plain numbers, or for the offsets of two pointers, if it is certain.
    pub fn compare(self, comparison: Comparison, other: Self, width: Width) -> Option<bool> {
        if self.extent == 0 && other.extent == 0 {
            let sign = |it: Self| signed(it.start.into(), width);
            return Some(match comparison {
                Comparison::Equal => self.start == other.start,
                Comparison::UnsignedLess => self.start < other.start,
                Comparison::SignedLess => sign(self) < sign(other),
            });
        }
        let (a, b) = (self.offsets(width), other.offsets(width));
        let (always, never) = match comparison {
            Comparison::Equal => {
                let apart = (self.start ^ other.start).trailing_zeros()
                    < self.stride.min(other.stride).into();
                (false, apart || !a.meets(b))
            }
            Comparison::UnsignedLess => {
                (a.unsigned().1 < b.unsigned().0, a.unsigned().0 >= b.unsigned().1)
            }
            Comparison::SignedLess => (a.signed().1 < b.signed().0, a.signed().0 >= b.signed().1),
        };
        (always || never).then_some(always)
    }

    /// Its members that are in `allowed`, and perhaps more. `None` if there are none.
    pub fn restrict(self, allowed: Interval) -> Option<Self> {
        let (own, width) = (self.offsets(allowed.width), allowed.width);
        let place = |number: u128| number.wrapping_sub(own.start) as u64 & ones(width);
        let (first, last) = (place(allowed.start), place(allowed.last()));
        let is_whole =
            self.extent | if self.stride == 0 { 0 } else { ones(self.stride) } == ones(width);
        let (first, last) = match (allowed.contains(own.start), first <= self.extent) {
            _ if allowed.is_full() => return Some(self),
            (true, true) if first > 0 && is_whole => (first, last),
            // Two pieces, which only the whole covers.
            (true, true) if first > 0 => return Some(self),
            (true, _) => (0, last.min(self.extent)),
            (false, true) => (first, last.min(self.extent)),
            (false, false) => return None,
        };
        if self.odd > 1 && first <= last && own.start == self.start.into() {
            let period = self.period();
            let extent = (last - last % period).checked_sub(first.next_multiple_of(period))?;
            let start = self.start.wrapping_add(first.next_multiple_of(period)) & ones(width);
            return Some(Self::class(start, extent, period).on(self.base));
        }
        let [first, last] = [first, last].map(|place| own.start + u128::from(place));
        let kept =
            Self::within(Interval::new(first, last, width), self.start, self.stride).on(self.base);
        let is_member = (kept.start ^ self.start).trailing_zeros() >= self.stride.min(width).into();
        is_member.then_some(kept)
    }

    /// What is left of both sides when a comparison comes out as `holds`.
    pub fn assume(
        self,
        comparison: Comparison,
        other: Self,
        holds: bool,
        width: Width,
    ) -> Option<[Self; 2]> {
        let (a, b) = (self.offsets(width), other.offsets(width));
        if comparison == Comparison::Equal {
            let all_but = |it: Self, arc: Interval| match it.extent {
                0 => Interval::new(arc.start + 1, arc.start.wrapping_sub(1), width),
                _ => Interval::full(width),
            };
            let (a, b) = if holds { (a, b) } else { (all_but(self, a), all_but(other, b)) };
            return Some([self.restrict(b)?, other.restrict(a)?]);
        } else if self.compare(comparison, other, width) == Some(!holds) {
            return None;
        }
        let ends = |arc: Interval| match comparison {
            Comparison::SignedLess => arc.signed(),
            _ => (arc.unsigned().0 as i128, arc.unsigned().1 as i128),
        };
        let (bottom, top) = ends(Interval::full(width));
        let arc = |least: i128, most: i128| Interval::new(least as u128, most as u128, width);
        Some(match holds {
            true => [
                self.restrict(arc(bottom, ends(b).1 - 1))?,
                other.restrict(arc(ends(a).0 + 1, top))?,
            ],
            false => [self.restrict(arc(ends(b).0, top))?, other.restrict(arc(bottom, ends(a).1))?],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::BinaryOp::*;
    use crate::program::Comparison::*;

    const WIDTH: Width = 6;

    fn members(value: Value, width: Width) -> Vec<u64> {
        value.members(width).collect()
    }

    fn some(rng: &mut fastrand::Rng) -> Value {
        let (start, extent) = (rng.u128(..64), rng.choice([0, 0, 1, 5, 20, 50, 63]).unwrap());
        match rng.choice([0, 0, 0, 3, 6]).unwrap() {
            0 => Value::within(
                Interval::new(start, start + extent, WIDTH),
                start as u64,
                rng.u8(..3),
            ),
            period => Value::class(start as u64, extent as u64 / period * period, period),
        }
    }

    #[test]
    fn every_result_of_members_is_a_member() {
        let mut rng = fastrand::Rng::with_seed(11);
        for _ in 0..12_000 {
            let (a, b) = (some(&mut rng), some(&mut rng));
            let b = if rng.u8(..8) == 0 { Value::exactly(3) } else { b };
            let op = rng
                .choice([Add, Sub, Mul, UDiv, SDiv, URem, SRem, Shl, LShr, AShr, And, And, Or, Xor])
                .unwrap();
            let (comparison, to, sign) =
                (rng.choice([Equal, UnsignedLess, SignedLess]).unwrap(), rng.u8(1..9), rng.bool());
            let (results, joined) =
                (members(a.binary(op, b, WIDTH), WIDTH), members(a.join(b, WIDTH), WIDTH));
            let resized = members(a.resize(WIDTH, to, sign), to);
            let assumed = [false, true].map(|holds| {
                Some(a.assume(comparison, b, holds, WIDTH)?.map(|it| members(it, WIDTH)))
            });
            for (x, y) in members(a, WIDTH)
                .into_iter()
                .flat_map(|x| members(b, WIDTH).into_iter().map(move |y| (x, y)))
            {
                let result = formula::binary(op, x.into(), y.into(), WIDTH) as u64 & ones(WIDTH);
                assert!(results.contains(&result), "{a:?} {op:?} {b:?}: {x} {y}");
                assert!(joined.contains(&x) && joined.contains(&y), "{a:?} {b:?}");
                let extended = if sign { signed(x.into(), WIDTH) as u64 } else { x };
                assert!(resized.contains(&(extended & ones(to))), "{a:?} to {to}");
                let holds = match comparison {
                    Equal => x == y,
                    UnsignedLess => x < y,
                    SignedLess => signed(x.into(), WIDTH) < signed(y.into(), WIDTH),
                };
                assert_ne!(
                    a.compare(comparison, b, WIDTH),
                    Some(!holds),
                    "{a:?} {comparison:?} {b:?}"
                );
                let left = assumed[usize::from(holds)].as_ref();
                assert!(
                    left.is_some_and(|[a, b]| a.contains(&x) && b.contains(&y)),
                    "{a:?} {comparison:?} {b:?} {holds}"
                );
            }
        }
    }
}
