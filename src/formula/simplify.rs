//! Building terms. Each rule here is an equivalence, checked against evaluation by a property test.

use super::terms::Key;
use super::{Form, Term, Terms};
use crate::program::BinaryOp::{self, *};
use crate::program::Comparison::{self, *};
use crate::program::{Width, mask};

impl Terms {
    /// A term equal to `form` of `args`. It is simplified, so it may have another form.
    pub fn make(&mut self, form: Form, width: Width, args: &[Term]) -> Term {
        let mut values = [0; 3];
        let constant = args
            .iter()
            .zip(&mut values)
            .all(|(&arg, slot)| self.value(arg).map(|v| *slot = v).is_some());
        if constant && let Some(value) = self.apply(form, width, args, values) {
            return self.constant(value, width);
        }
        let commutes =
            matches!(form, Form::Binary(Add | Mul | And | Or | Xor) | Form::Compare(Equal));
        let rank = |term: Term| (self.value(term).is_some(), term);
        let key = match *args {
            [a, b] if commutes && rank(a) > rank(b) => Key::new(form, width, &[b, a]),
            _ => Key::new(form, width, args),
        };
        if let Some(&term) = self.known.get(&key.packed()) {
            return term;
        }
        let term = self.rewrite(&key).unwrap_or_else(|| match self.interval_of(&key) {
            interval if interval.extent == 0 => self.constant(interval.start, width),
            _ if self.zeros_of(&key) == width => self.constant(0, width),
            _ => self.insert(key),
        });
        self.known.insert(key.packed(), term);
        term
    }

    /// Every bit flipped, which negates a truth value.
    pub fn not(&mut self, a: Term) -> Term {
        self.make(Form::Not, self.width(a), &[a])
    }

    /// `a op b`, both of one width.
    pub fn binary(&mut self, op: BinaryOp, a: Term, b: Term) -> Term {
        self.make(Form::Binary(op), self.width(a), &[a, b])
    }

    /// `a op value`, with the constant as wide as `a`.
    pub fn with(&mut self, op: BinaryOp, a: Term, value: u128) -> Term {
        let b = self.like(a, value);
        self.binary(op, a, b)
    }

    /// Bit by bit, so for truth values: both hold.
    pub fn and(&mut self, a: Term, b: Term) -> Term {
        self.binary(And, a, b)
    }

    /// Bit by bit, so for truth values: either holds.
    pub fn or(&mut self, a: Term, b: Term) -> Term {
        self.binary(Or, a, b)
    }

    /// The conjunction of truth values; true if there are none.
    pub fn all(&mut self, terms: impl IntoIterator<Item = Term>) -> Term {
        terms.into_iter().fold(Self::TRUE, |all, term| self.and(all, term))
    }

    /// The disjunction of truth values; false if there are none.
    pub fn some(&mut self, terms: impl IntoIterator<Item = Term>) -> Term {
        terms.into_iter().fold(Self::FALSE, |some, term| self.or(some, term))
    }

    /// `term`, or its negation if the flag is set.
    pub fn literal(&mut self, (term, negated): (Term, bool)) -> Term {
        if negated { self.not(term) } else { term }
    }

    /// One bit: whether the comparison holds of `a` and `b`, in that order.
    pub fn compare(&mut self, comparison: Comparison, a: Term, b: Term) -> Term {
        self.make(Form::Compare(comparison), 1, &[a, b])
    }

    /// One bit: whether two terms of one width have the same value.
    pub fn equal(&mut self, a: Term, b: Term) -> Term {
        self.compare(Equal, a, b)
    }

    /// One bit: whether `a` is the constant `value`.
    pub fn equals(&mut self, a: Term, value: u128) -> Term {
        let b = self.like(a, value);
        self.equal(a, b)
    }

    /// Unsigned.
    pub fn at_most(&mut self, a: Term, value: u128) -> Term {
        let b = self.like(a, value.min(mask(self.width(a))));
        let above = self.compare(UnsignedLess, b, a);
        self.not(above)
    }

