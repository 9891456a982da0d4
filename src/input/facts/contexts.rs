//! Decides whether facts that each hold along one chain of calls add up to one that always holds.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::SourceLine;

/// A chain of calls. It may start in any activation of its first function.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Chain {
    pub first: String,
    /// The line of each call, and the function that it enters.
    pub calls: Vec<(u32, String)>,
}

impl Chain {
    /// The function that is running after this many of the calls.
    fn function(&self, calls: usize) -> &str {
        calls.checked_sub(1).map_or(&self.first, |last| &self.calls[last].1)
    }
}

/// One call, as the source has it.
#[derive(Clone, Debug)]
pub struct CallSite {
    pub caller: String,
    /// `None` for a call through a pointer.
    pub callee: Option<String>,
    pub at: Option<SourceLine>,
}

/// Who calls whom, before inlining blurs it.
#[derive(Debug, Default)]
pub struct Calls {
    pub sites: Vec<CallSite>,
    /// The functions whose address is taken, which anything may call.
    pub escaping: BTreeSet<String>,
    /// Each function, with the lines that it has code on.
    pub extents: Vec<(String, PathBuf, RangeInclusive<u32>)>,
}

impl Calls {
    /// The functions that can run under `roots` while none of `barred` does.
    fn reached<'a>(&'a self, roots: &[&'a str], barred: &[String]) -> BTreeSet<&'a str> {
        let mut reached = BTreeSet::new();
        let mut work =
            Vec::from_iter(roots.iter().copied().chain(self.escaping.iter().map(String::as_str)));
        while let Some(caller) = work.pop() {
            if !barred.iter().any(|name| name == caller) && reached.insert(caller) {
                let sites = self.sites.iter().filter(|site| site.caller == caller);
                work.extend(sites.filter_map(|site| site.callee.as_deref()));
            }
        }
        reached
    }

    /// The functions that may have code on a line.
    fn owners(&self, at: &SourceLine) -> Vec<&str> {
        let owners = self.extents.iter().filter(|it| it.1 == at.file && it.2.contains(&at.line));
        owners.map(|owner| &*owner.0).collect()
    }

    /// A function in which `at` can run under `roots` while none of `functions` does.
    pub(super) fn outside(
        &self,
        at: &SourceLine,
        functions: &[String],
        roots: &[&str],
    ) -> Option<&str> {
        let reached = self.reached(roots, functions);
        self.owners(at).into_iter().find(|&owner| reached.contains(owner))
    }

    /// Checks that whenever `at` runs under one of `roots`, it is at the end of one of `chains`.
    /// The error says what they leave out.
    pub(super) fn cover(
        &self,
        at: &SourceLine,
        chains: &[Chain],
        roots: &[&str],
    ) -> Result<(), String> {
        let (reached, owners) = (self.reached(roots, &[]), self.owners(at));
        if owners.is_empty() {
            return Err("the calls that lead to this loop are not known".into());
        }
        let chains: Vec<_> = chains.iter().map(|chain| (chain, chain.calls.len())).collect();
        let climb = Climb { calls: self, roots, reached };
        owners.into_iter().try_for_each(|owner| climb.from(owner, &chains, 1))
    }
}

struct Climb<'a> {
    calls: &'a Calls,
    roots: &'a [&'a str],
    reached: BTreeSet<&'a str>,
}

impl Climb<'_> {
    /// Each chain comes with how many of its calls are still to be matched. Calls on one line
    /// cannot be told apart, so they need a chain each: `ways` counts them.
    fn from(&self, function: &str, chains: &[(&Chain, usize)], ways: usize) -> Result<(), String> {
        let here = || chains.iter().filter(|(chain, left)| chain.function(*left) == function);
        if here().filter(|(_, left)| *left == 0).count() >= ways {
            return Ok(());
        } else if self.roots.contains(&function) {
            return Err(format!("none is for a run that starts in `{function}`"));
        } else if self.calls.escaping.contains(function) {
            return Err(format!("`{function}` may be called through a pointer"));
        }
        let sites = self.calls.sites.iter().filter(|site| {
            site.callee.as_deref() == Some(function) && self.reached.contains(&*site.caller)
        });
        for site in sites.clone() {
            let line = site.at.as_ref().map(|at| at.line);
            let through = here().filter_map(|&(chain, left)| {
                let left = left.checked_sub(1)?;
                let fits = Some(chain.calls[left].0) == line && chain.function(left) == site.caller;
                fits.then_some((chain, left))
            });
            let through: Vec<_> = through.collect();
            let alike = sites.clone().filter(|it| it.caller == site.caller && it.at == site.at);
            let ways = ways.saturating_mul(alike.count());
            if through.len() < ways {
                let place = line.map(|line| format!(" on line {line}")).unwrap_or_default();
                return Err(format!(
                    "none is for a call of `{function}` by `{}`{place}",
                    site.caller
                ));
            }
            self.from(&site.caller, &through, ways)?;
        }
        Ok(())
    }
}
