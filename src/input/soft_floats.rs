//! Gives up on the float arithmetic that routines other than libgcc's compute.
//!
//! The model of floats is IEEE 754, which libgcc's routines are tested against. A replacement is
//! often there to be faster, and may flush small numbers to zero or round another way.

use std::path::PathBuf;

use super::c::clang::Compiler;
use super::on_both_cores;
use super::overrides::names_in;
use crate::base::error::Result;
use crate::base::note::Note;
use crate::elf::Names;
use crate::program::{FloatOp, Function, Kind, MachineCode, Op, Operand, Program, Width};

/// A float's width, its name, and its marks in the names of the ABI's routines and of GCC's.
const PRECISIONS: [(Width, &str, char, &str); 2] =
    [(32, "float", 'f', "sf"), (64, "double", 'd', "df")];

/// Whether `name` is a routine that takes or gives floats with these marks.
fn is_routine(name: &str, letter: char, mode: &str) -> bool {
    let name = name.strip_prefix("__wrap_").unwrap_or(name);
    let starts = |text: &str, stems: &str| stems.split(' ').any(|stem| text.starts_with(stem));
    if let Some(rest) = name.strip_prefix("__aeabi_") {
        let operation = rest.strip_prefix('c').unwrap_or(rest).strip_prefix(letter);
        operation.is_some_and(|it| starts(it, "add sub rsub mul div neg cmp rcmp 2"))
            || rest.split_once('2').is_some_and(|(_, to)| to.starts_with(letter))
    } else {
        let stems = "add sub mul div neg cmp unord eq ne ge gt le lt extend trunc fix float";
        let stem = name.trim_end_matches(['2', '3']);
        let has_mode = ["", "si", "di", "sf", "df"].map(|last| format!("{mode}{last}"));
        name.strip_prefix("__").is_some_and(|rest| starts(rest, stems))
            && has_mode.iter().any(|ending| stem.ends_with(ending))
    }
}

/// The precisions whose routines an instruction's result may come from.
fn precisions(kind: &Kind, function: &Function, has_fpu: bool) -> Vec<Width> {
    let Kind::Compute { result, op, args } = kind else { return Vec::new() };
    let to = function.widths[*result];
    let from = match args.first() {
        Some(&Operand::Value(value)) => function.widths[value],
        Some(&(Operand::Const { width, .. } | Operand::Undefined(width))) => width,
        _ => 32,
    };
    // libgcc converts long integers by way of doubles.
    let converted = |float, integer| if integer > 32 { vec![float, 64] } else { vec![float] };
    let all = match op {
        Op::Float(FloatOp::FromInt { .. }) => converted(to, from),
        Op::Float(FloatOp::ToInt { .. }) => converted(from, to),
        Op::Float(_) => vec![from, to],
        Op::FloatCompare(_) => vec![from],
        _ => Vec::new(),
    };
    if has_fpu && !all.contains(&64) { Vec::new() } else { all }
}

/// Makes opaque each result of a precision for which the program, a library or an unread file of the
/// build defines a routine. Returns a warning for each such precision.
pub fn distrust_replaced(
    program: &mut Program,
    code: Option<&MachineCode>,
    libraries: &[(PathBuf, Names)],
    unread: &[Compiler],
) -> Result<Vec<Note>> {
    let has_fpu = code.is_some_and(|code| code.hard_float);
    let uses = |function: &Function| {
        function.instructions().any(|it| !precisions(&it.kind, function, has_fpu).is_empty())
    };
    if !program.functions.iter().any(uses) {
        return Ok(Vec::new());
    }
    // Only the object shows aliases and what assembly defines.
    let mut own = code.and_then(|code| Names::read(&code.object).ok()).unwrap_or_default();
    own.strong
        .extend(program.functions.iter().filter(|it| it.has_body()).map(|it| it.name.clone()));
    let built = on_both_cores(unread, names_in)?;
    let mut files = vec![("the program".to_owned(), &own)];
    files.extend(libraries.iter().map(|(path, names)| (path.display().to_string(), names)));
    for (file, names) in unread.iter().zip(&built) {
        files.extend(names.as_ref().map(|names| (file.unit.name.display().to_string(), names)));
    }

    let mut warnings = Vec::new();
    for (width, c_type, letter, mode) in PRECISIONS {
        let found = files.iter().find_map(|(file, names)| {
            let mut defined = names.strong.iter().chain(&names.weak);
            Some((file, defined.find(|name| is_routine(name, letter, mode))?))
        });
        let Some((file, name)) = found else { continue };
        if make_opaque(program, width, has_fpu, &format!("`{c_type}` arithmetic in software")) {
            let message = format!(
                "{file} defines {name}, so `{c_type}` arithmetic in software may give any result"
            );
            warnings.push(Note::new("soft-float", message));
        }
    }
    Ok(warnings)
}

/// Returns whether there was any result of this precision.
fn make_opaque(program: &mut Program, width: Width, has_fpu: bool, what: &str) -> bool {
    let mut any = false;
    for function in &mut program.functions {
        let mut blocks = std::mem::take(&mut function.blocks);
        for instruction in blocks.iter_mut().flat_map(|block| &mut block.instructions) {
            if let Kind::Compute { result, .. } = instruction.kind
                && precisions(&instruction.kind, function, has_fpu).contains(&width)
            {
                instruction.kind = Kind::Opaque { result, what: what.into() };
                any = true;
            }
        }
        function.blocks = blocks;
    }
    any
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_routine_is_known_by_its_name() {
        for (names, expected) in [
            ("__aeabi_fadd __aeabi_cfrcmple __aeabi_ul2f __mulsf3 __fixunssfdi", [true, false]),
            ("__aeabi_dcmpun __aeabi_d2iz __floatsidf __ltdf2 __wrap___aeabi_dmul", [false, true]),
            ("__aeabi_f2d __aeabi_d2f __extendsfdf2 __truncdfsf2", [true, true]),
            (
                "__aeabi_idiv __aeabi_memcpy __divdi3 __aeabi_unwind_cpp_pr2 __getsfr",
                [false, false],
            ),
        ] {
            for name in names.split(' ') {
                assert_eq!(PRECISIONS.map(|it| is_routine(name, it.2, it.3)), expected, "{name}");
            }
        }
    }
}
