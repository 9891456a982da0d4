//! All the loop bounds that were stated outside the source, as one claim for each line.
//!
//! Where two disagree, one of them may be wrong, so the weaker is used.

use std::collections::{BTreeMap, BTreeSet};

use super::contexts::{Calls, Chain};
use super::flow_facts::{FlowFact, Scope};
use super::{LoopBound, SourceLine, Sources};
use crate::base::note::{Note, Place};

const FACT: &str = "this loop bound";

/// What is stated of the loops on one line.
#[derive(Clone, Debug)]
pub struct StatedBound {
    /// As the user wrote it.
    pub place: Place,
    pub bound: u64,
    /// How many loops it can speak for: a line with more has some of which nothing was said.
    pub loops: usize,
    /// Given as an option, and so in place of a pragma. A file of flow facts only stands beside one.
    pub is_option: bool,
    /// If it is known only along some chains of calls, those.
    chains: Option<Vec<Chain>>,
    /// With `chains`, the functions during which it is known too.
    during: Vec<String>,
    total: Total,
}

/// What the flow facts of a line say of its passes in a whole run.
#[derive(Clone, Debug, Default)]
enum Total {
    #[default]
    Unstated,
    /// Some of its contexts have none.
    Partial,
    /// The sum over its contexts, and the functions whose runs those are of.
    Stated(u64, BTreeSet<String>),
}

impl Total {
    fn of(facts: &[&FlowFact]) -> Self {
        let root = |fact: &&FlowFact| match &fact.scope {
            Scope::During(first) | Scope::Calls(Chain { first, .. }) => Some(first.clone()),
            _ => None,
        };
        let whole =
            |fact: &&FlowFact| fact.total.filter(|_| !matches!(fact.scope, Scope::Inside(_)));
        match facts.iter().map(whole).try_fold(0u64, |sum, it| Some(sum.saturating_add(it?))) {
            Some(most) => Self::Stated(most, facts.iter().filter_map(root).collect()),
            None if facts.iter().any(|fact| fact.total.is_some()) => Self::Partial,
            None => Self::Unstated,
        }
    }
}

impl StatedBound {
    /// Where the calls are not known, the warning if it holds only while certain functions run, and
    /// none of them `is_running` for sure.
    pub fn out_of_scope(&self, is_running: impl Fn(&str) -> bool) -> Option<Note> {
        let is_unsure = self.chains.is_some() && !self.during.iter().any(|name| is_running(name));
        let names = self.during.join("` or `");
        let message =
            format!("{FACT} is not used: the flow facts bound it only while `{names}` runs");
        is_unsure.then(|| Note::unused(&self.place, message))
    }

    /// Where it is known and what that leaves out, if it leaves out a way from `roots` to `at`.
    fn gap(&self, at: &SourceLine, calls: &Calls, roots: &[&str]) -> Option<String> {
        let gap = calls.cover(at, self.chains.as_ref()?, roots).err()?;
        if self.during.is_empty() {
            return Some(format!("inside a <call>, and {gap}"));
        }
        let owner = calls.outside(at, &self.during, roots)?;
        Some(format!(
            "while `{}` runs, and `{owner}` also runs at other times",
            self.during.join("` or `")
        ))
    }

    /// The most passes in a run of `entry`, if that is stated. It goes with the bound of the flow
    /// facts, and is of no use unless that `is_in_force`.
    pub fn total(&self, entry: Option<&str>, is_in_force: bool) -> Result<Option<u64>, Note> {
        let is_other = |root: &&String| *root != "main" && Some(root.as_str()) != entry;
        let cause = match &self.total {
            Total::Unstated => return Ok(None),
            Total::Partial => "it is not given for every context of the loop".into(),
            _ if self.is_option || !is_in_force => "the bound beside it is not used either".into(),
            Total::Stated(most, roots) => match roots.iter().find(is_other) {
                Some(root) => {
                    format!("it is for one run of `{root}`, which is not what is bounded")
                }
                None => return Ok(Some(*most)),
            },
        };
        Err(Note::unused(
            &self.place,
            format!("this loop's `totalcount` is no limit on a whole run: {cause}"),
        ))
    }

    /// The warning, if it cannot be used for a line that has this many loops.
    pub fn ambiguity(&self, loops: usize) -> Option<Note> {
        let message = format!(
            "{FACT} is not used: {loops} loops start on this line; give the line a bound for each, \
             and the largest will hold for all"
        );
        (loops > self.loops).then(|| Note::unused(&self.place, message))
    }
}

/// The stated bounds, by line.
#[derive(Debug, Default)]
pub struct StatedBounds(pub BTreeMap<SourceLine, StatedBound>);

