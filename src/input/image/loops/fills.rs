//! Loops that the compiler has turned into a call to `memset`. Their stated bounds limit its length.
//!
//! Each pass stores one number, which is at most [`WIDEST_NUMBER`] bytes. The types are not read.

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

use super::Placer;
use super::code::Code;
use super::owners::Origin;
use crate::program::{
    Annotation, BlockId, Call, Claim, Function, FunctionId, Instruction, Kind, LoopId, Op, Operand,
    Position, Program,
};
use crate::timing::RoutineCall;

/// In bytes: a `double _Complex`.
const WIDEST_NUMBER: u64 = 16;

/// The length that the call at an instruction of a block is given, and what limits it.
pub struct Fill {
    pub at: (BlockId, usize),
    pub length: Operand,
    pub annotation: Annotation,
}

/// For each routine that fills memory, which of its arguments is the length.
pub fn fillers(program: &Program) -> BTreeMap<FunctionId, usize> {
    let length = |(id, function): (FunctionId, &Function)| {
        let fills = function.name.contains("memset") || function.name.contains("memclr");
        let register =
            format!("r{}", RoutineCall::length_argument(&function.name).filter(|_| fills)?);
        Some((id, function.parameters.iter().position(|it| it.name == register)?))
    };
    program.functions.iter_enumerated().filter_map(length).collect()
}

impl Placer<'_> {
    pub(super) fn fills(&mut self, code: &Code, origins: &IndexVec<LoopId, Origin>) -> Vec<Fill> {
        let mut fills = Vec::new();
        for (block, own) in code.function.blocks.iter_enumerated() {
            for (n, Instruction { kind, position }) in own.instructions.iter().enumerate() {
                if let Kind::Call(call @ Call { callee: Operand::Function(callee), .. }) = kind
                    && let Some(&length @ Operand::Value(_)) =
                        self.fillers.get(callee).and_then(|&n| call.args.get(n))
                    && !is_merged(code, call)
                    && let Some(annotation) =
                        position.and_then(|at| self.fill(code, origins, block, at))
                {
                    fills.push(Fill { at: (block, n), length, annotation });
                }
            }
        }
        fills
    }

    fn fill(
        &mut self,
        code: &Code,
        origins: &IndexVec<LoopId, Origin>,
        block: BlockId,
        at: Position,
    ) -> Option<Annotation> {
        let nests = code.steps[block].iter().filter_map(|step| step.nest.as_ref());
        let nests =
            nests.filter(|it| (self.files.id(&it.at), it.at.line) == (Some(at.file), at.line));
        // A line may hold several loops, and the call is in any of them.
        let nests: BTreeSet<_> = nests.map(|it| &it.loops).collect();
        let loops = nests.iter().max_by_key(|it| it.len())?;
        nests.iter().all(|it| loops.starts_with(it)).then_some(())?;
        let &own = loops.last().filter(|it| it.file == at.file)?;
        let text = own.source(self.files).filter(|it| it.stores_one_number && !it.is_uncertain)?;
        (text.whole.start().0..=text.whole.end().0).contains(&at.line).then_some(())?;
        // In C++, a number may be converted to an object of any size.
        self.files.all[at.file].path.extension().filter(|&it| it == "c")?;
        let outline = self.files.all[at.file].outline()?;
        outline.has_no_call_on(at.line).then_some(())?;
        // A loop around it that is no machine loop around the call may be part of the fill.
        let around =
            std::iter::successors(code.forest.innermost[block], |&it| code.forest.loops[it].parent);
        let kept = around.map(|it| origins[it].instances()).filter(|it| it.len() == 1);
        let kept: BTreeSet<_> = kept.flatten().filter(|&it| it != own).collect();
        let mut passes = 1u64;
        for &instance in loops.iter().filter(|it| !kept.contains(it)) {
            passes = passes.saturating_mul(self.bound(instance).ok()??.max(1));
        }
        let claim = Claim::Fill { passes, bytes: passes.saturating_mul(WIDEST_NUMBER) };
        Some(Annotation { place: self.place_of(own.position(self.files)?), claim })
    }
}

/// Whether an argument hangs on a branch, as when one call serves for two of the source.
fn is_merged(code: &Code, call: &Call) -> bool {
    let Function { blocks, .. } = code.function;
    let (mut seen, mut work) = (BTreeSet::new(), call.args.clone());
    while let Some(operand) = work.pop() {
        let Operand::Value(id) = operand else { continue };
        if !seen.insert(id) {
            continue;
        }
        for (at, block) in blocks.iter_enumerated() {
            if let Some(phi) = block.phis.iter().find(|phi| phi.result == id) {
                let is_header = code.forest.innermost[at].is_some_and(|it| code.header(it) == at);
                if !is_header || phi.incoming.len() > 2 {
                    return true;
                }
                work.extend(phi.incoming.iter().map(|arm| arm.1));
            }
            match block.instructions.iter().map(|it| &it.kind).find(|it| it.results().contains(&id))
            {
                Some(Kind::Compute { op: Op::Select, .. }) => return true,
                Some(kind) => work.extend(kind.operands()),
                None => {}
            }
        }
    }
    false
}
