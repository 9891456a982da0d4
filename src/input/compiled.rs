//! Compiles and links C and IR. A build without the feature `llvm` has none of this.

use tracing::info_span;

use super::build::Build;
use super::c::clang::Compiler;
use super::c::tools::Scratch;
use super::c::units::Language;
use super::c::{assembly, optimise};
use super::compile::Texts;
use super::facts::{Calls, StatedBounds, flow_facts};
use super::overrides::Rivals;
use super::{Loaded, Request, image, lines, llvm, soft_floats};
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::stop::Stop;
use crate::base::{path, text};
use crate::program::{Annotation, Claim, MachineCode};

/// What the report is to say of the input.
#[derive(Default)]
pub struct Remarks {
    pub warnings: Vec<Note>,
    pub assumptions: Vec<Note>,
}

/// Reads C and IR. A refusal comes with the warnings that there were by then.
pub fn load(request: &Request, stop: &Stop) -> Result<Loaded> {
    let mut remarks = Remarks::default();
    let loaded = load_with(request, stop, &mut remarks);
    let Remarks { mut warnings, assumptions } = remarks;
    warnings.sort();
    warnings.dedup();
    match loaded {
        Ok(loaded) => Ok(Loaded { warnings, assumptions, ..loaded }),
        Err(error) => Err(error.with_warnings(warnings)),
    }
}

fn load_with(request: &Request, stop: &Stop, remarks: &mut Remarks) -> Result<Loaded> {
    image::refuse_options(request)?;
    let scratch = Scratch::new()?;
    let is_ffx = |file: &&std::path::PathBuf| path::has_ending(file, "ffx");
    let mut flow_facts = Vec::new();
    for path in request.inputs.iter().filter(is_ffx).chain(request.flow_facts) {
        flow_facts.extend(flow_facts::read(path, &mut remarks.warnings)?);
    }
    let inputs: Vec<_> = request.inputs.iter().filter(|path| !is_ffx(path)).cloned().collect();
    let build = Build::new(request, &inputs, &scratch, remarks)?;
    let inputs = text::some_of(&inputs.iter().map(|p| p.to_string_lossy()).collect::<Vec<_>>(), 3);

    let mut texts = Texts::read(build.compilers(&scratch, stop))?;
    let (sources, warnings) = (&texts.sources, &mut remarks.warnings);
    let mut stated = StatedBounds::new(sources, &flow_facts, request.loop_bounds, warnings);
    let named = request.function.is_some() || request.init.is_some();
    let (mut modules, mut found) = match texts.compile(&stated, named) {
        Ok(compiled) => compiled,
        Err(error) => {
            texts = texts.in_other_dialect().and_then(Result::ok).ok_or_else(|| error.clone())?;
            let compiled = texts.compile(&stated, named).map_err(|_| error)?;
            let message = "the integer types are clang's, for the C does not compile with GCC's";
            remarks.assumptions.push(Note::new("integer-types", message));
            compiled
        }
    };

    let entry = llvm::outline(&modules)?.entry(request, &found.entry_points).map_err(|error| {
        build.explain_missing(error.at(&inputs)).with_warnings(found.warnings.clone())
    })?;
    let roots: Vec<_> = [&*entry].into_iter().chain(request.init).collect();
    let needs_calls = stated.depend_on_calls() || !request.call_targets.is_empty();
    let calls = if needs_calls { llvm::calls(&modules)? } else { Calls::default() };
    if stated.drop_uncovered(&calls, &roots, &mut remarks.warnings) {
        (modules, found) = texts.compile(&stated, named)?;
    }
    remarks.warnings.append(&mut found.warnings);

    let keep = keep(request, &entry, &found.all.raw);
    let stage = info_span!("optimise").entered();
    modules = on_both_cores(&texts.compilers, |c| match c.unit.language {
        Language::C => optimise::optimise(c, &llvm::prepare(&modules[c.number], &keep)?),
        _ => Ok(modules[c.number].clone()),
    })?;
    drop(stage);

    let stage = info_span!("lower").entered();
    let costed: Vec<_> = request.call_costs.iter().map(|given| &*given.name).collect();
    let unread = build.unread_compilers(&scratch, stop);
    let (libraries, timed) = (&build.libraries, build.timed);
    let rivals = Rivals { libraries, unread: &unread, costed: &costed, roots: &roots, timed };
    let targets = request.call_targets.iter().flat_map(|given| &given.names);
    let link = llvm::Link {
        names: texts.compilers.iter().map(|c| c.unit.name.display().to_string()).collect(),
        roots: &roots,
        targets: targets.map(String::as_str).collect(),
        core: timed.then_some(build.core),
    };
    let linked = llvm::link(&modules, &link, |weak| rivals.decide(weak, remarks), stop)?;
    let mut program = linked.program;
    drop(stage);

    let machine = linked.marked.map(|(bitcode, triple)| {
        let _stage = info_span!("generate code").entered();
        assembly::generate(&bitcode, &triple, build.core, &program, &scratch, stop)
    });
    let machine = machine.transpose().map_err(|error| error.at(&inputs))?;
    let machine = machine.map(|code| MachineCode { nano_libc: build.links_nano_libc(), ..code });
    let replaced =
        soft_floats::distrust_replaced(&mut program, machine.as_ref(), libraries, &unread);
    remarks.warnings.extend(replaced?);
    let (sources, warnings) = (&texts.sources, &mut remarks.warnings);
    build.show_demo(&mut program, &scratch);
    lines::name_files(&mut program, sources);
    lines::annotate(&mut program, found, &stated, &entry, warnings);
    let call_targets =
        lines::call_targets(&mut program, request.call_targets, sources, &calls, warnings);
    warnings.extend(build.unused_libraries(&program, machine.as_ref()));
    program.debug_verify("lowering");

    let find = |name: &str| {
        let id = program.function_named(name).filter(|&id| program.functions[id].has_body());
        id.ok_or_else(|| {
            Error::input(format!("`{name}` has no code of its own"))
                .at(&inputs)
                .help("make it `extern`")
        })
    };
    let given = request.inputs.iter().chain(request.costs).chain(request.flow_facts);
    let included = texts.included.iter().filter(|file| !file.starts_with(scratch.folder()));
    let is_c = |compiler: &&Compiler| compiler.unit.language == Language::C;
    Ok(Loaded {
        entry: find(&entry)?,
        init: request.init.map(find).transpose()?,
        machine,
        image: None,
        program,
        cost_file: build.cost_file.clone(),
        level: texts.compilers.iter().find(is_c).map(Compiler::level),
        files: given.chain(request.libraries).chain(included).cloned().collect(),
        call_targets,
        warnings: Vec::new(),
        assumptions: Vec::new(),
    })
}

fn keep(request: &Request, entry: &str, annotations: &[Annotation]) -> llvm::Keep {
    let restricted = annotations.iter().flat_map(|annotation| match &annotation.claim {
        Claim::Restriction { subject, marker, .. } => vec![subject.clone(), marker.clone()],
        _ => Vec::new(),
    });
    let ranged: Vec<_> = request.ranges.iter().map(|range| range.subject().0.to_owned()).collect();
    let targets = request.call_targets.iter().flat_map(|targets| targets.names.clone());
    llvm::Keep {
        exported: request.init.into_iter().chain([entry]).map(str::to_owned).collect(),
        called: restricted.chain(request.count.map(str::to_owned)).chain(ranged.clone()).collect(),
        whole: ranged.into_iter().chain(targets).collect(),
    }
}

/// Maps `work` over `items` on two threads, keeping their order.
pub fn on_both_cores<I: Sync, T: Send>(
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
