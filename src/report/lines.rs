//! A path's cost, shared out over source lines.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::wording;
use crate::analysis::Prepared;
use crate::graph::{Charge, EdgeId, Graph};
use crate::loops::execute::EdgeRuns;
use crate::program::{FunctionId, Position};
use crate::timing::Cost;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LineCost {
    /// For code of an image that has no line, its function, and then `line` is 0.
    pub file: String,
    pub line: u32,
    pub cost: Cost,
    #[serde(default)]
    pub text: String,
}

/// The cost of each line, in the order that the path first meets them.
#[derive(Clone, Default)]
pub struct Lines {
    pub costs: Vec<(Position, Cost)>,
    places: FxHashMap<Position, usize>,
    /// The cost of the functions that have no lines, such as an image's library routines.
    unplaced: BTreeMap<FunctionId, Cost>,
}

impl Lines {
    /// Shares the cost of `path` out among the source lines that it runs.
    pub fn of(prepared: &Prepared, graph: &Graph, path: &[EdgeId]) -> Self {
        let mut lines = Self::default();
        lines.add_path(prepared, graph, path, &mut FxHashMap::default());
        lines
    }

    /// `None` if the path has no share for that line.
    pub fn cost(&self, position: Position) -> Option<Cost> {
        self.places.get(&position).map(|&n| self.costs[n].1)
    }

    fn add(&mut self, position: Position, cost: Cost) {
        if cost > 0 {
            let n = *self.places.entry(position).or_insert(self.costs.len());
            self.costs.resize(self.costs.len().max(n + 1), (position, 0));
            self.costs[n].1 += cost;
        }
    }

    fn add_path(
        &mut self,
        prepared: &Prepared,
        graph: &Graph,
        path: &[EdgeId],
        bodies: &mut FxHashMap<crate::graph::SummaryId, Self>,
    ) {
        let is_image = prepared.loaded.image.is_some();
        for (edge, node) in
            path.iter().map(|&edge| (&graph.dag[edge], &graph.dag[graph.source(edge)]))
        {
            let (home, mut left) = (wording::position(prepared, node), edge.cost.most);
            let mut spend = |this: &mut Self, position: Option<Position>, function, cost: Cost| {
                match position.or(home.filter(|_| function == node.function)) {
                    Some(position) => this.add(position, cost.min(left)),
                    None => *this.unplaced.entry(function).or_default() += cost.min(left),
                }
                left = left.saturating_sub(cost);
            };
            let own = edge
                .exit
                .and_then(|to| prepared.costs.functions[node.function][node.block].edge(to));
            let mut last = None;
            for line in own.iter().flat_map(|own| &own.code) {
                last = line.position.or(last);
                spend(self, last, node.function, line.cycles);
            }
            for charge in &edge.charges {
                match *charge {
                    Charge::Routine { position, .. } => {
                        spend(self, position, node.function, prepared.prices.of(charge).0.most)
                    }
                    Charge::Summary { id, .. }
                        if let Some(execution) = &prepared.unrolled.summaries[id].execution =>
                    {
                        for runs in &execution.edges {
                            shares(prepared, runs)
                                .into_iter()
                                .for_each(|(at, cost)| spend(self, at, runs.function, cost));
                        }
                    }
                    Charge::Summary { id, times } => {
                        let worst = prepared.prices.summaries[id]
                            .as_ref()
                            .and_then(|price| price.shown.as_ref());
                        let Some((worst, body)) =
                            worst.zip(prepared.unrolled.summaries[id].body.as_ref())
                        else {
                            continue;
                        };
                        if !bodies.contains_key(&id) {
                            let mut inner = Self::default();
                            inner.add_path(prepared, body, worst, bodies);
                            bodies.insert(id, inner);
                        }
                        bodies[&id].costs.iter().for_each(|&(position, cost)| {
                            spend(self, Some(position), node.function, cost * times.most)
                        });
                        for (&function, cost) in bodies[&id].unplaced.iter().filter(|_| is_image) {
                            spend(self, None, function, cost * times.most);
                        }
                    }
                }
            }
            spend(self, home, node.function, Cost::MAX);
        }
    }
}

/// What the runs of one edge cost at each of its lines.
fn shares(prepared: &Prepared, runs: &EdgeRuns) -> Vec<(Option<Position>, Cost)> {
    let block = &prepared.program().functions[runs.function].blocks[runs.block];
    let Some(edge) = prepared.costs.functions[runs.function][runs.block].edge(runs.to) else {
        return Vec::new();
    };
    let (mut last, mut left, mut shares) = (block.position, edge.cycles.most, Vec::new());
    for line in &edge.code {
        last = line.position.or(last);
        shares.push((last, line.cycles.min(left).saturating_mul(runs.count)));
        left = left.saturating_sub(line.cycles);
    }
    shares.push((block.position, left.saturating_mul(runs.count).saturating_add(runs.called)));
    shares
}

/// The cost of `path` by source line, and by function for code that has no lines.
pub fn report(prepared: &Prepared, path: &[EdgeId]) -> Vec<LineCost> {
    let program = prepared.program();
    let line = |&(position, cost): &(Position, Cost)| LineCost {
        file: program.files[position.file].name.clone(),
        line: position.line,
        cost,
        text: program.source_line(position).unwrap_or_default().trim().chars().take(200).collect(),
    };
    let symbol = |(&function, &cost): (&FunctionId, &Cost)| LineCost {
        file: program.functions[function].name.clone(),
        line: 0,
        cost,
        text: String::new(),
    };
    let Lines { costs, unplaced, .. } = Lines::of(prepared, prepared.graph(), path);
    // With no lines at all, the path's blocks say more.
    let is_mixed = prepared.loaded.image.is_some() && !costs.is_empty();
    let unplaced = unplaced.iter().filter(|it| is_mixed && *it.1 > 0);
    costs.iter().map(line).chain(unplaced.map(symbol)).collect()
}
