//! Finds the annotations of one preprocessed C file, and writes them into it as ghosts.
//!
//! An annotated loop gets a counter of its own: `{ unsigned n = 0; for (…) { ghost(++n); … } }`.
//! The optimiser treats the counter as any other variable, so afterwards it still counts the
//! source loop's iterations, whatever became of the loop. Ghosts and counters are taken out
//! again before code is generated.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use index_vec::IndexVec;

use super::ghost::{COUNTER_PREFIX, Ghost};
use super::tokens::{Pragma, Tokens};
use crate::base::note::{Note, Place};
use crate::base::number::parse_amount;
use crate::base::path;
use crate::input::facts::{SourceLine, StatedBounds, disagreement};
use crate::program::{Annotation, AnnotationId, Claim};

/// What the annotations of all files add up to.
#[derive(Default)]
pub struct Annotations {
    pub all: IndexVec<AnnotationId, Annotation>,
    /// Where each of them is.
    pub lines: IndexVec<AnnotationId, SourceLine>,
    pub entry_points: Vec<String>,
    /// Which of the bounds given from outside the source found their loop.
    pub matched: BTreeSet<SourceLine>,
    pub warnings: Vec<Note>,
}

impl Annotations {
    fn unused(&mut self, place: &Place, message: String) {
        self.warnings.push(Note::unused(place, message));
    }
}

/// The source with its ghosts. Its line directives name files from `folder`.
pub fn annotate(
    source: &[u8],
    tokens: &Tokens,
    folder: &Path,
    given: &StatedBounds,
    found: &mut Annotations,
) -> Vec<u8> {
    let starts = (0..tokens.tokens.len()).filter(|&at| tokens.text(at) == b"do");
    let tails = starts.filter_map(|at| tokens.after_statement(at + 1)).collect();
    let mut file =
        File { tokens, folder, tails, found, bounds: BTreeMap::new(), edits: Vec::new() };
    for pragma in &tokens.pragmas {
        file.pragma(pragma);
    }
    file.given_bounds(given);
    for (at, bound) in std::mem::take(&mut file.bounds) {
        if file.count_loop(at, bound).is_none() {
            let cause = "this loop bound is not used: a `goto` jumps into the loop";
            file.found.unused(&tokens.place(at), cause.into());
        }
    }
    file.edits.sort_by_key(|edit| (edit.0, edit.1));
    let (mut out, mut copied) = (Vec::with_capacity(source.len()), 0);
    for (offset, _, text) in &file.edits {
        out.extend(&source[copied..*offset]);
        out.extend(text.as_bytes());
        copied = *offset;
    }
    out.extend(&source[copied..]);
    out
}

struct File<'a> {
    tokens: &'a Tokens<'a>,
    folder: &'a Path,
    /// Each `while` that ends a `do` loop.
    tails: BTreeSet<usize>,
    found: &'a mut Annotations,
    /// By the loop's first token.
    bounds: BTreeMap<usize, u64>,
    /// Text to insert at an offset. At one offset, braces close before others open.
    edits: Vec<(usize, bool, String)>,
}

