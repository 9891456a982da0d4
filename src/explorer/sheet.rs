//! The survey on show: its rows as they come in, their order, and the facts that have been typed.

use std::cmp::Reverse;
use std::time::Instant;

use super::app::Cursor;
use super::project::{Fact, Project};
use super::worker::{Job, Message, Workers};
use crate::analysis::Options;
use crate::base::error::{Error, Result};
use crate::input::image::Executable;
use crate::survey::baseline::Earlier;
use crate::survey::{Blocked, Event, Row, Survey};

/// What the rows are sorted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Vector,
    Bound,
    Stack,
    /// The share of a budget or a deadline.
    Share,
    Name,
}

impl Order {
    pub const ALL: [Self; 5] = [Self::Vector, Self::Bound, Self::Stack, Self::Share, Self::Name];
}

/// A survey's rows, and what opens each.
pub struct Listed {
    pub survey: Survey,
    options: Vec<Options>,
    pub executable: Executable,
}

/// A fact that is being typed.
pub struct Prompt {
    pub text: String,
    /// Which of the row's suggestions it started from.
    pub suggestion: usize,
    pub complaint: Option<String>,
}

pub struct Sheet {
    pub project: Box<dyn Project>,
    workers: Workers,
    pub listed: Option<Listed>,
    /// The survey that is running, with its start.
    pub running: Option<(Job, Instant)>,
    pub stage: Option<&'static str>,
    /// The last survey's failure. The rows, if any, are the last good ones.
    pub error: Option<Error>,
    earlier: Option<Earlier>,
    watcher: Option<Job>,
    /// Those that are not in the project file.
    pub facts: Vec<Fact>,
    /// The blocker that the last fact was meant to remove, until that is known.
    aimed_at: Option<String>,
    pub prompt: Option<Prompt>,
    /// Whether the user is being asked to save the facts.
    pub is_offering: bool,
    /// Whether all functions are listed, if the user has switched that.
    pub all: Option<bool>,
    pub order: Order,
    pub filter: String,
    /// The rows that pass the filter, in order.
    pub shown: Vec<usize>,
    is_stale: bool,
    pub cursor: Cursor,
    /// The function that stays selected while rows move, and whether to ask for its fact when it is known.
    pub wanted: Option<(String, bool)>,
    /// How far the notes are scrolled, while they have the screen.
    pub notes: Option<usize>,
}

impl Sheet {
    pub fn new(project: Box<dyn Project>, workers: Workers) -> Self {
        Self {
            project,
            workers,
            listed: None,
            running: None,
            stage: None,
            error: None,
            earlier: None,
            watcher: None,
            facts: Vec::new(),
            aimed_at: None,
            prompt: None,
            is_offering: false,
            all: None,
            order: Order::Vector,
            filter: String::new(),
            shown: Vec::new(),
            is_stale: false,
            cursor: Cursor::default(),
            wanted: None,
            notes: None,
        }
    }

    pub fn survey(&self) -> Option<&Survey> {
        self.listed.as_ref().map(|listed| &listed.survey)
    }

    pub fn row(&self) -> Option<&Row> {
        self.survey()?.functions.get(*self.shown.get(self.cursor.selected)?)
    }

    /// The options that open the selected row. They read the image anew, since it may be rebuilt.
    pub fn options(&self) -> Option<Options> {
        let mut options =
            self.listed.as_ref()?.options.get(*self.shown.get(self.cursor.selected)?)?.clone();
        (options.image.read, options.image.reset) = (None, None);
        options.function.take_if(|name| name.starts_with("0x"));
        options.function.get_or_insert(self.row()?.name.clone());
        Some(unhurried(options))
    }

    /// Starts again, and keeps the last figures to show beside the new ones.
    pub fn restart(&mut self) {
        let last = self.survey().filter(|_| self.running.is_none()).map(Earlier::of);
        (self.running, self.stage) = (None, None);
        match self.project.request(&self.facts) {
            Ok((mut request, baseline)) => {
                request.all = *self.all.get_or_insert(request.all);
                self.earlier = baseline.or(last).or(self.earlier.take());
                self.watch(&request.common);
                self.running = Some((self.workers.survey(request), Instant::now()));
            }
            Err(error) => {
                self.error = Some(error);
                self.watcher.is_none().then(|| self.watch(&Options::new([""; 0])));
            }
        }
    }

    /// Lists all functions, or only the handlers and those that are named.
    pub fn toggle_all(&mut self) {
        self.all = Some(self.all != Some(true));
        self.restart();
        // The rows that come and go have not changed.
        self.earlier = self.project.request(&self.facts).ok().and_then(|request| request.1);
    }

