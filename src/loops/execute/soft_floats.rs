//! Carries ranges of floats across the routines that compute with them in software.
//!
//! The routine is run for its cost, as any callee is. Ranges cannot follow its code, so its result
//! comes from what the ABI says that it does, with room for an error. The report lists that.

use super::Machine;
use super::floats::Range;
use super::frame::Frame;
use super::narrow::Undo;
use super::plan::used;
use super::value::{FLOATS, NUMBER, Value};
use crate::program::{
    BlockId, Call, FloatOp, FloatRoutine, Kind, Op, Operand, Orders, ValueId, Width,
};

fn range(value: Value, width: Width) -> Range {
    if width == 64 { Range::of_upper(value) } else { Range::of(value, width) }
}

fn word(range: Range, width: Width) -> Value {
    if width == 64 { range.upper() } else { range.value(width) }
}

impl<'p> Machine<'_, '_, 'p> {
    /// The routine that a call goes to, and the words that hold its operands' signs and exponents.
    fn float_call(&self, call: &Call) -> Option<(FloatRoutine, [Operand; 2])> {
        let Operand::Function(id) = call.callee else { return None };
        let routine = self.executor.program.functions[id].float_routine?;
        let [a, b] = routine.operands.map(|n| call.args.get(n).copied());
        Some((routine, [a?, b?]))
    }

    /// Narrows the result of a call that has just been made.
    pub(super) fn restate_float_call(&mut self, frame: &mut Frame, call: &Call) {
        let Some((FloatRoutine { op, from, to, result, .. }, operands)) = self.float_call(call)
        else {
            return;
        };
        let values = operands.map(|it| self.value(frame, it));
        let [a, b] = values.map(|it| range(it, from));
        let has_ranges = values.iter().any(|it| it.base == FLOATS) && !a.has_nan && !b.has_nan;
        let Some(&id) =
            call.results.get(result).filter(|&&id| has_ranges && frame.values[id].extent > 0)
        else {
            return;
        };
        self.seen.trusts_soft_floats = true;
        frame.values[id] = match op {
            Op::FloatCompare(wanted) => {
                let holds = a.loosened(from).compare(wanted, b.loosened(from));
                Value::truth(holds).resize(1, 32, false)
            }
            Op::Float(op) => word(Range::after(op, to, &[a, b]).loosened(to), to),
            _ => return,
        };
    }

    /// Narrows what was passed to a comparison whose result has just been narrowed. Only values that
    /// are live in `block` are read, since the others may be of another path.
    pub(super) fn narrow_float_call(
        &mut self,
        frame: &mut Frame<'p>,
        block: BlockId,
        (call, result): (&Call, ValueId),
        undo: &mut Undo,
    ) {
        let Some((routine @ FloatRoutine { op: Op::FloatCompare(wanted), from, .. }, operands)) =
            self.float_call(call)
        else {
            return;
        };
        let (plan, outcome) = (&frame.plan, frame.values[result]);
        let is_live = |it| used([it]).all(|id| plan.blocks[block].live.binary_search(&id).is_ok());
        let is_tested = call.results.get(routine.result) == Some(&result) && outcome.base == NUMBER;
        let Some(holds) = outcome.number().filter(|_| is_tested) else { return };
        // A routine that flushes small numbers may take two for equal.
        let allowed = Orders(if holds == 0 { !wanted.0 } else { wanted.0 } | Orders::EQUAL);
        let mut narrowed = Vec::new();
        for ([own, other], allowed) in
            [(operands, allowed), ([operands[1], operands[0]], allowed.swapped())]
        {
            if !is_live(other) {
                continue;
            }
            let limit = range(self.value(frame, other), from).loosened(from);
            // A float that was widened for this has the same range.
            let made_by = used([own]).next().and_then(|id| match plan.definitions[id]? {
                Kind::Call(call) => {
                    self.float_call(call).filter(|it| call.results.get(it.0.result) == Some(&id))
                }
                _ => None,
            });
            let source =
                made_by.filter(|it| it.0.op == Op::Float(FloatOp::Convert) && it.0.from == 32);
            for (operand, width) in [(own, from)].into_iter().chain(source.map(|it| (it.1[0], 32)))
            {
                let Some(id) =
                    used([operand]).find(|&id| is_live(operand) && frame.values[id].base == FLOATS)
                else {
                    continue;
                };
                let old = range(frame.values[id], width);
                let limit = if width == from { limit } else { limit.loosened(width) };
                narrowed.extend(
                    (!old.has_nan).then(|| (id, word(old.assume(allowed, limit, width), width))),
                );
            }
        }
        for (id, new) in narrowed {
            self.seen.trusts_soft_floats = true;
            undo.push((id, std::mem::replace(&mut frame.values[id], new)));
        }
    }
}
