//! What summaries and library calls cost, once each has been bounded.

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use super::Found;
use crate::graph::{Charge, Graph, Path, SummaryId};
use crate::timing::{Cost, RoutineCall, Span};

/// What one run of a summary's body costs.
#[derive(Clone, Debug, Default)]
pub struct SummaryPrice {
    pub cost: Span,
    pub syntactic: Cost,
    /// Its dearest path that is known to be feasible.
    pub worst: Option<std::sync::Arc<Found>>,
    /// The path that its cost is shown by: that one, or the longest if a brief search has found none.
    pub shown: Option<Path>,
}

/// What one call to code without IR costs.
#[derive(Clone, Copy, Debug, Default)]
pub struct RoutinePrice {
    pub cost: Span,
    /// Whether its code has several paths, of which this is the dearest.
    pub varies: bool,
}

impl From<Span> for RoutinePrice {
    fn from(cost: Span) -> Self {
        Self { cost, varies: false }
    }
}

/// The price of each summary and routine that a graph uses.
#[derive(Clone, Debug, Default)]
pub struct Prices {
    /// `None` for a summary that the graph does not use.
    pub summaries: IndexVec<SummaryId, Option<SummaryPrice>>,
    pub routines: FxHashMap<RoutineCall, RoutinePrice>,
}

impl Prices {
    /// A charge's cost, and its cost if summaries count their longest path.
    pub fn of(&self, charge: &Charge) -> (Span, Cost) {
        match charge {
            // One without a price is on an edge that is proved infeasible.
            Charge::Routine { call, times, .. } => {
                let cost = self.routines.get(call).copied().unwrap_or_default().cost
                    * Span::exactly(*times);
                // The call may lie on only some of the edge's machine paths.
                (Span::up_to(cost.most), cost.most)
            }
            Charge::Summary { id, times } => {
                let price = self.summaries[*id].as_ref().expect("inner summaries are priced first");
                (price.cost * *times, price.syntactic.saturating_mul(times.most))
            }
        }
    }

    /// Adds each edge's charges to its cost.
    pub fn add_to(&self, graph: &mut Graph) {
        for edge in graph.dag.edge_weights_mut() {
            for (cost, syntactic) in edge.charges.iter().map(|charge| self.of(charge)) {
                edge.cost = edge.cost + cost;
                edge.syntactic = edge.syntactic.saturating_add(syntactic);
            }
        }
    }
}
