//! What there is to know about the selection, and about the worst path as a whole.

use std::collections::BTreeMap;

use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::{Screen, fit, machine, plain, span, wrap};
use crate::base::note::{Note, Place};
use crate::explorer::app::{App, Hit, Overview, Pane, Tab};
use crate::explorer::commands::tabs;
use crate::explorer::exploration::Exploration;
use crate::explorer::theme::Theme;
use crate::formula::Terms;
use crate::graph::EdgeId;
use crate::program::Position;
use crate::report::wording;
use crate::search::cuts::Cut;

/// Lists of more rows than this are cut short; `analyze` has them whole.
const MOST_ROWS: usize = 500;

/// The sorts of reason why a path cannot run.
const HEADINGS: [&str; 3] = [
    "The branches of each group exclude each other:",
    "No input takes all the branches of a group:",
    "No input takes this copy of each branch:",
];

pub fn draw(app: &mut App, screen: &mut Screen, area: Rect) {
    let Some(session) = &app.session else { return };
    let name = |tab| match tab {
        Tab::Ir | Tab::Arm => format!("{tab:?}").to_uppercase(),
        Tab::Mismatches if area.width > 46 => format!("Mismatches {}", session.mismatches.len()),
        _ => format!("{tab:?}"),
    };
    let title = |tab| (name(tab), tab == app.tab, Some(Hit::Tab(tab)));
    let titles: Vec<_> = tabs(&session.prepared).into_iter().map(title).collect();
    let area = screen.frame(area, Some(Pane::Detail), &titles);
    let is_image = session.prepared.loaded.image.is_some();
    let (theme, view, width, height) =
        (app.theme, session.view(), usize::from(area.width), usize::from(area.height));
    if std::mem::replace(&mut app.detail_scroll.1, view.selected) != view.selected {
        app.detail_scroll.0 = 0;
    }
    // Where a list of so many lines starts, given where it would by itself.
    let mut start = |natural: usize, count: usize| {
        let start =
            natural.saturating_add_signed(app.detail_scroll.0).min(count.saturating_sub(height));
        app.detail_scroll.0 = start as isize - natural as isize;
        start
    };
    let node = &view.graph().dag[view.selected];
    let block = &session.prepared.program().functions[node.function].blocks[node.block];
    let lines = match app.tab {
        Tab::Source => {
            let listed = view
                .dearest_lines
                .get(app.cursors[Pane::Graph as usize].selected)
                .filter(|_| app.overview == Overview::Lines);
            let own = block
                .end_position
                .filter(|_| view.graph().outgoing(view.selected).nth(1).is_some())
                .or(wording::position(&session.prepared, node));
            match listed
                .map(|line| line.0)
                .or(own)
                .map(|at| (at, &session.prepared.program().files[at.file].lines))
            {
                Some((at, text)) if !text.is_empty() => {
                    let first = start(
                        (at.line as usize - 1)
                            .saturating_sub(height / 3)
                            .min(text.len().saturating_sub(height)),
                        text.len(),
                    );
                    let in_block = |here| {
                        listed.is_none()
                            && block
                                .instructions
                                .iter()
                                .any(|instruction| instruction.position == Some(here))
                    };
                    let digits =
                        view.dearest_lines.first().map_or(1, |line| line.1.to_string().len());
                    let rows = text.iter().zip(1..).skip(first).take(height).map(|(text, line)| {
                        let here = Position { line, ..at };
                        let cost =
                            view.lines.cost(here).map(|cost| cost.to_string()).unwrap_or_default();
                        let (mark, style) = if here == at || in_block(here) {
                            ("▸", Style::new().bold())
                        } else {
                            (" ", Style::new())
                        };
                        Line::from(vec![
                            span(format!("{cost:>digits$}"), theme.path()),
                            span(format!("{line:>4}"), theme.dim()),
                            span(mark, theme.accent()),
                            span(text, style),
                        ])
                    });
                    return screen.lines(area, rows.collect::<Vec<_>>());
                }
                _ if is_image => machine::beside_origin(session, theme, width),
                Some((at, _)) => wrap(
                    &format!("{} cannot be read from here.", wording::short(&session.prepared, at)),
                    width,
                    0,
                    theme.dim(),
                ),
                None => machine::ir(view, theme),
            }
        }
        Tab::Ir => machine::ir(view, theme),
        Tab::Arm => machine::beside_origin(session, theme, width),
        Tab::Inputs => inputs(session, theme, width),
        Tab::Why => why(session, theme, width),
        Tab::Notes => notes(session, theme, width),
        Tab::Mismatches => return mismatches(app, screen, area),
    };
    let first = start(0, lines.len());
    screen.lines(area, lines.into_iter().skip(first));
}

