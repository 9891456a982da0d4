//! Takes a program with its costs to a priced graph: a cheap bound first, and then a tight one.
//!
//! Abstract execution gives the first. The unrolling may then take a fixed amount of work, and the
//! tighter of the two is kept. So a time-out only leaves a bound looser.

use std::cell::RefCell;
use std::sync::Mutex;

use tracing::info_span;

use super::pricing::{self, Pricer};
use super::routines::{PriceList, Routines};
use super::stages::{Progress, model};
use super::{Deadlines, Options, exceeded};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::limits;
use crate::base::note::Note;
use crate::input::Loaded;
use crate::loops::execute::{Execution, Lessons};
use crate::program::{AnnotationId, Function};
use crate::search::cuts::Problem;
use crate::search::{self, Prices};
use crate::smt::Session;
use crate::timing::{Cost, Costs, RoutineCall, Span};
use crate::unroll::{self, Blocked, Decisions, Globals, Request, Settings, Unrolled};
use crate::witness::Excess;

/// In blocks: a run that is far longer than what is unrolled.
const LONG_RUN: u64 = 20_000;
/// In blocks: past this work, doing without a loop bound may take only about twice as much again.
const SPARING_WORK: usize = 20_000;
/// One part in this many of a bound is not worth a long search.
const TRIFLE: Cost = 1000;
/// One part in this many is more than a search is trusted to gain.
const FAR_TIGHTER: Cost = 8;

/// A program with its costs, on its way to a priced graph.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub loaded: &'a Loaded,
    pub costs: &'a Costs,
    pub options: &'a Options,
    pub deadlines: &'a Deadlines,
    pub progress: Progress<'a>,
    pub lessons: &'a Mutex<Lessons>,
    pub prices: &'a PriceList,
}

type Priced = (Unrolled, Prices);
type Outcome<T> = Result<T, Box<Blocked>>;

/// One way to make a graph.
#[derive(Clone, Copy)]
struct Way<'a> {
    make: fn(&Request) -> Outcome<Unrolled>,
    spare_work: Option<usize>,
    /// Annotations to do without.
    set_aside: &'a [AnnotationId],
    far_exceeded: &'a [AnnotationId],
    /// What an earlier attempt has decided.
    decided: Option<&'a Decisions>,
}

impl Way<'_> {
    fn by(make: fn(&Request) -> Outcome<Unrolled>) -> Self {
        Self { make, spare_work: None, set_aside: &[], far_exceeded: &[], decided: None }
    }
}

/// A refusal is no error while there is another way.
fn optional<T>(outcome: Outcome<T>) -> Outcome<Option<T>> {
    match outcome {
        Err(it) if it.needs.targets.is_empty() && it.error.kind() == ErrorKind::NoBound => Ok(None),
        other => other.map(Some),
    }
}

fn longest(unrolled: &Unrolled) -> Cost {
    pricing::longest(&unrolled.graph).cost.most
}

/// The warnings of loop bounds that are exceeded.
fn excesses(unrolled: &Unrolled) -> impl Iterator<Item = Note> {
    unrolled.notes.warnings.iter().filter(|note| note.kind == unroll::EXCEEDED).cloned()
}

/// A graph that has no execution of the whole function beside it.
fn alone((mut unrolled, prices): Priced) -> Priced {
    unrolled.notes.warnings.append(&mut unrolled.unused_totals);
    (unrolled, prices)
}

fn executions(priced: &Priced) -> impl Iterator<Item = &Execution> {
    priced.0.summaries.iter().flat_map(|it| &it.execution)
}

