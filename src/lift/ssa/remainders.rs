//! Turns `x - x / C * C` back into `x % C`, whose range is plain. A signed quotient is restated too.
//!
//! Compilers divide by multiplying with about 2^p / C. That is exact if the error is small enough
//! (Granlund and Montgomery, PLDI 1994), which is checked here.

use index_vec::{IndexVec, index_vec};
use rustc_hash::FxHashMap;

use crate::program::{BinaryOp, Comparison, Function, Kind, Op, Operand, ValueId, signed};

/// How many operations a product with a constant may be made of.
const DEPTH: usize = 5;

/// The operation that makes each value.
struct Made(IndexVec<ValueId, Option<(Op, Vec<Operand>)>>);

fn number(operand: Operand) -> Option<u128> {
    if let Operand::Const { bits, .. } = operand { Some(bits) } else { None }
}

impl Made {
    fn by(&self, operand: Operand) -> Option<(Op, &[Operand])> {
        let Operand::Value(id) = operand else { return None };
        self.0[id].as_ref().map(|(op, args)| (*op, &args[..]))
    }

    fn binary(&self, operand: Operand, op: BinaryOp) -> Option<[Operand; 2]> {
        self.by(operand).filter(|it| it.0 == Op::Binary(op))?.1.try_into().ok()
    }

    /// The other operand, and the constant.
    fn with(&self, operand: Operand, op: BinaryOp) -> Option<(Operand, u128)> {
        let [a, b] = self.binary(operand, op)?;
        let swapped = || number(a).filter(|_| op == BinaryOp::Mul).map(|by| (b, by));
        number(b).map(|by| (a, by)).or_else(swapped)
    }

    /// An operand as a multiple of another, modulo 2^32.
    fn multiple(&self, operand: Operand, depth: usize) -> (Operand, u32) {
        let inner = || {
            let below = |it| Some(self.multiple(it, depth.checked_sub(1)?));
            let scaled = |(it, by): (Operand, u128)| {
                below(it).map(|(of, n)| (of, n.wrapping_mul(by as u32)))
            };
            let (Op::Binary(op), &[a, b]) = self.by(operand)? else { return None };
            match op {
                BinaryOp::Mul => scaled(self.with(operand, op)?),
                BinaryOp::Shl => scaled((a, 1 << number(b).filter(|&by| by < 32)?)),
                // Clearing the low bits of a number multiplies what a shift leaves of it.
                BinaryOp::Add
                    if let Some((whole, mask)) = self.with(a, BinaryOp::And)
                        && let Some((of, n)) = below(b)
                        && let Some((shifted, by @ 0..32)) = self.with(of, BinaryOp::LShr)
                        && (shifted, mask as u32) == (whole, u32::MAX << by) =>
                {
                    Some((of, n.wrapping_add(1 << by)))
                }
                BinaryOp::Add | BinaryOp::Sub => {
                    let ((of, n), (other, m)) = (below(a)?, below(b)?);
                    let m = if op == BinaryOp::Sub { m.wrapping_neg() } else { m };
                    (of == other).then_some((of, n.wrapping_add(m)))
                }
                _ => None,
            }
        };
        inner().unwrap_or((operand, 1))
    }

    /// The constant that `x` is multiplied by, if `high` is the upper word of their long product.
    fn multiplier(
        &self,
        high: Operand,
        x: Operand,
        is_signed: bool,
        widths: &Widths,
    ) -> Option<i128> {
        let (Op::Resize { .. }, &[shifted]) = self.by(high)? else { return None };
        let (sum, by) = self.with(shifted, BinaryOp::LShr)?;
        // A multiply-accumulate adds nothing, or `x` to the upper word.
        let (product, added) = match self.binary(sum, BinaryOp::Add) {
            Some([product, zero] | [zero, product]) if number(zero) == Some(0) => (product, 0),
            Some([product, upper] | [upper, product]) if is_signed && self.is_upper(upper, x) => {
                (product, 1 << 32)
            }
            _ => (sum, 0),
        };
        let (long, factor) = self.with(product, BinaryOp::Mul)?;
        let is_long = matches!(product, Operand::Value(id) if widths[id] == 64);
        let is_x = self.by(long)? == (Op::Resize { signed: is_signed }, &[x][..]);
        (by == 32 && is_long && is_x).then(|| signed(factor, 64) + added)
    }

    /// Whether a long operand has `x` as its upper word, and zero as its lower.
    fn is_upper(&self, operand: Operand, x: Operand) -> bool {
        let plain =
            self.with(operand, BinaryOp::Or).filter(|it| it.1 == 0).map_or(operand, |it| it.0);
        let long =
            self.with(plain, BinaryOp::Shl).filter(|it| it.1 == 32).and_then(|it| self.by(it.0));
        matches!(long, Some((Op::Resize { .. }, &[word])) if word == x)
    }

