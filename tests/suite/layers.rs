//! The layout that `docs/architecture.md` describes: who may import what, and what is documented.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A folder imports only those before it.
const FOLDERS: [&str; 20] = [
    "base", "program", "thumb", "timing", "elf", "lift", "input", "formula", "memory", "smt",
    "graph", "loops", "unroll", "search", "witness", "analysis", "report", "survey", "explorer",
    "cli",
];

/// The one folder that may use each of these crates.
const OWNERS: [(&str, &str); 12] = [
    ("clap", "cli/"),
    ("clap_complete", "cli/"),
    ("clap_mangen", "cli/"),
    ("inkwell", "input/llvm/"),
    ("llvm_sys", "input/llvm/"),
    ("batsat", "smt/bits/"),
    ("z3", "smt/"),
    ("z3_sys", "smt/"),
    ("capstone", "thumb/"),
    ("object", "elf/"),
    ("gimli", "elf/"),
    ("addr2line", "elf/"),
];

/// Each Rust file's text, by its path from `src`.
fn sources() -> BTreeMap<String, String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut all, mut work) = (BTreeMap::new(), vec![root.clone()]);
    while let Some(path) = work.pop() {
        if path.is_dir() {
            work.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|ending| ending == "rs") {
            let name = path.strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
            // The hooks for tests stand above every folder, as the files of the root do.
            let name = name.replace("dev/", "dev-");
            all.insert(name, std::fs::read_to_string(path).unwrap());
        }
    }
    all
}

/// Names, `::` and single marks, without comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let is_name = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut all = Vec::new();
    while let Some(first) = text.chars().next() {
        let past = |from: usize, end: &str| {
            text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
        };
        let raw = text.trim_start_matches('b').strip_prefix('r');
        let hashes =
            raw.and_then(|rest| rest.find(|it| it != '#').filter(|&n| rest[n..].starts_with('"')));
        let (length, counts) = match (first, hashes) {
            (_, Some(hashes)) => (past(past(0, "\""), &format!("\"{}", "#".repeat(hashes))), false),
            _ if text.starts_with("//") => (past(0, "\n"), false),
            _ if text.starts_with("/*") => (past(2, "*/"), false),
            _ if text.starts_with("'\\") => (past(3, "'"), false),
            ('\'', _) if text.chars().nth(2) == Some('\'') => (past(1, "'"), false),
            ('"', _) => {
                let mut escaped = false;
                let closes = |letter| {
                    let closes = letter == '"' && !escaped;
                    escaped = letter == '\\' && !escaped;
                    closes
                };
                (text[1..].find(closes).unwrap() + 2, false)
            }
            _ if text.starts_with("::") => (2, true),
            _ if is_name(first) => (text.find(|it| !is_name(it)).unwrap_or(text.len()), true),
            _ => (first.len_utf8(), !first.is_whitespace()),
        };
        all.extend(counts.then(|| &text[..length]));
        text = &text[length..];
    }
    all
}

/// Adds what the path at the start of `rest` names in the crate's root, which is `depth` modules up.
fn follow<'a>(rest: &[&'a str], depth: usize, found: &mut BTreeSet<&'a str>) {
    match rest {
        ["crate", "::", rest @ ..] => follow(rest, 0, found),
        ["super", "::", rest @ ..] => follow(rest, depth.saturating_sub(1), found),
        ["self", "::", rest @ ..] => follow(rest, depth, found),
        ["{", ..] => {
            let mut open = 0;
            for (n, &token) in rest.iter().enumerate() {
                open += i32::from(token == "{") - i32::from(token == "}");
                if open == 0 {
                    break;
                } else if open == 1 && matches!(token, "{" | ",") && rest[n + 1] != "}" {
                    follow(&rest[n + 1..], depth, found);
                }
            }
        }
        // The root under another name leads anywhere.
        ["crate", "as", ..] => _ = found.insert("*"),
        ["super", "as", ..] if depth == 1 => _ = found.insert("*"),
        [name, ..] if depth == 0 => _ = found.insert(name),
        _ => {}
    }
}

/// The names in the crate's root that a file uses.
fn imports<'a>(file: &str, tokens: &[&'a str]) -> BTreeSet<&'a str> {
    let depth = file.trim_end_matches("/mod.rs").split('/').count();
    // For each open brace, whether it is a module's.
    let (mut found, mut braces) = (BTreeSet::new(), Vec::new());
    for (n, &token) in tokens.iter().enumerate() {
        match token {
            "{" => braces.push(n >= 2 && tokens[n - 2] == "mod"),
            "}" => _ = braces.pop(),
            "crate" | "super" | "self" if n == 0 || tokens[n - 1] != "::" => {
                let inline = braces.iter().filter(|&&is_module| is_module).count();
                follow(&tokens[n..], depth + inline, &mut found);
            }
            _ => {}
        }
    }
    found
}

fn rank(folder: &str) -> Option<usize> {
    FOLDERS.iter().position(|known| *known == folder)
}

