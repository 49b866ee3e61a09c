//! The set of the rules met that describes the labels in the fewest nats, as in Popper's combine stage (Cropper and
//! Hocquette, 2023). The workers say which rules cover the same examples, and a local search does the rest.

use hornet_logic::{Clause, PerClass, Result};

use super::recursion::Programs;
use crate::learn::length::{cost, of_mistake, orders};
use crate::learn::search::Search;

/// A theory, and how good it is.
#[derive(Clone, Default)]
pub(super) struct Choice {
    pub(super) rules: Vec<Clause>,
    pub(super) covers: PerClass<u64>,
    /// The nats that it saves on the labels, less its own length.
    pub(super) saving: f64,
    pub(super) is_exact: bool,
}

/// What makes one theory better than another.
#[derive(Clone, Copy)]
pub(super) struct Judge<'a> {
    pub(super) search: &'a Search<'a>,
    pub(super) all: PerClass<u64>,
    /// The positives that a theory must cover.
    least: u64,
}

/// The best theory of the rules met, and no worse than this one.
pub(super) async fn choose(search: &Search<'_>, theory: &[Clause]) -> Result<Choice> {
    let judge = Judge::new(search, theory).await?;
    let mut choice = choose_at_once(judge, theory).await?;
    if search.settings.recursion {
        choice = Programs(judge).improved(choice, theory).await?;
        search.chosen.lock().latest.clone_from(&choice.rules);
    }
    Ok(choice)
}

/// The same, but no recursive program is tried except this one and the last choice.
pub(super) async fn choose_at_once(judge: Judge<'_>, theory: &[Clause]) -> Result<Choice> {
    let search = judge.search;
    theory.iter().for_each(|rule| search.meet(rule));
    let rules = Vec::from_iter(search.met.lock().iter().filter(|rule| !rule.is_recursive()).cloned());
    let coverage = Coverage::of(judge, &rules).await?;
    let latest = search.chosen.lock().latest.clone();
    let places =
        |own: &[Clause]| Vec::from_iter(own.iter().filter_map(|rule| rules.iter().position(|met| met == rule)));
    let mut best = judge.choice(Vec::new(), PerClass::default());
    for start in [places(theory), places(&latest), coverage.without_mistakes(), Vec::new()] {
        let (chosen, covers) = coverage.climb(start);
        best = best.or(judge.choice(chosen.into_iter().map(|rule| rules[rule].clone()).collect(), covers));
    }
    for program in [theory, &latest].into_iter().filter(|rules| rules.iter().any(Clause::is_recursive)) {
        best = best.or(Programs(judge).run(program.to_vec()).await?);
    }
    search.chosen.lock().latest.clone_from(&best.rules);
    Ok(best)
}

impl Choice {
    /// The better of two, or this one if they are as good.
    pub(super) fn or(self, other: Self) -> Self {
        if is_above(other.saving, self.saving) { other } else { self }
    }
}

/// The nats that some rules take in a theory that makes mistakes, and in one that makes none.
type Length = [f64; 2];

fn total(lengths: impl IntoIterator<Item = Length>) -> Length {
    lengths.into_iter().fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]])
}

/// Sums of the same lengths in another order may differ in their last digits.
pub(super) fn is_above(saving: f64, other: f64) -> bool {
    saving > other + f64::from(f32::EPSILON)
}

impl<'a> Judge<'a> {
    /// The judge of a theory's rivals.
    pub(super) async fn new(search: &'a Search<'a>, theory: &[Clause]) -> Result<Self> {
        // A user who names a precision wants all the positives that can be had at it.
        let least = if search.settings.min_precision.is_some() { search.proved(theory).await?.pos } else { 0 };
        Ok(Self { search, all: search.remaining(&[]).await?, least })
    }

    /// Whether a theory saves more than another by a standard error. The best of many sets of rules owes about that
    /// much to luck, and each example that only one of the two covers adds to the variance.
    pub(super) async fn is_clearly_better(self, one: &Choice, other: &Choice) -> Result<bool> {
        if !is_above(one.saving, other.saving) {
            return Ok(false);
        }
        let either = self.search.proved(&[&one.rules[..], &other.rules].concat()).await?;
        let size = |covers: PerClass<u64>| covers.pos + covers.neg;
        let disputed = (2 * size(either) - size(one.covers) - size(other.covers)) as f64;
        Ok(one.saving - other.saving > disputed.sqrt() * of_mistake(other.covers, self.all))
    }

    pub(super) fn choice(self, rules: Vec<Clause>, covers: PerClass<u64>) -> Choice {
        let saving = self.saving(covers, total(rules.iter().map(|rule| self.length(rule))), rules.len());
        Choice { rules, covers, saving, is_exact: covers == self.exact() }
    }

    /// What a theory with no mistakes covers.
    pub(super) fn exact(self) -> PerClass<u64> {
        PerClass { neg: 0, ..self.all }
    }

    fn length(self, rule: &Clause) -> Length {
        [cost(self.all, rule), self.search.code.clause(rule)]
    }

