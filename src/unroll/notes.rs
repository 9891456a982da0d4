//! Puts the journal into words for the report.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::claims::Reliance;
use super::journal::{Record, Remark};
use crate::base::note::{Note, Place};
use crate::program::{Annotation, Claim, Effect, FunctionId, Premise, Program};

/// A loop and its bound.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LoopReport {
    /// The source file, where there is debug information.
    pub file: Option<String>,
    /// The line on which the loop starts.
    pub line: Option<u32>,
    /// The most times that its body runs, each time that it is entered.
    pub bound: u64,
    /// `proved`, or `assumed` for an annotation that could not be checked.
    pub origin: String,
    /// Of its first instruction, in a linked image.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<u32>,
}

/// What a report says of the unrolling.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    pub approximations: Vec<Note>,
    pub assumptions: Vec<Note>,
    pub warnings: Vec<Note>,
    pub loops: Vec<LoopReport>,
    /// The messages of those assumptions that are about how the code runs, and not about its data.
    pub about_code: BTreeSet<String>,
    /// Whether float arithmetic is among the approximations.
    pub has_floats: bool,
}

impl Notes {
    /// `relied_on` holds the annotations that cut off executions which might be real.
    pub(super) fn add_journal(
        &mut self,
        program: &Program,
        journal: &[Record],
        relied_on: &Reliance,
    ) {
        let (mut remarks, mut loops) =
            (BTreeSet::new(), BTreeMap::<_, (u64, bool, Option<u32>)>::new());
        let blocks = program.functions.iter().flat_map(|function| &function.blocks);
        let headers: BTreeMap<_, _> =
            blocks.filter_map(|it| Some((it.stated_runs?.0, it.address?))).collect();
        let header = |id| headers.get(&id).copied();
        for record in journal {
            let (key, bound, assumed, address) = match *record {
                Record::Remark(ref remark, position) => {
                    remarks.insert((position, remark.clone()));
                    continue;
                }
                Record::Loop(position, function, bound, address) => (
                    (program.place(position), position.is_none().then_some((function, address))),
                    bound,
                    false,
                    address,
                ),
                // A length that is proved says nothing exact of the passes.
                Record::Counted(id, _)
                    if matches!(program.annotations[id].claim, Claim::Fill { .. })
                        && !relied_on.contains_key(&id) =>
                {
                    continue;
                }
                Record::Counted(id, bound) => (
                    (Some(program.annotations[id].place.clone()), None),
                    bound,
                    relied_on.contains_key(&id),
                    header(id),
                ),
                Record::Refusal(_) | Record::Cut { .. } => continue,
            };
            let known = loops.entry(key).or_default();
            *known = (known.0.max(bound), known.1 || assumed, known.2.or(address));
        }
        for ((place, _), (bound, assumed, address)) in loops {
            let is_library = |it: &Annotation| {
                matches!(it.claim, Claim::Library(_)) && Some(&it.place) == place.as_ref()
            };
            if assumed && program.annotations.iter().any(is_library) {
                let message = format!(
                    "each loop of libm's argument reduction runs at most {bound} times, as fdlibm's algorithm ensures"
                );
                self.about_code.insert(message.clone());
                self.assumptions.push(Note::new("loop-bound", message).at(place.as_ref()));
            } else if assumed {
                let message = format!("the loop's body runs at most {bound} times, as annotated");
                self.assumptions.push(Note::new("loop-bound", message).at(place.as_ref()));
            }
            let origin = if assumed { "assumed" } else { "proved" }.into();
            self.loops.push(LoopReport {
                line: place.as_ref().map(|p| p.line).filter(|&line| line > 0),
                file: place.map(|p| p.file),
                bound,
                origin,
                address,
            });
        }
        // Of a loop summarised in several contexts, the largest count is told.
        let mut remarks = remarks.into_iter().peekable();
        while let Some((position, remark)) = remarks.next() {
            let next = remarks.peek().filter(|next| next.0 == position);
            if !matches!(
                (&remark, next),
                (Remark::LoopSummary(_), Some((_, Remark::LoopSummary(_))))
            ) {
                self.add(program, &remark, program.place(position));
            }
        }
    }

