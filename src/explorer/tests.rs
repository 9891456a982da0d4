//! The explorer on a test back end: a snapshot of each pane, and random input.

use crossterm::event::{
    Event, KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};

use super::runs::State;
use crate::analysis::Options;
use crate::dev::Explorer;
use crate::search::Strategy;

fn open(input: &str, size: (u16, u16)) -> Explorer {
    let inputs = Some(input).filter(|input| !input.is_empty());
    let mut explorer =
        Explorer::new(Options { strategy: Strategy::Conflict, ..Options::new(inputs) }, size);
    explorer.settle();
    explorer
}

impl Explorer {
    /// Presses the keys, waits for the work that they start, and makes its times the same each run.
    fn after(&mut self, keys: &str) -> String {
        for key in keys.chars() {
            self.press(key);
            self.settle();
        }
        for (n, run) in (1..).zip(self.app.session.iter_mut().flat_map(|session| &mut session.runs))
        {
            let (first, last) = (run.points[0], run.points[run.points.len() - 1]);
            (run.seconds, run.queries) = (0.05 * f64::from(n), 7);
            run.points = vec![(0.0, first.1, first.2), (run.seconds / 2.0, last.1, last.2)];
        }
        let listed = self.app.sheet.iter_mut().flat_map(|sheet| &mut sheet.listed);
        listed.for_each(|listed| listed.survey.seconds = 0.05);
        self.frame()
    }

    fn session(&self) -> &super::exploration::Exploration {
        self.app.session.as_ref().unwrap()
    }
}

#[test]
fn each_pane_matches_its_snapshot() {
    insta::assert_snapshot!("picker", open("", (80, 24)).after("j"));
    let mut explorer = open("demo:rate-limiter", (80, 24));
    insta::assert_snapshot!("all_panes", explorer.after("n"));
    insta::assert_snapshot!("help", explorer.after("?"));
    insta::assert_snapshot!("toggled_cut", explorer.after("? "));
    let mut explorer = open("demo:clock", (78, 23));
    for (name, keys) in [
        ("graph", "w"),
        ("lines", "wo"),
        ("outline", "o"),
        ("source", "o\t"),
        ("ir", "]"),
        ("arm", "]"),
        ("inputs", "]"),
        ("why", "]"),
        ("notes", "]]"),
        ("cuts", "\t"),
    ] {
        insta::assert_snapshot!(name, explorer.after(keys));
    }
    let mut explorer = open("demo:mismatches", (100, 20));
    insta::assert_snapshot!("mismatches", explorer.after("mj"));
    insta::assert_snapshot!("ir_beside_machine_code", explorer.after("\n"));
}

#[test]
fn ascii_and_monochrome_use_no_other_signs() {
    let mut explorer = open("demo:flight", (120, 36));
    explorer.after("ttttt");
    for keys in ["", "w", "o", "o", "?", "?m\n"] {
        assert!(explorer.after(keys).is_ascii(), "{keys}");
        assert!(
            explorer
                .terminal
                .backend()
                .buffer()
                .content
                .iter()
                .all(|cell| cell.fg == ratatui::style::Color::Reset),
            "{keys}"
        );
    }
}

#[test]
fn toggling_bisects_with_exactly_the_cuts_that_are_on_beside_a_baseline() {
    let mut explorer = open("demo:rate-limiter", (80, 24));
    explorer.after(" ");
    let (session, all) = (explorer.session(), explorer.session().cuts.len());
    let runs: Vec<_> = session.runs[1..]
        .iter()
        .map(|run| (run.strategy, run.cuts, run.state, run.interval()))
        .collect();
    assert_eq!(
        runs,
        [all, all - 1].map(|cuts| (Strategy::Bisect, cuts, State::Converged, Some((32, 32))))
    );
    explorer.after("a");
    assert_eq!(explorer.session().runs[3..].iter().map(|run| run.cuts).collect::<Vec<_>>(), [0]);
}

