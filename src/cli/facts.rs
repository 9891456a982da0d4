//! A fact that is typed in the explorer: as a layer of options, and as a part of the project file.
//!
//! The file is only ever added to. Its comments, its order and its line ends stay as they are.

use std::io::Write;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::project::{self, Project, Section};
use crate::base::error::{Error, Result};
use crate::explorer::Fact;

/// The options that state a fact, and whether it is about one function's inputs.
const OPTIONS: [(&str, bool); 10] = [
    ("loop-bound", false),
    ("range", true),
    ("call-targets", false),
    ("points-to", true),
    ("unchanged", false),
    ("call-cost", false),
    ("pure", false),
    ("instruction-cost", false),
    ("call-stack", false),
    ("masked", false),
];

/// One option of a fact.
struct Item<'a> {
    key: &'static str,
    value: String,
    function: Option<&'a str>,
}

fn items(fact: &Fact) -> Result<Vec<Item<'_>>> {
    let bad = |cause: String| {
        let all: Vec<_> = OPTIONS.iter().map(|option| format!("--{}", option.0)).collect();
        Error::input(cause).help(format!("a fact is one of {}", all.join(", ")))
    };
    let words = shlex::split(&fact.text).filter(|words| !words.is_empty());
    let mut words =
        words.ok_or_else(|| bad("there is no fact, or a quote is not closed".into()))?.into_iter();
    let mut all = Vec::new();
    while let Some(word) = words.next() {
        let (name, value) =
            word.split_once('=').map_or((&*word, None), |it| (it.0, Some(it.1.to_owned())));
        let option = OPTIONS.iter().find(|option| name.strip_prefix("--") == Some(option.0));
        let &(key, is_own) = option.ok_or_else(|| bad(format!("`{word}` states no fact")))?;
        let value =
            value.or_else(|| words.next()).ok_or_else(|| bad(format!("{name} has no value")))?;
        all.push(Item { key, value, function: is_own.then_some(&*fact.function) });
    }
    Ok(all)
}

/// Adds a fact to the layers of `project`.
pub fn add(fact: &Fact, project: &mut Project) -> Result<()> {
    for Item { key, value, function } in items(fact)? {
        let parsed = project::Key::of([format!("--{key}={value}")]).map_err(Error::input)?;
        project.survey.push(parsed.survey);
        let Some(name) = function else {
            project.common.settings.push(parsed.settings);
            continue;
        };
        let mut section = Section::default();
        section.settings.push(parsed.settings);
        project.functions.push((name.into(), section));
    }
    Ok(())
}

fn quoted(text: &str) -> String {
    // JSON's escapes are TOML's too.
    serde_json::Value::from(text).to_string()
}

fn get<'t, 'i>(table: &'t DeTable<'i>, names: &[&str]) -> Option<&'t Spanned<DeValue<'i>>> {
    let is_named =
        |key: &str| names.iter().any(|name| key == *name || key.replace('_', "-") == *name);
    table.iter().find(|entry| is_named(entry.0.get_ref())).map(|entry| entry.1)
}

/// The text with one more item, if it is laid out in a way that is known here.
fn with_item(text: &str, Item { key, value, function }: &Item) -> Option<String> {
    let (root, end) =
        (DeTable::parse(text).ok()?, if text.contains("\r\n") { "\r\n" } else { "\n" });
    let insert = |at: usize, more: String| Some(format!("{}{more}{}", &text[..at], &text[at..]));
    // As a line of its own, after the one that holds `at`.
    let below = |at: usize, line: String| match text[at..].find('\n') {
        Some(length) => insert(at + length + 1, line + end),
        None => {
            insert(text.len(), format!("{}{line}{end}", if text.is_empty() { "" } else { end }))
        }
    };
    let starts = |it: &Spanned<DeValue>, mark: char| text[it.span()].starts_with(mark);
    let line = format!("{key} = [{}]", quoted(value));
    let functions =
        get(root.get_ref(), &["function", "functions"]).and_then(|it| it.get_ref().as_table());
    let (table, header) = match function
        .map(|name| (name, functions.and_then(|all| all.iter().find(|it| it.0.get_ref() == name))))
    {
        None => (root.get_ref(), None),
        Some((_, Some((_, own)))) => (own.get_ref().as_table()?, Some(own)),
        Some((name, None)) => {
            let is_bare = name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_');
            let name = if is_bare { name.into() } else { quoted(name) };
            return below(
                text.len().saturating_sub(text.ends_with('\n').into()),
                format!("{end}[function.{name}]{end}{line}"),
            );
        }
    };
    let Some(known) = get(table, &[key]) else {
        let plain =
            table.values().filter(|it| it.get_ref().as_table().is_none() || starts(it, '{'));
        return match plain.chain(header.filter(|it| starts(it, '['))).map(|it| it.span().end).max()
        {
            Some(last) => below(last, line),
            None => insert(0, line + end).filter(|_| header.is_none()),
        };
    };
    let (span, entry) = (
        known.span(),
        value.rsplit_once('=').map(|it| format!("{} = {}", quoted(it.0), quoted(it.1))),
    );
    match known.get_ref() {
        DeValue::Array(all) => match all.last() {
            Some(last) => insert(last.span().end, format!(", {}", quoted(value))),
            None => insert(span.start + 1, quoted(value)),
        },
        DeValue::Table(all) if starts(known, '{') => {
            match all.values().map(|it| it.span().end).max() {
                Some(last) => insert(last, format!(", {}", entry?)),
                None => insert(span.start + 1, entry?),
            }
        }
        DeValue::Table(_) if starts(known, '[') => below(span.end, entry?),
        DeValue::Table(_) => None,
        _ => Some(format!(
            "{}[{}, {}]{}",
            &text[..span.start],
            &text[span.clone()],
            quoted(value),
            &text[span.end..]
        )),
    }
}

