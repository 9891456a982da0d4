//! Our own small SSA form: functions, blocks, memory objects and source positions.
//!
//! Every value is a bit-vector of 1 to 128 bits: a pointer, an integer or the bits of a float.
//! It is plain data, with no tie to LLVM.

mod builder;
mod ctype;
mod effects;
mod instruction;
mod loops;
mod machine;
mod map;
mod print;
mod verify;

use std::collections::BTreeMap;

use index_vec::{IndexVec, define_index_type};

pub use builder::{Builder, constant};
pub use ctype::{CType, Field, Scalar, TypeId, Types};
pub use effects::Written;
pub use instruction::*;
pub use loops::{LoopForest, LoopId, Step};
pub use machine::{BlockLabel, Core, Landing, MachineCode};
pub use map::{AddressMap, Contents, Section};

use crate::base::note::Place;

define_index_type! { pub struct FunctionId = u32; }
define_index_type! { pub struct BlockId = u32; }
define_index_type! { pub struct ValueId = u32; }
define_index_type! { pub struct GlobalId = u32; }
define_index_type! { pub struct FileId = u32; }
define_index_type! { pub struct AnnotationId = u32; }

/// A number of bits, from 1 to 128.
pub type Width = u8;

/// The value with the low `width` bits set.
#[inline]
pub fn mask(width: Width) -> u128 {
    u128::MAX >> (128 - u32::from(width))
}

/// `bits` read as a two's complement number of `width` bits.
#[inline]
pub fn signed(bits: u128, width: Width) -> i128 {
    let spare = 128 - u32::from(width);
    (bits << spare) as i128 >> spare
}

/// Everything that a front end hands to the analysis.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub functions: IndexVec<FunctionId, Function>,
    pub globals: IndexVec<GlobalId, Global>,
    pub files: IndexVec<FileId, SourceFile>,
    pub annotations: IndexVec<AnnotationId, Annotation>,
    pub types: Types,
    pub pointer_width: Width,
    /// Present for a linked image, whose code names no global but by its address.
    pub map: Option<AddressMap>,
    /// In an image whose globals start from reset, the functions that may run before `main`.
    pub constructors: Vec<FunctionId>,
    /// In an image, the extents of the symbols that hold its code and that no other is named like.
    pub symbols: Vec<(std::ops::Range<u32>, String)>,
}

/// A file that code came from.
#[derive(Clone, Debug)]
pub struct SourceFile {
    pub name: String,
    /// The same for every name of one file.
    pub path: std::path::PathBuf,
    /// The text as it was when compiled; empty if it could not be read.
    pub lines: std::sync::Arc<[String]>,
}

/// A line of one of the program's files, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    pub file: FileId,
    pub line: u32,
}

/// A user's claim about how often something runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Annotation {
    pub place: Place,
    pub claim: Claim,
}

/// What an annotation states.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claim {
    /// The loop's body runs at most this often each time the loop is entered.
    LoopBound(u64),
    /// The same for a loop that was not in C source, so that only its line identifies it.
    LoopLine(u64),
    /// The same for each loop of a library's function, as its algorithm ensures.
    Library(u64),
    /// The same for a loop that has become one call, which thus fills at most this many bytes.
    Fill { passes: u64, bytes: u64 },
    /// A named point, for restrictions to refer to.
    Marker(String),
    /// Over a whole run, `scale × subject ≤ times × marker`.
    Restriction { scale: u64, subject: String, times: u64, marker: String },
    /// The same for the passes of the loop that `bound` is stated for. Without a marker, `times` is
    /// for the whole run.
    Total { bound: AnnotationId, scale: u64, times: u64, marker: Option<String> },
}

impl Claim {
    /// Whether it limits a count over a whole run.
    pub fn is_total(&self) -> bool {
        matches!(self, Self::Restriction { .. } | Self::Total { .. })
    }
}

/// A function, with or without a body.
#[derive(Clone, Debug, Default)]
pub struct Function {
    pub name: String,
    /// Of its first instruction, in a linked image.
    pub address: Option<u32>,
    pub parameters: Vec<Parameter>,
    /// Empty for a function without a body. The first block is the entry.
    pub blocks: IndexVec<BlockId, Block>,
    pub widths: IndexVec<ValueId, Width>,
    pub position: Option<Position>,
    pub result_type: Option<TypeId>,
    /// A section chosen by the user, which may lie in RAM.
    pub section: Option<String>,
    pub optimised: bool,
    /// Declared `noreturn`: a path ends where it is called.
    pub halts: bool,
    /// Visible to other objects at link time.
    pub exported: bool,
    /// The linker may replace it, or leave it null.
    pub weak: bool,
    /// Whether anything but a direct call uses its address.
    pub address_taken: bool,
    /// For a function without a body.
    pub effect: Effect,
    /// For an image's function that has the name of one of the ABI's routines for floats.
    pub float_routine: Option<FloatRoutine>,
}

