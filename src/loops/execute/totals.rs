//! Totals: limits on how often something runs, over more than one entry of its loop.
//!
//! They are the side rows of IPET, and are solved by Lagrangian relaxation. A path pays a toll for
//! each event that a total counts, and is credited with those that it allows. A run that keeps to
//! the total loses nothing by that, so the dearest path after tolls gives a bound at any price.
//! Only how tight that is depends on the search for the prices.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::frame::Frame;
use super::outside::Outside;
use super::{EdgeRuns, Execution, Executor, Exit, GaveUp, Machine, Path, Paths, Ran, Seen, Task};
use crate::formula::Term;
use crate::program::{AnnotationId, BlockId, FunctionId, LoopId};
use crate::timing::{Cost, Span};

/// How many prices are tried for one total, and the steps after which no more are for any.
const TRIALS: usize = 6;
const STEPS: u64 = 40_000_000;

/// Something that a run does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    /// It starts a block.
    Block(FunctionId, BlockId),
    /// It leaves a block for another, or with `None` for its caller.
    Edge(FunctionId, BlockId, Option<BlockId>),
}

/// The claim that the weights of a run's events add up to no more than a quota.
#[derive(Clone, Debug)]
pub struct Total {
    pub annotation: AnnotationId,
    /// Negative for an event that allows more of the others.
    pub weights: FxHashMap<Event, i128>,
    pub quota: u64,
}

/// What each event costs in one execution.
#[derive(Default)]
pub struct Tolls {
    each: FxHashMap<Event, i64>,
    /// Where paths with fewer counted events always win, the most that one within the quota pays.
    limit: Option<i128>,
}

/// The dearest path of an execution with tolls.
#[derive(Clone)]
struct Trial {
    bound: i128,
    path: Execution,
    /// By how much it goes past each total.
    excesses: Vec<i128>,
}

/// The search for the prices of one task's totals.
struct Search<'a, 'm, 'p> {
    executor: &'a mut Executor<'p>,
    outside: &'a mut Outside<'m, 'p>,
    task: Task,
    inputs: &'a [Term],
    totals: &'a [Total],
    prices: Vec<i128>,
    exits: Vec<Exit>,
    seen: Seen,
    last_step: u64,
}

impl Total {
    fn excess(&self, path: &Execution) -> i128 {
        let weight = |event| self.weights.get(&event).copied().unwrap_or(0);
        path.edges.iter().fold(-i128::from(self.quota), |sum, it| {
            let both = weight(Event::Block(it.function, it.block))
                + weight(Event::Edge(it.function, it.block, it.to));
            sum.saturating_add(both.saturating_mul(it.count.into()))
        })
    }

    /// So high a price that the path with the fewest events wins, if tolls can hold that.
    fn highest_price(&self, cost: Cost) -> i128 {
        let heaviest = self.weights.values().map(|it| it.abs()).max().unwrap_or(1).max(1);
        (i128::from(cost) + 1).min(i128::from(i64::MAX) / 16 / heaviest)
    }
}

impl Trial {
    fn of(exits: &[Exit], credit: i128, totals: &[Total]) -> Option<Self> {
        let dearest = exits.iter().max_by_key(|it| it.net)?;
        let excesses = totals.iter().map(|it| it.excess(&dearest.execution)).collect();
        let bound = dearest.net.saturating_add(credit);
        Some(Self { bound, path: dearest.execution.clone(), excesses })
    }
}

impl<'p> Executor<'p> {
    /// Lowers the costs of a task's exits by the totals that its dearest path goes past.
    pub(super) fn apply_totals(
        &mut self,
        outside: &mut Outside<'_, 'p>,
        task: Task,
        inputs: &[Term],
        (exits, mut seen): (Vec<Exit>, Seen),
    ) -> Ran {
        let totals = outside.given.totals();
        let Some(plain) = (!totals.is_empty()).then(|| Trial::of(&exits, 0, totals)).flatten()
        else {
            return Ok((exits, seen));
        };
        if task.paths == Paths::Single {
            let exceeded = totals.iter().zip(&plain.excesses).filter(|it| *it.1 > 0);
            seen.exceeded.extend(exceeded.map(|it| it.0.annotation));
            return Ok((exits, seen));
        }
        let (prices, last_step) = (vec![0; totals.len()], self.steps + STEPS);
        let task = Task { is_spare: true, ..task };
        Search { executor: self, outside, task, inputs, totals, prices, exits, seen, last_step }
            .run(plain)
    }
}

