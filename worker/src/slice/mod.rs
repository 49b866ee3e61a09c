//! A slice: some examples and the rows that they reach, as dense ids with indexes.

mod dictionary;
mod encoder;
mod index;
mod integers;
mod locality;
mod masks;
mod paths;
mod reach;
mod semi_joins;
mod table;
mod texts;
mod tuples;

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashMap;
use hornet_data::Dataset;
use hornet_logic::query::{SHARDS, Sample, Split};
use hornet_logic::{Class, Error, RelationId, Result, Role, Schema, TypeId};
use parking_lot::{Mutex, RwLock};

pub(crate) use dictionary::{Dictionary, Id, NULL, sort_key};
pub(crate) use index::{Index, Rows};
pub(crate) use masks::{PairMasks, Pattern, ValueMasks, pair_patterns, value_patterns};
pub(crate) use reach::{Reach, mentioned};
pub(crate) use table::{Chunks, Table};
pub(crate) use tuples::TupleSet;

use crate::context::Context;
use crate::examples::Examples;
use crate::kernel::Memo;
use crate::memory::Reservation;
use semi_joins::SemiJoins;

/// Every example of some shards.
pub(crate) const ALL_RANKS: Range<usize> = 0..usize::MAX;

/// What a slice holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Extent {
    pub(crate) split: Split,
    pub(crate) shards: Range<u32>,
    /// Places among the [`Examples`] of those shards.
    pub(crate) ranks: Range<usize>,
    pub(crate) pool: Sample,
    pub(crate) reach: Reach,
}

/// By their patterns. There are none where memory is short.
type MaskCache<T, const N: usize> = Mutex<HashMap<Vec<Pattern<N>>, Option<Arc<T>>>>;

/// The dictionaries and tables never change; indexes are added as queries need them.
pub(crate) struct Slice {
    pub(crate) extent: Extent,
    pub(crate) dataset: Arc<Dataset>,
    /// In order of rank.
    pub(crate) examples: Vec<Example>,
    /// The arguments of each example, row by row.
    heads: Vec<Id>,
    /// For each type, [`Dictionary::sort_keys`] if it is ordered.
    sort_keys: Vec<Arc<[i64]>>,
    dictionaries: Vec<Dictionary>,
    tables: Vec<Arc<Table>>,
    value_masks: MaskCache<ValueMasks, 1>,
    pair_masks: MaskCache<PairMasks, 2>,
    /// The semi-joins that gave its rows, if they are kept to be shown.
    pub(crate) plans: Vec<Arc<dyn ExecutionPlan>>,
    pub(crate) memo: Memo,
    pub(crate) reservation: Reservation,
}

#[derive(Clone, Copy)]
pub(crate) struct Example {
    pub(crate) hash: u64,
    pub(crate) rank: u32,
    pub(crate) class: Class,
}

impl Extent {
    pub(crate) fn includes(&self, wanted: &Self) -> bool {
        self.has_examples_of(wanted) && self.reach.includes(&wanted.reach)
    }

    pub(crate) fn has_examples_of(&self, wanted: &Self) -> bool {
        (self.split, &self.shards) == (wanted.split, &wanted.shards)
            && self.ranks.start <= wanted.ranks.start
            && self.ranks.end >= wanted.ranks.end
            && Class::BOTH.iter().all(|&class| self.pool.0[class] >= wanted.pool.0[class])
    }

    /// Whether a slice of another extent is of no more use beside one of this. The rows of one query seldom serve the next.
    pub(crate) fn replaces(&self, other: &Self) -> bool {
        self.includes(other) || matches!(other.reach, Reach::Paths(_))
    }
}

