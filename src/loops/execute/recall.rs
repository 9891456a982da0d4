//! What a path's tests have shown of the memory cells that it read last.
//!
//! A scanner that stops at a character reads it again in its next loop. Only the same outcome of
//! the same test shows that this loop then makes progress.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Machine;
use super::frame::Frame;
use super::value::{Base, FLOATS, NUMBER, Value, WIDE};
use crate::memory;
use crate::program::{Kind, Op, Operand, ValueId, Width};

/// In bytes.
const WIDEST_STORE: u64 = 8;
/// How many operations back a value is followed to see that it stays the same.
const DEPTH: usize = 3;

/// A function of the cells, and of values that stay the same in the whole nest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name {
    /// 0 for a cell itself.
    number: usize,
    /// A bit for each cell that it depends on.
    cells: u8,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Argument {
    Named(Name),
    Exact(Value),
    Fixed(ValueId),
}

/// The name of each operation, by the widths of its first operand and its result.
#[derive(Default)]
pub struct Names {
    known: FxHashMap<(Op, [Width; 2], Vec<Argument>), Name>,
    /// Whether two cells are kept, as a merge needs. Each one more makes more places.
    pub keeps_two: bool,
}

#[derive(Clone, Default, PartialEq, Hash)]
pub struct Recall(Option<Rc<Cells>>);

/// An address and a size.
type Place = (Value, u8);

#[derive(Clone, Default, PartialEq, Hash)]
struct Cells {
    places: [Option<Place>; 2],
    newest: usize,
    named: Vec<(ValueId, Name)>,
    facts: Vec<(Name, Value)>,
}

impl Recall {
    pub fn name(&self, id: ValueId) -> Option<Name> {
        self.0.as_ref()?.named.iter().find(|it| it.0 == id).map(|it| it.1)
    }

    /// The name of a cell that has just been read. A new one takes the place of the oldest.
    fn read(&mut self, place: Place, keeps_two: bool) -> Name {
        let all = Rc::make_mut(self.0.get_or_insert_default());
        let known = all.places.iter().position(|&it| it == Some(place));
        all.newest = known.unwrap_or(if keeps_two { 1 - all.newest } else { 0 });
        let cells = 1 << all.newest;
        if known.is_none() {
            all.places[all.newest] = Some(place);
            all.named.retain(|it| it.1.cells & cells == 0);
            all.facts.retain(|it| it.0.cells & cells == 0);
        }
        Name { number: 0, cells }
    }

    /// Says what a value that has just been made stands for, and returns what is known of that.
    fn define(&mut self, id: ValueId, name: Option<Name>) -> Option<Value> {
        if self.name(id) != name {
            let all = Rc::make_mut(self.0.as_mut()?);
            all.named.retain(|it| it.0 != id);
            all.named.extend(name.map(|name| (id, name)));
        }
        self.0.as_ref()?.facts.iter().find(|it| Some(it.0) == name).map(|it| it.1)
    }

    /// Keeps those that a branch has narrowed to one number. Ranges would make too many places.
    pub fn learn(&mut self, narrowed: impl Iterator<Item = (ValueId, Value)>) {
        for (id, value) in narrowed.filter(|it| it.1.number().is_some()) {
            if let (Some(name), Some(all)) = (self.name(id), &mut self.0) {
                let facts = &mut Rc::make_mut(all).facts;
                facts.retain(|it| it.0 != name);
                facts.insert(facts.partition_point(|it| it.0 < name), (name, value));
            }
        }
    }

    /// Follows an edge that sets these phis, to a block that needs only `live`.
    #[inline]
    pub fn pass(&mut self, phis: &[(ValueId, Operand)], live: &[ValueId]) {
        let Some(all) = self.0.as_ref().filter(|all| !all.named.is_empty()) else { return };
        let name = |&id: &ValueId| match phis.iter().find(|phi| phi.0 == id) {
            Some(&(_, Operand::Value(from))) => Some((id, self.name(from)?)),
            Some(_) => None,
            None => Some((id, self.name(id)?)),
        };
        let named: Vec<_> = live.iter().filter_map(name).collect();
        if named != all.named {
            self.0.iter_mut().for_each(|all| Rc::make_mut(all).named.clone_from(&named));
        }
    }
}

