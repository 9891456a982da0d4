//! The unrolled graph as boxes and wires. Heavy lines are the worst path, and double lines are
//! where the longest path differs from it.

use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;
use rustc_hash::{FxHashMap, FxHashSet};
use unicode_width::UnicodeWidthChar;

use super::{Screen, fit, span};
use crate::explorer::app::{App, Hit, Pane, Tab};
use crate::explorer::layout::{Row, SIZES, Shape};
use crate::explorer::regions::Item;
use crate::explorer::view::View;
use crate::graph::{ContextKind, EdgeId, NodeId, NodeKind};
use crate::report::wording;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Weight {
    Plain,
    Longest,
    Worst,
}

const UP: usize = 1;
const DOWN: usize = 2;
const LEFT: usize = 4;
const RIGHT: usize = 8;

/// By weight, then by the set of directions that a line leaves a cell in.
const GLYPHS: [&str; 3] = [" │││─╯╮┤─╰╭├─┴┬┼", " ║║║═╝╗╣═╚╔╠═╩╦╬", " ┃┃┃━┛┓┫━┗┏┣━┻┳╋"];

struct Canvas<'a, 'b> {
    screen: &'a mut Screen<'b>,
    area: Rect,
    view: &'a View,
    /// The paths on show, the more important last.
    paths: Vec<(Weight, &'a [EdgeId])>,
    lines: FxHashMap<(i32, i32), (usize, Weight)>,
}

pub fn draw(app: &mut App, screen: &mut Screen, area: Rect) {
    let Some(session) = &mut app.session else { return };
    let (caption, area) = (
        Rect { y: area.bottom().saturating_sub(1), height: area.height.min(1), ..area },
        Rect { height: area.height.saturating_sub(1), ..area },
    );
    scroll(session.view_mut(), area);
    let view = session.view();
    let cut = session
        .cuts
        .get(app.cursors[Pane::Cuts as usize].selected)
        .filter(|_| app.focus == Pane::Cuts && view.summary.is_none());
    let marked: FxHashSet<_> = cut
        .iter()
        .flat_map(|cut| cut.0.edges())
        .map(|edge| view.layout.shape(view.graph().source(edge)))
        .collect();
    let longest = (app.tab == Tab::Why).then_some((Weight::Longest, &view.longest[..]));
    let paths = longest.into_iter().chain([(Weight::Worst, &view.path[..])]).collect();
    let mut canvas = Canvas { screen, area, view, paths, lines: FxHashMap::default() };

    let rows = &view.layout.rows;
    let first = rows.partition_point(|row| row.y <= view.scroll.1).saturating_sub(1);
    let shown = first..rows.partition_point(|row| row.y < view.scroll.1 + i32::from(area.height));
    shown.clone().for_each(|n| canvas.wires(n));
    canvas.ink();
    for row in &rows[shown] {
        for &n in &row.shapes {
            let nodes = view.regions.nodes(view.layout.shapes[n].item);
            let condition = session
                .conditions
                .iter()
                .find(|condition| view.summary.is_none() && nodes.contains(&condition.0.index()));
            canvas.shape(
                row,
                n,
                marked.contains(&n),
                condition.map(|condition| condition.1),
                app.focus == Pane::Graph,
            );
        }
        canvas.labels(row);
    }
    let text = match (cut, app.tab) {
        (Some(_), _) => "● in the selected cut".into(),
        (_, Tab::Why) => "━ worst path   ═ longest path".into(),
        _ => format!(
            "{}{}",
            if view.summary.is_some() { "summary (esc) › " } else { "" },
            chain(view, view.selected)
        ),
    };
    screen.lines(caption, [Line::from(span(fit(&text, caption.width.into()), app.theme.dim()))]);
}

/// Keeps the selected box in sight, with some of what follows it.
fn scroll(view: &mut View, area: Rect) {
    let (shape, (width, height)) =
        (&view.layout.shapes[view.layout.shape(view.selected)], SIZES[view.layout.zoom]);
    let (y, room) = (view.layout.rows[shape.row].y, i32::from(area.height));
    let margin = ((room - height) / 3).max(0);
    let last = view.layout.rows.last().map_or(0, |row| row.y + height - room);
    view.scroll.1 =
        view.scroll.1.max(y + height + margin - room).min(y - margin / 2).min(last).max(0);
    view.scroll.0 = (shape.x + width - i32::from(area.width)).min(shape.x).max(0);
}

/// The calls and iterations around a node, outermost first.
fn chain(view: &View, node: NodeId) -> String {
    let (contexts, program) = (&view.prepared.unrolled.contexts, view.prepared.program());
    let around = crate::graph::enclosing(contexts, view.graph().dag[node].context);
    let words = around.take(12).filter_map(|context| match context.kind {
        ContextKind::Call => Some(program.functions[context.function].name.clone()),
        ContextKind::Iteration(number) => {
            Some(number.map_or("#any".into(), |number| format!("#{number}")))
        }
        ContextKind::Loop => None,
    });
    words.collect::<Vec<_>>().into_iter().rev().collect::<Vec<_>>().join(" › ")
}

impl Canvas<'_, '_> {
    fn style(&self, weight: Weight) -> Style {
        let theme = self.screen.theme;
        [theme.dim(), theme.other(), theme.path()][weight as usize]
    }

