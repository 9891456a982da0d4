//! Has a loop or the whole function executed abstractly, and puts the result in the graph as one
//! summary node with an edge for each way out.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::claims::Claims;
use super::draft::Arrival;
use super::inputs::Inputs;
use super::journal::{Record, Remark};
use super::thresholds::{
    ALL_LOOP_STEPS, BRIEF_STEPS, COUNTLESS_STEPS, EARLY_EFFORTS, EXECUTED_RUNS, Effort,
    FUNCTION_STEPS, GROWTH, IDLE_WORK, LOOP_PATIENCE, LOOP_STEPS, OUT_OF_REACH, SINGLE_PATH_STEPS,
    STEPS_PER_BLOCK, STEPS_PER_RUN_BLOCK, TANGLED_PATIENCE, TANGLED_RUNS, TIGHTER_PERCENT,
    is_nearly_exact, is_nearly_settled,
};
use super::walk::{Cursor, Frame};
use super::{Purpose, Request, Summary, Unroller};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::formula::{Interval, Term, Terms};
use crate::graph::{Charge, NodeId, NodeKind, SummaryId};
use crate::loops::execute::{End, Exit, GaveUp, Given, Outside, Paths, Seen, Task, Total};
use crate::memory::{Layer, Memory, Target};
use crate::program::{
    AnnotationId, BlockId, Call, Function, FunctionId, Kind, LoopId, Operand, Premise, Width,
};
use crate::timing::{Cost, RoutineCall, Span};

/// An execution that is not in the graph yet.
pub struct Executed {
    exits: Vec<Exit>,
    seen: Seen,
    paths: Paths,
    /// The most runs of the loop's header.
    pub runs: u64,
}

impl Executed {
    /// Whether it has followed a nest's cursors, which no summary does.
    pub fn is_ordered(&self) -> bool {
        let dearest = self.exits.iter().map(|exit| &exit.execution).max_by_key(|it| it.cost.most);
        dearest.is_some_and(|it| it.is_ordered && !it.is_coarse)
    }

    fn cost(&self) -> Span {
        self.exits.iter().map(|exit| exit.execution.cost).reduce(Span::hull).unwrap_or_default()
    }
}

/// Why the whole function is executed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whole {
    /// It may be a long run from reset that no input steers.
    Single,
    /// The same, with few enough steps to go before any bound.
    BriefSingle,
    /// For a bound that is there before the unrolling starts.
    Early,
    /// Nothing else has given a bound.
    LastResort,
}

impl Whole {
    fn efforts(self) -> Vec<Effort> {
        let one = |paths, steps| vec![Effort::even(paths, u64::MAX, steps)];
        match self {
            Self::Single => one(Paths::Single, SINGLE_PATH_STEPS),
            Self::BriefSingle => one(Paths::Single, BRIEF_STEPS),
            Self::Early => EARLY_EFFORTS.into(),
            Self::LastResort => one(Paths::ByCounters, FUNCTION_STEPS),
        }
    }
}

struct Stated<'a, 'p> {
    request: &'a Request<'p>,
    inputs: &'a Inputs<'p>,
    claims: &'a Claims<'p>,
    totals: &'a [Total],
}

impl Given for Stated<'_, '_> {
    fn price(&self, call: &RoutineCall) -> Option<Span> {
        (self.request.price)(call)
    }

    fn charges_halt(&self, callee: FunctionId) -> bool {
        self.request.charges_halt(callee)
    }

    fn uses(&self, annotation: AnnotationId) -> bool {
        self.claims.is_used(annotation)
    }

    fn totals(&self) -> &[Total] {
        self.totals
    }

    fn result(&self, callee: FunctionId, call: &Call, width: Width) -> Option<Interval> {
        self.inputs.result_range(callee, call, width).filter(|it| !it.is_float())?.interval(width)
    }

