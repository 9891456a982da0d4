//! The loops, conditions and pragmas of one source file, found in its raw text.
//!
//! The build's flags and headers are not at hand, so this is no parser. Where it is in doubt, it
//! marks a loop so that less is concluded from it.

mod calls;
mod directives;
mod functions;
mod statements;
#[cfg(test)]
mod tests;
mod words;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use self::calls::Calls;
use self::directives::Expanded;
pub use self::words::Point;
use crate::program::Claim;

/// From the first word of something to its last.
pub type Extent = RangeInclusive<Point>;

/// How a source loop repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// `for` or `while`: its test runs once more than its body.
    TestFirst,
    /// `do … while`.
    TestLast,
    /// `while (1)` and the like.
    Endless,
    /// A `goto` that leads back, or a function that calls itself. It takes no bound by line.
    Jump,
}

#[derive(Clone, Debug)]
pub struct SourceLoop {
    pub form: Form,
    pub whole: Extent,
    /// Its keyword and the brackets after it.
    pub head: Extent,
    /// The markers that each pass starts with, and those that stand right before it.
    pub markers: Vec<String>,
    pub markers_before: Vec<String>,
    /// The first clause of a `for`.
    pub start: Option<Extent>,
    /// It is a `for` that tests a counter, which it sets to a number each time that it is entered.
    pub is_counted: bool,
    /// Its head changes a variable in each pass.
    pub has_step: bool,
    /// For a recursion, how many calls it makes to itself.
    pub calls: usize,
    /// Its test is one comparison, with no call.
    pub has_plain_test: bool,
    /// Its body is one assignment of a number, and nothing else in it can store to memory.
    pub stores_one_number: bool,
    /// How many `break` and `goto` statements may leave it, and how many `return`s.
    pub breaks: usize,
    pub returns: usize,
    /// The most runs of its body, by its pragmas.
    pub pragma: Option<u64>,
    /// Conditional compilation leaves doubt about where its body is.
    pub is_uncertain: bool,
    /// The same for loops that stand at the same place in functions of the same text.
    pub fingerprint: u64,
    /// The same where the functions only use the same globals, numbers and operators.
    pub likeness: u64,
}

#[derive(Debug, Default)]
pub struct Outline {
    /// Outer before inner.
    pub loops: Vec<SourceLoop>,
    /// Each `if`, `switch` and `match`, up to the end of what it tests.
    conditions: Vec<Extent>,
    /// Those of them that are an `if`.
    plain_conditions: Vec<Extent>,
    /// Where each word starts, and whether it is a name before a bracket.
    starts: Vec<(Point, bool)>,
    pub entry_points: Vec<String>,
    /// Each function's name and text.
    pub functions: Vec<(String, Extent)>,
    /// Each marker's name, and the statement that it stands before.
    pub markers: Vec<(String, Point)>,
    /// Those of them that a macro may repeat.
    pub repeated_markers: Vec<String>,
    pub calls: Calls,
    /// Each flow restriction, with its line.
    pub restrictions: Vec<(u32, Claim)>,
    /// The line of each pragma that cannot be used, and why not.
    pub unused: Vec<(u32, String)>,
    /// It may set options for the optimiser that the debug information does not record.
    pub sets_options: bool,
    /// The places in `loops`, `conditions` and `plain_conditions` of what touches each line.
    by_line: [FxHashMap<u32, Vec<usize>>; 3],
}

fn by_line<'a>(extents: impl Iterator<Item = &'a Extent>) -> FxHashMap<u32, Vec<usize>> {
    let mut all = FxHashMap::<_, Vec<_>>::default();
    for (n, extent) in extents.enumerate() {
        (extent.start().0..=extent.end().0).for_each(|line| all.entry(line).or_default().push(n));
    }
    all
}

