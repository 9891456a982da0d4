//! Has the machine code lifted, and ties the result to its source.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use super::loops::{Placer, added_calls};
use super::sources::Files;
use super::text::Outline;
use super::{Firmware, ImageFile, InlinedCall};
use crate::base::error::{Error, Result};
use crate::base::note::Note;

use crate::elf::dwarf::{Frame, TypeReader, names};
use crate::input::Loaded;
use crate::lift::ssa::{Lifted, Pricing, Source};
use crate::program::{AddressMap, BlockId, Function, FunctionId, Position, Program};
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
        let (files, mut map) = (RefCell::new(Files::default()), binary.digest.map.clone());
        // Loads from constants are folded, so it starts again if one of them proves to be volatile.
        let (Lifted { mut program, mut costs, mut entries, stack, hints }, touched, mut warnings) = loop {
            let mut warnings = stated.warnings.clone();
            let lifted = self.with_targets(pricing, found, &map, &files, &mut warnings);
            let lifted = lifted.map_err(|error| error.with_warnings(stated.warnings.clone()))?;
            let mut touched = binary.touched(&lifted.program, &map, stated);
            touched.volatility.add(&map.volatile);
            let constants = binary.volatile_constants(&touched);
            if std::mem::replace(&mut map.volatile, constants) == map.volatile {
                break (lifted, touched, warnings);
            }
        };
        program.map = Some(AddressMap { volatile: touched.volatility.all(), ..map });
        program.constructors = entries.split_off(1 + usize::from(stated.init.is_some()));
        let _stage = tracing::info_span!("read sources").entered();
        let mut files = files.into_inner();
        let addresses: IndexVec<FunctionId, Addresses> =
            costs.functions.iter().map(|costs| self.addresses(costs)).collect();
        let inlined = self.inlined(&addresses, &mut files);
        self.name_functions(&mut program, &mut files);
        self.name_blocks(&mut program, &addresses);
        let has = |name| program.functions.iter().any(|function| function.name.ends_with(name));
        if has("setjmp") && has("longjmp") {
            return Err(Error::no_bound(
                "`setjmp` returns again after `longjmp`, which is not followed",
            )
            .help("bound the functions that it guards, each on its own"));
        }

        let mut types = TypeReader::new(&binary.dwarf);
        self.name_parameters(&mut program, &entries, &mut types);
        let mut assumptions = binary.add_globals(&mut program, &touched, stated, &mut types);
        assumptions.extend(stated.assumptions.iter().cloned());
        program.types = types.finish();
        stated.distrust_pointers(&mut program.types);

        let (by_line, by_address) = (&stated.line_bounds, &stated.site_bounds);
        let mut sharers = self.sharers(&program, &addresses);
        let folded = self.folded(&program, &mut files);
        let mut placer = Placer {
            dwarf: &binary.dwarf,
            files: &files,
            root: stated.init.is_none().then(|| program.functions[entries[0]].name.clone()),
            by_line,
            by_address,
            activations: BTreeMap::new(),
            sharers: Vec::new(),
            folded,
            fillers: super::loops::fillers(&program),
            restricted: Vec::new(),
            found: Default::default(),
        };
        placer.restrict(&mut program, entries[0], (&addresses, &sharers), |name| {
            binary.function(name, "").is_ok()
        });
        for (id, function) in program.functions.iter_mut_enumerated().filter(|it| it.1.has_body()) {
            placer.sharers = std::mem::take(&mut sharers[id]);
            placer.place(id, function, &addresses[id]);
        }
        placer.add_totals();
        let placed = placer.found;
        assumptions.extend(placed.assumptions);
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
            image: Some(ImageFile { inlined, stack, hints, ..self.file.clone() }),
            cost_file: self.cost_file.clone(),
            level: None,
            files: self.inputs.iter().chain(sources).cloned().collect(),
            call_targets: Vec::new(),
            warnings,
            assumptions,
        };
        Ok((loaded, costs))
    }

    /// The line to show for an instruction: the innermost whose text is at hand, since the lines of
    /// an inlined library say little.
    pub(super) fn source(&self, address: u32, files: &RefCell<Files>) -> Source {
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

    /// Where the functions start whose code may be that of one in the program. Without a stated
    /// bound that does not matter, and their files are not read.
    fn folded(&self, program: &Program, files: &mut Files) -> Vec<Position> {
        let (dwarf, image, finder) = (&self.binary.dwarf, &self.binary.image, &self.binary.finder);
        let is_bare = |it: &Outline| {
            it.restrictions.is_empty() && it.loops.iter().all(|it| it.pragma.is_none())
        };
        if self.stated.line_bounds.0.is_empty() && files.outlines().all(|it| is_bare(it.1)) {
            return Vec::new();
        }
        let starts = || program.functions.iter().filter_map(|it| it.address);
        let described: Vec<_> = starts().filter_map(|start| dwarf.function_at(start)).collect();
        let names = |start| {
            let names = image
                .symbols_at(start)
                .iter()
                .map(|it| names::demangled(names::split_suffix(&it.name).0));
            let names = names.filter_map(|it| it.rsplit("::").next().map(str::to_owned));
            Some(names.filter(|it| !it.starts_with(['_', '$'])).collect::<Vec<_>>())
                .filter(|all| all.len() > 1)
        };
        let folded = dwarf.folded_into(&described, &starts().filter_map(names).flatten().collect());
        let places = folded.into_iter().filter_map(|die| dwarf.declared_at(die));
        places.map(|at| files.position(finder, &at)).collect()
    }

    /// For each function, its symbols and those of the functions that only jump to it.
    fn sharers(
        &self,
        program: &Program,
        addresses: &IndexVec<FunctionId, Addresses>,
    ) -> IndexVec<FunctionId, Vec<String>> {
        let own = |function: &Function| -> Vec<String> {
            let symbols =
                function.address.into_iter().flat_map(|it| self.binary.image.symbols_at(it));
            let names = symbols.map(|it| names::demangled(names::split_suffix(&it.name).0));
            names.filter_map(|name| name.rsplit("::").next().map(str::to_owned)).collect()
        };
        let mut all: IndexVec<FunctionId, _> = program.functions.iter().map(own).collect();
        for (id, function) in program.functions.iter_enumerated() {
            let is_jump = addresses[id].iter().flatten().count() == 1;
            for callee in function.callees().filter(|_| is_jump) {
                all[callee].extend(own(function));
            }
        }
        all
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
