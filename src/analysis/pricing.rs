//! Puts a price on the charges that unrolling left open: routines, and summaries.

use std::collections::BTreeMap;

use index_vec::index_vec;
use rustc_hash::{FxHashMap, FxHashSet};

use super::routines::Routines;
use crate::analysis::Options;
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::note::Note;
use crate::formula::Terms;
use crate::graph::{Charge, Graph, SummaryId};
use crate::program::Program;
use crate::search::cuts::Problem;
use crate::search::{self, Prices, RoutinePrice, SummaryPrice};
use crate::smt::Prover;
use crate::smt::Session;
use crate::timing::NamedCost;
use crate::timing::RoutineCall;
use crate::timing::{Cost, Span};
use crate::unroll::Unrolled;

pub struct Pricer<'a> {
    pub program: &'a Program,
    pub options: &'a Options,
    /// `None` where calls without a body are taken as included.
    pub routines: Option<Routines<'a>>,
    pub session: &'a Session,
    /// Until when summaries are tightened. After it they cost their longest path.
    pub tightening: crate::base::stop::Stop,
    pub was_late: bool,
    /// The calls that [`Self::cost`] has found no cost for.
    pub failures: FxHashSet<RoutineCall>,
}

impl Pricer<'_> {
    pub fn price(&mut self, unrolled: &mut Unrolled) -> Result<Prices> {
        let order = used_summaries(unrolled);
        let routines = self.price_routines(unrolled, &order)?;
        Ok(settle(unrolled, &order, routines, |problem| {
            self.was_late |= self.tightening.is_set();
            (!self.was_late).then(|| search::while_gaining(problem, self.session))
        }))
    }

    /// What one call without a body costs, if it has a cost.
    pub fn cost(&mut self, call: &RoutineCall) -> Option<Span> {
        if self.failures.contains(call) {
            return None;
        }
        let cost = self.routine(call).ok().map(|priced| priced.0.cost);
        self.failures.extend(cost.is_none().then(|| call.clone()));
        cost
    }

    fn price_routines(
        &mut self,
        unrolled: &mut Unrolled,
        summaries: &[SummaryId],
    ) -> Result<FxHashMap<RoutineCall, RoutinePrice>> {
        let (mut prices, mut refusals, mut notes) =
            (FxHashMap::default(), Vec::new(), BTreeMap::new());
        let mut failures = FxHashMap::<RoutineCall, Error>::default();
        let mut prover = Prover::new(self.session);
        prover.facts.clone_from(&unrolled.facts);
        let bodies = summaries.iter().filter_map(|&id| unrolled.summaries[id].body.as_ref());
        for graph in bodies.chain([&unrolled.graph]) {
            for (edge, charge) in graph
                .dag
                .edge_indices()
                .flat_map(|edge| graph.dag[edge].charges.iter().map(move |charge| (edge, charge)))
            {
                let Charge::Routine { call, position, .. } = charge else { continue };
                if !prices.contains_key(call) && !failures.contains_key(call) {
                    match self.routine(call) {
                        Ok((price, note)) => {
                            notes.extend(note.map(|note| (call.name.clone(), note)));
                            prices.insert(call.clone(), price);
                        }
                        Err(error)
                            if error.kind() == ErrorKind::Input || self.session.stop.is_set() =>
                        {
                            return Err(error);
                        }
                        Err(error) => _ = failures.insert(call.clone(), error),
                    }
                }
                let Some(error) = failures.get(call) else { continue };
                let node = &graph.dag[graph.source(edge)];
                let error =
                    error.clone().at(self.program.locate(*position, node.function, node.block));
                // A call that no execution makes needs no cost.
                if !refusals.iter().any(|said| error.same_problem(said))
                    && !prover.impossible(&mut unrolled.terms, graph.dag[edge].taken, Terms::TRUE)
                {
                    let chain =
                        crate::graph::call_chain(self.program, &unrolled.contexts, node.context);
                    let help = format!(
                        "give its cost with `--call-cost {}=N`, or add the source or the `--library` that defines it",
                        call.name
                    );
                    refusals.push(error.detail(format!("in {}", chain.join(" > "))).help(help));
                }
            }
        }
        Error::collect(refusals)?;
        for given in self
            .options
            .call_costs
            .iter()
            .filter(|given| !prices.keys().any(|call: &RoutineCall| *call.name == given.name))
        {
            unrolled.notes.warnings.push(super::warnings::idle_call_cost(&given.name));
        }
        unrolled.notes.assumptions.extend(notes.into_values());
        Ok(prices)
    }

    fn routine(&mut self, call: &RoutineCall) -> Result<(RoutinePrice, Option<Note>)> {
        let name = &*call.name;
        if let Some(counted) = &self.options.count {
            let note = Note::new("external-call", format!("{name} does not call {counted}"));
            return Ok((
                Span::exactly((name == counted).into()).into(),
                (name != counted).then_some(note),
            ));
        } else if let Some(cost) = NamedCost::find(&self.options.call_costs, name) {
            return Ok((
                Span::up_to(cost).into(),
                Some(Note::new(
                    "call-cost",
                    format!("a call to {name} costs at most {cost}, as given"),
                )),
            ));
        } else if self
            .program
            .function_named(name)
            .is_some_and(|id| self.program.functions[id].is_input())
        {
            return Ok((RoutinePrice::default(), None));
        }
        let Some(routines) = &mut self.routines else {
            return Ok((
                RoutinePrice::default(),
                Some(Note::new(
                    "call-cost",
                    format!("the cost of {name} is included in that of the block that calls it"),
                )),
            ));
        };
        if call
            .extent
            .is_some_and(|(bytes, _)| u128::from(bytes.most) >= crate::loops::USEFUL_COUNT)
        {
            return Err(Error::no_bound(format!(
                "the length passed to `{name}` has no bound that can be proved"
            ))
            .help("state it with `--range NAME=LO..HI`"));
        }
        let Some((price, source)) = price_from_library(routines, call, self.session)? else {
            let error = Error::no_bound(format!("`{name}` has no body, and its cost is not known"));
            return Err(if name.starts_with("__aeabi_") {
                error.help("install gcc-arm-none-eabi and libnewlib-arm-none-eabi, whose code is then used")
            } else {
                error
            });
        };
        Ok((price, Some(Note::new("library", format!("{name} is the one in {source}")))))
    }
}

