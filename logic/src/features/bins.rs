//! Thresholds that cut a feature's values into bins.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::{Feature, Function, Test, instant, microseconds};
use crate::time::Instant;
use crate::{Op, Threshold};

/// Bin 0 is for missing values, and a bin's number is one byte.
pub const MAX_THRESHOLDS: usize = 254;

/// A feature with its thresholds. Bin `b`, from 1, has the values that are at least `b - 1` of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Binned {
    feature: Arc<Feature>,
    thresholds: Vec<Threshold>,
    id: u64,
}

/// The examples whose bin in some column is from `first` to `last`, or if it is negated all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Split {
    pub column: usize,
    pub first: u8,
    pub last: u8,
    pub is_negated: bool,
}

impl Binned {
    /// Thresholds past [`MAX_THRESHOLDS`] would have no bin.
    pub fn new(feature: Arc<Feature>, mut thresholds: Vec<Threshold>) -> Option<Self> {
        thresholds.sort();
        thresholds.dedup();
        let mut hasher = DefaultHasher::new();
        (&feature, &thresholds).hash(&mut hasher);
        (thresholds.len() <= MAX_THRESHOLDS).then(|| Self { feature, thresholds, id: hasher.finish() })
    }

    /// The feature.
    pub fn feature(&self) -> &Arc<Feature> {
        &self.feature
    }

    /// In order.
    pub fn thresholds(&self) -> &[Threshold] {
        &self.thresholds
    }

    /// A hash of both, for caches within one process.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// How many bins there are, with that of missing values.
    pub fn bins(&self) -> usize {
        self.thresholds.len() + 2
    }

    /// The bin of a value. NaN is a missing one.
    #[inline]
    pub fn bin(&self, value: f64) -> u8 {
        if value.is_nan() { 0 } else { 1 + self.thresholds.partition_point(|own| own.get() <= value) as u8 }
    }

    /// The test that a split makes. `is_single` says that an example has at most one row, whose value is then both its
    /// least and its greatest; plain literals can say that the least is below a threshold.
    pub fn test(&self, split: Split, is_single: bool) -> Test {
        let comparison = match (split.first, split.last) {
            (0, _) => None,
            (1, last) => Some((Op::Less, self.thresholds[usize::from(last) - 1])),
            (first, _) => Some((Op::AtLeast, self.thresholds[usize::from(first) - 2])),
        };
        let mut feature = Arc::clone(&self.feature);
        if let (Feature::Aggregate(aggregate), Some((Op::Less, _)), true) = (&*self.feature, comparison, is_single)
            && let Function::Max(quantity) = &aggregate.function
        {
            feature = Arc::new(Feature::Aggregate(super::Aggregate {
                function: Function::Min(quantity.clone()),
                ..aggregate.clone()
            }));
        }
        Test { feature, comparison, is_negated: split.is_negated }
    }
}

impl Split {
    /// Whether it has the examples of a bin.
    #[inline]
    pub fn has(self, bin: u8) -> bool {
        (self.first..=self.last).contains(&bin) != self.is_negated
    }
}

/// At most `count` thresholds that cut some sorted values into about equal parts. Each is the roundest
/// number in a stretch of them.
pub fn thresholds(sorted: &[f64], count: usize, is_instant: bool) -> Vec<Threshold> {
    let gaps = Vec::from_iter((1..sorted.len()).filter(|&at| sorted[at - 1] < sorted[at]));
    if gaps.len() <= count {
        return gaps.iter().filter_map(|&at| between(sorted[at - 1], sorted[at], is_instant)).collect();
    }
    // Half of the parts have equally many values, and half equally many different ones, so that a value that most
    // examples have does not take up most of the bins.
    let place = |nth: usize| (gaps[nth] as f64 / sorted.len() as f64 + nth as f64 / gaps.len() as f64) / 2.0;
    let parts =
        Vec::from_iter((0..gaps.len()).map(|nth| ((place(nth) * count as f64) as usize).min(count - 1)).zip(&gaps));
    let roundest = |part: &[(usize, &usize)]| {
        let (first, last) = (*part[0].1, *part[part.len() - 1].1);
        between(sorted[first - 1], sorted[last], is_instant)
    };
    let mut chosen = Vec::from_iter(parts.chunk_by(|a, b| a.0 == b.0).filter_map(roundest));
    chosen.dedup();
    chosen
}

/// The roundest number that is above `low` and no greater than `high`.
pub fn between(low: f64, high: f64, is_instant: bool) -> Option<Threshold> {
    if !low.is_finite() || !high.is_finite() {
        return Threshold::new(high);
    }
    if is_instant {
        let roundest = microseconds(Instant::roundest_between(instant(low), instant(high)));
        return Threshold::new(if low < roundest && roundest <= high { roundest } else { high });
    }
    if low < 0.0 && high >= 0.0 {
        return Threshold::new(0.0);
    }
    let largest = low.abs().max(high.abs()).log10().floor() as i32;
    let multiple = |(exponent, unit): (i32, f64)| {
        let step = unit * 10f64.powi(exponent);
        let nearest = (low.midpoint(high) / step).round();
        let spelled = |count: f64| format!("{}e{exponent}", count * unit).parse().ok();
        [nearest, nearest + 1.0].into_iter().filter_map(spelled).find(|own| low < *own && *own <= high)
    };
    let steps = (largest - 15..=largest).rev().flat_map(|exponent| [(exponent, 5.0), (exponent, 1.0)]);
    Threshold::new(steps.into_iter().find_map(multiple).unwrap_or(high))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_threshold_is_the_roundest_number_that_parts_two_values() {
        let found = [
            (1.0, 2.0),
            (0.0, 1.0),
            (899.97, 900.12),
            (0.21, 0.34),
            (-7.5, -3.0),
            (-1.0, 3.0),
            (2590.0, 2611.0),
            (1e-9, 3e-9),
        ]
        .map(|(low, high)| between(low, high, false).unwrap().get());
        assert_eq!(found, [2.0, 1.0, 900.0, 0.3, -5.0, 0.0, 2600.0, 2e-9]);
    }

    #[test]
    fn a_value_that_most_examples_have_leaves_bins_for_the_others() {
        let values = Vec::from_iter((0..1000).map(|n| f64::from(n - 900).max(0.0)));
        let cuts = thresholds(&values, 20, false);
        assert!((10..=20).contains(&cuts.len()) && cuts.is_sorted(), "{cuts:?}");
        assert_eq!(thresholds(&[3.0, 3.0, 4.0, 9.0], 20, false), [4.0, 5.0].map(|own| Threshold::new(own).unwrap()));
    }
}
