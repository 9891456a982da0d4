//! Safe, tight worst-case execution time bounds for Cortex-M firmware.
//!
//! The library does what `longpole analyze` does:
//!
//! ```
//! let options = longpole::Options::new(["demo:rate-limiter"]);
//! let report = longpole::analyze(&options)?;
//!
//! // The longest path clips the value both ways, and no input does that.
//! assert_eq!((report.syntactic, report.high), (39, 32));
//! assert_eq!(report.status, longpole::Status::Converged);
//! # Ok::<(), longpole::Error>(())
//! ```
//!
//! A [`Report`] serialises to the JSON of `analyze --json`, which has more than its public fields.
//! It needs clang and LLVM 19's tools at run time.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod analysis;
mod cli;
mod cuts;
#[doc(hidden)]
pub mod dev;
mod error;
mod explorer;
mod formula;
mod frontend;
mod limits;
mod note;
mod options;
mod pricing;
mod program;
mod report;
mod routines;
mod search;
mod smt;
mod stop;
mod text;
mod timing;
mod unroll;
mod witness;

#[doc(hidden)]
pub use cli::main;
pub use error::{Error, ErrorKind};
pub use note::Note;
pub use options::{Options, Timing};
pub use report::{Report, Status};
pub use unroll::LoopReport;

use analysis::{Deadlines, Prepared};

/// Bounds one function. A search that runs out of time is no error: the report's `high` is safe.
///
/// # Errors
///
/// [`ErrorKind::Input`] for a file or an option that is wrong, and [`ErrorKind::NoBound`] for a
/// program that cannot be bounded, such as one with an unbounded loop.
pub fn analyze(options: &Options) -> Result<Report, Error> {
    let deadlines = Deadlines::new(options.timeout, &stop::Stop::default());
    let prepared = analysis::prepare(options, &deadlines, &|_| ())?;
    conclude(&prepared, prepared.plan(), &deadlines.search, None)
}

/// Searches for the worst case, and for the best if that is wanted.
fn conclude(
    prepared: &Prepared,
    plan: search::Plan,
    stop: &stop::Stop,
    events: Option<crossbeam_channel::Sender<search::Event>>,
) -> Result<Report, Error> {
    let solution = prepared.solve(&prepared.problem(), plan, stop, events);
    Report::new(prepared, &solution, prepared.options.best_case.then(|| prepared.best_case(stop)))
}
