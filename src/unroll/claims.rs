//! Annotations: using them, checking them, and saying which were of no use.

use std::collections::{BTreeMap, BTreeSet};

use super::call_graph::CallGraph;
use super::journal::{Journal, Record, Remark};
use super::thresholds::{CHECKED_CUTS, OPEN_CUTS};
use crate::base::error::Error;
use crate::base::note::Note;
use crate::formula::{Term, Terms};
use crate::loops::Shape;
use crate::memory::{Layer, Memory};
use crate::program::{
    AnnotationId, BinaryOp, Block, BlockId, Claim, Function, FunctionId, Kind, LoopId, Operand,
    Program,
};
use crate::smt::Prover;

/// The kind of the warning for an annotation that the program exceeds.
pub const EXCEEDED: &str = "exceeded-annotation";

/// What one unrolling found that the next must start from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Decisions {
    /// Annotations that the program provably exceeds.
    pub exceeded: BTreeSet<AnnotationId>,
    /// Recursive functions that are bounded by a flow restriction.
    pub restricted: BTreeSet<FunctionId>,
    /// Routines that have a bound on their own, but whose loops were too hard to prove in a caller.
    pub summarised: BTreeSet<FunctionId>,
}

/// A flow restriction whose marker runs a known number of times, as a limit on a counter.
struct Quota<'p> {
    annotation: AnnotationId,
    subject: &'p str,
    counter: Term,
    most: u64,
}

/// A flow restriction on a recursive function.
#[derive(Clone, Copy)]
pub struct Restriction<'p> {
    pub annotation: AnnotationId,
    /// The activations for each pass of the marker.
    pub share: u64,
    pub marker: &'p str,
}

/// The annotations that the bound rests on, each with conditions under which it would be wrong.
pub type Reliance = BTreeMap<AnnotationId, Vec<Term>>;

pub struct Claims<'p> {
    program: &'p Program,
    pub decisions: Decisions,
    /// Loop bounds to do without, since an input is known to exceed them.
    set_aside: &'p [AnnotationId],
    /// Not while doing without a loop bound, or a count that rests on a quota would pass for proved.
    pub counts_events: bool,
    pub warnings: Vec<Note>,
    /// Why flow restrictions are not used, each with its place.
    pub unused_restrictions: Vec<String>,
    /// The condition under which each annotated loop was last entered.
    entered: BTreeMap<AnnotationId, Term>,
    quotas: Vec<Quota<'p>>,
    /// The restricted functions that were called, and those that were paid for at a marker.
    pub called: BTreeSet<FunctionId>,
    pub paid: BTreeSet<FunctionId>,
    /// The recursions that the next unrolling is to bound by their restrictions.
    wanted: BTreeSet<FunctionId>,
}

/// The annotation on a loop whose passes this instruction counts.
pub fn counted_by(kind: &Kind) -> Option<AnnotationId> {
    match *kind {
        Kind::LoopCount { annotation, count: Operand::Value(_) } => Some(annotation),
        _ => None,
    }
}

impl<'p> Claims<'p> {
    pub fn new(program: &'p Program, decisions: Decisions, set_aside: &'p [AnnotationId]) -> Self {
        let (warnings, unused_restrictions, entered, quotas, called, paid, wanted) =
            Default::default();
        Self {
            program,
            decisions,
            set_aside,
            counts_events: true,
            warnings,
            unused_restrictions,
            entered,
            quotas,
            called,
            paid,
            wanted,
        }
    }

    fn warn(&mut self, annotation: AnnotationId, kind: &str, message: String) {
        let place = &self.program.annotations[annotation].place;
        self.warnings.push(Note::new(kind, message).at(Some(place)));
    }

    pub fn warn_exceeded(&mut self, annotation: AnnotationId) {
        let message = "the program provably exceeds this annotation, so it is not used";
        self.warn(annotation, EXCEEDED, message.into());
    }

