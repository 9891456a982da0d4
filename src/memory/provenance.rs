//! In an image, which numbers may be the address of a stack frame.
//!
//! Machine code does not tell pointers from integers. A frame is made after entry, so a number that
//! is built from constants and from values on entry cannot lead into one. One that is read from
//! forgotten memory can.

use rustc_hash::FxHashMap;

use crate::formula::{Form, Term, Terms};
use crate::program::{BinaryOp, Kind, Program};

/// No stack lies this near to address 0, so a number this small is an index or a count.
const SMALL: i128 = 1 << 24;

pub struct Provenance {
    has_frames: bool,
    known: FxHashMap<Term, bool>,
}

impl Provenance {
    pub(super) fn new(program: &Program) -> Self {
        let mut all = program.functions.iter().flat_map(|function| function.instructions());
        let has_frames = all.any(|instruction| matches!(instruction.kind, Kind::Allocate { .. }));
        Self { has_frames, known: FxHashMap::default() }
    }

    /// Records that a new variable is not made from the address of a frame.
    pub fn mark_plain(&mut self, variable: Term) {
        self.known.insert(variable, false);
    }

    /// Whether `term` may be made from the address of a frame, or is made from a typed pointer.
    pub fn may_be_address(&mut self, terms: &Terms, term: Term) -> bool {
        let (least, most) = terms.interval(term).signed();
        if terms.has_address(term) {
            return true;
        } else if !self.has_frames || terms.width(term) >= 32 && -SMALL < least && most < SMALL {
            return false;
        } else if let Some(&known) = self.known.get(&term) {
            return known;
        }
        let (form, [a, b, _]) = terms.parts(term);
        let may = match form {
            Form::Variable => true,
            // A pointer that lies at an odd address is put together from bytes or halves.
            Form::Binary(BinaryOp::Mul)
                if matches!(terms.value(b), Some(0x100 | 0x1_0000 | 0x100_0000)) =>
            {
                self.has_piece(terms, a)
            }
            // A shift down and up again aligns a pointer. Any other product is a scaled index.
            Form::Binary(BinaryOp::Mul) if terms.form(a) == Form::Binary(BinaryOp::LShr) => {
                self.may_be_address(terms, terms.args(a)[0])
            }
            Form::Binary(BinaryOp::Mul) | Form::Compare(_) | Form::Float(_) | Form::Lookup(_) => {
                false
            }
            Form::Ite => terms.args(term)[1..].iter().any(|&arm| self.may_be_address(terms, arm)),
            _ => terms.args(term).iter().any(|&arg| self.may_be_address(terms, arg)),
        };
        self.known.insert(term, may);
        may
    }

    /// Whether `term`, however small, may hold some bytes of a frame's address.
    fn has_piece(&self, terms: &Terms, term: Term) -> bool {
        let is_loose =
            |it: Term| terms.form(it) == Form::Variable && self.known.get(&it) != Some(&false);
        terms.cone(&[term]).into_iter().any(is_loose)
    }

    /// A sum or difference of a pointer and a plain number, as a pointer with the same base.
    pub fn step(&mut self, terms: &mut Terms, op: BinaryOp, a: Term, b: Term) -> Option<Term> {
        let (pointer, bytes) =
            if op == BinaryOp::Add && terms.has_address(b) { (b, a) } else { (a, b) };
        let is_pointer = terms.has_address(pointer)
            && matches!(terms.form(pointer), Form::Variable | Form::Pointer | Form::Ite);
        if !is_pointer
            || !matches!(op, BinaryOp::Add | BinaryOp::Sub)
            || self.may_be_address(terms, bytes)
        {
            return None;
        }
        let zero = terms.like(bytes, 0);
        let bytes = terms.binary(op, zero, bytes);
        Some(terms.offset(pointer, bytes))
    }
}
