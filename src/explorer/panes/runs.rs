//! The table of searches, newest first, each against the bisection with all cuts on.

use ratatui::layout::Rect;
use ratatui::text::Line;

use super::{Screen, bars, plain, span};
use crate::base::text::duration;
use crate::explorer::app::{App, Pane};
use crate::explorer::runs::State;
use crate::search::{Encoding, Strategy};

pub fn draw(app: &mut App, screen: &mut Screen, area: Rect) {
    let (Some(session), theme) = (&app.session, app.theme) else { return };
    let area = screen.frame(area, Some(Pane::Runs), &[("Runs".into(), true, None)]);
    let wide = area.width >= 56;
    let heading =
        format!(" # search   cuts quer.     time  ratio{}", if wide { "  result" } else { "" });
    screen.lines(area, [Line::from(span(heading, theme.dim()))]);
    let (baseline, count) = (session.baseline(), session.runs.len());
    let rows =
        Rect { y: area.y + area.height.min(1), height: area.height.saturating_sub(1), ..area };
    screen.list(rows, Pane::Runs, &mut app.cursors[Pane::Runs as usize], count, |row| {
        let n = count - 1 - row;
        let run = &session.runs[n];
        let name = match (run.strategy, run.encoding) {
            _ if run.conditional => "what if",
            (Strategy::Bisect, Encoding::Counter) => "counter",
            (strategy, _) => strategy.name(),
        };
        let cuts = if run.strategy == Strategy::Bisect { run.cuts.to_string() } else { "-".into() };
        let mark = match run.state {
            State::Running => bars::spinner(theme, run.started.elapsed().as_secs_f64()),
            State::Stopped => '>',
            _ => ' ',
        };
        let ratio = match baseline.map(|base| (base, &session.runs[base])) {
            Some((base, _)) if base == n => span("   base", theme.dim()),
            Some((_, base)) if base.state == State::Converged && !run.conditional => {
                let ratio = run.elapsed() / base.seconds.max(1e-6);
                let digits = if ratio < 0.1 {
                    3
                } else if ratio < 10.0 {
                    2
                } else {
                    0
                };
                span(
                    format!("{:>7}", format!("{ratio:.digits$}×")),
                    if ratio > 1.0 { theme.bad() } else { theme.good() },
                )
            }
            _ => plain("       "),
        };
        let result = match run.interval() {
            _ if !wide => String::new(),
            _ if run.state == State::Infeasible => "  no execution".into(),
            Some((low, high)) if low < high => format!("  [{low}, {high}]"),
            found => found.map(|found| format!("  {}", found.1)).unwrap_or_default(),
        };
        let time = format!("{mark}{}", duration(run.elapsed()));
        Line::from(vec![
            plain(format!("{:>2} {name:<8} {cuts:>4} {:>5} {time:>8}", n + 1, run.queries)),
            ratio,
            plain(result),
        ])
    });
}
