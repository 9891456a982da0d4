//! Phases: counters that decide a branch, as for work that is done every Nth pass.
//!
//! A phase may start anywhere, but the side that does the work tells where it then is. So the paths
//! through a loop stay apart while their phases differ. That is only an order of joining, on which
//! no bound rests.

use std::hash::{Hash, Hasher};

use index_vec::index_vec;
use rustc_hash::{FxHashSet, FxHasher};

use super::frame::Frame;
use super::instructions::Running;
use super::order::{MOST_PLACES, is_few};
use super::plan::{Plan, used};
use super::value::{FLOATS, NUMBER, Value, ones};
use super::{Executor, LEAST_GAIN, Machine, Outside, Path, Paths, Ran, Task, most};
use crate::formula::Term;
use crate::program::{Access, BinaryOp, BlockId, Instruction, Kind, Op, Operand, ValueId, Width};

/// The most values that a phase and its test are made of.
const MOST_VALUES: usize = 32;
/// The most phases in memory, and the most paths that wait in one activation.
const MOST_CELLS: usize = 3;
const MOST_APART: usize = 600;
/// A test of more values than this, as one for a multiple, tells nothing of its phase.
const PLAIN_TEST: usize = 9;
/// How many operations an address may be made of.
const ADDRESS_DEPTH: usize = 3;

/// The steps that may go into runs which gain too little.
const WASTED_STEPS: u64 = 5_000_000;
/// Such a run needs at least this many times the steps of the one before it.
const GROWTH: u64 = 4;

impl<'p> Executor<'p> {
    /// Runs a task again with its phases apart, if that is affordable and costs less.
    pub(super) fn rerun_by_phases(
        &mut self,
        outside: &mut Outside<'_, 'p>,
        task: Task,
        inputs: &[Term],
        ran: &mut Ran,
    ) -> Option<Ran> {
        let (cost, seen) = (most(ran)?, &mut ran.as_mut().ok()?.1);
        let most_steps =
            task.most_steps.min(2 * WASTED_STEPS.saturating_sub(self.lessons.wasted_steps));
        (seen.has_phases && seen.steps.saturating_mul(GROWTH) < most_steps).then_some(())?;
        self.plain_runs.clone_from(&seen.loops);
        let (before, task) =
            (self.steps, Task { paths: Paths::ByPhases, most_steps, is_spare: true, ..task });
        let (mut again, _) = self.run_once(outside, task, inputs);
        tracing::debug!(cost, apart = ?most(&again), steps = self.steps - before, "executed by phases");
        if most(&again).is_none_or(|it| it >= cost - cost / LEAST_GAIN) {
            self.lessons.wasted_steps += self.steps - before;
            // Many classes need more patience than one path does.
            seen.is_coarse |= again.is_ok_and(|it| it.1.has_classes && it.1.is_coarse);
            return None;
        }
        if let Ok((_, own)) = &mut again {
            // More patience is weighed by what the plain run has taken.
            own.steps = seen.steps;
            // The plain run's counts rest on these.
            own.exceeded.extend(seen.exceeded.iter().filter(|_| own.has_classes));
        }
        Some(again)
    }
}

