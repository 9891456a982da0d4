//! The survey for a terminal. Its table can be written row by row, as the rows are settled.

use std::collections::BTreeMap;

use unicode_width::UnicodeWidthStr;

use super::baseline::{Figures, difference};
use super::result::{Blocked, Row, Stretch, Survey, Timeline};
use super::table::{self, figure};
use crate::base::note::Note;
use crate::base::text::{count, printable, some_of};

/// How many entries a section has, unless all are asked for.
const ENTRIES: usize = 12;
/// A longer name pushes its own figures to the right, and no others.
const WIDEST_NAME: usize = 44;

fn padded(text: &str, width: usize) -> String {
    let text = printable(text);
    format!("{text}{}", " ".repeat(width.saturating_sub(text.width())))
}

fn page(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| printable(&line).trim_end().to_owned() + "\n").collect()
}

/// The table of functions.
pub struct Table {
    /// The survey before any row is known.
    blank: Survey,
    width: usize,
}

impl Table {
    /// For the rows that `blank` lists.
    pub fn new(blank: Survey) -> Self {
        let widths = blank.functions.iter().map(|row| printable(&row.name).width());
        Self {
            width: widths.filter(|&it| it <= WIDEST_NAME).max().unwrap_or(0).max("Function".len()),
            blank,
        }
    }

    fn line(&self, [vector, name, high, time, stack, rest]: [&str; 6]) -> String {
        let time = self.blank.clock_hz.map(|_| format!("  {time:>10}")).unwrap_or_default();
        let digits = self.blank.unit.len().max(9);
        format!(
            "{vector:>6}  {}  {high:>digits$}{time}  {stack:>6}  {rest}",
            padded(name, self.width)
        )
    }

    /// What stands above the rows.
    pub fn head(&self) -> String {
        let Survey { image, timing, unit, functions, .. } = &self.blank;
        let title = format!("{}: {}  [{timing}]", image.file, count(functions.len(), "function"));
        let unit = unit[..1].to_uppercase() + &unit[1..];
        page([title, String::new(), self.line(["Vector", "Function", &unit, "Time", "Stack", ""])])
    }

    /// One function's line.
    pub fn row(&self, row: &Row) -> String {
        let time = row
            .high
            .filter(|_| row.unit == self.blank.unit)
            .and_then(|it| table::time(&self.blank, it));
        let mut remarks = table::remarks(&self.blank, row);
        remarks.extend(row.budget.map(table::verdict));
        page([self.line([
            &table::vector(row),
            &row.name,
            &figure(row.high),
            &figure(time),
            &figure(row.stack),
            &remarks.join("; "),
        ])])
    }
}

/// What follows the table. Long lists are cut short unless `verbose`.
pub fn rest(survey: &Survey, verbose: bool) -> String {
    let mut lines = vec![
        String::new(),
        table::tally(survey),
        format!("Main stack: {}", table::main_stack(survey)),
    ];
    lines.extend(
        Some(table::stack_parts(survey))
            .filter(|it| !it.is_empty())
            .map(|parts| format!("  {parts}")),
    );
    let mut section =
        |title: &str, entries: Vec<Vec<String>>, is_whole: bool| {
            let most = if verbose || is_whole { usize::MAX } else { ENTRIES };
            if !entries.is_empty() {
                lines.extend([String::new(), title.into()]);
                lines.extend(entries.iter().take(most).flatten().map(|line| format!("  {line}")));
                lines.extend((entries.len() > most).then(|| {
                    format!("  ... and {} more (--verbose lists all)", entries.len() - most)
                }));
            }
        };
    section("Response times", responses(survey), true);
    section("Masked stretches", stretches(survey), false);
    section("Since the baseline", changes(survey), false);
    section("Blocked", blockers(survey), false);
    section("Warnings", notes(&survey.warnings), false);
    section("Assumptions", notes(&survey.assumptions), false);
    lines.extend(table::conclusion(survey).into_iter().flat_map(|line| [String::new(), line]));
    page(lines)
}

