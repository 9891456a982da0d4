//! Puts the bounds that are given by line on the loops of IR, which has no ghosts to carry them.

use crate::base::note::Note;
use crate::program::{Claim, LoopForest, Position, Program};

const NO_LOOP: &str = "no `for`, `while` or `do` loop starts on this line";
const OPTIMISED: &str = "the IR is optimised, so this loop may have been merged with another; \
    give the C source, or IR built at -O0";

/// Sets `stated_runs` on each loop that a bound's line names. Returns warnings for the others.
pub fn state_loops(program: &mut Program) -> Vec<Note> {
    let mut warnings = Vec::new();
    for id in program.annotations.indices() {
        let Claim::LoopLine(bound) = program.annotations[id].claim else { continue };
        let (place, mut headers) = (program.annotations[id].place.clone(), Vec::new());
        let is_here = |position: Option<Position>| {
            program.place(position).is_some_and(|at| place.names(&at.file, at.line))
        };
        for (function_id, function) in program.functions.iter_enumerated() {
            let named = function.blocks.iter().any(|block| is_here(block.loop_position));
            let Some(forest) = named.then(|| LoopForest::of(function)).flatten() else { continue };
            for (it, found) in forest.loops.iter_enumerated() {
                if forest.latches(function, it).all(|at| is_here(function.blocks[at].loop_position))
                {
                    let runs = bound + u64::from(!forest.tests_last(function, it));
                    headers.push((
                        function_id,
                        found.header,
                        (!function.optimised).then_some(runs),
                    ));
                }
            }
        }
        let cause = match headers.iter().find(|header| header.2.is_none()) {
            Some(_) => Some(OPTIMISED),
            None => headers.is_empty().then_some(NO_LOOP),
        };
        warnings.extend(cause.map(|cause| {
            Note::new("unused-annotation", format!("this loop bound is not used: {cause}"))
                .at(Some(&place))
        }));
        for (function, header, runs) in headers {
            let header = &mut program.functions[function].blocks[header];
            header.stated_runs = runs.map(|runs| (id, runs));
            header.unstated = runs.is_none().then(|| format!("its bound is not used: {OPTIMISED}"));
        }
    }
    warnings
}
