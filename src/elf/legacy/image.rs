//! The code in one relocatable ELF file, and where each instruction can go.

use std::collections::BTreeMap;

use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget, SectionKind, SymbolKind};
use rustc_hash::FxHashMap;

use crate::base::error::{Error, Result};
use crate::thumb::Class;
use crate::thumb::{Decoder, Instruction, LR, PC, SP};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    pub section: usize,
    pub offset: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Here(Address),
    /// A function, which the linker finds by name.
    Symbol(String),
}

/// What an instruction does to the flow of control when it is executed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Flow {
    Next,
    Jump(Destination),
    Call(Destination),
    /// To one of these.
    Table(Vec<Address>),
    Return,
    IndirectCall,
    IndirectJump,
    Trap,
}

pub struct Symbol {
    pub name: String,
    pub address: Address,
    pub is_function: bool,
    pub is_global: bool,
    pub is_weak: bool,
}

#[derive(Default)]
struct Section {
    bytes: Vec<u8>,
    /// Whether addresses modulo 4 survive linking.
    placed: bool,
    instructions: BTreeMap<u32, Instruction>,
    /// By the place that is patched, the index of the symbol.
    relocations: FxHashMap<u32, usize>,
}

#[derive(Default)]
pub struct Image {
    sections: FxHashMap<usize, Section>,
    pub symbols: Vec<Symbol>,
    /// The name and place of every symbol that a relocation may refer to.
    referred: FxHashMap<usize, (String, Option<Address>)>,
}

