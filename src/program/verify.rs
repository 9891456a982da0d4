//! Checks what every later stage takes for granted of a program.
//!
//! Ids are in range, each value has one definition, and that definition comes before each use on
//! every path. Widths agree, and a phi has one operand for each predecessor. Of a block that the
//! entry cannot reach, only the ids are checked.

use index_vec::{IndexVec, index_vec};
use petgraph::algo::dominators;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{DfsEvent, depth_first_search};

use super::{
    AnnotationId, Block, BlockId, FloatOp, Function, FunctionId, Kind, Op, Operand, Position,
    Program, Terminator, ValueId, Width, mask,
};

/// The error says which rule is broken.
type Checked<T = ()> = Result<T, String>;

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(complaint()) }
}

impl Program {
    /// The first broken rule, with the text of the function that breaks it.
    pub fn verify(&self) -> Result<(), String> {
        for global in &self.globals {
            let mut addresses = global.initializer.iter().flat_map(|all| all.addresses.values());
            addresses
                .try_for_each(|&address| self.fixed_width(address).map(drop))
                .map_err(|fault| format!("in the initialiser of @{}: {fault}", global.name))?;
        }
        self.functions.indices().try_for_each(|id| self.verify_function(id))
    }

    /// The same for one function.
    pub fn verify_function(&self, id: FunctionId) -> Result<(), String> {
        let function = &self.functions[id];
        if !function.has_body() {
            return Ok(());
        }
        let checked = Verifier::new(self, function).and_then(|verifier| verifier.run());
        checked.map_err(|fault| format!("in @{}, {fault}\n{}", function.name, self.listing(id)))
    }

    /// In a debug build, panics if `stage` has made a program that breaks a rule.
    pub fn debug_verify(&self, stage: &str) {
        if cfg!(debug_assertions)
            && let Err(fault) = self.verify()
        {
            panic!("{stage} made a broken program: {fault}");
        }
    }

    /// The width of an operand that no function defines.
    fn fixed_width(&self, operand: Operand) -> Checked<Width> {
        let (width, exists) = match operand {
            Operand::Value(_) => (0, false),
            Operand::Const { bits, width } => (width, is_width(width) && bits <= mask(width)),
            Operand::Undefined(width) => (width, is_width(width)),
            Operand::Global { id, .. } => (self.pointer_width, self.globals.get(id).is_some()),
            Operand::Function(id) => (self.pointer_width, self.functions.get(id).is_some()),
        };
        require(exists, || format!("{operand:?} is out of range")).map(|()| width)
    }
}

fn is_width(width: Width) -> bool {
    (1..=128).contains(&width)
}

/// A place in a block: 0 for parameters and phis, then each instruction, then the terminator.
type Point = (BlockId, usize);

struct Verifier<'a> {
    program: &'a Program,
    function: &'a Function,
    definitions: IndexVec<ValueId, Option<Point>>,
    predecessors: IndexVec<BlockId, Vec<BlockId>>,
    /// When a walk of the dominator tree enters and leaves each block that can be reached.
    visits: IndexVec<BlockId, Option<(usize, usize)>>,
}

impl<'a> Verifier<'a> {
    fn new(program: &'a Program, function: &'a Function) -> Checked<Self> {
        let mut definitions = index_vec![None; function.widths.len()];
        let mut predecessors = index_vec![Vec::new(); function.blocks.len()];
        let mut define = |value: ValueId, at: Point| {
            let known = function.widths.get(value).is_some_and(|&width| is_width(width));
            require(known, || format!("v{} has no width", value.index()))?;
            let is_first = definitions[value].replace(at).is_none();
            require(is_first, || format!("v{} is defined twice", value.index()))
        };
        for &value in function.parameters.iter().flat_map(|parameter| &parameter.values) {
            define(value, (Function::ENTRY, 0))?;
        }
        for (id, block) in function.blocks.iter_enumerated() {
            block.phis.iter().try_for_each(|phi| define(phi.result, (id, 0)))?;
            for (n, instruction) in block.instructions.iter().enumerate() {
                instruction.kind.results().iter().try_for_each(|&v| define(v, (id, n + 1)))?;
            }
            for to in block.terminator.successors() {
                let missing = || format!("b{} leads to no block b{}", id.index(), to.index());
                predecessors.get_mut(to).ok_or_else(missing)?.push(id);
            }
        }
        let visits = dominator_visits(&predecessors);
        Ok(Self { program, function, definitions, predecessors, visits })
    }

