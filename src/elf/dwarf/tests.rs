//! Images from GCC and clang, against what their source says and what `addr2line` finds.

use std::process::Command;

use super::*;
use crate::elf::Attributes;
use crate::program::{CType, TypeId, Types};

const SOURCE: &str = "\
typedef volatile unsigned reg;
struct port { int plain; reg status; struct { char a; volatile char b; } pairs[2]; int last; };
struct bits { int before; volatile unsigned ready : 1; int after; };
union either { int plain; volatile short half; };
struct node { struct node *next; volatile int *flag; };
struct port port; struct bits bits; union either either; struct node node;
volatile short samples[2]; int steady[2]; const volatile int trim = 3;
int dropped(int x) { for (int i = 0; i < x; i++) port.status += i * x; return port.status / x; }
static inline __attribute__((always_inline)) int inner(int x) {
    return x * samples[1];
}
__attribute__((noinline)) int first(int x, long long wide, float gain) {
    static int calls;
    calls += x;
    return inner(x + calls) + port.status + bits.ready + either.half + *node.flag + trim
        + steady[x] + (int)(wide >> 7) + (int)gain;
}
void *volatile all[] = { &port, &bits, &either, &node, (void *)samples, steady, (void *)&trim, first };
void *start(int n) { return all[n]; }
";

const ALL: std::ops::Range<u64> = 0..1 << 32;
const GCC: &str = "arm-none-eabi-gcc";
const CLANG: &str = "clang-19 --target=thumbv7em-none-eabi -fuse-ld=lld";

fn run(folder: &std::path::Path, line: &str) -> String {
    let words = shlex::split(line).unwrap();
    let output = Command::new(&words[0]).args(&words[1..]).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Links at address 0, where the linker also says that `dropped` is.
fn build(compiler: &str, flags: &str) -> (tempfile::TempDir, Arc<[u8]>) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.c"), SOURCE).unwrap();
    let link =
        "-nostdlib -ffunction-sections -Wl,--gc-sections,-e,start,-Ttext=0,-Tdata=0x20000000";
    let target = "-mcpu=cortex-m4 -mfloat-abi=hard";
    run(folder.path(), &format!("{compiler} {target} {link} {flags} a.c -o a.elf"));
    let bytes = std::fs::read(folder.path().join("a.elf")).unwrap().into();
    (folder, bytes)
}

fn address(image: &Image, name: &str) -> u32 {
    image.symbols_named(name).next().unwrap().address
}

#[test]
fn every_form_of_dwarf_gives_the_same_variables_and_parameters() {
    let builds = [
        (GCC, "-O2 -gdwarf-2 -gstrict-dwarf"),
        (GCC, "-O2 -gdwarf-4 -gz"),
        (GCC, "-O2 -gdwarf-5 -flto"),
        (CLANG, "-O2 -gdwarf-3"),
        (CLANG, "-O2 -gdwarf-5"),
    ];
    for (compiler, flags) in builds {
        let (_folder, bytes) = build(compiler, flags);
        let image = Image::read(&bytes).unwrap();
        let dwarf = Dwarf::read(&bytes, &image);
        let volatile = dwarf.volatility(&image, &[ALL], &[]).all();
        let pattern = |name: &str| -> String {
            let symbol = image.symbols_named(name).next().unwrap();
            let bytes = (symbol.address..symbol.address + symbol.size).map(u64::from);
            bytes
                .map(|at| if volatile.iter().any(|it| it.contains(&at)) { 'v' } else { '.' })
                .collect()
        };
        let patterns = ["port", "either", "node", "samples", "steady", "trim"].map(pattern);
        let expected = ["....vvvv.v.v....", "vv..", "........", "vvvv", "........", "vvvv"];
        assert_eq!(patterns, expected, "{compiler} {flags}");
        assert!(
            ["....v.......", "....vvvv...."].contains(&&*pattern("bits")),
            "{compiler} {flags}"
        );

        let (mut types, first) = (TypeReader::new(&dwarf), address(&image, "first"));
        assert_eq!(dwarf.name(dwarf.function_at(first).unwrap()).unwrap(), "first");
        let signature = dwarf.signature(first, &mut types).unwrap();
        let [x, wide, gain] = &signature.arguments[..] else { panic!("{signature:?}") };
        assert_eq!(x.slots, Some(vec![Slot::Core(0)]), "{compiler} {flags}");
        assert!(wide.slots.as_ref().is_none_or(|it| it == &[Slot::Core(2), Slot::Core(3)]));
        assert!(gain.slots.as_ref().is_none_or(|it| it == &[Slot::Single(0)]));
        assert_eq!((wide.name.as_deref(), types.types().size(wide.c_type)), (Some("wide"), 8));

        let variables = dwarf.volatility(&image, &[ALL], &[]).variables;
        let named = |name| variables.iter().find(|it| dwarf.name(it.die).unwrap() == name).unwrap();
        assert_eq!(named("calls").addresses.clone().count(), 4);
        let node = types.type_of(named("node").die).unwrap();
        let types = types.finish();
        let target = |path| types.target(types.member_named(node, path).unwrap().0).unwrap();
        assert_eq!(target(".next"), node);
        assert!(types.meets_volatile(target(".flag"), 0..4));

        let attributes = Attributes::read(&bytes);
        assert_eq!(attributes.architecture, Some(crate::elf::Architecture::V7EM));
        assert!(attributes.hard_float && attributes.has_fpu && !attributes.has_double_precision);
    }
}

