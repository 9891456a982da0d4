//! The FPU's arithmetic, in single and double precision.
//!
//! A double is the two single registers that it overlaps. The payload of a NaN that arithmetic makes
//! is left open by the program's own operations, and so is its sign.

use super::{Cell, Effect, FloatMode, Test, word};
use crate::program::BinaryOp::{And, Or, Xor};
use crate::program::{FloatOp, Op, Operand as Value, Orders, Width, constant, mask};
use crate::thumb::{Register, S0};

const EQUAL: u8 = Orders::EQUAL;
const GREATER: u8 = Orders::GREATER;
const LESS: u8 = Orders::LESS;
const UNORDERED: u8 = Orders::UNORDERED;

/// The orders for which each of [`Test::ALL`] holds after a comparison.
const ORDERS: [u8; 7] = [
    EQUAL,
    EQUAL | GREATER | UNORDERED,
    LESS,
    UNORDERED,
    GREATER | UNORDERED,
    EQUAL | GREATER,
    GREATER,
];

/// How `vmrs` and `vmsr` number the status register, and `vmrs` the core's flags.
const FPSCR: u32 = 1;
const TO_FLAGS: u32 = 15;

/// Where an encoding names a register: its four bits, and the fifth.
type Place = (u8, u8);
const D: Place = (12, 22);
const N: Place = (16, 7);
const M: Place = (0, 5);

/// A number that both widths hold exactly.
fn number(value: f64, width: Width) -> Value {
    constant(
        if width == 32 { (value as f32).to_bits().into() } else { value.to_bits().into() },
        width,
    )
}

