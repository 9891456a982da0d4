//! The options that the command line and the project file share.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::chip_options;
use crate::analysis::Options;
use crate::base::error::{Error, Result};
use crate::base::note::{Note, Place};
use crate::base::number::parse_amount;
use crate::base::{limits, path};
use crate::input::c::Level;
use crate::input::facts::{CallTargets, LoopBound, Range};
use crate::input::image::{Placed, PointsTo, SourceMap, Spot};
use crate::search::{CutKind, Encoding, Strategy};
use crate::timing::{NamedCost, Timing};
use crate::unroll::Globals;

#[derive(Args, Clone, Debug, Default)]
pub struct Settings {
    /// The function to bound [default: the marked entry point, or the only one that nothing calls]
    #[arg(long, value_name = "NAME", help_heading = "Program")]
    pub function: Option<String>,
    /// Optimisation level for C [default: 2]
    #[arg(short = 'O', long = "opt-level", value_name = "LEVEL", help_heading = "Program")]
    level: Option<Level>,
    /// State of globals on entry [default: any]
    #[arg(long, value_name = "STATE", help_heading = "Program")]
    globals: Option<Globals>,
    /// With initial or reachable globals: a function that runs once first, not counted
    #[arg(long, value_name = "NAME", help_heading = "Program")]
    init: Option<String>,
    /// On an image: bound the way from this place, FILE:LINE or SYMBOL+0xOFFSET
    #[arg(long, value_name = "PLACE", help_heading = "Program")]
    pub from: Option<Spot>,
    /// ... to the next arrival at this one. The same place twice is one pass of a loop
    #[arg(long, value_name = "PLACE", help_heading = "Program")]
    pub to: Option<Spot>,

    /// Source of costs [default: cortex-m4]
    #[arg(long, help_heading = "Costs")]
    timing: Option<Timing>,
    /// Costs from another tool, in place of --timing
    #[arg(long, value_name = "FILE", help_heading = "Costs")]
    pub costs: Option<PathBuf>,
    /// A core with its memories: one that `longpole chips` lists, or a file
    #[arg(long, value_name = "NAME|FILE", help_heading = "Costs")]
    pub chip: Option<String>,
    /// Whether the chip's cache, prefetch and line buffers are all on [default: off]
    #[arg(long, value_name = "on|off", value_parser = chip_options::parse_switch, action = clap::ArgAction::Set, help_heading = "Costs")]
    flash_cache: Option<bool>,
    /// Flash wait states [default: the chip's, or 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..=1000), help_heading = "Costs")]
    wait_states: Option<u64>,
    /// The cost of a function that has no body
    #[arg(long, value_name = "NAME=N", help_heading = "Costs")]
    call_cost: Vec<NamedCost>,
    /// The cost of an instruction that has no stated maximum, such as dsb
    #[arg(long, value_name = "MNEMONIC=N", help_heading = "Costs")]
    instruction_cost: Vec<NamedCost>,
    /// An archive or object to take library routines from, before libgcc and newlib
    #[arg(long, value_name = "FILE", help_heading = "Costs")]
    pub library: Vec<PathBuf>,
    /// Bound the number of calls to this function, rather than time
    #[arg(long, value_name = "NAME", help_heading = "Costs")]
    count: Option<String>,

    /// An inclusive range for an argument, a global, or the result of a call
    #[arg(long, value_name = "NAME=LO..HI", help_heading = "Assumptions")]
    range: Vec<Range>,
    /// This loop's body runs at most N times each time it is entered. On an image also SYMBOL+0xOFFSET=N
    #[arg(long, value_name = "FILE:LINE=N", help_heading = "Assumptions")]
    loop_bound: Vec<Placed<LoopBound, u64>>,
    /// Loop bounds from an OTAWA .ffx file
    #[arg(long, value_name = "FILE", help_heading = "Assumptions")]
    pub flow_facts: Vec<PathBuf>,
    /// The call through a pointer on this line reaches only these functions. On an image also SYMBOL+0xOFFSET=NAMES
    #[arg(long, value_name = "FILE:LINE=NAMES", help_heading = "Assumptions")]
    call_targets: Vec<Placed<CallTargets, Vec<String>>>,
    /// This function without a body writes no memory; `*` matches any text
    #[arg(long, value_name = "NAME", help_heading = "Assumptions")]
    pure: Vec<String>,

    /// This pointer argument holds that global's address
    #[arg(long, value_name = "NAME=SYMBOL", help_heading = "Images")]
    points_to: Vec<PointsTo>,
    /// This global still holds its initialiser on entry
    #[arg(long, value_name = "NAME", help_heading = "Images")]
    unchanged: Vec<String>,
    /// The globals that are volatile, or none [default: as the debug information says]
    #[arg(long, value_name = "LIST", value_parser = parse_names, help_heading = "Images")]
    volatile: Vec<NameList>,
    /// The sources that were compiled under FROM are now under TO
    #[arg(long, value_name = "FROM=TO", help_heading = "Images")]
    pub source_map: Vec<SourceMap>,

