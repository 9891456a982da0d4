//! Finds the function that a user's name means.
//!
//! A name means one thing or is an error. A copy that the compiler specialised is never taken for
//! the function itself, since it serves only some callers.

use std::collections::BTreeMap;

use super::Binary;
use crate::base::error::{Error, Result};
use crate::base::number::parse_integer;
use crate::base::text;
use crate::elf::dwarf::names::{demangled, ends_with, split_suffix, with_parameters};
use crate::elf::{Symbol, SymbolKind};

/// The suffixes of copies that do less than their function, or take other arguments.
const CLONES: [&str; 6] = [".constprop", ".isra", ".part", ".cold", ".specialized", ".argprom"];
/// How many names a message lists.
pub const LISTED: usize = 12;

/// Whether a symbol names a specialised copy or a part of a function.
pub fn is_clone(symbol: &str) -> bool {
    CLONES.iter().any(|mark| split_suffix(symbol).1.contains(mark))
}

pub fn address_in(name: &str) -> Option<u32> {
    parse_integer(name).ok()?.try_into().ok()
}

impl Binary {
    /// The symbols that `name` spells, suffixes aside: by all of their name, else by its end.
    pub fn spelled(&self, name: &str, wanted: impl Fn(&Symbol) -> bool) -> Vec<&Symbol> {
        // Demangling is slow, and a mangled name holds each of its identifiers as it is.
        let stem =
            name.split(['(', '<']).next().unwrap_or(name).rsplit("::").next().unwrap_or(name);
        let stem = if stem.starts_with("operator") { "" } else { stem.trim_start_matches('~') };
        let stem = split_suffix(stem).0;
        let likely = self.image.symbols().iter().filter(|it| it.name.contains(stem) && wanted(it));
        let spellings = |symbol: &Symbol| {
            let plain = split_suffix(&symbol.name).0;
            [plain.into(), demangled(&symbol.name), demangled(plain), with_parameters(plain)]
        };
        let likely: Vec<_> = likely.map(|symbol| (symbol, spellings(symbol))).collect();
        let passing = |test: &dyn Fn(&str) -> bool| -> Vec<_> {
            let passes = |(symbol, all): &&(&Symbol, [String; 4])| {
                symbol.name == name || all.iter().any(|it| test(it))
            };
            likely.iter().filter(passes).map(|found| found.0).collect()
        };
        let whole = passing(&|spelling| spelling == name);
        if whole.is_empty() { passing(&|spelling| ends_with(spelling, name)) } else { whole }
    }

    pub fn is_code(&self, symbol: &Symbol) -> bool {
        symbol.kind == SymbolKind::Function
            || symbol.kind == SymbolKind::Label && self.image.code(symbol.address).is_ok()
    }

    /// The specialised copies of the function at `address`, which some calls go to in its place.
    pub fn clones_of(&self, address: u32) -> Vec<&str> {
        let Some(own) = self.image.function_at(address).filter(|it| !is_clone(&it.name)) else {
            return Vec::new();
        };
        let all = self.digest.clones.iter().map(String::as_str);
        let copies = all.filter(|name| split_suffix(name).0 == split_suffix(&own.name).0);
        copies.filter(|name| !name.contains(".cold")).collect()
    }

    /// The functions that hold an inlined copy of the one with this name.
    pub fn holders_of(&self, name: &str) -> Vec<String> {
        let found = self.dwarf.inlined_into(|inlined| ends_with(inlined, name));
        let mut found: Vec<_> = found.into_iter().map(|address| self.name_at(address)).collect();
        found.dedup();
        found
    }

    /// The address of the function that the user named with `option`.
    pub fn function(&self, name: &str, option: &str) -> Result<u32> {
        // Reports tell functions of one name apart as `name@0x8000124`.
        if let Some(address) = name.rsplit('@').next().and_then(address_in) {
            return self.code_at(address & !1, option);
        }
        let found = self.spelled(name, |symbol| self.is_code(symbol));
        let (own, clones): (Vec<_>, Vec<_>) = (found.into_iter()).partition(|it| {
            !is_clone(&it.name)
                || is_clone(name) && ends_with(&demangled(&it.name), name)
                || it.name == name
        });
        let own: BTreeMap<_, _> = own.into_iter().map(|symbol| (symbol.address, symbol)).collect();
        match Vec::from_iter(own.into_values())[..] {
            [only] => Ok(only.address),
            [] => Err(self.missing(name, option, &clones)),
            ref several => {
                let listed: Vec<_> = several.iter().map(|symbol| self.candidate(symbol)).collect();
                let mut error = Error::input(format!(
                    "`{name}` names several functions: {}",
                    text::some_of(&listed, LISTED)
                ))
                .help(format!(
                    "give more of its name, or its address, as in `{option} {:#x}`",
                    several[0].address
                ));
                if option == "--function" {
                    error.choices =
                        several.iter().map(|symbol| self.choice(symbol, several)).collect();
                }
                Err(error)
            }
        }
    }

