//! The exported object runs in an emulator, and each trace is costed by the same cycle rules.

use serde_json::Value;

use crate::emulator::toolchain::Core;
use crate::emulator::{Board, Call};
use crate::{Folder, generate, items, number, seeds};

const ALL_INPUTS: &str = "unsigned step(unsigned char, unsigned char);
void drive(void) { for (int n = 0; n < 256; n++) step(n & 15, n >> 4); }";
const CORES: [&str; 2] = ["cortex-m3", "cortex-m4"];
const LEVELS: [&str; 4] = ["0", "1", "2", "s"];

fn board(options: &str) -> Board {
    let wait_states =
        options.split("--wait-states ").nth(1).map_or(0, |rest| rest[..1].parse().unwrap());
    let cores = [Core::M0, Core::M4];
    let core = cores.into_iter().find(|core| options.contains(core.cpu())).unwrap_or(Core::M3);
    Board { core, wait_states, trace_block_labels: true }
}

fn traces(folder: &Folder, options: &str) -> Vec<Call> {
    folder.ok(&format!("export object {options} -o p.o"));
    let calls = board(options).calls(folder.path(), &["p.o", "driver.c"], "drive", "step").unwrap();
    assert!(!calls.is_empty());
    calls
}

/// The worst trace, if no trace is outside the report's bounds.
fn within(report: &Value, calls: &[Call]) -> Result<u64, String> {
    let (worst, best) = (
        calls.iter().map(|call| call.most).max().unwrap(),
        calls.iter().map(|call| call.least).min().unwrap(),
    );
    match (number(&report["high"]), report["best_case"].as_u64().unwrap_or(0)) {
        (high, _) if high < worst => {
            Err(format!("a trace takes {worst} cycles, above the bound of {high}"))
        }
        (_, least) if least > best => {
            Err(format!("a trace takes {best} cycles, below the best case of {least}"))
        }
        _ => Ok(worst),
    }
}

/// No trace is outside the bounds, and `high` is within 5% of the worst but for listed mismatches.
fn assert_safe_and_tight(report: &Value, calls: &[Call], case: &str) {
    let worst = within(report, calls).unwrap_or_else(|error| panic!("{case}: {error}"));
    let high = number(&report["high"]);
    assert!(
        high <= worst + worst / 20 + explained(report),
        "{case}: {high} for a worst trace of {worst}"
    );
}

/// What the listed mismatches may add along the worst path.
fn explained(report: &Value) -> u64 {
    let steps = items(&report["path"]).iter().filter(|step| step["resumed"] != true);
    let at = |step: &Value, mismatch: &Value| {
        mismatch["function"] == step["function"] && mismatch["blocks"][0] == step["block"]
    };
    steps
        .flat_map(|step| {
            items(&report["mismatches"]).iter().filter(move |mismatch| at(step, mismatch))
        })
        .map(|mismatch| number(&mismatch["cycles"]))
        .sum()
}

/// Runs the exported harness, and checks that it passes the block labels of the reported path.
fn check_witness(folder: &Folder, options: &str, report: &Value) {
    assert_eq!(report["witness"]["confirmed"], true, "{options}: {}", report["witness"]);
    folder.ok(&format!("export harness {options} -o harness.c"));
    let calls = board(options)
        .calls(folder.path(), &["p.o", "harness.c"], "longpole_measure", "step")
        .unwrap();
    let blocks =
        longpole::dev::block_labels(&format!("{}/{options}", folder.path().display())).unwrap();
    let mut steps = items(&report["path"]).iter().filter(|step| step["resumed"] != true).peekable();
    for here in &calls[0].block_labels {
        let is_here = |step: &&Value| {
            here.iter().any(|&n| step["function"] == blocks[n].0 && step["block"] == blocks[n].1)
        };
        let passed = std::iter::from_fn(|| steps.next_if(is_here)).take(here.len()).count();
        // A jump may land after an empty block's label.
        assert!(
            passed > 0 || here.iter().any(|&n| blocks[n].2),
            "{options}: the run leaves the path before {:?}",
            steps.peek()
        );
    }
    assert_eq!(steps.next(), None, "{options}");
}