impl Plan<'_> {
    /// Marks the branches that a phase decides, and the values that it is made of.
    pub(super) fn find_phases(&mut self) {
        let (function, forest) = (self.function, &self.shape.forest);
        self.phases = index_vec![false; function.widths.len()];
        let (mut marked, mut tests) = (Vec::new(), Vec::new());
        let stored = function.instructions().filter_map(|it| match it.kind {
            Kind::Store { value, .. } => self.arithmetic(value),
            _ => None,
        });
        let stored: Vec<_> = stored.filter(|all| all.iter().any(|&it| self.is_step(it))).collect();
        let mut stepped: FxHashSet<_> = stored.iter().flatten().copied().collect();
        // Code that is not optimised for speed loads a counter again for each use.
        let cell = |it: &Instruction| match it.kind {
            Kind::Store { value, access } if used([value]).any(|it| stepped.contains(&it)) => {
                Some(access.pointer)
            }
            _ => None,
        };
        let cells: FxHashSet<_> = function.instructions().filter_map(cell).collect();
        stepped.extend(function.instructions().filter_map(|it| match it.kind {
            Kind::Load { result, access } if cells.contains(&access.pointer) => Some(result),
            _ => None,
        }));
        for (at, block) in function.blocks.iter_enumerated() {
            let stays = |to| forest.innermost[at].is_none_or(|id| forest.contains(id, to));
            let successors = block.terminator.successors();
            if let &[tested] = block.terminator.operands()
                && successors.len() > 1
                && successors.into_iter().all(stays)
                && let Some(values) = self.phase(at, tested, &stepped)
            {
                // A call to a division stands between the store of the phase and its test.
                let is_far = |&it: &ValueId| self.is_remainder(it) && self.homes[it] != Some(at);
                let is_tangled = values.len() > PLAIN_TEST || values.iter().any(is_far);
                marked.extend(values.iter().map(|&it| (it, is_tangled)));
                self.blocks[at].tests_phase = true;
                // The remainder may be in the test, or in the phase that is stored for the next.
                let is_own =
                    |all: &&Vec<_>| all.iter().any(|&it| self.is_load(it) && values.contains(&it));
                let all = self
                    .arithmetic(tested)
                    .into_iter()
                    .chain(stored.iter().filter(is_own).cloned());
                tests.extend(all.map(|all| (at, all)));
            }
            // A callee may reset its counter and say so, without a branch.
            for instruction in block.instructions.iter().filter(|_| forest.innermost[at].is_none())
            {
                if let Kind::Compute { result, op: Op::Select, ref args } = instruction.kind
                    && stepped.contains(&result)
                    && let Some(values) = self.phase(at, args[0], &stepped)
                {
                    marked.extend(values.into_iter().chain([result]).map(|it| (it, false)));
                    self.blocks[at].selects_phase = true;
                }
            }
        }
        tests.iter().for_each(|(at, values)| self.find_period(*at, values));
        self.tangled =
            marked.iter().filter(|it| it.1 && self.is_load(it.0)).map(|it| it.0).collect();
        marked.into_iter().for_each(|it| self.phases[it.0] = true);
        // The paths may meet before the new phase is stored.
        for phi in function.blocks.iter().flat_map(|block| &block.phis) {
            let is_fed = used(phi.incoming.iter().map(|arm| arm.1)).any(|it| self.phases[it]);
            self.phases[phi.result] |= is_fed && stepped.contains(&phi.result);
        }
    }

    /// The values that vary in what a block tests, if a phase is among them. A limit is left out,
    /// or each test of it would part the paths.
    fn phase(
        &self,
        at: BlockId,
        tested: Operand,
        stepped: &FxHashSet<ValueId>,
    ) -> Option<Vec<ValueId>> {
        let (forest, mut values) = (&self.shape.forest, self.arithmetic(tested)?);
        let is_cell = |it: &ValueId| self.is_load(*it) && stepped.contains(it);
        let is_header =
            |home: BlockId| self.blocks[home].head.is_some_and(|it| forest.contains(it.id, at));
        let is_carried =
            |&it: &ValueId| self.definitions[it].is_none() && self.homes[it].is_some_and(is_header);
        let is_counter = values.iter().any(is_carried) && values.iter().any(|&it| self.is_step(it));
        (is_counter || values.iter().any(is_cell)).then_some(())?;
        let is_inside =
            |home: BlockId| forest.innermost[at].is_none() || forest.innermost[home].is_some();
        values.retain(|it| {
            if self.is_load(*it) { is_cell(it) } else { self.homes[*it].is_some_and(is_inside) }
        });
        Some(values)
    }

    fn is_load(&self, id: ValueId) -> bool {
        matches!(self.definitions[id], Some(Kind::Load { .. }))
    }

    fn is_remainder(&self, id: ValueId) -> bool {
        use BinaryOp::{SRem, URem};
        matches!(self.definitions[id], Some(Kind::Compute { op: Op::Binary(URem | SRem), .. }))
    }

    fn is_step(&self, id: ValueId) -> bool {
        matches!(self.definitions[id], Some(Kind::Compute { op: Op::Binary(BinaryOp::Add | BinaryOp::Sub), args, .. })
            if matches!(args[1], Operand::Const { .. }))
    }

    /// All that an operand is made of, if that is a little arithmetic on cells that stay in place.
    fn arithmetic(&self, operand: Operand) -> Option<Vec<ValueId>> {
        let (mut found, mut work) = (Vec::new(), Vec::from_iter(used([operand])));
        while let Some(id) = work.pop() {
            if found.contains(&id) {
                continue;
            }
            found.push(id);
            let Some(home) = self.homes[id] else { continue };
            match self.definitions[id] {
                _ if found.len() > MOST_VALUES => return None,
                Some(Kind::Compute { op: Op::Binary(BinaryOp::Xor), .. })
                    if self.function.widths[id] > 1 =>
                {
                    return None;
                }
                Some(Kind::Compute { op: Op::Float(_) | Op::FloatCompare(_), .. }) => return None,
                Some(Kind::Compute { args, .. }) => work.extend(used(args.iter().copied())),
                Some(Kind::Load { access, .. })
                    if !access.volatile && self.is_fixed(access.pointer, ADDRESS_DEPTH) => {}
                Some(_) if self.shape.forest.innermost[home].is_none() => {}
                Some(_) => return None,
                None => {
                    let phi = self.function.blocks[home].phis.iter().find(|it| it.result == id)?;
                    work.extend(used(phi.incoming.iter().map(|arm| arm.1)));
                }
            }
        }
        Some(found)
    }

    /// Whether no loop changes an operand.
    fn is_fixed(&self, operand: Operand, depth: usize) -> bool {
        used([operand]).all(|id| match self.definitions[id] {
            _ if self.homes[id].is_none_or(|home| self.shape.forest.innermost[home].is_none()) => {
                true
            }
            Some(Kind::Compute { args, .. }) => {
                depth > 0 && args.iter().all(|&it| self.is_fixed(it, depth - 1))
            }
            _ => false,
        })
    }
}

