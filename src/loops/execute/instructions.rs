//! One instruction's effect on a path.

use super::floats::Range;
use super::frame::Frame;
use super::value::{FLOATS, NUMBER, Value, WIDE, exact, ones};
use super::{GaveUp, Machine, Path, Paths, floats};
use crate::formula;
use crate::memory::{Sharing, Statics};
use crate::program::{Access, BinaryOp, BlockId, Comparison, Kind, Op, Operand, Width};
use crate::timing::{Moved, Span};

/// A longer copy or fill is not followed word by word.
const LONGEST_MOVE: u64 = 1 << 16;
/// The most open choices in one block that are taken both ways.
const MOST_CHOICES: usize = 3;

/// A path inside a block.
pub struct Running<'a> {
    pub block: BlockId,
    pub path: Path,
    /// What its calls without a body have cost in this block, and its copies and fills.
    pub called: Span,
    pub moves: Vec<Moved>,
    /// The other paths that the last instruction has left, each with its results.
    pub others: Vec<(Path, Vec<Value>)>,
    /// How to take the open choices. One that is met for the first time is added.
    decisions: Option<&'a mut Vec<Decision>>,
}

/// The member of a set that one instruction's choice takes. They are counted down.
pub struct Decision {
    instruction: usize,
    among: Value,
    pub member: u64,
}

impl<'a> Running<'a> {
    pub fn new(block: BlockId, path: Path, decisions: Option<&'a mut Vec<Decision>>) -> Self {
        Self {
            block,
            path,
            called: Span::default(),
            moves: Vec::new(),
            others: Vec::new(),
            decisions,
        }
    }

    /// Another path that has come as far in the block.
    pub fn beside(&self, path: Path) -> Running<'static> {
        Running {
            called: self.called,
            moves: self.moves.clone(),
            ..Running::new(self.block, path, None)
        }
    }

    /// Whether its block is run more than once, for its open choices.
    pub fn is_choosing(&self) -> bool {
        self.decisions.is_some()
    }

    /// The one value that this run of the block takes at an instruction, which would be one of
    /// `among` if that is given. A set is kept as it was first met: a later run may see another, once
    /// a callee has a summary, and then members of both would be skipped.
    pub fn choose(
        &mut self,
        instruction: usize,
        among: Option<Value>,
        width: Width,
    ) -> Option<Value> {
        let decisions = self.decisions.as_mut()?;
        if decisions.len() < MOST_CHOICES && decisions.iter().all(|it| it.instruction < instruction)
        {
            decisions.extend(among.map(|among| Decision {
                instruction,
                among,
                member: among.spread(),
            }));
        }
        let own = decisions.iter().find(|it| it.instruction == instruction)?;
        Some(own.among.member(own.member, width))
    }
}

#[derive(PartialEq)]
pub enum Going {
    On,
    Ended,
}

impl Going {
    fn when(goes_on: bool) -> Self {
        if goes_on { Self::On } else { Self::Ended }
    }
}

impl<'p> Machine<'_, '_, 'p> {
    #[inline]
    pub(super) fn value(&mut self, frame: &Frame, operand: Operand) -> Value {
        match operand {
            Operand::Value(id) => frame.values[id],
            Operand::Const { bits, .. } => Value::exactly(bits as u64),
            Operand::Undefined(width) => Value::any(width),
            Operand::Global { .. } | Operand::Function(_) => self.outside.address(operand),
        }
    }

    #[inline]
    pub(super) fn pointer(&mut self, frame: &Frame, operand: Operand) -> Value {
        let value = self.value(frame, operand);
        self.as_pointer(value)
    }

    #[inline]
    pub(super) fn width(&self, frame: &Frame, operand: Operand) -> Width {
        self.executor.program.width(frame.plan.function, operand)
    }

    /// The least and the most that a number can be.
    pub(super) fn span(&mut self, frame: &Frame, operand: Operand) -> Span {
        let width = self.width(frame, operand);
        let (least, most) = self.value(frame, operand).plain(width).offsets(width).unsigned();
        Span { least: least as u64, most: most as u64 }
    }

