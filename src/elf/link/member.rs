//! One relocatable object, as far as a link needs it.

use std::path::PathBuf;

use object::read::elf::{FileHeader, SectionHeader, Sym};
use object::{LittleEndian as LE, elf};
use rustc_hash::FxHashMap;

use crate::base::error::{Error, Result};
use crate::elf::header::{self, damaged};
use crate::elf::linked::{has_flag, is_allocated};

pub struct Member {
    /// By their index in the file. `None` for one that takes no memory.
    pub sections: Vec<Option<InputSection>>,
    pub symbols: Vec<InputSymbol>,
    /// The symbols that it defines for other objects.
    pub exported: FxHashMap<String, usize>,
    /// `None` for the program's own object.
    pub archive: Option<PathBuf>,
}

pub struct InputSection {
    pub name: String,
    pub bytes: Option<Vec<u8>>,
    pub size: u32,
    pub align: u32,
    pub is_writable: bool,
    pub is_executable: bool,
    pub relocations: Vec<Relocation>,
}

pub struct InputSymbol {
    pub name: String,
    pub entry: elf::Sym32<LE>,
    pub section: Option<usize>,
}

pub struct Relocation {
    pub offset: u32,
    pub kind: elf::RelocationType,
    pub symbol: usize,
}

impl InputSymbol {
    pub fn value(&self) -> u32 {
        self.entry.st_value(LE)
    }

    pub fn is_weak(&self) -> bool {
        self.entry.st_bind() == elf::STB_WEAK
    }
}

impl Member {
    pub fn read(file: &[u8], archive: Option<PathBuf>) -> Result<Self> {
        let wrong = |cause: &str| {
            Error::input(cause).help("name an archive or object file built for Cortex-M")
        };
        let header = header::parse(file).map_err(|error| wrong(error.cause()))?;
        if header.e_type(LE) != elf::ET_REL {
            return Err(wrong("not a relocatable object for 32-bit Arm"));
        }
        let table = header.sections(LE, file).map_err(damaged)?;
        let (mut sections, mut total) = (Vec::new(), 0);
        for section in table.iter() {
            total += section.data(LE, file).map_err(damaged)?.len();
            if total > file.len() {
                return Err(damaged("its sections overlap"));
            }
            let name = String::from_utf8_lossy(table.section_name(LE, section).map_err(damaged)?);
            let bytes = section.data(LE, file).map_err(damaged)?;
            sections.push(is_allocated(section).then(|| InputSection {
                name: name.into_owned(),
                bytes: (section.sh_type(LE) != elf::SHT_NOBITS).then(|| bytes.to_vec()),
                size: section.sh_size(LE),
                align: section.sh_addralign(LE),
                is_writable: has_flag(section, elf::SHF_WRITE),
                is_executable: has_flag(section, elf::SHF_EXECINSTR),
                relocations: Vec::new(),
            }));
        }
        for section in table.iter() {
            let Some(Some(patched)) = sections.get_mut(section.sh_info(LE) as usize) else {
                continue;
            };
            if section.sh_type(LE) == elf::SHT_RELA {
                return Err(wrong("its relocations have separate addends, which is not Arm's way"));
            }
            let Some((entries, _)) = section.rel(LE, file).map_err(damaged)? else { continue };
            patched.relocations.extend(entries.iter().map(|entry| Relocation {
                offset: entry.r_offset.get(LE),
                kind: entry.r_type(LE),
                symbol: entry.r_sym(LE) as usize,
            }));
        }
        let mut member =
            Self { sections, symbols: Vec::new(), exported: FxHashMap::default(), archive };
        let symbols = table.symbols(LE, file, elf::SHT_SYMTAB).map_err(damaged)?;
        for (index, entry) in symbols.enumerate() {
            let name = String::from_utf8_lossy(symbols.symbol_name(LE, entry).map_err(damaged)?);
            let section = symbols.symbol_section(LE, entry, index).map_err(damaged)?;
            let section = section.map(|section| section.0);
            let section = section.filter(|&n| member.sections.get(n).is_some_and(Option::is_some));
            if section.is_some() && entry.st_bind() != elf::STB_LOCAL {
                member.exported.insert(name.to_string(), index.0);
            }
            member.symbols.push(InputSymbol { name: name.into_owned(), entry: *entry, section });
        }
        Ok(member)
    }
}
