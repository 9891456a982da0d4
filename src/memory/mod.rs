//! Memory as a log of writes. A state is one layer of the log, so states are free to copy, merge
//! and abandon, and a value that is never loaded never becomes a term.

mod contents;
mod flat;
mod footprint;
mod pointer;
mod provenance;
mod reader;
mod registers;
mod tables;

use std::collections::{BTreeMap, BTreeSet};

use index_vec::{IndexVec, define_index_type};
use rustc_hash::{FxHashMap, FxHashSet};

use self::contents::Contents;
pub use self::contents::{EntryRead, Kept};
use self::footprint::Footprint;
use self::pointer::Regions;
pub use self::pointer::{Origin, Region, Sharing, Target};
use self::reader::Read;
pub use self::registers::{bit_banded, meets_bit_band};
use crate::formula::{Epoch, Interval, Term, Terms};
use crate::program::{BinaryOp, FunctionId, GlobalId, Placement, Program, Width};

define_index_type! { pub struct Layer = u32; }

/// Where the bytes of a write come from.
#[derive(Clone, Copy, Debug)]
pub enum Source {
    Value(Term),
    /// From this pointer, as memory was before the write.
    Copy {
        from: Term,
        length: Term,
    },
    Fill {
        byte: Term,
        length: Term,
    },
}

#[derive(Clone, Debug)]
enum Change {
    Write {
        to: Target,
        sharing: Sharing,
        align: u64,
        source: Source,
    },
    /// Anything may now stand in these bytes of a region, and so in those that it may overlap.
    Forget {
        base: Term,
        sharing: Sharing,
        epoch: Epoch,
        bytes: Interval,
    },
    /// And in every shared region, and in some private globals.
    ForgetShared {
        statics: Statics,
        epoch: Epoch,
    },
    /// The first arm whose guard holds. Outside `footprint`, all of them read as the layer below.
    Merge {
        arms: Vec<(Term, Layer)>,
        footprint: Footprint,
    },
}

/// Which of the globals that no pointer reaches are written too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Statics {
    #[default]
    None,
    /// Those that a call without a body can have written, by calling back.
    ByCallbacks,
    All,
}

/// What some code writes, in terms that hold before it starts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Writes {
    /// Base, offset and size of what is written at a constant offset.
    pub cells: BTreeSet<(Term, u128, u8)>,
    pub regions: BTreeSet<Term>,
    pub shared: bool,
    pub statics: Statics,
}

impl Writes {
    /// Returns whether anything was new.
    pub fn absorb(&mut self, other: &Self) -> bool {
        let before = self.clone();
        self.regions.extend(&other.regions);
        self.cells.extend(&other.cells);
        // A few cells of an array are worth following one by one; many are the array.
        let mut counts = FxHashMap::<Term, usize>::default();
        self.cells.iter().for_each(|cell| *counts.entry(cell.0).or_default() += 1);
        self.regions.extend(counts.into_iter().filter(|count| count.1 > 256).map(|count| count.0));
        self.cells.retain(|cell| !self.regions.contains(&cell.0));
        self.shared |= other.shared;
        self.statics = self.statics.max(other.statics);
        *self != before
    }
}

/// Every state of memory in one unrolling, as a log of changes. A [`Layer`] names one state, and
/// stays valid as the log grows.
pub struct Memory<'p> {
    program: &'p Program,
    /// Each change, and the layer below it.
    log: IndexVec<Layer, (Change, Layer)>,
    pub regions: Regions,
    pub contents: Contents,
    /// The entry pointers that are used, and the alignment that their use expects.
    pub pointees: BTreeMap<Term, u64>,
    objects: FxHashMap<(Option<GlobalId>, Option<FunctionId>), Term>,
    remembered: FxHashMap<(Layer, Read), Term>,
    /// The latest read of each place, which is most often where the next one ends.
    latest: FxHashMap<Read, (Layer, Term)>,
    /// From some layers, all that is written down to the next such one, and that layer.
    leaps: FxHashMap<Layer, (Footprint, Layer)>,
    /// How many more writes that it cannot rule out the current read may follow.
    depth: usize,
    /// Whether reads should give up early, for there is much still to do.
    pub shallow: bool,
    /// Set when a read gave up and returned any value.
    pub gave_up: bool,
    /// Set when a read in an image gave any value, since its address may be a peripheral's.
    pub untyped: bool,
    /// Set when such a read took the type of its pointer for proof that it is not.
    pub trusted_types: bool,
}