impl Effect<'_> {
    pub(super) fn float(&mut self) -> Option<()> {
        let (this, width) = (self.this, 32 << self.this.field(8, 1));
        let value = match &*this.name {
            "vmov" if this.field(24, 4) != 0b1110 || this.field(4, 1) == 1 => return self.carry(),
            "vmov" if this.field(6, 1) == 0 => self.immediate(width),
            "vmov" => self.operand(M, width)?,
            "vmrs" | "vmsr" => return self.status(),
            "vcmp" | "vcmpe" => {
                let with_zero = this.field(16, 1) == 1;
                let a = self.operand(D, width)?;
                let b = if with_zero { number(0.0, width) } else { self.operand(M, width)? };
                let answers = ORDERS.map(|orders| self.ordered(orders, a, b));
                return self.set_flags(Cell::FloatFlag, answers);
            }
            name if name.starts_with("vcvt") => return self.convert(width),
            "vabs" | "vneg" | "vsqrt" => {
                let a = self.operand(M, width)?;
                match &*this.name {
                    "vabs" => self.magnitude(a),
                    "vneg" => self.negated(a),
                    _ => self.rounded(FloatOp::Sqrt, width, &[a]),
                }
            }
            name if let Some(direction) = name.strip_prefix("vrint") => {
                let a = self.operand(M, width)?;
                self.integral(a, direction)
            }
            _ => self.of_two(width)?,
        };
        self.deliver(width, value)
    }

    /// The single registers that hold an operand.
    fn registers(&self, (four, fifth): Place, width: Width) -> Option<std::ops::Range<Register>> {
        let (four, fifth) = (self.this.field(four, 4) as u8, self.this.field(fifth, 1) as u8);
        let first = S0 + 2 * four + fifth;
        (width == 32 || fifth == 0).then_some(first..first + width / 32)
    }

    fn operand(&mut self, place: Place, width: Width) -> Option<Value> {
        let words = self.registers(place, width)?.map(|register| self.read(register));
        let words: Vec<_> = words.collect::<Option<_>>()?;
        Some(self.concatenate(&words))
    }

    fn deliver(&mut self, width: Width, value: Value) -> Option<()> {
        self.registers(D, width)?.zip([0, 32]).try_for_each(|(register, low)| {
            let part = self.bits(value, low, 32);
            self.write(register, part)
        })
    }

    /// An operation that the rounding mode or the flushing of subnormal numbers could change.
    fn in_mode(&mut self, op: Op, width: Width, args: &[Value]) -> Value {
        match self.mode {
            FloatMode::Standard => self.compute(width, op, args),
            FloatMode::Unknown => self.opaque(width, "float arithmetic in code that writes FPSCR"),
        }
    }

    fn rounded(&mut self, op: FloatOp, width: Width, args: &[Value]) -> Value {
        self.in_mode(Op::Float(op), width, args)
    }

    fn ordered(&mut self, orders: u8, a: Value, b: Value) -> Value {
        self.in_mode(Op::FloatCompare(Orders(orders)), 1, &[a, b])
    }

    fn magnitude(&mut self, a: Value) -> Value {
        let bits = mask(self.width(a) - 1);
        self.with(And, a, bits)
    }

    fn negated(&mut self, a: Value) -> Value {
        let sign = 1 << (self.width(a) - 1);
        self.with(Xor, a, sign)
    }

    /// A move between the core's registers and the FPU's.
    fn carry(&mut self) -> Option<()> {
        let (this, to_core) = (self.this, self.this.field(20, 1) == 1);
        let (pair, double) = (this.field(25, 1) == 0, this.field(8, 1) == 1);
        let first = self.registers(if pair { M } else { N }, if double { 64 } else { 32 })?.start;
        let first = if double && !pair { first + this.field(21, 1) as u8 } else { first };
        for (core, float) in [(12, first), (16, first + 1)].into_iter().take(1 + usize::from(pair))
        {
            let core = this.field(core, 4) as Register;
            let (from, to) = if to_core { (float, core) } else { (core, float) };
            let value = self.read(from).filter(|_| float < S0 + 32)?;
            self.write(to, value)?;
        }
        Some(())
    }

    /// Eight bits: a sign, three of exponent and four of fraction.
    fn immediate(&self, width: Width) -> Value {
        let bits = self.this.field(16, 4) << 4 | self.this.field(0, 4);
        let exponent = (bits >> 4 & 7 ^ 4) as i32 - 3;
        let size = f64::from(16 + (bits & 15)) / 16.0 * 2f64.powi(exponent);
        number(if bits >> 7 == 1 { -size } else { size }, width)
    }

    fn status(&mut self) -> Option<()> {
        let (this, register) = (self.this, self.this.field(12, 4));
        (this.field(16, 4) == FPSCR).then_some(())?;
        if this.name == "vmsr" {
            let status = self.read(register as Register)?;
            let answers = self.answers_in(status);
            self.set_flags(Cell::FloatFlag, answers)
        } else if register == TO_FLAGS {
            let answers = Test::ALL.map(|test| self.get(Cell::FloatFlag(test)));
            self.set_flags(Cell::Flag, answers)
        } else {
            let value = self.opaque(32, "a special register");
            self.write(register as Register, value)
        }
    }

    fn of_two(&mut self, width: Width) -> Option<Value> {
        let (name, a, b) = (&*self.this.name, self.operand(N, width)?, self.operand(M, width)?);
        Some(match name {
            "vadd" => self.rounded(FloatOp::Add, width, &[a, b]),
            "vsub" => self.rounded(FloatOp::Sub, width, &[a, b]),
            "vmul" => self.rounded(FloatOp::Mul, width, &[a, b]),
            "vdiv" => self.rounded(FloatOp::Div, width, &[a, b]),
            "vnmul" => {
                let product = self.rounded(FloatOp::Mul, width, &[a, b]);
                self.negated(product)
            }
            "vmaxnm" | "vminnm" => self.extreme(a, b, name == "vmaxnm"),
            "vseleq" | "vselvs" | "vselge" | "vselgt" => {
                let tests = [Test::Equal, Test::Overflow, Test::AtLeast, Test::Greater];
                let holds = self.flag(tests[self.this.field(20, 2) as usize]);
                self.select(holds, a, b)
            }
            _ => {
                // An `n` negates the sum; the product is negated by an `s`, or else by that `n`.
                let (sum, negates) = (self.operand(D, width)?, name.contains('n'));
                let sum = if negates { self.negated(sum) } else { sum };
                let subtracts = name.ends_with('s') != negates;
                if name.starts_with("vf") {
                    let a = if subtracts { self.negated(a) } else { a };
                    return Some(self.rounded(FloatOp::FusedMulAdd, width, &[a, b, sum]));
                }
                let product = self.rounded(FloatOp::Mul, width, &[a, b]);
                let op = if subtracts { FloatOp::Sub } else { FloatOp::Add };
                self.rounded(op, width, &[sum, product])
            }
        })
    }

    /// A quiet NaN loses to a number, and a signalling one gives a NaN.
    fn extreme(&mut self, a: Value, b: Value, greatest: bool) -> Value {
        let width = self.width(a);
        let [a_lost, b_lost] = [a, b].map(|x| {
            let nan = self.ordered(UNORDERED, x, x);
            let quiet = self.bits(x, if width == 32 { 22 } else { 51 }, 1);
            self.binary(And, nan, quiet)
        });
        let (a, b) = (self.select(a_lost, b, a), self.select(b_lost, a, b));
        // Equal numbers differ at most in the sign of zero.
        let mut value = self.binary(if greatest { And } else { Or }, a, b);
        let (high, low) = if greatest { (a, b) } else { (b, a) };
        let nan = self.rounded(FloatOp::Add, width, &[a, b]);
        for (orders, choice) in [(GREATER, high), (LESS, low), (UNORDERED, nan)] {
            let holds = self.ordered(orders, a, b);
            value = self.select(holds, choice, value);
        }
        value
    }

    /// A whole number near `a`. `direction` is the letter of the mnemonic that says which.
    fn integral(&mut self, a: Value, direction: &str) -> Value {
        let width = self.width(a);
        let (size, one) = (self.magnitude(a), number(1.0, width));
        // From here on every float is whole, so a sum with it rounds to the nearest whole number.
        let whole = number(2f64.powi(if width == 32 { 23 } else { 52 }), width);
        let raised = self.rounded(FloatOp::Add, width, &[size, whole]);
        let nearest = self.rounded(FloatOp::Sub, width, &[raised, whole]);
        let [down, up] = [(GREATER, FloatOp::Sub), (LESS, FloatOp::Add)].map(|(wrong, op)| {
            let (passed, next) =
                (self.ordered(wrong, nearest, size), self.rounded(op, width, &[nearest, one]));
            self.select(passed, next, nearest)
        });
        let negative = self.negative(a);
        let chosen = match direction {
            "z" => down,
            "p" => self.select(negative, down, up),
            "m" => self.select(negative, up, down),
            "a" => {
                let fraction = self.rounded(FloatOp::Sub, width, &[size, down]);
                let near = self.ordered(LESS, fraction, number(0.5, width));
                self.select(near, down, up)
            }
            _ => nearest,
        };
        let sign = self.binary(Xor, a, size);
        let (signed, small) = (self.binary(Or, chosen, sign), self.ordered(LESS, size, whole));
        // Multiplying changes only a NaN.
        let same = self.rounded(FloatOp::Mul, width, &[a, one]);
        self.select(small, signed, same)
    }

    fn convert(&mut self, width: Width) -> Option<()> {
        let (this, direction) = (self.this, &self.this.name["vcvt".len()..]);
        let (to, value) = match (direction, this.field(16, 4)) {
            ("b" | "t", kind) => {
                let to = if kind & 1 == 1 { 32 } else { width };
                (to, self.opaque(to, "a half-precision float"))
            }
            ("a" | "n" | "p" | "m", _) => {
                let a = self.operand(M, width)?;
                let whole = self.integral(a, direction);
                (32, self.truncated(whole, 32, this.field(7, 1) == 1))
            }
            (_, 0b0111) => {
                let (a, to) = (self.operand(M, width)?, if width == 32 { 64 } else { 32 });
                (to, self.rounded(FloatOp::Convert, to, &[a]))
            }
            (_, 0b1000) => {
                let (a, signed) = (self.operand(M, 32)?, this.field(7, 1) == 1);
                (width, self.rounded(FloatOp::FromInt { signed }, width, &[a]))
            }
            (_, 0b1100 | 0b1101) => {
                let a = self.operand(M, width)?;
                let a = if direction == "r" { self.integral(a, direction) } else { a };
                (32, self.truncated(a, 32, this.field(16, 1) == 1))
            }
            _ => (width, self.fixed_point(width)?),
        };
        self.deliver(to, value)
    }

    /// To or from a number with a binary point, in place. Scaling by a power of two is exact.
    fn fixed_point(&mut self, width: Width) -> Option<Value> {
        let (this, a) = (self.this, self.operand(D, width)?);
        let (signed, size) = (this.field(16, 1) == 0, 16u8 << this.field(7, 1));
        let point = u32::from(size).checked_sub(this.field(0, 4) << 1 | this.field(5, 1))? as i32;
        Some(if this.field(18, 1) == 1 {
            let scaled = self.rounded(FloatOp::Mul, width, &[a, number(2f64.powi(point), width)]);
            let whole = self.truncated(scaled, size, signed);
            self.resize(whole, width, signed)
        } else {
            let whole = self.part(a, 0, size, signed, 32);
            let whole = self.rounded(FloatOp::FromInt { signed }, width, &[whole]);
            self.rounded(FloatOp::Mul, width, &[whole, number(2f64.powi(-point), width)])
        })
    }

    /// A word that holds `a` rounded toward zero, and saturated to `size` bits. A NaN gives zero.
    fn truncated(&mut self, a: Value, size: Width, signed: bool) -> Value {
        let (width, bits) = (self.width(a), size - Width::from(signed));
        let (end, most) = (2f64.powi(bits.into()), mask(bits) as u32);
        let (start, least) = if signed { (-end, !most) } else { (0.0, 0) };
        let above = self.ordered(GREATER | EQUAL, a, number(end, width));
        let below = self.ordered(LESS | EQUAL, a, number(start, width));
        let (nan, outside) = (self.ordered(UNORDERED, a, a), self.binary(Or, above, below));
        let unfit = self.binary(Or, nan, outside);
        let safe = self.select(unfit, number(0.0, width), a);
        let whole = self.rounded(FloatOp::ToInt { signed }, 32, &[safe]);
        let whole = self.select(below, word(least), whole);
        self.select(above, word(most), whole)
    }
}
