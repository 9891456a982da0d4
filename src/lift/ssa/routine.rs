//! A library routine as a program of its own, for the cost of any call to it.
//!
//! Nothing is known of its caller's memory, so each load gives any value and no store matters.

use std::collections::BTreeMap;

use index_vec::IndexVec;

use super::{Caller, Lifted, Pricing, Request, Source, lift_called};
use crate::base::error::Result;
use crate::elf::Image;
use crate::lift::flow::{Hints, Walker};
use crate::program::{
    BinaryOp, Block, BlockId, Builder, Call, Function, FunctionId, Instruction, Kind, Operand,
    Parameter, Terminator,
};
use crate::timing::model::Model;
use crate::timing::{BlockCost, RoutineCall};

/// The name of the parameter that holds the length that the routine is given.
pub const LENGTH: &str = "length";

/// Soft-float arithmetic, which libm calls hundreds of times. Little is gained by knowing its
/// operands, and its loops are hard to prove amid the terms of its callers.
const HELPERS: [&str; 8] = [
    "__aeabi_fadd",
    "__aeabi_fsub",
    "__aeabi_fmul",
    "__aeabi_fdiv",
    "__aeabi_dadd",
    "__aeabi_dsub",
    "__aeabi_dmul",
    "__aeabi_ddiv",
];

/// The one entry of the result calls any of `starts`, and pays for landing there. Soft-float
/// arithmetic that it calls is left without a body, to be priced as routines of their own.
pub fn lift_routine(
    image: &Image,
    starts: &[u32],
    model: &Model,
    call: &RoutineCall,
) -> Result<Lifted> {
    // A copy between aligned pointers makes aligned accesses, and arithmetic makes none.
    let aligned_data =
        call.extent.map_or(call.name.starts_with("__aeabi_"), |extent| extent.1 >= 4);
    let model = Model { aligned_data, ..model.clone() };
    let definitions = |name| image.symbols_named(name).map(move |symbol| (symbol.address, name));
    let mut helpers: BTreeMap<_, _> = HELPERS.into_iter().flat_map(definitions).collect();
    if starts.iter().any(|start| helpers.contains_key(start)) {
        helpers.clear();
    }
    let request = Request {
        image,
        map: &image.address_map(),
        entries: starts,
        pricing: Pricing::Cycles(&model),
        source: &|_| Source::default(),
        targets: &BTreeMap::new(),
        bodiless: &helpers.keys().copied().collect(),
        kept: &BTreeMap::new(),
        pointers: &BTreeMap::new(),
        way: None,
        reset: None,
    };
    let mut lifted = lift_called(&request, Caller::Pays)?;
    let mut undefined = IndexVec::new();
    for function in &mut lifted.program.functions {
        let helper = function.address.and_then(|address| helpers.get(&address));
        let is_known = function.has_body() || function.halts || helper.is_some();
        undefined.push((!is_known).then(|| function.name.clone()));
        if let Some(&name) = helper {
            function.name = name.into();
        }
    }
    for block in lifted.program.functions.iter_mut().flat_map(|function| &mut function.blocks) {
        forget_memory(block);
        refuse_calls(block, &undefined);
    }

    let mut walker = Walker::new(image, Hints::default())?;
    let caller = caller(&lifted, call);
    let landings = ways(starts, call).map(|(&start, _)| start).map(|start| {
        let model = Model { placed: image.is_placed(start), ..model.clone() };
        model.landing(walker.instruction(start).as_deref()).span()
    });
    let spans = std::iter::once(Default::default()).chain(landings);
    let costs =
        caller.blocks.iter().zip(spans).map(|(block, span)| BlockCost::uniform(block, span));
    lifted.costs.functions.push(costs.collect());
    lifted.entries = vec![lifted.program.functions.push(caller)];
    Ok(lifted)
}

fn forget_memory(block: &mut Block) {
    block.instructions.retain(|instruction| !matches!(instruction.kind, Kind::Store { .. }));
    for instruction in &mut block.instructions {
        if let Kind::Load { result, .. } | Kind::Allocate { result, .. } = instruction.kind {
            instruction.kind = Kind::Opaque { result, what: "memory".into() };
        }
    }
}

