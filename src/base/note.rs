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
    pub(crate) fn new(kind: &str, message: impl Into<String>) -> Self {
        Self { file: None, line: None, kind: kind.into(), message: message.into() }
    }

    pub(crate) fn at(mut self, place: Option<&Place>) -> Self {
        self.file = place.map(|place| place.file.clone());
        self.line = place.map(|place| place.line);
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

/// A line of a named file.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub file: String,
    pub line: u32,
}

impl Place {
    /// Whether this place, as a user wrote it, means `line` of `file`. Either path may leave
    /// out leading folders.
    pub fn names(&self, file: &str, line: u32) -> bool {
        let parts = |path: &'_ str| -> Vec<String> {
            let parts = path.split(['/', '\\']).filter(|part| !matches!(*part, "" | "." | ".."));
            parts.map(str::to_owned).collect()
        };
        self.line == line && {
            let (mine, theirs) = (parts(&self.file), parts(file));
            mine.ends_with(&theirs) || theirs.ends_with(&mine)
        }
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}
