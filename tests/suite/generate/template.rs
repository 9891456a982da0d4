//! Fills in the blanks of a kind's C.
//!
//! `@` becomes a suffix that makes a name unique. `$NAME` becomes one of the kind's own choices,
//! the same throughout, or one of the common choices below, drawn anew each time.

use fastrand::Rng;

use super::kinds::{Choices, Kind};
use super::statements;

const COMMON: Choices = &[
    // A block whose loss shows, whatever slack the rest of a bound has.
    (
        "DEAR",
        &[
            "{ STORES(a) STORES(b) STORES(a) }",
            "{ for (unsigned k = 0; k < 3; k++) { STORES(k) } }",
            "{ dear(); }",
            "{ dear(); sink = 0; }",
        ],
    ),
    // True for some inputs, and false for others.
    ("WHEN", &["a & 1", "b > 9", "a == 5", "a < b", "(a ^ b) & 4", "a + b == 17", "b != 3"]),
    ("SMALL", &["(a & 3)", "(b >> 2)", "((a + b) & 3)", "(a > b)"]),
    // Goes before a statement.
    (
        "AROUND",
        &[
            "",
            "",
            "if ($WHEN)",
            "if ($WHEN)",
            "for (unsigned i = 0; i < 2; i++)",
            "for (unsigned i = $SMALL; i; i--)",
        ],
    ),
    ("INLINING", &["", "NOINLINE"]),
    ("LINKAGE", &["", "static"]),
    // Makes the cost depend on `v`.
    (
        "HANG",
        &[
            "if (v) $DEAR",
            "if (v) $DEAR",
            "if (v & 1) $DEAR else sink = 0;",
            "for (unsigned i = 0; i < (v & 1); i++) $DEAR",
        ],
    ),
];

/// The blanks of one use of a kind.
pub struct Blanks<'a> {
    rng: &'a mut Rng,
    suffix: String,
    own: Vec<(&'static str, &'static str)>,
}

impl<'a> Blanks<'a> {
    pub fn new(rng: &'a mut Rng, kind: &Kind, suffix: String) -> Self {
        let own = kind.choices.iter().map(|(name, all)| (*name, all[rng.usize(..all.len())]));
        Self { own: own.collect(), rng, suffix }
    }

    pub fn fill(&mut self, text: &str) -> String {
        let mut parts = text.split('$');
        let mut out = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let rest = part.trim_start_matches(|c: char| c.is_ascii_uppercase());
            let choice = self.choose(&part[..part.len() - rest.len()]);
            out = out + &self.fill(&choice) + rest;
        }
        out.replace('@', &self.suffix)
    }

    fn choose(&mut self, name: &str) -> String {
        if name == "STATEMENTS" {
            return statements::function(self.rng.fork(), "statements@", 2);
        } else if let Some(own) = self.own.iter().find(|own| own.0 == name) {
            return own.1.into();
        }
        let (_, all) = COMMON.iter().find(|common| common.0 == name).expect(name);
        all[self.rng.usize(..all.len())].into()
    }
}
