//! The names of addresses, and the mapping symbols that tell code from data.

use std::collections::BTreeMap;
use std::sync::Arc;

use object::read::elf::Sym;
use object::{LittleEndian, elf};

use super::image::{Image, Mode};

/// What a symbol names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SymbolKind {
    Function,
    Object,
    /// Anything else: a label in assembly, or a linker script's name for an address.
    Label,
}

/// Who can refer to a symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Binding {
    Global,
    Weak,
    Local,
}

/// A name for an address.
#[derive(Clone, Debug)]
pub struct Symbol {
    /// As in the file, not demangled.
    pub name: String,
    /// Without a function's Thumb bit.
    pub address: u32,
    /// Zero if it is not stated.
    pub size: u32,
    pub kind: SymbolKind,
    pub binding: Binding,
    /// The source file of a local symbol, which tells two of one name apart.
    pub file: Option<Arc<str>>,
}

#[derive(Debug, Default)]
pub(super) struct Symbols {
    /// By address, and at one address the best name first.
    all: Vec<Symbol>,
    /// For each of those, the furthest end of it and of all before it.
    reach: Vec<u64>,
    /// The places in `all` of the best name of each function.
    functions: Vec<usize>,
    pub modes: BTreeMap<u32, Mode>,
    file: Option<Arc<str>>,
}

impl Symbol {
    fn end(&self) -> u64 {
        u64::from(self.address) + u64::from(self.size)
    }

    /// Whether its stated size covers `address`.
    pub fn contains(&self, address: u32) -> bool {
        self.address <= address && u64::from(address) < self.end()
    }
}

impl Symbols {
    /// Takes the entries of a symbol table in order. `value` is `None` for one with no address.
    pub fn read(&mut self, entry: &elf::Sym32<LittleEndian>, name: &[u8], value: Option<u32>) {
        let name = String::from_utf8_lossy(name);
        let kind = match entry.st_type() {
            elf::STT_FUNC => SymbolKind::Function,
            elf::STT_OBJECT | elf::STT_COMMON => SymbolKind::Object,
            elf::STT_NOTYPE => SymbolKind::Label,
            elf::STT_FILE => return self.file = Some(name.into()),
            _ => return,
        };
        let Some(value) = value.filter(|_| !name.is_empty()) else { return };
        let binding = match entry.st_bind() {
            elf::STB_LOCAL => Binding::Local,
            elf::STB_WEAK => Binding::Weak,
            _ => Binding::Global,
        };
        let mode = match name.split('.').next().filter(|_| binding == Binding::Local) {
            Some("$t") => Some(Mode::Thumb),
            Some("$a") => Some(Mode::Arm),
            Some("$d") => Some(Mode::Data),
            _ => None,
        };
        if let Some(mode) = mode {
            self.modes.insert(value & !u32::from(mode == Mode::Thumb), mode);
            return;
        }
        let is_thumb = kind == SymbolKind::Function && value & 1 == 1;
        let address = value - u32::from(is_thumb);
        // Some tools leave mapping symbols out.
        if is_thumb {
            self.modes.entry(address).or_insert(Mode::Thumb);
        }
        let (size, file) = (entry.st_size(LittleEndian), self.file.clone());
        let file = file.filter(|_| binding == Binding::Local);
        self.add(Symbol { name: name.into_owned(), address, size, kind, binding, file });
    }

    pub fn add(&mut self, symbol: Symbol) {
        self.all.push(symbol);
    }

    pub fn finish(&mut self) {
        self.all.sort_by_key(|it| (it.address, it.kind, it.binding, it.size == 0));
        let furthest = |reach: &mut u64, symbol: &Symbol| {
            *reach = symbol.end().max(*reach);
            Some(*reach)
        };
        self.reach = self.all.iter().scan(0, furthest).collect();
        self.functions =
            (0..self.all.len()).filter(|&n| self.all[n].kind == SymbolKind::Function).collect();
        self.functions.dedup_by_key(|n| self.all[*n].address);
    }

