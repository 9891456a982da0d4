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
pub fn names_in(file: &Compiler) -> Result<Option<Names>> {
    let built = || {
        let (unit, age) = (file.unit, |path: &PathBuf| path.metadata().ok()?.modified().ok());
        let object = unit.folder.join(unit.flags.output.as_ref()?);
        (age(&object)? >= age(&unit.path())?).then(|| text::read_bytes(&object).ok())?
    };
    Ok(file.object()?.or_else(built).and_then(|object| Names::read(&object).ok()))
}

impl Rivals<'_> {
    /// Says in `remarks` what the decision rests on.
    pub fn decide(&self, all: &[Weak], remarks: &mut Remarks) -> Result<Fates> {
        let is_root = |weak: &Weak| self.roots.contains(&&*weak.name);
        let is_costed = |weak: &Weak| self.costed.contains(&&*weak.name) && !is_root(weak);
        let library = |weak: &Weak| {
            let library = self.libraries.iter().find(|it| it.1.strong.contains(&weak.name))?;
            Some(format!("{} overrides it", library.0.display()))
        };
        let is_open =
            |it: &Weak| it.reach != Reach::Never && !is_costed(it) && library(it).is_none();
        let unread = if all.iter().any(is_open) { self.unread } else { &[] };
        let names = on_both_cores(unread, names_in)?;
        let file = |weak: &Weak| {
            let files = || unread.iter().map(|file| file.unit.name.display()).zip(&names);
            let defines = |names: &Names| names.strong.contains(&weak.name);
            if let Some((file, _)) = files().find(|it| it.1.as_ref().is_some_and(defines)) {
                return Some(format!("{file}, which is not read, overrides it"));
            }
            let (file, _) = files().find(|it| it.1.is_none())?;
            Some(format!("{file} may override it: clang cannot compile that, and it is not built"))
        };

        let (mut fates, mut refusals, mut by_pointer) = (Fates::default(), Vec::new(), Vec::new());
        for weak in all {
            let name = &weak.name;
            match (library(weak).or_else(|| file(weak)), weak.reach) {
                _ if is_costed(weak) => fates.overridden.push(name.clone()),
                (None, Reach::Never) => {}
                (None, _) if weak.is_common => {}
                (Some(_), reach) if reach == Reach::Never || weak.is_common => {
                    fates.overridden.push(name.clone());
                }
                (None, reach) => {
                    fates.settled.push(name.clone());
                    match reach {
                        Reach::ByPointer => by_pointer.push(&**name),
                        _ => remarks.assumptions.push(nothing_overrides(name)),
                    }
                }
                (Some(cause), _) if is_root(weak) => refusals.push(refusal(name, &cause)),
                // Without cycles, a call that has no body would pass for free.
                (Some(cause), _) if weak.is_function && !self.timed => refusals
                    .push(refusal(name, &cause).help(format!("or add `--call-cost {name}=N`"))),
                // A constant then holds anything. A call is priced from its library, or is refused.
                (Some(cause), _) => {
                    let message = format!("the weak `{name}` is not used, for {cause}");
                    remarks.warnings.push(Note::new("weak-overridden", message));
                    fates.overridden.push(name.clone());
                }
            }
        }
        let by_pointer = (!by_pointer.is_empty()).then(|| by_pointer.join(", "));
        remarks.assumptions.extend(by_pointer.as_deref().map(nothing_overrides));
        Error::collect(refusals).map(|()| fates)
    }
}

fn nothing_overrides(names: &str) -> Note {
    Note::new("weak", format!("nothing overrides {names}: the first weak definition is linked"))
}

fn refusal(name: &str, cause: &str) -> Error {
    Error::no_bound(format!("`{name}` is weak, and {cause}"))
        .help(USE_THE_IMAGE)
        .help("or, if the override is in C, name its file too")
}
