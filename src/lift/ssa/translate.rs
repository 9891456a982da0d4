//! Spells out each block of a function, knowing which registers hold a constant or a frame address.
//!
//! What is known where a block starts only ever shrinks, and the block is translated again when it
//! does. So the last translation rests only on what holds on every path.

use std::collections::BTreeSet;

use index_vec::{IndexVec, index_vec};

use super::body::{Body, Code, Item, Origin, Part, Place, Probe, WORD_ZEROS};
use super::frame::Frame;
use super::outline::{Choice, End, Mark, Outline, Run, Step};
use super::units::{Unit, Units};
use super::{Pricing, Request};
use crate::lift::semantics::{Cell, MaskUse, Meaning, Test, word};
use crate::program::BinaryOp::{Or, Xor};
use crate::program::{BlockId, Comparison, Function, Kind, Op, Operand, Premise, Width, constant};
use crate::thumb::{Class, Instruction, PC, Register, S0, SP};

pub const REGISTERS: usize = S0 as usize + 32;

/// What holds where a block starts or ends.
#[derive(Clone, PartialEq)]
struct Facts {
    /// Operands that mean the same in every block.
    values: [Option<Operand>; REGISTERS],
    zeros: [u8; S0 as usize],
    /// The lowest that the stack pointer has been.
    lowest: i32,
}

impl Facts {
    /// Keeps what also holds in `other`, and says whether anything was lost.
    fn meet(&mut self, other: &Self) -> bool {
        let before = self.clone();
        for (own, other) in self.values.iter_mut().zip(other.values) {
            own.take_if(|own| Some(*own) != other);
        }
        self.zeros = std::array::from_fn(|n| self.zeros[n].min(other.zeros[n]));
        // It drops once at most, so that a loop that pushes comes to an end.
        self.lowest = if other.lowest < self.lowest { i32::MIN } else { self.lowest };
        *self != before
    }
}

pub struct Translator<'a, 'b> {
    pub request: &'a Request<'a>,
    pub body: &'a mut Body<'b>,
    facts: Facts,
}

pub fn translate<'a>(
    request: &Request,
    units: &'a Units,
    unit: &'a Unit,
    outline: &'a Outline,
    in_memory: bool,
) -> Body<'a> {
    let mut frame = Frame::default();
    frame.in_memory = in_memory;
    let code = outline.blocks.iter().map(|_| Code::default()).collect();
    let (values, entries, cursor) =
        (IndexVec::new(), Default::default(), (Function::ENTRY, Part::Main, unit.address));
    let mut body = Body { units, unit, outline, values, code, frame, entries, cursor };
    let values = std::array::from_fn(|n| Some(body.on_entry(Place::register(n as Register))));
    let mut starts = index_vec![None; outline.blocks.len()];
    starts[Function::ENTRY] = Some(Facts { values, zeros: [0; _], lowest: 0 });
    let mut work = BTreeSet::from([(0, Function::ENTRY)]);
    while let Some((_, block)) = work.pop_first() {
        let Some(facts) = starts[block].clone() else { continue };
        let facts = Translator { request, body: &mut body, facts }.block(block);
        for to in outline.blocks[block].end.successors() {
            let is_new = starts[to].is_none();
            if starts[to].get_or_insert_with(|| facts.clone()).meet(&facts) || is_new {
                work.insert((outline.blocks[to].address, to));
            }
        }
    }
    body
}

