//! Runs many generated programs, and reports every one that fails beside a tally.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::path::Path;

use longpole::{Error, ErrorKind};

use crate::emulator::{Calls, Result};
use crate::generate::{Globals, Kind, Program, Sources};

/// The strategy that takes one thread, and a time-out that a busy machine does not meet.
pub const SEARCH: &str = "--strategy conflict --timeout 600";

/// What came of one program that did not fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The bound is the cost of the dearest run.
    Exact,
    Above,
    /// By name, for a construct that calls for it.
    Refused,
}

impl Verdict {
    pub fn of(high: u64, dearest: u64) -> Result<Self> {
        match high.cmp(&dearest) {
            std::cmp::Ordering::Less => {
                Err(format!("TOO LOW: the bound is {high}, and a run takes {dearest}").into())
            }
            std::cmp::Ordering::Equal => Ok(Self::Exact),
            std::cmp::Ordering::Greater => Ok(Self::Above),
        }
    }

    /// `words` gives those with which a kind may be refused.
    pub fn of_refusal(
        error: Error,
        program: &Program,
        words: impl Fn(&Kind) -> &'static [&'static str],
    ) -> Result<Self> {
        let text = error.to_string();
        let named = program.kinds.iter().flat_map(|kind| words(kind)).any(|it| text.contains(it));
        match error.kind() == ErrorKind::NoBound && named && text.contains("help: ") {
            true => Ok(Self::Refused),
            false => Err(format!("refused without need: {text}").into()),
        }
    }
}

/// The option for the state that `program` starts from.
pub fn globals(program: &Program) -> &'static str {
    match program.globals {
        Globals::Any => "--globals any",
        Globals::Initial => "--globals initial",
    }
}

/// The options that give each hidden function of `program` the most cycles that it took.
pub fn call_costs(program: &Program, calls: &Calls) -> String {
    let most = |name| calls.get(name).into_iter().flatten().map(|call| call.most).max();
    let hidden = program.hidden();
    hidden.iter().map(|name| format!(" --call-cost {name}={}", most(name).unwrap_or(0))).collect()
}

/// Turns a panic of the product into a failure, so that the other seeds still run.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("panicked".into()))
}

pub struct Tally {
    name: &'static str,
    /// Each program's kinds, and its verdict unless it failed.
    programs: Vec<(Vec<&'static str>, Option<Verdict>)>,
    failed: Vec<u64>,
}

impl Tally {
    pub fn new(name: &'static str) -> Self {
        Self { name, programs: Vec::new(), failed: Vec::new() }
    }

    /// Prints a failure at once, and keeps its sources. `how` says how it was built and bounded.
    pub fn record(&mut self, program: Program, how: &str, verdict: Result<Verdict>) {
        let (seed, kinds) = (program.seed, Vec::from_iter(program.kinds.iter().map(|it| it.name)));
        if let Err(error) = &verdict {
            let root = std::env::var_os("LONGPOLE_FAILURES");
            let root = root.as_ref().map_or(Path::new(env!("CARGO_TARGET_TMPDIR")), Path::new);
            let folder = root.join(format!("{}-{seed}", self.name));
            std::fs::create_dir_all(&folder).unwrap();
            for (name, text) in Sources::of(&[program]).files() {
                std::fs::write(folder.join(name), text).unwrap();
            }
            println!("seed {seed} {kinds:?}, {how}, in {}:\n  {error}", folder.display());
            self.failed.push(seed);
        }
        self.programs.push((kinds, verdict.ok()));
        if self.programs.len().is_multiple_of(500) {
            println!("so far: {}", self.summary());
        }
    }

    pub fn count(&self, verdict: Verdict) -> usize {
        self.programs.iter().filter(|program| program.1 == Some(verdict)).count()
    }

    pub fn bounded(&self) -> usize {
        self.count(Verdict::Exact) + self.count(Verdict::Above)
    }

    fn summary(&self) -> String {
        let [exact, above, refused] =
            [Verdict::Exact, Verdict::Above, Verdict::Refused].map(|it| self.count(it));
        let (all, failed) = (self.programs.len(), self.failed.len());
        format!("{all} programs: {exact} exact, {above} above, {refused} refused, {failed} failed")
    }

    /// Prints the tally. Fails if a program did, or if more than one in `refusals` was refused.
    pub fn finish(&self, refusals: usize) {
        let mut by_kind = BTreeMap::<_, [usize; 4]>::new();
        for (kinds, verdict) in &self.programs {
            for kind in kinds {
                by_kind.entry(kind).or_default()[verdict.map_or(3, |it| it as usize)] += 1;
            }
        }
        println!("  exact   above refused  failed");
        for (kind, [exact, above, refused, failed]) in by_kind {
            println!("{exact:7} {above:7} {refused:7} {failed:7}  {kind}");
        }
        println!("{}", self.summary());
        assert!(self.failed.is_empty(), "these seeds failed: {:?}", self.failed);
        let allowed = self.programs.len().div_ceil(refusals);
        assert!(self.count(Verdict::Refused) <= allowed, "too many refusals: {}", self.summary());
    }
}
