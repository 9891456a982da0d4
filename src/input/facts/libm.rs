//! What is known of the loops in newlib's argument reduction, whose counts no test in the code limits.
//!
//! They end by arithmetic: a remainder is below its divisor, and no float is very near a multiple
//! of π/2. The names are reserved for fdlibm's code, and a report lists each count as an assumption.

use crate::base::note::Place;
use crate::program::{Annotation, Claim, LoopForest, Program};

/// Each function, and the most passes of any of its loops.
const KNOWN: [(&str, u64); 6] = [
    // Each pass moves one place along an array of at most 20 entries.
    ("__kernel_rem_pio2f", 20),
    ("__kernel_rem_pio2", 20),
    ("__ieee754_rem_pio2f", 20),
    ("__ieee754_rem_pio2", 20),
    // Each pass takes one off the difference of two exponents.
    ("__ieee754_fmodf", 127 + 149),
    ("__ieee754_fmod", 1023 + 1074),
];

/// Puts those counts on the loops that have none from the user.
pub fn state_loops(program: &mut Program) {
    for (name, passes) in KNOWN {
        let Some(id) = program.function_named(name) else { continue };
        let function = &program.functions[id];
        let Some(forest) = function.has_body().then(|| LoopForest::of(function)).flatten() else {
            continue;
        };
        let place =
            program.place(function.position).unwrap_or(Place { file: name.into(), line: 0 });
        let known = program.annotations.push(Annotation { place, claim: Claim::Library(passes) });
        for (it, found) in forest.loops.iter_enumerated() {
            let runs = passes + u64::from(!forest.tests_last(&program.functions[id], it));
            program.functions[id].blocks[found.header].stated_runs.get_or_insert((known, runs));
        }
    }
}
