//! Hooks for this project's own tests and benchmarks. They are not part of the API.

mod board;
mod cycles;
mod run;
mod trace;

use crossterm::event::{Event, KeyCode};
use ratatui::Terminal;
use ratatui::backend::TestBackend;

pub use self::board::Board;
pub use self::cycles::{Cycles, State};
pub use self::run::Run;
pub use self::trace::Item;
use crate::explorer::{App, Message, Palette, Start, Theme};
pub use crate::timing::operands::Operands;

use crate::analysis::{self, Deadlines, Prepared};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::formula::Evaluator;
use crate::input::Loaded;
pub use crate::timing::model::Outcome;
use crate::{Report, cli, search};

fn prepare(arguments: &str) -> Result<Prepared> {
    analysis::prepare(&cli::options(arguments)?, &Deadlines::new(None, &Stop::default()), &|_| ())
}

/// The report for these arguments of `analyze`.
pub fn analyze(arguments: &str) -> Result<Report> {
    crate::analyze(&cli::options(arguments)?)
}

/// C that is compiled once, to bound several of its functions and to run the same object.
pub struct Compiled {
    arguments: String,
    loaded: Loaded,
}

impl Compiled {
    /// `arguments` are those of `analyze` that decide the object. `function` must reach all that
    /// will be bounded.
    pub fn new(arguments: &str, function: &str) -> Result<Self> {
        let options = cli::options(&format!("{arguments} --function {function}"))?;
        Ok(Self {
            arguments: arguments.into(),
            loaded: analysis::load(&options, &Stop::default())?,
        })
    }

    /// What `export object` writes.
    pub fn object(&self) -> &[u8] {
        self.loaded.machine.as_ref().map_or(&[], |code| &code.object)
    }

    /// The report for an external function that is never inlined, with `more` arguments.
    pub fn analyze(&self, function: &str, more: &str) -> Result<Report> {
        let options = cli::options(&format!("{} --function {function} {more}", self.arguments))?;
        let entry = self.loaded.program.function_named(function);
        let entry = entry.ok_or_else(|| Error::input(format!("there is no `{function}`")))?;
        let loaded = Loaded { entry, ..self.loaded.clone() };
        let deadlines = Deadlines::new(options.timeout, &Stop::default());
        let prepared = analysis::prepare_loaded(loaded, &options, &deadlines, &|_| ())?;
        crate::report::conclude(&prepared, prepared.plan(), &deadlines.search, None)
    }
}

/// The report for these arguments of `analyze`, and each interval that was streamed on the way.
pub fn stream(arguments: &str) -> Result<(Report, Vec<(u64, u64)>)> {
    let (prepared, (sender, events)) = (prepare(arguments)?, crossbeam_channel::unbounded());
    let report = crate::report::conclude(
        &prepared,
        prepared.plan(),
        &Stop::default().after(prepared.options.timeout),
        Some(sender),
    )?;
    let interval = |event| {
        if let search::Event::Interval { low, high, .. } = event { Some((low, high)) } else { None }
    };
    Ok((report, events.iter().filter_map(interval).collect()))
}

/// For a function of two arguments below 16: how many cuts a search makes, and how often one of
/// them excludes the path of some input.
pub fn excluded_paths(arguments: &str) -> Result<(usize, usize)> {
    let prepared = prepare(arguments)?;
    let cuts =
        prepared.solve(&prepared.problem(), prepared.plan(), &Stop::default(), None).outcome.cuts;
    let (graph, unrolled) = (prepared.graph(), &prepared.unrolled);
    let excluded = (0..256).map(|n| {
        let model = unrolled.arguments.iter().copied().zip([n % 16, n / 16]).collect();
        let path = graph.follow(&Evaluator::of(&unrolled.terms, &graph.conditions(), &model));
        path.map_or(1, |path| {
            cuts.iter()
                .filter(|cut| cut.used_by(&path, |edge| graph.dag[edge].cost.most) > cut.bound())
                .count()
        })
    });
    Ok((cuts.len(), excluded.sum()))
}

/// For each block label: its function, its block, and whether a jump can land after it.
pub fn block_labels(arguments: &str) -> Result<Vec<(String, String, bool)>> {
    let loaded = analysis::load(&cli::options(arguments)?, &Stop::default())?;
    let Some(code) = &loaded.machine else { return Ok(Vec::new()) };
    let image = crate::elf::Image::of_object(&code.object)?;
    let address = |name: &str| image.symbols_named(name).next().map(|symbol| symbol.address);
    let describe = |(n, block_label): (usize, &crate::program::BlockLabel)| {
        let at = address(&format!("{}{n}", crate::program::MachineCode::BLOCK_LABEL));
        let mut next =
            code.jumps.iter().flatten().filter(|landing| landing.next_block_label == n + 1);
        let is_passed = next.any(|landing| address(&landing.label) == at);
        let function = &loaded.program.functions[block_label.function];
        (function.name.clone(), function.blocks[block_label.block].name.clone(), is_passed)
    };
    Ok(code.block_labels.iter().enumerate().map(describe).collect())
}

/// The explorer, drawing into memory.
pub struct Explorer {
    pub(crate) app: App,
    pub(crate) terminal: Terminal<TestBackend>,
    messages: crossbeam_channel::Receiver<Message>,
}

impl Explorer {
    pub fn new(options: crate::Options, size: (u16, u16)) -> Self {
        Self::on(Start::Functions(vec![options]), size)
    }

    /// As `longpole ARGUMENTS` opens it.
    pub fn with_arguments(arguments: &str, size: (u16, u16)) -> Result<Self> {
        Ok(Self::on(cli::explorer_start(arguments)?, size))
    }

    fn on(start: Start, (width, height): (u16, u16)) -> Self {
        let (app, messages) =
            App::new(start, cli::demo_project, Theme { palette: Palette::Dark, ascii: false });
        let Ok(terminal) = Terminal::new(TestBackend::new(width, height));
        Self { app, terminal, messages }
    }

    pub fn with_costs(
        input: &std::path::Path,
        costs: Option<std::path::PathBuf>,
        size: (u16, u16),
    ) -> Self {
        Self::new(crate::Options { costs, timeout: None, ..crate::Options::new([input]) }, size)
    }

    pub fn press(&mut self, key: char) {
        let named = [('\n', KeyCode::Enter), ('\t', KeyCode::Tab), ('\x1b', KeyCode::Esc)]
            .into_iter()
            .find(|named| named.0 == key);
        self.app.input(&Event::Key(named.map_or(KeyCode::Char(key), |named| named.1).into()));
    }

    /// Does what the interface does between two keys, and returns the screen.
    pub fn frame(&mut self) -> String {
        self.app.catch_up(&self.messages);
        let Ok(frame) = self.terminal.draw(|frame| self.app.draw(frame));
        let rows = frame.buffer.content.chunks(frame.area.width.into());
        rows.map(|row| {
            row.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned() + "\n"
        })
        .collect()
    }

    /// Waits until all work is done.
    pub fn settle(&mut self) {
        self.app.catch_up(&self.messages);
        while self.app.is_busy() {
            std::thread::sleep(std::time::Duration::from_millis(2));
            self.app.catch_up(&self.messages);
        }
    }

    /// For each search so far, whether it is still running.
    pub fn searches(&self) -> Vec<bool> {
        self.app.searches()
    }
}
