//! The names that an object or an archive defines and needs, whatever its code is like.

use std::collections::BTreeSet;

use object::read::archive::ArchiveFile;
use object::{Object, ObjectSymbol};

use crate::base::error::{Error, Result};

/// GCC's mark on an object that holds only its own IR, and so hides its names.
const HIDDEN_NAMES: &str = "__gnu_lto_slim";

/// The global symbols of an object, or of all the members of an archive.
#[derive(Debug, Default)]
pub struct Names {
    /// Those that override a weak definition.
    pub strong: BTreeSet<String>,
    pub weak: BTreeSet<String>,
    pub undefined: BTreeSet<String>,
}

impl Names {
    /// Fails unless every name can be seen.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let mut names = Self::default();
        let Ok(archive) = ArchiveFile::parse(bytes) else {
            return names.add(bytes).map(|()| names);
        };
        for member in archive.members() {
            let data = member.and_then(|member| member.data(bytes)).map_err(|error| {
                Error::input(format!("the archive is damaged: {error}")).help("build it again")
            })?;
            // A linker passes over the other members too, such as the metadata of a Rust library.
            if archive.is_thin() || data.starts_with(b"\x7fELF") || data.starts_with(b"BC") {
                names.add(data)?;
            }
        }
        Ok(names)
    }

    fn add(&mut self, object: &[u8]) -> Result<()> {
        let unreadable = || {
            Error::input("not an object file with machine code, nor an archive that holds such")
                .help("name one that is built for Cortex-M, without -flto")
        };
        let file = object::File::parse(object).map_err(|_| unreadable())?;
        for symbol in file.symbols().filter(ObjectSymbol::is_global) {
            let name = String::from_utf8_lossy(symbol.name_bytes().map_err(|_| unreadable())?);
            let names = match symbol {
                _ if name == HIDDEN_NAMES => return Err(unreadable()),
                _ if symbol.is_undefined() => &mut self.undefined,
                _ if symbol.is_weak() => &mut self.weak,
                _ => &mut self.strong,
            };
            names.insert(name.into_owned());
        }
        Ok(())
    }
}
