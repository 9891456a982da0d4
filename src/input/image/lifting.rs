//! Has the machine code lifted, and ties the result to its source.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use super::loops::{Placer, added_calls};
use super::sources::Files;
use super::{Firmware, ImageFile, InlinedCall};
use crate::base::error::Result;
use crate::base::note::Note;

use crate::elf::dwarf::{Frame, TypeReader};
use crate::input::Loaded;
use crate::input::facts::SourceLine;
use crate::lift::ssa::{self, Lifted, Pricing, Source, Targets};
use crate::program::{AddressMap, BlockId, Function, FunctionId, Kind};
use crate::thumb;
use crate::timing::{BlockCost, Costs, Line};

/// The addresses of each block's instructions.
pub type Addresses = IndexVec<BlockId, Vec<u32>>;

impl Firmware {
    /// The program that starts at the entry. `found` holds the targets that are known of each
    /// indirect jump, by its address.
    pub fn lift(
        &self,
        pricing: Pricing,
        found: &BTreeMap<u32, Vec<u32>>,
    ) -> Result<(Loaded, Costs)> {
        let (binary, stated) = (&self.binary, &self.stated);
        let (files, mut warnings) = (RefCell::new(Files::default()), stated.warnings.clone());
        let Lifted { mut program, mut costs, entries } =
            (self.with_targets(pricing, found, &files, &mut warnings))
                .map_err(|error| error.with_warnings(stated.warnings.clone()))?;
        let _stage = tracing::info_span!("read sources").entered();
        let mut files = files.into_inner();
        let addresses: IndexVec<FunctionId, Addresses> =
            costs.functions.iter().map(|costs| self.addresses(costs)).collect();
        let inlined = self.inlined(&addresses, &mut files);
        self.name_functions(&mut program, &mut files);
        self.name_blocks(&mut program, &addresses);

        let mut types = TypeReader::new(&binary.dwarf);
        self.name_parameters(&mut program, &entries, &mut types);
        let mut assumptions = binary.add_globals(&mut program, stated, &mut types);
        assumptions.extend(stated.assumptions.iter().cloned());
        program.types = types.finish();

        let (by_line, by_address) = (&stated.line_bounds, &stated.site_bounds);
        let mut placer = Placer {
            dwarf: &binary.dwarf,
            files: &files,
            by_line,
            by_address,
            activations: BTreeMap::new(),
            found: Default::default(),
        };
        placer.restrict(&mut program, entries[0], &addresses, |name| {
            binary.function(name, "").is_ok()
        });
        for (id, function) in program.functions.iter_mut_enumerated().filter(|it| it.1.has_body()) {
            placer.place(id, function, &addresses[id]);
        }
        let placed = placer.found;
        (program.annotations, program.files) = (placed.annotations, files.texts());
        costs.mismatches.extend(placed.mismatches.into_iter().chain(added_calls(&program)));
        warnings
            .extend(placed.warnings.into_iter().chain(stated.idle_bounds(binary, &placed.lines)));
        for address in by_address.keys().filter(|address| !placed.addresses.contains(address)) {
            let site = binary.image.describe(*address);
            let message = format!(
                "--loop-bound {site} is not used: no instruction of a loop that is reached starts there"
            );
            warnings.push(Note::new("unused-annotation", message));
        }
        warnings.extend(self.source_warnings(&program.functions[entries[0]], &files));
        program.debug_verify("naming");

        let sources = files.all.iter().map(|file| &file.path).filter(|path| path.is_file());
        let loaded = Loaded {
            program,
            entry: entries[0],
            init: entries.get(1).copied(),
            machine: None,
            image: Some(ImageFile { inlined, ..self.file.clone() }),
            cost_file: self.cost_file.clone(),
            level: None,
            files: self.inputs.iter().chain(sources).cloned().collect(),
            call_targets: Vec::new(),
            warnings,
            assumptions,
        };
        Ok((loaded, costs))
    }

