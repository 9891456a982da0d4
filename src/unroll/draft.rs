//! The graph while it grows, and the condition for reaching each node.
//!
//! A node's condition is built relative to its immediate dominator. Where all paths from there meet
//! again it is simply `true`, so what follows an `if` does not depend on the `if`'s test.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::formula::{Term, Terms};
use crate::graph::{Charge, Edge, Graph, Node, NodeId, NodeKind};
use crate::memory::Layer;
use crate::program::BlockId;
use crate::timing::Span;

/// An edge whose target does not exist yet, and the state that it carries.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub from: NodeId,
    pub condition: Term,
    pub exit: Option<Option<BlockId>>,
    pub cost: Span,
    pub charges: Vec<Charge>,
    pub memory: Layer,
    /// For the target's phis, or a function's results.
    pub values: Vec<Term>,
}

struct Drafted {
    node: Node,
    dominator: NodeId,
    /// The condition for getting here from the dominator.
    relative: Term,
    /// Whether all paths from the dominator come here.
    closes: bool,
    /// How many edges leave it, if one of them is always taken.
    fanout: Option<usize>,
    incoming: Range<usize>,
}

/// How a set of arrivals meet.
pub struct Meeting {
    dominator: NodeId,
    closes: bool,
    /// For each arrival, the condition for taking it from the dominator.
    pub guards: Vec<Term>,
    relative: Term,
    pub reach: Term,
}

#[derive(Default)]
pub struct Draft {
    nodes: Vec<Drafted>,
    edges: Vec<(NodeId, Edge)>,
    /// The paths that end in a trap.
    pub halts: Vec<Arrival>,
}

