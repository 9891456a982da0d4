//! The stages before the search, in order: load, time, unroll, price.

use std::collections::BTreeMap;

use tracing::info_span;

use super::bounding::Job;
use super::pricing;
use super::{Deadlines, Options, Prepared, stated, warnings};
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::stop::Stop;
use crate::input::facts::{cost_file, libm, lines};
use crate::input::image::{self, Firmware, ImageFile};
use crate::input::{self, Loaded};
use crate::lift::labels;
use crate::lift::ssa::Pricing;
use crate::program::Core;
use crate::timing::model::Model;
use crate::timing::{Costs, floats};
use crate::unroll::{Blocked, Globals};

/// Is told the name of each stage as it starts.
pub type Progress<'a> = &'a (dyn Fn(&str) + Sync);

pub(super) fn check(options: &Options) -> Result<()> {
    if options.init.is_some() && options.globals == Globals::Any {
        return Err(Error::input("--init has no effect while globals may hold anything")
            .help("add `--globals initial` or `--globals reachable`"));
    }
    Ok(())
}

/// The front end alone.
pub fn load(options: &Options, stop: &Stop) -> Result<Loaded> {
    check(options)?;
    let _stage = info_span!("load").entered();
    let loaded = limits::on_deep_stack(|| match image::is_named(&options.inputs) {
        true => Ok(lift(&Firmware::open(&options.for_input())?, options, &BTreeMap::new())?.0),
        false => input::load(&options.for_input(), stop),
    });
    loaded.map_err(|error| error.with_warnings(options.warnings.clone()))
}

/// Runs every stage before the search.
pub fn prepare(options: &Options, deadlines: &Deadlines, progress: Progress) -> Result<Prepared> {
    if image::is_named(&options.inputs) {
        return prepare_image(options, deadlines, progress).0;
    }
    progress("compiling");
    prepare_loaded(load(options, &deadlines.preparation)?, options, deadlines, progress)
}

/// [`prepare`] for an image. Even with a refusal, it also gives what the last lifting found.
pub fn prepare_image(
    options: &Options,
    deadlines: &Deadlines,
    progress: Progress,
) -> (Result<Prepared>, Option<ImageFile>) {
    let mut lifted = None;
    let prepared = limits::on_deep_stack(|| follow(options, deadlines, progress, &mut lifted));
    (prepared.map_err(|error| error.with_warnings(options.warnings.clone())), lifted)
}

/// Lifts and unrolls until no jump or call through a pointer is found to go anywhere new.
fn follow(
    options: &Options,
    deadlines: &Deadlines,
    progress: Progress,
    lifted: &mut Option<ImageFile>,
) -> Result<Prepared> {
    check(options)?;
    progress("reading the image");
    let firmware = Firmware::open(&options.for_input())?;
    let (options, mut targets) = (&options.respelled(&firmware), BTreeMap::new());
    loop {
        deadlines.preparation.check("following calls through pointers")?;
        progress("lifting");
        let (loaded, costs) = lift(&firmware, options, &targets)?;
        lifted.clone_from(&loaded.image);
        let blocked = match bound(loaded, costs, options, deadlines, progress) {
            Ok(prepared) => return Ok(prepared),
            Err(blocked) => blocked,
        };
        let before = targets.clone();
        for (site, found) in blocked.needs.targets {
            let known: &mut Vec<_> = targets.entry(site).or_default();
            known.extend(found);
            known.sort_unstable();
            known.dedup();
        }
        if targets == before {
            return Err(blocked.error);
        }
    }
}

fn lift(
    firmware: &Firmware,
    options: &Options,
    targets: &BTreeMap<u32, Vec<u32>>,
) -> Result<(Loaded, Costs)> {
    // GCC makes unaligned accesses unless it is told not to.
    let model = firmware.core().map(|core| Model {
        aligned_data: false,
        follows_queue: options.follows_queue(),
        ..model(core, options)
    });
    let (loaded, mut costs) =
        firmware.lift(model.as_ref().map_or(Pricing::Instructions, Pricing::Cycles), targets)?;
    if let Some(given) = given_costs(&loaded, options)? {
        costs.functions = given.functions;
        costs.mismatches.extend(given.mismatches);
    }
    Ok((loaded, costs))
}

