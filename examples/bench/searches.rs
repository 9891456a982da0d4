//! `auto` beside the paper's method and Z3's optimiser. Each search is a process of its own.

use std::path::PathBuf;
use std::process::Command;

use clap::ValueEnum;

use crate::{Program, Result};

/// `auto` is quick enough to run several times; the median counts.
const REPEATS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Contender {
    Auto,
    Bisect,
    BisectNone,
    Z3,
    Z3None,
}

struct Measured {
    /// `None` where an unfinished search tells nothing.
    interval: Option<(u64, u64)>,
    seconds: f64,
    /// With loading and the report.
    whole_seconds: f64,
    mebibytes: f64,
}

impl Measured {
    fn result(&self) -> String {
        match self.interval {
            Some((low, high)) if low == high => high.to_string(),
            Some((low, high)) => format!("[{low}, {high}]"),
            None => "none".into(),
        }
    }
}

pub struct Runner {
    longpole: PathBuf,
    scratch: tempfile::TempDir,
    limit: u64,
}

impl Runner {
    pub fn new(limit: u64) -> Result<Self> {
        Ok(Self {
            longpole: std::env::current_exe()?.with_file_name("../longpole"),
            scratch: tempfile::tempdir()?,
            limit,
        })
    }

    /// A command's output, its seconds, and its peak memory in MiB.
    fn run(&self, command: &Command) -> Result<(String, f64, f64)> {
        let (usage, start) = (self.scratch.path().join("usage"), std::time::Instant::now());
        let output = Command::new("/usr/bin/time")
            .args(["-q", "-f", "%M", "-o"])
            .arg(&usage)
            .arg(command.get_program())
            .args(command.get_args())
            .output()?;
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        Ok((
            String::from_utf8(output.stdout)?,
            start.elapsed().as_secs_f64(),
            std::fs::read_to_string(usage)?.trim().parse::<f64>()? / 1024.0,
        ))
    }

    fn longpole(&self, words: &str, program: &Program) -> Command {
        let mut command = Command::new(&self.longpole);
        command
            .args(words.split(' '))
            .arg(&program.input)
            .args(program.costs.iter().flat_map(|costs| ["--costs".as_ref(), costs.as_os_str()]));
        command
    }

    fn measure(&self, contender: Contender, program: &Program) -> Result<Measured> {
        let cuts = if matches!(contender, Contender::Bisect | Contender::Z3) {
            "dominator,whole"
        } else {
            "none"
        };
        let mut measured = if matches!(contender, Contender::Z3 | Contender::Z3None) {
            let formula = self.scratch.path().join("formula.smt2");
            std::fs::write(
                &formula,
                self.run(&self.longpole(&format!("export smt2 --cuts {cuts}"), program))?.0,
            )?;
            let (text, whole_seconds, mebibytes) = self.run(
                Command::new("z3").args(["-st", &format!("-T:{}", self.limit)]).arg(formula),
            )?;
            let after = |key: &str| {
                text.split(key).nth(1)?.split([')', '\n']).next()?.trim().parse::<f64>().ok()
            };
            // Its `time` leaves out reading the file, as ours leaves out the front end.
            let (optimum, seconds) = (
                after("(cost ").filter(|_| text.starts_with("sat")),
                after(":time").unwrap_or(0.01),
            );
            Measured {
                interval: optimum.map(|cost| (cost as u64, cost as u64)),
                seconds,
                whole_seconds,
                mebibytes,
            }
        } else {
            let strategy = if contender == Contender::Auto { "auto" } else { "bisect" };
            // The time-out also covers the front end and the report, so the search gets the whole limit.
            let words = format!(
                "analyze --json --timeout {} --strategy {strategy} --cuts {cuts}",
                self.limit + 4
            );
            let (text, whole_seconds, mebibytes) = self.run(&self.longpole(&words, program))?;
            let report: serde_json::Value = serde_json::from_str(&text)?;
            Measured {
                interval: report["low"].as_u64().zip(report["high"].as_u64()),
                seconds: report["seconds"].as_f64().ok_or("no time")?,
                whole_seconds,
                mebibytes,
            }
        };
        if measured.interval.is_none_or(|(low, high)| low < high) {
            measured.seconds = self.limit as f64;
        }
        Ok(measured)
    }

    fn auto(&self, program: &Program) -> Result<Measured> {
        let mut runs = vec![self.measure(Contender::Auto, program)?];
        while runs.len() < REPEATS && runs[0].seconds < 10.0 {
            runs.push(self.measure(Contender::Auto, program)?);
        }
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        Ok(runs.swap_remove(runs.len() / 2))
    }

    pub fn compare(&self, programs: &[Program], against: &[Contender]) -> Result<()> {
        println!(
            "| Program | Search | Result | Seconds | Times auto's | MiB |\n|---|---|--:|--:|--:|--:|"
        );
        let row =
            |program: &Program, contender: Contender, measured: &Measured, auto: &Measured| {
                let result = measured.result();
                let name = contender
                    .to_possible_value()
                    .map(|value| value.get_name().to_owned())
                    .unwrap_or_default();
                let ratio = measured.seconds / auto.seconds;
                println!(
                    "| {} | {name} | {result} | {:.4} | {ratio:.1} | {:.0} |",
                    program.name, measured.seconds, measured.mebibytes
                );
                ratio
            };
        let autos = programs
            .iter()
            .map(|program| {
                self.auto(program).inspect(|auto| _ = row(program, Contender::Auto, auto, auto))
            })
            .collect::<Result<Vec<_>>>()?;
        let mut means = Vec::new();
        for &contender in against {
            let mut logarithms = 0.0;
            for (program, auto) in programs.iter().zip(&autos) {
                let measured = self.measure(contender, program)?;
                logarithms += row(program, contender, &measured, auto).ln();
                if measured
                    .interval
                    .zip(auto.interval)
                    .is_some_and(|(theirs, ours)| theirs.1 < ours.0)
                {
                    return Err(
                        format!("{contender:?} and auto disagree on {}", program.name).into()
                    );
                }
            }
            means.push(format!("{contender:?} {:.1}", (logarithms / programs.len() as f64).exp()));
        }
        println!("\nGeometric means of the ratios: {}\n", means.join(", "));
        Ok(())
    }

    pub fn scaling(&self) -> Result<()> {
        println!(
            "| Diamonds | Bound | Search, s | Whole run, s | Times 200's | MiB | |\n|--:|--:|--:|--:|--:|--:|---|"
        );
        let sizes = [20, 200, 500, 1000, 2000, 4000];
        let all = sizes
            .iter()
            .map(|n| self.auto(&Program::demo(&format!("diamonds-{n}"))))
            .collect::<Result<Vec<_>>>()?;
        let slowest = all.iter().map(|measured| measured.whole_seconds).fold(0.0, f64::max);
        for (n, measured) in sizes.iter().zip(&all) {
            let Measured { seconds, whole_seconds, mebibytes, .. } = *measured;
            let bar = "#".repeat((30.0 * whole_seconds / slowest).ceil() as usize);
            let (result, ratio) = (measured.result(), whole_seconds / all[1].whole_seconds);
            println!(
                "| {n} | {result} | {seconds:.3} | {whole_seconds:.2} | {ratio:.1} | {mebibytes:.0} | {bar} |"
            );
        }
        println!();
        Ok(())
    }
}
