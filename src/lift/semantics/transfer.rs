//! Loads and stores. Each moves at most a word, so a pair or a list is so many single accesses.

use super::{Cell, Effect, word};
use crate::program::BinaryOp::{Add, Shl};
use crate::program::{Access, Kind, Operand as Value, Premise, Width};
use crate::thumb::{Class, Operand, PC, Register, S0};

impl Effect<'_> {
    /// One register, or two in a row.
    pub(super) fn transfer(&mut self) -> Option<()> {
        let (this, name) = (self.this, &*self.this.name);
        let mut moved = &this.moved[..];
        if this.is_exclusive_store() {
            let (status, rest) = moved.split_first()?;
            (!rest.contains(status) && !this.addresses.has(*status)).then_some(())?;
            self.push(Kind::Premise(Premise::ExclusiveStore));
            self.write(*status, word(0))?;
            moved = rest;
        }
        let width = match name.trim_end_matches('t').chars().last()? {
            'b' => 8,
            'h' => 16,
            _ => 32,
        };
        // Only the plain single accesses may be unaligned.
        let plain = matches!(this.class, Class::Load | Class::Store)
            && !name.contains("ex")
            && !Class::is_ordered(name);
        let align = if plain { 1 } else { u64::from(width / 8) };
        (!moved.contains(&PC) || name == "ldr").then_some(())?;
        let address = self.address()?;
        self.move_all(moved, address, width, align)
    }

    /// The address of a single access. Its base register is moved, if that is asked for.
    pub(super) fn address(&mut self) -> Option<Value> {
        let this = self.this;
        let (base, index, displacement) =
            this.operands.iter().find_map(|operand| match *operand {
                Operand::Memory { base, index, displacement } => Some((base, index, displacement)),
                _ => None,
            })?;
        let start = match base {
            PC if this.class == Class::TableBranch => word(this.end()),
            PC if this.class.is_load() && !this.writeback => self.literal_base(),
            _ => self.read(base)?,
        };
        let offset = match index {
            Some(index) => {
                let index = self.read(index)?;
                self.with(Shl, index, this.index_shift().into())
            }
            None if this.is_post_indexed() => word(this.immediate().unwrap_or(displacement as u32)),
            // The library's way to write `#-0`.
            None if displacement == i32::MIN => word(0),
            None => word(displacement as u32),
        };
        let moved = self.binary(Add, start, offset);
        if this.writeback {
            (!this.moved.contains(&base)).then_some(())?;
            self.write(base, moved)?;
        }
        Some(if this.is_post_indexed() { start } else { moved })
    }

    /// A list of registers.
    pub(super) fn transfer_many(&mut self) -> Option<()> {
        let this = self.this;
        let base = (0..S0).find(|&register| this.addresses.has(register))?;
        let (start, size) = (self.read(base)?, 4 * this.moved.len() as u32);
        let descends = this.name.ends_with("push") || this.name.ends_with("db");
        let moved =
            self.binary(Add, start, word(if descends { size.wrapping_neg() } else { size }));
        let counted = match this.class {
            // The library cuts a list short that runs past the last register.
            Class::FloatLoadMany | Class::FloatStoreMany => this.field(0, 8) * 4 == size,
            _ => this.size == 2 || this.moved.len() > 1,
        };
        (counted && size > 0).then_some(())?;
        if this.writeback {
            // Only a short store may have its base in the list, and only as the first.
            let first = this.size == 2 && this.class == Class::StoreMany && this.moved[0] == base;
            (first || !this.moved.contains(&base)).then_some(())?;
            self.write(base, moved)?;
        }
        self.move_all(&this.moved, if descends { moved } else { start }, 32, 4)
    }

    fn move_all(&mut self, all: &[Register], start: Value, width: Width, align: u64) -> Option<()> {
        (!all.is_empty()).then_some(())?;
        for (offset, &register) in (0..).step_by(4).zip(all) {
            let pointer = self.with(Add, start, offset);
            if self.this.class.is_load() {
                let value = self.load(pointer, width, align);
                let signed = self.this.name.starts_with("ldrs");
                let value = self.resize(value, 32, signed);
                self.set(Cell::Register(register), value)?;
            } else {
                let value = self.read(register)?;
                let value = self.resize(value, width, false);
                self.push(Kind::Store {
                    value,
                    access: Access { pointer, align, volatile: false },
                });
            }
        }
        Some(())
    }

    pub(super) fn load(&mut self, pointer: Value, width: Width, align: u64) -> Value {
        let access = Access { pointer, align, volatile: false };
        self.define(width, |result| Kind::Load { result, access })
    }
}
