//! What to analyse, and how.

use std::path::PathBuf;
use std::time::Duration;

use crate::base::note::Note;
use crate::input::c::Level;
use crate::input::facts::{CallTargets, LoopBound, Range};
use crate::input::image::{Firmware, ImageOptions};
use crate::search::{CutKind, Encoding, Strategy};
use crate::timing::chip::Chip;
use crate::timing::{NamedCost, Timing};
use crate::unroll::Globals;
use crate::{input, unroll};

const USUAL_TIMEOUT: Duration = Duration::from_secs(60);

/// What to analyse, and how. Start from [`Options::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// One linked ELF file; or C, LLVM IR or bitcode files, a `compile_commands.json`, or one `demo:NAME`.
    pub inputs: Vec<PathBuf>,
    /// The function to bound. By default the marked entry point, or the only one not called.
    pub function: Option<String>,
    /// By default the core that `compile_commands.json` names, or else a Cortex-M4.
    pub timing: Option<Timing>,
    /// When to stop and report the safe interval. 60 seconds by default.
    pub timeout: Option<Duration>,
    /// More arguments for clang, such as `-I` and `-D`.
    pub clang_args: Vec<String>,
    pub(crate) is_timeout_given: bool,
    pub(crate) costs: Option<PathBuf>,
    pub(crate) wait_states: Option<u64>,
    pub(crate) chip: Option<Chip>,
    pub(crate) strategy: Strategy,
    pub(crate) cuts: Option<Vec<CutKind>>,
    pub(crate) encoding: Encoding,
    pub(crate) globals: Globals,
    pub(crate) init: Option<String>,
    pub(crate) ranges: Vec<Range>,
    pub(crate) loop_bounds: Vec<LoopBound>,
    pub(crate) flow_facts: Vec<PathBuf>,
    pub(crate) call_costs: Vec<NamedCost>,
    pub(crate) call_targets: Vec<CallTargets>,
    pub(crate) pure: Vec<String>,
    pub(crate) instruction_costs: Vec<NamedCost>,
    pub(crate) libraries: Vec<PathBuf>,
    pub(crate) best_case: bool,
    pub(crate) count: Option<String>,
    pub(crate) level: Option<Level>,
    pub(crate) unroll_limit: Option<usize>,
    pub(crate) budget: Option<u64>,
    pub(crate) clock: Option<f64>,
    pub(crate) image: ImageOptions,
    /// About what the user gave and these options no longer show.
    pub(crate) warnings: Vec<Note>,
}

impl Options {
    /// The command line's defaults, for these inputs.
    pub fn new(inputs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self {
            inputs: inputs.into_iter().map(Into::into).collect(),
            function: None,
            timing: None,
            timeout: Some(USUAL_TIMEOUT),
            is_timeout_given: false,
            clang_args: Vec::new(),
            costs: None,
            wait_states: None,
            chip: None,
            strategy: Strategy::Auto,
            cuts: None,
            encoding: Encoding::Sum,
            globals: Globals::Any,
            init: None,
            ranges: Vec::new(),
            loop_bounds: Vec::new(),
            flow_facts: Vec::new(),
            call_costs: Vec::new(),
            call_targets: Vec::new(),
            pure: Vec::new(),
            instruction_costs: Vec::new(),
            libraries: Vec::new(),
            best_case: false,
            count: None,
            level: None,
            unroll_limit: None,
            budget: None,
            clock: None,
            image: ImageOptions::default(),
            warnings: Vec::new(),
        }
    }

    /// What the front end needs.
    pub(crate) fn for_input(&self) -> input::Request<'_> {
        input::Request {
            inputs: &self.inputs,
            function: self.function.as_deref(),
            init: self.init.as_deref(),
            from_reset: self.globals != Globals::Any,
            count: self.count.as_deref(),
            timing: self.timing,
            costs: self.costs.as_ref(),
            level: self.level,
            clang_args: &self.clang_args,
            libraries: &self.libraries,
            flow_facts: &self.flow_facts,
            loop_bounds: &self.loop_bounds,
            ranges: &self.ranges,
            call_targets: &self.call_targets,
            call_costs: &self.call_costs,
            pure: &self.pure,
            image: &self.image,
        }
    }

    /// These options with each function and variable under the name that it has in the program.
    /// The image has taken over the targets of calls, and has warned of each cost that is left out.
    pub(crate) fn respelled(&self, firmware: &Firmware) -> Self {
        let mut this = Self { call_targets: Vec::new(), ..self.clone() };
        this.call_costs.retain(|given| firmware.function_name(&given.name).is_some());
        let costed = this.call_costs.iter_mut().map(|given| &mut given.name);
        for name in costed.chain(&mut this.count).chain(&mut this.pure) {
            *name = firmware.function_name(name).unwrap_or(name).to_owned();
        }
        let pointees = this.image.points_to.iter_mut().map(|given| &mut given.symbol);
        for name in pointees.chain(&mut this.image.unchanged) {
            *name = firmware.variable_name(name).unwrap_or(name).to_owned();
        }
        for range in &mut this.ranges {
            range.name = firmware.range_name(range);
        }
        this
    }

    /// What the unrolling needs.
    pub(crate) fn for_unroll<'a>(&'a self, loaded: &'a input::Loaded) -> unroll::Settings<'a> {
        unroll::Settings {
            work_limit: None,
            spare_work: None,
            globals: self.globals,
            ranges: &self.ranges,
            call_targets: &loaded.call_targets,
            call_costs: &self.call_costs,
            count: self.count.as_deref(),
            unroll_limit: self.unroll_limit,
            best_case: self.best_case,
            need_not_return: self.image.masked.is_some(),
            set_aside: &[],
            far_exceeded: &[],
            decided: None,
            hurry: None,
            lessons: None,
        }
    }

    /// Whether nobody has asked for a time-out.
    pub(crate) fn has_usual_timeout(&self) -> bool {
        !self.is_timeout_given && self.timeout == Some(USUAL_TIMEOUT)
    }

    /// The kinds of cut made before the search starts.
    pub(crate) fn cut_kinds(&self) -> Vec<CutKind> {
        self.cuts.clone().unwrap_or_else(|| CutKind::PAPER.to_vec())
    }
}
