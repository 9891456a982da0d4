//! Tests of the whole product, against independent truth wherever there is one.

mod brute_force;
mod campaign;
mod cases;
mod chips;
mod command_line;
mod differential;
mod differential_c;
mod differential_image;
#[path = "../support/emulator.rs"]
mod emulator;
mod facts;
mod flags;
mod generate;
mod image;
mod image_loops;
mod layers;
mod libm;
mod programs;
mod released;
mod responses;
mod routines;
mod sharing;
mod soft_floats;
mod stack;
mod survey;
mod terminal;
mod tight_loops;
mod totals;
mod ways;
mod weak;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

/// A temporary folder to run the binary in.
struct Folder(tempfile::TempDir);

struct Ran {
    code: i32,
    out: String,
    err: String,
}

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path().join(name)).unwrap()
    }

    /// Runs another program, which must succeed.
    fn tool(&self, line: &str) -> String {
        let words = shlex::split(line).unwrap();
        emulator::run(Command::new(&words[0]).args(&words[1..]).current_dir(self.path())).unwrap()
    }

    fn run(&self, line: &str) -> Ran {
        let output = Command::new(env!("CARGO_BIN_EXE_longpole"))
            .args(shlex::split(line).unwrap())
            .current_dir(self.path())
            .output()
            .unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            code: output.status.code().unwrap_or(-1),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }

    fn ok(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!(ran.code, 0, "{line}: {}", ran.err);
        ran.out
    }

    fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("analyze --json {arguments}"))).unwrap()
    }

    fn high(&self, arguments: &str) -> u64 {
        number(&self.json(arguments)["high"])
    }

    /// Expects a refusal with this exit code, which says these words and a way out.
    fn fails(&self, line: &str, code: i32, words: &[&str]) {
        let ran = self.run(line);
        assert_eq!((ran.code, &*ran.out), (code, ""), "{line}: {}", ran.err);
        assert!(
            words.iter().chain(&["help"]).all(|word| ran.err.contains(word)),
            "{line}: {}",
            ran.err
        );
    }
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// The seeds of a property test. `LONGPOLE_SEEDS=200` runs that many instead, and
/// `LONGPOLE_FIRST_SEED=1000` starts there.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    let given = |name| std::env::var(name).ok().map(|number| number.parse().unwrap());
    let first = given("LONGPOLE_FIRST_SEED").unwrap_or(0);
    first..first + given("LONGPOLE_SEEDS").unwrap_or(usual)
}
