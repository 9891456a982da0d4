//! Proves how often a loop can repeat, without unrolling it.
//!
//! To go on, iteration k must pass some test L(k) over counters and unchanging values. From the
//! gap and the closing speed of its two sides we guess a T, and prove that L(0) and L(T) never hold
//! together. Then at most T iterations are followed by another. A wrong guess only fails its proof.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Unroller;
use super::study::Study;
use crate::base::limits;
use crate::formula::{Evaluator, Form, Model, Term, Terms};
use crate::program::{BinaryOp, Width, mask, signed};

/// A count that depends on an input and can be this large is limited by nothing but its type. It
/// is refused rather than given as a bound of minutes.
pub const USEFUL_COUNT: u128 = 1 << 28;

/// The most tests that are tried together, when none ends the loop alone.
const JOINT_TESTS: usize = 4;

type Literal = (Term, bool);

#[derive(Clone, Debug)]
pub struct Trips {
    /// The most back edges taken.
    pub most: u64,
    /// Terms that their number never exceeds.
    pub limits: Vec<Term>,
}

impl Unroller<'_> {
    /// Without `prove`, only what folds to a constant is found.
    pub(super) fn trips(&mut self, study: &Study, context: Term, prove: bool) -> Option<Trips> {
        let Some(continues) = study.continues else {
            return Some(Trips { most: 0, limits: Vec::new() });
        };
        let mut tests: Vec<_> =
            implied(&self.terms, (continues, false), study, &mut FxHashMap::default())
                .into_iter()
                .collect();
        tests.sort_unstable();
        tests.retain(|test| self.narrowest_counter(study, test.0).is_some());
        let by_each = |this: &mut Self, others| -> Vec<_> {
            let by = |&test| this.trips_by(study, test, others, context, prove);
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

    fn after(&mut self, study: &Study, term: Term, count: Term) -> Term {
        let counters = study
            .counters
            .iter()
            .map(|&(unknown, first, step)| (unknown, self.terms.stepped(first, step, count)));
        let counters = counters.collect();
        self.terms.substitute(term, study.since, &counters)
    }

    /// The least width of the counters in `test`; `None` if anything else in it changes.
    fn narrowest_counter(&self, study: &Study, test: Term) -> Option<Width> {
        let mut unknowns =
            self.terms.cone_where(&[test], |term| self.terms.epoch(term) >= study.since, true);
        unknowns.retain(|&term| self.terms.form(term) == Form::Variable);
        let is_counter = |term: &Term| study.counters.iter().any(|counter| counter.0 == *term);
        let widths = unknowns.iter().map(|&term| self.terms.width(term));
        widths.min().filter(|_| unknowns.iter().all(is_counter))
    }

    /// Guesses from `test`, and proves the guess with the help of the `others`.
    fn trips_by(
        &mut self,
        study: &Study,
        test: Literal,
        others: Term,
        context: Term,
        prove: bool,
    ) -> Option<(u64, Term)> {
        let (Form::Compare(_), [a, b, _]) = self.terms.parts(test.0) else { return None };
        let narrowest = self.narrowest_counter(study, test.0)?;
        let (width, gap) = (self.terms.width(a), self.terms.binary(BinaryOp::Sub, b, a));
        let [zero, one] = [0, 1].map(|count| self.terms.constant(count, width));
        let [first, second] = [zero, one].map(|count| self.after(study, gap, count));
        let values = Evaluator::of(&self.terms, &[first, second], &Model::default());
        let closing = values.value(first).wrapping_sub(values.value(second));
        let closing = signed(closing, narrowest.min(width));
        let (speed, distance) = (
            closing.unsigned_abs(),
            if closing < 0 { self.terms.binary(BinaryOp::Sub, zero, first) } else { first },
        );
        let test = (speed != 0).then(|| self.terms.literal(test))?;
        let test = self.terms.and(test, others);
        let starts = self.after(study, test, zero);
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
            let goes_on = self.after(study, test, guess);
            let both = self.terms.and(starts, goes_on);
            if both != Terms::FALSE
                && !(prove && self.prover.impossible(&mut self.terms, both, context))
            {
                continue;
            }
            let useful = USEFUL_COUNT / speed;
            let most = match self.terms.value(guess) {
                Some(count) => Some(count).filter(|&count| count < limits::BOUND.into())?,
                None if prove => self
                    .prover
                    .maximum(&mut self.terms, guess, starts, context, useful)
                    .map_or(Some(0), |most| (most < useful).then_some(most))?,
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
    study: &Study,
    known: &mut FxHashMap<Literal, FxHashSet<Literal>>,
) -> FxHashSet<Literal> {
    if let Some(found) = known.get(&literal) {
        return found.clone();
    }
    let (term, negated) = literal;
    let mut below = |literal| implied(terms, literal, study, known);
    let found = match terms.parts(term) {
        _ if terms.epoch(term) < study.since => FxHashSet::default(),
        (Form::Not, [inner, ..]) => below((inner, !negated)),
        (Form::Binary(op @ (BinaryOp::And | BinaryOp::Or)), [a, b, _]) => {
            let (a, b) = (below((a, negated)), below((b, negated)));
            let mut both = if (op == BinaryOp::And) != negated { &a | &b } else { &a & &b };
            // The oldest tests are those of the loop itself; a long body adds many of its own.
            if both.len() > 64 {
                let mut sorted: Vec<_> = both.iter().copied().collect();
                sorted.sort_unstable();
                both.remove(&sorted[32]);
            }
            both
        }
        (Form::Ite, [_, a, b]) => &below((a, negated)) & &below((b, negated)),
        _ => FxHashSet::from_iter([literal]),
    };
    known.insert(literal, found.clone());
    found
}
