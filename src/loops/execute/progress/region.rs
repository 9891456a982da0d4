//! The blocks of a nest whose progress is shared, and the values that are related in them.
//!
//! All of this only chooses what to follow. No choice can make a bound too low.

use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashSet;

use crate::loops::execute::cursors::Extent;
use crate::loops::execute::plan::{Head, Plan, used};
use crate::program::{BinaryOp, BlockId, Comparison, Kind, LoopId, Op, Operand, ValueId};

/// A ring's cursor is compared with at most this many ends.
const MOST_ENDS: usize = 2;

/// Whether the data that steers is related too, so that a second test of it comes out the same. That
/// is how a scanner's next loop makes progress, and it makes many more paths.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    Once,
    Twice,
    /// The same, also where the first read is in the last pass of an outer loop.
    AcrossLaps,
}

pub struct Region<'a, 'p> {
    pub plan: &'a Plan<'p>,
    pub root: LoopId,
    pub reading: Reading,
    ranks: Range<u32>,
    /// How many loops are around it.
    depth: usize,
    /// The cursors, the indices of stores, and all that arithmetic and comparisons tie to them.
    related: FxHashSet<ValueId>,
}

impl<'a, 'p> Region<'a, 'p> {
    pub fn new(
        plan: &'a Plan<'p>,
        (start, root, extent): (BlockId, LoopId, Extent),
        reading: Reading,
    ) -> Option<Self> {
        let roots = plan.loops_of(root, extent);
        let Head { depth, next_rank, .. } = plan.blocks[plan.start(roots.last().copied())].head?;
        let ranks = plan.blocks[start].rank..next_rank;
        let mut region = Self { plan, root, reading, ranks, depth, related: FxHashSet::default() };
        if extent == Extent::Tails {
            region.take_in_copies();
        }
        let stores = region.kinds().filter_map(|(_, kind)| match kind {
            Kind::Store { access, .. } => Some(access.pointer),
            _ => None,
        });
        let indices = plan.sources(|it| region.spans(it), &Vec::from_iter(used(stores)));
        let phis = roots.iter().flat_map(|&it| &plan.function.blocks[plan.start(Some(it))].phis);
        let seeds = phis.map(|phi| phi.result).filter(|it| indices.contains(it));
        region.related =
            seeds.chain(roots.iter().flat_map(|&it| plan.cursors(it)).copied()).collect();
        if reading != Reading::Once {
            region.related.extend(Vec::from_iter(region.steering_loads()));
        }
        region.spread();
        Some(region)
    }

    /// Extends it to the last call before the next loop that is passed something of its cursors.
    fn take_in_copies(&mut self) {
        let (plan, forest) = (self.plan, &self.plan.shape.forest);
        let mut later: Vec<_> =
            plan.blocks.indices().filter(|&it| plan.blocks[it].rank > self.ranks.end).collect();
        later.sort_by_key(|&it| plan.blocks[it].rank);
        let level = forest.loops[self.root].parent;
        for block in later.into_iter().take_while(|&it| forest.innermost[it] == level) {
            let kinds = plan.function.blocks[block].instructions.iter().map(|it| &it.kind);
            let passed = kinds.filter(|it| is_call(it)).flat_map(|it| used(it.operands()));
            let is_near = |it: BlockId| plan.blocks[it].rank >= self.ranks.start;
            let sources = plan.sources(is_near, &Vec::from_iter(passed));
            if plan.cursors(self.root).iter().any(|it| sources.contains(it)) {
                self.ranks.end = plan.blocks[block].rank + 1;
            }
        }
    }

    fn spread(&mut self) {
        let function = self.plan.function;
        let phis = self.blocks().flat_map(|it| &function.blocks[it].phis).map(|phi| {
            Vec::from_iter(used(phi.incoming.iter().map(|arm| arm.1)).chain([phi.result]))
        });
        let mut groups: Vec<_> = phis.chain(self.kinds().map(|it| self.tied(it.1))).collect();
        groups.iter_mut().for_each(|group| group.retain(|&it| function.widths[it] > 1));
        while let Some(n) = groups.iter().position(|all| all.iter().any(|&it| self.relates(it))) {
            self.related.extend(groups.swap_remove(n));
        }
    }

    /// The values that an instruction may tie together in a linear way.
    fn tied(&self, kind: &Kind) -> Vec<ValueId> {
        let Kind::Compute { result, op, ref args } = *kind else { return Vec::new() };
        let is_fixed = |&it: &Operand| {
            used([it])
                .all(|id| self.plan.homes[id].is_none_or(|home| self.loops(home).count() == 0))
        };
        let is_linear = match op {
            Op::Float(_) | Op::FloatCompare(_) => false,
            Op::Binary(BinaryOp::Add | BinaryOp::Sub) => true,
            Op::Binary(BinaryOp::Mul) => args.iter().any(is_fixed),
            Op::Binary(_) => matches!(args[1], Operand::Const { .. }),
            _ => true,
        };
        used(args.iter().copied()).chain([result]).filter(|_| is_linear).collect()
    }

