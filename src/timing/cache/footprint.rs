//! The lines of flash that code may read, and whether a cache can hold them all.

use rustc_hash::FxHashMap;

use crate::thumb::Class;
use crate::timing::chip::{Cache, Chip, Prefetch, Replacement};
use crate::timing::code::Node;
use crate::timing::model::Outcome;
use crate::timing::pipeline::{LOOKAHEAD, is_known_at_decode};

/// A load is tied to its lines if it reads among this many bytes. A longer table would cost more to
/// fill than most loops gain.
const MOST_BYTES: u32 = 256;

/// Which of a chip's two caches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    Code,
    Data,
}

/// A line of flash in one cache, by its number.
pub type Line = (Side, u32);

fn cache(chip: &Chip, side: Side) -> Option<Cache> {
    if side == Side::Code { chip.reading.cache } else { chip.reading.data_cache }
}

/// What one instruction may read from flash through a cache.
#[derive(Default)]
pub struct Reads {
    /// What is fetched while it runs, needed or not.
    pub code: Vec<Line>,
    pub data: Vec<Line>,
    /// What the flash may prefetch, which nothing waits for.
    spare: Vec<Line>,
    /// A cache for each line that it may read at an address that is not known.
    unknown: Vec<Side>,
    /// Whether other code may run, as it does for an `svc`.
    is_opaque: bool,
}

impl Reads {
    pub fn of(chip: &Chip, node: &Node) -> Self {
        let (this, size) = (&*node.this, chip.reading.line);
        let mut reads = Self {
            is_opaque: this.class == Class::Unbounded || this.class == Class::Unknown,
            ..Self::default()
        };
        let mut fetch = |first: u32, last: u32| {
            if chip.reading.cache.is_some() && !chip.is_ram(first) {
                reads.code.extend((first / size..=last / size).map(|line| (Side::Code, line)));
                let prefetches = chip.reading.prefetch != Prefetch::None;
                reads.spare.extend(prefetches.then_some((Side::Code, last / size + 1)));
            }
        };
        fetch(this.address, this.end().saturating_add(LOOKAHEAD));
        if node.outcomes.contains(&Outcome::Skipped) && is_known_at_decode(this) {
            match this.immediate().filter(|_| this.class == Class::Branch) {
                Some(target) => fetch(target, target),
                None => reads.unknown.extend(chip.reading.cache.map(|_| Side::Code)),
            }
        }
        let (bytes, side) =
            (&node.operands.bytes, if chip.reading.is_shared { Side::Code } else { Side::Data });
        if this.class.is_load() && chip.memories(bytes).flash && cache(chip, side).is_some() {
            if bytes.end() - bytes.start() < MOST_BYTES {
                reads.data.extend((bytes.start() / size..=bytes.end() / size).map(|it| (side, it)));
            } else {
                let words = this.words() as u32 + node.operands.extra_transfers(this).min(1) as u32;
                reads.unknown.extend((0..=(4 * words - 4).div_ceil(size)).map(|_| side));
            }
        }
        reads
    }

    /// How many lines its unknown reads may evict from caches that choose at random.
    pub fn evictions(&self, chip: &Chip) -> u64 {
        self.unknown.iter().filter(|&&side| !is_ordered(chip, side)).count() as u64
    }
}

/// Whether one stray line can cost more than one miss. Under LRU, the line that it evicts then
/// evicts the next in turn.
fn is_ordered(chip: &Chip, side: Side) -> bool {
    cache(chip, side).is_some_and(|it| it.replacement == Replacement::Lru && it.ways > 1)
}

/// All that a loop or a function may read, with its callees.
#[derive(Clone, Default)]
pub struct Footprint {
    /// The lines of each set, up to one more than is safe.
    sets: FxHashMap<Line, Vec<u32>>,
    /// For each side, whether nothing can be counted on to stay.
    is_lost: [bool; 2],
}

impl Footprint {
    /// Of code that is not followed.
    pub fn unknown() -> Self {
        Self { is_lost: [true; 2], ..Self::default() }
    }

    fn insert(&mut self, chip: &Chip, (side, line): Line) {
        let Some(cache) = cache(chip, side) else { return };
        let set = self.sets.entry((side, line % cache.sets)).or_default();
        if set.len() <= cache.safe_ways() as usize && !set.contains(&line) {
            set.push(line);
        }
    }

    pub fn add_reads(&mut self, chip: &Chip, reads: &Reads) {
        let lines = reads.code.iter().chain(&reads.data).chain(&reads.spare);
        lines.for_each(|&line| self.insert(chip, line));
        for side in [Side::Code, Side::Data] {
            let strays = reads.unknown.contains(&side) && is_ordered(chip, side);
            self.is_lost[side as usize] |= reads.is_opaque || strays;
        }
    }

    pub fn add(&mut self, chip: &Chip, other: &Self) {
        for (&(side, _), lines) in &other.sets {
            lines.iter().for_each(|&line| self.insert(chip, (side, line)));
        }
        self.is_lost = [0, 1].map(|side| self.is_lost[side] || other.is_lost[side]);
    }

    /// Whether none of these reads can evict `line`, which is among them.
    pub fn keeps(&self, chip: &Chip, (side, line): Line) -> bool {
        cache(chip, side).is_some_and(|cache| {
            let rivals = self.sets.get(&(side, line % cache.sets)).map_or(0, Vec::len);
            !self.is_lost[side as usize] && rivals <= cache.safe_ways() as usize
        })
    }
}