    /// Which remainder is left if `quotient` is `x` divided by `divisor`.
    fn division(
        &self,
        quotient: Operand,
        x: Operand,
        divisor: u32,
        widths: &Widths,
    ) -> Option<BinaryOp> {
        let is_exact = |multiplier: i128, shift: u128, bits: u128| {
            let error =
                (shift < 32).then(|| multiplier * i128::from(divisor) - (1 << (32 + shift)));
            error.is_some_and(|it| it > 0 && it <= 1 << (32 + shift - bits))
        };
        let word = |multiplier: i128| Some(multiplier).filter(|&it| it < 1 << 32);
        let unsigned = || {
            let (high, shift) = self.with(quotient, BinaryOp::LShr).unwrap_or((quotient, 0));
            // For a multiplier of 33 bits, `x` is added in two halves so that it cannot overflow.
            let halved = |[half, high]: [Operand; 2]| {
                let rest = self.with(half, BinaryOp::LShr).filter(|it| it.1 == 1)?.0;
                (self.binary(rest, BinaryOp::Sub)? == [x, high]).then_some(high)
            };
            let sum = self.binary(high, BinaryOp::Add);
            let (high, added, shift) =
                match sum.and_then(|[a, b]| halved([a, b]).or(halved([b, a]))) {
                    Some(high) => (high, 1 << 32, shift + 1),
                    None => (high, 0, shift),
                };
            let multiplier = word(self.multiplier(high, x, false, widths)?).filter(|&it| it > 0)?;
            is_exact(multiplier + added, shift, 32).then_some(BinaryOp::URem)
        };
        let signed = || {
            let split = |rounded| self.with(rounded, BinaryOp::AShr).unwrap_or((rounded, 0));
            // A negative quotient is rounded up. The product has the sign of `x`.
            let (high, shift) = match self.binary(quotient, BinaryOp::Sub) {
                Some([rounded, sign]) => {
                    (self.with(sign, BinaryOp::AShr)? == (x, 31)).then(|| split(rounded))?
                }
                None => {
                    let [rounded, sign] = self.binary(quotient, BinaryOp::Add)?;
                    let (of, by) = self.with(sign, BinaryOp::LShr)?;
                    (by == 31 && [x, rounded, split(rounded).0].contains(&of))
                        .then(|| split(rounded))?
                }
            };
            // A multiplier that is negative as a word is made up for by adding `x`.
            let multiplier = match self.binary(high, BinaryOp::Add) {
                Some([high, other] | [other, high]) if other == x => {
                    self.multiplier(high, x, true, widths)? + (1 << 32)
                }
                _ => self.multiplier(high, x, true, widths)?,
            };
            is_exact(word(multiplier)?, shift, 31).then_some(BinaryOp::SRem)
        };
        let by_instruction = [(BinaryOp::UDiv, BinaryOp::URem), (BinaryOp::SDiv, BinaryOp::SRem)];
        let found = by_instruction
            .into_iter()
            .find(|it| self.with(quotient, it.0) == Some((x, divisor.into())));
        found.map(|it| it.1).or_else(unsigned).or_else(signed)
    }
}

type Widths = IndexVec<ValueId, crate::program::Width>;

pub fn restore(function: &mut Function) {
    let mut made = Made(index_vec![None; function.widths.len()]);
    for instruction in function.instructions() {
        if let Kind::Compute { result, op, ref args } = instruction.kind {
            made.0[result] = Some((op, args.to_vec()));
        }
    }
    let mut quotients = FxHashMap::default();
    for block in &mut function.blocks {
        // This block's remainders so far, each by the two sides of its difference.
        let mut rests = FxHashMap::default();
        for instruction in &mut block.instructions {
            let Kind::Compute { result, op, args } = &mut instruction.kind else { continue };
            let &[x, product] = &args[..] else { continue };
            if *op == Op::Compare(Comparison::Equal)
                && let Some(&rest) = rests.get(&[x, product]).or(rests.get(&[product, x]))
            {
                args.copy_from_slice(&[rest, Operand::Const { bits: 0, width: 32 }]);
            }
            let (Op::Binary(sum @ (BinaryOp::Add | BinaryOp::Sub)), 32) =
                (*op, function.widths[*result])
            else {
                continue;
            };
            let (quotient, factor) = made.multiple(product, DEPTH);
            let divisor = if sum == BinaryOp::Sub { factor } else { factor.wrapping_neg() };
            if (2..1 << 31).contains(&divisor)
                && let Some(rest) = made.division(quotient, x, divisor, &function.widths)
            {
                (*op, args[1]) =
                    (Op::Binary(rest), Operand::Const { bits: divisor.into(), width: 32 });
                quotients.extend((rest == BinaryOp::SRem).then_some((quotient, [x, args[1]])));
                rests.extend(
                    (sum == BinaryOp::Sub).then_some(([x, product], Operand::Value(*result))),
                );
            }
        }
    }
    // Ranges do not show that its rounding cancels, and so that `x /= 10` gets to zero.
    for instruction in function.blocks.iter_mut().flat_map(|block| &mut block.instructions) {
        if let Kind::Compute { result, op, args } = &mut instruction.kind
            && let Some(parts) = quotients.get(&Operand::Value(*result))
        {
            *op = Op::Binary(BinaryOp::SDiv);
            args.copy_from_slice(parts);
        }
    }
}
