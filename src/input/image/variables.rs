//! Finds the variable that a user's name means.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Binary;
use super::lookup::{LISTED, address_in};
use crate::base::error::{Error, Result};
use crate::base::text;
use crate::elf::dwarf::names::{demangled, ends_with, split_suffix};
use crate::elf::dwarf::{Location, StaticVariable};
use crate::elf::{Symbol, SymbolKind};

pub const ALL_MEMORY: Range<u64> = 0..1 << 32;

pub struct Found {
    pub name: String,
    /// Its bytes. The optimiser may have split it.
    pub parts: Vec<Range<u64>>,
    declared: Option<Location>,
}

pub fn bytes_of(symbol: &Symbol) -> Range<u64> {
    symbol.address.into()..u64::from(symbol.address) + u64::from(symbol.size)
}

impl Binary {
    /// With its namespaces. A static of a C function has none.
    pub fn variable_name(&self, variable: &StaticVariable) -> Option<String> {
        let own = self.dwarf.qualified_name(variable.die)?;
        let symbols = self.image.symbols_at(variable.addresses.start as u32).iter();
        let mut longer = symbols.map(|it| demangled(split_suffix(&it.name).0));
        Some(longer.find(|name| ends_with(name, &own)).unwrap_or(own))
    }

    /// Each variable that `name` may mean, which may also be an address.
    pub fn variables(&self, name: &str) -> Vec<Found> {
        let is_data = |symbol: &Symbol| symbol.size > 0 && !self.is_code(symbol);
        let symbols = match address_in(name) {
            Some(address) => {
                self.image.symbols_at(address).iter().filter(|it| is_data(it)).collect()
            }
            None => self.spelled(name, is_data),
        };
        let wanted = match symbols[..] {
            [] if !self.spelled(name, |symbol| self.is_code(symbol)).is_empty() => {
                return Vec::new();
            }
            // Some compilers give a static no symbol, or one of another name.
            [] => vec![ALL_MEMORY],
            _ => symbols.iter().map(|symbol| bytes_of(symbol)).collect(),
        };
        let mut described = BTreeMap::new();
        for variable in self.dwarf.volatility(&self.image, &wanted, &[]).variables {
            let Some(own) = self.variable_name(&variable) else { continue };
            let start = variable.addresses.start as u32;
            let has_symbol = symbols.iter().any(|symbol| symbol.address == start);
            let is_named = ends_with(&own, name) && (own == name || symbols.is_empty());
            if has_symbol || is_named || address_in(name) == Some(start) {
                let declared = self.dwarf.declared_at(variable.die);
                let empty = Found { name: own, parts: Vec::new(), declared };
                described.entry(variable.die).or_insert(empty).parts.push(variable.addresses);
            }
        }
        let mut all: Vec<_> = described.into_values().collect();
        for symbol in symbols {
            if !all.iter().flat_map(|it| &it.parts).any(|it| it.start == u64::from(symbol.address))
            {
                all.push(Found {
                    name: demangled(&symbol.name),
                    parts: vec![bytes_of(symbol)],
                    declared: None,
                });
            }
        }
        all
    }

    /// The one variable that the user named with `option`.
    pub fn variable(&self, name: &str, option: &str) -> Result<Found> {
        let mut all = self.variables(name);
        if all.len() > 1 {
            let place = |found: &Found| {
                let at =
                    found.declared.as_ref().map(|at| format!(" ({}:{})", at.file.name, at.line));
                format!("{} at {:#x}{}", found.name, found.parts[0].start, at.unwrap_or_default())
            };
            let listed = text::some_of(&all.iter().map(place).collect::<Vec<_>>(), LISTED);
            return Err(Error::input(format!("`{name}` names several variables: {listed}"))
                .help(format!("give {option} more of the name, or the address in its place")));
        }
        all.pop().ok_or_else(|| {
            let objects = self.image.symbols().iter().filter(|it| it.kind == SymbolKind::Object);
            let all: Vec<_> = objects.map(|symbol| demangled(&symbol.name)).collect();
            let near = text::nearest(name, all.iter().map(String::as_str));
            let help = near.map(|near| format!("did you mean `{near}`?"));
            Error::input(format!("{option} names `{name}`, but no such variable is in the image"))
                .help(help.unwrap_or_else(|| {
                    "the compiler drops a variable that it does not need".into()
                }))
        })
    }
}
