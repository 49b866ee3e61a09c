//! The threads that calls run on, and a coordinator and a worker in this process.

use std::sync::Arc;
use std::time::Duration;

use hornet_coordinator::{Cluster, Pool, choices_of, open_task};
use hornet_logic::{Error, Result};
use hornet_proto::v1::JobSpec;
use hornet_worker::{Limits, Worker};
use tracing::dispatcher;

use crate::Tables;

/// Work that was called off has this long to notice. The survey of a large file does not, and ends by itself.
const WIND_DOWN: Duration = Duration::from_secs(1);

/// Runs a future on this many threads. They log to wherever the calling thread does.
pub fn block_on<T>(threads: usize, future: impl Future<Output = Result<T>>) -> Result<T> {
    let logs = dispatcher::get_default(Clone::clone);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .on_thread_start(move || LOGS.set(Some(dispatcher::set_default(&logs))))
        .on_thread_stop(|| LOGS.set(None))
        .enable_all()
        .build()
        .map_err(Error::internal)?;
    let outcome = runtime.block_on(future);
    runtime.shutdown_timeout(WIND_DOWN);
    outcome
}

thread_local! {
    static LOGS: std::cell::Cell<Option<dispatcher::DefaultGuard>> = const { std::cell::Cell::new(None) };
}

/// Runs a future that only waits for files or for the network.
pub fn wait_for<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    block_on(1, future)
}

/// A coordinator with one worker.
pub(crate) struct Embedded {
    pub(crate) cluster: Cluster,
    pub(crate) worker: Arc<Worker>,
    pub(crate) threads: usize,
}

impl Embedded {
    /// For one job, whose task may say how many threads there are to be.
    pub(crate) async fn new(tables: &Tables, spec: &JobSpec, keeps_plans: bool) -> Result<Self> {
        let options = choices_of(spec)?.or(open_task(&tables.storage(), spec).await?.choices())?.options;
        let limits = Limits::new(options.threads, options.memory_limit);
        let storage = tables.storage();
        let worker = Worker::new(storage.clone(), limits);
        let worker = Arc::new(if keeps_plans { worker.keeping_plans() } else { worker });
        let cluster = Cluster { pool: Arc::new(Pool::embedded(Arc::<Worker>::clone(&worker))), storage };
        Ok(Self { cluster, worker, threads: limits.threads })
    }
}
