//! One decision tree, grown best first while a split pays for itself.
//!
//! As in TILDE (Blockeel and De Raedt, 1998), a node may refine the tests above it, and the tree is a list of rules:
//! a leaf's rule has only the tests that it passes, since the rules before it have taken the examples that pass the others.

use hornet_logic::Result;
use hornet_logic::features::Rule;
use hornet_logic::features::bins::Split;
use hornet_logic::features::study::{Histograms, Label, UNIT};
use hornet_logic::measures::rounded;
use hornet_logic::scoring::{Combination, Estimate, Scoring};

use super::catalog::Catalog;
use super::histogram::{Pair, Use, minus, size};
use super::{Draft, outcome, precise};

/// The most tests on the way to a leaf that its examples pass.
const MAX_PASSED: usize = 5;
/// A mean of fewer numbers would follow their outliers.
const MIN_NUMBERS: f64 = 10.0;

pub(super) struct Leaf {
    /// The splits on the way, as its examples pass them, each with whether that is the node's own test.
    pub(super) way: Vec<(Split, bool)>,
    pub(super) totals: Vec<Pair>,
    best: Option<Choice>,
}

#[derive(Clone, Copy)]
struct Choice {
    /// By how much it lowers the loss, less its price.
    gain: f64,
    sides: [Split; 2],
}

/// The leaves, each before those that fail a test that it passes, and whether more would have paid.
/// `progress` is shown them after each split.
pub(super) async fn grow(
    catalog: &mut Catalog<'_>,
    most: usize,
    mut progress: impl FnMut(&Catalog, &[Leaf]),
) -> Result<(Vec<Leaf>, bool)> {
    catalog.add_counts().await?;
    let mut leaves = vec![leaf(catalog, Vec::new()).await?];
    loop {
        let open = leaves.iter().enumerate().filter_map(|(at, leaf)| Some((at, leaf.best?)));
        let best = open.min_by(|a, b| b.1.gain.total_cmp(&a.1.gain));
        let Some((at, Choice { sides: [yes, no], .. })) = best.filter(|_| leaves.len() < most) else {
            return Ok((leaves, best.is_some()));
        };
        catalog.job.observer.progress(format!("growing a tree: {} leaves", leaves.len() + 1));
        catalog.expand([yes.column], true).await?;
        catalog.add_counts().await?;
        // Finer bins, or a neighbour, may do better here.
        let way = leaves[at].way.clone();
        let [yes, no] = leaf(catalog, way.clone()).await?.best.map_or([yes, no], |choice| choice.sides);
        let passing = leaf(catalog, [&way[..], &[(yes, true)]].concat()).await?;
        leaves.splice(at..=at, [passing, leaf(catalog, [&way[..], &[(no, false)]].concat()).await?]);
        progress(catalog, &leaves);
    }
}

async fn leaf(catalog: &Catalog<'_>, way: Vec<(Split, bool)>) -> Result<Leaf> {
    let is_number = matches!(catalog.label, Label::Number { .. });
    let counted =
        if way.iter().filter(|(_, passes)| *passes).count() < MAX_PASSED.min(catalog.job.settings.max_literals) {
            catalog.all_columns()
        } else {
            Vec::new()
        };
    let within = way.iter().map(|(split, _)| *split).collect();
    let histogram = catalog
        .count(Histograms { within, score: is_number.then_some(0), wants_loss: true, ..catalog.request(counted) })
        .await?;
    let all = &histogram.totals;
    let [loss, count] = histogram.losses[0];
    // Half of the sum of squares that a mean explains, or the log-likelihood of the classes' shares.
    let fit = |sums: &mut dyn Iterator<Item = Pair>| {
        let (mut fit, mut examples) = (0.0, 0.0);
        for [sum, weight] in sums.map(|pair| pair.map(|own| own as f64)).filter(|[_, weight]| *weight > 0.0) {
            fit += if is_number { sum * sum / weight * UNIT / 2.0 } else { weight * weight.ln() };
            examples += weight;
        }
        if is_number || examples == 0.0 { fit } else { fit - examples * examples.ln() }
    };
    let before = fit(&mut all.iter().copied());
    // The loss of one nat.
    let nat = if is_number { (2.0 * (loss as f64 * UNIT - before) / count.max(1) as f64).max(UNIT) } else { 1.0 };
    let classes = all.iter().filter(|[_, count]| *count > 0).count().max(2);
    let mut best: Option<(f64, Split, i64)> = None;
    histogram.splits(catalog, Use::Tree, |split, sums| {
        let gain = fit(&mut sums.iter().copied()) + fit(&mut all.iter().zip(sums).map(|(all, own)| minus(*all, *own)))
            - before;
        let is_wide = !is_number || sums[0][1].min(all[0][1] - sums[0][1]) as f64 * UNIT >= MIN_NUMBERS;
        if is_wide && gain > best.map_or(0.0, |(most, ..)| most) {
            let gain = gain - nat * (catalog.price(split) + (classes - 2) as f64 / 2.0);
            if gain > best.map_or(0.0, |(most, ..)| most) {
                best = Some((gain, split, size(sums)));
            }
        }
    });
    let choice = |(gain, split, passing): (f64, Split, i64)| {
        let opposite = histogram.opposite(catalog, split);
        // A rule is about the smaller side, unless that is the side that lacks something.
        let is_turned = 2 * passing > size(all)
            && !opposite.is_negated
            && catalog.test(split).as_existence().is_none_or(|_| catalog.columns[split.column].binned.bins() > 3);
        Choice { gain, sides: if is_turned { [opposite, split] } else { [split, opposite] } }
    };
    Ok(Leaf { best: best.map(choice), totals: all.clone(), way })
}

/// The leaves as a list of rules. Unless the tree is to be `drawn` from them, a test that another implies is left out.
pub(super) fn draft(catalog: &Catalog, leaves: &[Leaf], is_drawn: bool) -> Draft {
    let rule = |leaf: &Leaf| {
        let values = values(catalog, &leaf.totals);
        let label = match &catalog.label {
            Label::Binary => None,
            Label::Classes(_, classes) => {
                Some(classes[Estimate { values: values.clone(), rule: None }.class()].clone())
            }
            Label::Number { .. } => Some(values[0].to_string().into()),
        };
        let passed = Vec::from_iter(leaf.way.iter().filter(|(_, passes)| *passes).map(|(split, _)| *split));
        let tests = if is_drawn {
            passed.into_iter().map(|split| catalog.test(split)).collect()
        } else {
            catalog.tests(&passed)
        };
        (Rule { label, tests }, values)
    };
    let (rules, values) = leaves.iter().map(rule).unzip();
    Draft {
        rules,
        scoring: Some(Scoring { outcome: outcome(&catalog.label), combination: Combination::First { values } }),
    }
}

/// The mean, or each class's share with one more example spread over them, so that none is impossible.
fn values(catalog: &Catalog, totals: &[Pair]) -> Vec<f64> {
    if let (Label::Number { centre, scale, .. }, [[sum, weight]]) = (&catalog.label, totals) {
        return vec![precise(centre + scale * *sum as f64 / *weight as f64, *scale)];
    }
    let weights = catalog.weights().into_iter().chain(std::iter::repeat(1.0));
    let counts = Vec::from_iter(
        totals.iter().zip(weights).map(|([_, count], weight)| (*count as f64 + 1.0 / totals.len() as f64) * weight),
    );
    counts.iter().map(|count| rounded(count / counts.iter().sum::<f64>())).collect()
}
