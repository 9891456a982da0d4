//! Conditions that compare one value with constants, as sets of that value. Two of them on the
//! same value conflict exactly when their sets do not meet, which needs no solver.

use crate::formula::{Form, Interval, Term, Terms};
use crate::program::{BinaryOp, Comparison, mask};

/// Sorted, disjoint and inclusive.
pub type Set = Vec<(u128, u128)>;

pub fn intersection(a: &Set, b: &Set) -> Set {
    let common = a.iter().flat_map(|x| b.iter().map(move |y| (x.0.max(y.0), x.1.min(y.1))));
    common.filter(|range| range.0 <= range.1).collect()
}

fn complement(set: &Set, last: u128) -> Set {
    let starts = [Some(0)].into_iter().chain(set.iter().map(|range| range.1.checked_add(1)));
    let ends = set.iter().map(|range| range.0.checked_sub(1)).chain([Some(last)]);
    starts
        .zip(ends)
        .filter_map(|(start, end)| start.zip(end))
        .filter(|range| range.0 <= range.1)
        .collect()
}

fn of_interval(interval: Interval) -> Set {
    let (first, last) = (interval.start, interval.last());
    if first <= last { vec![(first, last)] } else { vec![(0, last), (first, mask(interval.width))] }
}

/// For each conjunct of `condition` that is such a test: the value, and where the test holds.
pub fn implied(terms: &Terms, condition: Term) -> Vec<(Term, Set)> {
    let test = |(term, negated)| {
        exactly(terms, term, negated, 0)
            .or_else(|| Some((term, vec![(u128::from(!negated), u128::from(!negated))])))
    };
    terms.conjuncts(condition).into_iter().take(64).filter_map(test).collect()
}

fn exactly(terms: &Terms, term: Term, negated: bool, depth: usize) -> Option<(Term, Set)> {
    let (value, set) = match terms.parts(term) {
        _ if depth > 6 => return None,
        (Form::Not, [inner, ..]) => return exactly(terms, inner, !negated, depth),
        (Form::Binary(op @ (BinaryOp::And | BinaryOp::Or)), [a, b, _]) => {
            let flip = op == BinaryOp::Or;
            let ((x, a), (y, b)) =
                (exactly(terms, a, flip, depth + 1)?, exactly(terms, b, flip, depth + 1)?);
            let both = (x == y).then(|| intersection(&a, &b))?;
            (x, if flip { complement(&both, mask(terms.width(x))) } else { both })
        }
        (Form::Compare(comparison), [a, b, _]) => {
            let (width, on_left) = (terms.width(a), terms.value(b).is_some());
            let (constant, (value, added)) = (
                terms.value(if on_left { b } else { a })?,
                terms.split_constant(if on_left { a } else { b }),
            );
            let least = u128::from(comparison == Comparison::SignedLess) << (width - 1);
            // The simplifier has folded the tests that no value passes.
            let (first, last) = match comparison {
                Comparison::Equal => (constant, constant),
                _ if on_left => (least, constant.wrapping_sub(1)),
                _ => (constant.wrapping_add(1), least.wrapping_sub(1)),
            };
            (
                value,
                of_interval(Interval::new(
                    first.wrapping_sub(added),
                    last.wrapping_sub(added),
                    width,
                )),
            )
        }
        _ => return None,
    };
    Some((value, if negated { complement(&set, mask(terms.width(value))) } else { set }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::{Evaluator, Model};

    #[test]
    fn sets_hold_exactly_the_values_that_pass() {
        let (mut rng, mut checked) = (fastrand::Rng::with_seed(6), 0);
        for _ in 0..2000 {
            let mut terms = Terms::default();
            let x = terms.fresh(4);
            let mut condition = Terms::TRUE;
            for _ in 0..rng.usize(1..4) {
                let mut sides = [
                    terms.with(BinaryOp::Add, x, rng.u128(..3)),
                    terms.constant(rng.u128(..16), 4),
                ];
                rng.shuffle(&mut sides);
                let comparison =
                    [Comparison::Equal, Comparison::SignedLess, Comparison::UnsignedLess]
                        [rng.usize(..3)];
                let test = terms.compare(comparison, sides[0], sides[1]);
                let both = terms.and(condition, test);
                condition = terms.literal((both, rng.bool()));
            }
            let Some((value, set)) = exactly(&terms, condition, false, 0) else { continue };
            for n in 0..16 {
                let values =
                    Evaluator::of(&terms, &[condition, value], &Model::from_iter([(x, n)]));
                assert_eq!(
                    values.holds(condition),
                    set.iter().any(|range| (range.0..=range.1).contains(&values.value(value)))
                );
            }
            checked += 1;
        }
        assert!(checked > 1000);
    }
}
