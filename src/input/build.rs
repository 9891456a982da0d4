//! What is to be compiled and for which core: the files, their flags, and the libraries.

use std::path::{Path, PathBuf};

use super::c::Level;
use super::c::clang::Compiler;
use super::c::dialect::Dialect;
use super::c::flags::{Author, Flags, USE_THE_IMAGE};
use super::c::target;
use super::c::tools::Scratch;
use super::c::units::{self, Language, Unit, Units};
use super::demos::{self, Demo};
use super::{Remarks, Request};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::stop::Stop;
use crate::base::{path, text};
use crate::elf::Names;
use crate::program::{Core, MachineCode, Program};
use crate::timing::Timing;

pub struct Build {
    units: Units,
    /// The user's own flags for clang.
    given: Flags,
    /// In place of each file's own.
    level: Option<Level>,
    demo: Option<Demo>,
    pub core: Core,
    /// Whether cycles are counted from machine code.
    pub timed: bool,
    pub cost_file: Option<(String, String)>,
    pub libraries: Vec<(PathBuf, Names)>,
}

impl Build {
    pub fn new(
        request: &Request,
        inputs: &[PathBuf],
        scratch: &Scratch,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let demo = demos::among(inputs)?;
        let mut cost_file = match &request.costs {
            Some(path) => Some((path.display().to_string(), text::read(path)?)),
            None => None,
        };
        let units = match &demo {
            Some(demo) => {
                let own = demo.costs.clone().filter(|_| request.timing.is_none());
                cost_file = cost_file.or(own.map(|costs| ("the paper's costs".into(), costs)));
                scratch.write(&demo.file, &demo.source)?;
                let mut unit = Unit::file(Path::new(&demo.file), scratch.folder())?;
                unit.flags.level = demo.level;
                Units { read: vec![unit], unread: Vec::new() }
            }
            None => units::units(inputs, &mut remarks.warnings)?,
        };
        let given = Flags::read(request.clang_args, Path::new(""), Author::User);
        Error::collect(given.refusals.clone())?;
        if let Some(name) = given.language.as_deref().filter(|x| Language::named(x) != Language::C)
        {
            return Err(units::not_compiled(Language::named(name)).at(format!("-x {name}")));
        }
        let timed = cost_file.is_none()
            && request.count.is_none()
            && request.timing != Some(Timing::Instructions);
        let warnings = &mut remarks.warnings;
        let core = target::choose_core(request.timing, timed, &given, &units.read, warnings)?;
        let library = |path: &PathBuf| {
            let names = Names::read(&text::read_bytes(path)?);
            Ok((path.clone(), names.map_err(|error| error.at(path.display()))?))
        };
        let libraries = request.libraries.iter().map(library).collect::<Result<_>>()?;
        let level = request.level.or(given.level);
        let build = Self { units, given, level, demo, core, timed, cost_file, libraries };
        build.remark(request, remarks);
        Ok(build)
    }

    /// Says which options have no effect, and what is taken for granted where the build is silent.
    fn remark(&self, request: &Request, remarks: &mut Remarks) {
        let Units { read, unread } = &self.units;
        let mut unused =
            |message: String| remarks.warnings.push(Note::new("unused-option", message));
        if read.iter().all(|unit| unit.language != Language::C) {
            if request.level.is_some() {
                unused("-O is not used: LLVM IR is timed as it stands".into());
            }
            if !request.clang_args.is_empty() {
                unused(format!(
                    "`{}` is not used: there is no C to compile",
                    request.clang_args.join(" ")
                ));
            }
        } else {
            if let Some((own, flag)) = request.level.zip(self.given.level).filter(|it| it.0 != it.1)
            {
                let (own, flag) = (own.name(), flag.name());
                unused(format!(
                    "`-O{flag}`, among clang's arguments, is not used: -O{own} is given too"
                ));
            }
            remarks.warnings.extend(self.given.warnings.iter().cloned());
        }
        let names = |units: Vec<&Unit>| {
            let names: Vec<_> = units.iter().map(|unit| unit.name.to_string_lossy()).collect();
            (!names.is_empty()).then(|| text::some_of(&names, 3))
        };
        let lacks_level =
            |unit: &&Unit| unit.is_listed && self.level.or(unit.flags.level).is_none();
        if let Some(names) = names(read.iter().filter(lacks_level).collect()) {
            let level = Level::default().name();
            let message = format!("the level is -O{level} for {names}, where the build names none");
            remarks.assumptions.push(Note::new("level", message));
        }
        if let Some(names) = names(unread.iter().collect()) {
            let message = format!(
                "what is not read of the build ({names}) defines no library routine, such as \
                 memcpy, and no constructor that writes the globals which are read here"
            );
            remarks.assumptions.push(Note::new("unread-files", message));
        }
    }

