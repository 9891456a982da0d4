//! The list of cuts, each with its switch.

use ratatui::layout::Rect;
use ratatui::text::Line;

use super::{Screen, fit, plain, span};
use crate::explorer::app::{App, Hit, Pane};
use crate::report::wording;
use crate::search::cuts::Cut;

pub fn draw(app: &mut App, screen: &mut Screen, area: Rect) {
    let (Some(session), theme) = (&app.session, app.theme) else { return };
    let on = session.cuts.iter().filter(|cut| cut.1).count();
    let area = screen.frame(
        area,
        Some(Pane::Cuts),
        &[(format!("Cuts: {on} of {} on", session.cuts.len()), true, None)],
    );
    let (prepared, cursor) = (&*session.prepared, &mut app.cursors[Pane::Cuts as usize]);
    let (graph, width) = (prepared.graph(), usize::from(area.width));
    screen.list(area, Pane::Cuts, cursor, session.cuts.len(), |n| {
        let (cut, on) = &session.cuts[n];
        let mut spans = vec![
            if *on { span("[x] ", theme.good()) } else { span("[ ] ", theme.bad()) },
            span(fit(cut.kind().name(), 10), theme.dim()),
        ];
        let words = wording::cut(prepared, graph, cut, width > 70);
        // The mark is never cut off, for it is all that tells some rows apart.
        let mark = &session.copies.1[n];
        let fitted = |room: usize| {
            let is_tight = words.len() + mark.len() > room;
            let words = if is_tight { words.replace(" via line ", "←") } else { words.clone() };
            let words = fit(&words, room.saturating_sub(mark.len()));
            plain(fit(&format!("{}{mark}", words.trim_end()), room))
        };
        match **cut {
            Cut::Conflict(_) => spans.push(fitted(width.saturating_sub(14))),
            Cut::Bound { bound, .. } => {
                let path = &session.views[0].path;
                let used = cut.used_by(path, |edge| graph.dag[edge].cost.most);
                let used = if path.is_empty() { "?".into() } else { used.to_string() };
                let figures = if width > 50 {
                    format!(" ≤ {bound:<5} on path {used:<5}")
                } else {
                    format!(" {used}≤{bound}")
                };
                spans.extend([
                    fitted(width.saturating_sub(14 + figures.chars().count())),
                    span(figures, theme.path()),
                ]);
            }
        }
        Line::from(spans)
    });
    let switches = area.rows().zip(cursor.offset..session.cuts.len());
    screen
        .hits
        .extend(switches.map(|(row, n)| (Rect { width: row.width.min(3), ..row }, Hit::Switch(n))));
}
