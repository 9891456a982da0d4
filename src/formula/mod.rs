//! Hash-consed, simplifying terms; the meaning of instructions in them; and the
//! arithmetic that costs are stated in.
//!
//! Every term is a total function of its variables, whatever path is taken. So a condition can be
//! reasoned about apart from the path that leads to it.

mod choices;
mod climb;
pub mod cost;
mod evaluate;
mod interval;
mod semantics;
mod simplify;
mod terms;
#[cfg(test)]
mod tests;

pub use evaluate::{Evaluator, Model, binary, float};
pub use interval::Interval;
pub use terms::{Epoch, Form, Object, Term, Terms, Variable};
