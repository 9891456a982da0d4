//! Decides which definition of each weak name the real link would take.
//!
//! A weak definition is used only if no library and no unread file of the build has a strong one,
//! and then the report lists that as an assumption. Otherwise its body is never used.

use std::path::PathBuf;

use super::c::clang::Compiler;
use super::c::flags::USE_THE_IMAGE;
use super::llvm::{Fates, Reach, Weak};
use super::{Remarks, on_both_cores};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::text;
use crate::elf::Names;

/// Whatever else the link holds.
pub struct Rivals<'a> {
    pub libraries: &'a [(PathBuf, Names)],
    pub unread: &'a [Compiler<'a>],
    /// The functions whose cost the user has stated.
    pub costed: &'a [&'a str],
    /// The functions that are run, and so need a body.
    pub roots: &'a [&'a str],
    /// Whether a call without a body is refused unless its cycles are known.
    pub timed: bool,
}

/// The names that an unread file defines: from compiling it, or else from the build's own object.
fn names_in(file: &Compiler) -> Result<Option<Names>> {
    let built = || {
        let (unit, age) = (file.unit, |path: &PathBuf| path.metadata().ok()?.modified().ok());
        let object = unit.folder.join(unit.flags.output.as_ref()?);
        (age(&object)? >= age(&unit.path())?).then(|| text::read_bytes(&object).ok())?
    };
    Ok(file.object()?.or_else(built).and_then(|object| Names::read(&object).ok()))
}

impl Rivals<'_> {
    pub fn decide(&self, all: &[Weak], remarks: &mut Remarks) -> Result<Fates> {
        let (mut fates, mut open) = (Fates::default(), Vec::new());
        for weak in all {
            let library = self.libraries.iter().find(|it| it.1.strong.contains(&weak.name));
            let is_root = self.roots.contains(&&*weak.name);
            match library {
                Some((path, _)) if is_root => {
                    return Err(refusal(weak, &format!("{} overrides it", path.display())));
                }
                Some(_) => fates.overridden.push(weak.name.clone()),
                None if self.costed.contains(&&*weak.name) && !is_root => {
                    fates.overridden.push(weak.name.clone());
                }
                None => open.extend((weak.reach != Reach::Never).then_some(weak)),
            }
        }
        let unread = if open.is_empty() { &[] } else { self.unread };
        let names = on_both_cores(unread, names_in)?;
        let (mut refusals, mut by_pointer) = (Vec::new(), Vec::new());
        for weak in open {
            let files = || unread.iter().map(|file| file.unit.name.display()).zip(&names);
            let defines = |names: &Names| names.strong.contains(&weak.name);
            let certain = files().find(|it| it.1.as_ref().is_some_and(defines));
            let certain = certain.map(|it| format!("{}, which is not read, overrides it", it.0));
            let possible = files().find(|it| it.1.is_none()).map(|(file, _)| {
                format!("{file} may override it: clang cannot compile that, and it is not built")
            });
            match certain.or(possible) {
                None if weak.reach == Reach::ByPointer => by_pointer.push(&*weak.name),
                None => remarks.assumptions.push(nothing_overrides(&weak.name)),
                Some(cause)
                    if weak.is_function && (!self.timed || self.roots.contains(&&*weak.name)) =>
                {
                    refusals.push(refusal(weak, &cause));
                    continue;
                }
                // A constant then holds anything, and a call is refused if an execution makes it.
                Some(cause) => {
                    let message = format!("the weak `{}` is not used, for {cause}", weak.name);
                    remarks.warnings.push(Note::new("weak-overridden", message));
                    fates.overridden.push(weak.name.clone());
                    continue;
                }
            }
            fates.settled.push(weak.name.clone());
        }
        let by_pointer = (!by_pointer.is_empty()).then(|| by_pointer.join(", "));
        remarks.assumptions.extend(by_pointer.as_deref().map(nothing_overrides));
        Error::collect(refusals).map(|()| fates)
    }
}

fn nothing_overrides(names: &str) -> Note {
    Note::new("weak", format!("nothing overrides {names}: the first weak definition is linked"))
}

fn refusal(weak: &Weak, cause: &str) -> Error {
    Error::no_bound(format!("`{}` is weak, and {cause}", weak.name))
        .help(USE_THE_IMAGE)
        .help("or, if the override is in C, name its file too")
}
