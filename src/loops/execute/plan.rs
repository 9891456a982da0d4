//! What is worked out once about a function, so that running it is quick.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;

use super::classes::Period;
use super::gaps::Gap;
use crate::loops::Shape;
use crate::program::{
    BinaryOp, Block, BlockId, Function, FunctionId, Instruction, Kind, LoopId, Op, Operand, Phi,
    Program, Step, Terminator, ValueId, Width,
};
use crate::timing::{Costs, EdgeCost};

/// The deepest nest of loops in one function that is run.
pub const MOST_DEPTH: usize = 12;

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
    /// Whether it is part of a phase.
    pub phases: IndexVec<ValueId, bool>,
    /// The loads of phases whose tests are too tangled to narrow them.
    pub tangled: Vec<ValueId>,
    /// The values of counters that are tested by a remainder.
    pub periods: FxHashMap<ValueId, Period>,
    /// Those of them that their loop does not change.
    pub starts: Vec<ValueId>,
    pub locals: Vec<ValueId>,
    pub gaps: IndexVec<LoopId, Vec<Gap>>,
    /// How many edges enter each loop.
    pub(super) ways_in: IndexVec<LoopId, usize>,
    in_every_pass: IndexVec<LoopId, OnceCell<Vec<BlockId>>>,
    pub(super) lead_ins: IndexVec<LoopId, OnceCell<Option<BlockId>>>,
    pub(super) cursors: IndexVec<LoopId, OnceCell<Vec<ValueId>>>,
}

#[derive(Default)]
pub struct BlockPlan<'p> {
    /// Blocks run in this order.
    pub rank: u32,
    /// The values that are needed from its start on, its phis among them.
    pub live: Vec<ValueId>,
    /// Those of them that steer, and that the code itself still reads.
    pub steering: Vec<ValueId>,
    pub edges: Vec<Edge<'p>>,
    pub head: Option<Head>,
    /// Whether it chooses between two values that steer, as a branch would.
    pub chooses: bool,
    /// Whether a phase decides its branch, and whether one decides a choice of values.
    pub tests_phase: bool,
    pub selects_phase: bool,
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
    /// Whether it holds no loop and no call.
    pub is_innermost: bool,
}

pub struct Edge<'p> {
    pub to: Option<BlockId>,
    pub cost: &'p EdgeCost,
    pub number: usize,
    pub phis: Vec<(ValueId, Operand)>,
    pub way: Way,
}

/// How a step from one block to another moves through the nest of loops.
#[derive(Clone, Copy, Default)]
pub struct Way {
    /// The innermost loop around its source.
    pub from: Option<LoopId>,
    /// How many loops hold both of its ends, and how many it leaves.
    pub depth: usize,
    pub leaves: usize,
    pub is_back: bool,
}

pub(super) fn used(operands: impl IntoIterator<Item = Operand>) -> impl Iterator<Item = ValueId> {
    operands
        .into_iter()
        .filter_map(|operand| if let Operand::Value(id) = operand { Some(id) } else { None })
}