    fn input(
        &self,
        terms: &mut Terms,
        memory: &mut Memory,
        target: Target,
        width: Width,
    ) -> Option<Interval> {
        self.inputs
            .volatile_range(terms, memory, &[target], width)
            .filter(|it| !it.is_float())?
            .interval(width)
    }

    fn floats(&self, input: Term) -> Option<(f64, f64)> {
        self.inputs.floats.get(&input).copied()
    }
}

impl<'p> Unroller<'p> {
    /// Executes a loop from the edges that wait at its header, and leaves them there.
    pub(super) fn execute_loop(
        &mut self,
        frame: &Frame<'p>,
        id: LoopId,
        most_runs: Option<u64>,
        proved_runs: Option<u64>,
    ) -> Option<Executed> {
        let (key, header) = ((frame.id, id), frame.shape.forest.loops[id].header);
        let is_tangled = frame.shares_rounds(id) && most_runs.is_some_and(|it| it > TANGLED_RUNS);
        let worthwhile = self.purpose == Purpose::Cost
            && !self.verdicts.has_executed
            // What is left to do is to name the other refusals.
            && (most_runs.is_none() || !self.has_refused_recursion())
            && !self.verdicts.known.get(&key).is_some_and(|verdict| verdict.too_long)
            && self.spare_steps() > 0
            && !(self.executor.lessons.is_one_nest && self.request.settings.spare_work.is_some())
            && self.executor.steps < ALL_LOOP_STEPS
            && (most_runs.is_none_or(|runs| runs <= EXECUTED_RUNS) || is_tangled)
            && !self.meets_restricted_recursion(frame, id);
        let arrivals = frame.pending.get(&Some(header)).filter(|_| worthwhile)?;
        let meeting = self.draft.meet(&mut self.terms, arrivals);
        let (memory, phis) = self.merge(&meeting, arrivals);
        let patience =
            self.allowance.scaled(if is_tangled { TANGLED_PATIENCE } else { LOOP_PATIENCE });
        let task = Task {
            function: frame.id,
            within: Some(id),
            paths: if is_tangled || self.executor.lessons.is_ordered(frame.id, id) {
                Paths::Joined
            } else {
                Paths::ByCounters
            },
            most_steps: self.spare_steps().min(if most_runs.is_some() {
                LOOP_STEPS
            } else {
                COUNTLESS_STEPS
            }),
            patience,
            inner_patience: patience,
            is_spare: most_runs.is_some(),
            most_runs,
            proved_runs,
        };
        let executed = self.run_task(frame, task, (header, memory, meeting.reach), &phis);
        self.verdicts.known.entry(key).or_default().too_long =
            matches!(executed, Err(GaveUp::Steps));
        executed.ok()
    }

    /// Half of the work that is left, if there is a bound without it.
    fn spare_steps(&self) -> u64 {
        let spent = self.work() + IDLE_WORK;
        let left = self.request.settings.spare_work.map(|most| most.saturating_sub(spent));
        left.map_or(u64::MAX, |blocks| blocks as u64 * STEPS_PER_BLOCK / 2)
    }

