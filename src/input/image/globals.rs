//! The variables that a program may touch, so that ranges and witnesses can name them.
//!
//! Leaving one out costs its name only: memory is flat, and the address map says what is volatile.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Binary;
use super::stated::Stated;
use crate::base::note::Note;
use crate::base::text;
use crate::elf::SymbolKind;
use crate::elf::dwarf::{StaticVariable, TypeReader, names};
use crate::program::{Contents, Global, Operand, Placement, Program, Variable};

/// How far before and after one address a load or a store reaches.
const REACH: (u64, u64) = (256, 4096);
/// So much of a variable's initial value is searched for pointers to others.
const SEARCHED_BYTES: usize = 4096;
const MOST_GLOBALS: usize = 4096;

/// A variable, with its description if it has one.
type Object<'a> = (Range<u64>, Option<&'a StaticVariable>);

fn constants(program: &Program) -> BTreeSet<u64> {
    let blocks = program.functions.iter().flat_map(|function| &function.blocks);
    let operands = blocks.flat_map(|block| {
        let incoming = block.phis.iter().flat_map(|phi| phi.incoming.iter().map(|from| from.1));
        let own = block.instructions.iter().flat_map(|instruction| instruction.kind.operands());
        own.chain(incoming).chain(block.terminator.operands().iter().copied())
    });
    let word = |operand| {
        if let Operand::Const { bits, width: 32 } = operand { Some(bits as u64) } else { None }
    };
    operands.filter_map(word).collect()
}

impl Binary {
    /// With its namespaces. A static of a C function has none.
    pub fn variable_name(&self, variable: &StaticVariable) -> Option<String> {
        let own = self.dwarf.qualified_name(variable.die)?;
        let symbols = self.image.symbols_at(variable.addresses.start as u32).iter();
        let mut longer = symbols.map(|it| names::demangled(names::split_suffix(&it.name).0));
        Some(longer.find(|name| names::ends_with(name, &own)).unwrap_or(own))
    }

    pub fn name_of_variable_at(&self, address: u32) -> Option<String> {
        let all = &self.volatility.variables;
        let found = all.binary_search_by_key(&u64::from(address), |it| it.addresses.start).ok();
        let symbol = || {
            self.image
                .symbols_at(address)
                .iter()
                .find(|it| it.size > 0)
                .map(|it| names::demangled(&it.name))
        };
        found.and_then(|n| self.variable_name(&all[n])).or_else(symbol)
    }

    /// The objects that start at `address` or lie near it, and those that they point to at first.
    fn objects(&self, mut near: Vec<(u64, (u64, u64))>) -> BTreeMap<u64, Object<'_>> {
        let symbols =
            self.image.symbols().iter().filter(|it| it.kind == SymbolKind::Object && it.size > 0);
        let mut all: BTreeMap<_, Object> = (symbols
            .map(|it| (u64::from(it.address), u64::from(it.size))))
        .map(|(start, size)| (start, (start..start + size, None)))
        .collect();
        for variable in &self.volatility.variables {
            all.insert(variable.addresses.start, (variable.addresses.clone(), Some(variable)));
        }
        let mut found = BTreeMap::new();
        while let Some((address, (before, after))) =
            near.pop().filter(|_| found.len() < MOST_GLOBALS)
        {
            // A small number is no address, even where the image starts at 0.
            let section = self
                .image
                .section_at(address as u32)
                .or(self.image.section_at(address.wrapping_add(before) as u32));
            let is_constant =
                section.is_none_or(|it| matches!(it.1.contents, Contents::Constant(_)));
            let (before, after) = if is_constant { (0, 0) } else { (before, after) };
            let from = address.saturating_sub(before);
            let reached = all.range(..=address + after).rev().take_while(|it| it.1.0.end > from);
            for start in reached.map(|it| *it.0).collect::<Vec<_>>() {
                let Some(object) = all.remove(&start) else { continue };
                let size = ((object.0.end - start) as usize).min(SEARCHED_BYTES);
                let bytes = self
                    .image
                    .bytes(start as u32)
                    .and_then(|it| it.get(..size))
                    .unwrap_or_default();
                let words = bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
                near.splice(..0, words.filter(|&word| word > 0).map(|word| (word.into(), (0, 0))));
                found.insert(start, object);
            }
        }
        found
    }

    /// Fills in the program's globals, and returns what the report is to say of volatile memory.
    pub fn add_globals(
        &self,
        program: &mut Program,
        stated: &Stated,
        types: &mut TypeReader,
    ) -> Vec<Note> {
        let named = &stated.variables.names;
        let is_part = |it: &&StaticVariable| {
            let mut all = self.volatility.variables.iter();
            all.any(|first| {
                first.die == it.die && named.contains_key(&(first.addresses.start as u32))
            })
        };
        let parts =
            self.volatility.variables.iter().filter(|it| it.offset > Some(0)).filter(is_part);
        let exact = named
            .keys()
            .map(|&address| u64::from(address))
            .chain(parts.map(|it| it.addresses.start));
        let near = constants(program).into_iter().map(|address| (address, REACH));
        let objects = self.objects(near.chain(exact.map(|address| (address, (0, 0)))).collect());

        let chosen: BTreeMap<_, _> = objects
            .values()
            .filter_map(|(bytes, it)| Some(((*it)?.die, named.get(&(bytes.start as u32))?)))
            .collect();
        let mut undescribed = Vec::new();
        for (bytes, described) in objects.values() {
            let address = bytes.start as u32;
            let given =
                described.and_then(|it| chosen.get(&it.die).copied()).or(named.get(&address));
            let name = given.cloned().unwrap_or_else(|| match self.name_of_variable_at(address) {
                Some(name) if named.values().all(|other| *other != name) => name,
                name => format!("{}@{address:#x}", name.unwrap_or_default()),
            });
            let variable = described.and_then(|it| {
                Some(Variable {
                    name: name.clone(),
                    offset: it.offset?,
                    c_type: types.type_of(it.die)?,
                })
            });
            let Some((_, section)) = self.image.section_at(address) else { continue };
            let constant = matches!(section.contents, Contents::Constant(_));
            undescribed.extend((described.is_none() && !constant).then(|| name.clone()));
            let is_volatile =
                program.map.as_ref().is_some_and(|map| map.meets_volatile(bytes.clone()));
            program.globals.push(Global {
                name,
                address: Some(address),
                size: bytes.end - bytes.start,
                align: 1 << address.trailing_zeros().min(3),
                constant: constant && !is_volatile,
                private: false,
                exported: true,
                written_by_callbacks: false,
                unchanged: false,
                placement: Placement::Own,
                holds_pointers: true,
                is_aggregate: false,
                is_float: false,
                initializer: None,
                variable,
            });
        }
        if stated.has_volatile_list
            || program.globals.iter().all(|global| global.constant) && !self.dwarf.is_empty()
        {
            return Vec::new();
        }
        self.volatile_notes(&undescribed)
    }

    fn volatile_notes(&self, undescribed: &[String]) -> Vec<Note> {
        let way_out = "`--volatile LIST` or `--volatile none` says which are";
        if self.dwarf.is_empty() {
            let message = format!(
                "every writable global is volatile, for the image has no debug information: {way_out}"
            );
            return vec![Note::new("volatile", message)];
        }
        let declared =
            "a global changes between two reads only if it is declared volatile or atomic";
        let others = undescribed.first().map(|_| {
            let names = text::some_of(undescribed, 6);
            format!("what has no debug information is volatile ({names}): {way_out}")
        });
        [declared.into()]
            .into_iter()
            .chain(others)
            .map(|message: String| Note::new("volatile", message))
            .collect()
    }
}
