//! Nodes, edges and cuts in the words of the source.

use crate::analysis::Prepared;
use crate::base::text;
use crate::graph::enclosing;
use crate::graph::{ContextKind, EdgeId, Graph, Node, NodeKind};
use crate::program::{Position, Terminator};
use crate::search::cuts::{Conflict, Cut};

/// The source line to show for a node, or failing that its function's.
pub fn position(prepared: &Prepared, node: &Node) -> Option<Position> {
    let function = &prepared.program().functions[node.function];
    let block = &function.blocks[node.block];
    let own = match node.kind {
        NodeKind::Summary(id) => prepared.unrolled.summaries[id].loop_position.flatten(),
        NodeKind::Resumed | NodeKind::Exit => block.end_position,
        NodeKind::Block => None,
    };
    own.or(block.position).or(function.position)
}

/// The last part of a path, with either kind of slash.
pub fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// `file:line`, without the folders.
pub fn short(prepared: &Prepared, position: Position) -> String {
    format!("{}:{}", file_name(&prepared.program().files[position.file].name), position.line)
}

/// The name of the node's block in its function.
pub fn block_name<'a>(prepared: &'a Prepared, node: &Node) -> &'a str {
    &prepared.program().functions[node.function].blocks[node.block].name
}

/// Which way an edge leaves its block: `true`, `case 3`, `return`.
pub fn outcome(prepared: &Prepared, graph: &Graph, edge: EdgeId) -> String {
    let node = &graph.dag[graph.source(edge)];
    match (
        &prepared.program().functions[node.function].blocks[node.block].terminator,
        graph.dag[edge].exit,
    ) {
        // A machine branch tests whichever of a condition and its opposite suits the layout.
        (Terminator::Branch { then, .. }, Some(Some(to))) if prepared.loaded.image.is_some() => {
            if *then == to { "taken" } else { "on" }.into()
        }
        (Terminator::Branch { then, .. }, Some(Some(to))) => (*then == to).to_string(),
        (Terminator::Switch { default, .. }, Some(Some(to))) if *default == to => "default".into(),
        (Terminator::Switch { cases, .. }, Some(Some(to))) => {
            let values: Vec<_> =
                cases.iter().filter(|case| case.1 == to).map(|case| case.0.to_string()).collect();
            format!("case {}", text::some_of(&values, 3))
        }
        (Terminator::Halt, Some(None)) => "halt".into(),
        (_, Some(None)) => "return".into(),
        _ => String::new(),
    }
}

/// A branch and the way that it goes. The optimiser inverts conditions freely, so the way is told
/// by where it leads, not by `true` or `false`. With `quote`, the source line is quoted.
pub fn decision(prepared: &Prepared, graph: &Graph, edge: EdgeId, quote: bool) -> String {
    let (program, (from, to)) = (prepared.program(), graph.ends(edge));
    let (node, target) = (&graph.dag[from], &graph.dag[to]);
    let block = &program.functions[node.function].blocks[node.block];
    let Some(at) = block.end_position.or(block.position) else {
        return format!("{} to {}", block.name, block_name(prepared, target));
    };
    let source = program
        .source_line(at)
        .map(|line| line.trim().trim_end_matches('{').trim_start_matches("} ").trim());
    let test = source
        .filter(|_| quote)
        .map(|line| format!(" `{}`", line.chars().take(44).collect::<String>()))
        .unwrap_or_default();
    let name = block_name(prepared, target);
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let way = match position(prepared, target) {
        _ if matches!(block.terminator, Terminator::Switch { .. }) => {
            outcome(prepared, graph, edge)
        }
        _ if starts(&["if.then", "for.body", "while.body", "cond.true"])
            && !name.contains("._crit_edge") =>
        {
            "true".into()
        }
        _ if starts(&[
            "if.else",
            "if.end",
            "for.end",
            "for.cond.cleanup",
            "while.end",
            "cond.false",
        ]) =>
        {
            "false".into()
        }
        Some(next) if next.file == at.file && next.line != at.line => {
            format!("to line {}", next.line)
        }
        _ => format!("to {name}"),
    };
    format!("{}{test} {way}", short(prepared, at))
}

