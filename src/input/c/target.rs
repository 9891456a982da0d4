//! Which core the flags are for, and so whose cycles the code gets.

use super::flags::{Author, Flags, USE_THE_IMAGE};
use super::units::Unit;
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::program::Core;
use crate::timing::Timing;

/// The flags of one command that say what the code runs on, as they were written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Target {
    triple: Option<String>,
    cpu: Option<String>,
    architecture: Option<String>,
    fpu: Option<String>,
    arm_state: Option<String>,
}

/// What a target implies for how floats are computed and passed.
pub struct FloatAbi {
    pub unless_stated: Option<&'static str>,
    pub forced: Option<&'static str>,
}

/// What one flag says of the core.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Wish<'a> {
    flag: &'a str,
    /// `None` if C is not compiled for that one.
    core: Option<Core>,
}

/// A flag's value, without the extensions that follow `+`.
fn value(flag: &str) -> String {
    flag.split(['=', '+']).nth(1).unwrap_or_default().to_lowercase()
}

impl Target {
    /// Records `flag`, if it is one of these.
    pub(super) fn take(&mut self, flag: &str) -> bool {
        if flag == "-mthumb" {
            self.arm_state = None;
            return true;
        }
        let slot = match flag.split_inclusive('=').next().unwrap_or(flag) {
            "--target=" => &mut self.triple,
            "-mcpu=" => &mut self.cpu,
            "-march=" => &mut self.architecture,
            "-mfpu=" => &mut self.fpu,
            "-marm" | "-mno-thumb" => &mut self.arm_state,
            _ => return false,
        };
        *slot = Some(flag.into());
        true
    }

    pub(super) fn float_abi(&self, author: Author) -> FloatAbi {
        let mut chips = self.cpu.iter().chain(&self.architecture);
        let has_no_fpu = chips.any(|flag| flag.split('+').any(|part| part == "nofp"))
            || self.fpu.as_deref().is_some_and(|flag| matches!(&*value(flag), "none" | "softvfp"));
        // This is clang's default for such a triple. Ours is to pass floats in the FPU.
        let soft_calls = self.triple.as_ref().is_some_and(|triple| triple.ends_with("eabi"));
        FloatAbi {
            unless_stated: (soft_calls && author == Author::Build).then_some("-mfloat-abi=softfp"),
            forced: has_no_fpu.then_some("-mfloat-abi=soft"),
        }
    }

    /// Whether `long` has 32 bits, as on every Arm before AArch64.
    pub fn is_arm(&self) -> bool {
        let is_arm = |name: String| {
            name.starts_with("thumb") || name.starts_with("arm") && !name.starts_with("arm64")
        };
        self.triple.as_deref().map(value).is_none_or(is_arm)
    }

    /// The flags for another machine than ours, which the user may have costs for.
    pub fn foreign_flags(&self) -> Vec<&str> {
        let all = [&self.triple, &self.cpu, &self.architecture, &self.fpu, &self.arm_state];
        let is_foreign = self.wish().is_some_and(|wish| wish.core.is_none());
        all.into_iter().filter_map(Option::as_deref).filter(|_| is_foreign).collect()
    }

    /// The first flag that rules our cores out, or else the most exact one.
    fn wish(&self) -> Option<Wish<'_>> {
        let all = [&self.cpu, &self.architecture, &self.triple, &self.fpu, &self.arm_state];
        let wishes = all.into_iter().filter_map(Option::as_deref).filter_map(|flag| {
            let name = value(flag);
            let name = if flag.starts_with("--") { name.split('-').next()? } else { &name };
            let core = match name {
                "cortex-m0" | "armv6-m" | "armv6m" | "armv6s-m" | "thumbv6m" => Some(Core::M0),
                "cortex-m0plus" => Some(Core::M0Plus),
                "cortex-m3" | "armv7-m" | "armv7m" | "thumbv7m" => Some(Core::M3),
                "cortex-m4" | "armv7e-m" | "armv7em" | "thumbv7em" => Some(Core::M4),
                "arm" | "thumb" | "fpv4-sp-d16" | "auto" | "none" | "softvfp" => return None,
                _ => None,
            };
            Some(Wish { flag, core })
        });
        wishes.min_by_key(|wish| wish.core.is_some())
    }
}

/// The core to compile for. `timed` says whether its cycles are wanted.
pub fn choose_core(
    timing: Option<Timing>,
    timed: bool,
    given: &Flags,
    units: &[Unit],
    warnings: &mut Vec<Note>,
) -> Result<Core> {
    let own = given.target.wish();
    let built = units.iter().filter_map(|unit| Some((unit.flags.target.wish()?, unit)));
    let built: Vec<_> = built.collect();
    let chosen = timing.and_then(Timing::core);
    let deciding = own.into_iter().chain(built.iter().map(|it| it.0).filter(|_| own.is_none()));
    if timed && chosen.is_none() {
        if let Some(Wish { flag, .. }) = deciding.clone().find(|wish| wish.core.is_none()) {
            let cause = format!("the build is for `{flag}`, for which C gets no cycle counts");
            return Err(Error::input(cause).help(USE_THE_IMAGE).help(
                "or count with `--timing instructions`, give costs from another tool with --costs, or choose a core with --timing",
            ));
        } else if let Some((first, a)) = built.first().filter(|_| own.is_none())
            && let Some((other, b)) = built.iter().find(|it| it.0.core != first.core)
        {
            return Err(Error::input(format!(
                "the files disagree about the core: {} has `{}`, and {} has `{}`",
                a.name.display(),
                first.flag,
                b.name.display(),
                other.flag
            ))
            .help("name the files of one program beside the database, or choose with --timing"));
        }
    }
    let core = chosen.or(deciding.clone().find_map(|wish| wish.core)).unwrap_or(Core::M4);
    // The user's flags for another machine do reach clang, and mean what they say without cycles.
    let own = own.filter(|wish| timed || wish.core.is_some());
    for wish in own.into_iter().chain(built.iter().map(|it| it.0)) {
        // An architecture's name fits both of its cores.
        let is_v6m =
            wish.core == Some(Core::M0) && core.is_v6m() && !wish.flag.starts_with("-mcpu");
        if wish.core != Some(core) && !is_v6m {
            let message =
                format!("`{}` is not followed: the code is taken as a {}'s", wish.flag, core.cpu());
            warnings.push(Note::new("unused-flag", message));
        }
    }
    Ok(core)
}