fn responses(survey: &Survey) -> Vec<Vec<String>> {
    let mut rows: Vec<_> =
        survey.functions.iter().filter_map(|row| Some((row, row.interrupt.as_ref()?))).collect();
    rows.sort_by_key(|row| row.1.priority);
    let entry = |(row, it): (&Row, &Timeline)| {
        let time = row.response.map_or("NO BOUND".into(), |cycles| {
            let time = table::time(survey, cycles).map(|time| format!(" ({time})"));
            format!("at most {cycles} cycles{}", time.unwrap_or_default())
        });
        let deadline =
            it.deadline.map(|gate| format!("; {}", table::verdict(gate))).unwrap_or_default();
        let head = format!("{}, priority {}: {time}{deadline}", row.name, figure(it.priority));
        [head]
            .into_iter()
            .chain(table::response_parts(row).map(|parts| format!("  {parts}")))
            .collect()
    };
    rows.into_iter().map(entry).collect()
}

fn explained(blocked: &Blocked) -> impl Iterator<Item = String> {
    blocked.help.iter().map(|help| format!("  help: {help}"))
}

fn stretches(survey: &Survey) -> Vec<Vec<String>> {
    let entry = |it: &Stretch| {
        let cause =
            it.blocked.iter().flat_map(|it| [format!("  {it}")].into_iter().chain(explained(it)));
        [table::stretch(it)].into_iter().chain(cause).collect()
    };
    survey.masked.iter().map(entry).collect()
}

fn changes(survey: &Survey) -> Vec<Vec<String>> {
    let Some(change) = &survey.baseline else { return Vec::new() };
    let changed = survey.functions.iter().filter_map(|row| {
        let Some(before) = change.changed.get(&row.name)? else {
            return Some(format!("{}: new", row.name));
        };
        let now = Figures::of(row);
        let all = [
            (row.unit, before.high, now.high),
            ("stack", before.stack, now.stack),
            ("response", before.response, now.response),
        ];
        let moved = all.map(|(what, before, now)| {
            Some(format!("{what} {} ({})", figure(now), difference(before, now)?))
        });
        Some(format!(
            "{}: {}",
            row.name,
            moved.into_iter().flatten().collect::<Vec<_>>().join(", ")
        ))
    });
    let mut all: Vec<_> =
        changed.chain(change.removed.iter().map(|name| format!("{name}: gone"))).collect();
    all.extend(all.is_empty().then(|| "no function's figures have changed".into()));
    all.into_iter().map(|line| vec![line]).collect()
}

/// Each blocker once, those that stand in the way of the most functions first.
pub fn distinct_blockers(survey: &Survey) -> Vec<(&Blocked, Vec<&str>)> {
    let mut all = BTreeMap::<_, (&Blocked, Vec<&str>)>::new();
    for row in &survey.functions {
        let is_endless = row.blocked.as_ref().is_some_and(Blocked::is_endless);
        let by_time =
            row.blockers().filter(|it| !is_endless || it.is_endless() && row.budget.is_some());
        let is_new =
            |stack: &&Blocked| is_endless || row.blockers().all(|it| it.kind != stack.kind);
        for blocked in by_time.chain(row.stack_blocked.iter().filter(is_new)) {
            all.entry(blocked.to_string()).or_insert((blocked, Vec::new())).1.push(&row.name);
        }
    }
    let mut all: Vec<_> = all.into_values().collect();
    all.sort_by_key(|blocker| std::cmp::Reverse(blocker.1.len()));
    all
}

fn blockers(survey: &Survey) -> Vec<Vec<String>> {
    let entry = |(blocked, names): (&Blocked, Vec<&str>)| {
        [blocked.to_string(), format!("  blocks {}", some_of(&names, 4))]
            .into_iter()
            .chain(explained(blocked))
            .collect()
    };
    distinct_blockers(survey).into_iter().map(entry).collect()
}

/// Notes that say the same, each once with its places.
pub fn grouped(notes: &[Note]) -> Vec<String> {
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for note in notes {
        let place = note
            .file
            .as_ref()
            .map(|file| note.line.map_or(file.clone(), |line| format!("{file}:{line}")));
        places.entry(&note.message).or_default().extend(place);
    }
    let line = |(message, places): (&String, Vec<String>)| match places.len() {
        0 => message.clone(),
        _ => format!("{}: {message}", some_of(&places, 3)),
    };
    places.into_iter().map(line).collect()
}

fn notes(notes: &[Note]) -> Vec<Vec<String>> {
    grouped(notes).into_iter().map(|line| vec![line]).collect()
}
