//! The cycles of one instruction: its row in the core's table, and the pipeline's rules, which
//! look at the instruction that runs next. These rules over pairs serve where addresses are not
//! fixed, or nothing is known of the flash. `docs/timing.md` gives the evidence for each rule.

use std::sync::Arc;

use super::chip::Chip;
use super::rules::{DATA_WAIT, DISCARDED_WAIT, FETCH_WAIT, OTHER_MEMORY, RAM_FETCH};
use super::tables::Row;
use crate::base::error::{Error, Result};
use crate::program::Core;
use crate::thumb::{Class, Instruction, PC, SP};
use crate::timing::NamedCost;
use crate::timing::Span;

/// Refilling the pipeline after a jump.
const REFILL: i64 = 3;
/// Words that the prefetch unit may have read past a jump.
const PREFETCHED_WORDS: i64 = 3;
/// A barrier costs 1 + B cycles in Arm's manuals, where B is what it waits for: a refill that lands
/// across two words for `isb`, and the one entry of the write buffer for the others. This covers
/// both at once. A slow peripheral holds a barrier up for longer, so it is listed as an assumption.
const BARRIER: i64 = 1 + (REFILL + 1) + 1;

/// What came of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    /// It ran, and control went on to the next.
    Executed,
    /// It jumped.
    Taken,
    /// Its condition failed.
    Skipped,
}

/// A core, its memory, and what the user has said of single instructions.
#[derive(Clone, Debug)]
pub struct Model {
    pub chip: Arc<Chip>,
    pub given: Vec<NamedCost>,
    /// Whether addresses modulo 4 survive linking.
    pub placed: bool,
    /// Whether every data access is aligned, as in the code that we generate.
    pub aligned_data: bool,
    /// Whether the code is a linked image that `pipeline` prices, in place of the rules here.
    pub follows_queue: bool,
}

/// A cost, as the sum of the rules behind it.
#[derive(Clone, Debug, Default)]
pub struct Timed {
    pub least: u64,
    pub rules: Vec<(&'static str, i64)>,
}

impl Timed {
    /// Exactly one, by `rule`.
    pub fn once(rule: &'static str) -> Self {
        Self { least: 1, rules: vec![(rule, 1)] }
    }

    /// What holds for either: the rules of the dearer, and the best case of the cheaper.
    pub fn or(self, other: Self) -> Self {
        let (own, others) = (self.span(), other.span());
        let rules = if own.most >= others.most { self.rules } else { other.rules };
        Self { least: own.least.min(others.least), rules }
    }

    pub(super) fn add(&mut self, applies: bool, rule: &'static str, cycles: i64) {
        if applies && cycles != 0 {
            self.rules.push((rule, cycles));
        }
    }

    /// Its least and its most cycles.
    pub fn span(&self) -> Span {
        let most = self.rules.iter().map(|rule| rule.1).sum::<i64>().max(0) as u64;
        Span { least: self.least.min(most), most }
    }

    /// Adds the rules of `other`, which say nothing of the best case.
    pub fn and(mut self, other: Self) -> Self {
        self.rules.extend(other.rules);
        self
    }
}

impl Model {
    /// Linked code with aligned data, and no wait states.
    #[cfg(test)]
    pub fn new(core: Core) -> Self {
        Self::of(Chip::plain(core, 0))
    }

    /// Linked code with aligned data.
    pub fn of(chip: Chip) -> Self {
        Self {
            chip: Arc::new(chip),
            given: Vec::new(),
            placed: true,
            aligned_data: true,
            follows_queue: false,
        }
    }

    /// What each word from flash waits. These rules know of no lines, and so of no hits.
    fn waits(&self) -> i64 {
        self.chip.miss() as i64
    }

    fn may_straddle(&self, instruction: &Instruction) -> bool {
        instruction.size == 4 && (!self.placed || instruction.address % 4 == 2)
    }

    /// What a jump costs for landing on `target`, or on anything when that is not known.
    pub fn landing(&self, target: Option<&Instruction>) -> Timed {
        let mut timed = Timed::default();
        timed.add(
            !self.chip.core.is_v6m() && target.is_none_or(|target| self.may_straddle(target)),
            "target across two words",
            1,
        );
        let mid_word = !self.placed || target.is_none_or(|target| target.address % 4 == 2);
        timed.add(mid_word, "wait for the target's word", self.waits());
        timed
    }

