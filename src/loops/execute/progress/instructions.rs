//! One instruction's effect on a path's relations. It runs on ranges too, as any other does.

use super::region::{Reading, Region};
use super::relations::{Open, Relations, value_of};
use crate::loops::execute::frame::Frame;
use crate::loops::execute::instructions::{Going, Running};
use crate::loops::execute::plan::used;
use crate::loops::execute::value::{FLOATS, NUMBER, Value, WIDE, ones};
use crate::loops::execute::{GaveUp, Machine};
use crate::loops::linear::Form;
use crate::program::{Access, BinaryOp, Kind, Op, Operand, ValueId};
use crate::timing::RoutineCall;

/// A length is split until its range ends at most this far past its start, or at twice that start.
const SHORT_LENGTH: i128 = 7;
/// So many of a polyhedron's operations count as one step.
pub const OPERATIONS_PER_STEP: u64 = 4;

/// What a path must be split by, before an instruction can run.
pub enum Split {
    Sign(Form),
    Truth(ValueId),
}

impl<'p> Machine<'_, '_, 'p> {
    /// Runs a block's `n`th instruction, unless the path must be split first.
    pub(super) fn relate(
        &mut self,
        (frame, region): (&mut Frame<'p>, &Region),
        (at, relations): (&mut Running, &mut Relations),
        n: usize,
    ) -> Result<Result<Going, Split>, GaveUp> {
        let kind = &frame.plan.function.blocks[at.block].instructions[n].kind;
        let operands: Vec<_> = used(kind.operands()).collect();
        if !operands.iter().all(|&id| self.refresh(frame, relations, id)) {
            return Ok(Ok(Going::Ended));
        } else if let Some(split) = self.split_for(frame, region, relations, kind) {
            return Ok(Err(split));
        }
        let going = self.execute(frame, at, n)?;
        at.others.is_empty().then_some(()).ok_or(GaveUp::Stuck)?;
        kind.results().iter().for_each(|&id| relations.set(id, NUMBER, None));
        let Kind::Compute { result, op, ref args } = *kind else {
            match *kind {
                Kind::Load { result, access }
                    if region.reading != Reading::Once && region.relates(result) =>
                {
                    _ = self.reread(frame, relations, result, access)
                }
                Kind::Load { .. }
                | Kind::Assume(_)
                | Kind::LoopCount { .. }
                | Kind::Marker(_)
                | Kind::Premise(_) => {}
                _ => relations.cells.clear(),
            }
            return Ok(Ok(going));
        };
        let outcome = match op {
            Op::Compare(comparison)
                if frame.values[result].extent > 0
                    && operands.iter().any(|&it| region.relates(it)) =>
            {
                let (a, b) = (self.value(frame, args[0]), self.value(frame, args[1]));
                let width = self.width(frame, args[0]);
                let mut compare = || {
                    let comparison =
                        self.comparable(comparison, a, b, width).ok_or(Open::Unknown)?;
                    let (a, b) = (
                        self.form(frame, relations, args[0])?,
                        self.form(frame, relations, args[1])?,
                    );
                    relations.compare(comparison, [&a, &b], width)
                };
                compare().map(|holds| frame.values[result] = Value::exactly(holds.into()))
            }
            _ if region.relates(result) => self
                .linear(frame, relations, result, (op, args))
                .map(|form| relations.set(result, frame.values[result].base, Some(form))),
            _ => Ok(()),
        };
        Ok(match outcome {
            Err(Open::Sign(form)) => Err(Split::Sign(form)),
            _ => Ok(going),
        })
    }

    /// Gives what has just been loaded the form that the last load of that cell had.
    fn reread(
        &mut self,
        frame: &Frame,
        relations: &mut Relations,
        result: ValueId,
        access: Access,
    ) -> Result<(), Open> {
        let (pointer, width) =
            (self.pointer(frame, access.pointer), frame.plan.function.widths[result]);
        if access.volatile || !self.outside.is_memory(pointer, width / 8) {
            return Ok(());
        }
        let cell = (pointer.base, self.form(frame, relations, access.pointer)?, width);
        if let Some((_, base, form)) = relations.cells.iter().find(|it| it.0 == cell).cloned() {
            relations.set(result, base, Some(form));
        } else {
            let form = self.form(frame, relations, Operand::Value(result))?;
            relations.cells.push((cell, frame.values[result].base, form));
        }
        Ok(())
    }

    /// Narrows a value's range to what its form allows. Returns whether any is left.
    pub(super) fn refresh(
        &mut self,
        frame: &mut Frame,
        relations: &mut Relations,
        id: ValueId,
    ) -> bool {
        let (old, width) = (frame.values[id], frame.plan.function.widths[id]);
        let Some(form) = relations.get(id, old.base).filter(|_| old.extent > 0).cloned() else {
            return true;
        };
        self.steps += relations.known.size() / OPERATIONS_PER_STEP;
        let range = relations.known.range(&form);
        let Some(new) = range.and_then(|it| value_of(&form, it, width)) else { return true };
        let Some(both) = new.on(old.base).restrict(old.offsets(width)) else { return false };
        if both.extent <= old.extent && !old.would_hide_pointer(both, width) {
            frame.values[id] = both;
        }
        true
    }

    /// The form of an operand's offset. One that has none gets a variable of its own.
    pub(super) fn form(
        &mut self,
        frame: &Frame,
        relations: &mut Relations,
        operand: Operand,
    ) -> Result<Form, Open> {
        let (value, id) = (self.value(frame, operand), used([operand]).next());
        if let Some(known) = id.and_then(|id| relations.get(id, value.base)) {
            return Ok(known.clone());
        }
        let form = relations.any_of(value, self.width(frame, operand))?;
        id.into_iter().for_each(|id| relations.set(id, value.base, Some(form.clone())));
        Ok(form)
    }

    /// An open truth that a related value is made from, or a length that a cost grows with.
    fn split_for(
        &mut self,
        frame: &Frame,
        region: &Region,
        relations: &mut Relations,
        kind: &Kind,
    ) -> Option<Split> {
        if let Kind::Compute { result, ref args, .. } = *kind {
            let is_open =
                |&id: &ValueId| frame.plan.function.widths[id] == 1 && frame.values[id].extent > 0;
            return used([args[0]])
                .find(is_open)
                .filter(|_| region.relates(result))
                .map(Split::Truth);
        }
        let id = used(self.length(kind)).next()?;
        let form = relations
            .get(id, frame.values[id].base)
            .filter(|_| frame.values[id].base == NUMBER)?
            .clone();
        let (least, most) =
            relations.known.range(&form).filter(|it| it.0 >= 0 && it.1 < WIDE.into())?;
        let last = least + least.max(SHORT_LENGTH);
        (most > last).then(|| Split::Sign(form.shifted(-last - 1)))
    }

    /// The length of a copy or a fill.
    fn length(&self, kind: &Kind) -> Option<Operand> {
        match kind {
            Kind::Copy { length, .. } | Kind::Fill { length, .. } => Some(*length),
            Kind::Call(call) if let Operand::Function(id) = call.callee => {
                let callee = &self.executor.program.functions[id];
                let n = RoutineCall::length_argument(&callee.name)?;
                // An image's routine has parameters only for the registers that it reads.
                let own = callee.parameters.iter().position(|it| it.name == format!("r{n}"));
                call.args.get(own.unwrap_or(n)).copied()
            }
            _ => None,
        }
    }

    /// The form of a result that has just been computed on ranges, which has given it its base.
    fn linear(
        &mut self,
        frame: &Frame,
        relations: &mut Relations,
        result: ValueId,
        (op, args): (Op, &[Operand]),
    ) -> Result<Form, Open> {
        let (own, width) = (frame.values[result], frame.plan.function.widths[result]);
        let [a, b] = [0, args.len() - 1].map(|n| self.value(frame, args[n]));
        let are_numbers = [own, a, b].iter().all(|it| it.base == NUMBER);
        // A sum that keeps a base, or loses it as a difference, is that of the offsets.
        let adds_offsets = are_numbers
            || ![own, a, b].iter().any(|it| it.base == FLOATS)
                && (own.base != NUMBER
                    || op == Op::Binary(BinaryOp::Sub) && a.base == b.base
                    || matches!(op, Op::Binary(sum) if a.base != b.base && b.base != NUMBER && self.across(sum, a, b, width).is_some()));
        let mut sum = |times: i128| {
            (adds_offsets && Form::is_modest_factor(times)).then_some(()).ok_or(Open::Unknown)?;
            Ok(self
                .form(frame, relations, args[0])?
                .plus(times, &self.form(frame, relations, args[1])?))
        };
        match op {
            Op::Binary(BinaryOp::Add) | Op::Offset => sum(1),
            Op::Binary(BinaryOp::Sub) => sum(-1),
            Op::Index(size) => sum(size.into()),
            Op::Select if let Some(holds) = a.number() => {
                self.form(frame, relations, args[if holds == 1 { 1 } else { 2 }])
            }
            Op::Binary(BinaryOp::Xor)
                if own.base != NUMBER && a.base != FLOATS && b.number() == Some(ones(width)) =>
            {
                Ok(Form::of(-1).plus(-1, &self.form(frame, relations, args[0])?))
            }
            _ if !are_numbers => Err(Open::Unknown),
            Op::Binary(op) => {
                let (operand, by) = match (a.number(), b.number()) {
                    (_, Some(by)) => (args[0], by),
                    (Some(by), _) if op == BinaryOp::Mul => (args[1], by),
                    _ => return Err(Open::Unknown),
                };
                let form = self.form(frame, relations, operand)?;
                relations.by_constant(op, &form, by, width)
            }
            Op::Resize { signed } => {
                let (form, from) =
                    (self.form(frame, relations, args[0])?, self.width(frame, args[0]));
                if from < width { relations.read(&form, from, signed) } else { Ok(form) }
            }
            _ => Err(Open::Unknown),
        }
    }
}