    /// The ends of the entry function, executed whole.
    pub(super) fn execute_entry(
        &mut self,
        arguments: &[Term],
        memory: Layer,
        whole: Whole,
    ) -> Result<Vec<Arrival>> {
        let mut frame = self.frame(self.request.entry, arguments, None, None)?;
        let is_plain =
            frame.function.parameters.iter().all(|parameter| parameter.by_value.is_none());
        let (mut best, mut is_settled, mut has_triangle) = (None::<Executed>, false, false);
        // The steps of the last try, and whether more patience can be afforded.
        let (mut steps, mut may_grow) = (0, true);
        for &Effort { paths, patience, inner_patience, most_steps } in
            whole.efforts().iter().filter(|_| is_plain)
        {
            let blocks = best.iter().flat_map(|it| &it.exits).map(|it| it.execution.blocks).max();
            let whole_run = blocks.unwrap_or(0).saturating_mul(STEPS_PER_RUN_BLOCK);
            may_grow &= whole_run.min(steps * GROWTH) <= most_steps;
            may_grow &= !is_settled || whole_run / OUT_OF_REACH <= most_steps;
            if !(if inner_patience < patience { has_triangle } else { may_grow }) {
                continue;
            }
            let task = Task {
                function: frame.id,
                within: None,
                paths,
                most_steps,
                patience: self.allowance.scaled(patience),
                inner_patience: self.allowance.scaled(inner_patience),
                is_spare: best.is_some(),
                most_runs: None,
                proved_runs: None,
            };
            let ran = self.run_task(&frame, task, (Function::ENTRY, memory, Terms::TRUE), &[]);
            steps = ran.as_ref().map_or(0, |it| it.seen.steps);
            tracing::debug!(patience, steps, cost = ?ran.as_ref().map(Executed::cost), "executed");
            match ran {
                Ok(executed) => {
                    let is_final = !executed.seen.is_coarse || is_nearly_exact(executed.cost());
                    has_triangle |= executed.seen.has_triangle;
                    is_settled = best
                        .as_ref()
                        .is_some_and(|it| is_nearly_settled(it.cost().most, executed.cost().most));
                    best = [executed].into_iter().chain(best).min_by_key(|it| it.cost().most);
                    if is_final {
                        break;
                    }
                }
                Err(GaveUp::Exceeded(annotation)) => {
                    self.claims.decisions.exceeded.insert(annotation);
                    break;
                }
                Err(_) => may_grow = false,
            }
        }
        // What the last try has hardly changed, more work will not.
        for exit in best.iter_mut().flat_map(|it| &mut it.exits) {
            exit.execution.is_coarse &= !is_settled;
        }
        let is_related = |it: &Executed| it.exits.iter().any(|exit| exit.execution.is_related);
        self.executor.lessons.is_one_nest =
            best.as_ref().is_some_and(|it| it.is_ordered() && !is_related(it));
        let has_nests = self.executor.lessons.has_nests();
        self.allowance.is_hurried |= best.as_ref().is_some_and(|it| it.seen.is_coarse || has_nests)
            && self.request.settings.hurry.is_some_and(Stop::is_set);
        // A short run is better shown block by block.
        let is_long = |it: &Executed| {
            it.exits.iter().any(|exit| exit.execution.blocks > self.allowance.blocks(0) as u64)
        };
        let Some(executed) = best.filter(|it| it.paths != Paths::Single || is_long(it)) else {
            return Err(Error::no_bound("the function cannot be executed abstractly"));
        };
        self.add_execution(&mut frame, None, executed);
        Ok(frame.pending.remove(&None).unwrap_or_default())
    }

    fn run_task(
        &mut self,
        frame: &Frame<'p>,
        task: Task,
        (block, memory, context): (BlockId, Layer, Term),
        phis: &[Term],
    ) -> Result<Executed, GaveUp> {
        let _step = tracing::debug_span!("execute").entered();
        let at = Cursor::new(NodeId::end(), block, memory, None);
        let limit = self.request.settings.work_limit.map_or(u64::MAX, |limit| limit as u64);
        let task = Task { most_steps: task.most_steps.min(limit), ..task };
        let needed = self.executor.inputs(&task)?;
        let input =
            |id| match frame.function.blocks[block].phis.iter().position(|phi| phi.result == id) {
                Some(n) => phis[n],
                None => self.operand(frame, &at, Operand::Value(id)),
            };
        let inputs: Vec<_> = needed.into_iter().map(input).collect();
        let within = task.within.map(|id| (frame.id, &frame.shape.forest, id));
        let totals = &self.totals.within(within, &self.claims);
        let ran = loop {
            let stated = Stated {
                request: &self.request,
                inputs: &self.inputs,
                claims: &self.claims,
                totals,
            };
            let mut outside = Outside::new(
                (&mut self.terms, &mut self.memory, &mut self.prover),
                &stated,
                memory,
                context,
            );
            match self.executor.run(&mut outside, task, &inputs) {
                Err(GaveUp::Asks(question)) => {
                    let counts = self.prove_counts(&question);
                    self.executor.lessons.proved.insert(*question, counts);
                }
                ran => break ran,
            }
        };
        if let Err(GaveUp::Target(site, target)) = ran {
            self.needs.targets.entry(site).or_default().insert(target);
        }
        let (exits, seen) = ran?;
        let runs = task.within.and_then(|id| seen.loops.get(&(frame.id, id))).copied().unwrap_or(0);
        Ok(Executed { exits, seen, paths: task.paths, runs })
    }

