//! The text form of a program, for people and for snapshots. Nothing reads it back.
//!
//! `v3` is a value, `b2` a block, `@name` the address of a global or a function, and `7:i32` a
//! constant with its width. What follows `;` says where the code came from.

use std::fmt::{self, Display, Formatter};

use super::Placement;
use super::{
    Access, AnnotationId, Block, BlockId, Call, Claim, Comparison, Contents, FloatOp, Function,
    FunctionId, Global, Kind, Op, Operand, Orders, Parameter, Position, Program, Terminator,
    ValueId, signed,
};
use crate::base::text::printable;

/// Of an initialiser, the leading bytes that are shown.
const SHOWN_BYTES: usize = 32;
/// Constants nearer to zero than this are shown in decimal.
const DECIMAL_BELOW: u128 = 4096;

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "pointers i{}", self.pointer_width)?;
        for section in self.map.iter().flat_map(|map| &map.sections) {
            let contents = match section.contents {
                Contents::Constant(_) => "constant",
                Contents::Initialised(_) => "initialised",
                Contents::Zeroed => "zeroed",
                Contents::Uninitialised => "uninitialised",
            };
            writeln!(f, "section {:#x?} {contents}", section.addresses)?;
        }
        for range in self.map.iter().flat_map(|map| &map.volatile) {
            writeln!(f, "volatile {range:#x?}")?;
        }
        for global in &self.globals {
            writeln!(f, "{}", printable(&self.global_line(global)))?;
        }
        for (id, annotation) in self.annotations.iter_enumerated() {
            let claim = match &annotation.claim {
                Claim::LoopBound(most) => format!("loop bound {most}"),
                Claim::LoopLine(most) => format!("loop bound {most}, by line"),
                Claim::Library(most) => format!("loop bound {most}, of the library"),
                Claim::Fill { passes, bytes } => format!("loop bound {passes}, as {bytes} bytes"),
                Claim::Total { bound, scale, times, marker } => {
                    let marker = marker.as_deref().unwrap_or("run");
                    format!("total {scale}*a{} <= {times}*{marker}", bound.index())
                }
                Claim::Marker(name) => format!("marker {name}"),
                Claim::Restriction { scale, subject, times, marker } => {
                    format!("{scale}*{subject} <= {times}*{marker}")
                }
            };
            let line = format!("annotation {}: {claim}  ; {}", fact(id), annotation.place);
            writeln!(f, "{}", printable(&line))?;
        }
        self.functions.indices().try_for_each(|id| write!(f, "\n{}", self.listing(id)))
    }
}

/// Without its program, globals, functions and files are shown by number.
impl Display for Function {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Printer { program: None, function: self }.fmt(f)
    }
}

impl Program {
    /// The text form of one function.
    pub fn listing(&self, id: FunctionId) -> impl Display {
        Printer { program: Some(self), function: &self.functions[id] }
    }

    fn global_line(&self, global: &Global) -> String {
        let mut line = format!("global @{}{}", global.name, at_address(global.address));
        line += &format!(", {} bytes, align {}", global.size, global.align);
        line += &words([
            (global.constant, "constant"),
            (global.private, "private"),
            (global.exported, "exported"),
            (global.written_by_callbacks, "called-back"),
            (global.placement == Placement::Shared, "mergeable"),
            (global.placement == Placement::Anywhere, "anywhere"),
        ]);
        let Some(initializer) = &global.initializer else { return line };
        let bytes = initializer.bytes.iter().take(SHOWN_BYTES).map(|byte| format!("{byte:02x}"));
        let more = (initializer.bytes.len() > SHOWN_BYTES).then(|| "...".to_owned());
        line += &format!(" = [{}]", bytes.chain(more).collect::<Vec<_>>().join(" "));
        for (offset, &address) in &initializer.addresses {
            line += &format!(" +{offset}: {}", operand(Some(self), address));
        }
        line
    }
}

/// Shows ids that are out of range too, for the verifier's complaints come with this text.
struct Printer<'a> {
    program: Option<&'a Program>,
    function: &'a Function,
}

impl Display for Printer<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let function = self.function;
        let head = format!(
            "{} @{}({}){}{}",
            if function.has_body() { "function" } else { "declare" },
            function.name,
            list(&function.parameters, |parameter| self.parameter(parameter)),
            at_address(function.address),
            words([(function.halts, "halts"), (function.weak, "weak")]),
        );
        self.line(f, &head, function.position)?;
        function.blocks.iter_enumerated().try_for_each(|(id, block)| self.block(f, id, block))
    }
}

