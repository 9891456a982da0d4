//! Links an exported object, runs it in an emulator, and counts the cycles of each call.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use longpole::dev::{Cycles, Outcome};
use object::{Object, ObjectSection, ObjectSymbol};
use rustc_hash::FxHashMap;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

pub fn run(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    match output.status.success() {
        true => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
        false => {
            Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into())
        }
    }
}

/// One call of the function that is watched.
#[derive(Default)]
pub struct Call {
    pub least: u64,
    pub most: u64,
    /// For each address that it passes, skipped or not, the numbers of the block markers there.
    pub markers: Vec<Vec<usize>>,
}

pub struct Board {
    pub cortex_m4: bool,
    pub wait_states: u64,
    /// Whether to record block markers, which takes memory.
    pub trace_markers: bool,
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
        let core: &[_] = if self.cortex_m4 {
            &["-mcpu=cortex-m4", "-mfloat-abi=hard"]
        } else {
            &["-mcpu=cortex-m3"]
        };
        let layout = format!(
            "-Wl,-Ttext=0x08000000,-Tdata=0x20000000,--discard-none,--no-enum-size-warning,-e,{entry}"
        );
        let flags =
            ["-mthumb", "-O1", "-Wall", "-Werror", "-nostartfiles", &layout, "-o", "image.elf"];
        run(Command::new("arm-none-eabi-gcc")
            .current_dir(folder)
            .args(core)
            .args(flags)
            .args(inputs)
            .arg("-lm"))?;
        let bytes = std::fs::read(folder.join("image.elf"))?;
        let image = object::File::parse(&*bytes)?;
        let (cycles, markers) = (self.decode(&image)?, markers(&image));
        let start =
            image.symbol_by_name(watched).ok_or("the function is not in the image")?.address()
                as u32
                & !1;

        let mut child = Command::new(emulator(folder)?)
            .arg(folder.join("image.elf"))
            .stdout(Stdio::piped())
            .spawn()?;
        let mut trace =
            std::io::BufReader::with_capacity(1 << 16, child.stdout.take().ok_or("no trace")?);
        let (mut calls, mut back, mut last, mut word) = (Vec::<Call>::new(), None, 0, [0; 4]);
        let mut known = FxHashMap::default();
        while trace.read_exact(&mut word).is_ok() {
            let (this, next) =
                (std::mem::replace(&mut last, u32::from_le_bytes(word)), u32::from_le_bytes(word));
            if let Some(call) = calls.last_mut().filter(|_| back.is_some()) {
                let (least, most, passed) = match known.entry((this, next)) {
                    std::collections::hash_map::Entry::Occupied(found) => found.into_mut(),
                    std::collections::hash_map::Entry::Vacant(new) => {
                        new.insert(between(&cycles, this, next)?)
                    }
                };
                (call.least, call.most) = (call.least + *least, call.most + *most);
                call.markers.extend(
                    passed
                        .iter()
                        .filter(|_| self.trace_markers)
                        .filter_map(|at| markers.get(at).cloned()),
                );
                back = back.filter(|&back| back != next);
            } else if next == start {
                back = cycles.describe(this).map(|caller| caller.0);
                calls.push(Call::default());
            }
        }
        if child.wait()?.success() { Ok(calls) } else { Err("the emulator failed".into()) }
    }

    fn decode(&self, image: &object::File) -> Result<Cycles> {
        let mut cycles = Cycles::new(self.cortex_m4, self.wait_states)?;
        let text = image.section_by_name(".text").ok_or("no code")?;
        let own = image.symbols().filter(|symbol| symbol.section_index() == Some(text.index()));
        let mut modes: Vec<_> = own
            .filter_map(|symbol| {
                Some((symbol.address(), symbol.name().ok()?.strip_prefix('$')?.starts_with('t')))
            })
            .collect();
        modes.push((text.address() + text.size(), false));
        modes.sort_unstable();
        for pair in modes.windows(2).filter(|pair| pair[0].1) {
            cycles.load(
                text.data_range(pair[0].0, pair[1].0 - pair[0].0)?.unwrap_or_default(),
                pair[0].0 as u32,
            );
        }
        Ok(cycles)
    }
}

fn markers(image: &object::File) -> FxHashMap<u32, Vec<usize>> {
    let mut found = FxHashMap::<_, Vec<_>>::default();
    for symbol in image.symbols() {
        if let Some(number) =
            symbol.name().ok().and_then(|name| name.strip_prefix(".Llongpole_block")?.parse().ok())
        {
            found.entry(symbol.address() as u32).or_default().push(number);
        }
    }
    found
}

/// The cycles from one executed instruction to the next, and the addresses passed. The emulator
/// leaves out those that an IT block skips.
fn between(cycles: &Cycles, mut this: u32, next: u32) -> Result<(u64, u64, Vec<u32>)> {
    let (mut sum, mut executed) = ((0, 0, Vec::new()), true);
    loop {
        let (after, jumps, conditional) = cycles.describe(this).ok_or("execution left the code")?;
        let outcome = match (executed, jumps) {
            (true, true) if after != next || !conditional => Outcome::Taken,
            (true, false) => Outcome::Executed,
            _ if conditional => Outcome::Skipped,
            _ => return Err(format!("the trace skips {this:#x}").into()),
        };
        let to = if outcome == Outcome::Taken { next } else { after };
        let (least, most) = cycles.step(this, outcome, Some(to))?;
        sum.2.push(this);
        (sum.0, sum.1, this, executed) = (sum.0 + least, sum.1 + most, to, false);
        if this == next {
            return Ok(sum);
        }
    }
}

fn emulator(folder: &Path) -> Result<PathBuf> {
    let path = folder.join("emulator");
    if !path.exists() {
        std::fs::write(folder.join("emulator.c"), include_str!("emulator.c"))?;
        run(Command::new("cc").current_dir(folder).args([
            "-O1",
            "emulator.c",
            "-lunicorn",
            "-o",
            "emulator",
        ]))?;
    }
    Ok(path)
}
