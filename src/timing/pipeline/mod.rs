//! The cycles of linked code, with the state of the fetch queue followed from one instruction to
//! the next. `docs/timing.md` gives the rules and the evidence for them.
//!
//! A step lasts from the start of one instruction to the start of the next. The state holds the
//! latest time at which each word of the queue arrives, and is a bound on every real state. Where
//! ways meet, the later of each time is such a bound too. What a real core does only when it is
//! early, such as fetching words that a jump then discards, is always charged.
//!
//! A jump ends when the bus takes its target's address. The state after it thus depends on the
//! target alone.

mod in_turn;
mod overlapped;
mod queue;
#[cfg(test)]
mod tests;

pub use self::overlapped::is_known_at_decode;
use self::queue::{Bus, Past};
pub use self::queue::{LOOKAHEAD, Queue};
use super::model::{Model, Outcome, Timed};
use super::operands::Operands;
use super::rules::CACHE_HIT;
use crate::base::error::{Error, Result};
use crate::thumb::Instruction;

/// From the target's address to its start, where nothing waits.
const REFILL: i64 = 3;

/// An instruction, with what is known of each run of it.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub this: &'a Instruction,
    pub operands: &'a Operands,
}

/// Which reads of flash are priced as hits.
#[derive(Clone, Copy)]
pub struct Hits<'a> {
    /// By the address of a fetch.
    pub code: &'a dyn Fn(u32) -> bool,
    /// The instruction's own load.
    pub data: bool,
}

impl Hits<'_> {
    /// Every read is charged as a miss.
    pub const NONE: Self = Self { code: &|_| false, data: false };
}

/// One instruction on its way through the core.
struct Run<'a> {
    model: &'a Model,
    bus: Bus<'a>,
    this: &'a Instruction,
    operands: &'a Operands,
    timed: Timed,
}

impl Model {
    /// What a jump costs for landing on an instruction of `size` bytes at `address`, and the state
    /// there. `after_load` says that the jump may have been a load.
    pub fn land(&self, address: u32, size: u8, hits: Hits, after_load: bool) -> (Timed, Queue) {
        let empty = Queue::empty(Past { link: after_load, ..Past::default() });
        let (mut bus, mut timed) = (Bus::new(&self.chip, hits, address, empty), Timed::default());
        // The change to the system bus takes a cycle.
        bus.refill(i64::from(bus.is_in_ram) - REFILL);
        if self.chip.core.is_v6m() {
            timed.add(true, bus.stall(), bus.words[..3].iter().map(|word| word.waits).sum());
            return (timed, bus.rebase(address, bus.words[2].ready));
        }
        let (straddles, start) = (size == 4 && address % 4 == 2, bus.arrival(address, size));
        timed.add(straddles, "target across two words", 1);
        timed.add(true, bus.stall(), start - i64::from(straddles));
        (timed, bus.rebase(address, start))
    }

    /// The most that a jump costs for landing anywhere in flash, or beside the code at `near`.
    pub fn land_anywhere(&self, near: u32) -> Timed {
        let ends_line = |address: u32| address | (self.chip.reading.line - 2);
        let places = self.chip.flash.iter().map(|range| *range.start()).chain([near]);
        let landings = places.map(|at| self.land(ends_line(at & !1), 4, Hits::NONE, true).0);
        landings.fold(Timed::default(), |dearest, landing| landing.or(dearest))
    }

    /// Waits until `queue` is as far on as `other`, before the instruction at `address`. A way into
    /// a loop does so once, or else its late words would be charged in every iteration.
    pub fn catch_up(&self, address: u32, queue: Queue, other: &Queue) -> (Timed, Queue) {
        let (bus, mut timed) = (Bus::new(&self.chip, Hits::NONE, address, queue), Timed::default());
        let cycles = if self.chip.core.is_v6m() { 0 } else { queue.behind(other) };
        timed.add(true, bus.stall(), cycles);
        (timed, queue.since(cycles))
    }

    /// The cost of an instruction, and the state for the one after it in memory. That state means
    /// nothing after a taken jump. No rule grants less when `next` is skipped than when it runs.
    pub fn step(
        &self,
        queue: Queue,
        Known { this, operands }: Known,
        outcome: Outcome,
        next: Option<Known>,
        hits: Hits,
    ) -> Result<(Timed, Queue)> {
        let place = self.chip.memories(&(this.address..=this.address));
        if let Some(name) = self.chip.name.as_ref().filter(|_| !place.flash && !place.ram) {
            return Err(Error::no_bound(format!(
                "this code is in neither flash nor RAM on {name}"
            ))
            .help(
                "check --chip, or add the addresses to the file that `longpole chips NAME` prints",
            ));
        }
        let bus = Bus::new(&self.chip, hits, this.address, queue);
        let mut run =
            Run { model: self, bus, this, operands, timed: self.execution(this, outcome)? };
        let queue = match self.chip.core.is_v6m() {
            true => run.in_turn(outcome),
            false => run.overlapped(outcome, next),
        };
        if (hits.code)(this.address) {
            run.timed.rules.push((CACHE_HIT, 0));
        }
        Ok((run.timed, queue))
    }
}

impl Run<'_> {
    fn now(&self) -> i64 {
        self.timed.rules.iter().map(|rule| rule.1).sum()
    }

    /// Lets the step last until `time`.
    fn hold(&mut self, rule: &'static str, time: i64) {
        self.timed.add(time > self.now(), rule, time - self.now());
    }

    /// What each transfer of the access waits in flash, if it may go there, and anywhere else.
    fn data_waits(&self) -> (Option<i64>, i64) {
        let chip = self.bus.chip;
        let reached = chip.memories(&self.operands.bytes);
        let flash = match self.bus.hits.data {
            true => chip.reading.jump_extra,
            false => chip.miss() + chip.prefetch_delay(),
        };
        let other = [(reached.ram, chip.ram_waits), (reached.peripheral, chip.peripheral_waits)];
        let other = other.into_iter().filter_map(|(may, waits)| may.then_some(waits)).max();
        let reads_flash = reached.flash && self.this.class.is_load();
        (reads_flash.then_some(flash as i64), other.unwrap_or(0) as i64)
    }

    /// Whether the access may need the bus that the code comes over.
    fn competes(&self) -> bool {
        let reached = self.bus.chip.memories(&self.operands.bytes);
        match self.bus.is_in_ram {
            true => reached.ram || reached.peripheral,
            false => reached.flash && self.this.class.is_load(),
        }
    }

    /// An `isb` fetches what follows it again. Its own cycles cover a refill without waits.
    fn flush(&mut self, size: u8) -> Queue {
        let (landing, queue) = self.model.land(self.this.end(), size, self.bus.hits, true);
        let waits = landing.rules.into_iter().filter(|rule| rule.0 == self.bus.stall());
        self.timed.rules.extend(waits);
        queue
    }
}
