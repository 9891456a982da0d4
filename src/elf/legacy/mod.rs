//! Objects read one at a time, for `lift::routine`.

pub mod image;
pub mod library;
