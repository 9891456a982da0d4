//! What changed since an earlier report, and in which lines.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::lines::LineCost;
use super::{Report, SCHEMA, Status};
use crate::base::error::{Error, Result};
use crate::base::text;
use crate::timing::Cost;

/// How a report differs from an earlier one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    /// The earlier bound, and this one less that.
    pub high: Cost,
    pub difference: i64,
    /// Whether both searches converged, so that both paths are the worst.
    pub exact: bool,
    /// The largest change first.
    pub lines: Vec<LineChange>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LineChange {
    pub file: String,
    pub line: u32,
    pub text: String,
    pub before: Cost,
    pub after: Cost,
}

/// The reports in a file that `analyze --json` wrote.
pub fn read(path: &Path) -> Result<Vec<Report>> {
    let bad = |cause: String| {
        Error::input(cause).at(path.display()).help("write it with `longpole analyze --json`")
    };
    let unreadable = |error: serde_json::Error| bad(format!("not a longpole report: {error}"));
    let all = match serde_json::from_str(&text::read(path)?).map_err(unreadable)? {
        serde_json::Value::Array(all) => all,
        one => vec![one],
    };
    let report = |value: serde_json::Value| match value["schema"].as_u64() {
        Some(schema) if schema > SCHEMA.into() => {
            Err(bad(format!("the report has schema {schema}, from a newer longpole")))
        }
        _ => serde_json::from_value(value).map_err(unreadable),
    };
    all.into_iter().map(report).collect()
}

/// A line is known by its text where that is there, since edits above it change its number.
fn by_line(report: &Report) -> BTreeMap<(String, String), LineCost> {
    let from_path = report.path.iter().filter(|_| report.lines.is_empty()).filter_map(|step| {
        Some(LineCost {
            file: step.file.clone()?,
            line: step.line?,
            cost: step.cost,
            text: String::new(),
        })
    });
    let mut all = BTreeMap::new();
    for line in report.lines.iter().cloned().chain(from_path) {
        let name = if line.text.is_empty() { line.line.to_string() } else { line.text.clone() };
        let cost = line.cost;
        let known = all
            .entry((super::wording::file_name(&line.file).to_owned(), name))
            .or_insert(LineCost { cost: 0, ..line });
        known.cost = known.cost.saturating_add(cost);
    }
    all
}

/// How `new` differs from the report on the same function in `old`, which was read from `path`.
/// Fails if there is none, or if its unit differs.
pub fn compare(old: &[Report], new: &Report, path: &Path) -> Result<Change> {
    let bad = |cause: String| {
        Error::input(cause)
            .at(path.display())
            .help("write the baseline again, with the options used here")
    };
    let old = old.iter().find(|old| old.function == new.function);
    let old =
        old.ok_or_else(|| bad(format!("the baseline has no report on `{}`", new.function)))?;
    if old.unit != new.unit {
        return Err(bad(format!(
            "the baseline is in {}, and this report in {}",
            old.unit, new.unit
        )));
    }
    let (mut before, mut lines) = (by_line(old), Vec::new());
    for (key, LineCost { file, line, cost, text }) in by_line(new) {
        lines.push(LineChange {
            file,
            line,
            text,
            before: before.remove(&key).map_or(0, |old| old.cost),
            after: cost,
        });
    }
    lines.extend(before.into_values().map(|LineCost { file, line, cost, text }| LineChange {
        file,
        line,
        text,
        before: cost,
        after: 0,
    }));
    lines.retain(|line| line.before != line.after);
    lines.sort_by_key(|line| std::cmp::Reverse(line.before.abs_diff(line.after)));
    let exact = old.status == Status::Converged && new.status == Status::Converged;
    Ok(Change {
        high: old.high,
        difference: (new.high as i64).saturating_sub_unsigned(old.high),
        exact,
        lines,
    })
}
