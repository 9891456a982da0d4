//! The report for people.

use std::collections::BTreeMap;

use super::{Report, Status, Verdict};
use crate::base::note::{Note, Place};
use crate::base::text::{count, duration, printable, some_of};
use crate::timing::Cost;

/// How many rows a section has, unless all are asked for.
const ROWS: usize = 14;

struct Page<'a> {
    report: &'a Report,
    rows: usize,
    lines: Vec<String>,
}

/// The report for a terminal. Long lists are cut short unless `verbose`.
pub fn render(report: &Report, verbose: bool) -> String {
    let mut page =
        Page { report, rows: if verbose { usize::MAX } else { ROWS }, lines: Vec::new() };
    page.headline();
    page.notes("Warnings", &report.warnings);
    page.change();
    // A search that stops at a budget that is met has no worst path to show.
    if report.status == Status::Converged
        || report.budget.as_ref().is_none_or(|budget| budget.verdict != Verdict::Met)
    {
        page.path();
        page.inputs();
    }
    let loops = report.loops.iter().map(|it| {
        format!(
            "{}at most {}, {}",
            match (it.line, it.address) {
                (None, Some(address)) =>
                    format!("{}: ", it.file.clone().unwrap_or(format!("{address:#x}"))),
                _ => place(&it.file, it.line),
            },
            count(it.bound as usize, "iteration"),
            it.origin
        )
    });
    page.section("Loops", loops.collect(), page.rows);
    page.notes("Approximations", &report.approximations);
    page.notes("Assumptions", &report.assumptions);
    page.mismatches();
    page.lines.iter().map(|line| printable(line).trim_end().to_owned() + "\n").collect()
}

fn place(file: &Option<String>, line: Option<u32>) -> String {
    file.as_ref().map(|file| line_of(file, line.unwrap_or(0)) + ": ").unwrap_or_default()
}

/// Code with no line has a symbol for its file.
fn line_of(file: &str, line: u32) -> String {
    Place { file: file.into(), line }.to_string()
}

fn percent(part: Cost, whole: Cost) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole.max(1) as f64)
}

