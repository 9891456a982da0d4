//! A linked image to a [`Program`]: finds what the user named, has the machine code lifted, and
//! gives the result the names, types and stated bounds of its source.
//!
//! The bound rests on the machine code alone. The source only names things and carries the user's
//! claims, and a claim that cannot be tied to the code for certain is not used, and is reported.

mod core;
mod digest;
mod entry;
mod executable;
mod given;
mod globals;
mod lifting;
mod lookup;
mod loops;
mod naming;
mod parameters;
mod places;
mod shared;
mod sources;
mod stated;
mod targets;
mod text;
mod variables;
mod way;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::digest::Digest;
pub use self::executable::Executable;
use self::executable::Pending;
pub use self::given::{ImageOptions, Placed, PointsTo, Site, SourceMap, Spot};
pub use self::shared::Shared;
use self::sources::Finder;
use self::stated::Stated;
use super::Request;
use super::facts::Range;
use crate::base::error::{Error, Result};
use crate::elf::dwarf::Dwarf;
use crate::elf::{Attributes, Image};
use crate::lift::flow::Hints;
use crate::program::{Core, Position};
use crate::timing::Timing;

/// Enough of a file's start to tell what it is.
const TELLING_BYTES: u64 = 1024;

/// An image that has been read, with all that the user has said of it.
pub struct Firmware {
    binary: Binary,
    stated: Stated,
    /// The addresses of those that bear on the bound.
    constructors: Vec<u32>,
    file: ImageFile,
    cost_file: Option<(String, String)>,
    /// The files that the user named.
    inputs: Vec<PathBuf>,
}

/// What a report says of the image that a program came from.
#[derive(Clone)]
pub struct ImageFile {
    /// As the user wrote it.
    pub file: String,
    sha256: Arc<Pending>,
    /// Present when cycles are counted.
    pub core: Option<Core>,
    /// The most bytes of stack that the entry takes with its callees, if that has a bound.
    pub stack: Option<u32>,
    /// What its code was followed with: the targets of its jumps and calls through pointers.
    pub hints: Hints,
    /// For each instruction of an inlined function, the calls that it lies in, outermost first.
    pub inlined: BTreeMap<u32, Vec<InlinedCall>>,
}

impl ImageFile {
    /// Of the whole file, in hexadecimal.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }
}

/// A call that the compiler has replaced by its callee's code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InlinedCall {
    pub callee: Arc<str>,
    pub position: Option<Position>,
}

/// The contents of the file.
#[derive(Clone)]
struct Binary {
    image: Arc<Image>,
    dwarf: Arc<Dwarf>,
    attributes: Attributes,
    finder: Finder,
    digest: Arc<Digest>,
}

fn is_machine_code(path: &Path) -> bool {
    if super::demos::is_firmware(path) {
        return true;
    }
    let mut start = Vec::new();
    // Reading from a pipe would take its text away from the compiler.
    let file = path.is_file().then(|| std::fs::File::open(path).ok()).flatten();
    file.is_some_and(|file| file.take(TELLING_BYTES).read_to_end(&mut start).is_ok())
        && (Image::is_machine_code(&start) || path.extension().is_some_and(|it| it == "bin"))
}

/// Whether any input is machine code, by its content. [`Firmware::open`] reads it or says why not.
pub fn is_named(inputs: &[PathBuf]) -> bool {
    inputs.iter().any(|path| is_machine_code(path))
}

/// The input that is machine code, if any is.
pub fn among(inputs: &[PathBuf]) -> Option<&PathBuf> {
    inputs.iter().find(|path| is_machine_code(path))
}

/// Refuses the options that only an image has, for other inputs.
pub fn refuse_options(request: &Request) -> Result<()> {
    let Some(option) = request.image.any() else { return Ok(()) };
    // An image that is not there is not known for one.
    for path in request.inputs.iter().filter(|path| path.extension().is_some() && !path.exists()) {
        crate::base::text::read_bytes(path)?;
    }
    Err(Error::input(format!("{option} applies only to a linked image"))
        .help("name the ELF file in place of the sources, or leave the option out"))
}

