//! The command line's contract: figures, exit codes, messages, and users' files.

use crate::{Folder, items, number};

const LIMITER: &str = include_str!("../../assets/demos/rate-limiter.c");
const COSTS: &str = include_str!("../../assets/demos/rate-limiter.costs");
const STEP: &str = "volatile int v;\nvoid step(int n)\n{\n    for (int i = 0; i < n; i++)\n        v = i; // é\n}\n";

fn kinds(list: &serde_json::Value) -> Vec<&str> {
    items(list).iter().map(|note| note["kind"].as_str().unwrap()).collect()
}

#[test]
fn the_papers_examples_give_its_figures() {
    let folder =
        Folder::with(&[("r.c", LIMITER), ("four.costs", &format!("{COSTS}(%if.end11 , % , 4)"))]);
    for (input, figures) in [
        ("demo:rate-limiter", [21, 18, 39, 39, 32]),
        ("r.c -O0 --costs four.costs", [21, 22, 43, 43, 36]),
    ] {
        let report = folder.json(&format!("{input} --strategy bisect"));
        let found = items(&report["cuts"])
            .iter()
            .map(|cut| &cut["bound"])
            .chain([&report["syntactic"], &report["high"]]);
        assert_eq!(found.map(number).collect::<Vec<_>>(), figures);
    }
    for (n, search) in [(1, "auto"), (500, "auto"), (6, "bisect"), (18, "bisect --cuts refined")] {
        let report = folder.json(&format!("demo:diamonds-{n} --strategy {search}"));
        assert_eq!(
            [&report["syntactic"], &report["low"], &report["high"]].map(number),
            [6 * n, 5 * n, 5 * n]
        );
    }
    let clock = folder.json("demo:clock --cuts slice");
    assert!(
        number(&clock["high"]) < number(&clock["syntactic"])
            && kinds(&clock["cuts"]).contains(&"slice")
    );
    assert!(2 * folder.high("demo:pump --globals reachable") < folder.high("demo:pump"));
}

#[test]
fn a_stopped_search_leaves_a_safe_interval() {
    let folder = Folder::with(&[]);
    let report = folder.json("demo:diamonds-60 --strategy bisect --cuts none --timeout 0.5");
    assert!(
        report["status"] == "stopped"
            && number(&report["low"]) <= 300
            && number(&report["high"]) > 300
    );
    let ran = folder
        .run("analyze demo:diamonds-60 --strategy bisect --cuts none --timeout 0.5 --budget 300");
    assert!(ran.code == 1 && ran.out.contains("NOT PROVED"));
    let line = format!(
        "timeout --preserve-status -s INT 3 {} analyze demo:diamonds-60 --strategy bisect --timeout 0",
        env!("CARGO_BIN_EXE_longpole")
    );
    assert!(
        folder
            .tool(&line.replace("timeout --p", "timeout --foreground --p"))
            .contains("stopped with the worst case in")
    );
}

#[test]
fn bad_input_names_its_place_its_cause_and_a_way_out() {
    let folder = Folder::with(&[
        ("a.c", STEP),
        ("empty.c", ""),
        ("bad.c", "int f(void) {\n return x; }"),
        ("bad.ll", "define void @f() {\n  nonsense\n}"),
        ("a.txt", "x"),
        ("two.c", "void f(void) {} void g(void) {}"),
    ]);
    folder.tool("clang-19 -c -emit-llvm a.c");
    let bitcode = folder.read("a.bc");
    folder.write("cut.bc", &bitcode[..bitcode.len() / 8 * 4]);
    folder.write("binary.c", &bitcode);
    folder.write("c.costs", "(entry , for.cond , 1)\n(entry , 7)");
    for (input, words) in [
        ("gone.c", &["gone.c", "no such file"][..]),
        ("empty.c", &["empty.c", "empty"]),
        ("bad.c", &["bad.c:2", "undeclared"]),
        ("bad.ll", &["bad.ll:2"]),
        ("cut.bc", &["cut.bc", "cut short"]),
        ("binary.c", &["binary.c", "binary file"]),
        ("a.txt", &["a.txt", "not a kind of file"]),
        ("a.bc", &["a.bc", "--timing instructions"]),
        ("a.c --function stpe", &["stpe", "--function step"]),
        ("two.c", &["f, g"]),
        ("a.c --costs c.costs", &["c.costs:2"]),
        ("demo:fligth", &["demo:flight"]),
    ] {
        folder.fails(&format!("analyze {input}"), 2, words);
    }
    let mut rng = fastrand::Rng::with_seed(7);
    for _ in 0..25 {
        let mut damaged = bitcode.clone();
        damaged[rng.usize(4..bitcode.len() / 2)] = rng.u8(..);
        folder.write("damaged.bc", damaged);
        let ran = folder.run("analyze damaged.bc --timing instructions");
        assert!(matches!(ran.code, 0 | 2 | 3), "{}", ran.err);
    }
}

