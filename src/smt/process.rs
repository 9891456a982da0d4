//! Z3 as a child process, spoken to in SMT-LIB.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::POLL;
use crate::base::limits;
use crate::base::stop::Stop;

const END: &str = "end of reply";

pub struct Process {
    /// `None` only while it is dropped.
    child: Option<Child>,
    input: Sender<String>,
    output: Receiver<String>,
}

impl Process {
    /// `None` if there is no `z3` to run.
    pub fn start(stop: &Stop) -> Option<Self> {
        // Should we be killed outright, the system ends the child too.
        let mut child = Command::new("setpriv")
            .args(["--pdeathsig", "KILL", "z3", "-in"])
            .arg(format!("-memory:{}", limits::TOOL_MEMORY_KIB >> 10))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .ok()?;
        let (mut stdin, stdout) = child.stdin.take().zip(child.stdout.take())?;
        let (input, texts) = crossbeam_channel::unbounded::<String>();
        let (lines, output) = crossbeam_channel::unbounded();
        // Either pipe can block for as long as Z3 is busy, and a stop must not wait for that.
        std::thread::spawn(move || texts.iter().try_for_each(|text| writeln!(stdin, "{text}")));
        std::thread::spawn(move || {
            let mut read = BufReader::new(stdout).lines().map_while(Result::ok);
            read.try_for_each(|line| lines.send(line))
        });
        let process = Self { child: Some(child), input, output };
        process.ask(String::new(), stop).map(|_| process)
    }

    pub fn tell(&self, text: String) {
        // If it has died, the next question goes unanswered.
        let _ = self.input.send(text);
    }

    /// All that it has printed since the last question; `None` after a stop, or if it has died.
    pub fn ask(&self, text: String, stop: &Stop) -> Option<String> {
        self.tell(format!("{text}(echo \"{END}\")"));
        let mut reply = String::new();
        while !stop.is_set() {
            match self.output.recv_timeout(POLL) {
                Ok(line) if line.trim_matches('"') == END => return Some(reply),
                Ok(line) => reply += &(line + "\n"),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        None
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let (sender, reaped) = crossbeam_channel::bounded(1);
            std::thread::spawn(move || sender.send(child.wait()));
            // Only once it is reaped does its memory count in ours, but a gigabyte takes a while.
            let _ = reaped.recv_timeout(4 * POLL);
        }
    }
}
