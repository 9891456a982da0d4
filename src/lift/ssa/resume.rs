//! The registers and the frame where a way starts in the middle of a function.

use super::body::{Item, Place};
use super::translate::{REGISTERS, Translator};
use super::way::Until;
use crate::lift::flow::{State, Value};
use crate::lift::semantics::{Cell, Mask, word};
use crate::program::{Access, Kind, Operand, constant};
use crate::thumb::{LR, PC, Register};

const EARLIER: &str = "a value from before the start of the way";
/// How many bytes of its stacked arguments a function is followed to overwrite.
const MOST_WRITTEN_ABOVE: u32 = 256;

impl Translator<'_, '_> {
    /// Goes from the state on entry to any that `state` allows. By then, `written_above` bytes of
    /// the arguments on the stack may have been overwritten.
    pub fn resume(&mut self, state: &State, written_above: u32) {
        let registers = || (0..REGISTERS as Register).filter(|&register| register != PC);
        let values: Vec<_> = registers().map(|it| self.earlier(state.get(it))).collect();
        let arguments = (0..written_above.min(MOST_WRITTEN_ABOVE) as i32).step_by(4);
        let slots = arguments.map(|offset| (offset, Value::Unknown)).chain(state.slots());
        // A saved register is only ever restored.
        let slots = slots.filter(|slot| !matches!(slot.1, Value::Entry(4..=LR)));
        let slots: Vec<_> = slots.map(|(offset, value)| (offset, self.earlier(value))).collect();
        for (register, value) in registers().zip(values) {
            self.set(Cell::Register(register), value);
        }
        if state.has_escaped() {
            // Any pointer in memory may lead into the frame by now, and none on entry does.
            let (value, pointer) =
                (self.body.frame_address(-4, false), self.body.opaque(32, EARLIER));
            let access = Access { pointer, align: 4, volatile: false };
            self.body.push(Item::Effect(Kind::Store { value, access }));
            self.body.push(Item::Effect(Kind::Clobber));
        }
        for (offset, value) in slots {
            let pointer = self.body.frame_address(offset, false);
            self.body.store(pointer, value, 4, i32::MIN);
        }
        if let Some(&Until::Unmasked { starts_clear, .. }) = self.request.way.map(|way| &way.until)
        {
            self.set(Cell::Begun, constant(0, 1));
            for mask in Mask::ALL {
                let value = if starts_clear { word(0) } else { self.body.opaque(32, EARLIER) };
                self.set(Cell::Mask(mask), value);
            }
        }
    }

    fn earlier(&mut self, value: Value) -> Operand {
        match (value, value.constant()) {
            (Value::Entry(register), _) => self.body.on_entry(Place::register(register)),
            (Value::Stack(offset), _) => self.body.frame_address(offset, false),
            (_, Some(bits)) => word(bits),
            _ => self.body.opaque(32, EARLIER),
        }
    }
}
