//! Jobs on disk or in an object store.
//!
//! Nothing is ever overwritten. A job is a run of numbered records, `jobs/ID/N.json`, of which the
//! last counts, and each is created only if it does not exist. Two coordinators can therefore never
//! both write a job's next record. Each coordinator also creates `epochs/N.json`, and steps down
//! when it sees a later one.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt, stream};
use hornet_data::{Location, Storage};
use hornet_logic::{Error, Result};
use hornet_proto::v1::{JobResult, JobSpec, JobState};
use serde::{Deserialize, Serialize};

use crate::Checkpoint;

/// The format that this release writes.
const FORMAT: u32 = 1;
const CONCURRENCY: usize = 16;

/// A job as it is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    format: u32,
    /// The number of this record.
    version: u64,
    pub(super) id: String,
    pub(super) submitted_at: u64,
    pub(super) spec: JobSpec,
    pub(super) state: JobState,
    pub(super) checkpoint: Option<Checkpoint>,
    pub(super) result: Option<JobResult>,
    pub(super) error: Option<Error>,
}

/// With no folder, jobs last only as long as the process.
pub(super) struct State {
    storage: Storage,
    folder: Option<Location>,
    epoch: u64,
}

impl Record {
    pub(super) fn new(id: String, submitted_at: u64, spec: JobSpec) -> Self {
        Self {
            format: FORMAT,
            version: 0,
            id,
            submitted_at,
            spec,
            state: JobState::Queued,
            checkpoint: None,
            result: None,
            error: None,
        }
    }

    pub(super) fn next(&self) -> Self {
        Self { format: FORMAT, version: self.version + 1, ..self.clone() }
    }

    fn from_json(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        let invalid = |cause| Error::input(format!("not a job record: {cause}"));
        match serde_json::from_slice::<Version>(bytes).map_err(invalid)?.format {
            FORMAT => serde_json::from_slice(bytes).map_err(invalid),
            other => Err(Error::input(format!(
                "the job has format {other} and this Hornet reads format {FORMAT}; upgrade Hornet"
            ))),
        }
    }
}

impl State {
    /// Takes the state over from any other coordinator, and reads its jobs.
    pub(super) async fn open(folder: Option<Location>) -> Result<(Self, Vec<Record>)> {
        let mut state = Self { storage: Storage::default(), folder, epoch: 0 };
        let Some(folder) = state.folder.clone() else { return Ok((state, Vec::new())) };
        // A coordinator that cannot read the jobs must not unseat one that can.
        let mut records = BTreeMap::new();
        state.read(&folder, &mut records).await?;
        state.epoch = state.storage.list(&folder.join("epochs")?).await?.len() as u64;
        while !state.storage.create(&numbered(&folder, "epochs", state.epoch)?, "{}\n").await? {
            state.epoch += 1;
        }
        state.read(&folder, &mut records).await?;
        Ok((state, records.into_values().collect()))
    }

    /// Brings each job up to its last record.
    async fn read(&self, folder: &Location, records: &mut BTreeMap<String, Record>) -> Result<()> {
        let jobs = folder.join("jobs")?;
        let mut last = BTreeMap::new();
        for object in self.storage.list(&jobs).await? {
            if let Some([id, name]) = object.location.below(&jobs).as_deref()
                && let Some(version) = name.strip_suffix(".json").and_then(|number| number.parse::<u64>().ok())
                && records.get(id).is_none_or(|known| known.version < version)
            {
                last.insert(id.clone(), object.location);
            }
        }
        let read = |location: Location| async move {
            Record::from_json(&self.storage.read(&location).await?).map_err(|error| error.at(&location))
        };
        let fresh: Vec<Record> =
            stream::iter(last.into_values().map(read).collect::<Vec<_>>()).buffered(CONCURRENCY).try_collect().await?;
        records.extend(fresh.into_iter().map(|record| (record.id.clone(), record)));
        Ok(())
    }

    /// Stores a record. Returns false if another coordinator has taken over.
    pub(super) async fn write(&self, record: &Record) -> Result<bool> {
        let Some(folder) = &self.folder else { return Ok(true) };
        let location = numbered(folder, &format!("jobs/{}", record.id), record.version)?;
        let bytes = serde_json::to_vec_pretty(record).map_err(Error::internal)?;
        // A write that succeeded but seemed to fail is found again, as itself, when it is retried.
        let is_ours = self.is_current().await?
            && (self.storage.create(&location, bytes.clone()).await? || self.storage.read(&location).await? == bytes);
        // If the successor was not there after the write, it reads the jobs after the write.
        Ok(is_ours && self.is_current().await?)
    }

    /// Whether no other coordinator has started on this state since this one.
    pub(super) async fn is_current(&self) -> Result<bool> {
        let Some(folder) = &self.folder else { return Ok(true) };
        Ok(self.storage.read_if_present(&numbered(folder, "epochs", self.epoch + 1)?).await?.is_none())
    }
}

fn numbered(folder: &Location, within: &str, number: u64) -> Result<Location> {
    folder.join(&format!("{within}/{number:08}.json"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_second_coordinator_shuts_the_first_out() {
        let folder = tempfile::tempdir().unwrap();
        let location = Some(Location::from_path(folder.path()).unwrap());
        let record = Record::new("a".to_owned(), 1, JobSpec::default());
        let (first, _) = State::open(location.clone()).await.unwrap();
        assert!(first.write(&record).await.unwrap());
        assert!(first.write(&record).await.unwrap(), "a retried write is the same write");

        let (second, records) = State::open(location.clone()).await.unwrap();
        assert_eq!(records, std::slice::from_ref(&record));
        assert!(!first.write(&Record { state: JobState::Failed, ..record.next() }).await.unwrap());
        let done = Record { state: JobState::Succeeded, ..record.next() };
        assert!(second.write(&done).await.unwrap());
        assert_eq!(State::open(location).await.unwrap().1, [done]);
    }

    #[test]
    fn a_later_format_is_refused() {
        assert!(Record::from_json(br#"{"format": 2}"#).unwrap_err().message.contains("has format 2"));
    }
}
