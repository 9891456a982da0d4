//! Where in the source an address comes from, and through which inlined calls.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gimli::{ColumnType, Reader as _, UnitOffset};

use super::index::{self, LAST_DROPPED_ADDRESS};
use super::{Die, Dwarf, Entry, Value, number};

/// A source file, as the compiler knew it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SourcePath {
    /// With the folder that the compiler ran in.
    pub path: PathBuf,
    /// Without it, for people.
    pub name: String,
}

/// A point in the source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub file: Arc<SourcePath>,
    pub line: u32,
    /// In bytes from 1, or 0 if it is not known.
    pub column: u32,
}

/// A function that is running at some address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// The function, or this inlined copy of it.
    pub function: Option<Die>,
    /// Where it is: in all but the innermost frame, at an inlined call.
    pub location: Option<Location>,
}

/// An inlined call. A function's are listed outer before inner.
pub(super) struct Inlined {
    pub copy: Die,
    addresses: Vec<Range<u64>>,
    call: Option<Location>,
    /// The place in the list after the calls inside it.
    end: usize,
}

#[derive(Default)]
pub(super) struct Table {
    files: Vec<Option<Arc<SourcePath>>>,
    /// By address. Each row holds until the next.
    rows: Vec<Row>,
}

#[derive(Clone, Copy, Default)]
struct Row {
    address: u64,
    file: u64,
    /// 0 for code with no line, and for the end of a sequence.
    line: u32,
    column: u32,
}

impl Table {
    fn location(&self, file: u64, line: u64, column: u64) -> Option<Location> {
        let file = self.files.get(usize::try_from(file).ok()?)?.clone()?;
        let line = u32::try_from(line).ok().filter(|&line| line > 0)?;
        Some(Location { file, line, column: column.try_into().unwrap_or(0) })
    }
}

impl Dwarf {
    /// The functions that are running at `address`, outermost first. There is at least one.
    pub fn frames(&self, address: u32) -> Vec<Frame> {
        let stretch = self.stretch(address.into());
        let mut function = stretch.map(|stretch| stretch.function);
        let calls = stretch.map_or(&[][..], |stretch| self.inlined(stretch));
        let (mut frames, mut next, mut end) = (Vec::new(), 0, calls.len());
        while next < end {
            let call = &calls[next];
            if call.addresses.iter().any(|range| range.contains(&address.into())) {
                frames.push(Frame { function, location: call.call.clone() });
                (function, next, end) = (Some(call.copy), next + 1, call.end);
            } else {
                next = call.end;
            }
        }
        frames.push(Frame { function, location: self.location(address) });
        frames
    }

    /// Where the instruction at `address` comes from, in the innermost inlined function.
    pub fn location(&self, address: u32) -> Option<Location> {
        let (table, row) = self.row(address)?;
        table.location(row.file, row.line.into(), row.column.into())
    }

    /// Where the code starts that shares its location with `address`. A compiler gives an
    /// instruction of its own no location, and it then seems to have that of the one before it.
    pub fn location_start(&self, address: u32) -> Option<u32> {
        self.row(address)?.1.address.try_into().ok()
    }

    /// Where a function or a variable is declared.
    pub fn declared_at(&self, die: Die) -> Option<Location> {
        let (unit, file) = self.inherited(die, gimli::DW_AT_decl_file)?;
        let line = self.inherited(die, gimli::DW_AT_decl_line)?.1.udata_value()?;
        self.table(unit).location(file_number(file)?, line, 0)
    }

    /// The file that each unit was compiled from.
    pub fn main_files(&self) -> Vec<SourcePath> {
        let main_file = |number| {
            let name = self.unit(number)?.name.as_ref()?.to_string_lossy().ok()?;
            Some(self.source_path(number, Path::new(&*name)))
        };
        (0..self.units.len()).filter_map(main_file).collect()
    }

    fn row(&self, address: u32) -> Option<(&Table, Row)> {
        let table = self.table(self.code_at(address.into())?.0);
        let after = table.rows.partition_point(|row| row.address <= address.into());
        Some((table, *table.rows[..after].last()?))
    }

    fn table(&self, unit: usize) -> &Table {
        self.units[unit].lines.get_or_init(|| self.read_table(unit).unwrap_or_default())
    }

    fn source_path(&self, unit: usize, named: &Path) -> SourcePath {
        let folder =
            self.unit(unit).and_then(|unit| unit.comp_dir.as_ref()?.to_string_lossy().ok());
        let folder = PathBuf::from(folder.unwrap_or_default().replace('\\', "/"));
        let path: PathBuf = joined(&folder, named).components().collect();
        let name = path.strip_prefix(&folder).unwrap_or(&path).display().to_string();
        SourcePath { path, name }
    }

    /// Every file that any unit names.
    pub fn files(&self) -> BTreeSet<Arc<SourcePath>> {
        (0..self.units.len()).filter_map(|unit| self.files_of(unit)).flatten().flatten().collect()
    }

