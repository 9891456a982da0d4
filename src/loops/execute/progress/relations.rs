//! What one path knows of its related values: each is a linear form, under linear constraints.
//!
//! A form is a whole number that equals its value's offset modulo 2 to the width, so sums and
//! products need no check. Only what reads it as a signed or an unsigned number asks how often it
//! has wrapped, and splits the path if that is open (Simon and King, SAS 2007).

use std::collections::BTreeMap;

use crate::formula::Interval;
use crate::loops::execute::plan::Plan;
use crate::loops::execute::value::{Base, FLOATS, Value, ones};
use crate::loops::linear::{Form, Polyhedron};
use crate::program::{BinaryOp, BlockId, Comparison, Kind, Op, Operand, ValueId, Width, signed};

/// A form that may have wrapped more often than this is not split.
const MOST_WRAPS: i128 = 2;

/// Why an operation has no linear result.
pub enum Open {
    /// It has one for each sign of this form.
    Sign(Form),
    Unknown,
}

#[derive(Clone, Default)]
pub struct Relations {
    pub known: Polyhedron,
    /// A form holds for as long as its value has this base.
    forms: BTreeMap<ValueId, (Base, Form)>,
    /// Dividends and divisors, each with the variable that is their quotient.
    quotients: Vec<(Form, i128, Form)>,
    /// What has been loaded since the last store.
    pub cells: Vec<(Cell, Base, Form)>,
    /// The outcomes of tests that have no form. Machine code may make one test again in another block.
    truths: Vec<(Test, bool)>,
    /// The header that it has come round to without ending there.
    lap: Option<BlockId>,
}

/// The base and offset of an address, and a width.
pub type Cell = (Base, Form, Width);

#[derive(Clone, PartialEq)]
enum Test {
    Of(Op, Vec<Operand>),
    Other(ValueId),
}

/// The numbers that a form can be within these limits.
pub fn value_of(form: &Form, (least, most): (i128, i128), width: Width) -> Option<Value> {
    (least <= most && most - least <= ones(width).into()).then(|| {
        let stride = form.step().trailing_zeros().min(width.into()) as u8;
        Value::within(Interval::new(least as u128, most as u128, width), least as u64, stride)
    })
}

impl Relations {
    pub fn under(known: Polyhedron) -> Self {
        Self { known, ..Self::default() }
    }

    pub fn get(&self, id: ValueId, base: Base) -> Option<&Form> {
        self.forms.get(&id).filter(|it| it.0 == base).map(|it| &it.1)
    }

    /// Says what a value that has just been made is, or that this is not known.
    pub fn set(&mut self, id: ValueId, base: Base, form: Option<Form>) {
        match form.filter(|it| it.is_modest() && base != FLOATS) {
            Some(form) => self.forms.insert(id, (base, form)),
            None => self.forms.remove(&id),
        };
    }

    /// Forgets the forms of the values that fail a test.
    pub fn retain(&mut self, is_kept: impl Fn(ValueId) -> bool) {
        self.forms.retain(|&id, _| is_kept(id));
    }

    pub fn is_same(&self, other: &Self) -> bool {
        (&self.forms, self.lap) == (&other.forms, other.lap)
            && (&self.quotients, &self.cells, &self.truths)
                == (&other.quotients, &other.cells, &other.truths)
            && self.known.dimensions() == other.known.dimensions()
            && self.known.constraints() == other.known.constraints()
    }

    pub fn lap(&self) -> Option<BlockId> {
        self.lap
    }

    /// Goes round to a header, after which values are made anew.
    pub fn go_round(&mut self, header: BlockId) {
        self.lap = Some(header);
        self.truths.clear();
    }

    /// Takes a truth to come out as `holds`. Returns whether it can.
    pub fn decide(&mut self, plan: &Plan, id: ValueId, holds: bool) -> bool {
        let test = match plan.definitions[id] {
            Some(Kind::Compute { op: Op::Binary(BinaryOp::Xor), args, .. })
                if let [Operand::Value(inner), Operand::Const { bits: 1, .. }] = args[..] =>
            {
                return self.decide(plan, inner, !holds);
            }
            // No value is made twice on one lap.
            Some(Kind::Compute { op, args, .. })
                if !args.iter().any(|it| matches!(it, Operand::Undefined(_))) =>
            {
                Test::Of(*op, args.clone())
            }
            _ => Test::Other(id),
        };
        let known = self.truths.iter().find(|it| it.0 == test).map(|it| it.1);
        self.truths.extend(known.is_none().then_some((test, holds)));
        known != Some(!holds)
    }

