//! The stated limits on input. `docs/reference.md` lists them for users.

/// Bytes in one input file, and in one C file after preprocessing.
pub const FILE_BYTES: u64 = 64 << 20;
/// Loops inside loops, in one function.
pub const LOOP_NESTING: usize = 64;
/// Brackets inside brackets, in C and in XML.
pub const BRACKET_NESTING: usize = 256;
/// Calls inside calls, recursion included.
pub const CALL_DEPTH: usize = 512;
/// Blocks in the unrolled graph.
pub const UNROLLED_BLOCKS: usize = 500_000;
/// Terms in the formula.
pub const TERMS: usize = 6_000_000;
/// Gates in the circuits that one thread gives a solver. A larger question goes unanswered.
pub const GATES: usize = 350_000;
/// One cost given by a user.
pub const GIVEN_COST: u64 = 1_000_000_000_000;
/// A bound. Every integer up to here is exact in JSON and in the integer programs' floats.
pub const BOUND: u64 = 1 << 52;
/// Memory for one run of clang or of an LLVM tool.
pub const TOOL_MEMORY_KIB: u64 = 2 << 20;

/// The stack of a thread that walks programs and terms. Only touched pages use memory.
const STACK_BYTES: usize = 256 << 20;

/// A builder for threads whose recursion the limits above keep within their stack.
pub fn deep_thread() -> std::thread::Builder {
    std::thread::Builder::new().stack_size(STACK_BYTES)
}

/// Runs `work` on such a thread. It also gets a Z3 context of its own.
pub fn on_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let stage = tracing::Span::current();
    std::thread::scope(|scope| {
        let work = || stage.in_scope(work);
        let thread = deep_thread().spawn_scoped(scope, work).expect("the system starts a thread");
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
