//! The one pass over all units, which notes where functions and variables are described.
//!
//! A linker that drops a function or a variable leaves its description, at address 0. So a
//! description of that address counts only if a symbol there has the same name.

use std::ops::Range;
use std::sync::OnceLock;

use gimli::{Abbreviation, Operation, Reader as _};

use super::lines::Inlined;
use super::{Die, Dwarf, Entry, Image, Reader, names};

/// Linkers give what they drop the address 0, or 1 where 0 would end a list.
pub(super) const LAST_DROPPED_ADDRESS: u64 = 1;

#[derive(Default)]
pub(super) struct Index {
    /// Each stretch of each function, by address.
    pub functions: Vec<Stretch>,
    /// The code of each unit, by address.
    pub units: Vec<(Range<u64>, usize)>,
    pub pieces: Vec<Piece>,
    /// Variables that units with volatile types declare but do not define.
    pub declarations: Vec<Die>,
    pub damaged: usize,
}

pub(super) struct Stretch {
    pub addresses: Range<u64>,
    pub function: Die,
    pub inlined: OnceLock<Vec<Inlined>>,
}

/// A variable at a fixed address, or a part of one that the optimiser has split.
pub(super) struct Piece {
    pub variable: Die,
    pub address: u64,
    /// Where in the variable it starts; `None` if it holds the value in some other form.
    pub offset: Option<u64>,
    pub size: Option<u64>,
}

impl Index {
    pub fn of(dwarf: &Dwarf, image: &Image) -> Self {
        let mut all = Self::default();
        for number in 0..dwarf.units.len() {
            let mut found = Self::default();
            if found.scan(dwarf, number).is_err() {
                all.damaged += 1;
                continue;
            }
            let is_kept = |die: Die, address: u64, size: Option<u64>| {
                address > LAST_DROPPED_ADDRESS || has_symbol(dwarf, image, die, address, size)
            };
            found.functions.retain(|Stretch { addresses, function, .. }| {
                is_kept(*function, addresses.start, Some(addresses.end - addresses.start))
            });
            found.pieces.retain(|piece| is_kept(piece.variable, piece.address, None));
            found.units.retain(|unit| unit.0.start > LAST_DROPPED_ADDRESS);
            all.functions.append(&mut found.functions);
            all.units.append(&mut found.units);
            all.pieces.append(&mut found.pieces);
            all.declarations.append(&mut found.declarations);
        }
        all.functions.sort_by_key(|stretch| stretch.addresses.start);
        all.units.sort_by_key(|unit| unit.0.start);
        all
    }

    fn scan(&mut self, dwarf: &Dwarf, number: usize) -> gimli::Result<()> {
        let unit = dwarf.unit(number).ok_or(gimli::Error::MissingUnitDie)?;
        let (mut entries, mut entry) = (unit.entries_raw(None)?, Entry::null());
        let mut has_volatile = false;
        while !entries.is_empty() {
            let die = Die { unit: number, offset: entries.next_offset().0 };
            let Some(abbreviation) = entries.read_abbreviation()? else { continue };
            let (tag, specifications) = (abbreviation.tag(), abbreviation.attributes());
            has_volatile |= matches!(tag, gimli::DW_TAG_volatile_type | gimli::DW_TAG_atomic_type);
            match tag {
                gimli::DW_TAG_subprogram | gimli::DW_TAG_compile_unit if has_code(abbreviation) => {
                    entries.read_attributes(specifications, &mut entry.attrs)?;
                    for addresses in ranges(dwarf, unit, &entry) {
                        if tag == gimli::DW_TAG_compile_unit {
                            self.units.push((addresses, number));
                        } else {
                            let inlined = OnceLock::new();
                            self.functions.push(Stretch { addresses, function: die, inlined });
                        }
                    }
                }
                gimli::DW_TAG_variable => {
                    for &specification in specifications {
                        match specification.name() {
                            gimli::DW_AT_location => {
                                let location = entries.read_attribute(specification)?;
                                if let Some(expression) = location.exprloc_value() {
                                    let found = pieces(dwarf, unit, die, expression.0);
                                    self.pieces.extend(found.into_iter().flatten());
                                }
                                continue;
                            }
                            gimli::DW_AT_declaration => self.declarations.push(die),
                            _ => {}
                        }
                        entries.skip_attributes(&[specification])?;
                    }
                }
                _ => entries.skip_attributes(specifications)?,
            }
        }
        if !has_volatile {
            self.declarations.clear();
        }
        Ok(())
    }