    fn add(&mut self, program: &Program, remark: &Remark, mut place: Option<Place>) {
        let name = |id: FunctionId| &program.functions[id].name;
        let (approximate, assume) = (&mut self.approximations, &mut self.assumptions);
        let (list, kind, message) = match *remark {
            Remark::FloatArithmetic => (approximate, "float-arithmetic", "float arithmetic may give any result, except where it is made exact on the worst path".into()),
            Remark::Opaque(what) => (approximate, "opaque-value", format!("{what} may give any result")),
            Remark::Undefined => (approximate, "undefined-value", "an undefined value, or a division or shift that may be undefined, may be anything".into()),
            Remark::UntypedLoad => (approximate, "unknown-load", "this load may read a peripheral or a volatile object, so it may give any value".into()),
            Remark::TypedLoad => (assume, "typed-pointer", "a pointer to a type without `volatile` points at ordinary memory".into()),
            Remark::SoftFloats => (assume, "soft-floats", "the ABI's routines for floats, such as __aeabi_fadd, are right to within the last place, or flush to zero".into()),
            Remark::UnknownPointer if program.map.is_some() => (assume, "unknown-pointer", "a store through this pointer may change any writable byte, but for saved registers and the frames whose address is never taken".into()),
            Remark::UnknownPointer => (approximate, "unknown-pointer", "a store through this pointer may change any object that it can reach; `restrict` rules that out".into()),
            Remark::TangledMemory => (approximate, "memory", "a load depends on too many other accesses to follow, and may give any value".into()),
            Remark::Clobber => (approximate, "inline-assembly", "inline assembly or an intrinsic may write any memory".into()),
            Remark::LoopSummary(count) => (approximate, "loop-summary", format!("the loop is summarised: up to {count} iterations each cost as much as the worst, and what they write is forgotten")),
            Remark::Executed => (approximate, "abstract-execution", "this is summarised by running it on ranges of values: of two open branches the dearer counts, whatever was tested before".into()),
Remark::CallSummary(id) => (approximate, "call-summary", format!("calls to {} are summarised: each costs its worst case for any arguments, and what it writes is forgotten", name(id))),
            Remark::Volatile => (assume, "volatile", "each read of a volatile object or a fixed address may give any value, and takes no longer than a read of RAM".into()),
            Remark::External(id) if program.functions[id].is_input() => (assume, "input-call", format!("{} may return any value, and its body costs nothing", name(id))),
            Remark::External(id) => (assume, "external-call", format!("{} has no body: it may return any value, and {}", name(id), match program.functions[id].effect {
                Effect::Anything => "write whatever other code can reach, unless --pure says otherwise",
                Effect::Arguments => "writes only what its pointer arguments reach",
                Effect::Nothing => "writes no memory",
            })),
            Remark::Halts(id) => (assume, "no-return", format!("{} does not return, and the path ends where it is called", name(id))),
            Remark::Assumed => (assume, "assume", "the condition assumed here holds".into()),
            Remark::Premise(Premise::InsideTable) => (assume, "jump-table", "the index of this jump table, which the code does not check, is inside the table".into()),
            Remark::Premise(Premise::IdleLoop) => (assume, "no-return", "this loop has no way out, and the path ends where it is entered".into()),
            Remark::Premise(Premise::Barrier) => (assume, "barrier", "a barrier waits only for the core's own accesses to memory without wait states".into()),
            Remark::Premise(Premise::ExclusiveStore) => (assume, "exclusive-store", "an exclusive store succeeds at the first try".into()),
            Remark::Premise(Premise::GivenTargets) => (assume, "call-targets", "the call reaches only the functions given with --call-targets".into()),
            Remark::Restriction(id) => {
                place = Some(program.annotations[id].place.clone());
                (assume, "flow-restriction", match program.annotations[id].claim {
                    Claim::Total { times, marker: None, .. } => format!("the loop's body runs at most {times} times in all, as its `totalcount` says"),
                    _ => "the flow restriction holds over each run".into(),
                })
            }
            Remark::Entered(id) => match &program.functions[id] {
                function if let Some(section) = &function.section => {
                    (&mut self.warnings, "own-section", format!("{} is in the section {section}: if that lies in RAM, it runs slower than these cycle counts allow", name(id)))
                }
                _ => (assume, "weak-function", format!("{} is weak, and is not replaced at link time", name(id))),
            },
        };
        match remark {
            Remark::FloatArithmetic => self.has_floats = true,
            Remark::Premise(Premise::GivenTargets) => {}
            Remark::Premise(_) | Remark::Halts(_) => _ = self.about_code.insert(message.clone()),
            _ => {}
        }
        list.push(Note::new(kind, message).at(place.as_ref()));
    }
}
