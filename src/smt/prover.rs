//! Small proofs on the way: that a back edge is never taken, or how large a count can be.
//!
//! Each query keeps only the conjuncts that bear on its goal and are cheap enough. Dropping a
//! conjunct can lose a proof, but cannot make a false one.

use std::rc::Rc;

use fastrand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Answer, BitSolver, Effort, Session};
use crate::formula::{Evaluator, Term, Terms};

const EFFORT: Effort = 4000;
/// In gates, roughly: for one conjunct of the context, and for a whole query.
const CONJUNCT_WEIGHT: usize = 10_000;
const QUERY_WEIGHT: usize = 50_000;
/// Past either of these, in terms and in the solver's steps, what would only tighten a bound is not asked.
const WORK_LIMIT: usize = 1_000_000;
const STEP_LIMIT: u64 = 30_000_000;
/// A solver that holds this many terms without a bearing on the query is made anew.
const STALE_TERMS: usize = 400;
/// Steps of local search before the solver is asked.
const CLIMBS: usize = 60;
/// How many of the solver's steps take about as long as unrolling one block.
const STEPS_PER_BLOCK: u64 = 200;
/// The same for the terms of queries.
const TERMS_PER_BLOCK: usize = 50;
const MOST_CONJUNCTS: usize = 1200;

/// Settles the small questions that come up while unrolling. One that is too hard stays unproved.
pub struct Prover<'s> {
    session: &'s Session,
    /// What holds in every execution.
    pub facts: Vec<Term>,
    /// The leaves of each conjunct, or `None` if it is too heavy.
    leaves: FxHashMap<Term, Option<Rc<[Term]>>>,
    solver: Option<BitSolver>,
    loaded: FxHashSet<Term>,
    pub queries: usize,
    /// Those that the solver has taken for them.
    pub steps: u64,
    /// The size of all queries so far: a measure of time that is the same on every run.
    work: usize,
    /// Past this work, in blocks, the solver is no longer asked.
    pub most_work: Option<usize>,
}

impl<'s> Prover<'s> {
    /// Starts with no facts, and makes no solver until one is needed.
    pub fn new(session: &'s Session) -> Self {
        Self {
            session,
            facts: Vec::new(),
            leaves: FxHashMap::default(),
            solver: None,
            loaded: FxHashSet::default(),
            queries: 0,
            steps: 0,
            work: 0,
            most_work: None,
        }
    }

    /// The work so far, as a number of blocks that take about as long to unroll.
    pub fn work_in_blocks(&self) -> usize {
        (self.steps / STEPS_PER_BLOCK) as usize + self.work / TERMS_PER_BLOCK
    }

    /// The part of `term`'s cone that is not in `seen`, if it weighs at most `room`.
    fn weigh(
        terms: &Terms,
        term: Term,
        seen: &FxHashSet<Term>,
        room: usize,
    ) -> Option<(Vec<Term>, usize)> {
        let mut weight = 0;
        let enter = |term: Term| {
            !seen.contains(&term) && {
                weight += terms.gates(term);
                weight <= room
            }
        };
        let cone = terms.cone_where(&[term], enter, false);
        (weight <= room).then_some((cone, weight))
    }

    fn leaves(&mut self, terms: &Terms, term: Term) -> Option<Rc<[Term]>> {
        let find = || Self::weigh(terms, term, &FxHashSet::default(), CONJUNCT_WEIGHT);
        let leaves = || {
            find().map(|(cone, _)| cone.into_iter().filter(|&term| terms.is_leaf(term)).collect())
        };
        self.leaves.entry(term).or_insert_with(leaves).clone()
    }

    /// As much of `goal`, and of the `context` that bears on it or on `about`, as is affordable.
    fn slice(
        &mut self,
        terms: &mut Terms,
        about: Term,
        goal: Term,
        context: Term,
    ) -> Option<Vec<Term>> {
        let newest_first = |term: Term| {
            let mut conjuncts = terms.conjuncts(term);
            conjuncts.sort_unstable_by(|a, b| b.cmp(a));
            // The oldest often state the ranges of inputs, so some of them stay too.
            if conjuncts.len() > MOST_CONJUNCTS + 32 {
                conjuncts.drain(MOST_CONJUNCTS..conjuncts.len() - 32);
            }
            conjuncts
        };
        let mut around = newest_first(context);
        let known: FxHashSet<_> = around.iter().copied().collect();
        around.extend(self.facts.iter().flat_map(|&fact| terms.conjuncts(fact)));
        let own = newest_first(goal).into_iter().filter(|conjunct| !known.contains(conjunct));

        let (cone, mut weight) = Self::weigh(terms, about, &FxHashSet::default(), QUERY_WEIGHT)?;
        let (mut seen, mut kept): (FxHashSet<_>, _) = (cone.into_iter().collect(), Vec::new());
        let mut keep = |seen: &mut FxHashSet<Term>, conjunct: (Term, bool)| {
            if let Some((cone, more)) = Self::weigh(terms, conjunct.0, seen, QUERY_WEIGHT - weight)
            {
                weight += more;
                seen.extend(cone);
                kept.push(conjunct);
            } else {
                // Each failure costs a walk, so it uses up room too.
                weight += (QUERY_WEIGHT - weight) / 4;
            }
        };
        own.for_each(|conjunct| keep(&mut seen, conjunct));
        for _ in 0..3 {
            around.retain(|&conjunct| {
                let leaves = self.leaves(terms, conjunct.0);
                let bears =
                    leaves.is_some_and(|leaves| leaves.iter().any(|leaf| seen.contains(leaf)));
                if bears {
                    keep(&mut seen, conjunct);
                }
                !bears
            });
        }
        self.queries += 1;
        self.work += seen.len();
        Some(kept.into_iter().map(|conjunct| terms.literal(conjunct)).collect())
    }

