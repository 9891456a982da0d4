//! A function's control flow, cut into the blocks that the program will have.
//!
//! Along any path, the steps of the blocks and of the exits between them are the very instructions
//! that the core passes, each once.

use std::rc::Rc;

use index_vec::IndexVec;
use rustc_hash::FxHashMap;

use super::Request;
use super::units::Units;
use super::way::{Course, Way};
use crate::lift::flow::{Action, Flow, Node, State, Table};
use crate::lift::semantics::{Cell, FloatMode, MaskUse, Meaning, meaning};
use crate::program::{BlockId, FunctionId, Kind, Premise};
use crate::thumb::{Class, Instruction, LR, Register, SP};

pub struct Outline {
    pub blocks: IndexVec<BlockId, Stretch>,
    pub predecessors: IndexVec<BlockId, Vec<BlockId>>,
    /// By the address of an instruction: the registers that hold the index of a table before it,
    /// each with the address of its jump.
    pub indices: FxHashMap<u32, Vec<(Register, u32)>>,
}

/// One block.
pub struct Stretch {
    /// Its first instruction, or the one that it is a part of.
    pub address: u32,
    /// What tells it from the block that starts at that address, unless it is that block.
    pub suffix: Option<String>,
    pub steps: Vec<Step>,
    /// What stands between the steps and the end.
    pub mark: Option<Mark>,
    pub call: Option<Called>,
    pub end: End,
}

pub enum Mark {
    Plain(Kind),
    /// The jump at the block's address, to a target that it has computed.
    Unresolved,
    /// A way starts in this state, with so many bytes of the stacked arguments overwritten.
    Resume(Box<State>, u32),
    /// A masked stretch has begun.
    Begun,
}

#[derive(Clone, Copy)]
pub enum Called {
    Function(FunctionId),
    Unknown,
}

/// An instruction on a path.
pub struct Step {
    pub this: Rc<Instruction>,
    /// The instruction after it in memory.
    pub next: Option<Rc<Instruction>>,
    pub run: Run,
}

pub enum Run {
    Always(Meaning),
    /// Its results are kept if its condition holds.
    Selected(Meaning),
    /// It changes nothing but the flow of control.
    Passed,
    Skipped,
}

pub enum End {
    /// To a block, or with `None` out of the function.
    Go(Exit),
    /// On the condition of `this`, which is not one of the block's steps.
    Branch {
        this: Rc<Instruction>,
        then: Exit,
        otherwise: Exit,
    },
    Switch {
        on: Choice,
        cases: Vec<(u32, Exit)>,
        default: Exit,
    },
    Halt(Exit),
    Unreachable,
}

#[derive(Clone, Copy)]
pub enum Choice {
    /// The index of the table that the jump at this address reads.
    Index(u32),
    /// The address that the last step jumps to, with its lowest bit set.
    Target,
    Free,
}

#[derive(Default)]
pub struct Exit {
    pub to: Option<BlockId>,
    /// Instructions that only this way out passes. None has any effect.
    pub steps: Vec<Step>,
    /// Where the last instruction lands, and after a call where the return does.
    pub landings: Vec<u32>,
}

impl End {
    pub fn exits(&self) -> Vec<&Exit> {
        match self {
            Self::Go(exit) | Self::Halt(exit) => vec![exit],
            Self::Branch { then, otherwise, .. } => vec![then, otherwise],
            Self::Switch { cases, default, .. } => {
                cases.iter().map(|case| &case.1).chain([default]).collect()
            }
            Self::Unreachable => Vec::new(),
        }
    }

    /// Each block that it leads to, once.
    pub fn successors(&self) -> Vec<BlockId> {
        let mut all: Vec<_> = self.exits().iter().filter_map(|exit| exit.to).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    pub fn returns(&self) -> bool {
        matches!(self, Self::Go(Exit { to: None, .. }))
    }
}

/// An instruction's address, and whether its condition holds, if a branch has settled that.
pub(super) type Point = (u32, Option<bool>);

pub(super) struct Cutter<'a> {
    flow: &'a Flow,
    pub request: &'a Request<'a>,
    pub units: &'a Units,
    mode: FloatMode,
    /// How many ways lead to each instruction.
    ways_in: FxHashMap<u32, usize>,
    pub blocks: IndexVec<BlockId, Stretch>,
    known: FxHashMap<Point, BlockId>,
    work: Vec<(Point, BlockId)>,
    pub course: Option<&'a Course<'a>>,
    /// By address, the blocks that the course puts in the place of an arrival.
    pub detours: FxHashMap<u32, BlockId>,
}

