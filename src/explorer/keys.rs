//! The one table of keys. The help and the footer are drawn from it.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::app::Pane;
use super::sheet::Order;
use crate::search::CutKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Quit,
    Help,
    Back,
    CyclePane(isize),
    Move(isize),
    Sideways(isize),
    Enter,
    Fold,
    FoldAll,
    AlongPath(isize),
    Search,
    NextMatch,
    Zoom(isize),
    Outline,
    Why,
    Require(bool),
    CycleTab(isize),
    Mismatches,
    Maximise,
    ToggleCut,
    ToggleKind(CutKind),
    ToggleAll,
    Bisect,
    Strategy,
    Encoding,
    Cancel,
    Globals,
    Reload,
    Demos,
    Functions,
    Theme,
    Flame,
    /// By this, or by the next.
    Sort(Option<Order>),
    AllFunctions,
    Notes,
    StateFact,
    UndoFact,
    SaveFacts,
}

pub struct Binding {
    pub keys: &'static [(KeyCode, Command)],
    pub label: &'static str,
    pub help: &'static str,
    /// Its word in the footer, and the panes for which it stands there; none means all.
    pub footer: Option<(&'static str, &'static [Pane])>,
}

const fn key(
    label: &'static str,
    help: &'static str,
    keys: &'static [(KeyCode, Command)],
) -> Binding {
    Binding { keys, label, help, footer: None }
}

impl Binding {
    const fn shown(mut self, word: &'static str, panes: &'static [Pane]) -> Self {
        self.footer = Some((word, panes));
        self
    }
}

use Command::*;
use KeyCode::Char;

const PAGE: isize = 12;
const FAR: isize = isize::MAX / 2;

/// The keys of one screen, under headings.
pub type Sections = &'static [(&'static str, &'static [Binding])];

#[rustfmt::skip]
const MOVE: Binding = key("hjkl", "move; arrows, pages, Home, End", &[
    (Char('j'), Move(1)), (KeyCode::Down, Move(1)), (Char('k'), Move(-1)), (KeyCode::Up, Move(-1)),
    (Char('l'), Sideways(1)), (KeyCode::Right, Sideways(1)), (Char('h'), Sideways(-1)), (KeyCode::Left, Sideways(-1)),
    (KeyCode::PageDown, Move(PAGE)), (KeyCode::PageUp, Move(-PAGE)), (KeyCode::End, Move(FAR)), (KeyCode::Home, Move(-FAR)),
]);
const THEME: Binding = key("t", "dark, light, monochrome, ASCII", &[(Char('t'), Theme)]);
const HELP: Binding = key("?", "this help", &[(Char('?'), Help)]).shown("help", &[]);
const QUIT: Binding = key("q", "quit", &[(Char('q'), Quit)]).shown("quit", &[]);

#[rustfmt::skip]
pub const SURVEY: Sections = &[
    ("Survey the firmware", &[
        key("enter", "open it, or state what blocks it", &[(KeyCode::Enter, Enter)]).shown("open", &[]),
        key("s", "sort by the next column", &[(Char('s'), Sort(None))]).shown("sort", &[]),
        key("/", "only names with this text", &[(Char('/'), Search)]).shown("search", &[]),
        key("a", "all functions, or the handlers", &[(Char('a'), AllFunctions)]).shown("all", &[]),
        key("n", "stack, masks, warnings, notes", &[(Char('n'), Notes)]).shown("notes", &[]),
        key("f u", "state a fact, take it back", &[(Char('f'), StateFact), (Char('u'), UndoFact)]).shown("fact", &[]),
        key("w", "write the facts to longpole.toml", &[(Char('w'), SaveFacts)]),
    ]),
    ("Get around", &[
        MOVE,
        key("esc", "back out", &[(KeyCode::Esc, Back)]),
        key("r", "reload; linking again does too", &[(Char('r'), Reload)]),
        key("d", "pick a demo", &[(Char('d'), Demos)]),
        THEME, HELP, QUIT,
    ]),
];

