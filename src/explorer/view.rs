//! One graph on show: what is folded, what is selected, and where a path's cost lies.

use std::cell::OnceCell;
use std::sync::Arc;

use super::flame::Flame;
use super::layout::Diagram;
use super::regions::{Item, Regions};
use crate::analysis::Prepared;
use crate::graph::{EdgeId, Graph, NodeId, Path, SummaryId};
use crate::program::Position;
use crate::report::lines::Lines;
use crate::report::waits::Split;
use crate::timing::Cost;

/// A graph opens with about this many boxes.
const OPENING_ITEMS: usize = 70;

pub struct View {
    pub prepared: Arc<Prepared>,
    /// `None` for the function's own graph.
    pub summary: Option<SummaryId>,
    pub regions: Arc<Regions>,
    pub open: Vec<bool>,
    pub zoom: usize,
    pub layout: Diagram,
    /// Counts the changes of folds and zoom; the layout is that of `laid_out`.
    pub revision: u64,
    pub laid_out: u64,
    pub selected: NodeId,
    pub scroll: (i32, i32),
    pub longest: Path,
    pub path: Path,
    /// By node, what the path has cost before it.
    spent: Vec<Cost>,
    pub lines: Lines,
    flame: OnceCell<Flame>,
    pub split: Option<Split>,
    pub dearest_lines: Vec<(Position, Cost)>,
}

pub fn graph_of(prepared: &Prepared, summary: Option<SummaryId>) -> &Graph {
    summary.and_then(|id| prepared.unrolled.summaries[id].body.as_ref()).unwrap_or(prepared.graph())
}

impl View {
    pub fn new(prepared: Arc<Prepared>, summary: Option<SummaryId>) -> Self {
        let graph = graph_of(&prepared, summary);
        let regions = Regions::of(&prepared, graph);
        // Whole levels open at a time, so that like things look alike.
        let (mut open, mut level, mut shown) = (vec![false; regions.all.len()], vec![0], 1);
        while !level.is_empty() {
            shown += level.iter().map(|&id| regions.all[id].children.len() - 1).sum::<usize>();
            if shown > OPENING_ITEMS && open[0] {
                break;
            }
            level.iter().for_each(|&id| open[id] = true);
            let inner = level.iter().flat_map(|&id| &regions.all[id].children);
            level = inner
                .filter_map(|&item| if let Item::Region(id) = item { Some(id) } else { None })
                .collect();
        }
        let mut view = Self {
            layout: Diagram::new(graph, &regions, &regions.visible(&open), 1),
            longest: graph
                .longest_path(|edge| Some(graph.dag[edge].syntactic))
                .unwrap_or_default()
                .1,
            selected: graph.entry(),
            regions: Arc::new(regions),
            zoom: 1,
            revision: 0,
            laid_out: 0,
            scroll: (0, 0),
            path: Path::new(),
            spent: Vec::new(),
            lines: Lines::default(),
            flame: OnceCell::new(),
            split: None,
            dearest_lines: Vec::new(),
            open,
            summary,
            prepared,
        };
        let worst =
            summary.and_then(|id| view.prepared.prices.summaries[id].as_ref()?.shown.clone());
        view.set_path(worst.unwrap_or_default());
        view
    }

    pub fn graph(&self) -> &Graph {
        graph_of(&self.prepared, self.summary)
    }

    pub fn set_path(&mut self, path: Path) {
        let graph = self.graph();
        let mut spent = vec![0; graph.dag.node_count() + 1];
        path.iter()
            .for_each(|&edge| spent[graph.source(edge).index() + 1] = graph.dag[edge].cost.most);
        (1..spent.len()).for_each(|n| spent[n] += spent[n - 1]);
        (self.lines, self.split) =
            (Lines::of(&self.prepared, graph, &path), Split::of(&self.prepared, graph, &path));
        self.dearest_lines.clone_from(&self.lines.costs);
        self.dearest_lines.sort_by_key(|line| std::cmp::Reverse(line.1));
        (self.path, self.spent, self.flame) = (path, spent, OnceCell::new());
    }

    pub fn flame(&self) -> &Flame {
        self.flame.get_or_init(|| Flame::of(&self.prepared, self.graph(), &self.path))
    }

    /// What the path costs inside an item.
    pub fn cost_in(&self, item: Item) -> Cost {
        let nodes = self.regions.nodes(item);
        self.spent[nodes.end] - self.spent[nodes.start]
    }

    /// The first edge of `path` that leaves a node from `start` on.
    pub fn edge_from(&self, path: &[EdgeId], start: usize) -> Option<EdgeId> {
        path.get(path.partition_point(|&edge| self.graph().source(edge).index() < start)).copied()
    }

    pub fn visits(&self, path: &[EdgeId], item: Item) -> bool {
        let nodes = self.regions.nodes(item);
        self.edge_from(path, nodes.start)
            .map_or(!path.is_empty() && nodes.end > self.graph().exit().index(), |edge| {
                self.graph().source(edge).index() < nodes.end
            })
    }

    /// The way out of the selected node: the path's, or else the dearest.
    pub fn selected_edge(&self) -> Option<EdgeId> {
        self.graph().outgoing(self.selected).max_by_key(|edge| {
            (self.path.binary_search(edge).is_ok(), self.graph().dag[*edge].cost.most)
        })
    }

