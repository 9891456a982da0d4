//! Loops that only the machine code has: struct copies, delays in assembly, and atomic retries.

use petgraph::graph::{DiGraph, EdgeIndex, NodeIndex};
use petgraph::visit::{DfsEvent, EdgeRef, depth_first_search};

use super::segment::{Explorer, Point, Step};
use crate::base::error::{Error, Result};
use crate::elf::legacy::image::Address;
use crate::thumb::Instruction;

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

impl Explorer<'_> {
    /// Removes the back edges, and returns the cycles of their repeats.
    pub(super) fn break_loops(&self, graph: &mut DiGraph<Point, Step>) -> Result<Repeats> {
        let mut back = Vec::new();
        depth_first_search(&*graph, [NodeIndex::new(0)], |event| {
            if let DfsEvent::BackEdge(from, to) = event {
                back.push((from, to));
            }
        });
        let mut repeats = Repeats::default();
        for &(latch, header) in &back {
            let body = self.loop_body(graph, latch, header);
            let code: Vec<_> =
                body.iter().filter_map(|&edge| self.image.instruction(graph[edge].at)).collect();
            let exclusive = |name: &str| code.iter().any(|this| this.name.starts_with(name));
            let exact = self.iterations(graph, header, &code);
            if is_retry(&code) || self.atomic && exclusive("ldrex") && exclusive("strex") {
                repeats.retries = true;
            } else if let Some(count) = exact
                .or_else(|| self.copies(&code))
                .filter(|_| code.iter().skip(1).all(|this| !this.is_jump()))
            {
                let cycles = (count - 1)
                    * body.iter().map(|&edge| graph[edge].timed.span().most).sum::<u64>();
                repeats.cycles += cycles;
                repeats.doubtful += if exact.is_some() { 0 } else { cycles };
            } else {
                return Err(Error::no_bound("the machine code has a loop that the IR does not, and its count is not constant")
                    .help("write the loop in C, or move it into a function whose cost you give with --call-cost"));
            }
        }
        graph.retain_edges(|graph, edge| {
            graph.edge_endpoints(edge).is_none_or(|ends| !back.contains(&ends))
        });
        Ok(repeats)
    }

    /// The edges on cycles through `header`.
    fn loop_body(
        &self,
        graph: &DiGraph<Point, Step>,
        latch: NodeIndex,
        header: NodeIndex,
    ) -> Vec<EdgeIndex> {
        let (mut work, mut seen, mut body) =
            (vec![latch], vec![header], Vec::from_iter(graph.find_edge(latch, header)));
        while let Some(node) = work.pop() {
            if !seen.contains(&node) {
                seen.push(node);
                for edge in graph.edges_directed(node, petgraph::Incoming) {
                    body.push(edge.id());
                    work.push(edge.source());
                }
            }
        }
        body
    }

    /// The count of a loop that steps one register from a constant down to zero, as the copy of a
    /// struct argument or a delay in inline assembly does. `code` runs backward from the latch.
    fn iterations(
        &self,
        graph: &DiGraph<Point, Step>,
        header: NodeIndex,
        code: &[&Instruction],
    ) -> Option<u64> {
        let (latch, rest) = code.split_first()?;
        let step = rest.iter().find(|this| this.sets_flags)?;
        let counter = step.register(0)?;
        let simple = latch.name == "b"
            && latch.condition == Some(1)
            && graph[header]
                == Point::Code(Address {
                    offset: latch.immediate()?,
                    section: graph.edge_weights().next()?.at.section,
                })
            && step.name == "sub"
            && step.register(1).is_none_or(|from| from == counter)
            && rest.iter().all(|this| !this.is_jump() && !this.is_conditional())
            && rest.iter().filter(|this| this.writes.has(counter)).count() == 1;
        let by = step.immediate().filter(|&by| simple && by > 0)?;
        let at = self.lead_in(graph, header, latch.address).find(|&at| {
            self.image
                .instruction(at)
                .is_none_or(|this| this.writes.has(counter) || this.name.starts_with("bl"))
        })?;
        let this = self.image.instruction(at).filter(|this| {
            matches!(&*this.name, "mov" | "movw")
                && !this.is_conditional()
                && !self.image.is_patched(at)
        })?;
        this.immediate()
            .filter(|&start| start > 0 && start % by == 0)
            .map(|start| (start / by).into())
    }

    /// The count of a loop that copies a struct argument, whose counter may live on the stack: no
    /// more than the struct's size over the step of its stores.
    fn copies(&self, code: &[&Instruction]) -> Option<u64> {
        let store = code.iter().find(|this| {
            this.name.starts_with("str") && this.writeback && !this.is_conditional()
        })?;
        Some(
            self.copied?
                .div_ceil(store.immediate().filter(|step| (1..=8).contains(step))?.into())
                .max(1),
        )
    }

    /// The instructions that certainly run before a loop, the latest first.
    fn lead_in<'g>(
        &'g self,
        graph: &'g DiGraph<Point, Step>,
        header: NodeIndex,
        latch: u32,
    ) -> impl Iterator<Item = Address> + 'g {
        let before = move |&(node, at): &(NodeIndex, Address)| {
            if node.index() > 0 {
                let mut edges = graph
                    .edges_directed(node, petgraph::Incoming)
                    .filter(|edge| edge.weight().at.offset != latch);
                return edges
                    .next()
                    .filter(|_| edges.next().is_none())
                    .map(|edge| (edge.source(), edge.weight().at));
            }
            // The set-up may have moved above the block's marker, where no jump may lead in.
            let entered = match self.markers.get(&at) {
                Some(markers) if graph[header] == Point::Code(at) => {
                    markers.iter().any(|marker| marker.label_before)
                }
                _ => self.image.is_jump_target(at),
            };
            self.image.previous(at).filter(|_| !entered).map(|at| (node, at))
        };
        let start = if let Point::Code(at) = graph[header] { Some((header, at)) } else { None };
        std::iter::successors(start, before).skip(1).map(|found| found.1)
    }
}

/// Whether a loop repeats only when an exclusive store fails, which takes an interrupt or another
/// bus master. `code` runs backward from the latch.
fn is_retry(code: &[&Instruction]) -> bool {
    let [latch, rest @ ..] = code else { return false };
    let tested = rest.iter().position(|this| this.sets_flags);
    let store = rest.iter().position(|this| this.name.starts_with("strex"));
    let (Some(tested), Some(store)) = (tested, store) else { return false };
    let status = rest[store].register(0);
    latch.name == "b"
        && latch.is_conditional()
        && tested < store
        && rest[tested].name == "cmp"
        && (rest[tested].register(0), rest[tested].immediate()) == (status, Some(0))
        && rest.iter().any(|this| this.name.starts_with("ldrex"))
        && code.iter().all(|this| !this.name.starts_with("bl"))
}
