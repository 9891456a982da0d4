//! The explorer's state, and how messages and input reach it.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use crossterm::event::{
    Event, KeyCode, KeyEvent, KeyEventKind, MouseButton, MouseEvent, MouseEventKind,
};
use ratatui::layout::{Position, Rect};

use super::exploration::Exploration;
use super::keys::{self, Command};
use super::project::Project;
use super::sheet::Sheet;
use super::theme::Theme;
use super::worker::{Job, Message, Workers};
use crate::analysis::Options;
use crate::base::error::{Error, Result};
use crate::graph::NodeId;
use crate::input::demos;
use crate::timing::Cost;

/// A larger graph is laid out by a worker.
const QUICK_LAYOUT: usize = 400;
/// A longer list of functions says how to search it.
const SHORT_LIST: usize = 16;
/// How long messages may hold up a frame.
const CATCH_UP: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pane {
    Graph,
    Detail,
    Cuts,
    Runs,
}

/// What the graph's pane shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overview {
    Graph,
    Lines,
    Outline,
    Flame,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tab {
    Source,
    Ir,
    Arm,
    Inputs,
    Why,
    Mismatches,
    Notes,
}

/// The place in a list, which drawing keeps in range and in sight.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    pub selected: usize,
    pub offset: usize,
}

pub struct Choice {
    pub name: String,
    pub about: &'static str,
    pub try_this: &'static str,
    pub options: Options,
}

pub struct Picker {
    pub title: &'static str,
    pub choices: Vec<Choice>,
    pub cursor: Cursor,
}

pub struct Loading {
    job: Job,
    pub stage: String,
    pub started: Instant,
}

/// What a click at some place means. Drawing records these.
#[derive(Clone, Copy)]
pub enum Hit {
    Pane(Pane),
    Row(Pane, usize),
    Node(NodeId),
    Tab(Tab),
    Overview(Overview),
    Switch(usize),
    Choice(usize),
    Key(Command),
}

/// What the explorer opens on.
pub enum Start {
    /// The user picks one of several; with no inputs, a demo.
    Functions(Vec<Options>),
    /// The survey of an image, or else this one of its functions.
    Image(Box<dyn Project>, Option<String>),
}

pub struct App {
    pub(super) workers: Workers,
    pub(super) theme: Theme,
    pub(super) options: Options,
    /// The survey, which a function that is opened from it covers.
    pub(super) sheet: Option<Sheet>,
    pub(super) is_on_survey: bool,
    pub(super) demo: fn() -> Box<dyn Project>,
    pub(super) session: Option<Exploration>,
    pub(super) loading: Option<Loading>,
    /// The last load's failure. The session, if any, is the last good one.
    pub(super) error: Option<Error>,
    /// The bound before the last reload.
    pub(super) previous: Option<Cost>,
    pub(super) picker: Option<Picker>,
    /// All that the input has, if they were offered to pick from.
    pub(super) functions: Vec<String>,
    pub(super) help: Option<usize>,
    /// The text being typed, and the last that was searched for.
    pub(super) typing: Option<String>,
    pub(super) searched: String,
    /// Shown in the footer until the next key.
    pub(super) notice: Option<String>,
    pub(super) focus: Pane,
    pub(super) maximised: bool,
    /// Whether the machine code on show was opened from the list of mismatches.
    pub(super) tracing: bool,
    pub(super) overview: Overview,
    pub(super) tab: Tab,
    /// By pane.
    pub(super) cursors: [Cursor; 4],
    /// How far the detail is scrolled from where the selection puts it, and for which node.
    pub(super) detail_scroll: (isize, NodeId),
    pub(super) hits: Vec<(Rect, Hit)>,
    watcher: Option<Job>,
    /// The layout being made, and the depth and revision of its view.
    laying_out: Option<(Job, usize, u64)>,
    pub quitting: bool,
}

