//! The DSP extension's arithmetic on the bytes and halves of a register, and its saturating sums.
//!
//! The sticky Q flag is not kept: only `mrs` reads it, and what that reads is opaque.

use super::{Cell, Effect, word};
use crate::program::BinaryOp::*;
use crate::program::{Operand as Value, Width};

impl Effect<'_> {
    pub(super) fn dsp(&mut self) -> Option<()> {
        let name = &*self.this.name;
        if name.starts_with("sm") || name == "umaal" {
            return self.multiply_signed();
        }
        let value = match name {
            "pkhbt" | "pkhtb" => {
                let (a, b) = (self.source(1)?, self.second()?.0);
                let (low, high) = if name == "pkhbt" { (a, b) } else { (b, a) };
                let halves = [self.bits(low, 0, 16), self.bits(high, 16, 16)];
                self.concatenate(&halves)
            }
            "sel" => {
                let sources = [self.source(1)?, self.source(2)?];
                let bytes = [0, 1, 2, 3].map(|lane| {
                    let [a, b] = sources.map(|source| self.bits(source, 8 * lane, 8));
                    let first = self.get(Cell::Lane(lane));
                    self.select(first, a, b)
                });
                self.concatenate(&bytes)
            }
            "ssat16" | "usat16" => {
                let (bits, value) = (self.number(1)? as Width, self.source(2)?);
                let halves = [0, 16].map(|low| {
                    let half = self.bits(value, low, 16);
                    self.saturate(half, bits, name == "ssat16")
                });
                self.concatenate(&halves)
            }
            "usad8" | "usada8" => self.distances()?,
            "qadd" | "qsub" | "qdadd" | "qdsub" => {
                let [a, mut b] =
                    [self.source(1)?, self.source(2)?].map(|term| self.resize(term, 34, true));
                if name.starts_with("qd") {
                    let double = self.with(Shl, b, 1);
                    b = self.saturate(double, 32, true);
                }
                let exact = self.binary(if name.ends_with("add") { Add } else { Sub }, a, b);
                let held = self.saturate(exact, 32, true);
                self.bits(held, 0, 32)
            }
            _ if name.contains("xt") => self.extend()?,
            _ => self.lanes()?,
        };
        self.result(value)
    }

    /// The sum of the distances between bytes.
    fn distances(&mut self) -> Option<Value> {
        let sources = [self.source(1)?, self.source(2)?];
        let start = if self.this.name == "usada8" { self.source(3)? } else { word(0) };
        Some([0, 8, 16, 24].into_iter().fold(start, |sum, low| {
            let [a, b] = sources.map(|source| self.part(source, low, 8, false, 32));
            let (up, down) = (self.binary(Sub, b, a), self.binary(Sub, a, b));
            let rises = self.less(false, a, b);
            let distance = self.select(rises, up, down);
            self.binary(Add, sum, distance)
        }))
    }

    /// `sxtab`, `uxtb16` and their like.
    fn extend(&mut self) -> Option<Value> {
        let name = &*self.this.name;
        let (signed, value) = (name.starts_with('s'), self.second()?.0);
        let sum = if name.contains('a') { self.source(1)? } else { word(0) };
        let (from, to) =
            (if name.ends_with('h') { 16 } else { 8 }, if name.ends_with("16") { 16 } else { 32 });
        let lanes = (0..32).step_by(to.into()).map(|low| {
            let (sum, part) = (self.bits(sum, low, to), self.part(value, low, from, signed, to));
            self.binary(Add, sum, part)
        });
        let lanes: Vec<_> = lanes.collect();
        Some(self.concatenate(&lanes))
    }

    /// `sadd16`, `uqsub8`, `shasx` and their like: a sign, a way to fit the result, and an operation.
    fn lanes(&mut self) -> Option<Value> {
        let name = &*self.this.name;
        let (prefix, op) = ["add16", "add8", "sub16", "sub8", "asx", "sax"]
            .into_iter()
            .find_map(|op| Some((name.strip_suffix(op)?, op)))?;
        let (signed, width) = (!prefix.starts_with('u'), if op.ends_with('8') { 8 } else { 16 });
        let (a, b) = (self.source(1)?, self.source(2)?);
        let mut lanes = Vec::new();
        for low in (0..32).step_by(width.into()) {
            let (adds, other) = match op {
                "asx" | "sax" => ((op == "asx") == (low == 16), 16 - low),
                _ => (op.starts_with("add"), low),
            };
            let [a, b] = [(a, low), (b, other)]
                .map(|(source, low)| self.part(source, low, width, signed, width + 2));
            let exact = self.binary(if adds { Add } else { Sub }, a, b);
            let fitted = if prefix.ends_with('q') {
                self.saturate(exact, width, signed)
            } else if prefix.ends_with('h') {
                self.with(AShr, exact, 1)
            } else {
                let negative = self.negative(exact);
                let reached =
                    if adds && !signed { self.bits(exact, width, 1) } else { self.not(negative) };
                for lane in low / 8..(low + width) / 8 {
                    self.set(Cell::Lane(lane), reached)?;
                }
                exact
            };
            lanes.push(self.bits(fitted, 0, width));
        }
        Some(self.concatenate(&lanes))
    }
}