fn homes(function: &Function) -> IndexVec<ValueId, Option<BlockId>> {
    let mut homes = index_vec![None; function.widths.len()];
    for (at, block) in function.blocks.iter_enumerated() {
        let results = block.instructions.iter().flat_map(|it| it.kind.results().iter().copied());
        results.chain(block.phis.iter().map(|phi| phi.result)).for_each(|it| homes[it] = Some(at));
    }
    homes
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
        let locals = function.instructions().filter(|it| matches!(it.kind, Kind::Allocate { .. }));
        let locals = locals.flat_map(|it| it.kind.results().iter().copied()).collect();
        let in_every_pass = index_vec![OnceCell::new(); shape.forest.loops.len()];
        let mut plan = Self {
            locals,
            in_every_pass,
            lead_ins: index_vec![OnceCell::new(); shape.forest.loops.len()],
            cursors: index_vec![OnceCell::new(); shape.forest.loops.len()],
            gaps: IndexVec::new(),
            ways_in: index_vec![0; shape.forest.loops.len()],
            id,
            function,
            shape,
            blocks,
            definitions,
            homes: homes(function),
            results,
            steers: IndexVec::new(),
            phases: IndexVec::new(),
            tangled: Vec::new(),
            periods: FxHashMap::default(),
            starts: Vec::new(),
        };
        plan.find_steering();
        plan.rank(&plan.shape.forest.order.clone(), 0, &mut 0)?;
        for (at, block) in function.blocks.iter_enumerated() {
            let (cost, around) = (&costs.functions[id][at], plan.loops_around(at));
            let edge = |to: Option<BlockId>| {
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
                    way: to.map(|to| plan.way(at, to)).unwrap_or_default(),
                })
            };
            plan.blocks[at].edges =
                block.terminator.exits().into_iter().map(edge).collect::<Option<_>>()?;
            plan.blocks[at].is_runnable =
                cost.refusal.is_none() && plan.fits(program, block, !around.is_empty());
            for to in block.terminator.successors() {
                let entered = plan.loops_around(to).into_iter().filter(|it| !around.contains(it));
                entered.for_each(|it| plan.ways_in[it] += 1);
            }
            let chooses = block.instructions.iter().any(|it| plan.is_choice(&it.kind));
            plan.blocks[at].chooses = chooses && !around.is_empty();
        }
        plan.gaps = plan.shape.forest.loops.indices().map(|id| plan.find_gaps(id)).collect();
        plan.find_phases();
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

    /// Whether it is the absolute value of a float that steers.
    pub fn is_size_of_steering(&self, id: ValueId) -> bool {
        matches!(self.definitions[id], Some(Kind::Compute { op: Op::Binary(BinaryOp::And), args, .. })
            if used([args[0]]).any(|it| self.steers[it]))
    }

    pub fn parameters(&self) -> impl Iterator<Item = ValueId> + use<'p> {
        self.function.parameters.iter().flat_map(|parameter| parameter.values.iter().copied())
    }

    pub fn way(&self, from: BlockId, to: BlockId) -> Way {
        let (forest, around) = (&self.shape.forest, self.loops_around(from));
        let depth = around.iter().filter(|&&it| forest.contains(it, to)).count();
        let is_back = around.iter().any(|&it| forest.loops[it].header == to);
        Way { from: forest.innermost[from], depth, leaves: around.len() - depth, is_back }
    }

    /// The loop's own blocks that lie on every way from its header back to it.
    pub fn in_every_pass(&self, id: LoopId) -> &[BlockId] {
        self.in_every_pass[id].get_or_init(|| {
            let (forest, mut found) = (&self.shape.forest, Vec::new());
            let (header, mut furthest) = (forest.loops[id].header, 0);
            let mut blocks = forest.loops[id].blocks.clone();
            blocks.sort_by_key(|&block| self.blocks[block].rank);
            // A pass only goes forward, so it meets each block that no edge jumps over.
            for block in blocks {
                let is_met = furthest <= self.blocks[block].rank;
                found.extend((is_met && forest.innermost[block] == Some(id)).then_some(block));
                let inside = self.blocks[block].edges.iter().filter_map(|edge| edge.to);
                for to in inside.filter(|&to| forest.contains(id, to)) {
                    furthest =
                        furthest.max(if to == header { u32::MAX } else { self.blocks[to].rank });
                }
            }
            found
        })
    }

    /// Whether a bound is stated for a loop.
    pub(super) fn is_stated(&self, id: LoopId) -> bool {
        let counts =
            |it: &Block| it.instructions.iter().any(|it| matches!(it.kind, Kind::LoopCount { .. }));
        self.shape.own_blocks(self.function, id).any(|it| it.stated_runs.is_some() || counts(it))
    }

    /// Whether it reads and writes nothing but its own locals, and calls nothing through a pointer.
    pub fn keeps_to_itself(&self) -> bool {
        let is_own = |pointer: Operand| {
            let before = |it: &Operand| match used([*it]).next().and_then(|id| self.definitions[id])
            {
                Some(Kind::Compute { args, .. }) => Some(args[0]),
                _ => None,
            };
            used(std::iter::successors(Some(pointer), before)).any(|id| self.locals.contains(&id))
        };
        self.function.instructions().all(|it| match &it.kind {
            Kind::Load { access, .. } | Kind::Store { access, .. } => is_own(access.pointer),
            Kind::Call(call) => matches!(call.callee, Operand::Function(_)),
            Kind::Copy { .. } | Kind::Fill { .. } | Kind::Clobber => false,
            _ => true,
        })
    }

    /// Whether one activation may call its own function more than once.
    pub fn branches_out(&self) -> bool {
        let recurs = |it: &&Instruction| matches!(&it.kind, Kind::Call(call) if call.callee == Operand::Function(self.id));
        let calls = self.function.blocks.iter_enumerated().map(|(at, block)| {
            let repeats = self.shape.forest.innermost[at].is_some();
            block.instructions.iter().filter(recurs).count() * (1 + usize::from(repeats))
        });
        calls.sum::<usize>() > 1
    }

    /// Innermost first.
    fn loops_around(&self, block: BlockId) -> Vec<LoopId> {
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
                    let mut own =
                        self.shape.own_blocks(self.function, id).flat_map(|it| &it.instructions);
                    let is_innermost = it.order.iter().all(|it| matches!(it, Step::Block(_)))
                        && !own.any(|it| matches!(it.kind, Kind::Call(_)));
                    self.blocks[it.header].head = Some(Head {
                        id,
                        depth,
                        next_rank: *next,
                        is_counted,
                        ends_path,
                        is_innermost,
                    });
                }
            }
            *next += 1;
        }
        Some(())
    }

    fn is_counted(&self, id: LoopId) -> bool {
        let mut phis = self.function.blocks[self.start(Some(id))].phis.iter();
        phis.any(|phi| self.steers[phi.result] && self.is_steady(id, phi))
    }

    /// Whether a header's phi moves by a constant in every pass.
    pub(super) fn is_steady(&self, id: LoopId, phi: &Phi) -> bool {
        let steps = |value: ValueId| {
            matches!(self.definitions[value], Some(Kind::Compute { op: Op::Binary(BinaryOp::Add | BinaryOp::Sub) | Op::Offset, args, .. })
                if matches!(args[..], [Operand::Value(from), Operand::Const { .. }] if from == phi.result))
        };
        let mut back = phi.incoming.iter().filter(|arm| self.shape.forest.contains(id, arm.0));
        back.all(|arm| matches!(arm.1, Operand::Value(it) if steps(it)))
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
        let (mut before, mut of_gaps) = (index_vec![Vec::new(); function.blocks.len()], Vec::new());
        let (mut live, mut work): (IndexVec<BlockId, BTreeSet<_>>, _) =
            (IndexVec::new(), Vec::new());
        for (at, block) in function.blocks.iter_enumerated() {
            live.push(block.phis.iter().map(|phi| phi.result).collect());
            let gaps = self.blocks[at].head.iter().flat_map(|head| &self.gaps[head.id]);
            of_gaps.extend(used(gaps.flat_map(|gap| &gap.sum).map(|it| it.0)).map(|it| (it, at)));
            block.terminator.successors().into_iter().for_each(|to| before[to].push(at));
            let own = block.instructions.iter().flat_map(|it| it.kind.operands());
            let passed = self.blocks[at].edges.iter().flat_map(|edge| &edge.phis).map(|phi| phi.1);
            work.extend(
                used(own.chain(passed).chain(block.terminator.operands().iter().copied()))
                    .map(|it| (it, at)),
            );
        }
        let spread = |live: &mut IndexVec<BlockId, BTreeSet<_>>,
                      mut work: Vec<(ValueId, BlockId)>| {
            while let Some((value, at)) = work.pop() {
                if self.homes[value] != Some(at) && live[at].insert(value) {
                    work.extend(before[at].iter().map(|&from| (value, from)));
                }
            }
        };
        spread(&mut live, work);
        for (block, live) in self.blocks.iter_mut().zip(&live) {
            block.steering = live.iter().copied().filter(|&id| self.steers[id]).collect();
        }
        spread(&mut live, of_gaps);
        self.blocks
            .iter_mut()
            .zip(live)
            .for_each(|(block, live)| block.live = live.into_iter().collect());
    }
}
