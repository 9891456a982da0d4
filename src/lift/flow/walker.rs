//! Walks functions, callees first, and remembers each.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::code::{Code, Site};
use super::state::{callee_saved, select};
use super::walk::Walk;
use super::{Action, DeadEnd, Flow, Returns, Value};
use crate::base::error::Result;
use crate::elf::Image;
use crate::thumb::{Instruction, Register, Registers};

const FRAME_POINTER: Register = 7;

/// What is known of the code from elsewhere.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// By the address of an indirect jump or call, targets that it is known to have.
    pub targets: BTreeMap<u32, Vec<u32>>,
    /// Functions that are not entered, and are taken to keep to the ABI.
    pub opaque: BTreeSet<u32>,
    /// Those of them that are declared never to return.
    pub halting: BTreeSet<u32>,
    /// Whether control goes on past a trap and a switch of stacks, as a compiler takes it to.
    pub resumes: bool,
    /// The handler of reset, and the stack pointer that it starts with and may set again.
    pub reset: Option<(u32, u32)>,
}

/// Finds the control flow of the functions of one image.
pub struct Walker<'a> {
    context: Context<'a>,
    /// The keys of `done`, oldest first.
    order: Vec<u32>,
}

/// What a walk may ask about anything but its own function.
pub(super) struct Context<'a> {
    pub code: Code<'a>,
    pub hints: Hints,
    done: FxHashMap<u32, (Rc<Flow>, Summary)>,
    /// The functions being walked, and whether a recursive call has taken each to be regular.
    active: FxHashMap<u32, bool>,
    /// Those for which that turned out to be wrong.
    irregular: FxHashMap<u32, Summary>,
}

/// What a caller needs to know of a callee.
#[derive(Clone, Copy, Debug)]
pub(super) struct Summary {
    pub returns: Returns,
    pub preserved: Registers,
    pub written_above: u32,
    /// Whether it pops what it has not pushed, so that it may be only a part of a function.
    pub unwinds: bool,
    /// Whether it is still being walked, and nothing may be assumed of it.
    pub is_irregular: bool,
}

/// A callee that has to be walked first.
pub(super) struct Need(pub u32);

impl Summary {
    pub fn of_abi() -> Self {
        let (returns, preserved) = (Returns::Maybe, callee_saved());
        Self { returns, preserved, written_above: 0, unwinds: false, is_irregular: false }
    }

    fn of(flow: &Flow) -> Self {
        let unwinds = flow.nodes.values().any(|node| {
            let by_frame_pointer = node.action == Action::DeadEnd(DeadEnd::StackReplaced)
                && node.state.get(FRAME_POINTER) == Value::Entry(FRAME_POINTER);
            let pops = node.action == Action::DeadEnd(DeadEnd::Unbalanced);
            by_frame_pointer || node.state.sp().is_some_and(|sp| sp > 0 || sp == 0 && pops)
        });
        let Flow { returns, preserved, written_above, .. } = *flow;
        Self { returns, preserved, written_above, unwinds, is_irregular: false }
    }

    /// What holds for a call to either.
    pub fn or(self, other: Self) -> Self {
        Self {
            returns: self.returns.max(other.returns),
            preserved: select(|it| self.preserved.has(it) && other.preserved.has(it)),
            written_above: self.written_above.max(other.written_above),
            unwinds: self.unwinds || other.unwinds,
            is_irregular: self.is_irregular || other.is_irregular,
        }
    }
}

impl Context<'_> {
    pub fn is_opaque(&self, address: u32) -> bool {
        self.hints.opaque.contains(&address)
            || self.code.image.stub(address).is_some_and(|stub| stub.definitions.is_empty())
    }

    pub fn summary(&mut self, entry: u32) -> Result<Summary, Need> {
        if self.is_opaque(entry) {
            let halts = self.hints.halting.contains(&entry);
            let returns = if halts { Returns::Never } else { Returns::Maybe };
            return Ok(Summary { returns, ..Summary::of_abi() });
        } else if let Some(done) = self.done.get(&entry) {
            return Ok(done.1);
        }
        let is_assumed = self.active.get_mut(&entry).ok_or(Need(entry))?;
        *is_assumed = !self.irregular.contains_key(&entry);
        Ok(self.irregular.get(&entry).copied().unwrap_or_else(Summary::of_abi))
    }
}

impl<'a> Walker<'a> {
    /// Nothing is decoded until a flow is asked for.
    pub fn new(image: &'a Image, hints: Hints) -> Result<Self> {
        let (done, active, irregular) = Default::default();
        let context = Context { code: Code::new(image)?, hints, done, active, irregular };
        Ok(Self { context, order: Vec::new() })
    }

    /// Whether calls to `address` are not followed: it is opaque by a hint, or undefined.
    pub fn is_opaque(&self, address: u32) -> bool {
        self.context.is_opaque(address)
    }

    /// The instruction that a jump to `address` would land on.
    pub fn instruction(&mut self, address: u32) -> Option<Rc<Instruction>> {
        self.context.code.decode(Site::at(address)).ok().map(|decoded| decoded.instruction)
    }

    /// Whether nothing but padding lies between `address` and data or another function.
    pub fn ends_at(&mut self, address: u32) -> bool {
        self.context.code.ends_at(address)
    }

    /// The flow of the function that starts at `entry`, even if calls to it are opaque.
    pub fn flow(&mut self, entry: u32) -> Rc<Flow> {
        // Each walk, with the number of flows that were done before it began.
        let mut stack: Vec<(Walk, usize)> = Vec::new();
        let mut wanted = Some(entry);
        loop {
            if let Some(done) = self.context.done.get(&entry) {
                return Rc::clone(&done.0);
            } else if let Some(entry) = wanted.take() {
                self.context.active.insert(entry, false);
                stack.push((Walk::new(entry, &mut self.context), self.order.len()));
            }
            let Some((mut walk, older)) = stack.pop() else {
                unreachable!("the entry is not done")
            };
            match walk.run(&mut self.context) {
                Ok(()) => wanted = self.finish(walk.into_flow(), older),
                Err(Need(callee)) => {
                    stack.push((walk, older));
                    wanted = Some(callee);
                }
            }
        }
    }

    /// Keeps a flow, or returns its entry if it has to be walked again. What recursive calls took
    /// for granted holds by induction on their depth, if the function keeps to it given that they do.
    fn finish(&mut self, flow: Flow, older: usize) -> Option<u32> {
        let (entry, summary) = (flow.entry, Summary::of(&flow));
        let was_assumed = self.context.active.remove(&entry) == Some(true);
        let is_regular = summary.or(Summary::of_abi()).preserved == callee_saved();
        let is_part = summary.unwinds && self.context.code.image.function_at(entry).is_none();
        if was_assumed && (!is_regular || is_part) {
            let stale: FxHashSet<_> = self.order.drain(older..).collect();
            self.context.done.retain(|entry, _| !stale.contains(entry));
            self.context.irregular.insert(entry, Summary { is_irregular: true, ..summary });
            return Some(entry);
        }
        self.context.done.insert(entry, (Rc::new(flow), summary));
        self.order.push(entry);
        None
    }
}