impl Printer<'_> {
    fn line(&self, f: &mut Formatter<'_>, text: &str, position: Option<Position>) -> fmt::Result {
        let Some(Position { file, line }) = position else {
            return writeln!(f, "{}", printable(text));
        };
        let name = self.program.and_then(|program| program.files.get(file));
        let name = name.map_or(format!("file{}", file.index()), |file| file.name.clone());
        writeln!(f, "{}", printable(&format!("{text}  ; {name}:{line}")))
    }

    fn block(&self, f: &mut Formatter<'_>, id: BlockId, block: &Block) -> fmt::Result {
        let mut head = label(id);
        if !block.name.is_empty() {
            head += &format!(" \"{}\"", block.name);
        }
        head += &at_address(block.address);
        if let Some((annotation, runs)) = block.stated_runs {
            head += &format!(", at most {runs} runs by {}", fact(annotation));
        }
        if let Some((outer, rounds)) = block.stated_rounds {
            head += &format!(", {rounds} rounds in each entry of {}", label(outer));
        }
        self.line(f, &(head + ":"), None)?;
        for phi in &block.phis {
            let incoming = list(&phi.incoming, |&(from, value)| {
                format!("{}: {}", label(from), self.operand(value))
            });
            self.line(f, &format!("  {} = phi [{incoming}]", self.defined(phi.result)), None)?;
        }
        for instruction in &block.instructions {
            let results = list(instruction.kind.results(), |&result| self.defined(result));
            let equals = if results.is_empty() { "" } else { " = " };
            let text = format!("  {results}{equals}{}", self.kind(&instruction.kind));
            self.line(f, &text, instruction.position)?;
        }
        self.line(f, &format!("  {}", self.terminator(&block.terminator)), block.end_position)
    }

    fn parameter(&self, parameter: &Parameter) -> String {
        let values: Vec<_> = parameter.values.iter().map(|&value| self.defined(value)).collect();
        let traits = words([
            (parameter.is_pointer, "pointer"),
            (parameter.is_float, "float"),
            (parameter.noalias, "noalias"),
            (parameter.by_value.is_some(), "copied"),
        ]);
        format!("{} {}{traits}", parameter.name, values.join(" "))
    }

    fn defined(&self, value: ValueId) -> String {
        let width = self.function.widths.get(value).map_or("?".into(), u8::to_string);
        format!("v{}:i{width}", value.index())
    }

    fn operand(&self, value: Operand) -> String {
        operand(self.program, value)
    }

    fn operands(&self, values: &[Operand]) -> String {
        list(values, |&value| self.operand(value))
    }

    fn access(&self, access: &Access) -> String {
        let volatile = words([(access.volatile, "volatile")]);
        format!("[{} align {}{volatile}]", self.operand(access.pointer), access.align)
    }

    fn kind(&self, kind: &Kind) -> String {
        match kind {
            Kind::Compute { op, args, .. } => format!("{} {}", mnemonic(*op), self.operands(args)),
            Kind::Opaque { what, .. } => format!("opaque \"{what}\""),
            Kind::Allocate { local, .. } => {
                let private = words([(local.private, "private")]);
                let (name, size, align) = (&local.name, local.size, local.align);
                format!("allocate \"{name}\", {size} bytes, align {align}{private}")
            }
            Kind::Load { access, .. } => format!("load {}", self.access(access)),
            Kind::Store { value, access } => {
                format!("store {}, {}", self.access(access), self.operand(*value))
            }
            Kind::Copy { to, from, length } => {
                let (to, from) = (self.access(to), self.access(from));
                format!("copy {to}, {from}, {}", self.operand(*length))
            }
            Kind::Fill { to, byte, length } => {
                format!("fill {}, {}", self.access(to), self.operands(&[*byte, *length]))
            }
            Kind::Renew(local) => format!("renew {}", self.operand(*local)),
            Kind::Clobber => "clobber".into(),
            Kind::Call(call) => self.call(call),
            Kind::Assume(condition) => format!("assume {}", self.operand(*condition)),
            Kind::HoldsOrHalts(condition) => format!("halt unless {}", self.operand(*condition)),
            Kind::LoopCount { annotation, count } => {
                format!("count {}, {}", fact(*annotation), self.operand(*count))
            }
            Kind::FillLength { annotation, length } => {
                format!("fill {}, {}", fact(*annotation), self.operand(*length))
            }
            Kind::Marker(annotation) => format!("marker {}", fact(*annotation)),
            Kind::Unresolved { site, target } => {
                format!("unresolved {} at {site:#x}", self.operand(*target))
            }
            Kind::Premise(premise) => format!("premise {premise:?}"),
            Kind::Unsupported(what) => format!("unsupported \"{what}\""),
        }
    }

    fn call(&self, call: &Call) -> String {
        let text = format!("call {}({})", self.operand(call.callee), self.operands(&call.args));
        let Some(targets) = &call.targets else { return text };
        format!("{text} among [{}]", list(targets, |&id| self.operand(Operand::Function(id))))
    }

    fn terminator(&self, terminator: &Terminator) -> String {
        match terminator {
            Terminator::Jump(to) => format!("jump {}", label(*to)),
            Terminator::Branch { condition, then, otherwise } => {
                let (then, otherwise) = (label(*then), label(*otherwise));
                format!("branch {}, {then}, {otherwise}", self.operand(*condition))
            }
            Terminator::Switch { value, cases, default } => {
                let cases = list(cases, |&(case, to)| format!("{}: {}", number(case), label(to)));
                format!("switch {} [{cases}], {}", self.operand(*value), label(*default))
            }
            Terminator::Return(values) if values.is_empty() => "return".into(),
            Terminator::Return(values) => format!("return {}", self.operands(values)),
            Terminator::Halt => "halt".into(),
            Terminator::Unreachable => "unreachable".into(),
        }
    }
}

