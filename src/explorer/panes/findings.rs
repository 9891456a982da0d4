//! What the survey says in words: of one function, of the whole firmware, and at the prompt for a fact.

use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::{Screen, span, wrap};
use crate::base::note::Place;
use crate::explorer::app::{Hit, Pane};
use crate::explorer::keys::Command;
use crate::explorer::sheet::Sheet;
use crate::explorer::theme::Theme;
use crate::survey::{Blocked, Gate, Row, Survey, table, text};

/// Lists of more notes than this are cut short; `survey --verbose` has them whole.
const MOST_NOTES: usize = 200;

/// Lines that are being put together for one pane.
struct Page {
    lines: Vec<Line<'static>>,
    theme: Theme,
    area: Rect,
}

impl Page {
    fn new(screen: &mut Screen, area: Rect, pane: Option<Pane>, title: &str) -> Self {
        let area = screen.frame(area, pane, &[(title.into(), true, None)]);
        Self { lines: Vec::new(), theme: screen.theme, area }
    }

    fn say(&mut self, words: &str, indent: usize, style: Style) {
        self.lines.extend(wrap(words, self.area.width.into(), indent, style));
    }

    fn fact(&mut self, label: &str, words: &str, style: Style) {
        let mut lines = wrap(words, usize::from(self.area.width).saturating_sub(10), 0, style);
        for (n, line) in lines.iter_mut().enumerate() {
            let label = format!(" {:9}", if n == 0 { label } else { "" });
            *line = Line::from(vec![span(label, self.theme.dim()), span(line.to_string(), style)]);
        }
        self.lines.append(&mut lines);
    }

    fn blocker(&mut self, blocked: &Blocked, is_whole: bool) {
        self.say(&format!(" {blocked}"), 3, self.theme.bad());
        let chain = blocked.chain.iter().filter(|chain| chain.contains(" > "));
        chain.for_each(|chain| self.say(&format!("   in {chain}"), 5, self.theme.dim()));
        blocked
            .help
            .iter()
            .filter(|_| is_whole)
            .for_each(|help| self.say(&format!("   {help}"), 5, self.theme.good()));
    }

    /// Fills the rest of the pane with the source around a place.
    fn source(&mut self, sheet: &Sheet, place: Option<Place>, is_marked: bool) {
        let Some((listed, place)) = sheet.listed.as_ref().zip(place.filter(|it| it.line > 0))
        else {
            return;
        };
        let room = usize::from(self.area.height).saturating_sub(self.lines.len() + 1);
        let Some(all) = listed.executable.source(&place.file).filter(|_| room > 0) else { return };
        let first = (place.line as usize - 1).saturating_sub(if is_marked { room / 3 } else { 1 });
        self.lines.push(Line::default());
        self.lines.extend(all.iter().zip(1..).skip(first).take(room).map(|(text, line)| {
            let is_it = is_marked && line == place.line;
            Line::from(vec![
                span(format!("{line:>5}"), self.theme.dim()),
                span(if is_it { "▸" } else { " " }, self.theme.bad()),
                span(text, if is_it { Style::new().bold() } else { Style::new() }),
            ])
        }));
    }

    fn judged(&self, gate: Option<Gate>) -> Style {
        if gate.is_none_or(Gate::is_met) { Style::new() } else { self.theme.bad() }
    }

    fn figures(&mut self, survey: &Survey, row: &Row) {
        let timed = |cycles| {
            table::time(survey, cycles).map(|time| format!(" ({time})")).unwrap_or_default()
        };
        let gated = |gate: Option<Gate>| {
            gate.map(|gate| format!("; {}", table::verdict(gate))).unwrap_or_default()
        };
        if let Some((high, syntactic)) = row.high.zip(row.syntactic) {
            let words = format!("≤ {high} {}{}{}", row.unit, timed(high), gated(row.budget));
            self.fact("Bound", &words, self.judged(row.budget));
            let gain = 100.0 * syntactic.saturating_sub(high) as f64 / syntactic.max(1) as f64;
            if high < syntactic {
                self.fact(
                    "",
                    &format!("{gain:.1}% under the longest path, {syntactic}, which cannot run"),
                    self.theme.good(),
                );
            }
        }
        row.way
            .iter()
            .for_each(|[from, to]| self.fact("Way", &format!("from {from} to {to}"), Style::new()));
        let Some(parts) = table::response_parts(row) else { return };
        match row.response {
            Some(cycles) => {
                let words = format!("≤ {cycles} cycles{}{}", timed(cycles), gated(row.deadline()));
                self.fact("Response", &words, self.judged(row.deadline()));
                self.fact("", &parts, self.theme.dim());
            }
            None if row.high.is_some() => {
                self.fact("Response", &format!("no bound: {parts}"), self.theme.bad())
            }
            None => {}
        }
    }
}

