//! Every meaning against Unicorn, on random states.

mod run;
mod unicorn;

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use self::unicorn::{State, Step};
use super::{FloatMode, Refusal, meaning};
use crate::program::{Kind, Op};
use crate::thumb::{Class, Decoder, Instruction, Operand, PC, SP};

/// The groups of long encodings, with a dot for each free bit. Random words alone would seldom meet
/// the groups that fix many bits.
const GROUPS: &[&str] = &[
    "111............. ................",
    "1110100..0...... ..0.............",
    "1110100..0.11101 ..0.............",
    "1110100..1...... ................",
    "11101000010..... ....1111........",
    "11101000110..... ....1111....1111",
    "11101000110..... ....1111.1......",
    "111010001101.... 11110000000.....",
    "1110101......... 0...............",
    "1110101......... 0...1111........",
    "11101010010.1111 0...............",
    "11101010011.1111 0...............",
    "11101010010.1111 0000....00......",
    "111010101100.... 0..........0....",
    "1110101......... 0000....00......",
    "11110.0......... 0...............",
    "11110.0........1 0...1111........",
    "11110.0001..1111 0...............",
    "11110.10...0.... 0...............",
    "11110.10.0.01111 0...............",
    "11110011...0.... 0.........0.....",
    "11110011.010.... 0000....0000....",
    "1111001101101111 0.........0.....",
    "11110........... 1...............",
    "111100111000.... 1000..00000.0...",
    "1111001111101111 1000....000.....",
    "1111001110111111 100011110...1111",
    "1111100......... ................",
    "1111100.0....... ....000000......",
    "1111100.0....... ....1...........",
    "1111100.....1111 ................",
    "1111100....1.... 1111............",
    "111110100....... 1111....0000....",
    "111110100....... 1111....10......",
    "111110100...1111 1111....10......",
    "111110101....... 1111....0.......",
    "111110101....... 1111....0.......",
    "1111101010...... 1111....10......",
    "1111101010..0011 1111....10..0011",
    "111110110....... ........00......",
    "111110110....... 1111....00......",
    "111110111....... ........0000....",
    "111110111..0.... ................",
    "11111011110..... ........1.0.....",
    "1111101110.1.... 1111....1111....",
    "1110110......... ....101.........",
    "1110110......... ....101.00000...",
    "1110110...1.1101 ....101.00000...",
    "11101100010..... ....101.00.1....",
    "11101110........ ....1010...0....",
    "11101110.0...... ....10110.00....",
    "111011101.11.... ....1010.1.0....",
    "111011101011.... ....1011.100....",
    "111011101011.... ....101.0000....",
    "1110111010110101 ....101..1000000",
    "1110111000...... ....101..0010000",
    "11101110111.0001 ....101000010000",
    "11111110........ ....1010...0....",
    "1111111010111... ....101..100....",
    "11111110.0...... ....10110.00....",
];

/// How many encodings are drawn from each group. `LONGPOLE_SEEDS` multiplies it.
const DRAWS: usize = 600;

/// They trap or wait, so the emulator has no state afterwards to compare.
const NEVER_FINISH: &str = "udf trap svc bkpt wfi wfe yield";
/// Names that the decoder accepts, and that the library spells otherwise.
const ALIASES: &str = "ldmia stmia";

fn decode(bytes: &[u8], address: u32) -> Instruction {
    thread_local!(static DECODER: Decoder = Decoder::new().unwrap());
    DECODER.with(|decoder| decoder.decode(bytes, address)).pop().unwrap()
}

fn bytes_of(encoding: u32) -> Vec<u8> {
    let halves = [(encoding >> 16) as u16, encoding as u16];
    halves[usize::from(halves[0] == 0)..].iter().flat_map(|half| half.to_le_bytes()).collect()
}

