//! Tells a retry of an exclusive store from any other loop that has one.

use super::loops::NOT_EQUAL;
use super::paths::Step;
use crate::thumb::{Class, Instruction};
use crate::timing::model::Outcome;

/// Whether the loop of these steps repeats only when its exclusive store fails, and that fails only
/// for an interrupt or another bus master.
pub fn is_retry(pass: &[&Step]) -> bool {
    let find = |name| pass.iter().position(|step| step.instruction.name.starts_with(name));
    let (Some(load), Some(store)) = (find("ldrex"), find("strex")) else { return false };
    load < store && is_paired(&pass[load..=store]) && repeats_on_failure(&pass[store..])
}

/// Whether the last step stores to what the first has reserved, with nothing between to undo that.
fn is_paired(steps: &[&Step]) -> bool {
    use Class::*;
    let [load, between @ .., store] = steps else { return false };
    let (load, store) = (&load.instruction, &store.instruction);
    let is_harmless = |step: &&Step| {
        let this = &step.instruction;
        let stores =
            matches!(this.class, Store | StorePair | StoreMany | FloatStore | FloatStoreMany);
        !stores
            && !matches!(this.class, Unknown | Trap)
            && !matches!(&*this.name, "clrex" | "svc" | "bkpt" | "wfi" | "wfe")
            && !this.name.starts_with("ldrex")
            && !this.writes.meets(load.addresses)
            && step.callee.is_none()
    };
    load.name.strip_prefix("ldrex") == store.name.strip_prefix("strex")
        && load.operands.last() == store.operands.last()
        && !load.writes.meets(load.addresses)
        && !load.is_conditional()
        && !store.is_conditional()
        && between.iter().all(is_harmless)
}

/// Whether one of the steps after the store is made only if its status is not zero.
fn repeats_on_failure(steps: &[&Step]) -> bool {
    let Some(status) = steps[0].instruction.register(0) else { return false };
    // The condition that means failure, while the flags come from a test of the status.
    let mut failure = None;
    for step in &steps[1..] {
        let (this, is_taken) = (&step.instruction, step.outcome == Outcome::Taken);
        let is_proof = match this.class {
            Class::CompareBranch => {
                this.register(0) == Some(status) && is_taken == (this.name == "cbnz")
            }
            Class::Branch => {
                failure.is_some() && this.condition.map(|it| it ^ u8::from(!is_taken)) == failure
            }
            _ => false,
        };
        if step.callee.is_some() || this.writes.has(status) || this.name == "svc" {
            return false;
        } else if is_proof {
            return true;
        } else if this.sets_flags
            || this.name == "vmrs"
            || matches!(this.class, Class::System | Class::Unknown)
        {
            failure = test_of(this, status);
        }
    }
    false
}

/// The condition that holds after `this` only if `status` is not zero.
fn test_of(this: &Instruction, status: u8) -> Option<u8> {
    let is_test = matches!(&*this.name, "cmp" | "teq") && this.register(0) == Some(status);
    match this.immediate().filter(|_| is_test && !this.is_conditional())? {
        0 => Some(NOT_EQUAL),
        _ => Some(NOT_EQUAL ^ 1),
    }
}