pub fn function(sheet: &Sheet, screen: &mut Screen, area: Rect) {
    let mut page =
        Page::new(screen, area, None, sheet.row().map_or("No function", |row| &row.name));
    let Some((listed, row)) = sheet.listed.as_ref().zip(sheet.row()) else { return };
    page.figures(&listed.survey, row);
    let obstacles = sheet.obstacles();
    if row.blocked.as_ref().is_some_and(Blocked::is_endless) {
        page.say(" It never returns, so only its stack has a bound.", 1, page.theme.dim());
    }
    if let Some(first) = obstacles.first() {
        page.blocker(first, false);
        let key = if row.high.is_some() { "f" } else { "enter" };
        let more = if obstacles.len() > 1 {
            format!(" There are {} more.", obstacles.len() - 1)
        } else {
            String::new()
        };
        page.say(&format!(" Press {key} to state what is missing.{more}"), 1, page.theme.good());
    }
    match obstacles.first() {
        Some(first) => page.source(sheet, first.place(), true),
        None => page.source(sheet, listed.executable.place(row.address), false),
    }
    screen.lines(page.area, page.lines);
}

pub fn firmware(sheet: &mut Sheet, screen: &mut Screen, area: Rect) {
    let mut page = Page::new(screen, area, sheet.notes.map(|_| Pane::Graph), "The whole firmware");
    screen.hits.push((area, Hit::Key(Command::Notes)));
    let Some(survey) = sheet.survey().filter(|_| sheet.running.is_none()) else {
        return screen.lines(
            page.area,
            [Line::from(span(" This follows when all rows are in.", page.theme.dim()))],
        );
    };
    let stack = [table::main_stack(survey), table::stack_parts(survey)]
        .into_iter()
        .filter(|it| !it.is_empty());
    let sections = [
        ("Gates", Vec::from_iter(table::conclusion(survey))),
        ("Main stack", stack.collect()),
        ("Interrupts masked", survey.masked.iter().map(table::stretch).collect()),
        ("Facts that are not saved", sheet.facts.iter().map(|fact| fact.text.clone()).collect()),
        ("Warnings", text::grouped(&survey.warnings)),
        ("Assumptions", text::grouped(&survey.assumptions)),
    ];
    for (title, notes) in sections.into_iter().filter(|section| !section.1.is_empty()) {
        page.say(&format!(" {title}"), 1, page.theme.accent());
        let style = if title == "Assumptions" { page.theme.dim() } else { Style::new() };
        notes.iter().take(MOST_NOTES).for_each(|note| page.say(&format!("  {note}"), 4, style));
    }
    let last = page.lines.len().saturating_sub(page.area.height.into());
    sheet.notes = sheet.notes.map(|scroll| scroll.min(last));
    screen.lines(page.area, page.lines.into_iter().skip(sheet.notes.unwrap_or(0)));
}

pub fn prompt(sheet: &Sheet, screen: &mut Screen, area: Rect) {
    let Some((prompt, row)) = sheet.prompt.as_ref().zip(sheet.row()) else { return };
    let mut page = Page::new(screen, area, Some(Pane::Graph), &format!("A fact for {}", row.name));
    let (suggestions, theme) = (sheet.suggestions(), page.theme);
    let blocked = suggestions.get(prompt.suggestion).map(|suggestion| suggestion.0);
    match blocked {
        Some(blocked) => page.blocker(blocked, true),
        None => page.say(
            " Nothing blocks it, but a fact such as --range n=0..8 may lower its bound.",
            1,
            theme.dim(),
        ),
    }
    prompt
        .complaint
        .iter()
        .flat_map(|it| it.lines())
        .for_each(|line| page.say(&format!(" {line}"), 3, theme.other().bold()));
    page.area.height = page.area.height.saturating_sub(1);
    page.source(sheet, blocked.and_then(Blocked::place), true);
    let other =
        format!("tab next of {} · ", crate::base::text::count(suggestions.len(), "suggestion"));
    let keys = format!(
        " enter solves again · {}esc goes back",
        if suggestions.len() > 1 { &other } else { "" }
    );
    screen.lines(
        Rect { y: page.area.bottom(), height: 1, ..page.area }.intersection(area),
        [Line::from(span(keys, theme.dim()))],
    );
    screen.lines(page.area, page.lines);
}
