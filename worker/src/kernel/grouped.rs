//! The compound join (Zeng, Patel and Page, 2014, section 4.2.3): candidates on the same variable
//! or the same pair of variables are counted together, from one mask for each binding.

use std::sync::Arc;

use hornet_logic::{Class, Counts, Tally, Var};

use super::factors::Bindings;
use super::plan::bits;
use crate::slice::{Index, PairMasks, ValueMasks};

/// Each bit of a byte moved into a byte of its own, so that one addition counts eight literals.
const SPREAD: [u64; 256] = {
    let mut table = [0; 256];
    let mut mask = 1;
    while mask < 256 {
        table[mask] = table[mask >> 1] << 8 | (mask & 1) as u64;
        mask += 1;
    }
    table
};

/// A variable, and the factor that has its values.
pub(super) type Place = (Var, usize);

/// Literals with one old variable.
#[derive(Clone)]
pub(super) struct ValueGroup {
    pub(super) place: Place,
    pub(super) masks: Arc<ValueMasks>,
    pub(super) wanted: u64,
    /// For each bit, the index that says how many rows a value joins with, unless that is one.
    /// With none at all, only examples are counted.
    pub(super) degrees: Option<Vec<Option<Arc<Index>>>>,
    pub(super) counts: Vec<Counts>,
}

/// Literals with two old variables, or with one twice.
#[derive(Clone)]
pub(super) struct PairGroup {
    pub(super) places: [Place; 2],
    pub(super) masks: Arc<PairMasks>,
    pub(super) counts: [Counts; PairMasks::PATTERNS],
    /// The bindings of the last example that each literal covered, up to a common factor.
    pub(super) matched: [u64; PairMasks::PATTERNS],
}

impl ValueGroup {
    pub(super) fn count(&mut self, bindings: &mut Bindings, class: Class) {
        let (var, factor) = self.place;
        let Some(degrees) = &self.degrees else {
            let factor = &bindings.factors[factor];
            let masks = factor.rows().map(|row| self.masks.get(row[var.index()]));
            let (some, all) = masks.fold((0, u64::MAX), |(some, all), mask| (some | mask, all & mask));
            for bit in bits(some & self.wanted) {
                let tally = &mut self.counts[bit][class];
                tally.examples += 1;
                tally.always += all >> bit & 1;
            }
            return;
        };
        bindings.tally(var, factor);
        let weight = bindings.weight_beside(&[factor]);
        let mut some = 0;
        let mut all = u64::MAX;
        for &(value, rows) in bindings.distinct.of(var) {
            let mask = self.masks.get(value) & self.wanted;
            let covered = weight.saturating_mul(u64::from(rows));
            for bit in bits(mask) {
                let degree = degrees[bit].as_ref().map_or(1, |index| index.degree(value));
                let examples = !some >> bit & 1;
                self.counts[bit][class] +=
                    Tally { examples, always: 0, covered, bindings: covered.saturating_mul(u64::from(degree)) };
            }
            (some, all) = (some | mask, all & mask);
        }
        bits(all).for_each(|bit| self.counts[bit][class].always += 1);
    }
}

impl PairGroup {
    pub(super) fn count(&mut self, bindings: &mut Bindings, class: Class) {
        let [(x, x_factor), (y, y_factor)] = self.places;
        let mut matched = [0u64; PairMasks::PATTERNS];
        let mut rows = bindings.factors[x_factor].len();
        if x_factor == y_factor {
            let factor = &bindings.factors[x_factor];
            // A byte counts up to 255.
            for start in (0..rows).step_by(255) {
                let pairs = factor
                    .rows_in(start..rows.min(start + 255))
                    .map(|row| self.masks.get(row[x.index()], row[y.index()]));
                let sums: u64 = pairs.map(|mask| SPREAD[usize::from(mask)]).sum();
                matched.iter_mut().zip(sums.to_le_bytes()).for_each(|(matched, sum)| *matched += u64::from(sum));
            }
        } else {
            bindings.tally(x, x_factor);
            bindings.tally(y, y_factor);
            rows *= bindings.factors[y_factor].len();
            for &(x, x_rows) in bindings.distinct.of(x) {
                for &(y, y_rows) in bindings.distinct.of(y) {
                    bits(u64::from(self.masks.get(x, y)))
                        .for_each(|bit| matched[bit % 8] += u64::from(x_rows) * u64::from(y_rows));
                }
            }
        }
        self.matched = matched;
        if matched == [0; PairMasks::PATTERNS] {
            return;
        }
        let weight = bindings.weight_beside(&[x_factor, y_factor]);
        for (counts, matched) in self.counts.iter_mut().zip(matched) {
            let covered = matched.saturating_mul(weight);
            counts[class] += Tally {
                examples: u64::from(matched > 0),
                always: u64::from(matched == rows as u64),
                covered,
                bindings: covered,
            };
        }
    }
}
