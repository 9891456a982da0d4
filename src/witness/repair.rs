//! Better inputs for a path, when the search's own do not replay.
//!
//! The search may pick inputs with undefined behaviour, overlapping pointers, or results that no
//! float operation gives. Here those freedoms are taken away, on this one path.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use rustc_hash::FxHashSet;

use super::layout::Layout;
use crate::base::limits;
use crate::base::stop::Stop;
use crate::formula::{Evaluator, Form, Model, Term, Terms};
use crate::graph::EdgeId;
use crate::memory::Origin;
use crate::program::{BinaryOp, FloatOp};
use crate::search::cuts::Conflict;
use crate::smt::{Answer, BitSolver, Effort, Session, Solver};
use crate::unroll::Unrolled;

/// Goals that are solved together, and the inputs that tie them.
type Group = (Vec<(Term, Source)>, FxHashSet<Term>);

const EFFORT: Effort = 30_000;
/// Limits on one repair: the size of its exact operations, and its rounds.
const MOST_EXACT: usize = 20;
const MOST_ROUNDS: usize = 60;
/// How many guesses in a row may fail before the solver is asked.
const GUESSES: usize = 2000;
/// Fewer are made where they would evaluate more terms than this.
const GUESSED_TERMS: usize = 20_000_000;

pub enum Repair {
    Done(Model),
    Refuted(Conflict),
    Undefined,
    Undecided,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Edge(EdgeId),
    Fact,
    /// Only a replay needs it, so a conflict that involves it proves nothing.
    Wish,
}

pub struct Repairer<'a> {
    unrolled: &'a Unrolled,
    layout: &'a Layout,
    goals: Vec<(Term, Source)>,
    /// Whether some goals ask a call without a body to leave memory as it was.
    pub keeps_memory: bool,
    /// The steps that the solvers may still take.
    pub steps: AtomicU64,
}

impl<'a> Repairer<'a> {
    pub fn new(unrolled: &'a Unrolled, path: &[EdgeId], layout: &'a Layout) -> Self {
        let graph = &unrolled.graph;
        let mut goals: Vec<_> = unrolled.facts.iter().map(|&fact| (fact, Source::Fact)).collect();
        goals.extend(path.iter().map(|&edge| (graph.dag[edge].condition, Source::Edge(edge))));
        goals
            .extend(path.iter().map(|&edge| (graph.dag[graph.source(edge)].defined, Source::Wish)));
        let plain = goals.len();
        let (terms, mut used) = (&unrolled.terms, FxHashSet::default());
        let use_all = |roots: &[Term], used: &mut FxHashSet<Term>| {
            used.extend(terms.cone_where(roots, |term| !used.contains(&term), true));
        };
        if !unrolled.kept.is_empty() {
            use_all(&goals.iter().map(|goal| goal.0).collect::<Vec<_>>(), &mut used);
        }
        // Each was noted after those that its own earlier value depends on.
        for kept in unrolled.kept.iter().rev() {
            if used.contains(&kept.after) {
                goals.push((kept.holds, Source::Wish));
                use_all(&[kept.holds], &mut used);
            }
        }
        let keeps_memory = goals.len() > plain;
        let mut seen = FxHashSet::from_iter([Terms::TRUE]);
        goals.retain(|goal| seen.insert(goal.0));
        Self { unrolled, layout, goals, keeps_memory, steps: AtomicU64::new(0) }
    }

    fn roots(&self) -> Vec<Term> {
        self.goals.iter().map(|goal| goal.0).collect()
    }

    pub fn is_met(&self, model: &Model) -> bool {
        let values = Evaluator::of(&self.unrolled.terms, &self.roots(), model);
        self.goals.iter().all(|goal| values.holds(goal.0))
    }

    /// `model` has the layout's addresses and no float results; `found` is the search's own.
    pub fn repair(&mut self, mut model: Model, found: &Model, stop: &Stop) -> Repair {
        if stop.is_set() {
            return Repair::Undecided;
        }
        let mut with_floats = found.clone();
        with_floats.extend(&model);
        Session::run(stop, |session| {
            if !self.is_met(&with_floats) {
                match self.make_defined(session) {
                    Ok(better) => model.extend(
                        better
                            .into_iter()
                            .filter(|(leaf, _)| self.unrolled.terms.args(*leaf).is_empty()),
                    ),
                    Err(failure) => return failure,
                }
            }
            self.guess_floats(&mut model, stop);
            self.solve_floats(model, session)
        })
    }

