//! Ranges of floats. Rounding is monotone, so the ends of a result come from the ends of its
//! operands.

use super::value::{FLOATS, NUMBER, Value, ones};
use crate::formula::{self, Interval};
use crate::program::{FloatOp, Orders, Width};

/// The floats from `least` to `most`, with both zeros if there is one. There are none if `least` is
/// the greater.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub least: f64,
    pub most: f64,
    pub has_nan: bool,
}

/// The `stride` of a value that is the upper word of a double in its range, as soft floats pass one.
const UPPER_WORD: u8 = 1;

fn float(bits: u64, width: Width) -> f64 {
    if width == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
}

fn bits(float: f64, width: Width) -> u64 {
    if width == 32 { (float as f32).to_bits().into() } else { float.to_bits() }
}

/// A double holds enough bits for one rounding to a single to be the only one that shows.
fn round(exact: f64, width: Width) -> f64 {
    if width == 32 { f64::from(exact as f32) } else { exact }
}

impl Range {
    const ANY: Self = Self { least: f64::NEG_INFINITY, most: f64::INFINITY, has_nan: true };
    const NAN: Self = Self { least: f64::INFINITY, most: f64::NEG_INFINITY, has_nan: true };

    pub fn between(least: f64, most: f64) -> Self {
        Self { least, most, has_nan: false }
    }

    /// What a value is as a float of its width.
    pub fn of(value: Value, width: Width) -> Self {
        match value.base {
            FLOATS if value.stride != UPPER_WORD => Self::held(value),
            NUMBER => Self::of_bits(value.start, value.extent, width),
            _ => Self::ANY,
        }
    }

    /// The doubles that have a value as their upper word.
    pub fn of_upper(value: Value) -> Self {
        let outward = |end: f64, is_away: bool| match (end.is_finite(), is_away) {
            (true, true) => f64::from_bits(end.to_bits() | ones(32)),
            _ => f64::from_bits(end.to_bits() & !ones(32)),
        };
        match (value.base, Self::held(value)) {
            (FLOATS, own @ Self { least, most, has_nan: false })
                if value.stride == UPPER_WORD && own.is_finite() =>
            {
                let least = outward(-least.abs(), least <= 0.0).copysign(if least > 0.0 {
                    1.0
                } else {
                    -1.0
                });
                Self::between(
                    least,
                    outward(most.abs(), most >= 0.0).copysign(if most < 0.0 { -1.0 } else { 1.0 }),
                )
            }
            (NUMBER, _) => Self::of_bits(value.start << 32, value.extent << 32 | ones(32), 64),
            _ => Self::ANY,
        }
    }

    /// Floats of one sign are in the order of their bits.
    fn of_bits(start: u64, extent: u64, width: Width) -> Self {
        let sign = 1 << (width - 1);
        if extent >= sign - start % sign {
            return Self::ANY;
        }
        let [near, far] = [start, start + extent].map(|it| float(it, width));
        let has_nan = far.is_nan();
        let far = if has_nan { f64::INFINITY.copysign(near) } else { far };
        if near.is_nan() {
            Self::NAN
        } else {
            Self { least: near.min(far), most: near.max(far), has_nan }
        }
    }

    /// A value holds the bits of the two ends, as doubles.
    fn held(value: Value) -> Self {
        Self {
            least: f64::from_bits(value.start),
            most: f64::from_bits(value.extent),
            has_nan: value.odd == 0,
        }
    }

    pub fn value(self, width: Width) -> Value {
        // No extent is 0, which would pass for one number.
        let most = if self.most == 0.0 { -0.0 } else { self.most };
        let (start, extent, odd) = (self.least.to_bits(), most.to_bits(), u8::from(!self.has_nan));
        if self == Self::ANY {
            Value::any(width)
        } else {
            Value { base: FLOATS, start, extent, stride: 0, odd }
        }
    }

