//! Where a pointer points: a region and an offset, or a choice of them.
//!
//! A region is known by its base. That is an object's address, or any other pointer value, which
//! then stands for whatever it happens to point into.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::provenance::Provenance;
use super::registers;
use crate::formula::{Epoch, Form, Interval, Object, Term, Terms, Variable};
use crate::program::{BinaryOp, FunctionId, GlobalId, Placement, Program, TypeId, Width, mask};

/// Past this many regions, a pointer may point into any that is shared.
const MOST_TARGETS: usize = 256;

/// No object of ours lies this near to either end of the address space, where the vector table and the
/// system registers are.
const MARGIN: u128 = 64;

/// What a region of memory is in the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    Global(GlobalId),
    Function(FunctionId),
    Local(String),
    /// Behind a pointer that is not known to be any object's address.
    Pointee,
    /// A plain number: a device, or in an image any address but a frame's.
    Fixed,
}

/// Which other regions may share memory with this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sharing {
    /// None.
    Private,
    /// At a fixed address: those behind any unknown pointer, but none of the program's own objects.
    Fixed,
    /// Only those behind wild pointers: it did not exist on entry, or it is `restrict`.
    Local,
    /// Those behind any unknown pointer.
    Global,
    /// Behind a pointer that existed on entry: globals, and others like it.
    Entry,
    /// Behind a pointer that could have come from anywhere.
    Wild,
}

impl Sharing {
    /// Each kind, in order.
    pub const ALL: [Self; 6] =
        [Self::Private, Self::Fixed, Self::Local, Self::Global, Self::Entry, Self::Wild];

    /// Whether regions of these two kinds may have a byte in common.
    pub fn may_overlap(self, other: Self) -> bool {
        match (self.min(other), self.max(other)) {
            (Self::Private, _) => false,
            (_, Self::Wild) | (Self::Fixed | Self::Global | Self::Entry, Self::Entry) => true,
            _ => false,
        }
    }
}

/// What is known of the memory behind one base address.
#[derive(Clone, Debug)]
pub struct Region {
    pub origin: Origin,
    pub sharing: Sharing,
    pub holds_pointers: bool,
    /// In an image, the type of what a pointer leads to.
    pub pointee: Option<TypeId>,
}

/// One place that a pointer may point at: an offset from the start of a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    /// When the pointer points here.
    pub guard: Term,
    pub base: Term,
    pub offset: Term,
}

/// The regions so far, and where each pointer leads.
pub struct Regions {
    /// In an image.
    pub provenance: Option<Provenance>,
    known: FxHashMap<Term, Region>,
    resolved: FxHashMap<Term, Rc<[Target]>>,
}

const WILD: &Region = &Region {
    origin: Origin::Pointee,
    sharing: Sharing::Wild,
    holds_pointers: true,
    pointee: None,
};
const FIXED: &Region = &Region {
    origin: Origin::Fixed,
    sharing: Sharing::Fixed,
    holds_pointers: false,
    pointee: None,
};

impl Regions {
    pub(super) fn new(program: &Program) -> Self {
        let provenance = program.map.as_ref().map(|_| Provenance::new(program));
        Self { provenance, known: FxHashMap::default(), resolved: FxHashMap::default() }
    }

    /// A new value that an image's debug information calls a pointer, to this type if it is known.
    pub fn typed_pointer(
        &mut self,
        terms: &mut Terms,
        sharing: Sharing,
        pointee: Option<TypeId>,
        epoch: Epoch,
    ) -> Term {
        let object = Some(Object { size: 0, apart: false });
        let base = terms.variable(Variable { epoch, object, ..terms.any(32) });
        self.known.insert(base, Region { sharing, pointee, ..WILD.clone() });
        base
    }

    /// The address of a new object. It is a variable, for nothing may depend on where the linker
    /// puts it.
    pub fn allocate(
        &mut self,
        terms: &mut Terms,
        region: Region,
        width: Width,
        (size, align, placement): (u64, u64, Placement),
    ) -> Term {
        let margin = MARGIN.max(align.into());
        let first = if placement == Placement::Own { margin } else { 0 };
        let last = mask(width).checked_sub(u128::from(size) + margin);
        let last = last.filter(|&last| last > first && placement != Placement::Anywhere);
        let object = Some(Object { size, apart: placement == Placement::Own });
        let variable = match last {
            Some(last) => {
                let (interval, zeros) =
                    (Interval::new(first, last, width), align.trailing_zeros() as Width);
                Variable { interval, zeros, epoch: Default::default(), object }
            }
            None => Variable { epoch: Default::default(), object, ..terms.any(width) },
        };
        let base = terms.variable(variable);
        self.known.insert(base, region);
        base
    }

