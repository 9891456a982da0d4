//! Turns flow restrictions and the totals of loops into the events that abstract execution counts.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::call_graph::CallGraph;
use super::claims::{Claims, counted_by};
use super::walk::Frame;
use crate::base::note::Note;
use crate::loops::execute::{Event, Total};
use crate::program::{
    AnnotationId, Block, BlockId, Claim, Function, FunctionId, Kind, LoopForest, LoopId, Operand,
    Program,
};

/// A total, and where it holds.
struct Scoped {
    total: Total,
    scope: Scope,
    /// The loop bounds that it follows from, and that it falls with.
    premises: Vec<AnnotationId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    /// In any part of a run.
    Anywhere,
    /// Only over a whole run, since what allows an event may be far from it.
    Run,
    /// In each entry of the loop with this header, which allows this many.
    Entry(FunctionId, BlockId, u64),
}

/// All the totals of a program.
#[derive(Default)]
pub struct Totals(Vec<Scoped>);

fn blocks(program: &Program) -> impl Iterator<Item = (FunctionId, BlockId, &Block)> {
    let functions = program.functions.iter_enumerated();
    functions.flat_map(|(id, it)| it.blocks.iter_enumerated().map(move |(at, it)| (id, at, it)))
}

fn exits(id: FunctionId, at: BlockId, block: &Block) -> impl Iterator<Item = Event> + use<> {
    BTreeSet::from_iter(block.terminator.exits()).into_iter().map(move |to| Event::Edge(id, at, to))
}

/// The ways out of each block, once for each of its instructions that `is_counted` accepts. Only a
/// run that leaves a block is certain to have passed them.
fn passes(program: &Program, is_counted: impl Fn(&Kind) -> bool) -> Vec<Event> {
    let mut events = Vec::new();
    for (id, at, block) in blocks(program) {
        for _ in block.instructions.iter().filter(|it| is_counted(&it.kind)) {
            events.extend(exits(id, at, block));
        }
    }
    events
}

/// The edges that go round the loop with this header, and those that enter it.
fn edges_to(
    program: &Program,
    calls: &mut CallGraph,
    id: FunctionId,
    header: BlockId,
) -> Option<(Vec<Event>, Vec<Event>)> {
    let forest = &calls.shape(id).ok()?.forest;
    let (own, mut rounds, mut entries) = (forest.innermost[header]?, Vec::new(), Vec::new());
    for (at, block) in program.functions[id].blocks.iter_enumerated() {
        for to in BTreeSet::from_iter(block.terminator.successors()) {
            match forest.contains(own, at) {
                true if to == header => rounds.push(Event::Edge(id, at, Some(to))),
                false if forest.contains(own, to) => entries.push(Event::Edge(id, at, Some(to))),
                _ => {}
            }
        }
    }
    // No edge enters a loop that holds the function's first block.
    (!forest.contains(own, Function::ENTRY)).then_some((rounds, entries))
}

/// The limit that a loop shares with one around it.
fn shared_rounds(
    program: &Program,
    calls: &mut CallGraph,
    (id, header, block): (FunctionId, BlockId, &Block),
) -> Option<Scoped> {
    let ((annotation, _), (outer, most)) = block.stated_runs.zip(block.stated_rounds)?;
    let mut weights = FxHashMap::default();
    weigh(&mut weights, edges_to(program, calls, id, header)?.0, 1);
    weigh(&mut weights, edges_to(program, calls, id, outer)?.1, -i128::from(most));
    let forest = &calls.shape(id).ok()?.forest;
    let nest = forest.loops[forest.innermost[outer]?].blocks.iter();
    let premises =
        nest.filter_map(|&it| Some(program.functions[id].blocks[it].stated_runs?.0)).collect();
    Some(Scoped {
        total: Total { annotation, weights, quota: 0 },
        scope: Scope::Entry(id, outer, most),
        premises,
    })
}

/// The passes of the loop that `bound` is stated for. Each copy of it in machine code is counted
/// apart, since the compiler may have split its body between them.
fn loop_passes(program: &Program, calls: &mut CallGraph, bound: AnnotationId) -> Vec<Vec<Event>> {
    let Claim::LoopLine(bodies) = program.annotations[bound].claim else {
        return vec![passes(program, |kind| counted_by(kind) == Some(bound))];
    };
    let copy = |(id, header, block): (FunctionId, BlockId, &Block)| {
        let (_, runs) = block.stated_runs.filter(|it| it.0 == bound)?;
        match runs == bodies {
            true => Some(exits(id, header, block).collect()),
            false => Some(edges_to(program, calls, id, header)?.0),
        }
    };
    blocks(program).filter_map(copy).collect()
}

fn calls_to(kind: &Kind, callee: Option<FunctionId>) -> bool {
    matches!(kind, Kind::Call(call) if Some(call.callee) == callee.map(Operand::Function))
}

