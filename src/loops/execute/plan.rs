//! What is worked out once about a function, so that running it is quick.

use std::collections::BTreeSet;

use index_vec::{IndexVec, index_vec};

use crate::loops::Shape;
use crate::program::{
    BinaryOp, Block, BlockId, Function, FunctionId, Kind, LoopId, Op, Operand, Program, Step,
    Terminator, ValueId, Width,
};
use crate::timing::{Costs, EdgeCost};

/// The deepest nest of loops in one function that is run.
pub const MOST_DEPTH: usize = 8;

pub struct Plan<'p> {
    pub id: FunctionId,
    pub function: &'p Function,
    pub shape: Shape,
    pub blocks: IndexVec<BlockId, BlockPlan<'p>>,
    /// The instruction that makes each value, and its block.
    pub definitions: IndexVec<ValueId, Option<&'p Kind>>,
    pub homes: IndexVec<ValueId, Option<BlockId>>,
    /// The width of each of its results.
    pub results: Vec<Width>,
    /// Whether a value helps to decide when a loop ends.
    pub steers: IndexVec<ValueId, bool>,
}

#[derive(Default)]
pub struct BlockPlan<'p> {
    /// Blocks run in this order.
    pub rank: u32,
    /// The values that are needed from its start on, its phis among them.
    pub live: Vec<ValueId>,
    pub edges: Vec<Edge<'p>>,
    pub head: Option<Head>,
    /// Whether it chooses between two values that steer, as a branch would.
    pub chooses: bool,
    /// Whether it can be run: it has a cost, and no value of over 64 bits.
    pub is_runnable: bool,
}

/// A loop's header.
#[derive(Clone, Copy)]
pub struct Head {
    pub id: LoopId,
    pub depth: usize,
    /// Its next iteration comes after all of its blocks.
    pub next_rank: u32,
    /// Whether a counter steps in every iteration, so that paths only meet within one.
    pub is_counted: bool,
    pub ends_path: bool,
}

pub struct Edge<'p> {
    pub to: Option<BlockId>,
    pub cost: &'p EdgeCost,
    pub number: usize,
    pub phis: Vec<(ValueId, Operand)>,
    /// How many loops hold both of its ends.
    pub depth: usize,
    /// The depth of its source.
    pub from_depth: usize,
    pub is_back: bool,
}

fn used(operands: impl IntoIterator<Item = Operand>) -> impl Iterator<Item = ValueId> {
    operands
        .into_iter()
        .filter_map(|operand| if let Operand::Value(id) = operand { Some(id) } else { None })
}

impl<'p> Plan<'p> {
    /// `numbered` gets the function's edges.
    pub fn new(
        program: &'p Program,
        costs: &'p Costs,
        id: FunctionId,
        shape: Shape,
        numbered: &mut Vec<(FunctionId, BlockId, Option<BlockId>)>,
    ) -> Option<Self> {
        let function = &program.functions[id];
        let mut definitions = index_vec![None; function.widths.len()];
        for instruction in function.instructions() {
            instruction
                .kind
                .results()
                .iter()
                .for_each(|&it| definitions[it] = Some(&instruction.kind));
        }
        let returned =
            function.blocks.iter().find(|block| matches!(block.terminator, Terminator::Return(_)));
        let returned = returned.map_or(&[][..], |block| block.terminator.operands());
        let results = returned.iter().map(|&it| program.width(function, it)).collect();
        let blocks = function.blocks.iter().map(|_| BlockPlan::default()).collect();
        let mut plan = Self {
            id,
            function,
            shape,
            blocks,
            definitions,
            homes: IndexVec::new(),
            results,
            steers: IndexVec::new(),
        };
        plan.find_steering();
        plan.rank(&plan.shape.forest.order.clone(), 0, &mut 0)?;
        for (at, block) in function.blocks.iter_enumerated() {
            let (cost, around) = (&costs.functions[id][at], plan.loops_around(at));
            let edge = |to: Option<BlockId>| {
                let inside =
                    |it: &&LoopId| to.is_some_and(|to| plan.shape.forest.contains(**it, to));
                let phis = to.iter().flat_map(|&to| &function.blocks[to].phis).map(|phi| {
                    let arm = phi.incoming.iter().find(|arm| arm.0 == at);
                    (
                        phi.result,
                        arm.map_or(Operand::Undefined(function.widths[phi.result]), |arm| arm.1),
                    )
                });
                numbered.push((id, at, to));
                Some(Edge {
                    to,
                    cost: cost.edge(to)?,
                    number: numbered.len() - 1,
                    phis: phis.collect(),
                    depth: around.iter().filter(inside).count(),
                    from_depth: around.len(),
                    is_back: around
                        .iter()
                        .any(|&it| Some(plan.shape.forest.loops[it].header) == to),
                })
            };
            plan.blocks[at].edges =
                block.terminator.exits().into_iter().map(edge).collect::<Option<_>>()?;
            plan.blocks[at].is_runnable =
                cost.refusal.is_none() && plan.fits(program, block, !around.is_empty());
            let chooses = block.instructions.iter().any(|it| plan.is_choice(&it.kind));
            plan.blocks[at].chooses = chooses && !around.is_empty();
        }
        plan.find_live();
        Some(plan)
    }

    /// The first block of a loop, or of the function.
    pub fn start(&self, within: Option<LoopId>) -> BlockId {
        within.map_or(Function::ENTRY, |id| self.shape.forest.loops[id].header)
    }

