//! Gradient boosting with Newton steps (Friedman, 2001) of trees so small that each split is one short rule.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::Result;
use hornet_logic::features::bins::Split;
use hornet_logic::features::study::{Held, Histograms, Label, Term, UNIT};
use hornet_logic::features::{Rule, Test};
use hornet_logic::hash::mix;
use hornet_logic::measures::rounded;
use hornet_logic::model::Stop;
use hornet_logic::scoring::{Combination, Scoring};

use super::catalog::Catalog;
use super::histogram::{Histogram, Pair, Use, minus};
use super::{Draft, held, outcome};

/// The splits of one tree. It is also the most tests in a rule.
const SPLITS: usize = 3;
/// The share of each Newton step that is taken. With many classes, each gets fewer of the rules, and so longer steps.
const RATE: f64 = 0.1;
const RATE_OF_CLASSES: f64 = 0.3;
/// Each leaf's step is shrunk as if it had this much more weight, and no residual.
const PRIOR_WEIGHT: f64 = 1.0;
/// The same for numbers, where one example weighs 1 and not a quarter at most.
const PRIOR_EXAMPLES: f64 = 20.0;
/// Examples of a rare class weigh next to nothing, so a leaf may also be made for this many that were not expected.
const MIN_SURPRISES: f64 = 3.0;
/// The most that one leaf moves a score. For a rare class, Newton's step overshoots.
const MAX_STEP: f64 = 3.0;
/// A tree chooses among the columns that did best when they were last counted, and one in so many of the others.
const LEADERS: usize = 64;
const ROTATION: u64 = 16;
/// With this many, the rules that were found without the held-out examples are kept, and only added to.
const MANY_EXAMPLES: u64 = 10_000;
/// The search ends after this many trees, or four for each class, that do not lower the held-out loss by this share.
const PATIENCE: usize = 25;
const TOLERANCE: f64 = 0.001;
/// The features are widened twice, each time round those that did most for so many trees.
const EXPLORING_TREES: usize = 16;
const EXPANDED: usize = 8;

/// A sum of rules that grows.
#[derive(Clone)]
struct Booster {
    terms: Vec<Term>,
    held: Option<Held>,
    trees: usize,
    rate: f64,
    /// By score and column, the gain of its best split when it was last counted.
    gains: Vec<Vec<f64>>,
    /// By column, the gain of its splits that were made.
    used: BTreeMap<usize, f64>,
}

struct Node {
    splits: Vec<Split>,
    histogram: Histogram,
    best: Option<(f64, Split)>,
    children: Option<[usize; 2]>,
}

/// Adds to the catalog the neighbours of the features that matter.
pub(super) async fn explore(catalog: &mut Catalog<'_>) -> Result<()> {
    let base = base(catalog).await?;
    for is_last in [false, true] {
        let mut booster = Booster { rate: 3.0 * RATE, ..Booster::new(catalog, &base, None) };
        for _ in 0..EXPLORING_TREES.max(catalog.label.scores()) {
            booster.grow(catalog).await?;
        }
        let mut used =
            Vec::from_iter(booster.used.into_iter().filter(|(column, _)| !catalog.columns[*column].is_single));
        used.sort_by(|a, b| b.1.total_cmp(&a.1));
        catalog.expand(used.into_iter().map(|(column, _)| column).take(EXPANDED), is_last).await?;
    }
    Ok(())
}

