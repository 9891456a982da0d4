//! Loops whose counts follow only from how their cursors, sizes and floats hang together.

use super::{Kind, PLAIN};

const NO_COUNT: &[&str] = &["this loop has no bound"];
const LONG: Kind = Kind { is_loose: true, refusal: NO_COUNT, image_refusal: NO_COUNT, ..PLAIN };
const TYPES: &[&str] = &["int", "unsigned", "unsigned char", "signed char", "unsigned short"];

pub const ALL: &[Kind] = &[
    Kind {
        name: "merge of given lengths",
        main: "NOINLINE unsigned merge@(unsigned bits, $TYPE n, $TYPE m) { $TYPE i = 0, j = 0; unsigned k = 0;
                while ($MORE) { if ($FIRST) { sink = i++; } else { $SECOND } k++; }
                $TAILS return k; }",
        body: "v = merge@(a * 0x35 ^ b << 3, a & 7, b >> 1) > 4;",
        choices: &[
            ("TYPE", TYPES),
            ("MORE", &["i < n && j < m", "i != n && j != m", "i + j < n + m && i < n"]),
            ("FIRST", &["bits >> (k & 7) & 1", "bits >> (i + 2 * j & 7) & 1"]),
            ("SECOND", &["j++;", "STORES(j) j++;", "j++; if (bits & 2) i++;"]),
            ("TAILS", &["", "while (i < n) sink = i++; while (j < m) { STORES(j) j++; }"]),
        ],
        ..LONG
    },
    Kind {
        name: "halving",
        main: "NOINLINE unsigned search@($TYPE n, unsigned key) { $TYPE lo = $START, hi = n; unsigned k = 0;
                while ($MORE) { $TYPE mid = $MIDDLE;
                    if (key >> (k++ & 7) & 1) { lo = mid + 1; $UP } else hi = $DOWN;
                    if (k > 40) break; } return k; }",
        body: "v = search@($SIZE, a << 4 | b) > 4;",
        choices: &[
            ("TYPE", TYPES),
            ("START", &["0", "0", "1", "-3"]),
            ("SIZE", &["a * 8", "a * 17", "b * 4369", "100"]),
            ("MORE", &["lo < hi", "lo < hi", "lo <= hi", "hi - lo > 1"]),
            ("MIDDLE", &["(lo + hi) / 2", "lo + (hi - lo) / 2", "(lo + hi) >> 1", "lo + (hi - lo) / 3"]),
            ("UP", &["", "STORES(k)"]),
            ("DOWN", &["mid", "mid - 1"]),
        ],
        ..LONG
    },
    Kind {
        name: "ring of any size",
        main: "NOINLINE unsigned drain@($TYPE at, $TYPE end) { unsigned k = 0;
                for (; at != end && k < 70; k++) { sink = at; $STEP; } return k; }",
        body: "v = drain@($PLACES) > 4;",
        choices: &[
            ("TYPE", TYPES),
            ("PLACES", &["a % 12, b % 12", "a, b", "a + 120, b + 120", "a - 8, b - 8"]),
            (
                "STEP",
                &[
                    "at = (at + 1) % 12",
                    "at = (at + 1) & 15",
                    "if (++at >= 16) at = 0",
                    "at = at ? at - 1 : 15",
                    "at = (at + 5) % 16",
                    "if (++at == 16) { at = 0; STORES(k) }",
                ],
            ),
        ],
        ..LONG
    },
    Kind {
        name: "runs that are read twice",
        main: "unsigned char runs@[12];
            NOINLINE unsigned encode@(unsigned char *s, unsigned char *alias, unsigned n) { unsigned k = 0;
                for (unsigned i = 0; i < n && k < 20; k++) { unsigned char same = s[i], r = 0;
                    $BETWEEN;
                    while (i < n && s[i] == same && r < $MOST) { i++; sink = r++; } } return k; }",
        body: "unsigned char local[12], *s = $WHERE;
            for (unsigned i = 0; i < 12; i++) s[i] = (a << 4 | b) >> (i & 7) & 1;
            v = encode@(s, s, $LENGTH) > 3;",
        choices: &[
            ("WHERE", &["local", "runs@"]),
            ("LENGTH", &["10", "b & 7"]),
            ("MOST", &["3", "255"]),
            ("BETWEEN", &["(void)alias", "sink = k", "alias[i] ^= k & 1", "alias[11] = k"]),
        ],
        ..LONG
    },
    Kind {
        name: "triangle of a given size",
        main: "$TYPE rows@;
            NOINLINE void row@(int n) { for (int j = 0; j < n; j++) sink = j; }
            NOINLINE unsigned triangle@($TYPE n) { rows@ = n; $CHECK
                $NEST return n; }",
        body: "v = triangle@($SIZE) > 4;",
        choices: &[
            ("TYPE", TYPES),
            ("SIZE", &["a", "a + b", "(a & 7) * 2"]),
            ("CHECK", &["", "if (n > 12) n = 12;", "if (n > 9) { STORES(n) return 0; }", "if (n & (n - 1)) return 0;"]),
            (
                "NEST",
                &[
                    "for (int i = 0; i < n; i++) for (int j = i + 1; j < n; j++) sink = j;",
                    "for (int i = n; i-- > 0;) row@(rows@ - i);",
                    "row@(30 - n); rows@ += 3; row@(rows@);",
                    "for ($TYPE i = 1; i < n; i++) for ($TYPE j = i; j--;) sink = j;",
                ],
            ),
        ],
        ..LONG
    },
    Kind {
        name: "narrow counter that wraps",
        main: "NOINLINE unsigned count@($TYPE n, $TYPE end) { unsigned k = 0; $LOOP return k; }",
        body: "v = count@($FROM, b) > 4;",
        choices: &[
            ("TYPE", &["unsigned char", "signed char"]),
            ("FROM", &["a", "a * 17", "a - 8"]),
            (
                "LOOP",
                &[
                    "while (n--) sink = k++;",
                    "do sink = k++; while (--n);",
                    "while (n++ != end) sink = k++;",
                    "for (n &= ~3; n; n -= 4) sink = k++;",
                ],
            ),
        ],
        ..LONG
    },
    Kind {
        name: "angle in a range",
        main: "NOINLINE unsigned wrap@(float x) { unsigned k = 0; $LOOPS return k; }",
        body: "v = wrap@((int)(a << 4 | b) * $SCALE - 11.0f) > 1;",
        choices: &[
            ("SCALE", &["0.1f", "0.0625f", "-0.03f"]),
            ("PI", &["3.14159265f", "3.141592653589793", "2.5f"]),
            (
                "LOOPS",
                &[
                    "for (; x > $PI; k++) x -= 2 * $PI; for (; x < -$PI; k++) x += 2 * $PI;",
                    "for (; __builtin_fabsf(x) >= $PI; k++) x += x < 0 ? $PI : -$PI;",
                    "x = x * x + 0.5f; if (x > 30) x = 30; for (; x >= 1; k++) x /= $PI;",
                    "for (int n = x / 4; n > 0; n--) sink = k++;",
                ],
            ),
        ],
        ..LONG
    },
];
