//! Edge costs from Cortex-M3 and Cortex-M4 machine code.

mod loops;
mod mismatches;
mod segment;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use self::segment::{Callee, Explorer, Paths};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::elf::legacy::image::{self, Address, Image};
use crate::program::{
    Block, BlockId, Call, Function, FunctionId, Kind, MachineCode, Marker, Operand, Position,
    Program, Terminator,
};
use crate::timing::model::Model;
use crate::timing::{BlockCost, Costs, EdgeCost, Line, Span};

struct Timer<'a> {
    program: &'a Program,
    model: &'a Model,
    image: &'a Image,
    markers: FxHashMap<Address, Vec<Marker>>,
    /// Each copy of a block's marker: its address, and its place among the markers there.
    copies: FxHashMap<(FunctionId, BlockId), Vec<(Address, usize)>>,
    lines: BTreeMap<Address, Option<Position>>,
}

pub fn costs(
    program: &Program,
    entry: FunctionId,
    code: &MachineCode,
    model: &Model,
    stop: &Stop,
) -> Result<Costs> {
    let image = Image::read(&code.object)?;
    let labels = |prefix: &str| -> BTreeMap<usize, Address> {
        let numbered = |symbol: &image::Symbol| {
            Some((symbol.name.strip_prefix(prefix)?.parse().ok()?, symbol.address))
        };
        image.symbols.iter().filter_map(numbered).collect()
    };
    let (markers, copies, lines) = Default::default();
    let mut timer = Timer { program, model, image: &image, markers, copies, lines };
    for (n, at) in labels(MachineCode::MARKER_LABEL) {
        let Some(&marker) = code.markers.get(n) else { continue };
        let here = timer.markers.entry(at).or_default();
        timer.copies.entry((marker.function, marker.block)).or_default().push((at, here.len()));
        here.push(marker);
    }
    timer.lines.extend(
        labels(MachineCode::LINE_LABEL)
            .into_iter()
            .filter_map(|(n, at)| Some((at, *code.lines.get(n)?))),
    );

    let mut costs = Costs::default();
    for (id, function) in program.functions.iter_enumerated() {
        stop.check("timing the machine code")?;
        let blocks =
            function.blocks.indices().map(|block| match timer.block(id, block, id == entry) {
                Ok(paths) => {
                    costs.mismatches.extend(mismatches::of_block(&timer, id, block, &paths));
                    BlockCost { edges: timer.edges(id, block, paths), refusal: None }
                }
                Err(error) => BlockCost::refused(
                    &function.blocks[block],
                    error.at(program.locate(None, id, block)),
                ),
            });
        let blocks = blocks.collect();
        costs.functions.push(blocks);
    }
    Ok(costs)
}

type Exits = BTreeMap<Option<BlockId>, Paths>;

