//! A path's cost by call and loop. The calls of one function from one place make one frame.

use rustc_hash::FxHashMap;

use crate::analysis::Prepared;
use crate::graph::{ContextId, ContextKind, EdgeId, Graph, NodeId, NodeKind, SummaryId};
use crate::report::wording;
use crate::timing::Cost;

/// How deep summaries inside summaries are opened.
const MOST_SUMMARIES: usize = 4;

pub struct Frame {
    pub name: String,
    pub parent: Option<usize>,
    pub depth: usize,
    /// Where it starts and what it spans, in the cost of the whole path.
    pub start: Cost,
    pub cost: Cost,
    /// The first node on the path that lies in it, or that summarises it.
    pub node: NodeId,
}

/// Frame 0 is the whole path, and a parent comes before its children.
#[derive(Default)]
pub struct Flame {
    pub frames: Vec<Frame>,
}

struct Builder<'a> {
    prepared: &'a Prepared,
    frames: Vec<Frame>,
    children: FxHashMap<(Option<usize>, String), usize>,
}

/// Where the nodes of one graph go.
#[derive(Clone, Copy)]
struct Scope {
    /// The frame of the summary whose body the graph is, with its context and its node.
    outer: Option<(usize, ContextId, NodeId)>,
    /// What the summary costs in all, and what one pass of its body does.
    scale: (Cost, Cost),
    depth: usize,
}

impl Flame {
    pub fn of(prepared: &Prepared, graph: &Graph, path: &[EdgeId]) -> Self {
        let mut builder = Builder { prepared, frames: Vec::new(), children: FxHashMap::default() };
        builder.add(graph, path, Scope { outer: None, scale: (1, 1), depth: 0 });
        let mut frames = builder.frames;
        // So far each has only its own cost.
        for n in (0..frames.len()).rev() {
            frames[n].parent.into_iter().for_each(|parent| frames[parent].cost += frames[n].cost);
        }
        let mut next = vec![0; frames.len()];
        for n in 0..frames.len() {
            if let Some(parent) = frames[n].parent {
                (frames[n].start, next[n]) = (next[parent], next[parent]);
                next[parent] += frames[n].cost;
            }
        }
        Self { frames }
    }

    /// Down to the dearest callee, or up to the caller.
    pub fn vertical(&self, from: usize, by: isize) -> usize {
        let children = (0..self.frames.len()).filter(|&n| self.frames[n].parent == Some(from));
        match by > 0 {
            true => children.max_by_key(|&n| self.frames[n].cost),
            false => self.frames.get(from).and_then(|frame| frame.parent),
        }
        .unwrap_or(from)
    }

    /// The next frame of the same depth.
    pub fn sideways(&self, from: usize, by: isize) -> usize {
        let Some(own) = self.frames.get(from) else { return 0 };
        let mut row: Vec<_> =
            (0..self.frames.len()).filter(|&n| self.frames[n].depth == own.depth).collect();
        row.sort_by_key(|&n| self.frames[n].start);
        let next = row
            .iter()
            .position(|&n| n == from)
            .and_then(|place| row.get(place.checked_add_signed(by)?));
        next.copied().unwrap_or(from)
    }
}

impl Builder<'_> {
    fn child(&mut self, parent: Option<usize>, name: String, node: NodeId) -> usize {
        *self.children.entry((parent, name)).or_insert_with_key(|(_, name)| {
            let depth = parent.map_or(0, |parent| self.frames[parent].depth + 1);
            self.frames.push(Frame { name: name.clone(), parent, depth, start: 0, cost: 0, node });
            self.frames.len() - 1
        })
    }

    fn loop_name(&self, position: Option<crate::program::Position>) -> String {
        position.map_or("loop".into(), |at| format!("loop {}", wording::short(self.prepared, at)))
    }

    fn frame_of(
        &mut self,
        id: ContextId,
        node: NodeId,
        scope: Scope,
        known: &mut FxHashMap<ContextId, usize>,
    ) -> usize {
        let context = self.prepared.unrolled.contexts[id];
        let summary = scope.outer.filter(|outer| outer.1 == id || context.parent.is_none());
        if let Some(frame) = summary.map(|outer| outer.0).or(known.get(&id).copied()) {
            return frame;
        }
        let parent = context.parent.map(|parent| self.frame_of(parent, node, scope, known));
        let frame = match (context.kind, parent) {
            (ContextKind::Iteration(_), Some(parent)) => parent,
            (ContextKind::Loop, _) => self.child(parent, self.loop_name(context.position), node),
            _ => self.child(
                parent,
                self.prepared.program().functions[context.function].name.clone(),
                node,
            ),
        };
        known.insert(id, frame);
        frame
    }

    fn add(&mut self, graph: &Graph, path: &[EdgeId], scope: Scope) {
        let mut known = FxHashMap::default();
        // Rounding the running sum keeps the parts adding up to the whole.
        let scaled = |cost: Cost| {
            (u128::from(cost) * u128::from(scope.scale.0) / u128::from(scope.scale.1)) as Cost
        };
        let mut spent = 0;
        for &edge in path {
            let (id, before) = (graph.source(edge), spent);
            spent += graph.dag[edge].cost.most;
            let (node, cost) = (&graph.dag[id], scaled(spent) - scaled(before));
            let shown = scope.outer.map_or(id, |outer| outer.2);
            let frame = self.frame_of(node.context, shown, scope, &mut known);
            match node.kind {
                NodeKind::Summary(summary) => {
                    self.add_summary(summary, (frame, node.context, shown), cost, scope.depth)
                }
                _ => self.frames[frame].cost += cost,
            }
        }
    }

    fn add_summary(
        &mut self,
        id: SummaryId,
        (around, context, node): (usize, ContextId, NodeId),
        cost: Cost,
        depth: usize,
    ) {
        let (prepared, summary) = (self.prepared, &self.prepared.unrolled.summaries[id]);
        let function = || prepared.program().functions[summary.function].name.clone();
        let name = summary.loop_position.map_or_else(function, |position| self.loop_name(position));
        let frame = if self.frames[around].name == name {
            around
        } else {
            self.child(Some(around), name, node)
        };
        let worst = prepared.prices.summaries[id].as_ref().and_then(|price| price.shown.as_ref());
        let body = summary.body.as_ref().zip(worst).filter(|_| depth < MOST_SUMMARIES);
        let once = body
            .map_or(0, |(graph, worst)| worst.iter().map(|&edge| graph.dag[edge].cost.most).sum());
        match body.filter(|_| once > 0) {
            Some((graph, worst)) => self.add(
                graph,
                worst,
                Scope {
                    outer: Some((frame, context, node)),
                    scale: (cost, once),
                    depth: depth + 1,
                },
            ),
            None => self.frames[frame].cost += cost,
        }
    }
}
