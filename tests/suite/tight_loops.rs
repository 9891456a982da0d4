//! Loops whose iterations differ are bounded close to their dearest run, with no annotation.

use longpole::ErrorKind;

use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Compiler, Core};
use crate::{Folder, items};

const TIGHT: &str = include_str!("../programs/loops/tight.c");
const RELATED: &str = include_str!("../programs/loops/related.c");
const ANGLES: &str = include_str!("../programs/loops/angles.c");

fn all(source: &str) -> Vec<&str> {
    source.lines().filter_map(|line| line.strip_prefix("void worst_")?.split('(').next()).collect()
}

#[test]
fn each_is_within_15_percent_of_its_dearest_run() {
    assert!(all(TIGHT).len() >= 30);
    check(TIGHT, &all(TIGHT), Build::gcc(Core::M4, "2"), 115);
}

/// Its constants come in registers, it has no conditional moves, and it divides by a call.
#[test]
fn so_is_work_in_every_nth_pass_on_a_cortex_m0() {
    let names = ["decimate", "masked_phase", "wrapped_phase", "phase_in_callee", "two_rates"];
    check(TIGHT, &names, Build::gcc(Core::M0, "2"), 115);
}

#[test]
fn so_is_a_loop_that_is_long_or_whose_size_is_an_input() {
    assert!(all(RELATED).len() >= 15);
    check(RELATED, &all(RELATED), Build::gcc(Core::M4, "2"), 115);
}

/// It unrolls, repeats a comparison for each move that hangs on it, and tests bytes by a shift.
#[test]
fn so_are_those_from_clang() {
    let names = ["long_merge", "search_any_length", "search_table", "send_bytes"];
    let clang = Build { compiler: Compiler::Clang, core: Core::M4, level: "2" };
    check(RELATED, &names, clang, 115);
    // Its tails are unrolled by four, and run as often as a remainder allows.
    check(RELATED, &["merge_of_lengths"], clang, 120);
}

/// Such code loads a counter again for each use.
#[test]
fn so_is_work_in_every_nth_pass_without_optimisation() {
    check(TIGHT, &["masked_phase", "phase_in_callee"], Build::gcc(Core::M4, "0"), 115);
    check(RELATED, &["count_down"], Build::gcc(Core::M4, "s"), 115);
}

#[test]
fn so_is_an_angle_that_is_wrapped_into_range() {
    check(ANGLES, &["wrap", "advance", "guarded"], Build::gcc(Core::M4, "2"), 115);
}

/// A routine costs its worst for the exponents that it may get.
#[test]
fn a_range_of_floats_passes_through_the_routines_for_them() {
    check(ANGLES, &["wrap_by_doubles", "wrapped_sine"], Build::gcc(Core::M4, "2"), 175);
    check(ANGLES, &["wrap"], Build::gcc(Core::M3, "2"), 150);

    let folder = Folder::with(&[("angles.c", ANGLES)]);
    for (core, is_listed) in [(Core::M3, true), (Core::M4, false)] {
        Build::gcc(core, "2").link(folder.path(), &["angles.c"], &["wrap"]).unwrap();
        let report = folder.json("image.elf --function wrap --range angle=-100..100");
        let mut assumptions = items(&report["assumptions"]).iter();
        assert_eq!(assumptions.any(|it| it["kind"] == "soft-floats"), is_listed);
    }
}

