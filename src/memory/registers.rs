//! Stores to addresses that are no plain memory: registers, and the bit-band alias of SRAM.

use std::ops::Range;

use super::{Layer, Memory, Target};
use crate::formula::{Form, Terms};
use crate::program::BinaryOp;

const PERIPHERALS: Range<u128> = 0x4000_0000..0x6000_0000;
const SYSTEM: Range<u128> = 0xe000_0000..1 << 32;
/// Each word here stands for one bit of SRAM, so 32 bytes of it for one byte.
const BIT_BAND: Range<u128> = 0x2200_0000..0x2400_0000;
const SRAM: u128 = 0x2000_0000;

/// Whether all addresses from `least` to `most` are among ARMv7-M's peripherals.
pub fn is_device((least, most): (u128, u128)) -> bool {
    [PERIPHERALS, SYSTEM].iter().any(|range| range.contains(&least) && range.contains(&most))
}

/// Whether a store to any of these bytes changes a byte elsewhere.
pub fn meets_bit_band(bytes: Range<u64>) -> bool {
    u128::from(bytes.start) < BIT_BAND.end && BIT_BAND.start < bytes.end.into()
}

/// The byte of SRAM that an address stands for, if it is in the bit-band alias.
pub fn bit_banded(address: u128) -> Option<u128> {
    BIT_BAND.contains(&address).then(|| SRAM + (address - BIT_BAND.start) / 32)
}

impl Memory<'_> {
    /// Whether no load can see a store to this target. C can read a peripheral's memory through a
    /// plain pointer; in an image, each load that may do so is fresh anyway.
    pub(super) fn is_register(&self, terms: &Terms, to: Target) -> bool {
        let (least, most) = terms.interval(to.offset).unsigned();
        terms.value(to.base).is_some()
            && self.are_registers(least as u64..(most as u64).saturating_add(1))
    }

    /// The same for these fixed addresses.
    pub fn are_registers(&self, bytes: Range<u64>) -> bool {
        self.program.pointer_width == 32
            && match &self.program.map {
                Some(map) => {
                    is_device((bytes.start.into(), (bytes.end - 1).into()))
                        && map.is_all_input(bytes)
                }
                None => SYSTEM.contains(&bytes.start.into()),
            }
    }

    /// Forgets what a store to this target may change at another address.
    pub(super) fn write_through_bit_band(
        &mut self,
        terms: &mut Terms,
        mut layer: Layer,
        to: Target,
    ) -> Layer {
        if terms.value(to.base).is_some() {
            return match terms.value(to.offset) {
                Some(address) if let Some(byte) = bit_banded(address) => {
                    let byte = terms.like(to.offset, byte);
                    let any = terms.fresh(8);
                    self.store(terms, layer, byte, any)
                }
                None if BIT_BAND.contains(&terms.split_constant(to.offset).1)
                    || BIT_BAND.contains(&terms.interval(to.offset).start) =>
                {
                    self.forget(terms, layer, to.base)
                }
                _ => layer,
            };
        }
        // An alias is made by scaling the address of the byte.
        let with_address = |root| terms.cone_where(&[root], |term| terms.has_address(term), false);
        let mut scaled = with_address(to.base);
        scaled.retain(|&term| terms.form(term) == Form::Binary(BinaryOp::Mul));
        let parts: Vec<_> = scaled.into_iter().flat_map(with_address).collect();
        for base in parts {
            if terms.object_size(base).is_some() {
                layer = self.forget(terms, layer, base);
            }
        }
        layer
    }
}