impl Machine<'_, '_, '_> {
    #[inline]
    pub(super) fn pay_toll(&self, path: &mut Path, event: Event) {
        if let Some(&toll) = self.executor.tolls.as_ref().and_then(|it| it.each.get(&event)) {
            path.toll = path.toll.saturating_add(toll.into());
        }
    }

    /// Notes how a path leaves a loop. A total that leaves a loop no way out is wrong.
    pub(super) fn watch_trap(&mut self, frame: &Frame, id: LoopId, path: &Path) {
        // A part that is run apart knows only its own tolls.
        if let Some(Tolls { limit: Some(limit), .. }) = self.executor.tolls
            && !frame.is_one_pass
            && frame.nest.is_none()
        {
            *self.traps.entry((frame.plan.id, id)).or_insert(true) &= path.toll > limit;
        }
    }
}

impl Search<'_, '_, '_> {
    /// Prices one total at a time, the most exceeded first.
    fn run(mut self, mut best: Trial) -> Ran {
        let (mut blend, mut left) = (Blend::default(), Vec::from_iter(0..self.totals.len()));
        blend.add(&best.path, 1.0);
        while let Some(n) = left.iter().copied().max_by_key(|&n| best.excesses[n])
            && best.excesses[n] > 0
        {
            left.retain(|&it| it != n);
            if let Some(under) = self.fewest(n, best.path.cost.most)? {
                best = self.price(n, best, under, &mut blend);
            }
        }
        let dearest = self.exits.iter_mut().max_by_key(|it| it.execution.cost.most);
        if let Some(Exit { execution, .. }) = dearest.filter(|it| it.execution.is_totalled) {
            execution.edges = blend.edges();
            execution.blocks =
                execution.edges.iter().fold(0, |all, it| it.count.saturating_add(all));
        }
        Ok((self.exits, self.seen))
    }

    /// The path with the fewest events of a total, if it keeps to it.
    fn fewest(&mut self, n: usize, cost: Cost) -> Result<Option<Trial>, GaveUp> {
        let (total, mut prices) = (&self.totals[n], vec![0; self.totals.len()]);
        prices[n] = total.highest_price(cost);
        let only_counts = prices[n] > cost.into() && total.weights.values().all(|&it| it > 0);
        let limit = only_counts.then(|| prices[n] * i128::from(total.quota));
        let Some((exits, seen, credit)) = self.execute(&prices, limit) else { return Ok(None) };
        let trial = Trial::of(&exits, credit, self.totals);
        let is_exceeded = seen.is_trapped || trial.as_ref().is_some_and(|it| it.bound < 0);
        match is_exceeded && self.task.within.is_none() {
            true => Err(GaveUp::Exceeded(total.annotation)),
            false => Ok(trial.filter(|it| !is_exceeded && it.excesses[n] <= 0)),
        }
    }

    /// Finds the price at which a path that goes past a total ties with one that does not. The
    /// bound is convex in the price, and least there.
    fn price(&mut self, n: usize, start: Trial, mut under: Trial, blend: &mut Blend) -> Trial {
        let (mut over, mut best, mut prices) = (start.clone(), start.clone(), self.prices.clone());
        let mut tried = vec![0];
        while tried.len() <= TRIALS {
            prices[n] = 0;
            let net = |it: &Trial| {
                let tolls = it.excesses.iter().zip(&prices).map(|(a, &b)| a.saturating_mul(b));
                tolls.fold(i128::from(it.path.cost.most), i128::saturating_sub)
            };
            let gain = net(&over).saturating_sub(net(&under)).max(0).unsigned_abs();
            prices[n] = gain.div_ceil(over.excesses[n].abs_diff(under.excesses[n])) as i128;
            let Some(trial) =
                (!tried.contains(&prices[n])).then(|| self.tighten(&prices)).flatten()
            else {
                break;
            };
            tried.push(prices[n]);
            if trial.bound < best.bound {
                (best, self.prices[n]) = (trial.clone(), prices[n]);
            }
            let side = if trial.excesses[n] > 0 { &mut over } else { &mut under };
            *side = trial;
        }
        if self.prices[n] > 0 {
            let (past, short) = (over.excesses[n] as f64, -under.excesses[n] as f64);
            blend.add(&start.path, -1.0);
            blend.add(&over.path, short / (past + short));
            blend.add(&under.path, past / (past + short));
        }
        best
    }

    /// Gives each exit its bound at these prices, if that is lower.
    fn tighten(&mut self, prices: &[i128]) -> Option<Trial> {
        let (exits, _, credit) = self.execute(prices, None)?;
        for Exit { end, net, execution, .. } in &exits {
            let most = Cost::try_from(net.saturating_add(credit).max(0)).unwrap_or(Cost::MAX);
            let own = self.exits.iter_mut().find(|it| it.end == *end).map(|it| &mut it.execution);
            if let Some(own) = own.filter(|it| most < it.cost.most) {
                let cost = Span { least: own.cost.least.min(most), most };
                *own = Execution { cost, is_totalled: true, is_single: false, ..execution.clone() };
                let priced = self.totals.iter().zip(prices).filter(|it| *it.1 > 0);
                self.seen.exceeded.extend(priced.map(|it| it.0.annotation));
            }
        }
        Trial::of(&exits, credit, self.totals)
    }

    /// Runs the task with tolls. Also gives what the quotas are worth.
    fn execute(&mut self, prices: &[i128], limit: Option<i128>) -> Option<(Vec<Exit>, Seen, i128)> {
        (self.executor.steps < self.last_step).then_some(())?;
        let (mut tolls, mut credit) = (Tolls { limit, ..Tolls::default() }, 0i128);
        for (total, &price) in self.totals.iter().zip(prices).filter(|it| *it.1 > 0) {
            credit = credit.checked_add(price.checked_mul(total.quota.into())?)?;
            for (&event, weight) in &total.weights {
                let toll = tolls.each.entry(event).or_default();
                *toll = toll.checked_add(weight.checked_mul(price)?.try_into().ok()?)?;
            }
        }
        self.executor.tolls = Some(tolls);
        let (ran, _) = self.executor.run_once(self.outside, self.task, self.inputs);
        self.executor.tolls = None;
        self.seen.is_coarse |= ran.is_err();
        // The report tells what the plain run has assumed, so this one may assume no more.
        let (exits, seen) = ran.ok().filter(|(_, seen)| {
            seen.exceeded.is_subset(&self.seen.exceeded)
                && (!seen.trusts_soft_floats || self.seen.trusts_soft_floats)
                && seen.blocks.is_subset(&self.seen.blocks)
        })?;
        Some((exits, seen, credit))
    }
}

/// A weighted sum of paths, which shows where the cost of a bound by totals goes: by edge, its
/// runs and the cost of its library calls.
#[derive(Default)]
struct Blend(BTreeMap<(FunctionId, BlockId, Option<BlockId>), (f64, f64)>);

impl Blend {
    fn add(&mut self, path: &Execution, weight: f64) {
        for it in &path.edges {
            let known = self.0.entry((it.function, it.block, it.to)).or_default();
            *known = (known.0 + weight * it.count as f64, known.1 + weight * it.called as f64);
        }
    }

    fn edges(self) -> Vec<EdgeRuns> {
        let (whole, mut rest) = (|it: f64| (it + 1e-3) as u64, 0.0);
        let runs = self.0.into_iter().map(|((function, block, to), (count, cost))| {
            // What is rounded off one edge's calls goes to the next's.
            let called = if cost > 0.0 { whole(cost + rest) } else { 0 };
            rest += cost.max(0.0) - called as f64;
            EdgeRuns { function, block, to, count: whole(count), called }
        });
        runs.filter(|it| it.count > 0 || it.called > 0).collect()
    }
}
