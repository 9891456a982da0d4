//! Patches one place. Arm's relocations keep their addend in the bytes that they patch.

use object::elf::{self, RelocationType};

/// What a relocation left in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patched {
    /// Bytes that mean the same after any link: a branch to the right place, or no change.
    Settled,
    /// A number that depends on the link, or bytes that could not be patched.
    Undecided,
}

/// Whether a relocation of this kind changes no bytes.
pub fn is_idle(kind: RelocationType) -> bool {
    matches!(kind, elf::R_ARM_NONE | elf::R_ARM_V4BX)
}

/// Makes `bytes`, which stand at `place`, refer to `symbol`. That has a function's Thumb bit.
pub fn apply(kind: RelocationType, bytes: &mut [u8], place: u32, symbol: u32) -> Patched {
    let distance = (symbol & !1).wrapping_sub(place);
    if matches!(kind, elf::R_ARM_THM_PC11 | elf::R_ARM_THM_PC9) {
        let bits = if kind == elf::R_ARM_THM_PC11 { 11 } else { 8 };
        let Some(bytes) = bytes.first_chunk_mut() else { return Patched::Undecided };
        let old = u32::from(u16::from_le_bytes(*bytes));
        let Some(new) = branch(old, &[(0, bits)], distance) else { return Patched::Undecided };
        *bytes = (new as u16).to_le_bytes();
        return Patched::Settled;
    }
    let Some(bytes) = bytes.first_chunk_mut() else { return Patched::Undecided };
    let word = u32::from_le_bytes(*bytes);
    // A wide instruction's first halfword is its upper one.
    let wide = word.rotate_left(16);
    let settled = |new: Option<u32>| match new {
        Some(new) => (new.rotate_left(16), Patched::Settled),
        None => (word, Patched::Undecided),
    };
    let half = |shift: u32| {
        let value = symbol.wrapping_add(extend(gather(wide, MOVE), 16)) >> shift;
        (scatter(wide, MOVE, value).rotate_left(16), Patched::Undecided)
    };
    let (new, patched) = match kind {
        elf::R_ARM_ABS32 | elf::R_ARM_TARGET1 => (word.wrapping_add(symbol), Patched::Undecided),
        elf::R_ARM_REL32 => (word.wrapping_add(symbol).wrapping_sub(place), Patched::Undecided),
        elf::R_ARM_THM_MOVW_ABS_NC => half(0),
        elf::R_ARM_THM_MOVT_ABS => half(16),
        elf::R_ARM_THM_PC22 | elf::R_ARM_THM_JUMP24 => {
            settled(branch(flip(wide), FAR_BRANCH, distance).map(flip))
        }
        elf::R_ARM_THM_JUMP19 => settled(branch(wide, CONDITIONAL_BRANCH, distance)),
        _ => (word, Patched::Undecided),
    };
    *bytes = new.to_le_bytes();
    patched
}

/// The pieces of a number in an instruction, lowest first: the first bit of each, and its width.
type Fields<'a> = &'a [(u32, u32)];

const MOVE: Fields = &[(0, 8), (12, 3), (26, 1), (16, 4)];
const FAR_BRANCH: Fields = &[(0, 11), (16, 10), (11, 1), (13, 1), (26, 1)];
const CONDITIONAL_BRANCH: Fields = &[(0, 11), (16, 6), (13, 1), (11, 1), (26, 1)];

/// A far branch that goes forward has two bits of its offset inverted.
fn flip(wide: u32) -> u32 {
    if wide >> 26 & 1 == 0 { wide ^ (1 << 11 | 1 << 13) } else { wide }
}

fn gather(code: u32, fields: Fields) -> u32 {
    fields
        .iter()
        .rev()
        .fold(0, |value, &(at, width)| value << width | code >> at & ((1 << width) - 1))
}

fn scatter(mut code: u32, fields: Fields, mut value: u32) -> u32 {
    for &(at, width) in fields {
        let mask = (1 << width) - 1;
        code = code & !(mask << at) | (value & mask) << at;
        value >>= width;
    }
    code
}

fn extend(value: u32, bits: u32) -> u32 {
    ((value << (32 - bits)) as i32 >> (32 - bits)) as u32
}

/// Adds `distance` bytes to a branch's offset, which counts halfwords. `None` if out of range.
fn branch(code: u32, fields: Fields, distance: u32) -> Option<u32> {
    let bits = fields.iter().map(|field| field.1).sum();
    let offset = extend(gather(code, fields), bits).wrapping_add((distance as i32 >> 1) as u32);
    (extend(offset, bits) == offset).then(|| scatter(code, fields, offset))
}
