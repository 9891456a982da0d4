//! What a stretch of the log may write, in a few words, so that a load can step over it.

use super::reader::Read;
use super::{Change, Sharing, Source, Target};
use crate::formula::Terms;

/// A set of numbers that may hold too many.
#[derive(Clone, Copy, Debug, Default)]
struct Bloom([u64; 4]);

impl Bloom {
    fn slot(key: u32) -> (usize, u64) {
        let hash = key.wrapping_mul(0x9e37_79b9) >> 24;
        (hash as usize / 64, 1 << (hash % 64))
    }

    fn insert(&mut self, key: u32) {
        let (word, bit) = Self::slot(key);
        self.0[word] |= bit;
    }

    fn may_hold(&self, key: u32) -> bool {
        let (word, bit) = Self::slot(key);
        self.0[word] & bit != 0
    }

    fn join(&mut self, other: &Self) {
        self.0 = std::array::from_fn(|n| self.0[n] | other.0[n]);
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    bases: Bloom,
    /// Stores to constant addresses, by word. In an image all globals share one base.
    words: Bloom,
    sharings: u8,
    everything: bool,
}

/// The words that `size` bytes at a constant address touch.
fn words(address: u128, size: u8) -> impl Iterator<Item = u32> {
    (address / 4..(address + u128::from(size)).div_ceil(4)).map(|word| word as u32)
}

impl Footprint {
    pub fn add(&mut self, terms: &Terms, change: &Change) {
        match *change {
            Change::Write { to, sharing: Sharing::Fixed, source: Source::Value(value), .. }
                if let Some(address) = terms.value(to.offset) =>
            {
                words(address, terms.width(value) / 8).for_each(|word| self.words.insert(word));
                self.sharings |= 1 << Sharing::Fixed as u8;
            }
            Change::Write { to: Target { base, .. }, sharing, .. }
            | Change::Forget { base, sharing, .. } => {
                self.bases.insert(base.raw());
                self.sharings |= 1 << sharing as u8;
            }
            Change::ForgetShared { .. } => self.everything = true,
            Change::Merge { ref footprint, .. } => {
                self.bases.join(&footprint.bases);
                self.words.join(&footprint.words);
                self.sharings |= footprint.sharings;
                self.everything |= footprint.everything;
            }
        }
    }

    pub fn may_touch(&self, terms: &Terms, read: Read, sharing: Sharing) -> bool {
        let has = |other: Sharing| self.sharings >> other as u8 & 1 != 0;
        let at_word = |address| words(address, read.size).any(|word| self.words.may_hold(word));
        self.everything
            || self.bases.may_hold(read.base.raw())
            || Sharing::ALL.iter().any(|&other| has(other) && sharing.may_overlap(other))
            || sharing == Sharing::Fixed
                && has(sharing)
                && terms.value(read.offset).is_none_or(at_word)
    }
}
