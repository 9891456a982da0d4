//! What the user has stated, with each name and place found in the image.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

use super::Binary;
use super::given::Site;
use super::variables::Found;
use crate::base::error::{Error, Result};
use crate::base::note::{Note, Place};
use crate::base::text;
use crate::elf::dwarf::TypeReader;
use crate::elf::dwarf::names::demangled;
use crate::input::Request;
use crate::input::facts::{Calls, SourceLine, Sources, StatedBound, StatedBounds, flow_facts};

/// The things that the user named, each under one name that no other has.
#[derive(Default)]
pub struct Named {
    pub names: BTreeMap<u32, String>,
    written: BTreeMap<String, u32>,
}

/// The targets that are given for the calls on one line.
pub struct LineTargets {
    pub place: Place,
    pub addresses: Vec<u32>,
    /// How many calls they speak for.
    pub calls: usize,
}

#[derive(Default)]
pub struct Stated {
    pub entry: u32,
    pub init: Option<u32>,
    pub functions: Named,
    pub variables: Named,
    /// The functions whose cost is given, so that their code is not read.
    pub costed: BTreeSet<u32>,
    /// The functions whose result has a range.
    pub ranged: BTreeSet<u32>,
    /// What else the ranges name: a parameter, a register, or nothing.
    pub other_subjects: Vec<String>,
    pub line_bounds: StatedBounds,
    pub site_bounds: BTreeMap<u32, u64>,
    pub line_targets: BTreeMap<SourceLine, LineTargets>,
    pub site_targets: BTreeMap<u32, Vec<u32>>,
    /// The bytes of the variables that are named.
    pub named_bytes: Vec<Range<u64>>,
    /// What `--volatile` puts in place of the debug information.
    pub volatile: Option<Vec<Range<u64>>>,
    pub warnings: Vec<Note>,
    pub assumptions: Vec<Note>,
}

impl Named {
    fn add(&mut self, written: &str, address: u32, name: String) {
        let is_taken = self.names.values().any(|other| *other == name);
        self.names.entry(address).or_insert(if is_taken { format!("{address:#x}") } else { name });
        self.written.insert(written.into(), address);
    }

    pub fn spelling(&self, written: &str) -> Option<&str> {
        self.names.get(self.written.get(written)?).map(String::as_str)
    }
}

impl Stated {
    pub fn resolve(binary: &Binary, request: &Request, flow_facts: &[&PathBuf]) -> Result<Self> {
        let mut this = Self::default();
        let outcome = this.fill(binary, request, flow_facts);
        match outcome {
            Ok(()) => Ok(this),
            Err(error) => Err(error.with_warnings(this.warnings)),
        }
    }

    fn fill(&mut self, binary: &Binary, request: &Request, flow_facts: &[&PathBuf]) -> Result<()> {
        self.entry = match request.function {
            Some(name) => self.function(binary, name, "--function")?,
            None => binary.default_entry()?,
        };
        let name = binary.name_at(self.entry);
        if let clones @ [_, ..] = &binary.clones_of(self.entry)[..] {
            let all = text::some_of(&clones.iter().map(|it| demangled(it)).collect::<Vec<_>>(), 4);
            let message = format!(
                "the compiler has also made {all} of `{name}`; a caller that goes straight there is not bounded by this"
            );
            self.warnings.push(Note::new("cloned-function", message));
        }
        self.functions.add("", self.entry, name);
        self.init = request.init.map(|name| self.function(binary, name, "--init")).transpose()?;
        request.count.map_or(Ok(()), |name| self.count(binary, name))?;
        self.call_costs(binary, request);
        self.ranges(binary, request)?;
        self.memory(binary, request)?;
        self.sites(binary, request)?;
        self.lines(binary, request, flow_facts)
    }

    fn function(&mut self, binary: &Binary, written: &str, option: &str) -> Result<u32> {
        let address = binary.function(written, option)?;
        // Of several names for one function, the user's own.
        let alias = binary.image.symbols_at(address).iter().find(|symbol| symbol.name == written);
        let name = alias.map_or_else(|| binary.name_at(address), |symbol| demangled(&symbol.name));
        self.functions.add(written, address, name);
        Ok(address)
    }

    fn variable(&mut self, binary: &Binary, written: &str, option: &str) -> Result<()> {
        let Found { parts, name, .. } = binary.variable(written, option)?;
        let address = parts.iter().map(|part| part.start as u32).min().unwrap_or(0);
        // In a range, these characters start the path to a member.
        let name = if name.contains(['.', '[', '-']) { format!("{address:#x}") } else { name };
        self.variables.add(written, address, name);
        self.named_bytes.extend(parts);
        Ok(())
    }

