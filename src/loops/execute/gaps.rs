//! How far a counter starts from its limit, where the code computes one from the other.
//!
//! In `for (p = row; p != row + n; p++)` both may be anywhere, and ranges alone give no count.

use super::plan::Plan;
use crate::program::{BinaryOp, Comparison, Kind, LoopId, Op, Operand, Phi, Terminator, ValueId};

/// How many additions are followed back, and how many loops outward.
const ADDITIONS: usize = 4;
const LOOPS: usize = 3;

/// Operands, each with its factor.
pub type Sum = Vec<(Operand, u64)>;

/// `limit` exceeds the first value of `phi` by `sum`.
pub struct Gap {
    pub phi: ValueId,
    pub limit: Operand,
    pub sum: Sum,
}

impl Plan<'_> {
    /// Those between the phis of a loop's header and whatever the loop compares with.
    pub(super) fn find_gaps(&self, id: LoopId) -> Vec<Gap> {
        let (function, forest) = (self.function, &self.shape.forest);
        let is_outside = |it: &Operand| matches!(*it, Operand::Value(it) if !self.homes[it].is_some_and(|home| forest.contains(id, home)));
        let branches = self.shape.own_blocks(function, id);
        let branches = branches.filter(|it| matches!(it.terminator, Terminator::Branch { .. }));
        let limits = branches.flat_map(|it| &it.instructions).flat_map(|it| match &it.kind {
            Kind::Compute {
                op: Op::Compare(Comparison::Equal | Comparison::UnsignedLess),
                args,
                ..
            } => &args[..],
            _ => &[],
        });
        // The unroller keeps a value of an earlier loop only if the code uses it afterwards.
        let is_settled = |operand| {
            let Operand::Value(value) = operand else { return true };
            let made_in = self.homes[value].and_then(|home| forest.innermost[home]);
            made_in.is_none_or(|it| forest.contains(it, forest.loops[id].header))
        };
        let mut gaps = Vec::new();
        for &limit in limits.filter(|it| is_outside(it)) {
            for phi in &function.blocks[forest.loops[id].header].phis {
                let first = self.first(id, phi).filter(|_| self.steers[phi.result]);
                let sum = first.and_then(|first| self.difference(limit, first, LOOPS));
                let sum = sum.filter(|sum| sum.iter().all(|it| is_settled(it.0)));
                gaps.extend(sum.map(|sum| Gap { phi: phi.result, limit, sum }));
            }
        }
        gaps
    }

    /// What a header's phi starts as, if the loop has one way in.
    fn first(&self, id: LoopId, phi: &Phi) -> Option<Operand> {
        let mut arms = phi.incoming.iter().filter(|arm| !self.shape.forest.contains(id, arm.0));
        arms.next().filter(|_| self.ways_in[id] == 1).map(|arm| arm.1)
    }

    /// Each way to write an operand as a root plus a sum, the shortest first.
    fn spellings(&self, operand: Operand) -> Vec<(Operand, Sum)> {
        let mut all = vec![(operand, Sum::new())];
        for n in 0.. {
            let Some((root, sum)) = all.get(n).cloned() else { break };
            let Operand::Value(root) = root else { continue };
            let Some(Kind::Compute { op, args, .. }) = self.definitions[root] else { continue };
            let parts = match (*op, &args[..]) {
                _ if sum.len() >= ADDITIONS => vec![],
                (Op::Binary(BinaryOp::Add) | Op::Offset, &[a, b]) => vec![(a, b, 1), (b, a, 1)],
                (Op::Binary(BinaryOp::Sub), &[a, b]) => vec![(a, b, u64::MAX)],
                (Op::Index(size), &[a, b]) => vec![(a, b, size)],
                _ => vec![],
            };
            let longer = |(root, by, factor)| (root, [&sum[..], &[(by, factor)]].concat());
            all.extend(parts.into_iter().map(longer));
        }
        all.retain(|it| matches!(it.0, Operand::Value(_)));
        all
    }

    fn difference(&self, a: Operand, b: Operand, loops: usize) -> Option<Sum> {
        let (left, right) = (self.spellings(a), self.spellings(b));
        let pairs = || left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
        let same = pairs().find(|(a, b)| a.0 == b.0).map(|pair| (pair, Sum::new()));
        let in_step = || pairs().find_map(|(a, b)| Some(((a, b), self.in_step(a.0, b.0, loops)?)));
        let ((a, b), mut sum) = same.or_else(in_step)?;
        sum.extend(a.1.iter().copied().chain(b.1.iter().map(|it| (it.0, it.1.wrapping_neg()))));
        Some(sum)
    }

    /// The difference of two phis of one header that always move by the same constant.
    fn in_step(&self, a: Operand, b: Operand, loops: usize) -> Option<Sum> {
        let (Operand::Value(a), Operand::Value(b)) = (a, b) else { return None };
        let header = self.homes[a].filter(|&home| loops > 0 && self.homes[b] == Some(home))?;
        let id = self.blocks[header].head?.id;
        let phi = |value| self.function.blocks[header].phis.iter().find(|it| it.result == value);
        let step = |phi: &Phi| {
            let mut back = phi.incoming.iter().filter(|arm| self.shape.forest.contains(id, arm.0));
            let next = back.next().filter(|_| back.next().is_none())?.1;
            let own =
                self.spellings(next).into_iter().find(|it| it.0 == Operand::Value(phi.result));
            own?.1.into_iter().try_fold(0u64, |sum, (by, factor)| match by {
                Operand::Const { bits, .. } => {
                    Some(sum.wrapping_add((bits as u64).wrapping_mul(factor)))
                }
                _ => None,
            })
        };
        let (a, b) = (phi(a)?, phi(b)?);
        (step(a)? == step(b)?).then_some(())?;
        self.difference(self.first(id, a)?, self.first(id, b)?, loops - 1)
    }
}