/// Refuses the options that say how to compile and link.
fn refuse_build_options(request: &Request) -> Result<()> {
    let (option, instead) = if request.level.is_some() {
        ("-O", "build the image at that level")
    } else if !request.clang_args.is_empty() {
        ("an argument for clang", "give it to the compiler that builds the image")
    } else if !request.libraries.is_empty() {
        ("--library", "the image holds every routine that it calls")
    } else {
        return Ok(());
    };
    Err(Error::input(format!(
        "{option} cannot apply to an image, which is compiled and linked already"
    ))
    .help(format!("leave it out: {instead}")))
}

impl Firmware {
    /// Reads the image among the inputs, and finds everything that the options name in it.
    pub fn open(request: &Request) -> Result<Self> {
        let _stage = tracing::info_span!("read image").entered();
        let (images, others): (Vec<_>, Vec<_>) =
            request.inputs.iter().partition(|it| is_machine_code(it));
        let path = *images
            .first()
            .ok_or_else(|| Error::input("no input is an image").help("name an ELF file"))?;
        let read = request.image.read.clone().map_or_else(|| Executable::read(path, &[]), Ok);
        let Executable { mut binary, sha256 } = read?;
        binary.finder.map.clone_from(&request.image.source_map);
        let is_ffx = |path: &&PathBuf| path.extension().is_some_and(|ending| ending == "ffx");
        let (flow_facts, others): (Vec<_>, Vec<_>) = others.into_iter().partition(is_ffx);
        if let Some(other) = others.first().or(images.get(1)) {
            return Err(Error::input(format!(
                "this cannot be used beside the image {}",
                path.display()
            ))
            .at(other.display())
            .help("name the image alone: it holds the whole program, and names its own sources"));
        }
        refuse_build_options(request).map_err(|error| error.at(path.display()))?;

        let flow_facts: Vec<_> = flow_facts.into_iter().chain(request.flow_facts).collect();
        let mut stated =
            Stated::resolve(&binary, request, &flow_facts).map_err(|e| e.at(path.display()))?;

        let cost_file = request.costs.map(|file| {
            Ok::<_, Error>((file.display().to_string(), crate::base::text::read(file)?))
        });
        let is_timed = request.costs.is_none()
            && request.count.is_none()
            && request.timing != Some(Timing::Instructions);
        let core = is_timed.then(|| {
            let recorded = binary.recorded_cpu(stated.entry);
            core::choose(
                &binary.attributes,
                recorded.as_deref(),
                request.timing,
                &mut stated.warnings,
            )
        });
        let core = core.transpose().map_err(|error| error.at(path.display()))?;
        let inputs = request.inputs.iter().chain(request.costs).chain(request.flow_facts);
        Ok(Self {
            constructors: if request.from_reset { binary.image.constructors() } else { Vec::new() },
            binary,
            stated,
            file: ImageFile {
                file: path.display().to_string(),
                sha256,
                core,
                stack: None,
                hints: Hints::default(),
                inlined: BTreeMap::new(),
            },
            cost_file: cost_file.transpose()?,
            inputs: inputs.cloned().collect(),
        })
    }

    /// The core whose cycles are counted, unless something else is.
    pub fn core(&self) -> Option<Core> {
        self.file.core
    }

    /// The program's name for the function that the user wrote so, if there is one.
    pub fn function_name(&self, written: &str) -> Option<&str> {
        self.stated.functions.spelling(written)
    }

    /// The program's name for the variable that the user wrote so, if there is one.
    pub fn variable_name(&self, written: &str) -> Option<&str> {
        self.stated.variables.spelling(written)
    }

    /// What a range names, as the program spells it.
    pub fn range_name(&self, range: &Range) -> String {
        let (name, path) = range.subject();
        match self.variable_name(name) {
            _ if self.stated.other_subjects.iter().any(|other| other == name) => range.name.clone(),
            Some(variable) => format!("{variable}{path}"),
            None => self.function_name(&range.name).unwrap_or(&range.name).into(),
        }
    }
}

impl Binary {
    /// The `-mcpu` that the function at `address` was compiled with, if that is on record.
    fn recorded_cpu(&self, address: u32) -> Option<String> {
        let flags = self.dwarf.compiler(self.dwarf.function_at(address)?).flags.concat();
        let cpu = flags.iter().find_map(|flag| flag.strip_prefix("-mcpu="))?;
        cpu.split(['+', '.']).next().map(str::to_owned)
    }
}
