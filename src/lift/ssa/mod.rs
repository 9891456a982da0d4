//! A function's machine code, and all that it calls, as a [`Program`] with its costs.
//!
//! `outline` cuts each function's control flow into blocks, and `translate` spells out each block on
//! its own. `sweep` then starts from what has an effect and follows it back through the whole
//! program, so a phi, a parameter or a result exists only if something needs it. `emit` writes out
//! what was reached, and `costs` prices each edge by the instructions on it.
//!
//! A function's stack slots are plain values unless an address in its frame is needed as a value. In
//! that case all of the frame is one local in memory.

mod body;
mod costs;
mod emit;
mod extent;
mod frame;
mod jumps;
mod operands;
mod outline;
mod passes;
mod plain;
mod remainders;
mod resume;
mod routine;
#[cfg(test)]
mod simulated;
mod sweep;
#[cfg(test)]
mod tests;
mod translate;
mod units;
mod way;

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

pub use self::routine::{LENGTH, lift_routine};
use self::units::Units;
pub use self::way::{Until, Way};
use super::flow::{Hints, Walker};
use super::stack;
use crate::base::error::Result;
use crate::elf::Image;
use crate::program::{AddressMap, Function, FunctionId, Position, Program};
use crate::thumb::Register;
use crate::timing::Costs;
use crate::timing::chip::Chip;
use crate::timing::code::Code;
use crate::timing::model::Model;

/// What to lift, and what is known of it from elsewhere.
pub struct Request<'a> {
    pub image: &'a Image,
    /// Loads from its constant sections become constants.
    pub map: &'a AddressMap,
    /// Where each function starts that is wanted. The first is the one to be bounded.
    pub entries: &'a [u32],
    pub pricing: Pricing<'a>,
    /// Where the instruction at an address comes from.
    pub source: &'a dyn Fn(u32) -> Source,
    /// By the address of an indirect jump or call.
    pub targets: &'a BTreeMap<u32, Targets>,
    /// Functions that are called as the ABI says, and not entered.
    pub bodiless: &'a BTreeSet<u32>,
    /// For a function, a register that is its first result whether or not a caller reads it.
    pub kept: &'a BTreeMap<u32, Register>,
    /// The address that a register is stated to hold on entry to the first entry.
    pub pointers: &'a BTreeMap<Register, u32>,
    /// The part of the first entry that is wanted, unless that is all of it.
    pub way: Option<&'a Way>,
    /// The handler of reset, and the stack pointer that it starts with.
    pub reset: Option<(u32, u32)>,
}

/// What an edge costs.
#[derive(Clone, Copy)]
pub enum Pricing<'a> {
    /// Unless the model says that all data is aligned, an access is charged as unaligned wherever
    /// its function does not show the low bits of its address to be zero.
    Cycles(&'a Model),
    /// One for each instruction, an IT and those that it skips included.
    Instructions,
}

/// The source line of an instruction.
#[derive(Clone, Copy, Debug, Default)]
pub struct Source {
    pub position: Option<Position>,
    /// The line of the call, if it was inlined.
    pub inlined_at: Option<u32>,
}

/// Where an indirect jump or call is known to lead.
#[derive(Clone, Debug, Default)]
pub struct Targets {
    /// Their lowest bit is ignored.
    pub addresses: Vec<u32>,
    /// Whether the user has said that there are no others.
    pub given: bool,
}

/// The lifted code.
pub struct Lifted {
    /// It has only functions. A parameter is named after its register, or is `sp+N` on the stack.
    pub program: Program,
    pub costs: Costs,
    /// One for each of the request's.
    pub entries: Vec<FunctionId>,
    /// The most bytes of stack that the first takes with its callees, if that has a bound.
    pub stack: Option<u32>,
    /// What the flow was followed with.
    pub hints: Hints,
}

/// Lifts the entries and all that they reach. What cannot be lifted is refused in the program, where
/// it matters only if an execution gets there.
pub fn lift(request: &Request) -> Result<Lifted> {
    lift_called(request, Caller::Unknown)
}

/// Who pays for landing on the instruction after the call of the first entry.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Caller {
    /// Nobody else does, so the entry pays for the worst landing.
    Unknown,
    Pays,
}

fn hints(request: &Request) -> Hints {
    let targets = request.targets.iter().map(|(&site, known)| (site, known.addresses.clone()));
    let (opaque, reset) = (request.bodiless.clone(), request.reset);
    Hints { targets: targets.collect(), opaque, reset, ..Hints::default() }
}

/// The instructions that [`lift`] prices on this chip.
pub fn code(request: &Request, chip: &Chip) -> Result<Code> {
    let (units, entries) = Units::reach(request, &mut Walker::new(request.image, hints(request))?);
    Ok(passes::code(request, &units, &sweep::sweep(request, &units), &entries, chip))
}

fn lift_called(request: &Request, caller: Caller) -> Result<Lifted> {
    let (_stage, hints) = (tracing::info_span!("lift").entered(), hints(request));
    let mut walker = Walker::new(request.image, hints.clone())?;
    let (units, entries) = Units::reach(request, &mut walker);
    let stack = request.entries.first().and_then(|&entry| match request.way {
        None => stack::proved_depth(&mut walker, entry, &mut |_, _| None).ok(),
        Some(_) => stack::unproved_depth(&mut walker, entry).ok(),
    });
    let mut live = sweep::sweep(request, &units);
    let mut pricer = costs::Pricer::new(request, walker, |chip| {
        passes::code(request, &units, &live, &entries, chip)
    });
    let (mut functions, mut costs) = (IndexVec::new(), Costs::default());
    for id in units.all.indices() {
        let is_root = caller == Caller::Unknown && entries.first() == Some(&id);
        let body = live.bodies[id].as_ref();
        costs
            .functions
            .push(body.map(|body| pricer.function(id, body, is_root)).unwrap_or_default());
        functions.push(emit::function(request, &units, &mut live, id));
    }
    let divider = |(id, function): (FunctionId, &Function)| {
        let is_plain = function.has_body() && !request.kept.contains_key(&units.all[id].address);
        let results = plain::divider(&function.name, &live.parameters[id], &live.results[id]);
        Some((id, results.filter(|_| is_plain)?))
    };
    let dividers = functions.iter_enumerated().filter_map(divider).collect();
    for function in &mut functions {
        plain::order_operands(function);
        plain::restate_divisions(function, &dividers);
        remainders::restore(function);
    }
    let program = Program { functions, pointer_width: 32, ..Program::default() };
    Ok(Lifted { program, costs, entries, stack, hints })
}
