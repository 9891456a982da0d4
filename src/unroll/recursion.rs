//! Recursion: inlined for as long as it may go on, or else bounded by a flow restriction.

use super::claims::Restriction;
use super::journal::Remark;
use super::thresholds::{
    CHECKED_DEPTH, RECURSION_QUERIES, RECURSION_SIZE, RECURSION_WORK, RESTRICTED_SHARE, TREE_DEPTH,
};
use super::walk::{Cursor, Frame};
use super::{Purpose, Unroller};
use crate::base::error::{Blocker, Error, Result};
use crate::base::limits;
use crate::formula::Terms;
use crate::graph::NodeKind;
use crate::program::{Call, FunctionId, Kind, LoopId, Operand};
use crate::timing::Span;

/// How far the unrolling has got.
#[derive(Clone, Copy)]
pub struct Progress {
    size: usize,
    queries: usize,
    work: usize,
}

impl<'p> Unroller<'p> {
    pub(super) fn progress(&self) -> Progress {
        Progress { size: self.size(), queries: self.prover.queries, work: self.work() }
    }

    /// A marker is passed, or a function entered.
    pub(super) fn event(&mut self, frame: &Frame<'p>, at: &mut Cursor, name: &str) -> Result<()> {
        // A summary serves calls with any count so far, so it does not count; that only weakens it.
        if self.calls.summarising.is_empty() && self.purpose.needs_cost() {
            let (reach, assumed) = (self.draft.reach(at.node), at.assumed);
            let state = (&mut self.terms, &mut self.memory, &mut self.journal);
            let holds = self.claims.count_event(
                state,
                &mut at.memory,
                |terms| terms.and(reach, assumed),
                name,
            );
            at.assumed = self.terms.and(assumed, holds);
        }
        if self.purpose != Purpose::Cost {
            return Ok(());
        }
        // The restriction bounds all activations of a run by the marker's count. Charging each
        // pass of the marker for its share thus covers them, wherever they happen.
        for callee in self.claims.decisions.restricted.clone() {
            let restriction = self.claims.restriction_of(callee).filter(|it| it.marker == name);
            let Some(Restriction { annotation, share, .. }) = restriction else { continue };
            let Some(summary) = self.summarise(callee)? else {
                return Err(Error::no_bound(format!(
                    "the marker `{name}` lies inside the recursion that it is to bound"
                ))
                .at(&self.program().annotations[annotation].place)
                .help("put the marker before the outermost call"));
            };
            self.claims.paid.insert(callee);
            self.journal.remark(Remark::Restriction(annotation), None);
            let inside = self.charge_summary(frame, at, &summary, Span::up_to(share));
            self.close(&inside, 1);
            let step = inside.step(&mut self.terms, Terms::TRUE);
            let (after, _) = self.open(frame, NodeKind::Resumed, at.block, vec![step]);
            *at = Cursor { position: at.position, moves: std::mem::take(&mut at.moves), ..after };
        }
        Ok(())
    }

    /// Whether a loop may call a recursion that is paid for at its marker, or pass that marker.
    /// Abstract execution knows nothing of that.
    pub(super) fn meets_restricted_recursion(&self, frame: &Frame, id: LoopId) -> bool {
        let blocks =
            frame.shape.forest.loops[id].blocks.iter().map(|&it| &frame.function.blocks[it]);
        self.claims.decisions.restricted.iter().any(|&restricted| {
            let marker = self.claims.restriction_of(restricted).map(|it| it.marker);
            self.call_graph.may_run(blocks.clone(), |kind| match *kind {
                Kind::Marker(id) => self.claims.marker_name(id) == marker,
                Kind::Call(Call { callee: Operand::Function(id), .. }) => {
                    id == restricted || Some(&*self.program().functions[id].name) == marker
                }
                _ => false,
            })
        })
    }