/// Finds on held-out examples how many trees pay, and then learns so many from all. `draft` has the best so far.
pub(super) async fn learn(catalog: &mut Catalog<'_>, most: usize, draft: &mut Option<Draft>) -> Result<Stop> {
    let (base, dealt) = (base(catalog).await?, held::dealt(catalog)?);
    let (mut best, mut is_cut) = (Booster::new(catalog, &base, None), false);
    // What began in the latest period cannot be learned from the others.
    for held in [held::periods(catalog).await?, dealt] {
        if best.trees == 0 && !held.is_empty() {
            let folds = held.into_iter().map(|held| Booster::new(catalog, &base, Some(held))).collect();
            (best, is_cut) = stop_early(catalog, folds, most, draft).await?;
        }
    }
    let trees = best.trees;
    let is_many = catalog.examples.pos + catalog.examples.neg >= MANY_EXAMPLES;
    let mut all = if is_many { Booster { held: None, ..best } } else { Booster::new(catalog, &base, None) };
    // More examples bear more trees.
    while all.trees < trees + trees / 8 && all.rules().len() < most {
        all.grow(catalog).await?;
    }
    is_cut |= all.rules().len() >= most;
    while all.rules().len() > most {
        all.terms.pop();
    }
    *draft = Some(all.draft(catalog));
    Ok(if is_cut { Stop::MaxRules } else { Stop::NoBetterRule })
}

/// Grows some folds together. Returns the first as it was when their loss was least, and whether that was still falling.
async fn stop_early(
    catalog: &Catalog<'_>,
    mut folds: Vec<Booster>,
    most: usize,
    draft: &mut Option<Draft>,
) -> Result<(Booster, bool)> {
    let (mut first, mut least, mut best) = (None, f64::MAX, folds[0].clone());
    let patience = PATIENCE.max(4 * catalog.label.scores());
    while folds[0].trees < best.trees + patience && folds[0].rules().len() < most {
        let (before, mut loss) = (folds[0].clone(), 0.0);
        for fold in &mut folds {
            loss += fold.grow(catalog).await? as f64;
        }
        // A loss that nears 0 can always fall by a share of itself.
        if loss < least - TOLERANCE * loss.max(*first.get_or_insert(loss) / 10.0) {
            (least, best) = (loss, before);
        }
        if folds[0].trees.is_multiple_of(8) {
            catalog.job.observer.progress(format!("boosting: {} rules", folds[0].rules().len()));
            *draft = Some(folds[0].draft(catalog));
        }
    }
    let is_cut = folds[0].rules().len() >= most && best.trees + PATIENCE / 4 >= folds[0].trees;
    Ok((best, is_cut))
}

/// The scores of the pool's classes with no rule.
async fn base(catalog: &Catalog<'_>) -> Result<Vec<f64>> {
    if matches!(catalog.label, Label::Number { .. }) {
        return Ok(vec![0.0]);
    }
    let totals = catalog.count(catalog.request(Vec::new())).await?.totals;
    let logarithms = Vec::from_iter(totals.iter().map(|[_, count]| (*count as f64 + 0.5).ln()));
    Ok(if let [first, second] = logarithms[..] { vec![second - first] } else { logarithms })
}

impl Booster {
    fn new(catalog: &Catalog, base: &[f64], held: Option<Held>) -> Self {
        Self {
            terms: base
                .iter()
                .enumerate()
                .map(|(score, &weight)| Term { splits: Vec::new(), score, weight: rounded(weight) })
                .collect(),
            held,
            trees: 0,
            rate: if base.len() > 1 { RATE_OF_CLASSES } else { RATE },
            gains: vec![vec![f64::INFINITY; catalog.columns.len()]; base.len()],
            used: BTreeMap::new(),
        }
    }

