//! The SAT solver, which is told of a gate only once a question depends on it.

use std::cell::Cell;

use batsat::{Callbacks, ClauseKind, Lit, SolverInterface, SolverOpts, lbool};
use index_vec::IndexVec;

use super::gates::{Bit, Circuit, Gate, GateId};
use crate::base::stop::Stop;
use crate::smt::Answer;

/// The solver runs for this many conflicts at a time, and then its steps are counted.
const SLICE: u32 = 100;
/// The clock is read once in this many decisions.
const POLL: u32 = 256;
/// Telling it of a gate takes about as long as this many propagations.
const STEPS_PER_GATE: u64 = 2;

struct Budget {
    stop: Stop,
    conflicts: u32,
    asked: Cell<u32>,
}

impl Callbacks for Budget {
    fn on_new_clause(&mut self, _: &[Lit], _: ClauseKind) {
        self.conflicts = self.conflicts.saturating_sub(1);
    }

    fn stop(&self) -> bool {
        self.asked.set(self.asked.get() + 1);
        if self.asked.get() >= POLL && !self.stop.is_set() {
            self.asked.set(0);
        }
        self.conflicts == 0 || self.asked.get() >= POLL
    }
}

pub struct Sat {
    solver: batsat::Solver<Budget>,
    literals: IndexVec<GateId, Option<Lit>>,
    /// The last values that were found, by variable.
    model: Vec<lbool>,
    clause: Vec<Lit>,
}

impl Sat {
    pub fn new(stop: &Stop) -> Self {
        let options = SolverOpts { min_learnts_lim: 4000, ..SolverOpts::default() };
        let budget = Budget { stop: stop.clone(), conflicts: 0, asked: Cell::new(0) };
        let solver = batsat::Solver::new(options, budget);
        Self { solver, literals: IndexVec::new(), model: Vec::new(), clause: Vec::new() }
    }

    /// A measure of its time so far that is the same on every run.
    pub fn steps(&self) -> u64 {
        self.solver.num_propagations() + STEPS_PER_GATE * u64::from(self.solver.num_vars())
    }

    fn known(&self, bit: Bit) -> Option<Lit> {
        Some((*self.literals.get(bit.gate())?)? ^ bit.is_inverted())
    }

    /// In the last model. A gate that no question depends on is clear.
    pub fn value(&self, bit: Bit) -> bool {
        self.known(bit).map_or(bit.is_inverted(), |literal| {
            (self.model.get(literal.var().idx() as usize) == Some(&lbool::TRUE)) == literal.sign()
        })
    }

    fn literal(&mut self, circuit: &Circuit, bit: Bit) -> Lit {
        self.literals.resize(circuit.gates.len(), None);
        let mut work = vec![bit.gate()];
        while let Some(&id) = work.last() {
            let (gate, waiting) = (&circuit.gates[id], work.len());
            work.extend(
                gate.inputs().iter().map(|it| it.gate()).filter(|&it| self.literals[it].is_none()),
            );
            if work.len() == waiting && self.literals[work.remove(waiting - 1)].is_none() {
                self.define(id, gate);
            }
        }
        self.known(bit).expect("its gate was just defined")
    }

    fn define(&mut self, id: GateId, gate: &Gate) {
        // The solver first tries a variable as false, which thus agrees with the last model.
        let out = Lit::new(self.solver.new_var_default(), !gate.output(|bit| self.value(bit)));
        self.literals[id] = Some(out);
        let input = |n: usize| gate.inputs().get(n).and_then(|&it| self.known(it)).unwrap_or(out);
        let [a, b, c] = [0, 1, 2].map(input);
        let clauses: &[&[Lit]] = match gate {
            Gate::Zero => &[&[!out]],
            Gate::Input => &[],
            Gate::And(_) => &[&[!out, a], &[!out, b], &[out, !a, !b]],
            Gate::Xor(_) => &[&[!out, a, b], &[!out, !a, !b], &[out, !a, b], &[out, a, !b]],
            Gate::Select(_) => &[
                &[!out, !a, b],
                &[out, !a, !b],
                &[!out, a, c],
                &[out, a, !c],
                &[!out, b, c],
                &[out, !b, !c],
            ],
            Gate::Majority(_) => &[
                &[!out, a, b],
                &[!out, a, c],
                &[!out, b, c],
                &[out, !a, !b],
                &[out, !a, !c],
                &[out, !b, !c],
            ],
        };
        clauses.iter().for_each(|clause| self.add(clause));
    }

    fn add(&mut self, clause: &[Lit]) {
        self.clause.clear();
        self.clause.extend_from_slice(clause);
        self.solver.add_clause_reuse(&mut self.clause);
    }

    pub fn assert(&mut self, circuit: &Circuit, bit: Bit) {
        let literal = self.literal(circuit, bit);
        self.add(&[literal]);
    }

    /// Whether all of `assumed` can be set. It gives up after so many conflicts, or soon after so
    /// many steps.
    pub fn solve(&mut self, circuit: &Circuit, assumed: &[Bit], limits: (u32, u64)) -> Answer {
        let (mut conflicts, end) = (limits.0, self.steps().saturating_add(limits.1));
        let assumed: Vec<_> = assumed.iter().map(|&bit| self.literal(circuit, bit)).collect();
        while conflicts > 0 && self.steps() < end && !self.solver.cb().stop.is_set() {
            self.solver.cb_mut().conflicts = conflicts.min(SLICE);
            conflicts = conflicts.saturating_sub(SLICE);
            let answer = self.solver.solve_limited(&assumed);
            if answer == lbool::TRUE {
                self.solver.get_model().clone_into(&mut self.model);
                return Answer::Sat;
            } else if answer == lbool::FALSE {
                return Answer::Unsat;
            }
        }
        Answer::Unknown
    }

    /// After `Unsat`: whether an assumed bit is among those that cannot be set together.
    pub fn is_in_core(&self, bit: Bit) -> bool {
        self.known(bit).is_some_and(|literal| self.solver.unsat_core_contains_lit(!literal))
    }
}
