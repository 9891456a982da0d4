//! Finds the unit that describes some code or some memory, and what it describes, without reading
//! any other unit.
//!
//! A linker that drops a function or a variable leaves its description, at address 0. So a
//! description of that address counts only if a symbol there has the same name.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::OnceLock;

use gimli::{Abbreviation, Operation, Reader as _, Section as _};

use super::lines::Inlined;
use super::{Die, Dwarf, Entry, Image, Reader, names};

/// Linkers give what they drop the address 0, or 1 where 0 would end a list.
pub(super) const LAST_DROPPED_ADDRESS: u64 = 1;

/// What one unit describes.
#[derive(Default)]
pub(super) struct Index {
    /// Each stretch of each function, by address.
    pub functions: Vec<Stretch>,
    /// The functions that it defines, but that have no code and are not inlined.
    pub codeless: Vec<Die>,
    /// Those that the linker has dropped, or folded into another.
    pub dropped: Vec<Die>,
    pub pieces: Vec<Piece>,
    /// The variables that it declares but does not define, if it has any volatile type.
    pub declarations: Vec<Die>,
}

/// Stretches of code with their units, by address.
pub(super) type Spans = Vec<(Range<u64>, usize)>;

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
    /// The size of the variable's type and its volatile parts, once that has been read.
    pub layout: OnceLock<Option<(u64, Vec<Range<u64>>)>>,
}

impl Dwarf {
    /// `None` if the unit is damaged.
    pub(super) fn index(&self, unit: usize) -> Option<&Index> {
        self.units[unit].index.get_or_init(|| self.scan(unit).ok()).as_ref()
    }

    fn scan(&self, number: usize) -> gimli::Result<Index> {
        let unit = self.unit(number).ok_or(gimli::Error::MissingUnitDie)?;
        let (mut entries, mut entry) = (unit.entries_raw(None)?, Entry::null());
        let (mut found, mut has_volatile) = (Index::default(), false);
        while !entries.is_empty() {
            let die = Die { unit: number, offset: entries.next_offset().0 };
            let Some(abbreviation) = entries.read_abbreviation()? else { continue };
            let (tag, specifications) = (abbreviation.tag(), abbreviation.attributes());
            has_volatile |= matches!(tag, gimli::DW_TAG_volatile_type | gimli::DW_TAG_atomic_type);
            if tag == gimli::DW_TAG_subprogram && has_code(abbreviation) {
                entries.read_attributes(specifications, &mut entry.attrs)?;
                let stretch =
                    |addresses| Stretch { addresses, function: die, inlined: OnceLock::new() };
                found.functions.extend(ranges(self, unit, &entry).into_iter().map(stretch));
            } else if tag == gimli::DW_TAG_variable {
                entries.read_attributes(specifications, &mut entry.attrs)?;
                let location = entry.attr(gimli::DW_AT_location).and_then(|it| it.exprloc_value());
                found.pieces.extend(
                    location.and_then(|it| pieces(self, unit, die, it.0)).into_iter().flatten(),
                );
                found.declarations.extend(entry.has_attr(gimli::DW_AT_declaration).then_some(die));
            } else {
                let mut names = specifications.iter().map(|attribute| attribute.name());
                let is_elsewhere =
                    |name| matches!(name, gimli::DW_AT_declaration | gimli::DW_AT_inline);
                found.codeless.extend(
                    (tag == gimli::DW_TAG_subprogram && !names.any(is_elsewhere)).then_some(die),
                );
                entries.skip_attributes(specifications)?;
            }
        }
        let dropped = found.functions.extract_if(.., |Stretch { addresses, function, .. }| {
            !self.is_kept(*function, addresses.start, Some(addresses.end - addresses.start))
        });
        found.dropped = dropped.map(|it| it.function).collect();
        found.functions.sort_by_key(|stretch| stretch.addresses.start);
        found.pieces.retain(|piece| self.is_kept(piece.variable, piece.address, None));
        found.declarations.retain(|_| has_volatile);
        Ok(found)
    }

    fn is_kept(&self, die: Die, address: u64, size: Option<u64>) -> bool {
        address > LAST_DROPPED_ADDRESS
            || self.at_zero.iter().any(|symbol| {
                let fits =
                    symbol.size == 0 || size.is_none_or(|size| size == u64::from(symbol.size));
                let name = names::split_suffix(&symbol.name).0;
                fits && match self.linkage_name(die) {
                    Some(linked) => name == linked,
                    None => self
                        .name(die)
                        .is_some_and(|it| names::ends_with(&names::demangled(name), &it)),
                }
            })
    }

