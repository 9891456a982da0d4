//! Each portion's own optimum, smallest first, so that each helps with those around it.

use super::{Cut, Encoder, Portion, Problem, portions};
use crate::search::{CutKind, Encoding};
use crate::smt::{Answer, CostSolver, Effort, Session};

/// A query that takes more leaves the portion's bound where it is.
const EFFORT: Effort = 5000;

pub fn optimise(
    problem: &Problem,
    mut portions: Vec<(CutKind, Portion)>,
    encoding: Encoding,
    session: &Session,
    mut made: impl FnMut(&Cut),
) -> Vec<Cut> {
    portions.sort_by_key(|(_, portion)| portion.edges.len());
    let encoder = Encoder::new(problem, encoding, &[]);
    let mut solver = CostSolver::new(session, problem.terms, &encoder.formula);
    solver.set_effort(EFFORT);
    let mut cuts = Vec::new();
    for (kind, mut portion) in portions.into_iter().take_while(|_| !session.stop.is_set()) {
        // Spans leave out a path that enters the portion and never gets to its end, so their
        // optimum is not that of its edges.
        let spans = std::mem::take(&mut portion.spans);
        let amount = encoder.portion(&portion);
        let (mut low, mut high) = (0, portions::longest(problem, &portion));
        // Most portions are tight as they stand, which one query shows.
        let mut wanted = high;
        while low < high {
            match solver.reaches(&amount, wanted).0 {
                Answer::Sat => low = wanted,
                Answer::Unsat => high = wanted - 1,
                Answer::Unknown => break,
            }
            wanted = (low + high).div_ceil(2);
        }
        let cut = Cut::Bound { kind, portion: Portion { spans, ..portion }, bound: high };
        solver.limit(&amount, high);
        if encoding == Encoding::Counter {
            solver.limit(&encoder.cut(&cut), high);
        }
        made(&cut);
        cuts.push(cut);
    }
    cuts
}
