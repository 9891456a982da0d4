//! The machine paths from one block marker to the next ones.
//!
//! Markers are side effects, so an execution passes them in the order of its IR blocks. Its
//! machine trace thus splits into pieces, one for each IR edge a→b, that run from a marker of a to
//! a marker of b and cross no other. The longest such piece bounds the edge. A machine path between
//! two blocks that the IR does not join is never run.

use std::collections::BTreeMap;

use petgraph::graph::{DiGraph, EdgeIndex, NodeIndex};
use petgraph::visit::EdgeRef;
use rustc_hash::FxHashMap;

use crate::base::error::{Error, Result};
use crate::elf::legacy::image::{Address, Destination, Flow, Image};
use crate::program::{BlockId, Marker};
use crate::thumb::Class;
use crate::timing::Span;
use crate::timing::model::{Model, Outcome, Timed};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Callee {
    Named(String),
    Indirect,
}

#[derive(Clone)]
pub struct Step {
    pub at: Address,
    pub timed: Timed,
    pub callee: Option<Callee>,
}

/// All machine paths to one block, or out of the function.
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
    pub repeats: super::loops::Repeats,
}

impl Paths {
    pub fn merge(&mut self, other: Self) {
        self.branches |= other.branches;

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
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Point {
    Code(Address),
    /// A block's marker, or with `None` the way out of the function.
    End(Option<BlockId>),
}

pub struct Explorer<'a> {
    pub image: &'a Image,
    pub model: &'a Model,
    /// The markers at each address, in the order that they are passed.
    pub markers: &'a FxHashMap<Address, Vec<Marker>>,
    /// Whether the block ends in a trap or in a call that does not return.
    pub halts: bool,
    /// Whether a successor is never reached, so that a branch to it may lead anywhere.
    pub may_stray: bool,
    /// Whether any exclusive access in it is the compiler's own, made for an atomic operation.
    pub atomic: bool,
    /// The largest struct that it passes by value, if every loop in it is the compiler's own.
    pub copied: Option<u64>,
}

impl Explorer<'_> {
    /// Paths that start with the instruction at `start`.
    pub fn paths(&self, start: Address) -> Result<BTreeMap<Option<BlockId>, Paths>> {
        let mut graph = DiGraph::<Point, Step>::new();
        let mut nodes =
            FxHashMap::from_iter([(Point::Code(start), graph.add_node(Point::Code(start)))]);
        let mut next = 0;
        while next < graph.node_count() {
            let from = NodeIndex::new(next);
            next += 1;
            let Point::Code(at) = graph[from] else { continue };
            for (step, to) in self.steps(at)? {
                let to = *nodes.entry(to).or_insert_with(|| graph.add_node(to));
                graph.add_edge(from, to, step);
            }
        }
        let repeats = self.break_loops(&mut graph)?;
        let mut ends = longest_paths(&graph);
        for paths in ends.values_mut() {
            paths.cycles.most += repeats.cycles;
            paths.cheapest += repeats.cycles;
            paths.repeats = repeats;
        }
        Ok(ends)
    }

    /// What control meets at `at`. Falling through passes every marker there; a jump goes to a
    /// label, which may stand before any of them or after all.
    fn arrivals(&self, at: Address, jumped: bool) -> Vec<Point> {
        let Some(markers) = self.markers.get(&at) else { return vec![Point::Code(at)] };
        if !jumped {
            return vec![Point::End(Some(markers[0].block))];
        }
        let past = markers.last().is_some_and(|last| last.label_after);
        let unlabelled = !past && markers.iter().all(|marker| !marker.label_before);
        let entered = markers.iter().filter(|marker| marker.label_before || unlabelled);
        entered
            .map(|marker| Point::End(Some(marker.block)))
            .chain((past || unlabelled).then_some(Point::Code(at)))
            .collect()
    }

