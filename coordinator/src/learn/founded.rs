//! Keeps recursive rules from leaning only on each other. Such a rule is found as if the positives were all facts.

use hornet_logic::{Clause, Error, Result};

use super::Learner;
use super::constants::MAX_NOISE;
use super::search::Search;

/// The learner's next rule. A precise base case is sought first, and a recursive rule is kept only if it is founded.
pub(super) async fn next_rule(search: &Search<'_>, learner: &dyn Learner, theory: &[Clause]) -> Result<Option<Clause>> {
    search.begin_rule();
    if search.settings.recursion && learner.has_exact_program(theory).await? {
        return Ok(None);
    }
    if search.settings.recursion && theory.is_empty() {
        let base = Vec::from_iter(search.without_recursion(learner.next_rule(theory)).await?);
        if search.precision(search.proved(&base).await?) >= 1.0 - MAX_NOISE {
            return Ok(base.into_iter().next());
        }
    }
    while let Some(rule) = learner.next_rule(theory).await? {
        if !rule.is_recursive()
            || is_no_circle(search, theory, &rule).await? && has_base(search, learner, theory, &rule).await?
        {
            return Ok(Some(rule));
        }
        search.reject(&rule, "it proves examples only from each other");
        search.ban(rule);
    }
    Ok(None)
}

/// Whether most of what a rule covers follows from examples that later rules may cover.
pub(super) async fn is_no_circle(search: &Search<'_>, theory: &[Clause], rule: &Clause) -> Result<bool> {
    let rule = std::slice::from_ref(rule);
    let claimed = search.cover(search.selection(theory), rule).await?[0].pos;
    let added =
        search.remaining(theory).await?.pos.saturating_sub(search.remaining(&[theory, rule].concat()).await?.pos);
    Ok(2 * added > claimed)
}

/// Whether a rule builds on the base cases if there are any, or else on the rule that would come next.
async fn has_base(search: &Search<'_>, learner: &dyn Learner, theory: &[Clause], rule: &Clause) -> Result<bool> {
    let rule = std::slice::from_ref(rule);
    let builds_on = async |base: &[Clause]| {
        Ok::<_, Error>(search.proved(&[base, rule].concat()).await?.pos > search.proved(base).await?.pos)
    };
    if search.proved(theory).await?.pos == 0 || builds_on(theory).await? {
        return Ok(true);
    }
    builds_on(&[theory, learner.next_rule(&[theory, rule].concat()).await?.as_slice()].concat()).await
}