#[test]
fn forcing_and_forbidding_give_the_worst_case_under_that_condition() {
    let mut explorer = open("demo:rate-limiter", (80, 24));
    let last = |explorer: &Explorer| {
        explorer.session().runs.last().map(|run| (run.state, run.interval().unwrap().1))
    };
    // Clipping downward costs 14 + 12 + 6, and not clipping at all 14 + 11.
    explorer.after("/x = previous + 10\nx/x = previous - 10\n");
    assert_eq!(last(&explorer), Some((State::Converged, 32)));
    assert!(explorer.after("x").contains("WHAT IF = 25 cycles"));
    assert!(explorer.after("f/x = previous + 10\nf").contains("no execution does that"));
    assert!(explorer.after("\x1b").contains("WCET = 32 cycles"));
}

#[test]
fn a_reload_shows_the_old_bound_and_a_broken_file_keeps_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.c");
    let save = |body: &str| {
        std::fs::write(
            &path,
            format!("volatile int v; /* \x1b[2J */ void f(void) {{ {body} }} void g(void) {{}}"),
        )
        .unwrap()
    };
    save("v = 1;");
    let mut explorer = open(path.to_str().unwrap(), (100, 30));
    assert!(explorer.frame().contains("Choose a function"));
    assert!(explorer.after("\n").contains("\\u{1b}[2J"));
    let old = explorer.session().proved;
    save("v = 1; v = 2; v = 3;");
    while explorer.app.previous.is_none() {
        explorer.frame();
    }
    explorer.settle();
    assert!(explorer.session().proved > old && explorer.frame().contains(&format!("was {old}")));
    save("v = ;");
    let frame = explorer.after("r");
    assert!(frame.contains("expected expression") && frame.contains("WCET = "), "{frame}");
}

const FIRMWARE: &str = "\
volatile int sink;
static inline int clamp(int x) {
    if (x > 99)
        sink = x;
    return x & 63;
}
void idle(void) {}
void step(int x) {
    if (x < 10)
        sink = 1, sink = 2;
    for (int i = 0; i < 2; i++)
        sink = i;
    sink = clamp(x);
}
";

/// Builds `a.elf` in `folder`, and puts it in its place at once, as a linker does not.
fn build(folder: &std::path::Path, source: &str) -> String {
    std::fs::write(folder.join("a.c"), source).unwrap();
    let flags = "-g -O2 -mcpu=cortex-m4 -nostdlib -Wl,-e,step,-Ttext=0x08000000 a.c -o new.elf";
    let mut gcc = std::process::Command::new("arm-none-eabi-gcc");
    assert!(gcc.args(flags.split(' ')).current_dir(folder).status().unwrap().success());
    std::fs::rename(folder.join("new.elf"), folder.join("a.elf")).unwrap();
    folder.join("a.elf").display().to_string()
}

#[test]
fn an_image_shows_its_source_beside_its_machine_code() {
    let folder = tempfile::tempdir().unwrap();
    let mut explorer = open(&build(folder.path(), FIRMWARE), (100, 20));
    insta::assert_snapshot!("image_picker", explorer.after("/ste\n"));
    insta::assert_snapshot!("image_mismatches", explorer.after("\nm"));
    insta::assert_snapshot!("source_beside_machine_code", explorer.after("\n"));
    explorer.terminal.backend_mut().resize(60, 24);
    insta::assert_snapshot!("source_above_machine_code", explorer.after(""));
    let old = explorer.session().proved;
    explorer.after("a");
    let last = explorer.session().runs.last().unwrap();
    assert_eq!((last.cuts, last.interval()), (0, Some((old, old))));

    explorer.terminal.backend_mut().resize(100, 30);
    build(folder.path(), &FIRMWARE.replace("i < 2", "i < 9"));
    while explorer.session().proved == old || explorer.app.is_busy() {
        explorer.frame();
    }
    assert!(explorer.session().proved > old && explorer.frame().contains(&format!("was {old}")));
    assert!(explorer.after("p").contains("idle"));
}

fn survey(arguments: &str, size: (u16, u16)) -> Explorer {
    let mut explorer =
        Explorer::with_arguments(&format!("{arguments} --timeout 0 --strategy conflict"), size)
            .unwrap();
    explorer.settle();
    explorer
}