/// What a routine for floats computes. Of a double, it tells only where the upper word is.
#[derive(Clone, Copy, Debug)]
pub struct FloatRoutine {
    pub op: Op,
    /// The widths of its operands and of its result.
    pub from: Width,
    pub to: Width,
    /// Which of its arguments those operands are, and which of its results that one.
    pub operands: [usize; 2],
    pub result: usize,
}

/// What a function without a body may write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Effect {
    /// All that other code can name or has been handed, and all that its callbacks write.
    #[default]
    Anything,
    /// What its pointer arguments reach.
    Arguments,
    Nothing,
}

/// How much is known of where the linker puts an object.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    /// Apart from all others, and clear of both ends of the address space.
    #[default]
    Own,
    /// Anywhere that it fits, perhaps where another is, as with equal strings.
    Shared,
    /// Its address may be any number, as for a weak symbol or one from a linker script.
    Anywhere,
}

/// One parameter as the source has it.
#[derive(Clone, Debug, Default)]
pub struct Parameter {
    pub name: String,
    /// In an image, the one register that it is passed in, which names it too.
    pub register: Option<String>,
    /// One value for a scalar, several for a struct passed in registers.
    pub values: Vec<ValueId>,
    pub c_type: Option<TypeId>,
    pub is_pointer: bool,
    pub is_float: bool,
    pub unsigned: bool,
    pub noalias: bool,
    /// The callee gets a private copy of this many bytes.
    pub by_value: Option<u64>,

    /// The user states that it holds the address of this global.
    pub points_to: Option<GlobalId>,
}

/// Instructions that run one after another, and the way on.
#[derive(Clone, Debug)]
pub struct Block {
    pub name: String,
    /// Of its first instruction, in a linked image.
    pub address: Option<u32>,
    /// For a loop's header: what the user has stated of that loop, as the most runs of this block
    /// each time that the loop is entered.
    pub stated_runs: Option<(AnnotationId, u64)>,
    /// For such a header: that of a loop around it, and how often this one can go round in all of
    /// one entry of that.
    pub stated_rounds: Option<(BlockId, u64)>,
    /// For a loop's header: why a bound that was given for its source loop is not used.
    pub unstated: Option<String>,
    /// Whether inline assembly in it may make a call, which is then no instruction of the program.
    pub calls_in_assembly: bool,
    pub phis: Vec<Phi>,
    pub instructions: Vec<Instruction>,
    pub terminator: Terminator,
    /// The first source line with code in the block.
    pub position: Option<Position>,
    /// The source line of the terminator.
    pub end_position: Option<Position>,
    /// For each of those two, the line of the call if the optimiser has inlined it.
    pub inlined_at: [Option<u32>; 2],
    /// Where the source loop starts whose back edge leaves this block.
    pub loop_position: Option<Position>,
    /// The block's LLVM instructions, as text.
    pub listing: Vec<String>,
}

/// An object in static storage.
#[derive(Clone, Debug)]
pub struct Global {
    pub name: String,
    /// In a linked image. There a global only names its bytes, for ranges and witnesses.
    pub address: Option<u32>,
    pub size: u64,
    pub align: u64,
    pub constant: bool,
    /// Only direct loads and stores in this program reach it.
    pub private: bool,
    pub exported: bool,
    /// Whether code outside the program can have it written, by calling back.
    pub written_by_callbacks: bool,
    /// The user states that it still holds its initialiser on entry.
    pub unchanged: bool,
    pub placement: Placement,
    pub holds_pointers: bool,
    /// What its IR type says, for when there is no C type on record.
    pub is_aggregate: bool,
    pub is_float: bool,
    /// What it holds after start-up. Absent when the linker or the start-up code decides that.
    pub initializer: Option<Initializer>,
    /// The C variable, and where in it this global starts: the optimiser splits structs.
    pub variable: Option<Variable>,
}

/// The source variable that a global is, or is part of.
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub c_type: TypeId,
    pub offset: u64,
}

/// What a global holds after start-up.
#[derive(Clone, Debug, Default)]
pub struct Initializer {
    /// The leading bytes; the rest are zero.
    pub bytes: Vec<u8>,
    /// Addresses, and values that only the linker knows, by offset.
    pub addresses: BTreeMap<u64, Operand>,
}

impl Initializer {
    /// The byte at `offset`, leaving addresses aside.
    pub fn byte(&self, offset: u64) -> u8 {
        usize::try_from(offset).ok().and_then(|at| self.bytes.get(at)).copied().unwrap_or(0)
    }
}

