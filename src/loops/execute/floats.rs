//! Ranges of floats without NaN. Rounding is monotone, so the ends of a result come from the ends
//! of its operands.

use super::value::{FLOATS, Value};
use crate::formula;
use crate::program::{FloatOp, Orders, Width};

/// The least and the greatest float that a value can be, unless it may be a NaN.
fn ends(value: Value, width: Width) -> Option<(f64, f64)> {
    if value.base == FLOATS {
        return Some((f64::from_bits(value.start), f64::from_bits(value.extent)));
    }
    let bits = value.number()?;
    let float = if width == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) };
    (!f64::is_nan(float)).then_some((float, float))
}

/// The floats from `least` to `most`, with both zeros if there is one. The value holds the bits of
/// its two ends, as doubles.
pub fn between(least: f64, most: f64) -> Value {
    Value { base: FLOATS, start: least.to_bits(), extent: most.to_bits(), stride: 0, odd: 1 }
}

pub fn join(a: Value, b: Value, width: Width) -> Value {
    let both = ends(a, width).zip(ends(b, width));
    both.map_or(Value::any(width), |(a, b)| between(a.0.min(b.0), a.1.max(b.1)))
}

/// A change of the sign bit: `flip` negates, and otherwise the bit is cleared.
pub fn with_sign(value: Value, flip: bool, width: Width) -> Value {
    ends(value, width).map_or(Value::any(width), |(least, most)| match flip {
        true => between(-most, -least),
        false => between(least.max(-most).max(0.0), most.max(-least)),
    })
}

pub fn operate(op: FloatOp, from: Width, to: Width, args: &[Value]) -> Value {
    let mut bits = [0; 3];
    if args
        .iter()
        .zip(&mut bits)
        .all(|(arg, slot)| arg.number().map(|it| *slot = it.into()).is_some())
    {
        let result = formula::float(op, from, to, bits);
        return result
            .map_or(Value::any(to), |it| Value::exactly(it as u64 & super::value::ones(to)));
    }
    let range = || {
        if let FloatOp::FromInt { signed } = op {
            let offsets = args[0].plain(from).offsets(from);
            let (least, most) = offsets.unsigned();
            let (least, most) =
                if signed { offsets.signed() } else { (least as i128, most as i128) };
            let round = |it: i128| if to == 32 { f64::from(it as f32) } else { it as f64 };
            return (!offsets.is_full()).then(|| between(round(least), round(most)));
        }
        let (a, b) = (ends(args[0], from)?, ends(*args.get(1)?, from)?);
        let apply: fn(f64, f64) -> f64 = match op {
            FloatOp::Add => |x, y| x + y,
            FloatOp::Sub => |x, y| x - y,
            FloatOp::Mul => |x, y| x * y,
            FloatOp::Div if b.0 > 0.0 || b.1 < 0.0 => |x, y| x / y,
            _ => return None,
        };
        // A double holds enough bits for one rounding to a single to be the only one that shows.
        let round = |it: f64| if to == 32 { f64::from(it as f32) } else { it };
        let corners =
            [(a.0, b.0), (a.0, b.1), (a.1, b.0), (a.1, b.1)].map(|(x, y)| round(apply(x, y)));
        let finite = [a.0, a.1, b.0, b.1].iter().all(|end| end.is_finite());
        finite.then(|| {
            between(
                corners.into_iter().fold(f64::MAX, f64::min),
                corners.into_iter().fold(f64::MIN, f64::max),
            )
        })
    };
    range().unwrap_or(Value::any(to))
}

/// The orders that two floats can be in.
fn orders(a: Value, b: Value, width: Width) -> u8 {
    let Some((x, y)) = ends(a, width).zip(ends(b, width)) else {
        let is_nan = |it: Value| it.number().is_some() && ends(it, width).is_none();
        return if is_nan(a) || is_nan(b) { Orders::UNORDERED } else { 0xf };
    };
    let possible = [
        (x.0 < y.1, Orders::LESS),
        (x.1 > y.0, Orders::GREATER),
        (x.0 <= y.1 && y.0 <= x.1, Orders::EQUAL),
    ];
    possible.iter().filter(|it| it.0).map(|it| it.1).sum()
}

pub fn compare(wanted: Orders, a: Value, b: Value, width: Width) -> Option<bool> {
    let possible = orders(a, b, width);
    (possible & wanted.0 == 0 || possible & !wanted.0 == 0).then_some(possible & wanted.0 != 0)
}

/// What is left of two floats whose order is one of `allowed`.
pub fn assume(allowed: Orders, a: Value, b: Value, width: Width) -> [Value; 2] {
    let Some((x, y)) = ends(a, width).zip(ends(b, width)) else { return [a, b] };
    let step = |it: f64, up: bool| match (allowed.has(Orders::EQUAL), width, up) {
        (true, ..) => it,
        (_, 32, true) => (it as f32).next_up().into(),
        (_, 32, false) => (it as f32).next_down().into(),
        (_, _, true) => it.next_up(),
        (_, _, false) => it.next_down(),
    };
    let clip = |value: Value, own: (f64, f64), other: (f64, f64), above: u8, below: u8| {
        let least = if allowed.has(below) { own.0 } else { own.0.max(step(other.0, true)) };
        let most = if allowed.has(above) { own.1 } else { own.1.min(step(other.1, false)) };
        if value.base == FLOATS && least <= most { between(least, most) } else { value }
    };
    [clip(a, x, y, Orders::GREATER, Orders::LESS), clip(b, y, x, Orders::LESS, Orders::GREATER)]
}
