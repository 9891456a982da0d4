//! The graph with all that no conflict touches folded away, split into independent pieces.

use rustc_hash::FxHashMap;

use crate::formula::Terms;
use crate::graph::{EdgeId, Path};
use crate::search::cuts::Problem;
use crate::timing::Cost;

/// A group of edges that conflicts refer to as one.
pub type Mark = u32;

/// A stretch of path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Arc {
    pub from: usize,
    pub to: usize,
    pub weight: Cost,
    pub marks: Vec<Mark>,
}

/// A longest-path problem with conflicts. Nodes are in topological order, and arcs are sorted by
/// their source.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Piece {
    pub nodes: usize,
    pub arcs: Vec<Arc>,
    pub marks: usize,
    /// Of these marks, a path may touch only so many.
    pub rows: Vec<(Vec<Mark>, usize)>,
}

/// How an arc is made of edges.
#[derive(Clone, Copy)]
enum Route {
    Edge(EdgeId),
    Join(usize, usize),
}

pub struct Skeleton {
    routes: Vec<Route>,
    /// Each piece, and the route of each of its arcs.
    pub pieces: Vec<(Piece, Vec<usize>)>,
}

struct Folding {
    arcs: Vec<Option<Arc>>,
    routes: Vec<Route>,
    incoming: Vec<Vec<usize>>,
    outgoing: Vec<Vec<usize>>,
    /// The unmarked arc between two nodes: only the heaviest is kept.
    plain: FxHashMap<(usize, usize), usize>,
}

impl Folding {
    fn add(&mut self, arc: Arc, route: Route) {
        let id = self.arcs.len();
        if arc.marks.is_empty() {
            let known = self.plain.entry((arc.from, arc.to)).or_insert(id);
            if let Some(rival) = self.arcs.get_mut(*known) {
                if rival.as_ref().is_some_and(|rival| rival.weight >= arc.weight) {
                    return;
                }
                *rival = None;
            }
            *known = id;
        }
        self.incoming[arc.to].push(id);
        self.outgoing[arc.from].push(id);
        self.arcs.push(Some(arc));
        self.routes.push(route);
    }

    /// Replaces a node by arcs around it, if that makes no more of them. Returns whether it did.
    fn fold(&mut self, node: usize) -> bool {
        let arcs = &self.arcs;
        self.incoming[node].retain(|&id| arcs[id].is_some());
        self.outgoing[node].retain(|&id| arcs[id].is_some());
        let (ins, outs) = (self.incoming[node].len(), self.outgoing[node].len());
        let plain = |ids: &[usize]| {
            ids.iter().all(|&id| arcs[id].as_ref().is_some_and(|arc| arc.marks.is_empty()))
        };
        // Copying a wide fan again and again would take quadratic time.
        let small = ins + outs <= 32;
        let worth = ins * outs <= 1
            || small
                && (ins == 1 && plain(&self.incoming[node])
                    || outs == 1 && plain(&self.outgoing[node]));
        if ins + outs == 0 || !worth {
            return false;
        }
        let mut take = |ids: Vec<usize>| -> Vec<_> {
            ids.into_iter().filter_map(|id| Some((id, self.arcs[id].take()?))).collect()
        };
        let (ins, outs) = (
            take(std::mem::take(&mut self.incoming[node])),
            take(std::mem::take(&mut self.outgoing[node])),
        );
        for ((first, a), (second, b)) in ins.iter().flat_map(|a| outs.iter().map(move |b| (a, b))) {
            let mut marks = [&a.marks[..], &b.marks].concat();
            marks.sort_unstable();
            marks.dedup();
            self.add(
                Arc { from: a.from, to: b.to, weight: a.weight + b.weight, marks },
                Route::Join(*first, *second),
            );
        }
        true
    }
}

