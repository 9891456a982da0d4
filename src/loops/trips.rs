//! Proves how often a loop can repeat, without unrolling it.
//!
//! To go on, iteration k must pass some test L(k) over counters and unchanging values. From the
//! gap and the closing speed of its two sides we guess a T, and prove that L(0) and L(T) never hold
//! together. Then at most T iterations are followed by another. A wrong guess only fails its proof.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::base::limits;
use crate::formula::{Epoch, Evaluator, Form, Model, Term, Terms};
use crate::program::{BinaryOp, Width, mask, signed};
use crate::smt::Prover;

/// A count that depends on an input and can be this large is limited by nothing but its type. It
/// is refused rather than given as a bound of minutes.
pub const USEFUL_COUNT: u128 = 1 << 28;

/// The most tests that are tried together, when none ends the loop alone.
const JOINT_TESTS: usize = 4;

/// The most tests that are kept of those that an iteration must pass.
const MOST_TESTS: usize = 64;

/// The widest index of a ring, and the most terms that its step is made of.
const RING_BITS: Width = 16;
const RING_TERMS: usize = 12;

type Literal = (Term, bool);

/// A variable that changes by a constant in each iteration.
#[derive(Clone, Copy, Debug)]
pub struct Counter {
    /// Stands for its value at the header, in any iteration.
    pub unknown: Term,
    pub first: Term,
    pub step: Step,
}

/// What each iteration adds to a counter.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub by: u128,
    /// The counter keeps only these low bits, as an index into a ring does.
    pub bits: Width,
}

impl Step {
    /// That of a variable which goes from `unknown` to `next`, if it goes round a ring from `first`.
    pub fn round_ring(terms: &Terms, [first, unknown, next]: [Term; 3]) -> Option<Self> {
        let last = terms.interval(next).unsigned().1;
        let bits = Some(last.count_ones() as Width).filter(|it| (2..=RING_BITS).contains(it))?;
        (last == mask(bits) && terms.interval(first).unsigned().1 <= last).then_some(())?;
        let mut room = RING_TERMS;
        let is_small = |_| room.checked_sub(1).map(|left| room = left).is_some();
        let cone = terms.cone_where(&[next], is_small, true);
        (room > 0 && cone.iter().all(|&it| it == unknown || !terms.is_leaf(it))).then_some(())?;
        let mut values = Evaluator::new(terms, &cone);
        let mut steps = (0..=last).map(|now| {
            values.run(|_| Some(now));
            values.value(next).wrapping_sub(now) & last
        });
        let by = steps.next()?;
        steps.all(|it| it == by).then_some(Self { by, bits })
    }

    /// What a counter holds after `count` iterations.
    pub fn after(self, terms: &mut Terms, first: Term, count: Term) -> Term {
        let moved = terms.stepped(first, self.by, count);
        terms.with(BinaryOp::And, moved, mask(self.bits))
    }
}

/// What one iteration of a loop does, from any state that the header can see.
#[derive(Clone, Debug, Default)]
pub struct Recurrence {
    /// Terms older than this do not change in the loop.
    pub since: Epoch,
    pub counters: Vec<Counter>,
    /// Holds in each iteration that is followed by another. `None` if none is.
    pub continues: Option<Term>,
}

/// How often a loop repeats.
#[derive(Clone, Debug)]
pub struct Trips {
    /// The most back edges taken.
    pub most: u64,
    /// Terms that their number never exceeds.
    pub limits: Vec<Term>,
}

impl Trips {
    /// Of a loop whose header runs at most this often.
    pub fn of_runs(runs: u64) -> Self {
        Self { most: runs.saturating_sub(1), limits: Vec::new() }
    }
}

/// Looks for the trip count of one loop.
pub struct TripFinder<'a, 's> {
    pub terms: &'a mut Terms,
    pub prover: &'a mut Prover<'s>,
    pub recurrence: &'a Recurrence,
    /// Set when a count was proved, but the inputs let it grow past any use.
    pub open: Option<Term>,
}

