//! The circuits and the solver's answers, against plain evaluation and brute force.

use fastrand::Rng;

use super::*;
use crate::formula::{Evaluator, Interval, Variable};
use crate::program::{BinaryOp::*, Comparison::*, mask};

const OPERATIONS: [BinaryOp; 13] =
    [Add, Sub, Mul, UDiv, SDiv, URem, SRem, Shl, LShr, AShr, And, Or, Xor];
const COMPARISONS: [Comparison; 3] = [Equal, UnsignedLess, SignedLess];

fn some_number(rng: &mut Rng, width: Width) -> u128 {
    mask(width)
        & match rng.u8(..4) {
            0 => rng.u128(..),
            1 => rng.u128(..) >> rng.u8(..128),
            2 => 1 << rng.u8(..width),
            _ => rng.i128(-4..9) as u128,
        }
}

/// Gates fold differently as their inputs are constants, open, shared or inverted.
#[test]
fn every_circuit_computes_its_operation() {
    for seed in 0..1500 {
        let (mut rng, mut circuit) = (Rng::with_seed(seed), Circuit::default());
        let width = [1, 2, 3, 5, 8, 8, 13, 32, 33][rng.usize(..9)];
        let width = if seed % 300 == 0 { 128 } else { width };
        let inputs: Word = (0..2 * usize::from(width)).map(|_| circuit.input()).collect();
        let [a, b] = [0, 1].map(|side| {
            let (fixed, open) = (number(some_number(&mut rng, width), width), rng.u8(..4));
            let bit = |(n, fixed)| match open {
                0 => fixed,
                1 => inputs[2 * n + side],
                _ if rng.bool() => fixed,
                _ => inputs[rng.usize(..inputs.len().min(4))].inverted_if(rng.bool()),
            };
            fixed.into_iter().enumerate().map(bit).collect::<Word>()
        });
        let mut results: Vec<_> =
            OPERATIONS.map(|op| (Form::Binary(op), circuit.binary(op, &a, &b))).into();
        results
            .extend(COMPARISONS.map(|it| (Form::Compare(it), vec![circuit.compare(it, &a, &b)])));
        let mut terms = Terms::default();
        let operands = [terms.fresh(width), terms.fresh(width)];
        for _ in 0..8 {
            let given = [0, 1].map(|_| some_number(&mut rng, width));
            let mut outputs = vec![false];
            outputs.extend((0..inputs.len()).map(|n| given[n % 2] >> (n / 2) & 1 == 1));
            let value =
                |outputs: &[bool], bit: Bit| outputs[bit.gate().index()] != bit.is_inverted();
            for gate in circuit.gates.iter().skip(outputs.len()) {
                outputs.push(gate.output(|bit| value(&outputs, bit)));
            }
            let read = |word: &Word| {
                word.iter().rfold(0, |all, &bit| all << 1 | u128::from(value(&outputs, bit)))
            };
            for (form, word) in &results {
                let (x, y) = (read(&a), read(&b));
                let right = terms.apply(*form, word.len() as Width, &operands, [x, y, 0]);
                assert_eq!(Some(read(word)), right, "seed {seed}: {x} {form:?} {y}");
            }
        }
    }
}

/// Some variables with few values in all, and truth values that are made of them.
fn some_formula(rng: &mut Rng, terms: &mut Terms) -> (Vec<Term>, Vec<Term>) {
    let width = [4, 8, 32][rng.usize(..3)];
    let variable = |_| {
        let zeros = rng.u8(..3) / 2;
        let start = some_number(rng, width) >> zeros << zeros;
        let interval = Interval::new(start, start + rng.u128(2..8), width);
        terms.variable(Variable { interval, zeros, ..terms.any(width) })
    };
    let variables: Vec<_> = (0..3).map(variable).collect();
    let (mut pool, mut truths) = (variables.clone(), vec![Terms::TRUE]);
    for _ in 0..24 {
        let constant = terms.constant(some_number(rng, width), width);
        let mut pair = [0, 1].map(|_| pool[rng.usize(..pool.len())]);
        pair[rng.usize(..2)] = if rng.u8(..3) == 0 { constant } else { pool[pool.len() - 1] };
        let truth = truths[rng.usize(..truths.len())];
        let word = match rng.u8(..12) {
            0..4 => {
                let test = terms.compare(COMPARISONS[rng.usize(..3)], pair[0], pair[1]);
                let both = terms.binary([And, Or, Xor][rng.usize(..3)], test, truth);
                truths.extend([test, terms.not(test), both]);
                continue;
            }
            4 | 5 => terms.ite(truth, pair[0], pair[1]),
            6 => {
                let part = terms.extract(pair[0], rng.u8(..2), 3);
                terms.resize(part, width, rng.bool())
            }
            7 => {
                let table =
                    terms.add_table((0..4).map(|_| some_number(rng, width)).collect(), width);
                let index = terms.extract(pair[0], 0, 2);
                terms.make(Form::Lookup(table), width, &[index])
            }
            _ => terms.binary(OPERATIONS[rng.usize(..OPERATIONS.len())], pair[0], pair[1]),
        };
        pool.push(word);
    }
    (variables, truths)
}

