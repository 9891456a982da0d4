//! Looks for an input on which a loop runs more often than the user has stated.
//!
//! The solver only proposes the input. What is reported is what the interpreter then counts.

use super::interpreter::{Failure, Interpreter};
use super::layout::Layout;
use super::script::Script;
use super::watch::Watch;
use super::{Input, naming};
use crate::base::limits;
use crate::formula::{Evaluator, Model, Term};
use crate::graph::NodeKind;
use crate::program::AnnotationId;
use crate::smt::{Answer, Effort, Solver};
use crate::unroll::{Globals, Request, Unrolled};

const EFFORT: Effort = 4000;
/// Z3's steps for all questions together.
const STEPS: u64 = 4_000_000;
/// The share of the limit on gates that one such question may take, since there is one for each loop.
const GATE_SHARE: usize = 8;

/// A run that exceeds a stated loop bound.
#[derive(Clone, Debug)]
pub struct Excess {
    pub annotation: AnnotationId,
    pub bound: u64,
    pub count: u64,
    /// Whether the run was followed to its end. If not, the loop may run more often still.
    pub complete: bool,
    pub inputs: Vec<Input>,
}

impl Excess {
    /// One for each loop bound that the graph rests on and that some input is found to exceed.
    pub fn find(request: &Request, unrolled: &Unrolled) -> Vec<Self> {
        let layout = Layout::new(request.program, unrolled);
        let questions = unrolled.reliance.values().map(Vec::len).sum::<usize>();
        let steps = STEPS / questions.max(1) as u64;
        let of = |(&annotation, broken): (&AnnotationId, &Vec<Term>)| {
            broken.iter().find_map(|&broken| {
                let watch = Watch::new(request.program, annotation)?;
                let model = propose(request, unrolled, &layout, broken, steps)?;
                count(request, unrolled, &layout, &model, watch)
            })
        };
        unrolled.reliance.iter().filter_map(of).collect()
    }
}

fn propose(
    request: &Request,
    unrolled: &Unrolled,
    layout: &Layout,
    broken: Term,
    steps: u64,
) -> Option<Model> {
    let (terms, goals) = (&unrolled.terms, [&unrolled.facts[..], &[broken]].concat());
    (terms.circuit(&terms.cone(&goals)) <= limits::GATES / GATE_SHARE).then_some(())?;
    let mut solver = Solver::for_bits(request.session);
    solver.set_effort(EFFORT);
    solver.set_steps(steps);
    goals.iter().for_each(|&goal| solver.assert(terms, goal));
    let mut model = (solver.check(terms, &[]) == Answer::Sat).then(|| solver.model())?;
    model.retain(|&leaf, _| terms.args(leaf).is_empty());
    model.extend(layout.addresses(unrolled, true));
    let values = Evaluator::of(terms, &unrolled.facts, &model);
    unrolled.facts.iter().all(|&fact| values.holds(fact)).then_some(model)
}

fn count(
    request: &Request,
    unrolled: &Unrolled,
    layout: &Layout,
    model: &Model,
    watch: Watch,
) -> Option<Excess> {
    let (&Request { program, entry, init, .. }, graph) = (request, &unrolled.graph);
    let mut script = Script::new(program, unrolled, model);
    // Up to the first summary, the graph tells which value each volatile read or call gives.
    let (values, mut node) =
        (Evaluator::of(&unrolled.terms, &graph.conditions(), model), graph.entry());
    while !matches!(graph.dag[node].kind, NodeKind::Summary(_))
        && let Some(edge) =
            graph.outgoing(node).find(|&edge| values.holds(graph.dag[edge].condition))
    {
        script.add_inputs(&unrolled.terms, &graph.dag[node], model);
        node = graph.target(edge);
    }
    let mut interpreter =
        Interpreter::new(program, layout, &script, request.settings.globals != Globals::Any);
    interpreter.watch = Some(watch);
    let ran = interpreter.run(init, entry);
    let Watch { annotation, bound, most, .. } = interpreter.watch.take()?;
    // A run that breaks an assumption or leaves its objects is no run of the program.
    (most > bound && !matches!(ran, Err(Failure::Leaves(_)))).then(|| {
        let inputs = naming::name(program, entry, layout, &script.arguments, &interpreter.store).0;
        Excess { annotation, bound, count: most, complete: ran.is_ok(), inputs }
    })
}