impl<'p> Machine<'_, '_, 'p> {
    /// Follows an instruction that has just run, and narrows its result by what is known.
    pub(super) fn remember(&mut self, frame: &mut Frame<'p>, kind: &Kind) {
        let (result, name) = match *kind {
            Kind::Load { result, access } => {
                let place =
                    (self.pointer(frame, access.pointer), frame.plan.function.widths[result] / 8);
                let is_cell = frame.plan.steers[result]
                    && frame.values[result].extent > 0
                    && !access.volatile
                    && self.outside.is_stable(place.0, place.1);
                let keeps_two = frame.nest.as_ref().is_some_and(|nest| nest.names.keeps_two);
                (result, is_cell.then(|| frame.recall.read(place, keeps_two)))
            }
            Kind::Compute { result, op, ref args } => {
                let named = |arg: &Operand| matches!(*arg, Operand::Value(id) if frame.recall.name(id).is_some());
                // A cursor that was loaded would get a new name with each step.
                let is_of_cells = frame.values[result].extent > 0 && args.iter().any(named);
                (result, is_of_cells.then(|| self.name(frame, result, (op, args), DEPTH)).flatten())
            }
            Kind::Store { access, .. } if self.is_beside(frame, access.pointer) => return,
            Kind::Assume(_) | Kind::LoopCount { .. } | Kind::Marker(_) | Kind::Premise(_) => return,
            _ => return frame.recall = Recall::default(),
        };
        let known = frame.recall.define(result, name);
        let value = &mut frame.values[result];
        *value =
            known.filter(|it| value.base == NUMBER && it.extent < value.extent).unwrap_or(*value);
    }

    /// Whether a store through a pointer leaves the cells as they are.
    fn is_beside(&mut self, frame: &Frame, pointer: Operand) -> bool {
        let Some(all) = &frame.recall.0 else { return true };
        let Value { base, start, extent, .. } = self.pointer(frame, pointer);
        let end = start.saturating_add(extent).saturating_add(WIDEST_STORE);
        let sharing = |base: Base| self.outside.regions[base].sharing;
        let is_placed = base != FLOATS
            && extent < WIDE
            && self.outside.wrap(end) == end
            && !(base == NUMBER && memory::meets_bit_band(start..end));
        is_placed
            && all.places.iter().flatten().all(|&(cell, size)| match base == cell.base {
                true => end <= cell.start || cell.start + u64::from(size) <= start,
                false => !sharing(base).may_overlap(sharing(cell.base)),
            })
    }

    /// Below the full `depth`, only what stays the same counts: the operands of an earlier
    /// instruction may be of another pass by now.
    fn name(
        &mut self,
        frame: &mut Frame<'p>,
        result: ValueId,
        (op, args): (Op, &[Operand]),
        depth: usize,
    ) -> Option<Name> {
        let argument = |&arg: &Operand| self.argument(frame, arg, depth);
        let arguments: Vec<_> = args.iter().map(argument).collect::<Option<_>>()?;
        let cells = arguments
            .iter()
            .fold(0, |all, it| if let Argument::Named(it) = it { all | it.cells } else { all });
        let widths = [self.width(frame, args[0]), frame.plan.function.widths[result]];
        let known = &mut frame.nest.as_mut()?.names.known;
        let new = Name { number: known.len() + 1, cells };
        Some(*known.entry((op, widths, arguments)).or_insert(new))
    }

    fn argument(
        &mut self,
        frame: &mut Frame<'p>,
        operand: Operand,
        depth: usize,
    ) -> Option<Argument> {
        let value = self.value(frame, operand);
        let exact = value.number().map(|_| Argument::Exact(value));
        let Operand::Value(id) = operand else { return exact };
        let own = frame.recall.name(id).map(Argument::Named).or(exact).filter(|_| depth == DEPTH);
        let (plan, nest) = (&frame.plan, frame.nest.as_ref()?);
        if own.is_some() || !plan.homes[id].is_some_and(|home| nest.repeats(plan, home)) {
            return own.or(Some(Argument::Fixed(id)));
        }
        let Kind::Compute { op, args, .. } = plan.definitions[id]? else { return None };
        self.name(frame, id, (*op, args), depth.checked_sub(1)?).map(Argument::Named)
    }
}
