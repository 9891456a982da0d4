//! Calls whose callees can be seen, and paths that do not return.

use super::{Kind, PLAIN};

const SECTION: (&str, &[&str]) = ("SECTION", &["", r#"__attribute__((section(".text.fast")))"#]);

pub const ALL: &[Kind] = &[
    Kind {
        name: "tail call",
        main: "$SECTION NOINLINE $LINKAGE void leaf@(unsigned a) { sink = a; }
            $SECTION NOINLINE $LINKAGE void middle@(unsigned a, unsigned b) { $DEAR leaf@(a); }",
        body: "$AROUND middle@(a, b);",
        choices: &[SECTION],
        ..PLAIN
    },
    Kind {
        name: "conditional tail calls",
        main: "$SECTION NOINLINE $LINKAGE unsigned left@(unsigned a, unsigned b) { $DEAR return a & 1; }
            $SECTION NOINLINE $LINKAGE unsigned right@(unsigned a, unsigned b) { sink = a; return b & 1; }
            $SECTION NOINLINE $LINKAGE unsigned fork@(unsigned a, unsigned b) {
                if ($WHEN) return left@(a, b);
                $DEAR
                return $WHEN ? right@(b, a) : 0;
            }",
        body: "v = fork@(a, b);",
        choices: &[SECTION],
        ..PLAIN
    },
    Kind {
        name: "call to a far section",
        main: r#"__attribute__((section(".ccm"))) NOINLINE $LINKAGE unsigned far@(unsigned a) { sink = a; return a & 1; }"#,
        body: "$AROUND v = far@(a);",
        ..PLAIN
    },
    Kind {
        name: "recursion",
        main: "$SECTION $LINKAGE unsigned down@(unsigned n) { if (n == 0) return 1; $REST }",
        body: "v = down@($SMALL);",
        choices: &[
            SECTION,
            (
                "REST",
                &[
                    "unsigned r = down@(n - 1); STORES(n) return r;",
                    "STORES(n) return down@(n - 1);",
                    "sink = n; return down@(n - 1) ^ down@(n >> 1);",
                ],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "mutual recursion",
        main: "$SECTION static unsigned odd@(unsigned n);
            $SECTION $INLINING static unsigned even@(unsigned n) { sink = n; return n ? odd@(n - 1) : 1; }
            $INLINING static unsigned odd@(unsigned n) { STORES(n) return n ? even@(n - 1) : 0; }",
        body: "v = even@($SMALL);",
        choices: &[SECTION],
        ..PLAIN
    },
    Kind {
        name: "static names in two files",
        header: "static unsigned count@; unsigned across@(unsigned a, unsigned b);",
        main: "static NOINLINE void same@(unsigned a, unsigned b) { count@ = a & b & 1; }",
        other: "static NOINLINE void same@(unsigned a, unsigned b) { $DEAR count@ = 0; }
            unsigned across@(unsigned a, unsigned b) { same@(a, b); return count@; }",
        body: "same@(a, b); $AROUND sink = across@(a, b); v = count@;",
        ..PLAIN
    },
    Kind {
        name: "jump table",
        body: "switch ($KEY) {
            case 0: sink = b; case 1: sink = 1; break; case 2: v = 1; break; case 3: $DEAR break;
            case 4: sink = a; sink = b; case 5: v = b & 1; sink = 5; break; case 6: sink = 6; sink = 7; break;
            case 7: sink = b; v = 3; break;
            default: $DEFAULT;
            }",
        choices: &[
            ("KEY", &["a & 7", "a >> 1", "(a + b) & 7"]),
            ("DEFAULT", &["sink = 9", "__builtin_unreachable()"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "variable arguments",
        main: "NOINLINE unsigned last@(unsigned count, ...) {
            __builtin_va_list list; __builtin_va_start(list, count);
            unsigned value = 0;
            for (unsigned i = 0; i < count; i++) value = __builtin_va_arg(list, unsigned);
            __builtin_va_end(list);
            return value;
            }",
        body: "v = last@($SMALL + 2, 0u, 0u, a & 1, 0u, 1u);",
        refusal: &["variable", "variadic", "va_"],
        ..PLAIN
    },
    Kind {
        name: "unreachable after calls",
        header: "void hidden_halt@(void), hidden_halt_too@(void);",
        hidden: "NOINLINE void hidden_halt@(void) { for (;;); }
            NOINLINE void hidden_halt_too@(void) { __builtin_trap(); }",
        body: "if (a == 7) { $DEAR $DEAR $CALLS __builtin_unreachable(); }",
        choices: &[(
            "CALLS",
            &["hidden_halt@();", "if (b & 1) hidden_halt@(); else hidden_halt_too@();"],
        )],
        ..PLAIN
    },
    Kind {
        name: "call that never returns",
        header: "$DECLARED void halt@(void);",
        main: "NOINLINE unsigned check@(unsigned a, unsigned b) {
            if (b == 11) { $DEAR $DEAR halt@(); }
            return a * 0x12345679u >> 31;
            }",
        other: "void halt@(void) { $END; }",
        body: "v = check@(a, b);",
        choices: &[
            ("DECLARED", &["", "__attribute__((noreturn))"]),
            ("END", &["for (;;)", "__builtin_trap()"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "assertion",
        body: "if (a == 9) { $DEAR $DEAR $END; } v = b & 1;",
        choices: &[("END", &["for (;;)", "__builtin_trap()"])],
        ..PLAIN
    },
    Kind {
        name: "end of the path inside a loop",
        main: "$INLINING void check@(unsigned a, unsigned b) { if (a + b == 32) { $DEAR $DEAR $END; } }",
        body: "for (unsigned i = 0; i < 3; i++) { check@(a + i, b); sink = i; }",
        choices: &[("END", &["for (;;)", "__builtin_trap()"])],
        ..PLAIN
    },
    Kind {
        name: "jump into a loop",
        body: "unsigned n = $SMALL + 1;
            if ($WHEN) goto inside@;
            do { STORES(n) inside@: v ^= 1; sink = n; } while (--n);",
        refusal: &["irreducible", "more than one entry", "middle"],
        ..PLAIN
    },
    Kind {
        name: "computed goto",
        body: "static const void *const labels[3] = { &&one@, &&two@, &&three@ };
            goto *labels[(a & 1) + (b & 1)];
            one@: sink = 1; two@: v = b & 1; three@: sink = 3;",
        refusal: &["goto", "indirectbr"],
        ..PLAIN
    },
];
