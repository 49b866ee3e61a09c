//! A job as it is stored.

use std::time::SystemTime;

use hornet_logic::{Error, Result};
use hornet_proto::operations::Account;
use hornet_proto::v1::{JobResult, JobSpec, JobState};
use serde::{Deserialize, Serialize};

use crate::Checkpoint;

/// The format that this release writes. The first has no account, time or interruption.
const FORMAT: u32 = 2;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    format: u32,
    /// The number of this record.
    pub(super) version: u64,
    pub(super) id: String,
    pub(super) submitted_at: u64,
    pub(super) spec: JobSpec,
    /// A job that is running is stored as queued, which is what it will be after a restart.
    pub(super) state: JobState,
    pub(super) checkpoint: Option<Checkpoint>,
    pub(super) result: Option<JobResult>,
    pub(super) error: Option<Error>,
    #[serde(default)]
    pub(super) account: Account,
    /// How long it has run, over all restarts.
    #[serde(default)]
    pub(super) seconds: f64,
    /// Whether it has been asked to end with what it has.
    #[serde(default)]
    pub(super) is_interrupted: bool,
}

/// Why some bytes are no record.
pub(super) enum Unreadable {
    Damaged(serde_json::Error),
    Later(Error),
}

impl Record {
    pub(super) fn new(id: String, submitted_at: u64, spec: JobSpec, owner: String) -> Self {
        let account = Account { owner, ..Account::default() };
        Self { format: FORMAT, id, submitted_at, spec, state: JobState::Queued, account, ..Self::default() }
    }

    pub(super) fn from_json(bytes: &[u8]) -> Result<Self, Unreadable> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        let format = serde_json::from_slice::<Version>(bytes).map_err(Unreadable::Damaged)?.format;
        if format > FORMAT {
            return Err(Unreadable::Later(Error::input(format!(
                "the job has format {format} and this Hornet reads up to format {FORMAT}; upgrade Hornet"
            ))));
        }
        let record: Self = serde_json::from_slice(bytes).map_err(Unreadable::Damaged)?;
        let seconds = record.checkpoint.as_ref().map_or(0.0, |checkpoint| checkpoint.seconds).max(record.seconds);
        Ok(Self { format: FORMAT, seconds, ..record })
    }

    /// What a job that has ended produced, or why it failed.
    pub(super) fn outcome(self) -> Result<JobResult> {
        let cancelled = || Error::new(hornet_logic::ErrorKind::Cancelled, "the job was cancelled");
        self.result.ok_or_else(|| self.error.unwrap_or_else(cancelled))
    }
}

/// Milliseconds since 1970.
pub(super) fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
