//! What changed since an earlier survey.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::result::{Row, Survey};
use crate::base::error::{Error, Result};
use crate::base::text;
use crate::report::SCHEMA;

/// A row's figures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Figures {
    pub high: Option<u64>,
    pub stack: Option<u64>,
    pub response: Option<u64>,
}

/// The earlier figures, where they differ.
#[derive(Clone, Debug, Serialize)]
pub struct Change {
    pub stack: Option<u64>,
    /// By name. A function that is new has none.
    pub changed: BTreeMap<String, Option<Figures>>,
    pub removed: Vec<String>,
}

/// What `survey --json` wrote.
#[derive(Deserialize)]
pub struct Earlier {
    schema: u32,
    unit: Option<String>,
    stack: Option<u64>,
    functions: Vec<EarlierRow>,
}

#[derive(Deserialize)]
struct EarlierRow {
    name: String,
    #[serde(flatten)]
    figures: Figures,
}

impl Figures {
    /// Those of this row.
    pub fn of(row: &Row) -> Self {
        Self { high: row.high, stack: row.stack.map(u64::from), response: row.response }
    }
}

/// Namesakes are told apart by their addresses, which move. So they are matched in their order.
fn keyed<'a, T>(rows: impl Iterator<Item = (&'a str, T)>) -> BTreeMap<(&'a str, usize), T> {
    let mut counts = BTreeMap::<_, usize>::new();
    let key = |(name, row): (&'a str, T)| {
        let name = name.split("@0x").next().unwrap_or(name);
        ((name, *counts.entry(name).and_modify(|count| *count += 1).or_default()), row)
    };
    rows.map(key).collect()
}

impl Earlier {
    /// Reads a survey that is to be compared with one in `unit`.
    pub fn read(path: &Path, unit: &str) -> Result<Self> {
        let bad = |cause: String| {
            Error::input(cause)
                .at(path.display())
                .help("write it with `longpole survey --json` and the options used here")
        };
        let this: Self = serde_json::from_str(&text::read(path)?)
            .map_err(|error| bad(format!("not a longpole survey: {error}")))?;
        match &this.unit {
            _ if this.schema > SCHEMA => {
                Err(bad(format!("the survey has schema {}, from a newer longpole", this.schema)))
            }
            Some(own) if own != unit => {
                Err(bad(format!("the baseline is in {own}, and this survey in {unit}")))
            }
            _ => Ok(this),
        }
    }

    /// The same, of a survey that is at hand.
    pub fn of(survey: &Survey) -> Self {
        let row = |row: &Row| EarlierRow { name: row.name.clone(), figures: Figures::of(row) };
        Self {
            schema: SCHEMA,
            unit: None,
            stack: survey.stack,
            functions: survey.functions.iter().map(row).collect(),
        }
    }

    /// How `survey` differs from this.
    pub fn compare(&self, survey: &Survey) -> Change {
        let mut old = keyed(self.functions.iter().map(|row| (&*row.name, row)));
        let mut changed = BTreeMap::new();
        for (key, row) in keyed(survey.functions.iter().map(|row| (&*row.name, row))) {
            let before = old.remove(&key).map(|old| old.figures);
            changed.extend((before != Some(Figures::of(row))).then(|| (row.name.clone(), before)));
        }
        Change {
            stack: self.stack,
            changed,
            removed: old.into_values().map(|row| row.name.clone()).collect(),
        }
    }
}

/// How a figure has moved, such as `+12` or `was 80`. Nothing if it has not.
pub fn difference(before: Option<u64>, now: Option<u64>) -> Option<String> {
    match (before, now) {
        _ if before == now => None,
        (Some(before), Some(now)) => Some(format!("{:+}", i128::from(now) - i128::from(before))),
        (Some(before), None) => Some(format!("was {before}")),
        (None, _) => Some("had none".into()),
    }
}
