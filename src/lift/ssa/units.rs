//! The functions that the entries reach, and what a caller needs to know of each.

use std::rc::Rc;

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use super::Request;
use super::outline::Outline;
use crate::lift::flow::{Flow, Returns, Walker};
use crate::lift::semantics::FloatMode;
use crate::program::FunctionId;
use crate::thumb::{Register, Registers, S0, SP};

/// One machine function.
pub struct Unit {
    pub address: u32,
    /// `None` if it is not entered.
    pub outline: Option<Outline>,
    /// Whether the path ends where it is called.
    pub halts: bool,
    pub preserved: Registers,
    /// How many bytes of its caller's stack it may store to.
    pub written_above: u32,
}

pub struct Units {
    pub all: IndexVec<FunctionId, Unit>,
    /// What a call to each address enters.
    pub called: FxHashMap<u32, FunctionId>,
}

/// Whether the compiler has split this code off a function. The source has no call there that could
/// end the path, so it is followed even if it never returns.
fn is_split_off(request: &Request, address: u32) -> bool {
    let name = request.image.function_at(address).map_or("", |symbol| &symbol.name);
    name.split('.').skip(1).any(|suffix| matches!(suffix, "part" | "cold"))
}

/// Whether the ABI has a function restore this register.
pub fn is_callee_saved(register: Register) -> bool {
    matches!(register, 4..=11 | SP) || register >= S0 + 16
}

impl Units {
    /// Also returns the entries. They have a body even where a call to them would not enter it.
    pub fn reach(request: &Request, walker: &mut Walker) -> (Self, Vec<FunctionId>) {
        let mut units = Self { all: IndexVec::new(), called: FxHashMap::default() };
        let mut flows = IndexVec::<FunctionId, Option<Rc<Flow>>>::new();
        let mut entries = Vec::new();
        for &address in request.entries {
            let flow = walker.flow(address);
            let id = units.add(address, Some(&flow), false);
            let is_whole = request.way.is_none() || !entries.is_empty();
            if !walker.is_opaque(address) && flow.returns != Returns::Never && is_whole {
                units.called.entry(address).or_insert(id);
            }
            flows.push(Some(flow));
            entries.push(id);
        }
        let mut next = 0;
        while let Some(flow) = flows.get(FunctionId::new(next)).cloned() {
            next += 1;
            let nodes = flow.iter().flat_map(|flow| flow.nodes.values());
            let callees = nodes.filter_map(|node| node.action.callee());
            for &address in callees.flat_map(|callee| callee.targets()) {
                if !units.called.contains_key(&address) {
                    let mut flow = (!walker.is_opaque(address)).then(|| walker.flow(address));
                    let is_own = !is_split_off(request, address)
                        && !request.way.is_some_and(|way| way.enters(address));
                    let halts = flow.take_if(|it| is_own && it.returns == Returns::Never).is_some();
                    let id = units.add(address, flow.as_deref(), halts);
                    units.called.insert(address, id);
                    flows.push(flow);
                }
            }
        }
        let nodes = flows.iter().flatten().flat_map(|flow| flow.nodes.values());
        let mode = FloatMode::of(nodes.filter_map(|node| node.instruction.as_deref()));
        for (id, flow) in flows.iter_enumerated() {
            let way = request.way.filter(|_| entries.first() == Some(&id));
            units.all[id].outline =
                flow.as_ref().map(|flow| Outline::of(flow, request, &units, mode, way));
        }
        (units, entries)
    }

    fn add(&mut self, address: u32, flow: Option<&Flow>, halts: bool) -> FunctionId {
        let by_abi = || Registers::of((0..S0 + 32).filter(|&register| is_callee_saved(register)));
        let preserved = flow.map_or_else(by_abi, |flow| flow.preserved);
        let written_above = flow.map_or(0, |flow| flow.written_above);
        self.all.push(Unit { address, outline: None, halts, preserved, written_above })
    }
}