impl Outline {
    /// `header` gives the text of a file that this one includes, if its macros may matter.
    pub fn of(text: &str, is_rust: bool, header: &dyn Fn(&str) -> Option<String>) -> Self {
        let raw = words::split(text, is_rust);
        let is_call = |n: usize| {
            raw[n].text.starts_with(|c: char| c.is_alphabetic() || c == '_')
                && !matches!(&*raw[n].text, "for" | "while" | "if" | "switch")
                && raw.get(n + 1).is_some_and(|next| next.is("("))
        };
        let mut starts: Vec<_> = (0..raw.len()).map(|n| (raw[n].at, is_call(n))).collect();
        // rustc puts a function's return just past its closing brace.
        let closing = raw.iter().filter(|word| is_rust && word.is("}"));
        starts.extend(closing.map(|word| ((word.at.0, word.at.1 + 1), false)));
        starts.sort_by_key(|start| start.0);
        starts.dedup_by_key(|start| start.0);
        let mut outline = Self { starts, ..Self::default() };
        if is_rust {
            statements::read(&raw, &[], &BTreeSet::new(), true, &mut outline);
        } else {
            let expanded = Expanded::of(&raw, header);
            let (macros, bodies): (_, Vec<_>) = expanded.other_macros().unzip();
            statements::read(&expanded.words, &expanded.branches, &macros, false, &mut outline);
            let used = bodies.into_iter().flatten();
            outline.calls.hidden.extend(used.map(|word| word.text.clone()));
        }
        outline.by_line = [
            by_line(outline.loops.iter().map(|it| &it.whole)),
            by_line(outline.conditions.iter()),
            by_line(outline.plain_conditions.iter()),
        ];
        outline
    }

    fn touching(&self, list: usize, at: Point) -> impl Iterator<Item = usize> {
        self.by_line[list].get(&at.0).into_iter().flatten().copied()
    }

    /// The loops around a point, outermost first.
    pub fn around(&self, at: Point) -> impl Iterator<Item = usize> {
        self.touching(0, at).filter(move |&n| self.loops[n].whole.contains(&at))
    }

    /// Whether a point is in the test of an `if` or a `switch`.
    pub fn is_condition(&self, at: Point) -> bool {
        self.touching(1, at).any(|n| self.conditions[n].contains(&at))
    }

    /// Whether a point is in the test of an `if`, which unlike a `switch` is one branch.
    pub fn is_if(&self, at: Point) -> bool {
        self.touching(2, at).any(|n| self.plain_conditions[n].contains(&at))
    }

    fn word(&self, at: Point) -> Option<bool> {
        let found = self.starts.binary_search_by_key(&at, |start| start.0).ok()?;
        Some(self.starts[found].1)
    }

    /// Whether a word starts at this point, as one does at each that a compiler names.
    pub fn has_word(&self, at: Point) -> bool {
        self.word(at).is_some()
    }

    /// Whether a call or a macro starts at this point, which may hide a loop.
    pub fn is_call(&self, at: Point) -> bool {
        self.word(at) == Some(true)
    }

    /// The same for none of the words of a line.
    pub fn has_no_call_on(&self, line: u32) -> bool {
        let first = self.starts.partition_point(|start| start.0.0 < line);
        self.starts[first..].iter().take_while(|start| start.0.0 == line).all(|start| !start.1)
    }

    /// The point that stands for a line whose column is not known, unless loops share that line.
    pub fn point_of_line(&self, line: u32) -> Option<Point> {
        let touches = |it: &&SourceLoop| it.whole.start().0 == line || it.whole.end().0 == line;
        let on_line = |extent: &&Extent| (extent.start().0..=extent.end().0).contains(&line);
        let heads = self.loops.iter().map(|it| &it.head);
        let first = self.starts.partition_point(|start| start.0.0 < line);
        let test = heads.chain(&self.conditions).find(on_line).map(|extent| *extent.start());
        let point = test.or(self.starts.get(first).map(|start| start.0));
        point.filter(|_| self.loops.iter().filter(touches).count() < 2)
    }

    /// The loops that a user means by a line: `do` is also known by the line of its `while`.
    pub fn loops_on(&self, line: u32) -> impl Iterator<Item = usize> {
        (0..self.loops.len()).filter(move |&n| {
            let SourceLoop { form, whole, head, .. } = &self.loops[n];
            let is_tail = head.end() == whole.end() && head.start() != whole.start();
            *form != Form::Jump && (whole.start().0 == line || is_tail && head.end().0 == line)
        })
    }
}
