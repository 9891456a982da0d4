//! The instruction classes of ARMv7-M, and what ARMv8-M adds to them.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

/// Instructions that cost alike, and use their registers alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Alu,
    Compare,
    Multiply,
    Accumulate,
    MultiplyLong,
    AccumulateLong,
    Divide,
    Dsp,
    DspLong,
    Load,
    Store,
    LoadPair,
    StorePair,
    LoadMany,
    StoreMany,
    Branch,
    CompareBranch,
    BranchRegister,
    TableBranch,
    IfThen,
    Nop,
    System,
    /// An undefined instruction, placed to end the path.
    Trap,
    FloatArithmetic,
    FloatAccumulate,
    FloatDivide,
    FloatSimple,
    FloatMovePair,
    FloatLoad,
    FloatStore,
    FloatLoadMany,
    FloatStoreMany,
    /// Double precision, and the roundings and selections of FPv5. The M4's FPU has none of them.
    FloatLater,
    Barrier,
    /// Waits for something outside the core.
    Unbounded,
    Unknown,
}

use Class::*;

/// Mnemonics that take an `s` to set the flags.
const FLAG_SETTERS: &str =
    "mov mvn add adc sub sbc rsb and orr orn eor bic lsl lsr asr ror rrx mul";

const MNEMONICS: &[(Class, &str)] = &[
    (Multiply, "mul"),
    (Alu, FLAG_SETTERS),
    (
        Alu,
        "movw movt addw subw adr bfc bfi sbfx ubfx sxtb sxth uxtb uxth rev rev16 revsh rbit clz ssat usat",
    ),
    (Compare, "cmp cmn tst teq"),
    (Accumulate, "mla mls"),
    (MultiplyLong, "umull smull"),
    (AccumulateLong, "umlal smlal"),
    (Divide, "udiv sdiv"),
    (
        Dsp,
        "sxtab sxtah uxtab uxtah sxtb16 uxtb16 sxtab16 uxtab16 pkhbt pkhtb sel ssat16 usat16 usad8 usada8",
    ),
    (
        Dsp,
        "qadd qsub qdadd qdsub smulbb smulbt smultb smultt smulwb smulwt smlabb smlabt smlatb smlatt",
    ),
    (
        Dsp,
        "smlawb smlawt smuad smuadx smusd smusdx smlad smladx smlsd smlsdx smmul smmulr smmla smmlar smmls smmlsr",
    ),
    (DspLong, "umaal smlalbb smlalbt smlaltb smlaltt smlald smlaldx smlsld smlsldx"),
    (Load, "ldr ldrb ldrh ldrsb ldrsh ldrt ldrbt ldrht ldrsbt ldrsht ldrex ldrexb ldrexh"),
    (Store, "str strb strh strt strbt strht strex strexb strexh"),
    (LoadPair, "ldrd"),
    (StorePair, "strd"),
    (LoadMany, "ldm ldmia ldmdb pop"),
    (StoreMany, "stm stmia stmdb push"),
    (Branch, "b bl"),
    (CompareBranch, "cbz cbnz"),
    (BranchRegister, "bx blx"),
    (TableBranch, "tbb tbh"),
    (Nop, "nop yield sev clrex pld pldw pli"),
    (System, "mrs msr cpsid cpsie"),
    (Trap, "udf trap"),
    (FloatArithmetic, "vadd vsub vmul vnmul vcvt vcvtr vcvtb vcvtt"),
    (FloatAccumulate, "vmla vmls vnmla vnmls vfma vfms vfnma vfnms"),
    (FloatDivide, "vdiv vsqrt"),
    (FloatSimple, "vabs vneg vcmp vcmpe vmrs vmsr vmov"),
    (FloatLoad, "vldr"),
    (FloatStore, "vstr"),
    (FloatLoadMany, "vldmia vldmdb vpop"),
    (FloatStoreMany, "vstmia vstmdb vpush"),
    (FloatLater, "vseleq vselge vselgt vselvs vmaxnm vminnm vcvta vcvtn vcvtp vcvtm"),
    (FloatLater, "vrinta vrintn vrintp vrintm vrintr vrintx vrintz"),
    (Load, ACQUIRES),
    (Store, RELEASES),
    (Barrier, "dmb dsb isb"),
    (Unbounded, "wfi wfe svc bkpt"),
];

const ACQUIRES: &str = "lda ldab ldah ldaex ldaexb ldaexh";
const RELEASES: &str = "stl stlb stlh stlex stlexb stlexh";

static CLASSES: LazyLock<FxHashMap<String, Class>> = LazyLock::new(|| {
    let parallel = ["s", "q", "sh", "u", "uq", "uh"].into_iter().flat_map(|prefix| {
        ["add16", "add8", "sub16", "sub8", "asx", "sax"].map(|op| (format!("{prefix}{op}"), Dsp))
    });
    // A name that is listed twice has its first class.
    let listed = (MNEMONICS.iter().rev())
        .flat_map(|&(class, names)| names.split(' ').map(move |name| (name.into(), class)));
    listed.chain(parallel).collect()
});

impl Class {
    /// Whether `name` with an `s` after it is the same instruction, setting the flags.
    pub fn may_set_flags(name: &str) -> bool {
        FLAG_SETTERS.split(' ').any(|setter| setter == name)
    }

    /// `suffix` is what follows the first dot of the mnemonic.
    pub fn of(name: &str, suffix: &str) -> Self {
        match CLASSES.get(name).copied().unwrap_or(Unknown) {
            Unknown => Unknown,
            // No core here has vectors.
            _ if suffix.starts_with(".i") || suffix == ".8" || suffix == ".16" => Unknown,
            _ if suffix.contains("64") => FloatLater,
            class => class,
        }
    }

    /// Every mnemonic that has a class.
    #[cfg(test)]
    pub fn mnemonics() -> impl Iterator<Item = &'static str> {
        CLASSES.keys().map(String::as_str)
    }

    /// Whether it is a load-acquire or a store-release, which came with ARMv8-M.
    pub fn is_ordered(name: &str) -> bool {
        name.starts_with("lda") || name.starts_with("stl")
    }

    /// Whether it reads or writes memory.
    pub fn is_access(self) -> bool {
        self.is_load()
            || matches!(self, Store | StorePair | StoreMany | FloatStore | FloatStoreMany)
    }

    /// Whether it reads memory.
    pub fn is_load(self) -> bool {
        matches!(self, Load | LoadPair | LoadMany | FloatLoad | FloatLoadMany | TableBranch)
    }
}