    fn check(&self, solver: &mut BitSolver, terms: &Terms, assumed: &[Term]) -> Answer {
        let (left, before) = (self.steps.load(Relaxed), solver.steps());
        solver.set_effort(EFFORT);
        solver.set_steps(left);
        let answer = solver.check(terms, assumed);
        self.steps.store((left + before).saturating_sub(solver.steps()), Relaxed);
        answer
    }

    /// Inputs without undefined behaviour, with pointers apart if the path allows that.
    fn make_defined(&self, session: &Session) -> Result<Model, Repair> {
        let (unrolled, roots) = (self.unrolled, self.roots());
        let cone = unrolled.terms.cone(&roots);
        if self.steps.load(Relaxed) == 0 || unrolled.terms.circuit(&cone) > limits::GATES {
            return Err(Repair::Undecided);
        }
        let mut terms = unrolled.terms.clone();
        let used = |term: Term| cone.binary_search(&term).is_ok();
        let mut solver = BitSolver::new(&session.stop);
        roots.iter().for_each(|&goal| solver.assert(&terms, goal));
        let addresses = self.layout.addresses(unrolled, true);
        let pins: Vec<_> = addresses
            .iter()
            .filter(|pin| used(pin.0))
            .map(|&(base, address)| (base, terms.equals(base, address)))
            .collect();
        let mut assumed: Vec<_> = pins.iter().map(|pin| pin.1).collect();
        let mut overlapping = false;
        loop {
            match self.check(&mut solver, &terms, &assumed) {
                Answer::Sat => return Ok(solver.model()),
                Answer::Unknown => return Err(Repair::Undecided),
                Answer::Unsat => {}
            }
            // Let one more pointer go where the path needs it.
            let core = solver.core();
            let loose = pins
                .iter()
                .rev()
                .find(|pin| core.contains(&pin.1) && unrolled.pointees.contains_key(&pin.0));
            let Some(&(pointer, pin)) = loose else {
                return Err(if core.is_empty() { Repair::Undefined } else { Repair::Undecided });
            };
            assumed.retain(|&other| other != pin);
            let misaligned =
                terms.with(BinaryOp::And, pointer, (unrolled.pointees[&pointer] - 1).into());
            let mut facts = vec![terms.equals(misaligned, 0)];
            // Places that coincide hold one value.
            let reads = unrolled.entry_reads.iter().filter(|read| {
                !read.overrides
                    && !matches!(unrolled.regions.get(&read.base), Some(Origin::Local(_)))
            });
            let reads: Vec<_> = reads.filter(|_| !overlapping).take(200).collect();
            for (a, b) in reads.iter().flat_map(|a| reads.iter().map(move |b| (a, b))) {
                if a.base != b.base
                    && unrolled.pointees.contains_key(&a.base)
                    && terms.width(a.value) == terms.width(b.value)
                {
                    let [x, y] = [a, b].map(|read| terms.offset(read.base, read.offset));
                    let (same_place, same_value) =
                        (terms.equal(x, y), terms.equal(a.value, b.value));
                    facts.push(terms.ite(same_place, same_value, Terms::TRUE));
                }
            }
            overlapping = true;
            facts.into_iter().for_each(|fact| solver.assert(&terms, fact));
        }
    }

    fn variables(&self, root: Term) -> Vec<Term> {
        let terms = &self.unrolled.terms;
        let mut cone = terms.cone_where(&[root], |_| true, true);
        cone.retain(|&term| {
            terms.form(term) == Form::Variable
                && terms.object_size(term).is_none()
                && !self.unrolled.pointees.contains_key(&term)
        });
        cone
    }

    /// Most float tests are met by some ordinary number, which is far cheaper to guess than to solve.
    fn guess_floats(&self, model: &mut Model, stop: &Stop) {
        let (terms, roots) = (&self.unrolled.terms, self.roots());
        let mut values = Evaluator::of(terms, &roots, model);
        let is_address = |term: Term| {
            terms.object_size(term).is_some() || self.unrolled.pointees.contains_key(&term)
        };
        let cone = terms.cone_where(&roots, |_| true, true);
        let guesses = GUESSES.min(GUESSED_TERMS / cone.len().max(1));
        values.climb(&roots, guesses, is_address, &mut Rng::with_seed(0), stop);
        let variables = cone.into_iter().filter(|&term| terms.form(term) == Form::Variable);
        model.extend(variables.map(|variable| (variable, values.value(variable))));
    }

