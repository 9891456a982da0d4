//! Warnings about options that have no effect on a run, or that are missing from it.

use super::Options;
use crate::base::note::Note;
use crate::elf::Names;
use crate::input::Loaded;
use crate::timing::{Costs, Timing};

/// Hardly any flash keeps up with a faster core without wait states.
const FLASH_HZ: f64 = 30e6;

fn unused(option: &str, cause: &str) -> Note {
    Note::new("unused-option", format!("{option} is not used: {cause}"))
}

/// Those that are known once the program is loaded.
pub fn of_options(options: &Options, loaded: &Loaded) -> Vec<Note> {
    let mut all = options.warnings.clone();
    let is_modelled = loaded.core().is_some();
    if !is_modelled {
        let cause = "the costs do not come from machine code";
        all.extend(options.wait_states.map(|_| unused("--wait-states", cause)));
        all.extend(options.chip.as_ref().map(|_| unused("--chip", cause)));
        let given = options.instruction_costs.iter();
        all.extend(given.map(|given| unused(&format!("--instruction-cost {}", given.name), cause)));
    }
    if options.count.is_some() && options.costs.is_some() {
        all.push(unused("--costs", "calls are counted, in place of time"));
    }
    let in_cycles = options.count.is_none()
        && (loaded.cost_file.is_some() || options.timing != Some(Timing::Instructions));
    let are_stated = options.wait_states.is_some() || options.chip.is_some();
    match options.clock {
        Some(_) if !in_cycles => all.push(unused("--clock", "the bound is not in cycles")),
        Some(hz) if hz > FLASH_HZ && is_modelled && !are_stated => {
            let message = format!(
                "no wait states are stated, so none are counted, but at {} MHz flash usually has \
                 some: give the chip's with --wait-states N, or 0 if it has none",
                hz / 1e6
            );
            all.push(Note::new("wait-states", message));
        }
        _ => {}
    }
    all
}

/// One for each `--instruction-cost` that matches nothing, as a misspelt one does.
pub fn of_instruction_costs(options: &Options, loaded: &Loaded, costs: &Costs) -> Vec<Note> {
    let edges = costs.functions.iter().flatten().flat_map(|block| &block.edges);
    let mnemonics =
        edges.flat_map(|edge| &edge.code).filter_map(|line| line.text.split([' ', '\t']).next());
    // A size, a condition and whether flags are set may follow the name.
    let is_form_of = |mnemonic: &str, name: &str| {
        let rest = mnemonic.strip_prefix(name).and_then(|rest| rest.split('.').next());
        rest.is_some_and(|rest| {
            SUFFIXES.contains(&rest)
                || rest.strip_prefix('s').is_some_and(|rest| SUFFIXES.contains(&rest))
        })
    };
    let given = options.instruction_costs.iter().filter(|_| loaded.core().is_some());
    let idle = given.filter(|given| !mnemonics.clone().any(|it| is_form_of(it, &given.name)));
    let message =
        |name| format!("--instruction-cost {name} matches nothing in the program's own code");
    idle.map(|given| Note::new("unused-option", message(&given.name))).collect()
}

const SUFFIXES: [&str; 17] = [
    "", "eq", "ne", "hs", "cs", "lo", "cc", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt",
    "le",
];

/// For a refusal, which comes before calls are priced: each `--call-cost` that no call can use.
pub fn of_call_costs(options: &Options, loaded: &Loaded) -> Vec<Note> {
    let object = loaded.machine.as_ref().and_then(|code| Names::read(&code.object).ok());
    let added = object.unwrap_or_default().undefined;
    let is_called = |name: &String| {
        let mut functions = loaded.program.functions.iter();
        added.contains(name) || functions.any(|it| it.name == *name && !it.has_body())
    };
    let idle = options.call_costs.iter().filter(|given| !is_called(&given.name));
    idle.map(|given| idle_call_cost(&given.name)).collect()
}

/// The warning that no call was given this cost.
pub fn idle_call_cost(name: &str) -> Note {
    let cause = "no function of that name is called without a body";
    Note::new("unused-annotation", format!("--call-cost {name} is not used: {cause}"))
}
