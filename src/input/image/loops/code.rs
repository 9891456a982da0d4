//! The machine loops of one function, with where in the source each instruction comes from.

use std::collections::BTreeSet;

use index_vec::{IndexVec, index_vec};

use super::nest::Nest;
use crate::elf::dwarf::Dwarf;
use crate::input::image::sources::Files;
use crate::program::{
    BlockId, Function, FunctionId, Kind, LoopForest, LoopId, Op, Operand, Terminator,
};

/// One instruction.
pub struct Step {
    pub address: u32,
    pub nest: Option<Nest>,
    /// Its position was stated for it, and is not left over from the code before it.
    pub is_stated: bool,
}

pub struct Code<'a> {
    pub id: FunctionId,
    pub function: &'a Function,
    pub forest: LoopForest,
    pub steps: IndexVec<BlockId, Vec<Step>>,
    pub successors: IndexVec<BlockId, Vec<BlockId>>,
    pub predecessors: IndexVec<BlockId, Vec<BlockId>>,
}

impl<'a> Code<'a> {
    /// `addresses` are those of each block's instructions. `None` if loops nest too deep.
    pub fn of(
        id: FunctionId,
        function: &'a Function,
        addresses: &IndexVec<BlockId, Vec<u32>>,
        dwarf: &Dwarf,
        files: &Files,
    ) -> Option<Self> {
        let step = |&address: &u32| Step {
            address,
            nest: Nest::of(address, dwarf, files),
            is_stated: dwarf.location_start(address) == Some(address),
        };
        let steps = addresses.iter().map(|block| block.iter().map(step).collect()).collect();
        let successors: IndexVec<BlockId, _> =
            function.blocks.iter().map(|block| block.terminator.successors()).collect();
        let mut predecessors = index_vec![Vec::new(); successors.len()];
        for (from, all) in successors.iter_enumerated() {
            all.iter().for_each(|&to| predecessors[to].push(from));
        }
        Some(Self {
            id,
            function,
            forest: LoopForest::of(function)?,
            steps,
            successors,
            predecessors,
        })
    }

    pub fn header(&self, id: LoopId) -> BlockId {
        self.forest.loops[id].header
    }

    /// A loop's blocks, those of its inner loops included.
    pub fn blocks(&self, id: LoopId) -> impl Iterator<Item = BlockId> + Clone {
        self.forest.loops[id].blocks.iter().copied()
    }

    /// A loop's blocks that are in no inner loop.
    pub fn own(&self, id: LoopId) -> impl Iterator<Item = BlockId> + Clone {
        self.blocks(id).filter(move |&block| self.forest.innermost[block] == Some(id))
    }

    /// The loops around a loop, innermost first.
    pub fn ancestors(&self, id: LoopId) -> impl Iterator<Item = LoopId> {
        std::iter::successors(self.forest.loops[id].parent, |&it| self.forest.loops[it].parent)
    }

    /// The blocks outside a loop that lead to it or follow it, within one pass of the loop around it.
    pub fn before_or_after(&self, id: LoopId) -> impl Iterator<Item = BlockId> {
        let (parent, mut found) = (self.forest.loops[id].parent, BTreeSet::new());
        let is_near = |block: BlockId| {
            parent.is_none_or(|it| self.forest.contains(it, block) && self.header(it) != block)
        };
        for neighbours in [&self.predecessors, &self.successors] {
            let mut work = vec![self.header(id)];
            let mut seen = BTreeSet::new();
            while let Some(block) = work.pop() {
                work.extend(neighbours[block].iter().filter(|&&it| is_near(it) && seen.insert(it)));
            }
            found.append(&mut seen);
        }
        found.into_iter().filter(move |&block| !self.forest.contains(id, block))
    }

    /// Where the conditional branch that ends a block comes from.
    pub fn branch(&self, block: BlockId) -> Option<&Nest> {
        let returns = |&to: &BlockId| {
            let next = &self.function.blocks[to];
            next.address.is_none() && matches!(next.terminator, Terminator::Return(_))
        };
        // A conditional return stands at the function's end. Before its `it` comes what it tests.
        let back = if self.successors[block].iter().any(returns) { 2 } else { 0 };
        let step = self.steps[block].iter().nth_back(back);
        step.filter(|_| self.successors[block].len() > 1)?.nest.as_ref()
    }

    pub fn exits(&self, id: LoopId, block: BlockId) -> bool {
        self.successors[block].iter().any(|&to| !self.forest.contains(id, to))
    }

    pub fn latches(&self, id: LoopId) -> impl Iterator<Item = BlockId> {
        let all = self.predecessors[self.header(id)].iter().copied();
        all.filter(move |&block| self.forest.contains(id, block))
    }

    /// Whether every way back to the header is a branch that may also leave.
    pub fn tests_last(&self, id: LoopId) -> bool {
        // The moves on an edge may have a block without instructions.
        let is_test = |block: BlockId| match self.predecessors[block][..] {
            [before] if self.steps[block].is_empty() => self.exits(id, before),
            _ => self.exits(id, block),
        };
        self.latches(id).all(is_test)
    }

    /// Whether every way from the header back to it passes a block that `is_gate` accepts.
    pub fn always_passes(&self, id: LoopId, is_gate: impl Fn(BlockId) -> bool) -> bool {
        let (mut seen, mut work) = (BTreeSet::new(), vec![self.header(id)]);
        while let Some(block) = work.pop() {
            for &to in self.successors[block].iter().filter(|_| !is_gate(block)) {
                if to == self.header(id) {
                    return false;
                } else if self.forest.contains(id, to) && seen.insert(to) {
                    work.push(to);
                }
            }
        }
        true
    }

    /// Whether every way from the header, out of the loop or back, passes a block that `is_gate` accepts.
    pub fn always_starts_with(&self, id: LoopId, is_gate: impl Fn(BlockId) -> bool) -> bool {
        let (mut seen, mut work) = (BTreeSet::new(), vec![self.header(id)]);
        while let Some(block) = work.pop() {
            for &to in self.successors[block].iter().filter(|_| !is_gate(block)) {
                if to == self.header(id) || !self.forest.contains(id, to) {
                    return false;
                }
                work.extend(seen.insert(to).then_some(to));
            }
        }
        true
    }

    /// Whether some way back to the header sets a variable to what it was on entry, and another
    /// does not. That is how it looks when an outer loop shares the header.
    pub fn restarts(&self, id: LoopId) -> bool {
        self.function.blocks[self.header(id)].phis.iter().any(|phi| {
            let (back, entering): (Vec<_>, Vec<_>) =
                phi.incoming.iter().partition(|from| self.forest.contains(id, from.0));
            let is_first = |value: &Operand| entering.iter().any(|it: &&(_, _)| it.1 == *value);
            let mut back: Vec<_> = back.iter().map(|it| it.1).collect();
            for kind in self
                .blocks(id)
                .flat_map(|it| &self.function.blocks[it].instructions)
                .map(|it| &it.kind)
            {
                if let &Kind::Compute { result, op: Op::Select, ref args } = kind
                    && back.contains(&Operand::Value(result))
                {
                    back.extend(&args[1..]);
                }
            }
            back.iter().any(is_first) && !back.iter().all(is_first)
        })
    }
}
