//! How much stack a function can take, with all that it calls.
//!
//! Every path of the control flow counts, feasible or not. The depth holds for a function that gets
//! a bound, since only then is it proved that no execution leaves the flow: at a dead end, or for a
//! target that is not listed. Nothing is proved inside a callee that never returns.

use rustc_hash::FxHashMap;

use crate::lift::flow::{Action, Callee, Flow, Node, Returns, Value, Walker};
use crate::thumb::PC;

const WORD: u32 = 4;

/// In bytes. `None` with recursion, a frame whose size varies, or a callee that is not entered.
pub fn depth(walker: &mut Walker, entry: u32) -> Option<u32> {
    let flow = walker.flow(entry);
    Depths { walker, known: FxHashMap::default() }.of_flow(&flow, true)
}

struct Depths<'w, 'a> {
    walker: &'w mut Walker<'a>,
    /// By entry, and by whether executions are proved to stay on its flow.
    known: FxHashMap<(u32, bool), Option<u32>>,
}

impl Depths<'_, '_> {
    fn of_callee(&mut self, entry: u32, is_proved: bool) -> Option<u32> {
        let flow = (!self.walker.is_opaque(entry)).then(|| self.walker.flow(entry))?;
        let key = (entry, is_proved && flow.returns != Returns::Never);
        if let Some(&known) = self.known.get(&key) {
            return known;
        }
        // This is what a recursive call finds.
        self.known.insert(key, None);
        let depth = self.of_flow(&flow, key.1);
        self.known.insert(key, depth);
        depth
    }

    fn of_flow(&mut self, flow: &Flow, is_proved: bool) -> Option<u32> {
        let mut deepest = flow.frame?;
        for node in flow.nodes.values() {
            if !is_proved && may_leave(&node.action) {
                return None;
            }
            let mut below = 0;
            for &target in node.action.callee().into_iter().flat_map(Callee::targets) {
                below = below.max(self.of_callee(target, is_proved)?);
            }
            let own = match &node.action {
                Action::TailCall(_) => 0,
                _ => node.state.sp()?.min(0).unsigned_abs(),
            };
            deepest = deepest.max(own.checked_add(below)?.checked_add(pushed_by_helper(node))?);
        }
        deepest.checked_add(WORD * flow.nodes.values().filter(|node| aligns(node)).count() as u32)
    }
}

fn may_leave(action: &Action) -> bool {
    match action {
        Action::DeadEnd(_) => true,
        Action::Table(table) => table.checked,
        Action::Computed { is_complete, .. } => !is_complete,
        _ => matches!(action.callee(), Some(Callee::Indirect(_))),
    }
}

/// On ARMv6-M a `switch` calls a routine, which is not in the flow.
fn pushed_by_helper(node: &Node) -> u32 {
    let Action::Table(table) = &node.action else { return 0 };
    let pushes = table.helper.iter().filter(|this| this.name == "push");
    pushes.map(|this| WORD * this.moved.len() as u32).sum()
}

/// Whether it may align the stack, as a handler does. The flow takes that to cost nothing.
fn aligns(node: &Node) -> bool {
    node.instruction.as_ref().is_some_and(|this| {
        let is_stack = |it| this.mentions.has(it) && matches!(node.state.get(it), Value::Stack(_));
        this.name == "bic" && (0..PC).any(is_stack)
    })
}
