//! Turns the emulator's trace into the cost of each watched call.
//!
//! Instructions are counted from the image's bytes alone. Cycles come from the product's rules.

use std::collections::hash_map::Entry;

use longpole::dev::{Cycles, Outcome, State};
use object::{Object, ObjectSection, ObjectSymbol, SectionKind};
use rustc_hash::FxHashMap;

use super::{Board, Call, Result};

/// The words that end a run, as in `emulator.c`.
const HALTED: u32 = 0;
const TRAPPED: u32 = 2;
const RETURNED: u32 = 0x2000_0000 - 16;

/// From one executed instruction to the next.
struct Step {
    least: u64,
    most: u64,
    /// The instruction, and for an IT also those of its block.
    instructions: u64,
    /// The addresses of the instructions in its IT block.
    block: (u32, u32),
    block_labels: Vec<Vec<usize>>,
    state: State,
}

/// A watched call that has not returned.
struct Open {
    start: u32,
    back: u32,
    call: Call,
}

/// The image's code, and what is known of it.
struct Code<'a> {
    sections: Vec<(u32, &'a [u8])>,
    cycles: Option<Cycles>,
    block_labels: FxHashMap<u32, Vec<usize>>,
}

pub struct Meter<'a> {
    code: Code<'a>,
    steps: FxHashMap<(u32, u32, State), Step>,
    state: State,
    /// The calls that have ended, by the function's address.
    calls: FxHashMap<u32, Vec<Call>>,
    open: Vec<Open>,
    /// The last instruction, the IT block that has been counted, and a return address just read.
    last: u32,
    block: (u32, u32),
    back: Option<u32>,
}

impl<'a> Meter<'a> {
    pub fn new(
        image: &object::File<'a>,
        board: Option<&Board>,
        watched: impl Iterator<Item = u32>,
    ) -> Result<Self> {
        let sections = image.sections().filter(|section| section.kind() == SectionKind::Text);
        let sections = sections.map(|section| Ok((section.address() as u32, section.data()?)));
        let code = Code {
            sections: sections.collect::<Result<_>>()?,
            cycles: board.map(|board| decode(image, board)).transpose()?,
            block_labels: board
                .filter(|it| it.trace_block_labels)
                .map(|_| block_labels(image))
                .unwrap_or_default(),
        };
        let calls = watched.map(|start| (start, Vec::new())).collect();
        let (steps, open, state) = Default::default();
        Ok(Self { code, steps, state, calls, open, last: 0, block: (0, 0), back: None })
    }

    pub fn calls(&self, start: u32) -> Vec<Call> {
        self.calls[&start].clone()
    }

    pub fn feed(&mut self, word: u32) -> Result<()> {
        if word & 1 == 1 {
            self.back = Some(word - 1);
            return Ok(());
        }
        let halted = word == HALTED || word == TRAPPED;
        if word == TRAPPED {
            self.open.iter_mut().for_each(|open| open.call.instructions += 1);
        } else if !halted && !self.open.is_empty() {
            self.charge(word)?;
        }
        let ends = |open: &mut Open| word == open.back || word == RETURNED || halted;
        while let Some(Open { start, call, .. }) = self.open.pop_if(ends) {
            self.calls.entry(start).or_default().push(Call { halted, ..call });
        }
        if self.open.is_empty() {
            self.state = State::default();
        }
        if let Some(back) = self.back.take()
            && self.open.iter().all(|open| open.start != word)
        {
            self.open.push(Open { start: word, back, call: Call::default() });
        }
        self.last = word;
        Ok(())
    }

    fn charge(&mut self, next: u32) -> Result<()> {
        let this = self.last;
        let step = match self.steps.entry((this, next, self.state)) {
            Entry::Occupied(found) => found.into_mut(),
            Entry::Vacant(new) => new.insert(self.code.step(self.state, this, next)?),
        };
        self.state = step.state;
        let counted = self.block.0 <= this && this < self.block.1;
        if !counted {
            self.block = step.block;
        }
        for Open { call, .. } in &mut self.open {
            call.least += step.least;
            call.most += step.most;
            call.instructions += if counted { 0 } else { step.instructions };
            if !step.block_labels.is_empty() {
                call.block_labels.extend_from_slice(&step.block_labels);
            }
        }
        Ok(())
    }
}

