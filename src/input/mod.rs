//! C, LLVM IR and bitcode to a [`Program`], and to the object file that is timed.
//!
//! The only user of clang and of inkwell.

pub mod c;
pub mod demos;
mod entry;
pub mod facts;
mod llvm;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use tracing::info_span;

use self::c::annotate::{self, Annotations};
use self::c::tools::Scratch;
use self::c::units::{self, Language, Unit};
use self::c::{assembly, clang, optimise, tokens};
use self::facts::{CallTargets, LoopBound, Range, flow_facts};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::stop::Stop;
use crate::base::text;
use crate::input::c::Level;
use crate::program::{Annotation, Claim, Core, FunctionId, MachineCode, Program};
use crate::timing::Timing;

/// What to load, and what the user has said that the front end must know.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub inputs: &'a [PathBuf],
    pub function: Option<&'a str>,
    pub init: Option<&'a str>,
    /// The function whose calls are counted, in place of time.
    pub count: Option<&'a str>,
    pub timing: Option<Timing>,
    pub costs: Option<&'a PathBuf>,
    pub level: Option<Level>,
    pub clang_args: &'a [String],
    pub libraries: &'a [PathBuf],
    pub flow_facts: &'a [PathBuf],
    pub loop_bounds: &'a [LoopBound],
    pub ranges: &'a [Range],
    pub call_targets: &'a [CallTargets],
}

/// What the front end hands on.
#[derive(Clone)]
pub struct Loaded {
    pub program: Program,
    pub entry: FunctionId,
    pub init: Option<FunctionId>,
    /// Present when cycles are counted from machine code.
    pub machine: Option<MachineCode>,
    /// The name and text of the cost file, a user's or a demo's.
    pub cost_file: Option<(String, String)>,
    /// How the C was optimised, if there was any.
    pub level: Option<Level>,
    /// Every file that the result depends on.
    pub files: BTreeSet<PathBuf>,
    pub warnings: Vec<Note>,
}

pub fn load(request: &Request, stop: &Stop) -> Result<Loaded> {
    let scratch = Scratch::new()?;
    let mut files: BTreeSet<_> = request.inputs.iter().cloned().collect();
    files.extend(
        request.costs.into_iter().chain(request.flow_facts).chain(request.libraries).cloned(),
    );
    let mut found = Annotations::default();

    let is_ffx = |path: &&PathBuf| path.extension().is_some_and(|ending| ending == "ffx");
    let mut given = Vec::new();
    for path in request.inputs.iter().filter(is_ffx).chain(request.flow_facts) {
        given.extend(flow_facts::read(path, &mut found.warnings)?);
    }
    given.extend(request.loop_bounds.iter().cloned());

    let inputs: Vec<_> = request.inputs.iter().filter(|path| !is_ffx(path)).cloned().collect();
    let demo = demos::among(&inputs)?;
    let mut cost_file = match &request.costs {
        Some(path) => Some((path.display().to_string(), text::read(path)?)),
        None => None,
    };
    let units = match &demo {
        Some(demo) => {
            let own = demo.costs.clone().filter(|_| request.timing.is_none());
            cost_file = cost_file.or(own.map(|costs| ("the paper's costs".into(), costs)));
            scratch.write(&demo.file, &demo.source)?;
            vec![Unit { level: demo.level, ..Unit::file(Path::new(&demo.file), scratch.folder())? }]
        }
        None => units::units(&inputs)?,
    };
    let core = choose_core(request, &units)?;
    let compilers: Vec<_> = (units.iter().enumerate())
        .map(|(number, unit)| {
            let level = request.level.or(unit.level).unwrap_or_default();
            clang::Compiler {
                unit,
                number,
                core,
                level,
                args: request.clang_args,
                scratch: &scratch,
                stop,
            }
        })
        .collect();
    let is_c = |compiler: &clang::Compiler| compiler.unit.language == Language::C;

    let mut sources = info_span!("preprocess").in_scope(|| {
        on_both_cores(&compilers, |c| if is_c(c) { c.preprocess() } else { Ok(Vec::new()) })
    })?;
    for (source, unit) in sources.iter_mut().zip(&units) {
        let tokens = tokens::Tokens::new(source);
        files.extend(tokens.files().filter(|_| demo.is_none()).map(|file| unit.folder.join(file)));
        *source = annotate::annotate(source, &tokens, &given, &mut found);
    }
    let named =
        request.function.is_some() || request.init.is_some() || !found.entry_points.is_empty();
    let stage = info_span!("compile").entered();
    let mut modules = on_both_cores(&compilers, |c| match c.unit.language {
        Language::C => c.compile(&sources[c.number], named),
        Language::Ir => optimise::validate(c),
    })?;
    drop(stage);

    let inputs = text::some_of(&inputs.iter().map(|p| p.to_string_lossy()).collect::<Vec<_>>(), 3);
    let outline = llvm::outline(&modules)?;
    let init = request.init;
    init.map_or(Ok(()), |init| outline.require(init, "--init")).map_err(|e| e.at(&inputs))?;
    request.count.map_or(Ok(()), |name| outline.countable(name)).map_err(|e| e.at(&inputs))?;
    let entry = outline.choose(request.function, &found.entry_points, init);
    let entry = entry.map_err(|error| error.at(&inputs))?;

    let keep = keep(request, &entry, &found.all.raw);
    let stage = info_span!("optimise").entered();
    modules = on_both_cores(&compilers, |c| match c.unit.language {
        Language::C => optimise::optimise(c, &llvm::prepare(&modules[c.number], &keep)?),
        Language::Ir => Ok(modules[c.number].clone()),
    })?;
    drop(stage);

    let timed = cost_file.is_none()
        && request.count.is_none()
        && request.timing != Some(Timing::Instructions);
    let names: Vec<_> = units.iter().map(|unit| unit.name.display().to_string()).collect();
    let linked = info_span!("lower")
        .in_scope(|| llvm::link(&modules, &names, &entry, timed.then_some(core), stop))?;
    let mut program = linked.program;
    program.annotations = found.all;
    for (_, given) in given.into_iter().enumerate().filter(|(n, _)| !found.matched.contains(n)) {
        program
            .annotations
            .push(Annotation { place: given.place, claim: Claim::LoopLine(given.bound) });
    }
    if let Some(demo) = &demo {
        program
            .files
            .iter_mut()
            .for_each(|file| file.lines = demo.shown.lines().map(str::to_owned).collect());
    }
    program.debug_verify("lowering");
    let machine = linked.marked.map(|(bitcode, triple)| {
        let _stage = info_span!("generate code").entered();
        assembly::generate(&bitcode, &triple, core, &program, &scratch, stop)
            .map_err(|e| e.at(&inputs))
    });
    let find = |name: &str| {
        let id = program.function_named(name).filter(|&id| program.functions[id].has_body());
        id.ok_or_else(|| {
            Error::input(format!("`{name}` has no code of its own"))
                .at(&inputs)
                .help("make it `extern`")
        })
    };
    Ok(Loaded {
        entry: find(&entry)?,
        init: init.map(find).transpose()?,
        machine: machine.transpose()?,
        program,
        cost_file,
        level: compilers.iter().find(|c| is_c(c)).map(|c| c.level),
        files,
        warnings: found.warnings,
    })
}

