//! Decodes instructions when they are first needed.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::DeadEnd;
use crate::base::error::Result;
use crate::elf::Image;
use crate::thumb::{Class, Condition, Decoder, Instruction, LR, SP};

/// An IT instruction and the four wide ones that it may govern.
const IT_BLOCK_BYTES: usize = 2 + 4 * 4;

/// Where an instruction is. Its meaning also depends on the IT instruction that governs it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    pub address: u32,
    pub it: Option<u32>,
}

#[derive(Clone, Debug)]
pub struct Decoded {
    pub instruction: Rc<Instruction>,
    /// Where it falls through to.
    pub next: Site,
    /// Its own condition, or for an IT instruction that of the first that it governs.
    pub condition: Option<Condition>,
}

pub struct Code<'a> {
    pub image: &'a Image,
    decoder: Decoder,
    known: FxHashMap<Site, Decoded>,
}

impl Site {
    /// Where a jump to `address` lands.
    pub fn at(address: u32) -> Self {
        Self { address, it: None }
    }
}

impl<'a> Code<'a> {
    pub fn new(image: &'a Image) -> Result<Self> {
        Ok(Self { image, decoder: Decoder::new()?, known: FxHashMap::default() })
    }

    pub fn decode(&mut self, site: Site) -> Result<Decoded, DeadEnd> {
        if site.it.is_none() && !self.known.contains_key(&site) {
            self.read(site.address)?;
        }
        self.known.get(&site).cloned().ok_or(DeadEnd::Data)
    }

    /// Decodes one instruction, or all of an IT block.
    fn read(&mut self, address: u32) -> Result<(), DeadEnd> {
        let code = self.image.code(address)?;
        let (bytes, governed) = match *code {
            _ if address % 2 == 1 => return Err(DeadEnd::Data),
            [mask, 0xbf, ..] if mask & 0xf != 0 => {
                (IT_BLOCK_BYTES, 4 - mask.trailing_zeros() as usize)
            }
            [_, 0xe8..=0xff, ..] => (4, 0),
            _ => (2, 0),
        };
        let mut all = self.decoder.decode(&code[..bytes.min(code.len())], address);
        all.truncate(1 + governed);
        let first = all.get(1).and_then(|first| first.condition);
        for (n, instruction) in all.into_iter().enumerate() {
            let site = Site { address: instruction.address, it: (n > 0).then_some(address) };
            let next = Site { address: instruction.end(), it: (n < governed).then_some(address) };
            let condition = if n == 0 && governed > 0 { first } else { instruction.condition };
            let decoded = Decoded { instruction: Rc::new(instruction), next, condition };
            self.known.insert(site, decoded);
        }
        Ok(())
    }

    /// Whether the code at `address` soon calls, or frees a frame, without having made one. This
    /// saves walking a large function once for each of its far jumps, where no symbol shows them.
    pub fn is_mid_function(&mut self, address: u32) -> bool {
        /// Instructions that are looked at.
        const REACH: usize = 200;
        let mut site = Site::at(address);
        for _ in 0..REACH {
            let Ok(Decoded { instruction: this, next, .. }) = self.decode(site) else { break };
            let grows = this.name.ends_with("push") || this.name.starts_with("sub");
            if this.mentions.has(LR) || this.writes.has(SP) && grows {
                break;
            } else if this.writes.has(LR) || this.writes.has(SP) {
                return true;
            }
            site = match this.immediate() {
                _ if !this.is_jump() || this.is_conditional() => next,
                Some(to) if this.class == Class::Branch => Site::at(to),
                _ => break,
            };
        }
        false
    }

    /// Whether nothing but padding lies between `address` and data or another function.
    pub fn ends_at(&mut self, mut address: u32) -> bool {
        /// More than an alignment to 64 bytes takes.
        const MOST_PADDING: usize = 32;
        for _ in 0..MOST_PADDING {
            let Ok(Decoded { instruction, .. }) = self.decode(Site::at(address)) else {
                return true;
            };
            if self.image.function_at(address).is_some() {
                return true;
            }
            // Linkers fill gaps with zeros, or with 0xd4.
            let is_fill = matches!(self.image.code(address), Ok([0, 0, ..] | [0xd4, 0xd4, ..]));
            let is_old_nop = matches!(self.image.code(address), Ok([0xc0, 0x46, ..]));
            if !(is_fill || is_old_nop || instruction.class == Class::Nop) {
                return false;
            }
            address = instruction.end();
        }
        false
    }
}
