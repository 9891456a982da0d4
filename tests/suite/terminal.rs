//! The real binary in a real pseudo-terminal.

use std::io::{Read, Write};
use std::time::Duration;

use portable_pty::{CommandBuilder, PtySize, native_pty_system};

/// Only a hung explorer takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

struct Terminal {
    screen: vt100::Parser,
    output: crossbeam_channel::Receiver<Vec<u8>>,
    keys: Box<dyn Write + Send>,
}

impl Terminal {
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
    let pty =
        native_pty_system().openpty(PtySize { rows: 40, cols: 140, ..PtySize::default() }).unwrap();
    let mut command = CommandBuilder::new("sh");
    command.args([
        "-c",
        "stty -g; \"$0\" demo:sensors; echo \"exit $?\"; stty -g; echo done",
        env!("CARGO_BIN_EXE_longpole"),
    ]);
    command.env("LC_ALL", "C.UTF-8");
    let mut child = pty.slave.spawn_command(command).unwrap();
    let (mut reader, (sender, output)) =
        (pty.master.try_clone_reader().unwrap(), crossbeam_channel::unbounded());
    std::thread::spawn(move || {
        let mut bytes = [0; 4096];
        while reader
            .read(&mut bytes)
            .is_ok_and(|count| count > 0 && sender.send(bytes[..count].to_vec()).is_ok())
        {}
    });
    let mut terminal = Terminal {
        screen: vt100::Parser::new(40.try_into().unwrap(), 140.try_into().unwrap(), 0),
        output,
        keys: pty.master.take_writer().unwrap(),
    };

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
    assert!(child.wait().unwrap().success());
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
