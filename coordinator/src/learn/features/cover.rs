//! A few rules for the positives. They begin as the leaves of a tree, as in C4.5rules (Quinlan, 1993), and each test
//! is then dropped, moved or replaced for as long as that pays.

use hornet_logic::features::bins::Split;
use hornet_logic::features::study::Histograms;
use hornet_logic::score::evidence;
use hornet_logic::{PerClass, Result};

use super::catalog::Catalog;
use super::histogram::{Pair, Use};
use super::tree;

/// The leaves of the tree. About half become rules.
const LEAVES: usize = 16;
const MAX_TESTS: usize = 5;
/// Polishing ends sooner if a whole round changes nothing.
const ROUNDS: usize = 3;

/// A disjunction of conjunctions.
pub(super) type Theory = Vec<Vec<Split>>;

/// How good a theory is.
#[derive(Clone, Copy)]
pub(super) struct Merit {
    pub(super) evidence: f64,
    /// The evidence, less the price of its tests.
    pub(super) surplus: f64,
    pub(super) f1: f64,
    /// The nats that covering one more positive, and one more negative, of the pool is worth.
    worth: PerClass<f64>,
}

/// There are no rules if no split of the examples is more than chance.
pub(super) async fn learn(catalog: &mut Catalog<'_>) -> Result<Theory> {
    let (mut leaves, _) = tree::grow(catalog, LEAVES, |_, _| ()).await?;
    let weighted = |sums: &[Pair]| weighted(catalog, sums);
    let precision =
        |leaf: &tree::Leaf| weighted(&leaf.totals).pos / (weighted(&leaf.totals).pos + weighted(&leaf.totals).neg);
    leaves.sort_by(|a, b| precision(b).total_cmp(&precision(a)));
    let sum = |leaves: &[tree::Leaf]| {
        PerClass::from_fn(|class| leaves.iter().map(|leaf| weighted(&leaf.totals)[class]).sum())
    };
    let f1 = |count: &usize| f1(sum(&leaves[..*count]), sum(&leaves));
    let Some(count) = (1..leaves.len()).min_by(|a, b| f1(b).total_cmp(&f1(a))) else { return Ok(Vec::new()) };
    let splits = |leaf: &tree::Leaf| {
        Vec::from_iter(leaf.way.iter().map(|(split, _)| *split).filter(|&split| allows(catalog, split)))
    };
    let mut theory: Theory = leaves[..count].iter().map(splits).filter(|rule| !rule.is_empty()).collect();
    for round in 0..ROUNDS {
        catalog.job.observer.progress(format!("polishing {} rules", theory.len()));
        let before = theory.clone();
        let worth = merit(catalog, &theory).await?.worth;
        for at in (0..theory.len()).rev() {
            let rule = theory.remove(at);
            let (rule, value) = polish(catalog, rule, &theory, worth, round > 0).await?;
            if value > 0.0 {
                theory.insert(at, rule);
            }
        }
        if theory == before && round > 0 {
            break;
        }
        catalog.expand(Vec::from_iter(theory.iter().flatten().map(|split| split.column)), true).await?;
        catalog.add_counts().await?;
    }
    ranked(catalog, theory, catalog.job.choices.options.max_rules.unwrap_or(super::FEW_RULES)).await
}