    /// Adds a tree, and returns the held-out loss before it.
    async fn grow(&mut self, catalog: &Catalog<'_>) -> Result<i64> {
        let score = self.trees % self.gains.len();
        let counted = self.chosen(catalog, score);
        counted.iter().for_each(|&column| self.gains[score][column] = 0.0);
        let request =
            Histograms { terms: self.terms.clone(), score: Some(score), held: self.held, ..catalog.request(counted) };
        let root = catalog.count(Histograms { wants_loss: self.held.is_some(), ..request.clone() }).await?;
        let loss = root.losses[1][0];
        let mut nodes = vec![self.node(catalog, score, Vec::new(), root)];
        let mut sums = vec![nodes[0].histogram.totals[0]];
        for made in 1..=SPLITS {
            let open = nodes
                .iter()
                .enumerate()
                .filter(|(_, node)| node.children.is_none() && node.splits.len() < catalog.job.settings.max_literals)
                .filter_map(|(at, node)| Some((at, node.best?)));
            let Some((at, (gain, split))) = open.min_by(|a, b| b.1.0.total_cmp(&a.1.0)) else { break };
            *self.used.entry(split.column).or_default() += gain;
            let Node { splits, histogram, .. } = &nodes[at];
            let passing = histogram.passing(catalog, split)[0];
            sums.extend([passing, minus(sums[at], passing)]);
            let [yes, no] = [split, histogram.opposite(catalog, split)].map(|last| [&splits[..], &[last]].concat());
            let children = if made < SPLITS {
                // The smaller side is counted, and the other is what remains.
                let is_yes = 2 * passing[1] <= sums[at][1];
                let part = catalog
                    .count(Histograms { within: if is_yes { yes.clone() } else { no.clone() }, ..request.clone() })
                    .await?;
                let rest = histogram.less(&part);
                let [of_yes, of_no] = if is_yes { [part, rest] } else { [rest, part] };
                [self.node(catalog, score, yes, of_yes), self.node(catalog, score, no, of_no)]
            } else {
                [yes, no].map(|splits| Node {
                    splits,
                    histogram: histogram.without_columns(),
                    best: None,
                    children: None,
                })
            };
            nodes[at].children = Some([nodes.len(), nodes.len() + 1]);
            nodes.extend(children);
        }
        let step = |[residual, weight]: Pair| self.rate * residual as f64 / (weight as f64 + prior(catalog));
        let steps = Vec::from_iter(sums.into_iter().map(|sums| step(sums).clamp(-MAX_STEP, MAX_STEP)));
        self.add_rules(&nodes, &steps, (0, 0.0), score);
        self.trees += 1;
        Ok(loss)
    }

    /// The columns for the next tree. With many, half of the leaders sit each tree out, so that rules rest on more of them.
    fn chosen(&self, catalog: &Catalog, score: usize) -> Vec<usize> {
        let gains = &self.gains[score];
        let mut order = catalog.all_columns();
        if order.len() <= 2 * LEADERS || gains.contains(&f64::INFINITY) {
            return order;
        }
        order.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
        let is_large = is_large(catalog);
        let round = (self.trees / self.gains.len()) as u64;
        let is_chosen = |&(rank, column): &(usize, usize)| match rank < 2 * LEADERS {
            true if is_large => rank < LEADERS / 2 || self.used.contains_key(&column),
            true => mix(mix(catalog.job.settings.seed, round), column as u64).is_multiple_of(2),
            false => (column as u64 + round).is_multiple_of(ROTATION),
        };
        let mut chosen = Vec::from_iter(order.into_iter().enumerate().filter(is_chosen).map(|(_, column)| column));
        chosen.sort_unstable();
        chosen
    }

    fn node(&mut self, catalog: &Catalog, score: usize, splits: Vec<Split>, histogram: Histogram) -> Node {
        let prior = prior(catalog);
        let fit = |[residual, weight]: Pair| (residual as f64).powi(2) / (weight as f64 + prior) * UNIT;
        let is_number = matches!(catalog.label, Label::Number { .. });
        let is_enough = |[residual, weight]: Pair| {
            weight as f64 >= prior / 2.0 || !is_number && residual.abs() as f64 * UNIT >= MIN_SURPRISES
        };
        let all = histogram.totals[0];
        let mut best: Option<(f64, Split)> = None;
        let is_large = is_large(catalog);
        histogram.splits(catalog, Use::Sum, |split, sums| {
            let rest = minus(all, sums[0]);
            let gain = fit(sums[0]) + fit(rest) - fit(all);
            if is_enough(sums[0]) && is_enough(rest) && gain > 0.0 {
                let known = &mut self.gains[score][split.column];
                *known = known.max(gain);
                if gain > best.map_or(0.0, |(most, _)| most) {
                    // A gain is about twice the nats of evidence.
                    let is_dear = is_large && !self.used.contains_key(&split.column);
                    let gain = if is_dear { gain - 2.0 * catalog.price(split) } else { gain };
                    if gain > best.map_or(0.0, |(most, _)| most) {
                        best = Some((gain, split));
                    }
                }
            }
        });
        Node { splits, histogram, best, children: None }
    }