impl File<'_> {
    fn is_loop(&self, at: usize) -> bool {
        matches!(self.tokens.text(at), b"for" | b"while" | b"do") && !self.tails.contains(&at)
    }

    /// Whether only a jump out of its body ends the loop at `at`, as with `while (1)`.
    fn lacks_test(&self, at: usize) -> bool {
        let tokens = self.tokens;
        let head = if tokens.text(at) == b"do" { tokens.after_statement(at + 1) } else { Some(at) };
        let inside = head.and_then(|head| Some(head + 2..tokens.after_brackets(head + 1)? - 1));
        let words: Vec<_> = inside.into_iter().flatten().map(|at| tokens.text(at)).collect();
        let test = words.split(|word| *word == b";").nth(usize::from(tokens.text(at) == b"for"));
        test.unwrap_or_default().iter().all(|word| {
            matches!(*word, b"(" | b")" | b"!" | b"true")
                || word.first().is_some_and(u8::is_ascii_digit)
        })
    }

    fn pragma(&mut self, pragma: &Pragma) {
        let text = pragma.text.trim_matches(['"', ' ', ';']);
        let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let outcome = match &*word.to_lowercase() {
            "loopbound" | "loopbounds" => self.loop_bound(pragma, rest),
            "entrypoint" => self.entry_point(pragma),
            "marker" => self.marker(pragma, rest.trim()),
            "flowrestriction" => parse_restriction(rest)
                .map(|claim| _ = self.add(pragma.place.clone(), claim))
                .ok_or("expected `flowrestriction 1*NAME <= N*MARKER`"),
            other if is_misspelt(other) => {
                Err("the pragmas are `loopbound`, `entrypoint`, `marker` and `flowrestriction`")
            }
            _ => Ok(()),
        };
        if let Err(cause) = outcome {
            self.found.unused(&pragma.place, format!("`{text}` is not used: {cause}"));
        }
    }

    fn loop_bound(&mut self, pragma: &Pragma, rest: &str) -> Result<(), &'static str> {
        let bound = parse_loop_bound(rest).ok_or("expected `loopbound min N max N`, in numbers")?;
        let mut at = pragma.next;
        loop {
            at += match (self.tokens.text(at), self.tokens.text(at + 1)) {
                (b";", _) => 1,
                (_, b":") => 2,
                _ => break,
            };
        }
        if !self.is_loop(at) {
            return Err("no loop follows it");
        }
        // Pragmas in use count either the passes of such a loop, or only its complete ones.
        let bound = bound.saturating_add(self.lacks_test(at).into());
        // Of two claims the weaker is the safe one.
        let known = self.bounds.entry(at).or_default();
        *known = bound.max(*known);
        Ok(())
    }

    /// An option replaces a pragma. Between a pragma and a flow fact, the weaker holds.
    fn given_bounds(&mut self, given: &StatedBounds) {
        let (tokens, numbers) =
            (self.tokens, BTreeSet::from_iter(given.0.keys().map(|at| at.line)));
        // By the line's first token too, for a header may be included twice.
        let mut lines = BTreeMap::<(SourceLine, usize), BTreeSet<usize>>::new();
        for at in (0..tokens.tokens.len()).filter(|&at| !numbers.is_empty() && self.is_loop(at)) {
            // A `do` loop is also known by the line of its `while`.
            let tail = tokens.after_statement(at + 1).filter(|_| tokens.text(at) == b"do");
            let tail = tail.filter(|&tail| tokens.text(tail) == b"while");
            for token in [at].into_iter().chain(tail) {
                let place = tokens.place(token);
                if numbers.contains(&place.line) {
                    let first = (0..token).rev().find(|&before| tokens.place(before) != place);
                    let line = (self.source_line(&place), first.map_or(0, |before| before + 1));
                    lines.entry(line).or_default().insert(at);
                }
            }
        }
        for ((line, _), mut loops) in lines {
            let Some(stated) = given.0.get(&line) else { continue };
            loops.retain(|&at| !self.runs_once(at));
            if !loops.is_empty() {
                self.found.matched.insert(line);
            }
            if let Some(warning) = stated.ambiguity(loops.len()) {
                self.found.warnings.push(warning);
                continue;
            }
            for at in loops {
                let bound = match self.bounds.get(&at) {
                    Some(&own) if own > stated.bound && stated.is_option => {
                        let message = format!(
                            "the loop bound {own} is not used: --loop-bound replaces it with {}",
                            stated.bound
                        );
                        self.found.unused(&stated.place, message);
                        stated.bound
                    }
                    Some(&own) if own != stated.bound => {
                        self.found.warnings.push(disagreement(&stated.place, own, stated.bound));
                        own.max(stated.bound)
                    }
                    _ => stated.bound,
                };
                self.bounds.insert(at, bound);
            }
        }
    }

    /// Whether this is the `do … while (0)` that makes a macro one statement.
    fn runs_once(&self, at: usize) -> bool {
        let tokens = self.tokens;
        let tail = tokens.after_statement(at + 1).filter(|_| tokens.text(at) == b"do");
        tail.is_some_and(|tail| {
            matches!(tokens.text(tail + 2), b"0" | b"0U" | b"0u" | b"false")
                && tokens.text(tail + 3) == b")"
        })
    }

    fn source_line(&self, place: &Place) -> SourceLine {
        SourceLine { file: path::real(&self.folder.join(&place.file)), line: place.line }
    }

    /// A header's annotation keeps one id in all the files that include it.
    fn add(&mut self, place: Place, claim: Claim) -> AnnotationId {
        let (line, found) = (self.source_line(&place), &mut *self.found);
        let same = |&id: &AnnotationId| found.lines[id] == line && found.all[id].claim == claim;
        found.all.indices().find(same).unwrap_or_else(|| {
            found.lines.push(line);
            found.all.push(Annotation { place, claim })
        })
    }

    fn entry_point(&mut self, pragma: &Pragma) -> Result<(), &'static str> {
        let mut at = pragma.next;
        while !matches!(self.tokens.text(at), b"" | b";" | b"{") {
            if self.tokens.text(at) == b"__attribute__" {
                at = self.tokens.after_brackets(at + 1).unwrap_or(at + 1);
            } else if self.tokens.is_name(at) && self.tokens.text(at + 1) == b"(" {
                let name = String::from_utf8_lossy(self.tokens.text(at)).into_owned();
                if !self.found.entry_points.contains(&name) {
                    self.found.entry_points.push(name);
                }
                return Ok(());
            } else {
                at += 1;
            }
        }
        Err("no function's name follows it")
    }

    fn marker(&mut self, pragma: &Pragma, name: &str) -> Result<(), &'static str> {
        let (at, misplaced) = (pragma.next, "it does not stand before a statement");
        let around = self.tokens.enclosing.get(at).copied().flatten().ok_or(misplaced)?;
        if self.tokens.text(around) != b"{"
            || self.tokens.text(at) == b"else"
            || self.tails.contains(&at)
        {
            return Err(misplaced);
        }
        let id = self.add(pragma.place.clone(), Claim::Marker(name.into()));
        let ghost = format!("__asm__ volatile(\"{}\");", Ghost::Marker(id));
        if matches!(self.tokens.text(at - 1), b";" | b"{" | b"}") {
            self.edits.push((self.tokens.tokens[at].span.start, true, ghost));
            return Ok(());
        }
        self.wrap(at, &ghost).ok_or(misplaced)
    }

    /// Puts the statement at `at` in braces, after `prefix`.
    fn wrap(&mut self, at: usize, prefix: &str) -> Option<()> {
        let end = self.tokens.tokens.get(self.tokens.after_statement(at)? - 1)?.span.end;
        // Right after the token before, so that a `#pragma unroll` stays next to its loop.
        let start = self.tokens.tokens.get(at.checked_sub(1)?)?.span.end;
        let start = if self.is_loop(at) && self.has_own_pragma(at) {
            start
        } else {
            self.tokens.tokens[at].span.start
        };
        self.edits.push((start, true, format!("{{{prefix}")));
        self.edits.push((end, false, "}".into()));
        Some(())
    }

    fn has_own_pragma(&self, at: usize) -> bool {
        let hints = ["unroll", "nounroll", "clang loop", "GCC unroll"];
        let mut before = self.tokens.pragmas.iter().filter(|pragma| pragma.next == at);
        before.any(|pragma| hints.iter().any(|hint| pragma.text.starts_with(hint)))
    }

    fn count_loop(&mut self, at: usize, bound: u64) -> Option<()> {
        let tokens = self.tokens;
        let body = if tokens.text(at) == b"do" { at + 1 } else { tokens.after_brackets(at + 1)? };
        let inside = body..tokens.after_statement(body)?;
        if self.entered_by_goto(at, &inside) {
            return None;
        }
        let id = self.add(tokens.place(at), Claim::LoopBound(bound));
        let counter = format!("{COUNTER_PREFIX}{at}");
        let c_type = if bound < 1 << 31 { "unsigned" } else { "unsigned long long" };
        let ghost =
            |count: String| format!("__asm__ volatile(\"{}\"::\"r\"({count}));", Ghost::Count(id));
        let (declare, enter) = (format!("{c_type} {counter}=0;"), ghost(format!("{counter}=0")));
        // In Duff's device a `case` leads past the loop's start, so the counter starts earlier.
        let mut cases = inside.filter(|&at| matches!(tokens.text(at), b"case" | b"default"));
        match cases.find_map(|case| self.switch_of(case).filter(|&switch| switch < at)) {
            Some(switch) => {
                self.wrap(switch, &(declare + &enter))?;
                self.wrap(at, &enter)?;
            }
            None => self.wrap(at, &(declare + &enter))?,
        }
        self.wrap(body, &ghost(format!("++{counter}")))
    }

    fn switch_of(&self, case: usize) -> Option<usize> {
        let holds = |&at: &usize| {
            self.tokens.text(at) == b"switch" && self.tokens.after_statement(at) > Some(case)
        };
        (0..case).rev().find(holds)
    }

    fn entered_by_goto(&self, at: usize, inside: &std::ops::Range<usize>) -> bool {
        let tokens = self.tokens;
        let labels = inside.clone().filter(|&at| tokens.is_name(at) && tokens.text(at + 1) == b":");
        let labels: BTreeSet<_> = labels.map(|at| tokens.text(at)).collect();
        let function =
            std::iter::successors(Some(at), |&at| tokens.enclosing[at]).last().unwrap_or(at);
        let function = function..tokens.after_brackets(function).unwrap_or(function);
        !labels.is_empty()
            && function.filter(|at| !inside.contains(at)).any(|at| {
                let computed = tokens.text(at + 1) == b"*";
                tokens.text(at) == b"goto" && (computed || labels.contains(tokens.text(at + 1)))
            })
    }
}