    fn text(&mut self, mut x: i32, y: i32, text: &str, style: Style) {
        let y = y - self.view.scroll.1;
        for letter in text.chars().filter(|_| (0..i32::from(self.area.height)).contains(&y)) {
            let (column, width) = (x - self.view.scroll.0, letter.width().unwrap_or(0) as i32);
            if width > 0 && column >= 0 && column + width <= i32::from(self.area.width) {
                self.screen.buffer[(self.area.x + column as u16, self.area.y + y as u16)]
                    .set_char(letter)
                    .set_style(Style::reset().patch(style));
            }
            x += width;
        }
    }

    /// The heaviest path that goes into `target` from a shape that `from` accepts.
    fn weight(&self, target: usize, from: impl Fn(usize) -> bool) -> Weight {
        let (view, graph) = (self.view, self.view.graph());
        let start = view.regions.nodes(view.layout.shapes[target].item).start;
        let enters = |path: &[EdgeId]| {
            let edge = path.get(path.partition_point(|&edge| graph.target(edge).index() < start));
            edge.is_some_and(|&edge| {
                view.layout.shape(graph.target(edge)) == target
                    && from(view.layout.shape(graph.source(edge)))
            })
        };
        self.paths.iter().rev().find(|path| enters(path.1)).map_or(Weight::Plain, |path| path.0)
    }

    fn line(&mut self, from: (i32, i32), to: (i32, i32), weight: Weight) {
        let (start, end, left) = (from.min(to), from.max(to), self.view.scroll.0);
        let (forward, backward) = if start.0 == end.0 { (DOWN, UP) } else { (RIGHT, LEFT) };
        for x in start.0.max(left)..=end.0.min(left + i32::from(self.area.width)) {
            for y in start.1.max(self.view.scroll.1)
                ..=end.1.min(self.view.scroll.1 + i32::from(self.area.height))
            {
                let cell = self.lines.entry((x, y)).or_insert((0, weight));
                *cell = (
                    cell.0
                        | if (x, y) == end { 0 } else { forward }
                        | if (x, y) == start { 0 } else { backward },
                    cell.1.max(weight),
                );
            }
        }
    }

    fn wires(&mut self, number: usize) {
        let layout = &self.view.layout;
        let (row, Some(next)) = (&layout.rows[number], layout.rows.get(number + 1)) else { return };
        let bottom = row.y + SIZES[layout.zoom].1 - 1;
        for wire in &row.wires {
            let weight = self.weight(wire.target, |shape| {
                wire.source.map_or(layout.shapes[shape].row < number, |source| source == shape)
            });
            let (top, turn) = (
                if wire.source.is_some() { bottom } else { row.y },
                (bottom + 1 + i32::from(layout.zoom > 0) + wire.track).min(next.y - 1),
            );
            self.line((wire.from, top), (wire.from, turn), weight);
            self.line((wire.from, turn), (wire.to, turn), weight);
            self.line((wire.to, turn), (wire.to, next.y), weight);
        }
    }

    fn ink(&mut self) {
        for ((x, y), (directions, weight)) in std::mem::take(&mut self.lines) {
            let glyph: String = GLYPHS[weight as usize].chars().skip(directions).take(1).collect();
            self.text(x, y, &glyph, self.style(weight));
        }
    }

    /// The cost of each way out of a block that has several.
    fn labels(&mut self, row: &Row) {
        let (view, graph) = (self.view, self.view.graph());
        for wire in row.wires.iter().filter(|_| view.layout.zoom > 0) {
            let Some(source) = wire.source else { continue };
            let weight = self.weight(wire.target, |shape| shape == source);
            let y = row.y + SIZES[view.layout.zoom].1;
            let own = if view.visits(&view.path, view.layout.shapes[source].item) {
                "┳"
            } else {
                "┬"
            };
            self.text(
                wire.from,
                y - 1,
                if weight == Weight::Longest {
                    "╥"
                } else if weight == Weight::Plain && own == "┳" {
                    "┯"
                } else {
                    own
                },
                self.style(weight),
            );
            let ways = graph.outgoing(graph.source(wire.edge)).count();
            if matches!(view.layout.shapes[source].item, Item::Node(_)) && (2..=3).contains(&ways) {
                self.text(
                    wire.from + 1,
                    y,
                    &graph.dag[wire.edge].cost.most.to_string(),
                    self.style(weight),
                );
            }
        }
    }