#[test]
fn what_cannot_be_bounded_is_refused_by_name() {
    let source = "volatile int v; void log_it(void);\nstatic void wait(void) { while (v); }\nvoid loops(void) {\n wait();\n while (v > 3); }\n\
                  void calls(void) { log_it(); }\nvoid sleeps(void) { __asm__ volatile(\"wfi\"); }\n\
                  __attribute__((section(\".ramfunc\"))) void fast(void) { v = 1; }\nvoid copies(char *p, unsigned n) { __builtin_memset(p, 0, n); }";
    let folder = Folder::with(&[
        ("a.c", source),
        ("lib.c", "volatile int w; void log_it(void) { for (int i = 0; i < 50; i++) w = i; }"),
    ]);
    folder.fails(
        "analyze a.c --function loops -O0",
        3,
        &["a.c:2", "a.c:5", "wait (called at a.c:4)", "--loop-bound a.c:5=N"],
    );
    folder.fails("analyze a.c --function calls", 3, &["a.c:6", "--call-cost log_it=N"]);
    folder.fails("analyze a.c --function sleeps", 3, &["a.c:7", "--instruction-cost wfi=N"]);
    folder.fails("analyze a.c --function copies", 3, &["a.c:9", "length"]);
    assert_eq!(
        folder.high("a.c --function calls --call-cost log_it=100"),
        folder.high("a.c --function calls --call-cost log_it=0") + 100
    );
    assert!(folder.high("a.c --function sleeps --instruction-cost wfi=500") > 500);
    assert_eq!(kinds(&folder.json("a.c --function fast")["warnings"]), ["own-section"]);
    assert!(
        folder.high("a.c --function fast --wait-states 2") > folder.high("a.c --function fast")
    );
    assert!(
        folder.high("a.c --function copies --range n=0..4000")
            > 2 * folder.high("a.c --function copies --range n=0..400")
    );
    folder.tool("arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -Os -c lib.c");
    folder.tool("arm-none-eabi-ar rcs libmine.a lib.o");
    assert!((300..600).contains(&folder.high("a.c --function calls --library libmine.a")));
}

#[test]
fn input_past_a_limit_is_refused() {
    let nest = |open: &str, inner: &str, close: &str, n| {
        format!("volatile int v; void f(void) {{ {}{inner}{} }}", open.repeat(n), close.repeat(n))
    };
    let chain: String =
        (0..600).map(|n| format!("void f{}(void) {{ f{n}(); }}\n", n + 1)).collect();
    let folder = Folder::with(&[
        ("braces.c", &nest("{", "", "}", 50_000)),
        ("loops.c", &nest("while (v) ", ";", "", 70)),
        ("calls.c", &format!("void f0(void) {{}}\n{chain}")),
    ]);
    folder.fails("analyze braces.c", 2, &["nesting"]);
    folder.fails("analyze loops.c -O0", 3, &["limit of 64"]);
    folder.fails("analyze calls.c -O0", 3, &["limit of 512"]);
    std::fs::File::create(folder.path().join("huge.c")).unwrap().set_len(1 << 30).unwrap();
    folder.fails("analyze huge.c", 3, &["64 MiB"]);
}

