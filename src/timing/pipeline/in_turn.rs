//! The Cortex-M0 and M0+. They have one bus, so every wait on it is added to their tables' cycles.
//! They fetch less far ahead than the queue here, which charges more words to each jump.

use super::{Queue, Run};
use crate::timing::chip::Prefetch;
use crate::timing::model::Outcome;
use crate::timing::rules::{DATA_WAIT, OTHER_MEMORY};

impl Run<'_> {
    pub(super) fn in_turn(&mut self, outcome: Outcome) -> Queue {
        let (this, chip) = (self.this, self.bus.chip);
        let reading = chip.reading;
        if outcome != Outcome::Skipped && this.class.is_access() {
            let ((flash, other), words) = (self.data_waits(), this.words() as i64);
            self.timed.add(true, DATA_WAIT, flash.unwrap_or(0) * words);
            self.timed.add(true, OTHER_MEMORY, (other - flash.unwrap_or(0)).max(0) * words);
            // The code's line is read again, and the prefetch starts afresh.
            let is_lost =
                self.competes() && (reading.line > 4 || reading.prefetch != Prefetch::None);
            let again = [0, 1, 2].map(|n| self.bus.jump_waits(self.bus.address(n)));
            self.timed.add(is_lost, self.bus.stall(), again.into_iter().max().unwrap_or(0));
        }
        if outcome == Outcome::Taken {
            self.timed.add(true, "refill", self.model.refill(this));
            return self.bus.state;
        } else if this.name == "isb" {
            return self.flush(4);
        }
        if self.bus.advance(this.end(), 0) {
            let mut waits = self.bus.words[3].waits;
            if reading.prefetch == Prefetch::NextLine && !self.bus.is_in_ram {
                // Each halfword of the line before has taken a cycle.
                let left = (chip.miss() as i64 + 1 - i64::from(reading.line / 2)).max(0);
                waits = if self.bus.address(3).is_multiple_of(reading.line) { left } else { 0 };
            }
            self.timed.add(true, self.bus.stall(), waits);
        }
        self.bus.rebase(this.end(), self.bus.words[3].ready)
    }
}
