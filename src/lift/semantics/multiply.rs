//! Multiplication and division, with the DSP extension's products of halves.

use super::{Cell, Effect, word};
use crate::program::BinaryOp::*;
use crate::program::{Operand as Value, Width};
use crate::thumb::Class;

impl Effect<'_> {
    pub(super) fn multiply(&mut self) -> Option<()> {
        let (this, name) = (self.this, &*self.this.name);
        if matches!(this.class, Class::MultiplyLong | Class::AccumulateLong | Class::DspLong) {
            return self.multiply_long();
        }
        let (a, b) = (self.source(1)?, self.source(2)?);
        let value = match name {
            "udiv" | "sdiv" => {
                // The trap on a division by zero is off after reset, and the quotient is then zero.
                let by_zero = self.equals(b, 0);
                let divisor = self.select(by_zero, word(1), b);
                let quotient = self.binary(if name == "udiv" { UDiv } else { SDiv }, a, divisor);
                self.select(by_zero, word(0), quotient)
            }
            "mul" => self.binary(Mul, a, b),
            _ => {
                let (product, sum) = (self.binary(Mul, a, b), self.source(3)?);
                self.binary(if name == "mls" { Sub } else { Add }, sum, product)
            }
        };
        if this.sets_flags {
            let answers = self.logical_answers(value, None);
            self.set_flags(Cell::Flag, answers)?;
        }
        self.result(value)
    }

    /// Those that write two registers.
    fn multiply_long(&mut self) -> Option<()> {
        let name = &*self.this.name;
        let (a, b) = (self.source(2)?, self.source(3)?);
        let product = match name.split_at(5.min(name.len())) {
            (_, "") => self.wide_product(a, b, name.starts_with('s')),
            (stem, "d" | "dx") => self.dual_product(a, b, stem == "smlsl", 64),
            (_, halves) => self.half_product(a, b, halves, 64),
        };
        let total = if name.ends_with("mull") {
            product
        } else {
            let old = [self.source(0)?, self.source(1)?];
            let old = if name == "umaal" {
                let [low, high] = old.map(|half| self.resize(half, 64, false));
                self.binary(Add, low, high)
            } else {
                self.concatenate(&old)
            };
            self.binary(Add, old, product)
        };
        // The low word of a plain product needs no long multiplier.
        let low =
            if name.ends_with("mull") { self.binary(Mul, a, b) } else { self.bits(total, 0, 32) };
        let high = self.bits(total, 32, 32);
        self.result(low)?;
        self.write(self.this.register(1)?, high)
    }

    /// The signed multiplications of the DSP extension, whose names all start with `sm`.
    pub(super) fn multiply_signed(&mut self) -> Option<()> {
        if self.this.class == Class::DspLong {
            return self.multiply_long();
        }
        let (a, b) = (self.source(1)?, self.source(2)?);
        let sum = if self.this.operands.len() > 3 { self.source(3)? } else { word(0) };
        let product = match self.this.name.split_at_checked(4)? {
            (stem @ ("smmu" | "smml"), rest) => {
                let (product, sum) =
                    (self.wide_product(a, b, true), self.concatenate(&[word(0), sum]));
                let subtracts = stem == "smml" && rest.starts_with('s');
                let total = self.binary(if subtracts { Sub } else { Add }, sum, product);
                let total = self.with(Add, total, if rest.ends_with('r') { 1 << 31 } else { 0 });
                let top = self.bits(total, 32, 32);
                return self.result(top);
            }
            (stem, "d" | "dx") => self.dual_product(a, b, stem.ends_with('s'), 32),
            (_, half @ ("wb" | "wt")) => {
                let b = self.part(b, if half == "wt" { 16 } else { 0 }, 16, true, 48);
                let a = self.resize(a, 48, true);
                let product = self.binary(Mul, a, b);
                self.bits(product, 16, 32)
            }
            (_, halves) => self.half_product(a, b, halves, 32),
        };
        let total = self.binary(Add, product, sum);
        self.result(total)
    }

    fn wide_product(&mut self, a: Value, b: Value, signed: bool) -> Value {
        let [a, b] = [a, b].map(|factor| self.resize(factor, 64, signed));
        self.binary(Mul, a, b)
    }

    /// `halves` has a `b` or a `t` for each factor: its bottom half or its top.
    fn half_product(&mut self, a: Value, b: Value, halves: &str, width: Width) -> Value {
        let [a, b] = [(a, halves.starts_with('t')), (b, halves.ends_with('t'))]
            .map(|(factor, top)| self.part(factor, if top { 16 } else { 0 }, 16, true, 32));
        let product = self.binary(Mul, a, b);
        self.resize(product, width, true)
    }

    /// The sum or the difference of the products of both pairs of halves.
    fn dual_product(&mut self, a: Value, b: Value, subtracts: bool, width: Width) -> Value {
        let pairs = if self.this.name.ends_with('x') { ["bt", "tb"] } else { ["bb", "tt"] };
        let [first, second] = pairs.map(|halves| self.half_product(a, b, halves, width));
        self.binary(if subtracts { Sub } else { Add }, first, second)
    }
}
