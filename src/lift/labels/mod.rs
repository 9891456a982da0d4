//! The costs of IR edges, from the machine code that was generated for them.
//!
//! Block labels are side effects, so an execution passes them in the order of its IR blocks. Its
//! machine trace thus splits into pieces, one for each IR edge a→b, that run from a label of a to a
//! label of b and cross no other. The dearest such piece bounds the edge.
//!
//! Every piece that the machine code has is charged to an edge of its block, or the block is refused.
//! An edge with no piece is free only if the code generator has removed its block.

mod landmarks;
mod loops;
mod mismatches;
mod paths;
mod retry;
mod segment;
#[cfg(test)]
mod tests;
mod veneers;

use std::collections::BTreeMap;
use std::rc::Rc;

use self::landmarks::Landmarks;
use self::paths::{Callee, End, Paths, Step};
use self::segment::{Tracer, is_indirect, stuck};
use super::flow::{Flow, Hints, Walker};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::elf::Image;
use crate::program::{Block, BlockId, Function, FunctionId, MachineCode, Program, Terminator};
use crate::thumb::{Class, Instruction};
use crate::timing::model::{Model, Timed};
use crate::timing::{BlockCost, Costs, EdgeCost, Line, Span};

/// What the code generator calls when it finds the stack overwritten. It does not return.
const STACK_GUARD: &str = "__stack_chk_fail";

/// With this many calls to one function in a block, `-Oz` keeps its address in a register.
const SHARED_CALLS: u64 = 3;

/// The paths of each edge of a block.
type Exits = BTreeMap<Option<BlockId>, Paths>;

/// Times one function.
struct Timer<'a> {
    program: &'a Program,
    model: &'a Model,
    landmarks: &'a Landmarks<'a>,
    veneer: &'a Timed,
    id: FunctionId,
    function: &'a Function,
    flow: Rc<Flow>,
    /// Whether it is the analysed function.
    is_root: bool,
}

/// A cost for each edge of `program`, whose machine code is `code`.
pub fn costs(
    program: &Program,
    entry: FunctionId,
    code: &MachineCode,
    model: &Model,
    stop: &Stop,
) -> Result<Costs> {
    costs_in(&Image::of_object(&code.object)?, program, entry, code, model, stop)
}

fn costs_in(
    image: &Image,
    program: &Program,
    entry: FunctionId,
    code: &MachineCode,
    model: &Model,
    stop: &Stop,
) -> Result<Costs> {
    let landmarks = Landmarks::new(image, code, program);
    // Assembly may define a function without saying that it is one.
    let declared = program.functions.indices().filter_map(|id| landmarks.entry(id));
    let guard = image.stubs().filter(|stub| stub.1.name == STACK_GUARD).map(|stub| stub.0);
    let halting = program.functions.indices().filter(|&id| program.functions[id].halts);
    let hints = Hints {
        opaque: image.functions().map(|symbol| symbol.address).chain(declared).collect(),
        halting: halting.filter_map(|id| landmarks.entry(id)).chain(guard).collect(),
        targets: landmarks.targets(),
        resumes: true,
        reset: None,
    };
    let (mut walker, veneer) = (Walker::new(image, hints)?, &veneers::cost(model)?);
    let mut costs = Costs::default();
    for (id, function) in program.functions.iter_enumerated() {
        stop.check("timing the machine code")?;
        let timer = landmarks.entry(id).filter(|_| function.has_body()).map(|start| {
            let (flow, is_root) = (walker.flow(start), id == entry);
            Timer { program, model, landmarks: &landmarks, veneer, id, function, flow, is_root }
        });
        let blocks = function.blocks.iter_enumerated().map(|(block_id, block)| {
            let timer = timer.as_ref().ok_or_else(|| lost(function));
            match timer.and_then(|timer| Ok((timer, timer.block(block_id, &mut walker)?))) {
                Ok((timer, exits)) => {
                    costs.mismatches.extend(mismatches::of_block(timer, block_id, &exits));
                    BlockCost { edges: timer.edges(block, exits), refusal: None }
                }
                Err(error) => {
                    BlockCost::refused(block, error.at(program.locate(None, id, block_id)))
                }
            }
        });
        let blocks = blocks.collect();
        costs.functions.push(blocks);
    }
    Ok(costs)
}

fn lost(function: &Function) -> Error {
    let name = &function.name;
    Error::no_bound(format!("the machine code of `{name}` cannot be followed from its start"))
        .help("give it external linkage and no `naked` attribute, or analyse the linked image")
}

