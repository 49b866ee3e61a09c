//! How a model of weighted or ordered rules makes one prediction of the rules that cover an example.

use serde::{Deserialize, Serialize};

use crate::features::Rule;
use crate::{Error, Result};

/// What a model predicts, and how.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scoring {
    /// What it predicts.
    pub outcome: Outcome,
    /// How.
    #[serde(flatten)]
    pub combination: Combination,
}

/// What a model predicts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// Whether the target holds. Its classes are no and yes.
    Truth,
    /// One of these.
    Class(Vec<String>),
    /// A number.
    Number,
}

/// How rules are combined.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "combination", rename_all = "snake_case")]
pub enum Combination {
    /// The first rule that covers an example decides, and the last stands for any that none covers.
    First {
        /// For each rule, the probability of each class, or the one number.
        values: Vec<Vec<f64>>,
    },
    /// Each rule that covers an example adds to one score. One score is a number, or the log odds of the second of two
    /// classes. Several are the logarithms of the classes' probabilities, up to a constant.
    Sum {
        /// The scores with no rule.
        base: Vec<f64>,
        /// For each rule, the score that it adds to, and its weight.
        weights: Vec<(usize, f64)>,
    },
}

/// What a model says of one example.
#[derive(Clone, Debug, PartialEq)]
pub struct Estimate {
    /// The probability of each class, or the one number.
    pub values: Vec<f64>,
    /// The rule that decides it, or that adds most towards it.
    pub rule: Option<usize>,
}

impl Scoring {
    /// That of a list that a person has written for a label. Each rule is sure of the label in its head.
    pub fn of_written(rules: &[Rule], is_number: bool) -> Result<Self> {
        let cause = || Error::input("rules for a label each have one in their head, and the last has no body");
        let labels: Vec<String> =
            rules.iter().map(|rule| Some(rule.label.as_ref()?.to_string())).collect::<Option<_>>().ok_or_else(cause)?;
        let classes = Vec::from_iter(std::collections::BTreeSet::from_iter(labels.iter().cloned()));
        let value = |label: &String| match is_number {
            true => label.parse().ok().filter(|own: &f64| own.is_finite()).map(|own| vec![own]),
            false => Some(classes.iter().map(|class| f64::from(class == label)).collect()),
        };
        let values = labels
            .iter()
            .map(value)
            .collect::<Option<_>>()
            .filter(|_| rules.last().is_some_and(|last| last.tests.is_empty()));
        let combination = Combination::First { values: values.ok_or_else(cause)? };
        Ok(Self { outcome: if is_number { Outcome::Number } else { Outcome::Class(classes) }, combination })
    }

    /// The estimate for an example that exactly these rules cover.
    pub fn of(&self, fired: &[bool]) -> Estimate {
        let fired = || (0..fired.len()).filter(|&rule| fired[rule]);
        let (base, weights) = match &self.combination {
            Combination::First { values } => {
                let rule = fired().next().unwrap_or(values.len() - 1);
                return Estimate { values: values[rule].clone(), rule: Some(rule) };
            }
            Combination::Sum { base, weights } => (base, weights),
        };
        let mut scores = base.clone();
        fired().for_each(|rule| scores[weights[rule].0] += weights[rule].1);
        let rises = scores[0] >= if self.outcome == Outcome::Number { base[0] } else { 0.0 };
        let mut estimate = Estimate {
            values: if self.outcome == Outcome::Number { scores } else { probabilities(&scores) },
            rule: None,
        };
        let class = estimate.class();
        let push = |rule: usize| match weights[rule] {
            (_, weight) if base.len() == 1 => {
                if rises {
                    weight
                } else {
                    -weight
                }
            }
            (score, weight) => {
                if score == class {
                    weight
                } else {
                    0.0
                }
            }
        };
        estimate.rule = fired().rev().filter(|&rule| push(rule) > 0.0).max_by(|&a, &b| push(a).total_cmp(&push(b)));
        estimate
    }

    /// The class that a rule speaks for. With two classes and a sum, that is the second, whatever its weight.
    pub fn class_of(&self, rule: usize) -> usize {
        match &self.combination {
            Combination::First { values } => Estimate { values: values[rule].clone(), rule: None }.class(),
            Combination::Sum { base, weights } => {
                if base.len() == 1 {
                    1
                } else {
                    weights[rule].0
                }
            }
        }
    }

    /// What a rule does to a prediction, in words.
    pub fn effect(&self, rule: usize) -> String {
        match (&self.combination, &self.outcome) {
            (Combination::Sum { weights, .. }, _) => format!("weight {:+}", weights[rule].1),
            (Combination::First { values }, Outcome::Number) => format!("value {}", values[rule][0]),
            (Combination::First { values }, Outcome::Truth) => format!("probability {:.3}", values[rule][1]),
            (Combination::First { values }, _) => format!("probability {:.3}", values[rule][self.class_of(rule)]),
        }
    }

    /// Whether it has a value for each of so many rules, and for each class.
    pub(crate) fn fits(&self, rules: usize) -> bool {
        let width = match &self.outcome {
            Outcome::Truth => 2,
            Outcome::Class(classes) => classes.len(),
            Outcome::Number => 1,
        };
        let is_shaped = match &self.combination {
            Combination::First { values } => {
                rules > 0 && values.len() == rules && values.iter().all(|own| own.len() == width)
            }
            Combination::Sum { base, weights } => {
                base.len() == if width > 2 { width } else { 1 }
                    && weights.len() == rules
                    && weights.iter().all(|(score, _)| *score < base.len())
            }
        };
        is_shaped && (width > 1 || self.outcome == Outcome::Number)
    }
}

impl Estimate {
    /// The likeliest class. Of equals it is the last, so that a probability of a half means yes.
    pub fn class(&self) -> usize {
        (0..self.values.len()).max_by(|&a, &b| self.values[a].total_cmp(&self.values[b])).unwrap_or(0)
    }
}

/// The probability of each class, from scores as [`Combination::Sum`] has them.
pub fn probabilities(scores: &[f64]) -> Vec<f64> {
    if let [odds] = scores {
        let second = 1.0 / (1.0 + (-odds).exp());
        return vec![1.0 - second, second];
    }
    let greatest = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let powers = Vec::from_iter(scores.iter().map(|score| (score - greatest).exp()));
    let sum: f64 = powers.iter().sum();
    powers.into_iter().map(|power| power / sum).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_names_the_rule_that_adds_most_towards_its_prediction() {
        let combination = Combination::Sum { base: vec![-1.0], weights: vec![(0, 3.0), (0, -0.5), (0, 0.25)] };
        let scoring = Scoring { outcome: Outcome::Truth, combination };
        let [yes, no] = [[true, true, true], [false, true, true]].map(|fired| scoring.of(&fired));
        assert_eq!([(yes.class(), yes.rule), (no.class(), no.rule)], [(1, Some(0)), (0, Some(1))]);
        assert!((yes.values[1] - 0.851_952_8).abs() < 1e-6);
        assert!(scoring.fits(3) && !scoring.fits(2));
    }

    #[test]
    fn in_a_list_the_first_rule_decides() {
        let values = vec![vec![0.1, 0.7, 0.2], vec![0.8, 0.1, 0.1], vec![0.3, 0.3, 0.4]];
        let outcome = Outcome::Class(["a", "b", "c"].map(str::to_owned).into());
        let scoring = Scoring { outcome, combination: Combination::First { values } };
        assert_eq!(
            [[true, true, true], [false, true, true], [false; 3]].map(|fired| scoring.of(&fired).class()),
            [1, 0, 2]
        );
    }
}
