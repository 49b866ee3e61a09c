//! What a worker holds for one job. All of it is a cache.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::execution::memory_pool::MemoryPool;
use hornet_data::{Dataset, Kind, Storage, from_datafusion};
use hornet_logic::query::{SHARDS, Sample, Split};
use hornet_logic::{Error, ErrorKind, RelationId, Result};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::context::{Context, Database};
use crate::cores::Cores;
use crate::examples::{ALL_SHARDS, Boundaries, Examples, Interval};
use crate::features;
use crate::memory::{JobPool, Limits};
use crate::slice::{Extent, Slice};

/// Slices are dropped when memory runs short. This only keeps a long job from collecting them.
const MAX_SLICES: usize = 32;

type HeldExamples = (Range<u32>, Arc<Examples>);

pub(crate) struct Session {
    pub(crate) dataset_id: u64,
    database: Arc<Database>,
    storage: Storage,
    /// Those of the bytes read that have been reported.
    reported: AtomicU64,
    limits: Limits,
    pool: Arc<dyn MemoryPool>,
    /// By split.
    boundaries: [OnceCell<Boundaries>; 2],
    /// By split, the shards that were last asked for, and their examples.
    examples: [Mutex<Option<HeldExamples>>; 2],
    /// The most recently used first.
    slices: Mutex<Vec<Arc<Slice>>>,
    /// Held while a slice is loaded, so that two queries do not load the same one.
    loading: tokio::sync::Mutex<()>,
    pub(crate) fits: Mutex<Fits>,
    pub(crate) features: Mutex<features::Cache>,
}

/// How much is taken on at once, where more did not fit in memory.
#[derive(Default)]
pub(crate) struct Fits {
    /// The shards whose examples are held.
    pub(crate) shards: HashMap<Split, usize>,
    /// The examples whose rows are held, for each sample. Where there is an entry, only the rows of one query are.
    pub(crate) examples: HashMap<(Split, Sample), usize>,
}

impl Session {
    pub(crate) fn new(
        dataset: Arc<Dataset>,
        dataset_id: u64,
        storage: Storage,
        limits: Limits,
        pool: &Arc<dyn MemoryPool>,
    ) -> Result<Self> {
        let storage = storage.metered();
        Ok(Self {
            dataset_id,
            database: Arc::new(Database::new(dataset, storage.clone())?),
            storage,
            reported: AtomicU64::new(0),
            limits,
            pool: Arc::new(JobPool::new(Arc::clone(pool), limits.budget())),
            boundaries: Default::default(),
            examples: Default::default(),
            slices: Mutex::default(),
            loading: tokio::sync::Mutex::default(),
            fits: Mutex::default(),
            features: Mutex::default(),
        })
    }

    /// The bytes that have been read since this was last asked.
    pub(crate) fn take_bytes_read(&self) -> u64 {
        let read = self.storage.bytes_read();
        read.saturating_sub(self.reported.fetch_max(read, Ordering::Relaxed))
    }

    /// A context for one request.
    pub(crate) fn context(&self, cores: &Arc<Cores>) -> Result<Context> {
        let (database, pool) = (Arc::clone(&self.database), Arc::clone(&self.pool));
        Context::new(database, Arc::clone(cores), pool, self.limits.threads, self.limits.budget())
            .map_err(from_datafusion)
    }

    /// The first of some shards, as many as have examples that can be held at once.
    pub(crate) fn next_part(&self, context: &Context, split: Split, shards: Range<u32>) -> Range<u32> {
        let most = *self.fits.lock().shards.entry(split).or_insert_with(|| fitting_shards(context, split));
        shards.start..shards.start + first_of_equal_parts(shards.len(), most) as u32
    }

    /// Whether smaller parts could mend an error in reading the examples of one. If so, they are taken from now on.
    pub(crate) fn halves(&self, context: &Context, split: Split, part: &Range<u32>, error: &Error) -> bool {
        let helps = error.kind == ErrorKind::Memory && part.len() > 1 && Examples::files(context, split).is_some();
        self.fits.lock().shards.extend(helps.then_some((split, part.len() / 2)));
        helps
    }

