//! Loops with no way out and no effect, such as the `for (;;)` of a failed assertion.

use std::collections::BTreeMap;

use petgraph::graph::{DiGraph, NodeIndex};

use super::{Action, Node};
use crate::lift::semantics::MaskUse;
use crate::thumb::{Class, SP};

/// Whether nothing outside the function can tell that this ran.
fn is_quiet(node: &Node) -> bool {
    use Class::*;
    let Some(this) = &node.instruction else { return false };
    let stores = matches!(this.class, Store | StorePair | StoreMany | FloatStore | FloatStoreMany);
    let in_frame =
        (0..=SP).any(|base| this.addresses.has(base) && node.state.get(base).is_of_stack());
    matches!(node.action, Action::Next | Action::Jump(_))
        && (!stores || in_frame)
        && this.class != Unknown
        && this.name != "svc"
        && !MaskUse::of(this).is_some_and(MaskUse::may_unmask)
}

pub fn mark(nodes: &mut BTreeMap<u32, Node>) {
    let addresses: Vec<_> = nodes.keys().copied().collect();
    let mut graph = DiGraph::<bool, ()>::new();
    nodes.values().for_each(|node| _ = graph.add_node(is_quiet(node)));
    for (from, node) in nodes.values().enumerate() {
        for to in node.successors().iter().filter_map(|to| addresses.binary_search(to).ok()) {
            graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
        }
    }
    for mut component in petgraph::algo::kosaraju_scc(&graph) {
        component.sort();
        // A quiet instruction has a successor, so a closed set of them is a loop.
        let stays = |&node: &NodeIndex| {
            graph[node] && graph.neighbors(node).all(|to| component.binary_search(&to).is_ok())
        };
        if component.iter().all(stays) {
            for node in &component {
                nodes.entry(addresses[node.index()]).and_modify(|node| node.is_idle = true);
            }
        }
    }
}
