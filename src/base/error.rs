//! Why an analysis gave no bound: the place, the cause and the way out.

use std::fmt;

use crate::base::note::Note;
use crate::base::text::printable;

/// The two ways to fail, which the command line tells apart by exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Bad usage or bad input (exit code 2).
    Input,
    /// The input is fine, but no safe bound can be given (exit code 3).
    NoBound,
}

/// One or more problems, each with its place, cause and way out.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    problems: Vec<Problem>,
    warnings: Vec<Note>,
    /// The functions to pick from, when the problem is that none was named.
    pub(crate) choices: Vec<String>,
}

/// What stands in the way of a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Blocker {
    Loop,
    Recursion,
    /// A jump or a call whose target is not known.
    Pointer,
    /// An instruction without a cost.
    Instruction,
    /// Code that has no meaning here, such as a context switch.
    Unsupported,
    NoReturn,
    Time,
    Other,
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Problem {
    pub blocker: Blocker,
    pub place: Option<String>,
    pub cause: String,
    /// Other words for a cause that points at its place, for quoting it without that place.
    placeless: Option<&'static str>,
    pub detail: Option<String>,
    pub help: Vec<String>,
}

impl Problem {
    fn is_like(&self, other: &Self) -> bool {
        self.place == other.place && self.cause == other.cause
    }
}

/// What every stage returns.
pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// Whether the input was bad or could not be bounded.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    fn new(kind: ErrorKind, cause: String) -> Self {
        let problems = vec![Problem {
            blocker: Blocker::Other,
            place: None,
            cause,
            placeless: None,
            detail: None,
            help: Vec::new(),
        }];
        Self { kind, problems, warnings: Vec::new(), choices: Vec::new() }
    }

    /// Bad usage or bad input.
    pub(crate) fn input(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, cause.into())
    }

    /// Good input that cannot be bounded.
    pub(crate) fn no_bound(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::NoBound, cause.into())
    }

    /// Sets the place of each problem that has none.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        for problem in &mut self.problems {
            problem.place.get_or_insert_with(|| place.to_string());
        }
        self
    }

    /// Says what sort of thing each problem is.
    pub(crate) fn blocker(mut self, blocker: Blocker) -> Self {
        self.problems.iter_mut().for_each(|problem| problem.blocker = blocker);
        self
    }

    /// Its problems, and the warnings that come with them.
    pub(crate) fn parts(&self) -> (&[Problem], &[Note]) {
        (&self.problems, &self.warnings)
    }

    /// A line between the cause and the way out, such as a call chain.
    pub(crate) fn detail(mut self, detail: String) -> Self {
        if let Some(problem) = self.problems.last_mut() {
            problem.detail = Some(detail);
        }
        self
    }

    /// How the last problem's cause reads when it is quoted about the code around its place.
    pub(crate) fn placeless(mut self, cause: &'static str) -> Self {
        if let Some(problem) = self.problems.last_mut() {
            problem.placeless = Some(cause);
        }
        self
    }

    /// Whether both start with the same place and cause.
    pub(crate) fn same_problem(&self, other: &Self) -> bool {
        self.problems.first().zip(other.problems.first()).is_some_and(|(a, b)| a.is_like(b))
    }

    /// Adds a way out to the last problem.
    pub(crate) fn help(mut self, help: impl Into<String>) -> Self {
        if let Some(problem) = self.problems.last_mut() {
            problem.help.push(help.into());
        }
        self
    }

    /// Adds what the report would have warned of. A fact that matched nothing is often the very
    /// cause of a refusal.
    pub(crate) fn with_warnings(mut self, notes: impl IntoIterator<Item = Note>) -> Self {
        self.warnings.extend(notes);
        self.warnings.sort();
        self.warnings.dedup();
        self
    }

    /// Fails with all of `errors` at once, one for each place and cause.
    pub(crate) fn collect(errors: impl IntoIterator<Item = Error>) -> Result<()> {
        let mut errors = errors.into_iter();
        let Some(mut all) = errors.next() else { return Ok(()) };
        for error in errors {
            for problem in error.problems {
                if !all.problems.iter().any(|known| known.is_like(&problem)) {
                    all.problems.push(problem);
                }
            }
            all = all.with_warnings(error.warnings);
        }
        Err(all)
    }

    /// This, and then each of `others` that says something new.
    pub(crate) fn followed_by(self, others: impl Iterator<Item = Error>) -> Self {
        Self::collect([self.clone()].into_iter().chain(others)).err().unwrap_or(self)
    }

    /// The first cause alone, to quote inside another message.
    pub(crate) fn cause(&self) -> &str {
        self.problems.first().map_or("", |problem| problem.placeless.unwrap_or(&problem.cause))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = Vec::new();
        for problem in &self.problems {
            let mut cause = problem.cause.lines();
            let place = problem.place.as_ref().map(|p| format!("{p}: ")).unwrap_or_default();
            lines.push(format!("error: {place}{}", cause.next().unwrap_or_default()));
            lines.extend(cause.chain(problem.detail.as_deref()).map(|line| format!("  {line}")));
            lines.extend(problem.help.iter().map(|help| format!("  help: {help}")));
        }
        lines.extend(self.warnings.iter().map(Note::as_warning));
        let lines: Vec<_> = lines.iter().map(|line| printable(line)).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Error {}
