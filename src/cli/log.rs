//! `LONGPOLE_LOG`: each stage and its time, on standard error.
//!
//! A stage is a `tracing` span, and gets its line when it ends. Nothing is written over the
//! explorer's screen: the lines wait until it closes.

use std::io::{IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use crate::base::error::{Error, Result};
use crate::base::text;

const VARIABLE: &str = "LONGPOLE_LOG";

/// The lines that wait, while the explorer has the terminal.
static HELD: Mutex<Option<String>> = Mutex::new(None);

fn held() -> MutexGuard<'static, Option<String>> {
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts the log, if the environment asks for it.
pub fn start() -> Result<()> {
    let value = std::env::var_os(VARIABLE).unwrap_or_default();
    let level = match &*value.to_string_lossy().to_lowercase() {
        "" | "0" | "off" => return Ok(()),
        "1" | "on" | "info" => LevelFilter::INFO,
        "debug" => LevelFilter::DEBUG,
        "trace" => LevelFilter::TRACE,
        other => {
            return Err(Error::input(format!("{VARIABLE} cannot be `{other}`"))
                .help("set it to `1` for the stages, `debug` for their steps too, or `0`"));
        }
    };
    let subscriber = tracing_subscriber::registry().with(level).with(Lines(Instant::now()));
    // A program that calls `main` may have a subscriber of its own, which then gets the spans.
    let _ = tracing::subscriber::set_global_default(subscriber);
    Ok(())
}

/// Whether lines may be written, so that a progress line would be in their way.
pub fn is_on() -> bool {
    LevelFilter::current() != LevelFilter::OFF
}

/// Runs `work`, which draws on the terminal, and only then writes the lines that are meant for it.
pub fn after<T>(work: impl FnOnce() -> T) -> T {
    *held() = std::io::stderr().is_terminal().then(String::new);
    let outcome = work();
    let lines = held().take().unwrap_or_default();
    let _ = std::io::stderr().write_all(lines.as_bytes());
    outcome
}

/// Holds the time at which the run started.
struct Lines(Instant);

struct Stage {
    start: Instant,
    title: String,
}

impl Lines {
    fn write(&self, stages: impl Iterator<Item = String>, end: &str) {
        let path = stages.collect::<Vec<_>>().join(" > ");
        let line = format!("[{:8.3}] {path}:{end}", self.0.elapsed().as_secs_f64());
        let line = text::printable(&line) + "\n";
        match &mut *held() {
            Some(lines) => lines.push_str(&line),
            None => _ = std::io::stderr().write_all(line.as_bytes()),
        }
    }
}

/// Appends each field to `text`.
fn fields(text: &mut String) -> impl tracing::field::Visit {
    move |field: &tracing::field::Field, value: &dyn std::fmt::Debug| match field.name() {
        "message" => text.push_str(&format!(" {value:?}")),
        name => text.push_str(&format!(" {name}={value:?}")),
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Lines {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        let mut title = span.name().to_owned();
        attributes.record(&mut fields(&mut title));
        span.extensions_mut().insert(Stage { start: Instant::now(), title });
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut message = String::new();
        event.record(&mut fields(&mut message));
        let stages = context.event_scope(event).into_iter().flat_map(|scope| scope.from_root());
        self.write(stages.map(|span| span.name().to_owned()), &message);
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        let Some(span) = context.span(&id) else { return };
        let Some(Stage { start, title }) = span.extensions_mut().remove() else { return };
        let around = span.parent().into_iter().flat_map(|parent| parent.scope().from_root());
        let time = text::duration(start.elapsed().as_secs_f64());
        self.write(around.map(|span| span.name().to_owned()).chain([title]), &format!(" {time}"));
    }
}
