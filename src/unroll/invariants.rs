//! Facts about globals that hold after initialisation and that each call keeps.
//!
//! Many candidates are guessed from the constants in the code. Those that a call can break, even
//! from a state where all hold, are dropped until the rest are inductive. No guess is trusted.

use std::collections::BTreeSet;

use crate::formula::{Evaluator, Form, Interval, Term, Terms};
use crate::program::{Comparison, Scalar, mask, signed};
use crate::smt::{Answer, BitSolver, Effort, Session};

const EFFORT: Effort = 20_000;
const MOST_VALUES: usize = 16;
const MOST_CONSTANTS: usize = 40;
const MOST_PAIRS: usize = 3000;

/// A variable of the program's state.
pub struct Cell {
    pub place: (Term, u128, u8),
    pub name: String,
    pub scalar: Scalar,
    /// Its value after initialisation, before a call, and after it.
    pub values: [Term; 3],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Guess {
    AtLeast(usize, u128),
    AtMost(usize, u128),
    OneOf(usize, Vec<u128>),
    /// Not both: each is a cell, a value, and whether the cell equals it or differs from it.
    Excludes([(usize, u128, bool); 2]),
}

impl Guess {
    /// The guess about the cells' values at one of their three moments.
    pub fn term(&self, terms: &mut Terms, cells: &[Cell], moment: usize) -> Term {
        let broken = match *self {
            Self::AtLeast(n, end) | Self::AtMost(n, end) => {
                let less = if cells[n].scalar.signed {
                    Comparison::SignedLess
                } else {
                    Comparison::UnsignedLess
                };
                let (value, end) = (cells[n].values[moment], terms.like(cells[n].values[0], end));
                if matches!(self, Self::AtLeast(..)) {
                    terms.compare(less, value, end)
                } else {
                    terms.compare(less, end, value)
                }
            }
            Self::OneOf(n, ref values) => {
                let tests: Vec<_> = values
                    .iter()
                    .map(|&value| terms.equals(cells[n].values[moment], value))
                    .collect();
                return terms.some(tests);
            }
            Self::Excludes(atoms) => {
                let atoms = atoms.map(|(n, value, equal)| {
                    let test = terms.equals(cells[n].values[moment], value);
                    terms.literal((test, !equal))
                });
                terms.all(atoms)
            }
        };
        terms.not(broken)
    }

