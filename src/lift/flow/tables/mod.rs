//! Jumps through tables: a list of resolvers, each for one way that compilers build them.
//!
//! No resolver matches instructions. It picks a register as the index, and runs the code from there
//! to the jump for each value. So each case that it gives is exact, and only their number is in doubt.

mod guard;
mod guess;
mod helper;
mod inline;
mod remote;
mod row;

use std::rc::Rc;

pub use self::guess::guess;
pub use self::helper::through_helper;
use super::code::Code;
use super::state::{State, Value};
use super::transfer;
use crate::elf::Image;
use crate::thumb::{Instruction, Register, SP};

/// Instructions before a jump that may take part in it.
pub const CHAIN_LENGTH: usize = 16;
/// Entries in one table.
const MOST_CASES: u32 = 1 << 14;

/// A jump to the entry of a table that a register picks.
#[derive(Clone, Debug)]
pub struct Table {
    pub index: Register,
    /// The instruction before which the register holds the index. Each path to the jump runs from
    /// there straight to it.
    pub read_at: u32,
    /// Each index with its target.
    pub cases: Vec<(u32, u32)>,
    /// Whether it has yet to be proved that the index is one of these, as a range check in the code
    /// will show. If not, they are all of the table, and the code counts on the index being in it.
    pub checked: bool,
    /// Whether a range check on the only way to it lets no other index through.
    pub is_guarded: bool,
    /// The code of a routine that the jump calls to read the table. Its last instruction jumps.
    pub helper: Vec<Rc<Instruction>>,
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        (self.index, self.read_at, &self.cases, self.checked, self.is_guarded)
            == (other.index, other.read_at, &other.cases, other.checked, other.is_guarded)
    }
}

impl Eq for Table {}

/// One of the instructions that lead to a jump, with the state before it.
pub struct Link {
    pub instruction: Rc<Instruction>,
    pub state: State,
}

/// A guess at where the index is.
struct Probe<'a> {
    image: &'a Image,
    /// From where the register holds the index, up to the jump.
    chain: &'a [Link],
    index: Register,
    helper: &'a [Rc<Instruction>],
    /// Up to the first of `chain`, where a range check would be.
    lead_in: &'a [Link],
}

/// Where one index leads.
#[derive(Clone, Copy)]
struct Case {
    target: u32,
    /// The address and size of its entry.
    entry: Option<(u32, u8)>,
}

type Resolver = fn(&Probe, &mut Code) -> Option<Table>;

const RESOLVERS: [Resolver; 3] = [inline::resolve, row::resolve, remote::resolve];

/// The table of the jump that ends `chain`, if it has one.
pub fn resolve(chain: &[Link], code: &mut Code) -> Option<Table> {
    let image = code.image;
    RESOLVERS.iter().find_map(|resolver| {
        (0..chain.len()).rev().find_map(|start| {
            let Link { instruction, state } = &chain[start];
            let is_free = |&register: &Register| {
                register != SP
                    && instruction.mentions.has(register)
                    && state.get(register).constant().is_none()
            };
            (0..crate::thumb::PC).filter(is_free).find_map(|index| {
                let (lead_in, chain) = (&chain[..=start], &chain[start..]);
                resolver(&Probe { image, chain, index, helper: &[], lead_in }, code)
            })
        })
    })
}

impl Probe<'_> {
    /// How many values a range check lets through.
    fn guard(&self) -> Option<u32> {
        guard::count(self.lead_in, self.index, self.image)
    }

    /// The address after the jump.
    fn end(&self) -> u32 {
        self.chain.last().map_or(0, |jump| jump.instruction.end())
    }

    fn case(&self, index: u32) -> Option<Case> {
        let (jump, before) = self.chain.split_last()?;
        let mut state = self.chain[0].state.clone();
        state.set(self.index, Value::Constant(index));
        // The branches on the way change nothing, and other jumps were skipped.
        let straight = before.iter().map(|link| &link.instruction).filter(|this| !this.is_jump());
        let (mut entry, mut target) = (None, None);
        for this in straight.chain([&jump.instruction]).chain(self.helper) {
            let effect = transfer::execute(&mut state, this, self.image);
            (entry, target) = (effect.load.or(entry), effect.target);
        }
        Some(Case { target: target?.constant()? & !1, entry })
    }

    /// The address and entry size of the table, if the index steps through it one entry at a time.
    fn entries(&self) -> Option<(u32, u8)> {
        let ((first, size), (second, _)) = (self.case(0)?.entry?, self.case(1)?.entry?);
        (second.wrapping_sub(first) == u32::from(size)).then_some((first, size))
    }

    /// Whether `address` follows the jump, but for padding to a word.
    fn follows(&self, address: u32) -> bool {
        address.wrapping_sub(self.end()) < 4
    }

    /// The cases from the first on, as far as any range check lets them through.
    fn cases(&self) -> impl Iterator<Item = (u32, Case)> {
        let count = self.guard().map_or(MOST_CASES, |count| count.min(MOST_CASES));
        (0..count).map_while(|index| Some((index, self.case(index)?)))
    }

    fn table(&self, cases: Vec<(u32, u32)>, is_whole: bool) -> Option<Table> {
        let is_cut = cases.last()?.0 + 1 == MOST_CASES;
        let is_guarded =
            self.guard().is_some_and(|count| (0..count).eq(cases.iter().map(|case| case.0)));
        Some(Table {
            is_guarded,
            index: self.index,
            read_at: self.chain.first()?.instruction.address,
            cases,
            checked: self.guard().is_some() || !is_whole || is_cut,
            helper: self.helper.to_vec(),
        })
    }
}