    /// Runs the block's `n`th instruction.
    pub(super) fn execute(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Running,
        n: usize,
    ) -> Result<Going, GaveUp> {
        let (function, place) = (frame.plan.function, (at.block, n));
        let kind = &function.blocks[at.block].instructions[n].kind;
        match *kind {
            Kind::Compute { result, op, ref args } => {
                let is_phase = op == Op::Select
                    && frame.plan.phases[result]
                    && frame.plan.blocks[at.block].selects_phase;
                self.seen.has_phases |=
                    is_phase && frame.may_repeat() && self.value(frame, args[0]).extent > 0;
                if at.decisions.is_some()
                    && (frame.plan.is_choice(kind)
                        || is_phase && self.task.paths == Paths::ByPhases)
                    && !self.decide(frame, at, n, args[0])?
                {
                    return Ok(Going::Ended);
                }
                frame.values[result] = match args[..] {
                    [condition, then, otherwise]
                        if op == Op::Select && self.value(frame, condition).extent > 0 =>
                    {
                        self.select(frame, place, result, condition, [otherwise, then])
                    }
                    _ => self.compute(frame, op, function.widths[result], args),
                };
                if let Op::Compare(comparison) = op
                    && self.period.is_some()
                    && frame.plan.phases[result]
                    && frame.values[result].extent > 0
                    && let Some(a) = self.follow_class(frame, at.block, args[0])
                    && let Some(b) = self.follow_class(frame, at.block, args[1])
                {
                    frame.values[result] =
                        Value::truth(a.compare(comparison, b, self.width(frame, args[0])));
                }
            }
            Kind::Opaque { result, .. } => {
                frame.values[result] = Value::any(function.widths[result])
            }
            Kind::Allocate { result, ref local } => {
                let base = self.outside.local((self.depth, frame.plan.id, result), local);
                at.path.heap.drop_pages(self.outside, base);
                frame.values[result] = Value::exactly(0).on(base);
            }
            Kind::Load { result, access } => {
                let (pointer, size) =
                    (self.pointer(frame, access.pointer), function.widths[result] / 8);
                frame.values[result] = match access.volatile {
                    true => self.outside.input(
                        pointer.base,
                        (pointer.extent == 0).then_some(pointer.start),
                        size,
                    ),
                    false => {
                        let (heap, steers) = (&at.path.heap, frame.plan.steers[result]);
                        match heap.load(self.outside, pointer, size, steers) {
                            value if value.extent == 0 => value,
                            value => self.load_bytes(heap, pointer, size).unwrap_or(value),
                        }
                    }
                };
                if frame.plan.phases[result] && !access.volatile {
                    self.note_phase(frame, pointer, size);
                    self.split_byte(frame, at, result, pointer);
                }
            }
            Kind::Store { value, access } => self.store(frame, &mut at.path, value, access),
            Kind::Copy { to, from, length } => {
                let source =
                    if from.volatile { Value::any(64) } else { self.pointer(frame, from.pointer) };
                self.transfer(frame, at, (to, to.align.min(from.align)), length, Ok(source));
            }
            Kind::Fill { to, byte, length } => {
                let byte = self.value(frame, byte);
                self.transfer(frame, at, (to, to.align), length, Err(byte));
            }
            // Its old bytes are only read by code that is undefined, which may read any.
            Kind::Renew(pointer) => {
                let pointer = self.pointer(frame, pointer);
                let size = self.outside.regions[pointer.base].own_size.filter(|&size| size > 0);
                self.steps +=
                    at.path.heap.store(self.outside, pointer, size.unwrap_or(u64::MAX), None);
            }
            Kind::Clobber => self.steps += at.path.heap.forget_shared(self.outside, Statics::All),
            Kind::Assume(condition) => {
                return Ok(Going::when(self.assume(
                    frame,
                    place,
                    condition,
                    Value::exactly(1),
                    &mut Vec::new(),
                )));
            }
            Kind::HoldsOrHalts(condition) => {
                if self.value(frame, condition).number() != Some(1) {
                    self.fork()?;
                    let spent = self.spent(frame, at)?;
                    self.halt(at.path.clone(), spent);
                }
                return Ok(Going::when(self.assume(
                    frame,
                    place,
                    condition,
                    Value::exactly(1),
                    &mut Vec::new(),
                )));
            }
            Kind::LoopCount { annotation, count } => {
                return Ok(self.count(frame, place, annotation, count));
            }
            Kind::FillLength { annotation, length } => {
                self.limit_fill(frame, place, annotation, length)?
            }
            Kind::Call(ref call) => return self.call(frame, at, call),
            Kind::Unresolved { site, target } => {
                let target = self.value(frame, target).number().filter(|&it| {
                    self.executor.program.map.as_ref().is_some_and(|map| map.may_be_code(it))
                });
                return Err(target.map_or(GaveUp::Stuck, |it| GaveUp::Target(site, it as u32)));
            }
            Kind::Unsupported(_) => return Err(GaveUp::Stuck),
            Kind::Marker(_) | Kind::Premise(_) => {}
        }
        Ok(Going::On)
    }