impl Skeleton {
    /// `marks` are by edge, and `banned` edges are never taken. `None` if no path is left.
    pub fn new(
        problem: &Problem,
        banned: &[bool],
        marks: &[Vec<Mark>],
        rows: &[(Vec<Mark>, usize)],
        mark_count: usize,
    ) -> Option<Self> {
        let (graph, nodes) = (problem.graph, problem.graph.dag.node_count());
        let (incoming, outgoing) = (vec![Vec::new(); nodes], vec![Vec::new(); nodes]);
        let mut folding = Folding {
            arcs: Vec::new(),
            routes: Vec::new(),
            incoming,
            outgoing,
            plain: FxHashMap::default(),
        };
        let usable = |edge: EdgeId| {
            problem
                .weight(edge)
                .filter(|_| !banned[edge.index()] && graph.dag[edge].condition != Terms::FALSE)
        };
        let (mut reached, mut leads) = (vec![false; nodes], vec![false; nodes]);
        (reached[0], leads[nodes - 1]) = (true, true);
        let edges: Vec<_> = graph
            .dag
            .edge_indices()
            .filter_map(|edge| {
                Some((edge, graph.source(edge).index(), graph.target(edge).index(), usable(edge)?))
            })
            .collect();
        edges.iter().for_each(|&(_, from, to, _)| reached[to] |= reached[from]);
        edges.iter().rev().for_each(|&(_, from, to, _)| leads[from] |= leads[to]);
        for &(edge, from, to, weight) in
            edges.iter().filter(|edge| reached[edge.1] && leads[edge.2])
        {
            folding.add(
                Arc { from, to, weight, marks: marks[edge.index()].clone() },
                Route::Edge(edge),
            );
        }
        reached[nodes - 1].then_some(())?;
        // A node that every path passes parts two pieces, and is kept for that.
        let mut parts = vec![false; nodes];
        let mut furthest = 0;
        for (node, part) in parts.iter_mut().enumerate() {
            *part = furthest == node;
            furthest = folding.outgoing[node]
                .iter()
                .filter_map(|&id| Some(folding.arcs[id].as_ref()?.to))
                .fold(furthest, usize::max);
        }
        let inner: Vec<_> = (1..nodes - 1).filter(|&node| !parts[node]).collect();
        for _ in 0..4 {
            // Those with one way in and one out go first, as folding them makes nothing wider.
            let series = inner
                .iter()
                .filter(|&&node| folding.incoming[node].len() * folding.outgoing[node].len() == 1)
                .copied()
                .collect::<Vec<_>>();
            if series
                .into_iter()
                .chain(inner.iter().copied())
                .filter(|&node| folding.fold(node))
                .count()
                == 0
            {
                break;
            }
        }
        let pieces = split(&folding, &parts, rows, mark_count);
        Some(Self { routes: folding.routes, pieces })
    }

    /// The edges of these routes, as a path.
    pub fn path(&self, mut routes: Vec<usize>) -> Path {
        let mut path = Path::new();
        while let Some(route) = routes.pop() {
            match self.routes[route] {
                Route::Edge(edge) => path.push(edge),
                Route::Join(first, second) => routes.extend([first, second]),
            }
        }
        path.sort_unstable();
        path
    }
}

/// Strings the stretches between parting nodes together, one piece for those that conflicts link.
fn split(
    folding: &Folding,
    parts: &[bool],
    rows: &[(Vec<Mark>, usize)],
    mark_count: usize,
) -> Vec<(Piece, Vec<usize>)> {
    let live = |node: usize| {
        folding.outgoing[node].iter().filter_map(|&id| Some((id, folding.arcs[id].as_ref()?)))
    };
    let mut stretches: Vec<Vec<(usize, &Arc)>> = Vec::new();
    for (node, part) in parts[..parts.len() - 1].iter().enumerate() {
        stretches.extend(part.then(Vec::new));
        stretches.last_mut().into_iter().for_each(|stretch| stretch.extend(live(node)));
    }
    let mut sets = petgraph::unionfind::UnionFind::<usize>::new(mark_count + stretches.len());
    let mut present = vec![false; mark_count];
    for (n, stretch) in stretches.iter().enumerate() {
        for &mark in stretch.iter().flat_map(|(_, arc)| &arc.marks) {
            present[mark as usize] = true;
            sets.union(mark_count + n, mark as usize);
        }
    }
    let rows = rows.iter().map(|(marks, most)| {
        (marks.iter().copied().filter(|&mark| present[mark as usize]).collect::<Vec<_>>(), *most)
    });
    let rows: Vec<_> = rows.filter(|(marks, most)| marks.len() > *most).collect();
    rows.iter()
        .flat_map(|row| row.0.windows(2))
        .for_each(|pair| _ = sets.union(pair[0] as usize, pair[1] as usize));

    let (mut pieces, mut numbers) = (Vec::<(Piece, Vec<usize>)>::new(), FxHashMap::default());
    let (mut local, mut place) = (vec![None; mark_count], vec![0; parts.len()]);
    for (n, stretch) in stretches.iter().enumerate() {
        let number = *numbers.entry(sets.find_mut(mark_count + n)).or_insert(pieces.len());
        pieces.resize_with(pieces.len().max(number + 1), || {
            (Piece { nodes: 1, ..Piece::default() }, Vec::new())
        });
        let (piece, routes) = &mut pieces[number];
        let mut nodes: Vec<_> = stretch.iter().flat_map(|(_, arc)| [arc.from, arc.to]).collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes.iter().enumerate().for_each(|(k, &node)| place[node] = piece.nodes - 1 + k);
        piece.nodes += nodes.len() - 1;
        for &(route, arc) in stretch {
            let renamed = |&mark: &Mark| {
                *local[mark as usize].get_or_insert_with(|| {
                    piece.marks += 1;
                    piece.marks as Mark - 1
                })
            };
            let marks = arc.marks.iter().map(renamed).collect();
            piece.arcs.push(Arc {
                from: place[arc.from],
                to: place[arc.to],
                weight: arc.weight,
                marks,
            });
            routes.push(route);
        }
    }
    for (marks, most) in rows {
        let piece = &mut pieces[numbers[&sets.find_mut(marks[0] as usize)]].0;
        piece.rows.push((marks.iter().filter_map(|&mark| local[mark as usize]).collect(), most));
    }
    pieces
}
