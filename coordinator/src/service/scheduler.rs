//! Runs the queued jobs, some at a time.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use hornet_data::Location;
use hornet_logic::{Error, Result};
use hornet_metrics::{Durations, Metric};
use hornet_proto::v1::{JobResult, JobState};
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::entry::Entry;
use super::jobs::{Jobs, Queue};
use super::record::{Record, now};
use crate::clock::Clock;
use crate::{Checkpoint, Observer, dispatch};

/// How often a running job's time and account are brought up to date.
const ACCOUNT_INTERVAL: Duration = Duration::from_secs(1);
/// They are stored each time that the job's time has grown by this factor, so a restart forgets at most a fifth.
const GROWTH: f64 = 1.25;

pub(super) struct Scheduler {
    jobs: Arc<Jobs>,
    max_job_time: Option<Duration>,
    waits: Durations,
    runs: Durations,
}

impl Scheduler {
    pub(super) fn new(jobs: Arc<Jobs>, max_job_time: Option<Duration>) -> Arc<Self> {
        Arc::new(Self { jobs, max_job_time, waits: Durations::default(), runs: Durations::default() })
    }

    /// Dropping the future stops the jobs where they are.
    pub(super) async fn work(self: Arc<Self>, mut queue: Queue, max_running: usize) {
        let (mut running, stopped) = (JoinSet::new(), CancellationToken::new());
        let _stops = stopped.drop_guard_ref();
        loop {
            tokio::select! {
                Some(entry) = queue.recv(), if running.len() < max_running => {
                    let run = stopped.clone().run_until_cancelled_owned(Arc::clone(&self).run(entry));
                    // Each job thinks on a thread of its own, and so holds up no heartbeat and no other job.
                    running.spawn_blocking(move || Handle::current().block_on(run));
                }
                Some(_) = running.join_next() => {}
                else => return,
            }
        }
    }

    pub(super) fn metrics(&self) -> [Metric; 2] {
        [
            Metric::durations("job_wait_seconds", "The time that jobs were queued.", &self.waits),
            Metric::durations("job_duration_seconds", "The time that jobs ran.", &self.runs),
        ]
    }

    async fn run(self: Arc<Self>, entry: Arc<Entry>) {
        let Some(record) = entry.record().filter(|record| !record.state.has_ended()) else { return };
        if record.account.started_at == 0 {
            entry.change(|record| record.account.started_at = now());
            self.waits.observe(Duration::from_millis(now().saturating_sub(record.submitted_at)));
        }
        entry
            .status
            .send_modify(|job| job.set_state(if job.state().has_ended() { job.state() } else { JobState::Running }));
        let (id, resumed_rules) = (&record.id, record.checkpoint.as_ref().map(|checkpoint| checkpoint.rules.len()));
        tracing::info!(job = id, resumed_rules, "job started");
        let clock = Clock::start(Duration::try_from_secs_f64(record.seconds).unwrap_or_default());
        let run = Run { jobs: &self.jobs, entry: &entry, id, clock };
        run.settle(|_| ());
        let outcome = tokio::select! {
            biased;
            () = entry.ended.cancelled() => None,
            outcome = AssertUnwindSafe(run.work(&record, self.max_job_time)).catch_unwind() => {
                Some(outcome.unwrap_or_else(|_| Err(Error::internal("the job panicked"))))
            }
            () = run.keep_account() => None,
        };
        if let Some(outcome) = outcome {
            run.settle(|record| {
                record.account.ended_at = now();
                record.state = if outcome.is_ok() { JobState::Succeeded } else { JobState::Failed };
                match outcome {
                    Ok(result) => {
                        let notes = result.notes.iter().map(|note| Location::hide_queries(note)).collect();
                        record.result = Some(JobResult { notes, ..result });
                    }
                    Err(error) => record.error = Some(Error::new(error.kind, Location::hide_queries(&error.message))),
                }
            });
        }
        self.runs.observe(clock.elapsed());
        self.jobs.cluster.pool.release(id).await;
        self.jobs.commit(&entry).await;
        let job = entry.describe();
        tracing::info!(job = job.id, state = job.state().word(), error = job.error, "job ended");
    }
}

/// A job that is running.
struct Run<'a> {
    jobs: &'a Arc<Jobs>,
    entry: &'a Arc<Entry>,
    id: &'a str,
    clock: Clock,
}

impl Run<'_> {
    /// At the cap a search is interrupted, and has as long again to count what its rules cover. Any other job fails.
    async fn work(&self, record: &Record, cap: Option<Duration>) -> Result<JobResult> {
        let (cluster, interrupt) = (&self.jobs.cluster, self.entry.interrupt.child_token());
        let work = async {
            dispatch::check_output(&record.spec, &cluster.storage).await?;
            let resume = record.checkpoint.clone();
            Box::pin(dispatch::run_on_clock(cluster, self.id, &record.spec, resume, self, &interrupt, self.clock)).await
        };
        let Some(cap) = cap else { return work.await };
        let limit = format!("the {} that the operator allows with --max-job-time", humantime::format_duration(cap));
        let capped = async {
            sleep(cap.saturating_sub(self.clock.elapsed())).await;
            if dispatch::is_interruptible(&record.spec) {
                interrupt.cancel();
                sleep(cap).await;
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = work => outcome,
            () = capped => return Err(Error::input(format!("the job took longer than {limit}"))),
        };
        if !interrupt.is_cancelled() || self.entry.interrupt.is_cancelled() {
            return outcome;
        }
        let mut result = outcome.map_err(|error| error.at(format!("after {limit}")))?;
        result.notes.push(format!("the job was interrupted after {limit}"));
        Ok(result)
    }

    async fn keep_account(&self) {
        let mut stored = self.clock.elapsed();
        loop {
            sleep(ACCOUNT_INTERVAL).await;
            self.settle(|_| ());
            if self.clock.elapsed() > stored.mul_f64(GROWTH) {
                stored = self.clock.elapsed();
                self.jobs.commit(self.entry).await;
            }
        }
    }

    /// Makes a change to the record, with the time and the account as they now are.
    fn settle(&self, change: impl FnOnce(&mut Record)) {
        let spent = self.jobs.cluster.pool.take_spent(self.id);
        self.entry.change(|record| {
            record.seconds = self.clock.elapsed().as_secs_f64();
            record.account.cpu_seconds += spent.cpu.as_secs_f64();
            record.account.bytes_read += spent.bytes_read;
            change(record);
        });
    }
}

#[async_trait::async_trait]
impl Observer for Run<'_> {
    fn progress(&self, text: String) {
        self.entry.status.send_if_modified(|job| {
            !job.state().has_ended() && std::mem::replace(&mut job.progress, text) != job.progress
        });
    }

    async fn checkpoint(&self, checkpoint: Checkpoint) -> Result<()> {
        self.settle(|record| record.checkpoint = Some(checkpoint));
        self.jobs.commit(self.entry).await;
        Ok(())
    }
}
