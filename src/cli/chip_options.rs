//! `--chip` and `--flash-cache`, which the clock, the timing and the wait states bear on.

use crate::analysis::Options;
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::timing::Timing;
use crate::timing::chip::Description;

/// The value of `--flash-cache`. A project file may also say `true` or `false`.
pub fn parse_switch(text: &str) -> Result<bool, String> {
    match text {
        "on" | "true" => Ok(true),
        "off" | "false" => Ok(false),
        _ => Err("expected `on` or `off`".into()),
    }
}

/// Sets the chip and its core, once all other options are known.
pub fn apply(name: Option<&str>, cache: Option<bool>, options: &mut Options) -> Result<()> {
    let mut unused = |message: String| options.warnings.push(Note::new("unused-option", message));
    let Some(name) = name else {
        if cache.is_some() {
            unused("--flash-cache is not used: no --chip says what the cache is like".into());
        }
        return Ok(());
    };
    let description = Description::find(name)?;
    if cache == Some(true) && !description.has_cache() {
        unused(format!("--flash-cache is not used: {name} has no cache to switch on"));
    }
    let own = Timing::of(description.core());
    if let Some(other) = options.timing.filter(|&it| it != own && it != Timing::Instructions) {
        let (own, other) = (own.name(), other.name());
        return Err(Error::input(format!("{name} is a {own}, but --timing says {other}"))
            .help("leave out --timing: the chip gives the core"));
    }
    options.timing.get_or_insert(own);
    options.chip = Some(description.at(options.clock, options.wait_states, cache == Some(true))?);
    Ok(())
}
