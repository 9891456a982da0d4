//! Inputs of which only the order matters.
//!
//! If n inputs are only ever copied and compared with each other, any values for them can be
//! replaced by their ranks, below n, and no condition changes. Transitivity over a few bits is easy
//! for a SAT solver, and over 32 it is not.

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use crate::formula::{Form, Term, Terms};
use crate::program::{Comparison, Width};

#[derive(Clone, Copy, Default)]
struct Class {
    inputs: usize,
    signed: bool,
    unsigned: bool,
    /// Whether something looks at more than the order.
    spoiled: bool,
}

/// The terms of `cone` that need only so many low bits. `cone` holds every use of them.
pub fn ranked(terms: &Terms, cone: &[Term]) -> Vec<(Term, Width)> {
    let place = |term: Term| cone.binary_search(&term).unwrap_or(0);
    let mut sets = UnionFind::<usize>::new(cone.len());
    for (n, &term) in cone.iter().enumerate() {
        match terms.parts(term) {
            (Form::Ite, [_, a, b]) if terms.width(term) > 1 => {
                [a, b].into_iter().for_each(|arm| _ = sets.union(n, place(arm)))
            }
            (Form::Compare(_), [a, b, _]) => _ = sets.union(place(a), place(b)),
            _ => {}
        }
    }
    let mut classes = FxHashMap::<usize, Class>::default();
    for &term in cone {
        let own = classes.entry(sets.find_mut(place(term))).or_default();
        own.inputs += usize::from(terms.is_leaf(term));
        let free = terms.is_leaf(term) && terms.interval(term).is_full() && terms.zeros(term) == 0;
        own.spoiled |= !free && terms.form(term) != Form::Ite || terms.width(term) == 1;
        for &arg in terms.args(term).iter().filter(|_| !terms.is_leaf(term)) {
            let class = classes.entry(sets.find_mut(place(arg))).or_default();
            match terms.form(term) {
                Form::Compare(Comparison::SignedLess) => class.signed = true,
                Form::Compare(Comparison::UnsignedLess) => class.unsigned = true,
                Form::Compare(Comparison::Equal) | Form::Ite => {}
                _ => class.spoiled = true,
            }
        }
    }
    let bits = |&term: &Term| {
        let class = Some(classes[&sets.find_mut(place(term))])
            .filter(|class| !(class.spoiled || class.signed && class.unsigned))?;
        Some((term, class.inputs.max(2).next_power_of_two().ilog2() as Width))
            .filter(|found| found.1 < terms.width(term))
    };
    cone.iter().filter_map(bits).collect()
}
