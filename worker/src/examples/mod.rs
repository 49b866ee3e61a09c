//! The examples of one split, in an order that every worker arrives at by itself.

mod closed_world;

use std::cmp::Ordering;
use std::ops::Range;

use datafusion::arrow::array::UInt32Array;
use hashbrown::HashSet;
use hornet_data::{Dataset, Examples, Holdout, Scanner, Values};
use hornet_logic::hash::mix;
use hornet_logic::query::{Answer, Cell, SHARDS, Split};
use hornet_logic::{Class, Constant, Counts, Error, Result, Schema, Tally};

use crate::memory::Account;

/// Distinct labelled tuples, sorted by value. A shard is a run of them, so on tables that are
/// clustered by example it needs few row groups.
pub(crate) struct ExampleSet {
    pub(crate) columns: Vec<Values>,
    classes: Vec<Class>,
    closed_world: Option<&'static str>,
    _account: Account,
}

impl ExampleSet {
    pub(crate) async fn load(dataset: &Dataset, scanner: &Scanner, split: Split, account: Account) -> Result<Self> {
        let is_test = split == Split::Test;
        let read = async |files: &Examples, split: Split| {
            Self::read(dataset, scanner, files, split, account.open::<u8>(0)?).await
        };
        match dataset.holdout {
            None => {
                read(dataset.examples(split).ok_or_else(|| Error::input("the task has no [test] table"))?, split).await
            }
            Some(Holdout::Listed(fold)) if is_test => read(&dataset.folds[fold], Split::Train).await,
            Some(Holdout::Listed(fold)) => {
                let (all, held) = (read(&dataset.train, split).await?, read(&dataset.folds[fold], split).await?);
                let held: HashSet<Vec<Option<String>>> = (0..held.len()).map(|rank| held.tuple(rank)).collect();
                let kept = (0..all.len()).filter(|&rank| !held.contains(&all.tuple(rank))).collect();
                all.keeping(kept)
            }
            Some(Holdout::Dealt { folds, fold }) => {
                let all = read(&dataset.train, Split::Train).await?;
                let mut deck: Vec<usize> = (0..all.len()).collect();
                // Another hash than the samples', so that a fold is not all in them or all out.
                deck.sort_by_cached_key(|&rank| (all.class(rank), all.hash(rank, !dataset.seed)));
                let mut kept: Vec<usize> = deck
                    .into_iter()
                    .enumerate()
                    .filter(|(place, _)| (place % folds == fold) == is_test)
                    .map(|(_, rank)| rank)
                    .collect();
                kept.sort_unstable();
                all.keeping(kept)
            }
        }
    }

    fn keeping(self, ranks: Vec<usize>) -> Result<Self> {
        let rows: UInt32Array = ranks.iter().map(|&rank| rank as u32).collect();
        let columns = self.columns.iter().map(|column| column.take(&rows)).collect::<Result<_>>()?;
        Ok(Self { columns, classes: ranks.into_iter().map(|rank| self.classes[rank]).collect(), ..self })
    }

    fn tuple(&self, rank: usize) -> Vec<Option<String>> {
        self.columns.iter().map(|column| column.text(rank)).collect()
    }

    async fn read(
        dataset: &Dataset,
        scanner: &Scanner,
        files: &Examples,
        split: Split,
        account: Account,
    ) -> Result<Self> {
        let positives = scanner.read_all(dataset, &files.positive).await?;
        let (negatives, closed_world) = match &files.negative {
            Some(source) => (scanner.read_all(dataset, source).await?, None),
            None => closed_world::negatives(dataset, scanner, split, &account)
                .await
                .map(|(tuples, how)| (tuples, Some(how)))?,
        };
        let (first_negative, count) = (positives[0].rows(), positives[0].rows() + negatives[0].rows());
        let count = u32::try_from(count).map_err(|_| Error::input("a task has fewer than 2^32 examples"))?;
        let joined = positives.into_iter().zip(negatives).map(|(pos, neg)| Values::concat(pos.kind(), [&pos, &neg]));
        let columns: Vec<Values> = joined.collect::<Result<_>>()?;

        let class = |row: u32| if (row as usize) < first_negative { Class::Positive } else { Class::Negative };
        let mut order: Vec<u32> = (0..count).collect();
        // The sort is stable, so that a tuple with both labels has its positive first.
        order.sort_by(|&a, &b| compare(&columns, a as usize, b as usize));
        order.dedup_by(|a, b| class(*a) == class(*b) && compare(&columns, *a as usize, *b as usize).is_eq());
        let classes: Vec<Class> = order.iter().map(|&row| class(row)).collect();
        let order = UInt32Array::from(order);
        let columns: Vec<Values> = columns.iter().map(|column| column.take(&order)).collect::<Result<_>>()?;
        let bytes =
            classes.len() + columns.iter().map(|column| column.as_array().get_buffer_memory_size()).sum::<usize>();
        account.settle(bytes).map_err(|error| error.at(format!("{} examples", classes.len())))?;
        Ok(Self { columns, classes, closed_world, _account: account })
    }

    pub(crate) fn len(&self) -> usize {
        self.classes.len()
    }

    pub(crate) fn class(&self, rank: usize) -> Class {
        self.classes[rank]
    }

    /// The hash that places an example in samples.
    #[inline]
    pub(crate) fn hash(&self, rank: usize, seed: u64) -> u64 {
        self.columns.iter().fold(mix(0, seed), |hash, column| column.mix(hash, rank))
    }

    /// The examples of a run of shards.
    pub(crate) fn ranks(&self, shards: &Range<u32>) -> Range<usize> {
        let rank = |shard: u32| (self.len() as u64 * u64::from(shard.min(SHARDS)) / u64::from(SHARDS)) as usize;
        rank(shards.start)..rank(shards.end.max(shards.start))
    }

    /// Counts the examples of these ranks. One with both labels is a conflict where its negative is.
    pub(crate) fn census(&self, schema: &Schema, ranks: Range<usize>) -> Answer {
        let mut answer = Answer::default();
        let sizes = Counts::from_fn(|class| {
            Tally::of_examples(self.classes[ranks.clone()].iter().filter(|&&other| other == class).count() as u64)
        });
        answer.add(Cell::Examples, Vec::new(), sizes);
        if let Some(how) = self.closed_world {
            answer.add(Cell::ClosedWorld, vec![how.into()], sizes);
        }
        let turns = (ranks.start.max(1)..ranks.end).filter(|&rank| self.classes[rank - 1] < self.classes[rank]);
        let conflicts = turns.filter(|&rank| compare(&self.columns, rank - 1, rank).is_eq());
        let types = || schema.target().columns.iter().map(|column| column.ty);
        let constant = |(text, ty): (Option<String>, _)| Constant::from(schema.spelled(ty, &text.unwrap_or_default()));
        answer.add_conflicts(conflicts.map(|rank| self.tuple(rank).into_iter().zip(types()).map(constant).collect()));
        answer
    }
}

#[inline]
fn compare(columns: &[Values], a: usize, b: usize) -> Ordering {
    columns.iter().map(|column| column.compare(a, b)).find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
}
