//! C to bitcode with its annotations in it, and bitcode to the object that is timed.

pub mod annotate;
pub mod assembly;
pub mod clang;
pub mod ghost;
mod level;
pub mod optimise;
pub mod tokens;
pub mod tools;
pub mod units;

pub use level::Level;
