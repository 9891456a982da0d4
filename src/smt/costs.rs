//! The paper's formula, with Z3's default mix of theories.
//!
//! Z3's arithmetic ignores an interrupt for seconds once a formula is large, and its maintainers'
//! advice is to kill it. So a large formula goes to a child process, if `z3` is installed.

use z3::ast::Int;

use super::process::Process;
use super::smtlib::Script;
use super::{Answer, Effort, Session, Solver};
use crate::formula::cost::{Amount, CostFormula};
use crate::formula::{Model, Terms};

/// In terms and definitions. Below it, starting a process would be much of the time.
const LARGEST_IN_PROCESS: usize = 4000;

/// Answers questions about the costs in one formula.
pub struct CostSolver<'a> {
    terms: &'a Terms,
    session: &'a Session,
    place: Place<'a>,
}

enum Place<'a> {
    Here(Box<Linked<'a>>),
    Apart(Process, Script<'a>),
}

impl<'a> CostSolver<'a> {
    /// A large formula goes to a solver in a process of its own, if one can be started.
    pub fn new(session: &'a Session, terms: &'a Terms, formula: &'a CostFormula) -> Self {
        let size = formula.definitions.len() + terms.cone(&formula.roots()).len();
        let process = (size > LARGEST_IN_PROCESS).then(|| Process::start(&session.stop));
        Self::with(process.flatten(), session, terms, formula)
    }

    fn with(
        process: Option<Process>,
        session: &'a Session,
        terms: &'a Terms,
        formula: &'a CostFormula,
    ) -> Self {
        let place = match process {
            Some(process) => {
                let mut script = Script::new(terms, formula);
                process.tell(script.formula());
                Place::Apart(process, script)
            }
            None => Place::Here(Box::new(Linked::new(session, terms, formula))),
        };
        Self { terms, session, place }
    }

    /// Limits each later query, which answers `Unknown` beyond it.
    pub fn set_effort(&mut self, effort: Effort) {
        match &mut self.place {
            Place::Here(linked) => linked.solver.set_effort(effort),
            Place::Apart(process, _) => {
                process.tell(format!("(set-option :smt.max_conflicts {effort})"))
            }
        }
    }

    /// Adds a cut.
    pub fn limit(&mut self, amount: &Amount, bound: u64) {
        match &mut self.place {
            Place::Here(linked) => linked.limit(self.terms, amount, bound),
            Place::Apart(process, script) => process.tell(script.at_most(amount, bound)),
        }
    }

    /// Whether `amount` reaches `least` in some execution, and if so in which.
    pub fn reaches(&mut self, amount: &Amount, least: u64) -> (Answer, Model) {
        let stop = &self.session.stop;
        let answer = match &mut self.place {
            Place::Here(linked) => linked.reaches(self.terms, amount, least),
            Place::Apart(process, script) => {
                // Any complaint comes before the verdict, and so makes it unknown.
                let verdict = process.ask(script.open_query(amount, least), stop);
                let answer = match verdict.as_deref().map(str::trim) {
                    Some("unsat") => Some((Answer::Unsat, Model::default())),
                    Some("sat") => process
                        .ask(script.values_question(), stop)
                        .and_then(|reply| Some((Answer::Sat, script.read_values(&reply)?))),
                    _ => None,
                };
                process.tell("(pop)".into());
                answer
            }
        };
        answer.unwrap_or((Answer::Unknown, Model::default()))
    }
}

/// The solver in this process.
struct Linked<'a> {
    solver: Solver<'a>,
    amounts: Vec<Int>,
}

impl<'a> Linked<'a> {
    fn new(session: &'a Session, terms: &Terms, formula: &CostFormula) -> Self {
        let mut this = Self { solver: Solver::new(session, None), amounts: Vec::new() };
        this.solver.translate(terms, &formula.roots());
        formula.facts.iter().for_each(|&fact| this.solver.assert(terms, fact));
        for (name, amount) in formula.definitions.iter().take_while(|_| !session.stop.is_set()) {
            let variable = Int::fresh_const(name);
            this.solver.z3.assert(variable.eq(this.amount(amount)));
            this.amounts.push(variable);
        }
        formula.cuts.iter().for_each(|(amount, bound)| this.limit(terms, amount, *bound));
        this
    }

