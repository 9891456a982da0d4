//! Finds the range check of a table's index.

use rustc_hash::FxHashMap;

use super::Link;
use crate::elf::Image;
use crate::lift::flow::state::Value;
use crate::lift::flow::transfer;
use crate::thumb::{Class, Condition, Operand, PC, Register, Shift};

const LOWER: Condition = 3;
const LOWER_OR_SAME: Condition = 9;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    Register(Register),
    Slot(i32),
}

/// Numbers the values in places, so that a copy has the number of its original.
#[derive(Default)]
struct Numbers {
    known: FxHashMap<Place, usize>,
    count: usize,
}

impl Numbers {
    fn of(&mut self, place: Place) -> usize {
        self.count += 1;
        *self.known.entry(place).or_insert(self.count)
    }

    fn follow(&mut self, Link { instruction: this, state }: &Link, image: &Image) {
        let slot = match this.class {
            Class::Load | Class::Store => match transfer::address(state, this, image) {
                Value::Stack(offset) => Some(Place::Slot(offset)),
                _ => None,
            },
            _ => None,
        };
        let copy = match (&*this.name, &this.operands[..], slot) {
            ("mov", &[Operand::Register(to, _), Operand::Register(from, Shift::None)], _) => {
                Some((Place::Register(to), Place::Register(from)))
            }
            ("ldr", &[Operand::Register(to, _), ..], Some(slot)) => {
                Some((Place::Register(to), slot))
            }
            ("str", &[Operand::Register(from, _), ..], Some(slot)) => {
                Some((slot, Place::Register(from)))
            }
            _ => None,
        };
        let copy = copy.map(|(to, from)| (to, self.of(from)));
        let stores = copy.is_none()
            && matches!(
                this.class,
                Class::Store
                    | Class::StorePair
                    | Class::StoreMany
                    | Class::FloatStore
                    | Class::FloatStoreMany
            );
        self.known.retain(|place, _| match *place {
            Place::Register(register) => !this.writes.has(register),
            Place::Slot(_) => !stores,
        });
        self.known.extend(copy);
    }
}

/// How many values of `index` reach the last of `chain`, if an unsigned comparison limits them.
pub(super) fn count(chain: &[Link], index: Register, image: &Image) -> Option<u32> {
    let (mut numbers, mut compared, mut limits) = (Numbers::default(), None, Vec::new());
    for (n, link) in chain.iter().enumerate() {
        let this = &link.instruction;
        let is_skipped =
            chain.get(n + 1).is_some_and(|next| next.instruction.address == this.end());
        match (compared, this.condition.map(|it| it ^ Condition::from(is_skipped))) {
            (Some((number, limit)), Some(LOWER)) => limits.push((number, limit)),
            (Some((number, limit)), Some(LOWER_OR_SAME)) => {
                limits.extend(u32::checked_add(limit, 1).map(|count| (number, count)));
            }
            _ => {}
        }
        if n + 1 == chain.len() {
            break;
        } else if this.sets_flags || this.class == Class::System || this.name == "vmrs" {
            let limit = match this.operands.get(1) {
                Some(&Operand::Immediate(limit)) => Some(limit),
                Some(&Operand::Register(other @ ..PC, Shift::None)) => {
                    link.state.get(other).constant()
                }
                _ => None,
            };
            let subject = this.register(0).filter(|_| this.name == "cmp");
            compared = subject.map(|register| numbers.of(Place::Register(register))).zip(limit);
        }
        if !this.is_jump() {
            numbers.follow(link, image);
        }
    }
    let wanted = numbers.of(Place::Register(index));
    limits.iter().filter(|limit| limit.0 == wanted).map(|limit| limit.1).min()
}
