//! What release 0.1.0 wrote and read still opens whole. Its binary wrote `report.json` and
//! `clip.costs` in `tests/released`, from the project beside them: never write them again.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::{Folder, number};

const REPORT: &str = include_str!("../released/report.json");

fn project() -> Folder {
    Folder::with(&[
        ("step.c", include_str!("../released/step.c")),
        ("longpole.toml", include_str!("../released/longpole.toml")),
        ("clip.costs", include_str!("../released/clip.costs")),
        ("report.json", REPORT),
    ])
}

/// Each value that holds no other, by its JSON pointer.
fn leaves(value: &Value, path: &str) -> Vec<(String, Value)> {
    let inner = |key: &dyn std::fmt::Display, value| leaves(value, &format!("{path}/{key}"));
    match value {
        Value::Object(all) => all.iter().flat_map(|(key, value)| inner(key, value)).collect(),
        Value::Array(all) => all.iter().enumerate().flat_map(|(n, it)| inner(&n, it)).collect(),
        leaf => vec![(path.into(), leaf.clone())],
    }
}

/// Each key with the type of its value, whatever its place in a list.
fn keys(report: &Value) -> BTreeSet<String> {
    let key = |(path, value): (String, Value)| {
        let parts = path.split('/').filter(|part| part.parse::<usize>().is_err());
        format!("{}: {:?}", parts.collect::<Vec<_>>().join("/"), std::mem::discriminant(&value))
    };
    leaves(report, "").into_iter().map(key).collect()
}

#[test]
fn a_released_report_loses_nothing_in_the_library() {
    let report: longpole::Report = serde_json::from_str(REPORT).unwrap();
    assert_eq!((&*report.function, report.high), ("step", 805));
    let again = serde_json::to_value(&report).unwrap();
    for (path, value) in leaves(&serde_json::from_str(REPORT).unwrap(), "") {
        assert_eq!(again.pointer(&path), Some(&value), "{path}");
    }
}

#[test]
fn a_released_project_gives_every_released_key_and_compares_with_its_report() {
    let (folder, old) = (project(), serde_json::from_str::<Value>(REPORT).unwrap());
    let new = folder.json("--call-cost log_value=30 --baseline report.json");
    let lost: Vec<_> = keys(&old).difference(&keys(&new)).cloned().collect();
    assert!(lost.is_empty(), "{lost:?}");
    for key in [
        "/schema",
        "/function",
        "/timing",
        "/strategy",
        "/clock_hz",
        "/budget/limit",
        "/loops/0/bound",
    ] {
        assert_eq!(new.pointer(key), old.pointer(key), "{key}");
    }
    assert_eq!(new["baseline"]["high"], old["high"]);
    // The loop makes four calls, each dearer by ten.
    assert_eq!(number(&new["high"]), folder.high("--baseline report.json") + 40);
}

#[test]
fn a_released_cost_file_gives_the_released_bound() {
    let report = project().json("step.c --function clip -O0 --costs clip.costs");
    assert_eq!([&report["syntactic"], &report["high"]].map(number), [52, 41]);
    assert_eq!(report["mismatches"], Value::Array(Vec::new()));
}

#[test]
fn every_released_command_flag_and_choice_is_in_the_help() {
    let shared = "--function -O --opt-level 0 1 2 3 s z --globals any initial reachable --init \
                  --timing cortex-m4 cortex-m3 instructions --costs --wait-states --call-cost \
                  --instruction-cost --library --count --range --loop-bound --flow-facts \
                  --call-targets --strategy auto bisect conflict --cuts --encoding sum counter \
                  --timeout --unroll-limit --best-case --budget --clock --baseline -h --help";
    let top = "analyze export completions man --theme dark light mono --ascii -V --version";
    for (command, words) in [
        ("", format!("{shared} --json -v --verbose {top}")),
        ("analyze", format!("{shared} --json -v --verbose")),
        ("export", format!("{shared} smt2 dot costs object harness -o --output --force")),
        ("completions", "bash elvish fish powershell zsh".into()),
    ] {
        let help = Folder::with(&[]).ok(&format!("{command} --help"));
        let listed: BTreeSet<_> = help.split([' ', '\n', ',', ':', ']']).collect();
        let lost: Vec<_> = words.split(' ').filter(|word| !listed.contains(word)).collect();
        assert!(lost.is_empty(), "{command}: {lost:?}");
    }
}
