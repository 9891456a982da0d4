//! A small static link, so that objects and archives are read as an [`Image`] too.
//!
//! Only the sections that are referred to get an address. Those addresses are ours and not the
//! user's, so every number that depends on them is recorded as undecided.

mod archives;
mod member;
mod relocate;

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

pub use self::archives::Libraries;
use self::relocate::Patched;
use super::image::{Image, Part, Stub};
use super::linked::contents;
use crate::base::error::{Error, Result};

/// Code and stubs stay together, within the reach of a branch.
const CODE_START: u32 = 0x0800_0000;
const DATA_START: u32 = 0x2000_0000;
const DATA_END: u32 = 0x4000_0000;
/// Left empty after each section, so that code which runs off its end meets no other.
const GAP: u32 = 4;
/// Every section is aligned to this. No rule of timing looks at more bits of an address.
const ALIGNMENT: u32 = 16;

struct Linker<'a> {
    libraries: &'a mut Libraries,
    image: Image,
    /// The next free address for code, and for data.
    free: [u32; 2],
    /// By member and section.
    placed: BTreeMap<(usize, usize), u32>,
    unpatched: Vec<(usize, usize)>,
    resolved: FxHashMap<String, u32>,
}

impl Image {
    /// Links all of one relocatable object. Whatever it does not define becomes a stub.
    pub fn of_object(bytes: &[u8]) -> Result<Self> {
        let mut libraries = Libraries::alone(bytes)?;
        let member = Rc::clone(&libraries.members[0]);
        let mut linker = Linker::new(&mut libraries);
        for (n, section) in member.sections.iter().enumerate() {
            if section.as_ref().is_some_and(|section| section.is_executable) {
                linker.place(0, n)?;
            }
        }
        linker.finish()
    }
}

impl Libraries {
    /// Links `name` with all that it refers to. The addresses are those of every definition that
    /// the user's linker might pick; there are none if nothing defines it.
    pub fn link(&mut self, name: &str) -> Result<(Image, Vec<u32>)> {
        let own = self.members[0].symbols.iter().position(|symbol| {
            symbol.name == name && symbol.section.is_some() && !symbol.is_weak()
        });
        let found = own.map_or_else(|| self.find(name), |own| Ok(vec![(0, own)]))?;
        let mut linker = Linker::new(self);
        let entries = linker.definitions(&found)?.into_iter().map(|value| value & !1).collect();
        Ok((linker.finish()?, entries))
    }
}

impl<'a> Linker<'a> {
    fn new(libraries: &'a mut Libraries) -> Self {
        let image = Image { is_provisional: true, ..Image::default() };
        let (placed, unpatched, resolved) = Default::default();
        Self { libraries, image, free: [CODE_START, DATA_START], placed, unpatched, resolved }
    }

    fn allocate(&mut self, size: u32, is_code: bool) -> Result<u32> {
        let (free, limit) = match is_code {
            true => (&mut self.free[0], DATA_START),
            false => (&mut self.free[1], DATA_END),
        };
        let start = *free;
        let end = start.checked_add(size).filter(|&end| end < limit).ok_or_else(|| {
            Error::input("the code or the data is larger than a Cortex-M's memory")
                .help("check the sizes of its arrays")
        })?;
        *free = (end + GAP).next_multiple_of(ALIGNMENT);
        Ok(start)
    }

    fn place(&mut self, member: usize, section: usize) -> Result<u32> {
        if let Some(&address) = self.placed.get(&(member, section)) {
            return Ok(address);
        }
        let input = self.libraries.members[member].sections[section].as_ref();
        let (size, is_code) = input.map_or((0, false), |input| (input.size, input.is_executable));
        let address = self.allocate(size, is_code)?;
        self.placed.insert((member, section), address);
        self.unpatched.push((member, section));
        Ok(address)
    }

    /// The values of symbols, each given as a member and an index.
    fn definitions(&mut self, found: &[(usize, usize)]) -> Result<Vec<u32>> {
        let mut values = Vec::new();
        for &(member, symbol) in found {
            let symbol = &self.libraries.members[member].symbols[symbol];
            if let (Some(section), offset) = (symbol.section, symbol.value()) {
                values.push(self.place(member, section)?.wrapping_add(offset));
            }
        }
        Ok(values)
    }

    /// The value that a reference from `member` to its symbol `index` gets.
    fn resolve(&mut self, member: usize, index: usize) -> Result<Option<u32>> {
        let object = Rc::clone(&self.libraries.members[member]);
        let Some(symbol) = object.symbols.get(index) else { return Ok(None) };
        let mut found = Vec::from_iter(symbol.section.map(|_| (member, index)));
        if symbol.section.is_none() || symbol.is_weak() {
            if let Some(&value) = self.resolved.get(&symbol.name).filter(|_| found.is_empty()) {
                return Ok(Some(value));
            }
            found.extend(self.libraries.find(&symbol.name)?);
            found.sort();
            found.dedup();
        }
        let value = match self.definitions(&found)?[..] {
            [only] => only,
            ref values => {
                let address = self.allocate(0, true)?;
                let definitions = values.iter().map(|value| value & !1).collect();
                self.image.stubs.insert(address, Stub { name: symbol.name.clone(), definitions });
                address | 1
            }
        };
        if symbol.section.is_none() {
            self.resolved.insert(symbol.name.clone(), value);
        }
        Ok(Some(value))
    }

    fn patch(&mut self, member: usize, section: usize) -> Result<()> {
        let object = Rc::clone(&self.libraries.members[member]);
        let Some(input) = object.sections[section].as_ref().filter(|input| input.size > 0) else {
            return Ok(());
        };
        let (start, mut bytes) = (self.placed[&(member, section)], input.bytes.clone());
        for relocation in input.relocations.iter().filter(|it| !relocate::is_idle(it.kind)) {
            let offset = relocation.offset;
            let Some(rest) = bytes.as_mut().and_then(|all| all.get_mut(offset as usize..)) else {
                continue;
            };
            let value = self.resolve(member, relocation.symbol)?;
            let patched =
                value.map(|value| relocate::apply(relocation.kind, rest, start + offset, value));
            if patched != Some(Patched::Settled) {
                self.image.undecided.insert(start + offset);
            }
        }
        let contents = contents(&input.name, bytes.as_deref(), input.is_writable);
        let addresses = start.into()..u64::from(start + input.size);
        self.image.parts.push(Part {
            is_executable: input.is_executable,
            is_placed: input.align >= 4,
            archive: object.archive.clone(),
            ..Part::new(input.name.clone(), addresses, contents)
        });
        Ok(())
    }

    fn finish(mut self) -> Result<Image> {
        while let Some((member, section)) = self.unpatched.pop() {
            self.patch(member, section)?;
        }
        let mut members: Vec<_> = self.placed.keys().map(|key| key.0).collect();
        members.dedup();
        for member in members {
            for symbol in &self.libraries.members[member].symbols {
                let start = symbol.section.and_then(|section| self.placed.get(&(member, section)));
                let value = start.map(|start| start.wrapping_add(symbol.value()));
                self.image.symbols.read(&symbol.entry, symbol.name.as_bytes(), value);
            }
        }
        self.image.symbols.finish();
        self.image.parts.sort_by_key(|part| part.section.addresses.start);
        Ok(self.image)
    }
}
