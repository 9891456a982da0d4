//! What kind of file this is, and what to tell the user when it is the wrong kind.

use object::read::elf::FileHeader;
use object::{LittleEndian, elf};

use super::Image;
use crate::base::error::{Error, Result};

pub(super) type Header = elf::FileHeader32<LittleEndian>;

const CLASS_AT: usize = 4;
const ORDER_AT: usize = 5;
const CLASS_64: u8 = 2;
const BIG_ENDIAN: u8 = 2;
const CORTEX_M_ONLY: &str =
    "longpole bounds little-endian Cortex-M code: name an image built for one";
const NAME_THE_ELF: &str = "name the ELF file that it was made from";

impl Image {
    /// Whether this is an ELF file of any kind. [`Image::read`] says what is wrong with it.
    pub fn is_elf(bytes: &[u8]) -> bool {
        bytes.starts_with(b"\x7fELF")
    }

    /// Whether this is machine code in any form that we know: ELF, an archive, a hex file or a
    /// flash dump. Such a file belongs to [`Image::read`] and not to a compiler.
    pub fn is_machine_code(bytes: &[u8]) -> bool {
        Self::is_elf(bytes) || other_form(bytes).is_some()
    }
}

fn other_form(bytes: &[u8]) -> Option<&'static str> {
    let line = bytes.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    let is_record = |lead: u8| {
        line.len() >= 10 && line[0] == lead && line[1..].iter().all(u8::is_ascii_hexdigit)
    };
    // A vector table: an aligned stack pointer in RAM, then a Thumb address.
    let is_dump = matches!(*bytes, [low, _, _, 0x10 | 0x1f..=0x3f, reset, _, _, _, ..]
        if low % 4 == 0 && reset % 2 == 1 && bytes.iter().take(64).any(|&byte| byte == 0));
    if bytes.starts_with(b"!<arch>\n") {
        Some("an archive of objects that are not linked yet")
    } else if is_record(b':') {
        Some("an Intel HEX file")
    } else if is_record(b'S') {
        Some("an S-record file")
    } else if bytes.starts_with(b"UF2\n") {
        Some("a UF2 file")
    } else {
        is_dump.then_some("a raw flash image")
    }
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the ELF file is truncated or damaged: {cause}"))
        .help("build or copy it again")
}

/// The header of a little-endian ELF file for 32-bit Arm.
pub(super) fn parse(bytes: &[u8]) -> Result<&Header> {
    if bytes.starts_with(b"!<arch>\n") {
        return Err(Error::input("this is an archive of objects that are not linked yet")
            .help("name the linked firmware, or pass the archive with --library"));
    } else if let Some(form) = other_form(bytes) {
        let cause = format!("this is {form}, which does not say where code and variables are");
        return Err(Error::input(cause).help(NAME_THE_ELF));
    } else if !Image::is_elf(bytes) {
        return Err(Error::input("this is not an ELF file")
            .help(format!("if it is a .bin or a .hex file, {NAME_THE_ELF}")));
    } else if bytes.get(CLASS_AT) == Some(&CLASS_64) {
        return Err(Error::input("this is a 64-bit ELF file").help(CORTEX_M_ONLY));
    } else if bytes.get(ORDER_AT) == Some(&BIG_ENDIAN) {
        return Err(Error::input("this is a big-endian ELF file").help(CORTEX_M_ONLY));
    }
    let header = Header::parse(bytes).map_err(damaged)?;
    header.endian().map_err(damaged)?;
    let machine = match header.e_machine(LittleEndian) {
        elf::EM_ARM => return Ok(header),
        elf::EM_386 => "x86".into(),
        elf::EM_RISCV => "RISC-V".into(),
        elf::EM_XTENSA => "Xtensa".into(),
        elf::EM_AVR => "AVR".into(),
        elf::EM_MIPS => "MIPS".into(),
        elf::EM_MSP430 => "MSP430".into(),
        other => format!("machine {}", other.0),
    };
    Err(Error::input(format!("this ELF file is for {machine}, not for Arm")).help(CORTEX_M_ONLY))
}
