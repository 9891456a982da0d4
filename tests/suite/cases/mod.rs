//! The programs in `tests/cases`, on which a bound is easily too low or refused without need. Each
//! is bounded from its C and from GCC's image, and set beside its run in the emulator.

mod table;

use std::path::Path;

use serde_json::{Value, json};

use self::table::{CASES, Case, Expect};
use crate::emulator::toolchain::{Build, Core};
use crate::emulator::{Call, Result, Script};
use crate::{Folder, items, number};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");

fn folder() -> Folder {
    let folder = Folder::with(&[]);
    folder.tool(&format!("cp -R '{FOLDER}/.' ."));
    folder
}

/// Links `arguments` with the case's driver, and returns the most cycles and instructions of a call.
fn run(folder: &Folder, case: &Case, arguments: &[&str]) -> Result<(u64, u64)> {
    folder.write("driver.c", format!("{}\nvoid drive(void) {{ {} }}\n", case.support, case.drive));
    let arguments = [arguments, &["driver.c"]].concat();
    let image = Build::gcc(Core::M4, "2").link(folder.path(), &arguments, &["drive"])?;
    let calls = Script::calls(&image, Core::M4.board().as_ref(), "drive", case.function)?;
    assert_eq!(calls.is_empty(), case.drive.is_empty());
    let most = |cost: fn(&Call) -> u64| calls.iter().map(cost).max().unwrap_or(0);
    Ok((most(|call| call.most), most(|call| call.instructions)))
}

/// The report, and the options that gave it; or nothing after a refusal that was expected.
fn analyze(folder: &Folder, options: &str, expect: Expect) -> Result<Option<(Value, String)>> {
    let ran = folder.run(&format!("analyze --json {options}"));
    let refused =
        |words: &str| ran.code == 3 && ran.err.contains(words) && ran.err.contains("help");
    match expect {
        Expect::Refused(words) | Expect::SafeOrRefused(words) if refused(words) => Ok(None),
        Expect::Needs(more) => {
            let mut suggested = more.split("--").filter_map(|option| option.split_once('='));
            // A suggestion may be quoted for the shell.
            let said = ran.err.replace('\'', "");
            match suggested.find(|(start, _)| !said.contains(&format!("--{start}="))) {
                None if refused("") => analyze(folder, &format!("{options} {more}"), Expect::Safe),
                _ => Err(format!("no refusal that suggests {more}: {}", ran.err).into()),
            }
        }
        Expect::Run | Expect::Safe | Expect::SafeOrRefused(_) if ran.code == 0 => {
            Ok(Some((serde_json::from_str(&ran.out)?, options.into())))
        }
        _ => Err(format!("exit code {}: {}", ran.code, ran.err).into()),
    }
}

/// The bound is at or above the run, by at most `slack` if the run is expected.
fn judge(report: &Value, case: &Case, expect: Expect, run: u64, slack: u64) -> Result<()> {
    let high = number(&report["high"]);
    if high < run || matches!(expect, Expect::Run) && high > run + slack {
        return Err(format!("the bound is {high}, and the run takes {run}").into());
    }
    match report["warnings"].to_string().contains(case.warning) {
        true => Ok(()),
        false => Err(format!("no warning has `{}`: {}", case.warning, report["warnings"]).into()),
    }
}

fn from_c(folder: &Folder, case: &Case) -> Result<()> {
    let entry = |file: &&str| {
        let command =
            format!("arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard -O2 {}", case.flags);
        json!({"directory": folder.path(), "file": file, "command": format!("{command} -c {file}")})
    };
    folder
        .write("compile_commands.json", Value::from_iter(case.files.iter().map(entry)).to_string());
    let inputs =
        if case.flags.is_empty() { case.files.join(" ") } else { "compile_commands.json".into() };
    let options =
        format!("{inputs} --function {} {} {}", case.function, case.options, case.c_options);
    let Some((report, options)) = analyze(folder, &options, case.c)? else { return Ok(()) };
    folder.ok(&format!("export object {options} -o p.o"));
    let (cycles, _) = run(folder, case, &["p.o"])?;
    judge(&report, case, case.c, cycles, cycles / 10 + 10)
}

