//! The paper's search: the formula, the cost, the cuts, and a binary search.

use super::board::Board;
use crate::formula::Evaluator;
use crate::search::Encoding;
use crate::search::cuts::{Cut, Encoder, Problem};
use crate::smt::{Answer, CostSolver, Session};

pub fn run(problem: &Problem, encoding: Encoding, cuts: &[Cut], board: &Board, session: &Session) {
    let refuted: Vec<_> = board.state().refuted.iter().cloned().map(Cut::Conflict).collect();
    let formula = Encoder::new(problem, encoding, &[cuts, &refuted].concat()).formula;
    let mut solver = CostSolver::new(session, problem.terms, &formula);
    let mut values =
        Evaluator::new(problem.terms, &problem.terms.cone(&problem.graph.conditions()));
    while !session.stop.is_set() {
        let (low, Some(high)) = (board.low(), board.state().high) else { return };
        let middle = (low.unwrap_or(0) + high).div_ceil(2);
        board.count_query();
        match solver.reaches(&formula.total, middle) {
            (Answer::Unsat, _) => board.lower(middle.checked_sub(1)),
            (Answer::Sat, model) => {
                values.run(|leaf| model.get(&leaf).copied());
                let Some(path) = problem.graph.follow(&values) else { return };
                board.raise(problem, path, || model);
                // Only a fault in reading the model could leave `low` behind, and loop for ever.
                if board.low() < Some(middle) {
                    return;
                }
            }
            (Answer::Unknown, _) => return,
        }
    }
}
