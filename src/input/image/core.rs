//! Chooses the core whose cycles are counted.

use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::elf::{Architecture, Attributes};
use crate::program::Core;
use crate::timing::Timing;

/// The core that the build attributes name, or the slower of those that fit them.
fn built_for(attributes: &Attributes, recorded: Option<&str>) -> Result<Core, String> {
    let named = attributes.cpu.as_deref().filter(|cpu| cpu.starts_with("cortex-")).or(recorded);
    let only_m7 = attributes.has_fpv5 || attributes.has_double_precision;
    let unknown = match (attributes.architecture, named) {
        (Some(Architecture::V6M), None | Some("cortex-m0")) => return Ok(Core::M0),
        (Some(Architecture::V6M), Some("cortex-m0plus")) => return Ok(Core::M0Plus),
        (Some(Architecture::V7M), None | Some("cortex-m3")) => return Ok(Core::M3),
        (Some(Architecture::V7EM), None | Some("cortex-m3" | "cortex-m4")) if !only_m7 => {
            return Ok(Core::M4);
        }
        (_, Some(cpu)) if !matches!(cpu, "cortex-m3" | "cortex-m4") => cpu,
        (Some(Architecture::V6M), _) => "ARMv6-M, in parts for another core",
        (Some(Architecture::V7M | Architecture::V7EM), _) => "cortex-m7",
        (Some(Architecture::V8MBaseline), _) => "cortex-m23",
        (Some(Architecture::V8MMainline), _) => "cortex-m33",
        (Some(Architecture::V81MMainline), _) => "cortex-m55 or cortex-m85",
        (Some(Architecture::NotM), _) => "a core that is no Cortex-M",
        (None, _) => "a core that it does not name",
    };
    Err(unknown.into())
}

/// `recorded` is the `-mcpu` that GCC left in the debug information, where its attributes give
/// only the architecture.
pub fn choose(
    attributes: &Attributes,
    recorded: Option<&str>,
    timing: Option<Timing>,
    warnings: &mut Vec<Note>,
) -> Result<Core> {
    let built = built_for(attributes, recorded);
    let chosen = match timing.and_then(Timing::core) {
        Some(core) => core,
        None => {
            return built.map_err(|cpu| {
                Error::input(format!("the image is built for {cpu}, for which there are no cycle counts"))
                    .help("count instructions with `--timing instructions`, or give costs from another tool with --costs")
                    .help("`--timing cortex-m4` gives that core's cycles, which are no bound for another core")
            });
        }
    };
    let other = match built {
        Ok(Core::M4) if chosen == Core::M3 => Some(Core::M4.cpu().to_owned()),
        Ok(built) if chosen.is_v6m() && !built.is_v6m() => Some(built.cpu().to_owned()),
        Ok(_) => None,
        Err(cpu) => attributes.architecture.map(|_| cpu),
    };
    warnings.extend(other.map(|cpu| {
        let message =
            format!("the image is built for {cpu}, but the cycles are those of {}", chosen.cpu());
        Note::new("other-core", message)
    }));
    Ok(chosen)
}
