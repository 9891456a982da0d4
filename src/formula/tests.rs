//! The simplifier and the intervals against plain evaluation, and float order against the host's.

use fastrand::Rng;

use super::*;
use crate::program::{BinaryOp::*, Comparison::*, Orders, mask};

#[test]
fn simplified_terms_keep_their_values() {
    const RUNS: usize = 12;
    for seed in 0..4000 {
        let (mut rng, mut terms) = (Rng::with_seed(seed), Terms::default());
        let width = [3, 8, 32, 128][rng.usize(..4)];
        let small = |rng: &mut Rng| match rng.u8(..4) {
            0 => rng.u128(..),
            1 => 1 << rng.u8(..width),
            _ => rng.i128(-4..9) as u128,
        };
        // Each term, with the values that the unsimplified expression has in several runs.
        let mut pool: Vec<(Term, [u128; RUNS])> = Vec::new();
        let mut models = vec![Model::default(); RUNS];
        for width in [1, 1, 2, width, width, width] {
            let interval = if rng.bool() {
                Interval::full(width)
            } else {
                Interval::new(small(&mut rng), small(&mut rng), width)
            };
            let term = terms.within(interval);
            let values = std::array::from_fn(|_| {
                terms.value(term).unwrap_or_else(|| terms.admissible(term, small(&mut rng)))
            });
            models.iter_mut().zip(values).for_each(|(model, value)| _ = model.insert(term, value));
            pool.push((term, values));
        }
        for _ in 0..60 {
            let first = pool[pool.len() - 1 - rng.usize(..pool.len()).min(rng.usize(..pool.len()))];
            let w = terms.width(first.0);
            let mut pick = |rng: &mut Rng, width| match rng
                .choice(pool.iter().filter(|p| terms.width(p.0) == width).collect::<Vec<_>>())
            {
                Some(&found) if rng.u8(..5) < 3 => found,
                _ => {
                    let value = small(rng) & mask(width);
                    (terms.constant(value, width), [value; RUNS])
                }
            };
            let mut pair = [first, pick(&mut rng, w)];
            pair.rotate_left(usize::from(rng.u8(..4) == 0));
            let ops = [
                Add, Add, Sub, Mul, UDiv, SDiv, URem, SRem, Shl, LShr, AShr, And, And, Or, Or, Xor,
            ];
            let (low, more) = (rng.u8(..w) * rng.u8(..2), rng.u8(1..9));
            let (form, width, args) = match rng.u8(..16) {
                0 => (Form::Not, w, vec![first]),
                1..4 => (
                    Form::Compare([Equal, UnsignedLess, SignedLess][rng.usize(..3)]),
                    1,
                    pair.to_vec(),
                ),
                4..6 => (Form::Ite, w, vec![pick(&mut rng, 1), pair[0], pair[1]]),
                6 => (Form::Extract(low), rng.u8(1..=w - low), vec![first]),
                7 if w <= 120 => (Form::Concat, w + more, vec![pick(&mut rng, more), first]),
                8 if w <= 120 => {
                    (Form::Concat, w + more, vec![(terms.constant(0, more), [0; RUNS]), first])
                }
                9 if w <= 120 => (Form::SignExtend, w + more, vec![first]),
                10 => (Form::Pointer, w, pair.to_vec()),
                _ => (Form::Binary(ops[rng.usize(..ops.len())]), w, pair.to_vec()),
            };
            let ids: Vec<_> = args.iter().map(|arg| arg.0).collect();
            let operands =
                |run: usize| std::array::from_fn(|n| args.get(n).map_or(0, |arg| arg.1[run]));
            let values =
                std::array::from_fn(|run| terms.apply(form, width, &ids, operands(run)).unwrap());
            let term = terms.make(form, width, &ids);
            assert_eq!(terms.width(term), width, "seed {seed}: {form:?}");
            assert!(
                values.iter().all(|&v| terms.interval(term).contains(v)),
                "seed {seed}: {form:?}"
            );
            assert!(
                values.iter().all(|v| v.trailing_zeros() >= terms.zeros(term).into()),
                "seed {seed}: {form:?}"
            );
            pool.push((term, values));
        }
        let roots: Vec<_> = pool.iter().map(|entry| entry.0).collect();
        let mut evaluator = Evaluator::new(&terms, &terms.cone(&roots));
        for (run, model) in models.iter().enumerate() {
            evaluator.run(|leaf| model.get(&leaf).copied());
            for (n, (term, values)) in pool.iter().enumerate() {
                assert_eq!(evaluator.value(*term), values[run], "seed {seed}, term {n}");
            }
        }
    }
}

#[test]
fn float_comparisons_agree_with_the_host() {
    let values = [
        0.0,
        -0.0,
        1.0,
        -1.0,
        1.5,
        -1.5,
        1e-45,
        f32::INFINITY,
        f32::NEG_INFINITY,
        f32::NAN,
        -f32::NAN,
    ];
    let mut terms = Terms::default();
    for (a, b) in values.iter().flat_map(|&a| values.map(|b| (a, b))) {
        let order = match a.partial_cmp(&b) {
            Some(std::cmp::Ordering::Less) => Orders::LESS,
            Some(std::cmp::Ordering::Equal) => Orders::EQUAL,
            Some(std::cmp::Ordering::Greater) => Orders::GREATER,
            None => Orders::UNORDERED,
        };
        let singles = [a, b].map(|x| terms.constant(x.to_bits().into(), 32));
        let doubles = [a, b].map(|x| terms.constant(f64::from(x).to_bits().into(), 64));
        for (orders, [x, y]) in
            (0..16).flat_map(|orders| [(Orders(orders), singles), (Orders(orders), doubles)])
        {
            assert_eq!(
                terms.float_compare(orders, x, y) == Terms::TRUE,
                orders.has(order),
                "{a} {b} {orders:?}"
            );
        }
    }
}
