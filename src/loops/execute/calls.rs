//! Calls. A callee is run in its caller's state, or once for all states where that saves much work.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::frame::{Frame, State};
use super::heap::Heap;
use super::instructions::{Going, Running};
use super::plan::Plan;
use super::value::{FLOATS, NUMBER, Value};
use super::{End, GaveUp, Machine, Part, Paths};
use crate::base::limits;
use crate::memory::Statics;
use crate::program::{Call, Effect, Function, FunctionId, Operand, ValueId};
use crate::timing::{Moved, RoutineCall, Span};

/// A callee is summarised once its calls have taken this many times the patience, and it has been
/// called this often.
const DEAR: u64 = 16;
const FEW_CALLS: u64 = 4;
/// A call of fewer steps is run, since using a summary takes as many.
const SHORT_CALL: u64 = 100;
/// How many sets of arguments get a summary of their own: of a callee that depends on nothing else,
/// and of one that does.
const PURE_SUMMARIES: usize = 64;
const SUMMARIES: usize = 2;
/// Past that room, an argument stays in a summary if calls have passed at most this many values for
/// it, as for a mode or a size. So many more summaries are made of those.
const FEW_VALUES: usize = 4;
const MODE_SUMMARIES: usize = 24;
/// A recursion that branches, and that inputs steer, is given up at this depth.
const TREE_DEPTH: u32 = 24;
/// A summary may take this many times the steps of an average call.
const SUMMARY_CALLS: u64 = 16;

/// What the calls to one function have taken so far, and its summaries.
#[derive(Default)]
pub struct Callee {
    calls: u64,
    steps: u64,
    /// How many of its calls are under way.
    open: u32,
    /// The first few values of each argument.
    passed: Vec<Vec<Value>>,
    /// By arguments. `None` where making one failed, or is under way.
    summaries: FxHashMap<Vec<Value>, Option<Rc<Part>>>,
}

impl Callee {
    fn note_arguments(&mut self, arguments: &[Value]) {
        self.passed.resize(arguments.len(), Vec::new());
        for (known, value) in self.passed.iter_mut().zip(arguments) {
            known.extend((known.len() <= FEW_VALUES && !known.contains(value)).then_some(value));
        }
    }

    /// The arguments of the summary that is to stand for a call.
    fn generalise(&self, plan: &Plan, arguments: &[Value]) -> Vec<Value> {
        let any = || plan.parameters().map(|id| Value::any(plan.function.widths[id]));
        let each = arguments.iter().zip(&self.passed).zip(any());
        let modes = each.map(|((&own, all), any)| if all.len() <= FEW_VALUES { own } else { any });
        [(arguments.to_vec(), SUMMARIES), (modes.collect(), MODE_SUMMARIES)]
            .into_iter()
            .find(|(it, room)| self.summaries.len() < *room || self.summaries.contains_key(it))
            .map_or_else(|| any().collect(), |it| it.0)
    }
}