#[test]
fn dropped_code_does_not_shadow_the_code_at_address_0() {
    for compiler in [GCC, CLANG] {
        let (_folder, bytes) = build(compiler, "-O1 -g");
        let image = Image::read(&bytes).unwrap();
        let dwarf = Dwarf::read(&bytes, &image);
        assert!(image.function_at(0).is_some());
        let first = image.symbols_named("first").next().unwrap();
        let mut inlined = false;
        for address in (first.address..first.address + first.size).step_by(2) {
            let lines: Vec<_> =
                dwarf.frames(address).into_iter().map(|it| it.location.map(|at| at.line)).collect();
            inlined |= lines == [Some(15), Some(10)];
            assert!(lines.iter().flatten().all(|line| (9..=17).contains(line)), "{lines:?}");
        }
        assert!(inlined, "{compiler}");
        assert_eq!(dwarf.inlined_into(|name| name == "inner"), [first.address]);
    }
}

#[test]
fn lines_agree_with_addr2line() {
    let (folder, bytes) = build(GCC, "-O2 -g -Wl,--no-gc-sections,-Ttext=0x8000000");
    let image = Image::read(&bytes).unwrap();
    let dwarf = Dwarf::read(&bytes, &image);
    let code = image.functions().flat_map(|it| (it.address..it.address + it.size).step_by(2));
    let addresses: Vec<_> = code.collect();
    let listed: String = addresses.iter().map(|address| format!(" {address:#x}")).collect();
    let found = run(folder.path(), &format!("arm-none-eabi-addr2line -s -i -e a.elf{listed}"));
    let theirs: Vec<_> = found.lines().map(|line| line.split(' ').next().unwrap()).collect();
    let frames = addresses.iter().flat_map(|&address| dwarf.frames(address).into_iter().rev());
    let ours =
        frames.map(|it| it.location.unwrap()).map(|at| format!("{}:{}", at.file.name, at.line));
    assert_eq!(ours.collect::<Vec<_>>(), theirs);
}

#[test]
fn only_the_units_that_are_asked_about_are_read() {
    for (compiler, flags) in [(GCC, "-O1 -g"), (CLANG, "-O1 -g")] {
        let others = tempfile::tempdir().unwrap();
        let mut flags = format!("{flags} -Wl,--no-gc-sections,-Ttext=0x8000000");
        for n in 0..4 {
            let path = others.path().join(format!("u{n}.c"));
            std::fs::write(&path, format!("int v{n}; int f{n}(void) {{ return v{n}; }}")).unwrap();
            flags += &format!(" {}", path.display());
        }
        let (_folder, bytes) = build(compiler, &flags);
        let image = Image::read(&bytes).unwrap();
        let dwarf = Dwarf::read(&bytes, &image);
        assert_eq!(dwarf.location(address(&image, "f1")).unwrap().line, 1);
        let wanted = u64::from(address(&image, "v2"))..u64::from(address(&image, "v2")) + 4;
        let found = dwarf.volatility(&image, std::slice::from_ref(&wanted), &[]);
        assert_eq!(Vec::from_iter(found.variables.iter().map(|it| &it.addresses)), [&wanted]);
        assert_eq!(dwarf.units.iter().filter(|unit| unit.index.get().is_some()).count(), 2);
    }
}

