//! `longpole export`, and writing its file without harming another.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use super::progress::Progress;
use crate::analysis::Options;
use crate::analysis::{self, Deadlines};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::input::image;
use crate::program::MachineCode;
use crate::report::{costs, dot, harness};
use crate::search::cuts::{self, Encoder};
use crate::smt::Session;
use crate::smt::smtlib;
use crate::unroll;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// The formula with its cuts, in SMT-LIB 2
    Smt2,
    /// The unrolled graph with its worst path, for Graphviz
    Dot,
    /// The edge costs, as --costs reads them
    Costs,
    /// The object file that is timed, ready to link
    Object,
    /// A C file that runs the worst path on a board, and measures it
    Harness,
    /// The program as it is analysed, in longpole's own SSA form
    Ir,
}

/// Starts an export of the program.
const IR_HEADER: &str = "; longpole ir\n";

impl Format {
    /// Whether these bytes look like an earlier export in this format.
    fn wrote(self, bytes: &[u8]) -> bool {
        let label = MachineCode::BLOCK_LABEL.as_bytes();
        match self {
            Self::Smt2 => bytes.starts_with(smtlib::HEADER.as_bytes()),
            Self::Dot => bytes.ends_with(dot::FOOTER.as_bytes()),
            Self::Costs => bytes.starts_with(b"(") && bytes.ends_with(b")\n"),
            Self::Object => {
                bytes.starts_with(b"\x7fELF")
                    && bytes.windows(label.len()).any(|window| window == label)
            }
            Self::Harness => bytes.starts_with(harness::HEADER.as_bytes()),
            Self::Ir => bytes.starts_with(IR_HEADER.as_bytes()),
        }
    }
}

pub fn run(
    format: Format,
    options: &Options,
    output: Option<&Path>,
    force: bool,
    stop: &Stop,
) -> Result<()> {
    if format == Format::Object && output.is_none() && std::io::stdout().is_terminal() {
        return Err(
            Error::input("an object file is not written to a terminal").help("add `-o FILE.o`")
        );
    }
    let (bytes, inputs) = make(format, options, stop)?;
    let Some(path) = output.filter(|path| path.as_os_str() != "-") else {
        return super::print(&bytes);
    };
    let fail = |cause: String, help: &str| Error::input(cause).at(path.display()).help(help);
    let unwritable = |error: std::io::Error| {
        fail(
            format!("cannot write the file: {}", error.kind()),
            "check that its folder exists and is writable",
        )
    };
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    if inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == target)) {
        return Err(fail(
            "this is one of the inputs, and is not overwritten".into(),
            "name another file with -o",
        ));
    } else if target.exists() && !target.is_file() {
        return std::fs::write(path, bytes).map_err(unwritable);
    } else if !force
        && target.exists()
        && !std::fs::read(&target).is_ok_and(|old| old.is_empty() || format.wrote(&old))
    {
        return Err(fail(
            "this file exists, and is not an earlier export of this kind".into(),
            "name another file, or add --force to overwrite it",
        ));
    }
    // Written beside its place and then moved, so that a failure leaves the old file whole.
    let folder =
        target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let readable = std::os::unix::fs::PermissionsExt::from_mode(0o666);
    let mut file =
        tempfile::Builder::new().permissions(readable).tempfile_in(folder).map_err(unwritable)?;
    file.write_all(&bytes).map_err(unwritable)?;
    file.persist(&target).map(drop).map_err(|error| unwritable(error.error))
}

fn refuse_for_image(format: Format, options: &Options) -> Result<()> {
    let (cause, help) = match format {
        _ if !image::is_named(&options.inputs) => return Ok(()),
        Format::Object => (
            "there is no object to export: the image itself is what is timed",
            "ship the image, or name the C source to have it compiled",
        ),
        Format::Harness => (
            "a harness cannot be written for an image: linking it in would make another image, with other addresses and cycles",
            "set the inputs that `longpole analyze` lists from a debugger, or name the C source",
        ),
        Format::Smt2 | Format::Dot | Format::Costs | Format::Ir => return Ok(()),
    };
    Err(Error::input(cause).help(help))
}

/// The export, and the files that it was made from.
fn make(format: Format, options: &Options, stop: &Stop) -> Result<(Vec<u8>, Vec<PathBuf>)> {
    refuse_for_image(format, options)?;
    let (deadlines, progress) = (Deadlines::new(options.timeout, stop), Progress::new());
    if matches!(format, Format::Object | Format::Ir) {
        let loaded = analysis::load(options, &deadlines.preparation)?;
        super::warn(&loaded.warnings);
        if format == Format::Ir {
            let text = format!("{IR_HEADER}{}", loaded.program);
            return Ok((text.into_bytes(), loaded.files.into_iter().collect()));
        }
        let code = loaded.machine.ok_or_else(|| {
            Error::input("there is no object, for these costs do not come from machine code").help(
                "use `--timing cortex-m4` or `--timing cortex-m3`, without --costs or --count",
            )
        })?;
        return Ok((code.object, loaded.files.into_iter().collect()));
    }
    let prepared = analysis::prepare(options, &deadlines, &|stage| progress.show(stage))?;
    super::warn(&prepared.unrolled.notes.warnings);
    let problem = prepared.problem();
    let text = match format {
        Format::Smt2 => {
            let cuts = Session::run(&deadlines.search, |session| {
                cuts::make(&problem, &options.cut_kinds(), options.encoding, session, |_| ())
            });
            smtlib::render(problem.terms, &Encoder::new(&problem, options.encoding, &cuts).formula)
        }
        Format::Dot | Format::Harness => {
            let plan = crate::search::Plan { budget: None, ..prepared.plan() };
            let solution =
                progress.watch(|events| prepared.solve(&problem, plan, &deadlines.search, events));
            solution
                .outcome
                .high
                .ok_or_else(|| unroll::no_execution(prepared.program(), prepared.loaded.entry))?;
            match (format, &solution.outcome.best) {
                (Format::Dot, best) => {
                    dot::render(&prepared, best.as_ref().map_or(&[], |best| &best.path))
                }
                (_, Some(best)) => harness::render(&prepared, &solution.witness, best.cost),
                (_, None) => {
                    return Err(Error::no_bound(
                        "the search stopped before it found a path to measure",
                    )
                    .help("raise --timeout"));
                }
            }
        }
        Format::Costs | Format::Object | Format::Ir => costs::render(&prepared),
    };
    Ok((text.into_bytes(), prepared.loaded.files.iter().cloned().collect()))
}
