//! [low, high] over time, with earlier runs laid under the selected one. Time is on a logarithmic
//! scale, for runs differ by factors of a thousand.

use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Widget};

use super::{Screen, span};
use crate::base::text::duration;
use crate::explorer::app::{App, Pane};
use crate::explorer::runs::Run;

const EARLIEST: f64 = 0.001;
const MOST_RUNS: usize = 6;

fn steps(run: &Run, floor: f64, value: fn(&(f64, u64, u64)) -> u64) -> Vec<(f64, f64)> {
    let x = |seconds: f64| seconds.max(EARLIEST).log10();
    let ends = run.points.iter().skip(1).map(|point| point.0).chain([run.elapsed()]);
    run.points
        .iter()
        .zip(ends)
        .flat_map(|(point, end)| {
            [point.0, end].map(|seconds| (x(seconds), (value(point) as f64).max(floor)))
        })
        .collect()
}

pub fn draw(app: &App, screen: &mut Screen, area: Rect) {
    let (Some(session), theme) = (&app.session, app.theme) else { return };
    let chosen = session.runs.len().saturating_sub(1 + app.cursors[Pane::Runs as usize].selected);
    let area = screen.frame(
        area,
        None,
        &[(format!("Interval of run {} over time", chosen + 1), true, None)],
    );
    let others =
        session.runs.iter().enumerate().rev().filter(|(n, _)| *n != chosen).take(MOST_RUNS);
    let shown: Vec<(&Run, [Style; 2])> = others
        .map(|(_, run)| (run, [theme.dim(); 2]))
        .chain([(&session.runs[chosen], [theme.accent(), theme.path()])])
        .collect();

    // The scale keeps to where the two ends meet; a low that is far below runs along the bottom.
    let top = session.prepared.syntactic.max(1);
    let settled = shown
        .iter()
        .filter_map(|(run, _)| Some(run.interval()?.0).filter(|&low| low > 0))
        .max()
        .unwrap_or(0);
    let floor = settled.saturating_sub((top - settled).max(1));
    let end = shown.iter().map(|(run, _)| run.elapsed()).fold(10.0 * EARLIEST, f64::max);
    let curves = shown.iter().flat_map(|(run, styles)| {
        [
            (steps(run, floor as f64, |p| p.1), styles[0]),
            (steps(run, floor as f64, |p| p.2), styles[1]),
        ]
    });
    let curves: Vec<_> = curves.collect();
    let sets = curves.iter().map(|(points, style)| {
        Dataset::default()
            .marker(Marker::Braille)
            .graph_type(GraphType::Line)
            .style(*style)
            .data(points)
    });

    let digits = (top.to_string().len() as u16 + 1).min(area.width);
    let plot = Rect {
        x: area.x + digits,
        width: area.width - digits,
        height: area.height.saturating_sub(1),
        ..area
    };
    let (x, y) = (
        Axis::default().bounds([EARLIEST.log10(), end.log10()]),
        Axis::default().bounds([floor as f64, top as f64]),
    );
    Chart::new(sets.collect()).x_axis(x).y_axis(y).render(plot, screen.buffer);
    let labels = (0..plot.height).map(|row| {
        if row == 0 {
            top.to_string()
        } else if row + 1 == plot.height {
            floor.to_string()
        } else {
            String::new()
        }
    });
    screen.lines(
        Rect { width: digits, ..area },
        labels.map(|label| Line::from(span(label, theme.dim()))).collect::<Vec<_>>(),
    );
    let (middle, room) =
        (duration((EARLIEST * end).sqrt()), usize::from(plot.width).saturating_sub(12));
    screen.lines(
        Rect { y: plot.bottom(), height: area.height.min(1), ..plot },
        [Line::from(span(format!("1 ms{middle:^room$}{:>8}", duration(end)), theme.dim()))],
    );
}
