//! Loops that GCC may have interchanged.
//!
//! It swaps their counts and leaves their positions, so the code gives no sign of it. Each loop of
//! such a nest therefore gets the largest of their bounds.

use std::collections::BTreeSet;

use index_vec::IndexVec;

use super::code::Code;
use super::nest::Instance;
use super::owners::Origin;
use crate::elf::dwarf::Dwarf;
use crate::input::image::sources::Files;
use crate::input::image::text::Form;
use crate::program::LoopId;

const FLAGS: [&str; 4] =
    ["-floop-interchange", "-floop-nest-optimize", "-floop-block", "-fgraphite-identity"];

/// Whether the flags on record allow it. If none are on record, they may.
fn allows(flags: &[String]) -> bool {
    let level = flags.iter().rev().find_map(|flag| flag.strip_prefix("-O"));
    let is_high = |level: &str| level == "fast" || level.parse().is_ok_and(|level: u32| level >= 3);
    flags.is_empty()
        || level.is_some_and(is_high)
        || flags.iter().any(|flag| FLAGS.contains(&&**flag))
}

/// Whether GCC was allowed to interchange the loops of this function.
fn is_allowed(code: &Code, dwarf: &Dwarf, files: &Files) -> bool {
    let function =
        code.function.address.and_then(|address| dwarf.frames(address).first()?.function);
    let compiler = function.map(|function| dwarf.compiler(function)).filter(|it| it.is_gcc);
    let sets_options =
        || files.all.iter().filter_map(|file| file.outline()).any(|it| it.sets_options);
    compiler.is_some_and(|it| it.flags.iter().any(|flags| allows(flags)) || sets_options())
}

/// The outermost loop of the nest around `id` in which each loop holds only one.
fn top(code: &Code, mut id: LoopId) -> LoopId {
    let children = |outer| code.forest.loops.iter().filter(|it| it.parent == Some(outer)).count();
    while let Some(outer) = code.forest.loops[id].parent.filter(|&outer| children(outer) == 1) {
        id = outer;
    }
    id
}

/// For a loop whose source is not at hand.
pub fn is_possible(code: &Code, id: LoopId, dwarf: &Dwarf, files: &Files) -> bool {
    let is_nested =
        code.forest.loops[id].parent.is_some() || code.own(id).count() < code.blocks(id).count();
    is_nested && is_allowed(code, dwarf, files)
}

/// The source loops whose count this machine loop may have in place of its owner's.
pub fn partners(
    code: &Code,
    id: LoopId,
    origins: &IndexVec<LoopId, Origin>,
    dwarf: &Dwarf,
    files: &Files,
) -> BTreeSet<Instance> {
    let Origin::Source { owner, .. } = origins[id] else { return BTreeSet::new() };
    // Only loops whose count is known on entry are swapped.
    let is_counted = |it: &Instance| {
        let plain = |form| matches!(form, Form::TestFirst | Form::TestLast);
        it.source(files).is_some_and(|it| plain(it.form))
    };
    if !is_counted(&owner) || !is_allowed(code, dwarf, files) {
        return BTreeSet::new();
    }
    let top = top(code, id);
    let outside: BTreeSet<_> = code.ancestors(top).flat_map(|it| origins[it].instances()).collect();
    // A loop that was swapped and then unrolled has no machine loop, but its code is still there.
    let nests =
        code.blocks(id).flat_map(|block| &code.steps[block]).filter_map(|it| it.nest.as_ref());
    let related = nests.filter(|nest| nest.loops.contains(&owner)).flat_map(|nest| &nest.loops);
    related.filter(|it| **it != owner && is_counted(it) && !outside.contains(it)).copied().collect()
}
