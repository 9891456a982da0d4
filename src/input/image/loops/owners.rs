//! Decides which source loops a machine loop repeats.
//!
//! Two things must hold before a source loop's bound says anything of a machine loop.
//!
//! - The machine loop stays inside one entry of the source loop, its owner. So the owner is the
//!   innermost loop around all of its branches, or one further out if there are signs that the code
//!   leaves that loop and comes back.
//! - Each way round passes a test that the source runs once for each pass of the owner, or of a
//!   loop inside the owner that is then counted too. A loop that the compiler made has no such test.
//!
//! Peeling, rotating, unrolling and splitting keep both true, and only lower the count.

use std::collections::BTreeSet;

use index_vec::IndexVec;

use super::code::Code;
use super::nest::{Instance, Nest, Role};
use crate::input::image::sources::Files;
use crate::input::image::text::{Form, SourceLoop};
use crate::program::{BlockId, Kind, LoopId};

/// How many plain blocks may stand between a loop and the test that guards it.
const GUARD_DISTANCE: usize = 4;

/// What a machine loop is in the source.
#[derive(Clone, Debug)]
pub enum Origin {
    /// Each way round starts a pass of the last loop of one of these chains. Every chain starts
    /// with the owner, and most often that is all.
    Source {
        owner: Instance,
        chains: BTreeSet<Vec<Instance>>,
    },
    /// Its source is a text that cannot be read.
    Unread(Instance),
    /// It goes round without a test of any source loop.
    New,
    NoLines,
}

impl Origin {
    /// The source loops that it repeats.
    pub fn instances(&self) -> BTreeSet<Instance> {
        match self {
            Self::Source { chains, .. } => chains.iter().flatten().copied().collect(),
            _ => BTreeSet::new(),
        }
    }
}

pub fn origins(code: &Code, files: &Files) -> IndexVec<LoopId, Origin> {
    let mut all = IndexVec::<LoopId, Origin>::new();
    for id in code.forest.loops.indices() {
        let outside = code.ancestors(id).flat_map(|outer| all[outer].instances()).collect();
        all.push(MachineLoop { code, files, id, outside }.origin());
    }
    all
}

pub struct MachineLoop<'a> {
    pub code: &'a Code<'a>,
    pub files: &'a Files,
    pub id: LoopId,
    /// The source loops that the machine loops around this one repeat.
    outside: BTreeSet<Instance>,
}

