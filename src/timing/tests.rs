//! Each rule on the shortest code that shows it. The figures are those of `docs/timing.md`.

use super::chip::Chip;
use super::model::{Model, Outcome};
use crate::program::Core;
use crate::thumb::{Decoder, Instruction};

const ADDS: &[u16] = &[0x3001]; // adds r0, #1
const CMP: &[u16] = &[0x2800]; // cmp r0, #0
const MOVS: &[u16] = &[0x2200]; // movs r2, #0
const ADD_WIDE: &[u16] = &[0xf102, 0x0201]; // add.w r2, r2, #1
const LDR: &[u16] = &[0x6801]; // ldr r1, [r0]
const LITERAL: &[u16] = &[0x4b00]; // ldr r3, [pc]
const STR: &[u16] = &[0x6001]; // str r1, [r0]
const PUSH: &[u16] = &[0xb570]; // push {r4, r5, r6, lr}
const B: &[u16] = &[0xe000];
const BEQ: &[u16] = &[0xd000];
const IT: &[u16] = &[0xbf08];
const UDIV: &[u16] = &[0xfbb0, 0xf0f1];
const UMULL: &[u16] = &[0xfba0, 0x0101];
const VADD: &[u16] = &[0xee30, 0x0a20]; // vadd.f32 s0, s0, s1
const DSB: &[u16] = &[0xf3bf, 0x8f4f];
const ISB: &[u16] = &[0xf3bf, 0x8f6f];

fn decode(code: &[&[u16]], address: u32) -> Vec<Instruction> {
    let bytes: Vec<_> = code.concat().into_iter().flat_map(u16::to_le_bytes).collect();
    Decoder::new().unwrap().decode(&bytes, address)
}

/// The most cycles of the first instruction, at the start of a word.
fn most(model: &Model, code: &[&[u16]], outcome: Outcome) -> u64 {
    let code = decode(code, 0);
    model.cost(&code[0], outcome, code.get(1)).unwrap().span().most
}

#[test]
fn each_rule_adds_or_takes_its_cycles() {
    use Outcome::*;
    let cases: [(&str, &[&[u16]], _, _); 17] = [
        ("data processing", &[ADDS, MOVS], Executed, [1, 1]),
        ("divide", &[UDIV], Executed, [12, 12]),
        ("a skipped divide", &[UDIV], Skipped, [1, 1]),
        ("long multiply", &[UMULL], Executed, [5, 1]),
        ("load", &[LDR, MOVS], Executed, [2, 2]),
        ("a word for each register", &[PUSH], Executed, [5, 5]),
        ("refill", &[BEQ], Taken, [4, 4]),
        ("target known at decode", &[B], Taken, [3, 3]),
        ("target fetched in vain", &[BEQ, MOVS], Skipped, [2, 2]),
        ("address not ready", &[ADDS, LDR], Executed, [2, 2]),
        ("address ready", &[MOVS, LDR], Executed, [1, 1]),
        ("next across two words", &[ADDS, ADD_WIDE], Executed, [2, 2]),
        ("literal competes with fetch", &[LITERAL, MOVS], Executed, [3, 3]),
        ("a literal overlaps a load", &[LITERAL, LDR], Executed, [2, 3]),
        ("a store overlaps", &[STR, MOVS], Executed, [1, 2]),
        ("IT folded in", &[CMP, IT], Executed, [0, 0]),
        ("IT after a write", &[ADDS, IT], Executed, [1, 1]),
    ];
    for (rule, code, outcome, cycles) in cases {
        let on = |core| most(&Model::new(core), code, outcome);
        assert_eq!([on(Core::M3), on(Core::M4)], cycles, "{rule}");
    }
    let m4 = Model::new(Core::M4);
    assert_eq!([VADD, MOVS].map(|next| most(&m4, &[VADD, next], Executed)), [2, 1]);
    assert_eq!(most(&Model { aligned_data: false, ..m4 }, &[LDR], Executed), 4);
}

#[test]
fn a_landing_costs_more_across_two_words_or_where_that_is_not_known() {
    let model = Model::new(Core::M4);
    let landing = |model: &Model, code, at| model.landing(decode(&[code], at).first()).span().most;
    assert_eq!([0, 2].map(|at| landing(&model, ADD_WIDE, at)), [0, 1]);
    assert_eq!(landing(&model, ADDS, 2), 0);
    assert_eq!(model.landing(None).span().most, 1);
    assert_eq!(landing(&Model { placed: false, ..model }, ADD_WIDE, 0), 1);
}

#[test]
fn wait_states_hold_up_fetches_and_loads_and_end_the_discounts() {
    let model = Model::of(Chip::plain(Core::M3, 2));
    assert_eq!(most(&model, &[CMP, IT], Outcome::Executed), 1 + 2);
    assert_eq!(most(&model, &[LDR], Outcome::Executed), 2 + 2 + 2 * 2);
    assert_eq!(most(&model, &[B], Outcome::Taken), 4 + 2 + 3 * 2);
    assert_eq!(most(&model, &[ISB], Outcome::Executed), 6 + 2 + 4 * 2);
}

#[test]
fn a_barrier_has_our_cost_until_the_user_gives_one() {
    let ours = Model::new(Core::M4);
    let theirs = Model { given: vec!["dsb=3".parse().unwrap()], ..ours.clone() };
    for (model, cycles, is_assumed) in [(ours, 6, true), (theirs, 3, false)] {
        assert_eq!(most(&model, &[DSB], Outcome::Executed), cycles);
        assert_eq!(model.assumes_barrier(&decode(&[DSB], 0)[0]), is_assumed);
    }
}

#[test]
fn what_a_core_lacks_or_waits_for_is_refused_until_it_is_given_a_cost() {
    let cases: [(&str, &[u16], _); 5] = [
        ("wfi", &[0xbf30], Core::M4),
        ("svc", &[0xdf00], Core::M4),
        ("vadd", VADD, Core::M3),
        ("vadd", &[0xee30, 0x0b01], Core::M4),
        ("lda", &[0xe8d0, 0x1faf], Core::M4),
    ];
    for (name, code, core) in cases {
        let refusal = Model::new(core).cost(&decode(&[code], 0)[0], Outcome::Executed, None);
        assert!(refusal.unwrap_err().to_string().contains(&format!("--instruction-cost {name}=N")));
        let given = vec![format!("{name}=40").parse().unwrap()];
        assert_eq!(most(&Model { given, ..Model::new(core) }, &[code], Outcome::Executed), 40);
    }
}
