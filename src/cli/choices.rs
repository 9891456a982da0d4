//! The options that take one of a few words, as clap lists and parses them.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::explorer::Palette;
use crate::input::c::Level;
use crate::search::{Encoding, Strategy};
use crate::timing::Timing;
use crate::unroll::Globals;

macro_rules! choices {
    ($type:ident: $($variant:ident $($help:literal)? $(or $alias:literal)?,)*) => {
        impl ValueEnum for $type {
            fn value_variants<'a>() -> &'a [Self] {
                &[$(Self::$variant),*]
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                let value = PossibleValue::new(self.name());
                Some(match self {
                    $(Self::$variant => value$(.help($help))?$(.alias($alias))?,)*
                })
            }
        }
    };
}

choices! { Timing:
    CortexM4 "Cycles on a Cortex-M4 with its FPU",
    CortexM3 "Cycles on a Cortex-M3",
    CortexM0 "Cycles on a Cortex-M0",
    CortexM0Plus "Cycles on a Cortex-M0+" or "cortex-m0+",
    Instructions "The number of instructions: LLVM's for C and IR, the machine's for an image",
}

choices! { Strategy:
    Auto "The fastest that we have, on two cores",
    Bisect "Binary search with cuts, as in the paper",
    Conflict "Conflict learning alone, on one core",
}

choices! { Encoding:
    Sum "A sum over the edges taken",
    Counter "A time counter at each block",
}

choices! { Globals:
    Any "Any value",
    Initial "The initialisers",
    Reachable "Whatever calling the function again and again can reach from the initialisers",
}

choices! { Level: O0, O1 or "g", O2, O3, Os, Oz, }

choices! { Palette: Dark, Light, Mono, }
