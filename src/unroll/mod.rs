//! Inlines calls and unrolls or summarises loops, to one acyclic graph whose edges carry their
//! conditions and costs.
//!
//! It is symbolic execution with merging. Every execution that the assumptions allow follows a
//! path of the graph, with that path's conditions true and at no more than its cost.

mod calls;
mod claims;
mod draft;
mod instructions;
mod invariants;
mod journal;
mod lengths;
mod loops;
mod ranges;
mod shapes;
mod study;
mod summaries;
mod trips;
mod walk;

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

pub use self::journal::{LoopReport, Notes};
pub use self::trips::USEFUL_COUNT;

use self::claims::{Claims, Decisions};
use self::draft::{Arrival, Draft};
use self::journal::{Record, Remark};
use self::ranges::Ranges;
use self::shapes::Shapes;
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::formula::{Term, Terms};
use crate::graph::*;
use crate::input::facts::{CallTargets, Range};
use crate::memory::Kept;
use crate::memory::{EntryRead, Layer, Memory, Origin};
use crate::program::{Function, FunctionId, Kind, LoopId, Operand, Position, Premise, Program};
use crate::smt::Prover;
use crate::smt::Session;
use crate::timing::Costs;
use crate::timing::{NamedCost, RoutineCall};

/// The size, in blocks, up to which a loop is unrolled unless the user says otherwise.
const UNROLL_LIMIT: usize = 2000;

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
    pub best_case: bool,
}

/// A part of the program that is bounded on its own.
#[derive(Clone, Debug)]
pub struct Summary {
    /// One iteration that repeats, or one call. `None` if there is no such path.
    pub body: Option<Graph>,
    pub function: FunctionId,
    /// Of the loop; `None` for a call.
    pub loop_position: Option<Option<Position>>,
}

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
}

pub struct Request<'p> {
    pub program: &'p Program,
    pub costs: &'p Costs,
    pub entry: FunctionId,
    pub init: Option<FunctionId>,
    pub options: Settings<'p>,
}

struct Unroller<'p> {
    program: &'p Program,
    costs: &'p Costs,
    options: Settings<'p>,
    session: &'p Session,
    entry: FunctionId,
    terms: Terms,
    memory: Memory<'p>,
    prover: Prover<'p>,
    shapes: Shapes<'p>,
    draft: Draft,
    contexts: IndexVec<ContextId, Context>,
    summaries: IndexVec<SummaryId, Summary>,
    journal: Vec<Record<'p>>,
    /// Paths that end in a trap.
    halts: Vec<Arrival>,
    pointees: BTreeMap<Term, u64>,
    calls: calls::Calls<'p>,
    claims: Claims,
    ranges: Ranges<'p>,
    /// What earlier attempts found out about each loop.
    verdicts: FxHashMap<(FunctionId, LoopId), loops::Verdict>,
    /// The loops that have been unrolled once to give their inner loops an exact context.
    retried: BTreeSet<(FunctionId, LoopId)>,
    blocks_run: usize,
    /// Whether code is run only to learn what it writes: nothing is unrolled, proved or refused.
    trial: bool,
    /// Whether edges that are never taken stay in the graph, so that it is the function's own.
    keep_dead: bool,
}

pub fn unroll(request: &Request, session: &Session) -> Result<Unrolled> {
    let mut decisions = Decisions::default();
    loop {
        let mut unroller = Unroller::new(request, session, decisions.clone());
        let (arguments, ends) = unroller.run(request.init)?;
        let relied_on = unroller.check_claims();
        session.stop.check("unrolling")?;
        if unroller.claims.decisions == decisions {
            return unroller.finish(arguments, &ends, &relied_on);
        }
        decisions = unroller.claims.decisions;
    }
}

impl<'p> Unroller<'p> {
    fn new(request: &Request<'p>, session: &'p Session, decisions: Decisions) -> Self {
        let &Request { program, costs, entry, options, .. } = request;
        Self {
            program,
            costs,
            options,
            session,
            entry,
            terms: Terms::default(),
            memory: Memory::new(program, options.globals != Globals::Any),
            prover: Prover::new(session),
            shapes: Shapes::new(program),
            draft: Draft::default(),
            contexts: IndexVec::new(),
            summaries: IndexVec::new(),
            journal: Vec::new(),
            halts: Vec::new(),
            calls: calls::Calls::default(),
            claims: Claims::new(decisions),
            ranges: Ranges::default(),
            verdicts: FxHashMap::default(),
            retried: BTreeSet::new(),
            pointees: BTreeMap::new(),
            blocks_run: 0,
            trial: false,
            keep_dead: false,
        }
    }

