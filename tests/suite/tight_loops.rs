//! Loops whose iterations differ are bounded close to their dearest run, with no annotation.

use crate::Folder;
use crate::emulator::Script;
use crate::emulator::toolchain::{Build, Core};

const SOURCE: &str = include_str!("../programs/loops/tight.c");

#[test]
fn each_is_within_15_percent_of_its_dearest_run() {
    let folder = Folder::with(&[("tight.c", SOURCE)]);
    let names =
        SOURCE.lines().filter_map(|line| line.strip_prefix("void worst_")?.split('(').next());
    let names: Vec<_> = names.collect();
    let drivers: Vec<_> = names.iter().map(|name| format!("worst_{name}")).collect();
    let roots: Vec<_> = drivers.iter().map(String::as_str).collect();
    let image = Build::gcc(Core::M4, "2").link(folder.path(), &["tight.c"], &roots).unwrap();
    let fault = |(name, driver): (&&str, &String)| {
        let calls = Script::calls(&image, None, driver, name).unwrap();
        let run = calls.iter().map(|call| call.instructions).max().unwrap();
        let high = folder.high(&format!("image.elf --function {name} --timing instructions"));
        (high < run || high * 100 > run * 115).then(|| format!("{name}: {high} for a run of {run}"))
    };
    let faults: Vec<_> = names.iter().zip(&drivers).filter_map(fault).collect();
    assert!(names.len() >= 12 && faults.is_empty(), "{}", faults.join("\n"));
}
