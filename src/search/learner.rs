//! Conflict learning: take the longest path that no known conflict excludes, ask whether it is
//! feasible, and learn why not. The SMT solver never sees a cost.

use std::collections::BTreeMap;

use fastrand::Rng;
use index_vec::{IndexVec, index_vec};

use super::board::Board;
use super::conditions::{ConditionId, Conditions, PartId};
use super::master::Master;
use super::oracle::{Oracle, SampleId, Verdict};
use crate::base::limits;
use crate::formula::{Evaluator, Model};
use crate::graph::EdgeId;
use crate::search::cuts::{Conflict, Problem};
use crate::smt::Session;
use crate::timing::Cost;

/// A clique is complete once this many edges in a row have cost a query and not fitted in.
const CLIQUE_TRIES: usize = 4;
/// What a brief search may spend: rounds, and the oracle's measure of work.
const BRIEF_ROUNDS: usize = 40;
const BRIEF_WORK: usize = 3_000_000;
/// One share of patience: the work, and the solver's steps, without a lower `high`.
const FUTILE_WORK: usize = 3_000_000;
const FUTILE_STEPS: u64 = 5_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Alone,
    /// Proves `high`, beside a scout. It gives up once it has spent its shares of patience.
    Leader {
        patience: Option<u32>,
    },
    /// Tries long paths that are cheap to find, for conflicts and for `low`.
    Scout,
    /// Gives up after a fixed amount of work.
    Brief,
}

/// The conditions of one part that a path needs, each with the path's edges that have it.
type OnPath = BTreeMap<ConditionId, Vec<EdgeId>>;

/// One side of a conflict: edges, any of which implies all the conditions.
#[derive(Clone)]
struct Member {
    edges: Vec<EdgeId>,
    conditions: Vec<ConditionId>,
}

pub struct Learner<'a> {
    problem: &'a Problem<'a>,
    conditions: &'a Conditions,
    board: &'a Board,
    session: &'a Session,
    role: Role,
    oracle: Oracle<'a>,
    master: Master<'a>,
    values: Evaluator<'a>,
    /// The sample that stands for each part in the next path to be evaluated.
    chosen: IndexVec<PartId, Option<SampleId>>,
    /// By edge, about how much a path loses by avoiding it.
    regret: Vec<Cost>,
    rng: Rng,
    /// What `high` was when it last fell, and the work by then.
    progress: (Option<Cost>, usize),
}

