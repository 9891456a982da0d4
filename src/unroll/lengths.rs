//! Bounds the length of a fill or a copy by what is assumed after it.
//!
//! The optimiser turns a loop's stores into a `memset` in front of the loop. The loop's annotation
//! stays behind, and still limits the length in every execution that gets past it.

use crate::formula::Terms;
use crate::graph::{Charge, Graph};
use crate::loops::USEFUL_COUNT;
use crate::smt::Prover;

/// How many later conditions are tried for one length.
const TRIES: usize = 4;

pub fn narrow(graph: &mut Graph, terms: &mut Terms, prover: &mut Prover) {
    let mut after = None;
    for edge in graph.dag.edge_indices() {
        for n in 0..graph.dag[edge].charges.len() {
            let Charge::Routine { ref call, length: Some(length), .. } = graph.dag[edge].charges[n]
            else {
                continue;
            };
            if call.extent.is_none_or(|(bytes, _)| u128::from(bytes.most) < USEFUL_COUNT) {
                continue;
            }
            let after = after.get_or_insert_with(|| graph.post_dominators());
            let next =
                |&node: &crate::graph::NodeId| (node != graph.exit()).then(|| after[node.index()]);
            let passed = std::iter::successors(Some(graph.target(edge)), next);
            let mut later: Vec<_> = passed.map(|node| graph.dag[node].reach).collect();
            later.dedup();
            let taken = graph.dag[edge].taken;
            // How the length came about may be too much for the prover, and seldom matters.
            let any = terms.fresh(terms.width(length));
            let unexplained = [(length, any)].into_iter().collect();
            let most = later.into_iter().take(TRIES).find_map(|reach| {
                let goal = terms.and(taken, reach);
                let plainer = terms.substitute(goal, terms.epoch(length), &unexplained);
                [(any, plainer), (length, goal)].into_iter().find_map(|(length, goal)| {
                    let most = prover.maximum(terms, length, goal, Terms::TRUE, USEFUL_COUNT);
                    // With no such execution, any length will do.
                    Some(most.unwrap_or(0) as u64).filter(|_| most < Some(USEFUL_COUNT))
                })
            });
            if let Charge::Routine { call, .. } = &mut graph.dag[edge].charges[n]
                && let Some(((bytes, _), most)) = call.extent.as_mut().zip(most)
            {
                (bytes.least, bytes.most) = (bytes.least.min(most), most);
            }
        }
    }
}