    fn watch(&mut self, options: &Options) {
        let files = options.inputs.iter().cloned().chain(self.project.file().map(Into::into));
        self.watcher = Some(self.workers.watch(files.collect(), || Message::ProjectChanged));
    }

    fn is_own(&self, job: u64) -> bool {
        self.running.as_ref().is_some_and(|running| running.0.id == job)
    }

    pub fn event(&mut self, job: u64, event: Event) {
        match event {
            _ if !self.is_own(job) => return,
            Event::Listed(survey, options, executable) => {
                self.remember();
                (self.listed, self.error) =
                    (Some(Listed { survey: *survey, options, executable }), None);
                self.shown.clear();
            }
            Event::Row(n, row) => self
                .listed
                .iter_mut()
                .zip([row])
                .for_each(|(it, row)| it.survey.functions[n] = *row),
            Event::Stage(stage) => self.stage = Some(stage),
        }
        self.is_stale = true;
    }

    /// Returns what to tell the user.
    pub fn finished(&mut self, job: u64, outcome: Result<Survey>) -> Option<String> {
        self.is_own(job).then_some(())?;
        let aimed_at = self.aimed_at.take();
        (self.running, self.stage, self.is_stale) = (None, None, true);
        let mut survey = match outcome {
            Ok(survey) => survey,
            // The fact names what the image does not have.
            Err(error) if aimed_at.is_some() => {
                let text = self.facts.pop()?.text;
                self.prompt =
                    Some(Prompt { text, suggestion: 0, complaint: Some(error.to_string()) });
                return None;
            }
            Err(error) => {
                self.error = Some(error);
                return None;
            }
        };
        survey.baseline = self.earlier.as_ref().map(|earlier| earlier.compare(&survey));
        self.listed.as_mut()?.survey = survey;
        self.refresh();
        if self.wanted.as_mut().is_some_and(|wanted| std::mem::take(&mut wanted.1)) {
            self.ask();
        }
        let aimed_at = aimed_at?;
        if self.obstacles().iter().any(|blocked| blocked.to_string() == aimed_at) {
            return Some(
                "That fact leaves the blocker in place. n shows warnings, and u takes it back."
                    .into(),
            );
        }
        self.is_offering = self.project.file().is_some();
        (!self.is_offering)
            .then(|| "Solved. In a project of your own, the fact could now be saved.".into())
    }

    /// Keeps the selection on its function, once the user has made one.
    pub fn remember(&mut self) {
        if let Some(name) = self
            .row()
            .map(|row| row.name.clone())
            .filter(|_| self.wanted.as_ref().is_none_or(|it| !it.1))
        {
            self.wanted = Some((name, false));
        }
    }

    pub fn rearrange(&mut self) {
        self.remember();
        self.is_stale = true;
    }

    /// Sorts and filters, once for a whole batch of events.
    pub fn refresh(&mut self) {
        let Some(rows) =
            self.listed.as_ref().filter(|_| self.is_stale).map(|it| &it.survey.functions)
        else {
            return;
        };
        let filter = self.filter.to_lowercase();
        let mut shown: Vec<_> = (0..rows.len())
            .filter(|&n| filter.is_empty() || rows[n].name.to_lowercase().contains(&filter))
            .collect();
        // What cannot be shown to hold is the most urgent.
        let share = |row: &Row| {
            row.budget
                .into_iter()
                .chain(row.deadline())
                .map(|it| it.share().unwrap_or(u64::MAX))
                .max()
        };
        match self.order {
            Order::Vector => {}
            Order::Bound => shown.sort_by_key(|&n| Reverse(rows[n].high)),
            Order::Stack => shown.sort_by_key(|&n| Reverse(rows[n].stack)),
            Order::Share => shown.sort_by_key(|&n| Reverse(share(&rows[n]))),
            Order::Name => shown.sort_by_key(|&n| &rows[n].name),
        }
        // The user may have named it otherwise than its row does.
        let written = |n: usize| self.listed.as_ref()?.options[n].function.as_ref();
        let is = |n: usize, name: &String| rows[n].name == *name || written(n) == Some(name);
        let place = self.wanted.as_ref().and_then(|it| shown.iter().position(|&n| is(n, &it.0)));
        self.cursor.selected =
            place.unwrap_or(self.cursor.selected).min(shown.len().saturating_sub(1));
        (self.shown, self.is_stale) = (shown, false);
    }