    /// The upper words of its doubles.
    pub fn upper(self) -> Value {
        if self.has_nan { Value::any(32) } else { Value { stride: UPPER_WORD, ..self.value(64) } }
    }

    pub fn is_finite(self) -> bool {
        self.least.is_finite() && self.most.is_finite()
    }

    fn is_empty(self) -> bool {
        self.least > self.most
    }

    fn hull(self, other: Self) -> Self {
        let (least, most) = (self.least.min(other.least), self.most.max(other.most));
        Self { least, most, has_nan: self.has_nan || other.has_nan }
    }

    /// `None` if nothing is in both.
    pub fn meet(self, other: Self) -> Option<Self> {
        let (least, most) = (self.least.max(other.least), self.most.min(other.most));
        let both = Self { least, most, has_nan: self.has_nan && other.has_nan };
        if both.is_empty() { both.has_nan.then_some(Self::NAN) } else { Some(both) }
    }

    fn negated(self) -> Self {
        Self { least: -self.most, most: -self.least, ..self }
    }

    fn absolute(self) -> Self {
        let (least, most) = (self.least.max(-self.most).max(0.0), self.most.max(-self.least));
        if self.is_empty() { self } else { Self { least, most, ..self } }
    }

    /// With room for a routine that is a little off, or that flushes small numbers to zero.
    pub fn loosened(self, width: Width) -> Self {
        let (error, tiny) = match width {
            32 => (f32::EPSILON.into(), f32::MIN_POSITIVE.into()),
            _ => (f64::EPSILON, f64::MIN_POSITIVE),
        };
        let room = |end: f64| 2.0 * error * end.abs() + tiny;
        let ends =
            [self.least - room(self.least), self.most + room(self.most)].map(|it| round(it, width));
        if self.is_finite() { Self { least: ends[0], most: ends[1], ..self } } else { Self::ANY }
    }

    /// The result of an operation on floats, with `to` bits.
    pub fn after(op: FloatOp, to: Width, args: &[Self]) -> Self {
        let (a, b, c) = (args[0], args[args.len().min(2) - 1], args[args.len() - 1]);
        let corners = |apply: &dyn Fn(f64, f64, f64) -> f64| {
            let pairs = [a.least, a.most].into_iter().flat_map(|x| [(x, b.least), (x, b.most)]);
            let all = pairs.flat_map(|(x, y)| [c.least, c.most].map(|z| round(apply(x, y, z), to)));
            let none = Self { has_nan: args.iter().any(|it| it.has_nan), ..Self::NAN };
            all.map(|it| Self::between(it, it)).fold(none, Self::hull)
        };
        match op {
            _ if !args.iter().all(|it| it.is_finite()) => Self::ANY,
            FloatOp::Add => corners(&|x, y, _| x + y),
            FloatOp::Sub => corners(&|x, y, _| x - y),
            FloatOp::Mul => corners(&|x, y, _| x * y),
            FloatOp::Div if b.least > 0.0 || b.most < 0.0 => corners(&|x, y, _| x / y),
            FloatOp::FusedMulAdd if to == 32 => {
                corners(&|x, y, z| (x as f32).mul_add(y as f32, z as f32).into())
            }
            FloatOp::FusedMulAdd => corners(&f64::mul_add),
            FloatOp::SoftAdd => corners(&|x, y, _| x + y).loosened(to),
            FloatOp::Convert => corners(&|x, _, _| x),
            FloatOp::Sqrt if a.least >= 0.0 => corners(&|x, _, _| x.sqrt()),
            _ => Self::ANY,
        }
    }

    /// The outcome of a comparison, if it is certain.
    pub fn compare(self, wanted: Orders, other: Self) -> Option<bool> {
        let are_numbers = !self.is_empty() && !other.is_empty();
        let orders = [
            (are_numbers && self.least < other.most, Orders::LESS),
            (are_numbers && self.most > other.least, Orders::GREATER),
            (are_numbers && self.least <= other.most && other.least <= self.most, Orders::EQUAL),
            (self.has_nan || other.has_nan, Orders::UNORDERED),
        ];
        let possible: u8 = orders.iter().filter(|it| it.0).map(|it| it.1).sum();
        (possible & wanted.0 == 0 || possible & !wanted.0 == 0).then_some(possible & wanted.0 != 0)
    }

