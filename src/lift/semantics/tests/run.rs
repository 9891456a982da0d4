//! Runs a meaning on one state, and holds it against what the emulator did.

use std::collections::BTreeMap;

use super::super::{Cell, Meaning, Test};
use super::unicorn::{After, FPSCR, State, XPSR};
use crate::lift::fold::fold;
use crate::program::{FloatOp, Kind, Op, Operand, Orders, Width, mask, signed};
use crate::thumb::{Class, Instruction, PC, SP};

/// `None` is any value: an opaque one, or one that depends on a NaN's payload.
type Known = Option<u128>;

fn value_of(cell: Cell, state: &State) -> u128 {
    let holds = |test, status: u32| {
        let [n, z, c, v] = [31, 30, 29, 28].map(|bit| status >> bit & 1 == 1);
        [z, c, n, v, c && !z, n == v, !z && n == v][test as usize].into()
    };
    match cell {
        // The core ignores these low bits.
        Cell::Register(SP) => (state[usize::from(SP)] & !3).into(),
        Cell::Register(register) => state[usize::from(register)].into(),
        Cell::Flag(test) => holds(test, state[XPSR]),
        Cell::FloatFlag(test) => holds(test, state[FPSCR]),
        Cell::Mask(_) | Cell::Begun => unreachable!("only a masked stretch follows these"),
        Cell::Lane(lane) => (state[XPSR] >> (16 + lane) & 1).into(),
    }
}

fn runs(this: &Instruction, before: &State) -> bool {
    if this.class == Class::CompareBranch {
        return (before[usize::from(this.register(0).unwrap())] == 0) == (this.name == "cbz");
    }
    let test = this.condition.and_then(Test::of);
    test.is_none_or(|(test, negated)| (value_of(Cell::Flag(test), before) == 1) != negated)
}

/// The first difference, if there is one.
pub fn check(
    this: &Instruction,
    meaning: &Meaning,
    before: &State,
    after: &After,
) -> Result<(), String> {
    let (mut cells, mut written) = (BTreeMap::new(), BTreeMap::new());
    if runs(this, before) {
        let mut values: Vec<Known> = vec![None; meaning.widths.len()];
        for &(cell, value) in &meaning.reads {
            values[value.index()] = Some(value_of(cell, before));
        }
        let get = |values: &[Known], operand| match operand {
            Operand::Value(value) => (values[value.index()], meaning.widths[value]),
            Operand::Const { bits, width } => (Some(bits), width),
            _ => panic!("{operand:?}"),
        };
        for step in &meaning.steps {
            let args: Vec<_> = step.operands().into_iter().map(|arg| get(&values, arg)).collect();
            let bytes = |address: Known, width: Width| {
                (0..width / 8).map(move |n| (n, (address.unwrap() as u32).wrapping_add(n.into())))
            };
            match *step {
                Kind::Compute { result, op, .. } => {
                    values[result.index()] = compute(op, meaning.widths[result], &args)?;
                }
                Kind::Load { result, .. } => {
                    let mut value = 0;
                    for (n, address) in bytes(args[0].0, meaning.widths[result]) {
                        let byte = after.read.get(&address).ok_or("it reads other bytes")?;
                        value |= u128::from(*byte) << (8 * n);
                    }
                    values[result.index()] = Some(value);
                }
                Kind::Store { .. } => written.extend(
                    bytes(args[1].0, args[0].1)
                        .map(|(n, at)| (at, (args[0].0.unwrap() >> (8 * n)) as u8)),
                ),
                _ => {}
            }
        }
        for &(cell, value) in &meaning.writes {
            let (value, width) = get(&values, value);
            // Control flow is recovered from what the decoder says is written.
            let declared = !matches!(cell, Cell::Register(register) if !this.writes.has(register));
            if width != cell.width() || !declared {
                return Err(format!("{cell:?} has the wrong width, or is not declared"));
            }
            cells.insert(cell, value);
        }
    }
    if written != after.written {
        return Err(format!("it writes {written:x?}, not {:x?}", after.written));
    }
    cells.entry(Cell::Register(PC)).or_insert(Some(this.end().into()));
    let flags = Test::ALL.into_iter().flat_map(|test| [Cell::Flag(test), Cell::FloatFlag(test)]);
    for cell in (0..48).map(Cell::Register).chain(flags).chain((0..4).map(Cell::Lane)) {
        let ours = cells.get(&cell).copied().unwrap_or(Some(value_of(cell, before)));
        let ours = ours.map(|value| match cell {
            Cell::Register(SP) => value & !3,
            Cell::Register(PC) => value & !1,
            _ => value,
        });
        let theirs = value_of(cell, &after.state);
        if ours.is_some_and(|ours| ours != theirs) {
            let inputs = meaning.reads.iter().map(|read| (read.0, value_of(read.0, before)));
            let inputs: Vec<_> = inputs.collect();
            return Err(format!("{cell:?} is {ours:x?}, not {theirs:x}, from {inputs:x?}"));
        }
    }
    Ok(())
}

/// It is an error for an operation to be undefined.
fn compute(op: Op, width: Width, args: &[(Known, Width)]) -> Result<Known, String> {
    if let (Op::Select, Some(condition)) = (op, args[0].0) {
        return Ok(args[if condition == 1 { 1 } else { 2 }].0);
    }
    let Some(bits) = args.iter().map(|arg| arg.0).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let (from, undefined) = (args[0].1, || format!("{op:?} is undefined on {bits:x?}"));
    let single = |n: usize| f32::from_bits(bits[n] as u32);
    let float =
        |n: usize| if from == 32 { single(n).into() } else { f64::from_bits(bits[n] as u64) };
    // A double holds enough bits that rounding a single's result twice is rounding it once.
    let exact = match op {
        Op::Float(FloatOp::Add) => float(0) + float(1),
        Op::Float(FloatOp::Sub) => float(0) - float(1),
        Op::Float(FloatOp::Mul) => float(0) * float(1),
        Op::Float(FloatOp::Div) => float(0) / float(1),
        Op::Float(FloatOp::Sqrt) => float(0).sqrt(),
        Op::Float(FloatOp::FusedMulAdd) if width == 32 => {
            single(0).mul_add(single(1), single(2)).into()
        }
        Op::Float(FloatOp::FusedMulAdd) => float(0).mul_add(float(1), float(2)),
        Op::Float(FloatOp::Convert) => float(0),
        Op::Float(FloatOp::FromInt { signed: true }) => signed(bits[0], from) as f64,
        Op::Float(FloatOp::FromInt { signed: false }) => bits[0] as f64,
        Op::Float(FloatOp::ToInt { signed }) => {
            let (whole, least) = (float(0) as i128, if signed { -1 << 31 } else { 0 });
            let fits = !float(0).is_nan() && (least..least + (1 << 32)).contains(&whole);
            return fits.then_some(Some(whole as u128 & mask(width))).ok_or_else(undefined);
        }
        Op::FloatCompare(orders) => {
            let order = float(0).partial_cmp(&float(1)).map_or(Orders::UNORDERED, |order| {
                [Orders::LESS, Orders::EQUAL, Orders::GREATER][(order as i8 + 1) as usize]
            });
            return Ok(Some(orders.has(order).into()));
        }
        _ => return fold(op, from, width, &bits).map(Some).ok_or_else(undefined),
    };
    let bits = if width == 32 { (exact as f32).to_bits().into() } else { exact.to_bits().into() };
    Ok((!exact.is_nan()).then_some(bits))
}
