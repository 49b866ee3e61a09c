//! How well a model's predictions agree with the labels of some examples.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::{Confusion, ModelFile};
use crate::probability::Scores;
use crate::scoring::{Combination, Outcome};
use crate::{Class, PerClass};

/// The probabilities of weighted rules are told apart to this many parts, which bounds the memory for any number of examples.
const PROBABILITIES: f64 = 1e6;
/// The predictions of numbers that are kept to be plotted.
const PLOTTED: usize = 1000;

/// The measures for a label of classes or of numbers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Measures {
    Classes {
        examples: u64,
        accuracy: f64,
        /// The accuracy of always naming the commonest class.
        baseline: f64,
        log_loss: f64,
        classes: Vec<String>,
        /// By true class, and then by predicted class.
        confusion: Vec<Vec<u64>>,
    },
    Numbers {
        examples: u64,
        mae: f64,
        rmse: f64,
        r2: f64,
    },
}

/// Sums over the examples that one or more models have judged.
#[derive(Clone, Debug, Default)]
pub struct Results {
    /// For each rule: the examples that it is right and wrong about, or else the positives and the negatives. In
    /// a list, a rule has only those that it decides.
    pub covers: Vec<PerClass<u64>>,
    /// For a target that holds or does not.
    pub confusion: Confusion,
    /// By the bits of their probability.
    probabilities: BTreeMap<u64, PerClass<u64>>,
    /// By the rules that cover them, unless these are weighted or ordered.
    patterns: BTreeMap<Vec<bool>, PerClass<u64>>,
    /// By true and predicted class.
    classes: BTreeMap<(String, String), u64>,
    loss: f64,
    numbers: Moments,
    /// Some true and predicted numbers.
    pub(crate) plotted: BTreeMap<u64, [f64; 2]>,
}

/// Labels are summed as their differences from the first, which keeps the digits of large ones.
#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    count: u64,
    first: f64,
    labels: [f64; 2],
    errors: [f64; 2],
}

impl Results {
    /// Counts some examples that have one label, if the target has any, and that exactly these rules cover.
    pub fn add(&mut self, file: &ModelFile, label: Option<&str>, fired: &[bool], examples: PerClass<u64>) {
        let count = examples.pos + examples.neg;
        let scoring = file.scoring.as_ref();
        let estimate = scoring.map(|scoring| scoring.of(fired));
        let mut of_class = None;
        match scoring.map(|scoring| &scoring.outcome).zip(estimate.as_ref()).zip(label) {
            Some(((Outcome::Class(classes), estimate), label)) => {
                *self.classes.entry((label.to_owned(), classes[estimate.class()].clone())).or_default() += count;
                of_class = Some(classes.iter().position(|class| class == label));
                self.loss -= count as f64
                    * of_class.flatten().map_or(0.0, |class| estimate.values[class]).max(1.0 / PROBABILITIES).ln();
            }
            Some(((Outcome::Number, estimate), label)) => {
                self.add_number(label.parse().unwrap_or(f64::NAN), estimate.values[0], count)
            }
            _ => self.add_truth(file, fired, examples),
        }
        self.covers.resize(self.covers.len().max(fired.len()), PerClass::default());
        let deciding = estimate
            .as_ref()
            .filter(|_| scoring.is_some_and(|own| matches!(own.combination, Combination::First { .. })));
        for rule in (0..fired.len()).filter(|&rule| deciding.map_or(fired[rule], |own| own.rule == Some(rule))) {
            let covers = &mut self.covers[rule];
            match of_class.zip(scoring) {
                Some((class, scoring)) if class == Some(scoring.class_of(rule)) => covers.pos += count,
                Some(_) => covers.neg += count,
                None => Class::BOTH.into_iter().for_each(|class| covers[class] += examples[class]),
            }
        }
    }

    fn add_truth(&mut self, file: &ModelFile, fired: &[bool], examples @ PerClass { pos, neg }: PerClass<u64>) {
        let verdict = file.verdict(fired);
        if file.scoring.is_none() {
            let sum = self.patterns.entry(fired.to_vec()).or_default();
            Class::BOTH.into_iter().for_each(|class| sum[class] += examples[class]);
        }
        let Confusion { tp, fp, fn_, tn } = &mut self.confusion;
        let (positives, negatives) = if verdict.is_positive { (tp, fp) } else { (fn_, tn) };
        (*positives, *negatives) = (*positives + pos, *negatives + neg);
        if let Some(probability) =
            verdict.probability.filter(|_| file.scoring.is_some() || file.model.probabilities.is_some())
        {
            let coarse = (probability * PROBABILITIES).round().clamp(1.0, PROBABILITIES - 1.0) / PROBABILITIES;
            let sum = self
                .probabilities
                .entry(if file.scoring.is_some() { coarse } else { probability }.to_bits())
                .or_default();
            Class::BOTH.into_iter().for_each(|class| sum[class] += examples[class]);
        }
    }