#[test]
fn the_survey_and_the_flame_view_match_their_snapshots() {
    // The figures are in instructions, which no rule of a core changes.
    let mut explorer = survey("demo:firmware --timing instructions --budget 999", (80, 24));
    insta::assert_snapshot!("survey", explorer.after("jk"));
    insta::assert_snapshot!("survey_prompt", explorer.after("jj\n"));
    insta::assert_snapshot!("survey_help", explorer.after("\x1b?"));
    insta::assert_snapshot!("survey_sorted_and_searched", explorer.after("?as/_hand\n"));
    insta::assert_snapshot!("flame", explorer.after("/tick_\n\nFzj"));
    assert!(explorer.after("\x1b\x1b").contains("All functions with `tick_`: 1"));
}

#[test]
fn the_flame_view_adds_up_to_the_path_through_summaries_too() {
    for (input, inner) in [("demo:flight", "flight"), ("tests/programs/loops/million.c", "loop")] {
        let mut explorer = open(input, (80, 24));
        explorer.after("F");
        let (view, high) = (explorer.session().view(), explorer.session().proved);
        let frames = &view.flame().frames;
        assert!(
            frames[0].cost == high && frames.iter().any(|it| it.name.starts_with(inner)),
            "{input}"
        );
        for (frame, parent) in frames.iter().filter_map(|it| Some((it, &frames[it.parent?]))) {
            assert!(
                parent.start <= frame.start
                    && frame.start + frame.cost <= parent.start + parent.cost
            );
        }
    }
}

#[test]
fn no_two_cuts_and_no_two_headings_read_the_same() {
    let mut explorer = open("demo:flight", (66, 200));
    for keys in ["\t\t", "\t\t\tw"] {
        let frame = explorer.after(keys);
        let rows = frame
            .lines()
            .filter(|line| line.contains("[x] dominator") || line.contains("exclude each other"));
        let mut rows: Vec<_> = rows.collect();
        let count = rows.len();
        rows.sort_unstable();
        rows.dedup();
        assert!(count > 0 && rows.len() == count, "{frame}");
    }
}

#[test]
fn random_keys_clicks_and_sizes_never_panic() {
    let keys: Vec<_> = [super::keys::FUNCTION, super::keys::SURVEY]
        .into_iter()
        .flat_map(super::keys::bindings)
        .flat_map(|binding| binding.keys)
        .map(|bound| bound.0)
        .filter(|&key| key != KeyCode::Char('q'))
        .collect();
    for (seed, input) in (0..).zip([
        "demo:flight",
        "demo:mismatches",
        "demo:diamonds-300",
        "tests/programs/loops/million.c",
        "missing.c",
        "demo:firmware",
    ]) {
        let explorer =
            if input == "demo:firmware" { survey(input, (80, 24)) } else { open(input, (80, 24)) };
        let (mut rng, mut explorer) = (fastrand::Rng::with_seed(seed), explorer);
        for _ in 0..700 {
            let (column, row) = (rng.u16(..130), rng.u16(..45));
            let mouse = |kind| {
                Event::Mouse(MouseEvent { kind, column, row, modifiers: KeyModifiers::NONE })
            };
            match (rng.u8(..12), keys[rng.usize(..keys.len())]) {
                (0, _) if rng.bool() => {
                    explorer.terminal.backend_mut().resize(column / 12 + 1, row / 6 + 1)
                }
                (0, _) => explorer.terminal.backend_mut().resize(column + 40, row + 10),
                (1, _) => explorer.app.input(&mouse(MouseEventKind::Down(MouseButton::Left))),
                (2, _) => explorer.app.input(&mouse(MouseEventKind::ScrollDown)),
                // Loading something else too often would leave little time inside a program.
                (_, KeyCode::Char('d' | 'p' | 'r' | 'i')) if rng.u8(..12) > 0 => {}
                (_, key) => explorer.app.input(&Event::Key(KeyEvent::from(key))),
            }
            let lines = explorer.frame().lines().count();
            assert_eq!(lines, usize::from(explorer.terminal.backend().buffer().area.height));
        }
    }
}