/// Words near the edges of integers, of their halves and bytes, and of floats.
fn interesting(rng: &mut Rng) -> u32 {
    let edges = [0, 1, 0x7f, 0x80, 0xff, 0x7fff, 0x8000, 0xffff];
    match rng.u8(..9) {
        0 => rng.u32(..40),
        1 => (1u32 << rng.u8(..32)).wrapping_add(rng.u32(..3)).wrapping_sub(1),
        2 => rng.u32(..3).wrapping_neg(),
        3 => rng.choice(edges).unwrap() << 16 | rng.choice(edges).unwrap(),
        4 => (rng.i8(..) as f32 / 4.0).to_bits(),
        5 => ((f64::from(rng.i8(..)) / 4.0).to_bits() >> 32) as u32,
        6 => {
            let special = [0, 0x7f80_0000, 0x7fc0_0000, 0x7f80_0001, 0x4f00_0000, 0x7ff0_0000];
            rng.choice(special).unwrap() | rng.u32(..2) << 31
        }
        _ => rng.u32(..),
    }
}

/// A state in which `this` accesses memory that exists.
fn state_for(this: &Instruction, rng: &mut Rng) -> State {
    let (shared, mut state) = (interesting(rng), [0; 50]);
    state.fill_with(|| if rng.u8(..5) == 0 { shared } else { interesting(rng) });
    let plain = matches!(&*this.name, "ldr" | "ldrh" | "ldrsh" | "str" | "strh");
    for register in (0..PC).filter(|&register| this.addresses.has(register)) {
        let is_index = |operand: &_| matches!(operand, Operand::Memory { index, .. } if *index == Some(register));
        state[usize::from(register)] = match this.operands.iter().any(is_index) {
            true => rng.u32(..200),
            false => unicorn::DATA + (rng.u32(..0x1000) & if plain { !0 } else { !3 }),
        };
    }
    if this.class == Class::BranchRegister {
        this.register(0).inspect(|&target| state[usize::from(target)] = rng.u32(..1 << 24) | 1);
    }
    state[usize::from(SP)] &= !3;
    state[unicorn::XPSR] = rng.u32(..) & 0xf00f_0000;
    state[unicorn::FPSCR] = rng.u32(..) & 0xf000_0000;
    state
}

/// Runs each encoding that has a meaning, and returns the mnemonics that were compared.
fn compare(encodings: impl Iterator<Item = (u32, bool)>, rng: &mut Rng) -> BTreeSet<String> {
    let (mut steps, mut cases) = (Vec::new(), Vec::new());
    for (encoding, in_it_block) in encodings {
        let address = unicorn::CODE + 16 * steps.len() as u32 + 2 * rng.u32(..2);
        let mut code = bytes_of(encoding);
        let alone = decode(&code, address);
        if alone.is_exclusive_store() {
            // The matching exclusive load, into the register that the store then overwrites.
            let (base, status) = (alone.field(16, 4) << 16, u32::from(alone.moved[0]) << 12);
            let load = match &*alone.name {
                "strex" => 0xe850_0f00 | alone.field(0, 8),
                _ => 0xe8d0_0f0f | alone.field(4, 4) << 4,
            };
            code.splice(..0, bytes_of(load | base | status));
        } else if in_it_block && may_be_in_it_block(&alone) {
            code.splice(..0, [rng.u8(..14) << 4 | 8, 0xbf]);
        }
        let this = decode(&code, address);
        if this.class != Class::IfThen
            && !NEVER_FINISH.split(' ').any(|name| name == this.name)
            && let Ok(meaning) = meaning(&this, FloatMode::Standard)
        {
            let mut state = state_for(&this, rng);
            state[usize::from(PC)] = address;
            steps.push(Step { state, code, double_precision: this.text.contains("f64") });
            cases.push((this, meaning));
        }
    }
    let (mut compared, mut wrong) = (BTreeSet::new(), BTreeMap::new());
    for ((step, after), (this, meaning)) in steps.iter().zip(unicorn::run(&steps)).zip(&cases) {
        let Some(after) = after else { continue };
        if let Err(difference) = run::check(this, meaning, &step.state, &after) {
            let report = format!("{:08x} {}: {difference}", this.encoding, this.text);
            wrong.entry((&this.name, this.size)).or_insert(report);
        }
        compared.insert(this.name.clone());
    }
    assert!(wrong.is_empty(), "{}", Vec::from_iter(wrong.into_values()).join("\n"));
    compared
}

