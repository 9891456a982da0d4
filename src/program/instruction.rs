//! The instruction set. The front end spells LLVM's many intrinsics out in these few operations.

use super::{AnnotationId, BlockId, FunctionId, GlobalId, Position, ValueId, Width};

/// What an instruction reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Value(ValueId),
    Const {
        bits: u128,
        width: Width,
    },
    Global {
        id: GlobalId,
        offset: i64,
    },
    Function(FunctionId),
    /// Any value, chosen anew at each use.
    Undefined(Width),
}

/// A value that depends on which predecessor the block was entered from.
#[derive(Clone, Debug)]
pub struct Phi {
    pub result: ValueId,
    pub incoming: Vec<(BlockId, Operand)>,
}

/// One step of a block, with its source line.
#[derive(Clone, Debug)]
pub struct Instruction {
    pub kind: Kind,
    pub position: Option<Position>,
}

/// What an instruction does.
#[derive(Clone, Debug)]
pub enum Kind {
    Compute {
        result: ValueId,
        op: Op,
        args: Vec<Operand>,
    },
    /// A result that is not modelled, with what it stands for.
    Opaque {
        result: ValueId,
        what: String,
    },
    Allocate {
        result: ValueId,
        local: Local,
    },
    Load {
        result: ValueId,
        access: Access,
    },
    Store {
        value: Operand,
        access: Access,
    },
    /// `memcpy` and `memmove`.
    Copy {
        to: Access,
        from: Access,
        length: Operand,
    },
    /// `memset`.
    Fill {
        to: Access,
        byte: Operand,
        length: Operand,
    },
    /// A local's lifetime starts: it holds anything.
    Renew(Operand),
    /// Inline assembly that may write any memory.
    Clobber,
    Call(Call),
    Assume(Operand),
    /// The compiler takes this to hold, and a call before it may not have come back. Where it
    /// fails, the path has ended in that call.
    HoldsOrHalts(Operand),
    /// An annotated loop is entered (`count` is 0) or starts its body for the `count`th time.
    LoopCount {
        annotation: AnnotationId,
        count: Operand,
    },
    /// The length that is passed to the call which has replaced an annotated loop.
    FillLength {
        annotation: AnnotationId,
        length: Operand,
    },
    Marker(AnnotationId),
    /// The machine instruction at `site` jumps or calls through `target`, to none of the places that
    /// are known so far. If an execution may get here, the places that it can go to are found, or
    /// it is refused.
    Unresolved {
        site: u32,
        target: Operand,
    },
    /// An assumption that the bound rests on if an execution may get here.
    Premise(Premise),
    /// Something that is refused by this name if an execution may reach it.
    Unsupported(String),
}

/// What a front end takes for granted at one place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Premise {
    /// An exclusive store succeeds.
    ExclusiveStore,
    /// A jump through a table without a range check stays inside the table.
    InsideTable,
    /// A call through a pointer reaches only the functions that the user named.
    GivenTargets,
    /// A loop with no way out and no effect is the end of the path.
    IdleLoop,
    /// A barrier takes no longer than its documented cost.
    Barrier,
}

/// A variable on the stack.
#[derive(Clone, Debug)]
pub struct Local {
    pub name: String,
    /// Only direct loads and stores reach it.
    pub private: bool,
    pub holds_pointers: bool,
    /// 0 when it is only known at run time.
    pub size: u64,
    pub align: u64,
}

/// Where a load, a store or a copy goes.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub pointer: Operand,
    pub align: u64,
    /// Volatile or atomic: others may change it between two reads.
    pub volatile: bool,
}

/// A call by name or through a pointer.
#[derive(Clone, Debug)]
pub struct Call {
    pub callee: Operand,
    pub args: Vec<Operand>,
    pub results: Vec<ValueId>,
    /// The arguments that are pointers.
    pub pointers: Vec<Operand>,
    /// The size and alignment of each struct that the caller copies to the stack.
    pub copies: Vec<(u64, u64)>,
    /// For an indirect call, every function that the pointer can hold, where that is proved.
    pub targets: Option<Vec<FunctionId>>,
    pub returns_float: bool,
}

/// An operation without side effects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Binary(BinaryOp),
    Compare(Comparison),
    Select,
    /// To the result's width: truncates, or extends by zeros or by the sign.
    Resize {
        signed: bool,
    },
    /// A pointer plus a byte offset, inside the pointer's own object.
    Offset,
    /// A pointer plus an index times this element size. The product does not wrap.
    Index(u64),
    Float(FloatOp),
    /// True when the operands' order is one of those in the mask.
    FloatCompare(Orders),
}

/// Integer arithmetic, on two operands as wide as the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    UDiv,
    SDiv,
    URem,
    SRem,
    Shl,
    LShr,
    AShr,
    And,
    Or,
    Xor,
}

/// The other integer comparisons are these with operands swapped, or negated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    UnsignedLess,
    SignedLess,
}

