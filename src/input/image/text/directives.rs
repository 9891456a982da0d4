//! As much of the preprocessor as can be done without the build's flags.
//!
//! Every branch of a conditional is kept unless it is `#if 0`, and so is every definition of a
//! macro. Only macros that matter to loops are expanded. Their words stand at the macro's name,
//! which is where compilers say that their code is.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::words::{self, Word};

/// The words that make a macro worth expanding.
const STRUCTURE: [&str; 8] = ["_Pragma", "#", "for", "while", "do", "goto", "break", "return"];
const MOST_DEPTH: usize = 16;
/// The words that macros may add to one file.
const MOST_WORDS: usize = 1 << 20;

struct Macro {
    parameters: Option<Vec<String>>,
    body: Vec<Word>,
}

/// The words of a file that the compiler may have seen. Each `#pragma` has become a `_Pragma`.
#[derive(Default)]
pub struct Expanded {
    pub words: Vec<Word>,
    /// The words of each branch of a conditional that may or may not have been compiled.
    pub branches: Vec<Range<usize>>,
    macros: FxHashMap<String, Vec<Macro>>,
    added: usize,
}

struct Conditional {
    start: usize,
    /// Whether the branch at hand is compiled, if that is known.
    is_taken: Option<bool>,
    /// The same for any branch before it.
    was_taken: Option<bool>,
    is_else: bool,
    /// Its branches so far that are in doubt.
    earlier: Vec<Range<usize>>,
}

impl Expanded {
    /// `header` gives the text of a file that is included, for its macros.
    pub fn of(all: &[Word], header: &dyn Fn(&str) -> Option<String>) -> Self {
        let (mut this, mut open, mut code) = (Self::default(), Vec::new(), Vec::new());
        for line in all.chunk_by(|_, next| !next.starts_line) {
            let is_live = open.iter().all(|it: &Conditional| it.is_taken != Some(false));
            let [hash, name, rest @ ..] = line else {
                code.extend(line.iter().filter(|word| is_live && !word.is("#")).cloned());
                continue;
            };
            if !hash.is("#") {
                code.extend(line.iter().filter(|_| is_live).cloned());
                continue;
            }
            this.expand(&std::mem::take(&mut code), &mut Vec::new());
            match &*name.text {
                "define" if is_live => this.define(rest),
                "include" if is_live => {
                    let text = rest.first().and_then(|name| header(name.text.trim_matches('"')));
                    let words = words::split(&text.unwrap_or_default(), false);
                    for (name, all) in Self::of(&words, &|_| None).macros {
                        this.macros.entry(name).or_default().extend(all);
                    }
                }
                "pragma" if is_live => {
                    let words = ["_Pragma", "(", &quoted(rest), ")"];
                    this.words.extend(words.map(|text| Word { text: text.into(), ..hash.clone() }));
                }
                directive => this.conditional(directive, rest, &mut open),
            }
        }
        this.expand(&code, &mut Vec::new());
        this
    }

    fn conditional(&mut self, directive: &str, test: &[Word], open: &mut Vec<Conditional>) {
        let holds = match (directive, test) {
            ("else", _) => Some(true),
            ("if" | "elif", [only]) if only.is("0") || only.is("1") => Some(only.is("1")),
            _ => None,
        };
        let start = self.words.len();
        match directive {
            "if" | "ifdef" | "ifndef" => {
                let (was_taken, earlier) = (Some(false), Vec::new());
                open.push(Conditional {
                    start,
                    is_taken: holds,
                    was_taken,
                    is_else: false,
                    earlier,
                });
            }
            "elif" | "elifdef" | "elifndef" | "else" | "endif" => {
                let Some(mut last) = open.pop() else { return };
                last.earlier.extend(last.is_taken.is_none().then_some(last.start..start));
                // If every branch is one bound, then one of them holds, and so does the largest.
                let is_bound = |words: &Range<usize>| {
                    matches!(&self.words[words.clone()], [pragma, _, text, _]
                        if pragma.is("_Pragma") && text.text.contains("loopbound"))
                };
                if directive == "endif" && !(last.is_else && last.earlier.iter().all(is_bound)) {
                    self.branches.append(&mut last.earlier);
                }
                let was_taken = match (last.was_taken, last.is_taken) {
                    (Some(true), _) | (_, Some(true)) => Some(true),
                    (Some(false), Some(false)) => Some(false),
                    _ => None,
                };
                let is_taken = match (was_taken, holds) {
                    (Some(true), _) | (_, Some(false)) => Some(false),
                    (Some(false), Some(true)) => Some(true),
                    _ => None,
                };
                open.extend((directive != "endif").then_some(Conditional {
                    start,
                    is_taken,
                    was_taken,
                    is_else: directive == "else",
                    earlier: last.earlier,
                }));
            }
            _ => {}
        }
    }

