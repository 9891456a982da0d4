//! One function's blocks and instructions. Structs and arrays held as values become lists of
//! scalars. What has no translation becomes `Unsupported`, and is refused only if it is reached.

use rustc_hash::{FxHashMap, FxHashSet};

use super::debug::Signature;
use super::halting::Halting;
use super::lower::{Shared, SoftFloats};
use super::pointers;
use super::raw::{self, IntPredicate, Opcode, Slot, TypeKind, Value};
use crate::program::{
    Access, BinaryOp, Block, BlockId, Builder, Comparison, FloatOp, Function, Kind, Local, Op,
    Operand, Orders, Parameter, Phi, Position, Terminator, ValueId, Width, constant, signed,
};

/// The error names the construct that has no translation.
pub type Lowered<T> = Result<T, String>;

pub struct Lowering<'a> {
    pub shared: &'a mut Shared,
    pub b: Builder,
    values: FxHashMap<Value, Vec<Operand>>,
    blocks: FxHashMap<raw::Block, BlockId>,
    /// Whether the current block calls something that may not come back.
    pub may_halt: bool,
    halting: Halting,
}

impl<'a> Lowering<'a> {
    pub fn new(shared: &'a mut Shared) -> Self {
        let b = Builder { pointer_width: shared.pointer_width, ..Builder::default() };
        Self {
            shared,
            b,
            values: FxHashMap::default(),
            blocks: FxHashMap::default(),
            may_halt: false,
            halting: Halting::default(),
        }
    }

    pub fn body(mut self, view: Value, signature: &Signature, function: &mut Function) {
        function.parameters = self.parameters(view, signature);
        let blocks = view.blocks();
        self.halting = Halting::of(view);
        let mut phis = FxHashMap::default();
        for &block in &blocks {
            let mut lowered = Block::new(block.as_value().name());
            for phi in
                block.instructions().take_while(|value| value.opcode() == Some(Opcode::LLVMPHI))
            {
                for (leaf, result) in self.fresh(phi).into_iter().enumerate() {
                    lowered.phis.push(Phi { result, incoming: Vec::new() });
                    phis.entry(block).or_insert_with(Vec::new).push((phi, leaf));
                }
            }
            self.blocks.insert(block, function.blocks.push(lowered));
        }
        for block in definitions_first(blocks[0]) {
            let id = self.blocks[&block];
            self.block(block, &mut function.blocks[id]);
            for to in function.blocks[id].terminator.successors() {
                let sources = phis.get(&blocks[to.index()]).into_iter().flatten();
                for (lowered, &(phi, leaf)) in function.blocks[to].phis.iter_mut().zip(sources) {
                    let value = phi.incoming(block).and_then(|value| self.operands(value).ok());
                    let any = Operand::Undefined(self.b.widths[lowered.result]);
                    lowered.incoming.push((id, value.map_or(any, |value| value[leaf])));
                }
            }
            function.blocks[id].instructions = std::mem::take(&mut self.b.instructions);
        }
        function.widths = self.b.widths;
    }

    fn parameters(&mut self, view: Value, signature: &Signature) -> Vec<Parameter> {
        let all = view.parameters();
        let hidden = usize::from(view.has_attribute(Slot::Parameter(0), "sret"));
        let declared =
            (all.len() == signature.parameters.len() + hidden).then_some(&signature.parameters);
        let lower = |(n, value): (usize, Value)| {
            let declared = declared.and_then(|all| all.get(n.checked_sub(hidden)?)).cloned();
            let (name, c_type) = declared.unwrap_or_default();
            let own = Some(value.name().trim_end_matches(".coerce").to_owned())
                .filter(|name| !name.is_empty());
            Parameter {
                register: None,
                name: name.or(own).unwrap_or_else(|| format!("arg{n}")),
                values: self.fresh(value),
                c_type,
                is_pointer: value.ty().is_pointer(),
                is_float: value.ty().is_float(),
                unsigned: view.has_attribute(Slot::Parameter(n as u32), "zeroext"),
                noalias: view.has_attribute(Slot::Parameter(n as u32), "noalias"),
                by_value: view.by_value_type(n as u32).map(|ty| self.shared.layout.size(ty)),
                ..Parameter::default()
            }
        };
        all.into_iter().enumerate().map(lower).collect()
    }

