//! Loop bounds by line, on whatever the compilers make of the loops.
//!
//! Every count is read from a volatile, so none can be proved, and each loop runs as often as its
//! pragma allows. A bound that lands on the wrong machine loop is then below the emulator's count.

use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Compiler, Core};
use crate::image::suggested;
use crate::{Folder, items};

const PRELUDE: &str = "\
volatile int sink, two = 2, three = 3, forty = 40;
char text[] = \"0123456789012345678901234567890123456789\";
char *volatile start = text;
int grid[40][40], other[40][40];
#define BOUND(n) SAY(loopbound min 0 max n)
#define SAY(x) _Pragma(#x)
#define EACH(i) BOUND(40) for (int i = 0; i < forty; i++)
static inline __attribute__((always_inline)) void fill(void) {
    BOUND(40)
    for (int i = 0; i < forty; i++) sink = i;
}
";

/// Each is the body of a function.
const SHAPES: [(&str, &str); 14] = [
    ("empty_body", "char *p = start;\nBOUND(40)\nwhile (*p++);\nsink = p - text;"),
    ("endless", "int i = 0;\nBOUND(40)\nwhile (1) {\nsink = i;\nif (++i >= forty) break;\n}"),
    (
        "one_line",
        "BOUND(2) for (int i = 0; i < two; i++) BOUND(40) for (int j = 0; j < forty; j++) sink = j;",
    ),
    (
        "shared_header",
        "int i = 0, j = 0;\nBOUND(3)\ndo {\nBOUND(40)\ndo {\nsink = j;\n} while (++j % forty);\n} while (++i < three);",
    ),
    (
        "inner_unrolled",
        "BOUND(40)\nfor (int i = 0; i < forty; i++) {\nBOUND(2)\nfor (int j = 0; j < 2; j++)\nif (two == j) break;\n}",
    ),
    (
        "outer_unrolled",
        "BOUND(2)\nfor (int i = 0; i < 2; i++) {\nBOUND(40)\nfor (int j = 0; j < forty; j++)\nsink = j;\n}",
    ),
    ("inlined", "BOUND(2)\nfor (int i = 0; i < two; i++)\nfill();\nfill();"),
    ("in_macro", "BOUND(2)\nfor (int i = 0; i < two; i++) {\nEACH(j) sink = -j;\n}"),
    (
        "threaded",
        "int again, left = forty, n = three;\nBOUND(40)\ndo {\nagain = 0;\nBOUND(3)\nfor (int j = 0; j < n; j++) {\n\
         sink = j;\nif (text[j] == '2' && --left > 0) { again = 1; break; }\n}\n} while (again);",
    ),
    // clang folds the outer test into the inner one, and no line of the outer loop is left.
    (
        "folded",
        "char *p = start;\nBOUND(20)\nwhile (*p) {\nBOUND(2)\ndo {\nsink = *p++;\n} while (*p & 1);\n}",
    ),
    (
        "folded_break",
        "char *p = start;\nBOUND(20)\ndo {\nBOUND(2)\nfor (;;) {\nsink = *p++;\nif (!(*p & 1)) break;\n}\n} while (*p);",
    ),
    (
        "folded_count",
        "char *p = start;\nBOUND(20)\nfor (int i = 0; i < 20; i++) {\nBOUND(2)\ndo {\nsink = *p++;\n} while (*p & 1);\n}",
    ),
    // GCC keeps the outer test alone.
    (
        "absorbed",
        "char *p = start;\nBOUND(4)\ndo {\nBOUND(10)\ndo {\nsink = *p++;\n} while (*p > '0');\n} while (*p > 0);",
    ),
    (
        "interchanged",
        "int n = forty, m = three;\nBOUND(40)\nfor (int i = 0; i < n; i++)\nBOUND(3)\nfor (int j = 0; j < m; j++)\n\
         grid[j][i] += other[j][i];",
    ),
];

fn linked(source: &str, build: Build) -> Folder {
    let folder = Folder::with(&[("loops.c", source)]);
    build.link(folder.path(), &["loops.c"], &[]).unwrap();
    folder
}

fn run(folder: &Folder, function: &str) -> u64 {
    let calls = Script::calls(&folder.path().join("image.elf"), None, function, function);
    calls.unwrap()[0].instructions
}

/// Without the search, which has nothing to add here.
fn options(function: &str) -> String {
    format!("image.elf --function {function} --timing instructions --unroll-limit 0")
}

