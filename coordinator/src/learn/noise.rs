//! Tells labels that were turned at random from a condition that is missing, which makes mistakes on one side.

use hornet_logic::{Clause, PerClass, Result};

use super::constants::{MAX_NOISE, RACE};
use super::length::{cost, saved_by_split};
use super::search::Search;

/// If a theory's mistakes are rare, and as likely among the covered examples as among the others: the logarithm of the
/// factor by which those two chances may yet differ.
pub(super) fn doubt_of_noise(covered: PerClass<u64>, left: PerClass<u64>, weights: PerClass<f64>) -> Option<f64> {
    let odds = |counts: PerClass<u64>| counts.pos as f64 * weights.pos / (counts.neg as f64 * weights.neg);
    let wrong = [1.0 / odds(covered), odds(left)];
    // Three standard errors of the logarithm of an odds ratio (Woolf, 1955).
    let doubt = 3.0 * [covered.pos, covered.neg, left.pos, left.neg].map(|n| 1.0 / n as f64).iter().sum::<f64>().sqrt();
    let is_noise = covered.neg.min(left.pos) as f64 >= 2.0 * RACE
        && wrong.iter().all(|odds| odds / (1.0 + odds) <= MAX_NOISE)
        && (wrong[0] / wrong[1]).ln().abs() < doubt;
    is_noise.then_some(doubt)
}

/// Whether the mistakes are such, and measured to within a factor of two.
pub(super) fn is_noise(covered: PerClass<u64>, left: PerClass<u64>, weights: PerClass<f64>) -> bool {
    doubt_of_noise(covered, left, weights).is_some_and(|doubt| doubt < std::f64::consts::LN_2)
}

/// Whether so many examples are too few, among these, to be more than exceptions.
pub(super) fn is_handful(examples: u64, all: PerClass<u64>) -> bool {
    (examples as f64) < RACE && examples as f64 * RACE * RACE <= all.pos as f64
}

/// Whether a rule that has been met says where a theory's mistakes lie. A threshold on a column that only estimates the
/// true cause errs evenly on both sides, but mostly near itself.
pub(super) async fn are_foreseeable(search: &Search<'_>, theory: &[Clause]) -> Result<bool> {
    let met = Vec::from_iter(search.met.lock().iter().filter(|rule| !theory.contains(rule)).cloned());
    let patterns = search.patterns(&[theory, &met].concat()).await?;
    let foresees = |(at, rule): (usize, &Clause), is_covered: bool| {
        let is_within = |pattern: &[bool]| pattern[..theory.len()].contains(&true) == is_covered;
        let (part, all) = (patterns.sum(|pattern| is_within(pattern) && pattern[at]), patterns.sum(is_within));
        saved_by_split(part.map(|count| count as f64), all.map(|count| count as f64)).abs() > cost(all, rule)
    };
    Ok((theory.len()..).zip(&met).any(|rule| foresees(rule, true) || foresees(rule, false)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_rare_even_and_well_measured() {
        let judged = |[tp, fp, missed, tn]: [u64; 4]| {
            let (covered, left) = (PerClass { pos: tp, neg: fp }, PerClass { pos: missed, neg: tn });
            let weights = PerClass { pos: 1.0, neg: 1.0 };
            (doubt_of_noise(covered, left, weights).is_some(), is_noise(covered, left, weights))
        };
        assert_eq!(judged([3800, 200, 610, 11_390]), (true, true));
        assert_eq!(judged([880, 20, 25, 875]), (true, false));
        for counts in [[3800, 200, 1000, 11_000], [3000, 1000, 3000, 9000], [38, 2, 6, 114], [4000, 0, 600, 11_400]] {
            assert_eq!(judged(counts), (false, false), "{counts:?}");
        }
    }
}
