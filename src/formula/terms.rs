//! The store of terms. A term's arguments are older than it, so ids are in topological order.

use std::sync::Arc;

use index_vec::{IndexVec, define_index_type};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Interval;
use crate::program::{BinaryOp, Comparison, FloatOp, Width, mask};

define_index_type! { pub struct Term = u32; }

/// A moment of the unrolling. A term is loop-invariant when all of its variables stand for
/// values that were fixed before the loop began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(u32);

/// A term of width 1 is a truth value. Division and shifts are total, as in SMT-LIB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Const(u128),
    /// Any value in the term's interval, with its low bits zero as the term says.
    Variable,
    Not,
    Binary(BinaryOp),
    Compare(Comparison),
    Ite,
    /// From this bit up.
    Extract(Width),
    /// High part, then low part.
    Concat,
    SignExtend,
    /// A base plus an offset that stays in the base's object.
    Pointer,
    /// Any value, until a solver is told to make it exact. Equal operands give the same term.
    Float(FloatOp),
    /// An entry of this table, which has one for each value of the index.
    Lookup(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub form: Form,
    pub width: Width,
    args: [Term; 3],
    arity: u8,
}

/// A [`Form`] without its large fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shape {
    Leaf,
    Not,
    Binary(BinaryOp),
    Compare(Comparison),
    Ite,
    Extract(Width),
    Concat,
    SignExtend,
    Pointer,
    Float(FloatOp),
    Lookup,
}

type PackedKey = (Shape, Width, [Term; 3]);

impl Key {
    /// For at most three operands.
    pub fn new(form: Form, width: Width, given: &[Term]) -> Self {
        let mut args = [Terms::FALSE; 3];
        args[..given.len()].copy_from_slice(given);
        Self { form, width, args, arity: given.len() as u8 }
    }

    /// A third of its size, for the table of constructions. It leaves out the value of a constant.
    pub fn packed(&self) -> PackedKey {
        let shape = match self.form {
            Form::Const(_) | Form::Variable => Shape::Leaf,
            Form::Not => Shape::Not,
            Form::Binary(op) => Shape::Binary(op),
            Form::Compare(comparison) => Shape::Compare(comparison),
            Form::Ite => Shape::Ite,
            Form::Extract(low) => Shape::Extract(low),
            Form::Concat => Shape::Concat,
            Form::SignExtend => Shape::SignExtend,
            Form::Pointer => Shape::Pointer,
            Form::Float(op) => Shape::Float(op),
            Form::Lookup(table) => {
                return (
                    Shape::Lookup,
                    self.width,
                    [self.args[0], Term::from_raw(table), Terms::FALSE],
                );
            }
        };
        (shape, self.width, self.args)
    }

    /// The operands, without the padding.
    pub fn args(&self) -> &[Term] {
        &self.args[..self.arity.into()]
    }
}

#[derive(Clone, Debug)]
struct Entry {
    key: Key,
    interval: Interval,
    epoch: Epoch,
    /// How many low bits are known to be zero.
    zeros: Width,
    has_address: bool,
    /// A constant, or a choice between constants.
    enumerated: bool,
}

/// What is known of a new variable.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    pub interval: Interval,
    pub zeros: Width,
    pub epoch: Epoch,
    /// For the address of an object.
    pub object: Option<Object>,
}

/// What an address is the start of.
#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub size: u64,
    /// Whether no other object has any of its addresses.
    pub apart: bool,
}

/// The store of all terms. Equal constructions give the same term, and none is ever removed.
#[derive(Clone, Debug)]
pub struct Terms {
    entries: IndexVec<Term, Entry>,
    /// What each construction simplified to.
    pub(super) known: FxHashMap<PackedKey, Term>,
    constants: FxHashMap<([u64; 2], Width), Term>,
    objects: FxHashMap<Term, Object>,
    tables: Vec<(Arc<[u128]>, Interval)>,
    now: Epoch,
}

impl Default for Terms {
    fn default() -> Self {
        let (known, constants, objects) = Default::default();
        let mut terms = Self {
            entries: IndexVec::new(),
            known,
            constants,
            objects,
            tables: Vec::new(),
            now: Epoch(0),
        };
        terms.constant(0, 1);
        terms.constant(1, 1);
        terms
    }
}

impl Terms {
    /// The one-bit 0, in every store.
    pub const FALSE: Term = Term::from_raw_unchecked(0);
    /// The one-bit 1, in every store.
    pub const TRUE: Term = Term::from_raw_unchecked(1);

    /// How many terms have been made, which is what size limits count.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Its outermost operation, after simplification.
    pub fn form(&self, term: Term) -> Form {
        self.entries[term].key.form
    }

    /// The operands of its form; none for a variable or a constant.
    pub fn args(&self, term: Term) -> &[Term] {
        self.entries[term].key.args()
    }

    /// The form and its arguments, padded to three.
    pub fn parts(&self, term: Term) -> (Form, [Term; 3]) {
        (self.form(term), self.entries[term].key.args)
    }

