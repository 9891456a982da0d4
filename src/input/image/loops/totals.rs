//! Puts the totals that are stated for source loops on machine loops.
//!
//! A total needs more than a bound does: the machine loop must repeat its source loop and no other,
//! since the passes of any other would be counted against it too.

use std::collections::BTreeSet;

use index_vec::IndexVec;

use super::code::Code;
use super::nest::Instance;
use super::owners::Origin;
use super::{Placer, swaps};
use crate::base::note::{Note, Place};
use crate::input::facts::SourceLine;
use crate::program::{Annotation, AnnotationId, BlockId, Claim, FileId, LoopId};

const SHARED: &str = "the compiler may have merged its loop with another, or interchanged them";

/// A shared limit is kept only if it is this many times lower than the bounds give without it.
const LEAST_GAIN: u64 = 2;

/// A source loop, by its file and its number there.
pub type Written = (FileId, usize);

/// A flow restriction on the passes of a source loop: `scale × passes ≤ times × marker`.
pub struct Restricted {
    pub subject: Written,
    pub place: Place,
    pub scale: u64,
    pub times: u64,
    pub marker: String,
    /// The most passes in a whole run, if the marker's count is known.
    pub most: Option<u64>,
}

/// A machine loop that has a bound.
pub struct Bounded {
    pub annotation: AnnotationId,
    pub sources: BTreeSet<Written>,
    /// Whether it repeats one source loop, and serves for no other.
    pub is_alone: bool,
}

impl Placer<'_> {
    /// The source loops of a machine loop, and whether it is one of them alone.
    pub(super) fn sources(
        &self,
        code: &Code,
        id: LoopId,
        origins: &IndexVec<LoopId, Origin>,
    ) -> (BTreeSet<Written>, bool) {
        let all = origins[id].instances();
        let is_alone = all.len() == 1
            && all.iter().all(|&it| self.has_no_twin(it))
            && swaps::partners(code, id, origins, self.dwarf, self.files).is_empty();
        (all.iter().filter_map(|it| Some((it.file, it.number?))).collect(), is_alone)
    }

    fn has_no_twin(&self, instance: Instance) -> bool {
        let mut functions = self.files.outlines().flat_map(|(_, outline)| {
            let has_loops = |it: &&(_, super::Extent)| {
                outline.loops.iter().any(|found| it.1.contains(found.whole.start()))
            };
            outline.functions.iter().filter(has_loops)
        });
        self.twins(instance).is_empty() && !functions.any(|it| self.sharers.contains(&it.0))
    }

    /// A limit on all the rounds of a loop in one entry of a loop around it, with that one's header.
    /// Where the compiler has tangled a nest, each machine loop is allowed all the passes of the
    /// source's, and so their bounds must not multiply. `runs` has each loop's bound by line.
    pub(super) fn shared_rounds(
        &mut self,
        code: &Code,
        id: LoopId,
        origins: &IndexVec<LoopId, Origin>,
        runs: &IndexVec<LoopId, Option<u64>>,
    ) -> Option<(BlockId, u64)> {
        let owner = |it: LoopId| match origins[it] {
            Origin::Source { owner, .. } => Some(owner),
            _ => None,
        };
        let (own, mut product, mut best) = (owner(id)?, runs[id]?, None);
        let nest = code.blocks(id).find_map(|block| code.branch(block))?;
        let around = &nest.loops[..nest.loops.iter().position(|&it| it == own)?];
        let is_plain = |it| swaps::partners(code, it, origins, self.dwarf, self.files).is_empty();
        let outer: Vec<_> =
            code.ancestors(id).take_while(|&it| is_plain(id) && is_plain(it)).collect();
        for outer in outer {
            let Some((source, passes)) = owner(outer).zip(runs[outer]) else { break };
            let first = around.iter().position(|&it| it == source);
            let Some(first) = first.or((source == own).then_some(around.len())) else { break };
            let mut entries = around[first..].iter().map(|&it| self.bound(it).ok().flatten());
            let rounds = entries.try_fold(runs[id]?.checked_add(1)?, |all, it| {
                all.checked_mul(it?.checked_add(1)?)
            });
            product = product.saturating_mul(passes);
            if let Some(rounds) = rounds.filter(|&it| it < product / LEAST_GAIN) {
                (best, product) = (Some((code.header(outer), rounds)), rounds);
            }
        }
        best
    }

    /// Once all bounds are placed, adds the totals that go with them.
    pub fn add_totals(&mut self) {
        let (mut added, bounded) = (Vec::new(), &self.found.bounded);
        for Bounded { annotation: bound, sources, .. } in bounded {
            let is_usable = bounded.iter().all(|it| it.annotation != *bound || it.is_alone);
            for &(file, number) in sources {
                let restricted = self.restricted.iter().filter(|it| it.subject == (file, number));
                let mut all: Vec<_> = restricted
                    .map(|it| (it.place.clone(), it.scale, it.times, Some(it.marker.clone())))
                    .collect();
                let Some(outline) = self.files.all[file].outline() else { continue };
                let own = &outline.loops[number];
                for line in BTreeSet::from([own.whole.start().0, own.head.end().0]) {
                    let at = SourceLine { file: self.files.all[file].path.clone(), line };
                    let Some(given) = self.by_line.0.get(&at) else { continue };
                    let is_its_own = outline.loops_on(line).eq([number])
                        && own.pragma.is_none_or(|it| it <= given.bound)
                        && given.out_of_scope(|name| self.is_running(outline, own, name)).is_none();
                    match given.total(self.root.as_deref(), is_its_own) {
                        Ok(most) => all
                            .extend(most.map(|it| (self.files.all[file].place(line), 1, it, None))),
                        Err(warning) => self.found.warnings.push(warning),
                    }
                }
                for (place, scale, times, marker) in all {
                    let claim = Claim::Total { bound: *bound, scale, times, marker };
                    match is_usable {
                        true => added.push(Annotation { place, claim }),
                        false => self.found.warnings.push(Note::unused(
                            &place,
                            format!("this total is not used: {SHARED}"),
                        )),
                    }
                }
            }
        }
        for Restricted { subject, place, .. } in &self.restricted {
            if !bounded.iter().any(|it| it.sources.contains(subject)) {
                let message = "this flow restriction is not used: its loop is unrolled, or the machine loop takes no bound by line";
                self.found.warnings.push(Note::unused(place, message));
            }
        }
        added.into_iter().for_each(|annotation| _ = self.found.number(annotation));
    }
}