    /// The cost of `this`. `next` is the instruction after it, and is ignored for a taken jump,
    /// whose landing is costed apart. No rule grants less when `next` is skipped than when it runs,
    /// so a bound holds for both.
    pub fn cost(
        &self,
        this: &Instruction,
        outcome: Outcome,
        next: Option<&Instruction>,
    ) -> Result<Timed> {
        let mut timed = self.execution(this, outcome)?;
        let is_in_ram = self.chip.is_ram(this.address);
        let waits = self.waits().max(if is_in_ram { self.chip.ram_fetch() as i64 } else { 0 });
        self.add_memory(&mut timed, this, outcome);
        // The decoder's discounts hold on the M3 and the M4. Those that rest on an idle bus are
        // measured only on the M3 at zero wait states.
        let decodes_ahead = !self.chip.core.is_v6m() && waits == 0;
        let measured = self.chip.core == Core::M3 && waits == 0;
        let new_word = !self.placed || this.size == 4 || this.address.is_multiple_of(4);
        timed.add(new_word, FETCH_WAIT, waits);
        if outcome == Outcome::Taken {
            timed.add(true, "refill", self.refill(this));
            timed.add(
                decodes_ahead
                    && this.class == Class::Branch
                    && !this.in_it_block
                    && !this.is_conditional(),
                "target known at decode",
                -1,
            );
            timed.add(true, DISCARDED_WAIT, waits * PREFETCHED_WORDS);
            return Ok(timed);
        }
        if self.chip.core.is_v6m() {
            return Ok(timed);
        }
        timed.add(
            matches!(this.class, Class::Branch | Class::CompareBranch),
            "target fetched in vain",
            1,
        );
        timed.add(this.is_jump(), "wait for the target fetched in vain", waits);

        let Some(next) = next else { return Ok(timed) };
        let ran = outcome == Outcome::Executed;
        let stalls = this.writes.meets(next.addresses) && !this.is_jump()
            || this.writeback && this.is_jump() && next.addresses.has(SP);
        timed.add(stalls, "address not ready", 1);
        let slow = matches!(
            this.class,
            Class::FloatArithmetic | Class::FloatAccumulate | Class::FloatDivide
        );
        timed.add(slow && ran && this.writes.meets(next.mentions), "float result not ready", 1);
        // The fetch catches up during the stall.
        let idle_bus = stalls && this.class == Class::Alu;
        let split = this.size == 2 && self.may_straddle(next);
        timed.add(split && !(measured && ran && idle_bus), "next across two words", 1);
        // After an instruction that writes a register, an address in the IT block could wait for it.
        let folds = this.class == Class::Compare && folds(this, next);
        timed.add(decodes_ahead && ran && folds, "IT folded in", -1);
        let overlaps = !stalls && overlaps(this, next, self.chip.has_write_buffer);
        timed.add(measured && ran && overlaps, "overlaps the next instruction", -1);
        Ok(timed)
    }

    /// Whether `this` is a barrier whose cost is ours, and not one that the user gave.
    pub fn assumes_barrier(&self, this: &Instruction) -> bool {
        this.class == Class::Barrier && NamedCost::find(&self.given, &this.name).is_none()
    }

    /// What a taken jump takes beyond its row, at the most.
    pub(super) fn refill(&self, this: &Instruction) -> i64 {
        let is_long = this.name == "bl" || this.class == Class::LoadMany;
        match self.chip.core {
            Core::M0 => 2 + i64::from(is_long),
            Core::M0Plus => 1 + i64::from(is_long),
            Core::M3 | Core::M4 => REFILL,
        }
    }

    /// ARMv6-M has few of the wide instructions.
    fn row(&self, this: &Instruction) -> Option<Row> {
        let is_narrow = this.size == 2 || matches!(&*this.name, "bl" | "mrs" | "msr" | "udf");
        let is_known = !Class::is_ordered(&this.name) && (is_narrow || !self.chip.core.is_v6m());
        let mut row = Row::of(this.class, self.chip.core).filter(|_| is_known)?;
        if this.class == Class::Multiply && self.chip.core.is_v6m() {
            let given = ["mul", "muls"].map(|name| NamedCost::find(&self.given, name));
            let known = given.into_iter().flatten().max().or(self.chip.multiply);
            row.most = known.unwrap_or(row.most).max(1);
        }
        Some(row)
    }