fn keep(request: &Request, entry: &str, annotations: &[Annotation]) -> llvm::Keep {
    let restricted = annotations.iter().filter_map(|annotation| match &annotation.claim {
        Claim::Restriction { subject, .. } => Some(subject.clone()),
        _ => None,
    });
    let ranged: Vec<_> = request.ranges.iter().map(|range| range.subject().0.to_owned()).collect();
    let targets = request.call_targets.iter().flat_map(|targets| targets.names.clone());
    llvm::Keep {
        exported: request.init.into_iter().chain([entry]).map(str::to_owned).collect(),
        called: restricted.chain(request.count.map(str::to_owned)).chain(ranged.clone()).collect(),
        whole: ranged.into_iter().chain(targets).collect(),
    }
}

fn choose_core(request: &Request, units: &[Unit]) -> Result<Core> {
    let flagged = request.clang_args.iter().rev().find_map(|arg| arg.strip_prefix("-mcpu="));
    let cpu = flagged.or_else(|| units.iter().find_map(|unit| unit.cpu.as_deref()));
    match (request.timing, cpu) {
        (Some(Timing::CortexM3), _) | (None, Some("cortex-m3")) => Ok(Core::M3),
        (None, Some(cpu)) if cpu != "cortex-m4" && request.costs.is_none() => Err(Error::input(
            format!("the build is for {cpu}, for which there are no cycle counts"),
        )
        .help("give costs from another tool with --costs, or choose a core with --timing")),
        _ => Ok(Core::M4),
    }
}

/// Maps `work` over `items` on two threads, keeping their order.
fn on_both_cores<I: Sync, T: Send>(
    items: &[I],
    work: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (first, second) = items.split_at(items.len().div_ceil(2));
    let run = |part: &[I]| part.iter().map(&work).collect::<Result<Vec<_>>>();
    std::thread::scope(|scope| {
        let second = scope.spawn(|| run(second));
        let mut all = run(first)?;
        all.extend(second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        Ok(all)
    })
}
