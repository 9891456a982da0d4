//! The library calls that the compiler adds on an edge, with the length of each copy and fill.

use super::{EdgeCost, RoutineCall, Span};

/// A copy or a fill in a block.
#[derive(Clone, Copy, Debug)]
pub struct Moved {
    pub fills: bool,
    pub bytes: Span,
    pub align: u64,
}

/// Some calls to one routine.
pub struct AddedCall {
    pub call: RoutineCall,
    pub times: u64,
    /// The copy or fill that it stands for, and whether it is certain that it does.
    pub moved: Option<(usize, bool)>,
}

/// Whether a routine fills, if it is one that copies or fills.
fn fills(name: &str) -> Option<bool> {
    match name.trim_start_matches("__aeabi_").trim_end_matches(['4', '8']) {
        "memset" | "memclr" => Some(true),
        "memcpy" | "memmove" => Some(false),
        _ => None,
    }
}

impl EdgeCost {
    /// Whether the length of a copy or fill bears on its cost.
    pub fn calls_to_move(&self, filling: bool) -> bool {
        self.added_calls.iter().any(|added| fills(&added.0) == Some(filling))
    }

    /// Which of the block's copies became calls is not known, so the longest are taken to. Unless
    /// the block is `complete`, the copies that it has not reached yet are left out.
    pub fn routine_calls(&self, moves: &[Moved], complete: bool) -> Vec<AddedCall> {
        let mut calls = Vec::new();
        for &(ref name, times) in &self.added_calls {
            let call = |extent| RoutineCall { extent, ..RoutineCall::to(name) };
            let mut own: Vec<_> =
                moves.iter().enumerate().filter(|it| fills(name) == Some(it.1.fills)).collect();
            own.sort_by_key(|moved| std::cmp::Reverse(moved.1.bytes.most));
            let (all, align) =
                (own.len() as u64 <= times, own.iter().map(|it| it.1.align).min().unwrap_or(1));
            let align = if name.ends_with(['4', '8']) { align.max(4) } else { align };
            for &(n, moved) in own.iter().take(times as usize) {
                let extent = match all {
                    true => (moved.bytes, moved.align.max(align)),
                    false => (Span::up_to(moved.bytes.most), align),
                };
                calls.push(AddedCall { call: call(Some(extent)), times: 1, moved: Some((n, all)) });
            }
            let mut rest = times.saturating_sub(own.len() as u64);
            // So are the operations with the most subnormal operands, unless some are unaccounted for.
            let known = self.normal_operands.iter().filter(|it| it.0 == name);
            if known.clone().count() as u64 >= rest {
                let known: Vec<_> = known.take(std::mem::take(&mut rest) as usize).collect();
                for alike in known.chunk_by(|a, b| a == b) {
                    let call = RoutineCall { normal_operands: alike[0].1, ..call(None) };
                    calls.push(AddedCall { call, times: alike.len() as u64, moved: None });
                }
            }
            if rest > 0 && (complete || !name.trim_start_matches("__aeabi_").starts_with("mem")) {
                calls.push(AddedCall { call: call(None), times: rest, moved: None });
            }
        }
        calls
    }
}