    /// New values for each scalar of `value`. One with no translation gets none, and its uses fail.
    pub fn fresh(&mut self, value: Value) -> Vec<ValueId> {
        let Ok(leaves) = self.leaves(value.ty()) else { return Vec::new() };
        let ids: Vec<_> = leaves.iter().map(|leaf| self.b.widths.push(leaf.1)).collect();
        self.values.insert(value, ids.iter().map(|&id| Operand::Value(id)).collect());
        ids
    }

    pub fn operands(&mut self, value: Value) -> Lowered<Vec<Operand>> {
        match self.values.get(&value) {
            Some(operands) => Ok(operands.clone()),
            None if value.is_constant() => self.constant(value),
            // Its definition is unsupported, and is refused before this is reached.
            None => {
                Ok(self.leaves(value.ty())?.iter().map(|leaf| Operand::Undefined(leaf.1)).collect())
            }
        }
    }

    pub fn scalar(&mut self, value: Value) -> Lowered<Operand> {
        self.operands(value)?.first().copied().ok_or_else(|| "an empty value".into())
    }

    pub fn opaque(&mut self, value: Value, what: &str) -> Lowered<Vec<Operand>> {
        Ok(self.leaves(value.ty())?.iter().map(|leaf| self.b.opaque(leaf.1, what)).collect())
    }

    fn block(&mut self, block: raw::Block, lowered: &mut Block) {
        self.may_halt = false;
        let last = block.terminator();
        for value in block.instructions().filter(|value| value.opcode() != Some(Opcode::LLVMPHI)) {
            self.b.position = self.shared.debug.position(value);
            lowered.calls_in_assembly |= value.opcode() == Some(Opcode::LLVMCall)
                && value.callee().assembly().is_some_and(|text| super::assembly::may_call(&text));
            if lowered.position.is_none() {
                (lowered.position, lowered.inlined_at[0]) = (self.b.position, value.inlined_at());
            }
            let outcome = if value == last {
                self.terminator(value).map(|terminator| lowered.terminator = terminator)
            } else {
                self.expression(value).map(|operands| _ = self.values.insert(value, operands))
            };
            if let Err(what) = outcome {
                self.b.push(Kind::Unsupported(what));
                lowered.terminator = Terminator::Halt;
            }
        }
        // The optimiser often leaves a branch without a line, but not its condition.
        let condition = last.operands().first().copied().filter(|value| value.is_instruction());
        let end = if self.b.position.is_some() { Some(last) } else { condition };
        lowered.end_position = end.and_then(|value| self.shared.debug.position(value));
        lowered.inlined_at[1] = end.and_then(Value::inlined_at);
        let file = lowered.end_position.or(lowered.position).map(|position| position.file);
        lowered.loop_position =
            file.zip(last.loop_line()).map(|(file, line)| Position { file, line });
    }

    /// Whether a call that may not come back can run before this instruction.
    pub fn follows_possible_halt(&self, value: Value) -> bool {
        self.halting.precedes(value)
    }

    fn terminator(&mut self, value: Value) -> Lowered<Terminator> {
        let operands = value.operands();
        let to: Vec<_> = value.successors().iter().map(|block| self.blocks[block]).collect();
        Ok(match (value.opcode(), &to[..]) {
            (Some(Opcode::LLVMRet), _) => {
                Terminator::Return(operands.first().map_or(Ok(Vec::new()), |&v| self.operands(v))?)
            }
            (Some(Opcode::LLVMBr), &[to]) => Terminator::Jump(to),
            (Some(Opcode::LLVMBr), &[then, otherwise]) => {
                Terminator::Branch { condition: self.scalar(operands[0])?, then, otherwise }
            }
            (Some(Opcode::LLVMSwitch), [default, rest @ ..]) => {
                let values =
                    operands.iter().skip(2).step_by(2).map(|case| case.bits().unwrap_or(0));
                let cases = values.zip(rest.iter().copied()).collect();
                Terminator::Switch { value: self.scalar(operands[0])?, cases, default: *default }
            }
            (Some(Opcode::LLVMUnreachable), _)
                if self.may_halt || self.halting.may_end_before(value) =>
            {
                Terminator::Halt
            }
            (Some(Opcode::LLVMUnreachable), _) => Terminator::Unreachable,
            (Some(Opcode::LLVMIndirectBr), _) => return Err("a computed `goto`".into()),
            (Some(Opcode::LLVMCallBr), _) => return Err("`asm goto`".into()),
            _ => return Err("exception handling".into()),
        })
    }

