//! Inline assembly, in the instructions that every core has.

use super::{Kind, PLAIN};

const ASSEMBLY: &[&str] = &["assembly"];

pub const ALL: &[Kind] = &[
    Kind {
        name: "assembly store",
        main: "$LINKAGE unsigned cell@;",
        body: r#"unsigned local = 0, *p = $TARGET; *p = 0;
            $AROUND __asm__ volatile($STORE);
            v = *p;"#,
        choices: &[
            ("TARGET", &["&local", "&cell@"]),
            ("LABEL", &["", "1:", "1: ", "update%=:", "nop; ", "nop\\n update%=:\\t"]),
            (
                "STORE",
                &[
                    r#""$LABEL" "str %1, [%0]" : : "l"(p), "l"(1) : "memory""#,
                    r#""$LABEL" "STRB %1, [%0]" : : "l"(p), "l"(1) : "memory""#,
                    r#""$LABEL" "str %1, %0" : "=m"(*p) : "l"(1)"#,
                    r#""$LABEL" "stmia %0!, {%1}; subs %0, #4" : "+&l"(p) : "l"(1) : "memory", "cc""#,
                    r#""$LABEL" "str %1, [%0]" : : "l"((unsigned)p), "l"(1) : "memory""#,
                ],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "assembly store by name",
        main: "__attribute__((used)) unsigned cell@;",
        body: r#"unsigned at; cell@ = 0;
            $AROUND __asm__ volatile("ldr %0, 1f\n b 2f\n .p2align 2\n1: .word cell@\n2: str %1, [%0]"
                : "=&l"(at) : "l"(1) : "memory");
            v = cell@;"#,
        refusal: ASSEMBLY,
        ..PLAIN
    },
    Kind {
        name: "assembly result",
        body: r#"$AROUND __asm__("$CODE" : "+l"(v) : "l"(b) : "cc");"#,
        choices: &[(
            "CODE",
            &["adds %0, %1", "rev %0, %1\\n lsrs %0, %0, #24", "cmp %1, #7\\n adcs %0, %0"],
        )],
        ..PLAIN
    },
    Kind {
        name: "assembly loop",
        main: r#"static $INLINING void delay@(unsigned n) { __asm__ volatile("$LOOP" : "+l"(n) : : "cc"); }"#,
        body: "$AROUND delay@($COUNT);",
        choices: &[
            ("COUNT", &["20", "a + 1", "2 * b + 5"]),
            (
                "LOOP",
                &[
                    "1: subs %0, #1\\n bne 1b",
                    "nop\\n1: nop\\n subs %0, #1\\n bne 1b",
                    "movs %0, #25\\nagain%=: subs %0, #1\\n bhi again%=",
                    "b 2f\\n1: nop\\n2: subs %0, #1\\n bpl 1b",
                    "1: subs %0, #1\\n beq 2f\\n b 1b\\n2:",
                ],
            ),
        ],
        refusal: ASSEMBLY,
        ..PLAIN
    },
    Kind {
        name: "assembly loop like an exclusive retry",
        main: "unsigned cell@;",
        body: r#"unsigned n = a + 9, old, failed; cell@ = 0;
            #if __ARM_ARCH >= 7
            __asm__ volatile("1: ldrex %1, [%3]\n adds %1, #1\n strex %2, %1, [%3]\n $TEST\n bne 1b"
                : "+&l"(n), "=&l"(old), "=&l"(failed) : "l"(&cell@) : "cc", "memory");
            #endif
            v = cell@;"#,
        choices: &[("TEST", &["subs %0, #1", "cmp %1, %0", "cmp %2, #0"])],
        refusal: ASSEMBLY,
        ..PLAIN
    },
    Kind {
        name: "assembly early-out",
        body: r#"unsigned n = a;
            $AROUND __asm__ volatile("cmp %0, #5\n $BRANCH 1f\n" $WORK $WORK $WORK "1:" : "+l"(n) : : "cc");"#,
        choices: &[
            ("BRANCH", &["beq", "bne", "bhi"]),
            ("WORK", &[r#""adds %0, #1\n eors %0, %0\n adds %0, #2\n lsls %0, %0, #1\n""#]),
        ],
        refusal: ASSEMBLY,
        ..PLAIN
    },
    Kind {
        name: "assembly goto",
        body: r#"__asm__ goto("cmp %0, #5\n $BRANCH 1f\n b %l1\n1:" : : "l"(a) : "cc" : skip@);
            v = 1;
            skip@: sink = 0;"#,
        choices: &[("BRANCH", &["beq", "bne"])],
        refusal: &["assembly", "asm goto", "callbr"],
        ..PLAIN
    },
    Kind {
        name: "assembly computed jump",
        main: r#"NOINLINE void leap@(void) {
            __asm__ volatile("adr r0, 1f\n adds r0, #1\n $JUMP\n .p2align 2\n1:\n"
                ".rept 40\n adds r0, #1\n .endr" : : : "r0", "lr", "cc");
            }"#,
        body: "$AROUND leap@();",
        choices: &[(
            "JUMP",
            &["bx r0", "mov pc, r0", "mov lr, r0\\n bx lr", "push {r0}\\n pop {pc}"],
        )],
        refusal: &["assembly", "jump"],
        ..PLAIN
    },
    Kind {
        name: "assembly call",
        main: "unsigned cell@; __attribute__((used)) NOINLINE void callee@(void) { cell@ = 1; dear(); sink = 0; }",
        body: r#"cell@ = 0;
            $AROUND __asm__ volatile($CALL : "r0", "r1", "r2", "r3", "r12", "lr", "cc", "memory");
            v = cell@;"#,
        choices: &[("CALL", &[r#""bl callee@" : :"#, r#""blx %0" : : "r"(callee@)"#])],
        refusal: ASSEMBLY,
        ..PLAIN
    },
    Kind {
        name: "naked function",
        main: r#"__attribute__((naked)) NOINLINE $LINKAGE void bare@(unsigned *p, unsigned n) {
            __asm__ volatile("cmp r1, #3\n bne 1f\n bx lr\n1: movs r1, #1\n str r1, [r0]\n bx lr");
            }"#,
        body: "unsigned local = 0; $AROUND bare@(&local, a); v = local;",
        refusal: &["assembly", "naked"],
        ..PLAIN
    },
    Kind {
        name: "function in file-scope assembly",
        main: r#"void bare@(unsigned *p);
            __asm__(".pushsection .text.bare@, \"ax\"\n .syntax unified\n .p2align 2\n .global bare@\n"
                ".type bare@, %function\n .thumb_func\nbare@: movs r1, #9\n1: subs r1, #1\n bne 1b\n"
                "adds r1, #1\n str r1, [r0]\n bx lr\n .size bare@, . - bare@\n .popsection");"#,
        body: "unsigned local = 0; $AROUND bare@(&local); v = local;",
        refusal: &["assembly", "bare_"],
        ..PLAIN
    },
    Kind {
        name: "assembly store through a pointer in memory",
        main: "$LINKAGE unsigned cell@;",
        body: r#"unsigned local, at, *p = &$TARGET; $TARGET = 0;
            $AROUND __asm__ volatile("ldr %0, [%1]\n $STORE" : "=&l"(at) : "l"(&p), "l"(1) : "memory");
            v = $TARGET;"#,
        choices: &[
            ("TARGET", &["local", "cell@"]),
            ("STORE", &["str %2, [%0]", ".irp size, b\\n str\\\\size %2, [%0]\\n .endr"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "assembly as numbers",
        body: r#"unsigned local = 0;
            $AROUND {
            register unsigned *p __asm__("r0") = &local; register unsigned one __asm__("r1") = 1;
            __asm__ volatile(".inst.n 0x6001 /* str r1, [r0] */" : : "r"(p), "r"(one) : "memory");
            }
            v = local;"#,
        refusal: ASSEMBLY,
        ..PLAIN
    },
    Kind {
        name: "assembly out of line",
        body: r#"unsigned n = a;
            #if __ARM_ARCH >= 7
            $AROUND __asm__ volatile("b.w 1f\n2:\n .pushsection .text.cold, \"ax\"\n .p2align 2\n"
                "1: .rept 30\n adds %0, #1\n .endr\n b.w 2b\n .popsection" : "+l"(n) : : "cc");
            #endif"#,
        refusal: ASSEMBLY,
        ..PLAIN
    },
];
