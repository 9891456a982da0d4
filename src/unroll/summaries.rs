//! A call that is too large to inline: bounded once, for any arguments and any memory.

use std::rc::Rc;

use super::calls::Open;
use super::draft::Arrival;
use super::journal::{Record, Remark};
use super::walk::{Cursor, Frame};
use super::{Purpose, Summary, Unroller, thresholds};
use crate::base::error::Result;
use crate::formula::Terms;
use crate::graph::{Charge, NodeId, NodeKind, SummaryId};
use crate::memory::{Memory, Statics, Writes};
use crate::program::{Call, FunctionId};
use crate::timing::Span;

pub struct CallSummary<'p> {
    pub id: SummaryId,
    writes: Writes,
    may_halt: bool,
    /// Told again at each use, for the first use may be abandoned.
    pub records: Vec<Record<'p>>,
}

impl CallSummary<'_> {
    pub fn is_refused(&self) -> bool {
        self.records.iter().any(|record| matches!(record, Record::Refusal(_)))
    }
}

impl<'p> Unroller<'p> {
    /// A function that has no bound for arbitrary arguments is inlined however large it is.
    pub(super) fn summary_if_large(
        &mut self,
        callee: FunctionId,
    ) -> Result<Option<Rc<CallSummary<'p>>>> {
        let (allowance, sizes) = (self.allowance(), &self.call_graph.sizes);
        let large = sizes[callee] > allowance
            && sizes[self.request.entry].max(self.allowance.work(self.size()))
                > allowance.saturating_mul(thresholds::LARGE_PROGRAM);
        let dear = sizes[callee] <= thresholds::SMALL_ROUTINE
            && self.calls.steps.get(&callee).is_some_and(|&it| it > thresholds::ROUTINE_STEPS);
        if !(large || dear || self.claims.decisions.summarised.contains(&callee))
            || !self.purpose.needs_cost()
            || self.call_graph.recursive_calls[callee] > 0
        {
            return Ok(None);
        }
        Ok(self.summarise(callee)?.filter(|summary| !summary.is_refused()))
    }

    /// After a refusal in one of the compiler's own routines, has the next unrolling summarise it if
    /// that gives a bound. Its loops end for any arguments, which a caller's terms only obscure.
    pub(super) fn try_alone(&mut self, callee: FunctionId) -> Result<()> {
        let is_routine = self.program().functions[callee].name.starts_with("__")
            && self.call_graph.sizes[callee] <= thresholds::SMALL_ROUTINE
            && self.call_graph.recursive_calls[callee] == 0;
        if is_routine && self.summarise(callee)?.is_some_and(|summary| !summary.is_refused()) {
            self.claims.decisions.summarised.insert(callee);
        }
        Ok(())
    }

    /// `None` while the summary is still being made.
    pub(super) fn summarise(&mut self, callee: FunctionId) -> Result<Option<Rc<CallSummary<'p>>>> {
        if let Some(known) = self.calls.summaries.get(&callee) {
            return Ok(known.clone());
        }
        self.calls.summaries.insert(callee, None);
        let function = &self.program().functions[callee];
        let (since, born) = (self.terms.tick(), self.terms.len());
        let start = self.memory.forget_shared(&self.terms, Memory::ENTRY, Statics::All);
        let values = function.parameters.iter().flat_map(|parameter| &parameter.values);
        let arguments: Vec<_> = values.map(|&id| self.terms.fresh(function.widths[id])).collect();

        use std::mem::take;
        let outer = (
            take(&mut self.draft),
            take(&mut self.journal),
            take(&mut self.calls.open),
            std::mem::replace(&mut self.purpose, Purpose::Cost),
        );
        // What failed in a caller's context may succeed without it.
        self.verdicts.known.retain(|key, _| key.0 != callee);
        let has_executed = take(&mut self.verdicts.has_executed);
        self.calls.summarising.push(callee);
        self.calls.depth += 1;
        let mut ends = self.run_function(callee, &arguments, Vec::new(), start, None, None)?;
        self.calls.depth -= 1;
        self.calls.summarising.pop();
        self.verdicts.has_executed = has_executed;
        let mut writes = Writes::default();
        for end in &ends {
            writes.absorb(&self.memory.writes(&self.terms, start, end.memory, since, born));
        }
        let may_halt = !self.draft.halts.is_empty();
        ends.append(&mut self.draft.halts);
        let body = self.draft.extract(&mut self.terms, NodeId::new(0), &ends);
        self.journal.remark(Remark::CallSummary(callee), function.position);
        let mut records = take(&mut self.journal.records);
        // Nested summaries would otherwise repeat their records once for each path of calls.
        let mut seen = rustc_hash::FxHashSet::default();
        records.retain(|record| seen.insert(format!("{record:?}")));
        (self.draft, self.journal, self.calls.open, self.purpose) = outer;

        let id = self.summaries.push(Summary {
            body,
            function: callee,
            loop_position: None,
            execution: None,
        });
        let summary = Some(Rc::new(CallSummary { id, writes, may_halt, records }));
        self.calls.summaries.insert(callee, summary.clone());
        Ok(summary)
    }

    pub(super) fn apply_summary(
        &mut self,
        frame: &Frame,
        at: &Cursor,
        call: &Call,
        summary: &CallSummary<'p>,
        open: Open,
    ) -> Vec<Arrival> {
        let mut inside = self.charge_summary(frame, at, summary, Span::exactly(1));
        inside.memory = self.memory.forget_regions(&mut self.terms, inside.memory, &summary.writes);
        for &cell in &summary.writes.cells {
            let (pointer, value) =
                (Memory::cell_pointer(&mut self.terms, cell), self.terms.fresh(cell.2 * 8));
            inside.memory = self.memory.store(&mut self.terms, inside.memory, pointer, value);
        }
        let mut returns = Terms::TRUE;
        if summary.may_halt {
            let halts = self.terms.fresh(1);
            returns = self.terms.not(halts);
            let end = Open::abandoned(inside.step(&mut self.terms, halts), &open);
            self.halt(end);
        }
        self.close(&inside, 1 + usize::from(summary.may_halt));
        let values =
            call.results.iter().map(|&id| self.terms.fresh(frame.function.widths[id])).collect();
        vec![Arrival { values, ..inside.step(&mut self.terms, returns) }]
    }

    /// Adds the summary's node after the cursor, and returns a cursor in it.
    pub(super) fn charge_summary(
        &mut self,
        frame: &Frame,
        at: &Cursor,
        summary: &CallSummary<'p>,
        times: Span,
    ) -> Cursor {
        if !self.purpose.is_trial() {
            self.journal.records.extend(summary.records.iter().cloned());
        }
        self.close(at, 1);
        let step = at.step(&mut self.terms, Terms::TRUE);
        let (mut inside, _) = self.open(frame, NodeKind::Summary(summary.id), at.block, vec![step]);
        inside.charges.push(Charge::Summary { id: summary.id, times });
        inside
    }
}