    fn run(&self) -> Checked {
        require(self.function.blocks[Function::ENTRY].phis.is_empty(), || {
            "the entry has a phi, which has no value on entry".into()
        })?;
        self.position(self.function.position)?;
        self.function.blocks.iter_enumerated().try_for_each(|(id, block)| {
            self.block(id, block).map_err(|fault| format!("b{}: {fault}", id.index()))
        })
    }

    fn block(&self, id: BlockId, block: &Block) -> Checked {
        let positions = [block.position, block.end_position, block.loop_position];
        let inner = block.instructions.iter().map(|instruction| instruction.position);
        positions.into_iter().chain(inner).try_for_each(|position| self.position(position))?;
        block.stated_runs.map_or(Ok(()), |(annotation, _)| self.annotation(annotation))?;
        for phi in &block.phis {
            let name = phi.result.index();
            for &(from, value) in &phi.incoming {
                require(self.predecessors[id].contains(&from), || {
                    format!("the phi v{name} names b{}, which is no predecessor", from.index())
                })?;
                self.expect(value, self.function.widths[phi.result], (from, usize::MAX))?;
            }
            for &from in self.predecessors[id].iter().filter(|&&from| self.visits[from].is_some()) {
                let count = phi.incoming.iter().filter(|incoming| incoming.0 == from).count();
                require(count == 1, || {
                    format!("the phi v{name} has {count} operands for b{}", from.index())
                })?;
            }
        }
        for (n, instruction) in block.instructions.iter().enumerate() {
            self.instruction(&instruction.kind, (id, n + 1))
                .map_err(|fault| format!("instruction {n}: {fault}"))?;
        }
        self.terminator(&block.terminator, (id, usize::MAX))
    }

    fn position(&self, position: Option<Position>) -> Checked {
        let exists = position.is_none_or(|at| self.program.files.get(at.file).is_some());
        require(exists, || format!("{position:?} is in no file"))
    }

    fn annotation(&self, id: AnnotationId) -> Checked {
        let exists = self.program.annotations.get(id).is_some();
        require(exists, || format!("there is no annotation a{}", id.index()))
    }

    /// The width of an operand, which must be defined wherever `at` is reached.
    fn width(&self, operand: Operand, at: Point) -> Checked<Width> {
        let Operand::Value(value) = operand else { return self.program.fixed_width(operand) };
        let definition = self.definitions.get(value).copied().flatten();
        let (block, n) =
            definition.ok_or_else(|| format!("v{} is never defined", value.index()))?;
        let dominates = match (self.visits[block], self.visits[at.0]) {
            (_, None) => true,
            _ if block == at.0 => n < at.1,
            (Some(outer), Some(inner)) => outer.0 < inner.0 && inner.1 < outer.1,
            (None, Some(_)) => false,
        };
        require(dominates, || format!("v{} is used where it may not be defined", value.index()))?;
        Ok(self.function.widths[value])
    }

    fn expect(&self, operand: Operand, wanted: Width, at: Point) -> Checked {
        let width = self.width(operand, at)?;
        require(width == wanted, || format!("{operand:?} has {width} bits, not {wanted}"))
    }

