//! Every change that we make to a module: before optimisation, and before code generation.

use inkwell::attributes::{Attribute, AttributeLoc};
use inkwell::module::{Linkage, Module};
use inkwell::targets::TargetTriple;
use inkwell::values::FunctionValue;
use rustc_hash::FxHashSet;

use super::lower;
use super::raw::{self, Opcode, Slot, Value};
use crate::base::error::{Error, Result};
use crate::input::c::ghost::{COUNTER_PREFIX, Ghost};
use crate::program::{Core, Program};

/// Marks a function that the optimiser saw return. If it later turns out not to, it hangs: that
/// is an unbounded loop, not a declared end of the path.
pub const DECLARED_TO_RETURN: &str = "longpole-returns";

/// Names that optimisation must leave recognisable.
pub struct Keep {
    /// Functions that stay callable from outside. They are never inlined, for a copy in a caller
    /// would not be the code that is timed.
    pub exported: Vec<String>,
    /// Functions whose every call stays a call.
    pub called: Vec<String>,
    /// Globals and functions that stay in one piece.
    pub whole: Vec<String>,
}

fn instructions(module: &Module) -> Vec<Value> {
    let blocks = raw::functions(module).into_iter().flat_map(Value::blocks);
    blocks.flat_map(raw::Block::instructions).collect()
}

pub fn ghost_of(instruction: Value) -> Option<Ghost> {
    let is_call = instruction.opcode() == Some(Opcode::LLVMCall);
    is_call.then(|| Ghost::parse(&instruction.callee().assembly()?))?
}

pub fn is_assumption(callee: Value) -> bool {
    callee.kind() == raw::ValueKind::LLVMFunctionValueKind
        && callee.is_declaration()
        && matches!(&*callee.name(), "llvm.assume" | "__VERIFIER_assume" | "__CPROVER_assume")
}

pub fn prepare(module: &Module, keep: &Keep) {
    for mut call in instructions(module) {
        if call.opcode() == Some(Opcode::LLVMCall)
            && is_assumption(call.callee())
            && call.users().is_empty()
            && let [condition] = call.arguments()[..]
        {
            // The optimiser may drop an `llvm.assume` once it has used it.
            let ghost = call.insert_assembly(&Ghost::Assume.to_string(), Some(condition));
            call.erase();
            call = ghost;
        }
        if ghost_of(call).is_some() {
            // Reads and writes only memory that the program cannot reach, so that loads and
            // stores still move across it.
            call.add_call_attribute("memory", 0b1100);
            call.add_call_attribute("willreturn", 0);
            call.add_call_attribute("nounwind", 0);
        }
    }
    let context = module.get_context();
    let set = |function: FunctionValue, key, value| {
        function.add_attribute(AttributeLoc::Function, context.create_string_attribute(key, value));
    };
    for (function, view) in module.get_functions().zip(raw::functions(module)) {
        let halts = view.has_attribute(Slot::Function, "noreturn");
        if view.is_declaration() {
            continue;
        } else if !halts {
            set(function, DECLARED_TO_RETURN, "");
        }
        if keep.called.contains(&view.name()) {
            set(function, "disable-tail-calls", "true");
        }
        if halts || keep.called.contains(&view.name()) || keep.exported.contains(&view.name()) {
            let kind = Attribute::get_named_enum_kind_id;
            function.remove_enum_attribute(AttributeLoc::Function, kind("alwaysinline"));
            function.add_attribute(
                AttributeLoc::Function,
                context.create_enum_attribute(kind("noinline"), 0),
            );
        }
    }
    keep.exported.iter().for_each(|name| export(module, name));
    for value in raw::globals(module).into_iter().chain(raw::functions(module)) {
        // A static variable in a function is named `function.variable`.
        let name = value.name();
        let wanted = keep.whole.iter().any(|kept| name.rsplit('.').next() == Some(kept));
        if wanted && lower::is_internal(value) {
            value.add_alias(&format!("{}{name}.{}", lower::KEPT_PREFIX, module_tag(module)));
        }
    }
}

