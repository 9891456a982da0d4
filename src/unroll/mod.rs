//! Inlines calls and unrolls or summarises loops, to one acyclic graph whose edges carry their
//! conditions and costs.
//!
//! It is symbolic execution with merging. Every execution that the assumptions allow follows a
//! path of the graph, with that path's conditions true and at no more than its cost.

mod call_graph;
mod calls;
mod charges;
mod claims;
mod draft;
mod executed;
mod hopeless;
mod inputs;
mod instructions;
mod invariants;
mod journal;
mod lengths;
mod loops;
mod members;
mod names;
mod notes;
mod proofs;
mod ranges;
mod recursion;
mod refusals;
#[cfg(test)]
pub mod samples;
mod states;
mod study;
mod summaries;
mod targets;
#[cfg(test)]
mod tests;
mod thresholds;
mod totals;
mod walk;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use index_vec::IndexVec;

pub use self::claims::{Decisions, EXCEEDED};
pub use self::notes::{LoopReport, Notes};
pub use self::refusals::quoted;
pub use self::thresholds::spare_work;

use self::call_graph::CallGraph;
use self::calls::Calls;
use self::claims::{Claims, Reliance};
use self::draft::{Arrival, Draft};
use self::executed::Whole;
use self::inputs::Inputs;
use self::journal::{Journal, Record};
use self::loops::Verdicts;
use self::thresholds::{Allowance, SPARE_TERMS, STEPS_PER_BLOCK, TERMS_PER_BLOCK};
use self::totals::Totals;
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::note::Note;
use crate::base::stop::Stop;
use crate::formula::{Term, Terms};
use crate::graph::{Context, ContextId, Graph, NodeId, SummaryId, call_chain};
use crate::input::facts::{CallTargets, Range};
use crate::loops::execute::{Execution, Executor, Lessons};
use crate::memory::{EntryRead, Kept, Memory, Origin};
use crate::program::{AnnotationId, Function, FunctionId, Position, Program};
use crate::smt::{Prover, Session};
use crate::timing::{Costs, NamedCost, RoutineCall, Span};

/// The state of globals on entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Globals {
    /// Any value
    #[default]
    Any,
    /// The initialisers
    Initial,
    /// Whatever calling the function again and again can reach from the initialisers
    Reachable,
}

impl Globals {
    /// Its name on the command line.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Any => "any",
            Self::Initial => "initial",
            Self::Reachable => "reachable",
        }
    }
}

/// What the user says about the unrolling and the function's inputs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings<'p> {
    pub globals: Globals,
    pub ranges: &'p [Range],
    pub call_targets: &'p [CallTargets],
    pub call_costs: &'p [NamedCost],
    /// The function whose calls are counted, in place of time.
    pub count: Option<&'p str>,
    pub unroll_limit: Option<usize>,
    /// The work, in blocks, after which the program is refused. No execution takes more steps.
    pub work_limit: Option<usize>,
    /// The work after which the unrolling gives up, since there is a bound without it.
    pub spare_work: Option<usize>,
    pub best_case: bool,
    /// Whether there is a bound even if every path ends as a trap does.
    pub need_not_return: bool,
    /// Loop bounds to do without, since an input is known to exceed them.
    pub set_aside: &'p [AnnotationId],
    /// Those of them whose loops run so long that only a counter could bound them. The unrolling
    /// ends at the first that has none.
    pub far_exceeded: &'p [AnnotationId],
    /// What an earlier unrolling has decided, so that it need not be found again.
    pub decided: Option<&'p Decisions>,
    /// Once this is set, the rest is summarised as early as it can be, so that there is a bound in time.
    pub hurry: Option<&'p Stop>,
    /// Where attempts at one program leave what they have found out, for the next.
    pub lessons: Option<&'p Mutex<Lessons>>,
}

/// A part of the program that is bounded on its own.
#[derive(Clone, Debug)]
pub struct Summary {
    /// One iteration that repeats, or one call. `None` if there is no such path.
    pub body: Option<Graph>,
    pub function: FunctionId,
    /// Of the loop; `None` for a call.
    pub loop_position: Option<Option<Position>>,
    /// In place of a body: all of the loop or the call, as abstract execution found it.
    pub execution: Option<Execution>,
}