impl TripFinder<'_, '_> {
    /// The count where `context` holds. Without `prove`, only what folds to a constant is found.
    pub fn trips(&mut self, context: Term, prove: bool) -> Option<Trips> {
        let Some(continues) = self.recurrence.continues else {
            return Some(Trips { most: 0, limits: Vec::new() });
        };
        let mut tests: Vec<_> = implied(
            self.terms,
            (continues, false),
            self.recurrence.since,
            &mut FxHashMap::default(),
        )
        .into_iter()
        .collect();
        tests.sort_unstable();
        tests.retain(|test| self.narrowest_counter(test.0).is_some());
        let by_each = |this: &mut Self, others| -> Vec<_> {
            let by = |&test| this.trips_by(test, others, context, prove);
            tests.iter().filter_map(by).collect()
        };
        let mut found = by_each(self, Terms::TRUE);
        // Machine code tests `a > b` as `a >= b` and `a != b`, and a step can jump over either.
        if found.is_empty() && (2..=JOINT_TESTS).contains(&tests.len()) {
            let literals: Vec<_> = tests.iter().map(|&test| self.terms.literal(test)).collect();
            let all = self.terms.all(literals);
            found = by_each(self, all);
        }
        let most = found.iter().map(|found| found.0).min()?;
        Some(Trips { most, limits: found.into_iter().map(|found| found.1).collect() })
    }

    /// The unchanging terms that decide whether the loop goes on.
    pub fn limits(&self) -> Vec<Term> {
        let Recurrence { since, counters, continues } = self.recurrence;
        let known = &mut FxHashMap::default();
        let tests =
            continues.iter().flat_map(|&it| implied(self.terms, (it, false), *since, known));
        let roots: Vec<_> = tests.map(|test| test.0).collect();
        let cone = self.terms.cone_where(&roots, |_| true, true);
        let used = counters.iter().filter(|counter| cone.binary_search(&counter.unknown).is_ok());
        roots.into_iter().chain(used.map(|counter| counter.first)).collect()
    }

    fn after(&mut self, term: Term, count: Term) -> Term {
        let counters = self.recurrence.counters.iter().map(|&Counter { unknown, first, step }| {
            (unknown, step.after(self.terms, first, count))
        });
        let counters = counters.collect();
        self.terms.substitute(term, self.recurrence.since, &counters)
    }

    /// The least width of the counters in `test`; `None` if anything else in it changes.
    fn narrowest_counter(&self, test: Term) -> Option<Width> {
        let mut unknowns = self.terms.cone_where(
            &[test],
            |term| self.terms.epoch(term) >= self.recurrence.since,
            true,
        );
        unknowns.retain(|&term| self.terms.form(term) == Form::Variable);
        let bits = |term: &Term| {
            Some(
                self.recurrence.counters.iter().find(|counter| counter.unknown == *term)?.step.bits,
            )
        };
        unknowns.iter().map(bits).min()?
    }

    /// Guesses from `test`, and proves the guess with the help of the `others`.
    fn trips_by(
        &mut self,
        test: Literal,
        others: Term,
        context: Term,
        prove: bool,
    ) -> Option<(u64, Term)> {
        let (Form::Compare(_), [a, b, _]) = self.terms.parts(test.0) else { return None };
        let narrowest = self.narrowest_counter(test.0)?;
        let (width, gap) = (self.terms.width(a), self.terms.binary(BinaryOp::Sub, b, a));
        let [zero, one] = [0, 1].map(|count| self.terms.constant(count, width));
        let [first, second] = [zero, one].map(|count| self.after(gap, count));
        let values = Evaluator::of(self.terms, &[first, second], &Model::default());
        let closing = values.value(first).wrapping_sub(values.value(second));
        let closing = signed(closing, narrowest.min(width));
        let (speed, distance) = (
            closing.unsigned_abs(),
            if closing < 0 { self.terms.binary(BinaryOp::Sub, zero, first) } else { first },
        );
        let test = (speed != 0).then(|| self.terms.literal(test))?;
        let test = self.terms.and(test, others);
        let starts = self.after(test, zero);
        if starts == Terms::FALSE {
            return Some((0, zero));
        }
        // A narrow counter may wrap on its way.
        let wrapped = self.terms.with(BinaryOp::And, distance, mask(narrowest));
        let mut guesses = Vec::new();
        for distance in [wrapped, distance] {
            let whole = self.terms.with(BinaryOp::UDiv, distance, speed);
            guesses.extend([whole, self.terms.with(BinaryOp::Add, whole, 1)]);
        }
        let raised = self.terms.with(BinaryOp::Add, distance, speed - 1);
        guesses.push(self.terms.with(BinaryOp::UDiv, raised, speed));
        let mut tried = FxHashSet::default();
        for guess in guesses.into_iter().filter(|&guess| tried.insert(guess)) {
            let goes_on = self.after(test, guess);
            let both = self.terms.and(starts, goes_on);
            if both != Terms::FALSE && !(prove && self.prover.impossible(self.terms, both, context))
            {
                continue;
            }
            let useful = USEFUL_COUNT / speed;
            let most = match self.terms.value(guess) {
                Some(count) => Some(count).filter(|&count| count < limits::BOUND.into())?,
                None if prove => {
                    let most = self.prover.maximum(self.terms, guess, starts, context, useful);
                    self.open = self.open.or((most >= Some(useful)).then_some(guess));
                    Some(most.unwrap_or(0)).filter(|&most| most < useful)?
                }
                None => {
                    Some(self.terms.interval(guess).unsigned().1).filter(|&most| most < useful)?
                }
            };
            return Some((u64::try_from(most).ok()?, self.terms.ite(starts, guess, zero)));
        }
        None
    }
}