#[rustfmt::skip]
pub const FUNCTION: Sections = &[
    ("Follow the worst path", &[
        key("o", "dearest lines, outline, graph", &[(Char('o'), Outline)]).shown("lines", &[Pane::Graph]),
        key("F", "flame view, by call and loop", &[(Char('F'), Flame)]).shown("flame", &[Pane::Graph]),
        key("w", "why the longest path cannot run", &[(Char('w'), Why)]).shown("why", &[Pane::Graph, Pane::Detail]),
        key("n N", "next, previous on the path", &[(Char('n'), AlongPath(1)), (Char('N'), AlongPath(-1))]).shown("path", &[Pane::Graph]),
        key("enter", "unfold, enter a summary, jump", &[(KeyCode::Enter, Enter)]).shown("open", &[]),
        key("u U", "fold this, fold or unfold all", &[(Char('u'), Fold), (KeyCode::Backspace, Fold), (Char('U'), FoldAll)]),
        key("+ -", "zoom", &[(Char('+'), Zoom(1)), (Char('='), Zoom(1)), (Char('-'), Zoom(-1))]),
        key("/ .", "search, next match", &[(Char('/'), Search), (Char('.'), NextMatch)]),
        key("f x", "what if: force, forbid the block", &[(Char('f'), Require(true)), (Char('x'), Require(false))]),
        key("[ ]", "source, code, inputs, notes", &[(Char('['), CycleTab(-1)), (Char(']'), CycleTab(1))]).shown("tabs", &[Pane::Detail]),
        key("m", "where machine code differs", &[(Char('m'), Mismatches)]).shown("mismatches", &[Pane::Detail]),
    ]),
    ("See what cuts do", &[
        key("space", "toggle the selected cut", &[(Char(' '), ToggleCut)]).shown("toggle", &[Pane::Cuts]),
        key("a", "toggle all cuts", &[(Char('a'), ToggleAll)]).shown("cuts on/off", &[Pane::Graph, Pane::Cuts, Pane::Runs]),
        key("1 2 3", "toggle dominator, whole, group", &[(Char('1'), ToggleKind(CutKind::Dominator)), (Char('2'), ToggleKind(CutKind::Whole)), (Char('3'), ToggleKind(CutKind::Group))]),
        key("4 5 6", "toggle refined, slice, conflict", &[(Char('4'), ToggleKind(CutKind::Refined)), (Char('5'), ToggleKind(CutKind::Slice)), (Char('6'), ToggleKind(CutKind::Conflict))]),
        key("b", "bisect with the cuts that are on", &[(Char('b'), Bisect)]).shown("bisect", &[Pane::Cuts, Pane::Runs]),
        key("s e", "next strategy, other encoding", &[(Char('s'), Strategy), (Char('e'), Encoding)]).shown("search", &[Pane::Runs]),
        key("c", "cancel the search", &[(Char('c'), Cancel)]),
    ]),
    ("Get around", &[
        key("tab", "next pane", &[(KeyCode::Tab, CyclePane(1)), (KeyCode::BackTab, CyclePane(-1))]).shown("pane", &[]),
        MOVE,
        key("z", "this pane alone", &[(Char('z'), Maximise)]),
        key("esc", "back out, and up to the survey", &[(KeyCode::Esc, Back)]),
        key("i", "globals: any, or reachable states", &[(Char('i'), Globals)]),
        key("r", "reload; saving a file does too", &[(Char('r'), Reload)]),
        key("d p", "pick a demo, pick a function", &[(Char('d'), Demos), (Char('p'), Functions)]),
        THEME, HELP, QUIT,
    ]),
];

pub fn bindings(sections: Sections) -> impl Iterator<Item = &'static Binding> {
    sections.iter().flat_map(|section| section.1)
}

pub fn command(sections: Sections, key: KeyEvent) -> Option<Command> {
    if key.modifiers.intersects(KeyModifiers::CONTROL | KeyModifiers::ALT) {
        return (key.code == Char('c') && key.modifiers == KeyModifiers::CONTROL).then_some(Quit);
    }
    bindings(sections)
        .flat_map(|binding| binding.keys)
        .find(|bound| bound.0 == key.code)
        .map(|bound| bound.1)
}
