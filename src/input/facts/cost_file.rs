//! Costs from another tool: `(from , to , cost)` for an edge, `(block , % , cost)` for a block.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::base::error::{Error, Result};
use crate::base::note::Place;
use crate::base::number::parse_amount;
use crate::program::{BlockId, FunctionId, Program, Terminator};
use crate::timing::{BlockCost, Cost, Costs, Mismatch, MismatchKind, Span};

#[derive(Debug, PartialEq, Eq)]
struct Entry {
    line: u32,
    from: String,
    /// `None` for the block's own cost.
    to: Option<String>,
    cost: Cost,
}

fn parse(file: &str, text: &str) -> Result<Vec<Entry>> {
    let form = "write one entry a line: `(from , to , cost)`, or `(block , % , cost)`";
    let mut entries = Vec::new();
    for (line, text) in (1..).zip(text.lines().map(str::trim)) {
        if text.is_empty() || text.starts_with('#') {
            continue;
        }
        let bad = |cause: String| Error::input(cause).at(format!("{file}:{line}")).help(form);
        let inner = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
        let fields = inner.map(|inner| inner.split(',').map(str::trim).collect::<Vec<_>>());
        let Some([from, to, cost]) = fields.as_deref().filter(|f| f.iter().all(|f| !f.is_empty()))
        else {
            return Err(bad(format!(
                "`{}` is not a cost entry",
                text.chars().take(60).collect::<String>()
            )));
        };
        let name = |name: &str| unescape(name.strip_prefix('%').unwrap_or(name));
        entries.push(Entry {
            line,
            from: name(from),
            to: (*to != "%").then(|| name(to)),
            cost: parse_amount(cost).map_err(bad)?,
        });
    }
    if entries.is_empty() {
        return Err(Error::input("the cost file has no entries").at(file).help(form));
    }
    Ok(entries)
}

/// A name as a cost file can hold it: what would end a field is written `\2c`, as LLVM does.
pub fn escape(name: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_graphic() && !b",()%\\:".contains(&byte);
    name.bytes()
        .map(
            |byte| if plain(byte) { char::from(byte).to_string() } else { format!("\\{byte:02x}") },
        )
        .collect()
}

fn unescape(name: &str) -> String {
    let mut parts = name.split('\\');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        match part.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&part.as_bytes()[2..])),
            None => bytes.extend(b"\\".iter().chain(part.as_bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

type Edge = (FunctionId, BlockId, Option<BlockId>);

/// Plain names are blocks of `entry`; others are written `function::block`.
pub fn costs(program: &Program, entry: FunctionId, file: &str, text: &str) -> Result<Costs> {
    let mut names = FxHashMap::default();
    for (id, function) in program.functions.iter_enumerated() {
        for (block_id, block) in function.blocks.iter_enumerated() {
            names.insert(format!("{}::{}", function.name, block.name), (id, block_id));
            names.extend((id == entry).then(|| (block.name.clone(), (id, block_id))));
        }
    }
    let whole = if program.map.is_some() { "image" } else { "IR" };
    let mut costs = Costs::default();
    let mut given = BTreeMap::<Edge, Cost>::new();
    for Entry { line, from, to, cost } in parse(file, text)? {
        let shown = format!("({from} , {})", to.as_deref().unwrap_or("%"));
        let mut report = |kind, edge: Option<Edge>, cycles, message: String| {
            let blocks = edge.iter().flat_map(|edge| [Some(edge.1), edge.2]).flatten().collect();
            let (function, place) =
                (edge.map_or(entry, |edge| edge.0), Some(Place { file: file.into(), line }));
            costs.mismatches.push(Mismatch {
                kind,
                function,
                blocks,
                addresses: Vec::new(),
                place,
                message,
                cycles,
                callee: None,
            });
        };
        let edge = names.get(&from).and_then(|&(id, block)| {
            let Some(to) = &to else { return Some((id, block, None)) };
            let successors = program.functions[id].blocks[block].terminator.successors();
            names
                .get(to)
                .filter(|to| to.0 == id && successors.contains(&to.1))
                .map(|to| (id, block, Some(to.1)))
        });
        let Some(edge) = edge else {
            report(
                MismatchKind::UnmatchedEntry,
                None,
                0,
                format!("the entry {shown} matches nothing in the {whole}"),
            );
            continue;
        };
        if edge.2.is_none()
            && !program.functions[edge.0].blocks[edge.1].terminator.successors().is_empty()
        {
            let message = format!(
                "{from} has a cost of its own but is not the exit, so it counts only where it runs"
            );
            report(MismatchKind::BlockCostOffExit, Some(edge), cost, message);
        }
        if let Some(earlier) = given.insert(edge, cost) {
            given.insert(edge, cost.max(earlier));
            report(
                MismatchKind::RepeatedEntry,
                Some(edge),
                cost.abs_diff(earlier),
                format!("the entry {shown} is repeated, and the largest counts"),
            );
        }
    }
    for (id, function) in program.functions.iter_enumerated() {
        let listed = given.keys().any(|edge| edge.0 == id);
        let blocks = function.blocks.iter_enumerated().map(|(block_id, block)| {
            let own = given.get(&(id, block_id, None)).copied();
            let mut cost = BlockCost::uniform(block, Span::default());
            for edge in &mut cost.edges {
                let on_edge = edge.to.and_then(|to| given.get(&(id, block_id, Some(to))).copied());
                edge.cycles = Span::exactly(own.unwrap_or(0) + on_edge.unwrap_or(0));
                let needed = edge.to.map_or(!listed, |to| {
                    !matches!(function.blocks[to].terminator, Terminator::Unreachable)
                });
                if needed && own.is_none() && on_edge.is_none() {
                    let prefix =
                        if id == entry { String::new() } else { format!("{}::", function.name) };
                    let to = edge
                        .to
                        .map_or("%".into(), |to| format!("{prefix}{}", function.blocks[to].name));
                    let error = Error::no_bound(format!(
                        "there is no cost for ({prefix}{} , {to})",
                        block.name
                    ));
                    cost.refusal = Some(
                        error
                            .at(file)
                            .help(format!("add the line `({prefix}{} , {to} , N)`", block.name)),
                    );
                }
            }
            cost
        });
        costs.functions.push(blocks.collect());
    }
    Ok(costs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_survive_any_name_and_spacing() {
        let mut rng = fastrand::Rng::with_seed(4);
        let letters: Vec<_> = "ab.0 ,()%\\é\n#".chars().collect();
        for _ in 0..2000 {
            let mut name = || {
                (0..rng.usize(1..6))
                    .map(|_| letters[rng.usize(..letters.len())])
                    .collect::<String>()
            };
            let (from, to) = (name(), Some(name()).filter(|name| name.len() > 1));
            let (cost, gap, sign) =
                (rng.u64(..100_000), &" \t "[..rng.usize(..4)], &"%"[..rng.usize(..2)]);
            let second = to.as_ref().map_or("%".into(), |to| format!("{sign}{}", escape(to)));
            let text =
                format!("\n{gap}({gap}{sign}{}{gap},{second},{gap}{cost}){gap}", escape(&from));
            assert_eq!(parse("f", &text).unwrap(), [Entry { line: 2, from, to, cost }], "{text}");
            let cut: String = text
                .trim_end()
                .chars()
                .rev()
                .skip(rng.usize(1..8))
                .collect::<Vec<_>>()
                .into_iter()
                .rev()
                .collect();
            assert!(parse("f", &cut).is_err(), "{cut}");
        }
    }
}
