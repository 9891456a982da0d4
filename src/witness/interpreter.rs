//! Runs a program on concrete inputs, and checks each block against the expected path.
//!
//! A value that the inputs do not determine carries a doubt. A branch on one ends the replay, for
//! the real machine might go either way.

use std::collections::BTreeMap;

use index_vec::{IndexVec, index_vec};

use super::arithmetic;
use super::layout::Layout;
use super::script::Script;
use super::store::{Store, Taken};
use super::watch::Watch;
use crate::base::limits;
use crate::program::{
    Access, AnnotationId, Call, Function, FunctionId, Kind, Op, Operand, Position, Program,
    Terminator, ValueId, Width, mask,
};

/// The most blocks that initialisation runs, and the most bytes in one copy.
const MOST_STEPS: u128 = 1 << 24;
/// The most blocks that are run to count a loop's passes.
const MOST_WATCHED_STEPS: u128 = 1 << 18;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    Leaves(Option<Position>),
    Depends(String),
    TooLong,
}

#[derive(Clone, Copy, Default)]
pub struct Value<'p> {
    pub bits: u128,
    pub doubt: Option<&'p str>,
}

impl Value<'_> {
    fn of(bits: u128) -> Self {
        Self { bits, doubt: None }
    }

    fn certain(self) -> Result<u128, Failure> {
        self.doubt.map_or(Ok(self.bits), |what| Err(Failure::Depends(what.into())))
    }
}

type Values<'p> = IndexVec<ValueId, Value<'p>>;

pub struct Interpreter<'p> {
    program: &'p Program,
    layout: &'p Layout,
    script: &'p Script,
    pub store: Store<'p>,
    /// Whether the path is being followed; initialisation is not part of it.
    checking: bool,
    /// In place of a path to follow, the loops whose passes are counted.
    pub watches: BTreeMap<AnnotationId, Watch>,
    blocks: usize,
    inputs: usize,
    position: Option<Position>,
}

impl<'p> Interpreter<'p> {
    pub fn new(
        program: &'p Program,
        layout: &'p Layout,
        script: &'p Script,
        initialised: bool,
    ) -> Self {
        let store = Store::new(program, layout, script, initialised);
        Self {
            program,
            layout,
            script,
            store,
            checking: false,
            watches: BTreeMap::new(),
            blocks: 0,
            inputs: 0,
            position: None,
        }
    }

    pub fn run(&mut self, init: Option<FunctionId>, entry: FunctionId) -> Result<(), Failure> {
        if let Some(init) = init {
            self.function(init, &[], 0)?;
        }
        self.store.apply_overrides();
        (self.checking, self.blocks) = (true, 0);
        self.function(
            entry,
            &self.script.arguments.iter().map(|&bits| Value::of(bits)).collect::<Vec<_>>(),
            0,
        )?;
        if self.is_counting() || self.blocks == self.script.blocks.len() {
            Ok(())
        } else {
            Err(self.leaves())
        }
    }

    fn is_counting(&self) -> bool {
        !self.watches.is_empty()
    }

    fn leaves(&self) -> Failure {
        Failure::Leaves(self.position)
    }

    fn value(&self, values: &Values<'p>, operand: Operand) -> Value<'p> {
        match operand {
            Operand::Value(id) => values[id],
            Operand::Const { bits, .. } => Value::of(bits),
            Operand::Undefined(_) => Value { bits: 0, doubt: Some("an undefined value") },
            _ => Value::of(
                u128::from(self.store.address_of(operand).unwrap_or(0))
                    & mask(self.program.pointer_width),
            ),
        }
    }

    /// While one loop is counted, what the hardware does inside it is not ours to choose: saying so is
    /// what a bound on a polling loop is for.
    fn input(&mut self, width: Width) -> Value<'p> {
        let scripted = self.checking && self.script.blocks.get(self.blocks - 1) != Some(&None);
        let given = self.script.inputs.get(self.inputs).filter(|_| scripted);
        self.inputs += usize::from(scripted);
        let is_inside = self.watches.len() == 1 && self.watches.values().all(|watch| watch.entered);
        let open = is_inside || self.is_counting() && given.is_none();
        Value {
            bits: given.copied().unwrap_or(0) & mask(width),
            doubt: open.then_some("the hardware"),
        }
    }

