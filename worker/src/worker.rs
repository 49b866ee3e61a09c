//! A worker's jobs, and the way from a request to its answer.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::memory_pool::{MemoryPool, PeakRecordingPool};
use futures::FutureExt;
use hornet_data::prepared::Layout;
use hornet_data::{Location, Storage};
use hornet_logic::query::{Answer, Operation, Rows, Work};
use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::{ShardRequest, Spent, Transport, Usage};
use parking_lot::Mutex;

use crate::admission::Admission;
use crate::context::Context;
use crate::cores::Cores;
use crate::cpu::CpuMeter;
use crate::discover::discover;
use crate::features::Studying;
use crate::measure::measure;
use crate::memory::{self, Limits};
use crate::query::Run;
use crate::session::Session;
use crate::unique::find_repeat;
use crate::{prepare, released};

/// Counts for any number of jobs, within one set of limits.
pub struct Worker {
    storage: Storage,
    limits: Limits,
    pool: Arc<dyn MemoryPool>,
    cores: Arc<Cores>,
    sessions: Mutex<HashMap<String, Arc<Session>>>,
    admission: Admission,
    requests: AtomicU64,
    cpu: CpuMeter,
    /// The plans of the last request, if they are kept.
    plans: Option<Mutex<String>>,
}

impl Worker {
    /// A worker that holds nothing yet.
    pub fn new(storage: Storage, limits: Limits) -> Self {
        memory::keep_no_freed_blocks_if_tight(limits);
        Self {
            storage,
            limits,
            pool: Arc::new(PeakRecordingPool::new(limits.pool())),
            cores: Arc::new(Cores::new(limits.threads)),
            sessions: Mutex::default(),
            admission: Admission::default(),
            requests: AtomicU64::new(0),
            cpu: CpuMeter::default(),
            plans: None,
        }
    }

    /// The same worker, keeping the plans that it runs for [`Worker::last_plans`]. That holds on to their hash tables.
    #[doc(hidden)]
    #[must_use]
    pub fn keeping_plans(self) -> Self {
        Self { plans: Some(Mutex::default()), ..self }
    }

    /// The DataFusion plans that answered the last request, with each operator's rows and time.
    #[doc(hidden)]
    pub fn last_plans(&self) -> String {
        self.plans.as_ref().map(|plans| plans.lock().clone()).unwrap_or_default()
    }

    pub(crate) fn threads(&self) -> usize {
        self.limits.threads
    }

    /// What it holds, and what it has done.
    pub(crate) fn usage(&self) -> Usage {
        Usage {
            threads: self.limits.threads as u32,
            memory_limit: self.limits.memory,
            jobs: self.sessions.lock().len() as u32,
            held_bytes: self.pool.reserved() as u64,
            peak_held_bytes: self.pool.downcast_ref().map_or(0, PeakRecordingPool::max_reserved) as u64,
            resident_bytes: memory::resident_bytes().unwrap_or(0),
            bytes_read: self.storage.bytes_read(),
            requests: self.requests.load(Ordering::Relaxed),
        }
    }

    /// The jobs that it holds anything for.
    pub(crate) fn jobs(&self) -> Vec<String> {
        self.sessions.lock().keys().cloned().collect()
    }

    pub(crate) fn note_plan(&self, describe: impl FnOnce() -> String) {
        self.plans.iter().zip([describe]).for_each(|(plans, describe)| plans.lock().push_str(&describe()));
    }

    /// Does some work. If it does not fit, it is tried again alone and with nothing cached.
    pub(crate) async fn with_room<T, F: Future<Output = Result<T>>>(&self, work: impl Fn() -> F) -> Result<T> {
        self.admission.run(work, || self.evict()).await
    }

    /// Drops what every job has cached, and says whether that freed any memory.
    fn evict(&self) -> bool {
        let (sessions, before): (Vec<Arc<Session>>, _) =
            (self.sessions.lock().values().cloned().collect(), self.pool.reserved());
        sessions.iter().for_each(|session| session.evict());
        memory::trim();
        self.pool.reserved() < before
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
        let session = Arc::new(Session::new(dataset, request.dataset_id, self.storage.clone(), limits, &self.pool)?);
        sessions.insert(request.job.clone(), Arc::clone(&session));
        Ok(session)
    }

    async fn answer(&self, request: &ShardRequest) -> Result<Answer> {
        let session = self.session(request)?;
        let shards = &request.shards;
        let context = &Context { keeps_plans: self.plans.is_some(), ..session.context(&self.cores)? };
        self.plans.iter().for_each(|plans| plans.lock().clear());
        let layout = |folder| Layout::new(self.storage.clone(), folder, Arc::clone(context.dataset()));
        match &request.operation {
            Operation::Query(query) => match &query.work {
                Work::Prepare(output) => released::prepare(context, layout, output).await,
                Work::Discover(question) => {
                    self.with_room(|| discover(&session, context, question)).await.map(Answer::from)
                }
                _ => Run::new(self, &session, context, query).answer(shards).boxed().await,
            },
            Operation::Study(study) => {
                Studying { worker: self, session: &session, context, study }.answer(shards).boxed().await
            }
            Operation::Measure { relation, sets, rows } => {
                self.with_room(|| measure(context, *relation, sets, *rows, shards)).await
            }
            Operation::FindRepeat { relation, set } => {
                self.with_room(|| find_repeat(context, *relation, set, shards)).await
            }
            Operation::Prepare { folder, rows } => {
                let layout = layout(Location::parse(folder)?);
                let write = || match rows {
                    Rows::Owned => prepare::write_owned_rows(context, &layout, shards).boxed(),
                    Rows::Others => prepare::write_other_rows(context, &layout, shards).boxed(),
                };
                self.with_room(write).await.map(|()| Answer::default())
            }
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

    async fn ask_metered(&self, request: &ShardRequest) -> Result<(Answer, Spent)> {
        let metering = self.cpu.start();
        let answer = self.ask(request).await?;
        let bytes_read = self.sessions.lock().get(&request.job).map_or(0, |session| session.take_bytes_read());
        Ok((answer, Spent { cpu: metering.elapsed(), bytes_read }))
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