fn inputs(session: &Exploration, theme: Theme, width: usize) -> Vec<Line<'static>> {
    let Some(witness) = &session.worst().witness else {
        return wrap("The inputs are replayed when the search ends.", width, 0, theme.dim());
    };
    let mut lines = match &witness.doubt {
        None => wrap("Confirmed: a replay of these takes the worst path.", width, 0, theme.good()),
        Some(doubt) => wrap(&format!("Not confirmed: {doubt}."), width, 0, theme.bad()),
    };
    let view = session.view();
    let node = &view.graph().dag[view.selected];
    let block = &session.prepared.program().functions[node.function].blocks[node.block];
    let source = block
        .end_position
        .and_then(|at| session.prepared.program().source_line(at))
        .unwrap_or_default();
    let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    lines.extend(witness.inputs.iter().take(MOST_ROWS).map(|input| {
        let tested = source
            .split(|letter| !is_word(letter))
            .any(|word| input.name.split(|letter| !is_word(letter)).next() == Some(word));
        let about = span(format!("  {} {}", input.kind.name(), input.scalar.name), theme.dim());
        Line::from(vec![
            span(if tested { "▸" } else { " " }, theme.accent()),
            plain(format!("{} = ", input.name)),
            span(&input.value, theme.path()),
            about,
        ])
    }));
    lines
}

fn why(session: &Exploration, theme: Theme, width: usize) -> Vec<Line<'static>> {
    let (prepared, longest) = (&*session.prepared, &session.views[0].longest);
    let (graph, syntactic) = (prepared.graph(), prepared.syntactic);
    let dead = longest.iter().filter(|&&edge| graph.dag[edge].condition == Terms::FALSE);
    let mut reasons: Vec<_> = dead.take(20).map(|&edge| (2, vec![edge])).collect();
    for (cut, _) in session.cuts.iter().take_while(|_| !longest.is_empty()) {
        if let Cut::Conflict(conflict) = &**cut
            && reasons.len() < 60
            && conflict.excludes(longest)
        {
            let taken = conflict.members.iter().filter_map(|member| {
                member.iter().copied().find(|edge| longest.binary_search(edge).is_ok())
            });
            reasons.push(([2, 0, 1][conflict.at_most.min(2)], taken.collect()));
        }
    }
    let verdict = match () {
        _ if !reasons.is_empty() => "but cannot run:",
        _ if session.worst().found.as_ref().is_some_and(|found| found.cost == syntactic) => {
            "and it can run, or another as long can."
        }
        _ if session.proved < syntactic && session.prepared.graphs().nth(1).is_some() => {
            "but paths inside its summaries cannot run."
        }
        _ => "and no conflict on it is known. Press s to search for them.",
    };
    let mut lines = wrap(
        &format!("The longest path costs {syntactic}, {verdict}"),
        width,
        0,
        theme.other().bold(),
    );
    // Each heading once, and below it each reason once, however many copies the code has of it.
    let mut worded = BTreeMap::<_, BTreeMap<Vec<String>, (EdgeId, usize)>>::new();
    for (heading, mut edges) in reasons {
        edges.sort_unstable();
        let words =
            edges.iter().take(12).map(|&edge| wording::decision(prepared, graph, edge, true));
        let first = edges.first().copied().unwrap_or_default();
        worded.entry(heading).or_default().entry(words.collect()).or_insert((first, 0)).1 += 1;
    }
    for (heading, reasons) in worded {
        lines.extend(wrap(HEADINGS[heading], width, 0, theme.dim()));
        let mut reasons = Vec::from_iter(reasons);
        reasons.sort_by_key(|reason| (std::cmp::Reverse(reason.0.len()), reason.1));
        for (branches, (_, copies)) in reasons {
            for (n, branch) in branches.iter().enumerate() {
                let times =
                    if n == 0 && copies > 1 { format!(" ({copies} times)") } else { String::new() };
                let words = format!("{} {branch}{times}", if n == 0 { "●" } else { " " });
                lines.extend(wrap(&words, width, 4, Style::new()));
            }
        }
    }
    lines
}

