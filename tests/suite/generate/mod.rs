//! Seeded C programs without undefined behaviour. Each has a function `step(first, second)`, which
//! looks only at the low four bits of each and sets its state first, so 256 runs cover it.
//!
//! `statements` writes random code. `kinds` lists constructs that an analysis is apt to get wrong,
//! `template` fills in their blanks, and `compose` makes a program of a few.

mod compose;
mod kinds;
mod statements;
mod template;

pub use compose::{Program, Sources};
pub use kinds::{Globals, Kind, kinds};
pub use statements::program;
