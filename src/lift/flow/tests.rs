//! Bytes in, flow out.

use super::listing::{BASE, image};
use super::*;
use crate::thumb::SP;

fn walk_with(listing: &str, hints: Hints) -> Rc<Flow> {
    Walker::new(&image(listing), hints).unwrap().flow(BASE)
}

fn walk(listing: &str) -> Rc<Flow> {
    walk_with(listing, Hints::default())
}

/// Each action but falling through, by offset.
fn actions(flow: &Flow) -> String {
    let list = |targets: &[u32]| {
        targets.iter().map(|target| format!(" {:02x}", target - BASE)).collect::<String>()
    };
    let describe = |(address, node): (&u32, &Node)| {
        let text = match &node.action {
            Action::Next => return None,
            Action::Jump(to) => format!("jump{}", list(&[*to])),
            Action::Table(Table { index, cases, checked, .. }) => {
                let targets: Vec<_> = cases.iter().map(|case| case.1).collect();
                format!(
                    "r{index}{} picks{}",
                    if *checked { " checked" } else { "" },
                    list(&targets)
                )
            }
            Action::Computed { targets, is_complete } => {
                format!("one of{}{}", list(targets), if *is_complete { "" } else { " ?" })
            }
            Action::Call { callee, returns: true } => format!("call{}", list(callee.targets())),
            Action::Call { callee, .. } => format!("halt in{}", list(callee.targets())),
            Action::TailCall(callee) => format!("tail call{}", list(callee.targets())),
            Action::Return => "return".into(),
            Action::Trap => "trap".into(),
            Action::DeadEnd(cause) => format!("{cause:?}"),
        };
        Some(format!("{:02x} {text}", address - BASE))
    };
    flow.nodes.iter().filter_map(describe).collect::<Vec<_>>().join(", ")
}

fn check(listing: &str, expected: &str) {
    assert_eq!(actions(&walk(listing)), expected, "{listing}");
}