fn from_image(folder: &Folder, case: &Case) -> Result<()> {
    let flags = Vec::from_iter(case.flags.split_whitespace());
    let (cycles, instructions) = run(folder, case, &[case.files, &flags].concat())?;
    let options = format!("image.elf --function {} {}", case.function, case.options);
    for (timing, run, slack) in [("instructions", instructions, 0), ("cortex-m4", cycles, cycles)] {
        if let Some((report, _)) =
            analyze(folder, &format!("{options} --timing {timing}"), case.image)?
        {
            judge(&report, case, case.image, run, slack)
                .map_err(|error| format!("{timing}: {error}"))?;
        }
    }
    Ok(())
}

fn check_all(check: fn(&Folder, &Case) -> Result<()>) {
    let folder = folder();
    let fault = |case: &Case| {
        check(&folder, case)
            .err()
            .map(|error| format!("{} {}: {error}", case.files[0], case.options))
    };
    let faults: Vec<_> = CASES.iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn case(file: &str) -> Case {
    *CASES.iter().find(|case| case.files.contains(&file)).expect(file)
}

#[test]
fn each_case_is_right_from_its_c() {
    check_all(from_c);
}

#[test]
fn each_case_is_right_as_an_image() {
    check_all(from_image);
}

#[test]
fn the_table_has_every_c_file() {
    let names = Path::new(FOLDER).read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let missing = names.map(|name| name.into_string().unwrap()).find(|name| {
        name.ends_with(".c") && !CASES.iter().any(|case| case.files.contains(&&**name))
    });
    assert_eq!(missing, None);
}

#[test]
fn a_library_overrides_a_weak_default() {
    let (folder, case) = (folder(), case("weak_default.c"));
    let mut gcc = Build::gcc(Core::M4, "2").command(folder.path());
    crate::emulator::run(gcc.args(["-fno-exceptions", "-c", "weak_override.cpp"])).unwrap();
    let options = "weak_default.c --function step --library weak_override.o";
    folder.ok(&format!("export object {options} -o p.o"));
    let (cycles, _) = run(&folder, &case, &["p.o", "weak_override.o"]).unwrap();
    assert!(cycles > 200 && folder.high(options) >= cycles);
    let alone = folder.json("weak_default.c --function step");
    assert!(alone["assumptions"].to_string().contains("on_sample"), "{}", alone["assumptions"]);
}

#[test]
fn a_constant_that_is_initialised_elsewhere_may_hold_anything() {
    let folder = folder();
    let text = String::from_utf8(folder.read("externally_initialized.ll")).unwrap();
    folder.write("plain.ll", text.replace("externally_initialized constant", "global"));
    folder.ok("export object plain.ll -o p.o");
    // The function may throw, so its object names an unwinder.
    let support = "extern int g; void f(void); void __aeabi_unwind_cpp_pr0(void) {}";
    let case = Case { drive: "g = 1; f();", support, ..CASES[0] };
    let (cycles, _) = run(&folder, &case, &["p.o"]).unwrap();
    let high = folder.high("externally_initialized.ll");
    assert!(
        high == folder.high("plain.ll") && high >= cycles && cycles > 1000,
        "{high} for {cycles}"
    );
}

#[test]
fn a_witness_for_a_copy_is_confirmed_only_if_it_runs_up_the_cost() {
    let folder = folder();
    let report = folder.json("copy_witness.c");
    let witness = &report["witness"];
    if witness["confirmed"] == false {
        assert!(witness["reason"].to_string().contains("memcpy"), "{witness}");
        return;
    }
    let length = items(&witness["inputs"]).iter().find(|input| input["name"] == "length").unwrap();
    let drive = format!("step({}u);", length["value"].as_str().unwrap()).leak();
    folder.ok("export object copy_witness.c -o p.o");
    let (cycles, _) = run(&folder, &Case { drive, ..case("copy_witness.c") }, &["p.o"]).unwrap();
    assert!(cycles + cycles / 20 >= number(&report["high"]), "{witness} takes {cycles}");
}
