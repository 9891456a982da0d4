//! One line of progress on standard error, when that is a terminal.

use std::io::{IsTerminal, Write};

use crossbeam_channel::Sender;

use crate::search::Event;

pub struct Progress {
    visible: bool,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            visible: std::io::stderr().is_terminal()
                && !super::log::is_on()
                && std::env::var_os("TERM").is_none_or(|term| term != "dumb"),
        }
    }

    pub fn show(&self, text: &str) {
        if self.visible {
            let _ = write!(std::io::stderr(), "\r\x1b[K{text}");
        }
    }

    /// Runs a search, and shows its interval as it narrows.
    pub fn watch<T>(&self, search: impl FnOnce(Option<Sender<Event>>) -> T) -> T {
        let (sender, events) = crossbeam_channel::unbounded();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for event in events {
                    if let Event::Interval { low, high, seconds, .. } = event {
                        self.show(&format!("searching: [{low}, {high}] after {seconds:.1} s; Ctrl-C reports this interval"));
                    }
                }
            });
            search(self.visible.then_some(sender))
        })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.show("");
    }
}
