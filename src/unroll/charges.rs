//! Charges for the library calls that the compiler adds, with the length of each copy and fill.

use super::walk::Cursor;
use crate::formula::{Term, Terms};
use crate::graph::Charge;
use crate::loops::USEFUL_COUNT;
use crate::program::Position;
use crate::smt::Prover;
use crate::timing::{AddedCall, EdgeCost, Moved, Span};

/// A copy or a fill.
#[derive(Clone, Copy)]
pub struct Move {
    pub fills: bool,
    pub length: Term,
    pub align: u64,
    pub position: Option<Position>,
}

/// Charges for the calls that only the machine code of an edge has.
pub fn added_calls(
    terms: &mut Terms,
    prover: &mut Prover,
    at: &Cursor,
    edge: &EdgeCost,
    guard: Term,
    complete: bool,
) -> Vec<Charge> {
    let measure = |&Move { fills, length, align, .. }: &Move| {
        let bytes = if edge.calls_to_move(fills) {
            extent(terms, prover, length, guard)
        } else {
            Span::default()
        };
        Moved { fills, bytes, align }
    };
    let moves: Vec<_> = at.moves.iter().map(measure).collect();
    let charge = |AddedCall { call, times, moved }| Charge::Routine {
        call,
        times,
        position: moved.map_or(at.position, |(n, _)| at.moves[n].position),
        length: moved.and_then(|(n, certain)| certain.then_some(at.moves[n].length)),
    };
    edge.routine_calls(&moves, complete).into_iter().map(charge).collect()
}

/// The least and the most that `length` can be.
pub fn extent(terms: &mut Terms, prover: &mut Prover, length: Term, guard: Term) -> Span {
    let (least, mut most) = terms.interval(length).unsigned();
    if least != most {
        most = prover.maximum(terms, length, Terms::TRUE, guard, USEFUL_COUNT).unwrap_or(least);
    }
    Span { least: least as u64, most: most as u64 }
}
