//! Loops whose passes differ, and whose effects must outlive being taken at once.

use super::{Kind, PLAIN};

pub const ALL: &[Kind] = &[
    Kind {
        name: "counter",
        main: "$INLINING unsigned count@(unsigned a, unsigned b)
            { unsigned n = 0; $TYPE i; for ($HEAD) { sink = i; if ($RARE) { STORES(b) n++; } $EXIT } return $RESULT; }",
        body: "v = count@(a, b);",
        choices: &[
            ("TYPE", &["int", "unsigned", "unsigned char", "short"]),
            (
                "HEAD",
                &[
                    "i = 0; i < 12; i++",
                    "i = a & 3; i <= 13; i += 2",
                    "i = 12; i; i--",
                    "i = 0; i != 21; i += 3",
                    "i = b; i > 2; i--",
                    "i = 0; i < a; i += 1 + (b & 1)",
                    "i = a; i != a + 9; i++",
                    "i = 1; i < 100; i *= 2",
                    "i = a; i != b; i = (i + 1) & 15",
                    "i = a & 6; i != (b & 6); i = (i + 6) & 7",
                ],
            ),
            ("RARE", &["i == 9", "(i & 3) == 2", "i > a", "n < 2"]),
            ("EXIT", &["", "", "if (i == b) break;", "if (n > 2) return 1;"]),
            ("RESULT", &["n & 1", "n > 2", "i > 11", "i == 0"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "nest",
        main: "unsigned char grid@[6][8];
            $INLINING void walk@(unsigned char (*rows)[8], unsigned a, unsigned b)
            { for (unsigned r = 0; r < $ROWS; r++) for ($INNER) { *p = r + 1; sink = b; } }",
        body: "unsigned char local[6][8], (*rows)[8] = $WHERE; rows[4][3] = rows[5][7] = 0;
            walk@(rows, a, b); v = $READ != 0;",
        choices: &[
            ("ROWS", &["6", "3 + (a & 3)"]),
            (
                "INNER",
                &[
                    "unsigned char *p = rows[r]; p != rows[r] + 8; p++",
                    "unsigned char *p = rows[r]; p < rows[r] + r; p++",
                    "unsigned char *p = rows[r] + r; p < rows[r] + 5 + (b & 3); p++",
                    "unsigned char *p = rows[r] + 7; p > rows[r]; p -= 1 + 6 * (b & 1)",
                ],
            ),
            ("WHERE", &["local", "grid@", "$WHEN ? local : grid@"]),
            ("READ", &["rows[4][3]", "rows[5][7]"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "state that passes hand on",
        main: "typedef struct { unsigned x, y, z, *p; } relay@; relay@ kept@;
            $INLINING void pass@(relay@ *s, unsigned i) { $PASS; }",
        body: "relay@ local, *s = $WHERE; s->x = s->y = s->z = 0; s->p = &s->x;
            for (unsigned i = 0; i < 9; i++) { pass@(s, i); if (s->z) sink = i; }
            v = s->z != 0;",
        choices: &[
            ("WHERE", &["&local", "&kept@"]),
            (
                "PASS",
                &[
                    "s->z = s->y; s->y = s->x; s->x = i > 4",
                    "*s->p = 1; s->p = i > 6 ? &s->z : &s->y",
                    "if (++s->x == 8) s->z = 1",
                    "for (unsigned k = 0; k < 7; k++) { sink = k; s->y += i; } s->z = s->y > 200",
                ],
            ),
        ],
        ..PLAIN
    },
    Kind {
        name: "callee called often",
        main: "unsigned total@;
            NOINLINE unsigned work@(unsigned x, unsigned *out)
            { unsigned n = 0; for (unsigned k = 0; k < 6; k++) if (x >> k & 1) { STORES(k) n++; } $EFFECT; return n; }",
        body: "unsigned local = 0, n = 0; total@ = 0;
            n += work@(1, &local); n += work@(2, &local); n += work@(1, &local); n += work@(4, &local);
            n += work@(2, &local); n += work@(8, &local); n += work@(1, &local); n += work@(a, &local);
            n += work@(b | 48, &local); v = $READ;",
        choices: &[
            ("EFFECT", &["(void)out", "if (n > 2) *out = 1", "if (n > 2) total@ = 1"]),
            ("READ", &["local | total@", "n > 13"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "loop with a stated bound",
        main: "$INLINING unsigned scan@(unsigned x) { unsigned n = 0;
                _Pragma(\"loopbound min 0 max 8\")
                $LOOP
                return n; }",
        body: "$AROUND v = scan@(a << 4 | b) > 6;",
        choices: &[(
            "LOOP",
            &[
                "while (x) { sink = x; x &= x - 1; n++; }",
                "do { sink = x; x >>= 1; n++; } while (x);",
                "for (; x & 1; x /= 2) { if (n++ == 7) { STORES(x) } }",
            ],
        )],
        ..PLAIN
    },
    Kind {
        name: "nest that folds into one loop",
        main: "NOINLINE unsigned send@(int left) { unsigned n = 0;
                _Pragma(\"loopbound min 0 max 4\")
                $OUTER {
                    _Pragma(\"loopbound min 0 max 4\")
                    do {
                        sink = left--;
                    } while ($INNER);
                } $END
                return left; }",
        body: "v = send@(a | 1) == 0;",
        choices: &[
            ("OUTER", &["while (left > 0)", "for (; left > 0;)"]),
            ("INNER", &["left > 0 && (left & 3)", "left & 3", "left > 0 && left % 4"]),
            ("END", &["", "sink = n;"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "nest with a total",
        is_loose: true,
        main: "volatile unsigned left@;
            NOINLINE void rare@(unsigned x) { STORES(x) sink = __LINE__; }
            $INLINING unsigned spend@(unsigned x) { unsigned n = 0;
                _Pragma(\"marker start@\")
                left@ = 11;
                _Pragma(\"loopbound min 0 max 9\")
                for (unsigned i = 0; i < $ROWS; i++) {
                    $BEFORE
                    _Pragma(\"loopbound min 0 max 11\")
                    $OPEN {
                        _Pragma(\"marker pass@\")
                        left@--; n++;
                        $WORK
                    } $CLOSE
                }
                _Pragma(\"flowrestriction $TOTAL*start@\")
                return n; }",
        body: "$AROUND v = spend@(a << 4 | b) > 6;",
        choices: &[
            ("ROWS", &["9", "(x & 7) + 2"]),
            ("BEFORE", &["if (!left@) continue;", "if (!left@) break;", "if (!left@) return n;"]),
            ("OPEN", &["for (unsigned j = 0; j <= x >> 4 && left@; j++)", "while (left@ > (x >> i & 7))"]),
            ("CLOSE", &["", "sink = n;"]),
            ("WORK", &["rare@(i);", "if (x & n) rare@(i);", "rare@(i); if (x >> n & 1) break;", "if (x & 1) continue; rare@(n);"]),
            ("TOTAL", &["1*pass@ <= 11", "3*pass@ <= 33", "1*rare@ <= 11"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "tangled nest with stated bounds",
        is_loose: true,
        main: "volatile unsigned marks@;
            NOINLINE unsigned marked@(unsigned i) { return marks@ >> i & 1; }
            $INLINING unsigned split@(unsigned end) { unsigned i = 0, j = end, n = 0;
                _Pragma(\"loopbound min 0 max 4\")
                while (1) {
                    _Pragma(\"loopbound min 0 max 8\")
                    do i++;
                    while (i < end && $LOW);
                    _Pragma(\"loopbound min 0 max 8\")
                    do j--;
                    while (j > 0 && !marked@(j));
                    if (j <= i) break;
                    $WORK
                }
                return n; }",
        body: "marks@ = a << 4 | b; v = split@(8) > 1;",
        choices: &[("LOW", &["marked@(i)", "!marked@(i)"]), ("WORK", &["n++;", "n++; dear();"])],
        ..PLAIN
    },
    Kind {
        name: "fill with a stated bound",
        main: "$TYPE cells@[16];
            $INLINING void clear@(unsigned n) {
                _Pragma(\"loopbound min 0 max 15\")
                for (unsigned i = 0; i < n; i++)
                    cells@[i] = 0;
            }",
        body: "cells@[12] = 1; clear@(a); v = !cells@[12];",
        choices: &[("TYPE", &["char", "int", "long long"])],
        ..PLAIN
    },
    Kind {
        name: "phase",
        main: "$TYPE phase@; unsigned done@;
            $INLINING unsigned tick@(unsigned i) { sink = i; if ($TICK) { $RESET STORES(i) done@++; return 1; } return 0; }",
        body: "unsigned n = 0; phase@ = $START; done@ = 0;
            for (unsigned i = 0; i < 13; i++) { n += tick@(i); $ALSO }
            v = $READ;",
        choices: &[
            ("TYPE", &["unsigned char", "unsigned", "signed char"]),
            ("START", &["a", "a - 8", "a * 17 + b"]),
            (
                "TICK",
                &[
                    "(phase@++ & 3) == 0",
                    "(++phase@ & 7) == 5",
                    "++phase@ >= 5",
                    "phase@-- == 0",
                    "++phase@ % 5 == 0",
                    "(phase@ = (phase@ + 1) % 6) == 0",
                ],
            ),
            ("RESET", &["", "phase@ = 0;", "phase@ = 3;"]),
            ("ALSO", &["", "", "if (i == b) phase@ += 2;", "if (n == 3) break;", "n += tick@(b);"]),
            ("READ", &["n > 2", "done@ == 2", "phase@ & 1"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "counter that runs free",
        main: "$TYPE ticks@;
            NOINLINE unsigned due@($TYPE start) {
                unsigned n = 0; ticks@ = start;
                for (unsigned i = 0; i < 21; i++) { sink = i; if ($TEST) { STORES(i) n++; } ticks@ += $STEP; }
                return n;
            }",
        body: "v = due@($START) > 4;",
        choices: &[
            ("TYPE", &["unsigned", "unsigned short", "short", "unsigned char"]),
            ("START", &["a - 14", "a + b - 20", "0x7ff0 + a + b", "a << 28 | b"]),
            ("STEP", &["1", "1", "-1", "2"]),
            ("TEST", &["ticks@ % 5 == 0", "ticks@ % 6 == 0", "ticks@ % 7 == 3", "(start + i) % 5 == 0", "(int)(start + i) % 6 == 0"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "remainder",
        main: "NOINLINE $TYPE rest@($TYPE x) { return x % $DIVISOR $QUOTIENT; }",
        body: "v = (unsigned)rest@($VALUE) % 4 == 1;",
        choices: &[
            ("TYPE", &["unsigned", "int", "unsigned short"]),
            ("DIVISOR", &["3", "7", "10", "14", "48", "60", "1000", "65537"]),
            ("QUOTIENT", &["", "+ x / $DIVISOR"]),
            ("VALUE", &["a * 16 + b", "-a * 16 - b", "(a << 28) - b", "0x7ffffff8u + a"]),
        ],
        ..PLAIN
    },
    Kind {
        name: "shift until a bit is set",
        main: "NOINLINE unsigned normalise@(unsigned x)
            { unsigned n = 0; if (!x) return 0; while (!(x & $TOP)) { x <<= 1; sink = n++; } return n; }",
        body: "$AROUND v = normalise@((a << 4 | b) & 127) > 5;",
        choices: &[("TOP", &["0x80", "0x800"])],
        ..PLAIN
    },
    Kind {
        name: "early return that is split off",
        main: "unsigned rare@(unsigned x) { if (__builtin_expect(x != 11, 1)) return 0; dear(); STORES(x) dear(); STORES(x) return 1; }",
        body: "v = rare@(a) | rare@(b);",
        ..PLAIN
    },
];