    /// `then` if the one-bit condition holds, else `otherwise`.
    pub fn ite(&mut self, condition: Term, then: Term, otherwise: Term) -> Term {
        self.make(Form::Ite, self.width(then), &[condition, then, otherwise])
    }

    /// `width` bits of `a`, from bit `low` up.
    pub fn extract(&mut self, a: Term, low: Width, width: Width) -> Term {
        self.make(Form::Extract(low), width, &[a])
    }

    /// The bits of `high` above those of `low`.
    pub fn concat(&mut self, high: Term, low: Term) -> Term {
        self.make(Form::Concat, self.width(high) + self.width(low), &[high, low])
    }

    /// The parts as one number, the lowest first.
    pub fn little_endian(&mut self, parts: &[Term]) -> Term {
        parts[1..].iter().fold(parts[0], |low, &high| self.concat(high, low))
    }

    /// Truncates, or extends with zeros or with the sign.
    pub fn resize(&mut self, a: Term, width: Width, signed: bool) -> Term {
        match width.checked_sub(self.width(a)) {
            None | Some(0) => self.extract(a, 0, width),
            Some(_) if signed => self.make(Form::SignExtend, width, &[a]),
            Some(more) => {
                let zeros = self.constant(0, more);
                self.concat(zeros, a)
            }
        }
    }

    /// A pointer moved by `bytes`, which is taken to stay inside its object.
    pub fn offset(&mut self, pointer: Term, bytes: Term) -> Term {
        self.make(Form::Pointer, self.width(pointer), &[pointer, bytes])
    }

    /// A pointer's base and offset. Any other term is its own base.
    pub fn split_pointer(&mut self, term: Term) -> (Term, Term) {
        match self.parts(term) {
            (Form::Pointer, [base, offset, _]) => (base, offset),
            _ => (term, self.like(term, 0)),
        }
    }

    /// A term as something plus a constant.
    pub fn split_constant(&self, term: Term) -> (Term, u128) {
        match self.parts(term) {
            (Form::Binary(Add), [a, b, _]) => self.value(b).map_or((term, 0), |value| (a, value)),
            _ => (term, 0),
        }
    }

    fn is_pointer(&self, term: Term) -> bool {
        self.form(term) == Form::Pointer || self.object_size(term).is_some()
    }

    /// The offsets of two pointers with one base, and that base.
    fn same_base(&mut self, a: Term, b: Term) -> Option<(Term, Term, Term)> {
        (self.form(a) == Form::Pointer || self.form(b) == Form::Pointer).then_some(())?;
        let ((base, x), (other, y)) = (self.split_pointer(a), self.split_pointer(b));
        (base == other).then_some((base, x, y))
    }

    fn unextended(&self, term: Term) -> Option<Term> {
        let (form, [high, low, _]) = self.parts(term);
        (form == Form::Concat && self.value(high) == Some(0)).then_some(low)
    }

    fn opposite(&self, a: Term, b: Term) -> bool {
        let negates = |x: Term, y: Term| self.form(x) == Form::Not && self.args(x)[0] == y;
        negates(a, b) || negates(b, a)
    }

