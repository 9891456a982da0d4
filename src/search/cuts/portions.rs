//! Which portions to bound, and the longest path inside one.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Portion, Problem};
use crate::base::stop::Stop;
use crate::graph::{EdgeId, Graph, NodeId};
use crate::timing::Cost;

/// Nested portions can add up to the square of the graph's size. Past this many edges in all, the
/// rest go without a cut.
const MOST_EDGES: usize = 5_000_000;
const MOST_SLICES: usize = 200;

/// The edges reached from `start` in one direction, without passing `end`.
fn between(graph: &Graph, start: NodeId, end: NodeId) -> Portion {
    let (mut work, mut seen, mut edges) = (vec![start], FxHashSet::from_iter([end]), Vec::new());
    while let Some(node) = work.pop() {
        if seen.insert(node) {
            let found = edges.len();
            if start < end {
                edges.extend(graph.outgoing(node))
            } else {
                edges.extend(graph.incoming(node))
            }
            work.extend(
                edges[found..]
                    .iter()
                    .map(|&edge| if start < end { graph.target(edge) } else { graph.source(edge) }),
            );
        }
    }
    edges.sort_unstable();
    Portion { edges, spans: vec![(start.min(end), start.max(end))] }
}

pub fn whole(graph: &Graph) -> Portion {
    Portion {
        edges: graph.dag.edge_indices().collect(),
        spans: vec![(graph.entry(), graph.exit())],
    }
}

/// For each block where paths merge, what lies between its immediate dominator and it.
pub fn merges(graph: &Graph, stop: &Stop) -> Vec<Portion> {
    let (dominators, mut total) = (graph.dominators(), 0);
    let merges = graph
        .dag
        .node_indices()
        .filter(|&node| node != graph.exit() && graph.incoming(node).nth(1).is_some());
    let portion = |node: NodeId| {
        let mut portion = between(graph, node, dominators[node.index()]);
        // No later portion starts with a block that returns, so its own cost belongs here.
        if let [last] = graph.outgoing(node).collect::<Vec<_>>()[..]
            && graph.target(last) == graph.exit()
        {
            portion.edges.push(last);
            if graph.incoming(graph.exit()).count() == 1 {
                portion.spans[0].1 = graph.exit();
            }
        }
        total += portion.edges.len();
        (total <= MOST_EDGES && !stop.is_set()).then_some(portion)
    };
    merges.map_while(portion).collect()
}

fn union<'a>(parts: impl IntoIterator<Item = &'a Portion>) -> Portion {
    let (mut all, mut spanned) = (Portion::default(), true);
    for part in parts {
        all.edges.extend(&part.edges);
        all.spans.extend(&part.spans);
        spanned &= !part.spans.is_empty();
    }
    let count = all.edges.len();
    all.edges.sort_unstable();
    all.edges.dedup();
    if !spanned || all.edges.len() < count {
        all.spans.clear();
    }
    // Stretches that follow each other are one.
    all.spans.dedup_by(|next, first| {
        first.1 == next.0 && {
            first.1 = next.1;
            true
        }
    });
    all
}

/// Neighbouring portions paired, then the pairs, and so on, at each depth of nesting.
pub fn groups(merges: &[Portion]) -> Vec<Portion> {
    let mut order: Vec<_> = merges.iter().collect();
    order.sort_by_key(|portion| (portion.spans[0].0, std::cmp::Reverse(portion.spans[0].1)));
    let (mut open, mut siblings) =
        (Vec::<(NodeId, NodeId)>::new(), BTreeMap::<_, Vec<Portion>>::new());
    for portion in order {
        while open.last().is_some_and(|around| around.1 < portion.spans[0].1) {
            open.pop();
        }
        siblings.entry(open.last().copied()).or_default().push(portion.clone());
        open.push(portion.spans[0]);
    }
    let mut groups = Vec::new();
    for mut level in siblings.into_values() {
        while level.len() > 1 {
            let pairs = level.len() / 2;
            level = level.chunks(2).map(union).collect();
            groups.extend_from_slice(&level[..pairs]);
        }
    }
    groups
}

/// For each input that several branches test, all that those branches control.
pub fn slices(problem: &Problem) -> Vec<Portion> {
    let Problem { graph, terms, .. } = *problem;
    let mut testers = BTreeMap::<_, BTreeSet<NodeId>>::new();
    for edge in graph.dag.edge_indices().filter(|&edge| graph.is_choice(edge)) {
        // Only inputs that the test reads nearly directly.
        let mut room = 0..200;
        for leaf in terms.cone_where(&[graph.dag[edge].condition], |_| room.next().is_some(), false)
        {
            if terms.is_leaf(leaf) {
                testers.entry(leaf).or_default().insert(graph.source(edge));
            }
        }
    }
    let (ends, mut total) = (graph.post_dominators(), 0);
    let distinct: BTreeSet<_> =
        testers.into_values().filter(|branches| branches.len() > 1).collect();
    let slice = |branches: &BTreeSet<NodeId>| {
        let mut parts: Vec<Portion> = Vec::new();
        for &branch in branches {
            let inside = |part: &Portion| {
                graph.outgoing(branch).all(|edge| part.edges.binary_search(&edge).is_ok())
            };
            if !parts.last().is_some_and(inside) {
                parts.push(between(graph, branch, ends[branch.index()]));
            }
        }
        total += parts.iter().map(|part| part.edges.len()).sum::<usize>();
        (total <= MOST_EDGES).then(|| union(&parts))
    };
    let mut seen = FxHashSet::default();
    distinct
        .iter()
        .map_while(slice)
        .filter(|slice| seen.insert(slice.edges.clone()))
        .take(MOST_SLICES)
        .collect()
}

/// The most that any path, feasible or not, weighs inside the portion.
pub fn longest(problem: &Problem, portion: &Portion) -> Cost {
    let (Some(first), Some(last)) = (portion.edges.first(), portion.edges.last()) else { return 0 };
    let (mut spent, mut inside) =
        (FxHashMap::<NodeId, Cost>::default(), portion.edges.iter().peekable());
    // Edges in between may join two parts of it, at no weight.
    for edge in (first.index()..=last.index()).map(EdgeId::new) {
        let (from, to) = problem.graph.ends(edge);
        let weight = inside.next_if_eq(&&edge).and_then(|_| problem.weight(edge)).unwrap_or(0);
        let cost = spent.get(&from).copied().unwrap_or(0) + weight;
        let known = spent.entry(to).or_default();
        *known = cost.max(*known);
    }
    spent.into_values().max().unwrap_or(0)
}