    /// The results, or `None` if the run ends inside.
    fn function(
        &mut self,
        id: FunctionId,
        arguments: &[Value<'p>],
        depth: usize,
    ) -> Result<Option<Vec<Value<'p>>>, Failure> {
        let function = &self.program.functions[id];
        let mut values = index_vec![Value::default(); function.widths.len()];
        for (&id, &argument) in
            function.parameters.iter().flat_map(|parameter| &parameter.values).zip(arguments)
        {
            values[id] = Value { bits: argument.bits & mask(function.widths[id]), ..argument };
        }
        for parameter in &function.parameters {
            if let (Some(size), &[id]) = (parameter.by_value, &parameter.values[..]) {
                let copy = self.store.allocate(&parameter.name, size, 8);
                self.copy(copy, values[id].certain()? as u64, size.into())?;
                values[id] = Value::of(copy.into());
            }
        }
        let (mut from, mut at, mut passed) = (None, Function::ENTRY, Vec::new());
        loop {
            let expected = self.script.blocks.get(self.blocks);
            let most = if self.is_counting() { MOST_WATCHED_STEPS } else { MOST_STEPS };
            let block = &function.blocks[at];
            match expected {
                _ if self.blocks as u128 > most || depth > limits::CALL_DEPTH => {
                    return Err(Failure::TooLong);
                }
                _ if !self.checking => {}
                _ if self.is_counting() => {
                    let watch = block.stated_runs.and_then(|it| self.watches.get_mut(&it.0));
                    watch.into_iter().for_each(|it| it.block(self.program, (depth, id), from, at));
                }
                None if self.script.idles_in == Some((id, at)) => return Ok(None),
                _ if expected.is_none_or(|it| it.is_some_and(|it| it != (id, at))) => {
                    return Err(self.leaves());
                }
                _ => {}
            }
            self.blocks += 1;
            let incoming = block.phis.iter().flat_map(|phi| {
                phi.incoming.iter().find(|arm| Some(arm.0) == from).map(|arm| (phi.result, arm.1))
            });
            passed.extend(incoming.map(|(result, operand)| (result, self.value(&values, operand))));
            passed.drain(..).for_each(|(result, value)| values[result] = value);
            for instruction in &block.instructions {
                self.position = instruction.position.or(self.position);
                if !self.instruction(function, &mut values, &instruction.kind, depth)? {
                    return Ok(None);
                }
            }
            self.position = block.end_position.or(self.position);
            let next = match &block.terminator {
                Terminator::Jump(to) => *to,
                Terminator::Branch { then, otherwise, .. } if then == otherwise => *then,
                Terminator::Branch { condition, then, otherwise } => {
                    *if self.value(&values, *condition).certain()? == 1 { then } else { otherwise }
                }
                Terminator::Switch { value, cases, default } => {
                    let value = self.value(&values, *value).certain()?;
                    cases.iter().find(|case| case.0 == value).map_or(*default, |case| case.1)
                }
                Terminator::Return(results) => {
                    return Ok(Some(
                        results.iter().map(|&result| self.value(&values, result)).collect(),
                    ));
                }
                Terminator::Halt => return Ok(None),
                Terminator::Unreachable => return Err(self.leaves()),
            };
            (from, at) = (Some(at), next);
        }
    }

    /// Returns whether the run goes on.
    fn instruction(
        &mut self,
        function: &'p Function,
        values: &mut Values<'p>,
        kind: &'p Kind,
        depth: usize,
    ) -> Result<bool, Failure> {
        match *kind {
            Kind::Compute { result, op, ref args } => {
                let mut given = [Value::default(); 3];
                given.iter_mut().zip(args).for_each(|(it, &arg)| *it = self.value(values, arg));
                let bits = given.map(|value| value.bits);
                let computed = arithmetic::compute(
                    op,
                    self.program.width(function, args[0]),
                    function.widths[result],
                    &bits,
                );
                let doubt = match op {
                    Op::Select => given[0].doubt.or(given[if bits[0] == 1 { 1 } else { 2 }].doubt),
                    _ => given.iter().find_map(|value| value.doubt),
                };
                let undefined =
                    computed.is_none().then_some("a result that is undefined or not exact");
                values[result] = Value { bits: computed.unwrap_or(0), doubt: doubt.or(undefined) };
            }
            Kind::Opaque { result, ref what } => {
                values[result] = Value { bits: 0, doubt: Some(what) }
            }
            Kind::Allocate { result, ref local } => {
                values[result] =
                    Value::of(self.store.allocate(&local.name, local.size, local.align).into())
            }
            Kind::Load { access, .. } | Kind::Store { access, .. }
                if self.strays(values, access) =>
            {
                return Err(self.leaves());
            }
            Kind::FillLength { .. } => {}
            Kind::LoopCount { annotation, count } => {
                let count = self.value(values, count);
                let watch = self.watches.get_mut(&annotation).filter(|_| self.checking);
                watch.into_iter().for_each(|watch| {
                    watch.count(if count.doubt.is_none() { count.bits as u64 } else { 0 })
                });
            }
            Kind::Load { result, access } => {
                values[result] = self.load(values, access, function.widths[result])
            }
            Kind::Store { access: Access { pointer: Operand::Undefined(_), .. }, .. } => {}
            Kind::Store { value, access } => {
                let address = self.value(values, access.pointer).certain()? as u64;
                self.store.write(
                    address,
                    self.program.width(function, value) / 8,
                    self.value(values, value),
                );
            }
            Kind::Copy { to, from, length } => {
                let [to, source, length] = [to.pointer, from.pointer, length]
                    .map(|operand| self.value(values, operand).certain());
                self.copy(to? as u64, source? as u64, length?)?;
                self.store.clobbered =
                    self.store.clobbered.or(from.volatile.then_some("a copy from volatile memory"));
            }
            Kind::Fill { to, byte, length } => {
                let (start, length) = (
                    self.value(values, to.pointer).certain()? as u64,
                    self.value(values, length).certain()?,
                );
                let length =
                    (length <= MOST_STEPS).then_some(length as u64).ok_or(Failure::TooLong)?;
                (0..length).for_each(|n| {
                    self.store.write(start.wrapping_add(n), 1, self.value(values, byte))
                });
            }
            Kind::Clobber => self.store.clobbered = Some("memory that inline assembly may write"),
            Kind::Assume(condition) if self.value(values, condition).bits == 0 => {
                return Err(self.leaves());
            }
            Kind::HoldsOrHalts(condition) => {
                return Ok(self.value(values, condition).certain()? == 1);
            }
            Kind::Call(ref call) => return self.call(function, values, call, depth),
            Kind::Unsupported(ref what) => return Err(Failure::Depends(what.clone())),
            Kind::Unresolved { .. } => return Err(self.leaves()),
            Kind::Assume(_) | Kind::Premise(_) | Kind::Renew(_) | Kind::Marker(_) => {}
        }
        Ok(true)
    }