    /// The cycles that `this` executes for, when nothing holds it up and nothing overlaps it.
    pub(super) fn execution(&self, this: &Instruction, outcome: Outcome) -> Result<Timed> {
        let mut timed = Timed::default();
        let given = NamedCost::find(&self.given, &this.name);
        if self.assumes_barrier(this) {
            timed.add(true, "barrier", BARRIER);
            timed.least = 1;
            return Ok(timed);
        }
        let Some(row) = self.row(this) else {
            timed.add(true, "given cost", given.ok_or_else(|| self.uncosted(this))?.max(1) as i64);
            return Ok(timed);
        };
        if outcome == Outcome::Skipped {
            timed.add(true, if this.is_jump() { "branch not taken" } else { "skipped" }, 1);
            timed.least = u64::from(this.class != Class::Nop);
            return Ok(timed);
        }
        let extra = if row.per_word { this.words() } else { 0 };
        timed.least = row.least + extra;
        timed.add(true, row.rule, (row.most + extra) as i64);
        timed.add(true, "given cost", given.unwrap_or(0).saturating_sub(row.most + extra) as i64);
        Ok(timed)
    }

    /// What memory adds, where nothing is known of an address but its base register.
    fn add_memory(&self, timed: &mut Timed, this: &Instruction, outcome: Outcome) {
        let discarded = self.waits() * (PREFETCHED_WORDS + 1);
        let flushes = this.name == "isb" && self.assumes_barrier(this);
        timed.add(flushes, DISCARDED_WAIT, discarded);
        if outcome == Outcome::Skipped || !this.class.is_access() || self.row(this).is_none() {
            return;
        }
        let (words, is_v7m) = (this.words() as i64, !self.chip.core.is_v6m());
        timed.add(is_v7m && self.chip.is_ram(this.address), RAM_FETCH, 2 * words + 2);
        let literal = this.addresses.has(PC) && this.class != Class::TableBranch;
        timed.add(literal && is_v7m, "literal competes with fetch", 1);
        let on_stack = this.addresses.has(SP);
        let single = matches!(this.class, Class::Load | Class::Store) && !this.name.ends_with('b');
        let may_be_unaligned = single && is_v7m && !self.aligned_data && !on_stack && !literal;
        timed.add(may_be_unaligned, "may be unaligned", 2);
        // Each word waits, and so does the fetch that it may have to let finish first.
        let waits = self.waits() * (words + 1 + i64::from(!self.aligned_data));
        let flash = if this.class.is_load() && !on_stack { waits } else { 0 };
        timed.add(true, DATA_WAIT, flash);
        let Chip { ram_waits, peripheral_waits, .. } = *self.chip;
        let other = if on_stack { ram_waits } else { ram_waits.max(peripheral_waits) };
        let other = other as i64 * (words + 2 * i64::from(may_be_unaligned));
        timed.add(!this.addresses.has(PC), OTHER_MEMORY, (other - flash).max(0));
    }

    fn uncosted(&self, this: &Instruction) -> Error {
        let cause = match this.class {
            Class::Unbounded => format!("`{}` has no stated maximum number of cycles", this.name),
            Class::Unknown => {
                format!("`{}` is not an instruction whose cycles are known", this.text)
            }
            _ if self.chip.core.is_v6m() => {
                format!("`{}` is not an instruction of the {}", this.text, self.chip.core.cpu())
            }
            _ => format!("`{}` is not an instruction of the {}", this.name, self.chip.core.cpu()),
        };
        Error::no_bound(cause)
            .help(format!("give its cost on your chip with `--instruction-cost {}=N`", this.name))
    }
}

/// Whether `next` is an IT that is decoded together with `this`.
pub(super) fn folds(this: &Instruction, next: &Instruction) -> bool {
    let is_simple = this.size == 2 && matches!(this.class, Class::Alu | Class::Compare);
    is_simple
        && next.class == Class::IfThen
        && !this.in_it_block
        && !this.mentions.has(SP)
        && !this.is_jump()
}

/// Whether the data phase of a single access runs beside the next instruction. Two loads in a row
/// often overlap too, but not when they read flash, which an address does not tell us.
fn overlaps(this: &Instruction, next: &Instruction, has_write_buffer: bool) -> bool {
    let plain = |it: &Instruction| {
        it.condition.is_none() && !it.is_jump() && !it.writeback && !it.name.contains("ex")
    };
    plain(this)
        && plain(next)
        && match (this.class, next.class) {
            // Only the cycle that was added for the literal is taken back.
            (Class::Load, Class::Load) => this.addresses.has(PC),
            // A store with an index reads its data late, and holds the next instruction up.
            (Class::Store, Class::Store | Class::Alu | Class::Compare) => {
                has_write_buffer && !this.is_indexed()
            }
            _ => false,
        }
}
