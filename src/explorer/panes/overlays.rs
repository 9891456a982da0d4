//! What covers the panes: the picker, progress, errors and help.

use ratatui::layout::{Constraint, Margin, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::{Clear, Widget};

use super::{Screen, bars, fit, plain, span, wrap};
use crate::base::text::duration;
use crate::explorer::app::{App, Hit};
use crate::explorer::keys::Command;

/// The width of one column of the help.
const COLUMN: usize = 39;

impl Screen<'_> {
    /// Clears a box in the middle of `area` for so many lines, and returns its inside.
    fn dialog(&mut self, area: Rect, title: &str, width: u16, lines: usize) -> Rect {
        let area = area
            .centered(Constraint::Length(width), Constraint::Length(lines.min(1000) as u16 + 2));
        Clear.render(area, self.buffer);
        self.frame(area, None, &[(title.into(), true, None)])
    }
}

pub fn picker(app: &mut App, screen: &mut Screen, area: Rect) {
    let (Some(picker), theme) = (&mut app.picker, app.theme) else { return };
    let chosen =
        picker.choices.get(picker.cursor.selected).filter(|choice| !choice.about.is_empty());
    let below = if chosen.is_some() { 5 } else { 0 };
    let inside = screen
        .dialog(area, picker.title, 100, picker.choices.len() + below)
        .inner(Margin::new(1, 0));
    let rows = Rect {
        height: inside.height.saturating_sub(below as u16).max(inside.height.min(1)),
        ..inside
    };
    let width = usize::from(inside.width);
    let about = chosen.into_iter().flat_map(|choice| {
        [
            wrap(choice.about, width, 0, Style::new()),
            wrap(&format!("Try this: {}", choice.try_this), width, 0, theme.good()),
        ]
    });
    screen.lines(
        Rect { y: rows.bottom(), height: inside.height - rows.height, ..inside },
        [Line::default()].into_iter().chain(about.flatten()).collect::<Vec<_>>(),
    );
    let column =
        picker.choices.iter().map(|choice| choice.name.chars().count() + 2).max().unwrap_or(0);
    screen.list(rows, screen.focus, &mut picker.cursor, picker.choices.len(), |n| {
        let choice = &picker.choices[n];
        Line::from(vec![
            span(fit(&choice.name, column), theme.accent()),
            span(fit(choice.about, width.saturating_sub(column)), theme.dim()),
        ])
    });
    screen.hits.extend(
        rows.rows()
            .zip(picker.cursor.offset..picker.choices.len())
            .map(|(row, n)| (row, Hit::Choice(n))),
    );
}

pub fn status(app: &App, screen: &mut Screen, area: Rect) {
    let (theme, width) = (app.theme, area.width.min(100));
    let sheet = app.sheet.as_ref().filter(|_| app.is_on_survey);
    let has_result = app.session.is_some() || sheet.is_some_and(|sheet| sheet.listed.is_some());
    let reading = sheet.and_then(|sheet| Some(("reading the image", sheet.running.as_ref()?.1)));
    let loading = app.loading.as_ref().map(|loading| (&*loading.stage, loading.started));
    match (sheet.map_or(&app.error, |sheet| &sheet.error), loading.or(reading)) {
        _ if app.picker.is_some() => {}
        (Some(error), None) => {
            let style = |line: &str| {
                if line.starts_with("error") {
                    theme.bad()
                } else if line.starts_with("  help") {
                    theme.good()
                } else {
                    Style::new()
                }
            };
            let lines: Vec<_> = error
                .to_string()
                .lines()
                .flat_map(|line| wrap(line, usize::from(width).saturating_sub(2), 4, style(line)))
                .collect();
            let title = if has_result {
                "The last good result is kept (esc)"
            } else {
                "Save a file, or press r, to try again"
            };
            let inside = screen.dialog(area, title, width, lines.len());
            screen.lines(inside, lines);
        }
        (_, Some((stage, started))) if !has_result => {
            let seconds = started.elapsed().as_secs_f64();
            let inside = screen.dialog(area, "Loading", 56, 1);
            let spinner = span(format!(" {} ", bars::spinner(theme, seconds)), theme.accent());
            screen.lines(
                inside,
                [Line::from(vec![
                    spinner,
                    plain(stage),
                    span(format!("  {}", duration(seconds)), theme.dim()),
                ])],
            );
        }
        _ => {}
    }
}

pub fn help(app: &mut App, screen: &mut Screen, area: Rect) {
    let (sections, is_on_survey) = (app.keys(), app.is_on_survey);
    let (Some(scroll), theme) = (&mut app.help, app.theme) else { return };
    let mut rows = Vec::new();
    for (title, bindings) in sections {
        rows.push(vec![span(fit(title, COLUMN), theme.path())]);
        rows.extend(bindings.iter().map(|binding| {
            vec![span(fit(binding.label, 6), theme.accent()), plain(fit(binding.help, COLUMN - 6))]
        }));
    }
    rows.push(vec![span(
        if is_on_survey { "Reading the table" } else { "Reading the graph" },
        theme.path(),
    )]);
    let of_table = [
        ("1+", "the first of several vectors"),
        ("-", "no bound"),
        ("!", "what blocks it"),
        ("+8", "since the last survey"),
    ];
    let of_graph = [
        ("━━", "the worst path, with its costs"),
        ("══", "the longest path, after w"),
        ("▸", "folded; enter opens it"),
        ("≤", "the most that it can cost"),
    ];
    let legend = if is_on_survey { of_table } else { of_graph };
    rows.extend(
        legend.map(|(sign, meaning)| vec![span(fit(sign, 6), theme.accent()), plain(meaning)]),
    );
    // In two columns, the last section and the legend stand on the right.
    let split =
        rows.len() - legend.len() - 2 - sections.last().map_or(0, |section| section.1.len());
    let right =
        if usize::from(area.width) >= 2 * COLUMN + 2 { rows.split_off(split) } else { Vec::new() };
    let inside = screen.dialog(
        area,
        "Keys",
        (COLUMN * if right.is_empty() { 1 } else { 2 } + 2) as u16,
        rows.len().max(right.len()),
    );
    rows.resize(rows.len().max(right.len()), vec![plain(fit("", COLUMN))]);
    *scroll = (*scroll).min(rows.len().saturating_sub(inside.height.into()));
    let lines = rows.into_iter().enumerate().map(|(n, left)| {
        left.into_iter().chain(right.get(n).into_iter().flatten().cloned()).collect::<Line>()
    });
    screen.lines(inside, lines.skip(*scroll));
    screen.hits.push((area, Hit::Key(Command::Help)));
}
