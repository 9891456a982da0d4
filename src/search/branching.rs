//! A piece's longest path in integers: exactly by branch and bound, or quickly by a greedy guess.

use std::collections::BinaryHeap;

use fastrand::Rng;

use super::skeleton::{Mark, Piece};
use crate::base::stop::Stop;
use crate::timing::Cost;

#[derive(Clone, Debug)]
pub struct Solved {
    /// No path that keeps the rows weighs more; `None` if there is no such path.
    pub bound: Option<Cost>,
    /// The arcs of the best such path that was found.
    pub arcs: Option<Vec<usize>>,
}

impl Piece {
    /// The heaviest path that touches no banned mark.
    fn longest(&self, banned: &[bool]) -> Option<(Cost, Vec<usize>)> {
        let mut best: Vec<Option<(Cost, usize)>> = vec![None; self.nodes];
        best[0] = Some((0, usize::MAX));
        for (n, arc) in self
            .arcs
            .iter()
            .enumerate()
            .filter(|(_, arc)| arc.marks.iter().all(|&mark| !banned[mark as usize]))
        {
            best[arc.to] = best[arc.to].max(best[arc.from].map(|(cost, _)| (cost + arc.weight, n)));
        }
        let (cost, last) = best[self.nodes - 1]?;
        let before = |&arc: &usize| {
            best[self.arcs[arc].from].map(|found| found.1).filter(|&arc| arc != usize::MAX)
        };
        Some((cost, std::iter::successors(Some(last), before).collect()))
    }

    fn touched(&self, arcs: &[usize]) -> Vec<bool> {
        let mut touched = vec![false; self.marks];
        arcs.iter()
            .flat_map(|&arc| &self.arcs[arc].marks)
            .for_each(|&mark| touched[mark as usize] = true);
        touched
    }

    /// For each row that the arcs break, one mark more than it allows.
    pub fn broken(&self, arcs: &[usize]) -> impl Iterator<Item = Vec<Mark>> {
        let touched = self.touched(arcs);
        self.rows.iter().filter_map(move |(marks, most)| {
            let on = || marks.iter().copied().filter(|&mark| touched[mark as usize]);
            (on().count() > *most).then(|| on().take(most + 1).collect())
        })
    }

    pub fn weight(&self, arcs: &[usize]) -> Cost {
        arcs.iter().map(|&arc| self.arcs[arc].weight).sum()
    }

    /// Best first, so the bound is safe whenever it stops. It expands at most `nodes` nodes.
    pub fn branch(&self, nodes: usize, stop: &Stop) -> Solved {
        let relax = |bans: Vec<Mark>| {
            let mut banned = vec![false; self.marks];
            bans.iter().for_each(|&mark| banned[mark as usize] = true);
            self.longest(&banned).map(|(cost, arcs)| (cost, bans.len(), bans, arcs))
        };
        let mut open: BinaryHeap<_> = relax(Vec::new()).into_iter().collect();
        let (mut seen, mut expanded) = (rustc_hash::FxHashSet::default(), 0);
        while let Some((cost, _, bans, arcs)) = open.pop() {
            let Some(culprits) = self.broken(&arcs).min_by_key(Vec::len) else {
                return Solved { bound: Some(cost), arcs: Some(arcs) };
            };
            if expanded >= nodes || expanded % 16 == 15 && stop.is_set() {
                return Solved { bound: Some(cost), arcs: None };
            }
            expanded += 1;
            let children = culprits.into_iter().map(|mark| {
                let mut bans = bans.clone();
                bans.insert(bans.partition_point(|&other| other < mark), mark);
                bans
            });
            open.extend(children.filter(|bans| seen.insert(bans.clone())).filter_map(relax));
        }
        Solved { bound: None, arcs: None }
    }

    /// A heavy path that keeps the rows: bans a culprit of some broken rows, and looks again.
    pub fn guess(&self, rng: &mut Rng) -> Option<Vec<usize>> {
        let mut banned = vec![false; self.marks];
        let mut arcs = self.longest(&banned)?.1;
        loop {
            let broken: Vec<_> = self.broken(&arcs).collect();
            let Some(culprits) = rng.choice(&broken) else { return Some(arcs) };
            let without = |&mark: &Mark| {
                banned[mark as usize] = true;
                let found = self.longest(&banned);
                banned[mark as usize] = false;
                found.map(|(cost, arcs)| (cost, rng.u8(..), mark, arcs))
            };
            let (_, _, mark, rest) = culprits.iter().filter_map(without).max()?;
            banned[mark as usize] = true;
            arcs = rest;
        }
    }
}
