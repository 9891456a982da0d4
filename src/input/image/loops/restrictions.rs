//! Flow restrictions, as in `1*sort <= 63*start`, on the calls of a function or the passes of a loop.
//!
//! A marker leaves no trace in machine code. So it is moved to the start of each function that holds
//! its statement, and the restriction is widened by how often the statement can run in one call of
//! that function. The machine code enters a function no more often than the source does.

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

use super::Placer;
use super::nest::Instance;
use super::totals::{Restricted, Written};
use crate::base::note::{Note, Place};
use crate::elf::dwarf::Frame;
use crate::input::image::lifting::Addresses;
use crate::input::image::text::{Extent, Outline, Point, SourceLoop};
use crate::program::{Annotation, Claim, FileId, Function, FunctionId, Instruction, Kind, Program};

/// The addresses of each function's code, and the names that lead to it.
type Machine<'a> = (&'a IndexVec<FunctionId, Addresses>, &'a IndexVec<FunctionId, Vec<String>>);

/// A marker, and the text of the function that it stands in.
struct Mark<'a> {
    file: FileId,
    name: &'a str,
    at: Point,
    function: &'a Extent,
    /// Whether its function is sure to leave code wherever it is called.
    is_kept: bool,
}

/// What a restriction limits.
enum Subject {
    Function,
    Loops(Vec<Written>),
}

fn is_recursive(program: &Program, id: FunctionId) -> bool {
    let (mut seen, mut work) = (BTreeSet::new(), vec![id]);
    while let Some(caller) = work.pop() {
        work.extend(program.functions[caller].callees().filter(|&callee| seen.insert(callee)));
    }
    seen.contains(&id)
}

impl<'a> Placer<'a> {
    fn outlines(&self) -> impl Iterator<Item = (FileId, &'a Outline)> + use<'a> {
        self.files.all.iter_enumerated().filter_map(|(id, it)| Some((id, it.outline()?)))
    }

    fn marks(&self, name: &str) -> Vec<Mark<'a>> {
        let mut all = Vec::new();
        for (file, outline) in self.outlines() {
            for &(ref marker, at) in outline.markers.iter().filter(|it| it.0 == name) {
                let Some((name, function)) = outline.functions.iter().find(|it| it.1.contains(&at))
                else {
                    continue;
                };
                let is_kept = self.root.as_ref() == Some(name)
                    || outline.loops.iter().any(|it| function.contains(it.whole.start()));
                all.push(Mark { file, name: marker, at, function, is_kept });
            }
        }
        all
    }

    /// A marker that starts a loop's body counts its passes.
    fn subject(&self, name: &str, is_function: impl Fn(&str) -> bool) -> Result<Subject, String> {
        let started = |(file, outline): (FileId, &'a Outline)| {
            let is_started =
                move |it: &SourceLoop| !it.is_uncertain && it.markers.iter().any(|it| it == name);
            outline
                .loops
                .iter()
                .enumerate()
                .filter(move |it| is_started(it.1))
                .map(move |it| (file, it.0))
        };
        let loops: Vec<_> = self.outlines().flat_map(started).collect();
        let is_defined = self.outlines().any(|it| it.1.functions.iter().any(|it| it.0 == name));
        match () {
            _ if is_defined || is_function(name) => Ok(Subject::Function),
            _ if !loops.is_empty() => Ok(Subject::Loops(loops)),
            _ => Err(format!(
                "on an image it can limit only a function, or a marker that starts a loop's body, and `{name}` is none"
            )),
        }
    }

    /// Uses the restrictions that can be used, and warns of the others. `code` has each function's
    /// addresses and names, and `is_function` tells whether the image has a function of some name.
    pub fn restrict(
        &mut self,
        program: &mut Program,
        entry: FunctionId,
        code: Machine,
        is_function: impl Fn(&str) -> bool,
    ) {
        for (file, outline) in self.outlines() {
            for (line, claim) in &outline.restrictions {
                let place = self.files.all[file].place(*line);
                if let Err(cause) =
                    self.use_restriction((program, entry), code, (&place, claim), &is_function)
                {
                    let message = format!("this flow restriction is not used: {cause}");
                    self.found.warnings.push(Note::unused(&place, message));
                }
            }
        }
        self.warn_of_idle_markers();
    }

