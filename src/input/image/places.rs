//! The facts that are stated about a line or an address.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::Binary;
use super::digest::Catalogue;
use super::given::Site;
use super::stated::{LineTargets, Stated};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::input::Request;
use crate::input::facts::{Calls, SourceLine, StatedBound, StatedBounds, flow_facts};

impl Stated {
    fn targets(&mut self, binary: &Binary, names: &[String]) -> Result<Vec<u32>> {
        names.iter().map(|name| self.function(binary, name, "--call-targets")).collect()
    }

    /// Of two claims for one place, the weaker counts.
    pub fn sites(&mut self, binary: &Binary, request: &Request) -> Result<()> {
        let address = |site: &Site, option: &str| {
            let start = site.symbol.as_ref().map_or(Ok(0), |name| binary.function(name, option))?;
            Ok::<_, Error>(start.saturating_add(site.offset) & !1)
        };
        for (site, bound) in &request.image.loop_bounds {
            let known = self.site_bounds.entry(address(site, "--loop-bound")?).or_insert(*bound);
            if known != bound {
                let (less, more) = (*bound.min(known), *bound.max(known));
                let message = format!(
                    "the loop bound {less} for {site} is not used: {more} is also stated there"
                );
                self.warnings.push(Note::new("unused-annotation", message));
                *known = more;
            }
        }
        for (site, names) in &request.image.call_targets {
            let targets = self.targets(binary, names)?;
            self.site_targets.entry(address(site, "--call-targets")?).or_default().extend(targets);
        }
        Ok(())
    }

    pub fn lines(
        &mut self,
        binary: &Binary,
        request: &Request,
        flow_facts: &[&PathBuf],
    ) -> Result<()> {
        let mut facts = Vec::new();
        for path in flow_facts {
            facts.extend(flow_facts::read(path, &mut self.warnings)?);
        }
        let map = &request.image.source_map;
        if facts.is_empty()
            && request.loop_bounds.is_empty()
            && request.call_targets.is_empty()
            && map.is_empty()
        {
            return Ok(());
        }
        let Catalogue { files, sources } = &*binary.catalogue();
        for rule in
            map.iter().filter(|rule| !files.iter().any(|it| it.path.starts_with(&rule.from)))
        {
            let example =
                binary.dwarf.location(self.entry).map(|at| at.file.path.display().to_string());
            let example = example.map(|path| format!("; one is {path}")).unwrap_or_default();
            let message = format!(
                "--source-map {} is not used: no source's path starts so{example}",
                rule.from.display()
            );
            self.warnings.push(Note::new("unused-option", message));
        }
        self.line_bounds =
            StatedBounds::new(sources, &facts, request.loop_bounds, &mut self.warnings);
        self.line_bounds.drop_uncovered(&Calls::default(), &[], &mut self.warnings);
        for given in request.call_targets {
            let addresses =
                self.targets(binary, &given.names).map_err(|error| error.at(&given.place))?;
            let Some(line) =
                sources.line_of(&given.place, None, "--call-targets", &mut self.warnings)
            else {
                continue;
            };
            let empty = LineTargets { place: given.place.clone(), addresses: Vec::new(), calls: 0 };
            let known = self.line_targets.entry(line).or_insert(empty);
            known.addresses.extend(addresses);
            known.calls += 1;
        }
        Ok(())
    }

    /// Warns of each bound by line that names no loop. One whose loop is not reached, or has been
    /// unrolled, is right all the same.
    pub fn idle_bounds(&self, binary: &Binary, used: &BTreeSet<SourceLine>) -> Vec<Note> {
        let idle = self.line_bounds.0.iter().filter(|(line, _)| !used.contains(line));
        let warning = |(line, given): (&SourceLine, &StatedBound)| {
            let file = binary.finder.open_at(&line.file, &given.place.file);
            let cause = match file.outline() {
                Some(outline) if outline.loops_on(line.line).next().is_some() => return None,
                Some(_) => "no `for`, `while` or `do` loop starts on this line",
                None => {
                    "its source is not at hand as it was compiled, and the code alone shows no plain loop on this line"
                }
            };
            Some(Note::unused(&given.place, format!("this loop bound is not used: {cause}")))
        };
        idle.filter_map(warning).collect()
    }
}
