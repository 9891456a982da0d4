//! A part of a function in place of the whole: from some instructions to others, or until
//! interrupts are unmasked.
//!
//! What comes before the way costs nothing and needs no bound. It leaves only what the flow knows on
//! every path to the start, and any value elsewhere.

use std::collections::BTreeSet;

use petgraph::Incoming;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::outline::{Choice, Cutter, End, Exit, Mark, Point};
use crate::lift::flow::{Action, Flow};
use crate::program::BlockId;

/// Where in the first entry the bound starts and ends.
#[derive(Clone, Debug)]
pub struct Way {
    /// None lies inside an IT block.
    pub from: Vec<u32>,
    pub until: Until,
}

/// What ends a way.
#[derive(Clone, Debug)]
pub enum Until {
    /// The next arrival at one of these. A path that can no longer get to any ends as a trap does.
    Arrival(BTreeSet<u32>),
    /// The first moment with no mask set, once control has come to `begun`. Such a path ends as a
    /// trap does, so one that returns leaves interrupts masked.
    Unmasked {
        begun: u32,
        /// Whether no mask is set at the start. If not, any may be.
        starts_clear: bool,
        /// Functions that never return but are entered all the same, since they may unmask.
        entered: BTreeSet<u32>,
    },
}

/// A way in the function that is being cut into blocks.
pub struct Course<'a> {
    pub way: &'a Way,
    /// The instructions from which its end may be reached.
    leading: BTreeSet<u32>,
}

impl Way {
    /// Whether the masks are followed.
    pub fn is_masked(&self) -> bool {
        matches!(self.until, Until::Unmasked { .. })
    }

    /// Whether it enters a nest of loops at an inner one, so that to the way the two are one loop.
    pub fn merges_loops(&self, flow: &Flow) -> bool {
        let ends =
            if let Until::Arrival(ends) = &self.until { ends.clone() } else { BTreeSet::new() };
        let after = |address| &flow.reached_from(address, &ends) - &ends;
        let mut nodes = BTreeSet::from_iter(self.from.iter().copied());
        self.from.iter().for_each(|&start| nodes.extend(after(start)));
        let (nodes, mut graph) = (Vec::from_iter(nodes), DiGraph::<u32, ()>::new());
        nodes.iter().for_each(|&address| _ = graph.add_node(address));
        for (from, node) in
            nodes.iter().enumerate().filter_map(|(n, at)| Some((n, flow.nodes.get(at)?)))
        {
            let next = node.successors().into_iter().filter(|to| !ends.contains(to));
            for to in next.filter_map(|to| nodes.binary_search(&to).ok()) {
                graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
            }
        }
        kosaraju_scc(&graph).into_iter().filter(|members| members.len() > 1).any(|members| {
            let nest: BTreeSet<_> = members.iter().map(|&member| graph[member]).collect();
            let mut headers = &flow.reached_from(flow.entry, &nest) & &nest;
            if nest.contains(&flow.entry) {
                headers = BTreeSet::from([flow.entry]);
            }
            let is_entered = |&member: &NodeIndex| {
                let mut before = graph.neighbors_directed(member, Incoming);
                self.from.contains(&graph[member])
                    || before.any(|from| !nest.contains(&graph[from]))
            };
            let (stops, mut entries) =
                (&headers | &ends, members.into_iter().filter(is_entered).map(|it| graph[it]));
            entries.any(|at| !headers.contains(&at) && flow.reached_from(at, &stops).contains(&at))
        })
    }

    /// Whether this function is followed even if it never returns.
    pub(super) fn enters(&self, function: u32) -> bool {
        matches!(&self.until, Until::Unmasked { entered, .. } if entered.contains(&function))
    }
}

impl<'a> Course<'a> {
    pub fn new(way: &'a Way, flow: &Flow) -> Self {
        let leading = match &way.until {
            Until::Arrival(ends) => {
                // What is not followed may lead anywhere.
                let is_open = |action: &Action| action.may_leave() && action.callee().is_none();
                let open = flow.nodes.iter().filter(|node| is_open(&node.1.action));
                flow.leading_to(ends.iter().chain(open.map(|node| node.0)).copied())
            }
            Until::Unmasked { .. } => flow.nodes.keys().copied().collect(),
        };
        Self { way, leading }
    }

    /// Whether something happens on arrival at `address`, so that a block has to end before it.
    pub fn stops_at(&self, address: u32) -> bool {
        !self.leading.contains(&address)
            || match &self.way.until {
                Until::Arrival(ends) => ends.contains(&address),
                Until::Unmasked { begun, .. } => *begun == address,
            }
    }
}

impl Cutter<'_> {
    /// Makes the entry block, which goes on at any of the way's starts.
    pub fn start_way(&mut self, way: &Way, flow: &Flow) {
        let entry = self.part(way.from[0], "from".into(), None, End::Unreachable);
        // A jump that is not followed could come to the start in another state.
        let is_followed = (flow.nodes.values())
            .all(|node| !matches!(node.action, Action::Computed { is_complete: false, .. }));
        let start = |(n, &address): (u32, &u32)| {
            self.join_at(address);
            let node = flow.nodes.get(&address);
            let state = node
                .map(|it| it.state_before())
                .map(|it| if is_followed { it } else { it.blurred() });
            let mark = state.map(|state| Mark::Resume(Box::new(state), flow.written_above));
            let block = self.part(address, format!("from{n}"), mark, End::Unreachable);
            let exit = Exit { landings: vec![address], ..self.enter((address, None)) };
            self.blocks[block].end = End::Go(exit);
            (n, Exit { to: Some(block), ..Exit::default() })
        };
        let mut cases: Vec<_> = (0..).zip(&way.from).map(start).collect();
        let default = cases.pop().map(|last| last.1).unwrap_or_default();
        self.blocks[entry].end = match cases.is_empty() {
            true => End::Go(default),
            false => End::Switch { on: Choice::Free, cases, default },
        };
    }

    /// The block that stands for an arrival at `point`, if the way has a say there.
    pub fn detour(&mut self, point: Point) -> Option<BlockId> {
        let (address, course) = (point.0, self.course?);
        if point.1.is_some() || !course.stops_at(address) {
            return None;
        } else if let Some(&known) = self.detours.get(&address) {
            return Some(known);
        }
        let (suffix, mark, end) = match course.way.until {
            _ if !course.leading.contains(&address) => ("away", None, End::Halt(Exit::default())),
            Until::Arrival(_) => ("to", None, End::Go(Exit::default())),
            Until::Unmasked { .. } => ("masked", Some(Mark::Begun), End::Go(self.enter(point))),
        };
        let block = self.part(address, suffix.into(), mark, end);
        self.detours.insert(address, block);
        Some(block)
    }
}
