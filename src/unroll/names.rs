//! The inputs that a term depends on, as the user would write them in `--range`.

use rustc_hash::FxHashMap;

use super::inputs::Inputs;
use crate::formula::{Term, Terms};
use crate::memory::{Memory, Origin};
use crate::program::{CType, FunctionId, GlobalId, TypeId};

/// How many pointers deep a name may lead.
const MOST_POINTERS: usize = 8;

/// Where a value from outside came from.
#[derive(Clone, Copy, Debug)]
pub enum Source {
    Parameter(usize),
    Call(FunctionId),
    /// A base and an offset.
    Load(Term, Term),
}

pub struct Named {
    pub value: Term,
    pub name: String,
    pub is_pointer: bool,
    /// The global that it is a part of.
    pub global: Option<GlobalId>,
    c_type: Option<TypeId>,
}

struct Namer<'a> {
    inputs: &'a Inputs<'a>,
    terms: &'a Terms,
    memory: &'a Memory<'a>,
    on_entry: FxHashMap<Term, Source>,
}

impl Inputs<'_> {
    /// The inputs under `roots` that have a name, the oldest first.
    pub fn names(&self, terms: &Terms, memory: &Memory, roots: &[Term]) -> Vec<Named> {
        let reads = memory.contents.entry_reads.iter();
        let on_entry =
            reads.map(|read| (read.value, Source::Load(read.base, read.offset))).collect();
        let (namer, mut found) =
            (Namer { inputs: self, terms, memory, on_entry }, Vec::<Named>::new());
        let enter = |term| {
            let Some(named) = namer.name(term, 0) else { return true };
            found.extend(found.iter().all(|known| known.name != named.name).then_some(named));
            false
        };
        terms.cone_where(roots, enter, true);
        found.sort_by_key(|named| named.value);
        found
    }
}

impl Namer<'_> {
    fn name(&self, value: Term, depth: usize) -> Option<Named> {
        let program = self.inputs.program;
        let (name, c_type, global) =
            match *self.inputs.sources.get(&value).or(self.on_entry.get(&value))? {
                _ if self.terms.value(value).is_some() || depth > MOST_POINTERS => return None,
                Source::Parameter(n) => {
                    let parameter = &program.functions[self.inputs.entry].parameters[n];
                    (parameter.name.clone(), parameter.c_type, None)
                }
                Source::Call(id) => {
                    (program.functions[id].name.clone(), program.functions[id].result_type, None)
                }
                Source::Load(base, offset) => {
                    self.place(base, self.terms.value(offset)? as u64, depth)?
                }
            };
        let types = &program.types;
        let is_pointer = c_type
            .is_some_and(|it| matches!(types.0[types.unqualified(it)], CType::Pointer { .. }));
        Some(Named { value, name, is_pointer, global, c_type })
    }

    fn place(
        &self,
        base: Term,
        offset: u64,
        depth: usize,
    ) -> Option<(String, Option<TypeId>, Option<GlobalId>)> {
        let (program, types) = (self.inputs.program, &self.inputs.program.types);
        let (id, offset) = match self.memory.regions.get(self.terms, base).origin {
            Origin::Global(id) => (id, offset),
            Origin::Fixed => program.global_at(offset)?,
            _ => {
                let pointer = self.name(base, depth + 1)?;
                let target = types.target(pointer.c_type?)?;
                let index = offset.checked_div(types.size(target))?;
                let (path, member, _) = types.member_at(target, offset % types.size(target))?;
                let name = match path.strip_prefix('.').filter(|_| index == 0) {
                    Some(path) => format!("{}->{path}", pointer.name),
                    None => format!("{}[{index}]{path}", pointer.name),
                };
                return Some((name, Some(member), None));
            }
        };
        let global = &program.globals[id];
        let Some(variable) = &global.variable else {
            return (offset == 0).then(|| (global.name.clone(), None, Some(id)));
        };
        let (path, member, _) = types.member_at(variable.c_type, variable.offset + offset)?;
        Some((format!("{}{path}", variable.name), Some(member), Some(id)))
    }
}
