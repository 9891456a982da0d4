//! Types flattened into scalars, constants, and the initialisers of globals.

use super::function::{Lowered, Lowering};
use super::raw::{Type, TypeKind, Value, ValueKind};
use crate::base::limits;
use crate::program::{Initializer, Operand, Width, constant};

/// The most scalars in a struct or array that is used as one value.
const MOST_LEAVES: u64 = 4096;

impl Lowering<'_> {
    /// The offset and type of each member of a struct or array.
    fn members(&self, ty: Type) -> Option<Box<dyn Iterator<Item = (u64, Type)>>> {
        let layout = self.shared.layout;
        match ty.kind() {
            TypeKind::LLVMStructTypeKind if ty.is_sized() => Some(Box::new(
                ty.fields()
                    .into_iter()
                    .enumerate()
                    .map(move |(n, field)| (layout.field_offset(ty, n), field)),
            )),
            TypeKind::LLVMArrayTypeKind => {
                let size = layout.size(ty.element());
                Some(Box::new((0..ty.length()).map(move |n| (n.wrapping_mul(size), ty.element()))))
            }
            _ => None,
        }
    }

    /// The offset and width of each scalar in a type.
    pub fn leaves(&self, ty: Type) -> Lowered<Vec<(u64, Width)>> {
        if ty.kind() == TypeKind::LLVMVoidTypeKind {
            return Ok(Vec::new());
        } else if let Some(width) =
            ty.scalar_width().or(ty.is_pointer().then_some(self.shared.pointer_width))
        {
            return Ok(vec![(0, width)]);
        }
        let members = self.members(ty).ok_or("a vector, or an integer of over 128 bits")?;
        let mut leaves = Vec::new();
        for (n, (start, member)) in members.enumerate() {
            leaves.extend(
                self.leaves(member)?.into_iter().map(|(at, width)| (start.wrapping_add(at), width)),
            );
            if leaves.len().max(n) as u64 > MOST_LEAVES {
                return Err(format!("a value made of over {MOST_LEAVES} scalars"));
            }
        }
        Ok(leaves)
    }

    /// Which leaves of `ty` the member at `path` takes up.
    pub fn leaf_range(&self, mut ty: Type, path: &[u32]) -> Lowered<std::ops::Range<usize>> {
        let mut start = 0;
        for &index in path {
            for (n, (_, member)) in self.members(ty).into_iter().flatten().enumerate() {
                ty = member;
                if n == index as usize {
                    break;
                }
                start += self.leaves(member)?.len();
            }
        }
        Ok(start..start + self.leaves(ty)?.len())
    }

    pub fn constant(&mut self, value: Value) -> Lowered<Vec<Operand>> {
        if let Some(&address) = self.shared.addresses.get(&value) {
            return Ok(vec![address]);
        }
        let widths = self.leaves(value.ty())?.into_iter().map(|leaf| leaf.1);
        Ok(match (value.kind(), value.bits()) {
            (_, Some(bits)) => widths.map(|width| constant(bits, width)).collect(),
            (ValueKind::LLVMGlobalAliasValueKind, _) => self.constant(value.aliasee())?,
            (ValueKind::LLVMConstantExprValueKind, _) => self.expression(value)?,
            _ if value.is_zero() => widths.map(|width| constant(0, width)).collect(),
            (
                ValueKind::LLVMConstantArrayValueKind
                | ValueKind::LLVMConstantStructValueKind
                | ValueKind::LLVMConstantDataArrayValueKind,
                _,
            ) => {
                let members = (0..).map_while(|n| value.element(n));
                members.map(|member| self.constant(member)).collect::<Lowered<Vec<_>>>()?.concat()
            }
            _ => widths.map(Operand::Undefined).collect(),
        })
    }

    /// `None` leaves the global's contents unknown, which is safe.
    pub fn initializer(&mut self, value: Value) -> Option<Initializer> {
        let mut initializer = Initializer::default();
        self.write_constant(value, 0, &mut initializer)?;
        Some(initializer)
    }

    fn write_constant(&mut self, value: Value, offset: u64, out: &mut Initializer) -> Option<()> {
        // The assembler writes padding and undefined members as zeros.
        if value.is_zero()
            || matches!(
                value.kind(),
                ValueKind::LLVMUndefValueValueKind | ValueKind::LLVMPoisonValueKind
            )
        {
            return Some(());
        } else if offset > limits::FILE_BYTES {
            return None;
        } else if let Some(members) = self.members(value.ty()) {
            return members.enumerate().try_for_each(|(n, (at, _))| {
                self.write_constant(value.element(n as u64)?, offset.checked_add(at)?, out)
            });
        }
        match self.scalar(value).ok()? {
            Operand::Const { bits, width } => {
                out.bytes.resize(offset as usize, 0);
                out.bytes.extend(&bits.to_le_bytes()[..width.div_ceil(8).into()]);
            }
            Operand::Value(id) => {
                _ = out.addresses.insert(offset, Operand::Undefined(self.b.widths[id]))
            }
            address => _ = out.addresses.insert(offset, address),
        }
        Some(())
    }
}