impl<'p> Memory<'p> {
    /// The state before any write.
    pub const ENTRY: Layer = Layer::from_raw_unchecked(0);

    /// With `initialised`, globals start from their initialisers rather than from anything.
    pub fn new(program: &'p Program, initialised: bool) -> Self {
        let unknown = Change::ForgetShared { statics: Statics::All, epoch: Epoch::default() };
        Self {
            program,
            log: IndexVec::from_vec(vec![(unknown, Self::ENTRY)]),
            regions: Regions::new(program),
            contents: Contents::new(initialised),
            pointees: BTreeMap::new(),
            objects: FxHashMap::default(),
            remembered: FxHashMap::default(),
            latest: FxHashMap::default(),
            leaps: FxHashMap::default(),
            depth: 0,
            shallow: false,
            gave_up: false,
            untyped: false,
            trusted_types: false,
        }
    }

    /// Grows with the work done, to tell when a loop has become too dear to unroll.
    pub fn size(&self) -> usize {
        self.log.len() + self.remembered.len()
    }

    /// The address of a global.
    pub fn global(&mut self, terms: &mut Terms, id: GlobalId) -> Term {
        if let Some(address) = self.program.globals[id].address {
            return terms.constant(address.into(), self.program.pointer_width);
        }
        *self.objects.entry((Some(id), None)).or_insert_with(|| {
            let global = &self.program.globals[id];
            let sharing =
                if global.private || global.constant { Sharing::Private } else { Sharing::Global };
            let region = Region {
                origin: Origin::Global(id),
                sharing,
                holds_pointers: global.holds_pointers,
                pointee: None,
            };
            let shape = (global.size, global.align, global.placement);
            self.regions.allocate(terms, region, self.program.pointer_width, shape)
        })
    }

    /// The address of a function: the same term each time.
    pub fn function(&mut self, terms: &mut Terms, id: FunctionId) -> Term {
        *self.objects.entry((None, Some(id))).or_insert_with(|| {
            let function = &self.program.functions[id];
            let region = Region {
                origin: Origin::Function(id),
                sharing: Sharing::Private,
                holds_pointers: false,
                pointee: None,
            };
            let placement = match (function.has_body(), function.weak) {
                (true, false) => Placement::Own,
                (false, true) => Placement::Anywhere,
                _ => Placement::Shared,
            };
            self.regions.allocate(terms, region, self.program.pointer_width, (1, 1, placement))
        })
    }

    /// The address of a new object on the stack, another at each call.
    pub fn local(&mut self, terms: &mut Terms, local: &crate::program::Local) -> Term {
        let sharing = if local.private { Sharing::Private } else { Sharing::Local };
        let region = Region {
            origin: Origin::Local(local.name.clone()),
            sharing,
            holds_pointers: local.holds_pointers,
            pointee: None,
        };
        self.regions.allocate(
            terms,
            region,
            self.program.pointer_width,
            (local.size, local.align, Placement::Own),
        )
    }

    /// A place for one value of the analysis's own.
    pub fn slot(&mut self, terms: &mut Terms) -> Term {
        let local = crate::program::Local {
            name: String::new(),
            private: true,
            holds_pointers: false,
            size: 16,
            align: 16,
        };
        self.local(terms, &local)
    }

