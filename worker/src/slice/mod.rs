//! A slice: some examples and the rows that they reach, as dense ids with indexes.

mod dictionary;
mod index;
mod integers;
mod load;
mod locality;
mod masks;
mod reach;
mod sieve;
mod table;
mod texts;

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use hashbrown::HashMap;
use hornet_data::{Dataset, Scanner};
use hornet_logic::query::{Sample, Split};
use hornet_logic::{Class, RelationId, Result, Schema, TypeId};
use parking_lot::{Mutex, RwLock};

pub(crate) use dictionary::{Dictionary, Id, NULL, sort_key};
pub(crate) use index::{Index, Rows};
pub(crate) use masks::{PairMasks, Pattern, ValueMasks, pair_patterns, value_patterns};
pub(crate) use reach::Reach;
pub(crate) use table::{Chunks, Table};

use crate::examples::ExampleSet;
use crate::kernel::Memo;
use crate::memory::Account;

/// What a slice holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Extent {
    pub(crate) split: Split,
    /// Positions in the split's [`ExampleSet`].
    pub(crate) ranks: Range<usize>,
    pub(crate) pool: Sample,
    pub(crate) reach: Reach,
}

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
    value_masks: Mutex<HashMap<Vec<Pattern<1>>, Arc<ValueMasks>>>,
    pair_masks: Mutex<HashMap<Vec<Pattern<2>>, Arc<PairMasks>>>,
    pub(crate) memo: Memo,
    pub(crate) account: Arc<Account>,
}

#[derive(Clone, Copy)]
pub(crate) struct Example {
    pub(crate) hash: u64,
    pub(crate) rank: u32,
    pub(crate) class: Class,
}

impl Extent {
    pub(crate) fn includes(&self, wanted: &Self) -> bool {
        self.split == wanted.split
            && self.ranks.start <= wanted.ranks.start
            && self.ranks.end >= wanted.ranks.end
            && Class::BOTH.iter().all(|&class| self.pool.0[class] >= wanted.pool.0[class])
            && self.reach.includes(&wanted.reach)
    }
}

impl Slice {
    pub(crate) async fn load(
        dataset: &Arc<Dataset>,
        scanner: &Arc<Scanner>,
        all: &ExampleSet,
        extent: Extent,
        (threads, max_waste): (usize, f64),
        account: Account,
    ) -> Result<Self> {
        let (schema, account) = (&dataset.schema, Arc::new(account));
        let examples = extent.ranks.clone().map(|rank| Example {
            hash: all.hash(rank, dataset.seed),
            rank: rank as u32,
            class: all.class(rank),
        });
        let examples: Vec<Example> = examples.filter(|example| example.hash <= extent.pool.0[example.class]).collect();
        let arity = schema.target().columns.len();
        account.reserve::<u8>(examples.len() * (size_of::<Example>() + arity * size_of::<Id>()))?;

        let share = examples.len() as f64 / all.len().max(1) as f64;
        let mut dictionaries = Vec::new();
        for (ty, &kind) in (0..).map(TypeId).zip(&dataset.kinds) {
            let holders =
                schema.predicates().filter(|(_, predicate)| predicate.columns.iter().any(|column| column.ty == ty));
            let rows = holders.map(|(relation, _)| dataset.source(relation).rows()).max().unwrap_or(0);
            dictionaries.push(Dictionary::new(kind, (rows as f64 * share / 4.0) as usize, account.open::<u8>(0)?));
        }
        let ranks: UInt32Array = examples.iter().map(|example| example.rank).collect();
        let mut heads = vec![NULL; examples.len() * arity];
        for (index, column) in schema.target().columns.iter().enumerate() {
            let ids = dictionaries[column.ty.index()].intern_all(&all.columns[index].take(&ranks)?)?;
            heads.chunks_exact_mut(arity).zip(ids).for_each(|(head, id)| head[index] = id);
        }

        let is_recursive = extent.reach.relations().contains(&RelationId::TARGET);
        let positives = heads
            .chunks_exact(arity)
            .zip(&examples)
            .filter(|(_, example)| is_recursive && example.class == Class::Positive);
        let positives: Vec<Id> = positives.flat_map(|(head, _)| head).copied().collect();
        let held = account.open::<Id>(positives.len())?;
        let positives = Chunks { arity, chunks: vec![(positives, held)] };

        let dictionaries = Arc::new(dictionaries.into_iter().map(RwLock::new).collect());
        let (dictionaries, tables) = load::Loader {
            dataset,
            scanner,
            threads,
            max_share: max_waste * share.max(f64::MIN_POSITIVE),
            account: &account,
            dictionaries,
        }
        .load(&extent.reach, positives)
        .await?;
        let mut sort_keys = vec![Arc::default(); dictionaries.len()];
        for (ty, dictionary) in (0..).map(TypeId).zip(&dictionaries).filter(|(ty, _)| schema.is_ordered(*ty)) {
            account.reserve::<i64>(dictionary.size() as usize)?;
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
            memo: Memo::default(),
            account,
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
    pub(crate) fn value_masks(&self, ty: TypeId, patterns: &[Pattern<1>]) -> Result<Arc<ValueMasks>> {
        cached(&self.value_masks, patterns, || ValueMasks::build(self, ty, patterns))
    }

    /// The masks of pairs whose first value has this type, for up to [`PairMasks::PATTERNS`] patterns.
    pub(crate) fn pair_masks(&self, ty: TypeId, patterns: &[Pattern<2>]) -> Result<Arc<PairMasks>> {
        cached(&self.pair_masks, patterns, || PairMasks::build(self, ty, patterns))
    }
}

fn cached<T, const N: usize>(
    cache: &Mutex<HashMap<Vec<Pattern<N>>, Arc<T>>>,
    patterns: &[Pattern<N>],
    build: impl FnOnce() -> Result<T>,
) -> Result<Arc<T>> {
    let mut cache = cache.lock();
    if !cache.contains_key(patterns) {
        cache.insert(patterns.to_vec(), Arc::new(build()?));
    }
    Ok(Arc::clone(&cache[patterns]))
}