impl Timer<'_> {
    fn explorer(&self, function: &Function, block: &Block) -> Explorer<'_> {
        let unreachable =
            |to: &BlockId| matches!(function.blocks[*to].terminator, Terminator::Unreachable);
        let kinds = || block.instructions.iter().map(|instruction| &instruction.kind);
        // Assembly that branches counts as writing memory.
        let assembly = kinds().any(|kind| matches!(kind, Kind::Clobber));
        Explorer {
            image: self.image,
            model: self.model,
            markers: &self.markers,
            atomic: !assembly
                && kinds()
                    .any(|kind| matches!(kind, Kind::Opaque { what, .. } if what == Kind::ATOMIC)),
            copied: kinds()
                .filter_map(|kind| {
                    if let Kind::Call(call) = kind {
                        call.copies.iter().map(|copy| copy.0).max()
                    } else {
                        None
                    }
                })
                .max()
                .filter(|_| !assembly),
            halts: matches!(block.terminator, Terminator::Halt),
            may_stray: block.terminator.successors().iter().any(unreachable),
        }
    }

    fn block(&self, id: FunctionId, block_id: BlockId, is_root: bool) -> Result<Exits> {
        let function = &self.program.functions[id];
        let block = &function.blocks[block_id];
        let (explorer, wanted) = (self.explorer(function, block), block.terminator.exits());
        let mut exits = Exits::new();
        for &(at, n) in
            self.copies.get(&(id, block_id)).into_iter().flatten().filter(|_| !wanted.is_empty())
        {
            let found = match self.markers[&at].get(n + 1) {
                Some(next) => Exits::from([(Some(next.block), Paths::default())]),
                None => explorer.paths(at)?,
            };
            for (to, paths) in found.into_iter().filter(|(to, _)| wanted.contains(to)) {
                match exits.get_mut(&to) {
                    Some(known) => known.merge(Paths { branches: true, ..paths }),
                    None => _ = exits.insert(to, paths),
                }
            }
        }
        if block_id == Function::ENTRY && !wanted.is_empty() {
            let prologue = self.prologue(id, &explorer)?;
            for to in wanted {
                exits.entry(to).and_modify(|paths| *paths = prologue.followed_by(paths));
            }
        }
        if let Some(paths) = exits.get_mut(&None).filter(|_| is_root) {
            // No caller of ours pays for where the return lands.
            let landing = self.model.landing(None);
            paths.cycles.most += landing.span().most;
            paths.cheapest += landing.span().most;
            paths
                .worst
                .last_mut()
                .into_iter()
                .for_each(|last| last.timed.rules.extend(&landing.rules));
        }
        let indirect =
            block.instructions.iter().filter(|instruction| is_indirect(&instruction.kind)).count();
        if exits
            .values()
            .any(|paths| paths.calls.get(&Callee::Indirect).is_some_and(|&n| n > indirect as u64))
        {
            return Err(Error::no_bound(
                "the machine code calls through a register where the IR does not",
            )
            .help("build without -mlong-calls, and write calls in C rather than in assembly"));
        }
        Ok(exits)
    }

    /// From the function's first instruction to its entry block's marker.
    fn prologue(&self, id: FunctionId, explorer: &Explorer) -> Result<Paths> {
        let name = &self.program.functions[id].name;
        let lost = || {
            Error::no_bound(format!(
                "the machine code of `{name}` cannot be followed from its start"
            ))
            .help("give it external linkage and no `naked` attribute")
        };
        let start = self.image.function(name.trim_start_matches('\u{1}')).ok_or_else(lost)?.address;
        match self.markers.get(&start) {
            Some(_) => Ok(Paths::default()),
            None => explorer.paths(start)?.remove(&Some(Function::ENTRY)).ok_or_else(lost),
        }
    }

    fn position(&self, at: Address) -> Option<Position> {
        self.lines
            .range(..=at)
            .next_back()
            .filter(|(start, _)| start.section == at.section)
            .and_then(|line| *line.1)
    }

    /// The calls on these paths that no call in the IR block accounts for.
    fn added_calls(&self, block: &Block, paths: &Paths) -> Vec<(String, u64)> {
        let added = |(callee, &count): (&Callee, &u64)| {
            let Callee::Named(name) = callee else { return None };
            let in_ir = block
                .callees()
                .filter(|&callee| self.program.functions[callee].name == *name)
                .count();
            Some((name.clone(), count.saturating_sub(in_ir as u64))).filter(|added| added.1 > 0)
        };
        paths.calls.iter().filter_map(added).collect()
    }

    fn edges(&self, id: FunctionId, block: BlockId, mut exits: Exits) -> Vec<EdgeCost> {
        let block = &self.program.functions[id].blocks[block];
        let edge = |to| {
            // An edge without a machine path is one that the code generator found is never taken.
            let paths = exits.remove(&to).unwrap_or_default();
            let line = |step: &segment::Step| Line {
                address: step.at.offset,
                text: self
                    .image
                    .instruction(step.at)
                    .map(|this| this.text.clone())
                    .unwrap_or_default(),

                cycles: step.timed.span().most,
                rules: step.timed.rules.clone(),
                position: self.position(step.at),
            };
            let (cycles, code): (Span, _) = (paths.cycles, paths.worst.iter().map(line).collect());
            EdgeCost {
                to,
                cycles,
                added_calls: self.added_calls(block, &paths),
                code,
                retries: paths.repeats.retries,
            }
        };
        block.terminator.exits().into_iter().map(edge).collect()
    }
}

fn is_indirect(kind: &Kind) -> bool {
    matches!(kind, Kind::Call(Call { callee, .. }) if !matches!(callee, Operand::Function(_)))
}

impl Paths {
    fn followed_by(&self, rest: &Self) -> Self {
        let mut calls = rest.calls.clone();
        self.calls
            .iter()
            .for_each(|(callee, count)| *calls.entry(callee.clone()).or_default() += count);
        Self {
            cycles: self.cycles + rest.cycles,
            cheapest: self.cheapest + rest.cheapest,
            branches: self.branches || rest.branches,
            calls,
            worst: [&self.worst[..], &rest.worst].concat(),
            repeats: self.repeats.with(rest.repeats, u64::saturating_add),
        }
    }
}
