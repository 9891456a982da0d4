//! Calls: to functions, to inline assembly, and to intrinsics, which are spelled out.

use super::edit::{ghost_of, is_assumption};
use super::function::{Lowered, Lowering};
use super::lower::SoftFloats;
use super::raw::{Slot, Value, ValueKind};
use super::{assembly, pointers, targets};
use crate::input::c::ghost::Ghost;
use crate::program::{Access, BinaryOp, Call, FloatOp, Kind, Operand, constant, mask};

impl Lowering<'_> {
    pub fn call(&mut self, call: Value) -> Lowered<Vec<Operand>> {
        let callee = call.callee();
        let args = call.arguments();
        let ghost = ghost_of(call);
        if (ghost == Some(Ghost::Assume) || is_assumption(callee)) && args.len() == 1 {
            let value = self.scalar(args[0])?;
            let zero = self.b.equals(value, 0);
            let holds = self.b.not(zero);
            // The optimiser makes these of `if (…) __builtin_unreachable()`.
            let derived = ghost.is_none() && callee.name() == "llvm.assume";
            let after_halt = derived && self.follows_possible_halt(call);
            self.b.push(if after_halt { Kind::HoldsOrHalts(holds) } else { Kind::Assume(holds) });
        }
        match (ghost, &args[..]) {
            (Some(Ghost::Count(annotation)), &[count]) => {
                let count = self.scalar(count)?;
                self.b.push(Kind::LoopCount { annotation, count });
            }
            (Some(Ghost::Marker(annotation)), _) => self.b.push(Kind::Marker(annotation)),
            (Some(Ghost::Assume), _) => {}
            (Some(_), _) => {
                return Err("inline assembly that imitates longpole's annotations".into());
            }
            (None, _) => return self.real_call(call, callee, &args),
        }
        self.opaque(call, "inline assembly")
    }

    fn real_call(&mut self, call: Value, callee: Value, args: &[Value]) -> Lowered<Vec<Operand>> {
        if let Some(text) = callee.assembly() {
            if call.block().function().has_attribute(Slot::Function, "naked") {
                return Err("a `naked` function".into());
            }
            self.may_halt = true;
            if assembly::may_store(&text) {
                self.b.push(Kind::Clobber);
            }
            return self.opaque(call, "inline assembly");
        }
        let is_function = callee.kind() == ValueKind::LLVMFunctionValueKind;
        let name =
            if is_function && callee.is_declaration() { callee.name() } else { String::new() };
        match name.strip_prefix("llvm.") {
            Some(intrinsic) => return self.intrinsic(call, intrinsic, args),
            None if matches!(&*name, "memcpy" | "memmove" | "memset") && args.len() == 3 => {
                self.block_move(call, &name, args, false)?;
                let to = self.scalar(args[0])?;
                return Ok(self
                    .leaves(call.ty())?
                    .iter()
                    .map(|leaf| self.b.resize(to, leaf.1, false))
                    .collect());
            }
            None if call.has_attribute(Slot::Function, "returns_twice")
                || name.ends_with("setjmp") =>
            {
                return Err("`setjmp`".into());
            }
            None => {}
        }
        self.may_halt = true;
        let (mut flat, mut pointers, mut copies) = (Vec::new(), Vec::new(), Vec::new());
        for (n, &arg) in (0..).zip(args) {
            let parts = self.operands(arg)?;
            match call.by_value_type(n) {
                Some(ty) => copies.push((self.shared.layout.size(ty), call.align_attribute(n))),
                None if pointers::holds_pointers(arg.ty()) => pointers.extend(&parts),
                None => {}
            }
            flat.extend(parts);
        }
        let function = |target: &Value| match self.shared.addresses.get(target) {
            Some(&Operand::Function(id)) => Some(id),
            _ => None,
        };
        let targets = targets::targets(self.shared.layout, callee)
            .and_then(|all| all.iter().map(function).collect());
        let (callee, results) = (self.scalar(callee)?, self.fresh(call));
        let values = results.iter().map(|&id| Operand::Value(id)).collect();
        let returns_float = call.ty().is_float();
        self.b.push(Kind::Call(Call {
            callee,
            args: flat,
            results,
            pointers,
            copies,
            targets,
            returns_float,
        }));
        Ok(values)
    }

    fn is_soft(&self, value: Value) -> bool {
        match self.shared.soft_floats {
            SoftFloats::None => false,
            SoftFloats::Doubles => value.ty().scalar_width() == Some(64),
            SoftFloats::All => true,
        }
    }

    fn block_move(
        &mut self,
        call: Value,
        name: &str,
        args: &[Value],
        volatile: bool,
    ) -> Lowered<()> {
        let (to, source, length) =
            (self.scalar(args[0])?, self.scalar(args[1])?, self.scalar(args[2])?);
        let to = Access { pointer: to, align: call.align_attribute(0), volatile: false };
        let length = self.b.resize(length, self.shared.pointer_width, false);
        let kind = if name == "memset" {
            Kind::Fill { to, byte: self.b.resize(source, 8, false), length }
        } else {
            Kind::Copy {
                to,
                from: Access { pointer: source, align: call.align_attribute(1), volatile },
                length,
            }
        };
        self.b.push(kind);
        Ok(())
    }

    fn intrinsic(&mut self, call: Value, name: &str, args: &[Value]) -> Lowered<Vec<Operand>> {
        let words: Vec<_> = name.split('.').collect();
        match words[..] {
            [kind @ ("memcpy" | "memmove" | "memset"), ..] if args.len() == 4 => {
                self.block_move(call, kind, args, !args[3].is_zero())?;
            }
            ["lifetime", "start", ..] => {
                let pointer = self.scalar(args[1])?;
                self.b.push(Kind::Renew(pointer));
            }
            ["trap" | "ubsantrap" | "debugtrap", ..] => self.may_halt = true,
            ["lifetime" | "dbg" | "assume" | "donothing" | "sideeffect" | "prefetch", ..]
            | ["stackrestore" | "va_end", ..]
            | ["experimental", "noalias", ..] => {}
            ["eh", ..] => return Err("`setjmp` or exception handling".into()),
            ["expect" | "threadlocal" | "launder" | "annotation", ..] => {
                return self.operands(args[0]);
            }
            ["va_start" | "va_copy", ..] => {
                let access = Access { pointer: self.scalar(args[0])?, align: 1, volatile: false };
                let value = self.b.opaque(self.shared.pointer_width, "a variable argument list");
                self.b.push(Kind::Store { value, access });
            }
            ["sqrt", ..] => return self.float(call, FloatOp::Sqrt, args),
            // newlib's `fma` rounds twice.
            ["fma", ..] if self.is_soft(call) => {}
            ["fma", ..] => return self.float(call, FloatOp::FusedMulAdd, args),
            _ if args.iter().any(|arg| arg.ty().is_pointer()) => self.b.push(Kind::Clobber),
            _ => {
                let args: Option<Vec<_>> = args.iter().map(|&arg| self.scalar(arg).ok()).collect();
                if let Some(results) = args.and_then(|args| self.arithmetic(call, &words, &args)) {
                    return Ok(results);
                }
            }
        }
        self.opaque(call, &format!("`llvm.{name}`"))
    }

    /// `None` for an intrinsic that is left opaque.
    fn arithmetic(
        &mut self,
        call: Value,
        words: &[&str],
        args: &[Operand],
    ) -> Option<Vec<Operand>> {
        use BinaryOp::*;
        let b = &mut self.b;
        let (x, y) = (*args.first()?, *args.get(1).unwrap_or(&args[0]));
        let (width, signed) = (b.width(x), words[0].starts_with('s'));
        let top = 1 << (width - 1);
        let additive = if words[0].ends_with("add") { Add } else { Sub };
        Some(vec![match *words {
            [kind @ ("smax" | "smin" | "umax" | "umin"), ..] => {
                let less = b.less(signed, x, y);
                if kind.ends_with("min") { b.select(less, x, y) } else { b.select(less, y, x) }
            }
            ["abs", ..] => {
                let (negative, negated) = (b.negative(x), b.binary(Sub, constant(0, width), x));
                b.select(negative, negated, x)
            }
            ["scmp" | "ucmp", ..] => {
                let width = call.ty().scalar_width()?;
                let (less, more) = (b.less(signed, x, y), b.less(signed, y, x));
                let more = b.resize(more, width, false);
                b.select(less, constant(u128::MAX, width), more)
            }
            [kind @ ("ctlz" | "cttz"), ..] => b.count_zeros(x, kind == "ctlz"),
            ["ctpop", ..] => (0..width).fold(constant(0, width), |sum, low| {
                let bit = b.bits(x, low, 1);
                let bit = b.resize(bit, width, false);
                b.binary(Add, sum, bit)
            }),
            ["bswap", ..] => b.reverse(x, 8),
            ["bitreverse", ..] => b.reverse(x, 1),
            [kind @ ("fshl" | "fshr"), ..] if width > 1 => {
                // The other half shifts in two steps, so that no shift is as wide as the value.
                let amount = b.with(URem, args[2], width.into());
                let rest = b.binary(Sub, constant((width - 1).into(), width), amount);
                let ((main, own), (other, opposite)) =
                    if kind == "fshl" { ((x, Shl), (y, LShr)) } else { ((y, LShr), (x, Shl)) };
                let (main, other) = (b.binary(own, main, amount), b.with(opposite, other, 1));
                let other = b.binary(opposite, other, rest);
                b.binary(Or, main, other)
            }
            ["sadd" | "uadd" | "ssub" | "usub", "with", ..] => {
                return Some(b.overflowing(additive, signed, x, y).to_vec());
            }
            ["smul" | "umul", "with", ..] if width <= 64 => {
                let (x, y) = (b.resize(x, 2 * width, signed), b.resize(y, 2 * width, signed));
                let full = b.binary(Mul, x, y);
                let result = b.resize(full, width, false);
                let back = b.resize(result, 2 * width, signed);
                let fits = b.compare(crate::program::Comparison::Equal, back, full);
                return Some(vec![result, b.not(fits)]);
            }
            ["sadd" | "uadd" | "ssub" | "usub", "sat", ..] => {
                let [result, overflow] = b.overflowing(additive, signed, x, y);
                let limit = if signed {
                    let negative = b.negative(x);
                    b.select(negative, constant(top, width), constant(top - 1, width))
                } else {
                    constant(if additive == Add { mask(width) } else { 0 }, width)
                };
                b.select(overflow, limit, result)
            }
            ["arm", kind @ ("ssat" | "usat")] => {
                let Operand::Const { bits: bits @ 1..32, .. } = y else { return None };
                let most = if kind == "ssat" { (1 << (bits - 1)) - 1 } else { (1 << bits) - 1 };
                let (least, most) =
                    (b.like(x, if kind == "ssat" { !most } else { 0 }), b.like(x, most));
                let (under, over) = (b.less(true, x, least), b.less(true, most, x));
                let capped = b.select(over, most, x);
                b.select(under, least, capped)
            }
            ["fabs", ..] => b.with(And, x, top - 1),
            ["copysign", ..] => {
                let (size, sign) = (b.with(And, x, top - 1), b.with(And, y, top));
                b.binary(Or, size, sign)
            }
            _ => return None,
        }])
    }
}
