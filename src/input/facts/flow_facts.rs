//! Loop bounds by source line from OTAWA's flow-fact files (`.ffx`).

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use roxmltree::{Document, Node};

use super::contexts::Chain;
use crate::base::error::{Error, Result};
use crate::base::note::{Note, Place};
use crate::base::number::parse_amount;
use crate::base::{limits, text};

/// One `<loop>`.
#[derive(Clone, Debug)]
pub struct FlowFact {
    pub(super) place: Place,
    /// Where its file is, which its path may start from.
    pub(super) folder: PathBuf,
    /// `None` if its author could not find one.
    pub(super) bound: Option<u64>,
    /// The most passes in a whole run.
    pub(super) total: Option<u64>,
    pub(super) scope: Scope,
    /// Its file, and the offset there of the function or context that it is listed in.
    pub(super) group: (String, usize),
}

/// When a fact holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Always,
    /// While this function runs. Its line may be in a helper that others call too.
    During(String),
    /// At the end of this chain of calls.
    Calls(Chain),
    /// Only inside an element of this name, such as one iteration of an outer loop.
    Inside(String),
}

/// The loops that a file lists. What else it says is named in a warning.
pub fn read(path: &Path, warnings: &mut Vec<Note>) -> Result<Vec<FlowFact>> {
    parse(&text::read(path)?, &path.display().to_string(), warnings)
}

fn parse(text: &str, file: &str, warnings: &mut Vec<Note>) -> Result<Vec<FlowFact>> {
    let bad = |line: u32, cause: String| {
        Error::input(cause).at(format!("{file}:{line}")).help(
            "a loop bound reads <loop source=\"main.c\" line=\"12\" maxcount=\"8\"/>, inside <flowfacts>",
        )
    };
    if nesting(text) > limits::BRACKET_NESTING {
        return Err(bad(
            1,
            format!("elements nest deeper than the limit of {}", limits::BRACKET_NESTING),
        ));
    }
    let blank = text[..text.len() - text.trim_start().len()].matches('\n').count() as u32;
    let document = Document::parse(text.trim_start())
        .map_err(|error| bad(blank + error.pos().row, format!("not well-formed XML: {error}")))?;
    if !document.root_element().has_tag_name("flowfacts") {
        return Err(bad(blank + 1, "the root element is not <flowfacts>".into()));
    }
    let mut facts = Vec::new();
    for node in document.descendants().filter(|node| node.has_tag_name("loop")) {
        let row = || blank + document.text_pos_at(node.range().start).row;
        let number = |name: &str| match node.attribute(name).map(str::trim) {
            None | Some("NOCOMP") => Ok(None),
            Some(value) => {
                parse_amount(value).map(Some).map_err(|e| bad(row(), format!("{name}: {e}")))
            }
        };
        let source = node.ancestors().find_map(|around| around.attribute("source"));
        let line = number("line")?.and_then(|line| u32::try_from(line).ok());
        let (Some(source), Some(line)) = (source, line) else {
            let message = "this loop is not used: it has no source and line, and addresses \
                           belong to another build";
            warnings.push(Note::unused(&Place { file: file.into(), line: row() }, message));
            continue;
        };
        let holder = node.ancestors().find(|&around| !is_transparent(around));
        facts.push(FlowFact {
            place: Place { file: source.trim().into(), line },
            folder: Path::new(file).parent().unwrap_or(Path::new("")).to_owned(),
            // No entry runs more often than all of them together.
            bound: number("maxcount")?.or(number("totalcount")?),
            total: number("totalcount")?,
            scope: scope(node),
            group: (file.into(), holder.map_or(0, |holder| holder.range().start)),
        });
    }
    let ignored = ignored(&document);
    if !ignored.is_empty() {
        let message = format!("of {file}, these are not used: {}", ignored.join(", "));
        warnings.push(Note::new("unused-annotation", message));
    }
    Ok(facts)
}

