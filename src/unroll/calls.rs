//! Calls: direct and indirect, and to functions without a body.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Unroller;
use super::charges::{Move, added_calls};
use super::draft::Arrival;
use super::journal::Remark;
use super::names::Source;
use super::recursion::{Progress, Recursion};
use super::summaries::CallSummary;
use super::walk::{Cursor, Frame};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::formula::{Term, Terms};
use crate::graph::{Charge, NodeKind};
use crate::memory::Statics;
use crate::program::{Call, Effect, FunctionId, ValueId};
use crate::timing::{RoutineCall, Span};

/// A call that is being inlined.
pub struct Open {
    pub callee: FunctionId,
    /// The most that the calling block can have cost when the call is made.
    spent: Span,
    charges: Vec<Charge>,
    pub guard: Term,
    pub before: Progress,
}

#[derive(Default)]
pub struct Calls<'p> {
    pub open: Vec<Open>,
    pub depth: usize,
    /// `None` where summarising failed, or is under way.
    pub summaries: FxHashMap<FunctionId, Option<std::rc::Rc<CallSummary<'p>>>>,
    pub summarising: Vec<FunctionId>,
    /// The prover's steps in all inlined copies of each function.
    pub steps: FxHashMap<FunctionId, u64>,
    /// Recursions that could not be bounded, each with the place of its recursive call.
    pub endless: BTreeMap<FunctionId, String>,
}

impl<'p> Unroller<'p> {
    /// Returns whether any path comes back.
    pub(super) fn call(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Cursor,
        call: &'p Call,
    ) -> Result<bool> {
        let args: Vec<_> = call.args.iter().map(|&arg| self.operand(frame, at, arg)).collect();
        for &(size, align) in &call.copies {
            let length = self.terms.constant(size.into(), self.program().pointer_width);
            at.moves.push(Move { fills: false, length, align, position: at.position });
        }
        let (targets, complete) = self.targets(frame, at, call);
        let mut returns = Vec::new();
        match targets[..] {
            [(Terms::TRUE, callee)]
                if !self.program().functions[callee].has_body()
                    && !self.program().functions[callee].halts =>
            {
                let results = self.external(frame, at, call, callee)?;
                call.results
                    .iter()
                    .zip(results)
                    .for_each(|(&id, value)| self.define(frame, at, id, value));
                return Ok(true);
            }
            [(Terms::TRUE, callee)] => returns = self.enter(frame, at, call, callee, &args)?,
            [] if !complete => {
                // Refused, or never reached.
                let results = self.anything(frame, at, call);
                call.results
                    .iter()
                    .zip(results)
                    .for_each(|(&id, value)| self.define(frame, at, id, value));
                return Ok(true);
            }
            _ => {
                if complete {
                    self.close(at, targets.len());
                }
                for (condition, callee) in targets {
                    let step = at.step(&mut self.terms, condition);
                    let (mut branch, _) = self.open(frame, NodeKind::Resumed, at.block, vec![step]);
                    (branch.position, branch.moves) = (at.position, at.moves.clone());
                    returns.extend(self.enter(frame, &mut branch, call, callee, &args)?);
                }
            }
        }
        if returns.is_empty() {
            return Ok(false);
        }
        for arrival in &mut returns {
            let widths = call.results.iter().map(|&id| frame.function.widths[id]);
            arrival.values = widths
                .enumerate()
                .map(|(n, width)| self.fit(arrival.values.get(n).copied(), width))
                .collect();
        }
        let (after, results) = self.open(frame, NodeKind::Resumed, at.block, returns);
        *at = Cursor { position: at.position, moves: std::mem::take(&mut at.moves), ..after };
        call.results.iter().zip(results).for_each(|(&id, value)| self.define(frame, at, id, value));
        Ok(true)
    }

    /// Calls one function from the cursor, and returns the edges that come back.
    fn enter(
        &mut self,
        frame: &Frame<'p>,
        at: &mut Cursor,
        call: &Call,
        callee: FunctionId,
        args: &[Term],
    ) -> Result<Vec<Arrival>> {
        let function = &self.program().functions[callee];
        let stays = |this: &mut Self, at: &Cursor, values| {
            this.close(at, 1);
            Ok(vec![Arrival { values, ..at.step(&mut this.terms, Terms::TRUE) }])
        };
        let open = self.opening(frame, at, callee);
        if function.halts {
            self.journal.remark(Remark::Halts(callee), None);
            if self.request.charges_halt(callee) {
                at.charges.push(self.routine(callee, at));
            }
            self.close(at, 1);
            let mut end = Arrival { cost: open.spent, ..at.step(&mut self.terms, Terms::TRUE) };
            end.charges.extend(open.charges);
            self.halt(end);
            return Ok(Vec::new());
        } else if !function.has_body() {
            let results = self.external(frame, at, call, callee)?;
            return stays(self, at, results);
        } else if self.claims.decisions.restricted.contains(&callee) {
            // Its cost is charged at its marker.
            self.claims.called.extend((self.purpose.needs_cost()).then_some(callee));
            let results = self.anything(frame, at, call);
            return stays(self, at, results);
        }
        let outermost = self.calls.open.iter().position(|open| open.callee == callee);
        if outermost.is_some() || callee == frame.id || self.calls.summarising.contains(&callee) {
            match self.recursion(frame, at, callee, outermost) {
                Recursion::Never => return Ok(Vec::new()),
                Recursion::Endless => {
                    let results = self.anything(frame, at, call);
                    return stays(self, at, results);
                }
                Recursion::Inline => {}
            }
        } else if let Some(summary) = self.summary_if_large(callee)? {
            return Ok(self.apply_summary(frame, at, call, &summary, open));
        }
        if self.calls.depth >= limits::CALL_DEPTH {
            return Err(Error::no_bound(format!(
                "calls nest deeper than the limit of {}",
                limits::CALL_DEPTH
            ))
            .at(self.program().locate(at.position, frame.id, at.block))
            .help("bound an inner function on its own, and give that with --call-cost"));
        }
        self.close(at, 1);
        let step = at.step(&mut self.terms, Terms::TRUE);
        self.calls.open.push(open);
        self.calls.depth += 1;
        let (steps, records) = (self.prover.steps, self.journal.records.len());
        let mut returns = self.run_function(
            callee,
            args,
            vec![step],
            at.memory,
            Some(frame.context),
            at.position,
        )?;
        self.calls.depth -= 1;
        self.calls.open.pop();
        *self.calls.steps.entry(callee).or_default() += self.prover.steps - steps;
        if self.journal.refusals(records).next().is_some() {
            self.try_alone(callee)?;
        }
        self.restrict_results(callee, call, &mut returns);
        Ok(returns)
    }

