//! Hornet's own search. Each rule goes through three stages, all judged on examples:
//!
//! 1. `grow`: a beam with lookahead finds the region where the positives are.
//! 2. `polish`: literals are added while they significantly raise precision, and dropped or
//!    swapped while that does not significantly lower it, so that a rule is one disjunct, whole.
//! 3. `tidy`: once there are no more rules, what does not pay in the theory as a whole goes.
//!
//! The good rules met on the way are kept, and `choice` and `recursion` find the set of them with the least description
//! length. `exact` then seeks a theory with no mistakes.

mod bridge;
mod choice;
mod context;
mod exact;
mod grow;
mod likelihood;
mod lookahead;
mod polish;
mod recursion;
mod tidy;
mod variants;

use hornet_logic::containment::reduced;
use hornet_logic::{Clause, PerClass, Result};

use super::Learner;
use super::length::{entropy, is_testable};
use super::noise::doubt_of_noise;
use super::search::Search;
pub(super) use bridge::max_paired_rows;
use choice::{Choice, Judge, choose, choose_at_once};
use context::{Node, SearchContext};
pub(super) use likelihood::Likelihood;

pub(super) struct Beam<'a>(pub(super) &'a Search<'a>);

#[async_trait::async_trait]
impl Learner for Beam<'_> {
    async fn next_rule(&self, theory: &[Clause]) -> Result<Option<Clause>> {
        let search = self.0;
        let context = SearchContext::new(search, theory).await?;
        let all = search.remaining(&[]).await?;
        let least = search.break_even(PerClass::from_fn(|class| all[class] - context.remaining[class]), all);
        for mut rule in grow::leaders(&context).await? {
            if context.is_worth_polishing(&rule) {
                rule = polish::polish(&context, rule, least).await?;
                if is_testable(all) {
                    rule = affordable(&context, rule).await?;
                }
            }
            let added = rule.covers.map(|count| count.round() as u64);
            if is_testable(all) && context.saving(&rule) < 0.0 {
                let reason =
                    format!("it adds {} positives and {} negatives, which could be chance", added.pos, added.neg);
                search.reject(&rule.clause, &reason);
            } else if search.is_acceptable(&rule.clause, added, least) {
                return Ok(Some(rule.clause));
            }
        }
        Ok(None)
    }

    async fn has_exact_program(&self, theory: &[Clause]) -> Result<bool> {
        let search = self.0;
        if search.met.lock().is_empty() {
            search.job.observer.progress("seeking a base case and its recursion".to_owned());
            recursion::meet_base_cases(search).await?;
            exact::meet_first_rules(search).await?;
            if !choose(search, theory).await?.is_exact {
                recursion::meet_parallel_steps(search).await?;
            }
        }
        Ok(choose(search, theory).await?.is_exact)
    }

    async fn finish(&self, theory: Vec<Clause>) -> Result<Vec<Clause>> {
        let search = self.0;
        let theory = if search.settings.recursion { choose(search, &theory).await?.rules } else { theory };
        let judge = Judge::new(search, &[]).await?;
        let mut best = tidied(judge, theory).await?;
        let left = PerClass::from_fn(|class| judge.all[class] - best.covers[class]);
        if doubt_of_noise(best.covers, left, search.weights()).is_none() {
            let chosen = choose(search, &best.rules).await?;
            if !chosen.is_exact && judge.is_clearly_better(&chosen, &best).await? {
                best = tidied(judge, chosen.rules.clone()).await?;
            }
            best = exact::improved(judge, best, chosen).await?;
        }
        self.answer(best).await
    }

    async fn so_far(&self, search: &Search<'_>, theory: Vec<Clause>) -> Result<Vec<Clause>> {
        if search.met.lock().is_empty() {
            return Ok(theory);
        }
        self.answer(choose_at_once(Judge::new(search, &theory).await?, &theory).await?).await
    }
}

impl Beam<'_> {
    async fn answer(&self, Choice { mut rules, is_exact, .. }: Choice) -> Result<Vec<Clause>> {
        let search = self.0;
        let all = search.remaining(&[]).await?.map(|count| count as f64);
        search.note(|findings| {
            findings.may_be_chance = is_exact && search.code.theory(&rules) > entropy(all);
            // A limit has done no harm if no mistake is left.
            findings.limits.retain(|_| !is_exact);
        });
        rules.sort_by_key(Clause::is_recursive);
        Ok(rules.iter().map(reduced).collect())
    }
}

async fn tidied(judge: Judge<'_>, theory: Vec<Clause>) -> Result<Choice> {
    let theory = tidy::tidy(judge.search, theory).await?;
    let covers = judge.search.proved(&theory).await?;
    let choice = judge.choice(theory, covers);
    // Whatever takes its place must be shorter than a list of the labels too.
    Ok(Choice { saving: choice.saving.max(0.0), ..choice })
}

/// Drops literals from a rule that cannot pay for all of them, for as long as that helps.
async fn affordable(context: &SearchContext<'_>, mut rule: Node) -> Result<Node> {
    while let now @ ..0.0 = context.saving(&rule) {
        let mut shorter = context.measure_fully(variants::shorter(context.search, &rule.clause)).await?;
        shorter.retain(|node| context.saving(node) > now);
        let Some(best) = shorter.into_iter().max_by(|a, b| context.saving(a).total_cmp(&context.saving(b))) else {
            break;
        };
        rule = best;
    }
    Ok(rule)
}
