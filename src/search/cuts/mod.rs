//! Cuts: bounds on portions of the graph. Each is implied by the formula, so it changes how long
//! the solver takes and never what it finds.

mod encoding;
mod portions;
mod refine;

pub use encoding::Encoder;

use crate::formula::{Term, Terms};
use crate::graph::{EdgeId, Graph, NodeId, Path};
use crate::search::{CutKind, Encoding};
use crate::smt::Session;
use crate::timing::Cost;

/// What is to be maximised: the weight of a path that some input drives.
#[derive(Clone)]
pub struct Problem<'a> {
    pub terms: &'a Terms,
    pub facts: &'a [Term],
    pub graph: &'a Graph,
    /// By edge. An edge without a weight may not be taken.
    pub weights: Vec<Option<Cost>>,
}

impl<'a> Problem<'a> {
    /// Every edge is usable, and weighs the most that it can cost. `facts` hold in every execution.
    pub fn worst_case(terms: &'a Terms, facts: &'a [Term], graph: &'a Graph) -> Self {
        Self {
            terms,
            facts,
            graph,
            weights: graph.dag.edge_weights().map(|edge| Some(edge.cost.most)).collect(),
        }
    }

    /// The best case as a maximum: a path's weight is the returned number less its least cost.
    pub fn best_case(terms: &'a Terms, facts: &'a [Term], graph: &'a Graph) -> (Self, Cost) {
        let mut before = vec![0u64; graph.dag.node_count()];
        let least = |edge: EdgeId| graph.dag[edge].cost.least;
        for (edge, (from, to)) in graph.dag.edge_indices().map(|edge| (edge, graph.ends(edge))) {
            before[to.index()] = before[to.index()].max(before[from.index()] + least(edge));
        }
        let saved = |edge| {
            Some(
                before[graph.target(edge).index()]
                    - before[graph.source(edge).index()]
                    - least(edge),
            )
        };
        (
            Self { terms, facts, graph, weights: graph.dag.edge_indices().map(saved).collect() },
            before[graph.exit().index()],
        )
    }

    /// Leaves only the paths through `node`, or only those around it.
    pub fn require(&mut self, node: NodeId, visited: bool) {
        for (weight, edge) in self.weights.iter_mut().zip(self.graph.dag.raw_edges()) {
            // Nodes are in topological order, so a path without this one steps over its number.
            let around = edge.source() < node && node < edge.target();
            if if visited { around } else { edge.source() == node } {
                *weight = None;
            }
        }
    }

    /// `None` if no path may use the edge.
    pub fn weight(&self, edge: EdgeId) -> Option<Cost> {
        self.weights[edge.index()]
    }

    /// `None` if the path is ruled out.
    pub fn cost(&self, path: &[EdgeId]) -> Option<Cost> {
        path.iter().map(|&edge| self.weight(edge)).sum()
    }

    /// The dearest path, feasible or not.
    pub fn longest_path(&self) -> Option<(Cost, Path)> {
        self.graph.longest_path(|edge| self.weight(edge))
    }
}

/// A set of edges.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Portion {
    /// Sorted.
    pub edges: Vec<EdgeId>,
    /// Where it has them, stretches from one node to another that make it up and do not overlap.
    pub spans: Vec<(NodeId, NodeId)>,
}

/// Groups of edges, of which only so many are touched by one feasible path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Conflict {
    pub members: Vec<Vec<EdgeId>>,
    pub at_most: usize,
}

impl Conflict {
    /// Paths are sorted, since edges are numbered by their target.
    pub fn touched(&self, path: &[EdgeId]) -> usize {
        self.members
            .iter()
            .filter(|member| member.iter().any(|edge| path.binary_search(edge).is_ok()))
            .count()
    }

    /// Whether `path` touches more members than a feasible one can.
    pub fn excludes(&self, path: &[EdgeId]) -> bool {
        self.touched(path) > self.at_most
    }
}

/// Something that holds of every feasible path, and so may lower the bound.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Cut {
    /// The portion's edges on any feasible path weigh at most the bound.
    Bound {
        kind: CutKind,
        portion: Portion,
        bound: Cost,
    },
    Conflict(Conflict),
}

impl Cut {
    /// The rule that made it.
    pub fn kind(&self) -> CutKind {
        match self {
            Self::Bound { kind, .. } => *kind,
            Self::Conflict(_) => CutKind::Conflict,
        }
    }

    /// In cost, or for a conflict in members.
    pub fn bound(&self) -> Cost {
        match self {
            Self::Bound { bound, .. } => *bound,
            Self::Conflict(conflict) => conflict.at_most as Cost,
        }
    }

    /// Those that it speaks of.
    pub fn edges(&self) -> Vec<EdgeId> {
        match self {
            Self::Bound { portion, .. } => portion.edges.clone(),
            Self::Conflict(conflict) => conflict.members.concat(),
        }
    }

    /// How much of the bound a path uses.
    pub fn used_by(&self, path: &[EdgeId], weight: impl Fn(EdgeId) -> Cost) -> Cost {
        match self {
            Self::Bound { portion, .. } => portion
                .edges
                .iter()
                .filter(|edge| path.binary_search(edge).is_ok())
                .map(|&edge| weight(edge))
                .sum(),
            Self::Conflict(conflict) => conflict.touched(path) as Cost,
        }
    }
}

/// The cuts of these kinds that need no solver.
pub fn syntactic(problem: &Problem, kinds: &[CutKind], stop: &crate::base::stop::Stop) -> Vec<Cut> {
    let wants = |kind| kinds.contains(&kind);
    let merges = if wants(CutKind::Dominator) || wants(CutKind::Group) {
        portions::merges(problem.graph, stop)
    } else {
        Vec::new()
    };
    let groups = if wants(CutKind::Group) { portions::groups(&merges) } else { Vec::new() };
    let all = [
        (CutKind::Dominator, merges),
        (CutKind::Group, groups),
        (CutKind::Whole, vec![portions::whole(problem.graph)]),
    ];
    let chosen = all
        .into_iter()
        .filter(|found| wants(found.0))
        .flat_map(|(kind, all)| all.into_iter().map(move |portion| (kind, portion)));
    chosen
        .map(|(kind, portion)| Cut::Bound {
            kind,
            bound: portions::longest(problem, &portion),
            portion,
        })
        .collect()
}

/// The cuts of these kinds, each handed to `made` as soon as it is known. A stop leaves fewer.
pub fn make(
    problem: &Problem,
    kinds: &[CutKind],
    encoding: Encoding,
    session: &Session,
    mut made: impl FnMut(&Cut),
) -> Vec<Cut> {
    let mut cuts = syntactic(problem, kinds, &session.stop);
    cuts.iter().for_each(&mut made);
    let mut portions = Vec::new();
    if kinds.contains(&CutKind::Refined) {
        let merges = portions::merges(problem.graph, &session.stop);
        portions.extend(
            portions::groups(&merges)
                .into_iter()
                .chain(merges)
                .map(|portion| (CutKind::Refined, portion)),
        );
    }
    if kinds.contains(&CutKind::Slice) {
        portions
            .extend(portions::slices(problem).into_iter().map(|portion| (CutKind::Slice, portion)));
    }
    if !portions.is_empty() {
        cuts.extend(refine::optimise(problem, portions, encoding, session, made));
    }
    cuts
}