impl<'a> Job<'a> {
    pub fn run(self) -> Outcome<Priced> {
        Session::run(&self.deadlines.preparation, |session| {
            let pricer = &RefCell::new(self.pricer(session)?);
            (self.progress)("unrolling");
            let single = |make| match self.options.globals {
                Globals::Initial => optional(self.bound(Way::by(make), pricer)),
                _ => Ok(None),
            };
            if let Some(exact) = single(unroll::execute_brief_single)? {
                return Ok(exact);
            }
            let stage = info_span!("execute").entered();
            let early = optional(self.bound(Way::by(unroll::execute_early), pricer))?;
            drop(stage);
            if let Some(exact) = single(unroll::execute_single)? {
                return Ok(exact);
            }
            let Some(mut early) = early else {
                return self.bound(Way::by(unroll::unroll), pricer).map(alone);
            };
            let spare_work = Some(unroll::spare_work(executions(&early)));
            // To find each wrong annotation again would take an unrolling of its own.
            let is_long = executions(&early).any(|it| it.blocks > LONG_RUN);
            let annotations = &self.loaded.program.annotations;
            let mut set_aside = early.0.exceeded();
            set_aside.retain(|&it| is_long || annotations[it].claim.is_total());
            let is_set_aside = |note: &Note| {
                is_long
                    || set_aside.iter().any(|&it| {
                        Note::new(&note.kind, &note.message).at(Some(&annotations[it].place))
                            == *note
                    })
            };
            let set_aside = &set_aside;
            let way = Way { spare_work, set_aside, ..Way::by(unroll::unroll) };
            match optional(self.bound(way, pricer))? {
                Some(mut unrolled) => {
                    unrolled.0.notes.warnings.extend(excesses(&early.0).filter(is_set_aside));
                    unrolled.0.decisions.exceeded.extend(set_aside);
                    Ok(self.tighter(early, unrolled, pricer))
                }
                None => {
                    early.0.is_cut_short |= session.stop.is_set();
                    Ok(early)
                }
            }
        })
    }

    /// The graph, which shows more and can be searched, unless the execution is tighter than
    /// a brief search of it.
    fn tighter(self, mut early: Priced, unrolled: Priced, pricer: &RefCell<Pricer<'a>>) -> Priced {
        let (graph, session) = (&unrolled.0, pricer.borrow().session);
        let (executed, syntactic) = (longest(&early.0), longest(graph));
        tracing::debug!(blocks = graph.graph.dag.node_count(), executed, syntactic, "candidates");
        // A search of all paths is exact in the end, but may give up long before it has come so far.
        let is_exhaustive = graph.summaries.is_empty()
            && !executions(&early).any(|it| it.is_ordered || it.is_totalled)
            && executed >= syntactic - syntactic / FAR_TIGHTER;
        if is_exhaustive || executed > syntactic + syntactic / TRIFLE {
            return unrolled;
        }
        if graph.exceeded().iter().any(|it| early.0.reliance.contains_key(it)) {
            let way = Way { set_aside: &graph.exceeded(), ..Way::by(unroll::execute_early) };
            let Ok(again) = self.bound(way, pricer) else { return alone(unrolled) };
            early = again;
        }
        let problem = Problem::worst_case(&graph.terms, &graph.facts, &graph.graph);
        let search = if syntactic / 2 > executed { search::while_gaining } else { search::briefly };
        let searched = info_span!("compare").in_scope(|| search(&problem, session));
        // A finished search shows more, which is worth a hair. One that is hard and has gained next
        // to nothing would only run into the time-out.
        let executed = longest(&early.0);
        let enough = match searched.converged() {
            true => executed + executed / TRIFLE / 10,
            false => executed.saturating_sub(syntactic / TRIFLE + 1),
        };
        if searched.high.is_none_or(|high| high <= enough) {
            return unrolled;
        }
        early.0.notes.warnings.retain(|note| note.kind != unroll::EXCEEDED);
        early.0.notes.warnings.extend(excesses(graph));
        early.0.is_cut_short |= graph.is_cut_short || session.stop.is_set();
        early
    }

