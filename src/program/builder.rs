//! Appends instructions to a function under construction.

use index_vec::IndexVec;

use super::{BinaryOp, Comparison, Instruction, Kind, Op, Operand, Position, ValueId, Width, mask};

/// The values of one function, and the instructions of the block that is being filled.
#[derive(Default)]
pub struct Builder {
    pub widths: IndexVec<ValueId, Width>,
    pub instructions: Vec<Instruction>,
    pub position: Option<Position>,
    pub pointer_width: Width,
}

/// The low `width` bits of `bits`, as an operand.
pub fn constant(bits: u128, width: Width) -> Operand {
    Operand::Const { bits: bits & mask(width), width }
}

impl Builder {
    /// How many bits an operand has.
    pub fn width(&self, operand: Operand) -> Width {
        match operand {
            Operand::Value(value) => self.widths[value],
            Operand::Const { width, .. } | Operand::Undefined(width) => width,
            Operand::Global { .. } | Operand::Function(_) => self.pointer_width,
        }
    }

    /// A constant as wide as `like`.
    pub fn like(&self, like: Operand, bits: u128) -> Operand {
        constant(bits, self.width(like))
    }

    /// Appends an instruction, at the current position.
    pub fn push(&mut self, kind: Kind) {
        self.instructions.push(Instruction { kind, position: self.position });
    }

    /// Adds an instruction with one new result.
    pub fn define(&mut self, width: Width, kind: impl FnOnce(ValueId) -> Kind) -> Operand {
        let result = self.widths.push(width);
        self.push(kind(result));
        Operand::Value(result)
    }

    /// Applies `op`, for a result of `width` bits.
    pub fn compute(&mut self, width: Width, op: Op, args: &[Operand]) -> Operand {
        self.define(width, |result| Kind::Compute { result, op, args: args.to_vec() })
    }

    /// A value that is not modelled. `what` names it in the report.
    pub fn opaque(&mut self, width: Width, what: &str) -> Operand {
        self.define(width, |result| Kind::Opaque { result, what: what.into() })
    }

    /// `a op b`, both of one width.
    pub fn binary(&mut self, op: BinaryOp, a: Operand, b: Operand) -> Operand {
        self.compute(self.width(a), Op::Binary(op), &[a, b])
    }

    /// `a op bits`.
    pub fn with(&mut self, op: BinaryOp, a: Operand, bits: u128) -> Operand {
        self.binary(op, a, self.like(a, bits))
    }

    /// One bit: whether the comparison holds.
    pub fn compare(&mut self, comparison: Comparison, a: Operand, b: Operand) -> Operand {
        self.compute(1, Op::Compare(comparison), &[a, b])
    }

    /// One bit: whether `a` is `bits`.
    pub fn equals(&mut self, a: Operand, bits: u128) -> Operand {
        self.compare(Comparison::Equal, a, self.like(a, bits))
    }

    /// One bit: whether `a < b`.
    pub fn less(&mut self, signed: bool, a: Operand, b: Operand) -> Operand {
        self.compare(if signed { Comparison::SignedLess } else { Comparison::UnsignedLess }, a, b)
    }

    /// One bit: whether the sign bit is set.
    pub fn negative(&mut self, a: Operand) -> Operand {
        self.less(true, a, self.like(a, 0))
    }

    /// Every bit flipped.
    pub fn not(&mut self, a: Operand) -> Operand {
        self.with(BinaryOp::Xor, a, u128::MAX)
    }

    /// `then` if the one-bit condition is set, else `otherwise`.
    pub fn select(&mut self, condition: Operand, then: Operand, otherwise: Operand) -> Operand {
        self.compute(self.width(then), Op::Select, &[condition, then, otherwise])
    }

    /// Truncates or extends, if the width differs.
    pub fn resize(&mut self, a: Operand, width: Width, signed: bool) -> Operand {
        if self.width(a) == width { a } else { self.compute(width, Op::Resize { signed }, &[a]) }
    }

    /// `width` bits of `a`, from bit `low` up.
    pub fn bits(&mut self, a: Operand, low: Width, width: Width) -> Operand {
        let shifted = if low == 0 { a } else { self.with(BinaryOp::LShr, a, low.into()) };
        self.resize(shifted, width, false)
    }

    /// The parts side by side, the first one lowest. There is at least one.
    pub fn concatenate(&mut self, parts: &[Operand]) -> Operand {
        let width = parts.iter().map(|&part| self.width(part)).sum();
        let (mut whole, mut low) = (self.resize(parts[0], width, false), self.width(parts[0]));
        for &part in &parts[1..] {
            let wide = self.resize(part, width, false);
            let placed = self.with(BinaryOp::Shl, wide, low.into());
            (whole, low) = (self.binary(BinaryOp::Or, whole, placed), low + self.width(part));
        }
        whole
    }

    /// A pointer moved by a constant, inside its object.
    pub fn offset(&mut self, pointer: Operand, bytes: i64) -> Operand {
        match pointer {
            _ if bytes == 0 => pointer,
            Operand::Global { id, offset } => {
                Operand::Global { id, offset: offset.wrapping_add(bytes) }
            }
            _ => {
                let bytes = self.like(pointer, bytes as u128);
                self.compute(self.width(pointer), Op::Offset, &[pointer, bytes])
            }
        }
    }

    /// The number of zeros before the first one, from the top bit or from the bottom.
    pub fn count_zeros(&mut self, a: Operand, leading: bool) -> Operand {
        let width = self.width(a);
        (0..width).rev().fold(self.like(a, width.into()), |count, zeros| {
            let bit = self.bits(a, if leading { width - 1 - zeros } else { zeros }, 1);
            self.select(bit, self.like(a, zeros.into()), count)
        })
    }

    /// `a` with its groups of `group` bits in reverse order.
    pub fn reverse(&mut self, a: Operand, group: Width) -> Operand {
        let width = self.width(a);
        (0..width).step_by(group.into()).fold(self.like(a, 0), |sum, low| {
            let part = self.bits(a, low, group);
            let part = self.resize(part, width, false);
            let part = self.with(BinaryOp::Shl, part, (width - group - low).into());
            self.binary(BinaryOp::Or, sum, part)
        })
    }

    /// The sum or difference, and whether it overflowed.
    pub fn overflowing(
        &mut self,
        op: BinaryOp,
        signed: bool,
        a: Operand,
        b: Operand,
    ) -> [Operand; 2] {
        let result = self.binary(op, a, b);
        let overflow = match (op, signed) {
            (BinaryOp::Add, false) => self.less(false, result, a),
            (_, false) => self.less(false, a, b),
            (_, true) => {
                let moved = match op {
                    BinaryOp::Add => self.less(true, result, a),
                    _ => self.less(true, a, result),
                };
                let expected = self.negative(b);
                self.binary(BinaryOp::Xor, moved, expected)
            }
        };
        [result, overflow]
    }
}