    fn files_of(&self, unit: usize) -> Option<Vec<Option<Arc<SourcePath>>>> {
        let header = self.unit(unit)?.line_program.as_ref()?.header();
        let file = |number| {
            let file = header.file(number)?;
            // Folder 0 is the compiler's own, which `source_path` adds.
            let folder = file.directory(header).filter(|_| file.directory_index() > 0);
            let folder = folder.and_then(|folder| self.text(unit, folder)).unwrap_or_default();
            let name = self.text(unit, file.path_name())?;
            let named = joined(Path::new(&folder.replace('\\', "/")), Path::new(&name));
            Some(Arc::new(self.source_path(unit, &named)))
        };
        Some((0..=header.file_names().len() as u64).map(file).collect())
    }

    fn read_table(&self, unit: usize) -> Option<Table> {
        let (program, files) = (self.unit(unit)?.line_program.clone()?, self.files_of(unit)?);
        let (mut rows, mut sequences, mut sequence) = (program.rows(), Vec::new(), Vec::new());
        while let Ok(Some((_, row))) = rows.next_row() {
            let line = row.line().filter(|_| !row.end_sequence());
            let column =
                if let ColumnType::Column(column) = row.column() { column.get() } else { 0 };
            sequence.push(Row {
                address: row.address(),
                file: row.file_index(),
                line: line.and_then(|line| line.get().try_into().ok()).unwrap_or(0),
                column: column.try_into().unwrap_or(0),
            });
            if row.end_sequence() {
                sequences.push(std::mem::take(&mut sequence));
            }
        }
        let (at_zero, mut kept): (Vec<_>, Vec<_>) =
            sequences.into_iter().partition(|rows| rows[0].address <= LAST_DROPPED_ADDRESS);
        kept.extend(self.real_sequence(unit, at_zero));
        kept.sort_by_key(|rows| rows[0].address);
        let mut rows = kept.concat();
        rows.sort_by_key(|row| row.address);
        Some(Table { files, rows })
    }

    /// Of a unit's sequences at address 0, the one that is not of dropped code.
    fn real_sequence(&self, unit: usize, sequences: Vec<Vec<Row>>) -> Option<Vec<Row>> {
        let stretch = self.stretch(0).filter(|stretch| stretch.function.unit == unit)?;
        let declared = self.inherited(stretch.function, gimli::DW_AT_decl_line)?.1.udata_value()?;
        let end = |rows: &[Row]| rows.last().map_or(0, |row| row.address);
        let fitting = sequences.into_iter().filter(|rows| end(rows) >= stretch.addresses.end);
        // A function's first row is at its name or at its brace, and no other function's is nearer.
        fitting.min_by_key(|rows| (u64::from(rows[0].line).wrapping_sub(declared), end(rows)))
    }

    pub(super) fn inlined<'a>(&'a self, stretch: &'a index::Stretch) -> &'a [Inlined] {
        stretch.inlined.get_or_init(|| self.read_inlined(stretch.function).unwrap_or_default())
    }

    fn read_inlined(&self, function: Die) -> Option<Vec<Inlined>> {
        let unit = self.unit(function.unit)?;
        let mut entries = unit.entries_raw(Some(UnitOffset(function.offset))).ok()?;
        let (mut calls, mut open, mut entry) = (Vec::<Inlined>::new(), Vec::new(), Entry::null());
        entries.read_entry(&mut entry).ok()?;
        loop {
            let (depth, offset) = (entries.next_depth(), entries.next_offset().0);
            while let Some((_, call)) = open.pop_if(|(at, _): &mut (isize, usize)| *at >= depth) {
                calls[call].end = calls.len();
            }
            if depth <= 0 {
                return Some(calls);
            } else if entries.read_entry(&mut entry).ok()?
                && entry.tag() == gimli::DW_TAG_inlined_subroutine
            {
                let call = || {
                    let file = file_number(entry.attr_value(gimli::DW_AT_call_file)?)?;
                    let column = number(&entry, gimli::DW_AT_call_column).unwrap_or(0);
                    let line = number(&entry, gimli::DW_AT_call_line)?;
                    self.table(function.unit).location(file, line, column)
                };
                open.push((depth, calls.len()));
                calls.push(Inlined {
                    copy: Die { offset, ..function },
                    addresses: index::ranges(self, unit, &entry),
                    call: call(),
                    end: 0,
                });
            }
        }
    }
}

/// Joins two paths, which may be of a build on Windows.
fn joined(folder: &Path, name: &Path) -> PathBuf {
    let name = name.to_string_lossy().replace('\\', "/");
    if name.get(1..3) == Some(":/") { name.into() } else { folder.join(name) }
}

fn file_number(value: Value) -> Option<u64> {
    if let Value::FileIndex(number) = value { Some(number) } else { value.udata_value() }
}
