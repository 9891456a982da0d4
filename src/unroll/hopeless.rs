//! Loops that no amount of unrolling sees the end of: a main loop, and a wait for hardware.
//!
//! Knowing them only saves effort. No bound rests on it.

use super::Unroller;
use super::study::Study;
use super::thresholds::{SMALL_LOOP, SMALL_UNROLLING};
use super::walk::Frame;
use crate::formula::Form;
use crate::program::LoopId;

impl Unroller<'_> {
    /// How far such a loop is unrolled, in case its first iterations end it.
    pub(super) fn little_room(
        &self,
        frame: &Frame,
        id: LoopId,
        study: &Study,
    ) -> Option<&'static [usize]> {
        if frame.shape.exits(frame.function, id) == 0 {
            return Some(&[SMALL_UNROLLING]);
        }
        self.is_polling(study).then_some(&[SMALL_LOOP])
    }

    /// Whether all that changes in the loop's test is what it reads from devices. Then each iteration
    /// can go on as the one before it did.
    fn is_polling(&self, study: &Study) -> bool {
        let (terms, recurrence) = (&self.terms, &study.recurrence);
        let is_new = |term| terms.epoch(term) >= recurrence.since;
        let cone = terms.cone_where(recurrence.continues.as_slice(), is_new, true);
        let mut variables =
            cone.iter().filter(|&&term| terms.form(term) == Form::Variable).peekable();
        variables.peek().is_some() && variables.all(|term| self.inputs.sources.contains_key(term))
    }
}