    /// Makes a graph, checks the loop bounds that it rests on, and prices it.
    fn bound(self, way: Way, pricer: &RefCell<Pricer<'a>>) -> Outcome<Priced> {
        let (session, price) =
            (pricer.borrow().session, |call: &RoutineCall| pricer.borrow_mut().cost(call));
        let request = self.request(way, session, &price);
        let annotated = info_span!("unroll").in_scope(|| (way.make)(&request))?;

        let stage = info_span!("check loop bounds").entered();
        let found = Excess::find(&request, &annotated);
        let proved = exceeded::do_without(&found, |more| {
            let most = 2 * annotated.work + SPARING_WORK;
            let spare_work = (annotated.work > SPARING_WORK)
                .then_some(most)
                .into_iter()
                .chain(way.spare_work)
                .min();
            let (set_aside, decided) =
                (&[way.set_aside, more].concat(), Some(&annotated.decisions));
            let far_exceeded = &exceeded::far(&found);
            self.without(Way { set_aside, far_exceeded, decided, spare_work, ..way })
        });
        drop(stage);
        let (mut priced, spared) = match proved {
            Some(proved) => proved,
            None => (self.price(&mut pricer.borrow_mut(), annotated)?, Vec::new()),
        };
        let warn =
            |it: &Excess| exceeded::warning(request.program, it, spared.contains(&it.annotation));
        priced.0.notes.warnings.extend(found.iter().map(warn));
        priced.0.is_cut_short |= spared.len() < found.len() && self.deadlines.tightening.is_set();
        priced.0.decisions.exceeded.extend(spared);
        Ok(priced)
    }

    /// The same without some loop bounds. There is a bound already, so it gets only half the time.
    fn without(self, way: Way) -> Outcome<Priced> {
        Session::run(&self.deadlines.tightening, |session| {
            let pricer = RefCell::new(self.pricer(session)?);
            let price = |call: &RoutineCall| pricer.borrow_mut().cost(call);
            let unrolled = (way.make)(&self.request(way, session, &price))?;
            Ok(self.price(&mut pricer.borrow_mut(), unrolled)?)
        })
    }

    fn request(
        self,
        Way { spare_work, set_aside, far_exceeded, decided, .. }: Way<'a>,
        session: &'a Session,
        price: &'a dyn Fn(&RoutineCall) -> Option<Span>,
    ) -> Request<'a> {
        let Loaded { ref program, entry, init, .. } = *self.loaded;
        let hurry = spare_work.is_none().then_some(&self.deadlines.hurry);
        let settings = Settings {
            set_aside,
            far_exceeded,
            decided,
            spare_work,
            hurry,
            lessons: Some(self.lessons),
            ..self.options.for_unroll(self.loaded)
        };
        Request { program, costs: self.costs, entry, init, settings, session, price }
    }

    fn pricer(self, session: &'a Session) -> Result<Pricer<'a>> {
        let Self { loaded: Loaded { program, machine, .. }, options, .. } = self;
        let routines = machine.as_ref().map(|code| {
            Routines::new(code, &model(code.core, options), &options.libraries, self.prices)
        });
        let (routines, tightening) = (routines.transpose()?, self.deadlines.tightening.clone());
        Ok(Pricer {
            program,
            options,
            routines,
            session,
            tightening,
            was_late: false,
            failures: Default::default(),
        })
    }

    fn price(self, pricer: &mut Pricer, mut unrolled: Unrolled) -> Result<Priced> {
        (self.progress)("bounding summaries and library calls");
        let prices = info_span!("price").in_scope(|| pricer.price(&mut unrolled))?;
        if pricing::longest(&unrolled.graph).syntactic >= limits::BOUND {
            return Err(Error::no_bound(format!(
                "the bound is over the size limit of {}",
                limits::BOUND
            ))
            .at(self.loaded.program.locate(None, self.loaded.entry, Function::ENTRY))
            .help("look for a loop bound or a range that is far too wide"));
        }
        unrolled.is_cut_short |= !unrolled.summaries.is_empty() && pricer.was_late;
        Ok((unrolled, prices))
    }
}