    fn spans(&self, block: BlockId) -> bool {
        self.ranks.contains(&self.plan.blocks[block].rank)
    }

    /// Whether a path that comes to a block is still inside.
    pub fn holds(&self, block: BlockId) -> bool {
        let head = self.plan.blocks[block].head;
        self.spans(block) && head.is_none_or(|it| it.depth >= self.depth && !it.ends_path)
    }

    fn blocks(&self) -> impl Iterator<Item = BlockId> {
        self.plan.blocks.indices().filter(|&it| self.spans(it))
    }

    /// What its instructions do, each with its block.
    pub fn kinds(&self) -> impl Iterator<Item = (BlockId, &'p Kind)> {
        let blocks = &self.plan.function.blocks;
        self.blocks().flat_map(|at| blocks[at].instructions.iter().map(move |it| (at, &it.kind)))
    }

    /// Those of its own loops that are around a block, innermost first.
    fn loops(&self, block: BlockId) -> impl Iterator<Item = LoopId> {
        let forest = &self.plan.shape.forest;
        std::iter::successors(forest.innermost[block], |&it| forest.loops[it].parent)
            .take_while(|&it| self.holds(forest.loops[it].header))
    }

    pub fn relates(&self, id: ValueId) -> bool {
        self.related.contains(&id)
    }

    /// The outermost loop around a block that has no part in the progress, and is run on ranges.
    pub fn plain_loop(&self, block: BlockId) -> Option<LoopId> {
        let is_plain = |&id: &LoopId| {
            let phis = &self.plan.function.blocks[self.plan.start(Some(id))].phis;
            id != self.root && !phis.iter().any(|phi| self.relates(phi.result))
        };
        self.loops(block).filter(is_plain).last()
    }

    fn steering_loads(&self) -> impl Iterator<Item = ValueId> {
        let loads = self.kinds().filter(|it| matches!(it.1, Kind::Load { .. }));
        loads.flat_map(|it| it.1.results()).copied().filter(|&it| self.plan.steers[it])
    }

    /// Whether a path may pass a back edge to this header, to take what it has read to a loop inside.
    pub fn may_go_round(&self, header: BlockId) -> bool {
        let is_inner = |&it: &BlockId| {
            it != header && self.plan.blocks[it].head.is_some() && self.plain_loop(it).is_none()
        };
        let own = self.plan.blocks[header]
            .head
            .filter(|_| self.reading == Reading::AcrossLaps && self.holds(header));
        own.is_some_and(|it| self.plan.shape.forest.loops[it.id].blocks.iter().any(is_inner))
    }

    pub fn rereads(&self) -> bool {
        self.steering_loads().count() > 1
    }

    /// At the header of its outermost loop: the cursor that may go round a ring, with each end that
    /// only equality finds.
    pub fn rings(&self, header: BlockId) -> impl Iterator<Item = (ValueId, ValueId)> {
        let (plan, root) = (self.plan, self.root);
        let cursors = Vec::from_iter(plan.uneven_cursors(root));
        let cursor = Some(cursors)
            .filter(|it| it.len() == 1 && header == plan.start(Some(root)))
            .map(|it| it[0]);
        let is_inside = move |block| plan.shape.forest.contains(root, block);
        let tested = self.kinds().flat_map(move |(at, kind)| match kind {
            Kind::Compute { result, op: Op::Compare(Comparison::Equal), args }
                if is_inside(at) && plan.steers[*result] =>
            {
                &args[..]
            }
            _ => &[],
        });
        let ends = used(tested.copied())
            .filter(|&it| self.relates(it) && !plan.homes[it].is_some_and(is_inside));
        BTreeSet::from_iter(ends)
            .into_iter()
            .take(MOST_ENDS)
            .filter_map(move |end| Some((cursor?, end)))
    }

    /// Whether its loop divides something related, so that it may end after a few passes.
    pub fn divides(&self) -> bool {
        use BinaryOp::{AShr, LShr, SDiv, UDiv};
        self.kinds().any(|(at, kind)| {
            matches!(*kind, Kind::Compute { result, op: Op::Binary(LShr | AShr | UDiv | SDiv), .. } if self.relates(result))
                && self.plan.shape.forest.innermost[at] == Some(self.root)
        })
    }
}

fn is_call(kind: &Kind) -> bool {
    matches!(kind, Kind::Call(_) | Kind::Copy { .. } | Kind::Fill { .. })
}
