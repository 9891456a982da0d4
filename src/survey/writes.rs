//! What a handler may write, told from its lifted code without running it.
//!
//! A value is a constant within some limits, and perhaps an unknown number on top. A store with no
//! such number has its bytes. One with it may go to any variable, for its constant says nothing of
//! which: a compiler folds `a[i - 9]` into an address outside `a`, and reaches many from one anchor.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};

use index_vec::{IndexVec, index_vec};
use petgraph::algo::tarjan_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::base::note::Place;
use crate::input::image::Shared;
use crate::memory::bit_banded;
use crate::program::{
    AddressMap, BinaryOp, Effect, Function, FunctionId, Instruction, Kind, Op, Operand, Program,
    ValueId,
};

/// Stands for the address of every frame. No chip has memory near it.
const FRAME: i64 = 0xf800_0000_u32 as i32 as i64;
/// Where an index leads to no variable: the peripherals, the system control space, and the frames.
const ELSEWHERE: [RangeInclusive<u32>; 3] =
    [0x4000_0000..=0x5fff_ffff, 0xe000_e000..=0xe000_efff, 0xf700_0000..=0xf8ff_ffff];
/// A constant below this may be an offset, and the unknown number the address.
const LOWEST_BASE: u32 = 0x0100_0000;
/// Limits further apart than this are those of different addresses, and not of an index.
const WIDEST: i64 = 0x1_0000;
/// How far outside its section the constant of an indexed store may lie.
const BIAS: u64 = 256;
/// After this many calls with different arguments, the arguments are any.
const MOST_CALLS: usize = 2000;

/// What some code may write.
#[derive(Default)]
pub struct Writes {
    pub shared: Shared,
    /// The variables among its bytes that are not volatile already.
    pub names: BTreeSet<String>,
    /// Where it first writes anywhere, if that has a line.
    pub place: Option<Place>,
    /// Whether an index from a peripheral or a local is taken to lead to no global.
    pub indexes_elsewhere: bool,
}

/// A number from `low` to `high`, plus any number if it `is_open`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Sum {
    low: i64,
    high: i64,
    is_open: bool,
}

impl Sum {
    const ANY: Self = Self { low: 0, high: 0, is_open: true };

    fn new(low: i64, high: i64, is_open: bool) -> Self {
        let wrapped = i64::from(low as i32);
        match high - low {
            span @ ..=0xffff_ffff => Self { low: wrapped, high: wrapped + span, is_open },
            _ => Self::ANY,
        }
    }

    fn exact(self) -> Option<i64> {
        (self.low == self.high && !self.is_open).then_some(self.low)
    }

    fn join(self, other: Self) -> Self {
        Self::new(self.low.min(other.low), self.high.max(other.high), self.is_open | other.is_open)
    }

    fn plus(self, low: i64, high: i64, is_open: bool) -> Self {
        Self::new(self.low + low, self.high + high, self.is_open | is_open)
    }

    fn apply(op: BinaryOp, a: Self, b: Self) -> Self {
        let commutes = matches!(op, BinaryOp::And | BinaryOp::Or | BinaryOp::Mul);
        let (a, b) = if commutes && b.exact().is_none() { (b, a) } else { (a, b) };
        let scaled = |by: i64| Self::new(a.low * by, a.high * by, false);
        let is_small = !a.is_open && -WIDEST < a.low && a.high < WIDEST;
        match (op, b.exact()) {
            (BinaryOp::Add, _) => a.plus(b.low, b.high, b.is_open),
            (BinaryOp::Sub, _) => a.plus(-b.high, -b.low, b.is_open),
            (BinaryOp::And, Some(mask @ 0..WIDEST)) => Self::new(0, mask, false),
            (BinaryOp::And, Some(mask @ -256..0)) => a.plus(mask + 1, 0, false),
            (BinaryOp::Or, Some(bits @ 0..256)) => a.plus(0, bits, false),
            (BinaryOp::URem, Some(by @ 1..=WIDEST)) => Self::new(0, by - 1, false),
            (BinaryOp::LShr, Some(by @ 16..32)) => Self::new(0, 0xffff_ffff >> by, false),
            (BinaryOp::Mul, Some(by @ 0..WIDEST)) if is_small => scaled(by),
            (BinaryOp::Shl, Some(by @ 0..16)) if is_small => scaled(1 << by),
            _ => Self::ANY,
        }
    }
}

/// How a value is made, as far as that is followed.
#[derive(Clone)]
enum Made {
    OneOf(Vec<Operand>),
    Binary(BinaryOp, [Operand; 2]),
    Frame,
    /// Extended by zeros from a byte.
    Byte,
    Otherwise,
}

