//! Generated programs are run natively on every input, with a counter in each IR block. The bound
//! in instructions must be exactly the largest count.

use longpole::dev;

use crate::{Folder, generate, seeds};

const DRIVER: &str = r#"#include <stdio.h>
unsigned step(unsigned char, unsigned char);
static long count;
void tick(int instructions) { count += instructions; }
int main(void) {
    for (int n = 0; n < 256; n++) { count = 0; step(n & 15, n >> 4); printf("%ld\n", count); }
}"#;

/// Puts a call of `tick` before each terminator, with its block's number of instructions.
fn instrument(ir: &str) -> String {
    let (mut out, mut count) = (String::from("declare void @tick(i32)\n"), 0);
    for line in ir.lines() {
        let word = line
            .strip_prefix("  ")
            .and_then(|rest| rest.split(' ').next())
            .filter(|word| !matches!(*word, "" | "]"));
        count += usize::from(word.is_some());
        if matches!(word, Some("br" | "switch" | "ret" | "unreachable")) {
            out += &format!("  call void @tick(i32 {})\n", std::mem::take(&mut count));
        }
        out += &format!("{line}\n");
    }
    // The declaration must follow the target lines.
    let (declaration, rest) = out.split_once('\n').unwrap();
    format!("{rest}{declaration}\n")
}

/// The program's options, and the least and the most that a run of it counts.
fn measure(folder: &Folder, seed: u64, statements: usize) -> (String, u64, u64) {
    folder.write("p.c", generate::program(seed, statements));
    folder.tool(&format!(
        "clang-19 -w -O{} -fno-vectorize -fno-slp-vectorize -fno-unroll-loops -S -emit-llvm p.c",
        seed % 2
    ));
    folder.write("counted.ll", instrument(&String::from_utf8(folder.read("p.ll")).unwrap()));
    folder.tool("clang-19 -w counted.ll driver.c -o counted");
    let counts: Vec<u64> = folder
        .tool(&format!("{}/counted", folder.path().display()))
        .lines()
        .map(|line| line.parse().unwrap())
        .collect();
    let options = format!(
        "{}/p.ll --function step --timing instructions --unroll-limit 100000",
        folder.path().display()
    );
    (options, *counts.iter().min().unwrap(), *counts.iter().max().unwrap())
}

fn expect(options: &str, worst: u64, seed: u64) -> serde_json::Value {
    let (report, intervals) = dev::stream(options).unwrap();
    assert_eq!((report.low, report.high), (worst, worst), "seed {seed}: {options}");
    assert!(
        intervals.len() > 1 && intervals.iter().all(|&(low, high)| low <= worst && worst <= high),
        "seed {seed}: {intervals:?}"
    );
    let report = serde_json::to_value(report).unwrap();
    assert_eq!(
        crate::items(&report["path"]).iter().map(|step| crate::number(&step["cost"])).sum::<u64>(),
        worst
    );
    assert_eq!(report["witness"]["confirmed"], true, "seed {seed}: {}", report["witness"]);
    report
}

#[test]
fn conflict_learning_finds_both_ends_exactly() {
    let (folder, mut tightened) = (Folder::with(&[("driver.c", DRIVER)]), 0);
    for seed in seeds(24) {
        let (options, best, worst) = measure(&folder, seed, 5);
        expect(&format!("{options} --strategy conflict"), worst, seed);
        let report = expect(&format!("{options} --best-case"), worst, seed);
        assert_eq!(report["best_case"], best, "seed {seed}");
        tightened += usize::from(crate::number(&report["syntactic"]) > worst);
    }
    assert!(tightened > 12, "the generator makes too few infeasible paths");
}

#[test]
fn every_mix_of_strategy_encoding_and_cuts_finds_the_maximum() {
    let folder = Folder::with(&[("driver.c", DRIVER)]);
    let kinds = ["dominator", "whole", "group", "refined", "slice"];
    let mut mixes = (0..).map(|n: usize| {
        let cuts: Vec<_> = (0..5).filter(|bit| n >> bit & 1 == 1).map(|bit| kinds[bit]).collect();
        (
            if cuts.is_empty() { "none".into() } else { cuts.join(",") },
            ["sum", "counter"][n / 32 % 2],
            ["bisect", "auto", "conflict"][n / 64 % 3],
        )
    });
    let small = (100..).filter_map(|seed| {
        let (options, _, worst) = measure(&folder, seed, 2);
        let blocks = crate::number(&folder.json(&options)["blocks"]);
        (8..36).contains(&blocks).then_some((seed, options, worst))
    });
    // Six programs share the 192 mixes.
    for (seed, options, worst) in small.take(seeds(6).count()) {
        for (cuts, encoding, strategy) in mixes.by_ref().take(32) {
            expect(
                &format!("{options} --strategy {strategy} --encoding {encoding} --cuts {cuts}"),
                worst,
                seed,
            );
        }
        let (cuts, excluded) =
            dev::excluded_paths(&format!("{options} --cuts {}", kinds.join(","))).unwrap();
        assert!(cuts > 1 && excluded == 0, "seed {seed}: {excluded} feasible paths are excluded");
        folder.ok(&format!(
            "export smt2 {options} --encoding {} -o p.smt2",
            ["sum", "counter"][seed as usize % 2]
        ));
        assert!(folder.tool("z3 p.smt2").contains(&format!("(cost {worst})")), "seed {seed}");
    }
}
