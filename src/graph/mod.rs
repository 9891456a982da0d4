//! The acyclic graph that a program unrolls to.

mod context;

use index_vec::define_index_type;
use petgraph::graph::DiGraph;
use petgraph::visit::EdgeRef;

pub use self::context::{Context, ContextKind, call_chain, enclosing};
use crate::formula::{Evaluator, Term};
use crate::program::{BlockId, FunctionId, Position};
use crate::timing::{Cost, RoutineCall, Span};

/// Ids rise along every path.
pub type NodeId = petgraph::graph::NodeIndex;
/// Ids rise along every path, so a path is a sorted list.
pub type EdgeId = petgraph::graph::EdgeIndex;
define_index_type! { pub struct ContextId = u32; }
define_index_type! { pub struct SummaryId = u32; }

/// The edges from the entry to the exit, in order.
pub type Path = Vec<EdgeId>;

/// What a node stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeKind {
    /// A block from its start up to its end or its first inlined call.
    Block,
    /// The rest of a block, after a call.
    Resumed,
    /// Many iterations, or a whole call, at the cost of the worst.
    Summary(SummaryId),
    /// The one sink, which stands for no code.
    Exit,
}

/// A piece of one block's code, in one context of calls and iterations.
#[derive(Clone, Debug)]
pub struct Node {
    pub kind: NodeKind,
    pub function: FunctionId,
    pub block: BlockId,
    pub context: ContextId,
    /// Holds when an execution gets here.
    pub reach: Term,
    /// The volatile reads and the results of calls without a body, in order.
    pub inputs: Vec<Term>,
    /// Holds when the node's code has no undefined behaviour. Only witnesses rely on it.
    pub defined: Term,
}

/// A cost that is only known once the unrolling is done.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Charge {
    /// `length` is that of a copy or a fill.
    Routine {
        call: RoutineCall,
        times: u64,
        position: Option<Position>,
        length: Option<Term>,
    },
    Summary {
        id: SummaryId,
        times: Span,
    },
}

/// Running the source's code and going on to the target. All costs are on edges.
#[derive(Clone, Debug)]
pub struct Edge {
    /// Holds when an execution that has reached the source leaves it this way.
    pub condition: Term,
    /// The source's `reach` and `condition` together.
    pub taken: Term,
    /// The edge of the source's block that this is, unless it is a step into or out of a call.
    pub exit: Option<Option<BlockId>>,
    /// Includes the charges, once they are priced.
    pub cost: Span,
    pub charges: Vec<Charge>,
    /// The cost when summaries count their longest path, feasible or not.
    pub syntactic: Cost,
}

/// Node 0 is the entry and the last node is the exit; every node lies between them. Nodes are in
/// topological order, and edges are sorted by their target.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    pub dag: DiGraph<Node, Edge>,
}

impl Graph {
    /// Where every path starts.
    pub fn entry(&self) -> NodeId {
        NodeId::new(0)
    }

    /// Where every path ends.
    pub fn exit(&self) -> NodeId {
        NodeId::new(self.dag.node_count() - 1)
    }

    /// The edge's source, then its target.
    pub fn ends(&self, edge: EdgeId) -> (NodeId, NodeId) {
        let edge = &self.dag.raw_edges()[edge.index()];
        (edge.source(), edge.target())
    }

    /// The node that the edge leaves, whose code it pays for.
    pub fn source(&self, edge: EdgeId) -> NodeId {
        self.ends(edge).0
    }

    /// The node that the edge enters.
    pub fn target(&self, edge: EdgeId) -> NodeId {
        self.ends(edge).1
    }

    /// The edges that leave `node`, in no set order.
    pub fn outgoing(&self, node: NodeId) -> impl Iterator<Item = EdgeId> {
        self.dag.edges(node).map(|edge| edge.id())
    }

    /// The edges that enter `node`, in no set order.
    pub fn incoming(&self, node: NodeId) -> impl Iterator<Item = EdgeId> {
        self.dag.edges_directed(node, petgraph::Incoming).map(|edge| edge.id())
    }

    /// Whether its source has another way out.
    pub fn is_choice(&self, edge: EdgeId) -> bool {
        self.outgoing(self.source(edge)).nth(1).is_some()
    }

    /// The dearest path and its cost. An edge without a weight may not be used.
    pub fn longest_path(&self, weight: impl Fn(EdgeId) -> Option<Cost>) -> Option<(Cost, Path)> {
        let mut best: Vec<Option<(Cost, Option<EdgeId>)>> = vec![None; self.dag.node_count()];
        *best.first_mut()? = Some((0, None));
        for edge in self.dag.edge_indices() {
            let (from, to) = self.ends(edge);
            let cost =
                best[from.index()].and_then(|(cost, _)| Some(cost.saturating_add(weight(edge)?)));
            if cost > best[to.index()].map(|known| known.0) {
                best[to.index()] = cost.map(|cost| (cost, Some(edge)));
            }
        }
        let (cost, last) = best[self.exit().index()]?;
        let mut path: Path =
            std::iter::successors(last, |&edge| best[self.source(edge).index()]?.1).collect();
        path.reverse();
        Some((cost, path))
    }

    /// The condition of each edge, in the order of their ids.
    pub fn conditions(&self) -> Vec<Term> {
        self.dag.edge_weights().map(|edge| edge.condition).collect()
    }

    /// The path that the evaluated inputs drive, unless they break an assumption on the way.
    pub fn follow(&self, values: &Evaluator) -> Option<Path> {
        let (mut node, mut path) = (self.entry(), Path::new());
        while node != self.exit() {
            path.push(self.outgoing(node).find(|&edge| values.holds(self.dag[edge].condition))?);
            node = self.target(path[path.len() - 1]);
        }
        Some(path)
    }

    /// For each node, the nearest one that all paths to it pass. The entry is its own.
    pub fn dominators(&self) -> Vec<NodeId> {
        self.nearest_common(self.dag.node_indices(), petgraph::Incoming)
    }

    /// For each node, the nearest one that all paths from it pass. The exit is its own.
    pub fn post_dominators(&self) -> Vec<NodeId> {
        self.nearest_common(self.dag.node_indices().rev(), petgraph::Outgoing)
    }

    /// Without cycles, one pass in topological order is enough.
    fn nearest_common(
        &self,
        order: impl Iterator<Item = NodeId>,
        toward: petgraph::Direction,
    ) -> Vec<NodeId> {
        let mut parent: Vec<_> = self.dag.node_indices().collect();
        for node in order {
            let mut open: std::collections::BTreeSet<_> =
                self.dag.neighbors_directed(node, toward).collect();
            while let Some(far) =
                if toward == petgraph::Incoming { open.pop_last() } else { open.pop_first() }
            {
                if open.is_empty() {
                    parent[node.index()] = far;
                } else {
                    open.insert(parent[far.index()]);
                }
            }
        }
        parent
    }
}
