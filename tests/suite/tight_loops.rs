//! Loops whose iterations differ are bounded close to their dearest run, with no annotation.

use crate::Folder;
use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Core};

const SOURCE: &str = include_str!("../programs/loops/tight.c");

#[test]
fn each_is_within_15_percent_of_its_dearest_run() {
    let names =
        SOURCE.lines().filter_map(|line| line.strip_prefix("void worst_")?.split('(').next());
    let names: Vec<_> = names.collect();
    assert!(names.len() >= 30);
    check(&names, Core::M4);
}

/// Its constants come in registers, it has no conditional moves, and it divides by a call.
#[test]
fn so_is_work_in_every_nth_pass_on_a_cortex_m0() {
    check(&["decimate", "masked_phase", "wrapped_phase", "phase_in_callee", "two_rates"], Core::M0);
}

fn check(names: &[&str], core: Core) {
    let folder = Folder::with(&[("tight.c", SOURCE)]);
    let drivers: Vec<_> = names.iter().map(|name| format!("worst_{name}")).collect();
    let roots: Vec<_> = drivers.iter().map(String::as_str).collect();
    let image = Build::gcc(core, "2").link(folder.path(), &["tight.c"], &roots).unwrap();
    let fault = |(name, driver): (&&str, &String)| {
        let calls = Script::calls(&image, None, driver, name).unwrap();
        let run = calls.iter().map(|call| call.instructions).max().unwrap();
        let high = folder.high(&format!("image.elf --function {name} --timing instructions"));
        (high < run || high * 100 > run * 115).then(|| format!("{name}: {high} for a run of {run}"))
    };
    let faults: Vec<_> = names.iter().zip(&drivers).filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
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
