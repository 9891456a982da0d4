//! Loop bounds by source line from OTAWA's flow-fact files (`.ffx`).

use std::collections::BTreeMap;
use std::path::Path;

use crate::base::error::{Error, Result};
use crate::base::note::{Note, Place};
use crate::base::number::parse_amount;
use crate::base::{limits, text};
use crate::input::facts::LoopBound;

pub fn read(path: &Path, warnings: &mut Vec<Note>) -> Result<Vec<LoopBound>> {
    parse(&text::read(path)?, &path.display().to_string(), warnings)
}

fn parse(text: &str, file: &str, warnings: &mut Vec<Note>) -> Result<Vec<LoopBound>> {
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
    let document = roxmltree::Document::parse(text.trim_start())
        .map_err(|error| bad(blank + error.pos().row, format!("not well-formed XML: {error}")))?;
    if !document.root_element().has_tag_name("flowfacts") {
        return Err(bad(blank + 1, "the root element is not <flowfacts>".into()));
    }
    // A loop is listed once for each calling context. Its bound is the largest, and it has none
    // if any context has none.
    let mut bounds = BTreeMap::<Place, Option<u64>>::new();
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
            let place = Place { file: file.into(), line: row() };
            warnings.push(Note::new("unused-annotation", message).at(Some(&place)));
            continue;
        };
        let bound = number("maxcount")?.or(number("totalcount")?);
        let known = bounds.entry(Place { file: source.into(), line }).or_insert(bound);
        *known = known.zip(bound).map(|(a, b)| a.max(b));
    }
    Ok(bounds
        .into_iter()
        .filter_map(|(place, bound)| Some(LoopBound { place, bound: bound? }))
        .collect())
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

    #[test]
    fn a_loop_gets_its_largest_bound_and_none_if_a_context_has_none() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let counts: Vec<_> =
                (0..rng.usize(1..5)).map(|_| rng.u64(0..12).checked_sub(2)).collect();
            let calls = counts.iter().map(|count| {
                let count = count.map_or("NOCOMP".into(), |count| count.to_string());
                format!("<call><loop source='a.c' line='4' maxcount='{count}'></loop></call>")
            });
            let text = format!(
                "\n<?xml version='1.0'?><flowfacts>{}</flowfacts>",
                calls.collect::<String>()
            );
            let found = parse(&text, "a.ffx", &mut Vec::new()).unwrap();
            let expected = counts
                .iter()
                .copied()
                .collect::<Option<Vec<_>>>()
                .and_then(|c| c.into_iter().max());
            assert_eq!(found.first().map(|found| found.bound), expected, "{text}");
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