#[test]
fn a_pragma_holds_for_whatever_its_loop_has_become() {
    let functions = SHAPES.map(|(name, body)| format!("void {name}(void) {{\n{body}\n}}\n"));
    let source = PRELUDE.to_owned() + &functions.concat();
    let gcc = ["0", "1", "s", "2", "3"].map(|level| (Compiler::Gcc, level));
    for (compiler, level) in
        gcc.into_iter().chain(["0", "s", "2"].map(|level| (Compiler::Clang, level)))
    {
        let folder = linked(&source, Build { compiler, core: Core::M4, level });
        for (name, _) in SHAPES {
            let (report, run) = (folder.json(&options(name)), run(&folder, name));
            let high = crate::number(&report["high"]);
            assert!(high >= run, "{name}, {compiler:?} -O{level}: {high} < {run}");
        }
    }
}

#[test]
fn an_outer_loop_that_is_plainly_elsewhere_needs_no_bound() {
    let cases = [
        (
            "way_out",
            "for (int i = 0; i < 50; i++) {\nif (i == forty) {\nchar *p = start;\nBOUND(40)\nwhile (*p)\nsink = *p++;\nreturn;\n}\n}",
        ),
        (
            "copies",
            "for (int i = 0; i < 2; i++) {\nchar *p = start;\nBOUND(40)\nwhile (*p)\nsink = *p++;\n}",
        ),
    ];
    let functions = cases.map(|(name, body)| format!("void {name}(void) {{\n{body}\n}}\n"));
    let folder = linked(&(PRELUDE.to_owned() + &functions.concat()), Build::gcc(Core::M4, "2"));
    for (name, _) in cases {
        let (high, run) = (folder.high(&options(name)), run(&folder, name));
        assert!((run..2 * run).contains(&high), "{name}: {high} for a run of {run}");
    }
}

#[test]
fn a_bound_stays_off_a_loop_that_is_not_its_own() {
    let cases = [
        (
            "jump",
            "BOUND(2)\nfor (int i = 0; i < 2; i++) {\nint j = 0;\nagain: sink = j;\nif (++j < forty) goto again;\n}",
        ),
        (
            "assembly",
            "BOUND(2)\nfor (int i = 0; i < 2; i++) {\nint n = forty;\n__asm__ volatile(\"1: ldr r3, %1; cmp %0, r3; sub %0, #1; bne 1b\" : \"+r\"(n) : \"m\"(two) : \"r3\", \"cc\");\n}",
        ),
        (
            "merged",
            "int i = 0, j = 0;\nBOUND(3)\ndo {\ndo {\nsink = j;\n} while (++j % forty);\n} while (++i < three);",
        ),
    ];
    let functions = cases.map(|(name, body)| format!("void {name}(void) {{\n{body}\n}}\n"));
    let folder = linked(&(PRELUDE.to_owned() + &functions.concat()), Build::gcc(Core::M4, "s"));
    for (name, _) in cases {
        // Each refusal prints an option that works, and the outer loop may have been unrolled.
        let mut line = options(name);
        assert_eq!(folder.run(&format!("analyze {line}")).code, 3, "{name}");
        for _ in 0..2 {
            if folder.run(&format!("analyze {line}")).code != 0 {
                line = format!(
                    "{line} {}",
                    suggested(&folder, &format!("analyze {line}"), "--loop-bound", "120")
                );
            }
        }
        assert!(folder.high(&line) >= run(&folder, name), "{line}");
    }
}

#[test]
fn a_loop_that_has_become_a_fill_keeps_its_pragma() {
    let each = "BOUND(40)\nfor (int i = 0; i < n; i++)";
    // Each with whether its pragmas are enough.
    let cases = [
        (format!("char *p = start;\n{each}\n*p++ = (char)n;"), true),
        (format!("{each} {{\nwide[i] = 0;\n}}"), true),
        (format!("{each}\nBOUND(40)\nfor (int j = 0; j < 40; j++)\ngrid[i][j] = 0;"), true),
        (
            format!(
                "BOUND(3)\nfor (int j = 0; j < three; j++) {{\nn = forty;\n{each}\ngrid[j][i] = -1;\n}}"
            ),
            true,
        ),
        (format!("{each}\nrows[i] = (struct row){{0}};"), false),
        (
            format!(
                "if (two == 3) {{\n{each}\ntext[i] = 0;\n}} else\n__builtin_memset(grid, 0, n * 160);"
            ),
            false,
        ),
    ];
    let data = "long long wide[40]; struct row { int cells[40]; } rows[40];\n";
    let functions = cases.iter().enumerate();
    let functions =
        functions.map(|(n, it)| format!("void f{n}(void) {{\nint n = forty;\n{}\n}}\n", it.0));
    let source = [PRELUDE, data, &functions.collect::<String>()].concat();
    for (compiler, level) in [(Compiler::Gcc, "2"), (Compiler::Gcc, "s"), (Compiler::Clang, "2")] {
        let folder = linked(&source, Build { compiler, core: Core::M4, level });
        for (n, (_, is_enough)) in cases.iter().enumerate() {
            let (name, case) = (format!("f{n}"), format!("f{n}, {compiler:?} -O{level}"));
            let options = options(&name);
            match folder.run(&format!("analyze {options}")).code {
                0 => assert!(folder.high(&options) >= run(&folder, &name), "{case}"),
                code => assert!(code == 3 && !is_enough, "{case}"),
            }
        }
        let said = crate::flags::said(&folder.json(&options("f1"))["assumptions"]);
        assert!(said.contains("at most 40 times, as annotated"), "{said}");
    }
}

