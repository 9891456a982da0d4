//! The calls, loops and iterations that a node lies in.

use index_vec::IndexVec;

use super::ContextId;
use crate::program::{FunctionId, Position, Program};

/// One call, loop or iteration that nodes are nested in.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    pub parent: Option<ContextId>,
    pub function: FunctionId,
    pub kind: ContextKind,
    /// Of the call or the loop.
    pub position: Option<Position>,
}

/// What a context stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContextKind {
    Call,
    Loop,
    /// Counted from 1; `None` stands for any one iteration of a summarised loop.
    Iteration(Option<u64>),
}

/// A context and those around it, innermost first.
pub fn enclosing(
    contexts: &IndexVec<ContextId, Context>,
    context: ContextId,
) -> impl Iterator<Item = Context> + Clone {
    std::iter::successors(Some(contexts[context]), |context| Some(contexts[context.parent?]))
}

/// The calls that lead to a context, outermost first, each with the place of the call.
pub fn call_chain(
    program: &Program,
    contexts: &IndexVec<ContextId, Context>,
    context: ContextId,
) -> Vec<String> {
    let calls = enclosing(contexts, context);
    let call = |context: Context| match (
        &program.functions[context.function].name,
        program.place(context.position),
    ) {
        (name, Some(place)) => format!("{name} (called at {place})"),
        (name, None) => name.clone(),
    };
    let mut chain: Vec<_> =
        calls.filter(|context| context.kind == ContextKind::Call).map(call).collect();
    chain.reverse();
    chain.dedup();
    chain
}