    /// Records that `pointer` was there on entry, so that it cannot point at a local.
    pub fn existed_on_entry(&mut self, pointer: Term, restrict: bool) {
        let sharing = if restrict { Sharing::Local } else { Sharing::Entry };
        self.known.insert(pointer, Region { sharing, ..WILD.clone() });
    }

    pub fn get(&self, terms: &Terms, base: Term) -> &Region {
        if terms.value(base).is_some() { FIXED } else { self.known.get(&base).unwrap_or(WILD) }
    }

    /// Whether there is anything to lose by forgetting that a value is based on `base`.
    pub fn is_base(&self, terms: &Terms, base: Term) -> bool {
        let arms = || {
            terms.form(base) == Form::Ite
                && terms.args(base)[1..].iter().any(|arm| self.known.contains_key(arm))
        };
        terms.has_address(base)
            || self.known.contains_key(&base)
            || self.provenance.is_none() && is_device(terms, base)
            || arms()
    }

    /// Whether `base` is the address of an object, or a pointer that has a region of its own.
    pub fn is_known(&self, base: Term) -> bool {
        self.known.contains_key(&base)
    }

    pub fn is_entry_pointer(&self, base: Term) -> bool {
        self.known.get(&base).is_some_and(|region| region.origin == Origin::Pointee)
    }

    pub fn all(&self) -> impl Iterator<Item = (Term, &Region)> {
        self.known.iter().map(|(&base, region)| (base, region))
    }

    /// One target for each base. Exactly one guard holds.
    pub fn resolve(&mut self, terms: &mut Terms, pointer: Term) -> Rc<[Target]> {
        if let Some(targets) = self.resolved.get(&pointer) {
            return Rc::clone(targets);
        }
        let zero = terms.like(pointer, 0);
        let whole = Target { guard: Terms::TRUE, base: pointer, offset: zero };
        let targets: Rc<[Target]> = match terms.parts(pointer) {
            (Form::Const(_), _) => [Target { base: zero, offset: pointer, ..whole }].into(),
            (Form::Pointer, [base, offset, _]) => {
                let bases = self.resolve(terms, base);
                let moved = |to: &Target| Target {
                    offset: terms.binary(BinaryOp::Add, to.offset, offset),
                    ..*to
                };
                bases.iter().map(moved).collect()
            }
            (Form::Ite, [condition, then, otherwise]) => {
                let (then, otherwise) = (self.resolve(terms, then), self.resolve(terms, otherwise));
                match choose(terms, condition, &then, &otherwise) {
                    targets if targets.len() <= MOST_TARGETS => targets.into(),
                    _ => [whole].into(),
                }
            }
            _ if let Some(provenance) = &mut self.provenance
                && !self.known.contains_key(&pointer) =>
            {
                let (base, offset) = terms.split_constant(pointer);
                match provenance.may_be_address(terms, pointer) {
                    true => [Target { base, offset: terms.like(base, offset), ..whole }].into(),
                    false => [Target { base: zero, offset: pointer, ..whole }].into(),
                }
            }
            _ if is_device(terms, pointer) => {
                [Target { base: zero, offset: pointer, ..whole }].into()
            }
            _ => [whole].into(),
        };
        self.resolved.insert(pointer, Rc::clone(&targets));
        targets
    }
}

fn choose(
    terms: &mut Terms,
    condition: Term,
    then: &[Target],
    otherwise: &[Target],
) -> Vec<Target> {
    let find =
        |among: &[Target], base: Term| among.iter().find(|target| target.base == base).copied();
    let only_otherwise = otherwise.iter().filter(|target| find(then, target.base).is_none());
    let merged = then.iter().chain(only_otherwise).map(|target| {
        let never = Target { guard: Terms::FALSE, ..*target };
        let [a, b] = [then, otherwise].map(|arm| find(arm, target.base).unwrap_or(never));
        let (guard, offset) =
            (terms.ite(condition, a.guard, b.guard), terms.ite(condition, a.offset, b.offset));
        Target { guard, base: target.base, offset }
    });
    merged.filter(|target| target.guard != Terms::FALSE).collect()
}

/// Whether a computed address stays among ARMv7-M's peripherals, where no object lives.
fn is_device(terms: &Terms, pointer: Term) -> bool {
    terms.width(pointer) == 32 && registers::is_device(terms.interval(pointer).unsigned())
}