impl Translator<'_, '_> {
    /// Returns what holds after it.
    fn block(mut self, block: BlockId) -> Facts {
        let stretch = &self.body.outline.blocks[block];
        self.body.code[block] = Code::default();
        self.body.cursor = (block, Part::Main, stretch.address);
        for step in &stretch.steps {
            self.arrive(&step.this);
            self.step(step);
        }
        match &stretch.mark {
            Some(Mark::Plain(kind)) => self.body.push(Item::Effect(kind.clone())),
            Some(Mark::Unresolved) => {
                let (site, target) = (stretch.address, self.get(Cell::Register(PC)));
                self.body.push(Item::Effect(Kind::Unresolved { site, target }));
            }
            Some(Mark::Resume(state, written_above)) => self.resume(state, *written_above),
            Some(Mark::Begun) => {
                for (cell, value) in self.run(None, &MaskUse::beginning()) {
                    self.set(cell, value);
                }
            }
            None => {}
        }
        self.body.code[block].control = match &stretch.end {
            End::Branch { this, .. } => {
                self.arrive(this);
                Some(self.condition(this))
            }
            &End::Switch { on: Choice::Index(site), .. } => {
                Some(self.body.read(Place::Index(site)))
            }
            End::Switch { on: Choice::Target, .. } => Some(self.get(Cell::Register(PC))),
            End::Switch { on: Choice::Free, .. } => Some(Operand::Undefined(32)),
            End::Go(_) | End::Halt(_) | End::Unreachable => None,
        };
        // The sweep reads registers too, and has no facts to go by.
        for (register, value) in (0..).zip(self.facts.values) {
            if let Some(value) = value.filter(|_| stretch.call.is_some() || register == SP) {
                self.body.code[block].written.insert(Place::register(register), value);
            }
        }
        if stretch.call.is_some() {
            self.body.take_back_arguments();
            for register in 0..REGISTERS as Register {
                if !self.body.survives(block, Cell::Register(register)) {
                    self.learn(register, Operand::Undefined(32));
                }
            }
        }
        self.facts
    }

    fn arrive(&mut self, this: &Instruction) {
        let block = self.body.cursor.0;
        self.body.cursor.2 = this.address;
        for &(register, site) in self.body.outline.indices.get(&this.address).into_iter().flatten()
        {
            let index = self.get(Cell::Register(register));
            self.body.code[block].written.insert(Place::Index(site), index);
        }
    }

    fn get(&mut self, cell: Cell) -> Operand {
        let Cell::Register(register) = cell else { return self.body.read(Place::Cell(cell)) };
        self.facts.values[usize::from(register)].unwrap_or_else(|| {
            let value = self.body.read(Place::Cell(cell));
            if let (Operand::Value(id), Some(&zeros)) =
                (value, self.facts.zeros.get(usize::from(register)))
            {
                let known = &mut self.body.values[id].zeros;
                *known = if register == SP { WORD_ZEROS } else { zeros.max(*known) };
            }
            value
        })
    }

    fn learn(&mut self, register: Register, value: Operand) {
        let is_fixed = matches!(value, Operand::Const { .. })
            || matches!(self.body.origin(value), Some(Origin::Entry(_) | Origin::Frame { .. }));
        self.facts.values[usize::from(register)] = is_fixed.then_some(value);
        if let Some(zeros) = self.facts.zeros.get_mut(usize::from(register)) {
            *zeros = self.body.zeros(value);
        }
    }

    pub fn set(&mut self, cell: Cell, value: Operand) {
        self.body.code[self.body.cursor.0].written.insert(Place::Cell(cell), value);
        let Cell::Register(register) = cell else { return };
        self.learn(register, value);
        if register == SP {
            let offset = self.body.frame_offset(value);
            self.facts.lowest = self.facts.lowest.min(offset.unwrap_or(i32::MIN));
            self.body.frame.bottom = self.body.frame.bottom.min(offset.unwrap_or(0));
            self.body.frame.is_dynamic |= offset.is_none();
        }
    }

    /// Whether `this` runs.
    fn condition(&mut self, this: &Instruction) -> Operand {
        let (holds, negated) =
            match (this.class, this.register(0), this.condition.and_then(Test::of)) {
                (Class::CompareBranch, Some(register), _) => {
                    let args = [self.get(Cell::Register(register)), word(0)];
                    (
                        self.body.compute(1, Op::Compare(Comparison::Equal), &args),
                        this.name == "cbnz",
                    )
                }
                (.., Some((test, negated))) => (self.get(Cell::Flag(test)), negated),
                _ => (constant(1, 1), false),
            };
        self.body.with(Xor, holds, negated.into())
    }

