//! Gives lifted functions, blocks and parameters the names that people know them by.

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

use super::lifting::Addresses;
use super::sources::Files;
use super::{Firmware, parameters};
use crate::elf::dwarf::{TypeReader, names};
use crate::program::{Function, FunctionId, Program};

impl Firmware {
    pub(super) fn name_functions(&self, program: &mut Program, files: &mut Files) {
        let (binary, named) = (&self.binary, &self.stated.functions.names);
        let mut taken: BTreeSet<_> = named.values().cloned().collect();
        for function in &mut program.functions {
            let Some(address) = function.address else { continue };
            let symbol = binary.image.function_at(address);
            let others =
                [Some(binary.name_at(address)), symbol.map(|it| names::with_parameters(&it.name))];
            let free = || others.into_iter().flatten().find(|name| taken.insert(name.clone()));
            let numbered = || format!("{}@{address:#x}", binary.name_at(address));
            function.name = named.get(&address).cloned().or_else(free).unwrap_or_else(numbered);
            let declared =
                binary.dwarf.function_at(address).and_then(|die| binary.dwarf.declared_at(die));
            function.position =
                declared.map(|at| files.position(&binary.finder, &at)).or(function.position);
        }
    }

    /// Each block is named as an option would name its address.
    pub(super) fn name_blocks(
        &self,
        program: &mut Program,
        addresses: &IndexVec<FunctionId, Addresses>,
    ) {
        let image = &self.binary.image;
        let starts = program.functions.iter().flat_map(|it| &it.blocks).filter_map(|it| it.address);
        let around = starts.filter_map(|address| image.function_around(address));
        let around: BTreeMap<_, _> = around.map(|symbol| (symbol.address, symbol)).collect();
        for symbol in
            around.values().filter(|symbol| !self.binary.digest.namesakes.contains(&symbol.name))
        {
            let end = symbol.address.saturating_add(symbol.size);
            let last = addresses.iter().flatten().flatten().copied().filter(|_| symbol.size == 0);
            let last = last.filter(|&it| {
                image.function_around(it).is_some_and(|it| it.address == symbol.address)
            });
            program.symbols.push((
                symbol.address..last.max().map_or(end, |last| last + 1),
                symbol.name.clone(),
            ));
        }
        let mut functions = std::mem::take(&mut program.functions);
        for function in &mut functions {
            let start = program.site(function.address.unwrap_or(0));
            for block in &mut function.blocks {
                // A part of an instruction is named by its offset in the function.
                let part = || format!("{}{}", start.trim_end_matches("+0x0"), block.name);
                block.name = block.address.map_or_else(part, |address| program.site(address));
            }
        }
        program.functions = functions;
    }

    pub(super) fn name_parameters(
        &self,
        program: &mut Program,
        entries: &[FunctionId],
        types: &mut TypeReader,
    ) {
        let called: BTreeSet<_> = program.functions.iter().flat_map(Function::callees).collect();
        for (id, function) in program.functions.iter_mut_enumerated() {
            let Some(address) = function.address else { continue };
            if entries.contains(&id) || self.stated.ranged.contains(&address) {
                function.result_type =
                    self.binary.dwarf.function_at(address).and_then(|die| types.type_of(die));
            }
            if !entries.contains(&id) || !function.has_body() {
                continue;
            }
            let (arguments, is_called) =
                (self.binary.arguments(address, types), called.contains(&id));
            match is_called {
                true => parameters::rename(function, &arguments, types.types()),
                false => parameters::regroup(function, &arguments, types.types()),
            }
            for name in self.stated.other_subjects.iter().filter(|_| id == entries[0]) {
                parameters::add_unread(function, name, is_called);
            }
        }
    }
}
