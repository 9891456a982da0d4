//! The result of an analysis as data, and the forms that it is written in.

pub mod baseline;
pub mod costs;
pub mod dot;
pub mod harness;
pub mod lines;
pub mod text;
pub mod waits;
pub mod wording;

use serde::{Deserialize, Serialize};

use crate::analysis::{Prepared, Solution};
use crate::base::error::Result;
use crate::base::note::Note;
use crate::graph::NodeKind;
use crate::timing::Cost;
use crate::unroll::Globals;
use crate::unroll::{self, LoopReport};

/// The version of the JSON form. Fields may be added without changing it.
pub const SCHEMA: u32 = 1;

/// Whether the search ran to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// `low` equals `high`.
    Converged,
    /// The search stopped first. `high` is safe all the same.
    Stopped,
}

/// The result for one function. It serialises to what `analyze --json` prints.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    pub(crate) schema: u32,
    /// The function that was bounded.
    pub function: String,
    /// `cycles`, `instructions` or `calls`.
    pub unit: String,
    #[serde(default)]
    pub(crate) timing: String,
    /// Present when the input is a linked image.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) image: Option<ImageReport>,
    /// Present for an image: the most bytes of stack, without exception entry, if they have a bound.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) stack: Option<Option<u32>>,
    /// Present when the cycles come from the model of a core.
    #[serde(default)]
    pub(crate) wait_states: Option<u64>,
    /// Present when flash waits: where the cycles of `path` go.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) split: Option<waits::Split>,
    /// The cost of the longest path, feasible or not.
    pub syntactic: u64,
    /// The cost of the dearest path that was found feasible in the model.
    pub low: u64,
    /// The safe bound: no execution that the assumptions allow costs more.
    pub high: u64,
    /// Whether `low` and `high` met.
    pub status: Status,
    pub(crate) seconds: f64,
    #[serde(default)]
    pub(crate) strategy: String,
    #[serde(default)]
    pub(crate) queries: u64,
    pub(crate) blocks: usize,
    pub(crate) cuts: Vec<CutReport>,
    pub(crate) path: Vec<Step>,
    #[serde(default)]
    pub(crate) lines: Vec<lines::LineCost>,
    pub(crate) witness: WitnessReport,
    pub(crate) best_case: Option<u64>,
    #[serde(default)]
    pub(crate) jitter: Option<u64>,
    #[serde(default)]
    pub(crate) budget: Option<BudgetReport>,
    #[serde(default)]
    pub(crate) clock_hz: Option<f64>,
    #[serde(default)]
    pub(crate) baseline: Option<baseline::Change>,
    /// Each loop and its bound.
    pub loops: Vec<LoopReport>,
    /// Where the model allows more than the machine can do.
    pub approximations: Vec<Note>,
    /// What the bound takes for granted.
    pub assumptions: Vec<Note>,
    pub(crate) mismatches: Vec<MismatchReport>,
    /// Annotations that were not used, and other things to look at.
    #[serde(default)]
    pub warnings: Vec<Note>,
}

