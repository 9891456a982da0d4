//! What a path pays beside its edges: library calls, and the blocks that it ends in.

use super::frame::Frame;
use super::instructions::Running;
use super::plan::Edge;
use super::{Event, GaveUp, Machine, Path};
use crate::program::FunctionId;
use crate::timing::{Cost, EdgeCost, Moved, RoutineCall, Span};

/// Each length of a copy is priced apart, so after this many prices, lengths are rounded up.
const EXACT_PRICES: usize = 24;
const LENGTH_BITS: u32 = 3;

impl<'p> Machine<'_, '_, 'p> {
    pub(super) fn price(&mut self, mut call: RoutineCall) -> Result<Span, GaveUp> {
        if let Some(&known) = self.seen.routines.get(&call) {
            return Ok(known);
        } else if let Some((bytes, _)) =
            call.extent.as_mut().filter(|_| self.seen.routines.len() >= EXACT_PRICES)
        {
            let step = 1 << bytes.most.checked_ilog2().unwrap_or(0).saturating_sub(LENGTH_BITS - 1);
            *bytes = Span::up_to(bytes.most.next_multiple_of(step));
        }
        let known = self.seen.routines.get(&call).copied();
        let price = Span::up_to(
            known.or_else(|| self.outside.given.price(&call)).ok_or(GaveUp::Stuck)?.most,
        );
        self.seen.routines.insert(call, price);
        Ok(price)
    }

    /// Charges a path for the block that it has run, and for leaving it by this edge.
    #[inline]
    pub(super) fn pay_edge(
        &mut self,
        function: FunctionId,
        at: &Running,
        edge: &Edge,
        path: &mut Path,
    ) -> Result<(), GaveUp> {
        let called = at.called + self.added_calls(edge.cost, &at.moves, true)?;
        path.spend(edge.number, edge.cost.cycles, called);
        self.pay_toll(path, Event::Edge(function, at.block, edge.to));
        Ok(())
    }

    fn added_calls(
        &mut self,
        edge: &EdgeCost,
        moves: &[Moved],
        complete: bool,
    ) -> Result<Span, GaveUp> {
        if edge.added_calls.is_empty() {
            return Ok(Span::default());
        }
        let mut calls = edge.routine_calls(moves, complete).into_iter();
        calls.try_fold(Span::default(), |sum, added| {
            Ok(sum + self.price(added.call)? * Span::exactly(added.times))
        })
    }

    /// The most that a block can have cost when a path ends inside it.
    pub(super) fn spent(&mut self, frame: &Frame<'p>, at: &Running) -> Result<Cost, GaveUp> {
        frame.plan.blocks[at.block].edges.iter().try_fold(0, |most: Cost, edge| {
            Ok(most.max(
                (edge.cost.cycles + at.called + self.added_calls(edge.cost, &at.moves, false)?)
                    .most,
            ))
        })
    }

    pub(super) fn halt(&mut self, mut path: Path, spent: Cost) {
        path.cost = path.cost + Span::up_to(spent.saturating_add(self.waiting));
        match &mut self.halted {
            Some(known) => self.steps += known.join(path, self.outside),
            None => self.halted = Some(path),
        }
    }
}
