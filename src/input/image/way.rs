//! Finds the instructions that `--from` and `--to` mean.
//!
//! A compiler scatters a line, so a line stands for the first instruction of each of its pieces.
//! Where that leaves a choice the way is made longer, and the report gives the addresses.

use std::collections::BTreeSet;

use super::Binary;
use super::digest::Catalogue;
use super::given::Spot;
use super::stated::Stated;
use crate::base::error::{Error, Result};
use crate::base::note::{Note, Place};
use crate::base::{path, text};
use crate::input::Request;
use crate::lift::flow::{Flow, Hints, Walker};
use crate::lift::ssa::{Until, Way};

type Addresses = BTreeSet<u32>;

/// A way, the function that it lies in, and what the report is to say of it.
pub struct Found {
    pub function: u32,
    pub way: Way,
    pub note: Note,
    pub warning: Option<Note>,
}

/// A place, with its names looked up.
#[derive(PartialEq)]
enum Target {
    Address(u32),
    /// The paths by which the debug information knows one file, and a line of it.
    Line(Vec<std::path::PathBuf>, u32),
}

impl Binary {
    /// The way that the options ask for, if they ask for one.
    pub fn way(&self, request: &Request) -> Result<Option<Found>> {
        let (from, to) = match (&request.image.from, &request.image.to) {
            (None, None) => return Ok(None),
            (Some(from), Some(to)) => (from, to),
            _ => {
                return Err(Error::input("--from and --to go together")
                    .help("give both; for one pass of a loop, give the same place twice"));
            }
        };
        if request.from_reset {
            return Err(Error::input("--globals cannot apply to a way that starts at --from")
                .help("leave it out, and state what holds there with --range or --unchanged"));
        }
        let (start, end) = (self.target(from, "--from")?, self.target(to, "--to")?);
        let function = match request.function {
            Some(name) => self.function(name, "--function")?,
            None => self.holder(&start, from)?,
        };
        let flow = Walker::new(&self.image, Hints::default())?.flow(function);
        let starts =
            self.pieces(&flow, &start).ok_or_else(|| self.absent(&flow, &start, from, "--from"))?;
        let ends = self.pieces(&flow, &end).ok_or_else(|| self.absent(&flow, &end, to, "--to"))?;
        let starts = starts.iter().map(|&at| flow.before_it_block(at)).collect();
        let (starts, ends) = match start == end {
            true => passes(&flow, &starts),
            false => {
                between(&flow, &starts, &ends.iter().map(|&at| flow.after_it_block(at)).collect())
            }
        };
        if starts.is_empty() {
            let name = self.name_at(function);
            return Err(Error::input(format!("no way leads from {from} to {to} in `{name}`"))
                .help("--to must come after --from, or both must lie in one loop"));
        }
        let list = |all: &Addresses| {
            text::some_of(&all.iter().map(|&at| self.site(at)).collect::<Vec<_>>(), 8)
        };
        let message = format!(
            "the bound is for the way from {from} ({}) to the next arrival at {to} ({}); a path ends where it can no longer get there",
            list(&starts),
            list(&ends)
        );
        let has_escaped = starts.iter().any(|at| flow.nodes[at].state_before().has_escaped());
        let is_stated = !request.ranges.is_empty() || !request.image.unchanged.is_empty();
        let warning = (has_escaped && is_stated).then(|| {
            let message = format!(
                "what --range and --unchanged say of globals does not hold at {from}: the address of a local has been handed out by then, so memory may hold anything"
            );
            Note::new("way", message)
        });
        let way = Way { from: starts.into_iter().collect(), until: Until::Arrival(ends) };
        Ok(Some(Found { function, way, note: Note::new("way", message), warning }))
    }

    fn target(&self, spot: &Spot, option: &str) -> Result<Target> {
        let place = match spot {
            Spot::Line(place) => place,
            Spot::Site(site) => {
                let start =
                    site.symbol.as_ref().map_or(Ok(0), |name| self.function(name, option))?;
                return Ok(Target::Address(start.saturating_add(site.offset) & !1));
            }
        };
        let (Catalogue { files, sources }, mut warnings) = (&*self.catalogue(), Vec::new());
        let Some(line) = sources.line_of(place, None, option, &mut warnings) else {
            let cause =
                warnings.pop().map(|note| note.message.replace(" is not used", " cannot be used"));
            return Err(Error::input(cause.unwrap_or_default())
                .at(place)
                .help("name a line of a file that was compiled with -g, or SYMBOL+0xOFFSET"));
        };
        let same = files.iter().filter(|file| path::real(&self.finder.path(file)) == line.file);
        Ok(Target::Line(same.map(|file| file.path.clone()).collect(), line.line))
    }

    /// The lines of a file that the instruction at `address` comes from, through inlined calls too.
    fn lines_at(&self, address: u32, paths: &[std::path::PathBuf]) -> Vec<u32> {
        let locations = self.dwarf.frames(address).into_iter().filter_map(|frame| frame.location);
        locations.filter(|at| paths.contains(&at.file.path)).map(|at| at.line).collect()
    }

    fn is_at(&self, address: u32, target: &Target) -> bool {
        match target {
            Target::Address(own) => *own == address,
            Target::Line(paths, line) => self.lines_at(address, paths).contains(line),
        }
    }

