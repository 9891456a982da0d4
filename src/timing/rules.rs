//! The names of the rules that reports tell apart.

/// A word of code is late.
pub const FETCH_WAIT: &str = "wait for the fetch";
/// A jump's target queues behind words that are not needed.
pub const DISCARDED_WAIT: &str = "wait for discarded fetches";
/// A load may read flash.
pub const DATA_WAIT: &str = "wait for data in flash";
/// The first misses of the lines that the code ahead is priced as hitting.
pub const FILL_WAIT: &str = "wait for the cache to fill";
/// It costs nothing, and marks an instruction whose line misses at most once for each fill.
pub const CACHE_HIT: &str = "cache hit";
/// Code in RAM comes over the bus that data does.
pub const RAM_FETCH: &str = "fetch from RAM";
/// An access may wait elsewhere than in flash.
pub const OTHER_MEMORY: &str = "RAM or a peripheral";

/// Whether the cycles of this rule are spent waiting for flash, rather than in the core.
pub fn is_flash_wait(rule: &str) -> bool {
    rule.starts_with("wait for ")
}