/// The price of a routine, and where its code is; `None` if no library has it.
fn price_from_library(
    routines: &mut Routines,
    call: &RoutineCall,
    session: &Session,
) -> Result<Option<(RoutinePrice, String)>> {
    if let Some(known) = routines.priced.lock().ok().and_then(|it| it.get(call).cloned()) {
        return Ok(Some(known));
    }
    let Some(mut routine) = routines.unroll(call, session)? else { return Ok(None) };
    let mut helpers = FxHashMap::default();
    for helper in routine.helpers {
        let Some((price, _)) = price_from_library(routines, &helper, session)? else {
            return Ok(None);
        };
        helpers.insert(helper, price);
    }
    let order = used_summaries(&routine.unrolled);
    let graph = &routine.unrolled.graph;
    let varies = !order.is_empty()
        || !helpers.is_empty()
        || graph.dag.edge_indices().any(|edge| graph.is_choice(edge));
    settle(&mut routine.unrolled, &order, helpers, |_| None);
    let Unrolled { terms, facts, graph, .. } = &routine.unrolled;
    let mut cost = longest(graph).cost;
    if call.normal_operands > 0 {
        let searched = search::cheaply(&Problem::worst_case(terms, facts, graph), session);
        // A price is kept for later, so it must not depend on the clock.
        session.stop.check("bounding library calls")?;
        cost.most = searched.high.unwrap_or(cost.most).max(cost.least);
    }
    let priced = (RoutinePrice { cost, varies }, routine.source);
    if let Ok(mut list) = routines.priced.lock() {
        list.insert(call.clone(), priced.clone());
    }
    Ok(Some(priced))
}

/// The summaries that the graph depends on, inner ones first.
fn used_summaries(unrolled: &Unrolled) -> Vec<SummaryId> {
    let (mut used, mut work) = (std::collections::BTreeSet::new(), vec![&unrolled.graph]);
    while let Some(graph) = work.pop() {
        for charge in graph.dag.edge_weights().flat_map(|edge| &edge.charges) {
            if let Charge::Summary { id, .. } = *charge
                && used.insert(id)
            {
                work.extend(&unrolled.summaries[id].body);
            }
        }
    }
    used.into_iter().collect()
}

/// Adds each edge's charges to its cost. `tighten` may find a summary's body cheaper than its
/// longest path.
fn settle(
    unrolled: &mut Unrolled,
    order: &[SummaryId],
    routines: FxHashMap<RoutineCall, RoutinePrice>,
    mut tighten: impl FnMut(&Problem) -> Option<search::Outcome>,
) -> Prices {
    let mut prices = Prices { summaries: index_vec![None; unrolled.summaries.len()], routines };
    for &id in order {
        let mut price = SummaryPrice::default();
        if let Some(execution) = &unrolled.summaries[id].execution {
            (price.cost, price.syntactic) = (execution.cost, execution.cost.most);
        }
        if let Some(body) = &mut unrolled.summaries[id].body {
            prices.add_to(body);
            price = longest(body);
            let problem = Problem::worst_case(&unrolled.terms, &unrolled.facts, body);
            if let Some(outcome) =
                (price.syntactic < crate::base::limits::BOUND).then(|| tighten(&problem)).flatten()
            {
                price.cost.most = outcome.high.unwrap_or(0);
                price.cost.least = price.cost.least.min(price.cost.most);
                price.worst = outcome.best;
            }
            let longest = || Some(body.longest_path(|edge| Some(body.dag[edge].cost.most))?.1);
            price.shown = price.worst.as_ref().map(|it| it.path.clone()).or_else(longest);
        }
        prices.summaries[id] = Some(price);
    }
    prices.add_to(&mut unrolled.graph);
    prices
}

/// What a graph costs, whether or not its paths are feasible.
pub fn longest(graph: &Graph) -> SummaryPrice {
    let dearest = |weight: &dyn Fn(&crate::graph::Edge) -> Cost| {
        graph.longest_path(|edge| Some(weight(&graph.dag[edge]))).map_or(0, |found| found.0)
    };
    let mut least = vec![Cost::MAX; graph.dag.node_count()];
    least[0] = 0;
    for edge in graph.dag.raw_edges() {
        least[edge.target().index()] = least[edge.target().index()]
            .min(least[edge.source().index()].saturating_add(edge.weight.cost.least));
    }
    let cost = Span { least: least[graph.exit().index()], most: dearest(&|edge| edge.cost.most) };
    SummaryPrice { cost, syntactic: dearest(&|edge| edge.syntactic), worst: None, shown: None }
}
