//! Replays instruction sequences that were timed on a Cortex-M3 through the cycle model.
//!
//! Usage: `cargo run --release --example windows -- FILE.tsv`. `docs/timing.md` gives the format.

use std::collections::BTreeMap;
use std::error::Error;

use longpole::dev::{Cycles, Outcome};

#[derive(Clone, Copy, Default)]
struct Tally {
    windows: u64,
    measured: u64,
    modelled: u64,
    under: u64,
    best_case_over: u64,
}

fn item(text: &str) -> Option<(u32, Vec<u8>, Outcome)> {
    let [address, hex, kind] = text.split(':').collect::<Vec<_>>()[..] else { return None };
    let bytes =
        (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok());
    let outcome = match kind {
        "x" | "end" => Outcome::Executed,
        "t" => Outcome::Taken,
        "s" => Outcome::Skipped,
        _ => return None,
    };
    Some((address.parse().ok()?, bytes.collect::<Option<_>>()?, outcome))
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("usage: windows FILE.tsv")?;
    let (text, model) = (std::fs::read_to_string(&path)?, Cycles::new(false, 0)?);
    let mut tests = BTreeMap::<&str, Vec<(u64, (u64, u64))>>::new();
    for (number, line) in
        (1..).zip(text.lines()).skip(1).filter(|(_, line)| !line.trim().is_empty())
    {
        let bad = || format!("{path}:{number}: expected a test, its cycles and its trace");
        let [test, cycles, trace] = line.split('\t').collect::<Vec<_>>()[..] else {
            return Err(bad().into());
        };
        let items: Vec<_> =
            trace.split_whitespace().map(item).collect::<Option<_>>().ok_or_else(bad)?;
        let (measured, modelled) = (cycles.parse().map_err(|_| bad())?, model.trace(&items)?);
        if modelled.1 < measured || modelled.0 > measured {
            eprintln!("{path}:{number}: {test} takes {measured}, outside the model's {modelled:?}");
        }
        tests.entry(test).or_default().push((measured, modelled));
    }
    // The rules were chosen on every other test, in the order of their names.
    let mut tallies = [Tally::default(); 3];
    for (n, windows) in tests.values().enumerate() {
        for (&(measured, (least, most)), part) in
            windows.iter().flat_map(|window| [(window, n % 2), (window, 2)])
        {
            let tally = &mut tallies[part];
            tally.windows += 1;
            tally.measured += measured;
            tally.modelled += most;
            tally.under += u64::from(most < measured);
            tally.best_case_over += u64::from(least > measured);
        }
    }
    println!("tests     windows  measured  modelled  ratio  under-estimated  best case too high");
    for (name, Tally { windows, measured, modelled, under, best_case_over }) in
        ["fitted", "held out", "all"].into_iter().zip(tallies)
    {
        let ratio = modelled as f64 / measured as f64;
        println!(
            "{name:8} {windows:8} {measured:9} {modelled:9}  {ratio:.3} {under:16} {best_case_over:19}"
        );
    }
    if tallies[2].under + tallies[2].best_case_over > 0 {
        Err("the model does not hold on every window".into())
    } else {
        Ok(())
    }
}