    /// Whether an execution is worth more than the summary that has just been made of its loop.
    pub(super) fn is_tighter(&self, executed: &Executed, runs: u64) -> bool {
        let each = self.estimate(self.summaries.last_idx(), &mut FxHashMap::default());
        u128::from(executed.cost().most) * 100
            <= (u128::from(each) * u128::from(runs)).saturating_mul(TIGHTER_PERCENT)
    }

    /// The cost of the longest path through a summary's body.
    fn estimate(&self, id: SummaryId, known: &mut FxHashMap<SummaryId, Cost>) -> Cost {
        let summary = &self.summaries[id];
        let Some(body) = summary.body.as_ref().filter(|_| !known.contains_key(&id)) else {
            return known
                .get(&id)
                .copied()
                .or(summary.execution.as_ref().map(|it| it.cost.most))
                .unwrap_or(0);
        };
        let mut charge = |charge: &Charge| match charge {
            Charge::Routine { call, times, .. } => {
                (self.request.price)(call).map_or(Cost::MAX, |it| it.most).saturating_mul(*times)
            }
            Charge::Summary { id, times } => self.estimate(*id, known).saturating_mul(times.most),
        };
        let edges = body.dag.edge_weights();
        let weights: Vec<_> = edges
            .map(|edge| {
                edge.charges.iter().map(&mut charge).fold(edge.cost.most, Cost::saturating_add)
            })
            .collect();
        let cost = body.longest_path(|edge| Some(weights[edge.index()])).map_or(0, |found| found.0);
        known.insert(id, cost);
        cost
    }

    /// Puts an executed loop in the graph, and returns how often its header can run.
    pub(super) fn apply_execution(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        executed: Executed,
    ) -> u64 {
        let runs = executed.runs;
        self.add_execution(frame, Some(id), executed);
        runs
    }

