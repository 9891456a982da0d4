//! A made-up but possible address for everything that a replay touches.

use index_vec::IndexVec;

use crate::formula::Term;
use crate::memory::Origin;
use crate::program::{FunctionId, GlobalId, Program};
use crate::unroll::Unrolled;

const FUNCTIONS: u64 = 0x0800_0000;
const GLOBALS: u64 = 0x2000_0000;
pub const STACK: u64 = 0x3000_0000;
pub const PERIPHERALS: u64 = 0x4000_0000;
const BUFFERS: u64 = 0x6000_0000;
/// The room behind each pointer that is an input.
const BUFFER_ROOM: u64 = 1 << 20;
const GAP: u64 = 256;

pub struct Layout {
    /// The start and the end of each global.
    globals: IndexVec<GlobalId, (u64, u64)>,
    /// The globals by their start.
    order: Vec<GlobalId>,
    functions: usize,
    buffers: usize,
}

impl Layout {
    pub fn new(program: &Program, unrolled: &Unrolled) -> Self {
        let mut next = GLOBALS;
        let globals = program.globals.iter().map(|global| {
            if let Some(start) = global.address.map(u64::from) {
                return (start, start + global.size);
            }
            let start = next.next_multiple_of(global.align.max(GAP));
            next = start + global.size.min(1 << 32) + GAP;
            (start, next - GAP)
        });
        let globals: IndexVec<GlobalId, _> = globals.collect();
        let mut order: Vec<_> = globals.indices().collect();
        order.sort_by_key(|&id| globals[id]);
        Self {
            globals,
            order,
            functions: program.functions.len(),
            buffers: unrolled.pointees.len(),
        }
    }

    pub fn global(&self, id: GlobalId) -> u64 {
        self.globals[id].0
    }

    pub fn function(id: FunctionId) -> u64 {
        FUNCTIONS + 16 * id.index() as u64 + 1
    }

    /// The global around an address, and the offset in it. One declared elsewhere may have no size.
    pub fn global_at(&self, address: u64) -> Option<(GlobalId, u64)> {
        let id = self.order
            [self.order.partition_point(|&id| self.globals[id].0 <= address).checked_sub(1)?];
        let (start, end) = self.globals[id];
        (address < end || start == end && address < end + GAP).then_some((id, address - start))
    }

    pub fn function_at(&self, address: u64) -> Option<FunctionId> {
        let n = address.checked_sub(FUNCTIONS)? as usize / 16;
        (n < self.functions).then(|| FunctionId::new(n)).filter(|&id| Self::function(id) == address)
    }

    pub fn buffer_at(&self, address: u64) -> Option<(usize, u64)> {
        let within = address.checked_sub(BUFFERS)?;
        Some(((within / BUFFER_ROOM) as usize, within % BUFFER_ROOM))
            .filter(|buffer| buffer.0 < self.buffers)
    }

    /// The address of each object; with `apart`, also a buffer of its own for each pointer.
    pub fn addresses(&self, unrolled: &Unrolled, apart: bool) -> Vec<(Term, u128)> {
        let mut stack = STACK + (1 << 27);
        let objects = unrolled.regions.iter().filter_map(|(&base, origin)| {
            let address = match *origin {
                Origin::Global(id) => self.global(id),
                Origin::Function(id) => Self::function(id),
                Origin::Local(_) => {
                    let start = stack;
                    stack +=
                        (unrolled.terms.object_size(base)?.min(1 << 32) + 1).next_multiple_of(GAP);
                    start
                }
                Origin::Pointee | Origin::Fixed => return None,
            };
            Some((base, address))
        });
        let buffers = unrolled
            .pointees
            .keys()
            .zip(0..)
            .map(|(&base, n)| (base, BUFFERS + n * BUFFER_ROOM))
            .filter(|_| apart);
        let admissible = |&(base, address): &(Term, u128)| {
            unrolled.terms.value(base).is_none()
                && unrolled.terms.admissible(base, address) == address
        };
        objects
            .chain(buffers)
            .map(|(base, address)| (base, address.into()))
            .filter(admissible)
            .collect()
    }
}