#[test]
fn mismatches_are_listed_with_their_places() {
    let folder = Folder::with(&[
        ("r.c", LIMITER),
        (
            "odd.costs",
            &format!("{COSTS}(entry , if.end , 20)\n(nowhere , entry , 1)\n(if.then , % , 1)"),
        ),
    ]);
    let report = folder.json("r.c -O0 --costs odd.costs");
    assert_eq!(
        (kinds(&report["mismatches"]), number(&report["high"])),
        (vec!["repeated-entry", "unmatched-entry", "block-cost-off-exit"], 38)
    );
    folder.write("short.costs", COSTS.replace("(if.then , if.end , 6)", ""));
    folder.fails("analyze r.c -O0 --costs short.costs", 3, &["(if.then , if.end)"]);
    let report = folder.json("demo:mismatches");
    for kind in ["several-paths", "added-call", "added-loop", "moved-instructions"] {
        let found = items(&report["mismatches"])
            .iter()
            .find(|mismatch| mismatch["kind"] == kind)
            .expect(kind);
        assert!(
            found["line"].is_u64()
                && !items(&found["addresses"]).is_empty()
                && !items(&found["blocks"]).is_empty(),
            "{found}"
        );
    }
}

#[test]
fn files_as_people_save_them_give_the_same_bound() {
    let ffx = "<?xml version=\"1.0\"?>\n<flowfacts><function name=\"step\">\n<loop source=\"pas é.c\" line=\"4\" maxcount=\"9\"/></function></flowfacts>\n";
    let project = "# é\ninputs = [\"mon dossier/pas é.c\"]\nflow-facts = \"b.ffx\"\n";
    let saves: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| format!("\u{feff}{}\r\n\r\n", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.chars().map(|letter| letter as u8).collect(),
    ];
    let bounds = saves.map(|save| {
        let folder = Folder::with(&[("r.c", LIMITER)]);
        folder.tool("clang-19 -S -emit-llvm -fno-discard-value-names r.c");
        let ir = String::from_utf8(folder.read("r.ll")).unwrap();
        let source = STEP.replace("volatile int v;", "#include \"v.h\"");
        for (name, text) in [
            ("mon dossier/pas é.c", &*source),
            ("mon dossier/v.h", "volatile int v;\n"),
            ("b.ffx", ffx),
            ("longpole.toml", project),
            ("r.ll", &ir),
            ("r.costs", COSTS),
        ] {
            folder.write(name, save(text));
        }
        (folder.high(""), folder.high("r.ll --costs r.costs"))
    });
    assert_eq!(bounds, [(Folder::with(&[("a.c", STEP)]).high("a.c --range n=0..9"), 32); 4]);
}

#[test]
fn a_gcc_build_is_read_from_its_compilation_database() {
    let main = "#include <string.h>\n#include \"board.h\"\nenum e { A }; _Static_assert(sizeof(enum e) == 1, \"\");\n\
                void _Pragma(\"entrypoint\") step(void) { __asm volatile(\"cpsid i\" ::: \"memory\"); GPIO->ODR = filter(GPIO->IDR); }\nint main(void) { for (;;) step(); }";
    let board = "#include <stdint.h>\ntypedef struct { volatile uint32_t IDR, ODR; } Port;\n#define GPIO ((Port *)0x40020000)\nint filter(int);";
    let entry = |file| {
        format!(
            r#"{{"directory": "build", "file": "../{file}", "command": "arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb --specs=nano.specs -fstack-usage -Os -I../inc -DTAPS=5 -MD -MF keep.d -c ../{file} -o keep.o"}}"#
        )
    };
    let filter = "volatile int taps[TAPS]; int filter(int x) { for (int i = 0; i < TAPS; i++) x += taps[i]; return x; }";
    let database = format!("[{}, {}, {}]", entry("main.c"), entry("filter.c"), entry("startup.s"));
    let folder = Folder::with(&[
        ("main.c", main),
        ("inc/board.h", board),
        ("filter.c", filter),
        ("compile_commands.json", &database),
        ("build/keep.o", "mine"),
    ]);
    let report = folder.json("compile_commands.json");
    assert_eq!(
        (&report["function"], &report["timing"]),
        (&"step".into(), &"cortex-m3, -Os".into())
    );
    assert_eq!(
        number(&report["high"]),
        folder.high("main.c filter.c --timing cortex-m3 -Os -- -Iinc -DTAPS=5 -fshort-enums")
    );
    assert_eq!(folder.read("build/keep.o"), b"mine");
}

