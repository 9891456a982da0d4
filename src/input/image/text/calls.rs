//! Where a text calls each function, as far as it shows that.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Point;
use super::statements::Reader;

const KEYWORDS: [&[u8]; 7] = [b"if", b"else", b"for", b"while", b"do", b"switch", b"return"];

/// The calls of one file, by the name of the callee.
#[derive(Debug, Default)]
pub struct Calls {
    pub sites: FxHashMap<String, Vec<Point>>,
    /// The names that may be called elsewhere too, or more often: by a macro, an alias or a pointer.
    pub hidden: FxHashSet<String>,
}

impl Reader<'_> {
    /// `macros` are those that have not been expanded.
    pub fn calls(&self, macros: &BTreeSet<&str>) -> Calls {
        let mut calls = Calls::default();
        for at in (0..self.words.len()).filter(|&at| self.tokens.is_name(at)) {
            let (word, is_inside) = (self.words[at], self.tokens.enclosing[at].is_some());
            if self.is_called(at) && is_inside && self.runs_as_written(at, macros) {
                calls.sites.entry(word.text.clone()).or_default().push(word.at);
            } else if (is_inside || !self.is_called(at)) && !calls.hidden.contains(&word.text) {
                calls.hidden.insert(word.text.clone());
            }
        }
        // As in `alias("name")` and `asm("name")`.
        let quoted =
            self.words.iter().filter_map(|it| it.text.strip_prefix('"')?.strip_suffix('"'));
        calls.hidden.extend(quoted.map(String::from));
        calls
    }

    /// Whether no macro can repeat the code at a token, by taking it as an argument or as a body.
    pub fn runs_as_written(&self, at: usize, macros: &BTreeSet<&str>) -> bool {
        let tokens = &self.tokens;
        let is_macro = |at: usize| {
            let name = &*self.words[at].text;
            tokens.is_name(at) && (macros.contains(name) || !name.contains(char::is_lowercase))
        };
        // Only a macro stands right before a statement, with or without arguments.
        let has_prefix = |at: usize| {
            let Some(last) = at.checked_sub(1) else { return false };
            let opens = |&it: &usize| {
                tokens.enclosing[it] == tokens.enclosing[at] && tokens.text(it) == b"("
            };
            let name = match tokens.text(last) {
                b")" => (0..last).rev().find(opens).and_then(|it| it.checked_sub(1)),
                _ => Some(last),
            };
            name.is_some_and(|it| tokens.is_name(it) && !KEYWORDS.contains(&tokens.text(it)))
        };
        let mut around = std::iter::successors(tokens.enclosing[at], |&it| tokens.enclosing[it]);
        !has_prefix(at)
            && !around.any(|open| match tokens.text(open) {
                b"{" => tokens.enclosing[open].is_some() && has_prefix(open),
                _ => open.checked_sub(1).is_some_and(is_macro),
            })
    }
}
