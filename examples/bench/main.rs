//! The benchmarks. `docs/benchmarks.md` says how to read them.

mod explorer;
mod searches;
mod survey;

use std::path::{Path, PathBuf};

use clap::Parser;

use searches::{Contender, Runner};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Parser)]
struct Arguments {
    /// Folders of .c, .ll or .bc programs, each with costs in NAME.edges.match or NAME.costs if
    /// that exists. By default the demos.
    folders: Vec<PathBuf>,
    /// Seconds after which a search is stopped, and counted as having taken that long
    #[arg(long, default_value_t = 120)]
    limit: u64,
    /// The searches to set beside `auto`
    #[arg(long, value_delimiter = ',', default_value = "bisect,bisect-none,z3,z3-none")]
    against: Vec<Contender>,
    /// Which benchmarks to run
    #[arg(long, value_delimiter = ',', default_value = "searches,scaling,explorer,survey", value_parser = ["searches", "scaling", "explorer", "survey"])]
    parts: Vec<String>,
}

pub struct Program {
    name: String,
    input: PathBuf,
    costs: Option<PathBuf>,
}

impl Program {
    fn demo(name: &str) -> Self {
        Self { name: name.into(), input: format!("demo:{name}").into(), costs: None }
    }

    fn all_in(folder: &Path) -> Result<Vec<Self>> {
        let mut inputs: Vec<_> = folder.read_dir()?.flatten().map(|entry| entry.path()).collect();
        inputs.retain(|path| {
            path.extension().is_some_and(|ending| ending == "c" || ending == "ll" || ending == "bc")
        });
        inputs.sort();
        let program = |input: PathBuf| {
            let costs = ["edges.match", "costs"]
                .iter()
                .map(|ending| input.with_extension(ending))
                .find(|path| path.exists());
            Self { name: input.file_stem().unwrap_or_default().display().to_string(), input, costs }
        };
        Ok(inputs.into_iter().map(program).collect())
    }
}

fn main() -> Result<()> {
    let Arguments { folders, limit, against, parts } = Arguments::parse();
    let mut programs: Vec<_> = folders
        .iter()
        .map(|folder| Program::all_in(folder))
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect();
    if folders.is_empty() {
        programs.extend(
            ["rate-limiter", "clock", "sensors", "pump", "flight", "diamonds-14"]
                .map(Program::demo),
        );
    }
    let runner = Runner::new(limit)?;
    for part in parts {
        match &*part {
            "searches" => runner.compare(&programs, &against)?,
            "scaling" => runner.scaling()?,
            "survey" => survey::run()?,
            _ => explorer::run(programs.iter().chain([&Program::demo("diamonds-3400")])),
        }
    }
    Ok(())
}
