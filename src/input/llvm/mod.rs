//! Reads, edits and links LLVM modules. The only user of inkwell.
//!
//! All bitcode that gets here was written by clang or `opt`, so it is well formed.

mod assembly;
mod constants;
mod debug;
mod edit;
mod function;
mod halting;
mod intrinsics;
mod linking;
mod listing;
mod lower;
mod origins;
mod pointers;
#[allow(unsafe_code)]
mod raw;
mod sections;
mod targets;
mod weak;

use inkwell::context::Context;
use inkwell::memory_buffer::MemoryBuffer;
use inkwell::module::Module;

pub use edit::Keep;
pub use origins::{add_sources, calls};
pub use weak::{Reach, Weak};

use super::entry::Outline;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::program::{Core, Program};

fn parse<'c>(context: &'c Context, bitcode: &[u8]) -> Result<Module<'c>> {
    let buffer = MemoryBuffer::create_from_memory_range_copy(bitcode, "program");
    context.create_module_from_ir(buffer).map_err(|error| {
        Error::input(format!("cannot read what clang or opt wrote: {}", error.to_string_lossy()))
            .help("both must be of LLVM 19; set LONGPOLE_LLVM_BIN to their folder")
    })
}

fn write(module: &Module) -> Vec<u8> {
    module.write_bitcode_to_memory().as_slice().to_vec()
}

pub fn outline(modules: &[Vec<u8>]) -> Result<Outline> {
    let mut outline = Outline::default();
    let mut weak = Vec::new();
    for bitcode in modules {
        let context = Context::create();
        let module = parse(&context, bitcode)?;
        for function in raw::functions(&module) {
            let foreign =
                |user: &raw::Value| !user.is_instruction() || user.block().function() != function;
            if function.users().iter().any(foreign) {
                outline.used.insert(function.name());
            }
            if lower::has_body(function) {
                let list =
                    if lower::is_replaceable(function) { &mut weak } else { &mut outline.defined };
                list.push(function.name());
            }
        }
    }
    for name in weak {
        if !outline.defined.contains(&name) {
            outline.defined.push(name);
        }
    }
    Ok(outline)
}

/// Readies the bitcode of a C file for the optimiser.
pub fn prepare(bitcode: &[u8], keep: &Keep) -> Result<Vec<u8>> {
    let context = Context::create();
    let module = parse(&context, bitcode)?;
    edit::prepare(&module, keep);
    Ok(write(&module))
}

pub struct Linked {
    pub program: Program,
    /// Bitcode with a block label in each block, and its target triple.
    pub marked: Option<(Vec<u8>, String)>,
}

/// What linking must know beside the modules.
pub struct Link<'a> {
    /// Of each module, for messages.
    pub names: Vec<String>,
    /// The function to bound, and any other that is run.
    pub roots: &'a [&'a str],
    /// The functions that the user has named as targets of calls through pointers.
    pub targets: Vec<&'a str>,
    /// Present if code is to be generated.
    pub core: Option<Core>,
}

/// What the real link does with weak definitions, by name.
#[derive(Default)]
pub struct Fates {
    /// It may take another definition.
    pub overridden: Vec<String>,
    /// It takes this one.
    pub settled: Vec<String>,
}

/// `decide` is asked about the weak definitions that no module overrides.
pub fn link(
    modules: &[Vec<u8>],
    link: &Link,
    decide: impl FnOnce(&[Weak]) -> Result<Fates>,
    stop: &Stop,
) -> Result<Linked> {
    let Link { ref names, roots, ref targets, core } = *link;
    let entry = roots[0];
    let context = Context::create();
    let whole = context.create_module("program");
    for (bitcode, name) in modules.iter().zip(names) {
        let module = parse(&context, bitcode)?;
        if let Some(core) = core {
            edit::retarget(&module, core).map_err(|error| error.at(name))?;
        }
        edit::export(&module, entry);
        whole.link_in_module(module).map_err(|error| {
            Error::input(format!(
                "cannot be linked with the files before it: {}",
                error.to_string_lossy()
            ))
            .at(name)
            .help("name only the files of one program, built with the same flags")
        })?;
    }
    sections::spell_out(&whole);
    let fates = decide(&weak::list(&whole, roots, targets))?;
    weak::give_up(&whole, &fates.overridden);
    let mut program = weak::with_settled(&whole, &fates.settled, || lower::lower(&whole, stop))?;
    edit::remove_ghosts(&whole);
    listing::attach(&whole.print_to_string().to_string_lossy(), &mut program);
    let marked = core.map(|_| {
        edit::mark_blocks(&whole, entry, &program);
        (write(&whole), whole.get_triple().as_str().to_string_lossy().into_owned())
    });
    Ok(Linked { program, marked })
}