/// A program as one acyclic graph, with the terms of its conditions.
#[derive(Clone, Debug)]
pub struct Unrolled {
    pub terms: Terms,
    /// What holds in every execution.
    pub facts: Vec<Term>,
    pub graph: Graph,
    pub summaries: IndexVec<SummaryId, Summary>,
    pub contexts: IndexVec<ContextId, Context>,
    /// The values of the function's parameters, in order.
    pub arguments: Vec<Term>,
    /// The memory on entry, as far as it is read. Of two for one place, the later holds.
    pub entry_reads: Vec<EntryRead>,
    /// How calls without a body can leave memory as it was.
    pub kept: Vec<Kept>,
    /// The address of each object, and each pointer that existed on entry.
    pub regions: BTreeMap<Term, Origin>,
    /// Those of the pointers that are used, and the alignment that their use expects.
    pub pointees: BTreeMap<Term, u64>,
    pub notes: Notes,
    /// The annotations that the bound rests on, each with conditions under which it would be wrong.
    pub reliance: Reliance,
    pub decisions: Decisions,
    /// What to say of the totals if there is no execution of the whole function beside this graph.
    pub unused_totals: Vec<Note>,
    /// Whether the clock made it coarser than it would have been.
    pub is_cut_short: bool,
    /// What making it took, in blocks.
    pub work: usize,
}

impl Unrolled {
    /// The annotations that the program provably exceeds.
    pub fn exceeded(&self) -> Vec<AnnotationId> {
        self.decisions.exceeded.iter().copied().collect()
    }
}

/// What to unroll.
#[derive(Clone, Copy)]
pub struct Request<'p> {
    pub program: &'p Program,
    pub costs: &'p Costs,
    pub entry: FunctionId,
    pub init: Option<FunctionId>,
    pub settings: Settings<'p>,
    pub session: &'p Session,
    /// What a call without a body costs, if it has a cost. Only abstract execution needs it so early.
    pub price: &'p dyn Fn(&RoutineCall) -> Option<Span>,
}

impl Request<'_> {
    /// Whether a call to this function, which does not return, has a cost of its own.
    fn charges_halt(&self, callee: FunctionId) -> bool {
        let function = &self.program.functions[callee];
        self.settings.count == Some(&function.name)
            || !function.has_body()
                && NamedCost::find(self.settings.call_costs, &function.name).is_some()
    }
}

/// What might let another unrolling succeed.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// By site, the places that jumps and calls were found to reach, which the program lacks.
    pub targets: BTreeMap<u32, BTreeSet<u32>>,
    /// The annotations on loops that were refused.
    pub annotations: BTreeSet<AnnotationId>,
    /// Whether a loop was refused that needs a range on an input, and that nothing else can bound.
    pub range: bool,
}

/// An unrolling that gave no graph.
#[derive(Debug)]
pub struct Blocked {
    pub error: Error,
    pub needs: Needs,
}

impl From<Error> for Box<Blocked> {
    fn from(error: Error) -> Self {
        Box::new(Blocked { error, needs: Needs::default() })
    }
}

/// Why code is being run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    /// It becomes part of the graph.
    Cost,
    /// For the state that it leaves, so nothing in it needs a cost or a bound.
    Effect,
    /// To learn what a loop writes, on behalf of one of the other two. Nothing is unrolled, proved
    /// or refused.
    Trial { for_cost: bool },
}

impl Purpose {
    fn is_trial(self) -> bool {
        matches!(self, Self::Trial { .. })
    }

    fn needs_cost(self) -> bool {
        matches!(self, Self::Cost | Self::Trial { for_cost: true })
    }
}

/// The walk over the program. Each field owns one piece of state and needs no walk of its own; the
/// methods here are those that run code, which call each other as blocks, loops and calls nest.
struct Unroller<'p> {
    request: Request<'p>,
    purpose: Purpose,
    terms: Terms,
    memory: Memory<'p>,
    prover: Prover<'p>,
    call_graph: CallGraph<'p>,
    draft: Draft,
    contexts: IndexVec<ContextId, Context>,
    summaries: IndexVec<SummaryId, Summary>,
    journal: Journal<'p>,
    calls: Calls<'p>,
    claims: Claims<'p>,
    totals: Totals,
    inputs: Inputs<'p>,
    verdicts: Verdicts,
    allowance: Allowance,
    executor: Executor<'p>,
    needs: Needs,
}

/// The entry function as a graph. One that cannot be unrolled is executed, unless that has been done.
pub fn unroll(request: &Request) -> Result<Unrolled, Box<Blocked>> {
    match attempt(request, None) {
        Err(blocked)
            if blocked.needs.targets.is_empty()
                && !blocked.needs.range
                && request.settings.spare_work.is_none() =>
        {
            attempt(request, Some(Whole::LastResort))
                .map_err(|it| if it.needs.targets.is_empty() { blocked } else { it })
        }
        done => done,
    }
}

