//! Linear constraints on whole numbers, and the most that a form can be under them.
//!
//! It is the simplex method in exact fractions, with Bland's rule. Only the rounding of each
//! constraint and of each result knows that the variables are whole, so a range may be too wide.

use super::Form;
use super::form::gcd;

/// A function of the tableau's columns, each of which is 0 at the vertex in hand.
#[derive(Clone, Debug)]
struct Row {
    denominator: i128,
    constant: i128,
    factors: Vec<i128>,
}

/// A set of points that is not empty.
#[derive(Clone, Debug, Default)]
pub struct Polyhedron {
    /// None of these is negative.
    constraints: Vec<Form>,
    /// The rows of the variables, and of the constraints.
    variables: Vec<Row>,
    slacks: Vec<Row>,
    /// The constraint that each column is. One that is none may move either way.
    columns: Vec<Option<usize>>,
}

/// Where climbing has stopped.
enum Summit {
    Reached,
    /// Nothing stops this column.
    Endless(usize),
}

impl Row {
    fn factor(&self, column: usize) -> i128 {
        self.factors.get(column).copied().unwrap_or(0)
    }

    /// Itself plus `numerator / denominator` times the other. That denominator is positive.
    fn plus(&self, (numerator, denominator): (i128, i128), other: &Self) -> Option<Self> {
        let own = other.denominator.checked_mul(denominator)?;
        let theirs = self.denominator.checked_mul(numerator)?;
        let sum = |a: i128, b: i128| {
            a.checked_mul(own)?.checked_add(b.checked_mul(theirs)?).filter(|&it| it != i128::MIN)
        };
        let all = 0..self.factors.len().max(other.factors.len());
        let mut row = Self {
            denominator: self.denominator.checked_mul(own)?,
            constant: sum(self.constant, other.constant)?,
            factors: all.map(|n| sum(self.factor(n), other.factor(n))).collect::<Option<_>>()?,
        };
        if row.denominator > 1 {
            let common = row
                .factors
                .iter()
                .fold(gcd(row.constant, row.denominator), |all, &it| gcd(it, all));
            row.factors.iter_mut().for_each(|it| *it /= common);
            (row.denominator, row.constant) = (row.denominator / common, row.constant / common);
        }
        Some(row)
    }

    /// Writes it for when `column` stands for the value of `pivot`.
    fn exchange(&self, column: usize, pivot: &Self) -> Option<Self> {
        let (own, theirs) = (self.factor(column), pivot.factor(column));
        if own == 0 {
            return Some(self.clone());
        }
        // What `pivot` exceeds the new column by is 0, so any multiple of it may be added.
        let mut zero = pivot.clone();
        zero.factors[column] = -pivot.denominator;
        let mut rest = self.clone();
        rest.factors[column] = 0;
        let times = own.checked_mul(pivot.denominator)?.checked_mul(-theirs.signum())?;
        rest.plus((times, self.denominator.checked_mul(theirs.abs())?), &zero)
    }
}

impl Polyhedron {
    /// Adds a variable that may be any number, and returns it.
    pub fn variable(&mut self) -> Form {
        let form = Form::variable(self.columns.len());
        self.variables.push(Row { denominator: 1, constant: 0, factors: form.factors().to_vec() });
        self.columns.push(None);
        form
    }

    /// How many variables it has.
    pub fn dimensions(&self) -> usize {
        self.variables.len()
    }

    /// The forms that are never negative in it.
    pub fn constraints(&self) -> &[Form] {
        &self.constraints
    }