    fn steps(&self, at: Address) -> Result<Vec<(Step, Point)>> {
        let stuck = |cause: String| {
            Error::no_bound(cause).help(
                "move that code into a function of its own, and give its cost with --call-cost",
            )
        };
        let Some(this) = self.image.instruction(at) else {
            return if self.may_stray || self.halts {
                Ok(Vec::new())
            } else {
                Err(stuck("the machine code runs into data".into()))
            };
        };
        let after = Address { offset: this.end(), ..at };
        let next = self.image.instruction(after);
        let mut steps = Vec::new();
        let mut go = |timed: Timed, callee: Option<Callee>, points: Vec<Point>| {
            steps.extend(
                points
                    .into_iter()
                    .map(|to| (Step { at, timed: timed.clone(), callee: callee.clone() }, to)),
            );
        };
        let out = || vec![Point::End(None)];
        // A path that halts may do so after any of its instructions.
        let onward =
            || [self.arrivals(after, false), if self.halts { out() } else { Vec::new() }].concat();
        if this.is_conditional() {
            go(self.model.cost(this, Outcome::Skipped, next)?, None, onward());
        }
        let outcome = if this.is_jump() { Outcome::Taken } else { Outcome::Executed };
        let timed = self.model.cost(this, outcome, next)?;
        let landing = |to| self.model.landing(self.image.instruction(to));
        let named = |to: &Destination| match to {
            Destination::Symbol(name) => Some(Callee::Named(name.clone())),
            Destination::Here(_) => None,
        };
        match self.image.flow(at, this) {
            Flow::Trap if !self.halts => go(timed, None, onward()),
            Flow::Next => go(timed, None, onward()),
            Flow::Jump(Destination::Here(to)) => {
                go(timed.and(landing(to)), None, self.arrivals(to, true))
            }
            Flow::Table(targets) => {
                targets.into_iter().for_each(|to| {
                    go(timed.clone().and(landing(to)), None, self.arrivals(to, true))
                });
            }
            Flow::Return | Flow::Trap => go(timed, None, out()),
            Flow::Jump(to) => go(timed, named(&to), out()),
            Flow::IndirectJump if this.class == Class::BranchRegister => {
                go(timed, Some(Callee::Indirect), out())
            }
            // The callee's return lands on the next instruction, and that is paid for here.
            Flow::Call(to @ Destination::Symbol(_)) => {
                go(timed.and(landing(after)), named(&to), onward())
            }
            Flow::IndirectCall => go(timed.and(landing(after)), Some(Callee::Indirect), onward()),
            Flow::Call(_) | Flow::IndirectJump => {
                return Err(stuck(format!("`{}` leaves for an unknown place", this.text)));
            }
        }
        Ok(steps)
    }
}

fn longest_paths(graph: &DiGraph<Point, Step>) -> BTreeMap<Option<BlockId>, Paths> {
    let mut best: Vec<Option<(Paths, Option<EdgeIndex>)>> = vec![None; graph.node_count()];
    best[0] = Some(Default::default());
    for node in petgraph::algo::toposort(graph, None).unwrap_or_default() {
        let Some((here, _)) = best[node.index()].clone() else { continue };
        for edge in graph.edges(node) {
            let (step, mut paths) = (edge.weight(), here.clone());
            paths.cycles = paths.cycles + step.timed.span();
            paths.cheapest += step.timed.span().most;
            if let Some(callee) = &step.callee {
                *paths.calls.entry(callee.clone()).or_default() += 1;
            }
            match &mut best[edge.target().index()] {
                Some((known, last)) => {
                    paths.branches |= last.is_some_and(|last| graph[last].at != step.at);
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
        if let (Point::End(block), Some((paths, last))) = (graph[node], &best[node.index()]) {
            let before =
                |&edge: &EdgeIndex| best[graph.edge_endpoints(edge)?.0.index()].as_ref()?.1;
            let mut worst: Vec<_> =
                std::iter::successors(*last, before).map(|edge| graph[edge].clone()).collect();
            worst.reverse();
            ends.insert(block, Paths { worst, ..paths.clone() });
        }
    }
    ends
}