    fn saving(self, covers: PerClass<u64>, length: Length, rules: usize) -> f64 {
        let length = length[usize::from(covers == self.exact())];
        let is_allowed = covers.pos >= self.least && rules <= self.search.settings.max_rules;
        if is_allowed { self.search.saved(covers, self.all) - length + orders(rules) } else { f64::NEG_INFINITY }
    }
}

/// Which examples each of some rules covers. Examples that the same rules cover are one group.
struct Coverage<'a> {
    judge: Judge<'a>,
    groups: Vec<PerClass<u64>>,
    /// Each rule's groups, and its length.
    rules: Vec<(Vec<usize>, Length)>,
}

impl<'a> Coverage<'a> {
    async fn of(judge: Judge<'a>, rules: &[Clause]) -> Result<Self> {
        let patterns = if rules.is_empty() { Vec::new() } else { judge.search.patterns(rules).await?.0 };
        let groups = |rule: usize| (0..patterns.len()).filter(|&group| patterns[group].0[rule]).collect();
        let rules = rules.iter().enumerate().map(|(index, rule)| (groups(index), judge.length(rule)));
        Ok(Self { judge, rules: rules.collect(), groups: patterns.iter().map(|(_, examples)| *examples).collect() })
    }

    /// Adds a rule and drops those that then do not pay, for as long as that helps.
    fn climb(&self, start: Vec<usize>) -> (Vec<usize>, PerClass<u64>) {
        let mut best = self.pruned(start, 0);
        loop {
            let before = best.2;
            for rule in 0..self.rules.len() {
                if !best.0.contains(&rule) {
                    let next = self.pruned([&best.0[..], &[rule]].concat(), 1);
                    best = if is_above(next.2, best.2) { next } else { best };
                }
            }
            best = self.pruned(best.0, 0);
            if !is_above(best.2, before) {
                return (best.0, best.1);
            }
        }
    }

    /// Some rules without those that do not pay, except the last `kept`; what they cover; and what they save.
    fn pruned(&self, mut chosen: Vec<usize>, kept: usize) -> (Vec<usize>, PerClass<u64>, f64) {
        let mut times = vec![0; self.groups.len()];
        chosen.iter().flat_map(|&rule| &self.rules[rule].0).for_each(|&group| times[group] += 1);
        let mut covers = self.sum((0..times.len()).filter(|&group| times[group] > 0));
        loop {
            let length = total(chosen.iter().map(|&rule| self.rules[rule].1));
            let saving = self.judge.saving(covers, length, chosen.len());
            let own = |rule: usize| self.sum(self.rules[rule].0.iter().copied().filter(|&group| times[group] == 1));
            let own = Vec::from_iter(chosen.iter().map(|&rule| own(rule)));
            let rest = |at: usize| PerClass::from_fn(|class| covers[class] - own[at][class]);
            let without = |at: usize| {
                self.judge.saving(rest(at), total([length, self.rules[chosen[at]].1.map(|own| -own)]), chosen.len() - 1)
            };
            let search = self.judge.search;
            let least = |at: usize| search.break_even(rest(at), self.judge.all);
            let is_flawed = |at: usize| own[at].pos > 0 && search.flaw(own[at], least(at)).is_some();
            let unwanted = (0..chosen.len()).rfind(|&at| is_flawed(at));
            let worst = (0..chosen.len() - kept.min(chosen.len())).max_by(|&a, &b| without(a).total_cmp(&without(b)));
            let Some(at) = unwanted.or(worst.filter(|&at| without(at) > saving)) else {
                return (chosen, covers, saving);
            };
            covers = rest(at);
            self.rules[chosen.remove(at)].0.iter().for_each(|&group| times[group] -= 1);
        }
    }

    /// The greedy cover by rules that cover no negative: each adds the most positives for its length.
    fn without_mistakes(&self) -> Vec<usize> {
        let pure =
            Vec::from_iter((0..self.rules.len()).filter(|&rule| self.sum(self.rules[rule].0.iter().copied()).neg == 0));
        let (mut chosen, mut is_covered) = (Vec::new(), vec![false; self.groups.len()]);
        while chosen.len() < self.judge.search.settings.max_rules {
            let added =
                |rule: usize| self.sum(self.rules[rule].0.iter().copied().filter(|&group| !is_covered[group])).pos;
            let rated = pure.iter().rev().map(|&rule| (added(rule) as f64 / self.rules[rule].1[1], rule));
            let Some((_, rule)) = rated.filter(|(rate, _)| *rate > 0.0).max_by(|a, b| a.0.total_cmp(&b.0)) else {
                break;
            };
            self.rules[rule].0.iter().for_each(|&group| is_covered[group] = true);
            chosen.push(rule);
        }
        chosen
    }

    fn sum(&self, groups: impl Iterator<Item = usize>) -> PerClass<u64> {
        groups.fold(PerClass::default(), |sum, group| PerClass::from_fn(|class| sum[class] + self.groups[group][class]))
    }
}
