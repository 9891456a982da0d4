//! Ties what the user stated by file and line to the program that came of C or IR.
//!
//! Afterwards each file's name in the program means that file alone, and every place is spelled
//! with such a name.

use std::collections::BTreeMap;

use super::c::annotate::Annotations;
use super::facts::{CallTargets, Calls, SourceLine, Sources, StatedBounds};
use crate::base::note::{Note, Place};
use crate::base::{path, text};
use crate::program::{Annotation, Claim, Function, Kind, LoopForest, Operand, Position, Program};

/// Renames each file whose name would mean another one, if a user copied it from a message.
pub fn name_files(program: &mut Program, sources: &Sources) {
    for file in program.files.iter_mut().filter(|file| file.path.is_file()) {
        if !sources.means(&file.name, &file.path) {
            file.name = path::shown(&file.path);
        }
    }
}

/// The program's spellings of a line. A header has several if it is included by several paths.
fn places(program: &Program, at: &SourceLine) -> Vec<Place> {
    let files = program.files.iter().filter(|file| file.path == at.file);
    files.map(|file| Place { file: file.name.clone(), line: at.line }).collect()
}

fn is_at(program: &Program, position: Option<Position>, at: &SourceLine) -> bool {
    position.is_some_and(|it| it.line == at.line && program.files[it.file].path == at.file)
}

/// Gives the program its annotations, and the stated bounds that found no loop in C source.
pub fn annotate(
    program: &mut Program,
    found: Annotations,
    stated: &StatedBounds,
    entry: &str,
    warnings: &mut Vec<Note>,
) {
    for (annotation, at) in found.all.into_iter().zip(&found.lines) {
        let place = places(program, at).into_iter().next().unwrap_or(annotation.place);
        program.annotations.push(Annotation { place, ..annotation });
    }
    let mut lines: Vec<_> = found.lines.iter().collect();
    for (at, stated) in stated.0.iter().filter(|(at, _)| !found.matched.contains(at)) {
        let loops = program.functions.iter().map(|function| loops_at(program, function, at)).max();
        let mut blocks = program.functions.iter().flat_map(|function| &function.blocks);
        if let Some(warning) = stated.ambiguity(loops.unwrap_or(0)) {
            warnings.push(warning);
        } else if !blocks.any(|block| is_at(program, block.loop_position, at)) {
            let message =
                "this loop bound is not used: no `for`, `while` or `do` loop starts on this line";
            warnings.push(Note::unused(&stated.place, message));
        } else {
            let claim = Claim::LoopLine(stated.bound);
            let annotation = |place| Annotation { place, claim: claim.clone() };
            program.annotations.extend(places(program, at).into_iter().map(annotation));
            lines.resize(program.annotations.len(), at);
        }
    }
    for (bound, at) in program.annotations.indices().zip(lines) {
        let Annotation { place, claim } = program.annotations[bound].clone();
        let (Claim::LoopBound(passes) | Claim::LoopLine(passes)) = claim else { continue };
        let Some(stated) = stated.0.get(at) else { continue };
        let is_alone = found.lines.iter().filter(|it| *it == at).count() <= stated.loops;
        match stated.total(Some(entry), is_alone && passes == stated.bound) {
            Ok(Some(times)) => {
                let claim = Claim::Total { bound, scale: 1, times, marker: None };
                program.annotations.push(Annotation { place, claim });
            }
            Ok(None) => {}
            Err(warning) => warnings.push(warning),
        }
    }
}

/// How many loops of an unoptimised function start on this line.
fn loops_at(program: &Program, function: &Function, at: &SourceLine) -> usize {
    let blocks = function.blocks.iter().filter(|block| is_at(program, block.loop_position, at));
    let targets: Vec<_> = blocks.flat_map(|latch| latch.terminator.successors()).collect();
    let forest = (!targets.is_empty() && !function.optimised).then(|| LoopForest::of(function));
    let loops = forest.flatten().into_iter().flat_map(|forest| forest.loops);
    loops.filter(|it| targets.contains(&it.header)).count()
}

/// The targets of each line, as the program spells them. `calls` are those of the source.
pub fn call_targets(
    program: &mut Program,
    given: &[CallTargets],
    sources: &Sources,
    calls: &Calls,
    warnings: &mut Vec<Note>,
) -> Vec<CallTargets> {
    const FACT: &str = "--call-targets";
    let mut by_line = BTreeMap::<_, Vec<_>>::new();
    for targets in given {
        if let Some(at) = sources.line_of(&targets.place, None, FACT, warnings) {
            by_line.entry(at).or_default().push(targets);
        }
    }
    let mut all = Vec::new();
    for (at, given) in by_line {
        let written = calls.sites.iter().filter(|site| site.callee.is_none());
        let written = written.filter(|site| site.at.as_ref() == Some(&at));
        let mut by_caller = BTreeMap::<_, usize>::new();
        written.for_each(|site| *by_caller.entry(&site.caller).or_default() += 1);
        let cause = match by_caller.into_values().max().unwrap_or(0) {
            0 => "there is no call through a pointer on this line".into(),
            _ if !has_indirect_call(program, &at) => {
                "the optimiser has left no call through a pointer on this line".into()
            }
            several if several > given.len() => format!(
                "this line has {several} calls through pointers; give the option once for each"
            ),
            _ => {
                // Of several claims, their union is the weakest.
                let names = given.iter().flat_map(|targets| &targets.names);
                let names = names.flat_map(|name| namesakes(program, name, given[0], warnings));
                let names: Vec<_> = names.collect();
                let targets = |place| CallTargets { place, names: names.clone() };
                all.extend(places(program, &at).into_iter().map(targets));
                continue;
            }
        };
        warnings.push(Note::unused(&given[0].place, format!("{FACT} is not used: {cause}")));
    }
    all
}

fn has_indirect_call(program: &Program, at: &SourceLine) -> bool {
    program.functions.iter().flat_map(Function::instructions).any(|instruction| {
        matches!(&instruction.kind, Kind::Call(call) if !matches!(call.callee, Operand::Function(_)))
            && is_at(program, instruction.position, at)
    })
}

/// The functions that a user's name may mean: linking tells static ones apart as `name.1`. A name
/// that means none is declared, so that calling it needs a cost and is not left out.
fn namesakes(
    program: &mut Program,
    name: &str,
    given: &CallTargets,
    warnings: &mut Vec<Note>,
) -> Vec<String> {
    let all = || program.functions.iter().map(|function| function.name.as_str());
    let is_numbered = |rest: &str| rest.strip_prefix('.').is_some_and(|n| n.parse::<u32>().is_ok());
    let fits = |own: &&str| *own == name || own.strip_prefix(name).is_some_and(is_numbered);
    let found: Vec<_> = all().filter(fits).map(str::to_owned).collect();
    if !found.is_empty() {
        return found;
    }
    let hint = text::nearest(name, all()).map(|near| format!("; did you mean `{near}`?"));
    let message = format!(
        "--call-targets names `{name}`, which the inputs do not, so it is taken to have no body{}",
        hint.unwrap_or_default()
    );
    warnings.push(Note::new("unknown-target", message).at(Some(&given.place)));
    program.functions.push(Function { name: name.into(), exported: true, ..Function::default() });
    vec![name.into()]
}
