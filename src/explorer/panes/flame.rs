//! The worst path as a flame graph: each call and loop as wide as its cost, below its caller.

use ratatui::layout::Rect;
use ratatui::text::Line;

use super::{Screen, fit, span, wrap};
use crate::explorer::app::{App, Hit, Pane};

pub fn draw(app: &mut App, screen: &mut Screen, area: Rect) {
    let Some(view) = app.session.as_ref().map(|session| session.view()) else { return };
    let (theme, frames, cursor) =
        (app.theme, &view.flame().frames, &mut app.cursors[Pane::Graph as usize]);
    let Some(total) = frames.first().map(|root| root.cost.max(1)) else {
        return screen
            .lines(area, wrap("No path has been found yet.", area.width.into(), 0, theme.dim()));
    };
    cursor.selected = cursor.selected.min(frames.len() - 1);
    let (selected, room) =
        (&frames[cursor.selected], usize::from(area.height).saturating_sub(2).max(1));
    let levels = frames.iter().map(|frame| frame.depth + 1).max().unwrap_or(1);
    // With room for it, a frame has its cost on a second row.
    let rows = if 2 * levels <= room { 2 } else { 1 };
    let top = (selected.depth + 1).saturating_sub(room);
    let column = |cost: u64| (u128::from(cost) * u128::from(area.width) / u128::from(total)) as u16;
    let share = |cost: u64| 100.0 * cost as f64 / total as f64;
    for (n, frame) in frames.iter().enumerate().filter(|it| (top..top + room).contains(&it.1.depth))
    {
        let (left, right) = (column(frame.start), column(frame.start + frame.cost));
        let width = (right - left).max((n == cursor.selected).into());
        let y = area.y + ((frame.depth - top) * rows) as u16;
        let place = Rect::new(area.x + left, y, width, rows as u16).intersection(area);
        let style = theme.frame(frame.depth, frame.name.starts_with("loop"), n == cursor.selected);
        let words = [frame.name.clone(), format!("{} {:.0}%", frame.cost, share(frame.cost))];
        let edge = if n == cursor.selected { "▸" } else { "│" };
        screen.lines(
            place,
            words
                .map(|words| Line::from(span(fit(&format!("{edge}{words}"), width.into()), style))),
        );
        screen.hits.push((place, Hit::Row(Pane::Graph, n)));
    }
    let inner: u64 = frames
        .iter()
        .filter(|frame| frame.parent == Some(cursor.selected))
        .map(|frame| frame.cost)
        .sum();
    let figures = format!(
        "{} {}, {:.1}%; its own {}",
        selected.cost,
        view.prepared.unit(),
        share(selected.cost),
        selected.cost - inner
    );
    let below = Rect { y: area.y + room as u16, height: 2, ..area }.intersection(area);
    screen.lines(
        below,
        [Line::from(span(&selected.name, theme.accent())), Line::from(span(figures, theme.path()))],
    );
}
