//! The cycles of code that has no IR: libgcc's arithmetic, newlib, a user's archive.
//!
//! A routine is bounded from the machine code that will be linked, each time that it is needed, so
//! there is no table of costs to go stale.

use std::hash::{BuildHasher, BuildHasherDefault};
use std::path::PathBuf;
use std::sync::Mutex;

use rustc_hash::{FxHashMap, FxHasher};

use crate::base::error::{Error, ErrorKind, Result};
use crate::elf::Libraries;
use crate::input::facts::{Number, Range, libm};
use crate::lift::ssa::{self, Lifted};
use crate::program::{Function, Kind, MachineCode, Operand};
use crate::search::RoutinePrice;
use crate::smt::Session;
use crate::timing::RoutineCall;
use crate::timing::model::Model;
use crate::unroll::{self, Blocked, Request, Unrolled};

/// In blocks: enough for the few iterations that align a pointer.
const SHORT_UNROLLING: usize = 100;
/// In blocks: the work that one attempt at a routine may take. Copies of some kilobytes take up
/// to three quarters of it.
const WORK_LIMIT: usize = 120_000;

/// The routines that have been bounded, each with its source.
pub type PriceList = Mutex<FxHashMap<RoutineCall, (RoutinePrice, String)>>;

/// The libraries that a program is linked with.
pub struct Routines<'a> {
    libraries: Libraries,
    model: Model,
    pub priced: &'a PriceList,
}

/// One routine, unrolled for one kind of call.
pub struct Routine {
    /// Its paths, with their cycles.
    pub unrolled: Unrolled,
    /// The routines that it calls, whose cycles those leave out. They call none themselves.
    pub helpers: Vec<RoutineCall>,
    /// Where its code is, a fingerprint of that code, and what is assumed of it.
    pub source: String,
}

impl<'a> Routines<'a> {
    /// `archives` are searched before the installed ones.
    pub fn new(
        code: &MachineCode,
        model: &Model,
        archives: &[PathBuf],
        priced: &'a PriceList,
    ) -> Result<Self> {
        Ok(Self { libraries: Libraries::new(code, archives)?, model: model.clone(), priced })
    }

    /// `None` if no library has it.
    pub fn unroll(&mut self, call: &RoutineCall, session: &Session) -> Result<Option<Routine>> {
        let (image, starts) = self.libraries.link(&call.name)?;
        let Some(archive) = starts.first().map(|&start| image.archive(start)) else {
            return Ok(None);
        };
        let is_of_c_library = !call.name.starts_with("__")
            && archive.is_some_and(|archive| !self.libraries.is_named(archive));
        let archive = archive.map_or("this program".into(), |path| path.display().to_string());
        let failed = |error: Error| match error.kind() {
            ErrorKind::NoBound if !session.stop.is_set() => {
                let cause = error.cause();
                Error::no_bound(format!(
                    "`{}`, from {archive}, cannot be bounded: {cause}",
                    call.name
                ))
            }
            _ => error,
        };
        let mut lifted = ssa::lift_routine(&image, &starts, &self.model, call).map_err(failed)?;
        libm::state_loops(&mut lifted.program);
        lifted.program.debug_verify("lifting a routine");
        // Unrolling `printf` or `malloc` takes long, only to end at such a place.
        if let Some(cause) = obstacle(&lifted).filter(|_| is_of_c_library) {
            return Err(failed(Error::no_bound(cause)));
        }
        let ranges = Vec::from_iter(call.extent.map(|(bytes, _)| {
            let (low, high) =
                (Number::Integer(bytes.least.into()), Number::Integer(bytes.most.into()));
            Range { name: ssa::LENGTH.into(), low, high }
        }));
        let attempt =
            |make: fn(&Request) -> Result<Unrolled, Box<Blocked>>, unroll_limit, work_limit| {
                let (program, costs, entry) = (&lifted.program, &lifted.costs, lifted.entries[0]);
                let settings = unroll::Settings {
                    unroll_limit,
                    work_limit,
                    ranges: &ranges,
                    ..Default::default()
                };
                let price = &|_: &_| None;
                make(&Request { program, costs, entry, init: None, settings, session, price })
                    .map_err(|blocked| blocked.error)
            };
        let unroll = |limit| attempt(unroll::unroll, limit, Some(WORK_LIMIT));
        // Argument reduction takes seconds to unroll, and its counts are stated anyway.
        let is_reduction = !lifted.program.annotations.is_empty();
        let executed = is_reduction.then(|| attempt(unroll::execute_early, None, None).ok());
        // After many unrolled iterations, what is left for the next loop can be too hard to prove.
        let unrolled = executed
            .flatten()
            .map_or_else(|| unroll(None).or_else(|_| unroll(Some(SHORT_UNROLLING))), Ok);
        let unrolled = unrolled.map_err(failed)?;
        let mut source = format!("{archive} (code {:08x})", fingerprint(&lifted));
        // Its caller's bound rests on these too. Nothing is assumed of its arguments or its memory.
        for message in &unrolled.notes.about_code {
            source += &format!("; in it, {message}");
        }
        let is_helper = |it: &&Function| {
            !it.has_body() && !it.halts && it.address.is_some_and(|at| image.stub(at).is_none())
        };
        let helpers = lifted.program.functions.iter().filter(is_helper);
        let helpers = helpers.map(|it| RoutineCall::to(&it.name));
        Ok(Some(Routine { unrolled, helpers: helpers.collect(), source }))
    }
}

/// Why a routine has no bound, unless some of its code can never run.
fn obstacle(lifted: &Lifted) -> Option<String> {
    let mut all = lifted.program.functions.iter().flat_map(Function::instructions);
    all.find_map(|instruction| match &instruction.kind {
        Kind::Unsupported(what) => Some(format!("{what} cannot be analysed")),
        Kind::Unresolved { target: Operand::Value(_), .. } => {
            Some("it calls through a pointer".into())
        }
        _ => None,
    })
}

fn fingerprint(lifted: &Lifted) -> u32 {
    let blocks = lifted.program.functions.iter().flat_map(|function| &function.blocks);
    let code: Vec<_> = blocks.map(|block| &block.listing).collect();
    BuildHasherDefault::<FxHasher>::default().hash_one(code) as u32
}
