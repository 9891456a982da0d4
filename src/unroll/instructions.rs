//! One instruction's effect on the state, and the library calls that it may have become.

use super::journal::Remark;
use super::trips::USEFUL_COUNT;
use super::walk::{Cursor, Frame};
use super::{Charge, RoutineCall, Unroller};
use crate::base::error::{Error, Result};
use crate::formula::{Form, Term, Terms};
use crate::memory::Statics;
use crate::memory::{Origin, Sharing, Source};
use crate::program::{Access, BinaryOp, Kind, Op, Operand, Position, Width};
use crate::timing::{EdgeCost, Span};

/// A copy or a fill.
#[derive(Clone, Copy)]
pub struct Move {
    pub fills: bool,
    pub length: Term,
    pub align: u64,
    pub position: Option<Position>,
}

impl<'p> Unroller<'p> {
    /// Returns whether any path goes on.
    pub(super) fn execute(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Cursor,
        kind: &'p Kind,
    ) -> Result<bool> {
        let value = match *kind {
            Kind::Compute { result, op, ref args } => {
                let args: Vec<_> = args.iter().map(|&arg| self.operand(frame, at, arg)).collect();
                Some((result, self.compute(at, op, frame.function.widths[result], &args)))
            }
            Kind::Opaque { result, ref what } => {
                self.remark(Remark::Opaque(what), at.position);
                Some((result, self.terms.fresh(frame.function.widths[result])))
            }
            Kind::Allocate { result, ref local } => {
                Some((result, self.memory.local(&mut self.terms, local)))
            }
            Kind::Load { result, access } => {
                Some((result, self.load(frame, at, access, frame.function.widths[result])))
            }
            Kind::Call(ref call) => return self.call(frame, at, call),
            _ => {
                self.effect(frame, at, kind)?;
                None
            }
        };
        if let Some((result, value)) = value {
            self.define(frame, at, result, value);
        }
        Ok(true)
    }

    fn effect(&mut self, frame: &Frame<'p>, at: &mut Cursor, kind: &Kind) -> Result<()> {
        match *kind {
            Kind::Store { value, access } => {
                let value = self.operand(frame, at, value);
                self.write(frame, at, access, Source::Value(value));
            }
            Kind::Copy { to, from, length } => {
                let (source, length) =
                    (self.operand(frame, at, from.pointer), self.operand(frame, at, length));
                // Volatile bytes come from a pointer that nothing is known about.
                let source = if from.volatile { self.terms.like(source, 0) } else { source };
                at.moves.push(Move {
                    fills: false,
                    length,
                    align: to.align.min(from.align),
                    position: at.position,
                });
                self.write(frame, at, to, Source::Copy { from: source, length });
            }
            Kind::Fill { to, byte, length } => {
                let (byte, length) =
                    (self.operand(frame, at, byte), self.operand(frame, at, length));
                at.moves.push(Move { fills: true, length, align: to.align, position: at.position });
                self.write(frame, at, to, Source::Fill { byte, length });
            }
            Kind::Renew(pointer) => {
                let pointer = self.operand(frame, at, pointer);
                at.memory = self.memory.forget(&mut self.terms, at.memory, pointer);
            }
            Kind::Clobber => {
                self.remark(Remark::Clobber, at.position);
                at.memory = self.memory.forget_shared(&self.terms, at.memory, Statics::All);
            }
            Kind::Assume(condition) => {
                let condition = self.operand(frame, at, condition);
                self.remark(Remark::Assumed, at.position);
                at.assumed = self.terms.and(at.assumed, condition);
            }
            Kind::HoldsOrHalts(condition) => {
                let condition = self.operand(frame, at, condition);
                self.halt_unless(frame, at, condition);
            }
            Kind::LoopCount { annotation, count } => {
                let count = self.operand(frame, at, count);
                self.loop_count(at, annotation, count);
            }
            Kind::Marker(annotation) => self.marker(frame, at, annotation)?,
            Kind::Premise(premise) => self.remark(Remark::Premise(premise), at.position),
            Kind::Unresolved { .. } => {
                let error =
                    Error::no_bound("the target of this jump through a register is not known")
                        .at(self.program.locate(at.position, frame.id, at.block));
                let guard = self.guard(at);
                self.refuse(guard, frame.context, error);
            }
            Kind::Unsupported(ref what) => {
                let error = Error::no_bound(format!("{what} cannot be analysed"))
                    .at(self.program.locate(at.position, frame.id, at.block))
                    .help("write it in plain C, or move it into a function whose cost you give with --call-cost");
                let guard = self.guard(at);
                self.refuse(guard, frame.context, error);
                at.memory = self.memory.forget_shared(&self.terms, at.memory, Statics::All);
            }
            Kind::Compute { .. }
            | Kind::Opaque { .. }
            | Kind::Allocate { .. }
            | Kind::Load { .. }
            | Kind::Call(_) => {}
        }
        Ok(())
    }

    fn compute(&mut self, at: &Cursor, op: Op, width: Width, args: &[Term]) -> Term {
        if let Op::Index(size) = op {
            return self.memory.index(&mut self.terms, args[0], args[1], size);
        } else if let Some(value) =
            self.terms.operate_on_choice(op, args, self.draft.reach(at.node))
        {
            return value;
        }
        let (value, defined) = self.terms.operate(op, width, args);
        if matches!(self.terms.form(value), Form::Float(_)) && matches!(op, Op::Float(_)) {
            self.remark(Remark::FloatArithmetic, at.position);
        } else if defined != Terms::TRUE {
            self.remark(Remark::Undefined, at.position);
            self.expect(at, defined);
        }
        value
    }