    /// An instruction or a constant expression.
    pub fn expression(&mut self, value: Value) -> Lowered<Vec<Operand>> {
        use Opcode::*;
        let operands = value.operands();
        let opcode = value.opcode().ok_or("an unknown constant")?;
        let leaves = self.leaves(value.ty())?;
        let width = leaves.first().map_or(1, |leaf| leaf.1);
        if let Some(op) = binary_op(opcode) {
            let (a, b) = (self.scalar(operands[0])?, self.scalar(operands[1])?);
            return Ok(vec![self.b.binary(op, a, b)]);
        } else if let Some(op) = float_op(opcode) {
            return self.float(value, op, &operands);
        }
        Ok(vec![match opcode {
            LLVMCall => return self.call(value),
            LLVMLoad => {
                // Nothing else can change a local whose address goes nowhere, volatile or not.
                let is_own = || {
                    operands[0].opcode() == Some(LLVMAlloca) && pointers::is_private(operands[0])
                };
                return self.load(
                    value,
                    operands[0],
                    (value.is_volatile() || value.is_atomic()) && !is_own(),
                );
            }
            LLVMStore => {
                let parts = self.operands(operands[0])?;
                return self.store(value, &parts, operands[0], operands[1]).map(|()| Vec::new());
            }
            LLVMAtomicRMW | LLVMAtomicCmpXchg => {
                let written = self.opaque(operands[1], Kind::ATOMIC)?;
                self.store(value, &written, operands[1], operands[0])?;
                return self.opaque(value, Kind::ATOMIC);
            }
            LLVMFence => return Ok(Vec::new()),
            LLVMAlloca => {
                let (private, align) = (pointers::is_private(value), value.alignment().max(1));
                let holds_pointers = pointers::holds_pointers(value.allocated_type());
                let count = operands[0].bits().unwrap_or(0) as u64;
                let size = self.shared.layout.size(value.allocated_type()).saturating_mul(count);
                let local = Local { name: value.name(), private, holds_pointers, size, align };
                self.b.define(width, |result| Kind::Allocate { result, local })
            }
            LLVMGetElementPtr => self.element_pointer(value, &operands)?,
            LLVMTrunc | LLVMZExt | LLVMSExt | LLVMPtrToInt | LLVMIntToPtr | LLVMBitCast
            | LLVMAddrSpaceCast => match self.scalar(operands[0])? {
                Operand::Const { bits, .. } if opcode == LLVMIntToPtr => constant(bits, width),
                operand => self.b.resize(operand, width, opcode == LLVMSExt),
            },
            LLVMFreeze => {
                let copy = |part| {
                    self.b.compute(self.b.width(part), Op::Resize { signed: false }, &[part])
                };
                let parts = self.values.get(&operands[0]).cloned();
                let parts = parts.unwrap_or_else(|| {
                    leaves.iter().map(|leaf| Operand::Undefined(leaf.1)).collect()
                });
                return Ok(parts.into_iter().map(copy).collect());
            }
            LLVMICmp => {
                let (a, b) = (self.scalar(operands[0])?, self.scalar(operands[1])?);
                self.compare(value.int_predicate(), a, b)
            }
            LLVMFCmp if operands[0].ty().is_float() && !value.is_fast_math() => {
                let args = [self.scalar(operands[0])?, self.scalar(operands[1])?];
                self.b.compute(1, Op::FloatCompare(Orders(value.float_predicate())), &args)
            }
            LLVMFCmp => self.b.opaque(1, "a fast-math or extended float comparison"),
            LLVMFRem => self.b.opaque(width, "a float remainder"),
            LLVMFNeg => {
                let operand = self.scalar(operands[0])?;
                self.b.with(BinaryOp::Xor, operand, 1 << (width - 1))
            }
            LLVMSelect => {
                let condition = self.scalar(operands[0])?;
                let pairs =
                    self.operands(operands[1])?.into_iter().zip(self.operands(operands[2])?);
                return Ok(pairs.map(|(a, b)| self.b.select(condition, a, b)).collect());
            }
            LLVMExtractValue => {
                let range = self.leaf_range(operands[0].ty(), &value.indices())?;
                return Ok(self.operands(operands[0])?[range].to_vec());
            }
            LLVMInsertValue => {
                let mut parts = self.operands(operands[0])?;
                parts.splice(
                    self.leaf_range(value.ty(), &value.indices())?,
                    self.operands(operands[1])?,
                );
                return Ok(parts);
            }
            other => {
                return Err(format!(
                    "the instruction `{}`",
                    format!("{other:?}")[4..].to_lowercase()
                ));
            }
        }])
    }

