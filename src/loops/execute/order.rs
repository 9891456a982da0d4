//! Runs a nest of loops that share their progress: a scanner, a partition, a record parser.
//!
//! Joining such a nest's paths would pair the dearest pass with the least progress. So paths whose
//! cursors differ stay apart, and a step that may be one of a few is taken each way. That is
//! affordable only if each place of the cursors is run once, after all paths to it have come in. A
//! probe finds that order. No bound rests on the probe, since any order is safe.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet, FxHasher};

use super::cursors::Extent;
use super::frame::{Frame, Turn};
use super::heap::Heap;
use super::instructions::Running;
use super::plan::{BlockPlan, Head, Plan};
use super::recall::{Names, Recall};
use super::value::{FLOATS, NUMBER, Value};
use super::{GaveUp, Machine, Part, Path};
use crate::program::{AnnotationId, BlockId, Kind, LoopId, ValueId};

/// The most ways that a path is split: by one step, and by its cursors at a header.
const MOST_STEPS: u64 = 256;
pub const MOST_PLACES: u64 = 1 << 12;
const MOST_ENDS: u64 = 128;

/// A block where paths meet, and a hash of what steers there.
type Place = (BlockId, u64);

pub struct Nest {
    /// The ranks of its blocks, from its lead-in. Its headers wait at the end, after all the others.
    ranks: Range<u32>,
    /// How many loops are around it.
    pub depth: usize,
    /// What its cursors are computed from, and the blocks that make one of those anew.
    steps: FxHashSet<ValueId>,
    splitting: FxHashSet<BlockId>,
    /// Those of the blocks that load a step. Paths meet before they are split there.
    loading: FxHashSet<BlockId>,
    /// Where a ring ends. A range of them would let a cursor go round it twice.
    ends: Vec<ValueId>,
    pub names: Names,
    /// The number of each place, in the order that the probe met them.
    numbers: FxHashMap<Place, usize>,
    /// While probing: the places that each leads to, and the one that is running.
    successors: Vec<Vec<usize>>,
    running: Option<usize>,
    /// After probing: when each is run.
    turns: Option<Vec<u64>>,
}

impl Nest {
    fn new(plan: &Plan, start: BlockId, root: LoopId, extent: Extent) -> Option<Box<Self>> {
        let roots = plan.loops_of(root, extent);
        let Head { depth, next_rank, .. } = plan.blocks[plan.start(roots.last().copied())].head?;
        let ranks = plan.blocks[start].rank..next_rank;
        let mut cursors = plan.all_cursors(root);
        cursors.extend(roots[1..].iter().flat_map(|&tail| plan.compared(tail)));
        let steps = plan.sources(|it| ranks.contains(&plan.blocks[it].rank), &cursors);
        let made = steps.iter().filter(|&&it| plan.definitions[it].is_some());
        let splitting = made.filter_map(|&it| plan.homes[it]).collect();
        let loaded =
            steps.iter().filter(|&&it| matches!(plan.definitions[it], Some(Kind::Load { .. })));
        let loading = loaded.filter_map(|&it| plan.homes[it]).collect();
        let (numbers, successors, running, turns) = Default::default();
        let mut names = Names::default();
        names.keeps_two = plan.compares_loads(root);
        Some(Box::new(Self {
            ranks,
            depth,
            steps,
            splitting,
            loading,
            ends: plan.ring_ends(root),
            names,
            numbers,
            successors,
            running,
            turns,
        }))
    }

    /// Whether a path that comes to a block is still inside.
    pub fn holds(&self, block: &BlockPlan) -> bool {
        self.ranks.contains(&block.rank) && block.head.is_none_or(|head| head.depth >= self.depth)
    }

    /// Whether a path may run a block more than once while it is inside.
    pub fn repeats(&self, plan: &Plan, block: BlockId) -> bool {
        plan.shape.forest.innermost[block]
            .is_some_and(|id| self.holds(&plan.blocks[plan.start(Some(id))]))
    }

    pub fn splits_in(&self, block: BlockId) -> bool {
        self.splitting.contains(&block)
    }

    /// Notes which path goes on.
    pub fn resume(&mut self, turn: Turn) {
        if turn.0 == self.ranks.end && self.turns.is_none() {
            self.running = Some(!turn.1 as usize);
        }
    }

    /// When a path at a place goes on. `None` if the probe has been there.
    fn turn(&mut self, place: Place) -> Option<Turn> {
        if let Some(turns) = &self.turns {
            return Some((
                self.ranks.end,
                self.numbers.get(&place).map_or(0, |&n| turns[n]),
                place.1,
            ));
        }
        let new = self.numbers.len();
        let number = *self.numbers.entry(place).or_insert(new);
        self.running.into_iter().for_each(|from| self.successors[from].push(number));
        // The newest goes first, so that few wait.
        (number == new).then(|| {
            self.successors.push(Vec::new());
            (self.ranks.end, !(number as u64), place.1)
        })
    }

    /// Puts each place after all that lead to it. `None` if a path comes round to where it was.
    fn sort(&mut self) -> Option<()> {
        let successors = std::mem::take(&mut self.successors);
        let mut awaited = vec![0u32; successors.len()];
        successors.iter().flatten().for_each(|&to| awaited[to] += 1);
        let mut sorted: Vec<_> = (0..awaited.len()).filter(|&n| awaited[n] == 0).collect();
        let (mut turns, mut done) = (vec![0; awaited.len()], 0);
        while let Some(&place) = sorted.get(done) {
            done += 1;
            turns[place] = done as u64;
            for &to in &successors[place] {
                awaited[to] -= 1;
                sorted.extend((awaited[to] == 0).then_some(to));
            }
        }
        self.turns = Some(turns);
        (done == awaited.len()).then_some(())
    }
}

