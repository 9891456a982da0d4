//! The code that a linker puts between a branch and a target that is out of its reach.

use crate::base::error::Result;
use crate::thumb::Decoder;
use crate::timing::model::{Model, Outcome, Timed};

/// GNU ld's `ldr pc, [pc]`, and the `movw ip`, `movt ip`, `bx ip` of lld.
const VENEERS: [&[u8]; 2] =
    [&[0x5f, 0xf8, 0x00, 0xf0], &[0x40, 0xf2, 0x00, 0x0c, 0xc0, 0xf2, 0x00, 0x0c, 0x60, 0x47]];

/// The same for ARMv6-M: GNU ld's `push`, `ldr`, `mov ip`, `pop`, `bx ip`, and lld's `push`, `ldr`,
/// `str`, `pop {r0, pc}`.
const NARROW_VENEERS: [&[u8]; 2] = [
    &[0x01, 0xb4, 0x02, 0x48, 0x84, 0x46, 0x01, 0xbc, 0x60, 0x47],
    &[0x03, 0xb4, 0x01, 0x48, 0x01, 0x90, 0x01, 0xbd],
];

/// Whether code in these two sections may lie far apart, as flash and RAM do.
pub fn may_be_far(one: &str, other: &str) -> bool {
    let is_text = |name: &str| name == ".text" || name.starts_with(".text.");
    one != other && !(is_text(one) && is_text(other))
}

/// The dearest veneer, wherever it stands.
pub fn cost(model: &Model) -> Result<Timed> {
    let (model, decoder) = (Model { placed: false, ..model.clone() }, Decoder::new()?);
    let mut dearest = 0;
    for veneer in if model.chip.core.is_v6m() { NARROW_VENEERS } else { VENEERS } {
        let (code, mut cycles) = (decoder.decode(veneer, 0), model.landing(None).span().most);
        for (n, this) in code.iter().enumerate() {
            let outcome = if this.is_jump() { Outcome::Taken } else { Outcome::Executed };
            cycles += model.cost(this, outcome, code.get(n + 1))?.span().most;
        }
        dearest = cycles.max(dearest);
    }
    Ok(Timed { least: 0, rules: vec![("linker's veneer", dearest as i64)] })
}
