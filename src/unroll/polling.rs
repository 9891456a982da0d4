//! Loops that wait for hardware, which no amount of unrolling sees the end of.

use super::Unroller;
use super::study::Study;
use crate::formula::Form;

impl Unroller<'_> {
    /// Whether all that changes in the loop's test is what it reads from devices. Then each iteration
    /// can go on as the one before it did. This only saves effort: no bound rests on it.
    pub(super) fn is_polling(&self, study: &Study) -> bool {
        let (terms, recurrence) = (&self.terms, &study.recurrence);
        let is_new = |term| terms.epoch(term) >= recurrence.since;
        let cone = terms.cone_where(recurrence.continues.as_slice(), is_new, true);
        let mut variables =
            cone.iter().filter(|&&term| terms.form(term) == Form::Variable).peekable();
        variables.peek().is_some() && variables.all(|term| self.inputs.sources.contains_key(term))
    }
}