impl Made {
    fn operands(&self) -> &[Operand] {
        match self {
            Self::OneOf(all) => all,
            Self::Binary(_, both) => both,
            Self::Frame | Self::Byte | Self::Otherwise => &[],
        }
    }
}

/// The values of one function.
struct Plan {
    made: IndexVec<ValueId, Made>,
    /// Those that depend on each other, each group after all that it needs.
    groups: Vec<BTreeSet<ValueId>>,
}

type Values = IndexVec<ValueId, Option<Sum>>;

impl Plan {
    fn of(function: &Function) -> Self {
        let mut made = index_vec![Made::Otherwise; function.widths.len()];
        for phi in function.blocks.iter().flat_map(|block| &block.phis) {
            made[phi.result] = Made::OneOf(phi.incoming.iter().map(|from| from.1).collect());
        }
        for instruction in function.instructions() {
            match instruction.kind {
                Kind::Allocate { result, .. } => made[result] = Made::Frame,
                Kind::Compute { result, op, ref args } if function.widths[result] == 32 => {
                    made[result] = match (op, &args[..]) {
                        (Op::Select, &[_, a, b]) => Made::OneOf(vec![a, b]),
                        (Op::Offset, &[a, b]) => Made::Binary(BinaryOp::Add, [a, b]),
                        (Op::Binary(op), &[a, b]) => Made::Binary(op, [a, b]),
                        (Op::Resize { signed: false }, &[Operand::Value(from)])
                            if function.widths[from] <= 8 =>
                        {
                            Made::Byte
                        }
                        _ => Made::Otherwise,
                    }
                }
                _ => {}
            }
        }
        let mut graph = DiGraph::<ValueId, ()>::new();
        made.indices().for_each(|id| _ = graph.add_node(id));
        for (id, how) in made.iter_enumerated() {
            for operand in how.operands() {
                if let Operand::Value(needed) = operand {
                    graph.add_edge(NodeIndex::new(id.index()), NodeIndex::new(needed.index()), ());
                }
            }
        }
        let group = |nodes: Vec<NodeIndex>| nodes.into_iter().map(|node| graph[node]).collect();
        Self { groups: tarjan_scc(&graph).into_iter().map(group).collect(), made }
    }

    /// `values` holds the arguments. Each choice in a cycle is what enters the cycle, plus its steps.
    fn solve(&self, values: &mut Values) {
        for group in &self.groups {
            let is_inside = |it: &Operand| matches!(it, Operand::Value(id) if group.contains(id));
            let (mut start, mut steps, mut is_lost) = (None::<Sum>, false, false);
            for &id in group.iter().filter(|&&id| self.made[id].operands().iter().any(is_inside)) {
                match &self.made[id] {
                    Made::Binary(BinaryOp::Add, [a, b]) if is_inside(a) != is_inside(b) => {
                        steps = true
                    }
                    Made::Binary(BinaryOp::Sub, [_, b]) if !is_inside(b) => steps = true,
                    Made::OneOf(all) => {
                        let entering = all.iter().filter(|it| !is_inside(it));
                        start =
                            entering.map(|&it| self.get(values, it)).chain(start).reduce(Sum::join);
                    }
                    _ => is_lost = true,
                }
            }
            let start = start.filter(|_| !is_lost).map_or(Sum::ANY, |it| it.plus(0, 0, steps));
            for &id in group {
                if matches!(&self.made[id], Made::OneOf(all) if all.iter().any(is_inside)) {
                    values[id] = Some(start);
                }
            }
            group.iter().for_each(|&id| _ = self.get(values, Operand::Value(id)));
        }
    }

    fn get(&self, values: &mut Values, operand: Operand) -> Sum {
        let id = match operand {
            Operand::Value(id) => id,
            Operand::Const { bits, width: 32 } => return Sum::new(bits as i64, bits as i64, false),
            _ => return Sum::ANY,
        };
        if let Some(known) = values[id] {
            return known;
        }
        // Only code that cannot be reached has a cycle without a choice.
        values[id] = Some(Sum::ANY);
        let sum = match &self.made[id] {
            Made::OneOf(all) => all.iter().map(|&it| self.get(values, it)).reduce(Sum::join),
            &Made::Binary(op, [a, b]) => {
                Some(Sum::apply(op, self.get(values, a), self.get(values, b)))
            }
            Made::Frame => Some(Sum::new(FRAME, FRAME, false)),
            Made::Byte => Some(Sum::new(0, 0xff, false)),
            Made::Otherwise => None,
        };
        *values[id].insert(sum.unwrap_or(Sum::ANY))
    }
}

impl Writes {
    /// Those of code that cannot be read.
    pub fn anywhere() -> Self {
        let shared = Shared { is_untraced: true, ..Shared::default() };
        Self { shared, ..Self::default() }
    }

