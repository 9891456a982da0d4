//! Globals that one handler writes while another row takes them to hold still.
//!
//! C lets a variable be shared through critical sections without `volatile`, and a bound then misses
//! what an interrupt stores in it. Only accesses that name the variable's address are seen.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::roster::Roster;
use crate::analysis;
use crate::base::note::Note;
use crate::base::stop::Stop;
use crate::base::text;
use crate::elf::VectorTable;
use crate::program::{BinaryOp, Kind, Op, Operand, Program, ValueId};
use crate::unroll::Globals;

const SHOWN_NAMES: usize = 8;

/// The names of the globals that some code loads and stores, unless they are volatile.
#[derive(Default)]
struct Accesses {
    loads: BTreeSet<String>,
    stores: BTreeSet<String>,
}

impl Accesses {
    fn of(program: &Program) -> Self {
        let name = |address: u32| {
            program.map.as_ref()?.memory_around(address.into())?;
            let global = &program.globals[program.global_at(address.into())?.0];
            Some(global.variable.as_ref().map_or(&global.name, |it| &it.name).clone())
        };
        let mut all = Self::default();
        for function in &program.functions {
            // The constant part of each sum, which for an element of an array lies in that array.
            let mut sums = FxHashMap::<ValueId, u32>::default();
            for instruction in function.instructions() {
                let constant = |operand: &Operand| match *operand {
                    Operand::Value(id) => sums.get(&id).copied(),
                    Operand::Const { bits, .. } => Some(bits as u32),
                    _ => None,
                };
                match &instruction.kind {
                    Kind::Load { access, .. } => {
                        all.loads.extend(constant(&access.pointer).and_then(name))
                    }
                    Kind::Store { access, .. } => {
                        all.stores.extend(constant(&access.pointer).and_then(name))
                    }
                    Kind::Compute { result, op: Op::Binary(BinaryOp::Add), args } => {
                        let sum = args.iter().filter_map(constant).fold(0, u32::wrapping_add);
                        sums.insert(*result, sum);
                    }
                    _ => {}
                }
            }
        }
        all
    }
}

/// One for each handler or named function that reads what another may write meanwhile.
pub fn warnings(roster: &Roster, stop: &Stop) -> Vec<Note> {
    let stated = |n: usize| roster.interrupts.get(&roster.entries[n].address);
    let is_handler =
        |n: usize| roster.entries[n].vectors.iter().any(|&it| it != VectorTable::RESET);
    let rows = (0..roster.entries.len()).filter(|&n| {
        let entry = &roster.entries[n];
        (!entry.vectors.is_empty() || entry.named.is_some())
            && !stated(n).is_some_and(|it| it.is_disabled)
    });
    let lifted = |n: usize| {
        let loaded = analysis::load(&roster.options_of_row(n), stop).ok()?;
        Some((n, Accesses::of(&loaded.program)))
    };
    let rows: Vec<_> = rows.filter_map(lifted).collect();
    let warn = |(reader, own): &(usize, Accesses)| {
        let priority = |n: usize| stated(n).and_then(|it| it.priority);
        // A state that lasts between calls is changed by a writer of any priority.
        let lasts = roster.options_of_row(*reader).globals == Globals::Reachable;
        let preempts = |writer: usize| {
            is_handler(writer) && priority(writer).zip(priority(*reader)).is_none_or(|(a, b)| a < b)
        };
        let writers = rows.iter().filter(|it| it.0 != *reader && (lasts || preempts(it.0)));
        let shared: BTreeSet<_> =
            writers.flat_map(|it| it.1.stores.intersection(&own.loads)).collect();
        let shared: Vec<_> = shared.into_iter().cloned().collect();
        let message = format!(
            "{} reads {}, which another handler may write meanwhile; its figures cover that only for what is volatile, or named with --volatile",
            roster.name(roster.entries[*reader].address),
            text::some_of(&shared, SHOWN_NAMES)
        );
        (!shared.is_empty()).then(|| Note::new("shared-global", message))
    };
    rows.iter().filter_map(warn).collect()
}
