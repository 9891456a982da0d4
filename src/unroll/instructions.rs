//! One instruction's effect on the state.

use super::Unroller;
use super::charges::Move;
use super::journal::Remark;
use super::names::Source as InputSource;
use super::ranges::Typed;
use super::refusals::quoted;
use super::walk::{Cursor, Frame};
use crate::base::error::{Blocker, Error, Result};
use crate::formula::{Form, Term, Terms};
use crate::input::c::flags::USE_THE_IMAGE;
use crate::memory::{Sharing, Source, Statics};
use crate::program::{Access, Kind, Op, Operand, Width};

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
                self.journal.remark(Remark::Opaque(what), at.position);
                Some((result, self.terms.fresh(frame.function.widths[result])))
            }
            Kind::Allocate { result, ref local } => {
                Some((result, self.memory.local(&mut self.terms, local)))
            }
            Kind::Load { result, access } => {
                Some((result, self.load(frame, at, access, frame.function.widths[result])))
            }
            Kind::Call(ref call) => return self.call(frame, at, call),
            Kind::Unresolved { site, target } => {
                return Ok(self.unresolved(frame, at, site, target));
            }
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
                self.journal.remark(Remark::Clobber, at.position);
                at.memory = self.memory.forget_shared(&self.terms, at.memory, Statics::All);
            }
            Kind::Assume(condition) => {
                let condition = self.operand(frame, at, condition);
                self.journal.remark(Remark::Assumed, at.position);
                at.assumed = self.terms.and(at.assumed, condition);
            }
            Kind::HoldsOrHalts(condition) => {
                let condition = self.operand(frame, at, condition);
                self.halt_unless(frame, at, condition);
            }
            Kind::LoopCount { annotation, count } => {
                let count = self.operand(frame, at, count);
                let guard = self.guard(at);
                let holds = self.claims.loop_count(
                    &mut self.terms,
                    &mut self.journal,
                    guard,
                    annotation,
                    count,
                );
                at.assumed = self.terms.and(at.assumed, holds);
            }
            Kind::FillLength { annotation, length } => {
                let (length, guard) = (self.operand(frame, at, length), self.guard(at));
                let holds =
                    self.claims.fill(&mut self.terms, &mut self.journal, guard, annotation, length);
                at.assumed = self.terms.and(at.assumed, holds);
            }
            Kind::Marker(annotation) => {
                if let Some(name) = self.claims.marker_name(annotation) {
                    self.event(frame, at, name)?;
                }
            }
            Kind::Premise(premise) => self.journal.remark(Remark::Premise(premise), at.position),
            Kind::Unsupported(ref what) => {
                let error = Error::no_bound(format!("{what} cannot be analysed"))
                    .blocker(Blocker::Unsupported)
                    .at(self.program().locate(at.position, frame.id, at.block));
                let error = match self.program().map {
                    Some(_) => error.help(format!(
                        "if you know what a call costs, pass `--call-cost {}` and bound its caller",
                        quoted(&format!("{}=N", frame.function.name))
                    )),
                    None => error
                        .help("write it in plain C, or move it into a function whose cost you give with --call-cost")
                        .help(format!("or {USE_THE_IMAGE}")),
                };
                let guard = self.guard(at);
                self.refuse(guard, frame.context, error);
                at.memory = self.memory.forget_shared(&self.terms, at.memory, Statics::All);
            }
            Kind::Compute { .. }
            | Kind::Opaque { .. }
            | Kind::Allocate { .. }
            | Kind::Load { .. }
            | Kind::Unresolved { .. }
            | Kind::Call(_) => {}
        }
        Ok(())
    }

    fn compute(&mut self, at: &Cursor, op: Op, width: Width, args: &[Term]) -> Term {
        if let Op::Index(size) = op {
            return self.memory.index(&mut self.terms, args[0], args[1], size);
        } else if let (Op::Binary(op), Some(provenance)) = (op, &mut self.memory.regions.provenance)
            && let Some(pointer) = provenance.step(&mut self.terms, op, args[0], args[1])
        {
            return pointer;
        } else if let Some(value) =
            self.terms.operate_on_choice(op, args, self.draft.reach(at.node))
        {
            return value;
        }
        let (value, defined) = self.terms.operate(op, width, args);
        if matches!(self.terms.form(value), Form::Float(_)) && matches!(op, Op::Float(_)) {
            self.journal.remark(Remark::FloatArithmetic, at.position);
        } else if defined != Terms::TRUE {
            self.journal.remark(Remark::Undefined, at.position);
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
        if !self.purpose.is_trial() {
            let defined = self.memory.check_access(&mut self.terms, pointer, size, access.align);
            self.expect(at, defined);
        }
        (!matches!(access.pointer, Operand::Undefined(_))).then_some(pointer)
    }

    fn load(&mut self, frame: &Frame, at: &mut Cursor, access: Access, width: Width) -> Term {
        let size = self.terms.constant((width / 8).into(), self.program().pointer_width);
        let pointer = self.address(frame, at, access, size);
        let targets = pointer
            .map(|pointer| self.memory.regions.resolve(&mut self.terms, pointer))
            .unwrap_or_default();
        let is_device =
            targets.iter().all(|target| self.memory.is_input(&self.terms, target, width / 8));
        let Some(pointer) = pointer.filter(|_| !access.volatile && !is_device) else {
            self.journal.remark(Remark::Volatile, None);
            let range =
                self.inputs.volatile_range(&mut self.terms, &mut self.memory, &targets, width);
            let value = self.input(at, range, width);
            if let [target] = targets[..] {
                self.inputs.sources.insert(value, InputSource::Load(target.base, target.offset));
            }
            return value;
        };
        let value = self.memory.load(&mut self.terms, at.memory, pointer, width, access.align);
        if std::mem::take(&mut self.memory.gave_up) {
            self.journal.remark(Remark::TangledMemory, at.position);
        }
        if std::mem::take(&mut self.memory.untyped) {
            self.journal.remark(Remark::UntypedLoad, at.position);
        }
        if std::mem::take(&mut self.memory.trusted_types) {
            self.journal.remark(Remark::TypedLoad, None);
        }
        value
    }

    fn write(&mut self, frame: &Frame, at: &mut Cursor, access: Access, source: Source) {
        let size = match source {
            Source::Value(value) => self
                .terms
                .constant((self.terms.width(value) / 8).into(), self.program().pointer_width),
            Source::Copy { length, .. } | Source::Fill { length, .. } => length,
        };
        let Some(pointer) = self.address(frame, at, access, size) else { return };
        let targets = self.memory.regions.resolve(&mut self.terms, pointer);
        if targets.iter().any(|target| {
            let anywhere =
                self.program().map.is_some() && self.terms.interval(target.offset).is_full();
            let sharing = self.memory.regions.get(&self.terms, target.base).sharing;
            sharing >= Sharing::Entry || sharing == Sharing::Fixed && anywhere
        }) {
            self.journal.remark(Remark::UnknownPointer, at.position);
        }
        at.memory = self.memory.write(&mut self.terms, at.memory, pointer, access.align, source);
    }

    /// A new value from outside, within its range if it has one.
    pub(super) fn input(&mut self, at: &mut Cursor, range: Option<Typed>, width: Width) -> Term {
        let (value, holds) = match range {
            Some(range) => range.fresh(&mut self.terms, width),
            None => (self.terms.fresh(width), Terms::TRUE),
        };
        at.assumed = self.terms.and(at.assumed, holds);
        self.draft.node(at.node).inputs.push(value);
        value
    }
}
