//! What memory holds where nothing was written: an initialiser, or any value, but the same value
//! each time that one place is read.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Sharing;
use super::reader::Read;
use super::tables::{LARGEST_TABLE, Offsets, Tables};
use super::{Layer, Memory, Origin};
use crate::formula::{Epoch, Form, Term, Terms, Variable};
use crate::program::{BinaryOp, Global, GlobalId, Initializer, Operand, mask, signed};

/// How many earlier reads of a region one read is compared with.
const MOST_COMPARED: usize = 40;
/// A read of memory as it was on entry: one of the program's inputs.
#[derive(Clone, Copy, Debug)]
pub struct EntryRead {
    pub base: Term,
    pub offset: Term,
    pub value: Term,
    /// Whether it replaces what initialisation left, rather than being there before.
    pub overrides: bool,
}

/// A value after a call without a body, and the value before it. A replay, whose calls write
/// nothing, needs the two to be equal.
#[derive(Clone, Copy, Debug)]
pub struct Kept {
    pub after: Term,
    pub holds: Term,
}

#[derive(Default)]
struct Seen {
    bytes: FxHashMap<u128, Term>,
    reads: Vec<(Read, Term)>,
    /// Those of `reads` whose offset is not constant.
    indexed: Vec<(Read, Term)>,
}

#[derive(Default)]
pub struct Contents {
    pub(super) initialised: bool,
    seen: FxHashMap<(Layer, Term, Option<u64>), Seen>,
    pub(super) tables: Tables,
    /// In an image, each value that stands for a load outside the table that it was guessed to read.
    pub strays: FxHashSet<Term>,
    pub entry_reads: Vec<EntryRead>,
    pub kept: Vec<Kept>,
    /// Each product that has indexed an array, and whether it is known never to wrap.
    products: FxHashMap<Term, bool>,
    /// While a loop is only being tried out, its changing addresses are not worth remembering.
    pub trial_since: Option<Epoch>,
}

impl Contents {
    pub(super) fn new(initialised: bool) -> Self {
        Self { initialised, ..Self::default() }
    }

    /// An index times its element's size does not wrap. A product of the program's own may, and
    /// the simplifier merges the two.
    pub(super) fn note_index(&mut self, terms: &Terms, index: Term, bytes: Term, size: u64) {
        let ((index, first), product) =
            (terms.split_constant(index), terms.split_constant(bytes).0);
        let width = terms.width(index);
        let small =
            signed(first, width).unsigned_abs().saturating_mul(size.into()) < mask(width) / 2;
        let own =
            terms.form(product) == Form::Binary(BinaryOp::Mul) && terms.args(product)[0] == index;
        *self.products.entry(product).or_insert(true) &= own && small;
    }

    /// Whether `offset` is a constant plus a true multiple of the factor in it.
    pub(super) fn is_multiple(&self, terms: &Terms, offset: Term) -> bool {
        let (product, first) = terms.split_constant(offset);
        let (Form::Binary(BinaryOp::Mul), [index, size, _]) = terms.parts(product) else {
            return false;
        };
        let width = terms.width(offset);
        let (least, most) = terms.interval(index).signed();
        let furthest = least.unsigned_abs().max(most.unsigned_abs());
        let reach = furthest.saturating_mul(terms.value(size).unwrap_or(u128::MAX));
        reach.saturating_add(signed(first, width).unsigned_abs()) < mask(width) / 2
            || self.products.get(&product) == Some(&true)
    }
}

