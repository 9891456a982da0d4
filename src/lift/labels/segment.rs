//! The machine code from one block label to the next ones.
//!
//! Each edge of the walker's flow becomes a step, or an error. None is left out.

use std::collections::BTreeMap;
use std::rc::Rc;

use petgraph::graph::NodeIndex;
use rustc_hash::FxHashMap;

use super::Timer;
use super::paths::{self, Callee, End, Paths, Point, Segment, Step};
use crate::base::error::{Error, Result};
use crate::lift::flow::{self, Action, DeadEnd};
use crate::program::{Block, Call, Kind, Operand, Terminator};
use crate::thumb::{Class, Instruction};
use crate::timing::model::{Outcome, Timed};

/// Follows the code of one block.
pub struct Tracer<'a> {
    pub timer: &'a Timer<'a>,
    pub block: &'a Block,
}

pub fn stuck(cause: impl Into<String>) -> Error {
    Error::no_bound(cause)
        .help("move that code into a function of its own, and give its cost with --call-cost")
        .help("or analyse the linked image")
}

pub fn is_indirect(kind: &Kind) -> bool {
    matches!(kind, Kind::Call(Call { callee, .. }) if !matches!(callee, Operand::Function(_)))
}

impl Tracer<'_> {
    /// Paths that start with the instruction at `start`.
    pub fn paths(&self, start: u32) -> Result<BTreeMap<End, Paths>> {
        let (mut graph, start) = (Segment::new(), self.code(start));
        let mut nodes = FxHashMap::from_iter([(start, graph.add_node(start))]);
        let mut next = 0;
        while next < graph.node_count() {
            let from = NodeIndex::new(next);
            next += 1;
            let Point::Code(at) = graph[from] else { continue };
            for (step, to) in self.steps(at).map_err(|error| self.placed(error, at))? {
                let to = *nodes.entry(to).or_insert_with(|| graph.add_node(to));
                graph.add_edge(from, to, step);
            }
        }
        let has_barrier =
            graph.edge_weights().any(|step| self.timer.model.assumes_barrier(&step.instruction));
        let repeats = self.break_loops(&mut graph)?;
        let mut ends = paths::longest(&graph)
            .ok_or_else(|| stuck("the machine code has a loop that the IR does not"))?;
        for paths in ends.values_mut() {
            paths.charge(repeats.cycles);
            (paths.repeats, paths.has_barrier) = (repeats, has_barrier);
        }
        Ok(ends)
    }

    /// Gives an error the source line of the instruction at `at`.
    pub fn placed(&self, error: Error, at: u32) -> Error {
        match self.timer.program.place(self.timer.landmarks.position(at)) {
            Some(place) => error.at(place),
            None => error,
        }
    }

    pub fn is_assembly(&self, at: u32) -> bool {
        self.timer.landmarks.statement(at).is_some()
    }

    fn halts(&self) -> bool {
        matches!(self.block.terminator, Terminator::Halt)
    }

    /// The instruction at `at`, past any block labels.
    fn code(&self, at: u32) -> Point {
        let Timer { flow, landmarks, .. } = self.timer;
        let is_data = |node: &flow::Node| {
            matches!(node.action, Action::DeadEnd(DeadEnd::Data | DeadEnd::Outside))
        };
        let is_past = at != flow.entry && landmarks.function_at(at).is_some()
            || !self.is_assembly(at) && flow.nodes.get(&at).is_none_or(is_data);
        if is_past { Point::End(End::Edge) } else { Point::Code(at) }
    }

    /// What control meets at `at`, where it passes the block labels from number `from` on.
    fn arrival(&self, at: u32, from: usize) -> Point {
        let block = self.timer.landmarks.block_at(self.timer.id, at, from);
        block.map_or_else(|| self.code(at), |block| Point::End(End::Block(block)))
    }

    /// What a jump from `this` to `to` meets.
    fn landings(&self, this: &Instruction, to: u32) -> Result<Vec<Point>> {
        let landmarks = self.timer.landmarks;
        // Block labels stand between statements. Only one that is left by its end passes any.
        Ok(match (landmarks.statement(this.address), landmarks.landings(this.address)) {
            (Some((start, end)), _) if (start..end).contains(&to) => vec![Point::Code(to)],
            (Some((_, end)), _) if to == end => vec![self.arrival(to, 0)],
            (Some(_), _) => {
                return Err(stuck(format!("`{}` jumps out of its inline assembly", this.name)));
            }
            (None, Some(landings)) => {
                let here = landings.iter().filter(|landing| landing.0 == to);
                here.map(|landing| self.arrival(to, landing.1)).collect()
            }
            (None, None) if landmarks.block_at(self.timer.id, to, 0).is_none() => {
                vec![self.code(to)]
            }
            (None, None) => return Err(self.lost(this)),
        })
    }

    fn lost(&self, this: &Instruction) -> Error {
        let within = if self.is_assembly(this.address) { " in inline assembly" } else { "" };
        stuck(format!("`{}`{within} leaves for an unknown place", self.timer.text(this)))
    }

    /// The addresses that a jump leads to. The compiler's text lists those of its own jumps, so
    /// they need no proof; the walker has followed at least those.
    fn targets(&self, this: &Instruction, action: &Action) -> Result<Vec<u32>> {
        let (landmarks, mut found) = (self.timer.landmarks, action.targets(this.end()));
        let is_listed = |&to: &u32| landmarks.has_label(to, ".LJTI");
        if let Some(landings) = landmarks.landings(this.address) {
            let mut listed: Vec<_> = landings.iter().map(|landing| landing.0).collect();
            listed.sort_unstable();
            listed.dedup();
            // One that the walker has passed over holds no code, or is refused where it leads.
            return Ok(listed);
        }
        match action {
            Action::Jump(_) | Action::Computed { is_complete: true, .. } => {}
            Action::Table(_) if this.class == Class::TableBranch => {}
            _ if !self.is_assembly(this.address) && found.first().is_some_and(is_listed) => {
                let row = found.iter().take_while(|&&to| !landmarks.has_label(to, ".LBB"));
                found.truncate(row.count());
            }
            _ => return Err(self.lost(this)),
        }
        Ok(found)
    }

    /// Whom `this` calls, and what reaching it costs beyond the instruction.
    fn callee(&self, this: &Instruction, callee: &flow::Callee) -> Result<(Callee, Timed)> {
        let by_pointer = || self.block.instructions.iter().any(|it| is_indirect(&it.kind));
        let is_called =
            |to| self.block.callees().any(|id| self.timer.landmarks.entry(id) == Some(to));
        let is_assembly = self.is_assembly(this.address);
        match *callee {
            flow::Callee::Direct(to) if this.class == Class::Branch => {
                Ok((Callee::Named(self.timer.name(to)), self.timer.veneer(this.address, to)))
            }
            flow::Callee::Direct(to) if is_assembly || !by_pointer() || is_called(to) => {
                Ok((Callee::Named(self.timer.name(to)), Timed::default()))
            }
            _ if is_assembly => Err(self.lost(this)),
            _ => Ok((Callee::Indirect, Timed::default())),
        }
    }

    /// Leaving the function from assembly skips code that the IR runs, and goes on in the caller
    /// where the IR may end the path. Only a root that halts here has neither.
    fn exit(&self, this: &Instruction) -> Result<Point> {
        if self.is_assembly(this.address) && !(self.halts() && self.timer.is_root) {
            let text = self.timer.text(this);
            return Err(stuck(format!("`{text}` in inline assembly leaves the function")));
        }
        Ok(Point::End(End::Exit))
    }

    fn steps(&self, at: u32) -> Result<Vec<(Step, Point)>> {
        let Timer { flow, model, landmarks, .. } = self.timer;
        let dead_end = |cause: DeadEnd| match self.is_assembly(at) {
            true => stuck(format!("{cause}, in inline assembly")),
            false => stuck(cause.to_string()),
        };
        let node = flow.nodes.get(&at).ok_or_else(|| dead_end(DeadEnd::Data))?;
        let this = match (&node.instruction, &node.action) {
            (_, &Action::DeadEnd(cause)) => return Err(dead_end(cause)),
            (this, _) => this.as_ref().ok_or_else(|| dead_end(DeadEnd::Data))?,
        };
        let instruction = |at| flow.nodes.get(&at)?.instruction.as_deref();
        let (after, next) = (this.end(), instruction(this.end()));
        let mut steps = Vec::new();
        let mut go = |outcome, timed: Timed, callee: Option<Callee>, points: Vec<Point>| {
            let step = Step { instruction: Rc::clone(this), outcome, timed, callee };
            steps.extend(points.into_iter().map(|to| (step.clone(), to)));
        };
        // A path that halts may do so after any of its instructions.
        let onward = || {
            let halt = self.halts().then_some(Point::End(End::Halt));
            Vec::from_iter([self.arrival(after, 0)].into_iter().chain(halt))
        };
        if this.is_conditional() {
            go(Outcome::Skipped, model.cost(this, Outcome::Skipped, next)?, None, onward());
        }
        let outcome = if this.is_jump() { Outcome::Taken } else { Outcome::Executed };
        let timed = model.cost(this, outcome, next)?;
        let landing = |to| model.landing(instruction(to));
        let is_own = landmarks.landings(at).is_some();
        let leaves_statement = || landmarks.statement(at).is_none_or(|it| it.0 != flow.entry);
        let action = match node.action {
            // To a label of the compiler's, this would be a loop.
            Action::Jump(to) if to == flow.entry && !is_own && leaves_statement() => {
                &Action::TailCall(flow::Callee::Direct(to))
            }
            _ => &node.action,
        };
        match action {
            Action::Next if this.class == Class::Trap && self.halts() => {
                go(outcome, timed, None, vec![Point::End(End::Halt)]);
            }
            Action::Next => go(outcome, timed, None, onward()),
            Action::Trap => go(outcome, timed, None, self.past_the_end(after)),
            Action::Return => go(outcome, timed, None, vec![self.exit(this)?]),
            Action::TailCall(callee) if !is_own => {
                let (callee, veneer) = self.callee(this, callee)?;
                go(outcome, timed.and(veneer), Some(callee), vec![self.exit(this)?]);
            }
            // The callee's return lands on the next instruction, and that is paid for here.
            Action::Call { callee, returns } if !is_own => {
                let (callee, veneer) = self.callee(this, callee)?;
                let points = if *returns { onward() } else { self.past_the_end(after) };
                let back = if *returns { landing(after) } else { Timed::default() };
                go(outcome, timed.and(veneer).and(back), Some(callee), points);
            }
            _ => {
                for to in self.targets(this, action)? {
                    go(outcome, timed.clone().and(landing(to)), None, self.landings(this, to)?);
                }
            }
        }
        Ok(steps)
    }

    /// Where a trap or a call leads that does not come back. Blocks with no code may follow it.
    fn past_the_end(&self, after: u32) -> Vec<Point> {
        let block = self.timer.landmarks.block_at(self.timer.id, after, 0);
        let block = block.filter(|block| self.block.terminator.successors().contains(block));
        vec![Point::End(block.map_or(End::Halt, End::Block))]
    }
}
