//! ELF files: sections, symbols and archives. The only user of object.
//!
//! Whatever the input, the result is one [`Image`]: a flat 32-bit address space. No input,
//! however damaged, makes the reader panic or hang.

mod attributes;
mod constructors;
pub mod dwarf;
mod header;
mod image;
mod link;
mod linked;
mod names;
mod symbols;
#[cfg(test)]
mod tests;
mod vectors;

pub use attributes::{Architecture, Attributes};
pub use image::{Image, NoCode};
pub use link::Libraries;
pub use names::Names;
pub use symbols::{Binding, Symbol, SymbolKind};
pub use vectors::VectorTable;
