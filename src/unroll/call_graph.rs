//! What is known of each function before it runs: its place in the call graph, its size, its loops.

use std::collections::BTreeSet;
use std::rc::Rc;

use index_vec::{IndexVec, index_vec};
use petgraph::graph::{DiGraph, NodeIndex};

use super::thresholds;
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::loops::Shape;
use crate::program::{Block, BlockId, Call, Function, FunctionId, Kind, LoopId, Operand, Program};

pub struct CallGraph<'p> {
    program: &'p Program,
    shapes: IndexVec<FunctionId, Option<Rc<Shape>>>,
    /// The number of blocks with all calls inlined, each loop and recursion counted once.
    pub sizes: IndexVec<FunctionId, usize>,
    /// How many of its calls lead back to it.
    pub recursive_calls: IndexVec<FunctionId, usize>,
}

impl<'p> CallGraph<'p> {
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

    pub fn shape(&mut self, id: FunctionId) -> Result<Rc<Shape>> {
        if self.shapes[id].is_none() {
            self.shapes[id] = Shape::of(&self.program.functions[id]).map(Rc::new);
        }
        self.shapes[id].clone().ok_or_else(|| {
            Error::no_bound(format!("loops nest deeper than the limit of {}", limits::LOOP_NESTING))
                .at(self.program.locate(None, id, Function::ENTRY))
                .help("move the inner loops into a function whose cost you give with --call-cost")
        })
    }

    /// Whether a function calls through a pointer, or calls one with a body.
    pub fn inlines(&self, id: FunctionId) -> bool {
        let bodyless = |callee| matches!(callee, Operand::Function(id) if !self.program.functions[id].has_body());
        let mut all = self.program.functions[id].instructions();
        all.any(|it| matches!(&it.kind, Kind::Call(call) if !bodyless(call.callee)))
    }

    /// Whether the iterations of a loop may differ in cost: it has a choice, a loop or a call inside.
    pub fn may_vary(&self, id: FunctionId, shape: &Shape, it: LoopId) -> bool {
        let function = &self.program.functions[id];
        shape.forest.loops[it].blocks.iter().map(|&block| &function.blocks[block]).any(|block| {
            let inside = block
                .terminator
                .successors()
                .into_iter()
                .filter(|&to| shape.forest.contains(it, to));
            let varies = |kind: &Kind| match kind {
                Kind::Call(Call { callee: Operand::Function(callee), .. }) => {
                    self.sizes[*callee] > 1
                }
                Kind::Call(_) | Kind::Copy { .. } | Kind::Fill { .. } => true,
                _ => false,
            };
            inside.count() > 1 || block.instructions.iter().any(|it| varies(&it.kind))
        })
    }

    /// Whether some blocks, or what they call, may run an instruction that `is_sought` accepts.
    pub fn may_run<'a>(
        &'a self,
        blocks: impl Iterator<Item = &'a Block>,
        is_sought: impl Fn(&Kind) -> bool,
    ) -> bool {
        let (mut work, mut seen) = (Vec::from_iter(blocks), BTreeSet::new());
        while let Some(block) = work.pop() {
            for kind in block.instructions.iter().map(|it| &it.kind) {
                match *kind {
                    _ if is_sought(kind) => return true,
                    Kind::Call(Call { callee: Operand::Function(id), .. }) if seen.insert(id) => {
                        work.extend(&self.program.functions[id].blocks)
                    }
                    Kind::Call(Call { callee: Operand::Function(_), .. }) => {}
                    Kind::Call(_) => return true,
                    _ => {}
                }
            }
        }
        false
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
        } else if depth > thresholds::COUNTED_DEPTH || self.sizes[root] > thresholds::COUNTED_SIZE {
            return None;
        }
        let (shape, mut total) = (self.shape(root).ok()?, 0u64);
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
