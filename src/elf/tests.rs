//! Small files made by hand, whole and damaged.

use super::*;
use crate::program::Contents;

const EXECUTABLE: u16 = 2;
const RELOCATABLE: u16 = 1;
const PROGBITS: u32 = 1;
const NOBITS: u32 = 8;
const CODE: u32 = 6;
const WRITABLE: u32 = 3;
const GLOBAL_FUNCTION: u32 = 0x12;
const GLOBAL_OBJECT: u32 = 0x11;

/// Name, type, flags, address and bytes.
type Section<'a> = (&'a str, u32, u32, u32, &'a [u8]);
/// Name, value, size, type and binding, and section.
type Entry<'a> = (&'a str, u32, u32, u32, u32);

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A file whose first section is also its one segment, and has these relocations.
fn file(kind: u16, sections: &[Section], symbols: &[Entry], relocations: &[[u32; 2]]) -> Vec<u8> {
    const HEADERS: usize = 52 + 32;
    let mut strings = vec![0];
    let mut string = |name: &str| {
        strings.extend(name.bytes().chain([0]));
        (strings.len() - name.len() - 1) as u32
    };
    let entry = |it: &Entry| words(&[string(it.0), it.1, it.2, it.3 | it.4 << 16]);
    let table = [vec![0; 16], symbols.iter().flat_map(entry).collect()].concat();
    let patches = words(relocations.as_flattened());
    let count = sections.len() as u32;
    let mut all: Vec<_> =
        sections.iter().map(|it| ([string(it.0), it.1, it.2, it.3, 0], it.4)).collect();
    all.push(([0, 2, 0, 0, count + 3], &table));
    all.push(([0, 9, 0, 0, count + 1], &patches));
    all.push(([0, 3, 0, 0, 0], &strings));
    let (mut body, mut headers) = (Vec::new(), vec![0; 40]);
    for ([name, kind, flags, address, link], bytes) in all {
        let (offset, size) = ((HEADERS + body.len()) as u32, bytes.len() as u32);
        headers.extend(words(&[name, kind, flags, address, offset, size, link, 1, 4, 0]));
        body.extend(bytes);
        body.resize(body.len().next_multiple_of(4), 0);
    }
    let (start, size) = (sections[0].3, sections[0].4.len() as u32);
    let ident = [0x464c_457f, 0x01_0101, 0, 0, u32::from(kind) | 40 << 16, 1];
    let places = [start, 52, (HEADERS + body.len()) as u32, 0];
    let sizes = [52 | 32 << 16, 1 | 40 << 16, (count + 4) | (count + 3) << 16];
    let segment = [1, HEADERS as u32, start, start, size, size, 5, 4];
    [words(&ident), words(&places), words(&sizes), words(&segment), body, headers].concat()
}

fn firmware() -> Vec<u8> {
    let sections: [Section; 5] = [
        (".text", PROGBITS, CODE, 0x100, &[0x00, 0xbf, 0x70, 0x47, 1, 2, 3, 4]),
        (".data", PROGBITS, WRITABLE, 0x2000, &[0x70, 0x47, 0, 0, 9, 0, 0, 0]),
        (".bss", NOBITS, WRITABLE, 0x2008, &[0; 8]),
        (".noinit", PROGBITS, WRITABLE, 0x2010, &[0; 4]),
        (".stack", NOBITS, WRITABLE, 0x2014, &[0; 4]),
    ];
    let symbols = [
        ("$t", 0x100, 0, 0, 1),
        ("$d", 0x104, 0, 0, 1),
        ("$d", 0x2004, 0, 0, 2),
        ("alias", 0x101, 8, 0x22, 1),
        ("main", 0x101, 8, GLOBAL_FUNCTION, 1),
        ("fast", 0x2001, 2, GLOBAL_FUNCTION, 2),
        ("gain", 0x2004, 4, GLOBAL_OBJECT, 2),
    ];
    file(EXECUTABLE, &sections, &symbols, &[])
}

/// `bl outside; b.w f; beq.w f; movw r0, #:lower16:x + 4; movt r0, #:upper16:x + 4; .word x + 4`.
fn object() -> Vec<u8> {
    let code = words(&[0xfffe_f7ff, 0xbffe_f7ff, 0xaffe_f43f, 0x0004_f240, 0x0004_f2c0, 4]);
    let sections: [Section; 2] =
        [(".text", PROGBITS, CODE, 0, &code), (".bss", NOBITS, WRITABLE, 0, &[0; 8])];
    let symbols = [
        ("f", 1, 24, GLOBAL_FUNCTION, 1),
        ("x", 0, 8, GLOBAL_OBJECT, 2),
        ("outside", 0, 0, 0x10, 0),
    ];
    let relocations = [[0, 0x30a], [4, 0x11e], [8, 0x133], [12, 0x22f], [16, 0x230], [20, 0x202]];
    file(RELOCATABLE, &sections, &symbols, &relocations)
}

