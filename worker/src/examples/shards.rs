//! Shards are intervals of the examples' values, so on tables that are clustered by example each
//! needs few row groups. Their boundaries are quantiles of the examples with the least hashes, which
//! every worker finds for itself without holding the others.

use std::cmp::Ordering;
use std::ops::Range;

use datafusion::arrow::array::UInt32Array;
use hornet_data::{Source, Values};
use hornet_logic::query::SHARDS;
use hornet_logic::{RelationId, Result};

use super::Examples;
use crate::columns::{self, compare_rows, for_each_batch, hash_rows};
use crate::context::Context;

/// Every shard.
pub(crate) const ALL_SHARDS: Range<u32> = 0..SHARDS;
/// With this many, a hundredth of the shards has its share of the examples to within about a tenth.
const SAMPLE: usize = 4 * SHARDS as usize;

/// The sampled examples, in order of value.
pub(crate) struct Boundaries(Vec<Values>);

/// The tuples from one boundary up to, and without, another.
#[derive(Clone)]
pub(crate) struct Interval {
    from: Bound,
    to: Bound,
}

#[derive(Clone)]
enum Bound {
    Least,
    Tuple(Vec<Values>),
    Greatest,
}

/// The distinct tuples with the least hashes, and some more.
struct Sampler {
    columns: Vec<Values>,
    greatest: u64,
}

impl Boundaries {
    /// Those of the examples that some files list.
    pub(crate) async fn of_files(context: &Context, files: impl IntoIterator<Item = &Source>) -> Result<Self> {
        let mut sampler = Sampler::new(context)?;
        for source in files.into_iter().collect::<Vec<_>>() {
            let (table, arguments) = context.database.open(source)?;
            for_each_batch(context, &table, &arguments, |batch| sampler.add(&batch)).await?;
        }
        sampler.boundaries()
    }

    /// Those of a whole split.
    pub(crate) fn of_examples(context: &Context, examples: &Examples) -> Result<Self> {
        let mut sampler = Sampler::new(context)?;
        for start in (0..examples.len()).step_by(SAMPLE) {
            let rows = (start..examples.len().min(start + SAMPLE)).map(|rank| rank as u32).collect();
            sampler.add(&columns::take(&examples.columns, &rows)?)?;
        }
        sampler.boundaries()
    }

    /// The interval of a run of shards.
    pub(crate) fn interval(&self, shards: &Range<u32>) -> Result<Interval> {
        let count = self.0[0].rows() as u32;
        let bound = |shard: u32| match shard {
            0 => Ok(Bound::Least),
            _ if shard >= SHARDS || count == 0 => Ok(Bound::Greatest),
            _ => columns::take(&self.0, &vec![shard * count / SHARDS].into()).map(Bound::Tuple),
        };
        Ok(Interval { from: bound(shards.start)?, to: bound(shards.end.max(shards.start))? })
    }
}

impl Interval {
    pub(crate) const ALL: Self = Self { from: Bound::Least, to: Bound::Greatest };

    /// Whether a tuple is below it, within it or above it. If only the first columns are given, they decide.
    #[inline]
    pub(crate) fn place(&self, columns: &[Values], row: usize) -> Ordering {
        let is_below = |bound: &Bound| match bound {
            Bound::Least => false,
            Bound::Tuple(tuple) => compare_rows(columns, row, tuple, 0).is_lt(),
            Bound::Greatest => true,
        };
        match (is_below(&self.from), is_below(&self.to)) {
            (true, _) => Ordering::Less,
            (false, true) => Ordering::Equal,
            (false, false) => Ordering::Greater,
        }
    }

    /// The rows of a batch that are within it.
    pub(super) fn keep(&self, batch: Vec<Values>) -> Result<Vec<Values>> {
        let rows: UInt32Array =
            (0..batch[0].rows() as u32).filter(|&row| self.place(&batch, row as usize).is_eq()).collect();
        columns::take(&batch, &rows).map(columns::compact)
    }
}

impl Sampler {
    fn new(context: &Context) -> Result<Self> {
        let columns = context.dataset().kinds_of(RelationId::TARGET).into_iter().map(|kind| Values::concat(kind, []));
        Ok(Self { columns: columns.collect::<Result<_>>()?, greatest: u64::MAX })
    }

    fn add(&mut self, batch: &[Values]) -> Result<()> {
        let hashes = (0..).zip(hash_rows(batch));
        let rows: UInt32Array =
            hashes.filter(|(_, hash)| *hash <= self.greatest).map(|(row, _): (u32, _)| row).collect();
        for (column, more) in self.columns.iter_mut().zip(columns::compact(columns::take(batch, &rows)?)) {
            *column = Values::concat(more.kind(), [&*column, &more])?;
        }
        if self.columns[0].rows() > 2 * SAMPLE { self.shrink() } else { Ok(()) }
    }

    fn shrink(&mut self) -> Result<()> {
        let mut least: Vec<(u64, u32)> = hash_rows(&self.columns).into_iter().zip(0..).collect();
        least.sort_unstable();
        least.dedup_by_key(|(hash, _)| *hash);
        least.truncate(SAMPLE);
        self.greatest = least.get(SAMPLE - 1).map_or(u64::MAX, |(hash, _)| *hash);
        self.columns =
            columns::compact(columns::take(&self.columns, &least.into_iter().map(|(_, row)| row).collect())?);
        Ok(())
    }

    fn boundaries(mut self) -> Result<Boundaries> {
        self.shrink()?;
        let mut order: Vec<u32> = (0..self.columns[0].rows() as u32).collect();
        order.sort_unstable_by(|&a, &b| compare_rows(&self.columns, a as usize, &self.columns, b as usize));
        columns::take(&self.columns, &order.into()).map(Boundaries)
    }
}
