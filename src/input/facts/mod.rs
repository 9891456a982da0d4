//! What a user states about a program from outside its code: options, flow facts, costs.

pub mod cost_file;
pub mod flow_facts;
mod given;

pub use given::{CallTargets, LoopBound, Number, Range};
