//! Flow restrictions, as in `1*sort <= 63*start`, on the calls of a function or the passes of a loop.
//!
//! A marker leaves no trace in machine code. So it is moved to the start of a function, and the
//! restriction is widened by how often the statement can run in one call of that.

use std::collections::BTreeSet;

use index_vec::IndexVec;

use super::Placer;
use super::markers::Counter;
use super::totals::{Restricted, Written};
use crate::base::note::{Note, Place};
use crate::input::image::lifting::Addresses;
use crate::input::image::text::{Outline, SourceLoop};
use crate::program::{Annotation, Claim, FileId, Function, FunctionId, Instruction, Kind, Program};

/// The addresses of each function's code, and the names that lead to it.
type Machine<'a> = (&'a IndexVec<FunctionId, Addresses>, &'a IndexVec<FunctionId, Vec<String>>);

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
        let loops: Vec<_> = self.files.outlines().flat_map(started).collect();
        let is_defined =
            self.files.outlines().any(|it| it.1.functions.iter().any(|it| it.0 == name));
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
        for (file, outline) in self.files.outlines() {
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
        let kind = self.subject(subject, is_function)?;
        let mut counter = Counter::new(self, program, (entry, &sharers[entry]), addresses);
        let runs = counter.marker(marker)?;
        let assumptions = counter.assumptions().map(|it| it.at(Some(place))).collect::<Vec<_>>();
        let Some(&passes) = runs.values().max() else { return Ok(()) };
        let times = times.saturating_mul(passes);
        let most =
            (runs.keys().eq([&entry]) && !is_recursive(program, entry)).then_some(times / scale);
        // A marker of its own, since another restriction may need it in other functions.
        let (marker, place) = (format!("{marker} (line {})", place.line), place.clone());
        let mut add =
            |claim| self.found.annotations.push(Annotation { place: place.clone(), claim });
        match kind {
            Subject::Loops(loops) => {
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
                    return match self.files.outlines().any(|it| is_looped(it.1)) {
                        true => Ok(()),
                        false => Err(format!("no call of `{subject}` is left in this code")),
                    };
                };
                if !is_recursive(program, id) && (sharers[id].len() > 1 || !self.folded.is_empty())
                {
                    return Err(format!(
                        "the code of `{subject}` may serve for another function too"
                    ));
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
        self.found.assumptions.extend(assumptions);
        for &id in runs.keys() {
            let function = &mut program.functions[id];
            let marking = Instruction { kind: Kind::Marker(mark), position: function.position };
            function.blocks[Function::ENTRY].instructions.insert(0, marking);
        }
        Ok(())
    }

    fn warn_of_idle_markers(&mut self) {
        let files = self.files;
        for (file, outline) in files.outlines() {
            let names = |claim: &Claim, name: &String| matches!(claim, Claim::Restriction { subject, marker, .. } if subject == name || marker == name);
            for (name, at) in &outline.markers {
                if !files.outlines().flat_map(|it| &it.1.restrictions).any(|it| names(&it.1, name))
                {
                    let message =
                        format!("the marker `{name}` is not used: no flow restriction names it");
                    self.found.warnings.push(Note::unused(&files.all[file].place(at.0), message));
                }
            }
        }
    }
}