/// The entry function as one node, if it is a long run that no input steers. That is exact.
pub fn execute_single(request: &Request) -> Result<Unrolled, Box<Blocked>> {
    attempt(request, Some(Whole::Single))
}

/// The same, if that takes about a second at most.
pub fn execute_brief_single(request: &Request) -> Result<Unrolled, Box<Blocked>> {
    attempt(request, Some(Whole::BriefSingle))
}

/// The entry function as one node, from a small and fixed amount of abstract execution.
pub fn execute_early(request: &Request) -> Result<Unrolled, Box<Blocked>> {
    let mut calls = CallGraph::new(request.program);
    if calls.shape(request.entry)?.forest.loops.is_empty() && !calls.inlines(request.entry) {
        return Err(Error::no_bound("the function is its own graph").into());
    }
    attempt(request, Some(Whole::Early))
}

/// Unrolls the function, or executes it whole. It starts again if that shows an annotation to be
/// wrong or needed.
fn attempt(request: &Request, executed: Option<Whole>) -> Result<Unrolled, Box<Blocked>> {
    let mut decisions = request.settings.decided.cloned().unwrap_or_default();
    loop {
        let mut unroller = Unroller::new(request, decisions.clone());
        let ran = unroller.run(executed);
        let (steps, decided) =
            ((unroller.executor.steps, unroller.prover.steps), &unroller.claims.decisions);
        tracing::debug!(work = unroller.work(), ?executed, ?steps, ?decided, "unrolled");
        if let Some(mut lessons) = request.settings.lessons.and_then(|it| it.lock().ok()) {
            *lessons = std::mem::take(&mut unroller.executor.lessons);
        }
        let needs = std::mem::take(&mut unroller.needs);
        if !needs.targets.is_empty() {
            let error = Error::no_bound("its code jumps or calls through a pointer");
            return Err(Box::new(Blocked { error, needs }));
        }
        let is_restricted =
            !unroller.has_refused_recursion() && unroller.claims.take_up_restrictions();
        if is_restricted
            || ran.is_err() && executed.is_some() && unroller.claims.decisions != decisions
        {
            decisions = unroller.claims.decisions;
            continue;
        }
        let (arguments, ends) = match ran {
            Ok(ran) => ran,
            Err(error) => {
                // What has been refused so far is often why the time ran out.
                let error = error.followed_by(unroller.journal.refusals(0).cloned());
                return Err(Box::new(Blocked { error, needs: Needs { range: false, ..needs } }));
            }
        };
        let Unroller { claims, terms, prover, journal, .. } = &mut unroller;
        let reliance = claims.check(terms, prover, journal);
        request.session.stop.check("unrolling")?;
        if unroller.claims.decisions == decisions {
            let finished = unroller.finish(arguments, &ends, reliance);
            return finished.map_err(|error| Box::new(Blocked { error, needs }));
        }
        decisions = unroller.claims.decisions;
    }
}

impl<'p> Unroller<'p> {
    fn new(request: &Request<'p>, decisions: Decisions) -> Self {
        let &Request { program, settings, .. } = request;
        let mut prover = Prover::new(request.session);
        prover.most_work = settings.spare_work;
        let mut executor =
            Executor::new(program, request.costs, &request.session.stop, settings.hurry);
        let lessons = settings.lessons.and_then(|it| it.lock().ok());
        executor.lessons = lessons.as_deref().cloned().unwrap_or_default();
        let (mut call_graph, mut claims) =
            (CallGraph::new(program), Claims::new(program, decisions, settings.set_aside));
        claims.counts_events = settings.decided.is_none();
        Self {
            totals: Totals::new(program, request.entry, &mut call_graph, &claims),
            request: *request,
            purpose: Purpose::Cost,
            terms: Terms::default(),
            memory: Memory::new(program, settings.globals != Globals::Any),
            prover,
            call_graph,
            draft: Draft::default(),
            contexts: IndexVec::new(),
            summaries: IndexVec::new(),
            journal: Journal::default(),
            calls: Calls::default(),
            claims,
            inputs: Inputs::new(request),
            verdicts: Verdicts::default(),
            allowance: Allowance::new(settings.unroll_limit),
            executor,
            needs: Needs::default(),
        }
    }

