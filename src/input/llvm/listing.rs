//! Gives each block its instructions as text, from one printing of the module. Printing them one
//! by one would number the whole function each time.

use crate::program::Program;

pub fn attach(module: &str, program: &mut Program) {
    let mut functions = program.functions.iter_mut();
    let mut lines = module.lines();
    while let Some(line) = lines.next() {
        if !line.starts_with("define ") && !line.starts_with("declare ") {
            continue;
        }
        let Some(function) = functions.next() else { return };
        if line.starts_with("declare ") {
            continue;
        }
        let mut next = 0;
        for line in lines.by_ref().take_while(|line| *line != "}").filter(|line| !line.is_empty()) {
            let is_label = !line.starts_with(' ');
            next += usize::from(is_label || next == 0);
            let Some(block) = function.blocks.get_mut(next - 1) else { continue };
            let text = line.split(", !").next().unwrap_or(line).trim();
            if is_label {
                if block.name.is_empty() {
                    block.name = text.split(':').next().unwrap_or_default().into();
                }
            } else if text.starts_with("#dbg_") || text.contains("@llvm.dbg.") {
                continue;
            } else if let Some(last) =
                block.listing.last_mut().filter(|_| line.starts_with("   ") || text == "]")
            {
                // The cases of a switch.
                *last = format!("{last} {text}");
            } else {
                block.listing.push(text.into());
            }
        }
        if let Some(entry) = function.blocks.first_mut().filter(|entry| entry.name.is_empty()) {
            // LLVM numbers an unnamed entry block after the unnamed parameters, and prints no label.
            let numbered = line
                .split(" %")
                .skip(1)
                .filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
            entry.name = numbered.count().to_string();
        }
    }
}
