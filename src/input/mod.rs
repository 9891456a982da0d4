//! C, LLVM IR and bitcode to a [`Program`], and to the object file that is timed.
//!
//! The only user of clang and of inkwell.

#[cfg(feature = "llvm")]
mod build;
pub mod c;
#[cfg(feature = "llvm")]
mod compile;
#[cfg(feature = "llvm")]
mod compiled;
pub mod demos;
#[cfg(feature = "llvm")]
mod entry;
pub mod facts;
pub mod image;
#[cfg(feature = "llvm")]
mod lines;
#[cfg(feature = "llvm")]
mod llvm;
#[cfg(feature = "llvm")]
mod overrides;
#[cfg(feature = "llvm")]
mod soft_floats;

use std::collections::BTreeSet;
use std::path::PathBuf;

use self::c::Level;
#[cfg(feature = "llvm")]
pub use self::compiled::load;
#[cfg(feature = "llvm")]
use self::compiled::{Remarks, on_both_cores};
use self::facts::{CallTargets, LoopBound, Range};
use crate::base::note::Note;
use crate::program::{Core, FunctionId, MachineCode, Program};
use crate::timing::{NamedCost, Timing};

/// What to load, and what the user has said that the front end must know.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub inputs: &'a [PathBuf],
    pub function: Option<&'a str>,
    pub init: Option<&'a str>,
    /// Whether globals start from what start-up code leaves.
    pub from_reset: bool,
    /// The function whose calls are counted, in place of time.
    pub count: Option<&'a str>,
    pub timing: Option<Timing>,
    pub costs: Option<&'a PathBuf>,
    pub level: Option<Level>,
    pub clang_args: &'a [String],
    pub libraries: &'a [PathBuf],
    pub flow_facts: &'a [PathBuf],
    pub loop_bounds: &'a [LoopBound],
    pub ranges: &'a [Range],
    pub call_targets: &'a [CallTargets],
    pub call_costs: &'a [NamedCost],
    pub pure: &'a [String],
    pub image: &'a image::ImageOptions,
}

/// What the front end hands on.
#[derive(Clone)]
pub struct Loaded {
    pub program: Program,
    pub entry: FunctionId,
    pub init: Option<FunctionId>,
    /// Present when cycles are counted from machine code.
    pub machine: Option<MachineCode>,
    /// Present when the input is a linked image.
    pub image: Option<image::ImageFile>,
    /// The name and text of the cost file, a user's or a demo's.
    pub cost_file: Option<(String, String)>,
    /// How the C was optimised, if there was any.
    pub level: Option<Level>,
    /// Every file that the result depends on.
    pub files: BTreeSet<PathBuf>,
    /// The given targets that apply, with their places as the program spells them.
    pub call_targets: Vec<CallTargets>,
    pub warnings: Vec<Note>,
    /// What the front end took for granted.
    pub assumptions: Vec<Note>,
}

impl Loaded {
    /// The core whose model the cycles come from, if they come from one.
    pub fn core(&self) -> Option<Core> {
        self.machine.as_ref().map(|code| code.core).or(self.image.as_ref().and_then(|it| it.core))
    }
}

/// Refuses C and IR, and says what to install for them.
#[cfg(not(feature = "llvm"))]
pub fn load(request: &Request, _: &crate::base::stop::Stop) -> crate::base::error::Result<Loaded> {
    let mut files = request.inputs.iter().filter(|it| !it.to_string_lossy().starts_with("demo:"));
    files.try_for_each(|file| crate::base::text::read_bytes(file).map(drop))?;
    let place = request.inputs.first().map(|input| input.display().to_string());
    Err(crate::base::error::Error::input("this is no linked image, and this build of longpole has no LLVM to read C or IR")
        .at(place.unwrap_or_default())
        .help("name the linked ELF file")
        .help("or install clang-19, llvm-19-dev and libpolly-19-dev, and build with the default feature `llvm`, as `make install` does"))
}
