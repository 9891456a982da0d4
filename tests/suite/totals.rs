//! Limits over a whole run: flow restrictions, FFX's `totalcount`, and the rounds of a tangled nest.

use serde_json::Value;

use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Core};
use crate::{Folder, items, number};

/// Each `worst_NAME` drives NAME down the dearest path that its totals allow.
const SOURCE: &str = r#"volatile int port, enabled;
unsigned char lengths[100], data[4096];
void listed(void) {
    for (int i = 0; i < 100; i++)
        for (int j = 0; j < lengths[i]; j++)
            port = data[j] + 1;
}
void rows(void) {
    _Pragma("marker start")
    for (int i = 0; i < 100; i++) {
        _Pragma("loopbound min 0 max 255")
        for (int j = 0; j < lengths[i]; j++) {
            _Pragma("marker cell")
            port = data[j];
        }
    }
    _Pragma("flowrestriction 1*cell <= 300*start")
}
void (*volatile kept)(void);
void frames(void) { for (int n = 0; n < 8; n++) { port = n; rows(); } }
__attribute__((noinline)) void flush(int i) { for (int k = 0; k < 30; k++) port = data[i + k]; }
void rare(void) {
    _Pragma("marker scan")
    for (int i = 0; i < 1000; i++) { port = i; if (data[i] == 7) flush(i); }
    _Pragma("flowrestriction 1*flush <= 3*scan")
}
void wrong(void) {
    _Pragma("marker begin")
    if (!enabled) return;
    for (int i = 0; i < 100; i++) {
        _Pragma("loopbound min 0 max 255")
        for (int j = 0; j < 100; j++) {
            _Pragma("marker each")
            port = data[j] + 2;
        }
    }
    _Pragma("flowrestriction 1*each <= 300*begin")
}
static void fill(void) { for (int i = 0; i < 100; i++) lengths[i] = 3; }
#define DRIVE(name, before) void worst_##name(void) { before; kept = name; kept(); }
DRIVE(listed, fill()) DRIVE(rows, fill()) DRIVE(frames, fill())
DRIVE(rare, data[1] = data[5] = data[9] = 7) DRIVE(wrong, enabled = 1)
"#;

const LOOP: &str = r#"<loop source="totals.c" line="5" maxcount="255" totalcount="300"/>"#;

fn linked(source: &str, level: &'static str) -> Folder {
    let facts = format!("<flowfacts>{LOOP}</flowfacts>");
    let folder = Folder::with(&[("totals.c", source), ("totals.ffx", &facts)]);
    Build::gcc(Core::M4, level).link(folder.path(), &["totals.c"], &[]).unwrap();
    folder
}

fn run(folder: &Folder, name: &str) -> u64 {
    let calls =
        Script::calls(&folder.path().join("image.elf"), None, &format!("worst_{name}"), name);
    calls.unwrap()[0].instructions
}

fn says(report: &Value, list: &str, words: &str) -> bool {
    items(&report[list]).iter().any(|it| it["message"].as_str().unwrap().contains(words))
}

#[test]
fn a_total_brings_an_image_within_15_percent_of_its_dearest_run() {
    for (level, names) in [("2", &["listed", "rows", "rare"][..]), ("s", &["listed", "frames"])] {
        let folder = linked(SOURCE, level);
        for &name in names {
            let report = folder.json(&format!(
                "image.elf --function {name} --timing instructions --flow-facts totals.ffx"
            ));
            let (high, run) = (number(&report["high"]), run(&folder, name));
            assert!(run <= high && high * 100 <= run * 115, "{name} -O{level}: {high} for {run}");
            assert!(
                items(&report["assumptions"]).iter().any(|it| it["kind"] == "flow-restriction")
            );
            let shown: u64 = items(&report["lines"]).iter().map(|it| number(&it["cost"])).sum();
            assert_eq!(shown, high, "{name} -O{level}");
        }
    }
}

#[test]
fn calls_are_counted_up_to_their_total_from_c() {
    let source = SOURCE.replace("port = data[j]", "hit()").replace("hit() + 1", "hit()");
    let folder = linked(SOURCE, "2");
    folder.write("totals.c", "int hit(void); ".to_owned() + &source);
    let count = |name, counted| {
        folder.high(&format!("totals.c totals.ffx --function {name} --count {counted} --pure hit"))
    };
    assert_eq!([count("listed", "hit"), count("rows", "hit")], [300, 300]);
    assert_eq!([count("frames", "hit"), count("rare", "flush")], [8 * 300, 3]);
}

#[test]
fn a_total_that_leaves_a_loop_no_way_out_is_not_used() {
    let folder = linked(SOURCE, "2");
    let report = folder.json("image.elf --function wrong --timing instructions");
    assert_eq!(number(&report["high"]), run(&folder, "wrong"));
    assert!(says(&report, "warnings", "provably exceeds"), "{}", report["warnings"]);
}

