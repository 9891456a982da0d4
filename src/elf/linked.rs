//! Reads a linked ELF file.
//!
//! Where the file leaves doubt, memory is taken to be writable rather than constant, and to hold
//! anything rather than something known.

use std::ops::Range;

use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, SectionTable, Sym};
use object::{LittleEndian as LE, elf};

use super::header::{self, Header, damaged};
use super::image::{Image, Part};
use crate::base::error::{Error, Result};
use crate::program::Contents;

type Segment = elf::ProgramHeader32<LE>;

/// Start-up code leaves a section alone whose name holds one of these.
const KEPT_OVER_RESET: [&str; 4] = ["noinit", "no_init", "uninit", "noload"];

impl Image {
    /// Reads linked firmware. Any other file gets an error that says what it is.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let header = header::parse(bytes)?;
        match header.e_type(LE) {
            elf::ET_EXEC => {}
            elf::ET_REL => {
                return Err(Error::input("this is a relocatable object, which is not linked yet")
                    .help("name the linked firmware, or the C file that it was compiled from"));
            }
            elf::ET_DYN => {
                return Err(Error::input("this is a shared object, whose addresses are not fixed")
                    .help("link it with -static and without -pie"));
            }
            _ => {
                return Err(
                    Error::input("this ELF file is not a program").help("name the linked firmware")
                );
            }
        }
        let segments = header.program_headers(LE, bytes).map_err(damaged)?;
        let segments: Vec<_> = segments.iter().filter(|it| it.p_type(LE) == elf::PT_LOAD).collect();
        let sections = header.sections(LE, bytes).map_err(damaged)?;
        let mut parts = of_sections(&sections, &segments, bytes)?;
        if parts.is_empty() {
            parts = of_segments(&segments, bytes)?;
        }
        let mut image = Self { parts: apart(parts), ..Self::default() };
        if image.parts.iter().all(|part| image.bytes(part.section.addresses.start as u32).is_none())
        {
            return Err(Error::input("this ELF file holds no code")
                .help("name the firmware itself, not a file of its debug information"));
        }
        let symbols = sections.symbols(LE, bytes, elf::SHT_SYMTAB).map_err(damaged)?;
        for (index, symbol) in symbols.enumerate() {
            let name = symbols.symbol_name(LE, symbol).map_err(damaged)?;
            // The symbols of debug sections hold offsets, which may look like addresses.
            let is_address = match symbols.symbol_section(LE, symbol, index).map_err(damaged)? {
                Some(section) => sections.section(section).is_ok_and(is_allocated),
                None => symbol.st_shndx(LE) == elf::SHN_ABS,
            };
            image.symbols.read(symbol, name, is_address.then(|| symbol.st_value(LE)));
        }
        image.symbols.finish();
        Ok(image)
    }
}

pub(super) fn has_flag(section: &elf::SectionHeader32<LE>, flag: elf::SectionFlags) -> bool {
    section.sh_flags(LE).0 & flag.0 != 0
}

pub(super) fn is_allocated(section: &elf::SectionHeader32<LE>) -> bool {
    has_flag(section, elf::SHF_ALLOC)
}

/// Whether `name` is that of the section `family`, or of one that linkers gather into it.
fn is_of(name: &str, family: &str) -> bool {
    name.strip_prefix('.').unwrap_or(name).split('.').next() == Some(family)
}

/// What a section holds. `bytes` is `None` if the file has none for it.
pub(super) fn contents(name: &str, bytes: Option<&[u8]>, is_writable: bool) -> Contents {
    let is_kept = KEPT_OVER_RESET.iter().any(|word| name.to_ascii_lowercase().contains(word));
    match bytes {
        None if !is_kept && (is_of(name, "bss") || is_of(name, "sbss")) => Contents::Zeroed,
        None => Contents::Uninitialised,
        Some(_) if is_kept && !is_of(name, "text") && !is_of(name, "rodata") => {
            Contents::Uninitialised
        }
        // A `.data` that starts with code can lose its write flag to the linker.
        Some(bytes) if is_writable || is_of(name, "data") => Contents::Initialised(bytes.into()),
        Some(bytes) => Contents::Constant(bytes.into()),
    }
}

