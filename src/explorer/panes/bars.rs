//! The header, with the live interval, and the footer, with the keys.

use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::{Screen, plain, span};
use crate::base::text::duration;
use crate::explorer::app::{App, Hit};
use crate::explorer::exploration::Exploration;
use crate::explorer::keys::{self, Command};
use crate::explorer::runs::State;
use crate::explorer::theme::Theme;
use crate::report::wording;
use crate::unroll::Globals;

pub fn spinner(theme: Theme, seconds: f64) -> char {
    let frames: Vec<_> = if theme.ascii { "|/-\\" } else { "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏" }.chars().collect();
    frames[(seconds * 12.0) as usize % frames.len()]
}

/// The header while there is nothing to report.
pub fn title(screen: &mut Screen, area: Rect) {
    let about = span("  worst-case execution time for Cortex-M firmware", screen.theme.dim());
    screen.lines(area, [Line::from(vec![span(" longpole", screen.theme.accent()), about])]);
}

pub fn header(app: &App, screen: &mut Screen, area: Rect) {
    let theme = app.theme;
    let Some(session) = app.session.as_ref().filter(|_| app.picker.is_none()) else {
        return title(screen, area);
    };
    let prepared = &session.prepared;
    let mut about = vec![
        span(format!(" {}", prepared.function()), Style::new().bold()),
        span(format!(" · {}", prepared.timing()), theme.dim()),
    ];
    about.extend(
        (prepared.options.globals != Globals::Any).then(|| {
            span(format!(" · {} globals", prepared.options.globals.name()), theme.other())
        }),
    );
    let warnings = prepared.unrolled.notes.warnings.len();
    about.extend((warnings > 0).then(|| {
        span(format!(" · {} in Notes", crate::base::text::count(warnings, "warning")), theme.bad())
    }));
    about.extend(app.loading.iter().map(|loading| {
        span(
            format!(
                " · {} {}",
                spinner(theme, loading.started.elapsed().as_secs_f64()),
                loading.stage
            ),
            theme.accent(),
        )
    }));
    for &(node, visited) in &session.conditions {
        let node = &prepared.graph().dag[node];
        let name = wording::position(prepared, node)
            .map_or(wording::block_name(prepared, node).into(), |at| wording::short(prepared, at));
        about.push(span(
            format!(" · {} {name}", if visited { "through" } else { "avoiding" }),
            theme.other(),
        ));
    }
    screen.lines(area, [Line::from(interval(app, session)), Line::from(about)]);
}

fn interval(app: &App, session: &Exploration) -> Vec<Span<'static>> {
    let (theme, run, prepared) = (app.theme, &session.runs[session.current], &session.prepared);
    let (low, high) = run.interval().unwrap_or((0, prepared.syntactic));
    let (name, unit) = (if run.conditional { "WHAT IF" } else { "WCET" }, prepared.unit());
    let mut spans = vec![match run.state {
        State::Infeasible if run.conditional => {
            span(" WHAT IF: no execution does that", theme.bad())
        }
        State::Infeasible => span(" The assumptions leave no execution", theme.bad()),
        _ if low == high => span(
            format!(" {name} = {high} {unit}"),
            if run.conditional { theme.other().bold() } else { theme.path() },
        ),
        _ => span(format!(" {name} ∈ [{low}, {high}] {unit}"), Style::new().bold()),
    }];
    if run.conditional {
        spans.push(span(format!("  without it {} (esc)", session.proved), theme.dim()));
    } else {
        spans.extend(app.previous.map(|old| {
            span(format!("  was {old}"), if high > old { theme.bad() } else { theme.good() })
        }));
        spans.extend(
            (session.proved < high)
                .then(|| span(format!("  proved {}", session.proved), theme.dim())),
        );
        let gain =
            100.0 * (prepared.syntactic - session.proved) as f64 / prepared.syntactic.max(1) as f64;
        spans.extend([
            span("  syntactic ", theme.dim()),
            plain(prepared.syntactic.to_string()),
            span(format!(" (-{gain:.1}%)"), theme.good()),
        ]);
        spans.extend(prepared.options.budget.map(|budget| {
            span(
                format!("  budget {budget}"),
                if session.proved <= budget { theme.good() } else { theme.bad() },
            )
        }));
    }
    spans.push(match run.state {
        State::Running => span(
            format!(
                "  {} {}",
                spinner(theme, run.started.elapsed().as_secs_f64()),
                duration(run.elapsed())
            ),
            theme.accent(),
        ),
        State::Stopped => span(format!("  stopped at {}", duration(run.elapsed())), theme.dim()),
        _ => span(format!("  in {}", duration(run.elapsed())), theme.dim()),
    });
    spans
}

