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

    /// The number of each edge that it takes, how often, and what the library calls there cost.
    pub fn edges(&self) -> impl Iterator<Item = (usize, u64, Cost)> {
        let all = self.tally.iter().flat_map(|(n, chunk)| (n * CHUNK..).zip(chunk));
        all.filter(|it| it.1.0 > 0).map(|(edge, &(runs, called))| (edge, runs, called))
    }

    /// Adds the cost of `other`, run so many times. Returns the work that it took.
    pub fn add(&mut self, other: &Self, times: Span) -> u64 {
        self.cost = self.cost + other.cost * times;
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
        if other.cost.most > self.cost.most {
            (self.blocks, self.tally) = (other.blocks, other.tally);
        }
        self.cost = self.cost.hull(other.cost);
        work
    }
}
