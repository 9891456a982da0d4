//! The state that an execution starts from, read from the unroller's terms as it is needed.

use index_vec::IndexVec;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Total;
use super::derived::Derived;
use super::floats::Range;
use super::pages::{PAGE, bits};
use super::value::{Base, FLOATS, NUMBER, Value, WIDE, ones};
use crate::formula::{Interval, Term, Terms};
use crate::memory::{Layer, Memory, Origin, Sharing, Statics, Target};
use crate::program::{AnnotationId, BinaryOp, Call, FunctionId, Operand, Program, ValueId, Width};
use crate::smt::Prover;
use crate::timing::{RoutineCall, Span};

/// How many values the prover is asked to bound, in one execution.
const MOST_BOUNDED: usize = 8;
/// After this many loads from a region have given any value, the rest are taken to.
const MOST_UNKNOWN_READS: u32 = 256;
/// The most bases that are derived from others.
const MOST_DERIVED: usize = 1 << 13;
/// In bytes: more than this is not looked through for inputs.
const LONGEST_SCAN: u64 = 1 << 16;
/// So many pages are found without hashing.
const RECENT_PAGES: usize = 256;

/// What the user has stated, and what calls without a body cost.
pub trait Given {
    /// `None` if it has no cost.
    fn price(&self, call: &RoutineCall) -> Option<Span>;
    /// Whether a call to this function, which does not return, is paid for.
    fn charges_halt(&self, callee: FunctionId) -> bool;
    fn uses(&self, annotation: AnnotationId) -> bool;
    /// Those that hold in the code that is run.
    fn totals(&self) -> &[Total];
    fn result(&self, callee: FunctionId, call: &Call, width: Width) -> Option<Interval>;
    /// The range of a volatile load.
    fn input(
        &self,
        terms: &mut Terms,
        memory: &mut Memory,
        target: Target,
        width: Width,
    ) -> Option<Interval>;
    /// The range of an input that is a float.
    fn floats(&self, input: Term) -> Option<(f64, f64)>;
}

/// What the pointers with one base lead into.
pub struct Region {
    /// `None` for a local of the execution's own.
    pub term: Option<Term>,
    pub sharing: Sharing,
    pub forgotten_by: Option<Statics>,
    /// The size of an object that is at no other's address, and not at 0.
    pub own_size: Option<u64>,
    /// How many low bits of its address are zero.
    pub zeros: Width,
    pub function: Option<FunctionId>,
    pub is_constant: bool,
    /// Whether a load gives what was last stored.
    is_memory: bool,
    pub pages: Vec<usize>,
    pub derived: Option<Derived>,
}

/// A page, and which of its bytes are inputs and constants.
#[derive(Clone, Copy)]
pub struct Place {
    pub id: usize,
    pub inputs: u64,
    pub constants: u64,
}

/// The terms and the memory around an execution.
pub struct Outside<'a, 'p> {
    pub(super) terms: &'a mut Terms,
    pub(super) memory: &'a mut Memory<'p>,
    prover: &'a mut Prover<'p>,
    pub(super) given: &'a dyn Given,
    program: &'p Program,
    pub(super) layer: Layer,
    /// Holds when the execution starts.
    context: Term,
    /// The leaves that the context and the facts speak of.
    constrained: Option<FxHashSet<Term>>,
    bounded: FxHashMap<Term, Value>,
    pub(super) regions: IndexVec<Base, Region>,
    bases: FxHashMap<Term, Base>,
    locals: FxHashMap<(usize, FunctionId, ValueId), Base>,
    addresses: FxHashMap<Operand, Value>,
    derived: FxHashMap<Derived, Base>,
    pages: FxHashMap<(Base, u64), Place>,
    recent: Vec<Option<((Base, u64), Place)>>,
    /// The region and number of each page.
    pub(super) places: Vec<(Base, u64)>,
    reads: FxHashMap<(Base, u64, u8), (Term, Value)>,
    unknown_reads: FxHashMap<(Base, u64), u32>,
    pub(super) took_inputs: bool,
}

