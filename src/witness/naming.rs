//! What a replay took from outside, under its C names and types.

use rustc_hash::FxHashMap;

use super::layout::Layout;
use super::store::{Store, Taken};
use crate::program::{FunctionId, GlobalId, Program, Scalar, TypeId, Width};

/// How an input reaches the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InputKind {
    Argument,
    Global,
    Memory,
    Volatile,
    Call,
}

impl InputKind {
    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Argument => "argument",
            Self::Global => "global",
            Self::Memory => "memory",
            Self::Volatile => "volatile",
            Self::Call => "call",
        }
    }
}

/// Somewhere that a harness can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Spot {
    Global(GlobalId, u64),
    Buffer(usize, u64),
    Function(FunctionId),
}

/// One value of a witness, named as the source would name it.
#[derive(Clone, Debug)]
pub struct Input {
    pub kind: InputKind,
    pub name: String,
    pub scalar: Scalar,
    pub bits: u128,
    /// The value as C reads it.
    pub value: String,
    /// Where it is kept, or for a call, the function.
    pub spot: Option<Spot>,
    /// What it points at, if it is an address.
    pub target: Option<Spot>,
}

struct Namer<'a> {
    program: &'a Program,
    layout: &'a Layout,
    /// The pointer that leads to each buffer, and the type that it points at.
    buffers: FxHashMap<usize, (String, Option<TypeId>)>,
    inputs: Vec<Input>,
}

/// The inputs, and the size of each buffer.
pub fn name(
    program: &Program,
    entry: FunctionId,
    layout: &Layout,
    arguments: &[u128],
    store: &Store,
) -> (Vec<Input>, Vec<u64>) {
    let mut namer = Namer { program, layout, buffers: FxHashMap::default(), inputs: Vec::new() };
    let (function, mut arguments) = (&program.functions[entry], arguments.iter());
    for parameter in &function.parameters {
        let mut offset = 0;
        for (&id, &bits) in parameter.values.iter().zip(&mut arguments) {
            let plain = plain(function.widths[id], parameter.is_float, parameter.unsigned);
            let declared = parameter.c_type.filter(|_| parameter.by_value.is_none());
            // In an image, a narrow argument fills a register.
            let size =
                declared.map_or(plain.size, |it| program.types.size(it).clamp(1, plain.size));
            let (name, scalar) = match declared
                .map(|c_type| program.types.describe(&parameter.name, Some(c_type), offset, size))
            {
                Some(described) => described,
                None if parameter.is_pointer => {
                    (parameter.name.clone(), Scalar::pointer(plain.size))
                }
                None => (parameter.name.clone(), plain),
            };
            offset += scalar.size;
            let pointee = if parameter.by_value.is_some() {
                parameter.c_type
            } else {
                declared.and_then(|c_type| program.types.target(c_type))
            };
            namer.add(InputKind::Argument, (name, scalar), bits, None, pointee);
        }
    }
    for taken in &store.taken {
        match *taken {
            Taken::Memory { address, size, bits } => namer.memory(false, Some(address), size, bits),
            Taken::Volatile { address, size, bits } => namer.memory(true, address, size, bits),
            Taken::Local { ref name, offset, size, bits } => {
                namer.add(
                    InputKind::Memory,
                    program.types.describe(name, None, offset, size.into()),
                    bits,
                    None,
                    None,
                );
            }
            Taken::Call { callee, width, float, bits } => {
                let function = &program.functions[callee];
                let unsigned = ["_u", "bool"]
                    .iter()
                    .any(|hint| function.is_input() && function.name.contains(hint));
                let scalar = function
                    .result_type
                    .and_then(|c_type| program.types.scalar(c_type))
                    .unwrap_or(plain(width, float, unsigned));
                namer.add(
                    InputKind::Call,
                    (function.name.clone(), scalar),
                    bits,
                    Some(Spot::Function(callee)),
                    None,
                );
            }
        }
    }
    let count = namer.buffers.keys().chain(store.extents.keys()).max().map_or(0, |last| last + 1);
    (
        namer.inputs,
        (0..count).map(|buffer| store.extents.get(&buffer).copied().unwrap_or(0)).collect(),
    )
}

