//! The most that a run through some linear transitions can cost.
//!
//! Each place gets a potential: a linear function of its coordinates, which every transition lowers
//! by at least its cost. A run that ends then costs no more than it started with. This is amortised
//! analysis, as in Carbonneaux, Hoffmann and Shao (PLDI 2015).
//!
//! A linear program in floats only proposes the potentials. The bound is then worked out from them
//! in whole numbers, and holds whatever they are.

use std::collections::BTreeMap;
use std::time::Duration;

use microlp::{
    ComparisonOp, OptimizationDirection, Problem, ResumeOptions, SolveOptions, TerminationReason,
    Variable,
};

use super::{Form, Polyhedron};
use crate::base::stop::Stop;
use crate::timing::Cost;

/// Potentials are rounded to whole parts of a number that the usual strides divide. Where that leaves
/// a cycle unpaid, they are raised a little and rounded finer.
const ROUNDINGS: [(i128, f64); 2] = [(256 * 9 * 5 * 7, 1.0), (1 << 26, 1.002)];
/// How often the solver is paused to look for a stop.
const SLICE: Duration = Duration::from_millis(40);
const LARGEST_CONSTANT: i128 = 1 << 26;
const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);
const NOT_NEGATIVE: (f64, f64) = (0.0, f64::INFINITY);

/// A step from one place to another. Places are numbered, and `None` is the start or the end.
#[derive(Clone, Copy)]
pub struct Transition<'a> {
    pub from: Option<usize>,
    pub to: Option<usize>,
    /// Where it can be taken. The first variables are the coordinates of `from`.
    pub known: &'a Polyhedron,
    /// The coordinates of `to`.
    pub after: &'a [Form],
    pub cost: Cost,
}

/// Some transitions, and how many coordinates each of their places has.
pub struct System<'a> {
    pub transitions: Vec<Transition<'a>>,
    pub dimensions: &'a [usize],
    pub stop: &'a Stop,
}

/// A linear expression in a program's variables, which the solver wants without repeats.
#[derive(Clone, Default)]
struct Sum(BTreeMap<Variable, f64>);

impl Sum {
    fn add(&mut self, variable: Variable, factor: i128) {
        if factor != 0 {
            *self.0.entry(variable).or_default() += factor as f64;
        }
    }

    fn require(self, program: &mut Problem, comparison: ComparisonOp, limit: f64) {
        let terms: Vec<_> = self.0.into_iter().filter(|it| it.1 != 0.0).collect();
        if !terms.is_empty() {
            program.add_constraint(terms, comparison, limit);
        }
    }
}

impl<'a> Transition<'a> {
    /// Those that only the width of a type sets pay for nothing, and would upset a solver in floats.
    fn constraints(&self) -> impl Iterator<Item = &'a Form> + use<'a> {
        self.known.constraints().iter().filter(|it| it.constant.abs() < LARGEST_CONSTANT)
    }
}