    /// A node's rule carries the step of one of its leaves, beyond what the rules above it have added. That leaf then needs none.
    fn add_rules(&mut self, nodes: &[Node], steps: &[f64], (at, above): (usize, f64), score: usize) {
        let children = nodes[at].children.into_iter().flatten();
        let mut leaves = children.clone().chain([at]).filter(|&own| nodes[own].children.is_none());
        let step = leaves.next_back().map_or(above, |leaf| steps[leaf]);
        if step != above {
            self.terms.push(Term { splits: nodes[at].splits.clone(), score, weight: rounded(step - above) });
        }
        children.for_each(|child| self.add_rules(nodes, steps, (child, step), score));
    }

    /// The weight of each different rule.
    fn rules(&self) -> BTreeMap<(Vec<Split>, usize), f64> {
        let mut rules = BTreeMap::new();
        for Term { splits, score, weight } in self.terms.iter().filter(|term| !term.splits.is_empty()) {
            let mut splits = splits.clone();
            splits.sort();
            *rules.entry((splits, *score)).or_default() += weight;
        }
        rules
    }

    fn draft(&self, catalog: &Catalog) -> Draft {
        let (centre, scale) =
            if let Label::Number { centre, scale, .. } = catalog.label { (centre, scale) } else { (0.0, 1.0) };
        let mut base = vec![0.0; self.gains.len()];
        self.terms.iter().filter(|term| term.splits.is_empty()).for_each(|term| base[term.score] += term.weight);
        // The classes of the pool are not in their true proportion.
        let [negative, positive] = catalog.weights();
        let base = base
            .into_iter()
            .map(|own| super::precise(centre + scale * own + (positive / negative).ln(), scale))
            .collect();
        // One test may be a split of two columns, since an aggregate can be binned again.
        let mut merged: BTreeMap<_, (Vec<Test>, f64)> = BTreeMap::new();
        for ((splits, score), weight) in self.rules() {
            let tests = catalog.tests(&splits);
            merged.entry((BTreeSet::from_iter(tests.clone()), score)).or_insert((tests, 0.0)).1 += weight;
        }
        // A label has a default even where nothing tells its values apart.
        merged.extend((merged.is_empty() && catalog.label != Label::Binary).then(Default::default));
        let rule = |((_, score), (tests, weight)): ((_, usize), (_, f64))| {
            let label = match &catalog.label {
                Label::Classes(_, classes) => Some(classes[score.max(usize::from(classes.len() == 2))].clone()),
                _ => None,
            };
            (Rule { label, tests }, (score, rounded(weight * scale)))
        };
        let (rules, weights) = merged.into_iter().map(rule).unzip();
        Draft {
            rules,
            scoring: Some(Scoring {
                outcome: outcome(&catalog.label),
                combination: Combination::Sum { base, weights },
            }),
        }
    }
}

/// On large data each more aggregate costs a pass over many rows, and there is less need to average over them. No leader
/// then sits out, and a column must pay its price to be used at all.
fn is_large(catalog: &Catalog) -> bool {
    catalog.examples.pos + catalog.examples.neg >= super::POOL * 9 / 10
}

/// In [`UNIT`]s.
fn prior(catalog: &Catalog) -> f64 {
    (if matches!(catalog.label, Label::Number { .. }) { PRIOR_EXAMPLES } else { PRIOR_WEIGHT }) / UNIT
}
