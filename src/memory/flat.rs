//! Loads in a linked image, where memory is one space and any address may be a peripheral's.
//!
//! A load sees memory only where its address is known to behave as memory. Anywhere else it gives
//! any value. A guess at where an address lies is tested in the term, so a wrong one costs only
//! precision.

use std::ops::Range;

use super::reader::Read;
use super::tables::{LARGEST_TABLE, Offsets};
use super::{Kept, Layer, Memory, Origin, Target};
use crate::formula::{Form, Term, Terms};
use crate::program::{AddressMap, BinaryOp, CType, TypeId, Width};

/// A constant this small is the offset of a member, even if flash starts at 0.
const LARGEST_MEMBER_OFFSET: u64 = 0x100;
/// How far before an array the constant of `a[i - k]` is looked for.
const BIAS: u64 = 64;
/// The bytes of a table that has no symbol.
const UNNAMED_TABLE: u64 = 1024;
/// How many tests deep a choice between constant addresses is taken apart.
const CHOICE_DEPTH: usize = 8;
const MOST_STRIDE_BITS: Width = 8;

/// The addresses that a load is known, or else guessed, to stay in.
struct Window {
    addresses: Range<u64>,
    certain: bool,
}

fn bytes(terms: &Terms, offset: Term, size: u8) -> Range<u64> {
    let (least, most) = terms.interval(offset).unsigned();
    least as u64..most as u64 + u64::from(size)
}

fn window(terms: &Terms, map: &AddressMap, read: Read) -> Option<Window> {
    let all = bytes(terms, read.offset, read.size);
    if map.memory_around(all.start).is_some_and(|memory| all.end <= memory.end) {
        return Some(Window { addresses: all, certain: true });
    }
    let (index, start) = terms.split_constant(read.offset);
    let start = start as u64;
    if terms.value(index).is_some() || start < LARGEST_MEMBER_OFFSET && terms.zeros(index) == 0 {
        return None;
    }
    let after = map.objects.partition_point(|object| object.start <= start);
    let own = after.checked_sub(1).map(|n| &map.objects[n]).filter(|it| it.contains(&start));
    let next = map.objects.get(after);
    let near =
        next.filter(|next| next.start - start <= BIAS && own.is_none_or(|own| own.start < start));
    let end = near.or(own).map_or(start + UNNAMED_TABLE, |object| object.end);
    let memory = map.memory_around(start).or_else(|| map.memory_around(near?.start))?;
    let first = own.map_or(start, |own| own.start).max(memory.start).max(all.start);
    let addresses = first..end.min(memory.end).min(all.end);
    (addresses.start + u64::from(read.size) <= addresses.end)
        .then_some(Window { addresses, certain: false })
}