    /// In bits. A truth value has one.
    pub fn width(&self, term: Term) -> Width {
        self.entries[term].key.width
    }

    /// Covers every value that it can have, whatever the path.
    pub fn interval(&self, term: Term) -> Interval {
        self.entries[term].interval
    }

    /// How many of its low bits are known to be zero.
    pub fn zeros(&self, term: Term) -> Width {
        self.entries[term].zeros
    }

    /// The latest moment that any of its variables belongs to.
    pub fn epoch(&self, term: Term) -> Epoch {
        self.entries[term].epoch
    }

    /// Whether the address of an object goes into it.
    pub fn has_address(&self, term: Term) -> bool {
        self.entries[term].has_address
    }

    /// Whether it is a constant or an object's address, or a choice between such.
    pub fn is_enumerated(&self, term: Term) -> bool {
        self.entries[term].enumerated
    }

    /// The size of the object, if `term` is the address of one.
    pub fn object_size(&self, term: Term) -> Option<u64> {
        self.object(term).map(|object| object.size)
    }

    /// The object, if `term` is the address of one.
    pub fn object(&self, term: Term) -> Option<Object> {
        self.has_address(term).then(|| self.objects.get(&term).copied())?
    }

    /// The entries that `Form::Lookup(id)` picks from.
    pub fn table(&self, id: u32) -> &[u128] {
        &self.tables[id as usize].0
    }

    /// `None` unless it has been simplified to a constant.
    pub fn value(&self, term: Term) -> Option<u128> {
        match self.form(term) {
            Form::Const(value) => Some(value),
            _ => None,
        }
    }

    /// Whether a solver is free to choose the term's value.
    pub fn is_leaf(&self, term: Term) -> bool {
        matches!(self.form(term), Form::Variable | Form::Float(_))
    }

    /// The moment that new variables belong to.
    pub fn now(&self) -> Epoch {
        self.now
    }

    /// Starts a new epoch.
    pub fn tick(&mut self) -> Epoch {
        self.now.0 += 1;
        self.now
    }

    /// The low `width` bits of `value`.
    pub fn constant(&mut self, value: u128, width: Width) -> Term {
        let value = value & mask(width);
        let key = ([value as u64, (value >> 64) as u64], width);
        self.constants.get(&key).copied().unwrap_or_else(|| {
            let term = self.insert(Key::new(Form::Const(value), width, &[]));
            self.constants.insert(key, term);
            term
        })
    }

    /// A constant as wide as `like`.
    pub fn like(&mut self, like: Term, value: u128) -> Term {
        self.constant(value, self.width(like))
    }

    /// Any value at all, from now on.
    pub fn any(&self, width: Width) -> Variable {
        Variable { interval: Interval::full(width), zeros: 0, epoch: self.now, object: None }
    }

    /// A new variable that may have any value.
    pub fn fresh(&mut self, width: Width) -> Term {
        self.variable(self.any(width))
    }

    /// A new variable that may have any value in `interval`, or the constant if that is only one.
    pub fn within(&mut self, interval: Interval) -> Term {
        self.variable(Variable { interval, ..self.any(interval.width) })
    }

    /// A new variable as described, or the constant if its interval has only one value.
    pub fn variable(&mut self, Variable { interval, zeros, epoch, object }: Variable) -> Term {
        if interval.extent == 0 {
            return self.constant(interval.start, interval.width);
        }
        let (key, has_address) = (Key::new(Form::Variable, interval.width, &[]), object.is_some());
        let term = self.entries.push(Entry {
            key,
            interval,
            epoch,
            zeros,
            has_address,
            enumerated: has_address,
        });
        self.objects.extend(object.map(|object| (term, object)));
        term
    }

    /// A table for [`Form::Lookup`], of values `width` wide.
    pub fn add_table(&mut self, values: Vec<u128>, width: Width) -> u32 {
        let arcs = values.iter().map(|&value| Interval::new(value, value, width));
        let interval = arcs.reduce(Interval::join).unwrap_or(Interval::full(width));
        self.tables.push((values.into(), interval));
        self.tables.len() as u32 - 1
    }

    pub(super) fn interval_of(&self, key: &Key) -> Interval {
        let arg = |n: usize| self.interval(key.args[n]);
        match key.form {
            Form::Const(value) => Interval { start: value, extent: 0, width: key.width },
            Form::Not => arg(0).not(),
            Form::Binary(op) => arg(0).binary(op, arg(1)),
            Form::Pointer => arg(0).binary(BinaryOp::Add, arg(1)),
            Form::Ite => arg(1).join(arg(2)),
            Form::Extract(low) => arg(0).extract(low, key.width),
            Form::Concat => arg(0).concat(arg(1)),
            Form::SignExtend => arg(0).sign_extend(key.width),
            Form::Lookup(table) => self.tables[table as usize].1,
            Form::Variable | Form::Compare(_) | Form::Float(_) => Interval::full(key.width),
        }
    }

