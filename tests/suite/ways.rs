//! `--from` and `--to`, against the instructions that the emulator counts.

use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Compiler, Core};
use crate::survey::built;

/// `task` makes `passes` passes, each of which takes the same way for one `mode`.
const TASK: &str = r#"
volatile int passes, mode;
APART int wait(void) { while (flag) {} return passes--; }
APART void work(int n) { for (int i = 0; i < n; i++) sink = i; }
APART void task(void) {
    while (flag) sink = 0;
    for (;;) {
        if (!wait()) return;
        int now = mode;
        if (now > 2) work(30);
        sink = now;
        if (now < 2) work(9);
        sink = 7;
    }
}
void reset(int count, int chosen) { passes = count; mode = chosen; task(); }
"#;

#[test]
fn one_pass_of_a_loop_costs_what_one_more_pass_adds_to_a_run() {
    let clang = |level| Build { compiler: Compiler::Clang, ..Build::gcc(Core::M4, level) };
    for build in [
        Build::gcc(Core::M4, "0"),
        Build::gcc(Core::M3, "2"),
        Build::gcc(Core::M0, "s"),
        clang("1"),
        clang("2"),
    ] {
        let folder = built(TASK, build);
        let starts =
            (0..4).flat_map(|mode| [2, 3].map(|count| ("reset".into(), [count, mode, 0, 0])));
        let script = Script {
            starts: starts.collect(),
            watched: vec!["reset".into(), "wait".into()],
            ..Script::default()
        };
        let calls =
            script.run(&folder.path().join("image.elf"), build.core.board().as_ref()).unwrap();
        let pass = calls["reset"]
            .chunks(2)
            .map(|runs| runs[1].instructions - runs[0].instructions)
            .max()
            .unwrap();

        let options = "image.elf --timing instructions";
        let whole =
            folder.high(&format!("{options} --from a.c:13 --to a.c:13 --loop-bound a.c:8=0"));
        let wait = folder.high(&format!("{options} --function wait --loop-bound a.c:8=0"));
        // The bound of 0 may leave the wait's loop one turn that no run has.
        let (own, run) = (whole - wait, pass - calls["wait"][0].instructions);
        // clang peels the first pass, which also loads the constants that the loop keeps.
        let peeled = if build.compiler == Compiler::Clang { 8 } else { 0 };
        assert!((run..=run + peeled).contains(&own), "{build:?}: {own} for {run}");
        let cycles =
            calls["reset"].chunks(2).map(|runs| runs[1].most - runs[0].most).max().unwrap();
        let high = folder.high("image.elf --from a.c:13 --to a.c:13 --loop-bound a.c:8=0");
        assert!(high >= cycles && cycles > pass, "{build:?}: {high} cycles for {cycles}");
        // Without the wait, nothing has to be stated. Its call and its test are left out with it.
        let busy = folder.high(&format!("{options} --from a.c:14 --to a.c:13"));
        assert!((run - 6..run).contains(&busy), "{build:?}: {busy} of {whole}");
    }
}

#[test]
fn a_way_starts_with_what_may_have_happened_before_it() {
    let source = r#"
int *volatile leak; int *kept;
APART void work(int n) { for (int i = 0; i < n; i++) sink = i; }
APART void poke(void) { *kept = 1; }
void escaped(void) {
    int local; kept = &local; poke();
    for (;;) {
        local = 0;
        poke();
        if (local) work(50);
        flag = 1;
    }
}
void carried(void) {
    for (int n = 0;; n++) {
        sink = 0;
        if (n == 77) work(50);
        flag = 1;
    }
}
void polled(void) {
    for (volatile int *port = (volatile int *)0x40001234;;) {
        *port = 0;
        if (*port) work(50);
        flag = 1;
    }
}
void reset(void) {}
"#;
    for level in ["0", "1", "2"] {
        let folder = built(source, Build::gcc(Core::M4, level));
        let work = folder.high("image.elf --function work --range n=50..50 --timing instructions");
        for line in [13, 21, 28] {
            let high = folder.high(&format!(
                "image.elf --from a.c:{line} --to a.c:{line} --timing instructions"
            ));
            assert!(
                (work..work + 40).contains(&high),
                "line {line} at -O{level}: {high} for {work}"
            );
        }
    }
}

#[test]
fn a_way_from_inside_a_nest_does_not_take_the_inner_bound_for_both_loops() {
    let source = r#"
void reset(void) {
    _Pragma("loopbound min 0 max 5")
    while (flag) {
        _Pragma("loopbound min 0 max 3")
        while (flag) {
            __asm volatile("inside: nop");
            sink = 1;
        }
        sink = 2;
    }
    sink = 3;
}
"#;
    let folder = built(source, Build::gcc(Core::M4, "0"));
    let options = "image.elf --function reset --timing instructions";
    let way = format!("analyze --json {options} --from a.c:13 --to a.c:17");
    // It starts in the first of at least 15 passes.
    let least = folder.high(options) * 13 / 20;
    for stated in ["", "--loop-bound inside+0x0=3"] {
        let ran = folder.run(&format!("{way} {stated}"));
        let high = serde_json::from_str::<serde_json::Value>(&ran.out)
            .ok()
            .and_then(|it| it["high"].as_u64());
        assert!(
            high.map_or(ran.code == 3, |high| high >= least),
            "{stated}: {high:?}, {}",
            ran.err
        );
    }
}

#[test]
fn places_that_make_no_way_are_refused() {
    let folder = built(TASK, Build::gcc(Core::M4, "1"));
    let report =
        folder.json("image.elf --from task --to a.c:14 --loop-bound a.c:8=2 --loop-bound a.c:11=2");
    assert!(
        report["function"] == "task"
            && report["assumptions"].to_string().contains("from task (task+0x0)")
    );
    for (options, code, words) in [
        ("--from a.c:14", 2, "go together"),
        ("--from a.c:14 --to a.c:9", 2, "one function"),
        ("--from a.c:14 --to a.c:11", 2, "no way leads"),
        ("--from a.c:2 --to a.c:14", 2, "no code"),
        ("--from b.c:14 --to a.c:14", 2, "not among the program's sources"),
        ("--from task+0x1000 --to a.c:14 --function task", 2, "no instruction"),
        ("--from a.c:14 --to a.c:13 --globals initial", 2, "cannot apply"),
        ("--from a.c:13 --to a.c:13", 3, "a.c:8: this loop has no bound"),
    ] {
        folder.fails(&format!("analyze image.elf {options}"), code, &[words]);
    }
    folder.fails("analyze a.c --from a.c:14 --to a.c:13", 2, &["only to a linked image"]);
}
