//! GCC's `__gnu_thumb1_case_*`: a call to a routine that reads the table after the call, and
//! returns to the case. It is known by what it does, since an image may have no symbols.

use std::rc::Rc;

use super::{Link, Probe, Table, inline};
use crate::lift::flow::code::{Code, Site};
use crate::lift::flow::state::State;
use crate::lift::flow::transfer;
use crate::thumb::{Instruction, LR, Register};

/// More than any of those routines has.
const MOST_INSTRUCTIONS: usize = 14;
const INDEX: Register = 0;

/// The table of the call that ends `chain`, and the state at its cases.
pub fn through_helper(
    callee: u32,
    chain: impl Fn() -> Vec<Link>,
    code: &mut Code,
) -> Option<(Table, State)> {
    let (helper, image) = (straight_code(callee, code)?, code.image);
    let chain = chain();
    let (lead_in, call) = (&chain[..], chain.last()?);
    let probe =
        Probe { image, chain: std::slice::from_ref(call), index: INDEX, helper: &helper, lead_in };
    let table = inline::resolve(&probe, code)?;
    let mut state = call.state.clone();
    for this in [&call.instruction].into_iter().chain(&helper) {
        transfer::execute(&mut state, this, image);
    }
    Some((table, state))
}

/// The routine at `entry`, if it looks at its return address at once and has no branch.
fn straight_code(entry: u32, code: &mut Code) -> Option<Vec<Rc<Instruction>>> {
    let (mut all, mut site) = (Vec::<Rc<Instruction>>::new(), Site::at(entry));
    while all.last().is_none_or(|last| !last.is_jump()) {
        let decoded = code.decode(site).ok()?;
        let this = decoded.instruction;
        let is_late = all.len() == 1 && !(this.name == "mov" && this.register(1) == Some(LR));
        if is_late || this.is_conditional() || all.len() == MOST_INSTRUCTIONS {
            return None;
        }
        all.push(this);
        site = decoded.next;
    }
    Some(all).filter(|all| all.len() > 2)
}
