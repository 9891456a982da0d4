//! A path is ruled out only by what the linked float routines compute.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::emulator::toolchain::{Build, Core};
use crate::flags::{database, said};
use crate::{Folder, emulator, number, seeds};

/// Where the model leaves a sum of doubles open: `FloatOp::INEXACT_GAPS`.
const INEXACT_GAPS: std::ops::RangeInclusive<u64> = 32..=54;
const ROUNDS: u64 = 400;

/// A call, and the bits that IEEE 754 gives. Any NaN stands for all.
struct Case {
    routine: String,
    arguments: [u32; 4],
    result: Bits,
}

#[derive(Clone, Copy, Debug)]
enum Bits {
    Single(f32),
    Double(f64),
    Word(u32),
    Long(u64),
}

impl Bits {
    fn words(self) -> Vec<u32> {
        match self {
            Self::Single(x) => vec![x.to_bits()],
            Self::Double(x) => Self::Long(x.to_bits()).words(),
            Self::Word(x) => vec![x],
            Self::Long(x) => vec![x as u32, (x >> 32) as u32],
        }
    }

    fn is(self, bits: u64) -> bool {
        match self {
            Self::Single(x) if x.is_nan() => f32::from_bits(bits as u32).is_nan(),
            Self::Double(x) if x.is_nan() => f64::from_bits(bits).is_nan(),
            _ => Self::Long(bits).words().starts_with(&self.words()),
        }
    }
}

/// So many bits: at random, or a few single bits and runs, which make ties and long carries.
fn pattern(rng: &mut Rng, bits: u64) -> u64 {
    let all = match rng.u8(..5) {
        0 => rng.u64(..),
        1 => rng.u64(..) << rng.u64(..bits),
        _ => (0..rng.u8(..4)).fold(rng.u64(..2).wrapping_neg(), |all, _| {
            all ^ ((1 << rng.u64(..bits)) - rng.u64(..2))
        }),
    };
    all & u64::MAX >> (64 - bits)
}

/// The routines of one precision, on operands whose exponents are `gap` apart, or whose product or
/// quotient lies at an end of the range.
macro_rules! cases {
    ($name:ident, $float:ty, $letter:literal, $own:path, $other:path, $convert:literal) => {
        fn $name(rng: &mut Rng, gap: i64, all: &mut Vec<Case>) {
            let mut add = |routine: &str, operands: &[Bits], result| {
                let mut words = operands.iter().flat_map(|operand| operand.words());
                let arguments = [(); 4].map(|()| words.next().unwrap_or(0));
                let routine = format!("__aeabi_{}", routine.replace('#', $letter));
                all.push(Case { routine, arguments, result });
            };
            let (digits, bias) = (<$float>::MANTISSA_DIGITS as i64, <$float>::MAX_EXP as i64 - 1);
            let top = 2 * bias + 1;
            let float = |rng: &mut Rng, exponent: i64| {
                let bits = (exponent.clamp(0, top) as u64) << (digits - 1);
                let size = <$float>::from_bits((bits | pattern(rng, digits as u64 - 1)) as _);
                if rng.bool() { size } else { -size }
            };
            let exponent = |rng: &mut Rng| {
                let all = [
                    rng.i64(-2..3),
                    gap,
                    bias + rng.i64(-3..4),
                    top - rng.i64(0..3),
                    rng.i64(0..top),
                ];
                rng.choice(all).unwrap().max(0)
            };
            for _ in 0..4 {
                let first = exponent(rng);
                let mut pair = [float(rng, first), float(rng, first - gap)];
                rng.shuffle(&mut pair);
                add("#add", &pair.map($own), $own(pair[0] + pair[1]));
                add("#sub", &pair.map($own), $own(pair[0] - pair[1]));

                let goal = [rng.i64(-digits - 2..3), top - rng.i64(0..3), rng.i64(0..top)];
                let goal = rng.choice(goal).unwrap();
                let [a, b, c] =
                    [first, goal - first + bias, first - goal + bias].map(|it| float(rng, it));
                add("#mul", &[a, b].map($own), $own(a * b));
                add("#div", &[a, c].map($own), $own(a / c));

                let narrow = [rng.i64(-152..-124), rng.i64(125..130), rng.i64(-9..9), first - bias];
                let narrow = bias + rng.choice(narrow).unwrap();
                let x = float(rng, narrow);
                add($convert, &[$own(x)], $other(x as _));
            }
            let first = exponent(rng);
            let (a, other) = (float(rng, first), float(rng, first - gap % 3));
            let b = rng.choice([a, -a, other, <$float>::from_bits(a.to_bits() ^ 1)]).unwrap();
            let (unordered, pair) = (a.is_nan() || b.is_nan(), [a, b].map($own));
            let tests = [a == b, a < b, a <= b, a >= b, a > b, unordered];
            for (name, holds) in ["eq", "lt", "le", "ge", "gt", "un"].into_iter().zip(tests) {
                add(&format!("#cmp{name}"), &pair, Bits::Word(holds.into()));
            }

            let long = pattern(rng, 64) >> rng.choice([0, 0, gap % 64]).unwrap();
            let word = pattern(rng, 32) as u32 >> rng.choice([0, gap % 32]).unwrap();
            add("i2#", &[Bits::Word(word)], $own(word as i32 as _));
            add("ui2#", &[Bits::Word(word)], $own(word as _));
            add("l2#", &[Bits::Long(long)], $own(long as i64 as _));
            add("ul2#", &[Bits::Long(long)], $own(long as _));
            // Out of range, the model leaves the result open.
            let x = float(rng, bias + gap - 2);
            let whole = x as i128;
            let results = [
                ("#2iz", i32::try_from(whole).ok().map(|it| Bits::Word(it as u32))),
                ("#2uiz", u32::try_from(whole).ok().map(Bits::Word)),
                ("#2lz", i64::try_from(whole).ok().map(|it| Bits::Long(it as u64))),
                ("#2ulz", u64::try_from(whole).ok().map(Bits::Long)),
            ];
            for (name, result) in results {
                result.into_iter().for_each(|result| add(name, &[$own(x)], result));
            }
        }
    };
}

