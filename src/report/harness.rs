//! A C file that calls the function with the witness, and reads the cycle counter around it.
//!
//! It needs none of the user's headers: each symbol is declared as bytes under its link name.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crate::analysis::Prepared;
use crate::program::{FunctionId, Program, Scalar};
use crate::timing::Cost;
use crate::unroll::Globals;
use crate::witness::{Input, InputKind, Spot, Witness};

/// Starts every harness, so that a file of ours can be told from the user's.
pub const HEADER: &str = "/* Written by longpole.";

const PRELUDE: &str = "#include <stdint.h>

#define DEMCR (*(volatile uint32_t *)0xE000EDFC)
#define DWT_CTRL (*(volatile uint32_t *)0xE0001000)
#define DWT_CYCCNT (*(volatile uint32_t *)0xE0001004)
#define FLOAT(n) ((union { uint32_t bits; float value; }){n}).value
#define DOUBLE(n) ((union { uint64_t bits; double value; }){n}).value

__attribute__((unused)) static void put(volatile unsigned char *to, unsigned size, uint64_t bits)
{
    for (; size > 0; size--, bits >>= 8)
        *to++ = (unsigned char)bits;
}
";

/// ARMv6-M has no cycle counter.
const SYSTICK_START: &str = "
    /* This takes SysTick over, and counts up to 16,777,215 cycles. */
    volatile uint32_t *systick = (volatile uint32_t *)0xE000E010;
    systick[1] = 0xFFFFFFu;
    systick[2] = 0;
    systick[0] = 5;
    uint32_t start = systick[2];
";

/// Text that cannot end a comment or a line.
fn comment(text: &str) -> String {
    crate::base::text::printable(text)
        .replace("*/", "* /")
        .replace("/*", "/ *")
        .replace("??", "? ?")
        .replace('\\', "/")
}

fn link_name(name: &str) -> String {
    let byte = |byte: u8| {
        if byte.is_ascii_alphanumeric() || b"_.$".contains(&byte) {
            char::from(byte).into()
        } else {
            format!("\\{byte:03o}")
        }
    };
    format!(
        "__asm__(\"{}\")",
        name.trim_start_matches('\u{1}').bytes().map(byte).collect::<String>()
    )
}

/// A type that is passed and returned as the scalar is.
fn c_type(scalar: &Scalar) -> String {
    match scalar {
        Scalar { float: true, size, .. } => Scalar::float(*size).name,
        Scalar { signed, size, .. } => format!(
            "{}int{}_t",
            if *signed { "" } else { "u" },
            (size * 8).next_power_of_two().min(64)
        ),
    }
}

struct Harness<'a> {
    prepared: &'a Prepared,
    declarations: BTreeSet<String>,
    unset: Vec<String>,
}

