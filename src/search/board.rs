//! What the workers of one search share: the interval, the best path, and the learned conflicts.
//! Each change goes out as an event.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crossbeam_channel::Sender;
use rustc_hash::FxHashSet;

use super::{Event, Found};
use crate::base::stop::Stop;
use crate::formula::Model;
use crate::graph::Path;
use crate::search::cuts::{Conflict, Cut, Problem};
use crate::timing::Cost;

#[derive(Default)]
pub struct State {
    pub best: Option<Arc<Found>>,
    /// `None` once it is known that no path is feasible.
    pub high: Option<Cost>,
    pub conflicts: Vec<Conflict>,
    known: FxHashSet<Conflict>,
    /// Those of the conflicts that the formula does not imply: exact floats do.
    pub refuted: Vec<Conflict>,
    pub cuts: Vec<Cut>,
    pub queries: u64,
}

pub struct Board {
    state: Mutex<State>,
    events: Option<Sender<Event>>,
    pub start: Instant,
    /// Once it is set, it settles the search as soon as the answer's side of it is certain.
    pub budget: Option<Cost>,
    /// Tells the workers of the current round that the answer is in.
    settled: Mutex<Stop>,
}

impl Board {
    pub fn new(problem: &Problem, events: Option<Sender<Event>>) -> Self {
        let state = Mutex::new(State {
            high: problem.longest_path().map(|longest| longest.0),
            ..State::default()
        });
        let board =
            Self { state, events, start: Instant::now(), budget: None, settled: Mutex::default() };
        board.announce(&board.state());
        board
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A stop for workers, which is also set when they have nothing left to find out.
    pub fn until_settled(&self, stop: &Stop) -> Stop {
        let stop = stop.child();
        *self.settled.lock().unwrap_or_else(PoisonError::into_inner) = stop.clone();
        self.check(&self.state());
        stop
    }

    pub fn is_settled(&self) -> bool {
        self.settles(&self.state())
    }

    /// Without a path there might be no execution at all, and that must not pass for a bound.
    fn settles(&self, state: &State) -> bool {
        let Some(high) = state.high else { return true };
        state.best.as_ref().is_some_and(|best| {
            best.cost >= high
                || self.budget.is_some_and(|budget| high <= budget || best.cost > budget)
        })
    }

    fn check(&self, state: &State) {
        if self.settles(state) {
            self.settled.lock().unwrap_or_else(PoisonError::into_inner).cancel();
        }
    }

    fn send(&self, event: impl FnOnce() -> Event) {
        // A listener that has gone away has lost interest, which is no fault.
        self.events
            .iter()
            .take(1)
            .zip([event])
            .for_each(|(events, event)| _ = events.send(event()));
    }

    fn announce(&self, state: &State) {
        if let Some(high) = state.high {
            let low = state.best.as_ref().map_or(0, |best| best.cost);
            self.send(|| Event::Interval {
                low,
                high,
                seconds: self.start.elapsed().as_secs_f64(),
                queries: state.queries,
            });
        }
        self.check(state);
    }

    pub fn low(&self) -> Option<Cost> {
        self.state().best.as_ref().map(|best| best.cost)
    }

    /// Offers a path that `model` drives.
    pub fn raise(&self, problem: &Problem, path: Path, model: impl FnOnce() -> Model) {
        let mut state = self.state();
        let better = problem
            .cost(&path)
            .filter(|&cost| state.best.as_ref().is_none_or(|best| cost > best.cost));
        let Some(cost) =
            better.filter(|_| !state.refuted.iter().any(|conflict| conflict.excludes(&path)))
        else {
            return;
        };
        // A path above `high` would mean that a proof was wrong. No bound is better than that one.
        assert!(
            state.high.is_some_and(|high| cost <= high),
            "a feasible path costs more than the proved bound"
        );
        let found = Arc::new(Found { cost, path, model: model() });
        state.best = Some(Arc::clone(&found));
        self.send(|| Event::Path(found));
        self.announce(&state);
    }

    /// Records a proof that no feasible path costs more than `high`; with `None`, that none exists.
    pub fn lower(&self, high: Option<Cost>) {
        let mut state = self.state();
        if high < state.high {
            assert!(
                high >= state.best.as_ref().map(|best| best.cost),
                "a proved bound is below a feasible path"
            );
            state.high = high;
            self.announce(&state);
        }
    }

    pub fn learn(&self, mut conflict: Conflict) {
        conflict.members.sort();
        let mut state = self.state();
        if state.known.insert(conflict.clone()) {
            state.conflicts.push(conflict.clone());
            self.send(|| Event::Cut(Cut::Conflict(conflict)));
        }
    }

    pub fn add_cut(&self, cut: &Cut) {
        self.state().cuts.push(cut.clone());
        self.send(|| Event::Cut(cut.clone()));
    }

    /// Takes back the best path, which exact arithmetic has shown to be infeasible.
    pub fn refute(&self, conflict: Conflict) {
        self.learn(conflict.clone());
        let mut state = self.state();
        state.refuted.push(conflict);
        state.best = None;
        self.announce(&state);
    }

    pub fn count_query(&self) {
        self.state().queries += 1;
    }
}
