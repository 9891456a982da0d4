//! The files of a folder of measurements, which `docs/chips.md` describes.

use longpole::dev::{Item, Operands, Outcome, Run};

fn hex(text: &str) -> Option<u32> {
    u32::from_str_radix(text, 16).ok()
}

/// `@FIRST-LAST/BITS` for an access, or `LO..HI,LO..HI` for two factors.
fn operands(text: &str) -> Option<Operands> {
    if let Some(access) = text.strip_prefix('@') {
        let [first, last, bits] = access.split(['-', '/']).collect::<Vec<_>>()[..] else {
            return None;
        };
        let (bytes, misaligned) = (hex(first)?..=hex(last)?, bits.parse().ok()?);
        return Some(Operands { bytes, misaligned, ..Operands::default() });
    }
    let range = |text: &str| {
        let (low, high) = text.split_once("..")?;
        Some(low.parse().ok()?..=high.parse().ok()?)
    };
    let (a, b) = text.split_once(',')?;
    Some(Operands { factors: [range(a)?, range(b)?], ..Operands::default() })
}

fn outcome(text: &str) -> Option<Outcome> {
    match text {
        "x" | "end" => Some(Outcome::Executed),
        "t" => Some(Outcome::Taken),
        "s" => Some(Outcome::Skipped),
        _ => None,
    }
}

fn item(text: &str) -> Option<Item> {
    let mut parts = text.split(':');
    let (address, code) = (hex(parts.next()?)?, parts.next()?);
    let bytes = (0..code.len()).step_by(2).map(|at| Some(hex(code.get(at..at + 2)?)? as u8));
    Some(Item {
        address,
        bytes: bytes.collect::<Option<_>>()?,
        outcome: outcome(parts.next()?)?,
        operands: parts.next().map_or(Some(Operands::default()), operands)?,
    })
}

fn trace(text: &str) -> Option<Vec<Item>> {
    text.split(' ').map(item).collect()
}

/// A line of `windows.tsv`: the test, its cycles, and its trace.
pub fn window(line: &str) -> Option<(&str, u64, Vec<Item>)> {
    let [test, cycles, items] = line.split('\t').collect::<Vec<_>>()[..] else { return None };
    Some((test, cycles.parse().ok()?, trace(items)?))
}

/// A `.run` file.
#[derive(Default)]
pub struct Program {
    pub cycles: u64,
    /// From one read of the counter to the next, without the call.
    pub around: Vec<Item>,
    pub run: Run,
}

impl Program {
    /// Takes in one line of the file.
    pub fn read(&mut self, line: &str) -> Option<()> {
        let run = &mut self.run;
        match line.split('\t').collect::<Vec<_>>()[..] {
            ["cycles", cycles] => self.cycles = cycles.parse().ok()?,
            ["function", address] => run.function = hex(address)?,
            ["around", items] => self.around = trace(items)?,
            ["o", at, seen] => drop(run.operands.insert(hex(at)?, operands(seen)?)),
            [kind, at, count] => {
                run.counts.push((hex(at)?, outcome(kind)?, 0, count.parse().ok()?))
            }
            ["t", at, count, to] => {
                run.counts.push((hex(at)?, Outcome::Taken, hex(to)?, count.parse().ok()?));
            }
            _ => return None,
        }
        Some(())
    }
}
