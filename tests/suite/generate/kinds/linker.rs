//! What the linker and the start-up code decide.

use super::{Globals, Kind, PLAIN};

const DEFAULT: (&str, &[&str]) = (
    "DEFAULT",
    &[
        "__attribute__((weak)) unsigned hook@(unsigned a, unsigned b) { return 0; }",
        r#"unsigned usual@(unsigned a, unsigned b) { return 0; }
        unsigned hook@(unsigned a, unsigned b) __attribute__((weak, alias("usual@")));"#,
    ],
);

pub const ALL: &[Kind] = &[
    Kind {
        name: "weak function, overridden in a file",
        main: "$DEFAULT",
        other: "unsigned hook@(unsigned a, unsigned b) { $DEAR return b & 1; }",
        body: "$AROUND v = hook@(a, b);",
        choices: &[DEFAULT],
        ..PLAIN
    },
    Kind {
        name: "weak function, overridden in a library",
        main: "$DEFAULT",
        library: "unsigned hook@(unsigned a, unsigned b) { STORES(a) return b & 1; }",
        body: "$AROUND v = hook@(a, b);",
        choices: &[DEFAULT],
        refusal: &["weak"],
        ..PLAIN
    },
    Kind {
        name: "weak function, not overridden",
        header: "unsigned hook@(unsigned a, unsigned b);",
        other: "__attribute__((weak)) unsigned hook@(unsigned a, unsigned b) { $DEAR return b & 1; }",
        body: "$AROUND v = hook@(a, b);",
        ..PLAIN
    },
    Kind {
        name: "weak constant",
        main: "__attribute__((weak)) const unsigned limits@[2] = { 0, 0 };",
        other: "const unsigned limits@[2] = { 0, 1 };",
        body: "v = limits@[a & 1];",
        ..PLAIN
    },
    Kind {
        name: "weak reference",
        main: "extern unsigned missing@ __attribute__((weak)), present@ __attribute__((weak));",
        hidden: "unsigned present@;",
        body: "v = $TEST;",
        choices: &[("TEST", &["&missing@ == 0", "&present@ != 0"])],
        ..PLAIN
    },
    Kind {
        name: "two names for one variable",
        header: "void set@(void);",
        main: r#"unsigned cell@ = 0; extern unsigned twin@ __attribute__((alias("cell@")));"#,
        other: "extern unsigned twin@; NOINLINE void set@(void) { __asm__ volatile(\"\" : : : \"memory\"); twin@ = 1; }",
        body: "cell@ = 0; $AROUND set@(); v = cell@;",
        ..PLAIN
    },
    Kind {
        name: "address of a symbol",
        main: "extern char __n_channels[], __heap_start[], __heap_end[];
            NOINLINE unsigned same@(unsigned x, unsigned y) { return x == y; }",
        body: "v = $TEST;",
        choices: &[(
            "TEST",
            &[
                "(unsigned)__n_channels <= a",
                "same@((unsigned)__n_channels, b)",
                "same@((unsigned)__heap_start, (unsigned)__heap_end)",
                "(unsigned)__heap_end - (unsigned)__heap_start < a",
                "(unsigned)&sink >> 28 == 2",
            ],
        )],
        ..PLAIN
    },
    Kind {
        name: "equal strings",
        header: "const char *name@(void);",
        main: "NOINLINE unsigned same@(const char *x, const char *y) { return x == y; }",
        other: r#"const char *name@(void) { return "motor@"; }"#,
        body: r#"v = same@(name@(), "motor@");"#,
        ..PLAIN
    },
    Kind {
        name: "left over from the last boot",
        header: "extern unsigned magic@;",
        main: r#"__attribute__((section(".noinit"))) unsigned magic@;"#,
        hidden: "void before_reset@(void) { magic@ = 0xb007; }",
        body: "v = magic@ == 0xb007;",
        globals: Some(Globals::Initial),
        ..PLAIN
    },
    Kind {
        name: "constructor",
        main: "$LINKAGE unsigned ready@; static $INLINING void set@(void) { ready@ = sink | 1; }
            __attribute__((constructor)) static void start@(void) { set@(); }",
        body: "v = ready@ & 1;",
        globals: Some(Globals::Initial),
        ..PLAIN
    },
    Kind {
        name: "initialiser",
        header: "extern unsigned gains@[4], *gain@;",
        other: "unsigned gains@[4] = { 0, 1, 0, 0 }, *gain@ = &gains@[1];",
        body: "v = $READ;",
        choices: &[("READ", &["gains@[$SMALL]", "*gain@", "gain@[(int)(a & 1) - 1]"])],
        globals: Some(Globals::Initial),
        ..PLAIN
    },
];