    fn instruction(&self, kind: &Kind, at: Point) -> Checked {
        let widths = kind.operands().into_iter().map(|operand| self.width(operand, at));
        let widths = widths.collect::<Checked<Vec<_>>>()?;
        let pointer = |operand| self.expect(operand, self.program.pointer_width, at);
        let bytes = |width: Width| {
            require(width.is_multiple_of(8), || format!("{width} bits are no whole bytes"))
        };
        match kind {
            Kind::Compute { result, op, .. } => {
                let result = self.function.widths[*result];
                require(fits(*op, &widths, result), || {
                    format!("{op:?} cannot make {result} bits from {widths:?}")
                })
            }
            Kind::Allocate { result, .. } => {
                let fits = self.function.widths[*result] == self.program.pointer_width;
                require(fits, || "the address of a local is not as wide as a pointer".into())
            }
            Kind::Load { result, access } => {
                pointer(access.pointer).and(bytes(self.function.widths[*result]))
            }
            Kind::Store { value, access } => {
                pointer(access.pointer).and(bytes(self.width(*value, at)?))
            }
            Kind::Copy { to, from, .. } => pointer(to.pointer).and(pointer(from.pointer)),
            Kind::Fill { to, byte, .. } => pointer(to.pointer).and(self.expect(*byte, 8, at)),
            Kind::Renew(local) => pointer(*local),
            Kind::Call(call) => {
                let targets = call.targets.iter().flatten().map(|&id| Operand::Function(id));
                call.pointers.iter().copied().chain(targets).try_for_each(pointer)?;
                pointer(call.callee)
            }
            Kind::LoopCount { annotation, .. }
            | Kind::FillLength { annotation, .. }
            | Kind::Marker(annotation) => self.annotation(*annotation),
            _ => Ok(()),
        }
    }

    fn terminator(&self, terminator: &Terminator, at: Point) -> Checked {
        match terminator {
            Terminator::Branch { condition, .. } => self.expect(*condition, 1, at),
            Terminator::Switch { value, cases, .. } => {
                let most = mask(self.width(*value, at)?);
                let mut seen = rustc_hash::FxHashSet::default();
                cases.iter().try_for_each(|&(case, _)| {
                    require(case <= most && seen.insert(case), || {
                        format!("the case {case} is too wide, or stands twice")
                    })
                })
            }
            other => other.operands().iter().try_for_each(|&v| self.width(v, at).map(drop)),
        }
    }
}

/// Whether `op` takes operands of these widths to a result of that width.
fn fits(op: Op, args: &[Width], result: Width) -> bool {
    let is_float = |width| matches!(width, 32 | 64);
    let alike = |count| args.len() == count && args.iter().all(|&width| width == result);
    match (op, args) {
        (Op::Binary(_) | Op::Offset | Op::Index(_), _) => alike(2),
        (Op::Compare(_), &[a, b]) => a == b && result == 1,
        (Op::FloatCompare(_), &[a, b]) => a == b && is_float(a) && result == 1,
        (Op::Select, &[1, a, b]) => a == b && a == result,
        (Op::Resize { .. }, [_]) => true,
        (
            Op::Float(FloatOp::Add | FloatOp::SoftAdd | FloatOp::Sub | FloatOp::Mul | FloatOp::Div),
            _,
        ) => alike(2) && is_float(result),
        (Op::Float(FloatOp::Sqrt), _) => alike(1) && is_float(result),
        (Op::Float(FloatOp::FusedMulAdd), _) => alike(3) && is_float(result),
        (Op::Float(FloatOp::Convert), &[a]) => is_float(a) && is_float(result),
        (Op::Float(FloatOp::FromInt { .. }), [_]) => is_float(result),
        (Op::Float(FloatOp::ToInt { .. }), &[a]) => is_float(a),
        _ => false,
    }
}

