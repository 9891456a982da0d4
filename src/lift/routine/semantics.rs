//! What Thumb instructions do to registers and flags, as far as loop counts need it.
//!
//! Whatever is not spelled out here, every load included, leaves any value in what it writes.

use crate::program::BinaryOp::{self, *};
use crate::program::{Access, Builder, Kind, Local, Operand as Value, Parameter, constant};
use crate::thumb::Class;
use crate::thumb::{Instruction, Operand, PC, Register, SP, Shift};
use crate::timing::RoutineCall;

/// The flags are kept after the registers. `LESS` is N ≠ V, kept apart so that a signed test reads
/// as the comparison that it is.
const NEGATIVE: Register = 16;
const ZERO: Register = 17;
const CARRY: Register = 18;
const OVERFLOW: Register = 19;
const LESS: Register = 20;

/// The name of the parameter that holds a copy's length.
pub const LENGTH: &str = "length";

/// Where a load or store starts, and how it moves its base register, in bytes from that base.
pub struct Transfer {
    pub start: i32,
    pub change: i32,
}

impl Transfer {
    pub fn of(this: &Instruction) -> Self {
        let size = 4 * this.moved.len() as i32;
        let displacement = this.operands.iter().find_map(|operand| match operand {
            Operand::Memory { displacement, .. } => Some(*displacement),
            _ => None,
        });
        let (start, change) = match displacement {
            Some(displacement) if this.text.contains("],") => {
                (0, this.immediate().map_or(displacement, |after| after as i32))
            }
            Some(displacement) => (displacement, displacement),
            None if this.name.ends_with("push") || this.name.ends_with("db") => (-size, -size),
            None => (0, size),
        };
        Self { start, change: if this.writeback { change } else { 0 } }
    }
}

pub struct Machine {
    pub b: Builder,
    places: Vec<Value>,
}

impl Machine {
    /// The registers on entry to a routine, and its parameters.
    pub fn new(call: &RoutineCall) -> (Self, Vec<Parameter>) {
        let mut b = Builder { pointer_width: 32, ..Builder::default() };
        let local =
            Local { name: String::new(), private: true, holds_pointers: false, size: 4, align: 4 };
        let places = (0..=LESS)
            .map(|_| b.define(32, |result| Kind::Allocate { result, local: local.clone() }))
            .collect();
        let (mut machine, mut parameters) = (Self { b, places }, Vec::new());
        if let Some((_, align)) = call.extent {
            let fills = call.name.contains("memset") || call.name.contains("memclr");
            for pointer in 0..if fills { 1 } else { 2 } {
                let any = machine.any(32);
                let aligned = machine.b.with(Mul, any, align.into());
                machine.set(pointer, aligned);
            }
            // The EABI's fills take their length before their byte.
            let length = machine.b.widths.push(32);
            machine.set(
                if fills && call.name.starts_with("__aeabi_") { 1 } else { 2 },
                Value::Value(length),
            );
            parameters.push(Parameter {
                name: LENGTH.into(),
                values: vec![length],
                ..Parameter::default()
            });
        }
        (machine, parameters)
    }

    fn any(&mut self, width: u8) -> Value {
        self.b.opaque(width, "")
    }

    fn access(&self, register: Register) -> Access {
        Access { pointer: self.places[usize::from(register)], align: 4, volatile: false }
    }

    fn get(&mut self, register: Register) -> Value {
        if matches!(register, SP | PC) {
            return self.any(32);
        }
        let access = self.access(register);
        let word = self.b.define(32, |result| Kind::Load { result, access });
        if register < NEGATIVE { word } else { self.b.resize(word, 1, false) }
    }

    fn set(&mut self, register: Register, value: Value) {
        let (value, access) = (self.b.resize(value, 32, false), self.access(register));
        self.b.push(Kind::Store { value, access });
    }

    /// The condition for the instruction to execute, if it has one.
    pub fn condition(&mut self, this: &Instruction) -> Option<Value> {
        let (holds, negated) = if this.class == Class::CompareBranch {
            let tested = self.get(this.register(0)?);
            (self.b.equals(tested, 0), this.name == "cbnz")
        } else {
            let code = this.condition?;
            let holds = match code >> 1 {
                pair @ 0..4 => self.get([ZERO, CARRY, NEGATIVE, OVERFLOW][usize::from(pair)]),
                pair => {
                    let flag = self.get(if pair == 4 { CARRY } else { LESS });
                    let (flag, zero) =
                        (if pair == 4 { flag } else { self.b.not(flag) }, self.get(ZERO));
                    let nonzero = self.b.not(zero);
                    if pair == 5 { flag } else { self.b.binary(And, flag, nonzero) }
                }
            };
            (holds, code & 1 == 1)
        };
        Some(if negated { self.b.not(holds) } else { holds })
    }

    /// `patched` says that the linker fills in the instruction's constant.
    pub fn execute(&mut self, this: &Instruction, condition: Option<Value>, patched: bool) {
        let mut results = if patched { None } else { self.results(this) }.unwrap_or_default();
        let keeps_flags = !this.sets_flags
            && !matches!(
                this.class,
                Class::System | Class::FloatSimple | Class::Unknown | Class::Unbounded
            );
        let flags = (NEGATIVE..=LESS).filter(|_| !keeps_flags);
        for register in (0..NEGATIVE).filter(|&register| this.writes.has(register)).chain(flags) {
            if results.iter().all(|result| result.0 != register) {
                results.push((register, self.any(if register < NEGATIVE { 32 } else { 1 })));
            }
        }
        results
            .retain(|result| !matches!(result.0, SP | PC) && (result.0 < NEGATIVE || !keeps_flags));
        for (register, value) in results {
            let kept = condition.map(|condition| (condition, self.get(register)));
            let value = kept.map_or(value, |(condition, old)| self.b.select(condition, value, old));
            self.set(register, value);
        }
    }