    #[inline]
    pub(super) fn store(&mut self, frame: &Frame, path: &mut Path, value: Operand, access: Access) {
        if let Operand::Undefined(_) = access.pointer {
            return;
        }
        let (size, value) = (self.width(frame, value) / 8, self.value(frame, value));
        let pointer = self.pointer(frame, access.pointer);
        self.seen.strays |=
            pointer.extent >= WIDE || self.outside.regions[pointer.base].sharing >= Sharing::Entry;
        if size == 1 {
            self.keep_bytes(&mut path.heap, pointer);
        }
        self.steps += path.heap.store(self.outside, pointer, size.into(), Some(value));
    }

    /// Takes an open choice one way, as a branch would. Returns whether it can go that way.
    fn decide(
        &mut self,
        frame: &mut Frame<'p>,
        at: &mut Running,
        n: usize,
        condition: Operand,
    ) -> Result<bool, GaveUp> {
        let is_open = self.value(frame, condition).number().is_none();
        let Some(taken) = at.choose(n, is_open.then(|| Value::any(1)), 1) else {
            return Ok(true);
        };
        self.fork()?;
        Ok(self.assume(frame, (at.block, n), condition, taken, &mut Vec::new()))
    }

    /// Runs an instruction if it is of the commonest sort: arithmetic on numbers that are known.
    #[inline]
    pub(super) fn execute_quickly(frame: &mut Frame, kind: &Kind) -> Option<()> {
        let &Kind::Compute { result, op, ref args } = kind else { return None };
        let read = |operand: &Operand| match *operand {
            Operand::Value(id) => Some(frame.values[id]),
            Operand::Const { bits, .. } => Some(Value::exactly(bits as u64)),
            _ => None,
        };
        let [a, b] = &args[..] else { return None };
        let (a, b, width) = (read(a)?, read(b)?, frame.plan.function.widths[result]);
        let number = match op {
            _ if b.base != NUMBER => return None,
            Op::Binary(BinaryOp::Add) | Op::Offset if a.base != FLOATS => {
                exact(BinaryOp::Add, a, b, width)?
            }
            _ if a.base != NUMBER => return None,
            Op::Binary(op) => exact(op, a, b, width)?,
            Op::Compare(Comparison::Equal) => (a.number()? == b.number()?).into(),
            Op::Compare(Comparison::UnsignedLess) => (a.number()? < b.number()?).into(),
            _ => return None,
        };
        frame.values[result] = Value::exactly(number).on(a.base);
        Some(())
    }

    pub(super) fn compute(
        &mut self,
        frame: &Frame,
        op: Op,
        width: Width,
        args: &[Operand],
    ) -> Value {
        let (a, b) = (self.value(frame, args[0]), self.value(frame, args[args.len().min(2) - 1]));
        match op {
            Op::Binary(op) => self.binary(op, a, b, width),
            Op::Offset if let Some(sum) = self.across(BinaryOp::Add, a, b, width) => sum,
            Op::Offset | Op::Index(_) if a.base == FLOATS || b.base != NUMBER => Value::any(width),
            Op::Offset => a.binary(BinaryOp::Add, b, width).on(a.base),
            Op::Index(size) => {
                let bytes = b.binary(BinaryOp::Mul, Value::exactly(size & ones(width)), width);
                a.binary(BinaryOp::Add, bytes, width).on(a.base)
            }
            Op::Compare(comparison) => {
                Value::truth(self.compare(comparison, a, b, self.width(frame, args[0])))
            }
            Op::Select => match (a.number(), self.value(frame, args[2])) {
                (Some(1), _) => b,
                (Some(_), otherwise) => otherwise,
                (None, otherwise) => b.join(otherwise, width),
            },
            Op::Resize { signed: false } if width >= 8 && self.is_byte(a) => a,
            Op::Resize { signed } => a.resize(self.width(frame, args[0]), width, signed),
            Op::Float(op) => {
                let values = [a, b, self.value(frame, args[args.len() - 1])];
                floats::operate(op, self.width(frame, args[0]), width, &values[..args.len()])
            }
            Op::FloatCompare(orders) => {
                let [a, b] = [a, b].map(|it| Range::of(it, self.width(frame, args[0])));
                Value::truth(a.compare(orders, b))
            }
        }
    }

