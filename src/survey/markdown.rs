//! The survey as a comment for a pull request.

use super::baseline::{Figures, difference};
use super::result::{Row, Survey};
use super::{table, text};
use crate::base::text::{printable, some_of};

/// A comment has a size limit, and its reader too.
const MOST_ROWS: usize = 100;
const MOST_NOTES: usize = 30;

/// Text in which nothing is markup, a link or a mention.
fn escaped(text: &str) -> String {
    let escape = |letter: char| match letter {
        '<' => "&lt;".into(),
        '>' => "&gt;".into(),
        '&' => "&amp;".into(),
        // A backslash does not keep these from becoming links.
        '@' | '#' => format!("{letter}&#8203;"),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '$' => format!("\\{letter}"),
        _ => String::from(letter),
    };
    printable(text).chars().map(escape).collect::<String>().replace("://", ":&#8203;//")
}

/// A name as code, in a cell.
fn code(name: &str) -> String {
    match name.contains(['`', '|', '\\']) {
        true => escaped(name),
        false => format!("`{}`", printable(name)),
    }
}

fn line(cells: impl IntoIterator<Item = String>) -> String {
    cells.into_iter().fold("|".to_owned(), |line, cell| format!("{line} {cell} |"))
}

fn row_line(survey: &Survey, row: &Row, has_responses: bool) -> String {
    let (now, changed) =
        (Figures::of(row), survey.baseline.as_ref().and_then(|it| it.changed.get(&row.name)));
    let cell = |pick: fn(&Figures) -> Option<u64>| {
        let change = changed.and_then(|before| difference(pick(before.as_ref()?), pick(&now)));
        table::figure(pick(&now))
            + &change.map(|change| format!(" (**{change}**)")).unwrap_or_default()
    };
    let gate = |what: &str, gate: super::Gate| match gate.is_met() {
        true => format!("{what}: {}", table::verdict(gate)),
        false => format!("**{what}: {}**", table::verdict(gate)),
    };
    let mut remarks: Vec<_> = table::remarks(survey, row).iter().map(|it| escaped(it)).collect();
    remarks.extend(changed.filter(|before| before.is_none()).map(|_| "**new**".into()));
    remarks.extend(row.budget.map(|it| gate("budget", it)));
    remarks.extend(row.deadline().map(|it| gate("deadline", it)));
    let cells = [code(&row.name), table::vector(row), cell(|it| it.high), cell(|it| it.stack)];
    line(
        cells
            .into_iter()
            .chain(has_responses.then(|| cell(|it| it.response)))
            .chain([remarks.join("; ")]),
    )
}

/// A table of the functions, and what is blocked and assumed.
pub fn render(survey: &Survey) -> String {
    let mut lines =
        vec![format!("### Timing and stack of {}", code(&survey.image.file)), String::new()];
    lines.extend(
        table::conclusion(survey)
            .into_iter()
            .flat_map(|it| [format!("**{}**", escaped(&it)), String::new()]),
    );
    lines.push(escaped(&format!(
        "{} ({}). Main stack: {}.",
        table::tally(survey),
        survey.timing,
        table::main_stack(survey)
    )));

    let has_responses = survey.functions.iter().any(|row| row.interrupt.is_some());
    let unit = survey.unit[..1].to_uppercase() + &survey.unit[1..];
    let titles = [("Function", "---"), ("Vector", "--:"), (&unit, "--:"), ("Stack", "--:")];
    let titles = titles
        .into_iter()
        .chain(has_responses.then_some(("Response", "--:")))
        .chain([("Notes", "---")]);
    lines.extend([
        String::new(),
        line(titles.clone().map(|it| it.0.into())),
        line(titles.map(|it| it.1.into())),
    ]);
    // Where not all rows fit, those that failed or changed do.
    let matters = |row: &Row| {
        let failed = row.budget.into_iter().chain(row.deadline()).any(|gate| !gate.is_met());
        (failed, survey.baseline.as_ref().is_some_and(|it| it.changed.contains_key(&row.name)))
    };
    let mut shown: Vec<_> = (0..survey.functions.len()).collect();
    shown.sort_by_key(|&n| std::cmp::Reverse(matters(&survey.functions[n])));
    shown.truncate(MOST_ROWS);
    shown.sort_unstable();
    lines.extend(shown.iter().map(|&n| row_line(survey, &survey.functions[n], has_responses)));
    if let more @ 1.. = survey.functions.len() - shown.len() {
        lines.extend([String::new(), format!("{more} more functions are not shown.")]);
    }
    if let Some(removed) =
        survey.baseline.as_ref().map(|it| &it.removed).filter(|it| !it.is_empty())
    {
        let names: Vec<_> = removed.iter().map(|name| code(name)).collect();
        lines.extend([
            String::new(),
            format!("Gone since the baseline: {}.", some_of(&names, MOST_NOTES)),
        ]);
    }

    let late = survey.functions.iter().filter_map(|row| {
        Some(format!(
            "No response time for {}: {}",
            row.name,
            row.interrupt.as_ref()?.blocked.as_ref()?
        ))
    });
    let blockers = text::distinct_blockers(survey)
        .into_iter()
        .map(|(it, names)| format!("{it}, which blocks {}", some_of(&names, 4)));
    for (title, notes) in [
        ("Blocked", late.chain(blockers).collect()),
        ("Warnings", text::grouped(&survey.warnings)),
        ("Assumptions", text::grouped(&survey.assumptions)),
    ] {
        if !notes.is_empty() {
            lines.extend([
                String::new(),
                format!("<details><summary>{title} ({})</summary>", notes.len()),
                String::new(),
            ]);
            lines.extend(notes.iter().take(MOST_NOTES).map(|note| format!("- {}", escaped(note))));
            lines.extend(
                (notes.len() > MOST_NOTES)
                    .then(|| format!("- and {} more", notes.len() - MOST_NOTES)),
            );
            lines.extend([String::new(), "</details>".into()]);
        }
    }
    lines.join("\n") + "\n"
}
