//! How much effort the unrolling spends, and where. None of these figures bears on safety: past
//! each, a bound gets looser or a program is refused. All count work and not time, so a result is
//! the same on every machine, unless its report says that time was short.

use crate::loops::execute::{Execution, Paths};
use crate::timing::{Cost, Span};

/// The size, in blocks, up to which a loop is unrolled unless the user says otherwise.
const UNROLL_LIMIT: usize = 2000;
/// How many terms or memory layers cost about as much as one block.
pub const TERMS_PER_BLOCK: usize = 48;
/// After the work of this many loops of the full size, later loops get only a share of it, so that
/// a program with hundreds of loops still ends.
const FULL_SIZE_LOOPS: usize = 15;
const LATE_SHARE: usize = 50;
/// A callee is summarised only in a program this many times the allowance. In a smaller one,
/// inlining it is affordable and tighter.
pub const LARGE_PROGRAM: usize = 20;
/// So is a callee of at most this size, once its copies have taken the prover this many steps. A
/// division in software is such a one: its loop is proved anew in each copy, to the same count.
pub const SMALL_ROUTINE: usize = 500;
pub const ROUTINE_STEPS: u64 = 2_000_000;
/// The work, in blocks, of proving such a callee's counts for abstract execution.
pub const PROOF_WORK: usize = 60_000;

/// In blocks: the work that the unrolling may take once there is a bound.
const SPARE_WORK: usize = 50_000;
/// The same for a run of so many blocks that its graph is mostly summaries, which seldom cost less.
const LONG_RUN_WORK: usize = 33_000;
const LONG_RUN: u64 = 100_000;
/// The same where that bound was still falling, so that there may be much to gain.
const PROMISING_WORK: usize = 400_000;
/// The same for a run of so few blocks that all of it may be searched, which is exact.
const SHORT_RUN_WORK: usize = 100_000;
const SHORT_RUN: u64 = 300;
/// The same where there is little to gain, but a graph shows more. No loop is executed.
pub const IDLE_WORK: usize = 15_000;
/// Such work, and a proof of counts, may make this many terms. Each takes about 250 bytes.
pub const SPARE_TERMS: usize = 750_000;

/// How far a loop is unrolled when there is no other way: in blocks, and in iterations that
/// depend on inputs.
pub const LAST_RESORT_SIZE: usize = 100_000;
pub const LAST_RESORT_ITERATIONS: u64 = 512;
/// Past this many terms, as in a walk down a linked list, the prover would not see the loop end.
pub const LAST_RESORT_TERMS: usize = 200_000;
/// Such a loop's back edge is put to the prover in each of its first few iterations, and then at
/// powers of two.
pub const EARLY_ITERATIONS: u64 = 4;
/// Unrolling a loop this short decides its tests anyway, so its count needs no proof.
pub const SHORT_LOOP: u64 = 16;
/// A loop of so few blocks is tried for a few iterations before its counter's bound is used.
pub const SMALL_LOOP: usize = 8;
/// After this many trial runs of a loop's body, single cells are no longer told apart.
pub const PRECISE_RUNS: usize = 5;

/// A loop without a count is unrolled this far, whatever the allowance, before it is executed.
pub const SMALL_UNROLLING: usize = 400;
/// The steps of abstract execution, each about one operation: for one loop, for all loops, for a
/// function that could not be unrolled, and for a run from reset that has a single path.
pub const LOOP_STEPS: u64 = 20_000_000;
pub const ALL_LOOP_STEPS: u64 = 300_000_000;
pub const FUNCTION_STEPS: u64 = 5_000_000;
pub const SINGLE_PATH_STEPS: u64 = 4_000_000_000;
/// Such a run gets this many before the early bound is made.
pub const BRIEF_STEPS: u64 = 20_000_000;
/// The tries for an early bound. The last is for a triangle that is too large for the others: it
/// runs the outer loops pass by pass, and takes the inner one at once.
pub const EARLY_EFFORTS: [Effort; 4] = [
    Effort::even(Paths::Joined, 2_000, 10_000_000),
    Effort::even(Paths::Joined, 200_000, 20_000_000),
    Effort::even(Paths::Joined, 20_000_000, 25_000_000),
    Effort { inner_patience: 200, ..Effort::even(Paths::Joined, 10_000_000, 10_000_000) },
];
/// A try is left out unless it has this many times the steps that the one before it took, or
/// this many for each block of the dearest path.
pub const GROWTH: u64 = 8;
pub const STEPS_PER_RUN_BLOCK: u64 = 16;
/// Once two tries agree, none follows whose steps fall short of that by this factor.
pub const OUT_OF_REACH: u64 = 100;
/// The patience of an execution inside the unrolling.
pub const LOOP_PATIENCE: u64 = 10_000_000;
/// How many of those steps take about as long as unrolling one block.
pub const STEPS_PER_BLOCK: u64 = 500;
/// The same for a loop without a count, whose refusal waits for them.
pub const COUNTLESS_STEPS: u64 = 20_000_000;
/// A loop that is known to run more often than this is only summarised, in a time that does not
/// grow with its count.
pub const EXECUTED_RUNS: u64 = 20_000;
/// Past this many runs, a nest whose loops share their rounds is executed with so little patience.
pub const TANGLED_RUNS: u64 = 200;
pub const TANGLED_PATIENCE: u64 = 2_000;
/// A summary keeps the loop's relation to the inputs, and its body is searched. So an execution
/// takes its place only if it costs at most this many hundredths of it.
pub const TIGHTER_PERCENT: u128 = 95;

