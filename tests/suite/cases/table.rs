//! For each program in `tests/cases`: the driver that makes its dearest run, and the right answer.

/// What the analysis must say.
#[derive(Clone, Copy)]
pub enum Expect {
    /// The dearest run: exactly in instructions, and nearly in cycles.
    Run,
    /// A bound, at or above the run.
    Safe,
    /// That, or a refusal with these words.
    SafeOrRefused(&'static str),
    /// A refusal with these words.
    Refused(&'static str),
    /// A refusal that suggests these options up to their `=`. With them comes a safe bound.
    Needs(&'static str),
}

#[derive(Clone, Copy)]
pub struct Case {
    pub files: &'static [&'static str],
    pub function: &'static str,
    /// The body of `drive`, which calls the function.
    pub drive: &'static str,
    /// What the driver declares and defines. The C way does not see it.
    pub support: &'static str,
    /// The build's flags. With any, the C way reads a `compile_commands.json`.
    pub flags: &'static str,
    pub options: &'static str,
    /// More options, for the C way alone.
    pub c_options: &'static str,
    /// Words of a warning that the report must have.
    pub warning: &'static str,
    pub c: Expect,
    pub image: Expect,
}

use Expect::*;

const F: Case = Case {
    files: &[],
    function: "f",
    drive: "f();",
    support: "void f();",
    flags: "",
    options: "",
    c_options: "",
    warning: "",
    c: Run,
    image: Run,
};
const STEP: Case = Case { function: "step", drive: "step();", support: "void step();", ..F };

pub const CASES: &[Case] = &[
    // Machine code that the IR does not show.
    Case { files: &["asm_bx_lr.c"], c: SafeOrRefused("assembly"), ..F },
    Case {
        files: &["asm_loop_at_label.c"],
        drive: "f(1000);",
        c: SafeOrRefused("assembly"),
        image: SafeOrRefused("--range n="),
        ..F
    },
    Case {
        files: &["asm_loop_at_label.c"],
        drive: "f(1000);",
        options: "--range n=1..1000",
        c: SafeOrRefused("assembly"),
        ..F
    },
    Case { files: &["asm_delay.c"], drive: "step(127);", c: SafeOrRefused("assembly"), ..STEP },
    Case { files: &["tail_call_same_section.c"], drive: "f(1);", ..F },
    Case { files: &["static_recursion.c"], drive: "f(3);", ..F },
    Case {
        files: &["barriers.c"],
        function: "mask",
        drive: "mask();",
        support: "void mask(void);",
        ..F
    },
    // Paths that do not return.
    Case {
        files: &["unreachable_after_calls.c"],
        drive: "f(1, 1);",
        support: "void f(); void reboot(void) { for (;;); } void halt(void) { for (;;); }",
        c_options: "-O0 --call-cost reboot=1 --call-cost halt=1",
        image: Safe,
        ..F
    },
    Case {
        files: &["noreturn_data.c", "noreturn_data_fail.c"],
        function: "gain",
        drive: "gain(1, 1); gain(1, 0);",
        support: "float gain(float, int);",
        ..F
    },
    Case {
        files: &["assert_forever.c"],
        function: "pop",
        drive: "level = 1; pop(); pop();",
        support: "extern int level; int pop(void);",
        ..F
    },
    // Writes that are easy to miss.
    Case { files: &["asm_label_store.c"], ..F },
    Case {
        files: &["call_writes_global.c"],
        support: "void step(void); extern int fault; void read_sensors(void) { fault = 1; }",
        c_options: "--call-cost read_sensors=20",
        ..STEP
    },
    Case {
        files: &["extern_struct_arg.c"],
        support: "void f(void); struct slice { int *p; int n; };
            void fill_slice(struct slice s) { *s.p = 1; }",
        c_options: "--call-cost fill_slice=30",
        ..F
    },
    Case { files: &["store_fixed_address.c"], drive: "f((int *)0x20001000);", ..F },
    // Calls through pointers.
    Case {
        files: &["fnptr_union_constant.c"],
        drive: "set(); f();",
        support: "void set(void), f(void);",
        c: Needs("--call-targets fnptr_union_constant.c:8=light,rom"),
        image: Needs("--call-targets fnptr_union_constant.c:8=light,rom"),
        ..F
    },
    Case {
        files: &["callback.c"],
        function: "receive",
        drive: "void (*done)(int) = handler; receive(&done, 1);",
        support: "int receive(); void handler(int byte) {}",
        options: "--call-cost handler=100",
        c: Needs("--call-targets callback.c:3=handler"),
        image: Needs("--call-targets callback.c:3=handler"),
        ..F
    },
    // What the linker and the start-up code decide.
    Case { files: &["linker_symbol_small.c"], ..F },
    Case {
        files: &["noinit.c"],
        drive: "magic = 0xb007; f();",
        support: "extern unsigned magic; void f(void);",
        options: "--globals initial",
        ..F
    },
    Case {
        files: &["weak_default.c", "weak_override.cpp"],
        flags: "-fno-exceptions",
        c: Refused("on_sample"),
        ..STEP
    },
    // Arithmetic, and library routines.
    Case { files: &["table_stride_wrap.c"], drive: "f(0xaaaaaaab);", ..F },
    Case { files: &["libgcc_dsub.c"], options: "--globals initial", c: Safe, ..F },
    Case {
        files: &["copy_witness.c"],
        drive: "for (int n = 960; n < 1024; n++) step(n);",
        c: Safe,
        image: Safe,
        ..STEP
    },
    Case {
        files: &["memcmp.c"],
        function: "changed",
        drive: "for (int n = 0; n < 32; n++) { b[n] = 1; changed(a, b); changed(a + 1, b + 1); b[n] = 0; }",
        support: "int changed(); char a[32], b[32];",
        c: Safe,
        image: Safe,
        ..F
    },
    // Loops.
    Case { files: &["wide_counter.c"], drive: "", c: Refused(""), image: Refused(""), ..F },
    Case { files: &["variadic.c"], c: SafeOrRefused("loop"), ..STEP },
    Case { files: &["volatile_counter.c"], c: SafeOrRefused("loop"), ..STEP },
    Case {
        files: &["counts_in_fields.c"],
        function: "run",
        drive: "struct { unsigned stages; float *state, *gain; } f = { 3, x, x + 16 }; run(&f, x + 32, x + 48, 8);",
        support: "void run(); float x[64];",
        c: Needs("--range f->stages=1..3 --range n=0..8"),
        image: Needs("--range f->stages=1..3 --range n=0..8"),
        ..F
    },
    // Build flags.
    Case { files: &["dropped_flag.c"], flags: "-Wp,-DTAPS=50", ..STEP },
    Case {
        files: &["single_constant.c"],
        function: "scale",
        drive: "scale(2);",
        support: "float scale(float);",
        flags: "-fsingle-precision-constant",
        ..F
    },
    Case { files: &["gcc_types.c"], drive: "step(1);", ..STEP },
    // Facts from the user.
    Case {
        files: &["ffx_call_context.c"],
        drive: "f(4, 100);",
        options: "--flow-facts ffx_call_context.ffx",
        c: SafeOrRefused("ffx_call_context.c:5"),
        image: SafeOrRefused("ffx_call_context.c:5"),
        ..F
    },
    Case {
        files: &["ffx_call_context.c"],
        drive: "f(4, 100);",
        options: "--flow-facts ffx_call_context.ffx --range a=0..4 --range b=0..100",
        ..F
    },
    Case {
        files: &["ffx_two_spellings.c"],
        drive: "f(100, 4);",
        options: "--flow-facts ffx_two_spellings.ffx",
        ..F
    },
    Case {
        files: &["loop_bound_other_file.c", "drv/loop_bound_other_file.c"],
        drive: "f(99); f(100);",
        options: "--loop-bound drv/loop_bound_other_file.c:5=2 --range n=0..100",
        ..F
    },
    Case {
        files: &["pragma_too_small.c"],
        drive: "step(4000000000u);",
        warning: "value = ",
        ..STEP
    },
];