    /// One for each file that is read, numbered from 0.
    pub fn compilers<'a>(&'a self, scratch: &'a Scratch, stop: &'a Stop) -> Vec<Compiler<'a>> {
        self.numbered(&self.units.read, 0, scratch, stop)
    }

    /// One for each of the build's other files.
    pub fn unread_compilers<'a>(
        &'a self,
        scratch: &'a Scratch,
        stop: &'a Stop,
    ) -> Vec<Compiler<'a>> {
        self.numbered(&self.units.unread, self.units.read.len(), scratch, stop)
    }

    fn numbered<'a>(
        &'a self,
        units: &'a [Unit],
        first: usize,
        scratch: &'a Scratch,
        stop: &'a Stop,
    ) -> Vec<Compiler<'a>> {
        // Most firmware is built by GCC. A file without an entry goes with the others.
        let usual = self.units.read.iter().find_map(|unit| unit.dialect).unwrap_or(Dialect::Gcc);
        let Self { ref given, core, level: given_level, .. } = *self;
        let compiler = |(unit, number): (&'a Unit, usize)| {
            let dialect = unit.dialect.unwrap_or(usual);
            let dialect = if given.target.is_arm() { dialect } else { Dialect::Clang };
            Compiler { unit, number, core, given_level, dialect, given, scratch, stop }
        };
        units.iter().zip(first..).map(compiler).collect()
    }

    /// Whether any of the flags ask for newlib-nano.
    pub fn links_nano_libc(&self) -> bool {
        let mut units = self.units.read.iter().chain(&self.units.unread);
        self.given.nano_libc || units.any(|unit| unit.flags.nano_libc)
    }

    /// A function that is not found may be in a file that is not read.
    pub fn explain_missing(&self, error: Error) -> Error {
        let skipped = self.units.unread.iter().any(|unit| unit.language != Language::C);
        if skipped {
            error.help(format!("for a function of a skipped file, {USE_THE_IMAGE}"))
        } else {
            error
        }
    }

    /// Gives a demo's file its text, which is no longer on any disk once the program is loaded.
    pub fn show_demo(&self, program: &mut Program, scratch: &Scratch) {
        let Some(demo) = &self.demo else { return };
        for file in &mut program.files {
            file.lines = demo.shown.lines().map(str::to_owned).collect();
            file.path = path::real(&scratch.folder().join(&file.name));
        }
    }

    /// A warning for each library that defines nothing which the code or another library needs.
    pub fn unused_libraries(&self, program: &Program, code: Option<&MachineCode>) -> Vec<Note> {
        let own = code.and_then(|code| Names::read(&code.object).ok()).unwrap_or_default();
        let declared = program.functions.iter().filter(|function| !function.has_body());
        let warning = |(path, names): &(PathBuf, Names)| {
            let others = self.libraries.iter().filter(|other| other.0 != *path).map(|it| &it.1);
            let needed = others.chain([&own]).flat_map(|names| &names.undefined);
            let mut needed = needed.chain(declared.clone().map(|function| &function.name));
            let cause = match code {
                None => "no cost comes from it, for cycles are not counted from machine code",
                _ if needed.any(|it| names.strong.contains(it) || names.weak.contains(it)) => {
                    return None;
                }
                _ => "it defines nothing that the program needs",
            };
            let message = format!("--library {} is not used: {cause}", path.display());
            Some(Note::new("unused-option", message))
        };
        self.libraries.iter().filter_map(warning).collect()
    }
}