    fn add_execution(
        &mut self,
        frame: &mut Frame<'p>,
        within: Option<LoopId>,
        mut executed: Executed,
    ) {
        let shape = Rc::clone(&frame.shape);
        let start = within.map_or(Function::ENTRY, |id| shape.forest.loops[id].header);
        let loop_position = within.map(|id| shape.position(frame.function, id));
        let arrivals = frame.pending.remove(&Some(start)).unwrap_or_default();
        // The node is known by its dearest way out.
        executed.exits.sort_by_key(|exit| std::cmp::Reverse(exit.execution.cost.most));
        let (at, _) =
            self.open(frame, NodeKind::Summary(self.summaries.next_idx()), start, arrivals);
        self.record_execution(&executed, self.draft.reach(at.node));
        if executed.exits.iter().any(|exit| !exit.execution.is_single) {
            self.journal.remark(Remark::Executed, loop_position.unwrap_or(frame.function.position));
        }
        // These add nothing to the cost, which includes them, but have their sources listed.
        let mut routines: Vec<_> = executed.seen.routines.into_keys().collect();
        routines.sort_by_key(|call| {
            (
                call.name.clone(),
                call.extent.map(|it| (it.0.least, it.0.most, it.1)),
                call.normal_operands,
            )
        });
        let listed = |call| Charge::Routine { call, times: 0, position: None, length: None };
        let charges: Vec<_> = routines.into_iter().map(listed).collect();

        let (count, mut untaken) = (executed.exits.len(), Terms::TRUE);
        self.close(&at, count);
        for (n, Exit { end, execution, values, memory, .. }) in
            executed.exits.into_iter().enumerate()
        {
            let chosen = if n + 1 == count { Terms::TRUE } else { self.terms.fresh(1) };
            let condition = self.terms.and(untaken, chosen);
            untaken = self.terms.ite(chosen, Terms::FALSE, untaken);
            let id = self.summaries.push(Summary {
                body: None,
                function: frame.id,
                loop_position,
                execution: Some(execution),
            });
            let mut after = Cursor::new(at.node, start, memory, at.position);
            after.charges =
                [&charges[..], &[Charge::Summary { id, times: Span::exactly(1) }]].concat();
            let mut phis = Vec::new();
            if let (End::Block(to), Some(it)) = (end, within) {
                let value = |id| values.iter().find(|known| known.0 == id).map(|known| known.1);
                phis.extend(
                    frame.function.blocks[to].phis.iter().filter_map(|phi| value(phi.result)),
                );
                let is_inside =
                    |home: LoopId| shape.forest.contains(it, shape.forest.loops[home].header);
                for &(id, value) in
                    values.iter().filter(|known| shape.escapes[known.0].is_some_and(is_inside))
                {
                    self.define(frame, &mut after, id, value);
                }
            }
            let arrival = Arrival { values: phis, ..after.step(&mut self.terms, condition) };
            match end {
                End::Block(to) => frame.pending.entry(Some(to)).or_default().push(arrival),
                End::Return => frame.pending.entry(None).or_default().push(arrival),
                End::Halt => self.halt(arrival),
            }
        }
    }

    /// Says of the code that was executed what the walk would have said.
    fn record_execution(&mut self, Executed { seen, paths, .. }: &Executed, entered: Term) {
        let program = self.program();
        for &(id, block) in &seen.blocks {
            let own = &program.functions[id].blocks[block];
            for instruction in &own.instructions {
                let remark = match instruction.kind {
                    Kind::Assume(_) => Remark::Assumed,
                    Kind::Premise(premise) => Remark::Premise(premise),
                    Kind::Clobber => Remark::Clobber,
                    _ => continue,
                };
                self.journal.remark(remark, instruction.position);
            }
            self.request.costs.functions[id][block]
                .edges
                .iter()
                .for_each(|edge| self.journal.edge(edge, own.end_position));
        }
        for &id in &seen.callees {
            let function = &program.functions[id];
            match function {
                Function { halts: true, .. } => self.journal.remark(Remark::Halts(id), None),
                _ if !function.has_body() => self.journal.remark(Remark::External(id), None),
                _ if function.section.is_some() || function.weak => {
                    self.journal.remark(Remark::Entered(id), function.position)
                }
                _ => {}
            }
        }
        let standing = [
            (seen.inputs, Remark::Volatile),
            (seen.trusts_soft_floats, Remark::SoftFloats),
            (seen.strays && program.map.is_some(), Remark::UnknownPointer),
            (std::mem::take(&mut self.memory.trusted_types), Remark::TypedLoad),
        ];
        standing.into_iter().filter(|it| it.0).for_each(|it| self.journal.remark(it.1, None));
        for (&(function, id), &runs) in &seen.loops {
            let Ok(shape) = self.call_graph.shape(function) else { continue };
            match runs {
                0 => self.journal.remark(
                    Remark::Premise(Premise::IdleLoop),
                    shape.position(&program.functions[function], id),
                ),
                _ => self.record_loop(function, &shape, id, runs),
            }
        }
        seen.counts
            .iter()
            .for_each(|(&annotation, &most)| self.journal.push(Record::Counted(annotation, most)));
        for &annotation in &seen.exceeded {
            if *paths == Paths::Single {
                self.claims.warn_exceeded(annotation);
            } else {
                let somehow = self.terms.fresh(1);
                self.journal.cut(annotation, entered, self.terms.and(entered, somehow));
            }
        }
    }
}
