//! Which globals a set of functions may write, told from their code alone.

use std::collections::BTreeSet;

use index_vec::index_vec;

use super::{Effect, Function, FunctionId, GlobalId, Kind, Op, Operand, Program, ValueId};

/// What some functions may write, with all that they call.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Written {
    globals: BTreeSet<GlobalId>,
    /// Through a pointer that is not traced, or by a call without a body.
    shared: bool,
    /// By assembly, which can name a static.
    everything: bool,
}

impl Written {
    /// What `roots` may write.
    pub fn by(program: &Program, roots: impl IntoIterator<Item = FunctionId>) -> Self {
        let (mut written, mut work) = (Self::default(), Vec::from_iter(roots));
        let (mut seen, mut called_back) = (index_vec![false; program.functions.len()], false);
        while let Some(id) = work.pop() {
            let function = &program.functions[id];
            if std::mem::replace(&mut seen[id], true) {
                continue;
            }
            let indirect = written.add(function);
            if indirect || !function.has_body() && function.effect != Effect::Nothing {
                written.shared = true;
                if !std::mem::replace(&mut called_back, true) {
                    work.extend(program.callable_from_outside());
                }
            }
            work.extend(function.callees());
        }
        written
    }

    /// Whether this global may be written.
    pub fn includes(&self, program: &Program, id: GlobalId) -> bool {
        let global = &program.globals[id];
        !global.constant
            && (self.everything || self.shared && !global.private || self.globals.contains(&id))
    }

    /// Adds a function's own writes, and returns whether it calls through a pointer.
    fn add(&mut self, function: &Function) -> bool {
        let mut definitions = index_vec![None; function.widths.len()];
        for instruction in function.instructions() {
            for &result in instruction.kind.results() {
                definitions[result] = Some(&instruction.kind);
            }
        }
        let step = |value: ValueId| match definitions[value]? {
            Kind::Compute { op: Op::Offset | Op::Index(_), args, .. } => Some(args[0]),
            _ => None,
        };
        let mut indirect = false;
        for instruction in function.instructions() {
            match &instruction.kind {
                Kind::Store { access: to, .. } | Kind::Copy { to, .. } | Kind::Fill { to, .. } => {
                    let mut base = to.pointer;
                    while let Operand::Value(value) = base
                        && let Some(inner) = step(value)
                    {
                        base = inner;
                    }
                    // A private global is only ever reached by such steps.
                    match base {
                        Operand::Global { id, .. } => _ = self.globals.insert(id),
                        Operand::Value(value)
                            if matches!(definitions[value], Some(Kind::Allocate { .. })) => {}
                        _ => self.shared = true,
                    }
                }
                Kind::Clobber | Kind::Unsupported(_) => self.everything = true,
                Kind::Call(call) => indirect |= !matches!(call.callee, Operand::Function(_)),
                _ => {}
            }
        }
        indirect
    }
}

impl Program {
    /// The functions that other code can name, or may have been handed.
    pub fn callable_from_outside(&self) -> impl Iterator<Item = FunctionId> {
        let callable = |it: &Function| it.has_body() && (it.exported || it.address_taken);
        self.functions.indices().filter(move |&id| callable(&self.functions[id]))
    }
}
