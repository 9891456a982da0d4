//! Generated programs are built by GCC and by clang, bounded from the image, and run on every
//! input. Counted in instructions, each has one right answer.

use std::path::Path;

use longpole::ErrorKind;
use serde_json::Value;

use crate::campaign::{SEARCH, Tally, Verdict, call_costs, globals, guarded};
use crate::emulator::toolchain::{Build, Compiler, Core};
use crate::emulator::{Call, Result, Script};
use crate::generate::{Program, Sources, kinds};
use crate::{Folder, items, number, seeds};

/// At most one program in this many may be refused.
const REFUSALS: usize = 20;
/// Of 100 bounds, this many must equal the dearest run.
const EXACT: usize = 95;

/// Every 24 seeds in a row have each compiler at each level for each core.
fn build(seed: u64) -> (Build, Vec<&'static str>) {
    let (n, mut rng) = (seed as usize, fastrand::Rng::with_seed(!seed));
    let build = Build {
        compiler: [Compiler::Gcc, Compiler::Clang][n % 2],
        level: ["0", "s", "2", "3"][n / 2 % 4],
        core: [Core::M0, Core::M3, Core::M4][n % 3],
    };
    let flags = match rng.u8(..6) {
        0 => vec!["-flto"],
        1 | 2 => vec!["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"],
        _ => Vec::new(),
    };
    (build, flags)
}

fn analyze(image: &Path, program: &Program, more: &str) -> Result<Value, longpole::Error> {
    let (image, step, globals) = (image.display(), program.step(), globals(program));
    let arguments = format!("{image} --function {step} {globals} {SEARCH} {more}");
    longpole::dev::analyze(&arguments).map(|report| serde_json::to_value(report).unwrap())
}

/// The run that a confirmed witness names, if it needs nothing but `first` and `second`.
fn witnessed<'a>(program: &Program, report: &Value, calls: &'a [Call]) -> Option<&'a Call> {
    let mut run = 0;
    for input in items(&report["witness"]["inputs"]) {
        let shift = match (input["kind"].as_str()?, input["name"].as_str()?) {
            ("argument", "first" | "r0") => 0,
            ("argument", "second" | "r1") => 4,
            ("argument", "outside" | "r2") if !program.kinds.iter().any(|it| it.uses_outside) => {
                continue;
            }
            _ => return None,
        };
        let value = input["value"].as_str()?.split(' ').next()?;
        run |= (value.parse::<i64>().expect(value) & 15) << shift;
    }
    (report["witness"]["confirmed"] == true).then(|| &calls[run as usize])
}

fn check(
    program: &Program,
    build: Build,
    flags: &[&str],
    witnesses: &mut usize,
) -> Result<Verdict> {
    let (folder, mut arguments) = (Folder::with(&[]), flags.to_vec());
    for (name, text) in Sources::of(std::slice::from_ref(program)).files() {
        folder.write(name, text);
        arguments.push(name);
    }
    let roots = program.roots();
    let image =
        build.link(folder.path(), &arguments, &Vec::from_iter(roots.iter().map(|it| &**it)))?;
    let (mut script, board) = (Script::default(), build.core.board());
    program.add_to(&mut script);
    let all = script.run(&image, board.as_ref())?;
    let calls = &all[&program.step()];
    assert_eq!(calls.len(), 256);
    let dearest = |cost: fn(&Call) -> u64| calls.iter().map(cost).max().unwrap();

    let report = match analyze(&image, program, "--timing instructions") {
        Ok(report) => report,
        Err(error) => return Verdict::of_refusal(error, program, |kind| kind.image_refusal),
    };
    let verdict = Verdict::of(number(&report["high"]), dearest(|call| call.instructions))?;
    if let Some(call) = witnessed(program, &report, calls).filter(|call| !call.halted) {
        if call.instructions != number(&report["low"]) {
            let (claimed, real) = (&report["low"], call.instructions);
            return Err(format!("the witness for {claimed} runs {real} instructions").into());
        }
        *witnesses += 1;
    }
    if verdict == Verdict::Above {
        let (seed, kinds) = (program.seed, Vec::from_iter(program.kinds.iter().map(|it| it.name)));
        let run = dearest(|call| call.instructions);
        println!("seed {seed} {kinds:?} is safe: {} for a run of {run}", report["high"]);
    }

    // Summaries and abstract execution may be loose, or find no count, but must be safe.
    match analyze(&image, program, "--timing instructions --unroll-limit 1 --best-case") {
        Ok(report) => {
            let safe = Verdict::of(number(&report["high"]), dearest(|call| call.instructions));
            safe.map_err(|error| format!("with --unroll-limit 1: {error}"))?;
            let best = number(&report["best_case"]);
            if calls.iter().any(|call| !call.halted && call.instructions < best) {
                return Err(format!("with --unroll-limit 1, a run takes less than {best}").into());
            }
        }
        Err(error) if error.kind() == ErrorKind::NoBound => {}
        Err(error) => return Err(error.into()),
    }

    if board.is_some() {
        // Some hide their callees. Not where the compiler has seen across files, nor where counters
        // lie in a frame that such a callee may write.
        let hides = program.seed % 5 < 3 && !flags.contains(&"-flto") && build.level != "0";
        let costs = if hides { call_costs(program, &all) } else { String::new() };
        let options = format!("--timing {}{costs}", build.core.cpu());
        let cycles = match analyze(&image, program, &options) {
            Ok(report) => Verdict::of(number(&report["high"]), dearest(|call| call.most)),
            // A callee that is only given a cost may return, into whatever code follows its call.
            Err(error) if hides && costs.contains("halt") && error.kind() == ErrorKind::NoBound => {
                Ok(Verdict::Refused)
            }
            Err(error) if hides => Verdict::of_refusal(error, program, |kind| kind.refusal),
            Err(error) => Err(error.into()),
        };
        cycles.map_err(|error| format!("with {options}: {error}"))?;
    }
    Ok(verdict)
}

#[test]
fn the_bound_of_a_generated_image_is_its_dearest_run() {
    let (mut tally, mut witnesses, mut loose) = (Tally::new("image"), 0, 0);
    for seed in seeds(kinds().len() as u64) {
        let (program, (build, flags)) = (Program::new(seed), build(seed));
        let verdict = guarded(|| check(&program, build, &flags, &mut witnesses));
        let how = format!("{build:?} {flags:?} {}", globals(&program));
        let is_above = matches!(verdict, Ok(Verdict::Above));
        loose += usize::from(is_above && program.kinds.iter().any(|kind| kind.is_loose));
        tally.record(program, &how, verdict);
    }
    println!("{witnesses} witnesses ran up their cost");
    tally.finish(REFUSALS);
    assert!(
        tally.count(Verdict::Exact) >= (tally.bounded() - loose) * EXACT / 100,
        "too few are exact"
    );
    assert!(witnesses >= (tally.bounded() - loose) / 2, "too few witnesses were confirmed");
}