impl Harness<'_> {
    fn address(&mut self, spot: Spot) -> Option<String> {
        let program = self.prepared.program();
        let (name, link, offset) = match spot {
            Spot::Buffer(n, offset) => return Some(format!("buffer{n} + {offset}")),
            Spot::Function(id) => (
                format!("function{}", id.index()),
                program.functions[id].exported.then(|| program.functions[id].name.clone())?,
                0,
            ),
            Spot::Global(id, offset) => {
                let global = Some(&program.globals[id])
                    .filter(|global| global.exported || !global.constant)?;
                let link = if global.exported {
                    global.name.clone()
                } else {
                    Program::alias(self.prepared.function(), id)
                };
                (format!("global{}", id.index()), link, offset)
            }
        };
        self.declarations.insert(format!("extern unsigned char {name}[] {};\n", link_name(&link)));
        Some(format!("{name} + {offset}"))
    }

    fn bits(&mut self, input: &Input) -> String {
        let address = input.target.map(|target| self.address(target));
        if address == Some(None) {
            self.cannot_set(input, "it points at something static");
        }
        address.flatten().map_or(format!("{:#x}u", input.bits as u64), |address| {
            format!("(uintptr_t)({address})")
        })
    }

    fn value(&mut self, input: &Input) -> String {
        match (input.scalar.float, input.scalar.size) {
            (true, size) => {
                format!("{}({})", if size == 4 { "FLOAT" } else { "DOUBLE" }, self.bits(input))
            }
            _ => format!("({}){}", c_type(&input.scalar), self.bits(input)),
        }
    }

    fn cannot_set(&mut self, input: &Input, why: &str) {
        self.unset.push(format!(
            " *   {}\n",
            comment(&format!("{} = {}: {why}", input.name, input.value))
        ));
    }

    fn assignments(&mut self, inputs: &[Input]) -> String {
        let (mut out, mut set) = (String::new(), rustc_hash::FxHashMap::default());
        for input in inputs
            .iter()
            .filter(|input| !matches!(input.kind, InputKind::Argument | InputKind::Call))
        {
            let Some((spot, to)) = input.spot.and_then(|spot| Some((spot, self.address(spot)?)))
            else {
                self.cannot_set(
                    input,
                    if input.kind == InputKind::Volatile {
                        "a hardware register"
                    } else {
                        "an uninitialised local, or a fixed address"
                    },
                );
                continue;
            };
            match set.get(&(spot, input.scalar.size)) {
                Some(&first) if first != input.bits => self.cannot_set(
                    input,
                    "a later read of a volatile variable, which can hold only its first value",
                ),
                Some(_) => {}
                None => {
                    set.insert((spot, input.scalar.size), input.bits);
                    let note = comment(&format!("{} = {}", input.name, input.value));
                    let _ = writeln!(
                        out,
                        "    put({to}, {}, {}); /* {note} */",
                        input.scalar.size.min(8),
                        self.bits(input)
                    );
                }
            }
        }
        out
    }

    /// A stand-in for each function without a body, which returns the witness's values in order.
    fn stubs(&mut self, inputs: &[Input]) -> String {
        let mut results = BTreeMap::<FunctionId, Vec<&Input>>::new();
        for input in inputs {
            if let (InputKind::Call, Some(Spot::Function(id))) = (input.kind, input.spot) {
                results.entry(id).or_default().push(input);
            }
        }
        let mut out = String::new();
        for (id, results) in results {
            let (n, c_type, link) = (
                id.index(),
                c_type(&results[0].scalar),
                link_name(&self.prepared.program().functions[id].name),
            );
            let values: Vec<_> = results.iter().map(|input| self.bits(input)).collect();
            let next = format!("values[calls++ % {}]", values.len());
            let next = if results[0].scalar.float {
                format!("{}({next})", c_type.to_uppercase())
            } else {
                format!("({c_type}){next}")
            };
            let _ = write!(
                out,
                "\n{c_type} stub{n}(void) {link};\n{c_type} stub{n}(void)\n{{\n    static const uint64_t values[] = {{{}}};\n    static unsigned calls;\n    return {next};\n}}\n",
                values.join(", ")
            );
        }
        if out.is_empty() {
            out
        } else {
            format!(
                "\n/* Define LONGPOLE_REAL_CALLS to link the real functions instead. */\n#ifndef LONGPOLE_REAL_CALLS{out}#endif\n"
            )
        }
    }

    /// The declaration and the value of each argument.
    fn arguments(&mut self, witness: &Witness) -> Vec<(String, String)> {
        let mut inputs = witness.inputs.iter().filter(|input| input.kind == InputKind::Argument);
        let mut all = Vec::new();
        for (n, parameter) in self.prepared.program().functions[self.prepared.loaded.entry]
            .parameters
            .iter()
            .enumerate()
        {
            let parts: Vec<_> = inputs.by_ref().take(parameter.values.len()).collect();
            let values: Vec<_> = parts.iter().map(|part| self.value(part)).collect();
            let (fields, value) = match (parameter.by_value, &parts[..]) {
                (Some(size), [part]) if part.target.is_some() => (
                    format!("uint32_t words[{}];", size.div_ceil(4)),
                    format!("*(struct argument{n} *){}", values[0]),
                ),
                (Some(size), _) => (
                    format!("uint32_t words[{}];", size.div_ceil(4)),
                    format!("(struct argument{n}){{{{0}}}}"),
                ),
                (None, [part]) => {
                    all.push((c_type(&part.scalar), values.concat()));
                    continue;
                }
                _ => {
                    let fields = parts
                        .iter()
                        .enumerate()
                        .map(|(k, part)| format!("{} part{k}; ", c_type(&part.scalar)));
                    (fields.collect(), format!("(struct argument{n}){{{}}}", values.join(", ")))
                }
            };
            self.declarations.insert(format!("struct argument{n} {{ {fields} }};\n"));
            all.push((format!("struct argument{n}"), value));
        }
        all
    }
}

