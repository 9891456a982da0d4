//! The source files that the debug information names, as they are now.
//!
//! The text may have changed since the build. It is trusted only if the points that the debug
//! information names in it are still where words start.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::SystemTime;

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use super::given::SourceMap;
use super::text::{Outline, Point};
use crate::base::note::{Note, Place};
use crate::base::{path, text};
use crate::elf::dwarf::{Location, SourcePath};
use crate::program::{FileId, Position, SourceFile};

/// One point in so many may miss a word, for compilers are not exact. A file that was saved after
/// the build is held to the stricter share.
const ONE_MISS_IN: usize = 4;
const ONE_MISS_IN_IF_NEWER: usize = 50;

/// Whether a file's text is what was compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freshness {
    Current,
    /// Saved after the image was, but it still fits.
    Newer,
    Changed,
    Missing,
}

pub struct File {
    pub name: String,
    /// Where it is now.
    pub path: PathBuf,
    /// The same, spelled as `--source-map` would match it.
    sought: PathBuf,
    text: Arc<Text>,
    /// The points that code comes from.
    points: BTreeSet<Point>,
    freshness: OnceCell<Freshness>,
}

/// What a file holds, whichever function asks.
#[derive(Default)]
struct Text {
    /// What the debug information called it when it was first read.
    name: String,
    whole: Option<String>,
    is_newer: bool,
    outline: OnceLock<Outline>,
    lines: OnceLock<Arc<[String]>>,
}

/// The sources of one image. Each is read and parsed once.
pub struct Texts {
    /// When the image was written.
    built: Option<SystemTime>,
    by_path: Mutex<FxHashMap<PathBuf, Arc<Text>>>,
}

/// Finds files where they are now.
#[derive(Clone)]
pub struct Finder {
    pub map: Vec<SourceMap>,
    pub texts: Arc<Texts>,
}

/// The files that some code comes from.
#[derive(Default)]
pub struct Files {
    pub all: IndexVec<FileId, File>,
    ids: FxHashMap<PathBuf, FileId>,
}

fn modified(path: &Path) -> Option<SystemTime> {
    std::fs::metadata(path).ok()?.modified().ok()
}

fn read(path: &Path) -> Option<String> {
    path.is_file().then(|| text::read(path).ok())?
}

impl Text {
    fn lines(&self) -> Arc<[String]> {
        let split = || self.whole.iter().flat_map(|it| it.lines()).map(str::to_owned).collect();
        Arc::clone(self.lines.get_or_init(split))
    }
}

impl Texts {
    /// For the image at `path`.
    pub fn of_build(path: &Path) -> Self {
        Self { built: modified(path), by_path: Mutex::default() }
    }

    /// These names and texts, as if they were in `folder`.
    pub fn built_in(folder: &Path, files: &[(&str, &str)]) -> Self {
        let entry = |&(name, whole): &(&str, &str)| {
            let text = Text { name: name.into(), whole: Some(whole.into()), ..Text::default() };
            (path::real(&folder.join(name)), Arc::new(text))
        };
        Self { built: None, by_path: Mutex::new(files.iter().map(entry).collect()) }
    }

    fn get(&self, path: &Path, name: &str) -> Arc<Text> {
        let mut all = self.by_path.lock().unwrap_or_else(PoisonError::into_inner);
        let new = || {
            let is_newer =
                modified(path).zip(self.built).is_some_and(|(saved, built)| saved > built);
            Arc::new(Text { name: name.into(), whole: read(path), is_newer, ..Text::default() })
        };
        Arc::clone(all.entry(path.to_owned()).or_insert_with(new))
    }

    /// The lines of the only file of this name that has been read.
    pub fn lines_of(&self, name: &str) -> Option<Arc<[String]>> {
        let all = self.by_path.lock().unwrap_or_else(PoisonError::into_inner);
        let mut named = all.values().filter(|text| text.name == name && text.whole.is_some());
        named.next().filter(|_| named.next().is_none()).map(|text| text.lines())
    }
}

impl Finder {
    /// Where a file is now. The last rule that fits counts.
    pub fn path(&self, source: &SourcePath) -> PathBuf {
        let moved =
            |rule: &SourceMap| Some(rule.to.join(source.path.strip_prefix(&rule.from).ok()?));
        self.map.iter().rev().find_map(moved).unwrap_or_else(|| source.path.clone())
    }

    pub fn open(&self, source: &SourcePath) -> File {
        self.open_at(&self.path(source), &source.name)
    }

    pub fn open_at(&self, path: &Path, name: &str) -> File {
        let (sought, path) = (path.to_owned(), path::real(path));
        File {
            sought,
            name: name.into(),
            text: self.texts.get(&path, name),
            path,
            points: BTreeSet::new(),
            freshness: OnceCell::new(),
        }
    }
}

