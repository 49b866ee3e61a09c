//! The examples of some shards of one split, in an order that every worker arrives at by itself.

mod closed_world;
mod folds;
mod shards;

use std::cmp::Ordering;
use std::ops::Range;

use datafusion::arrow::array::UInt32Array;
use hashbrown::HashSet;
use hornet_data::{Folding, Holdout, Source, Values};
use hornet_logic::hash::mix;
use hornet_logic::query::{Answer, Cell, Sample, Split};
use hornet_logic::{Class, Constant, Counts, Error, Result, Schema, Tally};

pub(crate) use shards::{ALL_SHARDS, Boundaries, Interval};

use crate::columns::{self, compare_rows, for_each_batch};
use crate::context::Context;
use crate::memory::Reservation;

/// Distinct labelled tuples, sorted by value.
pub(crate) struct Examples {
    pub(crate) columns: Vec<Values>,
    pub(crate) classes: Vec<Class>,
    closed_world: Option<&'static str>,
    reservation: Reservation,
}

impl Examples {
    /// The files that list a split's examples, if it is just what they list.
    pub(crate) fn files(context: &Context, split: Split) -> Option<[&Source; 2]> {
        if context.dataset().holdout.is_some() {
            return None;
        }
        let files = context.dataset().examples(split)?;
        Some([&files.positive, files.negative.as_ref()?])
    }

    /// The examples that some files list within an interval. No other is held.
    pub(crate) async fn within(context: &Context, files: [&Source; 2], interval: &Interval) -> Result<Self> {
        let reservation = Reservation::new(context, "examples");
        let positives = read(context, files[0], interval, &reservation).await?;
        Self::sorted(positives, read(context, files[1], interval, &reservation).await?, reservation)
    }

    /// Every example of a split. A fold or a closed world can be made only from all of them.
    pub(crate) async fn all(context: &Context, split: Split) -> Result<Self> {
        let dataset = context.dataset();
        let is_test = split == Split::Test;
        match dataset.holdout {
            None => {
                let files = dataset.examples(split).ok_or_else(|| Error::input("the task has no [test] table"))?;
                Self::read(context, files, split).await
            }
            Some(Holdout::Listed(fold)) if is_test => Self::read(context, &dataset.folds[fold], Split::Train).await,
            Some(Holdout::Listed(fold)) => {
                let all = Self::read(context, &dataset.train, split).await?;
                let held = Self::read(context, &dataset.folds[fold], split).await?;
                let held: HashSet<Vec<Option<String>>> = (0..held.len()).map(|rank| held.tuple(rank)).collect();
                all.keeping((0..all.len()).filter(|&rank| !held.contains(&all.tuple(rank))))
            }
            Some(Holdout::Dealt { folds, fold }) => {
                let all = Self::read(context, &dataset.train, Split::Train).await?;
                let _sorting = all.reservation.try_new_for::<[u64; 4]>(all.len())?;
                let places = folds::places(context, &all, folds).await?;
                let is_kept = |&rank: &usize| match dataset.folding().0 {
                    Folding::Time => {
                        if is_test {
                            places[rank] == fold + 1
                        } else {
                            places[rank] <= fold
                        }
                    }
                    _ => (places[rank] == fold) == is_test,
                };
                all.keeping((0..all.len()).filter(is_kept))
            }
        }
    }

    /// Examples that are in order already.
    pub(crate) fn of(columns: Vec<Values>, classes: Vec<Class>, reservation: Reservation) -> Result<Self> {
        reservation.try_resize(classes.len() + columns::bytes(&columns))?;
        Ok(Self { columns, classes, closed_world: None, reservation })
    }

    /// A copy of those of these ranks.
    pub(crate) fn keeping(&self, ranks: impl IntoIterator<Item = usize>) -> Result<Self> {
        let rows: UInt32Array = ranks.into_iter().map(|rank| rank as u32).collect();
        let classes = rows.values().iter().map(|&rank| self.classes[rank as usize]).collect();
        let kept = Self::of(columns::take(&self.columns, &rows)?, classes, self.reservation.new_empty())?;
        Ok(Self { closed_world: self.closed_world, ..kept })
    }

    async fn read(context: &Context, files: &hornet_data::Examples, split: Split) -> Result<Self> {
        if let Some(negative) = &files.negative {
            return Self::within(context, [&files.positive, negative], &Interval::ALL).await;
        }
        let reservation = Reservation::new(context, "examples");
        let positives = read(context, &files.positive, &Interval::ALL, &reservation).await?;
        let (negatives, how) = closed_world::negatives(context, split, &reservation).await?;
        Ok(Self { closed_world: Some(how), ..Self::sorted(positives, negatives, reservation)? })
    }