    fn code_at(&self, address: u32, option: &str) -> Result<u32> {
        let cause = match self.image.function_around(address) {
            _ if self.image.code(address).is_err() => "there is no code".into(),
            Some(around)
                if around.address != address && self.image.symbols_at(address).is_empty() =>
            {
                format!("`{}` is already running", demangled(&around.name))
            }
            _ => return Ok(address),
        };
        Err(Error::input(format!("no function starts at {address:#x}: {cause} there")).help(
            format!("give {option} a function's name, or the address of its first instruction"),
        ))
    }

    fn candidate(&self, symbol: &Symbol) -> String {
        let file = symbol.file.as_deref().filter(|file| !file.is_empty());
        let file = file.map(|file| format!(" in {file}")).unwrap_or_default();
        format!("{} at {:#x}{file}", with_parameters(&symbol.name), symbol.address)
    }

    /// A name that tells `symbol` from the others.
    fn choice(&self, symbol: &Symbol, among: &[&Symbol]) -> String {
        let name = with_parameters(&symbol.name);
        let alike = among.iter().filter(|other| with_parameters(&other.name) == name);
        if alike.count() == 1 {
            name
        } else {
            format!("{}@{:#x}", demangled(&symbol.name), symbol.address)
        }
    }

    /// A name for each function that `--function` takes, in order.
    pub fn choices(&self) -> Vec<String> {
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for symbol in self.image.functions() {
            by_name.entry(demangled(&symbol.name)).or_default().push(symbol);
        }
        let names = |(name, all): (String, Vec<&Symbol>)| match all[..] {
            [_] => vec![name],
            _ => all.iter().map(|symbol| self.choice(symbol, &all)).collect(),
        };
        let mut all: Vec<_> = by_name.into_iter().flat_map(names).collect();
        // The libraries' own functions go last.
        all.sort_by_key(|name| !name.starts_with(char::is_alphabetic));
        all
    }

    fn missing(&self, name: &str, option: &str, clones: &[&Symbol]) -> Error {
        if let Some(first) = clones.first() {
            let all: Vec<_> = clones.iter().map(|symbol| demangled(&symbol.name)).collect();
            return Error::input(format!(
                "the image has no `{name}` itself, only what the compiler made of it for some callers: {}",
                text::some_of(&all, LISTED)
            ))
            .help(format!("name that copy, as in `{option} {}`; it may take other arguments, and do only part of the work", demangled(&first.name)))
            .help("or keep the function whole with `__attribute__((noipa))`");
        } else if self.image.functions().next().is_none() {
            return Error::input(format!(
                "`{name}` cannot be found: the image is stripped of its symbols"
            ))
            .help(format!(
                "name the file from before `strip`, or give an address, as in `{option} 0x08000124`"
            ));
        } else if let holders @ [_, ..] = &self.holders_of(name)[..] {
            let all = text::some_of(holders, LISTED);
            return Error::input(format!("`{name}` has no code of its own: it is inlined into {all}"))
                .help("name one of those, or keep it apart with `__attribute__((noinline))` or `#[inline(never)]`");
        }
        let all = self.choices();
        let last = |full: &'_ str| full.rsplit("::").next().unwrap_or(full).to_owned();
        let lasts: Vec<_> = all.iter().map(|full| last(full)).collect();
        let near = text::nearest(&last(name), lasts.iter().map(String::as_str));
        let help = match near.and_then(|near| all.iter().find(|full| last(full) == near)) {
            _ if !self.spelled(name, |_| true).is_empty() => "that is a variable's name".into(),
            Some(near) => format!("did you mean `{option} {near}`?"),
            None => format!(
                "the linker drops a function that nothing calls; it kept {}",
                text::some_of(&all, LISTED)
            ),
        };
        Error::input(format!("no function `{name}` is in the image")).help(help)
    }

    /// What people call the function that starts at `address`.
    pub fn name_at(&self, address: u32) -> String {
        match self.image.symbols_at(address).first() {
            Some(symbol) if is_clone(&symbol.name) => demangled(&symbol.name),
            Some(symbol) => demangled(split_suffix(&symbol.name).0),
            None => format!("{address:#x}"),
        }
    }
}