impl Image {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let bad = |cause: String| {
            Error::input(cause).help("name an archive or object file built for Cortex-M")
        };
        let damaged = |error: object::Error| bad(format!("not an ELF object file: {error}"));
        let file = object::File::parse(bytes).map_err(damaged)?;
        if file.architecture() != object::Architecture::Arm
            || file.kind() != object::ObjectKind::Relocatable
        {
            return Err(bad("not a relocatable object for 32-bit Arm".into()));
        }
        let mut image = Self::default();
        let mut modes = BTreeMap::new();
        for symbol in file.symbols() {
            let name = String::from_utf8_lossy(symbol.name_bytes().map_err(damaged)?).into_owned();
            let is_function = symbol.kind() == SymbolKind::Text;
            let offset = symbol.address() as u32 & !u32::from(is_function);
            let address =
                symbol.section_index().map(|section| Address { section: section.0, offset });
            let by_name = is_function || address.is_none();
            image.referred.insert(symbol.index().0, (name.clone(), address.filter(|_| !by_name)));
            let Some(address) = address else { continue };
            match name.split('.').next() {
                Some(mode @ ("$t" | "$d" | "$a")) => _ = modes.insert(address, mode == "$t"),
                _ => {
                    let (is_global, is_weak) = (symbol.is_global(), symbol.is_weak());
                    image.symbols.push(Symbol { name, address, is_function, is_global, is_weak });
                }
            }
        }
        let decoder = Decoder::new()?;
        for found in file.sections().filter(|section| section.kind() == SectionKind::Text) {
            let (index, bytes) = (found.index().0, found.data().map_err(damaged)?);
            let mut section =
                Section { bytes: bytes.to_vec(), placed: found.align() >= 4, ..Section::default() };
            let at = |offset| Address { section: index, offset };
            let mut runs = modes.range(at(0)..at(u32::MAX)).peekable();
            while let Some((start, &thumb)) = runs.next() {
                let end = runs.peek().map_or(bytes.len(), |next| next.0.offset as usize);
                let code =
                    bytes.get(start.offset as usize..end).filter(|_| thumb).unwrap_or_default();
                section
                    .instructions
                    .extend(decoder.decode(code, start.offset).into_iter().map(|i| (i.address, i)));
            }
            for (offset, relocation) in found.relocations() {
                if let RelocationTarget::Symbol(symbol) = relocation.target() {
                    section.relocations.insert(offset as u32, symbol.0);
                }
            }
            image.sections.insert(index, section);
        }
        Ok(image)
    }

    pub fn instruction(&self, at: Address) -> Option<&Instruction> {
        self.sections.get(&at.section)?.instructions.get(&at.offset)
    }

    /// The instruction that falls through to `at`, if one does.
    pub fn previous(&self, at: Address) -> Option<Address> {
        let (&offset, before) =
            self.sections.get(&at.section)?.instructions.range(..at.offset).next_back()?;
        (before.end() == at.offset && !before.is_jump()).then_some(Address { offset, ..at })
    }

    /// Whether one of our own object's basic blocks or functions starts at `at`.
    pub fn is_jump_target(&self, at: Address) -> bool {
        self.symbols.iter().any(|symbol| {
            symbol.address == at && (symbol.is_function || symbol.name.starts_with(".LBB"))
        })
    }

    pub fn is_placed(&self, at: Address) -> bool {
        self.sections.get(&at.section).is_some_and(|section| section.placed)
    }

    /// Whether the linker fills in part of this instruction.
    pub fn is_patched(&self, at: Address) -> bool {
        self.sections
            .get(&at.section)
            .is_some_and(|section| section.relocations.contains_key(&at.offset))
    }

    pub fn function(&self, name: &str) -> Option<&Symbol> {
        self.symbols.iter().find(|symbol| symbol.is_function && symbol.name == name)
    }

    pub fn flow(&self, at: Address, this: &Instruction) -> Flow {
        let is_call = this.name.starts_with("bl");
        match this.class {
            Class::Trap => Flow::Trap,
            _ if !this.is_jump() => Flow::Next,
            Class::Branch | Class::CompareBranch => match self.destination(at, this) {
                Some(to) if is_call => Flow::Call(to),
                Some(to) => Flow::Jump(to),
                None => Flow::IndirectJump,
            },
            Class::BranchRegister if is_call => Flow::IndirectCall,
            Class::BranchRegister if this.register(0) == Some(LR) => Flow::Return,
            Class::Alu if this.name == "mov" && this.register(1) == Some(LR) => Flow::Return,
            Class::Load | Class::LoadMany if this.addresses.has(SP) && this.writeback => {
                Flow::Return
            }
            Class::TableBranch if this.addresses.has(PC) => {
                Flow::Table(self.offset_table(at, this))
            }
            Class::Alu if this.name == "mov" => {
                self.branch_table(at, this).map_or(Flow::IndirectJump, Flow::Table)
            }
            _ => Flow::IndirectJump,
        }
    }

    fn destination(&self, at: Address, this: &Instruction) -> Option<Destination> {
        let target = this.immediate()?;
        let Some(symbol) = self.sections[&at.section].relocations.get(&at.offset) else {
            return Some(Destination::Here(Address { offset: target, ..at }));
        };
        // The instruction holds the addend, so it decodes as a jump to itself plus that.
        match (self.referred.get(symbol)?, target.wrapping_sub(at.offset)) {
            ((_, Some(place)), addend) => Some(Destination::Here(Address {
                offset: place.offset.wrapping_add(addend),
                ..*place
            })),
            ((name, None), 0) => Some(Destination::Symbol(name.clone())),
            _ => None,
        }
    }

    /// The data after `tbb` or `tbh`. Padding may add a target, which is safe.
    fn offset_table(&self, at: Address, this: &Instruction) -> Vec<Address> {
        let (section, start) = (&self.sections[&at.section], this.end());
        let end = section
            .instructions
            .range(start..)
            .next()
            .map_or(section.bytes.len(), |next| *next.0 as usize);
        let entries = section
            .bytes
            .get(start as usize..end)
            .unwrap_or_default()
            .chunks(if this.name == "tbb" { 1 } else { 2 });
        let halfwords = entries
            .map(|entry| entry.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte)));
        let mut targets: Vec<_> =
            halfwords.map(|n| Address { offset: start + 2 * n, ..at }).collect();
        targets.retain(|&target| self.instruction(target).is_some());
        targets.sort();
        targets.dedup();
        targets
    }

    /// LLVM's other form of `switch`: `mov pc`, then a labelled row of wide branches.
    fn branch_table(&self, at: Address, this: &Instruction) -> Option<Vec<Address>> {
        let follows = |symbol: &&Symbol| {
            symbol.address.section == at.section
                && (this.end()..=this.end() + 2).contains(&symbol.address.offset)
        };
        let start = self
            .symbols
            .iter()
            .filter(follows)
            .find(|symbol| symbol.name.starts_with(".LJTI"))?
            .address;
        let entries = (0..).map(|n| Address { offset: start.offset + 4 * n, ..start });
        let is_entry = |&entry: &Address| {
            self.instruction(entry).is_some_and(|i| i.name == "b" && i.size == 4)
        };
        Some(entries.take_while(is_entry).collect::<Vec<_>>()).filter(|entries| !entries.is_empty())
    }
}
