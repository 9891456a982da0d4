//! A function's stack: slots that are plain values, or else one local in memory.
//!
//! Slots are right only while nothing else can reach the frame. Every other way to it starts from a
//! frame address that is used as a value, and the sweep that finds one moves the frame to memory.

use std::collections::{BTreeMap, BTreeSet};

use super::body::{Body, Item, Origin, Part, Place, WORD_ZEROS};
use super::outline::Called;
use super::units::is_callee_saved;
use crate::lift::semantics::Cell;
use crate::program::BinaryOp::{Add, LShr, Or, Shl};
use crate::program::{Access, BlockId, Function, Kind, Op, Operand, Width};
use crate::thumb::{LR, SP};

/// How many words of its arguments a function is given once it takes their address. Those past them
/// hold any value.
const VARIADIC_WORDS: i32 = 16;
/// Where a variadic function puts r0 to r3, so that all of its arguments lie in a row.
const SPILLED_ARGUMENTS: i32 = -16;
/// How much of what a callee stores above its stack pointer is handed back. That is its arguments,
/// which the ABI lets no caller read again.
const MOST_WRITTEN_ABOVE: u32 = 256;

/// Offsets are from the stack pointer on entry.
#[derive(Default)]
pub struct Frame {
    pub in_memory: bool,
    /// Whether the stack pointer is anywhere not known.
    pub is_dynamic: bool,
    /// The lowest that the stack pointer gets.
    pub bottom: i32,
    /// Each address that has been formed, by its offset and whether it is direct.
    pub addresses: BTreeMap<(i32, bool), Operand>,
    /// The words that hold what a register held on entry, to be restored.
    saves: BTreeSet<i32>,
    /// The words that anything else is stored to.
    stored: BTreeSet<i32>,
    is_variadic: bool,
    /// The argument words that are copied into a frame in memory.
    pub copied: BTreeSet<i32>,
}

