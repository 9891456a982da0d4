//! `longpole survey`: its own options, and the request that they and the project file make.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use clap::Args;

use super::progress::Progress;
use super::project::{self, Project, Section};
use super::settings::{self, Settings};
use super::{Invocation, facts, print};
use crate::analysis::Options;
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::number::parse_amount;
use crate::base::{path, text};
use crate::explorer::{self, Fact};
use crate::input::{demos, image};
use crate::survey::baseline::Earlier;
use crate::survey::text::Table;
use crate::survey::{self, Event, Request, Row, markdown};
use crate::timing::NamedCost;

/// The options that only a survey has. They are keys at the top of the project file too.
#[derive(Args, Clone, Debug, Default)]
pub struct SurveySettings {
    /// Every function, and not only the handlers and those that the project names
    #[arg(long, help_heading = "Survey")]
    all: bool,
    /// Exit with 1 unless the main stack stays within this
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes, help_heading = "Survey")]
    stack_budget: Option<u32>,
    /// The most stack that this function takes, with its callees
    #[arg(long, value_name = "NAME=BYTES", help_heading = "Survey")]
    call_stack: Vec<NamedCost>,
    /// The most cycles for which interrupts stay masked once this function has masked them
    #[arg(long, value_name = "NAME=N", help_heading = "Survey")]
    masked: Vec<NamedCost>,
    /// Where the vector table is [default: found by its name or its contents]
    #[arg(long, value_name = "SYMBOL|ADDRESS", help_heading = "Survey")]
    vector_table: Option<String>,
}

impl SurveySettings {
    /// Whether any is given.
    pub fn is_given(&self) -> bool {
        self.all
            || self.stack_budget.is_some()
            || self.vector_table.is_some()
            || !self.call_stack.is_empty()
            || !self.masked.is_empty()
    }
}

fn parse_bytes(text: &str) -> Result<u32, String> {
    let text = text.trim().to_lowercase();
    let units = [("kib", 1024), ("k", 1024), ("bytes", 1), ("", 1)];
    let bytes = units
        .iter()
        .find_map(|(unit, size)| parse_amount(text.strip_suffix(unit)?).ok()?.checked_mul(*size));
    bytes
        .and_then(|bytes| bytes.try_into().ok())
        .ok_or_else(|| "expected a number of bytes, such as 2048 or 2KiB".into())
}

#[derive(Args)]
pub struct Survey {
    /// Print the survey as JSON
    #[arg(long)]
    pub json: bool,
    /// Print it as Markdown, for a pull request
    #[arg(long, conflicts_with = "json")]
    pub markdown: bool,
    /// List every blocker, warning and assumption
    #[arg(short, long)]
    pub verbose: bool,
    #[command(flatten)]
    pub invocation: Invocation,
    #[command(flatten)]
    pub own: SurveySettings,
}

/// Where a survey's options come from. The project file is read anew for each request.
pub struct Source {
    /// In place of the project's, if there are any.
    inputs: Vec<PathBuf>,
    file: Option<PathBuf>,
    clang_args: Vec<String>,
    settings: Settings,
    own: SurveySettings,
    warnings: Vec<Note>,
}

impl Source {
    /// Finds the project, and moves to its folder. One that is not named counts if it is about this image.
    pub fn new(mut invocation: Invocation, own: SurveySettings) -> Result<Self> {
        let (named, mut inputs): (Vec<_>, Vec<_>) = std::mem::take(&mut invocation.inputs)
            .into_iter()
            .partition(|it| path::has_ending(it, "toml"));
        if let Some(second) = named.get(1) {
            return Err(Error::input("a survey has one project file")
                .at(second.display())
                .help("name only one"));
        }
        let is_demo = inputs.iter().any(|input| demos::is_firmware(input));
        let (mut file, mut warnings) =
            (named.first().cloned().or_else(|| project::find().filter(|_| !is_demo)), Vec::new());
        if let (Some(found), Some(image), []) = (&file, image::among(&inputs), &named[..]) {
            let own = project::read_any(found)?.common.inputs;
            if own
                .iter()
                .any(|input| path::real(&found.with_file_name("").join(input)) == path::real(image))
            {
                let image = image.clone();
                inputs.retain(|input| *input != image);
                inputs.extend(inputs.first().map(|_| image));
            } else if !own.is_empty() {
                let message = format!(
                    "{0} is not used: its `inputs` do not name this image; to use it all the same, name {0} too",
                    found.display()
                );
                warnings.push(Note::new("unused-option", message));
                file = None;
            }
        }
        match &mut file {
            None if inputs.is_empty() => {
                return Err(Error::input(format!(
                    "no image is named, and there is no {} here",
                    project::FILE_NAME
                ))
                .help(format!("name an ELF file, or try {}", demos::FIRMWARE)));
            }
            Some(file) if file.parent().is_some_and(|folder| !folder.as_os_str().is_empty()) => {
                project::read_any(file)?;
                inputs
                    .iter_mut()
                    .filter(|it| !demos::is_firmware(it))
                    .for_each(|it| *it = super::absolute(it));
                invocation.move_to(file)?;
                *file = file.file_name().unwrap_or_default().into();
            }
            _ => {}
        }
        let Invocation { clang_args, settings, .. } = invocation;
        Ok(Self { inputs, file, clang_args, settings, own, warnings })
    }

