//! What only a whole function shows: the loops that its jumps make, and which others read the same.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::ops::Range;

use super::statements::Reader;
use super::{Form, Outline, SourceLoop};

/// The words after which a name is used rather than declared.
const NOT_TYPES: [&[u8]; 6] = [b"return", b"else", b"do", b"case", b"goto", b"sizeof"];

/// The words by which the same code may be spelled differently.
const SPELLINGS: [&[u8]; 13] = [
    b"for",
    b"while",
    b"do",
    b"if",
    b"else",
    b"return",
    b"break",
    b"continue",
    b"{",
    b"}",
    b"(",
    b")",
    b";",
];

impl Reader<'_> {
    /// Looks at each function as a whole: a name, brackets, and a body outside every other body.
    pub fn functions(&mut self, outline: &mut Outline) {
        let (mut at, mut jumps) = (0, Vec::new());
        while at < self.words.len() {
            let tokens = &self.tokens;
            let after = tokens.after_brackets(at + 1).filter(|_| self.is_called(at));
            let mut rest = after.into_iter().flat_map(|after| after..);
            let body = rest.find(|&it| matches!(tokens.text(it), b"" | b";" | b"{" | b"}"));
            match body.filter(|&body| tokens.text(body) == b"{") {
                Some(body) => {
                    let end = tokens.after_brackets(body).unwrap_or(self.words.len());
                    outline.functions.push((self.words[at].text.clone(), self.extent(at..end)));
                    jumps.extend(self.function(at, body..end));
                    at = end;
                }
                None => at += 1,
            }
        }
        self.loops.extend(jumps);
    }

    /// Returns the loops that its jumps make.
    fn function(&mut self, name: usize, body: Range<usize>) -> Vec<(Range<usize>, SourceLoop)> {
        let [first, end] =
            [body.start, body.end].map(|at| self.loops.partition_point(|it| it.0.start < at));
        let tokens = &self.tokens;
        // The compiler may fold functions that differ only in the names of their locals.
        let (mut hasher, mut locals) = (rustc_hash::FxHasher::default(), BTreeMap::new());
        for at in name + 1..body.end {
            let before = (name..at).rev().find(|&it| tokens.text(it) != b"*").unwrap_or(name);
            if tokens.is_name(at)
                && tokens.is_name(before)
                && !NOT_TYPES.contains(&tokens.text(before))
            {
                let number = locals.len();
                locals.entry(tokens.text(at)).or_insert(number);
            }
            locals.get(tokens.text(at)).ok_or(tokens.text(at)).hash(&mut hasher);
        }
        let is_shared = |&at: &usize| {
            let is_type = tokens.is_name(at)
                && (tokens.is_name(at + 1)
                    || tokens.text(at + 1) == b"*" && locals.contains_key(tokens.text(at + 2)));
            !is_type
                && !locals.contains_key(tokens.text(at))
                && !SPELLINGS.contains(&tokens.text(at))
                && tokens.text(at) != tokens.text(name)
        };
        let mut likeness = rustc_hash::FxHasher::default();
        body.clone()
            .filter(is_shared)
            .map(|at| tokens.text(at))
            .collect::<BTreeSet<_>>()
            .hash(&mut likeness);
        for (_, found) in &mut self.loops[first..end] {
            hasher.write_u8(1);
            likeness.write_u8(1);
            found.likeness = likeness.finish();
            found.fingerprint = hasher.finish();
        }

        let mut jumps = Vec::new();
        for at in body.clone() {
            let label = |&it: &usize| {
                tokens.text(it + 1) == b":"
                    && matches!(tokens.text(it - 1), b";" | b"{" | b"}" | b":" | b")" | b"else")
                    && (tokens.text(it) == tokens.text(at + 1) || tokens.text(at + 1) == b"*")
            };
            if tokens.text(at) == b"goto" {
                jumps.extend((body.start + 1..at).find(label).map(|label| label..at + 3));
            } else if tokens.text(at) == tokens.text(name) && self.is_called(at) {
                jumps.push(name..body.end);
            }
        }
        let calls = jumps.iter().filter(|jump| jump.start == name).count();
        jumps.dedup();
        let mut made = Vec::new();
        for mut jump in jumps {
            // A jump into a loop or out of one goes round all of that loop.
            for (tokens, _) in self.loops[first..end].iter().chain(&made) {
                if tokens.contains(&jump.start) != tokens.contains(&(jump.end - 1)) {
                    jump = jump.start.min(tokens.start)..jump.end.max(tokens.end);
                }
            }
            let (whole, head) =
                (self.extent(jump.clone()), self.extent(jump.start..jump.start + 1));
            let found = SourceLoop {
                form: Form::Jump,
                whole,
                head,
                markers: Vec::new(),
                markers_before: Vec::new(),
                start: None,
                is_counted: false,
                has_step: false,
                calls: if jump.start == name { calls } else { 0 },
                has_plain_test: false,
                stores_one_number: false,
                breaks: 1,
                returns: 0,
                pragma: None,
                is_uncertain: false,
                fingerprint: 0,
                likeness: 0,
            };
            made.push((jump, found));
        }
        made
    }
}