cases!(singles, f32, "f", Bits::Single, Bits::Double, "f2d");
cases!(doubles, f64, "d", Bits::Double, Bits::Single, "d2f");

fn is_left_open(case: &Case) -> bool {
    let [a, b] = [1, 3].map(|high| u64::from(case.arguments[high] >> 20 & 0x7ff));
    ["__aeabi_dadd", "__aeabi_dsub"].contains(&&*case.routine)
        && INEXACT_GAPS.contains(&a.abs_diff(b))
}

#[test]
fn libgcc_is_exact_wherever_the_model_takes_it_to_be() {
    let mut wrong = BTreeMap::<_, Vec<_>>::new();
    for (seed, core) in seeds(1).flat_map(|seed| [(2 * seed, Core::M3), (2 * seed + 1, Core::M4)]) {
        let (mut rng, mut cases) = (Rng::with_seed(seed), Vec::new());
        for gap in (0..ROUNDS as i64).map(|round| round % 68) {
            singles(&mut rng, gap, &mut cases);
            doubles(&mut rng, gap, &mut cases);
        }
        let calls: Vec<_> = cases.iter().map(|case| (&*case.routine, case.arguments)).collect();
        let roots =
            Vec::from_iter(std::collections::BTreeSet::from_iter(calls.iter().map(|it| it.0)));
        let folder = Folder::with(&[("a.c", "int unused;")]);
        let image = Build::gcc(core, "2").link(folder.path(), &["a.c"], &roots).unwrap();
        for (case, ran) in cases.iter().zip(emulator::outcomes(&image, &calls).unwrap()) {
            if case.result.is(ran.result) {
                continue;
            } else if is_left_open(case) {
                println!("inexact, and left open: {} {:08x?}", case.routine, case.arguments);
            } else {
                let (given, due) = (case.arguments, case.result.words());
                let line =
                    format!("{core:?}: {given:08x?} gives {:016x}, not {due:08x?}", ran.result);
                wrong.entry(case.routine.clone()).or_default().push(line);
            }
        }
    }
    let firsts = wrong.iter().map(|(routine, all)| (routine, all.len(), &all[..all.len().min(8)]));
    assert!(wrong.is_empty(), "{:#?}", Vec::from_iter(firsts));
}

#[test]
fn a_replaced_routine_may_give_any_result() {
    const GCC: &str = "arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb -O2";
    let source = "void hit(void);\nvolatile int sink;\n\
        void wide(double x) { if (x > 2) hit(); sink = 0; if (x < 1) hit(); }\n\
        void narrow(float x) { if (x > 2) hit(); sink = 0; if (x < 1) hit(); }";
    let own = "int __aeabi_dcmplt(double a, double b) { return 1; }";
    let folder = Folder::with(&[("a.c", source), ("b.c", own)]);
    folder.tool(&format!("{GCC} -c b.c"));
    database(&folder, &[("a.c", GCC), ("b.c", GCC)]);
    let hits =
        |inputs, function| folder.json(&format!("{inputs} --count hit --function {function}"));
    assert_eq!(hits("a.c", "wide")["high"], 1);
    for inputs in ["a.c b.c", "a.c --library b.o", "db.json a.c"] {
        let report = hits(inputs, "wide");
        assert_eq!(
            [&report, &hits(inputs, "narrow")].map(|it| number(&it["high"])),
            [2, 1],
            "{inputs}"
        );
        assert!(said(&report["warnings"]).contains("defines __aeabi_dcmplt"), "{inputs}");
    }
}
