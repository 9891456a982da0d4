//! An image that is read once, for all the functions that are bounded in it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use sha2::{Digest, Sha256};

use super::sources::{Finder, Texts};
use super::{Binary, SourceMap};
use crate::base::error::{Error, Result};
use crate::base::note::Place;
use crate::base::text;
use crate::elf::dwarf::{Dwarf, names};
use crate::elf::{Architecture, Attributes, Image};
use crate::input::demos;

/// A text that another thread is working on.
pub(super) type Pending = LazyLock<String, Box<dyn FnOnce() -> String + Send>>;

/// The file's contents. Its copies share them, and all that has been parsed of them and of the sources.
#[derive(Clone)]
pub struct Executable {
    pub(super) binary: Binary,
    pub(super) sha256: Arc<Pending>,
}

impl std::fmt::Debug for Executable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Executable")
    }
}

/// Hashing a large image takes longer than bounding a small function in it.
fn hashed(bytes: Arc<[u8]>) -> Pending {
    let hashing = std::thread::spawn(move || Sha256::digest(&bytes));
    LazyLock::new(Box::new(|| {
        let digest = hashing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        digest.iter().map(|byte| format!("{byte:02x}")).collect()
    }))
}

impl Executable {
    /// Reads the image at `path`, whose sources are where `map` says.
    pub fn read(path: &Path, map: &[SourceMap]) -> Result<Self> {
        let (bytes, texts): (Arc<[u8]>, _) = match demos::is_firmware(path) {
            true => (demos::FIRMWARE_IMAGE.into(), Texts::built_in(path, demos::FIRMWARE_SOURCES)),
            false => (text::read_bytes(path)?.into(), Texts::of_build(path)),
        };
        let image = Image::read(&bytes).map_err(|error| error.at(path.display()))?;
        let attributes = Attributes::read(&bytes);
        if attributes.architecture == Some(Architecture::NotM) {
            return Err(Error::input("the image is built for an Arm core that is no Cortex-M")
                .at(path.display())
                .help(
                    "build every object with -mcpu for a Cortex-M, and link with the same flag",
                ));
        }
        let sha256 = Arc::new(hashed(Arc::clone(&bytes)));
        let (dwarf, finder) =
            (Dwarf::read(&bytes, &image), Finder { map: map.into(), texts: texts.into() });
        let digest = super::Digest::of(&image).into();
        let binary =
            Binary { image: image.into(), dwarf: dwarf.into(), attributes, finder, digest };
        Ok(Self { binary, sha256 })
    }

    /// Its sections and symbols.
    pub fn image(&self) -> &Image {
        &self.binary.image
    }

    /// Of the whole file, in hexadecimal.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    /// What it was built for.
    pub fn architecture(&self) -> Option<Architecture> {
        self.binary.attributes.architecture
    }

    /// The address of the function that the user named with `option`.
    pub fn function(&self, name: &str, option: &str) -> Result<u32> {
        self.binary.function(name, option)
    }

    /// What people call the function that starts at `address`. Two may have one name.
    pub fn name_at(&self, address: u32) -> String {
        self.binary.name_at(address)
    }

    /// For each function, a name that no other has and that `--function` takes.
    pub fn names(&self) -> BTreeMap<u32, String> {
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for symbol in self.image().functions() {
            by_name.entry(self.name_at(symbol.address)).or_default().push(symbol.address);
        }
        let apart = |(name, all): (String, Vec<u32>)| {
            let is_shared = all.len() > 1;
            all.into_iter().map(move |at| {
                (at, if is_shared { format!("{name}@{at:#x}") } else { name.clone() })
            })
        };
        by_name.into_iter().flat_map(apart).collect()
    }

    /// The instruction at `address` as `SYMBOL+0xOFFSET`.
    pub fn site(&self, address: u32) -> String {
        self.binary.site(address)
    }

    /// The line of the function's own source that the instruction at `address` comes from.
    pub fn place(&self, address: u32) -> Option<Place> {
        let at = self.binary.dwarf.frames(address).into_iter().find_map(|frame| frame.location)?;
        Some(Place { file: at.file.name.clone(), line: at.line })
    }

    /// The lines of a source file that reports call `name`, if it has been read.
    pub fn source(&self, name: &str) -> Option<Arc<[String]>> {
        self.binary.finder.texts.lines_of(name)
    }
}

impl Binary {
    pub(super) fn site(&self, address: u32) -> String {
        match self.image.function_around(address) {
            Some(symbol) => {
                format!("{}+{:#x}", names::demangled(&symbol.name), address - symbol.address)
            }
            None => format!("{address:#x}"),
        }
    }
}
