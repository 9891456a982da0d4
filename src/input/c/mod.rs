//! C to bitcode with its annotations in it, and bitcode to the object that is timed.

pub mod annotate;
pub mod assembly;
pub mod clang;
mod database;
pub mod dialect;
pub mod flags;
pub mod ghost;
mod known_flags;
mod level;
pub mod optimise;
pub mod target;
pub mod tokens;
pub mod tools;
pub mod units;

pub use level::Level;
