//! newlib's float functions are bounded for any argument, and tightly for an ordinary angle.

use crate::Folder;
use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Core};

const NAMES: [&str; 7] = ["sinf", "cosf", "atan2f", "sqrtf", "fmodf", "expf", "logf"];
const OPTIONS: &str = "--timing instructions --budget 1000000";

/// `any` tries every exponent, and the floats that are nearest to a multiple of π/2.
const DRIVERS: &str = "
static float real(unsigned bits) { union { unsigned bits; float real; } it = { bits }; return it.real; }
static const unsigned hard[] = { 0x6f79be45, 0x50a3e87f, 0x53b146a6, 0x437ce5f1, 0x7f7fffff, 1 };
void any(void) {
    for (unsigned n = 0; n < 256; n++) all(real(n << 23 | (n * 0x9e3779 & 0x7fffff)), real(3));
    for (unsigned n = 0; n < 6; n++) all(real(hard[n]), real(hard[5 - n]));
}
void turns(void) {
    for (int n = -12; n <= 12; n++)
        for (int k = -1; k <= 1; k++) { float x = n * 1.57079637f + k * 0.6f; sink = of_sinf(x, 0) + of_cosf(x, 0); }
}
";

fn source() -> String {
    let define = |name: &&str| {
        let second = if ["atan2f", "fmodf"].contains(name) { ", y" } else { "" };
        format!(
            "__attribute__((noipa)) float of_{name}(float x, float y) {{ return {name}(x{second}) + 1; }}\n"
        )
    };
    let (defined, calls): (String, String) =
        NAMES.iter().map(|name| (define(name), format!("sink = of_{name}(x, y);"))).unzip();
    format!(
        "#include <math.h>\nvolatile float sink;\n{defined}static void all(float x, float y) {{ {calls} }}{DRIVERS}"
    )
}

#[test]
fn each_is_bounded_for_any_float_and_an_angle_within_half_as_much_again() {
    let folder = Folder::with(&[("libm.c", &source())]);
    let image =
        Build::gcc(Core::M4, "2").link(folder.path(), &["libm.c"], &["any", "turns"]).unwrap();
    let dearest = |driver, function: &str| {
        let calls = Script::calls(&image, None, driver, function).unwrap();
        calls.iter().map(|call| call.instructions).max().unwrap()
    };
    for function in NAMES.map(|name| format!("of_{name}")) {
        let (high, run) = (
            folder.high(&format!("image.elf --function {function} {OPTIONS}")),
            dearest("any", &function),
        );
        println!("{function}: {high} for a run of {run}");
        assert!(high >= run, "{function}: {high} for a run of {run}");
    }
    for function in ["of_sinf", "of_cosf"] {
        let high =
            folder.high(&format!("image.elf --function {function} {OPTIONS} --range x=-20..20"));
        let run = dearest("turns", function);
        println!("{function} of a few turns: {high} for a run of {run}");
        assert!(run <= high && 2 * high <= 3 * run, "{function}: {high} for a run of {run}");
    }
}
