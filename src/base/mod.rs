//! What every stage needs: errors, notes, limits, stopping, and reading text.

pub mod error;
pub mod limits;
pub mod note;
pub mod number;
pub mod path;
pub mod stop;
pub mod text;
