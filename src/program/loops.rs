//! The loops of a function, irreducible ones included, and an order to run its blocks in.
//!
//! A loop is a strongly connected component. Its header is the block that a depth-first search
//! meets first, and its inner loops are the components left without the edges into the header.
//! So every cycle passes a header, and within one iteration blocks only run forward.

use index_vec::{IndexVec, define_index_type, index_vec};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{DfsEvent, depth_first_search};
use rustc_hash::FxHashMap;

use super::{BlockId, Function};
use crate::base::limits;

define_index_type! { pub struct LoopId = u32; }

/// A block, or a whole inner loop, in the order of running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Block(BlockId),
    Loop(LoopId),
}

/// One loop of a function.
#[derive(Clone, Debug)]
pub struct Loop {
    pub header: BlockId,
    pub parent: Option<LoopId>,
    /// One iteration, header first.
    pub order: Vec<Step>,
    /// All blocks, those of inner loops included.
    pub blocks: Vec<BlockId>,
}

/// How the loops of one function nest.
#[derive(Clone, Debug)]
pub struct LoopForest {
    pub order: Vec<Step>,
    pub loops: IndexVec<LoopId, Loop>,
    pub innermost: IndexVec<BlockId, Option<LoopId>>,
}

impl LoopForest {
    /// `None` when loops nest deeper than the limit.
    pub fn of(function: &Function) -> Option<Self> {
        Self::of_graph(function.blocks.iter().map(|block| block.terminator.successors()).collect())
    }

    /// The same for any graph that starts at its first node.
    pub fn of_graph(successors: IndexVec<BlockId, Vec<BlockId>>) -> Option<Self> {
        let all: Vec<_> = successors.indices().collect();
        let mut met = Vec::new();
        depth_first_search(&subgraph(&all, &successors, None), [NodeIndex::new(0)], |event| {
            if let DfsEvent::Discover(node, _) = event {
                met.push(all[node.index()]);
            }
        });
        let innermost = index_vec![None; all.len()];
        let mut forest = Self { order: Vec::new(), loops: IndexVec::new(), innermost };
        forest.order = forest.decompose(&met, &successors, None, 0)?;
        Some(forest)
    }

    /// `blocks` stand in the order that the search met them.
    fn decompose(
        &mut self,
        blocks: &[BlockId],
        successors: &IndexVec<BlockId, Vec<BlockId>>,
        within: Option<LoopId>,
        depth: usize,
    ) -> Option<Vec<Step>> {
        if depth > limits::LOOP_NESTING {
            return None;
        }
        let graph = subgraph(blocks, successors, within.map(|id| self.loops[id].header));
        let mut order = Vec::new();
        for mut component in petgraph::algo::kosaraju_scc(&graph).into_iter().rev() {
            component.sort();
            let header = blocks[component[0].index()];
            if component.len() == 1 && !graph.contains_edge(component[0], component[0]) {
                self.innermost[header] = within;
                order.push(Step::Block(header));
                continue;
            }
            let blocks: Vec<_> = component.iter().map(|node| blocks[node.index()]).collect();
            let id = self.loops.push(Loop {
                header,
                parent: within,
                order: Vec::new(),
                blocks: Vec::new(),
            });
            self.loops[id].order = self.decompose(&blocks, successors, Some(id), depth + 1)?;
            self.loops[id].blocks = blocks;
            order.push(Step::Loop(id));
        }
        Some(order)
    }

    /// The blocks of a loop that jump back to its header.
    pub fn latches<'a>(
        &'a self,
        function: &'a Function,
        id: LoopId,
    ) -> impl Iterator<Item = BlockId> + 'a {
        let it = &self.loops[id];
        it.blocks.iter().copied().filter(move |&block| {
            function.blocks[block].terminator.successors().contains(&it.header)
        })
    }

    /// Whether the loop tests at its end, so that its header runs as often as its body.
    pub fn tests_last(&self, function: &Function, id: LoopId) -> bool {
        let leaves = |block: BlockId| {
            function.blocks[block].terminator.successors().iter().any(|&to| !self.contains(id, to))
        };
        self.latches(function, id).any(leaves)
    }

    /// Whether the block is in the loop, or in one inside it.
    pub fn contains(&self, id: LoopId, block: BlockId) -> bool {
        std::iter::successors(self.innermost[block], |&inner| self.loops[inner].parent)
            .any(|around| around == id)
    }
}

fn subgraph(
    blocks: &[BlockId],
    successors: &IndexVec<BlockId, Vec<BlockId>>,
    header: Option<BlockId>,
) -> DiGraph<(), ()> {
    let mut graph = DiGraph::new();
    let nodes: FxHashMap<_, _> = blocks.iter().map(|&block| (block, graph.add_node(()))).collect();
    for block in blocks {
        for successor in successors[*block].iter().filter(|&&to| Some(to) != header) {
            if let Some(&to) = nodes.get(successor) {
                graph.add_edge(nodes[block], to, ());
            }
        }
    }
    graph
}