fn extent(start: u32, size: u32) -> Result<Range<u64>> {
    let end = u64::from(start) + u64::from(size);
    (end <= 1 << 32).then_some(start.into()..end).ok_or_else(|| damaged("a section ends past 4 GB"))
}

/// Keeps headers that all name the same bytes from filling memory with copies.
fn spend(budget: &mut usize, bytes: &[u8]) -> Result<()> {
    *budget = budget.checked_sub(bytes.len()).ok_or_else(|| damaged("its sections overlap"))?;
    Ok(())
}

fn of_sections(
    sections: &SectionTable<Header>,
    segments: &[&Segment],
    file: &[u8],
) -> Result<Vec<Part>> {
    let (mut parts, mut budget) = (Vec::new(), file.len());
    for section in sections.iter().filter(|it| is_allocated(it) && it.sh_size(LE) > 0) {
        let has_bytes = section.sh_type(LE) != elf::SHT_NOBITS;
        // Each thread has its own `.tbss`, and other sections take the addresses of this one.
        if !has_bytes && has_flag(section, elf::SHF_TLS) {
            continue;
        }
        let name = String::from_utf8_lossy(sections.section_name(LE, section).map_err(damaged)?);
        let (start, bytes) = (section.sh_addr(LE), section.data(LE, file).map_err(damaged)?);
        spend(&mut budget, bytes)?;
        let is_copied = segments.iter().any(|segment| {
            start.wrapping_sub(segment.p_vaddr(LE)) < segment.p_filesz(LE)
                && segment.p_vaddr(LE) != segment.p_paddr(LE)
        });
        // Compilers mark the tables of constructors as writable, for a dynamic linker to fill in.
        let is_table = matches!(
            section.sh_type(LE),
            elf::SHT_INIT_ARRAY | elf::SHT_PREINIT_ARRAY | elf::SHT_FINI_ARRAY
        ) && name.ends_with("_array");
        let is_writable = has_flag(section, elf::SHF_WRITE) && !is_table
            || is_copied && !is_of(&name, "text") && !is_of(&name, "rodata");
        let contents = contents(&name, has_bytes.then_some(bytes), is_writable);
        let part = Part::new(name.into_owned(), extent(start, section.sh_size(LE))?, contents);
        parts.push(Part { is_executable: has_flag(section, elf::SHF_EXECINSTR), ..part });
    }
    Ok(parts)
}

fn of_segments(segments: &[&Segment], file: &[u8]) -> Result<Vec<Part>> {
    let (mut parts, mut budget) = (Vec::new(), file.len());
    for (n, segment) in segments.iter().enumerate() {
        let has = |flag: elf::ProgramFlags| segment.p_flags(LE).0 & flag.0 != 0;
        let bytes = segment.data(LE, file).map_err(|_| damaged("a segment ends past the file"))?;
        spend(&mut budget, bytes)?;
        let (name, start) = (format!("segment {n}"), segment.p_vaddr(LE));
        let (loaded, all) =
            (extent(start, segment.p_filesz(LE))?, extent(start, segment.p_memsz(LE))?);
        // Nothing tells `.bss` from `.noinit` here.
        parts.push(Part::new(name.clone(), loaded.end..all.end, Contents::Uninitialised));
        let contents = contents(&name, Some(bytes), has(elf::PF_W) || start != segment.p_paddr(LE));
        parts.push(Part { is_executable: has(elf::PF_X), ..Part::new(name, loaded, contents) });
    }
    Ok(parts)
}

/// Sorts the parts. Where they overlap, as overlays do, nothing is known of what memory holds.
fn apart(mut parts: Vec<Part>) -> Vec<Part> {
    parts.retain(|part| !part.section.addresses.is_empty());
    parts.sort_by_key(|part| part.section.addresses.start);
    parts.dedup_by(|next, kept| {
        let (next, kept) = (&next.section, &mut kept.section);
        let overlaps = next.addresses.start < kept.addresses.end;
        if overlaps {
            kept.addresses.end = kept.addresses.end.max(next.addresses.end);
            kept.contents = Contents::Uninitialised;
        }
        overlaps
    });
    parts
}
