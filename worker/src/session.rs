//! What a worker holds for one job: its examples and the slices that have been loaded.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryPool;
use hornet_data::{Dataset, Scanner, Storage};
use hornet_logic::query::{Sample, Split};
use hornet_logic::{Class, Result};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::examples::ExampleSet;
use crate::memory::{Account, Limits, Share};
use crate::slice::{Extent, Reach, Slice};

/// Bytes for each cell of a table while it is loaded and indexed, with its share of the dictionary.
const BYTES_PER_CELL: f64 = 8.0;
const MAX_SLICES: usize = 8;

pub(crate) struct Session {
    pub(crate) dataset: Arc<Dataset>,
    pub(crate) dataset_id: u64,
    pub(crate) scanner: Arc<Scanner>,
    pub(crate) limits: Limits,
    pub(crate) pool: Arc<dyn MemoryPool>,
    examples: [OnceCell<ExampleSet>; 2],
    /// The most recently used first.
    slices: Mutex<Vec<Arc<Slice>>>,
    /// Held while a slice is loaded, so that two queries do not load the same one.
    loading: tokio::sync::Mutex<()>,
    turns: Mutex<HashMap<(Split, Sample), Turn>>,
}

/// How much is loaded at once, after less would not fit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Turn {
    pub(crate) examples: usize,
    /// Whether only the rows that each query joins with are kept.
    pub(crate) streams: bool,
}

impl Session {
    pub(crate) fn new(
        dataset: Arc<Dataset>,
        dataset_id: u64,
        storage: Storage,
        limits: Limits,
        pool: &Arc<dyn MemoryPool>,
    ) -> Self {
        let (scanner, pool) = (Arc::new(Scanner::new(storage)), Share::of(pool, limits.budget()));
        Self {
            dataset,
            dataset_id,
            scanner,
            limits,
            pool,
            examples: Default::default(),
            slices: Mutex::default(),
            loading: tokio::sync::Mutex::default(),
            turns: Mutex::default(),
        }
    }

    pub(crate) async fn examples(&self, split: Split) -> Result<&ExampleSet> {
        self.examples[split as usize]
            .get_or_try_init(|| ExampleSet::load(&self.dataset, &self.scanner, split, Account::new(&self.pool)))
            .await
    }

    /// A slice that includes this extent.
    pub(crate) async fn slice(&self, mut extent: Extent) -> Result<Arc<Slice>> {
        let _loading = self.loading.lock().await;
        if let Some(slice) = self.cached(&extent) {
            return Ok(slice);
        }
        if matches!(extent.reach, Reach::Whole(_)) {
            // The domain of a head variable includes the examples' values, whoever counts them.
            (extent.ranks, extent.pool) = (0..self.examples(extent.split).await?.len(), Sample::ALL);
        }
        self.slices
            .lock()
            .retain(|slice| !extent.includes(&slice.extent) && !matches!(slice.extent.reach, Reach::Joins(_)));
        let slice = self.load(extent, self.limits.threads, f64::INFINITY).await?;
        let mut slices = self.slices.lock();
        slices.truncate(MAX_SLICES - 1);
        slices.insert(0, Arc::clone(&slice));
        Ok(slice)
    }

    /// A slice that is not kept. Loading it fails, as if for want of memory, before a scan reads more
    /// than `max_waste` times its examples' share of the rows.
    pub(crate) async fn load(&self, extent: Extent, threads: usize, max_waste: f64) -> Result<Arc<Slice>> {
        let (examples, account) = (self.examples(extent.split).await?, Account::new(&self.pool));
        Slice::load(&self.dataset, &self.scanner, examples, extent, (threads, max_waste), account).await.map(Arc::new)
    }

    pub(crate) fn cached(&self, extent: &Extent) -> Option<Arc<Slice>> {
        let mut slices = self.slices.lock();
        let position = slices.iter().position(|slice| slice.extent.includes(extent))?;
        slices[..=position].rotate_right(1);
        Some(Arc::clone(&slices[0]))
    }

    /// Whether it has slices that this extent has no use for.
    pub(crate) fn holds_others(&self, extent: &Extent) -> bool {
        self.slices.lock().iter().any(|slice| !slice.extent.includes(extent))
    }

    pub(crate) fn evict(&self) {
        self.slices.lock().clear();
    }

    /// The turn that last worked, or else one that the tables' sizes suggest.
    pub(crate) fn turn(&self, extent: &Extent, examples: usize) -> Turn {
        self.turns.lock().get(&(extent.split, extent.pool)).copied().unwrap_or_else(|| {
            let cells = |relation| {
                self.dataset.source(relation).rows() as f64 * self.dataset.schema[relation].columns.len() as f64
            };
            let sampled =
                Class::BOTH.map(|class| extent.pool.0[class] as f64 / u64::MAX as f64).iter().sum::<f64>() / 2.0;
            let bytes = extent.reach.relations().into_iter().map(cells).sum::<f64>() * sampled * BYTES_PER_CELL;
            let fitting = if matches!(extent.reach, Reach::Whole(_)) {
                f64::INFINITY
            } else {
                examples as f64 * self.limits.budget() as f64 / bytes.max(1.0)
            };
            Turn { examples: (fitting as usize).max(1), streams: false }
        })
    }

    pub(crate) fn remember(&self, extent: &Extent, turn: Turn) {
        self.turns.lock().insert((extent.split, extent.pool), turn);
    }
}
