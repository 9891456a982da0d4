//! What the text of inline assembly shows of its effect. Only what is known to be harmless is.

/// Instructions that write nothing but registers, and go on to the next.
const HARMLESS: &str = "nop cpsid cpsie dmb dsb isb wfi wfe sev yield mrs msr vmrs clrex \
    mov movw movt mvn add adc adr sub sbc rsb neg and orr orn eor bic bfc bfi lsl lsr asr ror rrx \
    rev rev16 revsh rbit clz cmp cmn tst teq mul mla mls umull smull umlal smlal umaal udiv sdiv \
    ldr ldrb ldrh ldrsb ldrsh ldrd ldrex ldrexb ldrexh ssat usat ssat16 usat16 sel pkhbt pkhtb \
    ubfx sbfx uxtb uxth sxtb sxth uxtb16 sxtb16 uxtab uxtah sxtab sxtah uxtab16 sxtab16 \
    qadd qsub qdadd qdsub usad8 usada8 smuad smuadx smusd smusdx smlad smladx smlsd smlsdx \
    smlald smlaldx smlsld smlsldx smmul smmulr smmla smmlar smmls smmlsr smulbb smulbt smultb \
    smultt smulwb smulwt smlabb smlabt smlatb smlatt smlawb smlawt \
    vsqrt vabs vneg vadd vsub vmul vdiv vmov vcvt vcmp";
const CONDITIONS: &str = "eq ne cs hs cc lo mi pl vs vc hi ls ge lt gt le al";

/// Whether it may write memory or leave: by a store, a call, a jump, a macro, or raw bytes that
/// could be any of those. Anything for another architecture counts too.
pub fn may_store(text: &str) -> bool {
    // A block comment or a string can hide the start of a statement.
    text.contains(['"', '(', '%']) || text.contains("/*") || {
        let text = text.to_lowercase();
        let code = text.lines().map(|line| line.split('@').next().unwrap_or_default());
        code.flat_map(|line| line.split([';', '\r'])).any(|statement| !is_harmless(statement))
    }
}

/// Whether it names an instruction that calls.
pub fn may_call(text: &str) -> bool {
    let is_condition = |rest: &str| rest.is_empty() || CONDITIONS.split(' ').any(|it| it == rest);
    let is_call =
        |word: &str| ["bl", "blx"].iter().any(|it| word.strip_prefix(it).is_some_and(is_condition));
    text.to_lowercase().split(|c: char| !c.is_ascii_alphanumeric() && c != '_').any(is_call)
}

fn is_harmless(mut statement: &str) -> bool {
    let is_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.');
    while let Some((label, rest)) = statement.split_once(':')
        && label.trim().chars().all(is_name)
    {
        statement = rest;
    }
    let mut words = statement.split(|c| !is_name(c)).filter(|word| !word.is_empty());
    let Some(mnemonic) = words.next() else { return true };
    let stem = mnemonic.split('.').next().unwrap_or_default();
    let plain = CONDITIONS.split(' ').filter_map(|condition| stem.strip_suffix(condition));
    let known = |name: &str| {
        let parallel = ["add16", "add8", "sub16", "sub8", "asx", "sax"]
            .iter()
            .any(|op| matches!(name.strip_suffix(op), Some("s" | "q" | "sh" | "u" | "uq" | "uh")));
        let if_then =
            name.strip_prefix("it").is_some_and(|arms| arms.trim_matches(['t', 'e']).is_empty());
        parallel || if_then || HARMLESS.split_whitespace().any(|known| known == name)
    };
    plain.chain([stem]).any(|name| known(name) || name.strip_suffix('s').is_some_and(known))
        && words.all(|word| !matches!(word, "pc" | "r15"))
}

#[cfg(test)]
mod tests {
    use super::may_store;

    #[test]
    fn only_known_instructions_are_harmless() {
        for text in ["", "nop", "1: adds $0, #1", "it eq\n moveq $0, $1 @ str", "mrs $0, primask"] {
            assert!(!may_store(text), "{text}");
        }
        for text in [
            "update:str $1, [$0]",
            "a: b:strb $1, [$0]",
            "nop; push {r0}",
            "mov pc, $0",
            "ldr r15, [$0]",
            "reset_all $0",
            "bl other",
            ".word 0x6001",
            "/* x */ str $1, [$0]",
            "# note\n str $1, [$0]",
        ] {
            assert!(may_store(text), "{text}");
        }
    }
}
