//! Runs functions of a linked image in an emulator, and counts what each call costs.

mod meter;
pub mod toolchain;

use std::fmt::Write;
use std::hash::BuildHasher;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use object::{Object, ObjectSection, ObjectSymbol};
use rustc_hash::{FxBuildHasher, FxHashMap};

use self::meter::Meter;

pub type Result<T, E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

pub fn run(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    match output.status.success() {
        true => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
        false => {
            Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into())
        }
    }
}

/// One call of a function that is watched.
#[derive(Clone, Debug, Default)]
pub struct Call {
    pub least: u64,
    pub most: u64,
    /// Machine instructions, an IT and those that it skips included.
    pub instructions: u64,
    /// Whether it ended at a trap, a jump to itself or a halting function. Of these, only a trap
    /// counts, as one instruction.
    pub halted: bool,
    /// For each address that it passes, skipped or not, the numbers of the block labels there.
    pub block_labels: Vec<Vec<usize>>,
}

/// The outermost calls of each function that is watched, in order.
pub type Calls = FxHashMap<String, Vec<Call>>;

/// What to run, after the image's constructors. Memory is kept from one start to the next.
#[derive(Default)]
pub struct Script {
    /// Functions to call, each with its r0 to r3.
    pub starts: Vec<(String, [u32; 4])>,
    /// Functions whose calls are counted.
    pub watched: Vec<String>,
    /// Functions that never return.
    pub halting: Vec<String>,
}

/// The chip whose cycles are counted.
pub struct Board {
    pub core: toolchain::Core,
    pub wait_states: u64,
    /// Whether to record block labels, which takes memory.
    pub trace_block_labels: bool,
}

impl Board {
    /// Links `inputs` in `folder`, starts at `entry`, and returns each outermost call of `watched`.
    pub fn calls(
        &self,
        folder: &Path,
        inputs: &[&str],
        entry: &str,
        watched: &str,
    ) -> Result<Vec<Call>> {
        let flags = [inputs, &["-Wall", "-Werror"]].concat();
        let image = toolchain::Build::gcc(self.core, "1").link(folder, &flags, &[entry])?;
        Script::calls(&image, Some(self), entry, watched)
    }
}

impl Script {
    /// Starts `image` at `entry`, and returns each outermost call of `watched`.
    pub fn calls(
        image: &Path,
        board: Option<&Board>,
        entry: &str,
        watched: &str,
    ) -> Result<Vec<Call>> {
        let (starts, names) = (vec![(entry.into(), [0; 4])], vec![watched.into()]);
        let mut calls = Self { starts, watched: names, halting: Vec::new() }.run(image, board)?;
        Ok(calls.remove(watched).ok_or("the function is not in the image")?)
    }

    /// Without a board, only instructions are counted. A function that the image lacks is not watched.
    pub fn run(&self, path: &Path, board: Option<&Board>) -> Result<Calls> {
        let bytes = std::fs::read(path)?;
        let image = object::File::parse(&*bytes)?;
        let symbols: FxHashMap<_, _> = (image.symbols().filter(|symbol| !symbol.is_undefined()))
            .filter_map(|symbol| Some((symbol.name().ok()?, symbol.address() as u32 & !1)))
            .collect();
        let address = |name: &str| symbols.get(name).copied();
        let watched: Vec<_> =
            self.watched.iter().filter_map(|name| Some((name, address(name)?))).collect();

        let mut orders = String::new();
        for (_, start) in &watched {
            writeln!(orders, "w {start:x}")?;
        }
        for start in self.halting.iter().filter_map(|name| address(name)) {
            writeln!(orders, "h {start:x}")?;
        }
        let constructors = image.section_by_name(".init_array").map(|it| it.data()).transpose()?;
        for word in constructors.unwrap_or_default().as_chunks().0 {
            writeln!(orders, "c {:x} 0 0 0 0", u32::from_le_bytes(*word) & !1)?;
        }
        for (name, [r0, r1, r2, r3]) in &self.starts {
            let start = address(name).ok_or_else(|| format!("`{name}` is not in the image"))?;
            writeln!(orders, "c {start:x} {r0:x} {r1:x} {r2:x} {r3:x}")?;
        }

        let mut meter = Meter::new(&image, board, watched.iter().map(|it| it.1))?;
        emulate(path, &orders, |word| meter.feed(word))?;
        Ok(watched.iter().map(|&(name, start)| (name.clone(), meter.calls(start))).collect())
    }
}

/// What a call leaves behind.
pub struct Outcome {
    /// In r0 and r1.
    pub result: u64,
    /// The most bytes of stack that it took.
    pub stack: u32,
}

/// Calls each function in turn, with its r0 to r3.
pub fn outcomes(path: &Path, calls: &[(&str, [u32; 4])]) -> Result<Vec<Outcome>> {
    let bytes = std::fs::read(path)?;
    let (image, mut orders, mut words) = (object::File::parse(&*bytes)?, String::new(), Vec::new());
    let symbols: FxHashMap<_, _> = (image.symbols().filter(|symbol| !symbol.is_undefined()))
        .filter_map(|symbol| Some((symbol.name().ok()?, symbol.address() & !1)))
        .collect();
    for (name, [r0, r1, r2, r3]) in calls {
        let start = symbols.get(name).ok_or_else(|| format!("`{name}` is not in the image"))?;
        writeln!(orders, "r {start:x} {r0:x} {r1:x} {r2:x} {r3:x}")?;
    }
    emulate(path, &orders, |word| {
        words.push(word);
        Ok(())
    })?;
    let outcome = |&[low, high, stack]: &[u32; 3]| Outcome {
        result: u64::from(high) << 32 | u64::from(low),
        stack,
    };
    Ok(words.as_chunks().0.iter().map(outcome).collect())
}

/// Gives `orders` to the emulator, and each word of its trace to `feed`.
fn emulate(image: &Path, orders: &str, mut feed: impl FnMut(u32) -> Result<()>) -> Result<()> {
    let mut input = tempfile::tempfile()?;
    std::io::Write::write_all(&mut input, orders.as_bytes())?;
    input.rewind()?;
    let mut child =
        Command::new(emulator()?).arg(image).stdin(input).stdout(Stdio::piped()).spawn()?;
    let (mut trace, mut batch) = (child.stdout.take().ok_or("no trace")?, Vec::new());
    let fed = (|| {
        while trace.by_ref().take(1 << 16).read_to_end(&mut batch)? > 0 {
            batch.as_chunks().0.iter().try_for_each(|word| feed(u32::from_le_bytes(*word)))?;
            batch.clear();
        }
        Ok(())
    })();
    // With nobody to read its trace, the emulator ends.
    drop(trace);
    let status = child.wait()?;
    fed.and_then(|()| if status.success() { Ok(()) } else { Err("the emulator failed".into()) })
}

/// The emulator, which is built once and kept beside this program.
fn emulator() -> Result<PathBuf> {
    static BUILDING: Mutex<()> = Mutex::new(());
    let (source, _alone) = (include_str!("emulator.c"), BUILDING.lock());
    let name = format!("emulator-{:x}", FxBuildHasher.hash_one(source));
    let path = std::env::current_exe()?.with_file_name(name);
    if !path.exists() {
        let folder = tempfile::tempdir_in(path.with_file_name(""))?;
        std::fs::write(folder.path().join("emulator.c"), source)?;
        run(Command::new("cc").current_dir(&folder).args(["-O1", "emulator.c", "-lunicorn"]))?;
        std::fs::rename(folder.path().join("a.out"), &path)?;
    }
    Ok(path)
}
