//! The cost of each edge: the instructions on it, and where its jump lands.

use index_vec::IndexVec;

use super::body::Body;
use super::outline::{Exit, Run, Step};
use super::{Pricing, Request};
use crate::base::error::{Error, Result};
use crate::lift::flow::Walker;
use crate::program::BlockId;
use crate::timing::model::{Model, Outcome, Timed};
use crate::timing::{BlockCost, EdgeCost, Line};

pub struct Pricer<'a> {
    request: &'a Request<'a>,
    walker: Walker<'a>,
    /// The request's model, which is adjusted to each instruction.
    model: Option<Model>,
}

impl<'a> Pricer<'a> {
    pub fn new(request: &'a Request<'a>, walker: Walker<'a>) -> Self {
        let model =
            if let Pricing::Cycles(model) = request.pricing { Some(model.clone()) } else { None };
        Self { request, walker, model }
    }

    /// The returns of a root pay for landing on any instruction.
    pub fn function(&mut self, body: &Body, is_root: bool) -> IndexVec<BlockId, BlockCost> {
        body.code.indices().map(|block| self.block(body, block, is_root)).collect()
    }

    fn block(&mut self, body: &Body, block: BlockId, is_root: bool) -> BlockCost {
        let (stretch, mut refusals) = (&body.outline.blocks[block], Vec::new());
        let mut common = EdgeCost::default();
        for step in &stretch.steps {
            let is_aligned = !body.code[block].unaligned.contains(&step.this.address);
            self.pass(&mut common, step, is_aligned, &mut refusals);
        }
        let (mut edges, mut places) = (Vec::<EdgeCost>::new(), rustc_hash::FxHashMap::default());
        for Exit { to, steps, landings } in stretch.end.exits() {
            let mut edge = EdgeCost { to: *to, ..common.clone() };
            steps.iter().for_each(|step| self.pass(&mut edge, step, true, &mut refusals));
            landings.iter().for_each(|&target| self.land(&mut edge, Some(target)));
            if is_root && stretch.end.returns() {
                self.land(&mut edge, None);
            }
            // Of several ways to one block, the dearest is shown.
            let place = *places.entry(*to).or_insert(edges.len());
            match edges.get_mut(place) {
                Some(known) if known.cycles.most >= edge.cycles.most => {
                    known.cycles = known.cycles.hull(edge.cycles);
                }
                Some(known) => *known = EdgeCost { cycles: known.cycles.hull(edge.cycles), ..edge },
                None => edges.push(edge),
            }
        }
        BlockCost { edges, refusal: Error::collect(refusals).err() }
    }

    fn model(&mut self, address: Option<u32>, is_aligned: bool) -> Option<&Model> {
        let (Some(model), Pricing::Cycles(given)) = (&mut self.model, self.request.pricing) else {
            return None;
        };
        model.placed = given.placed && address.is_none_or(|at| self.request.image.is_placed(at));
        model.aligned_data = given.aligned_data || is_aligned;
        Some(model)
    }

    fn time(&mut self, step: &Step, is_aligned: bool) -> Result<Timed> {
        let (this, next) = (&*step.this, step.next.as_deref());
        let Some(model) = self.model(Some(this.address), is_aligned) else {
            return Ok(Timed::once("instruction"));
        };
        let ran = if this.is_jump() { Outcome::Taken } else { Outcome::Executed };
        match step.run {
            Run::Always(_) => model.cost(this, ran, next),
            Run::Skipped => model.cost(this, Outcome::Skipped, next),
            // A `bkpt` that ends the path has nothing to wait for.
            Run::Passed => model.cost(this, ran, next).or_else(|_| Ok(Timed::once("trap"))),
            Run::Selected(_) => {
                Ok(model.cost(this, ran, next)?.or(model.cost(this, Outcome::Skipped, next)?))
            }
        }
    }

    fn pass(
        &mut self,
        edge: &mut EdgeCost,
        step: &Step,
        is_aligned: bool,
        refusals: &mut Vec<Error>,
    ) {
        let (address, text) = (step.this.address, step.this.text.clone());
        let timed = self.time(step, is_aligned).unwrap_or_else(|error| {
            refusals.push(error.at(self.request.image.describe(address)));
            Timed::default()
        });
        let (span, position) = (timed.span(), (self.request.source)(address).position);
        edge.cycles = edge.cycles + span;
        edge.code.push(Line { address, text, cycles: span.most, rules: timed.rules, position });
    }

    fn land(&mut self, edge: &mut EdgeCost, target: Option<u32>) {
        let instruction = target.and_then(|target| self.walker.instruction(target));
        let Some(model) = self.model(target, true) else { return };
        let timed = model.landing(instruction.as_deref());
        edge.cycles = edge.cycles + timed.span();
        if let Some(jump) = edge.code.last_mut() {
            jump.cycles += timed.span().most;
            jump.rules.extend(timed.rules);
        }
    }
}
