//! The function's inputs, and what the user states of them.

use rustc_hash::FxHashMap;

use super::members::{self, Member};
use super::names::Source;
use super::ranges::Typed;
use super::{Notes, Request};
use crate::base::error::Result;
use crate::base::note::Note;
use crate::formula::{Interval, Term, Terms};
use crate::input::facts::Range;
use crate::memory::{EntryRead, Layer, Memory, Sharing, Target};
use crate::program::{
    BinaryOp, CType, Call, FunctionId, GlobalId, Parameter, Program, Scalar, Width,
};

/// Where an object of up to a mebibyte can start.
const OUTSIDE_PERIPHERALS: Interval =
    Interval { start: 0x6000_0000, extent: 0xdff0_0000, width: 32 };

pub struct Inputs<'p> {
    pub program: &'p Program,
    pub entry: FunctionId,
    globals: Vec<(GlobalId, Member, Typed<'p>)>,
    /// By parameter. One without a member is for the parameter's only value.
    parameters: Vec<(usize, Option<Member>, Typed<'p>)>,
    results: Vec<(FunctionId, Typed<'p>)>,
    pub notes: Notes,
    /// Where each argument, volatile read and call result came from.
    pub sources: FxHashMap<Term, Source>,
    /// The ends of the range of each float among the inputs.
    pub floats: FxHashMap<Term, (f64, f64)>,
}

/// How a call from outside starts.
pub struct Start {
    pub arguments: Vec<Term>,
    pub memory: Layer,
    pub facts: Vec<Term>,
}

impl<'p> Inputs<'p> {
    /// Finds what each range names: a parameter, else a global, else a function.
    pub fn new(request: &Request<'p>) -> Self {
        let (globals, parameters, results, notes, sources, floats) = Default::default();
        let &Request { program, entry, .. } = request;
        let mut inputs =
            Self { program, entry, globals, parameters, results, notes, sources, floats };
        for range in request.settings.ranges {
            let Range { name, low, high } = range;
            if inputs.range_parameter(range)
                || inputs.range_global(range)
                || inputs.range_result(range)
            {
                let message = format!("{name} is within {low}..{high}");
                inputs.notes.assumptions.push(Note::new("range", message));
            } else {
                let message = format!(
                    "--range {name} is not used: it names no argument, global or function that holds a number"
                );
                inputs.notes.warnings.push(Note::new("unused-annotation", message));
            }
        }
        inputs
    }

    fn range_parameter(&mut self, range: &'p Range) -> bool {
        let ((name, path), function) = (range.subject(), &self.program.functions[self.entry]);
        let Some(n) = function
            .parameters
            .iter()
            .position(|it| it.name == name || it.register.as_deref() == Some(name))
        else {
            return false;
        };
        let (parameter, before) = (&function.parameters[n], self.parameters.len());
        if parameter.values.is_empty() {
            // The machine code never reads it, so its range holds and changes nothing.
            return true;
        } else if let ("", &[value], None) = (path, &parameter.values[..], parameter.by_value) {
            let declared = parameter.c_type.and_then(|c_type| self.program.types.scalar(c_type));
            let in_float_register = parameter
                .register
                .as_ref()
                .is_some_and(|it| it.starts_with('s') && !it.starts_with("sp"));
            let float = (parameter.is_float || in_float_register)
                .then(|| Scalar::float((function.widths[value] / 8).into()));
            self.parameters.push((n, None, Typed { range, scalar: declared.or(float) }));
        } else if let Some(c_type) = parameter.c_type {
            let held: u64 =
                parameter.values.iter().map(|&id| u64::from(function.widths[id] / 8)).sum();
            for mut member in members::numbers(&self.program.types, c_type, path) {
                if parameter.by_value.is_some() {
                    member.pointers.insert(0, 0);
                } else if held < self.program.types.size(c_type) {
                    break;
                }
                let scalar = Some(member.scalar.clone());
                self.parameters.push((n, Some(member), Typed { range, scalar }));
            }
        }
        self.parameters.len() > before
    }

    fn range_global(&mut self, range: &'p Range) -> bool {
        let ((name, path), before) = (range.subject(), self.globals.len());
        for (id, global) in self.program.globals.iter_enumerated() {
            match &global.variable {
                Some(variable) if variable.name == name && variable.offset == 0 => {
                    let found = members::numbers(&self.program.types, variable.c_type, path);
                    for member in
                        found.into_iter().filter(|it| !global.constant || !it.pointers.is_empty())
                    {
                        let scalar = Some(member.scalar.clone());
                        self.globals.push((id, member, Typed { range, scalar }));
                    }
                }
                None if global.name == range.name
                    && matches!(global.size, 1 | 2 | 4 | 8)
                    && !global.constant
                    && !global.is_aggregate =>
                {
                    let member = Member {
                        pointers: Vec::new(),
                        offset: 0,
                        scalar: Scalar::untyped(global.size),
                    };
                    let scalar = global.is_float.then(|| Scalar::float(global.size));
                    self.globals.push((id, member, Typed { range, scalar }));
                }
                _ => {}
            }
        }
        self.globals.len() > before
    }

    fn range_result(&mut self, range: &'p Range) -> bool {
        let Some(id) = self.program.function_named(&range.name) else { return false };
        let declared = self.program.functions[id].result_type;
        let scalar = declared.and_then(|c_type| self.program.types.scalar(c_type));
        self.results.push((id, Typed { range, scalar }));
        true
    }

    /// Any arguments for a function that is called from outside, and the memory that it starts from.
    pub fn start(
        &mut self,
        terms: &mut Terms,
        memory: &mut Memory,
        id: FunctionId,
        layer: Layer,
    ) -> Result<Start> {
        let mut start = Start { arguments: Vec::new(), memory: layer, facts: Vec::new() };
        for (global, member, typed) in self.globals.iter().filter(|_| id == self.entry) {
            let base = memory.global(terms, *global);
            let offset = member.pointers.first().unwrap_or(&member.offset);
            let pointer = Memory::cell_pointer(terms, (base, (*offset).into(), 0));
            if !member.pointers.is_empty() {
                let width = self.program.pointer_width;
                let first = memory.load(terms, start.memory, pointer, width, (width / 8).into());
                let value = self.behind(terms, memory, start.memory, first, member);
                start.facts.push(typed.holds(terms, value));
                self.floats.extend(typed.float_ends(value));
                continue;
            }
            // A range on a global makes it an input, whatever it held before.
            let (value, holds) = typed.fresh(terms, member.scalar.width());
            memory.regions.provenance.iter_mut().for_each(|it| it.mark_plain(value));
            start.memory = memory.store(terms, start.memory, pointer, value);
            let Target { base, offset, .. } = memory.regions.resolve(terms, pointer)[0];
            memory.contents.entry_reads.push(EntryRead { base, offset, value, overrides: true });
            start.facts.push(holds);
            self.floats.extend(typed.float_ends(value));
        }
        for (n, parameter) in self.program.functions[id].parameters.iter().enumerate() {
            let given: Vec<_> =
                self.parameters.iter().filter(|given| id == self.entry && given.0 == n).collect();
            let first = start.arguments.len();
            for &value in &parameter.values {
                let width = self.program.functions[id].widths[value];
                let argument = self.argument(
                    terms,
                    memory,
                    parameter,
                    width,
                    given.first().map(|it| (&it.1, &it.2)),
                );
                start.arguments.push(argument);
                self.sources.extend((id == self.entry).then_some((argument, Source::Parameter(n))));
            }
            for (_, member, typed) in given {
                let own = &start.arguments[first..];
                let value = match member {
                    None => own[0],
                    Some(member) if member.pointers.is_empty() => {
                        bytes_of(terms, own, member.offset, member.scalar.size)
                    }
                    Some(member) => {
                        let size = (self.program.pointer_width / 8).into();
                        let pointer = bytes_of(terms, own, member.pointers[0], size);
                        self.behind(terms, memory, start.memory, pointer, member)
                    }
                };
                start.facts.push(typed.holds(terms, value));
                self.floats.extend(typed.float_ends(value));
            }
        }
        if start.facts.contains(&Terms::FALSE) {
            return Err(super::no_execution(self.program, id));
        }
        Ok(start)
    }

    fn argument(
        &self,
        terms: &mut Terms,
        memory: &mut Memory,
        parameter: &Parameter,
        width: Width,
        given: Option<(&Option<Member>, &Typed)>,
    ) -> Term {
        if let Some(global) = parameter.points_to {
            return memory.global(terms, global);
        } else if self.program.map.is_some() {
            return self.register(
                terms,
                memory,
                parameter,
                width,
                given.filter(|it| it.0.is_none()).map(|it| it.1),
            );
        }
        let argument = match given {
            Some((None, typed)) => typed.fresh(terms, width).0,
            // A member with a range is no peripheral's register, which a store could change.
            Some(_) if parameter.is_pointer && width == 32 => terms.within(OUTSIDE_PERIPHERALS),
            _ => terms.fresh(width),
        };
        if parameter.is_pointer {
            memory.regions.existed_on_entry(argument, parameter.noalias);
        }
        argument
    }

    /// An argument in an image. A caller extends a narrow one to a word, and code may rely on that.
    fn register(
        &self,
        terms: &mut Terms,
        memory: &mut Memory,
        parameter: &Parameter,
        width: Width,
        range: Option<&Typed>,
    ) -> Term {
        let types = &self.program.types;
        let whole = parameter.c_type.filter(|_| parameter.values.len() == 1);
        if let Some(c_type) = whole.filter(|_| range.is_none())
            && let CType::Pointer { target, .. } = types.0[types.unqualified(c_type)]
        {
            return memory.regions.typed_pointer(terms, Sharing::Entry, target, terms.now());
        }
        let narrow = whole
            .and_then(|c_type| types.scalar(c_type))
            .filter(|it| it.width() < width && !it.float);
        let own = narrow.as_ref().map_or(width, Scalar::width);
        let is_bool = whole
            .and_then(|it| types.scalar(it))
            .is_some_and(|it| matches!(&*it.name, "_Bool" | "bool"));
        let value = match range {
            Some(range) => range.fresh(terms, own).0,
            None if is_bool => terms.within(Interval::new(0, 1, own)),
            None => terms.fresh(own),
        };
        memory.regions.provenance.iter_mut().for_each(|it| it.mark_plain(value));
        terms.resize(value, width, narrow.is_some_and(|it| it.signed))
    }

    /// The member's value, given the first of its pointers.
    fn behind(
        &self,
        terms: &mut Terms,
        memory: &mut Memory,
        layer: Layer,
        first: Term,
        member: &Member,
    ) -> Term {
        let pointers = member.pointers[1..].iter().map(|&at| (at, self.program.pointer_width));
        pointers.chain([(member.offset, member.scalar.width())]).fold(first, |base, (at, width)| {
            let pointer = Memory::cell_pointer(terms, (base, at.into(), 0));
            memory.load(terms, layer, pointer, width, (width / 8).into())
        })
    }

    /// The range of a volatile read at `targets`.
    pub fn volatile_range(
        &self,
        terms: &mut Terms,
        memory: &mut Memory,
        targets: &[Target],
        width: Width,
    ) -> Option<Typed<'p>> {
        let [target] = targets else { return None };
        let mut cells = self
            .globals
            .iter()
            .rev()
            .filter(|cell| cell.1.pointers.is_empty() && cell.1.scalar.width() == width);
        let found = cells.find(|(global, member, typed)| {
            let start = memory.global(terms, *global);
            let start = memory.regions.resolve(terms, start)[0];
            let offset = terms.binary(BinaryOp::Sub, target.offset, start.offset);
            // A read at an unknown index has the range that was given to the whole array.
            let inside = self.program.map.is_none()
                || terms.interval(offset).unsigned().1 < self.program.globals[*global].size.into();
            let whole = typed.range.subject().1.is_empty() && inside;
            start.base == target.base
                && terms.value(offset).map_or(whole, |at| at == member.offset.into())
        });
        found.map(|cell| cell.2.clone())
    }

    /// The range of what a call returns.
    pub fn result_range(&self, callee: FunctionId, call: &Call, width: Width) -> Option<Typed<'p>> {
        let mut typed = self.results.iter().rfind(|given| given.0 == callee)?.1.clone();
        let float = call.returns_float.then(|| Scalar::float((width / 8).into()));
        typed.scalar = typed.scalar.or(float);
        let whole = typed.scalar.as_ref().is_none_or(|scalar| scalar.width() <= width.max(8));
        (whole && (call.results.len() == 1 || self.program.map.is_some())).then_some(typed)
    }
}

/// `size` bytes at `offset` of a struct or a wide number that is held in several values.
fn bytes_of(terms: &mut Terms, values: &[Term], offset: u64, size: u64) -> Term {
    let places =
        values.iter().flat_map(|&value| (0..terms.width(value) / 8).map(move |n| (value, n)));
    let places: Vec<_> = places.skip(offset as usize).take(size as usize).collect();
    let bytes: Vec<_> =
        places.into_iter().map(|(value, n)| terms.extract(value, n * 8, 8)).collect();
    terms.little_endian(&bytes)
}