    pub fn float(
        &mut self,
        value: Value,
        op: FloatOp,
        operands: &[Value],
    ) -> Lowered<Vec<Operand>> {
        let plain = |value: &Value| {
            value.ty().is_float() || value.ty().kind() == TypeKind::LLVMIntegerTypeKind
        };
        match value.ty().scalar_width() {
            Some(width) if plain(&value) && operands.iter().all(plain) && !value.is_fast_math() => {
                let mut args =
                    operands.iter().map(|&arg| self.scalar(arg)).collect::<Lowered<Vec<_>>>()?;
                let soft = width == 64 && self.shared.soft_floats != SoftFloats::None;
                if soft && op == FloatOp::Sub {
                    args[1] = self.b.with(BinaryOp::Xor, args[1], 1 << 63);
                }
                let sum = matches!(op, FloatOp::Add | FloatOp::Sub);
                let op = if soft && sum { FloatOp::SoftAdd } else { op };
                Ok(vec![self.b.compute(width, Op::Float(op), &args)])
            }
            _ => self.opaque(value, "fast-math or extended float arithmetic"),
        }
    }

    fn compare(&mut self, predicate: IntPredicate, a: Operand, b: Operand) -> Operand {
        use {Comparison::*, IntPredicate::*};
        let (comparison, a, b, negated) = match predicate {
            LLVMIntEQ => (Equal, a, b, false),
            LLVMIntNE => (Equal, a, b, true),
            LLVMIntULT => (UnsignedLess, a, b, false),
            LLVMIntUGE => (UnsignedLess, a, b, true),
            LLVMIntUGT => (UnsignedLess, b, a, false),
            LLVMIntULE => (UnsignedLess, b, a, true),
            LLVMIntSLT => (SignedLess, a, b, false),
            LLVMIntSGE => (SignedLess, a, b, true),
            LLVMIntSGT => (SignedLess, b, a, false),
            LLVMIntSLE => (SignedLess, b, a, true),
        };
        let result = self.b.compare(comparison, a, b);
        if negated { self.b.not(result) } else { result }
    }

    fn element_pointer(&mut self, value: Value, operands: &[Value]) -> Lowered<Operand> {
        let (layout, width) = (self.shared.layout, self.shared.pointer_width);
        let mut pointer = self.scalar(operands[0])?;
        if matches!(pointer, Operand::Undefined(_)) {
            return Ok(pointer);
        }
        let (mut ty, mut fixed) = (value.indexed_type(), 0i64);
        for (n, &index) in operands[1..].iter().enumerate() {
            if n > 0 && ty.kind() == TypeKind::LLVMStructTypeKind {
                let field = index.bits().ok_or("a vector")? as usize;
                fixed = fixed.wrapping_add(layout.field_offset(ty, field) as i64);
                ty = ty.fields()[field];
                continue;
            } else if n > 0 {
                ty = ty.element();
            }
            let stride = layout.size(ty);
            match self.scalar(index)? {
                Operand::Const { bits, width } => {
                    fixed = fixed
                        .wrapping_add((signed(bits, width) as i64).wrapping_mul(stride as i64));
                }
                index => {
                    let index = self.b.resize(index, width, true);
                    pointer = self.b.compute(width, Op::Index(stride), &[pointer, index]);
                }
            }
        }
        Ok(self.b.offset(pointer, fixed))
    }