    pub(super) fn zeros_of(&self, key: &Key) -> Width {
        let arg = |n: usize| u32::from(self.zeros(key.args[n]));
        let zeros = match key.form {
            Form::Const(value) => value.trailing_zeros(),
            Form::Pointer
            | Form::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Or | BinaryOp::Xor) => {
                arg(0).min(arg(1))
            }
            Form::Binary(BinaryOp::And) => arg(0).max(arg(1)),
            Form::Binary(BinaryOp::Mul) => arg(0) + arg(1),
            Form::Binary(BinaryOp::Shl) => {
                arg(0) + self.interval(key.args[1]).unsigned().0.min(128) as u32
            }
            Form::Ite => arg(1).min(arg(2)),
            Form::Extract(low) => arg(0).saturating_sub(low.into()),
            Form::Concat => arg(1),
            Form::SignExtend => arg(0),
            _ => 0,
        };
        zeros.min(key.width.into()) as Width
    }

    /// Adds a term as it stands.
    pub(super) fn insert(&mut self, key: Key) -> Term {
        let args = key.args();
        let values = if key.form == Form::Ite { &args[1..] } else { args };
        let entry = Entry {
            key,
            interval: self.interval_of(&key),
            epoch: args.iter().map(|&arg| self.epoch(arg)).max().unwrap_or_default(),
            zeros: self.zeros_of(&key),
            has_address: key.width > 1 && values.iter().any(|&arg| self.has_address(arg)),
            enumerated: matches!(key.form, Form::Const(_) | Form::Ite)
                && values.iter().all(|&arg| self.is_enumerated(arg)),
        };
        self.entries.push(entry)
    }

    /// The terms under `roots`, arguments first. The walk stays out of terms that `enter` refuses.
    pub fn cone_where(
        &self,
        roots: &[Term],
        mut enter: impl FnMut(Term) -> bool,
        through_floats: bool,
    ) -> Vec<Term> {
        let (mut work, mut seen, mut cone) = (roots.to_vec(), FxHashSet::default(), Vec::new());
        while let Some(term) = work.pop() {
            if seen.insert(term) && enter(term) {
                cone.push(term);
                if through_floats || !self.is_leaf(term) {
                    work.extend(self.args(term));
                }
            }
        }
        cone.sort_unstable();
        cone
    }

    /// About how many gates a term's own operation takes.
    pub fn gates(&self, term: Term) -> usize {
        let (form, args) = self.parts(term);
        let width = usize::from(self.width(term).max(self.width(args[0])));
        match form {
            Form::Binary(BinaryOp::Mul) => {
                width * self.value(args[1]).map_or(width, |by| by.count_ones() as usize - 1)
            }
            Form::Binary(BinaryOp::UDiv | BinaryOp::SDiv | BinaryOp::URem | BinaryOp::SRem) => {
                3 * width * width
            }
            Form::Lookup(table) => self.table(table).len() * 4,
            Form::Const(_) | Form::Not | Form::Extract(_) | Form::Concat | Form::SignExtend => 1,
            _ => width,
        }
    }

    /// The same for several terms.
    pub fn circuit(&self, cone: &[Term]) -> usize {
        cone.iter().map(|&term| self.gates(term)).sum()
    }

    /// What a solver needs to know about `roots`, with floats left uninterpreted.
    pub fn cone(&self, roots: &[Term]) -> Vec<Term> {
        self.cone_where(roots, |_| true, false)
    }

    /// `term` with some of its parts replaced, none of them older than `since`.
    pub fn substitute(
        &mut self,
        term: Term,
        since: Epoch,
        replacements: &FxHashMap<Term, Term>,
    ) -> Term {
        let mut new = replacements.clone();
        let changes = |term: Term| self.epoch(term) >= since && !replacements.contains_key(&term);
        for old in self.cone_where(&[term], changes, true) {
            if !self.args(old).is_empty() {
                let args: Vec<_> =
                    self.args(old).iter().map(|arg| *new.get(arg).unwrap_or(arg)).collect();
                new.insert(old, self.make(self.form(old), self.width(old), &args));
            }
        }
        new.get(&term).copied().unwrap_or(term)
    }

    /// Terms whose conjunction is `term`, each with whether it is negated.
    pub fn conjuncts(&self, term: Term) -> Vec<(Term, bool)> {
        let (mut work, mut seen, mut found) =
            (vec![(term, false)], FxHashSet::default(), Vec::new());
        while let Some((term, negated)) = work.pop() {
            match (self.parts(term), negated) {
                _ if !seen.insert((term, negated)) => {}
                ((Form::Not, [inner, ..]), _) => work.push((inner, !negated)),
                ((Form::Binary(BinaryOp::And), [a, b, _]), false)
                | ((Form::Binary(BinaryOp::Or), [a, b, _]), true) => {
                    work.extend([(a, negated), (b, negated)]);
                }
                ((Form::Const(1), _), false) => {}
                _ => found.push((term, negated)),
            }
        }
        found
    }
}
