//! All the aggregates of one path, made in one pass over each example's rows. Those that differ only in their
//! function, or in the constant that they count, share the work.

use std::collections::BTreeMap;

use hornet_logic::features::{Aggregate, Condition, Field, Function, Quantity, holds};
use hornet_logic::{Op, Result, Threshold};

use super::join::{Binder, Join, Measure, Reader, Tuples};
use super::rows::Cells;
use crate::slice::{Id, NULL};

/// A sum takes each value to this many digits of the largest. Decimals then add up exactly, and in any order alike.
const DIGITS: i32 = 14;

pub(super) struct Pass {
    join: Join,
    measures: Vec<Measure>,
    /// Each but the first, which has all tuples, keeps those of an earlier one whose measure passes a test.
    filters: Vec<(usize, usize, Op, Threshold)>,
    /// Each with its filter.
    summaries: Vec<(usize, Summary)>,
}

/// Something that is worked out of some tuples, and the features that are read from it.
enum Summary {
    Count(Vec<usize>),
    /// Of a measure.
    Numbers(usize, Vec<(usize, Statistic)>),
    /// How many tuples have each id.
    Tally(Reader, Vec<(usize, Tallied)>),
    /// Of one measure, by another.
    Latest(usize, usize, Vec<usize>),
}

#[derive(Clone, Copy, PartialEq)]
enum Statistic {
    Sum,
    Mean,
    Min,
    Max,
    Distinct,
}

#[derive(Clone, Copy)]
enum Tallied {
    Count(Id),
    Share(Id),
    Distinct,
}

/// What tells the summaries of one filter apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Rows,
    Numbers(usize),
    Tally(Field),
    Latest(usize, usize),
}

/// One thread's buffers.
#[derive(Default)]
pub(super) struct Buffers {
    pub(super) tuples: Tuples,
    measured: Vec<Vec<f64>>,
    filtered: Vec<Vec<u32>>,
    counts: Vec<u32>,
    counted: Vec<Id>,
}

struct Builder<'a> {
    binder: &'a Binder<'a>,
    pass: Pass,
    measures: BTreeMap<Quantity, usize>,
    filters: BTreeMap<(usize, &'a Condition), usize>,
    summaries: BTreeMap<(usize, Subject), usize>,
}

impl Pass {
    /// Each aggregate comes with its place among the features.
    pub(super) fn new<'a>(binder: &'a Binder, aggregates: &[(usize, &'a Aggregate)]) -> Result<Self> {
        let pass = Self { join: binder.join()?, measures: Vec::new(), filters: Vec::new(), summaries: Vec::new() };
        let mut builder =
            Builder { binder, pass, measures: BTreeMap::new(), filters: BTreeMap::new(), summaries: BTreeMap::new() };
        aggregates.iter().try_for_each(|&(feature, aggregate)| builder.add(feature, aggregate))?;
        Ok(builder.pass)
    }

    /// Sets its features in `values` to those of one example.
    pub(super) fn run(&self, example: u32, buffers: &mut Buffers, values: &mut [f64]) {
        let Buffers { tuples, measured, filtered, counts, counted } = buffers;
        self.join.enumerate(example, tuples);
        measured.resize_with(measured.len().max(self.measures.len()), Vec::new);
        self.measures.iter().zip(&mut *measured).for_each(|(measure, values)| measure.fill(tuples, values));
        filtered.resize_with(filtered.len().max(self.filters.len() + 1), Vec::new);
        filtered[0].clear();
        filtered[0].extend(0..tuples.len() as u32);
        for (place, &(within, measure, op, threshold)) in (1..).zip(&self.filters) {
            let (earlier, [own, ..]) = filtered.split_at_mut(place) else { continue };
            let (values, mut kept) = (&measured[measure][..], 0);
            own.resize(earlier[within].len(), 0);
            for &tuple in &earlier[within] {
                own[kept] = tuple;
                kept += usize::from(holds(values[tuple as usize], op, threshold));
            }
            own.truncate(kept);
        }
        for (filter, summary) in &self.summaries {
            let kept = &filtered[*filter];
            match summary {
                Summary::Count(features) => features.iter().for_each(|&feature| values[feature] = kept.len() as f64),
                Summary::Numbers(measure, features) => {
                    summarise(kept.iter().map(|&tuple| measured[*measure][tuple as usize]), features, values);
                }
                Summary::Latest(measure, by, features) => {
                    let pairs =
                        kept.iter().map(|&tuple| [measured[*by][tuple as usize], measured[*measure][tuple as usize]]);
                    let latest = pairs
                        .filter(|pair| pair.iter().all(|own| !own.is_nan()))
                        .reduce(|a, b| if b > a { b } else { a });
                    features.iter().for_each(|&feature| values[feature] = latest.map_or(f64::NAN, |[_, value]| value));
                }
                Summary::Tally(reader, features) => {
                    let size =
                        if let Cells::Ids(_, dictionary) = &*reader.cells { dictionary.size() as usize } else { 1 };
                    counts.resize(counts.len().max(size), 0);
                    for id in kept.iter().map(|&tuple| reader.id(tuples, tuple as usize)).filter(|&id| id != NULL) {
                        counted.extend((counts[id as usize] == 0).then_some(id));
                        counts[id as usize] += 1;
                    }
                    for &(feature, tallied) in features {
                        values[feature] = match tallied {
                            Tallied::Count(id) => counts[id as usize].into(),
                            Tallied::Share(id) => f64::from(counts[id as usize]) / kept.len() as f64,
                            Tallied::Distinct => counted.len() as f64,
                        };
                    }
                    counted.drain(..).for_each(|id| counts[id as usize] = 0);
                }
            }
        }
    }

    /// After [`Pass::run`] of a pass with one filter for each condition, the tuples that meet them all.
    pub(super) fn kept<'b>(&self, buffers: &'b Buffers) -> &'b [u32] {
        &buffers.filtered[self.filters.len()]
    }
}

