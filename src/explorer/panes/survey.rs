//! The survey: a row for each function, and below it what there is to know of one and of all.

use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use super::{Screen, bars, findings, fit, plain, span};
use crate::base::text::{count, duration};
use crate::explorer::app::{Hit, Pane};
use crate::explorer::keys::Command;
use crate::explorer::sheet::{Order, Sheet};
use crate::explorer::theme::Theme;
use crate::survey::baseline::{Figures, difference};
use crate::survey::{Gate, Row, Survey, table};

/// From this width on, the notes on the whole firmware have a pane of their own.
const TWO_COLUMNS: u16 = 110;
/// The least that the pane below the table gets, where there is room for it at all.
const DETAIL_ROWS: u16 = 8;
const BAR: usize = 8;

pub fn header(sheet: &Sheet, screen: &mut Screen, area: Rect) {
    let theme = screen.theme;
    let Some(survey) = sheet.survey() else { return bars::title(screen, area) };
    let mut first = Vec::new();
    match (&sheet.running, survey.gates().len()) {
        (Some(_), _) | (_, 0) => {}
        _ if survey.passed => first.push(span(" PASSED ", theme.good().bold())),
        _ => first.push(span(" FAILED ", theme.bad())),
    }
    first.push(span(format!(" {}", table::tally(survey)), Style::new().bold()));
    first.push(match &sheet.running {
        Some((_, started)) => {
            let seconds = started.elapsed().as_secs_f64();
            let words = format!(
                "  {} {} {}",
                bars::spinner(theme, seconds),
                duration(seconds),
                sheet.stage.unwrap_or_default()
            );
            span(words, theme.accent())
        }
        None => span(format!("  in {}", duration(survey.seconds)), theme.dim()),
    });
    let file = crate::report::wording::file_name(&survey.image.file);
    let mut second = vec![span(format!(" {file}"), Style::new().bold())];
    if sheet.running.is_none() {
        let holds = survey.stack_budget.map_or(survey.stack.is_some(), Gate::is_met);
        let words = match survey.stack {
            Some(_) => table::main_stack(survey).replace("at most", "≤"),
            None => "has no bound".into(),
        };
        second.extend([
            span(" · main stack ", theme.dim()),
            span(words, if holds { theme.good() } else { theme.bad() }),
        ]);
    }
    second.extend(
        survey.warnings.first().map(|_| {
            span(format!(" · {} (n)", count(survey.warnings.len(), "warning")), theme.bad())
        }),
    );
    second.extend(
        sheet.facts.first().map(|_| {
            span(format!(" · {}", count(sheet.facts.len(), "unsaved fact")), theme.other())
        }),
    );
    second.push(span(format!(" · {}", survey.timing), theme.dim()));
    screen.lines(area, [Line::from(first), Line::from(second)]);
}

pub fn draw(sheet: &mut Sheet, screen: &mut Screen, area: Rect) {
    if sheet.listed.is_none() {
        return;
    } else if sheet.prompt.is_some() {
        return findings::prompt(sheet, screen, area);
    } else if sheet.notes.is_some() {
        return findings::firmware(sheet, screen, area);
    } else if area.height < 2 * DETAIL_ROWS {
        return rows(sheet, screen, area);
    }
    let wanted = (sheet.shown.len().max(1) + 3)
        .min(usize::from(area.height - DETAIL_ROWS.max(area.height / 3)));
    let [top, below] =
        Layout::vertical([Constraint::Length(wanted as u16), Constraint::Fill(1)]).areas(area);
    rows(sheet, screen, top);
    if area.width < TWO_COLUMNS {
        return findings::function(sheet, screen, below);
    }
    let [left, right] = Layout::horizontal([Constraint::Fill(1); 2]).areas(below);
    findings::function(sheet, screen, left);
    findings::firmware(sheet, screen, right);
}

/// A row's bound, stack and response, each with how it has moved.
fn figures(survey: &Survey, row: &Row) -> [(String, String); 3] {
    let (now, before) =
        (Figures::of(row), survey.baseline.as_ref().and_then(|it| *it.changed.get(&row.name)?));
    let picks: [fn(Figures) -> Option<u64>; 3] = [|it| it.high, |it| it.stack, |it| it.response];
    picks.map(|pick| {
        let moved = before.and_then(|before| difference(Some(pick(before)?), pick(now)));
        (table::figure(pick(now)), moved.map(|moved| format!(" {moved}")).unwrap_or_default())
    })
}

fn gauge(gate: Gate, what: &str, theme: Theme) -> Vec<Span<'static>> {
    let Some(share) = gate.share() else {
        return vec![span(format!("{what} NOT PROVED "), theme.bad())];
    };
    let (filled, style) = (
        (share.min(100) as usize * BAR).div_ceil(100),
        if gate.is_met() { theme.good() } else { theme.bad() },
    );
    let words = format!("{share:>4}% {}{what} ", if gate.is_met() { "of " } else { "OVER " });
    vec![
        span("━".repeat(filled), style),
        span("·".repeat(BAR - filled), theme.dim()),
        span(words, style),
    ]
}

