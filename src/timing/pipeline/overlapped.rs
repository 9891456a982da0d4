//! The Cortex-M3 and M4, whose fetches run beside their instructions.

use super::queue::Past;
use super::{Known, Queue, REFILL, Run};
use crate::thumb::{Class, Instruction, LR, Registers, SP};
use crate::timing::chip::Memories;
use crate::timing::model::{Outcome, folds};
use crate::timing::operands::Operands;
use crate::timing::rules::{DATA_WAIT, DISCARDED_WAIT, FETCH_WAIT, OTHER_MEMORY, RAM_FETCH};

/// How an instruction and the next one bear on each other.
#[derive(Clone, Copy)]
struct Meeting {
    /// The next one waits for its address.
    stalls: bool,
    /// The next one is an IT that takes no cycle.
    folds: bool,
}

/// Whether the decoder can know where the jump goes: by its offset, or by the link register.
pub fn is_known_at_decode(this: &Instruction) -> bool {
    let source = this.register(usize::from(this.class == Class::Alu));
    let is_plain = this.class == Class::BranchRegister || this.name == "mov";
    this.class == Class::Branch || this.is_jump() && is_plain && source == Some(LR)
}

fn is_flag_multiply(this: &Instruction) -> bool {
    this.class == Class::Multiply && this.size == 2
}

