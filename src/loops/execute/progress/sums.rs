//! Adds up the segments of a region: each loop's count, and the cost to each way out.

use std::collections::{BTreeMap, BTreeSet};

use super::invariant::filled;
use super::{Fixpoint, Place, Segment};
use crate::base::stop::Stop;
use crate::loops::USEFUL_COUNT;
use crate::loops::execute::frame::State;
use crate::loops::execute::{End, GaveUp, Machine, Part, Path};
use crate::loops::linear::potential::{System, Transition};
use crate::program::{BlockId, LoopId};
use crate::timing::Span;

/// So many of a linear program's operations count as one step, and setting it up as so many steps.
const OPERATIONS_PER_STEP: u64 = 8;
const SETTING_UP: u64 = 500;

/// The paths through a region.
pub struct Related {
    pub part: Part,
    /// The most runs of each loop's header, on one entry.
    pub runs: BTreeMap<LoopId, u64>,
}

/// A region's segments as transitions between its headers.
struct Sums<'a> {
    headers: Vec<BlockId>,
    dimensions: Vec<usize>,
    all: Vec<(&'a Segment, Transition<'a>)>,
    stop: &'a Stop,
}

impl Fixpoint<'_, '_> {
    pub(super) fn sum_up(&self, machine: &mut Machine) -> Result<Related, GaveUp> {
        let (plan, places) = (self.region.plan, Vec::from_iter(self.invariants.keys().copied()));
        let number = |place: Place| places.partition_point(|&it| it < place);
        let segments =
            self.segments.iter().flat_map(|(from, all)| all.iter().map(|it| (*from, it)));
        let coordinates = |(_, it): (_, &Segment)| match &it.next {
            Some((place, forms)) => self.invariants[place].lattice.coordinates(&filled(forms)),
            None => Some(Vec::new()),
        };
        let after: Vec<_> =
            segments.clone().map(coordinates).collect::<Option<_>>().ok_or(GaveUp::Stuck)?;
        let all = segments.zip(&after).map(|((from, it), after)| {
            let (from, to) = (from.map(number), it.next.as_ref().map(|next| number(next.0)));
            let (known, cost) = (&it.track.relations.known, it.track.state.path.cost.most);
            (it, Transition { from, to, known, after, cost })
        });
        let sums = Sums {
            headers: self.invariants.values().map(|it| it.header).collect(),
            dimensions: self.invariants.values().map(|it| it.lattice.dimensions()).collect(),
            all: all.collect(),
            stop: machine.executor.stop,
        };
        let mut related =
            Related { part: Part { ends: BTreeMap::new(), halted: None }, runs: BTreeMap::new() };
        for &id in &self.entered {
            let holds = |it| plan.shape.forest.contains(id, it);
            related.runs.insert(id, 1 + sums.rounds(machine, plan.start(Some(id)), holds)?);
        }
        let ways_out = sums.all.iter().filter(|it| it.1.to.is_none());
        for end in BTreeSet::from_iter(ways_out.clone().map(|it| it.0.end)) {
            let widths = || match end {
                End::Block(to) => {
                    plan.blocks[to].live.iter().map(|&id| plan.function.widths[id]).collect()
                }
                _ => plan.results.clone(),
            };
            let mut states =
                ways_out.clone().filter(|it| it.0.end == end).map(|it| it.0.track.state.clone());
            let Some(mut state) = states.next() else { continue };
            states.for_each(|it| machine.join(&mut state, it, widths().into_iter()));
            let path = sums.dearest(machine, end)?.then(Path::on(state.path.heap));
            match end {
                End::Halt => related.part.halted = Some(path),
                _ => _ = related.part.ends.insert(end, State { path, ..state }),
            }
        }
        Ok(related)
    }
}

impl<'a> Sums<'a> {
    fn system(
        &self,
        machine: &mut Machine,
        transitions: Vec<Transition<'a>>,
    ) -> Result<System<'_>, GaveUp> {
        let system = System { transitions, dimensions: &self.dimensions, stop: self.stop };
        machine.steps += SETTING_UP + system.size() / OPERATIONS_PER_STEP;
        (machine.steps <= machine.task.most_steps).then_some(system).ok_or(GaveUp::Steps)
    }

    /// How often a path comes round to a header, on one entry of the loop that `holds` these blocks. A run may end
    /// after any segment here, so a count also shows that the loop ends.
    fn rounds(
        &self,
        machine: &mut Machine,
        header: BlockId,
        holds: impl Fn(BlockId) -> bool,
    ) -> Result<u64, GaveUp> {
        let inside = |place: Option<usize>| place.filter(|&it| holds(self.headers[it]));
        let mut transitions = Vec::new();
        for &(segment, it) in &self.all {
            let (lap, to) = (segment.track.relations.lap(), inside(it.to));
            let cost = u64::from(lap == Some(header))
                + u64::from(to.is_some_and(|it| self.headers[it] == header));
            // A lap of a loop around this one leads to another entry.
            let last = Transition {
                from: inside(it.from).filter(|_| lap.is_none_or(&holds)),
                to: None,
                after: &[],
                cost,
                ..it
            };
            transitions.extend((to.is_some() || cost > 0).then_some(last));
            transitions.extend(to.map(|_| Transition { to, after: it.after, ..last }));
        }
        if transitions.is_empty() {
            return Ok(0);
        }
        let runs = self.system(machine, transitions)?.bound();
        // A count that only its type limits is no bound.
        runs.filter(|&it| u128::from(it) < USEFUL_COUNT / 16).ok_or(GaveUp::Stuck)
    }

    /// The most that the runs to one way out cost, as a path without memory.
    fn dearest(&self, machine: &mut Machine, end: End) -> Result<Path, GaveUp> {
        let own = self.all.iter().filter(|it| it.1.to.is_some() || it.0.end == end);
        let system = self.system(machine, own.clone().map(|it| it.1).collect())?;
        let (most, mut path) = (system.bound().ok_or(GaveUp::Stuck)?, Path::default());
        for ((segment, _), count) in own.zip(system.counts().unwrap_or_default()) {
            machine.steps += path.add(&segment.track.state.path, Span::up_to(count.round() as u64));
        }
        path.cost = Span::up_to(most);
        Ok(path)
    }
}
