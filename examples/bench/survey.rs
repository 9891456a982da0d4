//! A survey of every function of generated firmware, at two sizes.

use std::fmt::Write;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::Result;

const SIZES: [usize; 2] = [1_000, 10_000];
const FUNCTIONS_IN_FILE: usize = 50;

const HELPERS: &str = "volatile int sink;
int clamp(int x, int limit) { return x > limit ? limit : x < -limit ? -limit : x; }
unsigned crc(unsigned sum) { for (int bit = 0; bit < 8; bit++) sum = sum >> 1 ^ (sum & 1 ? 0xedb88320 : 0); return sum; }
int mean(const int *all) { int sum = 0; for (int i = 0; i < 8; i++) sum += all[i]; return sum / 8; }
";

/// Each function has its own state, branches that exclude each other, and calls to shared helpers
/// and to a neighbour. One in ten waits for hardware, so it has no bound.
fn file(first: usize, rng: &mut fastrand::Rng) -> Result<String> {
    let mut text = "extern volatile int sink; int clamp(int, int), mean(const int *); unsigned crc(unsigned);\n".to_owned();
    for n in first..first + FUNCTIONS_IN_FILE {
        let (low, high) = (rng.u32(..50), rng.u32(50..100));
        let work = match n % 5 {
            0 => format!("sink = crc(x + {n});"),
            1 => format!("state{n}[x & 7] = x; sink = mean(state{n});"),
            2 => format!("for (int i = 0; i < {low} + 9; i++) sink = i + x;"),
            3 => format!(
                "switch (x & 7) {{ case 0: sink = 1; case 1: sink = {n}; break; case 2: sink += 3; case 3: sink ^= 4; break; case 5: sink = 0; }}"
            ),
            _ if n % 10 == 4 => format!("while (sink & {high}) {{}}"),
            _ => format!("sink = f{}(x + 1) + f{}(x);", n - 1, n - 3),
        };
        writeln!(text, "int state{n}[8];\n__attribute__((noinline)) int f{n}(int x) {{")?;
        writeln!(text, "    if (x < {low}) sink = clamp(state{n}[0] * x, {high});\n    {work}")?;
        writeln!(
            text,
            "    if (x > {high}) sink = state{n}[1] / x;\n    return ++state{n}[0];\n}}"
        )?;
    }
    Ok(text)
}

fn build(folder: &Path, size: usize) -> Result<()> {
    let (mut gcc, mut rng) = (Command::new("arm-none-eabi-gcc"), fastrand::Rng::with_seed(1));
    gcc.current_dir(folder)
        .args("-mcpu=cortex-m4 -O1 -g -nostdlib -Wl,-e,f0 -o image.elf helpers.c".split(' '));
    std::fs::write(folder.join("helpers.c"), HELPERS)?;
    for first in (0..size).step_by(FUNCTIONS_IN_FILE) {
        std::fs::write(folder.join(format!("f{first}.c")), file(first, &mut rng)?)?;
        gcc.arg(format!("f{first}.c"));
    }
    if gcc.status()?.success() { Ok(()) } else { Err("GCC failed".into()) }
}

pub fn run() -> Result<()> {
    let own = std::env::current_exe()?;
    let binary = own.ancestors().nth(2).ok_or("no target folder")?.join("longpole");
    println!(
        "| Functions | First row | Time | CPU time | Memory | Result |\n|--:|--:|--:|--:|--:|---|"
    );
    for size in SIZES {
        let folder = tempfile::tempdir()?;
        build(folder.path(), size)?;
        let (mut time, start) = (Command::new("/usr/bin/time"), Instant::now());
        time.current_dir(&folder).args(["-o", "usage", "-f", "%U %S %M"]).arg(&binary);
        let mut child =
            time.args(["survey", "image.elf", "--all"]).stdout(Stdio::piped()).spawn()?;
        let (mut first, mut tally) = (0.0, String::new());
        for (n, line) in BufReader::new(child.stdout.take().ok_or("no output")?).lines().enumerate()
        {
            // A title, a gap and the heading come first.
            first = if n == 3 { start.elapsed().as_secs_f64() } else { first };
            tally = Some(line?).filter(|line| line.contains("functions bounded")).unwrap_or(tally);
        }
        let seconds = child.wait().map(|_| start.elapsed().as_secs_f64())?;
        let usage = std::fs::read_to_string(folder.path().join("usage"))?;
        let usage: Vec<f64> =
            usage.split_whitespace().filter_map(|word| word.parse().ok()).collect();
        let &[user, system, kibibytes] = usage.last_chunk().ok_or("no usage")?;
        let (cpu, mebibytes) = (user + system, kibibytes / 1024.0);
        println!(
            "| {size} | {first:.2} s | {seconds:.1} s | {cpu:.1} s | {mebibytes:.0} MiB | {tally} |"
        );
    }
    Ok(())
}