    pub fn is_choice(&self, kind: &Kind) -> bool {
        matches!(*kind, Kind::Compute { result, op: Op::Select, .. } if self.steers[result] && self.function.widths[result] > 1)
    }

    /// Innermost first.
    pub fn loops_around(&self, block: BlockId) -> Vec<LoopId> {
        let forest = &self.shape.forest;
        std::iter::successors(forest.innermost[block], |&it| forest.loops[it].parent).collect()
    }

    fn fits(&self, program: &Program, block: &Block, in_loop: bool) -> bool {
        let is_narrow = |&operand: &Operand| program.width(self.function, operand) <= 64;
        let mut kinds = block.instructions.iter().map(|it| &it.kind);
        block.terminator.operands().iter().all(is_narrow)
            && block.phis.iter().all(|phi| is_narrow(&Operand::Value(phi.result)))
            && kinds.all(|kind| {
                // Several locals from one instruction would share a region.
                !(in_loop && matches!(kind, Kind::Allocate { .. }))
                    && kind.operands().iter().all(is_narrow)
                    && kind.results().iter().all(|&it| is_narrow(&Operand::Value(it)))
            })
    }

    fn rank(&mut self, steps: &[Step], depth: usize, next: &mut u32) -> Option<()> {
        for &step in steps {
            match step {
                Step::Block(block) => self.blocks[block].rank = *next,
                Step::Loop(id) => {
                    (depth < MOST_DEPTH).then_some(())?;
                    let it = self.shape.forest.loops[id].clone();
                    self.rank(&it.order, depth + 1, next)?;
                    // Whether it is the entry is the unroller's to say, so only idle loops count.
                    let (is_counted, ends_path) =
                        (self.is_counted(id), self.shape.ends_path(self.function, id, true));
                    self.blocks[it.header].head =
                        Some(Head { id, depth, next_rank: *next, is_counted, ends_path });
                }
            }
            *next += 1;
        }
        Some(())
    }

    fn is_counted(&self, id: LoopId) -> bool {
        let forest = &self.shape.forest;
        self.function.blocks[forest.loops[id].header].phis.iter().any(|phi| {
            let steps = |value: ValueId| {
                matches!(self.definitions[value], Some(Kind::Compute { op: Op::Binary(BinaryOp::Add | BinaryOp::Sub) | Op::Offset, args, .. })
                    if matches!(args[..], [Operand::Value(from), Operand::Const { .. }] if from == phi.result))
            };
            let mut back = phi.incoming.iter().filter(|arm| forest.contains(id, arm.0));
            self.steers[phi.result] && back.all(|arm| matches!(arm.1, Operand::Value(it) if steps(it)))
        })
    }

    /// Follows the tests that leave loops back through arithmetic and phis, but not through memory.
    fn find_steering(&mut self) {
        let (function, forest) = (self.function, &self.shape.forest);
        let mut phis = index_vec![None; function.widths.len()];
        let mut work = Vec::new();
        for (at, block) in function.blocks.iter_enumerated() {
            block.phis.iter().for_each(|phi| phis[phi.result] = Some(phi));
            let leaves =
                |id| block.terminator.successors().iter().any(|&to| !forest.contains(id, to));
            if forest.innermost[at].is_some_and(leaves) {
                work.extend(used(block.terminator.operands().iter().copied()));
            }
            let told =
                block.instructions.iter().filter(|it| matches!(it.kind, Kind::LoopCount { .. }));
            work.extend(told.flat_map(|it| used(it.kind.operands())));
        }
        self.steers = index_vec![false; function.widths.len()];
        while let Some(value) = work.pop() {
            if !std::mem::replace(&mut self.steers[value], true) {
                work.extend(used(
                    phis[value].iter().flat_map(|phi| &phi.incoming).map(|arm| arm.1),
                ));
                match self.definitions[value] {
                    Some(Kind::Compute { op: Op::Select, args, .. })
                        if function.widths[value] > 1 =>
                    {
                        work.extend(used(args[1..].iter().copied()));
                    }
                    Some(Kind::Compute { args, .. }) => work.extend(used(args.iter().copied())),
                    _ => {}
                }
            }
        }
    }

    /// Walks back from each use to its definition.
    fn find_live(&mut self) {
        let function = self.function;
        let (mut home, mut before) = (
            index_vec![None; function.widths.len()],
            index_vec![Vec::new(); function.blocks.len()],
        );
        let (mut live, mut work): (IndexVec<BlockId, BTreeSet<_>>, _) =
            (IndexVec::new(), Vec::new());
        for (at, block) in function.blocks.iter_enumerated() {
            let results =
                block.instructions.iter().flat_map(|it| it.kind.results().iter().copied());
            let phis = block.phis.iter().map(|phi| phi.result);
            results.chain(phis.clone()).for_each(|value| home[value] = Some(at));
            live.push(phis.collect());
            block.terminator.successors().into_iter().for_each(|to| before[to].push(at));
            let own = block.instructions.iter().flat_map(|it| it.kind.operands());
            let passed = self.blocks[at].edges.iter().flat_map(|edge| &edge.phis).map(|phi| phi.1);
            work.extend(
                used(own.chain(passed).chain(block.terminator.operands().iter().copied()))
                    .map(|it| (it, at)),
            );
        }
        while let Some((value, at)) = work.pop() {
            if home[value] != Some(at) && live[at].insert(value) {
                work.extend(before[at].iter().map(|&from| (value, from)));
            }
        }
        self.blocks
            .iter_mut()
            .zip(live)
            .for_each(|(block, live)| block.live = live.into_iter().collect());
        self.homes = home;
    }
}