    fn access(
        &mut self,
        instruction: Value,
        pointer: Operand,
        offset: u64,
        volatile: bool,
    ) -> Access {
        let align = 1 << (instruction.alignment().max(1) | offset).trailing_zeros();
        Access { pointer: self.b.offset(pointer, offset as i64), align, volatile }
    }

    fn load(&mut self, value: Value, pointer: Value, volatile: bool) -> Lowered<Vec<Operand>> {
        let pointer = self.scalar(pointer)?;
        let leaves = self.leaves(value.ty())?;
        let load = |(offset, width): (u64, Width)| {
            let access = self.access(value, pointer, offset, volatile);
            let bytes =
                self.b.define(width.next_multiple_of(8), |result| Kind::Load { result, access });
            self.b.resize(bytes, width, false)
        };
        Ok(leaves.into_iter().map(load).collect())
    }

    fn store(
        &mut self,
        instruction: Value,
        parts: &[Operand],
        like: Value,
        pointer: Value,
    ) -> Lowered<()> {
        let pointer = self.scalar(pointer)?;
        for (&part, (offset, width)) in parts.iter().zip(self.leaves(like.ty())?) {
            let access = self.access(instruction, pointer, offset, false);
            let value = self.b.resize(part, width.next_multiple_of(8), false);
            self.b.push(Kind::Store { value, access });
        }
        Ok(())
    }
}

/// The reachable blocks, each after one of its predecessors and so after its dominators.
fn definitions_first(entry: raw::Block) -> Vec<raw::Block> {
    let (mut order, mut seen) = (vec![entry], FxHashSet::from_iter([entry]));
    let mut next = 0;
    while let Some(block) = order.get(next) {
        order.extend(block.terminator().successors().into_iter().filter(|&to| seen.insert(to)));
        next += 1;
    }
    order
}

fn binary_op(opcode: Opcode) -> Option<BinaryOp> {
    Some(match opcode {
        Opcode::LLVMAdd => BinaryOp::Add,
        Opcode::LLVMSub => BinaryOp::Sub,
        Opcode::LLVMMul => BinaryOp::Mul,
        Opcode::LLVMUDiv => BinaryOp::UDiv,
        Opcode::LLVMSDiv => BinaryOp::SDiv,
        Opcode::LLVMURem => BinaryOp::URem,
        Opcode::LLVMSRem => BinaryOp::SRem,
        Opcode::LLVMShl => BinaryOp::Shl,
        Opcode::LLVMLShr => BinaryOp::LShr,
        Opcode::LLVMAShr => BinaryOp::AShr,
        Opcode::LLVMAnd => BinaryOp::And,
        Opcode::LLVMOr => BinaryOp::Or,
        Opcode::LLVMXor => BinaryOp::Xor,
        _ => return None,
    })
}

fn float_op(opcode: Opcode) -> Option<FloatOp> {
    Some(match opcode {
        Opcode::LLVMFAdd => FloatOp::Add,
        Opcode::LLVMFSub => FloatOp::Sub,
        Opcode::LLVMFMul => FloatOp::Mul,
        Opcode::LLVMFDiv => FloatOp::Div,
        Opcode::LLVMFPExt | Opcode::LLVMFPTrunc => FloatOp::Convert,
        Opcode::LLVMSIToFP => FloatOp::FromInt { signed: true },
        Opcode::LLVMUIToFP => FloatOp::FromInt { signed: false },
        Opcode::LLVMFPToSI => FloatOp::ToInt { signed: true },
        Opcode::LLVMFPToUI => FloatOp::ToInt { signed: false },
        _ => return None,
    })
}