impl Draft {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.index()].node
    }

    pub fn reach(&self, id: NodeId) -> Term {
        self.nodes[id.index()].node.reach
    }

    /// Records that one of `count` edges is always taken from this node.
    pub fn set_fanout(&mut self, id: NodeId, count: usize) {
        self.nodes[id.index()].fanout = Some(count);
    }

    /// Takes that back: one of the node's edges has been given a further condition.
    pub fn restrict(&mut self, id: NodeId) {
        self.nodes[id.index()].fanout = None;
    }

    /// Adds a charge to each edge into a node.
    pub fn charge(&mut self, id: NodeId, charge: Charge) {
        let incoming = self.nodes[id.index()].incoming.clone();
        self.edges[incoming].iter_mut().for_each(|edge| edge.1.charges.push(charge.clone()));
    }

    pub fn truncate(&mut self, len: usize) {
        self.nodes.truncate(len);
        self.edges.truncate(self.nodes.last().map_or(0, |last| last.incoming.end));
    }

    /// With no arrivals, this is how the entry is reached.
    pub fn meet(&self, terms: &mut Terms, arrivals: &[Arrival]) -> Meeting {
        let mut open: BTreeSet<_> = arrivals.iter().map(|arrival| arrival.from).collect();
        let mut below = Vec::new();
        while open.len() > 1
            && let Some(node) = open.pop_last()
        {
            below.push(node);
            open.insert(self.nodes[node.index()].dominator);
        }
        let Some(dominator) = open.pop_last() else {
            return Meeting {
                dominator: NodeId::new(0),
                closes: true,
                guards: Vec::new(),
                relative: Terms::TRUE,
                reach: Terms::TRUE,
            };
        };
        let mut guard = FxHashMap::from_iter([(dominator, Terms::TRUE)]);
        for node in below.into_iter().rev() {
            let drafted = &self.nodes[node.index()];
            guard.insert(node, terms.and(guard[&drafted.dominator], drafted.relative));
        }
        let guards: Vec<_> = arrivals
            .iter()
            .map(|arrival| terms.and(guard[&arrival.from], arrival.condition))
            .collect();
        let closes = self.all_paths_meet(dominator, arrivals);
        let relative = if closes { Terms::TRUE } else { terms.some(guards.iter().copied()) };
        Meeting {
            dominator,
            closes,
            guards,
            relative,
            reach: terms.and(self.reach(dominator), relative),
        }
    }

    /// Walks back to the dominator, and checks that no edge on the way leads elsewhere.
    fn all_paths_meet(&self, dominator: NodeId, arrivals: &[Arrival]) -> bool {
        // For each node, how many of its edges are known to lead here; `None` when all do.
        let mut leading = BTreeMap::<NodeId, Option<usize>>::new();
        let count = |leading: &mut BTreeMap<_, Option<usize>>, from| {
            leading.entry(from).or_insert(Some(0)).iter_mut().for_each(|count| *count += 1);
        };
        arrivals.iter().for_each(|arrival| count(&mut leading, arrival.from));
        while let Some((node, edges)) = leading.pop_last() {
            let drafted = &self.nodes[node.index()];
            if edges.is_some() && edges != drafted.fanout {
                return false;
            } else if node == dominator {
                break;
            } else if drafted.closes {
                leading.insert(drafted.dominator, None);
            } else {
                self.edges[drafted.incoming.clone()]
                    .iter()
                    .for_each(|edge| count(&mut leading, edge.0));
            }
        }
        true
    }

    pub fn add(
        &mut self,
        terms: &mut Terms,
        node: Node,
        meeting: &Meeting,
        arrivals: Vec<Arrival>,
    ) -> NodeId {
        let start = self.edges.len();
        for arrival in arrivals {
            let edge = self.edge(terms, &arrival);
            self.edges.push((arrival.from, edge));
        }
        let &Meeting { dominator, closes, relative, reach, .. } = meeting;
        let incoming = start..self.edges.len();
        self.nodes.push(Drafted {
            node: Node { reach, ..node },
            dominator,
            relative,
            closes,
            fanout: None,
            incoming,
        });
        NodeId::new(self.nodes.len() - 1)
    }

    fn edge(&self, terms: &mut Terms, arrival: &Arrival) -> Edge {
        let &Arrival { from, condition, exit, cost, .. } = arrival;
        let taken = terms.and(self.reach(from), condition);
        Edge {
            condition,
            taken,
            exit,
            cost,
            charges: arrival.charges.clone(),
            syntactic: cost.most,
        }
    }

    /// The paths from `start` to the `ends`, as a graph of their own; `None` if there are none.
    /// `start` dominates the ends.
    pub fn extract(&self, terms: &mut Terms, start: NodeId, ends: &[Arrival]) -> Option<Graph> {
        let last = &self.nodes[ends.last()?.from.index()].node;
        let nodes = &self.nodes[start.index()..];
        let place = |node: NodeId| node.index() - start.index();
        let mut live = vec![false; nodes.len()];
        ends.iter().for_each(|end| live[place(end.from)] = true);
        for n in (1..nodes.len()).rev() {
            if live[n] {
                self.edges[nodes[n].incoming.clone()]
                    .iter()
                    .for_each(|edge| live[place(edge.0)] = true);
            }
        }
        let mut graph = Graph::default();
        let mut ids = vec![NodeId::end(); nodes.len()];
        for (n, drafted) in nodes.iter().enumerate().filter(|(n, _)| live[*n]) {
            ids[n] = graph.dag.add_node(drafted.node.clone());
            for (from, edge) in self.edges[drafted.incoming.clone()].iter().filter(|_| n > 0) {
                graph.dag.add_edge(ids[place(*from)], ids[n], edge.clone());
            }
        }
        let (reach, context) = (self.meet(terms, ends).reach, nodes[0].node.context);
        let exit = Node {
            kind: NodeKind::Exit,
            reach,
            context,
            inputs: Vec::new(),
            defined: Terms::TRUE,
            ..last.clone()
        };
        let exit = graph.dag.add_node(exit);
        for end in ends {
            graph.dag.add_edge(ids[place(end.from)], exit, self.edge(terms, end));
        }
        Some(graph)
    }
}
