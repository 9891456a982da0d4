//! Finds a name's definitions where the user's linker will.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::rc::Rc;

use object::read::archive::ArchiveFile;
use rustc_hash::FxHashMap;

use super::member::Member;
use crate::base::error::{Error, Result};
use crate::base::path::on_path;
use crate::base::text;
use crate::program::MachineCode;

/// The program's own object, the user's libraries and the installed ones, in the order of a link.
pub struct Libraries {
    /// The first is the program's own object.
    pub(super) members: Vec<Rc<Member>>,
    archives: Vec<(PathBuf, Vec<u8>)>,
    /// How many of them the user named.
    named: usize,
    /// GCC's flags for finding the installed ones, and the C library's name, until a name is
    /// missing from the user's.
    installed: Option<([String; 2], &'static str)>,
    /// Each member that has been read, by its archive and its place there.
    read: FxHashMap<(usize, u64), usize>,
}

impl Libraries {
    /// `named` are archives or objects.
    pub fn new(code: &MachineCode, named: &[PathBuf]) -> Result<Self> {
        let abi = if code.hard_float { "hard" } else { "soft" };
        let flags = [format!("-mcpu={}", code.core.cpu()), format!("-mfloat-abi={abi}")];
        let libc = if code.nano_libc { "libc_nano.a" } else { "libc.a" };
        let mut libraries = Self {
            named: named.len(),
            installed: Some((flags, libc)),
            ..Self::alone(&code.object)?
        };
        for path in named {
            libraries.archives.push((path.clone(), text::read_bytes(path)?));
        }
        Ok(libraries)
    }

    pub(super) fn alone(object: &[u8]) -> Result<Self> {
        Ok(Self {
            members: vec![Rc::new(Member::read(object, None)?)],
            archives: Vec::new(),
            named: 0,
            installed: None,
            read: FxHashMap::default(),
        })
    }

    /// Whether the user named this library.
    pub fn is_named(&self, archive: &Path) -> bool {
        self.archives[..self.named].iter().any(|named| named.0 == archive)
    }

    /// Every definition that a linker might pick, as a member and a symbol of it: those in the
    /// first file that has any. An archive can hold several, of which other references decide.
    pub(super) fn find(&mut self, name: &str) -> Result<Vec<(usize, usize)>> {
        if let Some(&own) = self.members[0].exported.get(name) {
            let mut found = vec![(0, own)];
            let rivals = if self.members[0].symbols[own].is_weak() { self.named } else { 0 };
            for n in 0..rivals {
                found.extend(self.find_in(n, name)?);
            }
            return Ok(found);
        }
        for n in 0.. {
            if n == self.archives.len() {
                let paths = self
                    .installed
                    .take()
                    .into_iter()
                    .flat_map(|(flags, libc)| installed(&flags, libc));
                let read = |path: PathBuf| std::fs::read(&path).ok().map(|bytes| (path, bytes));
                self.archives.extend(paths.filter_map(read));
            }
            if n >= self.archives.len() {
                break;
            }
            let found = self.find_in(n, name)?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    fn find_in(&mut self, n: usize, name: &str) -> Result<Vec<(usize, usize)>> {
        let (path, bytes) = &self.archives[n];
        let placed = |error: Error| error.at(path.display());
        let mut found = Vec::new();
        for (offset, object) in candidates(bytes, name).map_err(placed)? {
            if !self.read.contains_key(&(n, offset)) {
                let member = Member::read(object, Some(path.clone())).map_err(placed)?;
                self.read.insert((n, offset), self.members.len());
                self.members.push(Rc::new(member));
            }
            let member = self.read[&(n, offset)];
            found.extend(self.members[member].exported.get(name).map(|&symbol| (member, symbol)));
        }
        Ok(found)
    }
}

/// The objects in a file that may define `name`, each with its place in the file.
fn candidates<'a>(bytes: &'a [u8], name: &str) -> Result<Vec<(u64, &'a [u8])>> {
    let Ok(archive) = ArchiveFile::parse(bytes) else { return Ok(vec![(0, bytes)]) };
    let damaged = |error: object::Error| {
        Error::input(format!("the archive is damaged: {error}")).help("build it again")
    };
    let index = archive.symbols().map_err(damaged)?;
    let index =
        index.ok_or_else(|| Error::input("the archive has no index").help("run `ranlib` on it"))?;
    let mut objects = Vec::new();
    for symbol in index {
        let symbol = symbol.map_err(damaged)?;
        if symbol.name() == name.as_bytes() {
            let member = archive.member(symbol.offset()).and_then(|member| member.data(bytes));
            objects.push((symbol.offset().0, member.map_err(damaged)?));
        }
    }
    Ok(objects)
}

/// libgcc and newlib for this core, as GCC would link them.
fn installed(flags: &[String], libc: &str) -> Vec<PathBuf> {
    let ask = |name: &str| {
        let mut gcc = Command::new(on_path("arm-none-eabi-gcc")?);
        gcc.args(flags).args(["-mthumb", &format!("-print-file-name={name}")]);
        let answer = gcc.stdin(Stdio::null()).output().ok()?.stdout;
        let path = Path::new(String::from_utf8(answer).ok()?.trim()).to_owned();
        path.is_absolute().then(|| path.canonicalize().ok())?
    };
    ["libgcc.a", libc, "libm.a"].into_iter().filter_map(ask).collect()
}