    /// How to search [default: auto]
    #[arg(long, help_heading = "Search")]
    strategy: Option<Strategy>,
    /// none, or any of dominator,whole,group,refined,slice [default for bisect: dominator,whole]
    #[arg(long, value_name = "LIST", value_parser = parse_cuts, help_heading = "Search")]
    cuts: Option<CutList>,
    /// How costs enter the formula [default: sum]
    #[arg(long, help_heading = "Search")]
    encoding: Option<Encoding>,
    /// Stop then, and report the safe interval; 0 for no limit [default: 60; 10 for each function of a survey; none in the explorer]
    #[arg(long, value_name = "SECONDS", value_parser = parse_timeout, help_heading = "Search")]
    timeout: Option<Duration>,
    /// Summarise a loop or call that would unroll to more blocks than this [default: 2000]
    #[arg(long, value_name = "BLOCKS", help_heading = "Search")]
    unroll_limit: Option<usize>,

    /// Also bound the best case, and the jitter
    #[arg(long, help_heading = "Result")]
    best_case: bool,
    /// Exit with 1 unless the bound is within this: cycles, or with --clock a time such as 50us
    #[arg(long, value_name = "N", value_parser = parse_budget, help_heading = "Result")]
    budget: Option<Budget>,
    /// The core's clock frequency, such as 168MHz
    #[arg(long, value_name = "FREQUENCY", value_parser = parse_clock, help_heading = "Result")]
    clock: Option<f64>,
    /// An earlier --json report, to show what changed and in which lines
    #[arg(long, value_name = "FILE", help_heading = "Result")]
    pub baseline: Option<PathBuf>,
}

impl Settings {
    /// The lines that facts are stated about.
    pub fn places(&mut self) -> impl Iterator<Item = &mut Place> {
        let bounds =
            self.loop_bound.iter_mut().filter_map(Placed::line_mut).map(|it| &mut it.place);
        let targets = self.call_targets.iter_mut().filter_map(Placed::line_mut);
        let ends = self.from.iter_mut().chain(&mut self.to);
        let ends =
            ends.filter_map(|it| if let Spot::Line(place) = it { Some(place) } else { None });
        bounds.chain(targets.map(|it| &mut it.place)).chain(ends)
    }
}

#[derive(Clone, Debug)]
struct CutList(Vec<CutKind>);

#[derive(Clone, Debug)]
struct NameList(Vec<String>);

#[derive(Clone, Copy, Debug)]
pub enum Budget {
    Amount(u64),
    Seconds(f64),
}

impl Budget {
    /// `None` for a time without a clock.
    pub fn in_cycles(self, clock: Option<f64>) -> Option<u64> {
        match self {
            Self::Amount(amount) => Some(amount),
            // Rounded down, but not for the last bit of a decimal fraction.
            Self::Seconds(seconds) => {
                Some(((seconds * clock? * (1.0 + 1e-14)) as u64).min(limits::BOUND))
            }
        }
    }
}

fn parse_cuts(text: &str) -> Result<CutList, String> {
    let kind = |word: &str| {
        let known = CutKind::CHOOSABLE.into_iter().find(|kind| kind.name() == word.trim());
        known.ok_or_else(|| format!("`{word}` is not a kind of cut; give `none` alone, or any of dominator,whole,group,refined,slice"))
    };
    text.split(',').filter(|_| text != "none").map(kind).collect::<Result<_, _>>().map(CutList)
}

fn parse_names(text: &str) -> Result<NameList, String> {
    let names = text.split(',').filter(|_| text != "none").map(|name| name.trim().to_owned());
    let names = Some(NameList(names.collect())).filter(|it| !it.0.iter().any(String::is_empty));
    names.ok_or_else(|| "expected the names of globals with commas between them, or `none`".into())
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or_else(|| "expected a number of seconds, or 0 for no limit".into())
}

/// A positive number with one of `units` after it.
fn with_unit(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let text = text.trim().to_lowercase().replace('_', "");
    let value = units.iter().find_map(|(unit, scale)| {
        Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * scale)
    });
    value.filter(|value| value.is_finite() && *value > 0.0)
}

pub fn parse_budget(text: &str) -> Result<Budget, String> {
    let time = with_unit(
        text,
        &[
            ("ns", 1e-9),
            ("us", 1e-6),
            ("\u{b5}s", 1e-6),
            ("\u{3bc}s", 1e-6),
            ("ms", 1e-3),
            ("s", 1.0),
        ],
    );
    let amount = parse_amount(text.trim().trim_end_matches("cycles")).map(Budget::Amount);
    time.map(Budget::Seconds)
        .or(amount.ok())
        .ok_or_else(|| "expected a whole number of cycles, or a time such as 50us".into())
}

pub fn parse_clock(text: &str) -> Result<f64, String> {
    with_unit(text, &[("ghz", 1e9), ("mhz", 1e6), ("khz", 1e3), ("hz", 1.0), ("", 1.0)])
        .ok_or_else(|| "expected a frequency such as 168MHz".into())
}

