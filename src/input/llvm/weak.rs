//! The weak definitions that are left after linking, and taking one out for its override.

use inkwell::module::Module;
use rustc_hash::FxHashSet;

use super::lower::is_replaceable;
use super::origins::only_calls;
use super::raw::{self, Linkage, Opcode, TypeKind, Value, ValueKind};

/// How the code that is bounded can get to a definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Never,
    /// Only if a call through a pointer leads there.
    ByPointer,
    ByName,
}

/// A weak function, alias or constant.
#[derive(Debug)]
pub struct Weak {
    pub name: String,
    pub is_function: bool,
    /// A variable without an initialiser under `-fcommon`, which yields to one that has one.
    pub is_common: bool,
    pub reach: Reach,
}

fn is_function(global: Value) -> bool {
    global.global_type().kind() == TypeKind::LLVMFunctionTypeKind
}

/// A weak variable is not among them: it is taken to hold anything, whoever defines it.
fn definitions(module: &Module) -> impl Iterator<Item = Value> {
    let constants = raw::globals(module).into_iter().filter(|global| global.is_constant_global());
    let all = raw::functions(module).into_iter().chain(raw::aliases(module)).chain(constants);
    let weak = all.filter(|&global| is_replaceable(global) && !global.is_declaration());
    weak.chain(raw::globals(module).into_iter().filter(|&global| is_common(global)))
}

fn is_common(global: Value) -> bool {
    global.linkage() == Linkage::LLVMCommonLinkage
}

/// `roots` are run, and `targets` are what the user has said that pointers lead to.
pub fn list(module: &Module, roots: &[&str], targets: &[&str]) -> Vec<Weak> {
    let all: Vec<_> = definitions(module).collect();
    if all.is_empty() {
        return Vec::new();
    }
    let callable = || raw::functions(module).into_iter().chain(raw::aliases(module));
    // The code generator adds calls of its own, which no instruction shows yet.
    let is_root = |name: &str| {
        roots.contains(&name)
            || name.starts_with("__aeabi_")
            || name.starts_with("__stack_chk")
            || matches!(name, "memcpy" | "memmove" | "memset")
    };
    let mut seen = FxHashSet::default();
    let calls_pointers = visit(callable().filter(|it| is_root(&it.name())).collect(), &mut seen);
    let by_name = seen.clone();
    let is_target = |&function: &Value| {
        targets.contains(&&*function.name())
            || !function.users().into_iter().all(|user| only_calls(user, function))
    };
    visit(callable().filter(|it| calls_pointers && is_target(it)).collect(), &mut seen);
    let weak = |global: Value| Weak {
        name: global.name(),
        is_function: is_function(global),
        is_common: is_common(global),
        reach: match (by_name.contains(&global), seen.contains(&global)) {
            (true, _) => Reach::ByName,
            (_, true) => Reach::ByPointer,
            _ => Reach::Never,
        },
    };
    all.into_iter().map(weak).collect()
}

/// Adds every constant that `work` leads to, and says whether its code calls through a pointer.
fn visit(mut work: Vec<Value>, seen: &mut FxHashSet<Value>) -> bool {
    let mut calls_pointers = false;
    while let Some(value) = work.pop() {
        if !value.is_constant() || !seen.insert(value) {
            continue;
        } else if value.kind() != ValueKind::LLVMFunctionValueKind {
            work.extend(value.operands());
            continue;
        }
        for instruction in value.blocks().into_iter().flat_map(raw::Block::instructions) {
            work.extend(instruction.operands());
            if instruction.opcode() == Some(Opcode::LLVMCall) {
                let callee = instruction.callee();
                calls_pointers |= !callee.is_constant() && callee.assembly().is_none();
            }
        }
    }
    calls_pointers
}

/// Makes each of `names` a declaration. That is sound after optimisation too, for the optimiser
/// concludes nothing from a body that the linker may replace.
pub fn give_up(module: &Module, names: &[String]) {
    for global in definitions(module).filter(|global| names.contains(&global.name())) {
        // Another alias stays with the body, whatever becomes of the name.
        let aliases = raw::aliases(module).into_iter().filter(|alias| alias.aliasee() == global);
        let aliases: Vec<_> = aliases.collect();
        global.replace_with_declaration();
        aliases.into_iter().for_each(|alias| alias.set_aliasee(global));
    }
}

/// Runs `work` while the weak constants among `names` are the only definitions there can be.
pub fn with_settled<T>(module: &Module, names: &[String], work: impl FnOnce() -> T) -> T {
    let constants =
        definitions(module).filter(|it| !is_function(*it) && names.contains(&it.name()));
    let constants: Vec<_> = constants.map(|global| (global, global.linkage())).collect();
    constants.iter().for_each(|it| it.0.set_linkage(Linkage::LLVMExternalLinkage));
    let outcome = work();
    constants.into_iter().for_each(|(global, linkage)| global.set_linkage(linkage));
    outcome
}
