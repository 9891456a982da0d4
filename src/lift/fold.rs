//! Integer operations on constants, so that addresses are known while code is lifted.

use crate::program::{BinaryOp, Comparison, Op, Width, mask, signed};

/// The result of `op`, of `width` bits, whose first operand has `from` bits. `None` for an operation
/// on floats or an index, and where the result is undefined.
pub fn fold(op: Op, from: Width, width: Width, args: &[u128]) -> Option<u128> {
    let (a, b) = (*args.first()?, args.get(1).copied().unwrap_or(0));
    let numbers = || (signed(a, from), signed(b, from));
    let shift = (b < width.into()).then_some(b as u32);
    let value = match op {
        Op::Binary(BinaryOp::Add) | Op::Offset => a.wrapping_add(b),
        Op::Binary(BinaryOp::Sub) => a.wrapping_sub(b),
        Op::Binary(BinaryOp::Mul) => a.wrapping_mul(b),
        Op::Binary(BinaryOp::UDiv) => a.checked_div(b)?,
        Op::Binary(BinaryOp::URem) => a.checked_rem(b)?,
        Op::Binary(BinaryOp::SDiv) => numbers().0.checked_div(numbers().1)? as u128,
        Op::Binary(BinaryOp::SRem) => numbers().0.checked_rem(numbers().1)? as u128,
        Op::Binary(BinaryOp::Shl) => a << shift?,
        Op::Binary(BinaryOp::LShr) => a >> shift?,
        Op::Binary(BinaryOp::AShr) => (numbers().0 >> shift?) as u128,
        Op::Binary(BinaryOp::And) => a & b,
        Op::Binary(BinaryOp::Or) => a | b,
        Op::Binary(BinaryOp::Xor) => a ^ b,
        Op::Compare(Comparison::Equal) => (a == b).into(),
        Op::Compare(Comparison::UnsignedLess) => (a < b).into(),
        Op::Compare(Comparison::SignedLess) => (numbers().0 < numbers().1).into(),
        Op::Select => *args.get(if a == 1 { 1 } else { 2 })?,
        Op::Resize { signed: true } => numbers().0 as u128,
        Op::Resize { signed: false } => a,
        Op::Index(_) | Op::Float(_) | Op::FloatCompare(_) => return None,
    };
    Some(value & mask(width))
}
