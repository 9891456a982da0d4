//! Machine code to control flow, and on to a program or to the costs of one.

pub mod flow;
pub mod markers;
pub mod routine;