impl MachineLoop<'_> {
    fn origin(&self) -> Origin {
        let (code, id) = (self.code, self.id);
        let branches: Vec<_> = code.blocks(id).filter_map(|block| code.branch(block)).collect();
        let Some(first) = branches.first() else { return Origin::NoLines };
        let shared = |nest: &&Nest| {
            nest.loops.iter().zip(&first.loops).take_while(|it| it.0 == it.1).count()
        };
        let mut path = &first.loops[..branches.iter().map(shared).min().unwrap_or(0)];
        while path.len() > 1 && self.comes_back(path) {
            path = &path[..path.len() - 1];
        }
        let Some(&owner) = path.last() else { return Origin::New };
        if owner.number.is_none() {
            return Origin::Unread(owner);
        } else if path.len() == 1 && self.starts_again(owner) {
            return Origin::New;
        }
        let chain = |block| Some(self.test(block)?.loops[path.len() - 1..].to_vec());
        // A branch with no position of its own only seems to be the owner's. Unless the owner's
        // tests are beyond that doubt, an inner loop's test that leaves this loop is counted too.
        let is_sure = |block: BlockId| {
            chain(block) == Some(vec![owner]) && code.steps[block].iter().any(|it| it.is_stated)
        };
        let is_doubtful = !code.always_passes(id, is_sure);
        let leaving =
            code.own(id).filter(|&it| is_doubtful && code.exits(id, it) && self.is_head(it));
        let mut chains: BTreeSet<_> = leaving.filter_map(chain).chain([vec![owner]]).collect();
        chains.extend(self.absorbed(path));
        let own_heads = code.own(id).filter(|&block| self.is_head(block));
        for more in
            [Vec::new(), own_heads.collect(), code.own(id).collect(), code.blocks(id).collect()]
        {
            chains.extend(more.into_iter().filter_map(chain));
            if code.always_passes(id, |block| chain(block).is_some_and(|it| chains.contains(&it))) {
                return Origin::Source { owner, chains };
            }
        }
        let mut inner = branches.iter().flat_map(|nest| &nest.loops[path.len()..]);
        inner.find(|it| it.number.is_none()).map_or(Origin::New, |&it| Origin::Unread(it))
    }

    /// The block's branch, if it is a test that the source shows.
    fn test(&self, block: BlockId) -> Option<&Nest> {
        let nest = self.code.branch(block).filter(|nest| nest.is_test())?;
        let mut others = self.code.blocks(self.id).flat_map(|block| &self.code.steps[block]);
        let is_macro = |it: &SourceLoop| it.head.start() == it.head.end();
        // A loop that a call hides lies wholly inside that call.
        let is_shown = !nest.may_hide_a_loop
            || nest.loops.last()?.source(self.files).is_some_and(is_macro)
            || others.any(|step| {
                let other = step.nest.as_ref().filter(|_| step.is_stated);
                other.is_some_and(|it| {
                    it.copy == nest.loops[nest.loops.len() - 1].copy && it.at != nest.at
                })
            });
        is_shown.then_some(nest)
    }

    fn is_head(&self, block: BlockId) -> bool {
        self.test(block).is_some_and(|nest| nest.role == Role::Head)
    }

    /// Whether the code may leave the last loop of `path` and enter it again, within this loop.
    fn comes_back(&self, path: &[Instance]) -> bool {
        let (code, id) = (self.code, self.id);
        let [.., outer, inner] = *path else { return false };
        let Some(source) = inner.source(self.files) else { return false };
        let outer_form = outer.source(self.files).map(|it| it.form);
        let is_its_head = |&block: &BlockId| {
            code.branch(block).is_some_and(|nest| nest.role == Role::Head && nest.loops == path)
        };
        let mut heads = code.own(id).filter(is_its_head).peekable();
        let has_heads = heads.peek().is_some();
        let head_leaves = match source.has_plain_test {
            true => has_heads && heads.all(|block| code.exits(id, block)),
            false => heads.any(|block| code.exits(id, block)),
        };
        let lost_head = source.form != Form::Endless && !head_leaves;
        let returns_to_it = outer.copy != inner.copy || outer_form == Some(Form::Jump);
        let jumps = source.breaks + if returns_to_it { source.returns } else { 0 };
        let is_vanished = outer_form.is_some() && !self.outside.contains(&outer);
        if is_vanished && !self.is_apart(outer, inner) {
            return true;
        } else if jumps == 0 && !lost_head {
            return false;
        }
        let other_exits =
            code.blocks(id).filter(|block| code.exits(id, *block) && !is_its_head(block));
        let lost_exit = lost_head || other_exits.count() < source.breaks + source.returns;
        let mut stated =
            code.own(id).flat_map(|block| &code.steps[block]).filter(|it| it.is_stated);
        let strays = stated.any(|step| {
            step.nest.as_ref().is_some_and(|nest| {
                !nest.loops.starts_with(path) || nest.loops == path && nest.role == Role::Start
            })
        });
        let shows_outer = strays || code.restarts(id);
        // Code that the compiler has only moved here gives no second way round.
        let has_choice = code.blocks(id).any(|block| {
            code.successors[block].iter().filter(|&&to| code.forest.contains(id, to)).count() > 1
        });
        match is_vanished {
            // No machine loop around this one is the outer loop, so this one may be.
            true => lost_exit || shows_outer,
            false => shows_outer && (lost_exit || has_choice),
        }
    }

    /// Whether it starts `owner` anew after leaving it, through some loop that a macro hides.
    fn starts_again(&self, owner: Instance) -> bool {
        let mut steps = self.code.own(self.id).flat_map(|block| &self.code.steps[block]);
        owner.source(self.files).is_some_and(|source| source.breaks > 0)
            && steps.any(|step| {
                let nest = step.nest.as_ref().filter(|_| step.is_stated);
                nest.is_some_and(|it| it.role == Role::Start && it.loops.last() == Some(&owner))
            })
    }
}

/// Whether each run of the header belongs to a run of the body of `owner`, so that the test that
/// ends the loop does not run the header once more. That the test comes last does not show this:
/// the compiler may run a body that has no effect ahead of it.
pub fn runs_with_body(code: &Code, files: &Files, id: LoopId, owner: Instance) -> bool {
    let Some(source) = owner.source(files) else { return false };
    let has_effect = |block: BlockId| {
        code.function.blocks[block].instructions.iter().any(|instruction| {
            let is_in_body = |line| source.head.end().0 < line && line < source.whole.end().0;
            matches!(instruction.kind, Kind::Call(_) | Kind::Store { .. })
                && instruction
                    .position
                    .is_some_and(|at| at.file == owner.file && is_in_body(at.line))
        })
    };
    // Pragmas in use may leave out the pass that jumps out of the loop.
    let may_fall_short = source.pragma.is_some() && source.breaks + source.returns > 0;
    match source.form {
        Form::Endless | Form::Jump => true,
        _ if may_fall_short => false,
        Form::TestLast => true,
        Form::TestFirst => {
            code.always_starts_with(id, has_effect)
                || source.has_plain_test && code.tests_last(id) && is_guarded(code, id, owner)
        }
    }
}

/// Whether the first test has been made before the loop is entered.
fn is_guarded(code: &Code, id: LoopId, owner: Instance) -> bool {
    let header = code.header(id);
    let entries = code.blocks(id).flat_map(|block| &code.predecessors[block]);
    let entries: Vec<_> = entries.filter(|&&block| !code.forest.contains(id, block)).collect();
    let [&entry] = entries[..] else { return false };
    let before = |&block: &BlockId| match code.predecessors[block][..] {
        [only] if code.successors[block].len() == 1 => Some(only),
        _ => None,
    };
    std::iter::successors(Some(entry), before).take(GUARD_DISTANCE).any(|block| {
        // The last test of an earlier copy of the loop is no guard.
        code.forest.innermost[block].is_none_or(|around| code.forest.contains(around, header))
            && code
                .branch(block)
                .is_some_and(|it| it.role == Role::Head && it.loops.last() == Some(&owner))
    })
}