    fn program(&self) -> &'p Program {
        self.request.program
    }

    fn set_purpose(&mut self, purpose: Purpose) {
        (self.purpose, self.journal.muted) = (purpose, purpose.is_trial());
    }

    fn finish(
        mut self,
        arguments: Vec<Term>,
        ends: &[Arrival],
        reliance: Reliance,
    ) -> Result<Unrolled> {
        let mut notes = std::mem::take(&mut self.inputs.notes);
        notes.warnings.append(&mut self.claims.warnings);
        let refused = Error::collect(self.journal.refusals(0).cloned());
        refused.map_err(|error| error.with_warnings(notes.warnings.clone()))?;
        let graph = self.draft.extract(&mut self.terms, NodeId::new(0), ends);
        let mut graph = graph.ok_or_else(|| no_execution(self.program(), self.request.entry))?;
        let bodies = self.summaries.iter_mut().filter_map(|summary| summary.body.as_mut());
        for graph in bodies.chain([&mut graph]) {
            lengths::narrow(graph, &mut self.terms, &mut self.prover);
        }
        notes.add_journal(self.program(), &self.journal.records, &reliance);
        if self.allowance.is_hurried {
            let message = "time was short, so loops and calls were summarised early; a longer --timeout may give a lower bound";
            notes.approximations.push(Note::new("hurried", message));
        }
        let is_used = |id| {
            self.claims.has_quota(id) || reliance.contains_key(&id) || self.claims.is_exceeded(id)
        };
        Ok(Unrolled {
            unused_totals: self.totals.unused(self.program(), is_used),
            work: self.work(),
            regions: self
                .memory
                .regions
                .all()
                .map(|(base, region)| (base, region.origin.clone()))
                .collect(),
            entry_reads: self.memory.contents.entry_reads,
            kept: self.memory.contents.kept,
            facts: self.prover.facts.into_iter().filter(|&fact| fact != Terms::TRUE).collect(),
            pointees: self.memory.pointees,
            terms: self.terms,
            summaries: self.summaries,
            contexts: self.contexts,
            graph,
            arguments,
            notes,
            reliance,
            decisions: self.claims.decisions,
            is_cut_short: self.allowance.is_hurried,
        })
    }

    /// The size of the graph and its formula, in blocks.
    fn size(&self) -> usize {
        self.draft.len() + (self.terms.len() + self.memory.size()) / TERMS_PER_BLOCK
    }

    /// How large one loop may become. Once much work has been done, little more is unrolled.
    fn allowance(&mut self) -> usize {
        self.allowance.is_hurried = self.request.settings.hurry.is_some_and(Stop::is_set);
        self.memory.shallow = self.allowance.wants_shallow_reads(self.size());
        self.allowance.blocks(self.size())
    }

    /// All work so far, in blocks that take about as long.
    fn work(&self) -> usize {
        let executed = (self.executor.steps / STEPS_PER_BLOCK) as usize;
        self.allowance.work(self.size()) + self.prover.work_in_blocks() + executed
    }

    fn check_limits(&self) -> Result<()> {
        self.request.session.stop.check("unrolling")?;
        let Settings { work_limit, spare_work, .. } = self.request.settings;
        if work_limit.or(spare_work).is_some_and(|limit| self.work() > limit)
            || spare_work.is_some() && self.terms.len() > SPARE_TERMS
        {
            return Err(Error::no_bound("following its paths takes too much work"));
        } else if self.awaits_restriction() {
            return Err(Error::no_bound("a recursion needs its flow restriction"));
        }
        if self.draft.len() > limits::UNROLLED_BLOCKS
            || self.terms.len() + self.memory.size() > limits::TERMS
        {
            let (blocks, terms) = (limits::UNROLLED_BLOCKS, limits::TERMS);
            return Err(Error::no_bound(format!(
                "the unrolled program is over the size limit of {blocks} blocks or {terms} terms"
            ))
            .at(self.program().locate(None, self.request.entry, Function::ENTRY))
            .help("lower --unroll-limit, or bound a part of it and give that with --call-cost"));
        }
        Ok(())
    }

    /// Refuses the program, unless no execution satisfies `guard`. The walk goes on, so that all
    /// refusals are listed at once.
    fn refuse(&mut self, guard: Term, context: ContextId, error: Error) {
        if self.purpose.is_trial()
            || self.journal.has_just_refused(&error)
            || self.prover.impossible(&mut self.terms, guard, Terms::TRUE)
        {
            return;
        }
        let chain = call_chain(self.program(), &self.contexts, context);
        self.journal.push(Record::Refusal(error.detail(format!("in {}", chain.join(" > ")))));
    }
}

/// The refusal for a function whose every path is ruled out.
pub fn no_execution(program: &Program, entry: FunctionId) -> Error {
    Error::no_bound(format!("the assumptions leave no execution of `{}`", program.functions[entry].name))
        .at(program.locate(program.functions[entry].position, entry, Function::ENTRY))
        .help("look for ranges, `assume` conditions or loop bounds that contradict each other or the code")
}
