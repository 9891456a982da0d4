//! Terms to Z3: assumptions, cores, models and interruption. The only user of z3.
//!
//! `Unsat` is the one answer that may lower a bound. Whatever else happens (a budget spent, a stop,
//! an error inside Z3) is `Unknown`.

mod costs;
#[allow(unsafe_code)]
mod floats;
mod process;
mod prover;
#[allow(unsafe_code)]
mod session;
pub mod smtlib;
mod translate;

use std::time::Duration;

use rustc_hash::FxHashMap;
use z3::ast::Bool;
use z3::{Params, StatisticsValue};

pub use self::costs::CostSolver;
pub use self::prover::Prover;
pub use self::session::Session;
use self::translate::Translator;
use crate::formula::{Model, Term, Terms};

/// How often a running query looks for a stop.
const POLL: Duration = Duration::from_millis(5);

/// A solver's reply. `Unknown` proves nothing: it ran out of effort, or was stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Sat,
    Unsat,
    Unknown,
}

/// How many conflicts Z3 may meet in one query. Unlike a time, it gives the same answer each run.
pub type Effort = u32;

/// An incremental solver.
pub struct Solver<'s> {
    session: &'s Session,
    z3: z3::Solver,
    translator: Translator,
    /// A name for each term that has been assumed, as cores are made of names.
    proxies: FxHashMap<Term, Bool>,
    named: FxHashMap<Bool, Term>,
    effort: Option<Effort>,
}

impl<'s> Solver<'s> {
    fn new(session: &'s Session, z3: Option<z3::Solver>) -> Self {
        let z3 = z3.unwrap_or_default();
        let mut params = Params::new();
        // Z3 would take Ctrl-C for itself.
        params.set_bool("ctrl_c", false);
        z3.set_params(&params);
        let (translator, proxies, named) = Default::default();
        Self { session, z3, translator, proxies, named, effort: None }
    }

    /// For bit-vectors alone: they go straight to the SAT solver.
    pub fn for_bits(session: &'s Session) -> Self {
        let mut solver = Self::new(session, z3::Solver::new_for_logic("QF_FD"));
        // Many small queries follow, and simplifying between them costs more than it saves.
        let mut params = Params::new();
        ["elim_vars", "probing", "subsumption", "asymm_branch", "scc"]
            .into_iter()
            .for_each(|step| params.set_bool(step, false));
        solver.z3.set_params(&params);
        solver.translator.sizes = Some(FxHashMap::default());
        solver
    }

    /// For bit-vectors with exact floats. It solves each query from scratch.
    pub fn for_floats(session: &'s Session) -> Self {
        let steps =
            ["fpa2bv", "propagate-values", "simplify", "ackermannize_bv", "bit-blast", "sat"];
        let tactic = steps
            .iter()
            .fold(z3::Tactic::new("simplify"), |all, step| all.and_then(&z3::Tactic::new(step)));
        Self::new(session, Some(tactic.solver()))
    }

    /// False if it was stopped on the way.
    fn translate(&mut self, terms: &Terms, roots: &[Term]) -> bool {
        self.translator.translate(terms, roots, &self.z3, &self.session.stop);
        !self.session.stop.is_set()
    }

    /// Z3's count of its own steps on this thread: a measure of time that is the same on every run.
    pub fn steps(&self) -> u64 {
        match self.z3.get_statistics().value("rlimit count") {
            Some(StatisticsValue::UInt(count)) => count.into(),
            Some(StatisticsValue::Double(count)) => count as u64,
            None => 0,
        }
    }

    /// About how many gates it holds.
    pub fn gates(&self) -> usize {
        self.translator.gates
    }

    /// How many more it would hold after a question about `roots`.
    pub fn gates_missing(&self, terms: &Terms, roots: &[Term]) -> usize {
        terms.circuit(&self.translator.missing(terms, roots))
    }