impl Outline {
    pub fn of(
        flow: &Flow,
        request: &Request,
        units: &Units,
        mode: FloatMode,
        way: Option<&Way>,
    ) -> Self {
        let (ways_in, blocks, known, work, detours) = Default::default();
        let course = way.map(|way| Course::new(way, flow));
        let course = course.as_ref();
        let mut cutter =
            Cutter { flow, request, units, mode, ways_in, blocks, known, work, course, detours };
        let mut indices = FxHashMap::<_, Vec<_>>::default();
        for (&address, node) in &flow.nodes {
            node.successors()
                .into_iter()
                .for_each(|to| *cutter.ways_in.entry(to).or_default() += 1);
            if let Action::Table(table) = &node.action {
                indices.entry(table.read_at).or_default().push((table.index, address));
            }
        }
        if let Some(way) = way {
            cutter.start_way(way, flow);
        } else if cutter.ways_in.contains_key(&flow.entry) {
            // The entry block has no phis, so it cannot head a loop.
            cutter.join_at(flow.entry);
            let entry = cutter.part(flow.entry, "entry".into(), None, End::Unreachable);
            cutter.blocks[entry].end = End::Go(cutter.exit((flow.entry, None)));
        } else {
            cutter.exit((flow.entry, None));
        }
        while let Some((point, block)) = cutter.work.pop() {
            cutter.blocks[block].end = cutter.fill(point, block);
        }
        let blocks = cutter.blocks;
        let mut predecessors = index_vec::index_vec![Vec::new(); blocks.len()];
        for (from, block) in blocks.iter_enumerated() {
            block.end.successors().into_iter().for_each(|to| predecessors[to].push(from));
        }
        Self { blocks, predecessors, indices }
    }
}

/// Whether it is as good as free to run `this` and throw its results away.
fn can_be_selected(this: &Instruction) -> bool {
    use Class::*;
    matches!(this.class, Alu | Compare | Multiply | Dsp | Nop | FloatSimple | FloatArithmetic)
        && !this.is_jump()
        && !this.writes.has(SP)
}

impl<'a> Cutter<'a> {
    /// A block with no instruction of its own.
    pub fn part(&mut self, address: u32, suffix: String, mark: Option<Mark>, end: End) -> BlockId {
        let (suffix, steps) = (Some(suffix), Vec::new());
        self.blocks.push(Stretch { address, suffix, steps, mark, call: None, end })
    }

    /// Counts one more way to `address`.
    pub fn join_at(&mut self, address: u32) {
        self.ways_in.entry(address).and_modify(|ways| *ways += 1);
    }

    fn node(&self, address: u32) -> Option<(&'a Node, &'a Rc<Instruction>)> {
        let node = self.flow.nodes.get(&address)?;
        Some((node, node.instruction.as_ref()?))
    }

    fn step(&self, this: &Rc<Instruction>, run: Run) -> Step {
        let next = self.node(this.end()).map(|next| Rc::clone(next.1));
        Step { this: Rc::clone(this), next, run }
    }

    /// The point after `this`, if that has left the flags alone. The rest of an IT block follows it.
    fn after(&self, this: &Instruction, holds: Option<bool>) -> Point {
        let next = self.node(this.end()).filter(|next| next.1.in_it_block);
        let both = this.condition.zip(next.and_then(|next| next.1.condition));
        let related = both.filter(|(own, next)| own >> 1 == next >> 1);
        (this.end(), related.zip(holds).map(|((own, next), holds)| holds == (own == next)))
    }

    /// The way to `point`, and past whatever is skipped there.
    pub fn exit(&mut self, mut point: Point) -> Exit {
        let mut steps = Vec::new();
        while let (Some((_, this)), Some(false)) = (self.node(point.0), point.1) {
            steps.push(self.step(this, Run::Skipped));
            point = self.after(this, Some(false));
        }
        match self.detour(point) {
            Some(to) => Exit { to: Some(to), steps, landings: Vec::new() },
            None => Exit { steps, ..self.enter(point) },
        }
    }

