//! A constant plus a multiple of each variable.

/// One product of a modest form and a modest factor leaves room for many sums in an `i128`.
const LARGEST_FACTOR: i128 = 1 << 44;
const LARGEST_CONSTANT: i128 = 1 << 70;

/// A linear function of variables that are numbered from 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Form {
    pub constant: i128,
    /// The last is not 0, so that equal functions are equal.
    factors: Vec<i128>,
}

pub(super) fn gcd(mut a: i128, mut b: i128) -> i128 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a.abs()
}

impl Form {
    /// `constant`, plus each variable times its factor.
    pub fn new(constant: i128, factors: impl IntoIterator<Item = i128>) -> Self {
        let mut factors = Vec::from_iter(factors);
        while factors.pop_if(|it| *it == 0).is_some() {}
        Self { constant, factors }
    }

    /// One that depends on no variable.
    pub fn of(constant: i128) -> Self {
        Self::new(constant, [])
    }

    /// The `n`th variable itself.
    pub fn variable(n: usize) -> Self {
        Self::new(0, (0..=n).map(|it| (it == n).into()))
    }

    /// Those of the first variables. The rest are 0.
    pub fn factors(&self) -> &[i128] {
        &self.factors
    }

    /// That of the `n`th variable.
    pub fn factor(&self, n: usize) -> i128 {
        self.factors.get(n).copied().unwrap_or(0)
    }

    /// Whether it may be an operand of the operations here.
    pub fn is_modest(&self) -> bool {
        self.constant.abs() <= LARGEST_CONSTANT
            && self.factors.iter().all(|&it| Self::is_modest_factor(it))
    }

    /// Whether a modest form may be multiplied by it.
    pub fn is_modest_factor(factor: i128) -> bool {
        factor.unsigned_abs() <= LARGEST_FACTOR.unsigned_abs()
    }

    /// Itself plus `times` the other.
    pub fn plus(&self, times: i128, other: &Self) -> Self {
        let all = 0..self.factors.len().max(other.factors.len());
        let factors = all.map(|n| self.factor(n) + times * other.factor(n));
        Self::new(self.constant + times * other.constant, factors)
    }

    /// Its product with a constant.
    pub fn times(&self, factor: i128) -> Self {
        Self::default().plus(factor, self)
    }

    /// Its sum with a constant.
    pub fn shifted(&self, by: i128) -> Self {
        Self { constant: self.constant + by, factors: self.factors.clone() }
    }

    /// The largest number that divides the distance between any two of its values, or 0.
    pub fn step(&self) -> i128 {
        self.factors.iter().fold(0, |all, &it| gcd(all, it))
    }

    /// Its quotient by a divisor of its step, rounded down.
    pub fn divided(&self, by: i128) -> Self {
        Self::new(self.constant.div_euclid(by), self.factors.iter().map(|it| it / by))
    }

    /// Itself with each variable replaced by a form.
    pub fn applied(&self, values: &[Self]) -> Self {
        let all = self.factors.iter().zip(values).filter(|it| *it.0 != 0);
        all.fold(Self::of(self.constant), |sum, (&factor, value)| sum.plus(factor, value))
    }
}
