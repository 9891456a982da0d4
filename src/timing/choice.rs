//! What a user chooses about costs.

use std::str::FromStr;

use crate::base::number::{parse_amount, split_assignment};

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
}

impl Timing {
    /// Its name on the command line.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::CortexM4 => "cortex-m4",
            Self::CortexM3 => "cortex-m3",
            Self::Instructions => "instructions",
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
