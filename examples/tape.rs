//! Plays a VHS tape where VHS itself is missing: it types into a shell in a pseudo-terminal,
//! records what comes back, and has `agg` draw that. It knows the commands that `demo.tape` uses.

use std::io::{Read, Write};
use std::process::Command;
use std::time::{Duration, Instant};

use portable_pty::{CommandBuilder, PtySize, native_pty_system};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn duration(text: &str) -> Result<Duration> {
    Ok(match text.strip_suffix("ms") {
        Some(milliseconds) => Duration::from_millis(milliseconds.parse()?),
        None => Duration::try_from_secs_f64(text.trim_end_matches('s').parse()?)?,
    })
}

fn main() -> Result<()> {
    let tape = std::fs::read_to_string(std::env::args().nth(1).ok_or("usage: tape FILE.tape")?)?;
    let lines: Vec<_> = tape
        .lines()
        .map(|line| shlex::split(line).ok_or("a quote is not closed"))
        .collect::<std::result::Result<_, _>>()?;
    let setting = |name: &str| {
        lines
            .iter()
            .find(|words| words.len() == 3 && words[1] == name)
            .map(|words| words[2].as_str())
            .ok_or(format!("the tape sets no {name}"))
    };
    let font: f64 = setting("FontSize")?.parse()?;
    // A monospaced cell is about 0.6 of the font's size wide, and 1.2 high.
    let (cols, rows) = (
        (setting("Width")?.parse::<f64>()? / font / 0.6) as u16,
        (setting("Height")?.parse::<f64>()? / font / 1.2) as u16,
    );

    let pty = native_pty_system().openpty(PtySize { rows, cols, ..PtySize::default() })?;
    let mut shell = CommandBuilder::new("sh");
    [("PS1", "> "), ("TERM", "xterm-256color"), ("LC_ALL", "C.UTF-8")]
        .iter()
        .for_each(|(name, value)| shell.env(name, value));
    let (mut child, mut keys, mut screen) = (
        pty.slave.spawn_command(shell)?,
        pty.master.take_writer()?,
        pty.master.try_clone_reader()?,
    );
    let (sender, recording) = crossbeam_channel::unbounded();
    std::thread::spawn(move || {
        let (start, mut pending, mut bytes) = (Instant::now(), Vec::new(), [0; 1 << 16]);
        while let Ok(count @ 1..) = screen.read(&mut bytes) {
            pending.extend(&bytes[..count]);
            // A character may be cut in two by the read.
            let whole =
                std::str::from_utf8(&pending).map_or_else(|error| error.valid_up_to(), str::len);
            let text = String::from_utf8_lossy(pending.drain(..whole).as_slice()).into_owned();
            let _ = sender.send(serde_json::json!([start.elapsed().as_secs_f64(), "o", text]));
        }
    });

    let (mut output, pace) = (None, duration(setting("TypingSpeed")?)?);
    for words in lines.iter().filter(|words| !words.is_empty()) {
        let (command, speed) = words[0]
            .split_once('@')
            .map_or((&*words[0], Ok(pace)), |(command, speed)| (command, duration(speed)));
        let (argument, speed) = (words.get(1).map_or("1", String::as_str), speed?);
        let named = [
            ("Enter", "\r"),
            ("Space", " "),
            ("Tab", "\t"),
            ("Escape", "\x1b"),
            ("Down", "\x1b[B"),
            ("Up", "\x1b[A"),
        ];
        let mut presses = Vec::new();
        match (command, named.iter().find(|key| key.0 == command)) {
            ("Output", _) => output = Some(argument),
            ("Set" | "Require", _) => {}
            ("Sleep", _) => std::thread::sleep(duration(argument)?),
            ("Type", _) => presses.extend(argument.chars().map(String::from)),
            (_, Some(key)) => presses.resize(argument.parse()?, key.1.to_owned()),
            _ => return Err(format!("this player does not know `{command}`").into()),
        }
        for press in presses {
            keys.write_all(press.as_bytes())?;
            std::thread::sleep(speed);
        }
    }
    let mut cast = tempfile::NamedTempFile::new()?;
    writeln!(cast, "{}", serde_json::json!({"version": 2, "width": cols, "height": rows}))?;
    recording.try_iter().try_for_each(|event| writeln!(cast, "{event}"))?;
    child.kill()?;
    let mut agg = Command::new("agg");
    agg.args([
        "--font-family",
        "DejaVu Sans Mono",
        "--line-height",
        "1.15",
        "--fps-cap",
        "10",
        "--font-size",
        &font.to_string(),
    ]);
    if agg.arg(cast.path()).arg(output.ok_or("the tape has no Output")?).status()?.success() {
        Ok(())
    } else {
        Err("agg failed".into())
    }
}
