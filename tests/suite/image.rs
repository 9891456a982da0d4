//! Linked images on the command line: names, options, sources and bad files.

use std::time::{Duration, SystemTime};

use serde_json::Value;

use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Compiler, Core};
use crate::{Folder, items, number};

const CONTROL: &str = "\
volatile int sink; int mode; volatile int ready;
struct filter { int stages; short gain[2]; } left = { 3 };
void (*hook)(void);
void cheap(void) { sink = 1; }
void dear(void) { sink = 1; sink = 2; sink = 3; sink = 4; }
static inline void twice(int x) { sink = x; sink = x; }
void step(unsigned char unread, long long wide, int count, float gain) {
    for (int i = 0; i < count; i++)
        twice(i);
    if (wide == 0x500000007 && gain > 2)
        dear();
}
void run(const struct filter *f) {
    _Pragma(\"loopbound min 0 max 6\")
    for (int i = 0; i < f->stages; i++)
        sink = i;
}
void dispatch(void) {
    hook();
    sink = 0;
}
void settle(void) { if (mode) dear(); if (!mode) dear(); }
void poll(void) { if (ready) dear(); if (!ready) dear(); }
__attribute__((noinline)) static int scale(int x, int by, int unused) { sink = x; return x * by; }
int scaled(int x) { return scale(x, 3, 0) + scale(x + 1, 3, 0); }
";

/// Builds `image.elf` from the first files, with `flags`.
fn built(files: &[(&str, &str)], build: Build, flags: &[&str]) -> Folder {
    let folder = Folder::with(files);
    let names = files.iter().map(|file| file.0).chain(flags.iter().copied());
    build.link(folder.path(), &Vec::from_iter(names), &[]).unwrap();
    folder
}

fn control(flags: &[&str]) -> Folder {
    let flags = [flags, &["-fno-inline-functions", "-fno-inline-small-functions"]].concat();
    built(&[("control.c", CONTROL)], Build::gcc(Core::M4, "2"), &flags)
}

fn messages(report: &Value, list: &str) -> String {
    items(&report[list]).iter().map(|note| format!("{}\n", note["message"])).collect()
}

fn input<'a>(report: &'a Value, name: &str) -> &'a str {
    let found = items(&report["witness"]["inputs"]).iter().find(|input| input["name"] == name);
    found.unwrap_or_else(|| panic!("{}", report["witness"]))["value"].as_str().unwrap()
}

#[test]
fn a_report_speaks_of_the_image_in_the_words_of_its_source() {
    let folder = control(&[]);
    folder.write("firmware.c", folder.read("image.elf"));
    let options = "firmware.c --function step --range count=0..4 --range unread=0..1";
    let report = folder.json(options);
    assert_eq!(report["image"]["file"], "firmware.c");
    assert!(
        folder
            .tool("sha256sum firmware.c")
            .starts_with(report["image"]["sha256"].as_str().unwrap())
    );
    let symbols = folder.tool("arm-none-eabi-nm image.elf");
    assert!(symbols.contains(&format!("{:08x} T step", number(&report["path"][0]["address"]))));
    assert!(items(&report["path"]).iter().all(|step| step["address"].is_u64()));
    let [only] = items(&report["loops"]) else { panic!("{report}") };
    assert_eq!((number(&only["line"]), number(&only["bound"])), (8, 4));
    assert!(only["address"].is_u64());
    assert_eq!((input(&report, "count"), input(&report, "wide")), ("4", "21474836487"));
    assert_eq!(messages(&report, "warnings"), "");
    let text = folder.ok(&format!("analyze {options}"));
    assert!(text.contains("control.c:6") && text.contains("sink = x"), "{text}");
    assert!(!text.contains("IR") && !text.contains("export object"), "{text}");
}

