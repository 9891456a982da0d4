//! Lowers a bound past the paths that exact float arithmetic rules out.
//!
//! Which paths a search meets depends on how its workers race. So this repeats the search on one
//! thread, with a fixed amount of work, and a converged bound is the same on every run.

use crate::base::limits;
use crate::base::stop::Stop;
use crate::search::cuts::{Conflict, Problem};
use crate::search::{Outcome, Plan, Search};
use crate::smt::Session;
use crate::witness::{Exactness, Replayer, Witness};

/// In the solver's steps: for each search, and for exact arithmetic on all its paths together.
const SEARCH_STEPS: u64 = 4_000_000;
pub const EXACT_STEPS: u64 = 4_000_000;
const MOST_PATHS: usize = 16;

/// What is left once some paths are ruled out.
pub struct Refined {
    pub refuted: Vec<Conflict>,
    pub outcome: Outcome,
    pub witness: Witness,
}

/// `None` if the search is too hard to repeat.
pub fn refine(problem: &Problem, replayer: &Replayer, stop: &Stop) -> Option<Refined> {
    let mut search = Search::new(problem, Plan::default(), None);
    let (mut refined, mut refuted, mut steps) = (None, Vec::new(), EXACT_STEPS);
    for _ in 0..MOST_PATHS {
        let outcome = Session::run(stop, |session| search.run_briefly(session, SEARCH_STEPS));
        let Some(best) = outcome.best.as_ref().filter(|_| outcome.converged()) else { break };
        let (witness, exactness) =
            limits::on_deep_stack(|| replayer.witness(best, &mut steps, stop));
        refined = Some(Refined { refuted: refuted.clone(), outcome, witness });
        let Exactness::Refuted(conflict) = exactness else { break };
        refuted.push(conflict.clone());
        search.refute(conflict);
    }
    refined
}