    /// Ends the path inside the cursor's block where `condition` fails, and assumes that it holds.
    pub(super) fn halt_unless(&mut self, frame: &Frame, at: &mut Cursor, condition: Term) {
        if condition != Terms::TRUE {
            let (open, fails) = (self.opening(frame, at, frame.id), self.terms.not(condition));
            let end = Open::abandoned(at.step(&mut self.terms, fails), &open);
            self.halt(end);
            at.assumed = self.terms.and(at.assumed, condition);
        }
    }

    fn opening(&mut self, frame: &Frame, at: &Cursor, callee: FunctionId) -> Open {
        let edges = &self.request.costs.functions[frame.id][at.block].edges;
        let spent = Span::up_to(edges.iter().map(|edge| edge.cycles.most).max().unwrap_or(0));
        let guard = self.guard(at);
        let mut charges = Vec::new();
        for edge in edges.iter().filter(|_| !self.purpose.is_trial()) {
            let new: Vec<_> =
                added_calls(&mut self.terms, &mut self.prover, at, edge, guard, false)
                    .into_iter()
                    .filter(|c| !charges.contains(c))
                    .collect();
            charges.extend(new);
        }
        Open { callee, spent, charges, guard, before: self.progress() }
    }

    /// Ends a path. Each block that waits for a call has run in part, and counts in full.
    pub(super) fn halt(&mut self, end: Arrival) {
        self.draft.halts.push(self.calls.open.iter().fold(end, Open::abandoned));
    }

    fn routine(&self, callee: FunctionId, at: &Cursor) -> Charge {
        let call = RoutineCall::to(&self.program().functions[callee].name);
        Charge::Routine { call, times: 1, position: at.position, length: None }
    }

    fn external(
        &mut self,
        frame: &Frame<'p>,
        at: &mut Cursor,
        call: &Call,
        callee: FunctionId,
    ) -> Result<Vec<Term>> {
        self.journal.remark(Remark::External(callee), None);
        self.event(frame, at, &self.program().functions[callee].name)?;
        let mut charge = self.routine(callee, at);
        if let Charge::Routine { call: routine, length, .. } = &mut charge
            && let Some(n) = RoutineCall::length_argument(&routine.name)
            && let Some(&bytes) = call.args.get(n).filter(|_| !self.purpose.is_trial())
        {
            let (bytes, guard) = (self.operand(frame, at, bytes), self.guard(at));
            let span = super::charges::extent(&mut self.terms, &mut self.prover, bytes, guard);
            (routine.extent, *length) = (Some((span, 1)), Some(bytes));
        }
        at.charges.push(charge);
        match self.program().functions[callee].effect {
            Effect::Nothing => {}
            Effect::Anything => {
                at.memory = self.memory.forget_shared(&self.terms, at.memory, Statics::ByCallbacks);
            }
            Effect::Arguments => {
                for &pointer in &call.pointers {
                    let pointer = self.operand(frame, at, pointer);
                    if self.terms.width(pointer) == self.program().pointer_width {
                        at.memory =
                            self.memory.forget_reachable(&mut self.terms, at.memory, pointer);
                    }
                }
            }
        }
        let result = |(n, &id): (usize, &ValueId)| {
            let width = frame.function.widths[id];
            let range = self.inputs.result_range(callee, call, width).filter(|_| n == 0);
            let value = self.input(at, range, width);
            self.inputs.sources.insert(value, Source::Call(callee));
            value
        };
        Ok(call.results.iter().enumerate().map(result).collect())
    }

    /// Assumes the range given for a function that has a body.
    fn restrict_results(&mut self, callee: FunctionId, call: &Call, returns: &mut [Arrival]) {
        for arrival in returns {
            let Some(&value) = arrival.values.first() else { continue };
            if let Some(typed) = self.inputs.result_range(callee, call, self.terms.width(value)) {
                let holds = typed.holds(&mut self.terms, value);
                arrival.condition = self.terms.and(arrival.condition, holds);
                self.draft.restrict(arrival.from);
            }
        }
    }

    /// The effect of a call about which nothing is known.
    fn anything(&mut self, frame: &Frame, at: &mut Cursor, call: &Call) -> Vec<Term> {
        at.memory = self.memory.forget_shared(&self.terms, at.memory, Statics::All);
        call.results.iter().map(|&id| self.terms.fresh(frame.function.widths[id])).collect()
    }
}

impl Open {
    pub fn abandoned(mut end: Arrival, open: &Self) -> Arrival {
        end.cost = end.cost + open.spent;
        end.charges.extend(open.charges.iter().cloned());
        end
    }
}
