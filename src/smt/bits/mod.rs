//! Questions about bit-vectors alone, with floats left open. Terms become gates, and those go to a
//! SAT solver.
//!
//! Thousands of small questions are asked, and Z3 takes longer to set each up than to answer it.

mod gates;
mod sat;
#[cfg(test)]
mod tests;
mod words;

use rustc_hash::{FxHashMap, FxHashSet};

use self::gates::{Bit, Circuit};
use self::sat::Sat;
use self::words::{Word, extended, inverse, number, sign};
use super::{Answer, Effort};
use crate::base::stop::Stop;
use crate::formula::{Form, Model, Term, Terms};
use crate::program::{BinaryOp, Comparison, Width};

/// An incremental solver.
pub struct BitSolver {
    stop: Stop,
    circuit: Circuit,
    sat: Sat,
    words: FxHashMap<Term, Word>,
    leaves: Vec<Term>,
    /// Leaves whose higher bits are to be zero.
    confined: FxHashMap<Term, Width>,
    gates: usize,
    assumed: Vec<Term>,
    /// The conflicts and the steps of one query.
    limits: (Effort, u64),
}

impl BitSolver {
    /// After `stop`, every answer is `Unknown`.
    pub fn new(stop: &Stop) -> Self {
        let (circuit, words, leaves, confined, gates, assumed) = Default::default();
        let (sat, limits) = (Sat::new(stop), (Effort::MAX, u64::MAX));
        Self { stop: stop.clone(), circuit, sat, words, leaves, confined, gates, assumed, limits }
    }

    /// A measure of its time so far that is the same on every run.
    pub fn steps(&self) -> u64 {
        self.sat.steps() + self.circuit.gates.len() as u64
    }

    /// About how many gates it holds, as [`Terms::gates`] counts them.
    pub fn gates(&self) -> usize {
        self.gates
    }

    /// How many more it would hold after a question about `roots`.
    pub fn gates_missing(&self, terms: &Terms, roots: &[Term]) -> usize {
        terms.circuit(&self.missing(terms, roots))
    }

    /// Keeps leaves that have not been used yet below 2 to the given power.
    pub fn confine(&mut self, terms: impl IntoIterator<Item = (Term, Width)>) {
        self.confined.extend(terms);
    }

    /// Limits each later query, which answers `Unknown` beyond it.
    pub fn set_effort(&mut self, effort: Effort) {
        self.limits.0 = effort;
    }

    /// Limits each later query to about this many steps.
    pub fn set_steps(&mut self, steps: u64) {
        self.limits.1 = steps;
    }

    /// Adds a truth value that holds in every later query.
    pub fn assert(&mut self, terms: &Terms, fact: Term) {
        for bit in self.truths(terms, &[fact]).into_iter().flatten() {
            self.sat.assert(&self.circuit, bit);
        }
    }

    /// Whether the facts and `assumptions` can all hold. The assumptions last for this query only.
    pub fn check(&mut self, terms: &Terms, assumptions: &[Term]) -> Answer {
        self.check_with_any(terms, assumptions, &[Vec::new()])
    }

    /// Whether the assumptions can hold together with all the terms of some alternative.
    pub fn check_with_any(
        &mut self,
        terms: &Terms,
        assumptions: &[Term],
        alternatives: &[Vec<Term>],
    ) -> Answer {
        let mut bits = || {
            let mut bits = self.truths(terms, assumptions)?;
            let all = |alternative: &Vec<Term>| {
                self.truths(terms, alternative).map(|bits| !self.circuit.all(&bits))
            };
            let unmet: Word = alternatives.iter().map(all).collect::<Option<_>>()?;
            bits.push(!self.circuit.all(&unmet));
            Some(bits)
        };
        let Some(bits) = bits() else { return Answer::Unknown };
        assumptions.clone_into(&mut self.assumed);
        self.sat.solve(&self.circuit, &bits, self.limits)
    }

