//! One job, as the coordinator holds it.

use hornet_data::Location;
use hornet_logic::hash::mix_text;
use hornet_proto::operations::Account;
use hornet_proto::v1::{self, JobSpec};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::record::Record;
use crate::dispatch;

pub(super) struct Entry {
    /// As clients see it.
    pub(super) status: watch::Sender<v1::Job>,
    pub(super) ended: CancellationToken,
    pub(super) interrupt: CancellationToken,
    /// Held while a record is written or the job is removed.
    pub(super) storing: tokio::sync::Mutex<()>,
    spec_hash: u64,
    held: Mutex<Held>,
}

struct Held {
    /// Once a job has ended and is stored, only the state has this.
    record: Option<Record>,
    account: Account,
    /// The changes that have been made to it, and how many of them are stored.
    changes: u64,
    stored: u64,
}

impl Entry {
    /// A job whose record is stored.
    pub(super) fn new(record: Record) -> Self {
        let interrupt = CancellationToken::new();
        if record.is_interrupted {
            interrupt.cancel();
        }
        let (status, spec_hash) = (watch::Sender::new(describe(&record)), hash(&record.spec));
        let account = record.account.clone();
        let held = Held { record: Some(record).filter(|own| !own.state.has_ended()), account, changes: 0, stored: 0 };
        let (ended, storing) = (CancellationToken::new(), tokio::sync::Mutex::default());
        Self { status, ended, interrupt, storing, spec_hash, held: Mutex::new(held) }
    }

    pub(super) fn describe(&self) -> v1::Job {
        self.status.borrow().clone()
    }

    pub(super) fn state(&self) -> v1::JobState {
        self.status.borrow().state()
    }

    pub(super) fn account(&self) -> Account {
        self.held.lock().account.clone()
    }

    pub(super) fn is_of(&self, spec: &JobSpec) -> bool {
        self.spec_hash == hash(spec)
    }

    pub(super) fn record(&self) -> Option<Record> {
        self.held.lock().record.clone()
    }

    /// Changes the record here, and says whether it has. A job that has ended does not change.
    pub(super) fn change(&self, change: impl FnOnce(&mut Record)) -> bool {
        let held = &mut *self.held.lock();
        let Some(record) = held.record.as_mut().filter(|record| !record.state.has_ended()) else { return false };
        change(record);
        (held.account, held.changes) = (record.account.clone(), held.changes + 1);
        true
    }

    /// Shows clients the changes so far.
    pub(super) fn publish(&self) {
        let held = self.held.lock();
        let Some(record) = &held.record else { return };
        self.status.send_if_modified(|job| {
            let mut next = describe(record);
            if !record.state.has_ended() {
                (next.state, next.progress) = (job.state, job.progress.clone());
            }
            std::mem::replace(job, next) != *job
        });
    }

    /// The next record to store, if there are changes, and their number.
    pub(super) fn unstored(&self) -> Option<(Record, u64)> {
        let held = self.held.lock();
        let record = held.record.as_ref().filter(|_| held.changes > held.stored)?;
        let mut next = record.clone();
        next.version += 1;
        Some((next, held.changes))
    }

    /// Notes that so many changes are stored in a record of this number. `can_read` says whether it can be read again.
    pub(super) fn note_stored(&self, version: u64, changes: u64, can_read: bool) {
        self.publish();
        let held = &mut *self.held.lock();
        held.stored = changes;
        held.record.iter_mut().for_each(|record| record.version = version);
        held.record.take_if(|record| can_read && record.state.has_ended() && held.changes == changes);
    }

    /// Nothing more of it is stored.
    pub(super) fn forget(&self) {
        self.held.lock().record = None;
    }
}

fn hash(spec: &JobSpec) -> u64 {
    mix_text(0, &serde_json::json!(spec).to_string())
}

fn describe(record: &Record) -> v1::Job {
    v1::Job {
        id: record.id.clone(),
        kind: dispatch::kind_of(&record.spec).to_owned(),
        task: Location::hide_queries(&record.spec.task),
        state: record.state.into(),
        submitted_at: record.submitted_at,
        progress: String::new(),
        rules: record.checkpoint.as_ref().map(|checkpoint| checkpoint.rules.clone()).unwrap_or_default(),
        error: record.error.as_ref().map(|error| error.message.clone()).unwrap_or_default(),
    }
}
