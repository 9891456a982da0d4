//! A circuit of single bits. Equal gates are made once, and constants fold away.

use std::ops::Not;

use index_vec::{IndexVec, define_index_type, index_vec};
use rustc_hash::FxHashMap;

define_index_type! { pub struct GateId = u32; }

/// A gate's output, or its inverse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bit(u32);

impl Bit {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);

    pub fn gate(self) -> GateId {
        GateId::from_raw(self.0 >> 1)
    }

    pub fn is_inverted(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn inverted_if(self, inverts: bool) -> Self {
        Self(self.0 ^ u32::from(inverts))
    }

    pub fn is_constant(self) -> bool {
        self <= Self::ONE
    }
}

impl Not for Bit {
    type Output = Self;

    fn not(self) -> Self {
        self.inverted_if(true)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    Zero,
    Input,
    And([Bit; 2]),
    Xor([Bit; 2]),
    /// The second if the first is set, and else the third.
    Select([Bit; 3]),
    /// The carry of an adder.
    Majority([Bit; 3]),
}

impl Gate {
    pub fn inputs(&self) -> &[Bit] {
        match self {
            Self::Zero | Self::Input => &[],
            Self::And(bits) | Self::Xor(bits) => bits,
            Self::Select(bits) | Self::Majority(bits) => bits,
        }
    }

    /// Its output, given the values of its inputs. An input of the circuit is taken to be clear.
    pub fn output(&self, value: impl Fn(Bit) -> bool) -> bool {
        match *self {
            Self::Zero | Self::Input => false,
            Self::And([a, b]) => value(a) && value(b),
            Self::Xor([a, b]) => value(a) != value(b),
            Self::Select([test, a, b]) => value(if value(test) { a } else { b }),
            Self::Majority([a, b, c]) => value(if value(a) == value(b) { a } else { c }),
        }
    }
}

pub struct Circuit {
    pub gates: IndexVec<GateId, Gate>,
    known: FxHashMap<Gate, Bit>,
}

impl Default for Circuit {
    fn default() -> Self {
        Self { gates: index_vec![Gate::Zero], known: FxHashMap::default() }
    }
}

impl Circuit {
    pub fn input(&mut self) -> Bit {
        Bit(self.gates.push(Gate::Input).raw() << 1)
    }

    fn make(&mut self, gate: Gate) -> Bit {
        *self.known.entry(gate).or_insert_with(|| Bit(self.gates.push(gate).raw() << 1))
    }

    pub fn and(&mut self, a: Bit, b: Bit) -> Bit {
        match [a.min(b), a.max(b)] {
            [a, b] if a == Bit::ZERO || a == !b => Bit::ZERO,
            [a, b] if a == Bit::ONE || a == b => b,
            bits => self.make(Gate::And(bits)),
        }
    }

    pub fn or(&mut self, a: Bit, b: Bit) -> Bit {
        !self.and(!a, !b)
    }

    /// As a tree, so that tests of one word against several constants share their parts.
    pub fn all(&mut self, bits: &[Bit]) -> Bit {
        match bits {
            [] => Bit::ONE,
            [bit] => *bit,
            _ => {
                let (low, high) = bits.split_at(bits.len() / 2);
                let (low, high) = (self.all(low), self.all(high));
                self.and(low, high)
            }
        }
    }

    pub fn xor(&mut self, a: Bit, b: Bit) -> Bit {
        let plain = [a.min(b), a.max(b)].map(|bit| bit.inverted_if(bit.is_inverted()));
        let bit = match plain {
            [a, b] if a == b => Bit::ZERO,
            [Bit::ZERO, b] => b,
            bits => self.make(Gate::Xor(bits)),
        };
        bit.inverted_if(a.is_inverted() != b.is_inverted())
    }

    pub fn select(&mut self, test: Bit, a: Bit, b: Bit) -> Bit {
        let (test, a, b) = if test.is_inverted() { (!test, b, a) } else { (test, a, b) };
        if test == Bit::ZERO || a == b {
            b
        } else if a == !b {
            self.xor(test, b)
        } else if a == Bit::ONE || a == test {
            self.or(test, b)
        } else if a == Bit::ZERO || a == !test {
            self.and(!test, b)
        } else if b == Bit::ZERO || b == test {
            self.and(test, a)
        } else if b == Bit::ONE || b == !test {
            self.or(!test, a)
        } else {
            let inverts = a.is_inverted();
            let bits = [test, a.inverted_if(inverts), b.inverted_if(inverts)];
            self.make(Gate::Select(bits)).inverted_if(inverts)
        }
    }

    pub fn majority(&mut self, mut bits: [Bit; 3]) -> Bit {
        bits.sort_unstable();
        match bits {
            [a, b, c] if a == b || b == c => b,
            [a, b, c] if a == !b => c,
            [a, b, c] if b == !c => a,
            [Bit::ZERO, b, c] => self.and(b, c),
            [Bit::ONE, b, c] => self.or(b, c),
            [a, ..] => {
                let bits = bits.map(|bit| bit.inverted_if(a.is_inverted()));
                self.make(Gate::Majority(bits)).inverted_if(a.is_inverted())
            }
        }
    }
}
