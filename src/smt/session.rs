//! One thread's use of Z3, which a stop interrupts in the middle of a query.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_channel::RecvTimeoutError;
use z3::SatResult;

use super::{Answer, POLL};
use crate::base::limits;
use crate::base::stop::Stop;

struct Querying(z3_sys::Z3_context);

// SAFETY: another thread uses it for `Z3_interrupt` alone, which is made for that.
unsafe impl Send for Querying {}

/// Its context is made by the first solver: that takes longer than many a whole search.
pub struct Session {
    pub stop: Stop,
    /// The context, while a query runs. An interrupt at any other time would break the next call.
    querying: Mutex<Option<Querying>>,
}

impl Session {
    /// Runs `work` on a new thread, for an interrupted context is of no further use.
    pub fn run<T: Send>(stop: &Stop, work: impl FnOnce(&Session) -> T + Send) -> T {
        let session = &Self { stop: stop.clone(), querying: Mutex::new(None) };
        limits::on_deep_stack(|| {
            std::thread::scope(|scope| {
                let (_running, ended) = crossbeam_channel::bounded::<()>(0);
                scope.spawn(move || {
                    while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                        session.interrupt_if_stopped();
                    }
                });
                work(session)
            })
        })
    }

    fn querying(&self) -> MutexGuard<'_, Option<Querying>> {
        self.querying.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn interrupt_if_stopped(&self) {
        if let Some(context) = self.querying().as_ref().filter(|_| self.stop.is_set()) {
            // SAFETY: the lock is held, so the query's thread, which owns the context, has not ended.
            unsafe { z3_sys::Z3_interrupt(context.0) };
        }
    }

    pub(super) fn query(&self, check: impl FnOnce() -> SatResult) -> Answer {
        if self.stop.is_set() {
            return Answer::Unknown;
        }
        *self.querying() = Some(Querying(z3::Context::thread_local().get_z3_context()));
        let result = check();
        *self.querying() = None;
        match result {
            _ if self.stop.is_set() => Answer::Unknown,
            SatResult::Sat => Answer::Sat,
            SatResult::Unsat => Answer::Unsat,
            SatResult::Unknown => Answer::Unknown,
        }
    }
}
