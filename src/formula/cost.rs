//! The integer side of the paper's formula: costs, and cuts on them.

use super::Term;

/// An integer expression for a cost, which depends on truth values of the formula.
#[derive(Clone, Debug)]
pub enum Amount {
    Const(u64),
    /// The definition with this index.
    Named(usize),
    Ite(Term, Box<Amount>, Box<Amount>),
    Sum(Vec<Amount>),
    Difference(Box<Amount>, Box<Amount>),
}

impl Amount {
    /// `self` if `condition` holds, or else nothing.
    pub fn when(self, condition: Term) -> Self {
        Self::Ite(condition, Box::new(self), Box::new(Self::Const(0)))
    }

    /// The truth values that it tests itself. Those of the definitions that it names are left out.
    pub fn conditions(&self) -> Vec<Term> {
        let (mut work, mut conditions) = (vec![self], Vec::new());
        while let Some(amount) = work.pop() {
            match amount {
                Self::Const(_) | Self::Named(_) => {}
                Self::Ite(condition, a, b) => {
                    conditions.push(*condition);
                    work.extend([&**a, &**b]);
                }
                Self::Sum(parts) => work.extend(parts),
                Self::Difference(a, b) => work.extend([&**a, &**b]),
            }
        }
        conditions
    }
}

/// A whole query: it is satisfied by the executions, and `total` is their cost.
#[derive(Clone, Debug)]
pub struct CostFormula {
    pub facts: Vec<Term>,
    /// Integer variables, each equal to an amount over the ones before it.
    pub definitions: Vec<(String, Amount)>,
    /// Amounts and their upper bounds.
    pub cuts: Vec<(Amount, u64)>,
    pub total: Amount,
}

impl CostFormula {
    /// Gives `amount` a name, and returns the reference to use in its place.
    pub fn define(&mut self, name: String, amount: Amount) -> Amount {
        self.definitions.push((name, amount));
        Amount::Named(self.definitions.len() - 1)
    }

    /// Every term that it mentions.
    pub fn roots(&self) -> Vec<Term> {
        let defined = self.definitions.iter().map(|definition| &definition.1);
        let amounts = defined.chain(self.cuts.iter().map(|cut| &cut.0)).chain([&self.total]);
        amounts.flat_map(Amount::conditions).chain(self.facts.iter().copied()).collect()
    }
}
