//! A table of offsets or addresses that follows its jump: `tbb` and `tbh`, GCC's `ldr pc`, and
//! clang's `add pc` and `mov pc` for ARMv6-M.

use super::{Probe, Table};
use crate::lift::flow::code::Code;

/// The table ends where code begins, which is at its nearest target ahead if not sooner. Anything
/// up to there may be an entry, so the cases are a superset of the true ones.
pub(super) fn resolve(probe: &Probe, code: &mut Code) -> Option<Table> {
    let image = probe.image;
    let (start, size) = probe.entries().filter(|table| probe.follows(table.0))?;
    let is_marked = image.code(start).is_err();
    let home = image.function_around(probe.chain.last()?.instruction.address);
    let end = home.map(|home| home.address.wrapping_add(home.size));
    let (mut cases, mut limit) = (Vec::new(), u32::MAX);
    for (index, case) in probe.cases() {
        let entry = start.checked_add(index * u32::from(size))?;
        let is_other = |name: &str| name.starts_with(".LCPI") || name.starts_with(".LJTI");
        let has_ended = entry >= limit
            || is_marked && image.code(entry).is_ok()
            || index > 0 && image.symbols_at(entry).iter().any(|symbol| is_other(&symbol.name));
        // LLVM aligns the code after a `tbb` with a `nop`. No entry is 0, which is the table itself.
        let is_padding = size == 1
            && index % 2 == 0
            && is_marked
            && matches!(image.bytes(entry), Some([0, 0xbf, ..]))
            && image.code(entry.wrapping_add(2)).is_ok();
        if has_ended || is_padding {
            break;
        }
        // Padding points into the table, and a case that cannot happen may point past the code.
        let is_other_function =
            image.function_at(case.target).is_some() && Some(case.target) != end;
        let is_past = code.ends_at(case.target) && !is_other_function;
        if !is_past && !(start..=entry).contains(&case.target) {
            cases.push((index, case.target));
            limit = if case.target > entry { limit.min(case.target) } else { limit };
        }
    }
    probe.table(cases, true)
}
