//! ELF files: sections, symbols and archives. The only user of object.

pub mod image;
pub mod library;
