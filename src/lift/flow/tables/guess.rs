//! Likely targets of a jump whose index is out of sight, as when it was computed outside a loop.

use super::{MOST_CASES, row};
use crate::lift::flow::code::Code;
use crate::thumb::Instruction;

/// The row of branches, or the addresses in its own function, that follow a `mov pc`. The jump has
/// yet to be proved to go to one of them.
pub fn guess(jump: &Instruction, code: &mut Code) -> Vec<u32> {
    let image = code.image;
    let Some(start) = jump.end().checked_next_multiple_of(4).filter(|_| jump.name == "mov") else {
        return Vec::new();
    };
    let places = || (start..u32::MAX).step_by(4).take(MOST_CASES as usize);
    let around = |address| image.function_around(address).map(|symbol| symbol.address);
    let Some(home) = around(jump.address) else { return Vec::new() };
    let entry = |place| {
        let target = image.literal(place, 4).filter(|_| image.code(place).is_err())? & !1;
        (around(target) == Some(home) && target != home && image.code(target).is_ok())
            .then_some(target)
    };
    let row = places().take_while(|&place| row::is_branch(place, code));
    row.chain(places().map_while(entry)).collect()
}