/// Each bound is at least its run, and at most this many hundredths of it.
fn check(source: &str, names: &[&str], build: Build, percent: u64) {
    let folder = Folder::with(&[("loops.c", source)]);
    let drivers: Vec<_> = names.iter().map(|name| format!("worst_{name}")).collect();
    let roots: Vec<_> = drivers.iter().map(String::as_str).collect();
    let image = build.link(folder.path(), &["loops.c"], &roots).unwrap();
    let fault = |(name, driver): (&&str, &String)| {
        let calls = Script::calls(&image, None, driver, name).unwrap();
        let run = calls.iter().map(|call| call.instructions).max().unwrap();
        let given =
            source.split_once(&format!("/* {name}: ")).and_then(|it| it.1.split_once(" */"));
        let given = given.map_or("", |it| it.0);
        let high =
            folder.high(&format!("image.elf --function {name} --timing instructions {given}"));
        (high < run || high * 100 > run * percent)
            .then(|| format!("{name}: {high} for a run of {run}"))
    };
    let faults: Vec<_> = names.iter().zip(&drivers).filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

const ENDLESS: &str = "
volatile int port;
unsigned char text[512];
void stalls(void) { for (int i = 0, j = 0; i < 500 && j < 500;) { if (text[i] < 9) i++; else if (text[j] > 9) j++; port = 0; } }
void skips(unsigned char end) { for (unsigned char at = 0; at != end; at += text[at] & 1 ? 2 : 4) port = at; }
void sticks(int key) { for (int low = 0, high = 500; low < high;) { int middle = (low + high) / 2; if (text[middle] < key) low = middle; else high = middle; port = 0; } }
void strays(unsigned at, unsigned end) { if (at < 300 && end <= 300) for (; at != end; at = (at + 1) % 300) port = at; }
void rereads(unsigned char *alias) { for (int i = 0; i < 500;) { int same = text[i]; ++*alias; port = 0; while (i < 500 && text[i] == same) i++; } }
";

/// Each is one slip away from a loop whose progress is shared.
#[test]
fn a_loop_that_may_make_no_progress_is_refused() {
    let (folder, names) = (
        Folder::with(&[("endless.c", ENDLESS)]),
        ["stalls", "skips", "sticks", "strays", "rereads"],
    );
    Build::gcc(Core::M4, "2").link(folder.path(), &["endless.c"], &names).unwrap();
    for name in names {
        let image = folder.path().join("image.elf");
        let refusal =
            longpole::dev::analyze(&format!("{} --function {name} --timeout 4", image.display()));
        let refusal = refusal.err().unwrap_or_else(|| panic!("{name} has a bound"));
        assert!(
            refusal.kind() == ErrorKind::NoBound && refusal.to_string().contains("endless.c:"),
            "{refusal}"
        );
    }
}

const LONG: &str = "
unsigned char picture[200][320];
volatile unsigned port;
volatile double gain = 1e-310, level = 3e-320;
__attribute__((noipa)) void rows(void) {
    for (unsigned char (*row)[320] = picture; row != picture + 200; row++)
        for (unsigned char *p = *row; p != *row + 320; p++) port = *p;
}
__attribute__((noipa)) void products(void) {
    for (int i = 0; i < 300; i++) port = gain * level > 0;
}
void drive(void) { rows(); products(); }
";

/// With so small a limit each loop is taken at once, and the multiplication's loops are proved.
#[test]
fn a_loop_that_is_taken_at_once_keeps_its_count() {
    let folder = Folder::with(&[("long.c", LONG)]);
    let image = Build::gcc(Core::M3, "2").link(folder.path(), &["long.c"], &["drive"]).unwrap();
    for (name, percent) in [("rows", 101), ("products", 400)] {
        let run = Script::calls(&image, None, "drive", name).unwrap()[0].instructions;
        let options = format!("image.elf --function {name} --timing instructions --unroll-limit 1");
        let high = folder.high(&options);
        assert!(run <= high && high * 100 <= run * percent, "{name}: {high} for a run of {run}");
    }
}

#[test]
fn a_budget_leaves_no_easy_search_unfinished() {
    let folder = Folder::with(&[]);
    let (whole, gated) = (folder.json("demo:pump"), folder.json("demo:pump --budget 100000"));
    assert_eq!((&gated["high"], gated["status"].as_str()), (&whole["high"], Some("converged")));
}

const PACKED: &str = "
struct __attribute__((packed)) message { char kind; unsigned *reply; } inbox;
volatile unsigned port;
__attribute__((noipa)) void answer(void) { *inbox.reply = port & 1; port = 1; if (port) port = 2; }
void step(void) {
    unsigned done = 0;
    inbox.reply = &done;
    answer();
    if (done) for (int i = 0; i < 100; i++) port = i;
}
";

/// A Cortex-M0 reads that pointer byte by byte, and a summary knows nothing of those bytes.
#[test]
fn a_summarised_call_may_write_through_a_pointer_in_a_packed_struct() {
    let folder = Folder::with(&[("packed.c", PACKED)]);
    Build::gcc(Core::M0, "2").link(folder.path(), &["packed.c"], &["step"]).unwrap();
    let options = "image.elf --function step --timing instructions --unroll-limit";
    let [summarised, unrolled] = [0, 2000].map(|limit| folder.high(&format!("{options} {limit}")));
    assert!(summarised >= unrolled && unrolled > 300, "{summarised} and {unrolled}");
}