#[test]
fn two_loops_on_a_line_need_a_bound_each() {
    let source = "volatile int v, n;\nvoid f(void) { for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) v = j; }";
    let folder = linked(source, Build::gcc(Core::M4, "2"));
    folder.fails("analyze image.elf --loop-bound loops.c:2=4", 3, &["2 loops start on this line"]);
    let report = folder.json("image.elf --loop-bound loops.c:2=4 --loop-bound loops.c:2=9");
    assert!(crate::number(&report["loops"][0]["bound"]) >= 9);
}

#[test]
fn code_that_two_functions_share_gets_the_larger_of_their_bounds() {
    let function = |name: &str, bound: u32| {
        format!(
            "__attribute__((noinline)) static void {name}(volatile int *n) {{\nBOUND({bound})\nfor (int i = 0; i < *n; i++) sink = i;\n}}\n"
        )
    };
    let both = "void both(void) { few(&two); few(&three); many(&forty); many(&two); }";
    let source = [PRELUDE, &function("few", 3), &function("many", 40), both].concat();
    let folder = linked(&source, Build::gcc(Core::M4, "2"));
    assert!(folder.high(&options("both")) >= run(&folder, "both"));

    let worded_apart =
        source.replacen("i++) sink = i;\n}\nvoid both", "++i) sink = i;\n}\nvoid both", 1);
    let folder = linked(&worded_apart, Build::gcc(Core::M4, "2"));
    folder.fails(&format!("analyze {}", options("both")), 3, &["uses this code for"]);

    // No code names the file of the one that is folded.
    let header = function("many", 40);
    let source = [PRELUDE, &function("few", 3), "#include \"many.h\"\n", both].concat();
    let folder = Folder::with(&[
        ("loops.c", &source),
        ("many.h", &header.replace("BOUND(40)", "_Pragma(\"loopbound min 0 max 40\")")),
    ]);
    Build::gcc(Core::M4, "2").link(folder.path(), &["loops.c"], &["both"]).unwrap();
    assert!(folder.high(&options("both")) >= run(&folder, "both"));
}

#[test]
fn a_flow_restriction_bounds_a_recursion() {
    let source = PRELUDE.to_owned()
        + "void walk(int n) { if (n < three) { walk(n + 1); sink = n; walk(n + 1); sink = n; } }\n\
           void f(void) {\nBOUND(2)\nfor (int i = 0; i < two; i++) {\n_Pragma(\"marker start\")\nwalk(0);\n}\n\
           _Pragma(\"flowrestriction 1*walk <= 15*start\")\n_Pragma(\"flowrestriction 1*inner <= 2*start\")\n}";
    let folder = linked(&source, Build::gcc(Core::M4, "1"));
    let report = folder.json("image.elf --function f --timing instructions");
    assert!((run(&folder, "f")..4 * run(&folder, "f")).contains(&crate::number(&report["high"])));
    let [warning] = items(&report["warnings"]) else { panic!("{}", report["warnings"]) };
    assert!(warning["message"].as_str().unwrap().contains("`inner` is none"));
}

#[test]
fn the_report_names_what_became_of_the_source() {
    let functions = SHAPES.map(|(name, body)| format!("void {name}(void) {{\n{body}\n}}\n"));
    let more = "void divide(void) { sink = (1LL << 40) / forty; }";
    let folder = linked(&[PRELUDE, &functions.concat(), more].concat(), Build::gcc(Core::M4, "2"));
    for (name, kind) in [
        ("inner_unrolled", "removed-loop"),
        ("shared_header", "merged-loops"),
        ("outer_unrolled", "split-loop"),
        ("divide", "added-call"),
    ] {
        let report = folder.json(&options(name));
        assert!(
            items(&report["mismatches"]).iter().any(|it| it["kind"] == kind),
            "{name}: {}",
            report["mismatches"]
        );
    }
}