impl<'a> Builder<'a> {
    fn add(&mut self, feature: usize, Aggregate { conditions, function, .. }: &'a Aggregate) -> Result<()> {
        let schema = &self.binder.database.dataset.schema;
        let (quantity, statistic) = match (function, &conditions[..]) {
            (Function::Count, [rest @ .., Condition { quantity: Quantity::Is(field, constant), .. }]) => {
                return self.add_tally(feature, rest, *field, |reader| Tallied::Count(reader.find(constant)));
            }
            (Function::Mean(Quantity::Is(field, constant)), _) => {
                return self.add_tally(feature, conditions, *field, |reader| Tallied::Share(reader.find(constant)));
            }
            (Function::Distinct(field), _) if !schema.is_ordered(field.column(schema).ty) => {
                return self.add_tally(feature, conditions, *field, |_| Tallied::Distinct);
            }
            (Function::Count, _) => {
                if let Summary::Count(features) = self.summary(conditions, Subject::Rows)? {
                    features.push(feature);
                }
                return Ok(());
            }
            (Function::Latest(own, by), _) => {
                let subject = Subject::Latest(self.measure(own)?, self.measure(&Quantity::Value(*by))?);
                if let Summary::Latest(.., features) = self.summary(conditions, subject)? {
                    features.push(feature);
                }
                return Ok(());
            }
            (Function::Distinct(field), _) => (&Quantity::Value(*field), Statistic::Distinct),
            (Function::Sum(own), _) => (own, Statistic::Sum),
            (Function::Mean(own), _) => (own, Statistic::Mean),
            (Function::Min(own), _) => (own, Statistic::Min),
            (Function::Max(own), _) => (own, Statistic::Max),
        };
        let subject = Subject::Numbers(self.measure(quantity)?);
        if let Summary::Numbers(_, features) = self.summary(conditions, subject)? {
            features.push((feature, statistic));
        }
        Ok(())
    }

    fn add_tally(
        &mut self,
        feature: usize,
        conditions: &'a [Condition],
        field: Field,
        read: impl Fn(&Reader) -> Tallied,
    ) -> Result<()> {
        if let Summary::Tally(reader, features) = self.summary(conditions, Subject::Tally(field))? {
            features.push((feature, read(reader)));
        }
        Ok(())
    }

