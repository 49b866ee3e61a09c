//! The queue of jobs, and the life of each from submission to result.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::FutureExt;
use hornet_logic::hash::mix_text;
use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::v1::{self, JobResult, JobSpec, JobState};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::state::{Record, State};
use crate::{Checkpoint, Cluster, Observer, dispatch};

const STORE_RETRY: Duration = Duration::from_secs(1);

pub(super) struct Scheduler {
    pub(super) cluster: Cluster,
    pub(super) state: State,
    /// Cancelled when another coordinator has taken the state over.
    pub(super) deposed: CancellationToken,
    max_queued: usize,
    jobs: Mutex<HashMap<String, Arc<Entry>>>,
    /// Held through a submission, so that the queue's limit and idempotence are exact.
    submitting: tokio::sync::Mutex<()>,
    queue: mpsc::UnboundedSender<Arc<Entry>>,
}

/// One job.
pub(super) struct Entry {
    /// As it is stored. Held while the next record is written.
    record: tokio::sync::Mutex<Record>,
    /// As clients see it.
    pub(super) status: watch::Sender<v1::Job>,
    ended: CancellationToken,
    interrupt: CancellationToken,
}

/// The jobs that have not started.
pub(super) type Queue = mpsc::UnboundedReceiver<Arc<Entry>>;

impl Scheduler {
    /// A scheduler with the stored jobs, of which those that had not ended are queued again.
    pub(super) fn new(
        cluster: Cluster,
        state: State,
        mut records: Vec<Record>,
        max_queued: usize,
    ) -> (Arc<Self>, Queue) {
        let (queue, receiver) = mpsc::unbounded_channel();
        let scheduler = Arc::new(Self {
            cluster,
            state,
            deposed: CancellationToken::new(),
            max_queued,
            jobs: Mutex::default(),
            submitting: tokio::sync::Mutex::default(),
            queue,
        });
        records.sort_by_key(|record| record.submitted_at);
        records.into_iter().for_each(|record| _ = scheduler.admit(record));
        (scheduler, receiver)
    }

    fn admit(&self, record: Record) -> Arc<Entry> {
        let id = record.id.clone();
        let has_ended = record.state.has_ended();
        let entry = Arc::new(Entry {
            status: watch::Sender::new(describe(&record)),
            record: record.into(),
            ended: CancellationToken::new(),
            interrupt: CancellationToken::new(),
        });
        self.jobs.lock().insert(id, Arc::clone(&entry));
        if !has_ended {
            _ = self.queue.send(Arc::clone(&entry));
        }
        entry
    }

    pub(super) async fn submit(&self, request_id: &str, spec: JobSpec) -> Result<Arc<Entry>> {
        dispatch::check(&spec, &self.cluster.storage)?;
        let id =
            if request_id.is_empty() { hornet_proto::unique_id() } else { format!("{:016x}", mix_text(0, request_id)) };
        let _submitting = self.submitting.lock().await;
        if let Some(entry) = self.find(&id) {
            let is_same = entry.record.lock().await.spec == spec;
            return if is_same {
                Ok(entry)
            } else {
                Err(Error::input(format!("the request id is that of job {id}, which is another job")))
            };
        }
        let jobs = self.list();
        if jobs.iter().filter(|job| job.state() == JobState::Queued).count() >= self.max_queued {
            return Err(Error::new(
                ErrorKind::Memory,
                format!("the queue is full, at {} jobs; submit it again later", self.max_queued),
            ));
        }
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        // Each job is later than the last, so that the time is also the place in the list.
        let record = Record::new(id, jobs.last().map_or(now, |last| now.max(last.submitted_at + 1)), spec);
        self.store(&record).await?;
        tracing::info!(
            job = record.id,
            kind = dispatch::kind_of(&record.spec),
            task = record.spec.task,
            "job submitted"
        );
        Ok(self.admit(record))
    }

    pub(super) fn find(&self, id: &str) -> Option<Arc<Entry>> {
        self.jobs.lock().get(id).cloned()
    }

    /// Every job, the oldest first.
    pub(super) fn list(&self) -> Vec<v1::Job> {
        let mut jobs: Vec<v1::Job> = self.jobs.lock().values().map(|entry| entry.describe()).collect();
        jobs.sort_by_key(|job| job.submitted_at);
        jobs
    }

    pub(super) async fn cancel(&self, entry: &Entry, keep_rules: bool) -> Result<()> {
        let job = entry.describe();
        if keep_rules && job.state() == JobState::Running && ["learn", "mine"].contains(&job.kind.as_str()) {
            entry.interrupt.cancel();
            return Ok(());
        }
        self.update(entry, |record| record.state = JobState::Cancelled).await?;
        entry.ended.cancel();
        self.cluster.pool.release(&job.id).await;
        Ok(())
    }

