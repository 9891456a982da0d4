//! The loops of a nest that are no machine loop of their own.
//!
//! Such a loop may have been unrolled, or folded into its neighbour so that no line tells of it.
//! It counts as folded unless something shows otherwise.

use std::collections::BTreeSet;

use super::nest::{Instance, Nest};
use super::owners::MachineLoop;
use crate::input::image::text::SourceLoop;
use crate::program::{BlockId, Instruction, Kind, Operand, Position};

impl MachineLoop<'_> {
    /// Whether something shows that `outer`, which is no machine loop around this one, is not in it
    /// either. Its test can be folded into that of `inner`, and then no line tells of it.
    pub(super) fn is_apart(&self, outer: Instance, inner: Instance) -> bool {
        let (code, id) = (self.code, self.id);
        let Some((outer_text, inner_text)) = outer.source(self.files).zip(inner.source(self.files))
        else {
            return false;
        };
        if inner_text.is_counted && !code.restarts(id) {
            return true;
        } else if outer_text.calls > 0 {
            // Each call that is left is one that has not become a jump.
            let is_call = |it: &&Instruction| {
                let is_inside = |at: Position| {
                    at.file == outer.file
                        && (outer_text.whole.start().0..=outer_text.whole.end().0)
                            .contains(&at.line)
                };
                matches!(&it.kind, Kind::Call(call) if call.callee == Operand::Function(code.id))
                    && it.position.is_some_and(is_inside)
            };
            return code.function.instructions().filter(is_call).count() >= outer_text.calls;
        }
        // This one is on a way out of `outer`, or is one of the copies that unrolling it has left.
        code.before_or_after(id).any(|block| {
            self.is_other_loop_of(outer, block)
                || outer_text.is_counted && self.is_other_loop_of(inner, block)
        })
    }

    /// The chains to the loops inside the last of `path` that may be this one too. The compiler drops
    /// an inner test that implies the outer one, if nothing is done between the two.
    pub(super) fn absorbed(&self, path: &[Instance]) -> Vec<Vec<Instance>> {
        let (code, id, owner) = (self.code, self.id, path[path.len() - 1]);
        let outline = self.files.all[owner.file].outline();
        let Some((outline, text)) = outline.zip(owner.source(self.files)) else {
            return Vec::new();
        };
        let nests = |block: BlockId| {
            code.steps[block].iter().filter(|it| it.is_stated).filter_map(|it| it.nest.as_ref())
        };
        let has_own_effect = |block: BlockId| {
            let mut effects = code.function.blocks[block]
                .instructions
                .iter()
                .filter(|it| matches!(it.kind, Kind::Call(_) | Kind::Store { .. }));
            effects.any(|effect| {
                let is_here = |it: &&Nest| {
                    Some((self.files.id(&it.at), it.at.line))
                        == effect.position.map(|at| (Some(at.file), at.line))
                };
                let mut here = nests(block).filter(is_here).peekable();
                here.peek().is_some() && here.all(|it| it.loops == path)
            })
        };
        if text.has_step || code.always_passes(id, has_own_effect) {
            return Vec::new();
        }
        let is_inside =
            |it: &SourceLoop| text.whole.contains(it.whole.start()) && it.whole != text.whole;
        let written = outline.loops.iter().filter(|it| is_inside(it)).map(|it| {
            let around = outline.around(*it.whole.start()).skip_while(|&n| Some(n) != owner.number);
            around.map(|n| Instance { number: Some(n), ..owner }).collect()
        });
        let shown = code.blocks(id).flat_map(nests).filter(|it| it.loops.starts_with(path));
        let inlined = shown.flat_map(|it| {
            (path.len()..it.loops.len()).map(|end| it.loops[path.len() - 1..=end].to_vec())
        });
        let is_gone = |chain: &Vec<Instance>| {
            let inner = chain[chain.len() - 1];
            inner.source(self.files).is_some_and(|it| !it.is_counted || code.restarts(id))
                && !code.steps.indices().any(|block| self.is_other_loop_of(inner, block))
        };
        written.chain(inlined).collect::<BTreeSet<_>>().into_iter().filter(is_gone).collect()
    }

    /// Whether a block ends in a test of a source loop, and that leaves a machine loop which is
    /// neither this one nor around it.
    fn is_other_loop_of(&self, source: Instance, block: BlockId) -> bool {
        let (code, header) = (self.code, self.code.header(self.id));
        let innermost = code.branch(block).and_then(|nest| nest.loops.last());
        innermost.is_some_and(|it| (it.file, it.number) == (source.file, source.number))
            && code.forest.innermost[block].is_some_and(|other| {
                code.exits(other, block) && !code.forest.contains(other, header)
            })
    }
}