    fn define(&mut self, line: &[Word]) {
        let [name, rest @ ..] = line else { return };
        let has_parameters = rest.first().is_some_and(|word| word.is("(") && !word.follows_space);
        let end = rest.iter().position(|word| word.is(")")).filter(|_| has_parameters);
        let parameters = end.map(|end| {
            let name = |words: &[Word]| match words.first() {
                Some(word) if !word.is(".") => word.text.clone(),
                _ => "__VA_ARGS__".into(),
            };
            rest[1..end].split(|word| word.is(",")).map(name).collect()
        });
        let body = rest[end.map_or(0, |end| end + 1)..].to_vec();
        self.macros.entry(name.text.clone()).or_default().push(Macro { parameters, body });
    }

    /// The macros that are not expanded, each with the words of its definitions.
    pub fn other_macros(&self) -> impl Iterator<Item = (&str, impl Iterator<Item = &Word>)> {
        let others = self.macros.iter().filter(|it| !self.matters(it.0, &mut Vec::new()));
        others.map(|(name, all)| (&**name, all.iter().flat_map(|it| &it.body)))
    }

    /// Whether a macro holds a word of `STRUCTURE`, or one that it uses does.
    fn matters<'a>(&'a self, name: &'a str, seen: &mut Vec<&'a str>) -> bool {
        let Some(all) = self.macros.get(name) else { return false };
        if seen.contains(&name) || seen.len() > MOST_DEPTH * MOST_DEPTH {
            return false;
        }
        seen.push(name);
        let mut words = all.iter().flat_map(|it| &it.body);
        words.any(|word| STRUCTURE.contains(&&*word.text) || self.matters(&word.text, seen))
    }

    fn expand(&mut self, mut words: &[Word], active: &mut Vec<String>) {
        while let [word, rest @ ..] = words {
            words = rest;
            let is_open = active.len() < MOST_DEPTH && self.added < MOST_WORDS;
            if !is_open || active.contains(&word.text) || !self.matters(&word.text, &mut Vec::new())
            {
                self.words.push(word.clone());
                continue;
            }
            let all = &self.macros[&word.text];
            let call = all.iter().any(|it| it.parameters.is_some()).then(|| arguments(rest));
            let (arguments, length) = match call {
                Some(Some(found)) => found,
                Some(None) => {
                    self.words.push(word.clone());
                    continue;
                }
                None => (Vec::new(), 0),
            };
            let room = MOST_WORDS - self.added;
            let body = all.iter().flat_map(|it| it.applied(&arguments)).take(room);
            let body: Vec<_> = body.map(|inner| Word { at: word.at, ..inner }).collect();
            self.added += body.len();
            active.push(word.text.clone());
            self.expand(&body, active);
            active.pop();
            words = &rest[length..];
        }
    }
}

impl Macro {
    fn applied<'a>(&'a self, arguments: &'a [&[Word]]) -> impl Iterator<Item = Word> {
        let argument = |word: &Word| {
            let number = self.parameters.as_ref()?.iter().position(|name| word.is(name))?;
            Some(arguments.get(number).copied().unwrap_or_default())
        };
        self.body.iter().enumerate().flat_map(move |(n, word)| {
            let is_quoted = matches!(&self.body[..n], [.., hash] if hash.is("#"))
                && !matches!(&self.body[..n], [.., hash, _] if hash.is("#"));
            match argument(word) {
                Some(words) if is_quoted => vec![Word { text: quoted(words), ..word.clone() }],
                Some(words) => {
                    let mut words = words.to_vec();
                    // It may be quoted later, with the space that stands before the parameter.
                    words.iter_mut().take(1).for_each(|it| it.follows_space = word.follows_space);
                    words
                }
                None if word.is("#") => Vec::new(),
                None => vec![word.clone()],
            }
        })
    }
}

/// The arguments that `words` start with, and how many words they take with their brackets.
fn arguments(words: &[Word]) -> Option<(Vec<&[Word]>, usize)> {
    let (mut all, mut start, mut depth) = (Vec::new(), 1, 0usize);
    words.first().filter(|word| word.is("("))?;
    for (n, word) in words.iter().enumerate() {
        depth = depth + usize::from(word.is("(")) - usize::from(word.is(")"));
        if depth == 0 || depth == 1 && word.is(",") {
            all.push(&words[start..n]);
            start = n + 1;
        }
        if depth == 0 {
            return Some((all, n + 1));
        }
    }
    None
}

fn quoted(words: &[Word]) -> String {
    let spaced =
        words.iter().flat_map(|word| [if word.follows_space { " " } else { "" }, &word.text]);
    format!("\"{}\"", spaced.collect::<String>())
}
