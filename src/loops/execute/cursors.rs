//! A loop's cursors: the values that each pass moves on, and that decide when it ends.

use rustc_hash::FxHashSet;

use super::plan::{Plan, used};
use crate::program::{BinaryOp, BlockId, Kind, LoopId, Op, Operand, Phi, ValueId};

/// How far past its loop a nest may go.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Loop,
    /// Through the loops and copies that go on from its cursors.
    Tails,
}

impl Plan<'_> {
    /// The header's phis that steer and are computed from themselves. A character that is only
    /// carried from one pass to the next is none.
    pub(super) fn cursors(&self, id: LoopId) -> &[ValueId] {
        self.cursors[id].get_or_init(|| {
            let phis = self.function.blocks[self.start(Some(id))].phis.iter().map(|it| it.result);
            let inside = |block| self.shape.forest.contains(id, block);
            let is_moved = |&phi: &ValueId| {
                let is_step = |&it: &ValueId| {
                    self.homes[it].is_some_and(inside) && self.computed_from(it).is_some()
                };
                let steps: Vec<_> =
                    self.sources(inside, &[phi]).into_iter().filter(is_step).collect();
                self.sources(inside, &steps).contains(&phi)
            };
            phis.filter(|&it| self.steers[it]).filter(is_moved).collect()
        })
    }

    /// Those of its cursors that move by more than one constant.
    pub(super) fn uneven_cursors(&self, id: LoopId) -> impl Iterator<Item = ValueId> {
        let phis = self.function.blocks[self.start(Some(id))].phis.iter();
        let is_uneven =
            move |phi: &&Phi| self.cursors(id).contains(&phi.result) && !self.is_steady(id, phi);
        phis.filter(is_uneven).map(|phi| phi.result)
    }

    /// Those of a loop and of all loops inside it.
    pub(super) fn all_cursors(&self, root: LoopId) -> Vec<ValueId> {
        let forest = &self.shape.forest;
        let loops =
            forest.loops.indices().filter(|&it| forest.contains(root, self.start(Some(it))));
        loops.flat_map(|it| self.cursors(it)).copied().collect()
    }

    /// A loop, and as its tails those right after it that go on from where its cursors have stopped.
    pub(super) fn loops_of(&self, root: LoopId, extent: Extent) -> Vec<LoopId> {
        let (loops, rank) = (&self.shape.forest.loops, |id| self.blocks[self.start(Some(id))].rank);
        let mut later: Vec<_> = loops
            .indices()
            .filter(|_| extent == Extent::Tails)
            .filter(|&it| loops[it].parent == loops[root].parent && rank(it) > rank(root))
            .collect();
        later.sort_by_key(|&it| rank(it));
        let own = self.cursors(root);
        let goes_on = |&id: &LoopId| {
            let sources = self.sources(|it| self.blocks[it].rank >= rank(root), &self.compared(id));
            own.iter().any(|it| sources.contains(it))
        };
        [root].into_iter().chain(later.into_iter().take_while(goes_on)).collect()
    }

    /// What a loop compares to decide when it ends.
    pub(super) fn compared(&self, id: LoopId) -> Vec<ValueId> {
        let blocks = self.shape.forest.loops[id].blocks.iter().map(|&it| &self.function.blocks[it]);
        let compared = blocks.flat_map(|it| &it.instructions).flat_map(|it| match &it.kind {
            Kind::Compute { result, op: Op::Compare(_), args } if self.steers[*result] => &args[..],
            _ => &[],
        });
        used(compared.copied()).collect()
    }

    /// What the cursors of a nest are compared with, if one of them goes round a ring.
    pub(super) fn ring_ends(&self, root: LoopId) -> Vec<ValueId> {
        let inside = |block| self.shape.forest.contains(root, block);
        let wraps = |&id: &ValueId| {
            let Some(Kind::Compute { op, args, .. }) = self.definitions[id] else { return false };
            self.homes[id].is_some_and(inside)
                && matches!(
                    op,
                    Op::Select | Op::Binary(BinaryOp::And | BinaryOp::URem | BinaryOp::SRem)
                )
                && args.iter().any(|it| matches!(it, Operand::Const { .. }))
        };
        let restarts = |phi: &Phi| {
            self.steers[phi.result]
                && phi
                    .incoming
                    .iter()
                    .any(|arm| inside(arm.0) && matches!(arm.1, Operand::Const { bits: 0, .. }))
        };
        let is_ring = self.sources(inside, &self.all_cursors(root)).iter().any(wraps)
            || self.function.blocks[self.start(Some(root))].phis.iter().any(restarts);
        let ends = self.compared(root).into_iter();
        ends.filter(|&it| is_ring && !self.homes[it].is_some_and(inside)).collect()
    }

    /// Whether a loop is steered by a comparison of two things that it loads.
    pub(super) fn compares_loads(&self, root: LoopId) -> bool {
        let inside = |block| self.shape.forest.contains(root, block);
        let is_load = |&id: &ValueId| {
            self.homes[id].is_some_and(inside)
                && matches!(self.definitions[id], Some(Kind::Load { .. }))
        };
        let is_loaded =
            |&arg: &Operand| self.sources(inside, &Vec::from_iter(used([arg]))).iter().any(is_load);
        let blocks =
            self.shape.forest.loops[root].blocks.iter().map(|&it| &self.function.blocks[it]);
        blocks.flat_map(|it| &it.instructions).any(|it| match &it.kind {
            Kind::Compute { result, op: Op::Compare(_) | Op::FloatCompare(_), args } => {
                self.steers[*result] && args.iter().all(is_loaded)
            }
            _ => false,
        })
    }

    /// Some values, and all that they are computed from in the blocks that are `inside`.
    pub(super) fn sources(
        &self,
        inside: impl Fn(BlockId) -> bool,
        values: &[ValueId],
    ) -> FxHashSet<ValueId> {
        let (mut found, mut work) = (FxHashSet::default(), values.to_vec());
        while let Some(value) = work.pop() {
            if found.insert(value)
                && let Some(home) = self.homes[value].filter(|&it| inside(it))
            {
                let phi = self.function.blocks[home].phis.iter().find(|it| it.result == value);
                work.extend(used(phi.iter().flat_map(|it| &it.incoming).map(|arm| arm.1)));
                work.extend(used(self.computed_from(value).unwrap_or_default().iter().copied()));
            }
        }
        found
    }

    /// The block before a loop from which its cursors are made. A compiler moves the first step
    /// there, and what it computes from one value must not be taken for independent.
    pub(super) fn lead_in(&self, root: LoopId) -> Option<BlockId> {
        *self.lead_ins[root].get_or_init(|| self.find_lead_in(root))
    }

    fn find_lead_in(&self, root: LoopId) -> Option<BlockId> {
        let (forest, header) = (&self.shape.forest, self.start(Some(root)));
        let (rank, level) = (|it: BlockId| self.blocks[it].rank, forest.loops[root].parent);
        let mut before: Vec<_> =
            forest.innermost.indices().filter(|&it| rank(it) < rank(header)).collect();
        before.sort_by_key(|&it| std::cmp::Reverse(rank(it)));
        // Only the blocks since the loop before it are looked at.
        let near: Vec<_> =
            before.iter().copied().take_while(|&it| forest.innermost[it] == level).collect();
        let (mut leading, mut awaited) = (FxHashSet::from_iter([header]), Vec::new());
        for &block in &before {
            if self.blocks[block]
                .edges
                .iter()
                .filter_map(|it| it.to)
                .any(|to| leading.contains(&to))
            {
                leading.insert(block);
                awaited.push(block);
            }
        }
        let made = self
            .sources(|it| forest.contains(root, it) || near.contains(&it), &self.all_cursors(root));
        let homes = made.into_iter().filter_map(|it| self.homes[it].filter(|it| near.contains(it)));
        let first = homes.map(rank).min().unwrap_or(rank(header));
        // Every way to the loop passes a block that none of their edges jumps over.
        let is_passed = |&block: &BlockId| {
            let earlier = awaited.iter().filter(|&&it| rank(it) < rank(block));
            let mut targets = earlier.flat_map(|&it| &self.blocks[it].edges).filter_map(|it| it.to);
            leading.contains(&block)
                && !targets.any(|to| leading.contains(&to) && rank(to) > rank(block))
        };
        let passed: Vec<_> = near.iter().copied().filter(is_passed).collect();
        passed.iter().find(|&&it| rank(it) <= first).or(passed.last()).copied()
    }

    fn computed_from(&self, value: ValueId) -> Option<&[Operand]> {
        match self.definitions[value]? {
            Kind::Compute { op: Op::Select, args, .. } => Some(&args[1..]),
            Kind::Compute { op: Op::Compare(_) | Op::FloatCompare(_), .. } => None,
            Kind::Compute { args, .. } => Some(args),
            _ => None,
        }
    }
}
