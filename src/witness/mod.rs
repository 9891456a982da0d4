//! Inputs that drive a path, confirmed by running the program on them.
//!
//! The interpreter shares no logic with the formula, so a confirmation checks both.

mod arithmetic;
mod excess;
mod interpreter;
mod layout;
mod naming;
mod repair;
mod script;
mod store;
#[cfg(test)]
mod tests;
mod watch;

pub use self::excess::Excess;
use self::interpreter::{Failure, Interpreter};
use self::layout::Layout;
pub use self::naming::{Input, InputKind, Spot};
use self::repair::{Repair, Repairer};
use self::script::Script;
use crate::base::stop::Stop;
use crate::formula::Model;
use crate::graph::{Charge, Graph, NodeKind};

use crate::program::{FunctionId, Program};
use crate::search::Found;
use crate::search::Prices;
use crate::search::cuts::Conflict;
use crate::unroll::Globals;
use crate::unroll::Unrolled;

/// The longest replay, in blocks.
const MOST_BLOCKS: usize = 3_000_000;
/// One that cannot confirm its path only names the inputs that are read this early.
const UNCONFIRMED_BLOCKS: usize = 100_000;

/// Inputs for one path, and whether a replay confirmed them.
#[derive(Clone, Debug, Default)]
pub struct Witness {
    pub inputs: Vec<Input>,
    /// The size of the buffer that each pointer among the inputs must lead to.
    pub buffers: Vec<u64>,
    /// Why the replay did not confirm the path; `None` if it did.
    pub doubt: Option<String>,
}

/// What exact float arithmetic makes of a path.
pub enum Exactness {
    /// Some inputs meet all its conditions.
    Feasible,
    Refuted(Conflict),
    Unknown,
}

/// All that is needed to run the program on a path's inputs.
pub struct Replayer<'a> {
    pub program: &'a Program,
    pub entry: FunctionId,
    pub init: Option<FunctionId>,
    pub globals: Globals,
    pub unrolled: &'a Unrolled,
    pub prices: &'a Prices,
}

