//! Runs a function's blocks in order, merging the paths that arrive at each.

use std::rc::Rc;

use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;

use super::charges::{Move, added_calls};
use super::draft::{Arrival, Meeting};
use super::journal::Remark;
use super::{Purpose, Unroller};
use crate::base::error::{Blocker, Result};
use crate::formula::{Term, Terms};
use crate::graph::{Charge, Context, ContextId, ContextKind, Node, NodeId, NodeKind};
use crate::loops::Shape;
use crate::memory::{Layer, Writes};
use crate::program::{
    Block, BlockId, Function, FunctionId, LoopId, Operand, Position, Step, Terminator, ValueId,
};
use crate::timing::Span;

/// One activation of a function.
pub struct Frame<'p> {
    pub id: FunctionId,
    pub function: &'p Function,
    pub shape: Rc<Shape>,
    pub context: ContextId,
    values: IndexVec<ValueId, Term>,
    /// Where the values that escape their loop are kept.
    slots: FxHashMap<ValueId, Term>,
    /// The edges that wait for each block; under `None`, those that return.
    pub pending: FxHashMap<Option<BlockId>, Vec<Arrival>>,
    /// What each loop wrote when it was last tried.
    pub loop_writes: FxHashMap<LoopId, Writes>,
    /// Whether edges that are never taken stay, so that the graph is the function's own.
    keeps_dead_edges: bool,
}

/// A point inside a block, and the state there.
pub struct Cursor {
    pub node: NodeId,
    pub block: BlockId,
    pub memory: Layer,
    /// What has been assumed since the node began.
    pub assumed: Term,
    pub charges: Vec<Charge>,
    /// The block's copies and fills so far, for the calls that they may have become.
    pub moves: Vec<Move>,
    pub position: Option<Position>,
}

impl Cursor {
    pub fn new(node: NodeId, block: BlockId, memory: Layer, position: Option<Position>) -> Self {
        let (charges, moves) = Default::default();
        Self { node, block, memory, assumed: Terms::TRUE, charges, moves, position }
    }

    /// An edge from here that is not one of the block's own.
    pub fn step(&self, terms: &mut Terms, condition: Term) -> Arrival {
        let (from, memory, charges) = (self.node, self.memory, self.charges.clone());
        let condition = terms.and(self.assumed, condition);
        Arrival {
            from,
            condition,
            exit: None,
            cost: Span::default(),
            charges,
            memory,
            values: Vec::new(),
        }
    }
}

/// A state of the walk to go back to.
pub struct Checkpoint {
    nodes: usize,
    records: usize,
    halts: usize,
    context: ContextId,
    pending: FxHashMap<Option<BlockId>, Vec<Arrival>>,
}

impl<'p> Unroller<'p> {
    /// Runs a function and returns the edges that return from it. With no `calls`, it is the
    /// graph's entry, and starts from `memory`.
    pub(super) fn run_function(
        &mut self,
        id: FunctionId,
        arguments: &[Term],
        calls: Vec<Arrival>,
        memory: Layer,
        parent: Option<ContextId>,
        position: Option<Position>,
    ) -> Result<Vec<Arrival>> {
        let mut frame = self.frame(id, arguments, parent, position)?;
        let function = frame.function;
        let (mut at, _) = self.open(&frame, NodeKind::Block, Function::ENTRY, calls);
        at.memory = memory;
        self.copy_struct_arguments(&mut frame, &mut at);
        self.event(&frame, &mut at, &function.name)?;
        self.run_block(&mut frame, at)?;
        let shape = Rc::clone(&frame.shape);
        self.run_steps(&mut frame, &shape.forest.order[1..])?;
        Ok(frame.pending.remove(&None).unwrap_or_default())
    }