    /// The table that compilers leave for this purpose. LLVM leaves it out.
    fn listed_spans(&self) -> Spans {
        let (mut spans, mut headers) = (Spans::new(), self.sections.debug_aranges.headers());
        while let Ok(Some(header)) = headers.next() {
            let start = header.debug_info_offset().0;
            let Ok(unit) = self.units.binary_search_by_key(&start, |it| it.header.offset().0)
            else {
                continue;
            };
            let mut entries = header.entries();
            while let Ok(Some(entry)) = entries.next_raw() {
                let start = entry.address() & !1;
                spans.push((start..start.saturating_add(entry.length()), unit));
            }
        }
        spans
    }

    fn stated_spans(&self) -> Spans {
        let of_unit = |number| {
            let all = ranges(self, self.unit(number)?, &self.root(number)?);
            Some(all.into_iter().map(move |addresses| (addresses, number)))
        };
        (0..self.units.len()).filter_map(of_unit).flatten().collect()
    }

    /// The unit that holds the code at `address`, and the stretch of a function if it names one.
    pub(super) fn code_at(&self, address: u64) -> Option<(usize, Option<&Stretch>)> {
        let stretch = |unit| {
            let all = &self.index(unit)?.functions;
            let after = all.partition_point(|it| it.addresses.start <= address);
            all[..after].last().filter(|it| it.addresses.contains(&address))
        };
        let reads: [fn(&Self) -> Spans; 2] = [Self::listed_spans, Self::stated_spans];
        self.spans.iter().zip(reads).find_map(|(spans, read)| {
            let spans = spans.get_or_init(|| {
                let mut spans = read(self);
                spans.retain(|span| !span.0.is_empty());
                spans.sort_by_key(|span| span.0.start);
                spans
            });
            let low = spans.partition_point(|span| span.0.start <= LAST_DROPPED_ADDRESS);
            let (doubtful, sure) = spans.split_at(low);
            let before = sure[..sure.partition_point(|span| span.0.start <= address)].last();
            if let Some(&(_, unit)) = before.filter(|span| span.0.contains(&address)) {
                return Some((unit, stretch(unit)));
            }
            let mut doubtful =
                doubtful.iter().filter(|it| !self.at_zero.is_empty() && it.0.contains(&address));
            doubtful.find_map(|&(_, unit)| Some((unit, Some(stretch(unit)?))))
        })
    }

    pub(super) fn stretch(&self, address: u64) -> Option<&Stretch> {
        self.code_at(address)?.1
    }

    /// The units that may put a variable at one of the `wanted` addresses.
    pub(super) fn units_naming(&self, image: &Image, wanted: &[Range<u64>]) -> BTreeSet<usize> {
        if wanted.is_empty() {
            return BTreeSet::new();
        }
        let all = self.mentions.get_or_init(|| self.find_mentions(image));
        let within = |range: &Range<u64>| {
            let rest = &all[all.partition_point(|it| u64::from(it.0) < range.start)..];
            &rest[..rest.partition_point(|it| u64::from(it.0) < range.end)]
        };
        wanted.iter().flat_map(within).map(|mention| mention.1 as usize).collect()
    }

    /// A unit that puts a variable at an address holds that address after the byte of `DW_OP_addr`,
    /// or in a table of its own. Looking for the bytes is far quicker than reading the units.
    fn find_mentions(&self, image: &Image) -> Vec<(u32, u32)> {
        let address = |word: &[u8; 4]| {
            Some(u32::from_le_bytes(*word)).filter(|&it| image.section_at(it).is_some())
        };
        let (info, mut all) = (self.sections.debug_info.reader().bytes(), Vec::new());
        for (number, unit) in (0..).zip(&self.units) {
            let bytes = info.get(unit.header.offset().0..).unwrap_or_default();
            let bytes = &bytes[..bytes.len().min(unit.header.length_including_self())];
            let uses = bytes.windows(5).filter(|bytes| bytes[0] == gimli::DW_OP_addr.0);
            all.extend(uses.filter_map(|bytes| Some((address(bytes.last_chunk()?)?, number))));
        }
        let table = self.sections.debug_addr.reader().bytes().as_chunks().0;
        if !table.is_empty() {
            let start = |number| {
                Some((self.unit(number)?.addr_base.0, number as u32)).filter(|it| it.0 > 0)
            };
            let starts: BTreeSet<_> = (0..self.units.len()).filter_map(start).collect();
            let owner = |n: usize| Some(starts.range(..=(4 * n, u32::MAX)).next_back()?.1);
            all.extend(
                table.iter().enumerate().filter_map(|(n, word)| address(word).zip(owner(n))),
            );
        }
        all.sort_unstable();
        all.dedup();
        all
    }
}

fn has_code(abbreviation: &Abbreviation) -> bool {
    let mut names = abbreviation.attributes().iter().map(|attribute| attribute.name());
    names.any(|name| matches!(name, gimli::DW_AT_low_pc | gimli::DW_AT_ranges))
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
                    layout: OnceLock::new(),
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
                    layout: OnceLock::new(),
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
        layout: OnceLock::new(),
    }));
    Some(pieces)
}