    pub fn in_c(&self, cells: &[Cell]) -> String {
        let test = |n: usize, operator: &str, value: u128| {
            format!("{} {operator} {}", cells[n].name, cells[n].scalar.show(value))
        };
        match *self {
            Self::AtLeast(n, end) => test(n, ">=", end),
            Self::AtMost(n, end) => test(n, "<=", end),
            Self::OneOf(n, ref values) => {
                values.iter().map(|&value| test(n, "==", value)).collect::<Vec<_>>().join(" || ")
            }
            Self::Excludes(atoms) => format!(
                "!({})",
                atoms
                    .map(|(n, value, equal)| test(n, if equal { "==" } else { "!=" }, value))
                    .join(" && ")
            ),
        }
    }
}

/// The largest set of guesses that holds at first and that a call keeps, less what is redundant.
pub fn inductive(
    terms: &mut Terms,
    session: &Session,
    facts: &[Term],
    cells: &[Cell],
    returns: Term,
) -> Vec<Guess> {
    let guesses = guesses(terms, cells);
    let moments = |guess: Guess| ([0, 1, 2].map(|moment| guess.term(terms, cells, moment)), guess);
    let mut live: Vec<_> = guesses
        .into_iter()
        .map(moments)
        .filter(|(at, _)| at[0] != Terms::FALSE && at[1] != Terms::TRUE)
        .collect();
    let mut solver = BitSolver::new(&session.stop);
    solver.set_effort(EFFORT);
    facts.iter().for_each(|&fact| solver.assert(terms, fact));
    for moment in [0, 2] {
        // All at once while the solver can answer, and one by one after that.
        let (mut group, mut from) = (usize::MAX, 0);
        while from < live.len() {
            let end = from.saturating_add(group).min(live.len());
            let holds = terms.all(live[from..end].iter().map(|guess| guess.0[moment]));
            let mut query = vec![terms.not(holds)];
            query.extend(
                live.iter().map(|guess| guess.0[1]).chain([returns]).filter(|_| moment == 2),
            );
            let count = live.len();
            match solver.check(terms, &query) {
                Answer::Unsat => from = end,
                Answer::Sat => {
                    let roots: Vec<_> = live.iter().map(|guess| guess.0[moment]).collect();
                    let values = Evaluator::of(terms, &roots, &solver.model());
                    let mut place = 0..;
                    live.retain(|guess| {
                        !place.next().is_some_and(|n| (from..end).contains(&n))
                            || values.holds(guess.0[moment])
                    });
                    if live.len() == count {
                        live.remove(from);
                    }
                }
                Answer::Unknown if end - from > 1 => group = 1,
                Answer::Unknown => _ = live.remove(from),
            }
            // What was proved may have leaned on what was just dropped.
            if live.len() < count {
                from = 0;
            }
        }
    }
    let mut solver = BitSolver::new(&session.stop);
    for n in (0..live.len()).rev() {
        let mut query: Vec<_> = live.iter().map(|guess| guess.0[1]).collect();
        query[n] = terms.not(query[n]);
        if solver.check(terms, &query) == Answer::Unsat {
            live.remove(n);
        }
    }
    live.into_iter().map(|guess| guess.1).collect()
}

/// The guesses, the most readable first.
fn guesses(terms: &Terms, cells: &[Cell]) -> Vec<Guess> {
    let (mut ends, mut sets, mut flags, mut atoms) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (n, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.scalar.float) {
        let ([first, before, after], width) = (cell.values, cell.scalar.width());
        let cone = terms.cone(&[first, after]);
        let constants =
            cone.iter().filter_map(|&term| Some(signed(terms.value(term)?, terms.width(term))));
        let constants: BTreeSet<_> =
            constants.map(|value| value as u128 & mask(width)).take(MOST_CONSTANTS).collect();
        let spans = [terms.interval(after).start, terms.interval(after).last(), 0];
        let near = constants
            .iter()
            .chain(&spans)
            .flat_map(|&c| [0, 1, 2, u128::MAX].map(|d| c.wrapping_add(d) & mask(width)));
        let near: BTreeSet<_> = near.collect();
        ends.extend(near.iter().flat_map(|&end| [Guess::AtLeast(n, end), Guess::AtMost(n, end)]));
        if let Some(values) = assigned(terms, &[first, after], before) {
            atoms.extend(values.iter().filter(|_| values.len() > 2).map(|&value| (n, value, true)));
            flags.extend([(n, 0, false), (n, 0, true)]);
            sets.push(Guess::OneOf(n, values.into_iter().collect()));
        }
    }
    flags.sort_by_key(|flag| flag.2);
    flags.append(&mut atoms);
    let pairs = (0..flags.len())
        .flat_map(|b| (0..b).map(move |a| (a, b)))
        .map(|(a, b)| [flags[a], flags[b]]);
    let pairs = pairs.filter(|[a, b]| a.0 != b.0).take(MOST_PAIRS).map(Guess::Excludes);
    ends.into_iter().chain(sets).chain(pairs).collect()
}

/// The few values that a variable is ever given, apart from its own.
fn assigned(terms: &Terms, roots: &[Term], own: Term) -> Option<BTreeSet<u128>> {
    let (mut work, mut seen, mut values) = (roots.to_vec(), BTreeSet::from([own]), BTreeSet::new());
    while let Some(term) = work.pop() {
        let interval = terms.interval(term);
        if !seen.insert(term) {
            continue;
        } else if terms.form(term) == Form::Ite {
            work.extend(&terms.args(term)[1..]);
        } else if interval.extent < MOST_VALUES as u128 {
            values.extend(
                (0..=interval.extent)
                    .map(|n| interval.start.wrapping_add(n) & mask(interval.width)),
            );
        } else {
            // It may still be a flag that is copied or toggled; the proof will tell.
            values.extend([0, 1]);
        }
    }
    (values.len() <= MOST_VALUES).then_some(values)
}

/// The values that the proved guesses leave a cell, for the simplifier to use.
pub fn interval(cell: &Cell, n: usize, proved: &[Guess]) -> Interval {
    let width = cell.scalar.width();
    let first: u128 = if cell.scalar.signed { 1 << (width - 1) } else { 0 };
    let (mut low, mut high) = (first, first.wrapping_sub(1) & mask(width));
    for guess in proved {
        match *guess {
            Guess::AtLeast(cell, end) if cell == n => low = end,
            Guess::AtMost(cell, end) if cell == n => high = end,
            Guess::OneOf(cell, ref values) if cell == n => {
                return values
                    .iter()
                    .map(|&value| Interval::new(value, value, width))
                    .reduce(Interval::join)
                    .unwrap_or(Interval::full(width));
            }
            _ => {}
        }
    }
    Interval::new(low, high, width)
}
