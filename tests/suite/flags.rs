//! Build flags: each is passed on, translated, known to change nothing, or named.

use serde_json::{Value, json};

use crate::{Folder, items, number};

const GCC: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -O2";
const TAPS: &str = "#ifndef TAPS\n#define TAPS 1\n#endif\nvoid hit(void);\n\
                    void step(void) { for (int i = 0; i < TAPS; i++) hit(); }\n";
const PLAIN: &str = "volatile int v;\nvoid step(int n) { v = n / 3; }\n";

/// Writes `db.json`, with a command for each file.
pub fn database(folder: &Folder, entries: &[(&str, &str)]) {
    let entry = |&(file, command): &(&str, &str)| json!({"directory": ".", "file": file, "command": format!("{command} -c {file} -o {file}.o")});
    folder.write("db.json", Value::from_iter(entries.iter().map(entry)).to_string());
}

/// The messages of a list of notes, one a line.
pub fn said(notes: &Value) -> String {
    items(notes).iter().map(|note| format!("{}\n", note["message"].as_str().unwrap())).collect()
}

#[test]
fn every_spelling_of_a_macro_or_a_header_reaches_the_preprocessor() {
    let folder = Folder::with(&[
        ("a.c", TAPS),
        ("sdk/inc/taps.h", "#define TAPS 50\n"),
        ("outer.rsp", "-Wall @inner.rsp"),
        ("inner.rsp", "-DCOLOUR=#fff '-DTAPS=(25 + 25)'"),
        ("endless.rsp", "@endless.rsp"),
    ]);
    for flags in [
        "-Wp,-MD,a.d,-DTAPS=50",
        "-Wp,-DTAPS=50 -UTAPS",
        "-Xpreprocessor -D -Xpreprocessor TAPS=50",
        "--define-macro TAPS=50",
        "--define-macro=TAPS=50",
        "--include sdk/inc/taps.h",
        "--imacros=sdk/inc/taps.h",
        "-iprefix sdk/ -iwithprefixbefore inc -include taps.h",
        "--include-directory=sdk/inc -Xclang -include -Xclang taps.h",
        "--sysroot=sdk -I=/inc -include taps.h",
        "@outer.rsp",
    ] {
        database(&folder, &[("a.c", &format!("ccache {GCC} {flags}"))]);
        for inputs in ["db.json".into(), format!("a.c -- {flags}")] {
            let report = folder.json(&format!("--count hit {inputs}"));
            assert_eq!((number(&report["high"]), &*said(&report["warnings"])), (50, ""), "{flags}");
        }
    }
    assert!(!folder.path().join("a.d").exists());
    folder.fails("analyze a.c -- @endless.rsp", 2, &["endless.rsp", "without end"]);
}

#[test]
fn a_flag_that_is_left_out_is_named_and_one_that_changes_the_program_is_refused() {
    let folder = Folder::with(&[("a.c", PLAIN)]);
    let idle =
        "-Wall -Werror -g3 -ffunction-sections -MMD -MP -MF a.d -fstack-usage -pipe -Wl,-Map=m";
    database(&folder, &[("a.c", &format!("{GCC} {idle}"))]);
    assert_eq!(said(&folder.json("db.json")["warnings"]), "");

    let named = [
        "-munaligned-access",
        "-flto",
        "-fpic",
        "-mlong-calls",
        "-fno-gcse",
        "-fstack-protector",
        "-Wl,--wrap=f",
    ];
    database(&folder, &[("a.c", &format!("{GCC} {}", named.join(" ")))]);
    for inputs in ["db.json".into(), format!("a.c -- {}", named.join(" "))] {
        let warnings = said(&folder.json(&inputs)["warnings"]);
        assert!(named.iter().all(|flag| warnings.contains(&format!("`{flag}`"))), "{warnings}");
    }
    for flag in [
        "-mbig-endian",
        "-march=armv8-m.main",
        "-mcpu=cortex-m7",
        "-marm",
        "-mfpu=fpv5-d16",
        "--target=x86_64-linux-gnu",
        "-funsigned-bitfields",
        "-finstrument-functions",
        "-pg",
    ] {
        database(&folder, &[("a.c", &format!("{GCC} {flag}"))]);
        folder.fails("analyze db.json", 2, &[flag, "firmware.elf"]);
        folder.fails(&format!("analyze a.c -- {flag}"), 2, &[flag, "firmware.elf"]);
    }
    database(&folder, &[("a.c", "clang -Xclang -load -Xclang plugin.so")]);
    folder.fails("analyze db.json", 2, &["-load"]);
    folder.fails("analyze a.c -- -x c++", 2, &["C++", "firmware.elf"]);
}

#[test]
fn a_translated_flag_gives_the_code_of_what_it_stands_for() {
    let folder = Folder::with(&[
        ("f.c", "float step(float x) { return x * 0.1 + 0.3; }"),
        ("by_hand.c", "float step(float x) { return x * 0.1f + 0.3f; }"),
        ("a.c", PLAIN),
    ]);
    assert_eq!(folder.high("f.c -- -fsingle-precision-constant"), folder.high("by_hand.c"));
    assert_eq!(
        folder.high("by_hand.c -- -mcpu=cortex-m4+nofp"),
        folder.high("by_hand.c -- -mfloat-abi=soft")
    );
    for (flags, options) in [
        ("-O0", "-O0"),
        ("-Ofast", "-O3"),
        ("-march=armv7-m", "--timing cortex-m3"),
        ("--target=thumbv7m-none-eabi", "--timing cortex-m3"),
    ] {
        let [flagged, plain] =
            [format!("a.c -- {flags}"), format!("a.c {options}")].map(|line| folder.json(&line));
        assert_eq!((&flagged["high"], &flagged["timing"]), (&plain["high"], &plain["timing"]));
    }
}