/// Of several costs that one layer gives a name, the largest is the safe one.
fn dearest(option: &str, mut costs: Vec<NamedCost>, warnings: &mut Vec<Note>) -> Vec<NamedCost> {
    costs.sort_by(|a, b| a.name.cmp(&b.name).then(b.cost.cmp(&a.cost)));
    costs.dedup_by(|less, more| {
        if less.name == more.name && less.cost < more.cost {
            let (name, less, more) = (&less.name, less.cost, more.cost);
            let message = format!("{option} {name}={less} is not used: {more} is also given");
            warnings.push(Note::new("unused-option", message));
        }
        less.name == more.name
    });
    costs
}

fn is_same(a: &Place, b: &Place) -> bool {
    a.line == b.line && path::real(a.file.as_ref()) == path::real(b.file.as_ref())
}

/// Applies layers of settings in order: a later one replaces single values and what is said of the
/// same name or place, and otherwise adds to lists.
pub fn apply(layers: &[&Settings], options: &mut Options) -> Result<()> {
    fn set<T>(option: &mut T, value: Option<T>) {
        value.into_iter().for_each(|value| *option = value);
    }
    for &layer in layers {
        let layer = layer.clone();
        set(&mut options.function, layer.function.map(Some));
        set(&mut options.level, layer.level.map(Some));
        set(&mut options.globals, layer.globals);
        set(&mut options.init, layer.init.map(Some));
        if let Some(costs) = options.costs.take_if(|_| layer.timing.is_some()) {
            let message = format!("--costs {} is not used: --timing follows it", costs.display());
            options.warnings.push(Note::new("unused-option", message));
        }
        set(&mut options.timing, layer.timing.map(Some));
        set(&mut options.costs, layer.costs.map(Some));
        set(&mut options.wait_states, layer.wait_states.map(Some));
        set(&mut options.count, layer.count.map(Some));
        set(&mut options.strategy, layer.strategy);
        set(&mut options.cuts, layer.cuts.map(|list| Some(list.0)));
        set(&mut options.encoding, layer.encoding);
        set(
            &mut options.timeout,
            layer.timeout.map(|timeout| Some(timeout).filter(|timeout| !timeout.is_zero())),
        );
        options.is_timeout_given |= layer.timeout.is_some();
        set(&mut options.unroll_limit, layer.unroll_limit.map(Some));
        set(&mut options.clock, layer.clock.map(Some));
        options.best_case |= layer.best_case;
        options.call_costs.extend(dearest("--call-cost", layer.call_cost, &mut options.warnings));
        let lower = |given: NamedCost| NamedCost { name: given.name.to_lowercase(), ..given };
        let costs = layer.instruction_cost.into_iter().map(lower).collect();
        let costs = dearest("--instruction-cost", costs, &mut options.warnings);
        options.instruction_costs.retain(|old| costs.iter().all(|new| new.name != old.name));
        options.instruction_costs.extend(costs);
        options.libraries.extend(layer.library);
        options.ranges.retain(|old| layer.range.iter().all(|new| new.name != old.name));
        options.ranges.extend(layer.range);
        let image = &mut options.image;
        let bounds = Placed::sort(layer.loop_bound, &mut image.loop_bounds);
        options.loop_bounds.retain(|old| bounds.iter().all(|new| !is_same(&new.place, &old.place)));
        options.loop_bounds.extend(bounds);
        options.flow_facts.extend(layer.flow_facts);
        let targets = Placed::sort(layer.call_targets, &mut image.call_targets);
        options
            .call_targets
            .retain(|old| targets.iter().all(|new| !is_same(&new.place, &old.place)));
        options.call_targets.extend(targets);
        image.points_to.retain(|old| layer.points_to.iter().all(|new| new.name != old.name));
        image.points_to.extend(layer.points_to);
        set(&mut image.from, layer.from.map(Some));
        set(&mut image.to, layer.to.map(Some));
        image.unchanged.extend(layer.unchanged);
        image.source_map.extend(layer.source_map);
        for list in layer.volatile {
            image.volatile.get_or_insert_default().extend(list.0);
        }
        options.pure.extend(layer.pure);
    }
    let chip = layers.iter().rev().find_map(|layer| layer.chip.as_deref());
    chip_options::apply(chip, layers.iter().rev().find_map(|layer| layer.flash_cache), options)?;
    let in_cycles = options.count.is_none()
        && (options.costs.is_some() || options.timing != Some(Timing::Instructions));
    options.budget = match (layers.iter().rev().find_map(|layer| layer.budget), options.clock) {
        (None, _) => None,
        (Some(Budget::Amount(amount)), _) => Some(amount),
        (Some(time), clock @ Some(_)) if in_cycles => time.in_cycles(clock),
        (Some(Budget::Seconds(_)), Some(_)) => {
            return Err(Error::input("a budget in time needs a bound in cycles")
                .help("give the budget as a whole number"));
        }
        (Some(Budget::Seconds(_)), None) => {
            return Err(Error::input("a budget in time needs the clock frequency")
                .help("add `--clock 168MHz`, or `clock = \"168 MHz\"` in longpole.toml"));
        }
    };
    Ok(())
}
