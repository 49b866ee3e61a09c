//! Noisy-OR ILP and nFOIL. The beam proposes clauses, and the penalised likelihood of the whole
//! theory decides among them, on all examples of the pool, covered or not.

use hornet_logic::containment::{equivalent, reduced};
use hornet_logic::{Clause, PerClass, Result};

use super::choice::is_above;
use super::context::SearchContext;
use super::lookahead::{Effort, Refinements};
use super::{grow, polish, variants};
use crate::apply::Fitter;
use crate::census::Patterns;
use crate::learn::Learner;
use crate::learn::constants::{RACE, SAMPLE, SHORTLIST};
use crate::learn::length::{length, price, saved_by_split};
use crate::learn::search::Search;

pub(in crate::learn) struct Likelihood<'a> {
    pub(in crate::learn) search: &'a Search<'a>,
    pub(in crate::learn) fit: Fitter,
}

/// A clause, and what it adds to the penalised log-likelihood of some other rules.
type Gain = (Clause, f64);

#[async_trait::async_trait]
impl Learner for Likelihood<'_> {
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>> {
        let context = SearchContext::new(self.search, theory).await?;
        let mut starts = Vec::new();
        for leader in if context.remaining.pos > 0 { grow::leaders(&context).await? } else { Vec::new() } {
            starts.push(leader.clause.clone());
            if context.is_worth_polishing(&leader) {
                starts.push(polish::polish(&context, leader, 0.0).await?.clause);
            }
        }
        // A further cause may lie within a rule, where the beam does not look.
        for index in 0..theory.len() {
            starts.extend(self.refinements(&without(theory, index), &theory[index]).await?);
        }
        let Some(start) = self.best(theory, starts).await? else { return Ok(None) };
        let (rule, gain) = self.climb(theory, start).await?;
        if gain <= 0.0 {
            self.search.reject(&rule, "it adds less to the likelihood than its literals cost");
            return Ok(None);
        }
        let covers = self.search.cover(self.search.selection(&[]), std::slice::from_ref(&rule)).await?[0];
        Ok(self.search.is_acceptable(&rule, covers, 0.0).then_some(rule))
    }

    fn keeps_positives(&self) -> bool {
        true
    }

    /// Each rule was chosen before the later ones were known, so each is judged again beside them.
    async fn finish(&self, mut theory: Vec<Clause>) -> Result<Vec<Clause>> {
        self.search.job.observer.progress("simplifying the rules".to_owned());
        let mut visited = Vec::new();
        while !visited.contains(&theory) {
            visited.push(theory.clone());
            for index in (0..theory.len()).rev() {
                let others = without(&theory, index);
                let own = self.best(&others, vec![theory[index].clone()]).await?;
                match own.filter(|(_, gain)| *gain > 0.0) {
                    Some(own) => theory[index] = self.climb(&others, own).await?.0,
                    None => theory = others,
                }
            }
        }
        theory.sort_by_key(Clause::is_recursive);
        Ok(theory.iter().map(reduced).collect())
    }
}

impl Likelihood<'_> {
    /// Drops and adds literals while the gain rises.
    async fn climb(&self, theory: &[Clause], mut best: Gain) -> Result<Gain> {
        loop {
            self.search.show(theory, &best.0);
            let is_better = |next: &Gain| is_above(next.1, best.1);
            let mut next = self.best(theory, variants::shorter(self.search, &best.0)).await?.filter(is_better);
            if next.is_none() {
                next = self.best(theory, self.refinements(theory, &best.0).await?).await?.filter(is_better);
            }
            let Some(next) = next else { return Ok(best) };
            best = next;
        }
    }

    /// The refinements that best split the examples that only this clause covers.
    async fn refinements(&self, theory: &[Clause], clause: &Clause) -> Result<Vec<Clause>> {
        let context = SearchContext::new(self.search, theory).await?;
        let node = context.measure_fully(vec![clause.clone()]).await?.remove(0);
        if node.covers.pos == 0.0 || node.covers.neg == 0.0 {
            return Ok(Vec::new());
        }
        let refinements = Refinements::of(&context, &node, Effort::of_level(0).on(SAMPLE * RACE)).await?;
        let all = refinements.counted;
        let now = length(clause);
        let merit = |kept: PerClass<f64>, length: f64| Some(saved_by_split(kept, all) - price(all) * (length - now));
        Ok(refinements.best(&context, SHORTLIST, merit))
    }

    /// The candidate that adds most to a theory.
    async fn best(&self, theory: &[Clause], mut candidates: Vec<Clause>) -> Result<Option<Gain>> {
        candidates.retain(|candidate| !theory.iter().any(|rule| equivalent(rule, candidate)));
        // In one program, a recursive rule would lean on its rivals.
        let is_recursive = theory.iter().chain(&candidates).any(Clause::is_recursive);
        let old = (0..theory.len()).collect::<Vec<_>>();
        let mut best = None::<Gain>;
        let alone = self.log_likelihood(&self.search.patterns(theory).await?, theory.len());
        for batch in candidates.chunks(if is_recursive { 1 } else { SHORTLIST * SHORTLIST }) {
            let patterns = self.search.patterns(&[theory, batch].concat()).await?;
            let price = price(patterns.sum(|_| true).map(|count| count as f64));
            for (index, candidate) in (theory.len()..).zip(batch) {
                let with = self.log_likelihood(&patterns.of(&[&old[..], &[index]].concat()), theory.len() + 1);
                let gain = with - alone - price * length(candidate);
                if best.as_ref().is_none_or(|(_, most)| is_above(gain, *most)) {
                    best = Some((candidate.clone(), gain));
                }
            }
        }
        Ok(best)
    }

    /// The classes keep their true proportion, on the scale of the one that is sampled most densely.
    fn log_likelihood(&self, patterns: &Patterns, rules: usize) -> f64 {
        let weights = self.search.weights();
        let groups = patterns.weighted(weights.map(|weight| weight / weights.pos.min(weights.neg)));
        (self.fit)(&groups, rules).log_likelihood(&groups)
    }
}

fn without(theory: &[Clause], index: usize) -> Vec<Clause> {
    [&theory[..index], &theory[index + 1..]].concat()
}