    /// Whether a run that counts passes has left its objects, and so shows nothing.
    fn strays(&self, values: &Values<'p>, access: Access) -> bool {
        let pointer = self.value(values, access.pointer);
        self.is_counting()
            && pointer.doubt.is_none()
            && self.store.is_between_objects(pointer.bits as u64)
    }

    fn load(&mut self, values: &Values<'p>, access: Access, width: Width) -> Value<'p> {
        let pointer = self.value(values, access.pointer);
        let (address, undefined) =
            (pointer.bits as u64, matches!(access.pointer, Operand::Undefined(_)));
        if access.volatile || undefined || pointer.doubt.is_none() && !self.store.is_object(address)
        {
            let value @ Value { bits, doubt } = self.input(width);
            let (address, size) = ((!undefined).then_some(address), width / 8);
            self.store.taken.extend(doubt.is_none().then_some(Taken::Volatile {
                address,
                size,
                bits,
            }));
            return value;
        }
        if pointer.doubt.is_some() {
            Value { bits: 0, ..pointer }
        } else {
            self.store.read(address, width / 8)
        }
    }

    fn copy(&mut self, to: u64, from: u64, length: u128) -> Result<(), Failure> {
        let length = (length <= MOST_STEPS).then_some(length as u64).ok_or(Failure::TooLong)?;
        let step = if (from | length).is_multiple_of(4) { 4 } else { 1 };
        let words: Vec<_> = (0..length)
            .step_by(step.into())
            .map(|n| (n, self.store.read(from.wrapping_add(n), step)))
            .collect();
        words.into_iter().for_each(|(n, word)| self.store.write(to.wrapping_add(n), step, word));
        Ok(())
    }

    fn call(
        &mut self,
        function: &Function,
        values: &mut Values<'p>,
        call: &Call,
        depth: usize,
    ) -> Result<bool, Failure> {
        let callee = match call.callee {
            Operand::Function(id) => id,
            pointer => self
                .layout
                .function_at(self.value(values, pointer).certain()? as u64)
                .ok_or_else(|| self.leaves())?,
        };
        let target = &self.program.functions[callee];
        if target.halts {
            return Ok(false);
        } else if !target.has_body() {
            for &result in &call.results {
                let (width, float) = (function.widths[result], call.returns_float);
                let value @ Value { bits, doubt } = self.input(width);
                self.store.taken.extend(doubt.is_none().then_some(Taken::Call {
                    callee,
                    width,
                    float,
                    bits,
                }));
                values[result] = value;
            }
            return Ok(true);
        }
        let arguments: Vec<_> = call.args.iter().map(|&arg| self.value(values, arg)).collect();
        let Some(results) = self.function(callee, &arguments, depth + 1)? else { return Ok(false) };
        for (&id, result) in call.results.iter().zip(results) {
            values[id] = Value { bits: result.bits & mask(function.widths[id]), ..result };
        }
        Ok(true)
    }
}
