//! What holds each time that a path comes to one header: it grows until it covers all that do.

use super::directions::{self, Direction};
use super::instructions::OPERATIONS_PER_STEP;
use super::region::Region;
use super::relations::{Relations, value_of};
use super::segments::Track;
use crate::loops::execute::accelerate::widened;
use crate::loops::execute::frame::Frame;
use crate::loops::execute::heap::Heap;
use crate::loops::execute::value::{FLOATS, NUMBER, Value, WIDE};
use crate::loops::execute::{GaveUp, Machine, Path};
use crate::loops::linear::{Form, Lattice, Polyhedron};
use crate::program::{BlockId, ValueId};

/// A limit or a range grows this often before it is widened, so that a flag keeps its own.
const GENTLE_GROWTHS: u32 = 2;

/// Something that grows, and how often a cycle has made it.
#[derive(Clone, Copy)]
struct Growing<T> {
    now: T,
    growths: u32,
}

pub struct Invariant {
    pub header: BlockId,
    heap: Heap,
    /// Of each live value. Of one that has a form, only the base counts, and whether it is wide.
    ranges: Vec<Growing<Value>>,
    /// The related values, and whether each has always had a form on the same base. What is known of
    /// the others is of no value at all, and is never used.
    related: Vec<ValueId>,
    has_form: Vec<bool>,
    pub lattice: Lattice,
    /// Sums of the related values, each with the most that it can be.
    limits: Vec<(Direction, Growing<Option<i128>>)>,
}

/// The forms of a header's related values on a path that has come to it.
pub fn forms_at(region: &Region, header: BlockId, track: &mut Track) -> Vec<Option<Form>> {
    let (plan, relations) = (region.plan, &mut track.relations);
    let live = plan.blocks[header].live.iter().zip(&track.state.values);
    let form = |(&id, &value): (&ValueId, &Value)| {
        let known = relations.get(id, value.base).cloned();
        known.or_else(|| relations.any_of(value, plan.function.widths[id]).ok())
    };
    let mut all: Vec<_> = live.filter(|it| region.relates(*it.0)).map(form).collect();
    relations.simplify(all.iter_mut().flatten());
    all
}

/// A path at a header, split by the side of each end of a ring that its cursor is on. How far it has
/// to go is linear on either side, and not on both.
pub fn by_sides(region: &Region, header: BlockId, track: Track) -> Vec<(u8, Track)> {
    let live = &region.plan.blocks[header].live;
    let form = |track: &Track, id: ValueId| {
        track.relations.get(id, track.state.values[live.binary_search(&id).ok()?].base).cloned()
    };
    let mut all = vec![(0, track)];
    for (n, (cursor, end)) in region.rings(header).enumerate() {
        let part = |(sides, track): (u8, Track)| {
            let Some(past) =
                form(&track, cursor).zip(form(&track, end)).map(|(a, b)| a.plus(-1, &b))
            else {
                return vec![(sides, track)];
            };
            let both = [(sides, past.times(-1)), (sides | 1 << n, past.shifted(-1))].map(
                |(sides, form)| {
                    let mut own = track.clone();
                    own.relations
                        .known
                        .require(&form)
                        .map(|is_left| is_left.then_some((sides, own)))
                },
            );
            match both {
                [Some(before), Some(after)] => before.into_iter().chain(after).collect(),
                _ => vec![(sides, track)],
            }
        };
        all = all.into_iter().flat_map(part).collect();
    }
    all
}

/// With anything in place of those that are missing.
pub fn filled(forms: &[Option<Form>]) -> Vec<Form> {
    forms.iter().map(|it| it.clone().unwrap_or_default()).collect()
}

impl<T> Growing<T> {
    fn new(now: T) -> Self {
        Self { now, growths: 0 }
    }

    /// Counts a growth, and returns whether it is time to widen.
    fn is_runaway(&mut self, closes_cycle: bool) -> bool {
        self.growths += u32::from(closes_cycle);
        closes_cycle && self.growths > GENTLE_GROWTHS
    }
}