    /// Rewrites forms without the variables that those of `candidates` settle which have only one value.
    /// That shows their strides, as after a test of a remainder.
    pub fn simplify<'a>(
        &mut self,
        candidates: impl Iterator<Item = Form>,
        forms: impl Iterator<Item = &'a mut Form>,
    ) {
        let zero = |it: Form| {
            self.range(&it).filter(|ends| ends.0 == ends.1).map(|ends| it.shifted(-ends.0))
        };
        let (mut zeros, mut forms) = (
            Vec::from_iter(candidates.filter(Form::is_modest).filter_map(zero)),
            Vec::from_iter(forms),
        );
        while let Some(zero) = zeros.pop() {
            let Some(n) = zero.factors().iter().rposition(|it| it.abs() == 1) else { continue };
            for form in zeros.iter_mut().chain(forms.iter_mut().map(|it| &mut **it)) {
                let simpler = form.plus(-form.factor(n) * zero.factor(n), &zero);
                if simpler.is_modest() {
                    *form = simpler;
                }
            }
        }
    }

    /// About how many operations one question takes.
    pub fn size(&self) -> u64 {
        ((self.variables.len() + self.slacks.len()) * self.columns.len()) as u64
    }

    /// Keeps the points where `form` is not negative. Returns whether there are any, and is of no
    /// more use if not. `None` if the numbers grow too large.
    pub fn require(&mut self, form: &Form) -> Option<bool> {
        if form.step() == 0 {
            return Some(form.constant >= 0);
        }
        let form = Some(form.divided(form.step())).filter(Form::is_modest)?;
        if self
            .constraints
            .iter()
            .any(|it| it.factors() == form.factors() && it.constant <= form.constant)
        {
            return Some(true);
        }
        let mut row = self.row(&form)?;
        let summit = self.climb(&mut row, |it| it.constant >= 0)?;
        self.constraints.push(form);
        self.slacks.push(row.clone());
        match summit {
            Summit::Endless(column) => self.pivot(self.slacks.len() - 1, column).map(|()| true),
            Summit::Reached => Some(row.constant >= 0),
        }
    }

    /// No less than the most that a form can be. `None` if no limit is found.
    pub fn most(&mut self, form: &Form) -> Option<i128> {
        if form.step() == 0 {
            return Some(form.constant);
        }
        let mut row =
            self.row(&Form::new(0, form.factors().iter().copied()).divided(form.step()))?;
        let Summit::Reached = self.climb(&mut row, |_| false)? else { return None };
        let most = row.constant.div_euclid(row.denominator);
        most.checked_mul(form.step())?.checked_add(form.constant)
    }

    /// Limits on a form that are modest, both inclusive.
    pub fn range(&mut self, form: &Form) -> Option<(i128, i128)> {
        let ends = (self.most(&form.times(-1))?.checked_neg()?, self.most(form)?);
        [ends.0, ends.1].into_iter().all(|it| Form::of(it).is_modest()).then_some(ends)
    }

    fn row(&self, form: &Form) -> Option<Row> {
        let constant = Row { denominator: 1, constant: form.constant, factors: Vec::new() };
        let mut terms = form.factors().iter().enumerate().filter(|it| *it.1 != 0);
        terms.try_fold(constant, |sum, (n, &factor)| sum.plus((factor, 1), self.variables.get(n)?))
    }

    /// Moves from vertex to vertex while that raises a row, and until it `is_enough`.
    fn climb(&mut self, row: &mut Row, is_enough: impl Fn(&Row) -> bool) -> Option<Summit> {
        while !is_enough(row) {
            let raises =
                |&n: &usize| row.factor(n) > 0 || row.factor(n) < 0 && self.columns[n].is_none();
            let Some(column) =
                (0..row.factors.len()).filter(raises).min_by_key(|&n| self.columns[n])
            else {
                break;
            };
            let mut first: Option<(usize, i128, i128)> = None;
            for (n, slack) in self.slacks.iter().enumerate() {
                let fall = -slack.factor(column) * row.factor(column).signum();
                let is_sooner = match first {
                    _ if fall <= 0 => false,
                    Some((_, room, speed)) => {
                        slack.constant.checked_mul(speed)? < room.checked_mul(fall)?
                    }
                    None => true,
                };
                first = is_sooner.then_some((n, slack.constant, fall)).or(first);
            }
            let Some((n, ..)) = first else { return Some(Summit::Endless(column)) };
            *row = row.exchange(column, &self.slacks[n])?;
            self.pivot(n, column)?;
        }
        Some(Summit::Reached)
    }

    /// Makes a constraint a column. It changes nothing if it fails.
    fn pivot(&mut self, constraint: usize, column: usize) -> Option<()> {
        let pivot = &self.slacks[constraint];
        let all = self.variables.iter().chain(&self.slacks).enumerate();
        let changed = all.filter(|it| it.1.factor(column) != 0);
        let changed: Vec<_> =
            changed.map(|(n, it)| Some((n, it.exchange(column, pivot)?))).collect::<Option<_>>()?;
        for (n, row) in changed {
            match n.checked_sub(self.variables.len()) {
                Some(n) => self.slacks[n] = row,
                None => self.variables[n] = row,
            }
        }
        self.columns[column] = Some(constraint);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(form: &Form, point: &[i128; 3]) -> i128 {
        form.applied(&point.map(Form::of)).constant
    }

    #[test]
    fn no_point_is_lost_and_differences_are_exact() {
        let (mut rng, mut empty) = (fastrand::Rng::with_seed(7), 0);
        'trials: for trial in 0..1500 {
            // Differences have whole vertices.
            let is_exact = trial % 2 == 0;
            let mut some = || match is_exact {
                true => Form::variable(rng.usize(..3))
                    .plus(-rng.i128(0..2), &Form::variable(rng.usize(..3)))
                    .shifted(rng.i128(-3..4)),
                false => Form::new(rng.i128(-6..9), [(); 3].map(|()| rng.i128(-4..5))),
            };
            let mut points =
                Vec::from_iter((0..729).map(|n| [n % 9, n / 9 % 9, n / 81].map(|it| it - 4)));
            let mut set = Polyhedron::default();
            let variables = [(); 3].map(|()| set.variable());
            assert_eq!(set.most(&variables[0]), None);
            let sides = variables.iter().flat_map(|it| [1, -1].map(|by| it.times(by).shifted(4)));
            for form in sides.chain([(); 4].map(|()| some())) {
                points.retain(|it| at(&form, it) >= 0);
                let is_left = set.require(&form).unwrap();
                assert!(if is_exact {
                    is_left != points.is_empty()
                } else {
                    is_left || points.is_empty()
                });
                if points.is_empty() {
                    empty += 1;
                    continue 'trials;
                }
            }
            for form in [(); 4].map(|()| some()) {
                let mut simpler = form.clone();
                set.simplify(set.constraints().to_vec().into_iter(), [&mut simpler].into_iter());
                assert!(points.iter().all(|it| at(&simpler, it) == at(&form, it)));
                let (found, truth) = (set.most(&form), points.iter().map(|it| at(&form, it)).max());
                assert!(
                    if is_exact { found == truth } else { found >= truth },
                    "{form:?} in {set:?}"
                );
            }
        }
        assert!((100..1000).contains(&empty), "{empty}");
    }
}
