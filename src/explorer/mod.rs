//! The terminal interface. It consumes events and sends requests; its own thread never compiles,
//! solves, or lays out a large graph.

mod app;
mod commands;
mod exploration;
mod flame;
mod keys;
mod layout;
mod panes;
mod project;
mod regions;
mod runs;
mod sheet;
mod surveying;
#[cfg(test)]
mod tests;
mod theme;
mod view;
mod worker;

use std::io::{IsTerminal, stdout};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, select};
use crossterm::event::{DisableMouseCapture, EnableMouseCapture};
use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};

pub use self::app::{App, Start};
pub use self::project::{Fact, Project};
pub use self::theme::{Palette, Theme};
pub use self::worker::Message;
use crate::base::error::{Error, Result};

/// How often the clock and the spinner move while there is work.
const TICK: Duration = Duration::from_millis(80);
/// How often an idle explorer looks whether its terminal is still there.
const HANGUP_CHECK: Duration = Duration::from_millis(500);

/// Opens the explorer. `demo` makes the project of the demo firmware.
pub fn run(start: Start, demo: fn() -> Box<dyn Project>, theme: Theme) -> Result<()> {
    let (mut app, messages) = App::new(start, demo, theme);
    let (sender, input) = crossbeam_channel::unbounded();
    let failed = |error: std::io::Error| {
        Error::input(format!("cannot use the terminal: {error}")).help("use `longpole analyze`")
    };
    let signals = forward_signals(app.sender()).map_err(failed)?;
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        restore();
        report_panic(panic);
        std::process::exit(101);
    }));
    let outcome = crossterm::terminal::enable_raw_mode().and_then(|()| {
        crossterm::execute!(stdout(), EnterAlternateScreen, EnableMouseCapture)?;
        std::thread::spawn(move || {
            while crossterm::event::read().is_ok_and(|event| sender.send(event).is_ok()) {}
        });
        interact(&mut app, &input, &messages)
    });
    restore();
    signals.close();
    app.finish(&messages).and(outcome.map_err(failed))
}

fn restore() {
    let _ = crossterm::execute!(
        stdout(),
        DisableMouseCapture,
        LeaveAlternateScreen,
        crossterm::cursor::Show
    );
    let _ = crossterm::terminal::disable_raw_mode();
}

fn forward_signals(sender: Sender<Message>) -> std::io::Result<signal_hook::iterator::Handle> {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT])?;
    let handle = signals.handle();
    std::thread::spawn(move || signals.forever().for_each(|_| _ = sender.send(Message::Quit)));
    Ok(handle)
}

fn interact(
    app: &mut App,
    input: &Receiver<crossterm::event::Event>,
    messages: &Receiver<Message>,
) -> std::io::Result<()> {
    // Dropping it would panic on a terminal that has gone, and `restore` does that work.
    let mut terminal = std::mem::ManuallyDrop::new(Terminal::new(CrosstermBackend::new(
        std::io::BufWriter::new(stdout()),
    ))?);
    let mut changed = true;
    // SIGHUP does not always come, and crossterm then reads the dead terminal for ever.
    while !app.quitting && stdout().is_terminal() {
        if std::mem::replace(&mut changed, true) {
            terminal.draw(|frame| app.draw(frame))?;
        }
        // While a search streams events, they wait for the next tick rather than each drawing a frame.
        let (tick, urgent) = match app.is_busy() {
            true => (crossbeam_channel::after(TICK), &crossbeam_channel::never()),
            false => (crossbeam_channel::never(), messages),
        };
        select! {
            recv(input) -> event => match event {
                Ok(event) => [event].into_iter().chain(input.try_iter().take(64)).for_each(|event| app.input(&event)),
                Err(_) => break,
            },
            recv(urgent) -> message => message.into_iter().for_each(|message| app.receive(message)),
            recv(tick) -> _ => {}
            default(HANGUP_CHECK) => {
                changed = false;
                continue;
            }
        }
        app.catch_up(messages);
    }
    Ok(())
}
