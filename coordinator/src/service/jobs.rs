//! The jobs that a coordinator has: their submission, storage, cancellation and removal.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use hornet_logic::hash::mix_text;
use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::v1::{JobResult, JobSpec, JobState};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::entry::Entry;
use super::record::{Record, now};
use super::state::State;
use crate::{Cluster, dispatch};

/// A change is shown once it is stored, or after this long. It is then stored as soon as that can be done.
const STORE_WAIT: Duration = Duration::from_secs(5);
/// A job that has not been stored after this long is refused.
const SUBMIT_WAIT: Duration = Duration::from_secs(10);

pub(super) struct Jobs {
    pub(super) cluster: Cluster,
    pub(super) state: State,
    /// Cancelled when another coordinator has taken the state over.
    pub(super) deposed: CancellationToken,
    /// Why jobs cannot be stored, while they cannot.
    pub(super) fault: watch::Sender<Option<String>>,
    max_queued: usize,
    entries: Mutex<HashMap<String, Arc<Entry>>>,
    /// Held through a submission, so that the queue's limit and idempotence are exact.
    submitting: tokio::sync::Mutex<()>,
    queue: mpsc::UnboundedSender<Arc<Entry>>,
}

/// The jobs that have not started.
pub(super) type Queue = mpsc::UnboundedReceiver<Arc<Entry>>;

impl Jobs {
    /// The stored jobs, of which those that had not ended are queued again.
    pub(super) fn new(cluster: Cluster, state: State, mut stored: Vec<Entry>, max_queued: usize) -> (Arc<Self>, Queue) {
        let (queue, receiver) = mpsc::unbounded_channel();
        let jobs = Arc::new(Self {
            cluster,
            state,
            deposed: CancellationToken::new(),
            fault: watch::Sender::new(None),
            max_queued,
            entries: Mutex::default(),
            submitting: tokio::sync::Mutex::default(),
            queue,
        });
        stored.sort_by_key(|entry| entry.status.borrow().submitted_at);
        stored.into_iter().for_each(|entry| _ = jobs.admit(entry));
        (jobs, receiver)
    }

    fn admit(&self, entry: Entry) -> Arc<Entry> {
        let entry = Arc::new(entry);
        self.entries.lock().insert(entry.describe().id, Arc::clone(&entry));
        if !entry.state().has_ended() {
            _ = self.queue.send(Arc::clone(&entry));
        }
        entry
    }

    /// A request id is its owner's own.
    pub(super) async fn submit(&self, request_id: &str, spec: JobSpec, owner: &str) -> Result<Arc<Entry>> {
        dispatch::check(&spec, &self.cluster.storage)?;
        let id = match (request_id, owner) {
            ("", _) => hornet_proto::unique_id(),
            (_, "") => format!("{:016x}", mix_text(0, request_id)),
            _ => format!("{:016x}", mix_text(mix_text(0, request_id), owner)),
        };
        let refused = |_| Error::unavailable("the job cannot be stored: the store of --state does not answer");
        tokio::time::timeout(SUBMIT_WAIT, self.add(id, spec, owner)).await.map_err(refused)?
    }

    async fn add(&self, id: String, spec: JobSpec, owner: &str) -> Result<Arc<Entry>> {
        let _submitting = self.submitting.lock().await;
        if let Some(entry) = self.find(&id) {
            return match entry.is_of(&spec) {
                true => Ok(entry),
                false => Err(Error::input(format!("the request id is that of job {id}, which is another job"))),
            };
        }
        let entries = self.list();
        if entries.iter().filter(|entry| entry.state() == JobState::Queued).count() >= self.max_queued {
            return Err(Error::new(
                ErrorKind::Memory,
                format!("the queue is full, at {} jobs; submit it again later", self.max_queued),
            ));
        }
        // Each job is later than the last, so that the time is also the place in the list.
        let last = entries.last().map_or(0, |last| last.status.borrow().submitted_at);
        let mut record = Record::new(id, now().max(last + 1), spec, owner.to_owned());
        self.write(&mut record).await?;
        let entry = self.admit(Entry::new(record));
        let job = entry.describe();
        tracing::info!(job = job.id, kind = job.kind, task = job.task, owner, "job submitted");
        Ok(entry)
    }

    pub(super) fn find(&self, id: &str) -> Option<Arc<Entry>> {
        self.entries.lock().get(id).cloned()
    }

    /// Every job, the oldest first.
    pub(super) fn list(&self) -> Vec<Arc<Entry>> {
        let mut entries = Vec::from_iter(self.entries.lock().values().cloned());
        entries.sort_by_cached_key(|entry| entry.status.borrow().submitted_at);
        entries
    }

