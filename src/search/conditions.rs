//! The conditions on edges, split into parts that share no input and so can be solved apart.
//!
//! A path is feasible exactly when the conditions of its edges hold together.

use index_vec::{IndexVec, define_index_type};
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::ranges::{self, Set};
use crate::formula::{Term, Terms};
use crate::graph::{EdgeId, Graph};
use crate::search::cuts::Problem;

const LIGHT_GATES: usize = 1200;

define_index_type! { pub struct ConditionId = u32; }
define_index_type! { pub struct PartId = u32; }

pub struct Condition {
    pub term: Term,
    pub part: PartId,
    /// The edges that have it.
    pub edges: Vec<EdgeId>,
    /// The sets that it confines values to.
    pub ranges: Vec<(Term, Set)>,
    /// Whether its own circuit is small.
    pub is_light: bool,
    /// Whether its circuit holds a multiplier or a divider.
    pub is_hard: bool,
}

#[derive(Default)]
pub struct Part {
    pub conditions: Vec<ConditionId>,
    pub facts: Vec<Term>,
    /// All its terms, arguments first.
    pub cone: Vec<Term>,
    pub leaves: Vec<Term>,
    /// About how large its circuit is.
    pub gates: usize,
}

pub struct Conditions {
    pub all: IndexVec<ConditionId, Condition>,
    pub parts: IndexVec<PartId, Part>,
    /// By edge; `None` for one that is always or never taken.
    of_edge: Vec<Option<ConditionId>>,
    /// By node, the last edge that all paths to it take.
    gate: Vec<Option<EdgeId>>,
    /// By edge, whether every path takes it.
    unavoidable: Vec<bool>,
}

impl Conditions {
    pub fn of(problem: &Problem) -> Self {
        let Problem { terms, graph, .. } = *problem;
        let roots = [&graph.conditions(), problem.facts].concat();
        let cone = terms.cone(&roots);
        let place = |term: Term| cone.binary_search(&term).unwrap_or(0);
        let (mut sets, mut hard) = (UnionFind::<usize>::new(cone.len()), vec![false; cone.len()]);
        for (n, &term) in cone.iter().enumerate().filter(|&(_, &term)| !terms.is_leaf(term)) {
            hard[n] =
                terms.gates(term) >= 512 || terms.args(term).iter().any(|&arg| hard[place(arg)]);
            terms
                .args(term)
                .iter()
                .filter(|&&arg| terms.value(arg).is_none())
                .for_each(|&arg| _ = sets.union(n, place(arg)));
        }
        let (mut parts, mut ids) = (IndexVec::<PartId, Part>::new(), FxHashMap::default());
        let mut part_of = |parts: &mut IndexVec<PartId, Part>, term| {
            *ids.entry(sets.find_mut(place(term))).or_insert_with(|| parts.push(Part::default()))
        };

        let (mut all, mut known) =
            (IndexVec::<ConditionId, Condition>::new(), FxHashMap::default());
        let of_edge = graph.dag.edge_indices().map(|edge| {
            let term =
                Some(graph.dag[edge].condition).filter(|&term| terms.value(term).is_none())?;
            let id = *known.entry(term).or_insert_with(|| {
                let part = part_of(&mut parts, term);
                parts[part].conditions.push(all.next_idx());
                let mut size = 0;
                terms.cone_where(
                    &[term],
                    |term| {
                        size += terms.gates(term);
                        size <= LIGHT_GATES
                    },
                    false,
                );
                all.push(Condition {
                    term,
                    part,
                    edges: Vec::new(),
                    ranges: ranges::implied(terms, term),
                    is_light: size <= LIGHT_GATES,
                    is_hard: hard[place(term)],
                })
            });
            all[id].edges.push(edge);
            Some(id)
        });
        let of_edge = of_edge.collect();
        for &fact in problem.facts {
            let part = part_of(&mut parts, fact);
            parts[part].facts.push(fact);
        }
        for part in &mut parts {
            let roots =
                part.conditions.iter().map(|&id| all[id].term).chain(part.facts.iter().copied());
            part.cone = terms.cone(&roots.collect::<Vec<_>>());
            part.leaves = part.cone.iter().copied().filter(|&term| terms.is_leaf(term)).collect();
            part.gates = terms.circuit(&part.cone);
        }

        let (dominators, mut gate) = (graph.dominators(), vec![None; graph.dag.node_count()]);
        for node in graph.dag.node_indices().skip(1) {
            let mut incoming = graph.incoming(node);
            gate[node.index()] = incoming
                .next()
                .filter(|_| incoming.next().is_none())
                .or(gate[dominators[node.index()].index()]);
        }
        let mut unavoidable = vec![false; graph.dag.edge_count()];
        let before = |edge: &EdgeId| gate[graph.source(*edge).index()];
        std::iter::successors(gate[graph.exit().index()], before)
            .for_each(|edge| unavoidable[edge.index()] = true);
        Self { all, parts, of_edge, gate, unavoidable }
    }

    pub fn on(&self, edge: EdgeId) -> Option<ConditionId> {
        self.of_edge[edge.index()]
    }

    pub fn is_unavoidable(&self, edge: EdgeId) -> bool {
        self.unavoidable[edge.index()]
    }

    /// `edge`, and then each edge that all paths to it take, nearest first.
    pub fn dominating<'a>(
        &'a self,
        graph: &'a Graph,
        edge: EdgeId,
    ) -> impl Iterator<Item = EdgeId> + 'a {
        std::iter::successors(Some(edge), |&edge| self.gate[graph.source(edge).index()])
    }

    /// Some of `wanted` that leave a value no room, if their ranges show it.
    pub fn clash(&self, wanted: &[ConditionId]) -> Option<Vec<ConditionId>> {
        let mut left = FxHashMap::<Term, (Set, Vec<ConditionId>)>::default();
        for (id, (value, set)) in
            wanted.iter().flat_map(|&id| self.all[id].ranges.iter().map(move |range| (id, range)))
        {
            let (room, because) =
                left.entry(*value).or_insert_with(|| (vec![(0, u128::MAX)], Vec::new()));
            let narrower = ranges::intersection(room, set);
            because.extend((narrower != *room && because.last() != Some(&id)).then_some(id));
            *room = narrower;
            if room.is_empty() {
                return Some(because.clone());
            }
        }
        None
    }

    /// Pairs of conditions that are each other's negation.
    pub fn opposites(&self, terms: &Terms) -> Vec<[ConditionId; 2]> {
        let ids: FxHashMap<_, _> =
            self.all.iter_enumerated().map(|(id, condition)| (condition.term, id)).collect();
        let negations = self
            .all
            .iter_enumerated()
            .filter(|(_, condition)| terms.form(condition.term) == crate::formula::Form::Not);
        negations
            .filter_map(|(id, condition)| Some([*ids.get(&terms.args(condition.term)[0])?, id]))
            .collect()
    }
}