    /// The function's arguments, and the ends of all its paths.
    fn run(&mut self, init: Option<FunctionId>) -> Result<(Vec<Term>, Vec<Arrival>)> {
        self.resolve_ranges()?;
        let mut memory = Memory::ENTRY;
        if let Some(init) = init {
            // Its cost does not count, so a loop in it needs no bound: what it writes is forgotten.
            let Some((reach, after)) = self.effect_of(init, memory)? else {
                let name = &self.program.functions[init].name;
                return Err(Error::no_bound(format!("`{name}` never returns"))
                    .help("name another function with --init"));
            };
            self.prover.facts.push(reach);
            memory = after;
        }
        if self.options.globals == Globals::Reachable {
            memory = self.reachable_state(memory)?;
        }
        let memory = self.prepare_claims(memory)?;
        let (arguments, memory) = self.arguments(self.entry, memory)?;
        let inlines = |kind: &Kind| match kind {
            Kind::Call(call) => {
                !matches!(call.callee, Operand::Function(id) if !self.program.functions[id].has_body())
            }
            _ => false,
        };
        let inlines = self.program.functions[self.entry]
            .instructions()
            .any(|instruction| inlines(&instruction.kind));
        self.keep_dead = !inlines && self.shapes.get(self.entry)?.forest.loops.is_empty();
        let mut ends = self.run_function(self.entry, &arguments, Vec::new(), memory, None, None)?;
        let idles = |record: &Record| {
            matches!(record, Record::Remark(Remark::Premise(Premise::IdleLoop), _))
        };
        if ends.is_empty() && (self.program.map.is_some() || self.journal.iter().any(idles)) {
            let function = &self.program.functions[self.entry];
            let error = Error::no_bound(format!("no path returns from `{}`", function.name))
                .at(self.program.locate(function.position, self.entry, Function::ENTRY))
                .help("bound a function that it calls, or check the ranges that you have given");
            self.journal.push(Record::Refusal(error));
        }
        ends.append(&mut self.halts);
        Ok((arguments, ends))
    }

    /// When one call of `id` with any arguments returns, and the memory that it leaves. Nothing of
    /// it stays in the graph.
    fn effect_of(&mut self, id: FunctionId, memory: Layer) -> Result<Option<(Term, Layer)>> {
        let (arguments, memory) = self.arguments(id, memory)?;
        let (records, costless) =
            (self.journal.len(), std::mem::replace(&mut self.calls.costless, true));
        let returns = self.run_function(id, &arguments, Vec::new(), memory, None, None)?;
        let effect = (!returns.is_empty()).then(|| {
            let meeting = self.draft.meet(&mut self.terms, &returns);
            (meeting.reach, self.merge(&meeting, &returns).0)
        });
        self.calls.costless = costless;
        // With other arguments or another state, the same recursion may end.
        self.calls.endless.clear();
        self.draft.truncate(0);
        self.halts.clear();
        let lasting = |record: &Record| {
            !matches!(record, Record::Loop(..) | Record::Remark(Remark::LoopSummary(_), _))
        };
        let own: Vec<_> = self.journal.drain(records..).filter(lasting).collect();
        self.journal.extend(own);
        Ok(effect)
    }

    fn finish(
        mut self,
        arguments: Vec<Term>,
        ends: &[Arrival],
        relied_on: &BTreeSet<crate::program::AnnotationId>,
    ) -> Result<Unrolled> {
        Error::collect(self.journal.iter().filter_map(|record| match record {
            Record::Refusal(error) => Some(error.clone()),
            _ => None,
        }))?;
        let graph = self.draft.extract(&mut self.terms, NodeId::new(0), ends);
        let mut graph = graph.ok_or_else(|| no_execution(self.program, self.entry))?;
        let bodies = self.summaries.iter_mut().filter_map(|summary| summary.body.as_mut());
        for graph in bodies.chain([&mut graph]) {
            lengths::narrow(graph, &mut self.terms, &mut self.prover);
        }
        let mut notes = std::mem::take(&mut self.ranges.notes);
        notes.warnings.append(&mut self.claims.warnings);
        notes.add_journal(self.program, &self.journal, relied_on);
        Ok(Unrolled {
            regions: self
                .memory
                .regions
                .all()
                .map(|(base, region)| (base, region.origin.clone()))
                .collect(),
            entry_reads: self.memory.contents.entry_reads,
            kept: self.memory.contents.kept,
            facts: self.prover.facts.into_iter().filter(|&fact| fact != Terms::TRUE).collect(),
            pointees: self.pointees,
            terms: self.terms,
            summaries: self.summaries,
            contexts: self.contexts,
            graph,
            arguments,
            notes,
        })
    }