    /// The demo firmware, with no options.
    pub fn demo() -> Box<dyn explorer::Project> {
        let (file, clang_args, settings, own, warnings) = Default::default();
        Box::new(Self {
            inputs: vec![demos::FIRMWARE.into()],
            file,
            clang_args,
            settings,
            own,
            warnings,
        })
    }

    fn is_demo(&self) -> bool {
        self.inputs.iter().any(|input| demos::is_firmware(input))
    }

    fn project(&self) -> Result<Project> {
        let mut project = match &self.file {
            Some(file) if self.inputs.is_empty() => project::read(file)?,
            Some(file) => project::read_any(file)?,
            None if self.is_demo() => project::parse(project::FILE_NAME, demos::FIRMWARE_PROJECT)?,
            None => Project::default(),
        };
        if self.is_demo() && self.file.is_none() {
            // Its sources are built in.
            project.common.settings.retain(|it| it.source_map.is_empty());
        }
        if !self.inputs.is_empty() {
            project.common.inputs.retain(|input| path::has_ending(input, "ffx"));
            project.common.inputs.extend(self.inputs.iter().cloned());
        }
        Ok(project)
    }

    /// The request, and the baseline to compare with.
    fn plan(&self, facts: &[Fact]) -> Result<(Request, Option<PathBuf>)> {
        let mut project = self.project()?;
        let mut late = Project::default();
        facts.iter().try_for_each(|fact| facts::add(fact, &mut late))?;
        // What the command line says of one function's places is for that function alone.
        let (given, mut general) = (&self.settings, self.settings.clone());
        let chosen = general.function.take();
        if chosen.is_some() {
            (general.from, general.to) = (None, None);
        }
        let mut warnings = [project.idle_keys(), self.warnings.clone()].concat();
        let by_key = project.common.settings.iter().rev().find_map(|it| it.function.clone());
        let by_key = by_key.filter(|_| project.functions.is_empty());
        for name in chosen.iter().chain(&by_key).chain(late.functions.iter().map(|it| &it.0)) {
            if project.functions.iter().all(|function| function.0 != *name) {
                project.functions.push((name.clone(), Section::default()));
            }
        }
        if project.functions.iter().flat_map(|it| &it.1.settings).any(|it| it.baseline.is_some()) {
            warnings.push(Note::new(
                "unused-option",
                "a function's own `baseline` is not used: a survey has one for all",
            ));
        }
        let options = |name: Option<&String>, own: &Section| {
            let mut options = Options {
                timeout: Some(survey::TIMEOUT),
                warnings: warnings.clone(),
                ..Options::new([""; 0])
            };
            options.inputs = [&project.common.inputs[..], &own.inputs].concat();
            options.clang_args =
                [&project.common.clang_args[..], &own.clang_args, &self.clang_args].concat();
            let later = late
                .functions
                .iter()
                .filter(|it| Some(&it.0) == name)
                .flat_map(|it| &it.1.settings);
            let layers = project.common.settings.iter().chain(&own.settings);
            let layers = layers.chain([if name == chosen.as_ref() { given } else { &general }]);
            settings::apply(
                &layers.chain(&late.common.settings).chain(later).collect::<Vec<_>>(),
                &mut options,
            )?;
            if name.is_none() && by_key.is_some() {
                (options.image.from, options.image.to) = (None, None);
            }
            Ok::<_, Error>(Options { function: name.cloned(), ..options })
        };
        let common = options(None, &Section::default())?;
        let named = project
            .functions
            .iter()
            .map(|(name, own)| options(Some(name), own))
            .collect::<Result<_>>()?;
        let interrupts = project
            .interrupts
            .iter()
            .map(|it| it.in_cycles(common.clock))
            .collect::<Result<_>>()?;

        let layers: Vec<_> = project.survey.iter().chain([&self.own]).chain(&late.survey).collect();
        // A later layer replaces what an earlier one says of the same name.
        let latest = |pick: fn(&SurveySettings) -> &Vec<NamedCost>| {
            layers.iter().map(|layer| pick(layer)).fold(
                Vec::<NamedCost>::new(),
                |mut all, layer| {
                    all.retain(|old| layer.iter().all(|new| new.name != old.name));
                    [all, layer.clone()].concat()
                },
            )
        };
        let request = Request {
            common,
            named,
            all: layers.iter().any(|layer| layer.all),
            vector_table: layers.iter().rev().find_map(|layer| layer.vector_table.clone()),
            stack_budget: layers.iter().rev().find_map(|layer| layer.stack_budget),
            stacks: latest(|layer| &layer.call_stack),
            masked: latest(|layer| &layer.masked),
            interrupts,
        };
        let baseline =
            project.common.settings.iter().chain([given]).rev().find_map(|it| it.baseline.clone());
        Ok((request, baseline))
    }
}