/// The type of a value of which only the IR is known.
fn plain(width: Width, float: bool, unsigned: bool) -> Scalar {
    let size = u64::from(width.div_ceil(8));
    match (float, unsigned || width == 1) {
        (true, _) => Scalar::float(size),
        (_, true) => {
            Scalar { name: format!("uint{}_t", size * 8), size, signed: false, float: false }
        }
        _ => Scalar::untyped(size),
    }
}

impl Namer<'_> {
    fn spot(&self, address: u64) -> Option<Spot> {
        let global = self.layout.global_at(address).map(|(id, offset)| Spot::Global(id, offset));
        let buffer =
            self.layout.buffer_at(address).map(|(buffer, offset)| Spot::Buffer(buffer, offset));
        global.or(buffer).or(self.layout.function_at(address).map(Spot::Function))
    }

    fn add(
        &mut self,
        kind: InputKind,
        (name, scalar): (String, Scalar),
        bits: u128,
        spot: Option<Spot>,
        pointee: Option<TypeId>,
    ) {
        let is_pointer = scalar == Scalar::pointer(scalar.size);
        let leads_to_buffer = |target: &Spot| {
            matches!(target, Spot::Buffer(_, 0)) && scalar == Scalar::untyped(scalar.size)
        };
        let target = self.spot(bits as u64).filter(|target| is_pointer || leads_to_buffer(target));
        let value = match target {
            Some(Spot::Function(id)) => self.program.functions[id].name.clone(),
            Some(Spot::Global(id, 0)) => format!("&{}", self.program.globals[id].name),
            Some(Spot::Global(id, offset)) => {
                format!("(char *)&{} + {offset}", self.program.globals[id].name)
            }
            _ => scalar.show(bits),
        };
        if let Some(Spot::Buffer(buffer, 0)) = target {
            self.buffers.entry(buffer).or_insert((name.clone(), pointee));
        }
        self.inputs.push(Input { kind, name, scalar, bits, value, spot, target });
    }

    fn memory(&mut self, volatile: bool, address: Option<u64>, size: u8, bits: u128) {
        let (types, size, spot) =
            (&self.program.types, u64::from(size), address.and_then(|address| self.spot(address)));
        let pointee =
            |c_type: Option<TypeId>, offset| types.target(types.member_at(c_type?, offset)?.1);
        let (kind, described, pointee) = match spot {
            Some(Spot::Global(id, offset)) => {
                let variable = self.program.globals[id].variable.as_ref();
                let pointee =
                    pointee(variable.map(|v| v.c_type), offset + variable.map_or(0, |v| v.offset));
                (InputKind::Global, self.program.describe_global(id, offset, size), pointee)
            }
            Some(Spot::Buffer(buffer, offset))
                if let Some((pointer, c_type)) = self.buffers.get(&buffer) =>
            {
                let stride = c_type.map(|c_type| types.size(c_type)).filter(|&stride| stride > 0);
                let (index, within) =
                    stride.map_or((0, offset), |stride| (offset / stride, offset % stride));
                let (name, scalar) =
                    types.describe(&format!("{pointer}[{index}]"), *c_type, within, size);
                (
                    InputKind::Memory,
                    (name.replacen(&format!("{pointer}[0]."), &format!("{pointer}->"), 1), scalar),
                    pointee(*c_type, within),
                )
            }
            _ => {
                let scalar = plain(size as Width * 8, false, true);
                let name = address.map_or("an undefined address".into(), |address| {
                    format!("*({} *){address:#x}", scalar.name)
                });
                (InputKind::Memory, (name, scalar), None)
            }
        };
        self.add(if volatile { InputKind::Volatile } else { kind }, described, bits, spot, pointee);
    }
}