    /// What is left of it, if its order to the other is one of `allowed`.
    pub fn assume(self, allowed: Orders, other: Self, width: Width) -> Self {
        let is_unordered = allowed.has(Orders::UNORDERED);
        let above = |it: f64| match width {
            _ if allowed.has(Orders::EQUAL) => it,
            32 => (it as f32).next_up().into(),
            _ => it.next_up(),
        };
        let least =
            if allowed.has(Orders::LESS) { self.least } else { self.least.max(above(other.least)) };
        let most = if allowed.has(Orders::GREATER) {
            self.most
        } else {
            self.most.min(-above(-other.most))
        };
        let left = Self { least, most, has_nan: self.has_nan && is_unordered };
        if is_unordered && other.has_nan || left.is_empty() { self } else { left }
    }

    /// Those of its floats whose absolute value is in another range, and perhaps more.
    pub fn with_size(self, size: Self) -> Self {
        self.meet(Self { least: -size.most, ..size }).unwrap_or(self)
    }
}

/// The bits of a range of floats, where those are a range too.
pub fn as_number(value: Value, width: Width) -> Value {
    let (Range { least, most, has_nan }, whole) = if is_upper(value) {
        (Range::of_upper(value), 64)
    } else {
        (Range::of(value, width), width)
    };
    match [least, most].map(|it| u128::from(bits(it, whole) >> (whole - width))) {
        [a, b] if !has_nan && (least > 0.0 || most < 0.0) => {
            Value::of(Interval::new(a.min(b), a.max(b), width))
        }
        _ => Value::any(width),
    }
}

pub fn is_upper(value: Value) -> bool {
    value.base == FLOATS && value.stride == UPPER_WORD
}

pub fn join(a: Value, b: Value, width: Width) -> Value {
    match is_upper(a) || is_upper(b) {
        true => Range::of_upper(a).hull(Range::of_upper(b)).upper(),
        false => Range::of(a, width).hull(Range::of(b, width)).value(width),
    }
}

/// A change of the sign bit: `flip` negates, and otherwise the bit is cleared.
pub fn with_sign(value: Value, flip: bool, width: Width) -> Value {
    let change = if flip { Range::negated } else { Range::absolute };
    if is_upper(value) {
        return change(Range::of_upper(value)).upper();
    }
    // Library code compares the size of a float by its bits.
    match change(Range::of(value, width)) {
        Range { least, most, has_nan: false } if !flip => {
            let [least, most] = [least, most].map(|it| bits(it.abs(), width).into());
            Value::of(Interval::new(least, most, width))
        }
        changed => changed.value(width),
    }
}

