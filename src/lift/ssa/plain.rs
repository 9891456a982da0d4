//! Says plainly what a small core needs a detour for: a constant operand, a division, and floats.

use std::collections::{BTreeMap, BTreeSet};

use super::body::Place;
use crate::program::{
    BinaryOp, FloatOp, FloatRoutine, Function, FunctionId, Instruction, Kind, Op, Operand, Orders,
    Width,
};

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

/// What a function computes, if the ABI or GCC defines it as an operation on floats.
pub fn float_routine(
    name: &str,
    parameters: &BTreeSet<Place>,
    results: &[Place],
) -> Option<FloatRoutine> {
    let (stem, from) = match name.strip_prefix("__aeabi_") {
        Some(rest) => rest
            .strip_prefix('f')
            .map(|it| (it, 32))
            .or(rest.strip_prefix('d').map(|it| (it, 64)))?,
        None => match name.strip_prefix("__")? {
            "extendsfdf2" => ("2d", 32),
            "truncdfsf2" => ("2f", 64),
            rest => rest
                .strip_suffix("sf3")
                .map(|it| (it, 32))
                .or(rest.strip_suffix("df3").map(|it| (it, 64)))?,
        },
    };
    let compare = |orders| (Op::FloatCompare(Orders(orders)), 32);
    let (op, to) = match stem {
        "add" => (Op::Float(FloatOp::Add), from),
        "sub" => (Op::Float(FloatOp::Sub), from),
        "mul" => (Op::Float(FloatOp::Mul), from),
        "div" => (Op::Float(FloatOp::Div), from),
        "2f" => (Op::Float(FloatOp::Convert), 32),
        "2d" => (Op::Float(FloatOp::Convert), 64),
        "cmplt" => compare(Orders::LESS),
        "cmple" => compare(Orders::LESS | Orders::EQUAL),
        "cmpgt" => compare(Orders::GREATER),
        "cmpge" => compare(Orders::GREATER | Orders::EQUAL),
        _ => return None,
    };
    let upper = |n: u8, width: Width| Place::register((n + 1) * (width / 32) - 1);
    let operand = |n| parameters.iter().position(|&it| it == upper(n, from));
    let operands = [operand(0)?, operand(u8::from(op != Op::Float(FloatOp::Convert)))?];
    Some(FloatRoutine {
        op,
        from,
        to,
        operands,
        result: results.iter().position(|&it| it == upper(0, to))?,
    })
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
