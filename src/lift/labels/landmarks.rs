//! Where our own object's symbols say that its block labels, lines, functions and assembly are.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::elf::{Image, SymbolKind};
use crate::program::{BlockId, FunctionId, MachineCode, Position, Program};

/// Block labels are known by their number in [`MachineCode::block_labels`].
pub struct Landmarks<'a> {
    pub image: &'a Image,
    code: &'a MachineCode,
    block_labels: BTreeMap<usize, u32>,
    /// The block labels at each address of each function, in the order that they are passed.
    blocks_at: FxHashMap<(FunctionId, u32), Vec<usize>>,
    copies: FxHashMap<(FunctionId, BlockId), Vec<usize>>,
    /// For each of the compiler's jumps, its labels: the address of each, and the next block label.
    landings: FxHashMap<u32, Vec<(u32, usize)>>,
    lines: BTreeMap<u32, Option<Position>>,
    /// The start and end of each statement of inline assembly that has a size.
    statements: BTreeMap<u32, u32>,
    entries: FxHashMap<FunctionId, u32>,
    functions: FxHashMap<u32, FunctionId>,
}

/// The addresses of the symbols that are `prefix` and a number, by that number.
fn numbered(image: &Image, prefix: &str) -> BTreeMap<usize, u32> {
    let number = |name: &str| name.strip_prefix(prefix)?.parse().ok();
    image.symbols().iter().filter_map(|it| Some((number(&it.name)?, it.address))).collect()
}

impl<'a> Landmarks<'a> {
    pub fn new(image: &'a Image, code: &'a MachineCode, program: &Program) -> Self {
        let defined = image.symbols().iter().map(|symbol| (&*symbol.name, symbol.address));
        let addresses: FxHashMap<_, _> =
            defined.chain(image.stubs().map(|(address, stub)| (&*stub.name, address))).collect();
        let mut block_labels = numbered(image, MachineCode::BLOCK_LABEL);
        block_labels.retain(|&n, _| n < code.block_labels.len());
        let (mut blocks_at, mut copies) = <(FxHashMap<_, Vec<_>>, FxHashMap<_, Vec<_>>)>::default();
        for (&n, &at) in &block_labels {
            let block_label = code.block_labels[n];
            blocks_at.entry((block_label.function, at)).or_default().push(n);
            copies.entry((block_label.function, block_label.block)).or_default().push(n);
        }
        let landings =
            numbered(image, MachineCode::JUMP_LABEL).into_iter().filter_map(|(n, at)| {
                let labels = code.jumps.get(n)?.iter();
                Some((
                    at,
                    labels
                        .filter_map(|it| Some((*addresses.get(&*it.label)?, it.next_block_label)))
                        .collect(),
                ))
            });
        let lines = numbered(image, MachineCode::LINE_LABEL).into_iter();
        let ends = numbered(image, MachineCode::ASSEMBLY_END_LABEL);
        let statements = numbered(image, MachineCode::ASSEMBLY_LABEL).into_iter();
        let statements = statements.filter_map(|(n, start)| Some((start, *ends.get(&n)?)));
        let entries = program.functions.iter_enumerated().filter_map(|(id, function)| {
            Some((id, *addresses.get(function.name.trim_start_matches('\u{1}'))?))
        });
        let entries: Vec<_> = entries.collect();
        Self {
            image,
            code,
            block_labels,
            blocks_at,
            copies,
            landings: landings.collect(),
            lines: lines.filter_map(|(n, at)| Some((at, *code.lines.get(n)?))).collect(),
            statements: statements.filter(|(start, end)| start < end).collect(),
            functions: entries.iter().rev().map(|&(id, address)| (address, id)).collect(),
            entries: entries.into_iter().collect(),
        }
    }

    /// Where a function starts, or the stub that stands for it.
    pub fn entry(&self, function: FunctionId) -> Option<u32> {
        self.entries.get(&function).copied()
    }

    /// The program's function that starts at `address`.
    pub fn function_at(&self, address: u32) -> Option<FunctionId> {
        self.functions.get(&address).copied()
    }

    /// Each copy of a block's label.
    pub fn copies(&self, function: FunctionId, block: BlockId) -> &[usize] {
        self.copies.get(&(function, block)).map_or(&[], Vec::as_slice)
    }

    pub fn label_address(&self, block_label: usize) -> u32 {
        self.block_labels[&block_label]
    }

    /// The first block of `function` that starts at `address`, from the block label `from` on.
    pub fn block_at(&self, function: FunctionId, address: u32, from: usize) -> Option<BlockId> {
        let block_label = self.blocks_at.get(&(function, address))?.iter().find(|&&n| n >= from)?;
        Some(self.code.block_labels[*block_label].block)
    }

    /// The block that starts right after `block_label`, with no code between.
    pub fn beside(&self, block_label: usize) -> Option<BlockId> {
        self.block_at(
            self.code.block_labels[block_label].function,
            self.block_labels[&block_label],
            block_label + 1,
        )
    }

    /// If the compiler jumps at `site` to its own labels: each one's address and next block label.
    pub fn landings(&self, site: u32) -> Option<&[(u32, usize)]> {
        self.landings.get(&site).map(Vec::as_slice)
    }

    /// The addresses of those labels, for every jump.
    pub fn targets(&self) -> BTreeMap<u32, Vec<u32>> {
        let addresses = |landings: &Vec<(u32, usize)>| landings.iter().map(|it| it.0).collect();
        self.landings.iter().map(|(&site, landings)| (site, addresses(landings))).collect()
    }

    /// Whether a label of the compiler's that starts with `prefix` stands at `address`.
    pub fn has_label(&self, address: u32, prefix: &str) -> bool {
        let symbols = self.image.symbols_at(address).iter();
        symbols.filter(|it| it.kind == SymbolKind::Label).any(|it| it.name.starts_with(prefix))
    }

    /// The statement of inline assembly that `address` lies in, by its start and its end.
    pub fn statement(&self, address: u32) -> Option<(u32, u32)> {
        let (&start, &end) = self.statements.range(..=address).next_back()?;
        (address < end).then_some((start, end))
    }

    /// How far `address` is from the start of its section.
    pub fn offset(&self, address: u32) -> u32 {
        let section = self.image.section_at(address);
        let section = section.or_else(|| self.image.section_at(address.wrapping_sub(1)));
        section.map_or(0, |found| address - found.1.addresses.start as u32)
    }

    pub fn position(&self, address: u32) -> Option<Position> {
        *self.lines.range(address - self.offset(address)..=address).next_back()?.1
    }
}