    /// A new activation, called at `position` in the context `parent`.
    pub(super) fn frame(
        &mut self,
        id: FunctionId,
        arguments: &[Term],
        parent: Option<ContextId>,
        position: Option<Position>,
    ) -> Result<Frame<'p>> {
        let function = &self.program().functions[id];
        if function.section.is_some() || function.weak {
            self.journal.remark(Remark::Entered(id), function.position);
        }
        let shape = self.call_graph.shape(id)?;
        let is_whole =
            parent.is_none() && self.calls.summarising.is_empty() && self.purpose == Purpose::Cost;
        let keeps_dead_edges =
            is_whole && shape.forest.loops.is_empty() && !self.call_graph.inlines(id);
        let mut frame = Frame {
            id,
            function,
            shape,
            keeps_dead_edges,
            context: self.contexts.push(Context {
                parent,
                function: id,
                kind: ContextKind::Call,
                position,
            }),
            values: index_vec![Terms::FALSE; function.widths.len()],
            slots: FxHashMap::default(),
            pending: FxHashMap::default(),
            loop_writes: FxHashMap::default(),
        };
        for (n, &value) in
            function.parameters.iter().flat_map(|parameter| &parameter.values).enumerate()
        {
            frame.values[value] = self.fit(arguments.get(n).copied(), function.widths[value]);
        }
        Ok(frame)
    }

    /// A value passed between a caller and a callee that may disagree on its type.
    pub(super) fn fit(&mut self, value: Option<Term>, width: u8) -> Term {
        value
            .filter(|&value| self.terms.width(value) == width)
            .unwrap_or_else(|| self.terms.fresh(width))
    }

    pub(super) fn run_steps(&mut self, frame: &mut Frame<'p>, steps: &[Step]) -> Result<()> {
        for &step in steps {
            match step {
                Step::Loop(id) => self.run_loop(frame, id)?,
                Step::Block(block) => {
                    let Some(arrivals) = frame.pending.remove(&Some(block)) else { continue };
                    let (mut at, values) = self.open(frame, NodeKind::Block, block, arrivals);
                    for (phi, value) in frame.function.blocks[block].phis.iter().zip(values) {
                        self.define(frame, &mut at, phi.result, value);
                    }
                    self.run_block(frame, at)?;
                }
            }
        }
        Ok(())
    }

    /// The memory and the values where `arrivals` meet.
    pub(super) fn merge(&mut self, meeting: &Meeting, arrivals: &[Arrival]) -> (Layer, Vec<Term>) {
        let mut live: Vec<_> = meeting
            .guards
            .iter()
            .copied()
            .zip(arrivals)
            .filter(|arm| arm.0 != Terms::FALSE)
            .collect();
        if live.is_empty() {
            live.extend(arrivals.first().map(|arrival| (Terms::FALSE, arrival)));
        }
        let count = live.iter().map(|arm| arm.1.values.len()).min().unwrap_or(0);
        let value = |n: usize| {
            self.terms
                .first_of(&live.iter().map(|arm| (arm.0, arm.1.values[n])).collect::<Vec<_>>())
        };
        let values = (0..count).map(value).collect();
        (
            self.memory.merge(&self.terms, live.iter().map(|arm| (arm.0, arm.1.memory)).collect()),
            values,
        )
    }

    /// Adds the node where `arrivals` meet.
    pub(super) fn open(
        &mut self,
        frame: &Frame,
        kind: NodeKind,
        block: BlockId,
        arrivals: Vec<Arrival>,
    ) -> (Cursor, Vec<Term>) {
        let meeting = self.draft.meet(&mut self.terms, &arrivals);
        let (memory, values) = self.merge(&meeting, &arrivals);
        let (function, context, always) = (frame.id, frame.context, Terms::TRUE);
        let node = Node {
            kind,
            function,
            block,
            context,
            reach: always,
            inputs: Vec::new(),
            defined: always,
        };
        let node = self.draft.add(&mut self.terms, node, &meeting, arrivals);
        let position = frame.function.blocks[block].position;
        (Cursor::new(node, block, memory, position), values)
    }

    /// The condition for getting as far as the cursor.
    pub(super) fn guard(&mut self, at: &Cursor) -> Term {
        self.terms.and(self.draft.reach(at.node), at.assumed)
    }

    /// Notes that `count` edges leave the cursor's node, and cover all cases that get this far.
    pub(super) fn close(&mut self, at: &Cursor, count: usize) {
        if at.assumed == Terms::TRUE {
            self.draft.set_fanout(at.node, count);
        }
    }

    pub(super) fn define(&mut self, frame: &mut Frame, at: &mut Cursor, id: ValueId, value: Term) {
        frame.values[id] = value;
        if frame.shape.escapes[id].is_some() {
            let slot = *frame.slots.entry(id).or_insert_with(|| self.memory.slot(&mut self.terms));
            let value =
                self.terms.resize(value, self.terms.width(value).next_multiple_of(8), false);
            at.memory = self.memory.store(&mut self.terms, at.memory, slot, value);
        }
    }

    pub(super) fn operand(&mut self, frame: &Frame, at: &Cursor, operand: Operand) -> Term {
        let Operand::Value(id) = operand else {
            if matches!(operand, Operand::Undefined(_)) {
                self.journal.remark(Remark::Undefined, at.position);
            }
            return self.memory.constant(&mut self.terms, operand);
        };
        let width = frame.function.widths[id];
        match (frame.shape.escapes[id], frame.slots.get(&id)) {
            (Some(home), Some(&slot)) if !frame.shape.forest.contains(home, at.block) => {
                let stored = self.memory.load(
                    &mut self.terms,
                    at.memory,
                    slot,
                    width.next_multiple_of(8),
                    1,
                );
                self.terms.extract(stored, 0, width)
            }
            // Only in dead code can a definition have been skipped.
            _ => self.fit(Some(frame.values[id]), width),
        }
    }

    fn run_block(&mut self, frame: &mut Frame<'p>, mut at: Cursor) -> Result<()> {
        self.check_limits()?;
        self.allowance.blocks_run += 1;
        let block = &frame.function.blocks[at.block];
        if let Some(error) = self.request.costs.functions[frame.id][at.block]
            .refusal
            .as_ref()
            .filter(|_| self.purpose.needs_cost())
        {
            let error = error.clone().blocker(Blocker::Instruction);
            self.refuse(self.draft.reach(at.node), frame.context, error);
        }
        for instruction in &block.instructions {
            at.position = instruction.position.or(at.position);
            if !self.execute(frame, &mut at, &instruction.kind)?
                || at.assumed == Terms::FALSE && !frame.keeps_dead_edges
            {
                return Ok(());
            }
        }
        at.position = block.end_position.or(at.position);
        self.leave(frame, &at, block);
        Ok(())
    }

    /// Each way out of a block, with its condition.
    fn exits(
        &mut self,
        frame: &Frame,
        at: &Cursor,
        terminator: &Terminator,
    ) -> Vec<(Option<BlockId>, Term)> {
        match terminator {
            &Terminator::Branch { condition, then, otherwise } if then != otherwise => {
                let condition = self.operand(frame, at, condition);
                vec![(Some(then), condition), (Some(otherwise), self.terms.not(condition))]
            }
            Terminator::Switch { value, cases, default } => {
                let value = self.operand(frame, at, *value);
                let mut tests = FxHashMap::default();
                for &(case, to) in cases.iter().filter(|case| case.1 != *default) {
                    let (test, known) =
                        (self.terms.equals(value, case), tests.entry(to).or_insert(Terms::FALSE));
                    *known = self.terms.or(*known, test);
                }
                let mut exits: Vec<_> = terminator
                    .successors()
                    .iter()
                    .filter_map(|to| Some((Some(*to), *tests.get(to)?)))
                    .collect();
                let matched = self.terms.some(exits.iter().map(|exit| exit.1));
                exits.push((Some(*default), self.terms.not(matched)));
                exits
            }
            _ => terminator.exits().into_iter().map(|to| (to, Terms::TRUE)).collect(),
        }
    }

    fn leave(&mut self, frame: &mut Frame<'p>, at: &Cursor, block: &Block) {
        let mut exits = self.exits(frame, at, &block.terminator);
        let reach = self.guard(at);
        exits
            .retain(|exit| frame.keeps_dead_edges || self.terms.and(reach, exit.1) != Terms::FALSE);
        self.close(at, exits.len());
        for (to, condition) in exits {
            let mut arrival = Arrival { exit: Some(to), ..at.step(&mut self.terms, condition) };
            if let Some(edge) = self.request.costs.functions[frame.id][at.block].edge(to) {
                arrival.cost = edge.cycles;
                if !self.purpose.is_trial() {
                    arrival.charges.extend(added_calls(
                        &mut self.terms,
                        &mut self.prover,
                        at,
                        edge,
                        reach,
                        true,
                    ));
                }
                self.journal.edge(edge, at.position);
            }
            let operands: Vec<_> = match to {
                Some(to) => frame.function.blocks[to]
                    .phis
                    .iter()
                    .map(|phi| {
                        let incoming = phi.incoming.iter().find(|incoming| incoming.0 == at.block);
                        incoming.map_or(
                            Operand::Undefined(frame.function.widths[phi.result]),
                            |incoming| incoming.1,
                        )
                    })
                    .collect(),
                None => block.terminator.operands().to_vec(),
            };
            // An undefined value that is only passed on is no approximation worth telling.
            let pass = |operand| match operand {
                Operand::Undefined(width) => self.terms.fresh(width),
                _ => self.operand(frame, at, operand),
            };
            arrival.values = operands.into_iter().map(pass).collect();
            match block.terminator {
                Terminator::Halt => self.halt(arrival),
                _ => frame.pending.entry(to).or_default().push(arrival),
            }
        }
    }

    pub(super) fn checkpoint(&self, frame: &Frame) -> Checkpoint {
        let (nodes, records, halts) =
            (self.draft.len(), self.journal.records.len(), self.draft.halts.len());
        Checkpoint { nodes, records, halts, context: frame.context, pending: frame.pending.clone() }
    }

    pub(super) fn roll_back(&mut self, frame: &mut Frame, to: &Checkpoint) {
        self.draft.truncate(to.nodes);
        self.journal.records.truncate(to.records);
        self.draft.halts.truncate(to.halts);
        frame.context = to.context;
        frame.pending.clone_from(&to.pending);
    }

    /// Whether anything has been refused since the checkpoint.
    pub(super) fn refused_since(&self, checkpoint: &Checkpoint) -> bool {
        self.journal.refusals(checkpoint.records).next().is_some()
    }

    /// The edges made since the checkpoint that leave the loop just run.
    pub(super) fn exits_since(&self, frame: &Frame, checkpoint: &Checkpoint) -> Vec<Arrival> {
        let all = frame.pending.values().flatten().chain(&self.draft.halts);
        let mut exits: Vec<_> =
            all.filter(|arrival| arrival.from.index() >= checkpoint.nodes).cloned().collect();
        exits.sort_by_key(|arrival| (arrival.from, arrival.condition));
        exits
    }

    /// Gives the callee its own copy of each struct that is passed by value.
    fn copy_struct_arguments(&mut self, frame: &mut Frame, at: &mut Cursor) {
        for parameter in &frame.function.parameters {
            let (Some(size), &[value]) = (parameter.by_value, &parameter.values[..]) else {
                continue;
            };
            let local = crate::program::Local {
                name: parameter.name.clone(),
                private: false,
                holds_pointers: true,
                size,
                align: 1,
            };
            let (copy, from) = (self.memory.local(&mut self.terms, &local), frame.values[value]);
            let source =
                crate::memory::Source::Copy { from, length: self.terms.like(from, size.into()) };
            at.memory = self.memory.write(&mut self.terms, at.memory, copy, 1, source);
            frame.values[value] = copy;
        }
    }
}
