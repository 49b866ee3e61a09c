//! Rules as features of a probabilistic model: Noisy-OR (Ochoa Luna and Cozman), or naive Bayes as in nFOIL.
//!
//! Everything here works on counts of examples by which rules cover them, never on single examples.

use serde::{Deserialize, Serialize};

use crate::PerClass;

/// No fitted probability is nearer than this to 0 or 1, so that no example is impossible.
const MARGIN: f64 = 1e-6;
const MAX_SWEEPS: usize = 200;

/// The rules that cover some examples, and the weight of those examples.
pub type Group = (Vec<bool>, PerClass<f64>);

/// How the rules that cover an example give its probability.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Probabilities {
    /// Each rule that covers an example makes it positive with its link probability, independently.
    NoisyOr {
        /// The chance that an example is positive for no rule's reason.
        leak: f64,
        /// One for each rule.
        links: Vec<f64>,
    },
    /// The rules are independent given the class.
    NaiveBayes {
        /// The share of positives.
        prior: f64,
        /// For each rule, the chance that it covers an example of each class.
        covers: Vec<PerClass<f64>>,
    },
}

/// How well probabilities rank examples and match their labels.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ranking {
    /// The area under the ROC curve.
    pub auc_roc: f64,
    /// The area under the precision-recall curve.
    pub auc_pr: f64,
    /// The mean negative log-likelihood, in nats.
    pub log_loss: f64,
}

impl Probabilities {
    /// The Noisy-OR of greatest likelihood. In θ = -ln(1 - p) the log-likelihood is concave, so
    /// maximising over one θ at a time reaches the optimum.
    pub fn noisy_or(groups: &[Group], rules: usize) -> Self {
        // The leak is a last rule that covers everything.
        let members: Vec<Vec<usize>> = (0..=rules)
            .map(|rule| (0..groups.len()).filter(|&g| rule == rules || groups[g].0[rule]).collect())
            .collect();
        let mut thetas = vec![0.1; rules + 1];
        let mut sums: Vec<f64> =
            groups.iter().map(|(fired, _)| 0.1 * (1 + fired.iter().filter(|&&fired| fired).count()) as f64).collect();
        for _ in 0..MAX_SWEEPS {
            let mut change: f64 = 0.0;
            for (theta, members) in thetas.iter_mut().zip(&members) {
                let slope = |t: f64| {
                    members
                        .iter()
                        .map(|&g| groups[g].1.pos / (sums[g] - *theta + t).max(MARGIN).exp_m1() - groups[g].1.neg)
                        .sum::<f64>()
                };
                let mut low = 0.0;
                let mut high = -MARGIN.ln();
                for _ in 0..32 {
                    let middle = f64::midpoint(low, high);
                    (low, high) = if slope(middle) > 0.0 { (middle, high) } else { (low, middle) };
                }
                members.iter().for_each(|&g| sums[g] += low - *theta);
                change = change.max(((-low).exp() - (-*theta).exp()).abs());
                *theta = low;
            }
            if change < MARGIN {
                break;
            }
        }
        let mut links: Vec<f64> = thetas.iter().map(|theta| rounded(-(-theta).exp_m1())).collect();
        Self::NoisyOr { leak: links.pop().unwrap_or(MARGIN), links }
    }

    /// Naive Bayes, with half an example added to each count.
    pub fn naive_bayes(groups: &[Group], rules: usize) -> Self {
        let sum = |passes: &dyn Fn(&[bool]) -> bool| {
            PerClass::from_fn(|class| {
                groups.iter().filter(|(fired, _)| passes(fired)).map(|(_, weights)| weights[class]).sum::<f64>()
            })
        };
        let all = sum(&|_| true);
        let covers = (0..rules)
            .map(|rule| sum(&|fired| fired[rule]))
            .map(|covered| PerClass::from_fn(|class| rounded((covered[class] + 0.5) / (all[class] + 1.0))));
        Self::NaiveBayes { prior: rounded((all.pos + 0.5) / (all.pos + all.neg + 1.0)), covers: covers.collect() }
    }

    /// The chance that an example is positive if exactly these rules cover it.
    pub fn of(&self, fired: &[bool]) -> f64 {
        match self {
            // Equation 2, with a leak.
            Self::NoisyOr { leak, links } => {
                1.0 - links
                    .iter()
                    .zip(fired)
                    .filter(|(_, fired)| **fired)
                    .fold(1.0 - leak, |none, (link, _)| none * (1.0 - link))
            }
            Self::NaiveBayes { prior, covers } => {
                let log_odds: f64 = covers.iter().zip(fired).map(|(covers, &fired)| log_ratio(*covers, fired)).sum();
                1.0 / (1.0 + (1.0 - prior) / prior * (-log_odds).exp())
            }
        }
    }

    /// The log of the probability of the labels, given the rules that cover each example.
    pub fn log_likelihood(&self, groups: &[Group]) -> f64 {
        groups.iter().map(|(fired, weights)| log_likelihood(self.of(fired), *weights)).sum()
    }

    /// Whether these are proper probabilities for this many rules.
    pub(crate) fn fit(&self, rules: usize) -> bool {
        match self {
            Self::NoisyOr { leak, links } => {
                links.len() == rules && links.iter().chain([leak]).all(|p| (0.0..=1.0).contains(p))
            }
            Self::NaiveBayes { prior, covers } => {
                covers.len() == rules
                    && covers.iter().flat_map(|p| [p.pos, p.neg]).chain([*prior]).all(|p| p > 0.0 && p < 1.0)
            }
        }
    }
}

