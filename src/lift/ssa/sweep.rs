//! Finds the values that the program needs, starting from its effects and its branches.
//!
//! A needed phi needs what each predecessor leaves, a needed parameter what each caller passes, and a
//! needed result what each return gives. Need only grows, so each value is visited once, and once
//! more if its function's frame has to move to memory.

use std::collections::BTreeSet;

use index_vec::{IndexVec, index_vec};

use super::Request;
use super::body::{Body, Item, Origin, Place};
use super::outline::Called;
use super::translate::translate;
use super::units::Units;
use crate::program::{BlockId, FunctionId, Operand, ValueId};

/// What is needed of each function.
pub struct Live<'a> {
    pub bodies: IndexVec<FunctionId, Option<Body<'a>>>,
    pub parameters: IndexVec<FunctionId, BTreeSet<Place>>,
    pub results: IndexVec<FunctionId, BTreeSet<Place>>,
}

struct Sweep<'a, 'b> {
    request: &'b Request<'b>,
    units: &'a Units,
    live: Live<'a>,
    callers: IndexVec<FunctionId, Vec<(FunctionId, BlockId)>>,
    /// Whether code that we do not see may be handed the arguments on its stack.
    leaks: IndexVec<FunctionId, bool>,
    /// Values whose operands have yet to be marked, and the functions that have any.
    work: IndexVec<FunctionId, Vec<ValueId>>,
    busy: Vec<FunctionId>,
}

pub fn sweep<'a>(request: &Request, units: &'a Units) -> Live<'a> {
    let count = units.all.len();
    let mut live = Live {
        bodies: units.all.iter().map(|_| None).collect(),
        parameters: index_vec![BTreeSet::new(); count],
        results: index_vec![BTreeSet::new(); count],
    };
    let mut callers = index_vec![Vec::new(); count];
    for (id, unit) in units.all.iter_enumerated() {
        live.results[id].extend(request.kept.get(&unit.address).map(|&it| Place::register(it)));
        calls(units, id).for_each(|(block, callee)| callers[callee].push((id, block)));
    }
    let (leaks, work) = (leaks(units, &callers), index_vec![Vec::new(); count]);
    let mut sweep = Sweep { request, units, live, callers, leaks, work, busy: Vec::new() };
    units.all.indices().for_each(|id| sweep.start(id, false));
    while let Some(id) = sweep.busy.pop() {
        while let Some(value) = sweep.work[id].pop() {
            sweep.visit(id, value);
        }
    }
    sweep.live
}

fn calls(units: &Units, id: FunctionId) -> impl Iterator<Item = (BlockId, FunctionId)> {
    let blocks = units.all[id].outline.iter().flat_map(|outline| outline.blocks.iter_enumerated());
    blocks.filter_map(|(block, stretch)| match stretch.call? {
        Called::Function(callee) => Some((block, callee)),
        Called::Unknown => None,
    })
}

/// The functions without a body that return, and those that end in a tail call to one that leaks.
fn leaks(
    units: &Units,
    callers: &IndexVec<FunctionId, Vec<(FunctionId, BlockId)>>,
) -> IndexVec<FunctionId, bool> {
    let mut leaks: IndexVec<FunctionId, _> =
        units.all.iter().map(|unit| unit.outline.is_none() && !unit.halts).collect();
    let mut work: Vec<_> = leaks.indices().filter(|&id| leaks[id]).collect();
    while let Some(callee) = work.pop() {
        for &(caller, block) in &callers[callee] {
            let is_tail = units.all[caller].outline.iter().any(|it| it.blocks[block].end.returns());
            if is_tail && !std::mem::replace(&mut leaks[caller], true) {
                work.push(caller);
            }
        }
    }
    leaks
}

impl<'a> Sweep<'a, '_> {
    /// Translates a function, and marks all that is needed of it so far.
    fn start(&mut self, id: FunctionId, in_memory: bool) {
        let unit = &self.units.all[id];
        let Some(outline) = &unit.outline else { return };
        self.live.bodies[id] = Some(translate(self.request, self.units, unit, outline, in_memory));
        self.work[id].clear();
        self.need(id, |body| {
            let mut roots = Vec::new();
            for code in &body.code {
                roots.extend(code.control.iter().chain(&code.exposed));
                for (item, _) in code.items.iter().flatten() {
                    if let Item::Effect(kind) = item {
                        roots.extend(kind.operands());
                    }
                }
            }
            roots
        });
        for (block, callee) in calls(self.units, id) {
            let mut places = Vec::from_iter(self.live.parameters[callee].iter().copied());
            // An address of this frame among them lets the unseen code write the frame.
            if let Some(body) = self.live.bodies[id].as_mut().filter(|_| self.leaks[callee]) {
                places.extend(body.possible_arguments(block));
                let is_entered = self.units.all[callee].outline.is_some();
                places.extend((0..4).filter(|_| !is_entered).map(Place::register));
            }
            places.into_iter().for_each(|place| self.pass(id, block, place));
        }
        self.live.results[id].clone().into_iter().for_each(|place| self.give_back(id, place));
    }

    /// Marks the operands that `find` gets from a function's body.
    fn need<I: IntoIterator<Item = Operand>>(
        &mut self,
        id: FunctionId,
        find: impl FnOnce(&mut Body<'a>) -> I,
    ) {
        let Some(body) = &mut self.live.bodies[id] else { return };
        for operand in find(body) {
            if let Operand::Value(value) = operand
                && !std::mem::replace(&mut body.values[value].is_live, true)
            {
                self.busy.extend(self.work[id].is_empty().then_some(id));
                self.work[id].push(value);
            }
        }
    }

    fn pass(&mut self, caller: FunctionId, block: BlockId, place: Place) {
        self.need(caller, |body| {
            (!body.code[block].arguments.contains_key(&place)).then(|| {
                let value = body.argument(block, place);
                body.code[block].arguments.insert(place, value);
                value
            })
        });
    }

    fn give_back(&mut self, id: FunctionId, place: Place) {
        self.need(id, |body| {
            let returns =
                body.outline.blocks.iter_enumerated().filter(|block| block.1.end.returns());
            let values = returns.map(|(block, _)| {
                let value = body.outgoing(block, place);
                body.code[block].returned.insert(place, value);
                value
            });
            values.collect::<Vec<_>>()
        });
    }

    fn visit(&mut self, id: FunctionId, value: ValueId) {
        let Some(body) = &self.live.bodies[id] else { return };
        match body.values[value].origin {
            Origin::Made(ref kind) => {
                let operands = kind.operands();
                self.need(id, |_| operands);
            }
            Origin::Frame { .. } if !body.frame.in_memory => self.start(id, true),
            Origin::Frame { offset, is_direct } => {
                self.need(id, |body| body.copy_arguments(offset, is_direct));
            }
            Origin::Phi { block, place, .. } => self.need(id, |body| {
                let sources = body.outline.predecessors[block].iter();
                let incoming: Vec<_> =
                    sources.map(|&from| (from, body.outgoing(from, place))).collect();
                let operands: Vec<_> = incoming.iter().map(|arm| arm.1).collect();
                body.values[value].origin = Origin::Phi { block, place, incoming };
                operands
            }),
            Origin::Entry(place) => {
                if self.live.parameters[id].insert(place) {
                    for (caller, block) in self.callers[id].clone() {
                        self.pass(caller, block, place);
                    }
                }
            }
            Origin::Result { block, place } => {
                if let Some(Called::Function(callee)) = body.outline.blocks[block].call
                    && self.live.results[callee].insert(place)
                {
                    self.give_back(callee, place);
                }
            }
        }
    }
}