#[test]
fn a_build_that_is_not_one_program_for_one_core_is_refused() {
    let folder = Folder::with(&[("a.c", TAPS), ("b.c", "void hit(void) {}")]);
    let m3 = GCC.replace("m4", "m3");
    database(&folder, &[("a.c", GCC), ("b.c", &m3)]);
    folder.fails("analyze db.json", 2, &["a.c", "b.c", "disagree", "--timing"]);
    assert!(said(&folder.json("db.json --timing cortex-m3")["warnings"]).contains("cortex-m4"));

    database(&folder, &[("a.c", GCC), ("a.c", &format!("{GCC} -DTAPS=50"))]);
    folder.fails("analyze db.json --count hit", 2, &["a.c", "second entry"]);
    database(&folder, &[("a.c", GCC), ("./a.c", &format!("{GCC} -DUNUSED -Wall"))]);
    assert_eq!(folder.high("db.json --count hit"), 1);
}

#[test]
fn each_skipped_entry_is_named() {
    let folder =
        Folder::with(&[("a.c", PLAIN), ("b.cpp", ""), ("c.C", ""), ("d.S", ""), ("e.c", "")]);
    let cxx = GCC.replace("gcc", "g++");
    database(&folder, &[("a.c", GCC), ("b.cpp", &cxx), ("c.C", GCC), ("d.S", GCC), ("e.c", &cxx)]);
    let report = folder.json("db.json");
    let warnings = said(&report["warnings"]);
    for file in ["b.cpp", "c.C", "d.S", "e.c"] {
        assert!(warnings.contains(&format!("{file} is skipped")), "{warnings}");
    }
    assert!(said(&report["assumptions"]).contains("memcpy"));
    folder.fails("analyze db.json --function in_cxx", 2, &["b.cpp", "firmware.elf"]);
    folder.fails("analyze b.cpp", 2, &["C++", "longpole analyze firmware.elf --function NAME"]);
}

#[test]
fn the_integer_types_are_those_of_the_builds_compiler() {
    let checks = |long: &str, fast: u32| {
        format!(
            "#include <stdint.h>\n#include <inttypes.h>\n\
             #define IS(value, type) _Static_assert(_Generic(value, type: 1, default: 0), #value);\n\
             IS((int32_t)0, {long}) IS((uint32_t)0, unsigned {long}) IS((int_least32_t)0, {long})\n\
             IS(INT32_C(1), {long}) IS(UINT32_C(1), unsigned {long}) IS(INT32_MAX, {long})\n\
             IS(UINT32_MAX, unsigned {long}) IS((intptr_t)0, int)\n\
             _Static_assert(sizeof(uint_fast8_t) == {fast} && sizeof(PRIu32) == sizeof({long}) / 4 * {}, \"\");\n\
             _Static_assert(UINT_FAST8_MAX == (uint_fast8_t)-1, \"\");\n{PLAIN}",
            if long == "long" { 3 } else { 2 }
        )
    };
    let folder = Folder::with(&[("gcc.c", &checks("long", 4)), ("clang.c", &checks("int", 1))]);
    folder.tool(&format!("{GCC} -c gcc.c"));
    let is_own = |line| !said(&folder.json(line)["assumptions"]).contains("integer types");
    assert!(is_own("gcc.c") && is_own("gcc.c -- -ffreestanding") && !is_own("clang.c"));
    database(&folder, &[("clang.c", "clang --target=thumbv7em-none-eabi -O2"), ("gcc.c", GCC)]);
    assert!(is_own("db.json clang.c") && is_own("db.json gcc.c"));
}

#[test]
fn the_headline_names_the_wait_states_and_a_fast_clock_asks_for_them() {
    let folder = Folder::with(&[("a.c", PLAIN)]);
    let headline =
        |options| folder.ok(&format!("analyze a.c {options}")).lines().next().unwrap().to_owned();
    assert!(headline("").ends_with("[cortex-m4, -O2, 0 wait states]"));
    assert!(headline("--wait-states 2").ends_with("[cortex-m4, -O2, 2 wait states]"));
    assert!(!headline("--timing instructions").contains("wait"));
    let report = folder.json("a.c --clock 31MHz");
    assert_eq!((&report["timing"], &report["wait_states"]), (&json!("cortex-m4, -O2"), &json!(0)));
    assert!(said(&report["warnings"]).contains("--wait-states"));
    for options in ["--clock 30MHz", "--clock 80MHz --wait-states 0"] {
        assert_eq!(said(&folder.json(&format!("a.c {options}"))["warnings"]), "");
    }
}

#[test]
fn the_program_is_exported_as_text_and_each_stage_is_logged() {
    let folder = Folder::with(&[("a.c", PLAIN)]);
    for _ in 0..2 {
        folder.ok("export ir a.c -o a.ir");
    }
    let text = String::from_utf8(folder.read("a.ir")).unwrap();
    assert!(text.contains("function @step(n v0:i32)") && text.contains("sdiv v0, 3:i32  ; a.c:2"));
    let binary = env!("CARGO_BIN_EXE_longpole");
    let log = folder
        .tool(&format!("sh -c 'LONGPOLE_LOG=1 \"$0\" analyze a.c 2>&1 >/dev/null' '{binary}'"));
    for stage in ["load > compile: ", "unroll: ", "search: "] {
        assert!(log.contains(stage), "{log}");
    }
}
