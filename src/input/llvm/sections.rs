//! Gives each variable the section that `#pragma clang section` chose for it.
//!
//! The IR has that choice as an attribute, which only the module's text shows.

use inkwell::module::Module;
use rustc_hash::FxHashMap;

use super::raw;

/// Makes the choice an ordinary section, which is where the code generator puts the variable anyway.
pub fn spell_out(module: &Module) {
    let globals = raw::globals(module);
    if globals.iter().all(|global| global.is_constant_global() || global.is_declaration()) {
        return;
    }
    let printed = module.print_to_string();
    let text = printed.to_string_lossy();
    let groups =
        text.lines().filter_map(|line| line.strip_prefix("attributes ")?.split_once(" = "));
    let groups: FxHashMap<_, _> = groups.collect();
    let lines = text.lines().filter(|line| line.starts_with('@'));
    for ((view, global), line) in globals.into_iter().zip(module.get_globals()).zip(lines) {
        let chosen = || {
            let attributes = groups.get(line.rsplit(' ').next()?)?;
            let kind = if view.initializer()?.is_zero() { "bss" } else { "data" };
            attributes.split_once(&format!("\"{kind}-section\"=\""))?.1.split('"').next()
        };
        if !view.is_constant_global()
            && view.section().is_none_or(|section| section.is_empty())
            && let Some(section) = chosen()
        {
            global.set_section(Some(section));
        }
    }
}
