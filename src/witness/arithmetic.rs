//! The interpreter's own arithmetic. Floats go through a software IEEE 754, not the host's.

use std::cmp::Ordering;

use rustc_apfloat::ieee::{Double, Single};
use rustc_apfloat::{Float, FloatConvert, Status};

use crate::program::{BinaryOp, Comparison, FloatOp, Op, Orders, Width};

fn extend(bits: u128, width: Width) -> i128 {
    let sign = 1u128 << (width - 1);
    (bits ^ sign).wrapping_sub(sign) as i128
}

/// `from` is the width of the first operand. `None` where the result is undefined.
pub fn compute(op: Op, from: Width, to: Width, args: &[u128]) -> Option<u128> {
    let (a, b) = (args[0], args.get(1).copied().unwrap_or(0));
    let (x, y) = (extend(a, from), extend(b, from));
    let shift = u32::try_from(b).ok().filter(|&by| by < from.into());
    let result = match op {
        Op::Binary(BinaryOp::Add) | Op::Offset => a.wrapping_add(b),
        Op::Index(size) => a.wrapping_add(b.wrapping_mul(size.into())),
        Op::Binary(BinaryOp::Sub) => a.wrapping_sub(b),
        Op::Binary(BinaryOp::Mul) => a.wrapping_mul(b),
        Op::Binary(BinaryOp::UDiv) => a.checked_div(b)?,
        Op::Binary(BinaryOp::URem) => a.checked_rem(b)?,
        Op::Binary(BinaryOp::SDiv) => x.checked_div(y)? as u128,
        Op::Binary(BinaryOp::SRem) => x.checked_rem(y)? as u128,
        Op::Binary(BinaryOp::Shl) => a << shift?,
        Op::Binary(BinaryOp::LShr) => a >> shift?,
        Op::Binary(BinaryOp::AShr) => (x >> shift?) as u128,
        Op::Binary(BinaryOp::And) => a & b,
        Op::Binary(BinaryOp::Or) => a | b,
        Op::Binary(BinaryOp::Xor) => a ^ b,
        Op::Compare(Comparison::Equal) => (a == b).into(),
        Op::Compare(Comparison::UnsignedLess) => (a < b).into(),
        Op::Compare(Comparison::SignedLess) => (x < y).into(),
        Op::Select => args[if a == 1 { 1 } else { 2 }],
        Op::Resize { signed } => {
            if signed {
                x as u128
            } else {
                a
            }
        }
        Op::Float(FloatOp::FromInt { signed }) if to == 32 => from_int::<Single>(signed, a, x),
        Op::Float(FloatOp::FromInt { signed }) => from_int::<Double>(signed, a, x),
        Op::Float(FloatOp::Convert) if to == 32 => {
            FloatConvert::<Single>::convert(Double::from_bits(a), &mut false).value.to_bits()
        }
        Op::Float(FloatOp::Convert) => {
            FloatConvert::<Double>::convert(Single::from_bits(a), &mut false).value.to_bits()
        }
        // The software has no square root, and the host's is correctly rounded.
        Op::Float(FloatOp::Sqrt) if to == 32 => f32::from_bits(a as u32).sqrt().to_bits().into(),
        Op::Float(FloatOp::Sqrt) => f64::from_bits(a as u64).sqrt().to_bits().into(),
        Op::Float(_) | Op::FloatCompare(_) if from == 32 => float::<Single>(op, to, args)?,
        Op::Float(_) | Op::FloatCompare(_) => float::<Double>(op, to, args)?,
    };
    Some(result << (128 - to) >> (128 - to))
}

fn from_int<F: Float>(signed: bool, unsigned: u128, value: i128) -> u128 {
    if signed { F::from_i128(value) } else { F::from_u128(unsigned) }.value.to_bits()
}

fn float<F: Float>(op: Op, to: Width, args: &[u128]) -> Option<u128> {
    let arg = |n: usize| F::from_bits(args[n]);
    let result = match op {
        Op::FloatCompare(orders) => {
            let order = match arg(0).partial_cmp(&arg(1)) {
                Some(Ordering::Less) => Orders::LESS,
                Some(Ordering::Equal) => Orders::EQUAL,
                Some(Ordering::Greater) => Orders::GREATER,
                None => Orders::UNORDERED,
            };
            return Some(orders.has(order).into());
        }
        Op::Float(FloatOp::ToInt { signed }) => {
            let whole = if signed {
                arg(0).to_i128(to.into()).map(|value| value as u128)
            } else {
                arg(0).to_u128(to.into())
            };
            return (!whole.status.contains(Status::INVALID_OP)).then_some(whole.value);
        }
        Op::Float(FloatOp::SoftAdd) if !FloatOp::adds_exactly(args[0], args[1]) => return None,
        Op::Float(FloatOp::Add | FloatOp::SoftAdd) => arg(0) + arg(1),
        Op::Float(FloatOp::Sub) => arg(0) - arg(1),
        Op::Float(FloatOp::Mul) => arg(0) * arg(1),
        Op::Float(FloatOp::Div) => arg(0) / arg(1),
        Op::Float(FloatOp::FusedMulAdd) => arg(0).mul_add(arg(1), arg(2)),
        _ => return None,
    };
    Some(result.value.to_bits())
}
