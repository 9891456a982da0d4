//! A path's cycles, split into those of the core and those spent waiting for flash.

use std::collections::BTreeSet;
use std::fmt;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::analysis::Prepared;
use crate::graph::{Charge, EdgeId, Graph, SummaryId};
use crate::timing::rules::{CACHE_HIT, is_flash_wait};
use crate::timing::{Cost, EdgeCost};

/// The three kinds of cycles add up to the path's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Split {
    pub core: Cost,
    pub flash_waits: Cost,
    /// Of calls whose code is not on the path: library routines, and those with a given cost.
    pub calls: Cost,
    /// How many instructions run, and how many of those are fetched as cache hits.
    pub instructions: u64,
    pub hits: u64,
    /// The address of each of those.
    pub hit_addresses: BTreeSet<u32>,
}

impl Split {
    /// `None` unless the cycles are those of a chip whose flash waits.
    pub fn of(prepared: &Prepared, graph: &Graph, path: &[EdgeId]) -> Option<Self> {
        prepared.chip().filter(|chip| chip.miss_penalty() > 0)?;
        let mut split = Self::of_path(prepared, graph, path, &mut FxHashMap::default());
        let whole: Cost = path.iter().map(|&edge| graph.dag[edge].cost.most).sum();
        split.calls = split.calls.min(whole);
        split.flash_waits = split.flash_waits.min(whole - split.calls);
        split.core = whole - split.calls - split.flash_waits;
        Some(split)
    }

    /// Of one edge's own instructions.
    pub fn of_edge(edge: &EdgeCost) -> Self {
        let mut split = Self { instructions: edge.code.len() as u64, ..Self::default() };
        for line in &edge.code {
            let waits = line.rules.iter().filter(|rule| is_flash_wait(rule.0)).map(|rule| rule.1);
            split.flash_waits += (waits.sum::<i64>().max(0) as Cost).min(line.cycles);
            if line.rules.iter().any(|rule| rule.0 == CACHE_HIT) {
                split.hits += 1;
                split.hit_addresses.insert(line.address);
            }
        }
        Self { core: edge.cycles.most.saturating_sub(split.flash_waits), ..split }
    }

    fn add(&mut self, other: &Self, times: u64) {
        let add = |own: &mut u64, more: u64| *own = own.saturating_add(more.saturating_mul(times));
        add(&mut self.flash_waits, other.flash_waits);
        add(&mut self.calls, other.calls);
        add(&mut self.instructions, other.instructions);
        add(&mut self.hits, other.hits);
        self.hit_addresses.extend(other.hit_addresses.iter().filter(|_| times > 0));
    }

    fn of_path(
        prepared: &Prepared,
        graph: &Graph,
        path: &[EdgeId],
        bodies: &mut FxHashMap<SummaryId, Self>,
    ) -> Self {
        let (mut split, costs) = (Self::default(), &prepared.costs.functions);
        for &id in path {
            let (edge, node) = (&graph.dag[id], &graph.dag[graph.source(id)]);
            if let Some(own) = edge.exit.and_then(|to| costs[node.function][node.block].edge(to)) {
                split.add(&Self::of_edge(own), 1);
            }
            for charge in &edge.charges {
                match *charge {
                    Charge::Routine { .. } => split.calls += prepared.prices.of(charge).0.most,
                    Charge::Summary { id, times } => {
                        split.add_summary(prepared, id, times.most, bodies)
                    }
                }
            }
        }
        split
    }

    fn add_summary(
        &mut self,
        prepared: &Prepared,
        id: SummaryId,
        times: u64,
        bodies: &mut FxHashMap<SummaryId, Self>,
    ) {
        let summary = &prepared.unrolled.summaries[id];
        let worst = prepared.prices.summaries[id].as_ref().and_then(|price| price.shown.as_ref());
        if let Some(execution) = &summary.execution {
            for runs in &execution.edges {
                let own = prepared.costs.functions[runs.function][runs.block].edge(runs.to);
                self.add(&own.map(Self::of_edge).unwrap_or_default(), runs.count);
                self.calls = self.calls.saturating_add(runs.called);
            }
        } else if let Some((worst, body)) = worst.zip(summary.body.as_ref()) {
            if !bodies.contains_key(&id) {
                let inner = Self::of_path(prepared, body, worst, bodies);
                bodies.insert(id, inner);
            }
            self.add(&bodies[&id], times);
        }
    }

    /// The first and the last address of each stretch of hits.
    pub fn hit_ranges(&self) -> Vec<(u32, u32)> {
        let mut all = Vec::<(u32, u32)>::new();
        for &address in &self.hit_addresses {
            match all.last_mut() {
                Some(range) if address - range.1 <= 4 => range.1 = address,
                _ => all.push((address, address)),
            }
        }
        all
    }
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} in the core, {} waiting for flash", self.core, self.flash_waits)?;
        if self.calls > 0 {
            write!(f, ", {} in calls", self.calls)?;
        }
        if self.hits > 0 {
            write!(f, "; {} of {} fetches hit the cache", self.hits, self.instructions)?;
        }
        Ok(())
    }
}
