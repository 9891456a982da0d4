//! Machine code with loops, branches, calls and loads, in sizes around those of a flash cache.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::elf::Image;

const FLASH: u32 = 0x0800_0000;
const POOL_WORDS: u32 = 48;

/// What an instruction is to the simulation.
#[derive(Clone, Copy)]
pub enum Kind {
    /// It takes this many cycles, and does not read flash.
    Plain(u64),
    /// It loads a word from here.
    Literal(u32),
    /// It loads a word from anywhere.
    Load,
    /// Its target is known at decode.
    Branch(u32),
    /// `pop {r4, pc}`.
    Return,
}

pub struct Generated {
    pub image: Image,
    pub entry: u32,
    /// The size and the kind of the instruction at each address.
    pub instructions: BTreeMap<u32, (u32, Kind)>,
}

struct Writer<'a> {
    rng: &'a mut Rng,
    halves: Vec<u16>,
    instructions: BTreeMap<u32, (u32, Kind)>,
    functions: Vec<u32>,
    /// Where this function's literals start.
    pool: u32,
    has_loads: bool,
}

impl Writer<'_> {
    fn here(&self) -> u32 {
        FLASH + 2 * self.halves.len() as u32
    }

    fn put(&mut self, halves: &[u16], kind: Kind) {
        self.instructions.insert(self.here(), (2 * halves.len() as u32, kind));
        self.halves.extend(halves);
    }

    /// Makes the instruction at `at` a `bne.w`.
    fn aim(&mut self, at: u32, to: u32) {
        let by = to.wrapping_sub(at + 4);
        let first = 0xf040 | (by >> 20 & 1) << 10 | by >> 12 & 0x3f;
        let second = 0x8000 | (by >> 18 & 1) << 13 | (by >> 19 & 1) << 11 | by >> 1 & 0x7ff;
        self.halves[(at - FLASH) as usize / 2..][..2]
            .copy_from_slice(&[first as u16, second as u16]);
        self.instructions.insert(at, (4, Kind::Branch(to)));
    }

    /// A comparison, and room for a branch. Returns the branch's address.
    fn test(&mut self) -> u32 {
        self.put(&[0x4288], Kind::Plain(1));
        self.put(&[0, 0], Kind::Plain(1));
        self.here() - 4
    }

    fn call(&mut self, callee: u32) {
        let by = callee.wrapping_sub(self.here() + 4);
        let halves = [0xf400 | by >> 12 & 0x3ff, 0xf800 | by >> 1 & 0x7ff];
        self.put(&halves.map(|half| half as u16), Kind::Branch(callee));
    }

    fn straight(&mut self) {
        let literal = self.pool + 4 * self.rng.u32(..POOL_WORDS);
        let back = ((self.here() + 4) & !3) - literal;
        match self.rng.u8(..40) {
            0 | 1 if back < 4096 => {
                self.put(&[0xf85f, 0x3000 | back as u16], Kind::Literal(literal))
            }
            2 if self.has_loads => self.put(&[0x6823], Kind::Load),
            3 => self.put(&[0x9b00], Kind::Plain(2)),
            4..20 => self.put(&[0x3001], Kind::Plain(1)),
            _ => self.put(&[0xf101, 0x0101], Kind::Plain(1)),
        }
    }

    fn body(&mut self, depth: u32) {
        for _ in 0..self.rng.u32(1..5) {
            match (self.rng.u8(..8), self.rng.choice(&self.functions).copied()) {
                (0 | 1, _) if depth > 0 => {
                    let start = self.here();
                    self.body(depth - 1);
                    let branch = self.test();
                    self.aim(branch, start);
                }
                (2, _) if depth > 0 => {
                    let branch = self.test();
                    self.body(depth - 1);
                    self.aim(branch, self.here());
                }
                (3, Some(callee)) => self.call(callee),
                _ => {
                    let most = [4, 20, 160][self.rng.usize(..3)];
                    (0..self.rng.u32(1..most)).for_each(|_| self.straight());
                }
            }
        }
    }

    /// Its literals stand before it, and it calls only earlier functions and itself.
    fn function(&mut self) {
        self.halves.resize(self.halves.len().next_multiple_of(2), 0);
        self.pool = self.here();
        self.halves.resize(self.halves.len() + 2 * POOL_WORDS as usize + self.rng.usize(..8), 0);
        let start = self.here();
        self.put(&[0xb510], Kind::Plain(3));
        self.body(3);
        if self.rng.u8(..3) == 0 {
            let branch = self.test();
            self.call(start);
            self.aim(branch, self.here());
        }
        self.put(&[0xbd10], Kind::Return);
        self.functions.push(start);
    }
}

pub fn generate(rng: &mut Rng) -> Generated {
    let (count, has_loads) = (rng.u8(1..5), rng.bool());
    let (halves, instructions, functions) = Default::default();
    let mut writer = Writer { rng, halves, instructions, functions, pool: 0, has_loads };
    (0..count).for_each(|_| writer.function());
    let bytes: Vec<_> = writer.halves.iter().flat_map(|half| half.to_le_bytes()).collect();
    let names: Vec<_> = ["a", "b", "c", "d"]
        .into_iter()
        .zip(writer.functions.iter().map(|at| at - FLASH))
        .collect();
    let entry = writer.functions[writer.functions.len() - 1];
    Generated {
        image: Image::of_code(FLASH, &bytes, &names),
        entry,
        instructions: writer.instructions,
    }
}