/// What it adds to the log-odds of naive Bayes that a rule does, or does not, cover an example.
pub(crate) fn log_ratio(covers: PerClass<f64>, fired: bool) -> f64 {
    if fired { (covers.pos / covers.neg).ln() } else { ((1.0 - covers.pos) / (1.0 - covers.neg)).ln() }
}

fn log_likelihood(probability: f64, weights: PerClass<f64>) -> f64 {
    let probability = probability.clamp(MARGIN, 1.0 - MARGIN);
    weights.pos * probability.ln() + weights.neg * (1.0 - probability).ln()
}

/// Six digits are all that a model file holds, so that it is the same on every platform.
fn rounded(probability: f64) -> f64 {
    ((probability * 1e6).round() / 1e6).clamp(MARGIN, 0.999_999)
}

/// Examples by their probability, the highest first.
pub struct Scores(pub(crate) Vec<(f64, PerClass<f64>)>);

impl Scores {
    /// Sorts scored examples, and merges ties.
    pub fn new(mut scored: Vec<(f64, PerClass<f64>)>) -> Self {
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        let merge = |ties: &[(f64, PerClass<f64>)]| {
            (ties[0].0, PerClass::from_fn(|class| ties.iter().map(|(_, weights)| weights[class]).sum()))
        };
        Self(scored.chunk_by(|a, b| a.0 == b.0).map(merge).collect())
    }

    /// The positives and negatives at or above each score, after none at all.
    pub(crate) fn cumulative(&self) -> Vec<PerClass<f64>> {
        let sums = self.0.iter().scan(PerClass::default(), |sum: &mut PerClass<f64>, (_, weights)| {
            *sum = PerClass { pos: sum.pos + weights.pos, neg: sum.neg + weights.neg };
            Some(*sum)
        });
        std::iter::once(PerClass::default()).chain(sums).collect()
    }

    /// The measures, if there are examples of both classes. Tied examples are taken to come in
    /// random order, which makes ROC linear between scores, and precision a hyperbola.
    pub fn ranking(&self) -> Option<Ranking> {
        let points = self.cumulative();
        let all = points.last().filter(|all| all.pos > 0.0 && all.neg > 0.0)?;
        let (mut roc, mut pr) = (0.0, 0.0);
        for pair in points.windows(2) {
            let pos = pair[1].pos - pair[0].pos;
            let neg = pair[1].neg - pair[0].neg;
            let before = pair[0].pos + pair[0].neg;
            roc += neg * (pair[0].pos + pos / 2.0);
            let share = pos / (pos + neg).max(f64::MIN_POSITIVE);
            let growth = if before > 0.0 { ((pos + neg) / before).ln_1p() } else { 0.0 };
            pr += share * (pos + (pair[0].pos - share * before) * growth);
        }
        let loss: f64 = self.0.iter().map(|&(probability, weights)| -log_likelihood(probability, weights)).sum();
        Some(Ranking { auc_roc: roc / (all.pos * all.neg), auc_pr: pr / all.pos, log_loss: loss / (all.pos + all.neg) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exact_frequencies_give_back_their_noisy_or() {
        let truth = Probabilities::NoisyOr { leak: 0.05, links: vec![0.8, 0.3] };
        let group = |fired: [bool; 2]| {
            (fired.to_vec(), PerClass { pos: 1000.0 * truth.of(&fired), neg: 1000.0 * (1.0 - truth.of(&fired)) })
        };
        let groups = [[false, false], [true, false], [false, true], [true, true]].map(group);
        let fitted = Probabilities::noisy_or(&groups, 2);
        assert!(groups.iter().all(|(fired, _)| (fitted.of(fired) - truth.of(fired)).abs() < 1e-4), "{fitted:?}");
    }

    #[test]
    fn naive_bayes_with_one_rule_is_its_precision() {
        let groups = [(vec![true], PerClass { pos: 9e5, neg: 1e5 }), (vec![false], PerClass { pos: 2e5, neg: 8e5 })];
        let fitted = Probabilities::naive_bayes(&groups, 1);
        assert!((fitted.of(&[true]) - 0.9).abs() < 1e-4 && (fitted.of(&[false]) - 0.2).abs() < 1e-4);
    }

    #[test]
    fn the_areas_of_chance_of_perfection_and_of_a_case_by_hand() {
        let ranking = |scored: &[(f64, f64, f64)]| {
            Scores::new(scored.iter().map(|&(p, pos, neg)| (p, PerClass { pos, neg })).collect()).ranking().unwrap()
        };
        let chance = ranking(&[(0.25, 1.0, 1.0), (0.25, 0.0, 2.0)]);
        assert_eq!((chance.auc_roc, chance.auc_pr), (0.5, 0.25));
        assert!((chance.log_loss - 0.5623).abs() < 1e-4);
        assert_eq!(ranking(&[(0.1, 0.0, 5.0), (0.9, 3.0, 0.0)]).auc_pr, 1.0);
        // The second half of the recall has the precision (1 + x) / (1 + 2x), for x from 0 to 1.
        let mixed = ranking(&[(0.9, 1.0, 0.0), (0.5, 1.0, 1.0)]);
        assert_eq!(mixed.auc_roc, 0.75);
        assert!((mixed.auc_pr - (1.0 + 0.5 + 3f64.ln() / 4.0) / 2.0).abs() < 1e-12);
    }
}
