//! Bounds a nest by the linear relations between its cursors, in a time that does not grow with its
//! counts: a merge, a scanner or a binary search of any size, also one that an input decides.
//!
//! Each header gets an invariant for its back edges. The paths from one of those to the next are linear
//! transitions that cover every run, and potentials bound their cost and each loop's count.

mod directions;
mod instructions;
mod invariant;
mod region;
mod relations;
mod segments;
mod sums;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use self::invariant::Invariant;
use self::region::{Reading, Region};
use self::relations::Relations;
use self::segments::{Segments, Track};
pub use self::sums::Related;
use super::cursors::Extent;
use super::frame::Frame;
use super::heap::Heap;
use super::{End, GaveUp, Machine, Path};
use crate::loops::linear::Form;
use crate::program::{BlockId, LoopId};

/// A loop that halves a number of 64 bits is over after this many passes.
const MOST_HALVINGS: u32 = 66;
const MOST_RELATED: usize = 24;

/// Where paths that have come round to a header meet. Every cycle has a step that is not forward in
/// this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// The pass of the outermost loop, where those are kept apart.
    pass: u32,
    rank: u32,
    /// A bit for each end of a ring that its cursor is past, and must go round to reach.
    sides: u8,
}

/// One path from a place, or from the start.
struct Segment {
    end: End,
    /// The place that it comes to, and the forms of the related values there.
    next: Option<(Place, Vec<Option<Form>>)>,
    track: Track,
}

/// The search for the invariants of one region.
struct Fixpoint<'a, 'p> {
    region: &'a Region<'a, 'p>,
    /// Whether each pass of the outermost loop has invariants of its own.
    is_by_passes: bool,
    invariants: BTreeMap<Place, Invariant>,
    /// By where they start, and from the invariant as it is now unless that is `stale`.
    segments: BTreeMap<Option<Place>, Vec<Segment>>,
    stale: BTreeSet<Place>,
    /// The loops whose header some segment runs.
    entered: BTreeSet<LoopId>,
}

impl<'p> Machine<'_, '_, 'p> {
    /// Takes the frame's values from `start` through the nest of `root`.
    pub(super) fn run_by_relations(
        &mut self,
        frame: &Frame<'p>,
        (start, root, extent): (BlockId, LoopId, Extent),
        heap: &Heap,
    ) -> Result<Related, GaveUp> {
        self.fork()?;
        let plan = Rc::clone(&frame.plan);
        let outer = (self.halted.take(), std::mem::take(&mut self.waiting));
        let mut run = |(extent, reading, is_by_passes)| {
            let region =
                &Region::new(&plan, (start, root, extent), reading).ok_or(GaveUp::Stuck)?;
            if is_by_passes && !region.divides() || reading != Reading::Once && !region.rereads() {
                return Err(GaveUp::Stuck);
            }
            let (invariants, segments, stale, entered) = Default::default();
            let mut fixpoint =
                Fixpoint { region, is_by_passes, invariants, segments, stale, entered };
            self.halted = None;
            let settled = fixpoint.settle(self, &mut frame.inside(root), start, heap);
            tracing::debug!(
                ?reading,
                is_by_passes,
                places = fixpoint.invariants.len(),
                ?settled,
                "invariants"
            );
            settled?;
            fixpoint.sum_up(self)
        };
        let tries = [
            (Extent::Loop, Reading::Once, true),
            (extent, Reading::Once, false),
            (extent, Reading::Twice, false),
            (extent, Reading::AcrossLaps, false),
        ];
        let related = tries.into_iter().map(&mut run).find(|it| !matches!(it, Err(GaveUp::Stuck)));
        (self.halted, self.waiting) = outer;
        related.unwrap_or(Err(GaveUp::Stuck))
    }
}

impl<'p> Fixpoint<'_, 'p> {
    fn settle(
        &mut self,
        machine: &mut Machine<'_, '_, 'p>,
        frame: &mut Frame<'p>,
        start: BlockId,
        heap: &Heap,
    ) -> Result<(), GaveUp> {
        let (mut from, mut block) = (None, start);
        let mut any = (Path::on(heap.clone()), Relations::default());
        loop {
            let ends =
                Segments::new(self.region, frame, &mut self.entered).follow(machine, block, any)?;
            let mut all = Vec::new();
            for (end, track) in ends {
                match end {
                    End::Block(header) if self.region.holds(header) => {
                        for (sides, track) in invariant::by_sides(self.region, header, track) {
                            all.push(self.take_in(machine, from, (header, sides), track)?);
                        }
                    }
                    _ => all.push(Segment { end, next: None, track }),
                }
            }
            // Only a run pass by pass sees whether an annotation leaves its loop a way out.
            frame.cut_in.is_empty().then_some(()).ok_or(GaveUp::Stuck)?;
            self.segments.insert(from, all);
            let Some(place) = self.stale.pop_first() else { return Ok(()) };
            let invariant = &self.invariants[&place];
            (from, block, any) =
                (Some(place), invariant.header, invariant.start(frame).ok_or(GaveUp::Stuck)?);
        }
    }

    /// Has an invariant cover a path that has come round to a header.
    fn take_in(
        &mut self,
        machine: &mut Machine,
        from: Option<Place>,
        (header, sides): (BlockId, u8),
        mut track: Track,
    ) -> Result<Segment, GaveUp> {
        let region = self.region;
        let is_next_pass = self.is_by_passes && header == region.plan.start(Some(region.root));
        let pass = from.map_or(0, |it| it.pass) + u32::from(is_next_pass);
        let place = Place { pass, rank: region.plan.blocks[header].rank, sides };
        let forms = invariant::forms_at(region, header, &mut track);
        (pass < MOST_HALVINGS && forms.len() <= MOST_RELATED).then_some(()).ok_or(GaveUp::Stuck)?;
        let has_grown = match self.invariants.get_mut(&place) {
            Some(known) => {
                known.cover((machine, region), (&mut track, &forms), Some(place) <= from)?
            }
            None => {
                let first = Invariant::of(region, header, &mut track, &forms);
                self.invariants.insert(place, first.ok_or(GaveUp::Stuck)?).is_none()
            }
        };
        self.stale.extend(has_grown.then_some(place));
        Ok(Segment { end: End::Block(header), next: Some((place, forms)), track })
    }
}
