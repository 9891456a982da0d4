//! The functions that a pointer can hold in any execution, told from the stores that can reach it.

use rustc_hash::FxHashSet;

use super::raw::{DataLayout, Opcode, Type, TypeKind, Value, ValueKind};
use super::{linking, pointers};
use crate::program::signed;

/// Every function that `pointer` can hold, when it only ever comes from private objects, at places
/// where nothing but the address of a function or a null pointer is put.
pub fn targets(layout: DataLayout, pointer: Value) -> Option<Vec<Value>> {
    let (mut work, mut seen, mut found) = (vec![pointer], FxHashSet::default(), Vec::new());
    while let Some(value) = work.pop() {
        if !seen.insert(value) {
            continue;
        }
        match (value.kind(), value.opcode()) {
            (ValueKind::LLVMFunctionValueKind, _) => found.push(value),
            (_, Some(Opcode::LLVMPHI)) => work.extend(value.operands()),
            (_, Some(Opcode::LLVMSelect)) => work.extend(&value.operands()[1..]),
            (_, Some(Opcode::LLVMLoad)) => work.extend(contents(layout, value.operands()[0])?),
            // Calling a null pointer is undefined. Any other number may be the address of code.
            _ if is_blank(value) => {}
            _ => return None,
        }
    }
    Some(found)
}

fn is_blank(value: Value) -> bool {
    use ValueKind::{LLVMPoisonValueKind, LLVMUndefValueValueKind};
    value.is_constant() && value.is_zero()
        || matches!(value.kind(), LLVMUndefValueValueKind | LLVMPoisonValueKind)
}

/// The bytes that an access may cover: `size` of them, from `first` plus a multiple of `stride`,
/// starting no later than `last`.
#[derive(Clone, Copy)]
struct Extent {
    first: i128,
    last: i128,
    stride: i128,
    size: i128,
}

/// Further than any object reaches.
const FAR: i128 = 1 << 64;

impl Extent {
    fn at(offset: u64, size: u64) -> Self {
        Self { first: offset.into(), last: offset.into(), stride: 0, size: size.into() }
    }

    /// The object behind `pointer`, and the bytes in it that an access of `size` covers.
    fn of(layout: DataLayout, mut pointer: Value, size: u64) -> (Value, Self) {
        let mut extent = Self::at(0, size);
        while pointer.opcode() == Some(Opcode::LLVMGetElementPtr) {
            let (operands, mut ty) = (pointer.operands(), pointer.indexed_type());
            for (n, index) in operands[1..].iter().enumerate() {
                let fixed = index.bits().zip(index.ty().scalar_width());
                let fixed = fixed.map(|(bits, width)| signed(bits, width).clamp(-FAR, FAR));
                // An array of one element or none may stand for a longer one.
                let length = (n > 0 && ty.kind() == TypeKind::LLVMArrayTypeKind)
                    .then(|| i128::from(ty.length()))
                    .filter(|&length| length > 1);
                if n > 0 && ty.kind() == TypeKind::LLVMStructTypeKind {
                    let field = fixed.unwrap_or(0) as usize;
                    extent.shift(layout.field_offset(ty, field).into());
                    ty = ty.fields()[field];
                    continue;
                } else if n > 0 {
                    ty = ty.element();
                }
                let step = i128::from(layout.size(ty).min(u32::MAX.into()));
                match fixed {
                    Some(index) => extent.shift(index * step),
                    None => {
                        extent.stride = gcd(extent.stride, step);
                        extent.first -= length.map_or(FAR * step, |_| 0);
                        extent.last += length.map_or(FAR, |length| length - 1) * step;
                    }
                }
            }
            pointer = operands[0];
        }
        (pointer, extent)
    }

    fn shift(&mut self, by: i128) {
        (self.first, self.last) = (self.first + by, self.last + by);
    }

    /// How far after a start of `self` one of `other` may lie, modulo the second number.
    fn gap(self, other: Self) -> (i128, i128) {
        match gcd(self.stride, other.stride) {
            0 => ((other.first - self.first).rem_euclid(FAR), FAR),
            period => ((other.first - self.first).rem_euclid(period), period),
        }
    }

    fn may_overlap(self, other: Self) -> bool {
        let (gap, period) = self.gap(other);
        self.first < other.last + other.size
            && other.first < self.last + self.size
            && (gap < self.size || period - gap < other.size)
    }

    /// Whether the two cover the very same bytes wherever they overlap.
    fn lines_up(self, other: Self) -> bool {
        let (gap, period) = self.gap(other);
        gap == 0 && period >= self.size && self.size == other.size
    }
}

fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// All that is ever put where `pointer` points.
fn contents(layout: DataLayout, pointer: Value) -> Option<Vec<Value>> {
    let ((object, read), mut values) =
        (Extent::of(layout, pointer, layout.pointer_bytes().into()), Vec::new());
    if object.kind() == ValueKind::LLVMGlobalVariableValueKind {
        members(layout, linking::initializer(object)?, 0, read, &mut values)?;
        if object.is_constant_global() {
            return Some(values);
        }
    } else if object.opcode() != Some(Opcode::LLVMAlloca) {
        return None;
    }
    pointers::is_private(object).then_some(())?;
    for write in pointers::direct_writes(object)? {
        (write.opcode() == Some(Opcode::LLVMStore)).then_some(())?;
        let (value, to) = (write.operands()[0], write.operands()[1]);
        let written = Extent::of(layout, to, layout.size(value.ty())).1;
        if read.may_overlap(written) {
            values.push(read.lines_up(written).then_some(value)?);
        }
    }
    Some(values)
}

/// Adds the members of a constant at `offset` that `read` may cover.
fn members(
    layout: DataLayout,
    value: Value,
    offset: u64,
    read: Extent,
    out: &mut Vec<Value>,
) -> Option<()> {
    let ty: Type = value.ty();
    let here = Extent::at(offset, layout.size(ty));
    if is_blank(value) || !read.may_overlap(here) {
        return Some(());
    }
    let start = |n: u64| match ty.kind() {
        TypeKind::LLVMStructTypeKind => Some(layout.field_offset(ty, n as usize)),
        TypeKind::LLVMArrayTypeKind => Some(n * layout.size(ty.element())),
        _ => None,
    };
    if start(0).is_none() {
        return read.lines_up(here).then(|| out.push(value));
    }
    (0..)
        .map_while(|n| Some((n, value.element(n)?)))
        .try_for_each(|(n, member)| members(layout, member, offset + start(n)?, read, out))
}
