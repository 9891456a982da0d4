//! What modules say of their source files and their calls, before they are optimised.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use inkwell::context::Context;

use super::raw::{self, Opcode, Value, ValueKind};
use crate::base::error::Result;
use crate::base::path;
use crate::input::facts::{CallSite, Calls, SourceLine, Sources};

fn instructions(function: Value) -> impl Iterator<Item = Value> {
    function.blocks().into_iter().flat_map(raw::Block::instructions)
}

/// Adds the files that a module's code came from.
pub fn add_sources(bitcode: &[u8], sources: &mut Sources) -> Result<()> {
    let context = Context::create();
    let module = super::parse(&context, bitcode)?;
    let code = raw::functions(&module).into_iter().flat_map(instructions);
    let files = code.filter_map(Value::location).map(|(folder, name, _)| (folder, name));
    for (folder, name) in files.collect::<BTreeSet<_>>() {
        sources.add(Path::new(&folder), &name);
    }
    Ok(())
}

/// Whether `user` does nothing with `function` but call it.
pub(super) fn only_calls(user: Value, function: Value) -> bool {
    user.is_instruction()
        && user.opcode() == Some(Opcode::LLVMCall)
        && !user.arguments().contains(&function)
}

/// Every call in the modules. Static functions of one name count as one function.
pub fn calls(modules: &[Vec<u8>]) -> Result<Calls> {
    let (mut calls, mut files) = (Calls::default(), BTreeMap::<_, PathBuf>::new());
    let mut line_of = |value: Value| {
        let (folder, name, line) = value.location()?;
        let file = files.entry(Path::new(&folder).join(name));
        Some(SourceLine { file: file.or_insert_with_key(|file| path::real(file)).clone(), line })
    };
    for bitcode in modules {
        let context = Context::create();
        let module = super::parse(&context, bitcode)?;
        for function in raw::functions(&module) {
            if !function.users().into_iter().all(|user| only_calls(user, function)) {
                calls.escaping.insert(function.name());
            }
            let mut extents = BTreeMap::new();
            for instruction in instructions(function) {
                let at = line_of(instruction);
                if let Some(SourceLine { file, line }) = at.clone() {
                    let (first, last) = extents.entry(file).or_insert((line, line));
                    (*first, *last) = (line.min(*first), line.max(*last));
                }
                let is_call = instruction.opcode() == Some(Opcode::LLVMCall);
                let Some(callee) = is_call.then(|| instruction.callee()) else { continue };
                let callee = match callee.kind() {
                    ValueKind::LLVMInlineAsmValueKind => continue,
                    ValueKind::LLVMFunctionValueKind | ValueKind::LLVMGlobalAliasValueKind => {
                        Some(callee.name())
                    }
                    _ => None,
                };
                calls.sites.push(CallSite { caller: function.name(), callee, at });
            }
            let extent = |(file, (first, last))| (function.name(), file, first..=last);
            calls.extents.extend(extents.into_iter().map(extent));
        }
    }
    Ok(calls)
}
