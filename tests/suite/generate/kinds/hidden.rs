//! Callees that are linked in, but whose bodies the C way does not see.

use super::{Globals, Kind, PLAIN};

/// A local, a static or an external variable.
const TARGET: (&str, &[&str]) = ("TARGET", &["local", "local", "cell@"]);

pub const ALL: &[Kind] = &[
    Kind {
        name: "hidden write to a global",
        header: "extern unsigned flags@[3]; void hidden_poll@(unsigned n);",
        main: "unsigned flags@[3];",
        hidden: "NOINLINE void hidden_poll@(unsigned n) { flags@[1] = n & 1; }",
        body: "flags@[1] = 0; $AROUND hidden_poll@(b); v = flags@[1];",
        ..PLAIN
    },
    Kind {
        name: "hidden write through an argument",
        header: "typedef $TYPE carrier@; void hidden_fill@(carrier@ c);",
        main: "$LINKAGE unsigned cell@;",
        hidden: "NOINLINE void hidden_fill@(carrier@ c) { *c.p = 1; }",
        body: "unsigned local; $TARGET = 0; carrier@ c = { .p = &$TARGET };
            $AROUND hidden_fill@(c);
            v = $TARGET;",
        choices: &[
            TARGET,
            (
                "TYPE",
                &[
                    "struct { unsigned *p; }",
                    "struct { unsigned n; unsigned *p; }",
                    "struct { unsigned n[4]; unsigned *p; }",
                    "struct { unsigned n[17]; unsigned *p; }",
                    "union { unsigned n; unsigned *p; }",
                    "union { long long n; unsigned *p; }",
                ],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "hidden write through an integer",
        header: "void hidden_fill@(unsigned address);",
        main: "$LINKAGE unsigned cell@;",
        hidden: "NOINLINE void hidden_fill@(unsigned address) { *(unsigned *)(address $MASK) = 1; }",
        body: "unsigned local; $TARGET = 0; $AROUND hidden_fill@((unsigned)&$TARGET $MASK); v = $TARGET;",
        choices: &[TARGET, ("MASK", &["", "^ 0x5a5a"])],
        ..PLAIN
    },
    Kind {
        name: "hidden write through a chain of pointers",
        header: "struct node@ { const struct node@ *next; unsigned *p; }; void hidden_walk@(const struct node@ *);",
        main: "$LINKAGE unsigned cell@;",
        hidden: "NOINLINE void hidden_walk@(const struct node@ *node) { *node->next->p = 1; }",
        body: "unsigned local; $TARGET = 0; struct node@ inner = { 0, &$TARGET }, outer = { &inner, 0 };
            $AROUND hidden_walk@(&outer);
            v = $TARGET;",
        choices: &[TARGET],
        ..PLAIN
    },
    Kind {
        name: "hidden write through a pointer kept from before",
        header: "extern unsigned *kept@; void hidden_keep@(unsigned *p), hidden_poke@(void);",
        main: "$LINKAGE unsigned cell@;",
        hidden: "unsigned *kept@;
            NOINLINE void hidden_keep@(unsigned *p) { kept@ = p; }
            NOINLINE void hidden_poke@(void) { *kept@ = 1; }",
        body: "unsigned local; $ESCAPE; $TARGET = 0; $AROUND hidden_poke@(); v = $TARGET;",
        choices: &[
            TARGET,
            (
                "ESCAPE",
                &[
                    "hidden_keep@(&$TARGET)",
                    "kept@ = &$TARGET",
                    "*(unsigned *volatile *)&kept@ = &$TARGET",
                ],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "hidden write through a pointer kept from an earlier pass",
        header: "void hidden_reset@(void), hidden_keep@(unsigned *p), hidden_poke@(void);",
        hidden: "static unsigned *kept@;
            NOINLINE void hidden_reset@(void) { kept@ = 0; }
            NOINLINE void hidden_keep@(unsigned *p) { kept@ = p; }
            NOINLINE void hidden_poke@(void) { if (kept@) *kept@ = 1; }",
        body: "unsigned local; hidden_reset@();
            for (unsigned i = 0; i <= $SMALL; i++) { local = 0; hidden_poke@(); v = local; hidden_keep@(&local); }",
        ..PLAIN
    },
    Kind {
        name: "hidden write through an initialiser",
        header: "extern unsigned *const entries@[2]; void hidden_poke@(void);",
        main: "static unsigned cell@; unsigned *const entries@[2] = { 0, &cell@ };",
        hidden: "NOINLINE void hidden_poke@(void) { *entries@[1] = 1; }",
        body: "cell@ = 0; $AROUND hidden_poke@(); v = cell@;",
        ..PLAIN
    },
    Kind {
        name: "hidden call of a callback",
        header: "void hidden_run@(void (*callback)(void));",
        main: "static unsigned cell@; static NOINLINE void set@(void) { cell@ = 1; }
            static void callback@(void) { $ACTION; }",
        hidden: "NOINLINE void hidden_run@(void (*callback)(void)) { callback(); }",
        body: "cell@ = 0; $AROUND hidden_run@(callback@); v = cell@;",
        choices: &[("ACTION", &["cell@ = 1", "set@()"])],
        ..PLAIN
    },
    Kind {
        name: "hidden call by name",
        header: "void hidden_run@(void), on_event@(void);",
        main: "static unsigned cell@, *where@; void on_event@(void) { $WRITTEN = 1; }",
        hidden: "NOINLINE void hidden_run@(void) { on_event@(); }",
        body: "unsigned local; $TARGET = cell@ = 0; where@ = &$TARGET; $AROUND hidden_run@(); v = $TARGET | cell@;",
        choices: &[TARGET, ("WRITTEN", &["cell@", "*where@"])],
        ..PLAIN
    },
    Kind {
        name: "hidden result that is a pointer",
        header: "unsigned *hidden_same@(unsigned *p);",
        main: "$LINKAGE unsigned cell@;",
        hidden: "NOINLINE unsigned *hidden_same@(unsigned *p) { return p; }",
        body: "unsigned local, *p = hidden_same@(&$TARGET); $USE",
        choices: &[
            TARGET,
            (
                "USE",
                &["$TARGET = 0; $AROUND *p = 1; v = $TARGET;", "*p = 0; $AROUND $TARGET = 1; v = *p;"],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "hidden result that is a struct",
        header: "typedef struct { unsigned n[$WORDS]; } result@; result@ hidden_read@(unsigned n);",
        hidden: "NOINLINE result@ hidden_read@(unsigned n) { result@ r = { { 0 } }; r.n[$WORDS - 1] = n & 1; return r; }",
        body: "result@ r = { { 0 } }; $AROUND r = hidden_read@(b); v = r.n[$WORDS - 1];",
        choices: &[("WORDS", &["1", "2", "3"])],
        ..PLAIN
    },
    Kind {
        name: "write by a library",
        header: "extern unsigned flag@; void routine@(unsigned *p);",
        main: "unsigned flag@;",
        library: "void routine@(unsigned *p) { $WRITTEN = 1; }",
        body: "unsigned local = 0; flag@ = 0; $AROUND routine@(&local); v = local | flag@;",
        choices: &[("WRITTEN", &["flag@", "*p"])],
        ..PLAIN
    },
    Kind {
        name: "hidden write through a pointer that it asks for",
        header: "void hidden_poke@(void), where@(unsigned **out); unsigned *which@(void);",
        main: "static unsigned cells@[2];
            unsigned *which@(void) { return cells@; } void where@(unsigned **out) { *out = cells@; }",
        hidden: "NOINLINE void hidden_poke@(void) { unsigned *p; $ASK; p[1] = 1; }",
        body: "cells@[1] = 0; $AROUND hidden_poke@(); v = cells@[1];",
        choices: &[("ASK", &["p = which@()", "where@(&p)"])],
        ..PLAIN
    },
    Kind {
        name: "hidden write through a pointer kept from start-up",
        header: "void hidden_keep@(unsigned *p), hidden_poke@(void), start@(void);",
        main: "static unsigned cell@; void start@(void) { hidden_keep@(&cell@); }",
        hidden: "static unsigned *kept@;
            NOINLINE void hidden_keep@(unsigned *p) { kept@ = p; }
            NOINLINE void hidden_poke@(void) { *kept@ = 1; }
            void before_step@(void) { start@(); }",
        body: "cell@ = 0; $AROUND hidden_poke@(); v = cell@;",
        globals: Some(Globals::Any),
        ..PLAIN
    },
    Kind {
        name: "hidden write through a pointer in disguise",
        // At -O0 the loop's counter lies in the frame that the pointer may reach.
        image_refusal: &["--loop-bound"],
        header: "extern unsigned char bytes@[4]; void hidden_poke@(void);",
        main: "$LINKAGE unsigned cell@; unsigned char bytes@[4];",
        hidden: "NOINLINE void hidden_poke@(void) {
            *(unsigned *)(bytes@[0] | bytes@[1] << 8 | bytes@[2] << 16 | bytes@[3] << 24) = 1;
            }",
        body: "unsigned local, *p = &$TARGET; $ESCAPE; $TARGET = 0; $AROUND hidden_poke@(); v = $TARGET;",
        choices: &[
            TARGET,
            (
                "ESCAPE",
                &[
                    "__builtin_memcpy(bytes@, &p, 4)",
                    "for (unsigned i = 0; i < 4; i++) bytes@[i] = (unsigned)p >> 8 * i",
                    r#"__asm__("" : "+r"(p)); __builtin_memcpy(bytes@, &p, 4)"#,
                ],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "hidden write through a variable argument",
        header: "void hidden_scan@(unsigned count, ...);",
        main: "$LINKAGE unsigned cell@;",
        hidden: "NOINLINE void hidden_scan@(unsigned count, ...) {
            __builtin_va_list list; __builtin_va_start(list, count);
            while (count--) *__builtin_va_arg(list, unsigned *) = 1;
            __builtin_va_end(list);
            }",
        body: "unsigned local, spare; $TARGET = 0; $AROUND hidden_scan@(4, &spare, &spare, &spare, &$TARGET); v = $TARGET;",
        choices: &[TARGET],
        ..PLAIN
    },
    Kind {
        name: "hidden callee that only reads",
        header: "extern unsigned cell@; __attribute__((pure)) unsigned hidden_peek@(void);",
        main: "unsigned cell@;",
        hidden: "NOINLINE unsigned hidden_peek@(void) { return cell@; }",
        body: "cell@ = 0; v = hidden_peek@(); $AROUND cell@ = 1; v ^= hidden_peek@();",
        ..PLAIN
    },
];
