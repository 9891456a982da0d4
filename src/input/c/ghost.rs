//! Ghosts: inline assembly that is only a comment, and so has no size.
//!
//! The compiler must keep the order and the number of side effects in every execution, however
//! it rotates, merges, copies or unrolls the code around them. So a ghost carries a fact through
//! optimisation or code generation in a way that cannot go wrong.

use std::fmt;

use crate::program::{AnnotationId, BlockId, FunctionId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ghost {
    /// Takes the annotated loop's counter as its operand.
    Count(AnnotationId),
    Marker(AnnotationId),
    /// Takes the condition as its operand.
    Assume,
    Block(FunctionId, BlockId),
}

/// Starts the name of each C variable that counts for a ghost.
pub const COUNTER_PREFIX: &str = "__longpole_count";

impl Ghost {
    pub fn parse(text: &str) -> Option<Self> {
        let words: Vec<_> = text.strip_prefix("@longpole ")?.split(' ').collect();
        let id = |word: &str| word.parse::<u32>().ok().map(|id| id as usize);
        Some(match words[..] {
            ["count", n] => Self::Count(id(n)?.into()),
            ["marker", n] => Self::Marker(id(n)?.into()),
            ["assume"] => Self::Assume,
            ["block", function, block] => Self::Block(id(function)?.into(), id(block)?.into()),
            _ => return None,
        })
    }
}

impl fmt::Display for Ghost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(id) => write!(f, "@longpole count {}", id.index()),
            Self::Marker(id) => write!(f, "@longpole marker {}", id.index()),
            Self::Assume => write!(f, "@longpole assume"),
            Self::Block(function, block) => {
                write!(f, "@longpole block {} {}", function.index(), block.index())
            }
        }
    }
}
