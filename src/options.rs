//! What to analyse, and how.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::limits;
use crate::note::Place;

/// The source of block costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
#[non_exhaustive]
pub enum Timing {
    /// Cycles on a Cortex-M4 with its FPU
    CortexM4,
    /// Cycles on a Cortex-M3
    CortexM3,
    /// The number of LLVM instructions
    Instructions,
}

/// How the search narrows the interval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Strategy {
    /// The fastest that we have, on two cores
    #[default]
    Auto,
    /// Binary search with cuts, as in the paper
    Bisect,
    /// Conflict learning alone, on one core
    Conflict,
}

/// How costs enter the formula.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Encoding {
    /// A sum over the edges taken
    #[default]
    Sum,
    /// A time counter at each block
    Counter,
}

/// The kinds of cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CutKind {
    Dominator,
    Whole,
    Group,
    Refined,
    Slice,
    /// Learned by the search, never chosen.
    Conflict,
}

impl CutKind {
    pub const CHOOSABLE: [Self; 5] =
        [Self::Dominator, Self::Whole, Self::Group, Self::Refined, Self::Slice];
    pub const PAPER: [Self; 2] = [Self::Dominator, Self::Whole];

    pub fn name(self) -> &'static str {
        match self {
            Self::Dominator => "dominator",
            Self::Whole => "whole",
            Self::Group => "group",
            Self::Refined => "refined",
            Self::Slice => "slice",
            Self::Conflict => "conflict",
        }
    }
}

/// The state of globals on entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Globals {
    /// Any value
    #[default]
    Any,
    /// The initialisers
    Initial,
    /// Whatever calling the function again and again can reach from the initialisers
    Reachable,
}

/// The name of a choice on the command line.
pub fn name_of(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// What to analyse, and how. Start from [`Options::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// C, LLVM IR or bitcode files, a `compile_commands.json`, or one `demo:NAME`.
    pub inputs: Vec<PathBuf>,
    /// The function to bound. By default the marked entry point, or the only one not called.
    pub function: Option<String>,
    /// By default the core that `compile_commands.json` names, or else a Cortex-M4.
    pub timing: Option<Timing>,
    /// When to stop and report the safe interval. 60 seconds by default.
    pub timeout: Option<Duration>,
    /// More arguments for clang, such as `-I` and `-D`.
    pub clang_args: Vec<String>,
    pub(crate) costs: Option<PathBuf>,
    pub(crate) wait_states: u64,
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
    pub(crate) instruction_costs: Vec<NamedCost>,
    pub(crate) libraries: Vec<PathBuf>,
    pub(crate) best_case: bool,
    pub(crate) count: Option<String>,
    pub(crate) level: Option<Level>,
    pub(crate) unroll_limit: Option<usize>,
    pub(crate) budget: Option<u64>,
    pub(crate) clock: Option<f64>,
}

impl Options {
    /// The command line's defaults, for these inputs.
    pub fn new(inputs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self {
            inputs: inputs.into_iter().map(Into::into).collect(),
            function: None,
            timing: None,
            timeout: Some(Duration::from_secs(60)),
            clang_args: Vec::new(),
            costs: None,
            wait_states: 0,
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
            instruction_costs: Vec::new(),
            libraries: Vec::new(),
            best_case: false,
            count: None,
            level: None,
            unroll_limit: None,
            budget: None,
            clock: None,
        }
    }

    /// The kinds of cut made before the search starts.
    pub(crate) fn cut_kinds(&self) -> Vec<CutKind> {
        self.cuts.clone().unwrap_or_else(|| CutKind::PAPER.to_vec())
    }
}

/// An optimisation level for C.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Level {
    #[value(name = "0")]
    O0,
    #[value(name = "1", alias = "g")]
    O1,
    #[default]
    #[value(name = "2")]
    O2,
    #[value(name = "3")]
    O3,
    #[value(name = "s")]
    Os,
    #[value(name = "z")]
    Oz,
}

/// A whole number as people write it: decimal or hexadecimal, with `_` between digits.
pub fn parse_integer(text: &str) -> Result<i128, String> {
    let digits = text.trim().replace('_', "");
    let (sign, digits) = digits.strip_prefix('-').map_or((1, &*digits), |rest| (-1, rest));
    let value = match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    value
        .map(|value| sign * i128::from(value))
        .map_err(|_| format!("`{text}` is not a whole number"))
}

