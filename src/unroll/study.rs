//! What a loop changes, learned by running its body from a state in which those things are unknown.
//!
//! The body is run again until it writes nothing that was not already forgotten. The state at the
//! header of any iteration is then an instance of the forgetful one, so what the last run shows (a
//! variable steps by a constant, a test must hold to go on) holds for every iteration.

use rustc_hash::{FxHashMap, FxHashSet};

use super::draft::Arrival;
use super::walk::{Cursor, Frame};
use super::{Purpose, Unroller, thresholds};
use crate::base::error::Result;
use crate::formula::{Epoch, Term, Terms};
use crate::graph::{NodeKind, SummaryId};
use crate::loops::{Counter, Recurrence, Step};
use crate::memory::{Memory, Writes};
use crate::program::{BinaryOp, LoopId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Home {
    Phi(usize),
    Cell((Term, u128, u8)),
}

#[derive(Default)]
pub struct Study {
    writes: Writes,
    /// The variables that change by a constant.
    steps: FxHashMap<Home, Step>,
    /// The pointers that do not stay in the object where they start.
    unbased: FxHashSet<Home>,
    pub recurrence: Recurrence,
}

/// A variable at the header.
struct Forgotten {
    home: Home,
    value: Term,
    unknown: Term,
    first: Term,
}

impl<'p> Unroller<'p> {
    pub(super) fn study(&mut self, frame: &mut Frame<'p>, id: LoopId) -> Result<Study> {
        let checkpoint = self.checkpoint(frame);
        let writes = frame
            .loop_writes
            .get(&id)
            .filter(|_| self.purpose.is_trial())
            .cloned()
            .unwrap_or_default();
        let recurrence = Recurrence { since: self.terms.tick(), ..Recurrence::default() };
        let mut study = Study { writes, recurrence, ..Study::default() };
        let outer = (self.purpose, self.memory.contents.trial_since);
        self.set_purpose(Purpose::Trial { for_cost: self.purpose.needs_cost() });
        self.memory.contents.trial_since.get_or_insert(study.recurrence.since);
        let born = self.terms.len();
        for run in 0.. {
            let (at, variables) = self.forget_loop(frame, id, &study, None);
            self.iterate(frame, id, None)?;
            let back = frame.pending.remove(&Some(at.block)).unwrap_or_default();
            let changed =
                !back.is_empty() && self.learn(&mut study, &at, &variables, &back, born, run);
            self.roll_back(frame, &checkpoint);
            if !changed {
                break;
            }
        }
        self.set_purpose(outer.0);
        self.memory.contents.trial_since = outer.1;
        let mut lasting = study.writes.clone();
        lasting.cells.retain(|cell| self.terms.epoch(cell.0) == Epoch::default());
        lasting.regions.retain(|&base| self.terms.epoch(base) == Epoch::default());
        frame.loop_writes.insert(id, lasting);
        Ok(study)
    }

    /// Returns whether the run forgot too little.
    fn learn(
        &mut self,
        study: &mut Study,
        at: &Cursor,
        variables: &[Forgotten],
        back: &[Arrival],
        born: usize,
        run: usize,
    ) -> bool {
        let meeting = self.draft.meet(&mut self.terms, back);
        let (memory, phis) = self.merge(&meeting, back);
        let mut writes =
            self.memory.writes(&self.terms, at.memory, memory, study.recurrence.since, born);
        if run >= thresholds::PRECISE_RUNS {
            writes.regions.extend(writes.cells.difference(&study.writes.cells).map(|cell| cell.0));
        }
        let mut changed = study.writes.absorb(&writes);
        study.recurrence.continues = Some(meeting.reach);
        study.recurrence.counters.clear();
        study.steps.clear();
        for &Forgotten { home, value, unknown, first } in variables {
            let next = self.value_at(home, memory, &phis);
            let kept = match &mut self.memory.regions.provenance {
                _ if value != unknown => {
                    self.terms.split_pointer(next).0 == self.terms.split_pointer(value).0
                }
                Some(it) => {
                    it.may_be_address(&self.terms, unknown) || !it.may_be_address(&self.terms, next)
                }
                None => true,
            };
            let difference = self.terms.binary(BinaryOp::Sub, next, value);
            let steady =
                self.terms.value(difference).map(|by| Step { by, bits: self.terms.width(value) });
            if !kept {
                changed |= study.unbased.insert(home);
            } else if let Some(step) = steady.or_else(|| {
                Step::round_ring(&self.terms, [first, unknown, next]).filter(|_| value == unknown)
            }) {
                study.recurrence.counters.push(Counter { unknown, first, step });
                study.steps.insert(home, step);
            }
        }
        changed
    }

    fn value_at(&mut self, home: Home, memory: crate::memory::Layer, phis: &[Term]) -> Term {
        match home {
            Home::Phi(n) => phis[n],
            Home::Cell(cell) => {
                let pointer = Memory::cell_pointer(&mut self.terms, cell);
                self.memory.load(&mut self.terms, memory, pointer, cell.2 * 8, cell.2.into())
            }
        }
    }

    /// Replaces the edges into the loop's header by one from a summary node, with the state of any
    /// iteration; or, given `iteration`, with the counters as they are after that many.
    fn forget_loop(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        study: &Study,
        iteration: Option<Term>,
    ) -> (Cursor, Vec<Forgotten>) {
        let header = frame.shape.forest.loops[id].header;
        let arrivals = frame.pending.remove(&Some(header)).unwrap_or_default();
        let (mut at, first_phis) =
            self.open(frame, NodeKind::Summary(SummaryId::new(0)), header, arrivals);
        let entry = at.memory;
        at.memory = self.memory.forget_regions(&mut self.terms, entry, &study.writes);
        let homes = (0..first_phis.len())
            .map(Home::Phi)
            .chain(study.writes.cells.iter().map(|&cell| Home::Cell(cell)));
        let (mut variables, mut phis) = (Vec::new(), Vec::new());
        for home in homes {
            let whole = self.value_at(home, entry, &first_phis);
            let (base, offset) = self.terms.split_pointer(whole);
            let based = self.terms.width(whole) == self.program().pointer_width
                && !study.unbased.contains(&home)
                && self.memory.regions.is_base(&self.terms, base);
            let first = if based { offset } else { whole };
            let unknown = match (iteration, study.steps.get(&home)) {
                (Some(count), Some(&step)) => step.after(&mut self.terms, first, count),
                _ => self.terms.fresh(self.terms.width(whole)),
            };
            // A variable that starts as a plain number is taken to stay one, until a run shows otherwise.
            if let Some(provenance) = &mut self.memory.regions.provenance
                && !study.unbased.contains(&home)
                && (based || !provenance.may_be_address(&self.terms, first))
            {
                provenance.mark_plain(unknown);
            }
            let value = if based { self.terms.offset(base, unknown) } else { unknown };
            match home {
                Home::Phi(_) => phis.push(value),
                Home::Cell(cell) => {
                    let pointer = Memory::cell_pointer(&mut self.terms, cell);
                    at.memory = self.memory.store(&mut self.terms, at.memory, pointer, value);
                }
            }
            variables.push(Forgotten { home, value, unknown, first });
        }
        self.close(&at, 1);
        frame.pending.insert(
            Some(header),
            vec![Arrival { values: phis, ..at.step(&mut self.terms, Terms::TRUE) }],
        );
        (at, variables)
    }

    /// Moves the loop on to its last iteration, and returns the node that stands for the others.
    pub(super) fn skip_ahead(
        &mut self,
        frame: &mut Frame<'p>,
        id: LoopId,
        study: &Study,
        iteration: Option<Term>,
    ) -> Cursor {
        self.forget_loop(frame, id, study, iteration).0
    }
}