#[test]
fn generated_programs_are_bounded_tightly_and_their_witnesses_run() {
    let folder = Folder::with(&[("driver.c", ALL_INPUTS)]);
    for seed in seeds(16) {
        folder.write("p.c", generate::program(1000 + seed, 5));
        let waits = if seed / 8 % 2 == 1 && seed % 3 == 0 { 3 } else { 0 };
        let (core, level) = (CORES[seed as usize / 4 % 2], LEVELS[seed as usize % 4]);
        let options = format!(
            "p.c --function step --timing {core} -O{level} --wait-states {waits} --strategy conflict"
        );
        let (calls, report) = (
            traces(&folder, &options),
            folder.json(&format!("{options} --best-case --unroll-limit 100000")),
        );
        assert_safe_and_tight(&report, &calls, &format!("seed {seed}"));
        check_witness(&folder, &format!("{options} --unroll-limit 100000"), &report);
        let summarised = folder.json(&format!("{options} --best-case --unroll-limit 0"));
        within(&summarised, &calls)
            .unwrap_or_else(|error| panic!("seed {seed}, summarised: {error}"));
    }
}

#[test]
fn written_programs_are_bounded_on_both_cores_at_each_level() {
    let programs = [
        include_str!("../programs/machine/instructions.c"),
        include_str!("../programs/machine/library.c"),
        include_str!("../programs/machine/assembly.c"),
    ];
    for (source, (core, level)) in programs.iter().flat_map(|source| {
        CORES
            .iter()
            .flat_map(|core| LEVELS.map(|level| (core, level)))
            .map(move |build| (source, build))
    }) {
        let folder = Folder::with(&[("driver.c", ALL_INPUTS), ("p.c", source)]);
        let options = format!("p.c --function step --timing {core} -O{level}");
        let report = folder.json(&format!("{options} --best-case"));
        assert_safe_and_tight(&report, &traces(&folder, &options), &options);
    }
}

#[test]
fn each_library_routine_is_bounded_on_its_own() {
    let cases = [
        "d = operands[a] * operands[b]",
        "d = operands[a] / operands[b]",
        "d = operands[a] + operands[b]",
        "f = (float)operands[a] / f",
        "f = (float)operands[a] * 1e-44f",
        "w = (w + a) / ((long long)b << 3 * a | 1)",
        "f = operands[a]; d = f; d = (int)(a << 2 * b) - 1; d = (long long)a << 4 * b",
        "__builtin_memcpy(bytes + (a & 3), bytes + 300 + (b & 3), 17 * a + b)",
        "__builtin_memset(bytes + (a & 3), b, 19 * a + b)",
        "__builtin_memset(bytes + (a & 3), 0, (400 * a + b) & 6000)",
        "__builtin_memset(bytes + (a & 3), b, 200 * a)",
        // The optimiser makes this a `memset`, whose length only the pragma limits.
        "w = 20 * a + b; unsigned n = w; _Pragma(\"loopbound min 0 max 315\") for (unsigned i = 0; i < n; i++) bytes[i] = b",
        "__builtin_memmove(bytes + a, bytes + b, 64 + (a & 3))",
    ];
    for case in cases {
        let source = format!(
            "const double operands[16] = {{0, 1, -3.3, 5e-324, 1e-310, 1e308, 1e-308, 0.1, 1e-45, 1.0 / 0}};
             volatile double d; volatile float f = 1e-44f; volatile long long w = 1LL << 62; char bytes[6100];
             unsigned step(unsigned char a, unsigned char b) {{ a &= 15; b &= 15; {case}; return 0; }}"
        );
        let (folder, options) =
            (Folder::with(&[("driver.c", ALL_INPUTS), ("p.c", &source)]), "p.c --timing cortex-m3");
        let report = folder.json(options);
        assert!(
            items(&report["assumptions"]).iter().any(|note| note["kind"] == "library"),
            "{case}"
        );
        assert_safe_and_tight(&report, &traces(&folder, options), case);
    }
}

