//! Where a function's machine code and its source do not correspond one to one.
//!
//! None of these costs a cycle, since the machine code itself is what is bounded. They tell why a
//! line costs what it does, and why a bound by line was loose or of no use.

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

use super::code::Code;
use super::nest::Instance;
use super::owners::Origin;
use crate::input::image::sources::Files;
use crate::input::image::text::Form;
use crate::program::{BlockId, FunctionId, Kind, LoopId, Operand, Position, Program};
use crate::timing::{Mismatch, MismatchKind};

/// How the names start of the routines that a compiler calls of its own accord.
const HELPERS: [&str; 5] = ["__", "memcpy", "memset", "memmove", "strlen"];

pub fn find(
    function: FunctionId,
    code: &Code,
    origins: &IndexVec<LoopId, Origin>,
    files: &Files,
) -> Vec<Mismatch> {
    let mut all = Vec::new();
    let mut add = |kind, blocks: &[BlockId], at: Option<Position>, message: String| {
        let addresses = blocks.iter().filter_map(|&it| code.function.blocks[it].address).collect();
        let place = at.map(|at| files.all[at.file].place(at.line));
        let blocks = blocks[..1].to_vec();
        all.push(Mismatch {
            kind,
            function,
            blocks,
            addresses,
            place,
            message,
            cycles: 0,
            callee: None,
        });
    };
    let mut headers = BTreeMap::<Instance, Vec<_>>::new();
    for (id, origin) in origins.iter_enumerated() {
        let (header, instances) = (code.header(id), origin.instances());
        instances.iter().for_each(|&it| headers.entry(it).or_default().push(header));
        match origin {
            Origin::Source { owner, .. } if instances.len() > 1 => {
                let lines = instances.iter().filter_map(|it| it.position(files));
                let lines: Vec<_> = lines.map(|at| at.line.to_string()).collect();
                let message =
                    format!("the loops of lines {} are one machine loop", lines.join(", "));
                add(MismatchKind::MergedLoops, &[header], owner.position(files), message);
            }
            Origin::New => {
                let message = "this machine loop is no `for`, `while` or `do` of the source".into();
                add(
                    MismatchKind::AddedLoop,
                    &[header],
                    code.function.blocks[header].end_position,
                    message,
                );
            }
            _ => {}
        }
    }
    for (instance, headers) in headers.iter().filter(|it| it.1.len() > 1) {
        let message = format!("this loop has become {} machine loops", headers.len());
        add(MismatchKind::SplitLoop, headers, instance.position(files), message);
    }

    let (mut seen, mut tests) = (BTreeSet::new(), BTreeMap::<_, Vec<_>>::new());
    for (block, steps) in code.steps.iter_enumerated() {
        let nests = steps.iter().filter(|it| it.is_stated).filter_map(|it| it.nest.as_ref());
        for &instance in nests.flat_map(|nest| &nest.loops) {
            let is_loop = instance.source(files).is_some_and(|it| it.form != Form::Jump);
            if is_loop && !headers.contains_key(&instance) && seen.insert(instance) {
                let message = "this loop is no machine loop: it was unrolled, or replaced".into();
                add(MismatchKind::RemovedLoop, &[block], instance.position(files), message);
            }
        }
        // A loop's own test is copied whenever the loop is rotated, so only an `if` is told of.
        if let Some(nest) = code.branch(block)
            && let Some(file) = files.id(&nest.at)
            && files.all[file].outline().is_some_and(|it| it.is_if((nest.at.line, nest.at.column)))
        {
            let at = Position { file, line: nest.at.line };
            tests.entry((nest.copy, at, nest.at.column)).or_default().push(block);
        }
    }
    for ((_, at, _), blocks) in tests.iter().filter(|it| it.1.len() > 1) {
        let message = format!("one test on this line has become {} branches", blocks.len());
        add(MismatchKind::CopiedLine, blocks, Some(*at), message);
    }
    let blocks = code.function.blocks.iter_enumerated();
    let bare = blocks.filter(|(id, block)| block.position.is_none() && !code.steps[*id].is_empty());
    if let bare @ [_, ..] = &bare.map(|it| it.0).collect::<Vec<_>>()[..] {
        let (count, name) = (crate::base::text::count(bare.len(), "block"), &code.function.name);
        add(
            MismatchKind::NoLine,
            bare,
            code.function.position,
            format!("no source line is known for {count} of `{name}`"),
        );
    }
    all
}

/// The calls to the compiler's helpers that their line does not spell.
pub fn added_calls(program: &Program) -> Vec<Mismatch> {
    let mut all = Vec::new();
    for (function, caller) in program.functions.iter_enumerated() {
        for (id, block) in caller.blocks.iter_enumerated() {
            for instruction in &block.instructions {
                let Kind::Call(call) = &instruction.kind else { continue };
                let (Operand::Function(callee), Some(at)) = (call.callee, instruction.position)
                else {
                    continue;
                };
                let name = &program.functions[callee].name;
                if HELPERS.iter().any(|start| name.starts_with(start))
                    && program.source_line(at).is_some_and(|line| !line.contains(name))
                {
                    all.push(Mismatch {
                        kind: MismatchKind::AddedCall,
                        function,
                        blocks: vec![id],
                        addresses: block.address.into_iter().collect(),
                        place: program.place(Some(at)),
                        message: format!("the compiler has added a call to {name}"),
                        cycles: 0,
                        callee: Some(name.clone()),
                    });
                }
            }
        }
    }
    all
}