pub fn footer(app: &App, screen: &mut Screen, area: Rect) {
    let theme = app.theme;
    let sheet = app.sheet.as_ref().filter(|_| app.is_on_survey && app.picker.is_none());
    if let Some(prompt) = sheet.and_then(|sheet| sheet.prompt.as_ref()) {
        // The end of a long fact is where the typing is.
        let hidden =
            prompt.text.chars().count().saturating_sub(usize::from(area.width).saturating_sub(5));
        let text: String = prompt.text.chars().skip(hidden).collect();
        let spans = vec![span(" › ", theme.accent()), plain(text), span(" ", theme.selected(true))];
        return screen.lines(area, [Line::from(spans)]);
    } else if let Some((sheet, file)) =
        sheet.filter(|it| it.is_offering).and_then(|it| Some((it, it.project.file()?)))
    {
        let what = if sheet.facts.len() == 1 {
            "the fact".into()
        } else {
            format!("{} facts", sheet.facts.len())
        };
        let spans = vec![
            span(format!(" Solved. Add {what} to {}?", file.display()), theme.good().bold()),
            span("  y", theme.accent()),
            span(" yes", theme.dim()),
            span("  n", theme.accent()),
            span(" not now", theme.dim()),
        ];
        return screen.lines(area, [Line::from(spans)]);
    } else if let Some(text) = &app.typing {
        let hint = if app.picker.is_some() || app.is_on_survey {
            "  a part of a name"
        } else {
            "  a function, block, file:line or source text"
        };
        let hint = span(hint, theme.dim());
        return screen.lines(
            area,
            [Line::from(vec![
                span(" /", theme.accent()),
                plain(text),
                span(" ", theme.selected(true)),
                hint,
            ])],
        );
    } else if let Some(notice) = &app.notice {
        let text = super::fit(&format!(" {notice}"), usize::from(area.width).saturating_sub(8));
        return screen.lines(
            area,
            [Line::from(vec![
                span(text, theme.good()),
                span(" ?", theme.accent()),
                span(" help", theme.dim()),
            ])],
        );
    }
    let exploring = (app.session.is_some() || app.is_on_survey) && app.picker.is_none();
    let shown = keys::bindings(app.keys()).filter_map(|binding| {
        let (word, panes) = binding.footer?;
        let command = binding.keys[0].1;
        let applies = if exploring {
            panes.is_empty() || panes.contains(&app.focus)
        } else {
            matches!(command, Command::Enter | Command::Help | Command::Quit)
        };
        applies.then_some((binding.label, word, command))
    });
    let back =
        (app.sheet.is_some() && !app.is_on_survey).then_some(("esc", "survey", Command::Back));
    let mut shown: Vec<_> = back.into_iter().chain(shown).collect();
    let width = |key: &(&str, &str, Command)| (key.0.len() + key.1.len() + 3) as u16;
    // Help and quit come last, and always stay.
    while shown.len() > 2 && shown.iter().map(width).sum::<u16>() > area.width + 1 {
        shown.remove(shown.len() - 3);
    }
    let (mut spans, mut x) = (Vec::new(), area.x);
    for key in &shown {
        spans.extend([
            span(format!(" {}", key.0), theme.accent()),
            span(format!(" {} ", key.1), theme.dim()),
        ]);
        screen.hits.push((Rect::new(x, area.y, width(key), 1), Hit::Key(key.2)));
        x += width(key);
    }
    screen.lines(area, [Line::from(spans)]);
}
