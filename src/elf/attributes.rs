//! The build attributes: which core, FPU and calling convention an image was compiled for.

use object::LittleEndian as LE;
use object::read::elf::{FileHeader, SectionHeader};

use super::header;

/// The tags of the Arm ABI's addenda.
const CPU_RAW_NAME: u64 = 4;
const CPU_NAME: u64 = 5;
const CPU_ARCH: u64 = 6;
const PROFILE: u64 = 7;
const FP_ARCH: u64 = 10;
const HARD_FP_USE: u64 = 27;
const VFP_ARGS: u64 = 28;
const COMPATIBILITY: u64 = 32;
/// The flag in the file's header for floats that are passed in the FPU's registers.
const HARD_FLOAT_FLAG: u32 = 0x400;

/// An instruction set architecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Architecture {
    V6M,
    V7M,
    V7EM,
    V8MBaseline,
    V8MMainline,
    V81MMainline,
    /// Of an application or real-time core, or older than Cortex.
    NotM,
}

/// What the linker merged from the attributes of all objects. What is missing or damaged is unset.
#[derive(Clone, Debug, Default)]
pub struct Attributes {
    pub architecture: Option<Architecture>,
    /// In lower case, such as `cortex-m7`. GCC gives only the architecture here, such as `7e-m`.
    pub cpu: Option<String>,
    pub has_fpu: bool,
    /// The FPU is of version 5, which no Cortex-M4 has.
    pub has_fpv5: bool,
    pub has_double_precision: bool,
    /// Floats are passed in the FPU's registers.
    pub hard_float: bool,
}

impl Attributes {
    /// Reads them from an ELF file.
    pub fn read(file: &[u8]) -> Self {
        let mut found = Self::default();
        found.fill(file);
        found
    }

    fn fill(&mut self, file: &[u8]) -> Option<()> {
        let header = header::parse(file).ok()?;
        self.hard_float = header.e_flags(LE).0 & HARD_FLOAT_FLAG != 0;
        let (_, section) =
            header.sections(LE, file).ok()?.section_by_name(LE, b".ARM.attributes")?;
        let mut vendors = section.attributes(LE, file).ok()?.subsections().ok()?;
        let mut vendors = std::iter::from_fn(|| vendors.next().ok().flatten());
        let of_file =
            vendors.find(|it| it.vendor() == b"aeabi")?.subsubsections().next().ok()??;
        let (mut reader, mut is_m) = (of_file.attributes(), true);
        while let Some(tag) = reader.read_tag().ok()? {
            if tag == COMPATIBILITY {
                reader.read_integer().ok()?;
            }
            if matches!(tag, CPU_RAW_NAME | CPU_NAME | COMPATIBILITY)
                || tag > COMPATIBILITY && tag % 2 == 1
            {
                let text = String::from_utf8_lossy(reader.read_string().ok()?);
                if tag == CPU_NAME {
                    self.cpu = Some(text.to_lowercase());
                }
                continue;
            }
            match (tag, reader.read_integer().ok()?) {
                (CPU_ARCH, number) => self.architecture = Some(architecture(number)),
                (PROFILE, letter) => is_m = letter == 0 || letter == u64::from(b'M'),
                (FP_ARCH, version @ 1..) => {
                    (self.has_fpu, self.has_double_precision) = (true, true);
                    self.has_fpv5 = version >= 7;
                }
                (HARD_FP_USE, 1) => self.has_double_precision = false,
                (VFP_ARGS, 1) => self.hard_float = true,
                _ => {}
            }
            if !is_m {
                self.architecture = Some(Architecture::NotM);
            }
        }
        Some(())
    }
}

fn architecture(number: u64) -> Architecture {
    match number {
        10 => Architecture::V7M,
        11 | 12 => Architecture::V6M,
        13 => Architecture::V7EM,
        16 => Architecture::V8MBaseline,
        17 => Architecture::V8MMainline,
        21 => Architecture::V81MMainline,
        _ => Architecture::NotM,
    }
}
