//! What the plans of one request run in: a job's tables, threads and memory pool.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::prelude::SessionConfig;
use hornet_data::{Dataset, Scanner, Source, Storage, Table};
use hornet_logic::links::Links;
use hornet_logic::{RelationId, Schema};

use crate::cores::Cores;

/// Large enough to hide the cost of a batch, and small enough for the second-level cache.
const BATCH_ROWS: usize = 16 * 1024;

/// A data set, with its relations as views of tables.
pub(crate) struct Database {
    pub(crate) dataset: Arc<Dataset>,
    pub(crate) links: Links,
    pub(crate) tables: Vec<Table>,
    pub(crate) scanner: Arc<Scanner>,
    /// For each relation: its table, and its view of that.
    places: Vec<(usize, usize)>,
}

/// Spill files are removed once this, and the rows that it has buffered, are dropped.
#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) database: Arc<Database>,
    pub(crate) cores: Arc<Cores>,
    pub(crate) threads: usize,
    /// The bytes that the pool grants.
    pub(crate) budget: usize,
    /// Whether plans that have run are kept to be shown, with the hash tables that they hold.
    pub(crate) keeps_plans: bool,
    pub(crate) runtime: Arc<RuntimeEnv>,
}

impl Database {
    pub(crate) fn new(dataset: Arc<Dataset>, storage: Storage) -> hornet_logic::Result<Self> {
        let scanner = Arc::new(Scanner::new(storage));
        let tables = dataset.tables().into_iter().map(|sources| Table::new(&scanner, &dataset, &sources));
        let tables: Vec<Table> = tables.collect::<hornet_logic::Result<_>>()?;
        let mut places = vec![(0, 0); dataset.schema.predicates().count()];
        for (index, table) in tables.iter().enumerate() {
            table.views.iter().enumerate().for_each(|(view, (relation, _))| places[relation.index()] = (index, view));
        }
        Ok(Self { links: dataset.links(), dataset, tables, scanner, places })
    }

    /// The place in `tables` of a relation's table. The target has none.
    pub(crate) fn table_of(&self, relation: RelationId) -> usize {
        self.places[relation.index()].0
    }

    /// A relation's table, and the column of it that each argument is.
    pub(crate) fn view(&self, relation: RelationId) -> (&Table, &[usize]) {
        let (table, view) = self.places[relation.index()];
        (&self.tables[table], &self.tables[table].views[view].1)
    }

    /// A table of just one source, and the column of it that each argument is.
    pub(crate) fn open(&self, source: &Source) -> hornet_logic::Result<(Table, Vec<usize>)> {
        let table = Table::new(&self.scanner, &self.dataset, &[source])?;
        let columns = table.views[0].1.clone();
        Ok((table, columns))
    }

    /// The rows of the tables behind some relations, each table counted once.
    pub(crate) fn rows(&self, relations: impl IntoIterator<Item = RelationId>) -> u64 {
        let stored = relations.into_iter().filter(|&relation| relation != RelationId::TARGET);
        let tables: std::collections::BTreeSet<usize> = stored.map(|relation| self.table_of(relation)).collect();
        tables.into_iter().map(|table| self.tables[table].rows).sum()
    }
}

impl Context {
    pub(crate) fn new(
        database: Arc<Database>,
        cores: Arc<Cores>,
        pool: Arc<dyn MemoryPool>,
        threads: usize,
        budget: usize,
    ) -> Result<Self> {
        let runtime =
            RuntimeEnvBuilder::new().with_memory_pool(pool).with_max_temp_directory_size(u64::MAX).build_arc()?;
        Ok(Self { database, cores, threads, budget, keeps_plans: false, runtime })
    }

    pub(crate) fn dataset(&self) -> &Arc<Dataset> {
        &self.database.dataset
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.database.dataset.schema
    }

    /// An empty reservation, for memory that cannot be spilled.
    pub(crate) fn reservation(&self, name: &str) -> MemoryReservation {
        MemoryConsumer::new(name).register(&self.runtime.memory_pool)
    }

    /// The bytes of the budget that nothing has reserved.
    pub(crate) fn free(&self) -> usize {
        self.budget.saturating_sub(self.runtime.memory_pool.reserved())
    }

    /// What a table is asked to scan in.
    pub(crate) fn session(&self) -> SessionState {
        let builder = SessionStateBuilder::new().with_config(self.config()).with_runtime_env(Arc::clone(&self.runtime));
        // Plans are made by hand, from the sizes of what has run, so no optimiser has anything to do.
        builder
            .with_analyzer_rules(Vec::new())
            .with_optimizer_rules(Vec::new())
            .with_physical_optimizer_rules(Vec::new())
            .build()
    }

    /// What a plan is run in.
    pub(crate) fn task(&self) -> Arc<TaskContext> {
        let id = String::new();
        let runtime = Arc::clone(&self.runtime);
        let none = Default::default;
        Arc::new(TaskContext::new(
            None,
            id,
            self.config(),
            none(),
            Default::default(),
            Default::default(),
            Default::default(),
            runtime,
        ))
    }

    /// The rows of a batch. Sorts hold several batches for each spill file, so they shrink with the budget.
    pub(crate) fn batch_rows(&self) -> usize {
        (self.budget >> 12).clamp(256, BATCH_ROWS)
    }

    fn config(&self) -> SessionConfig {
        let mut config = SessionConfig::new().with_target_partitions(self.threads).with_batch_size(self.batch_rows());
        let execution = &mut config.options_mut().execution;
        execution.sort_spill_reservation_bytes = execution.sort_spill_reservation_bytes.min(self.budget / 32);
        execution.sort_in_place_threshold_bytes = execution.sort_in_place_threshold_bytes.min(self.budget / 32);
        // A sample's integer keys are sparse, yet an array of four bytes for each possible key is several
        // times quicker to probe than a hash table. It may take an eighth of what is free.
        execution.perfect_hash_join_small_build_threshold = (self.free() / 8 / size_of::<u32>()).min(1 << 27);
        config
    }
}
