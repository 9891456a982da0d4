//! Turns the inputs that a user names into a list of files to compile or read.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::database;
use super::dialect::Dialect;
use super::flags::{Flags, USE_THE_IMAGE};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::{path, text};

/// What a file is written in. Only the first two are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C,
    Ir,
    Cxx,
    Assembly,
    Other,
}

impl Language {
    /// As a compiler tells it from the file's name.
    pub fn of_ending(file: &Path) -> Self {
        match &*file.extension().unwrap_or_default().to_string_lossy() {
            "c" | "i" => Self::C,
            "ll" | "bc" => Self::Ir,
            "C" | "cc" | "cp" | "cpp" | "CPP" | "cxx" | "c++" | "ii" | "ino" => Self::Cxx,
            "s" | "S" | "sx" | "asm" => Self::Assembly,
            _ => Self::Other,
        }
    }

    /// From the value of `-x`.
    pub fn named(name: &str) -> Self {
        match name {
            "c" | "cpp-output" => Self::C,
            "c++" | "c++-cpp-output" => Self::Cxx,
            "assembler" | "assembler-with-cpp" => Self::Assembly,
            _ => Self::Other,
        }
    }

    /// What a message calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::C => "C",
            Self::Ir => "LLVM IR",
            Self::Cxx => "C++",
            Self::Assembly => "assembly",
            Self::Other => "neither C nor LLVM IR",
        }
    }
}

/// One file, and how to compile it.
#[derive(Clone, Debug)]
pub struct Unit {
    /// As the user wrote it; relative to `folder`.
    pub name: PathBuf,
    pub folder: PathBuf,
    pub language: Language,
    pub flags: Flags,
    /// Known if a build names its compiler.
    pub dialect: Option<Dialect>,
    /// Whether it comes from a compilation database.
    pub is_listed: bool,
    /// The database's other entries for this file.
    pub rivals: Vec<Unit>,
}

impl Unit {
    /// A file that the user named. Windows writes `MAIN.C` for C, so the case is ignored here.
    pub fn file(name: &Path, folder: &Path) -> Result<Self> {
        let language = Language::of_ending(name.as_os_str().to_ascii_lowercase().as_ref());
        if !matches!(language, Language::C | Language::Ir) {
            text::read_bytes(&folder.join(name))?;
            let error = match language {
                Language::Other => Error::input("not a kind of file that longpole reads").help(
                    "give a linked ELF file, C (.c), LLVM IR (.ll, .bc), compile_commands.json, \
                     or demo:NAME",
                ),
                _ => not_compiled(language),
            };
            return Err(error.at(name.display()));
        }
        let (name, folder, flags) = (name.to_owned(), folder.to_owned(), Flags::default());
        let rivals = Vec::new();
        Ok(Self { name, folder, language, flags, dialect: None, is_listed: false, rivals })
    }

    /// Its path from the working folder.
    pub fn path(&self) -> PathBuf {
        self.folder.join(&self.name)
    }

    /// The folder to run a tool in.
    pub fn working_folder(&self) -> &Path {
        if self.folder.as_os_str().is_empty() { Path::new(".") } else { &self.folder }
    }
}

/// The refusal of source in a language that is not read.
pub fn not_compiled(language: Language) -> Error {
    Error::input(format!("this is {}, and longpole compiles only C", language.name()))
        .help(USE_THE_IMAGE)
}

/// The files of a program.
#[derive(Default)]
pub struct Units {
    /// Those that are linked here.
    pub read: Vec<Unit>,
    /// The rest of a build. The real link has them, so they may define any name.
    pub unread: Vec<Unit>,
}

/// Sorts the inputs' files. C files named beside a compilation database pick entries from it.
pub fn units(inputs: &[PathBuf], warnings: &mut Vec<Note>) -> Result<Units> {
    let is_database = |input: &&PathBuf| path::has_ending(input, "json");
    let (mut listed, mut numbers) = (Vec::<Unit>::new(), FxHashMap::default());
    for input in inputs.iter().filter(is_database) {
        for unit in database::read(input).map_err(|error| error.at(input.display()))? {
            let number = *numbers.entry(path::real(&unit.path())).or_insert(listed.len());
            match listed.get_mut(number) {
                Some(first) => first.rivals.push(unit),
                None => listed.push(unit),
            }
        }
    }
    let (mut units, mut named) = (Units::default(), Vec::new());
    for input in inputs.iter().filter(|input| !is_database(input)) {
        let file = path::real(input);
        let unit = match numbers.get(&file).map(|&number| &listed[number]) {
            _ if named.contains(&file) => continue,
            Some(entry) if entry.language == Language::C => entry.clone(),
            Some(entry) if Language::of_ending(input) != Language::Ir => {
                return Err(not_compiled(entry.language).at(input.display()));
            }
            _ => Unit::file(input, Path::new(""))?,
        };
        if !listed.is_empty() && !unit.is_listed && unit.language == Language::C {
            let name = input.display();
            let message = format!("{name} is not in the database, so it gets none of its flags");
            warnings.push(Note::new("unlisted-file", message));
        }
        named.push(file);
        units.read.push(unit);
    }
    for unit in listed.into_iter().filter(|unit| !named.contains(&path::real(&unit.path()))) {
        let is_read = named.is_empty() && unit.language == Language::C;
        if is_read { &mut units.read } else { &mut units.unread }.push(unit);
    }
    for unit in units.unread.iter().filter(|unit| unit.language != Language::C) {
        let (name, language) = (unit.name.display(), unit.language.name());
        let message =
            format!("{name} is skipped, for it is {language}: its functions have no body");
        warnings.push(Note::new("skipped-file", message));
    }
    if units.read.is_empty() {
        let help = if units.unread.is_empty() {
            "name one, or try demo:rate-limiter"
        } else {
            USE_THE_IMAGE
        };
        return Err(Error::input("there is no C or IR file to analyse").help(help));
    }
    let refusals = units
        .read
        .iter()
        .flat_map(|unit| unit.flags.refusals.iter().map(|error| (error, unit.name.display())));
    // A build gives most files the same flags, and one file is enough to show each.
    let mut causes = rustc_hash::FxHashSet::default();
    let refusals = refusals.filter(|(error, _)| causes.insert(error.cause()));
    Error::collect(refusals.map(|(error, name)| error.clone().at(name)))?;
    warnings.extend(units.read.iter().flat_map(|unit| unit.flags.warnings.clone()));
    Ok(units)
}