fn may_be_in_it_block(this: &Instruction) -> bool {
    let unconditional = this.encoding >> 24 == 0xfe || this.name.starts_with("cps");
    let short_move = this.size == 2 && this.encoding >> 6 == 0;
    !this.is_conditional() && !unconditional && !short_move
}

#[test]
fn every_instruction_agrees_with_unicorn() {
    let rounds = std::env::var("LONGPOLE_SEEDS").map_or(1, |count| count.parse().unwrap());
    for seed in 0..rounds {
        let mut rng = Rng::with_seed(seed);
        let mut encodings: Vec<_> = (0..0xe800).map(|short| (short, rng.bool())).collect();
        for group in GROUPS.iter().flat_map(|group| std::iter::repeat_n(group, DRAWS)) {
            let bits = group.chars().filter(|&bit| bit != ' ');
            let long = bits.fold(0, |all, bit| all << 1 | bit.to_digit(2).unwrap_or(rng.u32(..2)));
            encodings.extend((long >> 16 >= 0xe800).then(|| (long, rng.u8(..4) == 0)));
        }
        let compared = compare(encodings.into_iter(), &mut rng);
        // So a mnemonic that gets a class fails here until it has a meaning, and that is checked.
        let excused =
            |name| [NEVER_FINISH, ALIASES].iter().any(|all| all.split(' ').any(|it| it == name));
        let missed: BTreeSet<_> =
            Class::mnemonics().filter(|&name| !compared.contains(name) && !excused(name)).collect();
        assert!(missed.is_empty(), "never compared: {missed:?}");
    }
}

#[test]
fn what_has_no_meaning_is_refused_by_name() {
    let cases = [
        (0xe97f_e97f, Refusal::Foreign, "sg"),
        (0xe841_f000, Refusal::Foreign, "tt"),
        (0x4774, Refusal::Foreign, "bxns"),
        (0xee01_0f10, Refusal::Foreign, "mcr"),
        (0xef22_0844, Refusal::Foreign, "vadd.i32"),
        (0xef02_0d44, Refusal::Foreign, "vadd.f32 q0"),
        (0xf380_8809, Refusal::StackSwitch, "msr psp"),
        (0xf851_1b04, Refusal::Unpredictable, "ldr r1, [r1], #4"),
    ];
    for (encoding, expected, name) in cases {
        let this = decode(&bytes_of(encoding), 0);
        assert_eq!(meaning(&this, FloatMode::Standard).err(), Some(expected), "{name}");
        assert!(expected.describe(&this).contains(name), "{}", this.text);
    }
}

#[test]
fn an_exception_may_write_memory_and_a_wait_does_nothing() {
    for (encoding, clobbers) in [(0xdf01, true), (0xbeab, true), (0xbf30, false), (0xbf20, false)] {
        let meaning = meaning(&decode(&bytes_of(encoding), 0), FloatMode::Standard).unwrap();
        assert_eq!(matches!(meaning.steps.first(), Some(Kind::Clobber)), clobbers);
        assert_eq!(meaning.writes.is_empty(), !clobbers);
    }
}

#[test]
fn a_write_to_fpscr_leaves_no_float_result_known() {
    let code =
        [0xeee1_0a10, 0xee30_0a20, 0xeeb4_0a60, 0xeebd_0a40].map(|it| decode(&bytes_of(it), 0));
    assert_eq!(FloatMode::of(code[1..].iter()), FloatMode::Standard);
    for this in &code[1..] {
        let steps = meaning(this, FloatMode::of(code.iter())).unwrap().steps;
        let exact =
            |step: &_| matches!(step, Kind::Compute { op: Op::Float(_) | Op::FloatCompare(_), .. });
        assert!(!steps.is_empty() && !steps.iter().any(exact), "{}", this.text);
    }
}
