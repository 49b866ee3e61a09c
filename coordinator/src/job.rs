//! What every kind of job works with: its task, data set and settings, and the way to the workers.

use std::sync::Arc;

use hornet_data::{Choices, Dataset, Settings, Storage, Task};
use hornet_logic::hash::mix_text;
use hornet_logic::query::{Answer, Operation};
use hornet_logic::{Error, ErrorKind, Result};
use hornet_proto::v1::{JobResult, JobSpec};
use serde::Serialize;

use crate::Counter;
use crate::observer::Observer;
use crate::pool::{Client, Pool};
use crate::task::{choices_of, open_task};

/// Where jobs run.
#[derive(Clone)]
pub struct Cluster {
    /// The workers.
    pub pool: Arc<Pool>,
    /// The coordinator's own way to files.
    pub storage: Storage,
}

/// A job with its task resolved.
pub(crate) struct Job<'a> {
    pub(crate) task: Task,
    pub(crate) dataset: Dataset,
    pub(crate) settings: Settings,
    pub(crate) choices: Choices,
    pub(crate) observer: &'a dyn Observer,
    pub(crate) storage: &'a Storage,
    pub(crate) fingerprint: u64,
    client: Client<'a>,
}

impl<'a> Job<'a> {
    pub(crate) async fn open(
        cluster: &'a Cluster,
        id: &str,
        spec: &JobSpec,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        observer.progress("reading the task".to_owned());
        let task = open_task(&cluster.storage, spec).await?;
        let choices = choices_of(spec)?.or(task.choices())?;
        let options = &choices.options;
        let settings = options.settings()?;
        let dataset = Dataset::resolve(&cluster.storage, &task, settings.seed).await?;
        let dataset_id = dataset.fingerprint();
        let fingerprint =
            choices.to_flags().iter().fold(dataset_id, |hash, (name, value)| mix_text(mix_text(hash, name), value));
        let client = Client {
            pool: &cluster.pool,
            observer,
            job: id.to_owned(),
            dataset_id,
            dataset: Arc::new(dataset.clone()),
            threads: options.threads,
            memory_limit: options.memory_limit.map(|size| size.0),
        };
        Ok(Self { task, dataset, settings, choices, observer, storage: &cluster.storage, fingerprint, client })
    }

    /// The same job on a variant of its data set.
    pub(crate) fn on(&self, dataset: Dataset) -> Result<Self> {
        let client =
            Client { dataset_id: dataset.fingerprint(), dataset: Arc::new(dataset.clone()), ..self.client.clone() };
        Ok(Self {
            task: self.task.clone(),
            dataset,
            settings: self.settings.clone(),
            choices: self.choices.clone(),
            client,
            ..*self
        })
    }

    /// The same job on another task.
    pub(crate) async fn on_task(&self, task: Task) -> Result<Self> {
        let dataset = Dataset::resolve(self.storage, &task, self.settings.seed).await?;
        Ok(Self { task, ..self.on(dataset)? })
    }

    /// The sum of the workers' answers.
    pub(crate) async fn ask(&self, operation: impl Into<Operation>) -> Result<Answer> {
        self.client.perform(operation.into()).await
    }

    /// Fails if a file has changed since the job was opened. An outage loses no finished work, and gives a note.
    pub(crate) async fn check_unchanged(&self) -> Result<Option<String>> {
        match self.dataset.verify(self.storage).await {
            Err(error) if error.kind == ErrorKind::Unavailable => {
                Ok(Some(format!("whether the files changed while the job ran could not be checked: {error}")))
            }
            outcome => outcome.map(|()| None),
        }
    }

    /// Whether rules may have aggregates.
    pub(crate) fn aggregates(&self) -> bool {
        self.choices.aggregates.unwrap_or(true)
    }

    /// The bytes that the job may take in one process, if it says.
    pub(crate) fn memory_limit(&self) -> Option<u64> {
        self.client.memory_limit
    }

    pub(crate) fn counter(&self) -> &dyn Counter {
        &self.client
    }
}

/// A result that is some JSON.
pub(crate) fn json(output: &impl Serialize) -> Result<JobResult> {
    Ok(JobResult { output: serde_json::to_string(output).map_err(Error::internal)?, ..JobResult::default() })
}
