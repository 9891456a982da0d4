//! What takes a look at all of an image's symbols or files. It is found once, so that a small
//! function costs little in a large image.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashSet;

use super::{Binary, SourceMap, lookup};
use crate::elf::Image;
use crate::elf::dwarf::SourcePath;
use crate::input::facts::Sources;
use crate::program::AddressMap;

pub struct Digest {
    pub map: AddressMap,
    /// The symbols of specialised copies and of parts of functions.
    pub clones: Vec<String>,
    /// The symbols that several functions have.
    pub namesakes: FxHashSet<String>,
    /// For each `--source-map` so far.
    catalogues: Mutex<Vec<(Vec<SourceMap>, Arc<Catalogue>)>>,
}

/// Every file that the debug information names.
pub struct Catalogue {
    pub files: BTreeSet<Arc<SourcePath>>,
    /// The same, where they are now.
    pub sources: Sources,
}

impl Digest {
    pub fn of(image: &Image) -> Self {
        let (names, mut seen) =
            (|| image.functions().map(|symbol| &*symbol.name), FxHashSet::default());
        Self {
            map: image.address_map(),
            clones: names().filter(|name| lookup::is_clone(name)).map(str::to_owned).collect(),
            namesakes: names().filter(|&name| !seen.insert(name)).map(str::to_owned).collect(),
            catalogues: Mutex::default(),
        }
    }
}

impl Binary {
    pub fn catalogue(&self) -> Arc<Catalogue> {
        let mut all = self.digest.catalogues.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = all.iter().find(|known| known.0 == self.finder.map) {
            return Arc::clone(&known.1);
        }
        let (files, mut sources) = (self.dwarf.files(), Sources::default());
        files.iter().for_each(|file| sources.add_at(&self.finder.path(file), &file.name));
        let catalogue = Arc::new(Catalogue { files, sources });
        all.push((self.finder.map.clone(), Arc::clone(&catalogue)));
        catalogue
    }
}
