//! The function's inputs, and the ranges that the user gives them.

use super::draft::Arrival;
use super::walk::Cursor;
use super::{Notes, Unroller};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::formula::{Interval, Term, Terms};
use crate::input::facts::{Number, Range};
use crate::memory::{EntryRead, Layer, Memory, Target};
use crate::program::{
    CType, Call, Comparison, FunctionId, GlobalId, Orders, Parameter, Scalar, TypeId, Width, mask,
};

/// An offset and a size.
type Extent = (u64, u8);

/// An array with more elements than this cannot be given a range as a whole.
const MOST_ELEMENTS: u64 = 4096;

/// Where an object of up to a mebibyte can start.
const OUTSIDE_PERIPHERALS: Interval =
    Interval { start: 0x6000_0000, extent: 0xdff0_0000, width: 32 };

/// A range, and the type that it is read in. Without one, either signedness will do.
#[derive(Clone)]
struct Typed<'p> {
    range: &'p Range,
    scalar: Option<Scalar>,
}

#[derive(Default)]
pub struct Ranges<'p> {
    /// By global, offset and size.
    cells: Vec<((GlobalId, u64, u8), Typed<'p>)>,
    /// By parameter, and for a member behind a pointer, its offset and size.
    parameters: Vec<((usize, Option<Extent>), Typed<'p>)>,
    results: Vec<(FunctionId, Typed<'p>)>,
    pub notes: Notes,
}

impl Typed<'_> {
    fn is_float(&self) -> bool {
        self.scalar.as_ref().is_some_and(|scalar| scalar.float)
    }

    /// The integers of this width that the range holds; `None` if there are none.
    fn interval(&self, width: Width) -> Option<Interval> {
        let (all, half) = (mask(width.min(126)) as i128, (mask(width.min(126)) >> 1) as i128);
        let (least, most) = match self.scalar.as_ref().map(|scalar| scalar.signed) {
            Some(true) => (-half - 1, half),
            Some(false) => (0, all),
            None => (-half - 1, all),
        };
        let whole = |number: Number, round: fn(f64) -> f64| match number {
            Number::Integer(value) => value,
            Number::Float(value) => round(value) as i128,
        };
        let (low, high) = (
            whole(self.range.low, f64::ceil).max(least),
            whole(self.range.high, f64::floor).min(most),
        );
        (low <= high).then(|| {
            if high - low >= all {
                Interval::full(width)
            } else {
                Interval::new(low as u128, high as u128, width)
            }
        })
    }

    fn holds(&self, terms: &mut Terms, value: Term) -> Term {
        let width = terms.width(value);
        if self.is_float() && matches!(width, 32 | 64) {
            let bits = |number: Number| {
                if width == 32 {
                    (number.as_f64() as f32).to_bits().into()
                } else {
                    number.as_f64().to_bits().into()
                }
            };
            let [low, high] =
                [self.range.low, self.range.high].map(|end| terms.constant(bits(end), width));
            let both = [(low, value), (value, high)]
                .map(|(a, b)| terms.float_compare(Orders(Orders::LESS | Orders::EQUAL), a, b));
            return terms.all(both);
        }
        let Some(interval) = self.interval(width) else { return Terms::FALSE };
        let (above, extent) = (
            terms.with(crate::program::BinaryOp::Sub, value, interval.start),
            terms.like(value, interval.extent),
        );
        let outside = terms.compare(Comparison::UnsignedLess, extent, above);
        terms.not(outside)
    }

    /// A new value, and what must be assumed of it beyond its own interval.
    fn fresh(&self, terms: &mut Terms, width: Width) -> (Term, Term) {
        let value = terms.within(
            self.interval(width).filter(|_| !self.is_float()).unwrap_or(Interval::full(width)),
        );
        (value, self.holds(terms, value))
    }
}

impl<'p> Unroller<'p> {
    /// Finds what each range names: a parameter, else a global, else a function.
    pub(super) fn resolve_ranges(&mut self) -> Result<()> {
        for range in self.options.ranges {
            let Range { name, low, high } = range;
            if self.range_parameter(range) || self.range_global(range) || self.range_result(range) {
                self.ranges
                    .notes
                    .assumptions
                    .push(Note::new("range", format!("{name} is within {low}..{high}")));
            } else {
                let message = format!(
                    "--range {name} is not used: it names no argument, global or function that holds a number"
                );
                self.ranges.notes.warnings.push(Note::new("unused-annotation", message));
            }
        }
        let functions = || self.program.functions.iter().map(|function| function.name.as_str());
        for given in self.options.call_targets {
            if let Some(name) =
                given.names.iter().find(|name| self.program.function_named(name).is_none())
            {
                let near = crate::base::text::nearest(name, functions())
                    .map(|near| format!("did you mean `{near}`?"));
                return Err(Error::input(format!(
                    "--call-targets names `{name}`, which is not in the program"
                ))
                .at(&given.place)
                .help(near.unwrap_or_else(|| "add the file that defines it".into())));
            }
        }
        Ok(())
    }

    /// The offset and type of each number in the member of `c_type` at `path`.
    fn numbers(&self, c_type: TypeId, path: &str) -> Vec<(u64, Scalar)> {
        let types = &self.program.types;
        let Some((mut c_type, offset)) = types.member_named(c_type, path) else {
            return Vec::new();
        };
        let size = types.size(c_type);
        while let CType::Array { element, .. } = types.0[c_type] {
            c_type = element;
        }
        let scalar = types.scalar(c_type).filter(|scalar| {
            (1..=16).contains(&scalar.size) && size / scalar.size <= MOST_ELEMENTS
        });
        scalar
            .iter()
            .flat_map(|scalar| {
                (0..size / scalar.size).map(|n| (offset + n * scalar.size, scalar.clone()))
            })
            .collect()
    }

    fn parameter_type(&self, parameter: &Parameter) -> Option<Scalar> {
        let width = self.program.functions[self.entry].widths[*parameter.values.first()?];
        let declared = parameter.c_type.and_then(|c_type| self.program.types.scalar(c_type));
        declared.or(parameter.is_float.then(|| Scalar::float((width / 8).into())))
    }

    fn range_parameter(&mut self, range: &'p Range) -> bool {
        let (name, path) = range.subject();
        let parameters = &self.program.functions[self.entry].parameters;
        let Some((n, parameter)) = parameters.iter().enumerate().find(|found| found.1.name == name)
        else {
            return false;
        };
        let before = self.ranges.parameters.len();
        let pointee = parameter.c_type.and_then(|c_type| self.program.types.target(c_type));
        if path.is_empty() && parameter.values.len() == 1 {
            self.ranges
                .parameters
                .push(((n, None), Typed { range, scalar: self.parameter_type(parameter) }));
        } else if let (Some(member), Some(pointee)) = (path.strip_prefix("->"), pointee) {
            for (offset, scalar) in self.numbers(pointee, &format!(".{member}")) {
                self.ranges.parameters.push((
                    (n, Some((offset, scalar.size as u8))),
                    Typed { range, scalar: Some(scalar) },
                ));
            }
        }
        self.ranges.parameters.len() > before
    }

    fn range_global(&mut self, range: &'p Range) -> bool {
        let ((name, path), before) = (range.subject(), self.ranges.cells.len());
        for (id, global) in
            self.program.globals.iter_enumerated().filter(|(_, global)| !global.constant)
        {
            match &global.variable {
                Some(variable) if variable.name == name && variable.offset == 0 => {
                    for (offset, scalar) in self.numbers(variable.c_type, path) {
                        self.ranges.cells.push((
                            (id, offset, scalar.size as u8),
                            Typed { range, scalar: Some(scalar) },
                        ));
                    }
                }
                None if global.name == range.name
                    && matches!(global.size, 1 | 2 | 4 | 8)
                    && !global.is_aggregate =>
                {
                    let scalar = global.is_float.then(|| Scalar::float(global.size));
                    self.ranges.cells.push(((id, 0, global.size as u8), Typed { range, scalar }));
                }
                _ => {}
            }
        }
        self.ranges.cells.len() > before
    }

    fn range_result(&mut self, range: &'p Range) -> bool {
        let Some(id) = self.program.function_named(&range.name) else { return false };
        let scalar = self.program.functions[id]
            .result_type
            .and_then(|c_type| self.program.types.scalar(c_type));
        self.ranges.results.push((id, Typed { range, scalar }));
        true
    }

    /// Any arguments for a function that is called from outside, and the memory that it starts from.
    pub(super) fn arguments(
        &mut self,
        id: FunctionId,
        mut memory: Layer,
    ) -> Result<(Vec<Term>, Layer)> {
        let (function, mut arguments) = (&self.program.functions[id], Vec::new());
        let mut facts = Vec::new();
        // A range on a global makes it an input, whatever it held before.
        for ((global, offset, size), typed) in self.ranges.cells.iter().filter(|_| id == self.entry)
        {
            let base = self.memory.global(&mut self.terms, *global);
            let (value, holds) = typed.fresh(&mut self.terms, size * 8);
            let pointer = Memory::cell_pointer(&mut self.terms, (base, (*offset).into(), 0));
            memory = self.memory.store(&mut self.terms, memory, pointer, value);
            self.memory.contents.entry_reads.push(EntryRead {
                base,
                offset: self.terms.like(base, (*offset).into()),
                value,
                overrides: true,
            });
            facts.push(holds);
        }
        for (n, parameter) in function.parameters.iter().enumerate() {
            for &value in &parameter.values {
                let mut given = self
                    .ranges
                    .parameters
                    .iter()
                    .filter(|given| id == self.entry && given.0.0 == n)
                    .peekable();
                let width = function.widths[value];
                let argument = match given.peek() {
                    Some(((_, None), typed)) => typed.fresh(&mut self.terms, width).0,
                    // A member with a range is no peripheral's register, which a store could change.
                    Some(_) if width == 32 => self.terms.within(OUTSIDE_PERIPHERALS),
                    _ => self.terms.fresh(width),
                };
                if parameter.is_pointer {
                    self.memory.regions.existed_on_entry(argument, parameter.noalias);
                }
                for ((_, member), typed) in given {
                    let value = member.map_or(argument, |(offset, size)| {
                        let pointer =
                            Memory::cell_pointer(&mut self.terms, (argument, offset.into(), 0));
                        self.memory.load(&mut self.terms, memory, pointer, size * 8, size.into())
                    });
                    facts.push(typed.holds(&mut self.terms, value));
                }
                arguments.push(argument);
            }
        }
        if facts.contains(&Terms::FALSE) {
            return Err(super::no_execution(self.program, id));
        }
        self.prover.facts.extend(facts);
        Ok((arguments, memory))
    }

    fn input(&mut self, at: &mut Cursor, typed: Option<Typed>, width: Width) -> Term {
        let Some(typed) = typed else { return self.terms.fresh(width) };
        let (value, holds) = typed.fresh(&mut self.terms, width);
        at.assumed = self.terms.and(at.assumed, holds);
        value
    }

    pub(super) fn volatile_value(
        &mut self,
        at: &mut Cursor,
        targets: &[Target],
        width: Width,
    ) -> Term {
        let mut given = None;
        for ((global, offset, size), typed) in
            self.ranges.cells.iter().filter(|cell| cell.0.2 * 8 == width)
        {
            let [target] = targets else { break };
            // A read at an unknown index has the range that was given to the whole array.
            let whole = typed.range.subject().1.is_empty() && *size > 0;
            let here = self.terms.value(target.offset).map_or(whole, |at| at == (*offset).into());
            if here && self.memory.global(&mut self.terms, *global) == target.base {
                given = Some(typed.clone());
            }
        }
        self.input(at, given, width)
    }

    fn result_range(&self, callee: FunctionId, call: &Call, width: Width) -> Option<Typed<'p>> {
        let mut typed = self
            .ranges
            .results
            .iter()
            .rfind(|given| given.0 == callee && call.results.len() == 1)?
            .1
            .clone();
        typed.scalar =
            typed.scalar.or(call.returns_float.then(|| Scalar::float((width / 8).into())));
        Some(typed)
    }

    pub(super) fn call_result(
        &mut self,
        at: &mut Cursor,
        callee: FunctionId,
        call: &Call,
        width: Width,
    ) -> Term {
        self.input(at, self.result_range(callee, call, width), width)
    }

    /// Assumes the range given for a function that has a body.
    pub(super) fn restrict_results(
        &mut self,
        callee: FunctionId,
        call: &Call,
        returns: &mut [Arrival],
    ) {
        for arrival in returns {
            let Some(&value) = arrival.values.first() else { continue };
            if let Some(typed) = self.result_range(callee, call, self.terms.width(value)) {
                let holds = typed.holds(&mut self.terms, value);
                arrival.condition = self.terms.and(arrival.condition, holds);
                self.draft.restrict(arrival.from);
            }
        }
    }
}
