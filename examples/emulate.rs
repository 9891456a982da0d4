//! Bounds each program in some folders, and sets the bound beside the program's own run.
//!
//! Usage: `cargo run --release --example emulate -- [--image] FOLDER... [-- OPTIONS]`. Each folder
//! holds the C files of one program, with a `main` and a function marked `entrypoint`. With
//! `--image`, GCC links them at `-O2` and that image is bounded. `OPTIONS` go to `longpole analyze`.

#[allow(dead_code)]
#[path = "../tests/support/emulator.rs"]
mod emulator;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use emulator::toolchain::{Build, Core};
use emulator::{Board, Call, Result, Script};

struct Bench {
    longpole: PathBuf,
    scratch: tempfile::TempDir,
    as_image: bool,
    options: Vec<String>,
}

impl Bench {
    /// The value that the options give to `name`.
    fn option(&self, name: &str) -> Option<&str> {
        let mut words = self.options.iter().flat_map(|option| option.splitn(2, '='));
        words.by_ref().find(|&word| word == name).and(words.next())
    }

    fn core(&self) -> Core {
        if self.option("--timing") == Some("cortex-m3") { Core::M3 } else { Core::M4 }
    }

    fn link(&self, inputs: &[PathBuf]) -> Result<PathBuf> {
        let inputs = inputs.iter().map(|path| path.to_str().ok_or("a path is not UTF-8"));
        let inputs: Vec<_> = inputs.collect::<Result<_, _>>()?;
        Build::gcc(self.core(), "2").link(self.scratch.path(), &inputs, &["main"])
    }

    /// The dearest call of `function`, in the unit of its bound.
    fn emulate(&self, image: &Path, function: &str) -> Result<Option<u64>> {
        let wait_states = self.option("--wait-states").map_or(Ok(0), str::parse)?;
        let board = self.core().board().filter(|_| self.option("--timing") != Some("instructions"));
        let board = board.map(|board| Board { wait_states, ..board });
        let calls = Script::calls(image, board.as_ref(), "main", function)?;
        let cost = |call: &Call| if board.is_some() { call.most } else { call.instructions };
        Ok(calls.iter().map(cost).max())
    }

    /// GCC's image, and the run of `function` in it. Where `main` has only an inlined copy, the
    /// function is declared weak, which keeps the call.
    fn link_and_emulate(
        &self,
        sources: &[PathBuf],
        function: &str,
    ) -> Result<(PathBuf, Result<Option<u64>>)> {
        let image = self.link(sources)?;
        let run = self.emulate(&image, function);
        if !matches!(run, Ok(None)) {
            return Ok((image, run));
        }
        std::fs::write(self.scratch.path().join("weak.h"), format!("#pragma weak {function}\n"))?;
        let image = self.link(&[sources, &["-include".into(), "weak.h".into()]].concat())?;
        let run = self.emulate(&image, function);
        Ok((image, run))
    }

    /// Exports and links the object that was timed.
    fn link_export(&self, folder: &Path, sources: &[OsString]) -> Result<PathBuf> {
        let object = self.scratch.path().join("p.o");
        let mut export = Command::new(&self.longpole);
        export.current_dir(folder).args(["export", "object", "-o"]).arg(&object);
        emulator::run(export.args(sources).args(&self.options))?;
        self.link(&[object])
    }

    fn row(&self, folder: &Path) -> Result<String> {
        let mut sources: Vec<_> = folder.read_dir()?.flatten().map(|it| it.file_name()).collect();
        sources.retain(|name| Path::new(name).extension().is_some_and(|ending| ending == "c"));
        sources.sort();
        let usage = self.scratch.path().join("usage");
        let mut timed = Command::new("/usr/bin/time");
        timed.current_dir(folder).args(["-q", "-f", "%e %M", "-o"]).arg(&usage);
        timed.arg(&self.longpole).args(["analyze", "--json"]);
        let mut run = None;
        if self.as_image {
            let paths: Vec<_> = sources.iter().map(|name| folder.join(name)).collect();
            let named = self.option("--function");
            let function = named.map_or_else(|| entry_point(&paths), |name| Ok(name.into()))?;
            let (image, emulated) = self.link_and_emulate(&paths, &function)?;
            timed.arg(image).args(named.is_none().then(|| format!("--function={function}")));
            run = Some(emulated);
        } else {
            timed.args(&sources);
        }
        let output = timed.args(&self.options).output()?;
        let usage: Vec<f64> =
            std::fs::read_to_string(usage)?.split_whitespace().flat_map(str::parse).collect();
        let usage = format!("{:.1} | {:.0}", usage[0], usage[1] / 1024.0);
        if !output.status.success() {
            let reason = String::from_utf8_lossy(&output.stderr);
            let reason = reason.lines().find(|line| !line.is_empty()).unwrap_or_default();
            return Ok(format!("refused | | | {usage} | {}", reason.trim_start_matches("error: ")));
        }
        let report: longpole::Report = serde_json::from_slice(&output.stdout)?;
        let from_c = || self.emulate(&self.link_export(folder, &sources)?, &report.function);
        let (run, remark) = match run.unwrap_or_else(from_c) {
            Ok(Some(run)) if run > report.high => {
                (run.to_string(), "THE BOUND IS BELOW THE RUN".into())
            }
            Ok(Some(run)) if report.status == longpole::Status::Stopped => {
                (run.to_string(), format!("stopped at low = {}", report.low))
            }
            Ok(Some(run)) => (run.to_string(), String::new()),
            Ok(None) => (String::new(), "main does not call it".into()),
            Err(error) => (String::new(), error.to_string().replace('\n', " ")),
        };
        Ok(format!("{} | {} | {run} | {usage} | {remark}", report.high, report.syntactic))
    }
}

/// The first function that is marked with `_Pragma("entrypoint")`.
fn entry_point(sources: &[PathBuf]) -> Result<String> {
    for source in sources {
        let text = String::from_utf8_lossy(&std::fs::read(source)?).into_owned();
        let head = text.split_once("\"entrypoint\"").and_then(|(_, rest)| rest.split('(').next());
        let is_break = |c: char| !c.is_ascii_alphanumeric() && c != '_';
        if let Some(name) = head.and_then(|head| head.trim_end().rsplit(is_break).next()) {
            return Ok(name.into());
        }
    }
    Err("no function is marked `entrypoint`; name one with `-- --function NAME`".into())
}

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let (flags, folders): (Vec<_>, Vec<_>) =
        arguments.by_ref().take_while(|word| word != "--").partition(|word| word == "--image");
    let bench = Bench {
        longpole: std::env::current_exe()?.with_file_name("../longpole"),
        scratch: tempfile::tempdir()?,
        as_image: !flags.is_empty(),
        options: arguments.collect(),
    };
    println!(
        "| Program | Bound | Syntactic | Emulated | Seconds | MiB | Remark |\n|---|--:|--:|--:|--:|--:|---|"
    );
    for folder in folders {
        let folder = std::path::absolute(folder)?;
        let row = bench.row(&folder).unwrap_or_else(|error| {
            format!("failed | | | | | {}", error.to_string().replace('\n', " "))
        });
        println!("| {} | {row} |", folder.file_name().unwrap_or_default().display());
    }
    Ok(())
}