    fn rewrite(&mut self, key: &Key) -> Option<Term> {
        let width = key.width;
        match (key.form, key.args()) {
            (Form::Not, &[a]) => (self.form(a) == Form::Not).then(|| self.args(a)[0]),
            (Form::Binary(op @ (And | Or | Xor)), &[a, b]) => self.bitwise(op, a, b),
            (Form::Binary(Add), &[a, b]) => self.add(a, b),
            (Form::Binary(Sub), &[a, b]) => self.subtract(a, b),
            (Form::Binary(op), &[a, b]) => self.scale(op, a, self.value(b)?),
            (Form::Compare(Equal), &[a, b]) => {
                self.equality(a, b).or_else(|| self.lift(Equal, a, b))
            }
            (Form::Compare(less), &[a, b]) => {
                self.order(less, a, b).or_else(|| self.lift(less, a, b))
            }
            (Form::Ite, &[c, a, b]) => self.choice(c, a, b),
            (Form::Extract(low), &[a]) => self.slice(a, low, width),
            (Form::Concat, &[high, low]) => self.join(high, low),
            (Form::SignExtend, &[a]) if self.interval(a).signed().0 >= 0 => {
                Some(self.resize(a, width, false))
            }
            (Form::Pointer, &[base, offset]) => match self.parts(base) {
                _ if self.value(offset) == Some(0) => Some(base),
                (Form::Const(0), _) => Some(offset),
                (Form::Pointer, [inner, first, _]) => {
                    let sum = self.binary(Add, first, offset);
                    Some(self.offset(inner, sum))
                }
                _ => None,
            },
            _ => None,
        }
    }

    fn bitwise(&mut self, op: BinaryOp, a: Term, b: Term) -> Option<Term> {
        let (width, ones) = (self.width(a), mask(self.width(a)));
        let most = self.interval(a).unsigned().1;
        let possible = u128::MAX.checked_shr(most.leading_zeros()).unwrap_or(0)
            & u128::MAX.checked_shl(self.zeros(a).into())?;
        match (op, self.value(b)) {
            (And, Some(bits)) if possible & !bits == 0 => return Some(a),
            (And, Some(bits)) if possible & bits == 0 => return Some(self.constant(0, width)),
            (Or | Xor, Some(0)) => return Some(a),
            (Or, Some(bits)) if bits == ones => return Some(b),
            (Xor, Some(bits)) if bits == ones => return Some(self.not(a)),
            // Setting bits that are zero is how the optimiser writes some additions.
            (Or, Some(bits)) if bits >> self.zeros(a) == 0 => return Some(self.binary(Add, a, b)),
            (_, Some(bits)) => {
                if let (Form::Binary(inner), [x, y, _]) = self.parts(a)
                    && inner == op
                    && self.value(y).is_some()
                {
                    let both = self.binary(op, y, b);
                    return Some(self.binary(op, x, both));
                }
                let narrow =
                    self.unextended(a).filter(|&x| op == And || bits <= mask(self.width(x)))?;
                let result = self.with(op, narrow, bits);
                return Some(self.resize(result, width, false));
            }
            _ if a == b => return Some(if op == Xor { self.constant(0, width) } else { a }),
            _ if self.opposite(a, b) => {
                return Some(self.constant(if op == And { 0 } else { ones }, width));
            }
            _ => {}
        }
        if let (Some(x), Some(y)) = (self.unextended(a), self.unextended(b))
            && self.width(x) == self.width(y)
        {
            let result = self.binary(op, x, y);
            return Some(self.resize(result, width, false));
        }
        for (x, y) in [(a, b), (b, a)] {
            let (Form::Binary(inner @ (And | Or)), [p, q, _]) = self.parts(y) else { continue };
            for (same, rest) in [(p, q), (q, p)].into_iter().filter(|_| op != Xor) {
                if same == x {
                    return Some(if inner == op { y } else { x });
                } else if self.opposite(same, x) {
                    return Some(self.binary(op, x, if inner == op { same } else { rest }));
                }
            }
        }
        None
    }

    fn add(&mut self, a: Term, b: Term) -> Option<Term> {
        if self.value(b) == Some(0) {
            return Some(a);
        }
        for (x, y) in [(a, b), (b, a)] {
            // Adding one address to another could lead anywhere, so that stays an integer sum.
            if self.is_pointer(x) && self.value(y).is_some() {
                return Some(self.offset(x, y));
            } else if let (Form::Binary(Sub), [whole, part, _]) = self.parts(x)
                && part == y
            {
                return Some(whole);
            }
        }
        let ((x, i), (y, j)) = (self.split_constant(a), self.split_constant(b));
        match self.value(b) {
            Some(j) if i != 0 => Some(self.with(Add, x, i.wrapping_add(j))),
            None if i != 0 || j != 0 => {
                let sum = self.binary(Add, x, y);
                Some(self.with(Add, sum, i.wrapping_add(j)))
            }
            _ => None,
        }
    }

