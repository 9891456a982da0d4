//! Builds images for the emulator's board, with GCC or clang.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use super::{Board, Result, run};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Core {
    M0,
    M3,
    /// With its FPU.
    M4,
}

impl Core {
    pub fn cpu(self) -> &'static str {
        match self {
            Self::M0 => "cortex-m0",
            Self::M3 => "cortex-m3",
            Self::M4 => "cortex-m4",
        }
    }

    /// The board on which its cycles can be counted.
    pub fn board(self) -> Option<Board> {
        Some(Board { core: self, wait_states: 0, trace_block_labels: false })
    }

    fn flags(self) -> [String; 3] {
        let abi = if self == Self::M4 { "hard" } else { "soft" };
        ["-mthumb".into(), format!("-mcpu={}", self.cpu()), format!("-mfloat-abi={abi}")]
    }

    /// GCC's libraries for this core, which clang does not find by itself.
    fn libraries(self) -> Result<&'static [String]> {
        static FOUND: [OnceLock<Vec<String>>; 3] = [const { OnceLock::new() }; 3];
        let ask = |name| {
            let question = format!("-print-file-name={name}");
            run(Command::new(GCC).args(self.flags()).arg(question)).map(|path| path.trim().into())
        };
        if let Some(found) = FOUND[self as usize].get() {
            return Ok(found);
        }
        let found = ["libm.a", "libc.a", "libgcc.a"].into_iter().map(ask).collect::<Result<_>>()?;
        Ok(FOUND[self as usize].get_or_init(|| found))
    }
}

const GCC: &str = "arm-none-eabi-gcc";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compiler {
    /// With GNU ld.
    Gcc,
    /// With lld.
    Clang,
}

#[derive(Clone, Copy, Debug)]
pub struct Build {
    pub compiler: Compiler,
    pub core: Core,
    /// What follows `-O`.
    pub level: &'static str,
}

impl Build {
    pub fn gcc(core: Core, level: &'static str) -> Self {
        Self { compiler: Compiler::Gcc, core, level }
    }

    /// The compiler, to be run in `folder`.
    pub fn command(&self, folder: &Path) -> Command {
        let (program, own) = match self.compiler {
            Compiler::Gcc => (GCC, "-masm-syntax-unified"),
            Compiler::Clang => ("clang-19", "--target=arm-none-eabi"),
        };
        let mut command = Command::new(program);
        command.current_dir(folder).args(self.core.flags());
        command.args([own, "-g", &format!("-O{}", self.level)]);
        command
    }

    /// Makes `image.elf` in `folder` from `arguments`, which are files and flags. The functions in
    /// `roots` stay callable, and the first is the entry point.
    pub fn link(&self, folder: &Path, arguments: &[&str], roots: &[&str]) -> Result<PathBuf> {
        std::fs::write(folder.join("board.ld"), include_str!("board.ld"))?;
        let mut command = self.command(folder);
        command.args(["-Tboard.ld", "-Wl,--discard-none", "-o", "image.elf"]).args(arguments);
        command.args(roots.first().map(|entry| format!("-Wl,-e,{entry}")));
        command.args(roots.iter().map(|root| format!("-Wl,-u,{root}")));
        match self.compiler {
            Compiler::Gcc => command.args(["-nostartfiles", "-Wl,--no-enum-size-warning", "-lm"]),
            Compiler::Clang => {
                command.args(["-nostdlib", "-fuse-ld=lld"]).args(self.core.libraries()?)
            }
        };
        run(&mut command)?;
        Ok(folder.join("image.elf"))
    }
}