/// IEEE 754 operations on 32 and 64 bits, rounding to nearest even.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatOp {
    Add,
    /// libgcc's sum of doubles, which may be rounded wrongly when the exponents are
    /// [`Self::INEXACT_GAPS`] apart.
    SoftAdd,
    Sub,
    Mul,
    Div,
    Sqrt,
    FusedMulAdd,
    /// Between the two float widths.
    Convert,
    FromInt {
        signed: bool,
    },
    ToInt {
        signed: bool,
    },
}

impl FloatOp {
    /// From a gap of one word on, the routine keeps too few of the bits that it shifts out. Past the
    /// last gap it returns the larger operand, which is right.
    pub const INEXACT_GAPS: std::ops::RangeInclusive<u128> = 32..=54;

    /// Whether [`Self::SoftAdd`] is exact for the doubles with these bits.
    pub fn adds_exactly(a: u128, b: u128) -> bool {
        !Self::INEXACT_GAPS.contains(&(a >> 52 & 0x7ff).abs_diff(b >> 52 & 0x7ff))
    }
}

/// A set of the four outcomes of comparing two floats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Orders(pub u8);

impl Orders {
    /// Both are the same number.
    pub const EQUAL: u8 = 1;
    /// The first is the greater.
    pub const GREATER: u8 = 2;
    /// The first is the smaller.
    pub const LESS: u8 = 4;
    /// One of them is NaN.
    pub const UNORDERED: u8 = 8;

    /// The same outcomes, with the operands the other way round.
    pub fn swapped(self) -> Self {
        let moved = [(Self::LESS, Self::GREATER), (Self::GREATER, Self::LESS)];
        let moved: u8 = moved.iter().filter(|it| self.has(it.0)).map(|it| it.1).sum();
        Self(self.0 & !(Self::LESS | Self::GREATER) | moved)
    }

    /// Whether the set holds this outcome.
    pub fn has(self, order: u8) -> bool {
        self.0 & order != 0
    }
}

/// How a block ends.
#[derive(Clone, Debug)]
pub enum Terminator {
    Jump(BlockId),
    Branch {
        condition: Operand,
        then: BlockId,
        otherwise: BlockId,
    },
    Switch {
        value: Operand,
        cases: Vec<(u128, BlockId)>,
        default: BlockId,
    },
    Return(Vec<Operand>),
    /// After a trap or a call that does not return: the path ends, and its cost counts.
    Halt,
    Unreachable,
}

impl Terminator {
    /// Each successor once.
    pub fn successors(&self) -> Vec<BlockId> {
        let all = match self {
            Self::Jump(to) => vec![*to],
            Self::Branch { then, otherwise, .. } => vec![*then, *otherwise],
            Self::Switch { cases, default, .. } => {
                cases.iter().map(|case| case.1).chain([*default]).collect()
            }
            Self::Return(_) | Self::Halt | Self::Unreachable => Vec::new(),
        };
        let mut seen = rustc_hash::FxHashSet::default();
        all.into_iter().filter(|&block| seen.insert(block)).collect()
    }

    /// The successors, with `None` for leaving the function.
    pub fn exits(&self) -> Vec<Option<BlockId>> {
        match self {
            Self::Return(_) | Self::Halt => vec![None],
            _ => self.successors().into_iter().map(Some).collect(),
        }
    }

    /// The values that it reads.
    pub fn operands(&self) -> &[Operand] {
        match self {
            Self::Branch { condition: operand, .. } | Self::Switch { value: operand, .. } => {
                std::slice::from_ref(operand)
            }
            Self::Return(values) => values,
            Self::Jump(_) | Self::Halt | Self::Unreachable => &[],
        }
    }
}

impl Kind {
    /// What the opaque results of an atomic read-modify-write stand for.
    pub const ATOMIC: &str = "an atomic update";

    /// The values that it defines.
    pub fn results(&self) -> &[ValueId] {
        match self {
            Self::Compute { result, .. }
            | Self::Opaque { result, .. }
            | Self::Allocate { result, .. }
            | Self::Load { result, .. } => std::slice::from_ref(result),
            Self::Call(call) => &call.results,
            _ => &[],
        }
    }

    /// The values that it reads.
    pub fn operands(&self) -> Vec<Operand> {
        match self {
            Self::Compute { args, .. } => args.clone(),
            Self::Load { access, .. } => vec![access.pointer],
            Self::Store { value, access } => vec![*value, access.pointer],
            Self::Copy { to, from, length } => vec![to.pointer, from.pointer, *length],
            Self::Fill { to, byte, length } => vec![to.pointer, *byte, *length],
            Self::Call(call) => call.args.iter().copied().chain([call.callee]).collect(),
            Self::Renew(x)
            | Self::Assume(x)
            | Self::HoldsOrHalts(x)
            | Self::LoopCount { count: x, .. }
            | Self::FillLength { length: x, .. }
            | Self::Unresolved { target: x, .. } => vec![*x],
            Self::Opaque { .. }
            | Self::Allocate { .. }
            | Self::Clobber
            | Self::Marker(_)
            | Self::Premise(_)
            | Self::Unsupported(_) => Vec::new(),
        }
    }
}