impl Run<'_> {
    /// The index of the word that the instruction ends in.
    fn last(&self) -> usize {
        self.bus.index(self.this.end().wrapping_sub(1))
    }

    pub(super) fn overlapped(&mut self, outcome: Outcome, next: Option<Known>) -> Queue {
        let (this, before, last) = (self.this, self.bus.state, self.last());
        let may_be_early = is_known_at_decode(this);
        let is_late =
            if this.class == Class::Branch { before.past.flags } else { before.past.link };
        let is_early = may_be_early && !is_late;
        if outcome == Outcome::Taken && is_early {
            return self.leave(-1, self.bus.free(-1, last, before.decoded));
        }
        if outcome == Outcome::Skipped && may_be_early {
            let (time, held) = if is_early { (-1, before.decoded) } else { (0, 0) };
            self.fetch_in_vain(time, held);
            self.bus.advance(this.end(), before.request.max(0));
        } else {
            self.bus.advance(this.end(), before.request);
        }
        if outcome != Outcome::Skipped {
            self.execute();
        }
        let size = next.map_or(4, |next| next.this.size);
        if outcome == Outcome::Taken {
            // A sum or a load gives its address in the cycle after its last.
            let is_slow = this.class.is_load() || this.class == Class::Alu && this.name != "mov";
            let time = self.now() - i64::from(!is_slow);
            return self.leave(time, self.bus.free(0, last, 0));
        } else if this.name == "isb" {
            self.timed.add(true, self.bus.stall(), self.bus.free(0, last, 0));
            return self.flush(size);
        }
        self.fall_through(outcome, next, size)
    }

    fn fall_through(&mut self, outcome: Outcome, next: Option<Known>, size: u8) -> Queue {
        use Class::*;
        let (this, before) = (self.this, self.bus.state);
        // The prefetch unit takes a skipped instruction or a `nop` for a long one.
        let is_idle = outcome == Outcome::Skipped && this.class != Branch || this.class == Nop;
        let is_short = self.now() == 1 && !is_idle;
        self.timed.add(next.is_none(), "address not ready", 1);
        let Meeting { stalls, folds } =
            next.map_or(Meeting { stalls: true, folds: false }, |next| self.meet(outcome, next));
        // These may start before the instruction before them has ended.
        let follows_on =
            matches!(this.class, Nop | IfThen | Load | Store) || this.condition.is_some();
        self.bus.state.past = Past {
            folded: if folds { this.writes } else { Registers::default() },
            link: this.writes.has(LR) || before.past.link && follows_on,
            flags: is_flag_multiply(this) || before.past.flags && this.class == Nop,
            store: this.class.is_access() && !this.class.is_load(),
        };
        self.bus.state.decoded = self.now() - 1;
        self.hold(self.bus.stall(), self.bus.arrival(this.end(), size));
        self.bus.state.request = if folds {
            before.request
        } else if is_short && stalls {
            (self.bus.repeated() - self.now()).max(0)
        } else {
            -i64::from(is_short)
        };
        self.bus.rebase(this.end(), self.now())
    }

    /// Ends a jump that puts its target's address out at `time`, when the bus is busy until `free`.
    fn leave(&mut self, time: i64, free: i64) -> Queue {
        self.hold("refill", time + REFILL);
        let is_flash = self.bus.stall() == FETCH_WAIT;
        self.hold(if is_flash { DISCARDED_WAIT } else { "fetch under way" }, free + REFILL);
        self.bus.state
    }

    /// A jump that is not taken has asked for its target at `time`.
    fn fetch_in_vain(&mut self, time: i64, held: i64) {
        let (chip, last) = (self.bus.chip, self.last());
        let own = if self.bus.is_in_ram { chip.ram_fetch() } else { 0 };
        let anywhere = (chip.miss() + chip.prefetch_delay()).max(own) as i64;
        let target = self.this.immediate().filter(|_| self.this.class == Class::Branch);
        let waits = target.map_or(anywhere, |target| self.bus.jump_waits(target));
        self.bus.steal(last, time, 1 + waits, self.bus.free(time, last, held) + 2 + waits);
    }

    /// What its operands make of the cycles in its row.
    fn execute(&mut self) {
        // A cost that the user gave is a second rule, and stands.
        if let (Some(cycles), [_]) = (self.operands.early_end(self.this), &self.timed.rules[..]) {
            self.timed.add(true, "small operands", (cycles as i64 - self.now()).min(0));
        }
        if self.this.class.is_access() {
            self.access();
        }
    }

    fn access(&mut self) {
        let (this, last, chip) = (self.this, self.last(), self.bus.chip);
        let extra = self.operands.extra_transfers(this) as i64;
        self.timed.add(true, "may be unaligned", extra);
        let ((flash, other), transfers) = (self.data_waits(), this.words() as i64 + extra);
        let (plain, is_in_ram) = (self.now(), self.bus.is_in_ram);
        let delay = if self.competes() { self.bus.free(0, last, 0) } else { 0 };
        let (in_flash, in_ram) = if is_in_ram { (0, delay) } else { (delay, 0) };
        if let Some(waits) = flash {
            let rule = if chip.miss_penalty() > 0 { DATA_WAIT } else { "load competes with fetch" };
            self.hold(rule, plain + in_flash + waits * transfers);
        }
        self.hold(OTHER_MEMORY, plain + other * transfers);
        self.hold(RAM_FETCH, plain + in_ram + other * transfers);
        // Fetches over the system bus may come between the transfers.
        let is_private = chip.memories(&self.operands.bytes) == Memories::PRIVATE;
        self.timed.add(is_in_ram && !is_private, RAM_FETCH, transfers);
        if self.competes() {
            let cycles = (1 + if is_in_ram { other } else { flash.unwrap_or(0) }) * transfers;
            self.bus.steal(last, 0, cycles, delay + 1 + cycles);
        }
    }

    /// Adds what the next instruction waits for, and takes off what it overlaps.
    fn meet(&mut self, outcome: Outcome, Known { this: next, operands }: Known) -> Meeting {
        use Class::*;
        let (this, ran) = (self.this, outcome == Outcome::Executed);
        let writes = this.writes.or(self.bus.state.past.folded);
        // `add pc` goes through the address unit, which then reads r0.
        let stalls = writes.meets(next.addresses) && !this.is_jump()
            || this.writeback && this.is_jump() && next.addresses.has(SP)
            || next.is_jump() && next.class == Alu && writes.has(0);
        let is_forwarded = ran && this.class == Load && !this.writeback && next.condition.is_none();
        self.timed.add(stalls && !is_forwarded, "address not ready", 1);
        let is_slow = matches!(this.class, FloatArithmetic | FloatAccumulate | FloatDivide);
        self.timed.add(is_slow && ran && writes.meets(next.mentions), "float result not ready", 1);
        let tests_flags = next.class == Branch && next.is_conditional();
        self.timed.add(is_flag_multiply(this) && tests_flags, "flags not ready", 1);
        let folds = folds(this, next);
        self.timed.add(folds, "IT folded in", -1);
        let overlaps = ran && !stalls && self.now() == 2 && self.overlaps(next, operands);
        self.timed.add(overlaps, "overlaps the next instruction", -1);
        Meeting { stalls, folds }
    }

    /// Whether the data phase of a single access runs beside the next instruction.
    fn overlaps(&self, next: &Instruction, operands: &Operands) -> bool {
        let (this, chip) = (self.this, self.bus.chip);
        let is_plain = |it: &Instruction| {
            matches!(it.class, Class::Load | Class::Store)
                && !it.is_jump()
                && !it.name.contains("ex")
                && !it.moved.contains(&SP)
        };
        // Transfers over two buses do not overlap.
        let is_one_bus = match [self.operands, operands].map(|it| chip.memories(&it.bytes)) {
            [Memories::RAM, Memories::RAM] => !chip.has_ram_on_code_bus(),
            both => both == [Memories::PRIVATE; 2],
        };
        let is_in_row = is_plain(next) && !next.writeback && is_one_bus;
        is_plain(this)
            && !self.competes()
            && match this.class {
                Class::Load => is_in_row && !self.bus.state.past.store,
                // These read their data late, and hold the next instruction up.
                _ if this.is_indexed() || this.writeback => false,
                _ if next.class.is_access() => {
                    is_in_row && next.class == Class::Store && next.condition.is_none()
                }
                _ => chip.has_write_buffer,
            }
    }
}