    /// The program whose memory this is.
    pub fn program(&self) -> &'p Program {
        self.program
    }

    /// The least that must be forgotten with shared memory for this region to be.
    pub fn forgotten_by(&self, region: &Region) -> Option<Statics> {
        match region.origin {
            _ if region.sharing != Sharing::Private => Some(Statics::None),
            Origin::Global(id) if self.program.globals[id].written_by_callbacks => {
                Some(Statics::ByCallbacks)
            }
            Origin::Global(_) => Some(Statics::All),
            _ => None,
        }
    }

    /// A load that no execution makes, so that nothing is to be said of it.
    pub fn peek(&mut self, terms: &mut Terms, layer: Layer, pointer: Term, width: Width) -> Term {
        let outer = self.contents.trial_since.replace(terms.now());
        let flags = (self.gave_up, self.untyped);
        let value = self.load(terms, layer, pointer, width, 1);
        (self.contents.trial_since, (self.gave_up, self.untyped)) = (outer, flags);
        value
    }

    /// Forgets these bytes of a region.
    pub fn forget_bytes(
        &mut self,
        terms: &Terms,
        layer: Layer,
        base: Term,
        bytes: Interval,
    ) -> Layer {
        let (sharing, epoch) = (self.regions.get(terms, base).sharing, terms.now());
        self.log.push((Change::Forget { base, sharing, epoch, bytes }, layer))
    }

    fn is_writable(&self, terms: &Terms, base: Term) -> bool {
        match self.regions.get(terms, base).origin {
            Origin::Global(id) => !self.program.globals[id].constant,
            Origin::Function(_) => false,
            Origin::Fixed | Origin::Local(_) | Origin::Pointee => true,
        }
    }

    /// The condition for an access of `size` bytes to stay inside its object. For an entry pointer,
    /// it notes the alignment that the access expects.
    pub fn check_access(
        &mut self,
        terms: &mut Terms,
        pointer: Term,
        size: Term,
        align: u64,
    ) -> Term {
        let mut defined = Terms::TRUE;
        for target in self.regions.resolve(terms, pointer).iter() {
            if self.regions.is_entry_pointer(target.base) {
                let known = self.pointees.entry(target.base).or_insert(1);
                *known = align.max(*known);
            }
            if let Some(room) = terms.object_size(target.base).filter(|&room| room > 0) {
                let end = terms.binary(BinaryOp::Add, target.offset, size);
                let inside =
                    [target.offset, size, end].map(|term| terms.at_most(term, room.into()));
                let inside = terms.all(inside);
                let here = terms.ite(target.guard, inside, Terms::TRUE);
                defined = terms.and(defined, here);
            }
        }
        defined
    }

    /// What `layer` becomes by a write through `pointer`, which is a multiple of `align`.
    pub fn write(
        &mut self,
        terms: &mut Terms,
        mut layer: Layer,
        pointer: Term,
        align: u64,
        source: Source,
    ) -> Layer {
        for &to in self.regions.resolve(terms, pointer).iter() {
            let sharing = self.regions.get(terms, to.base).sharing;
            layer = self.write_through_bit_band(terms, layer, to);
            if self.is_writable(terms, to.base) && !self.is_register(terms, to) {
                layer = self.log.push((Change::Write { to, sharing, align, source }, layer));
            }
        }
        layer
    }

    /// The state after writing `value` through a pointer of any alignment.
    pub fn store(&mut self, terms: &mut Terms, layer: Layer, pointer: Term, value: Term) -> Layer {
        self.write(terms, layer, pointer, 1, Source::Value(value))
    }

    /// Forgets the regions that `pointer` may point into.
    pub fn forget(&mut self, terms: &mut Terms, mut layer: Layer, pointer: Term) -> Layer {
        for &Target { base, .. } in self.regions.resolve(terms, pointer).iter() {
            if self.is_writable(terms, base) {
                layer = self.forget_bytes(terms, layer, base, Interval::full(terms.width(base)));
            }
        }
        layer
    }

    /// The state after anything was written to every shared region, and to the private globals that
    /// `statics` picks.
    pub fn forget_shared(&mut self, terms: &Terms, layer: Layer, statics: Statics) -> Layer {
        self.log.push((Change::ForgetShared { statics, epoch: terms.now() }, layer))
    }

    /// Forgets all that unknown code could reach from `pointer`.
    pub fn forget_reachable(&mut self, terms: &mut Terms, layer: Layer, pointer: Term) -> Layer {
        let targets = self.regions.resolve(terms, pointer);
        let regions: Vec<_> =
            targets.iter().map(|target| self.regions.get(terms, target.base)).collect();
        // It may call a function that it is handed, and that may write anything.
        let calls_back = regions.iter().any(|region| matches!(region.origin, Origin::Function(_)));
        if calls_back || regions.iter().any(|region| region.holds_pointers) {
            let statics = if calls_back { Statics::ByCallbacks } else { Statics::None };
            return self.forget_shared(terms, layer, statics);
        }
        self.forget(terms, layer, pointer)
    }

    /// The first arm whose guard holds; the last guard is not looked at.
    pub fn merge(&mut self, terms: &Terms, arms: Vec<(Term, Layer)>) -> Layer {
        let mut open: BTreeSet<_> = arms.iter().map(|arm| arm.1).collect();
        let (mut footprint, differ) = (Footprint::default(), open.len() > 1);
        while let Some(newest) = open.pop_last() {
            if open.is_empty() {
                return if differ {
                    self.log.push((Change::Merge { arms, footprint }, newest))
                } else {
                    newest
                };
            }
            footprint.add(terms, &self.log[newest].0);
            open.insert(self.log[newest].1);
        }
        Self::ENTRY
    }

    /// What the log writes on the way from `start` to `end`, apart from objects made after the
    /// term `born`. A base that is not fixed by `since` could be any.
    pub fn writes(
        &self,
        terms: &Terms,
        start: Layer,
        end: Layer,
        since: Epoch,
        born: usize,
    ) -> Writes {
        let (mut writes, mut work, mut seen) = (Writes::default(), vec![end], FxHashSet::default());
        while let Some(layer) = work.pop() {
            if layer <= start || !seen.insert(layer) {
                continue;
            }
            let (change, below) = &self.log[layer];
            work.push(*below);
            let (base, cell) = match change {
                Change::Merge { arms, .. } => {
                    work.extend(arms.iter().map(|arm| arm.1));
                    continue;
                }
                Change::ForgetShared { statics, .. } => {
                    writes.shared = true;
                    writes.statics = writes.statics.max(*statics);
                    continue;
                }
                Change::Write { to, source: Source::Value(value), .. } => (
                    to.base,
                    terms.value(to.offset).map(|offset| (to.base, offset, terms.width(*value) / 8)),
                ),
                Change::Write { to: Target { base, .. }, .. } | Change::Forget { base, .. } => {
                    (*base, None)
                }
            };
            let is_local = matches!(self.regions.get(terms, base).origin, Origin::Local(_));
            match cell {
                _ if is_local && base.index() >= born => {}
                _ if terms.epoch(base) >= since => writes.shared = true,
                Some(cell) => _ = writes.cells.insert(cell),
                None => _ = writes.regions.insert(base),
            }
        }
        writes
    }

    /// Forgets the regions of `writes`. Its cells are the caller's to overwrite.
    pub fn forget_regions(
        &mut self,
        terms: &mut Terms,
        mut layer: Layer,
        writes: &Writes,
    ) -> Layer {
        if writes.shared {
            layer = self.forget_shared(terms, layer, writes.statics);
        }
        writes.regions.iter().fold(layer, |layer, &base| self.forget(terms, layer, base))
    }

    /// `pointer` plus `index` elements of `size` bytes.
    pub fn index(&mut self, terms: &mut Terms, pointer: Term, index: Term, size: u64) -> Term {
        let bytes = terms.with(BinaryOp::Mul, index, size.into());
        self.contents.note_index(terms, index, bytes, size);
        terms.offset(pointer, bytes)
    }

    /// The address of a cell, given as its base, offset and size.
    pub fn cell_pointer(terms: &mut Terms, (base, offset, _): (Term, u128, u8)) -> Term {
        let offset = terms.like(base, offset);
        terms.offset(base, offset)
    }

    /// What `pointer` points at in the state `layer`. `width` is in bits, and `align` in bytes.
    pub fn load(
        &mut self,
        terms: &mut Terms,
        layer: Layer,
        pointer: Term,
        width: Width,
        align: u64,
    ) -> Term {
        let shallow = self.shallow || self.contents.trial_since.is_some();
        self.depth = if shallow { reader::READ_DEPTH / 16 } else { reader::READ_DEPTH };
        self.read_pointer(terms, layer, pointer, width / 8, align)
    }
}