impl Memory<'_> {
    /// Whether a load of `size` bytes is certainly an input: a peripheral's or a volatile's.
    pub fn is_input(&self, terms: &Terms, target: &Target, size: u8) -> bool {
        terms.value(target.base).is_some()
            && self.program.map.as_ref().is_none_or(|map| {
                let all = bytes(terms, target.offset, size);
                let fixed = terms.value(target.offset).is_some();
                fixed && map.memory_around(all.start).is_none_or(|memory| memory.end < all.end)
                    || map.is_all_input(all)
            })
    }

    pub(super) fn read_address(
        &mut self,
        terms: &mut Terms,
        map: &AddressMap,
        layer: Layer,
        read: Read,
    ) -> Term {
        self.read_choice(terms, map, layer, read, CHOICE_DEPTH)
    }

    fn read_choice(
        &mut self,
        terms: &mut Terms,
        map: &AddressMap,
        layer: Layer,
        read: Read,
        depth: usize,
    ) -> Term {
        let (choice, more) = terms.split_constant(read.offset);
        if let (Form::Ite, [condition, then, otherwise]) = terms.parts(choice)
            && depth > 0
            && (terms.is_enumerated(then) || terms.is_enumerated(otherwise))
        {
            let [then, otherwise] = [then, otherwise].map(|arm| {
                let offset = terms.with(BinaryOp::Add, arm, more);
                self.read_choice(terms, map, layer, Read { offset, ..read }, depth - 1)
            });
            return terms.ite(condition, then, otherwise);
        }
        let Some(Window { addresses, certain }) = window(terms, map, read) else {
            return self.any_but_kept(terms, layer, read);
        };
        let constant = map.section_at(addresses.start).is_some_and(|section| section.is_constant());
        let value = self.read(terms, if constant { Self::ENTRY } else { layer }, read);
        if certain {
            return value;
        }
        let past = terms.with(BinaryOp::Sub, read.offset, addresses.start.into());
        let inside =
            terms.at_most(past, (addresses.end - addresses.start - u64::from(read.size)).into());
        let stray = terms.fresh(read.width());
        self.contents.kept.push(Kept { after: stray, holds: inside });
        self.contents.strays.extend(constant.then_some(stray));
        terms.ite(inside, value, stray)
    }

    /// Any value, as a peripheral may give. A witness is asked to make it what memory holds.
    pub(super) fn any_but_kept(&mut self, terms: &mut Terms, layer: Layer, read: Read) -> Term {
        let value = terms.fresh(read.width());
        self.untyped = true;
        self.keep(terms, layer, read, value);
        value
    }

    /// What a load finds where the image says what is there, for use inside its window.
    pub(super) fn initial_at_address(&mut self, terms: &mut Terms, read: Read) -> Option<Term> {
        let map = self.program.map.as_ref()?;
        let Range { start, end } = window(terms, map, read)?.addresses;
        let section = map.section_at(start)?;
        let unchanged = || {
            let mut stated = self.program.globals.iter().filter(|global| global.unchanged);
            stated.any(|it| {
                it.address.map(u64::from).is_some_and(|at| at <= start && end <= at + it.size)
            })
        };
        (section.is_constant() || self.contents.initialised || unchanged()).then_some(())?;
        section.initial_byte(end - 1)?;
        let value_at = |at: u64| {
            let bytes = (at..at + u64::from(read.size)).rev().map(|at| section.initial_byte(at));
            bytes.fold(0, |value, byte| value << 8 | u128::from(byte.unwrap_or(0)))
        };
        if matches!(section.contents, crate::program::Contents::Zeroed)
            || terms.value(read.offset).is_some()
        {
            return Some(terms.constant(value_at(start), read.width()));
        }
        let (index, phase) = terms.split_constant(read.offset);
        let stride = 1 << terms.zeros(index).min(MOST_STRIDE_BITS);
        let first = start + (phase as u64).wrapping_sub(start) % stride;
        let count = (end - u64::from(read.size)).checked_sub(first)? / stride + 1;
        self.gave_up |= count > LARGEST_TABLE;
        let offsets = (count <= LARGEST_TABLE).then_some(Offsets { first, stride, count })?;
        Some(self.contents.tables.read(terms, None, offsets, read, value_at))
    }

    /// The start of the symbol that a load at a plain address is in, or is guessed to be in.
    pub(super) fn object_near(&self, terms: &Terms, read: Read) -> Option<u64> {
        let map = self.program.map.as_ref()?;
        let address =
            terms.value(read.offset).unwrap_or(terms.split_constant(read.offset).1) as u64;
        let after = map.objects.partition_point(|object| object.start <= address);
        Some(map.objects[after.checked_sub(1)?].start)
    }

    /// The type that a load reads from, and the offset in it.
    fn typed_place(&self, terms: &Terms, read: Read) -> Option<(TypeId, u64)> {
        let (region, offset) =
            (self.regions.get(terms, read.base), terms.value(read.offset)? as u64);
        if region.origin == Origin::Fixed {
            let (id, offset) = self.program.global_at(offset)?;
            return Some((self.program.globals[id].variable.as_ref()?.c_type, offset));
        }
        region.pointee.filter(|&c_type| offset < self.program.types.size(c_type)).zip(Some(offset))
    }

    /// For a load of a pointer in an image, what it points at, if that is known.
    pub(super) fn pointee_at(&self, terms: &Terms, read: Read) -> Option<Option<TypeId>> {
        (self.program.map.is_some() && read.size == 4).then_some(())?;
        let (types, (c_type, offset)) = (&self.program.types, self.typed_place(terms, read)?);
        let (_, member, start) = types.member_at(c_type, offset)?;
        let is_pointer = matches!(types.0[types.unqualified(member)], CType::Pointer { .. });
        let target = types.target(member).filter(|_| !types.is_overlaid(c_type, offset));
        (is_pointer && start == offset).then_some(target)
    }

    /// Whether a load through a pointer is of something that its type does not call volatile.
    pub(super) fn is_plain_memory(&mut self, terms: &Terms, read: Read) -> bool {
        let Some(whole) = self.regions.get(terms, read.base).pointee else { return false };
        let within = self.typed_place(terms, read).map(|(_, at)| at..at + u64::from(read.size));
        let (types, size) = (&self.program.types, self.program.types.size(whole));
        // An array at the end of a struct goes on past the struct's size.
        let plain = size > 0 && !types.meets_volatile(whole, within.unwrap_or(0..1 << 32));
        self.trusted_types |= plain;
        plain
    }
}