impl StatedBounds {
    /// Resolves each fact's file, and merges the facts of each line. What is left out is warned of.
    pub fn new(
        sources: &Sources,
        flow_facts: &[FlowFact],
        options: &[LoopBound],
        warnings: &mut Vec<Note>,
    ) -> Self {
        let mut by_line = BTreeMap::<_, Vec<_>>::new();
        for fact in flow_facts {
            let (beside, mut said) = (Some(&*fact.folder), Vec::new());
            if let Some(line) = sources.line_of(&fact.place, beside, FACT, &mut said) {
                by_line.entry(line).or_default().push(fact);
            }
            warnings.extend(said.into_iter().filter(|_| fact.bound.is_some()));
        }
        let merged = by_line.into_iter().filter_map(|(at, all)| Some((at, merge(&all, warnings)?)));
        let mut all: BTreeMap<_, _> = merged.collect();
        for given in options {
            let Some(line) = sources.line_of(&given.place, None, FACT, warnings) else { continue };
            let (place, bound) = (given.place.clone(), given.bound);
            let own = StatedBound {
                place,
                bound,
                loops: 0,
                is_option: true,
                chains: None,
                during: Vec::new(),
                total: Total::Unstated,
            };
            let known = all.entry(line).or_insert(own);
            if known.bound != bound {
                warnings.push(disagreement(&given.place, known.bound, bound));
            }
            // An option may be for the very loop that a file speaks of.
            known.loops = if known.is_option { known.loops + 1 } else { 1 };
            (known.bound, known.is_option, known.chains) = (known.bound.max(bound), true, None);
        }
        Self(all)
    }

    /// Whether any holds only along some chains of calls.
    pub fn depend_on_calls(&self) -> bool {
        self.0.values().any(|stated| stated.chains.is_some())
    }

    /// Drops each bound that is not stated for every way from `roots` to its loop, and returns
    /// whether there was one.
    pub fn drop_uncovered(
        &mut self,
        calls: &Calls,
        roots: &[&str],
        warnings: &mut Vec<Note>,
    ) -> bool {
        let before = self.0.len();
        self.0.retain(|at, stated| {
            let Some(gap) = stated.gap(at, calls, roots) else { return true };
            let message = format!("{FACT} is not used: the flow facts bound it only {gap}");
            warnings.push(Note::unused(&stated.place, message));
            false
        });
        self.0.len() < before
    }
}

/// The warning that two bounds were stated for one line.
pub fn disagreement(place: &Place, a: u64, b: u64) -> Note {
    let (less, more) = (a.min(b), a.max(b));
    Note::unused(place, format!("the loop bound {less} is not used: {more} is also stated here"))
}

/// The flow facts of one line. Its bound is the largest, and it has none if any context has none.
fn merge(facts: &[&FlowFact], warnings: &mut Vec<Note>) -> Option<StatedBound> {
    let place = &facts.first()?.place;
    let bound = facts.iter().filter_map(|fact| fact.bound).max()?;
    let is_general = |fact: &&&FlowFact| matches!(fact.scope, Scope::Always | Scope::During(_));
    let general: Vec<_> = facts.iter().filter(is_general).collect();
    let during = facts.iter().filter_map(|fact| match &fact.scope {
        Scope::During(function) => Some(function.clone()),
        _ => None,
    });
    let during = Vec::from_iter(BTreeSet::from_iter(during));
    let mut groups = BTreeSet::new();
    let chains = facts.iter().filter_map(|fact| match &fact.scope {
        Scope::Calls(chain) if groups.insert(&fact.group) => Some(chain.clone()),
        _ => None,
    });
    let chains: Vec<_> = chains.collect();
    let cause = match &facts[0].scope {
        _ if facts.iter().any(|fact| fact.bound.is_none()) => {
            Some("the flow facts also list it without a bound".into())
        }
        Scope::Inside(element) if general.is_empty() && chains.is_empty() => {
            Some(format!("it holds only inside its <{element}>"))
        }
        _ => None,
    };
    if let Some(cause) = cause {
        warnings.push(Note::unused(place, format!("{FACT} is not used: {cause}")));
        return None;
    }
    // The facts that one element holds are of different loops. Others may be of the same.
    let siblings = |fact: &FlowFact| facts.iter().filter(|it| it.group == fact.group).count();
    let counted = facts.iter().filter(|fact| !matches!(fact.scope, Scope::Inside(_)));
    let loops = counted.map(|fact| siblings(fact)).min().unwrap_or(1);
    let smaller = general.iter().filter_map(|fact| fact.bound).filter(|&less| less < bound);
    warnings.extend(smaller.map(|less| disagreement(place, less, bound)));
    let chains = general.iter().all(|fact| fact.scope != Scope::Always).then_some(chains);
    Some(StatedBound {
        place: place.clone(),
        bound,
        loops,
        is_option: false,
        chains,
        during,
        total: Total::of(facts),
    })
}