impl Block {
    /// An empty block that ends in `Unreachable`.
    pub fn new(name: String) -> Self {
        Self {
            name,
            address: None,
            stated_runs: None,
            stated_rounds: None,
            unstated: None,
            calls_in_assembly: false,
            phis: Vec::new(),
            instructions: Vec::new(),
            terminator: Terminator::Unreachable,
            position: None,
            end_position: None,
            inlined_at: [None; 2],
            loop_position: None,
            listing: Vec::new(),
        }
    }

    /// The functions that the block calls by name, once for each call.
    pub fn callees(&self) -> impl Iterator<Item = FunctionId> {
        self.instructions.iter().filter_map(|instruction| match instruction.kind {
            Kind::Call(Call { callee: Operand::Function(callee), .. }) => Some(callee),
            _ => None,
        })
    }
}

impl Function {
    /// The block that a call enters.
    pub const ENTRY: BlockId = BlockId::from_raw_unchecked(0);

    /// Whether its code is in the program.
    pub fn has_body(&self) -> bool {
        !self.blocks.is_empty()
    }

    /// Whether this is a verifier's built-in, such as a source of arbitrary values, rather than real code.
    pub fn is_input(&self) -> bool {
        let prefixes = ["nondet_", "__VERIFIER_nondet_", "__VERIFIER_assume", "__CPROVER_assume"];
        !self.has_body() && prefixes.iter().any(|prefix| self.name.starts_with(prefix))
    }

    /// Those of all its blocks.
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.blocks.iter().flat_map(|block| &block.instructions)
    }

    /// The functions that it calls by name, once for each call.
    pub fn callees(&self) -> impl Iterator<Item = FunctionId> {
        self.blocks.iter().flat_map(Block::callees)
    }
}

impl Program {
    /// The external name that the object gives a static variable, for a harness to set it by.
    pub fn alias(entry: &str, global: GlobalId) -> String {
        let entry = entry.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        format!("longpole_{entry}_static{}", global.index())
    }

    /// An instruction of an image, as an option names it: `SYMBOL+0xOFFSET`, or else its address.
    pub fn site(&self, address: u32) -> String {
        match self.symbols.iter().rfind(|symbol| symbol.0.contains(&address)) {
            Some((extent, name)) => format!("{name}+{:#x}", address - extent.start),
            None => format!("{address:#x}"),
        }
    }

    /// The width of an operand of one of its functions.
    #[inline]
    pub fn width(&self, function: &Function, operand: Operand) -> Width {
        match operand {
            Operand::Value(id) => function.widths[id],
            Operand::Const { width, .. } | Operand::Undefined(width) => width,
            Operand::Global { .. } | Operand::Function(_) => self.pointer_width,
        }
    }

    /// The first function of this name.
    pub fn function_named(&self, name: &str) -> Option<FunctionId> {
        self.functions.position(|function| function.name == name)
    }

    /// A position with its file's name.
    pub fn place(&self, position: Option<Position>) -> Option<Place> {
        position.map(|at| Place { file: self.files[at.file].name.clone(), line: at.line })
    }

    /// `file:line` for a message, or the function and block where there is no debug information.
    pub fn locate(
        &self,
        position: Option<Position>,
        function: FunctionId,
        block: BlockId,
    ) -> String {
        let function = &self.functions[function];
        let block = &function.blocks[block];
        match self.place(position.or(block.position).or(function.position)) {
            Some(place) => place.to_string(),
            None => format!("{}, block {}", function.name, block.name),
        }
    }

    /// The text of a line, if its file could be read.
    pub fn source_line(&self, position: Position) -> Option<&str> {
        self.files[position.file]
            .lines
            .get(position.line.checked_sub(1)? as usize)
            .map(String::as_str)
    }

    /// In a linked image, the global that holds the byte at `address`, and the offset in it.
    pub fn global_at(&self, address: u64) -> Option<(GlobalId, u64)> {
        self.globals.iter_enumerated().find_map(|(id, global)| {
            let offset = address.checked_sub(global.address?.into())?;
            (offset < global.size).then_some((id, offset))
        })
    }

    /// The C name and type of `size` bytes at `offset` in a global.
    pub fn describe_global(&self, id: GlobalId, offset: u64, size: u64) -> (String, Scalar) {
        let global = &self.globals[id];
        let (name, c_type, start) = match &global.variable {
            Some(variable) => (&variable.name, Some(variable.c_type), variable.offset),
            None if offset == 0 && size == global.size => {
                return (global.name.clone(), Scalar::untyped(size));
            }
            None => (&global.name, None, 0),
        };
        self.types.describe(name, c_type, start + offset, size)
    }
}