impl<'p> Machine<'_, '_, 'p> {
    pub(super) fn call(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Running,
        call: &Call,
    ) -> Result<Going, GaveUp> {
        let callee = match (call.callee, self.value(frame, call.callee)) {
            (Operand::Function(id), _) => id,
            (_, Value { base, start: 0, extent: 0, .. }) => {
                self.outside.regions[base].function.ok_or(GaveUp::Stuck)?
            }
            _ => return Err(GaveUp::Stuck),
        };
        let function = &self.executor.program.functions[callee];
        at.moves.extend(call.copies.iter().map(|&(size, align)| Moved {
            fills: false,
            bytes: Span::exactly(size),
            align,
        }));
        self.seen.callees.insert(callee);
        if if function.halts {
            self.outside.given.charges_halt(callee)
        } else {
            !function.has_body()
        } {
            let length =
                RoutineCall::length_argument(&function.name).and_then(|n| call.args.get(n));
            let extent = length.map(|&length| (self.span(frame, length), 1));
            at.called = at.called
                + self.price(RoutineCall { extent, ..RoutineCall::to(&function.name) })?;
        }
        let results = if function.halts {
            let spent = self.spent(frame, at)?;
            self.halt(at.path.clone(), spent);
            None
        } else if function.has_body() {
            self.inline(frame, at, call, callee)?
        } else {
            // An argument may lead anywhere, by the pointers behind it.
            if function.effect == Effect::Anything
                || function.effect == Effect::Arguments && !call.pointers.is_empty()
            {
                self.steps += at.path.heap.forget_shared(self.outside, Statics::ByCallbacks);
            }
            Some(Vec::new())
        };
        let Some(results) = results else { return Ok(Going::Ended) };
        for (_, others) in &mut at.others {
            *others = self.results(frame, call, callee, others).collect();
        }
        let results: Vec<_> = self.results(frame, call, callee, &results).collect();
        call.results.iter().zip(results).for_each(|(&id, value)| frame.values[id] = value);
        self.restate_float_call(frame, call);
        Ok(Going::On)
    }

    /// What the caller makes of the values that have come back.
    fn results(
        &self,
        frame: &Frame,
        call: &Call,
        callee: FunctionId,
        returned: &[Value],
    ) -> impl Iterator<Item = Value> {
        let own = self.executor.plans[callee].as_ref().map_or(&[][..], |plan| &plan.results);
        call.results.iter().enumerate().map(move |(n, &id)| {
            let width = frame.plan.function.widths[id];
            let value = returned.get(n).filter(|_| own.get(n) == Some(&width));
            let value = value.copied().unwrap_or(Value::any(width));
            let range = self
                .outside
                .given
                .result(callee, call, width)
                .filter(|_| n == 0 && value.base == NUMBER);
            range.and_then(|range| value.restrict(range)).unwrap_or(value)
        })
    }

    /// The results, unless no path returns.
    fn inline(
        &mut self,
        frame: &Frame<'p>,
        at: &mut Running,
        call: &Call,
        callee: FunctionId,
    ) -> Result<Option<Vec<Value>>, GaveUp> {
        let plan = self.executor.plan(callee)?;
        let function = plan.function;
        if self.depth >= limits::CALL_DEPTH
            || function.parameters.iter().any(|it| it.by_value.is_some())
        {
            return Err(GaveUp::Stuck);
        } else if self.callees[callee].open >= TREE_DEPTH
            && self.forks > frame.forks
            && plan.branches_out()
        {
            return Err(GaveUp::Recursion);
        }
        let argument = |(n, id)| {
            let width = function.widths[id];
            let arg = call.args.get(n).filter(|&&arg| self.width(frame, arg) == width);
            let value = arg.map_or(Value::any(width), |&arg| self.value(frame, arg));
            // Such a routine works on the bits.
            if value.base == FLOATS && function.float_routine.is_some() {
                value.plain(width)
            } else {
                value
            }
        };
        let arguments: Rc<[_]> = plan.parameters().enumerate().map(argument).collect();
        self.note_passed_size(frame, at.block, call, &plan);
        let (outer, spent) = (self.waiting, self.spent(frame, at)?);
        (self.depth, self.waiting) = (self.depth + 1, outer.saturating_add(spent));
        self.steps += 4 + function.widths.len() as u64 / 16;
        let results = match self.summary(&plan, &arguments)? {
            Some(summary) => self.apply(at, &summary),
            None => {
                let (path, steps) =
                    (std::mem::replace(&mut at.path, self.spare.clone()), self.steps);
                let inner = &mut Frame::called(Rc::clone(&plan), arguments);
                inner.forks = self.forks;
                inner.is_repeated = frame.may_repeat() && !frame.is_one_pass && !at.is_choosing();
                self.callees[callee].open += 1;
                let ends = self.run_function(inner, path);
                let known = &mut self.callees[callee];
                known.open -= 1;
                let mut returns = ends?
                    .remove(&End::Return)
                    .into_iter()
                    .chain(std::mem::take(&mut inner.returns).into_values());
                (known.calls, known.steps) = (known.calls + 1, known.steps + self.steps - steps);
                let returned = returns.next();
                for State { mut path, values, .. } in returns {
                    self.drop_locals(&plan, &mut path.heap);
                    at.others.push((path, values));
                }
                returned.map(|State { path, values, .. }| {
                    at.path = path;
                    values
                })
            }
        };
        self.drop_locals(&plan, &mut at.path.heap);
        (self.depth, self.waiting) = (self.depth - 1, outer);
        Ok(results)
    }