impl Slice {
    /// Reads the rows of an extent, whose shards have these examples. With `max_share` it fails, as if
    /// for want of memory, before a scan reads more than that share of a table.
    pub(crate) async fn load(
        context: &Context,
        all: &Examples,
        mut extent: Extent,
        max_share: Option<f64>,
    ) -> Result<Self> {
        let dataset = context.dataset();
        let schema = context.schema();
        let reservation = Reservation::new(context, "slice");
        let ranks: UInt32Array =
            all.sampled(extent.ranks.clone(), extent.pool, dataset.seed).map(|rank| rank as u32).collect();
        let arity = schema.target().columns.len();
        reservation.try_grow_for::<u8>(ranks.len() * (size_of::<Example>() + arity * size_of::<Id>()))?;
        let example = |&rank: &u32| Example {
            hash: all.hash(rank as usize, dataset.seed),
            rank,
            class: all.classes[rank as usize],
        };
        let examples: Vec<Example> = ranks.values().iter().map(example).collect();

        let share = examples.len() as f64 / all.len().max(1) as f64 * extent.shards.len() as f64 / f64::from(SHARDS);
        let mut rows = vec![0; dataset.kinds.len()];
        for table in &context.database.tables {
            table.columns.iter().for_each(|column| rows[column.ty.index()] = table.rows.max(rows[column.ty.index()]));
        }
        let dictionary = |(&kind, rows): (_, u64)| {
            Dictionary::new(kind, (rows as f64 * share / 4.0) as usize, reservation.new_empty())
        };
        let mut dictionaries: Vec<Dictionary> = dataset.kinds.iter().zip(rows).map(dictionary).collect();
        let mut heads = vec![NULL; examples.len() * arity];
        for (index, column) in schema.target().columns.iter().enumerate() {
            let ids = dictionaries[column.ty.index()].intern_all(&all.columns[index].take(&ranks)?)?;
            heads.chunks_exact_mut(arity).zip(ids).for_each(|(head, id)| head[index] = id);
        }

        let mut joins = SemiJoins::new(context, dictionaries, max_share, &reservation);
        if extent.reach == Reach::Whole {
            let positives =
                heads.chunks_exact(arity).zip(&examples).filter(|(_, example)| example.class == Class::Positive);
            joins.reached[RelationId::TARGET.index()]
                .rows
                .push(positives.flat_map(|(head, _)| head).copied().collect())?;
        }
        extent.reach = paths::follow(context, &mut joins, extent.reach).await?;
        let (sizes, SemiJoins { dictionaries, reached, plans, .. }) = (joins.sizes(), joins);
        let tables =
            index(context, reached.into_iter().map(|reached| reached.rows).collect(), &sizes, &reservation).await?;
        let dictionaries = Arc::into_inner(dictionaries).ok_or_else(|| Error::internal("a scan outlived its load"))?;
        let dictionaries: Vec<Dictionary> = dictionaries.into_iter().map(RwLock::into_inner).collect();
        let mut sort_keys = vec![Arc::default(); dictionaries.len()];
        for (ty, dictionary) in (0..).map(TypeId).zip(&dictionaries).filter(|(ty, _)| schema.is_ordered(*ty)) {
            reservation.try_grow_for::<i64>(dictionary.size() as usize)?;
            sort_keys[ty.index()] = dictionary.sort_keys().into();
        }
        Ok(Self {
            extent,
            dataset: Arc::clone(dataset),
            examples,
            heads,
            sort_keys,
            dictionaries,
            tables,
            value_masks: Mutex::default(),
            pair_masks: Mutex::default(),
            plans,
            memo: Memo::default(),
            reservation,
        })
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.dataset.schema
    }

    /// The arguments of an example.
    #[inline]
    pub(crate) fn head(&self, example: usize) -> &[Id] {
        let arity = self.dataset.schema.target().columns.len();
        &self.heads[example * arity..][..arity]
    }

    pub(crate) fn dictionary(&self, ty: TypeId) -> &Dictionary {
        &self.dictionaries[ty.index()]
    }

    /// For each id of an ordered type, an integer that orders as its value does.
    pub(crate) fn sort_keys(&self, ty: TypeId) -> &Arc<[i64]> {
        &self.sort_keys[ty.index()]
    }

    /// A relation's rows. The target's are the split's positive examples, if the reach has it.
    pub(crate) fn table(&self, relation: RelationId) -> &Arc<Table> {
        &self.tables[relation.index()]
    }

    /// The masks of values of one type for up to [`ValueMasks::PATTERNS`] patterns.
    pub(crate) fn value_masks(&self, ty: TypeId, patterns: &[Pattern<1>]) -> Option<Arc<ValueMasks>> {
        cached(&self.value_masks, patterns, || ValueMasks::build(self, ty, patterns))
    }

    /// The masks of pairs whose first value has this type, for up to [`PairMasks::PATTERNS`] patterns.
    pub(crate) fn pair_masks(&self, ty: TypeId, patterns: &[Pattern<2>]) -> Option<Arc<PairMasks>> {
        cached(&self.pair_masks, patterns, || PairMasks::build(self, ty, patterns))
    }
}

/// Indexes each relation's rows by its first key.
async fn index(
    context: &Context,
    rows: Vec<Chunks>,
    sizes: &[Id],
    reservation: &Reservation,
) -> Result<Vec<Arc<Table>>> {
    let mut relations: Vec<_> = context.schema().predicates().zip(rows).collect();
    // The largest go first, so that the threads finish together.
    relations.sort_by_key(|(_, rows)| std::cmp::Reverse(rows.count()));
    let mut builds = Vec::new();
    for ((relation, predicate), rows) in relations {
        let first_key = predicate.columns.iter().position(|column| column.role == Role::Key).unwrap_or(0);
        let sizes = predicate.columns.iter().map(|column| sizes[column.ty.index()]).collect();
        let reservation = reservation.new_empty();
        builds.push(
            context.cores.run(move || Ok((relation, Arc::new(Table::new(&rows, first_key, sizes, &reservation)?)))),
        );
    }
    let mut tables: Vec<_> = stream::iter(builds).buffer_unordered(context.threads).try_collect().await?;
    tables.sort_by_key(|(relation, _)| *relation);
    Ok(tables.into_iter().map(|(_, table)| table).collect())
}

fn cached<T, const N: usize>(
    cache: &MaskCache<T, N>,
    patterns: &[Pattern<N>],
    build: impl FnOnce() -> Option<T>,
) -> Option<Arc<T>> {
    cache.lock().entry_ref(patterns).or_insert_with(|| build().map(Arc::new)).clone()
}
