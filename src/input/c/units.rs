//! Turns the inputs that a user names into a list of files to compile or read.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::base::text;
use crate::input::c::Level;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C,
    Ir,
}

/// One file, and how to compile it.
#[derive(Clone, Debug)]
pub struct Unit {
    /// As the user wrote it; relative to `folder`.
    pub name: PathBuf,
    pub folder: PathBuf,
    pub language: Language,
    pub flags: Vec<String>,
    pub level: Option<Level>,
    pub cpu: Option<String>,
}

impl Unit {
    pub fn file(name: &Path, folder: &Path) -> Result<Self> {
        let ending = name.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let language = match &*ending {
            "c" | "i" => Language::C,
            "ll" | "bc" => Language::Ir,
            _ => {
                text::read_bytes(&folder.join(name))?;
                return Err(Error::input("not a kind of file that longpole reads")
                    .at(name.display())
                    .help("give C (.c), LLVM IR (.ll, .bc), compile_commands.json, or demo:NAME"));
            }
        };
        let (name, folder) = (name.to_owned(), folder.to_owned());
        Ok(Self { name, folder, language, flags: Vec::new(), level: None, cpu: None })
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join(&self.name)
    }

    /// The folder to run a tool in.
    pub fn working_folder(&self) -> &Path {
        if self.folder.as_os_str().is_empty() { Path::new(".") } else { &self.folder }
    }

    fn identity(&self) -> PathBuf {
        self.path().canonicalize().unwrap_or_else(|_| self.path())
    }
}

/// The files to link. C files named beside a compilation database pick entries from it.
pub fn units(inputs: &[PathBuf]) -> Result<Vec<Unit>> {
    let (mut named, mut listed) = (Vec::new(), Vec::new());
    for input in inputs {
        if input.extension().is_some_and(|ending| ending == "json") {
            listed.extend(database(input).map_err(|error| error.at(input.display()))?);
        } else {
            named.push(Unit::file(input, Path::new(""))?);
        }
    }
    for unit in &mut named {
        if let Some(entry) = listed.iter().find(|entry| entry.identity() == unit.identity()) {
            *unit = entry.clone();
        }
    }
    let mut units = if named.is_empty() { listed } else { named };
    let mut seen = std::collections::HashSet::new();
    units.retain(|unit| seen.insert(unit.identity()));
    if units.is_empty() {
        return Err(Error::input("there is no C or IR file to analyse")
            .help("name one, or try demo:rate-limiter"));
    }
    Ok(units)
}

#[derive(Deserialize)]
struct Entry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

fn database(path: &Path) -> Result<Vec<Unit>> {
    let entries: Vec<Entry> = serde_json::from_str(&text::read(path)?).map_err(|error| {
        Error::input(format!("not a compilation database: {error}"))
            .at(format!("{}:{}", path.display(), error.line().max(1)))
            .help("write it again, with CMake's CMAKE_EXPORT_COMPILE_COMMANDS or with bear")
    })?;
    let mut units = Vec::new();
    // Start-up assembly and C++ are left out: calls into them are calls without a body.
    for entry in entries.iter().filter(|entry| entry.file.extension().is_some_and(|e| e == "c")) {
        let folder = path.parent().unwrap_or(Path::new("")).join(&entry.directory);
        let mut unit = Unit::file(&entry.file, &folder)?;
        let words = entry.arguments.clone().or_else(|| shlex::split(entry.command.as_ref()?));
        let words = words.ok_or_else(|| {
            Error::input(format!("the entry for {} has no readable command", entry.file.display()))
                .help("give it `arguments`, or a `command` whose quotes are closed")
        })?;
        translate(&expand_response_files(words, &folder)?, &mut unit);
        units.push(unit);
    }
    Ok(units)
}

fn expand_response_files(words: Vec<String>, folder: &Path) -> Result<Vec<String>> {
    let mut expanded = Vec::new();
    for word in words {
        let Some(file) = word.strip_prefix('@') else {
            expanded.push(word);
            continue;
        };
        expanded.extend(shlex::split(&text::read(&folder.join(file))?).ok_or_else(|| {
            Error::input("a quote is not closed").at(file).help("mend the response file")
        })?);
    }
    Ok(expanded)
}

/// Keeps the flags that change what the C means or how it is called. Others would write files,
/// load plug-ins, or be unknown to clang.
fn translate(words: &[String], unit: &mut Unit) {
    const WITH_VALUE: [&str; 8] =
        ["-I", "-D", "-U", "-isystem", "-iquote", "-idirafter", "-include", "-imacros"];
    const SWITCHES: [&str; 15] = [
        "short-enums",
        "short-wchar",
        "signed-char",
        "unsigned-char",
        "wrapv",
        "strict-aliasing",
        "strict-overflow",
        "common",
        "builtin",
        "freestanding",
        "gnu89-inline",
        "ms-extensions",
        "pack-struct",
        "delete-null-pointer-checks",
        "math-errno",
    ];
    if words.iter().take(2).any(|word| word.contains("-eabi-gcc")) {
        // GCC's defaults for bare metal differ from clang's, and both are part of the ABI.
        unit.flags.extend(["-fshort-enums".into(), "-mfloat-abi=soft".into()]);
    }
    let mut words = words.iter().skip(1);
    while let Some(word) = words.next() {
        let switch = word.strip_prefix("-fno-").or(word.strip_prefix("-f"));
        if WITH_VALUE.contains(&word.as_str()) {
            unit.flags.extend([word].into_iter().chain(words.next()).cloned());
        } else if let Some(cpu) = word.strip_prefix("-mcpu=") {
            unit.cpu = cpu.split('+').next().map(str::to_owned);
        } else if let Some(level) = word.strip_prefix("-O") {
            unit.level = Level::named(level);
        } else if word == "-fsingle-precision-constant" {
            unit.flags.extend(["-Xclang".into(), "-cl-single-precision-constant".into()]);
        } else if WITH_VALUE.iter().chain(&["-std=", "-mfloat-abi="]).any(|f| word.starts_with(f))
            || switch.is_some_and(|name| SWITCHES.contains(&name.split('=').next().unwrap_or(name)))
        {
            unit.flags.push(word.clone());
        }
    }
}
