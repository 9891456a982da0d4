//! What is known of each function before it runs: its loops, its size, its place in the call graph.

use std::rc::Rc;

use index_vec::{IndexVec, index_vec};
use petgraph::graph::{DiGraph, NodeIndex};

use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::program::{
    Block, BlockId, Function, FunctionId, Kind, LoopForest, LoopId, Operand, Position, Program,
    Terminator, ValueId,
};

pub struct Shape {
    pub forest: LoopForest,
    /// For a value that is used outside the loop that defines it, that loop. Which iteration's
    /// value such a use sees depends on the path, so it travels through memory.
    pub escapes: IndexVec<ValueId, Option<LoopId>>,
}

impl Shape {
    fn of(function: &Function) -> Option<Self> {
        let forest = LoopForest::of(function)?;
        let mut home = index_vec![None; function.widths.len()];
        for (id, block) in function.blocks.iter_enumerated() {
            let results =
                block.instructions.iter().flat_map(|instruction| instruction.kind.results());
            block
                .phis
                .iter()
                .map(|phi| &phi.result)
                .chain(results)
                .for_each(|&value| home[value] = forest.innermost[id]);
        }
        let mut escapes = index_vec![None; function.widths.len()];
        for (id, block) in function.blocks.iter_enumerated().filter(|_| !forest.loops.is_empty()) {
            let own = block.instructions.iter().flat_map(|instruction| instruction.kind.operands());
            let own =
                own.chain(block.terminator.operands().iter().copied()).map(|operand| (id, operand));
            for (user, operand) in
                own.chain(block.phis.iter().flat_map(|phi| phi.incoming.iter().copied()))
            {
                if let Operand::Value(value) = operand
                    && home[value].is_some_and(|home| !forest.contains(home, user))
                {
                    escapes[value] = home[value];
                }
            }
        }
        Some(Self { forest, escapes })
    }

    /// The blocks of a loop that jump back to its header.
    pub fn latches<'a>(
        &'a self,
        function: &'a Function,
        id: LoopId,
    ) -> impl Iterator<Item = BlockId> + 'a {
        let it = &self.forest.loops[id];
        it.blocks.iter().copied().filter(move |&block| {
            function.blocks[block].terminator.successors().contains(&it.header)
        })
    }

    /// Whether the loop tests at its end, so that its header runs as often as its body.
    pub fn tests_last(&self, function: &Function, id: LoopId) -> bool {
        let leaves = |block: BlockId| {
            function.blocks[block]
                .terminator
                .successors()
                .iter()
                .any(|&to| !self.forest.contains(id, to))
        };
        self.latches(function, id).any(leaves)
    }

    /// Whether entering a loop ends the path, as a trap does. That is so when it has no way out,
    /// and either does nothing or lies in a function that is called and can never return.
    pub fn ends_path(&self, function: &Function, id: LoopId, is_entry: bool) -> bool {
        let blocks = || self.forest.loops[id].blocks.iter().map(|&block| &function.blocks[block]);
        let stays = |to: &Option<BlockId>| to.is_some_and(|to| self.forest.contains(id, to));
        let idle = |kind: &Kind| {
            matches!(
                kind,
                Kind::Compute { .. }
                    | Kind::Load { .. }
                    | Kind::Opaque { .. }
                    | Kind::LoopCount { .. }
                    | Kind::Premise(_)
            )
        };
        let returns = |block: &Block| matches!(block.terminator, Terminator::Return(_));
        blocks().all(|block| block.terminator.exits().iter().all(stays))
            && (blocks().flat_map(|block| &block.instructions).all(|it| idle(&it.kind))
                || !is_entry && !function.blocks.iter().any(returns))
    }

    pub fn position(&self, function: &Function, id: LoopId) -> Option<Position> {
        let it = &self.forest.loops[id];
        let mut anywhere = it.blocks.iter().map(|&block| &function.blocks[block]);
        let stated =
            self.latches(function, id).find_map(|block| function.blocks[block].loop_position);
        stated
            .or(function.blocks[it.header].end_position)
            .or_else(|| anywhere.find_map(|block| block.position))
    }
}

pub struct Shapes<'p> {
    program: &'p Program,
    shapes: IndexVec<FunctionId, Option<Rc<Shape>>>,
    /// The number of blocks with all calls inlined, each loop and recursion counted once.
    pub sizes: IndexVec<FunctionId, usize>,
    /// How many of its calls lead back to it.
    pub recursive_calls: IndexVec<FunctionId, usize>,
}

impl<'p> Shapes<'p> {
    pub fn new(program: &'p Program) -> Self {
        let count = program.functions.len();
        let mut calls = DiGraph::<(), ()>::new();
        (0..count).for_each(|_| _ = calls.add_node(()));
        for (id, function) in program.functions.iter_enumerated() {
            calls.extend_with_edges(function.callees().map(|callee| (id.raw(), callee.raw())));
        }
        let (mut sizes, mut recursive_calls) = (index_vec![0usize; count], index_vec![0; count]);
        for component in petgraph::algo::kosaraju_scc(&calls) {
            for id in component.iter().map(|node| FunctionId::new(node.index())) {
                let function = &program.functions[id];
                sizes[id] = function
                    .callees()
                    .fold(function.blocks.len(), |size, callee| size.saturating_add(sizes[callee]));
                recursive_calls[id] = function
                    .callees()
                    .filter(|callee| component.contains(&NodeIndex::new(callee.index())))
                    .count();
            }
        }
        Self { program, shapes: index_vec![None; count], sizes, recursive_calls }
    }

    pub fn get(&mut self, id: FunctionId) -> Result<Rc<Shape>> {
        if self.shapes[id].is_none() {
            self.shapes[id] = Shape::of(&self.program.functions[id]).map(Rc::new);
        }
        self.shapes[id].clone().ok_or_else(|| {
            Error::no_bound(format!("loops nest deeper than the limit of {}", limits::LOOP_NESTING))
                .at(self.program.locate(None, id, Function::ENTRY))
                .help("move the inner loops into a function whose cost you give with --call-cost")
        })
    }

    /// The most times that the blocks chosen by `count` can run in one run of `root`, if no loop,
    /// recursion or indirect call is involved.
    pub fn most_runs(
        &mut self,
        root: FunctionId,
        count: &dyn Fn(FunctionId, BlockId) -> u64,
        depth: usize,
    ) -> Option<u64> {
        let function = &self.program.functions[root];
        if !function.has_body() {
            return Some(0);
        } else if depth > 16 || self.sizes[root] > 100_000 {
            return None;
        }
        let (shape, mut total) = (self.get(root).ok()?, 0u64);
        for (id, block) in function.blocks.iter_enumerated() {
            let mut here = count(root, id);
            for instruction in &block.instructions {
                let Kind::Call(call) = &instruction.kind else { continue };
                let Operand::Function(callee) = call.callee else { return None };
                here += (self.recursive_calls[callee] == 0)
                    .then(|| self.most_runs(callee, count, depth + 1))??;
            }
            total += (here == 0 || shape.forest.innermost[id].is_none()).then_some(here)?;
        }
        Some(total)
    }
}