    fn subtract(&mut self, a: Term, b: Term) -> Option<Term> {
        if a == b {
            return Some(self.like(a, 0));
        } else if let Some(value) = self.value(b) {
            return Some(self.with(Add, a, value.wrapping_neg()));
        } else if let Some((_, x, y)) = self.same_base(a, b) {
            return Some(self.binary(Sub, x, y));
        } else if let (Form::Binary(Add), [p, q, _]) = self.parts(a)
            && (p == b || q == b)
        {
            return Some(if p == b { q } else { p });
        }
        let ((x, i), (y, j)) = (self.split_constant(a), self.split_constant(b));
        (i != 0 || j != 0).then(|| {
            let difference = self.binary(Sub, x, y);
            self.with(Add, difference, i.wrapping_sub(j))
        })
    }

    /// Multiplication, division and shifts by a constant.
    fn scale(&mut self, op: BinaryOp, a: Term, by: u128) -> Option<Term> {
        let width = self.width(a);
        let (x, i) = self.split_constant(a);
        let positive = by > 0 && by <= mask(width) >> 1 && self.interval(a).signed().0 >= 0;
        Some(match op {
            Mul | UDiv | SDiv if by == 1 && width > 1 => a,
            Shl | LShr | AShr if by == 0 => a,
            Shl | LShr if by >= width.into() => self.constant(0, width),
            Shl => self.with(Mul, a, 1 << by),
            Mul if i != 0 => {
                let product = self.with(Mul, x, by);
                self.with(Add, product, i.wrapping_mul(by))
            }
            Mul | LShr => {
                let (form, [inner, first, _]) = self.parts(a);
                let first = self.value(first).filter(|_| form == Form::Binary(op))?;
                self.with(
                    op,
                    inner,
                    if op == Mul { first.wrapping_mul(by) } else { (first + by).min(width.into()) },
                )
            }
            URem if self.interval(a).unsigned().1 < by => a,
            UDiv if by.is_power_of_two() => self.with(LShr, a, by.ilog2().into()),
            URem if by.is_power_of_two() => self.with(And, a, by - 1),
            SDiv if positive => self.with(UDiv, a, by),
            SRem if positive => self.with(URem, a, by),
            AShr if positive => self.with(LShr, a, by),
            // Rounding toward zero: a negative value is first raised to just under the next step.
            SDiv | SRem if by.is_power_of_two() && by <= mask(width) >> 1 && by > 1 => {
                let (sign, zero, bias) =
                    (self.extract(a, width - 1, 1), self.like(a, 0), self.like(a, by - 1));
                let bias = self.ite(sign, bias, zero);
                let raised = self.binary(Add, a, bias);
                if op == SDiv {
                    return Some(self.with(AShr, raised, by.ilog2().into()));
                }
                let rest = self.with(And, raised, by - 1);
                self.binary(Sub, rest, bias)
            }
            // A divider's circuit grows with the square of its width.
            UDiv | URem if by > 0 => {
                let needed = (128 - (self.interval(a).unsigned().1 | by).leading_zeros()) as Width;
                let narrow = (needed < width).then(|| self.extract(a, 0, needed))?;
                let result = self.with(op, narrow, by);
                self.resize(result, width, false)
            }
            _ => return None,
        })
    }

    /// The object that a pointer is certainly inside of.
    fn inside(&mut self, pointer: Term) -> Option<Term> {
        let (base, offset) = self.has_address(pointer).then(|| self.split_pointer(pointer))?;
        let object = self.object(base).filter(|object| object.apart)?;
        (self.interval(offset).unsigned().1 < object.size.into()).then_some(base)
    }

