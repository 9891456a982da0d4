//! Cuts all that a value may be into cases, which are fine where it is likely to be.

use std::collections::BTreeSet;

use super::floats::{self, Range};
use super::value::{FLOATS, NUMBER, Value, ones};
use crate::formula::Interval;
use crate::program::Width;

/// A range of floats is cut into this many.
const FLOAT_CASES: u32 = 8;

/// One part of all that a value may be.
#[derive(Clone, Copy)]
pub enum Case {
    Numbers(Interval),
    Floats(Range),
    /// Those that have it as their upper word.
    Doubles(Range),
}

impl Case {
    /// Cases that cover everything, and tell the `likely` values apart. A sample has only their ends.
    pub fn all(likely: Value, width: Width, is_sample: bool) -> Vec<Self> {
        let (mut all, others) = match likely.base {
            FLOATS => (Self::of_floats(likely, width), Vec::new()),
            _ => Self::of_numbers(likely, width),
        };
        match is_sample {
            true => _ = all.drain(1..all.len().max(2) - 1),
            false => all.extend(others),
        }
        all
    }

    /// The likely numbers, and the others.
    fn of_numbers(likely: Value, width: Width) -> (Vec<Self>, Vec<Self>) {
        let Value { start, extent, .. } = likely;
        let arc = |from: u64, to: u64| {
            let [first, last] = [from, to].map(|it| u128::from(start) + u128::from(it));
            Self::Numbers(Interval::new(first, last, width))
        };
        // Each number goes with those up to the next, which another call may bring.
        let step = 1u64.checked_shl(likely.stride.into()).unwrap_or(1);
        let each = (0..=likely.spread())
            .map(|n| arc(n * step, (n * step).saturating_add(step - 1).min(extent)));
        // A range that met one of the others in two pieces would stay whole.
        let tops = [ones(width), ones(width) / 2].map(|it| it.wrapping_sub(start) & ones(width));
        let lasts = tops.into_iter().chain([extent, ones(width)]).filter(|&it| it >= extent);
        let lasts = Vec::from_iter(BTreeSet::from_iter(lasts));
        (each.collect(), lasts.windows(2).map(|it| arc(it[0] + 1, it[1])).collect())
    }

    /// Equal parts on both sides of zero. The first and the last go on to infinity.
    fn of_floats(likely: Value, width: Width) -> Vec<Self> {
        let (Range { least, most, .. }, case): (_, fn(_) -> _) = match floats::is_upper(likely) {
            true => (Range::of_upper(likely), Self::Doubles),
            false => (Range::of(likely, width), Self::Floats),
        };
        let edge = |n: u32| match n {
            0 => f64::NEG_INFINITY,
            FLOAT_CASES => f64::INFINITY,
            _ => f64::from(
                (most.max(-least) * (2.0 * f64::from(n) / f64::from(FLOAT_CASES) - 1.0)) as f32,
            ),
        };
        (0..FLOAT_CASES)
            .map(|n| case(Range { least: edge(n), most: edge(n + 1), has_nan: n == 0 }))
            .collect()
    }

    /// What is left of a value in it, and perhaps more.
    pub fn within(self, value: Value, width: Width) -> Option<Value> {
        let new = match self {
            Self::Numbers(_) if value.base != NUMBER => value,
            Self::Numbers(part) => value.restrict(part)?,
            Self::Floats(part) => Range::of(value, width).meet(part)?.value(width),
            Self::Doubles(part) => Range::of_upper(value).meet(part)?.upper(),
        };
        let is_kept =
            value.extent == 0 || new.base == NUMBER && value.would_hide_pointer(new, width);
        Some(if is_kept { value } else { new })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_is_in_one_case() {
        let mut rng = fastrand::Rng::with_seed(19);
        for _ in 0..500 {
            let (start, extent) = (rng.u128(..256), rng.u128(1..256));
            let likely =
                Value::within(Interval::new(start, start + extent, 8), start as u64, rng.u8(..3));
            let cases = Case::all(likely, 8, false);
            for number in (0..256).map(Value::exactly) {
                let own = cases.iter().filter(|it| it.within(number, 8).is_some());
                assert_eq!(own.count(), 1, "{number:?} of {likely:?}");
            }
        }
    }

    #[test]
    fn every_float_is_in_a_case() {
        let cases = Case::all(Range::between(-3.0, 100.0).value(32), 32, false);
        for float in
            [f32::NAN, f32::NEG_INFINITY, -3.1, -0.0, 0.0, 3.4375, 50.0, 1e30, f32::INFINITY]
        {
            let own = Value::exactly(float.to_bits().into());
            assert!(cases.iter().any(|it| it.within(own, 32) == Some(own)), "{float}");
        }
    }
}
