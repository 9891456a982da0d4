//! Reads `compile_commands.json`.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::dialect::Dialect;
use super::flags::{Author, Flags};
use super::units::{Language, Unit};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::text;

/// Programs that run the command which follows them.
const LAUNCHERS: [&str; 8] =
    ["ccache", "sccache", "buildcache", "distcc", "icecc", "env", "nice", "time"];

#[derive(Deserialize)]
struct Entry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

/// Every entry, whatever its language.
pub fn read(path: &Path) -> Result<Vec<Unit>> {
    let entries: Vec<Entry> = serde_json::from_str(&text::read(path)?).map_err(|error| {
        Error::input(format!("not a compilation database: {error}"))
            .at(format!("{}:{}", path.display(), error.line().max(1)))
            .help("write it again, with CMake's CMAKE_EXPORT_COMPILE_COMMANDS or with bear")
    })?;
    let beside = path.parent().unwrap_or(Path::new(""));
    Ok(entries.into_iter().map(|entry| unit(entry, beside)).collect())
}

/// A program's name without its folder and its ending.
fn program(word: &str) -> String {
    let name = word.rsplit(['/', '\\']).next().unwrap_or(word).to_lowercase();
    name.trim_end_matches(".exe").into()
}

fn unit(entry: Entry, beside: &Path) -> Unit {
    let folder = beside.join(&entry.directory);
    let words = entry.arguments.or_else(|| shlex::split(entry.command.as_ref()?));
    let words = words.unwrap_or_default();
    let is_prelude = |word: &String| {
        LAUNCHERS.contains(&&*program(word)) || word.contains('=') && !word.starts_with('-')
    };
    let mut start = words.iter().take_while(|word| is_prelude(word)).count();
    // Whatever else stands right before a compiler's name is a launcher too.
    let is_compiler =
        |word: &String| ["-eabi-g", "clang"].iter().any(|it| program(word).contains(it));
    let leading = words[start..].iter().take_while(|word| !word.starts_with(['-', '@']));
    start += leading.take(3).position(is_compiler).unwrap_or(0);
    let compiler = words.get(start).map(|word| program(word)).unwrap_or_default();
    let mut flags = Flags::read(words.get(start + 1..).unwrap_or_default(), &folder, Author::Build);

    let is_gcc = compiler.contains("-eabi-") && !compiler.contains("clang");
    if is_gcc {
        // GCC's defaults for bare metal differ from clang's, and both are part of the ABI.
        flags.compiler.splice(..0, ["-fshort-enums".into(), "-mfloat-abi=soft".into()]);
    }
    let dialect = if compiler.contains("clang") {
        Some(Dialect::Clang)
    } else {
        is_gcc.then_some(Dialect::Gcc)
    };
    if compiler.is_empty() {
        flags.refusals.push(
            Error::input("its entry in the compilation database has no readable command")
                .help("give it `arguments`, or a `command` whose quotes are closed"),
        );
    } else if dialect.is_none() {
        let message = format!(
            "the build's compiler `{compiler}` is neither arm-none-eabi-gcc nor clang, so its own \
             macros and defaults are not known"
        );
        flags.warnings.push(Note::new("unknown-compiler", message));
    }
    let language = match flags.language.as_deref().map(Language::named) {
        Some(language) => language,
        None => match Language::of_ending(&entry.file) {
            Language::C if compiler.contains("++") => Language::Cxx,
            Language::Ir => Language::Other,
            language => language,
        },
    };
    Unit { name: entry.file, folder, language, flags, dialect, is_listed: true, rivals: Vec::new() }
}
