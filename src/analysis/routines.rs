//! The cycles of code that has no IR: libgcc's arithmetic, newlib's copies, a user's archive.
//!
//! A routine is bounded from the machine code that will be linked, each time that it is needed, so
//! there is no table of costs to go stale.

use std::hash::{BuildHasher, BuildHasherDefault};
use std::path::PathBuf;

use rustc_hash::FxHasher;

use crate::base::error::{Error, ErrorKind, Result};
use crate::elf::legacy::library::Library;
use crate::input::facts::{Number, Range};
use crate::lift::routine::{self as lift, semantics};
use crate::program::{FunctionId, MachineCode};
use crate::smt::Session;
use crate::timing::RoutineCall;
use crate::timing::model::Model;
use crate::unroll::{self, Request, Unrolled};

/// In blocks: enough for the few iterations that align a pointer.
const SHORT_UNROLLING: usize = 100;

pub struct Routines {
    library: Library,
    model: Model,
}

pub struct Routine {
    /// Its paths, with their cycles.
    pub unrolled: Unrolled,
    /// Where its code is, and a fingerprint of that code.
    pub source: String,
}

impl Routines {
    pub fn new(code: &MachineCode, model: &Model, archives: &[PathBuf]) -> Result<Self> {
        Ok(Self { library: Library::new(code, archives)?, model: model.clone() })
    }

    /// `None` if no library has it. Of the installed ones, only the compiler's own helpers are
    /// looked at: the rest of a C library is too often replaced.
    pub fn unroll(&mut self, call: &RoutineCall, session: &Session) -> Result<Option<Routine>> {
        let helper =
            call.name.starts_with("__") || matches!(&*call.name, "memcpy" | "memmove" | "memset");
        let starts = self.library.find(&call.name)?;
        let Some(archive) =
            starts.first().map(|start| self.library.members[start.member].archive.clone())
        else {
            return Ok(None);
        };
        if !helper && archive.as_ref().is_some_and(|archive| !self.library.is_named(archive)) {
            return Ok(None);
        }
        let archive = archive.map_or("this program".into(), |path| path.display().to_string());
        let failed = |error: Error| match error.kind() {
            ErrorKind::NoBound if !session.stop.is_set() => {
                let cause = error.cause().replace("this loop", "a loop in it");
                Error::no_bound(format!(
                    "`{}`, from {archive}, cannot be bounded: {cause}",
                    call.name
                ))
            }
            _ => error,
        };
        let lifted = lift::lift(&mut self.library, &self.model, call, &starts).map_err(failed)?;
        lifted.program.debug_verify("lifting a routine");
        let ranges = Vec::from_iter(call.extent.map(|(bytes, _)| {
            let (low, high) =
                (Number::Integer(bytes.least.into()), Number::Integer(bytes.most.into()));
            Range { name: semantics::LENGTH.into(), low, high }
        }));
        let attempt = |unroll_limit| {
            let (program, costs, entry) = (&lifted.program, &lifted.costs, FunctionId::new(0));
            let settings = unroll::Settings { unroll_limit, ranges: &ranges, ..Default::default() };
            unroll::unroll(&Request { program, costs, entry, init: None, settings, session })
                .map_err(|blocked| blocked.error)
        };
        // After many unrolled iterations, what is left for the next loop can be too hard to prove.
        let unrolled = attempt(None).or_else(|_| attempt(Some(SHORT_UNROLLING))).map_err(failed)?;
        let fingerprint = BuildHasherDefault::<FxHasher>::default().hash_one(&lifted.code) as u32;
        Ok(Some(Routine { unrolled, source: format!("{archive} (code {fingerprint:08x})") }))
    }
}
