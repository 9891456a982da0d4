//! Loops that only the machine code has: struct copies, delays in assembly, and atomic retries.

use petgraph::Direction::{Incoming, Outgoing};
use petgraph::graph::{EdgeIndex, NodeIndex};
use petgraph::visit::EdgeRef;
use rustc_hash::{FxHashMap, FxHashSet};

use super::paths::{Point, Segment, Step};
use super::retry;
use super::segment::Tracer;
use crate::base::error::{Error, Result};
use crate::lift::flow::Value;
use crate::program::{self, BlockId, Kind, LoopForest, LoopId};
use crate::thumb::{Class, Condition, Instruction, Register};
use crate::timing::model::Outcome;

pub const NOT_EQUAL: Condition = 1;

/// What the loops of a segment add to it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Repeats {
    pub cycles: u64,
    /// Of those, the cycles of loops whose count is only a bound.
    pub doubtful: u64,
    /// Whether one retries an exclusive store.
    pub retries: bool,
}

impl Repeats {
    /// Joins the figures of two segments with `join`.
    pub fn with(self, other: Self, join: fn(u64, u64) -> u64) -> Self {
        Self {
            cycles: join(self.cycles, other.cycles),
            doubtful: join(self.doubtful, other.doubtful),
            retries: self.retries || other.retries,
        }
    }
}

/// One loop of a segment, with its inner loops.
struct Body<'a> {
    graph: &'a Segment,
    header: NodeIndex,
    nodes: FxHashSet<NodeIndex>,
}

fn node(block: BlockId) -> NodeIndex {
    NodeIndex::new(block.index())
}

impl Body<'_> {
    /// The edges into or out of `node` that stay in the loop.
    fn edges(&self, node: NodeIndex, way: petgraph::Direction) -> Vec<EdgeIndex> {
        let stays = |ends: [NodeIndex; 2]| ends.iter().all(|end| self.nodes.contains(end));
        let edges = self.graph.edges_directed(node, way);
        edges.filter(|edge| stays([edge.source(), edge.target()])).map(|edge| edge.id()).collect()
    }

    fn steps(&self) -> impl Iterator<Item = &Step> {
        self.nodes.iter().flat_map(|&node| self.edges(node, Outgoing)).map(|edge| &self.graph[edge])
    }

    /// The steps that every pass ends with, the last first.
    fn last_steps(&self) -> Vec<&Step> {
        let (mut steps, mut at) = (Vec::new(), self.header);
        loop {
            let edges = self.edges(at, Incoming);
            let source = |&edge: &EdgeIndex| self.graph.edge_endpoints(edge).map(|ends| ends.0);
            let Some(from) = edges.first().and_then(source) else { return steps };
            if edges.iter().any(|edge| source(edge) != Some(from)) {
                return steps;
            }
            steps.push(&self.graph[edges[0]]);
            if from == self.header {
                return steps;
            }
            at = from;
        }
    }

    /// The steps of a pass in order, if the loop is one cycle.
    fn cycle(&self) -> Option<Vec<&Step>> {
        let steps = self.last_steps();
        (steps.len() == self.nodes.len()).then(|| steps.into_iter().rev().collect())
    }

    /// The dearest pass, with one pass of each inner loop. `order` has no edge backward but to a header.
    fn dearest_pass(&self, order: &[NodeIndex]) -> u64 {
        let (mut reach, mut done) = (FxHashMap::default(), FxHashSet::default());
        let mut dearest = 0;
        for &from in order {
            done.insert(from);
            let here: u64 = reach.get(&from).copied().unwrap_or(0);
            for edge in self.graph.edges(from).filter(|edge| self.nodes.contains(&edge.target())) {
                let cost = here.saturating_add(edge.weight().timed.span().most);
                if edge.target() == self.header {
                    dearest = cost.max(dearest);
                } else if !done.contains(&edge.target()) {
                    let known = reach.entry(edge.target()).or_default();
                    *known = cost.max(*known);
                }
            }
        }
        dearest
    }
}

fn flatten(forest: &LoopForest, id: LoopId, order: &mut Vec<NodeIndex>) {
    for step in &forest.loops[id].order {
        match *step {
            program::Step::Block(block) => order.push(node(block)),
            program::Step::Loop(inner) => flatten(forest, inner, order),
        }
    }
}