/// One block dominates another exactly if its visit holds the other's.
fn dominator_visits(
    predecessors: &IndexVec<BlockId, Vec<BlockId>>,
) -> IndexVec<BlockId, Option<(usize, usize)>> {
    let node = |block: BlockId| NodeIndex::new(block.index());
    let mut graph = DiGraph::<(), ()>::new();
    predecessors.iter().for_each(|_| _ = graph.add_node(()));
    let mut tree = graph.clone();
    for (to, sources) in predecessors.iter_enumerated() {
        graph.extend_with_edges(sources.iter().map(|&from| (node(from), node(to))));
    }
    let entry = node(Function::ENTRY);
    let dominators = dominators::simple_fast(&graph, entry);
    let parent = |child| Some((dominators.immediate_dominator(child)?, child));
    tree.extend_with_edges(graph.node_indices().filter_map(parent));
    let mut visits = index_vec![None; predecessors.len()];
    depth_first_search(&tree, [entry], |event| match event {
        DfsEvent::Discover(block, time) => visits[block.index()] = Some((time.0, time.0)),
        DfsEvent::Finish(block, time) => {
            visits[block.index()] = visits[block.index()].map(|(start, _)| (start, time.0));
        }
        _ => {}
    });
    visits
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::program::{BinaryOp, Builder, Parameter, Phi, constant};

    pub fn counting_loop() -> Program {
        let mut b = Builder { pointer_width: 32, ..Builder::default() };
        let (n, counter) = (b.widths.push(32), b.widths.push(32));
        let next = b.with(BinaryOp::Add, Operand::Value(counter), u128::MAX);
        let condition = b.less(false, next, Operand::Value(n));
        let [mut entry, mut body, mut done] =
            ["entry", "loop", "done"].map(|name| Block::new(name.into()));
        entry.terminator = Terminator::Jump(1.into());
        let incoming = vec![(0.into(), constant(0, 32)), (1.into(), next)];
        body.phis.push(Phi { result: counter, incoming });
        body.instructions = b.instructions;
        body.terminator = Terminator::Branch { condition, then: 1.into(), otherwise: 2.into() };
        done.terminator = Terminator::Return(vec![next]);
        let function = Function {
            name: "count".into(),
            parameters: vec![Parameter { name: "n".into(), values: vec![n], ..Default::default() }],
            blocks: index_vec![entry, body, done],
            widths: b.widths,
            ..Function::default()
        };
        Program { functions: index_vec![function], pointer_width: 32, ..Program::default() }
    }

    #[test]
    fn each_broken_rule_is_named() {
        assert_eq!(counting_loop().verify(), Ok(()));
        fn returning(operand: Operand) -> Terminator {
            Terminator::Return(vec![operand])
        }
        type Damage = fn(&mut Function);
        let cases: [(Damage, &str); 10] = [
            (|f| f.blocks[1].instructions.swap(0, 1), "v2 is used where it may not be defined"),
            (|f| f.blocks[1].phis[0].incoming[0].1 = Operand::Value(2.into()), "v2 is used where"),
            (
                |f| {
                    let (condition, then, otherwise) = (constant(0, 1), 1.into(), 2.into());
                    f.blocks[0].terminator = Terminator::Branch { condition, then, otherwise };
                },
                "b2: v2 is used where",
            ),
            (|f| f.blocks[1].phis[0].result = 0.into(), "v0 is defined twice"),
            (|f| f.blocks[2].terminator = returning(Operand::Value(9.into())), "v9 is never"),
            (|f| f.blocks[2].terminator = returning(Operand::Function(1.into())), "out of range"),
            (|f| f.widths[0] = 16, "cannot make 1 bits from [32, 16]"),
            (|f| _ = f.blocks[1].phis[0].incoming.pop(), "has 0 operands for b1"),
            (|f| f.blocks[1].phis[0].incoming[0].0 = 2.into(), "b2, which is no predecessor"),
            (|f| f.blocks[2].terminator = Terminator::Jump(3.into()), "no block b3"),
        ];
        for (damage, words) in cases {
            let mut program = counting_loop();
            damage(&mut program.functions[0]);
            let fault = program.verify().unwrap_err();
            assert!(fault.contains(words), "{fault}");
        }
    }
}
