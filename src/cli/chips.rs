//! `longpole chips`: the built-in chips, or the file of one.

use std::fmt::Write;

use crate::base::error::Result;
use crate::timing::chip::{BUILT_IN, Description};

/// The list, or the file of the chip that is named once it has been checked.
pub fn text(name: Option<&str>) -> Result<String> {
    if let Some(name) = name {
        let text = Description::text(name)?;
        Description::parse(name, &text)?;
        return Ok(text.lines().map(|line| crate::base::text::printable(line) + "\n").collect());
    }
    let mut text = format!(
        "{:11}{:15}{:11}{:13}{:23}about\n",
        "chip", "core", "top speed", "wait states", "checked"
    );
    for (name, file) in BUILT_IN {
        let chip = Description::parse(name, file)?;
        let (core, (hz, waits)) = (chip.core().cpu(), chip.top_speed());
        let (speed, Description { checked, about, .. }) = (format!("{} MHz", hz / 1e6), chip);
        let _ = writeln!(text, "{name:11}{core:15}{speed:11}{waits:<13}{checked:23}{about}");
    }
    Ok(text + "\n`longpole chips NAME` prints a chip's file, with the source of each figure.\n")
}
