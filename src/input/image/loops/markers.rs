//! How often a marker can be passed.
//!
//! The text says that, and the code does not: the compiler may have removed a whole call, whose
//! marker still allows its share. So calls are counted in the text, up to the function that is bounded.

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

use super::Placer;
use super::nest::Instance;
use crate::base::note::Note;
use crate::elf::dwarf::Frame;
use crate::input::image::lifting::Addresses;
use crate::input::image::text::{Point, SourceLoop};
use crate::program::{Call, FileId, FunctionId, Kind, Operand, Program};

/// For some machine functions, how often something can run in one call of each. Or why that is not known.
type Runs = Result<BTreeMap<FunctionId, u64>, String>;

/// Its file, its name, and where its text starts and ends.
type SourceFunction<'a> = (FileId, &'a str, Point, Point);

pub struct Counter<'a, 'b> {
    placer: &'b mut Placer<'a>,
    program: &'b Program,
    /// The function that is bounded, and its names.
    entry: (FunctionId, &'b [String]),
    /// For each source function, the machine functions that hold its code, and whether inlined.
    homes: BTreeMap<SourceFunction<'a>, BTreeSet<(FunctionId, bool)>>,
    /// For each source function, where the machine code calls it. Column 0 is any.
    callers: BTreeMap<SourceFunction<'a>, BTreeSet<(FileId, Point)>>,
    /// `None` while it is being worked out.
    known: BTreeMap<SourceFunction<'a>, Option<Runs>>,
    /// The functions whose calls are counted, and whether in the machine code after all.
    counted: BTreeMap<&'a str, bool>,
}

impl<'a, 'b> Counter<'a, 'b> {
    pub fn new(
        placer: &'b mut Placer<'a>,
        program: &'b Program,
        entry: (FunctionId, &'b [String]),
        addresses: &IndexVec<FunctionId, Addresses>,
    ) -> Self {
        let point = |frame: &Frame| {
            let at = frame.location.as_ref()?;
            Some((placer.files.id(at)?, (at.line, at.column)))
        };
        let mut lines = BTreeSet::new();
        for (id, addresses) in addresses.iter_enumerated() {
            for frames in addresses.iter().flatten().map(|&it| placer.dwarf.frames(it)) {
                for (depth, frame) in frames.iter().enumerate() {
                    let caller = depth.checked_sub(1).and_then(|it| point(&frames[it]));
                    lines
                        .extend(point(frame).map(|(file, at)| (file, at.0, id, depth > 0, caller)));
                }
            }
        }
        let mut calls = BTreeMap::<_, BTreeSet<_>>::new();
        let blocks = program.functions.iter().flat_map(|it| &it.blocks);
        for own in blocks.flat_map(|it| &it.instructions) {
            if let Kind::Call(Call { callee: Operand::Function(id), .. }) = own.kind {
                calls.entry(id).or_default().extend(own.position.map(|at| (at.file, (at.line, 0))));
            }
        }
        let mut homes = BTreeMap::<_, BTreeSet<_>>::new();
        let mut callers = BTreeMap::<_, BTreeSet<_>>::new();
        for (file, line, id, is_inlined, caller) in lines {
            let functions =
                placer.files.all[file].outline().into_iter().flat_map(|it| &it.functions);
            for (name, text) in
                functions.filter(|it| (it.1.start().0..=it.1.end().0).contains(&line))
            {
                let own = (file, &**name, *text.start(), *text.end());
                let is_new = homes.entry(own).or_default().insert((id, is_inlined));
                let direct = calls.get(&id).filter(|_| is_new && !is_inlined).into_iter().flatten();
                callers.entry(own).or_default().extend(direct.copied().chain(caller));
            }
        }
        let (known, counted) = Default::default();
        Self { placer, program, entry, homes, callers, known, counted }
    }

    pub fn marker(&mut self, name: &str) -> Runs {
        let (mut marks, mut all) = (Vec::new(), BTreeMap::new());
        for (file, outline) in self.placer.files.outlines() {
            if outline.repeated_markers.iter().any(|it| it == name) {
                return Err(format!("a macro may repeat `{name}`"));
            }
            marks.extend(outline.markers.iter().filter(|it| it.0 == name).map(|it| (file, it.1)));
        }
        if marks.is_empty() {
            return Err(format!("there is no marker `{name}`"));
        }
        for (file, at) in marks {
            self.add(&mut all, file, at, Some(name))?;
        }
        Ok(all)
    }

    /// What the counts so far rest on.
    pub fn assumptions(&self) -> impl Iterator<Item = Note> {
        self.counted.iter().map(|(name, &is_in_code)| {
            let hidden = if is_in_code { "" } else { " that the sources make under another name" };
            let message = format!("the compiler has removed no call of `{name}`{hidden}, and this flow restriction's marker is counted by its calls");
            Note::new("flow-restriction", message)
        })
    }

    /// Adds the runs of a point, or of the marker before it.
    fn add(
        &mut self,
        all: &mut BTreeMap<FunctionId, u64>,
        file: FileId,
        at: Point,
        marker: Option<&str>,
    ) -> Result<(), String> {
        let mut functions =
            self.placer.files.all[file].outline().into_iter().flat_map(|it| &it.functions);
        let Some((name, text)) = functions.find(|it| it.1.contains(&at)) else {
            return Err(format!(
                "no function is found around {}",
                self.placer.files.all[file].place(at.0)
            ));
        };
        for (id, calls) in self.calls((file, name, *text.start(), *text.end()))? {
            let known = all.entry(id).or_default();
            *known = known.saturating_add(calls.saturating_mul(self.passes(file, at, marker)?));
        }
        Ok(())
    }

    /// The outermost calls of a source function.
    fn calls(&mut self, own @ (_, name, ..): SourceFunction<'a>) -> Runs {
        if let Some(known) = self.known.get(&own) {
            return known
                .clone()
                .unwrap_or_else(|| Err(format!("its marker is in the recursion of `{name}`")));
        }
        self.known.insert(own, None);
        let runs = self.written_calls(own).or_else(|cause| {
            let id = self.program.function_named(name).ok_or_else(|| cause.clone())?;
            self.homes.get(&own).filter(|all| all.iter().eq([&(id, false)])).ok_or(cause)?;
            self.counted.insert(name, true);
            Ok(BTreeMap::from([(id, 1)]))
        });
        self.known.insert(own, Some(runs.clone()));
        runs
    }

    fn written_calls(&mut self, own @ (home, name, start, end): SourceFunction<'a>) -> Runs {
        let (outlines, mut all) = (Vec::from_iter(self.placer.files.outlines()), BTreeMap::new());
        let is_entry = self.homes.get(&own).is_some_and(|it| it.contains(&(self.entry.0, false)));
        if is_entry && self.entry.1.iter().any(|it| it == name) {
            return Ok(BTreeMap::from([(self.entry.0, 1)]));
        }
        for &(file, outline) in &outlines {
            for &at in outline.calls.sites.get(name).into_iter().flatten() {
                // A call to itself is a pass of the loop that its recursion makes.
                if file != home || !(start..=end).contains(&at) {
                    self.add(&mut all, file, at, None)?;
                }
            }
        }
        // C++ has calls that no text shows.
        let is_c = |file: FileId| {
            self.placer.files.all[file].path.extension().is_some_and(|it| it == "c" || it == "h")
        };
        let is_hidden = outlines.iter().any(|it| it.1.calls.hidden.contains(name) || !is_c(it.0))
            || self.has_unwritten_call(own);
        match (self.homes.contains_key(&own), all.is_empty()) {
            (true, true) => Err(format!("no call of `{name}` is found in the sources")),
            (true, _) | (_, false) if is_hidden => {
                Err(format!("a macro, an alias or a pointer may call `{name}`"))
            }
            _ => {
                self.counted.extend((!all.is_empty()).then_some((name, false)));
                Ok(all)
            }
        }
    }

    /// Whether the code calls a function where the text does not: by an alias, or by a macro that is not at hand.
    fn has_unwritten_call(&self, own @ (home, name, start, end): SourceFunction<'a>) -> bool {
        let is_written = |&(file, at): &(FileId, Point)| {
            let is_own = file == home && (start.0..=end.0).contains(&at.0);
            is_own
                || self.placer.files.all[file].outline().is_some_and(|outline| {
                    let mut sites = outline.calls.sites.get(name).into_iter().flatten();
                    sites.any(|&it| it == at || it.0 == at.0 && !outline.is_call(at))
                })
        };
        !self.callers.get(&own).into_iter().flatten().all(is_written)
    }

    /// How often a point, or the marker before it, can run in one call of its source function.
    fn passes(&mut self, file: FileId, at: Point, marker: Option<&str>) -> Result<u64, String> {
        let (source, mut runs) = (&self.placer.files.all[file], 1u64);
        let is_ahead = |it: &SourceLoop| {
            *it.whole.start() == at && it.markers_before.iter().any(|it| Some(&**it) == marker)
        };
        let outline = source.outline().ok_or("its marker's source is not at hand")?;
        for number in outline.around(at).filter(|&n| !is_ahead(&outline.loops[n])) {
            let own = &outline.loops[number];
            let bound = self.placer.bound(Instance { copy: None, file, number: Some(number) });
            let bound = bound.ok().flatten().ok_or_else(|| {
                let place = source.place(own.whole.start().0);
                format!("its marker runs in the loop or the recursion at {place}, which has no stated bound")
            })?;
            // A test runs once more, and a pragma may leave out the pass that jumps out.
            let has_more = own.head.contains(&at) || own.breaks + own.returns > 0;
            runs = runs.saturating_mul(bound.saturating_add(has_more.into()));
        }
        Ok(runs)
    }
}
