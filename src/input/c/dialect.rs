//! The types behind `<stdint.h>`, on which GCC and clang differ for bare-metal Arm.

/// Whose integer types a file was written for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// `int32_t` is `long`, and the fast types are no narrower than `int`.
    Gcc,
    /// `int32_t` is `int`, and a fast type is as wide as its name says.
    Clang,
}

/// Stands before clang's `<stdint.h>`, which in a freestanding build makes up its own fast types.
pub const HOSTED_STDINT: &str = "#pragma push_macro(\"__STDC_HOSTED__\")
#undef __STDC_HOSTED__
#define __STDC_HOSTED__ 1
#include_next <stdint.h>
#pragma pop_macro(\"__STDC_HOSTED__\")
";

/// Each family that differs: its type, the suffix of its constants, and its length in a format.
const GCC_TYPES: [(&str, &str, &str, &str); 4] = [
    ("INT32", "long int", "L", "l"),
    ("INT_LEAST32", "long int", "L", "l"),
    ("INT_FAST8", "int", "", ""),
    ("INT_FAST16", "int", "", ""),
];

impl Dialect {
    /// The flags that make clang's predefined macros this dialect's. The C library's headers derive
    /// the types, their limits, `INT32_C` and the format macros from those.
    pub fn flags(self) -> Vec<String> {
        let mut macros = Vec::new();
        for (family, c_type, suffix, length) in GCC_TYPES.into_iter().filter(|_| self == Self::Gcc)
        {
            for (u, sign, most, formats) in
                [("", "", "0x7fffffff", "di"), ("U", "unsigned ", "0xffffffff", "ouxX")]
            {
                let name = |part: &str| format!("__{u}{family}_{part}__");
                macros.push((name("TYPE"), format!("{sign}{c_type}")));
                macros.push((name("MAX"), format!("{most}{u}{suffix}")));
                macros.push((name("C_SUFFIX"), format!("{u}{suffix}")));
                let format =
                    |letter| (name(&format!("FMT{letter}")), format!("\"{length}{letter}\""));
                macros.extend(formats.chars().map(format));
            }
            macros.push((format!("__{family}_WIDTH__"), "32".into()));
        }
        let flags = |(name, value)| [format!("-U{name}"), format!("-D{name}={value}")];
        macros.into_iter().flat_map(flags).collect()
    }
}
