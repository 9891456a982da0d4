//! How a block ends whose last instruction jumps: by a table, a call or a computed address.

use super::outline::{Called, Choice, Cutter, End, Exit, Mark};
use crate::lift::flow::{Action, Callee, Table};
use crate::program::{BlockId, Kind, Operand, Premise};
use crate::thumb::Instruction;

/// What follows a call.
#[derive(Clone, Copy)]
enum Sequel {
    Resume(u32),
    Return,
    Halt,
}

impl Cutter<'_> {
    pub fn leave(&mut self, block: BlockId, this: &Instruction, action: &Action) -> End {
        match action {
            Action::Jump(to) => End::Go(self.jump(*to)),
            Action::Table(table) => self.table(block, this.address, table),
            Action::Computed { targets, is_complete } => {
                let mut cases: Vec<_> = targets.iter().map(|&to| (to | 1, self.jump(to))).collect();
                let default = match cases.pop_if(|_| *is_complete) {
                    Some(last) => last.1,
                    None => self.elsewhere(block, this.address, None),
                };
                End::Switch { on: Choice::Target, cases, default }
            }
            Action::Call { callee, returns } => {
                let sequel = if *returns { Sequel::Resume(this.end()) } else { Sequel::Halt };
                self.calls(block, this.address, callee, sequel)
            }
            Action::TailCall(callee) => self.calls(block, this.address, callee, Sequel::Return),
            Action::Return => End::Go(Exit::default()),
            Action::Next => End::Go(self.exit((this.end(), None))),
            Action::Trap | Action::DeadEnd(_) => End::Halt(Exit::default()),
        }
    }

    fn table(&mut self, block: BlockId, site: u32, table: &Table) -> End {
        if let Err(end) = self.run_helper(block, table) {
            return end;
        }
        let helper = table.helper.first().map(|first| first.address);
        let case = |&(index, to): &(u32, u32)| {
            let mut exit = self.jump(to);
            exit.landings.extend(helper);
            (index, exit)
        };
        let cases = table.cases.iter().map(case).collect();
        let (mark, end) = if table.checked {
            let unresolved = Kind::Unresolved { site, target: Operand::Undefined(32) };
            (Some(Mark::Plain(unresolved)), End::Halt(Exit::default()))
        } else {
            self.blocks[block].mark = Some(Mark::Plain(Kind::Premise(Premise::InsideTable)));
            (None, End::Unreachable)
        };
        let to = Some(self.part(site, "other".into(), mark, end));
        End::Switch { on: Choice::Index(site), cases, default: Exit { to, ..Exit::default() } }
    }

    /// The way to every target that is not known. A call goes on from there, so that one run of the
    /// analysis meets all that stands in its way.
    fn elsewhere(&mut self, block: BlockId, site: u32, call: Option<Sequel>) -> Exit {
        let other = self.part(site, "other".into(), None, End::Unreachable);
        if self.request.targets.get(&site).is_some_and(|targets| targets.given) {
            self.blocks[block].mark = Some(Mark::Plain(Kind::Premise(Premise::GivenTargets)));
        } else {
            let end = self.go_on(call.unwrap_or(Sequel::Halt));
            let other = &mut self.blocks[other];
            (other.mark, other.end) = (Some(Mark::Unresolved), end);
            other.call = call.map(|_| Called::Unknown);
        }
        Exit { to: Some(other), ..Exit::default() }
    }

    fn go_on(&mut self, sequel: Sequel) -> End {
        match sequel {
            Sequel::Resume(at) => End::Go(self.exit((at, None))),
            Sequel::Return => End::Go(Exit::default()),
            Sequel::Halt => End::Halt(Exit::default()),
        }
    }

    /// Has `block` call `target`. Returns its end, and the landings that the call pays for.
    fn call(&mut self, block: BlockId, target: u32, sequel: Sequel) -> (End, Vec<u32>) {
        let callee = self.units.called[&target];
        let sequel = if self.units.all[callee].halts { Sequel::Halt } else { sequel };
        self.blocks[block].call = Some(Called::Function(callee));
        let landings = match sequel {
            Sequel::Resume(at) => vec![target, at],
            Sequel::Return | Sequel::Halt => vec![target],
        };
        (self.go_on(sequel), landings)
    }

    fn calls(&mut self, block: BlockId, site: u32, callee: &Callee, sequel: Sequel) -> End {
        if let &Callee::Direct(target) = callee {
            let (mut end, landings) = self.call(block, target, sequel);
            if let End::Go(exit) | End::Halt(exit) = &mut end {
                exit.landings = landings;
            }
            return end;
        }
        let case = |(n, &target): (usize, &u32)| {
            let arm = self.part(site, format!("call{n}"), None, End::Unreachable);
            let (end, landings) = self.call(arm, target, sequel);
            self.blocks[arm].end = end;
            (target | 1, Exit { to: Some(arm), steps: Vec::new(), landings })
        };
        let mut cases: Vec<_> = callee.targets().iter().enumerate().map(case).collect();
        let (on, default) = match cases.pop_if(|_| matches!(callee, Callee::OneOf(_))) {
            Some(last) => (Choice::Free, last.1),
            None => (Choice::Target, self.elsewhere(block, site, Some(sequel))),
        };
        End::Switch { on, cases, default }
    }
}
