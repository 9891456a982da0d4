//! What a user chooses about the search.

use serde::{Deserialize, Serialize};

/// How the search narrows the interval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Strategy {
    /// The fastest that we have, on two cores
    #[default]
    Auto,
    /// Binary search with cuts, as in the paper
    Bisect,
    /// Conflict learning alone, on one core
    Conflict,
}

impl Strategy {
    /// Its name on the command line.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Bisect => "bisect",
            Self::Conflict => "conflict",
        }
    }
}

/// How costs enter the formula.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encoding {
    /// A sum over the edges taken
    #[default]
    Sum,
    /// A time counter at each block
    Counter,
}

impl Encoding {
    /// Its name on the command line.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Sum => "sum",
            Self::Counter => "counter",
        }
    }
}

/// The kinds of cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CutKind {
    Dominator,
    Whole,
    Group,
    Refined,
    Slice,
    /// Learned by the search, never chosen.
    Conflict,
}

impl CutKind {
    /// The kinds that the user can ask for. Conflicts come from the search itself.
    pub const CHOOSABLE: [Self; 5] =
        [Self::Dominator, Self::Whole, Self::Group, Self::Refined, Self::Slice];
    /// The kinds that Henry et al. describe.
    pub const PAPER: [Self; 2] = [Self::Dominator, Self::Whole];

    /// Its name on the command line and in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dominator => "dominator",
            Self::Whole => "whole",
            Self::Group => "group",
            Self::Refined => "refined",
            Self::Slice => "slice",
            Self::Conflict => "conflict",
        }
    }
}