/// The changing tests that hold whenever `literal` does.
fn implied(
    terms: &Terms,
    literal: Literal,
    since: Epoch,
    known: &mut FxHashMap<Literal, FxHashSet<Literal>>,
) -> FxHashSet<Literal> {
    if let Some(found) = known.get(&literal) {
        return found.clone();
    }
    let (term, negated) = literal;
    let mut below = |literal| implied(terms, literal, since, known);
    let found = match terms.parts(term) {
        _ if terms.epoch(term) < since => FxHashSet::default(),
        (Form::Not, [inner, ..]) => below((inner, !negated)),
        (Form::Binary(op @ (BinaryOp::And | BinaryOp::Or)), [a, b, _]) => {
            let (a, b) = (below((a, negated)), below((b, negated)));
            let mut both = if (op == BinaryOp::And) != negated { &a | &b } else { &a & &b };
            // The oldest tests are those of the loop itself; a long body adds many of its own.
            if both.len() > MOST_TESTS {
                let mut sorted: Vec<_> = both.iter().copied().collect();
                sorted.sort_unstable();
                both.remove(&sorted[MOST_TESTS / 2]);
            }
            both
        }
        (Form::Ite, [_, a, b]) => &below((a, negated)) & &below((b, negated)),
        _ => FxHashSet::from_iter([literal]),
    };
    known.insert(literal, found.clone());
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::stop::Stop;
    use crate::formula::Interval;
    use crate::program::Comparison::{self, Equal, SignedLess, UnsignedLess};
    use crate::smt::Session;

    /// The count of `for (i = first; i < n; i += step)` on bytes, or of `i != n`.
    fn count(
        session: &Session,
        test: Comparison,
        (first, step): (u128, u128),
        n: Interval,
    ) -> Option<u64> {
        let mut terms = Terms::default();
        let (limit, first, since) = (terms.within(n), terms.constant(first, 8), terms.tick());
        let unknown = terms.fresh(8);
        let compared = terms.compare(test, unknown, limit);
        let continues = Some(terms.literal((compared, test == Equal)));
        let recurrence = &Recurrence {
            since,
            counters: vec![Counter {
                unknown,
                first,
                step: Step { by: step, bits: terms.width(first) },
            }],
            continues,
        };
        let (terms, prover) = (&mut terms, &mut Prover::new(session));
        TripFinder { terms, prover, recurrence, open: None }
            .trips(Terms::TRUE, true)
            .map(|trips| trips.most)
    }

    #[test]
    fn a_count_is_never_below_a_run_and_there_is_none_if_a_run_never_ends() {
        Session::run(&Stop::default(), |session| {
            let (mut rng, mut exact) = (fastrand::Rng::with_seed(7), 0);
            for _ in 0..150 {
                let test = rng.choice([Equal, SignedLess, UnsignedLess]).unwrap();
                let (first, step, low) =
                    (rng.u8(..), rng.choice([1, 1, 2, 3, 255]).unwrap(), rng.u8(..240));
                let run = |n: u8| {
                    (0..=256u64).find(|&k| {
                        let i = first.wrapping_add((k as u8).wrapping_mul(step));
                        match test {
                            Equal => i == n,
                            UnsignedLess => i >= n,
                            SignedLess => i as i8 >= n as i8,
                        }
                    })
                };
                let high = low + rng.u8(..12);
                let longest = (low..=high).map(|n| run(n).unwrap_or(u64::MAX)).max();
                let found = count(
                    session,
                    test,
                    (first.into(), step.into()),
                    Interval::new(low.into(), high.into(), 8),
                );
                assert!(
                    found.is_none() || found >= longest,
                    "{test:?} {first} {step} {low}..{high}"
                );
                exact += usize::from(found == longest);
            }
            assert!(exact > 90, "{exact}");
        });
    }
}