/// Their dearest paths need contents or operands that these runs lack, so only safety is checked.
#[test]
fn the_rest_of_libc_and_libm_is_bounded_from_its_code() {
    let source =
        "const float operands[16] = {0, 1, -3.3f, 1e-44f, 1e-39f, 3e38f, 0.1f, 5e9f, 1.0f / 0};
        volatile float f; volatile long long w; char bytes[400];
        unsigned step(unsigned char a, unsigned char b) {
            a &= 15; b &= 15;
            w = __builtin_memcmp(bytes + (a & 3), bytes + 300 + (b & 3), 2 * a + b);
            f = __builtin_floorf(operands[a]);
            w = operands[b];
            return 0;
        }";
    let (folder, options) =
        (Folder::with(&[("driver.c", ALL_INPUTS), ("p.c", source)]), "p.c --timing cortex-m3");
    let report = folder.json(options);
    let listed = report["assumptions"].to_string();
    assert!(
        ["memcmp", "floorf", "libm.a", "__aeabi_f2lz"].iter().all(|name| listed.contains(name))
    );
    within(&report, &traces(&folder, options)).unwrap();
    folder.write("q.c", "int printf(const char *, ...); void step(int n) { printf(\"%d\", n); }");
    folder.fails("analyze q.c", 3, &["`printf`", "libc.a", "--call-cost printf=N"]);
}

#[test]
fn the_check_fails_when_an_edge_loses_its_cost() {
    let source = "volatile int v; unsigned step(unsigned char a, unsigned char b) { if (a > b) { v = a; v = v / 7 + b; } return v; }";
    let (folder, options) =
        (Folder::with(&[("driver.c", ALL_INPUTS), ("p.c", source)]), "p.c --timing cortex-m4");
    let (calls, costs) = (traces(&folder, options), folder.ok(&format!("export costs {options}")));
    folder.write("whole.costs", &costs);
    assert_eq!(folder.high("p.c --costs whole.costs"), folder.high(options));
    assert!(within(&folder.json("p.c --costs whole.costs"), &calls).is_ok());
    let dropped = costs
        .lines()
        .map(|line| if line.starts_with("(if.then ,") { "(if.then , if.end , 0)" } else { line });
    folder.write("dropped.costs", dropped.collect::<Vec<_>>().join("\n"));
    assert!(within(&folder.json("p.c --costs dropped.costs"), &calls).is_err());
}

#[test]
fn a_harness_sets_statics_pointers_floats_and_call_results() {
    let source = "struct in { short mode; int gains[3]; }; extern int sample(void); static int history; volatile int out;
        void step(const struct in *in, float speed) {
            if (in->mode == -7 && in->gains[2] > 1000 && speed * 2 > 99.5f && history++ == 41 && sample() == 5 && sample() == 6)
                for (int i = 0; i < 5; i++) out = i;
        }";
    let (folder, options) = (
        Folder::with(&[("p.c", source)]),
        "p.c --timing cortex-m4 --call-cost sample=40 --strategy conflict",
    );
    let report = folder.json(options);
    let inputs: Vec<_> = items(&report["witness"]["inputs"])
        .iter()
        .map(|it| {
            format!("{} {} {} {}", it["kind"], it["type"], it["name"], it["value"]).replace('"', "")
        })
        .collect();
    for expected in [
        "memory short in->mode -7",
        "global int history 41",
        "call int sample 5",
        "call int sample 6",
    ] {
        assert!(inputs.contains(&expected.to_owned()), "{inputs:?}");
    }
    folder.ok(&format!("export object {options} -o p.o"));
    check_witness(&folder, options, &report);
    folder.write(
        "r.c",
        "volatile int v; void step(void) { if (*(volatile unsigned *)0x40020010 & 4) v = 1; }",
    );
    assert!(folder.ok("export harness r.c").contains("a hardware register"));
}

#[test]
fn a_caller_in_the_same_file_runs_the_code_that_is_timed() {
    let source =
        "volatile int v; static void step(void) { v = v / 3; } void drive(void) { step(); v = 0; }";
    let (folder, options) =
        (Folder::with(&[("p.c", source)]), "p.c --function step --timing cortex-m4");
    folder.ok(&format!("export object {options} -o p.o"));
    let calls = board(options).calls(folder.path(), &["p.o"], "drive", "step").unwrap();
    assert_eq!(calls.len(), 1);
    assert_eq!(within(&folder.json(options), &calls), Ok(folder.high(options)));
}
