//! The instruction classes of ARMv7-M.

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
    (Unbounded, "dmb dsb isb wfi wfe svc bkpt"),
];

impl Class {
    pub fn may_set_flags(name: &str) -> bool {
        FLAG_SETTERS.split(' ').any(|setter| setter == name)
    }

    /// `suffix` is what follows the first dot of the mnemonic.
    pub fn of(name: &str, suffix: &str) -> Self {
        let parallel = ["add16", "add8", "sub16", "sub8", "asx", "sax"]
            .iter()
            .filter_map(|op| name.strip_suffix(op));
        if parallel.into_iter().any(|prefix| matches!(prefix, "s" | "q" | "sh" | "u" | "uq" | "uh"))
        {
            return Dsp;
        }
        // The M4's FPU has no double precision and no vectors.
        if name.starts_with('v') && (suffix.contains("64") || suffix.starts_with(".i")) {
            return Unknown;
        }
        let listed =
            MNEMONICS.iter().find(|(_, names)| names.split(' ').any(|known| known == name));
        listed.map_or(Unknown, |found| found.0)
    }

    pub fn is_load(self) -> bool {
        matches!(self, Load | LoadPair | LoadMany | FloatLoad | FloatLoadMany | TableBranch)
    }
}
