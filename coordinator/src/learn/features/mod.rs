//! The learners over features. Each asks the workers for histograms, and chooses its splits from those.

mod boost;
mod catalog;
mod cover;
mod held;
mod histogram;
mod tree;

use hornet_data::Ensemble;
use hornet_logic::features::bins::Split;
use hornet_logic::features::study::Label;
use hornet_logic::features::{Feature, Rule};
use hornet_logic::model::Stop;
use hornet_logic::query::Sample;
use hornet_logic::scoring::{Outcome, Scoring};
use hornet_logic::{Clause, PerClass, Result};

use crate::job::Job;
use catalog::Catalog;
pub(crate) use catalog::value_of;
use cover::{Merit, Theory};

/// The rules that a person will read through, unless `--max-rules` says otherwise.
const FEW_RULES: usize = 10;
/// The same for a sum, which is as many as a model may have.
const MAX_WEIGHTED_RULES: usize = 1000;
/// The examples that `boost`, `tree` and the rules for a label see: half of each class, or all of a label.
const POOL: u64 = 50_000;

/// Rules that have not yet been counted on all examples.
pub(crate) struct Draft {
    pub(crate) rules: Vec<Rule>,
    pub(crate) scoring: Option<Scoring>,
}

/// What a search has so far.
#[derive(Default)]
pub(super) struct Found {
    pub(super) draft: Option<Draft>,
    /// What its limits have left out.
    pub(super) notes: Vec<String>,
}

/// Learns a sum, a tree, or a list of rules for a label.
pub(super) async fn learn(job: &Job<'_>, all: PerClass<u64>, found: &mut Found) -> Result<Stop> {
    let each = if all.neg == 0 { POOL } else { POOL / 2 };
    let wanted = PerClass { pos: each, neg: (each * all.neg / all.pos).clamp(each, POOL) };
    let is_small = all.pos + all.neg <= 2 * POOL;
    let pool = if job.settings.exact || is_small { Sample::ALL } else { Sample::ALL.thinned(all, wanted) };
    let mut catalog = Catalog::new(job, pool, all).await?;
    found.notes = catalog.notes.clone();
    boost::explore(&mut catalog).await?;
    let most = job.choices.options.max_rules;
    if job.choices.ensemble == Some(Ensemble::Boost) {
        return boost::learn(&mut catalog, most.unwrap_or(MAX_WEIGHTED_RULES), &mut found.draft).await;
    }
    let is_tree = job.choices.ensemble == Some(Ensemble::Tree);
    let most = if is_tree { job.settings.max_rules } else { most.unwrap_or(FEW_RULES) };
    let keep = |catalog: &Catalog, leaves: &[tree::Leaf]| found.draft = Some(tree::draft(catalog, leaves, is_tree));
    let (leaves, is_cut) = tree::grow(&mut catalog, most, keep).await?;
    // A label has a default even where nothing tells its values apart.
    if catalog.label != Label::Binary {
        found.draft = Some(tree::draft(&catalog, &leaves, is_tree));
    }
    Ok(if is_cut { Stop::MaxRules } else { Stop::NoBetterRule })
}

/// The search for a few rules with aggregates, beside one for plain clauses. Those come with their prices.
pub(super) struct Aggregates<'a> {
    catalog: Catalog<'a>,
    /// The best rules that use no clause, once they have been sought.
    alone: Option<(Catalog<'a>, Theory)>,
}

impl<'a> Aggregates<'a> {
    pub(super) async fn new(job: &'a Job<'a>, pool: Sample, all: PerClass<u64>) -> Result<Self> {
        let mut catalog = Catalog::new(job, pool, all).await?;
        boost::explore(&mut catalog).await?;
        Ok(Self { catalog, alone: None })
    }

    /// Rules of aggregates alone, if they pay better than some clauses.
    pub(super) async fn instead_of(&mut self, clauses: &[(Clause, f64)]) -> Result<Found> {
        let (mut catalog, theory) = match self.alone.clone() {
            Some(alone) => alone,
            None => {
                let mut catalog = self.catalog.clone();
                let theory = cover::learn(&mut catalog).await?;
                self.alone.insert((catalog, theory)).clone()
            }
        };
        let plain = catalog.add_clauses(clauses);
        let [old, new] = merits(&catalog, &plain, &theory).await?;
        // Rules that are nearly all plain literals are better left to the search for clauses, which has only begun.
        let tests = || theory.iter().flatten().map(|&split| catalog.test(split));
        let is_plain = 3 * tests().filter(|test| test.as_existence().is_none()).count() < tests().count();
        let is_better = !theory.is_empty() && new.surplus > old.surplus && (plain.is_empty() || !is_plain);
        Ok(found(catalog, is_better.then_some(theory)))
    }

    /// Rules that may use some clauses as tests, if they do clearly better than those.
    pub(super) async fn building_on(&self, clauses: &[(Clause, f64)]) -> Result<Found> {
        let mut catalog = self.catalog.clone();
        let plain = catalog.add_clauses(clauses);
        let theory = cover::learn(&mut catalog).await?;
        let [old, new] = merits(&catalog, &plain, &theory).await?;
        // An aggregate must bring its price once more, by fitting better and not only by being shorter.
        // A few clauses then win a near tie.
        let is_aggregate = |split: &&Split| matches!(*catalog.test(**split).feature, Feature::Aggregate(_));
        let aggregate = theory.iter().flatten().find(is_aggregate);
        let margin = aggregate.map(|&split| if plain.is_empty() { 0.0 } else { catalog.price(split) });
        let gain = (new.surplus - old.surplus).min(new.evidence - old.evidence);
        let is_far_shorter = plain.len() > FEW_RULES.max(theory.len()) && new.surplus > old.surplus && old.f1 < 1.0;
        // Where nothing can fit better, it is enough to fit as well with fewer rules.
        let is_exact_too = |margin| new.f1 == 1.0 && theory.len() < plain.len() && new.surplus - old.surplus > margin;
        let is_better =
            margin.is_some_and(|margin| gain > margin && new.f1 > old.f1 || is_far_shorter || is_exact_too(margin));
        Ok(found(catalog, is_better.then_some(theory)))
    }
}

async fn merits(catalog: &Catalog<'_>, plain: &Theory, theory: &Theory) -> Result<[Merit; 2]> {
    let [old, new] = [cover::merit(catalog, plain).await?, cover::merit(catalog, theory).await?];
    tracing::debug!(old.surplus, old.f1, new.surplus, new.f1, "plain clauses against aggregates");
    Ok([old, new])
}

fn found(catalog: Catalog<'_>, theory: Option<Theory>) -> Found {
    let rule = |splits: Vec<Split>| Rule { label: None, tests: catalog.tests(&splits) };
    let draft = theory.map(|theory| Draft { rules: theory.into_iter().map(rule).collect(), scoring: None });
    Found { draft, notes: catalog.notes }
}

fn outcome(label: &Label) -> Outcome {
    match label {
        Label::Binary => Outcome::Truth,
        Label::Classes(_, classes) => Outcome::Class(classes.iter().map(|class| class.to_string()).collect()),
        Label::Number { .. } => Outcome::Number,
    }
}

/// A number to about a thousandth of some scale.
fn precise(value: f64, scale: f64) -> f64 {
    let exponent = scale.log10().floor() as i32 - 3;
    format!("{}e{exponent}", (value / 10f64.powi(exponent)).round()).parse().unwrap_or(value)
}
