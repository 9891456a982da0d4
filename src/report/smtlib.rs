//! The paper's formula in SMT-LIB 2. All names are generated, so no user's text is in it.

use std::fmt::Write;

use crate::formula::cost::{Amount, CostFormula};
use crate::formula::{Form, Term, Terms};
use crate::program::{BinaryOp, Comparison, Width};

pub const HEADER: &str = "; Written by longpole. The maximum of `cost` is the bound.";

pub fn render(terms: &Terms, formula: &CostFormula) -> String {
    let (printer, mut out) = (Printer { terms, formula }, format!("{HEADER}\n"));
    for term in terms.cone(&formula.roots()).into_iter().filter(|&term| terms.value(term).is_none())
    {
        let (width, name) = (terms.width(term), printer.name(term));
        let sort = if width == 1 { "Bool".into() } else { format!("(_ BitVec {width})") };
        if !terms.is_leaf(term) {
            let _ = writeln!(out, "(define-fun {name} () {sort} {})", printer.body(term));
            continue;
        }
        let _ = writeln!(out, "(declare-const {name} {sort})");
        let interval = terms.interval(term);
        if !interval.is_full() {
            let _ = writeln!(
                out,
                "(assert (bvule (bvsub {name} {}) {}))",
                number(interval.start, width),
                number(interval.extent, width)
            );
        }
        if let zeros @ 1.. = terms.zeros(term) {
            let _ = writeln!(
                out,
                "(assert (= ((_ extract {} 0) {name}) {}))",
                zeros - 1,
                number(0, zeros)
            );
        }
    }
    formula.facts.iter().for_each(|&fact| _ = writeln!(out, "(assert {})", printer.name(fact)));
    for (name, amount) in &formula.definitions {
        let _ = writeln!(
            out,
            "(declare-const {name} Int)\n(assert (= {name} {}))",
            printer.amount(amount)
        );
    }
    out += if formula.cuts.is_empty() { "" } else { "; Cuts\n" };
    formula.cuts.iter().for_each(|(amount, bound)| {
        _ = writeln!(out, "(assert (<= {} {bound}))", printer.amount(amount))
    });
    out + "(maximize cost)\n(check-sat)\n(get-objectives)\n"
}

fn number(value: u128, width: Width) -> String {
    format!("(_ bv{value} {width})")
}

struct Printer<'a> {
    terms: &'a Terms,
    formula: &'a CostFormula,
}

impl Printer<'_> {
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
                format!("(ite {} {} {})", self.name(*condition), self.amount(a), self.amount(b))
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