impl App {
    pub fn new(
        start: Start,
        demo: fn() -> Box<dyn Project>,
        theme: Theme,
    ) -> (Self, Receiver<Message>) {
        let (mut choices, image) = match start {
            Start::Functions(choices) => (choices, None),
            Start::Image(project, function) => (
                vec![Options { timeout: None, ..Options::new([""; 0]) }],
                Some((project, function)),
            ),
        };
        let (sender, messages) = crossbeam_channel::unbounded();
        let mut app = Self {
            workers: Workers::new(sender),
            theme,
            options: choices[0].clone(),
            sheet: None,
            is_on_survey: false,
            demo,
            session: None,
            loading: None,
            error: None,
            previous: None,
            picker: None,
            functions: Vec::new(),
            help: None,
            typing: None,
            searched: String::new(),
            notice: None,
            focus: Pane::Graph,
            maximised: false,
            tracing: false,
            overview: Overview::Graph,
            tab: Tab::Source,
            cursors: Default::default(),
            detail_scroll: (0, NodeId::new(0)),
            hits: Vec::new(),
            watcher: None,
            laying_out: None,
            quitting: false,
        };
        if let Some((project, function)) = image {
            app.open_image(project, function.as_deref());
        } else if choices.len() > 1 {
            let choice = |options: Options| Choice {
                name: options.function.clone().unwrap_or_default(),
                about: "",
                try_this: "",
                options,
            };
            app.picker = Some(Picker {
                title: "Choose a function",
                choices: choices.drain(..).map(choice).collect(),
                cursor: Cursor::default(),
            });
        } else if app.options.inputs.is_empty() {
            app.pick_demo();
        } else {
            app.load(app.options.clone());
        }
        (app, messages)
    }

    pub(super) fn sender(&self) -> Sender<Message> {
        self.workers.sender.clone()
    }

    pub fn is_busy(&self) -> bool {
        self.loading.is_some()
            || self.laying_out.is_some()
            || self.sheet.as_ref().is_some_and(|sheet| sheet.running.is_some())
            || self.session.as_ref().is_some_and(Exploration::is_busy)
    }

    /// For each search so far, whether it is still running.
    pub fn searches(&self) -> Vec<bool> {
        let runs = self.session.as_ref().map_or(&[][..], |session| &session.runs);
        runs.iter().map(|run| run.state == super::runs::State::Running).collect()
    }

    pub(super) fn pick_demo(&mut self) {
        let choice = |demo: &demos::Listed| {
            let base = if self.options.inputs.is_empty() {
                self.options.clone()
            } else {
                Options { timeout: None, ..Options::new([""; 0]) }
            };
            let options = Options { inputs: vec![format!("demo:{}", demo.name).into()], ..base };
            Choice { name: demo.name.into(), about: demo.about, try_this: demo.try_this, options }
        };
        self.picker = Some(Picker {
            title: "Choose a demo",
            choices: demos::available().map(choice).collect(),
            cursor: Cursor::default(),
        });
    }

    pub(super) fn pick_function(&mut self, names: Vec<String>) {
        let choice = |name: String| Choice {
            options: Options { function: Some(name.clone()), ..self.options.clone() },
            name,
            about: "",
            try_this: "",
        };
        self.picker = Some(Picker {
            title: if names.len() > SHORT_LIST {
                "Choose a function (/ searches)"
            } else {
                "Choose a function"
            },
            choices: names.into_iter().map(choice).collect(),
            cursor: Cursor::default(),
        });
    }

    /// The keys of the screen on show.
    pub(super) fn keys(&self) -> keys::Sections {
        if self.is_on_survey { keys::SURVEY } else { keys::FUNCTION }
    }

    /// Forgets the function on show, and stops all work on it.
    pub(super) fn close_function(&mut self) {
        (self.session, self.previous, self.error, self.cursors) =
            (None, None, None, Default::default());
        (self.loading, self.watcher, self.laying_out) = (None, None, None);
        (self.focus, self.overview, self.tab, self.maximised) =
            (Pane::Graph, Overview::Graph, Tab::Source, false);
    }

