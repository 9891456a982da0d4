//! Finds the one source file that a user's path means.
//!
//! A fact about one file is false of another with the same last name. So a path is resolved once,
//! against all of the program's files, and from then on files are compared whole.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::base::note::{Note, Place};
use crate::base::{path, text};

/// A line of one real file.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceLine {
    /// As [`path::real`] gives it.
    pub file: PathBuf,
    pub line: u32,
}

/// The files that a program was made from.
#[derive(Debug, Default)]
pub struct Sources {
    /// For each real file, the folders and names by which the build knows it.
    files: BTreeMap<PathBuf, BTreeSet<(PathBuf, String)>>,
}

/// What a path means.
#[derive(Debug, PartialEq, Eq)]
enum Meaning<'a> {
    One(&'a Path),
    /// The path is of another machine, and ends in this file's name.
    Moved(&'a Path),
    Several(Vec<&'a Path>),
    Nothing,
}

/// Whether a path fits a real file, given a folder and the name that the file has from there.
type Fits<'a> = &'a dyn Fn(&Path, &Path, &str) -> bool;

fn parts(path: &str) -> Vec<&str> {
    path.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).collect()
}

/// The parts that say something of where a file is, whatever folder the path starts from.
fn tail(path: &str) -> Vec<&str> {
    parts(path).rsplit(|part| *part == "..").next().unwrap_or_default().to_vec()
}

impl Sources {
    /// Adds the file that a compiler, run in `folder`, called `name`.
    pub fn add(&mut self, folder: &Path, name: &str) {
        let spellings = self.files.entry(path::real(&folder.join(name))).or_default();
        spellings.insert((folder.to_owned(), name.to_owned()));
    }

    /// Adds the file at `path`, which the build called `name` wherever it was then.
    pub fn add_at(&mut self, path: &Path, name: &str) {
        let spellings = self.files.entry(path::real(path)).or_default();
        spellings.insert((PathBuf::new(), name.to_owned()));
    }

    /// Whether a user who writes `name` means this real file.
    pub fn means(&self, name: &str, file: &Path) -> bool {
        self.meaning(name, None) == Meaning::One(file)
    }

    /// The line that `place` means; otherwise a warning says why `fact` is not used. A relative
    /// path starts from the working folder, or from the folder `beside`.
    pub fn line_of(
        &self,
        place: &Place,
        beside: Option<&Path>,
        fact: &str,
        warnings: &mut Vec<Note>,
    ) -> Option<SourceLine> {
        let line = |file: &Path| Some(SourceLine { file: file.to_owned(), line: place.line });
        let cause = match self.meaning(&place.file, beside) {
            Meaning::One(file) => return line(file),
            Meaning::Moved(file) => {
                let message = format!("{} is taken to be {}", place.file, path::shown(file));
                warnings.push(Note::new("moved-file", message));
                return line(file);
            }
            Meaning::Several(files) => {
                let files: Vec<_> = files.into_iter().map(path::shown).collect();
                format!("its path fits {}; write one of those", text::some_of(&files, 6))
            }
            Meaning::Nothing => {
                let all: Vec<_> = self.files.keys().map(|file| path::shown(file)).collect();
                let last = parts(&place.file).pop();
                let namesake = all.iter().map(String::as_str).find(|it| parts(it).pop() == last);
                let near = namesake.or(text::nearest(&place.file, all.iter().map(String::as_str)));
                let hint = near.map(|near| format!("; did you mean {near}?")).unwrap_or_default();
                format!("its file is not among the program's sources{hint}")
            }
        };
        warnings.push(Note::unused(place, format!("{fact} is not used: {cause}")));
        None
    }

    fn meaning(&self, written: &str, beside: Option<&Path>) -> Meaning<'_> {
        let spellings = [written.to_owned(), written.replace('\\', "/")];
        let folders = [Path::new("")].into_iter().chain(beside);
        let exact = folders.flat_map(|folder| spellings.iter().map(move |path| folder.join(path)));
        let exact: Vec<_> = exact.map(|path| path::real(&path)).collect();
        // A path that leads to a file means no other file on this machine.
        let exists = exact.iter().any(|path| path.is_file());
        let is_open = |file: &Path| !exists || !file.is_file();
        let is_absolute = spellings[1].starts_with('/') || written.get(1..2) == Some(":");
        let ending = tail(written);
        let ends =
            |path: &Path| !ending.is_empty() && parts(&path.to_string_lossy()).ends_with(&ending);

        let steps: [Fits; 4] = [
            &|file, _, _| exact.iter().any(|path| path == file),
            &|_, _, name| parts(name) == parts(written),
            &|file, folder, name| {
                is_open(file) && (ends(file) || ends(&path::tidy(&folder.join(name))))
            },
            &|file, _, name| {
                is_open(file) && (is_absolute || !file.is_file()) && ending.ends_with(&tail(name))
            },
        ];
        for (n, fits) in steps.iter().enumerate() {
            let files = self.files.iter().filter(|(file, spellings)| {
                spellings.iter().any(|(folder, name)| fits(file, folder, name))
            });
            let files: Vec<_> = files.map(|(file, _)| file.as_path()).collect();
            match files[..] {
                [] => {}
                [only] if n + 1 == steps.len() => return Meaning::Moved(only),
                [only] => return Meaning::One(only),
                _ => return Meaning::Several(files),
            }
        }
        Meaning::Nothing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_means_one_file_or_none() {
        let folder = tempfile::tempdir().unwrap();
        let (root, mut sources) = (path::real(folder.path()), Sources::default());
        for name in ["a.c", "drv/a.c", "drv/b.c", "lib/b.c", "lib/c.c", "old/c.c"] {
            std::fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
            std::fs::write(root.join(name), "").unwrap();
            if name != "old/c.c" {
                sources.add(&root, name);
            }
        }
        let meaning = |written| sources.meaning(written, Some(&root));
        for (written, file) in [
            ("a.c", "a.c"),
            ("./drv/../a.c", "a.c"),
            ("drv/a.c", "drv/a.c"),
            ("drv\\a.c", "drv/a.c"),
            ("c.c", "lib/c.c"),
            ("../../lib/b.c", "lib/b.c"),
        ] {
            assert_eq!(meaning(written), Meaning::One(&root.join(file)), "{written}");
        }
        assert!(matches!(meaning("b.c"), Meaning::Several(files) if files.len() == 2));
        assert_eq!(meaning("C:\\work\\lib\\c.c"), Meaning::Moved(&root.join("lib/c.c")));
        for written in ["old/c.c", "gone/a.c", "d.c", "..", "/"] {
            assert_eq!(meaning(written), Meaning::Nothing, "{written}");
        }
    }
}
