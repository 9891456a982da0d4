//! Where the worst path's cost lies: by source line, or by call, loop and `if`.

use ratatui::layout::Rect;
use ratatui::text::Line;

use super::{Screen, plain, span, wrap};
use crate::explorer::app::{App, Overview, Pane};
use crate::explorer::regions::Item;
use crate::report::wording;
use crate::timing::Cost;

pub fn draw(app: &mut App, screen: &mut Screen, area: Rect) {
    let Some(view) = app.session.as_ref().map(|session| session.view()) else { return };
    let (theme, prepared, cursor) =
        (app.theme, &*view.prepared, &mut app.cursors[Pane::Graph as usize]);
    let total = view.cost_in(Item::Region(0));
    let row = |cost: Cost, dearest: Cost, name: String, text: &str| {
        let (share, digits) =
            (100.0 * cost as f64 / total.max(1) as f64, dearest.to_string().len());
        let bar = if area.width > 50 {
            format!("{:<6}", "█".repeat((5 * cost).div_ceil(dearest.max(1)) as usize))
        } else {
            String::new()
        };
        Line::from(vec![
            span(format!("{cost:>digits$} {share:>3.0}% {bar}"), theme.path()),
            span(name, theme.dim()),
            plain(format!(" {text}")),
        ])
    };
    let source = |position| prepared.program().source_line(position).unwrap_or_default().trim();
    if app.overview == Overview::Outline {
        let rows = view.outline();
        screen.list(area, Pane::Graph, cursor, rows.len(), |n| {
            let ((item, depth), dearest) = (rows[n], view.cost_in(rows[0].0));
            let name = match item {
                Item::Region(id) => view.regions.title(prepared, view.graph(), id),
                Item::Node(node) => {
                    let node = &view.graph().dag[node];
                    wording::position(prepared, node)
                        .map_or(wording::block_name(prepared, node).into(), |at| {
                            wording::short(prepared, at)
                        })
                }
            };
            row(view.cost_in(item), dearest, "│".repeat(depth), &name)
        });
    } else if view.dearest_lines.is_empty() {
        let why = if view.path.is_empty() {
            "No path has been found yet."
        } else {
            "This code has no source lines. Press o for the outline."
        };
        screen.lines(area, wrap(why, area.width.into(), 0, theme.dim()));
    } else {
        screen.list(area, Pane::Graph, cursor, view.dearest_lines.len(), |n| {
            let (position, cost) = view.dearest_lines[n];
            row(cost, view.dearest_lines[0].1, wording::short(prepared, position), source(position))
        });
    }
}