    /// Keeps terms that have not been used yet below 2 to the given power.
    pub fn confine(&mut self, terms: impl IntoIterator<Item = (Term, u8)>) {
        self.translator.confined.extend(terms);
    }

    /// Adds a truth value that holds in every later query.
    pub fn assert(&mut self, terms: &Terms, fact: Term) {
        if self.translate(terms, &[fact]) {
            self.z3.assert(self.translator.bool(fact));
        }
    }

    /// Ties a float operation's result to its operands.
    pub fn make_exact(&mut self, terms: &Terms, operation: Term) {
        if self.translate(terms, &[&[operation], terms.args(operation)].concat()) {
            floats::exact(&self.translator, terms, operation)
                .into_iter()
                .for_each(|fact| self.z3.assert(fact));
        }
    }

    /// Limits each later query, which answers `Unknown` beyond it.
    pub fn set_effort(&mut self, effort: Effort) {
        if self.effort.replace(effort) != Some(effort) {
            let mut params = Params::new();
            params.set_u32("max_conflicts", effort);
            self.z3.set_params(&params);
        }
    }

    /// Limits each later query to this many of Z3's steps.
    pub fn set_steps(&mut self, steps: u64) {
        let mut params = Params::new();
        // To Z3, none means no limit.
        params.set_u32("rlimit", steps.clamp(1, u32::MAX.into()) as u32);
        self.z3.set_params(&params);
    }

    /// Readies terms to be assumed. Doing so for many at once spares the solver restarts.
    pub fn declare(&mut self, terms: &Terms, assumptions: &[Term]) {
        let new: Vec<_> =
            assumptions.iter().copied().filter(|term| !self.proxies.contains_key(term)).collect();
        if !new.is_empty() && self.translate(terms, &new) {
            for term in new {
                self.proxies.entry(term).or_insert_with(|| {
                    let proxy = Bool::fresh_const("a");
                    self.z3.assert(proxy.eq(self.translator.bool(term)));
                    self.named.insert(proxy.clone(), term);
                    proxy
                });
            }
        }
    }

    /// Whether the facts and `assumptions` can all hold. The assumptions last for this query only.
    pub fn check(&mut self, terms: &Terms, assumptions: &[Term]) -> Answer {
        self.declare(terms, assumptions);
        let proxies: Option<Vec<_>> =
            assumptions.iter().map(|term| self.proxies.get(term).cloned()).collect();
        proxies.map_or(Answer::Unknown, |proxies| {
            self.session.query(|| self.z3.check_assumptions(&proxies))
        })
    }

    /// Whether the assumptions can hold together with all the terms of some alternative.
    pub fn check_with_any(
        &mut self,
        terms: &Terms,
        assumptions: &[Term],
        alternatives: &[Vec<Term>],
    ) -> Answer {
        self.declare(terms, &[assumptions, &alternatives.concat()].concat());
        let proxies = |some: &[Term]| {
            some.iter().map(|term| self.proxies.get(term).cloned()).collect::<Option<Vec<_>>>()
        };
        let each: Option<Vec<_>> =
            alternatives.iter().map(|all| Some(Bool::and(&proxies(all)?))).collect();
        let (Some(each), Some(mut assumed)) = (each, proxies(assumptions)) else {
            return Answer::Unknown;
        };
        let any = Bool::fresh_const("any");
        self.z3.assert(any.implies(Bool::or(&each)));
        self.named.insert(any.clone(), Terms::TRUE);
        assumed.push(any);
        self.session.query(|| self.z3.check_assumptions(&assumed))
    }

    /// After `Unsat`: assumptions that cannot hold together.
    pub fn core(&self) -> Option<Vec<Term>> {
        self.z3.get_unsat_core().iter().map(|proxy| self.named.get(proxy).copied()).collect()
    }

    /// After `Sat`: a value for each leaf that the solver has met.
    pub fn model(&self) -> Model {
        self.z3.get_model().map(|model| self.translator.read(&model)).unwrap_or_default()
    }
}