fn has_no_cycle(types: &Types) -> bool {
    let parts = |c_type: &CType| -> Vec<TypeId> {
        match c_type {
            CType::Array { element: part, .. } | CType::Volatile(part) => vec![*part],
            CType::Struct { fields, .. } => fields.iter().map(|field| field.c_type).collect(),
            _ => Vec::new(),
        }
    };
    types.0.iter_enumerated().all(|(id, c_type)| parts(c_type).iter().all(|&part| part < id))
}

#[test]
fn damage_costs_names_and_nothing_else() {
    let mut rng = fastrand::Rng::with_seed(5);
    for (compiler, flags) in [(GCC, "-O2 -g -flto"), (CLANG, "-O2 -gdwarf-4"), (GCC, "-O2 -g -gz")]
    {
        let (_folder, intact) = build(compiler, flags);
        let (image, file) = (Image::read(&intact).unwrap(), object::File::parse(&*intact).unwrap());
        let is_debug = |name: &str| name.starts_with(".debug") || name == ".ARM.attributes";
        let sections = file.sections().filter(|section| is_debug(section.name().unwrap()));
        let sections: Vec<_> =
            sections.filter_map(|it| it.file_range()).filter(|it| it.1 > 0).collect();
        for _ in 0..600 {
            let mut bytes = intact.to_vec();
            for _ in 0..rng.usize(1..6) {
                let (start, size) = sections[rng.usize(..sections.len())];
                bytes[(start + rng.u64(..size)) as usize] = [0, 0xff, rng.u8(..)][rng.usize(..3)];
            }
            let bytes: Arc<[u8]> = bytes.into();
            Attributes::read(&bytes);
            let dwarf = Dwarf::read(&bytes, &image);
            let (volatility, mut types) =
                (dwarf.volatility(&image, &[ALL], &[]), TypeReader::new(&dwarf));
            for function in image.functions() {
                dwarf.signature(function.address, &mut types);
                for frame in dwarf.frames(function.address + function.size / 2) {
                    frame.function.map(|die| (dwarf.qualified_name(die), dwarf.declared_at(die)));
                }
            }
            let read: Vec<_> =
                volatility.variables.iter().filter_map(|it| types.type_of(it.die)).collect();
            let types = types.finish();
            assert!(has_no_cycle(&types));
            read.into_iter().for_each(|id| _ = types.describe("x", Some(id), rng.u64(..16), 4));
            // Every writable byte is described, or volatile.
            let (steady, volatile) = (u64::from(address(&image, "steady")), volatility.all());
            let described = volatility.variables.iter().map(|it| &it.addresses);
            assert!(described.chain(&volatile).any(|range| range.contains(&steady)));
        }
    }
}

#[test]
fn symbols_read_as_their_source_spells_them() {
    let cases = [
        ("_ZN3Pid6updateEf", "Pid::update"),
        ("_ZN3Pid6updateEf.constprop.0", "Pid::update.constprop.0"),
        ("_ZN3app7control4step17h0123456789abcdefE", "app::control::step"),
        ("_ZN29_$LT$a..B$u20$as$u20$c..D$GT$1e17h0123456789abcdefE", "<a::B as c::D>::e"),
        ("_RNvNtCs1234_3app7control4step", "app::control::step"),
        ("_ZN2io5countE", "io::count"),
        ("filter.isra.0", "filter.isra.0"),
        ("_Reset", "_Reset"),
    ];
    for (symbol, name) in cases {
        assert_eq!(names::demangled(symbol), name);
    }
    assert_eq!(names::with_parameters("_ZN3Pid6updateEf"), "Pid::update(float)");
}
