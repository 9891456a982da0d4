//! Strategies that narrow [low, high], and send an event for each step.
//!
//! `high` is safe at every moment, so a search may be stopped at any time.

mod bisect;
mod board;
mod branching;
mod choice;
mod conditions;
pub mod cuts;
mod domains;
mod learner;
mod master;
mod oracle;
mod prices;
mod ranges;
mod relaxation;
mod skeleton;

use std::sync::Arc;

use crossbeam_channel::Sender;

use self::board::Board;
pub use self::choice::{CutKind, Encoding, Strategy};
use self::conditions::Conditions;
use self::cuts::{Conflict, Cut, Problem};
use self::learner::{Learner, Role};
pub use self::prices::{Prices, RoutinePrice, SummaryPrice};
use crate::base::stop::Stop;
use crate::formula::Model;
use crate::graph::Path;
use crate::smt::Session;
use crate::timing::Cost;

const MOST_TERMS_TO_BISECT: usize = 30_000;
/// In the solver's steps: a brief search, and one that is worth finishing whatever the budget.
const BRIEF_STEPS: u64 = 3_000_000;
const FREE_STEPS: u64 = 500_000;
/// Less than one part in this many of a bound is no gain.
const LEAST_GAIN: Cost = 1000;

/// A path that is feasible in the model, and values that drive it.
#[derive(Clone, Debug)]
pub struct Found {
    pub cost: Cost,
    pub path: Path,
    pub model: Model,
}

/// What a running search tells an observer: a narrower interval, a new cut, or a dearer path.
#[derive(Clone, Debug)]
pub enum Event {
    Interval { low: Cost, high: Cost, seconds: f64, queries: u64 },
    Cut(Cut),
    Path(Arc<Found>),
}

/// How to search.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub strategy: Strategy,
    pub encoding: Encoding,
    /// The kinds of cut to make first, and cuts that are made already.
    pub kinds: Vec<CutKind>,
    pub cuts: Vec<Cut>,
    /// Stop as soon as it is certain on which side of this the answer lies.
    pub budget: Option<Cost>,
    /// With this, `auto` stops once so many shares of work have not lowered the bound.
    pub patience: Option<u32>,
}

/// Where a search ended. `high` is safe even if it was stopped.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub best: Option<Arc<Found>>,
    /// `None` when no path is feasible.
    pub high: Option<Cost>,
    pub cuts: Vec<Cut>,
    pub queries: u64,
    pub seconds: f64,
    /// Whether the clock ended work that might have lowered `high`.
    pub is_cut_short: bool,
}

impl Outcome {
    /// The cost of the dearest feasible path found, or 0 if none was.
    pub fn low(&self) -> Cost {
        self.best.as_ref().map_or(0, |best| best.cost)
    }

    /// Whether a feasible path reaches `high`, or none is feasible.
    pub fn converged(&self) -> bool {
        self.best.as_ref().map(|best| best.cost) == self.high && !self.is_cut_short
    }
}

/// One search for a problem's dearest feasible path, which may be stopped at any time.
pub struct Search<'a> {
    problem: &'a Problem<'a>,
    plan: Plan,
    board: Board,
    seconds: f64,
}

impl<'a> Search<'a> {
    /// Sets it up without running it. Progress goes to `events`.
    pub fn new(problem: &'a Problem<'a>, plan: Plan, events: Option<Sender<Event>>) -> Self {
        let board = Board::new(problem, events);
        let seconds = board.start.elapsed().as_secs_f64();
        Self { problem, plan, board, seconds }
    }

    /// Searches until the answer is certain or `stop` is set.
    pub fn run(&mut self, stop: &Stop) -> Outcome {
        let start = std::time::Instant::now();
        if let Some(budget) = self.plan.budget.take() {
            if self.plan.strategy != Strategy::Bisect {
                Session::run(stop, |session| self.run_briefly(session, FREE_STEPS));
            }
            self.board.budget = Some(budget);
        }
        let (problem, board, plan) = (self.problem, &self.board, &mut self.plan);
        let (kinds, stop) = (std::mem::take(&mut plan.kinds), board.until_settled(stop));
        let encoding = plan.encoding;
        let end = Session::run(&stop, |session| {
            plan.cuts
                .extend(cuts::make(problem, &kinds, encoding, session, |cut| board.add_cut(cut)));
            match plan.strategy {
                Strategy::Bisect => bisect::run(problem, encoding, &plan.cuts, board, session),
                Strategy::Conflict => {
                    Learner::new(problem, &Conditions::of(problem), board, session, Role::Alone)
                        .run()
                }
                Strategy::Auto => return together(problem, plan, board, session),
            }
            std::time::Instant::now()
        });
        self.seconds += (end - start).as_secs_f64();
        self.outcome()
    }

