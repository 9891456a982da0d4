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
//! An input may be a linked ELF image. For C and IR, clang and LLVM 19's tools are needed at run time.

#![deny(unsafe_code)]
#![warn(missing_docs)]
// What only C and IR need is left to the linker to drop. The default build finds true dead code.
#![cfg_attr(not(feature = "llvm"), allow(dead_code, unused_imports))]

mod analysis;
mod base;
mod cli;
#[doc(hidden)]
pub mod dev;
mod elf;
mod explorer;
mod formula;
mod graph;
mod input;
mod lift;
mod loops;
mod memory;
mod program;
mod report;
mod search;
mod smt;
mod survey;
mod thumb;
mod timing;
mod unroll;
mod witness;

pub use analysis::Options;
pub use base::error::{Error, ErrorKind};
pub use base::note::Note;
#[doc(hidden)]
pub use cli::main;
pub use report::{Report, Status};
pub use timing::Timing;
pub use unroll::LoopReport;

use analysis::Deadlines;

/// Bounds one function. A search that runs out of time is no error: the report's `high` is safe.
///
/// # Errors
///
/// [`ErrorKind::Input`] for a file or an option that is wrong, and [`ErrorKind::NoBound`] for a
/// program that cannot be bounded, such as one with an unbounded loop.
pub fn analyze(options: &Options) -> Result<Report, Error> {
    let deadlines = Deadlines::new(options.timeout, &base::stop::Stop::default());
    let prepared = analysis::prepare(options, &deadlines, &|_| ())?;
    report::conclude(&prepared, prepared.plan(), &deadlines.search, None)
}