fn with_fact(text: &str, fact: &Fact, path: &Path) -> Result<String> {
    let (mark, text) = text.split_at(if text.starts_with('\u{feff}') { 3 } else { 0 });
    let added = items(fact)?.iter().try_fold(text.to_owned(), |text, item| with_item(&text, item));
    let added = added.filter(|text| project::parse("", text).is_ok()).ok_or_else(|| {
        Error::input("the fact does not fit what the file says already")
            .at(path.display())
            .help("add it by hand")
    })?;
    Ok(format!("{mark}{added}"))
}

fn failed(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| {
        Error::input(format!("cannot write the file: {}", error.kind()))
            .at(path.display())
            .help("add the fact by hand")
    }
}

/// Adds a fact to a project file.
pub fn save(fact: &Fact, path: &Path) -> Result<()> {
    let old = String::from_utf8(crate::base::text::read_bytes(path)?).map_err(|_| {
        Error::input("the file is not UTF-8, and is left as it is")
            .at(path.display())
            .help("add the fact by hand")
    })?;
    let new = with_fact(&old, fact, path)?;
    // Written beside its place and then moved, so that a failure leaves the old file whole.
    let write = || {
        let target = path.canonicalize()?;
        let permissions = target.metadata()?.permissions();
        if permissions.readonly() {
            return Err(std::io::ErrorKind::PermissionDenied.into());
        }
        let mut file = tempfile::NamedTempFile::new_in(target.with_file_name(""))?;
        file.write_all(new.as_bytes())?;
        file.as_file().set_permissions(permissions)?;
        file.persist(target).map(drop).map_err(|error| error.error)
    };
    write().map_err(failed(path))
}

/// Starts a project file with a fact. It never replaces one.
pub fn create(fact: &Fact, path: &Path, inputs: &[PathBuf]) -> Result<()> {
    if path.exists() {
        return Err(Error::input("this project is about another image, and is left as it is")
            .at(path.display())
            .help("add the fact to this image's own project file"));
    }
    let inputs: Vec<_> = inputs.iter().map(|input| quoted(&input.to_string_lossy())).collect();
    let text = with_fact(&format!("inputs = [{}]\n", inputs.join(", ")), fact, path)?;
    std::fs::File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(failed(path))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn added(text: &str, fact: &str) -> Result<String> {
        with_fact(
            text,
            &Fact { function: "app::step".into(), text: fact.into() },
            "p.toml".as_ref(),
        )
    }

    #[test]
    fn a_fact_joins_whatever_form_the_file_has_and_changes_nothing_else() {
        let bound = "--loop-bound a.c:9=4";
        for (before, fact, after) in [
            (
                "# top\ninputs = ['a'] # why\n\n# next\n[function.f]\n",
                bound,
                "# top\ninputs = ['a'] # why\nloop-bound = [\"a.c:9=4\"]\n\n# next\n[function.f]\n",
            ),
            (
                "\u{feff}inputs = ['a']\r\n# end",
                bound,
                "\u{feff}inputs = ['a']\r\nloop-bound = [\"a.c:9=4\"]\r\n# end",
            ),
            ("inputs = ['a']", bound, "inputs = ['a']\nloop-bound = [\"a.c:9=4\"]\n"),
            (
                "loop_bound = [\n 'b.c:1=2', # old\n]\n",
                bound,
                "loop_bound = [\n 'b.c:1=2', \"a.c:9=4\", # old\n]\n",
            ),
            ("loop-bound = 'b.c:1=2'\n", bound, "loop-bound = ['b.c:1=2', \"a.c:9=4\"]\n"),
            (
                "loop-bound = { 'b.c:1' = 2 }\n",
                bound,
                "loop-bound = { 'b.c:1' = 2, \"a.c:9\" = \"4\" }\n",
            ),
            (
                "[loop-bound]\n'b.c:1' = 2\n",
                bound,
                "[loop-bound]\n\"a.c:9\" = \"4\"\n'b.c:1' = 2\n",
            ),
            ("[function.f]\n", bound, "loop-bound = [\"a.c:9=4\"]\n[function.f]\n"),
            (
                "[function.f]\n",
                "--range 'S->n=0..8'",
                "[function.f]\n\n[function.\"app::step\"]\nrange = [\"S->n=0..8\"]\n",
            ),
            (
                "[function.'app::step']\n[function.f]\n",
                "--range n=0..8 --range=m=1..2",
                "[function.'app::step']\nrange = [\"n=0..8\", \"m=1..2\"]\n[function.f]\n",
            ),
        ] {
            assert_eq!(added(before, fact).unwrap(), after);
        }
    }

    #[test]
    fn what_would_break_the_file_is_refused() {
        for (before, fact) in [
            ("loop-bound = { 'a.c:9' = 2 }\n", "--loop-bound a.c:9=4"),
            ("", "--loop-bound a.c:9=N"),
            ("", "--budget 5"),
            ("", "--range"),
            ("[broken", "--pure f"),
        ] {
            assert!(added(before, fact).is_err(), "{fact}");
        }
    }
}
