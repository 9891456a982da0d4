//! Guesses from a region's comparisons which sums of a header's values have a limit, and where.
//!
//! A guess is only ever used as far as every path to the header bears it out.

use std::collections::{BTreeMap, BTreeSet};

use super::region::Region;
use crate::loops::execute::plan::used;
use crate::loops::linear::Form;
use crate::program::{BinaryOp, BlockId, Kind, Op, Operand, ValueId, signed};

/// How many definitions are followed back, and how many spellings of one value are kept.
const DEPTH: usize = 6;
const MOST_SPELLINGS: usize = 10;
const MOST_DIRECTIONS: usize = 96;
/// A larger factor scales no index.
const LARGEST_FACTOR: i128 = 1 << 12;

/// A sum of a header's values, and the limits to try on it.
pub struct Direction {
    pub sum: Form,
    pub limits: BTreeSet<i128>,
}

struct Speller<'a, 'p> {
    region: &'a Region<'a, 'p>,
    header: BlockId,
    values: &'a [ValueId],
    known: BTreeMap<(ValueId, usize), Vec<Form>>,
}

/// Those for a header whose related values are these. Each value alone is among them.
pub fn guess(region: &Region, header: BlockId, values: &[ValueId]) -> Vec<Direction> {
    let mut speller = Speller { region, header, values, known: BTreeMap::new() };
    let mut tested = Vec::from_iter((0..values.len()).map(Form::variable));
    for (_, kind) in region.kinds() {
        if let Kind::Compute { op: Op::Compare(_), args, .. } = kind
            && args.iter().any(|it| matches!(*it, Operand::Value(id) if region.relates(id)))
        {
            tested.extend(speller.combine(args, -1, DEPTH));
            tested.extend(
                [[args[0], args[1]], [args[1], args[0]]]
                    .into_iter()
                    .flat_map(|it| speller.unshifted(it))
                    .flatten(),
            );
        }
    }
    // The simplest get the room.
    tested.sort_by_key(|form| form.factors().iter().filter(|&&it| it != 0).count());
    let mut all = BTreeMap::<Form, BTreeSet<i128>>::new();
    for form in tested.iter().filter(|it| it.step() != 0).flat_map(|it| [it.clone(), it.times(-1)])
    {
        let form = form.divided(form.step());
        let sum = form.shifted(-form.constant);
        if all.len() < MOST_DIRECTIONS || all.contains_key(&sum) {
            all.entry(sum).or_default().extend([-1, 0].map(|by| by - form.constant));
        }
    }
    all.into_iter().map(|(sum, limits)| Direction { sum, limits }).collect()
}

impl Speller<'_, '_> {
    /// The ways to write an operand in the header's values, in this pass or the next. What cannot be
    /// written so is left out of a sum.
    fn spell(&mut self, operand: Operand, depth: usize) -> Vec<Form> {
        let id = match operand {
            Operand::Value(id) => id,
            Operand::Const { bits, width } => return vec![Form::of(signed(bits, width.min(64)))],
            Operand::Global { offset, .. } => return vec![Form::of(offset.into())],
            _ => return vec![Form::default()],
        };
        if let Some(known) = self.known.get(&(id, depth)) {
            return known.clone();
        }
        let phis = self.region.plan.function.blocks[self.header].phis.iter();
        let fed = phis.filter(|phi| phi.incoming.iter().any(|arm| arm.1 == operand));
        let place = |id: ValueId| self.values.iter().position(|&it| it == id).map(Form::variable);
        let mut all: Vec<_> =
            place(id).into_iter().chain(fed.filter_map(|it| place(it.result))).collect();
        if !self.values.contains(&id) && depth > 0 {
            all.extend(self.spell_definition(id, depth - 1));
        }
        let mut seen = BTreeSet::new();
        all.retain(|it| it.factors().iter().all(|it| it.abs() <= LARGEST_FACTOR) && it.is_modest());
        all.retain(|it| seen.len() < MOST_SPELLINGS && seen.insert(it.clone()));
        all.extend(all.is_empty().then(Form::default));
        self.known.insert((id, depth), all.clone());
        all
    }

    fn spell_definition(&mut self, id: ValueId, depth: usize) -> Vec<Form> {
        let plan = self.region.plan;
        let Some(Kind::Compute { op, args, .. }) = plan.definitions[id] else {
            let phis = plan.homes[id].iter().flat_map(|&home| &plan.function.blocks[home].phis);
            let arms = phis.filter(|phi| phi.result == id).flat_map(|phi| &phi.incoming);
            return arms.flat_map(|arm| self.spell(arm.1, depth)).collect();
        };
        let mut scaled = |by: i128| {
            let all = self.spell(args[0], depth).into_iter();
            all.filter(|_| by.abs() <= LARGEST_FACTOR).map(|it| it.times(by)).collect()
        };
        match (*op, &args[..]) {
            (Op::Binary(BinaryOp::Shl), &[_, Operand::Const { bits: by @ 0..12, .. }]) => {
                scaled(1 << by)
            }
            (Op::Binary(BinaryOp::Mul), &[_, Operand::Const { bits, width }]) => {
                scaled(signed(bits, width))
            }
            // A long shift is how a narrow number is tested.
            (Op::Resize { .. } | Op::Binary(BinaryOp::Shl | BinaryOp::And), _) => scaled(1),
            (Op::Binary(BinaryOp::Xor), _) => scaled(-1),
            (Op::Binary(BinaryOp::Add) | Op::Offset, _) => self.combine(args, 1, depth),
            (Op::Binary(BinaryOp::Sub), _) => self.combine(args, -1, depth),
            (Op::Index(size), _) => self.combine(args, i128::from(size).min(LARGEST_FACTOR), depth),
            (Op::Select, _) => args[1..].iter().flat_map(|&it| self.spell(it, depth)).collect(),
            _ => Vec::new(),
        }
    }

    /// Where a compiler has dropped the low bits of a value before it compares it with a constant.
    fn unshifted(&mut self, [shifted, limit]: [Operand; 2]) -> Option<Vec<Form>> {
        let Kind::Compute { op: Op::Binary(BinaryOp::LShr), args, .. } =
            self.region.plan.definitions[used([shifted]).next()?]?
        else {
            return None;
        };
        let (
            Operand::Const { bits: by @ 0..32, .. },
            Operand::Const { bits: limit @ 0..0x8000_0000, .. },
        ) = (args[1], limit)
        else {
            return None;
        };
        let all = self.spell(args[0], DEPTH).into_iter();
        Some(
            all.flat_map(|it| [limit, limit + 1].map(|at| it.shifted(-((at << by) as i128))))
                .collect(),
        )
    }

    /// The first of two operands, plus a multiple of the second.
    fn combine(&mut self, args: &[Operand], times: i128, depth: usize) -> Vec<Form> {
        let (left, right) = (self.spell(args[0], depth), self.spell(args[1], depth));
        left.iter().flat_map(|a| right.iter().map(|b| a.plus(times, b))).collect()
    }
}
