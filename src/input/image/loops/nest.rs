//! The source loops around one instruction, through all of its inlined frames.

use crate::elf::dwarf::{Die, Dwarf, Frame, Location};
use crate::input::image::sources::Files;
use crate::input::image::text::{Form, SourceLoop};
use crate::program::{FileId, Position};

/// The functions of Rust's `core` that take one step of a `for` and hold no loop, and their files.
const STEPS: [&str; 10] =
    ["next", "next_back", "spec_next", "spec_next_back", "lt", "le", "gt", "ge", "eq", "ne"];
const STEP_FILES: [&str; 8] = [
    "src/iter/range.rs",
    "src/cmp.rs",
    "src/slice/iter/macros.rs",
    "src/ptr/non_null.rs",
    "src/iter/adapters/enumerate.rs",
    "src/iter/adapters/rev.rs",
    "src/iter/adapters/zip.rs",
    "src/iter/adapters/copied.rs",
];

/// One source loop, in one inlined copy of its function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instance {
    pub copy: Option<Die>,
    pub file: FileId,
    /// Among the file's loops. `None` stands for whatever loops a text holds that cannot be read.
    pub number: Option<usize>,
}

/// What an instruction is to the innermost loop around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// In the first clause of its `for`.
    Start,
    /// In its own test or step.
    Head,
    /// In the test of an `if` or a `switch` of its body.
    Condition,
    Other,
}

#[derive(Clone, Debug)]
pub struct Nest {
    /// Outermost first.
    pub loops: Vec<Instance>,
    pub role: Role,
    /// It comes from a call or a macro, whose one position may stand for a loop of its own.
    pub may_hide_a_loop: bool,
    /// In the innermost frame, with that frame's function.
    pub at: Location,
    pub copy: Option<Die>,
}

impl Instance {
    pub fn source(self, files: &Files) -> Option<&SourceLoop> {
        files.all[self.file].outline()?.loops.get(self.number?)
    }

    pub fn position(self, files: &Files) -> Option<Position> {
        Some(Position { file: self.file, line: self.source(files)?.whole.start().0 })
    }
}

fn is_step(dwarf: &Dwarf, frame: &Frame) -> bool {
    let is_listed = |at: &Location| {
        let path = at.file.path.to_string_lossy();
        path.split_once("library/core/").is_some_and(|parts| STEP_FILES.contains(&parts.1))
    };
    frame.location.as_ref().is_some_and(is_listed)
        && frame
            .function
            .and_then(|die| dwarf.name(die))
            .is_some_and(|name| STEPS.contains(&name.split('<').next().unwrap_or_default()))
}

impl Nest {
    /// `None` if the instruction has no position, or one that does not tell its loops.
    pub fn of(address: u32, dwarf: &Dwarf, files: &Files) -> Option<Self> {
        let mut frames = dwarf.frames(address);
        while frames.len() > 1 && frames.pop_if(|frame| is_step(dwarf, frame)).is_some() {}
        let (mut loops, mut role, mut may_hide_a_loop) = (Vec::new(), Role::Other, false);
        for Frame { function: copy, location } in &frames {
            let at = location.as_ref()?;
            let (copy, file) = (*copy, files.id(at)?);
            let Some(outline) = files.all[file].outline() else {
                loops.push(Instance { copy, file, number: None });
                role = Role::Other;
                continue;
            };
            let point = if at.column > 0 {
                (at.line, at.column)
            } else {
                outline.point_of_line(at.line)?
            };
            let before = loops.len();
            loops.extend(outline.around(point).map(|n| Instance { copy, file, number: Some(n) }));
            let Some(innermost) = loops.last().and_then(|it| it.source(files)) else { continue };
            let is_condition = outline.is_condition(point) && !innermost.is_uncertain;
            let is_inlined = loops.len() == before;
            may_hide_a_loop = outline.is_call(point) || is_inlined && !is_condition;
            role = match role {
                Role::Other if is_inlined && is_condition => Role::Condition,
                _ if is_inlined => role,
                _ if innermost.form == Form::Jump && !is_condition => Role::Other,
                // All of a macro stands at one point.
                _ if innermost
                    .start
                    .as_ref()
                    .is_some_and(|it| it.contains(&point) && *it != innermost.head) =>
                {
                    Role::Start
                }
                _ if innermost.head.contains(&point) => Role::Head,
                _ if is_condition => Role::Condition,
                _ => Role::Other,
            };
        }
        let last = frames.pop()?;
        Some(Self { loops, role, may_hide_a_loop, at: last.location?, copy: last.function })
    }

    /// Whether the source runs this at most once for each pass of its innermost loop.
    pub fn is_test(&self) -> bool {
        matches!(self.role, Role::Head | Role::Condition)
    }
}