    /// Runs the queued jobs, some at a time. Dropping the future stops them where they are.
    pub(super) async fn work(self: Arc<Self>, mut queue: Queue, max_running: usize) {
        let mut running = JoinSet::new();
        loop {
            tokio::select! {
                Some(entry) = queue.recv(), if running.len() < max_running => drop(running.spawn(Arc::clone(&self).run(entry))),
                Some(_) = running.join_next() => {}
            }
        }
    }

    async fn run(self: Arc<Self>, entry: Arc<Entry>) {
        let record = entry.record.lock().await.clone();
        if !entry.status.send_if_modified(|job| {
            job.state() == JobState::Queued && {
                job.set_state(JobState::Running);
                true
            }
        }) {
            return;
        }
        tracing::info!(
            job = record.id,
            resumed_rules = record.checkpoint.as_ref().map(|checkpoint| checkpoint.rules.len()),
            "job started"
        );
        let follower = Follower { scheduler: &self, entry: &entry };
        let work =
            dispatch::run(&self.cluster, &record.id, &record.spec, record.checkpoint, &follower, &entry.interrupt);
        let outcome = entry.ended.run_until_cancelled(AssertUnwindSafe(work).catch_unwind()).await;
        self.cluster.pool.release(&record.id).await;
        if let Some(outcome) = outcome {
            let outcome = outcome.unwrap_or_else(|_| Err(Error::internal("the job panicked")));
            let state = if outcome.is_ok() { JobState::Succeeded } else { JobState::Failed };
            _ = self
                .insist(&entry, |record| {
                    (record.state, record.result, record.error) = (state, outcome.clone().ok(), outcome.clone().err())
                })
                .await;
        }
        let job = entry.describe();
        tracing::info!(job = job.id, state = job.state().word(), error = job.error, "job ended");
    }

    /// Stores a change, waiting out any fault of the store.
    async fn insist(&self, entry: &Entry, change: impl Fn(&mut Record)) -> Result<()> {
        while let Err(error) = self.update(entry, &change).await {
            if self.deposed.is_cancelled() {
                return Err(error);
            }
            tracing::warn!(%error, "cannot store a job's state; trying again");
            tokio::time::sleep(STORE_RETRY).await;
        }
        Ok(())
    }

    /// Stores a change and then shows it. A job that has ended does not change.
    async fn update(&self, entry: &Entry, change: impl FnOnce(&mut Record)) -> Result<()> {
        let mut record = entry.record.lock().await;
        if record.state.has_ended() {
            return Ok(());
        }
        let mut next = record.next();
        change(&mut next);
        self.store(&next).await?;
        *record = next;
        entry.status.send_modify(|job| match record.state {
            JobState::Queued => job.rules = describe(&record).rules,
            _ => *job = describe(&record),
        });
        Ok(())
    }

    async fn store(&self, record: &Record) -> Result<()> {
        if self
            .state
            .write(record)
            .await
            .map_err(|error| Error::unavailable(format!("the job cannot be stored: {error}")))?
        {
            return Ok(());
        }
        self.deposed.cancel();
        Err(Error::unavailable("another coordinator has taken over the state"))
    }
}

impl Entry {
    pub(super) fn describe(&self) -> v1::Job {
        self.status.borrow().clone()
    }

    /// What the job produced or why it failed; nothing if it has not ended.
    pub(super) async fn outcome(&self) -> Option<Result<JobResult>> {
        let record = self.record.lock().await;
        let failure =
            || record.error.clone().unwrap_or_else(|| Error::new(ErrorKind::Cancelled, "the job was cancelled"));
        record.state.has_ended().then(|| record.result.clone().ok_or_else(failure))
    }
}

/// A job that is running is stored as queued, which is what it will be after a restart.
fn describe(record: &Record) -> v1::Job {
    v1::Job {
        id: record.id.clone(),
        kind: dispatch::kind_of(&record.spec).to_owned(),
        task: record.spec.task.clone(),
        state: record.state.into(),
        submitted_at: record.submitted_at,
        progress: String::new(),
        rules: record.checkpoint.as_ref().map(|checkpoint| checkpoint.rules.clone()).unwrap_or_default(),
        error: record.error.as_ref().map(ToString::to_string).unwrap_or_default(),
    }
}

struct Follower<'a> {
    scheduler: &'a Scheduler,
    entry: &'a Entry,
}

#[async_trait::async_trait]
impl Observer for Follower<'_> {
    fn progress(&self, text: String) {
        self.entry.status.send_if_modified(|job| {
            !job.state().has_ended() && std::mem::replace(&mut job.progress, text) != job.progress
        });
    }

    async fn checkpoint(&self, checkpoint: Checkpoint) -> Result<()> {
        self.scheduler.insist(self.entry, |record| record.checkpoint = Some(checkpoint.clone())).await
    }
}