/// Nothing gives a cost to a function that no library defines.
fn refuse_calls(block: &mut Block, undefined: &IndexVec<FunctionId, Option<String>>) {
    let callee = block.callees().find_map(|callee| undefined[callee].as_ref());
    if let Some(name) = callee {
        let kind = Kind::Unsupported(format!("its call to `{name}`, which is in no library,"));
        block.instructions.insert(0, Instruction { kind, position: None });
    }
}

/// Each entry, with each way to choose the operands that are not subnormal.
fn ways<'a, T>(
    entries: &'a [T],
    call: &RoutineCall,
) -> impl Iterator<Item = (&'a T, &'static [usize])> + Clone {
    let choices: &[&[usize]] = match call.normal_operands {
        0 => &[&[]],
        1 => &[&[0], &[1]],
        _ => &[&[0, 1]],
    };
    entries.iter().flat_map(move |entry| choices.iter().map(move |&choice| (entry, choice)))
}

/// The registers of the `n`th operand, with any float but a subnormal one in them.
fn normal_operand(b: &mut Builder, n: usize, is_double: bool) -> Vec<(String, Operand)> {
    let (words, exponent) = if is_double { (2, 0x7ff0_0000) } else { (1, 0x7f80_0000) };
    let [low, high] = [0, 1].map(|_| b.opaque(32, "an argument"));
    let (exponent, sign) =
        (b.with(BinaryOp::And, high, exponent), b.with(BinaryOp::And, high, 1 << 31));
    let (is_zero, zero) = (b.equals(exponent, 0), b.like(low, 0));
    let values = [b.select(is_zero, zero, low), b.select(is_zero, sign, high)];
    (n * words..).map(|n| format!("r{n}")).zip(values.into_iter().skip(2 - words)).collect()
}

/// A function that chooses one of the entries in its first block, and calls it from a block of its own.
fn caller(lifted: &Lifted, call: &RoutineCall) -> Function {
    let mut b = Builder { pointer_width: 32, ..Builder::default() };
    let (mut known, mut parameters) = (BTreeMap::new(), Vec::new());
    if let Some(((_, align), length)) = call.extent.zip(RoutineCall::length_argument(&call.name)) {
        let fills = call.name.contains("memset") || call.name.contains("memclr");
        for &pointer in if fills { &["r0"][..] } else { &["r0", "r1"] } {
            let any = b.opaque(32, "a pointer");
            known.insert(pointer.to_owned(), b.with(BinaryOp::Mul, any, align.into()));
        }
        let register = format!("r{length}");
        let values = vec![b.widths.push(32)];
        known.insert(register, Operand::Value(values[0]));
        parameters.push(Parameter { name: LENGTH.into(), values, ..Parameter::default() });
    }
    let mut blocks = IndexVec::<BlockId, _>::new();
    let mut finish = |b: &mut Builder, terminator| {
        let instructions = std::mem::take(&mut b.instructions);
        blocks.push(Block { instructions, terminator, ..Block::new(String::new()) });
    };
    let cases = (0..).zip((2..=ways(&lifted.entries, call).count()).map(BlockId::new)).collect();
    let value = b.opaque(32, "the linker's choice");
    finish(&mut b, Terminator::Switch { value, cases, default: BlockId::new(1) });
    for (&entry, normal) in ways(&lifted.entries, call) {
        let mut known = known.clone();
        for &n in normal {
            known.extend(normal_operand(&mut b, n, call.name.starts_with("__aeabi_d")));
        }
        let callee = &lifted.program.functions[entry];
        let argument = |parameter: &Parameter| {
            let given = known.get(&parameter.name).copied();
            given.unwrap_or_else(|| b.opaque(callee.widths[parameter.values[0]], "an argument"))
        };
        let args = callee.parameters.iter().map(argument).collect();
        b.push(Kind::Call(Call {
            callee: Operand::Function(entry),
            args,
            results: Vec::new(),
            pointers: Vec::new(),
            copies: Vec::new(),
            targets: None,
            returns_float: false,
        }));
        finish(&mut b, Terminator::Return(Vec::new()));
    }
    let (name, widths) = (call.name.to_string(), b.widths);
    Function { name, parameters, blocks, widths, optimised: true, ..Function::default() }
}
