//! The vector table: where the stack starts, and which function handles each exception.

use super::{Image, SymbolKind};

/// What the start-up files of Arm, of the chips' vendors and of the Rust crates call it.
const NAMES: [&str; 7] = [
    "isr_vector",
    "vector_table",
    "vectors",
    "intvec",
    "g_pfnvectors",
    "exception_table",
    "interrupt_vector",
];
/// The core's 16 exceptions, and the most interrupts that an NVIC has.
const MOST_VECTORS: u32 = 16 + 496;
/// No exception has these numbers, and vendors keep checksums and marks in their places.
const RESERVED: [u16; 4] = [8, 9, 10, 13];
/// Reserved too, but for ARMv8-M's SecureFault.
const SECURE_FAULT: u16 = 7;
/// Nothing runs from here up, so such a word is a vendor's mark.
const SYSTEM_SPACE: u32 = 0xe000_0000;

/// The table that the core reads at reset and on each exception.
#[derive(Clone, Debug)]
pub struct VectorTable {
    pub address: u32,
    pub initial_sp: u32,
    /// Each exception's number with its handler's address, in order. Reset is the first.
    pub handlers: Vec<(u16, u32)>,
}

impl VectorTable {
    /// The number of reset.
    pub const RESET: u16 = 1;
}

fn is_table_name(name: &str) -> bool {
    NAMES.contains(&&*name.trim_start_matches(['_', '.']).to_ascii_lowercase())
}

impl Image {
    /// The little-endian word at `address`, as it is after start-up.
    pub fn word(&self, address: u32) -> Option<u32> {
        Some(u32::from_le_bytes(*self.bytes(address)?.first_chunk()?))
    }

    /// Whether a jump to `pointer` enters a function, as far as the symbols tell.
    fn leads_to_code(&self, pointer: u32) -> bool {
        let address = pointer & !1;
        pointer & 1 == 1
            && self.code(address).is_ok()
            && (self.functions().next().is_none() || !self.symbols_at(address).is_empty())
    }

    /// The table that has a usual name, or else the one that starts a section.
    pub fn vector_table(&self) -> Option<VectorTable> {
        let starts = || self.sections().map(|(name, it)| (name, it.addresses.start as u32));
        let symbols = self.symbols().iter().map(|symbol| (&*symbol.name, symbol.address));
        let named = starts().chain(symbols).filter(|it| is_table_name(it.0));
        // A constant array of handlers may start a section too, but not with an address in RAM.
        let has_stack = |table: &VectorTable| {
            table.initial_sp > 0
                && table.initial_sp.is_multiple_of(4)
                && self.code(table.initial_sp - 1).is_err()
        };
        let mut unnamed = starts().filter_map(|it| self.vector_table_at(it.1));
        named.filter_map(|it| self.vector_table_at(it.1)).next().or_else(|| unnamed.find(has_stack))
    }

    /// The table that starts at `address`, if its second word leads to code.
    pub fn vector_table_at(&self, address: u32) -> Option<VectorTable> {
        let entry = |n: u32| self.word(address.checked_add(4 * n)?);
        let initial_sp = entry(0)?;
        self.leads_to_code(entry(1)?).then_some(())?;
        let (name, section) = self.section_at(address)?;
        // One object may hold the core's vectors, and the next the chip's.
        let own = self.symbols_at(address).iter().filter(|it| it.kind == SymbolKind::Object);
        let stated = match is_table_name(name) {
            true => (section.addresses.end - u64::from(address)) as u32,
            false => own.map(|symbol| symbol.size).max().unwrap_or(0),
        };
        let mut handlers = Vec::new();
        for n in 1..MOST_VECTORS {
            let (Some(word), at) = (entry(n), address.wrapping_add(4 * n)) else { break };
            let is_code = self.leads_to_code(word);
            let is_unused = word == 0
                || word >= SYSTEM_SPACE
                || RESERVED.contains(&(n as u16))
                || n as u16 == SECURE_FAULT && !is_code;
            // Past its stated end, a table that has the core's vectors alone may go on.
            let goes_on = || {
                stated <= 4 * 16
                    && (is_unused || is_code)
                    && self.function_at(at).is_none()
                    && (stated == 0 || !is_table_name(name) && self.is_vector_array(at))
            };
            if 4 * n >= stated && !goes_on() {
                break;
            }
            handlers.extend((!is_unused && word & 1 == 1).then_some((n as u16, word & !1)));
        }
        Some(VectorTable { address, initial_sp, handlers })
    }

    fn is_vector_array(&self, address: u32) -> bool {
        let name = self.symbol_around(address).map(|symbol| symbol.name.to_ascii_lowercase());
        name.is_none_or(|name| {
            ["vector", "irq", "interrupt", "exception"].iter().any(|it| name.contains(it))
        })
    }
}
