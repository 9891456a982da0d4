//! A load at an unknown index from bytes that are known.

use rustc_hash::FxHashMap;

use super::reader::Read;
use crate::formula::{Form, Term, Terms};
use crate::program::{BinaryOp, GlobalId, Width};

/// Tables up to this size become a chain of tests, which keeps their pointers in sight.
const SMALL_TABLE: u64 = 16;
/// The most entries that a load is looked up in.
pub const LARGEST_TABLE: u64 = 8192;

/// The offsets that a load can have.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Offsets {
    pub first: u64,
    pub stride: u64,
    pub count: u64,
}

impl Offsets {
    pub fn iter(self) -> impl Iterator<Item = u64> {
        (0..self.count).map(move |n| self.first + n * self.stride)
    }
}

/// The tables made so far: by global, or with `None` by address.
#[derive(Default)]
pub struct Tables(FxHashMap<(Option<GlobalId>, Offsets, u8), u32>);

impl Tables {
    /// The value of a load whose offset is one of `offsets`.
    pub fn read(
        &mut self,
        terms: &mut Terms,
        of: Option<GlobalId>,
        offsets: Offsets,
        read: Read,
        value_at: impl Fn(u64) -> u128,
    ) -> Term {
        if offsets.count <= SMALL_TABLE {
            let arm = |at: u64| {
                (terms.equals(read.offset, at.into()), terms.constant(value_at(at), read.width()))
            };
            let arms: Vec<_> = offsets.iter().map(arm).collect();
            return terms.first_of(&arms);
        }
        let bits = offsets.count.next_power_of_two().ilog2() as Width;
        let table = *self.0.entry((of, offsets, read.size)).or_insert_with(|| {
            let mut values: Vec<_> = offsets.iter().map(value_at).collect();
            values.resize(1 << bits, values[0]);
            terms.add_table(values, read.width())
        });
        let index = terms.with(BinaryOp::Sub, read.offset, offsets.first.into());
        let index = terms.with(BinaryOp::UDiv, index, offsets.stride.into());
        let index = terms.extract(index, 0, bits);
        terms.make(Form::Lookup(table), read.width(), &[index])
    }
}