    fn expect(&mut self, at: &Cursor, defined: Term) {
        let node = self.draft.node(at.node);
        node.defined = self.terms.and(node.defined, defined);
    }

    /// The pointer of an access of `size` bytes, unless it is undefined.
    fn address(&mut self, frame: &Frame, at: &Cursor, access: Access, size: Term) -> Option<Term> {
        let pointer = self.operand(frame, at, access.pointer);
        let targets = if self.trial {
            Default::default()
        } else {
            self.memory.regions.resolve(&mut self.terms, pointer)
        };
        for target in targets.iter() {
            if self.memory.regions.is_entry_pointer(target.base) {
                let align = self.pointees.entry(target.base).or_insert(1);
                *align = access.align.max(*align);
            }
            if let Some(room) = self.terms.object_size(target.base).filter(|&room| room > 0) {
                let end = self.terms.binary(BinaryOp::Add, target.offset, size);
                let inside =
                    [target.offset, size, end].map(|term| self.terms.at_most(term, room.into()));
                let inside = self.terms.all(inside);
                let defined = self.terms.ite(target.guard, inside, Terms::TRUE);
                self.expect(at, defined);
            }
        }
        (!matches!(access.pointer, Operand::Undefined(_))).then_some(pointer)
    }

    fn load(&mut self, frame: &Frame, at: &mut Cursor, access: Access, width: Width) -> Term {
        let size = self.terms.constant((width / 8).into(), self.program.pointer_width);
        let pointer = self.address(frame, at, access, size);
        let targets = pointer
            .map(|pointer| self.memory.regions.resolve(&mut self.terms, pointer))
            .unwrap_or_default();
        let is_device = targets.iter().all(|target| {
            self.memory.regions.get(&self.terms, target.base).origin == Origin::Fixed
        });
        let Some(pointer) = pointer.filter(|_| !access.volatile && !is_device) else {
            self.remark(Remark::Volatile, None);
            let value = self.volatile_value(at, &targets, width);
            self.draft.node(at.node).inputs.push(value);
            return value;
        };
        let value = self.memory.load(&mut self.terms, at.memory, pointer, width, access.align);
        if std::mem::take(&mut self.memory.gave_up) {
            self.remark(Remark::TangledMemory, at.position);
        }
        value
    }

    fn write(&mut self, frame: &Frame, at: &mut Cursor, access: Access, source: Source) {
        let size = match source {
            Source::Value(value) => self
                .terms
                .constant((self.terms.width(value) / 8).into(), self.program.pointer_width),
            Source::Copy { length, .. } | Source::Fill { length, .. } => length,
        };
        let Some(pointer) = self.address(frame, at, access, size) else { return };
        let targets = self.memory.regions.resolve(&mut self.terms, pointer);
        if targets.iter().any(|target| {
            self.memory.regions.get(&self.terms, target.base).sharing >= Sharing::Entry
        }) {
            self.remark(Remark::UnknownPointer, at.position);
        }
        at.memory = self.memory.write(&mut self.terms, at.memory, pointer, access.align, source);
    }

    /// Charges for the calls that only the machine code of an edge has. Which of the block's copies
    /// became calls is not known, so the longest are taken to. Unless the block is `complete`, the
    /// copies that it has not reached yet are left out.
    pub(super) fn added_calls(
        &mut self,
        at: &Cursor,
        edge: &EdgeCost,
        guard: Term,
        complete: bool,
    ) -> Vec<Charge> {
        let mut charges = Vec::new();
        for (name, times) in if self.trial { &[][..] } else { &edge.added_calls } {
            let charge = |extent, times, position, length| Charge::Routine {
                call: RoutineCall { name: name.as_str().into(), extent },
                times,
                position,
                length,
            };
            let stem = name.trim_start_matches("__aeabi_").trim_end_matches(['4', '8']);
            let fills = matches!(stem, "memset" | "memclr");
            let moves = at.moves.iter().filter(|moved| {
                (fills || matches!(stem, "memcpy" | "memmove")) && moved.fills == fills
            });
            let mut moves: Vec<_> =
                moves.map(|moved| (self.extent(moved.length, guard), moved)).collect();
            moves.sort_by_key(|moved| std::cmp::Reverse(moved.0.most));
            let (all, align) = (
                moves.len() as u64 <= *times,
                moves.iter().map(|moved| moved.1.align).min().unwrap_or(1),
            );
            let align = if name.ends_with(['4', '8']) { align.max(4) } else { align };
            for &(bytes, moved) in moves.iter().take(*times as usize) {
                let extent = if all {
                    (bytes, moved.align.max(align))
                } else {
                    (Span::up_to(bytes.most), align)
                };

                charges.push(charge(Some(extent), 1, moved.position, all.then_some(moved.length)));
            }
            let rest = times.saturating_sub(moves.len() as u64);
            if rest > 0 && (complete || !stem.starts_with("mem")) {
                charges.push(charge(None, rest, at.position, None));
            }
        }
        charges
    }

    fn extent(&mut self, length: Term, guard: Term) -> Span {
        let (least, mut most) = self.terms.interval(length).unsigned();
        if least != most {
            most = self
                .prover
                .maximum(&mut self.terms, length, Terms::TRUE, guard, USEFUL_COUNT)
                .unwrap_or(least);
        }
        Span { least: least as u64, most: most as u64 }
    }
}
