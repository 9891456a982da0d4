//! Where a call or a jump through a pointer can go.

use super::Unroller;
use super::journal::Remark;
use super::refusals::quoted;
use super::thresholds::MOST_TARGETS;
use super::walk::{Cursor, Frame};
use crate::base::error::{Blocker, Error};
use crate::formula::{Form, Term, Terms};
use crate::memory::Origin;
use crate::program::{Call, FunctionId, Operand, Premise};

impl Unroller<'_> {
    /// The functions that a call can reach, each with its condition, and whether one always holds.
    pub(super) fn targets(
        &mut self,
        frame: &Frame,
        at: &Cursor,
        call: &Call,
    ) -> (Vec<(Term, FunctionId)>, bool) {
        let pointer = self.operand(frame, at, call.callee);
        let (mut known, mut unknown, mut complete) = (Vec::new(), Terms::FALSE, true);
        for target in self.memory.regions.resolve(&mut self.terms, pointer).iter() {
            match (
                &self.memory.regions.get(&self.terms, target.base).origin,
                self.terms.value(target.offset),
            ) {
                (&Origin::Function(id), Some(0)) => known.push((target.guard, id)),
                // Calling a null pointer is undefined.
                (Origin::Fixed, Some(0)) => complete = false,
                _ => unknown = self.terms.or(unknown, target.guard),
            }
        }
        if unknown == Terms::FALSE {
            return (known, complete);
        }
        let place = self.program().place(at.position);
        let given =
            self.request.settings.call_targets.iter().rfind(|given| {
                place.as_ref().is_some_and(|at| given.place.names(&at.file, at.line))
            });
        let given = given.map(|given| {
            given
                .names
                .iter()
                .filter_map(|name| self.program().function_named(name))
                .collect::<Vec<_>>()
        });
        if given.is_some() {
            self.journal.remark(Remark::Premise(Premise::GivenTargets), at.position);
        }
        let Some(mut candidates) =
            given.or_else(|| call.targets.clone()).filter(|all| !all.is_empty())
        else {
            let spot = self.program().locate(at.position, frame.id, at.block);
            let error = Error::no_bound("the target of this call through a pointer is not known").at(&spot).help(format!(
                "name its targets with `--call-targets {spot}=NAME,NAME`, make the table `const`, or use `--globals initial`"
            ));
            let guard = self.guard(at);
            let guard = self.terms.and(guard, unknown);
            let proved_dead = !self.purpose.is_trial()
                && self.prover.impossible(&mut self.terms, guard, Terms::TRUE);
            self.refuse(guard, frame.context, error);
            return (if proved_dead { known } else { Vec::new() }, false);
        };
        candidates.sort();
        candidates.dedup();
        let mut taken = Terms::FALSE;
        for id in candidates {
            let address = self.memory.function(&mut self.terms, id);
            let (here, first) = (self.terms.equal(pointer, address), self.terms.not(taken));
            known.push((self.terms.all([unknown, first, here]), id));
            taken = self.terms.or(taken, here);
        }
        (known, false)
    }

    /// In an image, the instruction at `site` goes to none of the places that the program has for
    /// it. Finds the others, or refuses. Returns whether the path goes on.
    pub(super) fn unresolved(
        &mut self,
        frame: &Frame,
        at: &Cursor,
        site: u32,
        operand: Operand,
    ) -> bool {
        let Some(map) = self.program().map.as_ref().filter(|_| !self.purpose.is_trial()) else {
            return true;
        };
        let is_known = !matches!(operand, Operand::Undefined(_));
        let target = if is_known { self.operand(frame, at, operand) } else { self.terms.fresh(32) };
        // A call to address 0 faults.
        let (guard, null) = (self.guard(at), self.terms.equals(target, 0));
        let guard = self.terms.ite(null, Terms::FALSE, guard);
        if self.prover.impossible(&mut self.terms, guard, Terms::TRUE) {
            return false;
        }
        let is_code = |value: u128| is_known && map.may_be_code(value as u64);
        let mut found = self.prover.values(&mut self.terms, target, guard, MOST_TARGETS, |value| {
            is_code(value).then_some(true)
        });
        if found.is_none()
            && let Some(inside) = self.inside_tables(target)
        {
            let guard = self.terms.and(guard, inside);
            found = self
                .prover
                .values(&mut self.terms, target, guard, MOST_TARGETS, |value| Some(is_code(value)));
            if found.is_some() {
                self.journal.remark(Remark::Premise(Premise::InsideTable), at.position);
            }
        }
        if let Some(found) = found {
            found
                .into_iter()
                .for_each(|to| _ = self.needs.targets.entry(site).or_default().insert(to as u32));
            return false;
        }
        let spot = self.program().locate(at.position, frame.id, at.block);
        let place = if at.position.is_some() { spot.clone() } else { self.program().site(site) };
        let option = quoted(&format!("{place}=NAME,NAME"));
        let mut error =
            Error::no_bound("the target of this call or jump through a pointer is not known")
                .blocker(Blocker::Pointer)
                .at(&spot)
                .help(format!("name its targets with `--call-targets {option}`"));
        if let Some(input) = self.inputs.names(&self.terms, &self.memory, &[target]).last() {
            let from = format!("it comes from `{}`", input.name);
            error = error.help(match input.global {
                Some(id) => format!(
                    "{from}; if nothing has changed that since reset, pass `--unchanged {}`",
                    quoted(&self.program().globals[id].name)
                ),
                None => from,
            });
        }
        self.refuse(guard, frame.context, error);
        true
    }

    /// If `target` is only ever read from constant tables, the condition for staying inside them.
    fn inside_tables(&mut self, target: Term) -> Option<Term> {
        let (mut work, mut seen, mut conditions) =
            (vec![target], rustc_hash::FxHashSet::default(), Vec::new());
        while let Some(term) = work.pop() {
            match self.terms.parts(term) {
                _ if !seen.insert(term) => {}
                (Form::Const(_) | Form::Lookup(_), _) => {}
                (Form::Variable, _) => {
                    // A null pointer is already left out, so this leaves out the loads that stray.
                    self.memory.contents.strays.get(&term)?;
                    conditions.push(self.terms.equals(term, 0));
                }
                (Form::Ite, [_, then, otherwise]) => work.extend([then, otherwise]),
                (Form::Binary(_), [a, b, _]) if self.terms.value(b).is_some() => work.push(a),
                _ => return None,
            }
        }
        Some(self.terms.all(conditions))
    }
}