    /// They would only slow joins down.
    fn drop_locals(&self, plan: &Plan, heap: &mut Heap) {
        for &local in plan.locals.iter().filter(|_| self.forks > 0) {
            if let Some(base) = self.outside.known_local((self.depth, plan.id, local)) {
                heap.drop_pages(self.outside, base);
            }
        }
    }

    /// A run of the callee that covers this call whatever memory holds, if it is worth having.
    fn summary(
        &mut self,
        plan: &Rc<Plan<'p>>,
        arguments: &[Value],
    ) -> Result<Option<Rc<Part>>, GaveUp> {
        let Callee { calls, steps, .. } = self.callees[plan.id];
        if self.task.paths == Paths::Single || calls < FEW_CALLS || steps / calls < SHORT_CALL {
            return Ok(None);
        }
        self.callees[plan.id].note_arguments(arguments);
        let is_open = arguments.iter().any(|it| it.extent > 0);
        let is_pure = self.executor.is_pure(plan.id);
        let is_dear = steps / DEAR > self.task.patience;
        // One summary of a division serves all the classes of a counter.
        let round = |(&it, id): (&Value, ValueId)| match it.odd > 1 && is_pure && it.base == NUMBER
        {
            true => it.with_all_below(plan.function.widths[id]),
            false => it,
        };
        let rounded =
            self.period.map(|_| Vec::from_iter(arguments.iter().zip(plan.parameters()).map(round)));
        let arguments = rounded.as_deref().unwrap_or(arguments);
        let made = &self.callees[plan.id].summaries;
        let has_room = made.len() < PURE_SUMMARIES || made.contains_key(arguments);
        let arguments = if is_pure && is_open && self.forks > 0 && has_room {
            arguments.to_vec()
        } else if is_dear {
            self.seen.is_coarse = true;
            self.callees[plan.id].generalise(plan, arguments)
        } else {
            return Ok(None);
        };
        if let Some(known) = made.get(&arguments) {
            return Ok(known.clone());
        }
        self.callees[plan.id].summaries.insert(arguments.clone(), None);
        self.forks += 1;
        let inner = &mut Frame::called(Rc::clone(plan), arguments[..].into());
        let run = |it: &mut Self| it.run_part(inner, Function::ENTRY, Heap::unknown());
        let mut summary = self.attempt(SUMMARY_CALLS * (steps / calls), run)?;
        for state in summary.iter_mut().flat_map(|it| it.ends.values_mut()) {
            self.drop_locals(plan, &mut state.path.heap);
        }
        let cost = summary.iter().flat_map(|it| it.ends.values()).map(|it| it.path.cost.most).max();
        tracing::trace!(plan.function.name, cost, "summarised");
        let summary = summary.map(Rc::new);
        self.callees[plan.id].summaries.insert(arguments, summary.clone());
        Ok(summary)
    }

    fn apply(&mut self, at: &mut Running, summary: &Part) -> Option<Vec<Value>> {
        if let Some(halted) = &summary.halted {
            self.halt(at.path.then(halted.clone()), 0);
        }
        let State { path, values, .. } = summary.ends.get(&End::Return)?;
        self.steps += at.path.add(path, Span::exactly(1));
        self.steps += at.path.heap.forget_writes(&path.heap, self.outside);
        Some(values.clone())
    }
}