impl Memory<'_> {
    /// A read that reaches `layer`, where its region became unknown at `epoch`.
    pub(super) fn unwritten(
        &mut self,
        terms: &mut Terms,
        layer: Layer,
        epoch: Epoch,
        read: Read,
    ) -> Term {
        let program = self.program;
        let origin = self.regions.get(terms, read.base).origin.clone();
        if let Origin::Global(id) = origin
            && layer == Self::ENTRY
            && let global @ Global { initializer: Some(initializer), .. } = &program.globals[id]
            && (global.constant || global.unchanged || self.contents.initialised)
            && let Some(value) = self.initial(terms, id, initializer, read)
        {
            return value;
        }
        if layer == Self::ENTRY
            && origin == Origin::Fixed
            && let Some(value) = self.initial_at_address(terms, read)
        {
            return value;
        }
        let pointee = self.pointee_at(terms, read);
        let epoch = epoch.max(terms.epoch(read.base)).max(terms.epoch(read.offset));
        // Loads that are guessed to be in different objects are not compared, which only loses facts.
        let object = (origin == Origin::Fixed).then(|| self.object_near(terms, read)).flatten();
        let seen = self.contents.seen.entry((layer, read.base, object)).or_default();
        let constant = terms.value(read.offset);
        let known = |n: u8| seen.bytes.get(&constant?.wrapping_add(n.into())).copied();
        let known: Vec<_> = (0..read.size).map(known).collect();
        if let Some(bytes) = known.iter().copied().collect::<Option<Vec<_>>>() {
            let same = seen
                .reads
                .iter()
                .rev()
                .take(MOST_COMPARED)
                .find(|r| (r.0.offset, r.0.size) == (read.offset, read.size));
            return same.map_or_else(|| terms.little_endian(&bytes), |same| same.1);
        }
        let existed = layer == Self::ENTRY
            && self.regions.get(terms, read.base).sharing != Sharing::Wild
            && !matches!(origin, Origin::Local(_));
        let mut value = match pointee {
            Some(pointee) => {
                let sharing = if existed { Sharing::Entry } else { Sharing::Wild };
                self.regions.typed_pointer(terms, sharing, pointee, epoch)
            }
            None => terms.variable(Variable { epoch, ..terms.any(read.width()) }),
        };
        match &mut self.regions.provenance {
            Some(provenance) if existed => provenance.mark_plain(value),
            None if existed && read.width() == program.pointer_width => {
                self.regions.existed_on_entry(value, false)
            }
            _ => {}
        }
        if self.contents.trial_since.is_some_and(|since| epoch >= since) && constant.is_none() {
            return value;
        }
        let earlier = if constant.is_some() { &seen.indexed } else { &seen.reads };
        let most = if self.shallow { MOST_COMPARED / 16 } else { MOST_COMPARED };
        self.gave_up |= earlier.len() > most;
        for &(other, found) in earlier.iter().rev().take(most) {
            let distance = terms.binary(BinaryOp::Sub, read.offset, other.offset);
            value = terms.overlay(
                value,
                found,
                distance,
                read.align.min(other.align) >= read.size.into(),
            );
        }
        if let Some(offset) = constant {
            let bytes = (0..)
                .zip(&known)
                .map(|(n, byte)| byte.unwrap_or_else(|| terms.extract(value, n * 8, 8)));
            let bytes: Vec<_> = bytes.collect();
            seen.bytes.extend((0..).zip(&bytes).map(|(n, &byte)| (offset.wrapping_add(n), byte)));
            if known.iter().any(Option::is_some) {
                value = terms.little_endian(&bytes);
            }
        } else {
            seen.indexed.push((read, value));
        }
        seen.reads.push((read, value));
        if layer == Self::ENTRY || matches!(origin, Origin::Local(_)) {
            self.contents.entry_reads.push(EntryRead {
                base: read.base,
                offset: read.offset,
                value,
                overrides: false,
            });
        }
        value
    }

    /// Reads an initialiser. A read stays inside its object, so an index is only looked up there.
    fn initial(
        &mut self,
        terms: &mut Terms,
        id: GlobalId,
        initializer: &Initializer,
        read: Read,
    ) -> Option<Term> {
        let global = &self.program.globals[id];
        let end = global.size.checked_sub(read.size.into())?;
        if let Some(offset) = terms.value(read.offset) {
            return (offset <= end.into())
                .then(|| self.initial_at(terms, initializer, offset as u64, read.size));
        } else if initializer.bytes.is_empty() && initializer.addresses.is_empty() {
            return Some(terms.constant(0, read.width()));
        }
        let (stride, phase) = stride(terms, read, global);
        let (least, most) = terms.interval(read.offset).unsigned();
        let first =
            u64::try_from(least).ok()?.saturating_sub(phase).next_multiple_of(stride) + phase;
        let count = (most.min(end.into()) as u64).checked_sub(first)? / stride + 1;
        if count > LARGEST_TABLE {
            self.gave_up = true;
            return None;
        }
        let offsets = Offsets { first, stride, count };
        if !initializer.addresses.is_empty() {
            let arm = |at: u64| {
                (
                    terms.equals(read.offset, at.into()),
                    self.initial_at(terms, initializer, at, read.size),
                )
            };
            let arms: Vec<_> = offsets.iter().map(arm).collect();
            return Some(terms.first_of(&arms));
        }
        Some(
            self.contents
                .tables
                .read(terms, Some(id), offsets, read, |at| plain(initializer, at, read.size)),
        )
    }

    fn initial_at(
        &mut self,
        terms: &mut Terms,
        initializer: &Initializer,
        offset: u64,
        size: u8,
    ) -> Term {
        let mut value = terms.constant(plain(initializer, offset, size), size * 8);
        for (&at, &address) in
            initializer.addresses.range(offset.saturating_sub(15)..offset + u64::from(size))
        {
            let address = self.constant(terms, address);
            if at == offset && terms.width(address) == size * 8 {
                return address;
            }
            let distance = terms.constant(u128::from(offset).wrapping_sub(at.into()), 32);
            let width = terms.width(address).next_multiple_of(8);
            let address = terms.resize(address, width, false);
            value = terms.overlay(value, address, distance, false);
        }
        value
    }

    /// The value of an operand that is the same in every function.
    pub fn constant(&mut self, terms: &mut Terms, operand: Operand) -> Term {
        match operand {
            Operand::Const { bits, width } => terms.constant(bits, width),
            Operand::Function(id) => self.function(terms, id),
            Operand::Global { id, offset } => {
                let base = self.global(terms, id);
                Self::cell_pointer(terms, (base, offset as u128, 0))
            }
            Operand::Undefined(width) => terms.fresh(width),
            Operand::Value(_) => terms.fresh(self.program.pointer_width),
        }
    }
}

fn plain(initializer: &Initializer, offset: u64, size: u8) -> u128 {
    (0..size)
        .rev()
        .fold(0, |value, n| value << 8 | u128::from(initializer.byte(offset + u64::from(n))))
}

/// The step between the offsets that a read may have, and the first of them.
fn stride(terms: &Terms, read: Read, global: &Global) -> (u64, u64) {
    let (varying, fixed) = terms.split_constant(read.offset);
    let fixed = signed(fixed, terms.width(varying));
    let element = match terms.parts(varying) {
        // An index into the array that this global is.
        (Form::Binary(BinaryOp::Mul), [_, size, _]) if read.multiple => {
            terms.value(size).and_then(|size| u64::try_from(size).ok())
        }
        _ => None,
    };
    let element = element.filter(|&size| size > 0 && global.size.is_multiple_of(size));
    let (by_index, by_alignment) =
        (element.unwrap_or(1 << terms.zeros(varying).min(20)), read.align.min(global.align));
    if by_index >= by_alignment {
        (by_index, fixed.rem_euclid(by_index.into()) as u64)
    } else {
        (by_alignment, 0)
    }
}