#[test]
fn a_total_of_another_function_or_of_some_contexts_is_not_used() {
    let twice = SOURCE.to_owned() + "void twice(void) { listed(); listed(); }";
    let folder = linked(&twice, "s");
    let plain = folder.high("image.elf --function twice");
    let partial = LOOP.to_owned()
        + "<function name='listed'><loop source='totals.c' line='5' maxcount='255'/></function>";
    for (facts, words) in [
        (format!("<function name='listed'>{LOOP}</function>"), "one run of `listed`"),
        (partial, "every context"),
    ] {
        folder.write("totals.ffx", format!("<flowfacts>{facts}</flowfacts>"));
        let report = folder.json("image.elf --function twice --flow-facts totals.ffx");
        assert_eq!(number(&report["high"]), plain);
        assert!(says(&report, "warnings", words), "{}", report["warnings"]);
    }
}

/// In each, the marker on the right runs more often than the machine code shows.
const CREDITS: &str = r#"volatile int port, ten = 10;
#define PRAGMA(x) _Pragma(#x)
#define MARK(name) PRAGMA(marker name)
#define TICK() MARK(tick) port = 0;
#define TICKS() TICK() TICK()
#define TWICE(x) x x
static inline void row(int n) {
    _Pragma("marker row_start")
    _Pragma("loopbound min 0 max 10")
    for (int j = 0; j < n; j++) {
        _Pragma("marker cell")
        port = port * 3 + j;
    }
}
void removed(void) { row(ten); row(0); _Pragma("flowrestriction 1*cell <= 5*row_start") }
void repeated(void) {
    TICKS()
    _Pragma("loopbound min 0 max 10")
    for (int j = 0; j < ten; j++) {
        _Pragma("marker pass")
        port = port * 5 - j;
    }
    _Pragma("flowrestriction 1*pass <= 5*tick")
}
void argument(void) {
    TWICE(_Pragma("marker hidden") port = 1;)
    _Pragma("loopbound min 0 max 10")
    for (int j = 0; j < ten; j++) {
        _Pragma("marker round")
        port = port * 7 ^ j;
    }
    _Pragma("flowrestriction 1*round <= 5*hidden")
}
"#;

#[test]
fn a_marker_is_counted_where_it_has_left_no_code() {
    let folder = linked(CREDITS, "2");
    for (name, is_used) in [("removed", true), ("repeated", true), ("argument", false)] {
        let report = folder.json(&format!("image.elf --function {name} --timing instructions"));
        let calls = Script::calls(&folder.path().join("image.elf"), None, name, name).unwrap();
        assert!(number(&report["high"]) >= calls[0].instructions, "{name}");
        assert!(is_used || says(&report, "warnings", "a macro may repeat `hidden`"));
        let ir = folder.ok(&format!("export ir image.elf --function {name}"));
        assert_eq!(ir.contains("<= 10*"), is_used, "{ir}");
    }
}

/// `OTHER` calls `grant` under a name that is not its own.
const RENAMED: &str = r#"volatile int port, credit;
void grant(void) {
    _Pragma("marker tick")
    credit += 5;
}
DECLARATION
void step(void) {
    credit = 0;
    grant();
    OTHER;
    _Pragma("loopbound min 0 max 200")
    while (credit > 0) {
        _Pragma("marker pass")
        port = credit--;
    }
    _Pragma("flowrestriction 1*pass <= 5*tick")
}
"#;

#[test]
fn a_marker_is_counted_under_each_name_of_its_function() {
    for (declaration, other) in [
        ("void again(void) __attribute__((alias(\"grant\")));", "again()"),
        ("void again(void) __asm__(\"grant\");", "again()"),
        ("#define CALL(a) a##ant()", "CALL(gr)"),
    ] {
        for level in ["0", "2"] {
            let text = RENAMED.replace("DECLARATION", declaration).replace("OTHER", other);
            let folder = linked(&text, level);
            let high = folder.high("image.elf --function step --timing instructions");
            let calls = Script::calls(&folder.path().join("image.elf"), None, "step", "step");
            assert!(high >= calls.unwrap()[0].instructions, "{declaration} at -O{level}");
        }
    }
}

const PARTITION: &str = r#"volatile int port, least;
volatile char stops[2000];
__attribute__((noipa)) int goes_on(int i) { return !stops[i]; }
void split(int end) {
    int i = 0, j = 800;
    _Pragma("loopbound min 0 max 20")
    while (1) {
        _Pragma("loopbound min 0 max 20")
        do i++;
        while (i < end && goes_on(i));
        _Pragma("loopbound min 0 max 20")
        do j--;
        while (j > least && goes_on(j));
        if (j <= i) break;
        port = i;
    }
}
void (*volatile kept)(int) = split;
void worst_split(void) { for (int i = 0; i <= 800; i += 20) stops[i] = 1; kept(800); }
"#;

/// GCC makes loops of it that each may run all the tests of the source's three.
#[test]
fn the_bounds_of_a_tangled_nest_do_not_multiply() {
    let folder = linked(PARTITION, "2");
    assert!(folder.ok("export ir image.elf --function split").contains("rounds in each entry"));
    let high = folder.high("image.elf --function split --timing instructions");
    let run = run(&folder, "split");
    assert!((run..6 * run).contains(&high), "{high} for a run of {run}");
}
