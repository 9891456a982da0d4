//! A load: walks down the log to the write that it sees, minding each write that it might.

use super::footprint::Footprint;
use super::{Change, Kept, Layer, Memory, Origin, Source, Statics, Target};
use crate::formula::{Interval, Term, Terms};
use crate::program::{BinaryOp, Comparison, Width, mask};

/// How many uncertain writes one load follows before it settles for any value. One at a constant
/// place in the same region counts once, and any other `TANGLED` times.
pub const READ_DEPTH: usize = 640;
const TANGLED: usize = 10;
/// A load may leap from one layer in this many, over writes to other regions.
const LEAP: usize = 64;

/// The bytes that a load asks for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Read {
    pub base: Term,
    pub offset: Term,
    pub size: u8,
    pub align: u64,
    /// Whether the product in `offset` is known not to wrap.
    pub multiple: bool,
}

impl Read {
    pub fn width(self) -> Width {
        self.size * 8
    }

    /// The offsets of all bytes that it may cover.
    fn bytes(self, terms: &Terms) -> Interval {
        let within = Interval::new(0, u128::from(self.size) - 1, terms.width(self.offset));
        terms.interval(self.offset).binary(BinaryOp::Add, within)
    }

    fn byte(self, terms: &mut Terms, n: u8) -> Self {
        Self { offset: terms.with(BinaryOp::Add, self.offset, n.into()), size: 1, align: 1, ..self }
    }
}

/// A write that a load may see, and how far after its start the load starts.
struct Candidate {
    below: Layer,
    guard: Term,
    distance: Term,
    aligned: bool,
    source: Source,
}

