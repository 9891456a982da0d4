//! The chip whose cycles are counted, and what a report assumes of it.

use super::{Options, Prepared};
use crate::base::note::Note;
use crate::base::text::count;
use crate::program::Core;
use crate::timing::chip::{Chip, Prefetch};

impl Options {
    /// The chip that was named, or else `core` with the wait states that were.
    pub(crate) fn chip_with(&self, core: Core) -> Chip {
        self.chip.clone().unwrap_or_else(|| Chip::plain(core, self.wait_states.unwrap_or(0)))
    }

    /// Whether an image's fetch queue is followed. Wait states alone say nothing of how the flash
    /// is read, so they keep the rules that charge the worst of any flash.
    pub(crate) fn follows_queue(&self) -> bool {
        self.chip.is_some() || self.wait_states.unwrap_or(0) == 0
    }
}

impl Prepared {
    /// `None` if the costs come from no model of a core.
    pub fn chip(&self) -> Option<Chip> {
        self.loaded.core().map(|core| self.options.chip_with(core))
    }

    /// What the cycles take for granted of the memories.
    pub fn chip_assumptions(&self) -> Vec<Note> {
        let Some(chip) = self.chip() else { return Vec::new() };
        let waits = |cycles| count(cycles as usize, "wait state");
        let (flash, is_image) = (waits(chip.flash_waits), self.loaded.image.is_some());
        let mut all = Vec::new();
        let mut note = |kind, message: String| all.push(Note::new(kind, message));
        if let Some(name) = &chip.name {
            let (ram, other) = (waits(chip.ram_waits), waits(chip.peripheral_waits));
            let figures = format!("flash has {flash}, RAM {ram}, and a peripheral at most {other}");
            note("memory", format!("on {name}, {figures}"));
        } else {
            note("memory", format!("code runs from flash with {flash}, and RAM has none"));
        }
        if is_image && self.options.follows_queue() {
            note(
                "addresses",
                "the stack is in RAM, and no index carries an address out of its memory".into(),
            );
        }
        if chip.has_write_buffer {
            note("write-buffer", "the core's write buffer is on, as it is after reset".into());
        }
        if chip.is_cache_on && chip.miss() > 0 {
            let gain = match (chip.reading.cache, chip.reading.prefetch) {
                _ if !is_image => {
                    "only an image fixes addresses, so every fetch is charged as a miss"
                }
                (Some(_), _) => "it starts with any contents, and nothing flushes it",
                (None, Prefetch::NextLine) => "it only prefetches",
                (None, _) => "no hit is certain on this chip, so every fetch is charged as a miss",
            };
            note("flash-cache", format!("the flash cache is on; {gain}"));
        } else if chip.name.is_some() && chip.miss() > 0 {
            note(
                "flash-cache",
                "the flash cache is off; if it is on, add `--flash-cache on`".into(),
            );
        }
        let is_given = self.options.instruction_costs.iter().any(|it| it.name.starts_with("mul"));
        if chip.core.is_v6m() && chip.multiply.is_none() && !is_given {
            let way_out = "name a --chip, or give `--instruction-cost muls=1`";
            note(
                "multiplier",
                format!("`muls` takes 32 cycles; for the fast multiplier {way_out}"),
            );
        }
        all
    }
}