impl<'a, 'p> Outside<'a, 'p> {
    /// The state in `layer`, where `context` holds.
    pub fn new(
        (terms, memory, prover): (&'a mut Terms, &'a mut Memory<'p>, &'a mut Prover<'p>),
        given: &'a dyn Given,
        layer: Layer,
        context: Term,
    ) -> Self {
        let (bounded, regions, bases, locals, addresses, pages, places, reads, unknown_reads) =
            Default::default();
        let (program, constrained, took_inputs) = (memory.program(), None, false);
        let mut outside = Self {
            terms,
            memory,
            prover,
            given,
            program,
            layer,
            context,
            constrained,
            bounded,
            regions,
            bases,
            locals,
            addresses,
            derived: FxHashMap::default(),
            pages,
            recent: vec![None; RECENT_PAGES],
            places,
            reads,
            unknown_reads,
            took_inputs,
        };
        let zero = outside.terms.constant(0, program.pointer_width);
        let bases =
            [outside.base_of(zero), outside.regions.push(Region::local(Sharing::Private, 0, 0))];
        debug_assert_eq!(bases, [NUMBER, FLOATS]);
        outside
    }

    pub(super) fn pointer_width(&self) -> Width {
        self.program.pointer_width
    }

    pub(super) fn wrap(&self, offset: u64) -> u64 {
        offset & ones(self.pointer_width())
    }

    fn base_of(&mut self, term: Term) -> Base {
        if let Some(&base) = self.bases.get(&term) {
            return base;
        }
        let (region, program) = (self.memory.regions.get(self.terms, term), self.program);
        // An array at the end of a struct goes on past the struct's size.
        let types = &program.types;
        let is_plain = |c_type| types.size(c_type) > 0 && !types.meets_volatile(c_type, 0..1 << 32);
        let (function, is_constant, is_memory) = match region.origin {
            Origin::Function(id) => (Some(id), true, false),
            Origin::Global(id) => (None, program.globals[id].constant, true),
            Origin::Local(_) => (None, false, true),
            Origin::Fixed => (None, false, program.map.is_some()),
            Origin::Pointee => {
                (None, false, program.map.is_none() || region.pointee.is_some_and(is_plain))
            }
        };
        let base = self.regions.push(Region {
            term: Some(term),
            sharing: region.sharing,
            forgotten_by: self.memory.forgotten_by(region),
            own_size: self.terms.object(term).filter(|it| it.apart).map(|it| it.size),
            zeros: self.terms.zeros(term),
            function,
            is_constant,
            is_memory,
            pages: Vec::new(),
            derived: None,
        });
        self.bases.insert(term, base);
        base
    }

    /// The region of a local. Only one activation at each depth is alive, so they share it.
    pub(super) fn local(
        &mut self,
        key: (usize, FunctionId, ValueId),
        local: &crate::program::Local,
    ) -> Base {
        let sharing = if local.private { Sharing::Private } else { Sharing::Local };
        let region = || Region::local(sharing, local.size, local.align.trailing_zeros() as Width);
        *self.locals.entry(key).or_insert_with(|| self.regions.push(region()))
    }

    /// The base of a number that is made from addresses, unless there are too many.
    pub(super) fn derive(&mut self, derived: Derived) -> Option<Base> {
        (self.derived.len() < MOST_DERIVED || self.derived.contains_key(&derived)).then_some(())?;
        let zeros = match derived {
            Derived::Difference(a, b) => self.regions[a].zeros.min(self.regions[b].zeros),
            Derived::Byte(..) => 0,
        };
        let plain = Region::local(Sharing::Private, 0, zeros);
        let region = Region { own_size: None, derived: Some(derived), ..plain };
        Some(*self.derived.entry(derived).or_insert_with(|| self.regions.push(region)))
    }

    pub(super) fn known_local(&self, key: (usize, FunctionId, ValueId)) -> Option<Base> {
        self.locals.get(&key).copied()
    }

    /// The address of a global or a function.
    pub(super) fn address(&mut self, operand: Operand) -> Value {
        if let Some(&value) = self.addresses.get(&operand) {
            return value;
        }
        let term = self.memory.constant(self.terms, operand);
        let value = self.value_of(term, false);
        self.addresses.insert(operand, value);
        value
    }

    /// With `steers`, the prover is asked what the context leaves of it.
    pub(super) fn value_of(&mut self, term: Term, steers: bool) -> Value {
        let width = self.terms.width(term);
        if let Some(number) = self.terms.value(term) {
            return Value::exactly(number as u64);
        } else if let Some((least, most)) = self.given.floats(term) {
            return Range::between(least, most).value(width);
        }
        let (base, offset) = self.terms.split_pointer(term);
        match width == self.pointer_width() && self.memory.regions.is_known(base) {
            // In C, a word that was in memory on entry may as well be a count.
            true if self.terms.has_address(base)
                || !steers
                || offset != self.terms.like(term, 0) =>
            {
                self.number_of(offset, steers).on(self.base_of(base))
            }
            true => match self.number_of(term, true) {
                number if number.extent < WIDE => number,
                _ => Value::exactly(0).on(self.base_of(base)),
            },
            false if self.terms.has_address(term) => Value::any(width),
            false => self.number_of(term, steers),
        }
    }

    fn number_of(&mut self, term: Term, steers: bool) -> Value {
        let (interval, zeros) = (self.terms.interval(term), self.terms.zeros(term));
        let known = Value::within(interval, 0, zeros);
        if !steers || known.extent == 0 {
            return known;
        } else if let Some(&value) = self.bounded.get(&term) {
            return value;
        } else if self.bounded.len() >= MOST_BOUNDED || !self.is_constrained(term) {
            return known;
        }
        // Signed first, since a count is mostly compared as an `int`.
        let width = interval.width;
        let value = [1 << (width - 1), 0].into_iter().filter_map(|shift: u128| {
            let shifted = self.terms.with(BinaryOp::Add, term, shift);
            let inverse = self.terms.not(shifted);
            let mut most = |value| {
                self.prover.maximum(self.terms, value, Terms::TRUE, self.context, u128::MAX)
            };
            let (most, least) = (most(shifted)?, !most(inverse)?);
            known.restrict(Interval::new(
                least.wrapping_sub(shift),
                most.wrapping_sub(shift),
                width,
            ))
        });
        let mut best = known;
        for value in value.filter(|&it| !known.would_hide_pointer(it, width)) {
            best = std::cmp::min_by_key(best, value, |it| it.extent);
            if best.extent < WIDE {
                break;
            }
        }
        self.bounded.insert(term, best);
        best
    }

    fn is_constrained(&mut self, term: Term) -> bool {
        let (terms, roots) = (&*self.terms, [&self.prover.facts[..], &[self.context]].concat());
        let leaves = |roots: &[Term]| terms.cone(roots).into_iter().filter(|&it| terms.is_leaf(it));
        let constrained = self.constrained.get_or_insert_with(|| leaves(&roots).collect());
        leaves(&[term]).any(|leaf| constrained.contains(&leaf))
    }

    pub(super) fn term_of(&mut self, value: Value, width: Width) -> Term {
        let value =
            if self.regions[value.base].derived.is_some() { Value::any(width) } else { value };
        let Some(base) = self.regions[value.base].term else { return self.terms.fresh(width) };
        let offset = self.terms.within(value.offsets(width));
        if value.base == NUMBER { offset } else { self.terms.offset(base, offset) }
    }

    #[inline]
    pub(super) fn page(&mut self, base: Base, number: u64) -> Place {
        let slot = (number as usize).wrapping_add(base.index() * 37) % RECENT_PAGES;
        match self.recent[slot] {
            Some((key, place)) if key == (base, number) => place,
            _ => {
                let place = self.find_page(base, number);
                self.recent[slot] = Some(((base, number), place));
                place
            }
        }
    }

    fn find_page(&mut self, base: Base, number: u64) -> Place {
        *self.pages.entry((base, number)).or_insert_with(|| {
            let region = &mut self.regions[base];
            let all = |holds: bool| if holds { u64::MAX } else { 0 };
            let mut place = Place {
                id: self.places.len(),
                inputs: all(!region.is_memory),
                constants: all(region.is_constant),
            };
            for (n, map) in
                (0..PAGE).zip(self.program.map.iter().filter(|_| base == NUMBER).cycle())
            {
                let address = number * PAGE + n;
                place.inputs |= u64::from(map.memory_around(address).is_none()) << n;
                place.constants |=
                    u64::from(map.section_at(address).is_some_and(|it| it.is_constant())) << n;
            }
            region.pages.push(place.id);
            self.places.push((base, number));
            place
        })
    }

    /// Whether no load can see a store to these bytes.
    pub(super) fn ignores_store(&self, base: Base, bytes: std::ops::Range<u64>) -> bool {
        self.regions[base].is_constant || base == NUMBER && self.memory.are_registers(bytes)
    }

    /// Whether two loads through a pointer give the same value, with no store between them.
    pub(super) fn is_stable(&mut self, pointer: Value, size: u8) -> bool {
        let (at, size) = (pointer.start % PAGE, u64::from(size));
        pointer.extent == 0
            && pointer.base != FLOATS
            && at + size <= PAGE
            && self.page(pointer.base, pointer.start / PAGE).inputs & bits(at, size) == 0
    }

    /// Whether that holds wherever it points.
    pub(super) fn is_memory(&mut self, pointer: Value, size: u8) -> bool {
        let (start, end) = (
            pointer.start,
            pointer.start.saturating_add(pointer.extent).saturating_add(size.into()),
        );
        if pointer.base == FLOATS || pointer.extent >= WIDE {
            return false;
        } else if pointer.base != NUMBER {
            return self.regions[pointer.base].is_memory;
        }
        let has_no_input = |number: u64| {
            let (first, last) = (start.max(number * PAGE), end.min((number + 1) * PAGE));
            self.page(NUMBER, number).inputs & bits(first % PAGE, last - first) == 0
        };
        pointer.extent < LONGEST_SCAN && (start / PAGE..end.div_ceil(PAGE)).all(has_no_input)
    }

    /// A volatile load.
    pub(super) fn input(&mut self, base: Base, offset: Option<u64>, size: u8) -> Value {
        self.took_inputs = true;
        let mut range = || {
            let base = self.regions[base].term?;
            let offset = self.terms.like(base, offset?.into());
            self.given.input(
                self.terms,
                self.memory,
                Target { guard: Terms::TRUE, base, offset },
                size * 8,
            )
        };
        range().map_or(Value::any(size * 8), Value::of)
    }

    /// What was there at the start.
    pub(super) fn read(&mut self, base: Base, offset: u64, size: u8, steers: bool) -> Value {
        if let Some(&(term, value)) = self.reads.get(&(base, offset, size)) {
            return if steers { self.value_of(term, true) } else { value };
        }
        // In an image, one region holds all globals.
        let object = self
            .program
            .map
            .as_ref()
            .map_or(0, |map| map.objects.partition_point(|it| it.start <= offset));
        let unknown = self.unknown_reads.entry((base, object as u64)).or_default();
        let Some(term) = self.regions[base].term.filter(|_| *unknown < MOST_UNKNOWN_READS) else {
            return Value::any(size * 8);
        };
        let pointer = Memory::cell_pointer(self.terms, (term, offset.into(), size));
        let value = self.memory.peek(self.terms, self.layer, pointer, size * 8);
        *unknown += u32::from(self.terms.value(value).is_none() && !self.terms.has_address(value));
        let plain = self.value_of(value, false);
        self.reads.insert((base, offset, size), (value, plain));
        self.value_of(value, steers)
    }
}

impl Region {
    fn local(sharing: Sharing, size: u64, zeros: Width) -> Self {
        Self {
            term: None,
            sharing,
            forgotten_by: (sharing != Sharing::Private).then_some(Statics::None),
            own_size: Some(size),
            zeros,
            function: None,
            is_constant: false,
            is_memory: true,
            pages: Vec::new(),
            derived: None,
        }
    }
}