impl Memory<'_> {
    pub(super) fn read_pointer(
        &mut self,
        terms: &mut Terms,
        layer: Layer,
        pointer: Term,
        size: u8,
        align: u64,
    ) -> Term {
        let targets = self.regions.resolve(terms, pointer);
        let mut value = None;
        for &Target { guard, base, offset } in targets.iter().rev() {
            let align = align.min(size.next_power_of_two().into());
            let read = Read {
                base,
                offset,
                size,
                align,
                multiple: self.contents.is_multiple(terms, offset),
            };
            let here = match self.regions.get(terms, base).origin.clone() {
                Origin::Fixed if let Some(map) = &self.program.map => {
                    self.read_address(terms, map, layer, read)
                }
                Origin::Pointee
                    if self.program.map.is_some() && !self.is_plain_memory(terms, read) =>
                {
                    self.any_but_kept(terms, layer, read)
                }
                Origin::Fixed | Origin::Function(_) => terms.fresh(read.width()),
                Origin::Global(id) if self.program.globals[id].constant => {
                    self.read(terms, Self::ENTRY, read)
                }
                _ => self.read(terms, layer, read),
            };
            value = Some(value.map_or(here, |other| terms.ite(guard, here, other)));
        }
        value.unwrap_or_else(|| terms.fresh(size * 8))
    }

    pub(super) fn read(&mut self, terms: &mut Terms, top: Layer, read: Read) -> Term {
        let region = self.regions.get(terms, read.base);
        let (sharing, forgotten_by) = (region.sharing, self.forgotten_by(region));
        let latest = self.latest.get(&read).copied();
        let (mut layer, mut candidates) = (top, Vec::new());
        let mut value = loop {
            if let Some((_, value)) = latest.filter(|latest| latest.0 == layer) {
                break value;
            } else if layer == Self::ENTRY {
                break self.unwritten(terms, layer, Default::default(), read);
            } else if let Some(&(ref footprint, end)) = self.leap(terms, layer)
                && !footprint.may_touch(terms, read, sharing)
                && latest.is_none_or(|latest| !(end..layer).contains(&latest.0))
            {
                layer = end;
                continue;
            }
            let (change, below) = (&self.log[layer].0, self.log[layer].1);
            match *change {
                Change::Write { to, sharing: other, align, source }
                    if to.base == read.base || sharing.may_overlap(other) =>
                {
                    if let Some(distance) = overlap(terms, read, to, source) {
                        if to.guard == Terms::TRUE
                            && let Some(value) = self.covered(terms, layer, read, distance, source)
                        {
                            break value;
                        } else if self.spend_depth(
                            if to.base == read.base && terms.value(to.offset).is_some() {
                                1
                            } else {
                                TANGLED
                            },
                        ) {
                            break terms.fresh(read.width());
                        }
                        let aligned = align.min(read.align) >= read.size.into();
                        candidates.push(Candidate {
                            below,
                            guard: to.guard,
                            distance,
                            aligned,
                            source,
                        });
                    }
                }
                Change::Forget { base, sharing: other, epoch, bytes }
                    if if base == read.base {
                        read.bytes(terms).meets(bytes)
                    } else {
                        sharing.may_overlap(other)
                    } =>
                {
                    break self.unwritten(terms, layer, epoch, read);
                }
                Change::ForgetShared { statics, epoch }
                    if forgotten_by.is_some_and(|least| statics >= least) =>
                {
                    let (known, after) = (terms.len(), self.unwritten(terms, layer, epoch, read));
                    if statics == Statics::ByCallbacks && terms.len() > known {
                        self.keep(terms, below, read, after);
                    }
                    break after;
                }
                Change::Merge { footprint, .. } if footprint.may_touch(terms, read, sharing) => {
                    break self.merged(terms, layer, read);
                }
                _ => {}
            }
            layer = below;
        };
        for candidate in candidates.iter().rev() {
            let written = self.overwritten(terms, candidate, value);
            value = terms.ite(candidate.guard, written, value);
        }
        // What was given up on may be found with the full depth, and must be reported again if not.
        if self.depth > 0 {
            self.latest.insert(read, (top, value));
        }
        value
    }

    fn leap(&mut self, terms: &Terms, top: Layer) -> Option<&(Footprint, Layer)> {
        let is_start = |layer: Layer| layer.index().is_multiple_of(LEAP);
        is_start(top).then_some(())?;
        Some(self.leaps.entry(top).or_insert_with(|| {
            let (mut footprint, mut layer) = (Footprint::default(), top);
            while layer == top || !is_start(layer) {
                footprint.add(terms, &self.log[layer].0);
                layer = self.log[layer].1;
            }
            (footprint, layer)
        }))
    }

    /// Notes for witnesses how `after` can be what was there before a call. The search does not
    /// see this, so it spends none of the read's depth.
    pub(super) fn keep(&mut self, terms: &mut Terms, below: Layer, read: Read, after: Term) {
        if !self.shallow && self.contents.trial_since.is_none() {
            let state = (self.depth, self.gave_up);
            let before = self.read(terms, below, read);
            (self.depth, self.gave_up) = state;
            self.contents.kept.push(Kept { after, holds: terms.equal(after, before) });
        }
    }

    fn spend_depth(&mut self, by: usize) -> bool {
        self.depth = self.depth.saturating_sub(by);
        self.gave_up |= self.depth == 0;
        self.depth == 0
    }

    fn merged(&mut self, terms: &mut Terms, layer: Layer, read: Read) -> Term {
        let key = (layer, read);
        if let Some(&value) = self.remembered.get(&key) {
            return value;
        } else if self.spend_depth(if terms.value(read.offset).is_none() { TANGLED / 2 } else { 0 })
        {
            return terms.fresh(read.width());
        }
        let arms = match &self.log[layer].0 {
            Change::Merge { arms, .. } => arms.clone(),
            _ => Vec::new(),
        };
        // Oldest first, so that each arm finds the older ones' work done.
        let values: Vec<_> =
            arms.iter().map(|&(guard, arm)| (guard, self.read(terms, arm, read))).collect();
        let value = terms.first_of(&values);
        self.remembered.extend((self.depth > 0).then_some((key, value)));
        value
    }

    /// The value, if it is certain how the write at `layer` overlaps the load.
    fn covered(
        &mut self,
        terms: &mut Terms,
        layer: Layer,
        read: Read,
        distance: Term,
        source: Source,
    ) -> Option<Term> {
        let (furthest, certain) = (terms.interval(distance).unsigned().1, terms.value(distance));
        let inside = furthest + u128::from(read.size) <= lengths(terms, source).0;
        match source {
            Source::Value(value) if inside => {
                Some(terms.extract(value, certain? as Width * 8, read.width()))
            }
            _ if inside => Some(self.moved(terms, self.log[layer].1, source, distance, read.size)),
            _ if certain.is_some()
                && read.size > 1
                && lengths(terms, source).0 == lengths(terms, source).1 =>
            {
                let bytes: Vec<_> = (0..read.size).map(|n| read.byte(terms, n)).collect();
                let bytes: Vec<_> =
                    bytes.into_iter().map(|byte| self.read(terms, layer, byte)).collect();
                Some(terms.little_endian(&bytes))
            }
            _ => None,
        }
    }

    /// `size` bytes from `distance` into a write.
    fn moved(
        &mut self,
        terms: &mut Terms,
        below: Layer,
        source: Source,
        distance: Term,
        size: u8,
    ) -> Term {
        match source {
            Source::Value(value) => terms.bytes_at(value, distance, size),
            Source::Fill { byte, .. } => terms.little_endian(&vec![byte; size.into()]),
            Source::Copy { from, .. } => {
                let from = terms.offset(from, distance);
                self.read_pointer(terms, below, from, size, 1)
            }
        }
    }

    fn overwritten(&mut self, terms: &mut Terms, candidate: &Candidate, old: Term) -> Term {
        let &Candidate { below, distance, aligned, source, .. } = candidate;
        let length = match source {
            Source::Value(value) => return terms.overlay(old, value, distance, aligned),
            Source::Copy { length, .. } | Source::Fill { length, .. } => length,
        };
        let size = terms.width(old) / 8;
        let whole = size.is_power_of_two()
            && u32::from(terms.zeros(distance).min(terms.zeros(length))) >= size.ilog2();
        let step = if whole { size } else { 1 };
        let parts = (0..size).step_by(step.into()).map(|n| {
            let at = terms.with(BinaryOp::Add, distance, n.into());
            let inside = terms.compare(Comparison::UnsignedLess, at, length);
            let (new, old) =
                (self.moved(terms, below, source, at, step), terms.extract(old, n * 8, step * 8));
            terms.ite(inside, new, old)
        });
        let parts: Vec<_> = parts.collect();
        terms.little_endian(&parts)
    }
}

