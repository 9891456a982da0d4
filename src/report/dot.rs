//! The unrolled graph for Graphviz, with the worst path in bold.

use std::fmt::Write;

use super::wording;
use crate::analysis::Prepared;
use crate::base::text::printable;
use crate::graph::{EdgeId, NodeKind};

/// Ends every graph, so that a file of ours can be told from the user's.
pub const FOOTER: &str = "// Written by longpole.\n}\n";

fn quoted(lines: &[String]) -> String {
    let escape = |line: &String| {
        printable(line).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
    };
    format!(
        "\"{}\"",
        lines.iter().filter(|line| !line.is_empty()).map(escape).collect::<Vec<_>>().join("\\n")
    )
}

/// The graph for Graphviz, with the edges of `worst` drawn bold.
pub fn render(prepared: &Prepared, worst: &[EdgeId]) -> String {
    let graph = prepared.graph();
    let mut out = format!(
        "digraph {} {{\n  node [shape=box, fontname=monospace];\n",
        quoted(&[prepared.function().into()])
    );
    let style = |on_path: bool| if on_path { ", penwidth=3, color=firebrick" } else { "" };
    for (id, node) in graph.dag.node_indices().map(|id| (id, &graph.dag[id])) {
        let function = &prepared.program().functions[node.function].name;
        let label = match node.kind {
            NodeKind::Exit => vec!["exit".into()],
            kind => vec![
                format!("{function}: {}", wording::block_name(prepared, node)),
                if matches!(kind, NodeKind::Summary(_)) { "summary".into() } else { String::new() },
                wording::position(prepared, node)
                    .map(|position| wording::short(prepared, position))
                    .unwrap_or_default(),
            ],
        };
        let on_path = graph
            .outgoing(id)
            .chain(graph.incoming(id))
            .any(|edge| worst.binary_search(&edge).is_ok());
        let _ = writeln!(out, "  n{} [label={}{}];", id.index(), quoted(&label), style(on_path));
    }
    for (edge, (from, to)) in graph.dag.edge_indices().map(|edge| (edge, graph.ends(edge))) {
        let label = quoted(&[
            wording::outcome(prepared, graph, edge),
            graph.dag[edge].cost.most.to_string(),
        ]);
        let _ = writeln!(
            out,
            "  n{} -> n{} [label={label}{}];",
            from.index(),
            to.index(),
            style(worst.binary_search(&edge).is_ok())
        );
    }
    out + FOOTER
}
