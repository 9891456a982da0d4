//! Answers whether some conditions of one part can hold together.
//!
//! It remembers every assignment that it has seen, guessed or solved for, and which conditions
//! each makes true. Most questions with the answer yes are settled from those.

use fastrand::Rng;
use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;

use super::board::Board;
use super::conditions::{ConditionId, Conditions, PartId};
use crate::formula::{Evaluator, Term, Terms};
use crate::program::signed;
use crate::smt::{Answer, BitSolver, Effort, Session};

/// Small parts share a solver up to this size, for a solver is dear to make.
const SHARED_GATES: usize = 1500;
/// A part whose inputs have at most this many values in all is tried on each.
const ALL_VALUES: u128 = 256;

/// How many moves in a row local search may waste before the solver is asked.
const PATIENCE: usize = 40;
/// How many terms it evaluates in the time of one unit of work.
const TERMS_PER_WORK: usize = 16;
/// After it has failed this often in a row, most questions go straight to the solver.
const FUTILE: usize = 12;

pub type SampleId = usize;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Holds(SampleId),
    /// These of them cannot hold together.
    Conflict(Vec<ConditionId>),
    Unknown,
}

struct Samples<'a> {
    values: Evaluator<'a>,
    /// For each sample, the value of each of the part's leaves.
    inputs: Vec<Vec<u128>>,
    /// Whether the samples are all that there are.
    complete: bool,
    /// One solver for queries of light conditions alone, which stays small, and one for the rest.
    solvers: [Option<usize>; 2],
    /// How many short local searches in a row have failed or been left out.
    futile: usize,
}

pub struct Oracle<'a> {
    terms: &'a Terms,
    conditions: &'a Conditions,
    board: &'a Board,
    session: &'a Session,
    parts: IndexVec<PartId, Option<Samples<'a>>>,
    /// For each condition, a bit for each sample of its part that makes it true.
    truths: IndexVec<ConditionId, Vec<u64>>,
    solvers: Vec<(BitSolver, usize)>,
    rng: Rng,
    pub effort: Effort,
    /// The most gates in all solvers together.
    room: usize,
    /// The size of all queries so far, as a measure of work that is the same on every run.
    pub work: usize,
    /// The steps that the solver may still take, if they are counted.
    pub steps: Option<u64>,
}

impl<'a> Oracle<'a> {
    pub fn new(
        terms: &'a Terms,
        conditions: &'a Conditions,
        board: &'a Board,
        session: &'a Session,
        seed: u64,
        room: usize,
    ) -> Self {
        let (parts, truths) = (
            conditions.parts.iter().map(|_| None).collect(),
            index_vec![Vec::new(); conditions.all.len()],
        );
        Self {
            terms,
            conditions,
            board,
            session,
            parts,
            truths,
            solvers: Vec::new(),
            rng: Rng::with_seed(seed),
            effort: 2000,
            room,
            work: 0,
            steps: None,
        }
    }