    /// A box's title, its text, and its cost.
    fn describe(&self, shape: &Shape) -> (String, String, String) {
        let (view, graph, prepared) = (self.view, self.view.graph(), &*self.view.prepared);
        let on_path =
            view.visits(&view.path, shape.item).then(|| view.cost_in(shape.item).to_string());
        let id = match shape.item {
            Item::Region(id) => {
                let blocks = format!("▸ {} blocks", view.regions.all[id].nodes.len());
                return (
                    view.regions.title(prepared, graph, id),
                    blocks,
                    on_path.unwrap_or_else(|| format!("≤{}", shape.dearest)),
                );
            }
            Item::Node(id) => id,
        };
        let (node, costs) =
            (&graph.dag[id], || graph.outgoing(id).map(|edge| graph.dag[edge].cost.most));
        let cost = on_path.unwrap_or_else(|| {
            format!(
                "{}{}",
                if costs().min() == costs().max() { "" } else { "≤" },
                costs().max().unwrap_or(0)
            )
        });
        let block = &prepared.program().functions[node.function].blocks[node.block];
        let position = block
            .end_position
            .filter(|_| costs().nth(1).is_some())
            .or(wording::position(prepared, node));
        let title =
            position.map_or(block.name.clone(), |position| wording::short(prepared, position));
        let source = position
            .and_then(|position| prepared.program().source_line(position))
            .map(str::trim)
            .filter(|line| line.len() > 1);
        match node.kind {
            NodeKind::Exit => (
                "exit".into(),
                if view.summary.is_some() { "end of the body" } else { "return" }.into(),
                String::new(),
            ),
            NodeKind::Summary(_) => {
                let charge = graph.outgoing(id).find_map(|edge| graph.dag[edge].charges.last());
                (
                    format!("summary {title}"),
                    format!(
                        "▸ {}",
                        charge.map(|charge| prepared.describe_charge(charge)).unwrap_or_default()
                    ),
                    cost,
                )
            }
            _ if position.is_none() => {
                (title, crate::base::text::count(block.listing.len(), "instruction"), cost)
            }
            _ => (title, source.unwrap_or(&block.name).into(), cost),
        }
    }

    fn shape(
        &mut self,
        row: &Row,
        number: usize,
        marked: bool,
        condition: Option<bool>,
        focused: bool,
    ) {
        let (view, theme) = (self.view, self.screen.theme);
        let (shape, (width, height)) = (&view.layout.shapes[number], SIZES[view.layout.zoom]);
        let place = (shape.x - view.scroll.0, row.y - view.scroll.1);
        if place.0 + width <= 0 || place.0 >= i32::from(self.area.width) {
            return;
        }
        let weight = self
            .paths
            .iter()
            .rev()
            .find(|path| view.visits(path.1, shape.item))
            .map_or(Weight::Plain, |path| path.0);
        let (title, text, cost) = self.describe(shape);
        let title = format!(
            "{}{}{title}",
            if marked { "● " } else { "" },
            condition.map_or("", |visited| if visited { "FORCED " } else { "FORBIDDEN " })
        );
        let border = if marked { theme.accent() } else { self.style(weight) };
        let face = match (view.layout.shape(view.selected) == number, weight) {
            (true, _) => theme.selected(focused),
            (_, Weight::Plain) => theme.dim(),
            _ => Style::new(),
        };
        let glyph = |directions: usize| {
            GLYPHS[weight as usize].chars().nth(directions).unwrap_or(' ').to_string()
        };
        let inner = width as usize - 2;
        let with_cost = |text: &str| {
            format!("{} {cost}", fit(text, inner.saturating_sub(cost.chars().count() + 1)))
        };
        let mut faces = vec![with_cost(if height == 1 { &title } else { &text })];
        if height > 3 {
            let first = NodeId::new(view.regions.nodes(shape.item).start);
            faces.push(fit(
                &format!(
                    "{} · {}",
                    wording::block_name(&view.prepared, &view.graph().dag[first]),
                    chain(view, first)
                ),
                inner,
            ));
        }
        for (y, line) in (row.y + i32::from(height > 1)..).zip(faces) {
            self.text(shape.x, y, &format!("{0}{1:inner$}{0}", glyph(UP | DOWN), ""), border);
            self.text(shape.x + 1, y, &line, face);
        }
        if height > 1 {
            let rule = glyph(LEFT | RIGHT).repeat(inner);
            self.text(
                shape.x,
                row.y,
                &format!("{}{rule}{}", glyph(DOWN | RIGHT), glyph(DOWN | LEFT)),
                border,
            );
            self.text(
                shape.x + 2,
                row.y,
                &glyph(LEFT | RIGHT | if shape.row > 0 { UP } else { 0 }),
                border,
            );
            self.text(
                shape.x + 3,
                row.y,
                &format!(" {} ", fit(&title, inner - 4).trim_end()),
                border,
            );
            self.text(
                shape.x,
                row.y + height - 1,
                &format!("{}{rule}{}", glyph(UP | RIGHT), glyph(UP | LEFT)),
                border,
            );
        }
        let corner = (self.area.x + place.0.max(0) as u16, self.area.y + place.1.max(0) as u16);
        let hit = Rect::new(
            corner.0,
            corner.1,
            (width + place.0.min(0)) as u16,
            (height + place.1.min(0)).max(0) as u16,
        );
        self.screen.hits.push((
            hit.intersection(self.area),
            Hit::Node(NodeId::new(view.regions.nodes(shape.item).start)),
        ));
    }
}
