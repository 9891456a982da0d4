//! What a user states about a program from outside its code: options, flow facts, costs.

mod contexts;
pub mod cost_file;
pub mod flow_facts;
mod given;
pub mod libm;
pub mod lines;
mod sources;
mod stated;

pub use contexts::{CallSite, Calls};
pub use given::{CallTargets, LoopBound, Number, Range};
pub use sources::{SourceLine, Sources};
pub use stated::{StatedBound, StatedBounds, disagreement};
