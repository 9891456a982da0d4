//! What can be told about pointers from their uses alone, in any execution.

use super::lower;
use super::raw::{Opcode, Type, TypeKind, Value, ValueKind};

pub fn holds_pointers(ty: Type) -> bool {
    match ty.kind() {
        TypeKind::LLVMArrayTypeKind => holds_pointers(ty.element()),
        TypeKind::LLVMStructTypeKind => {
            !ty.is_sized() || ty.fields().into_iter().any(holds_pointers)
        }
        _ => ty.is_pointer(),
    }
}

/// The stores and copies into an object, if direct accesses are all that its address is used for.
pub fn direct_writes(object: Value) -> Option<Vec<Value>> {
    let (mut work, mut writes) = (vec![object], Vec::new());
    while let Some(pointer) = work.pop() {
        for user in pointer.users() {
            if user.kind() == ValueKind::LLVMGlobalAliasValueKind
                && user.name().starts_with(lower::KEPT_PREFIX)
            {
                continue;
            }
            match user.opcode()? {
                Opcode::LLVMLoad | Opcode::LLVMICmp => {}
                Opcode::LLVMGetElementPtr => work.push(user),
                Opcode::LLVMStore if user.operands()[0] != pointer => writes.push(user),
                Opcode::LLVMCall if user.callee().name().starts_with("llvm.lifetime.") => {}
                Opcode::LLVMCall if user.callee().name().starts_with("llvm.mem") => {
                    writes.extend((user.operands()[0] == pointer).then_some(user));
                }
                _ => return None,
            }
        }
    }
    Some(writes)
}

/// Whether no other pointer can reach this local or global.
pub fn is_private(object: Value) -> bool {
    // Other code can walk a whole section, from the symbols at its ends.
    let hidden = || lower::is_internal(object) && object.section().is_none_or(|it| it.is_empty());
    (object.is_instruction() || hidden()) && direct_writes(object).is_some()
}

/// Whether anything but a direct call uses a function's address.
pub fn is_address_taken(function: Value) -> bool {
    function
        .users()
        .into_iter()
        .any(|user| user.opcode() != Some(Opcode::LLVMCall) || user.arguments().contains(&function))
}
