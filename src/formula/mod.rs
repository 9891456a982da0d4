//! Hash-consed, simplifying terms; the meaning of instructions and of memory in them; and the
//! arithmetic that costs are stated in.
//!
//! Every term is a total function of its variables, whatever path is taken. So a condition can be
//! reasoned about apart from the path that leads to it.

mod choices;
mod climb;
mod contents;
pub mod cost;
mod evaluate;
mod interval;
mod memory;
mod pointer;
mod reader;
mod semantics;
mod simplify;
mod terms;
#[cfg(test)]
mod tests;

pub use contents::EntryRead;
pub use evaluate::{Evaluator, Model};
pub use interval::Interval;
pub use memory::{Layer, Memory, Source, Writes};
pub use pointer::{Origin, Region, Sharing, Target};
pub use terms::{Epoch, Form, Term, Terms, Variable};