/// Whether a pragma that is not ours was meant to be.
fn is_misspelt(word: &str) -> bool {
    let word = word.split('(').next().unwrap_or(word);
    let ours = ["loopbound", "entrypoint", "flowrestriction"];
    ours.iter().any(|own| strsim::damerau_levenshtein(word, own) <= 2)
}

/// `min 0 max 10`, or `max 10`.
pub fn parse_loop_bound(text: &str) -> Option<u64> {
    let text = text.to_lowercase();
    let (min, max) = text.split_once("max")?;
    let max = parse_amount(max).ok()?;
    let min = match min.trim() {
        "" => 0,
        min => parse_amount(min.strip_prefix("min")?).ok()?,
    };
    (min <= max).then_some(max)
}

/// `1*inner <= 6*outer`.
pub fn parse_restriction(text: &str) -> Option<Claim> {
    let side = |side: &str| {
        let (factor, name) = side.split_once('*').unwrap_or(("1", side));
        let name = name.trim();
        let plain = !name.is_empty() && !name.contains([' ', '*', '+', '<', '=']);
        Some((parse_amount(factor).ok().filter(|_| plain)?, name.to_owned()))
    };
    let (left, right) = match text.split_once(">=") {
        Some((more, less)) => (less, more),
        None => text.split_once("<=").or(text.split_once('='))?,
    };
    let ((scale, subject), (times, marker)) = (side(left)?, side(right)?);
    (scale > 0).then_some(Claim::Restriction { scale, subject, times, marker })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(source: &str) -> (String, Annotations) {
        let mut found = Annotations::default();
        let out = annotate(
            source.as_bytes(),
            &Tokens::new(source.as_bytes()),
            Path::new(""),
            &StatedBounds::default(),
            &mut found,
        );
        (String::from_utf8_lossy(&out).into_owned(), found)
    }

    #[test]
    fn loop_bounds_read_in_any_spacing() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (max, word) = (rng.u64(0..5000), ["loopbound", "loopbounds"][rng.usize(0..2)]);
            let words =
                ["#pragma", word, "min", "0", "max", &max.to_string(), "\nwhile", "(x)", ";"];
            let pragma: String = words.map(|w| w.to_owned() + &" \t "[..rng.usize(1..4)]).concat();
            let (_, found) = run(&format!("void f() {{\n{pragma} }}"));
            assert_eq!(found.all.raw[0].claim, Claim::LoopBound(max), "{pragma}");
        }
    }

    #[test]
    fn any_token_soup_keeps_its_text_and_its_braces_balanced() {
        let pieces = [
            "for",
            "while",
            "do",
            "if",
            "else",
            "switch",
            "case",
            "goto",
            "x",
            "(",
            ")",
            "{",
            "}",
            ";",
            ":",
            "?",
            "(x)",
            "\"}",
            "'",
            "\n#pragma loopbound min 0 max 3\n",
            "\n#pragma marker m\n",
            "\n#pragma entrypoint\n",
            "\n# 7 \"a\\303.c\"\n",
            "\n#pragma flowrestriction 1*a <=\n",
        ];
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let soup: Vec<_> =
                (0..rng.usize(0..25)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let source = format!("{{ {} }}", soup.join(" "));
            let (out, _) = run(&source);
            let balance = |s: &str| s.matches('{').count() as i64 - s.matches('}').count() as i64;
            assert_eq!(balance(&out), balance(&source), "{source}");
            let mut written = out.chars();
            assert!(source.chars().all(|c| written.any(|w| w == c)), "{source}");
        }
    }

    #[test]
    fn a_pragma_before_the_end_of_a_do_loop_is_reported() {
        let (out, found) = run("void f() { do x++;\n#pragma loopbound min 0 max 3\nwhile (x); }");
        assert!(!out.contains("__asm__"));
        assert!(found.warnings[0].message.contains("no loop follows"));
    }

    #[test]
    fn restrictions_read_from_either_side() {
        let claim =
            Claim::Restriction { scale: 2, subject: "in-a".into(), times: 6, marker: "b".into() };
        assert_eq!(parse_restriction("2*in-a <=  6 * b"), Some(claim.clone()));
        assert_eq!(parse_restriction("6*b>=2*in-a"), Some(claim));
        assert_eq!(parse_restriction("1*a + 1*c <= 6*b"), None);
    }
}
