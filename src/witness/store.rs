//! The interpreter's memory: flat bytes, and a record of which of them came from outside.

use rustc_hash::FxHashMap;

use super::interpreter::Value;
use super::layout::{Layout, PERIPHERALS, STACK};
use super::script::Script;
use crate::program::{FunctionId, Operand, Program, Width};

/// Between two locals, so that an access past the end of one is seen.
const GAP: u64 = 16;

/// Something that the run took from outside, in the order that it did.
#[derive(Clone, Debug)]
pub enum Taken {
    Memory {
        address: u64,
        size: u8,
        bits: u128,
    },
    /// A local that was never written.
    Local {
        name: String,
        offset: u64,
        size: u8,
        bits: u128,
    },
    Volatile {
        address: Option<u64>,
        size: u8,
        bits: u128,
    },
    Call {
        callee: FunctionId,
        width: Width,
        float: bool,
        bits: u128,
    },
}

#[derive(Clone, Copy)]
struct Byte<'p> {
    value: u8,
    /// What it depends on that no input sets.
    doubt: Option<&'p str>,
}

pub struct Store<'p> {
    program: &'p Program,
    layout: &'p Layout,
    script: &'p Script,
    initialised: bool,
    bytes: FxHashMap<u64, Byte<'p>>,
    /// The start, end and name of each local, in address order.
    locals: Vec<(u64, u64, &'p str)>,
    top: u64,
    pub taken: Vec<Taken>,
    /// How far each buffer is read or written.
    pub extents: FxHashMap<usize, u64>,
    /// Once assembly may have written anywhere, what that makes doubtful.
    pub clobbered: Option<&'p str>,
}

impl<'p> Store<'p> {
    pub fn new(
        program: &'p Program,
        layout: &'p Layout,
        script: &'p Script,
        initialised: bool,
    ) -> Self {
        let (bytes, locals, taken, extents) = Default::default();
        Self {
            program,
            layout,
            script,
            initialised,
            bytes,
            locals,
            top: STACK,
            taken,
            extents,
            clobbered: None,
        }
    }

    pub fn allocate(&mut self, name: &'p str, size: u64, align: u64) -> u64 {
        let start = self.top.next_multiple_of(align.max(16));
        // One whose size is only known at run time gets plenty.
        let end = start + if size == 0 { 1 << 16 } else { size.min(1 << 32) };
        self.locals.push((start, end, name));
        self.top = end + GAP;
        start
    }

    /// Makes the given state of globals count from here on, whatever was written before.
    pub fn apply_overrides(&mut self) {
        self.script.overrides.keys().for_each(|address| _ = self.bytes.remove(address));
    }

    pub fn is_object(&self, address: u64) -> bool {
        let global = match &self.program.map {
            Some(map) => map.memory_around(address).is_some(),
            None => self.layout.global_at(address).is_some(),
        };
        global || self.local_at(address).is_some() || self.layout.buffer_at(address).is_some()
    }

    /// Whether an address is in no object, although it is no device's either.
    pub fn is_between_objects(&self, address: u64) -> bool {
        let in_section =
            self.program.map.as_ref().is_some_and(|map| map.section_at(address).is_some());
        address < PERIPHERALS && !in_section && !self.is_object(address)
    }

    fn local_at(&self, address: u64) -> Option<(u64, u64, &'p str)> {
        let after = self.locals.partition_point(|local| local.0 <= address);
        Some(self.locals[after.checked_sub(1)?]).filter(|local| address < local.1)
    }

    pub fn address_of(&self, operand: Operand) -> Option<u64> {
        match operand {
            Operand::Global { id, offset } => {
                Some(self.layout.global(id).wrapping_add_signed(offset))
            }
            Operand::Function(id) => Some(Layout::function(id)),
            _ => None,
        }
    }

    fn initial(&self, address: u64) -> Option<Byte<'p>> {
        (!self.script.overrides.contains_key(&address)).then_some(())?;
        let named = self.layout.global_at(address);
        let initialised =
            self.initialised || named.is_some_and(|(id, _)| self.program.globals[id].unchanged);
        if let Some(map) = &self.program.map {
            let section = map.section_at(address).filter(|it| initialised || it.is_constant())?;
            return Some(Byte { value: section.initial_byte(address)?, doubt: None });
        }
        let (id, offset) = named?;
        let global = &self.program.globals[id];
        let initializer = global.initializer.as_ref().filter(|_| global.constant || initialised)?;
        let pointer = initializer.addresses.range(..=offset).next_back();
        Some(
            match pointer
                .filter(|(at, _)| offset - **at < u64::from(self.program.pointer_width / 8))
            {
                Some((at, &target)) => {
                    let target = self.address_of(target);
                    Byte {
                        value: target.unwrap_or(0).to_le_bytes()[(offset - at) as usize],
                        doubt: target.map_or(Some("a value that the linker sets"), |_| None),
                    }
                }
                None => Byte { value: initializer.byte(offset), doubt: None },
            },
        )
    }

    fn touch(&mut self, address: u64, size: u8) {
        if let Some((buffer, offset)) = self.layout.buffer_at(address) {
            let extent = self.extents.entry(buffer).or_default();
            *extent = (offset + u64::from(size)).max(*extent);
        }
    }

    pub fn read(&mut self, address: u64, size: u8) -> Value<'p> {
        self.touch(address, size);
        let local = self.local_at(address);
        let (mut value, mut outside) = (Value { bits: 0, doubt: self.clobbered }, false);
        for at in (0..size).rev().map(|n| address.wrapping_add(n.into())) {
            let byte =
                self.bytes.get(&at).copied().or_else(|| self.initial(at)).unwrap_or_else(|| {
                    outside = true;
                    let given = match local {
                        Some((start, _, name)) => {
                            self.script.locals.get(&(name.to_owned(), at - start))
                        }
                        None => self.script.overrides.get(&at).or(self.script.memory.get(&at)),
                    };
                    *self
                        .bytes
                        .entry(at)
                        .or_insert(Byte { value: given.copied().unwrap_or(0), doubt: None })
                });
            value = Value {
                bits: value.bits << 8 | u128::from(byte.value),
                doubt: value.doubt.or(byte.doubt),
            };
        }
        self.taken.extend(outside.then(|| match local {
            Some((start, _, name)) => {
                Taken::Local { name: name.into(), offset: address - start, size, bits: value.bits }
            }
            None => Taken::Memory { address, size, bits: value.bits },
        }));
        value
    }

    pub fn write(&mut self, address: u64, size: u8, value: Value<'p>) {
        self.touch(address, size);
        for (n, byte) in (0..size).zip(value.bits.to_le_bytes()) {
            self.bytes
                .insert(address.wrapping_add(n.into()), Byte { value: byte, doubt: value.doubt });
        }
    }
}