    fn step(&mut self, step: &Step) {
        let this = &*step.this;
        let (Run::Always(meaning) | Run::Selected(meaning)) = &step.run else { return };
        if matches!(self.request.pricing, Pricing::Cycles(model) if model.assumes_barrier(this)) {
            self.body.push(Item::Effect(Kind::Premise(Premise::Barrier)));
        }
        let condition = matches!(step.run, Run::Selected(_)).then(|| self.condition(this));
        self.note_factors(this);
        let is_patched =
            !this.is_jump() && self.request.image.is_undecided(this.address, this.size);
        for (cell, mut value) in self.run(Some(this), meaning) {
            if is_patched {
                value = self.body.opaque(cell.width(), "an address that the linker decides");
            }
            if let Some(condition) = condition {
                let args = [condition, value, self.get(cell)];
                value = self.body.compute(cell.width(), Op::Select, &args);
            }
            // Only a jump that could leave Thumb state has to be given the bit that keeps it there.
            if cell == Cell::Register(PC) && matches!(this.class, Class::Alu | Class::TableBranch) {
                value = self.body.with(Or, value, 1);
            }
            self.set(cell, value);
        }
    }

    fn note_factors(&mut self, this: &Instruction) {
        let first = match this.class {
            Class::Divide => 1,
            Class::MultiplyLong | Class::AccumulateLong => 2,
            _ => return,
        };
        if let Some((a, b)) = this.register(first).zip(this.register(first + 1)) {
            let factors = Probe::Factors([a, b].map(|register| self.get(Cell::Register(register))));
            self.body.code[self.body.cursor.0].probes.push((this.address, factors));
        }
    }

    /// Copies the steps of a meaning, and returns what it writes.
    fn run(&mut self, this: Option<&Instruction>, meaning: &Meaning) -> Vec<(Cell, Operand)> {
        let mut own = index_vec![word(0); meaning.widths.len()];
        meaning.reads.iter().for_each(|&(cell, value)| own[value] = self.get(cell));
        let ours = |own: &IndexVec<_, _>, operand| match operand {
            Operand::Value(value) => own[value],
            _ => operand,
        };
        for kind in &meaning.steps {
            match *kind {
                Kind::Compute { result, op, ref args } => {
                    let args: Vec<_> = args.iter().map(|&arg| ours(&own, arg)).collect();
                    own[result] = self.body.compute(meaning.widths[result], op, &args);
                }
                Kind::Opaque { result, ref what } => {
                    own[result] = self.body.opaque(meaning.widths[result], what);
                }
                Kind::Load { result, access } => {
                    let (pointer, width) = (ours(&own, access.pointer), meaning.widths[result]);
                    self.check_alignment(pointer, width, access.align);
                    own[result] = (this.and_then(|this| self.fixed(this, pointer, width)))
                        .unwrap_or_else(|| self.body.load(pointer, width, access.align));
                }
                Kind::Store { value, access } => {
                    let (pointer, value) = (ours(&own, access.pointer), ours(&own, value));
                    self.check_alignment(pointer, self.body.width(value), access.align);
                    self.body.store(pointer, value, access.align, self.facts.lowest);
                }
                Kind::Clobber => {
                    // An exception's handler finds these on the stack, and may write where they point.
                    let given = [0, 1, 2, 3, 12].map(|register| self.get(Cell::Register(register)));
                    self.body.code[self.body.cursor.0].exposed.extend(given);
                    self.body.push(Item::Effect(Kind::Clobber));
                }
                Kind::HoldsOrHalts(condition) => {
                    self.body.push(Item::Effect(Kind::HoldsOrHalts(ours(&own, condition))));
                }
                _ => self.body.push(Item::Effect(kind.clone())),
            }
        }
        meaning.writes.iter().map(|&(cell, value)| (cell, ours(&own, value))).collect()
    }

    fn check_alignment(&mut self, pointer: Operand, width: Width, align: u64) {
        let ((block, _, address), size) = (self.body.cursor, width / 8);
        let is_aligned = align.max(1 << self.body.zeros(pointer)) >= u64::from(size.min(4));
        let code = &mut self.body.code[block];
        code.unaligned.extend((!is_aligned).then_some(address));
        code.probes.push((address, Probe::Access { pointer, size, is_aligned }));
    }

    /// What a load reads, if nothing can change that.
    fn fixed(&self, this: &Instruction, pointer: Operand, width: Width) -> Option<Operand> {
        let (Operand::Const { bits, .. }, image) = (pointer, self.request.image) else {
            return None;
        };
        let (address, size) = (bits as u32, width / 8);
        let is_literal = this.addresses.has(PC) && !image.is_undecided(address, size);
        let literal = is_literal.then(|| image.literal(address, size)).flatten().map(u128::from);
        Some(constant(literal.or_else(|| self.request.map.constant(address.into(), size))?, width))
    }
}
