//! What the unrolling has to say for itself. It is kept as a list, so that an attempt that is
//! abandoned takes its remarks with it.

use super::thresholds::RECENT_RECORDS;
use crate::base::error::Error;
use crate::formula::Term;
use crate::program::{AnnotationId, FunctionId, Position, Premise};
use crate::timing::EdgeCost;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Remark<'p> {
    FloatArithmetic,
    Opaque(&'p str),
    Undefined,
    UnknownPointer,
    TangledMemory,
    UntypedLoad,
    TypedLoad,
    SoftFloats,
    Clobber,
    LoopSummary(u64),
    Executed,
    CallSummary(FunctionId),
    Volatile,
    External(FunctionId),
    Halts(FunctionId),
    Assumed,
    Premise(Premise),
    Restriction(AnnotationId),
    Entered(FunctionId),
}

#[derive(Clone, Debug)]
pub enum Record<'p> {
    Remark(Remark<'p>, Option<Position>),
    Refusal(Error),
    /// A loop without an annotation, and how often its body can run, and in an image its address.
    Loop(Option<Position>, FunctionId, u64, Option<u32>),
    /// An annotated loop's body can run this often.
    Counted(AnnotationId, u64),
    /// An annotation cuts off the executions in `broken`, of those in `entered`.
    Cut {
        annotation: AnnotationId,
        entered: Term,
        broken: Term,
    },
}

#[derive(Default)]
pub struct Journal<'p> {
    pub records: Vec<Record<'p>>,
    /// While a loop is only tried out, nothing is kept.
    pub muted: bool,
}

impl<'p> Journal<'p> {
    pub fn push(&mut self, record: Record<'p>) {
        if !self.muted {
            self.records.push(record);
        }
    }

    pub fn remark(&mut self, remark: Remark<'p>, position: Option<Position>) {
        let same = |last: &Record| matches!(last, Record::Remark(last, at) if *last == remark && *at == position);
        if !self.records.last().is_some_and(same) {
            self.push(Record::Remark(remark, position));
        }
    }

    /// Notes what the cost of an edge takes for granted.
    pub fn edge(&mut self, edge: &EdgeCost, position: Option<Position>) {
        for (applies, premise) in
            [(edge.has_barrier, Premise::Barrier), (edge.retries, Premise::ExclusiveStore)]
        {
            if applies {
                self.remark(Remark::Premise(premise), position);
            }
        }
    }

    /// Notes that an annotation cuts off the executions in `broken`, of those in `entered`.
    pub fn cut(&mut self, annotation: AnnotationId, entered: Term, broken: Term) {
        self.push(Record::Cut { annotation, entered, broken });
    }

    /// The refusals from record `start` on.
    pub fn refusals(&self, start: usize) -> impl DoubleEndedIterator<Item = &Error> {
        self.records[start..].iter().filter_map(|record| match record {
            Record::Refusal(error) => Some(error),
            _ => None,
        })
    }

    pub fn has_just_refused(&self, error: &Error) -> bool {
        let start = self.records.len().saturating_sub(RECENT_RECORDS);
        self.refusals(start).rev().any(|known| known.same_problem(error))
    }

    /// Keeps only some of the records from `start` on.
    pub fn retain_since(&mut self, start: usize, keep: impl Fn(&Record) -> bool) {
        let kept: Vec<_> = self.records.drain(start..).filter(|record| keep(record)).collect();
        self.records.extend(kept);
    }
}
