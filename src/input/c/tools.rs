//! Runs clang and LLVM's tools as child processes.
//!
//! LLVM aborts on some bad input and cannot be interrupted. A child can crash or be killed and
//! leave us standing, so whatever parses users' files, optimises or generates code runs in one.

use std::ffi::OsStr;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::path::on_path;
use crate::base::stop::Stop;

/// The version that the bitcode reader in this process understands.
pub const LLVM_VERSION: u32 = 19;

fn find(tool: &str) -> Result<PathBuf> {
    let v = LLVM_VERSION;
    let chosen = std::env::var_os("LONGPOLE_LLVM_BIN").map(|bin| Path::new(&bin).join(tool));
    let usual = ["/usr/lib/llvm-", "/usr/lib64/llvm", "/usr/lib/llvm", "/opt/homebrew/opt/llvm@"];
    let usual = usual.iter().map(|root| PathBuf::from(format!("{root}{v}/bin/{tool}")));
    let versioned = on_path(&format!("{tool}-{v}"));
    let found = chosen.into_iter().chain(versioned).chain(usual).chain(on_path(tool));
    found.into_iter().find(|file| file.is_file()).ok_or_else(|| {
        Error::input(format!("cannot find {tool} of LLVM {v}")).help(format!(
            "install it (Debian: apt-get install clang-{v} llvm-{v}), or set LONGPOLE_LLVM_BIN \
             to its folder"
        ))
    })
}

/// One run of a tool.
pub struct Tool {
    name: &'static str,
    command: Command,
}

impl Tool {
    pub fn new(name: &'static str, folder: &Path) -> Result<Self> {
        // The script is fixed text: the tool and its arguments reach it as parameters. Where the
        // system refuses a limit, a lower one is already in force.
        let script = format!(
            "ulimit -c 0; ulimit -v {} 2>/dev/null; ulimit -f {} 2>/dev/null; exec \"$0\" \"$@\"",
            limits::TOOL_MEMORY_KIB,
            limits::FILE_BYTES / 64,
        );
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(script).arg(find(name)?).current_dir(folder);
        command.env("LLVM_DISABLE_SYMBOLIZATION", "1").stdin(Stdio::null()).stdout(Stdio::null());
        Ok(Self { name, command })
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn arg(self, arg: impl AsRef<OsStr>) -> Self {
        self.args([arg])
    }

    /// The inner error holds the tool's own complaint.
    pub fn run(mut self, stop: &Stop) -> Result<Result<(), String>> {
        let name = self.name;
        let fail = |error: std::io::Error| Error::input(format!("cannot run {name}: {error}"));
        let mut log = tempfile::tempfile().map_err(fail)?;
        let mut child =
            self.command.stderr(log.try_clone().map_err(fail)?).spawn().map_err(fail)?;
        let status = loop {
            if let Err(error) = stop.check("compiling") {
                child.kill().and_then(|()| child.wait()).map_err(fail)?;
                return Err(error);
            }
            match child.try_wait().map_err(fail)? {
                Some(status) => break status,
                None => std::thread::sleep(Duration::from_millis(1)),
            }
        };
        if status.success() {
            return Ok(Ok(()));
        }
        // Ctrl-C reaches the child too.
        stop.check("compiling")?;
        let mut bytes = Vec::new();
        log.rewind().and_then(|()| log.take(1 << 16).read_to_end(&mut bytes)).map_err(fail)?;
        let text = String::from_utf8_lossy(&bytes);
        if text.contains("out of memory") || text.contains("Allocation failed") {
            let limit = limits::TOOL_MEMORY_KIB >> 20;
            return Err(Error::no_bound(format!("{name} went past its limit of {limit} GiB"))
                .help("pass only the files that the function needs"));
        }
        let crash =
            |line: &&str| line.starts_with("PLEASE submit") || line.starts_with("Stack dump");
        let lines: Vec<_> = text.lines().take_while(|line| !crash(line)).take(30).collect();
        Ok(Err(match lines.as_slice() {
            [] => format!("{name} gave up ({status}): the input is damaged, or nested too deeply"),
            _ => lines.join("\n"),
        }))
    }
}

/// A folder for intermediate files, removed when dropped.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Result<Self> {
        let root = std::path::absolute(std::env::temp_dir()).map_err(Self::fail)?;
        tempfile::Builder::new().prefix("longpole").tempdir_in(root).map(Self).map_err(Self::fail)
    }

    fn fail(error: std::io::Error) -> Error {
        Error::input(format!("cannot use a temporary folder: {error}"))
            .help("set TMPDIR to a writable folder with free space")
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<PathBuf> {
        let path = self.path(name);
        path.parent().map_or(Ok(()), std::fs::create_dir_all).map_err(Self::fail)?;
        std::fs::write(&path, bytes).map_err(Self::fail)?;
        Ok(path)
    }

    pub fn read(&self, name: &str) -> Result<Vec<u8>> {
        std::fs::read(self.path(name)).map_err(Self::fail)
    }
}
