//! Runs one job on a pool. The embedded commands and the job service both come through here.

use std::sync::Arc;

use hornet_data::{Dataset, Location, Options, Settings, Storage, Task};
use hornet_logic::hash::mix_text;
use hornet_logic::model::Model;
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{JobResult, JobSpec};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::pool::Client;
use crate::{Counter, Pool, evaluate, learn};

/// Where jobs run.
#[derive(Clone)]
pub struct Cluster {
    /// The workers.
    pub pool: Arc<Pool>,
    /// The coordinator's own way to files.
    pub storage: Storage,
}

/// Follows a job.
#[async_trait::async_trait]
pub trait Observer: Send + Sync {
    /// Says what the job is doing.
    fn progress(&self, text: String);

    /// Keeps a checkpoint. The job goes on once this returns.
    async fn checkpoint(&self, checkpoint: Checkpoint) -> Result<()>;
}

/// All that is needed to take a search up again: the next rule depends on nothing else.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The rules so far, as Prolog.
    pub rules: Vec<String>,
    /// The same rules, with their variables numbered as the search has them.
    pub(crate) theory: Vec<hornet_logic::Clause>,
    /// A hash of the versions of the files and of the settings.
    pub(crate) fingerprint: u64,
    /// The time spent, against the time limit.
    pub(crate) seconds: f64,
}

/// A job with its task resolved.
pub(crate) struct Job<'a> {
    pub(crate) dataset: Dataset,
    pub(crate) settings: Settings,
    pub(crate) observer: &'a dyn Observer,
    pub(crate) fingerprint: u64,
    client: Client<'a>,
}

/// Runs a job to its end. After `interrupt`, learning returns the rules that it has finished.
pub async fn run(
    cluster: &Cluster,
    id: &str,
    spec: &JobSpec,
    resume: Option<Checkpoint>,
    observer: &dyn Observer,
    interrupt: &CancellationToken,
) -> Result<JobResult> {
    let started = std::time::Instant::now();
    let job = Job::open(cluster, id, spec, observer).await?;
    if resume.as_ref().is_some_and(|checkpoint| checkpoint.fingerprint != job.fingerprint) {
        return Err(Error::input(format!(
            "{}: the task or its files changed while the job ran; submit it again",
            spec.task
        )));
    }
    let result = match &spec.kind {
        None | Some(Kind::Learn(_)) => {
            learn::learn(&job, resume.unwrap_or_default(), started, interrupt).await?.into_result()
        }
        Some(Kind::Evaluate(request)) => {
            json(&evaluate::evaluate(&job, &Model::from_json(request.model.as_bytes())?).await?)?
        }
    };
    job.dataset.verify(&cluster.storage).await?;
    Ok(result)
}

/// The word for what a job does.
pub fn kind_of(spec: &JobSpec) -> &'static str {
    match spec.kind {
        None | Some(Kind::Learn(_)) => "learn",
        Some(Kind::Evaluate(_)) => "evaluate",
    }
}

/// Refuses what can be seen to be wrong without reading a file.
pub(crate) fn check(spec: &JobSpec, storage: &Storage) -> Result<()> {
    if spec.task.is_empty() {
        return Err(Error::input("the job names no task"));
    }
    Options::from_flags(&spec.settings)?.settings()?;
    storage.check(&Location::parse(&spec.task)?)
}

fn json(output: &impl Serialize) -> Result<JobResult> {
    Ok(JobResult { output: serde_json::to_string(output).map_err(Error::internal)?, ..JobResult::default() })
}

impl<'a> Job<'a> {
    pub(crate) async fn open(
        cluster: &'a Cluster,
        id: &str,
        spec: &JobSpec,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        observer.progress("reading the task".to_owned());
        let task = Task::open(&cluster.storage, &Location::parse(&spec.task)?).await?;
        let options = Options::from_flags(&spec.settings)?.or(task.options())?;
        let settings = options.settings()?;
        let dataset = Dataset::resolve(&cluster.storage, &task, settings.seed).await?;
        let text: Arc<str> = serde_json::to_string(&dataset).map_err(Error::internal)?.into();
        let fingerprint = options
            .to_flags()
            .iter()
            .fold(dataset.fingerprint(), |hash, (name, value)| mix_text(mix_text(hash, name), value));
        let (threads, memory_limit) = (options.threads, options.memory_limit.map(|size| size.0));
        let client = Client { pool: &cluster.pool, observer, job: id.to_owned(), dataset: text, threads, memory_limit };
        Ok(Self { dataset, settings, observer, fingerprint, client })
    }

    pub(crate) fn counter(&self) -> &dyn Counter {
        &self.client
    }
}
