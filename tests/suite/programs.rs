//! The programs in `tests/programs`. A line `// => EXPECTED | OPTIONS` before a function says the
//! most calls of `hit` that it can make, or words of its refusal, and any words of its report.

use crate::Folder;

fn check(name: &str) {
    let path = format!("{}/tests/programs/{name}", env!("CARGO_MANIFEST_DIR"));
    let (text, folder, mut faults, mut cases) =
        (std::fs::read_to_string(&path).unwrap(), Folder::with(&[]), Vec::new(), 0);
    for (n, line) in text.lines().enumerate() {
        let Some((expected, options)) =
            line.strip_prefix("// => ").map(|rest| rest.split_once(" | ").unwrap_or((rest, "")))
        else {
            continue;
        };
        let head = text.lines().skip(n).find(|line| !line.starts_with("//")).unwrap();
        let function = head.split('(').next().unwrap().rsplit(' ').next().unwrap();
        let (count, words) = expected.split_once(' ').unwrap_or((expected, ""));
        for level in ["-O0", "-O2"] {
            let ran = folder.run(&format!(
                "analyze '{path}' --function {function} --count hit --pure hit {level} --verbose {options}"
            ));
            let holds = match count {
                "refused" => ran.code == 3 && ran.err.contains(words),
                _ => {
                    ran.out.starts_with(&format!("{function}: at most {count} calls"))
                        && ran.out.contains(words)
                        && ran.out.contains("converged")
                }
            };
            faults.extend((!holds).then(|| {
                format!(
                    "{name}:{} at {level}: expected {expected}, got {}{}",
                    n + 1,
                    ran.out.lines().next().unwrap_or(""),
                    ran.err
                )
            }));
            cases += 1;
        }
    }
    assert!(cases > 0 && faults.is_empty(), "{}", faults.join("\n"));
}

macro_rules! programs {
    ($($test:ident: $name:literal,)*) => {$(
        #[test]
        fn $test() {
            check($name);
        }
    )*};
}

programs! {
    proved_loops: "loops/proved.c",
    annotated_loops: "loops/annotated.c",
    a_million_iterations: "loops/million.c",
    memory: "memory/memory.c",
    floats: "floats/floats.c",
    calls: "calls/calls.c",
    reachable_states: "states/states.c",
}