impl Replayer<'_> {
    /// A witness for a path. For better inputs than the search's own, the solver may use up `steps`.
    pub fn witness(&self, found: &Found, steps: &mut u64, stop: &Stop) -> (Witness, Exactness) {
        let layout = Layout::new(self.program, self.unrolled);
        let mut model = found.model.clone();
        model.retain(|&leaf, _| self.unrolled.terms.args(leaf).is_empty());
        model.extend(layout.addresses(self.unrolled, true));
        let (mut witness, failure) = self.replay(found, &model, &layout);
        let mut repairer = Repairer::new(self.unrolled, &found.path, &layout);
        let is_met = repairer.is_met(&model);
        if matches!(failure, Some(Failure::Depends(_) | Failure::TooLong))
            || failure.is_none() && is_met
        {
            return (witness, if is_met { Exactness::Feasible } else { Exactness::Unknown });
        }
        repairer.steps = (*steps).into();
        let repair = repairer.repair(model, &found.model, stop);
        *steps = *repairer.steps.get_mut();
        let doubt = match repair {
            Repair::Done(model) => {
                return (self.replay(found, &model, &layout).0, Exactness::Feasible);
            }
            Repair::Refuted(conflict) => {
                witness.doubt = Some("exact float arithmetic rules this path out".into());
                return (witness, Exactness::Refuted(conflict));
            }
            Repair::Undefined if repairer.keeps_memory => {
                "the path needs memory to change unseen, by a call without a body or as a peripheral does"
            }
            Repair::Undefined => "every input that takes this path has undefined behaviour",
            Repair::Undecided => "no inputs were found that take this path under exact arithmetic",
        };
        witness.doubt = Some(doubt.into());
        (witness, Exactness::Unknown)
    }

    fn replay(&self, found: &Found, model: &Model, layout: &Layout) -> (Witness, Option<Failure>) {
        let unrolled = self.unrolled;
        let mut script = Script::new(self.program, unrolled, model);
        let exact = self.flatten(&unrolled.graph, found, model, &mut script);
        if exact.is_err() {
            script.blocks.truncate(UNCONFIRMED_BLOCKS);
        }
        script.idles_in = found.path.last().and_then(|&edge| {
            let graph = &unrolled.graph;
            Some((graph.dag[graph.source(edge)].function, graph.dag[edge].exit??))
        });
        let mut interpreter =
            Interpreter::new(self.program, layout, &script, self.globals != Globals::Any);
        let ran = interpreter.run(self.init, self.entry);
        let failure = exact.and(ran).err();
        let summarised = found.path.iter().any(|&edge| {
            matches!(unrolled.graph.dag[unrolled.graph.source(edge)].kind, NodeKind::Summary(_))
        });
        let doubt = failure.as_ref().map(|failure| match failure {
            Failure::Depends(what) => format!("the path depends on {what}, which no input sets"),
            Failure::TooLong => "the path is too long to replay".into(),
            _ if summarised => {
                "the path passes a summary, and no inputs are known that reach the summary's cost"
                    .into()
            }
            Failure::Leaves(position) => match self.program.place(*position) {
                Some(place) => {
                    format!("the replay leaves the path at {place}, where the model is approximate")
                }
                None => "the replay leaves the path where the model is approximate".into(),
            },
        });
        let doubt = doubt.or_else(|| {
            let name = &script.varying_call.as_ref()?;
            Some(format!(
                "they take the path, but may not drive {name} to the worst case that it is charged"
            ))
        });
        let (inputs, buffers) =
            naming::name(self.program, self.entry, layout, &script.arguments, &interpreter.store);
        (Witness { inputs, buffers, doubt }, failure)
    }

    /// Spells a path out as blocks and inputs, with each summary as repeats of its worst path.
    fn flatten(
        &self,
        graph: &Graph,
        found: &Found,
        model: &Model,
        script: &mut Script,
    ) -> Result<(), Failure> {
        for &edge in &found.path {
            let node = &graph.dag[graph.source(edge)];
            script.blocks.extend(
                (node.kind == NodeKind::Block).then_some(Some((node.function, node.block))),
            );
            script.add_inputs(&self.unrolled.terms, node, model);
            for charge in &graph.dag[edge].charges {
                if let Charge::Routine { call, .. } = charge
                    && self.prices.routines.get(call).is_some_and(|price| price.varies)
                {
                    script.varying_call.get_or_insert_with(|| call.name.clone());
                }
                let &Charge::Summary { id, times: crate::timing::Span { most: times @ 1.., .. } } =
                    charge
                else {
                    continue;
                };
                // Every input takes the one path of such an execution, so its length is all to check.
                if let Some(execution) =
                    self.unrolled.summaries[id].execution.as_ref().filter(|it| it.is_single)
                {
                    let length = script.blocks.len().saturating_add(execution.blocks as usize);
                    script.blocks.resize(
                        Some(length).filter(|&it| it <= MOST_BLOCKS).ok_or(Failure::TooLong)?,
                        None,
                    );
                    continue;
                }
                let price = self.prices.summaries[id].as_ref();
                let worst = price.and_then(|price| {
                    price.worst.as_ref().filter(|worst| worst.cost == price.cost.most)
                });
                let (worst, body) = worst
                    .zip(self.unrolled.summaries[id].body.as_ref())
                    .ok_or(Failure::Leaves(None))?;
                let (blocks, inputs) = (script.blocks.len(), script.inputs.len());
                self.flatten(body, worst, &worst.model, script)?;
                let (blocks, inputs) = (blocks..script.blocks.len(), inputs..script.inputs.len());
                if (blocks.len() + inputs.len())
                    .saturating_mul(times as usize)
                    .saturating_add(script.blocks.len())
                    > MOST_BLOCKS
                {
                    return Err(Failure::TooLong);
                }
                for _ in 1..times {
                    script.blocks.extend_from_within(blocks.clone());
                    script.inputs.extend_from_within(inputs.clone());
                }
            }
        }
        Ok(())
    }
}
