//! Annotations: using them, checking them, and saying which were of no use.

use std::collections::{BTreeMap, BTreeSet};

use super::journal::{Record, Remark};
use super::walk::{Cursor, Frame};
use super::{NodeKind, Unroller};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::formula::{Term, Terms};
use crate::memory::Layer;
use crate::program::{
    AnnotationId, BinaryOp, BlockId, Claim, Function, FunctionId, Kind, LoopId, Position,
};
use crate::timing::Span;

/// How many places where one annotation bites are put to the solver.
const CHECKED_CUTS: usize = 12;

/// What one unrolling found that the next must start from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Decisions {
    /// Annotations that the program provably exceeds.
    exceeded: BTreeSet<AnnotationId>,
    /// Recursive functions that are bounded by a flow restriction.
    pub restricted: BTreeSet<FunctionId>,
}

/// A flow restriction whose marker runs a known number of times, as a limit on a counter.
struct Quota {
    annotation: AnnotationId,
    subject: String,
    counter: Term,
    most: u64,
}

#[derive(Default)]
pub struct Claims {
    pub decisions: Decisions,
    pub warnings: Vec<Note>,
    /// Why flow restrictions are not used, each with its place.
    pub unused_restrictions: Vec<String>,
    /// The condition under which each annotated loop was last entered.
    entered: BTreeMap<AnnotationId, Term>,
    quotas: Vec<Quota>,
    /// The restricted functions that were called, and those that were paid for at a marker.
    pub called: BTreeSet<FunctionId>,
    paid: BTreeSet<FunctionId>,
    /// The recursions that the next unrolling is to bound by their restrictions.
    wanted: BTreeSet<FunctionId>,
}

impl Claims {
    pub fn new(decisions: Decisions) -> Self {
        Self { decisions, ..Self::default() }
    }
}

impl<'p> Unroller<'p> {
    fn warn(&mut self, annotation: AnnotationId, kind: &str, message: String) {
        self.claims
            .warnings
            .push(Note::new(kind, message).at(Some(&self.program.annotations[annotation].place)));
    }

    fn is_marker(&self, annotation: AnnotationId, name: &str) -> bool {
        matches!(&self.program.annotations[annotation].claim, Claim::Marker(own) if own == name)
    }

    /// Reports annotations that cannot be used, and starts the counters of flow restrictions.
    pub(super) fn prepare_claims(&mut self, mut memory: Layer) -> Result<Layer> {
        let program = self.program;
        for (id, annotation) in program.annotations.iter_enumerated() {
            if self.claims.decisions.exceeded.contains(&id) {
                self.warn(
                    id,
                    "exceeded-annotation",
                    "the program provably exceeds this annotation, so it is not used".into(),
                );
                continue;
            }
            match &annotation.claim {
                Claim::LoopLine(_) => {
                    if let Some(cause) = self.line_problem(id) {
                        self.warn(
                            id,
                            "unused-annotation",
                            format!("this loop bound is not used: {cause}"),
                        );
                    }
                }
                Claim::Restriction { scale, subject, times, marker } => {
                    match self.quota(subject, marker) {
                        Ok(Some(runs)) => {
                            let (counter, zero) =
                                (self.memory.slot(&mut self.terms), self.terms.constant(0, 64));
                            memory = self.memory.store(&mut self.terms, memory, counter, zero);
                            let most = times.saturating_mul(runs) / scale;
                            self.claims.quotas.push(Quota {
                                annotation: id,
                                subject: subject.clone(),
                                counter,
                                most,
                            });
                        }
                        Ok(None) => {}
                        Err(cause) => {
                            let message = format!("this flow restriction is not used: {cause}");
                            self.claims
                                .unused_restrictions
                                .push(format!("{}: {message}", annotation.place));
                            self.warn(id, "unused-annotation", message);
                        }
                    }
                }
                Claim::LoopBound(_) | Claim::Marker(_) => {}
            }
        }
        Ok(memory)
    }

