//! What can be told about pointers from their uses alone, in any execution.

use rustc_hash::FxHashSet;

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
fn direct_writes(object: Value) -> Option<Vec<Value>> {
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
    (object.is_instruction() || lower::is_internal(object)) && direct_writes(object).is_some()
}

/// Every function that `pointer` can hold, when it only ever comes from private objects into
/// which nothing but the addresses of functions is put.
pub fn targets(pointer: Value) -> Option<Vec<Value>> {
    let (mut work, mut seen, mut found) = (vec![pointer], FxHashSet::default(), Vec::new());
    while let Some(value) = work.pop() {
        if !seen.insert(value) {
            continue;
        }
        match (value.kind(), value.opcode()) {
            (ValueKind::LLVMFunctionValueKind, _) => found.push(value),
            (_, Some(Opcode::LLVMPHI)) => work.extend(value.operands()),
            (_, Some(Opcode::LLVMSelect)) => work.extend(&value.operands()[1..]),
            (_, Some(Opcode::LLVMLoad)) => work.extend(contents(value.operands()[0])?),
            (ValueKind::LLVMConstantArrayValueKind | ValueKind::LLVMConstantStructValueKind, _) => {
                work.extend(value.operands());
            }
            // Calling data or a null pointer is undefined, but a fixed address may hold code.
            (_, None)
                if value.is_constant() && value.kind() != ValueKind::LLVMGlobalAliasValueKind => {}
            _ => return None,
        }
    }
    Some(found)
}

/// All that is ever put into the object behind `pointer`.
fn contents(mut pointer: Value) -> Option<Vec<Value>> {
    while pointer.opcode() == Some(Opcode::LLVMGetElementPtr) {
        pointer = pointer.operands()[0];
    }
    let mut values = Vec::new();
    if pointer.kind() == ValueKind::LLVMGlobalVariableValueKind {
        values.push(pointer.initializer().filter(|_| !lower::is_replaceable(pointer))?);
        if pointer.is_constant_global() {
            return Some(values);
        }
        lower::is_internal(pointer).then_some(())?;
    } else if pointer.opcode() != Some(Opcode::LLVMAlloca) {
        return None;
    }
    for write in direct_writes(pointer)? {
        let value = write.operands()[0];
        // A sum, or a value narrower than a pointer, is a counter beside the pointers.
        let counter = matches!(value.opcode(), Some(Opcode::LLVMAdd | Opcode::LLVMSub))
            || value.ty().scalar_width().is_some_and(|width| (9..32).contains(&width));
        if write.opcode() != Some(Opcode::LLVMStore) {
            return None;
        } else if !counter {
            values.push(value);
        }
    }
    Some(values)
}
