//! What the user says of functions without a body.

use super::Options;
use crate::base::note::Note;
use crate::program::{Effect, Function, Program};
use crate::timing::NamedCost;

/// Declares the targets that only a cost is given for, and marks what is pure. Returns a warning
/// for each `--pure` that matches nothing.
pub fn apply(options: &Options, program: &mut Program) -> Vec<Note> {
    for name in options.call_targets.iter().flat_map(|given| &given.names) {
        let costed = NamedCost::find(&options.call_costs, name).is_some();
        if costed && program.map.is_none() && program.function_named(name).is_none() {
            program.functions.push(Function { name: name.clone(), ..Function::default() });
        }
    }
    let mut warnings = Vec::new();
    for pattern in &options.pure {
        let bodyless = program.functions.iter_mut().filter(|function| !function.has_body());
        let matched = bodyless.filter(|function| matches(pattern, &function.name));
        if matched.map(|function| function.effect = Effect::Nothing).count() == 0 {
            let message =
                format!("--pure {pattern} is not used: it matches no function without a body");
            warnings.push(Note::new("unused-annotation", message));
        }
    }
    warnings
}

/// Whether `name` is `pattern`, with any text for each `*`.
fn matches(pattern: &str, name: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inside = name.strip_prefix(first).and_then(|name| name.strip_suffix(last));
    inside
        .and_then(|name| {
            middle.split('*').try_fold(name, |name, part| Some(name.split_once(part)?.1))
        })
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn a_star_matches_any_text() {
        for pattern in ["gen_i32", "gen_*", "*", "*i32", "g*_*2", "gen_i32*", "**"] {
            assert!(matches(pattern, "gen_i32"), "{pattern}");
        }
        for pattern in ["gen", "gen_*x", "*gen", "gen_i32*2", "g*3*3*2", ""] {
            assert!(!matches(pattern, "gen_i32"), "{pattern}");
        }
    }
}