    pub(super) fn load(&mut self, options: Options) {
        if options.inputs != self.options.inputs {
            self.functions.clear();
        }
        if (&options.inputs, &options.function) != (&self.options.inputs, &self.options.function) {
            self.close_function();
        }
        let known = self.session.iter().flat_map(|session| &session.prepared.loaded.files);
        self.watcher = Some(self.workers.watch(
            options.inputs.iter().filter(|input| input.exists()).chain(known).cloned().collect(),
            || Message::Changed,
        ));
        self.loading = Some(Loading {
            job: self.workers.load(options.clone()),
            stage: "starting".into(),
            started: Instant::now(),
        });
        self.options = options;
    }

    pub(super) fn receive(&mut self, message: Message) {
        let is_loading = |id| self.loading.as_ref().is_some_and(|loading| loading.job.id == id);
        match message {
            Message::Stage(id, stage) if is_loading(id) => {
                self.loading.iter_mut().for_each(|loading| loading.stage.clone_from(&stage))
            }
            Message::Loaded(id, loaded) if is_loading(id) => {
                (self.loading, self.error, self.laying_out) = (None, None, None);
                match *loaded {
                    Ok(opened) => self.show(Exploration::new(opened, self.workers.clone())),
                    Err(error) if !error.choices.is_empty() => {
                        self.functions.clone_from(&error.choices);
                        self.pick_function(error.choices)
                    }
                    Err(error) if self.ask_in_survey(&error) => {}
                    Err(error) => self.error = Some(error),
                }
            }
            Message::Search(id, event) => self
                .session
                .iter_mut()
                .zip([event])
                .for_each(|(session, event)| session.event(id, event)),
            Message::Finished(id, solution) => self
                .session
                .iter_mut()
                .zip([solution])
                .for_each(|(session, solution)| session.finished(id, *solution)),
            Message::LaidOut(id, layout) => {
                if let Some((_, depth, revision)) = self.laying_out.take_if(|job| job.0.id == id)
                    && let Some(view) =
                        self.session.as_mut().and_then(|session| session.views.get_mut(depth))
                    && view.layout.shape_of.len() == layout.shape_of.len()
                {
                    (view.layout, view.laid_out) = (layout, revision);
                }
            }
            Message::Surveying(id, event) => {
                self.sheet.iter_mut().zip([event]).for_each(|(sheet, it)| sheet.event(id, it))
            }
            Message::Surveyed(id, survey) => {
                let told = self.sheet.as_mut().and_then(|sheet| sheet.finished(id, *survey));
                self.notice = told.or(self.notice.take());
            }
            Message::Changed if self.is_on_survey => {}
            Message::Changed => self.load(self.options.clone()),
            Message::ProjectChanged => self.sheet.iter_mut().for_each(Sheet::restart),
            Message::Quit => self.quitting = true,
            Message::Stage(..) | Message::Loaded(..) => {}
        }
    }

    fn show(&mut self, session: Exploration) {
        let old = self.session.take();
        self.previous = old.as_ref().map(|old| old.proved);
        if old.is_none_or(|old| old.prepared.loaded.files != session.prepared.loaded.files) {
            self.watcher = Some(
                self.workers.watch(
                    session
                        .prepared
                        .loaded
                        .files
                        .iter()
                        .filter(|file| file.exists())
                        .cloned()
                        .collect(),
                    || Message::Changed,
                ),
            );
        }
        let is_demo = |demo: &&demos::Listed| {
            self.options
                .inputs
                .first()
                .is_some_and(|input| *input == *format!("demo:{}", demo.name))
        };
        self.notice = demos::ALL
            .iter()
            .find(is_demo)
            .filter(|_| self.previous.is_none())
            .map(|demo| if self.sheet.is_some() { demos::FIRMWARE_NEXT } else { demo.try_this })
            .map(|hint| format!("Try this: {hint}"));
        self.session = Some(session);
    }