impl System<'_> {
    /// The most that a run from the start to the end costs. It says nothing of one that never ends.
    pub fn bound(&self) -> Option<Cost> {
        self.without_potentials().or_else(|| {
            let proposed = self.potentials();
            let bound = proposed.iter().flat_map(|it| ROUNDINGS.map(|by| (it, by))).find_map(
                |(proposed, (parts, scale))| {
                    let rounded = |factors: &Vec<f64>| {
                        let factors =
                            factors.iter().map(|it| (it * scale * parts as f64).round() as i128);
                        Some(Form::new(0, factors)).filter(Form::is_modest)
                    };
                    self.longest(&proposed.iter().map(rounded).collect::<Option<Vec<_>>>()?, parts)
                },
            );
            tracing::debug!(transitions = self.transitions.len(), bound, "potentials");
            bound
        })
    }

    /// About how many operations its linear program takes, if it needs one.
    pub fn size(&self) -> u64 {
        let all = self.transitions.iter().map(|it| it.known.constraints().len() as u64 + 1);
        if self.without_potentials().is_some() { 0 } else { all.sum::<u64>().pow(2) }
    }

    fn without_potentials(&self) -> Option<Cost> {
        self.longest(&vec![Form::default(); self.dimensions.len()], 1)
    }

    /// The longest path, where each transition weighs what the potentials leave unpaid. They are
    /// in `parts`, and cancel along any run. `None` if some cycle is not paid for.
    fn longest(&self, potentials: &[Form], parts: i128) -> Option<Cost> {
        let weigh = |it: &Transition| {
            let after = it.to.map(|to| potentials[to].applied(it.after)).unwrap_or_default();
            let rise = it.from.iter().fold(after, |rise, &from| rise.plus(-1, &potentials[from]));
            let most =
                if rise.step() == 0 { rise.constant } else { it.known.clone().most(&rise)? };
            most.checked_add(parts * i128::from(it.cost))
        };
        let weights: Vec<_> = self.transitions.iter().map(weigh).collect::<Option<_>>()?;
        let end = self.dimensions.len();
        let mut longest = vec![None::<i128>; end + 1];
        for _ in 0..=end + 1 {
            let mut has_grown = false;
            for (it, &weight) in self.transitions.iter().zip(&weights) {
                let Some(before) = it.from.map_or(Some(0), |from| longest[from]) else { continue };
                let (known, new) =
                    (&mut longest[it.to.unwrap_or(end)], before.checked_add(weight)?);
                has_grown |= *known < Some(new);
                *known = Some(new).max(*known);
            }
            if !has_grown {
                return Cost::try_from(longest[end]?.max(0) / parts).ok();
            }
        }
        None
    }

    /// By Farkas's lemma, a transition is paid for if what is left over is a sum of its constraints.
    fn potentials(&self) -> Option<Vec<Vec<f64>>> {
        let mut program = Problem::new(OptimizationDirection::Minimize);
        let total = program.add_var(1.0, NOT_NEGATIVE);
        let mut unknown = |&count: &usize| {
            (
                program.add_var(0.0, FREE),
                Vec::from_iter((0..count).map(|_| program.add_var(0.0, FREE))),
            )
        };
        let places: Vec<_> = self.dimensions.iter().map(&mut unknown).collect();
        for it in &self.transitions {
            let (mut left, mut each) =
                (Sum::default(), vec![Sum::default(); it.known.dimensions()]);
            left.add(it.from.map_or(total, |from| places[from].0), 1);
            let own = it.from.iter().flat_map(|&from| &places[from].1);
            each.iter_mut().zip(own).for_each(|(sum, &factor)| sum.add(factor, 1));
            it.to.into_iter().for_each(|to| left.add(places[to].0, -1));
            let next = it.to.iter().flat_map(|&to| &places[to].1).copied().zip(it.after);
            let shares = it.constraints().map(|it| (program.add_var(0.0, NOT_NEGATIVE), it));
            for (variable, form) in next.chain(shares) {
                left.add(variable, -form.constant);
                each.iter_mut().zip(form.factors()).for_each(|(sum, it)| sum.add(variable, -it));
            }
            left.require(&mut program, ComparisonOp::Ge, it.cost as f64);
            each.into_iter().for_each(|sum| sum.require(&mut program, ComparisonOp::Eq, 0.0));
        }
        let value = self.solve(program)?;
        Some(places.iter().map(|place| place.1.iter().map(|&it| value(it)).collect()).collect())
    }

    /// About how often the dearest run takes each transition. No bound rests on this.
    ///
    /// It is the dual program. Beside each count it has the sum of each variable over those times,
    /// and what arrives at a place must leave it.
    pub fn counts(&self) -> Option<Vec<f64>> {
        let mut program = Problem::new(OptimizationDirection::Maximize);
        let has_sums = self.without_potentials().is_none();
        let balance = |&count: &usize| (Sum::default(), vec![Sum::default(); count]);
        let mut places: Vec<_> = self.dimensions.iter().map(balance).collect();
        let (mut starts, mut counts) = (Sum::default(), Vec::new());
        for it in &self.transitions {
            let count = program.add_var(it.cost as f64, NOT_NEGATIVE);
            counts.push(count);
            it.from.map_or(&mut starts, |from| &mut places[from].0).add(count, -1);
            it.to.into_iter().for_each(|to| places[to].0.add(count, 1));
            if !has_sums {
                continue;
            }
            let sums =
                Vec::from_iter((0..it.known.dimensions()).map(|_| program.add_var(0.0, FREE)));
            let add = |sum: &mut Sum, form: &Form| {
                sum.add(count, form.constant);
                sums.iter().zip(form.factors()).for_each(|(&it, &factor)| sum.add(it, factor));
            };
            for constraint in it.constraints() {
                let mut sum = Sum::default();
                add(&mut sum, constraint);
                sum.require(&mut program, ComparisonOp::Ge, 0.0);
            }
            if let Some(from) = it.from {
                places[from].1.iter_mut().zip(&sums).for_each(|(sum, &own)| sum.add(own, -1));
            }
            if let Some(to) = it.to {
                places[to].1.iter_mut().zip(it.after).for_each(|(sum, form)| add(sum, form));
            }
        }
        starts.require(&mut program, ComparisonOp::Eq, -1.0);
        let balances = places.into_iter().flat_map(|(count, sums)| sums.into_iter().chain([count]));
        balances.for_each(|sum| sum.require(&mut program, ComparisonOp::Eq, 0.0));
        Some(counts.into_iter().map(self.solve(program)?).collect())
    }

    fn solve(&self, program: Problem) -> Option<impl Fn(Variable) -> f64> {
        let mut options = SolveOptions::default();
        options.time_limit = Some(SLICE);
        let mut outcome = program.solve_with(options).ok()?;
        while outcome.termination_reason() == TerminationReason::TimeLimit && !self.stop.is_set() {
            let mut options = ResumeOptions::default();
            options.time_limit = Some(SLICE);
            outcome = outcome.resume_with(options).ok()?;
        }
        let is_solved = outcome.is_optimal();
        is_solved.then_some(move |it| outcome.solution().map_or(0.0, |found| found.var_value(it)))
    }
}