    /// A recursive call is inlined for as long as it may be reached, within a budget.
    pub(super) fn recursion(
        &mut self,
        frame: &Frame,
        at: &Cursor,
        callee: FunctionId,
        outermost: Option<usize>,
    ) -> Recursion {
        if self.purpose.is_trial() {
            return Recursion::Endless;
        }
        let (guard, depth) =
            (self.guard(at), self.calls.open.iter().filter(|open| open.callee == callee).count());
        if !self.calls.endless.contains_key(&callee) {
            let Progress { size, queries, work } =
                outermost.map_or(self.progress(), |n| self.calls.open[n].before);
            // Going too far down a single line of calls does little harm; down a tree it does.
            let check = depth < CHECKED_DEPTH
                || depth.is_power_of_two()
                || self.call_graph.recursive_calls[callee] != 1;
            let before = self
                .calls
                .open
                .iter()
                .rfind(|open| open.callee == callee)
                .map_or(Terms::TRUE, |open| open.guard);
            let outside = outermost.map_or(Terms::TRUE, |n| self.calls.open[n].guard);
            if check && guard != before && self.prover.impossible(&mut self.terms, guard, outside) {
                return Recursion::Never;
            }
            let deep = self.calls.depth + 1 >= limits::CALL_DEPTH
                || depth > TREE_DEPTH && self.call_graph.recursive_calls[callee] > 1;
            // With a flow restriction to fall back on, it is not worth as much.
            let share =
                if self.claims.restriction_of(callee).is_some() { RESTRICTED_SHARE } else { 1 };
            if !deep
                && self.size().saturating_sub(size) * share < RECURSION_SIZE
                && (self.prover.queries - queries) * share < RECURSION_QUERIES
                && self.work().saturating_sub(work) * share < RECURSION_WORK
            {
                return Recursion::Inline;
            }
        }
        let spot = self.program().locate(at.position, frame.id, at.block).to_string();
        self.calls.endless.insert(callee, spot);
        self.give_up_on(callee, frame);
        Recursion::Endless
    }

    /// Has the program refused for an endless recursion, or unrolled anew with its restriction.
    fn give_up_on(&mut self, callee: FunctionId, frame: &Frame) {
        if !self.purpose.needs_cost()
            || callee != self.request.entry && self.claims.fall_back_on_restriction(callee)
        {
            return;
        }
        let name = &self.program().functions[callee].name;
        let error = Error::no_bound(format!("the recursion of `{name}` has no bound that can be proved"))
            .blocker(Blocker::Recursion)
            .at(&self.calls.endless[&callee])
            .help("narrow its arguments with `--range NAME=LO..HI`")
            .help(format!(
                "or, before its outermost call, put `_Pragma(\"marker start\")` and `_Pragma(\"flowrestriction 1*{name} <= N*start\")`"
            ));
        // One of them may have been meant for this function.
        let error =
            self.claims.unused_restrictions.iter().fold(error, |error, why| error.help(why));
        self.refuse(Terms::TRUE, frame.context, error);
    }

    /// Whether the program is refused, however its other recursions are bounded.
    pub(super) fn has_refused_recursion(&self) -> bool {
        let mut problems = self.journal.refusals(0).flat_map(|it| it.parts().0);
        problems.any(|it| it.blocker == Blocker::Recursion)
    }

    /// Whether the walk may as well start again at once, with a flow restriction.
    pub(super) fn awaits_restriction(&self) -> bool {
        let mut endless = self.calls.endless.keys();
        self.claims.wants_restriction()
            && endless.all(|&it| self.claims.restriction_of(it).is_some())
    }

    /// Whether this is inside an endless recursion, where nothing is worth any effort. It gives up
    /// on that again, so that no roll-back keeps skipped work and loses the refusal.
    pub(super) fn in_unbounded_recursion(&mut self, frame: &Frame) -> bool {
        let mut open = self.calls.open.iter().map(|open| open.callee);
        let doomed = open.find(|callee| self.calls.endless.contains_key(callee));
        doomed.inspect(|&callee| self.give_up_on(callee, frame)).is_some()
    }
}

pub enum Recursion {
    Never,
    Inline,
    Endless,
}
