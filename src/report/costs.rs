//! The edge costs as a cost file, which `--costs` reads back.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::analysis::Prepared;
use crate::graph::{Charge, NodeKind};
use crate::input::facts::cost_file::escape;
use crate::timing::Cost;

/// The costs in use, as a cost file that can be read back.
pub fn render(prepared: &Prepared) -> String {
    // A cost file takes calls without a body as included, so each block's dearest are added to it.
    let mut calls = BTreeMap::<_, Cost>::new();
    for graph in prepared.graphs() {
        // The calls of the block that each node is in, up to that node.
        let mut so_far = BTreeMap::new();
        for (id, edge) in graph
            .dag
            .node_indices()
            .flat_map(|id| graph.outgoing(id).map(move |edge| (id, &graph.dag[edge])))
        {
            let node = &graph.dag[id];
            let key = (node.context, node.block);
            let before =
                so_far.get(&key).copied().filter(|_| node.kind != NodeKind::Block).unwrap_or(0);
            let routines =
                edge.charges.iter().filter(|charge| matches!(charge, Charge::Routine { .. }));
            let cost =
                before + routines.map(|charge| prepared.prices.of(charge).0.most).sum::<Cost>();
            let known = calls.entry((node.function, node.block, edge.exit)).or_default();
            *known = cost.max(*known);
            if edge.exit.is_none() {
                so_far.insert(key, cost);
            }
        }
    }
    let mut out = String::new();
    for (id, function) in prepared.program().functions.iter_enumerated() {
        let prefix = if id == prepared.loaded.entry {
            String::new()
        } else {
            format!("{}::", escape(&function.name))
        };
        let name = |block: crate::program::BlockId| {
            format!("{prefix}{}", escape(&function.blocks[block].name))
        };
        let is_used = calls.keys().any(|key| key.0 == id);
        for (block, cost) in prepared.costs.functions[id]
            .iter_enumerated()
            .filter(|(_, cost)| is_used && cost.refusal.is_none())
        {
            for edge in &cost.edges {
                let extra = [Some(edge.to), None]
                    .iter()
                    .filter_map(|&exit| calls.get(&(id, block, exit)))
                    .max();
                let _ = writeln!(
                    out,
                    "({} , {} , {})",
                    name(block),
                    edge.to.map_or("%".into(), name),
                    edge.cycles.most + extra.unwrap_or(&0)
                );
            }
        }
    }
    out
}