#[test]
fn parameters_have_their_names_however_the_image_was_built() {
    for (compiler, level) in
        [Compiler::Gcc, Compiler::Clang].into_iter().flat_map(|it| [(it, "0"), (it, "s")])
    {
        for core in [Core::M3, Core::M4] {
            let folder = built(&[("control.c", CONTROL)], Build { compiler, core, level }, &[]);
            let report =
                folder.json("image.elf --function step --range count=0..2 --range wide=0..9");
            assert_eq!(input(&report, "count"), "2", "{compiler:?} {core:?} {level}");
            assert_eq!(messages(&report, "warnings"), "");
        }
    }
}

#[test]
fn a_name_means_one_function_or_says_why_not() {
    let other = "extern volatile int sink;\n__attribute__((noipa)) static void helper(void) { sink = N; }\n";
    let (a, b) = (
        other.replace('N', "1") + "void a(void) { helper(); }",
        other.replace('N', "2") + "void b(void) { helper(); }",
    );
    let files = [("control.c", CONTROL), ("a.c", &a), ("b.c", &b)];
    let folder = built(&files, Build::gcc(Core::M4, "2"), &[]);
    let fails = |options: &str, words: &[&str]| {
        folder.fails(&format!("analyze image.elf {options}"), 2, words)
    };
    fails("", &["several functions", "--function"]);
    fails("--function helper", &["several functions", "in a.c", "in b.c", "--function 0x"]);
    fails("--function twice", &["inlined into step"]);
    fails("--function scale", &["scale.constprop.0", "noipa"]);
    fails("--function setle", &["did you mean `--function settle`"]);
    fails("--function mode", &["variable"]);
    fails("--function 0x20000000", &["no code"]);
    fails("--function cheap --globals initial --init begin", &["no function `begin`"]);
    let report = folder.json("image.elf --function cheap");
    let address = number(&report["path"][0]["address"]);
    assert_eq!(
        folder.json(&format!("image.elf --function {:#x}", address + 1))["function"],
        "cheap"
    );
    folder.fails(
        "analyze image.elf --function step --range count=0..1 --count dear",
        3,
        &["inlined into"],
    );
}

#[test]
fn an_entrypoint_pragma_chooses_the_function() {
    let source =
        "volatile int v; void a(void) { v = 1; } void _Pragma(\"entrypoint\") b(void) { v = 2; }";
    let folder = built(&[("a.c", source)], Build::gcc(Core::M3, "2"), &[]);
    let report = folder.json("image.elf");
    assert_eq!((&report["function"], &report["timing"]), (&"b".into(), &"cortex-m3".into()));
}

#[test]
fn cpp_is_bounded_under_its_own_names() {
    let source = "\
#include <atomic>
volatile int sink;
namespace app {
std::atomic<int> flag; int plain;
struct Pid { int taps; void update(int n); void update(float); };
void Pid::update(int n) { for (int i = 0; i < n; i++) sink = i; }
void Pid::update(float) { for (int i = 0, n = taps; i < n; i++) sink = i; }
__attribute__((noinline)) void work() { sink = 1; sink = 2; }
void shared() { if (flag.load(std::memory_order_relaxed)) work(); if (!flag.load(std::memory_order_relaxed)) work(); }
void counted() { for (int i = 0; i < plain; i++) work(); }
}";
    let folder = built(&[("pid.cpp", source)], Build::gcc(Core::M4, "2"), &["-fno-exceptions"]);
    folder.fails("analyze image.elf --function Pid::update", 2, &["update(int)", "update(float)"]);
    let report = folder.json("image.elf --function 'Pid::update(int)' --range n=0..5");
    assert_eq!((&report["function"], input(&report, "n")), (&"app::Pid::update".into(), "5"));
    let report = folder.json("image.elf --function 'update(float)' --range 'this->taps=0..3'");
    assert_eq!(number(&report["loops"][0]["bound"]), 3);
    assert_eq!(folder.high("image.elf --function shared --count work"), 2);
    assert_eq!(
        folder.high("image.elf --function app::counted --count app::work --range plain=0..7"),
        7
    );
}