impl<'a> Learner<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        conditions: &'a Conditions,
        board: &'a Board,
        session: &'a Session,
        role: Role,
    ) -> Self {
        let (terms, seed) =
            (problem.terms, if role == Role::Scout { board.state().queries + 1 } else { 0 });
        // Only the worker that must finish the search may hold the largest circuits.
        let room = match role {
            Role::Alone | Role::Leader { patience: None } => limits::GATES,
            _ => limits::GATES / 3,
        };
        let master = Master::new(problem);
        Self {
            oracle: Oracle::new(terms, conditions, board, session, seed, room),
            values: Evaluator::new(terms, &terms.cone(&problem.graph.conditions())),
            chosen: index_vec![None; conditions.parts.len()],
            regret: master.regrets(),
            rng: Rng::with_seed(seed),
            progress: (None, 0),
            master,
            problem,
            conditions,
            board,
            session,
            role,
        }
    }

    /// Makes a brief search end once the solver has taken this many steps.
    pub fn within(mut self, steps: u64) -> Self {
        self.oracle.steps = Some(steps);
        self
    }

    /// Gives a leader all of its patience again, if `high` has fallen.
    fn note_progress(&mut self) {
        let high = self.board.state().high;
        if let Role::Leader { patience: Some(shares) } = self.role
            && high != self.progress.0
        {
            self.progress = (high, self.oracle.work);
            self.oracle.steps = Some(FUTILE_STEPS * u64::from(shares));
        }
    }

    fn is_futile(&self) -> bool {
        let Role::Leader { patience: Some(shares) } = self.role else { return false };
        self.oracle.steps == Some(0)
            || self.oracle.work - self.progress.1 > FUTILE_WORK * shares as usize
    }

    fn is_over(&self) -> bool {
        self.session.stop.is_set()
            || self.is_futile()
            || self.role == Role::Brief
                && (self.oracle.work > BRIEF_WORK
                    || self.oracle.steps == Some(0)
                    || self.board.is_settled())
    }

    pub fn run(&mut self) {
        for pair in self.conditions.opposites(self.problem.terms) {
            let members = pair.map(|id| self.conditions.all[id].edges.clone());
            if members.iter().any(|edges| edges.len() > 1)
                || self.problem.graph.source(members[0][0])
                    != self.problem.graph.source(members[1][0])
            {
                self.board.learn(Conflict { members: members.into(), at_most: 1 });
            }
        }
        for _ in 0..if self.role == Role::Brief { BRIEF_ROUNDS } else { usize::MAX } {
            if self.session.stop.is_set() || self.role == Role::Brief && self.is_over() {
                return;
            }
            self.master.update(&self.board.state().conflicts);
            let known = self.master.conflict_count();
            let path = match self.role {
                Role::Scout => self.master.guess(&mut self.rng),
                _ => {
                    let solved = self.master.solve(&self.session.stop);
                    self.board.lower(solved.bound);
                    solved.path.or_else(|| self.master.guess(&mut self.rng))
                }
            };
            self.note_progress();
            if self.is_over() {
                return;
            }
            let stuck = path.is_some_and(|path| !self.examine(&path));
            if self.board.state().conflicts.len() == known && !self.board.is_settled() {
                if self.role == Role::Brief {
                    return;
                } else if stuck {
                    self.oracle.effort = self
                        .oracle
                        .effort
                        .saturating_mul(if self.role == Role::Scout { 1 } else { 3 });
                } else {
                    self.master.try_harder();
                }
            }
        }
    }

    /// Learns what is wrong with a path, and offers a feasible one that is close to it. Returns
    /// whether the solver could answer everything.
    fn examine(&mut self, path: &[EdgeId]) -> bool {
        let mut wanted = BTreeMap::<PartId, OnPath>::new();
        wanted.extend(
            self.conditions
                .parts
                .iter_enumerated()
                .filter(|part| !part.1.facts.is_empty())
                .map(|part| (part.0, BTreeMap::new())),
        );
        for (&edge, id) in path.iter().filter_map(|edge| Some((edge, self.conditions.on(*edge)?))) {
            wanted
                .entry(self.conditions.all[id].part)
                .or_default()
                .entry(id)
                .or_default()
                .push(edge);
        }
        // Easy parts first, so that a hard one does not keep their conflicts waiting.
        let mut wanted: Vec<_> = wanted.into_iter().collect();
        wanted.sort_by_key(|(part, _)| self.conditions.parts[*part].gates);
        // The scout works from the other end, so that the two seldom find the same conflict.
        if self.role == Role::Scout {
            wanted.reverse();
        }
        let mut answered = true;
        for (part, on_path) in wanted {
            answered &= self.examine_part(part, &on_path);
        }
        self.offer();
        answered
    }

    fn examine_part(&mut self, part: PartId, on_path: &OnPath) -> bool {
        let (mut wanted, mut answered): (Vec<_>, _) = (on_path.keys().copied().collect(), true);
        let mut hard: Vec<Vec<ConditionId>> = Vec::new();
        let mut heeded = self.master.conflict_count();
        loop {
            // The other worker may have found some of this path's conflicts by now.
            let news = self.board.state().conflicts[heeded..].to_vec();
            heeded += news.len();
            news.iter().for_each(|conflict| self.give_way(conflict, on_path, &mut wanted));
            let mut asked = wanted.clone();
            if self.role == Role::Scout {
                asked.reverse();
            }
            match self.oracle.ask(part, &asked) {
                Verdict::Holds(sample) => {
                    if answered || self.chosen[part].is_none() {
                        self.chosen[part] = Some(sample);
                    }
                    let Some(next) = hard.pop() else { return answered };
                    wanted = next;
                }
                Verdict::Conflict(core) => {
                    let core = self.oracle.minimise(part, core);
                    let mut members = self.members(&core, on_path);
                    let at_most =
                        if members.len() == 2 { 1 } else { members.len().saturating_sub(1) };
                    if members.is_empty() {
                        self.board.lower(None);
                        return true;
                    } else if members.len() == 2 {
                        self.grow(part, &mut members, on_path, &wanted);
                    }
                    let present = members
                        .iter()
                        .filter(|member| member.conditions.iter().all(|id| wanted.contains(id)));
                    let present = present.map(|member| member.conditions[0]).collect();
                    self.give_up(present, at_most, on_path, &mut wanted);
                    self.board.learn(Conflict {
                        members: members.into_iter().map(|member| member.edges).collect(),
                        at_most,
                    });
                }
                Verdict::Unknown => {
                    // Half of a hard query may be easy, and still hold a conflict.
                    answered = false;
                    if self.is_over() {
                        return false;
                    } else if wanted.len() > on_path.len().div_ceil(8).max(1) {
                        hard.push(wanted.split_off(wanted.len() / 2));
                    } else if let Some(next) = hard.pop() {
                        wanted = next;
                    } else {
                        self.chosen[part] = self.chosen[part].or(self.oracle.seen(part, &[]));
                        return false;
                    }
                }
            }
            if self.is_over() {
                return false;
            }
        }
    }

    /// Takes conditions out of `wanted` until it keeps to a conflict that is known.
    fn give_way(&self, conflict: &Conflict, on_path: &OnPath, wanted: &mut Vec<ConditionId>) {
        let wanted_on = |edge: &EdgeId| {
            let id = self.conditions.on(*edge)?;
            (wanted.binary_search(&id).is_ok() && on_path[&id].contains(edge)).then_some(id)
        };
        let present = conflict.members.iter().filter_map(|edges| edges.iter().find_map(wanted_on));
        self.give_up(present.collect(), conflict.at_most, on_path, wanted);
    }

    /// Leaves only the `kept` of the `rivals` in `wanted` that are dearest to do without.
    fn give_up(
        &self,
        mut rivals: Vec<ConditionId>,
        kept: usize,
        on_path: &OnPath,
        wanted: &mut Vec<ConditionId>,
    ) {
        let regret = |id: &ConditionId| {
            on_path[id].iter().fold(0u64, |sum, edge| sum.saturating_add(self.regret[edge.index()]))
        };
        rivals.sort_by_key(|id| std::cmp::Reverse(regret(id)));
        wanted.retain(|id| !rivals.iter().skip(kept).any(|rival| rival == id));
    }

    /// A core in terms of edges. An edge stands for the conditions of those that dominate it too.
    fn members(&self, core: &[ConditionId], on_path: &OnPath) -> Vec<Member> {
        let mut left: Vec<_> = core
            .iter()
            .copied()
            .filter(|id| !on_path[id].iter().any(|&edge| self.conditions.is_unavoidable(edge)))
            .collect();
        left.sort_by_key(|id| on_path[id][0]);
        let mut members = Vec::new();
        while let Some(last) = left.pop() {
            let (edge, earliest) =
                (on_path[&last][0], left.first().map_or(EdgeId::end(), |id| on_path[id][0]));
            let above = self
                .conditions
                .dominating(self.problem.graph, edge)
                .take_while(|&above| above >= earliest);
            let implied: Vec<_> = above
                .filter_map(|above| self.conditions.on(above))
                .filter(|id| left.contains(id))
                .collect();
            left.retain(|id| !implied.contains(id));
            let edges = if implied.is_empty() {
                self.conditions.all[last].edges.clone()
            } else {
                vec![edge]
            };
            members.push(Member { edges, conditions: [vec![last], implied].concat() });
        }
        members
    }

    /// Grows a conflicting pair into a clique, of which at most one member can be taken.
    fn grow(
        &mut self,
        part: PartId,
        clique: &mut Vec<Member>,
        on_path: &OnPath,
        wanted: &[ConditionId],
    ) {
        let (conditions, graph) = (self.conditions, self.problem.graph);
        let mut rivals = conditions.parts[part].conditions.clone();
        rivals.retain(|id| clique.iter().all(|member| !member.conditions.contains(id)));
        let regret = |id: ConditionId| {
            conditions.all[id].edges.iter().map(|edge| self.regret[edge.index()]).max().unwrap_or(0)
        };
        rivals.retain(|&id| regret(id) > 0);
        // Tests that exclude each other tend to stand together, so the nearest are tried first.
        let edge_of = |id: ConditionId| on_path.get(&id).unwrap_or(&conditions.all[id].edges)[0];
        let centre = edge_of(clique[0].conditions[0]).index();
        rivals.sort_by_cached_key(|&id| {
            (wanted.binary_search(&id).is_err(), edge_of(id).index().abs_diff(centre))
        });
        let mut failures = 0;
        for id in rivals {
            let edge = edge_of(id);
            let context = conditions
                .dominating(graph, edge)
                .take(12)
                .filter_map(|above| conditions.on(above));
            let context: Vec<_> =
                context.filter(|&above| conditions.all[above].part == part).collect();
            let others: Vec<_> = clique.iter().map(|member| &member.conditions[..]).collect();
            let work = self.oracle.work;
            if let Some(used) = self.oracle.excludes(
                part,
                &context,
                &others,
                failures < CLIQUE_TRIES && wanted.binary_search(&id).is_ok(),
            ) {
                failures = 0;
                let alone = used.iter().all(|&other| other == id);
                let (edges, conditions) = if alone {
                    (conditions.all[id].edges.clone(), vec![id])
                } else {
                    (vec![edge], context)
                };
                clique.push(Member { edges, conditions });
            } else {
                failures += usize::from(self.oracle.work > work);
            }
            if self.is_over() {
                return;
            }
        }
    }

    /// Puts the parts' samples together, and offers the path that they drive.
    fn offer(&mut self) {
        let mut model = Model::default();
        for (id, part) in self.conditions.parts.iter_enumerated() {
            match self.chosen[id] {
                Some(sample) => model.extend(
                    part.leaves.iter().copied().zip(self.oracle.inputs(id, sample).iter().copied()),
                ),
                None if part.facts.is_empty() => model.extend(
                    part.leaves.iter().map(|&leaf| (leaf, self.problem.terms.admissible(leaf, 0))),
                ),
                None => return,
            }
        }
        self.values.run(|leaf| model.get(&leaf).copied());
        if let Some(path) = self.problem.graph.follow(&self.values) {
            self.board.raise(self.problem, path, || model);
        }
    }
}