    /// The one function that has code of this place.
    fn holder(&self, target: &Target, spot: &Spot) -> Result<u32> {
        let holds = |symbol: &&crate::elf::Symbol| {
            let extent = symbol.address..symbol.address.saturating_add(symbol.size);
            extent.step_by(2).any(|address| self.is_at(address, target))
        };
        let all: Vec<_> = match *target {
            Target::Address(address) => self.image.function_around(address).into_iter().collect(),
            Target::Line(..) => self.image.functions().filter(holds).collect(),
        };
        let names: Vec<_> = all.iter().map(|symbol| self.name_at(symbol.address)).collect();
        match all[..] {
            [only] => Ok(only.address),
            [] => Err(Error::input(format!("--from {spot} has no code in any function"))
                .help("name a line with a statement on it, such as the first in the loop's body")),
            _ => Err(Error::input(format!(
                "--from {spot} has code in {}",
                text::some_of(&names, 12)
            ))
            .help("choose one with --function")),
        }
    }

    /// Where control enters the code of a place.
    fn pieces(&self, flow: &Flow, target: &Target) -> Option<Addresses> {
        let own: Addresses =
            flow.nodes.keys().copied().filter(|&at| self.is_at(at, target)).collect();
        let others = flow.nodes.iter().filter(|node| !own.contains(node.0));
        let entered = others.flat_map(|node| node.1.successors()).chain([flow.entry]);
        Some(entered.filter(|at| own.contains(at)).collect::<Addresses>())
            .filter(|it| !it.is_empty())
    }

    fn absent(&self, flow: &Flow, target: &Target, spot: &Spot, option: &str) -> Error {
        let name = self.name_at(flow.entry);
        let error = Error::input(format!("{option} {spot} has no instruction in `{name}`"));
        let near = match (target, spot) {
            (Target::Line(paths, wanted), Spot::Line(place)) => {
                let lines = flow.nodes.keys().flat_map(|&at| self.lines_at(at, paths));
                let line = lines.min_by_key(|line| (line < wanted, line.abs_diff(*wanted)));
                line.map(|line| Place { line, ..place.clone() })
            }
            _ => None,
        };
        let help = "both places must lie in one function: for a callee, name the line of its call";
        near.into_iter()
            .fold(error, |error, near| error.help(format!("the nearest line with code is {near}")))
            .help(help)
    }
}

impl Stated {
    /// A bound on an inner loop is false of a loop that also holds the outer one's iterations.
    pub fn fit_bounds_to_way(&mut self, binary: &Binary) -> Result<()> {
        let Some(way) = self.way.as_ref().filter(|_| !self.site_bounds.is_empty()) else {
            return Ok(());
        };
        let flow = Walker::new(&binary.image, Hints::default())?.flow(self.entry);
        let merges = way.merges_loops(&flow);
        for (address, _) in
            self.site_bounds.extract_if(.., |at, _| merges && flow.nodes.contains_key(at))
        {
            let message = format!(
                "--loop-bound {} is not used: the way starts inside a nest of loops; start it before them",
                binary.site(address)
            );
            self.warnings.push(Note::new("unused-annotation", message));
        }
        Ok(())
    }
}

/// One pass of each loop that the pieces lie in. A second piece in one loop would cut the pass
/// short, so only the first counts. A piece before a loop may be a peeled pass.
fn passes(flow: &Flow, pieces: &Addresses) -> (Addresses, Addresses) {
    let after = |&at: &u32| flow.reached_from(at, &Addresses::new());
    let (looping, before): (Addresses, Addresses) =
        pieces.iter().partition(|at| after(at).contains(at));
    let first = flow.reached_from(flow.entry, &looping);
    let (early, late): (Vec<u32>, Vec<u32>) =
        looping.iter().partition(|&&at| first.contains(&at) || at == flow.entry);
    let mut ends = Addresses::new();
    for piece in early.into_iter().chain(late) {
        let reached = after(&piece);
        if !ends.iter().any(|end| reached.contains(end) && after(end).contains(&piece)) {
            ends.insert(piece);
        }
    }
    let peeled = before.into_iter().filter(|at| !after(at).is_disjoint(&ends));
    (peeled.chain(ends.iter().copied()).collect(), ends)
}

/// From the earliest pieces of one place to the latest of another.
fn between(flow: &Flow, starts: &Addresses, ends: &Addresses) -> (Addresses, Addresses) {
    let is_followed = |&end: &u32| {
        let later = flow.reached_from(end, starts);
        let mut others = ends.iter().filter(|&&other| other != end && later.contains(&other));
        others.any(|&other| !flow.reached_from(other, starts).contains(&end))
    };
    let ends: Addresses = ends.iter().copied().filter(|end| !is_followed(end)).collect();
    let mut first = Addresses::from([flow.entry]);
    for &origin in ends.iter().chain([&flow.entry]).filter(|at| !starts.contains(at)) {
        first.extend(flow.reached_from(origin, starts));
    }
    first.extend(&ends);
    let leads_on = |&&at: &&u32| !flow.reached_from(at, &ends).is_disjoint(&ends);
    (starts.intersection(&first).filter(leads_on).copied().collect(), ends)
}
