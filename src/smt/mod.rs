//! Terms to solvers: bit-vectors to a SAT solver, costs and exact floats to Z3. The only user of both.
//!
//! `Unsat` is the one answer that may lower a bound. Whatever else happens (a budget spent, a stop,
//! an error inside Z3) is `Unknown`.

mod bits;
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

use z3::{Params, StatisticsValue};

pub use self::bits::BitSolver;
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

/// How many conflicts a solver may meet in one query. Unlike a time, it gives the same answer each run.
pub type Effort = u32;

/// Z3, in this process.
pub struct Solver<'s> {
    session: &'s Session,
    z3: z3::Solver,
    translator: Translator,
    effort: Option<Effort>,
}

impl<'s> Solver<'s> {
    fn new(session: &'s Session, z3: Option<z3::Solver>) -> Self {
        let z3 = z3.unwrap_or_default();
        let mut params = Params::new();
        // Z3 would take Ctrl-C for itself.
        params.set_bool("ctrl_c", false);
        z3.set_params(&params);
        Self { session, z3, translator: Translator::default(), effort: None }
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

    /// Whether the facts can all hold.
    pub fn check(&mut self) -> Answer {
        self.session.query(|| self.z3.check())
    }

    /// After `Sat`: a value for each leaf that the solver has met.
    pub fn model(&self) -> Model {
        self.z3.get_model().map(|model| self.translator.read(&model)).unwrap_or_default()
    }
}
