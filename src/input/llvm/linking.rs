//! What the linker and the start-up code decide about a global, and the IR does not say.

use super::lower::is_replaceable;
use super::raw::{Linkage, Opcode, Value, ValueKind};
use crate::program::{FunctionId, Operand, Placement, Program, Written};

/// What a global holds once start-up code has copied and zeroed memory.
pub fn initializer(global: Value) -> Option<Value> {
    // Start-up code sets the usual sections. Whether it sets another is the linker script's secret.
    let set_up = global.section().is_none_or(|section| {
        let usual = section.is_empty()
            || global.is_constant_global()
            || [".data", ".bss"].iter().any(|usual| section.starts_with(usual));
        let name = section.to_lowercase().replace('_', "");
        usual && !name.contains("noinit") && !name.contains("uninit")
    });
    let known = set_up && !is_replaceable(global) && !global.is_externally_initialised();
    global.initializer().filter(|value| known && value.kind() != ValueKind::LLVMUndefValueValueKind)
}

pub fn placement(global: Value, size: u64) -> Placement {
    let as_number = || {
        let converts = |user: &Value| matches!(user.opcode(), Some(Opcode::LLVMPtrToInt));
        global.users().iter().any(converts)
    };
    if global.linkage() == Linkage::LLVMExternalWeakLinkage
        || global.is_declaration() && (size == 0 || as_number())
    {
        Placement::Anywhere
    } else if global.is_declaration()
        || is_replaceable(global)
        || global.is_mergeable()
        || global.section().is_some_and(|section| !section.is_empty())
    {
        Placement::Shared
    } else {
        Placement::Own
    }
}

/// Whether the global lists functions that run before `main`.
pub fn lists_constructors(global: Value) -> bool {
    let tables = [".init_array", ".preinit_array", ".ctors"];
    global.name() == "llvm.global_ctors"
        || global.section().is_some_and(|name| tables.iter().any(|table| name.starts_with(table)))
}

/// The functions that a constant names, however deep in it.
pub fn functions_in(
    constant: Value,
    address: &impl Fn(Value) -> Option<Operand>,
) -> Vec<FunctionId> {
    match address(constant) {
        Some(Operand::Function(id)) => vec![id],
        Some(_) => Vec::new(),
        None => {
            constant.operands().into_iter().flat_map(|part| functions_in(part, address)).collect()
        }
    }
}

/// Marks what callbacks can write, and forgets the initialisers that constructors may overwrite:
/// their order, and whether they run at all, is up to the start-up code.
pub fn add_outside_writes(program: &mut Program, constructors: Vec<FunctionId>) {
    let by_callbacks = Written::by(program, program.callable_from_outside());
    let by_constructors = Written::by(program, constructors);
    for id in program.globals.indices() {
        program.globals[id].written_by_callbacks = by_callbacks.includes(program, id);
        if by_constructors.includes(program, id) {
            program.globals[id].initializer = None;
        }
    }
}