    fn sorted(positives: Vec<Values>, negatives: Vec<Values>, reservation: Reservation) -> Result<Self> {
        let first_negative = positives[0].rows();
        let count = positives[0].rows() + negatives[0].rows();
        u32::try_from(count).map_err(|_| Error::input("a worker holds fewer than 2^32 examples"))?;
        let bytes = columns::bytes(&positives) + columns::bytes(&negatives);
        // Two copies of the values, and the order with the room to sort it.
        let sorting = reservation.try_resize(2 * bytes + count * columns::bytes_to_order(&positives));
        sorting.map_err(|error| error.at(format!("{count} examples")))?;
        let joined = positives.into_iter().zip(negatives).map(|(pos, neg)| Values::concat(pos.kind(), [&pos, &neg]));
        let columns: Vec<Values> = joined.collect::<Result<_>>()?;

        let class = |row: u32| if (row as usize) < first_negative { Class::Positive } else { Class::Negative };
        let compare = |a: u32, b: u32| compare_rows(&columns, a as usize, &columns, b as usize);
        // The sort is stable, so that a tuple with both labels has its positive first.
        let mut order = columns::stable_order(&columns);
        order.dedup_by(|a, b| class(*a) == class(*b) && compare(*a, *b).is_eq());
        let classes = order.iter().map(|&row| class(row)).collect();
        Self::of(columns::take(&columns, &order.into())?, classes, reservation)
    }

    pub(crate) fn len(&self) -> usize {
        self.classes.len()
    }

    /// The hash that places an example in samples.
    #[inline]
    pub(crate) fn hash(&self, rank: usize, seed: u64) -> u64 {
        self.columns.iter().fold(mix(0, seed), |hash, column| column.mix(hash, rank))
    }

    /// Those of some ranks that are in a sample.
    pub(crate) fn sampled(&self, ranks: Range<usize>, sample: Sample, seed: u64) -> impl Iterator<Item = usize> {
        let ranks = ranks.start..ranks.end.min(self.len());
        ranks.filter(move |&rank| sample == Sample::ALL || self.hash(rank, seed) <= sample.0[self.classes[rank]])
    }

    /// The ranks of the examples within an interval.
    pub(crate) fn ranks(&self, interval: &Interval) -> Range<usize> {
        let count_of = |is_before: &dyn Fn(Ordering) -> bool| {
            let mut low = 0;
            let mut high = self.len();
            while low < high {
                let middle = low.midpoint(high);
                (low, high) =
                    if is_before(interval.place(&self.columns, middle)) { (middle + 1, high) } else { (low, middle) };
            }
            low
        };
        count_of(&Ordering::is_lt)..count_of(&Ordering::is_le)
    }

    pub(crate) fn census(&self, schema: &Schema) -> Answer {
        let mut answer = Answer::default();
        let sizes = Counts::from_fn(|class| {
            Tally::of_examples(self.classes.iter().filter(|&&other| other == class).count() as u64)
        });
        answer.add(Cell::Examples, Vec::new(), sizes);
        if let Some(how) = self.closed_world {
            answer.add(Cell::ClosedWorld, vec![how.into()], sizes);
        }
        let changes = (1..self.len()).filter(|&rank| self.classes[rank - 1] < self.classes[rank]);
        let conflicts = changes.filter(|&rank| compare_rows(&self.columns, rank - 1, &self.columns, rank).is_eq());
        let types = || schema.target().columns.iter().map(|column| column.ty);
        let constant = |(text, ty): (Option<String>, _)| Constant::from(schema.spelled(ty, &text.unwrap_or_default()));
        answer.add_conflicts(conflicts.map(|rank| self.tuple(rank).into_iter().zip(types()).map(constant).collect()));
        answer
    }

    fn tuple(&self, rank: usize) -> Vec<Option<String>> {
        self.columns.iter().map(|column| column.text(rank)).collect()
    }
}

/// The tuples of one table of examples that lie within an interval, by column.
async fn read(
    context: &Context,
    source: &Source,
    interval: &Interval,
    reservation: &Reservation,
) -> Result<Vec<Values>> {
    let (table, arguments) = context.database.open(source)?;
    let kinds = context.dataset().kinds_of(source.relation);
    let mut batches = Vec::new();
    let keep = |batch: Vec<Values>| {
        let batch = interval.keep(batch)?;
        reservation.try_grow_for::<[u8; 2]>(columns::bytes(&batch)).map_err(|error| error.at("the examples"))?;
        batches.push(batch);
        Ok(())
    };
    // One thread keeps the order of the file, in which the examples are often sorted already.
    for_each_batch(&Context { threads: 1, ..context.clone() }, &table, &arguments, keep).await?;
    (0..)
        .zip(kinds)
        .map(|(column, kind): (usize, _)| Values::concat(kind, batches.iter().map(|batch| &batch[column])))
        .collect()
}