#[test]
fn a_budget_gates_each_function_and_a_baseline_shows_the_line_that_changed() {
    let project = "inputs = [\"a.c\"]\nclock = \"1 MHz\"\nrange = { n = \"0..10\" }\n[function.step]\nbudget = \"200 us\"\n[function.idle]\nbudget = 50\n";
    let folder = Folder::with(&[
        ("a.c", &format!("{STEP}void idle(void) {{}}")),
        ("longpole.toml", project),
    ]);
    assert_eq!(items(&folder.json(""))[0]["budget"]["limit"], 200);
    let high = folder.high("a.c --function step --range n=0..10");
    assert!(folder.ok(&format!("analyze --function step --budget {high}")).contains("met"));
    let over = folder.run(&format!("analyze --function step --budget {}", high - 1));
    assert!(
        over.code == 1 && over.out.contains("EXCEEDED by 1") && over.out.contains("n = 10"),
        "{}",
        over.out
    );

    folder.write("old.json", folder.ok("analyze a.c --function step --range n=0..10 --json"));
    folder.write(
        "a.c",
        format!("\n{}void idle(void) {{}}", STEP.replace("\n}", "\n    v = v / n;\n}")),
    );
    let change = &folder.json("--function step --baseline old.json")["baseline"];
    assert_eq!(
        (&change["high"], &change["lines"][0]["text"]),
        (&high.into(), &"v = v / n;".into())
    );
    folder.write("longpole.toml", project.replace("idle", "idel"));
    assert_eq!(folder.run("analyze").code, 2);
}

#[test]
fn exports_are_repeatable_and_overwrite_nothing_by_surprise() {
    let ir = "define void @\"a\\22b\\1B[2J\"(i1 %c) {\n\"x\\22]; y\":\n  br i1 %c, label %t, label %e\nt:\n  br label %e\ne:\n  ret void\n}";
    let (folder, other) = (
        Folder::with(&[("r.c", LIMITER), ("notes.txt", "mine"), ("odd.ll", ir)]),
        Folder::with(&[("r.c", LIMITER)]),
    );
    for format in ["smt2", "dot", "costs", "object", "harness"] {
        folder.fails(&format!("export {format} r.c -o r.c --force"), 2, &["inputs"]);
        folder.fails(&format!("export {format} r.c -o notes.txt"), 2, &["--force"]);
        for place in [&folder, &folder, &other] {
            place.ok(&format!("export {format} r.c --strategy conflict -o out.{format}"));
        }
        assert_eq!(
            folder.read(&format!("out.{format}")),
            other.read(&format!("out.{format}")),
            "{format}"
        );
    }
    assert_eq!((folder.read("r.c"), folder.read("notes.txt")), (LIMITER.into(), b"mine".into()));
    assert!(!folder.ok("analyze odd.ll --timing instructions").contains('\x1b'));
    assert!(folder.ok("export dot odd.ll --timing instructions").contains("x\\\"]; y"));
    assert!(
        folder.ok("completions bash").contains("--wait-states")
            && folder.ok("man").contains("wait\\-states")
    );
}
