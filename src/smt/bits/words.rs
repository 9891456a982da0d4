//! Arithmetic on words of bits, lowest first. Division and shifts are total, as in SMT-LIB.

use super::gates::{Bit, Circuit};
use crate::program::{BinaryOp, Comparison, Width};

pub type Word = Vec<Bit>;

pub fn number(value: u128, width: Width) -> Word {
    (0..width).map(|n| Bit::ZERO.inverted_if(value >> n & 1 == 1)).collect()
}

pub fn inverse(word: &[Bit]) -> Word {
    word.iter().map(|&bit| !bit).collect()
}

pub fn sign(word: &[Bit]) -> Bit {
    word.last().copied().unwrap_or(Bit::ZERO)
}

pub fn extended(word: &[Bit], width: usize, fill: Bit) -> Word {
    word.iter().copied().chain(std::iter::repeat(fill)).take(width).collect()
}

/// How many of its bits may be set.
fn weight(word: &[Bit]) -> usize {
    word.iter().filter(|&&bit| bit != Bit::ZERO).count()
}

impl Circuit {
    pub fn binary(&mut self, op: BinaryOp, a: &[Bit], b: &[Bit]) -> Word {
        match op {
            BinaryOp::Add => self.add(a, b, Bit::ZERO).0,
            BinaryOp::Sub => self.add(a, &inverse(b), Bit::ONE).0,
            BinaryOp::Mul => self.multiply(a, b),
            BinaryOp::UDiv => self.divide(a, b).0,
            BinaryOp::URem => self.divide(a, b).1,
            BinaryOp::SDiv | BinaryOp::SRem => {
                let [x, y] = [a, b].map(|word| self.negate_if(sign(word), word));
                let ((quotient, rest), differ) = (self.divide(&x, &y), self.xor(sign(a), sign(b)));
                match op {
                    BinaryOp::SDiv => self.negate_if(differ, &quotient),
                    _ => self.negate_if(sign(a), &rest),
                }
            }
            BinaryOp::Shl => {
                let reversed: Word = a.iter().rev().copied().collect();
                self.shift_right(&reversed, b, Bit::ZERO).into_iter().rev().collect()
            }
            BinaryOp::LShr => self.shift_right(a, b, Bit::ZERO),
            BinaryOp::AShr => self.shift_right(a, b, sign(a)),
            BinaryOp::And => self.pairwise(a, b, Self::and),
            BinaryOp::Or => self.pairwise(a, b, Self::or),
            BinaryOp::Xor => self.pairwise(a, b, Self::xor),
        }
    }

    pub fn compare(&mut self, comparison: Comparison, a: &[Bit], b: &[Bit]) -> Bit {
        if comparison == Comparison::Equal {
            let differences = self.pairwise(a, b, Self::xor);
            return self.all(&inverse(&differences));
        }
        (0..a.len()).fold(Bit::ZERO, |less, n| {
            let is_sign = comparison == Comparison::SignedLess && n + 1 == a.len();
            self.majority([a[n].inverted_if(!is_sign), b[n].inverted_if(is_sign), less])
        })
    }

    pub fn choose(&mut self, test: Bit, a: &[Bit], b: &[Bit]) -> Word {
        self.pairwise(a, b, |circuit, a, b| circuit.select(test, a, b))
    }

    /// A tree of choices on the index's bits. The table's length is a power of two.
    pub fn lookup(&mut self, values: &[u128], width: Width, index: &[Bit]) -> Word {
        if values.iter().all(|&value| value == values[0]) {
            return number(values[0], width);
        }
        let (low, high) = values.split_at(values.len() / 2);
        let [low, high] = [low, high].map(|half| self.lookup(half, width, index));
        self.choose(index[values.len().ilog2() as usize - 1], &high, &low)
    }

    fn pairwise(
        &mut self,
        a: &[Bit],
        b: &[Bit],
        gate: impl Fn(&mut Self, Bit, Bit) -> Bit,
    ) -> Word {
        a.iter().zip(b).map(|(&a, &b)| gate(self, a, b)).collect()
    }

    /// The sum, and the carry out of it.
    fn add(&mut self, a: &[Bit], b: &[Bit], mut carry: Bit) -> (Word, Bit) {
        let digit = |(&a, &b): (&Bit, &Bit)| {
            let half = self.xor(a, b);
            let sum = self.xor(half, carry);
            carry = self.majority([a, b, carry]);
            sum
        };
        (a.iter().zip(b).map(digit).collect(), carry)
    }

    fn negate_if(&mut self, test: Bit, word: &[Bit]) -> Word {
        let flipped: Word = word.iter().map(|&bit| self.xor(bit, test)).collect();
        self.add(&flipped, &vec![Bit::ZERO; word.len()], test).0
    }

    /// One row for each bit of the sparser factor.
    fn multiply(&mut self, a: &[Bit], b: &[Bit]) -> Word {
        let order = |word: &'_ [Bit]| (!word.iter().all(|bit| bit.is_constant()), weight(word));
        let (a, b) = if (order(a), a) < (order(b), b) { (b, a) } else { (a, b) };
        let (mut product, mut borrow) = (vec![Bit::ZERO; a.len()], false);
        for (n, &bit) in b.iter().enumerate() {
            // In a constant, a run of ones is one subtraction at its start and one addition past it.
            let (row, subtracts) = match order(b).0 {
                true => (bit, false),
                false => {
                    let (is_set, goes_on) = (bit == Bit::ONE, b.get(n + 1) == Some(&Bit::ONE));
                    let is_odd = is_set != borrow;
                    borrow = if is_odd { goes_on } else { is_set };
                    (Bit::ZERO.inverted_if(is_odd), is_odd && goes_on)
                }
            };
            if row != Bit::ZERO {
                let shifted = a[..a.len() - n].iter();
                let part: Word =
                    shifted.map(|&bit| self.and(bit, row).inverted_if(subtracts)).collect();
                let (sum, _) = self.add(&product[n..], &part, Bit::ZERO.inverted_if(subtracts));
                product[n..].copy_from_slice(&sum);
            }
        }
        product
    }

    /// The quotient and the remainder, by long division. The remainder is no wider than the divisor.
    fn divide(&mut self, a: &[Bit], b: &[Bit]) -> (Word, Word) {
        let used = b.iter().rposition(|&bit| bit != Bit::ZERO).map_or(0, |top| top + 1);
        let subtrahend = inverse(&extended(&b[..used], used + 1, Bit::ZERO));
        let (mut quotient, mut rest) = (a.to_vec(), vec![Bit::ZERO; used]);
        for digit in quotient.iter_mut().rev() {
            rest.insert(0, *digit);
            let less;
            (less, *digit) = self.add(&rest, &subtrahend, Bit::ONE);
            rest = self.choose(*digit, &less[..used], &rest);
        }
        let by_zero = self.all(&inverse(b));
        (quotient, self.choose(by_zero, a, &extended(&rest, a.len(), Bit::ZERO)))
    }

    fn shift_right(&mut self, a: &[Bit], by: &[Bit], fill: Bit) -> Word {
        let (stages, beyond) = by.split_at(a.len().next_power_of_two().ilog2() as usize);
        let shifted = stages.iter().enumerate().fold(a.to_vec(), |word, (n, &bit)| {
            self.choose(bit, &extended(&word[1 << n..], a.len(), fill), &word)
        });
        let is_near = self.all(&inverse(beyond));
        self.choose(is_near, &shifted, &vec![fill; a.len()])
    }
}
