//! Bounds a nest by the linear relations between its cursors, in a time that does not grow with its
//! counts: a merge, a scanner or a binary search of any size, also one that an input decides.
//!
//! Each header gets an invariant. The paths from one header to the next are then linear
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
use self::region::Region;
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

/// A header, by its pass of the outermost loop where those are kept apart, and by its rank.
type Place = (u32, u32);

/// One path from a header, or from the start.
struct Segment {
    end: End,
    /// The header that it comes to, and the forms of the related values there.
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
}

impl<'p> Machine<'_, '_, 'p> {
    /// Takes the frame's values from `start` through the nest of `root`.
    pub(super) fn run_by_relations(
        &mut self,
        frame: &Frame<'p>,
        (start, root, extent): (BlockId, LoopId, Extent),
        heap: &Heap,
    ) -> Result<Related, GaveUp> {
        let plan = Rc::clone(&frame.plan);
        let region = |extent| Region::new(&plan, start, root, extent).ok_or(GaveUp::Stuck);
        self.fork()?;
        let outer = (self.halted.take(), std::mem::take(&mut self.waiting));
        let mut run = |region: &Region<'_, 'p>, is_by_passes| {
            let (invariants, segments, stale) = Default::default();
            let mut fixpoint = Fixpoint { region, is_by_passes, invariants, segments, stale };
            self.halted = None;
            fixpoint.settle(self, &mut frame.inside(root), start, heap)?;
            fixpoint.sum_up(self)
        };
        let related = region(Extent::Loop).and_then(|alone| {
            match alone.divides().then(|| run(&alone, true)) {
                None | Some(Err(GaveUp::Stuck)) => run(&region(extent)?, false),
                Some(halved) => halved,
            }
        });
        (self.halted, self.waiting) = outer;
        related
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
        let (path, relations) = (Path::on(heap.clone()), Relations::default());
        let first = match start == self.region.plan.start(Some(self.region.root)) {
            true => vec![(End::Block(start), Track { state: frame.save(start, path), relations })],
            false => Segments::new(self.region, frame).follow(machine, start, (path, relations))?,
        };
        self.take_in(machine, None, first)?;
        while let Some(place) = self.stale.pop_first() {
            let invariant = &self.invariants[&place];
            let any = invariant.start(frame).ok_or(GaveUp::Stuck)?;
            let ends = Segments::new(self.region, frame).follow(machine, invariant.header, any)?;
            self.take_in(machine, Some(place), ends)?;
        }
        Ok(())
    }

    /// Has the invariants cover the paths from a place.
    fn take_in(
        &mut self,
        machine: &mut Machine,
        from: Option<Place>,
        ends: Vec<(End, Track)>,
    ) -> Result<(), GaveUp> {
        let (region, mut all) = (self.region, Vec::new());
        for (end, mut track) in ends {
            let mut next = None;
            if let End::Block(header) = end
                && region.holds(header)
            {
                let (pass, rank) = (from.map_or(0, |it| it.0), region.plan.blocks[header].rank);
                let is_next_pass = self.is_by_passes
                    && from.is_some()
                    && header == region.plan.start(Some(region.root));
                let place = (pass + u32::from(is_next_pass), rank);
                let forms = invariant::forms_at(region, header, &mut track);
                (place.0 < MOST_HALVINGS && forms.len() <= MOST_RELATED)
                    .then_some(())
                    .ok_or(GaveUp::Stuck)?;
                // Every cycle has a step that does not go forward, and widens there.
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
                next = Some((place, forms));
            }
            all.push(Segment { end, next, track });
        }
        self.segments.insert(from, all);
        Ok(())
    }
}