pub fn operate(op: FloatOp, from: Width, to: Width, args: &[Value]) -> Value {
    let mut bits = [0; 3];
    if args
        .iter()
        .zip(&mut bits)
        .all(|(arg, slot)| arg.number().map(|it| *slot = it.into()).is_some())
    {
        let result = formula::float(op, from, to, bits);
        return result.map_or(Value::any(to), |it| Value::exactly(it as u64 & ones(to)));
    }
    match op {
        FloatOp::FromInt { signed } => {
            let offsets = args[0].plain(from).offsets(from);
            let (least, most) = offsets.unsigned();
            let (least, most) =
                if signed { offsets.signed() } else { (least as i128, most as i128) };
            let round = |it: i128| if to == 32 { f64::from(it as f32) } else { it as f64 };
            if offsets.is_full() {
                Value::any(to)
            } else {
                Range::between(round(least), round(most)).value(to)
            }
        }
        FloatOp::ToInt { signed } => {
            let Range { least, most, has_nan } = Range::of(args[0], from);
            let (least, most, half) = (least as i128, most as i128, 1 << (to - 1));
            let fits = !has_nan
                && if signed {
                    -half <= least && most < half
                } else {
                    0 <= least && most < 2 * half
                };
            if fits {
                Value::of(Interval::new(least as u128, most as u128, to))
            } else {
                Value::any(to)
            }
        }
        _ => {
            let ranges = [0, 1, 2].map(|n| Range::of(args[n.min(args.len() - 1)], from));
            Range::after(op, to, &ranges[..args.len()]).value(to)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds(range: Range, float: f64) -> bool {
        if float.is_nan() { range.has_nan } else { range.least <= float && float <= range.most }
    }

    fn has_bits(value: Value, float: f32) -> bool {
        match value.base {
            NUMBER => value.offsets(32).contains(float.to_bits().into()),
            _ => holds(Range::of(value, 32), float.into()),
        }
    }

    /// A value, and one of its floats.
    fn some(rng: &mut fastrand::Rng) -> (Value, f32) {
        let special =
            [0.0, -0.0, 1e-42, -1e-42, 3e38, f32::INFINITY, f32::NEG_INFINITY, f32::NAN, 1.0, -1.0];
        let mut float = || {
            if rng.u8(..3) == 0 { rng.choice(special).unwrap() } else { rng.f32() * 20.0 - 10.0 }
        };
        let [a, b, own] = [(); 3].map(|()| float());
        let [a, b, exact] = [a, b, own].map(|it| Value::exactly(it.to_bits().into()));
        let value = match rng.u8(..4) {
            0 => exact,
            1 => exact.join(a, 32),
            _ => join(join(a, exact, 32), b, 32),
        };
        (value, own)
    }

    #[test]
    fn every_result_of_members_is_a_member() {
        use FloatOp::*;
        let mut rng = fastrand::Rng::with_seed(17);
        for _ in 0..40_000 {
            let [(a, x), (b, y), (c, z)] = [(); 3].map(|()| some(&mut rng));
            assert!(has_bits(a, x) && has_bits(a.plain(32), x), "{a:?} {x}");
            let results = [(Add, x + y, 2), (Sub, x - y, 2), (Mul, x * y, 2), (Div, x / y, 2)];
            for (op, result, count) in
                results.into_iter().chain([(FusedMulAdd, x.mul_add(y, z), 3), (Sqrt, x.sqrt(), 1)])
            {
                let found = operate(op, 32, 32, &[a, b, c][..count]);
                assert!(holds(Range::of(found, 32), result.into()), "{op:?} {x} {y} {z}");
            }
            let whole = operate(ToInt { signed: true }, 32, 32, &[a]);
            assert!(whole.offsets(32).contains(x as i32 as u128), "{a:?} {x}");
            if a.base == FLOATS {
                assert!(
                    has_bits(with_sign(a, true, 32), -x)
                        && has_bits(with_sign(a, false, 32), x.abs())
                );
            }
            let (wanted, [a, b]) = (Orders(rng.u8(..16)), [a, b].map(|it| Range::of(it, 32)));
            let order = match x.partial_cmp(&y) {
                Some(order) => {
                    [Orders::LESS, Orders::EQUAL, Orders::GREATER][(order as i8 + 1) as usize]
                }
                None => Orders::UNORDERED,
            };
            assert_ne!(a.compare(wanted, b), Some(!wanted.has(order)));
            assert!(
                holds(a.assume(Orders(wanted.0 | order), b, 32), x.into()),
                "{a:?} {b:?} {x} {y}"
            );
            assert!(holds(
                a.with_size(b.hull(Range::of(Value::exactly(x.abs().to_bits().into()), 32))),
                x.into()
            ));
            let other = f64::from_bits(f64::from(x).to_bits() ^ u64::from(rng.u32(..)));
            assert!(holds(Range::of_upper(a.upper()), other), "{a:?} {other}");
        }
    }
}
