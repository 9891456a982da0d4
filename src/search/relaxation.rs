//! A piece as an integer program: flow constraints, and one row for each conflict.
//!
//! The solver computes in floats and `high` rests on it. So it gets only weights that floats hold
//! with room to spare, its bound is rounded up, and its path is checked again in integers.

use std::time::Duration;

use microlp::{
    ComparisonOp, OptimizationDirection, Problem, ResumeOptions, SolveOptions, TerminationReason,
};

use super::branching::Solved;
use super::skeleton::Piece;
use crate::base::stop::Stop;
use crate::timing::Cost;

/// How often the solver is paused to look for a stop.
const SLICE: Duration = Duration::from_millis(40);
/// Larger losses are divided down to this, rounding to the safe side.
const LARGEST: Cost = 1 << 20;

/// `None` if the solver fails. It explores about `nodes` nodes.
pub fn solve(piece: &Piece, nodes: u64, stop: &Stop) -> Option<Solved> {
    // What each arc loses against the longest path: small numbers, whatever all paths share.
    let mut before = vec![0; piece.nodes];
    piece
        .arcs
        .iter()
        .for_each(|arc| before[arc.to] = Cost::max(before[arc.to], before[arc.from] + arc.weight));
    let losses: Vec<_> =
        piece.arcs.iter().map(|arc| before[arc.to] - before[arc.from] - arc.weight).collect();
    let unit = losses.iter().max()?.div_ceil(LARGEST).max(1);

    let mut program = Problem::new(OptimizationDirection::Minimize);
    let flows: Vec<_> =
        losses.iter().map(|loss| program.add_binary_var((loss / unit) as f64)).collect();
    let (mut balance, mut marked) = (vec![Vec::new(); piece.nodes], vec![Vec::new(); piece.marks]);
    for (n, arc) in piece.arcs.iter().enumerate() {
        balance[arc.from].push((flows[n], 1.0));
        balance[arc.to].push((flows[n], -1.0));
        arc.marks.iter().for_each(|&mark| marked[mark as usize].push(n));
    }
    for (node, terms) in balance.into_iter().enumerate().take(piece.nodes - 1) {
        program.add_constraint(terms, ComparisonOp::Eq, if node == 0 { 1.0 } else { 0.0 });
    }
    let touched = marked.iter().map(|arcs| {
        if let [only] = arcs[..] {
            return flows[only];
        }
        let touched = program.add_var(0.0, (0.0, 1.0));
        for group in exclusive_groups(piece, arcs) {
            let terms = group.iter().map(|&arc| (flows[arc], 1.0)).chain([(touched, -1.0)]);
            program.add_constraint(terms.collect::<Vec<_>>(), ComparisonOp::Le, 0.0);
        }
        touched
    });
    let touched: Vec<_> = touched.collect();
    for (marks, most) in &piece.rows {
        let mut terms = std::collections::BTreeMap::new();
        marks.iter().for_each(|&mark| *terms.entry(touched[mark as usize]).or_insert(0.0) += 1.0);
        program.add_constraint(
            terms.into_iter().collect::<Vec<_>>(),
            ComparisonOp::Le,
            *most as f64,
        );
    }

    let mut options = SolveOptions::default();
    (options.time_limit, options.node_limit) = (Some(SLICE), Some(nodes));
    let mut outcome = program.solve_with(options).ok()?;
    while outcome.termination_reason() == TerminationReason::TimeLimit && !stop.is_set() {
        let mut options = ResumeOptions::default();
        (options.time_limit, options.node_limit) =
            (Some(SLICE), Some(nodes.saturating_sub(outcome.stats().nodes_solved).max(1)));
        outcome = outcome.resume_with(options).ok()?;
    }
    let arcs = outcome.solution().map(|solution| {
        (0..flows.len()).filter(|&n| solution.var_value(flows[n]) > 0.5).collect::<Vec<_>>()
    });
    let joined = |arcs: &[usize]| {
        arcs.iter().try_fold(0, |at, &n| (piece.arcs[n].from == at).then_some(piece.arcs[n].to))
            == Some(piece.nodes - 1)
    };
    if arcs.as_ref().is_some_and(|arcs| !joined(arcs) || piece.broken(arcs).next().is_some()) {
        return None;
    }
    let least = match outcome.solution().filter(|_| outcome.is_optimal()) {
        Some(solution) => solution.objective(),
        None => outcome.stats().best_bound.unwrap_or(0.0),
    };
    let least = (least - 0.1 - least * 1e-8).ceil().max(0.0) as Cost;
    let bound = before[piece.nodes - 1].checked_sub(least * unit)?;
    arcs.as_ref()
        .is_none_or(|arcs| piece.weight(arcs) <= bound)
        .then_some(Solved { bound: Some(bound), arcs })
}

/// Splits arcs into groups of which a path takes at most one: those that all span one gap between
/// neighbouring nodes.
fn exclusive_groups(piece: &Piece, arcs: &[usize]) -> Vec<Vec<usize>> {
    let (mut groups, mut end) = (Vec::<Vec<usize>>::new(), 0);
    for &n in arcs {
        let arc = &piece.arcs[n];
        match groups.last_mut().filter(|_| arc.from < end) {
            Some(group) => {
                group.push(n);
                end = end.min(arc.to);
            }
            None => {
                groups.push(vec![n]);
                end = arc.to;
            }
        }
    }
    groups
}
