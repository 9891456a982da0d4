//! One abstract path: its memory, its cost, and how often its dearest run takes each edge.

use super::heap::Heap;
use super::outside::Outside;
use super::shared::Shared;
use crate::timing::{Cost, Span};

const CHUNK: usize = 8;

#[derive(Clone, Default)]
pub struct Path {
    pub heap: Heap,
    pub cost: Span,
    pub blocks: u64,
    /// What it has paid to totals. Of two paths, the dearer after this counts.
    pub toll: i128,
    /// For each edge, its runs and the cost of its library calls.
    tally: Shared<[(u64, Cost); CHUNK]>,
}

impl Path {
    /// A path that has cost nothing yet.
    pub fn on(heap: Heap) -> Self {
        Self { heap, ..Self::default() }
    }

    #[inline]
    pub fn spend(&mut self, edge: usize, own: Span, called: Span) {
        (self.cost, self.blocks) = (self.cost + own + called, self.blocks.saturating_add(1));
        self.count(edge, 1, called.most);
    }

    #[inline]
    fn count(&mut self, edge: usize, runs: u64, called: Cost) {
        let known = &mut self.tally.get_mut(edge / CHUNK)[edge % CHUNK];
        *known = (known.0.saturating_add(runs), known.1.saturating_add(called));
    }

    /// Its cost less its tolls. Nothing can be taken off a sum that has overflowed.
    pub fn net(&self) -> i128 {
        match self.cost.most == Cost::MAX || self.blocks == u64::MAX && self.toll != 0 {
            true => i128::MAX,
            false => i128::from(self.cost.most).saturating_sub(self.toll),
        }
    }

    /// The number of each edge that it takes, how often, and what the library calls there cost.
    pub fn edges(&self) -> impl Iterator<Item = (usize, u64, Cost)> {
        let all = self.tally.iter().flat_map(|(n, chunk)| (n * CHUNK..).zip(chunk));
        all.filter(|it| it.1.0 > 0).map(|(edge, &(runs, called))| (edge, runs, called))
    }

    /// Adds the cost of `other`, run so many times. Returns the work that it took.
    pub fn add(&mut self, other: &Self, times: Span) -> u64 {
        let times = if other.net() < 0 { Span::exactly(times.least) } else { times };
        self.cost = self.cost + other.cost * times;
        self.toll = self.toll.saturating_add(other.toll.saturating_mul(times.most.into()));
        let scaled = |it: u64| it.saturating_mul(times.most);
        self.blocks = self.blocks.saturating_add(scaled(other.blocks));
        let count = |(edge, runs, called)| self.count(edge, scaled(runs), scaled(called));
        other.edges().map(count).count() as u64 / 2
    }

    /// This path, and then `other`, which ends with all of memory as it is there.
    pub fn then(&self, other: Self) -> Self {
        let mut both = self.clone();
        both.add(&other, Span::exactly(1));
        Self { heap: other.heap, ..both }
    }

    /// Covers the runs of both. Returns the work that it took.
    pub fn join(&mut self, other: Self, outside: &mut Outside) -> u64 {
        let work = self.heap.join(&other.heap, outside);
        self.cost.least = self.cost.least.min(other.cost.least);
        if other.net() > self.net() {
            (self.cost.most, self.toll) = (other.cost.most, other.toll);
            (self.blocks, self.tally) = (other.blocks, other.tally);
        }
        work
    }
}