impl Invariant {
    /// What holds on one path.
    pub fn of(
        region: &Region,
        header: BlockId,
        track: &mut Track,
        forms: &[Option<Form>],
    ) -> Option<Self> {
        let live = region.plan.blocks[header].live.iter().copied();
        let (related, values) =
            (Vec::from_iter(live.filter(|&it| region.relates(it))), filled(forms));
        let limit = |it: Direction| {
            let most = track.relations.known.most(&it.sum.applied(&values));
            (it, Growing::new(most))
        };
        Some(Self {
            header,
            heap: track.state.path.heap.clone(),
            ranges: track.state.values.iter().copied().map(Growing::new).collect(),
            limits: directions::guess(region, header, &related).into_iter().map(limit).collect(),
            related,
            has_form: forms.iter().map(Option::is_some).collect(),
            lattice: Lattice::of(&values)?,
        })
    }

    /// Takes in another path, which may close a cycle of places. Returns whether it has grown.
    pub fn cover(
        &mut self,
        (machine, region): (&mut Machine, &Region),
        (track, forms): (&mut Track, &[Option<Form>]),
        closes_cycle: bool,
    ) -> Result<bool, GaveUp> {
        let (mut has_grown, work) = self.heap.widen(&track.state.path.heap, machine.outside);
        let (plan, known, values) = (region.plan, &mut track.relations.known, filled(forms));
        machine.steps += work + self.limits.len() as u64 * known.size() / OPERATIONS_PER_STEP / 2;
        has_grown |= self.lattice.cover(&values).ok_or(GaveUp::Stuck)?;
        for (direction, limit) in &mut self.limits {
            let Some(old) = limit.now else { continue };
            let most = known.most(&direction.sum.applied(&values));
            if most.is_none_or(|it| it > old) {
                let next = |most| direction.limits.range(most..).next().copied();
                // A cursor may end a step or two past what it is compared with.
                limit.now = match (limit.is_runaway(closes_cycle), most.and_then(next)) {
                    (false, _) => most,
                    (true, None) if !direction.limits.contains(&old) => None,
                    (true, next) => next.or(most),
                };
                has_grown = true;
            }
        }
        let live = plan.blocks[self.header].live.iter().zip(&track.state.values);
        for ((id, &new), range) in live.zip(&mut self.ranges) {
            let (old, width) = (range.now, plan.function.widths[*id]);
            if let Some(n) =
                self.related.iter().position(|it| it == id).filter(|&n| self.has_form[n])
            {
                self.has_form[n] = forms[n].is_some() && old.base == new.base && new.base != FLOATS;
                if self.has_form[n] {
                    has_grown |= old.extent < WIDE && new.extent >= WIDE;
                    range.now = std::cmp::max_by_key(old, new, |it| it.extent);
                } else {
                    (range.now, has_grown) = (Value::any(width), true);
                }
                continue;
            }
            let joined = old.join(new, width);
            if joined != old && old != widened(joined, width) {
                range.now =
                    if range.is_runaway(closes_cycle) { widened(joined, width) } else { joined };
                has_grown = true;
            }
        }
        Ok(has_grown)
    }

    /// Gives the frame its values, and returns a path that stands for all that it covers.
    pub fn start(&self, frame: &mut Frame) -> Option<(Path, Relations)> {
        let (mut known, values) = (Polyhedron::default(), self.lattice.values()?);
        (0..self.lattice.dimensions()).for_each(|_| _ = known.variable());
        for (direction, limit) in &self.limits {
            let Some(most) = limit.now.filter(|&it| Form::of(it).is_modest()) else { continue };
            let room = direction.sum.applied(&values).times(-1).shifted(most);
            // Most follow from the others, and would only slow each question down.
            if known.most(&room.times(-1)).is_none_or(|it| it > 0) {
                known.require(&room)?.then_some(())?;
            }
        }
        let (mut relations, plan) = (Relations::under(known), &frame.plan);
        for (&id, range) in plan.blocks[self.header].live.iter().zip(&self.ranges) {
            frame.values[id] = range.now;
        }
        for ((&id, form), _) in
            self.related.iter().zip(values).zip(&self.has_form).filter(|it| *it.1)
        {
            let (seen, width) = (frame.values[id], plan.function.widths[id]);
            let range = relations.known.range(&form).and_then(|it| value_of(&form, it, width));
            // A wide number may be a pointer whose base was lost, and must not pass for an address.
            let range = range.filter(|_| seen.base != NUMBER || seen.extent < WIDE);
            frame.values[id] = range.unwrap_or(Value::any(width)).on(seen.base);
            relations.set(id, seen.base, Some(form));
        }
        Some((Path::on(self.heap.clone()), relations))
    }
}
