//! The two uses of `opt`: checking users' IR, and optimising the IR of their C.

use super::clang::Compiler;
use super::tools::{LLVM_VERSION, Tool};
use crate::base::error::{Error, Result};
use crate::base::text;
use crate::input::c::Level;

fn run(compiler: &Compiler, input: &[u8], args: &[&str]) -> Result<Result<Vec<u8>, String>> {
    let (from, to) = (format!("{}.in", compiler.number), format!("{}.out", compiler.number));
    compiler.scratch.write(&from, input)?;
    let tool = Tool::new("opt", compiler.scratch.folder())?.args(args).args([&from, "-o", &to]);
    Ok(match tool.run(compiler.stop)? {
        Ok(()) => Ok(compiler.scratch.read(&to)?),
        Err(complaint) => {
            let complaint = complaint
                .split_once("opt: ")
                .or(complaint.split_once("opt-19: "))
                .map_or(&*complaint, |p| p.1);
            Err(complaint.replace(&from, &compiler.unit.name.to_string_lossy()))
        }
    })
}

/// Rewrites a user's IR, unchanged, as bitcode that is safe to read in this process.
pub fn validate(compiler: &Compiler) -> Result<Vec<u8>> {
    let path = compiler.unit.path();
    let fail = |cause: String, help: &str| Error::input(cause).at(path.display()).help(help);
    let mut bytes = text::read_bytes(&path)?;
    let bitcode = bytes.starts_with(b"BC\xc0\xde") || bytes.starts_with(b"\xde\xc0\x17\x0b");
    if !bitcode {
        bytes = text::decode(&bytes).map_err(|error| error.at(path.display()))?.into_bytes();
    }
    if bytes.trim_ascii().is_empty() {
        return Err(fail("the file is empty".into(), "write it again, or name another"));
    }
    run(compiler, &bytes, &["-passes=verify"])?.map_err(|complaint| {
        let producer =
            complaint.split("Producer: 'LLVM").nth(1).and_then(|rest| rest.split('.').next());
        let again =
            format!("write it again with `clang-{LLVM_VERSION} -emit-llvm`, or give the C source");
        let cause = match producer.and_then(|major| major.trim().parse::<u32>().ok()) {
            Some(major) if major > LLVM_VERSION => {
                format!("this bitcode is from LLVM {major}, newer than our LLVM {LLVM_VERSION}")
            }
            _ if bitcode => {
                format!("the bitcode is damaged, cut short, or newer than LLVM {LLVM_VERSION}")
            }
            _ => format!("this is not valid LLVM {LLVM_VERSION} IR"),
        };
        fail(format!("{cause}:\n{complaint}"), &again)
    })
}

pub fn optimise(compiler: &Compiler, bitcode: &[u8]) -> Result<Vec<u8>> {
    let passes = match compiler.level() {
        Level::O0 => "-passes=always-inline,globaldce".into(),
        level => format!("-passes=default<O{}>", level.name()),
    };
    // Partial unrolling and cloning would part loops and functions from their source, for
    // little gain on these cores. Vectors have no instructions here.
    let args = [
        &passes,
        "-unroll-runtime=false",
        "-unroll-allow-partial=false",
        "-funcspec-max-clones=0",
        "-vectorize-loops=false",
        "-vectorize-slp=false",
    ];
    run(compiler, bitcode, &args)?.map_err(|complaint| {
        Error::input(format!("the optimiser failed:\n{complaint}"))
            .at(compiler.unit.name.display())
            .help("try another -O level")
    })
}
