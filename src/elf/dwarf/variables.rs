//! The variables at fixed addresses, and which bytes of memory are volatile.
//!
//! A writable byte is steady only if a variable whose type can be read in full says so, and no
//! other description of it says otherwise.

use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{Die, Dwarf, Image, Symbol, TypeReader};
use crate::program::Contents;

/// A global or a static, or a part of one that the optimiser has split.
#[derive(Clone, Debug)]
pub struct StaticVariable {
    pub die: Die,
    pub addresses: Range<u64>,
    /// Where in the variable these bytes start; `None` if they hold its value in some other form.
    pub offset: Option<u64>,
}

/// What the debug information says of memory. Each list is in address order.
#[derive(Clone, Debug, Default)]
pub struct Volatility {
    pub variables: Vec<StaticVariable>,
    /// The bytes that are declared volatile.
    pub declared: Vec<Range<u64>>,
    /// The writable bytes that no variable describes.
    pub undescribed: Vec<Range<u64>>,
}

impl Dwarf {
    /// Finds the variables at the `wanted` addresses, and the constants that the functions at `code`
    /// define or declare. Others may come with them; the rest are undescribed.
    pub fn volatility(&self, image: &Image, wanted: &[Range<u64>], code: &[u32]) -> Volatility {
        let (mut types, mut found) = (TypeReader::new(self), Volatility::default());
        let mut units: BTreeSet<_> =
            code.iter().filter_map(|&it| Some(self.code_at(it.into())?.0)).collect();
        let declared: Vec<_> =
            units.iter().flat_map(|&unit| self.declared_in(unit, image)).collect();
        let all = declared.iter().map(|it| it.0.clone()).chain(wanted.iter().cloned());
        let wanted = merged(all.collect());
        units.extend(self.units_naming(image, &wanted));
        for piece in units.iter().filter_map(|&unit| self.index(unit)).flat_map(|it| &it.pieces) {
            let Ok(address) = u32::try_from(piece.address) else { continue };
            let Some((_, section)) = image.section_at(address) else { continue };
            let next = wanted.get(wanted.partition_point(|it| it.end <= piece.address));
            let is_wanted =
                next.is_some_and(|it| it.contains(&piece.address)) || piece.size.is_some();
            if !is_wanted && !matches!(section.contents, Contents::Constant(_)) {
                continue;
            }
            let read = || {
                let c_type = types.type_of(piece.variable)?;
                Some((types.types().size(c_type), types.types().volatile_parts(c_type)))
            };
            let Some(&(whole, ref volatile_parts)) = piece.layout.get_or_init(read).as_ref() else {
                continue;
            };
            let start = piece.offset.unwrap_or(0);
            // A damaged type must not vouch for the bytes of the next variable.
            let symbols = image.symbols_at(address).iter().map(|symbol| u64::from(symbol.size));
            let stated = symbols.max().filter(|&size| size > 0).unwrap_or(u64::MAX);
            let size = piece.size.unwrap_or(whole).min(whole.saturating_sub(start)).min(stated);
            let addresses = piece.address..section.addresses.end.min(piece.address + size);
            if addresses.is_empty() {
                continue;
            }
            for part in volatile_parts {
                let [from, to] = [part.start, part.end]
                    .map(|at| (addresses.start + at.saturating_sub(start)).min(addresses.end));
                found.declared.push(from..to);
            }
            let (die, offset) = (piece.variable, piece.offset);
            found.variables.push(StaticVariable { die, addresses, offset });
        }
        // A unit may declare `extern volatile` what another defines without it.
        found.declared.extend(declared.into_iter().filter(|it| it.1).map(|it| it.0.clone()));
        found.declared = merged(found.declared);
        found.variables.sort_by_key(|it| (it.addresses.start, it.addresses.end));
        found.variables.dedup_by_key(|it| it.addresses.clone());
        let described = merged(found.variables.iter().map(|it| it.addresses.clone()).collect());
        for (_, section) in image.sections() {
            if !matches!(section.contents, Contents::Constant(_)) {
                found.undescribed.extend(gaps(&section.addresses, &described));
            }
        }
        found
    }

    /// The bytes of the symbols that a unit declares, and whether it calls them volatile.
    fn declared_in(&self, unit: usize, image: &Image) -> &[(Range<u64>, bool)] {
        self.units[unit].declared.get_or_init(|| {
            let mut by_name = FxHashMap::<_, bool>::default();
            for &die in self.index(unit).into_iter().flat_map(|it| &it.declarations) {
                let name = self.linkage_name(die).or_else(|| self.name(die));
                *by_name.entry(name.unwrap_or_default()).or_default() |=
                    self.is_plainly_volatile(die) == Some(true);
            }
            let bytes = |it: &Symbol| it.address.into()..u64::from(it.address) + u64::from(it.size);
            let symbols = image.symbols().iter().take_while(|_| !by_name.is_empty());
            symbols.filter_map(|it| Some((bytes(it), *by_name.get(&it.name)?))).collect()
        })
    }

    /// Whether a variable is volatile as a whole, found without reading its members.
    fn is_plainly_volatile(&self, mut die: Die) -> Option<bool> {
        let mut entry = self.entry(die)?;
        for _ in 0..super::MOST_ORIGINS {
            die = self.follow(die.unit, entry.attr_value(gimli::DW_AT_type)?)?;
            entry = self.entry(die)?;
            match entry.tag() {
                gimli::DW_TAG_volatile_type | gimli::DW_TAG_atomic_type => return Some(true),
                gimli::DW_TAG_typedef | gimli::DW_TAG_const_type | gimli::DW_TAG_array_type => {}
                _ => break,
            }
        }
        Some(false)
    }
}

impl Volatility {
    /// Every byte that may change between two reads.
    pub fn all(&self) -> Vec<Range<u64>> {
        merged([&self.declared[..], &self.undescribed].concat())
    }

    /// These bytes are volatile too.
    pub fn add(&mut self, volatile: &[Range<u64>]) {
        self.declared = merged([&self.declared[..], volatile].concat());
    }

    /// In place of what the debug information says, exactly these bytes are volatile.
    pub fn replace(&mut self, volatile: Vec<Range<u64>>) {
        (self.declared, self.undescribed) = (merged(volatile), Vec::new());
    }
}

/// The same bytes, in order and apart.
fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    ranges
}

/// The parts of `whole` that `taken` leaves.
fn gaps(whole: &Range<u64>, taken: &[Range<u64>]) -> Vec<Range<u64>> {
    let (mut gaps, mut from) = (Vec::new(), whole.start);
    let first = taken.partition_point(|range| range.end <= whole.start);
    for range in taken[first..].iter().take_while(|range| range.start < whole.end) {
        gaps.push(from..range.start);
        from = range.end;
    }
    gaps.push(from..whole.end);
    gaps.retain(|gap| !gap.is_empty());
    gaps
}
