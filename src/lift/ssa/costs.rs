//! The cost of each edge: the instructions on it, and where its jump lands. Those are priced by
//! following the fetch queue, or else each by the instruction after it.

use index_vec::IndexVec;

use super::body::Body;
use super::outline::{Exit, Run, Step};
use super::passes::{outcomes, passes};
use super::{Pricing, Request};
use crate::base::error::{Error, Result};
use crate::lift::flow::Walker;
use crate::program::{BlockId, Function, FunctionId};
use crate::timing::chip::Chip;
use crate::timing::code::{self, Code, Prices, Way};
use crate::timing::model::{Model, Outcome, Timed};
use crate::timing::{BlockCost, EdgeCost, Line};

pub struct Pricer<'a> {
    request: &'a Request<'a>,
    walker: Walker<'a>,
    /// The request's model, which is adjusted to each instruction.
    model: Option<Model>,
    /// Present where the fetch queue is followed.
    prices: Option<IndexVec<FunctionId, Prices>>,
}

/// The function that is being priced.
#[derive(Clone, Copy)]
struct Owner<'a, 'b> {
    id: FunctionId,
    body: &'a Body<'b>,
    is_root: bool,
}

impl<'a> Pricer<'a> {
    pub fn new(request: &'a Request<'a>, walker: Walker<'a>, code: impl Fn(&Chip) -> Code) -> Self {
        let model =
            if let Pricing::Cycles(model) = request.pricing { Some(model.clone()) } else { None };
        let followed = model.as_ref().filter(|model| model.follows_queue);
        let prices = followed.map(|model| code::price(model, &code(&model.chip)));
        Self { request, walker, model, prices }
    }

    /// A root pays for the fetch of its first instruction, and for returning to any instruction.
    pub fn function(
        &mut self,
        id: FunctionId,
        body: &Body,
        is_root: bool,
    ) -> IndexVec<BlockId, BlockCost> {
        body.code.indices().map(|block| self.block(Owner { id, body, is_root }, block)).collect()
    }

    fn block(&mut self, owner: Owner, block: BlockId) -> BlockCost {
        let (outline, mut refusals) = (owner.body.outline, Vec::new());
        let (stretch, mut common) = (&outline.blocks[block], EdgeCost::default());
        let is_aligned =
            |step: &Step| !owner.body.code[block].unaligned.contains(&step.this.address);
        for (step, ways) in passes(outline, stretch, None) {
            self.pass(&mut common, owner.id, step, &ways, is_aligned(step), &mut refusals);
        }
        let (mut edges, mut places) = (Vec::<EdgeCost>::new(), rustc_hash::FxHashMap::default());
        for exit @ Exit { to, landings, .. } in stretch.end.exits() {
            let mut edge = EdgeCost { to: *to, ..common.clone() };
            for (step, ways) in passes(outline, stretch, Some(exit)) {
                self.pass(&mut edge, owner.id, step, &ways, is_aligned(step), &mut refusals);
            }
            let returns = owner.is_root && stretch.end.returns();
            if let Some((prices, model)) = self.prices.as_ref().zip(self.model.as_ref()) {
                if owner.is_root && block == Function::ENTRY {
                    charge(&mut edge, 0, prices[owner.id].start.clone());
                }
                if returns {
                    charge(&mut edge, usize::MAX, model.land_anywhere(stretch.address));
                }
            } else {
                let targets = landings.iter().map(|&target| Some(target));
                targets.chain(returns.then_some(None)).for_each(|it| self.land(&mut edge, it));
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

    fn time(
        &mut self,
        id: FunctionId,
        step: &Step,
        outcome: Outcome,
        is_aligned: bool,
    ) -> Result<Timed> {
        let (this, next) = (&*step.this, step.next.as_deref());
        let timed = match &self.prices {
            Some(prices) => prices[id].steps[&(this.address, outcome)].clone(),
            None => match self.model(Some(this.address), is_aligned) {
                Some(model) => model.cost(this, outcome, next),
                None => Ok(Timed::once("instruction")),
            },
        };
        // A `bkpt` that ends the path has nothing to wait for.
        let is_trap = matches!(step.run, Run::Passed) && !this.is_jump();
        timed.or_else(|error| if is_trap { Ok(Timed::once("trap")) } else { Err(error) })
    }

    fn pass(
        &mut self,
        edge: &mut EdgeCost,
        id: FunctionId,
        step: &Step,
        ways: &[Way],
        is_aligned: bool,
        refusals: &mut Vec<Error>,
    ) {
        let (address, text) = (step.this.address, step.this.text.clone());
        let each = outcomes(step).into_iter().map(|it| self.time(id, step, it, is_aligned));
        let dearest = each.reduce(|a, b| Ok(a?.or(b?))).unwrap_or_else(|| Ok(Timed::default()));
        let mut timed = dearest.unwrap_or_else(|error| {
            refusals.push(error.at(self.request.image.describe(address)));
            Timed::default()
        });
        if let Some(prices) = &self.prices {
            let landings = ways.iter().map(|&way| prices[id].landings[&(address, way)].clone());
            timed = landings.fold(timed, Timed::and);
        }
        let (span, position) = (timed.span(), (self.request.source)(address).position);
        edge.cycles = edge.cycles + span;
        edge.code.push(Line { address, text, cycles: span.most, rules: timed.rules, position });
    }

    fn land(&mut self, edge: &mut EdgeCost, target: Option<u32>) {
        let instruction = target.and_then(|target| self.walker.instruction(target));
        let Some(model) = self.model(target, true) else { return };
        charge(edge, usize::MAX, model.landing(instruction.as_deref()));
    }
}

/// Adds to an edge, and shows that on line `n` of its code, or else on its last.
fn charge(edge: &mut EdgeCost, n: usize, timed: Timed) {
    edge.cycles = edge.cycles + timed.span();
    let last = edge.code.len().saturating_sub(1);
    if let Some(line) = edge.code.get_mut(n.min(last)) {
        line.cycles += timed.span().most;
        line.rules.extend(timed.rules);
    }
}