    /// Those of a call to `entry`. No execution gets to an instruction that `is_unreached`. What a
    /// callee that never returns writes is left out, for no preempted code then goes on.
    pub fn of(program: &Program, entry: FunctionId, is_unreached: &dyn Fn(&Kind) -> bool) -> Self {
        let Some(map) = &program.map else { return Self::anywhere() };
        let (mut this, mut plans) = (Self::default(), FxHashMap::default());
        let (mut seen, mut work) = (FxHashSet::default(), vec![(entry, Vec::new())]);
        while let Some((id, arguments)) = work.pop() {
            let function = &program.functions[id];
            let plan = plans.entry(id).or_insert_with(|| Plan::of(function));
            let mut values = index_vec![None; function.widths.len()];
            let parameters = function.parameters.iter().flat_map(|parameter| &parameter.values);
            parameters.zip(arguments).for_each(|(&id, sum)| values[id] = Some(sum));
            plan.solve(&mut values);
            let reached = function.blocks.iter().flat_map(|block| {
                block.instructions.iter().take_while(|instruction| !is_unreached(&instruction.kind))
            });
            for Instruction { kind, position } in reached {
                let is_traced = match kind {
                    Kind::Store { value, access } => {
                        let size = program.width(function, *value) / 8;
                        this.store(program, map, plan.get(&mut values, access.pointer), size)
                    }
                    Kind::Call(call) if let Operand::Function(id) = call.callee => {
                        let (callee, is_exact) = (&program.functions[id], seen.len() < MOST_CALLS);
                        let given = call.args.iter().filter(|_| is_exact);
                        let call: (_, Vec<_>) =
                            (id, given.map(|&it| plan.get(&mut values, it)).collect());
                        work.extend(
                            (callee.has_body() && seen.insert(call.clone())).then_some(call),
                        );
                        callee.has_body() || callee.halts || callee.effect == Effect::Nothing
                    }
                    Kind::Call(_) | Kind::Copy { .. } | Kind::Fill { .. } | Kind::Clobber => false,
                    Kind::Unresolved { .. } | Kind::Unsupported(_) => false,
                    _ => true,
                };
                if !is_traced && !this.shared.is_untraced {
                    (this.shared.is_untraced, this.place) = (true, program.place(*position));
                }
            }
        }
        this.shared.bytes.sort_by_key(|bytes| (bytes.start, bytes.end));
        this.shared.bytes.dedup();
        this
    }

    /// Returns whether it is known where the store goes. If not, the variable at its constant is
    /// the likeliest, and is shared whatever the user states.
    fn store(&mut self, program: &Program, map: &AddressMap, to: Sum, size: u8) -> bool {
        let first = to.low as u32;
        let Ok(last) = u32::try_from(i64::from(first) + to.high - to.low) else { return false };
        let mut bytes = u64::from(first)..u64::from(last) + u64::from(size);
        let is_indexed = to.is_open || to.high - to.low > WIDEST;
        let is_near =
            |it: &Range<u64>| it.start <= bytes.start + BIAS && bytes.end <= it.end + BIAS;
        let is_variable = map.sections.iter().any(|it| !it.is_constant() && is_near(&it.addresses));
        if is_indexed && (!is_variable || first < LOWEST_BASE) {
            let stays = ELSEWHERE.iter().any(|it| it.contains(&first) && it.contains(&last));
            self.indexes_elsewhere |= stays;
            return stays;
        } else if let Some(first) = bit_banded(bytes.start.into()).filter(|_| !is_variable) {
            let last = bit_banded((bytes.end - 1).into()).unwrap_or(u32::MAX.into());
            bytes = first as u64..last as u64 + 1;
        }
        let meets = |it: &Range<u64>| it.start < bytes.end && bytes.start < it.end;
        for global in program.globals.iter().filter(|global| !global.constant) {
            let Some(start) = global.address.map(u64::from) else { continue };
            let whole = start..start + global.size;
            if meets(&whole) {
                let part = bytes.start.max(whole.start)..bytes.end.min(whole.end);
                let part = if is_indexed { whole } else { part };
                if !map.is_all_input(part.clone()) {
                    self.names.insert(global.name.clone());
                    self.shared.largest = self.shared.largest.max(global.size);
                }
                self.shared.bytes.push(part);
            }
        }
        // The program names only the variables near its constants.
        let is_unnamed = |it: &&Range<u64>| meets(it) && program.global_at(it.start).is_none();
        for object in map.objects.iter().filter(is_unnamed) {
            self.shared.largest = self.shared.largest.max(object.end - object.start);
            self.shared.bytes.push(object.clone());
        }
        let is_memory = map.sections.iter().any(|it| !it.is_constant() && meets(&it.addresses));
        self.shared.bytes.extend(is_memory.then_some(bytes));
        !is_indexed
    }
}
