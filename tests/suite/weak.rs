//! A weak definition is used only if the link would use it.

use crate::flags::{database, said};
use crate::{Folder, number};

const GCC: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -O2";
const CXX: &str = "arm-none-eabi-g++ -mcpu=cortex-m4 -mthumb -O2";
const CALLERS: &str =
    "volatile int port;\nvoid step(void) { hook(); }\nvoid apart(void) { port = 1; }\n";
const OVERRIDE: &str = "extern \"C\" { extern volatile int port; void hook(void) { for (int i = 0; i < 50; i++) port = i; } }";
/// Fifty stores take no less.
const OVERRIDE_CYCLES: u64 = 100;

fn defaults() -> [String; 2] {
    [
        "__attribute__((weak)) void hook(void) {}",
        "void idle(void) {}\nvoid hook(void) __attribute__((weak, alias(\"idle\")));",
    ]
    .map(|default| format!("{default}\n{CALLERS}"))
}

#[test]
fn a_default_is_an_assumption_until_a_library_overrides_it() {
    for default in defaults() {
        let folder = Folder::with(&[("a.c", &default), ("b.cpp", OVERRIDE)]);
        let assumed =
            |line| said(&folder.json(line)["assumptions"]).contains("nothing overrides hook");
        assert!(assumed("a.c --function step") && !assumed("a.c --function apart"));
        folder.tool(&format!("{CXX} -c b.cpp"));
        folder.tool("arm-none-eabi-ar rcs libb.a b.o");
        for library in ["b.o", "libb.a"] {
            let report = folder.json(&format!("a.c --function step --library {library}"));
            assert!(number(&report["high"]) > OVERRIDE_CYCLES);
            assert!(!said(&report["assumptions"]).contains("nothing overrides"));
        }
    }
}

#[test]
fn an_override_in_a_skipped_file_is_refused_only_where_it_is_called() {
    for default in defaults() {
        let startup = ".weak hook\n.thumb_func\nhook: bx lr\n";
        let folder = Folder::with(&[("a.c", &default), ("b.cpp", OVERRIDE), ("start.s", startup)]);
        database(&folder, &[("a.c", GCC), ("start.s", GCC)]);
        assert!(folder.high("db.json --function step") < OVERRIDE_CYCLES);

        database(&folder, &[("a.c", GCC), ("b.cpp", CXX)]);
        folder.ok("analyze db.json --function apart");
        folder.fails("analyze db.json --function step", 3, &["hook", "b.cpp", "--library"]);
        folder.fails("analyze db.json --function step --timing instructions", 3, &["b.cpp"]);
        assert!(folder.high("db.json --function step --call-cost hook=700") > 700);
        folder.tool(&format!("{CXX} -c b.cpp"));
        assert!(folder.high("db.json --function step --library b.o") > OVERRIDE_CYCLES);

        // What clang cannot compile may define anything, until the build's own object tells.
        folder.write("b.cpp", "#ifdef __clang__\n#error\n#endif\n");
        folder.fails("analyze db.json --function step", 3, &["b.cpp may override"]);
        folder.tool(&format!("{CXX} -c b.cpp -o b.cpp.o"));
        assert!(folder.high("db.json --function step") < OVERRIDE_CYCLES);
    }
}

#[test]
fn a_weak_constant_has_the_value_that_the_link_gives_it() {
    let default = "void hit(void);\n__attribute__((weak)) const unsigned char taps = 2;\n\
                   void step(void) { for (int i = 0; i < taps; i++) hit(); }";
    let folder = Folder::with(&[("a.c", default), ("b.c", "const unsigned char taps = 50;")]);
    let report = folder.json("a.c --count hit");
    assert!(report["high"] == 2 && said(&report["assumptions"]).contains("nothing overrides taps"));
    assert_eq!(folder.high("a.c b.c --count hit"), 50);
    folder.tool(&format!("{GCC} -c b.c"));
    assert_eq!(folder.high("a.c --count hit --library b.o"), 255);
    database(&folder, &[("a.c", GCC), ("b.c", GCC)]);
    assert_eq!(folder.high("db.json a.c --count hit"), 255);
}

#[test]
fn a_common_variable_yields_to_a_definition_in_a_library() {
    let tentative = "void hit(void);\nunsigned char taps;\nvoid step(void) { for (int i = 0; i < taps; i++) hit(); }";
    let folder = Folder::with(&[("a.c", tentative), ("b.c", "unsigned char taps = 50;")]);
    folder.tool(&format!("{GCC} -c b.c"));
    let high = |more| {
        folder.high(&format!("a.c --count hit --pure hit --globals initial {more} -- -fcommon"))
    };
    assert_eq!((high(""), high("--library b.o")), (0, 255));
}
