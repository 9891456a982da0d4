//! Listings with block labels in, edge costs out.

use super::*;
use crate::lift::flow::listing;
use crate::program::{BlockLabel, Core, Landing, constant};

/// The costs of a function `f` whose block `n` has label `n`, and whose first jump, if any,
/// goes to `.LBB0` before the block label `landing`.
fn time(listing: &str, terminators: &[Terminator], landing: usize) -> Vec<BlockCost> {
    let block = |end: &Terminator| Block { terminator: end.clone(), ..Block::new(String::new()) };
    let blocks = terminators.iter().map(block).collect();
    let function = Function { name: "f".into(), blocks, ..Function::default() };
    let program = Program { functions: [function].into_iter().collect(), ..Program::default() };
    let block_label = |n: usize| BlockLabel { function: FunctionId::new(0), block: n.into() };
    let code = MachineCode {
        core: Core::M4,
        hard_float: true,
        nano_libc: false,
        object: Vec::new(),
        block_labels: (0..terminators.len()).map(block_label).collect(),
        lines: Vec::new(),
        jumps: vec![vec![Landing { label: ".LBB0".into(), next_block_label: landing }]],
    };
    let (image, model) = (listing::image(listing), Model::new(Core::M4));
    let costs = costs_in(&image, &program, FunctionId::new(0), &code, &model, &Stop::default());
    costs.unwrap().functions.remove(FunctionId::new(0)).raw
}

fn returns() -> Terminator {
    Terminator::Return(Vec::new())
}

fn branch(then: usize, otherwise: usize) -> Terminator {
    Terminator::Branch { condition: constant(0, 1), then: then.into(), otherwise: otherwise.into() }
}

fn mnemonics(edge: &EdgeCost) -> Vec<&str> {
    edge.code.iter().filter_map(|line| line.text.split(' ').next()).collect()
}

fn refusal(block: &BlockCost) -> &str {
    block.refusal.as_ref().map_or("none", Error::cause)
}

#[test]
fn a_jump_passes_only_the_block_labels_after_its_label() {
    let listing = "
        f:
        .Llongpole_block0:
        .Llongpole_jump0:
            00 d0ff     beq 1f
        .Llongpole_block1:
        .LBB0:
        .Llongpole_block2:
            02 4770     1: bx lr";
    let blocks = time(listing, &[branch(1, 2), Terminator::Jump(2.into()), returns()], 2);
    let rule = |edge: &EdgeCost| edge.code[0].rules[0].0;
    assert_eq!(
        blocks[0].edges.iter().map(rule).collect::<Vec<_>>(),
        ["branch not taken", "branch"]
    );
}

#[test]
fn an_edge_with_no_machine_path_pays_for_its_block() {
    let listing = "
        f:
        .Llongpole_block0:
            00 fbb0f0f1 udiv r0, r0, r1
        .Llongpole_block1:
            04 4770     bx lr";
    let blocks = time(listing, &[branch(1, 2), returns(), Terminator::Halt], 0);
    assert_eq!(blocks[0].edges.iter().map(mnemonics).collect::<Vec<_>>(), [["udiv"], ["udiv"]]);
    let blocks = time(listing, &[Terminator::Jump(2.into()), returns(), returns()], 0);
    assert_eq!(refusal(&blocks[0]), "the machine code has a path that the IR does not");
}

#[test]
fn a_tail_call_leaves_the_function_and_is_charged() {
    let listing = "
        f:
        .Llongpole_block0:
            00 3001     adds r0, #1
            02 e7ff     b g
        g:
            04 4770     bx lr";
    let edge = &time(listing, &[returns()], 0)[0].edges[0];
    assert_eq!(
        (mnemonics(edge), &edge.added_calls[..]),
        (vec!["adds", "b"], &[("g".into(), 1)][..])
    );
}

#[test]
fn a_loop_in_assembly_at_a_block_label_is_not_hidden_by_it() {
    let listing = "
        f:
        .Llongpole_block0:
        .Llongpole_assembly0:
            00 3801     1: subs r0, #1
            02 d1fd     bne 1b
        .Llongpole_end0:
            04 4770     bx lr";
    assert!(refusal(&time(listing, &[returns()], 0)[0]).contains("inline assembly has a loop"));
}

#[test]
fn nested_constant_loops_multiply() {
    let listing = "
        f:
        .Llongpole_block0:
        .Llongpole_assembly0:
            00 200a     movs r0, #10
            02 2114     1: movs r1, #20
            04 3901     2: subs r1, #1
            06 d1fd     bne 2b
            08 3801     subs r0, #1
            0a d1fa     bne 1b
        .Llongpole_end0:
            0c 4770     bx lr";
    let edge = &time(listing, &[returns()], 0)[0].edges[0];
    let once: u64 = edge.code.iter().map(|line| line.cycles).sum();
    // A branch takes four cycles when it is taken and two when it is not, and the rest take one.
    let (inner, outer) = (1 + 4, 1 + 1 + 2 + 1 + 4);
    assert_eq!(edge.cycles.most, once + 10 * 19 * inner + 9 * outer);
}