fn all_models(terms: &Terms, variables: &[Term]) -> Vec<Model> {
    variables.iter().fold(vec![Model::default()], |models, &variable| {
        let Interval { start, extent, width } = terms.interval(variable);
        let values = (0..=extent).map(|n| (start + n) & mask(width));
        let values = values.filter(|it| it.trailing_zeros() >= terms.zeros(variable).into());
        let with =
            |value, model: &Model| model.clone().into_iter().chain([(variable, value)]).collect();
        values.flat_map(|value| models.iter().map(move |model| with(value, model))).collect()
    })
}

#[test]
fn answers_models_and_cores_agree_with_brute_force() {
    let mut answers = [0, 0];
    for seed in 0..500 {
        let (mut rng, mut terms) = (Rng::with_seed(seed), Terms::default());
        let (variables, truths) = some_formula(&mut rng, &mut terms);
        let models = all_models(&terms, &variables);
        let runs: Vec<_> = models.iter().map(|it| Evaluator::of(&terms, &truths, it)).collect();
        let (mut solver, mut facts) = (BitSolver::new(&Stop::default()), Vec::new());
        for query in 0..12 {
            let mut some = |most| -> Vec<_> {
                (0..rng.usize(1..=most)).map(|_| truths[rng.usize(..truths.len())]).collect()
            };
            if query == 8 {
                facts = some(1);
                solver.assert(&terms, facts[0]);
            }
            let assumed = some(3);
            let alternatives = if query % 3 == 0 { vec![some(2), some(2)] } else { vec![vec![]] };
            let meets = |run: &Evaluator, assumed: &[Term]| {
                let all = |goals: &[Term]| goals.iter().all(|&goal| run.holds(goal));
                all(&facts) && all(assumed) && alternatives.iter().any(|it| all(it))
            };
            match solver.check_with_any(&terms, &assumed, &alternatives) {
                Answer::Sat => {
                    let model = solver.model();
                    let is_it = |it: &Model| model.iter().all(|(leaf, value)| it[leaf] == *value);
                    let found = models.iter().position(is_it).expect("the values are in range");
                    assert!(meets(&runs[found], &assumed), "seed {seed}, query {query}");
                    answers[0] += 1;
                }
                Answer::Unsat => {
                    let core = solver.core();
                    assert!(core.iter().all(|it| assumed.contains(it)), "seed {seed}");
                    assert!(
                        !runs.iter().any(|run| meets(run, &core)),
                        "seed {seed}, query {query}"
                    );
                    answers[1] += 1;
                }
                Answer::Unknown => panic!("seed {seed}: no limit was set"),
            }
        }
    }
    assert!(answers.iter().all(|&count| count > 1000), "{answers:?}");
}

#[test]
fn a_limit_or_a_stop_leaves_a_hard_question_unanswered() {
    let mut terms = Terms::default();
    let [a, b] = [0, 1].map(|_| terms.within(Interval::new(2, u32::MAX.into(), 64)));
    let product = terms.binary(Mul, a, b);
    // A prime, so there are no factors.
    let is_factored = terms.equals(product, (1 << 61) - 1);
    let limits: [fn(&mut BitSolver); 3] =
        [|it| it.set_effort(150), |it| it.set_steps(50_000), |it| it.stop.cancel()];
    for limit in limits {
        let mut solver = BitSolver::new(&Stop::default());
        limit(&mut solver);
        assert_eq!(solver.check(&terms, &[is_factored]), Answer::Unknown);
    }
}
