//! Stated loop bounds that a real run exceeds: each is reported, and gives way to a proved count.

use crate::base::note::Note;

use crate::base::text;
use crate::program::{AnnotationId, Program};

use crate::unroll::{Blocked, EXCEEDED};
use crate::witness::Excess;

/// How often the program is unrolled again to find which of the bounds it can do without.
const ATTEMPTS: usize = 3;
const SHOWN_INPUTS: usize = 6;
/// More passes than any loop without a counter is followed for.
const FAR: u64 = 10_000;

/// The bounds of the loops that a run has not come to the end of, after very many passes.
pub fn far(found: &[Excess]) -> Vec<AnnotationId> {
    found.iter().filter(|it| !it.complete && it.count > FAR).map(|it| it.annotation).collect()
}

/// What `attempt` makes of the program without as many of the exceeded bounds as it can spare, and
/// which those are.
pub fn do_without<T>(
    found: &[Excess],
    attempt: impl Fn(&[AnnotationId]) -> Result<T, Box<Blocked>>,
) -> Option<(T, Vec<AnnotationId>)> {
    let mut set_aside: Vec<_> = found.iter().map(|excess| excess.annotation).collect();
    for _ in 0..ATTEMPTS {
        let before = set_aside.len();
        match (before > 0).then(|| attempt(&set_aside))? {
            Ok(done) => return Some((done, set_aside)),
            Err(blocked) => set_aside.retain(|it| !blocked.needs.annotations.contains(it)),
        }
        (set_aside.len() < before).then_some(())?;
    }
    None
}

/// The warning for a bound that is exceeded, and is either `spared` or still relied on.
pub fn warning(program: &Program, excess: &Excess, spared: bool) -> Note {
    let Excess { bound, count, .. } = excess;
    let inputs: Vec<_> =
        excess.inputs.iter().map(|it| format!("{} = {}", it.name, it.value)).collect();
    let when =
        if inputs.is_empty() { "any input".into() } else { text::some_of(&inputs, SHOWN_INPUTS) };
    let least = if excess.complete { "" } else { "at least " };
    let outcome = match spared {
        true => "the proved count is used instead, unless --range rules that input out",
        false => "no count can be proved, so the bound does not hold for that input",
    };
    let message = format!(
        "this loop bound of {bound} is exceeded: with {when} the body runs {least}{count} times; {outcome}"
    );
    Note::new(EXCEEDED, message).at(Some(&program.annotations[excess.annotation].place))
}
