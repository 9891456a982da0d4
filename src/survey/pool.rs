//! Shares jobs out among the cores.

use std::sync::Mutex;
use std::sync::PoisonError;

use crate::base::limits;

/// Each worker may need some hundred megabytes for a hard function.
const MOST_WORKERS: usize = 8;

/// Does each job, in order as far as the cores allow. A worker makes its own state with `start`.
pub fn map<J: Send, S, T: Send>(
    jobs: Vec<J>,
    start: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, J) -> T + Sync,
) -> Vec<T> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let workers = cores.min(MOST_WORKERS).min(jobs.len());
    let queue = Mutex::new(jobs.into_iter().enumerate());
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let worker = || {
        let mut state = start();
        std::iter::from_fn(next).map(|(n, job)| (n, work(&mut state, job))).collect::<Vec<_>>()
    };
    let mut done: Vec<_> = std::thread::scope(|scope| {
        let spawn = |_| {
            limits::deep_thread().spawn_scoped(scope, worker).expect("the system starts a thread")
        };
        let threads: Vec<_> = (0..workers).map(spawn).collect();
        let joined = threads.into_iter().map(|thread| thread.join());
        joined
            .flat_map(|done| done.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    done.sort_by_key(|job| job.0);
    done.into_iter().map(|job| job.1).collect()
}
