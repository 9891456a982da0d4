//! Counts the passes of one annotated loop while the interpreter runs.

use rustc_hash::FxHashMap;

use crate::program::{AnnotationId, BlockId, Claim, FunctionId, LoopForest, Program};

pub struct Watch {
    pub annotation: AnnotationId,
    pub bound: u64,
    /// The most passes of the body so far, on one entry.
    pub most: u64,
    /// Whether the loop has been entered.
    pub entered: bool,
    /// The runs of each watched header since its loop was entered, by depth of call.
    runs: FxHashMap<(usize, FunctionId, BlockId), u64>,
    forests: FxHashMap<FunctionId, Option<LoopForest>>,
}

impl Watch {
    /// `None` unless the annotation bounds a loop.
    pub fn new(program: &Program, annotation: AnnotationId) -> Option<Self> {
        let (Claim::LoopBound(bound) | Claim::LoopLine(bound)) =
            program.annotations[annotation].claim
        else {
            return None;
        };
        let (runs, forests) = Default::default();
        Some(Self { annotation, bound, most: 0, entered: false, runs, forests })
    }

    /// The body starts for the `count`th time.
    pub fn count(&mut self, count: u64) {
        (self.entered, self.most) = (true, self.most.max(count));
    }

    /// A block starts, which may be the header of a loop that carries the annotation itself.
    pub fn block(
        &mut self,
        program: &Program,
        (depth, id): (usize, FunctionId),
        from: Option<BlockId>,
        at: BlockId,
    ) {
        let function = &program.functions[id];
        let Some((_, allowed)) =
            function.blocks[at].stated_runs.filter(|it| it.0 == self.annotation)
        else {
            return;
        };
        let forest = self.forests.entry(id).or_insert_with(|| LoopForest::of(function)).as_ref();
        let again = forest.zip(from).is_some_and(|(forest, from)| {
            forest.innermost[at].is_some_and(|it| forest.contains(it, from))
        });
        let runs = self.runs.entry((depth, id, at)).or_default();
        *runs = if again { *runs + 1 } else { 1 };
        // A header may be allowed a run more than the body, for the test that ends the loop.
        let passes = runs.saturating_sub(allowed.saturating_sub(self.bound));
        self.count(passes);
    }
}
