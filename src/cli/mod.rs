//! The command line: arguments, the project file, and exit codes.

mod chip_options;
mod chips;
mod choices;
mod export;
mod facts;
mod interrupts;
mod log;
mod progress;
mod project;
mod settings;
mod survey;

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use self::progress::Progress;
use self::project::{Project, Section};
use self::settings::Settings;
use self::survey::{Source, Subject, SurveySettings};
use crate::analysis::Options;
use crate::analysis::{self, Deadlines};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::note::{Note, Place};
use crate::base::path;
use crate::base::stop::Stop;
use crate::report::{Report, Verdict, baseline, text};
use crate::timing::chip::Description;
use crate::{explorer, input};

const EXAMPLES: &str = "Examples:
  longpole                                  explore the built-in demos
  longpole firmware.elf                     explore every handler's time and stack
  longpole survey firmware.elf              print them; fail unless budgets and deadlines are met
  longpole control.c -- -Iinclude           explore one function of C
  longpole analyze control.c --budget 1200  fail unless it takes at most 1200 cycles
  longpole export object control.c -o control.o

Exit codes: 0 a safe bound, within the budget; 1 over the budget; 2 bad input; 3 no bound can be given.";

/// Safe, tight worst-case execution time bounds for Cortex-M firmware.
///
/// Without a command, it opens the explorer; without a terminal, it behaves as `analyze`,
/// or for a whole firmware as `survey`.
#[derive(Parser)]
#[command(name = "longpole", version, args_conflicts_with_subcommands = true, args_override_self = true, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    analysis: Analyze,
    #[command(flatten)]
    survey: SurveySettings,
    /// The explorer's colours [default: from NO_COLOR and COLORFGBG]
    #[arg(long)]
    theme: Option<explorer::Palette>,
    /// Draw the explorer in ASCII alone
    #[arg(long)]
    ascii: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Print the bound, the worst path, its inputs, and what is assumed
    Analyze(Analyze),
    /// Print every handler's time and stack, the main stack's depth, and response times
    Survey(survey::Survey),
    /// Write the formula, the graph, the costs, the timed object, a harness, or the program
    Export {
        format: export::Format,
        #[command(flatten)]
        invocation: Invocation,
        /// Where to write it [default: standard output]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Overwrite a file that is not an earlier export
        #[arg(long)]
        force: bool,
    },
    /// List the built-in chips, or print the file of one
    Chips { name: Option<String> },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man,
}

#[derive(Args)]
struct Analyze {
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// List every line, input and mismatch
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    invocation: Invocation,
}

#[derive(Args)]
struct Invocation {
    /// A linked ELF image; .c, .ll or .bc files, compile_commands.json, a project file, or demo:NAME [default: longpole.toml]
    #[arg(value_name = "INPUT", help_heading = None)]
    inputs: Vec<PathBuf>,
    /// Arguments for clang, such as -I and -D
    #[arg(last = true, value_name = "CLANG_ARGS", help_heading = None)]
    clang_args: Vec<String>,
    #[command(flatten)]
    settings: Settings,
}

/// One function to analyse.
struct Job {
    options: Options,
    baseline: Option<PathBuf>,
}

/// Runs the command line, as the `longpole` binary does.
pub fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| error.exit());
    ExitCode::from(log::start().and_then(|()| run(cli)).unwrap_or_else(|error| complain(&error)))
}

fn complain(error: &Error) -> u8 {
    let _ = writeln!(std::io::stderr(), "{error}");
    match error.kind() {
        ErrorKind::Input => 2,
        ErrorKind::NoBound => 3,
    }
}

/// For output that has no place for its warnings.
fn warn(warnings: &[Note]) {
    for warning in warnings {
        let _ = writeln!(std::io::stderr(), "{}", warning.as_warning());
    }
}

