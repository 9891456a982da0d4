//! Linear arithmetic on whole numbers, which knows nothing of programs.
//!
//! Every result is exact or errs to the safe side. Where a number grows too large there is none.

mod form;
mod lattice;
mod polyhedron;
pub mod potential;

pub use self::form::Form;
pub use self::lattice::Lattice;
pub use self::polyhedron::Polyhedron;
