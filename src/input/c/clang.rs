//! C to unoptimised bitcode, in two steps so that annotations can be put in between.

use std::path::{Path, PathBuf};

use super::dialect::{Dialect, HOSTED_STDINT};
use super::flags::{Flags, USE_THE_IMAGE};
use super::tools::{Scratch, Tool};
use super::units::{Language, Unit};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::base::text;
use crate::input::c::Level;
use crate::program::Core;

/// Runs clang on one file.
#[derive(Clone, Copy)]
pub struct Compiler<'a> {
    pub unit: &'a Unit,
    /// Keeps this unit's scratch files apart from the others'.
    pub number: usize,
    pub core: Core,
    /// In place of the file's own.
    pub given_level: Option<Level>,
    pub dialect: Dialect,
    /// The user's own arguments for clang.
    pub given: &'a Flags,
    pub scratch: &'a Scratch,
    pub stop: &'a Stop,
}

impl Compiler<'_> {
    /// The level that this file is optimised at.
    pub fn level(&self) -> Level {
        self.given_level.or(self.unit.flags.level).unwrap_or_default()
    }

    fn has_flag(&self, flag: &str) -> bool {
        self.unit.flags.has(flag) || self.given.has(flag)
    }

    /// For a run that reads headers.
    fn preprocessor(&self) -> Result<Tool> {
        let mut tool = self.clang()?.args(self.dialect.flags());
        tool = tool.args(&self.unit.flags.preprocessor).args(&self.given.preprocessor);
        let bare = ["-nostdinc", "-nostdlibinc", "--no-standard-includes"];
        let headers = c_library_headers().filter(|_| !bare.iter().any(|flag| self.has_flag(flag)));
        let Some(headers) = headers else { return Ok(tool) };
        if self.dialect == Dialect::Gcc && self.has_flag("-ffreestanding") {
            let folder = format!("{}.include", self.number);
            self.scratch.write(&format!("{folder}/stdint.h"), HOSTED_STDINT)?;
            tool = tool.arg("-isystem").arg(self.scratch.path(&folder));
        }
        if self.unit.language == Language::Cxx {
            let versions = headers.join("c++").read_dir().into_iter().flatten().flatten();
            if let Some(cxx) = versions.map(|entry| entry.path()).max() {
                tool = tool.arg("-isystem").arg(cxx.join("arm-none-eabi")).arg("-isystem").arg(cxx);
            }
        }
        Ok(tool.arg("-idirafter").arg(headers))
    }

    /// The object of a file that is not read, for the names in it; `None` if clang makes none.
    pub fn object(&self) -> Result<Option<Vec<u8>>> {
        let Unit { name, language, flags, rivals, .. } = self.unit;
        let plain = flags.language.is_none() && name.extension().is_some_and(|it| it == "s");
        let language = match language {
            // With other flags than its build's, it might define other names.
            _ if !flags.refusals.is_empty() => return Ok(None),
            _ if rivals.iter().any(|it| it.flags.preprocessor != flags.preprocessor) => {
                return Ok(None);
            }
            Language::C => "c",
            Language::Cxx => "c++",
            Language::Assembly if plain => "assembler",
            Language::Assembly => "assembler-with-cpp",
            Language::Ir | Language::Other => return Ok(None),
        };
        let output = format!("{}.o", self.number);
        let tool = self.preprocessor()?.args(["-g0", "-c", "-x", language, "-o"]);
        let outcome = tool.arg(self.scratch.path(&output)).arg(as_operand(name)).run(self.stop)?;
        outcome.ok().map(|()| self.scratch.read(&output)).transpose()
    }

    fn clang(&self) -> Result<Tool> {
        let (triple, cpu) = (self.core.triple(), self.core.cpu());
        let float = if self.core == Core::M4 { "hard" } else { "soft" };
        let mut tool = Tool::new("clang", self.unit.working_folder())?
            .args([format!("--target={triple}"), format!("-mcpu={cpu}")])
            .args([format!("-mfloat-abi={float}"), format!("-O{}", self.level().name())])
            // Unaligned accesses cost extra cycles, and a contracted multiply-add may or may
            // not be fused. Without them the IR says what the machine does.
            .args(["-mno-unaligned-access", "-ffp-contract=off", "-fno-math-errno"])
            .args(["-g", "-fno-discard-value-names", "-fno-crash-diagnostics", "-ferror-limit=5"])
            .args(["-w", "-Qunused-arguments", "-fno-color-diagnostics"])
            // What GCC 13 and earlier accept with a warning.
            .args([
                "-Wno-implicit-function-declaration",
                "-Wno-implicit-int",
                "-Wno-int-conversion",
            ])
            .arg("-Wno-incompatible-function-pointer-types");
        if self.level() != Level::O0 {
            tool = tool.arg("-fomit-frame-pointer");
        }
        let tool = tool.args(&self.unit.flags.compiler).args(&self.given.compiler);
        Ok(tool.args(self.given.target.foreign_flags()))
    }

    fn failed(&self, complaint: &str) -> Error {
        let help = if complaint.contains("file not found") {
            "pass include paths after `--`, as in `-- -I include`; the C library's headers are \
             in the package libnewlib-dev"
        } else {
            "mend the error, or pass the flags that it needs after `--`, as in `-- -DNAME`"
        };
        Error::input(format!("the C does not compile:\n{complaint}"))
            .at(self.unit.name.display())
            .help(help)
            .help(format!("or {USE_THE_IMAGE}"))
    }

    /// The file's text with its headers, and with line directives.
    pub fn preprocess(&self) -> Result<Vec<u8>> {
        let path = self.unit.path();
        let bytes = text::read_bytes(&path)?;
        if text::decode(&bytes).map_err(|error| error.at(path.display()))?.trim().is_empty() {
            return Err(Error::input("the file is empty")
                .at(path.display())
                .help("save it, or name another"));
        }
        let mut recoded = Vec::new();
        if text::wide_encoding(&bytes).is_some() {
            recoded.push(path);
        }
        let output = format!("{}.i", self.number);
        loop {
            let mut tool =
                self.preprocessor()?.args(["-E", "-x", "c", "-o"]).arg(self.scratch.path(&output));
            if !recoded.is_empty() {
                tool = tool.arg("-ivfsoverlay").arg(self.overlay(&recoded)?);
            }
            let Err(complaint) = tool.arg(as_operand(&self.unit.name)).run(self.stop)? else {
                break;
            };
            // clang reads no UTF-16, and names each such header as it meets it.
            let header = complaint.split("byte order mark detected in '").nth(1);
            let header = header.and_then(|rest| rest.split("', but").next());
            match header.map(|header| self.unit.folder.join(header)) {
                Some(header) if !recoded.contains(&header) => recoded.push(header),
                _ => return Err(self.failed(&complaint)),
            }
        }
        text::read_bytes(&self.scratch.path(&output)).map_err(|error| {
            Error::no_bound(format!("after preprocessing, {}", error.cause()))
                .at(self.unit.name.display())
                .help("look for a macro that expands out of bounds")
        })
    }

    /// Shows clang a UTF-8 copy of each file, under the file's own name.
    fn overlay(&self, files: &[PathBuf]) -> Result<PathBuf> {
        let mut roots = Vec::new();
        for (n, file) in files.iter().enumerate() {
            let copy =
                self.scratch.write(&format!("{}.{n}.utf8", self.number), text::read(file)?)?;
            let name = std::path::absolute(file).unwrap_or_else(|_| file.clone());
            let (name, copy) = (name.to_string_lossy(), copy.to_string_lossy());
            roots
                .push(serde_json::json!({"type": "file", "name": name, "external-contents": copy}));
        }
        let overlay =
            serde_json::json!({"version": 0, "use-external-names": false, "roots": roots});
        self.scratch.write(&format!("{}.overlay", self.number), overlay.to_string())
    }

    /// `keep_unused` also emits static functions that nothing calls, so that one can be bounded.
    pub fn compile(&self, preprocessed: &[u8], keep_unused: bool) -> Result<Vec<u8>> {
        let source = self.scratch.write(&format!("{}.i", self.number), preprocessed)?;
        let output = format!("{}.bc", self.number);
        // A relative folder keeps the object the same wherever it is built.
        let own = self.unit.folder == self.scratch.folder();
        let folder = if own { Path::new(".") } else { self.unit.working_folder() };
        let tool = self.clang()?.args(["-c", "-emit-llvm", "-Xclang", "-disable-llvm-passes"]);
        let tool = tool.args(keep_unused.then_some("-femit-all-decls"));
        let tool = tool.arg("-fdebug-compilation-dir").arg(folder);
        let tool = tool.args(["-x", "cpp-output", "-o"]).arg(self.scratch.path(&output));
        tool.arg(source).run(self.stop)?.map_err(|complaint| self.failed(&complaint))?;
        self.scratch.read(&output)
    }
}

/// A path that a command line cannot take for a flag or a response file.
fn as_operand(path: &Path) -> PathBuf {
    let risky = path.to_string_lossy().starts_with(['-', '@']);
    if risky { Path::new(".").join(path) } else { path.to_owned() }
}

/// newlib's headers, from the distribution or from an Arm GNU toolchain.
fn c_library_headers() -> Option<PathBuf> {
    let gcc =
        crate::base::path::on_path("arm-none-eabi-gcc").and_then(|gcc| gcc.canonicalize().ok());
    let beside_gcc =
        gcc.and_then(|gcc| Some(gcc.parent()?.parent()?.join("arm-none-eabi/include")));
    let mut folders = beside_gcc.into_iter().chain(["/usr/include/newlib".into()]);
    folders.find(|folder| folder.join("string.h").is_file())
}