    fn equality(&mut self, a: Term, b: Term) -> Option<Term> {
        if a == b {
            return Some(Self::TRUE);
        } else if !self.interval(a).meets(self.interval(b)) {
            return Some(Self::FALSE);
        } else if let Some((_, x, y)) = self.same_base(a, b) {
            return Some(self.equal(x, y));
        } else if self.inside(a).is_some() && self.inside(b).is_some() {
            return Some(Self::FALSE);
        }
        let Some(value) = self.value(b) else {
            let ((x, i), (y, j)) = (self.split_constant(a), self.split_constant(b));
            if x == y {
                return Some(self.constant((i == j).into(), 1));
            }
            let (x, y) = (self.unextended(a)?, self.unextended(b)?);
            return (self.width(x) == self.width(y)).then(|| self.equal(x, y));
        };
        let (x, i) = self.split_constant(a);
        Some(match self.parts(a) {
            _ if self.width(a) == 1 => self.literal((a, value == 0)),
            _ if value.trailing_zeros() < self.zeros(a).into() => Self::FALSE,
            _ if i != 0 => self.equals(x, value.wrapping_sub(i)),
            (Form::Not, [x, ..]) => self.equals(x, !value),
            (Form::Binary(Sub | Xor), [x, y, _]) if value == 0 => self.equal(x, y),
            // The intervals met, so the constant fits.
            (Form::SignExtend, [x, ..]) => self.equals(x, value),
            _ => {
                let x = self.unextended(a)?;
                self.equals(x, value)
            }
        })
    }

    fn order(&mut self, less: Comparison, a: Term, b: Term) -> Option<Term> {
        let (x, y) = (self.interval(a), self.interval(b));
        let (always, never) = match less {
            SignedLess => (x.signed().1 < y.signed().0, x.signed().0 >= y.signed().1),
            _ => (x.unsigned().1 < y.unsigned().0, x.unsigned().0 >= y.unsigned().1),
        };
        if a == b || always || never {
            return Some(self.constant(always.into(), 1));
        } else if less == SignedLess {
            return (x.signed().0 >= 0 && y.signed().0 >= 0)
                .then(|| self.compare(UnsignedLess, a, b));
        } else if let Some((base, i, j)) = self.same_base(a, b) {
            let (least, most) = self.interval(base).unsigned();
            let stays = |offset: Term| {
                let (down, up) = self.interval(offset).signed();
                down.min(0).unsigned_abs() <= least && up.max(0) as u128 <= mask(x.width) - most
            };
            return (stays(i) && stays(j)).then(|| self.compare(SignedLess, i, j));
        }
        let narrow =
            [a, b].iter().filter_map(|&side| Some(self.width(self.unextended(side)?))).max()?;
        let fits = |side: Term| {
            self.unextended(side).is_some() || self.value(side).is_some_and(|v| v <= mask(narrow))
        };
        (fits(a) && fits(b)).then(|| {
            let (a, b) = (self.extract(a, 0, narrow), self.extract(b, 0, narrow));
            self.compare(less, a, b)
        })
    }

    /// Turns a test of a choice between constants into a choice between truth values.
    fn lift(&mut self, comparison: Comparison, a: Term, b: Term) -> Option<Term> {
        let fixed = |term: Term| self.is_enumerated(term) && self.form(term) != Form::Ite;
        let choice = |term: Term| {
            let (form, [_, x, y]) = self.parts(term);
            form == Form::Ite && (self.is_enumerated(x) || self.is_enumerated(y))
        };
        let left = choice(a) && fixed(b);
        let [condition, then, otherwise] =
            (left || choice(b) && fixed(a)).then(|| self.parts(if left { a } else { b }).1)?;
        let [then, otherwise] = [then, otherwise].map(|arm| {
            if left { self.compare(comparison, arm, b) } else { self.compare(comparison, a, arm) }
        });
        Some(self.ite(condition, then, otherwise))
    }

