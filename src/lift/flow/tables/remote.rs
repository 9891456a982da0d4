//! A table of addresses among the constants: GCC's for ARMv6-M, and one of a computed `goto`.

use super::{Probe, Table};
use crate::lift::flow::code::Code;

/// Nothing shows where such a table starts or ends, so the index always has to be proved. A table
/// of functions is left alone: a jump through it is a tail call.
pub(super) fn resolve(probe: &Probe, _: &mut Code) -> Option<Table> {
    let image = probe.image;
    probe.entries().filter(|table| table.1 == 4)?;
    let around = |address| image.function_around(address).map(|symbol| symbol.address);
    let home = around(probe.chain.first()?.instruction.address);
    // Without symbols, only a range check and `mov pc` tell a switch from a call.
    if home.is_none() && (probe.guard().is_none() || probe.chain.last()?.instruction.name != "mov")
    {
        return None;
    }
    let is_label =
        |target| image.code(target).is_ok() && around(target) == home && Some(target) != home;
    let cases = probe.cases().map(|(index, case)| (index, case.target));
    probe.table(cases.take_while(|case| is_label(case.1)).collect(), false)
}
