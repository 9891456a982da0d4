//! Debug information: source positions, functions' parameters, and variables with their types.
//!
//! A unit is read only when it is asked about, so a small function costs little in a large image.
//! Nothing here fails: what cannot be read is missing, and memory that no variable
//! describes counts as volatile, so damage costs names and precision.

mod functions;
mod index;
mod lines;
pub mod names;
#[cfg(test)]
mod tests;
mod types;
mod variables;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use gimli::{AttributeValue, DwAt, EndianArcSlice, LittleEndian, Reader as _, UnitOffset};
use object::{CompressionFormat, Object, ObjectSection};

pub use self::functions::{Argument, Language, Signature, Slot};
use self::index::Index;
pub use self::lines::{Frame, Location, SourcePath};
pub use self::types::TypeReader;
pub use self::variables::{StaticVariable, Volatility};
use super::{Image, Symbol, SymbolKind};

type Reader = EndianArcSlice<LittleEndian>;
type Entry = gimli::DebuggingInformationEntry<Reader>;
type Value = AttributeValue<Reader>;

/// The most that the compressed sections of one file may unpack to.
const UNPACKED_BYTES: u64 = 512 << 20;
/// How many abstract origins and specifications are followed from one entry.
const MOST_ORIGINS: usize = 8;

/// One entry of the debug information: a function, an inlined copy of one, a variable or a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Die {
    unit: usize,
    offset: usize,
}

/// The debug information of one image, which may be none.
pub struct Dwarf {
    sections: gimli::Dwarf<Reader>,
    units: Vec<Unit>,
    /// Where each unit's code is: by the table of that, and by the units themselves.
    spans: [OnceLock<index::Spans>; 2],
    /// Each address that a unit seems to hold, with that unit, in order.
    mentions: OnceLock<Vec<(u32, u32)>>,
    /// The symbols at address 0.
    at_zero: Vec<Symbol>,
}

struct Unit {
    header: gimli::UnitHeader<Reader>,
    parsed: OnceLock<Option<Box<gimli::Unit<Reader>>>>,
    index: OnceLock<Option<Index>>,
    lines: OnceLock<lines::Table>,
    /// The bytes of each variable that it declares, and whether it calls them volatile.
    declared: OnceLock<Vec<(Range<u64>, bool)>>,
}

impl Dwarf {
    /// Finds the debug sections of `file`, from which `image` was read.
    pub fn read(file: &Arc<[u8]>, image: &Image) -> Self {
        let (object, mut budget) = (object::File::parse(&**file).ok(), UNPACKED_BYTES);
        let Ok(sections) = gimli::Dwarf::load(|id| {
            let found = object.as_ref().and_then(|it| section(file, it, id.name(), &mut budget));
            Ok::<_, std::convert::Infallible>(
                found.unwrap_or_else(|| Reader::new(Arc::default(), LittleEndian)),
            )
        });
        let (mut headers, mut units) = (sections.units(), Vec::new());
        while let Ok(Some(header)) = headers.next() {
            let (parsed, index, lines, declared) = Default::default();
            units.push(Unit { header, parsed, index, lines, declared });
        }
        let named = image.symbols_at(0).iter().filter(|it| it.kind != SymbolKind::Label);
        Self {
            sections,
            units,
            spans: Default::default(),
            mentions: OnceLock::new(),
            at_zero: named.cloned().collect(),
        }
    }

    /// Whether the image has no debug information that can be read.
    pub fn is_empty(&self) -> bool {
        (0..self.units.len()).all(|unit| self.unit(unit).is_none())
    }

    /// How many compilation units could not be read, of those that were needed.
    pub fn damaged_units(&self) -> usize {
        self.units.iter().filter(|unit| matches!(unit.index.get(), Some(None))).count()
    }

    fn unit(&self, number: usize) -> Option<&gimli::Unit<Reader>> {
        let unit = self.units.get(number)?;
        let parse = || self.sections.unit(unit.header.clone()).ok().map(Box::new);
        unit.parsed.get_or_init(parse).as_deref()
    }

    fn entry(&self, die: Die) -> Option<Entry> {
        self.unit(die.unit)?.entry(UnitOffset(die.offset)).ok()
    }

    fn root(&self, unit: usize) -> Option<Entry> {
        self.entry(Die { unit, offset: self.units.get(unit)?.header.root_offset().0 })
    }