impl Tracer<'_> {
    /// Removes the edges back to each loop's header, and returns what the passes but the last cost.
    pub(super) fn break_loops(&self, graph: &mut Segment) -> Result<Repeats> {
        if petgraph::algo::toposort(&*graph, None).is_ok() {
            return Ok(Repeats::default());
        }
        let successors = |from| graph.neighbors(from).map(|to| BlockId::new(to.index())).collect();
        let forest = LoopForest::of_graph(graph.node_indices().map(successors).collect());
        let forest = forest.ok_or_else(|| self.unbounded(graph[NodeIndex::new(0)]))?;
        let mut back = FxHashSet::default();
        let repeats = self.repeats(graph, &forest, &forest.order, &mut back)?;
        graph.retain_edges(|graph, edge| {
            graph.edge_endpoints(edge).is_none_or(|ends| !back.contains(&ends))
        });
        Ok(repeats)
    }

    /// The repeats of the loops among `order`, each of which is entered at most once.
    fn repeats(
        &self,
        graph: &Segment,
        forest: &LoopForest,
        order: &[program::Step],
        back: &mut FxHashSet<(NodeIndex, NodeIndex)>,
    ) -> Result<Repeats> {
        let mut all = Repeats::default();
        for &step in order {
            let program::Step::Loop(id) = step else { continue };
            let (header, mut nodes) = (node(forest.loops[id].header), Vec::new());
            flatten(forest, id, &mut nodes);
            let body = Body { graph, header, nodes: nodes.iter().copied().collect() };
            back.extend(nodes.iter().map(|&from| (from, header)));
            let mut own = self.repeats(graph, forest, &forest.loops[id].order, back)?;
            let is_entered = |&to: &NodeIndex| {
                graph.neighbors_directed(to, Incoming).any(|from| !body.nodes.contains(&from))
            };
            if nodes.iter().any(|node| *node != header && is_entered(node)) {
                return Err(self.unbounded(graph[header]));
            } else if self.is_atomic(&body) || body.cycle().is_some_and(|it| retry::is_retry(&it)) {
                own.retries = true;
            } else {
                let exact = self.counted(&body);
                let count = exact.or_else(|| self.copied(&body));
                let count = count.filter(|_| body.steps().all(|step| step.callee.is_none()));
                let count = count.ok_or_else(|| self.unbounded(graph[header]))?;
                let cycles = (count - 1).saturating_mul(body.dearest_pass(&nodes));
                own.cycles = own.cycles.saturating_mul(count).saturating_add(cycles);
                let doubtful = if exact.is_some() { 0 } else { cycles };
                own.doubtful = own.doubtful.saturating_mul(count).saturating_add(doubtful);
            }
            all = all.with(own, u64::saturating_add);
        }
        Ok(all)
    }

    fn unbounded(&self, header: Point) -> Error {
        let at = if let Point::Code(at) = header { at } else { self.timer.flow.entry };
        let code = if self.is_assembly(at) { "inline assembly" } else { "machine code" };
        let cause =
            format!("the {code} has a loop that the IR does not, and its count is not constant");
        let error = Error::no_bound(cause)
            .help("write the loop in C, or move it into a function whose cost you give with --call-cost")
            .help("or analyse the linked image, where such a loop is counted like any other");
        self.placed(error, at)
    }

    fn is_compilers(&self, body: &Body) -> bool {
        body.steps().all(|step| !self.is_assembly(step.at()))
    }

    /// Whether the compiler has made the loop for an atomic operation.
    fn is_atomic(&self, body: &Body) -> bool {
        let has = |name| body.steps().any(|step| step.instruction.name.starts_with(name));
        self.is_compilers(body) && has("ldrex") && has("strex")
    }

    /// The most passes of a loop that steps one register from a constant down to zero.
    fn counted(&self, body: &Body) -> Option<u64> {
        let steps = body.last_steps();
        let (latch, rest) = steps.split_first()?;
        let may_set_flags = |this: &Instruction| {
            this.sets_flags
                || this.name == "vmrs"
                || matches!(this.class, Class::System | Class::Unknown)
        };
        let step = &rest.iter().find(|step| may_set_flags(&step.instruction))?.instruction;
        let counter = step.register(0)?;
        let is_steady = |other: &Step| {
            let this = &other.instruction;
            this.address == step.address
                || !this.writes.has(counter) && !matches!(&*this.name, "svc" | "bkpt")
        };
        let is_simple = latch.outcome == Outcome::Taken
            && latch.instruction.name == "b"
            && latch.instruction.condition == Some(NOT_EQUAL)
            && body.edges(body.header, Incoming).len() == 1
            && step.name == "sub"
            && !step.is_conditional()
            && step.register(1).is_none_or(|from| from == counter)
            && body.steps().all(is_steady);
        let by = step.immediate().filter(|&by| is_simple && by > 0)?;
        let passes =
            |start: u32| (start > 0 && start.is_multiple_of(by)).then(|| u64::from(start / by));
        let counts: Option<Vec<_>> = self.starts(body, counter)?.into_iter().map(passes).collect();
        counts?.into_iter().max()
    }

    /// What `counter` may hold when the loop is entered from anywhere in the function.
    fn starts(&self, body: &Body, counter: Register) -> Option<Vec<u32>> {
        let (flow, image) = (&self.timer.flow, self.timer.landmarks.image);
        let Point::Code(header) = body.graph[body.header] else { return None };
        let latch = body.last_steps().first()?.at();
        let ways_in =
            flow.nodes.iter().filter(|it| *it.0 != latch && it.1.successors().contains(&header));
        let start = |value| if let Value::Constant(start) = value { Some(start) } else { None };
        let starts = ways_in.map(|(_, node)| start(node.leaves(counter, header, image)));
        starts.collect::<Option<_>>().filter(|_| header != flow.entry)
    }

    /// The most passes of a loop that copies a struct argument, whose counter may live on the stack:
    /// the struct's size over the step of its stores.
    fn copied(&self, body: &Body) -> Option<u64> {
        let calls = self.block.instructions.iter().filter_map(|it| match &it.kind {
            Kind::Call(call) => Some(call),
            _ => None,
        });
        let bytes = calls.flat_map(|call| &call.copies).map(|copy| copy.0).max()?;
        let code = body.cycle().filter(|_| self.is_compilers(body))?;
        let store = code.iter().map(|step| &step.instruction).find(|this| {
            this.name.starts_with("str") && this.writeback && !this.is_conditional()
        })?;
        let step = store.immediate().filter(|step| (1..=8).contains(step))?;
        Some(bytes.div_ceil(step.into()).max(1))
    }
}
