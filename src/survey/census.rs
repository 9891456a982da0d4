//! All the code that may run, and who calls it.
//!
//! A call through a pointer, and a task that a kernel starts, may enter any function whose address
//! stands in the image or is formed by its code.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::roster::Roster;
use crate::base::error::Result;
use crate::elf::{Image, VectorTable};
use crate::lift::flow::{Action, Flow, Hints, Node, Walker};
use crate::thumb::SP;

pub struct Census {
    pub flows: BTreeMap<u32, Rc<Flow>>,
    /// The functions whose address is taken.
    pub taken: BTreeSet<u32>,
    /// For a function, each call to it: the caller, and the instruction.
    pub calls: BTreeMap<u32, Vec<(u32, u32)>>,
}

fn function_at(image: &Image, pointer: u32) -> Option<u32> {
    let address = (pointer & 1 == 1).then_some(pointer & !1)?;
    let is_start = image.function_at(address).is_some() || image.functions().next().is_none();
    (is_start && image.code(address).is_ok()).then_some(address)
}

/// The functions that some word of data points to, the vector table aside.
fn pointed_to(image: &Image, table: &VectorTable) -> BTreeSet<u32> {
    let vectors: BTreeSet<_> =
        table.handlers.iter().map(|it| table.address + 4 * u32::from(it.0)).collect();
    let words = image.sections().filter(|it| image.bytes(it.1.addresses.start as u32).is_some());
    let words = words
        .flat_map(|it| (it.1.addresses.start.next_multiple_of(4)..it.1.addresses.end).step_by(4));
    let words = words.map(|at| at as u32).filter(|at| !vectors.contains(at));
    words.filter_map(|at| function_at(image, image.word(at)?)).collect()
}

/// The functions that it calls by name, each with the instruction.
pub fn callees(flow: &Flow) -> impl Iterator<Item = (u32, u32)> {
    let calls = flow.nodes.iter().filter_map(|(&site, node)| Some((site, node.action.callee()?)));
    calls.flat_map(|(site, callee)| callee.targets().iter().map(move |&target| (target, site)))
}

impl Census {
    pub fn new(roster: &Roster, table: &VectorTable) -> Result<Self> {
        let image = roster.executable.image();
        // A context switch goes on in code that some task would run anyway.
        let mut walker = Walker::new(image, Hints { resumes: true, ..Hints::default() })?;
        let mut this = Self {
            flows: BTreeMap::new(),
            taken: pointed_to(image, table),
            calls: BTreeMap::new(),
        };
        let roots = roster.entries.iter().filter(|it| !it.vectors.is_empty() || it.named.is_some());
        let mut work: Vec<_> =
            roots.map(|entry| entry.address).chain(this.taken.iter().copied()).collect();
        while let Some(address) = work.pop() {
            if this.flows.contains_key(&address) {
                continue;
            }
            let flow = walker.flow(address);
            for (callee, site) in callees(&flow) {
                this.calls.entry(callee).or_default().push((address, site));
                work.push(callee);
            }
            let values = flow.nodes.values().flat_map(|node| (0..SP).map(|it| node.state.get(it)));
            let formed = values.filter_map(|value| function_at(image, value.constant()?));
            work.extend(formed.filter(|&function| this.taken.insert(function)));
            this.flows.insert(address, flow);
        }
        Ok(this)
    }

    /// These functions, and all that they call by name.
    pub fn reach(&self, roots: impl IntoIterator<Item = u32>) -> BTreeSet<u32> {
        let (mut reached, mut work) = (BTreeSet::new(), Vec::from_iter(roots));
        while let Some(address) = work.pop() {
            if reached.insert(address) {
                work.extend(callees(&self.flows[&address]).map(|call| call.0));
            }
        }
        reached
    }

    /// These functions, and all that call one of them by name.
    pub fn callers(&self, roots: impl IntoIterator<Item = u32>) -> BTreeSet<u32> {
        let (mut reached, mut work) = (BTreeSet::new(), Vec::from_iter(roots));
        while let Some(address) = work.pop() {
            if reached.insert(address) {
                work.extend(self.calls.get(&address).into_iter().flatten().map(|call| call.0));
            }
        }
        reached
    }

    /// The functions during which the FPU may be used.
    pub fn using_floats(&self) -> BTreeSet<u32> {
        let with = |test: &dyn Fn(&Node) -> bool| {
            self.callers(
                self.flows.iter().filter(|it| it.1.nodes.values().any(test)).map(|it| *it.0),
            )
        };
        let mut using =
            with(&|node| node.instruction.as_ref().is_some_and(|it| it.name.starts_with('v')));
        if !using.is_disjoint(&self.taken) {
            using.extend(with(&|node| {
                node.action.may_leave() && !matches!(node.action, Action::Table(_))
            }));
        }
        using
    }
}