    /// The size of the graph and its formula, in blocks.
    fn size(&self) -> usize {
        self.draft.len() + (self.terms.len() + self.memory.size()) / 48
    }

    /// The same, with all that has been abandoned.
    fn work(&self) -> usize {
        self.size() + self.blocks_run
    }

    /// How large one loop may become. Once much work has been done, little more is unrolled.
    fn allowance(&mut self) -> usize {
        let limit = self.options.unroll_limit.unwrap_or(UNROLL_LIMIT);
        self.memory.hurried = self.work() > 15 * UNROLL_LIMIT;
        if self.work() > limit.saturating_mul(15) { limit / 50 } else { limit }
    }

    fn check_limits(&self) -> Result<()> {
        self.session.stop.check("unrolling")?;
        if self.draft.len() > limits::UNROLLED_BLOCKS
            || self.terms.len() + self.memory.size() > limits::TERMS
        {
            let (blocks, terms) = (limits::UNROLLED_BLOCKS, limits::TERMS);
            return Err(Error::no_bound(format!(
                "the unrolled program is over the size limit of {blocks} blocks or {terms} terms"
            ))
            .at(self.program.locate(None, self.entry, Function::ENTRY))
            .help("lower --unroll-limit, or bound a part of it and give that with --call-cost"));
        }
        Ok(())
    }

    fn remark(&mut self, remark: Remark<'p>, position: Option<Position>) {
        let repeats = matches!(self.journal.last(), Some(Record::Remark(last, at)) if *last == remark && *at == position);
        if !self.trial && !repeats {
            self.journal.push(Record::Remark(remark, position));
        }
    }

    /// Refuses the program, unless no execution satisfies `guard`. The walk goes on, so that all
    /// refusals are listed at once.
    fn refuse(&mut self, guard: Term, context: ContextId, error: Error) {
        let said = |record: &Record| matches!(record, Record::Refusal(known) if known.same_problem(&error));
        if self.trial
            || self.journal.iter().rev().take(2000).any(said)
            || self.prover.impossible(&mut self.terms, guard, Terms::TRUE)
        {
            return;
        }
        let chain = call_chain(self.program, &self.contexts, context);
        self.journal.push(Record::Refusal(error.detail(format!("in {}", chain.join(" > ")))));
    }
}

/// A context and those around it, innermost first.
pub fn enclosing(
    contexts: &IndexVec<ContextId, Context>,
    context: ContextId,
) -> impl Iterator<Item = Context> + Clone {
    std::iter::successors(Some(contexts[context]), |context| Some(contexts[context.parent?]))
}

/// The calls that lead to a context, outermost first, each with the place of the call.
pub fn call_chain(
    program: &Program,
    contexts: &IndexVec<ContextId, Context>,
    context: ContextId,
) -> Vec<String> {
    let calls = enclosing(contexts, context);
    let call = |context: Context| match (
        &program.functions[context.function].name,
        program.place(context.position),
    ) {
        (name, Some(place)) => format!("{name} (called at {place})"),
        (name, None) => name.clone(),
    };
    let mut chain: Vec<_> =
        calls.filter(|context| context.kind == ContextKind::Call).map(call).collect();
    chain.reverse();
    chain.dedup();
    chain
}

pub fn no_execution(program: &Program, entry: FunctionId) -> Error {
    Error::no_bound(format!("the assumptions leave no execution of `{}`", program.functions[entry].name))
        .at(program.locate(program.functions[entry].position, entry, Function::ENTRY))
        .help("look for ranges, `assume` conditions or loop bounds that contradict each other or the code")
}
