//! The main stack's worst depth: the thread's, and on top of it one handler of each priority.
//!
//! A handler whose priority is not known may have one of its own.

use std::collections::BTreeMap;

use super::handlers::Handlers;
use super::result::{StackPart, Survey};
use crate::base::text;

/// Eight registers, and a word to align them.
const FRAME: u64 = 8 * 4 + 4;
/// What a frame grows by if the code that it interrupts has used the FPU.
const FLOAT_FRAME: u64 = 18 * 4;

pub fn add_main_stack(survey: &mut Survey, handlers: &Handlers) {
    let rows = &survey.functions;
    let involved = handlers.all.iter().map(|handler| handler.row).chain([handlers.reset]);
    let mut unknown: Vec<_> = involved.filter(|&row| rows[row].stack.is_none()).collect();
    unknown.sort_unstable();
    unknown.dedup();
    if !unknown.is_empty() {
        let names: Vec<_> = unknown.iter().map(|&row| &rows[row].name).collect();
        survey.stack_blocked =
            Some(format!("the stack of {} has no bound", text::some_of(&names, 6)));
        return;
    }
    let part = |row: usize| StackPart {
        name: rows[row].name.clone(),
        bytes: rows[row].stack.unwrap_or(0).into(),
    };
    // By priority from the lowest: the deepest handler, and whether any uses the FPU.
    let mut levels = BTreeMap::<_, (usize, bool)>::new();
    for (n, handler) in handlers.all.iter().enumerate() {
        let key = handler.priority.map(std::cmp::Reverse).ok_or(n);
        let level = levels.entry(key).or_insert((handler.row, false));
        level.0 = std::cmp::max_by_key(level.0, handler.row, |&row| rows[row].stack);
        level.1 |= handler.uses_floats;
    }
    // Each frame interrupts another context, and the topmost of a known order is not interrupted.
    let is_ordered = levels.keys().all(Result::is_ok);
    let below = levels.values().take(levels.len().saturating_sub(is_ordered.into()));
    let with_floats =
        below.filter(|level| level.1).count() + usize::from(handlers.threads_use_floats);
    let frames = FRAME * levels.len() as u64 + FLOAT_FRAME * with_floats.min(levels.len()) as u64;

    let mut parts = vec![part(handlers.reset)];
    parts.extend(levels.values().map(|level| part(level.0)));
    parts.extend(
        (frames > 0).then(|| StackPart {
            name: text::count(levels.len(), "exception frame"),
            bytes: frames,
        }),
    );
    survey.stack = Some(parts.iter().map(|part| part.bytes).sum());
    survey.stack_parts = parts;
}