#[test]
fn only_what_is_volatile_may_change_between_two_reads() {
    let calls = |folder: &Folder, options: &str| {
        folder.high(&format!("image.elf --count dear --function {options}"))
    };
    let folder = built(&[("control.c", CONTROL)], Build::gcc(Core::M4, "0"), &[]);
    assert_eq!((calls(&folder, "settle"), calls(&folder, "poll")), (1, 2));
    assert_eq!(
        (calls(&folder, "settle --volatile mode"), calls(&folder, "poll --volatile none")),
        (2, 1)
    );
    folder.fails("analyze image.elf --function poll --volatile redy", 2, &["did you mean `ready`"]);
    folder.tool("arm-none-eabi-strip -g image.elf");
    assert_eq!((calls(&folder, "settle"), calls(&folder, "settle --volatile ready,sink")), (2, 1));
    let report = folder.json("image.elf --function settle");
    assert!(messages(&report, "assumptions").contains("every writable global is volatile"));
    assert!(folder.ok("analyze image.elf --function settle").contains("settle+0x"));
}

#[test]
fn a_constant_that_is_volatile_is_an_input() {
    let user = "extern const volatile int trim; extern const int fixed; volatile int sink;\n\
                void f(void) { for (int i = 0; i < (trim & 7); i++) sink = i; }\n\
                void g(void) { for (int i = 0; i < (fixed & 7); i++) sink = i; }";
    let files = [("user.c", user), ("data.c", "const volatile int trim = 2; const int fixed = 2;")];
    for compiler in [Compiler::Gcc, Compiler::Clang] {
        let folder = built(&files, Build { compiler, core: Core::M4, level: "0" }, &[]);
        let bound = |name| {
            number(&folder.json(&format!("image.elf --function {name}"))["loops"][0]["bound"])
        };
        assert_eq!((bound("f"), bound("g")), (7, 2), "{compiler:?}");
    }
}

/// The option that a refusal prints in backquotes, with `value` for what follows its `=`.
pub fn suggested(folder: &Folder, line: &str, option: &str, value: &str) -> String {
    let ran = folder.run(line);
    let rest =
        ran.err.split_once(&format!("`{option} ")).unwrap_or_else(|| panic!("{}", ran.err)).1;
    format!("{option} {}={value}", rest.split_once('=').unwrap().0)
}

#[test]
fn facts_name_a_line_or_an_address() {
    let folder = control(&[]);
    let by_line =
        folder.high("image.elf --function dispatch --call-targets control.c:19=cheap,dear");
    assert!(
        by_line > folder.high("image.elf --function dispatch --call-targets control.c:19=cheap")
    );
    let looped = folder.high("image.elf --function step --loop-bound control.c:8=4");
    assert_eq!(looped, folder.high("image.elf --function step --range count=0..4"));
    let idle = "image.elf --function cheap --loop-bound control.c:4=1 --loop-bound other.c:8=1 \
                --loop-bound cheap+0x2=1 --call-targets control.c:4=dear --call-targets cheap+0x2=dear \
                --call-cost gone=3 --source-map /nowhere=.";
    assert_eq!(items(&folder.json(idle)["warnings"]).len(), 7, "{}", folder.json(idle)["warnings"]);

    folder.tool("arm-none-eabi-strip -g image.elf");
    let option =
        suggested(&folder, "analyze image.elf --function dispatch", "--call-targets", "cheap,dear");
    assert_eq!(folder.high(&format!("image.elf --function dispatch {option}")), by_line);
    let option = suggested(&folder, "analyze image.elf --function step", "--loop-bound", "4");
    assert!(option.contains("step+0x"), "{option}");
    assert_eq!(folder.high(&format!("image.elf --function step {option}")), looped);
    let (site, _) = option.split_once(' ').unwrap().1.split_once('=').unwrap();
    let project = format!(
        "inputs = ['image.elf']\nvolatile = []\n[function.step]\nloop-bound = {{ '{site}' = 4 }}"
    );
    folder.write("longpole.toml", project);
    assert_eq!(folder.high(""), looped);
}

