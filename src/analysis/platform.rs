//! What all the functions of an image have in common: the source of costs, and what an exception adds.

use super::{Options, stages};
use crate::base::error::Result;
use crate::input::image::Firmware;
use crate::timing::chip::{Chip, Reading};
use crate::timing::{Cost, Timing};

/// The machine that an image runs on, as far as the options say.
#[derive(Clone, Debug, Default)]
pub struct Platform {
    /// Where the costs come from, in a few words.
    pub timing: String,
    /// Present when cycles come from the model of a core.
    pub exceptions: Option<Exceptions>,
}

/// What an exception costs beyond its handler, in cycles.
#[derive(Clone, Copy, Debug)]
pub struct Exceptions {
    /// Entry and exit together: without the FPU's registers, and with them.
    pub overhead: [Cost; 2],
    /// What the interrupted code loses: an abandoned instruction, and lines of a cache.
    pub resumption: Cost,
    /// The longest instruction that a request may have to wait for.
    pub instruction: Cost,
}

/// Opens the image for the function that `options` name, so it fails if they are wrong.
pub fn platform(options: &Options) -> Result<Platform> {
    stages::check(options)?;
    let chip = Firmware::open(&options.for_input())?.core().map(|core| options.chip_with(core));
    let timing = match (&options.count, &options.costs, &chip) {
        (Some(name), ..) => format!("calls to {name}"),
        (_, Some(file), _) => file.display().to_string(),
        (.., Some(chip)) if chip.flash_waits == 0 => chip.describe(", 0 wait states"),
        (.., Some(chip)) => chip.describe(""),
        _ => "machine instructions".into(),
    };
    let exceptions = chip.map(|chip| {
        let overhead = |floats| chip.exception_entry(floats) + chip.exception_exit(floats);
        let uncached = Chip {
            reading: Reading { cache: None, data_cache: None, ..chip.reading },
            ..chip.clone()
        };
        Exceptions {
            overhead: [false, true].map(overhead),
            resumption: chip.refill_after_preemption(),
            instruction: uncached.refill_after_preemption(),
        }
    });
    Ok(Platform { timing, exceptions })
}

impl Options {
    /// What the costs of an image are counted in, as a plural for reports.
    pub(crate) fn unit(&self) -> &'static str {
        match (&self.count, &self.costs, self.timing) {
            (Some(_), ..) => "calls",
            (_, None, Some(Timing::Instructions)) => "instructions",
            _ => "cycles",
        }
    }

    /// Whether both count the same thing on the same machine.
    pub(crate) fn is_timed_like(&self, other: &Self) -> bool {
        let machine = |it: &Self| {
            format!("{:?}", (&it.count, &it.costs, it.timing, it.wait_states, &it.chip, it.clock))
        };
        machine(self) == machine(other)
    }
}
