//! How often loops run, found without unrolling them.
//!
//! A count from here holds for every execution that enters the loop in the given context.

pub mod execute;
mod linear;
mod shape;
mod trips;

pub use self::shape::Shape;
pub use self::trips::{Counter, Recurrence, Step, TripFinder, Trips, USEFUL_COUNT};
