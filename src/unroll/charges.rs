//! Charges for the library calls that the compiler adds, with the length of each copy and fill.

use super::walk::Cursor;
use crate::formula::{Term, Terms};
use crate::graph::Charge;
use crate::loops::USEFUL_COUNT;
use crate::program::Position;
use crate::smt::Prover;
use crate::timing::{EdgeCost, RoutineCall, Span};

/// A copy or a fill.
#[derive(Clone, Copy)]
pub struct Move {
    pub fills: bool,
    pub length: Term,
    pub align: u64,
    pub position: Option<Position>,
}

/// Charges for the calls that only the machine code of an edge has. Which of the block's copies
/// became calls is not known, so the longest are taken to. Unless the block is `complete`, the
/// copies that it has not reached yet are left out.
pub fn added_calls(
    terms: &mut Terms,
    prover: &mut Prover,
    at: &Cursor,
    edge: &EdgeCost,
    guard: Term,
    complete: bool,
) -> Vec<Charge> {
    let mut charges = Vec::new();
    for (name, times) in &edge.added_calls {
        let charge = |extent, times, position, length| Charge::Routine {
            call: RoutineCall { name: name.as_str().into(), extent },
            times,
            position,
            length,
        };
        let stem = name.trim_start_matches("__aeabi_").trim_end_matches(['4', '8']);
        let fills = matches!(stem, "memset" | "memclr");
        let moves = at.moves.iter().filter(|moved| {
            (fills || matches!(stem, "memcpy" | "memmove")) && moved.fills == fills
        });
        let mut moves: Vec<_> =
            moves.map(|moved| (extent(terms, prover, moved.length, guard), moved)).collect();
        moves.sort_by_key(|moved| std::cmp::Reverse(moved.0.most));
        let (all, align) = (
            moves.len() as u64 <= *times,
            moves.iter().map(|moved| moved.1.align).min().unwrap_or(1),
        );
        let align = if name.ends_with(['4', '8']) { align.max(4) } else { align };
        for &(bytes, moved) in moves.iter().take(*times as usize) {
            let extent = if all {
                (bytes, moved.align.max(align))
            } else {
                (Span::up_to(bytes.most), align)
            };

            charges.push(charge(Some(extent), 1, moved.position, all.then_some(moved.length)));
        }
        let rest = times.saturating_sub(moves.len() as u64);
        if rest > 0 && (complete || !stem.starts_with("mem")) {
            charges.push(charge(None, rest, at.position, None));
        }
    }
    charges
}

/// The least and the most that `length` can be.
pub fn extent(terms: &mut Terms, prover: &mut Prover, length: Term, guard: Term) -> Span {
    let (least, mut most) = terms.interval(length).unsigned();
    if least != most {
        most = prover.maximum(terms, length, Terms::TRUE, guard, USEFUL_COUNT).unwrap_or(least);
    }
    Span { least: least as u64, most: most as u64 }
}
