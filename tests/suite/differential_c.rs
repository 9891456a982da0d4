//! Generated programs of several files are bounded from their C, and the same object then runs on
//! every input. Programs share a compile to save time, but each is bounded on its own.

use longpole::ErrorKind;
use longpole::dev::Compiled;

use crate::campaign::{SEARCH, Tally, Verdict, call_costs, globals, guarded};
use crate::emulator::toolchain::{Build, Core};
use crate::emulator::{self, Calls, Result, Script};
use crate::generate::{Program, Sources, kinds};
use crate::{Folder, number, seeds};

/// How many seeds in a row have the same level and core.
const BATCH: u64 = 10;
const LEVELS: [&str; 6] = ["0", "1", "2", "3", "s", "z"];
const SUMMARISED: [&str; 2] = [" --unroll-limit 0", " --unroll-limit 1"];
/// At most one program in this many may be refused.
const REFUSALS: usize = 4;

fn build(seed: u64) -> Build {
    let batch = (seed / BATCH) as usize;
    Build::gcc(
        [Core::M3, Core::M4, Core::M0][batch / LEVELS.len() % 3],
        LEVELS[batch % LEVELS.len()],
    )
}

/// Programs that have been compiled together, and their runs.
struct Batch {
    /// Holds the files that the analysis reads.
    _folder: Folder,
    compiled: Compiled,
    calls: Calls,
}

impl Batch {
    /// The inner error is the product's refusal.
    fn new(programs: &[Program]) -> Result<Result<Self, longpole::Error>> {
        let (folder, Build { core, level, .. }) = (Folder::with(&[]), build(programs[0].seed));
        // A call that lands across two words costs a cycle, which a measured cost leaves out.
        let (gcc, mut linked) = (Build::gcc(core, "1"), vec!["-falign-functions=4", "program.o"]);
        let mut arguments = format!("--timing {} -O{level} {SEARCH}", core.cpu());
        for (name, text) in Sources::of(programs).files() {
            folder.write(name, text);
            let path = folder.path().join(name);
            match name {
                "hidden.c" => linked.push(name),
                "library.c" => {
                    emulator::run(gcc.command(folder.path()).args(["-c", name]))?;
                    arguments += &format!(" --library {}", path.with_extension("o").display());
                    linked.push("library.o");
                }
                _ => arguments += &format!(" {}", path.display()),
            }
        }
        let compiled = match Compiled::new(&arguments, Sources::ROOT) {
            Ok(compiled) => compiled,
            Err(refusal) => return Ok(Err(refusal)),
        };
        folder.write("program.o", compiled.object());
        let image = gcc.link(folder.path(), &linked, &[Sources::ROOT])?;
        let mut script = Script::default();
        programs.iter().for_each(|program| program.add_to(&mut script));
        let calls = script.run(&image, core.board().as_ref())?;
        Ok(Ok(Self { _folder: folder, compiled, calls }))
    }

    fn options(&self, program: &Program) -> String {
        let mut rng = fastrand::Rng::with_seed(!program.seed);
        let summarised = SUMMARISED.get(rng.usize(..5)).unwrap_or(&"");
        let best = if rng.u8(..4) == 0 { " --best-case" } else { "" };
        format!("{}{summarised}{best}{}", globals(program), call_costs(program, &self.calls))
    }

    fn check(&self, program: &Program, options: &str) -> Result<Verdict> {
        let report = match self.compiled.analyze(&program.step(), options) {
            Ok(report) => serde_json::to_value(report)?,
            // The summary of a call forgets its arguments and its result, on which a count may
            // rest. Without summaries, the program must pass.
            Err(error)
                if let Some(limit) = SUMMARISED.iter().find(|it| options.contains(*it))
                    && error.kind() == ErrorKind::NoBound =>
            {
                let unrolled = self.check(program, &options.replace(limit, ""));
                return unrolled.map(|_| Verdict::Refused);
            }
            Err(error) => return Verdict::of_refusal(error, program, |kind| kind.refusal),
        };
        let calls = &self.calls[&program.step()];
        assert_eq!(calls.len(), 256);
        let best = report["best_case"].as_u64().unwrap_or(0);
        if let Some(call) = calls.iter().find(|call| !call.halted && call.least < best) {
            return Err(format!("the best case is {best}, and a run takes {}", call.least).into());
        }
        Verdict::of(number(&report["high"]), calls.iter().map(|call| call.most).max().unwrap())
    }
}

fn check(mut programs: Vec<Program>, tally: &mut Tally) {
    let Build { core, level, .. } = build(programs[0].seed);
    let how = format!("--timing {} -O{level}", core.cpu());
    match guarded(|| Batch::new(&programs)) {
        Ok(Ok(batch)) => programs.into_iter().for_each(|program| {
            let options = batch.options(&program);
            let verdict = guarded(|| batch.check(&program, &options));
            tally.record(program, &format!("{how} {options}"), verdict);
        }),
        // Halving finds the program that is at fault.
        _ if programs.len() > 1 => {
            let rest = programs.split_off(programs.len() / 2);
            check(programs, tally);
            check(rest, tally);
        }
        Ok(Err(refusal)) => {
            let verdict = Verdict::of_refusal(refusal, &programs[0], |kind| kind.refusal);
            tally.record(programs.remove(0), &how, verdict);
        }
        Err(error) => tally.record(programs.remove(0), &how, Err(error)),
    }
}

#[test]
fn no_run_of_a_generated_program_is_above_its_bound() {
    // Every level on both cores, and every kind.
    let usual = (BATCH * 3 * LEVELS.len() as u64).max(kinds().len() as u64);
    let (all, mut tally) = (Vec::from_iter(seeds(usual)), Tally::new("c"));
    for batch in all.chunk_by(|a, b| a / BATCH == b / BATCH) {
        check(batch.iter().map(|&seed| Program::new(seed)).collect(), &mut tally);
    }
    tally.finish(REFUSALS);
}
