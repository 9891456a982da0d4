//! Constructs that an analysis is apt to get wrong, each as C with blanks (see `template`).
//!
//! A missed write shows only if cost depends on it. So a kind's `body` leaves in `v` a value that
//! is odd when the effect is seen and 0 when it is missed, and a dear block then hangs on `v`.

mod assembly;
mod calls;
mod cursors;
mod hidden;
mod linker;
mod loops;
mod memory;
mod pointers;
mod relations;

/// Each blank's name, and the texts that it may stand for.
pub type Choices = &'static [(&'static str, &'static [&'static str])];

/// The values of `--globals`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Globals {
    Any,
    Initial,
}

pub struct Kind {
    pub name: &'static str,
    /// Declarations, for each file that the kind uses.
    pub header: &'static str,
    /// Definitions in the file of `step`.
    pub main: &'static str,
    /// Definitions in a second file.
    pub other: &'static str,
    /// Definitions that are linked in, but that the C way does not see. Functions named `hidden_…`
    /// get their true cost, and `before_…` runs first. In any file, `halt…` and `hidden_halt…`
    /// never return.
    pub hidden: &'static str,
    /// Definitions that the C way gets as machine code, with `--library`.
    pub library: &'static str,
    /// Statements, which see `a` and `b` (below 16), `v`, and the pointer `outside`.
    pub body: &'static str,
    pub choices: Choices,
    pub uses_outside: bool,
    /// It hides its state in a volatile, or is too long to search, so a bound need not be its dearest run.
    pub is_loose: bool,
    /// The only state of globals for which it is valid.
    pub globals: Option<Globals>,
    /// The C way may refuse it, with one of these words.
    pub refusal: &'static [&'static str],
    /// The same for an image.
    pub image_refusal: &'static [&'static str],
}

const PLAIN: Kind = Kind {
    name: "",
    header: "",
    main: "",
    other: "",
    hidden: "",
    library: "",
    body: "",
    choices: &[],
    uses_outside: false,
    is_loose: false,
    globals: None,
    refusal: &[],
    image_refusal: &[],
};

pub const STATEMENTS: Kind =
    Kind { name: "statements", main: "$STATEMENTS", body: "v = statements@(a, b) & 1;", ..PLAIN };

pub fn kinds() -> Vec<&'static Kind> {
    let groups = [
        assembly::ALL,
        calls::ALL,
        cursors::ALL,
        hidden::ALL,
        linker::ALL,
        loops::ALL,
        memory::ALL,
        pointers::ALL,
        relations::ALL,
    ];
    groups.into_iter().flatten().chain([&STATEMENTS]).collect()
}