    /// An operand's value, and the carry out of its shift.
    fn operand(&mut self, operand: Operand) -> Option<(Value, Value)> {
        match operand {
            Operand::Immediate(value) => Some((
                constant(value.into(), 32),
                if value < 256 { self.get(CARRY) } else { self.any(1) },
            )),
            Operand::Register(register @ ..NEGATIVE, shift) => {
                let value = self.get(register);
                self.shift(value, shift)
            }
            _ => None,
        }
    }

    fn shift(&mut self, value: Value, shift: Shift) -> Option<(Value, Value)> {
        let (op, by, carry) = match shift {
            Shift::None | Shift::Left(0) => return Some((value, self.get(CARRY))),
            Shift::Left(by @ 1..32) => (Shl, by, 32 - by),
            Shift::Right(by @ 1..32) => (LShr, by, by - 1),
            Shift::Arithmetic(by @ 1..32) => (AShr, by, by - 1),
            _ => return None,
        };
        Some((self.b.with(op, value, by.into()), self.b.bits(value, carry, 1)))
    }

    fn results(&mut self, this: &Instruction) -> Option<Vec<(Register, Value)>> {
        if this.writeback {
            let base = (0..NEGATIVE).find(|&register| {
                this.addresses.has(register) && !this.moved.contains(&register)
            })?;
            let old = self.get(base);
            return Some(vec![(base, self.b.with(Add, old, Transfer::of(this).change as u128))]);
        }
        let (&last, rest) = this
            .operands
            .split_last()
            .filter(|_| matches!(this.class, Class::Alu | Class::Compare))?;
        let ((a, _), (b, carry)) = (self.operand(*rest.last()?)?, self.operand(last)?);
        let name = this.name.as_str();
        let (value, mut results) = match name {
            "add" | "addw" | "cmn" => self.arithmetic(Add, a, b, false),
            "adc" => self.arithmetic(Add, a, b, true),
            "sub" | "subw" | "cmp" => self.arithmetic(Sub, a, b, false),
            "sbc" => self.arithmetic(Sub, a, b, true),
            "rsb" => self.arithmetic(Sub, b, a, false),
            _ => {
                let (value, carry) =
                    self.logic(name, last, [a, b], carry).filter(|_| rest.len() <= 2)?;
                let (negative, overflow) = (self.b.negative(value), self.get(OVERFLOW));
                (
                    value,
                    vec![
                        (CARRY, carry),
                        (OVERFLOW, overflow),
                        (LESS, self.b.binary(Xor, negative, overflow)),
                    ],
                )
            }
        };
        results.extend([(NEGATIVE, self.b.negative(value)), (ZERO, self.b.equals(value, 0))]);
        results.extend(this.register(0).filter(|_| this.class == Class::Alu).map(|to| (to, value)));
        Some(results)
    }

    fn logic(
        &mut self,
        name: &str,
        last: Operand,
        [a, b]: [Value; 2],
        carry: Value,
    ) -> Option<(Value, Value)> {
        let inverse = self.b.not(b);
        let value = match (name, last) {
            ("mov" | "movw", _) => b,
            ("mvn", _) => inverse,
            ("and" | "tst", _) => self.b.binary(And, a, b),
            ("bic", _) => self.b.binary(And, a, inverse),
            ("orr", _) => self.b.binary(Or, a, b),
            ("orn", _) => self.b.binary(Or, a, inverse),
            ("eor" | "teq", _) => self.b.binary(Xor, a, b),
            ("uxtb", _) => self.b.with(And, b, 0xff),
            ("uxth", _) => self.b.with(And, b, 0xffff),
            ("clz", _) => self.b.count_zeros(b, true),
            ("lsl", Operand::Immediate(by)) => return self.shift(a, Shift::Left(by as u8)),
            ("lsr", Operand::Immediate(by)) => return self.shift(a, Shift::Right(by as u8)),
            ("asr", Operand::Immediate(by)) => return self.shift(a, Shift::Arithmetic(by as u8)),
            _ => return None,
        };
        Some((value, carry))
    }

    /// A sum or difference, with its carry and overflow flags.
    fn arithmetic(
        &mut self,
        op: BinaryOp,
        a: Value,
        b: Value,
        with_carry: bool,
    ) -> (Value, Vec<(Register, Value)>) {
        let [value, wrapped] = self.b.overflowing(op, false, a, b);
        if with_carry {
            let carry = self.get(CARRY);
            let extra = if op == Add { carry } else { self.b.not(carry) };
            let extra = self.b.resize(extra, 32, false);
            let [value, again] = self.b.overflowing(op, false, value, extra);
            let wrapped = self.b.binary(Or, wrapped, again);
            return (value, vec![(CARRY, if op == Add { wrapped } else { self.b.not(wrapped) })]);
        }
        let ([_, overflow], negative) =
            (self.b.overflowing(op, true, a, b), self.b.negative(value));
        let (carry, less) = match op {
            Add => (wrapped, self.b.binary(Xor, negative, overflow)),
            _ => (self.b.not(wrapped), self.b.less(true, a, b)),
        };
        (value, vec![(CARRY, carry), (OVERFLOW, overflow), (LESS, less)])
    }
}