    /// Takes the unmet goals one at a time, each with those taken before that share its inputs.
    fn solve_floats(&self, mut model: Model, session: &Session) -> Repair {
        let (terms, roots) = (&self.unrolled.terms, self.roots());
        let mut groups: Vec<Group> = Vec::new();
        for _ in 0..MOST_ROUNDS {
            let values = Evaluator::of(terms, &roots, &model);
            let Some(&goal) = self.goals.iter().find(|goal| !values.holds(goal.0)) else {
                return Repair::Done(model);
            };
            let (mut goals, mut inputs) =
                (vec![goal], FxHashSet::from_iter(self.variables(goal.0)));
            for (others, theirs) in
                groups.extract_if(.., |group| !group.1.is_disjoint(&inputs)).collect::<Vec<_>>()
            {
                goals.extend(others);
                inputs.extend(theirs);
            }
            // It was solved for before, so what fails is something that even exact floats leave open.
            if goals[1..].contains(&goal) {
                break;
            }
            match self.exactly(&goals, session) {
                (Answer::Sat, better) => {
                    model.extend(better.into_iter().filter(|(leaf, _)| inputs.contains(leaf)))
                }
                (Answer::Unsat, _) => return self.refutation(goals, session),
                (Answer::Unknown, _) => break,
            }
            groups.push((goals, inputs));
        }
        Repair::Undecided
    }

    fn exactly(&self, goals: &[(Term, Source)], session: &Session) -> (Answer, Model) {
        let (terms, roots) =
            (&self.unrolled.terms, goals.iter().map(|goal| goal.0).collect::<Vec<_>>());
        let cone = terms.cone_where(&roots, |_| true, true);
        let floats: Vec<_> = cone
            .iter()
            .copied()
            .filter(|&term| matches!(terms.form(term), Form::Float(_)))
            .collect();
        if floats.iter().map(|&term| exact_size(terms, term)).sum::<usize>() > MOST_EXACT
            || self.steps.load(Relaxed) == 0
            || terms.circuit(&cone) > limits::GATES
        {
            return (Answer::Unknown, Model::default());
        }
        let mut solver = Solver::for_floats(session);
        roots.iter().for_each(|&goal| solver.assert(terms, goal));
        floats.iter().for_each(|&operation| solver.make_exact(terms, operation));
        let (left, before) = (self.steps.load(Relaxed), solver.steps());
        solver.set_effort(EFFORT);
        solver.set_steps(left);
        let answer = solver.check();
        self.steps.store((left + before).saturating_sub(solver.steps()), Relaxed);
        (answer, if answer == Answer::Sat { solver.model() } else { Model::default() })
    }

    fn refutation(&self, mut goals: Vec<(Term, Source)>, session: &Session) -> Repair {
        for n in (1..goals.len()).rev() {
            let goal = goals.remove(n);
            if self.exactly(&goals, session).0 != Answer::Unsat {
                goals.insert(n, goal);
            }
        }
        if goals.iter().any(|goal| goal.1 == Source::Wish) {
            return Repair::Undefined;
        }
        let dag = &self.unrolled.graph.dag;
        let edges = goals.iter().filter(|goal| goal.1 != Source::Fact);
        let members: Vec<_> = edges
            .map(|goal| dag.edge_indices().filter(|&edge| dag[edge].condition == goal.0).collect())
            .collect();
        members
            .len()
            .checked_sub(1)
            .map_or(Repair::Undecided, |at_most| Repair::Refuted(Conflict { members, at_most }))
    }
}

/// The size of an exact operation's circuit, in single-precision additions.
fn exact_size(terms: &Terms, operation: Term) -> usize {
    let precision = if terms.width(operation) > 32 { 3 } else { 1 };
    match terms.form(operation) {
        Form::Float(FloatOp::Div | FloatOp::Sqrt) => 5 * precision,
        Form::Float(FloatOp::Mul | FloatOp::FusedMulAdd) => 2 * precision,
        _ => precision,
    }
}
