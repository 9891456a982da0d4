//! Places boxes in rows and routes the edges between them, in time linear in the drawing.
//!
//! Edges that skip rows share one lane for each target, which keeps early exits narrow.

use rustc_hash::FxHashMap;

use super::regions::{Item, Regions};
use crate::graph::{EdgeId, Graph, NodeId};
use crate::timing::Cost;

/// A box's width and height at each zoom level.
pub const SIZES: [(i32, i32); 3] = [(16, 1), (26, 3), (44, 4)];

pub struct Shape {
    pub item: Item,
    pub x: i32,
    pub row: usize,
    /// For a folded region, the most that a path costs inside.
    pub dearest: Cost,
}

/// A line from one row to the next.
pub struct Wire {
    pub from: i32,
    pub to: i32,
    pub track: i32,
    /// The shape that it leaves; `None` if it continues a lane.
    pub source: Option<usize>,
    /// The shape that it leads to in the end.
    pub target: usize,
    /// One of the edges that it stands for.
    pub edge: EdgeId,
}

#[derive(Default)]
pub struct Row {
    pub y: i32,
    pub shapes: Vec<usize>,
    /// The lanes that pass: where, and to which shape.
    pub lanes: Vec<(i32, usize)>,
    pub wires: Vec<Wire>,
}

#[derive(Default)]
pub struct Diagram {
    pub zoom: usize,
    pub shapes: Vec<Shape>,
    pub rows: Vec<Row>,
    /// By node, the shape that shows it.
    pub shape_of: Vec<u32>,
}

impl Diagram {
    pub fn shape(&self, node: NodeId) -> usize {
        self.shape_of[node.index()] as usize
    }

    pub fn new(graph: &Graph, regions: &Regions, items: &[Item], zoom: usize) -> Self {
        let mut layout = Self { zoom, ..Self::default() };
        for (n, &item) in items.iter().enumerate() {
            layout.shape_of.extend(regions.nodes(item).map(|_| n as u32));
            let dearest = if let Item::Region(id) = item { regions.dearest(graph, id) } else { 0 };
            layout.shapes.push(Shape { item, x: 0, row: 0, dearest });
        }
        let mut links = vec![Vec::<(usize, EdgeId)>::new(); items.len()];
        for edge in graph.dag.edge_indices() {
            let (from, to) = (layout.shape(graph.source(edge)), layout.shape(graph.target(edge)));
            if from != to && links[from].last().is_none_or(|last| last.0 != to) {
                links[from].push((to, edge));
                layout.shapes[to].row = layout.shapes[to].row.max(layout.shapes[from].row + 1);
            }
        }
        let ((width, height), mut wires) = (SIZES[zoom], Vec::<Wire>::new());
        let mut y = 0;
        while layout.rows.is_empty() || !wires.is_empty() {
            let mut row = layout.place(&mut wires, width);
            if let Some(above) = layout.rows.last_mut() {
                y += height
                    + assign_tracks(&mut wires).max(1)
                    + i32::from(zoom > 0 && wires.iter().any(|wire| wire.from != wire.to));
                above.wires = std::mem::take(&mut wires);
            }
            row.y = y;
            wires.extend(row.lanes.iter().map(|&(x, target)| Wire {
                from: x,
                to: x,
                track: 0,
                source: None,
                target,
                edge: EdgeId::end(),
            }));
            for &shape in &row.shapes {
                let (x, count) = (layout.shapes[shape].x, links[shape].len() as i32);
                for (n, &(target, edge)) in (0..).zip(&links[shape]) {
                    let from = x
                        + PORT
                        + n * (width - 2 * PORT - 6 * i32::from(zoom > 0)) / (count - 1).max(1);
                    wires.push(Wire {
                        from,
                        to: from,
                        track: 0,
                        source: Some(shape),
                        target,
                        edge,
                    });
                }
            }
            layout.rows.push(row);
        }
        layout
    }

    /// Makes the next row: each box or lane as near as it can be under the leftmost wire into it.
    fn place(&mut self, wires: &mut [Wire], width: i32) -> Row {
        let (number, mut row) = (self.rows.len(), Row::default());
        let mut wished = FxHashMap::<usize, i32>::from_iter((number == 0).then_some((0, PORT)));
        wires.iter().for_each(|wire| {
            _ = wished
                .entry(wire.target)
                .and_modify(|x| *x = wire.from.min(*x))
                .or_insert(wire.from)
        });
        let mut order: Vec<_> = wished.iter().map(|(&target, &x)| (x, target)).collect();
        order.sort_unstable();
        let mut free = 0;
        for (x, target) in order {
            let port = if self.shapes[target].row == number {
                // Boxes keep to the left, where the reader is.
                self.shapes[target].x = free;
                row.shapes.push(target);
                free += width + 1;
                self.shapes[target].x + PORT
            } else {
                let x = x.max(free).min(free + width);
                row.lanes.push((x, target));
                free = x + 2;
                x
            };
            wished.insert(target, port);
        }
        wires.iter_mut().for_each(|wire| wire.to = wished[&wire.target]);
        row
    }
}

/// How far from a box's left side its first wire is.
const PORT: i32 = 2;

/// Gives the wires to each target a line to run along, and returns how many lines there are.
fn assign_tracks(wires: &mut [Wire]) -> i32 {
    let mut spans = FxHashMap::<usize, (i32, i32, i32)>::default();
    for wire in wires.iter().filter(|wire| wire.from != wire.to) {
        let span = spans.entry(wire.target).or_insert((wire.to, wire.to, wire.to));
        *span = (span.0.min(wire.from), span.1.max(wire.from), span.2);
    }
    // Wires that go right turn in order from the right, and the others from the left: no crossings.
    let mut order: Vec<_> = spans.into_iter().collect();
    order.sort_unstable_by_key(|&(target, (left, right, to))| {
        (to < right, if to < right { left } else { -left }, target)
    });
    let (mut placed, mut tracks) = (Vec::<(i32, i32, i32)>::new(), FxHashMap::default());
    for (target, (left, right, _)) in order {
        let track = placed
            .iter()
            .filter(|other| other.0 <= right + 1 && left <= other.1 + 1)
            .map(|other| other.2 + 1)
            .max()
            .unwrap_or(0);
        placed.push((left, right, track));
        tracks.insert(target, track);
    }
    wires.iter_mut().for_each(|wire| wire.track = tracks.get(&wire.target).copied().unwrap_or(0));
    placed.iter().map(|span| span.2 + 1).max().unwrap_or(0)
}