fn operand(program: Option<&Program>, operand: Operand) -> String {
    match operand {
        Operand::Value(value) => format!("v{}", value.index()),
        Operand::Const { bits, width: width @ 8..=128 }
            if (-(DECIMAL_BELOW as i128)..0).contains(&signed(bits, width)) =>
        {
            format!("{}:i{width}", signed(bits, width))
        }
        Operand::Const { bits, width } => format!("{}:i{width}", number(bits)),
        Operand::Global { id, offset } => {
            let global = program.and_then(|program| program.globals.get(id));
            let name = global.map_or(format!("global{}", id.index()), |global| global.name.clone());
            if offset == 0 { format!("@{name}") } else { format!("@{name}{offset:+}") }
        }
        Operand::Function(id) => match program.and_then(|program| program.functions.get(id)) {
            Some(function) => format!("@{}", function.name),
            None => format!("@function{}", id.index()),
        },
        Operand::Undefined(width) => format!("any:i{width}"),
    }
}

fn mnemonic(op: Op) -> String {
    let sign = |signed| if signed { "signed" } else { "unsigned" };
    match op {
        Op::Binary(op) => format!("{op:?}").to_lowercase(),
        Op::Compare(Comparison::Equal) => "eq".into(),
        Op::Compare(Comparison::UnsignedLess) => "ult".into(),
        Op::Compare(Comparison::SignedLess) => "slt".into(),
        Op::Select => "select".into(),
        Op::Resize { signed } => format!("resize.{}", sign(signed)),
        Op::Offset => "offset".into(),
        Op::Index(size) => format!("index.{size}"),
        Op::Float(FloatOp::FromInt { signed }) => format!("float.from.{}", sign(signed)),
        Op::Float(FloatOp::ToInt { signed }) => format!("float.to.{}", sign(signed)),
        Op::Float(op) => format!("float.{op:?}").to_lowercase(),
        Op::FloatCompare(orders) => {
            let names = words([
                (orders.has(Orders::LESS), "less"),
                (orders.has(Orders::EQUAL), "equal"),
                (orders.has(Orders::GREATER), "greater"),
                (orders.has(Orders::UNORDERED), "unordered"),
            ]);
            format!("float.is{}", names.replace(' ', "."))
        }
    }
}

fn number(bits: u128) -> String {
    if bits < DECIMAL_BELOW { bits.to_string() } else { format!("{bits:#x}") }
}

fn label(block: BlockId) -> String {
    format!("b{}", block.index())
}

fn fact(annotation: AnnotationId) -> String {
    format!("a{}", annotation.index())
}

fn at_address(address: Option<u32>) -> String {
    address.map(|address| format!(" at {address:#x}")).unwrap_or_default()
}

/// The words that apply, each after a space.
fn words<const N: usize>(all: [(bool, &str); N]) -> String {
    all.iter().filter(|word| word.0).flat_map(|word| [" ", word.1]).collect()
}

fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use crate::program::verify::tests::counting_loop;

    #[test]
    fn a_loop_reads_as_it_runs() {
        let program = counting_loop();
        let function = "\
function @count(n v0:i32)
b0 \"entry\":
  jump b1
b1 \"loop\":
  v1:i32 = phi [b0: 0:i32, b1: v2]
  v2:i32 = add v1, -1:i32
  v3:i1 = ult v2, v0
  branch v3, b1, b2
b2 \"done\":
  return v2
";
        assert_eq!(program.functions[0].to_string(), function);
        assert_eq!(program.to_string(), format!("pointers i32\n\n{function}"));
    }
}