    /// Learns conflicts on this thread, until the answer is certain or the solver has taken `steps`. It ends
    /// the same way on every run.
    pub fn run_briefly(&self, session: &Session, steps: u64) -> Outcome {
        let (problem, conditions) = (self.problem, Conditions::of(self.problem));
        Learner::new(problem, &conditions, &self.board, session, Role::Brief).within(steps).run();
        self.outcome()
    }

    /// Takes over where another search of the problem has ended, with the paths that it ruled out.
    pub fn adopt(&mut self, refuted: Vec<Conflict>, outcome: &Outcome) -> Outcome {
        refuted.into_iter().for_each(|conflict| self.board.refute(conflict));
        self.board.state().best = None;
        if let Some(best) = &outcome.best {
            self.board.raise(self.problem, best.path.clone(), || best.model.clone());
        }
        self.board.lower(outcome.high);
        self.outcome()
    }

    fn outcome(&self) -> Outcome {
        let state = self.board.state();
        let cuts = state
            .cuts
            .iter()
            .cloned()
            .chain(state.conflicts.iter().cloned().map(Cut::Conflict))
            .collect();
        Outcome {
            best: state.best.clone(),
            high: state.high,
            cuts,
            queries: state.queries,
            seconds: self.seconds,
            is_cut_short: false,
        }
    }

    /// Rules out the best path, for a reason that the formula does not know. Run again after it.
    pub fn refute(&mut self, conflict: Conflict) {
        self.board.refute(conflict);
    }
}

/// One worker leads the conflict learning. The other looks for conflicts and feasible paths beside
/// it, and turns to bisection when those stop paying. Returns when the answer was in.
fn together(
    problem: &Problem,
    plan: &Plan,
    board: &Board,
    session: &Session,
) -> std::time::Instant {
    let (conditions, stop) = (&Conditions::of(problem), &session.stop);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // Z3 needs gigabytes for the whole of a larger formula, and seconds to give them back.
            // It also takes longer than a leader that may give up will wait.
            if problem.terms.len() > MOST_TERMS_TO_BISECT || plan.patience.is_some() {
                return Session::run(stop, |session| {
                    Learner::new(problem, conditions, board, session, Role::Scout).run();
                });
            }
            for slice in (0..)
                .map(|n| std::time::Duration::from_secs(2 << n.min(10)))
                .take_while(|_| !stop.is_set())
            {
                Session::run(&stop.after(Some(slice * 2)), |session| {
                    Learner::new(problem, conditions, board, session, Role::Scout).run()
                });
                if stop.is_set() {
                    return;
                }
                Session::run(&stop.after(Some(slice)), |session| {
                    let mut cuts = cuts::syntactic(problem, &CutKind::PAPER, &session.stop);
                    cuts.extend(
                        board
                            .state()
                            .conflicts
                            .iter()
                            .cloned()
                            .map(Cut::Conflict)
                            .chain(plan.cuts.iter().cloned()),
                    );
                    bisect::run(problem, plan.encoding, &cuts, board, session);
                });
            }
        });
        let role = Role::Leader { patience: plan.patience };
        Learner::new(problem, conditions, board, session, role).run();
        stop.cancel();
        std::time::Instant::now()
    })
}

/// The same as [`briefly`], with so little work that it is nearly free.
pub fn cheaply(problem: &Problem, session: &Session) -> Outcome {
    Search::new(problem, Plan::default(), None).run_briefly(session, FREE_STEPS)
}

/// The same as [`briefly`], but it goes on past what is nearly free only if that has lowered the bound.
pub fn while_gaining(problem: &Problem, session: &Session) -> Outcome {
    let search = Search::new(problem, Plan::default(), None);
    let (longest, first) = (search.outcome().high, search.run_briefly(session, FREE_STEPS));
    let has_gained = longest.is_some_and(|it| first.high < Some(it - it / LEAST_GAIN));
    if has_gained && !first.converged() {
        search.run_briefly(session, BRIEF_STEPS - FREE_STEPS)
    } else {
        first
    }
}

/// A bound from a fixed amount of conflict learning, the same on every run.
pub fn briefly(problem: &Problem, session: &Session) -> Outcome {
    Search::new(problem, Plan::default(), None).run_briefly(session, BRIEF_STEPS)
}
