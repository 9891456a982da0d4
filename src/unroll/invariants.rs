//! Facts about globals that hold after initialisation and that each call keeps.
//!
//! Many candidates are guessed from the constants in the code. Those that a call can break, even
//! from a state where all hold, are dropped until the rest are inductive. No guess is trusted.

use std::collections::BTreeSet;

use super::Unroller;
use crate::base::error::Result;
use crate::base::note::Note;
use crate::formula::{Evaluator, Form, Interval, Term, Terms};
use crate::memory::{EntryRead, Layer, Memory, Origin, Writes};
use crate::program::{Comparison, Scalar, mask, signed};
use crate::smt::{Answer, Effort, Solver};

const EFFORT: Effort = 20_000;
const MOST_VALUES: usize = 16;
const MOST_CONSTANTS: usize = 40;
const MOST_PAIRS: usize = 3000;

/// A variable of the program's state.
struct Cell {
    place: (Term, u128, u8),
    name: String,
    scalar: Scalar,
    /// Its value after initialisation, before a call, and after it.
    values: [Term; 3],
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Guess {
    AtLeast(usize, u128),
    AtMost(usize, u128),
    OneOf(usize, Vec<u128>),
    /// Not both: each is a cell, a value, and whether the cell equals it or differs from it.
    Excludes([(usize, u128, bool); 2]),
}

impl Guess {
    /// The guess about the cells' values at one of their three moments.
    fn term(&self, terms: &mut Terms, cells: &[Cell], moment: usize) -> Term {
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

    fn in_c(&self, cells: &[Cell]) -> String {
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

impl Unroller<'_> {
    /// Memory in any state that calls of the function can reach from `start`.
    pub(super) fn reachable_state(&mut self, start: Layer) -> Result<Layer> {
        let (records, facts, reads) =
            (self.journal.len(), self.prover.facts.len(), self.memory.contents.entry_reads.len());
        let writes = self.state_writes(start)?;
        let forgotten = self.memory.forget_regions(&mut self.terms, start, &writes);
        let (mut cells, mut before) = (Vec::new(), forgotten);
        for &place in &writes.cells {
            let Origin::Global(id) = self.memory.regions.get(&self.terms, place.0).origin else {
                continue;
            };
            let (name, scalar) = self.program.describe_global(id, place.1 as u64, place.2.into());
            let (first, value) = (self.read_cell(start, place), self.terms.fresh(place.2 * 8));
            before = self.write_cell(before, place, value);
            cells.push(Cell { place, name, scalar, values: [first, value, value] });
        }
        let mut proved = Vec::new();
        if let Some((returns, after)) = self.effect_of(self.entry, before)? {
            cells.iter_mut().for_each(|cell| cell.values[2] = self.read_cell(after, cell.place));
            proved = self.inductive(&cells, guesses(&self.terms, &cells), returns);
        }
        // The run that follows says again what this one assumed, but not which annotations it used.
        let used: Vec<_> = self
            .journal
            .drain(records..)
            .filter(|record| matches!(record, super::Record::Cut { .. }))
            .collect();
        self.journal.extend(used);
        self.prover.facts.truncate(facts);
        self.memory.contents.entry_reads.truncate(reads);
        self.verdicts.clear();

        let mut memory = forgotten;
        for (n, cell) in cells.iter_mut().enumerate() {
            let value = self.terms.within(interval(cell, n, &proved));
            let (base, offset, _) = cell.place;
            memory = self.write_cell(memory, cell.place, value);
            self.memory.contents.entry_reads.push(EntryRead {
                base,
                offset: self.terms.like(base, offset),
                value,
                overrides: true,
            });
            cell.values[1] = value;
        }
        for guess in &proved {
            let fact = guess.term(&mut self.terms, &cells, 1);
            self.prover.facts.push(fact);
            self.ranges.notes.assumptions.push(Note::new("invariant", guess.in_c(&cells)));
        }
        Ok(memory)
    }

    fn read_cell(&mut self, memory: Layer, cell: (Term, u128, u8)) -> Term {
        let pointer = Memory::cell_pointer(&mut self.terms, cell);
        self.memory.load(&mut self.terms, memory, pointer, cell.2 * 8, cell.2.into())
    }

    fn write_cell(&mut self, memory: Layer, cell: (Term, u128, u8), value: Term) -> Layer {
        let pointer = Memory::cell_pointer(&mut self.terms, cell);
        self.memory.store(&mut self.terms, memory, pointer, value)
    }

    /// All that calls can write. The rest keeps its first value for ever.
    fn state_writes(&mut self, start: Layer) -> Result<Writes> {
        let (since, born, mut writes) = (self.terms.tick(), self.terms.len(), Writes::default());
        loop {
            let mut before = self.memory.forget_regions(&mut self.terms, start, &writes);
            for &cell in &writes.cells {
                let any = self.terms.fresh(cell.2 * 8);
                before = self.write_cell(before, cell, any);
            }
            let Some((_, after)) = self.effect_of(self.entry, before)? else { return Ok(writes) };
            let mut new = self.memory.writes(&self.terms, before, after, since, born);
            // Only globals are state that can be named; a write elsewhere may have been to one.
            let is_global = |base: Term| {
                matches!(self.memory.regions.get(&self.terms, base).origin, Origin::Global(_))
            };
            new.regions.extend(
                new.cells
                    .iter()
                    .map(|cell| cell.0)
                    .filter(|&base| !is_global(base))
                    .collect::<Vec<_>>(),
            );
            if !writes.absorb(&new) {
                return Ok(writes);
            }
        }
    }

    /// The largest set of guesses that holds at first and that a call keeps, less what is redundant.
    fn inductive(&mut self, cells: &[Cell], guesses: Vec<Guess>, returns: Term) -> Vec<Guess> {
        let terms = &mut self.terms;
        let moments =
            |guess: Guess| ([0, 1, 2].map(|moment| guess.term(terms, cells, moment)), guess);
        let mut live: Vec<_> = guesses
            .into_iter()
            .map(moments)
            .filter(|(at, _)| at[0] != Terms::FALSE && at[1] != Terms::TRUE)
            .collect();
        let mut solver = Solver::for_bits(self.session);
        solver.set_effort(EFFORT);
        self.prover.facts.iter().for_each(|&fact| solver.assert(terms, fact));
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
        let mut solver = Solver::for_bits(self.session);
        for n in (0..live.len()).rev() {
            let mut query: Vec<_> = live.iter().map(|guess| guess.0[1]).collect();
            query[n] = terms.not(query[n]);
            if solver.check(terms, &query) == Answer::Unsat {
                live.remove(n);
            }
        }
        live.into_iter().map(|guess| guess.1).collect()
    }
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
fn interval(cell: &Cell, n: usize, proved: &[Guess]) -> Interval {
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
