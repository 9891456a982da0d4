//! What one run passes on to the next, so that nothing is found out or tried in vain twice.

use std::collections::BTreeMap;

use super::nests::Method;
use super::proved::Proved;
use super::sizes::Known;
use crate::program::{BlockId, FunctionId, LoopId};

/// What runs have found out about a program, which holds for any later run of it.
#[derive(Clone, Debug, Default)]
pub struct Lessons {
    pub proved: Proved,
    /// Whether the whole function is little more than one nest that has been run in order.
    pub is_one_nest: bool,
    /// The steps of the runs that have kept phases or sizes apart to no gain.
    pub(super) wasted_steps: u64,
    /// By lead-in, the nests whose cursors a join has blurred. `None` once both methods have failed.
    pub(super) nests: BTreeMap<(FunctionId, BlockId), Option<LoopId>>,
    /// How often the paths of each task have been too many to keep apart by their counters.
    pub(super) crowded: BTreeMap<(FunctionId, Option<LoopId>), u32>,
    /// The function that has gained by being run for each of these sizes.
    pub(super) sizes: Option<(FunctionId, Known)>,
    /// For those that have been run, the method that gave the least.
    pub(super) methods: BTreeMap<(FunctionId, BlockId), Method>,
}

impl Lessons {
    /// Whether any nest has been met whose loops share their progress.
    pub fn has_nests(&self) -> bool {
        !self.nests.is_empty()
    }

    /// Whether a loop is run in order.
    pub fn is_ordered(&self, function: FunctionId, id: LoopId) -> bool {
        self.nests.iter().any(|(key, &root)| key.0 == function && root == Some(id))
    }
}
