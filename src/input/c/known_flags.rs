//! What each flag of GCC or clang does to a program, as far as that is known here.
//!
//! A flag is left out in silence only if this table says that it changes nothing.

/// What becomes of a flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Treatment {
    /// Passed on. It changes only the text that is compiled.
    Preprocessor,
    /// Passed on. It changes what the text means, or reaches code generation through the IR.
    Compiler,
    /// Passed on under clang's name for it.
    Becomes(&'static str),
    /// It changes neither the program nor its code.
    Nothing,
    /// The same, for it is the linker's.
    Linker,
    /// The same, but a user may need it to make clang accept the source.
    Diagnostic,
    /// It chooses the C library whose routines are priced.
    NanoLibc,
    /// Left out with a warning, for this reason. The C means the same without it.
    Unused(&'static str),
    /// Refused, for this reason: without it the program would be another one.
    Refused(&'static str),
    /// The same in a build. If the user gives it to clang, clang gets it.
    Foreign(&'static str),
    /// Not in the table.
    Unknown,
}

use Treatment::*;

const ADDS_CODE: &str = "it adds code that would not be timed";
const OTHER_MEANING: &str = "it changes what the C means, in a way that clang does not follow";
const UNKNOWN_EFFECT: &str = "it may change the program, and longpole does not know how";

/// The first pattern that fits decides. In a pattern, `!` stands for an optional `no-`. At its end,
/// `*` stands for any text, `+` for a value that is joined on or follows, `=` for one that comes
/// after `=` or follows, and `:` for one that follows.
const TABLE: &[(&str, Treatment)] = &[
    ("-I-", Refused(OTHER_MEANING)),
    // A precompiled header stands for a header that is named too.
    ("-include-pch: -fpch-* -fno-pch-*", Nothing),
    (
        "-I+ -D+ -U+ -include+ -imacros+ -isystem+ -iquote+ -idirafter+ -iprefix+ \
         -iwithprefixbefore+ -iwithprefix+ -isysroot+ -nostdinc -nostdlibinc -nobuiltininc -undef \
         --sysroot= --define-macro= --undefine-macro= --include= --imacros= --include-directory= \
         --include-directory-after= --include-prefix= --include-with-prefix= \
         --include-with-prefix-before= --include-with-prefix-after= --no-standard-includes \
         -fmacro-prefix-map=* -nostdinc++",
        Preprocessor,
    ),
    (
        "-std=* --std= -ansi --ansi -trigraphs -f!short-enums -f!short-wchar -f!signed-char \
         -f!unsigned-char -f!wrapv -ftrapv -f!strict-aliasing -f!strict-overflow -f!common \
         -f!builtin -fno-builtin-* -ffreestanding -fhosted -f!gnu89-inline -f!ms-extensions \
         -f!pack-struct -fpack-struct=* -f!delete-null-pointer-checks -f!math-errno -f!asm \
         -f!dollars-in-identifiers -fstrict-flex-arrays=* -ftrivial-auto-var-init=* \
         -f!finite-loops -mfloat-abi=* -ffixed-r6 -ffixed-r7 -ffixed-r8 -ffixed-r9 -ffixed-r10 \
         -ffixed-r11 -f!fast-math -f!finite-math-only -f!unsafe-math-optimizations \
         -f!associative-math -f!reciprocal-math -f!signed-zeros -ffp-contract=* \
         -cl-single-precision-constant -f!omit-frame-pointer -fno-inline -f!inline-functions \
         -f!jump-tables -f!optimize-sibling-calls -fno-unroll-loops",
        Compiler,
    ),
    ("-fsingle-precision-constant", Becomes("-cl-single-precision-constant")),
    ("-fwrapv-pointer", Becomes("-fno-strict-overflow")),
    ("-fno-freestanding", Becomes("-fhosted")),
    ("-fno-hosted", Becomes("-ffreestanding")),
    ("-fstrict-flex-arrays", Becomes("-fstrict-flex-arrays=3")),
    ("-mabi=aapcs-linux", Becomes("-fno-short-enums")),
    ("-msoft-float", Becomes("-mfloat-abi=soft")),
    ("-mhard-float", Becomes("-mfloat-abi=hard")),
    (
        "-munaligned-access -mno-strict-align",
        Unused(
            "the cycle counts are for aligned data, so the code that is timed makes no unaligned \
             access, and __ARM_FEATURE_UNALIGNED is not defined",
        ),
    ),
    (
        "-fstack-protector*",
        Unused("the code that is timed has no canaries; only the linked image shows their cost"),
    ),
    ("-flto -flto=*", Unused("each file is optimised alone")),
    (
        "-fpic -fPIC -fpie -fPIE -fropi -frwpi -msingle-pic-base -mpic-register=* \
         -m!pic-data-is-text-relative -mlong-calls",
        Unused("the code that is timed is for fixed addresses, and calls directly"),
    ),
    ("-mllvm: --param= -mtune=*", Unused("longpole sets up the optimiser itself")),
    ("--specs=nano.specs -specs=nano.specs", NanoLibc),
    ("-mbig-endian -EB -mbe8 -mbe32", Refused("only little-endian code is modelled")),
    (
        "-p -pg --coverage -coverage -fprofile-arcs -fprofile-generate* -fprofile-instr-generate* \
         -finstrument-functions -finstrument-functions-once -finstrument-functions-after-inlining \
         -fstack-check -fstack-check=* -fsplit-stack -fpatchable-function-entry=*",
        Refused(ADDS_CODE),
    ),
    ("-fsanitize=* -fsanitize-coverage=* -fplugin=* -fpass-plugin=*", Foreign(ADDS_CODE)),
    (
        "-c -S -o+ --output= -pipe -v -H -x+ -MF+ -MT+ -MQ+ -MJ+ -M -MM -MD -MMD -MP -MG -g* \
         -save-temps* --save-temps* -dumpbase: -dumpbase-ext: -dumpdir: -Qunused-arguments \
         -no-canonical-prefixes -fno-canonical-system-headers -fdiagnostics-* -fno-diagnostics-* \
         -f!color-diagnostics -fansi-escape-codes -fmessage-length=* -fmax-errors=* \
         -ferror-limit=* -f!show-column -ftrack-macro-expansion* -fanalyzer -fstack-usage \
         -fcallgraph-info* -fcyclomatic-complexity -fdump-* -fopt-info* -ftime-report \
         -fverbose-asm -f!record-gcc-switches -frandom-seed=* -fdebug-* -ffile-prefix-map=* \
         -f!var-tracking* -f!dwarf2-cfi-asm -f!eliminate-unused-debug-* -f!ident \
         -fno-discard-value-names -f!function-sections -f!data-sections -fvisibility=* \
         -f!zero-initialized-in-bss -f!fat-lto-objects -fno-lto -fno-pic -fno-PIC -fno-pie \
         -fno-PIE -f!exceptions -f!unwind-tables -f!asynchronous-unwind-tables -f!rtti \
         -f!threadsafe-statics -f!use-cxa-atexit -fno-sanitize=* -fno-stack-protector \
         -fno-trapv -fno-rounding-math \
         -fno-trapping-math -fsigned-bitfields -fno-unsigned-bitfields -fexcess-precision=* \
         -f!strict-volatile-bitfields -finput-charset=UTF-8 -finput-charset=utf-8 \
         -fexec-charset=UTF-8 -fexec-charset=utf-8 -mthumb -m!thumb-interwork -mlittle-endian -EL \
         -mabi=aapcs -mno-unaligned-access -mstrict-align -mno-long-calls -mfp16-format=ieee \
         -masm-syntax-unified",
        Nothing,
    ),
    (
        "-l+ -L+ -T+ -u+ -Xlinker: -nostdlib -nostartfiles -nodefaultlibs \
         -static -no-pie -fuse-ld=* --specs=nosys.specs -specs=nosys.specs \
         --specs=rdimon.specs -specs=rdimon.specs",
        Linker,
    ),
    ("-w -W* -pedantic* --pedantic*", Diagnostic),
    (
        "--specs= -specs= --gcc-toolchain=* -B+",
        Unused(
            "the C library and its headers are newlib's, unless -isystem and --library say otherwise",
        ),
    ),
    (
        "-funsigned-bitfields -fno-signed-bitfields -fshort-double -fexec-charset=* \
         -fwide-exec-charset=* -fsso-struct=* -fplan9-extensions -fpcc-struct-return \
         -fcall-used-* -fcall-saved-* -mstructure-size-boundary=* -mfp16-format=* -traditional* -A+",
        Refused(OTHER_MEANING),
    ),
    ("-mabi=* -mms-bitfields -fopenmp* -i* -X* --*", Foreign(UNKNOWN_EFFECT)),
];

/// What becomes of `flag`, and whether the next word is its value.
pub fn look_up(flag: &str) -> (Treatment, bool) {
    let row = |&(patterns, treatment): &(&str, Treatment)| {
        let takes_next = patterns.split_whitespace().find_map(|pattern| fits(pattern, flag))?;
        Some((treatment, takes_next))
    };
    TABLE.iter().find_map(row).unwrap_or((Unknown, false))
}

/// `None` if the pattern does not fit; otherwise whether the next word is the flag's value.
fn fits(pattern: &str, flag: &str) -> Option<bool> {
    if pattern.contains('!') {
        return ["", "no-"].iter().find_map(|no| fits(&pattern.replace('!', no), flag));
    } else if pattern == flag && !pattern.ends_with(['=', ':']) {
        return Some(false);
    }
    let (stem, ending) = pattern.split_at(pattern.len() - 1);
    match (ending, flag.strip_prefix(stem)?) {
        ("+" | "=" | ":", "") => Some(true),
        ("*" | "+", _) => Some(false),
        ("=", rest) => rest.starts_with('=').then_some(false),
        _ => None,
    }
}
