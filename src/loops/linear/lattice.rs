//! The equalities and strides that hold between some values: all points that whole steps along a
//! few directions reach from one origin. It can grow only a limited number of times.

use super::Form;

/// A grid of points, each with one number for each value.
#[derive(Clone, Debug)]
pub struct Lattice {
    origin: Vec<i128>,
    /// For each value, the direction in which it is the first to move.
    basis: Vec<Option<Vec<i128>>>,
}

/// Subtracts another step as often as its `n`th number goes into this one's.
fn take_out(step: &mut [i128], other: &[i128], n: usize) -> Option<()> {
    let times = step[n].checked_div(other[n])?;
    for (own, other) in step.iter_mut().zip(other) {
        *own = own.checked_sub(other.checked_mul(times)?)?;
    }
    Some(())
}

impl Lattice {
    /// The least one that holds these values, whatever their variables are.
    pub fn of(values: &[Form]) -> Option<Self> {
        let origin = values.iter().map(|it| it.constant).collect();
        let mut lattice = Self { origin, basis: vec![None; values.len()] };
        lattice.cover(values).map(|_| lattice)
    }

    /// Takes in more values. Returns whether it has grown.
    pub fn cover(&mut self, values: &[Form]) -> Option<bool> {
        let apart = values.iter().zip(&self.origin).map(|(it, origin)| it.constant - origin);
        let mut has_grown = self.insert(apart.collect())?;
        for n in 0..values.iter().map(|it| it.factors().len()).max().unwrap_or(0) {
            has_grown |= self.insert(values.iter().map(|it| it.factor(n)).collect())?;
        }
        if has_grown {
            self.shorten()?;
        }
        Some(has_grown)
    }

    /// Takes the later directions out of each, so that its numbers stay small.
    fn shorten(&mut self) -> Option<()> {
        for n in 0..self.basis.len() {
            let Some(later) = self.basis[n].clone() else { continue };
            self.basis[..n].iter_mut().flatten().try_for_each(|step| take_out(step, &later, n))?;
        }
        Some(())
    }

    /// Euclid's algorithm, on one value after another.
    fn insert(&mut self, mut step: Vec<i128>) -> Option<bool> {
        let mut has_grown = false;
        for (n, slot) in self.basis.iter_mut().enumerate() {
            while step[n] != 0 {
                let Some(own) = slot else {
                    *slot = Some(step);
                    return Some(true);
                };
                take_out(&mut step, own, n)?;
                if step[n] != 0 {
                    std::mem::swap(own, &mut step);
                    has_grown = true;
                }
            }
        }
        Some(has_grown)
    }

    /// How many coordinates a point has.
    pub fn dimensions(&self) -> usize {
        self.basis.iter().flatten().count()
    }

    /// Each value as a function of a point's coordinates.
    pub fn values(&self) -> Option<Vec<Form>> {
        let value = |(n, &origin): (usize, &i128)| {
            Some(Form::new(origin, self.basis.iter().flatten().map(|it| it[n])))
                .filter(Form::is_modest)
        };
        self.origin.iter().enumerate().map(value).collect()
    }

    /// The coordinates of values that it covers.
    pub fn coordinates(&self, values: &[Form]) -> Option<Vec<Form>> {
        let mut left: Vec<_> =
            values.iter().zip(&self.origin).map(|(it, origin)| it.shifted(-origin)).collect();
        let mut all = Vec::new();
        for (n, step) in self.basis.iter().enumerate().filter_map(|(n, it)| Some((n, it.as_ref()?)))
        {
            let steps = Some(left[n].divided(step[n])).filter(Form::is_modest)?;
            for (it, &factor) in left.iter_mut().zip(step) {
                *it = Form::is_modest_factor(factor).then(|| it.plus(-factor, &steps))?;
            }
            all.push(steps);
        }
        left.iter().all(|it| *it == Form::default()).then_some(all)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_cursors_and_their_sum_have_two_coordinates() {
        let point = |i: i128, j: i128| [4 * i, 100 + j, 4 * (i + j)].map(Form::of);
        let mut lattice = Lattice::of(&point(0, 0)).unwrap();
        let grown = [(1, 0), (0, 1), (7, 3)].map(|(i, j)| lattice.cover(&point(i, j)).unwrap());
        assert_eq!((grown, lattice.dimensions()), ([true, true, false], 2));
        assert_eq!(lattice.coordinates(&[2, 100, 2].map(Form::of)), None);
    }

    #[test]
    fn what_is_covered_is_given_back_by_its_coordinates() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let mut some = |variables| {
                let mut number = || rng.i128(-3..4) * rng.i128(0..5);
                [(); 4]
                    .map(|()| Form::new(number(), Vec::from_iter((0..variables).map(|_| number()))))
            };
            let all = [some(0), some(1), some(0), some(2)];
            let mut lattice = Lattice::of(&all[0]).unwrap();
            all.iter().for_each(|it| _ = lattice.cover(it).unwrap());
            for values in &all {
                let (at, forms) = (lattice.coordinates(values).unwrap(), lattice.values().unwrap());
                assert_eq!(Vec::from_iter(forms.iter().map(|it| it.applied(&at))), values);
            }
        }
    }
}
