//! Puts stated loop bounds on machine loops.
//!
//! A line's bound never lands on a loop that may run more often than the source's does. Where that
//! is not certain the loop gets none, and its header says why.

mod code;
mod fills;
mod markers;
mod mismatches;
mod nest;
mod owners;
mod restrictions;
mod swaps;
mod totals;
mod vanished;

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

use self::code::Code;
use self::fills::Fill;
pub use self::fills::fillers;
pub use self::mismatches::added_calls;
use self::nest::Instance;
use self::owners::Origin;
use self::totals::{Bounded, Restricted};
use super::sources::Files;
use super::text::{Extent, Form, Outline, SourceLoop};
use crate::base::note::{Note, Place};
use crate::elf::dwarf::Dwarf;
use crate::input::facts::{SourceLine, StatedBounds};
use crate::program::{
    Annotation, AnnotationId, BlockId, Claim, FileId, Function, FunctionId, Instruction, Kind,
    LoopId, Position,
};
use crate::timing::Mismatch;

/// The most runs of a header, and the claim that this rests on; or why there is no such number.
type Runs = Result<Option<(Annotation, u64)>, String>;

/// Places the bounds of one program, a function at a time.
pub struct Placer<'a> {
    pub dwarf: &'a Dwarf,
    pub files: &'a Files,
    /// The name of the function that all the code runs under, if there is one.
    pub root: Option<String>,
    pub by_line: &'a StatedBounds,
    pub by_address: &'a BTreeMap<u32, u64>,
    /// The most activations in a whole run, of the recursive functions for which that is stated.
    pub activations: BTreeMap<String, u64>,
    /// The names that lead to the code of the function at hand: its symbols, and each function that
    /// does nothing but jump to it.
    pub sharers: Vec<String>,
    /// Where the functions start that may have been folded into others.
    pub folded: Vec<Position>,
    /// For each routine that fills memory, which of its arguments is the length.
    pub fillers: BTreeMap<FunctionId, usize>,
    pub restricted: Vec<Restricted>,
    pub found: Placed,
}

#[derive(Default)]
pub struct Placed {
    pub annotations: IndexVec<AnnotationId, Annotation>,
    pub mismatches: Vec<Mismatch>,
    pub warnings: Vec<Note>,
    pub assumptions: Vec<Note>,
    /// The bounds that have found their loop.
    pub lines: BTreeSet<SourceLine>,
    pub addresses: BTreeSet<u32>,
    bounded: Vec<Bounded>,
}

impl Placed {
    fn number(&mut self, annotation: Annotation) -> AnnotationId {
        let known = self.annotations.position(|known| *known == annotation);
        known.unwrap_or_else(|| self.annotations.push(annotation))
    }
}

