//! Says plainly what ARMv6-M needs a detour for: a constant operand, and a division by a constant.

use std::collections::{BTreeMap, BTreeSet};

use super::body::Place;
use crate::program::{BinaryOp, Function, FunctionId, Instruction, Kind, Op, Operand};

/// For each routine that divides its first two arguments, what each of its results is, if known.
pub type Dividers = BTreeMap<FunctionId, Vec<Option<BinaryOp>>>;

/// What the results of a function are, if the ABI defines it as a division.
pub fn divider(
    name: &str,
    parameters: &BTreeSet<Place>,
    results: &BTreeSet<Place>,
) -> Option<Vec<Option<BinaryOp>>> {
    let by_register: &[_] = match name {
        "__aeabi_uidiv" | "__udivsi3" => &[BinaryOp::UDiv],
        "__aeabi_idiv" | "__divsi3" => &[BinaryOp::SDiv],
        "__aeabi_uidivmod" => &[BinaryOp::UDiv, BinaryOp::URem],
        "__aeabi_idivmod" => &[BinaryOp::SDiv, BinaryOp::SRem],
        _ => return None,
    };
    let meaning = |&place: &Place| {
        (0..).zip(by_register).find(|it| Place::register(it.0) == place).map(|it| *it.1)
    };
    let takes_both = parameters.iter().copied().take(2).eq([0, 1].map(Place::register));
    takes_both.then(|| results.iter().map(meaning).collect())
}

/// Ranges follow a quotient, but not the routine that works it out. The call stays, for its cost.
pub fn restate_divisions(function: &mut Function, dividers: &Dividers) {
    for block in &mut function.blocks {
        for mut instruction in std::mem::take(&mut block.instructions) {
            let (mut after, position) = (Vec::new(), instruction.position);
            if let Kind::Call(call) = &mut instruction.kind
                && let Operand::Function(callee) = call.callee
                && let Some(meanings) = dividers.get(&callee)
                && let [x, divisor @ Operand::Const { bits: 1..0x8000_0000, .. }, ..] =
                    call.args[..]
            {
                for (own, op) in call.results.iter_mut().zip(meanings) {
                    let Some(op) = op.map(Op::Binary) else { continue };
                    let result = std::mem::replace(own, function.widths.push(32));
                    let kind = Kind::Compute { result, op, args: [x, divisor][..].into() };
                    after.push(Instruction { kind, position });
                }
            }
            block.instructions.extend([instruction].into_iter().chain(after));
        }
    }
}

/// A constant that comes in a register may be on either side. The analyses look on the right.
pub fn order_operands(function: &mut Function) {
    use BinaryOp::{Add, And, Mul, Or, Xor};
    for instruction in function.blocks.iter_mut().flat_map(|block| &mut block.instructions) {
        if let Kind::Compute { op: Op::Binary(Add | Mul | And | Or | Xor), args, .. } =
            &mut instruction.kind
            && matches!(args[..], [Operand::Const { .. }, Operand::Value(_)])
        {
            args.swap(0, 1);
        }
    }
}