    fn address_map(&self) -> AddressMap {
        AddressMap { volatile: self.binary.volatility.all(), ..self.binary.image.address_map() }
    }

    /// The line to show for an instruction: the innermost whose text is at hand, since the lines of
    /// an inlined library say little.
    fn source(&self, address: u32, files: &RefCell<Files>) -> Source {
        let (frames, mut files) = (self.binary.dwarf.frames(address), files.borrow_mut());
        let position =
            |frame: &Frame| Some(files.position(&self.binary.finder, frame.location.as_ref()?));
        let positions: Vec<_> = frames.iter().map(position).collect();
        let shown =
            positions.iter().rposition(|at| at.is_none_or(|at| files.all[at.file].is_found()));
        let shown = shown.unwrap_or(positions.len() - 1);
        Source {
            position: positions[shown],
            inlined_at: positions[0].filter(|_| shown > 0).map(|at| at.line),
        }
    }

    /// Lifts until each call that `--call-targets` names by its line has been met.
    fn with_targets(
        &self,
        pricing: Pricing,
        found: &BTreeMap<u32, Vec<u32>>,
        files: &RefCell<Files>,
        warnings: &mut Vec<Note>,
    ) -> Result<Lifted> {
        let (stated, map) = (&self.stated, self.address_map());
        let of = |given| {
            move |(&site, all): (&u32, &Vec<u32>)| (site, Targets { addresses: all.clone(), given })
        };
        let mut targets: BTreeMap<_, _> =
            found.iter().map(of(false)).chain(stated.site_targets.iter().map(of(true))).collect();
        let entries: Vec<_> = [stated.entry].into_iter().chain(stated.init).collect();
        let kept =
            stated.ranged.iter().map(|&address| (address, self.result_register(address))).collect();
        let (mut met, mut crowded) = (BTreeMap::<&SourceLine, BTreeSet<_>>::new(), BTreeSet::new());
        let mut lifted = loop {
            let lifted = ssa::lift(&ssa::Request {
                image: &self.binary.image,
                map: &map,
                entries: &entries,
                pricing,
                source: &|address| self.source(address, files),
                targets: &targets,
                bodiless: &stated.costed,
                kept: &kept,
            })?;
            let mut sites = Vec::new();
            for instruction in lifted.program.functions.iter().flat_map(Function::instructions) {
                let (Kind::Unresolved { site, .. }, Some(at)) =
                    (&instruction.kind, instruction.position)
                else {
                    continue;
                };
                let line =
                    SourceLine { file: files.borrow().all[at.file].path.clone(), line: at.line };
                let Some((line, given)) = stated.line_targets.get_key_value(&line) else {
                    continue;
                };
                // Copies of one call share its column.
                met.entry(line)
                    .or_default()
                    .insert(self.binary.dwarf.location(*site).map(|at| (at.line, at.column)));
                sites.push((*site, line, given));
            }
            crowded.extend(sites.iter().filter(|it| met[it.1].len() > it.2.calls).map(|it| it.1));
            sites.retain(|it| {
                !crowded.contains(it.1) && !targets.get(&it.0).is_some_and(|it| it.given)
            });
            if sites.is_empty() {
                break lifted;
            }
            targets.extend(sites.iter().map(|(site, _, given)| of(true)((site, &given.addresses))));
        };
        for (line, given) in &stated.line_targets {
            let cause = match met.get(line) {
                None => "no call through a pointer that is reached is left on this line".into(),
                Some(calls) if crowded.contains(line) => {
                    format!(
                        "this line has {} calls through pointers; give the option once for each",
                        calls.len()
                    )
                }
                Some(_) => continue,
            };
            warnings
                .push(Note::unused(&given.place, format!("--call-targets is not used: {cause}")));
        }
        let is_given =
            |kind: &Kind| matches!(kind, Kind::Premise(crate::program::Premise::GivenTargets));
        let blocks = lifted
            .program
            .functions
            .iter()
            .zip(&lifted.costs.functions)
            .flat_map(|it| it.0.blocks.iter().zip(it.1));
        let used = blocks.filter(|it| it.0.instructions.iter().any(|it| is_given(&it.kind)));
        let used: BTreeSet<_> = used
            .flat_map(|it| &it.1.edges)
            .flat_map(|edge| &edge.code)
            .map(|line| line.address)
            .collect();
        for site in stated.site_targets.keys().filter(|site| !used.contains(site)) {
            let site = self.binary.image.describe(*site);
            let message = format!(
                "--call-targets {site} is not used: no call through a pointer that is reached is there"
            );
            warnings.push(Note::new("unused-annotation", message));
        }
        lifted.program.map = Some(map);
        Ok(lifted)
    }