#[test]
fn only_a_jump_to_the_callers_address_returns() {
    check(
        "
        f:
            00 b500     push {lr}
            02 f20f0e08 adr lr, 1f
            06 f04e0e01 orr lr, #1
            0a 4770     bx lr
            0c bd00     1: pop {pc}",
        "0a jump 0c, 0c return",
    );
    check(
        "
        f:
            00 b510     push {r4, lr}
            02 bc10     pop {r4}
            04 bc08     pop {r3}
            06 4718     bx r3",
        "06 return",
    );
    check(
        "
        f:
            00 b401     push {r0}
            02 bd00     pop {pc}",
        "02 tail call",
    );
    check(
        "
        f:
            00 b410     push {r4}
            02 4770     bx lr",
        "02 Unbalanced",
    );
    check(
        "
        f:
            00 b500     push {lr}
            02 f88d0001 strb r0, [sp, #1]
            06 bd00     pop {pc}",
        "06 tail call",
    );
}

#[test]
fn an_it_block_frees_the_frame_and_returns_on_one_condition() {
    let flow = walk(
        "
        f:
            00 b510     push {r4, lr}
            02 b082     sub sp, #8
            04 2800     cmp r0, #0
            06 bf1c     itt ne
            08 b002     addne sp, #8
            0a bd10     popne {r4, pc}
            0c b002     add sp, #8
            0e bd10     pop {r4, pc}",
    );
    assert_eq!(actions(&flow), "0a return, 0e return");
    assert_eq!((flow.frame, flow.nodes[&(BASE + 0xa)].state.sp()), (Some(16), Some(-8)));
}

#[test]
fn saved_registers_are_proved() {
    let flow = walk(
        "
        f:
            00 b510     push {r4, lr}
            02 ed2d8a01 vpush {s16}
            06 2401     movs r4, #1
            08 2501     movs r5, #1
            0a ee084a10 vmov s16, r4
            0e ee084a90 vmov s17, r4
            12 f000f803 bl g
            16 ecbd8a01 vpop {s16}
            1a bd10     pop {r4, pc}
        g:
            1c 2000     movs r0, #0
            1e 4770     bx lr",
    );
    let kept = [0, 1, 4, 5, 12, SP, 32, 33].map(|register| flow.preserved.has(register));
    assert_eq!(kept, [false, true, true, false, true, true, true, false]);
}

#[test]
fn a_callee_that_stores_into_its_callers_frame_is_seen_to() {
    check(
        "
        f:
            00 b500     push {lr}
            02 f000f801 bl g
            06 bd00     pop {pc}
        g:
            08 9000     str r0, [sp]
            0a 4770     bx lr",
        "02 call 08, 06 one of ?",
    );
}

#[test]
fn a_frame_pointer_restores_a_frame_of_any_size() {
    let flow = walk(
        "
        f:
            00 b580     push {r7, lr}
            02 466f     mov r7, sp
            04 ebad0d00 sub sp, sp, r0
            08 9100     str r1, [sp]
            0a 46bd     mov sp, r7
            0c bd80     pop {r7, pc}",
    );
    assert_eq!((actions(&flow).as_str(), flow.frame), ("0c return", None));
    check(
        "
        handler:
            00 4668     mov r0, sp
            02 f0200107 bic r1, r0, #7
            06 468d     mov sp, r1
            08 b501     push {r0, lr}
            0a 4790     blx r2
            0c e8bd4001 pop {r0, lr}
            10 4685     mov sp, r0
            12 4770     bx lr",
        "0a call, 12 return",
    );
}

#[test]
fn a_tail_call_needs_the_stack_and_the_return_address_as_they_came() {
    check(
        "
        f:
            00 b100     cbz r0, 1f
            02 e001     b g
            04 b510     1: push {r4, lr}
            06 e000     b h
        g:
            08 4770     bx lr
        h:
            0a bd10     pop {r4, pc}",
        "00 jump 04, 02 tail call 08, 06 jump 0a, 0a return",
    );
    check(
        "
        veneer:
            00 f8dff000 ldr.w pc, 1f
            04 10090000 1: .word g
        g:
            08 4770     bx lr",
        "00 tail call 08",
    );
    check(
        "
        f:
            00 bf00     nop
        g:
            02 4770     bx lr",
        "02 return",
    );
}

#[test]
fn a_local_subroutine_returns_to_its_call_or_from_the_function() {
    check(
        "
        f:
            00 b510     push {r4, lr}
            02 f000f803 bl 1f
            06 f000f801 bl 1f
            0a bd10     pop {r4, pc}
            0c b100     1: cbz r0, 2f
            0e 4770     bx lr
            10 bd10     2: pop {r4, pc}",
        "02 jump 0c, 06 jump 0c, 0a return, 0c jump 10, 0e one of 06 0a, 10 return",
    );
}

#[test]
fn without_symbols_a_far_jump_is_told_from_a_call() {
    check(
        "
            00 b510     push {r4, lr}
            02 f000f802 bl 1f
            06 f000f801 bl 2f
            0a 4770     1: bx lr
            0c bd10     2: pop {r4, pc}",
        "02 call 0a, 06 jump 0c, 0c return",
    );
}

#[test]
fn a_call_that_cannot_return_ends_the_path() {
    let listing = "
        f:
            00 b510     push {r4, lr}
            02 f000f803 bl g
            06 bf00     nop
            08 00000000 .word 0
        g:
            0c e7fe     b g";
    let opaque = Hints { opaque: [BASE + 0xc].into(), ..Hints::default() };
    for flow in [walk(listing), walk_with(listing, opaque)] {
        assert_eq!((actions(&flow).as_str(), flow.returns), ("02 halt in 0c", Returns::Never));
    }
    check(
        "
        f:
            00 b108     cbz r0, 1f
            02 b510     push {r4, lr}
            04 4788     blx r1
            06 4770     1: bx lr",
        "00 jump 06, 04 halt in, 06 return",
    );
}

#[test]
fn only_a_closed_loop_with_no_effect_is_idle() {
    let flow = walk(
        "
        f:
            00 3801     subs r0, #1
            02 d1fd     bne f
            04 b109     cbz r1, 2f
            06 bf30     1: wfi
            08 e7fd     b 1b
            0a 6008     2: str r0, [r1]
            0c e7fd     b 2b",
    );
    let idle = flow.nodes.iter().filter(|node| node.1.is_idle).map(|node| node.0 - BASE);
    assert_eq!(idle.collect::<Vec<_>>(), [6, 8]);
}

#[test]
fn recursion_is_checked_against_what_it_assumed() {
    check(
        "
        f:
            00 b510     push {r4, lr}
            02 b108     cbz r0, 1f
            04 f7fffffc bl f
            08 bd10     1: pop {r4, pc}",
        "02 jump 08, 04 call 00, 08 return",
    );
    check(
        "
        f:
            00 b508     push {r3, lr}
            02 b108     cbz r0, 1f
            04 f7fffffc bl f
            08 2400     1: movs r4, #0
            0a bd08     pop {r3, pc}",
        "02 jump 08, 04 IrregularRecursion, 0a return",
    );
}

#[test]
fn tables_that_follow_their_jump_are_read() {
    check(
        "
        f:
            00 2802     cmp r0, #2
            02 d804     bhi 2f
            04 e8dff000 tbb [pc, r0]
            08 03020002 .byte 2, 3, 2, 0
            0c bf00     1: nop
            0e 4770     2: bx lr",
        "02 jump 0e, 04 r0 checked picks 0c 0e 0c, 0e return",
    );
    check(
        "
        f:
            00 2900     cmp r1, #0
            02 d804     bhi 2f
            04 e8dff000 tbb [pc, r0]
            08 03020002 .byte 2, 3, 2, 0
            0c bf00     1: nop
            0e 4770     2: bx lr",
        "02 jump 0e, 04 r0 picks 0c 0e 0c, 0e return",
    );
    check(
        "
        f:
            00 a201     adr r2, 0f
            02 f852f023 ldr pc, [r2, r3, lsl #2]
            06 bf00     nop
            08 10110000 0: .word 1f + 1
            0c 10130000 .word 2f + 1
            10 bf00     1: nop
            12 4770     2: bx lr",
        "02 r3 picks 10 12, 12 return",
    );
    check(
        "
        f:
            00 4478     add r0, pc
            02 7900     ldrb r0, [r0, #4]
            04 0040     lsls r0, r0, #1
            06 4487     add pc, r0
            08 0100     .byte 0, 1
            0a bf00     1: nop
            0c 4770     2: bx lr",
        "06 r0 picks 0a 0c, 0c return",
    );
    check(
        "
        f:
            00 a101     adr r1, 0f
            02 eb010080 add r0, r1, r0, lsl #2
            06 4687     mov pc, r0
            08 f000b802 0: b.w 1f
            0c f000b800 b.w 1f
            10 4770     1: bx lr",
        "06 r0 picks 08 0c, 08 jump 10, 0c jump 10, 10 return",
    );
}

#[test]
fn the_tables_of_gcc_for_armv6m_are_read() {
    check(
        "
        f:
            00 0080     lsls r0, r0, #2
            02 4a02     ldr r2, 3f
            04 5813     ldr r3, [r2, r0]
            06 469f     mov pc, r3
            08 bf00     1: nop
            0a 4770     2: bx lr
            0c 10100000 3: .word 4f
            10 10080000 4: .word 1b
            14 100a0000 .word 2b",
        "06 r0 checked picks 08 0a, 0a return",
    );
    check(
        "
        f:
            00 b500     push {lr}
            02 f000f803 bl case_uqi
            06 0201     .byte 1, 2
            08 bf00     1: nop
            0a bd00     2: pop {pc}
        case_uqi:
            0c b402     push {r1}
            0e 4671     mov r1, lr
            10 0849     lsrs r1, r1, #1
            12 0049     lsls r1, r1, #1
            14 5c09     ldrb r1, [r1, r0]
            16 0049     lsls r1, r1, #1
            18 448e     add lr, r1
            1a bc02     pop {r1}
            1c 4770     bx lr",
        "02 r0 picks 08 0a, 0a return",
    );
}

#[test]
fn given_targets_are_followed() {
    let targets = [(BASE + 2, vec![BASE + 9]), (BASE + 4, vec![BASE + 6])].into();
    let flow = walk_with(
        "
        f:
            00 b510     push {r4, lr}
            02 4780     blx r0
            04 4720     bx r4
            06 bd10     pop {r4, pc}
        g:
            08 4770     bx lr",
        Hints { targets, ..Hints::default() },
    );
    assert_eq!(actions(&flow), "02 call 08, 04 one of 06 ?, 06 return");
}

#[test]
fn what_cannot_be_followed_is_a_dead_end_of_its_own_path() {
    check(
        "
        f:
            00 b100     cbz r0, 1f
            02 4770     bx lr
            04 bf00     1: nop
            06 00000000 .word 0",
        "00 jump 04, 02 return, 06 Data",
    );
    check(
        "
        f:
            00 f8d0d000 ldr sp, [r0]
            04 4770     bx lr",
        "00 StackReplaced",
    );
    check(
        "
        f:
            00 f3808809 msr psp, r0
            04 4770     bx lr",
        "00 ContextSwitch",
    );
    check(
        "
        f:
            00 f06f0e02 mvn lr, #2
            04 4770     bx lr",
        "04 ExceptionReturn",
    );
    check(
        "
        f:
            00 2008     movs r0, #8
            02 4700     bx r0",
        "02 ArmMode",
    );
    check(
        "
        f:
            00 b100     cbz r0, 1f
            02 bf08     it eq
            04 2001     1: moveq r0, #1
            06 4770     bx lr",
        "00 jump 04, 04 BrokenItBlock",
    );
}

#[test]
fn any_bytes_give_a_closed_flow() {
    /// Parts of frames, calls, IT blocks and tables, which chance alone would seldom put together.
    const LIKELY: [u16; 16] = [
        0xb510, 0xbd10, 0x4770, 0xbf08, 0xbf1c, 0xf000, 0xf802, 0xe8df, 0x2803, 0xd802, 0x4687,
        0xa001, 0x4671, 0x4685, 0x4798, 0xe7fa,
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..600 {
        let mut halfword =
            || if random.bool() { LIKELY[random.usize(..16)] } else { random.u16(..) };
        let bytes: Vec<_> = (0..48).flat_map(|_| halfword().to_le_bytes()).collect();
        let base = [0, BASE, u32::MAX - 95][round % 3];
        let functions: &[_] = if round % 2 == 0 { &[("f", 0), ("g", 40)] } else { &[] };
        let image = Image::of_code(base, &bytes, functions);
        let mut walker = Walker::new(&image, Hints::default()).unwrap();
        for entry in (0..96).step_by(8) {
            let flow = walker.flow(base + entry);
            for node in flow.nodes.values() {
                assert!(node.successors().iter().all(|to| flow.nodes.contains_key(to)), "{round}");
                assert!(node.instruction.is_some() || matches!(node.action, Action::DeadEnd(_)));
            }
        }
    }
}
