//! Runs one job on a pool. The embedded commands and the job service both come through here.

use std::sync::Arc;

use futures::future::BoxFuture;
use hornet_data::{Dataset, Location, Options, Settings, Storage, Task, prepared};
use hornet_logic::hash::mix_text;
use hornet_logic::model::Model;
use hornet_logic::query::{Answer, Operation, Query, Split, Work};
use hornet_logic::{Error, Result};
use hornet_proto::v1::job_spec::Kind;
use hornet_proto::v1::{self, JobResult, JobSpec};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::pool::Client;
use crate::{Counter, Pool, apply, cross_validate, discover, learn, mine};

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

    /// Says something that later progress should not hide.
    fn announce(&self, text: String) {
        self.progress(text);
    }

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
    pub(crate) task: Task,
    pub(crate) dataset: Dataset,
    pub(crate) settings: Settings,
    pub(crate) observer: &'a dyn Observer,
    pub(crate) storage: &'a Storage,
    pub(crate) fingerprint: u64,
    client: Client<'a>,
}

/// Runs a job to its end. After `interrupt`, learning returns the rules that it has finished.
pub fn run<'a>(
    cluster: &'a Cluster,
    id: &'a str,
    spec: &'a JobSpec,
    resume: Option<Checkpoint>,
    observer: &'a dyn Observer,
    interrupt: &'a CancellationToken,
) -> BoxFuture<'a, Result<JobResult>> {
    // Boxing here has the learners compiled once, with this crate, and not with each caller.
    Box::pin(run_to_end(cluster, id, spec, resume, observer, interrupt))
}

async fn run_to_end(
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
    let model = |text: &str| Model::from_json(text.as_bytes());
    let result = match &spec.kind {
        None | Some(Kind::Learn(_)) => {
            learn::learn(&job, resume.unwrap_or_default(), started, interrupt).await?.into_result()
        }
        Some(Kind::Evaluate(request)) => json(&apply::evaluate(&job, &model(&request.model)?).await?)?,
        Some(Kind::Predict(request)) => json(&apply::predict(&job, &model(&request.model)?, request).await?)?,
        Some(Kind::Explain(request)) => json(&apply::explain(&job, &model(&request.model)?, &request.example).await?)?,
        Some(Kind::Report(request)) => {
            let html = apply::report(&job, &model(&request.model)?, request.structure).await?;
            json(&serde_json::json!({ "html": html }))?
        }
        Some(Kind::Fit(request)) => {
            let fitted = apply::fit(&job, &model(&request.model)?, request.naive_bayes).await?;
            JobResult { output: fitted.to_json(), ..JobResult::default() }
        }
        Some(Kind::CrossValidate(request)) => {
            json(&cross_validate::cross_validate(&job, request.folds as usize).await?)?
        }
        Some(Kind::Mine(request)) => {
            let (rules, notes) = mine::mine(&job, request).await?;
            JobResult { notes, ..json(&rules)? }
        }
        Some(Kind::Discover(request)) => json(&discover::discover(&job, request).await?)?,
        Some(Kind::Prepare(request)) => prepare(&job, &Location::parse(&request.output)?).await?,
    };
    job.dataset.verify(&cluster.storage).await?;
    Ok(result)
}

/// The word for what a job does.
pub fn kind_of(spec: &JobSpec) -> &'static str {
    match spec.kind {
        None | Some(Kind::Learn(_)) => "learn",
        Some(Kind::Evaluate(_)) => "evaluate",
        Some(Kind::Prepare(_)) => "prepare",
        Some(Kind::Predict(_)) => "predict",
        Some(Kind::Explain(_)) => "explain",
        Some(Kind::Report(_)) => "report",
        Some(Kind::Fit(_)) => "fit",
        Some(Kind::CrossValidate(_)) => "cv",
        Some(Kind::Mine(_)) => "mine",
        Some(Kind::Discover(_)) => "discover",
    }
}

/// The task that a job works on. For `discover`, a plain table stands for a task of that one relation.
pub async fn open_task(storage: &Storage, spec: &JobSpec) -> Result<Task> {
    let location = Location::parse(&spec.task)?;
    match &spec.kind {
        Some(Kind::Discover(request)) if !location.name().ends_with(".toml") => {
            discover::table(storage, &location, request).await
        }
        _ => Task::open(storage, &location).await,
    }
}

/// Refuses what can be seen to be wrong without reading a file.
pub(crate) fn check(spec: &JobSpec, storage: &Storage) -> Result<()> {
    if spec.task.is_empty() {
        return Err(Error::input("the job names no task"));
    }
    Options::from_flags(&spec.settings)?.settings()?;
    let places = match &spec.kind {
        Some(Kind::Prepare(v1::Prepare { output }) | Kind::Predict(v1::Predict { output, .. }))
            if output.is_empty() =>
        {
            return Err(Error::input("on a cluster this job needs an output; name one with -o"));
        }
        Some(Kind::Prepare(request)) => vec![&request.output],
        Some(Kind::Predict(request)) => vec![&request.output, &request.examples],
        Some(Kind::Mine(request)) => mine::read_request(request).map(|_| Vec::new())?,
        _ => Vec::new(),
    };
    places
        .into_iter()
        .filter(|place| !place.is_empty())
        .try_for_each(|place| storage.check(&Location::parse(place)?))?;
    storage.check(&Location::parse(&spec.task)?)
}

async fn prepare(job: &Job<'_>, output: &Location) -> Result<JobResult> {
    let storage = job.storage;
    if output.join("task.toml")? == job.task.location {
        return Err(Error::input(format!("{output}: the prepared task would replace this one; name another folder")));
    }
    job.observer.progress(format!("writing the tables to {output}"));
    let answer = job.counter().ask(Query::all(Split::Train, Work::Prepare(output.to_string()))).await?;
    job.dataset.verify(storage).await?;
    json(
        &serde_json::json!({ "task": prepared::write_task(storage, &job.task, output, answer.text()).await?.to_string() }),
    )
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
        let task = open_task(&cluster.storage, spec).await?;
        let options = Options::from_flags(&spec.settings)?.or(task.options())?;
        let settings = options.settings()?;
        let dataset = Dataset::resolve(&cluster.storage, &task, settings.seed).await?;
        let fingerprint = options
            .to_flags()
            .iter()
            .fold(dataset.fingerprint(), |hash, (name, value)| mix_text(mix_text(hash, name), value));
        let (threads, memory_limit) = (options.threads, options.memory_limit.map(|size| size.0));
        let client = Client {
            pool: &cluster.pool,
            observer,
            job: id.to_owned(),
            dataset_id: mix_text(0, &dataset.to_json()?),
            dataset: Arc::new(dataset.clone()),
            threads,
            memory_limit,
        };
        Ok(Self { task, dataset, settings, observer, storage: &cluster.storage, fingerprint, client })
    }

    /// The same job on a variant of its data set.
    pub(crate) fn on(&self, dataset: Dataset) -> Result<Self> {
        let client = Client {
            dataset_id: mix_text(0, &dataset.to_json()?),
            dataset: Arc::new(dataset.clone()),
            ..self.client.clone()
        };
        Ok(Self { task: self.task.clone(), dataset, settings: self.settings.clone(), client, ..*self })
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

    pub(crate) fn counter(&self) -> &dyn Counter {
        &self.client
    }
}
