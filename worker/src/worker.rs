//! A worker's jobs, and the way from a request to its answer.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::memory_pool::MemoryPool;
use hornet_data::prepared::Layout;
use hornet_data::{Location, Storage};
use hornet_logic::query::{Answer, Operation, Work};
use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::{ShardRequest, Transport, Usage, decode_answer};
use parking_lot::Mutex;
use tokio::sync::RwLock;

use crate::discover::discover;
use crate::memory::{self, Limits};
use crate::plan::Cores;
use crate::prepare::prepare;
use crate::session::Session;
use crate::slice::{Extent, Reach};

/// Counts for any number of jobs, within one set of limits.
pub struct Worker {
    storage: Storage,
    limits: Limits,
    pool: Arc<dyn MemoryPool>,
    pub(crate) cores: Arc<Cores>,
    sessions: Mutex<HashMap<String, Arc<Session>>>,
    /// Requests share this. One that runs out of memory takes it alone, and then has all there is.
    pub(crate) floor: RwLock<()>,
    requests: AtomicU64,
    peak: AtomicU64,
}

impl Worker {
    /// A worker that holds nothing yet.
    pub fn new(storage: Storage, limits: Limits) -> Self {
        let (sessions, floor, requests, peak) = Default::default();
        Self {
            storage,
            limits,
            pool: limits.pool(),
            cores: Arc::new(Cores::new(limits.threads)),
            sessions,
            floor,
            requests,
            peak,
        }
    }

    /// What it holds, and what it has done.
    pub(crate) fn usage(&self) -> Usage {
        Usage {
            threads: self.limits.threads as u32,
            memory_limit: self.limits.memory,
            jobs: self.sessions.lock().len() as u32,
            held_bytes: self.pool.reserved() as u64,
            peak_held_bytes: self.peak.load(Ordering::Relaxed),
            resident_bytes: memory::resident_bytes().unwrap_or(0),
            bytes_read: self.storage.bytes_read(),
            requests: self.requests.load(Ordering::Relaxed),
        }
    }

    /// The jobs that it holds anything for.
    pub(crate) fn jobs(&self) -> Vec<String> {
        self.sessions.lock().keys().cloned().collect()
    }

    pub(crate) fn note_peak(&self) {
        self.peak.fetch_max(self.pool.reserved() as u64, Ordering::Relaxed);
    }

    /// Drops every job's slices.
    pub(crate) fn evict(&self) {
        let sessions: Vec<Arc<Session>> = self.sessions.lock().values().cloned().collect();
        sessions.iter().for_each(|session| session.evict());
        memory::trim();
    }

    fn session(&self, request: &ShardRequest) -> Result<Arc<Session>> {
        let mut sessions = self.sessions.lock();
        if let Some(session) = sessions.get(&request.job).filter(|session| session.dataset_id == request.dataset_id) {
            return Ok(Arc::clone(session));
        }
        let dataset = request
            .dataset
            .clone()
            .ok_or_else(|| Error::new(ErrorKind::UnknownDataset, "the job's data set has not been sent"))?;
        let limits = self.limits.lowered(request.threads, request.memory_limit);
        let session = Arc::new(Session::new(dataset, request.dataset_id, self.storage.clone(), limits, &self.pool));
        sessions.insert(request.job.clone(), Arc::clone(&session));
        Ok(session)
    }

    async fn answer(&self, request: &ShardRequest) -> Result<Answer> {
        let session = self.session(request)?;
        let query = match &request.operation {
            Operation::Query(query) => query,
            Operation::Measure { .. } | Operation::Prepare { .. } => {
                return Err(Error::internal("this worker answers only queries"));
            }
        };
        let answer = match &query.work {
            Work::Prepare(output) => {
                self.evict();
                let run = format!("data-{}", hornet_proto::unique_id());
                prepare(
                    &session,
                    Layout::new(
                        self.storage.clone(),
                        Location::parse(output)?.join(&run)?,
                        Arc::clone(&session.dataset),
                    ),
                )
                .await?;
                Answer::of_text(&run)
            }
            Work::Discover(question) => self.with_room(|| discover(&session, question)).await?.into(),
            work => {
                let (split, pool) = (query.examples.split, query.examples.pool);
                let examples = self.with_room(|| session.examples(split)).await?;
                if *work != Work::Census {
                    let extent = Extent {
                        split,
                        ranks: examples.ranks(&request.shards),
                        pool,
                        reach: Reach::lasting(&session.dataset.schema, query),
                    };
                    return decode_answer(&self.in_turns(&session, extent, query).await?);
                }
                examples.census(&session.dataset.schema, examples.ranks(&request.shards))
            }
        };
        Ok(answer)
    }

    /// Does work that cannot be cut into turns. If it does not fit, it is tried again with nothing cached.
    async fn with_room<T, F: Future<Output = Result<T>>>(&self, work: impl Fn() -> F) -> Result<T> {
        match work().await {
            Err(error) if error.kind == ErrorKind::Memory => {
                let _alone = self.floor.write().await;
                self.evict();
                work().await
            }
            outcome => outcome,
        }
    }
}

#[async_trait::async_trait]
impl Transport for Worker {
    async fn ask(&self, request: &ShardRequest) -> Result<Answer> {
        self.requests.fetch_add(1, Ordering::Relaxed);
        request.operation.check()?;
        self.answer(request).await
    }

    #[expect(deprecated, reason = "released")]
    async fn call(&self, request: &hornet_proto::Request) -> Result<Vec<RecordBatch>> {
        request.ask(self).await
    }

    async fn release(&self, job: &str) {
        let session = self.sessions.lock().remove(job);
        // Freeing gigabytes takes a while.
        _ = tokio::task::spawn_blocking(move || {
            drop(session);
            memory::trim();
        })
        .await;
    }
}
