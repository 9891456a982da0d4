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
use crate::smt::{Answer, BitSolver, Effort};
use crate::unroll::{Globals, Request, Unrolled};

const EFFORT: Effort = 4000;
/// The solver's steps for all questions together.
const STEPS: u64 = 4_000_000;
/// The gates of one question, and of all together.
const QUESTION_GATES: usize = limits::GATES / 8;
const GATES: usize = 2 * QUESTION_GATES;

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
        let questions = unrolled.reliance.values().map(Vec::len).sum::<usize>();
        let mut finder = Finder {
            request,
            unrolled,
            layout: Layout::new(request.program, unrolled),
            steps: STEPS / questions.max(1) as u64,
            gates: GATES,
            tried: Vec::new(),
        };
        let of = |(&annotation, broken): (&AnnotationId, &Vec<Term>)| {
            Watch::new(request.program, annotation)?;
            broken.iter().find_map(|&broken| {
                let model = finder.propose(broken)?;
                finder.confirm(finder.script(&model), annotation)
            })
        };
        unrolled.reliance.iter().filter_map(of).collect()
    }
}

struct Finder<'a> {
    request: &'a Request<'a>,
    unrolled: &'a Unrolled,
    layout: Layout,
    /// The solver's steps for one question, and the gates that are left for all.
    steps: u64,
    gates: usize,
    /// The inputs that have been run, each with the loop bounds that it seems to exceed.
    tried: Vec<(Script, Vec<AnnotationId>)>,
}

impl Finder<'_> {
    fn propose(&mut self, broken: Term) -> Option<Model> {
        let Unrolled { terms, facts, .. } = self.unrolled;
        let goals = [&facts[..], &[broken]].concat();
        let cone = terms.cone(&goals);
        let gates = Some(terms.circuit(&cone)).filter(|&it| it <= QUESTION_GATES)?;
        self.gates = self.gates.checked_sub(gates)?;
        let mut solver = BitSolver::new(&self.request.session.stop);
        solver.set_effort(EFFORT);
        solver.set_steps(self.steps);
        goals.iter().for_each(|&goal| solver.assert(terms, goal));
        let mut model = (solver.check(terms, &[]) == Answer::Sat).then(|| solver.model())?;
        model.retain(|&leaf, _| terms.args(leaf).is_empty());
        model.extend(self.layout.addresses(self.unrolled, true));
        let values = Evaluator::of(terms, facts, &model);
        facts.iter().all(|&fact| values.holds(fact)).then_some(model)
    }

    fn script(&self, model: &Model) -> Script {
        let Unrolled { terms, graph, .. } = self.unrolled;
        let mut script = Script::new(self.request.program, self.unrolled, model);
        // Up to the first summary, the graph tells which value each volatile read or call gives.
        let (values, mut node) = (Evaluator::of(terms, &graph.conditions(), model), graph.entry());
        while !matches!(graph.dag[node].kind, NodeKind::Summary(_))
            && let Some(edge) =
                graph.outgoing(node).find(|&edge| values.holds(graph.dag[edge].condition))
        {
            script.add_inputs(terms, &graph.dag[node], model);
            node = graph.target(edge);
        }
        script
    }

    /// Many questions have the same answer, so one run counts all loops. Only one that counts a loop
    /// alone leaves the hardware open inside it, and is reported.
    fn confirm(&mut self, script: Script, annotation: AnnotationId) -> Option<Excess> {
        let known = self.tried.iter().position(|it| it.0 == script).unwrap_or_else(|| {
            let all: Vec<_> = self.unrolled.reliance.keys().copied().collect();
            let watches = self.run(&script, &all).0.watches.into_values();
            let exceeded =
                watches.filter(|it| it.most > it.bound).map(|it| it.annotation).collect();
            self.tried.push((script, exceeded));
            self.tried.len() - 1
        });
        let (script, _) = Some(&self.tried[known]).filter(|it| it.1.contains(&annotation))?;
        let (interpreter, ran) = self.run(script, &[annotation]);
        let &Watch { bound, most, .. } = interpreter.watches.get(&annotation)?;
        // A run that breaks an assumption or leaves its objects is no run of the program.
        (most > bound && !matches!(ran, Err(Failure::Leaves(_)))).then(|| {
            let &Request { program, entry, .. } = self.request;
            let (inputs, _) =
                naming::name(program, entry, &self.layout, &script.arguments, &interpreter.store);
            Excess { annotation, bound, count: most, complete: ran.is_ok(), inputs }
        })
    }

    fn run<'s>(
        &'s self,
        script: &'s Script,
        watched: &[AnnotationId],
    ) -> (Interpreter<'s>, Result<(), Failure>) {
        let &Request { program, entry, init, settings, .. } = self.request;
        let mut interpreter =
            Interpreter::new(program, &self.layout, script, settings.globals != Globals::Any);
        interpreter
            .watches
            .extend(watched.iter().filter_map(|&it| Some((it, Watch::new(program, it)?))));
        let ran = interpreter.run(init, entry);
        (interpreter, ran)
    }
}