    fn use_restriction(
        &mut self,
        (program, entry): (&mut Program, FunctionId),
        (addresses, sharers): Machine,
        (place, claim): (&Place, &Claim),
        is_function: impl Fn(&str) -> bool,
    ) -> Result<(), String> {
        let &Claim::Restriction { scale, ref subject, times, ref marker } = claim else {
            return Ok(());
        };
        let (kind, marks) = (self.subject(subject, is_function)?, self.marks(marker));
        if marks.is_empty() {
            return Err(format!("there is no marker `{marker}`"));
        }
        let runs = self.marker_runs(&marks, addresses).ok_or_else(|| {
            format!("`{marker}` is in a recursion, or in a loop that has no stated bound")
        })?;
        let Some(&passes) = runs.values().max() else { return Ok(()) };
        let times = times.saturating_mul(passes);
        let most =
            (runs.keys().eq([&entry]) && !is_recursive(program, entry)).then_some(times / scale);
        let may_be_lost = marks.iter().any(|it| !it.is_kept).then(|| {
            format!("the function that holds `{marker}` may have left no code where it is inlined")
        });
        // A marker of its own, since another restriction may need it in other functions.
        let (marker, place) = (format!("{marker} (line {})", place.line), place.clone());
        let mut add =
            |claim| self.found.annotations.push(Annotation { place: place.clone(), claim });
        match kind {
            Subject::Loops(loops) => {
                may_be_lost.map_or(Ok(()), Err)?;
                let each = |subject| Restricted {
                    subject,
                    place: place.clone(),
                    scale,
                    times,
                    marker: marker.clone(),
                    most,
                };
                self.restricted.extend(loops.into_iter().map(each));
            }
            Subject::Function => {
                self.activations.extend(most.map(|most| (subject.clone(), most)));
                let Some(id) = program.function_named(subject) else {
                    let is_looped = |it: &Outline| {
                        it.functions
                            .iter()
                            .any(|f| f.0 == *subject && it.loops.iter().any(|it| it.whole == f.1))
                    };
                    let mut outlines = self.files.all.iter().filter_map(|it| it.outline());
                    return match outlines.any(is_looped) {
                        true => Ok(()),
                        false => Err(format!("no call of `{subject}` is left in this code")),
                    };
                };
                if !is_recursive(program, id) {
                    may_be_lost.map_or(Ok(()), Err)?;
                    if sharers[id].len() > 1 || !self.folded.is_empty() {
                        return Err(format!(
                            "the code of `{subject}` may serve for another function too"
                        ));
                    }
                }
                add(Claim::Restriction {
                    scale,
                    subject: subject.clone(),
                    times,
                    marker: marker.clone(),
                });
            }
        }
        let mark = add(Claim::Marker(marker));
        for &id in runs.keys() {
            let function = &mut program.functions[id];
            let marking = Instruction { kind: Kind::Marker(mark), position: function.position };
            function.blocks[Function::ENTRY].instructions.insert(0, marking);
        }
        Ok(())
    }

    fn warn_of_idle_markers(&mut self) {
        let (files, all) = (self.files, Vec::from_iter(self.outlines()));
        let outlines = || all.iter();
        for (file, outline) in outlines() {
            let names = |claim: &Claim, name: &String| matches!(claim, Claim::Restriction { subject, marker, .. } if subject == name || marker == name);
            for (name, at) in &outline.markers {
                if !outlines().flat_map(|it| &it.1.restrictions).any(|it| names(&it.1, name)) {
                    let message =
                        format!("the marker `{name}` is not used: no flow restriction names it");
                    self.found.warnings.push(Note::unused(&files.all[*file].place(at.0), message));
                }
            }
        }
    }

    /// For each function that holds any of `marks`, how often they can be passed in one call of it.
    fn marker_runs(
        &mut self,
        marks: &[Mark],
        addresses: &IndexVec<FunctionId, Addresses>,
    ) -> Option<BTreeMap<FunctionId, u64>> {
        let mut all = BTreeMap::<_, u64>::new();
        for (id, addresses) in addresses.iter_enumerated() {
            let mut copies = BTreeSet::new();
            for frames in addresses.iter().flatten().map(|&address| self.dwarf.frames(address)) {
                for (depth, frame) in frames.iter().enumerate() {
                    let Some((file, (line, _))) = self.point(frame) else { continue };
                    let holds = |it: &&Mark| {
                        it.file == file
                            && (it.function.start().0..=it.function.end().0).contains(&line)
                    };
                    for mark in marks.iter().filter(holds) {
                        if copies.insert((frame.function, mark.file, mark.at)) {
                            let mut runs = self.passes(mark.file, mark.at, Some(mark.name))?;
                            for caller in &frames[..depth] {
                                let (file, at) = self.point(caller)?;
                                runs = runs.saturating_mul(self.passes(file, at, None)?);
                            }
                            let known = all.entry(id).or_default();
                            *known = known.saturating_add(runs);
                        }
                    }
                }
            }
        }
        Some(all)
    }

    fn point(&self, frame: &Frame) -> Option<(FileId, Point)> {
        let at = frame.location.as_ref()?;
        Some((self.files.id(at)?, (at.line, at.column)))
    }

    /// How often a point, or the marker before it, can run in one call of its source function.
    fn passes(&mut self, file: FileId, at: Point, marker: Option<&str>) -> Option<u64> {
        let outline = self.files.all[file].outline()?;
        let at = if at.1 > 0 { at } else { outline.point_of_line(at.0)? };
        let is_ahead = |it: &SourceLoop| {
            *it.whole.start() == at && it.markers_before.iter().any(|it| Some(&**it) == marker)
        };
        outline.around(at).filter(|&n| !is_ahead(&outline.loops[n])).try_fold(
            1,
            |runs: u64, number| {
                let bound =
                    self.bound(Instance { copy: None, file, number: Some(number) }).ok()??;
                let in_head = outline.loops[number].head.contains(&at);
                Some(runs.saturating_mul(bound.saturating_add(in_head.into())))
            },
        )
    }
}
