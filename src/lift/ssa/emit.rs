//! Writes out the values that are needed, without the phis that choose among one value.

use index_vec::{IndexVec, index_vec};

use super::body::{Body, Code, Item, Origin, Place};
use super::outline::{Called, End, Exit, Stretch};
use super::sweep::Live;
use super::units::Units;
use super::{Request, Source};
use crate::lift::semantics::{Cell, word};
use crate::program::{
    Block, BlockId, Builder, Call, Contents, Function, FunctionId, Kind, Local, Op, Operand,
    Parameter, Phi, Terminator, ValueId,
};
use crate::thumb::{LR, S0};

struct Emitter<'a> {
    request: &'a Request<'a>,
    live: &'a Live<'a>,
    body: &'a Body<'a>,
    builder: Builder,
    /// What stands for each phi that is left out.
    aliases: IndexVec<ValueId, Option<Operand>>,
    /// The number of each value in the function that is written.
    numbers: IndexVec<ValueId, Option<ValueId>>,
    /// The last address whose source was asked for, and that source.
    source: Option<(u32, Source)>,
}

/// Uses up the function's body.
pub fn function(request: &Request, units: &Units, live: &mut Live, id: FunctionId) -> Function {
    let (unit, image) = (&units.all[id], request.image);
    let name = match (image.stub(unit.address), image.function_at(unit.address)) {
        (Some(stub), _) => stub.name.clone(),
        (_, Some(symbol)) => symbol.name.clone(),
        _ => format!("{:#x}", unit.address),
    };
    let mut function = Function {
        name,
        address: Some(unit.address),
        position: (request.source)(unit.address).position,
        optimised: true,
        halts: unit.halts,
        ..Function::default()
    };
    let Some(mut body) = live.bodies[id].take() else { return function };
    let in_ram =
        image.section_at(unit.address).filter(|it| !matches!(it.1.contents, Contents::Constant(_)));
    function.section = in_ram.map(|section| section.0.into());
    let entries: Vec<_> = live.parameters[id].iter().map(|&it| (it, body.on_entry(it))).collect();
    let (phis, aliases) = needed_phis(&body);
    let mut emitter = Emitter {
        request,
        live,
        body: &body,
        builder: Builder { pointer_width: 32, ..Builder::default() },
        aliases,
        numbers: index_vec![None; body.values.len()],
        source: None,
    };
    for (place, value) in entries {
        let values = vec![emitter.defined(value)];
        function.parameters.push(Parameter {
            name: name_of(place),
            values,
            ..Parameter::default()
        });
    }
    function.float_routine = super::plain::float_routine(
        &function.name,
        &emitter.live.parameters[id],
        &emitter.results(id),
    );
    emitter.builder.position = function.position;
    emitter.frame();
    function.blocks =
        phis.iter_enumerated().map(|(block, phis)| emitter.block(id, block, phis)).collect();
    function.widths = emitter.builder.widths;
    function
}

fn name_of(place: Place) -> String {
    match place {
        Place::Cell(Cell::Register(LR)) => "lr".into(),
        Place::Cell(Cell::Register(register @ ..S0)) => format!("r{register}"),
        Place::Cell(Cell::Register(register)) => format!("s{}", register - S0),
        Place::Cell(Cell::Flag(test)) => format!("apsr.{test:?}").to_lowercase(),
        Place::Cell(Cell::FloatFlag(test)) => format!("fpscr.{test:?}").to_lowercase(),
        Place::Cell(Cell::Lane(lane)) => format!("apsr.ge{lane}"),
        Place::Cell(Cell::Mask(mask)) => format!("{mask:?}").to_lowercase(),
        Place::Cell(Cell::Begun) => "begun".into(),
        Place::Slot { offset, .. } => format!("sp+{offset}"),
        Place::Index(_) => "index".into(),
    }
}

type Aliases = IndexVec<ValueId, Option<Operand>>;

/// Follows the aliases of an operand, and shortens the way for the next time.
fn resolve(aliases: &mut Aliases, start: Operand) -> Operand {
    let next = |aliases: &Aliases, operand| match operand {
        Operand::Value(value) => aliases[value].map(|next| (value, next)),
        _ => None,
    };
    let (mut end, mut at) = (start, start);
    while let Some((_, further)) = next(aliases, end) {
        end = further;
    }
    while let Some((value, further)) = next(aliases, at) {
        (aliases[value], at) = (Some(end), further);
    }
    end
}

