//! Data processing: arithmetic, logic, shifts, bit fields, extension and saturation.

use super::flags::Answers;
use super::{Cell, Effect, Test, word};
use crate::program::BinaryOp::{self, *};
use crate::program::{Operand as Value, Width, constant, mask};
use crate::thumb::{Class, Operand, PC, Shift};

/// A value, and the carry out of the shift that made it, if there was one.
type Shifted = (Value, Option<Value>);

impl Effect<'_> {
    pub(super) fn integer(&mut self) -> Option<()> {
        let this = self.this;
        let (value, answers) = match &*this.name {
            "add" | "addw" | "cmn" | "adc" | "sub" | "subw" | "cmp" | "sbc" | "rsb" => {
                self.arithmetic()?
            }
            _ => {
                let (value, carry) = self.logic()?;
                (value, this.sets_flags.then(|| self.logical_answers(value, carry)))
            }
        };
        if let Some(answers) = answers.filter(|_| this.sets_flags) {
            self.set_flags(Cell::Flag, answers)?;
        }
        if this.class == Class::Compare { Some(()) } else { self.result(value) }
    }

    /// The last operand but one, which a short instruction also writes.
    fn first(&mut self) -> Option<Value> {
        let this = self.this;
        match this.register(this.operands.len().checked_sub(2)?)? {
            PC if this.name.ends_with('w') => Some(self.literal_base()),
            register => self.read(register),
        }
    }

    /// The last operand: a constant, or a register with its shift.
    pub(super) fn second(&mut self) -> Option<Shifted> {
        match *self.this.operands.last()? {
            Operand::Immediate(value) => {
                // A constant that was encoded with a rotation leaves its top bit in the carry.
                let rotated = self.this.field(26, 1) != 0 || self.this.field(14, 1) != 0;
                let carries = self.this.size == 4 && rotated;
                Some((word(value), carries.then(|| constant((value >> 31).into(), 1))))
            }
            Operand::Register(register, shift) => {
                let value = self.read(register)?;
                self.shift(value, shift)
            }
            _ => None,
        }
    }

    fn shift(&mut self, value: Value, shift: Shift) -> Option<Shifted> {
        let (result, carry) = match shift {
            Shift::None | Shift::Left(0) | Shift::Rotate(0) => return Some((value, None)),
            Shift::Left(by @ 1..32) => (self.with(Shl, value, by.into()), 32 - by),
            Shift::Right(by @ 1..32) => (self.with(LShr, value, by.into()), by - 1),
            Shift::Right(32) => (word(0), 31),
            Shift::Arithmetic(by @ 1..=32) => (self.with(AShr, value, by.min(31).into()), by - 1),
            Shift::Rotate(by @ 1..32) => {
                let low = self.with(LShr, value, by.into());
                let high = self.with(Shl, value, (32 - by).into());
                (self.binary(Or, low, high), by - 1)
            }
            // No Thumb operand is shifted by a register, so this is `rrx`.
            Shift::Other => {
                let parts = [self.bits(value, 1, 31), self.flag(Test::Carry)];
                (self.concatenate(&parts), 0)
            }
            _ => return None,
        };
        Some((result, self.this.sets_flags.then(|| self.bits(value, carry, 1))))
    }

    /// A shift that is an instruction of its own. `op` is `None` for a rotation.
    fn shift_instruction(&mut self, op: Option<BinaryOp>, by: fn(u8) -> Shift) -> Option<Shifted> {
        if let Some(amount) = self.this.immediate() {
            let value = self.first()?;
            return self.shift(value, by(u8::try_from(amount).ok()?));
        } else if !matches!(self.this.operands.last()?, Operand::Register(_, Shift::None)) {
            return self.second();
        }
        let (value, amount) = (self.first()?, self.second()?.0);
        let amount = self.with(And, amount, 0xff);
        let result = self.shift_by(op, value, amount);
        if !self.this.sets_flags {
            return Some((result, None));
        }
        // The carry is the bit that a shift by one less would leave at the end.
        let fewer = self.with(Sub, amount, 1);
        let nearly = self.shift_by(op, value, fewer);
        let last = self.bits(nearly, if op == Some(Shl) { 31 } else { 0 }, 1);
        let (stays, old) = (self.equals(amount, 0), self.flag(Test::Carry));
        Some((result, Some(self.select(stays, old, last))))
    }

    fn shift_by(&mut self, op: Option<BinaryOp>, value: Value, amount: Value) -> Value {
        let within = self.with(And, amount, 31);
        let Some(op) = op else {
            let rest = self.binary(Sub, word(32), within);
            let rest = self.with(And, rest, 31);
            let (low, high) = (self.binary(LShr, value, within), self.binary(Shl, value, rest));
            return self.binary(Or, low, high);
        };
        let (fits, shifted) = (self.less(false, amount, word(32)), self.binary(op, value, within));
        let emptied = if op == AShr { self.with(AShr, value, 31) } else { word(0) };
        self.select(fits, shifted, emptied)
    }

    fn arithmetic(&mut self) -> Option<(Value, Option<Answers>)> {
        let (this, a, b) = (self.this, self.first()?, self.second()?.0);
        Some(match &*this.name {
            "add" | "addw" | "cmn" => {
                let sum = self.binary(Add, a, b);
                (sum, this.sets_flags.then(|| self.sum_answers(a, b, sum)))
            }
            "adc" => {
                let (carry, inverse) = (self.flag(Test::Carry), self.not(b));
                let (sum, carry) = (self.binary(Add, a, b), self.resize(carry, 32, false));
                let answers = this.sets_flags.then(|| self.borrowing(a, inverse).1);
                (self.binary(Add, sum, carry), answers)
            }
            "sbc" => {
                let (difference, answers) = self.borrowing(a, b);
                (difference, Some(answers))
            }
            name => {
                let (a, b) = if name == "rsb" { (b, a) } else { (a, b) };
                let difference = self.binary(Sub, a, b);
                (difference, this.sets_flags.then(|| self.difference_answers(a, b, difference)))
            }
        })
    }

    fn logic(&mut self) -> Option<Shifted> {
        let (op, inverts) = match &*self.this.name {
            "mov" | "movw" => (None, false),
            "mvn" => (None, true),
            "and" | "tst" => (Some(And), false),
            "bic" => (Some(And), true),
            "orr" => (Some(Or), false),
            "orn" => (Some(Or), true),
            "eor" | "teq" => (Some(Xor), false),
            "lsl" => return self.shift_instruction(Some(Shl), Shift::Left),
            "lsr" => return self.shift_instruction(Some(LShr), Shift::Right),
            "asr" => return self.shift_instruction(Some(AShr), Shift::Arithmetic),
            "ror" => return self.shift_instruction(None, Shift::Rotate),
            "rrx" => {
                let value = self.source(1)?;
                return self.shift(value, Shift::Other);
            }
            _ => return Some((self.rearrange()?, None)),
        };
        let (b, carry) = self.second()?;
        let b = if inverts { self.not(b) } else { b };
        let Some(op) = op else { return Some((b, carry)) };
        let a = self.first()?;
        Some((self.binary(op, a, b), carry))
    }

    /// The instructions that move bits about, and never set the flags.
    fn rearrange(&mut self) -> Option<Value> {
        let name = &*self.this.name;
        Some(match name {
            "adr" => {
                let (base, offset) = (self.literal_base(), self.number(1)?);
                self.binary(Add, base, word(offset))
            }
            "movt" => {
                let (old, top) = (self.source(0)?, self.number(1)?);
                let low = self.with(And, old, 0xffff);
                self.binary(Or, low, word(top << 16))
            }
            "bfc" | "bfi" => {
                // The library hides a field that ends before it starts.
                let low = self.this.field(12, 3) << 2 | self.this.field(6, 2);
                let field = mask(self.this.field(0, 5).checked_sub(low)? as Width + 1) << low;
                let (old, new) =
                    (self.source(0)?, if name == "bfc" { word(0) } else { self.source(1)? });
                let (kept, new) = (self.with(And, old, !field), self.with(Shl, new, low.into()));
                let new = self.with(And, new, field);
                self.binary(Or, kept, new)
            }
            "sbfx" | "ubfx" => {
                let (value, low, width) = (self.source(1)?, self.number(2)?, self.number(3)?);
                (width > 0 && low + width <= 32).then_some(())?;
                self.part(value, low as Width, width as Width, name == "sbfx", 32)
            }
            "sxtb" | "sxth" | "uxtb" | "uxth" => {
                let (value, width) = (self.second()?.0, if name.ends_with('b') { 8 } else { 16 });
                self.part(value, 0, width, name.starts_with('s'), 32)
            }
            "ssat" | "usat" => {
                let (value, bits) = (self.second()?.0, self.number(1)?);
                self.saturate(value, bits as Width, name == "ssat")
            }
            _ => {
                // These name their source twice, and the two must agree.
                (self.this.size == 2 || self.this.field(16, 4) == self.this.field(0, 4))
                    .then_some(())?;
                let value = self.source(1)?;
                match name {
                    "clz" => self.count_zeros(value, true),
                    "rbit" => self.reverse(value, 1),
                    "rev" => self.reverse(value, 8),
                    "rev16" => {
                        let bytes = [8, 0, 24, 16].map(|low| self.bits(value, low, 8));
                        self.concatenate(&bytes)
                    }
                    "revsh" => {
                        let half = self.bits(value, 0, 16);
                        let half = self.reverse(half, 8);
                        self.resize(half, 32, true)
                    }
                    _ => return None,
                }
            }
        })
    }

    /// The signed `value`, held within the numbers of `bits` bits. It keeps its width.
    pub(super) fn saturate(&mut self, value: Value, bits: Width, signed: bool) -> Value {
        let most = (1u128 << (bits - Width::from(signed))) - 1;
        let (least, most) =
            (self.like(value, if signed { !most } else { 0 }), self.like(value, most));
        let (below, above) = (self.less(true, value, least), self.less(true, most, value));
        let capped = self.select(above, most, value);
        self.select(below, least, capped)
    }
}
