//! Calls through pointers.

use super::{Globals, Kind, PLAIN};

const UNKNOWN_TARGET: &[&str] = &["--call-targets"];

const TARGETS: &str = "typedef unsigned handler@(unsigned a, unsigned b);
    static unsigned light@(unsigned a, unsigned b) { return 0; }
    static unsigned heavy@(unsigned a, unsigned b) { $DEAR return b & 1; }";

pub const ALL: &[Kind] = &[
    Kind {
        name: "constant table of functions",
        header: TARGETS,
        main: "static handler@ *const table@[4] = { light@, heavy@, light@, heavy@ };
            $INLINING unsigned dispatch@(unsigned a, unsigned b) { return table@[$SMALL](a, b); }",
        body: "$AROUND v = dispatch@(a, b);",
        ..PLAIN
    },
    Kind {
        name: "table of functions in RAM",
        header: TARGETS,
        main: "$LINKAGE struct { unsigned char id; handler@ *run; } table@[2];
            NOINLINE void install@(unsigned n, handler@ *run) { table@[n].run = run; }",
        body: "install@(0, light@); install@(1, light@); $AROUND install@(b & 1, heavy@);
            v = table@[a & 1].run(a, b);",
        refusal: UNKNOWN_TARGET,
        ..PLAIN
    },
    Kind {
        name: "function as an argument",
        header: TARGETS,
        main: "NOINLINE unsigned apply@(unsigned a, unsigned b, handler@ *run) { return run(b, a); }",
        body: "v = apply@(a, b, $WHEN ? heavy@ : light@);",
        ..PLAIN
    },
    Kind {
        name: "function through an integer",
        header: TARGETS,
        main: "$LINKAGE union { handler@ *run; unsigned word; unsigned char bytes[4]; } slot@ = { light@ };
            NOINLINE void store@(unsigned word) { $STORE; }",
        body: "slot@.run = light@; $AROUND store@((unsigned)heavy@ $MASK); v = slot@.run(a, b);",
        choices: &[
            ("MASK", &["", "^ 0x40"]),
            (
                "STORE",
                &[
                    "slot@.word = word $MASK",
                    "slot@.run = (handler@ *)(word $MASK)",
                    "for (unsigned i = 0; i < 4; i++) slot@.bytes[i] = (word $MASK) >> 8 * i",
                ],
            ),
        ],
        refusal: UNKNOWN_TARGET,
        ..PLAIN
    },
    Kind {
        name: "function at a fixed address",
        header: "void select@(void);",
        main: "static void light@(void) {} static union { void (*run)(void); unsigned word; } slot@ = { light@ };
            void select@(void) { slot@.word = 0x1fff0001; }",
        hidden: r#"#ifndef ROM
            #define ROM
            __attribute__((section(".rom"), used)) void rom(void) { STORES(1) STORES(2) STORES(3) }
            #endif
            void before_step@(void) { select@(); }"#,
        body: "slot@.run();",
        globals: Some(Globals::Any),
        refusal: UNKNOWN_TARGET,
        image_refusal: UNKNOWN_TARGET,
        ..PLAIN
    },
    Kind {
        name: "function chosen by a hidden callee",
        header: "extern void (*slot@)(void); void hidden_choose@(void);",
        main: "static void light@(void) {} void (*slot@)(void) = light@;",
        hidden: "NOINLINE void hidden_choose@(void) { slot@ = dear; }",
        body: "slot@ = light@; $AROUND hidden_choose@(); slot@();",
        refusal: UNKNOWN_TARGET,
        ..PLAIN
    },
];