    pub fn marker_name(&self, annotation: AnnotationId) -> Option<&'p str> {
        match &self.program.annotations.get(annotation)?.claim {
            Claim::Marker(name) => Some(name),
            _ => None,
        }
    }

    pub fn is_exceeded(&self, annotation: AnnotationId) -> bool {
        self.decisions.exceeded.contains(&annotation)
    }

    pub fn is_used(&self, annotation: AnnotationId) -> bool {
        !self.is_exceeded(annotation) && !self.set_aside.contains(&annotation)
    }

    /// Reports annotations that cannot be used, and starts the counters of flow restrictions.
    pub fn start(
        &mut self,
        (calls, entry): (&mut CallGraph, FunctionId),
        terms: &mut Terms,
        memory: &mut Memory,
        mut layer: Layer,
    ) -> Layer {
        for (annotation, given) in self.program.annotations.iter_enumerated() {
            if self.is_exceeded(annotation) {
                self.warn_exceeded(annotation);
            } else if let Claim::Restriction { scale, subject, times, marker } = &given.claim {
                match self.quota_runs(calls, entry, subject, marker) {
                    Ok(Some(runs)) if self.counts_events => {
                        let (counter, zero) = (memory.slot(terms), terms.constant(0, 64));
                        layer = memory.store(terms, layer, counter, zero);
                        let most = times.saturating_mul(runs) / scale;
                        self.quotas.push(Quota { annotation, subject, counter, most });
                    }
                    Ok(_) => {}
                    Err(cause) => {
                        let message = format!("this flow restriction is not used: {cause}");
                        self.unused_restrictions.push(format!("{}: {message}", given.place));
                        self.warn(annotation, "unused-annotation", message);
                    }
                }
            }
        }
        layer
    }

    /// How often a restriction's marker can run; `None` if it is used some other way, or not here.
    fn quota_runs(
        &self,
        calls: &mut CallGraph,
        entry: FunctionId,
        subject: &str,
        marker: &str,
    ) -> Result<Option<u64>, String> {
        let program = self.program;
        let exists = |name: &str| {
            program.function_named(name).is_some()
                || program.annotations.indices().any(|id| self.marker_name(id) == Some(name))
        };
        if let Some(missing) = [subject, marker].into_iter().find(|name| !exists(name)) {
            return Err(format!("there is no marker or function `{missing}`"));
        } else if program.function_named(subject).is_some_and(|id| calls.recursive_calls[id] > 0) {
            return Ok(None);
        }
        Ok(self.marker_runs(calls, entry, marker).filter(|&runs| runs > 0))
    }

    /// How often a marker can run, unless it may be in a loop or a recursion.
    pub fn marker_runs(
        &self,
        calls: &mut CallGraph,
        entry: FunctionId,
        marker: &str,
    ) -> Option<u64> {
        let program = self.program;
        let is_mark =
            |kind: &Kind| matches!(*kind, Kind::Marker(id) if self.marker_name(id) == Some(marker));
        let count = |id: FunctionId, block: BlockId| {
            let function = &program.functions[id];
            let marks = function.blocks[block].instructions.iter().filter(|it| is_mark(&it.kind));
            marks.count() as u64 + u64::from(block == Function::ENTRY && function.name == marker)
        };
        calls.most_runs(entry, &count, 0)
    }

    /// Whether the unrolling itself counts the events of a flow restriction.
    pub fn has_quota(&self, annotation: AnnotationId) -> bool {
        self.quotas.iter().any(|it| it.annotation == annotation)
    }

    /// The bound that is stated for the loop of this header, as runs of the header.
    pub fn stated_runs(&self, header: &Block) -> Option<(AnnotationId, u64)> {
        header.stated_runs.filter(|stated| self.is_used(stated.0))
    }

    /// The same where the optimiser has split an annotated loop into a nest, so that each pass of
    /// the outer loop starts the annotated body at least once.
    pub fn shared_runs(
        &self,
        function: &Function,
        shape: &Shape,
        id: LoopId,
    ) -> Option<(AnnotationId, u64)> {
        let kinds = |block: BlockId| function.blocks[block].instructions.iter().map(|it| &it.kind);
        let all = || shape.forest.loops[id].blocks.iter().flat_map(|&block| kinds(block));
        all().filter_map(counted_by).filter(|&it| self.is_used(it)).find_map(|own| {
            let Claim::LoopBound(bound) = self.program.annotations.get(own)?.claim else { return None };
            let restarts = |kind: &Kind| matches!(*kind, Kind::LoopCount { annotation, count: Operand::Const { .. } } if annotation == own);
            let counts = |block| kinds(block).any(|kind| counted_by(kind) == Some(own));
            (!all().any(restarts) && shape.always_passes(function, id, counts)).then_some((own, bound.saturating_add(1)))
        })
    }

    /// The annotations that limit how often an instruction runs.
    pub fn limiting(&self, kind: &Kind) -> Vec<AnnotationId> {
        let name = if let Kind::Marker(id) = *kind { self.marker_name(id) } else { None };
        let quotas = self.quotas.iter().filter(|quota| Some(quota.subject) == name);
        quotas.map(|quota| quota.annotation).chain(counted_by(kind)).collect()
    }

    /// An annotated loop is entered, or starts its body for the `count`th time, where `guard`
    /// holds. Returns what is assumed from there on.
    pub fn loop_count(
        &mut self,
        terms: &mut Terms,
        journal: &mut Journal,
        guard: Term,
        annotation: AnnotationId,
        count: Term,
    ) -> Term {
        let claim = self.program.annotations.get(annotation).map(|given| &given.claim);
        let Some(&Claim::LoopBound(bound)) = claim else { return Terms::TRUE };
        let (used, mut holds) = (self.is_used(annotation), Terms::TRUE);
        if terms.value(count) == Some(0) {
            self.entered.insert(annotation, guard);
        } else if used {
            let entered = self.entered.get(&annotation).copied().unwrap_or(Terms::TRUE);
            holds = terms.at_most(count, bound.into());
            cut_unless(terms, journal, annotation, (entered, guard), holds);
        }
        let most = u64::try_from(terms.interval(count).unsigned().1).unwrap_or(u64::MAX);
        if used || most < u32::MAX.into() {
            journal.push(Record::Counted(annotation, if used { most.min(bound) } else { most }));
        }
        holds
    }

    /// An annotated loop fills `length` bytes at once, where `guard` holds. Returns what is assumed
    /// from there on.
    pub fn fill(
        &self,
        terms: &mut Terms,
        journal: &mut Journal,
        guard: Term,
        annotation: AnnotationId,
        length: Term,
    ) -> Term {
        let claim = self.is_used(annotation).then(|| &self.program.annotations[annotation].claim);
        let Some(&Claim::Fill { passes, bytes }) = claim else { return Terms::TRUE };
        let holds = terms.at_most(length, bytes.into());
        cut_unless(terms, journal, annotation, (guard, guard), holds);
        journal.push(Record::Counted(annotation, passes));
        holds
    }

    /// Counts a pass of a marker or an entry to a function against the quotas on it. Returns what
    /// is assumed from there on.
    pub fn count_event(
        &self,
        (terms, memory, journal): (&mut Terms, &mut Memory, &mut Journal),
        layer: &mut Layer,
        guard: impl Fn(&mut Terms) -> Term,
        name: &str,
    ) -> Term {
        let mut assumed = Terms::TRUE;
        for quota in self.quotas.iter().filter(|quota| quota.subject == name) {
            let count = memory.load(terms, *layer, quota.counter, 64, 8);
            let count = terms.with(BinaryOp::Add, count, 1);
            *layer = memory.store(terms, *layer, quota.counter, count);
            let (guard, holds) = (guard(terms), terms.at_most(count, quota.most.into()));
            let guard = terms.and(guard, assumed);
            cut_unless(terms, journal, quota.annotation, (Terms::TRUE, guard), holds);
            assumed = terms.and(assumed, holds);
        }
        assumed
    }

    pub fn restriction_of(&self, callee: FunctionId) -> Option<Restriction<'p>> {
        let name = &self.program.functions[callee].name;
        self.program.annotations.iter_enumerated().find_map(|(annotation, given)| {
            match &given.claim {
                Claim::Restriction { scale, subject, times, marker } if subject == name => {
                    Some(Restriction { annotation, share: times.div_ceil(*scale), marker })
                }
                _ => None,
            }
        })
    }

    /// Asks for another unrolling in which `callee` is bounded by its restriction, if it has one.
    pub fn fall_back_on_restriction(&mut self, callee: FunctionId) -> bool {
        let usable = self.restriction_of(callee).is_some();
        self.wanted.extend(usable.then_some(callee));
        usable
    }

    /// Whether this unrolling is of no more use, since it has asked for another.
    pub fn wants_restriction(&self) -> bool {
        !self.wanted.is_empty()
    }

    /// Decides on the restrictions that were asked for. Returns whether any is new.
    pub fn take_up_restrictions(&mut self) -> bool {
        let before = self.decisions.restricted.len();
        self.decisions.restricted.append(&mut self.wanted);
        self.decisions.restricted.len() > before
    }

    /// Finds the annotations that are exceeded, and returns those that the bound rests on.
    pub fn check(
        &mut self,
        terms: &mut Terms,
        prover: &mut Prover,
        journal: &mut Journal,
    ) -> Reliance {
        for &callee in self.called.difference(&self.paid) {
            let Some(Restriction { annotation, marker, .. }) = self.restriction_of(callee) else {
                continue;
            };
            let name = &self.program.functions[callee].name;
            let error = Error::no_bound(format!(
                "the recursion of `{name}` is bounded by the marker `{marker}`, which is never passed"
            ));
            let error = error.at(&self.program.annotations[annotation].place);
            journal.push(Record::Refusal(error.help("put the marker before the outermost call")));
        }

        let mut cuts = BTreeMap::<_, Vec<_>>::new();
        for record in &journal.records {
            if let Record::Cut { annotation, entered, broken } = *record {
                cuts.entry(annotation).or_default().push((entered, broken));
            }
        }
        let mut reliance = Reliance::new();
        for (annotation, mut cuts) in cuts {
            // Those that fail for certain come first.
            cuts.sort_by_key(|&(entered, broken)| entered != broken);
            cuts.dedup();
            let mut open = Vec::new();
            for &(entered, broken) in cuts.iter().take(CHECKED_CUTS) {
                if open.len() >= OPEN_CUTS || prover.impossible(terms, broken, Terms::TRUE) {
                    continue;
                }
                open.push(broken);
                let kept = terms.not(broken);
                if prover.impossible(terms, kept, entered) {
                    self.decisions.exceeded.insert(annotation);
                }
            }
            if !open.is_empty() || cuts.len() > CHECKED_CUTS {
                reliance.insert(annotation, open);
                if self.program.annotations[annotation].claim.is_total() {
                    journal.remark(Remark::Restriction(annotation), None);
                }
            }
        }
        reliance
    }
}

/// Notes the executions that an annotation cuts off by assuming `holds` where `guard` does.
fn cut_unless(
    terms: &mut Terms,
    journal: &mut Journal,
    annotation: AnnotationId,
    (entered, guard): (Term, Term),
    holds: Term,
) {
    let broken = terms.ite(holds, Terms::FALSE, guard);
    if broken != Terms::FALSE {
        journal.cut(annotation, entered, broken);
    }
}