/// The phis of each block that make a real choice, and what stands for each of the others.
fn needed_phis(body: &Body) -> (IndexVec<BlockId, Vec<ValueId>>, Aliases) {
    let mut aliases = index_vec![None; body.values.len()];
    let mut phis = Vec::new();
    for (id, value) in body.values.iter_enumerated().filter(|value| value.1.is_live) {
        if let Origin::Phi { block, place, ref incoming } = value.origin {
            phis.push((body.outline.blocks[block].address, place, block, id, incoming));
        }
    }
    phis.sort_unstable_by_key(|phi| (phi.0, phi.1, phi.2));
    let mut count = usize::MAX;
    while std::mem::replace(&mut count, phis.len()) > phis.len() {
        phis.retain(|&(.., id, incoming)| {
            let operands = incoming.iter().map(|arm| resolve(&mut aliases, arm.1));
            let mut others = operands.filter(|&operand| operand != Operand::Value(id));
            let only = others.next().filter(|&first| others.all(|other| other == first));
            aliases[id] = only;
            only.is_none()
        });
    }
    let mut by_block = index_vec![Vec::new(); body.code.len()];
    phis.into_iter().for_each(|(_, _, block, id, _)| by_block[block].push(id));
    (by_block, aliases)
}

impl Emitter<'_> {
    fn number(&mut self, value: ValueId) -> ValueId {
        let width = self.body.values[value].width;
        *self.numbers[value].get_or_insert_with(|| self.builder.widths.push(width))
    }

    fn operand(&mut self, operand: Operand) -> Operand {
        match resolve(&mut self.aliases, operand) {
            Operand::Value(value) => Operand::Value(self.number(value)),
            fixed => fixed,
        }
    }

    /// The value that a parameter or a result defines.
    fn defined(&mut self, operand: Operand) -> ValueId {
        match operand {
            Operand::Value(value) => self.number(value),
            _ => self.builder.widths.push(self.body.width(operand)),
        }
    }

    fn source(&mut self, address: u32) -> Source {
        self.source.take_if(|known| known.0 != address);
        self.source.get_or_insert_with(|| (address, (self.request.source)(address))).1
    }

    /// The local of a frame in memory, and each address in it.
    fn frame(&mut self) {
        let (body, frame) = (self.body, &self.body.frame);
        if !frame.in_memory {
            return;
        }
        let top = frame.copied.last().map_or(0, |&last| i64::from(last) + 4);
        let size = if frame.is_dynamic { 0 } else { top.abs_diff(frame.bottom.into()) };
        let local =
            Local { name: "frame".into(), private: false, holds_pointers: true, size, align: 4 };
        let base = self.builder.define(32, |result| Kind::Allocate { result, local });
        for (&(offset, _), &address) in &frame.addresses {
            if matches!(address, Operand::Value(value) if body.values[value].is_live) {
                let (result, bytes) = (self.defined(address), offset.wrapping_sub(frame.bottom));
                let args = vec![base, word(bytes as u32)];
                self.builder.push(Kind::Compute { result, op: Op::Offset, args });
            }
        }
    }

    fn block(&mut self, function: FunctionId, id: BlockId, phis: &[ValueId]) -> Block {
        let (stretch, code) = (&self.body.outline.blocks[id], &self.body.code[id]);
        let mut block = self.heading(stretch);
        for &phi in phis {
            if let Origin::Phi { incoming, .. } = &self.body.values[phi].origin {
                let result = self.number(phi);
                let incoming = incoming.iter().map(|arm| (arm.0, self.operand(arm.1))).collect();
                block.phis.push(Phi { result, incoming });
            }
        }
        let [head, main, after_call] = &code.items;
        head.iter().chain(main).for_each(|item| self.item(item));
        if let Some(called) = stretch.call {
            self.builder.position = block.end_position;
            self.call(called, code);
        }
        after_call.iter().for_each(|item| self.item(item));
        block.instructions = std::mem::take(&mut self.builder.instructions);
        block.terminator = self.terminator(function, &stretch.end, code);
        block
    }

    /// A block with its name, its text and its source.
    fn heading(&mut self, stretch: &Stretch) -> Block {
        let offset = i64::from(stretch.address) - i64::from(self.body.unit.address);
        let suffix = stretch.suffix.as_ref().map(|it| format!(".{it}")).unwrap_or_default();
        let sign = if offset < 0 { '-' } else { '+' };
        let mut block = Block::new(format!("{sign}{:#x}{suffix}", offset.unsigned_abs()));
        block.address = stretch.suffix.is_none().then_some(stretch.address);
        let mut all: Vec<_> = stretch.steps.iter().map(|step| &step.this).collect();
        if let End::Branch { this, then, .. } = &stretch.end {
            all.extend((!then.steps.is_empty()).then_some(this));
        }
        block.listing = all.iter().map(|this| this.text.clone()).collect();
        let addresses = all.iter().map(|this| this.address).chain([stretch.address]);
        let first = addresses.map(|at| self.source(at)).find(|it| it.position.is_some());
        let last = self.source(all.last().map_or(stretch.address, |last| last.address));
        let first = first.unwrap_or_default();
        (block.position, block.end_position) = (first.position, last.position);
        block.inlined_at = [first.inlined_at, last.inlined_at];
        block
    }

    fn item(&mut self, (item, address): &(Item, u32)) {
        let mut kind = match item {
            Item::Effect(kind) => kind.clone(),
            &Item::Value(id) => match &self.body.values[id].origin {
                Origin::Made(kind) if self.body.values[id].is_live => kind.clone(),
                _ => return,
            },
        };
        match &mut kind {
            Kind::Compute { result, args, .. } => {
                args.iter_mut().for_each(|arg| *arg = self.operand(*arg));
                *result = self.number(*result);
            }
            Kind::Opaque { result, .. } => *result = self.number(*result),
            Kind::Load { result, access } => {
                (access.pointer, *result) = (self.operand(access.pointer), self.number(*result));
            }
            Kind::Store { value, access } => {
                (access.pointer, *value) = (self.operand(access.pointer), self.operand(*value));
            }
            Kind::Unresolved { target, .. } | Kind::HoldsOrHalts(target) => {
                *target = self.operand(*target)
            }
            _ => {}
        }
        self.builder.position = self.source(*address).position;
        self.builder.push(kind);
    }

    /// The places that a function returns, in order.
    fn results(&self, id: FunctionId) -> Vec<Place> {
        let kept = self.request.kept.get(&self.body.units.all[id].address);
        let mut places = Vec::from_iter(self.live.results[id].iter().copied());
        places.sort_by_key(|&place| Some(place) != kept.map(|&it| Place::register(it)));
        places
    }

    fn call(&mut self, called: Called, code: &Code) {
        let Called::Function(callee) = called else {
            self.builder.push(Kind::Clobber);
            for &value in code.results.values() {
                let (result, what) = (self.defined(value), "the result of an unknown call".into());
                self.builder.push(Kind::Opaque { result, what });
            }
            return;
        };
        let is_entered = self.body.units.all[callee].outline.is_some();
        let passed = (code.arguments.iter())
            .filter(|(place, _)| !is_entered || self.live.parameters[callee].contains(place));
        let mut args: Vec<_> = passed.map(|(_, &value)| self.operand(value)).collect();
        // A parameter that is not passed holds any value.
        while args.pop_if(|last| matches!(last, Operand::Undefined(_))).is_some() {}
        let places = self.results(callee);
        let returns_float = matches!(places.first(), Some(Place::Cell(Cell::Register(S0..))));
        let result = |place: Place| {
            self.defined(
                code.results.get(&place).copied().unwrap_or(Operand::Undefined(place.width())),
            )
        };
        let results = places.into_iter().map(result).collect();
        self.builder.push(Kind::Call(Call {
            callee: Operand::Function(callee),
            pointers: if is_entered { Vec::new() } else { args.clone() },
            args,
            results,
            copies: Vec::new(),
            targets: None,
            returns_float,
        }));
    }

    fn terminator(&mut self, function: FunctionId, end: &End, code: &Code) -> Terminator {
        let control = self.operand(code.control.unwrap_or(word(0)));
        let to = |exit: &Exit| exit.to.expect("only `Go` and `Halt` leave a function");
        match end {
            End::Go(Exit { to: None, .. }) => {
                let places = self.results(function).into_iter();
                Terminator::Return(
                    places.map(|place| self.operand(code.returned[&place])).collect(),
                )
            }
            End::Go(exit) => Terminator::Jump(to(exit)),
            End::Branch { then, otherwise, .. } => {
                Terminator::Branch { condition: control, then: to(then), otherwise: to(otherwise) }
            }
            End::Switch { cases, default, .. } => {
                let cases = cases.iter().map(|(case, exit)| ((*case).into(), to(exit))).collect();
                Terminator::Switch { value: control, cases, default: to(default) }
            }
            End::Halt(_) => Terminator::Halt,
            End::Unreachable => Terminator::Unreachable,
        }
    }
}