/// Whether an element only mirrors how the source nests, so that what it holds is true whenever
/// that code runs.
fn is_transparent(node: Node) -> bool {
    match node.tag_name().name() {
        "loop" | "conditional" | "case" => true,
        "iteration" => node.attribute("number") == Some("*"),
        _ => false,
    }
}

fn scope(node: Node) -> Scope {
    let around = node.ancestors().filter(|&it| it.is_element() && !is_transparent(it));
    let mut around: Vec<_> = around.collect();
    around.pop();
    let name = |node: Node| node.attribute("name").or(node.attribute("label")).map(str::to_owned);
    let mut around = around.into_iter().rev().peekable();
    let first = around.next_if(|node| node.has_tag_name("function")).and_then(name);
    let mut calls = Vec::new();
    while let Some(element) = around.next() {
        let callee = around.next_if(|node| node.has_tag_name("function")).and_then(name);
        let line = element.attribute("line").and_then(|line| line.trim().parse().ok());
        match line.zip(callee.or(name(element))) {
            Some(call) if element.has_tag_name("call") && first.is_some() => calls.push(call),
            _ => return Scope::Inside(element.tag_name().name().into()),
        }
    }
    match first {
        Some(first) if calls.is_empty() => Scope::During(first),
        Some(first) => Scope::Calls(Chain { first, calls }),
        None => Scope::Always,
    }
}

/// The elements and attributes that nothing here reads, each once.
fn ignored(document: &Document) -> Vec<String> {
    let mut all = BTreeSet::new();
    for node in document.descendants().filter(Node::is_element) {
        let element = node.tag_name().name();
        let read: &[&str] = match element {
            "flowfacts" => continue,
            "function" | "call" => &["name", "label", "source", "line"],
            "loop" => &["source", "line", "maxcount", "totalcount"],
            "iteration" => &["number"],
            _ => {
                all.insert(format!("<{element}>"));
                continue;
            }
        };
        let others = node.attributes().filter(|attribute| !read.contains(&attribute.name()));
        all.extend(others.map(|attribute| format!("`{}` in <{element}>", attribute.name())));
    }
    all.into_iter().collect()
}

/// How deep the elements nest, checked first because the XML parser recurses.
fn nesting(text: &str) -> usize {
    let (mut depth, mut deepest) = (0usize, 0);
    for tag in text.split('<').skip(1) {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['!', '?']) && !tag.trim_end().ends_with("/>") {
            depth += 1;
            deepest = deepest.max(depth);
        }
    }
    deepest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::facts::{Sources, StatedBounds};

    #[test]
    fn a_loop_gets_its_largest_bound_and_none_if_a_context_has_none() {
        let (mut rng, mut sources) = (fastrand::Rng::with_seed(3), Sources::default());
        sources.add(Path::new(""), "a.c");
        for _ in 0..500 {
            let counts: Vec<_> =
                (0..rng.usize(1..5)).map(|_| rng.u64(0..12).checked_sub(2)).collect();
            let calls = counts.iter().map(|count| {
                let count = count.map_or("NOCOMP".into(), |count| count.to_string());
                format!("<function><loop source='a.c' line='4' maxcount='{count}'/></function>")
            });
            let text = format!(
                "\n<?xml version='1.0'?><flowfacts>{}</flowfacts>",
                calls.collect::<String>()
            );
            let found = parse(&text, "a.ffx", &mut Vec::new()).unwrap();
            let found = StatedBounds::new(&sources, &found, &[], &mut Vec::new());
            let expected = counts
                .iter()
                .copied()
                .collect::<Option<Vec<_>>>()
                .and_then(|c| c.into_iter().max());
            assert_eq!(found.0.values().next().map(|found| found.bound), expected, "{text}");
            let cut = &text[..rng.usize(..text.len())];
            assert!(parse(cut, "a.ffx", &mut Vec::new()).is_err(), "{cut}");
        }
    }

    #[test]
    fn deep_nesting_is_refused() {
        let text = format!("<flowfacts>{}", "<call>".repeat(100_000));
        assert!(parse(&text, "a.ffx", &mut Vec::new()).unwrap_err().cause().contains("limit"));
    }
}
