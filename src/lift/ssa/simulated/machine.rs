//! A plain core and flash with real contents, as RM0090 describes the STM32F4's. It shares nothing
//! with the analysis but the chip's figures.

use std::collections::VecDeque;

use fastrand::Rng;

use super::generate::Kind;
use crate::timing::chip::{Cache, Chip, Prefetch, Replacement};

/// Each set has its most recent line first.
struct Contents(Cache, Vec<Vec<u32>>);

impl Contents {
    /// Full of lines from `near` on, which are those that the program uses.
    fn random(cache: Cache, near: u32, rng: &mut Rng) -> Self {
        let mut contents = Self(cache, vec![Vec::new(); cache.sets as usize]);
        let spread = rng.u32(1..20) * cache.sets * cache.ways;
        for _ in 0..rng.u32(..4 * cache.sets * cache.ways) {
            let line = near + rng.u32(..spread);
            if !contents.hits(line) {
                contents.insert(line, rng);
            }
        }
        contents
    }

    fn hits(&mut self, line: u32) -> bool {
        let set = &mut self.1[(line % self.0.sets) as usize];
        set.iter().position(|&it| it == line).map(|n| set[..=n].rotate_right(1)).is_some()
    }

    fn insert(&mut self, line: u32, rng: &mut Rng) {
        let set = &mut self.1[(line % self.0.sets) as usize];
        if set.len() == self.0.ways as usize {
            let is_lru = self.0.replacement == Replacement::Lru;
            set.remove(if is_lru { set.len() - 1 } else { rng.usize(..set.len()) });
        }
        set.insert(0, line);
    }
}

pub struct Machine<'a> {
    chip: &'a Chip,
    rng: Rng,
    /// For code, and for data if that has its own.
    caches: Vec<Contents>,
    /// The line that the last fetch read, and the one that is prefetched.
    current: Option<u32>,
    prefetched: Option<u32>,
    prefetches_on_hits: bool,
    /// When the flash and the bus have ended what they are doing.
    flash: u64,
    bus: u64,
    /// The words that are asked for, each with when, and whether it is priced as a hit.
    asked: VecDeque<(u32, u64, bool)>,
    /// Those that have come, each with when.
    come: Vec<(u32, u64)>,
    next: u32,
    /// When the last instruction has ended.
    pub now: u64,
    /// How many fetches have missed that are priced as hits.
    pub surprises: u64,
    misses: u64,
}

impl<'a> Machine<'a> {
    pub fn new(chip: &'a Chip, entry: u32, mut rng: Rng) -> Self {
        let (reading, first) = (chip.reading, (entry & !0xf_ffff) / chip.reading.line);
        let caches = [reading.cache, reading.data_cache].into_iter().flatten();
        let caches = caches.map(|cache| Contents::random(cache, first, &mut rng)).collect();
        let (prefetches_on_hits, (asked, come)) = (rng.bool(), Default::default());
        let (current, prefetched, flash, bus, next, now) = (None, None, 0, 0, 0, 0);
        let mut machine = Self {
            chip,
            rng,
            caches,
            current,
            prefetched,
            prefetches_on_hits,
            flash,
            bus,
            asked,
            come,
            next,
            now,
            surprises: 0,
            misses: 0,
        };
        machine.jump(entry, 0, false);
        machine
    }

    /// Makes one transfer, and returns when it ends.
    fn read(&mut self, address: u32, time: u64, is_fetch: bool) -> u64 {
        let (line, start) = (address / self.chip.reading.line, time.max(self.bus));
        self.bus = start + 1;
        if is_fetch && self.current == Some(line) {
            return self.bus;
        }
        let (side, long) = (if is_fetch { 0 } else { self.caches.len() - 1 }, self.chip.miss() + 1);
        let is_prefetched = is_fetch && self.prefetched == Some(line);
        let hits = self.caches[side].hits(line) || is_prefetched && self.flash <= self.bus;
        if !hits {
            self.misses += 1;
            self.flash = if is_prefetched { self.flash } else { self.flash.max(start) + long };
            self.bus = self.flash;
            self.caches[side].insert(line, &mut self.rng);
        }
        if side == 0 {
            self.current = Some(line);
        }
        let prefetches =
            self.chip.reading.prefetch != Prefetch::None && (!hits || self.prefetches_on_hits);
        if is_fetch && prefetches && self.flash <= self.bus {
            (self.prefetched, self.flash) = (Some(line + 1), self.bus + long);
        }
        self.bus
    }

    /// Fetches the words that start before `time`, and those up to `needed`.
    fn fetch(&mut self, time: u64, needed: u32) {
        while let Some(&(word, asked, is_hit)) = self.asked.front()
            && (asked.max(self.bus) < time || word <= needed)
        {
            let (before, end) = (self.misses, self.read(word, asked, true));
            self.surprises += (self.misses - before) * u64::from(is_hit);
            self.come.push((word, end));
            self.asked.pop_front();
        }
    }

    fn ask(&mut self, at: u32, until: u32, time: u64, is_hit: bool) {
        // An instruction is marked for its own line. A cache of one set keeps all of a loop or none.
        let reading = self.chip.reading;
        let is_whole = reading.cache.is_some_and(|cache| cache.sets == 1);
        while self.next <= until {
            let is_own = self.next / reading.line == at / reading.line;
            self.asked.push_back((self.next, time, is_hit && (is_whole || is_own)));
            self.next += 4;
        }
    }

    fn jump(&mut self, to: u32, time: u64, is_hit: bool) {
        self.fetch(time, 0);
        (self.asked, self.come, self.next) = (VecDeque::new(), Vec::new(), to & !3);
        self.ask(to, to + 8, time, is_hit);
    }

    /// Runs one instruction, after which that at `next` runs. Each says whether it is priced as a hit.
    pub fn run(
        &mut self,
        (address, is_hit): (u32, bool),
        (size, kind): (u32, Kind),
        (next, lands_on_hit): (u32, bool),
    ) {
        let last = (address + size - 1) & !3;
        self.fetch(0, last);
        let arrival = self.come.iter().rfind(|it| it.0 == last).unwrap().1;
        let start = self.now.max(arrival + 1);
        self.now = start + 1;
        match kind {
            Kind::Branch(to) if to == next => return self.jump(to, start, lands_on_hit),
            Kind::Branch(to) => {
                self.fetch(start, 0);
                self.read(to, start, true);
            }
            Kind::Return => return self.jump(next, start + 4, lands_on_hit),
            Kind::Plain(cycles) => self.now = start + cycles,
            Kind::Literal(_) | Kind::Load => {
                let anywhere = (address & !0xf_ffff) + 4 * self.rng.u32(..4096);
                self.fetch(start + 1, 0);
                self.now = self.read(
                    if let Kind::Literal(at) = kind { at } else { anywhere },
                    start + 1,
                    false,
                );
            }
        }
        self.ask(address, address + size + 8, start, is_hit);
    }
}