impl Placer<'_> {
    /// `addresses` are those of each block's instructions.
    pub fn place(
        &mut self,
        id: FunctionId,
        function: &mut Function,
        addresses: &IndexVec<BlockId, Vec<u32>>,
    ) {
        let Some(code) = Code::of(id, function, addresses, self.dwarf, self.files) else { return };
        self.leave_out_own_name(addresses);
        let origins = owners::origins(&code, self.files);
        self.found.mismatches.extend(mismatches::find(id, &code, &origins, self.files));
        let (mut results, mut by_line) = (Vec::new(), IndexVec::new());
        for (id, origin) in origins.iter_enumerated() {
            let position = match origin {
                Origin::Source { owner, .. } => owner.position(self.files),
                _ => self.bare_line(&code, id),
            };
            let given = self.at_address(&code, id, origin, position);
            let (sources, is_alone) = self.sources(&code, id, &origins);
            let (is_alone, is_by_line) = (is_alone && given.is_none(), given.is_none());
            let runs = given.map_or_else(|| self.at_line(&code, id, &origins), |it| Ok(Some(it)));
            let runs = runs.map(|runs| runs.map(|it| (self.found.number(it.0), it.1.max(1))));
            if let Ok(Some((annotation, _))) = runs {
                self.found.bounded.push(Bounded { annotation, sources, is_alone });
            }
            by_line.push(runs.clone().ok().flatten().filter(|_| is_by_line).map(|it| it.1));
            let shared = self.shared_rounds(&code, id, &origins, &by_line);
            results.push((
                code.header(id),
                code.latches(id).collect::<Vec<_>>(),
                position,
                runs,
                shared,
            ));
        }
        let fills = self.fills(&code, &origins);
        for Fill { at: (block, n), length, annotation } in fills.into_iter().rev() {
            let kind = Kind::FillLength { annotation: self.found.number(annotation), length };
            let instructions = &mut function.blocks[block].instructions;
            instructions.insert(n, Instruction { kind, position: instructions[n].position });
        }
        for (header, latches, position, runs, shared) in results {
            function.blocks[header].stated_rounds = shared;
            for latch in latches {
                function.blocks[latch].loop_position = position;
            }
            match runs {
                Ok(runs) => function.blocks[header].stated_runs = runs,
                Err(cause) => function.blocks[header].unstated = Some(cause),
            }
        }
    }

    /// Keeps those of the sharers that may be other functions than the one that the lines show.
    fn leave_out_own_name(&mut self, addresses: &IndexVec<BlockId, Vec<u32>>) {
        if self.sharers.len() <= 1 {
            return self.sharers.clear();
        }
        let outermost = |&address: &u32| {
            let at = self.dwarf.frames(address).into_iter().next()?.location?;
            Some((self.files.id(&at), at.line)).filter(|_| at.line > 0)
        };
        let lines: BTreeSet<_> = addresses.iter().flatten().filter_map(outermost).collect();
        let outlines = self.files.outlines();
        let functions = outlines.flat_map(|(id, it)| it.functions.iter().map(move |it| (id, it)));
        let is_shown = |&(file, (_, text)): &(FileId, &(String, Extent))| {
            lines.range((Some(file), text.start().0)..=(Some(file), text.end().0)).next().is_some()
        };
        // A stray line of an inlined function, which has lost its frame, changes nothing.
        let named = functions.filter(|it| self.sharers.contains(&it.1.0));
        if let [(_, (name, _))] = named.clone().filter(is_shown).collect::<Vec<_>>()[..]
            && named.filter(|it| it.1.0 == *name).count() == 1
        {
            self.sharers.retain(|it| it != name);
        }
    }

    fn place_of(&self, position: Position) -> Place {
        self.files.all[position.file].place(position.line)
    }

    /// A bound that names an instruction of this loop, and of no loop inside it.
    fn at_address(
        &mut self,
        code: &Code,
        id: LoopId,
        origin: &Origin,
        position: Option<Position>,
    ) -> Option<(Annotation, u64)> {
        let steps = code.own(id).flat_map(|block| &code.steps[block]);
        let given: Vec<_> =
            steps.filter_map(|it| self.by_address.get_key_value(&it.address)).collect();
        self.found.addresses.extend(given.iter().map(|given| *given.0));
        let bound = given.iter().map(|given| *given.1).max()?;
        let with_body = match origin {
            Origin::Source { owner, chains } if chains.len() == 1 => {
                owners::runs_with_body(code, self.files, id, *owner)
            }
            _ => code.tests_last(id),
        };
        let header = &code.function.blocks[code.header(id)];
        let place = position.or(header.end_position).map(|at| self.place_of(at));
        let place = place.unwrap_or_else(|| Place { file: header.name.clone(), line: 0 });
        Some((Annotation { place, claim: Claim::LoopLine(bound) }, bound + u64::from(!with_body)))
    }

    fn at_line(&mut self, code: &Code, id: LoopId, origins: &IndexVec<LoopId, Origin>) -> Runs {
        let (owner, chains) = match &origins[id] {
            Origin::Source { owner, chains } => (*owner, chains),
            Origin::Unread(unread) => return self.without_text(code, id, *unread),
            Origin::NoLines => return Ok(None),
            Origin::New => {
                return Err("no `for`, `while` or `do` in the source is this loop alone, so a bound by line does not reach it".into());
            }
        };
        let swapped = swaps::partners(code, id, origins, self.dwarf, self.files);
        let involved: BTreeSet<_> = chains.iter().flatten().chain(&swapped).copied().collect();
        let mut bounds = BTreeMap::new();
        for &instance in &involved {
            bounds.extend(self.bound(instance)?.map(|bound| (instance, bound)));
        }
        let places = |all: &mut dyn Iterator<Item = &Instance>| {
            let places = all.filter_map(|it| it.position(self.files));
            let places: BTreeSet<_> = places.map(|at| self.place_of(at).to_string()).collect();
            Vec::from_iter(places).join(" and ")
        };
        if involved.len() == 1 && bounds.is_empty() {
            return Ok(None);
        } else if bounds.len() < involved.len() {
            let deed = if swapped.is_empty() { "may have merged" } else { "may have interchanged" };
            return Err(format!(
                "the compiler {deed} the loops at {}, so it needs a bound for {} too",
                places(&mut involved.iter()),
                places(&mut involved.iter().filter(|it| !bounds.contains_key(it)))
            ));
        }
        let largest = swapped.iter().map(|it| bounds[it]).max().unwrap_or(0);
        let passes = |it: &Instance| bounds[it].max(largest);
        let (bodies, runs) = if chains.len() == 1 {
            let with_body =
                swapped.is_empty() && owners::runs_with_body(code, self.files, id, owner);
            (passes(&owner), passes(&owner).saturating_add((!with_body).into()))
        } else {
            // A test runs at most once more than its loop's body, each time that is entered.
            let tests = |chain: &Vec<Instance>| {
                chain
                    .iter()
                    .fold(1, |all: u64, it| all.saturating_mul(passes(it).saturating_add(1)))
            };
            let rounds = chains.iter().map(tests).fold(0, u64::saturating_add);
            (rounds, rounds.saturating_add(1))
        };
        let place = owner.position(self.files).map(|at| self.place_of(at));
        Ok(place.map(|place| (Annotation { place, claim: Claim::LoopLine(bodies) }, runs)))
    }

    /// The most runs of a source loop's body. It is an error if no bound by line could be used.
    fn bound(&mut self, instance: Instance) -> Result<Option<u64>, String> {
        let file = &self.files.all[instance.file];
        let (Some(outline), Some(number)) = (file.outline(), instance.number) else {
            return Err(file.trouble().unwrap_or_default());
        };
        let own = &outline.loops[number];
        let place = file.place(own.whole.start().0);
        let mut others =
            outline.loops.iter().enumerate().filter(|it| it.0 != number && it.1.form != Form::Jump);
        let function = outline.functions.iter().find(|it| it.1 == own.whole).map(|it| &it.0);
        if let Some(&total) = function.and_then(|name| self.activations.get(name)) {
            return Ok(Some(total));
        } else if own.form == Form::Jump {
            return Err(format!(
                "it goes round through a `goto` or a recursion at {place}, which takes no bound by line"
            ));
        } else if others.any(|it| it.1.head == own.head) {
            return Err(format!(
                "the macro at {place} holds several loops, which its code does not tell apart"
            ));
        }
        let Some(mut bound) = self.stated(instance, number)? else { return Ok(None) };
        for (file, twin) in self.twins(instance) {
            let twin_instance = Instance { file, number: Some(twin), ..instance };
            let Some(other) = twin_instance.position(self.files).map(|at| self.place_of(at)) else {
                continue;
            };
            let cause = || {
                format!(
                    "the compiler may use this code for the same loop at {other}, so that needs a bound too"
                )
            };
            bound = bound.max(self.stated(twin_instance, twin)?.ok_or_else(cause)?);
        }
        // It also folds functions whose text differs and whose code does not.
        let outlines = self.files.all.iter().filter_map(|file| file.outline());
        for (outline, (name, text)) in
            outlines.flat_map(|it| it.functions.iter().map(move |f| (it, f)))
        {
            let mut loops = outline.loops.iter().filter(|it| text.contains(it.whole.start()));
            if self.sharers.contains(name)
                && loops.clone().next().is_some()
                && loops.all(|it| it.fingerprint != own.fingerprint)
            {
                return Err(format!(
                    "the compiler uses this code for `{name}` too, whose loops may run longer"
                ));
            }
        }
        Ok(Some(bound))
    }

    /// One function's code may serve for another of the same text, whose loops have other bounds.
    fn twins(&self, instance: Instance) -> Vec<(FileId, usize)> {
        let outline = self.files.all[instance.file].outline();
        let Some((outline, own)) = outline.zip(instance.source(self.files)) else {
            return Vec::new();
        };
        let is_twin = |&(n, it): &(usize, &SourceLoop)| {
            Some(n) != instance.number && it.form != Form::Jump && it.fingerprint == own.fingerprint
        };
        let twins =
            outline.loops.iter().enumerate().filter(|it| own.fingerprint != 0 && is_twin(it));
        twins.map(|it| (instance.file, it.0)).chain(self.folded_like(own)).collect()
    }

    /// Whether the function of this name is certain to be running while a loop does.
    fn is_running(&self, outline: &Outline, own: &SourceLoop, name: &str) -> bool {
        let mut around = outline.functions.iter().filter(|it| it.1.contains(own.whole.start()));
        self.root.as_deref() == Some(name) || around.any(|it| it.0 == name)
    }

    /// The loops of folded functions, in any file, that may have the same code as this one.
    fn folded_like(&self, own: &SourceLoop) -> Vec<(FileId, usize)> {
        let of = |at: &Position| {
            let outline = self.files.all[at.file].outline()?;
            let (_, text) = outline.functions.iter().find(|it| it.1.start().0 == at.line)?;
            let is_like =
                |it: &SourceLoop| text.contains(it.whole.start()) && it.likeness == own.likeness;
            Some((at.file, outline.loops.iter().position(is_like)?))
        };
        self.folded.iter().filter(|_| own.likeness != 0).filter_map(of).collect()
    }

    /// An option replaces a pragma, and of a pragma and a flow fact the weaker counts.
    fn stated(&mut self, instance: Instance, number: usize) -> Result<Option<u64>, String> {
        let file = &self.files.all[instance.file];
        let Some(outline) = file.outline() else { return Ok(None) };
        let own = &outline.loops[number];
        let mut bound = own.pragma;
        for line in BTreeSet::from([own.whole.start().0, own.head.end().0]) {
            let at = SourceLine { file: file.path.clone(), line };
            let names_it = outline.loops_on(line).any(|it| it == number);
            let Some(given) = self.by_line.0.get(&at).filter(|_| names_it) else { continue };
            self.found.lines.insert(at);
            let is_running = |name: &str| self.is_running(outline, own, name);
            match given.ambiguity(outline.loops_on(line).count()).or(given.out_of_scope(is_running))
            {
                Some(warning) if bound.is_none() => return Err(warning.message),
                Some(warning) => self.found.warnings.push(warning),
                None if given.is_option && bound == own.pragma => bound = Some(given.bound),
                None => bound = bound.max(Some(given.bound)),
            }
        }
        // No entry runs more often than all of them together.
        let totals = self.restricted.iter().filter(|it| it.subject == (instance.file, number));
        Ok(bound.or(totals.filter_map(|it| it.most).min()))
    }

    /// The line that stands for a loop whose text is not at hand: that of the only test that leaves
    /// it on every way round, if no loop inside or around it has a branch on that line.
    fn bare_line(&self, code: &Code, id: LoopId) -> Option<Position> {
        let is_gate =
            |&block: &BlockId| code.exits(id, block) && code.always_passes(id, |it| it == block);
        let gates = code.own(id).filter(is_gate).filter_map(|block| code.branch(block));
        let test = gates.min_by_key(|nest| (nest.loops.len(), nest.at.line))?;
        let is_beside = |block: BlockId| {
            code.branch(block).is_some_and(|it| {
                (it.copy, &it.at.file, it.at.line) == (test.copy, &test.at.file, test.at.line)
                    && code.forest.innermost[block] != Some(id)
                    && code.forest.innermost[block].is_some_and(|other| code.exits(other, block))
            })
        };
        let outermost = code.ancestors(id).last().unwrap_or(id);
        let is_plain = code.latches(id).count() == 1 && !code.blocks(outermost).any(is_beside);
        let file = self.files.id(&test.at)?;
        let is_unread = self.files.all[file].outline().is_none();
        (is_plain && is_unread && !swaps::is_possible(code, id, self.dwarf, self.files))
            .then_some(Position { file, line: test.at.line })
    }

    fn without_text(&mut self, code: &Code, id: LoopId, unread: Instance) -> Runs {
        let given = self.bare_line(code, id).and_then(|at| {
            let line = SourceLine { file: self.files.all[at.file].path.clone(), line: at.line };
            Some((at, self.by_line.0.get(&line)?, line))
        });
        let Some((at, given, line)) = given else {
            return Err(self.files.all[unread.file].trouble().unwrap_or_default());
        };
        self.found.lines.insert(line);
        if let Some(warning) = given.out_of_scope(|name| self.root.as_deref() == Some(name)) {
            return Err(warning.message);
        }
        let bound = given.bound;
        Ok(Some((
            Annotation { place: self.place_of(at), claim: Claim::LoopLine(bound) },
            bound + 1,
        )))
    }
}
