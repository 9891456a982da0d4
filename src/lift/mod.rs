//! Machine code to control flow, and on to a program or to the costs of one.

pub mod flow;
mod fold;
pub mod labels;
pub mod semantics;
pub mod ssa;
pub mod stack;
