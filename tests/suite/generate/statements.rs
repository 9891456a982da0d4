//! Random statements: arithmetic, branches, switches, loops and calls, over a little state.

use fastrand::Rng;

const PRELUDE: &str = "volatile unsigned sink;
static const unsigned char table@[20] = {3, 0, 7, 1, 9, 2, 2, 5, 0, 6, 11, 4, 1, 8, 3, 15, 2, 0, 1, 6};
struct { unsigned char mode; short level; unsigned cells[4]; } state@;
";

struct Generator {
    rng: Rng,
    /// The helpers that may be called from here.
    helpers: usize,
    loops: usize,
}

/// A whole program, whose `step` has this many `statements` at its top.
pub fn program(seed: u64, statements: usize) -> String {
    function(Rng::with_seed(seed), "step", statements).replace('@', "")
}

/// The function `name` and what it needs. `@` stands where a name can be made unique.
pub fn function(rng: Rng, name: &str, statements: usize) -> String {
    let mut generator = Generator { rng, helpers: 0, loops: 0 };
    let mut text = PRELUDE.to_owned();
    let locals = "unsigned x = a + 1, y = b * 3, local[4] = {a, b, 2, 7};";
    for n in 0..2 {
        let body = generator.block(1, 2);
        text += &format!(
            "__attribute__((noinline)) unsigned helper{n}@(unsigned a, unsigned b, unsigned *p)\n{{\n{locals}\n{body}return x + y;\n}}\n"
        );
        generator.helpers += 1;
    }
    let start = "state@.mode = a; state@.level = b - 5; state@.cells[0] = state@.cells[1] = a; state@.cells[2] = 1; state@.cells[3] = b;";
    let body = generator.block(2, statements);
    text + &format!(
        "unsigned {name}(unsigned char first, unsigned char second)\n{{\nunsigned a = first & 15, b = second & 15;\n{locals}\n{start}\n\
         unsigned *p = a & 2 ? &local[b & 3] : &state@.cells[1];\n{body}return x ^ y;\n}}\n"
    )
}

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> String {
        choices[self.rng.usize(..choices.len())].into()
    }

    fn place(&mut self) -> String {
        let index = self.pick(&["a", "b", "x", "1"]);
        self.pick(&[
            "x",
            "x",
            "y",
            "y",
            "*p",
            "state@.mode",
            "state@.level",
            &format!("local[{index} & 3]"),
            &format!("state@.cells[{index} & 3]"),
        ])
    }

    fn value(&mut self, depth: usize) -> String {
        if depth == 0 {
            let (constant, place) =
                (format!("{}u", self.rng.u32(..20)), format!("(unsigned){}", self.place()));
            return self.pick(&["a", "b", "a", "b", &constant, &place, &place]);
        }
        let (x, y) = (self.value(depth - 1), self.value(0));
        match self.rng.u8(..12) {
            0 => format!("({x} {} ({y} & 7))", self.pick(&["<<", ">>"])),
            1 => format!("(({x} & 255) {} (({y} & 7) + 1))", self.pick(&["/", "%", "*"])),
            2 => format!("(unsigned)table@[({x}) % 20]"),
            3 => format!(
                "(unsigned)((signed char)({x} * 37) {} {})",
                self.pick(&["/", "%", ">>"]),
                self.rng.u8(2..6)
            ),
            4 => format!("({x} < {y} ? {x} : {y})"),
            _ => format!("({x} {} {y})", self.pick(&["+", "-", "&", "|", "^"])),
        }
    }

    fn condition(&mut self) -> String {
        let (x, limit, test) =
            (self.value(1), self.rng.u8(..12), self.pick(&["<", ">", "==", "!=", ">="]));
        match self.rng.u8(..6) {
            0 => format!("{} {} {}", self.condition(), self.pick(&["&&", "||"]), self.condition()),
            1 => format!("(int){x} {test} (int){}", self.value(0)),
            2 => format!("{x} {test} {limit}"),
            _ => format!("{} {test} {limit}", self.pick(&["a", "b", "x"])),
        }
    }

    fn block(&mut self, depth: usize, count: usize) -> String {
        (0..count).map(|_| self.statement(depth)).collect()
    }

    fn statement(&mut self, depth: usize) -> String {
        match self.rng.u8(if depth == 0 { 0..4 } else { 2..12 }) {
            0 | 1 => format!("sink = {};\n", self.value(1)),
            2 => format!("{} = {};\n", self.place(), self.value(2)),
            3 if self.helpers > 0 => format!(
                "y += helper{}@({}, b, {});\n",
                self.rng.usize(..self.helpers),
                self.pick(&["a", "x & 15"]),
                self.pick(&["p", "&local[2]"])
            ),
            3 => format!("if ({}) return {};\n", self.condition(), self.value(0)),
            4 => {
                let value = self.value(1);
                let cases: String = [0, 1, 2, 3, 5]
                    .map(|n| {
                        format!(
                            "case {n}: {}{}",
                            self.block(0, 1),
                            self.pick(&["break;\n", "break;\n", ""])
                        )
                    })
                    .concat();
                format!("switch ({value} & 7) {{\n{cases}default: sink = 0;\n}}\n")
            }
            5 | 6 => {
                self.loops += 1;
                let (i, limit, body) = (
                    format!("i{}", self.loops),
                    self.pick(&["3", "(a & 3)", "(b >> 2) + 1", "table@[b] % 4"]),
                    self.block(depth - 1, 1),
                );
                let exit = format!("if ({}) break;\n", self.condition());
                match self.rng.u8(..3) {
                    0 => format!("for (unsigned {i} = {limit}; {i}; {i} >>= 1) {{\n{body}}}\n"),
                    _ => format!(
                        "for (unsigned {i} = 0; {i} < {limit}; {i}++) {{\nx += {i};\n{body}{}}}\n",
                        self.pick(&["", &exit])
                    ),
                }
            }
            7 | 8 => format!(
                "if ({}) {{\n{}}} else {{\n{}}}\n",
                self.condition(),
                self.block(depth - 1, 2),
                self.block(depth - 1, 1)
            ),
            _ => {
                format!("if ({}) {{\nsink = 1;\n{}}}\n", self.condition(), self.block(depth - 1, 2))
            }
        }
    }
}
