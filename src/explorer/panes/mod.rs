//! Drawing. One file draws one pane; this one shares the screen out.

mod bars;
mod chart;
mod cuts;
mod detail;
mod findings;
mod flame;
mod graph;
mod machine;
mod outline;
mod overlays;
mod runs;
mod survey;

use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Widget};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::app::{App, Cursor, Hit, Overview, Pane};
use super::commands::OVERVIEWS;
use super::theme::Theme;
use crate::base::text::printable;

/// Below this size, one pane shows at a time.
const FULL_SIZE: (u16, u16) = (80, 24);

/// What a pane draws on.
pub struct Screen<'a> {
    buffer: &'a mut Buffer,
    theme: Theme,
    focus: Pane,
    hits: Vec<(Rect, Hit)>,
}

/// All text passes through here, so that no control character reaches the terminal.
fn span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(printable(text.as_ref()), style)
}

fn plain(text: impl AsRef<str>) -> Span<'static> {
    span(text, Style::new())
}

/// Exactly `width` columns: padded, or cut short with an ellipsis.
fn fit(text: &str, width: usize) -> String {
    let text = printable(text);
    let (room, mut used) = (if text.width() > width { width.saturating_sub(1) } else { width }, 0);
    let mut out: String = text
        .chars()
        .take_while(|letter| {
            used += letter.width().unwrap_or(0);
            used <= room
        })
        .collect();
    out.extend((room < width).then_some('…'));
    let padding = width.saturating_sub(out.width());
    out + &" ".repeat(padding)
}

/// Breaks text at spaces, and indents all lines but the first.
fn wrap(text: &str, width: usize, indent: usize, style: Style) -> Vec<Line<'static>> {
    let mut lines = vec![String::new()];
    for word in printable(text).split_inclusive(' ') {
        if lines.last().is_some_and(|line| {
            line.width() + word.trim_end().width() > width && !line.trim().is_empty()
        }) {
            lines.push(" ".repeat(indent));
        }
        lines.last_mut().into_iter().for_each(|line| *line += word);
    }
    lines.into_iter().map(|line| Line::styled(line, style)).collect()
}

impl Screen<'_> {
    /// Draws a pane's frame, with titles that can be clicked, and returns its inside.
    fn frame(
        &mut self,
        area: Rect,
        pane: Option<Pane>,
        titles: &[(String, bool, Option<Hit>)],
    ) -> Rect {
        let focused = pane == Some(self.focus);
        let block = Block::bordered().border_type(if focused {
            BorderType::Thick
        } else {
            BorderType::Rounded
        });
        let inside = block.inner(area);
        block
            .border_style(if focused { self.theme.accent() } else { self.theme.dim() })
            .render(area, self.buffer);
        self.hits.extend(pane.map(|pane| (area, Hit::Pane(pane))));
        // Titles scroll, so that the current one is always in sight.
        let current = titles.iter().position(|title| title.1).unwrap_or(0);
        let fits = |&first: &usize| {
            titles[first..=current].iter().map(|title| title.0.width() + 1).sum::<usize>()
                < usize::from(inside.width)
        };
        let mut x = inside.x;
        for (text, current, hit) in &titles[(0..current).find(fits).unwrap_or(current)..] {
            let place = Rect::new(x, area.y, text.width() as u16 + 2, 1).intersection(Rect {
                y: area.y,
                height: area.height.min(1),
                ..inside
            });
            let style = if !current {
                self.theme.dim()
            } else if titles.len() > 1 {
                self.theme.accent().underlined()
            } else {
                self.theme.accent()
            };
            self.buffer.set_style(place, Style::reset());
            Line::from(vec![plain(" "), span(text, style), plain(" ")]).render(place, self.buffer);
            self.hits.extend(hit.map(|hit| (place, hit)));
            x = x.saturating_add(text.width() as u16 + 1);
        }
        inside
    }

    fn lines(&mut self, area: Rect, lines: impl IntoIterator<Item = Line<'static>>) {
        area.rows().zip(lines).for_each(|(row, line)| line.render(row, self.buffer));
    }

    /// Draws the rows of a list that are in sight.
    fn list(
        &mut self,
        area: Rect,
        pane: Pane,
        cursor: &mut Cursor,
        count: usize,
        row: impl Fn(usize) -> Line<'static>,
    ) {
        let height = usize::from(area.height).max(1);
        cursor.selected = cursor.selected.min(count.saturating_sub(1));
        cursor.offset = cursor
            .offset
            .clamp((cursor.selected + 1).saturating_sub(height), cursor.selected)
            .min(count.saturating_sub(height));
        for (place, n) in area.rows().zip(cursor.offset..count) {
            row(n).render(place, self.buffer);
            if n == cursor.selected {
                self.buffer.set_style(
                    place,
                    if self.focus == pane {
                        Style::reset().patch(self.theme.selected(true))
                    } else {
                        self.theme.selected(false)
                    },
                );
            }
            self.hits.push((place, Hit::Row(pane, n)));
        }
    }
}