    /// The examples of some shards.
    pub(crate) async fn examples(&self, context: &Context, split: Split, shards: &Range<u32>) -> Result<Arc<Examples>> {
        let slot = &self.examples[split as usize];
        slot.lock().take_if(|(held, _)| held != shards);
        if let Some((_, examples)) = slot.lock().clone().filter(|(held, _)| held == shards) {
            return Ok(examples);
        }
        let examples = Arc::new(match Examples::files(context, split) {
            Some(files) => {
                Examples::within(context, files, &self.interval(context, split, shards, None).await?).await?
            }
            None if *shards == ALL_SHARDS => Examples::all(context, split).await?,
            None => {
                let all = Examples::all(context, split).await?;
                all.keeping(all.ranks(&self.interval(context, split, shards, Some(&all)).await?))?
            }
        });
        *slot.lock() = Some((shards.clone(), Arc::clone(&examples)));
        Ok(examples)
    }

    /// The values that the examples of some shards lie between. `all` spares reading them, and is
    /// needed if they are not just what files list.
    pub(crate) async fn interval(
        &self,
        context: &Context,
        split: Split,
        shards: &Range<u32>,
        all: Option<&Examples>,
    ) -> Result<Interval> {
        if *shards == ALL_SHARDS {
            return Ok(Interval::ALL);
        }
        let find = async || match all {
            Some(all) => Boundaries::of_examples(context, all),
            None => Boundaries::of_files(context, Examples::files(context, split).into_iter().flatten()).await,
        };
        self.boundaries[split as usize].get_or_try_init(find).await?.interval(shards)
    }

    /// A slice that includes this extent, which is kept.
    pub(crate) async fn slice(&self, context: &Context, examples: &Examples, extent: Extent) -> Result<Arc<Slice>> {
        let _loading = self.loading.lock().await;
        if let Some(slice) = self.cached(&extent) {
            return Ok(slice);
        }
        self.slices.lock().retain(|slice| !extent.replaces(&slice.extent));
        let slice = Arc::new(Slice::load(context, examples, extent, None).await?);
        let mut slices = self.slices.lock();
        slices.truncate(MAX_SLICES - 1);
        slices.insert(0, Arc::clone(&slice));
        Ok(slice)
    }

    pub(crate) fn cached(&self, extent: &Extent) -> Option<Arc<Slice>> {
        let mut slices = self.slices.lock();
        let position = slices.iter().position(|slice| slice.extent.includes(extent))?;
        slices[..=position].rotate_right(1);
        Some(Arc::clone(&slices[0]))
    }

    /// Whether it has some rows of this extent's examples, as it does during a search.
    pub(crate) fn has_rows_of(&self, extent: &Extent) -> bool {
        self.slices.lock().iter().any(|slice| slice.extent.has_examples_of(extent))
    }

    /// Drops the examples, the slices and the features.
    pub(crate) fn evict(&self) {
        self.features.lock().evict();
        self.slices.lock().clear();
        self.examples.iter().for_each(|slot| *slot.lock() = None);
    }
}

/// The length of the first of the fewest equal parts that are no longer than `most`. The same
/// whole is so always cut in the same places.
pub(crate) fn first_of_equal_parts(length: usize, most: usize) -> usize {
    length.div_ceil(length.div_ceil(most.max(1)).max(1))
}

/// The shards whose examples can be sorted in half of the budget, by the sizes of their files.
fn fitting_shards(context: &Context, split: Split) -> usize {
    let rows: u64 = Examples::files(context, split).into_iter().flatten().map(|source| source.rows()).sum();
    let kinds = context.dataset().kinds_of(RelationId::TARGET);
    let bytes: u64 = kinds.into_iter().map(|kind| if kind == Kind::Text { 80 } else { 28 }).sum();
    (u64::from(SHARDS).saturating_mul(context.budget as u64 / 2) / (rows * bytes).max(1)).clamp(1, SHARDS.into())
        as usize
}
