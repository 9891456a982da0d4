//! Small programs for unit tests, made without a compiler. Each block of one has its own cost,
//! so that a block which is charged too often or too seldom shows in the total.

use super::{Blocked, Request, Settings, Unrolled, unroll};
use crate::base::stop::Stop;
use crate::program::{
    BinaryOp, Block, BlockId, Builder, Function, FunctionId, Operand, Parameter, Phi, Program,
    Terminator, ValueId, constant,
};
use crate::smt::Session;
use crate::timing::Costs;

/// The function of every sample.
pub const F: FunctionId = FunctionId::from_raw_unchecked(0);
/// Its one parameter, a word.
pub const X: Operand = Operand::Value(ValueId::from_raw_unchecked(0));

/// A constant of 32 bits.
pub fn word(bits: u64) -> Operand {
    constant(bits.into(), 32)
}

/// The function `f(x)`, whose blocks are numbered in the order that they are ended.
pub struct Sketch {
    pub b: Builder,
    function: Function,
}

impl Sketch {
    /// Starts the entry block.
    pub fn new() -> Self {
        let mut b = Builder { pointer_width: 32, ..Builder::default() };
        let x =
            Parameter { name: "x".into(), values: vec![b.widths.push(32)], ..Default::default() };
        Self {
            b,
            function: Function { name: "f".into(), parameters: vec![x], ..Default::default() },
        }
    }

    fn end(&mut self, cost: usize, terminator: Terminator) {
        self.function.blocks.push(Block {
            instructions: std::mem::take(&mut self.b.instructions),
            listing: vec![String::new(); cost],
            terminator,
            ..Block::new(format!("b{}", self.function.blocks.len()))
        });
    }

    fn jump(&mut self, cost: usize, to: usize) {
        self.end(cost, Terminator::Jump(to.into()));
    }

    fn branch(&mut self, cost: usize, condition: Operand, then: usize, otherwise: usize) {
        let (then, otherwise) = (then.into(), otherwise.into());
        self.end(cost, Terminator::Branch { condition, then, otherwise });
    }

    /// Ends a loop's header with the test `counter < limit`, and returns the counter.
    fn header(&mut self, cost: usize, limit: Operand, body: usize, after: usize) -> ValueId {
        let counter = self.b.widths.push(32);
        let goes_on = self.b.less(false, Operand::Value(counter), limit);
        self.branch(cost, goes_on, body, after);
        counter
    }

    /// Ends a loop's last block. The counter starts at 0 in the block before the header.
    fn latch(&mut self, cost: usize, counter: ValueId, header: usize) {
        let next = self.b.with(BinaryOp::Add, Operand::Value(counter), 1);
        let incoming =
            vec![((header - 1).into(), word(0)), (self.function.blocks.next_idx(), next)];
        self.function.blocks[BlockId::new(header)].phis.push(Phi { result: counter, incoming });
        self.jump(cost, header);
    }

    fn finish(mut self, cost: usize) -> Program {
        self.end(cost, Terminator::Return(Vec::new()));
        self.function.widths = self.b.widths;
        Program { functions: vec![self.function].into(), pointer_width: 32, ..Program::default() }
    }

    /// Ends the entry (cost 1) with `if (condition) b1 else b2`. Those cost 2 and 3, and b3 costs 5.
    pub fn diamond(mut self, condition: Operand) -> Program {
        self.branch(1, condition, 1, 2);
        self.jump(2, 3);
        self.jump(3, 3);
        self.finish(5)
    }
}

/// A diamond on `x < 10`.
pub fn small_or_large() -> Program {
    let mut sketch = Sketch::new();
    let is_small = sketch.b.less(false, X, word(10));
    sketch.diamond(is_small)
}

/// `for (i = 0; i < limit; i++);`. The entry costs 1, the header b1 2, the body 3 and the end 5.
pub fn counting_to(limit: Operand) -> Program {
    let mut sketch = Sketch::new();
    sketch.jump(1, 1);
    let i = sketch.header(2, limit, 2, 3);
    sketch.latch(3, i, 1);
    sketch.finish(5)
}

/// `for (i = 0; i < rows; i++) for (j = 0; j < i; j++);`. The entry costs 1, the headers 2 and 3,
/// the inner body 5, the outer step 7 and the end 11.
pub fn triangle(rows: u64) -> Program {
    let mut sketch = Sketch::new();
    sketch.jump(1, 1);
    let i = sketch.header(2, word(rows), 2, 5);
    let j = sketch.header(3, Operand::Value(i), 3, 4);
    sketch.latch(5, j, 2);
    sketch.latch(7, i, 1);
    sketch.finish(11)
}

/// Verifies and unrolls a sample.
pub fn unrolled(program: &Program, settings: Settings) -> Result<Unrolled, Box<Blocked>> {
    assert_eq!(program.verify(), Ok(()));
    let costs = &Costs::instructions(program);
    Session::run(&Stop::default(), |session| {
        let price = &|_: &_| None;
        unroll(&Request { program, costs, entry: F, init: None, settings, session, price })
    })
}
