//! A jump into a row of wide branches that follows it, which LLVM makes where `tbh` cannot reach.

use super::{Probe, Table};
use crate::lift::flow::code::{Code, Site};

pub(super) fn is_branch(address: u32, code: &mut Code) -> bool {
    code.decode(Site::at(address)).is_ok_and(|decoded| {
        let this = decoded.instruction;
        this.name == "b" && this.size == 4 && !this.is_conditional()
    })
}

pub(super) fn resolve(probe: &Probe, code: &mut Code) -> Option<Table> {
    let (first, second) = (probe.case(0)?, probe.case(1)?);
    let is_row = first.entry.is_none()
        && probe.follows(first.target)
        && second.target.wrapping_sub(first.target) == 4;
    if !is_row {
        return None;
    }

    let cases = probe.cases().map(|(index, case)| (index, case.target));
    let cases: Vec<_> = cases.take_while(|case| is_branch(case.1, code)).collect();
    // One branch is no row: the jump may as well lead into the code after it.
    let is_whole = cases.len() > 1;
    probe.table(cases, is_whole)
}
