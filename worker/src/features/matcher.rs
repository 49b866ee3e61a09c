//! The rules that some values of features meet. As in QuickScorer (Lucchese and others, 2015), each value strikes out the
//! rules that it fails, all at once, so a thousand rules cost little more than their features.

use std::collections::BTreeSet;

use hornet_logic::features::{Feature, Test};

/// Some rules, by their features.
pub(super) struct Matcher {
    rules: usize,
    features: Vec<Stretches>,
}

/// The values of a feature that no test tells apart: those below each threshold, those at it, those above all, and a missing one.
struct Stretches {
    thresholds: Vec<f64>,
    /// For each stretch in turn, a bit for each rule that it does not fail.
    passed: Vec<u64>,
}

impl Matcher {
    /// With the features whose values it takes.
    pub(super) fn new(rules: &[Vec<Test>]) -> (Self, Vec<&Feature>) {
        let features = Vec::from_iter(rules.iter().flatten().map(|test| &*test.feature).collect::<BTreeSet<_>>());
        let mut tests = vec![Vec::new(); features.len()];
        for (rule, test) in rules.iter().enumerate().flat_map(|(rule, own)| own.iter().map(move |test| (rule, test))) {
            tests[features.partition_point(|own| **own < *test.feature)].push((rule, test));
        }
        let stretches = tests.iter().map(|tests| Stretches::new(tests, rules.len().div_ceil(64))).collect();
        (Self { rules: rules.len(), features: stretches }, features)
    }

    /// Makes `bits` those of the rules that are met.
    pub(super) fn find(&self, values: &[f64], bits: &mut Vec<u64>) {
        let words = self.rules.div_ceil(64);
        bits.clear();
        bits.resize(words, u64::MAX);
        for (Stretches { thresholds, passed }, &value) in self.features.iter().zip(values) {
            let below = thresholds.partition_point(|&own| own < value);
            let stretch = match value.is_nan() {
                true => 2 * thresholds.len() + 1,
                false => 2 * below + usize::from(thresholds.get(below) == Some(&value)),
            };
            bits.iter_mut().zip(&passed[stretch * words..]).for_each(|(bits, passed)| *bits &= passed);
        }
    }

    /// Whether each rule's bit is set.
    pub(super) fn fired(&self, bits: &[u64]) -> Vec<bool> {
        (0..self.rules).map(|rule| bits[rule / 64] >> (rule % 64) & 1 == 1).collect()
    }
}

impl Stretches {
    fn new(tests: &[(usize, &Test)], words: usize) -> Self {
        let mut thresholds = Vec::from_iter(tests.iter().filter_map(|(_, test)| Some(test.comparison?.1.get())));
        thresholds.sort_by(f64::total_cmp);
        thresholds.dedup();
        let mut passed = Vec::new();
        for value in thresholds.iter().flat_map(|&own| [own.next_down(), own]).chain([f64::INFINITY, f64::NAN]) {
            let mut bits = vec![u64::MAX; words];
            let failed = tests.iter().filter(|(_, test)| !test.passes(value));
            failed.for_each(|(rule, _)| bits[rule / 64] &= !(1 << (rule % 64)));
            passed.extend(bits);
        }
        Self { thresholds, passed }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use hornet_logic::features::{Aggregate, Field, Function};
    use hornet_logic::hash::mix;
    use hornet_logic::{Op, Threshold};

    use super::*;

    #[test]
    fn it_agrees_with_each_test_in_turn() {
        let values = [-1.5, -0.0, 0.0, 2.0, 2f64.next_up(), 7.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
        let ops = [Op::Equal, Op::Differs, Op::Less, Op::AtMost, Op::Greater, Op::AtLeast];
        let test = |seed: u64| {
            let pick = |nth: u64, count: usize| mix(seed, nth) as usize % count;
            let aggregate = Aggregate::of(&[], Function::Distinct(Field::of_head(pick(0, 2))));
            let comparison = Threshold::new(values[pick(1, 7)]).map(|threshold| (ops[pick(2, 6)], threshold));
            Test { feature: Arc::new(Feature::Aggregate(aggregate)), comparison, is_negated: pick(3, 2) == 0 }
        };
        let rules = Vec::from_iter((0..150).map(|rule| Vec::from_iter((0..rule % 4).map(|nth| test(4 * rule + nth)))));
        let ((matcher, features), mut bits) = (Matcher::new(&rules), Vec::new());
        for pair in values.iter().flat_map(|&first| values.map(|second| [first, second])) {
            matcher.find(&pair, &mut bits);
            let passes = |test: &Test| test.passes(pair[usize::from(*test.feature != *features[0])]);
            assert_eq!(matcher.fired(&bits), Vec::from_iter(rules.iter().map(|rule| rule.iter().all(passes))));
        }
    }
}
