//! What is known of the values that an instruction's time turns on.

use std::ops::RangeInclusive;

use crate::thumb::{Class, Instruction};

/// What holds each time that an instruction runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operands {
    /// The bytes that it may load or store.
    pub bytes: RangeInclusive<u32>,
    /// The bits of its address that may be set, of those that would be zero if it were aligned.
    pub misaligned: u8,
    /// The two factors of a long multiply, or the dividend and the divisor.
    pub factors: [RangeInclusive<i32>; 2],
}

impl Default for Operands {
    /// Nothing is known.
    fn default() -> Self {
        let any = i32::MIN..=i32::MAX;
        Self { bytes: 0..=u32::MAX, misaligned: 3, factors: [any.clone(), any] }
    }
}

impl Operands {
    /// What holds of both.
    pub fn or(&self, other: &Self) -> Self {
        fn hull<T: Ord + Copy>(a: &RangeInclusive<T>, b: &RangeInclusive<T>) -> RangeInclusive<T> {
            *a.start().min(b.start())..=*a.end().max(b.end())
        }
        Self {
            bytes: hull(&self.bytes, &other.bytes),
            misaligned: self.misaligned | other.misaligned,
            factors: [0, 1].map(|n| hull(&self.factors[n], &other.factors[n])),
        }
    }

    /// The transfers that an access makes beyond one for each word. Only single ones may be
    /// unaligned; any other faults.
    pub(super) fn extra_transfers(&self, this: &Instruction) -> u64 {
        let is_single = matches!(this.class, Class::Load | Class::Store | Class::TableBranch);
        match self.misaligned {
            _ if !is_single || this.name.ends_with('b') => 0,
            odd if this.name.ends_with('h') => (odd & 1).into(),
            0 => 0,
            2 => 1,
            _ => 2,
        }
    }

    /// The cycles of a divide or a long multiply, if they are below the most that it can take.
    pub(super) fn early_end(&self, this: &Instruction) -> Option<u64> {
        let [a, b] = &self.factors;
        let is_signed = this.name.starts_with('s');
        let is_positive = |it: &RangeInclusive<i32>| *it.start() >= 0;
        match this.class {
            // Four bits of the quotient a cycle. A negative divisor can count as a bit shorter.
            Class::Divide => {
                let size = |it: i32| if is_signed { it.unsigned_abs() } else { it as u32 };
                let is_whole = !is_signed && !is_positive(a);
                let dividend =
                    if is_whole { u32::MAX } else { size(*a.start()).max(size(*a.end())) };
                let divisor = if is_positive(b) { *b.start() as u32 } else { 1 };
                let bits = dividend.max(1).ilog2() + u32::from(is_signed && !is_positive(b));
                Some(5 + u64::from(bits.saturating_sub(divisor.max(1).ilog2()) / 4))
            }
            // The M3 multiplies halfwords, and leaves out those that are zero.
            Class::MultiplyLong | Class::AccumulateLong => {
                let short = [a, b].into_iter().filter(|it| is_positive(it) && *it.end() <= 0xffff);
                let cycles = if this.class == Class::MultiplyLong { [5, 4, 3] } else { [7, 6, 4] };
                (!is_signed || is_positive(a) && is_positive(b)).then(|| cycles[short.count()])
            }
            _ => None,
        }
    }
}
