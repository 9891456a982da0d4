//! What a user chooses about costs.

use std::str::FromStr;

use crate::base::number::{parse_amount, split_assignment};
use crate::program::Core;

/// The source of block costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timing {
    /// Cycles on a Cortex-M4 with its FPU
    CortexM4,
    /// Cycles on a Cortex-M3
    CortexM3,
    /// The number of LLVM instructions
    Instructions,
    /// Cycles on a Cortex-M0
    CortexM0,
    /// Cycles on a Cortex-M0+
    CortexM0Plus,
}

impl Timing {
    /// Its name on the command line.
    pub(crate) fn name(self) -> &'static str {
        self.core().map_or("instructions", Core::cpu)
    }

    /// The core whose cycles it counts.
    pub(crate) fn core(self) -> Option<Core> {
        match self {
            Self::CortexM4 => Some(Core::M4),
            Self::CortexM3 => Some(Core::M3),
            Self::CortexM0 => Some(Core::M0),
            Self::CortexM0Plus => Some(Core::M0Plus),
            Self::Instructions => None,
        }
    }

    /// The cycles of `core`.
    pub(crate) fn of(core: Core) -> Self {
        match core {
            Core::M4 => Self::CortexM4,
            Core::M3 => Self::CortexM3,
            Core::M0 => Self::CortexM0,
            Core::M0Plus => Self::CortexM0Plus,
        }
    }
}

/// `NAME=N`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedCost {
    pub name: String,
    pub cost: u64,
}

impl NamedCost {
    /// The cost given last for `name`.
    pub fn find(costs: &[Self], name: &str) -> Option<u64> {
        costs.iter().rfind(|given| given.name == name).map(|given| given.cost)
    }
}

impl FromStr for NamedCost {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let (name, cost) = split_assignment(text, "NAME=N")?;
        Ok(Self { name: name.into(), cost: parse_amount(cost)? })
    }
}
