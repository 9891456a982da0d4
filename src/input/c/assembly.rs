//! Generates machine code, and turns the block markers in its assembly text into symbols.

use std::fmt::Write;

use super::ghost::Ghost;
use super::tools::{Scratch, Tool};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::program::{Core, MachineCode, Marker, Position, Program};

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
        object: Vec::new(),
        markers: Vec::new(),
        lines: Vec::new(),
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

fn label(text: &str, program: &Program, code: &mut MachineCode) -> String {
    let mut out = String::with_capacity(text.len() * 2);
    // Since the last instruction: whether a jump target and whether a marker was seen.
    let (mut after_label, mut after_marker) = (false, false);
    for line in text.lines() {
        let statement = line.split('@').next().unwrap_or_default().trim();
        if let Some(Ghost::Block(function, block)) = Ghost::parse(line.trim()) {
            let _ = writeln!(out, "{}{}:", MachineCode::MARKER_LABEL, code.markers.len());
            code.markers.push(Marker {
                function,
                block,
                label_before: after_label,
                label_after: false,
            });
            (after_label, after_marker) = (false, true);
            continue;
        }
        if statement.starts_with(".loc\t") {
            let _ = writeln!(out, "{}{}:", MachineCode::LINE_LABEL, code.lines.len());
            code.lines.push(position(line, program));
        } else if statement.ends_with(':') {
            // Temporary labels serve debug information, or jumps inside inline assembly. Those
            // stay within their own statement, and so within one block.
            if !statement.starts_with(".Ltmp") {
                after_label = true;
                if let Some(marker) = code.markers.last_mut().filter(|_| after_marker) {
                    marker.label_after = true;
                }
            }
        } else if !statement.is_empty() && !statement.starts_with('.') {
            (after_label, after_marker) = (false, false);
        }
        out.push_str(line);
        out.push('\n');
    }
    out
}

/// Reads the `@ file:line:column` that follows a `.loc` directive.
fn position(line: &str, program: &Program) -> Option<Position> {
    let mut parts = line.split_once("@ ")?.1.rsplitn(3, ':').skip(1);
    let line = parts.next()?.parse().ok().filter(|&line| line > 0)?;
    let name = parts.next()?;
    Some(Position { file: program.files.position(|file| file.name == name)?, line })
}