/// Tells the static names of one file from those of another.
fn module_tag(module: &Module) -> String {
    let name = module.get_source_file_name().to_string_lossy();
    name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

pub fn export(module: &Module, name: &str) {
    if let Some(function) = module.get_function(name).filter(|f| f.count_basic_blocks() > 0)
        && matches!(
            function.get_linkage(),
            Linkage::Internal | Linkage::Private | Linkage::AvailableExternally
        )
    {
        function.set_linkage(Linkage::External);
    }
}

/// Checks that a module is for `core`, and fills in a missing target.
pub fn retarget(module: &Module, core: Core) -> Result<()> {
    let triple = module.get_triple().as_str().to_string_lossy().into_owned();
    let arch = triple.split('-').next().unwrap_or_default();
    let fits = match arch {
        "thumbv6m" => core.is_v6m(),
        "thumbv7m" => !core.is_v6m(),
        _ => arch == "thumbv7em" && core == Core::M4,
    };
    if triple.is_empty() {
        let float = if core == Core::M4 { "hf" } else { "" };
        module.set_triple(&TargetTriple::create(&format!("{}{float}", core.triple())));
        let layout = "e-m:e-p:32:32-Fi8-i64:64-v128:64:128-a:0:32-n32-S64";
        module.set_data_layout(&inkwell::targets::TargetData::create(layout).get_data_layout());
    } else if !fits {
        return Err(Error::input(format!(
            "this is for {triple}, so it has no {} cycles",
            core.cpu()
        ))
        .help("give its costs with --costs FILE, or count with --timing instructions")
        .help(format!(
            "or compile it with --target={} -mcpu={}",
            core.triple(),
            core.cpu()
        )));
    }
    Ok(())
}

/// Removes ghosts, and whatever was computed for them alone.
pub fn remove_ghosts(module: &Module) {
    let all = instructions(module);
    let is_counter = |value: Value| {
        value.opcode() == Some(Opcode::LLVMAlloca) && value.name().starts_with(COUNTER_PREFIX)
    };
    let roots = all
        .iter()
        .copied()
        .filter(|&value| ghost_of(value).is_some() || value.operands().into_iter().any(is_counter));
    let mut work: Vec<_> = roots.collect();
    let mut doomed: FxHashSet<_> = work.iter().copied().collect();
    while let Some(value) = work.pop() {
        let pure =
            value.operands().into_iter().filter(|&operand| is_counter(operand) || is_pure(operand));
        work.extend(pure.filter(|&operand| doomed.insert(operand)));
    }
    let needed = |value: &Value| value.users().iter().any(|user| !doomed.contains(user));
    let mut work: Vec<_> = doomed.iter().copied().filter(needed).collect();
    while let Some(value) = work.pop() {
        if doomed.remove(&value) {
            work.extend(value.operands());
        }
    }
    let doomed: Vec<_> = all.into_iter().filter(|value| doomed.contains(value)).collect();
    doomed.iter().for_each(|value| value.orphan());
    doomed.into_iter().for_each(Value::erase);
}

fn is_pure(value: Value) -> bool {
    use Opcode::*;
    value.is_instruction()
        && match value.opcode() {
            Some(LLVMLoad) => !value.is_volatile() && !value.is_atomic(),
            Some(
                LLVMAdd | LLVMSub | LLVMMul | LLVMAnd | LLVMOr | LLVMXor | LLVMShl | LLVMLShr
                | LLVMAShr | LLVMTrunc | LLVMZExt | LLVMSExt | LLVMICmp | LLVMFCmp | LLVMSelect
                | LLVMPHI | LLVMFreeze | LLVMGetElementPtr,
            ) => true,
            _ => false,
        }
}

/// Puts a block label at the top of each block, and sets what the cycle counts rely on.
pub fn mark_blocks(module: &Module, entry: &str, program: &Program) {
    let functions = module.get_functions().zip(raw::functions(module));
    for (id, (function, view)) in functions.enumerate().filter(|(_, f)| lower::has_body(f.1)) {
        // Cycles depend on addresses modulo 4, which the linker must not change.
        let global = function.as_global_value();
        global.set_alignment(global.get_alignment().max(4));
        let key = "target-features";
        let features = function.get_string_attribute(AttributeLoc::Function, key);
        let features = features.map(|f| format!("{},", f.get_string_value().to_string_lossy()));
        let features = features.unwrap_or_default() + "+strict-align";
        function.add_attribute(
            AttributeLoc::Function,
            module.get_context().create_string_attribute(key, &features),
        );

        for (n, block) in view.blocks().into_iter().enumerate() {
            let leads = |value: &Value| {
                matches!(value.opcode(), Some(Opcode::LLVMPHI | Opcode::LLVMLandingPad))
            };
            let first = block.instructions().find(|value| !leads(value));
            // A block label would keep code alive for a block that is never reached.
            if let Some(first) =
                first.filter(|first| first.opcode() != Some(Opcode::LLVMUnreachable))
            {
                first.insert_assembly(&Ghost::Block(id.into(), n.into()).to_string(), None);
            }
        }
    }
    // A harness sets static variables through these names.
    for (view, (id, global)) in
        raw::globals(module).into_iter().zip(program.globals.iter_enumerated())
    {
        if !global.exported && !global.constant {
            view.add_alias(&Program::alias(entry, id));
        }
    }
}