    /// After `Unsat`: assumptions that cannot hold together.
    pub fn core(&self) -> Vec<Term> {
        let mut seen = FxHashSet::default();
        let is_needed = |term: &Term| {
            let bit = self.words[term][0];
            self.sat.is_in_core(bit) && seen.insert(bit)
        };
        self.assumed.iter().copied().filter(is_needed).collect()
    }

    /// After `Sat`: a value for each leaf that the solver has met.
    pub fn model(&self) -> Model {
        let digit = |value: u128, &bit: &Bit| value << 1 | u128::from(self.sat.value(bit));
        self.leaves.iter().map(|leaf| (*leaf, self.words[leaf].iter().rfold(0, digit))).collect()
    }

    fn missing(&self, terms: &Terms, roots: &[Term]) -> Vec<Term> {
        terms.cone_where(roots, |term| !self.words.contains_key(&term), false)
    }

    /// `None` if it was stopped on the way.
    fn truths(&mut self, terms: &Terms, roots: &[Term]) -> Option<Word> {
        for (n, term) in self.missing(terms, roots).into_iter().enumerate() {
            if n % 256 == 0 && self.stop.is_set() {
                return None;
            }
            let word = match terms.is_leaf(term) {
                true => self.leaf(terms, term),
                false => narrowed(terms, term, self.operation(terms, term)),
            };
            self.words.insert(term, word);
            self.gates += terms.gates(term);
        }
        Some(roots.iter().map(|root| self.words[root][0]).collect())
    }

    fn leaf(&mut self, terms: &Terms, term: Term) -> Word {
        let (width, interval) = (terms.width(term), terms.interval(term));
        let free = self.confined.get(&term).copied().unwrap_or(width);
        let inputs: Word = (0..free).map(|_| self.circuit.input()).collect();
        let word = narrowed(terms, term, extended(&inputs, width.into(), Bit::ZERO));
        if !interval.is_full() {
            let offset = self.circuit.binary(BinaryOp::Sub, &word, &number(interval.start, width));
            let extent = number(interval.extent, width);
            let is_past = self.circuit.compare(Comparison::UnsignedLess, &extent, &offset);
            self.sat.assert(&self.circuit, !is_past);
        }
        self.leaves.push(term);
        word
    }

    fn operation(&mut self, terms: &Terms, term: Term) -> Word {
        let (circuit, width) = (&mut self.circuit, terms.width(term));
        let operand = |n| terms.args(term).get(n).map_or(&[][..], |arg| &self.words[arg]);
        let [a, b, c] = [0, 1, 2].map(operand);
        match terms.form(term) {
            Form::Const(value) => number(value, width),
            Form::Not => inverse(a),
            Form::Pointer => circuit.binary(BinaryOp::Add, a, b),
            Form::Binary(op) => circuit.binary(op, a, b),
            Form::Compare(comparison) => vec![circuit.compare(comparison, a, b)],
            Form::Ite => circuit.choose(a[0], b, c),
            Form::Extract(low) => a[low.into()..][..width.into()].to_vec(),
            Form::Concat => [b, a].concat(),
            Form::SignExtend => extended(a, width.into(), sign(a)),
            Form::Lookup(table) => circuit.lookup(terms.table(table), width, a),
            Form::Variable | Form::Float(_) => (0..width).map(|_| circuit.input()).collect(),
        }
    }
}

/// The bits that a term's range and alignment settle need no gates.
fn narrowed(terms: &Terms, term: Term, mut word: Word) -> Word {
    let (least, most) = terms.interval(term).signed();
    let magnitude = 128 - (if least < 0 { !least } else { 0 }).max(most).leading_zeros() as usize;
    word[..terms.zeros(term).into()].fill(Bit::ZERO);
    let fill = if least < 0 { word[magnitude] } else { Bit::ZERO };
    word[magnitude..].fill(fill);
    word
}