    /// Whether the goals are proved not to hold together. Most can, which local search shows.
    fn refutes(&mut self, terms: &Terms, goals: &[Term]) -> bool {
        let Some(left) = self.most_work.unwrap_or(usize::MAX).checked_sub(self.work_in_blocks())
        else {
            return false;
        };
        let cone = terms.cone(goals);
        let mut values = Evaluator::new(terms, &cone);
        values.run(|leaf| Some(terms.admissible(leaf, 0)));
        if values.climb(goals, CLIMBS, |_| false, &mut Rng::with_seed(0), &self.session.stop) {
            return false;
        }
        // A solver is dear to make, and slow once it holds much that has no bearing.
        if self.loaded.iter().filter(|term| cone.binary_search(term).is_err()).count() > STALE_TERMS
        {
            (self.solver, self.loaded) = (None, FxHashSet::default());
        }
        self.work += 1000 + terms.circuit(&cone);
        self.loaded.extend(cone);
        let solver = self.solver.get_or_insert_with(|| BitSolver::new(&self.session.stop));
        solver.set_effort(EFFORT);
        if self.most_work.is_some() {
            solver.set_steps((left as u64 + 1) * STEPS_PER_BLOCK);
        }
        let before = solver.steps();
        let answer = solver.check(terms, goals);
        self.steps += solver.steps().saturating_sub(before);
        answer == Answer::Unsat
    }

    /// Every value that `value` can have where `goal` holds, and perhaps more. `judge` says of each
    /// whether to list it, to leave it out, or with `None` to give up.
    pub fn values(
        &mut self,
        terms: &mut Terms,
        value: Term,
        goal: Term,
        most: usize,
        judge: impl Fn(u128) -> Option<bool>,
    ) -> Option<Vec<u128>> {
        let goals = self.slice(terms, value, Terms::TRUE, goal)?;
        let (mut solver, mut found) = (BitSolver::new(&self.session.stop), Vec::new());
        solver.set_effort(EFFORT);
        goals.iter().for_each(|&goal| solver.assert(terms, goal));
        // A model only speaks of terms that the solver has met.
        let copy = terms.fresh(terms.width(value));
        let same = terms.equal(copy, value);
        solver.assert(terms, same);
        for _ in 0..=most {
            match solver.check(terms, &[]) {
                Answer::Unsat => return Some(found),
                Answer::Unknown => break,
                Answer::Sat => {
                    let next = *solver.model().get(&copy)?;
                    found.extend(judge(next)?.then_some(next));
                    let again = terms.equals(copy, next);
                    let other = terms.not(again);
                    solver.assert(terms, other);
                }
            }
        }
        None
    }

    /// Whether so much has been asked that what would only tighten a bound should be left.
    pub fn is_past_work_limit(&self) -> bool {
        self.work > WORK_LIMIT || self.steps > STEP_LIMIT
    }

    /// Whether `goal` is proved never to hold together with `context`.
    pub fn impossible(&mut self, terms: &mut Terms, goal: Term, context: Term) -> bool {
        match terms.and(goal, context) {
            Terms::FALSE => true,
            Terms::TRUE => false,
            _ => self
                .slice(terms, Terms::TRUE, goal, context)
                .is_some_and(|goals| self.refutes(terms, &goals)),
        }
    }

    /// A number that `value`, read unsigned, never exceeds where `goal` and `context` hold; `None`
    /// if they never do. It gives up at `hopeless`, and returns that or more.
    pub fn maximum(
        &mut self,
        terms: &mut Terms,
        value: Term,
        goal: Term,
        context: Term,
        hopeless: u128,
    ) -> Option<u128> {
        let (least, most) = terms.interval(value).unsigned();
        let Some(goals) = self.slice(terms, value, goal, context) else { return Some(most) };
        let mut reaches = |bound: u128| {
            let below = if bound == 0 { Terms::FALSE } else { terms.at_most(value, bound - 1) };
            let goals = [&goals[..], &[terms.not(below)]].concat();
            !self.refutes(terms, &goals)
        };
        let top = most.min(hopeless);
        if reaches(top) {
            return Some(most);
        } else if top > least && reaches(top - 1) {
            return Some(top - 1);
        }
        let (mut low, mut high) = (reaches(least).then_some(least)?, top);
        while high - low > 1 {
            // Small answers are the likelier, so the split is by magnitude first.
            let middle = if high / 4 > low {
                (low + 1).saturating_mul(high).isqrt().clamp(low + 1, high - 1)
            } else {
                low.midpoint(high)
            };
            if reaches(middle) { low = middle } else { high = middle }
        }
        Some(low)
    }
}