    /// The entry that an attribute in `unit` refers to. With `-flto` it may be in another unit.
    fn follow(&self, unit: usize, value: Value) -> Option<Die> {
        match value {
            Value::UnitRef(offset) => Some(Die { unit, offset: offset.0 }),
            Value::DebugInfoRef(offset) => {
                let after = self.units.partition_point(|unit| unit.header.offset().0 <= offset.0);
                let unit = after.checked_sub(1)?;
                Some(Die { unit, offset: offset.to_unit_offset(&self.units[unit].header)?.0 })
            }
            _ => None,
        }
    }

    /// An entry, then those that it completes: its abstract origin, its declaration.
    fn origins(&self, die: Die) -> impl Iterator<Item = (Die, Entry)> {
        let with_entry = |die| Some((die, self.entry(die)?));
        let next = move |(die, entry): &(Die, Entry)| {
            let origin = entry.attr_value(gimli::DW_AT_abstract_origin);
            let origin = origin.or_else(|| entry.attr_value(gimli::DW_AT_specification))?;
            with_entry(self.follow(die.unit, origin)?)
        };
        std::iter::successors(with_entry(die), next).take(MOST_ORIGINS)
    }

    /// An attribute of an entry or of its origins, with the unit that it stands in.
    fn inherited(&self, die: Die, name: DwAt) -> Option<(usize, Value)> {
        self.origins(die).find_map(|(die, entry)| Some((die.unit, entry.attr_value(name)?)))
    }

    fn text(&self, unit: usize, value: Value) -> Option<String> {
        let bytes = self.sections.attr_string(self.unit(unit)?, value).ok()?;
        bytes.to_string_lossy().ok().map(Cow::into_owned)
    }

    /// The name in the source, without namespaces.
    pub fn name(&self, die: Die) -> Option<String> {
        let (unit, name) = self.inherited(die, gimli::DW_AT_name)?;
        self.text(unit, name)
    }

    fn linkage_name(&self, die: Die) -> Option<String> {
        let (unit, name) = self
            .inherited(die, gimli::DW_AT_linkage_name)
            .or_else(|| self.inherited(die, gimli::DW_AT_MIPS_linkage_name))?;
        self.text(unit, name)
    }

    /// The name with its namespaces, where the compiler recorded them in a linkage name.
    pub fn qualified_name(&self, die: Die) -> Option<String> {
        self.linkage_name(die).map(|name| names::demangled(&name)).or_else(|| self.name(die))
    }

    /// The entries right below `die`, or `None` if they cannot all be read.
    fn children(&self, die: Die) -> Option<Vec<(Die, Entry)>> {
        let mut entries = self.unit(die.unit)?.entries_raw(Some(UnitOffset(die.offset))).ok()?;
        let (mut children, mut entry) = (Vec::new(), Entry::null());
        entries.read_entry(&mut entry).ok()?;
        while entries.next_depth() > 0 {
            let offset = entries.next_offset().0;
            if entries.next_depth() > 1 {
                if let Some(abbreviation) = entries.read_abbreviation().ok()? {
                    entries.skip_attributes(abbreviation.attributes()).ok()?;
                }
            } else if entries.read_entry(&mut entry).ok()? {
                children.push((Die { offset, ..die }, entry.clone()));
            }
        }
        Some(children)
    }
}

/// A section's bytes, shared with the file unless they are compressed.
fn section(
    file: &Arc<[u8]>,
    object: &object::File,
    name: &str,
    budget: &mut u64,
) -> Option<Reader> {
    let section = object.section_by_name(name);
    let section = section.or_else(|| object.section_by_name(&name.replacen('.', ".z", 1)))?;
    let range = section.compressed_file_range().ok()?;
    if range.format == CompressionFormat::None {
        let mut bytes = Reader::new(Arc::clone(file), LittleEndian);
        bytes.skip(range.offset.try_into().ok()?).ok()?;
        return bytes.split(range.compressed_size.try_into().ok()?).ok();
    }
    *budget = budget.checked_sub(range.uncompressed_size)?;
    Some(Reader::new(section.uncompressed_data().ok()?.into(), LittleEndian))
}

fn number(entry: &Entry, name: DwAt) -> Option<u64> {
    entry.attr(name)?.udata_value()
}

fn is_set(entry: &Entry, name: DwAt) -> bool {
    matches!(entry.attr_value(name), Some(Value::Flag(true)))
}
