//! Values that are one of a few constants, such as a mode or a small counter.
//!
//! Arithmetic on one is done on each constant, so that it stays a choice and needs no adder. The
//! constants that the tests on the way have ruled out are dropped, which keeps the choice small.

use std::collections::BTreeSet;

use super::{Form, Term, Terms};
use crate::program::{BinaryOp, Op};

const MOST_VALUES: usize = 6;
/// How many of the latest tests are consulted, and how deep into each.
const TESTS: usize = 12;
const DEPTH: usize = 6;

impl Terms {
    /// The value of the first arm whose guard holds, or else of the last.
    pub fn first_of(&mut self, arms: &[(Term, Term)]) -> Term {
        let mut arms = arms.iter().rev();
        let last = arms.next().map_or(Self::FALSE, |arm| arm.1);
        arms.fold(last, |rest, &(guard, value)| self.ite(guard, value, rest))
    }

    /// Each value of `term` and the condition for it, if they are few.
    fn choices(&mut self, term: Term) -> Option<Vec<(Term, Term)>> {
        let (mut work, mut values, mut seen) = (vec![term], BTreeSet::new(), BTreeSet::new());
        while let Some(term) = work.pop() {
            match self.form(term) {
                Form::Ite if seen.insert(term) => work.extend(&self.args(term)[1..]),
                Form::Ite => {}
                _ => _ = values.insert(term),
            }
            (values.len() <= MOST_VALUES && seen.len() < 1000).then_some(())?;
        }
        Some(values.into_iter().map(|value| (self.equal(term, value), value)).collect())
    }

    /// An operation between a choice and a constant, for use only where `reach` holds.
    pub fn operate_on_choice(&mut self, op: Op, args: &[Term], reach: Term) -> Option<Term> {
        let (&[a, b], Op::Compare(_) | Op::Binary(BinaryOp::Add | BinaryOp::Sub)) = (args, op)
        else {
            return None;
        };
        let side = usize::from(self.value(a).is_some());
        let is_choice = self.form(args[side]) == Form::Ite
            && self.is_enumerated(args[side])
            && !self.has_address(args[side]);
        let choices = (is_choice && self.value(args[1 - side]).is_some() && self.width(a) > 1)
            .then(|| self.choices(args[side]))??;
        let mut arms = Vec::new();
        for &(condition, value) in &choices {
            let known: Vec<_> =
                choices.iter().map(|other| (other.0, other.0 == condition)).collect();
            // A test keeps all its arms, so that it is the same term wherever it stands.
            if matches!(op, Op::Compare(_)) || !self.is_ruled_out(reach, &known) {
                let (a, b) = if side == 0 { (value, b) } else { (a, value) };
                arms.push((condition, self.operate(op, self.width(a), &[a, b]).0));
            }
        }
        (!arms.is_empty()).then(|| self.first_of(&arms))
    }

    fn is_ruled_out(&self, mut reach: Term, known: &[(Term, bool)]) -> bool {
        for _ in 0..TESTS {
            if self.decide(reach, known, DEPTH) == Some(false) {
                return true;
            }
            // The earlier tests are the larger conjunction on one side.
            let (Form::Binary(BinaryOp::And), [a, b, _]) = self.parts(reach) else { break };
            reach = if self.form(b) == Form::Binary(BinaryOp::And) { b } else { a };
        }
        false
    }

    /// The truth of `term`, if that of the `known` terms settles it.
    fn decide(&self, term: Term, known: &[(Term, bool)], depth: usize) -> Option<bool> {
        for &(other, holds) in known {
            if other == term || self.form(other) == Form::Not && self.args(other)[0] == term {
                return Some(holds == (other == term));
            }
        }
        let (form, [a, b, c]) = self.parts(term);
        let below = |term| self.decide(term, known, depth.checked_sub(1)?);
        match form {
            Form::Not => below(a).map(|holds| !holds),
            Form::Ite => below(if below(a)? { b } else { c }),
            Form::Binary(op @ (BinaryOp::And | BinaryOp::Or)) => {
                let (both, settles) = ([below(a), below(b)], op == BinaryOp::Or);
                if both.contains(&Some(settles)) { Some(settles) } else { both[0].and(both[1]) }
            }
            _ => None,
        }
    }
}