    pub fn selected_item(&self) -> Item {
        self.layout.shapes[self.layout.shape(self.selected)].item
    }

    pub fn set_open(&mut self, id: usize, open: bool) {
        self.revision += u64::from(std::mem::replace(&mut self.open[id], open) != open);
    }

    /// Selects a node, and opens what hides it.
    pub fn reveal(&mut self, node: NodeId) {
        self.selected = node;
        Arc::clone(&self.regions)
            .enclosing(Item::Node(node))
            .for_each(|id| self.set_open(id, true));
    }

    fn select_shape(&mut self, shape: usize) {
        self.selected = NodeId::new(self.regions.nodes(self.layout.shapes[shape].item).start);
    }

    /// Moves by rows, to the box that is nearest sideways.
    pub fn move_down(&mut self, rows: isize) {
        let here = &self.layout.shapes[self.layout.shape(self.selected)];
        let row =
            &self.layout.rows[here.row.saturating_add_signed(rows).min(self.layout.rows.len() - 1)];
        let nearest = row
            .shapes
            .iter()
            .copied()
            .min_by_key(|&shape| self.layout.shapes[shape].x.abs_diff(here.x));
        nearest.into_iter().for_each(|shape| self.select_shape(shape));
    }

    pub fn move_sideways(&mut self, by: isize) {
        let here = self.layout.shape(self.selected);
        let row = &self.layout.rows[self.layout.shapes[here].row].shapes;
        let next = row
            .iter()
            .position(|&shape| shape == here)
            .and_then(|n| row.get(n.checked_add_signed(by)?).copied());
        next.into_iter().for_each(|shape| self.select_shape(shape));
    }

    /// To the next or the previous box on the path.
    pub fn along_path(&mut self, forward: bool) {
        let (graph, nodes) = (self.graph(), self.regions.nodes(self.selected_item()));
        let before = self.path.partition_point(|&edge| graph.source(edge).index() < nodes.start);
        let next = match forward {
            true => self
                .edge_from(&self.path, nodes.end)
                .map(|edge| graph.source(edge))
                .or(Some(graph.exit())),
            false => before.checked_sub(1).map(|n| graph.source(self.path[n])),
        };
        next.into_iter().for_each(|node| self.select_shape(self.layout.shape(node)));
    }

    /// The regions on the path and their depths, the dearest first at each level.
    pub fn outline(&self) -> Vec<(Item, usize)> {
        let (mut work, mut rows) = (vec![(Item::Region(0), 0usize)], Vec::new());
        let total = self.cost_in(Item::Region(0));
        while let Some((item, depth)) = work.pop() {
            rows.extend(depth.checked_sub(1).map(|depth| (item, depth)));
            // What is under a fiftieth of the path shows only when it is unfolded by hand.
            if let Item::Region(id) = item
                && (id == 0 || self.cost_in(item) * 50 >= total)
            {
                let inner = self.regions.all[id].children.iter().filter(|&&child| {
                    self.cost_in(child) > 0 && (id == 0 || matches!(child, Item::Region(_)))
                });
                let mut inner: Vec<_> = inner.map(|&child| (child, depth + 1)).collect();
                inner.sort_by_key(|&(child, _)| {
                    (self.cost_in(child), std::cmp::Reverse(self.regions.nodes(child).start))
                });
                work.extend(inner);
            }
        }
        rows
    }

    /// The first node on the path with code from this line.
    pub fn node_of_line(&self, position: Position) -> Option<NodeId> {
        let program = self.prepared.program();
        self.path.iter().map(|&edge| self.graph().source(edge)).find(|&id| {
            let node = &self.graph().dag[id];
            let block = &program.functions[node.function].blocks[node.block];
            block.end_position == Some(position)
                || block
                    .instructions
                    .iter()
                    .any(|instruction| instruction.position == Some(position))
        })
    }

    /// The next node, going round, whose function, block, place or source holds `text`.
    pub fn find(&self, text: &str) -> Option<NodeId> {
        let (program, text, count) =
            (self.prepared.program(), text.to_lowercase(), self.graph().dag.node_count());
        let mut known = rustc_hash::FxHashMap::default();
        (1..=count).map(|n| NodeId::new((self.selected.index() + n) % count)).find(|&id| {
            let node = &self.graph().dag[id];
            *known.entry((node.function, node.block)).or_insert_with(|| {
                let (function, has) = (&program.functions[node.function], |words: &str| {
                    words.to_lowercase().contains(&text)
                });
                let block = &function.blocks[node.block];
                let mut lines: Vec<_> = block
                    .instructions
                    .iter()
                    .filter_map(|i| i.position)
                    .chain(block.end_position)
                    .collect();
                lines.dedup();
                has(&block.name)
                    || node.block.index() == 0 && has(&function.name)
                    || lines.into_iter().any(|at| {
                        program.source_line(at).is_some_and(has)
                            || text.contains(':')
                                && crate::report::wording::short(&self.prepared, at)
                                    .to_lowercase()
                                    .ends_with(&text)
                    })
            })
        })
    }
}