/// C source that sets the witness's inputs and calls the function, to measure a path of `cost`.
pub fn render(prepared: &Prepared, witness: &Witness, cost: Cost) -> String {
    let mut harness = Harness { prepared, declarations: BTreeSet::new(), unset: Vec::new() };
    let (arguments, assignments, stubs) = (
        harness.arguments(witness),
        harness.assignments(&witness.inputs),
        harness.stubs(&witness.inputs),
    );
    let mut out = format!(
        "{HEADER}\n *\n * longpole_measure() drives {} down a path of {cost} {}.\n",
        comment(prepared.function()),
        prepared.unit()
    );
    out += " * Link it with the object from `longpole export object`, and call it with interrupts off.\n";
    out += " * It returns the cycles that the call took, with a few for the call itself.\n";
    if prepared.options.globals != Globals::Any {
        out += " * Call it once, after a reset: globals that it does not set must hold their first values.\n";
    }
    if let Some(doubt) = &witness.doubt {
        let _ = writeln!(out, " *\n * These inputs are NOT confirmed: {}.", comment(doubt));
    }
    match harness.unset.len() {
        0 => out += " *\n * It sets every input.\n",
        count => {
            let more = if count > 200 {
                format!(" *   and {} more\n", count - 200)
            } else {
                String::new()
            };
            let _ = write!(
                out,
                " *\n * It cannot set these inputs, so the board may take a cheaper path:\n{}{more}",
                harness.unset[..count.min(200)].concat()
            );
        }
    }
    let _ = write!(out, " */\n{PRELUDE}\n");
    for (n, size) in witness.buffers.iter().enumerate() {
        let _ = writeln!(
            out,
            "__attribute__((aligned(8), unused)) static unsigned char buffer{n}[{}];",
            size.max(&8)
        );
    }
    out.extend(harness.declarations);
    let types: Vec<_> = arguments.iter().map(|argument| argument.0.as_str()).collect();
    let _ = writeln!(
        out,
        "void measured({}) {};",
        if types.is_empty() { "void".into() } else { types.join(", ") },
        link_name(prepared.function())
    );
    let init = prepared.loaded.init.map(|init| &prepared.program().functions[init]);
    if let Some(init) = init {
        let _ = writeln!(out, "void initialise(void) {};", link_name(&init.name));
    }
    let _ = write!(
        out,
        "{stubs}\nuint32_t longpole_measure(void)\n{{\n{}{assignments}",
        init.map_or("", |_| "    initialise();\n")
    );
    for (n, (c_type, value)) in arguments.iter().enumerate() {
        let _ = writeln!(out, "    {c_type} argument{n} = {value};");
    }
    let names: Vec<_> = (0..arguments.len()).map(|n| format!("argument{n}")).collect();
    if prepared.loaded.core().is_some_and(|core| core.is_v6m()) {
        let call = format!("    measured({});\n", names.join(", "));
        return out + SYSTICK_START + &call + "    return (start - systick[2]) & 0xFFFFFFu;\n}\n";
    }
    out += "\n    DEMCR |= 1u << 24;\n    DWT_CTRL |= 1u;\n    uint32_t start = DWT_CYCCNT;\n";
    out + &format!("    measured({});\n    return DWT_CYCCNT - start;\n}}\n", names.join(", "))
}
