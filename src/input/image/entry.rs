//! Chooses the function to bound when the user names none.

use std::collections::BTreeSet;

use super::Binary;
use crate::base::error::{Error, Result};
use crate::base::text;

/// An image of more compilation units than this is not searched for an `entrypoint` pragma.
const MOST_SEARCHED_FILES: usize = 512;

impl Binary {
    /// The function that a pragma marks, or the only one.
    pub fn default_entry(&self) -> Result<u32> {
        let sources = self.dwarf.main_files();
        let searched = sources.iter().filter(|_| sources.len() <= MOST_SEARCHED_FILES);
        let mut marked = BTreeSet::new();
        for file in searched.map(|source| self.finder.open(source)) {
            if let Some(outline) =
                file.mentions("entrypoint").then(|| file.outline_as_it_is()).flatten()
            {
                marked.extend(outline.entry_points.iter().cloned());
            }
        }
        let (marked, all) = (Vec::from_iter(marked), self.choices());
        let several = if marked.is_empty() { &all } else { &marked };
        match &several[..] {
            [only] => self.function(only, "--function"),
            [] => Err(Error::input("the image is stripped of its symbols, so it names no function")
                .help("name the file from before `strip`, or give an address, as in `--function 0x08000124`")),
            [first, ..] => {
                let names = text::some_of(several, 40);
                let mut error = Error::input(format!("there are several functions to bound: {names}"))
                    .help(format!("choose one, as in `--function {}`", shlex::try_quote(first).unwrap_or_default()));
                let others = all.iter().filter(|name| !marked.contains(name));
                error.choices = marked.iter().chain(others).cloned().collect();
                Err(error)
            }
        }
    }
}