    /// A form for any member of a set.
    pub fn any_of(&mut self, value: Value, width: Width) -> Result<Form, Open> {
        if value.base == FLOATS || value.extent > 0 && value.stride > 32 {
            return Err(Open::Unknown);
        }
        let is_signed = value.extent == 0 || value.extent > ones(width) - value.start;
        let first = if is_signed { signed(value.start.into(), width) } else { value.start.into() };
        if value.extent == 0 {
            return Ok(Form::of(first));
        }
        let member = self.known.variable();
        self.limit(&member, value.spread().into())?;
        Ok(Form::of(first).plus(1 << value.stride, &member))
    }

    /// Takes a form with a new variable to be from 0 to `most`.
    fn limit(&mut self, form: &Form, most: i128) -> Result<(), Open> {
        let mut known = self.known.clone();
        let holds = [form.clone(), form.times(-1).shifted(most)]
            .iter()
            .all(|it| known.require(it) == Some(true));
        holds.then(|| self.known = known).ok_or(Open::Unknown)
    }

    /// Writes forms in the quotients whose remainders are known.
    pub fn simplify<'a>(&mut self, forms: impl Iterator<Item = &'a mut Form>) {
        let remainders =
            self.quotients.iter().map(|(whole, divisor, quotient)| whole.plus(-divisor, quotient));
        self.known.simplify(remainders, forms);
    }

    fn is_negative(&mut self, form: &Form) -> Result<bool, Open> {
        let form = &mut form.clone();
        self.simplify([&mut *form].into_iter());
        if self.known.most(form).is_some_and(|it| it < 0) {
            Ok(true)
        } else if self.known.most(&form.times(-1)).is_some_and(|it| it <= 0) {
            Ok(false)
        } else {
            Err(Open::Sign(form.clone()))
        }
    }

    /// A form less the multiple of `modulus` that brings it into the range from `first`.
    fn wrapped(&mut self, form: &Form, first: i128, modulus: i128) -> Result<Form, Open> {
        let (least, most) = self.known.range(form).ok_or(Open::Unknown)?;
        let [low, high] = [least, most].map(|it| (it - first).div_euclid(modulus));
        match high - low {
            ..=0 => Ok(form.shifted(-high * modulus)),
            1..=MOST_WRAPS => Err(Open::Sign(form.shifted(-first - high * modulus))),
            _ => Err(Open::Unknown),
        }
    }

    /// The number that a form's bits are read as.
    pub fn read(&mut self, form: &Form, width: Width, is_signed: bool) -> Result<Form, Open> {
        self.wrapped(form, if is_signed { -1 << (width - 1) } else { 0 }, 1 << width)
    }

    /// Rounded down.
    fn quotient(&mut self, form: &Form, divisor: i128) -> Result<Form, Open> {
        if !Form::is_modest_factor(divisor) {
            return Err(Open::Unknown);
        } else if form.step() % divisor == 0 {
            return Ok(form.divided(divisor));
        } else if let Some(known) =
            self.quotients.iter().find(|it| (&it.0, it.1) == (form, divisor))
        {
            return Ok(known.2.clone());
        } else if let Some((least, most)) = self.known.range(form)
            && least.div_euclid(divisor) == most.div_euclid(divisor)
        {
            return Ok(Form::of(most.div_euclid(divisor)));
        }
        let quotient = self.known.variable();
        self.limit(&form.plus(-divisor, &quotient), divisor - 1)?;
        self.quotients.push((form.clone(), divisor, quotient.clone()));
        Ok(quotient)
    }

    fn remainder(&mut self, form: &Form, divisor: i128) -> Result<Form, Open> {
        match self.wrapped(form, 0, divisor) {
            Err(Open::Unknown) => Ok(form.plus(-divisor, &self.quotient(form, divisor)?)),
            wrapped => wrapped,
        }
    }

    /// An operation whose second operand is a constant.
    pub fn by_constant(
        &mut self,
        op: BinaryOp,
        form: &Form,
        by: u64,
        width: Width,
    ) -> Result<Form, Open> {
        use BinaryOp::*;
        let (number, inverse) = (signed(by.into(), width), !by & ones(width));
        let is_low_mask = |mask: u64| mask & mask.wrapping_add(1) == 0;
        let power = || (by < width.into()).then(|| 1i128 << by).ok_or(Open::Unknown);
        let times =
            |by: i128| Form::is_modest_factor(by).then(|| form.times(by)).ok_or(Open::Unknown);
        match op {
            Mul => times(number),
            Shl => times(power()?),
            Xor if inverse == 0 => Ok(form.times(-1).shifted(-1)),
            And if is_low_mask(by) => self.remainder(form, i128::from(by) + 1),
            And if is_low_mask(inverse) => {
                Ok(form.plus(-1, &self.remainder(form, i128::from(inverse) + 1)?))
            }
            LShr | AShr => {
                let read = self.read(form, width, op == AShr)?;
                self.quotient(&read, power()?)
            }
            UDiv | URem | SDiv | SRem if number > 0 => {
                let read = self.read(form, width, matches!(op, SDiv | SRem))?;
                let sign = if self.is_negative(&read)? { -1 } else { 1 };
                let size = match op {
                    UDiv | SDiv => self.quotient(&read.times(sign), number)?,
                    _ => self.remainder(&read.times(sign), number)?,
                };
                Ok(size.times(sign))
            }
            _ => Err(Open::Unknown),
        }
    }

    pub fn compare(
        &mut self,
        comparison: Comparison,
        [a, b]: [&Form; 2],
        width: Width,
    ) -> Result<bool, Open> {
        if comparison == Comparison::Equal {
            let apart = self.read(&a.plus(-1, b), width, true)?;
            return Ok(!self.is_negative(&apart)? && !self.is_negative(&apart.times(-1))?);
        }
        let is_signed = comparison == Comparison::SignedLess;
        let (a, b) = (self.read(a, width, is_signed)?, self.read(b, width, is_signed)?);
        self.is_negative(&a.plus(-1, &b))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula;
    use crate::program::BinaryOp::*;
    use crate::program::Comparison::*;

    const WIDTH: Width = 5;

    /// The result on each path that an operation splits into.
    fn cases<T>(
        start: &Relations,
        run: &impl Fn(&mut Relations) -> Result<T, Open>,
    ) -> Option<Vec<(Relations, T)>> {
        let mut own = start.clone();
        let form = match run(&mut own) {
            Ok(result) => return Some(vec![(own, result)]),
            Err(Open::Unknown) => return None,
            Err(Open::Sign(form)) => form,
        };
        let mut all = Vec::new();
        for side in [form.times(-1).shifted(-1), form] {
            let mut own = own.clone();
            if own.known.require(&side).unwrap() {
                all.extend(cases(&own, run)?);
            }
        }
        Some(all)
    }

    /// The path that holds `x` as its first variable, with that settled.
    fn at<T: Clone>(all: &[(Relations, T)], x: i128) -> (Relations, T) {
        let is = Form::variable(0).shifted(-x);
        let held = all.iter().cloned().filter_map(|mut it| {
            let sides = [is.clone(), is.times(-1)];
            sides.iter().all(|side| it.0.known.require(side).unwrap()).then_some(it)
        });
        let [only] = &Vec::from_iter(held)[..] else { panic!("{x} is on no one path") };
        only.clone()
    }

    #[test]
    fn each_operation_agrees_with_the_machine_on_wrapping_numbers() {
        let (mut rng, mut checked) = (fastrand::Rng::with_seed(13), 0);
        for _ in 0..3000 {
            let (mut start, most) = (Relations::default(), rng.i128(0..14));
            let x = start.known.variable();
            assert!(start.limit(&x, most).is_ok());
            let [a, b] = [(); 2].map(|()| Form::new(rng.i128(-40..40), [rng.i128(-4..5)]));
            let bits = |form: &Form, x| form.applied(&[Form::of(x)]).constant as u128 & 31;
            let op = rng.choice([Mul, UDiv, SDiv, URem, SRem, Shl, LShr, AShr, And, Xor]).unwrap();
            let by = rng.choice([0, 1, 2, 3, 4, 7, 10, 16, 24, 28, 31]).unwrap();
            let results = cases(&start, &|it| it.by_constant(op, &a, by, WIDTH));
            let comparison = rng.choice([Equal, UnsignedLess, SignedLess]).unwrap();
            let truths = cases(&start, &|it| it.compare(comparison, [&a, &b], WIDTH));
            for x in 0..=most {
                if let Some((mut path, result)) = results.as_ref().map(|all| at(all, x)) {
                    let (least, most) = path.known.range(&result).unwrap();
                    let truth = formula::binary(op, bits(&a, x), by.into(), WIDTH) & 31;
                    let holds = (least..=most).any(|it| it as u128 & 31 == truth);
                    assert!(holds && most - least < 32, "{a:?} {op:?} {by} at {x}");
                    checked += 1;
                }
                if let Some((_, holds)) = truths.as_ref().map(|all| at(all, x)) {
                    let [a, b] = [&a, &b].map(|it| Value::exactly(bits(it, x) as u64));
                    assert_eq!(a.compare(comparison, b, WIDTH), Some(holds));
                }
            }
        }
        assert!(checked > 10_000, "{checked}");
    }
}
