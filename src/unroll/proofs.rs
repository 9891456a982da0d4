//! Proves the counts of a small callee's loops, where ranges of values cannot.
//!
//! A soft-float routine shifts a number until its top bit is set, and a fill stops at an aligned
//! address. Only their bits show that they end, so abstract execution asks the unroller.

use super::journal::Record;
use super::thresholds::{PROOF_WORK, SMALL_ROUTINE};
use super::{Request, Settings, Unroller};
use crate::formula::Interval;
use crate::loops::execute::Question;
use crate::memory::{Memory, Statics};
use crate::program::LoopId;

impl Unroller<'_> {
    /// The most runs of each header in any such call. It leaves out those that have no count.
    pub(super) fn prove_counts(&self, Question { callee, most }: &Question) -> Vec<(LoopId, u64)> {
        if self.call_graph.sizes[*callee] > SMALL_ROUTINE
            || self.call_graph.recursive_calls[*callee] > 0
        {
            return Vec::new();
        }
        let function = &self.program().functions[*callee];
        let _step = tracing::debug_span!("prove counts", function.name).entered();
        // No annotation is used, since nothing would say that a count rests on it.
        let set_aside: Vec<_> = self.program().annotations.indices().collect();
        let (work_limit, spare_work) = (Some(PROOF_WORK), Some(PROOF_WORK));
        let settings =
            Settings { set_aside: &set_aside, work_limit, spare_work, ..Settings::default() };
        let request = Request { entry: *callee, init: None, settings, ..self.request };
        let mut alone = Unroller::new(&request, Default::default());
        let values = function.parameters.iter().flat_map(|parameter| &parameter.values);
        let argument = |(&id, most): (_, &Option<u64>)| match *most {
            Some(most) => alone.terms.within(Interval::new(0, most.into(), function.widths[id])),
            None => alone.terms.fresh(function.widths[id]),
        };
        let arguments: Vec<_> = values.zip(most).map(argument).collect();
        let memory = alone.memory.forget_shared(&alone.terms, Memory::ENTRY, Statics::All);
        alone.calls.summarising.push(*callee);
        let is_whole =
            alone.run_function(*callee, &arguments, Vec::new(), memory, None, None).is_ok()
                && alone.needs.targets.is_empty()
                && !alone.journal.records.iter().any(|it| matches!(it, Record::Cut { .. }));
        let own = alone.verdicts.most_runs.iter().filter(|it| is_whole && it.0.0 == *callee);
        own.filter(|it| *it.1 < u64::MAX).map(|(key, &runs)| (key.1, runs)).collect()
    }
}