impl Code<'_> {
    fn halfword(&self, address: u32) -> Result<u16> {
        let found = self.sections.iter().find_map(|&(start, bytes)| {
            bytes.get(address.checked_sub(start)? as usize..)?.first_chunk()
        });
        Ok(u16::from_le_bytes(*found.ok_or("execution left the code")?))
    }

    fn step(&self, mut state: State, this: u32, next: u32) -> Result<Step> {
        let first = self.halfword(this)?;
        let is_it = first >> 8 == 0xbf && first & 15 != 0;
        let conditional = if is_it { 4 - first.trailing_zeros() } else { 0 };
        let mut block = (this + 2, this + 2);
        for _ in 0..conditional {
            block.1 += if self.halfword(block.1)? >= 0xe800 { 4 } else { 2 };
        }
        let cycles = self.cycles.as_ref().map(|cycles| between(cycles, &mut state, this, next));
        let (least, most, passed) = cycles.transpose()?.unwrap_or_default();
        let block_labels =
            passed.iter().filter_map(|at| self.block_labels.get(at).cloned()).collect();
        Ok(Step {
            least,
            most,
            instructions: 1 + u64::from(conditional),
            block,
            block_labels,
            state,
        })
    }
}

/// Decodes what the mapping symbols call Thumb code.
fn decode(image: &object::File, board: &Board) -> Result<Cycles> {
    // Code that the product has generated from C is priced by the rules for C.
    let is_image = block_labels(image).is_empty();
    let setting = format!("--timing {} --wait-states {}", board.core.cpu(), board.wait_states);
    let mut cycles = Cycles::new(&setting, is_image)?;
    for text in image.sections().filter(|section| section.kind() == SectionKind::Text) {
        let own = image.symbols().filter(|symbol| symbol.section_index() == Some(text.index()));
        let mut modes: Vec<_> = own
            .filter_map(|symbol| {
                Some((symbol.address(), symbol.name().ok()?.strip_prefix('$')?.starts_with('t')))
            })
            .collect();
        modes.push((text.address() + text.size(), false));
        modes.sort_unstable();
        for pair in modes.windows(2).filter(|pair| pair[0].1) {
            cycles.load(
                text.data_range(pair[0].0, pair[1].0 - pair[0].0)?.unwrap_or_default(),
                pair[0].0 as u32,
            );
        }
    }
    Ok(cycles)
}

fn block_labels(image: &object::File) -> FxHashMap<u32, Vec<usize>> {
    let mut found = FxHashMap::<_, Vec<_>>::default();
    for symbol in image.symbols() {
        if let Some(number) =
            symbol.name().ok().and_then(|name| name.strip_prefix(".Llongpole_block")?.parse().ok())
        {
            found.entry(symbol.address() as u32).or_default().push(number);
        }
    }
    found
}

/// The cycles from one executed instruction to the next, and the addresses passed. The emulator
/// leaves out those that an IT block skips.
fn between(
    cycles: &Cycles,
    state: &mut State,
    mut this: u32,
    next: u32,
) -> Result<(u64, u64, Vec<u32>)> {
    let (mut sum, mut executed) = ((0, 0, Vec::new()), true);
    loop {
        let (after, jumps, conditional) = cycles.describe(this).ok_or("execution left the code")?;
        let outcome = match (executed, jumps) {
            (true, true) if after != next || !conditional => Outcome::Taken,
            (true, false) => Outcome::Executed,
            _ if conditional => Outcome::Skipped,
            _ => return Err(format!("the trace skips {this:#x}").into()),
        };
        let to = if outcome == Outcome::Taken { next } else { after };
        let (least, most) = cycles.step(state, this, outcome, to)?;
        sum.2.push(this);
        (sum.0, sum.1, this, executed) = (sum.0 + least, sum.1 + most, to, false);
        if this == next {
            return Ok(sum);
        }
    }
}
