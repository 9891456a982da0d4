//! A small program in, its graph out. Expected costs are counted from the samples' source.

use super::samples::{Sketch, X, counting_to, small_or_large, triangle, unrolled, word};
use super::{Settings, Unrolled};
use crate::base::error::ErrorKind;
use crate::base::note::Note;
use crate::formula::{Form, Term, Terms};
use crate::graph::{Charge, Graph, NodeKind};
use crate::input::facts::{Number, Range};
use crate::program::{Access, Call, Effect, Function, Global, Kind, Operand, Placement, Program};
use crate::timing::Cost;

fn plainly(program: &Program) -> Unrolled {
    unrolled(program, Settings::default()).unwrap()
}

fn spell(unrolled: &Unrolled, term: Term) -> String {
    let args = unrolled.terms.args(term).iter().map(|&arg| spell(unrolled, arg));
    match unrolled.terms.form(term) {
        Form::Const(value) => value.to_string(),
        Form::Variable if unrolled.arguments == [term] => "x".into(),
        form => format!("{form:?}[{}]", Vec::from_iter(args).join(", ")),
    }
}

fn print(unrolled: &Unrolled) -> String {
    let graph = &unrolled.graph;
    let name = |id| match graph.dag.node_weight(id).unwrap() {
        node if node.kind == NodeKind::Exit => "exit".into(),
        node => format!("b{}", node.block.index()),
    };
    let lines = graph.dag.edge_indices().map(|id| {
        let ((from, to), edge) = (graph.ends(id), &graph.dag[id]);
        let condition = spell(unrolled, edge.condition);
        format!("{} -> {}: {} if {condition}", name(from), name(to), edge.cost.most)
    });
    Vec::from_iter(lines).join("\n")
}

/// The longest path over edges that are not plainly dead. Calls without a body are free.
fn longest(unrolled: &Unrolled, graph: &Graph) -> Cost {
    let charge = |charge: &Charge| {
        let Charge::Summary { id, times } = charge else { return 0 };
        let summary = &unrolled.summaries[*id];
        let body = summary.body.as_ref().map(|body| longest(unrolled, body));
        times.most * body.or(summary.execution.as_ref().map(|it| it.cost.most)).unwrap()
    };
    let weight = |id| {
        let edge = graph.dag.edge_weight(id).filter(|edge| edge.condition != Terms::FALSE)?;
        Some(edge.cost.most + edge.charges.iter().map(charge).sum::<Cost>())
    };
    graph.longest_path(weight).unwrap().0
}

fn cost(unrolled: &Unrolled) -> Cost {
    longest(unrolled, &unrolled.graph)
}

fn kinds(notes: &[Note]) -> Vec<&str> {
    notes.iter().map(|note| note.kind.as_str()).collect()
}

fn loop_bounds(unrolled: &Unrolled) -> Vec<(u64, &str)> {
    unrolled.notes.loops.iter().map(|it| (it.bound, it.origin.as_str())).collect()
}

fn cost_of_counting(passes: u64) -> Cost {
    1 + 2 * (passes + 1) + 3 * passes + 5
}

#[test]
fn the_arms_of_a_branch_carry_its_condition_and_merge() {
    insta::assert_snapshot!("diamond", print(&plainly(&small_or_large())));
}

#[test]
fn a_short_loop_is_unrolled_to_one_path() {
    let unrolled = plainly(&counting_to(word(4)));
    assert!(unrolled.summaries.is_empty() && unrolled.notes.approximations.is_empty());
    assert!(unrolled.graph.dag.edge_indices().all(|edge| !unrolled.graph.is_choice(edge)));
    assert_eq!(cost(&unrolled), cost_of_counting(4));
    assert_eq!(loop_bounds(&unrolled), [(4, "proved")]);
}

#[test]
fn a_long_loop_is_summarised_and_says_so() {
    let unrolled = plainly(&counting_to(word(1_000_000)));
    assert!(unrolled.graph.dag.node_count() < 10);
    assert_eq!(kinds(&unrolled.notes.approximations), ["loop-summary"]);
    assert_eq!(cost(&unrolled), cost_of_counting(1_000_000));
    assert_eq!(loop_bounds(&unrolled), [(1_000_000, "proved")]);
}

#[test]
fn a_triangle_too_large_to_unroll_is_executed_to_its_exact_cost() {
    let rows = 100;
    let settings = Settings { unroll_limit: Some(50), ..Settings::default() };
    let unrolled = unrolled(&triangle(rows), settings).unwrap();
    assert!(unrolled.summaries.iter().any(|summary| summary.execution.is_some()));
    let cells: u64 = (0..rows).sum();
    let expected = 1 + 2 * (rows + 1) + 3 * (cells + rows) + 5 * cells + 7 * rows + 11;
    assert_eq!(cost(&unrolled), expected);
}

/// `g = 7; hidden(); if (g == 7) cheap; else dear;`
fn store_call_load(effect: Effect) -> Program {
    let pointer = Operand::Global { id: 0usize.into(), offset: 0 };
    let (mut sketch, access) = (Sketch::new(), Access { pointer, align: 4, volatile: false });
    sketch.b.push(Kind::Store { value: word(7), access });
    sketch.b.push(Kind::Call(Call {
        callee: Operand::Function(1usize.into()),
        args: Vec::new(),
        results: Vec::new(),
        pointers: Vec::new(),
        copies: Vec::new(),
        targets: None,
        returns_float: false,
    }));
    let loaded = sketch.b.define(32, |result| Kind::Load { result, access });
    let is_kept = sketch.b.equals(loaded, 7);
    let mut program = sketch.diamond(is_kept);
    program.functions.push(Function { name: "hidden".into(), effect, ..Function::default() });
    program.globals.push(Global {
        name: "g".into(),
        address: None,
        size: 4,
        align: 4,
        constant: false,
        private: false,
        exported: true,
        written_by_callbacks: false,
        unchanged: false,
        placement: Placement::Own,
        holds_pointers: false,
        is_aggregate: false,
        is_float: false,
        initializer: None,
        variable: None,
    });
    program
}

#[test]
fn a_call_without_a_body_forgets_memory_unless_it_cannot_write_there() {
    for (effect, arm) in [(Effect::Anything, 3), (Effect::Arguments, 2), (Effect::Nothing, 2)] {
        let unrolled = plainly(&store_call_load(effect));
        assert_eq!(cost(&unrolled), 1 + arm + 5, "{effect:?}");
        assert_eq!(kinds(&unrolled.notes.assumptions), ["external-call"]);
    }
}

#[test]
fn a_loop_up_to_an_input_is_refused_with_a_range_that_bounds_it() {
    let program = counting_to(X);
    let error = unrolled(&program, Settings::default()).unwrap_err().error;
    assert_eq!(error.kind(), ErrorKind::NoBound);
    let text = error.to_string();
    assert!(text.contains("this loop has no bound") && text.contains("--range x=0..N"), "{text}");
    assert!(error.cause().starts_with("a loop in it"));

    let ranges = &[Range { name: "x".into(), low: Number::Integer(0), high: Number::Integer(6) }];
    let bounded = unrolled(&program, Settings { ranges, ..Settings::default() }).unwrap();
    assert_eq!(cost(&bounded), cost_of_counting(6));
}
