//! Thumb bytes to typed instructions. The only user of capstone.

mod class;
mod decode;
mod instruction;

pub use class::Class;
pub use decode::Decoder;
pub use instruction::*;
