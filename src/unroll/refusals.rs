//! Why a loop or a call has no bound, and what the user can state to give it one.

use super::claims::counted_by;
use super::study::Study;
use super::walk::Frame;
use super::{Unroller, thresholds};
use crate::base::error::{Blocker, Error, Result};
use crate::base::text;
use crate::formula::{Term, Terms};
use crate::loops::TripFinder;
use crate::program::{AnnotationId, BinaryOp, LoopId};

/// An option's value as a shell takes it.
pub fn quoted(value: &str) -> String {
    let plain = |c: char| c.is_alphanumeric() || "_.=:+,/@-".contains(c);
    if value.chars().all(plain) {
        value.into()
    } else {
        format!("'{}'", value.replace('\'', "'\\''"))
    }
}

/// The annotations that state a loop's bound.
fn annotations(frame: &Frame, id: LoopId) -> Vec<AnnotationId> {
    let header = &frame.function.blocks[frame.shape.forest.loops[id].header];
    let own = frame.shape.own_blocks(frame.function, id).flat_map(|it| &it.instructions);
    own.filter_map(|it| counted_by(&it.kind)).chain(header.stated_runs.map(|it| it.0)).collect()
}

impl Unroller<'_> {
    /// Ends the unrolling at a loop without a count, if a run is known to stay in it for very long.
    pub(super) fn check_far_exceeded(
        &mut self,
        frame: &Frame,
        id: LoopId,
        guard: Term,
    ) -> Result<()> {
        let mut stated = annotations(frame, id);
        stated.retain(|it| self.request.settings.far_exceeded.contains(it));
        if stated.is_empty()
            || !self.purpose.needs_cost()
            || self.prover.impossible(&mut self.terms, guard, Terms::TRUE)
        {
            return Ok(());
        }
        self.needs.annotations.extend(stated);
        Err(Error::no_bound("a loop needs its stated bound"))
    }

    /// Says which loop the time ran out in, which is often one without a bound.
    pub(super) fn name_slow_loop(&self, frame: &Frame, id: LoopId, error: Error) -> Error {
        if !matches!(error.parts().0, [only] if only.blocker == Blocker::Time && only.place.is_none())
        {
            return error;
        }
        let (position, header) =
            (frame.shape.position(frame.function, id), frame.shape.forest.loops[id].header);
        let spot = self.program().locate(position, frame.id, header);
        error.at(spot).help("if an input decides how long this loop runs, state that with `--range` or `--loop-bound`")
    }

    pub(super) fn refuse_loop(&mut self, frame: &Frame, id: LoopId, study: &Study, guard: Term) {
        if !self.purpose.needs_cost() {
            return;
        }
        let (position, header) =
            (self.contexts[frame.context].position, frame.shape.forest.loops[id].header);
        let spot = self.program().locate(position, frame.id, header);
        let mut error = Error::no_bound("this loop has no bound that can be proved")
            .blocker(Blocker::Loop)
            .placeless("a loop in it has no bound that can be proved")
            .at(&spot);
        let header = &frame.function.blocks[header];
        let stated = annotations(frame, id);
        self.needs.annotations.extend(&stated);

        let by_address = format!("--loop-bound {}", quoted(&format!("{}=N", header.name)));
        let by_line = format!("--loop-bound {}", quoted(&format!("{spot}=N")));
        let in_image = self.program().map.is_some();
        let mut latches = frame.shape.forest.latches(frame.function, id);
        let has_line = latches.any(|latch| frame.function.blocks[latch].loop_position.is_some());
        error = match &header.unstated {
            _ if stated.iter().any(|&annotation| self.claims.is_exceeded(annotation)) => error
                .help("its annotation is not used, for the loop provably runs longer: correct it"),
            Some(cause) if in_image => error.help(cause).help(format!("pass `{by_address}`")),
            Some(cause) => error.help(cause),
            None if in_image && !has_line => error.help(format!("pass `{by_address}`")),
            None if position.is_some() => error.help(format!(
                "put `_Pragma(\"loopbound min 0 max N\")` before it, or pass `{by_line}`"
            )),
            None => error.help(
                "give the C source, with `_Pragma(\"loopbound min 0 max N\")` before the loop",
            ),
        };
        if !self.journal.has_just_refused(&error) {
            let advice = self.range_advice(study, guard);
            self.refuse(guard, frame.context, error.help(advice));
        }
    }

    /// What the count depends on, and ranges that are seen to bound it.
    fn range_advice(&mut self, study: &Study, context: Term) -> String {
        let (terms, prover) = (&mut self.terms, &mut self.prover);
        let roots =
            TripFinder { terms, prover, recurrence: &study.recurrence, open: None }.limits();
        let mut inputs = self.inputs.names(&self.terms, &self.memory, &roots);
        // A count between two pointers does not depend on where they are.
        inputs.retain(|input| !input.is_pointer);
        if inputs.is_empty() {
            return "if an input limits it, state that with `--range NAME=LO..HI`".into();
        }
        let names: Vec<_> = inputs.iter().map(|input| format!("`{}`", input.name)).collect();
        let cause =
            format!("its count depends on {}", text::some_of(&names, thresholds::NAMED_INPUTS));
        inputs.truncate(thresholds::NAMED_INPUTS);
        // A loop that tests last wraps round when its count starts at 0.
        for low in [0, 1] {
            let within = inputs.iter().map(|input| {
                let above = self.terms.with(BinaryOp::Sub, input.value, low);
                self.terms.at_most(above, thresholds::TRIED_RANGE)
            });
            let within: Vec<_> = within.collect();
            let context = self.terms.all([context].into_iter().chain(within));
            if context != Terms::FALSE && self.trips(study, context, true).0.is_some() {
                let option =
                    |name: &str| format!("--range {}", quoted(&format!("{name}={low}..N")));
                let options: Vec<_> = inputs.iter().map(|input| option(&input.name)).collect();
                return format!("{cause}, so it is also enough to pass `{}`", options.join(" "));
            }
        }
        format!("{cause}; if that is limited, try `--range NAME=LO..HI`")
    }
}