/// How much one recursion may take before it is called unbounded: blocks, the solver's queries,
/// and all work.
pub const RECURSION_SIZE: usize = 60_000;
pub const RECURSION_QUERIES: usize = 400;
pub const RECURSION_WORK: usize = 120_000;
/// With a flow restriction to fall back on, it gets only this share of that.
pub const RESTRICTED_SHARE: usize = 20;
/// Down a single line of calls, going too far does little harm, so past this depth the prover is
/// asked only at powers of two.
pub const CHECKED_DEPTH: usize = 32;
/// A tree of calls this deep is too large to finish.
pub const TREE_DEPTH: usize = 64;

/// How many places where one annotation bites are put to the solver, and after how many that it
/// cannot rule out the rest are left.
pub const CHECKED_CUTS: usize = 12;
pub const OPEN_CUTS: usize = 3;
/// A marker's runs are counted through calls this deep, in a function of this many blocks.
pub const COUNTED_DEPTH: usize = 16;
pub const COUNTED_SIZE: usize = 100_000;
/// How many inputs a refusal names, and how wide a range it tries on each before suggesting one.
pub const NAMED_INPUTS: usize = 3;
pub const TRIED_RANGE: u128 = 15;
/// The most places that one jump or call through a register may go to.
pub const MOST_TARGETS: usize = 1024;
/// How far back a refusal is looked for before it is proved again.
pub const RECENT_RECORDS: usize = 2000;

/// One try at executing a whole function.
#[derive(Clone, Copy)]
pub struct Effort {
    pub paths: Paths,
    pub patience: u64,
    pub inner_patience: u64,
    pub most_steps: u64,
}

impl Effort {
    /// With the same patience for every loop.
    pub const fn even(paths: Paths, patience: u64, most_steps: u64) -> Self {
        Self { paths, patience, inner_patience: patience, most_steps }
    }
}

/// Whether the cheapest run is so near the dearest that no effort could gain more than a trifle.
pub fn is_nearly_exact(cost: Span) -> bool {
    cost.most - cost.least <= cost.most / 1000
}

/// Whether two bounds are within a twentieth of each other.
pub fn is_nearly_settled(before: Cost, after: Cost) -> bool {
    before.abs_diff(after) <= before / 20
}

/// What the unrolling may take after an early bound with these ends.
pub fn spare_work<'a>(early: impl Iterator<Item = &'a Execution>) -> usize {
    let early: Vec<_> = early.collect();
    let cost = early.iter().map(|it| it.cost).reduce(Span::hull).unwrap_or_default();
    match early.iter().max_by_key(|it| it.cost.most) {
        _ if is_nearly_exact(cost) => IDLE_WORK,
        Some(dearest) if dearest.is_coarse => PROMISING_WORK,
        Some(dearest) if dearest.is_related => SPARE_WORK,
        Some(dearest) if dearest.is_ordered && dearest.blocks > SHORT_RUN / 3 => IDLE_WORK,
        Some(dearest) if !dearest.is_ordered && dearest.blocks <= SHORT_RUN => SHORT_RUN_WORK,
        Some(dearest) if dearest.blocks > LONG_RUN && cost.least > cost.most / 2 => IDLE_WORK,
        Some(dearest) if dearest.blocks > LONG_RUN => LONG_RUN_WORK,
        _ => SPARE_WORK,
    }
}

/// How large a loop or a call may become, which shrinks once much work has been done.
#[derive(Debug)]
pub struct Allowance {
    limit: usize,
    /// Those of abandoned attempts too.
    pub blocks_run: usize,
    /// Whether time is short, which counts as much work done.
    pub is_hurried: bool,
}

impl Allowance {
    pub fn new(limit: Option<usize>) -> Self {
        Self { limit: limit.unwrap_or(UNROLL_LIMIT), blocks_run: 0, is_hurried: false }
    }

    /// An execution's patience, which goes with the user's limit on unrolling.
    pub fn scaled(&self, patience: u64) -> u64 {
        match patience {
            u64::MAX => patience,
            _ => (patience / UNROLL_LIMIT as u64).saturating_mul(self.limit as u64),
        }
    }

    /// All work so far, for a graph that now has this size.
    pub fn work(&self, size: usize) -> usize {
        size + self.blocks_run
    }

    pub fn blocks(&self, size: usize) -> usize {
        let late = self.work(size) > self.limit.saturating_mul(FULL_SIZE_LOOPS);
        if late || self.is_hurried { self.limit / LATE_SHARE } else { self.limit }
    }

    /// Whether loads should look back only a short way.
    pub fn wants_shallow_reads(&self, size: usize) -> bool {
        self.is_hurried || self.work(size) > FULL_SIZE_LOOPS * UNROLL_LIMIT
    }
}
