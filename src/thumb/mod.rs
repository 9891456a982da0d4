//! Thumb bytes to typed instructions. The only user of capstone.

mod class;
mod decode;

pub use class::Class;
pub use decode::*;