    /// The record of a job that has ended.
    pub(super) async fn ended(&self, entry: &Entry) -> Option<Result<Record>> {
        match entry.record() {
            _ if !entry.state().has_ended() => None,
            Some(record) => Some(Ok(record)),
            None => Some(self.state.read(&entry.describe().id).await),
        }
    }

    /// What a job produced or why it failed; nothing if it has not ended.
    pub(super) async fn outcome(&self, entry: &Entry) -> Option<Result<JobResult>> {
        Some(self.ended(entry).await?.and_then(Record::outcome))
    }

    pub(super) async fn cancel(self: &Arc<Self>, entry: &Arc<Entry>, keep_rules: bool) {
        let mut keeps_rules = false;
        let is_running = entry.state() == JobState::Running;
        entry.change(|record| {
            // After a restart, a job that has rules may wait in the queue.
            keeps_rules =
                keep_rules && dispatch::is_interruptible(&record.spec) && (is_running || record.checkpoint.is_some());
            if keeps_rules {
                record.is_interrupted = true;
            } else {
                (record.state, record.account.ended_at) = (JobState::Cancelled, now());
            }
        });
        if !keeps_rules {
            entry.ended.cancel();
        }
        self.commit(entry).await;
        entry.interrupt.cancel();
    }

    /// Removes a job that has ended.
    pub(super) async fn delete(&self, entry: &Entry) -> Result<()> {
        let (id, _storing) = (entry.describe().id, entry.storing.lock().await);
        // It may have been removed meanwhile, and its id be another job's.
        if !self.find(&id).is_some_and(|own| std::ptr::eq(&*own, entry)) {
            return Ok(());
        }
        self.state.delete(&id).await?;
        entry.forget();
        self.entries.lock().remove(&id);
        tracing::info!(job = id, "job deleted");
        Ok(())
    }

    /// Stores a job's changes and shows them. A store that fails holds up no job and no cancellation.
    pub(super) async fn commit(self: &Arc<Self>, entry: &Arc<Entry>) {
        let (jobs, own) = (Arc::clone(self), Arc::clone(entry));
        let storing = tokio::spawn(async move { jobs.store(&own).await });
        _ = tokio::time::timeout(STORE_WAIT, storing).await;
        entry.publish();
    }

    /// Stores all that could not be stored before.
    pub(super) async fn recover(&self) -> Result<()> {
        for entry in self.list() {
            self.store(&entry).await?;
        }
        self.state.probe().await?;
        self.note_fault(None);
        Ok(())
    }

    async fn store(&self, entry: &Entry) -> Result<()> {
        let _storing = entry.storing.lock().await;
        let Some((mut record, changes)) = entry.unstored() else { return Ok(()) };
        self.write(&mut record).await?;
        entry.note_stored(record.version, changes, self.state.is_lasting());
        Ok(())
    }

    async fn write(&self, record: &mut Record) -> Result<()> {
        match self.watched(self.state.write(record)).await {
            Ok(true) => Ok(()),
            Ok(false) => {
                self.deposed.cancel();
                Err(Error::unavailable("another coordinator has taken over the state"))
            }
            Err(error) => {
                self.note_fault(Some(error.message.clone()));
                Err(Error::unavailable(format!("the job cannot be stored: {error}")))
            }
        }
    }

    /// Waits for the state, and notes a fault if that takes long.
    pub(super) async fn watched<T>(&self, request: impl Future<Output = T>) -> T {
        let mut request = std::pin::pin!(request);
        if let Ok(outcome) = tokio::time::timeout(STORE_WAIT, &mut request).await {
            return outcome;
        }
        self.note_fault(Some("the store does not answer".to_owned()));
        request.await
    }

    /// Tries once more to store what has not been, and says if that fails.
    pub(super) async fn close(&self) {
        let is_faulty = self.fault.borrow().is_some();
        if is_faulty && tokio::time::timeout(STORE_WAIT, self.recover()).await != Ok(Ok(())) {
            let ids = self.list().into_iter().filter_map(|entry| Some(entry.unstored()?.0.id));
            tracing::error!(jobs = ?Vec::from_iter(ids), "stopping with changes not stored; these jobs will run again");
        }
    }

    fn note_fault(&self, fault: Option<String>) {
        match (self.fault.send_replace(fault.clone()), fault) {
            (None, Some(cause)) => tracing::error!(cause, "jobs cannot be stored; their changes are held in memory"),
            (Some(_), None) => tracing::info!("jobs can be stored again"),
            _ => {}
        }
    }
}
