//! Flow restrictions that bound a recursion: `1*sort <= 63*start`.
//!
//! A marker leaves no trace in machine code. So it is moved to the start of each function that holds
//! its statement, and the restriction is widened by how often the statement can run in one call of
//! that function. The machine code enters a function no more often than the source does.

use std::collections::{BTreeMap, BTreeSet};

use index_vec::IndexVec;

use super::Placer;
use super::nest::Instance;
use crate::base::note::Note;
use crate::elf::dwarf::Frame;
use crate::input::image::lifting::Addresses;
use crate::input::image::text::{Extent, Point};
use crate::program::{Annotation, Claim, FileId, Function, FunctionId, Instruction, Kind, Program};

/// A marker, and the text of the function that it stands in.
struct Mark<'a> {
    file: FileId,
    at: Point,
    function: &'a Extent,
}

fn is_recursive(program: &Program, id: FunctionId) -> bool {
    let (mut seen, mut work) = (BTreeSet::new(), vec![id]);
    while let Some(caller) = work.pop() {
        work.extend(program.functions[caller].callees().filter(|&callee| seen.insert(callee)));
    }
    seen.contains(&id)
}

impl Placer<'_> {
    /// Uses the restrictions that can be used, and warns of the others. `is_function` tells whether
    /// the image has a function of some name.
    pub fn restrict(
        &mut self,
        program: &mut Program,
        entry: FunctionId,
        addresses: &IndexVec<FunctionId, Addresses>,
        is_function: impl Fn(&str) -> bool,
    ) {
        let files = self.files;
        let outlines =
            || files.all.iter_enumerated().filter_map(|(id, it)| Some((id, it.outline()?)));
        for (file, (line, claim)) in
            outlines().flat_map(|(id, it)| it.restrictions.iter().map(move |it| (id, it)))
        {
            let Claim::Restriction { scale, subject, times, marker } = claim else { continue };
            let marks = outlines().flat_map(|(file, outline)| {
                outline.markers.iter().filter(|it| it.0 == *marker).filter_map(move |&(_, at)| {
                    let function = &outline.functions.iter().find(|it| it.1.contains(&at))?.1;
                    Some(Mark { file, at, function })
                })
            });
            let marks: Vec<_> = marks.collect();
            let is_defined = outlines().any(|it| it.1.functions.iter().any(|it| it.0 == *subject));
            let runs = match () {
                _ if !is_defined && !is_function(subject) => Err(format!(
                    "on an image it can limit only a function, and `{subject}` is none"
                )),
                _ if marks.is_empty() => Err(format!("there is no marker `{marker}`")),
                _ => self.marker_runs(&marks, addresses).ok_or_else(|| {
                    format!("`{marker}` is in a recursion, or in a loop that has no stated bound")
                }),
            };
            let place = files.all[file].place(*line);
            let runs = match runs {
                Ok(runs) => runs,
                Err(cause) => {
                    let message = format!("this flow restriction is not used: {cause}");
                    self.found.warnings.push(Note::unused(&place, message));
                    continue;
                }
            };
            let Some(&most) = runs.values().max() else { continue };
            let times = times.saturating_mul(most);
            if runs.keys().eq([&entry]) && !is_recursive(program, entry) {
                self.activations.insert(subject.clone(), times / scale);
            }
            if program.function_named(subject).is_some_and(|id| is_recursive(program, id)) {
                // A marker of its own, since another restriction may need it in other functions.
                let marker = format!("{marker} (line {line})");
                let mut add =
                    |claim| self.found.annotations.push(Annotation { place: place.clone(), claim });
                let mark = add(Claim::Marker(marker.clone()));
                add(Claim::Restriction { scale: *scale, subject: subject.clone(), times, marker });
                for &id in runs.keys() {
                    let function = &mut program.functions[id];
                    let marking =
                        Instruction { kind: Kind::Marker(mark), position: function.position };
                    function.blocks[Function::ENTRY].instructions.insert(0, marking);
                }
            }
        }
        for (file, outline) in outlines() {
            let names = |claim: &Claim, name: &String| matches!(claim, Claim::Restriction { subject, marker, .. } if subject == name || marker == name);
            for (name, at) in &outline.markers {
                if !outlines().flat_map(|it| &it.1.restrictions).any(|it| names(&it.1, name)) {
                    let message =
                        format!("the marker `{name}` is not used: no flow restriction names it");
                    self.found.warnings.push(Note::unused(&files.all[file].place(at.0), message));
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
                            let mut runs = self.passes(mark.file, mark.at)?;
                            for caller in &frames[..depth] {
                                let (file, at) = self.point(caller)?;
                                runs = runs.saturating_mul(self.passes(file, at)?);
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

    /// How often a point can run in one call of its source function.
    fn passes(&mut self, file: FileId, at: Point) -> Option<u64> {
        let outline = self.files.all[file].outline()?;
        let at = if at.1 > 0 { at } else { outline.point_of_line(at.0)? };
        outline.around(at).try_fold(1, |runs: u64, number| {
            let bound = self.bound(Instance { copy: None, file, number: Some(number) }).ok()??;
            let in_head = outline.loops[number].head.contains(&at);
            Some(runs.saturating_mul(bound.saturating_add(in_head.into())))
        })
    }
}