    pub fn select(&mut self, place: usize) {
        self.cursor.selected = place.min(self.shown.len().saturating_sub(1));
        self.wanted = None;
        self.remember();
    }

    /// All that a fact could remove from the selected row: in the way of its bound, its stack or its response.
    pub fn obstacles(&self) -> Vec<&Blocked> {
        let Some((survey, row)) = self.survey().zip(self.row()) else { return Vec::new() };
        let is_endless = row.blocked.as_ref().is_some_and(Blocked::is_endless);
        let is_late = row.interrupt.as_ref().is_some_and(|it| it.blocked.is_some());
        let masked = survey.masked.iter().filter(|_| is_late).flat_map(|stretch| &stretch.blocked);
        row.blockers().filter(|_| !is_endless).chain(&row.stack_blocked).chain(masked).collect()
    }

    /// The start of each option that the obstacles name, with its obstacle.
    pub fn suggestions(&self) -> Vec<(&Blocked, String)> {
        let mut all = Vec::new();
        for blocked in self.obstacles() {
            let quoted = blocked.help.iter().flat_map(|help| help.split('`').skip(1).step_by(2));
            let options = quoted
                .filter_map(|text| text.strip_prefix("--"))
                .flat_map(|text| text.split(" --"));
            let starts: Vec<_> = options
                .filter(|it| it.contains(' ') && !it.starts_with("timeout"))
                .map(without_placeholder)
                .collect();
            all.extend(starts.is_empty().then(|| (blocked, String::new())));
            all.extend(starts.into_iter().map(|start| (blocked, start)));
        }
        all
    }

    /// Opens the prompt.
    pub fn ask(&mut self) {
        let text = self.suggestions().into_iter().next().map(|first| first.1).unwrap_or_default();
        self.prompt = self.row().map(|_| Prompt { text, suggestion: 0, complaint: None });
        self.remember();
    }

    pub fn next_suggestion(&mut self, by: isize) {
        let mut all: Vec<_> = self.suggestions().into_iter().map(|it| it.1).collect();
        if let Some(prompt) = self.prompt.as_mut().filter(|_| !all.is_empty()) {
            let suggestion =
                (prompt.suggestion as isize + by).rem_euclid(all.len() as isize) as usize;
            *prompt = Prompt { text: all.swap_remove(suggestion), suggestion, complaint: None };
        }
    }

    /// Takes the fact at the prompt and solves again, unless it cannot be read.
    pub fn submit(&mut self) {
        let Some((prompt, function)) =
            self.prompt.take().zip(self.row().map(|row| row.name.clone()))
        else {
            return;
        };
        self.facts.push(Fact { function, text: prompt.text.trim().into() });
        if let Err(error) = self.project.request(&self.facts) {
            self.facts.pop();
            self.prompt = Some(Prompt { complaint: Some(error.to_string()), ..prompt });
            return;
        }
        self.aimed_at = Some(
            self.suggestions()
                .get(prompt.suggestion)
                .map(|it| it.0.to_string())
                .unwrap_or_default(),
        );
        self.restart();
    }

    /// Moves the facts to the project file, and returns what to tell the user.
    pub fn save(&mut self) -> String {
        let Some(file) = self.project.file().map(|file| file.display().to_string()) else {
            return "The demo has no file to save facts in.".into();
        };
        let count = self.facts.len();
        while let Some(fact) = self.facts.first() {
            if let Err(error) = self.project.save(fact) {
                self.error = Some(error);
                return String::new();
            }
            self.facts.remove(0);
        }
        // The figures are those of the file already.
        self.project.request(&[]).iter().for_each(|request| self.watch(&request.0.common));
        format!("Added {} to {file}.", crate::base::text::count(count, "fact"))
    }
}

/// A function on its own has no time-out, unless the user gave one.
pub fn unhurried(options: Options) -> Options {
    Options { timeout: options.timeout.filter(|_| options.is_timeout_given), ..options }
}

/// `loop-bound a.c:7=N` as `--loop-bound a.c:7=`.
fn without_placeholder(option: &str) -> String {
    let (text, quote) = option.strip_suffix('\'').map_or((option, ""), |text| (text, "'"));
    let placeholders = ["NAME=LO..HI", "NAME,NAME", "BYTES", "N"];
    let start = placeholders
        .iter()
        .find_map(|it| text.strip_suffix(it).filter(|rest| rest.ends_with([' ', '=', '.'])));
    format!("--{}{quote}", start.unwrap_or(text))
}