/// One spelling for all numbers with the same low bits.
fn canonical(value: Value, width: Width) -> Value {
    let low = if value.stride == 0 { 0 } else { ones(value.stride) };
    let is_whole = value.base == NUMBER && value.extent > 0 && value.extent | low == ones(width);
    if is_whole { Value { start: value.start & low, ..value } } else { value }
}

impl<'p> Machine<'_, '_, 'p> {
    /// A phase has been loaded through this pointer.
    pub(super) fn note_phase(&mut self, frame: &Frame, pointer: Value, size: u8) {
        let cells = &mut self.phase_cells;
        if pointer.extent == 0
            && pointer.base != FLOATS
            && !cells.contains(&(pointer, size))
            && frame.may_repeat()
        {
            cells.insert(0, (pointer, size));
            cells.truncate(MOST_CELLS);
        }
    }

    /// Takes each value of a byte that has just been loaded, where no test would tell them apart.
    pub(super) fn split_byte(
        &mut self,
        frame: &mut Frame,
        at: &mut Running,
        result: ValueId,
        pointer: Value,
    ) {
        let all = frame.values[result];
        if frame.plan.function.widths[result] != 8
            || all.base != NUMBER
            || all.extent == 0
            || at.is_choosing()
            || !frame.plan.tangled.contains(&result)
            || frame.plan.periods.contains_key(&result)
            || !self.parts_phases(frame, Some(at.block))
            || !self.outside.is_stable(pointer, 1)
        {
            return;
        }
        self.forks += 1;
        self.split(frame, at, result, Some(pointer), (0..=all.spread()).map(|n| all.member(n, 8)));
    }

    /// Goes on with one path for each piece of a result, and of the cell that it was loaded from.
    pub(super) fn split(
        &mut self,
        frame: &mut Frame,
        at: &mut Running,
        result: ValueId,
        cell: Option<Value>,
        pieces: impl IntoIterator<Item = Value>,
    ) {
        let size = frame.plan.function.widths[result] / 8;
        for piece in pieces {
            let mut path = at.path.clone();
            if let Some(pointer) = cell {
                self.steps += path.heap.store(self.outside, pointer, size.into(), Some(piece));
            }
            at.others.push((path, vec![piece]));
        }
        if let Some((path, values)) = at.others.pop() {
            (at.path, frame.values[result]) = (path, values[0]);
        }
    }

    /// Whether the paths to a block stay apart by their phases. They may take half of the steps.
    pub(super) fn parts_phases(&self, frame: &Frame, to: Option<BlockId>) -> bool {
        self.task.paths == Paths::ByPhases
            && (frame.is_repeated
                || to.is_some_and(|it| frame.plan.shape.forest.innermost[it].is_some()))
            && !frame.is_one_pass
            && !self.is_in_nest
            && frame.waiting.len() < MOST_APART
            && self.steps < self.task.most_steps / 2
    }

    /// A hash of the phases of a path, which needs these values from here on.
    pub(super) fn phase(&mut self, frame: &Frame, live: &[ValueId], path: &Path) -> u64 {
        let (mut hasher, period) = (FxHasher::default(), self.period);
        let mut add = |value: Value, width| match period.filter(|_| value.odd > 1) {
            Some(period) => period.key(value).hash(&mut hasher),
            None => canonical(value, width).hash(&mut hasher),
        };
        for &id in live.iter().filter(|&&id| frame.plan.phases[id]) {
            add(frame.values[id], frame.plan.function.widths[id]);
        }
        for &(pointer, size) in &self.phase_cells {
            if self.outside.is_stable(pointer, size) {
                add(path.heap.load(self.outside, pointer, size, false), size * 8);
            }
        }
        hasher.finish()
    }

    /// Makes a block's last stores again, and puts back the phases and sizes that it has loaded, with the values
    /// that its branch has narrowed.
    pub(super) fn store_again(&mut self, frame: &Frame<'p>, block: BlockId, path: &mut Path) {
        let kinds = frame.plan.function.blocks[block].instructions.iter().map(|it| &it.kind);
        let is_plain = |it: &&Kind| {
            matches!(it, Kind::Store { .. } | Kind::Load { .. } | Kind::Compute { .. })
        };
        let last: Vec<_> = kinds.rev().take_while(is_plain).collect();
        for kind in last.into_iter().rev() {
            match *kind {
                Kind::Store { value, access } => self.store(frame, path, value, access),
                Kind::Load { result, access }
                    if frame.plan.phases[result]
                        || frame.size.is_some() && is_few(frame.values[result], MOST_PLACES) =>
                {
                    self.put_back(frame, path, result, access)
                }
                _ => {}
            }
        }
    }

    /// Tells a cell what has been found out about the value that was just loaded from it.
    pub(super) fn put_back(
        &mut self,
        frame: &Frame,
        path: &mut Path,
        loaded: ValueId,
        access: Access,
    ) {
        let (pointer, size) =
            (self.pointer(frame, access.pointer), frame.plan.function.widths[loaded] / 8);
        if !access.volatile && self.outside.is_stable(pointer, size) {
            self.steps +=
                path.heap.store(self.outside, pointer, size.into(), Some(frame.values[loaded]));
        }
    }
}
