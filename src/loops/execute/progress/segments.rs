//! Follows every path from one block of a region, until it takes a back edge or leaves.
//!
//! So the first pass of a loop is followed together with the code that enters it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::instructions::Split;
use super::region::Region;
use super::relations::Relations;
use crate::loops::execute::frame::{Frame, State};
use crate::loops::execute::instructions::{Going, Running};
use crate::loops::execute::plan::{Edge, Way, used};
use crate::loops::execute::value::Value;
use crate::loops::execute::{End, GaveUp, Machine, Part, Path};
use crate::program::{BlockId, LoopId, Operand, Terminator, ValueId};

/// The most paths that wait at one block, and the most splits of one path within a block.
const MOST_PATHS: usize = 96;
const MOST_SPLITS: usize = 64;

/// A path with its relations.
#[derive(Clone)]
pub struct Track {
    pub state: State,
    pub relations: Relations,
}

/// The paths from one block.
pub struct Segments<'a, 'p> {
    region: &'a Region<'a, 'p>,
    frame: &'a mut Frame<'p>,
    /// By lap, and then by rank.
    waiting: BTreeMap<((bool, u32), BlockId), Vec<Track>>,
    done: Vec<(End, Track)>,
    /// Gets the loops whose header is run.
    entered: &'a mut BTreeSet<LoopId>,
    splits: usize,
}

impl<'a, 'p> Segments<'a, 'p> {
    pub fn new(
        region: &'a Region<'a, 'p>,
        frame: &'a mut Frame<'p>,
        entered: &'a mut BTreeSet<LoopId>,
    ) -> Self {
        Self { region, frame, waiting: BTreeMap::new(), done: Vec::new(), entered, splits: 0 }
    }

    /// Where the paths end that start at a block with the frame's values.
    pub fn follow(
        mut self,
        machine: &mut Machine<'_, '_, 'p>,
        start: BlockId,
        (path, relations): (Path, Relations),
    ) -> Result<Vec<(End, Track)>, GaveUp> {
        self.run_block(machine, start, path, relations)?;
        while let Some(((_, block), tracks)) = self.waiting.pop_first() {
            for Track { state, relations } in tracks {
                let path = self.frame.restore(block, state);
                match self.region.plain_loop(block) {
                    Some(id) => self.run_loop(machine, (id, block), path, relations)?,
                    None => self.run_block(machine, block, path, relations)?,
                }
            }
        }
        Ok(self.done)
    }

    fn run_block(
        &mut self,
        machine: &mut Machine<'_, '_, 'p>,
        block: BlockId,
        path: Path,
        relations: Relations,
    ) -> Result<(), GaveUp> {
        let (mut at, head) = (Running::new(block, path, None), self.region.plan.blocks[block].head);
        self.entered.extend(head.filter(|_| self.region.holds(block)).map(|it| it.id));
        machine.start_block(self.region.plan, &mut at)?;
        self.run_rest(machine, at, relations, 0)
    }

    fn run_rest(
        &mut self,
        machine: &mut Machine<'_, '_, 'p>,
        mut at: Running,
        mut relations: Relations,
        first: usize,
    ) -> Result<(), GaveUp> {
        machine.check(self.frame)?;
        let plan = self.region.plan;
        for n in first..plan.function.blocks[at.block].instructions.len() {
            let going = machine.relate((self.frame, self.region), (&mut at, &mut relations), n)?;
            if let Some(path) = machine.halted.take() {
                self.end(End::Halt, State::of(path), &relations)?;
            }
            match going {
                Ok(Going::On) => {}
                Ok(Going::Ended) => return Ok(()),
                Err(split) => return self.split(machine, (&at, &relations), n, &split),
            }
        }
        let (edges, values) = (&plan.blocks[at.block].edges, self.frame.values.clone());
        for edge in edges {
            if edges.len() == 1 || machine.assume_edge(self.frame, at.block, edge, &mut Vec::new())
            {
                self.leave(machine, &at, edge, relations.clone())?;
            }
            self.frame.values.clone_from(&values);
        }
        Ok(())
    }

    /// Runs the `n`th instruction again, on each side of a split.
    fn split(
        &mut self,
        machine: &mut Machine<'_, '_, 'p>,
        (at, relations): (&Running, &Relations),
        n: usize,
        split: &Split,
    ) -> Result<(), GaveUp> {
        self.splits += 1;
        (self.splits < MOST_SPLITS).then_some(()).ok_or(GaveUp::Stuck)?;
        let values = self.frame.values.clone();
        for holds in [true, false] {
            let mut relations = relations.clone();
            machine.steps += relations.known.size() + values.len() as u64 / 8;
            let is_possible = match split {
                Split::Sign(form) => {
                    let side = if holds { form.clone() } else { form.times(-1).shifted(-1) };
                    relations.known.require(&side).ok_or(GaveUp::Stuck)?
                }
                &Split::Truth(id) => {
                    let (operand, truth) = (Operand::Value(id), Value::exactly(holds.into()));
                    relations.decide(self.region.plan, id, holds)
                        && machine.assume(
                            self.frame,
                            (at.block, n),
                            operand,
                            truth,
                            &mut Vec::new(),
                        )
                }
            };
            if is_possible {
                self.run_rest(machine, at.beside(at.path.clone()), relations, n)?;
            }
            self.frame.values.clone_from(&values);
        }
        self.splits -= 1;
        Ok(())
    }