    /// Fills a part's first samples by guessing.
    fn samples(&mut self, id: PartId) -> &mut Samples<'a> {
        let (terms, part) = (self.terms, &self.conditions.parts[id]);
        if self.parts[id].is_none() {
            let sizes: Vec<_> = part
                .leaves
                .iter()
                .map(|&leaf| terms.interval(leaf).extent.saturating_add(1))
                .collect();
            let count = sizes.iter().fold(1u128, |count, &size| count.saturating_mul(size));
            let complete = count <= ALL_VALUES;
            let values = Evaluator::new(terms, &part.cone);
            self.parts[id] = Some(Samples {
                values,
                inputs: Vec::new(),
                complete,
                solvers: [None; 2],
                futile: 0,
            });
            let constants: Vec<_> = part
                .cone
                .iter()
                .filter_map(|&term| Some(signed(terms.value(term)?, terms.width(term))))
                .collect();
            let guesses =
                if complete { count as usize } else { (1_000_000 / part.cone.len()).clamp(2, 32) };
            for n in 0..guesses {
                let mut rest = n as u128;
                let value = |(&leaf, &size): (&Term, &u128)| {
                    let digit = rest % size;
                    rest /= size;
                    let wish = match self.rng.u8(..8) {
                        _ if complete => terms.interval(leaf).start.wrapping_add(digit),
                        _ if n == 0 => 0,
                        0..4 => self
                            .rng
                            .choice(&constants)
                            .map_or(0, |&near| near.wrapping_add(self.rng.i128(-1..=1)) as u128),
                        4..6 => self.rng.u128(..2),
                        _ => self.rng.u128(..),
                    };
                    terms.admissible(leaf, wish)
                };
                let inputs = part.leaves.iter().zip(&sizes).map(value).collect();
                self.record(id, inputs);
            }
        }
        self.parts[id].as_mut().expect("the samples were just made")
    }

    /// Adds a sample, unless it breaks a fact.
    fn record(&mut self, id: PartId, inputs: Vec<u128>) -> Option<SampleId> {
        let mut given = inputs.into_iter();
        self.parts[id].as_mut()?.values.run(|_| given.next());
        self.keep(id)
    }

    /// Adds the values that the part has now as a sample.
    fn keep(&mut self, id: PartId) -> Option<SampleId> {
        let (part, samples) = (&self.conditions.parts[id], self.parts[id].as_mut()?);
        part.facts.iter().all(|&fact| samples.values.holds(fact)).then_some(())?;
        let n = samples.inputs.len();
        samples.inputs.push(part.leaves.iter().map(|&leaf| samples.values.value(leaf)).collect());
        for &condition in &part.conditions {
            let truths = &mut self.truths[condition];
            truths.resize(n / 64 + 1, 0);
            truths[n / 64] |=
                u64::from(samples.values.holds(self.conditions.all[condition].term)) << (n % 64);
        }
        Some(n)
    }

    pub fn inputs(&self, part: PartId, sample: SampleId) -> &[u128] {
        self.parts[part].as_ref().map_or(&[], |samples| &samples.inputs[sample])
    }

    /// The newest sample that makes all of `wanted` true.
    pub fn seen(&mut self, part: PartId, wanted: &[ConditionId]) -> Option<SampleId> {
        let count = self.samples(part).inputs.len();
        (0..count.div_ceil(64)).rev().find_map(|word| {
            let all = u64::MAX >> (64 * (word + 1)).saturating_sub(count);
            let common = wanted.iter().try_fold(all, |common, &id| {
                Some(common & self.truths[id][word]).filter(|&common| common != 0)
            })?;
            Some(64 * word + common.ilog2() as usize)
        })
    }

    /// A solver for a question about `asked`; `None` if that is too large for any.
    fn solver(&mut self, id: PartId, asked: &[ConditionId]) -> Option<usize> {
        let (terms, all, part) = (self.terms, &self.conditions.all, &self.conditions.parts[id]);
        let tier =
            usize::from(part.gates > SHARED_GATES && asked.iter().all(|&id| all[id].is_light));
        let roots: Vec<_> =
            asked.iter().map(|&id| all[id].term).chain(part.facts.clone()).collect();
        let held: usize = self.solvers.iter().map(|solver| solver.0.gates()).sum();
        if let Some(known) = self.samples(id).solvers[tier]
            && held + self.solvers[known].0.gates_missing(terms, &roots) <= self.room
        {
            return Some(known);
        }
        let needed =
            Some(terms.circuit(&terms.cone(&roots))).filter(|&gates| gates <= self.room)?;
        if held + needed > self.room {
            self.solvers.clear();
            self.parts.iter_mut().flatten().for_each(|samples| samples.solvers = [None; 2]);
        }
        if self.solvers.last().is_none_or(|last| last.1 + part.gates > SHARED_GATES) {
            self.solvers.push((BitSolver::new(&self.session.stop), 0));
        }
        let n = self.solvers.len() - 1;
        let (solver, gates) = &mut self.solvers[n];
        *gates += part.gates;
        solver.confine(super::domains::ranked(self.terms, &part.cone));
        part.facts.iter().for_each(|&fact| solver.assert(self.terms, fact));
        self.samples(id).solvers[tier] = Some(n);
        Some(n)
    }

    pub fn ask(&mut self, id: PartId, wanted: &[ConditionId]) -> Verdict {
        if let Some(sample) = self.seen(id, wanted) {
            return Verdict::Holds(sample);
        } else if let Some(core) = self.conditions.clash(wanted) {
            return Verdict::Conflict(core);
        } else if self.samples(id).complete {
            return Verdict::Conflict(wanted.to_vec());
        } else if self.session.stop.is_set() {
            return Verdict::Unknown;
        } else if let Some(sample) = self.try_climb(id, wanted, PATIENCE) {
            return Verdict::Holds(sample);
        }
        let light: Vec<_> =
            wanted.iter().copied().filter(|&id| self.conditions.all[id].is_light).collect();
        if light.len() < wanted.len() {
            // The cause may lie among the light ones, where it is far cheaper to find.
            if let conflict @ Verdict::Conflict(_) = self.ask(id, &light) {
                return conflict;
            }
            let patience =
                PATIENCE + (self.conditions.parts[id].gates / 100).min(self.effort as usize / 4);
            // Only multipliers and dividers make the solver slow enough to be worth a long search first.
            if wanted.iter().any(|&id| self.conditions.all[id].is_hard)
                && let Some(sample) = self.climb(id, wanted, patience)
            {
                return Verdict::Holds(sample);
            }
        }
        self.solve(id, wanted, &[])
    }

    /// If `wanted` conflicts with each of the `others`, those of `wanted` that this takes. Without
    /// `search`, only what is plain from ranges counts.
    pub fn excludes(
        &mut self,
        id: PartId,
        wanted: &[ConditionId],
        others: &[&[ConditionId]],
        search: bool,
    ) -> Option<Vec<ConditionId>> {
        let together = |other: &[ConditionId]| [other, wanted].concat();
        others.iter().all(|other| self.seen(id, &together(other)).is_none()).then_some(())?;
        let (mut used, mut open) = (Vec::new(), Vec::new());
        for &other in others {
            match self
                .conditions
                .clash(&together(other))
                .or_else(|| self.samples(id).complete.then(|| together(other)))
            {
                Some(core) => used.extend(core.into_iter().filter(|id| !other.contains(id))),
                None if search => open.push(other),
                None => return None,
            }
        }
        if let Some(&last) = open.last() {
            self.try_climb(id, &together(last), PATIENCE / 2).is_none().then_some(())?;
            let Verdict::Conflict(core) = self.solve(id, wanted, &open) else { return None };
            used.extend(core);
        }
        Some(used)
    }

    /// The same as `climb`, but seldom in a part where that has long been of no use.
    fn try_climb(
        &mut self,
        id: PartId,
        wanted: &[ConditionId],
        patience: usize,
    ) -> Option<SampleId> {
        let futile = self.samples(id).futile;
        let worth_it = futile < FUTILE || futile.is_multiple_of(FUTILE / 2);
        let found = worth_it.then(|| self.climb(id, wanted, patience)).flatten();
        self.samples(id).futile = if found.is_some() { 0 } else { futile + 1 };
        found
    }

    /// Local search, from the sample that makes the most of `wanted` true.
    fn climb(&mut self, id: PartId, wanted: &[ConditionId], patience: usize) -> Option<SampleId> {
        let (part, samples) = (&self.conditions.parts[id], self.parts[id].as_mut()?);
        let score = |n: &usize| {
            wanted.iter().filter(|&&id| self.truths[id][n / 64] >> (n % 64) & 1 == 1).count()
        };
        let count = samples.inputs.len();
        if let Some(start) = (count.saturating_sub(64)..count).max_by_key(score) {
            let mut given = samples.inputs[start].iter().copied();
            samples.values.run(|_| given.next());
        }
        let goals: Vec<_> = wanted
            .iter()
            .map(|&id| self.conditions.all[id].term)
            .chain(part.facts.iter().copied())
            .collect();
        let is_met =
            samples.values.climb(&goals, patience, |_| false, &mut self.rng, &self.session.stop);
        self.work += part.cone.len() + std::mem::take(&mut samples.values.climbed) / TERMS_PER_WORK;
        is_met.then_some(())?;
        self.keep(id)
    }

    /// Asks the solver for all of `wanted` and, if there are any, one of the `alternatives`.
    fn solve(
        &mut self,
        id: PartId,
        wanted: &[ConditionId],
        alternatives: &[&[ConditionId]],
    ) -> Verdict {
        let part = &self.conditions.parts[id];
        let Some(n) = self.solver(id, &[wanted, &alternatives.concat()].concat()) else {
            self.work += part.cone.len();
            return Verdict::Unknown;
        };
        let (solver, gates) = &mut self.solvers[n];
        let terms_of = |ids: &[ConditionId]| {
            ids.iter().map(|&id| self.conditions.all[id].term).collect::<Vec<_>>()
        };
        let (assumed, alternatives) =
            (terms_of(wanted), alternatives.iter().map(|ids| terms_of(ids)).collect::<Vec<_>>());
        self.board.count_query();
        self.work += *gates + 1000;
        solver.set_effort(self.effort);
        self.steps.into_iter().for_each(|left| solver.set_steps(left));
        let before = self.steps.map(|_| solver.steps());
        let answer = if alternatives.is_empty() {
            solver.check(self.terms, &assumed)
        } else {
            solver.check_with_any(self.terms, &assumed, &alternatives)
        };
        self.steps = self
            .steps
            .zip(before)
            .map(|(left, before)| (left + before).saturating_sub(solver.steps()));
        match answer {
            Answer::Unsat => {
                let ids: FxHashMap<_, _> = assumed.iter().zip(wanted).collect();
                Verdict::Conflict(solver.core().iter().map(|term| *ids[term]).collect())
            }
            Answer::Sat => {
                let model = solver.model();
                let inputs = part.leaves.iter().map(|&leaf| {
                    model.get(&leaf).copied().unwrap_or_else(|| self.terms.admissible(leaf, 0))
                });
                self.record(id, inputs.collect());
                // Evaluation has the last word, so `low` never rests on the translation.
                self.seen(id, wanted).map_or(Verdict::Unknown, Verdict::Holds)
            }
            Answer::Unknown => {
                self.work += 50 * self.effort as usize;
                Verdict::Unknown
            }
        }
    }

    /// Shrinks a conflict until no condition in it is idle, as far as the solver can tell.
    pub fn minimise(&mut self, part: PartId, mut core: Vec<ConditionId>) -> Vec<ConditionId> {
        core.sort_unstable();
        let mut n = 0;
        while n < core.len() && !self.session.stop.is_set() {
            let rest = [&core[..n], &core[n + 1..]].concat();
            match self.ask(part, &rest) {
                Verdict::Conflict(smaller) => {
                    n = core[..n].iter().filter(|id| smaller.contains(id)).count();
                    core.retain(|id| smaller.contains(id));
                }
                _ => n += 1,
            }
        }
        core
    }
}
