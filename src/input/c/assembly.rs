//! Generates machine code, with symbols at its block labels, jumps and inline assembly.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::ghost::Ghost;
use super::tools::{Scratch, Tool};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::program::{BlockLabel, Core, Landing, MachineCode, Position, Program};

/// Compiles marked bitcode to the object that is timed.
pub fn generate(
    bitcode: &[u8],
    triple: &str,
    core: Core,
    program: &Program,
    scratch: &Scratch,
    stop: &Stop,
) -> Result<MachineCode> {
    let cpu = core.cpu();
    let failed = |complaint: String| {
        Error::input(format!("no {cpu} code can be generated for this program:\n{complaint}"))
            .help("check --timing, and any inline assembly; or use --timing instructions")
    };
    scratch.write("program.bc", bitcode)?;
    let optimised = program.functions.iter().any(|function| function.optimised);
    Tool::new("llc", scratch.folder())?
        .args([format!("-mcpu={cpu}"), format!("-O{}", if optimised { 2 } else { 0 })])
        .args(["-relocation-model=static", "-function-sections", "-data-sections"])
        .args(["-enable-machine-outliner=never", "program.bc", "-o", "program.s"])
        .run(stop)?
        .map_err(failed)?;
    let text = String::from_utf8_lossy(&scratch.read("program.s")?).into_owned();
    let hard_float = triple.ends_with("hf");
    let mut code = MachineCode {
        core,
        hard_float,
        nano_libc: false,
        object: Vec::new(),
        block_labels: Vec::new(),
        lines: Vec::new(),
        jumps: Vec::new(),
    };
    scratch.write("program.s", label(&text, program, &mut code))?;
    Tool::new("llvm-mc", scratch.folder())?
        .args([format!("-triple={triple}"), format!("-mcpu={cpu}")])
        .args(["-filetype=obj", "-save-temp-labels", "-fdebug-compilation-dir=."])
        .args(["program.s", "-o", "program.o"])
        .run(stop)?
        .map_err(failed)?;
    code.object = scratch.read("program.o")?;
    Ok(code)
}

/// Starts the label of each of the compiler's own blocks.
const BLOCK_PREFIX: &str = ".LBB";

fn label(text: &str, program: &Program, code: &mut MachineCode) -> String {
    let mut out = String::with_capacity(text.len() * 2);
    let (mut lines, mut statements, mut next_block_labels) =
        (text.lines(), 0, FxHashMap::default());
    let mut in_table = false;
    while let Some(line) = lines.next() {
        // A comment from the assembly may trail either word.
        let starts = |line: &str, word| line.split_whitespace().next() == Some(word);
        if starts(line, "@APP") {
            let body = lines.by_ref().take_while(|line| !starts(line, "@NO_APP"));
            let body = body.collect::<Vec<_>>().join("\n");
            if let Some(Ghost::Block(function, block)) = Ghost::parse(body.trim()) {
                let _ = writeln!(out, "{}{}:", MachineCode::BLOCK_LABEL, code.block_labels.len());
                code.block_labels.push(BlockLabel { function, block });
            } else {
                let (start, end) = (MachineCode::ASSEMBLY_LABEL, MachineCode::ASSEMBLY_END_LABEL);
                let _ = writeln!(out, "{start}{statements}:\n{body}\n{end}{statements}:");
                statements += 1;
            }
            continue;
        }
        let statement = line.split('@').next().unwrap_or_default().trim();
        let mut words = statement.split(|c: char| !c.is_ascii_alphanumeric() && !"._".contains(c));
        let first = words.next().unwrap_or_default();
        let target = words.find(|word| word.starts_with(BLOCK_PREFIX));
        let is_branch = target.is_some() && (first.starts_with('b') || first.starts_with("cb"));
        // ARMv6-M has no table branch. It adds to the pc or moves to it, just before the table.
        let is_table = first.starts_with("tb")
            || code.core.is_v6m() && statement.contains("\tpc, ") && leads_to_table(lines.clone());
        in_table = is_table || in_table && !first.starts_with(BLOCK_PREFIX);
        if first == ".loc" {
            let _ = writeln!(out, "{}{}:", MachineCode::LINE_LABEL, code.lines.len());
            code.lines.push(position(line, program));
        } else if first.starts_with(BLOCK_PREFIX) {
            next_block_labels.insert(first, code.block_labels.len());
        } else if is_branch || is_table {
            let _ = writeln!(out, "{}{}:", MachineCode::JUMP_LABEL, code.jumps.len());
            code.jumps.push(Vec::new());
        }
        // The entries of a table follow their jump.
        let is_entry = match code.core.is_v6m() {
            true => in_table && matches!(first, ".byte" | ".short" | ".long"),
            false => matches!(first, ".byte" | ".short"),
        };
        if let Some(label) = target.filter(|_| is_branch || is_entry)
            && let Some(landings) = code.jumps.last_mut()
        {
            landings.push(Landing { label: label.into(), next_block_label: usize::MAX });
        }
        out.push_str(line);
        out.push('\n');
    }
    for landing in code.jumps.iter_mut().flatten() {
        landing.next_block_label =
            next_block_labels.get(&*landing.label).copied().unwrap_or(usize::MAX);
    }
    out
}

/// Whether a jump table comes before any other code or block.
fn leads_to_table<'a>(lines: impl Iterator<Item = &'a str>) -> bool {
    let is_aside = |line: &&str| {
        line.is_empty() || [".p2align", ".loc", ".Ltmp", "@"].iter().any(|it| line.starts_with(it))
    };
    lines.map(str::trim).find(|line| !is_aside(line)).is_some_and(|line| line.starts_with(".LJTI"))
}

/// Reads the `@ file:line:column` that follows a `.loc` directive.
fn position(line: &str, program: &Program) -> Option<Position> {
    let mut parts = line.split_once("@ ")?.1.rsplitn(3, ':').skip(1);
    let line = parts.next()?.parse().ok().filter(|&line| line > 0)?;
    let name = parts.next()?;
    Some(Position { file: program.files.position(|file| file.name == name)?, line })
}