    fn result_register(&self, address: u32) -> thumb::Register {
        let mut types = TypeReader::new(&self.binary.dwarf);
        let result = self.binary.dwarf.function_at(address).and_then(|die| types.type_of(die));
        let is_float = result.and_then(|id| types.types().scalar(id)).is_some_and(|it| it.float);
        if is_float && self.binary.attributes.hard_float { thumb::S0 } else { 0 }
    }

    /// Each block's instructions, up to the one that it branches on.
    fn addresses(&self, costs: &IndexVec<BlockId, BlockCost>) -> Addresses {
        let around = |address| self.binary.image.function_around(address).map(|it| it.address);
        let of_block = |cost: &BlockCost| {
            let ways = || cost.edges.iter().map(|edge| &edge.code);
            let Some(longest) = ways().max_by_key(|code| code.len()) else { return Vec::new() };
            let shared = |code: &Vec<Line>| {
                code.iter().zip(longest).take_while(|it| it.0.address == it.1.address).count()
            };
            let common = ways().map(shared).min().unwrap_or(0);
            // Only the way that skips a conditional instruction has it.
            let length = common + usize::from(ways().any(|code| code.len() == common));
            let all = longest.iter().take(length).map(|line| line.address);
            // The helper that a `switch` calls on ARMv6-M is costed with its caller.
            all.filter(|&address| around(address) == around(longest[0].address)).collect()
        };
        costs.iter().map(of_block).collect()
    }

    /// Also notes every point that code comes from, for judging the sources by.
    fn inlined(
        &self,
        addresses: &IndexVec<FunctionId, Addresses>,
        files: &mut Files,
    ) -> BTreeMap<u32, Vec<InlinedCall>> {
        let (binary, mut names) = (&self.binary, FxHashMap::<_, Arc<str>>::default());
        let mut all = BTreeMap::new();
        for &address in addresses.iter().flatten().flatten() {
            let frames = binary.dwarf.frames(address);
            let position =
                |frame: &Frame| Some(files.position(&binary.finder, frame.location.as_ref()?));
            let positions: Vec<_> = frames.iter().map(position).collect();
            let call = |(frame, position): (&Frame, _)| {
                let name = || {
                    frame
                        .function
                        .and_then(|die| binary.dwarf.qualified_name(die))
                        .unwrap_or_default()
                        .into()
                };
                InlinedCall {
                    callee: Arc::clone(names.entry(frame.function).or_insert_with(name)),
                    position,
                }
            };
            let calls: Vec<_> = frames[1..].iter().zip(positions).map(call).collect();
            all.extend((!calls.is_empty()).then_some((address, calls)));
        }
        all
    }

    fn source_warnings(&self, entry: &Function, files: &Files) -> Vec<Note> {
        let is_wanted = |id| entry.position.is_some_and(|at| at.file == id);
        let mut all: Vec<_> = files
            .all
            .iter_enumerated()
            .flat_map(|(id, file)| file.warnings(is_wanted(id)))
            .collect();
        if let damaged @ 1.. = self.binary.dwarf.damaged_units() {
            let units = crate::base::text::count(damaged, "compilation unit");
            let message = format!(
                "the debug information of {units} cannot be read, so names and lines are missing"
            );
            all.push(Note::new("damaged-debug-information", message));
        }
        all
    }
}