impl explorer::Project for Source {
    fn request(&self, facts: &[Fact]) -> Result<(Request, Option<Earlier>)> {
        let (request, baseline) = self.plan(facts)?;
        let earlier =
            baseline.map(|path| Earlier::read(&path, request.common.unit())).transpose()?;
        Ok((request, earlier))
    }

    fn file(&self) -> Option<&Path> {
        self.file.as_deref().or((!self.is_demo()).then_some(project::FILE_NAME.as_ref()))
    }

    fn save(&mut self, fact: &Fact) -> Result<()> {
        match &self.file {
            Some(file) => facts::save(fact, file),
            None => {
                facts::create(fact, project::FILE_NAME.as_ref(), &self.inputs)?;
                self.file = Some(project::FILE_NAME.into());
                self.warnings.clear();
                Ok(())
            }
        }
    }
}

/// What arguments without a command ask about.
pub enum Subject {
    Image,
    /// One function of an image.
    Function(String),
    /// Sources, or a way whose function is not named.
    Other,
}

impl Subject {
    pub fn of(invocation: &Invocation) -> Self {
        let named = invocation.inputs.iter().find(|input| path::has_ending(input, "toml")).cloned();
        let file = named.or_else(|| project::find().filter(|_| invocation.inputs.is_empty()));
        let project = file.and_then(|file| Some((project::read_any(&file).ok()?, file)));
        let own = project.iter().flat_map(|(it, file)| {
            it.common.inputs.iter().map(|it| file.with_file_name("").join(it))
        });
        let layers =
            project.iter().flat_map(|it| &it.0.common.settings).chain([&invocation.settings]);
        let has_tables = project.iter().any(|it| !it.0.functions.is_empty());
        let by_key =
            layers.clone().rev().find_map(|layer| layer.function.clone()).filter(|_| !has_tables);
        match invocation.settings.function.clone().or(by_key) {
            _ if !image::is_named(
                &own.chain(invocation.inputs.iter().cloned()).collect::<Vec<_>>(),
            ) =>
            {
                Self::Other
            }
            Some(name) => Self::Function(name),
            None if layers.into_iter().any(|layer| layer.from.is_some() || layer.to.is_some()) => {
                Self::Other
            }
            None => Self::Image,
        }
    }
}

/// Whether the one input is an image with a vector table, which is more than one function.
pub fn is_firmware(invocation: &Invocation) -> bool {
    let read =
        image::among(&invocation.inputs).and_then(|path| image::Executable::read(path, &[]).ok());
    read.is_some_and(|it| it.image().vector_table().is_some())
        && matches!(Subject::of(invocation), Subject::Image)
}

/// Writes the rows in order as they come. One that needs more time does not hold up the rest.
#[derive(Default)]
struct Stream {
    table: Option<Table>,
    count: usize,
    settled: usize,
    next: usize,
    waiting: BTreeMap<usize, Row>,
    failure: Option<Error>,
}

impl Stream {
    /// The text that an event adds.
    fn take(&mut self, event: Event) -> String {
        let mut ready = Vec::new();
        match event {
            Event::Listed(blank, ..) => {
                self.count = blank.functions.len();
                return self.table.insert(Table::new(*blank)).head();
            }
            Event::Row(n, row) => {
                self.settled += usize::from(row.is_settled);
                if n < self.next { ready.push(*row) } else { _ = self.waiting.insert(n, *row) }
            }
            Event::Stage(_) => {}
        }
        while let Some(row) = self.waiting.remove(&self.next) {
            ready.push(row);
            self.next += 1;
        }
        let settled = ready.iter().filter(|row| row.is_settled);
        settled.filter_map(|row| Some(self.table.as_ref()?.row(row))).collect()
    }
}

pub fn run(Survey { json, markdown, verbose, invocation, own }: Survey) -> Result<u8> {
    let (request, earlier) = explorer::Project::request(&Source::new(invocation, own)?, &[])?;
    let (progress, stream) = (Progress::new(), Mutex::new(Stream::default()));
    let mut survey = survey::run(&request, &super::stop_on_signal(), &|event| {
        let mut stream = stream.lock().unwrap_or_else(PoisonError::into_inner);
        let stage = if let Event::Stage(stage) = event { Some(stage.to_owned()) } else { None };
        let text = stream.take(event);
        if !json && !markdown && !text.is_empty() {
            progress.show("");
            stream.failure = stream.failure.take().or(print(text.as_bytes()).err());
        }
        let functions = text::count(stream.count, "function");
        progress.show(&stage.unwrap_or(format!(
            "{} of {functions} done; Ctrl-C reports what is known",
            stream.settled
        )));
    })?;
    drop(progress);
    stream.into_inner().unwrap_or_else(PoisonError::into_inner).failure.map_or(Ok(()), Err)?;
    survey.baseline = earlier.map(|earlier| earlier.compare(&survey));
    let text = match (json, markdown) {
        (true, _) => {
            serde_json::to_string_pretty(&survey).map_err(|it| Error::input(it.to_string()))? + "\n"
        }
        (_, true) => markdown::render(&survey),
        _ => survey::text::rest(&survey, verbose),
    };
    print(text.as_bytes()).map(|()| (!survey.passed).into())
}