    /// The stretch of a function that holds `address`.
    pub fn stretch(&self, address: u64) -> Option<&Stretch> {
        let after = self.functions.partition_point(|it| it.addresses.start <= address);
        self.functions[..after].last().filter(|it| it.addresses.contains(&address))
    }

    /// The unit that holds the code at `address`.
    pub fn unit_at(&self, address: u64) -> Option<usize> {
        let after = self.units.partition_point(|unit| unit.0.start <= address);
        let unit = self.units[..after].last().filter(|unit| unit.0.contains(&address));
        self.stretch(address).map(|it| it.function.unit).or(unit.map(|unit| unit.1))
    }
}

fn has_code(abbreviation: &Abbreviation) -> bool {
    let mut names = abbreviation.attributes().iter().map(|attribute| attribute.name());
    names.any(|name| matches!(name, gimli::DW_AT_low_pc | gimli::DW_AT_ranges))
}

fn has_symbol(dwarf: &Dwarf, image: &Image, die: Die, address: u64, size: Option<u64>) -> bool {
    let (linked, plain) = (dwarf.linkage_name(die), dwarf.name(die));
    image.symbols_at(address as u32 & !1).iter().any(|symbol| {
        let fits = symbol.size == 0 || size.is_none_or(|size| size == u64::from(symbol.size));
        let name = names::split_suffix(&symbol.name).0;
        let is_named = match (&linked, &plain) {
            (Some(linked), _) => name == linked,
            (_, Some(plain)) => names::ends_with(&names::demangled(name), plain),
            _ => false,
        };
        fits && is_named
    })
}

/// The code of an entry, as far as it can be read. Some assemblers leave the Thumb bit in.
pub(super) fn ranges(dwarf: &Dwarf, unit: &gimli::Unit<Reader>, entry: &Entry) -> Vec<Range<u64>> {
    let Ok(mut ranges) = dwarf.sections.die_ranges(unit, entry) else { return Vec::new() };
    let all = std::iter::from_fn(|| ranges.next().ok().flatten());
    all.map(|range| range.begin & !1..range.end & !1).filter(|range| !range.is_empty()).collect()
}

/// The parts of a variable that are at fixed addresses.
fn pieces(
    dwarf: &Dwarf,
    unit: &gimli::Unit<Reader>,
    variable: Die,
    mut expression: Reader,
) -> Option<Vec<Piece>> {
    let (mut pieces, mut address, mut offset) = (Vec::new(), None, 0u64);
    while !expression.is_empty() {
        match Operation::parse(&mut expression, unit.encoding()).ok()? {
            Operation::Address { address: given } => address = Some(given),
            Operation::AddressIndex { index } => {
                address = Some(dwarf.sections.address(unit, index).ok()?);
            }
            Operation::PlusConstant { value } => address = Some(address?.checked_add(value)?),
            Operation::Piece { size_in_bits, bit_offset: None } => {
                let size = size_in_bits / 8;
                pieces.extend(address.take().map(|address| Piece {
                    variable,
                    address,
                    offset: Some(offset),
                    size: Some(size),
                }));
                offset = offset.checked_add(size)?;
            }
            // LLVM keeps a variable that takes only two values in one byte.
            Operation::Deref { size: 1, .. } if offset == 0 => {
                return Some(vec![Piece {
                    variable,
                    address: address?,
                    offset: None,
                    size: Some(1),
                }]);
            }
            _ => return None,
        }
    }
    pieces.extend(address.map(|address| Piece {
        variable,
        address,
        offset: Some(offset),
        size: None,
    }));
    Some(pieces)
}