/// Which image a result is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ImageReport {
    pub file: String,
    pub sha256: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CutReport {
    pub kind: crate::search::CutKind,
    pub bound: Cost,
    #[serde(default)]
    pub message: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    pub function: String,
    pub block: String,
    /// Of the block's first instruction, in a linked image.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<u32>,
    pub cost: Cost,
    pub file: Option<String>,
    pub line: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<String>,
    /// The rest of a block that was listed before, after a call.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub resumed: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WitnessReport {
    pub confirmed: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub inputs: Vec<InputReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InputReport {
    pub kind: String,
    pub name: String,
    #[serde(default, rename = "type")]
    pub c_type: String,
    pub value: String,
}

/// How the worst case stands to the user's budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Met,
    /// A path that is feasible in the model costs more.
    Exceeded,
    /// The search stopped before it could tell.
    Undecided,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BudgetReport {
    pub limit: Cost,
    /// The limit less `high`.
    pub margin: i64,
    pub verdict: Verdict,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MismatchReport {
    #[serde(flatten)]
    pub note: Note,
    #[serde(default)]
    pub function: String,
    #[serde(default)]
    pub blocks: Vec<String>,
    #[serde(default)]
    pub addresses: Vec<u32>,
    #[serde(default)]
    pub cycles: Cost,
}

impl Report {
    pub(crate) fn new(
        prepared: &Prepared,
        solution: &Solution,
        best_case: Option<Cost>,
    ) -> Result<Self> {
        let (program, graph, options) = (prepared.program(), prepared.graph(), &prepared.options);
        let (outcome, notes) = (&solution.outcome, &prepared.unrolled.notes);
        let high =
            outcome.high.ok_or_else(|| unroll::no_execution(program, prepared.loaded.entry))?;
        let (low, path) = (outcome.low(), outcome.best.as_ref().map_or(&[][..], |best| &best.path));
        let budget = options.budget.map(|limit| {
            let verdict = if high <= limit {
                Verdict::Met
            } else if low > limit {
                Verdict::Exceeded
            } else {
                Verdict::Undecided
            };
            BudgetReport { limit, margin: limit as i64 - high as i64, verdict }
        });
        let inputs = solution.witness.inputs.iter().map(|input| InputReport {
            kind: input.kind.name().into(),
            name: input.name.clone(),
            c_type: input.scalar.name.clone(),
            value: input.value.clone(),
        });
        let mut copies = wording::Copies::default();
        let cuts = outcome.cuts.iter().map(|cut| CutReport {
            kind: cut.kind(),
            bound: cut.bound(),
            message: wording::cut(prepared, graph, cut, false) + &copies.next(prepared, cut),
        });
        let (reason, image) = (solution.witness.doubt.clone(), prepared.loaded.image.as_ref());
        Ok(Self {
            schema: SCHEMA,
            function: prepared.function().into(),
            unit: prepared.unit().into(),
            timing: prepared.timing(),
            image: image
                .map(|it| ImageReport { file: it.file.clone(), sha256: it.sha256().into() }),
            stack: image.map(|it| it.stack),
            wait_states: prepared.wait_states(),
            split: waits::Split::of(prepared, graph, path),
            syntactic: prepared.syntactic,
            low,
            high,
            status: if outcome.converged() { Status::Converged } else { Status::Stopped },
            seconds: outcome.seconds,
            strategy: options.strategy.name().into(),
            queries: outcome.queries,
            blocks: graph.dag.node_count() - 1,
            cuts: cuts.collect(),
            path: steps(prepared, path),
            lines: lines::report(prepared, path),
            witness: WitnessReport {
                confirmed: reason.is_none(),
                reason,
                inputs: inputs.collect(),
            },
            best_case,
            jitter: best_case.map(|best| high.saturating_sub(best)),
            budget,
            clock_hz: options.clock.filter(|_| prepared.unit() == "cycles"),
            baseline: None,
            loops: notes.loops.clone(),
            approximations: notes.approximations.clone(),
            assumptions: assumptions(prepared),
            mismatches: mismatches(prepared),
            warnings: notes.warnings.clone(),
        })
    }
}

/// Searches for the worst case, and for the best if that is wanted.
pub fn conclude(
    prepared: &Prepared,
    plan: crate::search::Plan,
    stop: &crate::base::stop::Stop,
    events: Option<crossbeam_channel::Sender<crate::search::Event>>,
) -> Result<Report> {
    let solution = prepared.solve(&prepared.problem(), plan, stop, events);
    Report::new(prepared, &solution, prepared.options.best_case.then(|| prepared.best_case(stop)))
}

fn steps(prepared: &Prepared, path: &[crate::graph::EdgeId]) -> Vec<Step> {
    let (program, graph) = (prepared.program(), prepared.graph());
    let step = |&edge: &crate::graph::EdgeId| {
        let node = &graph.dag[graph.source(edge)];
        let (function, place) =
            (&program.functions[node.function], program.place(wording::position(prepared, node)));
        let summary =
            graph.dag[edge].charges.last().filter(|_| matches!(node.kind, NodeKind::Summary(_)));
        Step {
            function: function.name.clone(),
            block: function.blocks[node.block].name.clone(),
            address: address(prepared, node),
            cost: graph.dag[edge].cost.most,
            line: place.as_ref().map(|place| place.line),
            file: place.map(|place| place.file),
            resumed: node.kind == NodeKind::Resumed,
            summary: summary.map(|charge| prepared.describe_charge(charge)),
        }
    };
    path.iter().map(step).collect()
}

/// A block that is only a part of an instruction has the address of that instruction.
fn address(prepared: &Prepared, node: &crate::graph::Node) -> Option<u32> {
    let function = &prepared.program().functions[node.function];
    let edges = &prepared.costs.functions[node.function][node.block].edges;
    let first = edges.iter().find_map(|edge| edge.code.first()).map(|line| line.address);
    function.address.map(|start| function.blocks[node.block].address.or(first).unwrap_or(start))
}

fn mismatches(prepared: &Prepared) -> Vec<MismatchReport> {
    let report = |mismatch: crate::timing::Mismatch| {
        let function = &prepared.program().functions[mismatch.function];
        MismatchReport {
            note: Note::new(mismatch.kind.name(), mismatch.message).at(mismatch.place.as_ref()),
            function: function.name.clone(),
            blocks: mismatch
                .blocks
                .iter()
                .map(|&block| function.blocks[block].name.clone())
                .collect(),
            addresses: mismatch.addresses,
            cycles: mismatch.cycles,
        }
    };
    prepared.mismatches().into_iter().map(report).collect()
}

/// The standing assumptions, and then the program's own.
pub fn assumptions(prepared: &Prepared) -> Vec<Note> {
    let options = &prepared.options;
    let mut all = vec![
        match &prepared.loaded.image {
            Some(image) => Note::new(
                "image",
                format!(
                    "the bound is for this build of {}, whose code and constants do not change while it runs",
                    image.file
                ),
            ),
            None => Note::new(
                "no-undefined-behaviour",
                "there is no undefined behaviour, so a pointer stays inside the object that it came from, and no variable is reached by a fixed address or a linker's symbol",
            ),
        },
        Note::new("no-interrupts", "there are no interrupts"),
        Note::new("no-other-bus-master", "no other bus master, such as DMA, is active"),
    ];
    if prepared.loaded.machine.is_some() {
        all.push(Note::new("object", "the bound is for the object that `longpole export object` writes with these options, and for no other build"));
    }
    if prepared.loaded.core().is_some() {
        all.extend(prepared.chip_assumptions());
        all.extend(options.instruction_costs.iter().map(|given| {
            Note::new(
                "instruction-cost",
                format!("`{}` takes at most {} cycles, as given", given.name, given.cost),
            )
        }));
    }
    let start = options
        .init
        .as_ref()
        .map_or("their initialisers".into(), |init| format!("what {init} leaves"));
    all.extend(match options.globals {
        Globals::Any => None,
        Globals::Initial => Some(Note::new("globals", format!("globals hold {start}"))),
        Globals::Reachable => Some(Note::new(
            "globals",
            format!("globals start from {start}, and only {} changes them", prepared.function()),
        )),
    });
    if prepared.unrolled.notes.has_floats {
        all.push(Note::new(
            "float-mode",
            "floats round to nearest, and subnormal numbers are not flushed to zero",
        ));
    }
    all.extend(prepared.unrolled.notes.assumptions.iter().cloned());
    all
}
