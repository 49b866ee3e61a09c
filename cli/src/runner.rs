//! Runs a job here or on a cluster, with the same result.

use std::sync::Arc;

use hornet_coordinator::{Cluster, Pool};
use hornet_data::{Choices, Location, Storage};
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{JobResult, JobSpec};
use hornet_worker::{Limits, Worker};
use tokio_util::sync::CancellationToken;

use crate::client::Connection;
use crate::output::say;
use crate::progress::Progress;
use crate::source::Opened;

/// The exit status of a process that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

/// Runs a future on this many threads, without waiting afterwards for work that was called off.
pub(crate) fn block_on<T>(threads: usize, future: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build()
        .map_err(Error::internal)?;
    let outcome = runtime.block_on(future);
    runtime.shutdown_background();
    outcome
}

/// Runs a future that only waits for files or for the network.
pub(crate) fn wait_for<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    block_on(1, future)
}

pub(crate) fn spec(task: &Location, choices: impl Into<Choices>, kind: Kind) -> Result<JobSpec> {
    let choices = choices.into();
    choices.options.settings()?;
    Ok(JobSpec { task: task.to_string(), settings: choices.to_flags(), kind: Some(kind) })
}

/// A command's job, and where it is to run.
pub(crate) struct Order<'a> {
    pub(crate) connection: &'a Connection,
    pub(crate) spec: JobSpec,
    _opened: Opened,
}

impl<'a> Order<'a> {
    pub(crate) fn new(
        connection: &'a Connection,
        opened: Opened,
        choices: impl Into<Choices>,
        kind: Kind,
    ) -> Result<Self> {
        Ok(Self { connection, spec: spec(&opened.task, choices, kind)?, _opened: opened })
    }

    /// Runs the job, and shows its progress and then its notes.
    pub(crate) fn run(self) -> Result<JobResult> {
        let result = run_to_end(self.connection, &self.spec)?;
        say_notes(&result);
        Ok(result)
    }
}

pub(crate) fn say_notes(result: &JobResult) {
    result.notes.iter().for_each(|note| say(format_args!("note: {note}")));
}

fn run_to_end(connection: &Connection, spec: &JobSpec) -> Result<JobResult> {
    let keeps_rules = matches!(spec.kind, Some(Kind::Learn(_) | Kind::Mine(_) | Kind::CrossValidate(_)));
    if connection.coordinator.is_none() {
        return embedded(spec, async |cluster| {
            let interrupt = if keeps_rules { on_ctrl_c() } else { CancellationToken::new() };
            hornet_coordinator::run(cluster, "embedded", spec, None, &Progress::new(), &interrupt).await
        });
    }
    wait_for(async {
        let client = connection.open()?;
        let id = client.submit(spec.clone(), None).await?.id;
        say(format_args!("job {id}"));
        if on_ctrl_c().run_until_cancelled(client.follow(&id)).await.transpose()?.is_none() {
            client.cancel(&id, keeps_rules).await?;
            client.follow(&id).await?;
        }
        client.result(&id).await
    })
}

/// Does some work with a coordinator and a worker in this process.
pub(crate) fn embedded<T>(spec: &JobSpec, work: impl AsyncFnOnce(&Cluster) -> Result<T>) -> Result<T> {
    with_worker(spec, |worker| worker, async |cluster, _| work(cluster).await)
}

/// The same, and the plans that the worker ran for the last request.
pub(crate) fn embedded_with_plans<T>(
    spec: &JobSpec,
    work: impl AsyncFnOnce(&Cluster) -> Result<T>,
) -> Result<(T, String)> {
    with_worker(spec, Worker::keeping_plans, async |cluster, worker| Ok((work(cluster).await?, worker.last_plans())))
}

fn with_worker<T>(
    spec: &JobSpec,
    adapt: fn(Worker) -> Worker,
    work: impl AsyncFnOnce(&Cluster, &Worker) -> Result<T>,
) -> Result<T> {
    // The task's own [search] table may say how many threads there are to be.
    let task = wait_for(hornet_coordinator::open_task(&Storage::default(), spec))?;
    let options = Choices::from_flags(&spec.settings)?.or(task.choices())?.options;
    let limits = Limits::new(options.threads, options.memory_limit);
    let storage = Storage::default();
    let worker = Arc::new(adapt(Worker::new(storage.clone(), limits)));
    let cluster = Cluster { pool: Arc::new(Pool::embedded(Arc::<Worker>::clone(&worker))), storage };
    let outcome = block_on(limits.threads, work(&cluster, &worker));
    tracing::debug!(bytes_read = cluster.storage.bytes_read(), "done");
    // The process is about to end, which frees the data sooner than dropping it would.
    std::mem::forget(cluster);
    outcome
}

/// Cancelled by the first Ctrl-C. The second ends the process.
fn on_ctrl_c() -> CancellationToken {
    let token = CancellationToken::new();
    let interrupt = token.clone();
    tokio::spawn(async move {
        if tokio::signal::ctrl_c().await.is_ok() {
            say("stopping; press Ctrl-C again to quit at once");
            interrupt.cancel();
            _ = tokio::signal::ctrl_c().await;
            std::process::exit(INTERRUPTED);
        }
    });
    token
}