#[test]
fn a_source_that_has_moved_or_changed_is_not_trusted_in_silence() {
    let folder = control(&["-fdebug-prefix-map=/=/build/"]);
    let (run, map) = ("image.elf --function run", "--source-map /build=/");
    folder.fails(&format!("analyze {run}"), 3, &["is not found", "--source-map"]);
    let report = folder.json(&format!("{run} {map}"));
    assert_eq!(number(&report["loops"][0]["bound"]), 6);
    assert!(!messages(&report, "warnings").contains("control.c"));
    assert!(folder.high(&format!("{run} --loop-bound control.c:15=6")) >= number(&report["high"]));

    let save = |text: &str| {
        folder.write("control.c", text);
        let file = std::fs::File::options().append(true).open(folder.path().join("control.c"));
        file.unwrap().set_modified(SystemTime::now() + Duration::from_secs(60)).unwrap();
    };
    save(CONTROL);
    assert!(
        messages(&folder.json(&format!("{run} {map}")), "warnings")
            .contains("newer than the image")
    );
    save(&format!("\n{CONTROL}"));
    folder.fails(
        &format!("analyze {run} {map}"),
        3,
        &["newer than the image", "build the image again"],
    );
}

#[test]
fn every_option_works_on_an_image_or_says_why_not() {
    let folder = control(&[]);
    for (options, word) in [
        ("-O2", "-O"),
        ("--library image.elf", "--library"),
        ("control.c", "beside the image"),
        ("-- -DX", "clang"),
    ] {
        folder.fails(&format!("analyze image.elf --function cheap {options}"), 2, &[word]);
    }
    for option in [
        "--volatile none",
        "--source-map a=b",
        "--unchanged mode",
        "--points-to f=left",
        "--loop-bound run+0x2=1",
    ] {
        folder.fails(
            &format!("analyze control.c --function run {option}"),
            2,
            &["only to a linked image"],
        );
    }
    folder.fails("export object image.elf --function cheap -o a.o", 2, &["image itself"]);
    folder.fails("export harness image.elf --function cheap", 2, &["another image"]);
    assert!(folder.ok("export dot image.elf --function run").contains("control.c:15"));
    assert!(folder.ok("export smt2 image.elf --function run").contains("(assert"));
    let step = "image.elf --function step --range count=0..3";
    folder.ok(&format!("export costs {step} -o step.costs"));
    assert_eq!(folder.high(&format!("{step} --costs step.costs")), folder.high(step));
    let given = |cost: u64| folder.high(&format!("{step} --call-cost dear={cost} --pure dear"));
    assert_eq!(given(1100) - given(100), 1000);
    let fixed = folder.json("image.elf --function run --points-to f=left --unchanged left");
    assert_eq!(number(&fixed["loops"][0]["bound"]), 3);
    let counted = Script::calls(&folder.path().join("image.elf"), None, "dear", "dear").unwrap();
    assert_eq!(
        folder.high("image.elf --function dear --timing instructions"),
        counted[0].instructions
    );
}

#[test]
fn a_core_without_a_model_is_refused_by_name() {
    let folder = Folder::with(&[("a.c", "volatile int v; void f(void) { v = 1; }")]);
    for (cpu, name) in
        [("cortex-m7", "cortex-m7"), ("cortex-m33", "cortex-m33"), ("cortex-a9", "no Cortex-M")]
    {
        folder.tool(&format!(
            "arm-none-eabi-gcc -g -O2 -mthumb -mcpu={cpu} -nostdlib -Wl,-e,f a.c -o {cpu}"
        ));
        folder.fails(&format!("analyze {cpu} --function f"), 2, &[name]);
    }
    assert!(
        messages(&folder.json("cortex-m7 --timing cortex-m4"), "warnings").contains("cortex-m7")
    );
    assert_eq!(folder.high("cortex-m33 --timing instructions"), 4);
}