    /// Calls are counted where they enter the function, so all of them must do that.
    fn count(&mut self, binary: &Binary, written: &str) -> Result<()> {
        let address = self.function(binary, written, "--count")?;
        let name = binary.name_at(address);
        let cause = match (&binary.holders_of(&name)[..], &binary.clones_of(address)[..]) {
            ([], []) if binary.dwarf.is_empty() => {
                let message = format!(
                    "no call to {name} is inlined: the image has no debug information to tell"
                );
                self.assumptions.push(Note::new("not-inlined", message));
                return Ok(());
            }
            ([], []) => return Ok(()),
            ([], clones) => format!("some go to its copy {}", text::some_of(clones, 4)),
            (holders, _) => format!("it is inlined into {}", text::some_of(holders, 4)),
        };
        Err(Error::no_bound(format!("calls to `{name}` cannot be counted: {cause}"))
            .help("keep it whole with `__attribute__((noipa))`, or with clang `noinline`"))
    }

    /// Without its given cost a function's own code is bounded, so a name that fails only warns.
    fn call_costs(&mut self, binary: &Binary, request: &Request) {
        for given in request.call_costs {
            let cause = match self.function(binary, &given.name, "--call-cost") {
                Ok(address) if address == self.entry || Some(address) == self.init => {
                    "it names the function that is to be read".into()
                }
                Ok(address) => {
                    self.costed.insert(address);
                    let clones = binary.clones_of(address);
                    self.warnings.extend(clones.first().map(|_| {
                        let message = format!(
                            "--call-cost {} does not cover its copy {}",
                            given.name,
                            text::some_of(&clones, 4)
                        );
                        Note::new("cloned-function", message)
                    }));
                    continue;
                }
                Err(error) => error.cause().to_owned(),
            };
            let message = format!("--call-cost {} is not used: {cause}", given.name);
            self.warnings.push(Note::new("unused-annotation", message));
        }
        for pattern in request.pure.iter().filter(|pattern| !pattern.contains('*')) {
            // One that names nothing is reported with those that match nothing.
            _ = self.function(binary, pattern, "--pure");
        }
    }

    /// A range names a parameter, else a global, else a function.
    fn ranges(&mut self, binary: &Binary, request: &Request) -> Result<()> {
        let signature = binary.dwarf.signature(self.entry, &mut TypeReader::new(&binary.dwarf));
        let declared: Vec<_> =
            signature.into_iter().flat_map(|it| it.arguments).filter_map(|it| it.name).collect();
        let placed = binary.arguments(self.entry, &mut TypeReader::new(&binary.dwarf));
        let pointers = request.image.points_to.iter().map(|given| &*given.name);
        for name in request.ranges.iter().map(|range| range.subject().0).chain(pointers) {
            let is_placed = placed.iter().any(|it| it.0.name.as_deref() == Some(name));
            if declared.iter().any(|own| own == name) && !is_placed {
                return Err(Error::input(format!("it is not known where the argument `{name}` is passed"))
                    .help("name its register, as in `--range r0=0..9`; `longpole export ir` shows which are read"));
            }
        }
        for range in request.ranges {
            let name = range.subject().0;
            let is_argument =
                declared.iter().any(|own| own == name) || super::parameters::is_register(name);
            if !is_argument && !binary.variables(name).is_empty() {
                self.variable(binary, name, "--range")?;
            } else if !is_argument
                && let Ok(address) = self.function(binary, &range.name, "--range")
            {
                self.ranged.insert(address);
            } else {
                self.other_subjects.push(name.into());
            }
        }
        Ok(())
    }

    fn memory(&mut self, binary: &Binary, request: &Request) -> Result<()> {
        for given in &request.image.points_to {
            self.variable(binary, &given.symbol, "--points-to")?;
            self.other_subjects.push(given.name.clone());
        }
        for name in &request.image.unchanged {
            self.variable(binary, name, "--unchanged")?;
        }
        let Some(names) = &request.image.volatile else { return Ok(()) };
        let mut bytes = Vec::new();
        for name in names {
            // To take all of one name is safe.
            match &binary.variables(name)[..] {
                [] => bytes.extend(binary.variable(name, "--volatile")?.parts),
                all => bytes.extend(all.iter().flat_map(|found| found.parts.clone())),
            }
        }
        self.volatile = Some(bytes);
        let message = match &names[..] {
            [] => "no global is volatile, as given".into(),
            names => format!("no global is volatile but {}, as given", names.join(", ")),
        };
        self.assumptions.push(Note::new("volatile", message));
        Ok(())
    }

    fn targets(&mut self, binary: &Binary, names: &[String]) -> Result<Vec<u32>> {
        names.iter().map(|name| self.function(binary, name, "--call-targets")).collect()
    }

    /// Of two claims for one place, the weaker counts.
    fn sites(&mut self, binary: &Binary, request: &Request) -> Result<()> {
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

    fn lines(&mut self, binary: &Binary, request: &Request, flow_facts: &[&PathBuf]) -> Result<()> {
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
        let (files, mut sources) = (binary.dwarf.files(), Sources::default());
        for file in &files {
            sources.add_at(&binary.finder.path(file), &file.name);
        }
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
            StatedBounds::new(&sources, &facts, request.loop_bounds, &mut self.warnings);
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
