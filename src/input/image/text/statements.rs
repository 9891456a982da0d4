//! Finds the loops among a file's words, and gives each its pragma.

use std::collections::BTreeSet;
use std::ops::Range;

use super::words::Word;
use super::{Extent, Form, Outline, SourceLoop};
use crate::input::c::annotate::{parse_loop_bound, parse_restriction};
use crate::input::c::tokens::Tokens;

const NUMBER_TYPES: [&str; 12] = [
    "char", "short", "int", "long", "signed", "unsigned", "uint8_t", "uint16_t", "uint32_t",
    "int8_t", "int16_t", "int32_t",
];

pub struct Reader<'a> {
    pub tokens: Tokens<'a>,
    /// One for each token.
    pub words: Vec<&'a Word>,
    is_rust: bool,
    /// Each `while` that ends a `do` loop.
    tails: BTreeSet<usize>,
    /// Each loop with its tokens.
    pub loops: Vec<(Range<usize>, SourceLoop)>,
}

/// `macros` are those that have not been expanded.
pub fn read(
    all: &[Word],
    branches: &[Range<usize>],
    macros: &BTreeSet<&str>,
    is_rust: bool,
    outline: &mut Outline,
) {
    let (mut text, mut words, mut pragmas) = (String::new(), Vec::new(), Vec::new());
    // For each of `all`, its number among the words that are not pragmas.
    let mut numbers = Vec::new();
    while let [word, rest @ ..] = &all[numbers.len()..] {
        if let [_, pragma, close, ..] = rest
            && word.is("_Pragma")
            && close.is(")")
        {
            let text = pragma.text.trim_matches(['"', ' ', ';']);
            pragmas.push((word.at.0, text, numbers.len()));
            numbers.extend([words.len(); 4]);
            continue;
        }
        // Each word must be one token there.
        text += if word.text.contains(['"', '\'', '#', '\x0b']) { "0" } else { &word.text };
        text.push(' ');
        numbers.push(words.len());
        words.push(word);
    }
    numbers.push(words.len());
    let tokens = Tokens::new(text.as_bytes());
    let starts = (0..words.len()).filter(|&at| !is_rust && tokens.text(at) == b"do");
    let tails = starts.filter_map(|at| tokens.after_statement(at + 1)).collect();
    let mut reader = Reader { tokens, words, is_rust, tails, loops: Vec::new() };
    for at in 0..reader.words.len() {
        reader.loops.extend(reader.loop_at(at));
        if matches!(reader.tokens.text(at), b"if" | b"switch" | b"match") {
            let test = reader.after_head(at).map(|end| reader.extent(at..end));
            outline
                .plain_conditions
                .extend(test.clone().filter(|_| reader.tokens.text(at) == b"if"));
            outline.conditions.extend(test);
        }
    }
    for (line, text, at) in pragmas {
        let next = numbers[at];
        if let Some(name) = text.strip_prefix("marker")
            && next < reader.words.len()
            && !reader.runs_as_written(next, macros)
        {
            outline.repeated_markers.push(name.trim().into());
        }
        // Where its statement is in the same branch, code from that statement shows it to be taken.
        if text != "entrypoint"
            && branches.iter().any(|it| it.contains(&at) && numbers[it.end] == next)
        {
            let cause = "it stands alone in an `#if`, and the image does not say whether that held";
            outline.unused.push((line, format!("`{text}` is not used: {cause}")));
        } else if let Err(cause) = reader.pragma(line, text, next, outline) {
            outline.unused.push((line, format!("`{text}` is not used: {cause}")));
        }
    }
    outline.sets_options |=
        reader.words.iter().any(|it| it.is("optimize") || it.is("__optimize__"));
    for branch in branches {
        reader.doubt(numbers[branch.start]..numbers[branch.end]);
    }
    reader.functions(outline);
    if !is_rust {
        outline.calls = reader.calls(macros);
    }
    reader.loops.sort_by_key(|(tokens, _)| (tokens.start, std::cmp::Reverse(tokens.end)));
    outline.loops = reader.loops.into_iter().map(|found| found.1).collect();
}