/// The stages of [`prepare`] that follow loading C or IR.
pub fn prepare_loaded(
    mut loaded: Loaded,
    options: &Options,
    deadlines: &Deadlines,
    progress: Progress,
) -> Result<Prepared> {
    loaded.warnings.extend(lines::state_loops(&mut loaded.program));
    progress("timing");
    let costs = limits::on_deep_stack(|| time(&loaded, options, &deadlines.preparation));
    let costs = costs.map_err(|error| error.with_warnings(loaded.warnings.clone()))?;
    bound(loaded, costs, options, deadlines, progress).map_err(|blocked| blocked.error)
}

pub fn model(core: Core, options: &Options) -> Model {
    Model { given: options.instruction_costs.clone(), ..Model::of(options.chip_with(core)) }
}

/// The costs that do not depend on the code: a count of calls, or a cost file's.
fn given_costs(loaded: &Loaded, options: &Options) -> Result<Option<Costs>> {
    Ok(match (&options.count, &loaded.cost_file) {
        (Some(name), _) => {
            for (id, function) in loaded.program.functions.iter_enumerated() {
                if let Some(block) = function.blocks.position(|block| block.calls_in_assembly) {
                    return Err(Error::no_bound("--count cannot see a call in inline assembly")
                        .at(loaded.program.locate(None, id, block))
                        .help("count in the linked image instead"));
                }
            }
            Some(Costs::entries(&loaded.program, name))
        }
        (_, Some((file, text))) => {
            Some(cost_file::costs(&loaded.program, loaded.entry, file, text)?)
        }
        _ => None,
    })
}

fn time(loaded: &Loaded, options: &Options, stop: &Stop) -> Result<Costs> {
    let (_stage, program) = (info_span!("time").entered(), &loaded.program);
    match (given_costs(loaded, options)?, &loaded.machine) {
        (Some(costs), _) => Ok(costs),
        (_, Some(code)) => {
            let mut costs =
                labels::costs(program, loaded.entry, code, &model(code.core, options), stop)?;
            floats::note_operands(program, &mut costs);
            Ok(costs)
        }
        _ => Ok(Costs::instructions(program)),
    }
}

/// Unrolls and prices a program that has its costs.
fn bound(
    mut loaded: Loaded,
    costs: Costs,
    options: &Options,
    deadlines: &Deadlines,
    progress: Progress,
) -> Result<Prepared, Box<Blocked>> {
    loaded.warnings.extend(stated::apply(options, &mut loaded.program, loaded.entry));
    libm::state_loops(&mut loaded.program);
    loaded.warnings.extend(warnings::of_options(options, &loaded));
    loaded.warnings.extend(warnings::of_instruction_costs(options, &loaded, &costs));
    let (lessons, prices) = (&Default::default(), &Default::default());
    let job = Job { loaded: &loaded, costs: &costs, options, deadlines, progress, lessons, prices };
    let bounded = job.run();
    let (mut unrolled, prices) = bounded.map_err(|mut blocked: Box<Blocked>| {
        let idle = warnings::of_call_costs(options, &loaded);
        blocked.error = blocked.error.with_warnings(loaded.warnings.clone()).with_warnings(idle);
        blocked
    })?;
    unrolled.notes.assumptions.extend(loaded.assumptions.iter().cloned());
    unrolled.notes.warnings.extend(loaded.warnings.iter().cloned());
    unrolled.notes.warnings.sort();
    unrolled.notes.warnings.dedup();
    let syntactic = pricing::longest(&unrolled.graph).syntactic;
    Ok(Prepared { options: options.clone(), loaded, costs, unrolled, prices, syntactic })
}
