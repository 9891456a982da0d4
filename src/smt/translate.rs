//! Terms to Z3's own, each once.

use rustc_hash::FxHashMap;
use z3::ast::{BV, Bool};

use crate::base::stop::Stop;
use crate::formula::{Form, Model, Term, Terms};
use crate::program::{BinaryOp, Comparison, Width};

/// A term of width 1 is a `Bool` to Z3.
#[derive(Clone)]
enum Ast {
    Bool(Bool),
    Bits(BV),
}

#[derive(Default)]
pub struct Translator {
    done: FxHashMap<Term, Ast>,
    leaves: Vec<Term>,
}

pub fn number(value: u128, width: Width) -> BV {
    match width.checked_sub(64) {
        Some(rest @ 1..) => number(value >> 64, rest).concat(number(value, 64)),
        _ => BV::from_u64(value as u64, width.into()),
    }
}

impl Translator {
    pub fn bool(&self, term: Term) -> Bool {
        match self.done.get(&term) {
            Some(Ast::Bool(value)) => value.clone(),
            // Only after a stop, when no query is answered any more.
            _ => Bool::fresh_const("untranslated"),
        }
    }

    pub fn bits(&self, term: Term) -> BV {
        match &self.done[&term] {
            Ast::Bits(value) => value.clone(),
            Ast::Bool(value) => value.ite(&number(1, 1), &number(0, 1)),
        }
    }

    pub fn translate(&mut self, terms: &Terms, roots: &[Term], solver: &z3::Solver, stop: &Stop) {
        let missing = terms.cone_where(roots, |term| !self.done.contains_key(&term), false);
        for (n, term) in missing.into_iter().enumerate() {
            if n % 256 == 0 && stop.is_set() {
                return;
            }
            let ast = match self.truth(terms, term) {
                Some(truth) => Ast::Bool(truth),
                None if terms.width(term) == 1 => {
                    Ast::Bool(self.vector(terms, term, solver).eq(number(1, 1)))
                }
                None => Ast::Bits(self.vector(terms, term, solver)),
            };
            self.done.insert(term, ast);
            self.leaves.extend(terms.is_leaf(term).then_some(term));
        }
    }

    fn truth(&self, terms: &Terms, term: Term) -> Option<Bool> {
        let (form, [a, b, c]) = (terms.width(term) == 1).then(|| terms.parts(term))?;
        Some(match form {
            Form::Const(value) => Bool::from_bool(value != 0),
            Form::Variable | Form::Float(_) => Bool::fresh_const("b"),
            Form::Not => self.bool(a).not(),
            Form::Binary(BinaryOp::And) => Bool::and(&[self.bool(a), self.bool(b)]),
            Form::Binary(BinaryOp::Or) => Bool::or(&[self.bool(a), self.bool(b)]),
            Form::Binary(BinaryOp::Xor) => self.bool(a).xor(self.bool(b)),
            Form::Ite => self.bool(a).ite(&self.bool(b), &self.bool(c)),
            Form::Compare(Comparison::Equal) => self.bits(a).eq(self.bits(b)),
            Form::Compare(Comparison::UnsignedLess) => self.bits(a).bvult(self.bits(b)),
            Form::Compare(Comparison::SignedLess) => self.bits(a).bvslt(self.bits(b)),
            _ => return None,
        })
    }

    fn vector(&self, terms: &Terms, term: Term, solver: &z3::Solver) -> BV {
        let ((form, [a, b, c]), width) = (terms.parts(term), terms.width(term));
        match form {
            Form::Const(value) => number(value, width),
            Form::Not => self.bits(a).bvnot(),
            Form::Pointer => self.bits(a).bvadd(self.bits(b)),
            Form::Binary(op) => binary(op, &self.bits(a), self.bits(b)),
            Form::Ite => self.bool(a).ite(&self.bits(b), &self.bits(c)),
            Form::Extract(low) => self.bits(a).extract((low + width - 1).into(), low.into()),
            Form::Concat => self.bits(a).concat(self.bits(b)),
            Form::SignExtend => self.bits(a).sign_ext((width - terms.width(a)).into()),
            Form::Lookup(table) => lookup(terms.table(table), width, &self.bits(a)),
            Form::Variable | Form::Float(_) | Form::Compare(_) => {
                let (variable, interval) =
                    (BV::fresh_const("v", width.into()), terms.interval(term));
                if !interval.is_full() {
                    solver.assert(
                        variable
                            .bvsub(number(interval.start, width))
                            .bvule(number(interval.extent, width)),
                    );
                }
                if let zeros @ 1.. = terms.zeros(term) {
                    solver.assert(variable.extract(u32::from(zeros) - 1, 0).eq(number(0, zeros)));
                }
                variable
            }
        }
    }

    pub fn read(&self, model: &z3::Model) -> Model {
        let value = |leaf: &Term| match &self.done[leaf] {
            Ast::Bool(truth) => model.eval(truth, true)?.as_bool().map(u128::from),
            Ast::Bits(bits) if bits.get_size() <= 64 => {
                model.eval(bits, true)?.as_u64().map(u128::from)
            }
            Ast::Bits(bits) => {
                let part = |high, low| {
                    model.eval(&bits.extract(high, low), true)?.as_u64().map(u128::from)
                };
                Some(part(bits.get_size() - 1, 64)? << 64 | part(63, 0)?)
            }
        };
        self.leaves.iter().filter_map(|leaf| Some((*leaf, value(leaf)?))).collect()
    }
}

fn binary(op: BinaryOp, a: &BV, b: BV) -> BV {
    match op {
        BinaryOp::Add => a.bvadd(b),
        BinaryOp::Sub => a.bvsub(b),
        BinaryOp::Mul => a.bvmul(b),
        BinaryOp::UDiv => a.bvudiv(b),
        BinaryOp::SDiv => a.bvsdiv(b),
        BinaryOp::URem => a.bvurem(b),
        BinaryOp::SRem => a.bvsrem(b),
        BinaryOp::Shl => a.bvshl(b),
        BinaryOp::LShr => a.bvlshr(b),
        BinaryOp::AShr => a.bvashr(b),
        BinaryOp::And => a.bvand(b),
        BinaryOp::Or => a.bvor(b),
        BinaryOp::Xor => a.bvxor(b),
    }
}

/// A tree of choices on the index's bits. The table's length is a power of two.
fn lookup(values: &[u128], width: Width, index: &BV) -> BV {
    if values.iter().all(|&value| value == values[0]) {
        return number(values[0], width);
    }
    let ((low, high), bit) = (values.split_at(values.len() / 2), values.len().ilog2() - 1);
    index
        .extract(bit, bit)
        .eq(number(1, 1))
        .ite(&lookup(high, width, index), &lookup(low, width, index))
}