fn add(known: &mut Option<Paths>, paths: &Paths) {
    match known {
        Some(known) => known.merge(Paths { branches: true, ..paths.clone() }),
        None => *known = Some(paths.clone()),
    }
}

impl Timer<'_> {
    /// Whether the compiler takes it that no execution gets to the end of this block. A branch to
    /// such a block may lead anywhere, or be left out.
    fn may_have_no_code(&self, block: BlockId) -> bool {
        matches!(self.function.blocks[block].terminator, Terminator::Unreachable | Terminator::Halt)
    }

    /// The paths from each copy of a block's label.
    fn pieces(&self, id: BlockId, walker: &mut Walker) -> Result<Vec<(End, Paths)>> {
        let tracer = Tracer { timer: self, block: &self.function.blocks[id] };
        let mut pieces = Vec::new();
        for &copy in self.landmarks.copies(self.id, id) {
            let at = self.landmarks.label_address(copy);
            if let Some(next) = self.landmarks.beside(copy) {
                pieces.push((End::Block(next), Paths::default()));
            } else if self.flow.nodes.contains_key(&at) || walker.ends_at(at) {
                pieces.extend(tracer.paths(at)?);
            } else {
                return Err(stuck("the machine code cannot be followed up to here"));
            }
        }
        Ok(pieces)
    }

    /// Charges each piece of a block to the edges that an execution of it may stand for.
    fn charge(&self, block: &Block, pieces: &[(End, Paths)]) -> Result<Exits> {
        let (wanted, halts) =
            (block.terminator.exits(), matches!(block.terminator, Terminator::Halt));
        let is_unmarked = |&to: &BlockId| {
            self.may_have_no_code(to) && self.landmarks.copies(self.id, to).is_empty()
        };
        let may_stray = block.terminator.successors().iter().any(is_unmarked);
        let mut exits: BTreeMap<_, Option<Paths>> = wanted.iter().map(|&to| (to, None)).collect();
        let (mut all, mut halting) = (None, None);
        for (end, paths) in pieces {
            add(&mut all, paths);
            let own = match *end {
                _ if halts => exits.get_mut(&None),
                End::Block(to) => exits.get_mut(&Some(to)),
                End::Exit => exits.get_mut(&None),
                End::Halt | End::Edge => None,
            };
            match (own, end) {
                (Some(own), _) => add(own, paths),
                // The IR goes on where the machine does not, and may do so by any edge.
                (None, End::Halt) => add(&mut halting, paths),
                // Only an execution that has halted before, or is undefined, would come this way.
                (None, _) if may_stray => {}
                (None, End::Edge) => return Err(stuck("the machine code runs into data")),
                (None, _) => return Err(stuck("the machine code has a path that the IR does not")),
            }
        }
        // With no path of its own, an edge has ended in a call on the way to another, or the code
        // generator has found it never to be taken. We do not rely on that.
        let borrowed =
            all.map(|all| Paths { cycles: Span::up_to(all.cycles.most), is_borrowed: true, ..all });
        let is_undefined = |to: Option<BlockId>| {
            to.is_some_and(|to| {
                matches!(self.function.blocks[to].terminator, Terminator::Unreachable)
            })
        };
        let settle = |(to, mut own): (Option<BlockId>, Option<Paths>)| {
            if let (Some(halting), true) = (&halting, own.is_some()) {
                add(&mut own, halting);
            }
            Some((to, own.or_else(|| borrowed.clone().filter(|_| !is_undefined(to)))?))
        };
        Ok(exits.into_iter().filter_map(settle).collect())
    }

    fn block(&self, id: BlockId, walker: &mut Walker) -> Result<Exits> {
        let block = &self.function.blocks[id];
        if block.terminator.exits().is_empty() {
            return Ok(Exits::new());
        }
        let mut exits = self.charge(block, &self.pieces(id, walker)?)?;
        if id == Function::ENTRY {
            let prologue = self.prologue()?;
            exits.values_mut().for_each(|paths| *paths = prologue.followed_by(paths));
        }
        if let Some(paths) = exits.get_mut(&None).filter(|_| self.is_root) {
            // No caller of ours pays for where the return lands.
            let landing = self.model.landing(None);
            paths.charge(landing.span().most);
            if let Some(last) = paths.worst.last_mut() {
                last.timed.rules.extend(&landing.rules);
            }
        }
        let in_ir = block.instructions.iter().filter(|it| is_indirect(&it.kind)).count() as u64;
        let has_more = |paths: &Paths| {
            let calls = paths.calls.get(&Callee::Indirect);
            calls.is_some_and(|&calls| calls > in_ir + self.shared_calls(block, paths))
        };
        if exits.values().any(has_more) {
            return Err(Error::no_bound(
                "the machine code calls through a register where the IR does not",
            )
            .help("build without -mlong-calls, or analyse the linked image"));
        }
        Ok(exits)
    }

    /// How many of a block's calls by name have no such call on these paths, because they share a
    /// register whose value the walker has lost.
    fn shared_calls(&self, block: &Block, paths: &Paths) -> u64 {
        let mut in_ir = BTreeMap::<_, u64>::new();
        block.callees().for_each(|callee| *in_ir.entry(callee).or_default() += 1);
        let missing = |(callee, count): (FunctionId, u64)| {
            let named =
                paths.calls.get(&Callee::Named(self.program.functions[callee].name.clone()));
            count.saturating_sub(named.copied().unwrap_or(0))
        };
        in_ir.into_iter().filter(|calls| calls.1 >= SHARED_CALLS).map(missing).sum()
    }

    /// From the function's first instruction to its entry block's label.
    fn prologue(&self) -> Result<Paths> {
        let tracer = Tracer { timer: self, block: &self.function.blocks[Function::ENTRY] };
        let mut ends = match self.landmarks.block_at(self.id, self.flow.entry, 0) {
            Some(first) => BTreeMap::from([(End::Block(first), Paths::default())]),
            None => tracer.paths(self.flow.entry)?,
        };
        // Those are the first parts of the other paths.
        ends.remove(&End::Halt);
        let paths = ends.remove(&End::Block(Function::ENTRY));
        paths.filter(|_| ends.is_empty()).ok_or_else(|| lost(self.function))
    }

    /// The name of the callee at `address`. Of several, the one that the IR knows it by.
    fn name(&self, address: u32) -> String {
        let known = self.landmarks.function_at(address).map(|id| &self.program.functions[id].name);
        known.cloned().unwrap_or_else(|| self.landmarks.image.describe(address))
    }

    /// What the linker may add to a branch from `site` to the function at `target`.
    fn veneer(&self, site: u32, target: u32) -> Timed {
        let section = |address| self.landmarks.image.section_at(address).map(|found| found.0);
        let declared =
            || self.program.functions[self.landmarks.function_at(target)?].section.as_deref();
        let (from, to) = (section(site), section(target).or_else(declared));
        let is_far = veneers::may_be_far(from.unwrap_or(".text"), to.unwrap_or(".text"));
        if is_far { self.veneer.clone() } else { Timed::default() }
    }

    /// An instruction's text, without the addresses of our own link.
    fn text(&self, this: &Instruction) -> String {
        let (Some((head, _)), Some(value)) = (this.text.rsplit_once('#'), this.immediate()) else {
            return this.text.clone();
        };
        let is_local = self.landmarks.landings(this.address).is_some()
            || self.landmarks.image.function_at(value).is_none()
                && self.landmarks.image.stub(value).is_none();
        match this.class {
            Class::Branch | Class::CompareBranch if is_local => {
                format!("{head}#{:#x}", self.landmarks.offset(value))
            }
            Class::Branch => format!("{head}{}", self.name(value)),
            _ if self.landmarks.image.is_undecided(this.address, this.size) => format!("{head}#?"),
            _ => this.text.clone(),
        }
    }

    /// The calls on these paths that no call in the IR block accounts for.
    fn added_calls(&self, block: &Block, paths: &Paths) -> Vec<(String, u64)> {
        let added = |(callee, &count): (&Callee, &u64)| {
            let Callee::Named(name) = callee else { return None };
            let in_ir =
                block.callees().filter(|&callee| self.program.functions[callee].name == *name);
            Some((name.clone(), count.saturating_sub(in_ir.count() as u64))).filter(|it| it.1 > 0)
        };
        paths.calls.iter().filter_map(added).collect()
    }

    fn edges(&self, block: &Block, mut exits: Exits) -> Vec<EdgeCost> {
        let line = |step: &Step| Line {
            address: self.landmarks.offset(step.at()),
            text: self.text(&step.instruction),
            cycles: step.timed.span().most,
            rules: step.timed.rules.clone(),
            position: self.landmarks.position(step.at()),
        };
        let edge = |to| {
            let paths = exits.remove(&to).unwrap_or_default();
            EdgeCost {
                normal_operands: Vec::new(),
                to,
                cycles: paths.cycles,
                added_calls: self.added_calls(block, &paths),
                code: paths.worst.iter().map(line).collect(),
                retries: paths.repeats.retries,
                has_barrier: paths.has_barrier,
            }
        };
        block.terminator.exits().into_iter().map(edge).collect()
    }
}
