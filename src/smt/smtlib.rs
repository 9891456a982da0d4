//! The paper's formula in SMT-LIB 2. All names are generated, so no user's text is in it.

use std::collections::BTreeSet;
use std::fmt::Write;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::formula::cost::{Amount, CostFormula};
use crate::formula::{Form, Model, Term, Terms};
use crate::program::{BinaryOp, Comparison, Width};

/// Starts every script, so that a file of ours can be told from the user's.
pub const HEADER: &str = "; Written by longpole. The maximum of `cost` is the bound.";

/// A file that asks for the maximum.
pub fn render(terms: &Terms, formula: &CostFormula) -> String {
    let formula = Script::new(terms, formula).formula();
    format!("{HEADER}\n{formula}(maximize cost)\n(check-sat)\n(get-objectives)\n")
}

fn number(value: u128, width: Width) -> String {
    format!("(_ bv{value} {width})")
}

/// Commands for one solver, which is told each condition and leaf once.
pub struct Script<'a> {
    terms: &'a Terms,
    formula: &'a CostFormula,
    declared: FxHashSet<Term>,
    leaves: BTreeSet<Term>,
}

impl<'a> Script<'a> {
    /// Starts with nothing declared.
    pub fn new(terms: &'a Terms, formula: &'a CostFormula) -> Self {
        Self { terms, formula, declared: FxHashSet::default(), leaves: BTreeSet::new() }
    }

    /// The SMT-LIB commands that state the formula, with its definitions and cuts.
    pub fn formula(&mut self) -> String {
        let formula = self.formula;
        let mut out = self.declare(&formula.roots());
        formula
            .facts
            .iter()
            .for_each(|&fact| _ = writeln!(out, "(assert {})", self.condition(fact)));
        for (name, amount) in &formula.definitions {
            let amount = self.amount(amount);
            let _ = writeln!(out, "(declare-const {name} Int)\n(assert (= {name} {amount}))");
        }
        out += if formula.cuts.is_empty() { "" } else { "; Cuts\n" };
        out.extend(formula.cuts.iter().map(|(amount, bound)| self.at_most(amount, *bound)));
        out
    }

    /// The commands that assert `amount <= bound`, after declaring what is new in it.
    pub fn at_most(&mut self, amount: &Amount, bound: u64) -> String {
        let declarations = self.declare(&amount.conditions());
        format!("{declarations}(assert (<= {} {bound}))\n", self.amount(amount))
    }

    /// Asks whether `amount` reaches `least`, in a scope that `(pop)` ends.
    pub fn open_query(&mut self, amount: &Amount, least: u64) -> String {
        let declarations = self.declare(&amount.conditions());
        format!("{declarations}(push)(assert (>= {} {least}))(check-sat)", self.amount(amount))
    }

    pub fn values_question(&self) -> String {
        let names: Vec<_> = self.leaves.iter().map(|&leaf| self.name(leaf)).collect();
        if names.is_empty() { String::new() } else { format!("(get-value ({}))", names.join(" ")) }
    }

    /// `None` unless the reply gives each leaf a value, in order.
    pub fn read_values(&self, reply: &str) -> Option<Model> {
        let mut words = reply.split([' ', '\n', '(', ')']).filter(|word| !word.is_empty());
        let read = |&leaf: &Term| {
            (words.next()? == self.name(leaf)).then_some(())?;
            let word = words.next()?;
            let value = match word.split_at_checked(2)? {
                ("#x", digits) => u128::from_str_radix(digits, 16).ok()?,
                ("#b", digits) => u128::from_str_radix(digits, 2).ok()?,
                _ => word.parse::<bool>().ok()?.into(),
            };
            Some((leaf, value))
        };
        self.leaves.iter().map(read).collect()
    }

    /// Gives each of `conditions` a name. What lies under them is bound by `let`, for Z3 takes
    /// time quadratic in a chain of `define-fun`s.
    fn declare(&mut self, conditions: &[Term]) -> String {
        let terms = self.terms;
        let is_new = |&term: &Term| terms.value(term).is_none() && self.declared.insert(term);
        let roots: Vec<_> = conditions.iter().copied().filter(is_new).collect();
        let (mut out, mut levels) = (String::new(), Vec::<String>::new());
        let mut depths = FxHashMap::<Term, usize>::default();
        for term in terms.cone_where(&roots, |term| terms.value(term).is_none(), false) {
            if terms.is_leaf(term) {
                if self.leaves.insert(term) {
                    out += &self.leaf(term);
                }
                continue;
            }
            let below = terms.args(term).iter().filter_map(|arg| depths.get(arg)).max();
            let depth = below.map_or(0, |depth| depth + 1);
            depths.insert(term, depth);
            levels.resize(levels.len().max(depth + 1), String::new());
            let _ = write!(levels[depth], "\n  ({} {})", self.name(term), self.body(term));
        }
        let mut equations = String::new();
        for &root in roots.iter().filter(|&&root| !terms.is_leaf(root)) {
            let _ = writeln!(out, "(declare-const {} Bool)", self.condition(root));
            let _ = write!(equations, "\n  (= {} {})", self.condition(root), self.name(root));
        }
        if !levels.is_empty() {
            out += "(assert";
            levels.iter().for_each(|bindings| _ = write!(out, "\n (let ({bindings})"));
            let _ = writeln!(out, "\n (and true{equations}){})", ")".repeat(levels.len()));
        }
        out
    }