    fn summary(&mut self, conditions: &'a [Condition], subject: Subject) -> Result<&mut Summary> {
        let mut filter = 0;
        for condition in conditions {
            let (within, measure) = (filter, self.measure(&condition.quantity)?);
            filter = *self.filters.entry((within, condition)).or_insert_with(|| {
                self.pass.filters.push((within, measure, condition.op, condition.threshold));
                self.pass.filters.len()
            });
        }
        let summaries = &mut self.pass.summaries;
        let place = *self.summaries.entry((filter, subject)).or_insert(summaries.len());
        if place == summaries.len() {
            let summary = match subject {
                Subject::Rows => Summary::Count(Vec::new()),
                Subject::Numbers(measure) => Summary::Numbers(measure, Vec::new()),
                Subject::Tally(field) => Summary::Tally(self.binder.reader(field)?, Vec::new()),
                Subject::Latest(measure, by) => Summary::Latest(measure, by, Vec::new()),
            };
            summaries.push((filter, summary));
        }
        Ok(&mut summaries[place].1)
    }

    fn measure(&mut self, quantity: &Quantity) -> Result<usize> {
        let place = *self.measures.entry(quantity.clone()).or_insert(self.pass.measures.len());
        if place == self.pass.measures.len() {
            self.pass.measures.push(self.binder.measure(quantity)?);
        }
        Ok(place)
    }
}

fn summarise(numbers: impl Iterator<Item = f64> + Clone, features: &[(usize, Statistic)], values: &mut [f64]) {
    let numbers = numbers.filter(|number| !number.is_nan());
    let (mut count, mut least, mut greatest) = (0u32, f64::INFINITY, f64::NEG_INFINITY);
    for number in numbers.clone() {
        (count, least, greatest) =
            (count + 1, if number < least { number } else { least }, if number > greatest { number } else { greatest });
    }
    let mut total = None;
    let mut total = || *total.get_or_insert_with(|| scaled_sum(numbers.clone(), least, greatest));
    for &(feature, statistic) in features {
        values[feature] = match statistic {
            Statistic::Sum | Statistic::Distinct if count == 0 => 0.0,
            _ if count == 0 => f64::NAN,
            Statistic::Min => least,
            Statistic::Max => greatest,
            Statistic::Sum => total().0 / total().1,
            Statistic::Mean => total().0 / (total().1 * f64::from(count)),
            Statistic::Distinct => {
                let mut sorted = Vec::from_iter(numbers.clone());
                sorted.sort_by(f64::total_cmp);
                sorted.chunk_by(|a, b| a == b).count() as f64
            }
        };
    }
}

/// The sum times a power of ten, and that power.
fn scaled_sum(numbers: impl Iterator<Item = f64>, least: f64, greatest: f64) -> (f64, f64) {
    let largest = greatest.max(-least);
    if largest == 0.0 || largest.is_infinite() {
        return (least + greatest, 1.0);
    }
    let scale = 10f64.powi((DIGITS - 1 - largest.log10().floor() as i32).min(300));
    let sum: i128 = numbers.map(|number| i128::from((number * scale + 0.5f64.copysign(number)) as i64)).sum();
    (i64::try_from(sum).map_or_else(|_| sum as f64, |sum| sum as f64), scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(numbers: &[f64]) -> f64 {
        let mut values = [0.0];
        summarise(numbers.iter().copied(), &[(0, Statistic::Sum)], &mut values);
        values[0]
    }

    #[test]
    fn decimals_add_up_exactly_in_any_order() {
        assert_eq!(
            [sum(&[0.1, 0.2, -0.3]), sum(&[0.1, 0.2, f64::NAN]), sum(&[299.99, 300.01, 300.0]), sum(&[])],
            [0.0, 0.3, 900.0, 0.0]
        );
        let mut numbers = Vec::from_iter((1..500).map(|n| f64::from(n).sin() * 1e6));
        let forwards = sum(&numbers);
        numbers.reverse();
        assert_eq!(sum(&numbers), forwards);
        assert_eq!(sum(&[f64::INFINITY, 1.0]), f64::INFINITY);
    }
}