#[test]
fn only_what_start_up_sets_is_known() {
    let map = Image::read(&firmware()).unwrap().address_map();
    let contents: Vec<_> = map.sections.iter().map(|section| &section.contents).collect();
    use Contents::*;
    assert!(matches!(
        contents[..],
        [Constant(_), Initialised(_), Zeroed, Uninitialised, Uninitialised]
    ));
}

#[test]
fn symbols_name_addresses_and_tell_code_from_data() {
    let image = Image::read(&firmware()).unwrap();
    let names = [0x100, 0x106, 0x2005, 0x2008].map(|address| image.describe(address));
    assert_eq!(names, ["main", "main+0x6", "gain+0x1", "0x2008"]);
    let lengths = [0x100, 0x104, 0x2000, 0x2004, 0x300].map(|at| image.code(at).map(<[u8]>::len));
    assert_eq!(lengths, [Ok(4), Err(NoCode::Data), Ok(4), Err(NoCode::Data), Err(NoCode::Outside)]);
    assert_eq!([0x104, 0x2004].map(|at| image.literal(at, 4)), [Some(0x0403_0201), None]);
}

#[test]
fn segments_stand_in_for_missing_sections() {
    let mut bytes = firmware();
    bytes[32..36].fill(0);
    bytes[48..52].fill(0);
    assert_eq!(Image::read(&bytes).unwrap().code(0x102), Ok(&[0x70, 0x47, 1, 2, 3, 4][..]));
}

#[test]
fn each_wrong_kind_of_file_is_named() {
    let with = |at: usize, byte| [&firmware()[..at], &[byte], &firmware()[at + 1..]].concat();
    for (bytes, cause) in [
        (firmware()[..200].to_vec(), "truncated"),
        (object(), "relocatable"),
        (with(4, 2), "64-bit"),
        (with(5, 2), "big-endian"),
        (with(18, 243), "RISC-V"),
        (b":020000040800F2\r\n".to_vec(), "Intel HEX"),
        (words(&[0x2000_5000, 0x0800_0101, 0]), "raw flash"),
    ] {
        let said = Image::read(&bytes).unwrap_err().to_string();
        assert!(said.contains(cause) && said.contains("help"), "{said}");
        assert!(Image::is_machine_code(&bytes), "{cause}");
    }
    assert!(!Image::is_machine_code(b"int main(void) { return 0; }"));
}

#[test]
fn a_link_aims_branches_and_leaves_addresses_undecided() {
    let image = Image::of_object(&object()).unwrap();
    let address = |name| image.symbols_named(name).next().unwrap().address;
    let (f, x) = (address("f"), address("x") + 4);
    let code = crate::thumb::Decoder::new().unwrap().decode(&image.code(f).unwrap()[..20], f);
    let numbers: Vec<_> = code.iter().filter_map(|this| this.immediate()).collect();
    assert_eq!(image.stub(numbers[0]).unwrap().name, "outside");
    assert_eq!(
        (&numbers[1..], image.literal(f + 20, 4)),
        (&[f, f, x & 0xffff, x >> 16][..], Some(x))
    );
    let undecided = [0, 4, 8, 12, 16, 20].map(|offset| image.is_undecided(f + offset, 4));
    assert_eq!(undecided, [false, false, false, true, true, true]);
    assert_eq!(image.address_map().constant((f + 20).into(), 4), None);
}

#[test]
fn a_damaged_file_gives_an_error_or_a_well_formed_image() {
    let (mut random, mut read) = (fastrand::Rng::with_seed(1), 0);
    let whole = [firmware(), object()];
    for round in 0..20_000 {
        let mut bytes = whole[round % 2].clone();
        for _ in 0..random.usize(1..6) {
            let (at, any) = (random.usize(..bytes.len() / 4) * 4, random.u32(..));
            match random.u8(..4) {
                0 => bytes[at..at + 4].copy_from_slice(&(u32::MAX - any % 9).to_le_bytes()),
                1 => bytes[at..at + 4].copy_from_slice(&(any % 32).to_le_bytes()),
                _ => bytes[at + random.usize(..4)] = any as u8,
            }
        }
        bytes.truncate(if round % 50 < 2 { random.usize(..bytes.len()) } else { usize::MAX });
        let Ok(image) = [Image::read, Image::of_object][round % 2](&bytes) else { continue };
        read += 1;
        let map = image.address_map();
        assert!(map.sections.is_sorted_by(|a, b| a.addresses.end <= b.addresses.start), "{round}");
        let starts = map.sections.iter().map(|section| section.addresses.start as u32);
        for address in starts.chain(image.symbols().iter().map(|symbol| symbol.address)) {
            for address in [address.wrapping_sub(1), address, address.wrapping_add(3)] {
                let is_read = image.code(address).is_ok() || image.literal(address, 4).is_some();
                assert!(!is_read || map.section_at(address.into()).is_some(), "{round}");
                assert!(!image.describe(address).is_empty() || image.stub(address).is_some());
            }
        }
    }
    assert!(read > 2_000, "only {read} files were read");
}