impl Page<'_> {
    fn amount(&self, cost: Cost) -> String {
        let time = self.report.clock_hz.map(|hz| match cost as f64 / hz {
            seconds if seconds < 1e-3 => format!(" ({:.2} us)", seconds * 1e6),
            seconds => format!(" ({:.3} ms)", seconds * 1e3),
        });
        format!("{cost} {}{}", self.report.unit, time.unwrap_or_default())
    }

    fn headline(&mut self) {
        let Report {
            ref function,
            ref timing,
            ref strategy,
            syntactic,
            low,
            high,
            seconds,
            blocks,
            ..
        } = *self.report;
        // `timing` names them only if there are any.
        let waits = if self.report.wait_states == Some(0) { ", 0 wait states" } else { "" };
        self.lines.push(format!("{function}: at most {}  [{timing}{waits}]", self.amount(high)));
        let gain = percent(syntactic.saturating_sub(high), syntactic);
        self.lines.push(format!(
            "  syntactic  {syntactic}, so the bound is {gain} tighter than the longest path"
        ));
        let how = format!(
            "{} ({strategy}; {}, {})",
            duration(seconds),
            count(blocks, "block"),
            count(self.report.cuts.len(), "cut")
        );
        self.lines.push(match self.report.status {
            Status::Converged => format!("  search     converged in {how}"),
            Status::Stopped => {
                format!("  search     stopped with the worst case in [{low}, {high}] after {how}")
            }
        });
        let summaries = self.report.path.iter().filter(|step| step.summary.is_some());
        let summarised: u64 = summaries.map(|step| step.cost).sum();
        if summarised > 0 && !self.report.witness.confirmed {
            let share = percent(summarised, low);
            self.lines
                .push(format!("  summaries  {share} of the worst path, which no run need reach"));
        }
        self.lines.extend(self.report.split.iter().map(|split| format!("  cycles     {split}")));
        self.lines.extend(self.report.stack.map(|stack| match stack {
            Some(bytes) => format!("  stack      at most {bytes} bytes, without exception entry"),
            None => "  stack      no bound: recursion, a frame whose size varies, or a callee that is not followed".into(),
        }));
        if let Some((best, jitter)) = self.report.best_case.zip(self.report.jitter) {
            self.lines.push(format!(
                "  best case  at least {}; jitter at most {}",
                self.amount(best),
                self.amount(jitter)
            ));
        }
        let Some(budget) = &self.report.budget else { return };
        let (margin, limit) = (budget.margin.unsigned_abs(), self.amount(budget.limit));
        self.lines.push(match budget.verdict {
            Verdict::Met => format!("  budget     {limit}: met, with a margin of at least {margin} ({})", percent(margin, budget.limit)),
            Verdict::Exceeded if self.report.witness.confirmed => {
                format!("  budget     {limit}: EXCEEDED by {} on the path below, which its inputs really take", low - budget.limit)
            }
            Verdict::Exceeded => format!("  budget     {limit}: EXCEEDED by {} on the path below, which is feasible in the model", low - budget.limit),
            Verdict::Undecided => format!("  budget     {limit}: NOT PROVED, as the search stopped {margin} above it; raise --timeout"),
        });
    }

    fn section(&mut self, title: &str, rows: Vec<String>, most: usize) {
        if !rows.is_empty() {
            self.lines.extend([String::new(), title.into()]);
            self.lines.extend(rows.iter().take(most).map(|row| format!("  {row}")));
            self.lines
                .extend((rows.len() > most).then(|| {
                    format!("  ... and {} more (--verbose lists all)", rows.len() - most)
                }));
        }
    }

    /// Notes that say the same are told once, with all their places.
    fn notes(&mut self, title: &str, notes: &[Note]) {
        let mut groups: Vec<(&str, Vec<String>)> = Vec::new();
        for note in notes {
            let n = groups.iter().position(|group| group.0 == note.message).unwrap_or(groups.len());
            groups.extend((n == groups.len()).then(|| (note.message.as_str(), Vec::new())));
            groups[n]
                .1
                .extend(note.file.as_ref().map(|file| line_of(file, note.line.unwrap_or(0))));
        }
        let row = |(message, places): (&str, Vec<String>)| match places.len() {
            0 => message.to_owned(),
            _ => format!(
                "{}: {message}",
                some_of(&places, if self.rows == ROWS { 3 } else { self.rows })
            ),
        };
        self.section(title, groups.into_iter().map(row).collect(), usize::MAX);
    }

    fn path(&mut self) {
        let Report { lines, path, low, unit, .. } = self.report;
        let mut rows: Vec<_> = lines
            .iter()
            .map(|line| {
                (line.cost, line_of(&line.file, line.line), line.text.chars().take(60).collect())
            })
            .collect();
        if rows.is_empty() {
            // On an image, a loop passes the same blocks many times.
            let (mut places, is_image) = (BTreeMap::new(), self.report.image.is_some());
            for step in path.iter().filter(|step| !is_image || step.cost > 0) {
                let n = if is_image {
                    *places.entry(&step.block).or_insert(rows.len())
                } else {
                    rows.len()
                };
                rows.resize(rows.len().max(n + 1), (0, step.block.clone(), String::new()));
                rows[n].0 += step.cost;
            }
        }
        let (total, noun) = (rows.len(), if lines.is_empty() { "block" } else { "line" });
        let mut order: Vec<_> = (0..total).collect();
        order.sort_by_key(|&n| std::cmp::Reverse(rows[n].0));
        order.truncate(self.rows);
        order.sort_unstable();
        let digits = order.iter().map(|&n| rows[n].0.to_string().len()).max().unwrap_or(0);
        let width = order.iter().map(|&n| rows[n].1.chars().count()).max().unwrap_or(0);
        let shown = order.iter().map(|&n| {
            format!(
                "{:>digits$} {:>6}  {:width$}  {}",
                rows[n].0,
                percent(rows[n].0, *low),
                rows[n].1,
                rows[n].2
            )
        });
        let which =
            if self.report.status == Status::Converged { "Worst path" } else { "Worst path found" };
        let part = if order.len() < total {
            format!(", the {} dearest of {} (--verbose lists all)", order.len(), count(total, noun))
        } else {
            String::new()
        };
        self.section(&format!("{which}: {low} {unit}{part}"), shown.collect(), usize::MAX);
        let hits = self.report.split.iter().flat_map(|split| split.hit_ranges());
        let hits = hits.map(|(first, last)| format!("{first:#010x} to {last:#010x}")).collect();
        self.section(
            "Cache hits, after a first miss that is charged on entering their loop",
            hits,
            self.rows,
        );
    }

    fn inputs(&mut self) {
        let witness = &self.report.witness;
        let mut rows: Vec<_> = witness
            .inputs
            .iter()
            .map(|input| {
                format!("{:8}  {} = {}  ({})", input.kind, input.name, input.value, input.c_type)
            })
            .collect();
        rows.extend(rows.is_empty().then(|| "none".to_owned()));
        let title = match &witness.reason {
            None => "Inputs, confirmed by replay".into(),
            Some(reason) => format!("Inputs, not confirmed: {reason}"),
        };
        self.section(&title, rows, self.rows);
    }

    fn change(&mut self) {
        let Some(change) = &self.report.baseline else { return };
        let rows = change.lines.iter().map(|line| {
            format!(
                "{:>+7}  {}  {}",
                i128::from(line.after) - i128::from(line.before),
                line_of(&line.file, line.line),
                line.text
            )
        });
        let mut rows: Vec<_> = rows.collect();
        rows.extend(
            rows.is_empty().then(|| "no line of the worst path changed its cost".to_owned()),
        );
        let caveat = if change.exact {
            ""
        } else {
            " (a search stopped early, so the paths may not be the worst)"
        };
        self.section(
            &format!(
                "Since the baseline: {} to {}, {:+}{caveat}",
                change.high, self.report.high, change.difference
            ),
            rows,
            self.rows,
        );
    }

    fn mismatches(&mut self) {
        let mut all: Vec<_> = self.report.mismatches.iter().collect();
        all.sort_by_key(|mismatch| std::cmp::Reverse(mismatch.cycles));
        let rows = all.iter().map(|mismatch| {
            let Note { file, line, kind, message } = &mismatch.note;
            let addresses: Vec<_> =
                mismatch.addresses.iter().map(|address| format!("{address:#x}")).collect();
            if self.report.image.is_some() {
                let block = mismatch.blocks.first().unwrap_or(&mismatch.function);
                let price = format!(" (may add {})", mismatch.cycles);
                let price = if mismatch.cycles > 0 { &price } else { "" };
                return format!("{}{kind} at {block}: {message}{price}", place(file, *line));
            }
            let at = if addresses.is_empty() {
                String::new()
            } else {
                format!(" at {}+{}", mismatch.function, some_of(&addresses, 2))
            };
            format!("{}{kind}{at}: {message} (may add {})", place(file, *line), mismatch.cycles)
        });
        self.section(
            match self.report.image {
                Some(_) => "Mismatches between the machine code and the source",
                None => "Mismatches between the costs and the IR",
            },
            rows.collect(),
            self.rows.min(if self.rows == ROWS { 8 } else { usize::MAX }),
        );
    }
}
