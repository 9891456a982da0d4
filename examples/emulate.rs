//! Bounds each program in some folders, and sets the bound beside the program's own run.
//!
//! Usage: `cargo run --release --example emulate -- FOLDER...`. Each folder holds the C files of one
//! program, with a `main` and a function marked `entrypoint`.

#[allow(dead_code)]
#[path = "../tests/support/emulator.rs"]
mod emulator;

use std::path::{Path, PathBuf};
use std::process::Command;

use emulator::{Board, Result};

fn row(longpole: &Path, folder: &Path, scratch: &Path) -> Result<String> {
    let mut sources: Vec<_> =
        folder.read_dir()?.flatten().map(|entry| PathBuf::from(entry.file_name())).collect();
    sources.retain(|name| name.extension().is_some_and(|ending| ending == "c"));
    sources.sort();
    let usage = scratch.join("usage");
    let mut timed = Command::new("/usr/bin/time");
    timed
        .current_dir(folder)
        .args(["-q", "-f", "%e %M", "-o"])
        .arg(&usage)
        .arg(longpole)
        .args(["analyze", "--json"]);
    let output = timed.args(&sources).output()?;
    let usage: Vec<f64> =
        std::fs::read_to_string(usage)?.split_whitespace().flat_map(str::parse).collect();
    let usage = format!("{:.1} | {:.0}", usage[0], usage[1] / 1024.0);
    if !output.status.success() {
        let reason = String::from_utf8_lossy(&output.stderr);
        return Ok(format!(
            "refused | | | {usage} | {}",
            reason.lines().next().unwrap_or_default().trim_start_matches("error: ")
        ));
    }
    let report: longpole::Report = serde_json::from_slice(&output.stdout)?;
    emulator::run(
        Command::new(longpole)
            .current_dir(folder)
            .args(["export", "object", "-o"])
            .arg(scratch.join("p.o"))
            .args(&sources),
    )?;
    let board = Board { cortex_m4: true, wait_states: 0, trace_markers: false };
    let run = board
        .calls(scratch, &["p.o"], "main", &report.function)
        .map(|calls| calls.iter().map(|call| call.most).max());
    let (cycles, remark) = match run {
        Ok(Some(cycles)) if cycles > report.high => {
            (cycles.to_string(), "THE BOUND IS BELOW THE RUN".into())
        }
        Ok(Some(cycles)) if report.status == longpole::Status::Stopped => {
            (cycles.to_string(), format!("stopped at low = {}", report.low))
        }
        Ok(Some(cycles)) => (cycles.to_string(), String::new()),
        Ok(None) => (String::new(), "main does not call it".into()),
        Err(error) => (String::new(), error.to_string().replace('\n', " ")),
    };
    Ok(format!("{} | {} | {cycles} | {usage} | {remark}", report.high, report.syntactic))
}

fn main() -> Result<()> {
    let longpole = std::env::current_exe()?.with_file_name("../longpole");
    println!(
        "| Program | Bound | Syntactic | Emulated | Seconds | MiB | Remark |\n|---|--:|--:|--:|--:|--:|---|"
    );
    let scratch = tempfile::tempdir()?;
    for folder in std::env::args_os().skip(1).map(PathBuf::from) {
        println!(
            "| {} | {} |",
            folder.file_name().unwrap_or_default().display(),
            row(&longpole, &folder, scratch.path())?
        );
    }
    Ok(())
}
