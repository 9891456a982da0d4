//! Which operands of a multiplication or a division in software are never subnormal.
//!
//! libgcc shifts a subnormal operand one bit at a time, and that is most of its worst case.

use index_vec::{IndexVec, index_vec};

use super::Costs;
use crate::program::{
    BinaryOp, Block, FloatOp, Function, Kind, Op, Operand, Program, ValueId, Width, mask,
};

/// A float that is zero, infinite, a NaN, or between these powers of two in magnitude.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Magnitude {
    least: i32,
    most: i32,
}

/// The bits of a float's fraction, and the bias of its exponent.
fn format(width: Width) -> (i32, i32) {
    if width == 32 { (23, 127) } else { (52, 1023) }
}

impl Magnitude {
    /// Of a result that is rounded to this width.
    fn new(least: i32, most: i32, width: Width) -> Self {
        let (fraction, bias) = format(width);
        let ends = [least, most].map(|it| it.clamp(1 - bias - fraction, bias + 1));
        // Rounding may overflow to infinity, but also stay just below it.
        Self { least: ends[0].min(bias), most: ends[1] }
    }

    fn any(width: Width) -> Self {
        Self::new(i32::MIN, i32::MAX, width)
    }

    fn of(bits: u128, width: Width) -> Self {
        let (fraction, bias) = format(width);
        match ((bits & mask(width - 1)) >> fraction) as i32 {
            _ if bits & mask(width - 1) == 0 => Self { least: 0, most: 0 },
            0 => Self::any(width),
            exponent => Self::new(exponent - bias, exponent - bias + 1, width),
        }
    }

    fn hull(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }

    fn is_normal(self, width: Width) -> bool {
        self.least > -format(width).1
    }

    /// Of an operation's result, which has this width.
    fn after(op: FloatOp, [a, b]: [Self; 2], width: Width) -> Self {
        let (least, most) = match op {
            FloatOp::Mul => (a.least + b.least, a.most + b.most),
            FloatOp::Div => (a.least - b.most, a.most - b.least),
            // Each operand is a multiple of its last bit, and so is what they leave of each other.
            FloatOp::Add | FloatOp::SoftAdd | FloatOp::Sub => {
                (a.hull(b).least - format(width).0, a.hull(b).most + 1)
            }
            FloatOp::Convert => (a.least, a.most),
            FloatOp::FromInt { .. } => (0, 128),
            _ => return Self::any(width),
        };
        Self::new(least, most, width)
    }
}

/// What is known of the values of one function. One that comes round a loop may be anything.
struct Magnitudes<'a> {
    program: &'a Program,
    function: &'a Function,
    known: IndexVec<ValueId, Option<Magnitude>>,
}

impl Magnitudes<'_> {
    fn width(&self, operand: Operand) -> Width {
        self.program.width(self.function, operand)
    }

    fn of(&self, operand: Operand) -> Magnitude {
        match operand {
            Operand::Value(id) if let Some(known) = self.known[id] => known,
            Operand::Const { bits, width: width @ (32 | 64) } => Magnitude::of(bits, width),
            _ => Magnitude::any(self.width(operand)),
        }
    }

    fn learn(&mut self, block: &Block) {
        for phi in &block.phis {
            let arms = phi.incoming.iter().map(|arm| self.of(arm.1));
            self.known[phi.result] = arms.reduce(Magnitude::hull);
        }
        for instruction in &block.instructions {
            let Kind::Compute { result, op, ref args } = instruction.kind else { continue };
            let (width, last) = (self.function.widths[result], args[args.len() - 1]);
            let is = |bits| last == Operand::Const { bits, width };
            self.known[result] = match op {
                _ if width != 32 && width != 64 => None,
                Op::Float(op) => {
                    Some(Magnitude::after(op, [args[0], last].map(|it| self.of(it)), width))
                }
                Op::Select => Some(self.of(args[1]).hull(self.of(last))),
                // These change only the sign.
                Op::Binary(BinaryOp::Xor) if is(1 << (width - 1)) => Some(self.of(args[0])),
                Op::Binary(BinaryOp::And) if is(mask(width - 1)) => Some(self.of(args[0])),
                _ => None,
            };
        }
    }

    /// The operations that may become calls, each with how many of its operands are not subnormal.
    fn calls(&self, block: &Block) -> Vec<(&'static str, u8)> {
        let mut calls = Vec::new();
        for instruction in &block.instructions {
            let (op, args) = match &instruction.kind {
                Kind::Compute { op: Op::Float(op), args, .. } => (op, args),
                // It may stand for any number of operations, on any operands.
                Kind::Opaque { .. } => return Vec::new(),
                _ => continue,
            };
            let width = self.width(args[0]);
            let normal = args.iter().filter(|&&it| self.of(it).is_normal(width)).count() as u8;
            let [multiply, divide] = match width {
                32 => ["__aeabi_fmul", "__aeabi_fdiv"],
                _ => ["__aeabi_dmul", "__aeabi_ddiv"],
            };
            match op {
                FloatOp::Mul => calls.push((multiply, normal)),
                FloatOp::Div => calls.push((divide, normal)),
                FloatOp::FusedMulAdd => calls.push((multiply, 0)),
                _ => {}
            }
            // A division by a power of two becomes a multiplication.
            if let (FloatOp::Div, Operand::Const { bits, .. }) = (op, args[args.len() - 1])
                && bits & mask(format(width).0 as Width) == 0
            {
                calls.push((multiply, self.of(args[0]).is_normal(width).into()));
            }
        }
        calls.sort_by_key(|call| call.1);
        calls
    }
}