    /// The way into the code at `point`, even if a course ends there.
    pub fn enter(&mut self, point: Point) -> Exit {
        let to = self.known.get(&point).copied().unwrap_or_else(|| {
            let block = self.part(point.0, "then".into(), None, End::Unreachable);
            self.blocks[block].suffix.take_if(|_| point.1.is_none());
            self.known.insert(point, block);
            self.work.push((point, block));
            block
        });
        Exit { to: Some(to), ..Exit::default() }
    }

    pub fn jump(&mut self, to: u32) -> Exit {
        Exit { landings: vec![to], ..self.exit((to, None)) }
    }

    fn stop(&mut self, block: BlockId, why: Kind) -> End {
        self.blocks[block].mark = Some(Mark::Plain(why));
        End::Halt(Exit::default())
    }

    /// Gives `block` its steps from `point` on, and returns its end.
    fn fill(&mut self, mut point: Point, block: BlockId) -> End {
        loop {
            let (address, holds) = point;
            let (node, this) = match (self.flow.nodes.get(&address), self.node(address)) {
                (Some(node), _)
                    if node.is_idle && self.course.is_none_or(|it| it.way.is_masked()) =>
                {
                    return self.stop(block, Kind::Premise(Premise::IdleLoop));
                }
                (Some(Node { action: Action::DeadEnd(cause), instruction, .. }), _)
                    if holds.is_some() || instruction.iter().all(|it| !it.is_conditional()) =>
                {
                    let place = self.request.image.describe(address);
                    return self.stop(block, Kind::Unsupported(format!("{place}, where {cause},")));
                }
                (_, Some(found)) => found,
                _ => return self.stop(block, Kind::Unsupported("code that was not found".into())),
            };
            let is_open = this.is_conditional() && holds.is_none();
            let mask = MaskUse::of(this).filter(|_| self.request.way.is_some_and(Way::is_masked));
            let meaning = mask.map_or_else(|| meaning(this, self.mode), |it| Ok(it.meaning()));
            if is_open && !(can_be_selected(this) && meaning.is_ok() && node.action == Action::Next)
            {
                return self.branch(node, this);
            }
            let meaning = match meaning {
                _ if node.action == Action::Trap => {
                    let step = self.step(this, Run::Passed);
                    self.blocks[block].steps.push(step);
                    return End::Halt(Exit::default());
                }
                Ok(meaning) => meaning,
                Err(refusal) => return self.stop(block, Kind::Unsupported(refusal.describe(this))),
            };
            let keeps_flags = meaning.writes.iter().all(|write| !matches!(write.0, Cell::Flag(_)));
            let step = self.step(this, if is_open { Run::Selected } else { Run::Always }(meaning));
            self.blocks[block].steps.push(step);
            if node.action != Action::Next {
                return self.leave(block, this, &node.action);
            }
            point = self.after(this, holds.filter(|_| keeps_flags));
            let joins = self.ways_in.get(&point.0) != Some(&1) || holds.is_some()
                // A path that ends inside a block pays for all of it.
                || mask.is_some_and(MaskUse::may_unmask)
                || self.course.is_some_and(|course| course.stops_at(point.0));
            if joins && point.1 != Some(true) {
                return End::Go(self.exit(point));
            }
        }
    }

    fn branch(&mut self, node: &Node, this: &Rc<Instruction>) -> End {
        let is_plain =
            matches!(this.class, Class::Branch | Class::CompareBranch) && !this.writes.has(LR);
        let then = match node.action {
            Action::Jump(to) if is_plain => {
                Exit { steps: vec![self.step(this, Run::Passed)], ..self.jump(to) }
            }
            _ => self.exit((this.address, Some(true))),
        };
        let otherwise = self.exit((this.address, Some(false)));
        End::Branch { this: Rc::clone(this), then, otherwise }
    }

    /// Appends the code that a table's jump calls.
    pub fn run_helper(&mut self, block: BlockId, table: &Table) -> Result<(), End> {
        for (n, this) in table.helper.iter().enumerate() {
            let run = meaning(this, self.mode)
                .map_err(|refusal| self.stop(block, Kind::Unsupported(refusal.describe(this))))?;
            let (this, next) = (Rc::clone(this), table.helper.get(n + 1).cloned());
            self.blocks[block].steps.push(Step { this, next, run: Run::Always(run) });
        }
        Ok(())
    }
}