#[test]
fn a_bad_file_gets_a_bound_or_its_cause() {
    Folder::with(&[]).fails("analyze gone.elf --points-to p=a", 2, &["no such file"]);
    let folder = control(&[]);
    let (whole, report) = (folder.read("image.elf"), folder.json("image.elf --function dear"));
    folder.write("cut.elf", &whole[..whole.len() / 2]);
    folder.tool("arm-none-eabi-objcopy -O ihex image.elf image.hex");
    folder.tool("arm-none-eabi-objcopy -O binary -j .text image.elf image.bin");
    folder.tool("arm-none-eabi-gcc -c -mcpu=cortex-m4 control.c");
    folder.tool("arm-none-eabi-strip image.elf -o bare.elf");
    let cases = [
        ("cut.elf", "truncated"),
        ("image.hex", "ELF"),
        ("image.bin", "ELF"),
        ("control.o", "relocatable"),
        ("bare.elf", "stripped"),
    ];
    for (file, word) in cases {
        folder.fails(&format!("analyze {file} --function dear"), 2, &[file, word]);
    }
    let address = number(&report["path"][0]["address"]);
    assert_eq!(folder.high(&format!("bare.elf --function {address:#x}")), number(&report["high"]));

    folder.write("junk", [0xff; 64]);
    folder.tool("arm-none-eabi-objcopy --update-section .debug_abbrev=junk image.elf broken.elf");
    let broken = folder.json("broken.elf --function dear");
    assert_eq!(broken["high"], report["high"]);
    assert!(messages(&broken, "warnings").contains("cannot be read"));
}

#[test]
fn a_register_stays_volatile_past_the_end_of_a_struct_and_behind_a_union() {
    let source = "#define TEST(name, type, x) void name(type *p) { x = 0; if (x) dear(); } \
        void name##_often(type *p) { for (int i = 0; i < 5000; i++) { x = 0; if (x) dear(); } }\n\
        __attribute__((noipa)) void dear(void) {}\n\
        struct channel { int plain; volatile int status; };\n\
        struct open { int n; volatile int d[]; }; struct many { int n; struct channel c[]; };\n\
        union either { int *memory; volatile int *port; };\n\
        TEST(open, struct open, p->d[3]) TEST(many, struct many, p->c[2].status)\n\
        TEST(either, union either, *p->port)";
    let folder = built(&[("a.c", source)], Build::gcc(Core::M4, "2"), &[]);
    for function in ["open", "many", "either"] {
        assert_eq!(folder.high(&format!("image.elf --count dear --function {function}")), 1);
        let often = format!("image.elf --count dear --function {function}_often");
        assert_eq!(folder.high(&often), 5000);
    }
}

#[test]
fn a_pragma_that_may_not_have_been_compiled_is_not_used() {
    let source = "volatile int busy;\nvoid f(void) {\n#ifdef SMALL\n#pragma loopbound max 1\n#endif\n\
                  while (busy) {}\n}";
    let folder = built(&[("a.c", source)], Build::gcc(Core::M4, "2"), &[]);
    folder.fails("analyze image.elf --function f", 3, &["stands alone in an `#if`"]);
}

#[test]
fn a_second_return_and_a_second_target_are_not_dropped() {
    let source = "#include <setjmp.h>\njmp_buf back; int a, b;\nint get(int *p) { return *p + a + b; }\n\
                  void f(int x) { if (setjmp(back)) a = b / x; else if (x) longjmp(back, 1); }";
    let folder = built(&[("a.c", source)], Build::gcc(Core::M4, "2"), &[]);
    folder.fails("analyze image.elf --function f --call-cost longjmp=6", 3, &["`setjmp`"]);
    let one = "image.elf --function get --points-to p=a";
    assert!(messages(&folder.json(one), "assumptions").contains("p points to a"));
    folder.fails(&format!("analyze {one} --points-to p=b"), 2, &["both a and b"]);
}

#[test]
fn work_that_the_compiler_split_off_before_a_trap_counts() {
    let source = "__attribute__((noipa)) void dear(void) {}\nvoid piece(void) __asm(\"f.part.0\");\n\
                  __attribute__((noipa)) void piece(void) { dear(); dear(); __builtin_trap(); }\n\
                  void f(int x) { if (x) piece(); }";
    let folder = built(&[("a.c", source)], Build::gcc(Core::M4, "2"), &[]);
    assert_eq!(folder.high("image.elf --function f --count dear"), 2);
}
