//! The product's cycle rules, step by step along a run in an emulator.

use rustc_hash::FxHashMap;

use super::board::chip_of;
use crate::base::error::{Error, Result};
use crate::thumb::{Decoder, Instruction, PC};
use crate::timing::model::{Model, Outcome};
use crate::timing::operands::Operands;
use crate::timing::pipeline::{Hits, Known, Queue};

/// The state of the fetch queue between two steps. It starts empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct State(Option<Queue>);

/// The cycles of instructions that are known to have run, with every read of flash a miss.
pub struct Cycles {
    model: Model,
    decoder: Decoder,
    code: FxHashMap<u32, Instruction>,
}

/// The best that an analysis can know: a literal is beside its code, and all else is aligned in RAM.
fn best_operands(this: &Instruction) -> Operands {
    let address = if this.addresses.has(PC) { this.address } else { 0x2000_0000 };
    Operands { bytes: address..=address, misaligned: 0, factors: [0..=0, 0..=0] }
}

impl Cycles {
    /// `setting` has the options of `analyze` that decide the chip.
    pub fn new(setting: &str, is_image: bool) -> Result<Self> {
        let (chip, follows_queue) = chip_of(setting)?;
        let model = Model { follows_queue: is_image && follows_queue, ..Model::of(chip) };
        Ok(Self { model, decoder: Decoder::new()?, code: FxHashMap::default() })
    }

    /// Decodes code that runs straight on from `address`.
    pub fn load(&mut self, bytes: &[u8], address: u32) {
        let decoded = self.decoder.decode(bytes, address);
        self.code.extend(decoded.into_iter().map(|instruction| (instruction.address, instruction)));
    }

    /// The least and the most cycles of the instruction at `this`, when that at `to` comes after it.
    pub fn step(
        &self,
        state: &mut State,
        this: u32,
        outcome: Outcome,
        to: u32,
    ) -> Result<(u64, u64)> {
        let (model, next) = (&self.model, self.code.get(&to));
        let lost = || Error::input(format!("no instruction at {this:#x}"));
        let this = self.code.get(&this).ok_or_else(lost)?;
        let (timed, landing) = if model.follows_queue {
            let land = |at, size, after_load| model.land(at, size, Hits::NONE, after_load);
            let queue = state.0.unwrap_or_else(|| land(this.address, this.size, false).1);
            let (own, others) = (best_operands(this), next.map(best_operands));
            let known = next.zip(others.as_ref()).map(|(this, operands)| Known { this, operands });
            let (timed, queue) =
                model.step(queue, Known { this, operands: &own }, outcome, known, Hits::NONE)?;
            let (landing, landed) = land(to, next.map_or(2, |it| it.size), this.class.is_load());
            state.0 = Some(if outcome == Outcome::Taken { landed } else { queue });
            (timed, landing)
        } else {
            (model.cost(this, outcome, next)?, model.landing(next))
        };
        let span = if outcome == Outcome::Taken { timed.and(landing) } else { timed }.span();
        Ok((span.least, span.most))
    }

    /// The address after the instruction at `this`, whether it can jump, and whether it has a condition.
    pub fn describe(&self, this: u32) -> Option<(u32, bool, bool)> {
        self.code.get(&this).map(|this| (this.end(), this.is_jump(), this.is_conditional()))
    }
}
