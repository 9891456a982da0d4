//! Cancellation and deadlines, shared between threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::base::error::{Blocker, Error, Result};

/// A request to stop. A child stops with its parent, but not the other way round.
#[derive(Clone, Debug, Default)]
pub struct Stop {
    flag: Arc<AtomicBool>,
    deadline: Option<Instant>,
    parent: Option<Arc<Stop>>,
}

impl Stop {
    /// A stop that this one sets too, and that can also be set alone.
    pub fn child(&self) -> Self {
        Self { flag: Arc::default(), deadline: None, parent: Some(Arc::new(self.clone())) }
    }

    /// A child that also stops by itself after `limit`.
    pub fn after(&self, limit: Option<Duration>) -> Self {
        let deadline = limit.and_then(|limit| Instant::now().checked_add(limit));
        Self { deadline, ..self.child() }
    }

    /// Sets this stop and its children.
    pub fn cancel(&self) {
        self.flag.store(true, Ordering::Relaxed);
    }

    /// The flag for a signal handler to raise.
    pub fn flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.flag)
    }

    fn cancelled(&self) -> bool {
        self.flag.load(Ordering::Relaxed) || self.parent.as_ref().is_some_and(|p| p.cancelled())
    }

    /// Whether it was cancelled or its time is up.
    pub fn is_set(&self) -> bool {
        self.flag.load(Ordering::Relaxed)
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
            || self.parent.as_ref().is_some_and(|parent| parent.is_set())
    }

    /// For the stages before the search, which have no safe interval to leave behind.
    pub fn check(&self, doing: &str) -> Result<()> {
        if self.cancelled() {
            Err(Error::no_bound(format!("interrupted while {doing}, before there was a bound"))
                .blocker(Blocker::Time))
        } else if self.is_set() {
            Err(Error::no_bound(format!("time ran out while {doing}, before there was a bound"))
                .blocker(Blocker::Time)
                .help("raise --timeout, or use --timeout 0 for no limit"))
        } else {
            Ok(())
        }
    }
}