fn weigh(weights: &mut FxHashMap<Event, i128>, events: Vec<Event>, weight: i128) {
    events.into_iter().for_each(|event| *weights.entry(event).or_default() += weight);
}

impl Frame<'_> {
    /// Whether loops inside this one share their rounds over each of its entries.
    pub(super) fn shares_rounds(&self, id: LoopId) -> bool {
        let own = &self.shape.forest.loops[id];
        let mut shared = own.blocks.iter().filter_map(|&it| self.function.blocks[it].stated_rounds);
        shared.any(|it| it.0 == own.header)
    }
}

impl Totals {
    pub fn new(
        program: &Program,
        entry: FunctionId,
        calls: &mut CallGraph,
        claims: &Claims,
    ) -> Self {
        let is_marker = |kind: &Kind, name| matches!(*kind, Kind::Marker(id) if claims.marker_name(id) == Some(name));
        let mut all =
            Vec::from_iter(blocks(program).filter_map(|it| shared_rounds(program, calls, it)));
        for (annotation, given) in program.annotations.iter_enumerated() {
            let (copies, scale, times, marker) = match &given.claim {
                Claim::Restriction { scale, subject, times, marker } => {
                    let callee = program.function_named(subject);
                    // A recursion is paid for at its marker.
                    if callee.is_some_and(|id| calls.recursive_calls[id] > 0) {
                        continue;
                    }
                    let events =
                        passes(program, |kind| is_marker(kind, subject) || calls_to(kind, callee));
                    (vec![events], *scale, *times, Some(marker))
                }
                Claim::Total { bound, scale, times, marker } => {
                    (loop_passes(program, calls, *bound), *scale, *times, marker.as_ref())
                }
                _ => continue,
            };
            let mut credits = FxHashMap::default();
            let (quota, scope) = match marker.map(|it| (it, claims.marker_runs(calls, entry, it))) {
                None => (times / scale, Scope::Anywhere),
                Some((_, Some(0))) => continue,
                Some((_, Some(runs))) => (times.saturating_mul(runs) / scale, Scope::Anywhere),
                Some((marker, None)) => {
                    for (id, at, block) in blocks(program) {
                        let marks =
                            block.instructions.iter().filter(|it| is_marker(&it.kind, marker));
                        let starts = at == Function::ENTRY && program.functions[id].name == *marker;
                        let events =
                            vec![Event::Block(id, at); marks.count() + usize::from(starts)];
                        weigh(&mut credits, events, -i128::from(times.div_ceil(scale)));
                    }
                    // Where the marker is never passed, the restriction was meant for another function.
                    let own = program
                        .function_named(marker)
                        .filter(|&id| program.functions[id].has_body());
                    let is_passed = |kind: &Kind| is_marker(kind, marker) || calls_to(kind, own);
                    if credits.is_empty()
                        || own != Some(entry)
                            && !calls.may_run(program.functions[entry].blocks.iter(), is_passed)
                    {
                        continue;
                    }
                    (0, Scope::Run)
                }
            };
            for events in copies.into_iter().filter(|it| !it.is_empty()) {
                let mut weights = credits.clone();
                weigh(&mut weights, events, 1);
                all.push(Scoped {
                    total: Total { annotation, weights, quota },
                    scope,
                    premises: Vec::new(),
                });
            }
        }
        Self(all)
    }

    /// Those that hold in one entry of a loop of a function, or with `None` in a whole run.
    pub fn within(
        &self,
        within: Option<(FunctionId, &LoopForest, LoopId)>,
        claims: &Claims,
    ) -> Vec<Total> {
        let is_used = |it: &&Scoped| {
            it.premises.iter().chain([&it.total.annotation]).all(|&id| claims.is_used(id))
        };
        let applied = |Scoped { total, scope, .. }: &Scoped| match (*scope, within) {
            (Scope::Run, Some(_)) => None,
            // It may start inside an entry, and so miss the edge that allows its rounds.
            (Scope::Entry(id, outer, quota), Some((function, forest, inner)))
                if id == function
                    && forest.innermost[outer]
                        .is_some_and(|it| forest.contains(it, forest.loops[inner].header)) =>
            {
                Some(Total { quota, ..total.clone() })
            }
            _ => Some(total.clone()),
        };
        self.0.iter().filter(is_used).filter_map(applied).collect()
    }

    /// The warnings for when the function cannot be executed whole, of the totals that nothing
    /// else has been seen to use.
    pub fn unused(&self, program: &Program, is_used: impl Fn(AnnotationId) -> bool) -> Vec<Note> {
        let message = "this total is not used: that needs abstract execution of the whole function, which gave up";
        let stated = self.0.iter().filter(|it| !matches!(it.scope, Scope::Entry(..)));
        let unused = stated.map(|it| it.total.annotation).filter(|&it| !is_used(it));
        unused.map(|it| Note::unused(&program.annotations[it].place, message)).collect()
    }
}
