//! The parts of a graph that fold: calls, loops, iterations and `if`s.
//!
//! Each is a range of node numbers, and they nest. Nodes are in topological order, so folding any
//! of them leaves the graph acyclic.

use std::ops::Range;

use crate::analysis::Prepared;
use crate::graph::{ContextId, ContextKind, Graph, NodeId};
use crate::report::wording;
use crate::timing::Cost;

/// A region with more children than this gets them in groups.
const MOST_CHILDREN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item {
    Node(NodeId),
    Region(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Context(ContextId),
    Branch,
    Group,
}

pub struct Region {
    pub kind: Kind,
    pub nodes: Range<usize>,
    pub parent: Option<usize>,
    pub children: Vec<Item>,
}

/// Region 0 is the whole graph.
pub struct Regions {
    pub all: Vec<Region>,
    /// By node, the smallest region around it.
    pub around: Vec<usize>,
}

impl Regions {
    pub fn of(prepared: &Prepared, graph: &Graph) -> Self {
        let count = graph.dag.node_count();
        let mut regions = Self {
            all: vec![Region {
                kind: Kind::Group,
                nodes: 0..count,
                parent: None,
                children: Vec::new(),
            }],
            around: vec![0; count],
        };
        let (mut candidates, mut current) = (candidates(prepared, graph).into_iter().peekable(), 0);
        for node in 0..count {
            while regions.all[current].nodes.end <= node {
                current = regions.all[current].parent.unwrap_or(0);
            }
            while let Some((nodes, kind)) =
                candidates.next_if(|candidate| candidate.0.start == node)
            {
                let outer = &regions.all[current].nodes;
                if nodes.end <= outer.end && nodes != *outer {
                    let id = regions.all.len();
                    regions.all.push(Region {
                        kind,
                        nodes,
                        parent: Some(current),
                        children: Vec::new(),
                    });
                    regions.all[current].children.push(Item::Region(id));
                    current = id;
                }
            }
            regions.all[current].children.push(Item::Node(NodeId::new(node)));
            regions.around[node] = current;
        }
        (0..regions.all.len()).for_each(|id| regions.group(id));
        regions
    }

    fn group(&mut self, id: usize) {
        while self.all[id].children.len() > MOST_CHILDREN {
            for children in std::mem::take(&mut self.all[id].children).chunks(MOST_CHILDREN / 3) {
                let (group, nodes) = (
                    self.all.len(),
                    self.nodes(children[0]).start..self.nodes(children[children.len() - 1]).end,
                );
                for &child in children {
                    match child {
                        Item::Node(node) => self.around[node.index()] = group,
                        Item::Region(region) => self.all[region].parent = Some(group),
                    }
                }
                self.all.push(Region {
                    kind: Kind::Group,
                    nodes,
                    parent: Some(id),
                    children: children.to_vec(),
                });
                self.all[id].children.push(Item::Region(group));
            }
        }
    }

    pub fn nodes(&self, item: Item) -> Range<usize> {
        match item {
            Item::Node(node) => node.index()..node.index() + 1,
            Item::Region(id) => self.all[id].nodes.clone(),
        }
    }

    /// The regions around an item, innermost first.
    pub fn enclosing(&self, item: Item) -> impl Iterator<Item = usize> {
        let first = match item {
            Item::Node(node) => Some(self.around[node.index()]),
            Item::Region(id) => self.all[id].parent,
        };
        std::iter::successors(first, |&id| self.all[id].parent)
    }

    /// What shows when these regions are open, in order.
    pub fn visible(&self, open: &[bool]) -> Vec<Item> {
        let (mut work, mut items) = (vec![Item::Region(0)], Vec::new());
        while let Some(item) = work.pop() {
            match item {
                Item::Region(id) if open[id] || id == 0 => {
                    work.extend(self.all[id].children.iter().rev())
                }
                _ => items.push(item),
            }
        }
        items
    }

    /// The most that any path costs inside a region.
    pub fn dearest(&self, graph: &Graph, id: usize) -> Cost {
        let nodes = &self.all[id].nodes;
        let (mut before, mut most) = (vec![0; nodes.len()], 0);
        for edge in nodes.clone().flat_map(|node| graph.outgoing(NodeId::new(node))) {
            let (from, to) = graph.ends(edge);
            let cost = before[from.index() - nodes.start] + graph.dag[edge].cost.most;
            most = cost.max(most);
            before
                .get_mut(to.index() - nodes.start)
                .into_iter()
                .for_each(|known| *known = cost.max(*known));
        }
        most
    }

    pub fn title(&self, prepared: &Prepared, graph: &Graph, id: usize) -> String {
        let region = &self.all[id];
        let first = &graph.dag[NodeId::new(region.nodes.start)];
        let function = &prepared.program().functions[first.function];
        let at = |position: Option<_>| {
            position.map_or(wording::block_name(prepared, first).into(), |position| {
                wording::short(prepared, position)
            })
        };
        match region.kind {
            Kind::Context(context) => match prepared.unrolled.contexts[context] {
                crate::graph::Context { kind: ContextKind::Call, .. } => {
                    format!("{}()", function.name)
                }
                crate::graph::Context { kind: ContextKind::Loop, position, .. } => {
                    format!("loop {}", at(position))
                }
                crate::graph::Context { kind: ContextKind::Iteration(Some(n)), .. } => {
                    format!("iteration {n}")
                }
                _ => "last iteration".into(),
            },
            Kind::Branch => format!("if {}", at(function.blocks[first.block].end_position)),
            Kind::Group => format!("from {}", at(wording::position(prepared, first))),
        }
    }
}

/// Ranges that may fold, outer ones first.
fn candidates(prepared: &Prepared, graph: &Graph) -> Vec<(Range<usize>, Kind)> {
    let (contexts, last) = (&prepared.unrolled.contexts, graph.dag.node_count() - 1);
    let mut spans = std::collections::BTreeMap::<ContextId, Range<usize>>::new();
    for (n, node) in graph.dag.node_weights().enumerate().take(last) {
        spans.entry(node.context).or_insert(n..n).end = n + 1;
    }
    let mut found = Vec::new();
    // A context is younger than its parent, so this sees all children first.
    while let Some((context, nodes)) = spans.pop_last() {
        if let Some(parent) = contexts[context].parent {
            let outer = spans.entry(parent).or_insert(nodes.clone());
            *outer = outer.start.min(nodes.start)..outer.end.max(nodes.end);
        }
        found.extend(
            (nodes.len() > 1 && nodes.len() < last).then_some((nodes, Kind::Context(context))),
        );
    }
    found.reverse();
    let ends = graph.post_dominators();
    for node in graph.dag.node_indices().filter(|&node| graph.outgoing(node).nth(1).is_some()) {
        let (nodes, end) =
            (node.index()..ends[node.index()].index(), &graph.dag[ends[node.index()]]);
        found.extend(
            (nodes.len() > 1 && nodes.len() < last && end.context == graph.dag[node].context)
                .then_some((nodes, Kind::Branch)),
        );
    }
    found.sort_by_key(|(nodes, _)| (nodes.start, std::cmp::Reverse(nodes.end)));
    found
}
