//! Jobs on disk or in an object store.
//!
//! No record is ever overwritten. A job is a run of numbered records, `jobs/ID/N.json`, of which the
//! last counts, and each is created only if it does not exist. Each coordinator also creates `epochs/N.json`, and
//! steps down when it sees a later one.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt, stream};
use hornet_data::{Location, Storage};
use hornet_logic::{Error, Result};

use super::record::{Record, Unreadable};

const CONCURRENCY: usize = 16;

/// With no folder, jobs last only as long as the process.
pub(super) struct State {
    storage: Storage,
    folder: Option<Location>,
    epoch: u64,
}

/// The numbers and places of a job's records, in order.
type Run = Vec<(u64, Location)>;

impl State {
    /// Takes the state over from any other coordinator, and returns what `keep` makes of each job as it is read.
    pub(super) async fn open<T>(folder: Option<Location>, keep: impl Fn(Record) -> T) -> Result<(Self, Vec<T>)> {
        let mut state = Self { storage: Storage::default().patient(), folder, epoch: 0 };
        let Some(folder) = state.folder.clone() else { return Ok((state, Vec::new())) };
        // A coordinator that cannot read the jobs must not unseat one that can.
        let mut jobs = BTreeMap::new();
        state.update(&folder, &mut jobs, &keep).await?;
        state.epoch = state.storage.list(&folder.join("epochs")?).await?.len() as u64;
        while !state.storage.create(&numbered(&folder, "epochs", state.epoch)?, "{}\n").await? {
            state.epoch += 1;
        }
        state.update(&folder, &mut jobs, &keep).await?;
        Ok((state, jobs.into_values().filter_map(|(_, job)| job).collect()))
    }

    /// The folders that no job may touch.
    pub(super) fn folders(&self) -> Result<Vec<Location>> {
        self.folder.iter().flat_map(|folder| ["jobs", "epochs", "probe"].map(|name| folder.join(name))).collect()
    }

    pub(super) fn is_lasting(&self) -> bool {
        self.folder.is_some()
    }

    /// Brings each job up to its last record.
    async fn update<T>(
        &self,
        folder: &Location,
        jobs: &mut BTreeMap<String, (Run, Option<T>)>,
        keep: impl Fn(Record) -> T,
    ) -> Result<()> {
        let mut runs = self.runs(&folder.join("jobs")?, folder).await?;
        jobs.retain(|id, (known, _)| runs.get(id) == Some(known));
        runs.retain(|id, _| !jobs.contains_key(id));
        let read = async |(id, run): (String, Run)| {
            let job = self.last(&run).await?.map(&keep);
            Ok::<_, Error>((id, (run, job)))
        };
        let reads = Vec::from_iter(runs.into_iter().map(read));
        jobs.extend(stream::iter(reads).buffered(CONCURRENCY).try_collect::<Vec<_>>().await?);
        Ok(())
    }

    /// The records within a part of the state, by job.
    async fn runs(&self, within: &Location, folder: &Location) -> Result<BTreeMap<String, Run>> {
        let mut runs = BTreeMap::<String, Run>::new();
        for object in self.storage.list(within).await? {
            if let Some([_, id, name]) = object.location.below(folder).as_deref()
                && let Some(version) = name.strip_suffix(".json").and_then(|number| number.parse().ok())
            {
                runs.entry(id.clone()).or_default().push((version, object.location));
            }
        }
        Ok(runs)
    }

    async fn run(&self, id: &str) -> Result<Run> {
        let Some(folder) = &self.folder else { return Ok(Run::new()) };
        Ok(self.runs(&folder.join(&format!("jobs/{id}"))?, folder).await?.remove(id).unwrap_or_default())
    }

    /// The last record that is whole. A job whose end was lost so goes on from before it.
    async fn last(&self, run: &Run) -> Result<Option<Record>> {
        for (_, location) in run.iter().rev() {
            match Record::from_json(&self.storage.read(location).await?) {
                Ok(mut record) => {
                    record.version = run[run.len() - 1].0;
                    return Ok(Some(record));
                }
                Err(Unreadable::Later(error)) => return Err(error.at(location)),
                Err(Unreadable::Damaged(cause)) => {
                    tracing::warn!("{location} is damaged, and is passed over for any record before it: {cause}");
                }
            }
        }
        Ok(None)
    }

    pub(super) async fn read(&self, id: &str) -> Result<Record> {
        let record = self.last(&self.run(id).await?).await?.filter(|record| record.state.has_ended());
        record.ok_or_else(|| Error::input(format!("the last record of job {id} is damaged or gone")))
    }

    /// Stores a record under its number or the next that is free. Returns false if another coordinator has taken over.
    pub(super) async fn write(&self, record: &mut Record) -> Result<bool> {
        let Some(folder) = &self.folder else { return Ok(true) };
        while self.is_current().await? {
            let location = numbered(folder, &format!("jobs/{}", record.id), record.version)?;
            if self.storage.create(&location, serde_json::to_vec_pretty(record).map_err(Error::internal)?).await? {
                // If the successor was not there after the write, it reads the jobs after the write.
                return self.is_current().await;
            }
            // An earlier write succeeded, though it seemed to fail.
            record.version += 1;
        }
        Ok(false)
    }

    /// The last record goes last, so that a job is never left as it was earlier.
    pub(super) async fn delete(&self, id: &str) -> Result<()> {
        for (_, location) in self.run(id).await? {
            self.storage.delete(&location).await?;
        }
        Ok(())
    }

    /// Fails unless a file can be written.
    pub(super) async fn probe(&self) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        self.storage.write(&folder.join("probe")?, "{}\n").await?;
        self.storage.delete(&folder.join("probe")?).await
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
    use hornet_proto::v1::{JobSpec, JobState};

    use super::*;

    async fn open(folder: &tempfile::TempDir) -> Result<(State, Vec<Record>)> {
        State::open(Some(Location::from_path(folder.path())?), |record| record).await
    }

    #[tokio::test]
    async fn a_second_coordinator_shuts_the_first_out() {
        let folder = tempfile::tempdir().unwrap();
        let mut record = Record::new("a".to_owned(), 1, JobSpec::default(), String::new());
        let (first, _) = open(&folder).await.unwrap();
        assert!(first.write(&mut record).await.unwrap());

        let (second, records) = open(&folder).await.unwrap();
        assert_eq!(records, std::slice::from_ref(&record));
        record.state = JobState::Failed;
        assert!(!first.write(&mut record).await.unwrap());
        record.state = JobState::Succeeded;
        assert!(second.write(&mut record).await.unwrap());
        assert_eq!((record.version, open(&folder).await.unwrap().1), (1, vec![record]));
    }

    #[tokio::test]
    async fn a_later_format_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(folder.path().join("jobs/a")).unwrap();
        std::fs::write(folder.path().join("jobs/a/0.json"), r#"{"format": 3}"#).unwrap();
        assert!(open(&folder).await.err().unwrap().message.contains("has format 3"));
    }
}
