//! The real binary in a real pseudo-terminal.

use std::io::{Read, Write};
use std::time::Duration;

use portable_pty::{CommandBuilder, PtySize, native_pty_system};

use crate::emulator::toolchain::{Build, Core};
use crate::survey::{built, row};

/// Only a hung explorer takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

struct Terminal {
    screen: vt100::Parser,
    output: crossbeam_channel::Receiver<Vec<u8>>,
    keys: Box<dyn Write + Send>,
    child: Box<dyn portable_pty::Child + Send + Sync>,
}

impl Terminal {
    /// Starts `command` in a new pseudo-terminal.
    fn start(mut command: CommandBuilder, cols: u16, rows: u16) -> Self {
        let pty =
            native_pty_system().openpty(PtySize { rows, cols, ..PtySize::default() }).unwrap();
        command.env("LC_ALL", "C.UTF-8");
        let child = pty.slave.spawn_command(command).unwrap();
        let (mut reader, (sender, output)) =
            (pty.master.try_clone_reader().unwrap(), crossbeam_channel::unbounded());
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while reader
                .read(&mut bytes)
                .is_ok_and(|count| count > 0 && sender.send(bytes[..count].to_vec()).is_ok())
            {
            }
        });
        let screen = vt100::Parser::new(rows.try_into().unwrap(), cols.try_into().unwrap(), 0);
        Self { screen, output, keys: pty.master.take_writer().unwrap(), child }
    }

    /// Presses the keys, and waits until all of the words are on the screen.
    fn after(&mut self, keys: &str, words: &[&str]) -> String {
        self.press(keys);
        self.wait_for(&words.join(", "), |screen| words.iter().all(|word| screen.contains(word)))
    }

    fn wait_for(&mut self, what: &str, seen: impl Fn(&str) -> bool) -> String {
        while !seen(&self.screen.screen().contents()) {
            let bytes = self
                .output
                .recv_timeout(PATIENCE)
                .unwrap_or_else(|_| panic!("no {what} in\n{}", self.screen.screen().contents()));
            self.screen.process(&bytes);
        }
        self.screen.screen().contents()
    }

    fn press(&mut self, keys: &str) {
        self.keys.write_all(keys.as_bytes()).unwrap();
    }
}

#[test]
fn a_toggled_cut_gives_the_same_bound_and_quitting_a_search_restores_the_terminal() {
    let mut command = CommandBuilder::new("sh");
    command.args([
        "-c",
        "stty -g; \"$0\" demo:sensors; echo \"exit $?\"; stty -g; echo done",
        env!("CARGO_BIN_EXE_longpole"),
    ]);
    let mut terminal = Terminal::start(command, 140, 40);

    let screen =
        terminal.wait_for("bound", |screen| screen.contains("WCET = ") && screen.contains("  in "));
    let bound =
        format!("WCET = {}", screen.split("WCET = ").nth(1).unwrap().split(' ').next().unwrap());
    assert!(terminal.screen.screen().alternate_screen());
    terminal.press(" ");
    let finished = |screen: &str| {
        screen
            .lines()
            .next()
            .is_some_and(|header| header.contains(&bound) && header.contains("  in "))
    };
    terminal.wait_for("second run", |screen| {
        screen.contains("[ ]") && screen.contains(" 3 bisect") && finished(screen)
    });
    terminal.press("a");
    terminal.wait_for("search without cuts", |screen| screen.contains("Cuts: 0 of"));
    terminal.press("q");

    let screen = terminal.wait_for("shell", |screen| screen.contains("done"));
    let lines: Vec<_> = screen.lines().collect();
    assert_eq!((lines[1], lines[0]), ("exit 0", lines[2]));
    let screen = terminal.screen.screen();
    assert!(
        !screen.alternate_screen()
            && !screen.hide_cursor()
            && screen.mouse_protocol_mode() == vt100::MouseProtocolMode::None
    );
    assert!(terminal.child.wait().unwrap().success());
}

#[test]
fn an_idle_explorer_ends_with_its_terminal_even_if_no_signal_comes() {
    let size = PtySize { rows: 24, cols: 80, ..PtySize::default() };
    let pty = native_pty_system().openpty(size).unwrap();
    let mut command = CommandBuilder::new("sh");
    // The shell takes the hangup and outlives it, so the explorer is not told.
    command.args(["-c", "trap '' HUP; \"$0\" demo:clock; exit 0", env!("CARGO_BIN_EXE_longpole")]);
    let mut child = pty.slave.spawn_command(command).unwrap();
    let (mut reader, mut screen) =
        (pty.master.try_clone_reader().unwrap(), vt100::Parser::default());
    while !screen.screen().contents().contains("  in ") {
        let mut bytes = [0; 4096];
        let count = reader.read(&mut bytes).unwrap();
        screen.process(&bytes[..count]);
    }
    drop((reader, pty));
    let (sender, ended) = crossbeam_channel::bounded(1);
    std::thread::spawn(move || sender.send(child.wait().is_ok()));
    assert_eq!(ended.recv_timeout(PATIENCE), Ok(true));
}

const FIRMWARE: &str = r#"
APART void work(void) { for (int i = 0; i < 30; i++) sink = i; }
void tick(void) { work(); sink = 0; }
void uart(void) {
    while (flag) sink = 1; /* the wait */
}
void reset(void) { for (;;) sink = 2; }
VECTORS([15] = tick, uart)
"#;

#[test]
fn a_fact_that_is_typed_in_the_survey_solves_its_row_and_is_saved() {
    for (size, project) in [
        ((80, 24), None),
        ((160, 50), Some("# Ours.\r\ninputs = ['image.elf'] # built by make\r\n")),
    ] {
        let build = Build::gcc(Core::M4, "1");
        let folder = built(FIRMWARE, build);
        project.into_iter().for_each(|text| folder.write("longpole.toml", text));
        let mut command = CommandBuilder::new(env!("CARGO_BIN_EXE_longpole"));
        command.args(["image.elf", "--timeout", "0"]);
        command.cwd(folder.path());
        let mut terminal = Terminal::start(command, size.0, size.1);
        terminal.after("", &["1 BLOCKED", "main stack ≤", "! loop at a.c:10"]);

        let high = folder.high("image.elf --function tick");
        terminal.after("j\r", &[&format!("WCET = {high} cycles")]);
        terminal.after("F", &["│work", "│loop a.c:7"]);
        terminal.after("\x1b", &["1 BLOCKED"]);
        terminal.after("j\r", &["/* the wait */", "› --loop-bound a.c:10="]);
        terminal.after("x\r", &["invalid value"]);
        terminal.after("\x7f4\r", &["2 of 3 functions bounded", "Add the fact to longpole.toml?"]);
        assert_eq!(
            std::fs::read_to_string(folder.path().join("longpole.toml")).ok().as_deref(),
            project
        );
        terminal.after("y", &["Added 1 fact"]);
        assert!(folder.read("longpole.toml").starts_with(project.unwrap_or_default().as_bytes()));
        assert_eq!(
            row(&folder.survey("", 0), "uart")["high"],
            folder.high("image.elf --function uart --loop-bound a.c:10=4")
        );

        // A rebuilt image shows its figures beside the old ones.
        let rebuilt = built(&FIRMWARE.replace("i < 30", "i < 40"), build);
        let new = rebuilt.high("image.elf --function tick");
        std::fs::rename(rebuilt.path().join("image.elf"), folder.path().join("image.elf")).unwrap();
        terminal.after("", &[&format!("{new} +{}", new - high)]);
        terminal.press("q");
        assert!(terminal.child.wait().unwrap().success());
    }
}