/// The least and the most bytes that a write covers.
fn lengths(terms: &Terms, source: Source) -> (u128, u128) {
    match source {
        Source::Value(value) => ((terms.width(value) / 8).into(), (terms.width(value) / 8).into()),
        Source::Copy { length, .. } | Source::Fill { length, .. } => {
            terms.interval(length).unsigned()
        }
    }
}

/// The load's address less the write's, unless the two cannot overlap.
fn overlap(terms: &mut Terms, read: Read, to: Target, source: Source) -> Option<Term> {
    let width = terms.width(read.base);
    let (before, length) = (u128::from(read.size) - 1, lengths(terms, source).1);
    let touching = Interval::new(
        before.wrapping_neg(),
        length.checked_sub(1)?.min(mask(width) - before - 1),
        width,
    );
    let offsets = terms.interval(read.offset).binary(BinaryOp::Sub, terms.interval(to.offset));
    if read.base == to.base && !offsets.meets(touching) {
        return None;
    }
    let (bases, offsets) = (
        terms.binary(BinaryOp::Sub, read.base, to.base),
        terms.binary(BinaryOp::Sub, read.offset, to.offset),
    );
    let distance = terms.binary(BinaryOp::Add, bases, offsets);
    terms.interval(distance).meets(touching).then_some(distance)
}

impl Terms {
    fn bytes_at(&mut self, value: Term, at: Term, size: u8) -> Term {
        let starts = 0..=(self.width(value) / 8 - size);
        let arms: Vec<_> = starts
            .map(|n| (self.equals(at, n.into()), self.extract(value, n * 8, size * 8)))
            .collect();
        self.first_of(&arms)
    }

    /// `old` with `new` laid over it, where `old` starts `distance` bytes after `new`. With
    /// `aligned`, that distance is a multiple of the size of `old`.
    pub(super) fn overlay(&mut self, old: Term, new: Term, distance: Term, aligned: bool) -> Term {
        let (size, length) = (self.width(old) / 8, self.width(new) / 8);
        let aligned =
            size.is_power_of_two() && (aligned || u32::from(self.zeros(distance)) >= size.ilog2());
        let step = if aligned && length.is_multiple_of(size) { size } else { 1 };
        let parts = (0..size).step_by(step.into()).map(|n| {
            (0..length).step_by(step.into()).fold(self.extract(old, n * 8, step * 8), |part, m| {
                let here = self.equals(distance, u128::from(m).wrapping_sub(n.into()));
                let new = self.extract(new, m * 8, step * 8);
                self.ite(here, new, part)
            })
        });
        let parts: Vec<_> = parts.collect();
        self.little_endian(&parts)
    }
}