/// Notes on each edge with library calls what is known of the operands in its block.
pub fn note_operands(program: &Program, costs: &mut Costs) {
    for (function, costs) in program.functions.iter().zip(&mut costs.functions) {
        let known = index_vec![None; function.widths.len()];
        let mut magnitudes = Magnitudes { program, function, known };
        function.blocks.iter().for_each(|block| magnitudes.learn(block));
        for (block, cost) in function.blocks.iter().zip(costs) {
            for edge in cost.edges.iter_mut().filter(|edge| !edge.added_calls.is_empty()) {
                edge.normal_operands = magnitudes.calls(block);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By the host's arithmetic. A double holds each exact result of singles well enough to round it.
    fn operate(op: FloatOp, [a, b]: [u128; 2], from: Width, to: Width) -> u128 {
        let [x, y] = [a, b].map(|bits| read(bits, from));
        let result = match op {
            FloatOp::Add => x + y,
            FloatOp::Sub => x - y,
            FloatOp::Mul => x * y,
            FloatOp::Div => x / y,
            FloatOp::Convert => x,
            _ => a as i64 as f64,
        };
        if to == 32 { (result as f32).to_bits().into() } else { result.to_bits().into() }
    }

    fn read(bits: u128, width: Width) -> f64 {
        if width == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits as u64) }
    }

    fn holds(magnitude: Magnitude, bits: u128, width: Width) -> bool {
        let value = read(bits, width);
        let power = |n: i32| 2f64.powi(n / 2) * 2f64.powi(n - n / 2);
        let is_subnormal =
            if width == 32 { (value as f32).is_subnormal() } else { value.is_subnormal() };
        let is_within = (power(magnitude.least)..=power(magnitude.most)).contains(&value.abs());
        (value == 0.0 || !value.is_finite() || is_within)
            && !(is_subnormal && magnitude.is_normal(width))
    }

    #[test]
    fn every_result_has_the_magnitude_that_is_worked_out_for_it() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..200_000 {
            let width = [32, 64][rng.usize(..2)];
            let (fraction, bias) = format(width);
            let near = [0, bias / 2, bias, 2 * bias][rng.usize(..4)];
            let [a, b] = [0, 1].map(|_| {
                let exponent = (near + rng.i32(-2..=2) * rng.i32(0..32)).clamp(0, 2 * bias + 1);
                let digits =
                    [0, 1, u128::MAX, rng.u128(..)][rng.usize(..4)] & mask(fraction as Width);
                u128::from(rng.bool()) << (width - 1) | (exponent as u128) << fraction | digits
            });
            let operands = [a, b].map(|bits| Magnitude::of(bits, width));
            assert!(holds(operands[0], a, width), "{a:x}");
            use FloatOp::*;
            for op in [Add, Sub, Mul, Div, Convert, FromInt { signed: true }] {
                let to = if op == Convert { 96 - width } else { width };
                let result = operate(op, [a, b], width, to);
                assert!(
                    holds(Magnitude::after(op, operands, to), result, to),
                    "{a:x} {op:?} {b:x}"
                );
            }
        }
    }
}
