//! A linked module to a [`Program`]: its globals, and its functions' outsides.

use inkwell::attributes::AttributeLoc;
use inkwell::module::Module;
use rustc_hash::FxHashMap;

use super::debug::DebugInfo;
use super::edit::DECLARED_TO_RETURN;
use super::function::Lowering;
use super::raw::{self, DataLayout, Linkage, Slot, Value};
use super::{linking, pointers};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::program::{Effect, Function, Global, Operand, Program, Width};

/// Starts the name of an alias whose only job is to keep a static name through optimisation.
pub const KEPT_PREFIX: &str = "__longpole_kept.";

pub fn has_body(function: Value) -> bool {
    !function.is_declaration() && function.linkage() != Linkage::LLVMAvailableExternallyLinkage
}

pub fn is_internal(global: Value) -> bool {
    matches!(global.linkage(), Linkage::LLVMInternalLinkage | Linkage::LLVMPrivateLinkage)
}

/// Whether the linker may take another definition in place of this one.
pub fn is_replaceable(global: Value) -> bool {
    use Linkage::*;
    matches!(
        global.linkage(),
        LLVMWeakAnyLinkage | LLVMLinkOnceAnyLinkage | LLVMExternalWeakLinkage
    )
}

/// What the lowering of all functions shares.
pub struct Shared {
    pub layout: DataLayout,
    pub pointer_width: Width,
    /// The address of each global and function.
    pub addresses: FxHashMap<Value, Operand>,
    pub debug: DebugInfo,
    /// In the function that is being lowered.
    pub soft_floats: SoftFloats,
}

/// Which floats library routines compute, for want of instructions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SoftFloats {
    None,
    Doubles,
    All,
}

/// What the attributes `const` and `pure`, or LLVM's knowledge of the C library, say of a function.
pub fn effect(function: Value) -> Effect {
    // Two bits each for arguments, hidden state and all else. The higher of each means writing.
    const ARGUMENTS: u64 = 0b10;
    const OTHER: u64 = 0b10_0000;
    match function.number_attribute("memory").map(|bits| bits & (ARGUMENTS | OTHER)) {
        Some(0) => Effect::Nothing,
        Some(ARGUMENTS) => Effect::Arguments,
        _ => Effect::Anything,
    }
}

pub fn lower(module: &Module, stop: &Stop) -> Result<Program> {
    let layout = DataLayout::of(module);
    if !layout.is_little_endian() || !matches!(layout.pointer_bytes(), 2 | 4 | 8) {
        return Err(Error::no_bound(
            "only little-endian targets with 16- to 64-bit pointers are modelled",
        )
        .help("compile the program for such a target"));
    }
    let pointer_width = layout.pointer_bytes() as Width * 8;
    let (globals, functions) = (raw::globals(module), raw::functions(module));
    let mut addresses = FxHashMap::default();
    addresses.extend(
        globals.iter().enumerate().map(|(n, &g)| (g, Operand::Global { id: n.into(), offset: 0 })),
    );
    addresses.extend(functions.iter().enumerate().map(|(n, &f)| (f, Operand::Function(n.into()))));
    let mut shared = Shared {
        layout,
        pointer_width,
        addresses,
        debug: DebugInfo::default(),
        soft_floats: SoftFloats::None,
    };

    let mut program = Program { pointer_width, ..Program::default() };
    let mut constructors = Vec::new();
    for view in globals {
        let initializer = linking::initializer(view);
        if let Some(table) = view.initializer().filter(|_| linking::lists_constructors(view)) {
            let address = |value| shared.addresses.get(&value).copied();
            constructors.extend(linking::functions_in(table, &address));
        }
        program.globals.push(Global {
            name: view.name(),
            address: None,
            size: layout.size(view.global_type()),
            align: view.alignment().max(1),
            constant: view.is_constant_global(),
            private: pointers::is_private(view),
            exported: !is_internal(view),
            written_by_callbacks: false,
            unchanged: false,
            placement: linking::placement(view, layout.size(view.global_type())),
            holds_pointers: pointers::holds_pointers(view.global_type()),
            is_aggregate: view.global_type().scalar_width().is_none(),
            is_float: view.global_type().is_float(),
            initializer: initializer
                .and_then(|value| Lowering::new(&mut shared).initializer(value)),
            variable: shared.debug.variable(view),
        });
    }
    let triple = module.get_triple().as_str().to_string_lossy().into_owned();
    for (function, view) in module.get_functions().zip(functions) {
        stop.check("reading the program")?;
        let signature = shared.debug.signature(view);
        let returns =
            function.get_string_attribute(AttributeLoc::Function, DECLARED_TO_RETURN).is_some();
        let mut lowered = Function {
            name: view.name(),
            position: shared.debug.position(view),
            result_type: signature.result,
            section: view.section().filter(|section| !section.is_empty()),
            optimised: has_body(view)
                && !view.has_attribute(Slot::Function, "optnone")
                && signature.optimised != Some(false),
            halts: view.has_attribute(Slot::Function, "noreturn") && !returns,
            exported: !is_internal(view),
            weak: is_replaceable(view),
            address_taken: pointers::is_address_taken(view),
            effect: effect(view),
            ..Function::default()
        };
        if lowered.is_input() && lowered.effect == Effect::Anything {
            lowered.effect = Effect::Arguments;
        }
        let float_abi = function.get_string_attribute(AttributeLoc::Function, "use-soft-float");
        let soft_abi = float_abi.is_some_and(|it| it.get_string_value().to_bytes() == b"true");
        shared.soft_floats = match triple.split('-').next().unwrap_or_default() {
            "thumbv7em" if !soft_abi => SoftFloats::Doubles,
            arch if arch.starts_with("thumb") => SoftFloats::All,
            _ => SoftFloats::None,
        };
        if has_body(view) {
            Lowering::new(&mut shared).body(view, &signature, &mut lowered);
        }
        program.functions.push(lowered);
    }
    linking::add_outside_writes(&mut program, constructors);
    (program.files, program.types) = shared.debug.finish();
    Ok(program)
}