impl Reader<'_> {
    pub fn extent(&self, tokens: Range<usize>) -> Extent {
        let last = tokens.end.clamp(tokens.start + 1, self.words.len()) - 1;
        self.words[tokens.start].at..=self.words[last].at
    }

    fn count(&self, tokens: Range<usize>, words: &[&[u8]]) -> usize {
        tokens.filter(|&at| words.contains(&self.tokens.text(at))).count()
    }

    /// The token after the test of the statement at `at`.
    fn after_head(&self, mut at: usize) -> Option<usize> {
        if !self.is_rust {
            return self.tokens.after_brackets(at + 1).filter(|_| self.tokens.text(at + 1) == b"(");
        }
        while self.tokens.text(at) != b"{" {
            if matches!(self.tokens.text(at), b"" | b";" | b"}") {
                return None;
            }
            at = self.tokens.after_brackets(at).unwrap_or(at + 1);
        }
        Some(at)
    }

    fn loop_at(&self, at: usize) -> Option<(Range<usize>, SourceLoop)> {
        let (tokens, keyword) = (&self.tokens, self.tokens.text(at));
        let head = match keyword {
            b"for" | b"while" if !self.tails.contains(&at) => at..self.after_head(at)?,
            b"loop" if self.is_rust && tokens.text(at + 1) == b"{" => at..at + 1,
            b"do" if !self.is_rust => {
                let tail = tokens.after_statement(at + 1)?;
                // clang puts the test at the body's closing brace.
                tail - usize::from(tokens.text(tail - 1) == b"}")..self.after_head(tail)?
            }
            _ => return None,
        };
        if self.is_rust && keyword == b"for" && self.count(head.clone(), &[b"in"]) == 0 {
            return None;
        }
        let end = if keyword == b"do" { Some(head.end) } else { tokens.after_statement(head.end) };
        let whole = at..end.unwrap_or(self.words.len());
        let opening = head.clone().find(|&at| !self.is_rust && tokens.text(at) == b"(");
        let inside = opening.map_or(at + 1..head.end, |opening| opening + 1..head.end - 1);
        let is_own = |&at: &usize| tokens.text(at) == b";" && tokens.enclosing[at] == opening;
        let (start, test) = match inside.clone().filter(is_own).collect::<Vec<_>>()[..] {
            [first, second] => (Some(inside.start..first), first + 1..second),
            _ => (None, inside),
        };
        let meant =
            test.clone().map(|at| &*self.words[at].text).filter(|it| !matches!(*it, "(" | ")"));
        let form = match meant.collect::<Vec<_>>()[..] {
            ["0" | "0u" | "0U" | "false"] => return None,
            [] | ["true"] | ["!", "0"] => Form::Endless,
            [number] if number.starts_with(|c: char| c.is_ascii_digit()) => Form::Endless,
            _ if keyword == b"do" => Form::TestLast,
            _ => Form::TestFirst,
        };
        let is_compound = |at: usize| match (tokens.text(at), tokens.text(at + 1)) {
            (b"&", b"&") | (b"|", b"|") | (b"?", _) => true,
            (_, next) => next == b"(" && tokens.is_name(at),
        };
        let is_step = |at: usize| {
            matches!(
                (tokens.text(at), tokens.text(at + 1)),
                (b"+", b"+" | b"=") | (b"-", b"-" | b"=")
            )
        };
        let own_breaks = whole.clone().filter(|&word| self.breaks_out_of(word, at)).count();
        let found = SourceLoop {
            form,
            whole: self.extent(whole.clone()),
            head: self.extent(head.clone()),
            is_counted: keyword == b"for" && self.is_counted(start.clone(), test.clone()),
            has_step: keyword == b"for" && (self.is_rust || test.end + 2 < head.end)
                || test.clone().any(is_step),
            markers: Vec::new(),
            markers_before: Vec::new(),
            calls: 0,
            start: start.filter(|start| !start.is_empty()).map(|start| self.extent(start)),
            has_plain_test: !self.is_rust && !test.clone().any(is_compound),
            stores_one_number: !self.is_rust
                && keyword != b"do"
                && self.stores_one_number(head.clone(), whole.end),
            breaks: own_breaks + self.count(whole.clone(), &[b"goto"]),
            returns: self.count(whole.clone(), &[b"return"]),
            pragma: None,
            is_uncertain: end.is_none(),
            fingerprint: 0,
            likeness: 0,
        };
        Some((whole, found))
    }

    /// Whether each pass of the loop with these tokens starts at the token `first`.
    fn starts_passes(&self, whole: &Range<usize>, first: usize) -> bool {
        let tokens = &self.tokens;
        let body = match tokens.text(whole.start) {
            b"do" => Some(whole.start + 1),
            _ => self.after_head(whole.start),
        };
        let is_first =
            |&body: &usize| first == body || first == body + 1 && tokens.text(body) == b"{";
        let Some(body) = body.filter(is_first).map(|start| start..whole.end) else { return false };
        // A jump may lead past it.
        let is_label = |at: usize| {
            tokens.is_name(at)
                && tokens.text(at) != b"default"
                && tokens.text(at + 1) == b":"
                && matches!(tokens.text(at - 1), b";" | b"{" | b"}" | b")" | b":" | b"else")
        };
        let mut before_switch = body.clone().take_while(|&at| tokens.text(at) != b"switch");
        !body.clone().any(is_label)
            && !before_switch.any(|at| matches!(tokens.text(at), b"case" | b"default"))
    }

    /// Whether a `for` with this first clause and test counts from a number. Rust's makes a new
    /// iterator, unless it borrows one.
    fn is_counted(&self, start: Option<Range<usize>>, test: Range<usize>) -> bool {
        if self.is_rust {
            return self.count(test, &[b"mut", b"by_ref"]) == 0;
        }
        let text = |at: usize| self.tokens.text(at);
        start.into_iter().flatten().any(|at| {
            text(at + 1) == b"="
                && text(at + 2).first().is_some_and(u8::is_ascii_digit)
                && matches!(text(at + 3), b";" | b",")
                && text(test.start) == text(at)
        })
    }

    /// Whether all that the loop with this head and end does is `PLACE = 0;` or `PLACE = (char)x;`.
    fn stores_one_number(&self, head: Range<usize>, end: usize) -> bool {
        let words =
            |tokens: Range<usize>| tokens.map(|at| &*self.words[at].text).collect::<Vec<_>>();
        let is_number = |word: &str| {
            word.starts_with(|c: char| c.is_ascii_digit() || c == '\'')
                || matches!(word, "NULL" | "false" | "true")
        };
        let is_type = |word: &&str| NUMBER_TYPES.contains(word);
        let body = words(head.end..end);
        let statement = match &body[..] {
            ["{", statement @ .., ";", "}"] | [statement @ .., ";"] => statement,
            _ => return false,
        };
        let [place, value] = statement.split(|&word| word == "=").collect::<Vec<_>>()[..] else {
            return false;
        };
        let is_plain = match value {
            [number] | ["-" | "~", number] | [number, ".", _] => is_number(number),
            ["(", _, ")", number] | ["(", _, ")", "(", number, ")"] if is_number(number) => true,
            ["(", cast @ .., ")", _] => !cast.is_empty() && cast.iter().all(is_type),
            _ => false,
        };
        let head_words = words(head.clone());
        let first_clause = head_words.iter().position(|&word| word == ";").unwrap_or(0);
        let assigns = |it: &[&str]| it[1] == "=" && it[2] != "=" && !"<>!=+-".contains(it[0]);
        is_plain
            && !place.iter().any(|word| matches!(*word, ";" | "," | "{" | "}"))
            && !(head.start + 1..end).any(|at| self.is_called(at))
            && !head_words[first_clause..].windows(3).any(assigns)
    }

    /// Whether the token `word` may be a jump out of the loop at `start`.
    fn breaks_out_of(&self, word: usize, start: usize) -> bool {
        let tokens = &self.tokens;
        let takes_it = |at: usize| {
            matches!(tokens.text(at), b"for" | b"while" | b"do" | b"switch")
                && !self.tails.contains(&at)
                && tokens.after_statement(at).is_some_and(|end| end > word)
        };
        match tokens.text(word) {
            b"break" => self.is_rust || !(start + 1..word).any(takes_it),
            b"continue" => self.is_rust && tokens.text(word + 1) == b"0",
            _ => false,
        }
    }

    fn pragma(
        &mut self,
        line: u32,
        text: &str,
        mut at: usize,
        outline: &mut Outline,
    ) -> Result<(), &'static str> {
        let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let tokens = &self.tokens;
        outline.sets_options |= rest.contains("optimize");
        match &*word.to_lowercase() {
            "loopbound" | "loopbounds" => {
                let bound =
                    parse_loop_bound(rest).ok_or("expected `loopbound min N max N`, in numbers")?;
                while tokens.text(at) == b";" || tokens.text(at + 1) == b":" {
                    at += if tokens.text(at) == b";" { 1 } else { 2 };
                }
                let found = self.loops.binary_search_by_key(&at, |found| found.0.start);
                let (_, found) = &mut self.loops[found.map_err(|_| "no loop follows it")?];
                // Pragmas in use count either the passes of an endless loop, or only its complete
                // ones. Of two claims the weaker is the safe one.
                let bound = bound.saturating_add((found.form == Form::Endless).into());
                found.pragma = found.pragma.max(Some(bound));
            }
            "entrypoint" => {
                let mut rest =
                    (at..).take_while(|&at| !matches!(tokens.text(at), b"" | b";" | b"{"));
                let name = rest
                    .find(|&it| self.is_called(it) && tokens.enclosing[it] == tokens.enclosing[at]);
                let name = name.ok_or("no function's name follows it")?;
                outline.entry_points.push(self.words[name].text.clone());
            }
            "marker" => {
                let next = self.words.get(at).ok_or("it does not stand before a statement")?;
                let name = rest.trim();
                outline.markers.push((name.into(), next.at));
                for n in 0..self.loops.len() {
                    if self.loops[n].0.start == at {
                        self.loops[n].1.markers_before.push(name.into());
                    } else if self.loops[n].0.contains(&at)
                        && self.starts_passes(&self.loops[n].0, at)
                    {
                        self.loops[n].1.markers.push(name.into());
                    }
                }
            }
            "flowrestriction" => {
                let claim = parse_restriction(rest)
                    .ok_or("expected `flowrestriction 1*NAME <= N*MARKER`")?;
                outline.restrictions.push((line, claim));
            }
            _ => {}
        }
        Ok(())
    }

    pub fn is_called(&self, at: usize) -> bool {
        let tokens = &self.tokens;
        tokens.is_name(at) && tokens.text(at + 1) == b"(" && tokens.text(at) != b"__attribute__"
    }

    /// Marks the loops whose extent depends on whether these tokens were compiled.
    fn doubt(&mut self, branch: Range<usize>) {
        let is_balanced =
            self.count(branch.clone(), &[b"{"]) == self.count(branch.clone(), &[b"}"]);
        for (tokens, found) in &mut self.loops {
            let straddles = branch.contains(&tokens.start) && tokens.end > branch.end;
            let meets = branch.start < tokens.end && tokens.start < branch.end;
            // Without braces, its body is whichever statement was compiled.
            let ends_inside = tokens.start < branch.start && branch.contains(&(tokens.end - 1));
            found.is_uncertain |= straddles || ends_inside || meets && !is_balanced;
        }
    }
}
