//! Finds a routine's machine code where the user's linker will.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::rc::Rc;

use object::read::archive::ArchiveFile;
use rustc_hash::FxHashMap;

use crate::base::error::{Error, Result};
use crate::base::path::on_path;
use crate::base::text;
use crate::elf::legacy::image::{Address, Image};
use crate::program::{Core, MachineCode};

/// One object file.
pub struct Member {
    pub image: Image,
    /// The archive that it came from; `None` for the program's own object.
    pub archive: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Location {
    pub member: usize,
    pub address: Address,
}

pub struct Library {
    pub members: Vec<Rc<Member>>,
    archives: Vec<(PathBuf, Vec<u8>)>,
    /// How many of them the user named.
    named: usize,
    /// The installed archives are read only once a routine is missing from the user's.
    installed: Option<(Core, bool)>,
    /// Each member that has been read, by its archive and its place there.
    read: FxHashMap<(usize, u64), usize>,
}

impl Library {
    pub fn new(code: &MachineCode, named: &[PathBuf]) -> Result<Self> {
        let own = Member { image: Image::read(&code.object)?, archive: None };
        let installed = Some((code.core, code.hard_float));
        let mut library = Self {
            members: vec![Rc::new(own)],
            archives: Vec::new(),
            named: named.len(),
            installed,
            read: FxHashMap::default(),
        };
        for path in named {
            library.archives.push((path.clone(), text::read_bytes(path)?));
        }
        Ok(library)
    }

    pub fn is_named(&self, archive: &Path) -> bool {
        self.archives[..self.named].iter().any(|named| named.0 == archive)
    }

    /// Every definition that a linker might pick: those in the first file that has any. An archive
    /// can hold several, of which other references decide.
    pub fn find(&mut self, name: &str) -> Result<Vec<Location>> {
        if let Some(own) = self.members[0].image.function(name) {
            return Ok(vec![Location { member: 0, address: own.address }]);
        }
        for n in 0.. {
            if n == self.archives.len() {
                let paths =
                    self.installed.take().map(|(core, hard_float)| installed(core, hard_float));
                self.archives.extend(
                    paths
                        .into_iter()
                        .flatten()
                        .filter_map(|path| Some((path.clone(), std::fs::read(path).ok()?))),
                );
            }
            let Some(path) = self.archives.get(n).map(|archive| archive.0.clone()) else { break };
            let found = self.find_in(n, name).map_err(|error| error.at(path.display()))?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    fn find_in(&mut self, n: usize, name: &str) -> Result<Vec<Location>> {
        let (path, bytes) = &self.archives[n];
        let damaged = |error: object::Error| {
            Error::input(format!("the archive is damaged: {error}")).help("build it again")
        };
        let mut objects = vec![(0, &bytes[..])];
        if let Ok(archive) = ArchiveFile::parse(&bytes[..]) {
            objects.clear();
            let index = archive.symbols().map_err(damaged)?;
            let index = index.ok_or_else(|| {
                Error::input("the archive has no index").help("run `ranlib` on it")
            })?;
            for symbol in index.flatten().filter(|symbol| symbol.name() == name.as_bytes()) {
                let member =
                    archive.member(symbol.offset()).and_then(|member| member.data(&bytes[..]));
                objects.push((symbol.offset().0, member.map_err(damaged)?));
            }
        }
        let mut found = Vec::new();
        for (offset, object) in objects {
            if !self.read.contains_key(&(n, offset)) {
                self.read.insert((n, offset), self.members.len());
                self.members.push(Rc::new(Member {
                    image: Image::read(object)?,
                    archive: Some(path.clone()),
                }));
            }
            let member = self.read[&(n, offset)];
            let symbol = self.members[member]
                .image
                .symbols
                .iter()
                .find(|symbol| symbol.is_global && symbol.name == name);
            found.extend(symbol.map(|symbol| Location { member, address: symbol.address }));
        }
        Ok(found)
    }
}

/// libgcc and newlib for this core, as GCC would link them.
fn installed(core: Core, hard_float: bool) -> Vec<PathBuf> {
    let abi = if hard_float { "-mfloat-abi=hard" } else { "-mfloat-abi=soft" };
    let ask = |name: &str| {
        let mut gcc = Command::new(on_path("arm-none-eabi-gcc")?);
        gcc.args([
            &format!("-mcpu={}", core.cpu()),
            "-mthumb",
            abi,
            &format!("-print-file-name={name}"),
        ]);
        let answer = gcc.stdin(Stdio::null()).output().ok()?.stdout;
        let path = Path::new(String::from_utf8(answer).ok()?.trim()).to_owned();
        path.is_absolute().then(|| path.canonicalize().ok())?
    };
    ["libgcc.a", "libc.a"].into_iter().filter_map(ask).collect()
}
