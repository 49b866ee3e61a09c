//! The scores of a literal (Zeng, Patel and Page, 2014, sections 2.2 and 3.1).

use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};

use crate::{Counts, PerClass};

/// The weight of MCC against AUE in equation 5.
const BETA: f64 = 2.0;

/// A scoring function over binding counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Score {
    /// QuickFOIL's F-measure of MCC and the gain in AUE.
    Quickfoil,
    /// The gain in precision.
    Precision,
    /// The gain in information.
    Information,
    /// FOIL's gain: the gain in information, for each covered positive binding.
    Foil,
    /// The gain in information, weighted by the growth of the positive bindings.
    Weighted,
}

impl Score {
    /// The score of a literal, given the counts of the clause that it would be added to.
    pub fn of(self, clause: &Counts, literal: &Counts) -> f64 {
        let (before, after) = (precision(clause), precision(literal));
        let information = if after > 0.0 { after.log2() - before.log2() } else { 0.0 };
        match self {
            Self::Precision => after - before,
            Self::Information => information,
            // Equation 1.
            Self::Foil => literal.pos.covered as f64 * information,
            // Equation 2.
            Self::Weighted => literal.pos.bindings as f64 / (clause.pos.bindings as f64).max(1.0) * information,
            // Equation 5.
            Self::Quickfoil => {
                let weight = BETA * BETA;
                (1.0 + weight)
                    / (weight / (binding_mcc(clause, literal) + 1.0) + 1.0 / (aue(after) - aue(before) + 1.0))
            }
        }
    }

    /// The score of a literal that changes nothing.
    pub fn neutral(self) -> f64 {
        if self == Self::Quickfoil { 1.0 } else { 0.0 }
    }
}

fn precision(counts: &Counts) -> f64 {
    let (pos, neg) = (counts.pos.bindings as f64, counts.neg.bindings as f64);
    if pos > 0.0 { pos / (pos + neg) } else { 0.0 }
}

/// The MCC of a literal as a classifier of the clause's bindings.
pub fn binding_mcc(clause: &Counts, literal: &Counts) -> f64 {
    mcc(
        PerClass::from_fn(|class| literal[class].covered as f64),
        PerClass::from_fn(|class| clause[class].bindings as f64),
    )
}

/// Matthews' correlation coefficient (equation 3) of covering `covered` out of `all`; 0 where it
/// is undefined.
pub fn mcc(covered: PerClass<f64>, all: PerClass<f64>) -> f64 {
    let tp = covered.pos;
    let fp = covered.neg;
    let fn_ = all.pos - covered.pos;
    let tn = all.neg - covered.neg;
    let spread = (tp + fp) * (tp + fn_) * (tn + fp) * (tn + fn_);
    if spread > 0.0 { (tp * tn - fp * fn_) / spread.sqrt() } else { 0.0 }
}

/// The log-likelihood, in nats, that is gained by giving two groups of examples a share of
/// positives each: half of the G statistic. It is negative if the first group has the lower share.
pub fn evidence(one: PerClass<f64>, other: PerClass<f64>) -> f64 {
    let term = |x: f64| if x > 0.0 { x * x.ln() } else { 0.0 };
    let likelihood = |pos: f64, neg: f64| term(pos) + term(neg) - term(pos + neg);
    let gain = likelihood(one.pos, one.neg) + likelihood(other.pos, other.neg)
        - likelihood(one.pos + other.pos, one.neg + other.neg);
    gain.max(0.0).copysign(one.pos * other.neg - other.pos * one.neg)
}

/// The area under the entropy curve up to `p`, scaled to end at 1 (equation 4).
fn aue(p: f64) -> f64 {
    let term = |x: f64| if x > 0.0 { x * x * x.log2() } else { 0.0 };
    LN_2 * (term(1.0 - p) - term(p)) + p
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Tally;

    fn counts(covered: [u64; 2], bindings: [u64; 2]) -> Counts {
        let tally = |i: usize| Tally { covered: covered[i], bindings: bindings[i], ..Tally::default() };
        Counts { pos: tally(0), neg: tally(1) }
    }

    #[test]
    fn the_gains_of_example_2() {
        let (root, brother, parent) = (counts([4, 4], [4, 4]), counts([4, 1], [4, 1]), counts([3, 0], [3, 0]));
        assert!((Score::Foil.of(&root, &brother) - 2.712).abs() < 1e-3);
        assert!((Score::Foil.of(&brother, &parent) - 0.966).abs() < 1e-3);
        assert!((Score::Precision.of(&root, &brother) - 0.3).abs() < 1e-12);
        assert!((Score::Information.of(&root, &brother) - 0.678).abs() < 1e-3);
        assert!((Score::Weighted.of(&brother, &parent) - 0.75 * 0.322).abs() < 1e-3);
    }

    #[test]
    fn quickfoil_is_not_taken_in_by_skew() {
        let (root, brother, sister) = (counts([4, 4], [4, 4]), counts([4, 1], [4, 1]), counts([4, 4], [10, 4]));
        assert!(Score::Foil.of(&root, &sister) > 2.0);
        assert_eq!(binding_mcc(&root, &sister), 0.0);
        assert!((Score::Quickfoil.of(&root, &brother) - 1.6782).abs() < 1e-3);
        assert!(Score::Quickfoil.of(&root, &sister) < 1.06);
    }

    #[test]
    fn a_perfect_split_gains_the_entropy_of_the_labels() {
        let (positives, negatives) = (PerClass { pos: 5.0, neg: 0.0 }, PerClass { pos: 0.0, neg: 5.0 });
        assert!((evidence(positives, negatives) - 10.0 * LN_2).abs() < 1e-9);
        assert_eq!(evidence(negatives, positives), -evidence(positives, negatives));
    }

    #[test]
    fn aue_runs_from_zero_to_one() {
        assert_eq!([aue(0.0), aue(0.5), aue(1.0)], [0.0, 0.5, 1.0]);
    }
}