    fn leave(
        &mut self,
        machine: &mut Machine<'_, '_, 'p>,
        at: &Running,
        edge: &Edge,
        mut relations: Relations,
    ) -> Result<(), GaveUp> {
        let (plan, mut path) = (self.region.plan, at.path.clone());
        machine.pay_edge(plan.id, at, edge, &mut path)?;
        let Some(to) = edge.to else {
            let Terminator::Return(results) = &plan.function.blocks[at.block].terminator else {
                return self.end(End::Halt, State::of(path), &relations);
            };
            let values = results.iter().map(|&it| machine.value(self.frame, it)).collect();
            return self.end(End::Return, State { values, ..State::of(path) }, &relations);
        };
        let pass = |&(id, arm): &(ValueId, Operand)| {
            let form =
                self.region.relates(id).then(|| machine.form(self.frame, &mut relations, arm).ok());
            (id, machine.value(self.frame, arm), form.flatten())
        };
        for (id, value, form) in Vec::from_iter(edge.phis.iter().map(pass)) {
            self.frame.values[id] = value;
            relations.set(id, value.base, form);
        }
        self.arrive(machine, (edge.way, to), path, relations)
    }

    /// Runs a loop on ranges alone.
    fn run_loop(
        &mut self,
        machine: &mut Machine<'_, '_, 'p>,
        (id, start): (LoopId, BlockId),
        before: Path,
        relations: Relations,
    ) -> Result<(), GaveUp> {
        let (plan, mut inner) = (Rc::clone(&self.frame.plan), self.frame.inside(id));
        let Part { ends, halted } = machine.run_part(&mut inner, start, before.heap.clone())?;
        if let Some(halted) = halted {
            self.end(End::Halt, State::of(before.then(halted)), &relations)?;
        }
        let is_inside = |block| plan.shape.forest.contains(id, block);
        let is_older = |value: ValueId| !plan.homes[value].is_some_and(is_inside);
        for (end, state) in ends {
            let End::Block(to) = end else {
                self.end(end, State { path: before.then(state.path), ..state }, &relations)?;
                continue;
            };
            let (path, mut after) = (before.then(self.frame.restore(to, state)), relations.clone());
            after.retain(is_older);
            after.cells.clear();
            for phi in &plan.function.blocks[to].phis {
                let base = self.frame.values[phi.result].base;
                let arms = phi.incoming.iter().filter(|arm| is_inside(arm.0));
                let form = |arm| relations.get(used([arm]).find(|&it| is_older(it))?, base);
                let same = arms.map(|arm| form(arm.1)).reduce(|a, b| a.filter(|_| a == b));
                after.set(phi.result, base, same.flatten().cloned());
            }
            self.arrive(machine, (plan.way(start, to), to), path, after)?;
        }
        Ok(())
    }

    /// Takes a path to a block whose phis are set.
    fn arrive(
        &mut self,
        machine: &mut Machine<'_, '_, 'p>,
        (way, to): (Way, BlockId),
        path: Path,
        mut relations: Relations,
    ) -> Result<(), GaveUp> {
        let (plan, is_plain) = (self.region.plan, self.region.plain_loop(to).is_some());
        let block = &plan.blocks[to];
        relations.retain(|id| block.live.binary_search(&id).is_ok());
        let goes_round = way.is_back && relations.lap().is_none() && self.region.may_go_round(to);
        if goes_round {
            relations.go_round(to);
        }
        let ends = !self.region.holds(to) || way.is_back && !goes_round;
        let mut live = block.live.iter().filter(|_| ends || is_plain);
        if !live.all(|&id| machine.refresh(self.frame, &mut relations, id)) {
            return Ok(());
        }
        let state = self.frame.save(to, path);
        if ends {
            return self.end(End::Block(to), state, &relations);
        }
        let tracks = self.waiting.entry(((relations.lap().is_some(), block.rank), to)).or_default();
        match tracks.iter_mut().find(|it| it.relations.is_same(&relations)) {
            Some(known) => {
                let widths = block.live.iter().map(|&id| plan.function.widths[id]);
                machine.join(&mut known.state, state, widths);
            }
            None => tracks.push(Track { state, relations }),
        }
        (tracks.len() <= MOST_PATHS).then_some(()).ok_or(GaveUp::Stuck)
    }

    fn end(&mut self, end: End, state: State, relations: &Relations) -> Result<(), GaveUp> {
        self.done.push((end, Track { state, relations: relations.clone() }));
        (self.done.len() <= 2 * MOST_PATHS).then_some(()).ok_or(GaveUp::Stuck)
    }
}