    fn binary(&mut self, op: BinaryOp, a: Value, b: Value, width: Width) -> Value {
        use BinaryOp::*;
        if b.base != NUMBER
            && a.base != b.base
            && let Some(value) = self.across(op, a, b, width)
        {
            return value;
        }
        if op == Xor
            && a.base != NUMBER
            && b.number() == Some(ones(width))
            && let Some(inverse) = self.across(Sub, b, a, width)
        {
            return inverse;
        }
        // The bits of an address that its alignment makes zero.
        let low = |it: Value| ones(self.outside.regions[it.base].zeros + 1) >> 1;
        let sign = 1 << (width - 1);
        match (op, a.base, b.base) {
            (_, NUMBER, NUMBER) => a.binary(op, b, width),
            (Xor, FLOATS, _) if b.number() == Some(sign) => floats::with_sign(a, true, width),
            (And, FLOATS, _) if b.number() == Some(sign - 1) => floats::with_sign(a, false, width),
            (_, FLOATS, _) | (_, _, FLOATS) => a.plain(width).binary(op, b.plain(width), width),
            // A wide number may be the distance to another object.
            (Add | Sub, base, NUMBER) if b.extent < WIDE => a.binary(op, b, width).on(base),
            (Add, NUMBER, base) if a.extent < WIDE => a.binary(op, b, width).on(base),
            (Sub, ..) if a.base == b.base => a.binary(op, b, width),
            (And, ..) if b.number().is_some_and(|mask| mask <= low(a)) => a.binary(op, b, width),
            (And, base, _) if b.number().is_some_and(|mask| mask | low(a) == ones(width)) => {
                a.binary(op, b, width).on(base)
            }
            (Shl, ..) if b.number().is_some_and(|by| by < 64 && ones(width) >> by <= low(a)) => {
                a.binary(op, b, width)
            }
            (Or, base, _) if b.number().is_some_and(|bits| bits <= low(a)) => {
                a.binary(op, b, width).on(base)
            }
            _ => self.as_number(a, width).binary(op, self.as_number(b, width), width),
        }
    }

    /// Of a pointer, that leaves the low bits, which a copy tests for two pointers at once.
    fn as_number(&self, value: Value, width: Width) -> Value {
        if value.base == NUMBER {
            return value;
        }
        let stride = value.stride.min(self.outside.regions[value.base].zeros).min(width - 1);
        Value::within(formula::Interval::full(width), value.start, stride)
    }

    fn compare(&self, comparison: Comparison, a: Value, b: Value, width: Width) -> Option<bool> {
        if let Some(comparison) = self.comparable(comparison, a, b, width) {
            return a.compare(comparison, b, width);
        }
        if a.base == FLOATS && b.base == NUMBER || a.base == NUMBER && b.base == FLOATS {
            return a.plain(width).compare(comparison, b.plain(width), width);
        }
        let is_own = |it: Value| {
            let size = self.outside.regions[it.base].own_size.filter(|_| it.base != FLOATS);
            it.number() == Some(0)
                || size.is_some_and(|size| it.offsets(width).unsigned().1 < size.into())
        };
        (comparison == Comparison::Equal && a.base != b.base && is_own(a) && is_own(b))
            .then_some(false)
    }

    /// A copy from a pointer, or a fill with a byte.
    fn transfer(
        &mut self,
        frame: &Frame,
        at: &mut Running,
        (to, align): (Access, u64),
        length: Operand,
        source: Result<Value, Value>,
    ) {
        let width = self.outside.pointer_width();
        let (to, bytes) = (self.pointer(frame, to.pointer), self.span(frame, length));
        at.moves.push(Moved { fills: source.is_err(), bytes, align });
        let is_placed = to.extent == 0 && source.ok().is_none_or(|from| from.extent == 0);
        let whole = Some(bytes.most)
            .filter(|&most| is_placed && most == bytes.least && most <= LONGEST_MOVE);
        let Some(length) = whole else {
            self.steps += at.path.heap.store(self.outside, to, bytes.most, None);
            return;
        };
        let size = if (length | to.start | source.map_or(0, |it| it.start)).is_multiple_of(4) {
            4
        } else {
            1
        };
        let moved = |pointer: Value, n: u64| Value {
            start: pointer.start.wrapping_add(n) & ones(width),
            ..pointer
        };
        let read = |n| match source {
            Ok(from) => at.path.heap.load(self.outside, moved(from, n), size, false),
            Err(byte) => byte.number().map_or(Value::any(size * 8), |it| {
                Value::exactly((it * 0x0101_0101) & ones(size * 8))
            }),
        };
        let values: Vec<_> = (0..length).step_by(size.into()).map(read).collect();
        for (n, value) in (0..).step_by(size.into()).zip(values) {
            self.steps +=
                1 + at.path.heap.store(self.outside, moved(to, n), size.into(), Some(value));
        }
    }
}
