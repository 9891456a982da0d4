//! Talks to `tests/support/stepper.c`.

use std::collections::BTreeMap;
use std::process::Command;

/// Addresses well inside the stepper's code and its data.
pub const CODE: u32 = 0x0800_2000;
pub const DATA: u32 = 0x2000_4000;

/// The registers as the decoder numbers them, then these two.
pub type State = [u32; 50];
pub const XPSR: usize = 48;
pub const FPSCR: usize = 49;

const WRITTEN: u32 = 0x100;

pub struct Step {
    pub state: State,
    pub code: Vec<u8>,
    pub double_precision: bool,
}

pub struct After {
    pub state: State,
    pub read: BTreeMap<u32, u8>,
    pub written: BTreeMap<u32, u8>,
}

/// What came of each step; `None` where it faulted.
pub fn run(steps: &[Step]) -> Vec<Option<After>> {
    let folder = tempfile::tempdir().unwrap();
    let (stepper, input) = (folder.path().join("stepper"), folder.path().join("steps"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/stepper.c");
    let built = Command::new("cc").args([source, "-lunicorn", "-o"]).arg(&stepper).status();
    assert!(built.unwrap().success());
    let mut bytes = Vec::new();
    for step in steps {
        step.state.iter().for_each(|word| bytes.extend_from_slice(&word.to_le_bytes()));
        bytes.extend((step.code.len() as u32).to_le_bytes());
        bytes.extend(step.code.iter().chain(&[0; 8]).take(8));
        bytes.extend(u32::from(step.double_precision).to_le_bytes());
    }
    std::fs::write(&input, bytes).unwrap();
    let output = Command::new(stepper).stdin(std::fs::File::open(input).unwrap()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut words = output.stdout.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
    let mut next = || words.next().unwrap();
    let answer = |_| {
        let state = std::array::from_fn(|_| next());
        let [size, _, _, _, count] = std::array::from_fn(|_| next());
        let mut after = After { state, read: BTreeMap::new(), written: BTreeMap::new() };
        for _ in 0..count {
            let (address, byte) = (next(), next());
            let log = if byte & WRITTEN != 0 { &mut after.written } else { &mut after.read };
            log.insert(address, byte as u8);
        }
        (size != 0).then_some(after)
    };
    steps.iter().map(answer).collect()
}
