//! What a report says beside the bound.

use serde::{Deserialize, Serialize};

use super::text::printable;

/// An approximation, an assumption or a warning, with its source position where known.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Note {
    /// The source file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The line in `file`, from 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
    /// A stable name for this sort of note.
    pub kind: String,
    /// One sentence for a person.
    pub message: String,
}

impl Note {
    /// A note without a place.
    pub(crate) fn new(kind: &str, message: impl Into<String>) -> Self {
        Self { file: None, line: None, kind: kind.into(), message: message.into() }
    }

    /// The warning that something which the user stated about `place` has no effect.
    pub(crate) fn unused(place: &Place, message: impl Into<String>) -> Self {
        Self::new("unused-annotation", message).at(Some(place))
    }

    /// Sets its place.
    pub(crate) fn at(mut self, place: Option<&Place>) -> Self {
        self.file = place.map(|place| place.file.clone());
        self.line = place.map(|place| place.line).filter(|&line| line > 0);
        self
    }

    /// One line for standard error.
    pub(crate) fn as_warning(&self) -> String {
        let place = match (&self.file, self.line) {
            (Some(file), Some(line)) => format!("{file}:{line}: "),
            (Some(file), None) => format!("{file}: "),
            (None, _) => String::new(),
        };
        printable(&format!("warning: {place}{}", self.message))
    }
}

/// A line of a named file. Where an image has no lines, `file` is a symbol and `line` is 0.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub file: String,
    pub line: u32,
}

impl Place {
    /// Whether this is `line` of `file`. The front end has spelled each place that a user gave as
    /// the program spells it, so a file with the same last name is another file.
    pub fn names(&self, file: &str, line: u32) -> bool {
        self.line == line && self.file == file
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.line {
            0 => f.write_str(&self.file),
            line => write!(f, "{}:{line}", self.file),
        }
    }
}