    /// How often a restriction's marker can run; `None` if it is used some other way, or not here.
    fn quota(&mut self, subject: &str, marker: &str) -> Result<Option<u64>, String> {
        let program = self.program;
        let marks = |name: &str| -> Vec<_> {
            program.annotations.indices().filter(|&id| self.is_marker(id, name)).collect()
        };
        if let Some(missing) = [subject, marker]
            .iter()
            .find(|name| marks(name).is_empty() && program.function_named(name).is_none())
        {
            return Err(format!("there is no marker or function `{missing}`"));
        } else if program
            .function_named(subject)
            .is_some_and(|id| self.shapes.recursive_calls[id] > 0)
        {
            return Ok(None);
        }
        let marks = marks(marker);
        let count = |id: FunctionId, block: BlockId| {
            let own = program.functions[id].blocks[block].instructions.iter();
            let own = own.filter(|instruction| matches!(instruction.kind, Kind::Marker(mark) if marks.contains(&mark)));
            own.count() as u64
                + u64::from(block == Function::ENTRY && program.functions[id].name == marker)
        };
        match self.shapes.most_runs(self.entry, &count, 0) {
            Some(runs) => Ok((runs > 0).then_some(runs)),
            None => Err(format!(
                "`{marker}` is in a loop or a recursion, so its own count is not known beforehand"
            )),
        }
    }

    fn has_loop_at(&self, function: &Function, annotation: AnnotationId) -> bool {
        function.blocks.iter().any(|block| self.is_at(annotation, block.loop_position))
    }

    fn is_at(&self, annotation: AnnotationId, position: Option<Position>) -> bool {
        self.program
            .place(position)
            .is_some_and(|at| self.program.annotations[annotation].place.names(&at.file, at.line))
    }

