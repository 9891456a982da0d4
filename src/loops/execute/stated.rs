//! Cuts off the paths that go past a stated loop bound.

use super::frame::Frame;
use super::instructions::Going;
use super::value::Value;
use super::{GaveUp, Machine, Paths};
use crate::formula;
use crate::program::{AnnotationId, BlockId, Claim, Operand};

impl<'p> Machine<'_, '_, 'p> {
    pub(super) fn count(
        &mut self,
        frame: &mut Frame<'p>,
        place: (BlockId, usize),
        annotation: AnnotationId,
        count: Operand,
    ) -> Going {
        let claim = self.executor.program.annotations.get(annotation).map(|given| &given.claim);
        let Some(&Claim::LoopBound(bound)) = claim else { return Going::On };
        if let Operand::Const { bits: 0, .. } = count {
            frame.marked = Some(self.forks);
        }
        let width = self.width(frame, count);
        let mut most = self.span(frame, count).most;
        if most > bound && self.outside.given.uses(annotation) {
            self.seen.exceeded.insert(annotation);
            let allowed = Value::of(formula::Interval::new(0, bound.into(), width));
            if self.task.paths != Paths::Single {
                most = bound;
                if !self.assume(frame, place, count, allowed, &mut Vec::new()) {
                    let around = frame.plan.shape.forest.innermost[place.0];
                    around.into_iter().for_each(|id| frame.cut(id, annotation));
                    return Going::Ended;
                }
            }
        }
        let known = self.seen.counts.entry(annotation).or_default();
        *known = most.max(*known);
        Going::On
    }

    pub(super) fn limit_fill(
        &mut self,
        frame: &mut Frame<'p>,
        place: (BlockId, usize),
        annotation: AnnotationId,
        length: Operand,
    ) -> Result<(), GaveUp> {
        if let Claim::Fill { passes, bytes } = self.executor.program.annotations[annotation].claim
            && self.task.paths != Paths::Single
            && self.outside.given.uses(annotation)
            && self.span(frame, length).most > bytes
        {
            let allowed =
                Value::of(formula::Interval::new(0, bytes.into(), self.width(frame, length)));
            if !self.assume(frame, place, length, allowed, &mut Vec::new()) {
                return Err(GaveUp::Exceeded(annotation));
            }
            self.seen.exceeded.insert(annotation);
            self.seen.counts.insert(annotation, passes);
        }
        Ok(())
    }
}