fn rows(sheet: &mut Sheet, screen: &mut Screen, area: Rect) {
    let (Some(survey), theme) = (sheet.listed.as_ref().map(|it| &it.survey), screen.theme) else {
        return;
    };
    let what = if sheet.all == Some(true) { "All functions" } else { "Functions" };
    let title = match &*sheet.filter {
        "" => what.to_owned(),
        filter => format!("{what} with `{filter}`: {} (esc)", sheet.shown.len()),
    };
    let inside = screen.frame(area, Some(Pane::Graph), &[(title, true, None)]);
    let [heading, body] =
        Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(inside);
    let has_responses = survey.functions.iter().any(|row| row.interrupt.is_some());
    let unit = survey.unit[..1].to_uppercase() + &survey.unit[1..];
    let titles = [(&*unit, Order::Bound), ("Stack", Order::Stack), ("Response", Order::Share)];
    let titles = &titles[..if has_responses { 3 } else { 2 }];
    // Widths follow the rows around the selection, so that a frame costs the same for any number of rows.
    let near = sheet
        .shown
        .iter()
        .skip(sheet.cursor.selected.saturating_sub(150))
        .take(300)
        .map(|&n| &survey.functions[n]);
    let mut widths: Vec<_> = titles.iter().map(|title| (title.0.len() + 2, 0)).collect();
    for cells in near.clone().map(|row| figures(survey, row)) {
        widths.iter_mut().zip(cells).for_each(|(width, cell)| {
            *width = (width.0.max(cell.0.len() + 1), width.1.max(cell.1.len()))
        });
    }
    let room = usize::from(inside.width)
        .saturating_sub(widths.iter().map(|it| it.0 + it.1).sum::<usize>() + 7);
    let name = near
        .map(|row| row.name.width())
        .max()
        .unwrap_or(0)
        .min(room.saturating_sub(26).max(room * 2 / 5).min(room * 3 / 5))
        .max(9);

    let mark = |order| if sheet.order == order { "▾" } else { "" };
    let mut cells = vec![
        (format!("{:>4} ", format!("{}Vec", mark(Order::Vector))), Order::Vector),
        (fit(&format!("Function{}", mark(Order::Name)), name), Order::Name),
    ];
    cells.extend(titles.iter().zip(&widths).map(|(&(title, order), &(width, more))| {
        let title = format!("{}{title}", if order == Order::Share { "" } else { mark(order) });
        (format!("{title:>width$}{:more$}", ""), order)
    }));
    cells.push((format!("  {}Share of its limit", mark(Order::Share)), Order::Share));
    let mut x = heading.x;
    for (text, order) in &cells {
        let place = Rect { x, width: text.width() as u16, ..heading }.intersection(heading);
        screen.hits.push((place, Hit::Key(Command::Sort(Some(*order)))));
        x = x.saturating_add(text.width() as u16);
    }
    screen.lines(heading, [cells.iter().map(|cell| span(&cell.0, theme.dim())).collect::<Line>()]);

    screen.list(body, Pane::Graph, &mut sheet.cursor, sheet.shown.len(), |n| {
        let row = &survey.functions[sheet.shown[n]];
        let mut spans = vec![
            span(format!("{:>4} ", table::vector(row)), theme.dim()),
            plain(fit_name(&row.name, name)),
        ];
        for (n, ((figure, moved), &(width, more))) in
            figures(survey, row).into_iter().zip(&widths).enumerate()
        {
            let is_blank = figure == "-" && (!row.is_settled || n == 2 && row.interrupt.is_none());
            let style = if figure == "-" {
                theme.dim()
            } else if n == 0 {
                theme.path()
            } else {
                Style::new()
            };
            spans.push(span(format!("{:>width$}", if is_blank { "" } else { &figure }), style));
            spans.push(span(
                format!("{moved:more$}"),
                if moved.starts_with(" -") { theme.good() } else { theme.bad() },
            ));
        }
        spans.push(plain("  "));
        if !row.is_settled {
            return spans.into_iter().chain([span("…", theme.dim())]).collect();
        } else if row.high.is_some() {
            spans
                .extend(row.deadline().into_iter().flat_map(|gate| gauge(gate, "deadline", theme)));
            spans.extend(row.budget.into_iter().flat_map(|gate| gauge(gate, "budget", theme)));
        }
        let is_fine = row.stack.is_some()
            && row.blocked.as_ref().is_none_or(|it| it.is_endless() && row.budget.is_none());
        let left = usize::from(inside.width).saturating_sub(spans.iter().map(Span::width).sum());
        let remarks = table::remarks(survey, row).join("; ").replace("NO BOUND: ", "! ");
        spans.push(span(fit(&remarks, left), if is_fine { theme.dim() } else { theme.bad() }));
        Line::from(spans)
    });
}

/// The end of a long name says more than its namespaces.
fn fit_name(name: &str, width: usize) -> String {
    let mut tails = name.char_indices().map(|(at, _)| &name[at..]);
    match name.width() > width && name.contains("::") {
        true => {
            fit(&format!("…{}", tails.find(|tail| tail.width() < width).unwrap_or_default()), width)
        }
        false => fit(name, width),
    }
}