/// Whether a set is worth taking member by member.
pub fn is_few(value: Value, most: u64) -> bool {
    value.base != FLOATS && (1..most).contains(&value.spread())
}

impl Frame<'_> {
    fn steering(&self, block: BlockId) -> u64 {
        let mut hasher = FxHasher::default();
        let is_data = |id: ValueId| self.values[id].extent > 0 && self.recall.name(id).is_some();
        self.plan.blocks[block]
            .steering
            .iter()
            .filter(|&&id| !is_data(id))
            .for_each(|&id| self.values[id].hash(&mut hasher));
        self.recall.hash(&mut hasher);
        hasher.finish()
    }
}

impl<'p> Machine<'_, '_, 'p> {
    /// Takes the frame's values from `start` through a nest, if the probe takes at most `steps`. Also
    /// gives the loops in which an annotation has ended a path.
    pub(super) fn run_in_order(
        &mut self,
        frame: &Frame<'p>,
        (start, root, extent): (BlockId, LoopId, Extent),
        heap: &Heap,
        steps: u64,
    ) -> Result<(Part, BTreeMap<LoopId, AnnotationId>), GaveUp> {
        let mut probe =
            frame.in_order(Nest::new(&frame.plan, start, root, extent).ok_or(GaveUp::Stuck)?);
        let probed = self.attempt(steps, |it| it.run_part(&mut probe, start, heap.clone()))?;
        let mut nest = probed.and(probe.nest).ok_or(GaveUp::Steps)?;
        nest.sort().ok_or(GaveUp::Stuck)?;
        let mut inner = frame.in_order(nest);
        Ok((self.run_part(&mut inner, start, heap.clone())?, inner.cut_in))
    }

    /// Takes a path to a block of its nest. With `may_go_on`, returns it if it runs next.
    pub(super) fn go_on_in_order(
        &mut self,
        frame: &mut Frame<'p>,
        to: BlockId,
        path: Path,
        may_go_on: bool,
    ) -> Option<(BlockId, Path)> {
        let block = &frame.plan.blocks[to];
        if block.head.is_some()
            || frame.nest.as_ref().is_some_and(|nest| nest.loading.contains(&to))
        {
            self.wait_in_order(frame, to, path);
        } else if may_go_on
            && frame.waiting.first_key_value().is_none_or(|it| block.rank < it.0.0.0)
        {
            return Some((to, path));
        } else {
            self.wait_at(frame, (block.rank, 0, frame.steering(to)), to, path);
        }
        None
    }

    fn wait_at(&mut self, frame: &mut Frame<'p>, turn: Turn, to: BlockId, path: Path) {
        let (state, plan) = (frame.save(to, path), &frame.plan);
        let widths = plan.blocks[to].live.iter().map(|&id| plan.function.widths[id]);
        self.wait(frame.waiting.entry((turn, to)), state, widths);
    }

    /// Has a path wait where paths meet, once for each place that its cursors may be in.
    pub(super) fn wait_in_order(&mut self, frame: &mut Frame<'p>, block: BlockId, path: Path) {
        let (plan, mut places, mut split) = (Rc::clone(&frame.plan), 1, Vec::new());
        let Some(nest) = &frame.nest else { return };
        let head = plan.blocks[block].head.filter(|_| nest.holds(&plan.blocks[block]));
        let is_cursor = |id: &&ValueId| {
            head.map_or(nest.steps.contains(id), |it| plan.cursors(it.id).contains(id))
                || nest.ends.contains(id) && is_few(frame.values[**id], MOST_ENDS)
        };
        for &id in plan.blocks[block].live.iter().filter(is_cursor) {
            if is_few(frame.values[id], MOST_PLACES / places) {
                places *= frame.values[id].spread() + 1;
                split.push((id, frame.values[id]));
            }
        }
        self.forks += places - 1;
        for mut rest in 0..places {
            for &(id, all) in &split {
                frame.values[id] = all.member(rest % (all.spread() + 1), plan.function.widths[id]);
                rest /= all.spread() + 1;
            }
            let place = (block, frame.steering(block));
            self.steps += 4;
            if let Some(turn) = frame.nest.as_mut().and_then(|nest| nest.turn(place)) {
                self.wait_at(frame, turn, block, path.clone());
            }
        }
    }

    /// Takes one of the few values that the `n`th instruction has just given to a cursor's step.
    pub(super) fn split_step(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Running,
        n: usize,
    ) -> Result<(), GaveUp> {
        let function = frame.plan.function;
        let results = function.blocks[at.block].instructions[n].kind.results();
        let (&[id], Some(nest)) = (results, &frame.nest) else { return Ok(()) };
        let among =
            Some(frame.values[id]).filter(|&it| it.base == NUMBER && is_few(it, MOST_STEPS));
        // A selection is split by its condition.
        if nest.steps.contains(&id)
            && !frame.plan.is_choice(&function.blocks[at.block].instructions[n].kind)
            && let Some(value) = at.choose(n, among, function.widths[id])
        {
            (frame.values[id], frame.recall) = (value, Recall::default());
            self.fork()?;
        }
        Ok(())
    }
}
