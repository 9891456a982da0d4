//! The paper's two ways to put costs in the formula.

use super::{Cut, Portion, Problem};
use crate::formula::cost::{Amount, CostFormula};
use crate::graph::{EdgeId, NodeId};
use crate::search::Encoding;

/// Writes the cost of a path as a formula for a solver.
pub struct Encoder<'a> {
    problem: &'a Problem<'a>,
    encoding: Encoding,
    /// The cost of each edge, or the time at each node.
    named: Vec<Amount>,
    pub formula: CostFormula,
}

impl<'a> Encoder<'a> {
    /// Builds the whole formula, with `cuts` as further limits.
    pub fn new(problem: &'a Problem<'a>, encoding: Encoding, cuts: &[Cut]) -> Self {
        let graph = problem.graph;
        let facts = problem.facts.iter().copied().chain([graph.dag[graph.exit()].reach]).collect();
        let mut formula = CostFormula {
            facts,
            definitions: Vec::new(),
            cuts: Vec::new(),
            total: Amount::Const(0),
        };
        let weight = |edge| Amount::Const(problem.weight(edge).unwrap_or(0));
        let mut named = Vec::new();
        match encoding {
            Encoding::Sum => {
                for edge in graph.dag.edge_indices() {
                    let (from, to) = graph.ends(edge);
                    let name = format!("c{}_{}_{}", edge.index(), from.index(), to.index());
                    named.push(formula.define(name, weight(edge).when(graph.dag[edge].taken)));
                }
                formula.total = formula.define("cost".into(), Amount::Sum(named.clone()));
            }
            Encoding::Counter => {
                for node in graph.dag.node_indices() {
                    let by = |edge| {
                        Amount::Sum(vec![
                            Amount::clone(&named[graph.source(edge).index()]),
                            weight(edge),
                        ])
                    };
                    let mut edges = graph.incoming(node);
                    let first = edges.next().map_or(Amount::Const(0), by);
                    let time = edges.fold(first, |other, edge| {
                        Amount::Ite(graph.dag[edge].taken, Box::new(by(edge)), Box::new(other))
                    });
                    let name = if node == graph.exit() {
                        "cost".into()
                    } else {
                        format!("time{}", node.index())
                    };
                    formula.total = formula.define(name, time);
                    named.push(formula.total.clone());
                }
            }
        }
        for edge in graph.dag.edge_indices().filter(|&edge| problem.weight(edge).is_none()) {
            formula.cuts.push((Amount::Const(1).when(graph.dag[edge].taken), 0));
        }
        let mut encoder = Self { problem, encoding, named, formula };
        let cuts: Vec<_> = cuts.iter().map(|cut| (encoder.cut(cut), cut.bound())).collect();
        encoder.formula.cuts.extend(cuts);
        encoder
    }

    /// What a cut bounds.
    pub fn cut(&self, cut: &Cut) -> Amount {
        let dag = &self.problem.graph.dag;
        match cut {
            Cut::Bound { portion, .. } => self.portion(portion),
            Cut::Conflict(conflict) => {
                let touched = |rest, &edge: &EdgeId| {
                    Amount::Ite(dag[edge].taken, Box::new(Amount::Const(1)), Box::new(rest))
                };
                Amount::Sum(
                    conflict
                        .members
                        .iter()
                        .map(|member| member.iter().fold(Amount::Const(0), touched))
                        .collect(),
                )
            }
        }
    }

    /// The cost that a path runs up inside `portion`.
    pub fn portion(&self, portion: &Portion) -> Amount {
        let graph = self.problem.graph;
        let elapsed = |(from, to): (NodeId, NodeId)| {
            Amount::Difference(
                Box::new(self.named[to.index()].clone()),
                Box::new(self.named[from.index()].clone()),
            )
        };
        let parts = match self.encoding {
            _ if portion.edges.len() == graph.dag.edge_count() => {
                return self.formula.total.clone();
            }
            Encoding::Sum => {
                portion.edges.iter().map(|edge| self.named[edge.index()].clone()).collect()
            }
            Encoding::Counter if portion.spans.is_empty() => portion
                .edges
                .iter()
                .map(|&edge| elapsed(graph.ends(edge)).when(graph.dag[edge].taken))
                .collect(),
            Encoding::Counter => portion
                .spans
                .iter()
                .map(|&span| {
                    elapsed(span).when(graph.dag[span.0].reach).when(graph.dag[span.1].reach)
                })
                .collect(),
        };
        Amount::Sum(parts)
    }
}
