//! The longest path that no known conflict excludes. Its weight is `high`.

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::branching::Solved;
use super::relaxation;
use super::skeleton::{Mark, Piece, Skeleton};
use crate::base::stop::Stop;
use crate::formula::Terms;
use crate::graph::{EdgeId, Path};
use crate::search::cuts::{Conflict, Problem};
use crate::timing::Cost;

/// Plain branching goes first, and settles most pieces within this many nodes.
const QUICK_NODES: usize = 24;

pub struct Longest {
    /// `None` when the conflicts leave no path.
    pub bound: Option<Cost>,
    pub path: Option<Path>,
}

pub struct Master<'a> {
    problem: &'a Problem<'a>,
    conflicts: usize,
    marks: FxHashMap<Vec<EdgeId>, Mark>,
    of_edge: Vec<Vec<Mark>>,
    banned: Vec<bool>,
    rows: Vec<(Vec<Mark>, usize)>,
    /// Made again after each new conflict; inside, `None` when no path is left.
    skeleton: Option<Option<Skeleton>>,
    /// The pieces of the last round, which are mostly those of the next.
    solved: FxHashMap<Piece, Solved>,
    nodes: u64,
}

impl<'a> Master<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let edges = problem.graph.dag.edge_count();
        let (marks, rows, solved) = Default::default();
        Self {
            problem,
            conflicts: 0,
            marks,
            of_edge: vec![Vec::new(); edges],
            banned: vec![false; edges],
            rows,
            skeleton: None,
            solved,
            nodes: 50,
        }
    }

    pub fn conflict_count(&self) -> usize {
        self.conflicts
    }

    /// By edge, how much lighter the best way on from its source is without it.
    pub fn regrets(&self) -> Vec<Cost> {
        let graph = self.problem.graph;
        let mut after = vec![None; graph.dag.node_count()];
        after[graph.exit().index()] = Some(0);
        let via = |after: &[Option<Cost>], edge: EdgeId| {
            let weight =
                self.problem.weight(edge).filter(|_| graph.dag[edge].condition != Terms::FALSE)?;
            Some(weight + after[graph.target(edge).index()]?)
        };
        for edge in graph.dag.edge_indices().rev() {
            after[graph.source(edge).index()] =
                after[graph.source(edge).index()].max(via(&after, edge));
        }
        let regret = |edge: EdgeId| {
            let other = graph
                .outgoing(graph.source(edge))
                .filter(|&other| other != edge)
                .filter_map(|other| via(&after, other))
                .min();
            other.map_or(Cost::MAX >> 8, |other| {
                via(&after, edge).unwrap_or(0).saturating_sub(other)
            })
        };
        graph.dag.edge_indices().map(regret).collect()
    }

    /// Takes in the conflicts that it has not seen yet.
    pub fn update(&mut self, conflicts: &[Conflict]) {
        for conflict in &conflicts[self.conflicts..] {
            self.skeleton = None;
            if conflict.at_most == 0 {
                conflict.members.iter().flatten().for_each(|edge| self.banned[edge.index()] = true);
                continue;
            }
            let mark = |edges: &Vec<EdgeId>| {
                let new = self.marks.len() as Mark;
                *self.marks.entry(edges.clone()).or_insert_with(|| {
                    edges.iter().for_each(|edge| self.of_edge[edge.index()].push(new));
                    new
                })
            };
            let row = (conflict.members.iter().map(mark).collect(), conflict.at_most);
            self.rows.push(row);
        }
        self.conflicts = conflicts.len();
    }

    fn fold(&mut self) {
        self.skeleton.get_or_insert_with(|| {
            Skeleton::new(self.problem, &self.banned, &self.of_edge, &self.rows, self.marks.len())
        });
    }

    /// After a round that neither proved nor learned anything.
    pub fn try_harder(&mut self) {
        self.nodes = self.nodes.saturating_mul(4);
        self.solved.retain(|piece, solved| {
            solved.arcs.as_ref().map(|arcs| piece.weight(arcs)) == solved.bound
        });
    }

    pub fn solve(&mut self, stop: &Stop) -> Longest {
        self.fold();
        let Some(Some(skeleton)) = &self.skeleton else {
            return Longest { bound: None, path: None };
        };
        let (mut bound, mut routes, mut last) =
            (Some(0), Some(Vec::new()), std::mem::take(&mut self.solved));
        for (piece, own) in &skeleton.pieces {
            let solved = self.solved.entry(piece.clone()).or_insert_with(|| {
                last.remove(piece).unwrap_or_else(|| solve(piece, self.nodes, stop))
            });
            bound = bound.zip(solved.bound).map(|(a, b)| a + b);
            routes = routes.zip(solved.arcs.as_ref()).map(|(mut routes, arcs)| {
                routes.extend(arcs.iter().map(|&arc| own[arc]));
                routes
            });
        }
        Longest { bound, path: routes.map(|routes| skeleton.path(routes)) }
    }

    /// A long path that keeps the conflicts, found cheaply.
    pub fn guess(&mut self, rng: &mut Rng) -> Option<Path> {
        self.fold();
        let skeleton = self.skeleton.as_ref()?.as_ref()?;
        let mut routes = Vec::new();
        for (piece, own) in &skeleton.pieces {
            routes.extend(piece.guess(rng)?.into_iter().map(|arc| own[arc]));
        }
        Some(skeleton.path(routes))
    }
}

fn solve(piece: &Piece, nodes: u64, stop: &Stop) -> Solved {
    let is_exact =
        |solved: &Solved| solved.arcs.as_ref().map(|arcs| piece.weight(arcs)) == solved.bound;
    let quick = piece.branch(QUICK_NODES, stop);
    if is_exact(&quick) || stop.is_set() {
        return quick;
    }
    match relaxation::solve(piece, nodes, stop) {
        Some(solved) if is_exact(&solved) || nodes < 1000 => solved,
        // The floats failed, or were too coarse: integers are slower, but get there.
        other => {
            let exact = piece.branch(nodes.min(200_000) as usize, stop);
            match other {
                Some(other) if !is_exact(&exact) => {
                    Solved { bound: exact.bound.min(other.bound), ..other }
                }
                _ => exact,
            }
        }
    }
}