impl App {
    pub fn draw(&mut self, frame: &mut Frame) {
        let area = frame.area();
        let mut screen = Screen {
            buffer: frame.buffer_mut(),
            theme: self.theme,
            focus: self.focus,
            hits: Vec::new(),
        };
        let [header, body, footer] =
            Layout::vertical([Constraint::Length(2), Constraint::Fill(1), Constraint::Length(1)])
                .areas(area);
        match self.sheet.as_ref().filter(|_| self.is_on_survey && self.picker.is_none()) {
            Some(sheet) => survey::header(sheet, &mut screen, header),
            None => bars::header(self, &mut screen, header),
        }
        if self.picker.is_some() {
            overlays::picker(self, &mut screen, body);
        } else if let Some(sheet) = self.sheet.as_mut().filter(|_| self.is_on_survey) {
            survey::draw(sheet, &mut screen, body);
        } else if self.maximised || area.width < FULL_SIZE.0 || area.height < FULL_SIZE.1 {
            self.pane(self.focus, &mut screen, body);
        } else {
            let [top, bottom] = Layout::vertical([
                Constraint::Fill(1),
                Constraint::Length((body.height / 4).clamp(6, 10)),
            ])
            .areas(body);
            let halves = Layout::horizontal([Constraint::Percentage(48), Constraint::Fill(1)]);
            let ([left, right], [chart, runs]) = (halves.areas(top), halves.areas(bottom));
            let [detail, cuts] = Layout::vertical([
                Constraint::Fill(1),
                Constraint::Length((top.height / 3).clamp(5, 12)),
            ])
            .areas(right);
            for (pane, area) in [
                (Pane::Graph, left),
                (Pane::Detail, detail),
                (Pane::Cuts, cuts),
                (Pane::Runs, runs),
            ] {
                self.pane(pane, &mut screen, area);
            }
            chart::draw(self, &mut screen, chart);
        }
        overlays::status(self, &mut screen, body);
        overlays::help(self, &mut screen, header.union(body));
        bars::footer(self, &mut screen, footer);
        self.theme.finish(screen.buffer);
        self.hits = screen.hits;
    }

    fn pane(&mut self, pane: Pane, screen: &mut Screen, area: Rect) {
        match pane {
            _ if self.session.is_none() => {}
            Pane::Graph => {
                let [graph, lines, outline] = OVERVIEWS;
                let titles = [graph, lines, outline, Overview::Flame].map(|overview| {
                    (
                        format!("{overview:?}"),
                        overview == self.overview,
                        Some(Hit::Overview(overview)),
                    )
                });
                let inside = screen.frame(area, Some(pane), &titles);
                match self.overview {
                    Overview::Graph => graph::draw(self, screen, inside),
                    Overview::Lines | Overview::Outline => outline::draw(self, screen, inside),
                    Overview::Flame => flame::draw(self, screen, inside),
                }
            }
            Pane::Detail => detail::draw(self, screen, area),
            Pane::Cuts => cuts::draw(self, screen, area),
            Pane::Runs => runs::draw(self, screen, area),
        }
    }
}