    fn line_problem(&self, annotation: AnnotationId) -> Option<&'static str> {
        match self.program.functions.iter().find(|function| self.has_loop_at(function, annotation))
        {
            None => Some("no `for`, `while` or `do` loop starts on this line"),
            Some(function) if function.optimised => Some(
                "the IR is optimised, so this loop may have been merged with another; give the C source, or IR built at -O0",
            ),
            Some(_) => None,
        }
    }

    /// The bound given for a loop by its line alone, as runs of its header.
    pub(super) fn line_bound(&self, frame: &Frame, id: LoopId) -> Option<(AnnotationId, u64)> {
        let mut annotations =
            self.program.annotations.iter_enumerated().rev().filter(|_| !frame.function.optimised);
        annotations.find_map(|(annotation, given)| {
            let Claim::LoopLine(bound) = given.claim else { return None };
            let stated: Vec<_> = frame
                .shape
                .latches(frame.function, id)
                .map(|block| frame.function.blocks[block].loop_position)
                .collect();
            let usable = stated.iter().all(|&at| self.is_at(annotation, at))
                && !self.claims.decisions.exceeded.contains(&annotation);
            usable.then(|| {
                (annotation, bound + u64::from(!frame.shape.tests_last(frame.function, id)))
            })
        })
    }

    /// Why the bound given for the loop at `position` is not used, if one was given.
    pub(super) fn distrusted_bound(&self, position: Option<Position>) -> Option<String> {
        let id = self.program.annotations.indices().find(|&id| self.is_at(id, position))?;
        match self.program.annotations[id].claim {
            _ if self.claims.decisions.exceeded.contains(&id) => Some(
                "its annotation is not used, for the loop provably runs longer: correct it".into(),
            ),
            Claim::LoopLine(_) => {
                self.line_problem(id).map(|cause| format!("its bound is not used: {cause}"))
            }
            _ => None,
        }
    }

    /// A loop that can be entered was found to have no way out: the annotations in it are wrong.
    pub(super) fn doubt_bounds(&mut self, frame: &Frame, id: LoopId, given: Option<AnnotationId>) {
        let forest = &frame.shape.forest;
        let own =
            forest.loops[id].blocks.iter().filter(|&&block| forest.innermost[block] == Some(id));
        for instruction in own.flat_map(|&block| &frame.function.blocks[block].instructions) {
            let annotations: Vec<_> = match instruction.kind {
                Kind::LoopCount { annotation, count: crate::program::Operand::Value(_) } => {
                    vec![annotation]
                }
                Kind::Marker(mark) => self
                    .claims
                    .quotas
                    .iter()
                    .filter(|q| self.is_marker(mark, &q.subject))
                    .map(|q| q.annotation)
                    .collect(),
                _ => Vec::new(),
            };
            self.journal.extend(annotations.into_iter().map(|annotation| Record::Cut {
                annotation,
                entered: Terms::TRUE,
                broken: Terms::TRUE,
            }));
        }
        self.journal.extend(given.map(|annotation| Record::Cut {
            annotation,
            entered: Terms::TRUE,
            broken: Terms::TRUE,
        }));
    }

    pub(super) fn loop_count(&mut self, at: &mut Cursor, annotation: AnnotationId, count: Term) {
        let Some(Claim::LoopBound(bound)) =
            self.program.annotations.get(annotation).map(|given| &given.claim)
        else {
            return;
        };
        let guard = self.guard(at);
        if self.terms.value(count) == Some(0) {
            self.claims.entered.insert(annotation, guard);
        } else if !self.claims.decisions.exceeded.contains(&annotation) {
            let entered = self.claims.entered.get(&annotation).copied().unwrap_or(Terms::TRUE);
            self.limit(at, annotation, count, *bound, entered);
        }
        let most = u64::try_from(self.terms.interval(count).unsigned().1).unwrap_or(u64::MAX);
        let exceeded = self.claims.decisions.exceeded.contains(&annotation);
        if !self.trial && (!exceeded || most < u32::MAX.into()) {
            self.journal
                .push(Record::Counted(annotation, if exceeded { most } else { most.min(*bound) }));
        }
    }

    /// Assumes that `count` is at most `bound`.
    fn limit(
        &mut self,
        at: &mut Cursor,
        annotation: AnnotationId,
        count: Term,
        bound: u64,
        entered: Term,
    ) {
        let (guard, holds) = (self.guard(at), self.terms.at_most(count, bound.into()));
        let broken = self.terms.ite(holds, Terms::FALSE, guard);
        if broken != Terms::FALSE && !self.trial {
            self.journal.push(Record::Cut { annotation, entered, broken });
        }
        at.assumed = self.terms.and(at.assumed, holds);
    }

    pub(super) fn marker(
        &mut self,
        frame: &Frame<'p>,
        at: &mut Cursor,
        annotation: AnnotationId,
    ) -> Result<()> {
        match self.program.annotations.get(annotation).map(|given| &given.claim) {
            Some(Claim::Marker(name)) => self.event(frame, at, name),
            _ => Ok(()),
        }
    }

    /// A marker is passed, or a function entered.
    pub(super) fn event(&mut self, frame: &Frame<'p>, at: &mut Cursor, name: &str) -> Result<()> {
        // A summary serves calls with any count so far, so it does not count; that only weakens it.
        for n in (0..self.claims.quotas.len())
            .filter(|_| self.calls.summarising.is_empty() && !self.calls.costless)
            .collect::<Vec<_>>()
        {
            let Quota { annotation, ref subject, counter, most } = self.claims.quotas[n];
            if subject == name {
                let count = self.memory.load(&mut self.terms, at.memory, counter, 64, 8);
                let count = self.terms.with(BinaryOp::Add, count, 1);
                at.memory = self.memory.store(&mut self.terms, at.memory, counter, count);
                self.limit(at, annotation, count, most, Terms::TRUE);
            }
        }
        // The restriction bounds all activations of a run by the marker's count. Charging each
        // pass of the marker for its share thus covers them, wherever they happen.
        for callee in self
            .claims
            .decisions
            .restricted
            .clone()
            .into_iter()
            .filter(|_| !self.trial && !self.calls.costless)
            .collect::<Vec<_>>()
        {
            let Some((annotation, share, _)) =
                self.restriction_of(callee).filter(|found| found.2 == name)
            else {
                continue;
            };
            let Some(summary) = self.summarise(callee)? else {
                return Err(Error::no_bound(format!(
                    "the marker `{name}` lies inside the recursion that it is to bound"
                ))
                .at(&self.program.annotations[annotation].place)
                .help("put the marker before the outermost call"));
            };
            self.claims.paid.insert(callee);
            self.remark(Remark::Restriction(annotation), None);
            let inside = self.charge_summary(frame, at, &summary, Span::up_to(share));
            self.close(&inside, 1);
            let step = inside.step(&mut self.terms, Terms::TRUE);
            let (after, _) = self.open(frame, NodeKind::Resumed, at.block, vec![step]);
            *at = Cursor { position: at.position, moves: std::mem::take(&mut at.moves), ..after };
        }
        Ok(())
    }

    /// The restriction on a function, the activations for each pass of its marker, and that marker.
    pub(super) fn restriction_of(
        &self,
        callee: FunctionId,
    ) -> Option<(AnnotationId, u64, &'p str)> {
        self.program.annotations.iter_enumerated().find_map(|(id, annotation)| {
            match &annotation.claim {
                Claim::Restriction { scale, subject, times, marker }
                    if *subject == self.program.functions[callee].name =>
                {
                    Some((id, times.div_ceil(*scale), marker.as_str()))
                }
                _ => None,
            }
        })
    }

    /// Asks for another unrolling in which `callee` is bounded by its restriction, if it has one.
    pub(super) fn fall_back_on_restriction(&mut self, callee: FunctionId) -> bool {
        let usable = self.restriction_of(callee).is_some() && callee != self.entry;
        self.claims.wanted.extend(usable.then_some(callee));
        usable
    }

    /// Finds the annotations that are exceeded, and returns those that the bound rests on.
    pub(super) fn check_claims(&mut self) -> BTreeSet<AnnotationId> {
        for callee in self.claims.called.difference(&self.claims.paid) {
            let Some((annotation, _, marker)) = self.restriction_of(*callee) else { continue };
            let error = Error::no_bound(format!(
                "the recursion of `{}` is bounded by the marker `{marker}`, which is never passed",
                self.program.functions[*callee].name
            ));
            self.journal.push(Record::Refusal(
                error
                    .at(&self.program.annotations[annotation].place)
                    .help("put the marker before the outermost call"),
            ));
        }
        self.claims.decisions.restricted.append(&mut self.claims.wanted);
        let mut cuts = BTreeMap::<_, Vec<_>>::new();
        for record in &self.journal {
            if let Record::Cut { annotation, entered, broken } = *record {
                cuts.entry(annotation).or_default().push((entered, broken));
            }
        }
        let mut relied_on = BTreeSet::new();
        for (annotation, mut cuts) in cuts {
            // Those that fail for certain come first.
            cuts.sort_by_key(|&(entered, broken)| entered != broken);
            cuts.dedup();
            let mut open = 0;
            for &(entered, broken) in cuts.iter().take(CHECKED_CUTS) {
                if open >= 3 || self.prover.impossible(&mut self.terms, broken, Terms::TRUE) {
                    continue;
                }
                open += 1;
                let kept = self.terms.not(broken);
                if self.prover.impossible(&mut self.terms, kept, entered) {
                    self.claims.decisions.exceeded.insert(annotation);
                }
            }
            if open > 0 || cuts.len() > CHECKED_CUTS {
                relied_on.insert(annotation);
                if matches!(self.program.annotations[annotation].claim, Claim::Restriction { .. }) {
                    self.remark(Remark::Restriction(annotation), None);
                }
            }
        }
        relied_on
    }
}