    fn choice(&mut self, c: Term, a: Term, b: Term) -> Option<Term> {
        let arm = |term: Term, n: usize| {
            (self.form(term) == Form::Ite && self.args(term)[0] == c).then(|| self.args(term)[n])
        };
        if c == Self::TRUE || a == b {
            return Some(a);
        } else if c == Self::FALSE {
            return Some(b);
        } else if self.form(c) == Form::Not {
            return Some(self.ite(self.args(c)[0], b, a));
        } else if arm(a, 1).is_some() || arm(b, 2).is_some() {
            return Some(self.ite(c, arm(a, 1).unwrap_or(a), arm(b, 2).unwrap_or(b)));
        } else if self.width(a) == 1 {
            return match (a, b) {
                _ if a == Self::TRUE || a == c => Some(self.or(c, b)),
                _ if b == Self::FALSE || b == c => Some(self.and(c, a)),
                (Self::FALSE, _) | (_, Self::TRUE) => {
                    let not = self.not(c);
                    Some(if a == Self::FALSE { self.and(not, b) } else { self.or(not, a) })
                }
                _ => None,
            };
        } else if let Some((base, x, y)) = self.same_base(a, b) {
            let offset = self.ite(c, x, y);
            return Some(self.offset(base, offset));
        }
        // Both arms stepping from one value keeps that value in sight, as loop counters need.
        let ((x, i), (y, j)) = (self.split_constant(a), self.split_constant(b));
        (x == y && i != 0 && j != 0).then(|| {
            let (i, j) = (self.like(a, i), self.like(a, j));
            let step = self.ite(c, i, j);
            self.binary(Add, x, step)
        })
    }

    fn slice(&mut self, a: Term, low: Width, width: Width) -> Option<Term> {
        let (form, [x, y, z]) = self.parts(a);
        let end = low + width;
        Some(match form {
            _ if width == self.width(a) => a,
            Form::Extract(first) => self.extract(x, first + low, width),
            Form::Concat if end <= self.width(y) => self.extract(y, low, width),
            Form::Concat if low >= self.width(y) => self.extract(x, low - self.width(y), width),
            Form::Concat => {
                let split = self.width(y);
                let (high, rest) =
                    (self.extract(x, 0, end - split), self.extract(y, low, split - low));
                self.concat(high, rest)
            }
            Form::SignExtend if end <= self.width(x) => self.extract(x, low, width),
            Form::SignExtend if low == 0 => self.resize(x, width, true),
            Form::Binary(LShr | AShr) => {
                let by = self.value(y).filter(|&by| by <= (self.width(a) - end).into())?;
                self.extract(x, low + by as Width, width)
            }
            Form::Binary(op @ (Add | Mul | And | Or | Xor))
                if self.value(y).is_some() && (low == 0 || !matches!(op, Add | Mul)) =>
            {
                let (x, y) = (self.extract(x, low, width), self.extract(y, low, width));
                self.binary(op, x, y)
            }
            Form::Ite if self.is_enumerated(a) && !self.has_address(a) => {
                let (y, z) = (self.extract(y, low, width), self.extract(z, low, width));
                self.ite(x, y, z)
            }
            _ => return None,
        })
    }

    fn join(&mut self, high: Term, low: Term) -> Option<Term> {
        match (self.parts(high), self.parts(low)) {
            ((Form::Extract(from), [a, ..]), (Form::Extract(start), [b, ..]))
                if a == b && start + self.width(low) == from =>
            {
                Some(self.extract(a, start, self.width(high) + self.width(low)))
            }
            ((Form::Const(_), _), (Form::Concat, [middle, rest, _]))
                if self.value(middle).is_some() =>
            {
                let top = self.concat(high, middle);
                Some(self.concat(top, rest))
            }
            _ => None,
        }
    }
}
