//! Calls from C: through a register, and into the installed libraries.

use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Core};
use crate::flags::said;
use crate::{Folder, number};

#[test]
fn calls_that_share_a_register_are_paid_for() {
    let source = "volatile int s; volatile double d = 3;\n\
        __attribute__((noinline)) void g(int x) { s = x; }\n\
        void f(int a) { g(1); g(a); g(3); g(4); s = 0; }\n\
        void added(void) { d = d * d; d = d * d; d = d * d; d = d * d; }";
    let folder = Folder::with(&[("a.c", source)]);
    for function in ["f", "added"] {
        let options = format!("a.c --function {function} -Oz --timing cortex-m3");
        folder.ok(&format!("export object {options} -o a.o"));
        assert!(folder.tool("llvm-objdump-19 -d a.o").contains("blx"));
        let image = Build::gcc(Core::M3, "2").link(folder.path(), &["a.o"], &[function]).unwrap();
        let run = &Script::calls(&image, Core::M3.board().as_ref(), function, function).unwrap()[0];
        let high = folder.high(&options);
        assert!(high == run.most || function == "added" && high > run.most, "{high}, {}", run.most);
    }
}

/// The smallest subnormal number takes libgcc the most shifts.
#[test]
fn arithmetic_in_software_is_priced_by_what_is_known_of_its_operands() {
    // Each with the most that it may cost, in hundredths of its run.
    let cases = [
        ("x * y", 115),
        ("x * (T)0.3", 115),
        ("(T)0.3 / x", 220),
        ("x / (T)0.3", 130),
        ("x / 4", 115),
        ("i * (T)0.3", 160),
        ("x * 2 + y / 8", 150),
        ("(i * (T)0.3 - 7) * x", 150),
        ("i * TINY * TINY * x", 150),
        ("(i ? TINY * TINY : 1) * x", 115),
    ];
    for (c_type, least, tiny) in [("float", "1e-45f", "0x1p-74f"), ("double", "5e-324", "0x1p-537")]
    {
        let functions = cases.iter().enumerate().map(|(n, (value, _))| {
            format!("void f{n}(void) {{ T x = a, y = a; int i = one; out = {value}; }}\n")
        });
        let source = format!(
            "typedef {c_type} T;\n#define TINY {tiny}\n\
             volatile T a = {least}, out; volatile int one = 1;\n{}",
            functions.collect::<String>()
        );
        let folder = Folder::with(&[("a.c", &source)]);
        for (n, (value, most)) in cases.iter().enumerate() {
            let (function, board) = (format!("f{n}"), Core::M3.board());
            let options = format!("a.c --function {function} --timing cortex-m3");
            folder.ok(&format!("export object {options} -o a.o"));
            let image =
                Build::gcc(Core::M3, "2").link(folder.path(), &["a.o"], &[&function]).unwrap();
            let run = Script::calls(&image, board.as_ref(), &function, &function).unwrap()[0].most;
            let high = folder.high(&options);
            println!("{c_type} {value}: {high} for {run}");
            assert!((run..=run * most / 100).contains(&high), "{c_type} {value}: {high} for {run}");
        }
    }
}

#[test]
fn a_build_for_the_small_newlib_gets_its_routines() {
    let source = "#include <string.h>\nvoid f(char *a, char *b) { memcpy(a, b, 400); }";
    let folder = Folder::with(&[("a.c", source)]);
    let report = folder.json("a.c -- --specs=nano.specs");
    assert!(said(&report["assumptions"]).contains("libc_nano.a"));
    assert_eq!(said(&report["warnings"]), "");
    let nano = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -print-file-name=libc_nano.a";
    let nano = folder.tool(&format!("arm-none-eabi-gcc {nano}"));
    assert_eq!(number(&report["high"]), folder.high(&format!("a.c --library {nano}")));
}

#[test]
fn a_routine_that_takes_too_much_work_is_refused_by_name() {
    let source =
        "#include <math.h>\nint q;\nfloat f(float x, float y) { return remquof(x, y, &q); }";
    let folder = Folder::with(&[("a.c", source)]);
    folder.fails("analyze a.c", 3, &["`remquof`", "too much work", "--call-cost remquof=N"]);
    assert!(folder.high("a.c --call-cost remquof=900") > 900);
}

#[test]
fn argument_reduction_is_bounded_from_c_and_says_what_it_assumes() {
    let source = "float sinf(float);\nfloat f(float x) { return sinf(x); }";
    let report = Folder::with(&[("a.c", source)]).json("a.c");
    assert!(said(&report["assumptions"]).contains("as fdlibm's algorithm ensures"));
}