    /// Takes in what the workers have sent, and brings the picture up to date.
    pub fn catch_up(&mut self, messages: &Receiver<Message>) {
        let start = Instant::now();
        while start.elapsed() < CATCH_UP
            && let Ok(message) = messages.try_recv()
        {
            self.receive(message);
        }
        self.sheet.iter_mut().for_each(Sheet::refresh);
        let Some(session) = &mut self.session else { return };
        session.refresh();
        let depth = session.views.len() - 1;
        let view = session.view_mut();
        if view.laid_out != view.revision && self.laying_out.is_none() {
            let items = view.regions.visible(&view.open);
            if items.len() > QUICK_LAYOUT {
                self.laying_out = Some((self.workers.lay_out(view, items), depth, view.revision));
            } else {
                (view.layout, view.laid_out) = (
                    super::layout::Diagram::new(view.graph(), &view.regions, &items, view.zoom),
                    view.revision,
                );
            }
        }
    }

    pub fn input(&mut self, event: &Event) {
        match *event {
            Event::Key(key) if key.kind != KeyEventKind::Release => self.key(key),
            Event::Mouse(mouse) => self.mouse(mouse),
            _ => {}
        }
    }

    fn key(&mut self, key: KeyEvent) {
        self.notice = None;
        // Keys that come in one batch each see the rows as the one before left them.
        self.sheet.iter_mut().for_each(Sheet::refresh);
        if self.type_fact(key) {
            return;
        }
        let command = keys::command(self.keys(), key);
        let Some(text) = self
            .typing
            .as_mut()
            .filter(|_| key.modifiers != crossterm::event::KeyModifiers::CONTROL)
        else {
            return command.into_iter().for_each(|command| self.apply(command));
        };
        match key.code {
            KeyCode::Char(letter) => text.push(letter),
            KeyCode::Backspace => _ = text.pop(),
            KeyCode::Esc => self.typing = None,
            KeyCode::Enter => {
                self.searched = self
                    .typing
                    .take()
                    .filter(|text| !text.is_empty())
                    .unwrap_or_else(|| self.searched.clone());
                self.apply(Command::NextMatch);
            }
            _ => {}
        }
    }

    fn mouse(&mut self, mouse: MouseEvent) {
        let under = self
            .hits
            .iter()
            .rev()
            .filter(|hit| hit.0.contains(Position::new(mouse.column, mouse.row)));
        let under: Vec<_> = under.map(|hit| hit.1).collect();
        let command = match mouse.kind {
            MouseEventKind::ScrollDown => Some(Command::Move(1)),
            MouseEventKind::ScrollUp => Some(Command::Move(-1)),
            MouseEventKind::Down(MouseButton::Left) => None,
            _ => return,
        };
        self.focus = under
            .iter()
            .find_map(|hit| if let Hit::Pane(pane) = hit { Some(*pane) } else { None })
            .unwrap_or(self.focus);
        match (command, under.first()) {
            (Some(command), _) => self.apply(command),
            (_, Some(&hit)) => self.click(hit),
            _ => {}
        }
    }

    /// Stops the workers, and returns the error that the explorer was left on, if any.
    pub(super) fn finish(mut self, messages: &Receiver<Message>) -> Result<()> {
        self.workers.stop.cancel();
        let unlisted =
            self.sheet.take().filter(|sheet| self.is_on_survey && sheet.listed.is_none());
        let error = self
            .error
            .take()
            .filter(|_| self.session.is_none())
            .or(unlisted.and_then(|it| it.error));
        // A worker that is still inside LLVM or Z3 would crash as the process takes them down, and
        // would leave its temporary folder behind. Each holds a sender until it ends.
        drop(self);
        let deadline = Instant::now() + Duration::from_secs(2);
        while messages.recv_deadline(deadline).is_ok() {}
        error.map_or(Ok(()), Err)
    }
}