/// A cost or a count.
pub fn parse_amount(text: &str) -> Result<u64, String> {
    let amount = u64::try_from(parse_integer(text)?).ok().filter(|&n| n <= limits::GIVEN_COST);
    amount.ok_or_else(|| format!("`{}` is not between 0 and {}", text.trim(), limits::GIVEN_COST))
}

fn split_assignment<'a>(text: &'a str, form: &str) -> Result<(&'a str, &'a str), String> {
    let parts = text.rsplit_once('=').map(|(name, value)| (name.trim(), value.trim()));
    parts.filter(|(name, _)| !name.is_empty()).ok_or_else(|| format!("expected {form}"))
}

fn parse_place(text: &str, form: &str) -> Result<Place, String> {
    let (file, line) = text.rsplit_once(':').ok_or_else(|| format!("expected {form}"))?;
    match line.trim().parse() {
        Ok(line @ 1..) if !file.is_empty() => Ok(Place { file: file.into(), line }),
        _ => Err(format!("expected {form}, with a line number from 1")),
    }
}

/// `NAME=N`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedCost {
    pub name: String,
    pub cost: u64,
}

impl NamedCost {
    /// The cost given last for `name`.
    pub fn find(costs: &[Self], name: &str) -> Option<u64> {
        costs.iter().rfind(|given| given.name == name).map(|given| given.cost)
    }
}

impl FromStr for NamedCost {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let (name, cost) = split_assignment(text, "NAME=N")?;
        Ok(Self { name: name.into(), cost: parse_amount(cost)? })
    }
}

/// `FILE:LINE=N`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LoopBound {
    pub place: Place,
    pub bound: u64,
}

impl FromStr for LoopBound {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let form = "FILE:LINE=N, such as filter.c:12=16";
        let (place, bound) = split_assignment(text, form)?;
        Ok(Self { place: parse_place(place, form)?, bound: parse_amount(bound)? })
    }
}

/// `FILE:LINE=NAME,NAME`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallTargets {
    pub place: Place,
    pub names: Vec<String>,
}

impl FromStr for CallTargets {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let form = "FILE:LINE=NAME,NAME, such as tasks.c:30=read,write";
        let (place, names) = split_assignment(text, form)?;
        let names = names.split(',').map(|name| name.trim().to_owned()).collect();
        Ok(Self { place: parse_place(place, form)?, names })
    }
}

/// One end of a range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Integer(i128),
    Float(f64),
}

impl Number {
    pub fn as_f64(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Float(value) => value,
        }
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Integer(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value:?}"),
        }
    }
}

/// `NAME=LO..HI`, both ends included.
#[derive(Clone, Debug, PartialEq)]
pub struct Range {
    pub name: String,
    pub low: Number,
    pub high: Number,
}

impl Range {
    /// The variable, and the path to a member such as `.gain[2]` or `->mode`.
    pub fn subject(&self) -> (&str, &str) {
        self.name.split_at(self.name.find(['.', '[', '-']).unwrap_or(self.name.len()))
    }
}

impl FromStr for Range {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let form = "NAME=LO..HI, such as speed=0..250";
        let text = text.replace("..=", "..");
        let (name, ends) = split_assignment(&text, form)?;
        let (low, high) = ends.split_once("..").ok_or_else(|| format!("expected {form}"))?;
        let number = |end: &str| {
            let float = || end.trim().parse().ok().filter(|value: &f64| value.is_finite());
            let number =
                parse_integer(end).ok().map(Number::Integer).or(float().map(Number::Float));
            number.ok_or_else(|| format!("`{end}` is not a number; expected {form}"))
        };
        let (low, high) = (number(low)?, number(high)?);
        let empty = match (low, high) {
            (Number::Integer(low), Number::Integer(high)) => low > high,
            _ => low.as_f64() > high.as_f64(),
        };
        if empty {
            return Err(format!("{low}..{high} is empty; put the lower end first"));
        }
        Ok(Self { name: name.into(), low, high })
    }
}