    fn amount(&self, amount: &Amount) -> Int {
        match amount {
            Amount::Const(value) => Int::from_u64(*value),
            Amount::Named(n) => self.amounts[*n].clone(),
            Amount::Ite(condition, a, b) => {
                self.solver.translator.bool(*condition).ite(&self.amount(a), &self.amount(b))
            }
            Amount::Sum(parts) if parts.is_empty() => Int::from_u64(0),
            Amount::Sum(parts) => {
                Int::add(&parts.iter().map(|part| self.amount(part)).collect::<Vec<_>>())
            }
            Amount::Difference(a, b) => Int::sub(&[self.amount(a), self.amount(b)]),
        }
    }

    fn limit(&mut self, terms: &Terms, amount: &Amount, bound: u64) {
        if self.solver.translate(terms, &amount.conditions()) {
            self.solver.z3.assert(self.amount(amount).le(Int::from_u64(bound)));
        }
    }

    fn reaches(&mut self, terms: &Terms, amount: &Amount, least: u64) -> Option<(Answer, Model)> {
        self.solver.translate(terms, &amount.conditions()).then_some(())?;
        let (goal, solver) = (self.amount(amount).ge(Int::from_u64(least)), &self.solver);
        // The first `push` digests the whole formula, so it must be open to an interrupt too.
        let answer = solver.session.query(|| {
            solver.z3.push();
            solver.z3.assert(&goal);
            solver.z3.check()
        });
        let model = if answer == Answer::Sat { solver.model() } else { Model::default() };
        if !solver.session.stop.is_set() {
            solver.z3.pop(1);
        }
        Some((answer, model))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::stop::Stop;
    use crate::formula::Evaluator;
    use crate::program::BinaryOp;

    #[test]
    fn both_places_give_the_same_answers_with_models_that_hold() {
        let mut terms = Terms::default();
        let (odd, wide, flag) = (terms.fresh(7), terms.fresh(128), terms.fresh(1));
        let (small, tripled) = (terms.at_most(odd, 4), terms.with(BinaryOp::Mul, odd, 3));
        let [target, huge] = [(99, 7), (5 << 100, 128)].map(|(n, bits)| terms.constant(n, bits));
        let tests = [small, terms.equal(tripled, target), terms.equal(wide, huge), flag];
        let parts = tests.iter().zip([8, 4, 2, 1]).map(|(&test, n)| Amount::Const(n).when(test));
        let total = Amount::Sum(parts.collect());
        let formula = CostFormula { facts: vec![], definitions: vec![], cuts: vec![], total };
        for apart in [false, true] {
            Session::run(&Stop::default(), |session| {
                let process = apart.then(|| Process::start(&session.stop).expect("z3 runs"));
                let mut solver = CostSolver::with(process, session, &terms, &formula);
                solver.set_effort(1000);
                assert_eq!(solver.reaches(&formula.total, 12).0, Answer::Unsat);
                let (answer, model) = solver.reaches(&formula.total, 11);
                let values = Evaluator::of(&terms, &tests, &model);
                let held = tests.map(|test| values.holds(test));
                assert_eq!((answer, held), (Answer::Sat, [true, false, true, true]));
                solver.limit(&Amount::Const(1).when(small), 0);
                assert_eq!(solver.reaches(&formula.total, 8).0, Answer::Unsat);
                assert_eq!(solver.reaches(&formula.total, 7).0, Answer::Sat);
                session.stop.cancel();
                assert_eq!(solver.reaches(&formula.total, 12).0, Answer::Unknown);
            });
        }
    }
}