fn breaches(file: &str, text: &str) -> Vec<String> {
    let (tokens, mut all) = (tokens(text), Vec::new());
    // The files of the root stand above every folder.
    if let Some((folder, _)) = file.split_once('/') {
        let own = rank(folder).unwrap_or_else(|| panic!("src/{folder} is no known layer"));
        let below =
            imports(file, &tokens).into_iter().filter(|it| rank(it).is_none_or(|n| n > own));
        // Unit tests may use the hooks that are there for tests.
        let below = below.filter(|&name| name != "dev" || !file.ends_with("/tests.rs"));
        all.extend(below.map(|name| format!("{file} imports crate::{name}")));
    }
    for (name, owner) in OWNERS.into_iter().filter(|owned| !file.starts_with(owned.1)) {
        let uses = |it: &[&str]| match *it {
            [_, "use" | "crate", used, _] | ["use", "{", used, _] => used == name,
            [before, "::", used, "::"] => {
                used == name && (before == "use" || !before.starts_with(char::is_alphabetic))
            }
            [.., used, "::"] => used == name,
            _ => false,
        };
        if [&["", ""], &tokens[..]].concat().windows(4).any(uses) {
            all.push(format!("{file} uses {name}, which is for {owner} alone"));
        }
    }
    all
}

#[test]
fn a_folder_imports_only_those_before_it_and_only_its_own_crates() {
    let sources = sources();
    let all: Vec<_> = sources.iter().flat_map(|(file, text)| breaches(file, text)).collect();
    assert!(sources.contains_key("cli/mod.rs") && all.is_empty(), "{}", all.join("\n"));
}

#[test]
fn every_way_round_the_layers_is_seen() {
    for (file, text, words) in [
        ("base/a.rs", "use crate::cli::Job;", "crate::cli"),
        ("elf/a.rs", "use crate::{base::{a, b}, lift::x};", "crate::lift"),
        ("elf/a.rs", "fn f() -> char { crate::search::run('\"', \"\\\\\") }", "crate::search"),
        ("elf/a.rs", "use super::super::report;", "crate::report"),
        ("elf/mod.rs", "use super::{base, unroll};", "crate::unroll"),
        ("elf/link/a.rs", "use super::{super::super::smt};", "crate::smt"),
        ("elf/mod.rs", "mod tests { use super::super::cli; }", "crate::cli"),
        ("elf/a.rs", "use crate::Report;", "crate::Report"),
        ("elf/a.rs", "use crate as root;", "crate::*"),
        ("input/c/a.rs", "use inkwell::Module;", "inkwell"),
        ("search/a.rs", "fn f(s: &::z3::Solver) {}", "z3"),
        ("timing/a.rs", "#[derive(clap::ValueEnum)] enum E {}", "clap"),
        ("lift/a.rs", "use {capstone as c};", "capstone"),
        ("dev.rs", "fn f() { object::File::parse(b) }", "object"),
        ("input/a.rs", "use gimli;", "gimli"),
    ] {
        let found = breaches(file, text);
        assert!(found.len() == 1 && found[0].contains(words), "{text}: {found:?}");
    }
    let innocent = "use super::cli; // crate::cli\nuse crate::{base, program::{graph, cli::x}};\n\
                    pub(crate) fn f<'a>(object: &'a str) { r#\"z3::\"crate::cli\"#; }\n\
                    mod tests { use super::super::report; }";
    assert_eq!(breaches("elf/a.rs", innocent), [""; 0]);
}

/// Whether a module is private to its folder, which hands on nothing of it by name.
fn is_hidden(file: &str, sources: &BTreeMap<String, String>) -> bool {
    let module = file.trim_end_matches("/mod.rs").trim_end_matches(".rs");
    let Some((folder, name)) = module.rsplit_once('/') else { return false };
    let parent = format!("{folder}/mod.rs");
    let text = sources[&parent].replace("self::", "");
    let is_shown = [format!("pub mod {name};"), format!("pub use {name}::")];
    !is_shown.iter().any(|line| text.contains(line)) || is_hidden(&parent, sources)
}

/// Names are compared without their types, so a method counts as used where its type and any
/// method of its name are.
#[test]
fn every_item_that_another_folder_uses_has_a_doc_comment() {
    let sources = sources();
    // For each folder, every name in the files of other folders that import it.
    let mut used = BTreeMap::<&str, BTreeSet<&str>>::new();
    for (file, text) in sources.iter().filter(|source| source.0.contains('/')) {
        let tokens = tokens(text);
        for folder in imports(file, &tokens).into_iter().filter(|it| !file.starts_with(it)) {
            used.entry(folder).or_default().extend(&tokens);
        }
    }
    let mut missing = Vec::new();
    for (file, text) in &sources {
        let Some(used) = file.split_once('/').and_then(|parts| used.get(parts.0)) else { continue };
        let (is_hidden, mut is_documented, mut owner) = (is_hidden(file, &sources), false, "");
        for (n, line) in text.lines().take_while(|line| *line != "mod tests {").enumerate() {
            let words = tokens(line.split(['"', '$']).next().unwrap_or(line));
            let name = match words[..] {
                ["pub", "const", "fn", name, ..] => name,
                ["pub", "fn" | "struct" | "enum" | "const" | "type" | "trait", name, ..] => name,
                ["impl", ..] => {
                    let mut types = words.iter().filter(|it| it.starts_with(char::is_uppercase));
                    owner = types.next().copied().unwrap_or_default();
                    ""
                }
                _ => "",
            };
            let is_shared = match line.starts_with(' ') {
                true => {
                    used.contains(owner)
                        && !(is_hidden && text.contains(&format!("struct {owner}")))
                }
                false => !is_hidden,
            };
            if is_shared && used.contains(name) && !is_documented {
                missing.push(format!("src/{file}:{}: {name}", n + 1));
            }
            let line = line.trim_start();
            is_documented = line.starts_with("///") || is_documented && line.starts_with("#[");
        }
    }
    assert!(missing.is_empty(), "{} items:\n{}", missing.len(), missing.join("\n"));
}
