//! One search, as a row of the table and a curve of the chart.

use std::time::Instant;

use super::worker::Job;
use crate::search::{Encoding, Strategy};
use crate::timing::Cost;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Running,
    Converged,
    /// Cancelled, or out of time.
    Stopped,
    /// No execution meets its conditions.
    Infeasible,
}

pub struct Run {
    pub job: Job,
    pub strategy: Strategy,
    pub encoding: Encoding,
    /// How many cuts it was given, and whether those were all that there were.
    pub cuts: usize,
    pub all_on: bool,
    /// Whether blocks were forced or forbidden.
    pub conditional: bool,
    pub state: State,
    pub started: Instant,
    pub seconds: f64,
    pub queries: u64,
    /// Each change: seconds, low, high.
    pub points: Vec<(f64, Cost, Cost)>,
}

impl Run {
    pub fn interval(&self) -> Option<(Cost, Cost)> {
        self.points.last().map(|point| (point.1, point.2))
    }

    /// The search's own time. Once its interval has closed, only the witness is left to do.
    pub fn elapsed(&self) -> f64 {
        match self.points.last() {
            _ if self.state != State::Running => self.seconds,
            Some(&(seconds, low, high)) if low == high => seconds,
            _ => self.started.elapsed().as_secs_f64(),
        }
    }
}