    fn add_number(&mut self, label: f64, predicted: f64, count: u64) {
        let Moments { count: all, first, labels, errors } = &mut self.numbers;
        if *all == 0 {
            *first = label;
        }
        *all += count;
        for (sums, value) in [(labels, label - *first), (errors, (label - predicted).abs())] {
            *sums = [sums[0] + count as f64 * value, sums[1] + count as f64 * value * value];
        }
        self.plotted
            .insert(crate::hash::mix(crate::hash::mix(0, label.to_bits()), predicted.to_bits()), [label, predicted]);
        if self.plotted.len() > PLOTTED {
            self.plotted.pop_last();
        }
    }

    /// The examples by the rules that cover them, for a model without a scoring.
    pub fn patterns(&self) -> Vec<(Vec<bool>, PerClass<u64>)> {
        self.patterns.clone().into_iter().collect()
    }

    /// The examples by their probability. There are none unless the model has probabilities.
    pub fn scores(&self) -> Scores {
        let scored = self
            .probabilities
            .iter()
            .map(|(&bits, examples)| (f64::from_bits(bits), examples.map(|count| count as f64)));
        Scores::new(scored.collect())
    }

    /// None if the target has no label, or no example has one.
    pub fn measures(&self) -> Option<Measures> {
        if let Moments { count: examples @ 1.., labels, errors, .. } = self.numbers {
            let count = examples as f64;
            let spread = labels[1] - labels[0] * labels[0] / count;
            let r2 = if spread > 0.0 { 1.0 - errors[1] / spread } else { 0.0 };
            let [mae, rmse, r2] = [errors[0] / count, (errors[1] / count).sqrt(), r2].map(rounded);
            return Some(Measures::Numbers { examples, mae, rmse, r2 });
        }
        let mut classes =
            Vec::from_iter(self.classes.keys().flat_map(|(label, predicted)| [label.clone(), predicted.clone()]));
        classes.sort();
        classes.dedup();
        let place = |class: &String| classes.partition_point(|own| own < class);
        let mut confusion = vec![vec![0; classes.len()]; classes.len()];
        self.classes.iter().for_each(|((label, predicted), count)| confusion[place(label)][place(predicted)] = *count);
        let commonest = confusion.iter().map(|row| row.iter().sum::<u64>()).max()?;
        let examples: u64 = self.classes.values().sum();
        let right: u64 = (0..classes.len()).map(|class| confusion[class][class]).sum();
        let [accuracy, baseline, log_loss] =
            [right as f64, commonest as f64, self.loss].map(|sum| rounded(sum / examples as f64));
        Some(Measures::Classes { examples, accuracy, baseline, log_loss, classes, confusion })
    }
}

impl Measures {
    /// The share of the errors of a constant prediction that are avoided: R², or its like for classes.
    pub fn explained(&self) -> f64 {
        match self {
            Self::Classes { accuracy, baseline, .. } => (accuracy - baseline) / (1.0 - baseline).max(f64::EPSILON),
            Self::Numbers { r2, .. } => *r2,
        }
    }
}

impl std::fmt::Display for Measures {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Classes { accuracy, baseline, log_loss, .. } => {
                write!(
                    f,
                    "accuracy {accuracy:.4}, where the commonest class gives {baseline:.4}; log loss {log_loss:.4}"
                )
            }
            Self::Numbers { mae, rmse, r2, .. } => write!(f, "MAE {mae}, RMSE {rmse}, R² {r2:.4}"),
        }
    }
}

/// To six significant digits, which are the same on every platform.
pub fn rounded(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::scoring::Scoring;

    fn judged(outcome: Outcome, values: Vec<Vec<f64>>, examples: &[(&str, bool, u64)]) -> Results {
        let scoring = Scoring { outcome, combination: Combination::First { values } };
        let file = ModelFile { scoring: Some(scoring), ..Model::from_prolog("t(_). t(_).").unwrap().into() };
        let mut results = Results::default();
        examples
            .iter()
            .for_each(|&(label, first, pos)| results.add(&file, Some(label), &[first, true], PerClass { pos, neg: 0 }));
        results
    }

    #[test]
    fn numbers_have_their_errors_however_large_they_are() {
        let results = judged(
            Outcome::Number,
            vec![vec![1e9 + 1.0], vec![1e9 + 6.0]],
            &[("1000000000", true, 1), ("1000000002", true, 1), ("1000000004", false, 2)],
        );
        assert_eq!(results.measures(), Some(Measures::Numbers { examples: 4, mae: 1.5, rmse: 1.58114, r2: 0.0909091 }));
    }

    #[test]
    fn a_class_that_the_model_lacks_is_a_mistake_in_the_matrix() {
        let outcome = Outcome::Class(vec!["a".to_owned(), "b".to_owned()]);
        let results =
            judged(outcome, vec![vec![0.5, 0.25], vec![0.0, 1.0]], &[("a", true, 5), ("b", false, 3), ("c", true, 2)]);
        let Some(Measures::Classes { accuracy, baseline, confusion, .. }) = results.measures() else { panic!() };
        assert_eq!((accuracy, baseline, confusion), (0.8, 0.5, vec![vec![5, 0, 0], vec![0, 3, 0], vec![2, 0, 0]]));
        assert_eq!(results.covers, [PerClass { pos: 5, neg: 2 }, PerClass { pos: 3, neg: 0 }]);
    }
}