impl Files {
    /// Notes that code comes from here. All such places are noted before any outline is asked for.
    pub fn position(&mut self, finder: &Finder, at: &Location) -> Position {
        let file = self.id(at).unwrap_or_else(|| {
            let opened = finder.open(&at.file);
            let known = self.all.position(|known| known.path == opened.path);
            let id = known.unwrap_or_else(|| self.all.push(opened));
            self.ids.insert(at.file.path.clone(), id);
            id
        });
        self.all[file].points.extend((at.column > 0).then_some((at.line, at.column)));
        Position { file, line: at.line }
    }

    pub fn id(&self, at: &Location) -> Option<FileId> {
        self.ids.get(&at.file.path).copied()
    }

    /// Those of the files whose text is at hand.
    pub fn outlines(&self) -> impl Iterator<Item = (FileId, &Outline)> + Clone {
        self.all.iter_enumerated().filter_map(|(id, it)| Some((id, it.outline()?)))
    }

    /// For the program. A text that has changed would show the wrong lines.
    pub fn texts(&self) -> IndexVec<FileId, SourceFile> {
        let shown = |file: &File| {
            let lines = file.outline().map(|_| file.text.lines()).unwrap_or_default();
            SourceFile { name: file.name.clone(), path: file.path.clone(), lines }
        };
        self.all.iter().map(shown).collect()
    }
}

impl File {
    /// Its loops and pragmas, whether or not that text was compiled.
    pub fn outline_as_it_is(&self) -> Option<&Outline> {
        let text = self.text.whole.as_deref()?;
        let ending = self.path.extension().and_then(|ending| ending.to_str());
        let header =
            |name: &str| read(&self.path.with_file_name(name)).filter(|it| it.contains("_Pragma"));
        Some(self.text.outline.get_or_init(|| Outline::of(text, ending == Some("rs"), &header)))
    }

    /// Its loops and pragmas, if its text can be trusted.
    pub fn outline(&self) -> Option<&Outline> {
        self.outline_as_it_is().filter(|_| self.freshness() != Freshness::Changed)
    }

    pub fn is_found(&self) -> bool {
        self.text.whole.is_some()
    }

    /// Whether its text holds `word`, found without parsing it.
    pub fn mentions(&self, word: &str) -> bool {
        self.text.whole.as_deref().is_some_and(|text| text.contains(word))
    }

    pub fn freshness(&self) -> Freshness {
        let judge = || {
            let Some(outline) = self.outline_as_it_is() else { return Freshness::Missing };
            let misses = self.points.iter().filter(|&&at| !outline.has_word(at)).count();
            match self.text.is_newer {
                true if misses * ONE_MISS_IN_IF_NEWER < self.points.len() => Freshness::Newer,
                false if misses * ONE_MISS_IN <= self.points.len() => Freshness::Current,
                _ => Freshness::Changed,
            }
        };
        *self.freshness.get_or_init(judge)
    }

    /// What is wrong with it, if anything is, and what to do.
    pub fn trouble(&self) -> Option<String> {
        let (name, shown) = (&self.name, path::shown(&self.path));
        Some(match self.freshness() {
            Freshness::Current => return None,
            Freshness::Newer => format!(
                "{name} is newer than the image; it still fits the code, so its pragmas are used as they now read"
            ),
            Freshness::Changed if self.text.is_newer => format!(
                "{name} is newer than the image, so its text and its pragmas are not used; build the image again"
            ),
            Freshness::Changed => format!(
                "{shown} is not the text that was compiled, so it and its pragmas are not used; build the image again"
            ),
            Freshness::Missing => format!(
                "{} is not found, so its pragmas are not read; if it has moved, pass `--source-map FROM=TO`",
                self.sought.display()
            ),
        })
    }

    /// Its pragmas that cannot be used, and what is wrong with it. The sources of libraries are
    /// seldom at hand, so a missing one counts only if it `is_wanted`.
    pub fn warnings(&self, is_wanted: bool) -> Vec<Note> {
        let kind = match self.freshness() {
            Freshness::Missing => is_wanted.then_some("missing-source"),
            _ => Some("stale-source"),
        };
        let trouble = kind.zip(self.trouble()).map(|(kind, message)| Note::new(kind, message));
        let unused = self.outline().into_iter().flat_map(|outline| &outline.unused);
        let unused = unused.map(|(line, message)| Note::unused(&self.place(*line), message));
        trouble.into_iter().chain(unused).collect()
    }

    pub fn place(&self, line: u32) -> Place {
        Place { file: self.name.clone(), line }
    }
}
