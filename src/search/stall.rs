//! Ends a search that has stopped gaining, so that nobody waits a minute for the same bound.

use std::time::{Duration, Instant};

use crossbeam_channel::RecvTimeoutError;

use super::board::Board;
use crate::base::stop::Stop;
use crate::timing::Cost;

const POLL: Duration = Duration::from_millis(50);
/// A fall of less than one part in this many is no gain.
const TRIFLE: Cost = 1000;

/// Runs `work`, and sets `stop` once the board has shown no gain for `patience`.
pub fn watch<T>(
    board: &Board,
    patience: Option<Duration>,
    stop: &Stop,
    work: impl FnOnce() -> T,
) -> T {
    let Some(patience) = patience else { return work() };
    std::thread::scope(|scope| {
        let (_running, ended) = crossbeam_channel::bounded::<()>(0);
        scope.spawn(move || {
            let (mut last, mut since) = (Cost::MAX, Instant::now());
            while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                let high = board.state().high.unwrap_or(0);
                // Without a path the assumptions might leave no execution, which is worth more time.
                let patience = if board.low().is_some() { patience } else { 2 * patience };
                if high < last - last / TRIFLE {
                    (last, since) = (high, Instant::now());
                } else if since.elapsed() > patience {
                    stop.cancel();
                }
            }
        });
        work()
    })
}
