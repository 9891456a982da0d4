//! What the explorer needs of the command line and the project file, which it does not read itself.

use std::path::Path;

use crate::base::error::Result;
use crate::survey::Request;
use crate::survey::baseline::Earlier;

/// Something that the user has typed at the prompt.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fact {
    /// The function that it was meant for.
    pub function: String,
    /// As on a command line.
    pub text: String,
}

/// The options of a survey.
pub trait Project {
    /// What it asks for now, with these facts added, and the baseline if it has one.
    fn request(&self, facts: &[Fact]) -> Result<(Request, Option<Earlier>)>;

    /// The file that facts are saved in. It may not exist yet, and a demo has none.
    fn file(&self) -> Option<&Path>;

    /// Adds a fact to that file.
    fn save(&mut self, fact: &Fact) -> Result<()>;
}