    fn leaf(&self, term: Term) -> String {
        let (width, name) = (self.terms.width(term), self.name(term));
        let sort = if width == 1 { "Bool".into() } else { format!("(_ BitVec {width})") };
        let mut out = format!("(declare-const {name} {sort})\n");
        let interval = self.terms.interval(term);
        if !interval.is_full() {
            let [start, extent] = [interval.start, interval.extent].map(|n| number(n, width));
            let _ = writeln!(out, "(assert (bvule (bvsub {name} {start}) {extent}))");
        }
        if let zeros @ 1.. = self.terms.zeros(term) {
            let (top, zero) = (zeros - 1, number(0, zeros));
            let _ = writeln!(out, "(assert (= ((_ extract {top} 0) {name}) {zero}))");
        }
        out
    }

    /// The name of a declared condition, outside any `let`.
    fn condition(&self, term: Term) -> String {
        if self.terms.is_leaf(term) || self.terms.value(term).is_some() {
            self.name(term)
        } else {
            format!("b{}", term.index())
        }
    }

    fn name(&self, term: Term) -> String {
        match (self.terms.value(term), self.terms.width(term)) {
            (Some(value), 1) => (value == 1).to_string(),
            (Some(value), width) => number(value, width),
            (None, _) => format!("t{}", term.index()),
        }
    }

    /// As a bit-vector, even if it is a truth value.
    fn bits(&self, term: Term) -> String {
        if self.terms.width(term) == 1 {
            format!("(ite {} #b1 #b0)", self.name(term))
        } else {
            self.name(term)
        }
    }

    fn body(&self, term: Term) -> String {
        let ((form, [a, b, c]), width) = (self.terms.parts(term), self.terms.width(term));
        let two = |op: &str| format!("({op} {} {})", self.bits(a), self.bits(b));
        let logic = |op: &str| format!("({op} {} {})", self.name(a), self.name(b));
        let vector = match form {
            Form::Ite => {
                return format!("(ite {} {} {})", self.name(a), self.name(b), self.name(c));
            }
            Form::Compare(Comparison::Equal) => return logic("="),
            Form::Compare(Comparison::UnsignedLess) => return two("bvult"),
            Form::Compare(Comparison::SignedLess) => return two("bvslt"),
            Form::Not if width == 1 => return format!("(not {})", self.name(a)),
            Form::Binary(op @ (BinaryOp::And | BinaryOp::Or | BinaryOp::Xor)) if width == 1 => {
                return logic(&format!("{op:?}").to_lowercase());
            }
            Form::Not => format!("(bvnot {})", self.name(a)),
            Form::Pointer => two("bvadd"),
            // The variants are named as SMT-LIB names them.
            Form::Binary(op) => two(&format!("bv{op:?}").to_lowercase()),
            Form::Extract(low) => {
                format!("((_ extract {} {low}) {})", low + width - 1, self.bits(a))
            }
            Form::Concat => two("concat"),
            Form::SignExtend => {
                format!("((_ sign_extend {}) {})", width - self.terms.width(a), self.bits(a))
            }
            Form::Lookup(table) => lookup(self.terms.table(table), width, &self.bits(a)),
            Form::Const(_) | Form::Variable | Form::Float(_) => return self.name(term),
        };
        if width == 1 { format!("(= {vector} #b1)") } else { vector }
    }

    fn amount(&self, amount: &Amount) -> String {
        match amount {
            Amount::Const(value) => value.to_string(),
            Amount::Named(n) => self.formula.definitions[*n].0.clone(),
            Amount::Ite(condition, a, b) => {
                format!(
                    "(ite {} {} {})",
                    self.condition(*condition),
                    self.amount(a),
                    self.amount(b)
                )
            }
            Amount::Sum(parts) => format!(
                "(+ 0 {})",
                parts.iter().map(|part| self.amount(part)).collect::<Vec<_>>().join(" ")
            ),
            Amount::Difference(a, b) => format!("(- {} {})", self.amount(a), self.amount(b)),
        }
    }
}

fn lookup(values: &[u128], width: Width, index: &str) -> String {
    if values.iter().all(|&value| value == values[0]) {
        return number(values[0], width);
    }
    let ((low, high), bit) = (values.split_at(values.len() / 2), values.len().ilog2() - 1);
    format!(
        "(ite (= ((_ extract {bit} {bit}) {index}) #b1) {} {})",
        lookup(high, width, index),
        lookup(low, width, index)
    )
}
