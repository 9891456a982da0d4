//! Which instructions of a function lead to which.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::Flow;

impl Flow {
    /// What may run after the instruction at `start`. No path goes on past one of `stops`.
    pub fn reached_from(&self, start: u32, stops: &BTreeSet<u32>) -> BTreeSet<u32> {
        let (mut reached, mut work) = (BTreeSet::new(), vec![start]);
        while let Some(address) = work.pop() {
            let next = self.nodes.get(&address).map(|node| node.successors()).unwrap_or_default();
            work.extend(next.into_iter().filter(|&to| reached.insert(to) && !stops.contains(&to)));
        }
        reached
    }

    /// For each instruction, those that control comes to it from.
    pub fn predecessors(&self) -> FxHashMap<u32, Vec<u32>> {
        let mut all = FxHashMap::<_, Vec<_>>::default();
        for (&from, node) in &self.nodes {
            node.successors().into_iter().for_each(|to| all.entry(to).or_default().push(from));
        }
        all
    }

    /// The `ends`, and all that may run before one of them.
    pub fn leading_to(&self, ends: impl Iterator<Item = u32>) -> BTreeSet<u32> {
        let (predecessors, mut work) = (self.predecessors(), Vec::from_iter(ends));
        let mut leading = BTreeSet::new();
        while let Some(address) = work.pop() {
            if leading.insert(address) {
                work.extend(predecessors.get(&address).into_iter().flatten());
            }
        }
        leading
    }

    fn is_in_it_block(&self, address: u32) -> bool {
        let this = self.nodes.get(&address).and_then(|node| node.instruction.as_ref());
        this.is_some_and(|this| this.in_it_block)
    }

    /// `address`, or the IT instruction that governs the one there.
    pub fn before_it_block(&self, address: u32) -> u32 {
        let mut earlier = self.nodes.range(..=address).rev().map(|node| *node.0);
        earlier.find(|&at| !self.is_in_it_block(at)).unwrap_or(address)
    }

    /// `address`, or the instruction after the IT block that it lies in.
    pub fn after_it_block(&self, address: u32) -> u32 {
        let mut later = self.nodes.range(address..).map(|node| *node.0);
        later.find(|&at| !self.is_in_it_block(at)).unwrap_or(address)
    }
}
