//! Where a block's machine code does not mirror its IR.

use super::paths::Callee;
use super::{Exits, Timer};
use crate::program::{Block, BlockId, Position};
use crate::timing::{Mismatch, MismatchKind};

fn has_line(block: &Block, position: Position) -> bool {
    block.end_position == Some(position)
        || block.instructions.iter().any(|i| i.position == Some(position))
}

pub(super) fn of_block(timer: &Timer, block_id: BlockId, exits: &Exits) -> Vec<Mismatch> {
    let (id, function, landmarks) = (timer.id, timer.function, timer.landmarks);
    let block = &function.blocks[block_id];
    let copies = landmarks.copies(id, block_id);
    let starts: Vec<_> =
        copies.iter().map(|&copy| landmarks.offset(landmarks.label_address(copy))).collect();
    let mut found = Vec::new();
    let mut add =
        |kind, other: Option<BlockId>, addresses: Vec<u32>, cycles: u64, message: String| {
            let blocks = [block_id].into_iter().chain(other).collect();
            let place = timer.program.place(block.position.or(function.position));
            found.push(Mismatch {
                kind,
                function: id,
                blocks,
                addresses,
                place,
                message,
                cycles,
                callee: None,
            });
        };
    let name = &block.name;
    let to_name = |to: Option<BlockId>| to.map_or("the return", |to| &function.blocks[to].name);

    if copies.len() > 1 {
        let message = format!(
            "block {name} was copied to {} places, and the dearest copy counts",
            copies.len()
        );
        let spread =
            exits.values().map(|paths| paths.cycles.most - paths.cheapest).max().unwrap_or(0);
        add(MismatchKind::DuplicatedBlock, None, starts.clone(), spread, message);
    }
    if let Some(next) = copies.iter().find_map(|&copy| landmarks.beside(copy)) {
        let message = format!(
            "block {name} has no code of its own, and starts where {} does",
            to_name(Some(next))
        );
        add(MismatchKind::SharedAddress, Some(next), starts.clone(), 0, message);
    }
    for to in block.terminator.exits() {
        let Some(paths) = exits.get(&to).filter(|paths| !paths.is_borrowed) else {
            if to.is_some_and(|to| !timer.may_have_no_code(to)) {
                let cycles = exits.get(&to).map_or(0, |paths| paths.cycles.most);
                let cost = if cycles == 0 { "is free" } else { "costs as the block's dearest" };
                let message = format!(
                    "no machine path leads from {name} to {}, so the edge {cost}",
                    to_name(to)
                );
                add(MismatchKind::NoMachinePath, to, starts.clone(), cycles, message);
            }
            continue;
        };
        let spread = paths.cycles.most - paths.cheapest;
        let choices = paths.worst.iter().filter(|step| step.instruction.is_conditional());
        let choices = choices
            .map(|step| landmarks.offset(step.at()))
            .chain(starts.iter().copied().take(1))
            .collect();
        if spread > 0 && copies.len() == 1 {
            let (kind, how) = match paths.branches {
                true => (
                    MismatchKind::SeveralPaths,
                    "has several machine paths, and the dearest counts",
                ),
                false => (
                    MismatchKind::ConditionalExecution,
                    "has conditional instructions, which all count as executed",
                ),
            };
            add(
                kind,
                to,
                choices,
                spread,
                format!("the edge from {name} to {} {how}", to_name(to)),
            );
        }
    }
    let Some(dearest) = exits.values().max_by_key(|paths| paths.cycles.most) else { return found };
    let repeats = dearest.repeats;
    if repeats.cycles > 0 || repeats.retries {
        let how = if repeats.retries {
            "it repeats only after an interrupt"
        } else if repeats.doubtful > 0 {
            "it copies no more than the whole struct"
        } else {
            "its count is constant"
        };
        add(
            MismatchKind::AddedLoop,
            None,
            starts.clone(),
            repeats.doubtful,
            format!("the machine code of {name} has a loop that the IR lacks; {how}"),
        );
    }
    let neighbours = block.terminator.successors();
    let home = |position: Position| {
        neighbours.iter().copied().find(|&to| has_line(&function.blocks[to], position))
    };
    let foreign = dearest.worst.iter().filter_map(|step| {
        let position =
            landmarks.position(step.at()).filter(|&position| !has_line(block, position))?;
        Some((landmarks.offset(step.at()), home(position)?))
    });
    let foreign: Vec<_> = foreign.collect();
    if let Some(&(_, home)) = foreign.first() {
        let moved = crate::base::text::count(foreign.len(), "instruction");
        let message =
            format!("{moved} of {} moved up into {name}, and count there", to_name(Some(home)));
        add(
            MismatchKind::MovedInstructions,
            Some(home),
            foreign.iter().map(|moved| moved.0).collect(),
            0,
            message,
        );
    }
    let mut calls: Vec<_> = exits
        .values()
        .flat_map(|paths| timer.added_calls(block, paths))
        .map(|call| call.0)
        .collect();
    calls.sort();
    calls.dedup();
    for callee in calls {
        let sites =
            dearest.worst.iter().filter(|step| step.callee == Some(Callee::Named(callee.clone())));
        let sites: Vec<_> = sites.map(|step| step.at()).collect();
        let position = sites.first().and_then(|&at| landmarks.position(at)).or(block.position);
        found.push(Mismatch {
            kind: MismatchKind::AddedCall,
            function: id,
            blocks: vec![block_id],
            addresses: sites.iter().map(|&at| landmarks.offset(at)).collect(),
            place: timer.program.place(position),
            message: format!(
                "the compiler added a call to {callee}, which counts at its own worst case"
            ),
            cycles: 0,
            callee: Some(callee),
        });
    }
    found
}