/// What a cut covers, or what a conflict rules out.
pub fn cut(prepared: &Prepared, graph: &Graph, cut: &Cut, quote: bool) -> String {
    match cut {
        Cut::Bound { portion, .. } => {
            let ends = portion
                .spans
                .first()
                .zip(portion.spans.last())
                .map(|(first, last)| (first.0, last.1));
            let ends = ends.or(portion
                .edges
                .first()
                .zip(portion.edges.last())
                .map(|(&a, &b)| (graph.source(a), graph.target(b))));
            let Some((from, to)) = ends.map(|(from, to)| (&graph.dag[from], &graph.dag[to])) else {
                return String::new();
            };
            stretch(prepared, from, to, portion.edges.len() == graph.dag.edge_count())
        }
        Cut::Conflict(conflict) => {
            let members: Vec<_> = representatives(graph, conflict)
                .map(|edge| decision(prepared, graph, edge, quote))
                .collect();
            match (conflict.at_most, members.len()) {
                (0, _) => format!("never {}", members.join(", ")),
                (1, 2) => format!("never both {} and {}", members[0], members[1]),
                (1, _) => format!("at most one of {}", text::some_of(&members, 6)),
                _ => format!("never all of {}", text::some_of(&members, 6)),
            }
        }
    }
}

/// Tells apart the cuts that read the same, as those in a loop that the compiler unrolled do.
#[derive(Default)]
pub struct Copies(rustc_hash::FxHashMap<(crate::search::CutKind, String), usize>);

impl Copies {
    /// What follows the words of the next cut: nothing for the first of its kind to have them.
    pub fn next(&mut self, prepared: &Prepared, this: &Cut) -> String {
        let count =
            self.0.entry((this.kind(), cut(prepared, prepared.graph(), this, false))).or_default();
        *count += 1;
        if *count == 1 { String::new() } else { format!(" ({count})") }
    }
}

/// The source lines from the end of one node, or with `whole` its start, to another, and which copy
/// of them is meant.
fn stretch(prepared: &Prepared, from: &Node, to: &Node, whole: bool) -> String {
    let [first, last] =
        [from, to].map(|node| &prepared.program().functions[node.function].blocks[node.block]);
    let (start, call) = match first.end_position.filter(|_| !whole) {
        Some(end) => (Some(end), first.inlined_at[1]),
        None => (position(prepared, from), first.inlined_at[0]),
    };
    let Some(start) = start else { return format!("{} to {}", first.name, last.name) };
    // Only within one source function do two lines make a range.
    let end = position(prepared, to).filter(|end| {
        (to.function, last.inlined_at[0], end.file) == (from.function, call, start.file)
            && end.line > start.line
    });
    let mut around = enclosing(&prepared.unrolled.contexts, from.context);
    let iteration = around.clone().find_map(|context| match context.kind {
        ContextKind::Iteration(number) => number,
        _ => None,
    });
    let call = call
        .or_else(|| Some(around.find(|around| around.kind == ContextKind::Call)?.position?.line));
    let words = [
        Some(short(prepared, start)),
        end.map(|end| format!("-{}", end.line)),
        call.map(|line| format!(" via line {line}")),
        iteration.map(|number| format!(" #{number}")),
    ];
    words.into_iter().flatten().collect()
}

/// One edge for each member, from different branches where there is a choice.
fn representatives<'a>(
    graph: &'a Graph,
    conflict: &'a Conflict,
) -> impl Iterator<Item = EdgeId> + 'a {
    let mut order: Vec<_> = conflict.members.iter().collect();
    order.sort_by_key(|member| member.len());
    let mut chosen: Vec<EdgeId> = Vec::new();
    for member in order {
        let apart = member
            .iter()
            .find(|&&edge| chosen.iter().all(|&other| graph.source(other) != graph.source(edge)));
        chosen.extend(apart.or(member.first()));
    }
    chosen.sort_unstable();
    chosen.into_iter()
}
