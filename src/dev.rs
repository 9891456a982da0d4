//! Hooks for this project's own tests and benchmarks. They are not part of the API.

use rustc_hash::FxHashMap;

use crate::error::{Error, Result};
use crate::program::Core;
use crate::timing::cortex_m::decode::{Decoder, Instruction};
use crate::timing::cortex_m::model::Model;
pub use crate::timing::cortex_m::model::Outcome;

/// The product's cycle rules, for instructions that are known to have run.
pub struct Cycles {
    model: Model,
    decoder: Decoder,
    code: FxHashMap<u32, Instruction>,
}

impl Cycles {
    pub fn new(cortex_m4: bool, wait_states: u64) -> Result<Self> {
        let model =
            Model { wait_states, ..Model::new(if cortex_m4 { Core::M4 } else { Core::M3 }) };
        Ok(Self { model, decoder: Decoder::new()?, code: FxHashMap::default() })
    }

    /// Decodes code that runs straight on from `address`, and returns where each instruction starts.
    pub fn load(&mut self, bytes: &[u8], address: u32) -> Vec<u32> {
        let decoded = self.decoder.decode(bytes, address);
        let starts = decoded.iter().map(|instruction| instruction.address).collect();
        self.code.extend(decoded.into_iter().map(|instruction| (instruction.address, instruction)));
        starts
    }

    /// The least and the most cycles of the instruction at `this`, when that at `next` runs after it.
    pub fn step(&self, this: u32, outcome: Outcome, next: Option<u32>) -> Result<(u64, u64)> {
        let this = self
            .code
            .get(&this)
            .ok_or_else(|| Error::input(format!("no instruction at {this:#x}")))?;
        self.between(this, outcome, next.and_then(|next| self.code.get(&next)))
    }

    /// The address after the instruction at `this`, whether it can jump, and its condition code.
    pub fn describe(&self, this: u32) -> Option<(u32, bool, bool)> {
        self.code.get(&this).map(|this| (this.end(), this.is_jump(), this.is_conditional()))
    }

    fn between(
        &self,
        this: &Instruction,
        outcome: Outcome,
        next: Option<&Instruction>,
    ) -> Result<(u64, u64)> {
        let mut timed = self.model.cost(this, outcome, next)?;
        if outcome == Outcome::Taken {
            timed = timed.and(self.model.landing(next));
        }
        Ok((timed.span().least, timed.span().most))
    }

    /// The least and the most cycles of a trace, each item an address, its bytes and what came of
    /// it. The last item only says what comes next.
    pub fn trace(&self, items: &[(u32, Vec<u8>, Outcome)]) -> Result<(u64, u64)> {
        let bytes: Vec<_> = items.iter().flat_map(|item| item.1.iter().copied()).collect();
        let mut code = self.decoder.decode(&bytes, 0);
        code.iter_mut().zip(items).for_each(|(instruction, item)| instruction.address = item.0);
        code.windows(2).zip(items).try_fold((0, 0), |sum, (pair, item)| {
            let fell_through = item.2 == Outcome::Executed && pair[0].is_jump();
            let (least, most) = self.between(
                &pair[0],
                if fell_through { Outcome::Skipped } else { item.2 },
                Some(&pair[1]),
            )?;
            Ok((sum.0 + least, sum.1 + most))
        })
    }
}
