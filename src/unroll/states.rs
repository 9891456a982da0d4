//! The state that the function starts from: any, the one after initialisation, or a reachable one.

use super::draft::Arrival;
use super::executed::Whole;
use super::invariants::{Cell, inductive, interval};
use super::journal::{Record, Remark};
use super::{Globals, Purpose, Unroller};
use crate::base::error::{Blocker, Error, Result};
use crate::base::note::Note;
use crate::formula::Term;
use crate::memory::{EntryRead, Layer, Memory, Origin, Writes};
use crate::program::{Function, FunctionId, GlobalId, Premise};

impl Unroller<'_> {
    /// The function's arguments, and the ends of all its paths.
    pub(super) fn run(&mut self, executed: Option<Whole>) -> Result<(Vec<Term>, Vec<Arrival>)> {
        let mut memory = self.after_constructors()?;
        if let Some(init) = self.request.init {
            // Its cost does not count, so a loop in it needs no bound: what it writes is forgotten.
            let Some((reach, after)) = self.effect_of(init, memory)? else {
                let name = &self.program().functions[init].name;
                return Err(Error::no_bound(format!("`{name}` never returns"))
                    .help("name another function with --init"));
            };
            self.prover.facts.push(reach);
            memory = after;
        }
        if self.request.settings.globals == Globals::Reachable {
            memory = self.reachable_state(memory)?;
        }
        let memory = self.claims.start(
            (&mut self.call_graph, self.request.entry),
            &mut self.terms,
            &mut self.memory,
            memory,
        );
        let (arguments, memory) = self.arguments(self.request.entry, memory)?;
        let mut ends = match executed {
            Some(whole) => self.execute_entry(&arguments, memory, whole)?,
            None => {
                self.run_function(self.request.entry, &arguments, Vec::new(), memory, None, None)?
            }
        };
        let idles = |record: &Record| {
            matches!(record, Record::Remark(Remark::Premise(Premise::IdleLoop), _))
        };
        if ends.is_empty()
            && !self.request.settings.need_not_return
            && (self.program().map.is_some() || self.journal.records.iter().any(idles))
        {
            let function = &self.program().functions[self.request.entry];
            let error = Error::no_bound(format!("no path returns from `{}`", function.name))
                .blocker(Blocker::NoReturn)
                .at(self.program().locate(function.position, self.request.entry, Function::ENTRY))
                .help("bound a function that it calls, or check the ranges that you have given");
            self.journal.push(Record::Refusal(error));
        }
        ends.append(&mut self.draft.halts);
        Ok((arguments, ends))
    }

    fn arguments(&mut self, id: FunctionId, layer: Layer) -> Result<(Vec<Term>, Layer)> {
        let start = self.inputs.start(&mut self.terms, &mut self.memory, id, layer)?;
        self.prover.facts.extend(start.facts);
        Ok((start.arguments, start.memory))
    }

    /// When one call of `id` with any arguments returns, and the memory that it leaves. Nothing of
    /// it stays in the graph.
    fn effect_of(&mut self, id: FunctionId, memory: Layer) -> Result<Option<(Term, Layer)>> {
        let (arguments, memory) = self.arguments(id, memory)?;
        let records = self.journal.records.len();
        self.purpose = Purpose::Effect;
        let returns = self.run_function(id, &arguments, Vec::new(), memory, None, None)?;
        let effect = (!returns.is_empty()).then(|| {
            let meeting = self.draft.meet(&mut self.terms, &returns);
            (meeting.reach, self.merge(&meeting, &returns).0)
        });
        self.purpose = Purpose::Cost;
        // With other arguments or another state, the same recursion may end.
        self.calls.endless.clear();
        self.draft.truncate(0);
        self.draft.halts.clear();
        let lasting = |record: &Record| {
            !matches!(record, Record::Loop(..) | Record::Remark(Remark::LoopSummary(_), _))
        };
        self.journal.retain_since(records, lasting);
        Ok(effect)
    }

    /// Memory with all that an image's constructors may write forgotten. Their order, and whether
    /// they run at all, is up to the start-up code.
    fn after_constructors(&mut self) -> Result<Layer> {
        let constructors = &self.program().constructors;
        if constructors.is_empty() {
            return Ok(Memory::ENTRY);
        }
        let records = self.journal.records.len();
        let mut writes = self.state_writes(constructors, Memory::ENTRY)?;
        // Past what cannot be followed, a constructor may write anything.
        writes.shared |= self.journal.refusals(records).next().is_some();
        self.journal.records.truncate(records);
        let mut memory = self.memory.forget_regions(&mut self.terms, Memory::ENTRY, &writes);
        for &cell in &writes.cells {
            let (value, offset) = (self.terms.fresh(cell.2 * 8), self.terms.like(cell.0, cell.1));
            memory = self.write_cell(memory, cell, value);
            self.memory.contents.entry_reads.push(EntryRead {
                base: cell.0,
                offset,
                value,
                overrides: true,
            });
        }
        Ok(memory)
    }

    /// Memory in any state that calls of the function can reach from `start`.
    fn reachable_state(&mut self, start: Layer) -> Result<Layer> {
        let (records, facts, reads) = (
            self.journal.records.len(),
            self.prover.facts.len(),
            self.memory.contents.entry_reads.len(),
        );
        let writes = self.state_writes(&[self.request.entry], start)?;
        let mut forgotten = self.memory.forget_regions(&mut self.terms, start, &writes);
        let (mut cells, mut before) = (Vec::new(), forgotten);
        for &place in &writes.cells {
            let Some((id, offset)) = self.global_at(place.0, place.1) else {
                let any = self.terms.fresh(place.2 * 8);
                forgotten = self.write_cell(forgotten, place, any);
                before = self.write_cell(before, place, any);
                continue;
            };
            let (name, scalar) = self.program().describe_global(id, offset, place.2.into());
            let (first, value) = (self.read_cell(start, place), self.terms.fresh(place.2 * 8));
            before = self.write_cell(before, place, value);
            cells.push(Cell { place, name, scalar, values: [first, value, value] });
        }
        let mut proved = Vec::new();
        if let Some((returns, after)) = self.effect_of(self.request.entry, before)? {
            cells.iter_mut().for_each(|cell| cell.values[2] = self.read_cell(after, cell.place));
            proved = inductive(
                &mut self.terms,
                self.request.session,
                &self.prover.facts,
                &cells,
                returns,
            );
        }
        // The run that follows says again what this one assumed, but not which annotations it used.
        self.journal.retain_since(records, |record| matches!(record, Record::Cut { .. }));
        self.prover.facts.truncate(facts);
        self.memory.contents.entry_reads.truncate(reads);
        self.verdicts.known.clear();

        let mut memory = forgotten;
        for (n, cell) in cells.iter_mut().enumerate() {
            let value = self.terms.within(interval(cell, n, &proved));
            let (base, offset, _) = cell.place;
            memory = self.write_cell(memory, cell.place, value);
            self.memory.contents.entry_reads.push(EntryRead {
                base,
                offset: self.terms.like(base, offset),
                value,
                overrides: true,
            });
            cell.values[1] = value;
        }
        for guess in &proved {
            let fact = guess.term(&mut self.terms, &cells, 1);
            self.prover.facts.push(fact);
            self.inputs.notes.assumptions.push(Note::new("invariant", guess.in_c(&cells)));
        }
        Ok(memory)
    }

    fn global_at(&self, base: Term, offset: u128) -> Option<(GlobalId, u64)> {
        match self.memory.regions.get(&self.terms, base).origin {
            Origin::Global(id) => Some((id, offset as u64)),
            Origin::Fixed => self.program().global_at(offset as u64),
            _ => None,
        }
    }

    fn read_cell(&mut self, memory: Layer, cell: (Term, u128, u8)) -> Term {
        let pointer = Memory::cell_pointer(&mut self.terms, cell);
        self.memory.load(&mut self.terms, memory, pointer, cell.2 * 8, cell.2.into())
    }

    fn write_cell(&mut self, memory: Layer, cell: (Term, u128, u8), value: Term) -> Layer {
        let pointer = Memory::cell_pointer(&mut self.terms, cell);
        self.memory.store(&mut self.terms, memory, pointer, value)
    }

    /// All that calls of these functions can write, in any order. The rest keeps its first value for ever.
    fn state_writes(&mut self, functions: &[FunctionId], start: Layer) -> Result<Writes> {
        let (since, born, mut writes) = (self.terms.tick(), self.terms.len(), Writes::default());
        loop {
            let mut before = self.memory.forget_regions(&mut self.terms, start, &writes);
            for &cell in &writes.cells {
                let any = self.terms.fresh(cell.2 * 8);
                before = self.write_cell(before, cell, any);
            }
            let mut new = Writes::default();
            for &function in functions {
                if let Some((_, after)) = self.effect_of(function, before)? {
                    new.absorb(&self.memory.writes(&self.terms, before, after, since, born));
                }
            }
            // Only globals are state that can be named; a write elsewhere may have been to one.
            let unnamed = new.cells.iter().filter(|cell| self.global_at(cell.0, cell.1).is_none());
            // In an image, that is a cell without a symbol, which is simply forgotten.
            let flat = |base| self.program().map.is_some() && self.terms.value(base).is_some();
            let bases: Vec<_> = unnamed.map(|cell| cell.0).filter(|&base| !flat(base)).collect();
            new.regions.extend(bases);
            if !writes.absorb(&new) {
                return Ok(writes);
            }
        }
    }
}