fn print(bytes: &[u8]) -> Result<()> {
    match std::io::stdout().write_all(bytes).and_then(|()| std::io::stdout().flush()) {
        // A reader such as `head` has seen enough.
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::input(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

/// A stop that a signal sets. A second signal ends the process.
fn stop_on_signal() -> Stop {
    let stop = Stop::default();
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        let _ = signal_hook::flag::register_conditional_shutdown(signal, 128 + signal, stop.flag());
        let _ = signal_hook::flag::register(signal, stop.flag());
    }
    stop
}

fn run(cli: Cli) -> Result<u8> {
    let mut text = Vec::new();
    match cli.command {
        Some(Command::Analyze(request)) => return analyze(request),
        Some(Command::Survey(request)) => return survey::run(request),
        Some(Command::Export { format, invocation, output, force }) => {
            let output =
                output.map(|path| if path.as_os_str() == "-" { path } else { absolute(&path) });
            let [job] =
                <[Job; 1]>::try_from(invocation.jobs(Options::new([""; 0]))?).map_err(|_| {
                    Error::input("the project has several functions")
                        .help("choose one with --function")
                })?;
            export::run(format, &job.options, output.as_deref(), force, &stop_on_signal())?;
        }
        Some(Command::Chips { name }) => text = chips::text(name.as_deref())?.into(),
        Some(Command::Completions { shell }) => {
            clap_complete::generate(shell, &mut Cli::command(), "longpole", &mut text)
        }
        Some(Command::Man) => clap_mangen::Man::new(Cli::command())
            .render(&mut text)
            .map_err(|error| Error::input(error.to_string()))?,
        None if cli.analysis.json
            || !std::io::stdout().is_terminal()
            || !std::io::stdin().is_terminal() =>
        {
            if cli.survey.is_given() || survey::is_firmware(&cli.analysis.invocation) {
                let (Analyze { json, verbose, invocation }, own) = (cli.analysis, cli.survey);
                return survey::run(survey::Survey {
                    json,
                    markdown: false,
                    verbose,
                    invocation,
                    own,
                });
            } else if cli.analysis.invocation.inputs.is_empty() && project::find().is_none() {
                let demos: Vec<_> =
                    input::demos::available().map(|demo| format!("demo:{}", demo.name)).collect();
                return Err(Error::input("the explorer needs a terminal")
                    .help(format!("name a file to analyse, or one of {}", demos.join(", "))));
            }
            return analyze(cli.analysis);
        }
        None => {
            let start = start(cli.analysis.invocation, cli.survey)?;
            let theme = explorer::Theme::detect(cli.theme, cli.ascii);
            log::after(|| explorer::run(start, Source::demo, theme))?;
        }
    }
    print(&text).map(|()| 0)
}

/// What the explorer is to open.
fn start(invocation: Invocation, own: SurveySettings) -> Result<explorer::Start> {
    let mut base = Options { timeout: None, ..Options::new([""; 0]) };
    let function = match Subject::of(&invocation) {
        Subject::Image => None,
        Subject::Function(name) => Some(name),
        Subject::Other if own.is_given() => {
            return Err(Error::input("an option of the survey is given, but no whole image is")
                .help("name the ELF file"));
        }
        Subject::Other if invocation.inputs.is_empty() && project::find().is_none() => {
            settings::apply(&[&invocation.settings], &mut base)?;
            return Ok(explorer::Start::Functions(vec![base]));
        }
        Subject::Other => {
            let jobs = invocation.jobs(base)?;
            return Ok(explorer::Start::Functions(
                jobs.into_iter().map(|job| job.options).collect(),
            ));
        }
    };
    Ok(explorer::Start::Image(Box::new(Source::new(invocation, own)?), function))
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// Keeps a place on the command line meaning its file once the run has moved to `folder`. Messages
/// give paths from that folder, so those are read too.
fn rebase(place: &mut Place, folder: &Path) -> Result<()> {
    let (here, there) = (path::real(place.file.as_ref()), path::real(&folder.join(&place.file)));
    if here.is_file() && there.is_file() && here != there {
        return Err(Error::input(
            "this path leads to one file from here, and to another from the project",
        )
        .at(&*place)
        .help(format!("write {} or {}", here.display(), there.display())));
    } else if here.is_file() && here != there {
        place.file = here.display().to_string();
    }
    Ok(())
}

impl Invocation {
    /// What the inputs, or else the project file, ask for. The command line has the last word.
    fn jobs(mut self, base: Options) -> Result<Vec<Job>> {
        let is_project = |file: &PathBuf| path::has_ending(file, "toml");
        let project = match &self.inputs[..] {
            [] => self.enter(&project::find().ok_or_else(|| {
                Error::input(format!(
                    "no input is named, and there is no {} here",
                    project::FILE_NAME
                ))
                .help("name a .c, .ll or .bc file, or try demo:flight")
            })?)?,
            [path] if is_project(path) => self.enter(&path.clone())?,
            _ => Project::of(self.inputs.clone()),
        };
        let (none, named) = (Section::default(), self.settings.function.as_ref());
        let chosen = project
            .functions
            .iter()
            .filter(|function| named.is_none_or(|named| *named == function.0));
        let mut sections: Vec<_> =
            chosen.map(|(name, section)| (Some(name.clone()), section)).collect();
        sections.extend(sections.is_empty().then_some((None, &none)));
        let job = |(function, own): (Option<String>, &Section)| {
            let mut options = Options { warnings: project.idle_keys(), ..base.clone() };
            options.inputs = [&project.common.inputs[..], &own.inputs].concat();
            options.clang_args =
                [&project.common.clang_args[..], &own.clang_args, &self.clang_args].concat();
            let layers: Vec<_> = project
                .common
                .settings
                .iter()
                .chain(&own.settings)
                .chain([&self.settings])
                .collect();
            settings::apply(&layers, &mut options)?;
            options.function = function.or(options.function);
            Ok(Job {
                options,
                baseline: layers.iter().rev().find_map(|layer| layer.baseline.clone()),
            })
        };
        sections.into_iter().map(job).collect()
    }

    /// Reads a project and moves to its folder, which its paths and clang's are relative to.
    fn enter(&mut self, path: &Path) -> Result<Project> {
        let project = project::read(path)?;
        self.move_to(path).map(|()| project)
    }

    fn move_to(&mut self, path: &Path) -> Result<()> {
        if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
            let Settings { costs, baseline, library, flow_facts, source_map, .. } =
                &mut self.settings;
            costs
                .iter_mut()
                .chain(baseline)
                .chain(library)
                .chain(flow_facts)
                .chain(source_map.iter_mut().map(|rule| &mut rule.to))
                .for_each(|path| *path = absolute(path));
            if let Some(chip) = self.settings.chip.as_mut().filter(|it| Description::is_file(it)) {
                *chip = absolute(chip.as_ref()).display().to_string();
            }
            self.settings.places().try_for_each(|place| rebase(place, folder))?;
            std::env::set_current_dir(folder).map_err(|error| {
                Error::input(format!("cannot enter the folder: {error}")).at(folder.display())
            })?;
        }
        Ok(())
    }
}

fn analyze(request: Analyze) -> Result<u8> {
    let (jobs, stop) = (request.invocation.jobs(Options::new([""; 0]))?, stop_on_signal());
    let (mut reports, mut code) = (Vec::new(), 0);
    for job in &jobs {
        let outcome = job.run(&stop);
        code = code.max(match outcome {
            Ok(ref report) => {
                report.budget.as_ref().is_some_and(|budget| budget.verdict != Verdict::Met).into()
            }
            Err(ref error) => complain(error),
        });
        if let Some(report) = outcome.as_ref().ok().filter(|_| !request.json) {
            print(
                format!(
                    "{}{}",
                    if reports.is_empty() { "" } else { "\n" },
                    text::render(report, request.verbose)
                )
                .as_bytes(),
            )?;
        }
        reports.extend(outcome);
    }
    let json = match &reports[..] {
        _ if !request.json || reports.is_empty() => return Ok(code),
        [only] if jobs.len() == 1 => serde_json::to_string_pretty(only),
        all => serde_json::to_string_pretty(all),
    };
    print((json.map_err(|error| Error::input(error.to_string()))? + "\n").as_bytes()).map(|()| code)
}

impl Job {
    fn run(&self, stop: &Stop) -> Result<Report> {
        let old = self
            .baseline
            .as_ref()
            .map(|path| baseline::read(path).map(|old| (old, path)))
            .transpose()?;
        let (deadlines, progress) = (Deadlines::new(self.options.timeout, stop), Progress::new());
        let prepared = analysis::prepare(&self.options, &deadlines, &|stage| progress.show(stage))?;
        let mut plan = prepared.plan();
        // Comparing paths needs the worst one, not just the verdict.
        plan.budget = plan.budget.filter(|_| old.is_none());
        let mut report = progress
            .watch(|events| crate::report::conclude(&prepared, plan, &deadlines.search, events))?;
        report.baseline =
            old.map(|(old, path)| baseline::compare(&old, &report, path)).transpose()?;
        Ok(report)
    }
}

/// The options that these arguments of `analyze` stand for.
pub fn options(arguments: &str) -> Result<Options> {
    let cli = Cli::try_parse_from(["longpole"].into_iter().chain(arguments.split_whitespace()));
    let invocation = cli.map_err(|error| Error::input(error.to_string()))?.analysis.invocation;
    Ok(invocation.jobs(Options::new([""; 0]))?.swap_remove(0).options)
}

/// What the explorer opens for these arguments.
pub fn explorer_start(arguments: &str) -> Result<explorer::Start> {
    let cli = Cli::try_parse_from(["longpole"].into_iter().chain(arguments.split_whitespace()));
    let cli = cli.map_err(|error| Error::input(error.to_string()))?;
    start(cli.analysis.invocation, cli.survey)
}

/// The project of the demo firmware.
pub fn demo_project() -> Box<dyn explorer::Project> {
    Source::demo()
}