impl Body<'_> {
    pub fn frame_address(&mut self, offset: i32, is_direct: bool) -> Operand {
        if let Some(&known) = self.frame.addresses.get(&(offset, is_direct)) {
            return known;
        }
        let zeros = offset.trailing_zeros().min(WORD_ZEROS.into()) as u8;
        let address = self.add(32, zeros, Origin::Frame { offset, is_direct });
        self.frame.addresses.insert((offset, is_direct), address);
        address
    }

    pub fn frame_offset(&self, operand: Operand) -> Option<i32> {
        match self.origin(operand)? {
            &Origin::Frame { offset, .. } => Some(offset),
            _ => None,
        }
    }

    fn access(&mut self, pointer: Operand, width: Width, align: u64) -> Access {
        let evident = (1 << self.zeros(pointer)).min(u64::from(width / 8));
        let pointer = self.frame_offset(pointer).map_or(pointer, |at| self.frame_address(at, true));
        Access { pointer, align: align.max(evident), volatile: false }
    }

    pub fn load(&mut self, pointer: Operand, width: Width, align: u64) -> Operand {
        if let Some(offset) = self.frame_offset(pointer).filter(|_| !self.frame.in_memory) {
            return self.read_slot(offset, width / 8);
        }
        let access = self.access(pointer, width, align);
        self.make(width, 0, |result| Kind::Load { result, access })
    }

    /// No path to here has had its stack pointer below `fresh`.
    pub fn store(&mut self, pointer: Operand, value: Operand, align: u64, fresh: i32) {
        let width = self.width(value);
        if let Some(offset) = self.frame_offset(pointer) {
            let entry = match self.origin(value) {
                Some(&Origin::Entry(Place::Cell(Cell::Register(register)))) => Some(register),
                _ => None,
            };
            let is_restored =
                |register| is_callee_saved(register) && self.unit.preserved.has(register);
            let is_save = offset < fresh && entry.is_some_and(|it| it == LR || is_restored(it));
            self.frame.is_variadic |= entry == Some(3) && offset == -4;
            if is_save { &mut self.frame.saves } else { &mut self.frame.stored }
                .insert(offset & !3);
            if !self.frame.in_memory {
                let bytes = (0..width / 8).map(|n| (offset.wrapping_add(n.into()), (value, n)));
                return self.code[self.cursor.0].bytes.extend(bytes);
            } else if is_save {
                // Nothing has been stored there yet, so without this it reads as any value. And the
                // caller keeps its own copy of a register that is restored.
                return;
            }
        }
        let access = self.access(pointer, width, align);
        self.push(Item::Effect(Kind::Store { value, access }));
    }

    fn bytes_of(&mut self, value: Operand, first: u8, size: u8) -> Operand {
        if matches!(value, Operand::Undefined(_)) {
            return Operand::Undefined(8 * size);
        }
        let shifted = self.with(LShr, value, (8 * first).into());
        self.resize(shifted, 8 * size)
    }

    fn in_halves(
        &mut self,
        offset: i32,
        size: u8,
        half: impl Fn(&mut Self, i32, u8) -> Operand,
    ) -> Operand {
        let [low, high] = [0, size / 2].map(|n| {
            let half = half(self, offset.wrapping_add(n.into()), size / 2);
            self.resize(half, 8 * size)
        });
        let high = self.with(Shl, high, (4 * size).into());
        self.compute(8 * size, Op::Binary(Or), &[low, high])
    }

    /// Some bytes, from what `word` says that each aligned word holds.
    pub fn out_of_words(
        &mut self,
        offset: i32,
        size: u8,
        word: &dyn Fn(&mut Self, i32) -> Operand,
    ) -> Operand {
        let first = (offset & 3) as u8;
        if first + size > 4 {
            return self
                .in_halves(offset, size, |body, at, size| body.out_of_words(at, size, word));
        }
        let whole = word(self, offset & !3);
        self.bytes_of(whole, first, size)
    }

    pub fn read_slot(&mut self, offset: i32, size: u8) -> Operand {
        let block = self.cursor.0;
        let byte = |n: u8| self.code[block].bytes.get(&offset.wrapping_add(n.into())).copied();
        let first = byte(0);
        if (1..size).any(|n| byte(n) != first.map(|(value, at)| (value, at + n))) {
            return self.in_halves(offset, size, Self::read_slot);
        }
        match first {
            Some((value, at)) => self.bytes_of(value, at, size),
            None => self.incoming(block, Place::Slot { offset, size }),
        }
    }

    /// The stack pointer at the end of the cursor's block, and its offset if that is a known word's.
    fn stack_pointer(&mut self) -> (Operand, Option<i32>) {
        let pointer = self.read(Place::register(SP));
        (pointer, self.frame_offset(pointer).filter(|offset| offset % 4 == 0))
    }

    fn written_by_callee(&self, block: BlockId) -> i32 {
        match self.outline.blocks[block].call {
            Some(Called::Function(id)) => {
                self.units.all[id].written_above.min(MOST_WRITTEN_ABOVE) as i32
            }
            _ => 0,
        }
    }

    /// Stores what the callee of the cursor's block leaves on the stack, where that has no slots.
    pub fn take_back_arguments(&mut self) {
        let (block, (pointer, offset)) = (self.cursor.0, self.stack_pointer());
        if self.frame.in_memory || offset.is_none() {
            self.seek(block, Part::AfterCall);
            for word in (0..self.written_by_callee(block)).step_by(4) {
                let value = self.result(block, Place::word(word));
                let pointer = self.with(Add, pointer, word as u128);
                let access = self.access(pointer, 32, 1);
                self.push(Item::Effect(Kind::Store { value, access }));
            }
        }
    }

    pub fn outgoing_slot(&mut self, block: BlockId, offset: i32, size: u8) -> Operand {
        if self.frame.in_memory {
            self.seek(block, Part::AfterCall);
            let pointer = self.frame_address(offset, true);
            return self.load(pointer, 8 * size, 1);
        }
        let written = self.written_by_callee(block);
        let sp = self.outline.blocks[block].call.and_then(|_| self.stack_pointer().1);
        let Some(sp) = sp.filter(|sp| offset < sp.saturating_add(written)) else {
            return self.read_slot(offset, size);
        };
        self.seek(block, Part::AfterCall);
        self.out_of_words(offset, size, &|body, word| match word.saturating_sub(sp) {
            // The callee's own frame was there.
            ..0 => Operand::Undefined(32),
            above if above < written => body.result(block, Place::word(above)),
            _ => {
                body.seek(block, Part::Main);
                let value = body.read_slot(word, 4);
                body.seek(block, Part::AfterCall);
                value
            }
        })
    }

    /// What the callee of `block` finds in a place on entry.
    pub fn argument(&mut self, block: BlockId, place: Place) -> Operand {
        self.seek(block, Part::Main);
        let Place::Slot { offset, .. } = place else { return self.read(place) };
        let (pointer, sp) = self.stack_pointer();
        // A variadic callee asks for more than it is given. Saved registers would only keep the
        // values of callers alive, and any value covers them.
        let own_end = self.frame.saves.difference(&self.frame.stored).next();
        if sp.zip(own_end).is_some_and(|(sp, &end)| sp < 0 && sp.saturating_add(offset) >= end) {
            return Operand::Undefined(32);
        }
        let pointer = self.with(Add, pointer, offset as u128);
        self.load(pointer, 32, 1)
    }

    /// Every word that may be an argument on the stack at the call of `block`, as its callee names it.
    pub fn possible_arguments(&mut self, block: BlockId) -> Vec<Place> {
        self.seek(block, Part::Main);
        // Where the stack pointer is not known, each argument was stored to memory.
        let Some(sp) = self.stack_pointer().1 else { return Vec::new() };
        self.frame.stored.range(sp..).map(|at| Place::word(at.wrapping_sub(sp))).collect()
    }

    /// Copies the arguments that an address in a frame in memory may lead to, and returns the
    /// operands of the new stores.
    pub fn copy_arguments(&mut self, offset: i32, is_direct: bool) -> Vec<Operand> {
        let start = offset.max(0) & !3;
        let words = match (offset, is_direct) {
            (0.., true) => 1,
            (0.., false) => VARIADIC_WORDS,
            (SPILLED_ARGUMENTS..0, false) if self.frame.is_variadic => VARIADIC_WORDS,
            _ => 0,
        };
        self.seek(Function::ENTRY, Part::Head);
        let mut operands = Vec::new();
        for word in (0..words).filter_map(|n| start.checked_add(4 * n)) {
            if self.frame.copied.insert(word) {
                let (value, pointer) =
                    (self.on_entry(Place::word(word)), self.frame_address(word, true));
                let access = self.access(pointer, 32, 4);
                self.push(Item::Effect(Kind::Store { value, access }));
                operands.extend([value, pointer]);
            }
        }
        operands
    }
}