/// The best rule that small changes lead to, and what it adds to some others beyond its price.
/// Unless it `may_change` its tests, it only drops some.
async fn polish(
    catalog: &Catalog<'_>,
    mut rule: Vec<Split>,
    others: &Theory,
    worth: PerClass<f64>,
    may_change: bool,
) -> Result<(Vec<Split>, f64)> {
    let value = |sums: &[Pair]| sums[1][1] as f64 * worth.pos + sums[0][1] as f64 * worth.neg;
    let longest = MAX_TESTS.min(catalog.job.settings.max_literals);
    let (mut at, mut covered) = (0, 0.0);
    while at <= rule.len() && (at < rule.len() || may_change && at < longest) {
        let old = (at < rule.len()).then(|| rule.remove(at));
        let counted = if may_change { catalog.all_columns() } else { Vec::from_iter(old.map(|split| split.column)) };
        let histogram = catalog
            .count(Histograms { within: rule.clone(), without: others.clone(), ..catalog.request(counted) })
            .await?;
        let mut choices = Vec::from_iter((!rule.is_empty()).then(|| (None, value(&histogram.totals))));
        choices.extend(
            old.filter(|_| rule.len() < longest || !may_change)
                .map(|split| (Some(split), value(&histogram.passing(catalog, split)))),
        );
        let net = |&(split, value): &(Option<Split>, f64)| value - split.map_or(0.0, |split| catalog.price(split));
        let mut best =
            choices.into_iter().min_by(|a, b| net(b).total_cmp(&net(a))).unwrap_or((None, f64::NEG_INFINITY));
        let mut most = net(&best);
        histogram.splits(catalog, Use::Rule, |split, sums| {
            if may_change
                && rule.len() < longest
                && value(sums) > most
                && net(&(Some(split), value(sums))) > most
                && allows(catalog, split)
            {
                best = (Some(split), value(sums));
                most = net(&best);
            }
        });
        covered = best.1;
        match (best.0, old) {
            (Some(split), _) => {
                rule.insert(at, split);
                at += 1;
            }
            (None, Some(_)) => {}
            (None, None) => break,
        }
    }
    let price: f64 = rule.iter().map(|&split| catalog.price(split)).sum();
    Ok((rule, covered - price))
}

/// The rules in the order of what each adds to those before it, for as long as that is enough.
async fn ranked(catalog: &Catalog<'_>, mut pending: Theory, most: usize) -> Result<Theory> {
    let worth = merit(catalog, &pending).await?.worth;
    let settings = &catalog.job.settings;
    let mut theory = Theory::new();
    while theory.len() < most {
        let mut best = (0.0, None);
        for (at, rule) in pending.iter().enumerate() {
            let sums = catalog
                .count(Histograms { within: rule.clone(), without: theory.clone(), ..catalog.request(Vec::new()) })
                .await?
                .totals;
            let (added, value) =
                (weighted(catalog, &sums), sums[1][1] as f64 * worth.pos + sums[0][1] as f64 * worth.neg);
            let is_enough = added.pos / settings.positive_weight >= settings.min_support as f64
                && settings.min_precision.is_none_or(|least| added.pos >= least * (added.pos + added.neg));
            if is_enough && value > best.0 {
                best = (value, Some(at));
            }
        }
        let (_, Some(at)) = best else { break };
        theory.push(pending.remove(at));
    }
    Ok(theory)
}

pub(super) async fn merit(catalog: &Catalog<'_>, theory: &Theory) -> Result<Merit> {
    let all = catalog.count(catalog.request(Vec::new())).await?.totals;
    let missed = catalog.count(Histograms { without: theory.clone(), ..catalog.request(Vec::new()) }).await?.totals;
    let covered = super::histogram::less(&all, &missed);
    let f1 = f1(weighted(catalog, &covered), weighted(catalog, &all));
    let [covered, missed] = [covered, missed].map(|sums| PerClass { pos: sums[1][1] as f64, neg: sums[0][1] as f64 });
    let odds = |counts: PerClass<f64>| ((counts.pos + 1.0) / (counts.neg + 1.0)).ln();
    // F1 rises with examples whose precision is above half of it (Lipton, Elkan and Naryanaswamy, 2014).
    let even = catalog.job.settings.min_precision.unwrap_or(0.0).max(f1 / 2.0).min(0.999);
    let [negative, positive] = catalog.weights();
    let even = even * negative / (even * negative + (1.0 - even) * positive);
    let nats = (odds(covered) - odds(missed)).max(0.0);
    let price: f64 = theory.iter().flatten().map(|&split| catalog.price(split)).sum();
    Ok(Merit {
        evidence: evidence(covered, missed),
        surplus: evidence(covered, missed) - price,
        f1,
        worth: PerClass { pos: nats * (1.0 - even), neg: -nats * even },
    })
}

fn allows(catalog: &Catalog, split: Split) -> bool {
    let test = || catalog.test(split);
    catalog.job.settings.negation
        || !split.is_negated && test().as_existence().is_none_or(|(_, is_negated)| !is_negated)
}

fn weighted(catalog: &Catalog, sums: &[Pair]) -> PerClass<f64> {
    let [negative, positive] = catalog.weights();
    PerClass { pos: sums[1][1] as f64 * positive, neg: sums[0][1] as f64 * negative }
}

fn f1(covered: PerClass<f64>, all: PerClass<f64>) -> f64 {
    2.0 * covered.pos / (covered.pos + covered.neg + all.pos)
}