    /// The mode at `address` in the section that starts at `start`, and where it may change.
    pub fn mode(&self, address: u32, start: u64) -> (Option<Mode>, Option<u32>) {
        let mode = self.modes.range(..=address).next_back();
        let mode = mode.filter(|found| u64::from(*found.0) >= start).map(|found| *found.1);
        // An instruction is never longer than the next two stretches.
        let mut later = self.modes.range(address.saturating_add(1)..).take(3).enumerate();
        let until = later.find(|(n, (_, mode))| **mode != Mode::Thumb || *n == 2);
        (mode, until.map(|found| *found.1.0))
    }

    /// The innermost symbol whose size covers `address`, among those that `wanted` accepts.
    fn covering(&self, address: u32, wanted: impl Fn(&Symbol) -> bool) -> Option<&Symbol> {
        let after = self.all.partition_point(|symbol| symbol.address <= address);
        let near = (0..after).rev().take_while(|&n| self.reach[n] > u64::from(address));
        let mut found = near.map(|n| &self.all[n]).filter(|it| it.contains(address) && wanted(it));
        let last = found.next()?;
        Some(found.take_while(|other| other.address == last.address).last().unwrap_or(last))
    }
}

impl Image {
    /// Every symbol but the mapping symbols, in address order.
    pub fn symbols(&self) -> &[Symbol] {
        &self.symbols.all
    }

    /// The symbols at exactly `address`: functions first, and global before weak before local.
    pub fn symbols_at(&self, address: u32) -> &[Symbol] {
        let all = self.symbols();
        let rest = &all[all.partition_point(|symbol| symbol.address < address)..];
        &rest[..rest.partition_point(|symbol| symbol.address == address)]
    }

    /// The symbols of this name. Local ones may share a name. It looks at every symbol.
    pub fn symbols_named(&self, name: &str) -> impl Iterator<Item = &Symbol> {
        self.symbols().iter().filter(move |symbol| symbol.name == name)
    }

    /// Each function once, by its best name, in address order.
    pub fn functions(&self) -> impl Iterator<Item = &Symbol> {
        self.symbols.functions.iter().map(|&n| &self.symbols.all[n])
    }

    /// The function that starts at `address`, by its best name.
    pub fn function_at(&self, address: u32) -> Option<&Symbol> {
        self.symbols_at(address).first().filter(|symbol| symbol.kind == SymbolKind::Function)
    }

    /// The function that `address` lies in. One without a size runs up to the next function or
    /// variable, or to the end of its section.
    pub fn function_around(&self, address: u32) -> Option<&Symbol> {
        let Symbols { all, functions, .. } = &self.symbols;
        let is_function = |symbol: &Symbol| symbol.kind == SymbolKind::Function;
        let sizeless = || {
            let before = functions.partition_point(|&n| all[n].address <= address);
            let n = functions[before.checked_sub(1)?];
            let mut between = all[n..].iter().take_while(|symbol| symbol.address <= address);
            let start = self.part(address)?.section.addresses.start;
            (all[n].size == 0
                && u64::from(all[n].address) >= start
                && between.all(|symbol| symbol.kind != SymbolKind::Object))
            .then_some(&all[n])
        };
        self.symbols.covering(address, is_function).or_else(sizeless)
    }

    /// The function or variable that `address` lies in.
    pub fn symbol_around(&self, address: u32) -> Option<&Symbol> {
        self.symbols.covering(address, |_| true).or_else(|| self.function_around(address))
    }

    /// `name`, `name+0x12`, or the bare address.
    pub fn describe(&self, address: u32) -> String {
        if let Some(stub) = self.stub(address) {
            return stub.name.clone();
        }
        let symbol = self.function_at(address).or_else(|| self.symbol_around(address));
        match symbol.or_else(|| self.symbols_at(address).first()) {
            Some(symbol) if symbol.address == address => symbol.name.clone(),
            Some(symbol) => format!("{}+{:#x}", symbol.name, address - symbol.address),
            None => format!("{address:#x}"),
        }
    }
}
