//! The dearest of the machine paths between two block labels.

use std::collections::BTreeMap;
use std::rc::Rc;

use petgraph::graph::{DiGraph, EdgeIndex};
use petgraph::visit::EdgeRef;

use super::loops::Repeats;
use crate::program::BlockId;
use crate::thumb::Instruction;
use crate::timing::Span;
use crate::timing::model::{Outcome, Timed};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Callee {
    Named(String),
    Indirect,
}

/// One way through one instruction.
#[derive(Clone)]
pub struct Step {
    pub instruction: Rc<Instruction>,
    pub outcome: Outcome,
    pub timed: Timed,
    pub callee: Option<Callee>,
}

/// Where the paths from a block label end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum End {
    /// At this block's label.
    Block(BlockId),
    /// In a return or a tail call.
    Exit,
    /// In a trap, or in a call that does not return.
    Halt,
    /// Where the function's code ends, which the compiler takes no execution to reach.
    Edge,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Point {
    Code(u32),
    End(End),
}

/// The code from one block label on. It starts at its first node.
pub type Segment = DiGraph<Point, Step>;

/// All machine paths to one end.
#[derive(Clone, Default)]
pub struct Paths {
    pub cycles: Span,
    /// What the cheapest path costs when it is costed as the dearest is.
    pub cheapest: u64,
    pub branches: bool,
    /// The most calls to each callee on any one path.
    pub calls: BTreeMap<Callee, u64>,
    pub worst: Vec<Step>,
    /// Loops that the IR does not have.
    pub repeats: Repeats,
    /// Whether these lead elsewhere, and stand in for an edge that has none.
    pub is_borrowed: bool,
    /// Whether any may pass a barrier whose cost is ours.
    pub has_barrier: bool,
}

impl Step {
    pub fn at(&self) -> u32 {
        self.instruction.address
    }
}

impl Paths {
    pub fn merge(&mut self, other: Self) {
        self.branches |= other.branches;
        self.has_barrier |= other.has_barrier;
        self.cheapest = self.cheapest.min(other.cheapest);
        self.repeats = self.repeats.with(other.repeats, u64::max);
        for (callee, count) in other.calls {
            let known = self.calls.entry(callee).or_default();
            *known = count.max(*known);
        }
        if other.cycles.most > self.cycles.most {
            self.worst = other.worst;
        }
        self.cycles = self.cycles.hull(other.cycles);
    }

    pub fn followed_by(&self, rest: &Self) -> Self {
        let mut calls = rest.calls.clone();
        for (callee, count) in &self.calls {
            *calls.entry(callee.clone()).or_default() += count;
        }
        Self {
            cycles: self.cycles + rest.cycles,
            cheapest: self.cheapest.saturating_add(rest.cheapest),
            branches: self.branches || rest.branches,
            calls,
            worst: [&self.worst[..], &rest.worst].concat(),
            repeats: self.repeats.with(rest.repeats, u64::saturating_add),
            is_borrowed: rest.is_borrowed,
            has_barrier: self.has_barrier || rest.has_barrier,
        }
    }

    /// Adds cycles that every path may take.
    pub fn charge(&mut self, cycles: u64) {
        self.cycles = self.cycles + Span::up_to(cycles);
        self.cheapest = self.cheapest.saturating_add(cycles);
    }
}

/// `None` if the segment has a cycle.
pub fn longest(graph: &Segment) -> Option<BTreeMap<End, Paths>> {
    let mut best: Vec<Option<(Paths, Option<EdgeIndex>)>> = vec![None; graph.node_count()];
    best[0] = Some(Default::default());
    for node in petgraph::algo::toposort(graph, None).ok()? {
        let Some((here, _)) = best[node.index()].clone() else { continue };
        for edge in graph.edges(node) {
            let (step, mut paths) = (edge.weight(), here.clone());
            paths.cycles = paths.cycles + step.timed.span();
            paths.cheapest = paths.cheapest.saturating_add(step.timed.span().most);
            if let Some(callee) = &step.callee {
                *paths.calls.entry(callee.clone()).or_default() += 1;
            }
            match &mut best[edge.target().index()] {
                Some((known, last)) => {
                    paths.branches |= last.is_some_and(|last| graph[last].at() != step.at());
                    if paths.cycles.most > known.cycles.most {
                        *last = Some(edge.id());
                    }
                    known.merge(paths);
                }
                unknown => *unknown = Some((paths, Some(edge.id()))),
            }
        }
    }
    let mut ends = BTreeMap::new();
    for node in graph.node_indices() {
        if let (Point::End(end), Some((paths, last))) = (graph[node], &best[node.index()]) {
            let before =
                |&edge: &EdgeIndex| best[graph.edge_endpoints(edge)?.0.index()].as_ref()?.1;
            let mut worst: Vec<_> =
                std::iter::successors(*last, before).map(|edge| graph[edge].clone()).collect();
            worst.reverse();
            ends.insert(end, Paths { worst, ..paths.clone() });
        }
    }
    Some(ends)
}
