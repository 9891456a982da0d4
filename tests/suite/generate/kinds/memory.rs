//! Memory and arithmetic that the analysis can see all of.

use super::{Kind, PLAIN};

pub const ALL: &[Kind] = &[
    Kind {
        name: "union",
        main: "typedef union {
                unsigned word; unsigned short halves[2]; unsigned char bytes[4]; float real;
                struct { unsigned low : 7, middle : 11; int high : 14; } bits;
            } view@;
            $LINKAGE view@ shared@;
            $INLINING void change@(view@ *u, unsigned a, unsigned b) { $WRITE; }",
        body: "view@ local, *u = $TARGET; u->word = 0; $AROUND change@(u, a, b); v = $READ != 0;",
        choices: &[
            ("TARGET", &["&local", "&shared@"]),
            (
                "WRITE",
                &[
                    "u->bytes[a & 3] = b + 0x78",
                    "u->halves[b & 1] = a << 5",
                    "u->real = -1.1f",
                    "u->bits.middle = -a",
                ],
            ),
            ("READ", &["u->word", "u->bytes[1]", "u->halves[a & 1]", "u->bits.middle"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "struct by value",
        header: "typedef struct { $FIELDS; unsigned *p; } slice@; slice@ pass@(slice@ s, unsigned n);",
        other: "slice@ pass@(slice@ s, unsigned n) { s.n[0] = n & 1; $WRITE; return s; }",
        body: "unsigned local = 0; slice@ s = { .p = &local }, t = s;
            s.n[0] = a & 1;
            $AROUND t = pass@(s, b);
            v = $READ;",
        choices: &[
            ("FIELDS", &["unsigned char n[1]", "unsigned n[2]", "short n[9]", "unsigned n[17]"]),
            ("WRITE", &["*s.p = 1", "*s.p = s.n[0]"]),
            ("READ", &["local", "*t.p", "t.n[0]", "s.n[0] ^ t.n[0]"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "index that wraps",
        main: "enum { $STRIDE }; static const $ITEM table@[2 * stride@] = { 0, 1, 1 };
            NOINLINE unsigned pick@(unsigned x) { unsigned i = x * stride@; return i < 2 * stride@ ? table@[i] : 0; }",
        body: "v = pick@($KEY);",
        choices: &[
            (
                "STRIDE",
                &[
                    "stride@ = 3, inverse@ = 0xaaaaaaab",
                    "stride@ = 5, inverse@ = 0xcccccccd",
                    "stride@ = 6, inverse@ = 0x2aaaaaab",
                    "stride@ = 7, inverse@ = 0xb6db6db7",
                ],
            ),
            ("ITEM", &["unsigned char", "short", "unsigned"]),
            ("KEY", &["inverse@ ^ a", "(inverse@ & ~15u) | b", "$WHEN ? inverse@ : b"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "narrow or negative index",
        main: "static const unsigned char table@[256] = { [44] = 1, [125] = 1, [253] = 1 };",
        body: "v = $READ;",
        choices: &[(
            "READ",
            &[
                "table@[(unsigned char)(a * 100)]",
                "(table@ + 128)[(signed char)(b * 23)]",
                "(table@ + 50)[-(int)a]",
                "table@[(a - b) & 255]",
                "table@[(a * 0x2c000000u + b) >> 24]",
            ],
        )],
        ..PLAIN
    },
    Kind {
        name: "fixed address",
        body: "$USE",
        uses_outside: true,
        choices: &[
            ("FIXED", &["*(volatile unsigned *)0x21000000", "*(unsigned char *)0x21000000"]),
            (
                "USE",
                &[
                    "*outside = 0; $FIXED = 1; v = *outside;",
                    "outside[1] = 0; ((unsigned *)0x21000000)[a & 1] = 1; v = outside[1];",
                    "$FIXED = 0; *outside = 1; v = $FIXED;",
                ],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "pointer through an integer",
        main: "unsigned cell@; typedef union { unsigned *p; unsigned word; unsigned short halves[2]; } handle@;
            NOINLINE void poke@(handle@ *h) { *$POINTER = 1; }",
        body: "unsigned local = 0; cell@ = 0; handle@ h = { $WHEN ? &local : &cell@ };
            $AROUND poke@(&h);
            v = $READ;",
        choices: &[
            (
                "POINTER",
                &[
                    "h->p",
                    "(unsigned *)h->word",
                    "(unsigned *)((h->word + 3) & ~3u)",
                    "(unsigned *)(h->halves[0] | (unsigned)h->halves[1] << 16)",
                ],
            ),
            ("READ", &["local", "cell@"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "copy",
        main: "$LINKAGE unsigned char bytes@[8];",
        body: "unsigned char from[8] = { 0, 0, 1, 0, 0, 1, 0, 0 }; __builtin_memset(bytes@, 0, 8);
            $COPY;
            v = bytes@[2];",
        choices: &[(
            "COPY",
            &[
                "__builtin_memcpy(bytes@, from + $SMALL, 4)",
                "__builtin_memset(bytes@ + (a & 3), 1, 2)",
                "bytes@[0] = 1; __builtin_memmove(bytes@ + (a & 3), bytes@, 2)",
                "for (unsigned char *p = bytes@, *q = from; p != bytes@ + 3; ) *p++ = *q++",
            ],
        )],
        ..PLAIN
    },
    Kind {
        name: "atomic",
        main: "$LINKAGE unsigned cell@;",
        body: "unsigned expected = 0; cell@ = 0;
            #if __ARM_ARCH >= 7
            $AROUND $CHANGE;
            #endif
            v = cell@;",
        choices: &[(
            "CHANGE",
            &[
                "__atomic_fetch_or(&cell@, 1, __ATOMIC_RELAXED)",
                "__atomic_exchange_n(&cell@, b & 1, __ATOMIC_RELAXED)",
                "__atomic_compare_exchange_n(&cell@, &expected, 1, 0, __ATOMIC_RELAXED, __ATOMIC_RELAXED)",
            ],
        )],
        ..PLAIN
    },
    Kind {
        name: "wide and odd arithmetic",
        body: "unsigned long long wide = (unsigned long long)a << 30 | b; unsigned sum; v = $TEST;",
        choices: &[(
            "TEST",
            &[
                "wide + 0xfffffff8u > 0x300000004",
                "(long long)(wide << 30) >> (b + 25) < -100",
                "__builtin_add_overflow(a << 28, b << 28, &sum)",
                "__builtin_clz(a << b | 1) == 14",
                "__builtin_bswap32(a << 6 | b) > 0xc0020000",
                "(short)(a << 12) >> 13 == -3",
                "(a << 29 | a >> 3) == 0x20000001",
            ],
        )],
        ..PLAIN
    },
    Kind {
        name: "float comparison",
        main: "static const float levels@[4] = { -0.0f, 1e-45f, __builtin_nanf(\"\"), 2.5f };",
        body: "float x = levels@[a & 3], y = levels@[b & 3]; v = $TEST;",
        choices: &[("TEST", &["x < y", "x != x", "!(x >= y)", "x == 0"])],
        ..PLAIN
    },
    Kind {
        name: "packed struct",
        main: "$LINKAGE struct __attribute__((packed, aligned(4))) { char tag; unsigned word; short half; } frame@;
            NOINLINE void put@(unsigned a, unsigned b) { frame@.word = a << 24 | b << 8; frame@.half = -b; }",
        body: "put@(0, 0); $AROUND put@(a, b); v = ((unsigned char *)&frame@)[$BYTE] & 1;",
        choices: &[("BYTE", &["2", "4", "6", "$SMALL + 2"])],
        ..PLAIN
    },
    Kind {
        name: "array whose size varies",
        main: "NOINLINE unsigned last@(unsigned n, unsigned b) {
            $ARRAY;
            for (unsigned i = 0; i < n; i++) cells[i] = b >> i;
            return cells[b & (n - 1)] & 1;
            }",
        body: "v = last@((a & 1) + 1, b);",
        choices: &[("ARRAY", &["unsigned cells[n]", "unsigned *cells = __builtin_alloca(4 * n)"])],
        // Unoptimised, the counter lies in the frame that the array is part of.
        image_refusal: &["--loop-bound"],
        ..PLAIN
    },
    Kind {
        name: "pointer past the end",
        main: "$LINKAGE unsigned first@[2], second@[2];
            NOINLINE void clear@(unsigned *p, unsigned *end, unsigned value) { while (end != p) *--end = value; }",
        body: "clear@(first@, first@ + 2, 0); clear@(second@, second@ + 2, 0);
            unsigned *p = $WHEN ? first@ : second@;
            $AROUND clear@(p + (b & 1), p + 2, 1);
            v = $READ;",
        choices: &[("READ", &["first@[1]", "second@[0]", "first@[0] | second@[0]"])],
        ..PLAIN
    },
];