fn notes(session: &Exploration, theme: Theme, width: usize) -> Vec<Line<'static>> {
    let notes = &session.prepared.unrolled.notes;
    let loops = notes.loops.iter().map(|it| Note {
        file: it
            .file
            .clone()
            .or(it.address.map(|address| session.prepared.program().site(address))),
        line: it.line,
        ..Note::new("", format!("at most {} iterations, {}", it.bound, it.origin))
    });
    let loops: Vec<_> = loops.collect();
    let mut lines = Vec::new();
    for (title, list) in [
        ("Warnings", &notes.warnings),
        ("Loops", &loops),
        ("Approximations", &notes.approximations),
        ("Assumptions", &session.assumptions),
    ] {
        lines.extend((!list.is_empty()).then(|| Line::from(span(title, theme.accent()))));
        for note in list.iter().take(MOST_ROWS) {
            let place = note
                .file
                .as_ref()
                .map(|file| Place {
                    file: wording::file_name(file).into(),
                    line: note.line.unwrap_or(0),
                })
                .map(|place| format!("{place}: "));
            lines.extend(wrap(
                &format!(" {}{}", place.unwrap_or_default(), note.message),
                width,
                3,
                Style::new(),
            ));
        }
    }
    lines
}

fn mismatches(app: &mut App, screen: &mut Screen, area: Rect) {
    let (Some(session), theme) = (&app.session, app.theme) else { return };
    let cursor = &mut app.cursors[Pane::Detail as usize];
    let Some(selected) = session.mismatches.get(cursor.selected).or(session.mismatches.last())
    else {
        let words = match session.prepared.loaded.image {
            Some(_) => "The machine code follows its source.",
            None => "The costs and the IR correspond one to one.",
        };
        return screen.lines(area, wrap(words, area.width.into(), 0, theme.dim()));
    };
    let price = match (&session.prepared.loaded.image, selected.cycles) {
        (Some(_), 0) => String::new(),
        (_, cycles) => format!("; it may add {cycles} {}", session.prepared.unit()),
    };
    let cause = wrap(&format!("{}{price}.", selected.message), area.width.into(), 0, theme.good());
    let rows = area.height - (area.height / 2).min(4);
    screen.list(
        Rect { height: rows, ..area },
        Pane::Detail,
        cursor,
        session.mismatches.len(),
        |n| {
            let mismatch = &session.mismatches[n];
            let place = mismatch
                .place
                .as_ref()
                .map(|place| format!("{}:{}", wording::file_name(&place.file), place.line));
            Line::from(vec![
                span(format!("{:>5} ", format!("+{}", mismatch.cycles)), theme.path()),
                plain(fit(mismatch.kind.name(), 22)),
                span(place.unwrap_or_default(), theme.dim()),
            ])
        },
    );
    screen.lines(Rect { y: area.y + rows, height: area.height - rows, ..area }, cause);
}
